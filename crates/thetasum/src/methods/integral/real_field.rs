//! The trapezoid rule for `B = D - AᵀA / 2`, from `exp(|A u|² / 2) = E exp(⟨r, A u⟩)` with a standard normal r.
//!
//! Given r, the sum is a product of one-dimensional masses about moved centers. Each lattice point adds a unit
//! Gaussian in r to the integrand, so the rule's relative error is that for one Gaussian, however many peaks
//! there are. The integrand's logarithm plus `|r|² / 2` is convex, so a cell's corners bound it on the cell.

use std::collections::HashMap;
use std::f64::consts::{PI, TAU};

use super::quadrature::{MOST_ROWS, share};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::{Result, unless_stopped};
use crate::call::options::Method;
use crate::lattice::low_rank::{LowRank, Whitened};
use crate::methods::estimate::Estimate;
use crate::methods::offer::{Goal, Offer, Trust};
use crate::methods::reason::{Reason, Remedy};
use crate::numeric::gauss1d::{log_mass, log_peak};
use crate::numeric::interval::{Interval, Measured};
use crate::numeric::wide::Wide;
use crate::numeric::{allowance, largest, smallest, sum_in_place};

/// Up to this step, the rule's sum for a Gaussian at least as wide as the unit one is below `OVERSHOOT` integrals.
const LARGEST_STEP: f64 = 1.5;
const OVERSHOOT: f64 = 1.6;
/// Each axis has room for this many cells that are left out at the margin.
const CELLS_PER_AXIS: f64 = 50.0;

type Node = [i64; MOST_ROWS];

pub struct RealField {
    diagonal: Vec<f64>,
    center: Vec<f64>,
    /// For each axis, how r moves the centers.
    moves: Vec<Vec<f64>>,
    /// For each axis, the curvature of the integrand's Gaussian envelope.
    curvatures: Vec<f64>,
    form_error: f64,
    step: f64,
    allowed: f64,
}

impl RealField {
    pub fn new(form: &LowRank, center: Vec<f64>, tolerance: f64) -> Option<Self> {
        let Whitened { rows, eigenvalues, error } = form.whitened()?;
        let moves =
            |row: &Vec<f64>| row.iter().zip(&form.diagonal).map(|(w, d)| w / (2.0 * d).sqrt()).collect();
        let allowed = share(tolerance);
        Some(Self {
            diagonal: form.diagonal.clone(),
            center,
            moves: rows.iter().map(moves).collect(),
            curvatures: eigenvalues,
            form_error: error,
            step: (PI * (2.0 / (9.0 / allowed).ln()).sqrt()).min(LARGEST_STEP),
            allowed,
        })
    }

    /// How far below the largest term a cell may be left out, in the logarithm.
    fn depth(&self) -> f64 {
        self.moves.len() as f64 * CELLS_PER_AXIS.ln() - self.allowed.ln()
    }

    pub fn offer(self, goal: Goal) -> Offer<Estimate> {
        let across = |curvature: &f64| 2.0 * (2.0 * self.depth() / curvature).sqrt() / self.step + 8.0;
        let work = self.curvatures.iter().map(across).product::<f64>() * cost::field_node(self.center.len());
        Offer::plan(Method::Integral, work, Trust::Proved, move |_, control| {
            control.stage("integrating", work);
            let most_work = 3.0 * goal.most_work.max(cost::CHEAP);
            let found = (work <= goal.most_work)
                .then(|| unless_stopped(self.sum(most_work, control)))
                .transpose()?
                .flatten();
            let reason = Reason::TooLong { task: "the quadrature", work, remedy: Remedy::Looser("rel_tol") };
            Ok(found.map_or_else(
                || Estimate::unknown(Method::Integral, reason.unless_stopped(control)),
                |sum| Estimate::bounded(sum, Method::Integral),
            ))
        })
    }

