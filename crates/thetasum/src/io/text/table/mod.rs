//! Tables: one row on each line, with cells separated by spaces, tabs, commas, semicolons or bars.

mod cells;
mod margins;

use self::cells::{Line, Reader};
use self::margins::Table;
use super::brackets::{self, start_of_matrix};
use super::scanner::Scanner;
use super::{Row, Shape, no_numbers, row_length};
use crate::call::error::Result;
use crate::io::text::scanner::Decimals;
use crate::numeric::matrix::Matrix;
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
        Reader::new(line, *delimiter).line(line, 0).is_ok_and(|line| line.length > 0 && line.others == 0)
    };
    present.clone().chain([None]).find(fits).ok_or_else(|| present.clone().next().flatten())
}

/// `first_line` is the number of the text's first line in the input.
pub fn parse(text: &str, first_line: usize, shape: Shape, decimals: Decimals) -> Result<Matrix> {
    let has_digit = |line: &&str| line.contains(|c: char| c.is_ascii_digit());
    let sample = significant_lines(text)
        .rev()
        .find(has_digit)
        .or(significant_lines(text).next_back())
        .ok_or_else(|| no_numbers(text))?;
    let delimiter = delimiter_of(sample);
    let is_one_line = significant_lines(text).nth(1).is_none();
    if is_one_line
        && sample.trim_end_matches([' ', ';']).contains(';')
        && (delimiter.is_err() || shape == Shape::Square)
    {
        // Rows as in MATLAB, with the brackets left off.
        return brackets::parse(&format!("[{sample}\n]"), shape, decimals);
    }
    let delimiter = delimiter.unwrap_or_else(|likeliest| likeliest);
    let mut reader = Reader::new(text, delimiter);
    reader.scanner.decimals = decimals;
    let mut lines = Vec::new();
    let mut factor = None;
    for (line, number) in text.split('\n').zip(first_line..).filter(|(line, _)| !is_blank(line)) {
        match (factor.is_none() && lines.len() < 8).then(|| common_factor(line)).flatten() {
            Some(found) if reader.entries.len() == 0 => factor = Some(found),
            _ => lines.push(reader.line(line, number)?),
        }
    }
    let mut notes = Vec::new();
    let table = Table { lines: &lines, entries: &reader.entries, delimiter, shape };
    let (rows, ranges): (Vec<_>, Vec<_>) = table.rows(&mut notes)?.into_iter().unzip();
    if rows.is_empty() {
        return Err(no_numbers(text));
    }
    let lengths: Vec<Row> = rows
        .iter()
        .zip(&ranges)
        .map(|(line, range)| Row { line: line.number, length: range.len() })
        .collect();
    let columns = row_length(&lengths)?;
    if delimiter != Some(',') || text.contains('"') {
        check_decimal_marks(&rows, delimiter, columns, is_one_line && shape != Shape::Vector)?;
    }
    let is_all_data = lengths.len() * columns == reader.entries.len();
    let entries = if is_all_data {
        reader.entries
    } else {
        reader.entries.select(lengths.len() * columns, ranges.into_iter().flatten().map(Some))?
    };
    Ok(scaled(entries.into_matrix(lengths.len(), columns), factor.as_ref())?.with_notes(notes))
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

/// Refuses commas inside cells that could be something other than decimal marks.
fn check_decimal_marks(
    rows: &[&Line<'_>],
    delimiter: Option<char>,
    columns: usize,
    is_one_line: bool,
) -> Result<()> {
    // The digits around each `mark` that stands inside a cell.
    let marked = |line: &Line<'_>, mark: char| -> Vec<(usize, usize, bool)> {
        let numbers = &line.text
            [line.label.and_then(|label| Some(line.text.find(label)? + label.len())).unwrap_or(0)..];
        let numbers = numbers.split(['#', '%']).next().unwrap_or_default();
        let cells = numbers
            .split('"')
            .enumerate()
            .filter(|(index, _)| mark == '.' || delimiter != Some(',') || index % 2 == 1);
        let digits = |bytes: &mut dyn Iterator<Item = u8>| bytes.take_while(u8::is_ascii_digit).count();
        let around = |(_, cell): (usize, &str)| {
            let at = |(at, _): (usize, &str)| {
                let before = digits(&mut cell[..at].bytes().rev());
                (before, digits(&mut cell[at + 1..].bytes()), cell[at - before..].starts_with('0'))
            };
            cell.match_indices(mark).map(at).filter(|&(_, after, _)| after > 0).collect::<Vec<_>>()
        };
        cells.flat_map(around).collect()
    };
    let Some(line) = rows.iter().find(|line| line.text.contains(',') && !marked(line, ',').is_empty()) else {
        return Ok(());
    };
    let may_group = |&(before, after, has_zero): &(usize, usize, bool)| {
        (1..=3).contains(&before) && after == 3 && !has_zero
    };
    if let Some(other) = rows.iter().find(|line| !marked(line, '.').is_empty()) {
        Err(other.error("numbers have both points and commas, so one of them may separate thousands; use only one decimal mark"))
    } else if delimiter != Some(';') && rows.iter().all(|line| marked(line, ',').iter().all(may_group)) {
        Err(line.error(
            "a comma here may be a decimal mark or a thousands separator; write decimals with a point",
        ))
    } else if delimiter.is_none() && columns == 1 {
        Err(line.error("a comma here may be a decimal mark or a separator, and other rows have none; check the rows, or use a point"))
    } else if is_one_line && delimiter == Some(';') && marked(line, ',').len() == columns {
        Err(line.error("commas here may be decimal marks or separators; put brackets around a matrix, or use decimal points"))
    } else {
        Ok(())
    }
}
