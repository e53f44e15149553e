//! The Gaussian on the integers: weights `exp(-scale (k - center)²)`.

use std::f64::consts::{PI, TAU};

use super::simd::{Real, Simd};
use super::wide::Wide;

/// The logarithm of the total weight.
pub fn log_mass(scale: f64, center: f64) -> f64 {
    let offset = center - center.round();
    if scale < 1.0 {
        return 0.5 * (PI / scale).ln() + ripple(scale, offset).ln_1p();
    }
    let others: f64 = neighbours(scale, offset).map(|(_, weight)| weight).sum();
    others.ln_1p() - scale * offset * offset
}

/// The total weight over the Gaussian's integral, less 1, for a scale below 1. By reciprocity (1.1.4) it is a dual
/// series, of which two terms suffice.
pub fn ripple(scale: f64, offset: f64) -> f64 {
    let term = |k: f64| 2.0 * (-PI * PI * k * k / scale).exp() * (TAU * k * offset).cos();
    term(1.0) + term(2.0)
}

/// The logarithm of the largest total weight over all centers, reached at the integers.
pub fn log_peak(scale: f64) -> f64 {
    log_mass(scale, 0.0)
}

/// [`log_peak`] for a scale of any size.
pub fn log_peak_wide(scale: Wide) -> f64 {
    match scale.to_f64() {
        ordinary if ordinary > 1e-100 => log_peak(ordinary.min(f64::MAX)),
        _ => 0.5 * (Wide::from(PI) / scale).ln(),
    }
}

/// The logarithm of the least total weight over all centers, reached half way between integers.
pub fn log_trough(scale: f64) -> f64 {
    log_mass(scale, 0.5)
}

/// The mean and the variance.
pub fn moments(scale: f64, center: f64) -> (f64, f64) {
    if scale < SMOOTH_SCALE {
        return (center, 0.5 / scale);
    }
    let mut mass = 1.0;
    let mut first = 0.0;
    let mut second = 0.0;
    for (k, weight) in neighbours(scale, center - center.round()) {
        mass += weight;
        first += k * weight;
        second += k * k * weight;
    }
    (center.round() + first / mass, second / mass - (first / mass).powi(2))
}

/// The largest variance over all centers. The variance is `1/2d + (ln ϑ)''/4d²`, and by Lemma 4.3
/// every factor of Jacobi's product has its largest curvature half way between integers.
pub fn largest_variance(scale: f64) -> f64 {
    moments(scale, 0.5).1
}

/// The non-zero integers that matter, with their weights relative to that of zero.
fn neighbours(scale: f64, offset: f64) -> impl Iterator<Item = (f64, f64)> {
    let integers = (1..=reach::<f64>(scale)).rev().flat_map(|k| [k as f64, -(k as f64)]);
    integers.map(move |k| (k, (-scale * k * (k - 2.0 * offset)).exp()))
}

/// How many integers on each side of the nearest one have a weight that `T` can see.
pub fn reach<T: Real>(scale: f64) -> usize {
    // The first one left out is lighter than the nearest by at least exp(-scale k (k + 1)).
    (((0.25 + T::DEPTH / scale).sqrt() - 0.5).ceil() as usize).max(1)
}

/// At this scale and below, the total weight depends on the center by less than 2e-18 of itself.
pub const SMOOTH_SCALE: f64 = PI * PI / 42.0;

/// How many Gaussians the vector kernels handle at once.
pub const LANES: usize = 64;

/// One value for each lane, aligned to cache lines.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Lanes<T>(pub [T; LANES]);

impl<T: Real> Lanes<T> {
    #[inline(always)]
    pub fn splat(value: f64) -> Self {
        Self([T::of(value); LANES])
    }
}

/// How many lanes a loop can keep in registers, with three numbers for each. With AVX2, all 64 would spill.
#[inline(always)]
pub const fn resident<S: Simd, T: Real>() -> usize {
    let lanes = S::REGISTER_COUNT / 4 * size_of::<T::Vector<S>>() / size_of::<T>();
    if S::IS_SCALAR || lanes > LANES { LANES } else { lanes }
}

