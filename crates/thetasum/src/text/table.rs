//! Tables: one row on each line, with titles, headers and index columns told apart from the data.

use super::brackets::start_of_matrix;
use super::scanner::{Entry, Scanner, Spacing, abbreviated, quoted};
use super::{Row, Shape, no_numbers, row_length};
use crate::error::{Error, ErrorKind, Result};
use crate::matrix::{Entries, Matrix};
use crate::number::Number;

/// Words that stand for a missing number, and so never make a line a title.
const MISSING: [&str; 9] = ["na", "n/a", "#n/a", "null", "none", "nil", "missing", "true", "false"];
/// Headers that name an index column.
const INDEX_NAMES: [&str; 10] = ["", "id", "index", "idx", "row", "no", "no.", "nr", "#", "unnamed: 0"];

/// One line, cut into cells. Its numbers are `length` consecutive entries from `start`.
struct Line<'a> {
    text: &'a str,
    number: usize,
    start: usize,
    length: usize,
    /// The first cell, if it is not a number.
    label: Option<&'a str>,
    /// How many later cells are not numbers, and why the first of them is not.
    others: usize,
    fault: Option<Error>,
}

struct Reader<'a> {
    scanner: Scanner<'a>,
    /// `None` where spaces separate the cells.
    delimiter: Option<char>,
    entries: Entries,
}

fn significant_lines(text: &str) -> impl DoubleEndedIterator<Item = &str> {
    text.split('\n').filter(|line| !is_blank(line))
}

/// Whether a line is a comment, a rule, or empty cells only.
fn is_blank(line: &str) -> bool {
    let line = line.trim_start();
    let is_empty = line.bytes().all(|byte| b" \t,;|\"".contains(&byte));
    is_empty
        || Scanner::new(line).at_comment()
        || (line.len() > 2 && line.bytes().all(|byte| b" -=+|:".contains(&byte)))
}

/// Whether the text is a table, rather than something in brackets.
pub fn is_table(text: &str) -> bool {
    let Some(last) = significant_lines(text).next_back() else {
        return !text.lines().any(|line| line.starts_with('%') && start_of_matrix(line).is_some());
    };
    // numpy.savetxt writes complex numbers in parentheses, and only those count as cells.
    let has_brackets = || significant_lines(text).any(|line| start_of_matrix(line).is_some());
    (start_of_matrix(last).is_none() || last.trim_start().starts_with('(')) && delimiter_of(last).is_ok()
        || !has_brackets()
}

/// The delimiter under which a line is a row of numbers; else, as the error, the likeliest one.
fn delimiter_of(line: &str) -> Result<Option<char>, Option<char>> {
    let inner = line.trim_end_matches([' ', '\t', ';']).trim_start();
    let present = [';', '\t', '|', ','].into_iter().filter(|&delimiter| inner.contains(delimiter)).map(Some);
    let fits = |delimiter: &Option<char>| {
        let line = Reader::new(line, *delimiter).line(line, 0);
        line.is_ok_and(|line| line.length > 0 && line.others == 0)
    };
    present.clone().chain([None]).find(fits).ok_or_else(|| present.clone().next().flatten())
}

impl<'a> Reader<'a> {
    fn new(text: &'a str, delimiter: Option<char>) -> Self {
        Self { scanner: Scanner::new(text), delimiter, entries: Entries::default() }
    }

