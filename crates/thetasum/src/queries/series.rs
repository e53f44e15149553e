//! The theta series: exact counts by squared norm.

use std::fmt;

use dashu_int::IBig;
use dashu_ratio::RBig;
use serde::Serialize;

use super::answer::{Evidence, Report, answer};
use crate::call::control::Control;
use crate::call::cost::{CHEAP, PATIENT, SHORT_RUN};
use crate::call::error::{Error, Result, unless_stopped};
use crate::call::options::{Method, Options};
use crate::lattice::Lattice;
use crate::methods::count::series::Counts;
use crate::methods::offer::Goal;
use crate::methods::reason::{Reason, Remedy};
use crate::methods::trellis;
use crate::numeric::number::Number;
use crate::numeric::random::Streams;
use crate::numeric::wide::Wide;
use crate::plan::counts;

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

/// The counts up to some squared norm.
struct Prefix {
    counts: Counts,
    top: RBig,
}

impl Prefix {
    fn origin() -> Self {
        Self { counts: Counts::from([(RBig::ZERO, 1u8.into())]), top: RBig::ZERO }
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
            let failure = unless_stopped(self.count_up(&top, &mut best, control))?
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

    fn count_up(&self, top: &RBig, best: &mut Prefix, control: &Control) -> Result<Option<Reason>> {
        let goal = Goal::of(control);
        let mut choice = counts::series(self, top, goal, control)?;
        let work = choice.least_cost(control)?;
        if work > control.budget() {
            let too_long =
                Reason::TooLong { task: "counting", work, remedy: Remedy::Other("ask for a smaller norm") };
            let reason = match work.is_finite() {
                true => too_long,
                false if goal.method == Method::Trellis && self.code(control)?.is_none() => {
                    trellis::no_code(self)
                }
                false => Reason::OutOfMemory,
            };
            control.note(reason.explain(&control.options));
            *best = self.longest_prefix(top.clone(), SHORT_RUN, control)?;
            return Ok(Some(reason));
        }
        // Short counts first, so that a stop finds something to report.
        for short in [CHEAP / 10.0, PATIENT / 2.0].into_iter().filter(|short| 20.0 * short <= work) {
            *best = self.longest_prefix(top.clone(), short, control)?;
        }
        *best = Prefix { counts: choice.run(|_| 0.0, Streams::planning(), control)?, top: top.clone() };
        Ok(None)
    }

    /// Lowers the norm until counting takes at most `most_work`.
    fn longest_prefix(&self, mut top: RBig, most_work: f64, control: &Control) -> Result<Prefix> {
        // Integer vectors have no smaller norm, and without a basis even the shortest count may be dear.
        let least = if self.equations()?.is_some() { RBig::ONE } else { RBig::ZERO };
        // Past this many steps down from 8, the norm is below any double.
        const MOST_STEPS: usize = 4000;
        for _ in 0..MOST_STEPS {
            control.check()?;
            let mut choice = counts::series(self, &top, Goal::within(0.0, most_work), control)?;
            top = match choice.least_cost(control)? {
                _ if top.is_zero() || top < least => return Ok(Prefix::origin()),
                work if work <= most_work => {
                    return Ok(Prefix { counts: choice.run(|_| 0.0, Streams::planning(), control)?, top });
                }
                work if work > 1e25 && top > RBig::from(1 << 20) => {
                    (top / IBig::from(1 << 10)).floor().into()
                }
                _ if top > RBig::from(8) => (top * RBig::from_parts(7.into(), 8u8.into())).floor().into(),
                _ => top * RBig::from_parts(3.into(), 4u8.into()),
            };
        }
        Ok(Prefix::origin())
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
