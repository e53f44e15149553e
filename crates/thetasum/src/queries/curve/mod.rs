//! The theta function over a range of scales.

mod plot;

use std::fmt;

use serde::Serialize;

use super::answer::{Evidence, Report, answer};
use super::gaussian::Gaussian;
use super::theta::{Coverage, Theta, WINDOW_STEPS, evidence};
use crate::call::control::Control;
use crate::call::cost::CHEAP;
use crate::call::error::{Error, Result, unless_stopped};
use crate::call::options::{Method, Options};
use crate::methods::offer::Goal;
use crate::numeric::number::Number;
use crate::numeric::print::{absolute, brief, rough};
use crate::numeric::random::Streams;
use crate::numeric::smallest;
use crate::numeric::wide::Wide;
use crate::plan::sums;
use crate::problem::{Problem, Sum, Target};
use crate::queries::answer::Status;

const MOST_POINTS: usize = 100_000;

/// Values of the theta function at scales in geometric progression.
#[derive(Clone, Debug, Serialize)]
pub struct Curve {
    #[serde(flatten)]
    report: Report,
    scales: Vec<Wide>,
    log_values: Vec<f64>,
    log_lower: Vec<f64>,
    log_upper: Vec<f64>,
    statuses: Vec<Status>,
    methods: Vec<Method>,
    small_scale_asymptote: Vec<f64>,
    large_scale_asymptote: Vec<f64>,
    #[serde(skip)]
    thetas: Vec<Theta>,
}

impl Gaussian {
    /// The sum at `points` scales from `from` to `to`, evenly spaced in the logarithm. They share one
    /// reduction, and this Gaussian's own width is ignored.
    ///
    /// ```
    /// let curve = thetasum::Lattice::named("A2")?.gaussian().curve(1, 4, 3, &thetasum::Options::new())?;
    /// assert!(curve.thetas()[0].value() > curve.thetas()[2].value());
    /// # Ok::<(), thetasum::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`theta`](Self::theta), and unless the scales are positive and the points from 1 to 100,000.
    pub fn curve(
        &self,
        from: impl Into<Number>,
        to: impl Into<Number>,
        points: usize,
        options: &Options,
    ) -> Result<Curve> {
        Curve::require_method(options)?;
        let from = from.into().positive("the first scale")?;
        let to = to.into().positive("the last scale")?;
        if !(1..=MOST_POINTS).contains(&points) {
            return Err(Error::invalid(format!(
                "the number of points must be from 1 to the limit of {MOST_POINTS}, but it is {points}"
            )));
        }
        let scale = |k: usize| {
            if k > 0 && k + 1 == points {
                to
            } else {
                from * Wide::exp((to / from).ln() * k as f64 / (points - 1).max(1) as f64)
            }
        };
        let scales: Vec<Wide> = (0..points).map(scale).collect();
        self.clone().scale(1).ask(options, |unscaled, control| Curve::new(unscaled, scales, control))
    }
}

/// What the logarithm tends to for small scales and for large ones. These are the logarithms of the Gaussian's
/// integral and of its largest term; with a phase, of the largest term of the reciprocal sum and of 1.
fn asymptotes(sum: &Sum, control: &Control) -> Result<[f64; 2]> {
    control.check()?;
    let lattice = &sum.lattice;
    if !lattice.spares_basis(CHEAP) {
        return Ok([
            f64::NAN,
            if sum.center.is_none() && sum.target == Target::Sum { 0.0 } else { f64::NAN },
        ]);
    }
    let placed = sum.place(lattice.reduced(control)?)?;
    let problems = placed.problems(Target::Sum, control)?;
    let total = |log: fn(&Problem) -> f64| {
        problems.iter().map(log).sum::<f64>() + placed.off_span_factor().value.ln()
    };
    let twisted = total(|problem| problem.factor(problem.dimension()).ln());
    let largest = if sum.target == Target::Nonzero && sum.phase.is_none() && sum.center.is_none() {
        2f64.ln() - smallest(placed.problems(sum.target, control)?.iter().map(|problem| problem.dist2))
    } else {
        total(|problem| (problem.factor(0) * problem.fixed_weight().value).ln() - problem.dist2)
    };
    Ok(if sum.phase.is_some() { [largest, twisted] } else { [twisted, largest] })
}

answer!(Curve, "curve", sums::methods());

impl Curve {
    fn new(unscaled: &Sum, scales: Vec<Wide>, control: &Control) -> Result<Self> {
        let goal = Goal::of(control).sharing_free_work(scales.len() as f64 / 2.0);
        let dimension = unscaled.lattice.rank_or_bound(control)?;
        let range = unless_stopped(unscaled.eigenvalue_range(WINDOW_STEPS, control))?.unwrap_or_default();
        let mut thetas = Vec::new();
        let mut limits = Vec::new();
        let mut failure = None;
        control.pin_stage("summing at each scale", scales.len());
        for (&scale, index) in scales.iter().zip(0..) {
            let sum = unscaled.with_scale(scale);
            limits.push(unless_stopped(asymptotes(&sum, control))?.unwrap_or([f64::NAN; 2]));
            let estimate = sums::run(&sum, goal, Streams::new(control.seed).child(index), control)?;
            let coverage = Coverage {
                dimension,
                guarantee: range.scaled(scale).has_guarantee(
                    dimension,
                    sum.center.is_some(),
                    sum.phase.is_some(),
                ),
            };
            failure = failure.or_else(|| {
                Some(
                    evidence(&estimate, &control.options)
                        .shortfall()?
                        .at(format!("at scale {}", brief(scale))),
                )
            });
            thetas.push(Theta::new(&sum, &estimate, coverage, control));
            control.finish_items(1);
        }
        Ok(Self {
            report: Report::new(
                Self::HEADER,
                Evidence::exact().random(thetas.iter().any(|theta| theta.samples() > 0)).failing(failure),
                control,
            ),
            scales,
            log_values: thetas.iter().map(Theta::log_value).collect(),
            log_lower: thetas.iter().map(|theta| theta.logs.lower).collect(),
            log_upper: thetas.iter().map(|theta| theta.logs.upper).collect(),
            statuses: thetas.iter().map(Theta::status).collect(),
            methods: thetas.iter().map(Theta::method).collect(),
            small_scale_asymptote: limits.iter().map(|[small, _]| *small).collect(),
            large_scale_asymptote: limits.iter().map(|[_, large]| *large).collect(),
            thetas,
        })
    }

    /// The scales.
    pub fn scales(&self) -> Vec<f64> {
        self.scales.iter().map(|scale| scale.to_f64()).collect()
    }

    /// The answer at each scale.
    pub fn thetas(&self) -> &[Theta] {
        &self.thetas
    }
}

impl fmt::Display for Curve {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{:13}{:24}{:10}{:11}status", "scale", "log_theta", "error", "method")?;
        for (&scale, theta) in self.scales.iter().zip(&self.thetas) {
            let error = theta.logs.error();
            writeln!(
                f,
                "{:13}{:24}{:10}{:11}{}",
                brief(scale),
                absolute(theta.log_value(), error),
                rough(error),
                theta.method(),
                theta.status()
            )?;
        }
        self.report.write(f, &format!("{} scales", self.scales.len()))
    }
}
