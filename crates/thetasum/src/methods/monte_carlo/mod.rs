//! The one Monte Carlo driver, for sums, moments and signed sums.
//!
//! A [`Source`] draws independent weights whose mean is a sum, and perhaps weighted sums of other things. A
//! [`Pilot`] run, whose random numbers are the same for every seed, gives the cost. The main run then grows
//! until its error meets the tolerance, and every diagnostic in [`checks`] is applied to it.

pub mod checks;
pub mod interval;

use std::sync::Arc;

use self::checks::{LargestTerm, MOST_BEAM_WIDENING};
use self::interval::{LEAST_WEIGHTS, half_width, needed};
use super::estimate::Estimate;
use super::offer::{Goal, Offer, Trust};
use super::reason::{Check, Reason, Remedy};
use crate::call::control::{Control, lock};
use crate::call::error::Result;
use crate::call::options::Method;
use crate::numeric::interval::{Interval, Measured};
use crate::numeric::random::{Generator, Streams};
use crate::numeric::tally::{Tally, Witness, Witnesses};
use crate::numeric::wide::Wide;

/// The main run is extended at most this often.
const MOST_ROUNDS: usize = 8;

/// What is added up beside the weights.
pub trait Sums: Default + Send {
    fn merge(&mut self, other: Self);
}

impl Sums for () {
    fn merge(&mut self, (): ()) {}
}

pub trait Source: Send + Sync {
    type Sums: Sums;

    /// The logarithms of one task's weights, and its sums.
    fn draw(&self, rng: Generator, control: &Control) -> Result<(Vec<f64>, Self::Sums)>;

    fn task_size(&self) -> usize;

    /// The work of one weight.
    fn weight_cost(&self) -> f64;

    /// How many tasks' results may be held at once.
    fn wave(&self) -> u64 {
        256
    }
}

/// A source of weights alone.
pub type Weights = dyn Source<Sums = ()>;

/// Runs `tasks` in parallel, in waves of bounded size, and hands their results over in order. After a
/// stop it still hands over those that had finished.
pub fn in_order<T: Send>(
    tasks: std::ops::Range<u64>,
    wave: u64,
    task: impl Fn(u64) -> Result<T> + Sync,
    mut take: impl FnMut(T),
    control: &Control,
) -> Result<()> {
    for start in tasks.clone().step_by(wave as usize) {
        let results =
            control.map(wave.min(tasks.end - start) as usize, |index| task(start + index as u64))?;
        let mut outcome = Ok(());
        for result in results {
            result.map_or_else(|error| outcome = Err(error), &mut take);
        }
        outcome?;
    }
    Ok(())
}

/// What some tasks have added up.
#[derive(Default)]
pub struct Run<S> {
    pub tally: Tally,
    pub sums: S,
    /// The factor by which to widen the run's interval.
    pub widening: f64,
    pub failure: Option<Reason>,
}

impl<S: Sums> Run<S> {
    /// Adds weights until there are `count`.
    pub fn gather(
        &mut self,
        source: &(impl Source<Sums = S> + ?Sized),
        count: f64,
        streams: Streams,
        control: &Control,
    ) -> Result<()> {
        let size = source.task_size() as f64;
        let task = |index: u64| {
            control.check()?;
            let (logs, sums) = source.draw(streams.rng(index), control)?;
            // The stop, if any, is seen by the next task; this one's weights are good.
            control.advance((size * source.weight_cost()) as u64).ok();
            Ok((Tally::of(logs), sums))
        };
        let tasks = (self.tally.count() / size) as u64..(count / size).ceil() as u64;
        in_order(
            tasks,
            source.wave(),
            task,
            |(tally, sums)| {
                self.tally.merge(tally);
                self.sums.merge(sums);
            },
            control,
        )
    }
}

/// The weights of a pilot run. Runs with different labels are independent.
pub fn pilot_tally(source: &Weights, label: u64, count: f64, control: &Control) -> Result<Tally> {
    let mut run = Run::default();
    run.gather(source, count, Streams::planning().child(label + 1), control).map(|()| run.tally)
}

/// What a pilot run showed, and what the main run must be checked against.
#[derive(Clone)]
pub struct Pilot {
    pub tally: Tally,
    /// The paths in one weight.
    pub paths: f64,
    /// The sum wanted over the mean weight.
    pub factor: Wide,
    /// The allowance for rounding and other bias, in the logarithm.
    pub bias: f64,
    pub failed: Option<Check>,
    /// The fewest paths that a trustworthy answer needs.
    pub least_paths: f64,
    pub largest_term: Option<LargestTerm>,
    pub witnesses: Witnesses,
}

/// How long a main run should be.
#[derive(Clone, Copy)]
pub struct Length {
    /// The number of weights that the pilot predicts. Stopping when the variance looks small would bias the
    /// interval, so the run is only ever extended.
    pub count: f64,
    pub is_fixed: bool,
    pub remedy: Remedy,
}

