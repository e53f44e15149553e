//! Matrices that are given by their entries with places.

use super::{Entries, Matrix};
use crate::call::error::{Error, Result};
use crate::numeric::memory;
use crate::numeric::number::Number;

/// The largest dimension of a sparse matrix.
const MOST_DIMENSION: usize = 100_000_000;

/// A real square matrix that holds only the entries that were given. They stay exact, as in a [`Matrix`].
///
/// ```
/// use thetasum::{Lattice, Options, SparseMatrix};
/// let links = (1..1000).flat_map(|i| [(i, i - 1, -0.25), (i - 1, i, -0.25)]);
/// let chain = SparseMatrix::from_triplets(1000, links.chain((0..1000).map(|i| (i, i, 2.0))))?;
/// let theta = Lattice::from_sparse_gram(chain)?.gaussian().theta(&Options::new().rel_tol(1e-2).seed(1))?;
/// assert!((theta.log_value() - 246.0).abs() < 2.0);
/// # Ok::<(), thetasum::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct SparseMatrix {
    dimension: usize,
    /// Row after row.
    places: Vec<(u32, u32)>,
    /// One row, with an entry for each place.
    pub(crate) entries: Matrix,
}

impl SparseMatrix {
    /// A matrix from its rows, columns and entries, counted from 0. Entries that share a place add up.
    ///
    /// # Errors
    /// If a place lies outside the matrix, an entry is not finite, or the dimension is past 10⁸.
    pub fn from_triplets(
        dimension: usize,
        triplets: impl IntoIterator<Item = (usize, usize, impl Into<Number>)>,
    ) -> Result<Self> {
        let mut placed = Placed::default();
        for (row, column, entry) in triplets {
            if row.max(column) >= dimension {
                return Err(Error::invalid(format!(
                    "the place ({row}, {column}) lies outside a {dimension} x {dimension} matrix, counting from 0"
                )));
            }
            placed.push(row, column, entry.into(), 0.into())?;
        }
        placed.into_sparse(dimension)
    }

    /// The number of rows, and of columns.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// The rows, columns and entries, row after row.
    pub fn triplets(&self) -> impl ExactSizeIterator<Item = (usize, usize, Number)> + '_ {
        self.places.iter().enumerate().map(|(k, &(i, j))| (i as usize, j as usize, self.entries.at(0, k)))
    }

    /// Remarks on how the text was read.
    pub fn notes(&self) -> &[String] {
        self.entries.notes()
    }

    pub(crate) fn at(&self, row: usize, column: usize) -> Number {
        self.index(row, column).map_or(0.into(), |k| self.entries.at(0, k))
    }

    /// Among the entries. The search starts where rows of equal length would put it, and widens from there.
    pub(crate) fn index(&self, row: usize, column: usize) -> Option<usize> {
        let (place, count) = ((row as u32, column as u32), self.places.len());
        let guess = (row as f64 / self.dimension as f64 * count as f64) as usize;
        let mut spans = (3..usize::BITS - 1)
            .step_by(3)
            .map(|bits| guess.saturating_sub(1 << bits)..count.min(guess + (1 << bits)));
        let holds = |span: &std::ops::Range<usize>| {
            (span.start == 0 || self.places[span.start] <= place)
                && (span.end == count || place < self.places[span.end])
        };
        let span = spans.find(holds)?;
        Some(span.start + self.places[span].binary_search(&place).ok()?)
    }

    pub(crate) fn to_dense(&self) -> Result<Matrix> {
        let places = self.places.iter().enumerate().map(|(k, &(i, j))| (i, j, k));
        let matrix = spread(self.entries.entries(), places, self.dimension, self.dimension)?;
        Ok(Matrix { from_text: self.entries.from_text, ..matrix })
    }
}

/// The dense matrix with the entries at some places, which come row after row.
fn spread(
    entries: &Entries,
    places: impl Iterator<Item = (u32, u32, usize)>,
    rows: usize,
    columns: usize,
) -> Result<Matrix> {
    // A short file can announce a huge matrix, and whoever reads it needs room for a copy.
    memory::require(16.0 * (rows * columns) as f64, "the matrix")?;
    let mut places = places.peekable();
    let at = |flat: usize| places.next_if(|place| place.0 as usize * columns + place.1 as usize == flat);
    let indices = (0..rows * columns).map(at).map(|place| Some(place?.2));
    Ok(entries.select(rows * columns, indices)?.into_matrix(rows, columns))
}

/// Entries with their places. Those that share a place add up.
#[derive(Default)]
pub(crate) struct Placed {
    entries: Entries,
    /// The row, the column, and the index in `entries`.
    places: Vec<(u32, u32, usize)>,
}

impl Placed {
    pub fn push(&mut self, row: usize, column: usize, real: Number, imaginary: Number) -> Result<()> {
        if !(real.to_wide().is_finite() && imaginary.to_wide().is_finite()) {
            return Err(Error::invalid(format!(
                "the entry in row {}, column {} must be finite",
                row + 1,
                column + 1
            )));
        }
        self.entries.reserve(1)?;
        memory::reserve(&mut self.places, 1, "the matrix")?;
        self.places.push((row as u32, column as u32, self.entries.len()));
        self.entries.push_complex(real, imaginary);
        Ok(())
    }

    fn add_up_repeats(&mut self) {
        let Self { entries, places } = self;
        places.sort_unstable();
        places.dedup_by(|later, first| {
            let is_repeated = (later.0, later.1) == (first.0, first.1);
            if is_repeated {
                let sum = |a: Number, b: Number| Number::exact(a.to_rational() + b.to_rational());
                let real = sum(entries.real(first.2), entries.real(later.2));
                let imaginary = sum(entries.imaginary(first.2), entries.imaginary(later.2));
                first.2 = entries.len();
                entries.push_complex(real, imaginary);
            }
            is_repeated
        });
    }

    pub fn into_matrix(mut self, rows: usize, columns: usize) -> Result<Matrix> {
        self.add_up_repeats();
        let matrix = spread(&self.entries, self.places.into_iter(), rows, columns)?;
        matrix.require_finite("the sum of repeated entries").map(|()| matrix)
    }

    pub fn into_sparse(mut self, dimension: usize) -> Result<SparseMatrix> {
        if dimension > MOST_DIMENSION {
            return Err(Error::limit(format!("dimension {dimension} is past the limit of {MOST_DIMENSION}")));
        }
        self.add_up_repeats();
        let count = self.places.len();
        let entries = self.entries.select(count, self.places.iter().map(|place| Some(place.2)))?;
        let places = self.places.iter().map(|place| (place.0, place.1)).collect();
        Ok(SparseMatrix { dimension, places, entries: entries.into_matrix(1, count) })
    }
}
