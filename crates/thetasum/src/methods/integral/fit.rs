//! The Gaussian from which annealing starts.

use std::f64::consts::TAU;

use faer::Mat;

use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::jacobi::Jacobi;
use crate::numeric::simd::dispatch;
use crate::numeric::{dense, dot};

/// The Gaussian in t with precision `I + A diag(τ) Aᵀ` and mean `A g`, seen through the angles
/// `b + Aᵀt = angles + loadings ξ`, where ξ is standard normal.
///
/// With `u = loadings ξ`, the integral of Theorem 3.1(1) is `exp(log_factor)` times the mean over ξ of
/// `exp Σ_j (ln ϑ(angles_j + u_j) + τ_j u_j² / 2 - g_j u_j)`, whatever τ and g are.
pub struct NormalApproximation {
    pub tau: Vec<f64>,
    pub g: Vec<f64>,
    /// In turns.
    pub angles: Vec<f64>,
    pub loadings: Mat<f64>,
    pub log_factor: f64,
}

impl NormalApproximation {
    /// The standard normal of the theorem itself. `columns` is Aᵀ.
    pub fn standard(columns: &Mat<f64>, turns: &[f64]) -> Self {
        let zeros = vec![0.0; turns.len()];
        Self {
            tau: zeros.clone(),
            g: zeros,
            angles: turns.to_vec(),
            loadings: columns.clone(),
            log_factor: 0.0,
        }
    }

    /// The Gaussian nearest to a log-concave integrand in the sense of Kullback and Leibler, at which g and
    /// τ are the means of `(ln ϑ)'` and of `-(ln ϑ)''`.
    pub fn variational(
        columns: &Mat<f64>,
        turns: &[f64],
        jacobi: &Jacobi,
        control: &Control,
    ) -> Result<Self> {
        let mut fit = Self::standard(columns, turns);
        for _ in 0..10 {
            let (slopes, curvatures) = fit.smoothed_derivatives(jacobi);
            let tau: Vec<f64> =
                fit.tau.iter().zip(&curvatures).map(|(tau, curvature)| 0.2 * tau - 0.8 * curvature).collect();
            let Some((loadings, log_determinant)) = whiten(columns, &tau, control)? else { break };
            // Newton's step for the mean, by Woodbury's identity.
            let gaps: Vec<f64> = slopes.iter().zip(&fit.g).map(|(slope, g)| 0.8 * (slope - g)).collect();
            let response = dense::apply(loadings.as_ref(), &dense::apply(loadings.transpose(), &gaps));
            let g: Vec<f64> = (0..tau.len()).map(|j| fit.g[j] + gaps[j] - tau[j] * response[j]).collect();
            let mean = dense::apply(columns.transpose(), &g);
            let angles = dense::apply(columns.as_ref(), &mean)
                .iter()
                .zip(turns)
                .map(|(shift, turn)| turn + shift / TAU)
                .collect();
            fit = Self { tau, g, angles, loadings, log_factor: -(log_determinant + dot(&mean, &mean)) / 2.0 };
        }
        Ok(fit)
    }

    /// The means of the first and second derivative of each `ln ϑ` under this Gaussian; the second by
    /// Stein's identity.
    fn smoothed_derivatives(&self, jacobi: &Jacobi) -> (Vec<f64>, Vec<f64>) {
        let n = self.angles.len();
        let widths: Vec<f64> = (0..n).map(|j| self.loadings.row(j).norm_l2().max(1e-4)).collect();
        let mut first = vec![0.0; n];
        let mut second = vec![0.0; n];
        let mut slopes = vec![0.0; n];
        for z in (-24..=24).map(|k| f64::from(k) / 5.0) {
            let weight = (-z * z / 2.0).exp() / (5.0 * TAU.sqrt());
            let mut angles: Vec<f64> =
                self.angles.iter().zip(&widths).map(|(angle, width)| angle + z * width / TAU).collect();
            dispatch!(simd => jacobi.logs_and_slopes(simd, &mut angles, &mut slopes));
            for j in 0..n {
                first[j] += weight * slopes[j];
                second[j] += weight * slopes[j] * z / widths[j];
            }
        }
        (first, second)
    }
}

/// `AᵀR⁻¹` and `ln det RᵀR`, for `RᵀR = I + A diag(τ) Aᵀ`; `None` unless that is positive definite.
fn whiten(columns: &Mat<f64>, tau: &[f64], control: &Control) -> Result<Option<(Mat<f64>, f64)>> {
    let (n, m) = columns.shape();
    let weighted = Mat::from_fn(n, m, |j, i| tau[j] * columns[(j, i)]);
    let precision =
        dense::product(columns.transpose(), weighted.as_ref(), control)? + Mat::<f64>::identity(m, m);
    let Some((upper, gs_norms2)) = dense::factor(precision, control)? else { return Ok(None) };
    let mut inverse = dense::invert_unit_upper(upper.as_ref(), control)?;
    for (i, gs_norm2) in gs_norms2.iter().enumerate() {
        inverse.col_as_slice_mut(i).iter_mut().for_each(|entry| *entry /= gs_norm2.sqrt());
    }
    Ok(Some((
        dense::product(columns.as_ref(), inverse.as_ref(), control)?,
        gs_norms2.iter().map(|gs_norm2| gs_norm2.ln()).sum(),
    )))
}
