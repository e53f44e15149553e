//! Any number of digits, with every rounding tracked. The working precision rises until the digits are significant.

pub mod blocks;
pub mod exact_sum;
pub mod line;
mod monomials;
pub mod quadratic;
mod reciprocal;
pub mod rows;

use std::f64::consts::LOG2_10;

use dashu_ratio::RBig;

use super::reason::{Reason, Remedy};
use crate::call::control::Control;
use crate::call::cost::CHEAP;
use crate::call::error::{Result, unless_stopped};
use crate::numeric::ball::Ball;
use crate::numeric::integer::bit_length;
use crate::numeric::precise::Precise;

/// Bits beyond the digits, for the roundings of a typical sum.
const GUARD_BITS: usize = 36;
/// A column of products of more bits would overflow.
const MOST_BITS: usize = 200_000;
/// A value that may be zero is chased for this many times the work of the first try, or for a cheap one.
const CHASE: f64 = 10.0;

/// A way to compute some values to any precision.
pub trait Route: Sync {
    fn cost(&self, bits: usize) -> f64;

    /// The errors are about `2^-bits` of the largest terms. Where numbers are out of range, they are infinite.
    fn values(&self, bits: usize, control: &Control) -> Result<Vec<Ball>>;
}

pub fn bits_for(digits: usize) -> usize {
    (digits as f64 * LOG2_10) as usize + GUARD_BITS
}

/// The bits of the longest of some inputs. Their distance from a zero is seldom below a small power of that.
pub fn height<'a>(inputs: impl IntoIterator<Item = &'a RBig>) -> usize {
    let own = |value: &RBig| bit_length(value.numerator()).max(bit_length(value.denominator().as_ibig()));
    inputs.into_iter().map(own).max().unwrap_or(0)
}

/// How many digits are wanted, and how hard to try.
#[derive(Clone, Copy)]
pub struct Demand {
    pub digits: usize,
    /// The most bits to add for a value that may be zero.
    pub spare_bits: usize,
    pub most_work: f64,
}

/// The values, which are none if nothing is known, and why some that are not zero lack digits.
pub struct Refined {
    pub values: Vec<Ball>,
    pub failure: Option<Reason>,
}

pub fn refine(route: &impl Route, demand: Demand, control: &Control) -> Result<Refined> {
    let first = bits_for(demand.digits);
    let tolerance = Precise::tolerance(demand.digits);
    let mut bits = first;
    let mut best = Vec::new();
    // Every round adds bits, and those have a limit.
    let failure = loop {
        let work = route.cost(bits);
        if work > demand.most_work || bits > MOST_BITS {
            let remedy = Remedy::Other("ask for fewer `digits`, or for none");
            break Some(if work.is_finite() {
                Reason::TooLong { task: "the sum", work, remedy }
            } else {
                out_of_range()
            });
        }
        let Some(values) = unless_stopped(control.check().and_then(|()| route.values(bits, control)))? else {
            break Some(Reason::stopped(control));
        };
        if values.iter().any(|value| !value.radius.is_finite()) {
            break Some(out_of_range());
        }
        best = values;
        let lacking = best.iter().filter(|value| value.radius > value.least() * tolerance);
        let (unsigned, rough): (Vec<&Ball>, Vec<&Ball>) = lacking.partition(|value| value.least().is_zero());
        let deficits =
            rough.iter().map(|value| (value.radius / value.least() / tolerance).exponent() as usize);
        let chase = (2 * bits).min(first + demand.spare_bits).min(MOST_BITS);
        let may_chase = !unsigned.is_empty()
            && chase > bits
            && route.cost(chase) <= CHEAP.max(CHASE * route.cost(first)).min(demand.most_work);
        match deficits.max().map(|deficit| bits + deficit + GUARD_BITS).max(may_chase.then_some(chase)) {
            Some(more) => bits = more,
            None => break None,
        }
    };
    Ok(Refined { values: best, failure })
}

fn out_of_range() -> Reason {
    Reason::Beyond(
        "the terms are too many, or their logarithms are past 1e15, which is the limit with `digits`",
    )
}
