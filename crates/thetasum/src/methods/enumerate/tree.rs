//! The tree of partial points that enumeration walks.
//!
//! A node at some level has its later coordinates chosen. It carries their squared distance and a list of slots,
//! each linear in them: first the caller's functionals, then for each level that remains its center and,
//! if the phase is quadratic, the phase's slope in that coordinate.

use crate::numeric::gauss1d::{log_peak, log_trough};

#[derive(Clone)]
pub struct Tree {
    pub gs_norms2: Vec<f64>,
    pub functionals: usize,
    /// For each level, what a unit of its coordinate adds to each slot that its children keep.
    pub steps: Vec<Vec<f64>>,
    /// For a quadratic phase, the coefficient of each coordinate's square. The phase is functional 0.
    pub squares: Option<Vec<f64>>,
}

/// The part of the tree to visit.
#[derive(Clone, Copy, PartialEq)]
pub enum Region {
    Whole,
    /// All but x = 0.
    Punctured,
    /// One of each pair ±x with x ≠ 0. The centers must be zero.
    Half,
}

/// One pass over a tree.
#[derive(Clone)]
pub struct Pass {
    /// The slots of the root, from [`Tree::root`].
    pub root: Vec<f64>,
    pub region: Region,
    /// Every point with at most this squared distance is visited.
    pub radius: f64,
    /// Weights are `exp(reference - dist2)`, so this should be near the least squared distance.
    pub reference: f64,
    /// The tail that is bounded is `Σ exp(temper (reference - dist2))` over the points left out.
    /// Below 1 it leaves room for factors that grow with the squared distance.
    pub temper: f64,
}

/// What pruning at one level needs.
#[derive(Clone, Copy)]
pub struct Cut {
    pub gs_norm2: f64,
    /// Children up to this squared distance are kept.
    pub radius: f64,
    /// `exp(log_tail - temper * dist2)` bounds the tail under a child that is pruned with that squared distance,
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
        gs_norms2: Vec<f64>,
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
            steps: (0..gs_norms2.len()).map(step).collect(),
            squares: quadratic.map(|quadratic| (0..gs_norms2.len()).map(|i| quadratic(i, i)).collect()),
            gs_norms2,
        }
    }

    /// The root's slots, from the functionals' constants, the levels' centers and the phase's slopes.
    pub fn root(&self, constants: &[f64], targets: &[f64], slopes: &[f64]) -> Vec<f64> {
        let level = |j: usize| [Some(targets[j]), self.squares.as_ref().map(|_| slopes[j])];
        constants.iter().copied().chain((0..self.gs_norms2.len()).flat_map(level).flatten()).collect()
    }

    /// The slot that holds a level's center.
    pub fn center_slot(&self, level: usize) -> usize {
        self.steps[level].len()
    }

    pub fn cuts(&self, pass: &Pass) -> Vec<Cut> {
        let mut peaks = 0.0;
        let mut troughs = 0.0;
        let cut = |&gs_norm2: &f64| {
            let peak = log_peak(pass.temper * gs_norm2);
            let bound = peaks + peak + ((1.0 + (-peak).exp()) / 2.0).ln();
            let cut = Cut {
                gs_norm2,
                radius: pass.radius + peaks,
                log_tail: pass.temper * pass.reference + bound,
                least_share: (troughs - bound).exp(),
            };
            peaks += peak;
            troughs += log_trough(pass.temper * gs_norm2);
            cut
        };
        self.gs_norms2.iter().map(cut).collect()
    }
}

impl Cut {
    /// The first and last child of a node. With `keep_zero` the range reaches the child 0 in any case.
    #[inline(always)]
    pub fn children(&self, dist2: f64, center: f64, keep_zero: bool) -> (f64, f64) {
        let reach = ((self.radius - dist2).max(0.0) / self.gs_norm2).sqrt();
        let first = (center - reach).ceil();
        let last = (center + reach).floor();
        if keep_zero { (first.min(0.0), last.max(0.0)) } else { (first, last) }
    }

    /// The logarithm of the bound on the tail from the pruned child at `offset` from the center outward.
    #[inline(always)]
    pub fn log_tail_from(&self, dist2: f64, offset: f64, temper: f64) -> f64 {
        self.log_tail - temper * (dist2 + self.gs_norm2 * offset * offset)
    }
}

/// A node on the path to x = 0, whose other children each start a subtree.
pub struct Branch {
    pub level: usize,
    pub dist2: f64,
    /// The children's coordinates run over this range, without 0.
    pub children: (f64, f64),
    /// The bound on the tail under the children outside that range.
    pub tail: f64,
}

impl Pass {
    /// The nodes on the path to x = 0, from the root down. They all have the root's slots.
    pub fn branches(&self, tree: &Tree, cuts: &[Cut]) -> Vec<Branch> {
        let mut dist2 = 0.0;
        let branch = |(level, cut): (usize, &Cut)| {
            let center = self.root[tree.center_slot(level)];
            let (first, last) = cut.children(dist2, center, true);
            let tail = |child: f64| cut.log_tail_from(dist2, child - center, self.temper).exp();
            let branch = match self.region {
                Region::Half => Branch { level, dist2, children: (1.0, last), tail: tail(last + 1.0) },
                _ => Branch {
                    level,
                    dist2,
                    children: (first, last),
                    tail: tail(first - 1.0) + tail(last + 1.0),
                },
            };
            dist2 += cut.gs_norm2 * center * center;
            branch
        };
        cuts.iter().enumerate().rev().map(branch).collect()
    }
}
