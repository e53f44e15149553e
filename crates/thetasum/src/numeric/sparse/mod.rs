//! Symmetric matrices that are mostly zeros.

pub mod factor;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use super::gauss1d::largest_variance;
use super::matrix::SparseMatrix;
use super::{graph, largest};

/// A vector by coordinate, from its entries by level. `order` has the coordinate at each level.
pub fn by_coordinate(order: &[usize], levels: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut vector = vec![0.0; order.len()];
    order.iter().zip(levels).for_each(|(&i, entry)| vector[i] = entry);
    vector
}

/// Lists of indices with a value each, one list after another.
#[derive(Clone)]
pub struct Lists {
    starts: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<f64>,
}

impl Default for Lists {
    fn default() -> Self {
        Self { starts: vec![0], indices: Vec::new(), values: Vec::new() }
    }
}

impl Lists {
    /// Adds a list.
    pub fn push(&mut self, entries: impl IntoIterator<Item = (usize, f64)>) {
        for (index, value) in entries {
            self.indices.push(index as u32);
            self.values.push(value);
        }
        self.starts.push(self.indices.len());
    }

    #[inline(always)]
    fn range(&self, list: usize) -> std::ops::Range<usize> {
        self.starts[list]..self.starts[list + 1]
    }

    #[inline(always)]
    pub fn entries(&self, list: usize) -> impl ExactSizeIterator<Item = (usize, f64)> + '_ {
        let indices = self.indices[self.range(list)].iter().map(|&index| index as usize);
        indices.zip(self.values[self.range(list)].iter().copied())
    }

    /// The entries in all lists.
    pub fn count(&self) -> usize {
        self.values.len()
    }

    #[inline(always)]
    pub fn dot(&self, list: usize, vector: &[f64]) -> f64 {
        self.entries(list).map(|(index, value)| value * vector[index]).sum()
    }

    fn scaled(&self, factor: f64) -> Self {
        let values = self.values.iter().map(|value| value * factor).collect();
        Self { starts: self.starts.clone(), indices: self.indices.clone(), values }
    }
}

#[derive(Clone)]
pub struct Symmetric {
    pub diagonal: Vec<f64>,
    /// For each row, its other entries by rising column.
    pub links: Lists,
}

/// An order of elimination, with the entries and the multiplications of the whole factor in that order.
pub struct Ordering {
    pub order: Vec<usize>,
    pub entries: f64,
    pub multiplications: f64,
}

impl Symmetric {
    /// The mean of a matrix and its transpose, from its entries.
    pub fn new(n: usize, entries: impl Iterator<Item = (usize, usize, f64)>) -> Self {
        let mut diagonal = vec![0.0; n];
        let mut halves = Vec::new();
        for (i, j, value) in entries {
            if i == j {
                diagonal[i] = value;
            } else if value != 0.0 {
                halves.extend([(i as u32, j as u32, value / 2.0), (j as u32, i as u32, value / 2.0)]);
            }
        }
        halves.sort_unstable_by_key(|half| (half.0, half.1));
        let mut places = halves.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)).peekable();
        let mut links = Lists::default();
        for i in 0..n {
            let row = std::iter::from_fn(|| places.next_if(|place| place[0].0 as usize == i));
            links.push(row.map(|place| (place[0].1 as usize, place.iter().map(|half| half.2).sum())));
        }
        Self { diagonal, links }
    }

    pub fn of(matrix: &SparseMatrix) -> Self {
        Self::new(matrix.dimension(), matrix.triplets().map(|(i, j, entry)| (i, j, entry.to_f64())))
    }

    pub fn dimension(&self) -> usize {
        self.diagonal.len()
    }

    pub fn apply(&self, vector: &[f64]) -> Vec<f64> {
        (0..vector.len()).map(|j| self.diagonal[j] * vector[j] + self.links.dot(j, vector)).collect()
    }

    pub fn scaled(&self, factor: f64) -> Self {
        let diagonal = self.diagonal.iter().map(|entry| entry * factor).collect();
        Self { diagonal, links: self.links.scaled(factor) }
    }

    /// The sum of the sizes of a row's other entries.
    pub fn radius(&self, row: usize) -> f64 {
        self.links.entries(row).map(|(_, value)| value.abs()).sum()
    }

    /// Dobrushin's constant of the discrete Gaussian with this form: the most that one coordinate's conditional
    /// mean moves when each of the others moves by 1. Below 1, distant coordinates are all but independent.
    pub fn influence(&self) -> f64 {
        largest((0..self.dimension()).map(|j| 2.0 * largest_variance(self.diagonal[j]) * self.radius(j)))
    }

    /// The connected sets of the rows that `is_member` picks. In each, a row comes after one of its neighbours.
    pub fn components(&self, is_member: impl Fn(usize) -> bool) -> Vec<Vec<usize>> {
        self.breadth_first(0..self.dimension(), is_member, false)
    }

    /// The same sets, each by rising distance from the first of `roots` that it holds.
    fn breadth_first(
        &self,
        roots: impl Iterator<Item = usize>,
        is_member: impl Fn(usize) -> bool,
        is_mirrored: bool,
    ) -> Vec<Vec<usize>> {
        let mut is_open: Vec<bool> = (0..self.dimension()).map(is_member).collect();
        let neighbours = |row: usize| {
            let own = &self.links.indices[self.links.range(row)];
            (0..own.len()).map(move |k| own[if is_mirrored { own.len() - 1 - k } else { k }] as usize)
        };
        graph::breadth_first(roots, &mut is_open, neighbours)
    }

    /// The rows by falling distance from a far end of their component, as in the reverse Cuthill–McKee order. Mirrored, it
    /// crosses a strip in the other direction, which may hold one row fewer at a time.
    pub fn front_order(&self, is_mirrored: bool) -> Vec<usize> {
        let far_ends = self.components(|_| true).into_iter().filter_map(|members| members.last().copied());
        self.breadth_first(far_ends, |_| true, is_mirrored).into_iter().flatten().rev().collect()
    }

    /// By approximate minimum degree (Amestoy, Davis and Duff, 1996). `None` if memory is short.
    pub fn ordering(&self) -> Option<Ordering> {
        let n = self.dimension();
        let indices: Vec<usize> = self.links.indices.iter().map(|&index| index as usize).collect();
        let pattern = SymbolicSparseColMatRef::new_checked(n, n, &self.links.starts, None, &indices);
        let mut scratch = MemBuffer::try_new(amd::order_scratch::<usize>(n, indices.len())).ok()?;
        let mut order = vec![0; n];
        let stack = MemStack::new(&mut scratch);
        let counts = amd::order(&mut order, &mut vec![0; n], pattern, amd::Control::default(), stack).ok()?;
        Some(Ordering { order, entries: counts.n_div, multiplications: counts.n_mult_subs_ldl })
    }

    /// The matrix whose row j is the row `order[j]` of this one.
    pub fn reordered(&self, order: &[usize]) -> Self {
        let mut places = vec![0; order.len()];
        order.iter().enumerate().for_each(|(place, &row)| places[row] = place);
        let mut links = Lists::default();
        let mut own = Vec::new();
        for &row in order {
            own.extend(self.links.entries(row).map(|(column, value)| (places[column], value)));
            own.sort_unstable_by_key(|link| link.0);
            links.push(own.drain(..));
        }
        Self { diagonal: order.iter().map(|&row| self.diagonal[row]).collect(), links }
    }
}
