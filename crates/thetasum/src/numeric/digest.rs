//! A short fingerprint of the numbers that define a sum: 64-bit FNV-1a. Saved answers hold it, so it must not
//! change.

use std::fmt::{self, Write};

use crate::numeric::matrix::{Matrix, SparseMatrix};

const PRIME: u64 = 0x100_0000_01b3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Digest(u64);

impl Digest {
    pub const EMPTY: Self = Self(0xcbf2_9ce4_8422_2325);

    fn with_bytes(self, bytes: &[u8]) -> Self {
        Self(bytes.iter().fold(self.0, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(PRIME)))
    }

    pub fn with_values(self, values: &[f64]) -> Self {
        [f64::NAN].iter().chain(values).fold(self, |digest, value| digest.with_bytes(&value.to_le_bytes()))
    }

    pub fn with_matrix(self, matrix: Option<&Matrix>) -> Self {
        matrix.map_or(self.with_values(&[]), |matrix| {
            self.with_values(matrix.values()).with_matrix_text(matrix)
        })
    }

    /// The same as for the dense matrix, if doubles hold its entries.
    pub fn with_sparse(self, matrix: &SparseMatrix) -> Self {
        let n = matrix.dimension() as u64;
        // A zero byte only multiplies, so a run of zeros is a power.
        let zeros = |digest: Self, count: u64| {
            let bit = |power: u64, bit: u32| {
                power.wrapping_mul(power).wrapping_mul(PRIME.pow(((8 * count) >> bit) as u32 & 1))
            };
            Self(digest.0.wrapping_mul((0..u64::BITS - (8 * count).leading_zeros()).rev().fold(1, bit)))
        };
        let mut digest = self.with_values(&[]);
        let mut next = 0;
        for (i, j, entry) in matrix.triplets() {
            let flat = i as u64 * n + j as u64;
            digest = zeros(digest, flat - next).with_bytes(&entry.to_f64().to_le_bytes());
            next = flat + 1;
        }
        zeros(digest, n * n - next).with_matrix_text(&matrix.entries)
    }

    fn with_matrix_text(mut self, matrix: &Matrix) -> Self {
        if matrix.exceeds_doubles() {
            write!(self, "{matrix}").ok();
        }
        self
    }

    pub fn with_text(self, text: &str) -> Self {
        self.with_bytes(text.as_bytes())
    }

    pub fn parse(text: &str) -> Option<Self> {
        u64::from_str_radix(text, 16).ok().map(Self)
    }
}

impl Write for Digest {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        *self = self.with_text(text);
        Ok(())
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}
