//! The values that each level takes about one center, with the cost and the errors that follow from them.

use std::f64::consts::PI;
use std::sync::Arc;

use dashu_int::IBig;

use super::ranges::{Need, Ranges};
use crate::call::cost;
use crate::call::error::Result;
use crate::lattice::thin::ThinForm;
use crate::numeric::{allowance, largest};
use crate::problem::{Offset, Sum};

/// Past this exponent of a level's own weight, the tables are unlikely to fit doubles.
const STEEP: f64 = 400.0;

pub struct Window {
    pub form: Arc<ThinForm>,
    pub ranges: Arc<Ranges>,
    pub need: Need,
    /// By coordinate, the integer that values are counted from.
    pub whole: Vec<IBig>,
    /// By level: the rest of the center, the phase in turns if there is one, the least value and the number of values.
    pub center: Vec<f64>,
    pub turns: Vec<f64>,
    pub least: Vec<f64>,
    pub counts: Vec<usize>,
}

/// What a pass takes.
#[derive(Clone, Copy, Default)]
pub struct Size {
    /// In plain doubles.
    pub work: f64,
    pub terms: f64,
    /// The entries of all tables, and the most that are held at once if each is dropped after its use.
    pub entries: f64,
    pub most_held: f64,
    /// How much dearer the numbers are that the tables are likely to need.
    pub slowdown: f64,
}

/// For levels with these numbers of values.
pub fn size(form: &ThinForm, values: impl Fn(usize) -> f64) -> Size {
    let states = |level: usize| form.front(level).map(&values).product::<f64>();
    let mut size = Size { slowdown: 1.0, ..Size::default() };
    let mut held = 0.0;
    for level in 0..form.dimension() {
        let (own, count) = (states(level), values(level));
        let (links, weights) =
            form.links(level).fold((0, count), |all, link| (all.0 + 1, all.1 + count * values(link.0)));
        size.work +=
            cost::transfer_level(own, count, (links.max(1) + form.children(level).len()) as f64, weights);
        size.terms += own * count;
        size.entries += own;
        size.most_held = size.most_held.max(held + own + 2.0 * weights);
        held += own - form.children(level).map(states).sum::<f64>();
    }
    size
}

impl Window {
    pub fn new(sum: &Sum, form: Arc<ThinForm>, ranges: Arc<Ranges>, need: Need) -> Result<Self> {
        let (Offset::Center(given) | Offset::Phase(given), whole) = sum.offset(&IBig::ONE)?;
        let given = Vec::from_iter(form.order.iter().map(|&i| given[i]));
        let (center, turns) =
            if need.has_phase { (vec![0.0; given.len()], given) } else { (given, Vec::new()) };
        let least = Vec::from_iter(center.iter().zip(&ranges.radii).map(|(y, radius)| (y - radius).ceil()));
        let count = |level: usize| {
            ((center[level] + ranges.radii[level]).floor() - least[level] + 1.0).max(1.0) as usize
        };
        let counts = (0..least.len()).map(count).collect();
        Ok(Self { form, ranges, need, whole, center, turns, least, counts })
    }

    pub fn dimension(&self) -> usize {
        self.counts.len()
    }

    /// The value with this index, less the center.
    #[inline(always)]
    pub fn gap(&self, level: usize, index: usize) -> f64 {
        self.least[level] + index as f64 - self.center[level]
    }

    pub fn diagonal(&self, level: usize) -> f64 {
        self.need.scale * self.form.matrix.diagonal[level]
    }

    /// A level's links to later ones, each with the factor of the two gaps in the squared distance.
    pub fn links(&self, level: usize) -> impl Iterator<Item = (usize, f64)> {
        self.form.links(level).map(|(other, entry)| (other, 2.0 * self.need.scale * entry))
    }

    pub fn size(&self) -> Size {
        let is_steep = (0..self.dimension())
            .any(|level| self.diagonal(level) * self.ranges.radii[level].powi(2) > STEEP);
        let slowdown = if is_steep { cost::TRANSFER_WIDE } else { 1.0 };
        Size { slowdown, ..size(&self.form, |level| self.counts[level] as f64) }
    }

    /// The part of the sum that the ranges leave out.
    pub fn left_out(&self) -> f64 {
        (2.0 * self.dimension() as f64 * (-self.need.depth).exp()).exp_m1()
    }

    /// For the relative error of one term of a level, beside that of its exponents.
    pub fn term_rounding(&self, level: usize) -> f64 {
        let tables = 1 + self.form.links(level).count() + self.form.children(level).len();
        allowance::transfer_term(tables, self.counts[level])
    }

    /// The part by which the true form may differ from the thin one.
    pub fn slack(&self) -> f64 {
        self.form.slack + self.form.dropped * self.ranges.inverse_size
    }

    /// The part by which a squared distance may be off. Its terms cancel by at most the ratio of the largest eigenvalue
    /// of their sizes to the form's least.
    pub fn dist2_rounding(&self) -> f64 {
        let matrix = &self.form.matrix;
        let row = |j: usize| {
            matrix
                .links
                .entries(j)
                .map(|(i, link)| link.abs() / (matrix.diagonal[i] * matrix.diagonal[j]).sqrt())
                .sum::<f64>()
        };
        let cancellation = (1.0 + largest((0..self.dimension()).map(row))) * self.ranges.inverse_size;
        allowance::TRANSFER_EXPONENT * cancellation + self.slack()
    }

    fn gs_norms2(&self) -> impl Iterator<Item = f64> {
        self.form.factor.gs_norms2.iter().map(|own| own * self.need.scale)
    }

    /// A bound on the mean squared distance of a positive sum with these GS norms. By Jensen's inequality it is at most
    /// `2 ln(Θ(scale / 2) / Θ(scale))`, and one level sums to at most `1 + √(π / GS norm)`.
    fn mean_dist2(gs_norms2: impl Iterator<Item = f64>, log_sum: f64) -> f64 {
        2.0 * (gs_norms2.map(|own| (2.0 * PI / own).sqrt().ln_1p()).sum::<f64>() - log_sum).max(0.0)
    }

    /// The error in the logarithm of a sum with a center.
    pub fn error(&self, log_sum: f64) -> f64 {
        let terms: f64 = (0..self.dimension()).map(|level| self.term_rounding(level)).sum();
        let mean_dist2 = Self::mean_dist2(self.gs_norms2(), log_sum);
        let mut rounding = 1.1 * self.dist2_rounding() * mean_dist2;
        // Past the integers of a double, every product also rounds the exponent of a number of any size.
        if rounding > 1.0 {
            rounding *= self.dimension() as f64;
        }
        rounding += terms;
        rounding - (-self.left_out().min(1.0)).ln_1p()
    }

    /// What the slack adds to the error in the logarithm of a sum with a phase, from the positive sum over the dual.
    pub fn error_of_dual(&self, log_sum: f64) -> f64 {
        let log_volume: f64 = self.gs_norms2().map(|own| (PI / own).ln() / 2.0).sum();
        let dist2 = Self::mean_dist2(self.gs_norms2().map(|own| PI * PI / own), log_sum - log_volume);
        1.1 * self.slack() * (dist2 + self.dimension() as f64 / 2.0)
    }
}
