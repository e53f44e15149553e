//! One value of the Riemann theta function.

use std::fmt;

use num_complex::Complex64;
use serde::Serialize;

use crate::methods::offer::DEFAULT_TOLERANCE;
use crate::numeric::number::{Number, binary_value};
use crate::numeric::print::{absolute, rough, significant};
use crate::numeric::quad::Quad;
use crate::numeric::wide::Wide;

/// One value, as `exp(log_factor)` times an oscillatory part. Complex numbers are `[re, im]`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(into = "Fields")]
pub struct RiemannValue {
    /// This and the error are in units of `2^exponent`, since the value may be in range where they are not.
    oscillatory: Complex64,
    log_factor: f64,
    error: f64,
    exponent: f64,
}

/// The factor `exp(π Im zᵀ (Im Ω)⁻¹ Im z)` as `exp(double) * correction`.
#[derive(Clone, Copy)]
pub struct LogFactor {
    double: f64,
    /// The logarithm of the correction: at most 0, up to rounding, and NaN if it is too small for a double.
    lost: f64,
}

impl LogFactor {
    #[inline]
    pub fn new(logarithm: Quad) -> Self {
        /// A correction with a logarithm up to this cannot take an error past its tolerance.
        const HARMLESS: f64 = 1e-3;
        /// Below this logarithm the oscillatory part would underflow.
        const LEAST: f64 = -600.0;
        let double = if logarithm.1 > HARMLESS { logarithm.0.next_up() } else { logarithm.0 };
        let lost = (logarithm.0 - double) + logarithm.1;
        Self { double, lost: if lost > LEAST { lost } else { f64::NAN } }
    }
}

impl RiemannValue {
    /// `log_factor` is kept as a double, and what that loses of it goes into the oscillatory part.
    #[inline]
    pub(crate) fn new(oscillatory: Complex64, log_factor: LogFactor, error: f64) -> Self {
        let LogFactor { double: log_factor, lost } = log_factor;
        let correction = if lost * lost < f64::EPSILON / 100.0 { 1.0 + lost } else { lost.exp() };
        let rounding = if correction == 1.0 { 0.0 } else { (2.0 - lost) * f64::EPSILON };
        let error = (error + rounding * size(oscillatory)) * correction + f64::MIN_POSITIVE;
        if oscillatory.is_finite() && error.is_finite() {
            return Self { oscillatory: oscillatory * correction, log_factor, error, exponent: 0.0 };
        }
        Self { log_factor: if log_factor.is_nan() { f64::INFINITY } else { log_factor }, ..Self::unknown() }
    }

    /// The same for an oscillatory part and an error of any size.
    pub(crate) fn wide(parts: [Wide; 2], log_factor: LogFactor, error: Wide) -> Self {
        /// Within this power of two, a product with any correction stays in range.
        const ORDINARY: f64 = 100.0;
        let top = parts[0].abs().max(parts[1].abs()).max(error).exponent();
        let exponent = if top.is_finite() && top < -ORDINARY { top } else { 0.0 };
        let [re, im, error] = [parts[0], parts[1], error].map(|part| part.shifted(-exponent).to_f64());
        Self::new(Complex64::new(re, im), log_factor, error).shifted(exponent)
    }

    pub(crate) fn unknown() -> Self {
        Self { oscillatory: Complex64::ZERO, log_factor: 0.0, error: f64::INFINITY, exponent: 0.0 }
    }

    /// The oscillatory part and its error, at any size.
    pub(crate) fn in_wide(&self) -> ([Wide; 2], Wide) {
        let wide = |part: f64| Wide::new(part, self.exponent);
        ([self.oscillatory.re, self.oscillatory.im].map(wide), wide(self.error))
    }

    /// The value times `2^shift`.
    pub(crate) fn shifted(self, shift: f64) -> Self {
        Self { exponent: self.exponent + shift, ..self }
    }

    #[inline]
    fn unscaled(&self, part: f64) -> f64 {
        if self.exponent == 0.0 { part } else { Wide::new(part, self.exponent).to_f64() }
    }

    /// The size of the oscillatory part.
    #[inline]
    pub(crate) fn size(&self) -> f64 {
        self.unscaled(size(self.oscillatory))
    }

