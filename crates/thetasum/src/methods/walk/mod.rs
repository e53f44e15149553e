//! `walk`: sequential importance sampling of `Θ = Σ exp(-(x - y)ᵀB(x - y))`.
//!
//! A path chooses one coordinate after another from a one-dimensional discrete Gaussian (Klein, 2000), and its
//! weight is the product of their masses, whose mean is Θ. A look-ahead makes the weights more even, and a beam
//! follows many paths at once. Weights can be heavy-tailed, and then the estimate is too low while its variance
//! looks small, so pilot runs must pass every check before a main run is trusted.

pub mod beam;
pub mod envelope;
pub mod field;
mod hidden;
mod look_ahead;
pub mod moments;
pub mod paths;
pub mod pilots;
mod planted;
pub mod proposal;
mod refresh;
mod step;

use std::sync::Arc;

use self::beam::{Beam, Payoff};
use self::pilots::{Candidate, Demand};
use super::SumMethod;
use super::estimate::Estimate;
use super::monte_carlo::{Pilot, checks, least_paths, pilot_tally};
use super::offer::{Goal, Offer, Offers};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::numeric::largest;
use crate::numeric::tally::Tally;
use crate::problem::{Problem, Target};

pub const METHOD: SumMethod =
    SumMethod { on_lattice: field::on_lattice, ..SumMethod::new(Method::Walk, on_block) };

/// A beam's pilot is this many independent beams.
const BEAM_REPLICAS: f64 = 32.0;
const LEAST_BEAM_WIDTH: usize = 64;
/// Bounds one beam's memory.
const MOST_BEAM_ENTRIES: usize = 1 << 23;

fn on_block(problem: &Arc<Problem>, goal: Goal, control: &Control) -> Result<Offers<Estimate>> {
    Ok(match problem.target {
        _ if !goal.may_sample() => Vec::new(),
        Target::DualNonzero => Vec::new(),
        // A point that ties with the best may then lie beyond all paths, and a search has shown that it can list them.
        _ if problem.dist2_is_least
            && problem.dist2.min(largest(problem.positive.gs_norms2.clone())) > beam::depth() =>
        {
            Vec::new()
        }
        Target::Nonzero => vec![offer(problem.clone(), Payoff::NonzeroMass, goal, control)],
        Target::Sum | Target::OverVolume => vec![offer(problem.clone(), Payoff::Mass, goal, control)],
    })
}

/// The step that runs the pilots of independent paths. Beams follow where those are uneven or do not apply.
pub fn offer(problem: Arc<Problem>, payoff: Payoff, goal: Goal, control: &Control) -> Offer<Estimate> {
    let n = problem.dimension();
    let mut sides = vec![problem.clone()];
    if payoff == Payoff::Mass && problem.is_centered() {
        sides.push(Arc::new(problem.mirrored()));
    }
    let floor = least_paths(goal, control) * cost::path(n, size_of::<f32>());
    Offer::step(pilots::work(n) * sides.len() as f64, floor, move |rival, control| {
        let candidates = pilots::run(
            &sides,
            payoff,
            Demand::of_sum(goal.random_tolerance),
            Goal { most_work: goal.most_work.min(2.0 * rival), ..goal },
            control,
        )?;
        let mut offers = Vec::new();
        if payoff == Payoff::Mass {
            offers.extend(
                candidates
                    .first()
                    .map(|best| best.pilot.clone().offer(best.source.clone(), Method::Walk, goal, control)),
            );
        }
        if payoff != Payoff::Mass || candidates.first().is_some_and(|best| !best.is_even()) {
            let mut rungs = Vec::<Rung>::new();
            // A beam has no use for a look-ahead of each path.
            for candidate in candidates.into_iter().filter(|own| own.proposal.inverse.is_none()) {
                // Where paths are this uneven, a look-ahead that looks better may only have hidden the tail.
                let is_usable = candidate.proposal.is_klein
                    || candidate.pilot.failed.is_none()
                    || problem.skew < pilots::LITTLE_SKEW;
                if is_usable && rungs.iter().all(|rung| !Arc::ptr_eq(&rung.paths.side, &candidate.side)) {
                    rungs.push(Rung { paths: candidate, narrower: None });
                }
            }
            offers.extend(Beams { rungs, payoff, goal, width: LEAST_BEAM_WIDTH }.step(control));
        }
        Ok(offers)
    })
}

/// A beam on each side, which grows until two widths in a row agree and the wider one is steady.
struct Beams {
    rungs: Vec<Rung>,
    payoff: Payoff,
    goal: Goal,
    width: usize,
}

struct Rung {
    paths: Candidate,
    narrower: Option<Tally>,
}

impl Beams {
    fn step(self, control: &Control) -> Option<Offer<Estimate>> {
        let n = self.rungs.first()?.paths.side.dimension();
        let one_side = BEAM_REPLICAS * self.width as f64 * cost::beam_path(n);
        let work = one_side * self.rungs.len() as f64;
        let floor = one_side.max(least_paths(self.goal, control) * cost::beam_path(n));
        let is_only_way = self.payoff != Payoff::Mass && self.width == LEAST_BEAM_WIDTH;
        // No width steadies weights that are mostly rounding.
        let is_sharp = self.rungs[0].paths.side.allowance() < 1.0;
        let fits = is_sharp && self.goal.allows_step(work, floor) && self.width * n <= MOST_BEAM_ENTRIES;
        (fits || is_only_way).then(|| Offer::step(work, floor, move |_, control| self.grow(work, control)))
    }

    fn grow(mut self, work: f64, control: &Control) -> Result<Offers<Estimate>> {
        control.stage("growing the beam", work);
        let mut piloted = Vec::new();
        for (Rung { paths, narrower }, side) in self.rungs.iter_mut().zip(0..) {
            let beam = Beam {
                proposal: paths.proposal.clone(),
                width: self.width,
                payoff: self.payoff,
                symmetric: paths.side.is_centered(),
            };
            let tally = pilot_tally(&beam, self.width as u64 + side, BEAM_REPLICAS, control)?;
            if beam.may_drop_its_sum(tally.log_mean()) {
                continue;
            }
            let failed = checks::beams(&tally, narrower.as_ref());
            *narrower = Some(tally.clone());
            let pilot = Pilot {
                paths: self.width as f64,
                failed,
                ..pilots::of(&paths.side, tally, paths.searched, self.goal)
            };
            piloted.push((pilot.testify(), beam));
        }
        let is_done = piloted.is_empty() || piloted.iter().any(|(pilot, _)| pilot.check().is_none());
        let offer =
            |(pilot, beam): (Pilot, Beam)| pilot.offer(Arc::new(beam), Method::Walk, self.goal, control);
        let mut offers: Offers<Estimate> = piloted.into_iter().map(offer).collect();
        if !is_done {
            offers.extend(Self { width: 4 * self.width, ..self }.step(control));
        }
        Ok(offers)
    }
}
