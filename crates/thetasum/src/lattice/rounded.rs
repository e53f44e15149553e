//! Recognises a basis of doubles that is an integer matrix with a real factor, for all columns or for each.

use dashu_ratio::RBig;
use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, MatRef};

use super::definition::transposed_in_range;
use super::reduce::dependent_row;
use crate::numeric::integer::{Integers, common_denominator};
use crate::numeric::matrix::Matrix;
use crate::numeric::per_axis::PerAxis;
use crate::numeric::{UNIT_ROUNDOFF, largest, smallest};

/// An entry may be off by this part of the largest in its column, which allows for a short sum of products.
const NOISE: f64 = 64.0 * UNIT_ROUNDOFF;
/// The most steps in an entry. Two unrelated doubles pass for such multiples about once in ten million tries.
const MOST_STEPS: u32 = 1 << 12;

/// The basis is about `whole diag(steps)`.
pub struct Multiple {
    pub whole: Mat<f64>,
    pub steps: PerAxis<f64>,
}

/// The greatest number of which all entries are multiples.
fn common_step(entries: impl Iterator<Item = f64> + Clone) -> Option<f64> {
    let top = largest(entries.clone().map(f64::abs));
    if top == 0.0 {
        return Some(1.0);
    }
    let steps = f64::from(common_denominator(entries.clone().map(|entry| entry / top), NOISE, MOST_STEPS)?);
    // The least entry is often the step itself, with no rounding.
    let least = smallest(entries.map(f64::abs).filter(|&size| size > 0.5 * top / steps));
    Some(least / (least / top * steps).round()).filter(|step| step.is_normal())
}

impl Multiple {
    /// A matrix with no such structure fails within the first few entries.
    pub fn of(basis: &Matrix) -> Option<Self> {
        let view: MatRef<'_, f64> = basis.view();
        let own: Vec<f64> = (0..view.ncols())
            .map(|j| common_step((0..view.nrows()).map(|i| view[(i, j)])))
            .collect::<Option<_>>()?;
        let steps = common_step(basis.values().iter().copied())
            .map_or_else(|| own.into_iter().collect(), PerAxis::all);
        Some(Self {
            whole: Mat::from_fn(view.nrows(), view.ncols(), |i, j| (view[(i, j)] / steps[j]).round()),
            steps,
        })
    }

    pub fn integers(&self) -> Integers {
        Integers::from_floats(self.whole.as_ref())
    }

    pub fn exact_steps(&self) -> PerAxis<RBig> {
        self.steps.map(|&step| RBig::try_from(step).unwrap_or(RBig::ONE))
    }

    /// The part by which a length in the lattice of `basis` may differ. Dependent doubles generate no lattice, so they
    /// stand for this one. Otherwise `basis = K D (I + Δ)`, and it is a bound on `‖Δ‖`.
    pub fn slack(&self, basis: &Matrix) -> Option<f64> {
        let n = basis.columns();
        if first_dependent_row(basis).is_some() {
            return Some(0.0);
        } else if basis.rows() != n {
            return None;
        }
        let view = basis.view();
        let miss = |i: usize, j: usize| self.whole[(i, j)].mul_add(-self.steps[j], view[(i, j)]);
        let inverse = self.whole.partial_piv_lu().inverse();
        let change = &inverse * Mat::from_fn(n, n, miss);
        let norm = Mat::from_fn(n, n, |i, j| change[(i, j)] / self.steps[i]).norm_l2();
        let spread =
            largest(self.steps.values().iter().copied()) / smallest(self.steps.values().iter().copied());
        // The inverse is right to this part, and entries that are no doubles are off by their blur.
        let condition = inverse.norm_l2() * self.whole.norm_l2();
        let blur = if basis.exceeds_doubles() { condition * spread * UNIT_ROUNDOFF } else { 0.0 };
        (condition * spread < 1e12).then_some(1.01 * norm + blur + UNIT_ROUNDOFF)
    }
}

/// The first row that lies in the span of those before it, to within rounding.
pub fn first_dependent_row(basis: &Matrix) -> Option<usize> {
    dependent_row(&transposed_in_range(basis).0.transpose().to_owned())
}
