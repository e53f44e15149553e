//! The ways to compute one sum. A method knows nothing of files, flags or other methods.

pub mod enumerate;
pub mod integral;
pub mod monte_carlo;
pub mod sparse;
pub mod walk;

use crate::control::Control;
use crate::error::Result;
use crate::numeric::interval::Interval;
use crate::numeric::random::Streams;
use crate::numeric::wide::Wide;
use crate::options::Method;

/// A method that is set up for one sum and one tolerance.
pub trait Plan: Send + Sync {
    fn method(&self) -> Method;

    /// The predicted work of [`Self::run`]; infinite if it cannot be trusted to succeed.
    fn cost(&self) -> f64;

    /// Whether the answer will be a Monte Carlo estimate.
    fn is_random(&self) -> bool {
        false
    }

    /// When stopped or out of budget, a plan returns the best that it has, with a failure.
    fn run(&self, streams: Streams, control: &Control) -> Result<Estimate>;
}

/// What a method found.
#[derive(Clone, Debug)]
pub struct Estimate {
    /// The value, with the errors that are bounded.
    pub core: Interval,
    /// The half-width in the logarithm that Monte Carlo adds.
    pub spread: f64,
    /// What holds for certain, however loosely.
    pub bounds: Interval,
    /// The number of Monte Carlo samples; zero for a deterministic answer.
    pub samples: f64,
    pub method: Method,
    /// Why the method did not get through, and what to try.
    pub failure: Option<String>,
}

impl Estimate {
    pub fn bounded(interval: Interval, method: Method) -> Self {
        Self { core: interval, spread: 0.0, bounds: interval, samples: 0.0, method, failure: None }
    }

    pub fn failed(bounds: Interval, method: Method, reason: impl Into<String>) -> Self {
        Self { failure: Some(reason.into()), ..Self::bounded(bounds, method) }
    }

    /// A failure that has no bound on a positive sum.
    pub fn unknown(method: Method, reason: impl Into<String>) -> Self {
        Self::failed(Interval::new(0.0, 0.0, Wide::INFINITY), method, reason)
    }

    pub fn interval(&self) -> Interval {
        self.core.widened(self.spread).within(self.bounds).unwrap_or(self.bounds)
    }

    /// The half-width of the interval in the logarithm.
    pub fn error(&self) -> f64 {
        self.interval().relative_error()
    }

    pub fn meets(&self, tolerance: f64) -> bool {
        self.failure.is_none() && self.error() <= tolerance
    }

    /// Takes in bounds that hold for certain. An estimate that contradicts them has failed.
    pub fn within(mut self, known: Interval) -> Self {
        self.bounds = self.bounds.within(known).unwrap_or(known);
        if self.core.widened(2.0 * self.spread).within(known).is_none() {
            self.failure
                .get_or_insert_with(|| "the result contradicts a proved bound; try another method".into());
            (self.core, self.bounds, self.spread) = (known, known, 0.0);
        } else if self.core.value.is_zero() && self.failure.is_some() {
            self.core = known.within(self.core).unwrap_or(known);
        }
        self
    }

    pub fn scaled(self, factor: Interval) -> Self {
        Self { core: self.core * factor, bounds: self.bounds * factor, ..self }
    }

    /// The product of independent estimates.
    pub fn times(self, other: Self) -> Self {
        Self {
            core: self.core * other.core,
            spread: self.spread.hypot(other.spread),
            bounds: self.bounds * other.bounds,
            method: self.method,
            samples: self.samples.max(other.samples),
            failure: self.failure.or(other.failure),
        }
    }

    /// The estimate of a function of the sum. The Monte Carlo error then counts among the bounded ones.
    pub fn map(self, function: impl Fn(Interval) -> Interval) -> Self {
        Self { core: function(self.interval()), spread: 0.0, bounds: function(self.bounds), ..self }
    }
}
