//! Cuts the lines of a table into cells.

use crate::call::error::{Error, ErrorKind, Result};
use crate::io::request::quoted;
use crate::io::text::decode::GROUPING_SPACE;
use crate::io::text::scanner::{Entry, Scanner, Spacing, abbreviated};
use crate::io::text::times::time_length;
use crate::io::text::titles::{is_expression, starts_with_error_value};
use crate::numeric::matrix::Entries;

/// Where a line stands in its input.
#[derive(Clone, Copy, Default)]
pub struct Place {
    pub number: usize,
    /// How many lines before it are not blank.
    pub rank: usize,
}

/// One line. Its numbers are `length` consecutive entries from `start`.
pub struct Line<'a> {
    pub text: &'a str,
    pub number: usize,
    /// See [`Place::rank`].
    pub rank: usize,
    pub start: usize,
    pub length: usize,
    /// The first cell, if it is a name, a time or empty.
    pub label: Option<&'a str>,
    /// How many other cells are not numbers, and why the first of them is not.
    pub others: usize,
    pub error: Option<Error>,
}

impl Line<'_> {
    pub fn cells(&self) -> usize {
        self.length + self.others + usize::from(self.label.is_some())
    }

    pub fn error(&self, message: impl Into<String>) -> Error {
        self.located(Error::format(message))
    }

    pub fn located(&self, error: Error) -> Error {
        error.at(format_args!("line {}", self.number))
    }
}

pub struct Reader<'a> {
    pub scanner: Scanner<'a>,
    /// `None` where spaces separate the cells.
    delimiter: Option<u8>,
    pub entries: Entries,
}

/// Whether a word stands for a missing number.
pub fn is_gap(word: &str) -> bool {
    let gaps =
        ["na", "n/a", "#n/a", "nan", "inf", "infinity", "null", "none", "nil", "missing", "true", "false"];
    gaps.iter().any(|gap| word.eq_ignore_ascii_case(gap))
        || starts_with_error_value(word)
        || word.starts_with("###")
}

pub fn not_a_number(cell: &str, column: usize) -> Error {
    let is_bracketed = cell
        .strip_prefix('(')
        .and_then(|rest| rest.strip_suffix(')'))
        .is_some_and(|inner| inner.parse::<f64>().is_ok());
    let is_grouped = cell.contains(GROUPING_SPACE)
        || (cell.contains(',') && cell.contains('.') && !cell.contains(char::is_alphabetic));
    match cell {
        "" => Error::format(format!("cell {} is empty", column + 1)),
        _ if cell.contains("..") => abbreviated(),
        _ if is_bracketed => Error::format(format!(
            "{} may be a negative amount; write it with a sign and no parentheses",
            quoted(cell)
        )),
        _ if is_grouped => {
            Error::format(format!("{} may have a thousands separator; remove it", quoted(cell)))
        }
        _ => Error::format(format!("{} is not a number", quoted(cell))),
    }
}

impl<'a> Reader<'a> {
    pub fn new(text: &'a str, delimiter: Option<char>) -> Self {
        Self {
            scanner: Scanner::new(text),
            delimiter: delimiter.map(|delimiter| delimiter as u8),
            entries: Entries::default(),
        }
    }

