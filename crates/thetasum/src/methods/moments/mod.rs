//! The moments of one block, as any method finds them.

mod pull;
mod space;

use faer::Mat;

pub use self::pull::Pull;
pub use self::space::{InSpace, Setting};
use super::reason::Reason;
use crate::numeric::UNIT_ROUNDOFF;
use crate::numeric::allowance::CERTAIN;
use crate::numeric::interval::Measured;
use crate::problem::{Problem, Weighted};

/// For errors, a variance counts as at least this part of the continuous Gaussian's. A coordinate that is
/// all but certain would otherwise need an error far smaller than anyone wants.
pub const LEAST_VARIANCE: f64 = 0.01;

/// Points are coefficients relative to the problem's origin.
#[derive(Clone)]
pub struct BlockMoments {
    pub mean: Vec<f64>,
    pub covariance: Mat<f64>,
    /// The best point seen, and whether none is better.
    pub mode: Vec<f64>,
    pub is_mode_proved: bool,
    /// The logarithm of the sum over the mode's term, and the mean squared distance less the mode's.
    pub log_sum: Measured,
    pub dist2: Measured,
    /// The errors of the mean and of the covariance, in floored standard deviations.
    pub mean_error: f64,
    pub covariance_error: f64,
    pub is_random: bool,
    pub failure: Option<Reason>,
}

impl BlockMoments {
    pub fn unknown(problem: &Problem, reason: Reason) -> Self {
        let n = problem.dimension();
        Self {
            mean: vec![0.0; n],
            covariance: Mat::zeros(n, n),
            mode: vec![0.0; n],
            is_mode_proved: problem.dist2_is_least,
            log_sum: Measured::UNKNOWN,
            dist2: Measured::UNKNOWN,
            mean_error: f64::INFINITY,
            covariance_error: f64::INFINITY,
            is_random: false,
            failure: Some(reason),
        }
    }

    /// From a few points that have all the weight.
    pub fn of_table(n: usize, law: &[Weighted]) -> Self {
        let mode = law.iter().find(|row| row.log_weight == 0.0).map_or(vec![0.0; n], |row| row.point.clone());
        let total: f64 = law.iter().map(|row| row.log_weight.exp()).sum();
        let mean_of = |value: &dyn Fn(&Weighted) -> f64| {
            law.iter().map(|row| row.log_weight.exp() * value(row)).sum::<f64>() / total
        };
        let steps: Vec<f64> = (0..n).map(|i| mean_of(&|row| row.point[i] - mode[i])).collect();
        let deviation = |row: &Weighted, i: usize| row.point[i] - mode[i] - steps[i];
        // A weight that a double can see has an exponent below 750, which carries the scale's rounding.
        let rounding =
            if law.len() > 1 { (4.0 * 750.0 + 2.0 * law.len() as f64) * UNIT_ROUNDOFF } else { 0.0 };
        let error = CERTAIN.sqrt() + rounding;
        Self {
            mean: mode.iter().zip(&steps).map(|(x, step)| x + step).collect(),
            covariance: Mat::from_fn(n, n, |i, j| mean_of(&|row| deviation(row, i) * deviation(row, j))),
            log_sum: Measured::new(total.ln(), error),
            dist2: Measured::new(mean_of(&|row| -row.log_weight), error * (1.0 + total.ln())),
            mode,
            is_mode_proved: true,
            mean_error: error,
            covariance_error: error,
            is_random: false,
            failure: None,
        }
    }
}

/// The point of least squared distance among those seen.
#[derive(Clone, Default)]
pub struct Best(Option<(f64, Vec<f64>)>);

impl Best {
    pub fn see(&mut self, dist2: f64, point: impl FnOnce() -> Vec<f64>) {
        if self.0.as_ref().is_none_or(|best| dist2 < best.0) {
            self.0 = Some((dist2, point()));
        }
    }

    pub fn merge(&mut self, other: Self) {
        other.0.into_iter().for_each(|(dist2, point)| self.see(dist2, || point));
    }

    /// Its squared distance and itself, or the problem's origin unless it is clearly better than that.
    pub fn or_origin(self, problem: &Problem) -> (f64, Vec<f64>) {
        self.0
            .filter(|best| best.0 < problem.dist2 * (1.0 - 1e-12))
            .unwrap_or((problem.dist2, vec![0.0; problem.dimension()]))
    }
}