impl Pilot {
    /// The logarithm of the sum according to a tally, with its standard error.
    pub fn log_sum(&self, tally: &Tally) -> Measured {
        let error = tally.standard_error() + self.bias + 1.0 / (tally.count() * self.paths);
        Measured::new(self.factor.ln() + tally.log_mean(), error)
    }

    /// Lets other estimates of this sum be checked against this one.
    pub fn testify(self) -> Self {
        lock(&self.witnesses)
            .push(Witness { log: self.log_sum(&self.tally), has_passed: self.failed.is_none() });
        self
    }

    /// The first check that fails. A pilot can be longer than the main run, and show what that could not.
    pub fn check(&self) -> Option<Check> {
        self.failed.or_else(|| checks::is_too_low(self.log_sum(&self.tally), &self.witnesses))
    }

    pub fn trust(&self) -> Trust {
        self.check().map_or(Trust::Estimated, |_| Trust::Doubtful(self.tally.standard_error().min(f64::MAX)))
    }

    fn check_main(&self, tally: &Tally) -> Option<Check> {
        let own = self.log_sum(tally);
        checks::tail(tally)
            .or_else(|| self.largest_term?.check(tally))
            .or_else(|| checks::is_too_low(own, &self.witnesses))
            .or_else(|| checks::is_too_high(own, self.log_sum(&self.tally), &self.witnesses))
            .or((tally.count() * self.paths < self.least_paths).then_some(Check::MissedPlantedPoint))
    }

    fn too_long(&self, count: f64, cost: f64, remedy: Remedy) -> Reason {
        let work = count * cost;
        match remedy {
            // The wait for a planted point does not fall with the square of the tolerance.
            Remedy::MonteCarlo(option, _) if count <= 1.01 * self.least_paths / self.paths => {
                Reason::TooLong {
                    task: "ruling out a heavy point that no path has met",
                    work,
                    remedy: Remedy::Looser(option),
                }
            }
            _ => Reason::TooLong { task: "the tolerance", work, remedy },
        }
    }

    /// The main run. `excess` gives its error over the tolerance.
    pub fn drive<S: Source + ?Sized>(
        &self,
        source: &S,
        length: Length,
        excess: impl Fn(&Run<S::Sums>) -> f64,
        goal: Goal,
        streams: Streams,
        control: &Control,
    ) -> Run<S::Sums> {
        let cost = source.weight_cost();
        let short = (goal.short_run() / cost).max(LEAST_WEIGHTS);
        let failed = self.check();
        let mut run = Run { widening: 1.0, ..Run::default() };
        let mut count = length.count.max(self.least_paths / self.paths * f64::from(!length.is_fixed));
        for round in 0..MOST_ROUNDS {
            if failed.is_some() {
                count = count.min(short / 2.0);
            } else if count * cost > goal.most_work && !length.is_fixed {
                let reason = self.too_long(count, cost, length.remedy);
                control.note(reason.explain(&control.options));
                run.failure = Some(reason);
                count = short;
            }
            control.stage("sampling", (count - run.tally.count()) * cost);
            if run.gather(source, count, streams, control).is_err() {
                run.failure = Some(Reason::stopped(control));
            }
            if length.is_fixed || failed.is_some() || run.failure.is_some() {
                break;
            }
            let excess = excess(&run);
            let is_sound = checks::tail(&run.tally).is_none();
            if self.paths > 1.0 {
                run.widening = (0.9 / excess).clamp(1.0, MOST_BEAM_WIDENING);
            }
            let is_last_round = if is_sound { excess <= 1.0 } else { round > 1 };
            if is_last_round {
                break;
            }
            let mut growth = excess * excess;
            if !is_sound && round == 0 {
                // The tail may be one outlier, whose error falls with the count and not with its root.
                growth = growth.min(excess.max(checks::dilution(&run.tally)));
            }
            count = run.tally.count() * (1.2 * growth).max(if is_sound { 1.2 } else { 3.0 }).min(100.0);
        }
        if run.failure.is_some() && run.tally.count() < self.tally.count() && size_of::<S::Sums>() == 0 {
            run.tally = self.tally.clone();
        }
        if let Some(check) = failed.or_else(|| self.check_main(&run.tally)) {
            // A run that was cut short is not expected to pass, and its own reason says more.
            run.failure.get_or_insert(Reason::Distrusted(check));
            run.widening = f64::INFINITY;
        }
        run
    }

