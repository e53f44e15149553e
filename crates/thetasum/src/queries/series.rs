//! The theta series: exact counts by squared norm.

use std::fmt;

use dashu_ratio::RBig;
use serde::Serialize;

use super::answer::{Evidence, Report, answer};
use crate::call::error::{Error, Result, unless_stopped};
use crate::call::options::Options;
use crate::lattice::Lattice;
use crate::methods::reason::Reason;
use crate::numeric::number::Number;
use crate::numeric::wide::Wide;
use crate::plan::counts::{self, Prefix};

/// The number of lattice points of each squared norm.
#[derive(Clone, Debug, Serialize)]
pub struct Series {
    #[serde(flatten)]
    report: Report,
    norms2: Vec<Number>,
    exact_norms2: Vec<String>,
    counts: Vec<Number>,
    complete_to: Number,
}

/// A squared norm given by the user.
pub(super) fn checked_norm2(norm2: &Number) -> Result<RBig> {
    if !(norm2.to_wide().is_finite() && norm2.to_wide() >= Wide::ZERO) {
        return Err(Error::invalid(format!(
            "the squared norm must be finite and not negative, but it is {}",
            norm2.brief()
        )));
    }
    Ok(norm2.to_rational())
}

impl Lattice {
    /// The exact number of points of each squared norm up to `max_norm2`. If that is out of reach, the
    /// answer is unresolved and holds the counts up to a smaller norm.
    ///
    /// ```
    /// let series = thetasum::Lattice::named("E8")?.series(4, &thetasum::Options::new())?;
    /// assert_eq!(series.counts(), [1.into(), 240.into(), 2160.into()]);
    /// # Ok::<(), thetasum::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the norm is negative, or the lattice was given by rounded values rather than integers, fractions
    /// or decimals of at most 15 digits.
    pub fn series(&self, max_norm2: impl Into<Number>, options: &Options) -> Result<Series> {
        Series::require_method(options)?;
        let top = checked_norm2(&max_norm2.into())?;
        if !self.is_exact() {
            let title = self.definition().title();
            return Err(Error::invalid(format!(
                "series needs an integer or rational form, but {title} holds rounded values; write them as fractions"
            )));
        }
        self.ask(options, |control| {
            let mut best = Prefix::origin();
            let failure = unless_stopped(counts::up_to(self, &top, &mut best, control))?
                .unwrap_or_else(|| Some(Reason::stopped(control)));
            Ok(Series {
                report: Report::new(Series::HEADER, Evidence::exact().failing(failure), control),
                norms2: best.counts.keys().cloned().map(Number::exact).collect(),
                exact_norms2: best.counts.keys().map(RBig::to_string).collect(),
                counts: best.counts.into_values().map(|count| Number::integer(count.into())).collect(),
                complete_to: Number::exact(best.top),
            })
        })
    }
}

answer!(Series, "series", counts::SERIES_METHODS);

impl Series {
    /// The squared norms that occur, rising from 0.
    pub fn norms2(&self) -> &[Number] {
        &self.norms2
    }

    /// The number of points of each.
    pub fn counts(&self) -> &[Number] {
        &self.counts
    }

    /// The squared norm up to which the series is complete: the one asked for, unless it is unresolved.
    pub fn complete_to(&self) -> &Number {
        &self.complete_to
    }
}

impl fmt::Display for Series {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{:12} count", "norm2")?;
        self.norms2
            .iter()
            .zip(&self.counts)
            .try_for_each(|(norm2, count)| writeln!(f, "{norm2:12} {count}"))?;
        self.report.write(f, &format!("exact up to {}", self.complete_to))
    }
}
