//! A large form that is mostly zeros, with its sparse factor. It is not reduced.

use std::sync::Arc;

use super::{Definition, Lattice};
use crate::call::control::Control;
use crate::call::error::{Error, Result};
use crate::numeric::print::rough;
use crate::numeric::sparse::factor::Factor;
use crate::numeric::sparse::{Ordering, Symmetric, by_coordinate};
use crate::numeric::{MODERATE, largest, memory};

/// Below this dimension the dense methods are quick, and they can reduce the basis.
pub const LEAST_SPARSE: usize = 500;
/// A form is sparse if it has at most this part of all entries, and so has its factor.
const MOST_FILL: f64 = 0.05;
/// Several minutes of factoring, if no entry can be dropped.
const MOST_MULTIPLICATIONS: f64 = 3e11;
/// For each entry of a factor: its index and value, in the form's own, the look-ahead's and the walk's copy.
const FACTOR_BYTES: f64 = 36.0;
/// A front's rows may be this many times the mean row of minimum degree. On grids, it needs a third of the paths or
/// fewer.
const MOST_FRONT_FILL: f64 = 3.0;
/// Past this length of a row, a path costs over twice the least, and the front loses what it gains.
const LONGEST_FRONT_ROW: f64 = 64.0;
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
            Self::SparseGram(matrix) => Symmetric::of(matrix),
            Self::Gram(matrix) => {
                let entries = || matrix.values().iter().enumerate().filter(|entry| *entry.1 != 0.0);
                entries()
                    .nth(most)
                    .is_none()
                    .then(|| Symmetric::new(n, entries().map(|(k, &entry)| (k / n, k % n, entry))))?
            }
            _ => return None,
        };
        matrix.diagonal.iter().all(|entry| MODERATE.contains(entry)).then_some(matrix)
    }
}

/// A form with its factor, in one order of the levels.
struct Factored {
    order: Vec<usize>,
    matrix: Symmetric,
    factor: Factor,
}

impl Factored {
    /// The factor is that of the form with the part `shift` of its diagonal added.
    fn new(
        given: &Symmetric,
        order: Vec<usize>,
        shift: f64,
        longest_row: usize,
        control: &Control,
    ) -> Result<Option<Self>> {
        let matrix = given.reordered(&order);
        let shifts: Vec<f64> = matrix.diagonal.iter().map(|entry| shift * entry).collect();
        let factor =
            Factor::with_short_rows(&matrix, &shifts, negligible(order.len()), longest_row, control)?;
        Ok(factor.map(|factor| Self { order, matrix, factor }))
    }

    /// The order in which a path crosses the form as one front, unless its factor fills in.
    ///
    /// Minimum degree, whose factor has `least_entries`, leaves many coordinates until all their neighbours are
    /// chosen. A group that moves together is then met only if its whole rim moves by chance, which gives the
    /// weights a heavy tail. A front enters such a group one neighbour at a time.
    fn along_front(given: &Symmetric, least_entries: f64, control: &Control) -> Result<Option<Self>> {
        let mean_row = least_entries / given.dimension() as f64;
        let longest_row = (MOST_FRONT_FILL * mean_row).min(LONGEST_FRONT_ROW).ceil() as usize;
        Self::new(given, given.front_order(false), 0.0, longest_row, control)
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
        let singular =
            || Error::limit(format!("{title} is too near singular for a sparse factor in doubles"));
        let factored = match Factored::along_front(&given, entries, control)? {
            None => Factored::new(&given, order.clone(), 0.0, usize::MAX, control)?,
            found => found,
        };
        let Some(Factored { order, matrix, factor }) = factored else {
            return match Factored::new(&given, order, CLEAR_DEFICIT, usize::MAX, control)? {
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
        by_coordinate(&self.order, levels.iter().copied())
    }
}

impl Lattice {
    /// The form, if it is large and sparse. It fails if that is not positive definite, or fits no method.
    pub(crate) fn sparse(&self, control: &Control) -> Result<Option<Arc<SparseForm>>> {
        if self.ambient_dimension() < LEAST_SPARSE {
            return Ok(None);
        }
        let build = || Ok(SparseForm::new(self.definition(), control)?.map(Arc::new));
        Ok(Option::clone(&*self.memo().get((), build)?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A square grid with links of -1, whose sites are numbered out of order.
    fn grid(side: usize, diagonal: f64) -> Symmetric {
        let n = side * side;
        let site = move |k: usize| (7919 * k + n / 3) % n;
        let entries = (0..n).flat_map(|k| {
            let across = (k % side > 0).then(|| (site(k), site(k - 1), -2.0));
            let along = (k >= side).then(|| (site(k), site(k - side), -2.0));
            [Some((site(k), site(k), diagonal)), across, along].into_iter().flatten()
        });
        Symmetric::new(n, entries)
    }

    fn front(form: &Symmetric) -> Option<Factored> {
        Factored::along_front(form, form.ordering().unwrap().entries, &Control::default()).unwrap()
    }

    /// The most neighbours that a path has chosen before a level.
    fn most_chosen(matrix: &Symmetric) -> Option<usize> {
        (0..matrix.dimension()).map(|j| matrix.links.entries(j).filter(|link| link.0 > j).count()).max()
    }

    #[test]
    fn a_front_meets_each_site_of_a_grid_from_two_sides() {
        let form = grid(100, 5.0);
        assert_eq!(most_chosen(&front(&form).unwrap().matrix), Some(2));
        assert_eq!(most_chosen(&form.reordered(&form.ordering().unwrap().order)), Some(4));
    }

    #[test]
    fn long_correlations_leave_no_room_for_a_front() {
        assert!(front(&grid(100, 4.001)).is_none());
    }
}
