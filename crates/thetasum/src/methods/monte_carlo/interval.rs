//! A normal interval for a mean weight, widened for skew and for events too rare to have been seen.

use crate::numeric::tally::{Tally, critical_value};

/// The part of the allowed risk that the normal approximation may use. The rest is held back for the
/// error of the variance, for skewness and for the choice of the sample size.
const NORMAL_RISK: f64 = 1.0 / 3.0;
/// The fewest weights that an interval rests on.
pub const LEAST_WEIGHTS: f64 = 32.0;
/// So many weights that Student's law is normal.
pub const MANY: f64 = 1e9;

/// The number of standard errors in the half-width of an interval from `count` weights.
pub fn critical(risk: f64, count: f64) -> f64 {
    critical_value(risk * NORMAL_RISK, count)
}

/// The half-width in the logarithm.
pub fn half_width(tally: &Tally, paths: f64, risk: f64) -> f64 {
    let z = critical(risk, tally.count());
    // Cornish and Fisher's correction for a studentised mean.
    let z = z + (2.0 * z * z + 1.0) / 6.0 * tally.skewness().abs();
    // A kind of path too rare to have been seen may still hold this share of the draws.
    let unseen = -risk.ln() / (tally.count() * paths);
    -(-(z * tally.standard_error()).hypot(unseen).min(1.0)).ln_1p()
}

/// How many weights reach `tolerance`, judging by a tally.
pub fn needed(tally: &Tally, paths: f64, tolerance: f64, risk: f64) -> f64 {
    let tolerance = -(-tolerance).exp_m1();
    let count_for = |z: f64| {
        let linear = z * z * tally.relative_variance();
        let constant = (risk.ln() / paths).powi(2);
        (linear + (linear * linear + 4.0 * constant * tolerance.powi(2)).sqrt()) / (2.0 * tolerance.powi(2))
    };
    let count = count_for(critical(risk, MANY)).max(LEAST_WEIGHTS);
    let margin = 1.05 + 2.0 / tally.count().sqrt();
    (margin * count_for(critical(risk, count))).max(LEAST_WEIGHTS)
}
