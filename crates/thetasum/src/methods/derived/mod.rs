//! What is built from sums.

pub mod asymptotes;
mod decoding;
pub mod distance;
pub mod divergence;
pub mod dual_vectors;
pub mod family;
pub mod line_tails;
pub mod rare_failures;
pub mod smoothing;
pub mod success;
pub mod tail;
pub mod theta_test;

use super::digits::Refined;
use super::digits::exact_sum::ExactSum;
use super::estimate::Estimate;
use super::offer::{Goal, Trust};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::numeric::random::Streams;
use crate::problem::{Problem, Sum};

/// Sums by the best plan, which the planner lends to a method that needs some of its own.
#[derive(Clone, Copy)]
pub struct Summer {
    pub sum: fn(&Sum, Goal, Streams, &Control) -> Result<Estimate>,
    pub if_affordable: fn(&Sum, Goal, Streams, &Control) -> Result<Option<Estimate>>,
    pub to_digits: ToDigits,
    /// Over one block: the cost of the best plan with the trust in it, and the sum.
    pub predict: fn(Problem, Goal, &Control) -> Result<(f64, Trust)>,
    pub block: fn(Problem, Goal, Streams, &Control) -> Result<Estimate>,
}

/// For a number of digits and the most work.
type ToDigits = fn(&ExactSum, usize, f64, &Control) -> Result<(Refined, Method)>;
