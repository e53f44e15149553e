//! `integral`: Theorem 3.1 and Algorithm 3.2. With `B = s I + AᵀA / 2`, the twisted sum is the mean of
//! `Π_j ϑ(s, b_j + (Aᵀt)_j)` over a standard normal t. This module finds s and A.

pub mod anneal;
mod chains;
mod fit;
mod grid;
mod integrand;
pub mod quadrature;
pub mod tilt;

use faer::{Mat, Side as Triangle};

use self::anneal::Annealing;
use self::quadrature::{MOST_ROWS, Quadrature, Sites};
use super::Plan;
use crate::control::{CHEAP, Control};
use crate::error::Result;
use crate::numeric::interval::Interval;
use crate::numeric::jacobi::Jacobi;
use crate::numeric::{UNIT_ROUNDOFF, add_multiple, dense, largest};
use crate::problem::{Problem, Side};

/// A form as `s I + AᵀA / 2`, with A of the least rank.
struct Split {
    s: f64,
    /// The rows of A.
    rows: Vec<Vec<f64>>,
    /// A bound on the norm of what that leaves out, over s.
    defect: f64,
}

impl Split {
    /// Cholesky's factorisation of `gram - s I` with pivoting; `None` if its rank is above `most_rows`.
    fn new(gram: &Mat<f64>, s: f64, most_rows: usize, control: &Control) -> Result<Option<Self>> {
        let n = gram.nrows();
        let mut rests: Vec<f64> = (0..n).map(|j| gram[(j, j)] - s).collect();
        let negligible = 16.0 * (n + 16) as f64 * UNIT_ROUNDOFF * (s + largest(rests.iter().copied()));
        let mut rows: Vec<Vec<f64>> = Vec::new();
        while let Some(pivot) =
            (0..n).max_by(|&a, &b| rests[a].total_cmp(&rests[b])).filter(|&j| rests[j] > negligible)
        {
            control.check()?;
            if rows.len() == most_rows {
                return Ok(None);
            }
            let mut row = gram.col_as_slice(pivot).to_vec();
            row[pivot] -= s;
            rows.iter().for_each(|known| add_multiple(&mut row, -known[pivot] / 2.0, known));
            let scale = (2.0 / rests[pivot]).sqrt();
            for (entry, rest) in row.iter_mut().zip(&mut rests) {
                *entry *= scale;
                *rest -= *entry * *entry / 2.0;
            }
            rests[pivot] = 0.0;
            rows.push(row);
        }
        let columns = columns(&rows, n);
        let rebuilt = dense::product(columns.as_ref(), columns.transpose(), control)?;
        let row_sum = |i: usize| {
            (0..n).map(|j| (gram[(j, i)] - rebuilt[(j, i)] / 2.0 - s * f64::from(i == j)).abs()).sum()
        };
        Ok(Some(Self { s, defect: largest((0..n).map(row_sum)) / s, rows }))
    }

    /// The allowance in the logarithm of the sum. The defect changes every energy by at most that part of it.
    fn error(&self, problem: &Problem<'_>) -> f64 {
        self.defect * (problem.dimension() as f64 + problem.energy) + problem.allowance()
    }

    /// The quadrature of the problem's twisted side, or of its positive side.
    fn quadrature(
        &self,
        problem: &Problem<'_>,
        is_twisted: bool,
        tolerance: f64,
        control: &Control,
    ) -> Result<Option<Quadrature>> {
        let (sites, split) = if is_twisted {
            (Sites::Phase(problem.turns()), problem.dimension())
        } else {
            (Sites::Center(problem.center.clone()), 0)
        };
        let factor = Interval::exact(problem.factor(split)).widened(self.error(problem));
        Ok(Quadrature::gaussian(self.s, &self.rows, sites, tolerance, control)?
            .map(|plan| plan.scaled(factor)))
    }
}

/// Aᵀ, from the rows of A.
pub fn columns(rows: &[Vec<f64>], length: usize) -> Mat<f64> {
    Mat::from_fn(length, rows.len(), |j, i| rows[i][j])
}

fn is_ordinary(side: &Side<'_>) -> bool {
    side.pivots.iter().all(|pivot| (1e-30..1e30).contains(pivot))
}

/// The least eigenvalue, if a corner of the form is a multiple of the identity plus a few rows. By
/// interlacing, the whole form can be of that kind only if its corners are.
fn likely_diagonal(side: &Side<'_>, control: &Control) -> Result<Option<f64>> {
    let size = side.pivots.len().min(2 * MOST_ROWS + 2);
    let corner = dense::gram(side.upper.submatrix(0, 0, size, size), &side.pivots[..size], control)?;
    let values = corner.self_adjoint_eigenvalues(Triangle::Upper).unwrap_or_default();
    let repeated = values.get(size.saturating_sub(MOST_ROWS + 1));
    Ok(repeated.filter(|&&value| value > 0.0 && value - values[0] < 1e-12 * value).copied())
}

