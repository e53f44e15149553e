//! Tells titles, a header and an index column from the data. What could be a damaged row is never dropped.

use super::cells::{Line, is_gap, not_a_number};
use crate::call::error::Result;
use crate::io::request::Shape;
use crate::io::text::times::is_time;
use crate::io::text::titles::{
    check_title, is_expression, names_index, refuse_complex_parts, starts_with_error_value,
};
use crate::numeric::matrix::Entries;
use crate::numeric::number::Number;

pub struct Table<'a, 'e> {
    pub lines: &'a [Line<'a>],
    pub entries: &'e Entries,
    pub delimiter: Option<char>,
    pub shape: Shape,
}

impl<'a> Table<'a, '_> {
    /// The lines that are rows, and whether they start with an index. Doubts go to `notes`.
    pub fn rows(&self, notes: &mut Vec<String>) -> Result<(&'a [Line<'a>], bool)> {
        // pandas ends a printed series, which has an index, with its type.
        let is_series = self
            .lines
            .last()
            .is_some_and(|line| line.text.contains("dtype: ") && !line.text.contains("Length"));
        let lines = &self.lines[..self.lines.len() - usize::from(is_series)];
        let Some(last) = lines.iter().rev().find(|line| line.length > 0).or(lines.last()) else {
            return Ok((&[], false));
        };
        let titles = (0..lines.len()).take_while(|&index| self.is_text(index, last)).count();
        let is_numbered = self.is_header_of_numbers(&lines[titles..], titles > 0)?;
        let (above, rows) = lines.split_at(titles + usize::from(is_numbered));
        if let Some(error) = rows.iter().find_map(|line| line.error.clone()) {
            return Err(error);
        }
        let Some(first) = rows.first() else { return Ok((&[], false)) };
        for title in &lines[..titles] {
            refuse_lost_row(title, first)?;
            check_title(title.text, title.number, notes)?;
        }
        let header = above.last();
        let announced = header.filter(|_| {
            self.delimiter.is_some_and(|delimiter| first.text.trim_end_matches(' ').ends_with(delimiter))
        });
        if announced.is_some_and(|header| header.cells() > first.cells()) {
            return Err(first.located(not_a_number("", first.cells())));
        }
        // pandas prints the name of an index on a line of its own.
        let has_index = has_labels(header, rows)?
            || (is_series && first.length == 2)
            || above.iter().rev().take(2).any(|header| leaves_out_first_column(header, rows))
            || self.has_index(header, is_numbered, rows)?;
        if !has_index {
            notes.extend(self.doubt(header, rows));
        } else if header.is_none() && first.length > 1 && !first.label.is_some_and(is_time) {
            notes.extend(self.doubt(header, rows).filter(|_| self.is_numbering(first)));
        }
        Ok((rows, has_index))
    }

    /// A note, if what is read as data could be a header or an index.
    fn doubt(&self, header: Option<&Line<'_>>, rows: &[Line<'_>]) -> Option<String> {
        let first = &rows[0];
        let starts_at_zero = first.length > 0 && self.entries.real(first.start).is_zero();
        let is_header_short = header.is_some_and(|header| {
            header.cells() + 1 == first.length && !header.text.trim_end().ends_with(['=', ':'])
        });
        if self.shape == Shape::Square || rows.len() < 2 {
            None
        } else if header.is_none()
            && starts_at_zero
            && self.is_numbering(first)
            && (first.length > 1 || self.shape != Shape::Vector)
        {
            Some(format!(
                "line {} was read as a row; if it is a header of column numbers, delete it",
                first.number
            ))
        } else if first.length > 1
            && (is_header_short || (starts_at_zero && self.first_column_counts_up(rows)))
        {
            Some("the first column was read as data; if it is an index, delete it".into())
        } else {
            None
        }
    }

    fn first_value(&self, line: &Line<'_>) -> f64 {
        if line.length > 0 { self.entries.real(line.start).to_f64() } else { f64::NAN }
    }

    /// Whether a line is 0, 1, 2 ... or 1, 2, 3 ..., written as integers.
    fn is_numbering(&self, line: &Line<'_>) -> bool {
        !line.text.contains('.') && self.counts_up((line.start..line.start + line.length).zip(0..))
    }

    /// Whether a line above the data is text. `last` is the last row.
    fn is_text(&self, index: usize, last: &Line<'_>) -> bool {
        let line = &self.lines[index];
        let words: Vec<&str> = line
            .text
            .split(|c: char| !(c.is_alphanumeric() || "/#".contains(c)))
            .filter(|word| !word.is_empty())
            .take(100)
            .collect();
        let has_digits = line.text.contains(|c: char| c.is_ascii_digit());
        let is_name = |word: &&&str| {
            word.starts_with(char::is_alphabetic) && !is_gap(word) && !(has_digits && is_expression(word))
        };
        let long_names = words.iter().filter(is_name).filter(|word| word.chars().count() >= 3).count();
        if starts_with_error_value(line.text.trim_start()) {
            false
        } else if line.others == 0 && line.label.is_none() {
            // The header "i,j" could be two imaginary units, but nobody spells those in two ways.
            words == ["i", "j"]
        } else if line.length == 0 || !has_digits {
            words.iter().any(|word| is_name(&word)) || (words.is_empty() && !line.text.contains(".."))
        } else if line.cells() != last.cells() {
            long_names > 0 && line.cells() - line.length >= line.length + usize::from(last.label.is_some())
        } else {
            // A title such as "Table 1" is as wide as a row, so only a square that is left shows what it is.
            long_names > 0
                && last.label.is_none()
                && self.shape == Shape::Square
                && self.lines.len() - index > last.length
        }
    }

    /// Whether the entries at some indices are 0, 1, 2 ... or 1, 2, 3 ... Each comes with its place in that run.
    fn counts_up(&self, indices: impl Iterator<Item = (usize, usize)>) -> bool {
        let value =
            |index: usize| if index < self.entries.len() { self.entries.real(index).to_f64() } else { -1.0 };
        let mut starts = indices.map(|(index, place)| value(index) - place as f64);
        starts
            .next()
            .is_some_and(|first| (first == 0.0 || first == 1.0) && starts.all(|start| start == first))
    }

    fn first_column_counts_up(&self, rows: &[Line<'_>]) -> bool {
        self.counts_up(rows.iter().map(|line| (line.start, line.rank - rows[0].rank)))
            && rows.iter().all(|line| line.label.is_none())
    }

    /// Whether a lone row could turn out to be a header once another follows.
    pub fn may_be_header(&self, line: &Line<'_>) -> bool {
        line.label.map_or_else(|| self.is_numbering(line), |label| !is_time(label))
    }

    /// Whether the first line numbers the columns, as pandas writes it.
    fn is_header_of_numbers(&self, lines: &[Line<'_>], has_title: bool) -> Result<bool> {
        let [first, below @ ..] = lines else { return Ok(false) };
        let Some(next) = below.first().filter(|_| first.others == 0 && first.length > 0) else {
            return Ok(false);
        };
        let is_numbered = self.is_numbering(first);
        Ok(match first.label {
            Some("") => next.label != Some("") && (is_numbered || next.label.is_some()),
            Some(corner) if next.label.is_some_and(is_time) => !is_time(corner),
            Some(corner) => is_numbered && names_index(corner, self.first_value(next)),
            None if !is_numbered => false,
            None if first.length + 1 == next.cells() => {
                next.label.is_some()
                    || (first.text.starts_with([' ', '\t']) && self.first_column_counts_up(below))
                    || leaves_out_first_column(first, below)
            }
            None if self.shape == Shape::Square => below.len() == next.cells() && self.delimiter.is_some(),
            None if has_title
                || self.delimiter.is_none()
                || self.entries.real(first.start).to_f64() != 0.0 =>
            {
                false
            }
            // A row of integers above rows of decimals, or a long run 0, 1, 2, 3, is too likely a header to
            // be trusted.
            None if first.length > 3
                || below.iter().all(|line| line.text.matches('.').count() == first.length) =>
            {
                return Err(first.error(
                    "this line may be a header of column numbers or a row; delete it, or write its 0 as 0.0",
                ));
            }
            None => false,
        })
    }

    /// Whether the first number of each row is an index.
    fn has_index(&self, header: Option<&Line<'_>>, is_numbered: bool, rows: &[Line<'_>]) -> Result<bool> {
        let width = rows[0].length;
        let counts_up = self.first_column_counts_up(rows);
        let corner = header.filter(|header| header.cells() == width).and_then(|header| header.label);
        Ok(match header {
            _ if width < 2 => false,
            _ if corner.is_some_and(|name| names_index(name, self.first_value(&rows[0]))) => true,
            Some(header) if self.shape == Shape::Square && header.cells() == rows.len() => {
                width == rows.len() + 1
            }
            _ if !counts_up => false,
            _ if self.shape == Shape::Square => {
                width == rows.len() + 1 && (header.is_some() || (rows.len() > 2 && self.delimiter.is_some()))
            }
            // R and pandas leave the index's own header out.
            Some(header)
                if header.cells() + 1 == width
                    && (is_numbered || header.text.starts_with([' ', '\t', '"'])) =>
            {
                true
            }
            Some(header) if header.cells() + 1 == width && rows.len() > 1 => {
                return Err(header.error("the first column may be an index or data; give it a header of its own, or delete this line"));
            }
            _ => false,
        })
    }
}

