//! Formats that announce their shape: Matrix Market, and the Nebe-Sloane catalogue of lattices.

use super::checked_size;
use super::scanner::{Scanner, Spacing, quoted};
use crate::error::{Error, Result};
use crate::matrix::{Entries, Matrix};
use crate::number::Number;

/// `None` if the text is in neither format.
pub fn parse(text: &str) -> Option<Result<Matrix>> {
    let mut scanner = Scanner::new(text);
    let first = text.trim_start().split('\n').next().unwrap_or_default();
    if first.get(..14).is_some_and(|banner| banner.eq_ignore_ascii_case("%%MatrixMarket")) {
        return Some(matrix_market(&mut scanner, &first.to_lowercase()));
    }
    let is_heading = |&(at, _): &(usize, &str)| {
        text[at..].split('\n').next().is_some_and(|line| line.trim_end() == "%GRAM")
    };
    let first = text.find('%')?;
    let (start, _) =
        text[first..].match_indices("%GRAM").map(|(at, found)| (first + at, found)).find(is_heading)?;
    let section = &text[start + 5..];
    scanner.restart(section.split("\n%").next().unwrap_or(section));
    scanner.line += text[..start].matches('\n').count();
    Some(catalogue(&mut scanner))
}

impl Scanner<'_> {
    /// The real numbers on the next line that has any; empty at the end.
    fn numbers_on_line(&mut self, numbers: &mut Vec<Number>) -> Result<()> {
        numbers.clear();
        self.blanks();
        // A comment mark that is still here touches a number, as in "50%".
        if self.at_comment() {
            return Err(self.unexpected(self.position));
        }
        while !self.is_done() && self.peek(0) != b'\n' && !self.at_comment() {
            let entry = self.entry(Spacing::Separates)?.filter(|entry| entry.imaginary.is_zero());
            numbers.push(entry.ok_or_else(|| self.unexpected(self.position))?.real);
            self.spaces();
        }
        Ok(())
    }

    /// A line of `counts` sizes.
    fn sizes(&mut self, counts: &[usize]) -> Result<Vec<f64>> {
        let mut numbers = Vec::new();
        self.numbers_on_line(&mut numbers)?;
        if !counts.contains(&numbers.len())
            || numbers.iter().any(|size| !size.is_integer() || size.to_f64() < 0.0)
        {
            return Err(self.fault(format!(
                "this line should give the size of the matrix, as {} whole numbers",
                counts[0]
            )));
        }
        Ok(numbers.iter().map(Number::to_f64).collect())
    }

    fn fault(&self, message: String) -> Error {
        self.located(Error::format(message))
    }
}

/// The place of an entry in a lower triangle that is stored row after row.
fn triangle_index(row: usize, column: usize) -> usize {
    row.max(column) * (row.max(column) + 1) / 2 + row.min(column)
}

/// `n 0` and a lower triangle, or `n n` and the whole matrix. Rows may be broken anywhere.
fn catalogue(scanner: &mut Scanner<'_>) -> Result<Matrix> {
    let size = scanner.sizes(&[2, 1])?[0];
    let (n, _) = checked_size(size, size).map_err(|error| scanner.located(error))?;
    let (mut entries, mut numbers) = (Entries::default(), Vec::new());
    while !scanner.is_done() {
        scanner.numbers_on_line(&mut numbers)?;
        numbers.drain(..).for_each(|number| entries.push(number));
    }
    match entries.len() {
        count if count == n * n => Ok(entries.into_matrix(n, n)),
        count if count == n * (n + 1) / 2 => {
            Ok(entries.into_matrix(1, count).rearranged(n, n, |i, j| Some(triangle_index(i, j))))
        }
        count => Err(scanner.fault(format!(
            "%GRAM has {count} entries, but the lower triangle in dimension {n} has {}",
            n * (n + 1) / 2
        ))),
    }
}

fn matrix_market(scanner: &mut Scanner<'_>, banner: &str) -> Result<Matrix> {
    let words: Vec<&str> = banner.split_whitespace().collect();
    let [
        _,
        "matrix",
        layout @ ("array" | "coordinate"),
        field @ ("real" | "double" | "integer" | "complex" | "pattern"),
        symmetry @ ("general" | "symmetric" | "skew-symmetric" | "hermitian"),
    ] = words[..]
    else {
        return Err(scanner.fault(format!("{} is not a Matrix Market banner that is known", quoted(banner))));
    };
    let (is_sparse, is_mirrored) = (layout == "coordinate", symmetry != "general");
    let sizes = scanner.sizes(&[if is_sparse { 3 } else { 2 }])?;
    let (rows, columns) = checked_size(sizes[0], sizes[1]).map_err(|error| scanner.located(error))?;
    if is_mirrored && rows != columns {
        return Err(
            scanner.fault(format!("a {symmetry} matrix must be square, but this one is {rows} x {columns}"))
        );
    }
    // An array runs down the columns, and below the diagonal only if the rest follows by symmetry.
    let gap = usize::from(symmetry == "skew-symmetric");
    let mut array =
        (0..columns).flat_map(|j| (if is_mirrored { j + gap } else { 0 }..rows).map(move |i| (i, j)));
    let width = 2 * usize::from(is_sparse)
        + [("pattern", 0), ("complex", 2)].iter().find(|kind| kind.0 == field).map_or(1, |kind| kind.1);
    let (mut entries, mut places, mut numbers, mut count) = (Entries::default(), Vec::new(), Vec::new(), 0.0);
    loop {
        scanner.numbers_on_line(&mut numbers)?;
        if numbers.is_empty() {
            break;
        } else if numbers.len() != width {
            return Err(
                scanner.fault(format!("this line has {} numbers, but each entry has {width}", numbers.len()))
            );
        }
        let index = |k: usize, size: usize| {
            Some(numbers[k].to_f64())
                .filter(|x| x.fract() == 0.0 && (1.0..=size as f64).contains(x))
                .map(|x| x as usize - 1)
        };
        let place = if is_sparse { index(0, rows).zip(index(1, columns)) } else { array.next() };
        let (i, j) = place
            .ok_or_else(|| scanner.fault(format!("this entry lies outside the {rows} x {columns} matrix")))?;
        let imaginary = if field == "complex" { numbers.pop() } else { None }.unwrap_or(0.into());
        let real = numbers.pop().filter(|_| field != "pattern").unwrap_or(1.into());
        if is_mirrored && i != j {
            let mirrored = if gap == 1 { Number::exact(-real.to_rational()) } else { real.clone() };
            places.push((j * columns + i, entries.len(), scanner.line));
            entries.push_complex(
                mirrored,
                if symmetry == "symmetric" { imaginary.clone() } else { imaginary.clone().negated() },
            );
        }
        places.push((i * columns + j, entries.len(), scanner.line));
        entries.push_complex(real, imaginary);
        count += 1.0;
    }
    if if is_sparse { count != sizes[2] } else { array.next().is_some() } {
        return Err(scanner.fault(format!(
            "there are {count} entries, which is not what the size line announces; the input may be cut off"
        )));
    }
    places.sort_unstable();
    if let Some(pair) = places.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        return Err(Error::format(format!(
            "line {}: this entry was already given on line {}",
            pair[1].2, pair[0].2
        )));
    }
    let mut places = places.into_iter().peekable();
    let indices =
        (0..rows * columns).map(|flat| places.next_if(|place| place.0 == flat).map(|place| place.1));
    Ok(entries.select(rows * columns, indices)?.into_matrix(rows, columns))
}
