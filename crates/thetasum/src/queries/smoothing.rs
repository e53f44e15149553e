//! The smoothing parameter η_ε of Micciancio and Regev, and its inverse, the flatness factor.
//!
//! At the width s, ε is the sum of `exp(-π s² |w|²)` over the non-zero points w of the dual lattice. It
//! falls as s grows, and η_ε is the s at which it equals ε.

use std::f64::consts::{PI, TAU};
use std::fmt;

use serde::Serialize;

use super::answer::{Evidence, Report, answer, line};
use super::gate::with_hint;
use super::gaussian::Gaussian;
use super::theta::{Logs, evidence};
use crate::call::error::{Error, Result};
use crate::call::options::Options;
use crate::lattice::Lattice;
use crate::methods::offer::Goal;
use crate::numeric::interval::Interval;
use crate::numeric::number::Number;
use crate::numeric::print::{self, brief, rough};
use crate::numeric::random::Streams;
use crate::numeric::wide::Wide;
use crate::plan::{derived, sums};
use crate::problem::Target;

/// The allowance for turning a scale into a width or a sigma.
const CONVERSION: f64 = 3.0 * f64::EPSILON;
/// A width and its ε, one of them given and the other as an interval.
#[derive(Clone, Debug, Serialize)]
#[serde(into = "Fields")]
pub struct Smoothing {
    pub(super) width: Interval,
    pub(super) epsilon: Interval,
    pub(super) report: Report,
}

#[derive(Serialize)]
struct Fields {
    #[serde(flatten)]
    report: Report,
    width: Wide,
    sigma: Wide,
    width_lower: f64,
    width_upper: Wide,
    sigma_lower: f64,
    sigma_upper: Wide,
    log_width: f64,
    log_epsilon: f64,
    log_epsilon_lower: f64,
    log_epsilon_upper: f64,
}

impl From<Smoothing> for Fields {
    fn from(Smoothing { width, epsilon, report }: Smoothing) -> Self {
        let Interval { lower, value, upper } = width.widened(CONVERSION);
        let logs = Logs::from(epsilon);
        Self {
            report,
            width: value,
            sigma: value / TAU.sqrt(),
            width_lower: lower.to_lower_bound(),
            width_upper: upper,
            sigma_lower: (lower / TAU.sqrt()).to_lower_bound(),
            sigma_upper: upper / TAU.sqrt(),
            log_width: value.ln(),
            log_epsilon: logs.log,
            log_epsilon_lower: logs.lower,
            log_epsilon_upper: logs.upper,
        }
    }
}

impl Gaussian {
    /// The flatness factor: the ε for which this Gaussian's width is the smoothing parameter. The mass of
    /// the Gaussian about any center is then within a factor `1 ± ε` of its integral. The center is ignored.
    ///
    /// ```
    /// let flatness = thetasum::Lattice::named("Z1")?.gaussian().width(2).flatness(&thetasum::Options::new())?;
    /// assert!((flatness.log_epsilon() - (2f64.ln() - 4.0 * std::f64::consts::PI)).abs() < 1e-9);
    /// # Ok::<(), thetasum::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`theta`](Self::theta).
    pub fn flatness(&self, options: &Options) -> Result<Smoothing> {
        Smoothing::require_method(options)?;
        self.ask_about_any_center(options, |sum, control| {
            let dual = sum.with_target(Target::DualNonzero);
            let estimate = sums::run(&dual, Goal::of(control), Streams::new(control.seed), control)?;
            Ok(Smoothing {
                width: Interval::exact((Wide::from(PI) / sum.scale).sqrt()),
                epsilon: estimate.interval(),
                report: Report::new(
                    Smoothing::HEADER,
                    with_hint(evidence(&estimate, options), &sum.lattice),
                    control,
                ),
            })
        })
    }
}

pub(super) fn checked_epsilon(epsilon: &Number) -> Result<Wide> {
    let epsilon = epsilon.positive("epsilon")?;
    if !(1e-300..1e300).contains(&epsilon.to_f64()) {
        return Err(Error::limit(format!(
            "epsilon is {}, which is past the limits of 1e-300 and 1e300",
            brief(epsilon)
        )));
    }
    Ok(epsilon)
}

impl Lattice {
    /// The smoothing parameter η_ε, as an interval. [`Options::rel_tol`] applies to the width.
    ///
    /// ```
    /// let eta = thetasum::Lattice::named("Z1")?.smoothing(2f64.powi(-128), &thetasum::Options::new())?;
    /// assert!((eta.width() - 5.334_978).abs() < 1e-6);
    /// # Ok::<(), thetasum::Error>(())
    /// ```
    ///
    /// # Errors
    /// Unless ε is at least 1e-300 and the lattice has a non-zero point; else as for [`Gaussian::theta`].
    pub fn smoothing(&self, epsilon: impl Into<Number>, options: &Options) -> Result<Smoothing> {
        Smoothing::require_method(options)?;
        let epsilon = checked_epsilon(&epsilon.into())?;
        self.ask(options, |control| {
            if self.rank_or_bound(control)? == 0 {
                return Err(Error::invalid("the lattice is {0}, which has no smoothing parameter"));
            }
            let goal = Goal::of(control);
            let found = derived::smoothing(self, epsilon, goal, control)?;
            let evidence = Evidence::within(found.error, goal.tolerance, "rel_tol");
            let evidence = evidence.random(found.is_random).because(found.failure);
            Ok(Smoothing {
                width: found.width,
                epsilon: Interval::exact(epsilon),
                report: Report::new(Smoothing::HEADER, with_hint(evidence, self), control),
            })
        })
    }
}

answer!(Smoothing, "smoothing", sums::methods());

impl Smoothing {
    /// The width s of `exp(-π r² / s²)`: the η_ε of cryptography papers.
    pub fn width(&self) -> f64 {
        self.width.value.to_f64()
    }

    /// The same as the σ of `exp(-r² / 2σ²)`, which is `s / √(2π)`.
    pub fn sigma(&self) -> f64 {
        (self.width.value / TAU.sqrt()).to_f64()
    }

    /// The lower and the upper bound on [`width`](Self::width).
    pub fn width_interval(&self) -> (f64, f64) {
        let width = self.width.widened(CONVERSION);
        (width.lower.to_lower_bound(), width.upper.to_upper_bound())
    }

    /// The natural logarithm of ε.
    pub fn log_epsilon(&self) -> f64 {
        self.epsilon.value.ln()
    }

    /// The lower and the upper bound on [`log_epsilon`](Self::log_epsilon).
    pub fn log_epsilon_interval(&self) -> (f64, f64) {
        let logs = Logs::from(self.epsilon);
        (logs.lower, logs.upper)
    }
}

impl fmt::Display for Smoothing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let describe = |interval: Interval| match interval.relative_error() {
            0.0 => brief(interval.value),
            error if error < 0.01 => {
                format!("{} (relative error {})", print::relative(interval.value, error), rough(error))
            }
            _ => format!("between {} and {}", brief(interval.lower), brief(interval.upper)),
        };
        line(f, "width", format_args!("{}, for the weight exp(-π r² / s²)", describe(self.width)))?;
        line(
            f,
            "sigma",
            format_args!(
                "{}, for the weight exp(-r² / 2σ²)",
                describe(self.width * Wide::from(1.0 / TAU.sqrt()))
            ),
        )?;
        let bits = self.log_epsilon() / std::f64::consts::LN_2;
        line(
            f,
            "epsilon",
            format_args!("{}, about 2^{}", describe(self.epsilon), print::significant(bits.into(), 4)),
        )?;
        self.report.write(f, "a sum over the dual lattice")
    }
}
