//! `integral`: Theorem 3.1 and Algorithm 3.2. With `B = s I + AᵀA / 2`, the twisted sum is the mean of
//! `Π_j ϑ(s, b_j + (Aᵀt)_j)` over a standard normal t. This module finds s and A.

mod anneal;
mod chains;
mod fit;
mod grid;
mod integrand;
mod low_rank;
pub mod moments;
pub mod quadrature;
mod real_field;
pub mod structured;
pub mod tilt;

use std::f64::consts::PI;
use std::sync::Arc;

use faer::{Mat, Side as Triangle};

use self::anneal::Integral;
use self::quadrature::{MOST_ROWS, Quadrature};
use super::SumMethod;
use super::estimate::Estimate;
use super::offer::{Goal, Offer, Offers};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::numeric::interval::Interval;
use crate::numeric::jacobi::Jacobi;
use crate::numeric::{UNIT_ROUNDOFF, add_multiple, dense, largest};
use crate::problem::{Offset, Problem, Side};

pub const METHOD: SumMethod =
    SumMethod { on_lattice: structured::on_lattice, ..SumMethod::new(Method::Integral, on_block) };

fn on_block(problem: &Arc<Problem>, goal: Goal, control: &Control) -> Result<Offers<Estimate>> {
    if problem.target.omits_origin() || !is_ordinary(&problem.twisted) {
        return Ok(Vec::new());
    }
    let n = problem.dimension();
    let own = problem.clone();
    let low_rank = move |_, control: &Control| {
        Ok(Vec::from_iter(low_rank_plan(&own, goal.tolerance, control)?.map(|plan| plan.offer(goal))))
    };
    let mut offers = vec![Offer::step(cost::PROBE, 0.0, low_rank)];
    if goal.may_sample() {
        let problem = problem.clone();
        let split = move |_, control: &Control| {
            Ok(Vec::from_iter(integral(&problem, control)?.map(|integral| integral.offer(goal, control))))
        };
        offers.push(Offer::step(
            cost::eigenvalues(n),
            anneal::floor(cost::chain(n, n, 4), goal, control),
            split,
        ));
    }
    Ok(offers)
}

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
        while let Some(column) =
            (0..n).max_by(|&a, &b| rests[a].total_cmp(&rests[b])).filter(|&j| rests[j] > negligible)
        {
            control.check()?;
            if rows.len() == most_rows {
                return Ok(None);
            }
            let mut row = gram.col_as_slice(column).to_vec();
            row[column] -= s;
            rows.iter().for_each(|known| add_multiple(&mut row, -known[column] / 2.0, known));
            let scale = (2.0 / rests[column]).sqrt();
            for (entry, rest) in row.iter_mut().zip(&mut rests) {
                *entry *= scale;
                *rest -= *entry * *entry / 2.0;
            }
            rests[column] = 0.0;
            rows.push(row);
        }
        let columns = columns(&rows, n);
        let rebuilt = dense::product(columns.as_ref(), columns.transpose(), control)?;
        let row_sum = |i: usize| {
            (0..n).map(|j| (gram[(j, i)] - rebuilt[(j, i)] / 2.0 - s * f64::from(i == j)).abs()).sum()
        };
        Ok(Some(Self { s, defect: largest((0..n).map(row_sum)) / s, rows }))
    }

    /// The allowance in the logarithm of the sum. The defect changes every squared distance by at most that
    /// part of it.
    fn error(&self, problem: &Problem) -> f64 {
        self.defect * (problem.dimension() as f64 + problem.dist2) + problem.allowance()
    }

    /// The quadrature of the problem's twisted side, or of its positive side.
    fn quadrature(
        &self,
        problem: &Problem,
        is_twisted: bool,
        tolerance: f64,
        control: &Control,
    ) -> Result<Option<Quadrature>> {
        let (offset, split) = if is_twisted {
            (Offset::Phase(problem.turns()), problem.dimension())
        } else {
            (Offset::Center(problem.center.clone()), 0)
        };
        let factor = Interval::exact(problem.factor(split)).widened(self.error(problem));
        Ok(Quadrature::gaussian(&[self.s], &self.rows, offset, tolerance, control)?
            .map(|plan| plan.scaled(factor)))
    }
}

/// Aᵀ, from the rows of A.
fn columns(rows: &[Vec<f64>], length: usize) -> Mat<f64> {
    Mat::from_fn(length, rows.len(), |j, i| rows[i][j])
}

fn is_ordinary(side: &Side) -> bool {
    side.gs_norms2.iter().all(|gs_norm2| (1e-30..1e30).contains(gs_norm2))
}

/// The least eigenvalue, if a corner of the form is a multiple of the identity plus a few rows. By
/// interlacing, the whole form can be of that kind only if its corners are.
fn likely_diagonal(side: &Side, control: &Control) -> Result<Option<f64>> {
    let size = side.gs_norms2.len().min(2 * MOST_ROWS + 2);
    let corner = dense::gram(side.upper.submatrix(0, 0, size, size), &side.gs_norms2[..size], control)?;
    let values = corner.self_adjoint_eigenvalues(Triangle::Upper).unwrap_or_default();
    let repeated = values.get(size.saturating_sub(MOST_ROWS + 1));
    Ok(repeated.filter(|&&value| value > 0.0 && value - values[0] < 1e-12 * value).copied())
}

/// A quadrature, if either side is a multiple of the identity plus a few rows.
fn low_rank_plan(problem: &Problem, tolerance: f64, control: &Control) -> Result<Option<Quadrature>> {
    let mirror = problem.is_centered().then(|| problem.mirrored());
    let ways = [(problem, true), mirror.as_ref().map_or((problem, false), |mirror| (mirror, true))];
    for (problem, is_twisted) in ways {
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

/// The integral of Algorithm 3.2 for any form; at y = 0 on the side that is nearer to log-concave.
fn integral(problem: &Problem, control: &Control) -> Result<Option<Integral>> {
    control.stage("finding s and A", 0.0);
    let eigenvalues = |gram: &Mat<f64>| gram.self_adjoint_eigenvalues(Triangle::Upper).unwrap_or_default();
    let mut gram = problem.twisted.gram(control)?;
    let mut values = eigenvalues(&gram);
    let [least, most] = [values.first(), values.last()].map(|value| value.copied().unwrap_or(0.0));
    let curvature = |least: f64, most: f64| Jacobi::new(least).largest_curvature() * (most - least);
    let mut problem = problem.clone();
    if problem.is_centered()
        && least > 0.0
        && curvature(PI * PI / most, PI * PI / least) < curvature(least, most)
    {
        problem = problem.mirrored();
        gram = problem.twisted.gram(control)?;
        values = eigenvalues(&gram);
    }
    let n = problem.dimension();
    let Some(&s) = values.first().filter(|&&s| s > 0.0) else { return Ok(None) };
    Ok(Split::new(&gram, s, n, control)?.map(|split| Integral {
        s,
        columns: columns(&split.rows, n),
        turns: problem.turns(),
        factor: problem.factor(n),
        truncation: split.error(&problem),
        witnesses: problem.witnesses.clone(),
    }))
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::numeric::simd::dispatch;
    use crate::problem::window::top;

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
