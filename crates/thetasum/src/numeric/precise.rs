//! A ball as decimal text.

use std::f64::consts::{LN_10, LOG2_10};
use std::fmt;

use dashu_base::{Abs, UnsignedAbs};
use dashu_int::IBig;

use super::ball::Ball;
use super::wide::Wide;

/// A value to many digits, as decimal text such as `-3.69429984157e-20`.
///
/// The larger part has the digits that were asked for, and the other ends in the same place.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Precise {
    pub(crate) parts: [String; 2],
    pub(crate) error: String,
}

/// `digits * 10^last`, with an exponent where zeros would be many or would pass for digits.
fn text(digits: &IBig, last: i64) -> String {
    let sign = if *digits < IBig::ZERO { "-" } else { "" };
    let all = digits.unsigned_abs().to_string();
    let first = last + all.len() as i64 - 1;
    let with_point =
        |place: usize| [&all[..place], if place < all.len() { "." } else { "" }, &all[place..]].concat();
    match first {
        _ if digits.is_zero() => "0".into(),
        -4..0 => format!("{sign}0.{}{all}", "0".repeat(-first as usize - 1)),
        0.. if last <= 0 => format!("{sign}{}", with_point(first as usize + 1)),
        _ => format!("{sign}{}e{first}", with_point(1)),
    }
}

/// `value / 10^last`.
fn in_units(value: &Ball, last: i64) -> Ball {
    let bits = value.bits.min(1 << 24) + 128;
    let power = Ball::from(10).rounded(bits).power(last.unsigned_abs()).rounded(bits);
    value * &if last > 0 { power.inverse() } else { power }
}

/// The value in units of its last digit, and that digit's place.
fn scaled(value: &Ball, digits: usize) -> (Ball, i64) {
    let [re, im] = value.parts();
    let log = re.abs().max(im.abs()).ln() / LN_10;
    let mut last = (log - 1e-14 * (1.0 + log.abs())).floor() as i64 + 1 - digits as i64;
    // The guess may be a digit too low, and rounding up may carry into one more. Each pass takes those off.
    loop {
        let scaled = in_units(value, last);
        let [re, im] = scaled.nearest_integers().map(Abs::abs);
        match re.max(im).to_string().len().saturating_sub(digits) {
            0 => return (scaled, last),
            excess => last += excess as i64,
        }
    }
}

/// `bound * 10^last`, rounded up to two digits.
fn error_text(bound: Wide, last: i64) -> String {
    if bound.is_zero() {
        return "0".into();
    }
    let exponent = bound.exponent() - 60.0;
    let ball = Ball { exponent: exponent as i64, ..bound.shifted(-exponent).round().into() }.rounded(80);
    let (scaled, own) = scaled(&ball, 2);
    text(&(scaled.most().to_f64().ceil() as i64).into(), last + own)
}

impl Precise {
    /// The radius below which a ball has this many digits, as a part of its size.
    pub(crate) fn tolerance(digits: usize) -> Wide {
        Wide::exp(-(digits as f64) * LN_10) / 4.0
    }

    pub(crate) fn unknown() -> Self {
        Self { parts: ["0", "0"].map(String::from), error: "inf".into() }
    }

    /// With fewer digits if the ball has no more, and `None` if it is unbounded.
    pub(crate) fn new(value: &Ball, digits: usize) -> Option<Self> {
        let known = ((value.least() / value.radius / 4.0).ln() / LN_10 + 1e-9).min(digits as f64);
        if !value.radius.is_finite() {
            return None;
        } else if value.least() < value.radius * 40.0 || value.least().is_zero() {
            return Some(Self { parts: ["0", "0"].map(String::from), error: error_text(value.most(), 0) });
        }
        let digits = (known as usize).max(1);
        let (scaled, last) = scaled(&value.clone().rounded((digits as f64 * LOG2_10) as usize + 64), digits);
        let [re, im] = scaled.nearest_integers();
        let parts = [&re, &im].map(|part| text(part, last));
        Some(Self { parts, error: error_text((scaled - &Ball { im, ..re.into() }).most(), last) })
    }

    /// The real part.
    pub fn real(&self) -> &str {
        &self.parts[0]
    }

    /// The imaginary part.
    pub fn imaginary(&self) -> &str {
        &self.parts[1]
    }

    /// A proved bound on the distance from this text to the truth; `inf` if nothing is known.
    pub fn error(&self) -> &str {
        &self.error
    }
}

impl fmt::Display for Precise {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.imaginary() {
            "0" => write!(f, "{} ± {}", self.real(), self.error),
            part => write!(
                f,
                "{}{}{part}i ± {}",
                self.real(),
                if part.starts_with('-') { "" } else { "+" },
                self.error
            ),
        }
    }
}
