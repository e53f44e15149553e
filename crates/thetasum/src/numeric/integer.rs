//! Exact matrices.

use dashu_base::{BitTest, Gcd, PowerOfTwo, UnsignedAbs};
use dashu_int::{IBig, UBig};
use dashu_ratio::RBig;
use faer::{Mat, MatRef};

use super::dense;
use super::wide::Wide;
use crate::call::control::Control;
use crate::call::error::Result;

/// A matrix of integers of any size.
#[derive(Clone, Debug, PartialEq)]
pub struct Integers {
    pub rows: Vec<Vec<IBig>>,
    pub columns: usize,
}

impl Integers {
    pub fn from_fn(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> IBig) -> Self {
        Self { rows: (0..rows).map(|i| (0..columns).map(|j| entry(i, j)).collect()).collect(), columns }
    }

    pub fn identity(n: usize) -> Self {
        Self::from_fn(n, n, |i, j| u8::from(i == j).into())
    }

    /// From doubles that hold whole numbers.
    pub fn from_floats(matrix: MatRef<'_, f64>) -> Self {
        Self::from_fn(matrix.nrows(), matrix.ncols(), |i, j| Wide::from(matrix[(i, j)]).round())
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn transposed(&self) -> Self {
        Self::from_fn(self.columns, self.len(), |i, j| self.rows[j][i].clone())
    }

    /// The length in bits of the largest entry.
    pub fn bits(&self) -> usize {
        self.rows.iter().flatten().map(bit_length).max().unwrap_or(0)
    }

    /// The entries times `2^-shift`, rounded to doubles.
    pub fn to_floats(&self, shift: f64) -> Mat<f64> {
        Mat::from_fn(self.len(), self.columns, |i, j| Wide::from(&self.rows[i][j]).shifted(-shift).to_f64())
    }

    /// `self other`.
    pub fn times(&self, other: &Self, control: &Control) -> Result<Self> {
        if self.bits() + other.bits() + bit_length(&self.columns.into()) <= 53 {
            let product =
                dense::product(self.to_floats(0.0).as_ref(), other.to_floats(0.0).as_ref(), control)?;
            return Ok(Self::from_floats(product.as_ref()));
        }
        let row = |i: usize| control.check().map(|()| other.combination(&self.rows[i]));
        let is_small = self.len() * self.columns * other.columns < 10_000;
        let rows =
            if is_small { (0..self.len()).map(row).collect() } else { control.try_map(self.len(), row) };
        Ok(Self { rows: rows?, columns: other.columns })
    }

    /// `Σ coefficients[i] rows[i]`.
    pub fn combination(&self, coefficients: &[IBig]) -> Vec<IBig> {
        let mut sum = vec![IBig::ZERO; self.columns];
        for (coefficient, row) in coefficients.iter().zip(&self.rows) {
            add_multiple(&mut sum, coefficient, row);
        }
        sum
    }

    /// `rows[target] += factor rows[source]`, for two different rows.
    pub fn add_row(&mut self, target: usize, factor: &IBig, source: usize) {
        let mut row = std::mem::take(&mut self.rows[target]);
        add_multiple(&mut row, factor, &self.rows[source]);
        self.rows[target] = row;
    }
}

/// A matrix of rationals over one denominator.
#[derive(Clone, Debug)]
pub struct Rationals {
    pub numerators: Integers,
    pub denominator: UBig,
}

impl From<Integers> for Rationals {
    fn from(numerators: Integers) -> Self {
        Self { numerators, denominator: UBig::ONE }
    }
}

pub fn bit_length(value: &IBig) -> usize {
    value.unsigned_abs().bit_len()
}

pub fn gcd(a: &IBig, b: &IBig) -> IBig {
    if a.is_zero() && b.is_zero() { IBig::ZERO } else { a.gcd(b).into() }
}

pub fn dot(a: &[IBig], b: &[IBig]) -> IBig {
    sum_of_products(a.iter().zip(b))
}

/// In machine integers while they last.
pub fn sum_of_products<'a>(pairs: impl Iterator<Item = (&'a IBig, &'a IBig)>) -> IBig {
    let (mut small, mut large) = (0i128, IBig::ZERO);
    for (a, b) in pairs.filter(|(a, b)| !a.is_zero() && !b.is_zero()) {
        let words = i64::try_from(a).ok().zip(i64::try_from(b).ok());
        match words.and_then(|(a, b)| small.checked_add(i128::from(a) * i128::from(b))) {
            Some(sum) => small = sum,
            None => large += a * b,
        }
    }
    large + small
}

