//! Entries of the Nebe-Sloane catalogue of lattices. A page copied from a browser has no % before its headings.

use crate::call::error::{Error, Result};
use crate::io::request::{Decimals, Shape, checked_size};
use crate::io::text::scanner::Scanner;
use crate::numeric::matrix::{Entries, Matrix};

/// Headings that show a text to be a catalogue page.
const OTHER_HEADINGS: [&str; 6] = ["NAME", "DIMENSION", "DET", "MINIMAL_NORM", "KISSING_NUMBER", "LAST_LINE"];

pub fn parse(text: &str, shape: Shape, decimals: Decimals) -> Option<Result<Matrix>> {
    // A long table of numbers is not worth searching line by line.
    if !(text.contains("GRAM") || text.contains("BASIS")) {
        return None;
    }
    let gram = section(text, "GRAM");
    let basis = section(text, "BASIS");
    let is_marked = [&gram, &basis].into_iter().flatten().any(|section| section.is_marked);
    let is_page = is_marked || text.lines().any(|line| OTHER_HEADINGS.contains(&heading(line)));
    let outcome = match (shape, gram, basis) {
        (_, None, None) => return None,
        (Shape::Basis, _, Some(basis)) | (Shape::Any | Shape::Vector, None, Some(basis)) => {
            basis.read(false, decimals)
        }
        (Shape::Basis, Some(gram), None) => gram.read(true, decimals).and(Err(Error::format(
            "this catalogue entry has a Gram matrix but no basis; give it as a Gram matrix",
        ))),
        (_, Some(gram), _) => gram.read(true, decimals),
        (_, None, Some(_)) => {
            Err(Error::format("this catalogue entry has a basis but no Gram matrix; give it as a basis"))
        }
    };
    // A lone GRAM or BASIS may be the title of a plain table.
    let is_triangle = || section(text, "GRAM").is_some_and(|gram| gram.read(true, decimals).is_ok());
    (is_page || is_triangle()).then_some(outcome)
}

fn heading(line: &str) -> &str {
    line.trim().trim_start_matches('%')
}

/// The lines under one heading.
struct Section<'a> {
    name: &'static str,
    text: &'a str,
    first_line: usize,
    is_marked: bool,
}

/// The first section of this name that has numbers. A page starts with a bare list of its headings.
fn section<'a>(text: &'a str, name: &'static str) -> Option<Section<'a>> {
    let is_heading = |line: &str| line.trim_start().starts_with(|c: char| c == '%' || c.is_ascii_uppercase());
    let mut end = 0;
    text.split_inclusive('\n').enumerate().find_map(|(index, line)| {
        end += line.len();
        let rest = (heading(line) == name).then(|| &text[end..])?;
        let length = rest.split_inclusive('\n').take_while(|line| !is_heading(line)).map(str::len).sum();
        let is_marked = line.contains('%');
        (is_marked || !rest[..length].trim().is_empty()).then(|| Section {
            name,
            text: &rest[..length],
            first_line: index + 2,
            is_marked,
        })
    })
}

impl Section<'_> {
    /// The sizes, and then the entries in rows that may be broken anywhere. A form may be a lower triangle.
    fn read(&self, is_form: bool, decimals: Decimals) -> Result<Matrix> {
        let mut scanner = Scanner::new(self.text).with_decimals(decimals);
        scanner.line = self.first_line;
        let sizes = scanner.sizes(&[2, 1])?;
        let columns = sizes.get(1).copied().filter(|&columns| columns > 0.0 && !is_form).unwrap_or(sizes[0]);
        let (rows, columns) = checked_size(sizes[0], columns).map_err(|error| scanner.located(error))?;
        let mut entries = Entries::default();
        let mut numbers = Vec::new();
        while !scanner.is_done() {
            scanner.numbers_on_line(&mut numbers)?;
            entries.reserve(numbers.len())?;
            numbers.drain(..).for_each(|number| entries.push(number));
        }
        let triangle = rows * (rows + 1) / 2;
        let triangle_index = |i: usize, j: usize| i.max(j) * (i.max(j) + 1) / 2 + i.min(j);
        match entries.len() {
            count if count == rows * columns => Ok(entries.into_matrix(rows, columns)),
            count if count == triangle && is_form => {
                Ok(entries.into_matrix(1, count).rearranged(rows, rows, |i, j| Some(triangle_index(i, j))))
            }
            count if is_form => Err(scanner.error(format!(
                "%GRAM has {count} entries, but the lower triangle in dimension {rows} has {triangle}"
            ))),
            count => Err(scanner
                .error(format!("%{} has {count} entries, but its size is {rows} x {columns}", self.name))),
        }
    }
}
