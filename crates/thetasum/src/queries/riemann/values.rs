//! Values of the Riemann theta function.

use std::fmt;

use serde::Serialize;

use crate::call::options::Method;
use crate::methods::reason::Reason;
use crate::methods::riemann::value::{RiemannValue, allowed_error};
use crate::numeric::precise::Precise;
use crate::queries::answer::{Report, answer};

/// Why the first value that does not count as resolved does not. `row` gives the point of a value's place.
pub(super) fn shortfall(
    values: &[RiemannValue],
    row: impl Fn(usize) -> usize,
    absolute: Option<f64>,
    relative: Option<f64>,
) -> Option<Reason> {
    // By default the real methods aim at the same figure in the logarithm, which allows slightly more.
    let slack = if absolute.or(relative).is_none() { 1.5 } else { 1.0 };
    let is_resolved = |value: &RiemannValue| {
        value.error() <= slack * allowed_error(value, absolute, None)
            && value.error().is_finite()
            && relative.is_none_or(|relative| value.relative_error() <= relative)
    };
    let (place, value) = values.iter().enumerate().find(|(_, value)| !is_resolved(value))?;
    let reason = match value.error() {
        f64::INFINITY => Reason::Beyond(
            "Im z is so large that doubles cannot hold the value, even as a logarithm; move z by periods of omega",
        ),
        error if error > slack * allowed_error(value, absolute, None) => {
            Reason::Rounding { error, option: "abs_tol" }
        }
        _ => Reason::Rounding { error: value.relative_error(), option: "rel_tol" },
    };
    Some(reason.at(format!("at point {}", row(place) + 1)))
}

/// The Riemann theta function, or one derivative of it, at some points.
#[derive(Clone, Debug)]
pub struct RiemannValues {
    pub(super) report: Report,
    pub(super) genus: usize,
    pub(super) method: Method,
    pub(super) values: Vec<RiemannValue>,
    pub(super) precise: Vec<Precise>,
}

#[derive(Serialize)]
struct Fields<'a> {
    #[serde(flatten)]
    report: &'a Report,
    genus: usize,
    method: Method,
    values: Vec<Entry<'a>>,
}

#[derive(Serialize)]
struct Entry<'a> {
    #[serde(flatten)]
    value: &'a RiemannValue,
    #[serde(skip_serializing_if = "Option::is_none")]
    precise: Option<&'a [String; 2]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    precise_error: Option<&'a str>,
}

impl Serialize for RiemannValues {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let entry = |(index, value)| {
            let precise: Option<&Precise> = self.precise.get(index);
            Entry {
                value,
                precise: precise.map(|own| &own.parts),
                precise_error: precise.map(Precise::error),
            }
        };
        let values = self.values.iter().enumerate().map(entry).collect();
        Fields { report: &self.report, genus: self.genus, method: self.method, values }.serialize(serializer)
    }
}

answer!(RiemannValues, "riemann", [Method::Enumerate]);

impl RiemannValues {
    /// One value for each point.
    pub fn values(&self) -> &[RiemannValue] {
        &self.values
    }

    /// The same as decimal text, if [`Options::digits`](crate::Options::digits) was set, and else none.
    pub fn precise(&self) -> &[Precise] {
        &self.precise
    }

    /// `enumerate`, or the method that summed a real problem of high genus.
    pub fn method(&self) -> Method {
        self.method
    }
}

impl fmt::Display for RiemannValues {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.precise.iter().try_for_each(|value| writeln!(f, "{value}"))?;
        self.values.iter().skip(self.precise.len()).try_for_each(|value| writeln!(f, "{value}"))?;
        self.report.write(f, &format!("{}, genus {}", self.method, self.genus))
    }
}