    fn line(&mut self, text: &'a str, number: usize) -> Result<Line<'a>> {
        let mut line =
            Line { text, number, start: self.entries.len(), length: 0, label: None, others: 0, fault: None };
        let trimmed = text.trim_end_matches([' ', '\t', ';', self.delimiter.unwrap_or(',')]);
        self.scanner.restart(if self.delimiter == Some('|') {
            trimmed.trim_start_matches([' ', '|'])
        } else {
            trimmed
        });
        self.scanner.line = number;
        for column in 0.. {
            self.pad();
            if self.scanner.is_done()
                || (column > 0
                    && self.scanner.at_comment()
                    && (self.delimiter.is_none() || self.scanner.peek(1) == b' '))
            {
                break;
            }
            let start = self.scanner.position;
            match self.cell() {
                Ok(Some(entry)) => self.entries.push_complex(entry.real, entry.imaginary),
                Err(error) if error.kind() == ErrorKind::Limit => return Err(error),
                failed => {
                    self.scanner.position = start;
                    let cell = self.text_cell();
                    let is_name = !cell.starts_with(|c: char| c.is_ascii_digit() || "+-.[{(".contains(c))
                        && !is_missing(cell);
                    if column == 0 && is_name && failed.is_ok() {
                        line.label = Some(cell);
                    } else {
                        line.others += 1;
                        line.fault.get_or_insert_with(|| {
                            failed.err().unwrap_or_else(|| self.scanner.located(not_a_number(cell, column)))
                        });
                    }
                }
            }
            if self.delimiter.is_some_and(|delimiter| self.scanner.peek(0) == delimiter as u8) {
                self.scanner.position += 1;
            }
        }
        line.length = self.entries.len() - line.start;
        Ok(line)
    }

    /// Skips the spaces around a cell.
    #[inline]
    fn pad(&mut self) -> bool {
        if self.delimiter == Some('\t') {
            !self.scanner.take_while(|byte| byte == b' ').is_empty()
        } else {
            self.scanner.spaces()
        }
    }

    /// A cell that is one number, perhaps in quotes or parentheses.
    #[inline]
    fn cell(&mut self) -> Result<Option<Entry>> {
        let open = self.scanner.peek(0);
        let is_quoted = matches!(open, b'"' | b'\'');
        self.scanner.decimal_mark = if is_quoted || self.delimiter != Some(',') { b',' } else { b'.' };
        self.scanner.position += usize::from(is_quoted);
        if is_quoted {
            self.scanner.spaces();
        }
        let in_parentheses = self.scanner.eat("(");
        let is_free =
            is_quoted || in_parentheses || self.delimiter.is_some_and(|delimiter| delimiter != '\t');
        self.scanner.decimal_mark = if in_parentheses { b'.' } else { self.scanner.decimal_mark };
        let entry = self.scanner.entry(if is_free { Spacing::Free } else { Spacing::Separates })?;
        let mut is_closed = !in_parentheses || self.scanner.eat(")");
        if is_quoted {
            self.scanner.spaces();
            is_closed &= self.scanner.peek(0) == open;
            self.scanner.position += usize::from(is_closed);
        }
        let is_padded = self.pad();
        let is_ended = match self.delimiter {
            _ if self.scanner.is_done() => true,
            None => is_padded || self.scanner.peek(0) == b'#',
            Some(delimiter) => self.scanner.peek(0) == delimiter as u8,
        };
        if entry.is_some()
            && is_closed
            && !is_ended
            && is_padded
            && self.scanner.at_comment()
            && self.scanner.bytes().len() > 1
            && self.scanner.peek(1) != self.delimiter.unwrap_or(',') as u8
        {
            self.scanner.take_while(|_| true);
            return Ok(entry);
        }
        Ok(entry.filter(|_| is_closed && is_ended))
    }

    fn text_cell(&mut self) -> &'a str {
        let (start, delimiter) = (self.scanner.position, self.delimiter);
        if self.scanner.eat("\"") {
            self.scanner.take_while(|byte| byte != b'"');
        }
        self.scanner.take_while(|byte| {
            delimiter.map_or(!matches!(byte, b' ' | b'\t'), |delimiter| byte != delimiter as u8)
        });
        self.scanner.since(start)[..self.scanner.position - start].trim().trim_matches('"')
    }
}

fn is_missing(cell: &str) -> bool {
    MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

fn not_a_number(cell: &str, column: usize) -> Error {
    match cell {
        "" => Error::format(format!("cell {} is empty", column + 1)),
        _ if cell.contains("..") => abbreviated(),
        _ if cell.contains(super::decode::GROUPING_SPACE) => {
            Error::format(format!("{} may have a thousands separator; remove it", quoted(cell)))
        }
        _ => Error::format(format!("{} is not a number", quoted(cell))),
    }
}

impl Line<'_> {
    fn cells(&self) -> usize {
        self.length + self.others + usize::from(self.label.is_some())
    }

    fn error(&self, message: impl Into<String>) -> Error {
        Error::format(message).at(format_args!("line {}", self.number))
    }

    /// Whether this line is text, and not a row with a fault in it. `last` is the last row.
    fn is_text(&self, last: &Self) -> bool {
        let is_word = |cell: &str| cell.chars().filter(|c| c.is_alphabetic()).count() >= 3;
        let words = self
            .text
            .split(|c: char| !(c.is_alphanumeric() || "/#".contains(c)))
            .filter(|word| !word.is_empty());
        let is_gap = |word: &str| {
            is_missing(word) || ["nan", "inf", "infinity"].contains(&word.to_lowercase().as_str())
        };
        let has_letters = words.clone().any(|word| word.starts_with(char::is_alphabetic) && !is_gap(word));
        // "i,j,k" is a header although i and j could be numbers.
        let is_letters = words.clone().all(|word| word.chars().all(char::is_alphabetic));
        match self.label {
            _ if self.others == 0 && self.label.is_none() => {
                is_letters && self.length == 2 && self.text.contains('i') && self.text.contains('j')
            }
            _ if !has_letters
                || words.clone().all(|word| is_gap(word) || Some(word) == self.label) && self.others > 0 =>
            {
                false
            }
            _ if self.length == 0 || is_letters => true,
            _ if self.cells() != last.cells() => {
                self.label.is_some_and(|label| {
                    last.label.is_none()
                        && !label.is_empty()
                        && (self.others > 0 || is_word(label) && self.length != last.length)
                }) || self.others > self.length
            }
            Some(label) if last.label.is_none() => {
                is_word(label) && (self.others >= self.length || self.cells() <= 3)
            }
            _ => false,
        }
    }
}