    /// The error over the size.
    #[inline]
    pub(crate) fn relative_error(&self) -> f64 {
        self.error / size(self.oscillatory)
    }

    /// The derivative in Ω from the second one in z, by the heat equation.
    pub(crate) fn over_four_pi_i(self) -> Self {
        let factor = 0.25 / std::f64::consts::PI;
        let error = (self.error + 2.0 * f64::EPSILON * self.oscillatory.norm()) * factor;
        Self { oscillatory: -Complex64::I * self.oscillatory * factor, error, ..self }
    }

    /// The value itself, which is infinite outside a double's range.
    #[inline]
    pub fn value(&self) -> [f64; 2] {
        let factor = self.log_factor.exp();
        let product = |part: f64| {
            if factor.is_normal() && self.exponent == 0.0 {
                factor * part
            } else {
                (self.unit() * part).to_f64()
            }
        };
        [self.oscillatory.re, self.oscillatory.im].map(product)
    }

    /// The value over the stored oscillatory part.
    fn unit(&self) -> Wide {
        Wide::exp(self.log_factor).shifted(self.exponent)
    }

    /// `π Im zᵀ (Im Ω)⁻¹ Im z`, also for a derivative.
    #[inline]
    pub fn log_factor(&self) -> f64 {
        self.log_factor
    }

    /// The value over `exp(log_factor)`. It may round to zero where [`value`](Self::value) does not.
    #[inline]
    pub fn oscillatory(&self) -> [f64; 2] {
        [self.oscillatory.re, self.oscillatory.im].map(|part| self.unscaled(part))
    }

    /// A bound on the error of the oscillatory part, from truncation and rounding.
    #[inline]
    pub fn error(&self) -> f64 {
        self.unscaled(self.error) + f64::MIN_POSITIVE
    }
}

/// The norm, without the cost of `hypot` where the squares are in range.
#[inline]
fn size(value: Complex64) -> f64 {
    if value.norm_sqr().is_normal() { value.norm_sqr().sqrt() } else { value.norm() }
}

/// The error to aim at. With no tolerance, it must be small beside 1 or beside the value.
#[inline]
pub fn allowed_error(value: &RiemannValue, absolute: Option<f64>, relative: Option<f64>) -> f64 {
    let own = absolute.unwrap_or_else(|| DEFAULT_TOLERANCE * value.size().max(1.0));
    relative.map_or(own, |relative| own.min(relative * value.size()))
}

#[derive(Serialize)]
struct Fields {
    value: [f64; 2],
    log_factor: f64,
    oscillatory: [f64; 2],
    error: f64,
}

impl From<RiemannValue> for Fields {
    fn from(own: RiemannValue) -> Self {
        Self {
            value: own.value(),
            log_factor: own.log_factor,
            oscillatory: own.oscillatory(),
            error: own.error(),
        }
    }
}

impl fmt::Display for RiemannValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.error >= self.oscillatory.norm() && self.error() > 0.1 {
            return write!(
                f,
                "unknown: at most {} in size",
                rough(self.unit() * (self.error + self.oscillatory.norm()))
            );
        }
        let parts = |factor: f64| {
            let error = (self.error + f64::EPSILON * self.oscillatory.norm()) * factor + f64::MIN_POSITIVE;
            let [real, imaginary] =
                [self.oscillatory.re, self.oscillatory.im.abs()].map(|part| absolute(part * factor, error));
            let sign = if self.oscillatory.im < 0.0 && imaginary != "0" { '-' } else { '+' };
            format!("{real}{sign}{imaginary}i ± {}", rough(error))
        };
        let log = self.unit().ln();
        if log < 600.0 {
            return f.write_str(&parts(self.unit().to_f64()));
        }
        // The decimal that is printed is not quite the double, and the difference belongs to the other factor.
        let log = if self.exponent == 0.0 { self.log_factor } else { log };
        let digits = if log < 1e15 { significant(log.into(), 15) } else { format!("{log:.0}") };
        let printed = digits.parse::<Number>().map(|number| number.to_rational()).unwrap_or_default();
        let lost = (binary_value(self.log_factor) - printed).to_f64().value();
        write!(f, "exp({digits}) * ({})", parts(Wide::exp(lost).shifted(self.exponent).to_f64()))
    }
}
