//! Sage's printout of a quadratic form: the coefficients of its polynomial, with stars below the diagonal.

use dashu_int::IBig;

use super::table::{self, is_blank};
use crate::call::error::{Error, Result};
use crate::io::request::{Decimals, Shape};
use crate::numeric::matrix::{Entries, Matrix};
use crate::numeric::number::{Number, Repr};

const TITLE: &str = "Quadratic form in ";

/// What stands between the brackets of a row.
fn cells(line: &str) -> Option<&str> {
    line.trim().strip_prefix('[')?.strip_suffix(']')
}

/// The Gram matrix B for which `xᵀBx` is the polynomial. `None` if the text is no such printout.
pub fn parse(text: &str, shape: Shape, decimals: Decimals) -> Option<Result<Matrix>> {
    let mut lines = text.lines().zip(1..).filter(|(line, _)| !is_blank(line)).peekable();
    let title = lines.next_if(|(line, _)| line.trim_start().starts_with(TITLE));
    let has_star = lines
        .clone()
        .nth(1)
        .and_then(|(line, _)| cells(line))
        .is_some_and(|own| own.trim_start().starts_with("* "));
    (title.is_some() || has_star).then(|| gram(title.map(|(line, _)| line), lines.collect(), shape, decimals))
}

fn gram(title: Option<&str>, rows: Vec<(&str, usize)>, shape: Shape, decimals: Decimals) -> Result<Matrix> {
    let n = rows.len();
    let announced = title.map(|title| title.trim_start()[TITLE.len()..].split_whitespace().next());
    if !matches!(shape, Shape::Square | Shape::Any) {
        return Err(Error::format("this is a quadratic form of Sage, which stands for a Gram matrix"));
    } else if announced.is_some_and(|count| count != Some(&n.to_string())) {
        return Err(Error::format(format!(
            "this quadratic form has {n} rows, which is not the number in its title"
        )));
    } else if title.is_some_and(|title| title.contains("modulo") || title.contains("Finite Field")) {
        return Err(Error::format("this quadratic form is over residues; lift it to the integers"));
    }
    let mut upper = Vec::new();
    for (i, (line, number)) in rows.into_iter().enumerate() {
        let misfit = || {
            Error::format(format!(
                "line {number}: a row of {i} stars and {} numbers should stand here",
                n - i
            ))
        };
        let words = Vec::from_iter(cells(line).ok_or_else(misfit)?.split_whitespace());
        if words.len() != n || words[..i].iter().any(|&word| word != "*") {
            return Err(misfit());
        }
        let row = table::parse(&words[i..].join(" "), number, Shape::Vector, decimals)?;
        upper.push(
            Some(row)
                .filter(|row| row.values().len() == n - i && row.imaginary().is_none())
                .ok_or_else(misfit)?,
        );
    }
    let entry = |index: usize| {
        let (i, j) = ((index / n).min(index % n), (index / n).max(index % n));
        match upper[i].entries().real(j - i) {
            own if i == j => own,
            Number(Repr::Float(value)) if !upper[i].is_exact() => (value / 2.0).into(),
            own => Number::exact(own.to_rational() / IBig::from(2)),
        }
    };
    let note = "this is a quadratic form Q of Sage, and is read as the Gram matrix B with x'Bx = Q(x), which is half of Q.matrix()";
    Ok(Entries::from_iter((0..n * n).map(entry)).into_matrix(n, n).with_notes(vec![note.into()]))
}
