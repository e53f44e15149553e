//! Matrices as people save them. `docs/formats.md` has the table of formats.
//!
//! Bytes are decoded to text, and one [`scanner`] reads every number in it. The numbers then stand in
//! [`brackets`], in a [`table`], in numbered [`printouts`], or under the [`directives`] of a file format.

mod brackets;
mod decode;
mod directives;
pub(super) mod npy;
mod number;
mod printouts;
mod scanner;
mod table;
mod times;
mod titles;

use std::fmt;
use std::io::Read;
use std::path::Path;
use std::str::FromStr;

use self::scanner::{Decimals, Scanner, Spacing};
use crate::call::error::{Error, ErrorKind, Result};
use crate::numeric::matrix::MOST_ENTRIES;
use crate::numeric::matrix::{Matrix, SparseMatrix};
use crate::numeric::memory;
use crate::numeric::number::Number;

/// The longest input, which has room for that many entries of 17 digits.
const MOST_BYTES: u64 = 8 << 30;

/// What the reader may assume. It only settles layouts that are otherwise ambiguous, such as whether a
/// first row of `0,1,2` is a header; a matrix of another shape is still returned.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shape {
    /// Any matrix.
    #[default]
    Any,
    /// A square matrix.
    Square,
    /// One row or one column.
    Vector,
    /// Vectors that generate a lattice. A catalogue entry gives its basis, and not its Gram matrix.
    Basis,
}

impl Matrix {
    /// Reads a matrix in any supported text format, or `.npy`. The format and the encoding are recognised.
    ///
    /// # Errors
    /// For what is broken, ambiguous or past a limit. The message gives the line and the cause.
    pub fn from_bytes(bytes: &[u8], shape: Shape) -> Result<Self> {
        Self::parse(bytes, shape, Decimals::Printed)
    }

    fn parse(bytes: &[u8], shape: Shape, decimals: Decimals) -> Result<Self> {
        if bytes.starts_with(npy::MAGIC) {
            return npy::parse(bytes);
        }
        let text = decode::decode(bytes)?;
        let matrix =
            match directives::parse(&text, shape, decimals).or_else(|| printouts::parse(&text, decimals)) {
                Some(matrix) => matrix,
                None if table::is_table(&text) => table::parse(&text, 1, shape, decimals),
                None => brackets::parse(&text, shape, decimals),
            }?;
        if matrix.values().is_empty() {
            return Err(no_numbers(&text));
        }
        Ok(matrix.typed_in(&text))
    }

    /// Reads everything from `reader`, as [`from_bytes`](Self::from_bytes) does.
    ///
    /// # Errors
    /// As there, and if reading fails.
    pub fn from_reader(reader: impl Read, shape: Shape) -> Result<Self> {
        Self::parse(&read_bytes(reader, 0)?, shape, Decimals::Printed)
    }

    /// The same with every decimal exact, as [`Options::digits`](crate::Options::digits) wants it. Otherwise
    /// one of 16 to 25 digits stands for the double that was printed so.
    ///
    /// # Errors
    /// As for [`from_reader`](Self::from_reader).
    pub fn from_reader_exactly(reader: impl Read, shape: Shape) -> Result<Self> {
        Self::parse(&read_bytes(reader, 0)?, shape, Decimals::Exact)
    }

    /// Reads a file, as [`from_bytes`](Self::from_bytes) does.
    ///
    /// # Errors
    /// As there, and if the file cannot be read. The message names the file.
    pub fn read(path: impl AsRef<Path>, shape: Shape) -> Result<Self> {
        read_file(path.as_ref(), |bytes| Self::parse(bytes, shape, Decimals::Printed))
    }

    /// The matrix with what its text says beside the numbers.
    fn typed_in(mut self, text: &str) -> Self {
        let mut notes = self.notes().to_vec();
        titles::note_comments(text, &mut notes);
        self.from_text = true;
        self.with_notes(notes)
    }
}

/// Large Matrix Market coordinates, as a sparse matrix; `None` for any other input.
pub(crate) fn parse_sparse(bytes: &[u8], least_dimension: usize) -> Option<Result<SparseMatrix>> {
    let text = decode::decode(Some(bytes).filter(|bytes| !bytes.starts_with(npy::MAGIC))?).ok()?;
    Some(directives::matrix_market::parse_sparse(&text, least_dimension)?.map(|mut matrix| {
        matrix.entries = matrix.entries.typed_in(&text);
        matrix
    }))
}

/// An error names the file.
pub(crate) fn read_file<T>(path: &Path, parse: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
    let file =
        std::fs::File::open(path).and_then(|file| Ok((file.metadata()?.len(), file))).map_err(io_error);
    file.and_then(|(size, file)| parse(&read_bytes(file, size)?)).map_err(|error| error.at(path.display()))
}

/// All that a reader has, which is expected to be `size` bytes.
pub(crate) fn read_bytes(mut reader: impl Read, size: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let too_long = || Error::limit(format!("the input is past the limit of {MOST_BYTES} bytes"));
    // A look at the start refuses an endless stream of binary data at once.
    reader.by_ref().take(4096).read_to_end(&mut bytes).map_err(io_error)?;
    if !bytes.starts_with(npy::MAGIC) {
        decode::encoding(&bytes)?;
    }
    if size > MOST_BYTES {
        return Err(too_long());
    }
    memory::reserve(&mut bytes, size as usize, "the file")?;
    reader.take(MOST_BYTES).read_to_end(&mut bytes).map_err(io_error)?;
    if bytes.len() as u64 > MOST_BYTES { Err(too_long()) } else { Ok(bytes) }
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
        _ => Err(Error::format(format!("{} is not a real number", scanner::quoted(&text)))),
    }
}

pub(super) fn io_error(error: std::io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot be read: {error}"))
}

/// Text whose digits all stood in a title or a comment does not look empty to its author.
fn no_numbers(text: &str) -> Error {
    match text.lines().position(|line| line.contains(|c: char| c.is_ascii_digit())) {
        Some(index) => Error::format(format!(
            "line {}: this was read as a title or a comment, and there are no numbers besides",
            index + 1
        )),
        None => Error::format("the input is empty: there are no numbers in it"),
    }
}

/// Refuses a shape past the limit, before anything is allocated for it.
fn checked_size(rows: f64, columns: f64) -> Result<(usize, usize)> {
    if rows.max(1.0) * columns.max(1.0) > MOST_ENTRIES as f64 {
        return Err(Error::limit(format!(
            "a {rows} x {columns} matrix is past the limit of {MOST_ENTRIES} entries"
        )));
    }
    Ok((rows as usize, columns as usize))
}

/// A run of entries that stands on one line or in one pair of brackets.
#[derive(Clone, Copy)]
struct Row {
    line: usize,
    length: usize,
}

/// The common length of some rows.
fn row_length(rows: &[Row]) -> Result<usize> {
    let Some(first) = rows.first() else { return Ok(0) };
    match rows.iter().position(|row| row.length != first.length) {
        None => checked_size(rows.len() as f64, first.length as f64).map(|size| size.1),
        Some(index) => {
            let Row { line, length } = rows[index];
            let entries = if length == 1 { "entry" } else { "entries" };
            Err(Error::format(format!(
                "line {line}: row {} has {length} {entries}, but row 1 has {}",
                index + 1,
                first.length
            )))
        }
    }
}
