//! The numbers in which Ω is reduced: double-doubles, or exact fractions.

use std::ops::Neg;

use dashu_base::Abs;
use dashu_int::IBig;
use dashu_ratio::RBig;
use num_complex::{Complex, Complex64};
use num_traits::Num;

use super::quad::{self, Quad};
use crate::numeric::number::Number;
use crate::numeric::wide::Wide;

pub type Square<T> = Vec<Vec<T>>;

pub trait Field: Num + Clone + Neg<Output = Self> {
    const IS_EXACT: bool;

    fn of_integer(value: &IBig) -> Self;
    /// For a whole number.
    fn to_integer(&self) -> IBig;
    fn to_number(&self) -> Number;
    fn rounded(&self) -> f64;
    fn halved(self) -> Self;
    /// The value less its nearest integer. One half stays as it is.
    fn fraction(&self) -> Self;
    fn dot(a: &[Self], b: &[Self]) -> Self;
}

impl Field for Quad {
    const IS_EXACT: bool = false;

    fn of_integer(value: &IBig) -> Self {
        quad::from_number(&Number::integer(value.clone()))
    }

    fn to_integer(&self) -> IBig {
        Wide::from(self.0).round() + Wide::from(self.1).round()
    }

    fn to_number(&self) -> Number {
        quad::to_number(*self)
    }

    fn rounded(&self) -> f64 {
        self.0
    }

    fn halved(self) -> Self {
        Self(self.0 / 2.0, self.1 / 2.0)
    }

    #[inline]
    fn fraction(&self) -> Self {
        quad::fraction(*self)
    }

    fn dot(a: &[Self], b: &[Self]) -> Self {
        quad::dot(a, b)
    }
}

impl Field for RBig {
    const IS_EXACT: bool = true;

    fn of_integer(value: &IBig) -> Self {
        value.clone().into()
    }

    fn to_integer(&self) -> IBig {
        self.round()
    }

    fn to_number(&self) -> Number {
        Number::exact(self.clone())
    }

    fn rounded(&self) -> f64 {
        self.to_f64().value()
    }

    fn halved(self) -> Self {
        self / IBig::from(2)
    }

    fn fraction(&self) -> Self {
        if (self.numerator() * 2u8).abs() <= *self.denominator().as_ibig() {
            self.clone()
        } else {
            self - self.round()
        }
    }

    fn dot(a: &[Self], b: &[Self]) -> Self {
        a.iter().zip(b).fold(Self::ZERO, |sum, (a, b)| sum + a * b)
    }
}

pub fn rounded<T: Field>(value: &Complex<T>) -> Complex64 {
    Complex::new(value.re.rounded(), value.im.rounded())
}

pub fn apply<T: Field>(matrix: &[Vec<T>], vector: &[T]) -> Vec<T> {
    matrix.iter().map(|row| T::dot(row, vector)).collect()
}

/// The inverse of a positive definite matrix and its determinant, by Gauss-Jordan elimination.
pub fn inverse<T: Field>(matrix: &[Vec<T>]) -> (Square<T>, T) {
    let mut work = matrix.to_vec();
    let mut determinant = T::one();
    for k in 0..work.len() {
        let pivot = std::mem::replace(&mut work[k][k], T::one());
        let scale = T::one() / pivot.clone();
        determinant = determinant * pivot;
        let pivot_row: Vec<T> = work[k].iter().map(|entry| entry.clone() * scale.clone()).collect();
        for row in &mut work {
            let factor = std::mem::replace(&mut row[k], T::zero());
            row.iter_mut()
                .zip(&pivot_row)
                .for_each(|(entry, own)| *entry = entry.clone() - factor.clone() * own.clone());
        }
        work[k] = pivot_row;
    }
    (work, determinant)
}
