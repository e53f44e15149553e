//! Are there non-zero points of squared norm at most R, and how many? (Section 5.)

mod ball;
mod findings;
mod theta_test;

use std::fmt;

use dashu_int::IBig;
use dashu_ratio::RBig;

use self::ball::Ball;
use self::findings::{Findings, ThetaTest};
use crate::answer::{Report, line, report_accessors};
use crate::control::{BEST_EFFORT, CHEAP, Control, describe_work};
use crate::digits::brief;
use crate::error::{Result, unless_stopped};
use crate::json::{self, Object};
use crate::lattice::{Definition, Lattice};
use crate::matrix::Matrix;
use crate::number::Number;
use crate::numeric::ellipsoid::NODE_COST;
use crate::numeric::integer::{Rationals, dot};
use crate::numeric::interval::Interval;
use crate::numeric::wide::Wide;
use crate::options::{Method, Options};
use crate::queries::counting::Counter;
use crate::queries::series::checked_norm2;

const DEFAULT_TOLERANCE: f64 = 0.05;
/// Above this dimension, a lattice of equations is not given a basis just to look for an example.
const MOST_SEARCHED: usize = 1000;

/// Whether short vectors exist.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// There are none.
    None,
    /// There are some.
    Some,
    /// The bounds allow both.
    Undecided,
}

impl Verdict {
    /// The name used in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Some => "some",
            Self::Undecided => "undecided",
        }
    }
}

/// Bounds on the number of non-zero lattice points in a ball.
#[derive(Clone, Debug)]
pub struct ShortVectors {
    found: Findings,
    report: Report,
}

impl Lattice {
    /// Whether there are non-zero points of squared norm at most `norm2`, with bounds on their number. The
    /// count is exact where that is affordable, and else estimated to [`Options::rel_tol`] (5% by default).
    ///
    /// # Errors
    /// If the norm is negative, an option is out of range, or a form is not positive definite.
    pub fn short_vectors(&self, norm2: impl Into<Number>, options: &Options) -> Result<ShortVectors> {
        options.method.require("short-vectors", &[Method::Enumerate, Method::Walk])?;
        let norm2 = checked_norm2(&norm2.into())?;
        self.ask(options, |control| {
            let mut found = Findings {
                count: Interval::new(0.0, 0.0, Wide::INFINITY),
                exact: None,
                is_random: false,
                example: None,
                test: None,
            };
            let tolerance = options.rel_tol.unwrap_or(DEFAULT_TOLERANCE);
            let outcome = unless_stopped(self.count_short(&norm2, tolerance, &mut found, control))?;
            let cause = outcome
                .unwrap_or_else(|| Some(control.stopped().to_string()))
                .unwrap_or("the bounds on the count stay wide".into());
            let failure = (!found.is_within(1.05 * tolerance)).then_some(cause);
            Ok(ShortVectors { report: Report::new(found.is_random, failure, control), found })
        })
    }

    /// Reduction may lose a short vector of the basis that was given.
    fn find_given_example(&self, norm2: &RBig, found: &mut Findings) -> Result<()> {
        let is_short = |own: RBig| !own.is_zero() && own <= *norm2;
        found.example = match self.definition() {
            _ if !self.is_exact() => None,
            Definition::Gram(gram) => (0..gram.rows())
                .find(|&i| is_short(gram.at(i, i).to_rational()))
                .map(|i| (0..gram.rows()).map(|j| u8::from(i == j)).collect()),
            Definition::Basis(basis) => {
                let Rationals { numerators, denominator } = basis.to_rationals()?;
                let own = |row: &Vec<IBig>| RBig::from_parts(dot(row, row), denominator.sqr());
                numerators.rows.iter().map(own).position(is_short).and_then(|i| basis.row(i))
            }
            _ => None,
        };
        if found.example.is_some() {
            found.narrow(Interval::new(2.0, 2.0, Wide::INFINITY), false);
        }
        Ok(())
    }

