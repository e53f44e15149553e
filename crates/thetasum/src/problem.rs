//! One sum over one orthogonal block, seen from both sides of reciprocity (1.1.4):
//!
//! `Σ exp(-(x-y)ᵀB(x-y)) = volume · Σ exp(-π² wᵀB⁻¹w) cos(2π w·y)`, with `volume = π^(n/2) / √det B`.
//!
//! The left side is *positive* and the right one *twisted*. Both are positive when y is zero.

use std::f64::consts::PI;

use faer::Mat;

use crate::control::Control;
use crate::error::Result;
use crate::lattice::form::{Form, Triangular};
use crate::lattice::rounding::Rounding;
use crate::numeric::ellipsoid::{Ellipsoid, Inside, Nearest};
use crate::numeric::interval::Interval;
use crate::numeric::wide::Wide;
use crate::numeric::{add_multiple, dense, gauss1d, log_sum_exp, smallest};

/// Pivots are clamped to this range. Below it a level is an integral; above it only its nearest integer counts.
const LEAST_PIVOT: f64 = 1e-200;
pub const MOST_PIVOT: f64 = 1e300;
/// See [`Problem::shortlist`].
pub const CERTAIN: f64 = 1e-40;

/// The energy `Σ_j pivots[j] (Σ_i upper[j, i] z_i)²`.
#[derive(Clone)]
pub struct Side<'a> {
    pub upper: &'a Mat<f64>,
    pub pivots: Vec<f64>,
    /// The pivots before clamping.
    exact: Vec<Wide>,
}

impl<'a> Side<'a> {
    pub fn new(form: &'a Triangular, scale: Wide) -> Self {
        let exact: Vec<Wide> = form.pivots.iter().map(|&pivot| pivot * scale).collect();
        let pivots = exact.iter().map(|pivot| pivot.to_f64().clamp(LEAST_PIVOT, MOST_PIVOT)).collect();
        Self { upper: &form.upper, pivots, exact }
    }

    /// How coordinate i enters the levels below it.
    pub fn column(&self, i: usize) -> &'a [f64] {
        &self.upper.col_as_slice(i)[..i]
    }

    /// `U z`: the center of each level when the later coordinates are zero.
    pub fn targets(&self, z: &[f64]) -> Vec<f64> {
        let mut targets = z.to_vec();
        (0..z.len()).for_each(|i| add_multiple(&mut targets, z[i], self.column(i)));
        targets
    }

    pub fn energy(&self, z: &[f64]) -> f64 {
        self.targets(z).iter().zip(&self.pivots).map(|(t, pivot)| pivot * t * t).sum()
    }

    pub fn gram(&self, control: &Control) -> Result<Mat<f64>> {
        dense::gram(self.upper.as_ref(), &self.pivots, control)
    }

    /// The logarithm of a bound on the sum at any center: every level at its peak.
    pub fn log_peak(&self) -> f64 {
        self.pivots.iter().map(|&pivot| gauss1d::log_peak(pivot)).sum()
    }

    /// The logarithm of a crude bound on the terms of at least this energy, at any center. With
    /// β = 1 / energy they add up to at most `exp(1 - energy)` times the sum at the scale β, in which a
    /// level's peak is at most `1 + sqrt(π / β pivot)`.
    pub fn log_tail_beyond(&self, energy: f64) -> f64 {
        let peak = |pivot: &f64| log_sum_exp(&[0.0, 0.5 * ((PI / pivot).ln() + energy.ln())]);
        1.0 + self.pivots.iter().map(peak).sum::<f64>() - energy
    }

    fn log_trough(&self) -> f64 {
        self.pivots.iter().map(|&pivot| gauss1d::log_trough(pivot)).sum()
    }

    /// Babai's point: the nearest integer at each level in turn.
    pub fn babai(&self, center: &[f64]) -> Vec<f64> {
        let mut point = self.targets(center);
        for i in (0..point.len()).rev() {
            point[i] = point[i].round();
            let step = -point[i];
            add_multiple(&mut point, step, self.column(i));
        }
        point
    }

    pub fn ellipsoid(&self, center: &[f64]) -> Ellipsoid {
        Ellipsoid::new(self.upper.as_ref(), &self.pivots, &self.targets(center))
    }

    /// The diagonal of the form: the energies of the basis vectors.
    pub fn diagonal(&self) -> Vec<f64> {
        let entry =
            |i: usize| self.column(i).iter().zip(&self.pivots).map(|(mu, d)| d * mu * mu).sum::<f64>();
        (0..self.pivots.len()).map(|i| entry(i) + self.pivots[i]).collect()
    }

    pub fn least_diagonal(&self) -> f64 {
        smallest(self.diagonal())
    }

    /// The diagonal of the inverse of the other side's form.
    pub fn inverse_diagonal(&self) -> Vec<f64> {
        self.diagonal().iter().rev().map(|entry| entry / (PI * PI)).collect()
    }
}

