//! Enumeration of the points themselves, for moments and for sampling from a table.

use super::size::{self, TreeSize, radius_step, rough_nodes};
use super::traverse::{Leaves, traverse};
use super::tree::{Pass, Region, Tree};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::problem::Problem;

/// A pass whose functionals are the coordinates and then, on the twisted side, the phase.
pub struct Listing {
    tree: Tree,
    pass: Pass,
    pub size: TreeSize,
    /// The tail to allow, relative to the weight of the points visited.
    allowed: f64,
}

/// What a listing added up.
pub struct Listed<Sum> {
    pub sum: Sum,
    /// The tempered tail, relative to the weight of the points visited.
    pub tail: f64,
    pub radius: f64,
}

impl Listing {
    /// Plans for a tempered tail of at most `allowed` times the sum; `None` if that is clearly past `most_work`.
    pub fn new(
        problem: &Problem,
        is_twisted: bool,
        (allowed, temper): (f64, f64),
        most_work: f64,
        control: &Control,
    ) -> Result<Option<Self>> {
        let n = problem.dimension();
        let (side, reference) =
            if is_twisted { (&problem.twisted, 0.0) } else { (&problem.positive, problem.dist2) };
        // The second term keeps the largest weight inside when rounding blurs a huge squared distance.
        let radius = reference + 2.0 * problem.allowance() + (2.0 - allowed.ln()) / temper;
        if rough_nodes(&side.gs_norms2, radius) > most_work
            || problem.allowance() > 100.0
            || (n * n * n) as f64 > most_work
        {
            return Ok(None);
        }
        let mut functionals: Vec<Vec<f64>> =
            (0..n).map(|i| (0..n).map(|j| f64::from(i == j)).collect()).collect();
        functionals.extend(is_twisted.then(|| problem.turns()));
        let tree = Tree::new(side.gs_norms2.clone(), |j, i| side.upper[(j, i)], &functionals, None);
        let targets = if is_twisted { vec![0.0; n] } else { side.targets(&problem.center) };
        let root = tree.root(&vec![0.0; functionals.len()], &targets, &[]);
        let mut pass = Pass { root, region: Region::Whole, radius, reference, temper };
        let size = size::tune(&tree, &mut pass, |found| allowed * found.mass.max(1.0), most_work, control)?;
        Ok((size.work <= most_work).then_some(Self { tree, pass, size, allowed }))
    }

    /// Weights are `exp(reference - dist2)`.
    pub fn reference(&self) -> f64 {
        self.pass.reference
    }

    /// The sum over the points, whose total weight `mass` reads off.
    pub fn run<L: Leaves>(
        &self,
        leaves: &L,
        mass: impl Fn(&L::Sum) -> f64,
        control: &Control,
    ) -> Result<Listed<L::Sum>> {
        let mut pass = self.pass.clone();
        let mut passes = 0;
        loop {
            control.stage("enumerating", self.size.work);
            let outcome = traverse(&self.tree, &pass, leaves, 10.0 * self.size.work + 1e8, control)?;
            let total = mass(&outcome.sum);
            // Weights overflow if some point is far better than the best one known.
            let tail = if total > 0.0 && total < 1e250 { outcome.tail / total } else { f64::INFINITY };
            passes += 1;
            if tail <= self.allowed || tail.is_infinite() || passes == 12 {
                return Ok(Listed { sum: outcome.sum, tail, radius: pass.radius });
            }
            pass.radius += radius_step((tail / self.allowed).ln(), pass.radius - pass.reference, passes);
        }
    }
}