/// A quadrature, if either side is a multiple of the identity plus a few rows.
pub fn low_rank_plan(problem: &Problem<'_>, tolerance: f64, control: &Control) -> Result<Option<Quadrature>> {
    let mirror = problem.is_centered().then(|| problem.mirrored());
    let ways = [(problem, true), mirror.as_ref().map_or((problem, false), |mirror| (mirror, true))];
    for (problem, is_twisted) in ways.into_iter().filter(|(problem, _)| is_ordinary(&problem.twisted)) {
        let side = if is_twisted { &problem.twisted } else { &problem.positive };
        if let Some(s) = likely_diagonal(side, control)?
            && let Some(split) = Split::new(&side.gram(control)?, s, MOST_ROWS, control)?
            && split.error(problem) < (tolerance / 2.0).max(1e-9)
        {
            return split.quadrature(problem, is_twisted, tolerance, control);
        }
    }
    Ok(None)
}

/// Algorithm 3.2 for any form; at y = 0 on the side that is nearer to log-concave. A quadrature aims at
/// `exact_tolerance`, and annealing at `tolerance`. `None` if the eigenvalues are out of range.
pub fn plan(
    problem: &Problem<'_>,
    exact_tolerance: f64,
    tolerance: f64,
    control: &Control,
) -> Result<Option<Box<dyn Plan>>> {
    if let Some(plan) = low_rank_plan(problem, exact_tolerance, control)?
        .filter(|plan| plan.cost() <= 2.0 * CHEAP || tolerance < 1e-4)
    {
        return Ok(Some(Box::new(plan)));
    }
    control.stage("finding s and A", 0.0);
    let mut gram = problem.twisted.gram(control)?;
    let values = gram.self_adjoint_eigenvalues(Triangle::Upper).unwrap_or_default();
    let (Some(&least), Some(&most)) =
        (values.first().filter(|&&s| s > 0.0 && is_ordinary(&problem.twisted)), values.last())
    else {
        return Ok(None);
    };
    let bend = |least: f64, most: f64| Jacobi::new(least).largest_curvature() * (most - least);
    let [mirror_least, mirror_most] = [most, least].map(|value| std::f64::consts::PI.powi(2) / value);
    let (problem, s) = if problem.is_centered() && bend(mirror_least, mirror_most) < bend(least, most) {
        gram = problem.positive.gram(control)?;
        (
            problem.mirrored(),
            gram.self_adjoint_eigenvalues(Triangle::Upper)
                .ok()
                .and_then(|all| all.first().copied())
                .unwrap_or(mirror_least),
        )
    } else {
        (problem.clone(), least)
    };
    let n = problem.dimension();
    let Some(split) = Split::new(&gram, s, n, control)?.filter(|_| s > 0.0) else { return Ok(None) };
    let factor = (problem.factor(n), split.error(&problem));
    Ok(Some(Box::new(Annealing::new(
        s,
        &columns(&split.rows, n),
        &problem.turns(),
        factor,
        tolerance,
        control,
    )?)))
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::numeric::simd::dispatch;
    use crate::window::top;

    /// The largest second derivative of `ln G` along the top eigenvector of `AᵀA`, over a range of phases.
    fn worst_curvature(s: f64, largest_eigenvalue: f64) -> f64 {
        let entry = (2.0 * (largest_eigenvalue - s) / 5.0).sqrt();
        let log_g = |phase: f64, t: f64| {
            let mut turns = [(phase + entry * t) / TAU; 5];
            dispatch!(simd => Jacobi::new(s).logs(simd, &mut turns));
            turns.iter().sum::<f64>() - t * t / 2.0
        };
        let second = |phase: f64| (log_g(phase, 1e-4) - 2.0 * log_g(phase, 0.0) + log_g(phase, -1e-4)) / 1e-8;
        largest((0..200).map(|k| second(TAU * f64::from(k) / 200.0)))
    }

    #[test]
    fn the_integrand_is_log_concave_inside_the_window_and_not_beyond() {
        for s in [1.0, 2.0, 3.0, 5.0] {
            assert!(worst_curvature(s, top(s)) < 0.0, "s = {s}");
            assert!(worst_curvature(s, s + 1.2 * (top(s) - s)) > 0.0, "s = {s}");
        }
    }

    #[test]
    fn the_split_has_the_least_rank() {
        let rows = [[1.0, 2.0, 0.0, -1.0, 0.5], [0.0, 1.0, 1.0, 3.0, -2.0]];
        let gram = Mat::from_fn(5, 5, |i, j| {
            3.0 * f64::from(i == j) + rows.iter().map(|a| a[i] * a[j] / 2.0).sum::<f64>()
        });
        let split = Split::new(&gram, 3.0, 5, &Control::default()).unwrap().unwrap();
        assert_eq!(split.rows.len(), 2);
        assert!(split.defect < 1e-14);
    }
}
