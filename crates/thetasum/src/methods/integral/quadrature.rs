//! The trapezoid rule for sums that are a product over the coordinates once a few variables are fixed.
//!
//! For the form `s I + AᵀA / 2` those are the Gaussian t of Theorem 3.1(1). For the solutions of `A x = 0`,
//! or of `A x = 0 mod q`, they are angles on a torus. The work is linear in n.

use std::f64::consts::TAU;

use faer::{Mat, Side};

use super::grid::{Axis, Grid, row_weights};
use super::integrand::Integrand;
use super::tilt::{Coupled, Tilt};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::{Result, unless_stopped};
use crate::call::options::Method;
pub use crate::lattice::low_rank::MOST_ROWS;
use crate::methods::estimate::Estimate;
use crate::methods::offer::{Goal, Offer, Trust};
use crate::methods::reason::{Reason, Remedy};
use crate::numeric::interval::Interval;
use crate::numeric::wide::Wide;
use crate::numeric::{EXACT_INTEGERS, add_multiple, allowance, dot, gauss1d, largest, smallest};
use crate::problem::Offset;

/// Whole rows A and targets c, for `A x = c` or `A x = c mod q`.
pub struct System {
    pub rows: Vec<Vec<f64>>,
    pub targets: Vec<f64>,
    pub modulus: Option<f64>,
    /// For each row, how many of its multiples modulo q are needed, if that is known.
    pub orders: Option<Vec<f64>>,
}

pub struct Quadrature {
    grid: Grid,
    /// The value wanted over the grid's sum.
    factor: Interval,
    /// The bound on aliasing and on the nodes beyond the grid.
    aliasing: f64,
    /// The rough size of a complex integrand's sum. Its errors are absolute, while a positive one's are relative.
    expected: Option<f64>,
    allowed: f64,
    cost: f64,
    /// The allowance for the relative error of every squared distance, from rounding the rows.
    form_error: f64,
    /// The logarithm of the grid's sum at which the sum over the lattice would equal its upper bound `Θ(sI)`.
    log_ceiling: f64,
}

/// The part of the tolerance that each of aliasing and pruning may use.
pub(super) fn share(tolerance: f64) -> f64 {
    (tolerance / 4.0).clamp(1e-16, 0.05)
}

/// The size of the table of the steps' laws, which a center needs, if it is quick to build and within a gigabyte.
pub(super) fn table_entries(s: f64, n: usize) -> Option<f64> {
    let reach = gauss1d::reach::<f64>(s) as f64;
    (reach * (n as f64).max(600.0) <= 6e7).then_some((2.0 * reach + 1.0) * n as f64)
}

fn is_tabulable(s: f64, offset: &Offset) -> bool {
    (1e-30..1e30).contains(&s) && !matches!(offset, Offset::Center(y) if table_entries(s, y.len()).is_none())
}

fn centered_integrand(s: &[f64], tilt: &Tilt) -> (Integrand, Vec<f64>, Interval) {
    let nearest: Vec<f64> = tilt.centers.iter().map(|y| y.round()).collect();
    let offsets: Vec<f64> = tilt.centers.iter().zip(&nearest).map(|(y, whole)| y - whole).collect();
    (
        Integrand::center(s, &offsets),
        nearest,
        Interval::exact(Wide::exp(tilt.log_factor)).widened(tilt.rounding),
    )
}

