//! The Gaussian weight of the integers on one side of a threshold, in constant time at any width.

use std::f64::consts::PI;

use super::wide::Wide;

/// Terms that are lighter than the first by this much, in the logarithm, add less than a rounding.
const DEPTH: f64 = 42.0;
/// A ray with more terms than this is smooth enough for Euler and Maclaurin's formula.
const MOST_TERMS: f64 = 210.0;
/// `B_2j / (2j)!` for j from 1 on.
const BERNOULLI: [f64; 7] = [
    1.0 / 12.0,
    -1.0 / 720.0,
    1.0 / 30_240.0,
    -1.0 / 1_209_600.0,
    1.0 / 47_900_160.0,
    -691.0 / 1_307_674_368_000.0,
    1.0 / 74_724_249_600.0,
];

/// The roundings in a weight, beside those of its first term's exponent: one for each term, and a few for each of
/// the functions.
pub const ROUNDINGS: f64 = MOST_TERMS + 40.0;

/// `exp(x²) erfc(x)` for x ≥ 0.
fn scaled_erfc(x: f64) -> f64 {
    /// From here on, the terms of the asymptotic series that are left out are below 1e-18.
    const LEAST_ASYMPTOTIC: f64 = 20.0;
    if x < LEAST_ASYMPTOTIC {
        return (x * x).exp() * libm::erfc(x);
    }
    let series = (1..=10).rev().fold(1.0, |sum, k| 1.0 - f64::from(2 * k - 1) / (2.0 * x * x) * sum);
    series / (x * PI.sqrt())
}

/// About how many terms [`weight`] adds up for a start within a few units.
pub fn terms(scale: f64) -> f64 {
    Some((DEPTH / scale).sqrt()).filter(|&count| count <= MOST_TERMS).unwrap_or(BERNOULLI.len() as f64)
}

/// `Σ exp(-scale (start + k)²)` over the k ≥ 0, for a start that is not negative.
pub fn weight(scale: f64, start: f64) -> Wide {
    let root = scale.sqrt();
    let x = root * start;
    let sum = over_first_term(scale, root, x);
    Wide::exp(-x * x) * sum
}

/// That sum over its first term, `exp(-x²)`. The root of the scale comes apart, since the scale may leave a double's range.
///
/// The terms over the first are `f(k) = exp(-slope k - scale k²)`. Where they are many, the slope is below 0.2 and
/// the scale below 1e-3. Cauchy's estimate on discs of radius 40 then puts the remainder of Euler and Maclaurin's
/// formula below 1e-17 of the sum.
pub fn over_first_term(scale: f64, root: f64, x: f64) -> f64 {
    let slope = 2.0 * root * x;
    let count = DEPTH / (root * (x + (x * x + DEPTH).sqrt()));
    if count <= MOST_TERMS {
        let terms = (1..=count.ceil() as u32).rev().map(f64::from).map(|k| (-k * (slope + scale * k)).exp());
        terms.sum::<f64>() + 1.0
    } else {
        let mut derivatives = [1.0; 2 * BERNOULLI.len()];
        derivatives[1] = -slope;
        for order in 1..derivatives.len() - 1 {
            derivatives[order + 1] =
                -slope * derivatives[order] - 2.0 * scale * order as f64 * derivatives[order - 1];
        }
        let corrections = BERNOULLI.iter().zip(derivatives.iter().skip(1).step_by(2)).map(|(b, f)| b * f);
        PI.sqrt() / (2.0 * root) * scaled_erfc(x) + 0.5 - corrections.sum::<f64>()
    }
}

#[cfg(test)]
mod tests {
    use qd::Quad;

    use super::*;

    #[test]
    fn both_ways_agree_with_a_plain_sum() {
        for scale in [1e-9, 1e-6, 9e-4, 1e-3, 0.02, 3.0] {
            for start in [0.0, 0.3, 5.5, 99.0, 101.0, 2.5e4, 9e4, 1e6] {
                let term = |k: f64| Quad::from((-scale * k * (k + 2.0 * start)).exp());
                let sum =
                    (0..300_000).map(f64::from).map(term).fold(Quad::ZERO, |all, own| all.add_accurate(own));
                let dist2 = scale * start * start;
                let miss = weight(scale, start).ln() + dist2 - sum.0.ln();
                assert!(miss.abs() < 1e-14 + 1e-15 * dist2, "{scale} {start}: {miss}");
            }
        }
    }
}
