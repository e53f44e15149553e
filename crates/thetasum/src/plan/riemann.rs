//! The plans for the Riemann theta function. Their costs are for one point.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use num_complex::Complex64;

use super::choice::Choice;
use super::sums;
use crate::call::control::Control;
use crate::call::cost::CHEAP;
use crate::call::error::{Result, unless_stopped};
use crate::call::options::Method;
use crate::methods::enumerate::cell::WIDTH;
use crate::methods::enumerate::size::rough_nodes;
use crate::methods::estimate::Estimate;
use crate::methods::offer::{DEFAULT_TOLERANCE, Goal, Offer, Trust};
use crate::methods::reason::{Reason, Remedy};
use crate::methods::riemann::evaluate::{Accuracy, Evaluator, LEAST_UNEVEN};
use crate::methods::riemann::many::Many;
use crate::methods::riemann::quad::{self, ComplexQuad, Quad};
use crate::methods::riemann::real::{self, RealPoint};
use crate::methods::riemann::signed::Signed;
use crate::methods::riemann::{Omega, RiemannValue};
use crate::numeric::random::Streams;
use crate::problem::Sum;

/// Above this genus the cost of enumeration is guessed before Ω is Siegel-reduced.
const MOST_REDUCED: usize = 120;
/// From this genus on, a real sum goes to the real methods without trying the complex one.
const LEAST_REAL: usize = 14;
/// The budget is for this many points.
const POINTS_PER_BUDGET: usize = 10;
/// Any number of points is taken on if each costs less than this.
const SMALL: f64 = 1e7;
/// The most points in one task, if they are summed together. Each task has tables of its own to make.
const MOST_TOGETHER: usize = 1024;

/// Some derivatives at some points.
pub struct Request {
    pub omega: Arc<Omega>,
    pub characteristic: [Vec<Quad>; 2],
    /// The entries of one point after another.
    pub points: Vec<ComplexQuad>,
    pub directions: Vec<Vec<ComplexQuad>>,
    /// For each derivative, how often each direction is taken.
    pub counts: Vec<Vec<u32>>,
}

/// For each point, a value for each derivative.
pub struct Outcome {
    pub values: Vec<RiemannValue>,
    pub method: Method,
    pub is_random: bool,
    pub failure: Option<Reason>,
    /// The error to hold the values to.
    pub tolerance: Option<f64>,
}

pub fn run(request: Request, control: &Control) -> Result<Outcome> {
    let request = Arc::new(request);
    let mut offers = Vec::new();
    let real = request.real_points();
    let is_positive = request.directions.is_empty()
        && real.as_ref().is_some_and(|real| real.iter().all(RealPoint::is_positive));
    if !is_positive {
        offers.extend(unless_stopped(request.clone().enumeration(control))?);
    }
    if let Some(real) = real {
        let own = request.clone();
        let share = control.budget() / request.count().clamp(1, POINTS_PER_BUDGET) as f64;
        // Sampling may be far cheaper than a long enumeration, and its pilot soon tells.
        let floor = if control.options.method == Method::Auto { CHEAP } else { control.budget() };
        offers.push(Offer::step(0.0, floor, move |rival, _| {
            let most_work = if rival < share { rival / 2.0 } else { share };
            Ok(vec![Offer::plan(Method::Walk, floor, Trust::Estimated, move |_, control| {
                own.by_real_methods(&real, most_work, control)
            })])
        }));
    }
    let shortfall = |outcome: &Outcome| f64::from(outcome.failure.is_some());
    let found =
        unless_stopped(Choice::new(offers, control.budget()).run(shortfall, Streams::planning(), control))?;
    Ok(found.unwrap_or_else(|| request.unknown(Reason::stopped(control))))
}

fn too_long(work: f64, control: &Control) -> Reason {
    let advice =
        "high genus is within reach only for a purely imaginary omega and a real or purely imaginary z";
    let reason = Reason::TooLong { task: "enumeration", work, remedy: Remedy::Other(advice) };
    control.note(reason.explain(&control.options));
    reason
}

