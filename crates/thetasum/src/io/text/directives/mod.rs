//! Formats that announce their shape: Matrix Market, Octave's `save`, and the Nebe-Sloane catalogue.

mod catalogue;
mod matrix_market;
mod octave;

use super::Shape;
use super::scanner::{Scanner, Spacing};
use crate::call::error::{Error, Result};
use crate::io::text::scanner::Decimals;
use crate::numeric::matrix::{Entries, Matrix};
use crate::numeric::number::Number;

/// `None` if the text is in none of these formats.
pub fn parse(text: &str, shape: Shape, decimals: Decimals) -> Option<Result<Matrix>> {
    matrix_market::parse(text, decimals)
        .or_else(|| octave::parse(text, decimals))
        .or_else(|| catalogue::parse(text, shape, decimals))
}

impl Scanner<'_> {
    /// The real numbers on the next line that has any; empty at the end.
    fn numbers_on_line(&mut self, numbers: &mut Vec<Number>) -> Result<()> {
        numbers.clear();
        self.blanks();
        // A comment mark that is still here touches a number, as in "50%".
        if self.at_comment() {
            return Err(self.unexpected(self.position));
        }
        while !self.is_done() && self.peek(0) != b'\n' && !self.at_comment() {
            let entry = self.entry(Spacing::Separates)?.filter(|entry| entry.imaginary.is_zero());
            numbers.push(entry.ok_or_else(|| self.unexpected(self.position))?.real);
            self.spaces();
        }
        Ok(())
    }

    /// A line of `counts` sizes.
    fn sizes(&mut self, counts: &[usize]) -> Result<Vec<f64>> {
        let mut numbers = Vec::new();
        self.numbers_on_line(&mut numbers)?;
        if !counts.contains(&numbers.len())
            || numbers.iter().any(|size| !size.is_integer() || size.to_f64() < 0.0)
        {
            return Err(self.error(format!(
                "this line should give the size of the matrix, as {} whole numbers",
                counts[0]
            )));
        }
        Ok(numbers.iter().map(Number::to_f64).collect())
    }

    fn error(&self, message: String) -> Error {
        self.located(Error::format(message))
    }
}

/// A row or column number from 1 to `size`, counted from 0.
fn index(number: &Number, size: usize) -> Option<usize> {
    Some(number.to_f64())
        .filter(|x| x.fract() == 0.0 && (1.0..=size as f64).contains(x))
        .map(|x| x as usize - 1)
}

/// Entries with their places. Those that share a place add up.
#[derive(Default)]
struct Placed {
    entries: Entries,
    /// The row, the column, and the index in `entries`.
    places: Vec<(u32, u32, usize)>,
}

impl Placed {
    fn push(&mut self, row: usize, column: usize, real: Number, imaginary: Number) -> Result<()> {
        self.entries.reserve(1)?;
        crate::numeric::memory::reserve(&mut self.places, 1, "the matrix")?;
        self.places.push((row as u32, column as u32, self.entries.len()));
        self.entries.push_complex(real, imaginary);
        Ok(())
    }

    fn into_matrix(self, rows: usize, columns: usize) -> Result<Matrix> {
        let Self { mut entries, mut places } = self;
        places.sort_unstable();
        places.dedup_by(|later, first| {
            let is_repeated = (later.0, later.1) == (first.0, first.1);
            if is_repeated {
                let sum = |a: Number, b: Number| Number::exact(a.to_rational() + b.to_rational());
                let real = sum(entries.real(first.2), entries.real(later.2));
                let imaginary = sum(entries.imaginary(first.2), entries.imaginary(later.2));
                first.2 = entries.len();
                entries.push_complex(real, imaginary);
            }
            is_repeated
        });
        // A short file can announce a huge matrix, and whoever reads it needs room for a copy.
        crate::numeric::memory::require(16.0 * (rows * columns) as f64, "the matrix")?;
        let mut places = places.into_iter().peekable();
        let at = |flat: usize| places.next_if(|place| place.0 as usize * columns + place.1 as usize == flat);
        let indices = (0..rows * columns).map(at).map(|place| Some(place?.2));
        let matrix = entries.select(rows * columns, indices)?.into_matrix(rows, columns);
        matrix.require_finite("the sum of repeated entries").map(|()| matrix)
    }
}
