//! The success rate: its proved bounds where they are close enough, and else importance sampling or a plain simulation.

use super::decoding::{self, Decoder, Trials};
use super::rare_failures::RareFailures;
use crate::call::control::Control;
use crate::call::cost::{self, PILOT};
use crate::call::error::Result;
use crate::call::options::Method;
use crate::methods::monte_carlo::interval::{MANY, critical};
use crate::methods::monte_carlo::{Run, Source};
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
    /// The same interval for 1 less the rate.
    pub misses: Interval,
    pub trials: f64,
    pub failure: Option<Reason>,
}

impl Rate {
    pub fn unknown() -> Self {
        let any = Interval::new(0.0, 0.5, 1.0);
        Self { bounds: any, interval: any, misses: any, trials: 0.0, failure: None }
    }

    /// The proved bounds for all blocks.
    pub fn proved(problems: &[Problem]) -> Self {
        let rate = problems.iter().fold(Interval::exact(1.0), |all, problem| all * decoding::bounds(problem));
        let misses = problems.iter().map(decoding::failure_bounds).fold(Interval::exact(0.0), either);
        let own = Self::unknown().with_rate(rate).with_misses(misses);
        let middle = |own: Interval| Interval { value: (own.lower + own.upper) * 0.5, ..own };
        Self { bounds: own.interval, interval: middle(own.interval), misses: middle(own.misses), ..own }
    }

    /// With more knowledge of the rate, unless that contradicts what is known.
    fn with_rate(self, rate: Interval) -> Self {
        let misses = complement(rate).within(self.misses).unwrap_or(self.misses);
        Self { interval: rate.within(self.interval).unwrap_or(self.interval), misses, ..self }
    }

    fn with_misses(self, misses: Interval) -> Self {
        let interval = complement(misses).within(self.interval).unwrap_or(self.interval);
        Self { misses: misses.within(self.misses).unwrap_or(self.misses), interval, ..self }
    }

    pub fn stopped(self, control: &Control) -> Self {
        Self { failure: Some(Reason::stopped(control)), ..self }
    }

    /// Whether the failure rate is known to this part of itself, or to be below the range of doubles.
    pub fn has_digits(&self, part: f64) -> bool {
        self.misses.relative_error() <= part || self.misses.upper < 1e-280.into()
    }

    /// The larger distance from the value to an end of the interval.
    pub fn error(&self) -> f64 {
        let Interval { lower, value, upper } = self.interval;
        (upper - value).max(value - lower).to_f64()
    }
}

/// 1 less a chance.
fn complement(chance: Interval) -> Interval {
    let [lower, value, upper] = [chance.upper, chance.value, chance.lower].map(|own| 1.0 - own.to_f64());
    Interval::new(lower.next_down().max(0.0), value, upper.next_up().min(1.0))
}

/// The chance of a failure in either of two blocks.
fn either(first: Interval, second: Interval) -> Interval {
    let ends = [(first.lower, second.lower), (first.value, second.value), (first.upper, second.upper)];
    let [lower, value, upper] = ends.map(|(a, b)| decoding::either(a.to_f64(), b.to_f64()));
    Interval::new(lower, value, upper).widened(2.0 * f64::EPSILON)
}

/// The plans that reach the goal's tolerance, and know the failure rate to within the part `relative` of itself.
pub fn offers(problems: Vec<Problem>, goal: Goal, relative: Option<f64>) -> Offers<Rate> {
    let proved = Rate::proved(&problems);
    let (lines, rest): (Vec<Problem>, Vec<Problem>) =
        problems.into_iter().partition(|problem| problem.dimension() == 1);
    if proved.error() <= goal.tolerance && relative.is_none_or(|part| proved.has_digits(part))
        || rest.is_empty()
    {
        return vec![Offer::plan(Method::Enumerate, 0.0, Trust::Proved, |_, _| Ok(proved))];
    }
    let lines = Rate::proved(&lines);
    let simulation =
        Simulation { decoder: Decoder::new(&rest), exact: lines.bounds, proved: proved.clone(), goal };
    let weighted = Weighted { proved: proved.clone(), of_lines: lines.misses, goal, relative };
    let most_listing = goal.most_work * cost::PLANNING_SHARE;
    let by_weights = Offer::step(most_listing.min(cost::CHEAP), 0.0, move |rival, control| {
        weighted.offer(&rest, most_listing.min(rival), control)
    });
    if relative.is_some() {
        return vec![by_weights];
    }
    let stopped = move |_, control: &Control| Ok(proved.stopped(control));
    vec![
        Offer::plan(Method::Enumerate, f64::INFINITY, Trust::Doubtful(f64::INFINITY), stopped),
        Offer::step(0.0, 0.0, |_, control| simulation.offer(control)),
        by_weights,
    ]
}

