//! Printouts that number their rows or columns: R's, and MATLAB's and Octave's in groups of columns.

use super::table::{self, common_factor, is_blank};
use super::titles;
use crate::call::error::{Error, Result};
use crate::io::request::{Decimals, Shape, checked_size};
use crate::numeric::matrix::{Entries, Matrix};

/// `None` if the text is no such printout.
pub fn parse(text: &str, decimals: Decimals) -> Option<Result<Matrix>> {
    // Only a title and a common factor can stand above the first numbered line.
    let mut head = text.lines().filter(|line| !is_blank(line)).take(8);
    head.find_map(|line| match line {
        _ if column_numbers(line).is_some() || r_label(line, ",]").is_some() => Some(groups(text, decimals)),
        _ if r_label(line, "]").is_some_and(|(first, _)| first == 1) => Some(r_vector(text, decimals)),
        _ => None,
    })
}

/// The first and last column that a heading announces: `Columns 1 through 7`, `Column 8` or `[,1] [,2]`.
fn column_numbers(line: &str) -> Option<(usize, usize)> {
    let line = line.trim().trim_end_matches(':');
    if line.starts_with("[,") {
        let number = |word: &str| word.strip_prefix("[,")?.strip_suffix(']')?.parse().ok();
        return number(line.split_whitespace().next()?).zip(number(line.split_whitespace().next_back()?));
    }
    match line.strip_prefix("Column")?.split_whitespace().take(5).collect::<Vec<_>>()[..] {
        [only] if line.starts_with("Column ") => only.parse().ok().map(|only| (only, only)),
        ["s", first, "through" | "and", last] => first.parse().ok().zip(last.parse().ok()),
        _ => None,
    }
}

/// The number in R's `[3,]` or `[3]` at the start of a line, and the entries that follow it.
fn r_label<'a>(line: &'a str, closer: &str) -> Option<(usize, &'a str)> {
    let inner = line.trim_start().strip_prefix('[')?;
    let (digits, rest) = inner.split_at(inner.bytes().take_while(u8::is_ascii_digit).count());
    let rest = rest.strip_prefix(closer)?;
    let has_entries =
        rest.starts_with(' ') && rest.trim_start().starts_with(|c: char| c.is_alphanumeric() || c == '-');
    digits.parse().ok().filter(|_| has_entries).map(|number| (number, rest))
}

fn missing(line: usize, what: &str, expected: usize) -> Error {
    Error::format(format!(
        "line {line}: {what} {expected} should come here; a part of the printout may be missing"
    ))
}

/// `[1] 0.5 0.25`, where each line starts with the index of its first entry.
fn r_vector(text: &str, decimals: Decimals) -> Result<Matrix> {
    let mut entries = Entries::default();
    let mut notes = Vec::new();
    for (line, number) in text.lines().zip(1..).filter(|(line, _)| !is_blank(line)) {
        match r_label(line, "]") {
            Some((first, rest)) if first == entries.len() + 1 => {
                let row = table::parse(rest, number, Shape::Vector, decimals)?;
                entries.extend_from(row.entries(), (0..row.values().len()).map(Some));
            }
            None if entries.len() == 0 => titles::check_title(line, number, &mut notes)?,
            _ => return Err(missing(number, "entry", entries.len() + 1)),
        }
    }
    let length = entries.len();
    Ok(entries.into_matrix(1, length).with_notes(notes))
}

/// Some columns of every row, with R's row numbers taken off.
struct Group {
    first_line: usize,
    /// `None` where R prints names in place of column numbers.
    columns: Option<(usize, usize)>,
    text: String,
}

fn groups(text: &str, decimals: Decimals) -> Result<Matrix> {
    let mut groups = Vec::<Group>::new();
    let mut notes = Vec::new();
    let mut factor = None;
    let mut rows = 0;
    let mut lines = text.lines().zip(1..).peekable();
    while let Some((line, number)) = lines.next() {
        let label = r_label(line, ",]");
        let has_names = label.is_none()
            && lines.peek().is_some_and(|next| r_label(next.0, ",]").is_some_and(|label| label.0 == 1));
        if column_numbers(line).is_some() || has_names {
            groups.push(Group { first_line: number + 1, columns: column_numbers(line), text: String::new() });
            rows = 0;
            continue;
        } else if label.is_some() && groups.is_empty() {
            groups.push(Group { first_line: number, columns: None, text: String::new() });
        }
        rows += usize::from(!is_blank(line));
        match (groups.last_mut(), common_factor(line)) {
            (Some(_), None) if label.is_some_and(|label| label.0 != rows) => {
                return Err(missing(number, "row", rows));
            }
            (Some(group), None) => group.text.extend([label.map_or(line, |label| label.1), "\n"]),
            (None, Some(found)) if factor.is_none() => factor = Some(found),
            (_, Some(_)) => {
                return Err(Error::format(format!(
                    "line {number}: a common factor may stand only once, above the matrix"
                )));
            }
            (None, None) if is_blank(line) => {}
            (None, None) => titles::check_title(line, number, &mut notes)?,
        }
    }
    let matrix = side_by_side(&groups, decimals)?;
    Ok(table::scaled(matrix, factor.as_ref())?.with_notes(notes))
}

fn side_by_side(groups: &[Group], decimals: Decimals) -> Result<Matrix> {
    let mut parts = Vec::<Matrix>::new();
    let mut columns = 0;
    for Group { first_line, columns: announced, text } in groups {
        let part = table::parse(text, *first_line, Shape::Any, decimals)?;
        if announced.is_some_and(|(first, last)| (first, last) != (columns + 1, columns + part.columns())) {
            return Err(missing(first_line - 1, "a whole group from column", columns + 1));
        } else if parts.first().is_some_and(|first| first.rows() != part.rows()) {
            return Err(Error::format(format!(
                "line {first_line}: this group of columns has {} rows, but the first has {}",
                part.rows(),
                parts[0].rows()
            )));
        }
        columns += part.columns();
        parts.push(part);
    }
    let (rows, columns) = checked_size(parts.first().map_or(0, Matrix::rows) as f64, columns as f64)?;
    let mut entries = Entries::default();
    entries.reserve(rows * columns)?;
    for (row, part) in (0..rows).flat_map(|row| parts.iter().map(move |part| (row, part))) {
        entries.extend_from(part.entries(), (row * part.columns()..(row + 1) * part.columns()).map(Some));
    }
    Ok(entries.into_matrix(rows, columns))
}
