//! Complex numbers of any precision, each with a proved bound on its error (ball arithmetic).

use std::ops::{Add, Mul, Neg, Sub};

use dashu_base::FloatEncoding;
use dashu_int::IBig;
use dashu_ratio::RBig;
use num_complex::{Complex, Complex64};

use super::integer::{bit_length, pi_scaled};
use super::wide::Wide;

/// Covers the roundings of a radius, which is computed in doubles.
const UPWARD: f64 = 1.0 + 1e-13;
/// Past this logarithm, an exponent of two would not fit a double exactly.
pub const MOST_LOGARITHM: f64 = 1e15;

/// The disc of this radius about `(re + i im) 2^exponent`.
#[derive(Clone, Debug)]
pub struct Ball {
    pub re: IBig,
    pub im: IBig,
    pub exponent: i64,
    pub radius: Wide,
    /// The precision of the midpoint. A result has the lesser of its operands', and small integers have any.
    pub bits: usize,
}

fn power_of_two(exponent: i64) -> Wide {
    Wide::ONE.shifted(exponent as f64)
}

/// A product of bounds, in which an exact zero wins over what is unknown.
fn product(a: Wide, b: Wide) -> Wide {
    if a.is_zero() || b.is_zero() { Wide::ZERO } else { a * b }
}

impl From<IBig> for Ball {
    fn from(re: IBig) -> Self {
        Self { re, im: IBig::ZERO, exponent: 0, radius: Wide::ZERO, bits: usize::MAX }
    }
}

impl From<i64> for Ball {
    fn from(value: i64) -> Self {
        IBig::from(value).into()
    }
}

impl Ball {
    /// Any number up to this size.
    pub fn within(radius: Wide) -> Self {
        Self { radius, ..0.into() }
    }

    pub fn unknown() -> Self {
        Self::within(Wide::INFINITY)
    }

    /// What a double holds, to the bit.
    pub fn double(value: f64) -> Self {
        let (mantissa, exponent) = value.decode().unwrap_or_default();
        Self::from(mantissa).shifted(exponent.into())
    }

    pub fn rational(value: &RBig, bits: usize) -> Self {
        let denominator = value.denominator().as_ibig();
        if value.is_int() {
            return Self::from(value.numerator().clone()).rounded(bits);
        }
        let shift = (bits + 2 + bit_length(denominator)).saturating_sub(bit_length(value.numerator()));
        let exponent = -(shift as i64);
        let re = (value.numerator() << shift) / denominator;
        Self { exponent, radius: power_of_two(exponent), ..re.into() }.rounded(bits)
    }

    pub fn complex(value: &Complex<RBig>, bits: usize) -> Self {
        Self::rational(&value.re, bits) + &Self::rational(&value.im, bits).times_i()
    }

    pub fn pi(bits: usize) -> Self {
        let exponent = -(bits as i64 + 4);
        Self { exponent, radius: power_of_two(exponent + 2), ..IBig::from(pi_scaled(bits + 4)).into() }
            .rounded(bits)
    }

    /// The bits of the larger part of the midpoint.
    fn length(&self) -> usize {
        bit_length(&self.re).max(bit_length(&self.im))
    }

    /// With this precision from now on.
    pub fn rounded(mut self, bits: usize) -> Self {
        let excess = self.length().saturating_sub(bits);
        if excess > 0 {
            (self.re, self.im) = (self.re >> excess, self.im >> excess);
            self.exponent += excess as i64;
            self.radius = (self.radius + power_of_two(self.exponent) * 1.5) * UPWARD;
        }
        Self { bits, ..self }
    }

    pub fn widened(self, error: Wide) -> Self {
        Self { radius: (self.radius + error) * UPWARD, ..self }
    }

    fn midpoint(&self) -> Self {
        Self { radius: Wide::ZERO, ..self.clone() }
    }

    /// The real and the imaginary part of the midpoint, to a double's precision.
    pub fn parts(&self) -> [Wide; 2] {
        [&self.re, &self.im].map(|part| Wide::from(part).shifted(self.exponent as f64))
    }

    /// The size of the midpoint.
    pub fn size(&self) -> Wide {
        let [re, im] = self.parts();
        if im.is_zero() { re.abs() } else { (re * re + im * im).sqrt() }
    }

    pub fn most(&self) -> Wide {
        (self.size() + self.radius) * UPWARD
    }

    /// A lower bound on the size, which is zero if the disc may hold zero.
    pub fn least(&self) -> Wide {
        (self.size() / UPWARD - self.radius).max(Wide::ZERO) / UPWARD
    }

    pub fn times_i(self) -> Self {
        Self { re: -self.im, im: self.re, ..self }
    }

    /// Times `2^shift`.
    pub fn shifted(self, shift: i64) -> Self {
        Self { exponent: self.exponent + shift, radius: self.radius.shifted(shift as f64), ..self }
    }

    /// For a number that is known to be real.
    pub fn real(self) -> Self {
        Self { im: IBig::ZERO, ..self }
    }

