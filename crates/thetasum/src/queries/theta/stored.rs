//! A theta value as JSON, and back.

use serde::{Deserialize, Serialize};

use super::{Coverage, Logs, Sampled, Theta};
use crate::call::error::Result;
use crate::io::json;
use crate::numeric::digest::Digest;
use crate::numeric::precise::Precise;
use crate::queries::answer::{Report, Status};

/// Any field may be `null` or missing in the answer of a run that was given up on.
#[derive(Serialize, Deserialize)]
pub(super) struct Fields<R> {
    #[serde(flatten)]
    report: R,
    log_value: Option<f64>,
    value: Option<f64>,
    sign: Option<i8>,
    log_lower: Option<f64>,
    log_upper: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    unconfirmed_log_interval: Option<[f64; 2]>,
    method: Option<String>,
    dimension: Option<usize>,
    guarantee: Option<bool>,
    problem: Option<String>,
    monte_carlo: Option<MonteCarlo>,
    #[serde(skip_serializing_if = "Option::is_none")]
    precise: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    precise_error: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct MonteCarlo {
    samples: u64,
    confidence: f64,
    spread: Option<f64>,
    bias: Option<f64>,
    /// It is there only if the amount of work was fixed.
    problem: Option<String>,
    seeds: Vec<u64>,
}

#[derive(Deserialize)]
struct SavedReport {
    status: Status,
    reason: Option<String>,
    notes: Vec<String>,
    seed: Option<u64>,
    seconds: f64,
}

impl From<Theta> for Fields<Report> {
    fn from(theta: Theta) -> Self {
        let Logs { value, log, lower, upper } = theta.logs;
        let is_zero = upper == f64::NEG_INFINITY;
        let problem = theta.problem.map(|digest| digest.to_string());
        Self {
            precise: theta.precise.as_ref().map(|own| own.real().into()),
            precise_error: theta.precise.map(|own| own.error),
            report: theta.report,
            log_value: Some(log),
            value: (value.is_normal() || is_zero).then_some(value),
            sign: Some(if is_zero { 0 } else { value.signum() as i8 }),
            log_lower: Some(lower),
            log_upper: Some(upper),
            unconfirmed_log_interval: theta.unconfirmed,
            method: Some(theta.method.name().into()),
            dimension: Some(theta.coverage.dimension),
            guarantee: Some(theta.coverage.guarantee),
            monte_carlo: theta.sampled.map(|sampled| MonteCarlo {
                samples: sampled.samples,
                confidence: sampled.confidence,
                spread: Some(sampled.half_width),
                bias: Some(sampled.bias),
                problem: problem.clone().filter(|_| sampled.is_fixed),
                seeds: sampled.seeds,
            }),
            problem,
        }
    }
}

impl Theta {
    /// Reads what [`to_json`](Self::to_json) or `thetasum theta --json` wrote, in this or any earlier release.
    ///
    /// # Errors
    /// If the text is not such an answer, or is from a later format version.
    pub fn from_json(text: &str) -> Result<Self> {
        let saved: Fields<SavedReport> = json::from_str(text, "theta")?;
        let SavedReport { status, reason, notes, seed, seconds } = saved.report;
        let mut report = Report::restored(Self::HEADER, status, reason).noting(notes);
        report.seed = seed.or(Some(0));
        report.seconds = seconds;
        let log = saved.log_value.unwrap_or(f64::NEG_INFINITY);
        let sign = f64::from(saved.sign.unwrap_or(1));
        let problem = saved.problem.as_ref().or_else(|| saved.monte_carlo.as_ref()?.problem.as_ref());
        Ok(Self {
            logs: Logs {
                value: saved.value.unwrap_or(sign * log.exp()),
                log,
                lower: saved.log_lower.unwrap_or(f64::NEG_INFINITY),
                upper: saved.log_upper.unwrap_or(if sign == 0.0 { f64::NEG_INFINITY } else { f64::INFINITY }),
            },
            unconfirmed: saved.unconfirmed_log_interval,
            method: saved.method.map(|name| name.parse()).transpose()?.unwrap_or_default(),
            coverage: Coverage {
                dimension: saved.dimension.unwrap_or(0),
                guarantee: saved.guarantee.unwrap_or(false),
            },
            problem: problem.and_then(|text| Digest::parse(text)),
            sampled: saved.monte_carlo.map(|run| Sampled {
                samples: run.samples,
                confidence: run.confidence,
                half_width: run.spread.unwrap_or(f64::INFINITY),
                bias: run.bias.unwrap_or(f64::INFINITY),
                is_fixed: run.problem.is_some(),
                seeds: run.seeds,
            }),
            precise: (saved.precise.zip(saved.precise_error))
                .map(|(real, error)| Box::new(Precise { parts: [real, "0".into()], error })),
            report,
        })
    }
}
