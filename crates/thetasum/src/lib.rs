//! Gaussian sums over lattices, each with an interval and a [`Status`].
//!
//! A [`Lattice`], a width and a center give each lattice point u the weight `exp(-scale |u - center|²)`.
//! The three together are a [`Gaussian`], and every question takes [`Options`].
//!
//! ```
//! use thetasum::{Lattice, Options, Status};
//! let lattice = Lattice::from_gram([[2, 1], [1, 2]])?;
//! let theta = lattice.gaussian().sigma(0.4).center([0.5, 0.0])?.theta(&Options::new())?;
//! assert_eq!(theta.status(), Status::Bounded);
//! assert!((theta.log_value() + 0.826_187_674).abs() < 1e-9);
//! # Ok::<(), thetasum::Error>(())
//! ```
//!
//! | Task | Call |
//! |---|---|
//! | The sum of the weights | [`Gaussian::theta`]; [`prepare`](Gaussian::prepare) for many centers, [`curve`](Gaussian::curve) for many scales |
//! | What a sum would cost | [`Gaussian::inspect`] |
//! | Draws | [`Gaussian::sample`], or a [`Sampler`] with any `rand` generator |
//! | Quantiles on the line | [`Gaussian::univariate`] |
//! | Mean, covariance, entropy and mode | [`Gaussian::moments`] |
//! | The gradient of log Θ | [`Gaussian::gradient`] |
//! | The closest points | [`Gaussian::distance`], [`closest`](Gaussian::closest); [`Epochs`] for a new covariance each time |
//! | A validated fix of a float solution | [`Fixer`] |
//! | How often the closest point is the right one | [`Gaussian::success_rate`] |
//! | Many centers | [`Gaussian::theta_each`], [`moments_each`](Gaussian::moments_each), [`closest_each`](Gaussian::closest_each), [`sample_each`](Gaussian::sample_each) |
//! | Tails and divergences | [`Gaussian::tail`], [`Gaussian::divergence`] |
//! | Nearly all q-ary lattices of a shape | [`RandomKernel`] |
//! | The smoothing parameter | [`Lattice::smoothing`], and its inverse [`Gaussian::flatness`] |
//! | Counting points | [`Lattice::series`], or [`Gaussian::series`] about a center; [`Lattice::short_vectors`] |
//! | Listing points | [`Gaussian::points`], or a [`Listing`] in constant memory |
//! | The complex Riemann theta function | [`RiemannTheta`] |
//! | Reading a file in any usual format | [`Matrix::read`]; a [`Source`] for a stream of centers |
//!
//! An [`Error`] means that the input was refused. A problem that is too hard still gives an answer, whose
//! status is [`Status::Unresolved`], so check the status before you use a value.

#![warn(missing_docs)]

mod call;
mod io;
mod lattice;
mod methods;
mod numeric;
mod plan;
mod problem;
mod queries;

pub use call::error::{Error, ErrorKind, Result};
pub use call::options::{Method, Options, Progress, Spelling};
pub use io::json::FORMAT_VERSION;
pub use io::request::Shape;
pub use io::rows::Rows;
pub use io::source::Source;
pub use lattice::{Definition, Lattice};
pub use methods::count::findings::Verdict;
pub use methods::derived::distance::ThetaBounds;
pub use methods::riemann::RiemannValue;
pub use numeric::matrix::{Matrix, SparseMatrix};
#[doc(hidden)]
pub use numeric::memory::require as require_memory;
pub use numeric::number::Number;
pub use numeric::precise::Precise;
pub use problem::window::Window;
pub use queries::answer::{Answer, Columns, Status};
pub use queries::batch::{Batch, Epochs};
pub use queries::curve::Curve;
pub use queries::distance::Distance;
pub use queries::divergence::Divergence;
pub use queries::family::RandomKernel;
pub use queries::fix::{Fix, Fixer};
pub use queries::gaussian::Gaussian;
pub use queries::gradient::Gradient;
pub use queries::inspect::Inspection;
pub use queries::moments::Moments;
pub use queries::points::{Listing, Points};
pub use queries::prepared::PreparedTheta;
pub use queries::riemann::{RiemannStack, RiemannTheta, RiemannValues, SiegelReduction};
pub use queries::sample::{Sampler, Samples};
pub use queries::series::Series;
pub use queries::short_vectors::ShortVectors;
pub use queries::smoothing::Smoothing;
pub use queries::success::SuccessRate;
pub use queries::tail::Tail;
pub use queries::theta::Theta;
pub use queries::univariate::Univariate;

/// Runs the Rust examples of the manual.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/rust.md")]
struct Manual;
