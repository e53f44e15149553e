//! How often a lattice point, moved by a normal error, is still the closest.

use std::fmt;

use serde::Serialize;

use super::answer::{Evidence, Report, answer, line};
use super::gaussian::Gaussian;
use crate::call::error::Result;
use crate::call::options::Options;
use crate::methods::offer::{DEFAULT_TOLERANCE, Goal};
use crate::numeric::print::{absolute, brief, rough};
use crate::plan::derived;

/// The part of itself to which a small failure rate is found, unless a tolerance is given.
const USUAL_PART: f64 = 0.05;

/// A probability of correct decoding, with an interval.
#[derive(Clone, Debug, Serialize)]
pub struct SuccessRate {
    #[serde(flatten)]
    report: Report,
    probability: f64,
    lower: f64,
    upper: f64,
    proved_lower: f64,
    proved_upper: f64,
    failure_rate: f64,
    failure_lower: f64,
    failure_upper: f64,
    trials: u64,
}

impl Gaussian {
    /// The chance that a lattice point, moved by a normal error with the density of the weights, is still the
    /// closest one, to within [`Options::tol`] (1e-3 by default). For a covariance this is the success rate of
    /// integer least squares. The center is ignored.
    ///
    /// A small failure rate is also found to [`Options::rel_tol`] of itself (5% by default), where that is within easy
    /// reach. The status speaks of `tol` alone.
    ///
    /// ```
    /// let rate = thetasum::Lattice::named("Z1")?.gaussian().sigma(0.5).success_rate(&thetasum::Options::new())?;
    /// assert!((rate.probability() - 0.682_689).abs() < 1e-6);
    /// # Ok::<(), thetasum::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`theta`](Self::theta), and if a phase or `nonzero` is set.
    pub fn success_rate(&self, options: &Options) -> Result<SuccessRate> {
        self.require_distribution("the success rate")?;
        SuccessRate::require_method(options)?;
        self.ask_about_any_center(options, |sum, control| {
            let goal = Goal::asked(options.tol.unwrap_or(DEFAULT_TOLERANCE), control);
            let parts = [options.rel_tol, options.tol.is_none().then_some(USUAL_PART)];
            let rate = derived::success_rate(sum, goal, parts, control)?;
            if options.rel_tol.is_some_and(|part| !rate.has_digits(part)) {
                control.note("the failure rate is not known to `rel_tol`, which is not within easy reach; `tol` can ask for more");
            }
            let evidence = Evidence::within(rate.error(), goal.tolerance, "tol").random(rate.trials > 0.0);
            Ok(SuccessRate {
                report: Report::new(SuccessRate::HEADER, evidence.because(rate.failure), control),
                probability: rate.interval.value.to_f64(),
                lower: rate.interval.lower.to_lower_bound(),
                upper: rate.interval.upper.to_upper_bound(),
                proved_lower: rate.bounds.lower.to_lower_bound(),
                proved_upper: rate.bounds.upper.to_upper_bound(),
                failure_rate: rate.misses.value.to_f64(),
                failure_lower: rate.misses.lower.to_lower_bound(),
                failure_upper: rate.misses.upper.to_upper_bound(),
                trials: rate.trials as u64,
            })
        })
    }
}

answer!(SuccessRate, "success-rate", []);

impl SuccessRate {
    /// The probability.
    pub fn probability(&self) -> f64 {
        self.probability
    }

    /// Its lower and its upper bound, at the stated confidence if it was simulated.
    pub fn interval(&self) -> (f64, f64) {
        (self.lower, self.upper)
    }

    /// The bounds that hold for certain: the rate of bootstrapping, and that of a ball with the volume of a cell.
    pub fn proved_interval(&self) -> (f64, f64) {
        (self.proved_lower, self.proved_upper)
    }

    /// 1 less the probability, with its own digits however small it is.
    pub fn failure_rate(&self) -> f64 {
        self.failure_rate
    }

    /// Its lower and its upper bound, as for [`interval`](Self::interval).
    pub fn failure_interval(&self) -> (f64, f64) {
        (self.failure_lower, self.failure_upper)
    }

    /// The number of errors that were drawn and decoded.
    pub fn trials(&self) -> u64 {
        self.trials
    }
}

impl fmt::Display for SuccessRate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let error = (self.upper - self.probability).max(self.probability - self.lower);
        line(f, "success rate", format_args!("{} ± {}", absolute(self.probability, error), rough(error)))?;
        line(
            f,
            "failure rate",
            format_args!("between {} and {}", brief(self.failure_lower), brief(self.failure_upper)),
        )?;
        if self.trials == 0 && self.reason().is_none() {
            return self.report.write(f, "proved bounds");
        }
        line(
            f,
            "proved",
            format_args!("between {} and {}", brief(self.proved_lower), brief(self.proved_upper)),
        )?;
        self.report.write(f, &format!("{} trials", self.trials))
    }
}
