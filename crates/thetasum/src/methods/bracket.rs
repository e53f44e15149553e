//! Bounds on the squared distance to a lattice, and the searches in one basis that narrow them.

use super::closest::Closest;
use crate::call::control::Control;
use crate::call::error::Result;
use crate::call::options::Options;
use crate::numeric::allowance;
use crate::numeric::matrix::Matrix;
use crate::numeric::spectrum::Spectrum;
use crate::numeric::wide::Wide;
use crate::problem::{Placed, Side};

#[derive(Clone, Copy)]
pub struct Bound {
    pub norm2: Wide,
    pub source: &'static str,
}

/// A lattice point, with the allowance for the relative error of its squared distance.
#[derive(Clone)]
pub struct Candidate {
    pub point: Matrix,
    pub norm2: Wide,
    pub rounding: f64,
}

#[derive(Clone)]
pub struct Bracket {
    pub lower: Bound,
    pub upper: Bound,
    pub closest: Option<Candidate>,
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

    /// Takes in a lattice point, with the name of the proof if none is closer.
    pub fn offer(&mut self, candidate: Candidate, proof: Option<&'static str>) {
        let upper = candidate.norm2 * (1.0 + candidate.rounding);
        self.cap(Bound { norm2: upper, source: "point" });
        if let Some(source) = proof {
            self.lower = Bound { norm2: candidate.norm2 * (1.0 - candidate.rounding).max(0.0), source };
            self.upper = Bound { norm2: upper, source };
            self.is_exact = true;
        }
        if proof.is_some() || self.closest.as_ref().is_none_or(|best| candidate.norm2 < best.norm2) {
            self.closest = Some(candidate);
        }
    }

    pub fn meets(&self, options: &Options) -> bool {
        self.is_exact
            || options
                .rel_tol
                .is_some_and(|tolerance| (self.upper.norm2 / self.lower.norm2).ln() <= 4.0 * tolerance)
    }
}

/// The searches in all blocks of one basis.
pub struct Searches {
    pub placed: Placed,
    blocks: Vec<Closest>,
}

impl Searches {
    pub fn new(placed: Placed) -> Self {
        let blocks = placed
            .reduced
            .blocks
            .iter()
            .map(|block| Closest::new(&block.form, &block.pick(&placed.located.rest)));
        Self { blocks: blocks.collect(), placed }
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
        let mut point = vec![0.0; reduced.rank];
        reduced
            .blocks
            .iter()
            .zip(&self.blocks)
            .for_each(|(block, search)| block.scatter(&search.point, &mut point));
        let norm2 = located.off_span + self.blocks.iter().map(Closest::norm2).sum::<Wide>();
        let candidate = Candidate {
            point: reduced.embedding(&located.whole).point(&point),
            norm2,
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