    /// The length of a run for the sum itself.
    pub fn length(&self, tolerance: f64, control: &Control) -> Length {
        let room = (tolerance - self.bias).max(tolerance / 4.0);
        let count = match control.options.samples {
            Some(samples) => (samples as f64 / self.paths).max(LEAST_WEIGHTS),
            None => needed(&self.tally, self.paths, room, control.risk())
                .max(self.least_paths / self.paths)
                .max(self.tally.count().min(2000.0)),
        };
        Length {
            count,
            is_fixed: control.options.samples.is_some(),
            remedy: Remedy::MonteCarlo("rel_tol", tolerance),
        }
    }

    /// The plan for the sum itself.
    pub fn offer(
        self,
        source: Arc<Weights>,
        method: Method,
        goal: Goal,
        control: &Control,
    ) -> Offer<Estimate> {
        // No number of samples steadies weights that are mostly rounding.
        if self.bias >= 1.0 {
            let reason = Reason::Rounding { error: self.bias, option: "rel_tol" };
            return Offer::last_resort(method, Estimate::unknown(method, reason));
        }
        let length = self.length(goal.random_tolerance, control);
        let work = length.count * source.weight_cost();
        // A fixed amount of work was asked for, whatever the budget.
        let cost = if length.is_fixed { work.min(goal.most_work) } else { work };
        Offer::plan(method, cost, self.trust(), move |streams, control| {
            let error = |run: &Run<()>| {
                // A run that is shorter than its pilot may have missed the rare weights that the pilot has shown.
                let shortness = self.tally.count() / run.tally.count();
                let known =
                    if shortness > 1.0 { half_width(&self.tally, self.paths, control.risk()) } else { 0.0 };
                half_width(&run.tally, self.paths, control.risk())
                    .max(known * shortness.sqrt() * f64::from(length.is_fixed))
            };
            let room = (goal.random_tolerance - self.bias).max(goal.random_tolerance / 4.0);
            let run = self.drive(source.as_ref(), length, |run| error(run) / room, goal, streams, control);
            let value = self.factor * Wide::exp(run.tally.log_mean());
            let mut estimate = Estimate {
                samples: run.tally.count() * self.paths,
                ..Estimate::bounded(Interval::new(0.0, 0.0, Wide::INFINITY), method)
            };
            estimate.core = Interval::exact(value).widened(self.bias);
            if run.widening.is_finite() {
                estimate.half_width = run.widening * error(&run);
            } else {
                estimate.unconfirmed = Some(error(&run))
                    .filter(|error| error.is_finite())
                    .map(|error| estimate.core.widened(error));
                // Markov's inequality holds whatever the tail, but bounds the sum only from below.
                estimate.core = Interval::new(estimate.core.lower * control.risk(), value, Wide::INFINITY);
            }
            Ok(Estimate { failure: run.failure, ..estimate })
        })
    }
}

/// A lower bound on the number of paths that a tolerance needs: events too rare to be seen must not matter.
pub fn least_paths(goal: Goal, control: &Control) -> f64 {
    if control.options.samples.is_some() { 0.0 } else { -control.risk().ln() / goal.random_tolerance }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

    use super::*;

    /// Weights of 1/2 and 3/2 in turn, apart from one of 60.
    struct OneOutlier {
        is_drawn: AtomicBool,
    }

    impl Source for OneOutlier {
        type Sums = ();

        fn draw(&self, _: Generator, _: &Control) -> Result<(Vec<f64>, ())> {
            let second = if self.is_drawn.swap(true, Relaxed) { 1.5 } else { 60.0 };
            Ok(([0.5, second].map(f64::ln).into(), ()))
        }

        fn task_size(&self) -> usize {
            2
        }

        fn weight_cost(&self) -> f64 {
            1.0
        }
    }

    #[test]
    fn one_outlier_lengthens_a_run_only_until_it_no_longer_dominates() {
        const TOLERANCE: f64 = 0.03;
        let control = Control::default();
        let pilot = Pilot {
            tally: pilot_tally(&OneOutlier { is_drawn: true.into() }, 0, 200.0, &control).unwrap(),
            paths: 1.0,
            factor: Wide::ONE,
            bias: 0.0,
            failed: None,
            least_paths: 0.0,
            largest_term: None,
            witnesses: Witnesses::default(),
        };
        let excess = |run: &Run<()>| half_width(&run.tally, 1.0, control.risk()) / TOLERANCE;
        let source = OneOutlier { is_drawn: false.into() };
        let length = pilot.length(TOLERANCE, &control);
        let run = pilot.drive(&source, length, excess, Goal::of(&control), Streams::new(1), &control);
        assert!(run.failure.is_none() && run.tally.log_mean().abs() < TOLERANCE);
        assert!(excess(&run) <= 1.0);
        // From this count on, the outlier is less than 30% of the variance.
        let least = 59.0 * 59.0 * 0.7 / (0.3 * 0.25);
        assert!((least..1.3 * least).contains(&run.tally.count()), "{}", run.tally.count());
    }
}
