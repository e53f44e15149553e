//! MATLAB's `.mat` files of level 5, which `save` writes with `-v6`, with `-v7` and by default.
//!
//! A file is a run of tagged elements. A variable is one of them, perhaps compressed, and holds further ones.

use flate2::bufread::ZlibDecoder;

use super::numbers::{Kind, Numbers, Type, dense, for_compressed, unsigned};
use crate::call::error::{Error, Result};
use crate::io::feed::Feed;
use crate::io::request::START_BYTES;
use crate::io::request::{Request, Stored, checked_size, quoted};
use crate::numeric::memory;

const HEADER_BYTES: usize = 128;
const TAG_BYTES: usize = 8;
/// Structures in structures are searched to this depth.
const MOST_DEPTH: usize = 32;

/// Types of elements.
const MATRIX: u64 = 14;
const COMPRESSED: u64 = 15;

/// Classes of variables.
const STRUCTURE: u64 = 2;
const TEXT: u64 = 4;
const SPARSE: u64 = 5;
const NUMERIC: std::ops::RangeInclusive<u64> = 6..=15;
const OPAQUE: u64 = 17;

/// Flags of variables.
const COMPLEX: u64 = 0x800;
const LOGICAL: u64 = 0x200;

/// The version and the byte order, as bytes. Text, such as a title that starts with MATLAB, has no zero there.
fn version(start: &[u8]) -> Option<(u8, bool)> {
    match *start.get(HEADER_BYTES - 4..HEADER_BYTES).filter(|_| start.starts_with(b"MATLAB"))? {
        [0, version, b'I', b'M'] => Some((version, false)),
        [version, 0, b'M', b'I'] => Some((version, true)),
        _ => None,
    }
}

pub fn is_mat(start: &[u8]) -> bool {
    version(start).is_some()
}

fn broken() -> Error {
    Error::format("the .mat file is broken or cut off")
}

pub fn parse(bytes: &[u8], request: Request<'_>) -> Result<Stored> {
    let Some((1, is_big_endian)) = version(bytes) else {
        return Err(Error::format(
            "the input is a .mat file of version 7.3, which is HDF5 and is not read; save it with -v7",
        ));
    };
    let mut elements = Elements { bytes: &bytes[HEADER_BYTES..], is_big_endian };
    let (mut names, mut variables) = (Vec::new(), Vec::new());
    while !elements.bytes.is_empty() {
        let (kind, content) = elements.next()?;
        // Only the start of a variable is unpacked to learn its name.
        let mut unpacked = Vec::new();
        let Variable { name, class, .. } = Variable::parse(open(kind, content, START_BYTES, &mut unpacked)?)?;
        // MATLAB keeps the insides of its objects in a variable with no name.
        if !name.is_empty() && class != TEXT {
            memory::reserve(&mut variables, 1, "the list of variables")?;
            memory::reserve(&mut names, 1, "the list of variables")?;
            names.push(name);
            variables.push((kind, content));
        }
    }
    let outer = Request { name: request.name.and_then(|name| name.split('.').next()), ..request };
    let (kind, content) = variables[outer.choose(&names)?];
    let mut unpacked = Vec::new();
    let variable = Variable::parse(open(kind, content, usize::MAX, &mut unpacked)?)?;
    if variable.class != STRUCTURE {
        return request.choose(&[&variable.name]).and_then(|_| variable.read(request));
    }
    let mut fields = Vec::new();
    variable.collect_fields(0, &mut fields)?;
    let names: Vec<&str> = fields.iter().map(|field| field.name.as_str()).collect();
    let inner = Request { name: request.name.filter(|name| name.contains('.')), ..request };
    fields.swap_remove(inner.choose(&names)?).read(request)
}

