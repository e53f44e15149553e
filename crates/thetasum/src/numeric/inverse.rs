//! Exact inverses of integer matrices.

use dashu_base::Abs;
use dashu_int::IBig;
use faer::linalg::solvers::DenseSolveCore;

use super::integer::Integers;
use crate::call::control::Control;
use crate::call::error::Result;

/// The adjugate and the determinant of a positive definite matrix, by Bareiss's elimination.
pub fn adjugate(matrix: &Integers, control: &Control) -> Result<(Integers, IBig)> {
    let n = matrix.len();
    let entry =
        |i: usize, j: usize| if j < n { matrix.rows[i][j].clone() } else { u8::from(j == n + i).into() };
    let mut work = Integers::from_fn(n, 2 * n, entry);
    let mut previous = IBig::ONE;
    for k in 0..n {
        let pivot_row = work.rows[k].clone();
        for (_, row) in work.rows.iter_mut().enumerate().filter(|&(i, _)| i != k) {
            control.check()?;
            let factor = row[k].clone();
            row.iter_mut()
                .zip(&pivot_row)
                .for_each(|(x, y)| *x = (&*x * &pivot_row[k] - &factor * y) / &previous);
        }
        previous = pivot_row[k].clone();
    }
    Ok((Integers::from_fn(n, n, |i, j| work.rows[i][n + j].clone()), previous))
}

/// `multiple` times the inverse of a square, well-conditioned integer matrix, if that is integral.
/// It is guessed in doubles and checked exactly.
pub fn scaled_inverse(matrix: &Integers, multiple: &IBig, control: &Control) -> Result<Option<Integers>> {
    let guess = matrix.to_floats(0.0).partial_piv_lu().inverse() * multiple.clone().abs().to_f64().value();
    let inverse = Integers::from_floats(guess.as_ref());
    let product = matrix.times(&inverse, control)?;
    let is_right = |(i, row): (usize, &Vec<IBig>)| {
        row.iter().enumerate().all(|(j, entry)| if i == j { entry == multiple } else { entry.is_zero() })
    };
    Ok(product.rows.iter().enumerate().all(is_right).then_some(inverse))
}
