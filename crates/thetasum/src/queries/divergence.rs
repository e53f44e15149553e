//! Rényi's divergence between two discrete Gaussians on one lattice.

use std::fmt;

use serde::Serialize;

use super::answer::{Evidence, Report, answer, line};
use super::gaussian::Gaussian;
use crate::call::error::{Error, Result};
use crate::call::options::{Method, Options};
use crate::methods::offer::Goal;
use crate::numeric::interval::Interval;
use crate::numeric::number::Number;
use crate::numeric::print::{brief, relative, rough};
use crate::numeric::wide::Wide;
use crate::plan::derived;

/// A divergence in nats, with an interval.
#[derive(Clone, Debug, Serialize)]
pub struct Divergence {
    #[serde(flatten)]
    report: Report,
    value: f64,
    lower: f64,
    upper: f64,
    #[serde(skip)]
    interval: Interval,
}

impl Gaussian {
    /// Rényi's divergence of this law from `other`, with relative accuracy however small it is. The order 1 gives
    /// Kullback and Leibler's.
    ///
    /// ```
    /// let law = thetasum::Lattice::named("Z1")?.gaussian().sigma(3);
    /// let moved = law.clone().center([1e-20])?;
    /// assert!((law.divergence(&moved, 2, &thetasum::Options::new())?.value() * 9e40 - 1.0).abs() < 1e-9);
    /// # Ok::<(), thetasum::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`moments`](Self::moments); unless the order is positive; and unless the two laws differ only
    /// in their center and their round width.
    pub fn divergence(
        &self,
        other: &Self,
        order: impl Into<Number>,
        options: &Options,
    ) -> Result<Divergence> {
        self.require_distribution("divergence")?;
        other.require_distribution("divergence")?;
        options.method.require("divergence", Vec::<Method>::new)?;
        let order: Number = order.into();
        if !(1e-100..1e100).contains(&order.positive("the order")?.to_f64()) {
            return Err(Error::limit("the order is past the limits of 1e-100 and 1e100"));
        } else if !self.is_comparable(other) {
            return Err(Error::invalid(
                "the two laws must share their lattice, their `syndrome` and any `ellipsoid`",
            ));
        }
        self.ask(options, |sum, control| {
            let goal = Goal::of(control);
            let laws = [self.exact(sum), other.exact(&other.sum(control)?)];
            let found = derived::divergence(laws, order.to_rational(), goal, control)?;
            let interval = found.interval().map(|end| end.max(Wide::ZERO));
            let evidence = Evidence::within(interval.relative_error(), goal.tolerance, "rel_tol");
            Ok(Divergence {
                report: Report::new(
                    Divergence::HEADER,
                    evidence.random(found.is_random()).because(found.failure),
                    control,
                ),
                value: interval.value.to_f64(),
                lower: interval.lower.to_lower_bound(),
                upper: interval.upper.to_upper_bound(),
                interval,
            })
        })
    }
}

answer!(Divergence, "divergence");

impl Divergence {
    /// The divergence, which may be infinite.
    pub fn value(&self) -> f64 {
        self.value
    }

    /// The lower and the upper bound on it.
    pub fn interval(&self) -> (f64, f64) {
        (self.lower, self.upper)
    }
}

impl fmt::Display for Divergence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Interval { lower, value, upper } = self.interval;
        let text = match self.interval.relative_error() {
            _ if !lower.is_finite() => "infinite".into(),
            0.0 => brief(value),
            error if error < 0.5 => {
                format!("{} nats  (relative error {})", relative(value, error), rough(error))
            }
            _ => format!("between {} and {} nats", brief(lower), brief(upper)),
        };
        line(f, "divergence", text)?;
        self.report.write(f, "within the tolerance")
    }
}
