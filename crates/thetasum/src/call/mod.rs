//! What every layer needs of a running call: its options, its errors, and the cost of work.

pub mod control;
pub mod cost;
pub mod error;
pub mod memo;
pub mod options;
mod threads;
