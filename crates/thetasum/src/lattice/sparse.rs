//! A large form that is mostly zeros, with its sparse factor. It is not reduced.

use std::sync::Arc;

use super::{Definition, Lattice};
use crate::call::control::Control;
use crate::call::error::{Error, Result};
use crate::numeric::digits::rough;
use crate::numeric::sparse::factor::Factor;
use crate::numeric::sparse::{Ordering, Symmetric};
use crate::numeric::{largest, memory};

/// Below this dimension the dense methods are quick, and they can reduce the basis.
pub const LEAST_SPARSE: usize = 500;
/// A sparse form with no larger block is made dense wherever that might help.
const MOST_EAGER: usize = 2000;
/// A form is sparse if it has at most this part of all entries, and so has its factor.
const MOST_FILL: f64 = 0.05;
/// Several minutes of factoring, if no entry can be dropped.
const MOST_MULTIPLICATIONS: f64 = 3e11;
/// For each entry of a factor: its index and value, in the form's own, the look-ahead's and the walk's copy.
const FACTOR_BYTES: f64 = 36.0;
/// A form that needs this part of its diagonal added is not positive definite, whatever the rounding.
const CLEAR_DEFICIT: f64 = 1e-6;
/// Past this product of an entry of the diagonal with that of the inverse, doubles need a reduced basis.
const MOST_SKEW: f64 = 1e7;

/// All is in the order of the levels.
pub struct SparseForm {
    /// The coordinate at each level.
    pub order: Vec<usize>,
    pub matrix: Symmetric,
    pub factor: Factor,
    pub inverse_diagonal: Vec<f64>,
    /// The dimension of the largest orthogonal block.
    pub largest_block: usize,
}

/// The part of the diagonal below which a factor's entries are dropped. Those move a logarithm by about 1e-5.
pub fn negligible(n: usize) -> f64 {
    1e-6 / n as f64
}

impl Definition {
    fn symmetric(&self) -> Option<Symmetric> {
        let n = self.ambient_dimension();
        let most = (MOST_FILL * (n as f64).powi(2)) as usize;
        let matrix = match self {
            Self::SparseGram(matrix) => {
                Symmetric::new(n, matrix.triplets().map(|(i, j, entry)| (i, j, entry.to_f64())))
            }
            Self::Gram(matrix) => {
                let entries = || matrix.values().iter().enumerate().filter(|entry| *entry.1 != 0.0);
                entries()
                    .nth(most)
                    .is_none()
                    .then(|| Symmetric::new(n, entries().map(|(k, &entry)| (k / n, k % n, entry))))?
            }
            _ => return None,
        };
        matrix.diagonal.iter().all(|entry| (1e-100..1e100).contains(entry)).then_some(matrix)
    }
}

impl SparseForm {
    /// `None` where the dense methods should take the form.
    fn new(definition: &Definition, control: &Control) -> Result<Option<Self>> {
        let Some(given) = definition.symmetric() else { return Ok(None) };
        let n = given.dimension();
        let title = definition.title();
        let decline =
            |error: Error| if definition.require_buildable().is_ok() { Ok(None) } else { Err(error) };
        control.stage("factoring the sparse form", 0.0);
        let Some(Ordering { order, entries, multiplications }) = given.ordering() else { return Ok(None) };
        if entries > MOST_FILL * (n as f64).powi(2) || multiplications > MOST_MULTIPLICATIONS {
            let [size, entries] = [FACTOR_BYTES * entries / 1e9, entries].map(rough);
            return decline(Error::limit(format!(
                "the triangular factor of {title} would have {entries} entries and need {size} GB, which is past the limit"
            )));
        }
        memory::require(FACTOR_BYTES * entries, &format!("the triangular factor of {title}"))?;
        let matrix = given.reordered(&order);
        let shifted = |part: f64| {
            let shifts: Vec<f64> = matrix.diagonal.iter().map(|entry| part * entry).collect();
            Factor::new(&matrix, &shifts, negligible(n), control)
        };
        let singular =
            || Error::limit(format!("{title} is too near singular for a sparse factor in doubles"));
        let Some(factor) = shifted(0.0)? else {
            return match shifted(CLEAR_DEFICIT)? {
                Some(_) => decline(singular()),
                None => Err(Error::invalid(format!(
                    "{title} is not positive definite: it has a negative eigenvalue"
                ))),
            };
        };
        let inverse_diagonal = factor.inverse_diagonal(control)?;
        if !(0..n).all(|j| (0.0..MOST_SKEW).contains(&(matrix.diagonal[j] * inverse_diagonal[j]))) {
            return decline(singular());
        }
        let largest_block =
            largest(matrix.components(|_| true).iter().map(|block| block.len() as f64)) as usize;
        Ok(Some(Self { order, matrix, factor, inverse_diagonal, largest_block }))
    }

    /// A vector's entries in the order of the levels.
    pub fn by_level(&self, vector: &[f64]) -> Vec<f64> {
        self.order.iter().map(|&i| vector[i]).collect()
    }

    /// The way back.
    pub fn by_coordinate(&self, levels: &[f64]) -> Vec<f64> {
        let mut vector = vec![0.0; levels.len()];
        self.order.iter().zip(levels).for_each(|(&i, &entry)| vector[i] = entry);
        vector
    }
}

impl Lattice {
    /// Whether the form is sparse, and should be made dense only where nothing else serves.
    pub(crate) fn stays_sparse(&self, control: &Control) -> Result<bool> {
        let is_buildable = self.definition().require_buildable().is_ok();
        Ok(self.sparse(control)?.is_some_and(|form| !is_buildable || form.largest_block > MOST_EAGER))
    }

    /// The form, if it is large and sparse. It fails if that is not positive definite, or fits no method.
    pub(crate) fn sparse(&self, control: &Control) -> Result<Option<Arc<SparseForm>>> {
        if self.ambient_dimension() < LEAST_SPARSE {
            return Ok(None);
        }
        let build = || Ok(SparseForm::new(self.definition(), control)?.map(Arc::new));
        Ok(Option::clone(&*self.memo().get((), build)?))
    }
}