/// The elements inside a variable. If it is compressed, at most `most` bytes of it go to `unpacked`.
fn open<'a>(
    kind: u64,
    content: Elements<'a>,
    most: usize,
    unpacked: &'a mut Vec<u8>,
) -> Result<Elements<'a>> {
    if kind != COMPRESSED {
        return if kind == MATRIX { Ok(content) } else { Err(broken()) };
    }
    let mut feed = Feed::of_member(ZlibDecoder::new(content.bytes));
    feed.wait_for(TAG_BYTES)?;
    let word = |at: usize| feed.bytes.get(at..at + 4).map(|word| unsigned(word, content.is_big_endian));
    let length = word(4).filter(|_| word(0) == Some(MATRIX)).ok_or_else(broken)? as usize;
    // Reading past the end verifies the checksum.
    feed.wait_for(most.min(length.saturating_add(2 * TAG_BYTES)))?;
    if most == usize::MAX && !feed.has_ended {
        return Err(broken());
    }
    *unpacked = feed.bytes;
    Ok(Elements { bytes: &unpacked[TAG_BYTES..], ..content })
}

#[derive(Clone, Copy)]
struct Elements<'a> {
    bytes: &'a [u8],
    is_big_endian: bool,
}

impl<'a> Elements<'a> {
    /// The type and the content of the next element.
    fn next(&mut self) -> Result<(u64, Self)> {
        let (tag, rest) = self.bytes.split_at_checked(TAG_BYTES).ok_or_else(broken)?;
        let first = unsigned(&tag[..4], self.is_big_endian);
        // Up to four bytes may stand in the tag itself.
        if let length @ 1.. = (first >> 16) as usize {
            self.bytes = rest;
            return Ok((first & 0xffff, Self { bytes: tag[4..].get(..length).ok_or_else(broken)?, ..*self }));
        }
        let length = unsigned(&tag[4..], self.is_big_endian) as usize;
        let bytes = rest.get(..length).ok_or_else(broken)?;
        let padded = if first == COMPRESSED { length } else { length.next_multiple_of(TAG_BYTES) };
        self.bytes = rest.get(padded..).unwrap_or_default();
        Ok((first, Self { bytes, ..*self }))
    }

    /// The next element as numbers. Their type may be narrower than their variable's class.
    fn numbers(&mut self) -> Result<Numbers<'a>> {
        let (code, Self { bytes, is_big_endian }) = self.next()?;
        let (kind, size) = match code {
            1 => (Kind::Signed, 1),
            2 => (Kind::Unsigned, 1),
            3 => (Kind::Signed, 2),
            4 => (Kind::Unsigned, 2),
            5 => (Kind::Signed, 4),
            6 => (Kind::Unsigned, 4),
            7 => (Kind::Float, 4),
            9 => (Kind::Float, 8),
            12 => (Kind::Signed, 8),
            13 => (Kind::Unsigned, 8),
            _ => return Err(broken()),
        };
        let numbers = Numbers { of: Type { kind, size, is_big_endian }, bytes };
        numbers.require_room().map(|()| numbers)
    }
}

struct Variable<'a> {
    name: String,
    class: u64,
    flags: u64,
    lengths: Vec<usize>,
    /// What follows the name.
    rest: Elements<'a>,
}

fn name_of(bytes: &[u8]) -> String {
    /// MATLAB's own limit is 63 characters, and 2048 in recent releases.
    const MOST_NAME_BYTES: usize = 2048;
    let name = bytes.iter().take(MOST_NAME_BYTES).take_while(|&&byte| byte != 0);
    name.map(|&byte| char::from(byte)).collect()
}

impl<'a> Variable<'a> {
    fn parse(mut rest: Elements<'a>) -> Result<Self> {
        /// NumPy's limit, which keeps the list of lengths small.
        const MOST_AXES: usize = 64;
        let flags = rest.numbers()?.whole(0).ok_or_else(broken)? as u64;
        let class = flags & 0xff;
        let mut lengths = Vec::new();
        if class != OPAQUE {
            let given = Some(rest.numbers()?).filter(|given| given.len() <= MOST_AXES).ok_or_else(broken)?;
            for axis in 0..given.len() {
                lengths.push(given.below(axis, usize::MAX).map_err(|_| broken())?);
            }
        }
        Ok(Self { name: name_of(rest.next()?.1.bytes), class, flags, lengths, rest })
    }

