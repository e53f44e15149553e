//! The ways to answer a question. Each offers plans with their costs, and knows nothing of its rivals.

pub mod count;
pub mod derived;
pub mod digits;
pub mod draw;
pub mod enumerate;
pub mod estimate;
pub mod few_entries;
pub mod fix;
pub mod integral;
pub mod moments;
pub mod monte_carlo;
pub mod offer;
pub mod reason;
pub mod riemann;
pub mod search;
pub mod transfer;
pub mod trellis;
pub mod walk;

use std::sync::Arc;

use self::estimate::Estimate;
use self::offer::{Goal, Offers};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::numeric::interval::Measured;
use crate::problem::{Problem, Sum};

type OnBlock = fn(&Arc<Problem>, Goal, &Control) -> Result<Offers<Estimate>>;
pub type ForCenters = Option<Arc<dyn AnyCenter>>;

/// A way to sum. Each function may offer nothing.
pub struct SumMethod {
    pub name: Method,
    /// For one orthogonal block of a reduced basis.
    pub on_block: OnBlock,
    /// For the lattice as it was given, with no reduced basis. If it offers nothing for a target, it is asked
    /// for the plain sum.
    pub on_lattice: fn(&Sum, Goal, &Control) -> Result<Offers<Estimate>>,
    /// For the plain sum about many centers.
    pub for_centers: fn(&Sum, &Control) -> Result<ForCenters>,
}

impl SumMethod {
    pub const fn new(name: Method, on_block: OnBlock) -> Self {
        Self { name, on_block, on_lattice: |_, _, _| Ok(Vec::new()), for_centers: |_, _| Ok(None) }
    }
}

/// A lattice and a width, set up for the plain sum about any center that is given in doubles.
pub trait AnyCenter: Send + Sync {
    fn method(&self) -> Method;

    /// The work for one center.
    fn cost(&self) -> f64;

    /// The logarithm of the sum about each row, with an infinite error where this way cannot tell it. The true
    /// centers may differ from the doubles by the part `blur` of each entry.
    fn log_sums(&self, centers: &[f64], blur: f64, control: &Control) -> Result<Vec<Measured>>;
}
