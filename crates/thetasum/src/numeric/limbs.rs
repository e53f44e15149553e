//! Complex numbers of any precision for long chains of products: in place, and only as precise as each step needs.
//!
//! Digits are signed and in the base B = 2⁵⁸, so a column of products adds up in 128 bits with no carry and
//! no branch.

use dashu_int::IBig;

use super::ball::Ball;
use super::wide::Wide;

const DIGIT_BITS: i64 = 58;
const BASE: f64 = (1u64 << DIGIT_BITS) as f64;
/// The first digit may be as small as 1, and the last is spoilt by the columns that are left out.
const GUARD_DIGITS: usize = 2;

/// The digits for a relative error of `exp(-nats)`.
#[inline]
pub fn digits_for(nats: f64) -> usize {
    (nats * (1.0 / (DIGIT_BITS as f64 * std::f64::consts::LN_2))) as usize + 1 + GUARD_DIGITS
}

/// The bits that a ball needs to fill that many digits.
pub fn bits_for(nats: f64) -> usize {
    DIGIT_BITS as usize * (digits_for(nats) - GUARD_DIGITS) + 8
}

/// `B^power`, or a bound on it that is not subnormal.
#[inline]
fn base_to(power: i64) -> f64 {
    if power > 15 {
        f64::INFINITY
    } else {
        f64::from_bits(((1023 + DIGIT_BITS * power.max(-15)) as u64) << 52)
    }
}

/// The lowest digit, from -B/2 to B/2, and what it carries.
#[inline(always)]
fn split(value: i128) -> (i64, i128) {
    let carry = (value + (1 << (DIGIT_BITS - 1))) >> DIGIT_BITS;
    ((value - (carry << DIGIT_BITS)) as i64, carry)
}

/// `Σ digits[k] B^(exponent - k)`, with a first digit that is not zero.
#[derive(Clone, Default)]
pub struct Limbs {
    /// The real part, the imaginary part and their sum.
    digits: Vec<[i64; 3]>,
    exponent: i64,
    /// The relative error in units of `B^(GUARD_DIGITS - length)`.
    error: f64,
}

impl Limbs {
    /// The error is infinite if the ball may hold zero.
    pub fn new(ball: &Ball, length: usize) -> Self {
        let least = ball.least();
        if least.is_zero() {
            return Self { digits: vec![[1, 0, 1]; length], exponent: 0, error: f64::INFINITY };
        }
        let mut parts =
            [&ball.re, &ball.im].map(|part| part << ball.exponent.rem_euclid(DIGIT_BITS) as usize);
        let mask = IBig::from((1i64 << DIGIT_BITS) - 1);
        let mut digits = Vec::new();
        while !parts.iter().all(IBig::is_zero) {
            let [re, im] = parts.each_mut().map(|part| {
                let (digit, carry) = split(i128::try_from(&*part & &mask).unwrap_or(0));
                *part = (&*part >> DIGIT_BITS as usize) + carry;
                digit
            });
            digits.push([re, im, re + im]);
        }
        digits.reverse();
        let exponent = ball.exponent.div_euclid(DIGIT_BITS) + digits.len() as i64 - 1;
        digits.resize(length, [0; 3]);
        let error = (ball.radius / least).shifted((DIGIT_BITS as usize * (length - GUARD_DIGITS)) as f64);
        Self { digits, exponent, error: error.to_f64() + 1.0 }
    }

    /// The error in the units of a shorter number.
    #[inline]
    fn error_at(&self, length: usize) -> f64 {
        self.error * base_to(length as i64 - self.digits.len() as i64)
    }

    #[inline]
    pub fn copy_from(&mut self, other: &Self) {
        self.digits.clone_from(&other.digits);
        (self.exponent, self.error) = (other.exponent, other.error);
    }

    /// Multiplies, and keeps at most `length` digits.
    ///
    /// Each factor is at least 0.49 of its first digit's unit, and the first column that is left out has
    /// `length + 1` products of at most B²/2. So those columns are below `3 (length + 2)` units of the error.
    #[inline]
    pub fn multiply(&mut self, other: &Self, length: usize) {
        let length = length.min(self.digits.len()).min(other.digits.len());
        let errors = [self.error_at(length), other.error_at(length)];
        self.error = (errors[0] + errors[1] + errors[0] * errors[1] / BASE + 3.0 * (length + 2) as f64)
            * (1.0 + 1e-14);
        self.digits.truncate(length);
        let mut carries = [0i128; 2];
        for column in (0..length).rev() {
            let mut sums = [0i128; 3];
            for (a, b) in self.digits[..=column].iter().zip(other.digits[..=column].iter().rev()) {
                for part in 0..3 {
                    sums[part] =
                        sums[part].wrapping_add(i128::from(a[part]).wrapping_mul(i128::from(b[part])));
                }
            }
            // Gauss's three products. The third may wrap around, but the difference fits.
            let (re, re_carry) = split(sums[0] - sums[1] + carries[0]);
            let (im, im_carry) = split(sums[2].wrapping_sub(sums[0] + sums[1]) + carries[1]);
            self.digits[column] = [re, im, re + im];
            carries = [re_carry, im_carry];
        }
        self.exponent += other.exponent;
        if carries != [0; 2] {
            let [re, im] = carries.map(|carry| carry as i64);
            self.digits.copy_within(..length - 1, 1);
            self.digits[0] = [re, im, re + im];
            self.exponent += 1;
        } else if self.digits[0] == [0; 3] {
            self.digits.rotate_left(1);
            self.exponent -= 1;
        }
    }

