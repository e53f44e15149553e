//! The questions, each with its answer type. A question states what it wants, and the planner finds it.

pub mod answer;
pub mod batch;
pub mod curve;
pub mod distance;
pub mod divergence;
pub mod family;
pub mod fix;
mod gate;
pub mod gaussian;
pub mod gradient;
pub mod inspect;
pub mod moments;
mod pmf;
pub mod points;
pub mod prepared;
pub mod riemann;
pub mod sample;
pub mod series;
pub mod short_vectors;
pub mod smoothing;
pub mod success;
pub mod tail;
pub mod theta;
pub mod univariate;