    /// Lists what a single structure holds at any depth, under names such as `s.Q`, and anything else as itself.
    fn collect_fields(mut self, depth: usize, fields: &mut Vec<Self>) -> Result<()> {
        /// With the longest names these take some tens of megabytes.
        const MOST_FIELDS: usize = 10_000;
        if self.class != STRUCTURE || self.lengths.iter().any(|&length| length != 1) {
            fields.extend((self.class != TEXT).then_some(self));
            return Ok(());
        }
        let width = self.rest.numbers()?.below(0, usize::MAX).map_err(|_| broken())?;
        for name in self.rest.next()?.1.bytes.chunks(width.max(1)) {
            if depth >= MOST_DEPTH || fields.len() >= MOST_FIELDS {
                return Err(Error::limit(format!(
                    "the structure is past the limit of {MOST_DEPTH} levels or {MOST_FIELDS} fields"
                )));
            }
            match self.rest.next()? {
                (MATRIX, content) if content.bytes.is_empty() => {}
                (MATRIX, content) => {
                    let name = format!("{}.{}", self.name, name_of(name));
                    Self { name, ..Self::parse(content)? }.collect_fields(depth + 1, fields)?;
                }
                _ => return Err(broken()),
            }
        }
        Ok(())
    }

    fn read(mut self, request: Request<'_>) -> Result<Stored> {
        let name = quoted(&self.name);
        if self.class != SPARSE && !NUMERIC.contains(&self.class) {
            return Err(Error::format(format!(
                "the variable {name} is a cell array, an array of structures or an object; save the matrix itself"
            )));
        }
        let (rows, columns) = match &self.lengths[..] {
            [rows, columns, others @ ..] if others.iter().all(|&length| length == 1) => (*rows, *columns),
            lengths => {
                return Err(Error::format(format!(
                    "the variable {name} has the size {lengths:?}, but a matrix has two dimensions"
                )));
            }
        };
        if self.class == SPARSE {
            return self.sparse((rows, columns), request);
        }
        checked_size(rows as f64, columns as f64)?;
        let (real, imaginary) = self.parts()?;
        if real.len() != rows * columns {
            return Err(broken());
        }
        let matrix = dense((rows, columns), imaginary.is_some(), |row, column| {
            let index = column * rows + row;
            (real.at(index), imaginary.map_or(0.0.into(), |part| part.at(index)))
        })?;
        matrix.require_finite(&format!("the variable {name}")).map(|()| Stored::Dense(matrix))
    }

    /// The real parts, and as many imaginary ones if there are any.
    fn parts(&mut self) -> Result<(Numbers<'a>, Option<Numbers<'a>>)> {
        let real = self.rest.numbers()?;
        let imaginary = (self.flags & COMPLEX != 0).then(|| self.rest.numbers()).transpose()?;
        if imaginary.is_some_and(|part| part.len() != real.len()) {
            Err(broken())
        } else {
            Ok((real, imaginary))
        }
    }

    fn sparse(mut self, (rows, columns): (usize, usize), request: Request<'_>) -> Result<Stored> {
        let (places, starts) = (self.rest.numbers()?, self.rest.numbers()?);
        let (mut real, imaginary) = self.parts()?;
        // MATLAB writes one byte for each logical entry, and tags them as doubles.
        let is_mistagged = starts.whole(columns).is_some_and(|count| count > real.len() as i64);
        if self.flags & LOGICAL != 0 && is_mistagged && imaginary.is_none() {
            real.of = Type { kind: Kind::Unsigned, size: 1, ..real.of };
        }
        request.assemble((rows, columns), imaginary.is_some(), |placed| {
            for_compressed((starts, columns), (places, rows), real.len(), |column, row, index| {
                placed.push(row, column, real.at(index), imaginary.map_or(0.0.into(), |part| part.at(index)))
            })
        })
    }
}
