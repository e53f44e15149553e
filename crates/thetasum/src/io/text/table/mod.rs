//! Tables: one row on each line, with cells separated by spaces, tabs, commas, semicolons or bars.

mod cells;
mod margins;
mod marks;
mod stream;

use self::cells::{Line, Place, Reader};
use self::margins::Table;
use self::marks::check_decimal_marks;
pub use self::stream::Stream;
use super::brackets::{self, start_of_matrix};
use super::scanner::Scanner;
use super::{Row, no_numbers};
use crate::call::error::Result;
use crate::io::request::{Decimals, Shape, checked_size};
use crate::numeric::matrix::Matrix;
use crate::numeric::memory;
use crate::numeric::number::Number;

fn significant_lines(text: &str) -> impl DoubleEndedIterator<Item = &str> {
    text.split('\n').filter(|line| !is_blank(line))
}

/// Whether a line is a comment, a rule, or empty cells only.
pub fn is_blank(line: &str) -> bool {
    let line = line.trim_start();
    let is_empty = line.bytes().all(|byte| b" \t,;|\"".contains(&byte));
    is_empty
        || Scanner::new(line).at_comment()
        || (line.len() > 2 && line.bytes().all(|byte| b" -=+|:".contains(&byte)))
}

/// Whether the text is a table, rather than something in brackets.
pub fn is_table(text: &str) -> bool {
    // PARI's "%1 = [1, 2]" looks like a comment.
    let Some(last) = significant_lines(text).next_back() else {
        return !text.lines().any(|line| start_of_matrix(line).is_some());
    };
    let is_row =
        (start_of_matrix(last).is_none() || last.trim_start().starts_with('(')) && delimiter_of(last).is_ok();
    is_row || !significant_lines(text).any(|line| start_of_matrix(line).is_some())
}

/// The delimiter under which a line is a row of numbers; else, as the error, the likeliest one.
fn delimiter_of(line: &str) -> Result<Option<char>, Option<char>> {
    let inner = line.trim_end_matches([' ', '\t', ';']).trim_start();
    let present = [';', '\t', '|', ','].into_iter().filter(|&delimiter| inner.contains(delimiter)).map(Some);
    let fits = |delimiter: &Option<char>| {
        Reader::new(line, *delimiter)
            .line(line, Place::default())
            .is_ok_and(|line| line.length > 0 && line.others == 0)
    };
    present.clone().chain([None]).find(fits).ok_or_else(|| present.clone().next().flatten())
}

/// `first_line` is the number of the text's first line in the input.
pub fn parse(text: &str, first_line: usize, shape: Shape, decimals: Decimals) -> Result<Matrix> {
    if let Some(line) = lines_in_one(text, shape) {
        return brackets::parse(&format!("[{line}\n]"), shape, decimals);
    }
    let excerpt =
        Excerpt { text, recalled: &[], next: Place { number: first_line, rank: 0 }, shape, decimals };
    excerpt.read().map(|reading| reading.matrix)
}

/// The only line, if it holds rows as in MATLAB with the brackets left off.
fn lines_in_one(text: &str, shape: Shape) -> Option<&str> {
    let mut lines = significant_lines(text);
    lines.next().filter(|line| {
        lines.next().is_none()
            && line.trim_end_matches([' ', ';']).contains(';')
            && (shape == Shape::Square || delimiter_of(line).is_err())
    })
}

/// A table, or some lines from further up in one and then an unbroken run of its lines.
struct Excerpt<'a> {
    text: &'a str,
    /// The places of the lines from further up, of which none is blank.
    recalled: &'a [Place],
    /// Where the run starts.
    next: Place,
    shape: Shape,
    decimals: Decimals,
}

/// The matrix of an excerpt, and what is needed to read on.
struct Reading {
    matrix: Matrix,
    first_row: Place,
    last_row: Place,
    /// Behind the last row only if the table has a footer.
    last_line: Place,
    /// The numbers of the lines that show what a comma means.
    witnesses: Vec<usize>,
    /// Whether the only row could turn out to be a header.
    is_doubtful: bool,
}

impl<'a> Excerpt<'a> {
    /// The lines that are not blank.
    fn lines(&self) -> impl Iterator<Item = (&'a str, Place)> {
        let mut recalled = self.recalled.iter();
        let mut next = self.next;
        self.text.split('\n').filter_map(move |line| {
            if let Some(&place) = recalled.next() {
                return Some((line, place));
            }
            let (place, counts) = (next, !is_blank(line));
            next = Place { number: place.number + 1, rank: place.rank + usize::from(counts) };
            counts.then_some((line, place))
        })
    }

