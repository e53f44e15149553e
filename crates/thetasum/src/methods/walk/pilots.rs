//! Pilot runs of independent paths: Klein's on each side, and then look-aheads while they can pay for themselves.

use std::sync::Arc;

use super::beam::Payoff;
use super::hidden::hides_weight;
use super::look_ahead::{MOST_SKEW, look_ahead};
use super::paths::Paths;
use super::planted;
use super::proposal::Proposal;
use super::refresh::PERIOD;
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::{Result, unless_stopped};
use crate::methods::monte_carlo::checks::{self, LargestTerm};
use crate::methods::monte_carlo::{Pilot, Source, Weights, pilot_tally};
use crate::methods::offer::Goal;
use crate::numeric::random::Streams;
use crate::numeric::tally::{Tally, Witnesses};
use crate::numeric::{allowance, memory};
use crate::problem::Problem;

/// Above this relative variance, independent paths are compared with a beam.
const EVEN_VARIANCE: f64 = 1.0;
/// Past this skew a basis couples its levels too strongly for a look-ahead to rescue very uneven paths.
pub const LITTLE_SKEW: f64 = 3.0;
const MOST_SKEWED_VARIANCE: f64 = 10.0;
/// A pilot has enough paths to show a tail, and no more than its statistics can use.
const PILOT_PATHS: [f64; 2] = [1024.0, 65536.0];

/// What a question needs of the paths, which decides how much a lower variance is worth.
#[derive(Clone, Copy)]
pub struct Demand {
    /// The paths that it takes if all weigh the same, and how many more for each unit of relative variance.
    paths: f64,
    per_variance: f64,
    /// The work for each path beside drawing it.
    overhead: f64,
}

impl Demand {
    pub fn of_sum(tolerance: f64) -> Self {
        Self {
            paths: (3.0 / tolerance).max(PILOT_PATHS[0]),
            per_variance: 9.0 / tolerance.powi(2),
            overhead: 0.0,
        }
    }

    /// For weighted means that are as good as those of so many exact draws.
    pub fn of_means(draws: f64, overhead: f64) -> Self {
        Self { paths: draws, per_variance: draws, overhead }
    }

    /// For rejection against a cap, which is about `exp(6 deviations)` times the mean weight.
    pub fn of_draws(draws: f64) -> Self {
        Self { paths: draws, per_variance: 50.0 * draws, overhead: 0.0 }
    }

    fn work(self, pilot: &Pilot, variance: f64, path: f64) -> f64 {
        (self.paths + self.per_variance * variance).max(pilot.least_paths) * (self.overhead + path)
    }
}

/// A proposal on one side, with the pilot run of its independent paths.
pub struct Candidate {
    pub side: Arc<Problem>,
    pub proposal: Arc<Proposal>,
    pub source: Arc<Weights>,
    pub pilot: Pilot,
    /// Up to this squared distance, a search has found no point but x = 0.
    pub searched: f64,
}

impl Candidate {
    pub fn is_even(&self) -> bool {
        self.pilot.check().is_none() && self.pilot.tally.relative_variance() <= EVEN_VARIANCE
    }

    /// The work for a demand, or the unevenness if the pilot has failed. Less is better.
    fn rank(&self, demand: Demand) -> (bool, f64) {
        match self.pilot.failed {
            None => (
                false,
                demand.work(&self.pilot, self.pilot.tally.relative_variance(), self.source.weight_cost()),
            ),
            Some(_) => (true, self.pilot.tally.standard_error()),
        }
    }
}

/// The work of [`run`] for each side, with few iterations of the look-ahead.
pub fn work(n: usize) -> f64 {
    let path = cost::path(n, size_of::<f32>());
    2.0 * (cost::PILOT / path).clamp(PILOT_PATHS[0], PILOT_PATHS[1]) * path + 3.0 * cost::factorisation(n)
}

/// The best independent paths on the positive side, for questions about the points themselves.
pub fn best_paths(
    problem: &Arc<Problem>,
    demand: Demand,
    goal: Goal,
    control: &Control,
) -> Result<Candidate> {
    run(std::slice::from_ref(problem), Payoff::Mass, demand, goal, control)?
        .into_iter()
        .next()
        .ok_or_else(|| control.stopped())
}

