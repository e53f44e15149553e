//! The allowances for rounding on which `bounded` rests. u is the unit roundoff, and n the dimension.
//!
//! Truncation is proved where it happens. Rounding is not tracked but allowed for here, by first-order error
//! analysis with a margin, and `python/tests/test_bounded.py` holds these figures against high precision.

use faer::Mat;

use crate::numeric::wide::Wide;
use crate::numeric::{UNIT_ROUNDOFF, largest};

/// A part of the weight this small is dropped where the rest is a few points.
pub const CERTAIN: f64 = 1e-40;
/// No sum in doubles has a smaller relative error.
pub const LEAST_TOLERANCE: f64 = 1e-14;

/// Factoring a form again with site approximations, and taking them off, magnifies rounding by up to this factor.
/// Only bases of little skew have them.
pub const SITE_LOSS: f64 = 300.0;

/// The error, in the logarithm, up to which a sum has all the digits that doubles allow. Every coordinate and
/// every unit of the logarithm brings some roundings, which a skewed basis may magnify some hundred times.
pub fn full_precision(n: usize, logarithm: f64) -> f64 {
    1e-12 * (n as f64 + if logarithm.is_finite() { logarithm.abs() } else { 0.0 })
}

/// In the logarithm, for the squared distance of a center's part off the lattice's span. That part is the
/// difference of two vectors as long as a cell, each a sum of n terms, so its length is off by
/// `(2 + √n) u cell`.
pub fn off_span(n: usize, dist2: f64, cell: f64) -> f64 {
    4.0 * UNIT_ROUNDOFF * (2.0 + (n as f64).sqrt()) * (dist2 + cell * dist2.sqrt())
}

/// For the relative error of a squared distance that adds up n levels, beside that of the factor.
pub fn distance(n: usize) -> f64 {
    (8 + n) as f64 * UNIT_ROUNDOFF
}

/// For the entries of an inverse by Gaussian elimination, as a part of the largest.
pub fn inverse(n: usize, condition: f64) -> f64 {
    (4 * (n + 2)) as f64 * UNIT_ROUNDOFF * condition
}

/// For a coordinate in space that adds up n rounded coefficients, whose terms have this total size.
pub fn embedded(n: usize, size: f64) -> f64 {
    (4.0 + (n as f64).sqrt()) * UNIT_ROUNDOFF * size
}

/// For each coefficient of a center whose small part, of this size, went through a rounded product of length n.
pub fn split_center(n: usize, size: f64) -> f64 {
    n as f64 * UNIT_ROUNDOFF * size
}

/// For a phase over a wide level. The phase is rounded at its own size, which is that of the coordinate,
/// `1 / √gs_norm2`, and a turn is 2π.
pub fn wide_phase(gs_norm2: f64) -> f64 {
    if gs_norm2 < 1.0 { std::f64::consts::TAU * UNIT_ROUNDOFF / gs_norm2.sqrt() } else { 0.0 }
}

/// In the logarithm of a tilt's factor, whose terms have this total size. Each takes a scale that has been
/// rounded up to five times, a rounded offset squared, and a logarithm.
pub fn tilt(magnitude: f64) -> f64 {
    10.0 * UNIT_ROUNDOFF * magnitude
}

/// For the relative error of every squared distance, to second order, after rotating a factor with this
/// squared norm. The rotation moves it by up to 16 roundings of its norm, and `|x|² ≤ dist2 / s`.
pub fn rotated_factor(norm2: f64, s: f64) -> f64 {
    (16.0 * UNIT_ROUNDOFF).powi(2) * norm2 / (2.0 * s)
}

/// For the relative error of every squared distance, after rotating or inverting a diagonal with a few rows. The
/// products of two rows are summed in pairs, and the condition is that of the form over its diagonal.
pub fn low_rank(n: usize, rows: usize, condition: f64) -> f64 {
    UNIT_ROUNDOFF * (12.0 + rows as f64 * (20.0 + (n as f64).log2()) * condition)
}

/// For the mean distance between one coordinate's draw and the exact one, given its neighbours. Its center is a sum
/// of so many products, each below `reach`, and its weights come from two exponentials by products.
pub fn single_site(scale: f64, neighbours: usize, reach: f64) -> f64 {
    UNIT_ROUNDOFF * reach * (12.0 * reach + (1.0 + scale) * (neighbours as f64 + 8.0))
}

/// For the relative error of a term of Riemann's sum: 20 roundings for the exponential, the cosine and the
/// constant; 4 for each level's phase; 6 for each derivative; and 3 for each step of the reduction, in squares.
pub fn riemann_term(genus: usize, order: f64, steps: usize) -> f64 {
    UNIT_ROUNDOFF * (20.0 + 4.0 * genus as f64 + 6.0 * order + 3.0 * (steps as f64).sqrt())
}

