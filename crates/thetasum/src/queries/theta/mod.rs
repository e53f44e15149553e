//! The theta function: the paper's sums (1.1.1) to (1.1.3).

mod pool;
mod stored;
mod weights;

use std::fmt;

use serde::Serialize;

pub(super) use self::weights::Weights;
use super::answer::{Evidence, Report, answer, line};
use super::gate::with_hint;
use super::gaussian::Gaussian;
use crate::call::control::Control;
use crate::call::error::Result;
use crate::call::options::{Method, Options};
use crate::methods::estimate::Estimate;
use crate::methods::offer::DEFAULT_TOLERANCE;
use crate::methods::reason::Reason;
use crate::numeric::digest::Digest;
use crate::numeric::interval::Interval;
use crate::numeric::precise::Precise;
use crate::numeric::print::{self, rough};
use crate::numeric::wide::Wide;
use crate::plan::sums;
use crate::problem::Sum;

/// Lanczos steps that tell whether a large form lies in a window.
pub(super) const WINDOW_STEPS: usize = 60;

/// A value of the theta function, with an interval.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(into = "stored::Fields<Report>")]
pub struct Theta {
    pub(super) logs: Logs,
    pub(super) unconfirmed: Option<[f64; 2]>,
    pub(super) method: Method,
    pub(super) coverage: Coverage,
    /// A digest of the sum, which tells whether two answers are of the same one.
    pub(super) problem: Option<Digest>,
    pub(super) sampled: Option<Sampled>,
    pub(super) precise: Option<Box<Precise>>,
    pub(super) report: Report,
}

/// The dimension, and whether the paper's guarantee covers the sum.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Coverage {
    pub dimension: usize,
    pub guarantee: bool,
}

/// A value, with the logarithms of its size and of the bounds on its size.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Logs {
    pub value: f64,
    pub log: f64,
    pub lower: f64,
    pub upper: f64,
}

/// What pooling Monte Carlo runs needs.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Sampled {
    samples: u64,
    confidence: f64,
    /// The half-width in the logarithm from Monte Carlo, and that from errors that pooling cannot shrink.
    half_width: f64,
    bias: f64,
    /// Whether the amount of work was fixed in advance.
    is_fixed: bool,
    /// The seeds of the runs that went in.
    seeds: Vec<u64>,
}

impl From<Interval> for Logs {
    fn from(interval: Interval) -> Self {
        let near = interval.lower.abs().min(interval.upper.abs());
        let far = interval.lower.abs().max(interval.upper.abs());
        let spans_zero = interval.lower < Wide::ZERO && interval.upper > Wide::ZERO;
        // Taking the logarithm rounds too.
        let outward =
            |log: f64, sign: f64| if log.is_finite() { log + sign * f64::EPSILON * log.abs() } else { log };
        let lower = if spans_zero { f64::NEG_INFINITY } else { outward(near.ln(), -1.0) };
        Self {
            value: interval.value.to_f64(),
            log: interval.value.ln(),
            lower,
            upper: outward(far.ln(), 1.0),
        }
    }
}

impl Logs {
    /// The half-width of the interval in the logarithm.
    pub fn error(self) -> f64 {
        if self.lower == self.upper {
            0.0
        } else {
            Some((self.upper - self.log).max(self.log - self.lower))
                .filter(|error| *error >= 0.0)
                .unwrap_or(f64::INFINITY)
        }
    }

    fn overlaps(self, other: Self) -> bool {
        self.lower <= other.upper && other.lower <= self.upper
    }

    fn wide(self) -> Wide {
        if self.value.is_normal() {
            self.value.into()
        } else {
            Wide::exp(self.log) * 1f64.copysign(self.value)
        }
    }
}

/// With no tolerance given, a logarithm that has nearly all its digits is as good as doubles allow.
fn tolerance(log: f64, options: &Options) -> f64 {
    /// Rounding may take this part of a large logarithm.
    const LOG_ROUNDING: f64 = 1e-10;
    options.rel_tol.unwrap_or(DEFAULT_TOLERANCE.max(LOG_ROUNDING * log.abs()))
}

pub(super) fn evidence(estimate: &Estimate, options: &Options) -> Evidence {
    let interval = estimate.interval();
    let error = interval.relative_error();
    let is_fixed_work = estimate.is_random() && options.samples.is_some() && options.rel_tol.is_none();
    let tolerance = if is_fixed_work { f64::MAX } else { tolerance(interval.value.ln(), options) };
    let cause = match error {
        f64::INFINITY => Some(Reason::Cancellation),
        _ if estimate.is_random() => None,
        _ => Some(Reason::Rounding { error, option: "rel_tol" }),
    };
    Evidence::within(error, tolerance, "rel_tol")
        .random(estimate.is_random())
        .failing(estimate.failure.clone())
        .because(cause)
}

impl Gaussian {
    /// The sum of the weights.
    ///
    /// ```
    /// use thetasum::{Lattice, Options};
    /// let theta = Lattice::named("E8")?.gaussian().width(1).theta(&Options::new())?;
    /// assert!((theta.value() - 1.455_762_892_269).abs() < 1e-11);
    /// # Ok::<(), thetasum::Error>(())
    /// ```
    ///
    /// # Errors
    /// For a width or an option out of range, a method that does not sum, or a form that is not positive definite.
    pub fn theta(&self, options: &Options) -> Result<Theta> {
        Theta::require_method(options)?;
        self.ask(options, |sum, control| Weights::new(self, sum, control)?.theta(sum, 0, control))
    }
}

