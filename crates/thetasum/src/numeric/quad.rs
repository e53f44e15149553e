//! Double-double arithmetic. Reduction and large imaginary parts magnify rounding errors, so everything
//! before the sum itself is done with about 32 digits.

use num_complex::Complex;

use crate::numeric::matrix::Matrix;
use crate::numeric::number::{Number, Repr, binary_value, decimal_rest};
use crate::numeric::simd::dispatch;
pub use qd::Quad;

pub type ComplexQuad = Complex<Quad>;

/// The allowance for the relative error of a few operations.
pub const QUAD_ROUNDING: f64 = 2e-31;

pub fn from_number(number: &Number) -> Quad {
    match &number.0 {
        Repr::Float(value) => (*value).into(),
        Repr::Exact(value) => {
            Quad(number.to_f64(), (value.as_ref() - binary_value(number.to_f64())).to_f64().value())
        }
    }
}

/// The decimal that was typed for a double.
fn from_decimal(number: &Number) -> Quad {
    match number.0 {
        Repr::Float(value) => Quad(value, decimal_rest(value)),
        Repr::Exact(_) => from_number(number),
    }
}

/// The entries of a matrix, row after row.
pub fn entries(matrix: &Matrix) -> Vec<ComplexQuad> {
    let is_typed = matrix.has_typed_decimals();
    if !is_typed && matrix.entries().are_doubles() {
        let imaginary = matrix.imaginary().unwrap_or_default();
        let entry = |(index, &real): (usize, &f64)| {
            Complex::new(real.into(), imaginary.get(index).copied().unwrap_or(0.0).into())
        };
        return matrix.values().iter().enumerate().map(entry).collect();
    }
    let convert = if is_typed { from_decimal } else { from_number };
    let entry = |index| {
        Complex::new(convert(&matrix.entries().real(index)), convert(&matrix.entries().imaginary(index)))
    };
    (0..matrix.values().len()).map(entry).collect()
}

/// The value to the last bit.
pub fn to_number(value: Quad) -> Number {
    Number::exact(binary_value(value.0) + binary_value(value.1))
}

pub fn rounded(value: ComplexQuad) -> Complex<f64> {
    Complex::new(value.re.0, value.im.0)
}

/// The value less its nearest integer.
#[inline]
pub fn fraction(value: Quad) -> Quad {
    if value.0.abs() <= 0.5 {
        return value;
    }
    let rest = value - Quad::from(value.0.round());
    if rest.0.abs() <= 0.5 { rest } else { rest - Quad::from(rest.0.round()) }
}

/// It is dispatched for the fused multiplication, which is otherwise a library call.
pub fn dot(a: &[Quad], b: &[Quad]) -> Quad {
    dispatch!(_simd => {
        let mut sum = Quad::ZERO;
        for (&a, &b) in a.iter().zip(b).filter(|(a, _)| a.0 != 0.0) {
            sum += a * b;
        }
        sum
    })
}
