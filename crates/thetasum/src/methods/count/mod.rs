//! Counts and lists of lattice points: by squared norm, and in a ball.

pub mod ball;
pub mod counts;
pub mod findings;
pub mod interior;
pub mod list;
pub mod modular;
pub mod series;
