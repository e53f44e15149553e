//! Doubles with an exponent that does not overflow.

use std::cmp::Ordering;
use std::f64::consts::LN_2;
use std::ops::{Add, Div, Mul, Neg, Sub};

use dashu_base::{BitTest, UnsignedAbs};
use dashu_int::IBig;
use dashu_ratio::RBig;

use super::EXACT_INTEGERS;

/// What the double `LN_2` lacks of ln 2.
const LN_2_REST: f64 = 2.319_046_813_846_299_6e-17;

/// `mantissa * 2^exponent`, with the mantissa zero, infinite, or of size in `[1, 2)`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Wide {
    mantissa: f64,
    /// A whole number, kept as a double so that any double can be a logarithm.
    exponent: f64,
}

impl Wide {
    pub const ZERO: Self = Self { mantissa: 0.0, exponent: 0.0 };
    pub const ONE: Self = Self { mantissa: 1.0, exponent: 0.0 };
    pub const INFINITY: Self = Self { mantissa: f64::INFINITY, exponent: 0.0 };

    /// `value * 2^exponent`.
    #[inline]
    pub fn new(value: f64, exponent: f64) -> Self {
        const FIELD: u64 = 0x7ff << 52;
        let bits = value.to_bits();
        match (bits & FIELD) >> 52 {
            0 if value == 0.0 => Self::ZERO,
            0 => Self::new(value * power_of_two(64), exponent - 64.0),
            0x7ff => Self { mantissa: value, exponent: 0.0 },
            field => Self {
                mantissa: f64::from_bits(bits & !FIELD | 1f64.to_bits()),
                exponent: exponent + (field as f64 - 1023.0),
            },
        }
    }

    pub fn exp(logarithm: f64) -> Self {
        if logarithm.abs() < 700.0 || !logarithm.is_finite() {
            return logarithm.exp().into();
        }
        let exponent = (logarithm / LN_2).round().clamp(f64::MIN, f64::MAX);
        let rest = (-exponent).mul_add(LN_2, logarithm) - exponent * LN_2_REST;
        // The rest is past 1 only where the logarithm's own last bit is worth more than that.
        Self::new(rest.clamp(-1.0, 1.0).exp(), exponent)
    }

    /// The logarithm of the absolute value.
    pub fn ln(self) -> f64 {
        if self.exponent.abs() < 1000.0 {
            return self.to_f64().abs().ln();
        }
        self.exponent.mul_add(LN_2, self.mantissa.abs().ln())
    }

    /// The nearest double, which may be zero or infinite.
    #[inline]
    pub fn to_f64(self) -> f64 {
        let exponent = self.exponent.clamp(-2000.0, 2000.0) as i32;
        self.mantissa * power_of_two(exponent / 2) * power_of_two(exponent - exponent / 2)
    }

    /// A lower bound that is not negative as a double, rounded down where it is out of range.
    pub fn to_lower_bound(self) -> f64 {
        match self.to_f64() {
            nearest if nearest.is_subnormal() => 0.0,
            f64::INFINITY if self.is_finite() => f64::MAX,
            nearest => nearest,
        }
    }

    /// An upper bound as a double, rounded up where it is positive and out of range.
    pub fn to_upper_bound(self) -> f64 {
        if self > Self::ZERO { self.to_f64().max(f64::MIN_POSITIVE) } else { self.to_f64() }
    }

    /// The power of two at or below the absolute value; minus infinity for zero.
    pub fn exponent(self) -> f64 {
        if self.is_zero() { f64::NEG_INFINITY } else { self.exponent }
    }

    /// `self * 2^shift`.
    pub fn shifted(self, shift: f64) -> Self {
        Self::new(self.mantissa, self.exponent + shift)
    }

    pub fn is_zero(self) -> bool {
        self.mantissa == 0.0
    }

    pub fn is_finite(self) -> bool {
        self.mantissa.is_finite()
    }

    pub fn is_nan(self) -> bool {
        self.mantissa.is_nan()
    }

    pub fn abs(self) -> Self {
        Self { mantissa: self.mantissa.abs(), ..self }
    }

    pub fn sqrt(self) -> Self {
        let half = (self.exponent / 2.0).floor();
        Self::new((self.mantissa * (1.0 + (self.exponent - 2.0 * half))).sqrt(), half)
    }

    pub fn max(self, other: Self) -> Self {
        if other > self { other } else { self }
    }

    pub fn min(self, other: Self) -> Self {
        if other < self { other } else { self }
    }

    /// The nearest integer; zero for what is not finite.
    pub fn round(self) -> IBig {
        if !self.is_finite() {
            IBig::ZERO
        } else if self.exponent < 53.0 {
            IBig::from(self.to_f64().round() as i64)
        } else {
            IBig::from((self.mantissa * EXACT_INTEGERS) as i64) << (self.exponent as usize - 53)
        }
    }
}

