//! What a method found for a sum.

use super::reason::{Check, Reason};
use crate::call::options::Method;
use crate::numeric::interval::Interval;
use crate::numeric::wide::Wide;

#[derive(Clone, Debug)]
pub struct Estimate {
    /// The value, with the errors that are bounded.
    pub core: Interval,
    /// The half-width in the logarithm that Monte Carlo adds.
    pub half_width: f64,
    /// What holds for certain, however loosely.
    pub bounds: Interval,
    /// The statistical interval of a run whose checks did not pass, or were not reached. Nothing may rest on it.
    pub unconfirmed: Option<Interval>,
    /// The number of Monte Carlo samples; zero for a deterministic answer.
    pub samples: f64,
    pub method: Method,
    /// Why the method did not get through.
    pub failure: Option<Reason>,
}

impl Estimate {
    pub fn bounded(interval: Interval, method: Method) -> Self {
        Self {
            core: interval,
            half_width: 0.0,
            bounds: interval,
            unconfirmed: None,
            samples: 0.0,
            method,
            failure: None,
        }
    }

    pub fn failed(bounds: Interval, method: Method, reason: Reason) -> Self {
        Self { failure: Some(reason), ..Self::bounded(bounds, method) }
    }

    /// A failure that has no bound at all.
    pub fn unknown(method: Method, reason: Reason) -> Self {
        Self::failed(Interval::new(-Wide::INFINITY, 0.0, Wide::INFINITY), method, reason)
    }

    pub fn is_random(&self) -> bool {
        self.samples > 0.0
    }

    pub fn interval(&self) -> Interval {
        self.core.widened(self.half_width).within(self.bounds).unwrap_or(self.bounds)
    }

    /// The unconfirmed interval of a function of two estimates, if either has one.
    pub fn unconfirmed_with(
        &self,
        other: &Self,
        join: impl Fn(Interval, Interval) -> Interval,
    ) -> Option<Interval> {
        let [own, their] = [self, other].map(|part| part.unconfirmed.unwrap_or_else(|| part.interval()));
        self.unconfirmed.or(other.unconfirmed).map(|_| join(own, their))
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
        self.unconfirmed = self.unconfirmed.and_then(|own| own.within(known));
        if self.core.widened(2.0 * self.half_width).within(known).is_none() {
            self.failure.get_or_insert(Reason::Distrusted(Check::ContradictsBound));
            self = Self { core: known, bounds: known, half_width: 0.0, ..self };
        } else if self.core.value.is_zero() && self.failure.is_some() {
            self.core = known.within(self.core).unwrap_or(known);
        }
        self
    }

    pub fn scaled(self, factor: Interval) -> Self {
        Self {
            core: self.core * factor,
            bounds: self.bounds * factor,
            unconfirmed: self.unconfirmed.map(|own| own * factor),
            ..self
        }
    }

    /// The product of independent estimates.
    pub fn times(self, other: Self) -> Self {
        Self {
            core: self.core * other.core,
            half_width: self.half_width.hypot(other.half_width),
            bounds: self.bounds * other.bounds,
            unconfirmed: self.unconfirmed_with(&other, |a, b| a * b),
            method: self.method,
            samples: self.samples.max(other.samples),
            failure: self.failure.or(other.failure),
        }
    }

    /// The estimate of a function of the sum. The Monte Carlo error then counts among the bounded ones.
    pub fn map(self, function: impl Fn(Interval) -> Interval) -> Self {
        Self {
            core: function(self.interval()),
            half_width: 0.0,
            bounds: function(self.bounds),
            unconfirmed: self.unconfirmed.map(&function),
            ..self
        }
    }
}

/// A sum over some blocks, with the weight of their origin if that is left out.
#[derive(Clone)]
pub struct Partial {
    pub estimate: Estimate,
    pub origin: Option<Interval>,
}

impl Partial {
    /// Without the origin this is `(w + ε)(w' + ε') - w w'`, in a form that does not cancel.
    pub fn times(self, other: Self) -> Self {
        let (Some(own), Some(their)) = (self.origin, other.origin) else {
            return Self { estimate: self.estimate.times(other.estimate), origin: None };
        };
        let join = |a: Interval, b: Interval| a * (their + b) + own * b;
        let core = join(self.estimate.interval(), other.estimate.interval());
        let bounds = join(self.estimate.bounds, other.estimate.bounds);
        let unconfirmed = self.estimate.unconfirmed_with(&other.estimate, join);
        Self {
            estimate: Estimate {
                core,
                bounds,
                unconfirmed,
                half_width: 0.0,
                ..self.estimate.times(other.estimate)
            },
            origin: Some(own * their),
        }
    }
}
