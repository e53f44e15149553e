//! A theta value as JSON, and back.

use serde_json::Value;

use super::{Logs, Sampled, Theta};
use crate::answer::Report;
use crate::digest::Digest;
use crate::error::Result;
use crate::json::Stored;

impl Theta {
    /// One JSON object, as `docs/commands.md` describes it.
    pub fn to_json(&self) -> String {
        let Logs { value, log, lower, upper } = self.logs;
        let problem = self.problem.map(|digest| digest.to_string());
        let monte_carlo = self.sampled.as_ref().map(|sampled| {
            crate::json::Object::new()
                .field("samples", sampled.samples)
                .field("confidence", sampled.confidence)
                .field("spread", sampled.spread)
                .field("bias", sampled.bias)
                .field("problem", problem.as_ref().filter(|_| sampled.is_fixed))
                .field("seeds", crate::json::List(&sampled.seeds))
        });
        self.report
            .json("theta")
            .field("log_value", log)
            .field("value", (value.is_normal() || upper == f64::NEG_INFINITY).then_some(value))
            .field("sign", if upper == f64::NEG_INFINITY { 0 } else { value.signum() as i8 })
            .field("log_lower", lower)
            .field("log_upper", upper)
            .field("method", self.method.name())
            .field("dimension", self.dimension)
            .field("guarantee", self.guarantee)
            .field("problem", &problem)
            .field("monte_carlo", monte_carlo)
            .finish()
    }

    /// Reads what [`to_json`](Self::to_json) or `thetasum theta --json` wrote, in this or any earlier release.
    ///
    /// # Errors
    /// If the text is not such an answer, or is from a later format version.
    pub fn from_json(text: &str) -> Result<Self> {
        let stored = Stored::parse(text, "theta")?;
        let (log, sign) = (
            stored.number("log_value", f64::NEG_INFINITY)?,
            stored.optional("sign", Value::as_f64)?.unwrap_or(1.0),
        );
        let upper =
            stored.number("log_upper", if sign == 0.0 { f64::NEG_INFINITY } else { f64::INFINITY })?;
        let read_sampled = |object: &Value| {
            Some(Sampled {
                samples: object["samples"].as_u64()?,
                confidence: object["confidence"].as_f64()?,
                spread: object["spread"].as_f64().unwrap_or(f64::INFINITY),
                bias: object["bias"].as_f64().unwrap_or(f64::INFINITY),
                is_fixed: object["problem"].is_string(),
                seeds: object["seeds"].as_array()?.iter().map(|seed| seed.as_u64()).collect::<Option<_>>()?,
            })
        };
        Ok(Self {
            logs: Logs {
                value: stored.number("value", sign * log.exp())?,
                log,
                lower: stored.number("log_lower", f64::NEG_INFINITY)?,
                upper,
            },
            method: stored.optional("method", |name| name.as_str()?.parse().ok())?.unwrap_or_default(),
            dimension: stored.optional("dimension", Value::as_u64)?.unwrap_or(0) as usize,
            guarantee: stored.optional("guarantee", Value::as_bool)?.unwrap_or(false),
            problem: stored
                .text("problem")
                .or(stored.optional("monte_carlo", Some)?.and_then(|object| object["problem"].as_str()))
                .and_then(Digest::parse),
            sampled: stored.optional("monte_carlo", read_sampled)?,
            report: Report::read(&stored)?,
        })
    }
}