/// The term that a sum leaves out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Omit {
    Nothing,
    /// That of x = 0, on the positive side.
    Origin,
    /// That of w = 0, on the twisted side.
    DualOrigin,
}

#[derive(Clone)]
pub struct Problem<'a> {
    pub positive: Side<'a>,
    /// Its coordinates are those of the positive side in reverse.
    pub twisted: Side<'a>,
    /// y, less [`Self::shift`].
    pub center: Vec<f64>,
    /// The lattice point that x = 0 stands for. Unless the origin is left out, it is the best one known.
    pub shift: Vec<f64>,
    pub omit: Omit,
    /// The least energy known among the positive side's terms, and whether no term has less.
    pub energy: f64,
    pub energy_is_least: bool,
    /// The energy of the levels that [`Self::fix_certain_levels`] took out. The sum wanted has this factor too.
    fixed_energy: Wide,
    pub skew: f64,
    pub rounding: Rounding,
    /// Whether the value wanted is the twisted sum rather than the positive one.
    wants_twisted: bool,
}

impl<'a> Problem<'a> {
    /// `Σ exp(-scale (x-y)ᵀG(x-y))`.
    pub fn shifted(form: &'a Form, scale: Wide, center: Vec<f64>) -> Self {
        let n = center.len();
        Self {
            positive: Side::new(&form.primal, scale),
            twisted: Side::new(&form.dual, Wide::from(PI * PI) / scale),
            center,
            shift: vec![0.0; n],
            omit: Omit::Nothing,
            energy: 0.0,
            energy_is_least: true,
            fixed_energy: Wide::ZERO,
            skew: form.skew,
            rounding: form.rounding,
            wants_twisted: false,
        }
    }

    /// `Σ exp(-scale xᵀGx) cos(2π x·turns)`.
    pub fn phased(form: &'a Form, scale: Wide, turns: &[f64]) -> Self {
        let mirrored = Self::shifted(form, scale, vec![0.0; turns.len()]).mirrored();
        Self { center: turns.iter().rev().copied().collect(), ..mirrored }
    }

    /// The same sum divided by the volume: the twisted side's own value.
    pub fn over_volume(self) -> Self {
        Self { wants_twisted: true, ..self }
    }

    /// For y = 0: the same value, with the sides exchanged.
    pub fn mirrored(&self) -> Self {
        let (positive, twisted) = (self.twisted.clone(), self.positive.clone());
        Self { positive, twisted, wants_twisted: !self.wants_twisted, ..self.clone() }
    }

    /// The last step of every construction. It leaves out the origin of the sum wanted, if asked, and
    /// looks briefly for the largest term.
    pub fn settled(mut self, nonzero: bool, control: &Control) -> Result<Self> {
        if nonzero && self.wants_twisted && self.is_centered() {
            self = self.mirrored();
        }
        self.omit = match (nonzero, self.wants_twisted) {
            (false, _) => Omit::Nothing,
            (true, false) => Omit::Origin,
            (true, true) => Omit::DualOrigin,
        };
        if self.omit != Omit::Origin {
            self.move_to(&self.positive.babai(&self.center));
            self.energy = self.positive.energy(&self.center);
        } else {
            self.energy = if self.is_centered() { self.positive.least_diagonal() } else { f64::MAX };
        }
        self.energy_is_least = self.energy == 0.0;
        if self.energy == f64::MAX || (self.energy > 4.0 && self.dimension() <= 300) {
            self.search(2e5, control)?;
        }
        Ok(self)
    }