/// Whether the rows start with names. If some do, all must.
fn has_labels(header: Option<&Line<'_>>, rows: &[Line<'_>]) -> Result<bool> {
    let Some((line, label)) = rows.iter().find_map(|line| Some((line, line.label?))) else {
        return Ok(false);
    };
    // The labels i and j have been read as numbers.
    let is_labelled = |line: &Line<'_>| {
        line.label.is_some() || line.text.trim_start_matches([' ', '"']).starts_with(['i', 'j', 'I', 'J'])
    };
    if is_time(label) {
        return match rows.iter().find(|line| !line.label.is_some_and(is_time)) {
            Some(other) => {
                Err(other.error(format!("this row does not start with a time, as line {} does", line.number)))
            }
            None => Ok(true),
        };
    }
    let is_lone = rows.len() == 1 && header.is_none() && !label.is_empty() && !label.ends_with([':', '=']);
    if is_lone || !rows.iter().all(is_labelled) {
        return Err(line.located(not_a_number(label, 0)));
    }
    Ok(true)
}

/// Refuses a title that ends in what could be the first row, and a header that pairs columns as complex numbers.
fn refuse_lost_row(title: &Line<'_>, row: &Line<'_>) -> Result<()> {
    let cells: Vec<&str> =
        title.text.split([' ', '\t', ',', ';', '|', '"']).filter(|cell| !cell.is_empty()).collect();
    if cells.len() == row.cells() {
        refuse_complex_parts(&cells).map_err(|error| title.located(error))?;
    }
    let value = |cell: &&str| cell.rsplit(['=', ':']).next().and_then(|value| value.parse::<Number>().ok());
    let trailing: Vec<Number> = cells.iter().rev().map_while(value).collect();
    // "Table 1" above a column is a title.
    let is_serial = matches!(&trailing[..], [only] if only.is_integer()) && !title.text.contains(['=', ':']);
    if trailing.len() == row.length && row.length > 0 && !is_serial {
        return Err(title.error("this line may be a title or the first row; put the name on a line of its own, or start it with #"));
    }
    Ok(())
}

/// Whether a header stands over all columns but the first, as in a printout of pandas or R.
fn leaves_out_first_column(header: &Line<'_>, rows: &[Line<'_>]) -> bool {
    let ends = |text: &str| -> Vec<usize> {
        let pairs = text.chars().zip(text.chars().skip(1).chain([' ']));
        pairs.enumerate().filter(|(_, (this, next))| *this != ' ' && *next == ' ').map(|(at, _)| at).collect()
    };
    let indent = header.text.chars().take_while(|&c| c == ' ').count();
    let is_aligned = |row: &Line<'_>| {
        let own = ends(row.text);
        let names = ends(header.text);
        own.len() > 1 && own[0] < indent && own[1..].iter().all(|end| names.contains(end))
    };
    // R's write.table quotes the names of the rows, and no numbers.
    let is_quoted = |row: &Line<'_>| {
        row.text.starts_with('"') && row.text.matches('"').count() == 2 && header.cells() + 1 == row.cells()
    };
    (indent > 0 && rows.iter().take(100).all(is_aligned)) || rows.iter().all(is_quoted)
}
