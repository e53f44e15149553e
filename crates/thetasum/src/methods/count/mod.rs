//! Counts of lattice points: by squared norm, and in a ball.

pub mod ball;
pub mod findings;
pub mod series;