    /// Takes the energy off the last levels, where their nearest integer is certain. A huge energy would
    /// otherwise hide the other levels in its rounding error, or leave a double's range.
    pub fn fix_certain_levels(mut self) -> Self {
        /// Any other integer is lighter by at least this, in the logarithm.
        const GAP: f64 = 1e4;
        let pivots = &self.positive.exact;
        let mut open = pivots.len();
        if pivots[open - 1] < GAP.into() {
            return self;
        }
        let nearest = self.positive.babai(&self.center);
        let mut offset = self.center.clone();
        add_multiple(&mut offset, -1.0, &nearest);
        let mut targets = self.positive.targets(&offset);
        let slack = 8.0 * self.rounding.relative();
        while let Some(last) = open.checked_sub(1) {
            // By (7.1.3), moving the center of a level changes its sum by at most exp(pivot / 4).
            let regained = pivots[..last].iter().copied().sum::<Wide>() * 0.25;
            if pivots[last] * (1.0 - 2.0 * targets[last].abs() - slack) < regained + GAP {
                break;
            }
            self.fixed_energy = self.fixed_energy + pivots[last] * targets[last] * targets[last];
            targets[last] = 0.0;
            open = last;
        }
        if !self.fixed_energy.is_zero() {
            for i in (1..open).rev() {
                let step = -targets[i];
                add_multiple(&mut targets, step, self.positive.column(i));
            }
            self.center = targets;
            add_multiple(&mut self.shift, 1.0, &nearest);
        }
        self
    }

    /// The weight of the levels that were fixed.
    pub fn fixed_weight(&self) -> Interval {
        match self.fixed_energy.to_f64() {
            f64::INFINITY => Interval::new(0.0, 0.0, Wide::exp(f64::MIN)),
            energy => Interval::exact(Wide::exp(-energy)).widened(self.rounding.relative() * energy),
        }
    }

    /// Looks for a larger term among at most `most_nodes` nodes.
    pub fn search(&mut self, most_nodes: f64, control: &Control) -> Result<()> {
        let mut nearest = Nearest::below(self.energy, self.omit == Omit::Origin);
        self.energy_is_least =
            self.positive.ellipsoid(&self.center).search(&mut nearest, most_nodes, control)?;
        self.energy = nearest.energy;
        if let Some(point) = nearest.point.filter(|_| self.omit != Omit::Origin) {
            self.move_to(&point);
        }
        Ok(())
    }

