//! Tests of the public interface against closed forms, identities and brute force.

mod batches;
mod control;
mod counts;
mod extremes;
mod fixes;
mod formats;
mod lattices;
mod layers;
mod moments;
mod paper;
mod properties;
mod riemann;
mod sampling;
mod spellings;
mod sums;
mod thin;
mod trellis;
mod truth;
