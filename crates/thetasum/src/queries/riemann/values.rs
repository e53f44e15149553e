//! Values of the Riemann theta function.

use std::fmt;

use serde::Serialize;

use crate::call::options::Method;
use crate::methods::reason::Reason;
use crate::methods::riemann::value::{RiemannValue, allowed_error};
use crate::queries::answer::{Report, answer};

/// Why a value does not count as resolved, if it does not.
pub(super) fn shortfall(
    row: usize,
    value: &RiemannValue,
    absolute: Option<f64>,
    relative: Option<f64>,
) -> Option<Reason> {
    // By default the real methods aim at the same figure in the logarithm, which allows slightly more.
    let slack = if absolute.or(relative).is_none() { 1.5 } else { 1.0 };
    let reason = match value.error() {
        error if error <= slack * allowed_error(value, absolute, relative) => return None,
        f64::INFINITY => Reason::Beyond(
            "Im z is so large that doubles cannot hold the value, even as a logarithm; move z by periods of omega",
        ),
        error if error > slack * allowed_error(value, absolute, None) => {
            Reason::Rounding { error, option: "abs_tol" }
        }
        error => Reason::Rounding {
            error: error / value.oscillatory()[0].hypot(value.oscillatory()[1]),
            option: "rel_tol",
        },
    };
    Some(reason.at(format!("at point {}", row + 1)))
}

/// The Riemann theta function, or one derivative of it, at some points.
#[derive(Clone, Debug, Serialize)]
pub struct RiemannValues {
    #[serde(flatten)]
    pub(super) report: Report,
    pub(super) genus: usize,
    pub(super) method: Method,
    pub(super) values: Vec<RiemannValue>,
}

answer!(RiemannValues, "riemann", [Method::Enumerate]);

impl RiemannValues {
    /// One value for each point.
    pub fn values(&self) -> &[RiemannValue] {
        &self.values
    }

    /// `enumerate`, or the method that summed a real problem of high genus.
    pub fn method(&self) -> Method {
        self.method
    }
}

impl fmt::Display for RiemannValues {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.values.iter().try_for_each(|value| writeln!(f, "{value}"))?;
        self.report.write(f, &format!("{}, genus {}", self.method, self.genus))
    }
}
