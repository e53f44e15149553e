//! One sum over one orthogonal block, seen from both sides of reciprocity (1.1.4):
//!
//! `Σ exp(-(x-y)ᵀB(x-y)) = volume · Σ exp(-π² wᵀB⁻¹w) cos(2π w·y)`, with `volume = π^(n/2) / √det B`.
//!
//! The left side is *positive* and the right one *twisted*. Both are positive when y is zero.

use std::f64::consts::PI;

use faer::Mat;

use super::Target;
use super::side::{LEAST_GS_NORM2, MOST_GS_NORM2, Side};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::lattice::form::Form;
use crate::numeric::allowance::Rounding;
use crate::numeric::ellipsoid::{Inside, Nearest};
use crate::numeric::interval::Interval;
use crate::numeric::tally::Witnesses;
use crate::numeric::wide::Wide;
use crate::numeric::{UNIT_ROUNDOFF, add_multiple, smallest};

/// A first look for the largest term visits this many nodes, up to this dimension.
const GLANCE: f64 = 2e5;
const MOST_GLANCED: usize = 300;

#[derive(Clone)]
pub struct Problem {
    pub positive: Side,
    /// Its coordinates are those of the positive side in reverse.
    pub twisted: Side,
    /// y, less [`Self::shift`].
    pub center: Vec<f64>,
    /// The lattice point that x = 0 stands for. Unless the origin is left out, it is the best one known.
    pub shift: Vec<f64>,
    pub target: Target,
    /// The least squared distance known among the positive side's terms, and whether no term has less.
    pub dist2: f64,
    pub dist2_is_least: bool,
    /// The squared distance of the levels that [`Self::fix_certain_levels`] took out. The sum wanted has this
    /// factor too.
    fixed_dist2: Wide,
    /// What pilot runs have found for this sum, by any method and on either side.
    pub witnesses: Witnesses,
    pub skew: f64,
    pub rounding: Rounding,
}

impl Problem {
    /// `Σ exp(-scale (x-y)ᵀG(x-y))`.
    pub fn shifted(form: &Form, scale: Wide, center: Vec<f64>) -> Self {
        let n = center.len();
        Self {
            positive: Side::new(&form.primal, scale),
            twisted: Side::new(&form.dual, Wide::from(PI * PI) / scale),
            center,
            shift: vec![0.0; n],
            target: Target::Sum,
            dist2: 0.0,
            dist2_is_least: true,
            fixed_dist2: Wide::ZERO,
            witnesses: Witnesses::default(),
            skew: form.skew,
            rounding: form.rounding,
        }
    }

    /// `Σ exp(-scale xᵀGx) cos(2π x·turns)`.
    pub fn phased(form: &Form, scale: Wide, turns: &[f64], target: Target) -> Self {
        let mirrored = Self::shifted(form, scale, vec![0.0; turns.len()]).with_target(target).mirrored();
        Self { center: turns.iter().rev().copied().collect(), ..mirrored }
    }

    pub fn with_target(self, target: Target) -> Self {
        Self { target, ..self }
    }

    /// For y = 0: the same value, with the sides exchanged.
    pub fn mirrored(&self) -> Self {
        Self {
            positive: self.twisted.clone(),
            twisted: self.positive.clone(),
            target: self.target.mirrored(),
            ..self.clone()
        }
    }

    /// The last step of every construction. It looks briefly for the largest term.
    pub fn settled(mut self, control: &Control) -> Result<Self> {
        if self.target == Target::DualNonzero && self.is_centered() {
            self = self.mirrored();
        }
        if self.target != Target::Nonzero {
            self.move_to(&self.positive.babai(&self.center));
            self.dist2 = self.positive.dist2(&self.center);
        } else {
            self.dist2 = if self.is_centered() { self.positive.least_diagonal() } else { f64::MAX };
        }
        self.dist2_is_least = self.dist2 == 0.0;
        if self.dist2 == f64::MAX || (self.dist2 > 4.0 && self.dimension() <= MOST_GLANCED) {
            self.search(GLANCE, control)?;
        }
        Ok(self)
    }

    /// Takes the squared distance off the last levels, where their nearest integer is certain. A huge squared
    /// distance would otherwise hide the other levels in its rounding error, or leave a double's range.
    pub fn fix_certain_levels(mut self) -> Self {
        /// Any other integer is lighter by at least this, in the logarithm.
        const GAP: f64 = 1e4;
        let gs_norms2 = &self.positive.exact;
        let mut open = gs_norms2.len();
        if gs_norms2[open - 1] < GAP.into() {
            return self;
        }
        let nearest = self.positive.babai(&self.center);
        let mut offset = self.center.clone();
        add_multiple(&mut offset, -1.0, &nearest);
        let mut targets = self.positive.targets(&offset);
        let slack = 8.0 * self.rounding.relative();
        while let Some(last) = open.checked_sub(1) {
            // By (7.1.3), moving the center of a level changes its sum by at most exp(GS norm / 4).
            let regained = gs_norms2[..last].iter().copied().sum::<Wide>() * 0.25;
            if gs_norms2[last] * (1.0 - 2.0 * targets[last].abs() - slack) < regained + GAP {
                break;
            }
            self.fixed_dist2 = self.fixed_dist2 + gs_norms2[last] * targets[last] * targets[last];
            targets[last] = 0.0;
            open = last;
        }
        if !self.fixed_dist2.is_zero() {
            for i in (1..open).rev() {
                let step = -targets[i];
                add_multiple(&mut targets, step, self.positive.column(i));
            }
            self.center = targets;
            add_multiple(&mut self.shift, 1.0, &nearest);
        }
        self
    }