/// Plans for the tolerance asked, or else for the best accuracy that is cheap. Returns the error to hold
/// the values to.
fn choose_accuracy(evaluator: &mut Evaluator, points: usize, control: &Control) -> Result<Option<f64>> {
    let free_work = CHEAP / points as f64;
    if control.options.abs_tol.is_none() {
        let rough = (Accuracy::Relative(DEFAULT_TOLERANCE), Some(DEFAULT_TOLERANCE));
        for (accuracy, tolerance) in [(Accuracy::Full, None), rough] {
            evaluator.plan(accuracy, free_work, control)?;
            if evaluator.cost <= free_work {
                return Ok(tolerance);
            }
        }
    }
    let tolerance = control.options.abs_tol.unwrap_or(DEFAULT_TOLERANCE);
    evaluator.plan(Accuracy::Absolute(tolerance), control.budget(), control)?;
    Ok(Some(tolerance))
}

/// The tolerance is absolute, so it takes a rough value to know the relative one.
fn positive_sum(sum: &Sum, streams: Streams, control: &Control) -> Result<Estimate> {
    let asked = Goal::of(control);
    let rough = sums::run(sum, asked.with_tolerance(1e-2), streams.child(0), control)?;
    let wanted = control
        .options
        .abs_tol
        .map_or(asked.tolerance, |tolerance| 0.97 * tolerance / rough.interval().upper.to_f64());
    if rough.failure.is_some() || rough.error() <= wanted {
        return Ok(rough);
    }
    let goal = Goal::asked(wanted.max(1e-17), control);
    let fine = sums::run(sum, goal, streams.child(1), control)?;
    Ok(if fine.error() <= rough.error() { fine } else { Estimate { failure: fine.failure, ..rough } })
}

impl Outcome {
    fn new(tolerance: Option<f64>) -> Self {
        Self { values: Vec::new(), method: Method::Enumerate, is_random: false, failure: None, tolerance }
    }
}

impl Request {
    fn count(&self) -> usize {
        self.points.len() / self.omega.entries.len()
    }

    /// Each point with its height.
    fn heights(&self) -> impl Iterator<Item = (&[ComplexQuad], real::Height)> {
        self.points.chunks(self.omega.entries.len()).zip(real::heights(&self.omega.entries, &self.points))
    }

    fn unknown(&self, reason: Reason) -> Outcome {
        let value = |(z, height): (&[ComplexQuad], real::Height)| {
            vec![
                RiemannValue::new(Complex64::ZERO, real::log_factor(z, &height.entries), f64::INFINITY);
                self.counts.len()
            ]
        };
        let values = self.heights().flat_map(value).collect();
        Outcome { values, failure: Some(reason), ..Outcome::new(None) }
    }

    fn enumeration(self: Arc<Self>, control: &Control) -> Result<Offer<Outcome>> {
        let g = self.omega.entries.len();
        if g > MOST_REDUCED {
            let gs_norms2: Vec<f64> = self
                .omega
                .lattice
                .reduced(control)?
                .gs_norms2()
                .map(|gs_norm2| gs_norm2.to_f64().max(0.9) * 3.0)
                .collect();
            let work = 20.0
                * rough_nodes(
                    &gs_norms2,
                    g as f64 / 2.0 - control.options.abs_tol.unwrap_or(DEFAULT_TOLERANCE).ln(),
                );
            if work > control.budget() {
                return Ok(Offer::plan(Method::Enumerate, work, Trust::Proved, move |_, control| {
                    Ok(self.unknown(too_long(work, control)))
                }));
            }
        }
        let points = self.count().clamp(1, 100);
        let build = || {
            let mut evaluator =
                Evaluator::new(self.omega.prepared(control)?, self.directions.clone(), &self.counts)?;
            evaluator.probe(&self.points, &self.characteristic, control)?;
            let tolerance = choose_accuracy(&mut evaluator, points, control)?;
            Ok((evaluator, tolerance))
        };
        let key =
            (self.directions.clone(), self.counts.clone(), points, control.options.abs_tol, control.budget());
        let planned = if g < LEAST_UNEVEN { self.omega.memo.get(key, build)? } else { Arc::new(build()?) };
        let (evaluator, tolerance) = planned.as_ref();
        let tolerance = *tolerance;
        let budgets =
            if evaluator.cost > SMALL { self.count() as f64 / POINTS_PER_BUDGET as f64 } else { 1.0 };
        let work = evaluator.cost * budgets.max(1.0);
        Ok(Offer::plan(Method::Enumerate, work, Trust::Proved, move |_, control| {
            let failure = (work > control.budget()).then(|| too_long(work, control));
            let (values, is_whole) = self.sum(&planned.0, failure.is_none(), control)?;
            let failure = failure.or_else(|| (!is_whole).then(|| Reason::stopped(control)));
            Ok(Outcome { values, failure, ..Outcome::new(tolerance) })
        }))
    }

