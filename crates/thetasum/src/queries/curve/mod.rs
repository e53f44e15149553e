//! The theta function over a range of scales.

mod plot;

use std::fmt;

use serde::Serialize;

use super::answer::{Evidence, Report, answer};
use super::gaussian::Gaussian;
use super::theta::{Coverage, Theta, WINDOW_STEPS, evidence};
use crate::call::control::Control;
use crate::call::error::{Error, Result, unless_stopped};
use crate::call::options::{Method, Options};
use crate::methods::offer::Goal;
use crate::numeric::number::Number;
use crate::numeric::print::{absolute, brief, rough};
use crate::numeric::wide::Wide;
use crate::plan::{derived, sums};
use crate::problem::Sum;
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
            let (estimate, asymptotes) = derived::point_of_curve(&sum, goal, index, control)?;
            limits.push(asymptotes);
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