/// The candidates, best first. After a stop they are those that were ready.
pub fn run(
    sides: &[Arc<Problem>],
    payoff: Payoff,
    demand: Demand,
    goal: Goal,
    control: &Control,
) -> Result<Vec<Candidate>> {
    // Paths estimate the whole sum, so they are no witnesses to another payoff.
    let witnesses = if payoff == Payoff::Mass { sides[0].witnesses.clone() } else { Witnesses::default() };
    let mut pilots = Pilots { candidates: Vec::new(), dropped: Vec::new(), witnesses, demand, goal, control };
    unless_stopped(pilots.try_all(sides, !matches!(payoff, Payoff::Count(_))))?;
    if payoff == Payoff::Mass {
        unless_stopped(pilots.try_refreshing())?;
    }
    Ok(pilots.candidates)
}

/// A pilot of single paths that has failed no check yet.
pub fn of(problem: &Problem, tally: Tally, searched: f64, goal: Goal) -> Pilot {
    let is_searched =
        planted::is_ruled_out(planted::lightest(tally.log_mean(), goal.random_tolerance), searched);
    Pilot {
        least_paths: if is_searched {
            0.0
        } else {
            planted::least_paths(problem, tally.log_mean(), goal.random_tolerance)
        },
        tally,
        paths: 1.0,
        factor: problem.factor(0),
        bias: problem.allowance() * if problem.skew <= MOST_SKEW { allowance::SITE_LOSS } else { 2.0 },
        failed: None,
        largest_term: None,
        witnesses: problem.witnesses.clone(),
    }
}

struct Pilots<'a> {
    candidates: Vec<Candidate>,
    /// Look-aheads that hide weight. One for each path may not.
    dropped: Vec<Candidate>,
    witnesses: Witnesses,
    demand: Demand,
    goal: Goal,
    control: &'a Control,
}

