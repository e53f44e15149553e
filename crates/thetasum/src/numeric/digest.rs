//! A short fingerprint of the numbers that define a sum: 64-bit FNV-1a. Saved answers hold it, so it must not
//! change.

use std::fmt::{self, Write};

use crate::numeric::matrix::Matrix;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Digest(u64);

impl Digest {
    pub const EMPTY: Self = Self(0xcbf2_9ce4_8422_2325);

    fn with_bytes(self, bytes: &[u8]) -> Self {
        Self(bytes.iter().fold(self.0, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)))
    }

    pub fn with_values(self, values: &[f64]) -> Self {
        [f64::NAN].iter().chain(values).fold(self, |digest, value| digest.with_bytes(&value.to_le_bytes()))
    }

    pub fn with_matrix(self, matrix: Option<&Matrix>) -> Self {
        let mut digest = self.with_values(matrix.map_or(&[], Matrix::values));
        if let Some(matrix) = matrix.filter(|matrix| matrix.exceeds_doubles()) {
            write!(digest, "{matrix}").ok();
        }
        digest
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
