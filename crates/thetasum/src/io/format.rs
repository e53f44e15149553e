//! Tells the formats apart by their first bytes, and reads an input whole. `docs/formats.md` lists them.

use std::io::Read;

use super::binary::{mat, npy, npz};
use super::feed::{Feed, GZIP_MAGIC};
use super::request::START_BYTES;
use super::request::{Decimals, Request, Shape, Stored};
use super::text;
use crate::call::error::Result;
use crate::numeric::matrix::Matrix;

impl Matrix {
    /// Reads a matrix in any supported text format, `.npy`, `.npz` or `.mat`, also if compressed with gzip. The
    /// format and the encoding are recognised.
    ///
    /// # Errors
    /// For what is broken, ambiguous or past a limit. The message gives the line and the cause.
    pub fn from_bytes(bytes: &[u8], shape: Shape) -> Result<Self> {
        match bytes.starts_with(GZIP_MAGIC) {
            true => Self::from_reader(bytes, shape),
            false => parse(bytes, shape.into())?.into_dense(),
        }
    }

    /// Reads everything from `reader`, as [`from_bytes`](Self::from_bytes) does.
    ///
    /// # Errors
    /// As there, and if reading fails.
    pub fn from_reader(reader: impl Read, shape: Shape) -> Result<Self> {
        read(reader, shape.into())?.into_dense()
    }

    /// The same with every decimal exact, as [`Options::digits`](crate::Options::digits) wants it. Otherwise
    /// one of 16 to 25 digits stands for the double that was printed so.
    ///
    /// # Errors
    /// As for [`from_reader`](Self::from_reader).
    pub fn from_reader_exactly(reader: impl Read, shape: Shape) -> Result<Self> {
        read(reader, Request { decimals: Decimals::Exact, ..shape.into() })?.into_dense()
    }
}

pub fn read(reader: impl Read, request: Request<'_>) -> Result<Stored> {
    parse(&read_rest(Feed::new(reader)?, 0)?, request)
}

/// All the bytes of a feed, which is expected to have at least `size` of them.
pub(super) fn read_rest(mut feed: Feed<impl Read>, size: u64) -> Result<Vec<u8>> {
    // A look at the start refuses an endless stream of binary data, or an array past the limit, at once.
    feed.wait_for(START_BYTES)?;
    let mut most = usize::MAX;
    if let Ok(header) = npy::Header::parse(&feed.bytes) {
        // One byte more shows data that the shape does not account for.
        most = header.file_length()?.saturating_add(1);
    } else if !is_binary(&feed.bytes) {
        text::require_text(&feed.bytes)?;
    }
    feed.expect(size.min(most as u64))?;
    feed.wait_for(most).map(|()| feed.bytes)
}

pub(super) fn is_binary(start: &[u8]) -> bool {
    start.starts_with(npy::MAGIC) || npz::is_archive(start) || mat::is_mat(start)
}

pub(super) fn parse(bytes: &[u8], request: Request<'_>) -> Result<Stored> {
    if npz::is_archive(bytes) {
        npz::parse(bytes, request)
    } else if mat::is_mat(bytes) {
        mat::parse(bytes, request)
    } else {
        parse_single(bytes, request)
    }
}

/// What is no archive. An archive inside another is refused, so that none can unpack for ever.
pub(super) fn parse_single(bytes: &[u8], request: Request<'_>) -> Result<Stored> {
    if !bytes.starts_with(npy::MAGIC) {
        return text::parse(bytes, request);
    }
    request.require_no_name()?;
    npy::Array::parse(bytes)?.matrix().map(Stored::Dense)
}