/// Trials with a fixed seed. The source is told the work of one as that becomes known.
fn pilot<S: Source<Sums = Trials>>(
    source: &mut S,
    set_cost: impl Fn(&mut S, f64),
    control: &Control,
) -> Result<Trials> {
    control.stage("running a pilot", 0.0);
    let mut seen = Trials::default();
    let mut round = 0;
    // Each round triples the trials, and each trial counts some work, so this ends.
    while !(seen.work > PILOT / 4.0 && (seen.count > 30.0 || seen.work > cost::CHEAP / 4.0)) {
        let mut run = Run::<Trials>::default();
        run.gather(source, (3.0 * seen.count).max(4.0), Streams::planning().child(round), control)?;
        seen = run.sums;
        set_cost(source, seen.work / seen.count);
        round += 1;
    }
    Ok(seen)
}

/// How many trials know their share of successes to `tolerance`, if it is as unfavourable as these allow.
fn needed(seen: Trials, tolerance: f64, risk: f64) -> f64 {
    let likely = seen.interval(0.3);
    let rate = 0.5f64.clamp(likely.lower.to_f64(), likely.upper.to_f64());
    // `critical` holds back two thirds of a risk, which an exact interval does not need.
    1.1 * (critical((3.0 * risk).min(0.9), MANY) / tolerance).powi(2) * rate * (1.0 - rate)
        - 1.5 * risk.ln() / tolerance
}

/// The plan by importance sampling.
struct Weighted {
    proved: Rate,
    /// The failure rate of the blocks that are not sampled.
    of_lines: Interval,
    goal: Goal,
    relative: Option<f64>,
}

impl Weighted {
    /// The error to allow in a failure rate of this size.
    fn allowed(&self, misses: f64) -> f64 {
        let misses = misses + self.of_lines.lower.to_f64();
        self.relative.map_or(f64::INFINITY, |part| misses * part / (1.0 + part)).min(self.goal.tolerance)
    }

    fn offer(self, problems: &[Problem], most_listing: f64, control: &Control) -> Result<Offers<Rate>> {
        /// The part of the error that the vectors which are not listed may take, if every trial counts.
        const UNLISTED: f64 = 0.1;
        let sides = Vec::from_iter(problems.iter().map(|problem| problem.positive.clone()));
        let rounding = problems.iter().map(Problem::allowance).sum();
        let allowed = |union: f64| UNLISTED * self.allowed(union);
        let Some(mut source) = RareFailures::new(&sides, rounding, allowed, most_listing, control)? else {
            return Ok(Vec::new());
        };
        let seen = pilot(&mut source, |source, work| source.cost = work, control)?;
        let union = source.union.value.to_f64();
        let room = self.allowed(union * seen.interval(0.1).lower.to_f64()) - source.tail;
        // The length is fixed in advance, with a margin for the pilot's own error.
        let count = (1.3 * needed(seen, room / union, control.risk())).max(seen.count);
        let run = move |streams, control: &Control| {
            control.stage("decoding random errors", count * source.cost);
            let mut run = Run::<Trials>::default();
            let is_stopped = run.gather(&source, count, streams, control).is_err();
            let misses =
                run.sums.interval(control.risk()) * source.union + Interval::new(0.0, 0.0, source.tail);
            let rate =
                Rate { trials: run.sums.count, ..self.proved.with_misses(either(self.of_lines, misses)) };
            Ok(if is_stopped { rate.stopped(control) } else { rate })
        };
        let work = count * seen.work / seen.count;
        Ok(Vec::from_iter((room > 0.0).then(|| Offer::plan(Method::Walk, work, Trust::Estimated, run))))
    }
}

struct Simulation {
    decoder: Decoder,
    /// The rate of the blocks that are not simulated.
    exact: Interval,
    proved: Rate,
    goal: Goal,
}

impl Simulation {
    fn needed(&self, seen: Trials, risk: f64) -> f64 {
        needed(seen, self.goal.tolerance / self.exact.upper.to_f64(), risk)
    }

    fn offer(mut self, control: &Control) -> Result<Offers<Rate>> {
        let seen = pilot(&mut self.decoder, |decoder, work| decoder.cost = work, control)?;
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
            let seen = self.proved.clone().with_rate(run.sums.interval(risk) * self.exact);
            let rate = Rate { trials: run.sums.count, failure, ..seen };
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
