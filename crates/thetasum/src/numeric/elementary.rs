//! exp, ln, sin and cos as branch-free polynomials, which vectorise where the standard ones cannot.

use std::f64::consts::{FRAC_1_SQRT_2, LOG2_E, TAU};

use super::simd::{Real, Simd};

/// ln 2 in two parts, the first short enough for exact products with an exponent.
const LN2_HIGH: f64 = 0.693_147_180_369_123_8;
const LN2_LOW: f64 = 1.908_214_929_270_587_7e-10;
/// Adding this rounds to an integer and leaves that integer in the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;

/// `sign^k / (first + step k)!` for k = 0, 1, ...
const fn taylor<const N: usize>(first: usize, step: usize, sign: f64) -> [f64; N] {
    let mut terms = [0.0; N];
    let mut factorial = 1.0;
    let mut order = 0;
    let mut k = 0;
    while k < N {
        while order < first + step * k {
            order += 1;
            factorial *= order as f64;
        }
        terms[k] = if k % 2 == 1 { sign } else { 1.0 } / factorial;
        k += 1;
    }
    terms
}

#[inline(always)]
fn polynomial<S: Simd, T: Real, const N: usize>(simd: S, x: T, terms: [f64; N]) -> T {
    let mut value = T::of(terms[N - 1]);
    for k in (0..N - 1).rev() {
        value = value.fma(simd, x, T::of(terms[k]));
    }
    value
}

/// e^x for x in `[-600, 700]`; other arguments are clamped, which keeps products clear of subnormals.
#[inline(always)]
pub fn exp<S: Simd>(simd: S, x: f64) -> f64 {
    let x = if x > -600.0 { x } else { -600.0 };
    let x = if x < 700.0 { x } else { 700.0 };
    let shifted = x.fma(simd, LOG2_E, ROUNDER);
    let k = shifted - ROUNDER;
    let rest = k.fma(simd, -LN2_LOW, k.fma(simd, -LN2_HIGH, x));
    let power = f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    polynomial(simd, rest, const { taylor::<14>(0, 1, 1.0) }) * power
}

/// e^x in single precision, for x clamped to `[-60, 80]`.
#[inline(always)]
pub fn exp32<S: Simd>(simd: S, x: f32) -> f32 {
    const ROUNDER: f32 = 12_582_912.0;
    let x = if x > -60.0 { x } else { -60.0 };
    let x = if x < 80.0 { x } else { 80.0 };
    let shifted = x.fma(simd, LOG2_E as f32, ROUNDER);
    let k = shifted - ROUNDER;
    let rest = k.fma(simd, 2.121_944_4e-4, k.fma(simd, -0.693_359_4, x));
    let power = f32::from_bits(shifted.to_bits().wrapping_add(127) << 23);
    polynomial(simd, rest, const { taylor::<8>(0, 1, 1.0) }) * power
}

/// ln x for a positive, normal x.
#[inline(always)]
pub fn ln<S: Simd>(simd: S, x: f64) -> f64 {
    const MANTISSA: u64 = (1 << 52) - 1;
    let low = FRAC_1_SQRT_2.to_bits();
    let bits = x.to_bits().wrapping_add(1f64.to_bits() - low);
    let k = f64::from_bits(ROUNDER.to_bits() | (bits >> 52)) - (ROUNDER + 1023.0);
    let mantissa = f64::from_bits((bits & MANTISSA) + low);
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    let atanh = [3.0, 5.0, 7.0, 9.0, 11.0, 13.0, 15.0, 17.0, 19.0, 21.0].map(|order| 2.0 / order);
    let tail = ratio * ratio * ratio * polynomial(simd, ratio * ratio, atanh);
    k.fma(simd, LN2_HIGH, ratio.fma(simd, 2.0, k.fma(simd, LN2_LOW, tail)))
}

/// sin(2π turns) for turns in `[-1/4, 1/4]`.
#[inline(always)]
fn sin_quarter<S: Simd>(simd: S, turns: f64) -> f64 {
    let angle = TAU * turns;
    angle * polynomial(simd, angle * angle, const { taylor::<11>(1, 2, -1.0) })
}

/// cos(2π turns). Measuring angles in turns makes the argument's reduction exact.
#[inline(always)]
pub fn cos_turns<S: Simd>(simd: S, turns: f64) -> f64 {
    sin_quarter(simd, 0.25 - (turns - turns.nearest()).abs())
}

/// sin(2π turns).
#[inline(always)]
pub fn sin_turns<S: Simd>(simd: S, turns: f64) -> f64 {
    let rest = turns - turns.nearest();
    sin_quarter(simd, if rest.abs() > 0.25 { 0.5f64.copysign(rest) - rest } else { rest })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::simd::{available, dispatch};

    #[test]
    fn every_instruction_set_matches_the_standard_library() {
        for (name, arch) in available() {
            for step in -4000..4000 {
                let x = f64::from(step) * 0.137_035_999;
                let (turns, positive) = (x / 600.0, x.exp());
                let [e, l, c, s, e32] = dispatch!(arch, simd => [
                    exp(simd, x),
                    ln(simd, positive),
                    cos_turns(simd, turns),
                    sin_turns(simd, turns),
                    exp32(simd, x as f32 / 16.0).into(),
                ]);
                assert!((e / positive - 1.0).abs() < 4e-16, "{name}: exp({x})");
                assert!((l - positive.ln()).abs() <= 4e-16 * x.abs(), "{name}: ln({positive})");
                assert!((c - (TAU * turns).cos()).abs() < 1e-15, "{name}: cos({turns})");
                assert!((s - (TAU * turns).sin()).abs() < 1e-15, "{name}: sin({turns})");
                assert!((e32 / f64::from(x as f32 / 16.0).exp() - 1.0).abs() < 2e-7, "{name}: exp32({x})");
            }
        }
    }
}
