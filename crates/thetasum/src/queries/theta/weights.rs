//! What the sums for one lattice and one width share.

use std::sync::Arc;

use super::{Coverage, Logs, Theta, WINDOW_STEPS};
use crate::call::control::Control;
use crate::call::error::{Result, unless_stopped};
use crate::methods::estimate::Estimate;
use crate::methods::offer::Goal;
use crate::methods::reason::Reason;
use crate::numeric::interval::{Interval, Measured};
use crate::numeric::precise::Precise;
use crate::numeric::random::Streams;
use crate::plan::{centers, digits, sums};
use crate::problem::Sum;
use crate::problem::eigenvalues::Range;
use crate::queries::answer::{Evidence, Report};
use crate::queries::gaussian::Gaussian;

pub struct Weights {
    gaussian: Gaussian,
    sum: Sum,
    dimension: usize,
    range: Range,
    /// Whether the paper covers a sum with no phase: about the origin, and about a center.
    guarantees: [bool; 2],
    digest_ending: Arc<String>,
}

impl Weights {
    /// It comes before the sum, so that a stop during that does not leave the dimension unknown.
    pub fn new(gaussian: &Gaussian, sum: &Sum, control: &Control) -> Result<Self> {
        let memo = sum.lattice.memo();
        let dimension = sum.lattice.rank_or_bound(control)?;
        let unscaled = memo.get((), || {
            control.check().and_then(|()| sum.with_scale(1.0.into()).eigenvalue_range(WINDOW_STEPS, control))
        });
        let range = unless_stopped(unscaled)?.map_or_else(Range::default, |range| range.scaled(sum.scale));
        let digest_ending = memo.get((sum.scale, sum.target), || Ok(sum.digest_ending()))?;
        let guarantees = [false, true].map(|has_center| range.has_guarantee(dimension, has_center, false));
        Ok(Self {
            gaussian: gaussian.clone(),
            sum: sum.centered(),
            dimension,
            range,
            guarantees,
            digest_ending,
        })
    }

    /// The answer for item `index` of a batch, which gets random numbers of its own.
    pub fn theta(&self, sum: &Sum, index: usize, control: &Control) -> Result<Theta> {
        let guarantee = self.range.has_guarantee(self.dimension, sum.center.is_some(), sum.phase.is_some());
        let coverage = Coverage { dimension: self.dimension, guarantee };
        let Some(digits) = control.options.digits else {
            let estimate = sums::run(sum, Goal::of(control), Streams::of_item(control.seed, index), control)?;
            return Ok(Theta::new(sum, &estimate, coverage, control));
        };
        let (found, method) = digits::asked(&self.gaussian.exact(sum), digits, control)?;
        let value = found.values.first();
        let interval = value.map_or(sum.trivial_bounds(), |value| {
            Interval::around(value.parts()[0], value.radius + value.size() * f64::EPSILON)
        });
        let missing = value.map_or(f64::INFINITY, |value| {
            if value.radius.is_zero() {
                0.0
            } else {
                (value.radius / value.least() / Precise::tolerance(digits)).to_f64()
            }
        });
        let evidence = Evidence::within(missing, 1.0, "digits").because(Some(Reason::Cancellation));
        Ok(Theta {
            precise: Some(Box::new(
                value.and_then(|value| Precise::new(value, digits)).unwrap_or_else(Precise::unknown),
            )),
            report: Report::new(Theta::HEADER, evidence.failing(found.failure), control),
            ..Theta::new(sum, &Estimate::bounded(interval, method), coverage, control)
        })
    }

    pub fn unanswered(&self, reason: Reason, control: &Control) -> Theta {
        let estimate = Estimate::unknown(control.options.method.or_enumerate(), reason);
        let coverage = Coverage { dimension: self.dimension, guarantee: false };
        Theta {
            problem: None,
            precise: control.options.digits.map(|_| Box::new(Precise::unknown())),
            ..Theta::new(&self.sum, &estimate, coverage, control)
        }
    }

    /// The answer about each row that needs no plan of its own. There are none without a way for many centers.
    pub fn together(&self, centers: &[f64], blur: f64, control: &Control) -> Result<Vec<Option<Theta>>> {
        let answer = |center: &[f64], log: Measured, method| {
            let center = if center.iter().all(|&y| y == 0.0) { &[] } else { center };
            let error = log.error;
            let tolerance = super::tolerance(log.value, &control.options);
            let evidence = Evidence::within(error, tolerance, "rel_tol");
            (error <= tolerance).then(|| Theta {
                logs: Logs {
                    value: log.value.exp(),
                    log: log.value,
                    lower: log.value - error,
                    upper: log.value + error,
                },
                unconfirmed: None,
                method,
                coverage: Coverage {
                    dimension: self.dimension,
                    guarantee: self.guarantees[usize::from(!center.is_empty())],
                },
                problem: (blur == 0.0 && self.sum.image.is_none()).then(|| {
                    self.sum
                        .lattice
                        .digest()
                        .with_values(center)
                        .with_values(&[])
                        .with_text(&self.digest_ending)
                }),
                sampled: None,
                precise: None,
                report: Report::of_item(Theta::HEADER, evidence, control),
            })
        };
        centers::sum_each(&self.sum, (centers, blur), Goal::of(control), answer, control)
    }
}
