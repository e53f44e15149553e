//! Arithmetic that knows nothing of lattices.

pub mod allowance;
pub mod ball;
pub mod dense;
pub mod digest;
pub mod elementary;
pub mod ellipsoid;
pub mod field;
pub mod gauss1d;
pub mod graph;
pub mod integer;
pub mod interval;
pub mod inverse;
pub mod jacobi;
pub mod limbs;
pub mod matrix;
pub mod memory;
pub mod number;
pub mod per_axis;
pub mod polynomial;
pub mod precise;
pub mod primes;
pub mod print;
pub mod quad;
pub mod random;
pub mod ray;
pub mod resample;
pub mod simd;
pub mod small;
pub mod sparse;
pub mod spectrum;
pub mod tally;
pub mod tiled;
pub mod wide;

/// The relative error of one rounding.
pub const UNIT_ROUNDOFF: f64 = f64::EPSILON / 2.0;

/// Doubles hold every integer up to this size.
pub const EXACT_INTEGERS: f64 = 9_007_199_254_740_992.0;

/// Positive doubles of these sizes can be squared and multiplied with no overflow or underflow.
pub const MODERATE: std::ops::Range<f64> = 1e-100..1e100;

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// `target += factor * source`, over the shorter of the two.
#[inline(always)]
pub fn add_multiple(target: &mut [f64], factor: f64, source: &[f64]) {
    for (target, source) in target.iter_mut().zip(source) {
        *target += factor * source;
    }
}

/// The largest value, or minus infinity.
pub fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(f64::NEG_INFINITY, f64::max)
}

/// The smallest value, or infinity.
pub fn smallest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(f64::INFINITY, f64::min)
}

/// The sum in a fixed order that vectorises, and whose error grows with the logarithm of the length.
#[inline(always)]
pub fn sum_in_place(values: &mut [f64]) -> f64 {
    let mut length = values.len();
    while length > 1 {
        let kept = length.div_ceil(2);
        let (low, high) = values[..length].split_at_mut(kept);
        for (low, high) in low.iter_mut().zip(high) {
            *low += *high;
        }
        length = kept;
    }
    values.first().copied().unwrap_or(0.0)
}

/// ln Σ exp(value).
pub fn log_sum_exp(values: &[f64]) -> f64 {
    let top = largest(values.iter().copied());
    if top.is_infinite() {
        return top;
    }
    top + values.iter().map(|value| (value - top).exp()).sum::<f64>().ln()
}

/// The argument in `[low, high]` that minimises a function with one valley, by golden section.
pub fn minimize(mut low: f64, mut high: f64, function: impl Fn(f64) -> f64) -> f64 {
    for _ in 0..60 {
        let step = 0.381_966 * (high - low);
        if function(low + step) <= function(high - step) {
            high -= step;
        } else {
            low += step;
        }
    }
    (low + high) / 2.0
}

/// The ends of a tiny range within `[low, high]` where a rising test starts to hold.
pub fn bracket(mut low: f64, mut high: f64, steps: usize, holds: impl Fn(f64) -> bool) -> [f64; 2] {
    for _ in 0..steps {
        let middle = (low + high) / 2.0;
        *(if holds(middle) { &mut high } else { &mut low }) = middle;
    }
    [low, high]
}

/// The least x in a range at which a rising test holds, from above and to 13 digits of the range.
pub fn bisect(low: f64, high: f64, holds: impl Fn(f64) -> bool) -> f64 {
    bracket(low, high, 45, holds)[1]
}
