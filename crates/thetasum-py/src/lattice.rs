//! Lattices, and the questions that take no width.

use std::path::PathBuf;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use thetasum::{Definition, Number, SparseMatrix};

use crate::call::Call;
use crate::found::Found;
use crate::gaussian::Gaussian;
use crate::matrix::{Matrix, Parts, Scalar, into_parts};
use crate::raise;

fn scalar(number: &Number) -> Matrix {
    thetasum::Matrix::from([number.clone()]).into()
}

fn define(py: Python<'_>, definition: Definition) -> PyResult<Lattice> {
    py.detach(|| thetasum::Lattice::new(definition)).map(Lattice).map_err(raise)
}

#[pyclass(frozen, module = "thetasum._native")]
pub struct Lattice(thetasum::Lattice);

#[pymethods]
impl Lattice {
    #[staticmethod]
    fn gram(py: Python<'_>, gram: &Matrix) -> PyResult<Self> {
        define(py, Definition::Gram(gram.copy()?))
    }

    /// From a row, a column and an entry in each row of `triplets`.
    #[staticmethod]
    fn sparse_gram(py: Python<'_>, triplets: &Matrix, dimension: Scalar<'_>) -> PyResult<Self> {
        let triplets = &*triplets.0;
        if triplets.imaginary().is_some() {
            return Err(PyValueError::new_err("the Gram matrix must be real, but it has complex entries"));
        }
        let entries = triplets.values().chunks_exact(3).zip(0..);
        let entries =
            entries.filter_map(|(own, row)| Some((own[0] as usize, own[1] as usize, triplets.get(row, 2)?)));
        let dimension = dimension.number().to_f64() as usize;
        let matrix = py.detach(|| SparseMatrix::from_triplets(dimension, entries)).map_err(raise)?;
        define(py, Definition::SparseGram(matrix))
    }

    /// The lattice, and the reader's notes.
    #[staticmethod]
    fn read_gram(py: Python<'_>, path: PathBuf) -> PyResult<(Self, Vec<String>)> {
        let definition = py.detach(|| Definition::read_gram(path)).map_err(raise)?;
        let notes = definition.notes().to_vec();
        Ok((define(py, definition)?, notes))
    }

    #[staticmethod]
    fn diagonal_factor(py: Python<'_>, factor: &Matrix, diagonal: &Matrix) -> PyResult<Self> {
        define(py, Definition::DiagonalFactor(factor.copy()?, diagonal.copy()?))
    }

    #[staticmethod]
    fn covariance(py: Python<'_>, covariance: &Matrix) -> PyResult<Self> {
        define(py, Definition::Covariance(covariance.copy()?))
    }

    #[staticmethod]
    fn basis(py: Python<'_>, rows: &Matrix) -> PyResult<Self> {
        define(py, Definition::Basis(rows.copy()?))
    }

    #[staticmethod]
    fn factor(py: Python<'_>, factor: &Matrix, diagonal: Scalar<'_>) -> PyResult<Self> {
        define(py, Definition::Factor(factor.copy()?, diagonal.number()))
    }

    #[staticmethod]
    #[pyo3(signature = (equations, modulus=None))]
    fn kernel(py: Python<'_>, equations: &Matrix, modulus: Option<Scalar<'_>>) -> PyResult<Self> {
        define(py, Definition::Kernel(equations.copy()?, modulus.as_ref().map(Scalar::number)))
    }

    #[staticmethod]
    fn named(py: Python<'_>, name: String) -> PyResult<Self> {
        define(py, Definition::Named(name))
    }

    /// What a pickle holds: the name of a constructor and its arguments, or the name of a lattice.
    fn arguments(&self) -> PyResult<(String, Option<Matrix>, Option<Matrix>)> {
        let (kind, matrix, parameter) = match self.0.definition() {
            Definition::Named(name) => return Ok((name.clone(), None, None)),
            Definition::DiagonalFactor(factor, diagonal) => {
                return Ok((
                    "diagonal_factor".into(),
                    Some(factor.clone().into()),
                    Some(diagonal.clone().into()),
                ));
            }
            Definition::SparseGram(matrix) => {
                let index = |index: usize| Number::from(index as f64);
                let entries = matrix.triplets().flat_map(|(i, j, entry)| [index(i), index(j), entry]);
                let triplets = thetasum::Matrix::new(matrix.triplets().len(), 3, entries).map_err(raise)?;
                return Ok((
                    "sparse_gram".into(),
                    Some(triplets.into()),
                    Some(scalar(&index(matrix.dimension()))),
                ));
            }
            Definition::Gram(matrix) => ("gram", matrix, None),
            Definition::Covariance(matrix) => ("covariance", matrix, None),
            Definition::Basis(matrix) => ("basis", matrix, None),
            Definition::Factor(matrix, diagonal) => ("factor", matrix, Some(diagonal)),
            Definition::Kernel(matrix, modulus) => ("kernel", matrix, modulus.as_ref()),
            _ => return Err(PyValueError::new_err("this kind of lattice cannot be stored")),
        };
        Ok((kind.into(), Some(matrix.clone().into()), parameter.map(scalar)))
    }

    fn is_covariance(&self) -> bool {
        matches!(self.0.definition(), Definition::Covariance(_))
    }

    fn describe(&self) -> String {
        format!("{:?}", self.0)
    }

    fn ambient_dimension(&self) -> usize {
        self.0.ambient_dimension()
    }

    fn dimension(&self, py: Python<'_>, call: &Call) -> PyResult<usize> {
        let lattice = self.0.clone();
        call.run(py, self.0.ambient_dimension(), move |options| lattice.dimension(options))
    }

    fn is_integer(&self, py: Python<'_>, call: &Call) -> PyResult<bool> {
        let lattice = self.0.clone();
        call.run(py, self.0.ambient_dimension(), move |options| lattice.is_integer(options))
    }

    fn reduce(&self, py: Python<'_>, call: &Call) -> PyResult<()> {
        let lattice = self.0.clone();
        call.run(py, self.0.ambient_dimension(), move |options| lattice.check(options))
    }

    fn reduced_basis<'py>(&self, py: Python<'py>, call: &Call) -> PyResult<Parts<'py>> {
        let lattice = self.0.clone();
        Ok(into_parts(
            py,
            call.run(py, self.0.ambient_dimension(), move |options| lattice.reduced_basis(options))?,
        ))
    }

    fn coefficients<'py>(&self, py: Python<'py>, points: &Matrix, call: &Call) -> PyResult<Parts<'py>> {
        let (lattice, points) = (self.0.clone(), points.0.clone());
        let found =
            call.run(py, self.0.ambient_dimension(), move |options| lattice.coefficients(&points, options));
        Ok(into_parts(py, found?))
    }

    fn has_generators(&self) -> bool {
        !matches!(self.0.definition(), Definition::Kernel(..) | Definition::Named(_))
    }

    fn short_vectors(&self, py: Python<'_>, norm2: Scalar<'_>, call: &Call) -> PyResult<Found> {
        let lattice = self.0.clone();
        let norm2 = norm2.number();
        call.run(py, self.0.ambient_dimension(), move |options| {
            lattice.short_vectors(norm2, options).map(Found::of)
        })
    }

    fn smoothing(&self, py: Python<'_>, epsilon: Scalar<'_>, call: &Call) -> PyResult<Found> {
        let lattice = self.0.clone();
        let epsilon = epsilon.number();
        call.run(py, self.0.ambient_dimension(), move |options| {
            lattice.smoothing(epsilon, options).map(Found::of)
        })
    }

    fn gaussian(&self) -> Gaussian {
        Gaussian(self.0.gaussian())
    }
}
