//! A covariance in a reduced basis, whose combinations of the integers are nearly uncorrelated (Teunissen, 1995).

use faer::Mat;

use super::light::{Light, THOROUGH};
use super::reduced::Frame;
use super::{Definition, Lattice};
use crate::call::control::Control;
use crate::call::error::{Error, Result};
use crate::numeric::integer::Integers;
use crate::numeric::matrix::Matrix;
use crate::numeric::simd::dispatch;
use crate::numeric::{MODERATE, allowance};

/// Machine numbers serve if they leave a squared distance this sure.
const MOST_ROUNDING: f64 = 1e-6;
/// Larger entries of a transform would leave a product with the center few digits.
const MOST_BITS: usize = 30;

/// The combinations are in the order in which they are fixed, which is about that of their variances.
pub struct Decorrelated {
    /// The combinations in rows, and the inverse of that matrix.
    pub transform: Mat<f64>,
    pub inverse: Mat<f64>,
    /// The unit lower triangular matrix that takes the combinations to what each adds to those before it.
    pub whitening: Mat<f64>,
    /// The variance of each combination, given those before it.
    pub variances: Vec<f64>,
    /// The allowance for the relative error of a squared distance.
    pub rounding: f64,
}

impl Decorrelated {
    /// For a symmetric matrix of doubles, which may be empty.
    pub fn new(covariance: Matrix, control: &Control) -> Result<Self> {
        if covariance.rows() == 0 {
            let [transform, inverse, whitening] = [(); 3].map(|()| Mat::new());
            return Ok(Self { transform, inverse, whitening, variances: Vec::new(), rounding: 0.0 });
        }
        if let Some(light) = Light::new(covariance.values(), covariance.rows(), THOROUGH, control)?
            && let Some(own) =
                dispatch!(simd => light.whitened(simd)).filter(|own| own.rounding <= MOST_ROUNDING)
        {
            return Ok(Self {
                transform: light.columns.view().transpose().to_owned(),
                inverse: light.dual_rows.view().transpose().to_owned(),
                whitening: own.whitening.view().to_owned(),
                variances: own.gs_norms2,
                rounding: own.rounding,
            });
        }
        Self::exactly(covariance, control)
    }

    fn exactly(covariance: Matrix, control: &Control) -> Result<Self> {
        let n = covariance.rows();
        let reduced = Lattice::new(Definition::Covariance(covariance))?.reduced(control)?;
        let block = reduced.merged(control)?;
        let identity = Integers::identity(n);
        let (rows, dual_rows) = match &reduced.frame {
            Frame::Coefficients { rows, dual_rows } => (rows, dual_rows),
            _ => (&identity, &identity),
        };
        let form = &block.form.primal;
        let variances = Vec::from_iter(form.gs_norms2.iter().rev().map(|gs_norm2| 0.5 / gs_norm2.to_f64()));
        if rows.bits().max(dual_rows.bits()) > MOST_BITS
            || !variances.iter().all(|own| MODERATE.contains(own))
        {
            return Err(Error::limit(
                "the covariance is too near singular, or too far from 1 in size, for a fix in doubles",
            ));
        }
        let [rows, dual_rows] = [rows, dual_rows].map(|own| own.to_floats(0.0));
        let member = |j: usize| block.members[n - 1 - j];
        Ok(Self {
            transform: Mat::from_fn(n, n, |j, i| dual_rows[(member(j), i)]),
            inverse: Mat::from_fn(n, n, |i, j| rows[(member(j), i)]),
            whitening: form.upper.as_dyn().reverse_rows_and_cols().to_owned(),
            variances,
            rounding: block.form.rounding.relative() + allowance::distance(n),
        })
    }
}
