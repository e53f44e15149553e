//! Are there non-zero points of squared norm at most R, and how many? (Section 5.)

use std::fmt;

use serde::Serialize;

use super::answer::{Evidence, Report, answer, line};
use super::gate::with_hint;
use super::series::checked_norm2;
use crate::call::error::{Result, unless_stopped};
use crate::call::options::Options;
use crate::io::json;
use crate::lattice::Lattice;
use crate::methods::count::findings::{self, Findings, ThetaTest, Verdict};
use crate::methods::offer::Goal;
use crate::methods::reason::Reason;
use crate::numeric::interval::Interval;
use crate::numeric::matrix::Matrix;
use crate::numeric::number::Number;
use crate::numeric::print::{brief, rough};
use crate::numeric::wide::Wide;
use crate::plan::counts;

const DEFAULT_TOLERANCE: f64 = 0.05;
/// The part of the tolerance to aim at. Rounding the count to whole pairs may take the rest.
const AIM: f64 = 0.95;

/// Bounds on the number of non-zero lattice points in a ball.
#[derive(Clone, Debug, Serialize)]
pub struct ShortVectors {
    #[serde(flatten)]
    report: Report,
    verdict: Verdict,
    count_lower: Number,
    count_upper: Number,
    #[serde(serialize_with = "json::optional_vector")]
    example: Option<Matrix>,
    theta_test: Option<ThetaTest>,
    /// The bounds at any size, unless the count is exact.
    #[serde(skip)]
    range: Option<Interval>,
}

impl Lattice {
    /// Whether there are non-zero points of squared norm at most `norm2`, with bounds on their number. The
    /// count is exact where that is affordable, and else estimated to [`Options::rel_tol`] (5% by default).
    ///
    /// ```
    /// let found = thetasum::Lattice::kernel([1, 2, 3, 4, 5, 6])?.short_vectors(2, &thetasum::Options::new())?;
    /// assert_eq!(found.verdict(), thetasum::Verdict::None);
    /// # Ok::<(), thetasum::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the norm is negative, an option is out of range, or a form is not positive definite.
    pub fn short_vectors(&self, norm2: impl Into<Number>, options: &Options) -> Result<ShortVectors> {
        ShortVectors::require_method(options)?;
        let norm2 = checked_norm2(&norm2.into())?;
        self.ask(options, |control| {
            let mut found = Findings::new();
            let tolerance = options.rel_tol.unwrap_or(DEFAULT_TOLERANCE);
            let goal = Goal::asked(AIM * tolerance, control);
            let cause = unless_stopped(counts::in_ball(self, &norm2, goal, &mut found, control))?
                .unwrap_or_else(|| Some(Reason::stopped(control)));
            let evidence = Evidence::within(found.error(), tolerance, "rel_tol");
            Ok(ShortVectors {
                report: Report::new(
                    ShortVectors::HEADER,
                    with_hint(evidence.random(found.is_random).because(cause), self),
                    control,
                ),
                verdict: found.verdict(),
                count_lower: found.exact.clone().unwrap_or(found.count.lower.to_f64().min(f64::MAX).into()),
                count_upper: found.exact.clone().unwrap_or(found.count.upper.to_f64().into()),
                example: found.example,
                theta_test: found.test,
                range: found.exact.is_none().then_some(found.count),
            })
        })
    }
}

answer!(ShortVectors, "short-vectors", counts::BALL_METHODS);

impl ShortVectors {
    /// From bounds alone. `report` gets their half-width in the logarithm.
    pub(super) fn of_interval(count: Interval, report: impl FnOnce(f64) -> Result<Report>) -> Result<Self> {
        let found = Findings { count: findings::in_pairs(count), ..Findings::new() };
        Ok(Self {
            report: report(found.error())?,
            verdict: found.verdict(),
            count_lower: found.count.lower.to_f64().min(f64::MAX).into(),
            count_upper: found.count.upper.to_f64().into(),
            example: None,
            theta_test: None,
            range: Some(found.count),
        })
    }

    /// Whether there are such points.
    pub fn verdict(&self) -> Verdict {
        self.verdict
    }

    /// A lower bound on their number.
    pub fn count_lower(&self) -> Number {
        self.count_lower.clone()
    }

    /// An upper bound on their number, which may be infinite.
    pub fn count_upper(&self) -> Number {
        self.count_upper.clone()
    }

    /// One of them, as a row, if one was seen.
    pub fn example(&self) -> Option<&Matrix> {
        self.example.as_ref()
    }
}

impl fmt::Display for ShortVectors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let range = |count: Interval| {
            let [lower, upper] = [count.lower, count.upper]
                .map(|bound| if bound < 1e9.into() { bound.to_f64().to_string() } else { brief(bound) });
            format!("between {lower} and {upper}")
        };
        line(f, "verdict", self.verdict().name())?;
        line(f, "count", self.range.map_or_else(|| format!("exactly {}", self.count_lower), range))?;
        if let Some(example) = self.example() {
            line(f, "example", example)?;
        }
        if let Some(test) = self.theta_test {
            let value = format!(
                "Θ - 1 is about {} at scale {}",
                rough(Wide::exp(test.log_nonzero_theta)),
                brief(test.scale)
            );
            line(
                f,
                "theta test",
                format_args!("{value}; theta values alone put the count {}", range(test.count())),
            )?;
        }
        self.report.write(f, if self.range.is_none() { "exact count" } else { "within the tolerance" })
    }
}