    /// The logarithm of the integrand, with its allowance.
    fn at(&self, node: &Node) -> Measured {
        let field = || node.iter().map(|&k| k as f64 * self.step);
        let envelope: f64 = field().zip(&self.curvatures).map(|(r, curvature)| curvature * r * r / 2.0).sum();
        let mut magnitude = envelope;
        let site = |j: usize| {
            let shifts = field().zip(&self.moves).map(|(r, moves)| r * moves[j]);
            let center = self.center[j] + shifts.clone().sum::<f64>();
            let log = log_mass(self.diagonal[j], center);
            // The slope of that logarithm in the center is at most that of the nearest integer's term.
            let slope = 2.0 * self.diagonal[j] * (center - center.round()).abs();
            magnitude += 1.0 + log.abs() + slope * (self.center[j].abs() + shifts.map(f64::abs).sum::<f64>());
            log
        };
        let log = sum_in_place(&mut Vec::from_iter((0..self.center.len()).map(site)));
        Measured::new(log - envelope, 2.0 * allowance::tilt(magnitude))
    }

    /// The corners of the cell of this size whose least corner is given.
    fn corners(&self, least: Node, size: i64) -> impl Iterator<Item = Node> + use<> {
        (0..1i64 << self.moves.len())
            .map(move |bits| std::array::from_fn(|i| least[i] + size * (bits >> i & 1)))
    }

    /// It fails as if stopped past `most_work`.
    fn sum(&self, most_work: f64, control: &Control) -> Result<Interval> {
        let m = self.moves.len();
        let axes = m as f64;
        let node_cost = cost::field_node(self.center.len());
        let mut known = HashMap::<Node, Measured>::new();
        let mut best = self.at(&Node::default()).value;
        let widths: f64 = self.curvatures.iter().map(|curvature| -curvature.ln() / 2.0).sum();
        let ceiling = self.diagonal.iter().map(|&entry| log_peak(entry)).sum::<f64>() + widths;
        // The envelope, with every mass at its peak, bounds the nodes outside a box.
        let outside = best - self.depth();
        let exponent = ceiling + axes * (2.0 * OVERSHOOT).ln() - outside;
        let reach = (2.0 * exponent / smallest(self.curvatures.iter().copied())).sqrt() / self.step + 2.0;
        let mut size = (reach.min(1e18) as u64).next_power_of_two() as i64;
        if reach > 1e15 {
            return Err(control.stopped());
        }
        let mut cells = Vec::from_iter(self.corners(std::array::from_fn(|i| -size * i64::from(i < m)), size));
        let mut left_out = Wide::ZERO;
        loop {
            // A cell of size 1 is its least corner alone.
            let needed = cells.iter().flat_map(|&cell| self.corners(cell, size * i64::from(size > 1)));
            let mut new: Vec<Node> = needed.filter(|node| !known.contains_key(node)).collect();
            new.sort_unstable();
            new.dedup();
            if (known.len() + new.len()) as f64 * node_cost > most_work {
                return Err(control.stopped());
            }
            let logs = control
                .try_map(new.len(), |k| control.advance(node_cost as u64).map(|()| self.at(&new[k])))?;
            best = best.max(largest(logs.iter().map(|log| log.value)));
            known.extend(new.into_iter().zip(logs));
            if size == 1 {
                break;
            }
            let rise = axes * ((size as f64 * self.step).powi(2) / 8.0 + (size as f64).ln());
            cells.retain(|&cell| {
                let bound = rise
                    + largest(self.corners(cell, size).map(|node| known[&node].value + known[&node].error));
                let matters = bound > best - self.depth();
                left_out = left_out + if matters { Wide::ZERO } else { Wide::exp(bound) };
                matters
            });
            size /= 2;
            cells = cells.iter().flat_map(|&cell| self.corners(cell, size)).collect();
        }
        let mut terms: Vec<f64> = cells.iter().map(|node| (known[node].value - best).exp()).collect();
        let error: f64 = cells.iter().zip(&terms).map(|(node, term)| term * known[node].error.exp_m1()).sum();
        let total = sum_in_place(&mut terms);
        let volume = (self.step / TAU.sqrt()).powi(m as i32);
        let value = Wide::exp(best) * (total * volume);
        let beyond = left_out * volume + Wide::exp(outside) * axes.min(1.0);
        let aliasing = 2.1 * axes * (-2.0 * (PI / self.step).powi(2)).exp();
        // As in the other quadrature, convexity in the scale bounds the mean squared distance.
        let mean_dist2 = self.center.len() as f64 + 2.0 * (ceiling - value.ln()).max(0.0);
        let rounding = allowance::tilt(4.0 + best.abs()) + 2.0 * error / total + self.form_error * mean_dist2;
        Ok(Interval::new(value, value, value + beyond).widened(aliasing + rounding))
    }
}
