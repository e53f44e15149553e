//! A positive definite form as triangular factors of itself and of its inverse.

use std::sync::Arc;

use faer::{Mat, MatRef};

use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::allowance::{Rounding, squared_condition};
use crate::numeric::graph::components;
use crate::numeric::wide::Wide;
use crate::numeric::{MODERATE, UNIT_ROUNDOFF, dense, largest};

/// The form `Uᵀ diag(gs_norms2) U`. U is unit upper triangular and holds the Gram-Schmidt coefficients.
#[derive(Clone)]
pub struct Triangular {
    pub upper: Arc<Mat<f64>>,
    pub gs_norms2: Vec<Wide>,
}

impl Triangular {
    pub fn new(upper: Mat<f64>, gs_norms2: Vec<Wide>) -> Self {
        Self { upper: Arc::new(upper), gs_norms2 }
    }

    /// Each diagonal entry of the form, over its GS norm.
    fn diagonal_ratios(&self) -> Vec<f64> {
        let unit = self.gs_norms2.first().copied().unwrap_or(Wide::ONE);
        let plain: Vec<f64> = self.gs_norms2.iter().map(|&gs_norm2| (gs_norm2 / unit).to_f64()).collect();
        let is_ordinary = plain.iter().all(|ratio| MODERATE.contains(ratio));
        let ratio = |i: usize| match &self.upper.col_as_slice(i)[..=i] {
            column if is_ordinary => {
                column.iter().zip(&plain).map(|(mu, gs_norm2)| gs_norm2 * mu * mu).sum::<f64>() / plain[i]
            }
            column => {
                (column.iter().zip(&self.gs_norms2).map(|(&mu, &gs_norm2)| gs_norm2 * mu * mu).sum::<Wide>()
                    / self.gs_norms2[i])
                    .to_f64()
            }
        };
        (0..plain.len()).map(ratio).collect()
    }

    /// The form's value at z.
    pub fn dist2(&self, z: &[Wide]) -> Wide {
        let level = |j: usize| (j..z.len()).map(|i| z[i] * self.upper[(j, i)]).sum::<Wide>();
        self.gs_norms2
            .iter()
            .enumerate()
            .map(|(j, &gs_norm2)| (gs_norm2, level(j)))
            .map(|(gs_norm2, t)| gs_norm2 * t * t)
            .sum()
    }

    pub fn largest_coefficient(&self) -> f64 {
        let n = self.gs_norms2.len();
        largest((0..n).flat_map(|i| &self.upper.col_as_slice(i)[..i]).map(|mu| mu.abs())).max(0.0)
    }

    /// Whether the basis is size-reduced and meets Lovász's condition with `delta`.
    pub fn is_reduced(&self, delta: f64) -> bool {
        let holds =
            |i: usize| self.gs_norms2[i] >= self.gs_norms2[i - 1] * (delta - self.upper[(i - 1, i)].powi(2));
        (1..self.gs_norms2.len()).all(holds) && self.largest_coefficient() <= 0.52
    }
}

#[derive(Clone)]
pub struct Form {
    pub primal: Triangular,
    /// The inverse form with its coordinates reversed, so that it is upper triangular too.
    pub dual: Triangular,
    /// The largest `G_ii (G⁻¹)_ii`: 1 for an orthogonal basis, and blind to the lengths of the vectors.
    pub skew: f64,
    pub rounding: Rounding,
}

impl Form {
    /// `precise` says that the factor is right to the last bit.
    pub fn new(primal: Triangular, precise: bool, control: &Control) -> Result<Self> {
        let n = primal.gs_norms2.len();
        let mut upper = dense::invert_unit_upper(primal.upper.as_dyn(), control)?;
        let condition = squared_condition(&primal.upper, &upper, &primal.gs_norms2);
        // Mirror in the antidiagonal: reverse the coordinates and transpose.
        dense::for_pairs(n, |row, column| {
            if row + column < n - 1 {
                let here = (row, column);
                let there = (n - 1 - column, n - 1 - row);
                (upper[here], upper[there]) = (upper[there], upper[here]);
            }
        });
        let dual = Triangular::new(
            upper,
            primal.gs_norms2.iter().rev().map(|&gs_norm2| Wide::ONE / gs_norm2).collect(),
        );
        let products = primal.diagonal_ratios().into_iter().zip(dual.diagonal_ratios().into_iter().rev());
        let skews: Vec<f64> = products.map(|(a, b)| (a * b).min(f64::MAX)).collect();
        let rounding = Rounding::new(&skews, condition, precise);
        Ok(Self { primal, dual, skew: largest(skews), rounding })
    }

    /// Factors `unit * gram` in doubles; `None` if a GS norm is not positive.
    pub fn factor(gram: Mat<f64>, unit: Wide, control: &Control) -> Result<Option<Self>> {
        let Some((upper, gs_norms2)) = dense::factor(gram, control)? else { return Ok(None) };
        let gs_norms2 = gs_norms2.into_iter().map(|gs_norm2| unit * gs_norm2).collect();
        Self::new(Triangular::new(upper, gs_norms2), false, control).map(Some)
    }

