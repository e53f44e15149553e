//! The one gate through which every answer gets its status.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::call::control::Control;
use crate::io::json::Header;
use crate::lattice::{Definition, Lattice};
use crate::methods::reason::Reason;

/// The promise that an answer makes. The order is from the strongest to the weakest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Status {
    /// Deterministic. The truth is inside the interval: truncation is bounded and rounding is allowed for.
    Bounded,
    /// Monte Carlo. The interval meets the tolerance and holds the truth at the stated confidence, and the
    /// diagnostics passed.
    Estimated,
    /// The tolerance was not met or the diagnostics failed. The answer is the best that is known.
    Unresolved,
}

impl Status {
    /// The name used in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Bounded => "bounded",
            Self::Estimated => "estimated",
            Self::Unresolved => "unresolved",
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Adds to the reason of an answer about one q-ary lattice that the family can be asked about.
pub(super) fn with_hint(evidence: Evidence, lattice: &Lattice) -> Evidence {
    let is_q_ary = matches!(lattice.definition(), Definition::Kernel(equations, Some(_)) if equations.rows() < equations.columns());
    if is_q_ary { evidence.reworded(|reason| Reason::OfOneKernel(Box::new(reason))) } else { evidence }
}

/// What a question has found. It is resolved only if its error is within its tolerance and its numbers are known.
#[derive(Clone)]
pub(crate) struct Evidence {
    error: f64,
    tolerance: f64,
    /// The option that sets the tolerance.
    option: &'static str,
    is_random: bool,
    has_nan: bool,
    failure: Option<Reason>,
    cause: Option<Reason>,
}

impl Evidence {
    pub fn within(error: f64, tolerance: f64, option: &'static str) -> Self {
        Self { error, tolerance, option, is_random: false, has_nan: false, failure: None, cause: None }
    }

    /// For an answer with no error of its own: an exact count, or a list of answers that have each passed.
    pub fn exact() -> Self {
        Self::within(0.0, 0.0, "rel_tol")
    }

    pub fn random(self, is_random: bool) -> Self {
        Self { is_random, ..self }
    }

    /// With a failure that makes the answer unresolved whatever its error.
    pub fn failing(self, failure: Option<Reason>) -> Self {
        Self { failure: self.failure.or(failure), ..self }
    }

    /// With the reason to give if the tolerance is missed.
    pub fn because(self, cause: Option<Reason>) -> Self {
        Self { cause, ..self }
    }

    /// With numbers of the answer that the error does not speak for.
    pub fn showing<'a>(self, numbers: impl IntoIterator<Item = &'a f64>) -> Self {
        Self { has_nan: numbers.into_iter().fold(self.has_nan, |any, number| any | number.is_nan()), ..self }
    }

    /// Why the answer is unresolved, if it is.
    pub fn shortfall(self) -> Option<Reason> {
        let Self { error, option, .. } = self;
        // This is false for NaN too.
        let is_met = error <= self.tolerance && error.is_finite();
        let missed = || self.cause.unwrap_or(Reason::Imprecise { error, option });
        self.failure.or((!is_met).then(missed)).or(self.has_nan.then_some(Reason::PastDoubles))
    }

    /// With the reason reworded, if there is one.
    pub fn reworded(self, reword: impl FnOnce(Reason) -> Reason) -> Self {
        Self { failure: self.clone().shortfall().map(reword), ..self }
    }
}

/// The part that all answers share.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Report {
    #[serde(flatten)]
    header: Header,
    status: Status,
    reason: Option<String>,
    pub(crate) notes: Vec<String>,
    /// Secure draws have none.
    pub(crate) seed: Option<u64>,
    pub(crate) seconds: f64,
}

impl Report {
    pub(crate) fn new(header: Header, evidence: Evidence, control: &Control) -> Self {
        Self {
            notes: control.notes(),
            seconds: control.seconds(),
            ..Self::of_item(header, evidence, control)
        }
    }

    /// Without the notes and the time, which a batch reports once for all its items.
    #[inline]
    pub(crate) fn of_item(header: Header, evidence: Evidence, control: &Control) -> Self {
        let resolved = if evidence.is_random { Status::Estimated } else { Status::Bounded };
        let reason = evidence.shortfall().map(|reason| reason.explain(&control.options));
        let status = if reason.is_some() { Status::Unresolved } else { resolved };
        Self { header, status, reason, notes: Vec::new(), seed: Some(control.seed), seconds: 0.0 }
    }

    /// For an answer that passed the gate before it was saved.
    pub(crate) fn restored(header: Header, status: Status, reason: Option<String>) -> Self {
        Self { header, status, reason, notes: Vec::new(), seed: Some(0), seconds: 0.0 }
    }

    /// No surer than `status`. The first reason stays.
    pub(crate) fn weakened(self, status: Status, reason: Option<String>) -> Self {
        let status = if reason.is_some() { Status::Unresolved } else { self.status.max(status) };
        Self { status, reason: self.reason.or(reason), ..self }
    }

    pub(crate) fn noting(self, notes: Vec<String>) -> Self {
        Self { notes, ..self }
    }

    pub(crate) fn status(&self) -> Status {
        self.status
    }

    pub(crate) fn reason(&self) -> Option<&str> {
        self.reason.as_deref()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_nan_and_no_missed_tolerance_passes() {
        let status = |evidence| Report::new(Header::new("test"), evidence, &Control::default()).status();
        let good = Evidence::within(1e-4, 1e-3, "tol");
        assert_eq!(status(good.clone().showing(&[1.0]).because(Some(Reason::Cancellation))), Status::Bounded);
        assert_eq!(status(good.clone().random(true)), Status::Estimated);
        let misses = [(2e-3, 1e-3), (f64::NAN, 1e-3), (0.0, f64::NAN), (f64::INFINITY, f64::INFINITY)];
        let bad = misses.map(|(error, tolerance)| Evidence::within(error, tolerance, "tol"));
        for evidence in [good.clone().showing(&[f64::NAN]), good.failing(Some(Reason::Cancellation))]
            .into_iter()
            .chain(bad)
        {
            assert_eq!(status(evidence), Status::Unresolved);
        }
    }
}
