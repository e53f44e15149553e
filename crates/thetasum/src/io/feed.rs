//! The bytes of an input as they come, unpacked if they are gzip, and within the limits on size and memory.

use std::io::{self, BufReader, Chain, Cursor, ErrorKind as Kind, Read};

use flate2::read::MultiGzDecoder;

use super::pipe::is_pause;
use crate::call::error::{Error, ErrorKind, Result};
use crate::numeric::memory;

/// The longest input once it is unpacked, which has room for the most entries with 17 digits each.
pub const MOST_BYTES: u64 = 8 << 30;
pub const GZIP_MAGIC: &[u8] = b"\x1f\x8b";
/// Room is made in steps of at least this size.
const LEAST_STEP: usize = 4096;
/// The decoder waits for input before it hands over what did not fit last time, so it gets ample room.
const UNPACKED_BYTES: usize = 1 << 20;

pub struct Feed<R> {
    reader: Decoder<R>,
    /// Whether the reader decompresses, so that its errors are faults of the data.
    is_packed: bool,
    /// What has come and has not been used.
    pub bytes: Vec<u8>,
    pub has_ended: bool,
}

/// A reader with the bytes that were looked at put back in front.
type Rewound<R> = Chain<Cursor<Vec<u8>>, R>;

enum Decoder<R> {
    Plain(R),
    Gzip(Box<BufReader<MultiGzDecoder<Rewound<R>>>>),
}

impl<R: Read> Read for Decoder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Plain(reader) => reader.read(buffer),
            Self::Gzip(reader) => reader.read(buffer),
        }
    }
}

impl<R: Read> Feed<R> {
    pub fn new(reader: R) -> Result<Self> {
        let mut feed = Self { is_packed: false, ..Self::of_member(reader) };
        feed.wait_for(GZIP_MAGIC.len())?;
        Ok(match feed.reader {
            Decoder::Plain(reader) if feed.bytes == GZIP_MAGIC => {
                let decoder = MultiGzDecoder::new(Cursor::new(feed.bytes).chain(reader));
                let reader = Decoder::Gzip(Box::new(BufReader::with_capacity(UNPACKED_BYTES, decoder)));
                Self { reader, is_packed: true, bytes: Vec::new(), has_ended: false }
            }
            _ => feed,
        })
    }

    /// For a reader that unpacks a part of an archive.
    pub fn of_member(reader: R) -> Self {
        Self { reader: Decoder::Plain(reader), is_packed: true, bytes: Vec::new(), has_ended: false }
    }

    /// Reads until this many bytes are held or the input ends. `false` if it pauses before.
    pub fn fill(&mut self, length: usize) -> Result<bool> {
        while !self.has_ended && self.bytes.len() < length {
            if self.bytes.len() == self.bytes.capacity() {
                memory::reserve(&mut self.bytes, LEAST_STEP, "the input")?;
            }
            // One byte past the limit shows that the input is too long.
            let end = (length.min(self.bytes.capacity()) as u64).min(MOST_BYTES + 1);
            let step = end - self.bytes.len() as u64;
            match self.reader.by_ref().take(step).read_to_end(&mut self.bytes) {
                Ok(count) => self.has_ended = (count as u64) < step,
                Err(error) if is_pause(&error) => return Ok(false),
                Err(error) => return Err(self.failure(error)),
            }
            require_within_limit(self.bytes.len() as u64)?;
        }
        Ok(true)
    }

    /// The same through any pauses.
    pub fn wait_for(&mut self, length: usize) -> Result<()> {
        while !self.fill(length)? {}
        Ok(())
    }

    /// Makes room for a file of this size, and for the read that finds its end.
    pub fn expect(&mut self, size: u64) -> Result<()> {
        require_within_limit(size)?;
        let more = (size as usize).saturating_add(1).saturating_sub(self.bytes.len());
        memory::reserve(&mut self.bytes, more, "the file")
    }

    fn failure(&self, error: io::Error) -> Error {
        match error.kind() {
            Kind::InvalidInput | Kind::InvalidData | Kind::UnexpectedEof if self.is_packed => {
                Error::format(format!("the compressed data is broken or cut off: {error}"))
            }
            _ => unreadable(error),
        }
    }
}

fn require_within_limit(size: u64) -> Result<()> {
    if size > MOST_BYTES {
        return Err(Error::limit(format!("the input is past the limit of {MOST_BYTES} bytes")));
    }
    Ok(())
}

pub fn unreadable(error: io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot be read: {error}"))
}
