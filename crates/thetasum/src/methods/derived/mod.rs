//! What is built from sums.

pub mod dual_vectors;
pub mod family;
pub mod success;
pub mod tail;