pub fn parse(text: &str, shape: Shape) -> Result<Matrix> {
    let has_digit = |line: &&str| line.contains(|c: char| c.is_ascii_digit());
    let sample = significant_lines(text)
        .rev()
        .find(has_digit)
        .or(significant_lines(text).next_back())
        .ok_or_else(no_numbers)?;
    let delimiter = delimiter_of(sample);
    let is_one_line = significant_lines(text).nth(1).is_none();
    if is_one_line
        && sample.contains(';')
        && (delimiter.is_err() || shape == Shape::Square && sample.contains(','))
    {
        // Rows as in MATLAB, with the brackets left off.
        return super::brackets::parse(&format!("[{sample}\n]"), shape);
    }
    let delimiter = delimiter.unwrap_or_else(|likeliest| likeliest);
    let (mut reader, mut lines, mut factor) = (Reader::new(text, delimiter), Vec::new(), None);
    for (index, text) in text.split('\n').enumerate().filter(|(_, line)| !is_blank(line)) {
        if text.trim_start().starts_with("Columns ") && text.contains(" through ") {
            return Err(Error::format(format!(
                "line {}: the printout is cut into groups of columns; save it with writematrix",
                index + 1
            )));
        }
        // MATLAB prints a common factor, such as "1.0e+03 *", above a matrix.
        match text.trim_end().strip_suffix('*').and_then(|number| number.parse::<Number>().ok()) {
            Some(number) if factor.is_none() && reader.entries.len() == 0 => factor = Some(number),
            _ => lines.push(reader.line(text, index + 1)?),
        }
    }
    let last = lines.iter().rev().find(|line| line.length > 0).or(lines.last()).ok_or_else(no_numbers)?;
    let titles = lines.iter().take_while(|line| line.is_text(last)).count();
    let table = Table {
        header: titles.checked_sub(1).map(|index| &lines[index]),
        rows: &lines[titles..],
        entries: &reader.entries,
        shape,
    };
    let (rows, skipped_columns) = table.without_margins(delimiter)?;
    let columns = row_length(
        &rows
            .iter()
            .map(|line| Row { line: line.number, length: line.length.saturating_sub(skipped_columns(line)) })
            .collect::<Vec<_>>(),
    )?;
    if delimiter != Some(',') || text.contains('"') {
        check_decimal_marks(rows, delimiter, columns, is_one_line && shape != Shape::Vector)?;
    }
    let indices =
        rows.iter().flat_map(|line| (line.start + skipped_columns(line)..line.start + line.length).map(Some));
    let entries = if rows.len() * columns == reader.entries.len() {
        None
    } else {
        Some(reader.entries.select(indices))
    };
    let count = rows.len();
    drop(skipped_columns);
    let mut entries = entries.unwrap_or(reader.entries);
    if let Some(factor) = factor {
        let unscaled = std::mem::take(&mut entries);
        for index in 0..unscaled.len() {
            entries.push_complex(
                Number::exact(unscaled.real(index).to_rational() * factor.to_rational()),
                unscaled.imaginary(index) * factor.to_f64(),
            );
        }
    }
    Ok(entries.into_matrix(count, columns))
}

/// The lines below the titles, of which the first may yet be a header of numbers.
struct Table<'a, 'b> {
    header: Option<&'b Line<'a>>,
    rows: &'b [Line<'a>],
    entries: &'b Entries,
    shape: Shape,
}

