//! Runs of machine numbers, and the dense and compressed matrices that they make.

use crate::call::error::{Error, Result};
use crate::io::request::empty;
use crate::numeric::matrix::{Entries, Matrix};
use crate::numeric::memory;
use crate::numeric::number::Number;

/// What an integer that no double holds takes in a matrix, with room for its list to grow.
const EXACT_ENTRY_BYTES: usize = 128;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Signed,
    Unsigned,
    Float,
}

/// The type of one real number. Its size is 1, 2, 4 or 8 bytes, and at least 2 for a float.
#[derive(Clone, Copy)]
pub struct Type {
    pub kind: Kind,
    pub size: usize,
    pub is_big_endian: bool,
}

#[derive(Clone, Copy)]
pub struct Numbers<'a> {
    pub of: Type,
    pub bytes: &'a [u8],
}

pub fn unsigned(bytes: &[u8], is_big_endian: bool) -> u64 {
    let push = |value: u64, byte: &u8| value << 8 | u64::from(*byte);
    match <[u8; 8]>::try_from(bytes) {
        Ok(word) if !is_big_endian => u64::from_le_bytes(word),
        _ if is_big_endian => bytes.iter().fold(0, push),
        _ => bytes.iter().rev().fold(0, push),
    }
}

fn float(bits: u64, size: usize) -> f64 {
    match size {
        8 => f64::from_bits(bits),
        4 => f32::from_bits(bits as u32).into(),
        _ => {
            let exponent = (bits >> 10 & 31) as i32;
            let mantissa = (bits & 1023) as f64;
            let size = match exponent {
                0 => mantissa * 2f64.powi(-24),
                31 => f64::NAN,
                _ => (1024.0 + mantissa) * 2f64.powi(exponent - 25),
            };
            if bits >> 15 == 1 { -size } else { size }
        }
    }
}

impl Numbers<'_> {
    pub fn len(&self) -> usize {
        self.bytes.len() / self.of.size
    }

    /// The caller keeps `index` below the length.
    #[inline]
    pub fn at(&self, index: usize) -> Number {
        let Type { kind, size, is_big_endian } = self.of;
        let bits = unsigned(&self.bytes[index * size..][..size], is_big_endian);
        let unused = 64 - 8 * size;
        match kind {
            Kind::Signed => ((bits << unused) as i64 >> unused).into(),
            Kind::Unsigned => bits.into(),
            Kind::Float => float(bits, size).into(),
        }
    }

    /// An integer; `None` past the end.
    pub fn whole(&self, index: usize) -> Option<i64> {
        (index < self.len() && self.of.kind != Kind::Float).then(|| self.at(index).to_f64() as i64)
    }

    /// An integer from 0 up to but without `end`.
    pub fn below(&self, index: usize, end: usize) -> Result<usize> {
        let value = self.whole(index).and_then(|value| usize::try_from(value).ok());
        value.filter(|&value| value < end).ok_or_else(misplaced)
    }

    /// Fails unless there is room for these numbers as exact entries.
    pub fn require_room(&self) -> Result<()> {
        let may_round = self.of.kind != Kind::Float && self.of.size == 8;
        let rounds = |index: &usize| self.at(*index).to_f64().abs() >= crate::numeric::EXACT_INTEGERS;
        let large = if may_round { (0..self.len()).filter(rounds).count() } else { 0 };
        memory::require(large as f64 * EXACT_ENTRY_BYTES as f64, "the matrix")
    }
}

pub fn misplaced() -> Error {
    Error::format("the indices of the sparse matrix do not fit its shape or its entries")
}

/// The matrix with the real and imaginary part that `entry` gives for each row and column.
pub fn dense(
    (rows, columns): (usize, usize),
    is_complex: bool,
    entry: impl Fn(usize, usize) -> (Number, Number),
) -> Result<Matrix> {
    if rows * columns == 0 {
        return Err(empty());
    }
    let mut entries = Entries::default();
    entries.reserve(rows * columns)?;
    // The imaginary parts grow by doubling.
    memory::require(f64::from(is_complex) * 24.0 * (rows * columns) as f64, "the matrix")?;
    for row in 0..rows {
        for column in 0..columns {
            let (real, imaginary) = entry(row, column);
            entries.push_complex(real, imaginary);
        }
    }
    Ok(entries.into_matrix(rows, columns))
}

/// Visits each of `count` entries of a compressed matrix with its run, its place in that run, and its own index.
/// A run is a row or a column, `starts` says where each begins, and `places` are below `length`.
pub fn for_compressed(
    (starts, runs): (Numbers<'_>, usize),
    (places, length): (Numbers<'_>, usize),
    count: usize,
    mut visit: impl FnMut(usize, usize, usize) -> Result<()>,
) -> Result<()> {
    if starts.len().checked_sub(1) != Some(runs) {
        return Err(misplaced());
    }
    let mut start = starts.below(0, 1)?;
    for run in 0..runs {
        let end =
            Some(starts.below(run + 1, count + 1)?).filter(|&end| end >= start).ok_or_else(misplaced)?;
        (start..end).try_for_each(|index| visit(run, places.below(index, length)?, index))?;
        start = end;
    }
    Ok(())
}