    fn count_short(
        &self,
        norm2: &RBig,
        tolerance: f64,
        found: &mut Findings,
        control: &Control,
    ) -> Result<Option<String>> {
        let (method, n) = (control.options.method, self.ambient_dimension());
        if norm2.is_zero() || self.gaussian().dimension(control)? == 0 {
            found.settle(0.into());
            return Ok(None);
        }
        let (mut basis, has_basis) = (None, n <= MOST_SEARCHED || self.definition().equations()?.is_none());
        let counter = match has_basis {
            _ if !self.is_exact() || method == Method::Walk => None,
            true => self.counter(norm2, &mut basis, control)?,
            false => Counter::of_equations(self, norm2)?
                .map(|counter| counter.cost(control).map(|cost| (counter, cost)))
                .transpose()?,
        };
        let count_exactly = |found: &mut Findings, most_work: f64| -> Result<()> {
            if let Some((counter, _)) =
                counter.as_ref().filter(|(_, cost)| *cost <= most_work && found.exact.is_none())
            {
                found.settle(Number::integer(
                    IBig::from(counter.run(control)?.into_values().sum::<dashu_int::UBig>()) - 1,
                ));
            }
            Ok(())
        };
        self.find_given_example(norm2, found)?;
        // An exact count is certain to succeed, and an estimate may take as long only to fail.
        count_exactly(found, BEST_EFFORT)?;
        self.theta_test(norm2.into(), has_basis, found, control)?;
        if !has_basis {
            count_exactly(found, control.budget())?;
            return Ok(Some(
                "in this dimension only theta values bound the count, and they leave it open".into(),
            ));
        }
        let mut reduced = self.reduced(control)?;
        if found.verdict() != Verdict::None && found.example.is_none() {
            Ball::new(self, &reduced, norm2, control)?.find_example(found, CHEAP / 50.0, control)?;
        }
        if found.verdict() == Verdict::None || (found.exact.is_some() && found.example.is_some()) {
            return Ok(None);
        }
        reduced = self.worth_improving(&reduced, control.budget(), control)?.unwrap_or(reduced);
        let ball = Ball::new(self, &reduced, norm2, control)?;
        if found.example.is_none() {
            ball.find_example(found, CHEAP / 2.0, control)?;
        }
        let cost = ball.count_cost(control)?;
        let is_cheap = method == Method::Enumerate || cost <= BEST_EFFORT;
        let mut failure = None;
        if found.exact.is_none() && (method == Method::Walk || !is_cheap) {
            failure = ball.estimate(found, tolerance, control)?;
        }
        if found.exact.is_none() && method != Method::Walk && (is_cheap || !found.is_within(1.05 * tolerance))
        {
            count_exactly(found, cost.min(control.budget()))?;
            if cost > control.budget() {
                return Ok(Some(
                    failure
                        .unwrap_or_else(|| format!("counting would take {}; try auto", describe_work(cost))),
                ));
            } else if found.exact.is_none() {
                control.stage("counting", cost / NODE_COST);
                ball.count(found, control)?;
            }
        }
        Ok(failure)
    }
}

report_accessors!(ShortVectors);

impl ShortVectors {
    /// Whether there are such points.
    pub fn verdict(&self) -> Verdict {
        self.found.verdict()
    }

    /// A lower bound on their number.
    pub fn count_lower(&self) -> Number {
        self.found.exact.clone().unwrap_or(self.found.count.lower.to_f64().min(f64::MAX).into())
    }

    /// An upper bound on their number, which may be infinite.
    pub fn count_upper(&self) -> Number {
        self.found.exact.clone().unwrap_or(self.found.count.upper.to_f64().into())
    }

    /// One of them, as a row, if one was seen.
    pub fn example(&self) -> Option<&Matrix> {
        self.found.example.as_ref()
    }

    /// One JSON object, as `docs/commands.md` describes it.
    pub fn to_json(&self) -> String {
        let test = self.found.test.map(|ThetaTest { scale, nonzero, count }| {
            let object =
                Object::new().field("scale", scale.to_f64()).field("log_nonzero_theta", nonzero.ln());
            object.field("count_lower", count.lower.to_f64()).field("count_upper", count.upper.to_f64())
        });
        self.report
            .json("short-vectors")
            .field("verdict", self.verdict().name())
            .field("count_lower", self.count_lower())
            .field("count_upper", self.count_upper())
            .field("example", self.example().map(|point| json::row(point, 0)))
            .field("theta_test", test)
            .finish()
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
        line(
            f,
            "count",
            self.found
                .exact
                .as_ref()
                .map_or_else(|| range(self.found.count), |count| format!("exactly {count}")),
        )?;
        if let Some(example) = self.example() {
            line(f, "example", example)?;
        }
        if let Some(ThetaTest { scale, nonzero, count }) = self.found.test {
            let (scale, nonzero) = (brief(scale), crate::digits::rough(nonzero));
            line(
                f,
                "theta test",
                format_args!(
                    "Θ - 1 is about {nonzero} at scale {scale}; theta values alone put the count {}",
                    range(count)
                ),
            )?;
        }
        self.report.write(f, if self.found.exact.is_some() { "exact count" } else { "within the tolerance" })
    }
}
