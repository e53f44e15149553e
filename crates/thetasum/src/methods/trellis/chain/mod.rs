//! The discrete Gaussian as a Markov chain on the states, which gives its moments and exact draws.
//!
//! From a state, a branch has the chance `weight * sum after it / sum from that state`.

mod draw;
mod moments;

use std::sync::Arc;

pub use self::draw::offer as offer_draws;
pub use self::moments::offer as offer_moments;
use super::tile::Member;
use super::weights::{Class, Weighted, classes};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::lattice::code::Code;
use crate::lattice::code::trellis::{Branch, Section};
use crate::numeric::MODERATE;
use crate::numeric::per_axis::PerAxis;
use crate::numeric::wide::Wide;
use crate::problem::Sum;

enum Classes {
    /// By label.
    OfAxis(Vec<Class>),
    /// The members of each class.
    OfTile(Vec<Vec<Member>>),
}

/// One section with what the backward pass found.
struct Link {
    section: Arc<Section>,
    coordinate: usize,
    classes: Classes,
    weights: Vec<Wide>,
    /// The sum from each state after the section.
    after: Vec<Wide>,
}

impl Link {
    fn share(&self, branch: Branch) -> Wide {
        self.weights[branch.label as usize] * self.after[branch.to as usize]
    }
}

struct Chain {
    weighted: Weighted,
    scales: PerAxis<f64>,
    links: Vec<Link>,
    total: Wide,
    /// The allowance for the relative error of the probability of a typical point.
    rounding: f64,
}

/// `None` unless variances are ordinary doubles.
fn weighted(code: Arc<Code>, sum: &Sum) -> Result<Option<Weighted>> {
    Ok(Weighted::new(code, sum, false)?
        .filter(|own| own.scales.values().iter().all(|scale| MODERATE.contains(&scale.to_f64()))))
}

/// The memory of a chain.
fn bytes(weighted: &Weighted) -> f64 {
    16.0 * weighted.trellis().states + 32.0 * weighted.trellis().labels + 40.0 * weighted.tile_terms()
}

impl Chain {
    fn new(weighted: Weighted, control: &Control) -> Result<Self> {
        let mut links = Vec::new();
        let mut sums = vec![Wide::ONE];
        for (section, coordinate) in weighted.sections().rev() {
            let classes = match weighted.tiles.get(&coordinate) {
                Some(tile) => Classes::OfTile(tile.members(&weighted.center)),
                None => Classes::OfAxis(classes(section, &weighted.center, coordinate).collect()),
            };
            let weights = weighted.weights(section, coordinate);
            let link = Link { section: section.clone(), coordinate, classes, weights, after: sums };
            let tables = section.tables();
            sums = tables
                .pull(control, |first| tables.branches(first).map(|branch| link.share(branch)).sum())?;
            links.push(link);
        }
        links.reverse();
        let total = sums[0];
        let rounding = (2.0 * weighted.rounding().of_sum(total.ln())).exp_m1();
        Ok(Self { scales: weighted.scales.map(|scale| scale.to_f64()), weighted, links, total, rounding })
    }

    /// The sums from the states before a section.
    fn before(&self, index: usize) -> &[Wide] {
        index.checked_sub(1).map_or(std::slice::from_ref(&self.total), |last| &self.links[last].after)
    }
}