answer!(Theta, "theta", sums::methods());

impl Theta {
    pub(super) fn new(sum: &Sum, estimate: &Estimate, coverage: Coverage, control: &Control) -> Self {
        if !coverage.guarantee && !control.is_stopped() {
            if estimate.is_random() {
                control.note("the paper's guarantee does not apply to this input: the estimate rests on diagnostics, which cannot rule out weight that no sample has met");
            } else if control.options.method == Method::Integral {
                control.note("the paper's guarantee does not apply to this input, but the quadrature's bound holds without it");
            }
        }
        let is_separate = estimate.half_width > 0.0;
        let sampled = estimate.is_random().then(|| Sampled {
            samples: estimate.samples as u64,
            confidence: control.confidence(),
            half_width: if is_separate { estimate.half_width } else { estimate.error() },
            bias: if is_separate { estimate.core.relative_error() } else { estimate.error() },
            is_fixed: control.options.samples.is_some(),
            seeds: vec![control.seed],
        });
        let unconfirmed = estimate.unconfirmed.map(Logs::from).filter(|logs| logs.error().is_finite());
        Self {
            logs: estimate.interval().into(),
            unconfirmed: unconfirmed.map(|logs| [logs.lower, logs.upper]),
            method: estimate.method,
            coverage,
            problem: Some(sum.digest()),
            sampled,
            precise: None,
            report: Report::new(
                Self::HEADER,
                with_hint(evidence(estimate, &control.options), &sum.lattice),
                control,
            ),
        }
    }

    /// The value, which is zero or infinite outside a double's range. Only a sum with a phase and without
    /// the origin can be negative.
    pub fn value(&self) -> f64 {
        self.logs.value
    }

    /// The value as decimal text, if [`Options::digits`] was set.
    pub fn precise(&self) -> Option<&Precise> {
        self.precise.as_deref()
    }

    /// The natural logarithm of the value's size.
    pub fn log_value(&self) -> f64 {
        self.logs.log
    }

    /// The lower and the upper bound on [`log_value`](Self::log_value).
    pub fn log_interval(&self) -> (f64, f64) {
        (self.logs.lower, self.logs.upper)
    }

    /// For an unresolved answer: the statistical interval for [`log_value`](Self::log_value) of a Monte Carlo run
    /// that did not pass its checks. It is a hint with no confidence level, and tends to lie too low.
    pub fn unconfirmed_log_interval(&self) -> Option<(f64, f64)> {
        self.unconfirmed.map(<(f64, f64)>::from)
    }

    /// The method that ran; for several orthogonal blocks, that of the hardest.
    pub fn method(&self) -> Method {
        self.method
    }

    /// The dimension of the lattice.
    pub fn dimension(&self) -> usize {
        self.coverage.dimension
    }

    /// Whether the paper's Theorem 3.3 or 8.1 covers the sum as it was given.
    pub fn guarantee(&self) -> bool {
        self.coverage.guarantee
    }

    /// The number of Monte Carlo samples; zero for a deterministic answer.
    pub fn samples(&self) -> u64 {
        self.sampled.as_ref().map_or(0, |sampled| sampled.samples)
    }
}

impl fmt::Display for Theta {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Logs { log, lower, upper, .. } = self.logs;
        let error = self.logs.error();
        if let Some(precise) = self.precise().filter(|precise| precise.real() != "0") {
            line(f, "theta", precise)?;
        } else if upper == f64::NEG_INFINITY {
            line(f, "theta", 0)?;
        } else if error < 0.5 {
            line(
                f,
                "theta",
                format_args!(
                    "{}  (relative error {})",
                    print::relative(self.logs.wide(), error),
                    rough(error)
                ),
            )?;
        }
        if error < 0.5 || error < 1e-6 * log.abs() {
            line(f, "log theta", format_args!("{} ± {}", print::absolute(log, error), rough(error)))?;
        } else {
            let guess =
                if log.is_finite() { format!(", best guess {}", print::brief(log)) } else { String::new() };
            line(
                f,
                "log theta",
                format_args!("between {} and {}{guess}", print::brief(lower), print::brief(upper)),
            )?;
        }
        if let Some([lower, upper]) = self.unconfirmed {
            let radius = (upper - lower) / 2.0;
            let middle = print::absolute(lower + radius, radius);
            line(
                f,
                "unconfirmed",
                format_args!(
                    "log theta {middle} ± {}, from samples that did not pass the checks",
                    rough(radius)
                ),
            )?;
        }
        let covered = if self.coverage.guarantee { "covers" } else { "does not cover" };
        line(
            f,
            "dimension",
            format_args!("{}; the paper's guarantee {covered} this input", self.coverage.dimension),
        )?;
        let confidence = self
            .sampled
            .as_ref()
            .map(|sampled| format!(", {}% confidence", print::brief(100.0 * sampled.confidence)));
        self.report.write(f, &format!("{}{}", self.method, confidence.unwrap_or_default()))
    }
}
