//! The theta series: exact counts by squared norm.

use std::fmt;

use dashu_ratio::RBig;
use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::answer::{Evidence, Report, answer};
use super::gaussian::Gaussian;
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
    #[serde(flatten)]
    norms2: Norms,
    counts: Vec<Number>,
    complete_to: Number,
}

/// In JSON they stand twice: as numbers, and exactly as text.
#[derive(Clone, Debug)]
struct Norms(Vec<Number>);

impl Serialize for Norms {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let text =
            |own: &Number| if own.is_integer() { own.to_string() } else { own.to_rational().to_string() };
        let mut fields = serializer.serialize_map(Some(2))?;
        fields.serialize_entry("norms2", &self.0)?;
        fields.serialize_entry("exact_norms2", &Vec::from_iter(self.0.iter().map(text)))?;
        fields.end()
    }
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
        self.gaussian().series(max_norm2, options)
    }
}

impl Gaussian {
    /// [`Lattice::series`] by the squared distance from the center, and over the coset of a syndrome. The width plays no
    /// part, but an ellipsoid measures the distances.
    ///
    /// ```
    /// let hole = thetasum::Lattice::named("D4")?.gaussian().center([1, 0, 0, 0])?;
    /// assert_eq!(hole.series(3, &thetasum::Options::new())?.counts(), [8.into(), 32.into()]);
    /// # Ok::<(), thetasum::Error>(())
    /// ```
    ///
    /// # Errors
    /// As there, if the center holds rounded values, and if the squared distances from it are not fractions.
    pub fn series(&self, max_norm2: impl Into<Number>, options: &Options) -> Result<Series> {
        Series::require_method(options)?;
        self.require_distribution("series")?;
        let top = checked_norm2(&max_norm2.into())?;
        if let Some(title) = self.rounded_part() {
            return Err(Error::invalid(format!(
                "series needs an integer or rational form, but {title} holds rounded values; write them as fractions"
            )));
        } else if self.center.is_some() && !self.lattice.definition().radicand().is_one() {
            return Err(Error::invalid(
                "this lattice has irrational coordinates, so its squared distances from a center are not fractions; \
                 give its Gram matrix, and the center in coefficients",
            ));
        }
        self.with_decimal_center().ask(options, |sum, control| {
            let mut best = Prefix::start(sum);
            let failure = unless_stopped(counts::up_to(sum, &top, &mut best, control))?
                .unwrap_or_else(|| Some(Reason::stopped(control)));
            Ok(Series {
                norms2: Norms(best.counts.norms2()),
                counts: best.counts.terms.into_iter().map(|(_, count)| Number::integer(count)).collect(),
                complete_to: best.top.map_or(f64::NAN.into(), Number::exact),
                report: Report::new(Series::HEADER, Evidence::exact().failing(failure), control),
            })
        })
    }
}

answer!(Series, "series", counts::SERIES_METHODS);

impl Series {
    /// The squared norms that occur, rising.
    pub fn norms2(&self) -> &[Number] {
        &self.norms2.0
    }

    /// The number of points of each.
    pub fn counts(&self) -> &[Number] {
        &self.counts
    }

    /// The squared norm up to which the series is complete: the one asked for, unless it is unresolved. It is
    /// NaN if nothing is known about a center.
    pub fn complete_to(&self) -> &Number {
        &self.complete_to
    }
}

impl fmt::Display for Series {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{:12} count", "norm2")?;
        self.norms2()
            .iter()
            .zip(&self.counts)
            .try_for_each(|(norm2, count)| writeln!(f, "{norm2:12} {count}"))?;
        self.report.write(f, &format!("exact up to {}", self.complete_to))
    }
}
