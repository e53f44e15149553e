//! Formats that announce their shape: Matrix Market, Octave's `save`, and the Nebe-Sloane catalogue.

mod catalogue;
pub(super) mod matrix_market;
pub(super) mod octave;

use super::scanner::{Scanner, Spacing};
use crate::call::error::{Error, Result};
use crate::io::request::{Decimals, Shape};
use crate::numeric::matrix::{Matrix, Placed};
use crate::numeric::number::Number;

/// `None` unless the text is in one of those that hold a single matrix.
pub fn parse(text: &str, shape: Shape, decimals: Decimals) -> Option<Result<Matrix>> {
    matrix_market::parse(text, decimals).or_else(|| catalogue::parse(text, shape, decimals))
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
