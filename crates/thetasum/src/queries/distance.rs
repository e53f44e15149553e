//! The distance from the center to the lattice.

use std::fmt;

use serde::Serialize;

use super::answer::{Columns, Evidence, Report, answer, line};
use super::gaussian::Gaussian;
use crate::call::control::Control;
use crate::call::error::{Error, Result};
use crate::call::options::Options;
use crate::io::json;
use crate::methods::derived::distance::ThetaBounds;
use crate::methods::reason::Reason;
use crate::methods::search::bracket::Bracket;
use crate::numeric::matrix::Matrix;
use crate::numeric::print::{absolute, brief, relative};
use crate::numeric::wide::Wide;
use crate::plan::distance;
use crate::problem::Sum;

/// The most points that one search keeps.
const MOST_CANDIDATES: usize = 10_000;

/// Bounds on the distance from a point to a lattice, and the best lattice points found.
#[derive(Clone, Debug, Serialize)]
pub struct Distance {
    #[serde(flatten)]
    report: Report,
    lower: Wide,
    upper: Wide,
    lower_source: &'static str,
    upper_source: &'static str,
    #[serde(serialize_with = "json::optional_vector")]
    closest: Option<Matrix>,
    exact: bool,
    candidates: Matrix,
    distances: Vec<f64>,
    mahalanobis2: Option<Vec<f64>>,
    ratio: Option<f64>,
    theta_bounds: Option<ThetaBounds>,
}

impl Gaussian {
    /// The distance from the center to the lattice: exact where a search is affordable, and else bounds.
    /// The scale matters only as the τ of Theorem 6.1, for a lattice that contains Zⁿ. With
    /// [`Options::rel_tol`], bounds that close count as an answer.
    ///
    /// ```
    /// let gaussian = thetasum::Lattice::from_basis([[7, 5], [12, 5]])?.gaussian().center([1, 4])?;
    /// assert_eq!(gaussian.distance(&thetasum::Options::new())?.closest(), Some(&[2, 5].into()));
    /// # Ok::<(), thetasum::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`theta`](Self::theta), and if a phase or `nonzero` is set.
    pub fn distance(&self, options: &Options) -> Result<Distance> {
        self.closest(1, options)
    }

    /// The same with the `count` closest points, nearest first. Among points that tie, any may be chosen.
    ///
    /// ```
    /// let law = thetasum::Lattice::from_covariance([[0.09, 0.05], [0.05, 0.06]])?.gaussian().center([4.4, -1.7])?;
    /// let found = law.closest(2, &thetasum::Options::new())?;
    /// assert_eq!(found.candidates(), &[[4, -2], [5, -1]].into());
    /// assert!(found.ratio().is_some_and(|ratio| ratio > 4.0));
    /// # Ok::<(), thetasum::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`distance`](Self::distance), and unless the count is from 1 to 10,000.
    pub fn closest(&self, count: usize, options: &Options) -> Result<Distance> {
        self.require_distribution("distance")?;
        Distance::require(count, options)?;
        self.ask(options, |sum, control| Distance::of(sum, count, control))
    }
}

answer!(Distance, "distance", distance::METHODS);

impl Distance {
    pub(super) fn require(count: usize, options: &Options) -> Result<()> {
        if !(1..=MOST_CANDIDATES).contains(&count) {
            return Err(Error::invalid(format!(
                "`count` must be from 1 to the limit of {MOST_CANDIDATES}, but it is {count}"
            )));
        }
        Self::require_method(options)
    }

    pub(super) fn of(sum: &Sum, count: usize, control: &Control) -> Result<Self> {
        let distance::Found { mut bracket, theta_bounds, failure } = distance::run(sum, count, control)?;
        if let Some(closest) = &mut bracket.closest {
            closest.points = sum.shown(&closest.points).into_owned();
        }
        let is_covariance = sum.lattice.definition().is_covariance();
        Ok(Self { theta_bounds, ..Self::new(bracket, failure, is_covariance, control) })
    }

    pub(super) fn unanswered(reason: Reason, is_covariance: bool, control: &Control) -> Self {
        Self::new(Bracket::default(), Some(reason), is_covariance, control)
    }

