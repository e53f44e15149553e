//! The text format of Octave's `save`, whose comments say what the numbers mean.

use dashu_ratio::RBig;

use super::{Placed, index};
use crate::call::error::{Error, Result};
use crate::io::request::{Decimals, Request, checked_size, quoted};
use crate::io::text::in_place;
use crate::io::text::scanner::{Scanner, Spacing};
use crate::numeric::matrix::{Entries, Matrix};
use crate::numeric::number::Number;

/// The values of the comments `# key: value` among some lines.
fn fields<'a>(lines: impl Iterator<Item = &'a str>, key: &str) -> impl Iterator<Item = &'a str> {
    lines.filter_map(move |line| {
        Some(line.strip_prefix(['#', '%'])?.trim_start().strip_prefix(key)?.strip_prefix(':')?.trim())
    })
}

/// The comments above the numbers.
fn header(text: &str) -> impl Iterator<Item = &str> {
    text.lines().take_while(|line| line.trim().is_empty() || line.starts_with(['#', '%']))
}

pub fn has_header(text: &str) -> bool {
    ["name", "type"].iter().all(|key| fields(header(text), key).next().is_some())
}

/// `None` if the text is not in this format.
pub fn parse(text: &str, request: Request<'_>) -> Option<Result<Matrix>> {
    if !has_header(text) {
        return None;
    }
    let (mut names, mut starts, mut end) = (Vec::new(), Vec::new(), 0);
    let mut nests = false;
    for line in text.split_inclusive('\n') {
        if let Some(name) = fields(std::iter::once(line), "name").next() {
            names.push(name);
            starts.push(end);
        }
        nests |= fields(std::iter::once(line), "type").any(|kind| kind.contains("struct") || kind == "cell");
        end += line.len();
    }
    if names.len() == 1 && request.name.is_none() {
        return variable(text, request.decimals);
    } else if nests {
        // Their members look like variables, and could be taken for those of the same name.
        return Some(Err(Error::format("structures and cells in Octave's text are not read; save with -v7")));
    }
    Some(request.choose(&names).and_then(|index| {
        let own = in_place(text, starts[index]..starts.get(index + 1).copied().unwrap_or(end));
        let unknown = || Error::format(format!("{} is no matrix of numbers", quoted(names[index])));
        variable(&own, request.decimals).unwrap_or_else(|| Err(unknown()))
    }))
}

fn variable(text: &str, decimals: Decimals) -> Option<Result<Matrix>> {
    let header = || header(text);
    let kind = fields(header(), "type").next()?;
    let size = |key: &str| fields(header(), key).next().and_then(|size| size.parse::<u64>().ok());
    let sizes =
        size("rows").zip(size("columns")).map(|(rows, columns)| checked_size(rows as f64, columns as f64));
    let words: Vec<&str> = kind.split([' ', '_']).collect();
    let has = |word: &str| words.contains(&word);
    let is_known = (has("matrix") || has("range") || has("scalar") || kind == "bool")
        && !(has("permutation") || has("struct"));
    // Any other program may write such comments above a plain table.
    if !is_known && sizes.is_none() && !text.contains("Octave") && !has("permutation") {
        return None;
    } else if !is_known {
        return Some(Err(Error::format(format!("Octave's type {} is not read; save full(A)", quoted(kind)))));
    }
    let has_axes = size("ndims").is_some();
    if sizes.is_none() && !has_axes && has("matrix") {
        return None;
    }
    let read = || {
        let entries = entries(text, decimals)?;
        match sizes.transpose()? {
            _ if has("range") => range(&entries),
            Some((rows, columns)) if has("sparse") => sparse(&entries, rows, columns, size("nnz")),
            Some((rows, columns)) if has("diagonal") => {
                require_count(&entries, rows.min(columns))?;
                let at = |flat: usize| Some(flat / columns).filter(|&row| row == flat % columns);
                Ok(entries.select(rows * columns, (0..rows * columns).map(at))?.into_matrix(rows, columns))
            }
            Some((rows, columns)) => {
                require_count(&entries, rows * columns).map(|()| entries.into_matrix(rows, columns))
            }
            None if has_axes => by_columns(&entries, size("ndims")),
            None => require_count(&entries, 1).map(|()| entries.into_matrix(1, 1)),
        }
    };
    Some(read())
}

/// All the numbers. A complex one is written `(re,im)`.
fn entries(text: &str, decimals: Decimals) -> Result<Entries> {
    let mut scanner = Scanner::new(text).with_decimals(decimals);
    let mut entries = Entries::default();
    scanner.blanks();
    while !scanner.is_done() {
        let start = scanner.position;
        let is_pair = scanner.eat("(");
        let real = scanner.entry(Spacing::Separates)?;
        let imaginary = if is_pair && scanner.eat(",") { scanner.entry(Spacing::Separates)? } else { None };
        let is_whole = !is_pair || (imaginary.is_some() && scanner.eat(")"));
        let real = real
            .filter(|entry| is_whole && entry.imaginary.is_zero())
            .ok_or_else(|| scanner.unexpected(start))?;
        entries.reserve(1)?;
        entries.push_complex(real.real, imaginary.map_or(0.into(), |entry| entry.real));
        scanner.blanks();
    }
    Ok(entries)
}

fn require_count(entries: &Entries, count: usize) -> Result<()> {
    if entries.len() == count {
        return Ok(());
    }
    Err(Error::format(format!(
        "there are {} numbers, but the header announces {count}; the input may be cut off",
        entries.len()
    )))
}

/// The start, the limit and the step.
fn range(entries: &Entries) -> Result<Matrix> {
    require_count(entries, 3)?;
    let [start, limit, step] = [0, 1, 2].map(|k| entries.real(k).to_rational());
    if step.is_zero() {
        return Err(Error::format("the range has the step 0"));
    }
    // Octave lets the last value pass the limit by a rounding error.
    let steps = ((limit - &start) / &step).to_f64().value();
    let (_, count) = checked_size(1.0, (steps * (1.0 + 4.0 * f64::EPSILON) + 1.0).floor().max(0.0))?;
    crate::numeric::memory::require(100.0 * count as f64, "the range")?;
    Ok((0..count).map(|k| Number::exact(&start + &step * RBig::from(k))).collect())
}

fn sparse(entries: &Entries, rows: usize, columns: usize, count: Option<u64>) -> Result<Matrix> {
    require_count(entries, count.map_or(entries.len() / 3, |count| count as usize).saturating_mul(3))?;
    let mut placed = Placed::default();
    for k in (0..entries.len()).step_by(3) {
        let place = index(&entries.real(k), rows).zip(index(&entries.real(k + 1), columns));
        let (i, j) = place.ok_or_else(|| {
            Error::format(format!("entry {} lies outside the {rows} x {columns} matrix", k / 3 + 1))
        })?;
        placed.push(i, j, entries.real(k + 2), entries.imaginary(k + 2))?;
    }
    placed.into_matrix(rows, columns)
}

/// Integer and logical matrices: the sizes, and then one column after another.
fn by_columns(entries: &Entries, axes: Option<u64>) -> Result<Matrix> {
    if axes != Some(2) || entries.len() < 2 {
        return Err(Error::format("the array does not have two axes, as a matrix has"));
    }
    let (rows, columns) = checked_size(entries.real(0).to_f64(), entries.real(1).to_f64())?;
    require_count(entries, 2 + rows * columns)?;
    let indices = (0..rows * columns).map(|flat| Some(2 + flat / columns + flat % columns * rows));
    Ok(entries.select(rows * columns, indices)?.into_matrix(rows, columns))
}
