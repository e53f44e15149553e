//! Jacobi's function `ϑ(s, φ) = Σ exp(-s k² + i k φ)`, for many angles at once.
//!
//! It equals the product of (4.1), and the series is cheaper. Angles are in turns: φ = 2π turns.

use std::f64::consts::{PI, TAU};

use super::elementary::{cos_turns, exp, ln, sin_turns};
use super::gauss1d;
use super::simd::{Real, Simd};

/// For s ≥ 1 the terms past this one are below 1e-21.
const DEGREE: usize = 6;

#[derive(Clone, Copy)]
pub struct Jacobi {
    s: f64,
    /// `ϑ - 1` as a polynomial in cos φ.
    terms: [f64; DEGREE + 1],
}

impl Jacobi {
    pub fn new(s: f64) -> Self {
        let mut terms = [0.0; DEGREE + 1];
        let mut before = terms;
        let mut chebyshev = terms;
        (before[0], chebyshev[1]) = (1.0, 1.0);
        for k in (1..=DEGREE).filter(|&k| k == 1 || s * ((k * k - 1) as f64) < 60.0) {
            super::add_multiple(&mut terms, 2.0 * (-s * (k * k) as f64).exp(), &chebyshev);
            let next = std::array::from_fn(|i| if i > 0 { 2.0 * chebyshev[i - 1] } else { 0.0 } - before[i]);
            (before, chebyshev) = (chebyshev, next);
        }
        Self { s, terms }
    }

    /// The largest `(ln ϑ)''` in φ: Lemma 4.3, summed over the factors of Jacobi's product.
    pub fn largest_curvature(&self) -> f64 {
        if self.s < 1.0 {
            let scale = PI * PI / self.s;
            return scale * (scale * gauss1d::largest_variance(scale) - 0.5) / (PI * PI);
        }
        (0..25).map(|k| (-self.s * f64::from(2 * k + 1)).exp()).map(|q| 2.0 * q / (1.0 - q).powi(2)).sum()
    }

    /// Replaces each angle by `ln ϑ`.
    #[inline(always)]
    pub fn logs<S: Simd>(&self, simd: S, turns: &mut [f64]) {
        if self.s >= 1.0 {
            turns.iter_mut().for_each(
                #[inline(always)]
                |x| *x = self.series(simd, *x).0,
            );
        } else {
            let images = Images::new(self.s);
            turns.iter_mut().for_each(
                #[inline(always)]
                |x| *x = images.at(simd, *x).0,
            );
        }
    }

    /// Replaces each angle by `ln ϑ`, and writes its derivative in φ to `slopes`.
    #[inline(always)]
    pub fn logs_and_slopes<S: Simd>(&self, simd: S, turns: &mut [f64], slopes: &mut [f64]) {
        if self.s >= 1.0 {
            for (x, slope) in turns.iter_mut().zip(slopes) {
                (*x, *slope) = self.series(simd, *x);
            }
        } else {
            let images = Images::new(self.s);
            for (x, slope) in turns.iter_mut().zip(slopes) {
                (*x, *slope) = images.at(simd, *x);
            }
        }
    }

    #[inline(always)]
    fn series<S: Simd>(&self, simd: S, turns: f64) -> (f64, f64) {
        let cosine = cos_turns(simd, turns);
        let mut excess = self.terms[DEGREE];
        let mut derivative = 0.0;
        for k in (0..DEGREE).rev() {
            derivative = derivative.fma(simd, cosine, excess);
            excess = excess.fma(simd, cosine, self.terms[k]);
        }
        // The second term restores what rounding took from the sum, so that a small excess keeps its digits.
        let value = 1.0 + excess;
        (ln(simd, value) + (excess - (value - 1.0)), -sin_turns(simd, turns) * derivative / value)
    }
}

/// The reciprocal series (1.1.4), whose terms are positive. The plain one cancels for s < 1.
struct Images {
    scale: f64,
    decay: f64,
    log_factor: f64,
}

impl Images {
    fn new(s: f64) -> Self {
        let scale = PI * PI / s;
        Self { scale, decay: (-2.0 * scale).exp(), log_factor: 0.5 * (PI / s).ln() }
    }

    #[inline(always)]
    fn at<S: Simd>(&self, simd: S, turns: f64) -> (f64, f64) {
        let offset = turns - turns.nearest();
        // The floor keeps the squares from turning subnormal, and is far below a rounding of the 1 beside it.
        let up = exp(simd, (self.scale * (2.0 * offset - 1.0)).max(-100.0));
        let down = exp(simd, (self.scale * (-2.0 * offset - 1.0)).max(-100.0));
        let total = 1.0 + up + down + self.decay * (up * up + down * down);
        let mean = (up - down + 2.0 * self.decay * (up * up - down * down)) / total;
        (
            self.log_factor - self.scale * offset * offset + ln(simd, total),
            2.0 * self.scale * (mean - offset) / TAU,
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::simd::{available, dispatch};

    fn log_product(s: f64, angle: f64) -> f64 {
        let factor = |k: i32| {
            let q = (-s * f64::from(2 * k - 1)).exp();
            (1.0 - (-s * f64::from(2 * k)).exp()).ln() + (1.0 + 2.0 * q * angle.cos() + q * q).ln()
        };
        (1..400).map(factor).sum()
    }

    #[test]
    fn the_series_equals_jacobis_product() {
        for ((name, arch), s) in
            available().into_iter().flat_map(|set| [0.1, 0.9, 1.0, 3.0, 20.0].map(|s| (set, s)))
        {
            let turns: Vec<f64> = (-20..20).map(|k| f64::from(k) / 24.0).collect();
            let (mut logs, mut slopes, jacobi) = (turns.clone(), turns.clone(), Jacobi::new(s));
            dispatch!(arch, simd => jacobi.logs_and_slopes(simd, &mut logs, &mut slopes));
            for (j, angle) in turns.iter().map(|turn| TAU * turn).enumerate() {
                let [left, middle, right] = [-1e-4, 0.0, 1e-4].map(|step| log_product(s, angle + step));
                assert!((logs[j] - middle).abs() < 1e-12, "{name}: s = {s}");
                assert!((slopes[j] - (right - left) / 2e-4).abs() < 1e-5, "{name}: s = {s}");
                assert!((left + right - 2.0 * middle) / 1e-8 <= jacobi.largest_curvature() + 1e-4);
            }
        }
    }
}
