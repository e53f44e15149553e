//! Algorithm 3.2 with annealing as its integrator for log-concave functions.

use std::sync::Arc;

use faer::Mat;

use super::chains::{Chains, Target};
use super::fit::Fit;
use crate::control::Control;
use crate::digits::rough;
use crate::error::{Result, unless_stopped};
use crate::methods::monte_carlo::{self, Sampling, Source, tail_fault};
use crate::methods::{Estimate, Plan};
use crate::numeric::jacobi::Jacobi;
use crate::numeric::random::Streams;
use crate::numeric::spectrum::Spectrum;
use crate::numeric::tally::Tally;
use crate::numeric::wide::Wide;
use crate::numeric::{UNIT_ROUNDOFF, dense};
use crate::options::Method;

/// Steps are added until the weights vary this little. Below it, more steps and more chains do equally well.
const EVEN_VARIANCE: f64 = 0.3;
const PILOT_CHAINS: f64 = 256.0;

pub struct Annealing {
    sampling: Sampling<'static>,
    tolerance: f64,
    cost: f64,
}

impl Annealing {
    /// The twisted sum of `s I + AᵀA / 2` times `factor`. `columns` is Aᵀ. `truncation` is the error that
    /// the caller has made in choosing A; the integration gets the rest of the tolerance.
    pub fn new(
        s: f64,
        columns: &Mat<f64>,
        turns: &[f64],
        (factor, truncation): (Wide, f64),
        tolerance: f64,
        control: &Control,
    ) -> Result<Self> {
        control.stage("fitting a Gaussian", 0.0);
        let ((n, m), jacobi) = (columns.shape(), Jacobi::new(s));
        let squares = dense::product(columns.transpose(), columns.as_ref(), control)?;
        // Theorem 3.1(2). Beyond it the integrand may have many peaks, and a fit would settle on one.
        let is_log_concave = jacobi.largest_curvature()
            * Spectrum::estimate(squares.as_ref(), 60, control)?.largest
            <= 1.0 + 1e-6;
        let fit = if is_log_concave {
            Fit::variational(columns, turns, &jacobi, control)?
        } else {
            Fit::standard(columns, turns)
        };
        let covariance = (2 * m > n)
            .then(|| dense::product(fit.spread.as_ref(), fit.spread.transpose(), control))
            .transpose()?;
        let mut chains = Chains {
            target: Arc::new(Target { jacobi, fit, covariance }),
            powers: vec![0.5, 1.0],
            leapfrogs: 2,
        };

        control.stage("choosing the annealing steps", 0.0);
        let mut pilots: Vec<Tally> = Vec::new();
        let fault = loop {
            let label = pilots.len() as u64;
            let trace = chains.run(&mut Streams::planning().child(99).rng(label), control);
            let tally = trace
                .and_then(|trace| Ok((trace, monte_carlo::pilot(&chains, label, PILOT_CHAINS, control)?)));
            let Some((trace, tally)) = unless_stopped(tally)? else {
                break control.stop_reason().map(str::to_owned);
            };
            let fault = pilot_fault(&tally, pilots.last().filter(|_| !is_log_concave), is_log_concave);
            let variance = tally.relative_variance();
            pilots.push(tally);
            // Even with perfect mixing, the log weight's variance is its path's squared length over the steps.
            let length = trace.deviations.iter().sum::<f64>() / trace.deviations.len() as f64;
            let least_growth = (length * length / EVEN_VARIANCE / chains.powers.len() as f64).max(3.0);
            if fault.is_none() || least_growth * PILOT_CHAINS * chains.weight_cost() > control.budget() / 8.0
            {
                break fault;
            }
            if trace.acceptance < 0.7 && chains.leapfrogs < 256 {
                chains.leapfrogs += chains.leapfrogs.div_ceil(2);
            }
            let growth = (variance.ln_1p() / (0.8 * EVEN_VARIANCE)).clamp(1.5, 3.0);
            chains.powers = even_steps(
                &chains.powers,
                &trace.deviations,
                (growth * chains.powers.len() as f64).ceil() as usize,
            );
        };
        let pilot = pilots.pop().ok_or_else(|| control.stopped())?;
        let bias = truncation + 100.0 * UNIT_ROUNDOFF * (n as f64 + pilot.log_mean().abs());
        let sampling = Sampling { source: Box::new(chains), pilot, factor, bias, fault, least_paths: 0.0 };
        Ok(Self { cost: sampling.cost(tolerance, control), sampling, tolerance })
    }
}

/// Without log-concavity nothing promises that the chains mix, so a faster schedule must agree too.
fn pilot_fault(tally: &Tally, faster: Option<&Tally>, is_log_concave: bool) -> Option<String> {
    let agrees = |faster: &Tally| {
        let noise = tally.standard_error().hypot(faster.standard_error());
        faster.relative_variance() < 4.0 * EVEN_VARIANCE
            && (tally.log_mean() - faster.log_mean()).abs() <= 3.0 * noise + 1e-9
    };
    if tally.relative_variance() > EVEN_VARIANCE {
        Some(format!(
            "the annealed weights still have a relative variance of {}",
            rough(tally.relative_variance())
        ))
    } else if !is_log_concave && !faster.is_some_and(agrees) {
        Some("the integrand is not log-concave, and slower annealing does not confirm the result".into())
    } else {
        tail_fault(tally)
    }
}

/// `count` powers between which the log weight gains equal variance, given its rate along the old ones.
fn even_steps(powers: &[f64], deviations: &[f64], count: usize) -> Vec<f64> {
    let floor = deviations.iter().sum::<f64>() / deviations.len() as f64 + 1e-300;
    let mut knots = vec![(0.0, 0.0)];
    for (&power, deviation) in powers.iter().zip(deviations) {
        let (length, before) = knots[knots.len() - 1];
        knots.push((length + (power - before) * (deviation + 0.3 * floor), power));
    }
    let power = |step: usize| {
        let wanted = knots[knots.len() - 1].0 * step as f64 / count as f64;
        let after = knots.partition_point(|knot| knot.0 < wanted).clamp(1, knots.len() - 1);
        let ((l0, p0), (l1, p1)) = (knots[after - 1], knots[after]);
        p0 + (p1 - p0) * (wanted - l0) / (l1 - l0)
    };
    (1..count).map(power).chain([1.0]).collect()
}

impl Plan for Annealing {
    fn method(&self) -> Method {
        Method::Integral
    }

    fn cost(&self) -> f64 {
        self.cost
    }

    fn is_random(&self) -> bool {
        true
    }

    fn run(&self, streams: Streams, control: &Control) -> Result<Estimate> {
        Ok(self.sampling.run(self.tolerance, Method::Integral, streams, control))
    }
}
