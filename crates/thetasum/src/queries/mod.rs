//! The questions, each with its answer type.

mod closest;
mod counting;
pub mod curve;
pub mod distance;
pub mod inspect;
pub mod moments;
mod nonzero;
mod plot;
mod pmf;
pub mod prepared;
pub mod series;
pub mod short_vectors;
pub mod smoothing;
mod spectrum;
mod structure;
mod sum;
pub mod superlattice;
pub mod theta;