    /// A bound on the size, in units of the first digit.
    fn most(&self) -> f64 {
        (self.digits[0][0].abs() + self.digits[0][1].abs() + 1) as f64
    }

    /// The absolute error in units of `B^exponent`, with the relative one taken of the truth and not of the digits.
    fn absolute_error(&self) -> (f64, i64) {
        let error = if self.error < BASE / 4.0 || self.error_at(GUARD_DIGITS) < 0.25 {
            self.error
        } else {
            f64::INFINITY
        };
        (2.0 * error * self.most(), self.exponent + GUARD_DIGITS as i64 - self.digits.len() as i64)
    }

    pub fn to_ball(&self) -> Ball {
        let (error, power) = self.absolute_error();
        let digits = self.digits.iter().map(|digit| [digit[0].into(), digit[1].into()]);
        join(
            digits,
            self.exponent + 1 - self.digits.len() as i64,
            Wide::new(error, (DIGIT_BITS * power) as f64),
        )
    }
}

/// The ball of some digits, highest first, of which the last has the unit `B^last`.
fn join(digits: impl ExactSizeIterator<Item = [i128; 2]>, last: i64, radius: Wide) -> Ball {
    let bits = DIGIT_BITS as usize * digits.len();
    let [re, im] = digits.fold([IBig::ZERO, IBig::ZERO], |[re, im], digit| {
        [(re << DIGIT_BITS as usize) + digit[0], (im << DIGIT_BITS as usize) + digit[1]]
    });
    Ball { re, im, exponent: DIGIT_BITS * last, radius, bits }
}

/// A sum in fixed point, whose digits are not carried until the end.
#[derive(Clone)]
pub struct Total {
    /// Lowest first. The first has the unit `B^floor`, which is also that of the error.
    digits: Vec<[i128; 2]>,
    floor: i64,
    error: f64,
}

impl Total {
    /// For terms up to about `exp(log_top)`, to within `exp(-nats)` of that.
    pub fn new(log_top: f64, nats: f64) -> Self {
        let floor = ((log_top - nats) / BASE.ln()).floor() as i64 - 1;
        Self { digits: vec![[0; 2]; digits_for(nats) + 3], floor, error: 0.0 }
    }

    #[inline]
    pub fn add(&mut self, term: &Limbs) {
        self.add_multiple(1, term);
    }

    /// The weights of all terms may add up to 2⁶⁸ in size.
    #[inline(always)]
    pub fn add_multiple(&mut self, weight: i64, term: &Limbs) {
        let (error, power) = term.absolute_error();
        self.error += (error * base_to(power - self.floor) + 1.0) * weight.abs() as f64;
        match self.digits.get_mut(..(term.exponent - self.floor + 1).max(0) as usize) {
            Some(places) => {
                for (place, digit) in places.iter_mut().rev().zip(&term.digits) {
                    *place = [0, 1].map(|part| place[part] + i128::from(weight) * i128::from(digit[part]));
                }
            }
            None => self.error = f64::INFINITY,
        }
    }

    pub fn to_ball(&self) -> Ball {
        // The error is itself a long sum in doubles.
        join(
            self.digits.iter().rev().copied(),
            self.floor,
            Wide::new(1.01 * self.error, (DIGIT_BITS * self.floor) as f64),
        )
    }
}

#[cfg(test)]
mod tests {
    use dashu_ratio::RBig;
    use num_complex::Complex;

    use super::*;

    #[test]
    fn a_chain_of_products_stays_within_its_bound() {
        for (length, re, im) in [(3, 5, 1), (4, -3, 7), (9, 1, -1_000_003), (40, 1 << 29, 0)] {
            let factor = Complex::new(RBig::from(re) / IBig::from(7), RBig::from(im) / IBig::from(11));
            let factor = Ball::complex(&factor, 4000);
            let mut chain = Limbs::new(&factor, length);
            let step = chain.clone();
            for power in 2..60 {
                chain.multiply(&step, length);
                let (found, truth) = (chain.to_ball(), factor.power(power));
                assert!((found.radius / truth.size()).exponent() < 30.0 - 58.0 * (length - 2) as f64);
                assert!(
                    (Ball { bits: 4000, ..found } - &truth).least().is_zero(),
                    "{length} digits, power {power}"
                );
            }
        }
    }
}
