//! The complex sum `θ[a, b](z | Ω) = Σ exp(πi (n+a)ᵀΩ(n+a) + 2πi (n+a)ᵀ(z+b))`: Siegel reduction and then
//! enumeration (Deconinck, Heil, Bobenko, van Hoeij and Schmies, 2004), or the real methods where it is real.

pub mod blocks;
mod carrier;
pub mod characteristic;
pub mod evaluate;
pub mod exact;
pub mod genus_one;
pub mod halves;
pub mod logarithm;
pub mod many;
pub mod polynomial;
pub mod real;
pub mod request;
pub mod siegel;
pub mod signed;
mod terms;
pub mod value;

use std::sync::Arc;

use self::evaluate::Prepared;
pub use self::value::RiemannValue;
use crate::call::control::Control;
use crate::call::error::Result;
use crate::call::memo::Memo;
use crate::lattice::Lattice;
use crate::numeric::field::Square;
use crate::numeric::matrix::Matrix;
use crate::numeric::quad::ComplexQuad;

/// A Riemann matrix, with its reduction once that has been done.
pub struct Omega {
    pub entries: Square<ComplexQuad>,
    /// As it was given.
    pub matrix: Matrix,
    /// The lattice of Im Ω.
    pub lattice: Lattice,
    pub memo: Memo,
}

impl Omega {
    pub fn new(matrix: Matrix, entries: Square<ComplexQuad>, lattice: Lattice) -> Self {
        Self { entries, matrix, lattice, memo: Memo::default() }
    }

    pub fn prepared(&self, control: &Control) -> Result<Arc<Prepared>> {
        self.memo.get((), || Prepared::new(&self.entries, control))
    }
}