/// For the relative error of a term of a polynomial over Babai's cell. Its exponents, which cancel, have this total
/// size, and each is a sum over the levels. Each unit of its degree brings an exponential and a product, and each
/// level a short sum.
pub fn cell(levels: usize, exponents: f64, degree: f64) -> f64 {
    UNIT_ROUNDOFF * (2.0 * (2.0 + (levels as f64).sqrt()) * exponents + 6.0 * degree + 6.0 * levels as f64)
}

/// For a mean of so many terms in a row, each a product of n characteristic functions. One of those adds up
/// weights, whose exponents carry the roundings of the scale, times powers of a rounded root of unity.
pub fn characters(n: usize, scale: f64, reach: usize, terms: usize) -> f64 {
    UNIT_ROUNDOFF * ((n + 1) as f64 * (30.0 + 14.0 * scale + 12.0 * reach as f64) + terms as f64)
}

/// The roundings in one section of a trellis: the exponentials, a class's sum of up to 15 terms, and the product.
pub const TRELLIS_STEP: f64 = 24.0;

/// In the logarithm of a trellis's sum over this many sections, with this mean squared distance. Each term's
/// exponent takes a scale that has been rounded up to twelve times, and a rounded offset squared.
pub fn trellis(steps: f64, dist2: f64) -> f64 {
    UNIT_ROUNDOFF * (TRELLIS_STEP * steps + 20.0 * dist2)
}

/// In the logarithm of a sum with this mean squared distance, whose lengths may be off by the part `slack` and whose
/// center by the distance `moved`. A distance r changes by `slack r + moved`, and its square by twice r times that. The
/// margin of a tenth covers the second order.
pub fn recognised(slack: f64, moved: f64, dist2: f64) -> f64 {
    2.2 * (slack * dist2 + moved * (dist2.sqrt() + moved))
}

/// For the relative error of a term of one level of a thin form, beside that of its exponents: an exponential and a
/// product for each table, and a sum over the values.
pub fn transfer_term(tables: usize, values: usize) -> f64 {
    UNIT_ROUNDOFF * (6 * tables + values) as f64
}

/// For one of those exponents, as a part of its size. It is a rounded entry times a scale that has been rounded up to
/// six times, times two rounded gaps.
pub const TRANSFER_EXPONENT: f64 = 12.0 * UNIT_ROUNDOFF;

/// In the logarithm of a product of n square roots of that scale.
pub fn trellis_volume(n: usize) -> f64 {
    12.0 * UNIT_ROUNDOFF * (n + 1) as f64
}

/// In the logarithm of a sum of rays whose squared distances reach this. An exponent is the square of a root times a
/// rounded start, and the sum over the rays is compensated.
pub fn rays(dist2: f64) -> f64 {
    UNIT_ROUNDOFF * (super::ray::ROUNDINGS + 4.0 + 8.0 * dist2)
}

/// For a threshold of one integer's law: a running sum of up to 53 weights from a recurrence, whose exponents carry
/// the roundings of the scale and of an offset.
pub fn line(scale: f64) -> f64 {
    UNIT_ROUNDOFF * (400.0 + 40.0 * scale)
}

/// For a probability of a level whose center adds up n terms of this total size.
pub fn level_center(n: usize, size: f64, gs_norm2: f64) -> f64 {
    moved_level(2.0 * embedded(n, size), gs_norm2)
}

/// For a probability of a level whose center is off by this much.
pub fn moved_level(error: f64, gs_norm2: f64) -> f64 {
    error * ((2.0 * gs_norm2).sqrt() + 2.0 * gs_norm2)
}

/// In total variation, for drawing n integers. Each has up to 27 candidates, whose thresholds are off by a step
/// of the uniform number and by the rounding of a running sum.
pub fn picks(n: usize) -> f64 {
    60.0 * n as f64 * UNIT_ROUNDOFF
}

/// In total variation, for picking one of so many weights by their running sum. Each step of it is off by a rounding
/// of the total, and by a step of the uniform number.
pub fn thresholds(count: usize) -> f64 {
    4.0 * count as f64 * UNIT_ROUNDOFF
}

/// In total variation, for the centers of wide levels with this total standard deviation. A center is placed to
/// a few roundings of its size, and a draw is sensitive to a part of one integer.
pub fn wide_centers(deviations: f64) -> f64 {
    8.0 * UNIT_ROUNDOFF * deviations
}

/// For the mean over cosets in Theorem 6.1, a sum of n shortfalls `-4 sin²(πt)` of one sign, which come from running
/// sums of so many terms and some twenty roundings each. A t is off by δ, and that moves its shortfall f by at most
/// `4πδ √|f| + 4π²δ²`. Cauchy and Schwarz add those up.
pub fn coset_mean(n: f64, terms: f64, mean: f64) -> f64 {
    let moved = 4.0 * std::f64::consts::PI * 8.0 * UNIT_ROUNDOFF;
    UNIT_ROUNDOFF * (terms + 20.0 * n) * mean.abs() + moved * (n * mean.abs()).sqrt() + moved * moved * n
}

