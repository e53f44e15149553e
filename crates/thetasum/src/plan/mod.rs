//! The only place that chooses. Each module here collects the offers for one kind of question, and
//! [`choice`] picks among them.

mod bases;
mod blocks;
pub mod centers;
mod choice;
pub mod counts;
pub mod derived;
pub mod digits;
pub mod distance;
pub mod draws;
pub mod moments;
pub mod riemann;
pub mod sums;
pub mod tail;
