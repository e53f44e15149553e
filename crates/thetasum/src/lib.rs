//! Gaussian sums over lattices, each with an interval and a [`Status`].
//!
//! Start from a [`Lattice`], give it a width and a center as a [`Gaussian`], and ask with [`Options`].
//! [`RiemannTheta`] evaluates the complex Riemann theta function.

mod answer;
mod control;
mod digits;
mod error;
mod gaussian;
mod json;
mod lattice;
mod matrix;
mod methods;
mod number;
mod numeric;
mod options;
mod plan;
mod problem;
mod queries;
mod riemann;
mod sample;
mod text;
mod window;

pub use answer::Status;
pub use error::{Error, ErrorKind, Result};
pub use gaussian::Gaussian;
pub use json::FORMAT_VERSION;
pub use lattice::{Definition, Lattice};
pub use matrix::Matrix;
pub use number::Number;
pub use options::{Method, Options, Progress};
pub use queries::curve::Curve;
pub use queries::distance::Distance;
pub use queries::inspect::Inspection;
pub use queries::moments::Moments;
pub use queries::prepared::PreparedTheta;
pub use queries::series::Series;
pub use queries::short_vectors::{ShortVectors, Verdict};
pub use queries::smoothing::Smoothing;
pub use queries::superlattice::ThetaBounds;
pub use queries::theta::Theta;
pub use riemann::{RiemannTheta, RiemannValue, RiemannValues, SiegelReduction};
pub use sample::{Sampler, Samples};
pub use text::Shape;
pub use window::Window;
