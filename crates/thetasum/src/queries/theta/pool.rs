//! Pooling independent Monte Carlo runs of one sum.

use super::{Logs, Sampled, Theta};
use crate::call::error::{Error, Result};
use crate::numeric::{largest, log_sum_exp, smallest};
use crate::queries::answer::Status;

fn different() -> Error {
    Error::invalid("the runs are not of one sum at one confidence")
}

/// The seeds of some runs, unless those cannot be pooled.
fn independent_seeds(parts: &[(&Theta, &Sampled)]) -> Result<Vec<u64>> {
    if parts.iter().any(|(_, part)| !part.is_fixed) {
        return Err(Error::invalid(
            "only runs with a fixed amount of work can be combined; set `samples` for each",
        ));
    }
    if parts.iter().any(|(_, part)| part.confidence != parts[0].1.confidence) {
        return Err(different());
    }
    let mut seeds: Vec<u64> = parts.iter().flat_map(|(_, part)| part.seeds.iter().copied()).collect();
    seeds.sort_unstable();
    if let Some(pair) = seeds.windows(2).find(|pair| pair[0] == pair[1]) {
        return Err(Error::invalid(format!(
            "two runs share the seed {}, so they are not independent",
            pair[0]
        )));
    }
    Ok(seeds)
}

impl Theta {
    /// Pools independent runs of one sum into one tighter interval. The runs must have different seeds and a
    /// fixed amount of work, set by [`Options::samples`](crate::Options::samples). If a run is unresolved, so
    /// is the result.
    ///
    /// # Errors
    /// If there are no runs, or they are of different sums, share a seed, or chose their own amount of work.
    pub fn combine(runs: &[Self]) -> Result<Self> {
        let first = runs.first().ok_or_else(|| Error::invalid("there are no runs to combine"))?;
        let problem = runs.iter().find_map(|run| run.problem);
        // A bounded answer in format 1 has no digest, and only its interval can show that it is a stranger.
        let is_stranger = |run: &Self| match run.problem {
            _ if run.dimension() != first.dimension() => true,
            Some(own) => Some(own) != problem,
            None => run.sampled.is_none() && runs.iter().any(|other| !run.logs.overlaps(other.logs)),
        };
        if runs.iter().any(is_stranger) {
            return Err(different());
        }
        let Some(model) = runs.iter().find_map(|run| run.sampled.as_ref()) else {
            let best = runs.iter().min_by(|a, b| a.logs.error().total_cmp(&b.logs.error())).unwrap_or(first);
            return runs
                .iter()
                .all(|run| run.logs.overlaps(best.logs))
                .then(|| best.clone())
                .ok_or_else(different);
        };
        let parts: Vec<(&Self, &Sampled)> =
            runs.iter().filter_map(|run| Some((run, run.sampled.as_ref()?))).collect();
        let seeds = independent_seeds(&parts)?;
        // The weights are the amounts of work. Weighting by the observed variance would favour low results.
        let samples: f64 = parts.iter().map(|(_, part)| part.samples as f64).sum();
        let terms: Vec<f64> =
            parts.iter().map(|(run, part)| run.logs.log + (part.samples as f64 / samples).ln()).collect();
        let log = log_sum_exp(&terms);
        let half_width = parts
            .iter()
            .zip(&terms)
            .map(|((_, part), term)| (part.half_width * (term - log).exp()).powi(2))
            .sum::<f64>()
            .sqrt();
        let bias = largest(parts.iter().map(|(_, part)| part.bias));
        let is_outlier = |(run, part): &(&Self, &Sampled)| {
            (run.logs.log - log).abs() > 2.0 * (part.half_width + half_width + bias)
        };
        let reason = runs.iter().find_map(|run| run.reason().map(str::to_owned));
        let is_excluded = |run: &Self| {
            run.sampled.is_none() && (log - run.logs.log).abs() > 2.0 * (half_width + bias) + run.logs.error()
        };
        let reason = reason.or((parts.iter().any(is_outlier) || runs.iter().any(is_excluded))
            .then(|| "the runs disagree by more than their intervals allow".into()));
        let (lower, upper) = match reason {
            None => (log - half_width - bias, log + half_width + bias),
            Some(_) => (
                smallest(runs.iter().map(|run| run.logs.lower)),
                largest(runs.iter().map(|run| run.logs.upper)),
            ),
        };
        let mut report = first.report.clone().weakened(Status::Estimated, reason);
        report.seconds = runs.iter().map(Self::seconds).sum();
        Ok(Self {
            logs: Logs { value: log.exp().copysign(first.logs.value), log, lower, upper },
            unconfirmed: None,
            sampled: Some(Sampled { samples: samples as u64, half_width, bias, seeds, ..model.clone() }),
            report,
            problem,
            ..parts[0].0.clone()
        })
    }
}
