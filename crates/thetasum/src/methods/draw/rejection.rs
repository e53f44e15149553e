//! `rejection` and `walk`: a path is accepted with probability weight / cap (Brakerski, Langlois,
//! Peikert, Regev and Stehlé, 2013).
//!
//! The law is exact if no weight is above the cap. For Klein's paths the cap is proved: every level at
//! its peak. So is the lower one of a fitted envelope. For look-ahead paths it is extrapolated from the tail of a
//! pilot run, so that the weight above it is estimated to be within the tolerance. Either way the draws are
//! independent.

use faer::Mat;
use rand::RngExt;

use super::attempts::Attempts;
use super::lazy::{self, klein::Fixed, klein::Klein};
use super::{Drawer, Prepared, Promise, Setting};
use crate::call::control::Control;
use crate::call::cost::{self, CHEAP, PROOF_DRAW};
use crate::call::error::Result;
use crate::call::options::Method;
use crate::methods::monte_carlo::{Source, checks, pilot_tally};
use crate::methods::offer::{DEFAULT_TOLERANCE, Goal, Offer};
use crate::methods::reason::{Check, Reason};
use crate::methods::walk::envelope::{FITS, envelope};
use crate::methods::walk::paths::Paths;
use crate::methods::walk::pilots::{Demand, best_paths};
use crate::methods::walk::proposal::Proposal;
use crate::numeric::allowance;
use crate::numeric::gauss1d::{LANES, log_mass, log_peak};
use crate::numeric::random::Generator;
use crate::numeric::tally::Tally;
use crate::problem::Problem;

/// The walk lowers its cap, and says so, rather than take longer than this for a draw.
const MOST_WALK_COST: f64 = 1e8;

pub fn offer_klein(setting: Setting, _: &Control) -> Option<Offer<Prepared>> {
    Some(Offer::step(0.0, 0.0, move |_, control| {
        let plain = Rejection::proved(
            &setting,
            &Proposal::klein(&setting.problem),
            klein_cap(&setting.problem),
            control,
        )?;
        let Setting { problem, oracle: Some(oracle), .. } = &setting else {
            let envelope = offer_envelope(setting.clone(), &plain);
            return Ok([super::offer(Method::Rejection, Ok(plain), &setting)]
                .into_iter()
                .chain(envelope)
                .collect());
        };
        let doubt = lazy::oracle::doubt(problem);
        let exact = (doubt <= lazy::MOST_DOUBT).then(|| Fixed {
            klein: Klein::new(problem.positive.clone(), plain.acceptance),
            targets: problem.positive.targets(&problem.center),
            oracle: oracle.clone(),
            doubt,
        });
        Ok(vec![super::offer(
            Method::Rejection,
            exact.ok_or(Reason::Rounding { error: doubt, option: "tv" }),
            &setting,
        )])
    }))
}

/// An envelope can save only the paths that the plain cap rejects.
fn offer_envelope(setting: Setting, plain: &Rejection) -> Option<Offer<Prepared>> {
    let work = FITS as f64 * cost::envelope(setting.problem.dimension());
    let floor = setting.draws * plain.paths.weight_cost();
    let may_pay = 2.0 * work < setting.draws * plain.cost() - floor;
    may_pay.then_some(Offer::step(work, floor, move |_, control| {
        let Some((proposal, log_cap)) = envelope(&setting.problem, control)? else { return Ok(Vec::new()) };
        Ok(vec![super::offer(
            Method::Rejection,
            Ok(Rejection::proved(&setting, &proposal, log_cap, control)?),
            &setting,
        )])
    }))
}

pub fn offer_walk(setting: Setting, _: &Control) -> Option<Offer<Prepared>> {
    let floor = setting.draws * PROOF_DRAW;
    let take = move |_, control: &Control| {
        Ok(vec![super::offer(Method::Walk, Ok(Rejection::walk(&setting, control)?), &setting)])
    };
    Some(Offer::step(CHEAP.min(floor / 2.0), floor, take))
}

struct Rejection {
    paths: Paths<f64>,
    dimension: usize,
    log_cap: f64,
    acceptance: f64,
    method: Method,
    basis: Basis,
}

/// What the promise rests on.
enum Basis {
    /// The attempts, and the allowance for the relative error of the weights.
    Proof(Attempts, f64),
    Diagnostics(Promise),
}

/// The logarithm of the largest weight of Klein's paths. The first level chosen has a known center.
fn klein_cap(problem: &Problem) -> f64 {
    let gs_norms2 = &problem.positive.gs_norms2;
    let last = problem.dimension() - 1;
    gs_norms2[..last].iter().map(|&gs_norm2| log_peak(gs_norm2)).sum::<f64>()
        + log_mass(gs_norms2[last], problem.center[last])
}

/// The logarithm of a cap above which lies at most `tv` of the total weight, if the tail goes on as a
/// power law with Hill's estimate of the exponent. That overstates the tail of a log-normal law.
fn extrapolated_cap(pilot: &Tally, tv: f64) -> f64 {
    let tail = pilot.tail();
    let count = (pilot.count() / 20.0).min(100.0) as usize;
    let shape = (tail[..count].iter().sum::<f64>() / count as f64 - tail[count]).clamp(1e-12, 0.9);
    let excess = (count as f64 / pilot.count() * shape / (1.0 - shape)).ln() + tail[count] - pilot.log_mean();
    (tail[count] + (excess - tv.ln()).max(0.0) * shape / (1.0 - shape)).max(tail[0] + shape)
}