impl<'a, 'b> Table<'a, 'b> {
    /// Whether the entries at these indices are 0, 1, 2 ... or 1, 2, 3 ...
    fn counts_up(&self, indices: impl Iterator<Item = usize>) -> bool {
        let values: Vec<f64> = indices
            .map(|index| if index < self.entries.len() { self.entries.real(index).to_f64() } else { -1.0 })
            .collect();
        values.first().is_some_and(|&first| {
            (first == 0.0 || first == 1.0) && values.iter().zip(0..).all(|(&x, k)| x == first + f64::from(k))
        })
    }

    /// The rows of data, and for each how many of its first numbers belong to an index column.
    fn without_margins(
        &self,
        delimiter: Option<char>,
    ) -> Result<(&'b [Line<'a>], impl Fn(&Line<'_>) -> usize + use<>)> {
        let (first, below) = self.rows.split_first().ok_or_else(no_numbers)?;
        let width = below.first().map_or(0, Line::cells);
        let is_numbered = first.others == 0
            && first.length > 0
            && !first.text.contains('.')
            && self.counts_up(first.start..first.start + first.length);
        let has_index = |rows: &[Line<'_>]| {
            rows.iter().all(|line| line.label.is_none()) && self.counts_up(rows.iter().map(|line| line.start))
        };
        let is_header = match (first.label, below.first().map(|line| line.label)) {
            (_, None) => false,
            // An empty corner, as pandas and spreadsheets write it.
            (Some(corner), Some(next)) => {
                corner.is_empty() && next != Some("") && first.others == 0 && (is_numbered || next.is_some())
            }
            (None, Some(next)) if first.length + 1 == width => {
                is_numbered && (next.is_some() || has_index(below))
            }
            (None, Some(_)) if !is_numbered || self.header.is_some() || first.length < 2 => false,
            (None, Some(_)) if self.shape == Shape::Square => below.len() == width,
            (None, Some(_))
                if delimiter.is_some()
                    && self.entries.real(first.start).to_f64() == 0.0
                    && (width > 3 || below.iter().all(|line| line.text.matches('.').count() == width)) =>
            {
                return Err(first.error(
                    "this line may be a header of column numbers or a row; delete it, or write its 0 as 0.0",
                ));
            }
            _ => false,
        };
        let (header, rows) = if is_header { (Some(first), below) } else { (self.header, self.rows) };
        if let Some(fault) = rows.iter().find_map(|line| line.fault.clone()) {
            return Err(fault);
        }
        // Labels i and j have been read as numbers.
        let is_unit_label = |line: &Line<'_>| {
            line.text.trim_start_matches([' ', '"']).starts_with(['i', 'j', 'I', 'J']) && line.label.is_none()
        };
        let labelled = rows.iter().find(|line| line.label.is_some());
        if let Some(line) =
            labelled.filter(|_| !rows.iter().all(|line| line.label.is_some() || is_unit_label(line)))
        {
            return Err(
                not_a_number(line.label.unwrap_or_default(), 0).at(format_args!("line {}", line.number))
            );
        }
        let (count, width) = (rows.len(), rows[0].length);
        if let Some(line) = labelled.filter(|_| {
            header.is_none()
                && count == 1
                && rows[0].label.is_some_and(|label| !label.ends_with([':', '=']) && !label.is_empty())
        }) {
            return Err(
                not_a_number(line.label.unwrap_or_default(), 0).at(format_args!("line {}", line.number))
            );
        }
        let is_named = |header: &Line<'_>| {
            header.cells() == width
                && header.label.is_some_and(|name| INDEX_NAMES.contains(&name.to_lowercase().as_str()))
        };
        let skips = labelled.is_some()
            || width > 1
                && match header {
                    Some(header) if is_named(header) && (header.label == Some("") || has_index(rows)) => true,
                    _ if !has_index(rows) => false,
                    _ if self.shape == Shape::Square => {
                        width == count + 1 && (header.is_some() || (count > 2 && delimiter.is_some()))
                    }
                    Some(_) if is_header && first.length + 1 == width => true,
                    Some(header)
                        if header.cells() + 1 == width
                            && (header.text.starts_with([' ', '\t', '"']) || self.shape == Shape::Vector) =>
                    {
                        true
                    }
                    Some(header) if header.cells() + 1 == width && count > 1 => {
                        return Err(header.error("the first column may be an index or data; give it a header of its own, or delete this line"));
                    }
                    _ => false,
                };
        Ok((rows, move |line: &Line<'_>| usize::from(skips && line.label.is_none())))
    }
}

/// Refuses commas inside cells that could be something other than decimal marks.
fn check_decimal_marks(
    rows: &[Line<'_>],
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
