//! A form whose graph is thin: in some order of the coordinates, each row of its factor has few entries. It is not
//! reduced.

use std::sync::Arc;

use faer::{Mat, MatRef};

use super::{Definition, Lattice};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::numeric::sparse::factor::Factor;
use crate::numeric::sparse::{Symmetric, by_coordinate};
use crate::numeric::wide::Wide;
use crate::numeric::{MODERATE, UNIT_ROUNDOFF, dense, largest};

/// With more neighbours, even a table of two values for each is slow.
pub const MOST_WIDTH: usize = 20;
/// An entry of a dense matrix below this part of the diagonal is taken for the rounding of an inverse.
const NO_LINK: f64 = 1e-12;
/// Past this part, what was dropped would leave fewer digits than other methods give.
const MOST_SLACK: f64 = 1e-8;
/// Orders are compared as if each coordinate took this many values.
const TYPICAL_VALUES: f64 = 9.0;

/// All is in the order of the levels, which are summed out from the first.
pub struct ThinForm {
    /// The coordinate at each level.
    pub order: Vec<usize>,
    /// The form is `unit` times this.
    pub matrix: Symmetric,
    pub unit: Wide,
    /// With every entry that the graph allows. A level's row holds its front: the later levels that its table is over.
    pub factor: Factor,
    /// The most levels in a front.
    pub width: usize,
    /// The true form is within this part of it, and differs from that by rows of this size over a unit diagonal.
    pub slack: f64,
    pub dropped: f64,
    /// The levels whose front starts with each level, one list after another.
    children: Vec<u32>,
    first_child: Vec<usize>,
}

/// A form in the user's order, with the fields of [`ThinForm`].
struct Links {
    matrix: Symmetric,
    unit: Wide,
    slack: f64,
    dropped: f64,
}

impl Links {
    /// `None` as soon as there are too many for a thin graph.
    fn of_dense(form: MatRef<'_, f64>, unit: Wide) -> Option<Self> {
        let n = form.nrows();
        let inverse_roots = Vec::from_iter((0..n).map(|j| 1.0 / form[(j, j)].sqrt()));
        let mut dropped = vec![0.0; n];
        let mut entries = Vec::new();
        for j in 0..n {
            for (i, &entry) in form.col(j).iter().enumerate().filter(|entry| *entry.1 != 0.0) {
                let size = entry.abs() * inverse_roots[i] * inverse_roots[j];
                if size < NO_LINK {
                    [i, j].into_iter().for_each(|row| dropped[row] += size / 2.0);
                } else {
                    entries.push((i, j, entry));
                }
            }
            (entries.len() <= (2 * MOST_WIDTH + 1) * n).then_some(())?;
        }
        let matrix = Symmetric::new(n, entries.into_iter());
        Some(Self { matrix, unit, slack: 0.0, dropped: largest(dropped) })
    }

    /// Only a sparse factor is worth its product.
    fn of_factor(definition: &Definition, rows: MatRef<'_, f64>, control: &Control) -> Result<Option<Self>> {
        let most_filled = |view: MatRef<'_, f64>| {
            largest(view.row_iter().map(|row| row.iter().filter(|&&entry| entry != 0.0).count() as f64))
        };
        let in_row = most_filled(rows);
        if in_row > (MOST_WIDTH + 1) as f64 || definition.require_buildable().is_err() {
            return Ok(None);
        }
        let (form, unit) = definition.float_gram(control)?;
        // An entry adds up the products of two columns, and a row has an entry for each column that its own meets.
        let in_column = most_filled(rows.transpose());
        let rounding = UNIT_ROUNDOFF * (in_column + 4.0) * (in_column * in_row + 1.0);
        Ok(Self::of_dense(form.as_ref(), unit).map(|own| Self { dropped: own.dropped + rounding, ..own }))
    }

    /// The inverse is guessed in doubles. The eigenvalues of its product with the covariance are within the largest
    /// row sum of that product less the identity, which is the slack.
    fn of_covariance(definition: &Definition, control: &Control) -> Result<Option<Self>> {
        let (covariance, unit) = definition.float_gram(control)?;
        let n = covariance.nrows();
        let Some((upper, gs_norms2)) = dense::factor(covariance.clone(), control)? else { return Ok(None) };
        let root = dense::invert_unit_upper(upper.as_ref(), control)?;
        let scaled = Mat::from_fn(n, n, |i, j| root[(j, i)] / gs_norms2[i]);
        let inverse = dense::product(root.as_ref(), scaled.as_ref(), control)?;
        let Some(Self { matrix, .. }) = Self::of_dense(inverse.as_ref(), unit) else { return Ok(None) };
        let roots = Vec::from_iter(matrix.diagonal.iter().map(|entry| entry.sqrt()));
        let miss = |j: usize| {
            let column = covariance.col_as_slice(j);
            let entry = |(i, product): (usize, f64)| {
                let links = matrix.links.entries(i).map(|(k, link)| (link * column[k]).abs());
                let roundings = (links.len() + 3) as f64 * UNIT_ROUNDOFF;
                let size = (matrix.diagonal[i] * column[i]).abs() + links.sum::<f64>();
                ((product - f64::from(i == j)).abs() + roundings * size) * roots[j] / roots[i]
            };
            matrix.apply(column).into_iter().enumerate().map(entry).sum::<f64>()
        };
        let slack = 1.01 * largest((0..n).map(miss));
        Ok((slack < MOST_SLACK).then(|| Self { matrix, unit: Wide::from(0.5) / unit, slack, dropped: 0.0 }))
    }

    fn of(definition: &Definition, control: &Control) -> Result<Option<Self>> {
        let is_moderate = |entry: &f64| MODERATE.contains(entry);
        let links = match definition {
            Definition::SparseGram(matrix) => {
                Some(Self { matrix: Symmetric::of(matrix), unit: Wide::ONE, slack: 0.0, dropped: 0.0 })
            }
            Definition::Gram(matrix)
                if matrix.values().iter().step_by(matrix.columns() + 1).all(is_moderate) =>
            {
                Self::of_dense(matrix.view().transpose(), Wide::ONE)
            }
            Definition::Gram(_) => {
                definition.float_gram(control).map(|(form, unit)| Self::of_dense(form.as_ref(), unit))?
            }
            Definition::Factor(rows, _) | Definition::DiagonalFactor(rows, _) => {
                Self::of_factor(definition, rows.view(), control)?
            }
            Definition::Covariance(_) => Self::of_covariance(definition, control)?,
            _ => None,
        };
        Ok(links.filter(|own| own.matrix.diagonal.iter().all(is_moderate)))
    }
}

