//! The diagnostics that earn an interval the status `estimated`. They are checks and not proofs. Their
//! thresholds were set by the audit, `benchmarks/audit.py`, and changing one calls for a new audit.

use crate::call::control::lock;
use crate::methods::reason::Check;
use crate::numeric::interval::Measured;
use crate::numeric::tally::{Tally, Witness, Witnesses};

/// Weights must count as this many equal ones, or as half their number.
const LEAST_EFFECTIVE: f64 = 100.0;
/// Pareto's k̂ above which the variance is not believed. It is infinite from 1/2 on, and k̂ is noisy.
const MOST_TAIL_INDEX: f64 = 0.6;
/// A tail whose largest weight is below this many means does no harm, whatever its shape.
const HARMLESS_PEAK: f64 = 4.0;
/// The part of the variance that one weight may make up.
const MOST_PEAK_SHARE: f64 = 0.3;
/// Two estimates disagree beyond this many standard errors of each.
const DISAGREEMENT: f64 = 5.0;
/// By Markov's inequality, an estimate is seldom fifty times too high, however heavy its tail.
const LEAST_RATIO: f64 = 0.02;
/// Beams are trusted once their results have this relative variance, and a narrower one has 16 times it.
const BEAM_VARIANCE: f64 = 0.03;
/// A few dozen beams can all miss a rare heavy branch, and then agree far too well. Where the tolerance has
/// room, their interval is widened by up to this factor.
pub const MOST_BEAM_WIDENING: f64 = 5.0;
/// Resampled populations grow until their results have this relative variance.
const POPULATION_VARIANCE: f64 = 0.25;
/// A look-ahead is dropped if the clusters that it would miss seem to hold more than this part of the tolerance.
pub const MOST_ELSEWHERE: f64 = 0.05;
/// Annealing steps are added until the weights have this relative variance. Below it, more steps and more
/// chains do equally well.
pub const ANNEALING_VARIANCE: f64 = 0.3;

/// Whether the tally's variance can be trusted.
pub fn tail(tally: &Tally) -> Option<Check> {
    let count = tally.count();
    let peak = tally.peak_ratio();
    let effective = count / (1.0 + tally.relative_variance());
    if effective.is_nan() || effective < (count / 2.0).min(LEAST_EFFECTIVE) {
        Some(Check::FewEffective { count, effective })
    } else if peak <= HARMLESS_PEAK {
        None
    } else if let Some(k) = tally.pareto_k().filter(|&k| k > MOST_TAIL_INDEX) {
        Some(Check::HeavyTail(k))
    } else {
        (peak_share(tally) > MOST_PEAK_SHARE).then_some(Check::DominantWeight(peak))
    }
}

/// The heaviest weight's part of the variance.
fn peak_share(tally: &Tally) -> f64 {
    (tally.peak_ratio() - 1.0).powi(2) / (tally.relative_variance() * tally.count())
}

/// The factor by which a run must grow until its heaviest weight passes [`tail`], if no other is as heavy.
pub fn dilution(tally: &Tally) -> f64 {
    let odds = |share: f64| share / (1.0 - share).max(0.0);
    odds(peak_share(tally)) / odds(MOST_PEAK_SHARE)
}

/// The best point known is a path like any other, whose weight can be compared with those seen.
#[derive(Clone, Copy)]
pub struct LargestTerm {
    pub log_term: f64,
    pub log_weight: f64,
    /// It matters if it is more than this part of the sum.
    pub least_share: f64,
}

impl LargestTerm {
    pub fn check(self, tally: &Tally) -> Option<Check> {
        let matters = (self.log_term - tally.log_mean()).exp() > self.least_share;
        let is_unseen = (self.log_weight - tally.log_mean()).exp() > 1.5 * tally.peak_ratio();
        (matters && is_unseen).then_some(Check::MissedLargestTerm)
    }
}

fn exceeds(higher: Measured, lower: Measured) -> bool {
    let least = higher.value + (1.0 - DISAGREEMENT * higher.error).max(LEAST_RATIO).ln();
    least > lower.value + DISAGREEMENT * lower.error + 1e-6
}

/// Any estimator may be too low, but none is far too high except by chance.
pub fn is_too_low(own: Measured, witnesses: &Witnesses) -> Option<Check> {
    lock(witnesses).iter().any(|other| exceeds(other.log, own)).then_some(Check::Disagreement)
}

/// If this estimate is above another that has passed its checks, those checks are not to be relied on here.
pub fn is_too_high(own: Measured, pilot: Measured, witnesses: &Witnesses) -> Option<Check> {
    let is_below = |other: &Witness| other.has_passed && other.log != pilot && exceeds(own, other.log);
    lock(witnesses).iter().any(is_below).then_some(Check::Disagreement)
}

/// Whether a run at less effort is steady enough, and agrees to three standard errors.
fn confirms(cheaper: Option<&Tally>, tally: &Tally, most_variance: f64) -> bool {
    cheaper.is_some_and(|cheaper| {
        let noise = tally.standard_error().hypot(cheaper.standard_error());
        cheaper.relative_variance() <= most_variance
            && (tally.log_mean() - cheaper.log_mean()).abs() <= 3.0 * noise + 1e-9
    })
}

pub fn beams(tally: &Tally, narrower: Option<&Tally>) -> Option<Check> {
    if tally.relative_variance() > BEAM_VARIANCE {
        return Some(Check::UnsteadyBeams(tally.relative_variance().sqrt()));
    }
    (!confirms(narrower, tally, 16.0 * BEAM_VARIANCE)).then_some(Check::UnconfirmedBeams)
}

/// A population that had to grow must not be far above the smaller one, or it may still be too small.
pub fn populations(tally: &Tally, smaller: Option<&Tally>) -> Option<Check> {
    if tally.relative_variance() > POPULATION_VARIANCE {
        Some(Check::UnsteadyBeams(tally.relative_variance().sqrt()))
    } else if smaller.is_some() && !confirms(smaller, tally, 16.0 * POPULATION_VARIANCE) {
        Some(Check::UnconfirmedBeams)
    } else {
        tail(tally)
    }
}

/// Without log-concavity nothing promises that the chains mix, so a faster schedule must agree too.
pub fn annealing(tally: &Tally, faster: Option<&Tally>, is_log_concave: bool) -> Option<Check> {
    if tally.relative_variance() > ANNEALING_VARIANCE {
        Some(Check::UnevenAnnealing(tally.relative_variance()))
    } else if !is_log_concave && !confirms(faster, tally, 4.0 * ANNEALING_VARIANCE) {
        Some(Check::UnconfirmedAnnealing)
    } else {
        tail(tally)
    }
}
