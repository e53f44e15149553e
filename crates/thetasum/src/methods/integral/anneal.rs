//! Algorithm 3.2, with annealing as its integrator for log-concave functions.
//!
//! The schedule of powers is made longer, one step of the search at a time, until its weights are even.

use std::sync::Arc;

use faer::Mat;

use super::chains::{Chains, Target};
use super::fit::NormalApproximation;
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::methods::estimate::Estimate;
use crate::methods::monte_carlo::checks::{self, ANNEALING_VARIANCE};
use crate::methods::monte_carlo::{Pilot, Source, least_paths, pilot_tally};
use crate::methods::offer::{Goal, Offer, Offers};
use crate::numeric::jacobi::Jacobi;
use crate::numeric::random::Streams;
use crate::numeric::spectrum::Spectrum;
use crate::numeric::tally::{Tally, Witnesses};
use crate::numeric::wide::Wide;
use crate::numeric::{UNIT_ROUNDOFF, dense};

const PILOT_CHAINS: f64 = 256.0;
/// The fit takes about this many factorisations.
const FIT_FACTORISATIONS: f64 = 40.0;
/// Hamiltonian moves get more leapfrog steps while fewer than this part is accepted.
const LEAST_ACCEPTANCE: f64 = 0.7;
const MOST_LEAPFROGS: usize = 256;

/// The twisted sum of `s I + AᵀA / 2`, times a factor.
pub struct Integral {
    pub s: f64,
    /// Aᵀ.
    pub columns: Mat<f64>,
    pub turns: Vec<f64>,
    pub factor: Wide,
    /// The error that was made in choosing A, in the logarithm.
    pub truncation: f64,
    pub witnesses: Witnesses,
}

/// The least work of a main run with chains of this cost. Their weights seldom vary less than a tenth of the aim.
pub fn floor(chain: f64, goal: Goal, control: &Control) -> f64 {
    let least = least_paths(goal, control);
    chain * least.max(0.04 * ANNEALING_VARIANCE * least * least).max(PILOT_CHAINS)
}

impl Integral {
    pub fn offer(self, goal: Goal, control: &Control) -> Offer<Estimate> {
        let (n, m) = self.columns.shape();
        let work = FIT_FACTORISATIONS * cost::factorisation(m) * n as f64 / m.max(1) as f64;
        Offer::step(work, floor(cost::chain(n, m, 4), goal, control), move |_, control| {
            self.start(goal, control)?.pilot(control)
        })
    }

    fn start(self, goal: Goal, control: &Control) -> Result<Annealing> {
        control.stage("fitting a Gaussian", 0.0);
        let (n, m) = self.columns.shape();
        let jacobi = Jacobi::new(self.s);
        let squares = dense::product(self.columns.transpose(), self.columns.as_ref(), control)?;
        // Theorem 3.1(2). Beyond it the integrand may have many peaks, and a fit would settle on one.
        let is_log_concave = jacobi.largest_curvature()
            * Spectrum::estimate(squares.as_ref(), 60, control)?.largest
            <= 1.0 + 1e-6;
        let fit = if is_log_concave {
            NormalApproximation::variational(&self.columns, &self.turns, &jacobi, control)?
        } else {
            NormalApproximation::standard(&self.columns, &self.turns)
        };
        let covariance = (2 * m > n)
            .then(|| dense::product(fit.loadings.as_ref(), fit.loadings.transpose(), control))
            .transpose()?;
        let chains = Chains {
            target: Arc::new(Target { jacobi, fit, covariance }),
            powers: vec![0.5, 1.0],
            leapfrogs: 2,
        };
        Ok(Annealing { integral: self, chains, is_log_concave, faster: None, label: 0, goal })
    }
}

struct Annealing {
    integral: Integral,
    chains: Chains,
    is_log_concave: bool,
    /// The weights of the schedule before this one.
    faster: Option<Tally>,
    label: u64,
    goal: Goal,
}

impl Annealing {
    /// The plan with this schedule, and if that fails its checks, the step that tries a slower one.
    fn pilot(mut self, control: &Control) -> Result<Offers<Estimate>> {
        control.stage("choosing the annealing steps", 0.0);
        let trace = self.chains.run(&mut Streams::planning().child(99).rng(self.label), control)?;
        let tally = pilot_tally(&self.chains, self.label, PILOT_CHAINS, control)?;
        let pilot = Pilot {
            paths: 1.0,
            factor: self.integral.factor,
            bias: self.integral.truncation
                + 100.0 * UNIT_ROUNDOFF * (self.integral.turns.len() as f64 + tally.log_mean().abs()),
            failed: checks::annealing(&tally, self.faster.as_ref(), self.is_log_concave),
            least_paths: 0.0,
            largest_term: None,
            witnesses: self.integral.witnesses.clone(),
            tally: tally.clone(),
        };
        let is_done = pilot.check().is_none();
        let mut offers =
            vec![pilot.testify().offer(Arc::new(self.chains.clone()), Method::Integral, self.goal, control)];
        // Even with perfect mixing, the log weight's variance is its path's squared length over the steps.
        let steps = self.chains.powers.len() as f64;
        let length = trace.deviations.iter().sum::<f64>() / steps;
        let least_growth = (length * length / ANNEALING_VARIANCE / steps).max(1.5);
        let least_work = floor(least_growth * self.chains.weight_cost(), self.goal, control);
        if is_done
            || !self
                .goal
                .allows_step(least_growth.max(3.0) * PILOT_CHAINS * self.chains.weight_cost(), least_work)
        {
            return Ok(offers);
        }
        if trace.acceptance < LEAST_ACCEPTANCE && self.chains.leapfrogs < MOST_LEAPFROGS {
            self.chains.leapfrogs += self.chains.leapfrogs.div_ceil(2);
        }
        let growth = (tally.relative_variance().ln_1p() / (0.8 * ANNEALING_VARIANCE)).clamp(1.5, 3.0);
        self.chains.powers =
            even_steps(&self.chains.powers, &trace.deviations, (growth * steps).ceil() as usize);
        self.faster = Some(tally);
        self.label += 1;
        offers.push(Offer::step(PILOT_CHAINS * self.chains.weight_cost(), least_work, |_, control| {
            self.pilot(control)
        }));
        Ok(offers)
    }
}

/// `count` powers between which the log weight gains equal variance, given its rate along the old ones.
fn even_steps(powers: &[f64], deviations: &[f64], count: usize) -> Vec<f64> {
    let floor = deviations.iter().sum::<f64>() / deviations.len() as f64 + 1e-300;
    let mut knots = vec![(0.0, 0.0)];
    for (&power, deviation) in powers.iter().zip(deviations) {
        let (length, before) = knots[knots.len() - 1];
        knots.push((length + (power - before) * (deviation + 0.3 * floor), power));
    }
    let power = |step: usize| {
        let wanted = knots[knots.len() - 1].0 * step as f64 / count as f64;
        let after = knots.partition_point(|knot| knot.0 < wanted).clamp(1, knots.len() - 1);
        let (l0, p0) = knots[after - 1];
        let (l1, p1) = knots[after];
        p0 + (p1 - p0) * (wanted - l0) / (l1 - l0)
    };
    (1..count).map(power).chain([1.0]).collect()
}
