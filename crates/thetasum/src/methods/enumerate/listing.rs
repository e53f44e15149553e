//! Enumeration of the points themselves, for moments and for sampling from a table.

use super::size::{self, Survey, radius_step, rough_nodes};
use super::traverse::{Leaves, traverse};
use super::tree::{Part, Sweep, Tree};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::problem::Problem;

/// A sweep whose functionals are the coordinates and then, on the twisted side, the phase.
pub struct Listing {
    tree: Tree,
    sweep: Sweep,
    pub survey: Survey,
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
            if is_twisted { (&problem.twisted, 0.0) } else { (&problem.positive, problem.energy) };
        // The second term keeps the largest weight inside when rounding blurs a huge energy.
        let radius = reference + 2.0 * problem.allowance() + (2.0 - allowed.ln()) / temper;
        if rough_nodes(&side.pivots, radius) > most_work
            || problem.allowance() > 100.0
            || (n * n * n) as f64 > most_work
        {
            return Ok(None);
        }
        let mut functionals: Vec<Vec<f64>> =
            (0..n).map(|i| (0..n).map(|j| f64::from(i == j)).collect()).collect();
        functionals.extend(is_twisted.then(|| problem.turns()));
        let tree = Tree::new(side.pivots.clone(), |j, i| side.upper[(j, i)], &functionals, None);
        let targets = if is_twisted { vec![0.0; n] } else { side.targets(&problem.center) };
        let root = tree.root(&vec![0.0; functionals.len()], &targets, &[]);
        let mut sweep = Sweep { root, part: Part::Whole, radius, reference, temper };
        let survey =
            size::tune(&tree, &mut sweep, |found| allowed * found.mass.max(1.0), most_work, control)?;
        Ok((survey.work <= most_work).then_some(Self { tree, sweep, survey, allowed }))
    }

    /// Weights are `exp(reference - energy)`.
    pub fn reference(&self) -> f64 {
        self.sweep.reference
    }

    /// The sum over the points, whose total weight `mass` reads off.
    pub fn run<L: Leaves>(
        &self,
        leaves: &L,
        mass: impl Fn(&L::Sum) -> f64,
        control: &Control,
    ) -> Result<Listed<L::Sum>> {
        let (mut sweep, mut passes) = (self.sweep.clone(), 0);
        loop {
            control.stage("enumerating", self.survey.work);
            let outcome = traverse(&self.tree, &sweep, leaves, 10.0 * self.survey.work + 1e8, control)?;
            let total = mass(&outcome.sum);
            // Weights overflow if some point is far better than the best one known.
            let tail = if total > 0.0 && total < 1e250 { outcome.tail / total } else { f64::INFINITY };
            passes += 1;
            if tail <= self.allowed || tail.is_infinite() || passes == 12 {
                return Ok(Listed { sum: outcome.sum, tail, radius: sweep.radius });
            }
            sweep.radius += radius_step((tail / self.allowed).ln(), sweep.radius - sweep.reference, passes);
        }
    }
}
