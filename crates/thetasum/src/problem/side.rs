//! One side of reciprocity for one block: a triangular form at a scale.

use std::f64::consts::PI;
use std::sync::Arc;

use faer::Mat;

use crate::call::control::Control;
use crate::call::error::Result;
use crate::lattice::form::Triangular;
use crate::numeric::ellipsoid::Ellipsoid;
use crate::numeric::wide::Wide;
use crate::numeric::{add_multiple, dense, gauss1d, log_sum_exp, smallest};

/// GS norms are clamped to this range. Below it a level is an integral; above it only its nearest integer counts.
pub const LEAST_GS_NORM2: f64 = 1e-200;
pub const MOST_GS_NORM2: f64 = 1e300;

/// The squared distance `Σ_j gs_norms2[j] (Σ_i upper[j, i] z_i)²`.
#[derive(Clone)]
pub struct Side {
    pub upper: Arc<Mat<f64>>,
    pub gs_norms2: Vec<f64>,
    /// The GS norms before clamping.
    pub(super) exact: Vec<Wide>,
}

impl Side {
    pub fn new(form: &Triangular, scale: Wide) -> Self {
        let exact: Vec<Wide> = form.gs_norms2.iter().map(|&gs_norm2| gs_norm2 * scale).collect();
        let gs_norms2 =
            exact.iter().map(|gs_norm2| gs_norm2.to_f64().clamp(LEAST_GS_NORM2, MOST_GS_NORM2)).collect();
        Self { upper: form.upper.clone(), gs_norms2, exact }
    }

    /// How coordinate i enters the levels below it.
    pub fn column(&self, i: usize) -> &[f64] {
        &self.upper.col_as_slice(i)[..i]
    }

    /// `U z`: the center of each level when the later coordinates are zero.
    pub fn targets(&self, z: &[f64]) -> Vec<f64> {
        let mut targets = z.to_vec();
        (0..z.len()).for_each(|i| add_multiple(&mut targets, z[i], self.column(i)));
        targets
    }

    pub fn dist2(&self, z: &[f64]) -> f64 {
        self.targets(z).iter().zip(&self.gs_norms2).map(|(t, gs_norm2)| gs_norm2 * t * t).sum()
    }

    pub fn gram(&self, control: &Control) -> Result<Mat<f64>> {
        dense::gram(self.upper.as_dyn(), &self.gs_norms2, control)
    }

    /// The logarithm of a bound on the sum at any center: every level at its peak.
    pub fn log_peak(&self) -> f64 {
        self.gs_norms2.iter().map(|&gs_norm2| gauss1d::log_peak(gs_norm2)).sum()
    }

    /// The logarithm of a crude bound on the terms of at least this squared distance, at any center. With
    /// β = 1 / squared distance they add up to at most `exp(1 - dist2)` times the sum at the scale β, in which a
    /// level's peak is at most `1 + sqrt(π / β gs_norm2)`.
    pub fn log_tail_beyond(&self, dist2: f64) -> f64 {
        let peak = |gs_norm2: &f64| log_sum_exp(&[0.0, 0.5 * ((PI / gs_norm2).ln() + dist2.ln())]);
        1.0 + self.gs_norms2.iter().map(peak).sum::<f64>() - dist2
    }

    pub(super) fn log_trough(&self) -> f64 {
        self.gs_norms2.iter().map(|&gs_norm2| gauss1d::log_trough(gs_norm2)).sum()
    }

    /// Babai's point: the nearest integer at each level in turn.
    pub fn babai(&self, center: &[f64]) -> Vec<f64> {
        self.babai_of_targets(self.targets(center))
    }

    pub fn babai_of_targets(&self, mut point: Vec<f64>) -> Vec<f64> {
        for i in (0..point.len()).rev() {
            point[i] = point[i].round();
            let step = -point[i];
            add_multiple(&mut point, step, self.column(i));
        }
        point
    }

    pub fn ellipsoid(&self, center: &[f64]) -> Ellipsoid {
        Ellipsoid::new(self.upper.as_dyn(), &self.gs_norms2, &self.targets(center))
    }

    /// The diagonal of the form: the squared distances of the basis vectors.
    pub fn diagonal(&self) -> Vec<f64> {
        let entry =
            |i: usize| self.column(i).iter().zip(&self.gs_norms2).map(|(mu, d)| d * mu * mu).sum::<f64>();
        (0..self.gs_norms2.len()).map(|i| entry(i) + self.gs_norms2[i]).collect()
    }

    pub fn least_diagonal(&self) -> f64 {
        smallest(self.diagonal())
    }

    /// The diagonal of the inverse of the other side's form.
    pub fn inverse_diagonal(&self) -> Vec<f64> {
        self.diagonal().iter().rev().map(|entry| entry / (PI * PI)).collect()
    }
}
