//! The ways to answer a question. Each offers plans with their costs, and knows nothing of its rivals.

pub mod ball;
pub mod bracket;
pub mod closest;
pub mod counting;
pub mod draw;
pub mod enumerate;
pub mod estimate;
pub mod integral;
pub mod least_squares;
pub mod moments;
pub mod monte_carlo;
pub mod offer;
pub mod reason;
pub mod riemann;
pub mod sparse;
pub mod walk;

use std::sync::Arc;

use self::estimate::Estimate;
use self::offer::{Goal, Offers};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::problem::{Problem, Sum};

/// A way to sum. Either function may offer nothing.
pub struct SumMethod {
    pub name: Method,
    /// For the plain sum over the lattice as it was given, with no reduced basis.
    pub on_lattice: fn(&Sum, Goal, &Control) -> Result<Offers<Estimate>>,
    /// For one orthogonal block of a reduced basis.
    pub on_block: fn(&Arc<Problem>, Goal, &Control) -> Result<Offers<Estimate>>,
}

pub fn no_offers<P>(_: &P, _: Goal, _: &Control) -> Result<Offers<Estimate>> {
    Ok(Vec::new())
}
