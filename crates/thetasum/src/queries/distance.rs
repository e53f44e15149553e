//! The distance from the center to the lattice.

use std::fmt;

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::answer::{Columns, Evidence, Report, answer, line};
use super::gaussian::Gaussian;
use crate::call::control::Control;
use crate::call::error::{Error, Result, unless_stopped};
use crate::call::options::{Method, Options};
use crate::io::json;
use crate::lattice::Lattice;
use crate::lattice::coefficients::Coefficients;
use crate::methods::derived::distance::ThetaBounds;
use crate::methods::reason::Reason;
use crate::methods::search::bracket::Bracket;
use crate::numeric::matrix::Matrix;
use crate::numeric::memory;
use crate::numeric::print::{absolute, brief, relative};
use crate::numeric::wide::Wide;
use crate::plan::distance;
use crate::problem::Sum;

/// The most points that one search keeps.
const MOST_CANDIDATES: usize = 10_000_000;

/// Bounds on the distance from a point to a lattice, and the best lattice points found.
#[derive(Clone, Debug, Serialize)]
pub struct Distance {
    #[serde(flatten)]
    report: Report,
    lower: Wide,
    upper: Wide,
    lower_source: &'static str,
    upper_source: &'static str,
    exact: bool,
    #[serde(flatten)]
    points: Found,
    distances: Vec<f64>,
    mahalanobis2: Option<Vec<f64>>,
    ratio: Option<f64>,
    theta_bounds: Option<ThetaBounds>,
}

/// The points of an answer. A batch makes millions, so nothing is held twice or worked out unasked.
#[derive(Clone, Debug)]
struct Found {
    candidates: Matrix,
    /// The first of several.
    first: Option<Box<Matrix>>,
    coefficients: Coefficients,
}

impl Found {
    fn new(candidates: Matrix) -> Self {
        let first = (candidates.rows() > 1).then(|| Box::new(candidates.subrows(0, 1)));
        Self { candidates, first, coefficients: Coefficients::Unknown }
    }

    fn closest(&self) -> Option<&Matrix> {
        self.first.as_deref().or((self.candidates.rows() == 1).then_some(&self.candidates))
    }

    fn coefficients(&self) -> Option<Matrix> {
        self.coefficients.at(self.closest()?)
    }
}

impl Serialize for Found {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_map(Some(3))?;
        fields.serialize_entry("closest", &self.closest().map(json::Row::first))?;
        fields.serialize_entry("coefficients", &self.coefficients().as_ref().map(json::Row::first))?;
        fields.serialize_entry("candidates", &self.candidates)?;
        fields.end()
    }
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
    /// As for [`distance`](Self::distance), and unless the count is from 1 to ten million and its points fit in memory.
    pub fn closest(&self, count: usize, options: &Options) -> Result<Distance> {
        self.require_distribution("distance")?;
        Distance::require(count, self.lattice.ambient_dimension(), options)?;
        self.ask(options, |sum, control| {
            Distance::of(sum, count, control)?.in_generators_of(&self.lattice, control)
        })
    }
}

answer!(Distance, "distance", distance::METHODS);

impl Distance {
    pub(super) fn require(count: usize, dimension: usize, options: &Options) -> Result<()> {
        if !(1..=MOST_CANDIDATES).contains(&count) {
            return Err(Error::invalid(format!(
                "`count` must be from 1 to the limit of {MOST_CANDIDATES}, but it is {count}"
            )));
        }
        // A search holds several copies of each point.
        memory::require(count as f64 * (300.0 + 48.0 * dimension as f64), "the search")?;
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

    /// With the way to the coefficients. After a pass over a trellis, a dear reduction is not made for them alone.
    pub(super) fn in_generators_of(mut self, lattice: &Lattice, control: &Control) -> Result<Self> {
        self.points.coefficients = Coefficients::Unknown;
        if self.closest().is_some()
            && (self.upper_source != Method::Trellis.name() || distance::spares_generators(lattice))
        {
            self.points.coefficients =
                unless_stopped(Coefficients::of(lattice, control))?.unwrap_or_default();
        }
        Ok(self)
    }

    /// For a closest point from a pass, with its squared distance and the allowance for the relative error of that.
    #[inline]
    pub(super) fn decoded(
        point: Matrix,
        [norm2, rounding]: [f64; 2],
        coefficients: Coefficients,
        is_covariance: bool,
        control: &Control,
    ) -> Self {
        let [lower, distance, upper] = [-rounding, 0.0, rounding].map(|part| (norm2 * (1.0 + part)).sqrt());
        let source = Method::Trellis.name();
        Self {
            report: Report::of_item(Self::HEADER, Evidence::exact().showing(&[lower, upper]), control),
            lower: lower.into(),
            upper: upper.into(),
            lower_source: source,
            upper_source: source,
            exact: true,
            points: Found { candidates: point, first: None, coefficients },
            distances: vec![distance],
            mahalanobis2: is_covariance.then(|| vec![2.0 * norm2]),
            ratio: None,
            theta_bounds: None,
        }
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
        let coefficients = if is_covariance { Coefficients::Same } else { Coefficients::Unknown };
        Self {
            report: Report::new(Self::HEADER, evidence, control),
            lower: bracket.lower.norm2.sqrt(),
            upper: bracket.upper.norm2.sqrt(),
            lower_source: bracket.lower.source,
            upper_source: bracket.upper.source,
            exact: bracket.is_exact,
            points: Found { coefficients, ..Found::new(candidates) },
            distances: norms2.iter().map(|norm2| norm2.sqrt().to_f64()).collect(),
            mahalanobis2: is_covariance.then(|| norms2.iter().map(|&norm2| (norm2 * 2.0).to_f64()).collect()),
            ratio: norms2.get(1).filter(|_| is_covariance).map(|&second| (second / norms2[0]).to_f64()),
            theta_bounds: None,
        }
    }

    /// The best points found, one in each row, nearest first. They are the closest ones if the answer is
    /// [`exact`](Self::exact).
    pub fn candidates(&self) -> &Matrix {
        &self.points.candidates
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
        self.points.closest()
    }

    /// That point in the lattice's own generators, as [`Lattice::coefficients`] gives it. `None` for a kernel or a name,
    /// where rounding hides which point it is, and where a trellis found it among over 700 coordinates.
    pub fn coefficients(&self) -> Option<Matrix> {
        self.points.coefficients()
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
        if let Some(point) = self.closest() {
            line(f, if self.exact { "closest" } else { "best point" }, point)?;
        }
        if let Some(own) =
            self.coefficients().filter(|_| matches!(self.points.coefficients, Coefficients::Through(_)))
        {
            line(f, "coefficients", own)?;
        }
        for (row, distance) in self.distances.iter().enumerate().skip(1) {
            let point = self.candidates().subrows(row, 1);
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
