//! The mean less the center, and the gradient of log Θ in the center, which is twice the scaled form times that.
//!
//! Both are found before the map to the user's coordinates. There a far center would round the first away, and a
//! form that is nearly singular would cancel in the second.

use super::InSpace;
use crate::lattice::embed::Embedding;
use crate::lattice::form::Block;
use crate::lattice::reduced::{Frame, Reduced};
use crate::numeric::interval::Measured;
use crate::numeric::wide::Wide;
use crate::numeric::{UNIT_ROUNDOFF, allowance};
use crate::problem::Sum;

#[derive(Clone)]
pub struct Pull {
    pub gaps: Vec<Measured>,
    pub slopes: Vec<Measured>,
}

/// A number of any size, and a bound on its error.
type Term = (Wide, Wide);

fn measured((value, error): Term) -> Measured {
    Measured::new(value.to_f64(), (error + value.abs() * allowance::distance(0)).to_upper_bound())
}

/// `Σ factor term`, in which each product may be off by the part `rounding`.
fn combined(terms: impl Iterator<Item = (Wide, Term)>, rounding: f64) -> Term {
    terms.fold((Wide::ZERO, Wide::ZERO), |(sum, total), (factor, (value, error))| {
        (sum + factor * value, total + factor.abs() * (error + value.abs() * rounding))
    })
}

/// `UᵀDU gaps`, by level.
fn times_form(block: &Block, gaps: &[Measured]) -> Vec<Term> {
    let form = &block.form.primal;
    let n = block.members.len();
    let rounding = block.form.rounding.relative() + allowance::distance(n);
    let gap = |i: usize| (gaps[block.members[i]].value.into(), gaps[block.members[i]].error.into());
    let level =
        |j: usize| combined((j..n).map(|i| (form.gs_norms2[j] * form.upper[(j, i)], gap(i))), rounding);
    let levels: Vec<Term> = (0..n).map(level).collect();
    (0..n).map(|i| combined((0..=i).map(|j| (form.upper[(j, i)].into(), levels[j])), rounding)).collect()
}

fn mapped(gaps: &[Measured], embedding: &Embedding) -> Vec<Measured> {
    let values: Vec<f64> = gaps.iter().map(|gap| gap.value).collect();
    let error = |gap: &Measured| gap.error + allowance::embedded(gaps.len(), gap.value.abs());
    let errors = embedding.spreads(&Vec::from_iter(gaps.iter().map(error)));
    let images = embedding.directions(faer::ColRef::from_slice(&values).as_mat());
    images.col_as_slice(0).iter().zip(errors).map(|(&value, error)| Measured::new(value, error)).collect()
}

impl Pull {
    /// In space, where the form is the identity.
    fn round(gaps: Vec<Measured>, scale: Wide) -> Self {
        let slope = |gap: &Measured| measured((scale * 2.0 * gap.value, scale * 2.0 * gap.error));
        Self { slopes: gaps.iter().map(slope).collect(), gaps }
    }

    /// From the gaps of the coefficients of a lattice in space. `None` unless those span the space.
    pub fn in_space(gaps: &[Measured], embedding: &Embedding, scale: Wide) -> Option<Self> {
        (gaps.len() == embedding.dimension()).then(|| Self::round(mapped(gaps, embedding), scale))
    }

    /// From the gaps of the coefficients in a reduced basis.
    pub fn in_basis(
        gaps: &[Measured],
        reduced: &Reduced,
        embedding: &Embedding,
        scale: Wide,
    ) -> Option<Self> {
        let dual_rows = match &reduced.frame {
            Frame::Space { .. } => return Self::in_space(gaps, embedding, scale),
            Frame::Coefficients { dual_rows, .. } => Some(dual_rows),
            Frame::Identity => None,
        };
        let n = gaps.len();
        // A dropped coupling is at most its share of the geometric mean of two diagonal entries.
        let mut lengths = vec![Wide::ZERO; n];
        let mut slopes = vec![(Wide::ZERO, Wide::ZERO); n];
        for block in &reduced.blocks {
            let form = &block.form.primal;
            for (i, (&member, slope)) in block.members.iter().zip(times_form(block, gaps)).enumerate() {
                slopes[member] = slope;
                lengths[member] =
                    (0..=i).map(|j| form.gs_norms2[j] * form.upper[(j, i)].powi(2)).sum::<Wide>().sqrt();
            }
        }
        let longest = lengths
            .iter()
            .zip(gaps)
            .map(|(&length, gap)| length * gap.value.abs())
            .fold(Wide::ZERO, Wide::max);
        for (slope, &length) in slopes.iter_mut().zip(&lengths) {
            *slope = (slope.0 * scale * 2.0, (slope.1 + length * longest * reduced.coupling()) * scale * 2.0);
        }
        let slope = |j: usize| match dual_rows {
            Some(dual) => {
                combined((0..n).map(|i| (Wide::from(&dual.rows[i][j]), slopes[i])), allowance::distance(n))
            }
            None => slopes[j],
        };
        Some(Self { gaps: mapped(gaps, embedding), slopes: (0..n).map(slope).map(measured).collect() })
    }
}

impl InSpace {
    /// For a sum without an image.
    pub fn pull(&self, sum: &Sum) -> Pull {
        let gap = |j: usize| {
            let center = sum.center.as_ref().map_or(0.0, |center| center.values()[j]);
            Measured::new(self.mean[j] - center, self.mean_errors[j] + 2.0 * UNIT_ROUNDOFF * center.abs())
        };
        self.pull.clone().unwrap_or_else(|| Pull::round((0..self.mean.len()).map(gap).collect(), sum.scale))
    }
}
