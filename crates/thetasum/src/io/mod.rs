//! Matrices in, and JSON out.
//!
//! A [`source`] is opened and unpacked by a [`feed`]. Its bytes are then [`binary`] or [`text`], as [`format`]
//! finds, and are read whole, or in pieces as [`rows`].

mod binary;
mod feed;
pub mod format;
#[cfg(test)]
mod fuzz;
pub mod json;
mod pipe;
pub mod request;
pub mod rows;
pub mod source;
mod text;
