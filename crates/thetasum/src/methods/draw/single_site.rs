//! `gibbs` for a sparse form: sweeps that draw each coordinate given the others.
//!
//! Two conditional laws of one coordinate are ordered, so a coupling keeps their mean distance at the gap between
//! their means. A sweep thus shrinks the largest mean distance to an exact chain by Dobrushin's constant (1970),
//! and the total variation is at most the sum of those distances. Each draw ends a chain of its own.

use std::sync::Arc;

use faer::Mat;
use rand::RngExt;

use super::{BlockDrawer, Design, Drawer, Promise};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::embed::Embedding;
use crate::methods::offer::{Offer, Trust};
use crate::methods::reason::{Reason, Remedy};
use crate::numeric::gauss1d::{Stencil, largest_variance, reach};
use crate::numeric::print::brief;
use crate::numeric::random::Generator;
use crate::numeric::sparse::Symmetric;
use crate::numeric::{allowance, largest, smallest};
use crate::problem::Sum;

/// A wider coordinate has too many integers to weigh, and a narrower one has weights outside a double's range.
const SCALES: std::ops::Range<f64> = 1e-4..300.0;

struct Site {
    scale: f64,
    /// `exp(-2 scale)`.
    decay: f64,
    reach: usize,
}

impl Site {
    /// By inversion, with the weights of the integers 0, 1, -1, 2 ... from the nearest one.
    fn draw(&self, center: f64, uniform: f64, weights: &mut Vec<f64>) -> f64 {
        let nearest = center.round_ties_even();
        let up = (self.scale * (2.0 * (center - nearest) - 1.0)).exp();
        let mut ratios = [up, self.decay / up];
        let mut own = [1.0; 2];
        let mut total = 1.0;
        weights.clear();
        for _ in 0..self.reach {
            own = [own[0] * ratios[0], own[1] * ratios[1]];
            ratios = ratios.map(|ratio| ratio * self.decay);
            total += own[0] + own[1];
            weights.extend(own);
        }
        let mut rest = uniform * total - 1.0;
        for (index, weight) in weights.iter().enumerate().take(if rest < 0.0 { 0 } else { usize::MAX }) {
            rest -= weight;
            if rest < 0.0 {
                return nearest + Stencil::<f64>::step(index);
            }
        }
        nearest
    }
}

struct Sweeps {
    matrix: Symmetric,
    sites: Vec<Site>,
    center: Vec<f64>,
    sweeps: f64,
    tv: f64,
}

impl Sweeps {
    fn new(matrix: Symmetric, center: Vec<f64>, tv: f64) -> Result<Self, Reason> {
        let n = matrix.dimension();
        let refusal = |why: String| Err(Reason::NotApplicable(Method::Gibbs, why));
        if !matrix.diagonal.iter().all(|entry| SCALES.contains(entry)) {
            return refusal(format!(
                "the diagonal of a scaled sparse form must lie between {} and {}",
                SCALES.start, SCALES.end
            ));
        }
        let influence = matrix.influence() * (1.0 + 1e-12);
        if influence >= 1.0 {
            return refusal(format!(
                "it has no proof for this sparse form, as Dobrushin's constant {} is not below 1",
                brief(influence)
            ));
        }
        let sites: Vec<Site> = matrix
            .diagonal
            .iter()
            .map(|&scale| Site { scale, decay: (-2.0 * scale).exp(), reach: reach::<f64>(scale) })
            .collect();
        // Given the others, a coordinate's mean distance from its center is at most a deviation and a half.
        let deviation = largest_variance(smallest(matrix.diagonal.iter().copied())).sqrt();
        let start = 0.5 + (deviation + 0.5) / (1.0 - influence);
        let sweeps = ((0.5 * tv / (n as f64 * start)).ln() / influence.ln()).ceil().max(1.0);
        let rounding = |j: usize| {
            allowance::single_site(
                sites[j].scale,
                matrix.links.entries(j).len(),
                (sites[j].reach as f64).max(start),
            )
        };
        let tv =
            n as f64 * (start * influence.powf(sweeps) + largest((0..n).map(rounding)) / (1.0 - influence));
        Ok(Self { matrix, sites, center, sweeps, tv })
    }
}

impl Drawer for Sweeps {
    fn draw(&self, count: usize, rng: &mut Generator, control: &Control) -> Result<Mat<f64>> {
        let mut points = Mat::zeros(self.center.len(), count);
        let mut weights = Vec::new();
        for point in 0..count {
            let gaps = points.col_as_slice_mut(point);
            gaps.iter_mut().zip(&self.center).for_each(|(gap, y)| *gap = -y);
            for _ in 0..self.sweeps as u64 {
                control.check()?;
                for (j, site) in self.sites.iter().enumerate() {
                    let center = self.center[j] - self.matrix.links.dot(j, gaps) / site.scale;
                    gaps[j] = site.draw(center, rng.random(), &mut weights) - self.center[j];
                }
            }
            gaps.iter_mut().zip(&self.center).for_each(|(gap, y)| *gap = (*gap + y).round());
        }
        Ok(points)
    }

    fn method(&self) -> Method {
        Method::Gibbs
    }

    fn cost(&self) -> f64 {
        let integers = self.sites.iter().map(|site| 2.0 * site.reach as f64).sum();
        self.sweeps * cost::site_sweep(self.sites.len(), self.matrix.links.count(), integers)
    }

    fn promise(&self) -> Promise {
        Promise::Proved(self.tv)
    }
}

/// For a sparse form. If the planner has a fallback, there is an offer only if it keeps to the tolerance.
pub fn offer(
    sum: &Sum,
    tv: f64,
    draws: f64,
    has_fallback: bool,
    control: &Control,
) -> Result<Option<Offer<Result<Design, Reason>>>> {
    let Some(form) = sum.lattice.sparse(control)?.filter(|_| control.options.method.allows(Method::Gibbs))
    else {
        return Ok(None);
    };
    let (center, whole) = sum.split_center()?;
    let sweeps = Sweeps::new(form.matrix.scaled(sum.scale.to_f64()), form.by_level(&center), tv);
    if has_fallback && !sweeps.as_ref().is_ok_and(|own| own.tv <= tv) {
        return Ok(None);
    }
    let sweeps = match sweeps {
        Ok(sweeps) if sweeps.cost() <= cost::MOST_DRAW => sweeps,
        Ok(sweeps) => {
            let reason =
                Reason::TooLong { task: "one draw", work: sweeps.cost(), remedy: Remedy::Looser("tv") };
            return Ok(Some(Offer::last_resort(Method::Gibbs, Err(reason))));
        }
        Err(reason) => return Ok(Some(Offer::last_resort(Method::Gibbs, Err(reason)))),
    };
    let work = draws * sweeps.cost();
    // No sweep moves a coordinate further than its reach beyond the neighbours' pull.
    let reach =
        largest(sweeps.sites.iter().map(|site| site.reach as f64 + 1.0)) / (1.0 - sweeps.matrix.influence());
    let block =
        BlockDrawer { members: form.order.clone(), shift: vec![0.0; center.len()], drawer: Arc::new(sweeps) };
    let design = Design::new(vec![block], Embedding::new(whole, Arc::default()), reach);
    Ok(Some(Offer::plan(Method::Gibbs, work, Trust::Proved, |_, _| Ok(Ok(design)))))
}
