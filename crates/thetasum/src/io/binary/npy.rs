//! NumPy's `.npy` format, for arrays of plain numbers. Its header is read as text and never evaluated.

use super::numbers::{Kind, Numbers, Type, dense, unsigned};
use crate::call::error::{Error, Result};
use crate::io::request::{checked_size, quoted};
use crate::numeric::matrix::Matrix;
use crate::numeric::number::Number;

pub const MAGIC: &[u8] = b"\x93NUMPY";

/// The header and the data.
pub fn split(bytes: &[u8]) -> Option<(&str, &[u8])> {
    let width = match bytes.strip_prefix(MAGIC)?.first()? {
        1 => 2,
        2 | 3 => 4,
        _ => return None,
    };
    let (length, rest) = bytes.get(MAGIC.len() + 2..)?.split_at_checked(width)?;
    let (header, data) = rest.split_at_checked(unsigned(length, false) as usize)?;
    Some((std::str::from_utf8(header).ok()?, data))
}

/// The text after a key of the header's dictionary.
fn field<'a>(header: &'a str, key: &str) -> Result<&'a str> {
    let value = header.split_once(key).and_then(|(_, rest)| rest.split_once(':'));
    value.map(|(_, value)| value.trim_start()).ok_or_else(broken)
}

fn broken() -> Error {
    Error::format("the .npy header is broken or cut off")
}

#[derive(Clone)]
pub struct Header {
    /// The type of an entry, or of each of its parts.
    part: Type,
    pub is_complex: bool,
    pub is_fortran: bool,
    pub shape: Vec<usize>,
    /// Where the data starts.
    pub length: usize,
}

impl Header {
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let (header, data) = split(bytes).ok_or_else(broken)?;
        let (part, is_complex) = entry_type(field(header, "descr")?)?;
        let shape = field(header, "shape")?.strip_prefix('(').and_then(|rest| rest.split_once(')'));
        let lengths =
            shape.ok_or_else(broken)?.0.split(',').map(|length| length.trim().trim_end_matches('L'));
        let parse = |length: &str| Some(length.parse::<u128>().ok()?.try_into().unwrap_or(usize::MAX));
        let shape = lengths.filter(|length| !length.is_empty()).map(parse).collect::<Option<_>>();
        let order = field(header, "fortran_order")?;
        let is_fortran = order.starts_with("True");
        let shape = shape.filter(|_| is_fortran || order.starts_with("False")).ok_or_else(broken)?;
        Ok(Self { part, is_complex, is_fortran, shape, length: bytes.len() - data.len() })
    }

    pub fn entry_bytes(&self) -> usize {
        self.part.size << usize::from(self.is_complex)
    }

    /// The length of the whole file. Fails for an array past the limit.
    pub fn file_length(&self) -> Result<usize> {
        let (&last, others) = self.shape.split_last().unwrap_or((&1, &[]));
        let rows = others.iter().map(|&length| length as f64).product();
        let (rows, columns) = checked_size(rows, last as f64)?;
        Ok((rows * columns).saturating_mul(self.entry_bytes()).saturating_add(self.length))
    }

    /// The error for data of `found` bytes, which the shape does not ask for.
    fn misfit(&self, found: usize) -> Error {
        let needed = self.shape.iter().fold(self.entry_bytes(), |size, &length| size.saturating_mul(length));
        Error::format(match found < needed {
            true => {
                format!("the .npy data has {found} bytes, but its shape needs {needed}; it may be cut off")
            }
            false => format!("the .npy data goes on past the {needed} bytes that its shape needs"),
        })
    }

    /// Refuses NaN and infinity in a part of the array that has `before` entries before it.
    fn require_finite(&self, part: &Matrix, before: usize) -> Result<()> {
        let first_bad = |values: &[f64]| {
            values.iter().position(|value| !value.is_finite()).map(|index| (before + index, values[index]))
        };
        let bad = [Some(part.values()), part.imaginary()].into_iter().flatten().filter_map(first_bad);
        let Some((index, value)) = bad.min_by_key(|bad| bad.0) else { return Ok(()) };
        let place = match self.shape[..] {
            [_, columns] => {
                format!("the entry in row {}, column {}", index / columns + 1, index % columns + 1)
            }
            _ => format!("entry {}", index + 1),
        };
        Err(Error::invalid(format!("the .npy array must be finite, but {place} is {value}")))
    }
}

