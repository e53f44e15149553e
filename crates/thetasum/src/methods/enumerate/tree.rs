//! The tree of partial points that enumeration walks.
//!
//! A node at some level has its later coordinates chosen. It carries their energy and a list of slots,
//! each linear in them: first the caller's functionals, then for each level that remains its center and,
//! if the phase is quadratic, the phase's slope in that coordinate.

use crate::numeric::gauss1d::{log_peak, log_trough};

pub struct Tree {
    pub pivots: Vec<f64>,
    pub functionals: usize,
    /// For each level, what a unit of its coordinate adds to each slot that its children keep.
    pub steps: Vec<Vec<f64>>,
    /// For a quadratic phase, the coefficient of each coordinate's square. The phase is functional 0.
    pub squares: Option<Vec<f64>>,
}

/// The part of the tree to visit.
#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    Whole,
    /// All but x = 0.
    Punctured,
    /// One of each pair ±x with x ≠ 0. The centers must be zero.
    Half,
}

/// One pass over a tree.
#[derive(Clone)]
pub struct Sweep {
    /// The slots of the root, from [`Tree::root`].
    pub root: Vec<f64>,
    pub part: Part,
    /// Every point with at most this energy is visited.
    pub radius: f64,
    /// Weights are `exp(reference - energy)`, so this should be near the least energy.
    pub reference: f64,
    /// The tail that is bounded is `Σ exp(temper (reference - energy))` over the points left out.
    /// Below 1 it leaves room for factors that grow with the energy.
    pub temper: f64,
}

/// What pruning at one level needs.
#[derive(Clone, Copy)]
pub struct Cut {
    pub pivot: f64,
    /// Children up to this energy are kept.
    pub radius: f64,
    /// `exp(log_tail - temper * energy)` bounds the tail under a child that is pruned with that energy,
    /// and under all its siblings further out: they weigh at most `Σ_(k≥0) exp(-d k²)` times as much,
    /// and each level below them sums to at most its peak.
    pub log_tail: f64,
    /// The tail is at least this part of its bound: the child alone, and each level at its trough.
    pub least_share: f64,
}

impl Tree {
    /// `mu(j, i)` is the Gram-Schmidt coefficient, for j < i. Each functional has one coefficient for
    /// each coordinate. `quadratic(j, i)`, for j ≤ i, is the coefficient of `x_j x_i` in functional 0.
    pub fn new(
        pivots: Vec<f64>,
        mu: impl Fn(usize, usize) -> f64,
        functionals: &[Vec<f64>],
        quadratic: Option<&dyn Fn(usize, usize) -> f64>,
    ) -> Self {
        let step = |i: usize| {
            let below = (0..i).flat_map(|j| [Some(-mu(j, i)), quadratic.map(|quadratic| quadratic(j, i))]);
            functionals.iter().map(|functional| functional[i]).chain(below.flatten()).collect()
        };
        Self {
            functionals: functionals.len(),
            steps: (0..pivots.len()).map(step).collect(),
            squares: quadratic.map(|quadratic| (0..pivots.len()).map(|i| quadratic(i, i)).collect()),
            pivots,
        }
    }

    /// The root's slots, from the functionals' constants, the levels' centers and the phase's slopes.
    pub fn root(&self, constants: &[f64], targets: &[f64], slopes: &[f64]) -> Vec<f64> {
        let level = |j: usize| [Some(targets[j]), self.squares.as_ref().map(|_| slopes[j])];
        constants.iter().copied().chain((0..self.pivots.len()).flat_map(level).flatten()).collect()
    }

    /// The slot that holds a level's center.
    pub fn center_slot(&self, level: usize) -> usize {
        self.steps[level].len()
    }

    pub fn cuts(&self, sweep: &Sweep) -> Vec<Cut> {
        let (mut peaks, mut troughs) = (0.0, 0.0);
        let cut = |&pivot: &f64| {
            let peak = log_peak(sweep.temper * pivot);
            let bound = peaks + peak + ((1.0 + (-peak).exp()) / 2.0).ln();
            let cut = Cut {
                pivot,
                radius: sweep.radius + peaks,
                log_tail: sweep.temper * sweep.reference + bound,
                least_share: (troughs - bound).exp(),
            };
            peaks += peak;
            troughs += log_trough(sweep.temper * pivot);
            cut
        };
        self.pivots.iter().map(cut).collect()
    }
}

impl Cut {
    /// The first and last child of a node. With `keep_zero` the range reaches the child 0 in any case.
    #[inline(always)]
    pub fn children(&self, energy: f64, center: f64, keep_zero: bool) -> (f64, f64) {
        let reach = ((self.radius - energy).max(0.0) / self.pivot).sqrt();
        let (first, last) = ((center - reach).ceil(), (center + reach).floor());
        if keep_zero { (first.min(0.0), last.max(0.0)) } else { (first, last) }
    }

    /// The logarithm of the bound on the tail from the pruned child at `offset` from the center outward.
    #[inline(always)]
    pub fn log_tail_from(&self, energy: f64, offset: f64, temper: f64) -> f64 {
        self.log_tail - temper * (energy + self.pivot * offset * offset)
    }
}

/// A node on the path to x = 0, whose other children each start a subtree.
pub struct Branch {
    pub level: usize,
    pub energy: f64,
    /// The children's coordinates run over this range, without 0.
    pub children: (f64, f64),
    /// The bound on the tail under the children outside that range.
    pub tail: f64,
}

impl Sweep {
    /// The nodes on the path to x = 0, from the root down. They all have the root's slots.
    pub fn branches(&self, tree: &Tree, cuts: &[Cut]) -> Vec<Branch> {
        let mut energy = 0.0;
        let branch = |(level, cut): (usize, &Cut)| {
            let center = self.root[tree.center_slot(level)];
            let (first, last) = cut.children(energy, center, true);
            let tail = |child: f64| cut.log_tail_from(energy, child - center, self.temper).exp();
            let branch = match self.part {
                Part::Half => Branch { level, energy, children: (1.0, last), tail: tail(last + 1.0) },
                _ => Branch {
                    level,
                    energy,
                    children: (first, last),
                    tail: tail(first - 1.0) + tail(last + 1.0),
                },
            };
            energy += cut.pivot * center * center;
            branch
        };
        cuts.iter().enumerate().rev().map(branch).collect()
    }
}