impl Quadrature {
    /// The sum for the form `s I + AᵀA / 2`, from the rows of A. With a center, `scales` may be a whole diagonal
    /// in place of s.
    pub fn gaussian(
        scales: &[f64],
        rows: &[Vec<f64>],
        offset: Offset,
        tolerance: f64,
        control: &Control,
    ) -> Result<Option<Self>> {
        let s = smallest(scales.iter().copied());
        // Rotating the rows moves each entry by a few roundings of the largest, however far the rows cancel.
        // The nodes and the tilt allow for that to first order, and `form_error` for its square.
        let largest_entry = largest(rows.iter().flatten().map(|a| a.abs()));
        let form_error = allowance::rotated_factor(rows.iter().map(|row| dot(row, row)).sum(), s);
        let (Offset::Center(vector) | Offset::Phase(vector)) = &offset;
        let log_peak =
            (vector.len() / scales.len()) as f64 * scales.iter().map(|&s| gauss1d::log_peak(s)).sum::<f64>();
        let Some(rows) =
            orthogonal_rows(rows).filter(|rows| rows.len() <= MOST_ROWS && is_tabulable(s, &offset))
        else {
            return Ok(None);
        };
        let m = rows.len();
        let allowed = share(tolerance);
        let (integrand, factor, offsets, misses, expected) = match offset {
            Offset::Phase(turns) => {
                (Integrand::phase(s, turns), Interval::exact(1.0), vec![0.0; m], vec![0.0; m], None)
            }
            Offset::Center(center) => {
                let tilt =
                    Coupled { s: scales, rows: &rows, center: &center, gap: vec![0.0; m], is_soft: true }
                        .saddle(control)?;
                let (integrand, mut steps, factor) = centered_integrand(scales, &tilt);
                add_multiple(&mut steps, -1.0, &center);
                let offsets = (0..m).map(|i| dot(&rows[i], &steps) - tilt.v[i]).collect();
                let expected = 0.01 / (0..m).map(|i| tilt.covariance[(i, i)]).product::<f64>().sqrt();
                (integrand, factor, offsets, tilt.miss, Some(expected))
            }
        };
        // By Poisson's formula the rule's error is the Fourier transform at the multiples of 2π / step.
        let error = allowed * expected.unwrap_or(1.0) / (4.0 * m as f64 + 1.0);
        let at_zero = Grid::new(Vec::new(), 1.0, integrand);
        let headroom = at_zero.integrand.log_range().1 - at_zero.term(&[]).sum.ln();
        let mut axes = Vec::new();
        let mut cell = 1.0;
        for (i, row) in rows.iter().enumerate() {
            let bandwidth = 1.0 + at_zero.integrand.bandwidth() * dot(row, row);
            let step = TAU / ((-2.0 * bandwidth * error.ln()).sqrt() + misses[i].abs());
            cell *= step / TAU.sqrt();
            axes.push(Axis {
                row: row.iter().map(|a| a * step / TAU).collect(),
                nodes: (step, step),
                decay: step * step / 2.0,
                offset: offsets[i] * step / TAU,
                reach: largest_entry * step / TAU,
            });
        }
        // Beyond this radius even the integrand's largest value adds less than `error` of the node at 0.
        let radius = (2.0 * (headroom - (error * cell).ln())).sqrt();
        for axis in &mut axes {
            let last = (radius / axis.nodes.0).ceil();
            axis.nodes = (-last, last);
        }
        let is_countable = axes.iter().all(|axis| axis.nodes.1 < 1e14);
        let grid = Grid::new(axes, 1.0, at_zero.integrand);
        let plan = Self::new(grid, factor, cell, 3.5 * m as f64 * error, expected, allowed);
        Ok(is_countable.then(|| Self { form_error, log_ceiling: log_peak - plan.factor.value.ln(), ..plan }))
    }

    /// The sum over the solutions of some equations. With a phase the targets must be zero.
    pub fn torus(
        s: f64,
        equations: System,
        offset: Offset,
        tolerance: f64,
        control: &Control,
    ) -> Result<Option<Self>> {
        let System { rows, targets, modulus, orders } = equations;
        let m = rows.len();
        let allowed = share(tolerance);
        if !is_tabulable(s, &offset) || (orders.is_none() && m > MOST_ROWS) {
            return Ok(None);
        }
        let (integrand, factor, offsets, miss, expected) = match offset {
            Offset::Phase(turns) => {
                (Integrand::phase(s, turns), Interval::exact(1.0), vec![0.0; m], 0.0, None)
            }
            Offset::Center(center) => {
                let gap = (0..m).map(|i| dot(&rows[i], &center) - targets[i]).collect();
                let coupled = Coupled { s: &[s], rows: &rows, center: &center, gap, is_soft: false };
                let tilt =
                    if modulus.is_some() { coupled.tilted(vec![0.0; m]) } else { coupled.saddle(control)? };
                let (integrand, nearest, factor) = centered_integrand(&[s], &tilt);
                let offsets = (0..m).map(|i| dot(&rows[i], &nearest) - targets[i]).collect();
                let values = |i: usize| (1.0 + TAU * tilt.covariance[(i, i)]).sqrt();
                let expected = 0.01
                    / (0..m)
                        .map(|i| orders.as_ref().map(|all| all[i]).or(modulus).unwrap_or(values(i)))
                        .product::<f64>();
                (
                    integrand,
                    factor,
                    offsets,
                    largest(tilt.miss.iter().map(|miss| miss.abs())).max(0.0),
                    Some(expected),
                )
            }
        };
        // A grid of period N sums over A x = c mod N. For N this large, that differs from A x = c by
        // less than `error` for each sign and row, and so does any larger modulus.
        let error = allowed * expected.unwrap_or(1.0) / (5.0 * m as f64 + 1.0);
        let bandwidth = integrand.bandwidth()
            * largest(row_weights(&rows.iter().map(Vec::as_slice).collect::<Vec<_>>())).max(0.0);
        let enough = ((-2.0 * bandwidth * error.ln()).sqrt() + miss).ceil().max(1.0);
        let exact = modulus.filter(|&q| q <= enough || expected.is_some() || orders.is_some());
        let period = exact.unwrap_or(enough);
        let reach: f64 = rows
            .iter()
            .zip(&offsets)
            .map(|(row, offset)| largest(row.iter().chain([offset]).map(|a| a.abs())))
            .sum();
        if reach.max(1.0) * period >= EXACT_INTEGERS {
            return Ok(None);
        }
        let counts = orders.unwrap_or_else(|| vec![period; m]);
        let axis = |((row, offset), count): ((Vec<f64>, f64), &f64)| Axis {
            row,
            nodes: (-(count / 2.0).floor(), ((count - 1.0) / 2.0).floor()),
            decay: 0.0,
            offset,
            reach: 0.0,
        };
        let grid =
            Grid::new(rows.into_iter().zip(offsets).zip(&counts).map(axis).collect(), period, integrand);
        let aliasing = if exact.is_some() { 0.0 } else { 4.5 * m as f64 * error };
        Ok(Some(Self::new(grid, factor, 1.0 / counts.iter().product::<f64>(), aliasing, expected, allowed)))
    }

