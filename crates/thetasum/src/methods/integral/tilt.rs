//! Moves the centers of independent discrete Gaussians until `A x` has the mean that a coupling asks for.
//!
//! Any tilt leaves the sum unchanged. This one is the saddle point, where its integrand hardly cancels.

use faer::linalg::solvers::Solve;
use faer::{Col, Mat};

use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::{add_multiple, allowance, dot, gauss1d, largest, sum_in_place};

/// With `ξ = A (x - y) + gap`, the sum over x of `exp(-s |x - y|²)` times `exp(-|ξ|² / 2)` if `is_soft`,
/// and else times `[ξ = 0]`.
pub struct Coupled<'a> {
    /// One scale for all coordinates, or one for each.
    pub s: &'a [f64],
    pub rows: &'a [Vec<f64>],
    pub center: &'a [f64],
    pub gap: Vec<f64>,
    pub is_soft: bool,
}

/// That sum is `exp(log_factor)` times the mean, over independent discrete Gaussians with these centers,
/// of `exp(-|ξ - v|² / 2)` or of `[ξ = 0]`.
pub struct Tilt {
    pub v: Vec<f64>,
    pub centers: Vec<f64>,
    pub log_factor: f64,
    /// The allowance for rounding in `log_factor`.
    pub rounding: f64,
    /// The mean of `ξ - v`, or of ξ, which is zero at the saddle point.
    pub miss: Vec<f64>,
    /// The covariance of ξ, plus the identity if the coupling is soft.
    pub covariance: Mat<f64>,
}

impl Coupled<'_> {
    pub fn tilted(&self, v: Vec<f64>) -> Tilt {
        let m = v.len();
        let softness = f64::from(self.is_soft);
        let mut push = vec![0.0; self.center.len()];
        let s = |j: usize| self.s[j % self.s.len()];
        self.rows.iter().zip(&v).for_each(|(row, &v)| add_multiple(&mut push, v, row));
        push.iter_mut().enumerate().for_each(|(j, push)| *push /= 2.0 * s(j));
        let centers: Vec<f64> = self.center.iter().zip(&push).map(|(y, push)| y - push).collect();
        let site = |j: usize| {
            let (mean, variance) = gauss1d::moments(s(j), centers[j]);
            (
                s(j) * push[j] * push[j] + gauss1d::log_mass(s(j), centers[j]),
                (mean - self.center[j], variance),
            )
        };
        let (mut logs, (steps, variances)): (Vec<f64>, (Vec<f64>, Vec<f64>)) =
            (0..centers.len()).map(site).unzip();
        let own = softness * dot(&v, &v) / 2.0 - dot(&v, &self.gap);
        // An entry of a rotated row is only as exact as the largest in its column.
        let exposed = |j: usize| {
            largest(self.rows.iter().map(|row| row[j].abs())).max(0.0)
                * (self.center[j].abs() + steps[j].abs() + variances[j].sqrt())
        };
        let exposure: f64 = (0..centers.len()).map(exposed).sum();
        let magnitude = logs.iter().map(|log| 1.0 + log.abs()).sum::<f64>()
            + (0..push.len()).map(|j| 2.0 * s(j) * push[j] * push[j]).sum::<f64>()
            + dot(&v, &v)
            + (0..m).map(|i| v[i].abs() * (self.gap[i].abs() + exposure)).sum::<f64>();
        let weighted = |i: usize, l: usize| {
            (0..centers.len()).map(|j| self.rows[i][j] * self.rows[l][j] * variances[j]).sum::<f64>()
        };
        Tilt {
            log_factor: sum_in_place(&mut logs) + own,
            rounding: allowance::tilt(magnitude),
            miss: (0..m).map(|i| dot(&self.rows[i], &steps) + self.gap[i] - softness * v[i]).collect(),
            covariance: Mat::from_fn(m, m, |i, l| weighted(i, l) + softness * f64::from(i == l)),
            v,
            centers,
        }
    }

    /// Newton's method on `log_factor`, which is convex in v.
    pub fn saddle(&self, control: &Control) -> Result<Tilt> {
        let m = self.rows.len();
        let mut tilt = self.tilted(vec![0.0; m]);
        for _ in 0..40 {
            let ridge = |i: usize, l: usize| f64::from(i == l) * (1e-9 * dot(&self.rows[i], &self.rows[i]));
            let step = (&tilt.covariance + Mat::from_fn(m, m, ridge))
                .partial_piv_lu()
                .solve(Col::from_fn(m, |i| tilt.miss[i]));
            let gain: f64 = (0..m).map(|i| step[i] * tilt.miss[i]).sum();
            let before = tilt.log_factor;
            let mut length = 1.0;
            while gain > 1e-4 && length > 1e-12 && tilt.log_factor == before {
                control.check()?;
                let trial = self.tilted((0..m).map(|i| tilt.v[i] + length * step[i]).collect());
                if trial.log_factor < before {
                    tilt = trial;
                }
                length /= 4.0;
            }
            if before - tilt.log_factor < 1e-4 {
                break;
            }
        }
        Ok(tilt)
    }
}