/// The type of a part, and whether there are two.
fn entry_type(descr: &str) -> Result<(Type, bool)> {
    let name =
        descr.strip_prefix(['\'', '"']).and_then(|rest| rest.split(['\'', '"']).next()).unwrap_or(descr);
    let code = name.trim_start_matches(['<', '>', '|', '=']);
    let (kind, size) = match (code.bytes().next(), code.get(1..).and_then(|size| size.parse().ok())) {
        (Some(b'i'), Some(size @ (1 | 2 | 4 | 8))) => (Kind::Signed, size),
        (Some(b'u'), Some(size @ (1 | 2 | 4 | 8))) | (Some(b'b'), Some(size @ 1)) => (Kind::Unsigned, size),
        (Some(b'f'), Some(size @ (2 | 4 | 8))) => (Kind::Float, size),
        (Some(b'c'), Some(size @ (8 | 16))) => (Kind::Float, size / 2),
        (Some(b'O'), _) => {
            return Err(Error::format(
                "the .npy array holds pickled objects, and pickles are never read; save big integers as text",
            ));
        }
        _ => {
            return Err(Error::format(format!(
                "the .npy type {} is not an integer, float or complex type of up to 64 bits",
                quoted(name)
            )));
        }
    };
    Ok((Type { kind, size, is_big_endian: name.starts_with('>') }, code.starts_with('c')))
}

pub struct Array<'a> {
    pub header: Header,
    /// In the order of the file. A complex entry takes two.
    pub numbers: Numbers<'a>,
}

impl<'a> Array<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let header = Header::parse(bytes)?;
        if bytes.len() != header.file_length()? {
            return Err(header.misfit(bytes.len() - header.length));
        }
        let numbers = Numbers { of: header.part, bytes: &bytes[header.length..] };
        numbers.require_room().map(|()| Self { header, numbers })
    }

    /// The index in the file of the entry with one coordinate for each axis.
    pub fn index(&self, coordinates: &[usize]) -> usize {
        let axes = coordinates.iter().zip(&self.header.shape);
        let step = |index: usize, (coordinate, length): (&usize, &usize)| index * length + coordinate;
        if self.header.is_fortran { axes.rev().fold(0, step) } else { axes.fold(0, step) }
    }

    /// The real and the imaginary part.
    #[inline]
    pub fn entry(&self, index: usize) -> (Number, Number) {
        match self.header.is_complex {
            true => (self.numbers.at(2 * index), self.numbers.at(2 * index + 1)),
            false => (self.numbers.at(index), 0.0.into()),
        }
    }

    pub fn matrix(&self) -> Result<Matrix> {
        let size = match self.header.shape[..] {
            [] => (1, 1),
            [length] => (1, length),
            [rows, columns] => (rows, columns),
            ref shape => {
                return Err(Error::format(format!(
                    "the .npy array has the shape {shape:?}, but a matrix has two dimensions"
                )));
            }
        };
        self.rows(size, 0)
    }

    /// The numbers as a matrix of this size, which has `before` entries before it in the file.
    fn rows(&self, (rows, columns): (usize, usize), before: usize) -> Result<Matrix> {
        let (down, across) = if self.header.is_fortran { (1, rows) } else { (columns, 1) };
        let matrix =
            dense((rows, columns), self.header.is_complex, |i, j| self.entry(i * down + j * across))?;
        self.header.require_finite(&matrix, before).map(|()| matrix)
    }
}

/// An array whose rows follow each other in the file, and are read a few at a time.
pub struct Stream {
    header: Header,
    columns: usize,
    /// The bytes of the header that are still to be skipped.
    skip: usize,
    rows_done: usize,
}

impl Stream {
    /// `None` unless these bytes start an array with rows of this length.
    pub fn new(start: &[u8], columns: usize) -> Option<Self> {
        let header = Header::parse(start).ok()?;
        let fits = match header.shape[..] {
            [rows] => rows > 0 && columns == 1,
            [rows, own] => rows > 0 && own == columns && (columns == 1 || !header.is_fortran),
            _ => false,
        };
        (fits && columns > 0).then_some(Self { skip: header.length, header, columns, rows_done: 0 })
    }

    /// The whole rows in the next bytes, and how many of the bytes that uses.
    pub fn read(&mut self, bytes: &[u8], is_end: bool) -> Result<(Matrix, usize)> {
        let skipped = std::mem::take(&mut self.skip);
        let data = &bytes[skipped..];
        let row_bytes = self.columns.saturating_mul(self.header.entry_bytes());
        let left = self.header.shape[0] - self.rows_done;
        let needed = left.saturating_mul(row_bytes);
        if data.len() > needed || (is_end && data.len() < needed) {
            return Err(self.header.misfit(self.rows_done * row_bytes + data.len()));
        }
        let rows = data.len() / row_bytes;
        if rows == 0 {
            return Ok((Matrix::default(), skipped));
        }
        let numbers = Numbers { of: self.header.part, bytes: &data[..rows * row_bytes] };
        let piece = Array { header: self.header.clone(), numbers };
        let matrix = piece.rows((rows, self.columns), self.rows_done * self.columns)?;
        self.rows_done += rows;
        Ok((matrix, skipped + rows * row_bytes))
    }
}