    /// The values, and whether every point was summed. Points go together where that is cheaper, and those whose
    /// errors are then too large are summed again alone.
    fn sum(
        &self,
        evaluator: &Evaluator,
        is_affordable: bool,
        control: &Control,
    ) -> Result<(Vec<RiemannValue>, bool)> {
        let g = self.omega.entries.len();
        let outputs = self.counts.len().max(1);
        let relative = control.options.rel_tol;
        let many = is_affordable
            .then(|| Many::new(evaluator, &self.counts, &self.characteristic, self.count(), relative))
            .flatten();
        let together = ((SMALL / evaluator.cost) as usize).next_power_of_two().clamp(WIDTH, MOST_TOGETHER);
        let size = if many.is_some() { together } else { 1 };
        let is_whole = AtomicBool::new(true);
        let mut values = vec![RiemannValue::unknown(); self.count() * self.counts.len()];
        control.pin_stage("summing at each point", self.count());
        let task = |(points, values): (&[ComplexQuad], &mut [RiemannValue])| {
            let count = points.len() / g;
            let many = many.as_ref().filter(|_| control.check().is_ok());
            for index in many.map_or_else(|| (0..count).collect(), |many| many.evaluate(points, values)) {
                let z = &points[index * g..][..g];
                let is_due = is_affordable && control.check().is_ok();
                let found =
                    is_due.then(|| evaluator.evaluate(z, &self.characteristic, control).ok()).flatten();
                is_whole.fetch_and(found.is_some(), Relaxed);
                let found = found.unwrap_or_else(|| evaluator.unknown(z, &self.characteristic));
                values[index * outputs..][..outputs].copy_from_slice(&found);
            }
            control.finish_items(count);
            Ok(())
        };
        control
            .for_each(self.points.chunks(size * g).zip(values.chunks_mut(size * outputs)).collect(), task)?;
        Ok((values, is_whole.into_inner()))
    }

    /// `None` unless the genus is high and every point gives a real sum.
    fn real_points(&self) -> Option<Vec<RealPoint>> {
        let omega = &self.omega.entries;
        if omega.len() < LEAST_REAL || omega.iter().flatten().any(|entry| entry.re.0 != 0.0) {
            return None;
        }
        self.heights().map(|(z, height)| RealPoint::new(omega, z, &height, &self.characteristic)).collect()
    }

    fn by_real_methods(&self, points: &[RealPoint], most_work: f64, control: &Control) -> Result<Outcome> {
        let lattice = &self.omega.lattice;
        let rounded =
            self.directions.iter().map(|k| k.iter().copied().map(quad::rounded).collect()).collect();
        let is_positive = |point: &RealPoint| self.directions.is_empty() && point.is_positive();
        let signed = (!points.iter().all(is_positive))
            .then(|| Signed::new(lattice, rounded, &self.counts, control))
            .transpose()?;
        let mut outcome = Outcome::new(control.options.abs_tol);
        for (point, index) in points.iter().zip(0..) {
            let streams = Streams::new(control.seed).child(index);
            if let Some(signed) = signed.as_ref().filter(|_| !is_positive(point)) {
                // Once a point has failed, the others get only the shortest run.
                let goal =
                    Goal::within(DEFAULT_TOLERANCE, if outcome.failure.is_some() { 0.0 } else { most_work });
                let (values, failure) = control.quietly(|| signed.evaluate(point, goal, streams, control))?;
                outcome.values.extend(values);
                outcome.method = Method::Walk;
                outcome.is_random = true;
                outcome.failure = outcome.failure.or(failure);
            } else {
                let estimate = positive_sum(&point.sum(lattice), streams, control)?;
                outcome.values.extend(vec![point.value(estimate.interval()); self.counts.len()]);
                outcome.method = if outcome.is_random { outcome.method } else { estimate.method };
                outcome.is_random |= estimate.is_random();
                outcome.failure = outcome.failure.or(estimate.failure);
            }
        }
        Ok(outcome)
    }
}
