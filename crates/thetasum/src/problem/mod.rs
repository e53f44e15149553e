//! Which sum is wanted, over the whole lattice and over each orthogonal block.

mod block;
pub mod eigenvalues;
mod side;
mod sum;
pub mod window;

pub use self::block::Problem;
pub use self::side::{LEAST_GS_NORM2, MOST_GS_NORM2, Side};
pub use self::sum::{Offset, Placed, Sum, Weighted};

/// The value that a question wants. Reciprocity (1.1.4) exchanges the first two with the last two.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Target {
    /// The sum over the lattice.
    Sum,
    /// The same without the origin's term.
    Nonzero,
    /// The sum over the Gaussian's volume, which is the twisted sum over the dual lattice.
    OverVolume,
    /// The same without the dual origin's term: the ε of the smoothing parameter.
    DualNonzero,
}

impl Target {
    pub fn omits_origin(self) -> bool {
        matches!(self, Self::Nonzero | Self::DualNonzero)
    }

    pub fn is_dual(self) -> bool {
        matches!(self, Self::OverVolume | Self::DualNonzero)
    }

    pub fn with_origin(self) -> Self {
        if self.is_dual() { Self::OverVolume } else { Self::Sum }
    }

    /// The same value as seen from the dual lattice.
    fn mirrored(self) -> Self {
        match self {
            Self::Sum => Self::OverVolume,
            Self::Nonzero => Self::DualNonzero,
            Self::OverVolume => Self::Sum,
            Self::DualNonzero => Self::Nonzero,
        }
    }
}
