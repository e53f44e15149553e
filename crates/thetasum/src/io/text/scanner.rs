//! The tokenizer of all text formats: a cursor that reads words, punctuation and whole entries.

use super::number::USUAL_DIGITS;
use super::titles::starts_with_error_value;
use crate::call::error::{Error, Result};
use crate::io::request::{Decimals, quoted};
use crate::numeric::number::Number;

/// One entry of a matrix.
pub struct Entry {
    pub real: Number,
    pub imaginary: Number,
}

/// What a space between two terms means.
#[derive(Clone, Copy, PartialEq)]
pub enum Spacing {
    /// Nothing: entries are separated by something else.
    Free,
    /// It may separate entries, as in `1 -2i`.
    Separates,
    /// The same, but NumPy's padding, as in `1. -2.j`, is recognised.
    MayPad,
}

pub struct Scanner<'a> {
    text: &'a str,
    pub position: usize,
    pub line: usize,
    /// The character between a number's whole part and its decimals, besides the point.
    pub decimal_mark: u8,
    /// What is left of the room for digits that exponents add, which keeps memory linear in the input.
    pub spare_digits: f64,
    pub decimals: Decimals,
    /// Whether an imaginary unit could stand anywhere in the text.
    may_be_complex: bool,
}

/// The number at the start and its length, if a double is plainly all that it needs.
#[inline]
fn ordinary_float(bytes: &[u8]) -> Option<(f64, usize)> {
    let (value, length) = fast_float2::parse_partial::<f64, _>(bytes).ok()?;
    let is_ordinary = (1e-290..1e15).contains(&value.abs()) || (value == 0.0 && length <= 4);
    (is_ordinary && (length <= USUAL_DIGITS + 1 || has_usual_digits(&bytes[..length])))
        .then_some((value, length))
}

/// For a long decimal. It may say no where the exponent is written in an unusual way.
#[inline]
fn has_usual_digits(text: &[u8]) -> bool {
    let mantissa = if let [mantissa @ .., b'e' | b'E', _, _, _] = text { mantissa } else { text };
    let (zeros, digits) =
        mantissa.split_at(mantissa.iter().take_while(|byte| b"+-0.".contains(byte)).count());
    digits.len() <= USUAL_DIGITS + usize::from(!zeros.contains(&b'.'))
}

