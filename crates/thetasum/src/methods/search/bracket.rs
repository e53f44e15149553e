//! Bounds on the squared distance to a lattice, and the searches in one basis that narrow them.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use faer::Mat;

use crate::call::control::Control;
use crate::call::error::Result;
use crate::call::options::Options;
use crate::methods::search::closest::Closest;
use crate::numeric::allowance;
use crate::numeric::matrix::Matrix;
use crate::numeric::spectrum::Spectrum;
use crate::numeric::wide::Wide;
use crate::problem::{Placed, Side};

/// A pass names the closest point only if its squared distance is known to this part.
pub const MOST_ROUNDING: f64 = 1e-8;

#[derive(Clone, Copy)]
pub struct Bound {
    pub norm2: Wide,
    pub source: &'static str,
}

/// Lattice points in rows, nearest first, with their squared distances and the allowance for the relative error
/// of those.
#[derive(Clone)]
pub struct Candidates {
    pub points: Matrix,
    pub norms2: Vec<Wide>,
    pub rounding: f64,
}

#[derive(Clone)]
pub struct Bracket {
    pub lower: Bound,
    pub upper: Bound,
    pub closest: Option<Candidates>,
    pub is_exact: bool,
}

impl Default for Bracket {
    fn default() -> Self {
        let none = |norm2| Bound { norm2, source: "none" };
        Self { lower: none(Wide::ZERO), upper: none(Wide::INFINITY), closest: None, is_exact: false }
    }
}

impl Bracket {
    pub fn raise(&mut self, bound: Bound) {
        self.lower = if bound.norm2 > self.lower.norm2 { bound } else { self.lower };
    }

    pub fn cap(&mut self, bound: Bound) {
        self.upper = if bound.norm2 < self.upper.norm2 { bound } else { self.upper };
    }

    /// Takes in lattice points, with the name of the proof if no others are closer.
    pub fn offer(&mut self, candidate: Candidates, proof: Option<&'static str>) {
        let upper = candidate.norms2[0] * (1.0 + candidate.rounding);
        self.cap(Bound { norm2: upper, source: "point" });
        if let Some(source) = proof {
            self.lower = Bound { norm2: candidate.norms2[0] * (1.0 - candidate.rounding).max(0.0), source };
            self.upper = Bound { norm2: upper, source };
            self.is_exact = true;
        }
        if proof.is_some() || self.closest.as_ref().is_none_or(|best| candidate.norms2 < best.norms2) {
            self.closest = Some(candidate);
        }
    }

    /// The half-width in the logarithm of the distance, beside rounding. Bounds say nothing of further points.
    pub fn error(&self) -> f64 {
        if self.is_exact {
            return 0.0;
        }
        let is_single = self.closest.as_ref().is_none_or(|best| best.norms2.len() == 1);
        if is_single { (self.upper.norm2 / self.lower.norm2).ln() / 4.0 } else { f64::INFINITY }
    }

    pub fn meets(&self, options: &Options) -> bool {
        self.is_exact || options.rel_tol.is_some_and(|tolerance| self.error() <= tolerance)
    }
}

/// A point of the blocks so far: the ranks of its part in the earlier ones and in the last, and its squared distance.
#[derive(Clone, Copy, PartialEq)]
struct Pair {
    ranks: [usize; 2],
    norm2: Wide,
}

impl Eq for Pair {}

impl Ord for Pair {
    /// The nearest is the greatest, and so leaves a heap first.
    fn cmp(&self, other: &Self) -> Ordering {
        other.norm2.partial_cmp(&self.norm2).unwrap_or(Ordering::Equal).then(other.ranks.cmp(&self.ranks))
    }
}