/// The most integers on each side that a [`Stencil`] needs: the reach at the smooth scale.
const MOST_REACH: usize = 13;

/// One scale, prepared for many centers at once.
#[derive(Clone, Copy)]
pub struct Stencil<T> {
    pub scale: T,
    pub reach: usize,
    /// `exp(-2 scale)`, by which the ratio of consecutive weights shrinks at each step.
    decay: T,
}

/// Scratch space for a [`Stencil`]: row `2k - 2` is for `nearest + k`, and row `2k - 1` for `nearest - k`.
pub type Neighbours<T> = [Lanes<T>; 2 * MOST_REACH];

pub fn neighbour_space<T: Real>() -> Neighbours<T> {
    [Lanes::splat(0.0); 2 * MOST_REACH]
}

impl<T: Real> Stencil<T> {
    /// A scale below [`SMOOTH_SCALE`] is raised to it: callers make up the missing width.
    pub fn new(scale: f64) -> Self {
        let scale = scale.max(SMOOTH_SCALE);
        let reach = reach::<T>(scale).min(MOST_REACH);
        Self { scale: T::of(scale), reach, decay: T::of((-2.0 * scale).exp()) }
    }

    /// For centers at `offset` from their nearest integer: the total weight, and in `rows` the weights
    /// of the other integers, all relative to the weight of the nearest.
    #[inline(always)]
    pub fn weigh<S: Simd>(&self, simd: S, offset: &Lanes<T>, rows: &mut Neighbours<T>) -> Lanes<T> {
        let width = resident::<S, T>();
        let mut totals = Lanes::<T>::splat(0.0);
        for first in (0..LANES).step_by(width) {
            let mut total = [T::of(0.0); LANES];
            for (side, slope) in [T::of(2.0), T::of(-2.0)].into_iter().enumerate() {
                let mut ratio = [T::of(0.0); LANES];
                for lane in 0..width {
                    ratio[lane] =
                        (self.scale * offset.0[first + lane].fma(simd, slope, T::of(-1.0))).exponential(simd);
                }
                let mut weight = ratio;
                for k in 0..self.reach {
                    if k > 0 {
                        for lane in 0..width {
                            ratio[lane] *= self.decay;
                            weight[lane] *= ratio[lane];
                        }
                    }
                    rows[2 * k + side].0[first..first + width].copy_from_slice(&weight[..width]);
                    for lane in 0..width {
                        total[lane] += weight[lane];
                    }
                }
            }
            for lane in 0..width {
                totals.0[first + lane] = total[lane] + T::of(1.0);
            }
        }
        totals
    }

    /// The step from the nearest integer that a row of [`Neighbours`] stands for.
    #[inline(always)]
    pub fn step(row: usize) -> f64 {
        let k = (row / 2 + 1) as f64;
        if row.is_multiple_of(2) { k } else { -k }
    }

    /// Turns uniform numbers into steps from the nearest integer, with the weights from [`Self::weigh`].
    #[inline(always)]
    pub fn pick<S: Simd>(
        &self,
        _: S,
        rows: &Neighbours<T>,
        total: &Lanes<T>,
        uniform: &Lanes<T>,
    ) -> Lanes<T> {
        let width = resident::<S, T>();
        let mut steps = Lanes::<T>::splat(0.0);
        for first in (0..LANES).step_by(width) {
            let mut step = [T::of(0.0); LANES];
            let mut rest = [T::of(0.0); LANES];
            for lane in 0..width {
                rest[lane] = total.0[first + lane] * uniform.0[first + lane];
            }
            // Light integers come first, where `rest` is small enough to resolve them.
            for row in (0..2 * self.reach).rev() {
                let k = T::of(Self::step(row));
                for lane in 0..width {
                    let after = rest[lane] - rows[row].0[first + lane];
                    let hit = (rest[lane] >= T::of(0.0)) & (after < T::of(0.0));
                    step[lane] = if hit { k } else { step[lane] };
                    rest[lane] = after;
                }
            }
            steps.0[first..first + width].copy_from_slice(&step[..width]);
        }
        steps
    }
}

