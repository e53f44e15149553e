//! The success rate: its proved bounds where they are close enough, and else a simulation.

use super::decoding::{self, Decoder, Trials};
use crate::call::control::Control;
use crate::call::cost::{self, PILOT};
use crate::call::error::Result;
use crate::call::options::Method;
use crate::methods::monte_carlo::Run;
use crate::methods::monte_carlo::interval::{MANY, critical};
use crate::methods::offer::{Goal, Offer, Offers, Trust};
use crate::methods::reason::{Reason, Remedy};
use crate::numeric::interval::Interval;
use crate::numeric::random::Streams;
use crate::problem::Problem;

#[derive(Clone)]
pub struct Rate {
    /// What is proved, and what is known at the stated confidence.
    pub bounds: Interval,
    pub interval: Interval,
    pub trials: f64,
    pub failure: Option<Reason>,
}

impl Rate {
    pub fn proved(bounds: Interval, failure: Option<Reason>) -> Self {
        let bounds = bounds.map(|bound| bound.min(1.0.into()));
        Self {
            bounds,
            interval: Interval { value: (bounds.lower + bounds.upper) * 0.5, ..bounds },
            trials: 0.0,
            failure,
        }
    }

    /// The larger distance from the value to an end of the interval.
    pub fn error(&self) -> f64 {
        let Interval { lower, value, upper } = self.interval;
        (upper - value).max(value - lower).to_f64()
    }
}

/// The proved bounds for all blocks.
pub fn proved(problems: &[Problem]) -> Interval {
    problems.iter().fold(Interval::exact(1.0), |all, problem| all * decoding::bounds(problem))
}

pub fn offers(problems: Vec<Problem>, goal: Goal) -> Offers<Rate> {
    let proved = Rate::proved(proved(&problems), None);
    let (lines, rest): (Vec<Problem>, Vec<Problem>) =
        problems.into_iter().partition(|problem| problem.dimension() == 1);
    if proved.error() <= goal.tolerance || rest.is_empty() {
        return vec![Offer::plan(Method::Enumerate, 0.0, Trust::Proved, |_, _| Ok(proved))];
    }
    let simulation = Simulation {
        decoder: Decoder::new(&rest),
        exact: self::proved(&lines),
        proved: proved.clone(),
        goal,
    };
    let stopped = move |_, control: &Control| Ok(Rate { failure: Some(Reason::stopped(control)), ..proved });
    vec![
        Offer::plan(Method::Enumerate, f64::INFINITY, Trust::Doubtful(f64::INFINITY), stopped),
        Offer::step(0.0, 0.0, |_, control| simulation.offer(control)),
    ]
}

struct Simulation {
    decoder: Decoder,
    /// The rate of the blocks that are not simulated.
    exact: Interval,
    proved: Rate,
    goal: Goal,
}

impl Simulation {
    /// How many trials reach the tolerance, if the rate is as unfavourable as these allow.
    fn needed(&self, seen: Trials, risk: f64) -> f64 {
        let likely = seen.interval(0.3);
        let rate = 0.5f64.clamp(likely.lower.to_f64(), likely.upper.to_f64());
        let tolerance = self.goal.tolerance / self.exact.upper.to_f64();
        // `critical` holds back two thirds of a risk, which an exact interval does not need.
        1.1 * (critical((3.0 * risk).min(0.9), MANY) / tolerance).powi(2) * rate * (1.0 - rate)
            - 1.5 * risk.ln() / tolerance
    }

    fn offer(mut self, control: &Control) -> Result<Offers<Rate>> {
        control.stage("running a pilot", 0.0);
        let mut seen = Trials::default();
        // Each round triples the trials, and each trial counts some work, so this ends.
        for round in 0.. {
            let mut run = Run::<Trials>::default();
            run.gather(
                &self.decoder,
                (3.0 * seen.count).max(4.0),
                Streams::planning().child(round),
                control,
            )?;
            seen = run.sums;
            self.decoder.cost = seen.work / seen.count;
            if seen.work > PILOT / 4.0 && (seen.count > 30.0 || seen.work > cost::CHEAP / 4.0) {
                break;
            }
        }
        let count = self.needed(seen, 0.9 * control.risk());
        let work = count * self.decoder.cost;
        Ok(vec![Offer::plan(Method::Walk, work, Trust::Estimated, move |streams, control| {
            Ok(self.run(count, streams, control))
        })])
    }

    /// Each look at the trials takes nine tenths of the risk that is left, so extending the run keeps the
    /// confidence.
    fn run(&self, mut count: f64, streams: Streams, control: &Control) -> Rate {
        let mut run = Run::<Trials>::default();
        let mut risk = 0.9 * control.risk();
        // The count grows by a fixed factor, so the work passes the budget unless the tolerance is met first.
        loop {
            let work = count * self.decoder.cost;
            let remedy = Remedy::MonteCarlo("tol", self.goal.tolerance);
            let mut failure = (work > self.goal.most_work).then_some(Reason::TooLong {
                task: "the tolerance",
                work,
                remedy,
            });
            count = if failure.is_some() { self.goal.short_run() / self.decoder.cost } else { count };
            control.stage("decoding random errors", (count - run.sums.count) * self.decoder.cost);
            if run.gather(&self.decoder, count, streams, control).is_err() {
                failure = Some(Reason::stopped(control));
            }
            let bounds = self.proved.bounds;
            let interval =
                (run.sums.interval(risk) * self.exact).within(bounds).unwrap_or(self.proved.interval);
            let rate = Rate { bounds, interval, trials: run.sums.count, failure };
            if rate.failure.is_some()
                || rate.error() <= self.goal.tolerance
                || run.sums.open > self.goal.tolerance * run.sums.count
            {
                return rate;
            }
            risk /= 10.0;
            count = self.needed(run.sums, risk).max(1.3 * run.sums.count);
        }
    }
}