    /// The weight of the term that is left out, if one is.
    pub fn origin_weight(&self) -> Option<Interval> {
        let dist2 = || if self.target == Target::Nonzero { self.positive.dist2(&self.center) } else { 0.0 };
        self.target
            .omits_origin()
            .then(dist2)
            .map(|dist2| Interval::exact(Wide::exp(-dist2)).widened(self.rounding.relative() * dist2))
    }

    /// The weight of the levels that were fixed.
    pub fn fixed_weight(&self) -> Interval {
        match self.fixed_dist2.to_f64() {
            f64::INFINITY => Interval::new(0.0, 0.0, Wide::exp(f64::MIN)),
            dist2 => Interval::exact(Wide::exp(-dist2)).widened(self.rounding.relative() * dist2),
        }
    }

    /// Looks for a larger term among at most `most_nodes` nodes.
    pub fn search(&mut self, most_nodes: f64, control: &Control) -> Result<()> {
        let mut nearest = Nearest::below(self.dist2, self.target == Target::Nonzero);
        self.dist2_is_least =
            self.positive.ellipsoid(&self.center).search(&mut nearest, most_nodes, control)?;
        self.dist2 = nearest.dist2;
        if let Some(point) = nearest.point.filter(|_| self.target != Target::Nonzero) {
            self.move_to(&point);
        }
        Ok(())
    }

    /// The few points that have all but the part `lost` of the weight, whatever rounding has done to their
    /// squared distances; `None` unless the squared distances are large and the points are few.
    pub fn shortlist(&self, lost: f64, control: &Control) -> Result<Option<Vec<Vec<f64>>>> {
        const MOST_NODES: f64 = 1e5;
        let least = self.dist2 + 2.0 * self.allowance() - lost.ln();
        let radius = least + (self.positive.log_tail_beyond(2.0 * least) + 2.0 * least);
        if !(self.dist2 > 100.0 && radius <= 2.0 * least) {
            return Ok(None);
        }
        let mut inside = Inside { radius, found: Vec::new() };
        Ok(self
            .positive
            .ellipsoid(&self.center)
            .search(&mut inside, MOST_NODES, control)?
            .then_some(inside.found))
    }

    /// Makes `point` the new x = 0.
    pub fn move_to(&mut self, point: &[f64]) {
        add_multiple(&mut self.center, -1.0, point);
        add_multiple(&mut self.shift, 1.0, point);
    }

    pub fn dimension(&self) -> usize {
        self.center.len()
    }

    pub fn is_centered(&self) -> bool {
        self.center.iter().all(|&y| y == 0.0)
    }

    /// The continuous Gaussian's covariance `B⁻¹ / 2`.
    pub fn continuous_covariance(&self, control: &Control) -> Result<Mat<f64>> {
        Ok(self.twisted.gram(control)?.reverse_rows_and_cols().to_owned() / (2.0 * PI * PI))
    }

    /// The twisted side's phase in turns, for each of its coordinates.
    pub fn turns(&self) -> Vec<f64> {
        self.center.iter().rev().copied().collect()
    }

    /// The value wanted over the sum in which the first `split` levels are twisted and the rest positive.
    pub fn factor(&self, split: usize) -> Wide {
        let volume = |gs_norms2: &[Wide]| {
            gs_norms2.iter().map(|&gs_norm2| Wide::from(PI) / gs_norm2).product::<Wide>().sqrt()
        };
        let (twisted, positive) = self.positive.exact.split_at(split);
        // Each level is summed with its clamped GS norm, on the side that it is on.
        let summed = self.twisted.exact[positive.len()..].iter().chain(positive);
        let clamped = summed.filter(|&&gs_norm2| gs_norm2 < LEAST_GS_NORM2.into());
        let correction =
            clamped.map(|&gs_norm2| Wide::from(LEAST_GS_NORM2) / gs_norm2).product::<Wide>().sqrt();
        correction * if self.target.is_dual() { Wide::ONE / volume(positive) } else { volume(twisted) }
    }