/// The standard deviation of the normal number to add to a center, so that a draw with the [`Stencil`] of
/// `scale` has the law of `scale` itself (Peikert's convolution theorem, to within 4e-18). It is zero
/// above the smooth scale, and it makes a draw of any width cost the same.
pub fn missing_width(scale: f64) -> f64 {
    (0.5 / scale - 0.5 / SMOOTH_SCALE).max(0.0).sqrt()
}

/// The part β of the scale that gives the least bound `exp(-(1 - β) dist2) Π peak(β GS norm)`, and its logarithm.
pub fn chernoff(gs_norms2: &[f64], dist2: f64) -> (f64, f64) {
    // Long codes have long runs of equal norms.
    let runs = Vec::from_iter(gs_norms2.chunk_by(|a, b| a == b).map(|run| (run[0], run.len() as f64)));
    let bound = |log: f64| {
        runs.iter().map(|(own, count)| count * log_peak(own * log.exp())).sum::<f64>() + log.exp_m1() * dist2
    };
    let best = super::minimize(-(2.0 + dist2).ln() - 5.0, 0.0, bound);
    (best.exp(), bound(best))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::simd::{available, dispatch};

    const SCALES: [f64; 7] = [0.24, 0.6, 0.99, 1.0, 3.0, 17.0, 300.0];

    fn weights(scale: f64, center: f64) -> impl Iterator<Item = (f64, f64)> {
        (-400..400).map(f64::from).map(move |k| (k, (-scale * (k - center).powi(2)).exp()))
    }

    #[test]
    fn mass_and_moments_match_direct_sums() {
        for scale in SCALES.into_iter().chain([0.001]) {
            for center in [0.0, 0.2, -3.5, 7.93] {
                let sum = |f: &dyn Fn(f64) -> f64| weights(scale, center).map(|(k, w)| f(k) * w).sum::<f64>();
                let (mass, (mean, variance)) = (sum(&|_| 1.0), moments(scale, center));
                assert!((log_mass(scale, center) - mass.ln()).abs() < 1e-13);
                assert!((mean - sum(&|k| k) / mass).abs() < 1e-12);
                assert!((variance - sum(&|k| (k - mean).powi(2)) / mass).abs() < 1e-11);
                assert!(variance <= largest_variance(scale) + 1e-15);
                assert!((log_trough(scale) - 1e-13..log_peak(scale) + 1e-13).contains(&mass.ln()));
            }
        }
    }

    #[test]
    fn every_instruction_set_picks_integers_in_proportion() {
        for ((name, arch), scale) in available().into_iter().flat_map(|set| SCALES.map(|p| (set, p))) {
            let (stencil, mut rows, center) = (Stencil::<f64>::new(scale), neighbour_space(), 0.45);
            let total = dispatch!(arch, simd => stencil.weigh(simd, &Lanes::splat(center), &mut rows));
            let mass = total.0[0] * (-scale * center * center).exp();
            assert!((mass.ln() - log_mass(scale, center)).abs() < 1e-13, "{name}");
            let grid = |row: usize| Lanes(std::array::from_fn(|lane| (row * LANES + lane) as f64 / 6400.0));
            let steps: Vec<f64> = (0..100)
                .flat_map(|row| dispatch!(arch, simd => stencil.pick(simd, &rows, &total, &grid(row))).0)
                .collect();
            for (k, weight) in weights(scale, center) {
                let share = steps.iter().filter(|&&step| step == k).count() as f64 / 6400.0;
                assert!((share - weight / mass).abs() < 2e-4, "{name}: scale {scale}, integer {k}");
            }
        }
    }
}