    /// The integers that are nearest to the midpoint's parts.
    pub fn nearest_integers(&self) -> [IBig; 2] {
        [&self.re, &self.im].map(|part| match usize::try_from(-self.exponent - 1) {
            Ok(shift) => ((part >> shift) + 1u8) >> 1,
            Err(_) => part << self.exponent as usize,
        })
    }

    /// It needs a finite precision, as do the functions below.
    pub fn inverse(&self) -> Self {
        let least = self.least();
        if least.is_zero() {
            return Self::unknown();
        }
        let shift = self.bits + self.length() + 2;
        let norm2 = IBig::from(self.re.sqr() + self.im.sqr());
        let exponent = -self.exponent - shift as i64;
        Self {
            re: (&self.re << shift) / &norm2,
            im: (-&self.im << shift) / &norm2,
            radius: (self.radius / (least * least) + power_of_two(exponent) * 1.5) * UPWARD,
            exponent,
            bits: self.bits,
        }
        .rounded(self.bits)
    }

    /// `w^(-1/2)` for a w with a positive real part, by Newton's method. With `w r² = 1 - e` the truth is
    /// `r (1 - e)^(-1/2)`, which is within `|r e|` of r for `|e| ≤ 1/2`.
    pub fn inverse_root(&self) -> Self {
        const START_BITS: usize = 48;
        if self.least().is_zero() {
            return Self::unknown();
        }
        let half = (self.size().exponent() / 2.0).floor();
        let [re, im] = self.parts().map(|part| part.shifted(-2.0 * half).to_f64());
        let guess = Complex64::new(re, im).sqrt().inv() * 2f64.powi(60);
        let mut root =
            Self { im: (guess.im as i64).into(), exponent: -60 - half as i64, ..(guess.re as i64).into() };
        let miss = |root: &Self| Self::from(1) - &(self * root * root);
        let mut known = START_BITS;
        while known < self.bits + 8 {
            known = 2 * known - 4;
            root = root.rounded(known.min(self.bits) + 16);
            root = (&root * &miss(&root).shifted(-1) + &root).midpoint();
        }
        let miss = miss(&root).most();
        if miss > 0.5.into() {
            Self::unknown()
        } else {
            root.clone().widened(root.most() * miss).rounded(self.bits)
        }
    }

    /// Taylor's series for a halved argument, which is then squared back.
    pub fn exp(&self) -> Self {
        let real = self.parts()[0];
        if real + self.radius < (-MOST_LOGARITHM).into() {
            return Self::within(Wide::exp(-0.99 * MOST_LOGARITHM));
        } else if real > MOST_LOGARITHM.into() || self.radius > 0.5.into() {
            return Self::unknown();
        }
        let halvings = (self.size().exponent() + 2.0 + (self.bits as f64).cbrt() / 2.0).max(0.0) as usize;
        let series = self.midpoint().shifted(-(halvings as i64)).series(self.bits + halvings + 24);
        let power = (0..halvings).fold(series, |power, _| &power * &power);
        power.clone().widened(power.most() * self.radius * 2.0).rounded(self.bits)
    }

    /// The exponential of an exact argument below 1/2, in fixed point. By Smith's splitting (1989), most terms take only a
    /// division by a small integer.
    fn series(&self, bits: usize) -> Self {
        if self.length() == 0 {
            return Self::from(1).rounded(bits);
        }
        let gain = -(self.size().exponent() + 1.0);
        let mut known = 0.0;
        let terms = (1usize..).take_while(|&order| {
            let is_needed = known < bits as f64;
            known += gain + (order as f64).log2();
            is_needed
        });
        let terms = terms.count();
        let times =
            |[a, b]: &[IBig; 2], [c, d]: &[IBig; 2]| [(a * c - b * d) >> bits, (a * d + b * c) >> bits];
        let argument = self.clone().shifted(bits as i64);
        let is_visible = argument.size() > 0.25.into();
        let mut powers = vec![
            [IBig::ONE << bits, IBig::ZERO],
            if is_visible { argument.nearest_integers() } else { [IBig::ZERO; 2] },
        ];
        let stride = terms.isqrt();
        (1..stride).for_each(|order| powers.push(times(&powers[order], &powers[1])));
        let mut sum = [IBig::ZERO; 2];
        for order in (0..terms).rev() {
            if (order + 1) % stride == 0 {
                sum = times(&sum, &powers[stride]);
            }
            for (part, power) in sum.iter_mut().zip(&powers[order % stride]) {
                *part /= order + 1;
                *part += power;
            }
        }
        // A power is off by at most 4 units, and a step adds at most 16 before the later ones divide it. The terms that are
        // left out add up to 2 units.
        let [re, im] = sum;
        Self { re, im, exponent: -(bits as i64), radius: power_of_two(7 - bits as i64), bits }
    }