    /// The few points that have all but [`CERTAIN`] of the weight, whatever rounding has done to their
    /// energies; `None` unless the energies are large and the points are few.
    pub fn shortlist(&self, control: &Control) -> Result<Option<Vec<Vec<f64>>>> {
        const MOST_NODES: f64 = 1e5;
        let least = self.energy + 2.0 * self.allowance() - CERTAIN.ln();
        let radius = least + (self.positive.log_tail_beyond(2.0 * least) + 2.0 * least);
        if !(self.energy > 100.0 && radius <= 2.0 * least) {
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

    /// The twisted side's phase in turns, for each of its coordinates.
    pub fn turns(&self) -> Vec<f64> {
        self.center.iter().rev().copied().collect()
    }

    /// The value wanted over the sum in which the first `split` levels are twisted and the rest positive.
    pub fn factor(&self, split: usize) -> Wide {
        let volume =
            |pivots: &[Wide]| pivots.iter().map(|&pivot| Wide::from(PI) / pivot).product::<Wide>().sqrt();
        let (twisted, positive) = self.positive.exact.split_at(split);
        // Each level is summed with its clamped pivot, on the side that it is on.
        let summed = self.twisted.exact[positive.len()..].iter().chain(positive);
        let clamped = summed.filter(|&&pivot| pivot < LEAST_PIVOT.into());
        let correction = clamped.map(|&pivot| Wide::from(LEAST_PIVOT) / pivot).product::<Wide>().sqrt();
        correction * if self.wants_twisted { Wide::ONE / volume(positive) } else { volume(twisted) }
    }

    /// Whether clamping has changed the largest term, whose logarithm is then beyond a double's range.
    pub fn is_out_of_range(&self) -> bool {
        let clamped = |(&pivot, &target): (&f64, &f64)| pivot == MOST_PIVOT && target != 0.0;
        let any = |side: &Side<'_>| side.pivots.contains(&MOST_PIVOT);
        match self.omit {
            Omit::DualOrigin => self.twisted.least_diagonal() >= MOST_PIVOT,
            _ if any(&self.positive) => {
                self.energy >= MOST_PIVOT
                    || self.positive.pivots.iter().zip(&self.positive.targets(&self.center)).any(clamped)
            }
            _ => self.energy == f64::MAX,
        }
    }

    /// The allowance for rounding in the logarithm of the value.
    pub fn allowance(&self) -> f64 {
        self.rounding.allowance(self.energy)
    }

    /// The allowance for rounding in the logarithm of [`Self::factor`].
    pub fn factor_allowance(&self, split: usize) -> f64 {
        let is_one = split == if self.wants_twisted { self.dimension() } else { 0 };
        if is_one { 4.0 * crate::numeric::UNIT_ROUNDOFF } else { self.rounding.of_volume() }
    }

    /// The largest integral over some leading levels. It is below their sublattice's sum, and so below the
    /// centered sum.
    fn widest_sublattice(&self) -> Wide {
        let (mut square, mut widest) = (Wide::ONE, Wide::ONE);
        for &pivot in &self.positive.exact {
            square = square * PI / pivot;
            widest = widest.max(square);
        }
        if self.wants_twisted { widest / square } else { widest }.sqrt()
    }

    /// Bounds that cost next to nothing: each level at its peak or its trough, the largest term known,
    /// and `Θ(B, y) ≥ exp(-dist²) Θ(B)` from (7.1.3).
    pub fn known_bounds(&self) -> Interval {
        let (positive, twisted) = (self.factor(0), self.factor(self.dimension()));
        let (peak, dual_peak) = (self.positive.log_peak(), self.twisted.log_peak());
        // What all terms but the origin's can add, also where that is far below rounding.
        let excess = |side: &Side<'_>, peak: f64| match peak {
            peak if peak > 1e-200 => Wide::exp(peak) * -(-peak).exp_m1(),
            _ => Wide::exp(-smallest(side.pivots.iter().copied())) * (3.0 * side.pivots.len() as f64),
        };
        // The volume and the dual peak can be large logarithms that cancel, and each is rounded.
        let cancelling = self.rounding.allowance(twisted.ln().abs() + dual_peak);
        let dual_excess = twisted * excess(&self.twisted, dual_peak) * Wide::exp(cancelling);
        let (lower, upper) = match self.omit {
            Omit::DualOrigin => (-dual_excess, dual_excess),
            Omit::Origin if self.is_centered() => {
                let by_volume = twisted * (1.0 - self.rounding.allowance(0.0)) - positive;
                (
                    (positive * Wide::exp(-self.energy) * 2.0).max(by_volume),
                    positive * excess(&self.positive, peak),
                )
            }
            Omit::Origin => (positive * Wide::exp(-self.energy), positive * Wide::exp(peak)),
            Omit::Nothing => {
                let basis_terms: f64 =
                    self.positive.diagonal().iter().map(|energy| 2.0 * (-energy).exp()).sum();
                let centered = (positive * (1.0 + basis_terms))
                    .max(twisted * Wide::exp(self.twisted.log_trough().max(0.0)))
                    .max(self.widest_sublattice());
                let lower = (positive * Wide::exp(self.positive.log_trough()))
                    .max(centered * Wide::exp(-self.energy));
                let cancelled = twisted - dual_excess * (1.0 + self.rounding.allowance(0.0));
                (lower.max(cancelled), (positive * Wide::exp(peak)).min(twisted + dual_excess))
            }
        };
        let value = if lower > Wide::ZERO { (lower * upper).sqrt() } else { Wide::ZERO };
        let logs = lower.ln().abs().max(upper.ln().abs()) + twisted.ln().abs() + positive.ln().abs();
        let slack = self.rounding.allowance(self.energy + logs.min(1e300));
        Interval::new(lower.min(upper), value, upper).widened(slack)
    }
}
