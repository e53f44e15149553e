//! The checks on a definition that need no factorisation.

use super::Definition;
use super::named::Named;
use crate::call::error::{Error, Result};
use crate::numeric::matrix::Matrix;
use crate::numeric::number::Number;
use crate::numeric::print;
use crate::numeric::wide::Wide;
use crate::numeric::{dense, memory};

/// The largest dimension for which a dense form is built.
const MOST_DENSE: usize = 16_384;

/// The largest dimension for which a basis is built from equations or a name.
const MOST_BUILT: usize = 5_000;

/// The largest `|M_ij - M_ji| / sqrt(M_ii M_jj)` that is put down to rounding or printing.
pub const MOST_ASYMMETRY: f64 = 5e-4;

/// A filter rounds all entries of a covariance at the size of the largest, or of one cycle before it was held. Beside
/// the tiny variances of held ambiguities, that noise may be this large a part.
const FILTER_NOISE: f64 = 1e-13;
const MOST_NOISY_ASYMMETRY: f64 = 0.2;

/// The memory that each row and each entry of a sparse form takes before it is factored.
const SPARSE_BYTES: f64 = 60.0;

type Visit<'a> = &'a mut dyn FnMut(usize, usize);

impl Definition {
    /// Whether a reduced basis is within the limits, or only the methods that need none can run.
    pub(crate) fn require_buildable(&self) -> Result<()> {
        let n = self.ambient_dimension().max(self.matrix().map_or(0, Matrix::rows));
        let (n, most) = match self {
            Self::Basis(rows) => (rows.rows(), MOST_DENSE),
            Self::Kernel(..) | Self::Named(_) => (self.ambient_dimension(), MOST_BUILT),
            Self::Factor(..) | Self::DiagonalFactor(..) => (self.ambient_dimension(), MOST_DENSE),
            _ => (n, MOST_DENSE),
        };
        if n > most {
            let other_way = match self {
                Self::SparseGram(_) => {
                    "; a sparse form does without one for a plain sum, and for other questions if its graph is thin enough for the method transfer"
                }
                _ => "",
            };
            return Err(Error::limit(format!(
                "this needs a dense basis, and dimension {n} is past the limit of {most}{other_way}"
            )));
        }
        Ok(())
    }

    /// Fails unless there is room for this many square matrices of doubles, of the size of the basis.
    pub(crate) fn require_memory(&self, matrices: f64) -> Result<()> {
        let rows = if let Self::Basis(rows) = self { rows.rows() } else { self.ambient_dimension() };
        let entries = rows as f64 * rows.max(self.ambient_dimension()) as f64;
        memory::require(8.0 * matrices * entries, &format!("a dense basis of dimension {rows}"))
    }

    /// Refuses what is plainly invalid, and returns the asymmetry that will be averaged away.
    pub(crate) fn validate(&self) -> Result<f64> {
        let title = self.title();
        if let Some(matrix) = self.matrix() {
            if matrix.values().is_empty() {
                return Err(Error::invalid(format!("{title} is empty")));
            }
            matrix.require_real(title)?;
        }
        match self {
            Self::Gram(matrix) | Self::Covariance(matrix) => return self.validate_dense(matrix),
            Self::SparseGram(matrix) => {
                let n = matrix.dimension();
                memory::require(SPARSE_BYTES * (n + matrix.triplets().len()) as f64, "the sparse form")?;
                let links = matrix.triplets().filter(|(i, j, _)| i != j);
                let pairs = |visit: Visit<'_>| links.for_each(|(i, j, _)| visit(i.min(j), i.max(j)));
                return self.validate_form(n, |i, j| matrix.at(i, j), pairs);
            }
            Self::DiagonalFactor(factor, diagonal) => {
                diagonal.require_length("the diagonal", factor.columns())?;
                diagonal.require_real("the diagonal")?;
                (0..factor.columns())
                    .try_for_each(|j| self.diagonal(j).positive("the diagonal").map(drop))?;
            }
            Self::Factor(_, diagonal) => drop(diagonal.positive("the diagonal")?),
            Self::Kernel(matrix, Some(modulus)) => {
                if !modulus.is_integer() || modulus.to_f64() < 1.0 {
                    let modulus = modulus.brief();
                    return Err(Error::invalid(format!(
                        "the modulus must be a positive integer, but it is {modulus}"
                    )));
                }
                if !matrix.is_integer() {
                    return Err(Error::invalid(format!("with a modulus, {title} must hold integers only")));
                }
            }
            Self::Kernel(matrix, None) if !matrix.is_exact() => {
                return Err(Error::invalid(format!(
                    "{title} must hold integers or exact fractions, not rounded values"
                )));
            }
            Self::Named(name) => drop(name.parse::<Named>()?),
            _ => {}
        }
        Ok(0.0)
    }

    fn validate_dense(&self, matrix: &Matrix) -> Result<f64> {
        let title = self.title();
        let n = matrix.rows();
        let columns = matrix.columns();
        if n != columns {
            return Err(Error::invalid(format!(
                "{title} must be square, but it is {n} x {columns}; if its rows are basis vectors, use `from_basis`"
            )));
        }
        self.require_buildable()?;
        let values = matrix.values();
        let pairs = |visit: Visit<'_>| {
            dense::for_pairs(n, |i, j| {
                if values[i * n + j] != values[j * n + i] || matrix.exceeds_doubles() {
                    visit(i, j);
                }
            });
        };
        self.validate_form(n, |i, j| matrix.at(i, j), pairs)
    }

    /// `pairs` visits the places whose entry may differ from its mirror image.
    fn validate_form(
        &self,
        n: usize,
        at: impl Fn(usize, usize) -> Number,
        pairs: impl FnOnce(Visit<'_>),
    ) -> Result<f64> {
        let title = self.title();
        let wide = |i: usize, j: usize| at(i, j).to_wide();
        let roots: Vec<Wide> = (0..n).map(|i| wide(i, i).abs().sqrt()).collect();
        let largest = roots.iter().fold(Wide::ONE, |all, &root| all.max(root * root));
        let noise = if self.is_covariance() { largest * FILTER_NOISE } else { Wide::ZERO };
        let mut asymmetry = 0.0f64;
        let mut worst = (0.0, 0, 0);
        pairs(&mut |i, j| {
            let gap = (wide(i, j) - wide(j, i)).abs();
            let relative = if gap.is_zero() { 0.0 } else { (gap / (roots[i] * roots[j])).to_f64() };
            asymmetry = asymmetry.max(relative);
            if relative > worst.0 && !(gap <= noise && relative <= MOST_NOISY_ASYMMETRY) {
                worst = (relative, i, j);
            }
        });
        let (unexplained, i, j) = worst;
        if unexplained > MOST_ASYMMETRY {
            let above = at(i, j).brief();
            let below = at(j, i).brief();
            let i = i + 1;
            let j = j + 1;
            return Err(Error::invalid(format!(
                "{title} is not symmetric: entry ({i}, {j}) is {above} but entry ({j}, {i}) is {below}; \
                 if its rows are basis vectors, use `from_basis`"
            )));
        }
        match (0..n).find(|&i| wide(i, i) <= Wide::ZERO) {
            Some(i) => Err(Error::invalid(format!(
                "{title} is not positive definite: diagonal entry {} is {}",
                i + 1,
                print::brief(wide(i, i))
            ))),
            None => Ok(asymmetry),
        }
    }
}