impl Rejection {
    fn proved(
        Setting { problem, blur, .. }: &Setting,
        proposal: &Proposal,
        log_cap: f64,
        control: &Control,
    ) -> Result<Self> {
        let n = problem.dimension();
        let paths = Paths::new(proposal);
        let rounding = problem.allowance() * if proposal.is_klein { 1.0 } else { allowance::SITE_LOSS };
        let least = (problem.known_bounds().lower / problem.factor(0)).ln();
        let log_mean = if n == 1 || least > log_cap - 0.1 {
            log_cap
        } else {
            pilot_tally(&paths, 0, 256.0, control)?.log_mean().max(least)
        };
        let acceptance = (log_mean - log_cap).min(0.0).exp();
        let attempts = Attempts::new(if n == 1 { 1.0 } else { (least - log_cap).exp() }, acceptance);
        let log_cap = if n == 1 { f64::NEG_INFINITY } else { log_cap };
        Ok(Self {
            paths,
            dimension: n,
            log_cap,
            acceptance,
            method: Method::Rejection,
            basis: Basis::Proof(attempts, rounding + blur),
        })
    }

    fn walk(&Setting { ref problem, tv, blur, draws, .. }: &Setting, control: &Control) -> Result<Self> {
        let candidate = best_paths(
            problem,
            Demand::of_draws(draws),
            Goal::within(DEFAULT_TOLERANCE, control.budget()),
            control,
        )?;
        let paths = Paths::new(&candidate.proposal);
        let affordable = |work: f64| (work / paths.weight_cost()).max(4096.0);
        let count =
            candidate.pilot.least_paths.clamp(affordable(CHEAP / 10.0).min(2e5), affordable(2.0 * CHEAP));
        let pilot = pilot_tally(&paths, 50, count, control)?;
        let mode_matters = -problem.dist2 - pilot.log_mean() > tv.ln();
        let mut log_cap =
            extrapolated_cap(&pilot, tv).max(if mode_matters { paths.origin_log_weight() } else { f64::MIN });
        if candidate.proposal.is_klein {
            log_cap = log_cap.min(klein_cap(problem));
        }
        let highest = pilot.log_mean() + (MOST_WALK_COST / paths.weight_cost()).max(100.0).ln();
        let failed = checks::tail(&pilot)
            .or((pilot.count() < candidate.pilot.least_paths).then_some(Check::MissedPlantedPoint))
            .or((log_cap > highest).then_some(Check::LowAcceptance));
        if failed.is_some() {
            log_cap = log_cap.min(highest - 3.0).min(pilot.tail()[0]);
        }
        let error = problem.allowance() + blur + allowance::picks(problem.dimension());
        let failure = failed
            .map(Reason::Distrusted)
            .or((error > 2.0 * tv).then_some(Reason::Rounding { error, option: "tv" }));
        let promise = failure.map_or(Promise::Estimated, Promise::Failed);
        // With a cap below the largest weights, the acceptance is less than the mean over the cap.
        let clipped: f64 =
            pilot.tail().iter().map(|log| (log - log_cap).min(0.0).exp()).sum::<f64>() / pilot.count();
        let acceptance = if pilot.tail()[0] > log_cap { clipped } else { (pilot.log_mean() - log_cap).exp() };
        Ok(Self {
            paths,
            dimension: problem.dimension(),
            log_cap,
            acceptance,
            method: Method::Walk,
            basis: Basis::Diagnostics(promise),
        })
    }
}

impl Drawer for Rejection {
    fn draw(&self, count: usize, rng: &mut Generator, control: &Control) -> Result<Mat<f64>> {
        let mut points = Mat::zeros(self.dimension, count);
        let mut bundle = self.paths.bundle(rng);
        let mut drawn = 0;
        let mut failures = 0;
        while drawn < count {
            control.check()?;
            self.paths.advance(&mut bundle);
            let is_accepted = |&lane: &usize| {
                let gap = bundle.log_weights.0[lane] - self.log_cap;
                let uniform = rng.random::<f64>();
                // The first two tests settle most cases without an exponential.
                uniform < 1.0 + gap || (uniform * (1.0 - gap + gap * gap / 2.0) < 1.0 && uniform < gap.exp())
            };
            let lanes: Vec<usize> = (0..LANES).filter(is_accepted).take(count - drawn).collect();
            points.subcols_mut(drawn, lanes.len()).copy_from(self.paths.points(&bundle, &lanes));
            drawn += lanes.len();
            if let Basis::Proof(attempts, _) = &self.basis {
                attempts.record(failures + lanes.first().map_or(LANES, |lane| lane + 1));
            }
            failures = lanes.last().map_or(failures + LANES, |lane| LANES - 1 - lane);
        }
        Ok(points)
    }

    fn method(&self) -> Method {
        self.method
    }

    fn cost(&self) -> f64 {
        self.paths.weight_cost() / self.acceptance
    }

    fn promise(&self) -> Promise {
        match &self.basis {
            Basis::Proof(attempts, relative) => attempts.promise(*relative, allowance::picks(self.dimension)),
            Basis::Diagnostics(promise) => promise.clone(),
        }
    }
}
