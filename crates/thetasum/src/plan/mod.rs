//! The only place that chooses. Each module here collects the offers for one kind of question, and
//! [`choice`] picks among them.

pub mod bases;
mod blocks;
pub mod choice;
pub mod counts;
pub mod digits;
pub mod distance;
pub mod divergence;
pub mod draws;
pub mod moments;
pub mod riemann;
pub mod success;
pub mod sums;
pub mod tail;