    pub fn line(&mut self, text: &'a str, Place { number, rank }: Place) -> Result<Line<'a>> {
        let mut line = Line {
            text,
            number,
            rank,
            start: self.entries.len(),
            length: 0,
            label: None,
            others: 0,
            error: None,
        };
        let trimmed = text.trim_end_matches([' ', '\t', ';', self.delimiter.map_or(',', char::from)]);
        self.scanner.restart(if self.delimiter == Some(b'|') {
            trimmed.trim_start_matches([' ', '|'])
        } else {
            trimmed
        });
        self.scanner.line = number;
        let has_slash = trimmed.as_bytes().contains(&b'/');
        for column in 0.. {
            self.pad();
            if self.scanner.is_done() || (column > 0 && self.is_at_comment()) {
                break;
            }
            let start = self.scanner.position;
            let number = self.number_cell();
            // 2026/01/31 would pass for a fraction, and "3 days" for a number.
            let may_be_time = has_slash || self.scanner.peek(0) == b'd' || !matches!(number, Ok(Some(_)));
            let time = if may_be_time { self.time_cell(start) } else { None };
            match (number, time) {
                (_, Some(time)) if column == 0 => line.label = Some(time),
                (_, Some(time)) => {
                    line.others += 1;
                    let message = format!("{} is a time, which only the first column may hold", quoted(time));
                    line.error.get_or_insert(self.scanner.located(Error::format(message)));
                }
                (Ok(Some(entry)), _) => {
                    self.entries.reserve(1)?;
                    self.entries.push_complex(entry.real, entry.imaginary);
                }
                (Err(error), _) if error.kind() != ErrorKind::Format => return Err(error),
                (failed, _) => {
                    self.scanner.position = start;
                    let cell = self.text_cell();
                    let is_name = !cell.starts_with(|c: char| c.is_ascii_digit() || "+-.[{(".contains(c))
                        && !is_gap(cell)
                        && !is_expression(cell);
                    if column == 0 && is_name && failed.is_ok() {
                        line.label = Some(cell);
                    } else {
                        line.others += 1;
                        line.error.get_or_insert_with(|| {
                            failed.err().unwrap_or_else(|| self.scanner.located(not_a_number(cell, column)))
                        });
                    }
                }
            }
            self.scanner.position += usize::from(Some(self.scanner.peek(0)) == self.delimiter);
        }
        line.length = self.entries.len() - line.start;
        Ok(line)
    }

    /// A percent sign after a number is a comment only if words follow it.
    #[inline]
    fn is_at_comment(&self) -> bool {
        let has_words = || {
            self.scanner
                .rest()
                .split(self.delimiter.map_or('\n', char::from))
                .next()
                .is_some_and(|cell| cell.contains(char::is_alphabetic))
        };
        self.scanner.at_comment() && (self.scanner.peek(0) == b'#' || has_words())
    }

    /// Skips the spaces around a cell.
    #[inline]
    fn pad(&mut self) -> bool {
        if self.delimiter == Some(b'\t') {
            !self.scanner.take_while(|byte| byte == b' ').is_empty()
        } else {
            self.scanner.spaces()
        }
    }

    /// A cell that is one number, perhaps in quotes or, if complex, in parentheses.
    #[inline]
    fn number_cell(&mut self) -> Result<Option<Entry>> {
        let open = self.scanner.peek(0);
        let is_quoted = matches!(open, b'"' | b'\'');
        if is_quoted {
            self.scanner.position += 1;
            self.scanner.spaces();
        }
        let in_parentheses = self.scanner.eat("(");
        let has_own_commas = !in_parentheses && (is_quoted || self.delimiter != Some(b','));
        self.scanner.decimal_mark = if has_own_commas { b',' } else { b'.' };
        let is_free =
            is_quoted || in_parentheses || self.delimiter.is_some_and(|delimiter| delimiter != b'\t');
        let entry = self.scanner.entry(if is_free { Spacing::Free } else { Spacing::Separates })?;
        let mut is_closed = !in_parentheses || (self.scanner.follows_unit() && self.scanner.eat(")"));
        if is_quoted {
            self.scanner.spaces();
            is_closed &= self.scanner.peek(0) == open;
            self.scanner.position += usize::from(is_closed);
        }
        let is_padded = self.pad();
        let is_separated = self.delimiter.map_or(is_padded, |delimiter| self.scanner.peek(0) == delimiter);
        let is_ended = is_separated
            || self.scanner.is_done()
            || (self.is_at_comment() && (is_padded || self.scanner.peek(0) == b'#'));
        Ok(entry.filter(|_| is_closed && is_ended))
    }

    /// The cell at `start`, if it is a time; the cursor is then at its end.
    fn time_cell(&mut self, start: usize) -> Option<&'a str> {
        let cell = self.scanner.since(start);
        let inner = cell.strip_prefix('"').unwrap_or(cell);
        let (time, rest) = inner.split_at(time_length(inner)?);
        let rest = if inner.len() < cell.len() { rest.strip_prefix('"')? } else { rest };
        let next = rest.trim_start_matches(' ');
        let is_ended = match self.delimiter {
            Some(delimiter) => next.starts_with(char::from(delimiter)),
            None => rest.starts_with([' ', '\t']),
        };
        (is_ended || next.is_empty()).then(|| {
            self.scanner.position = start + cell.len() - next.len();
            time
        })
    }

    fn text_cell(&mut self) -> &'a str {
        let start = self.scanner.position;
        let delimiter = self.delimiter;
        if self.scanner.eat("\"") {
            self.scanner.take_while(|byte| byte != b'"');
        }
        self.scanner.take_while(|byte| {
            delimiter.map_or(!matches!(byte, b' ' | b'\t'), |delimiter| byte != delimiter)
        });
        self.scanner.since(start)[..self.scanner.position - start].trim().trim_matches('"')
    }
}
