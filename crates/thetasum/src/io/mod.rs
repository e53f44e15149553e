//! Matrices in, and JSON out.

pub mod json;
pub mod rows;
pub mod text;
