//! The Matrix Market exchange format.

use std::collections::HashSet;

use super::{Placed, index};
use crate::call::error::Result;
use crate::io::request::{Decimals, checked_size, quoted};
use crate::io::text::scanner::Scanner;
use crate::numeric::matrix::{Matrix, SparseMatrix};

/// The first line, if it is this format's.
fn banner(text: &str) -> Option<String> {
    let first = text.trim_start().split('\n').next()?;
    first.get(..14)?.eq_ignore_ascii_case("%%MatrixMarket").then(|| first.to_lowercase())
}

pub fn parse(text: &str, decimals: Decimals) -> Option<Result<Matrix>> {
    let found = read(&mut Scanner::new(text).with_decimals(decimals), &banner(text)?, checked_size);
    Some(found.and_then(|(placed, rows, columns)| placed.into_matrix(rows, columns)))
}

/// `None` unless the text has the real coordinates of a square matrix of at least this dimension.
pub fn parse_sparse(text: &str, least_dimension: usize) -> Option<Result<SparseMatrix>> {
    let banner =
        banner(text).filter(|banner| banner.contains("coordinate") && !banner.contains("complex"))?;
    let sizes = Scanner::new(text).sizes(&[3]).ok()?;
    let n = sizes[0] as usize;
    let read = || read(&mut Scanner::new(text), &banner, |_, _| Ok((n, n)))?.0.into_sparse(n);
    (sizes[0] == sizes[1] && n >= least_dimension).then(read)
}

/// The places given off the diagonal. Nearly every file keeps to one triangle, and then none is looked up.
#[derive(Default)]
struct Triangles {
    one_sided: Vec<(u32, u32)>,
    two_sided: HashSet<(u32, u32)>,
}

impl Triangles {
    /// Adds a place, and says whether its mirror image came before.
    fn add_meets_mirror(&mut self, i: u32, j: u32) -> bool {
        let is_same_side = self.one_sided.first().is_none_or(|first| (first.0 > first.1) == (i > j));
        if is_same_side && self.two_sided.is_empty() {
            self.one_sided.push((i, j));
            return false;
        }
        self.two_sided.extend(self.one_sided.drain(..).chain([(i, j)]));
        self.two_sided.contains(&(j, i))
    }
}

/// The entries, the rows and the columns.
fn read(
    scanner: &mut Scanner<'_>,
    banner: &str,
    checked_size: impl Fn(f64, f64) -> Result<(usize, usize)>,
) -> Result<(Placed, usize, usize)> {
    let words: Vec<&str> = banner.split_whitespace().collect();
    let [
        _,
        "matrix",
        layout @ ("array" | "coordinate"),
        field @ ("real" | "double" | "integer" | "unsigned-integer" | "complex" | "pattern"),
        symmetry @ ("general" | "symmetric" | "skew-symmetric" | "hermitian"),
    ] = words[..]
    else {
        return Err(scanner.error(format!("{} is not a Matrix Market banner that is known", quoted(banner))));
    };
    let is_sparse = layout == "coordinate";
    let is_mirrored = symmetry != "general";
    let is_skew = symmetry == "skew-symmetric";
    let sizes = scanner.sizes(&[if is_sparse { 3 } else { 2 }])?;
    let (rows, columns) = checked_size(sizes[0], sizes[1]).map_err(|error| scanner.located(error))?;
    if is_mirrored && rows != columns {
        return Err(
            scanner.error(format!("a {symmetry} matrix must be square, but this one is {rows} x {columns}"))
        );
    }
    // An array runs down the columns, and below the diagonal only if the rest follows by symmetry.
    let first_row = |column: usize| if is_mirrored { column + usize::from(is_skew) } else { 0 };
    let mut array = (0..columns).flat_map(|j| (first_row(j)..rows).map(move |i| (i, j)));
    let parts = match field {
        "pattern" => 0,
        "complex" => 2,
        _ => 1,
    };
    let width = parts + 2 * usize::from(is_sparse);
    let mut placed = Placed::default();
    let mut numbers = Vec::new();
    let mut count = 0.0;
    let mut triangles = Triangles::default();
    loop {
        scanner.numbers_on_line(&mut numbers)?;
        if numbers.is_empty() {
            break;
        } else if numbers.len() != width {
            return Err(
                scanner.error(format!("this line has {} numbers, but each entry has {width}", numbers.len()))
            );
        }
        let place =
            if is_sparse { index(&numbers[0], rows).zip(index(&numbers[1], columns)) } else { array.next() };
        let (i, j) = place
            .ok_or_else(|| scanner.error(format!("this entry lies outside the {rows} x {columns} matrix")))?;
        let imaginary = if parts == 2 { numbers.pop() } else { None }.unwrap_or(0.into());
        let real = numbers.pop().filter(|_| parts > 0).unwrap_or(1.into());
        if is_mirrored && i != j {
            // Repeats add up, but a file that lists both triangles would be doubled.
            if is_sparse && triangles.add_meets_mirror(i as u32, j as u32) {
                return Err(scanner.error(format!(
                    "the matrix is {symmetry}, and this entry's mirror image was already given"
                )));
            }
            let mirrored = if is_skew { real.clone().negated() } else { real.clone() };
            let conjugate =
                if symmetry == "symmetric" { imaginary.clone() } else { imaginary.clone().negated() };
            placed.push(j, i, mirrored, conjugate)?;
        }
        placed.push(i, j, real, imaginary)?;
        count += 1.0;
    }
    let is_miscounted = if is_sparse { count != sizes[2] } else { array.next().is_some() };
    if is_miscounted {
        return Err(scanner.error(format!(
            "there are {count} entries, which is not what the size line announces; the input may be cut off"
        )));
    }
    Ok((placed, rows, columns))
}