    pub(super) fn new(
        bracket: Bracket,
        failure: Option<Reason>,
        is_covariance: bool,
        control: &Control,
    ) -> Self {
        let tolerance = control.options.rel_tol.unwrap_or(0.0);
        let evidence = Evidence::within(bracket.error(), tolerance, "rel_tol").because(failure);
        let evidence = evidence.showing(&[bracket.lower.norm2.to_f64(), bracket.upper.norm2.to_f64()]);
        let (candidates, norms2) = bracket.closest.map(|best| (best.points, best.norms2)).unwrap_or_default();
        Self {
            report: Report::new(Self::HEADER, evidence, control),
            lower: bracket.lower.norm2.sqrt(),
            upper: bracket.upper.norm2.sqrt(),
            lower_source: bracket.lower.source,
            upper_source: bracket.upper.source,
            closest: candidates.row(0),
            exact: bracket.is_exact,
            candidates,
            distances: norms2.iter().map(|norm2| norm2.sqrt().to_f64()).collect(),
            mahalanobis2: is_covariance.then(|| norms2.iter().map(|&norm2| (norm2 * 2.0).to_f64()).collect()),
            ratio: norms2.get(1).filter(|_| is_covariance).map(|&second| (second / norms2[0]).to_f64()),
            theta_bounds: None,
        }
    }

    /// The best points found, one in each row, nearest first. They are the closest ones if the answer is
    /// [`exact`](Self::exact).
    pub fn candidates(&self) -> &Matrix {
        &self.candidates
    }

    /// The distance to each of them.
    pub fn distances(&self) -> &[f64] {
        &self.distances
    }

    /// For a covariance Q: `(x - center)ᵀQ⁻¹(x - center)` for each of them, which is twice the squared distance.
    pub fn mahalanobis2(&self) -> Option<&[f64]> {
        self.mahalanobis2.as_deref()
    }

    /// For a covariance and at least two points: the second of those over the first, as in the ratio test.
    pub fn ratio(&self) -> Option<f64> {
        self.ratio
    }

    /// A lower bound on the distance, which is a length and not its square.
    pub fn lower(&self) -> f64 {
        self.lower.to_lower_bound()
    }

    /// An upper bound on the distance.
    pub fn upper(&self) -> f64 {
        self.upper.to_upper_bound()
    }

    /// What gave the lower bound and what the upper: one of the names in `docs/commands.md`.
    pub fn sources(&self) -> (&str, &str) {
        (self.lower_source, self.upper_source)
    }

    /// The best lattice point found, as a row; `None` if the work was stopped before there was one.
    pub fn closest(&self) -> Option<&Matrix> {
        self.closest.as_ref()
    }

    /// Whether no lattice point is closer, up to rounding. The bounds then differ by rounding only.
    pub fn exact(&self) -> bool {
        self.exact
    }

    /// Theorem 6.1, if the lattice contains Zⁿ and the scale is at most 1.
    pub fn theta_bounds(&self) -> Option<&ThetaBounds> {
        self.theta_bounds.as_ref()
    }
}

impl Columns for Distance {
    fn columns(&self, mut visit: impl FnMut(&'static str, &[f64])) {
        visit("lower", &[self.lower()]);
        visit("upper", &[self.upper()]);
        visit("exact", &[self.exact.into()]);
        visit("ratio", self.ratio.as_slice());
        visit("distances", &self.distances);
        visit("mahalanobis2", self.mahalanobis2().unwrap_or_default());
    }
}

impl fmt::Display for Distance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { lower, upper, lower_source, upper_source, .. } = *self;
        if self.exact {
            line(f, "distance", relative((lower + upper) * 0.5, (upper / lower).ln().max(0.0)))?;
        } else {
            let [lower, upper] = [lower, upper].map(brief);
            line(
                f,
                "distance",
                format_args!("between {lower} (from {lower_source}) and {upper} (from {upper_source})"),
            )?;
        }
        if let Some(point) = &self.closest {
            line(f, if self.exact { "closest" } else { "best point" }, point)?;
        }
        for (row, distance) in self.distances.iter().enumerate().skip(1) {
            let point = self.candidates.subrows(row, 1);
            line(
                f,
                &format!("number {}", row + 1),
                format_args!("{point}  (distance {})", brief(*distance)),
            )?;
        }
        if let Some(norms2) = &self.mahalanobis2 {
            line(f, "mahalanobis2", norms2.iter().map(|&norm2| brief(norm2)).collect::<Vec<_>>().join(" "))?;
        }
        if let Some(ratio) = self.ratio {
            line(f, "ratio", brief(ratio))?;
        }
        if let Some(theorem) = &self.theta_bounds {
            let ratio = absolute(theorem.log_ratio, theorem.log_ratio_error);
            let [lower, upper] = [theorem.lower, theorem.upper].map(brief);
            line(
                f,
                "Theorem 6.1",
                format_args!("the log ratio is {ratio}, which puts the distance between {lower} and {upper}"),
            )?;
        }
        self.report.write(
            f,
            &if self.exact { format!("exact, by {lower_source}") } else { "within the tolerance".into() },
        )
    }
}