impl ThinForm {
    /// `None` if a front would be wider, or the form is not positive definite in doubles.
    fn in_order(
        links: &Links,
        order: Vec<usize>,
        most_width: usize,
        control: &Control,
    ) -> Result<Option<Self>> {
        let n = order.len();
        let matrix = links.matrix.reordered(&order);
        let Some(factor) = Factor::whole(&matrix, most_width, control)? else { return Ok(None) };
        let parent = |level: usize| factor.upper.entries(level).next().map(|entry| entry.0);
        let mut first_child = vec![0; n + 1];
        (0..n).filter_map(parent).for_each(|parent| first_child[parent] += 1);
        (0..n).for_each(|level| first_child[level + 1] += first_child[level]);
        let mut children = vec![0; first_child[n]];
        for (level, parent) in (0..n).filter_map(|level| Some((level, parent(level)?))) {
            first_child[parent] -= 1;
            children[first_child[parent]] = level as u32;
        }
        let width = (0..n).map(|level| factor.upper.entries(level).len()).max().unwrap_or(0);
        let Links { unit, slack, dropped, .. } = *links;
        Ok(Some(Self { order, matrix, unit, factor, width, slack, dropped, children, first_child }))
    }

    /// In the best of the given order and those of the sparse factor.
    fn new(links: &Links, control: &Control) -> Result<Option<Self>> {
        let given = &links.matrix;
        let n = given.dimension();
        let orders: [&dyn Fn() -> Option<Vec<usize>>; 4] = [
            &|| Some((0..n).collect()),
            &|| Some(given.front_order(false)),
            &|| Some(given.front_order(true)),
            &|| given.ordering().map(|own| own.order),
        ];
        let tables =
            |own: &Self| (0..n).map(|level| TYPICAL_VALUES.powi(own.front(level).len() as i32)).sum::<f64>();
        let mut best = None::<Self>;
        for order in orders {
            let most_width = best.as_ref().map_or(MOST_WIDTH, |best| best.width);
            let other =
                order().map(|order| Self::in_order(links, order, most_width, control)).transpose()?.flatten();
            best = [best, other].into_iter().flatten().min_by(|a, b| tables(a).total_cmp(&tables(b)));
            // No order betters one that adds no link.
            if best.as_ref().is_some_and(|best| 2 * best.factor.upper.count() == given.links.count()) {
                break;
            }
        }
        Ok(best)
    }

    pub fn dimension(&self) -> usize {
        self.order.len()
    }

    /// In rising order.
    pub fn front(&self, level: usize) -> impl ExactSizeIterator<Item = usize> {
        self.factor.upper.entries(level).map(|entry| entry.0)
    }

    /// The levels whose tables this one takes in.
    pub fn children(&self, level: usize) -> impl ExactSizeIterator<Item = usize> {
        self.children[self.first_child[level]..self.first_child[level + 1]]
            .iter()
            .map(|&child| child as usize)
    }

    /// A level's entries for the later ones.
    pub fn links(&self, level: usize) -> impl Iterator<Item = (usize, f64)> {
        self.matrix.links.entries(level).filter(move |link| link.0 > level)
    }

    /// A vector by coordinate, from its entries by level.
    pub fn by_coordinate(&self, levels: impl IntoIterator<Item = f64>) -> Vec<f64> {
        by_coordinate(&self.order, levels)
    }
}

impl Lattice {
    /// The work of finding out whether the form is thin. A covariance must be inverted, which can wait for the plans on
    /// its reduced basis.
    pub(crate) fn thin_work(&self) -> f64 {
        let n = self.ambient_dimension();
        match self.definition() {
            Definition::Covariance(_) => 1.02 * cost::reduction(n),
            own => cost::thin_search(n, own.matrix().map_or(0, |matrix| matrix.values().len())),
        }
    }

    /// The form, if its graph is thin.
    pub(crate) fn thin(&self, control: &Control) -> Result<Option<Arc<ThinForm>>> {
        let build = || {
            let links = Links::of(self.definition(), control)?;
            Ok(links.map(|links| ThinForm::new(&links, control)).transpose()?.flatten().map(Arc::new))
        };
        Ok(Option::clone(&*self.memo().get((), build)?))
    }
}
