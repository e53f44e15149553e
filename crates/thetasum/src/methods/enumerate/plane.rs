//! The sum over a reduced lattice of dimension 1 or 2, in one vector pass with no allocation.

use crate::numeric::elementary::exp;
use crate::numeric::gauss1d::{self, LANES, Lanes, SMOOTH_PIVOT, Stencil, neighbour_space};
use crate::numeric::simd::dispatch;
use crate::numeric::sum_in_place;

/// The energy `d₀ (z₀ + μ z₁)² + d₁ z₁²`. What the sum leaves out is below 1e-17 of it.
pub struct Plane {
    pivots: Vec<f64>,
    mu: f64,
    stencil: Stencil<f64>,
}

impl Plane {
    /// `None` unless the basis is reduced or orthogonal and the pivots are of ordinary size.
    pub fn new(pivots: Vec<f64>, mu: f64) -> Option<Self> {
        let (first, last) = (*pivots.first()?, *pivots.last()?);
        let is_ordinary = pivots.len() <= 2 && pivots.iter().all(|pivot| (1e-100..1e8).contains(pivot));
        (is_ordinary && (mu == 0.0 || first <= 2.0 * last)).then(|| Self {
            stencil: Stencil::new(first),
            pivots,
            mu,
        })
    }

    /// The logarithm of the sum for a center with small coefficients, and the least energy met.
    pub fn log_sum(&self, center: [f64; 2]) -> (f64, f64) {
        let (first, last) = (self.pivots[0], self.pivots[self.pivots.len() - 1]);
        if self.mu == 0.0 || first < SMOOTH_PIVOT {
            let level =
                |(&pivot, y): (&f64, f64)| (gauss1d::log_mass(pivot, y), pivot * (y - y.round()).powi(2));
            return self.pivots.iter().zip(center).map(level).fold((0.0, 0.0), |a, b| (a.0 + b.0, a.1 + b.1));
        }
        // Here d₁ > 0.11, so the lanes reach further than any weight that a double can see.
        dispatch!(simd => {
            let (mut offsets, mut energies) = (Lanes::<f64>::splat(0.0), Lanes::<f64>::splat(0.0));
            let nearest = center[1].round_ties_even() - center[1];
            for lane in 0..LANES {
                let z = nearest + (lane as f64 - (LANES / 2) as f64);
                let below = center[0] - self.mu * z;
                offsets.0[lane] = below - below.round_ties_even();
                energies.0[lane] = last * z * z + first * offsets.0[lane] * offsets.0[lane];
            }
            let least = energies.0[LANES / 2 - 1].min(energies.0[LANES / 2]).min(energies.0[LANES / 2 + 1]);
            let mut totals = self.stencil.weigh(simd, &offsets, &mut neighbour_space());
            for lane in 0..LANES {
                totals.0[lane] *= exp(simd, least - energies.0[lane]);
            }
            (sum_in_place(&mut totals.0).ln() - least, least)
        })
    }
}
