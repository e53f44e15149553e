//! From a float solution to a fixed one: which integers may be fixed, and what the other unknowns then are.

pub mod chance;
pub mod model;
