//! One real number, kept exact where a double would round it.

use std::fmt;

use dashu_base::Approximation;
use dashu_int::{IBig, UBig};
use dashu_ratio::RBig;

use crate::call::error::{Error, Result};
use crate::numeric::EXACT_INTEGERS;
use crate::numeric::wide::Wide;

/// A double, an integer of any size, or a fraction.
///
/// ```
/// use thetasum::Number;
/// let third: Number = "1/3".parse()?;
/// assert_eq!(third.to_string(), "1/3");
/// assert_eq!("2^-2".parse::<Number>()?, Number::from(0.25));
/// # Ok::<(), thetasum::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Number(pub(crate) Repr);

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Repr {
    Float(f64),
    /// A value that no double of moderate size holds.
    Exact(Box<RBig>),
}

impl Number {
    pub(crate) fn exact(value: RBig) -> Self {
        match value.to_f64() {
            // A double stands for a rounded value unless it is plainly a short one.
            Approximation::Exact(float)
                if is_small_integer(float) || short_decimal(float).as_ref() == Some(&value) =>
            {
                float.into()
            }
            _ => Self(Repr::Exact(Box::new(value))),
        }
    }

    pub(crate) fn integer(value: IBig) -> Self {
        match i64::try_from(&value) {
            Ok(small) if small.unsigned_abs() <= EXACT_INTEGERS as u64 => (small as f64).into(),
            _ => Self(Repr::Exact(Box::new(value.into()))),
        }
    }

    /// The nearest double, which is zero or infinite outside their range.
    pub fn to_f64(&self) -> f64 {
        match &self.0 {
            Repr::Float(value) => *value,
            Repr::Exact(value) if value.is_int() => value.numerator().to_f64().value(),
            Repr::Exact(value) => value.to_f64().value(),
        }
    }

    /// Whether this is a whole number.
    pub fn is_integer(&self) -> bool {
        match &self.0 {
            Repr::Float(value) => value.fract() == 0.0,
            Repr::Exact(value) => value.is_int(),
        }
    }

    #[inline]
    pub(crate) fn is_zero(&self) -> bool {
        self.0 == Repr::Float(0.0)
    }

    pub(crate) fn negated(self) -> Self {
        match self.0 {
            Repr::Float(value) => Self::from(0.0 - value),
            Repr::Exact(value) => Self(Repr::Exact(Box::new(-*value))),
        }
    }

    pub(crate) fn to_wide(&self) -> Wide {
        match &self.0 {
            Repr::Float(value) => (*value).into(),
            Repr::Exact(value) => value.as_ref().into(),
        }
    }

    /// The exact value, with 0.1 read as 1/10; zero for what is not finite.
    pub(crate) fn to_rational(&self) -> RBig {
        match &self.0 {
            Repr::Float(value) => short_decimal(*value).unwrap_or_else(|| binary_value(*value)),
            Repr::Exact(value) => value.as_ref().clone(),
        }
    }

    /// The value of a parameter that must be positive.
    pub(crate) fn positive(&self, name: &str) -> Result<Wide> {
        Some(self.to_wide()).filter(|value| value.is_finite() && *value > Wide::ZERO).ok_or_else(|| {
            Error::invalid(format!("{name} must be positive and finite, but it is {}", self.brief()))
        })
    }

    /// For messages: as displayed, unless that is long.
    pub(crate) fn brief(&self) -> String {
        Some(self.to_string())
            .filter(|text| text.len() <= 30)
            .unwrap_or_else(|| crate::numeric::print::brief(self.to_wide()))
    }
}

pub(crate) fn is_small_integer(value: f64) -> bool {
    value.abs() <= EXACT_INTEGERS && value == (value as i64) as f64
}

/// What a double holds, to the bit; zero for what is not finite.
pub(crate) fn binary_value(value: f64) -> RBig {
    RBig::try_from(value).unwrap_or_default()
}

/// The decimal of at most 15 digits that rounds to `value`, if there is one, as digits and a power of ten.
/// There is never a second, so it is what was typed.
pub(crate) fn short_digits(value: f64) -> Option<(i64, i32)> {
    if is_small_integer(value) {
        return Some((value as i64, 0));
    }
    let mut buffer = ryu::Buffer::new();
    let text = value.is_finite().then(|| buffer.format_finite(value.abs()))?;
    let (mantissa, exponent) = text.split_once('e').unwrap_or((text, "0"));
    let decimals = mantissa.split_once('.').map_or(0, |(_, decimals)| decimals.len());
    let mut exponent = exponent.parse::<i32>().ok()? - decimals as i32;
    let mut digits =
        mantissa.bytes().filter(u8::is_ascii_digit).fold(0, |sum, digit| 10 * sum + i64::from(digit - b'0'));
    while digits % 10 == 0 {
        digits /= 10;
        exponent += 1;
    }
    (digits < 10i64.pow(15)).then_some((if value < 0.0 { -digits } else { digits }, exponent))
}

/// What the double lacks of the decimal that it stands for.
pub(crate) fn decimal_rest(value: f64) -> f64 {
    /// Doubles hold the powers of ten up to this one.
    const MOST_EXACT_POWER: u32 = 22;
    match short_digits(value) {
        Some((digits, exponent)) if exponent.unsigned_abs() <= MOST_EXACT_POWER => {
            let power = 10u128.pow(exponent.unsigned_abs()) as f64;
            // A fused product gives the remainder exactly.
            if exponent < 0 {
                (-value).mul_add(power, digits as f64) / power
            } else {
                (digits as f64).mul_add(power, -value)
            }
        }
        _ => short_decimal(value).map_or(0.0, |decimal| (decimal - binary_value(value)).to_f64().value()),
    }
}

/// The value of [`short_digits`].
pub(crate) fn short_decimal(value: f64) -> Option<RBig> {
    short_digits(value).map(|(digits, exponent)| times_power_of_ten(digits.into(), exponent as isize))
}

pub(crate) fn times_power_of_ten(digits: IBig, exponent: isize) -> RBig {
    let power = UBig::from(10u8).pow(exponent.unsigned_abs());
    if exponent < 0 { RBig::from_parts(digits, power) } else { (digits * power).into() }
}

impl From<f64> for Number {
    fn from(value: f64) -> Self {
        Self(Repr::Float(value))
    }
}

impl From<f32> for Number {
    fn from(value: f32) -> Self {
        f64::from(value).into()
    }
}

macro_rules! from_integers {
    ($($integer:ty),*) => {$(
        impl From<$integer> for Number {
            fn from(value: $integer) -> Self {
                Self::integer(value.into())
            }
        }
    )*};
}
from_integers!(i8, i16, i32, i64, i128, isize, u8, u16, u32, u64, u128, usize);

impl fmt::Display for Number {
    /// Every digit, in a form that reads back as the same number.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Repr::Float(value) if is_small_integer(*value) => {
                f.pad(itoa::Buffer::new().format(*value as i64))
            }
            Repr::Float(value) => f.pad(ryu::Buffer::new().format(*value)),
            Repr::Exact(value) => f.pad(&value.to_string()),
        }
    }
}
