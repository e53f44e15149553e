//! Some derivatives at some points, by enumeration or, for a real sum, by the methods for those.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use num_complex::Complex64;

use crate::call::control::Control;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::methods::derived::Summer;
use crate::methods::enumerate::cell::WIDTH;
use crate::methods::enumerate::size::rough_nodes;
use crate::methods::estimate::Estimate;
use crate::methods::offer::{DEFAULT_TOLERANCE, Goal};
use crate::methods::reason::Reason;
use crate::methods::riemann::evaluate::Evaluator;
use crate::methods::riemann::many::Many;
use crate::methods::riemann::real::{self, RealPoint};
use crate::methods::riemann::signed::Signed;
use crate::methods::riemann::{Omega, RiemannValue};
use crate::numeric::quad::{self, ComplexQuad, Quad};
use crate::numeric::random::Streams;
use crate::problem::Sum;

/// From this genus on, a real sum goes to the real methods without trying the complex one.
const LEAST_REAL: usize = 14;
/// Any number of points is taken on if each costs less than this.
pub const SMALL: f64 = 1e7;
/// The most points in one task, if they are summed together. Each task has tables of its own to make.
const MOST_TOGETHER: usize = 1024;

/// Some derivatives at some points.
#[derive(Clone)]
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

/// The tolerance is absolute, so it takes a rough value to know the relative one.
fn positive_sum(sum: &Sum, summer: Summer, streams: Streams, control: &Control) -> Result<Estimate> {
    let asked = Goal::of(control);
    let rough = (summer.sum)(sum, asked.with_tolerance(1e-2), streams.child(0), control)?;
    let wanted = control
        .options
        .abs_tol
        .map_or(asked.tolerance, |tolerance| 0.97 * tolerance / rough.interval().upper.to_f64());
    if rough.failure.is_some() || rough.error() <= wanted {
        return Ok(rough);
    }
    let goal = Goal::asked(wanted.max(1e-17), control);
    let fine = (summer.sum)(sum, goal, streams.child(1), control)?;
    Ok(if fine.error() <= rough.error() { fine } else { Estimate { failure: fine.failure, ..rough } })
}

impl Outcome {
    pub fn new(tolerance: Option<f64>) -> Self {
        Self { values: Vec::new(), method: Method::Enumerate, is_random: false, failure: None, tolerance }
    }
}

impl Request {
    pub fn count(&self) -> usize {
        self.points.len() / self.omega.entries.len()
    }

    /// Each point with its height.
    fn heights(&self) -> impl Iterator<Item = (&[ComplexQuad], real::Height)> {
        self.points.chunks(self.omega.entries.len()).zip(real::heights(&self.omega.entries, &self.points))
    }

    pub fn unknown(&self, reason: Reason) -> Outcome {
        let value = |(z, height): (&[ComplexQuad], real::Height)| {
            vec![
                RiemannValue::new(Complex64::ZERO, real::log_factor(z, &height.entries), f64::INFINITY);
                self.counts.len()
            ]
        };
        let values = self.heights().flat_map(value).collect();
        Outcome { values, failure: Some(reason), ..Outcome::new(None) }
    }

    /// The work of enumeration for one point, from the GS norms that Siegel's reduction could reach at best.
    pub fn rough_work(&self, control: &Control) -> Result<f64> {
        let g = self.omega.entries.len();
        let gs_norms2: Vec<f64> = self
            .omega
            .lattice
            .reduced(control)?
            .gs_norms2()
            .map(|gs_norm2| gs_norm2.to_f64().max(0.9) * 3.0)
            .collect();
        Ok(20.0
            * rough_nodes(
                &gs_norms2,
                g as f64 / 2.0 - control.options.abs_tol.unwrap_or(DEFAULT_TOLERANCE).ln(),
            ))
    }

    /// The values, and whether every point was summed. Points go together where that is cheaper, and those whose
    /// errors are then too large are summed again alone.
    pub fn sum(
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
    pub fn real_points(&self) -> Option<Vec<RealPoint>> {
        let omega = &self.omega.entries;
        if omega.len() < LEAST_REAL || omega.iter().flatten().any(|entry| entry.re.0 != 0.0) {
            return None;
        }
        self.heights().map(|(z, height)| RealPoint::new(omega, z, &height, &self.characteristic)).collect()
    }

    pub fn by_real_methods(
        &self,
        points: &[RealPoint],
        most_work: f64,
        summer: Summer,
        control: &Control,
    ) -> Result<Outcome> {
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
                let estimate = positive_sum(&point.sum(lattice), summer, streams, control)?;
                outcome.values.extend(vec![point.value(estimate.interval()); self.counts.len()]);
                outcome.method = if outcome.is_random { outcome.method } else { estimate.method };
                outcome.is_random |= estimate.is_random();
                outcome.failure = outcome.failure.or(estimate.failure);
            }
        }
        Ok(outcome)
    }
}
