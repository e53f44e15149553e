//! Matrices as bytes of doubles, with the entries that doubles would round as text beside them.

use std::path::PathBuf;

use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use pyo3::types::PyByteArray;
use thetasum::{Number, Shape};

use crate::raise;

#[pyclass(frozen, module = "thetasum._native")]
pub struct Matrix(pub thetasum::Matrix);

/// The rows, the columns, the real and imaginary parts, and the exact entries by rising index.
/// The indices of imaginary parts follow those of all real parts.
type Parts<'py> =
    (usize, usize, Bound<'py, PyByteArray>, Option<Bound<'py, PyByteArray>>, Vec<(usize, String)>);

fn doubles(bytes: &[u8]) -> impl Iterator<Item = f64> {
    bytes.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes))
}

pub fn to_bytes<'py>(py: Python<'py>, values: &[f64]) -> PyResult<Bound<'py, PyByteArray>> {
    PyByteArray::new_with(py, 8 * values.len(), |bytes| {
        bytes
            .as_chunks_mut()
            .0
            .iter_mut()
            .zip(values)
            .for_each(|(bytes, value)| *bytes = value.to_le_bytes());
        Ok(())
    })
}

impl Matrix {
    /// A clone, or `MemoryError` where cloning would abort.
    pub fn copy(&self) -> PyResult<thetasum::Matrix> {
        let mut probe = Vec::<f64>::new();
        probe
            .try_reserve_exact(self.0.values().len())
            .map_err(|error| PyMemoryError::new_err(error.to_string()))?;
        drop(std::hint::black_box(probe));
        Ok(self.0.clone())
    }
}

#[pymethods]
impl Matrix {
    #[new]
    fn new(
        rows: usize,
        columns: usize,
        real: &[u8],
        imaginary: Option<&[u8]>,
        exact: Vec<(usize, String)>,
    ) -> PyResult<Self> {
        let exact: thetasum::Result<Vec<(usize, Number)>> =
            exact.into_iter().map(|(index, text)| Ok((index, text.parse()?))).collect();
        let mut exact = exact.map_err(raise)?.into_iter().peekable();
        let mut part = |bytes: &[u8], first: usize| {
            let entry = |(value, index): (f64, usize)| {
                exact.next_if(|entry| entry.0 == index).map_or(value.into(), |entry| entry.1)
            };
            thetasum::Matrix::new(rows, columns, doubles(bytes).zip(first..).map(entry))
        };
        let matrix = part(real, 0);
        let with_part = |matrix: thetasum::Result<thetasum::Matrix>, bytes| {
            matrix?.with_imaginary_part(part(bytes, rows * columns)?)
        };
        imaginary.into_iter().fold(matrix, with_part).map(Self).map_err(raise)
    }

    #[staticmethod]
    fn read(py: Python<'_>, path: PathBuf, shape: &str) -> PyResult<Self> {
        py.detach(|| thetasum::Matrix::read(path, named_shape(shape))).map(Self).map_err(raise)
    }

    #[staticmethod]
    fn parse(py: Python<'_>, content: &[u8], shape: &str) -> PyResult<Self> {
        py.detach(|| thetasum::Matrix::from_bytes(content, named_shape(shape))).map(Self).map_err(raise)
    }

    fn shape(&self) -> (usize, usize) {
        (self.0.rows(), self.0.columns())
    }

    fn notes(&self) -> Vec<String> {
        self.0.notes().to_vec()
    }

    fn with_exact_decimals(&self) -> Self {
        Self(self.0.with_exact_decimals())
    }

    fn transposed(&self) -> Self {
        Self(self.0.transposed())
    }

    fn parts<'py>(&self, py: Python<'py>) -> PyResult<Parts<'py>> {
        let (rows, columns) = self.shape();
        let exact_entries = |part: &thetasum::Matrix, first: usize| -> Vec<(usize, String)> {
            let exact = |index: usize| {
                let entry = part.get(index / columns, index % columns)?;
                (entry != entry.to_f64().into()).then(|| (first + index, entry.to_string()))
            };
            (0..if part.exceeds_doubles() { rows * columns } else { 0 }).filter_map(exact).collect()
        };
        let mut exact = exact_entries(&self.0, 0);
        if self.0.imaginary().is_some() {
            exact.extend(exact_entries(&self.0.imaginary_part(), rows * columns));
        }
        Ok((
            rows,
            columns,
            to_bytes(py, self.0.values())?,
            self.0.imaginary().map(|parts| to_bytes(py, parts)).transpose()?,
            exact,
        ))
    }
}

fn named_shape(name: &str) -> Shape {
    match name {
        "square" => Shape::Square,
        "vector" => Shape::Vector,
        "basis" => Shape::Basis,
        _ => Shape::Any,
    }
}