pub fn abbreviated() -> Error {
    Error::format(
        "the printout is abbreviated with '...', so entries are missing; save it whole, as numpy.savetxt does",
    )
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a str) -> Self {
        Self {
            text,
            position: 0,
            line: 1,
            decimal_mark: b'.',
            spare_digits: 5e7 + 4.0 * text.len() as f64,
            may_be_complex: true,
            decimals: Decimals::Printed,
        }
    }

    pub fn with_decimals(self, decimals: Decimals) -> Self {
        Self { decimals, ..self }
    }

    /// Moves on to another piece of the same input.
    pub fn restart(&mut self, text: &'a str) {
        (self.text, self.position) = (text, 0);
        self.may_be_complex =
            text.bytes().fold(false, |found, byte| found | matches!(byte | 0x20, b'i' | b'j'));
    }

    #[inline]
    pub fn bytes(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.position..]
    }

    pub fn rest(&self) -> &'a str {
        self.since(self.position)
    }

    pub fn since(&self, start: usize) -> &'a str {
        self.text.get(start..).unwrap_or_default()
    }

    /// The byte `offset` ahead, or 0 past the end.
    #[inline]
    pub fn peek(&self, offset: usize) -> u8 {
        self.bytes().get(offset).copied().unwrap_or(0)
    }

    #[inline]
    pub fn is_done(&self) -> bool {
        self.position == self.text.len()
    }

    #[inline]
    pub fn eat(&mut self, token: &str) -> bool {
        let found = self.bytes().starts_with(token.as_bytes());
        self.position += if found { token.len() } else { 0 };
        found
    }

    #[inline]
    pub fn take_while(&mut self, keep: impl Fn(u8) -> bool) -> &'a str {
        let start = self.position;
        self.position += self.bytes().iter().take_while(|&&byte| keep(byte)).count();
        self.text.get(start..self.position).unwrap_or_default()
    }

    /// Skips spaces and tabs, and says whether there were any.
    #[inline]
    pub fn spaces(&mut self) -> bool {
        let start = self.position;
        while matches!(self.peek(0), b' ' | b'\t') {
            self.position += 1;
        }
        self.position > start
    }

    /// Whether the last thing read was an imaginary unit.
    pub fn follows_unit(&self) -> bool {
        matches!(self.text.as_bytes()[..self.position].last(), Some(b'i' | b'j' | b'I' | b'J' | b'm'))
    }

    /// Whether a comment runs from here to the end of the line.
    #[inline]
    pub fn at_comment(&self) -> bool {
        matches!((self.peek(0), self.peek(1)), (b'%' | b'!', _) | (b'/', b'/') | (b'`', b'`'))
            || (self.peek(0) == b'#' && !starts_with_error_value(self.rest()))
    }

    /// Skips spaces, comments and line ends, and says whether a line ended.
    pub fn blanks(&mut self) -> bool {
        let line = self.line;
        let start = self.position;
        loop {
            self.spaces();
            // "50%" and "3!" are not numbers followed by comments.
            let touches_number = self.position == start
                && self.text.as_bytes()[..start].last().is_some_and(u8::is_ascii_digit);
            if self.at_comment() && (!touches_number || self.peek(0) == b'#') {
                self.take_while(|byte| byte != b'\n');
            } else if let Some(end) =
                [("/*", "*/"), ("(*", "*)")].iter().find(|pair| self.eat(pair.0)).map(|pair| pair.1)
            {
                let comment = self.rest().split_inclusive(end).next().unwrap_or_default();
                self.line += comment.matches('\n').count();
                self.position += comment.len();
            } else if self.eat("\n") {
                self.line += 1;
            } else {
                return self.line > line;
            }
        }
    }

    /// A name such as `np.array`; empty if there is none here.
    pub fn word(&mut self) -> &'a str {
        if self.peek(0).is_ascii_alphabetic() {
            self.take_while(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'.'))
        } else {
            ""
        }
    }

    /// The error for whatever stands at `start`, where a number was expected.
    pub fn unexpected(&self, start: usize) -> Error {
        let rest = self.since(start);
        let token =
            rest.split([' ', '\t', '\n', ',', ';', ']', '}', '"']).next().filter(|token| !token.is_empty());
        let token = token.or(rest.get(..1)).unwrap_or(rest);
        let error = match token {
            "" => Error::format("the input ends too early"),
            _ if token.contains("..") => abbreviated(),
            _ => Error::format(format!("{} is not a number", quoted(token))),
        };
        self.located(error)
    }

    pub fn located(&self, error: Error) -> Error {
        error.at(format_args!("line {}", self.line))
    }

    /// A real or complex number. `None`, with the cursor unmoved, if none starts here.
    #[inline]
    pub fn entry(&mut self, spacing: Spacing) -> Result<Option<Entry>> {
        if self.decimals == Decimals::Printed
            && let Some((real, imaginary)) = self.plain_entry()
        {
            return Ok(Some(Entry { real: real.into(), imaginary: imaginary.into() }));
        }
        let start = self.position;
        let entry = self.any_entry(spacing).map_err(|error| self.located(error))?;
        // "1.2.3" and "2x" are not numbers followed by something else.
        let is_whole = !(self.peek(0).is_ascii_alphanumeric()
            || b"._+-*^".contains(&self.peek(0))
            || self.peek(0) >= 0x80);
        let entry = entry.filter(|_| is_whole && (self.peek(0) != b'/' || self.peek(1) == b'*'));
        self.position = if entry.is_some() { self.position } else { start };
        Ok(entry)
    }

    /// The quick way through an ordinary number such as `1.5` or `1.5-2j` that clearly ends where it seems to.
    #[inline]
    fn plain_entry(&mut self) -> Option<(f64, f64)> {
        let bytes = self.bytes();
        let at = |offset: usize| bytes.get(offset).copied().unwrap_or(b'\n');
        let (real, mut length) = ordinary_float(bytes)?;
        let mut imaginary = 0.0;
        if matches!(at(length), b'+' | b'-') {
            let (part, own) = ordinary_float(&bytes[length..])
                .filter(|&(_, own)| matches!(at(length + own), b'i' | b'j'))?;
            (imaginary, length) = (part, length + own + 1);
        }
        let ends = match at(length) {
            b'\n' | b']' | b'}' | b')' | b';' => true,
            b',' => self.decimal_mark != b',',
            b' ' | b'\t' => {
                at(length + 1).is_ascii_digit()
                    || (at(length + 1) == b'-'
                        && at(length + 2).is_ascii_digit()
                        && (!self.may_be_complex || self.is_plain_real(length + 2)))
            }
            _ => false,
        };
        ends.then(|| {
            self.position += length;
            (real, imaginary)
        })
    }

    /// Whether the token at `offset` is unsigned and real, so that it cannot belong to the entry before it.
    #[inline]
    fn is_plain_real(&self, offset: usize) -> bool {
        let bytes = &self.bytes()[offset..];
        let end = bytes.iter().find(|byte| !matches!(byte, b'0'..=b'9' | b'.' | b'e' | b'E' | b'+' | b'-'));
        bytes.first().is_some_and(u8::is_ascii_digit)
            && end.is_none_or(|byte| matches!(byte, b' ' | b'\t' | b'\n'))
    }

    fn any_entry(&mut self, spacing: Spacing) -> Result<Option<Entry>> {
        let start = self.position;
        let Some(first) = self.signed_term(spacing)? else { return Ok(None) };
        let end = self.position;
        let space_before = self.spaces();
        let sign = self.peek(0);
        let space_after = self.peek(1) == b' ';
        let second = if matches!(sign, b'+' | b'-') { self.signed_term(spacing)? } else { None };
        let is_detached = space_before && !space_after && spacing != Spacing::Free;
        let second = second.filter(|second| second.is_imaginary != first.is_imaginary).filter(|second| {
            let text = &self.since(start)[..self.position - start];
            !is_detached
                || (second.is_imaginary
                    && text.ends_with('j')
                    && (sign == b'+' || (spacing == Spacing::MayPad && text.matches('.').count() == 2)))
        });
        if second.is_none() {
            self.position = end;
            if space_before && space_after && matches!(sign, b'+' | b'-') {
                return Err(Error::format(format!(
                    "{} is a sum, not a number",
                    quoted(self.since(start).lines().next().unwrap_or_default())
                )));
            }
        }
        let mut entry = Entry { real: 0.into(), imaginary: 0.into() };
        for term in [Some(first), second].into_iter().flatten() {
            if term.is_imaginary {
                entry.imaginary = term.value;
            } else {
                entry.real = term.value;
            }
        }
        if !entry.imaginary.to_f64().is_finite() {
            return Err(Error::limit("an imaginary part is past the limit of a double's range"));
        }
        Ok(Some(entry))
    }
}
