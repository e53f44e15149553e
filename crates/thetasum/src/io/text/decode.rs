//! From bytes in any usual encoding to text with plain signs, spaces and line ends.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::call::error::{Error, Result};
use crate::io::request::START_BYTES;
use crate::numeric::memory;

/// Stands for a space that may separate thousands. It is no part of any number, so it is refused there.
pub const GROUPING_SPACE: char = '\u{202f}';

/// The encoding that the first bytes show; fails for a file that is not text.
pub fn encoding(bytes: &[u8]) -> Result<&'static Encoding> {
    let kinds: [(&[u8], &str); 14] = [
        (b"PK\x03\x04", "an archive inside an archive; unpack it first"),
        (b"\x1f\x8b", "compressed twice; decompress it first"),
        (b"BZh9", "compressed with bzip2; decompress it first, or use gzip"),
        (b"\xfd7zXZ", "compressed with xz; decompress it first, or use gzip"),
        (b"\x28\xb5\x2f\xfd", "compressed with Zstandard; decompress it first, or use gzip"),
        (b"\x89HDF", "HDF5, which is not read; save the matrix as .npy, as CSV or with -v7"),
        (b"PAR1\x15", "Parquet, which is not read; save the matrix as .npy or CSV"),
        (b"Octave-1-", "in Octave's binary format, which is not read; save it with -v7"),
        (b"\x80\x02", "a pickle, and pickles are never read; use numpy.save or text"),
        (b"\x80\x03", "a pickle, and pickles are never read; use numpy.save or text"),
        (b"\x80\x04", "a pickle, and pickles are never read; use numpy.save or text"),
        (b"\x80\x05", "a pickle, and pickles are never read; use numpy.save or text"),
        (b"MATLAB 5.0 MAT", "a .mat file that is cut off, broken or inside an archive"),
        (b"\xff\xfe\0\0", "UTF-32; save it as UTF-8"),
    ];
    if let Some((_, kind)) = kinds.iter().find(|(magic, _)| bytes.starts_with(magic)) {
        return Err(Error::format(format!("the input is {kind}")));
    }
    let start = &bytes[..bytes.len().min(START_BYTES)];
    let zeros = |parity: usize| start.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    match (Encoding::for_bom(bytes), zeros(0), zeros(1)) {
        (Some((marked, _)), ..) => Ok(marked),
        (_, 0, 0) => Ok(UTF_8),
        (_, even, odd) if odd > start.len() / 4 && even < odd / 4 + 1 => Ok(UTF_16LE),
        (_, even, odd) if even > start.len() / 4 && odd < even / 4 + 1 => Ok(UTF_16BE),
        _ if start.iter().rev().skip_while(|&&byte| byte == 0).all(|&byte| byte != 0) && start[0] != 0 => {
            Ok(UTF_8)
        }
        _ => Err(binary()),
    }
}

fn binary() -> Error {
    Error::format("the input is binary data, but not .npy, .npz or a .mat file of version 5 to 7")
}

pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>> {
    decode_as(bytes, encoding(bytes)?)
}

/// The length of the lines that are surely complete, in an encoding that extends ASCII. A line may end in
/// several carriage returns and a line feed, and a backslash joins it to the next.
pub fn whole_lines(bytes: &[u8]) -> usize {
    let ends_line = |&at: &usize| {
        let is_end = bytes[at] == b'\n'
            || (bytes[at] == b'\r' && bytes.get(at + 1).is_some_and(|next| !b"\r\n".contains(next)));
        is_end && bytes[..at].iter().rfind(|&&byte| byte != b'\r') != Some(&b'\\')
    };
    (0..bytes.len()).rfind(ends_line).map_or(0, |at| at + 1)
}

pub fn decode_as<'a>(bytes: &'a [u8], encoding: &'static Encoding) -> Result<Cow<'a, str>> {
    // A byte of a legacy code page may take three in UTF-8.
    if encoding != UTF_8 || !bytes.is_ascii() {
        memory::require(3.0 * bytes.len() as f64, "the text")?;
    }
    let text = match encoding.decode_with_bom_removal(bytes) {
        (_, true) if encoding == UTF_8 => Cow::Owned(with_legacy_bytes(bytes)),
        (text, _) => text,
    };
    let is_plain = |chunk: &[u8]| {
        chunk.iter().fold(true, |plain, &byte| {
            plain & (byte < 0x7f) & (byte != b'\\') & ((byte >= b' ') | (byte == b'\n') | (byte == b'\t'))
        })
    };
    if text.as_bytes().chunks(4096).all(is_plain) {
        return Ok(text);
    }
    memory::require(text.len() as f64, "the text")?;
    Some(plain(&text)).filter(|text| !text.contains('\0')).map(Cow::Owned).ok_or_else(binary)
}

/// UTF-8 wherever it is valid, so that a piece of a stream reads as it does in the whole file. Digits and signs are
/// the same in every legacy code page, so which one the other bytes are in affects only labels.
fn with_legacy_bytes(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes).utf8_chunks() {
        text += chunk.valid();
        text += &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
    }
    text
}

fn plain(text: &str) -> String {
    let mut result = String::with_capacity(text.len());
    let mut rest = text.trim_end_matches(['\0', '\x1a']);
    while let Some(position) = rest.bytes().position(|byte| !(b' '..0x7f).contains(&byte) || byte == b'\\') {
        result.push_str(&rest[..position]);
        let mut characters = rest[position..].chars();
        let character = characters.next().unwrap_or(' ');
        rest = characters.as_str();
        match character {
            '\r' if rest.trim_start_matches('\r').starts_with('\n') => rest = rest.trim_start_matches('\r'),
            '\r' | '\x0c' | '\u{85}' | '\u{2028}' | '\u{2029}' => result.push('\n'),
            // Mathematica and Magma break long numbers with a backslash.
            '\\' if rest.starts_with(['\r', '\n']) => {
                rest = rest.strip_prefix("\r\n").unwrap_or(&rest[1..]);
                rest = if result.ends_with(' ') { rest } else { rest.trim_start_matches(' ') };
            }
            '\u{2212}' | '\u{2010}'..='\u{2013}' | '\u{fe63}' => result.push('-'),
            '\u{ff01}'..='\u{ff5e}' => result.extend(char::from_u32(character as u32 - 0xfee0)),
            '\u{201c}' | '\u{201d}' => result.push('"'),
            '\u{2026}' | '\u{22ee}'..='\u{22f1}' => result.push_str("..."),
            '\u{feff}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}' => {}
            '\u{a0}' | '\u{2009}' | GROUPING_SPACE if splits_thousands(&result, rest) => {
                result.push(GROUPING_SPACE)
            }
            other if other.is_whitespace() && !other.is_ascii() => result.push(' '),
            other => result.push(other),
        }
    }
    result + rest
}

fn splits_thousands(before: &str, after: &str) -> bool {
    before.ends_with(|c: char| c.is_ascii_digit())
        && after.bytes().take(4).take_while(u8::is_ascii_digit).count() == 3
}