    /// The principal logarithm, by Newton's method. For `|e| ≤ 1/2`, `ln(1 + e)` is within `|e|²` of e.
    pub fn ln(&self) -> Self {
        let [re, im] = self.parts().map(|part| (part / self.size()).to_f64());
        // On the cut, to within the radius, the argument is taken to be π.
        let is_on_cut = re < 0.0 && self.parts()[1].abs() <= self.radius;
        let argument = if is_on_cut { std::f64::consts::PI } else { im.atan2(re) };
        let mut log =
            (Self::double(argument).times_i() + &Self::double(self.size().ln())).rounded(self.bits + 64);
        for _ in 0..self.bits.ilog2() + 2 {
            let miss = (-log.clone()).exp() * self - &1.into();
            let size = miss.most();
            log = Self { bits: self.bits + 64, ..miss.clone() } + &log;
            if size * size <= miss.radius && size <= 0.5.into() {
                return log.widened(size * size);
            }
            log = log.midpoint();
        }
        Self::unknown()
    }

    pub fn power(&self, exponent: u64) -> Self {
        (0..u64::BITS - exponent.leading_zeros()).rev().fold(Self::from(1), |power, bit| {
            if exponent >> bit & 1 == 1 { &power * &power * self } else { &power * &power }
        })
    }
}

impl Mul<&Ball> for &Ball {
    type Output = Ball;

    fn mul(self, other: &Ball) -> Ball {
        /// From this length on, Gauss's three products are quicker than four.
        const LEAST_LONG: usize = 600;
        let reals = &self.re * &other.re;
        let imaginaries = &self.im * &other.im;
        let im = if self.length().min(other.length()) < LEAST_LONG || imaginaries.is_zero() {
            &self.re * &other.im + &self.im * &other.re
        } else {
            (&self.re + &self.im) * (&other.re + &other.im) - &reals - &imaginaries
        };
        let radius = (product(self.most(), other.radius) + product(other.size(), self.radius)) * UPWARD;
        let bits = self.bits.min(other.bits);
        Ball { re: reals - imaginaries, im, exponent: self.exponent + other.exponent, radius, bits }
            .rounded(bits)
    }
}

impl Mul<&Self> for Ball {
    type Output = Self;

    fn mul(self, other: &Self) -> Self {
        &self * other
    }
}

impl Add<&Self> for Ball {
    type Output = Self;

    fn add(self, other: &Self) -> Self {
        let bits = self.bits.min(other.bits);
        let terms = || [&self, other].into_iter().filter(|term| term.length() > 0);
        let top = terms().map(|term| term.exponent + term.length() as i64).max().unwrap_or(0);
        let finest = terms().map(|term| term.exponent).min().unwrap_or(0);
        let exponent =
            finest.max(top.saturating_sub(i64::try_from(bits).unwrap_or(i64::MAX)).saturating_sub(2));
        let mut sum = Self { exponent, radius: self.radius + other.radius, bits, ..0.into() };
        for term in terms() {
            let shift = term.exponent - exponent;
            let aligned = |part: &IBig| {
                if shift < 0 { part >> shift.unsigned_abs() as usize } else { part << shift as usize }
            };
            sum.re += aligned(&term.re);
            sum.im += aligned(&term.im);
            sum.radius = sum.radius + power_of_two(exponent) * (1.5 * f64::from(shift < 0));
        }
        sum.widened(Wide::ZERO).rounded(bits)
    }
}

impl Neg for Ball {
    type Output = Self;

    fn neg(self) -> Self {
        Self { re: -self.re, im: -self.im, ..self }
    }
}

impl Sub<&Self> for Ball {
    type Output = Self;

    fn sub(self, other: &Self) -> Self {
        -(-self + other)
    }
}

impl std::iter::Sum for Ball {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(0.into(), |sum, term| sum + &term)
    }
}

pub fn dot(a: &[Ball], b: &[Ball]) -> Ball {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The disc holds zero, and is small.
    fn assert_vanishes(ball: &Ball, bits: usize) {
        assert!(ball.least().is_zero() && ball.radius < power_of_two(40 - bits as i64), "{ball:?}");
    }

    #[test]
    fn identities_hold_within_the_radius() {
        for bits in [60, 200, 3000] {
            let one = Ball::from(1);
            assert_vanishes(&(Ball::pi(bits).times_i().exp() + &one), bits);
            for (re, im) in [(1, 0), (7, -3), (100_000, 1), (2, 900)] {
                let w = Ball::complex(
                    &Complex::new(RBig::from(re) / IBig::from(3), RBig::from(im) / IBig::from(7)),
                    bits,
                );
                assert_vanishes(&(w.inverse() * &w - &one), bits);
                assert_vanishes(&(w.inverse_root().power(2) * &w - &one), bits);
                assert_vanishes(&(w.exp() * &(-w.clone()).exp() - &one), bits);
                assert_vanishes(&(w.clone().real().ln().exp() * &w.clone().real().inverse() - &one), bits);
                assert_vanishes(&((-w.clone()).ln().exp() * &w.inverse() + &one), bits);
                assert!(w.inverse_root().parts()[0] > Wide::ZERO);
            }
        }
    }
}
