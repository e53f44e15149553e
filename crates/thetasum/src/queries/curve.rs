//! The theta function over a range of scales.

use std::fmt;

use super::theta::{SUM_METHODS, Theta};
use crate::answer::{Report, Status, report_accessors};
use crate::control::{CHEAP, Control};
use crate::digits::{absolute, brief, rough};
use crate::error::{Error, Result, unless_stopped};
use crate::gaussian::Gaussian;
use crate::json::List;
use crate::number::Number;
use crate::numeric::random::Streams;
use crate::numeric::wide::Wide;
use crate::options::Options;
use crate::plan::Goal;

const MOST_POINTS: usize = 100_000;

/// Values of the theta function at scales in geometric progression.
#[derive(Clone, Debug)]
pub struct Curve {
    pub(super) scales: Vec<Wide>,
    pub(super) thetas: Vec<Theta>,
    /// At each scale: what the logarithm tends to for small scales, and for large ones.
    pub(super) asymptotes: Vec<[f64; 2]>,
    report: Report,
}

impl Gaussian {
    /// The sum at `points` scales from `from` to `to`, evenly spaced in the logarithm. They share one
    /// reduction, and this Gaussian's own width is ignored.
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
        options.method.require("curve", &SUM_METHODS)?;
        let (from, to) = (from.into().positive("the first scale")?, to.into().positive("the last scale")?);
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
        self.lattice.ask(options, |control| {
            let (mut goal, mut thetas) = (Goal::of(control), Vec::new());
            // Full precision is free for the whole curve, not for each point.
            goal.free_work = goal.free_work.min(2.0 * CHEAP / points as f64);
            let dimension = self.dimension(control)?;
            let range = unless_stopped(self.at_scale(Wide::ONE).eigenvalue_range(60, control))?;
            let mut asymptotes = Vec::new();
            control.pin_stage("summing at each scale", points);
            for (index, &scale) in scales.iter().enumerate() {
                let gaussian = self.at_scale(scale);
                asymptotes.push(unless_stopped(gaussian.asymptotes(control))?.unwrap_or([f64::NAN; 2]));
                let estimate = gaussian.sum(goal, Streams::new(control.seed).child(index as u64), control)?;
                let guarantee = self.has_guarantee(range.unwrap_or_default().scaled(scale), dimension);
                thetas.push(gaussian.answer(&estimate, dimension, guarantee, control));
                control.finish_items(1);
            }
            let failure = scales
                .iter()
                .zip(&thetas)
                .find_map(|(&scale, theta)| Some(format!("at scale {}: {}", brief(scale), theta.reason()?)));
            let report =
                Report::new(thetas.iter().any(|theta| theta.status() == Status::Estimated), failure, control);
            Ok(Curve { asymptotes, scales, thetas, report })
        })
    }

    /// The logarithms of the Gaussian's integral and of its largest term; with a phase, of the largest
    /// term of the reciprocal sum and of 1.
    fn asymptotes(&self, control: &Control) -> Result<[f64; 2]> {
        control.check()?;
        let n = self.lattice.ambient_dimension();
        if self.lattice.definition().require_buildable().is_err()
            || (n > 600 && self.lattice.definition().equations()?.is_some())
        {
            return Ok([f64::NAN, if self.center.is_none() && !self.nonzero { 0.0 } else { f64::NAN }]);
        }
        let reduced = self.lattice.reduced(control)?;
        let placed = self.place(&reduced)?;
        let problems = placed.problems(false, control)?;
        let twisted = problems.iter().map(|problem| problem.factor(problem.dimension()).ln()).sum::<f64>()
            - placed.off_span_energy();
        let mut largest = problems
            .iter()
            .map(|problem| (problem.factor(0) * problem.fixed_weight().value).ln() - problem.energy)
            .sum::<f64>()
            - placed.off_span_energy();
        if self.nonzero && self.phase.is_none() && self.center.is_none() {
            largest = 2f64.ln()
                - crate::numeric::smallest(
                    placed.problems(true, control)?.iter().map(|problem| problem.energy),
                );
        }
        Ok(if self.phase.is_some() { [largest, twisted] } else { [twisted, largest] })
    }
}

report_accessors!(Curve);

impl Curve {
    /// The scales.
    pub fn scales(&self) -> Vec<f64> {
        self.scales.iter().map(|scale| scale.to_f64()).collect()
    }

    /// The answer at each scale.
    pub fn thetas(&self) -> &[Theta] {
        &self.thetas
    }

    /// One JSON object, as `docs/commands.md` describes it.
    pub fn to_json(&self) -> String {
        let (thetas, asymptotes) = (self.thetas.iter(), self.asymptotes.iter());
        self.report
            .json("curve")
            .field("scales", List(self.scales().into_iter().map(|scale| scale.is_normal().then_some(scale))))
            .field("log_values", List(thetas.clone().map(Theta::log_value)))
            .field("log_lower", List(thetas.clone().map(|theta| theta.log_interval().0)))
            .field("log_upper", List(thetas.clone().map(|theta| theta.log_interval().1)))
            .field("statuses", List(thetas.clone().map(|theta| theta.status().name())))
            .field("methods", List(thetas.map(|theta| theta.method().name())))
            .field("small_scale_asymptote", List(asymptotes.clone().map(|pair| pair[0])))
            .field("large_scale_asymptote", List(asymptotes.map(|pair| pair[1])))
            .finish()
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
