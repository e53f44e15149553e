//! The least and the largest eigenvalue of a symmetric matrix.

use faer::{Mat, MatRef, Side};
use rand::RngExt;

use super::random::Streams;
use super::{UNIT_ROUNDOFF, add_multiple, dense, dot};
use crate::call::control::Control;
use crate::call::error::Result;

/// Up to this size a full decomposition is about as quick as an iteration, and exact to rounding.
const DIRECT: usize = 400;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spectrum {
    pub least: f64,
    pub largest: f64,
}

impl Spectrum {
    fn direct(matrix: MatRef<'_, f64>) -> Self {
        let values = matrix.self_adjoint_eigenvalues(Side::Upper).unwrap_or_default();
        Self { least: values.first().copied().unwrap_or(0.0), largest: values.last().copied().unwrap_or(0.0) }
    }

    /// Exact to rounding for a small matrix. For a large one it is at most `steps` Lanczos steps, whose
    /// range lies inside the true one, by about `1 / steps²` of its length at worst.
    pub fn estimate(matrix: MatRef<'_, f64>, steps: usize, control: &Control) -> Result<Self> {
        let n = matrix.nrows();
        if n <= DIRECT.max(steps) {
            return Ok(Self::direct(matrix));
        }
        Self::of_products(n, |vector| dense::apply(matrix, vector), steps, control)
    }

    /// The same for a large matrix that is known by its products with vectors.
    pub fn of_products(
        n: usize,
        apply: impl Fn(&[f64]) -> Vec<f64>,
        steps: usize,
        control: &Control,
    ) -> Result<Self> {
        let mut rng = Streams::planning().rng(0);
        let mut next: Vec<f64> = (0..n).map(|_| rng.random::<f64>() - 0.5).collect();
        let mut previous = vec![0.0; n];
        let mut diagonal = Vec::<f64>::new();
        let mut links = Vec::new();
        while diagonal.len() < steps {
            control.check()?;
            let link = dot(&next, &next).sqrt();
            if diagonal.first().is_some_and(|size| link <= 1e-13 * size.abs()) {
                break;
            }
            let current: Vec<f64> = next.iter().map(|x| x / link).collect();
            next = apply(&current);
            add_multiple(&mut next, -link, &previous);
            let entry = dot(&next, &current);
            add_multiple(&mut next, -entry, &current);
            diagonal.push(entry);
            links.push(link);
            previous = current;
        }
        let tridiagonal = Mat::from_fn(diagonal.len(), diagonal.len(), |i, j| match i.abs_diff(j) {
            0 => diagonal[i],
            1 => links[i.max(j)],
            _ => 0.0,
        });
        Ok(Self::direct(tridiagonal.as_ref()))
    }

    /// A range that holds every eigenvalue: an estimate, widened until Cholesky factorisations confirm it.
    pub fn enclose(matrix: MatRef<'_, f64>, control: &Control) -> Result<Self> {
        let n = matrix.nrows();
        let inner = Self::estimate(matrix, 300, control)?;
        let rounding = 8.0 * (n as f64 + 2.0) * UNIT_ROUNDOFF * inner.largest.abs().max(inner.least.abs());
        let bound = |edge: f64, sign: f64| -> Result<f64> {
            let mut margin = rounding.max(f64::MIN_POSITIVE);
            // The margin grows eightfold, so it is infinite after 700 rounds at most.
            while n > DIRECT && margin.is_finite() {
                let shifted =
                    |i, j| sign * (matrix[(i, j)] - if i == j { edge - sign * margin } else { 0.0 });
                if dense::factor(Mat::from_fn(n, n, shifted), control)?.is_some() {
                    break;
                }
                margin = (8.0 * margin).max(1e-4 * (inner.largest - inner.least));
            }
            Ok(edge - sign * (margin + rounding))
        };
        Ok(Self { least: bound(inner.least, 1.0)?, largest: bound(inner.largest, -1.0)? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chain_has_its_known_range() {
        for n in [30, 600] {
            let chain = Mat::from_fn(n, n, |i, j| [5.0, 1.0, 0.0][i.abs_diff(j).min(2)]);
            let half = 2.0 * (std::f64::consts::PI / (n as f64 + 1.0)).cos();
            let range = Spectrum::enclose(chain.as_ref(), &Control::default()).unwrap();
            for slack in [5.0 - half - range.least, range.largest - 5.0 - half] {
                assert!((0.0..1e-3).contains(&slack), "{slack}");
            }
        }
    }
}