    /// Whether clamping has changed the largest term, whose logarithm is then beyond a double's range.
    pub fn is_out_of_range(&self) -> bool {
        let clamped = |(&gs_norm2, &target): (&f64, &f64)| gs_norm2 == MOST_GS_NORM2 && target != 0.0;
        let any = |side: &Side| side.gs_norms2.contains(&MOST_GS_NORM2);
        match self.target {
            Target::DualNonzero => self.twisted.least_diagonal() >= MOST_GS_NORM2,
            _ if any(&self.positive) => {
                self.dist2 >= MOST_GS_NORM2
                    || self.positive.gs_norms2.iter().zip(&self.positive.targets(&self.center)).any(clamped)
            }
            _ => self.dist2 == f64::MAX,
        }
    }

    /// The allowance for rounding in the logarithm of the value.
    pub fn allowance(&self) -> f64 {
        self.rounding.allowance(self.dist2)
    }

    /// The allowance for rounding in the logarithm of [`Self::factor`].
    pub fn factor_allowance(&self, split: usize) -> f64 {
        let is_one = split == if self.target.is_dual() { self.dimension() } else { 0 };
        if is_one { 4.0 * UNIT_ROUNDOFF } else { self.rounding.of_volume() }
    }

    /// The largest integral over some leading levels. It is below their sublattice's sum, and so below the
    /// centered sum.
    fn widest_sublattice(&self) -> Wide {
        let mut square = Wide::ONE;
        let mut widest = Wide::ONE;
        for &gs_norm2 in &self.positive.exact {
            square = square * PI / gs_norm2;
            widest = widest.max(square);
        }
        if self.target.is_dual() { widest / square } else { widest }.sqrt()
    }

    /// Bounds that cost next to nothing: each level at its peak or its trough, the largest term known,
    /// and `Θ(B, y) ≥ exp(-dist²) Θ(B)` from (7.1.3).
    pub fn known_bounds(&self) -> Interval {
        let positive = self.factor(0);
        let twisted = self.factor(self.dimension());
        let peak = self.positive.log_peak();
        let dual_peak = self.twisted.log_peak();
        // What all terms but the origin's can add, also where that is far below rounding.
        let excess = |side: &Side, peak: f64| match peak {
            peak if peak > 1e-200 => Wide::exp(peak) * -(-peak).exp_m1(),
            _ => Wide::exp(-smallest(side.gs_norms2.iter().copied())) * (3.0 * side.gs_norms2.len() as f64),
        };
        // The volume and the dual peak can be large logarithms that cancel, and each is rounded.
        let cancelling = self.rounding.allowance(twisted.ln().abs() + dual_peak);
        let dual_excess = twisted * excess(&self.twisted, dual_peak) * Wide::exp(cancelling);
        let (lower, upper) = match self.target {
            Target::DualNonzero => (-dual_excess, dual_excess),
            Target::Nonzero if self.is_centered() => {
                let by_volume = twisted * (1.0 - self.rounding.allowance(0.0)) - positive;
                (
                    (positive * Wide::exp(-self.dist2) * 2.0).max(by_volume),
                    positive * excess(&self.positive, peak),
                )
            }
            Target::Nonzero => (positive * Wide::exp(-self.dist2), positive * Wide::exp(peak)),
            Target::Sum | Target::OverVolume => {
                let basis_terms: f64 =
                    self.positive.diagonal().iter().map(|dist2| 2.0 * (-dist2).exp()).sum();
                let centered = (positive * (1.0 + basis_terms))
                    .max(twisted * Wide::exp(self.twisted.log_trough().max(0.0)))
                    .max(self.widest_sublattice());
                let lower =
                    (positive * Wide::exp(self.positive.log_trough())).max(centered * Wide::exp(-self.dist2));
                let cancelled = twisted - dual_excess * (1.0 + self.rounding.allowance(0.0));
                (lower.max(cancelled), (positive * Wide::exp(peak)).min(twisted + dual_excess))
            }
        };
        let value = if lower > Wide::ZERO { (lower * upper).sqrt() } else { Wide::ZERO };
        let logs = lower.ln().abs().max(upper.ln().abs()) + twisted.ln().abs() + positive.ln().abs();
        let slack = self.rounding.allowance(self.dist2 + logs.min(1e300));
        Interval::new(lower.min(upper), value, upper).widened(slack)
    }
}

#[cfg(test)]
impl Problem {
    /// The sum for a Gram matrix about a generic center.
    pub fn for_test(n: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let control = Control::default();
        let gram =
            crate::numeric::matrix::Matrix::new(n, n, (0..n * n).map(|k| entry(k / n, k % n))).unwrap();
        let reduced = crate::lattice::Lattice::from_gram(gram).unwrap().reduced(&control).unwrap();
        let center = (0..n).map(|j| (0.618 * (j + 1) as f64).fract() - 0.5).collect();
        Self::shifted(&reduced.merged(&control).unwrap().form, 1.0.into(), center).settled(&control).unwrap()
    }
}