impl Pilots<'_> {
    fn try_all(&mut self, sides: &[Arc<Problem>], with_look_ahead: bool) -> Result<()> {
        sides.iter().try_for_each(|side| self.add(side, Proposal::klein(side)))?;
        let tolerance = self.goal.random_tolerance;
        let iteration = cost::factorisation(sides[0].dimension());
        let ranked: Vec<Arc<Problem>> =
            self.candidates.iter().map(|candidate| candidate.side.clone()).collect();
        for side in ranked.iter().filter(|_| with_look_ahead) {
            let Candidate { pilot, source, .. } = &self.candidates[0];
            let is_even = pilot.failed.is_none() && pilot.tally.relative_variance() < EVEN_VARIANCE / 4.0;
            if is_even && pilot.length(tolerance, self.control).count * source.weight_cost() < 3.0 * iteration
            {
                break;
            }
            // An iteration pays if it removes the variance that as much work on paths would.
            let worthwhile = (iteration / source.weight_cost() * (tolerance / 3.0).powi(2)).min(0.01);
            if let Some(proposal) = look_ahead(side, worthwhile, self.control)? {
                self.add(side, proposal)?;
            }
        }
        Ok(())
    }

    /// Gives each path of the best look-ahead one of its own, if that may save more than it costs to find out.
    fn try_refreshing(&mut self) -> Result<()> {
        let fits = |own: &&Candidate| {
            !own.proposal.is_klein
                && (own.side.skew < LITTLE_SKEW || own.pilot.tally.relative_variance() < MOST_SKEWED_VARIANCE)
        };
        let Some(shared) = self.candidates.iter().chain(&self.dropped).find(fits) else { return Ok(()) };
        let n = shared.side.dimension();
        let variance = shared.pilot.tally.relative_variance() * cost::refreshed_variance(n);
        let path = cost::refreshed_path(n, size_of::<f32>());
        let trial = cost::factorisation(n) + cost::PILOT.max(2.0 * PILOT_PATHS[0] * path);
        let hope = (false, trial + self.demand.work(&shared.pilot, variance, path));
        let may_pay = n > 2 * PERIOD
            && hope < self.candidates[0].rank(self.demand)
            && self.goal.allows_step(trial, 0.0);
        // V, its two packings in each precision, and the messages.
        if may_pay && memory::require(30.0 * (n * n) as f64, "a look-ahead").is_ok() {
            let proposal = shared.proposal.refreshed(self.control)?;
            self.add(&shared.side.clone(), proposal)?;
        }
        Ok(())
    }

    /// Searches for a planted point if that is far cheaper than waiting for one, and gives the radius that is free.
    fn search(&self, side: &Problem, tally: &Tally, path: f64) -> Result<f64> {
        let wait = planted::least_paths(side, tally.log_mean(), self.goal.random_tolerance) * path;
        // Paths may miss even the best point that is known.
        let lightest = planted::lightest(tally.log_mean().max(-side.dist2), self.goal.random_tolerance);
        let most_work = (wait / 8.0).min(cost::PLANNING_SHARE * self.goal.most_work);
        if wait > cost::CHEAP { planted::search(side, lightest, most_work, self.control) } else { Ok(0.0) }
    }

    /// Klein's paths come first on each side. A look-ahead is dropped if it hides weight that they find.
    fn add(&mut self, side: &Arc<Problem>, proposal: Proposal) -> Result<()> {
        let tolerance = self.goal.random_tolerance;
        self.control.stage("running a pilot", 0.0);
        let double = Paths::<f64>::new(&proposal);
        let log_weight = double.origin_log_weight();
        let (source, bias) = fastest_paths(&proposal, double, tolerance, self.control)?;
        let count = (cost::PILOT / source.weight_cost()).clamp(PILOT_PATHS[0], PILOT_PATHS[1]);
        let tally = pilot_tally(source.as_ref(), self.candidates.len() as u64, count, self.control)?;
        let klein =
            self.candidates.iter().find(|other| other.proposal.is_klein && Arc::ptr_eq(&other.side, side));
        let searched = klein
            .map_or_else(|| self.search(side, &tally, source.weight_cost()), |klein| Ok(klein.searched))?;
        let mut pilot = of(side, tally, searched, self.goal);
        let largest_term = LargestTerm { log_term: -side.dist2, log_weight, least_share: tolerance / 10.0 };
        pilot.failed = checks::tail(&pilot.tally).or_else(|| largest_term.check(&pilot.tally));
        pilot.largest_term = Some(largest_term);
        pilot.bias += bias;
        pilot.witnesses = self.witnesses.clone();
        let mut own = Candidate { side: side.clone(), proposal: Arc::new(proposal), source, pilot, searched };
        if klein.map_or(Ok(false), |klein| hides_weight(&own, klein, self.goal, self.control))? {
            self.dropped.push(own);
            return Ok(());
        }
        own.pilot = own.pilot.testify();
        let place = self.candidates.partition_point(|other| other.rank(self.demand) <= own.rank(self.demand));
        self.candidates.insert(place, own);
        Ok(())
    }
}

/// Single precision if its effect is small beside the tolerance, with that effect. The effect is measured:
/// both precisions draw the same paths from the same random numbers, apart from a rare few.
fn fastest_paths(
    proposal: &Proposal,
    double: Paths<f64>,
    tolerance: f64,
    control: &Control,
) -> Result<(Arc<Weights>, f64)> {
    if proposal.suits_single_precision() {
        let single = Paths::<f32>::new(proposal);
        let rng = || Streams::planning().rng(0);
        let (exact, rounded) =
            control.join(|| double.draw(rng(), control), || single.draw(rng(), control))?;
        let mut gaps: Vec<f64> = exact?.0.iter().zip(rounded?.0).map(|(a, b)| (a - b).abs()).collect();
        gaps.sort_by(f64::total_cmp);
        let effect = 1.5 * gaps[gaps.len() * 3 / 4] + 1e-6;
        if effect < tolerance / 10.0 {
            return Ok((Arc::new(single), effect));
        }
    }
    Ok((Arc::new(double), 0.0))
}
