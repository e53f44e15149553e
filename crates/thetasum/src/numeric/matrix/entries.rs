//! The storage of a matrix: one double for each number, and more only for those that need it.

use dashu_ratio::RBig;

use super::Matrix;
use crate::call::error::Result;
use crate::numeric::memory;
use crate::numeric::number::{Number, Repr};

/// A growing list of real numbers.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Reals {
    pub nearest: Vec<f64>,
    /// By increasing index.
    pub exact: Vec<(usize, RBig)>,
}

impl Reals {
    #[inline]
    fn push(&mut self, number: Number) {
        self.nearest.push(number.to_f64());
        if let Repr::Exact(value) = number.0 {
            self.exact.push((self.nearest.len() - 1, *value));
        }
    }

    /// Zero past the end.
    fn get(&self, index: usize) -> Number {
        match self.exact.binary_search_by_key(&index, |(known, _)| *known) {
            Ok(position) => Number(Repr::Exact(Box::new(self.exact[position].1.clone()))),
            Err(_) => self.nearest.get(index).copied().unwrap_or(0.0).into(),
        }
    }

    pub fn is_zero(&self) -> bool {
        self.exact.is_empty() && self.nearest.iter().all(|&value| value == 0.0)
    }
}

/// A growing list of real or complex numbers.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Entries {
    pub(super) real: Reals,
    /// Empty while all are zero, and possibly shorter than `real` until the matrix is made.
    pub(super) imaginary: Reals,
}

impl Entries {
    pub fn len(&self) -> usize {
        self.real.nearest.len()
    }

    /// Whether doubles hold all real and imaginary parts exactly.
    pub fn are_doubles(&self) -> bool {
        self.real.exact.is_empty() && self.imaginary.exact.is_empty()
    }

    /// Makes room for `count` more real entries.
    #[inline]
    pub fn reserve(&mut self, count: usize) -> Result<()> {
        memory::reserve(&mut self.real.nearest, count, "the matrix")
    }

    #[inline]
    pub fn push(&mut self, number: Number) {
        self.real.push(number);
    }

    #[inline]
    pub fn push_complex(&mut self, real: Number, imaginary: Number) {
        if !imaginary.is_zero() {
            self.imaginary.nearest.resize(self.len(), 0.0);
            self.imaginary.push(imaginary);
        }
        self.push(real);
    }

    /// Appends the entries of a real matrix.
    pub fn append(&mut self, matrix: &Matrix) {
        let offset = self.len();
        let exact = matrix.entries.real.exact.iter();
        self.real.exact.extend(exact.map(|(index, value)| (offset + index, value.clone())));
        self.real.nearest.extend(matrix.values());
    }

    pub fn real(&self, index: usize) -> Number {
        self.real.get(index)
    }

    pub fn imaginary(&self, index: usize) -> Number {
        self.imaginary.get(index)
    }

    /// Appends the entries of `source` at `indices`, with zero for `None`.
    pub fn extend_from(&mut self, source: &Self, indices: impl IntoIterator<Item = Option<usize>>) {
        for index in indices {
            match index {
                Some(index) => self.push_complex(source.real(index), source.imaginary(index)),
                None => self.real.nearest.push(0.0),
            }
        }
    }

    /// The entries at `indices`, of which there are `count`, with zero for `None`.
    pub fn select(&self, count: usize, indices: impl IntoIterator<Item = Option<usize>>) -> Result<Self> {
        let mut chosen = Self::default();
        chosen.reserve(count)?;
        if !self.imaginary.nearest.is_empty() {
            memory::reserve(&mut chosen.imaginary.nearest, count, "the matrix")?;
        }
        chosen.extend_from(self, indices);
        Ok(chosen)
    }

    /// The image of each real and each imaginary part.
    pub fn map(&self, real: impl Fn(Number) -> Number, imaginary: impl Fn(Number) -> Number) -> Self {
        let mut image = Self::default();
        for index in 0..self.len() {
            image.push_complex(real(self.real(index)), imaginary(self.imaginary(index)));
        }
        image
    }

    /// The caller has `rows * columns` entries.
    pub fn into_matrix(mut self, rows: usize, columns: usize) -> Matrix {
        debug_assert_eq!(rows * columns, self.len());
        if !self.imaginary.nearest.is_empty() {
            self.imaginary.nearest.resize(self.len(), 0.0);
        }
        Matrix { rows, columns, entries: self, ..Matrix::default() }
    }
}

impl From<Vec<f64>> for Entries {
    fn from(nearest: Vec<f64>) -> Self {
        Self { real: Reals { nearest, exact: Vec::new() }, ..Self::default() }
    }
}

impl<T: Into<Number>> FromIterator<T> for Entries {
    fn from_iter<I: IntoIterator<Item = T>>(numbers: I) -> Self {
        let numbers = numbers.into_iter();
        let mut entries = Self::from(Vec::with_capacity(numbers.size_hint().0.min(super::MOST_ENTRIES)));
        numbers.for_each(|number| entries.push(number.into()));
        entries
    }
}
