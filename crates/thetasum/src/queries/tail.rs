//! The chance that a draw falls outside a ball about the center.

use std::fmt;

use serde::Serialize;

use super::answer::{Evidence, Report, answer, line};
use super::gaussian::Gaussian;
use super::series::checked_norm2;
use super::theta::Logs;
use crate::call::error::Result;
use crate::call::options::{Method, Options};
use crate::methods::offer::Goal;
use crate::methods::reason::Reason;
use crate::numeric::number::Number;
use crate::numeric::print::{brief, relative, rough};
use crate::numeric::wide::Wide;
use crate::plan::tail;

/// The tolerance where full precision is not cheap. A tail is wanted for its order of magnitude.
const DEFAULT_TOLERANCE: f64 = 0.05;

/// A probability of any size, with an interval.
#[derive(Clone, Debug, Serialize)]
pub struct Tail {
    #[serde(flatten)]
    report: Report,
    log_value: f64,
    value: f64,
    log_lower: f64,
    log_upper: f64,
    method: Method,
}

impl Gaussian {
    /// The chance that a draw u has `|u - center|² > norm2`, with relative accuracy however small it is.
    /// [`Options::rel_tol`] is 5% by default, unless full precision is cheap.
    ///
    /// ```
    /// let law = thetasum::Lattice::named("Z1")?.gaussian().scale(50);
    /// assert!((law.tail(1, &thetasum::Options::new())?.log_value() - (2f64.ln() - 200.0)).abs() < 1e-9);
    /// # Ok::<(), thetasum::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`moments`](Self::moments), and if the norm is negative.
    pub fn tail(&self, norm2: impl Into<Number>, options: &Options) -> Result<Tail> {
        self.require_distribution("tail")?;
        Tail::require_method(options)?;
        let norm2 = checked_norm2(&norm2.into())?;
        self.ask(options, |sum, control| {
            let tolerance = options.rel_tol.unwrap_or(DEFAULT_TOLERANCE);
            let goal = Goal::of(control).with_tolerance(tolerance);
            let (outside, whole) = tail::run(&self.exact(sum), &norm2, goal, control)?;
            let chance = outside.interval().share_of(whole.interval());
            let is_random = outside.is_random() || whole.is_random();
            let error = chance.relative_error();
            let rounding =
                (!is_random && error.is_finite()).then_some(Reason::Rounding { error, option: "rel_tol" });
            let evidence = Evidence::within(error, tolerance, "rel_tol")
                .random(is_random)
                .failing(outside.failure)
                .because(whole.failure.or(rounding));
            let Logs { value, log, lower, upper } = chance.into();
            Ok(Tail {
                report: Report::new(Tail::HEADER, evidence, control),
                log_value: log,
                value,
                log_lower: lower,
                log_upper: upper.min(0.0),
                method: outside.method,
            })
        })
    }
}

answer!(Tail, "tail", tail::METHODS);

impl Tail {
    /// The chance, which is zero below a double's range.
    pub fn value(&self) -> f64 {
        self.value
    }

    /// Its natural logarithm.
    pub fn log_value(&self) -> f64 {
        self.log_value
    }

    /// The lower and the upper bound on that.
    pub fn log_interval(&self) -> (f64, f64) {
        (self.log_lower, self.log_upper)
    }
}

impl fmt::Display for Tail {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let error = (self.log_upper - self.log_value).max(self.log_value - self.log_lower);
        if error < 0.5 {
            let bits =
                crate::numeric::print::significant((self.log_value / std::f64::consts::LN_2).into(), 4);
            line(
                f,
                "tail",
                format_args!(
                    "{}  (relative error {}), about 2^{bits}",
                    relative(Wide::exp(self.log_value), error),
                    rough(error)
                ),
            )?;
        } else {
            let [lower, upper] = [self.log_lower, self.log_upper].map(|log| brief(Wide::exp(log)));
            line(f, "tail", format_args!("between {lower} and {upper}"))?;
        }
        self.report.write(f, self.method.name())
    }
}
