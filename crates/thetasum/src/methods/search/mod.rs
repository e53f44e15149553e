//! Searches for the closest points.

pub mod bracket;
pub mod closest;
pub mod least_squares;
pub mod pruning;