/// `target += factor source`.
pub fn add_multiple(target: &mut [IBig], factor: &IBig, source: &[IBig]) {
    if !factor.is_zero() {
        for (target, source) in target.iter_mut().zip(source).filter(|(_, source)| !source.is_zero()) {
            *target += factor * source;
        }
    }
}

/// The quotient rounded to the nearest integer, and the rest as a double of size at most 1/2.
pub fn split(numerator: &IBig, denominator: &UBig) -> (IBig, f64) {
    let whole = (((numerator.unsigned_abs() << 1) + denominator) / (denominator << 1)) * numerator.signum();
    let rest = numerator - &whole * denominator;
    // Dividing by a power of two is exact, so the rest is rounded once either way.
    if denominator.is_power_of_two() {
        return (whole, (Wide::from(&rest) / denominator.as_ibig()).to_f64());
    }
    (whole, RBig::from_parts(rest, denominator.clone()).to_f64().value())
}

/// `π 2^bits` to within a few units, by Machin's formula.
pub fn pi_scaled(bits: usize) -> UBig {
    /// Up to this precision one value serves, since many short sums would each spend much of their time on it.
    const KEPT_BITS: usize = 4096;
    static KEPT: std::sync::LazyLock<UBig> = std::sync::LazyLock::new(|| machin(KEPT_BITS));
    if bits <= KEPT_BITS { &*KEPT >> (KEPT_BITS - bits) } else { machin(bits) }
}

fn machin(bits: usize) -> UBig {
    let guard = 32;
    let arccot = |x: u32| {
        let mut power = (IBig::ONE << (bits + guard)) / x;
        let mut sum = IBig::ZERO;
        let mut order = 1u32;
        while !power.is_zero() {
            sum += &power / order;
            power = -power / (x * x);
            order += 2;
        }
        sum
    };
    ((arccot(5) * 16u8 - arccot(239) * 4u8) >> guard).unsigned_abs()
}

pub fn lcm(a: &IBig, b: &IBig) -> IBig {
    a / gcd(a, b) * b
}

/// The largest fraction of which both are whole multiples.
pub fn common_step(a: &RBig, b: &RBig) -> RBig {
    let denominator = lcm(a.denominator().as_ibig(), b.denominator().as_ibig());
    RBig::from_parts(gcd(a.numerator(), b.numerator()), denominator.unsigned_abs())
}

/// The least multiplier that makes all these fractions whole.
pub fn least_denominator<'a>(entries: impl Iterator<Item = &'a RBig>) -> IBig {
    entries.fold(IBig::ONE, |all, entry| lcm(&all, entry.denominator().as_ibig()))
}

/// The least multiplier up to `most` that brings all values, which are off by at most `noise`, to whole numbers. It
/// comes from continued fractions.
pub fn common_denominator(values: impl IntoIterator<Item = f64>, noise: f64, most: u32) -> Option<u32> {
    let mut all = 1.0;
    for value in values {
        let value = value * all;
        let (mut before, mut own) = (0.0, 1.0);
        let mut rest = value - value.floor();
        // The denominators grow at least as Fibonacci's numbers do.
        while (value * own - (value * own).round()).abs() > noise * all * own {
            (before, own) = (own, before + (1.0 / rest).floor() * own);
            rest = (1.0 / rest).fract();
            if !(..=f64::from(most)).contains(&(all * own)) {
                return None;
            }
        }
        all *= own;
    }
    Some(all as u32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pi_has_its_known_digits() {
        let digits = (pi_scaled(200) * UBig::from(10u8).pow(40)) >> 200;
        assert_eq!(digits.to_string(), "31415926535897932384626433832795028841971");
    }
}
