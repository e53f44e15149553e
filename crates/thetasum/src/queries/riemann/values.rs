//! Values of the Riemann theta function.

use std::fmt;

use serde::Serialize;

use crate::call::control::Control;
use crate::call::options::Method;
use crate::methods::reason::Reason;
use crate::methods::riemann::value::{RiemannValue, allowed_error};
use crate::numeric::precise::Precise;
use crate::queries::answer::{Evidence, Report, answer};

/// That of the first value that is not resolved, if there is one. `row` gives the point of a value's place.
pub(super) fn evidence(
    values: &[RiemannValue],
    row: impl Fn(usize) -> usize,
    absolute: Option<f64>,
    relative: Option<f64>,
) -> Evidence {
    // By default the real methods aim at the same figure in the logarithm, which allows slightly more.
    let slack = if absolute.or(relative).is_none() { 1.5 } else { 1.0 };
    let measure = |value: &RiemannValue| {
        let allowed = slack * allowed_error(value, absolute, None);
        match relative {
            Some(relative) if value.error() <= allowed => (value.relative_error(), relative, "rel_tol"),
            _ => (value.error(), allowed, "abs_tol"),
        }
    };
    let is_met = |&(error, tolerance, _): &(f64, f64, _)| error <= tolerance && error.is_finite();
    let Some(place) = values.iter().position(|value| !is_met(&measure(value))) else {
        return Evidence::exact();
    };
    let (error, tolerance, option) = measure(&values[place]);
    let cause = match values[place].error() {
        f64::INFINITY => Reason::Beyond(
            "Im z is so large that doubles cannot hold the value, even as a logarithm; move z by periods of omega",
        ),
        _ => Reason::Rounding { error, option },
    };
    Evidence::within(error, tolerance, option).because(Some(cause.at(format!("at point {}", row(place) + 1))))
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
    pub(super) fn empty(genus: usize, failure: Option<Reason>, control: &Control) -> Self {
        let report = Report::of_item(Self::HEADER, Evidence::exact().failing(failure), control);
        Self { report, genus, method: Method::Enumerate, values: Vec::new(), precise: Vec::new() }
    }

    /// Appends the values of later points, and takes their status if that is worse.
    pub(super) fn absorb(&mut self, later: Self) {
        if later.status() > self.status() {
            self.report = later.report;
        }
        if later.method != Method::Enumerate {
            self.method = later.method;
        }
        self.values.extend(later.values);
        self.precise.extend(later.precise);
    }

    /// With the notes and the time of the whole call.
    pub(super) fn finished(mut self, control: &Control) -> Self {
        (self.report.notes, self.report.seconds) = (control.all_notes(), control.seconds());
        self
    }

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
