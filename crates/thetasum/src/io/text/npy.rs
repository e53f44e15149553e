//! NumPy's `.npy` format, for arrays of plain numbers. Its header is read as text and never evaluated.

use super::checked_size;
use super::scanner::quoted;
use crate::call::error::{Error, Result};
use crate::numeric::matrix::{Entries, Matrix};
use crate::numeric::number::Number;

pub const MAGIC: &[u8] = b"\x93NUMPY";

/// The header and the data.
fn split(bytes: &[u8]) -> Option<(&str, &[u8])> {
    let width = match bytes.get(MAGIC.len())? {
        1 => 2,
        2 | 3 => 4,
        _ => return None,
    };
    let (length, rest) = bytes.get(MAGIC.len() + 2..)?.split_at_checked(width)?;
    let (header, data) = rest.split_at_checked(unsigned(length, false) as usize)?;
    Some((std::str::from_utf8(header).ok()?, data))
}

/// The text after a key of the header's dictionary.
fn field<'a>(header: &'a str, key: &str) -> Option<&'a str> {
    Some(header.split_once(key)?.1.split_once(':')?.1.trim_start())
}

fn unsigned(bytes: &[u8], is_big_endian: bool) -> u64 {
    let push = |value: u64, byte: &u8| value << 8 | u64::from(*byte);
    if is_big_endian { bytes.iter().fold(0, push) } else { bytes.iter().rev().fold(0, push) }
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

/// For a large table in C order: the length of the header, the length of a row in bytes, and the number of rows.
pub fn layout(start: &[u8], columns: usize) -> Option<(usize, usize, u64)> {
    let (header, data) = split(start).filter(|_| start.starts_with(MAGIC))?;
    let (rows, rest) = field(header, "shape")?.strip_prefix('(')?.split_once(',')?;
    let is_table = rest.split_once(')')?.0.trim().parse() == Ok(columns)
        && field(header, "fortran_order")?.starts_with("False");
    let size: usize = field(header, "descr")?.get(3..)?.split(['\'', '"']).next()?.parse().ok()?;
    (is_table && (1..=16).contains(&size)).then_some((
        start.len() - data.len(),
        size * columns,
        rows.trim().parse().ok()?,
    ))
}

/// Some rows of the file that has this header.
pub fn parse_rows(header: &[u8], data: &[u8], rows: usize, columns: usize) -> Result<Matrix> {
    let header = split(header).map_or("", |parts| parts.0);
    parse_parts(&format!("'shape': ({rows}, {columns}), {header}"), data)
}

pub fn parse(bytes: &[u8]) -> Result<Matrix> {
    split(bytes).ok_or_else(broken).and_then(|(header, data)| parse_parts(header, data))
}

fn broken() -> Error {
    Error::format("the .npy header is broken or cut off")
}

fn parse_parts(header: &str, data: &[u8]) -> Result<Matrix> {
    let descr = field(header, "descr").ok_or_else(broken)?;
    let name =
        descr.strip_prefix(['\'', '"']).and_then(|rest| rest.split(['\'', '"']).next()).unwrap_or(descr);
    let code = name.trim_start_matches(['<', '>', '|', '=']);
    let kind = code.bytes().next();
    let size = code.get(1..).and_then(|size| size.parse::<usize>().ok());
    let (kind, size) = match (kind, size) {
        (Some(kind @ (b'i' | b'u')), Some(size @ (1 | 2 | 4 | 8)))
        | (Some(kind @ b'b'), Some(size @ 1))
        | (Some(kind @ b'f'), Some(size @ (2 | 4 | 8)))
        | (Some(kind @ b'c'), Some(size @ (8 | 16))) => (kind, size),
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
    let shape =
        field(header, "shape").and_then(|rest| rest.strip_prefix('(')?.split_once(')')).ok_or_else(broken)?.0;
    let lengths = shape
        .split(',')
        .map(|length| length.trim().trim_end_matches('L'))
        .filter(|length| !length.is_empty());
    let (rows, columns) = match lengths
        .map(|length| length.parse::<u128>().ok())
        .collect::<Option<Vec<_>>>()
        .ok_or_else(broken)?[..]
    {
        [] => (1, 1),
        [length] => checked_size(1.0, length as f64)?,
        [rows, columns] => checked_size(rows as f64, columns as f64)?,
        _ => {
            return Err(Error::format(format!(
                "the .npy array has the shape ({shape}), but a matrix has two dimensions"
            )));
        }
    };
    if rows * columns == 0 {
        return Err(super::no_numbers(""));
    } else if data.len() != rows * columns * size {
        let found = data.len();
        let needed = rows * columns * size;
        return Err(Error::format(format!(
            "the .npy data has {found} bytes, but its shape needs {needed}; it may be cut off"
        )));
    }
    let is_big_endian = name.starts_with('>');
    let mut entries = Entries::default();
    entries.reserve(rows * columns)?;
    for item in data.chunks_exact(size) {
        let (real, imaginary) = item.split_at(if kind == b'c' { size / 2 } else { size });
        let bits = unsigned(real, is_big_endian);
        let unused = 64 - 8 * real.len();
        let value: Number = match kind {
            b'i' => ((bits << unused) as i64 >> unused).into(),
            b'u' | b'b' => bits.into(),
            _ => float(bits, real.len()).into(),
        };
        entries.push_complex(
            value,
            if kind == b'c' { float(unsigned(imaginary, is_big_endian), size / 2) } else { 0.0 }.into(),
        );
    }
    let matrix = match field(header, "fortran_order").ok_or_else(broken)?.starts_with("True") {
        true => entries.into_matrix(columns, rows).transposed(),
        false => entries.into_matrix(rows, columns),
    };
    matrix.require_finite("the .npy array").map(|()| matrix)
}
