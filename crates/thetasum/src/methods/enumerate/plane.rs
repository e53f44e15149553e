//! The sum over a reduced lattice of dimension 1 or 2, in one vector pass with no allocation.

use crate::numeric::elementary::exp;
use crate::numeric::gauss1d::{self, LANES, Lanes, SMOOTH_SCALE, Stencil, neighbour_space};
use crate::numeric::simd::dispatch;
use crate::numeric::sum_in_place;

/// The squared distance `d₀ (z₀ + μ z₁)² + d₁ z₁²`. What the sum leaves out is below 1e-17 of it.
pub struct Plane {
    gs_norms2: Vec<f64>,
    mu: f64,
    stencil: Stencil<f64>,
}

impl Plane {
    /// `None` unless the basis is reduced or orthogonal and the GS norms are of ordinary size.
    pub fn new(gs_norms2: Vec<f64>, mu: f64) -> Option<Self> {
        let first = *gs_norms2.first()?;
        let last = *gs_norms2.last()?;
        let is_ordinary =
            gs_norms2.len() <= 2 && gs_norms2.iter().all(|gs_norm2| (1e-100..1e8).contains(gs_norm2));
        (is_ordinary && (mu == 0.0 || first <= 2.0 * last)).then(|| Self {
            stencil: Stencil::new(first),
            gs_norms2,
            mu,
        })
    }

    /// The logarithm of the sum for a center with small coefficients, and the least squared distance met.
    pub fn log_sum(&self, center: [f64; 2]) -> (f64, f64) {
        let first = self.gs_norms2[0];
        let last = self.gs_norms2[self.gs_norms2.len() - 1];
        if self.mu == 0.0 || first < SMOOTH_SCALE {
            let level = |(&gs_norm2, y): (&f64, f64)| {
                (gauss1d::log_mass(gs_norm2, y), gs_norm2 * (y - y.round()).powi(2))
            };
            return self
                .gs_norms2
                .iter()
                .zip(center)
                .map(level)
                .fold((0.0, 0.0), |a, b| (a.0 + b.0, a.1 + b.1));
        }
        // Here d₁ > 0.11, so the lanes reach further than any weight that a double can see.
        dispatch!(simd => {
            let mut offsets = Lanes::<f64>::splat(0.0);
            let mut dists2 = Lanes::<f64>::splat(0.0);
            let nearest = center[1].round_ties_even() - center[1];
            for lane in 0..LANES {
                let z = nearest + (lane as f64 - (LANES / 2) as f64);
                let below = center[0] - self.mu * z;
                offsets.0[lane] = below - below.round_ties_even();
                dists2.0[lane] = last * z * z + first * offsets.0[lane] * offsets.0[lane];
            }
            let least = dists2.0[LANES / 2 - 1].min(dists2.0[LANES / 2]).min(dists2.0[LANES / 2 + 1]);
            let mut totals = self.stencil.weigh(simd, &offsets, &mut neighbour_space());
            for lane in 0..LANES {
                totals.0[lane] *= exp(simd, least - dists2.0[lane]);
            }
            (sum_in_place(&mut totals.0).ln() - least, least)
        })
    }
}