#[inline]
fn power_of_two(exponent: i32) -> f64 {
    f64::from_bits(((exponent + 1023) as u64) << 52)
}

impl From<f64> for Wide {
    #[inline]
    fn from(value: f64) -> Self {
        Self::new(value, 0.0)
    }
}

impl From<&IBig> for Wide {
    fn from(value: &IBig) -> Self {
        if let Ok(small) = i64::try_from(value) {
            return (small as f64).into();
        }
        let shift = value.unsigned_abs().bit_len().saturating_sub(120);
        Self::new(i128::try_from(value >> shift).unwrap_or_default() as f64, shift as f64)
    }
}

impl From<&RBig> for Wide {
    fn from(value: &RBig) -> Self {
        match value.to_f64().value() {
            nearest if nearest.is_normal() => nearest.into(),
            _ => Self::from(value.numerator()) / Self::from(value.denominator().as_ibig()),
        }
    }
}

impl Neg for Wide {
    type Output = Self;

    #[inline]
    fn neg(self) -> Self {
        Self { mantissa: -self.mantissa, ..self }
    }
}

impl<T: Into<Self>> Add<T> for Wide {
    type Output = Self;

    #[inline]
    fn add(self, other: T) -> Self {
        let other = other.into();
        if self.is_zero() || other.is_zero() {
            return if self.is_zero() { other } else { self };
        }
        let (large, small) = if self.exponent >= other.exponent { (self, other) } else { (other, self) };
        let gap = (small.exponent - large.exponent).max(-200.0) as i32;
        Self::new(large.mantissa + small.mantissa * power_of_two(gap), large.exponent)
    }
}

impl<T: Into<Self>> Sub<T> for Wide {
    type Output = Self;

    #[inline]
    fn sub(self, other: T) -> Self {
        self + -other.into()
    }
}

impl<T: Into<Self>> Mul<T> for Wide {
    type Output = Self;

    /// Zero times infinity is zero: infinity here only ever stands for a missing bound.
    #[inline]
    fn mul(self, other: T) -> Self {
        let other = other.into();
        if self.is_zero() || other.is_zero() {
            return Self::ZERO;
        }
        Self::new(self.mantissa * other.mantissa, self.exponent + other.exponent)
    }
}

impl<T: Into<Self>> Div<T> for Wide {
    type Output = Self;

    #[inline]
    fn div(self, other: T) -> Self {
        let other = other.into();
        Self::new(self.mantissa / other.mantissa, self.exponent - other.exponent)
    }
}

impl PartialOrd for Wide {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        if self == other { Some(Ordering::Equal) } else { (*self - *other).mantissa.partial_cmp(&0.0) }
    }
}

impl std::iter::Sum for Wide {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::ZERO, Add::add)
    }
}

impl std::iter::Product for Wide {
    fn product<I: Iterator<Item = Self>>(factors: I) -> Self {
        factors.fold(Self::ONE, Mul::mul)
    }
}

/// A sum of terms of one sign whose error stays at two roundings, however many they are (Kahan, 1965).
#[derive(Clone, Copy)]
pub struct LongSum {
    pub total: Wide,
    excess: Wide,
}

impl LongSum {
    pub const ZERO: Self = Self { total: Wide::ZERO, excess: Wide::ZERO };

    pub fn add(&mut self, term: Wide) {
        let term = term - self.excess;
        let total = self.total + term;
        self.excess = (total - self.total) - term;
        self.total = total;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_doubles_inside_their_range() {
        let values = [0.0, 1.0, -3.5, 1e-150, 7e140, -0.1];
        for (a, b) in values.into_iter().flat_map(|a| values.map(|b| (a, b))) {
            assert_eq!((Wide::from(a) + b).to_f64(), a + b);
            assert_eq!((Wide::from(a) * b).to_f64(), a * b);
            assert_eq!(Wide::from(a).partial_cmp(&b.into()), a.partial_cmp(&b));
            assert_eq!(Wide::from(a.abs()).sqrt().to_f64(), a.abs().sqrt());
        }
        assert_eq!(Wide::from(5e-324).to_f64(), 5e-324);
    }

    #[test]
    fn goes_far_beyond_that_range() {
        let huge = IBig::from(3) << 5000;
        assert_eq!(Wide::from(&huge).round(), huge);
        assert!((Wide::from(&huge).ln() - (3f64.ln() + 5000.0 * LN_2)).abs() < 1e-12);
        for logarithm in [-1e300, -12345.678, 9e17] {
            assert!((Wide::exp(logarithm).ln() / logarithm - 1.0).abs() < 4e-16);
            assert!(Wide::exp(logarithm) < Wide::INFINITY && Wide::exp(logarithm) > Wide::ZERO);
        }
    }
}