    /// The last line with a digit shows the delimiter, since titles stand at the top.
    fn read(&self) -> Result<Reading> {
        let has_digit = |line: &&str| line.contains(|c: char| c.is_ascii_digit());
        let mut samples = significant_lines(self.text).rev().filter(has_digit);
        let last = samples
            .next()
            .or(significant_lines(self.text).next_back())
            .ok_or_else(|| no_numbers(self.text))?;
        let before =
            [samples.next(), samples.next()].map(|line| line.and_then(|line| delimiter_of(line).ok()));
        let delimiter = match delimiter_of(last).unwrap_or_else(|likeliest| likeliest) {
            // Among rows with single tabs, two stand for an empty cell.
            None if last.trim().contains('\t') && before[0] == Some(Some('\t')) => Some('\t'),
            own => own,
        };
        let is_spaced =
            |line: &str| !line.contains('\t') && line.trim().contains(' ') && delimiter_of(line) == Ok(None);
        self.read_with(delimiter).or_else(|error| match before {
            _ if delimiter == Some('\t') && significant_lines(self.text).any(is_spaced) => {
                self.read_with(None)
            }
            // The last line is the odd one out, and the message should say so.
            [Some(usual), same] if same == Some(usual) && usual != delimiter => {
                Err(self.read_with(usual).err().unwrap_or(error))
            }
            _ => Err(error),
        })
    }

    fn read_with(&self, delimiter: Option<char>) -> Result<Reading> {
        let Self { text, shape, .. } = *self;
        let mut reader = Reader::new(text, delimiter);
        reader.scanner.decimals = self.decimals;
        let mut lines = Vec::new();
        let mut factor = None;
        for (line, place) in self.lines() {
            memory::reserve(&mut lines, 1, "the table")?;
            match (factor.is_none() && lines.len() < 8).then(|| common_factor(line)).flatten() {
                Some(found) if reader.entries.len() == 0 => factor = Some(found),
                _ => lines.push(reader.line(line, place)?),
            }
        }
        let mut notes = Vec::new();
        let table = Table { lines: &lines, entries: &reader.entries, delimiter, shape };
        let (rows, has_index) = table.rows(&mut notes)?;
        let ([first, ..], [.., last], [.., last_line]) = (rows, rows, &lines[..]) else {
            return Err(no_numbers(text));
        };
        let data = |line: &Line<'_>| {
            line.start + usize::from(has_index && line.label.is_none()).min(line.length)
                ..line.start + line.length
        };
        let columns = data(first).len();
        if let Some(odd) = rows.iter().find(|line| data(line).len() != columns) {
            return Err(
                Row { line: odd.number, length: data(odd).len() }.misfit(odd.rank - first.rank + 1, columns)
            );
        }
        checked_size(rows.len() as f64, columns as f64)?;
        let is_one_line = lines.len() == 1 && factor.is_none();
        let witnesses = check_decimal_marks(rows, delimiter, columns, is_one_line && shape != Shape::Vector)?;
        let is_doubtful = rows.len() == 1 && table.may_be_header(first);
        let entries = match rows.len() * columns {
            count if count == reader.entries.len() => reader.entries,
            count => reader.entries.select(count, rows.iter().flat_map(data).map(Some))?,
        };
        let matrix = scaled(entries.into_matrix(rows.len(), columns), factor.as_ref())?.with_notes(notes);
        let [first_row, last_row, last_line] =
            [first, last, last_line].map(|line| Place { number: line.number, rank: line.rank });
        Ok(Reading { matrix, first_row, last_row, last_line, witnesses, is_doubtful })
    }
}

/// The factor that MATLAB and Octave print above a matrix, as in `1.0e+03 *`, perhaps after the name.
pub fn common_factor(line: &str) -> Option<Number> {
    let line = line.trim();
    let number = match line.strip_prefix("Common scale factor is") {
        Some(number) => number,
        None => line.strip_suffix('*')?.rsplit('=').next()?,
    };
    number.parse().ok().filter(|factor: &Number| factor.to_f64().is_normal())
}

pub fn scaled(matrix: Matrix, factor: Option<&Number>) -> Result<Matrix> {
    let Some(factor) = factor.map(Number::to_rational) else { return Ok(matrix) };
    let times = |number: Number| Number::exact(number.to_rational() * &factor);
    let matrix = matrix.map(times, times);
    matrix.require_finite("the matrix times its common factor").map(|()| matrix)
}
