//! Draws that are exact to 2⁻³⁰⁰, by lazy sampling (Ducas and Nguyen, 2012).
//!
//! Every choice compares a uniform number with some thresholds. It is made in doubles unless the two are
//! closer than the allowance for rounding, here called the doubt. Only then are more bits drawn, and the
//! thresholds found in balls. Either way the outcome is the one that exact arithmetic gives.

pub mod classes;
pub mod klein;
pub mod line;
pub mod oracle;
pub mod table;
#[cfg(test)]
pub mod tests;

use dashu_int::IBig;
use rand::Rng;

use crate::call::error::{Error, Result};
use crate::numeric::ball::Ball;
use crate::numeric::random::Generator;
use crate::numeric::wide::Wide;

/// What is left in total variation. The tails of a wide level, its mass's ripple, and the paths on which the doubt
/// would be too small each weigh below 2⁻³⁵⁰, and no draw has 2⁵⁰ levels in all its attempts.
pub const FLOOR: f64 = 5e-91;
/// The paths with a squared distance above this, plus twice the dimension, are such a tail.
pub const FAR_DIST2: f64 = 600.0;
/// With more doubt than this, doubles would decide too seldom.
pub const MOST_DOUBT: f64 = 1e-4;
/// Coordinates must stay exact in doubles, out to the far tail.
pub const MOST_DEVIATION: f64 = 1e12;

const FIRST_BITS: usize = 128;
const MOST_BITS: usize = 4096;

/// The doubt of a comparison, with the bits of the uniform number that a double leaves out.
pub fn in_full(doubt: f64) -> f64 {
    #[cfg(test)]
    if tests::IS_FORCED.get() {
        return 2.0;
    }
    doubt + 2.0 * f64::EPSILON
}

#[inline(always)]
pub fn uniform(word: u64) -> f64 {
    (word >> 11) as i64 as f64 / (1u64 << 53) as f64
}

/// The random bits. Those for close calls have a stream of their own, so they change no other choice.
pub struct Coins<'a> {
    pub main: &'a mut Generator,
    spare: Generator,
}

impl<'a> Coins<'a> {
    pub fn new(main: &'a mut Generator) -> Self {
        Self { spare: main.split(), main }
    }

    /// How many of some rising thresholds lie below the uniform number that starts with `word`.
    pub fn rank(&mut self, word: u64, thresholds: impl Fn(usize) -> Result<Vec<Ball>>) -> Result<usize> {
        let mut prefix = IBig::from(word);
        let mut known = u64::BITS as usize;
        for bits in std::iter::successors(Some(FIRST_BITS), |bits| Some(2 * bits))
            .take_while(|&bits| bits <= MOST_BITS)
        {
            while known < bits {
                prefix = (prefix << u64::BITS as usize) + self.spare.next_u64();
                known += u64::BITS as usize;
            }
            let number = Ball::from(prefix.clone()).widened(Wide::ONE).shifted(-(bits as i64));
            let gaps: Vec<Ball> =
                thresholds(bits - 32)?.into_iter().map(|threshold| threshold - &number).collect();
            let rank = gaps.iter().take_while(|gap| gap.re < IBig::ZERO).count();
            if gaps[rank.saturating_sub(1)..gaps.len().min(rank + 1)].iter().all(|gap| !gap.least().is_zero())
            {
                return Ok(rank);
            }
        }
        Err(Error::limit(
            "the weights are past the limit for exact sampling: their logarithms are above 1e15",
        ))
    }

    /// True with a chance that is known in doubles to within `doubt`, and to any precision from `exact`.
    #[inline]
    pub fn flip(&mut self, chance: f64, doubt: f64, exact: impl Fn(usize) -> Result<Ball>) -> Result<bool> {
        let word = self.main.next_u64();
        if (uniform(word) - chance).abs() > in_full(doubt) {
            return Ok(uniform(word) < chance);
        }
        Ok(self.rank(word, |bits| Ok(vec![exact(bits)?]))? == 0)
    }
}

/// Running sums.
pub fn accumulated(terms: impl Iterator<Item = Ball>) -> Vec<Ball> {
    let add = |sum: &mut Ball, term: Ball| {
        *sum = term + sum;
        Some(sum.clone())
    };
    terms.scan(0.into(), add).collect()
}
