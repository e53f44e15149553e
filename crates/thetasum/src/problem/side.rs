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

/// Pivots are clamped to this range. Below it a level is an integral; above it only its nearest integer counts.
pub const LEAST_PIVOT: f64 = 1e-200;
pub const MOST_PIVOT: f64 = 1e300;

/// The energy `Σ_j pivots[j] (Σ_i upper[j, i] z_i)²`.
#[derive(Clone)]
pub struct Side {
    pub upper: Arc<Mat<f64>>,
    pub pivots: Vec<f64>,
    /// The pivots before clamping.
    pub(super) exact: Vec<Wide>,
}

impl Side {
    pub fn new(form: &Triangular, scale: Wide) -> Self {
        let exact: Vec<Wide> = form.pivots.iter().map(|&pivot| pivot * scale).collect();
        let pivots = exact.iter().map(|pivot| pivot.to_f64().clamp(LEAST_PIVOT, MOST_PIVOT)).collect();
        Self { upper: form.upper.clone(), pivots, exact }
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

    pub fn energy(&self, z: &[f64]) -> f64 {
        self.targets(z).iter().zip(&self.pivots).map(|(t, pivot)| pivot * t * t).sum()
    }

    pub fn gram(&self, control: &Control) -> Result<Mat<f64>> {
        dense::gram(self.upper.as_dyn(), &self.pivots, control)
    }

    /// The logarithm of a bound on the sum at any center: every level at its peak.
    pub fn log_peak(&self) -> f64 {
        self.pivots.iter().map(|&pivot| gauss1d::log_peak(pivot)).sum()
    }

    /// The logarithm of a crude bound on the terms of at least this energy, at any center. With
    /// β = 1 / energy they add up to at most `exp(1 - energy)` times the sum at the scale β, in which a
    /// level's peak is at most `1 + sqrt(π / β pivot)`.
    pub fn log_tail_beyond(&self, energy: f64) -> f64 {
        let peak = |pivot: &f64| log_sum_exp(&[0.0, 0.5 * ((PI / pivot).ln() + energy.ln())]);
        1.0 + self.pivots.iter().map(peak).sum::<f64>() - energy
    }

    pub(super) fn log_trough(&self) -> f64 {
        self.pivots.iter().map(|&pivot| gauss1d::log_trough(pivot)).sum()
    }

    /// Babai's point: the nearest integer at each level in turn.
    pub fn babai(&self, center: &[f64]) -> Vec<f64> {
        let mut point = self.targets(center);
        for i in (0..point.len()).rev() {
            point[i] = point[i].round();
            let step = -point[i];
            add_multiple(&mut point, step, self.column(i));
        }
        point
    }

    pub fn ellipsoid(&self, center: &[f64]) -> Ellipsoid {
        Ellipsoid::new(self.upper.as_dyn(), &self.pivots, &self.targets(center))
    }

    /// The diagonal of the form: the energies of the basis vectors.
    pub fn diagonal(&self) -> Vec<f64> {
        let entry =
            |i: usize| self.column(i).iter().zip(&self.pivots).map(|(mu, d)| d * mu * mu).sum::<f64>();
        (0..self.pivots.len()).map(|i| entry(i) + self.pivots[i]).collect()
    }

    pub fn least_diagonal(&self) -> f64 {
        smallest(self.diagonal())
    }

    /// The diagonal of the inverse of the other side's form.
    pub fn inverse_diagonal(&self) -> Vec<f64> {
        self.diagonal().iter().rev().map(|entry| entry / (PI * PI)).collect()
    }
}