    fn new(
        grid: Grid,
        factor: Interval,
        cell: f64,
        aliasing: f64,
        expected: Option<f64>,
        allowed: f64,
    ) -> Self {
        let peaks_at_zero = !matches!(&grid.integrand, Integrand::Phase { turns, .. } if turns.iter().any(|&turn| turn != 0.0));
        Self {
            cost: grid.cost(8.0 - allowed.ln(), peaks_at_zero),
            grid,
            factor: factor * Wide::from(cell),
            aliasing: if expected.is_some() { aliasing / cell } else { aliasing },
            expected: expected.map(|size| size / cell),
            allowed,
            form_error: 0.0,
            log_ceiling: 0.0,
        }
    }

    /// For a form whose squared distances may be off by this part.
    pub fn with_form_error(self, error: f64) -> Self {
        Self { form_error: self.form_error + error, ..self }
    }

    pub fn scaled(self, factor: Interval) -> Self {
        Self { factor: self.factor * factor, ..self }
    }
}

/// Orthogonal rows with the same `AᵀA`, without those that are zero to within rounding.
pub fn orthogonal_rows(rows: &[Vec<f64>]) -> Option<Vec<Vec<f64>>> {
    let m = rows.len();
    if m <= 1 {
        return Some(rows.iter().filter(|row| dot(row, row) > 0.0).cloned().collect());
    }
    let eigen = Mat::from_fn(m, m, |i, l| dot(&rows[i], &rows[l])).self_adjoint_eigen(Side::Upper).ok()?;
    let rotated = |l: usize| {
        let mut row = vec![0.0; rows[0].len()];
        (0..m).for_each(|i| add_multiple(&mut row, eigen.U()[(i, l)], &rows[i]));
        row
    };
    Some((0..m).map(rotated).filter(|row| dot(row, row) > 1e-30 * eigen.S()[m - 1]).collect())
}

impl Quadrature {
    pub fn offer(self, goal: Goal) -> Offer<Estimate> {
        Offer::plan(Method::Integral, self.cost, Trust::Proved, move |_, control| self.run(goal, control))
    }

    fn run(&self, goal: Goal, control: &Control) -> Result<Estimate> {
        if self.cost > goal.most_work {
            let reason = Reason::TooLong {
                task: "the quadrature",
                work: self.cost,
                remedy: Remedy::Looser("rel_tol"),
            };
            return Ok(Estimate::unknown(Method::Integral, reason));
        }
        control.stage("integrating", self.cost);
        let most_work = 3.0 * goal.most_work.max(cost::CHEAP);
        let Some(total) = unless_stopped(self.grid.sum(self.allowed, self.expected, most_work, control))?
        else {
            return Ok(Estimate::unknown(Method::Integral, Reason::stopped(control)));
        };
        let aliasing =
            if self.expected.is_some() { self.aliasing.into() } else { total.sum * (1.1 * self.aliasing) };
        let sum = Interval::around(total.sum, total.error + aliasing + total.sum.abs() * 1e-15) * self.factor;
        // The logarithm of the sum is convex in the scale, so the mean squared distance is at most
        // 2 ln(Θ(B/2) / Θ(B, y)) ≤ n ln 2 + 2 ln(Θ(sI) / Θ(B, y)).
        let mean_dist2 = self.grid.integrand.count()
            + 2.0 * (self.log_ceiling - total.sum.ln()).clamp(0.0, f64::MAX.sqrt());
        let interval = sum.map(|bound| bound.max(Wide::ZERO)).widened(self.form_error * mean_dist2);
        Ok(Estimate::bounded(interval, Method::Integral))
    }
}
