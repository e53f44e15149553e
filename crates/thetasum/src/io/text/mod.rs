//! Matrices as people type and print them.
//!
//! Bytes are decoded to text, and one [`scanner`] reads every number in it. The numbers then stand in
//! [`brackets`], in a [`table`], in numbered [`printouts`], in JSON [`objects`], or under the [`directives`] of a
//! file format.

mod brackets;
mod decode;
mod directives;
mod number;
mod objects;
mod printouts;
mod quadratic_form;
mod scanner;
mod table;
mod times;
mod titles;

use std::fmt;
use std::str::FromStr;

use self::scanner::{Scanner, Spacing};
pub use self::table::Stream;
use super::request::{Decimals, Request, Shape, Stored, checked_size, empty, quoted};
use crate::call::error::{Error, ErrorKind, Result};
use crate::numeric::matrix::Matrix;
use crate::numeric::number::Number;

/// Fails unless these bytes start a text.
pub fn require_text(start: &[u8]) -> Result<()> {
    decode::encoding(start).map(drop)
}

pub fn parse(bytes: &[u8], request: Request<'_>) -> Result<Stored> {
    let text = decode::decode(bytes)?;
    if let Some(matrix) =
        request.least_sparse.and_then(|least| directives::matrix_market::parse_sparse(&text, least))
    {
        let mut matrix = request.require_no_name().and(matrix)?;
        matrix.entries = matrix.entries.typed_in(&text);
        return Ok(Stored::Sparse(matrix));
    }
    let Request { shape, decimals, .. } = request;
    let matrix = match with_names(&text, request) {
        Some(matrix) => matrix,
        None => request.require_no_name().and_then(|()| match with_own_layout(&text, shape, decimals) {
            Some(matrix) => matrix,
            None if table::is_table(&text) => table::parse(&text, 1, shape, decimals),
            None => brackets::parse(&text, shape, decimals),
        }),
    }?;
    if matrix.values().is_empty() {
        return Err(no_numbers(&text));
    }
    Ok(Stored::Dense(matrix.typed_in(&text)))
}

/// `None` unless the text is in a format that may hold several arrays.
fn with_names(text: &str, request: Request<'_>) -> Option<Result<Matrix>> {
    directives::octave::parse(text, request).or_else(|| objects::parse(text, request))
}

/// `None` unless the text says how its numbers are arranged.
fn with_own_layout(text: &str, shape: Shape, decimals: Decimals) -> Option<Result<Matrix>> {
    directives::parse(text, shape, decimals)
        .or_else(|| quadratic_form::parse(text, shape, decimals))
        .or_else(|| printouts::parse(text, decimals))
}

/// A part of a text after as many line ends as stand before it, so that its lines keep their numbers.
fn in_place(text: &str, part: std::ops::Range<usize>) -> String {
    "\n".repeat(text[..part.start].matches('\n').count()) + &text[part]
}

impl Matrix {
    /// The matrix with what its text says beside the numbers.
    fn typed_in(mut self, text: &str) -> Self {
        let mut notes = self.notes().to_vec();
        titles::note_comments(text, &mut notes);
        self.from_text = true;
        self.with_notes(notes)
    }
}

impl FromStr for Number {
    type Err = Error;

    /// Reads any real number that a matrix file may hold.
    fn from_str(text: &str) -> Result<Self> {
        parse_number(text)
    }
}

impl FromStr for Matrix {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::from_bytes(text.as_bytes(), Shape::Any)
    }
}

impl fmt::Display for Matrix {
    /// A plain table with every digit, which reads back as the same matrix.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for index in 0..self.values().len() {
            let row = index / self.columns();
            let column = index % self.columns();
            f.write_str(if column > 0 {
                " "
            } else if row > 0 {
                "\n"
            } else {
                ""
            })?;
            write!(f, "{}", self.at(row, column))?;
            if self.imaginary().is_some() {
                let part = self.entries().imaginary(index).to_string();
                // A fraction needs the product sign, or the unit would seem to be in its denominator.
                let times = if part.contains('/') { "*" } else { "" };
                write!(f, "{}{part}{times}j", if part.starts_with('-') { "" } else { "+" })?;
            }
        }
        Ok(())
    }
}

fn parse_number(text: &str) -> Result<Number> {
    let text = decode::decode(text.as_bytes())?;
    let mut scanner = Scanner::new(text.trim());
    match scanner.entry(Spacing::Free) {
        Ok(Some(entry)) if scanner.is_done() && entry.imaginary.is_zero() => Ok(entry.real),
        Err(error) if error.kind() == ErrorKind::Limit => Err(error),
        _ => Err(Error::format(format!("{} is not a real number", quoted(&text)))),
    }
}

/// Text whose digits all stood in a title or a comment does not look empty to its author.
fn no_numbers(text: &str) -> Error {
    match text.lines().position(|line| line.contains(|c: char| c.is_ascii_digit())) {
        Some(index) => Error::format(format!(
            "line {}: this was read as a title or a comment, and there are no numbers besides",
            index + 1
        )),
        None => empty(),
    }
}

/// A run of entries that stands on one line or in one pair of brackets.
#[derive(Clone, Copy)]
struct Row {
    line: usize,
    length: usize,
}

impl Row {
    /// The error for the row with this number, counted from 1, where the first has another length.
    fn misfit(self, number: usize, first_length: usize) -> Error {
        let Self { line, length } = self;
        let entries = if length == 1 { "entry" } else { "entries" };
        Error::format(format!(
            "line {line}: row {number} has {length} {entries}, but row 1 has {first_length}"
        ))
    }
}

/// The common length of some rows.
fn row_length(rows: &[Row]) -> Result<usize> {
    let Some(first) = rows.first() else { return Ok(0) };
    match rows.iter().position(|row| row.length != first.length) {
        None => checked_size(rows.len() as f64, first.length as f64).map(|size| size.1),
        Some(index) => Err(rows[index].misfit(index + 1, first.length)),
    }
}