/// How much the basis magnifies a rounding error.
#[derive(Clone, Copy)]
pub struct Rounding {
    dimension: f64,
    /// For independent errors: on average over directions, and at most.
    mean: f64,
    most: f64,
    /// For errors that all point one way, as those of equal entries do.
    coherent: f64,
    /// Couplings to other blocks were dropped, and move a squared distance by at most this times `Σ G_ii x_i²`.
    pub coupling: f64,
    /// Whether the factor is right to the last bit.
    pub is_precise: bool,
}

impl Rounding {
    /// For a form that was not factored, or hardly needs to be.
    pub fn orthogonal(dimension: usize) -> Self {
        Self {
            dimension: dimension as f64,
            mean: 1.0,
            most: 1.0,
            coherent: 1.0,
            coupling: 0.0,
            is_precise: true,
        }
    }

    /// `skews` are the `G_ii (G⁻¹)_ii`, and `condition` is [`squared_condition`]. A factor that is right to
    /// the last bit leaves only the square root of the magnification that a factorisation in doubles has.
    pub fn new(skews: &[f64], condition: f64, is_precise: bool) -> Self {
        let effect = |&skew: &f64| if is_precise { skew.min(2.0 * skew.sqrt()) } else { skew };
        Self {
            dimension: skews.len() as f64,
            mean: skews.iter().map(effect).sum::<f64>() / skews.len() as f64,
            most: largest(skews.iter().map(effect)),
            coherent: effect(&condition),
            coupling: 0.0,
            is_precise,
        }
    }

    pub fn with_coupling(self, coupling: f64) -> Self {
        Self { coupling, ..self }
    }

    /// The allowance for rounding in the logarithm of a sum whose largest term is `exp(-dist2)`.
    ///
    /// Rounding moves the squared distance of x by about `u √n Σ G_ii x_i²`. Over the Gaussian that sum averages
    /// `mean n / 2`, and the largest term adds at most about `most * dist2`.
    pub fn allowance(&self, dist2: f64) -> f64 {
        UNIT_ROUNDOFF * (4.0 + 2.0 * self.dimension)
            + self.per_dist2() * self.mean * self.dimension / 2.0
            + self.relative() * dist2.abs()
    }

    /// The allowance in the logarithm of a product over the GS norms.
    pub fn of_volume(&self) -> f64 {
        if self.is_precise { 4.0 * UNIT_ROUNDOFF * (2.0 + self.dimension) } else { self.allowance(0.0) }
    }

    /// The allowance for the relative error of one squared distance.
    pub fn relative(&self) -> f64 {
        (self.per_dist2() * self.most).max((2.0 * UNIT_ROUNDOFF + self.coupling) * self.coherent)
    }

    fn per_dist2(&self) -> f64 {
        2.0 * UNIT_ROUNDOFF * (2.0 + self.dimension.sqrt()) + self.coupling
    }
}

/// A bound on `‖ |R| |R⁻¹| ‖²` for `R = diag(gs_norms2)^½ upper`, which is Skeel's condition number squared.
/// Rounding every entry of R or of `RᵀR` moves a squared distance by at most this many roundings.
pub fn squared_condition(upper: &Mat<f64>, inverse: &Mat<f64>, gs_norms2: &[Wide]) -> f64 {
    /// Levels that are further apart than this hardly interact, and the limit keeps products in range.
    const MOST_RATIO: f64 = 1e30;
    let n = gs_norms2.len();
    let roots: Vec<f64> = gs_norms2
        .iter()
        .map(|&gs_norm2| (gs_norm2 / gs_norms2[0]).sqrt().to_f64().clamp(1.0 / MOST_RATIO, MOST_RATIO))
        .collect();
    let times = |matrix: &Mat<f64>, x: Vec<f64>| {
        let mut image = vec![0.0; n];
        for (i, x) in x.iter().enumerate() {
            image
                .iter_mut()
                .zip(&matrix.col_as_slice(i)[..=i])
                .for_each(|(sum, entry)| *sum += x * entry.abs());
        }
        image
    };
    let transposed_times = |matrix: &Mat<f64>, x: Vec<f64>| -> Vec<f64> {
        (0..n)
            .map(|i| x.iter().zip(&matrix.col_as_slice(i)[..=i]).map(|(x, entry)| x * entry.abs()).sum())
            .collect()
    };
    let scaled = |x: &[f64], power: i32| x.iter().zip(&roots).map(|(x, root)| x * root.powi(power)).collect();
    let step = |x: &[f64]| -> Vec<f64> {
        let image = times(upper, times(inverse, scaled(x, -1)));
        scaled(&transposed_times(inverse, transposed_times(upper, scaled(&image, 2))), -1)
    };
    // By Collatz and Wielandt, no eigenvalue of a matrix without negative entries exceeds the largest ratio.
    let guess = step(&vec![1.0; n]);
    largest(step(&guess).iter().zip(&guess).map(|(after, before)| after / before)).min(f64::MAX)
}