    /// Half the inverse form, with its coordinates reversed: the form of a covariance.
    pub fn into_precision(mut self) -> Self {
        std::mem::swap(&mut self.primal, &mut self.dual);
        self.primal.gs_norms2.iter_mut().for_each(|gs_norm2| *gs_norm2 = gs_norm2.shifted(-1.0));
        self.dual.gs_norms2.iter_mut().for_each(|gs_norm2| *gs_norm2 = gs_norm2.shifted(1.0));
        self
    }

    /// The form of the first `size` basis vectors.
    pub fn leading(&self, size: usize, control: &Control) -> Result<Self> {
        let upper = self.primal.upper.submatrix(0, 0, size, size).to_owned();
        Self::new(
            Triangular::new(upper, self.primal.gs_norms2[..size].to_vec()),
            self.rounding.is_precise,
            control,
        )
    }

    pub fn dimension(&self) -> usize {
        self.primal.gs_norms2.len()
    }

    /// Whether a factorisation in doubles has lost too little to be worth repeating in higher precision.
    pub fn is_accurate(&self) -> bool {
        let most_skew = match self.dimension() {
            0..=128 => 8.0,
            129..=400 => 1e3,
            _ => 1e8,
        };
        self.skew <= most_skew
    }

    /// Whether LLL has nothing worthwhile to add. A large form that is nearly orthogonal is left alone:
    /// sorting its GS norms would take many swaps and gain nothing.
    pub fn needs_no_reduction(&self) -> bool {
        let n = self.dimension();
        self.primal.is_reduced(lovasz_delta(n))
            || (n > 64 && self.skew <= 4.0 && self.primal.largest_coefficient() < 0.8)
    }
}

/// The δ of LLL. High dimensions get a weaker one, which needs far fewer swaps.
pub fn lovasz_delta(dimension: usize) -> f64 {
    if dimension <= 256 { 0.99 } else { 0.8 }
}

/// Coordinates that are orthogonal to all others, with their form.
#[derive(Clone)]
pub struct Block {
    /// The coordinate of the reduced basis at each level of the form.
    pub members: Vec<usize>,
    pub form: Form,
}

impl Block {
    /// This block's entries of a vector of coefficients, by level.
    pub fn pick(&self, coefficients: &[f64]) -> Vec<f64> {
        self.members.iter().map(|&i| coefficients[i]).collect()
    }

    /// Writes this block's entries, given by level, into a vector of coefficients.
    pub fn scatter(&self, levels: &[f64], coefficients: &mut [f64]) {
        self.members.iter().zip(levels).for_each(|(&i, &x)| coefficients[i] = x);
    }
}

/// Splits `unit * gram` into blocks and factors each in doubles; `None` if that fails. Couplings as small as
/// rounding errors are dropped, and enter the blocks' allowances. If `gram` holds rounded inner products,
/// `vectors` has those vectors as rows.
pub fn factor_blocks(
    gram: Mat<f64>,
    unit: Wide,
    vectors: Option<MatRef<'_, f64>>,
    control: &Control,
) -> Result<Option<Vec<Block>>> {
    const NEGLIGIBLE: f64 = 4.0 * UNIT_ROUNDOFF;
    let n = gram.nrows();
    // A diagonal that spans more than this would push products out of a double's range.
    if !(0..n).all(|i| MODERATE.contains(&gram[(i, i)])) {
        return Ok(None);
    }
    let diagonal: Vec<f64> = (0..n).map(|i| gram[(i, i)]).collect();
    let mut groups = components(n, |i, j| gram[(i, j)].abs() > NEGLIGIBLE * diagonal[i].min(diagonal[j]));
    if groups.len() == 1 {
        let members = groups.swap_remove(0);
        return Ok(Form::factor(gram, unit, control)?.map(|form| vec![Block { members, form }]));
    }
    // A product that was rounded to zero may hide a coupling.
    let sizes = vectors.map(|rows| Mat::from_fn(rows.nrows(), rows.ncols(), |i, j| rows[(i, j)].abs()));
    let hidden = sizes.map(|rows| dense::product(rows.as_ref(), rows.transpose(), control)).transpose()?;
    let roots: Vec<f64> = diagonal.iter().map(|entry| entry.sqrt()).collect();
    let block = |members: Vec<usize>| {
        let dropped = |&i: &usize| {
            let entry = |j: usize| {
                gram[(j, i)].abs() + hidden.as_ref().map_or(0.0, |sizes| NEGLIGIBLE * sizes[(j, i)])
            };
            (0..n).filter(|j| members.binary_search(j).is_err()).map(|j| entry(j) / roots[j]).sum::<f64>()
                / roots[i]
        };
        let part = Mat::from_fn(members.len(), members.len(), |i, j| gram[(members[i], members[j])]);
        let Some(mut form) = Form::factor(part, unit, control)? else { return Ok(None) };
        form.rounding.coupling = largest(members.iter().map(dropped));
        Ok(Some(Block { members, form }))
    };
    groups.into_iter().map(block).collect()
}