impl PartialOrd for Pair {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// The `count` nearest points that join one of `before` with one of a further block.
fn nearest_pairs(before: &[Pair], search: &Closest, count: usize) -> Vec<Pair> {
    let pair =
        |i: usize, j: usize| Some(Pair { ranks: [i, j], norm2: before.get(i)?.norm2 + search.norm2_of(j)? });
    let mut waiting = BinaryHeap::from_iter(pair(0, 0));
    // Each pair waits for one that is no further.
    let next = || {
        let nearest = waiting.pop()?;
        let [i, j] = nearest.ranks;
        waiting.extend(pair(i + 1, j));
        waiting.extend((i == 0).then(|| pair(0, j + 1)).flatten());
        Some(nearest)
    };
    std::iter::from_fn(next).take(count).collect()
}

/// The searches in all blocks of one basis.
pub struct Searches {
    pub placed: Placed,
    count: usize,
    blocks: Vec<Closest>,
}

impl Searches {
    pub fn new(placed: Placed, count: usize) -> Self {
        let blocks = placed
            .reduced
            .blocks
            .iter()
            .map(|block| Closest::new(&block.form, &block.pick(&placed.located.rest), count));
        Self { blocks: blocks.collect(), count, placed }
    }

    fn rounding(&self) -> f64 {
        self.placed.reduced.relative_rounding() + allowance::distance(self.placed.reduced.rank)
    }

    /// The predicted work of a proof.
    pub fn cost(&self, control: &Control) -> Result<f64> {
        self.blocks.iter().map(|search| search.cost(control)).sum()
    }

    /// Runs a step in every block, and records where that leaves the search even if it was stopped.
    pub fn step(
        &mut self,
        bracket: &mut Bracket,
        work: impl FnMut(&mut Closest) -> Result<()>,
    ) -> Result<()> {
        let outcome = self.blocks.iter_mut().try_for_each(work);
        let Placed { reduced, located, .. } = &self.placed;
        let mut stages = vec![vec![Pair { ranks: [0, 0], norm2: located.off_span }]];
        for search in &self.blocks {
            stages.push(nearest_pairs(&stages[stages.len() - 1], search, self.count));
        }
        let best = &stages[self.blocks.len()];
        let mut coefficients = Mat::zeros(reduced.rank, best.len());
        let mut ranks = Vec::from_iter(0..best.len());
        for ((block, search), stage) in reduced.blocks.iter().zip(&self.blocks).zip(&stages[1..]).rev() {
            for (k, rank) in ranks.iter_mut().enumerate() {
                let [earlier, own] = stage[*rank].ranks;
                block.members.iter().zip(search.point(own)).for_each(|(&i, x)| coefficients[(i, k)] = x);
                *rank = earlier;
            }
        }
        let embedding = reduced.embedding(&located.whole);
        let candidate = Candidates {
            points: embedding.points(coefficients.as_ref()).into_matrix(best.len(), embedding.dimension()),
            norms2: best.iter().map(|pair| pair.norm2).collect(),
            rounding: self.rounding(),
        };
        bracket.offer(candidate, self.blocks.iter().all(|search| search.is_proved).then_some("enumeration"));
        outcome
    }

    /// Lower bounds for each block, from a projection and from the least eigenvalue.
    pub fn raise(&self, bracket: &mut Bracket, most_work: f64, control: &Control) -> Result<()> {
        let Placed { reduced, located, .. } = &self.placed;
        let open = self.blocks.iter().filter(|search| !search.is_proved).count().max(1);
        let mut projected = located.off_span;
        let mut by_eigenvalue = located.off_span;
        for (block, search) in reduced.blocks.iter().zip(&self.blocks) {
            projected = projected + search.projected_norm2(most_work / open as f64, control)?;
            if search.is_proved {
                by_eigenvalue = by_eigenvalue + search.norm2();
                continue;
            }
            let unit = block.form.primal.gs_norms2[0];
            let gram = Side::new(&block.form.primal, Wide::ONE / unit).gram(control)?;
            let rounded: f64 = block.pick(&located.rest).iter().map(|y| (y - y.round()).powi(2)).sum();
            by_eigenvalue =
                by_eigenvalue + unit * (Spectrum::enclose(gram.as_ref(), control)?.least.max(0.0) * rounded);
        }
        bracket.raise(Bound { norm2: projected * (1.0 - self.rounding()), source: "projection" });
        bracket.raise(Bound { norm2: by_eigenvalue * (1.0 - self.rounding()), source: "eigenvalue" });
        Ok(())
    }
}
