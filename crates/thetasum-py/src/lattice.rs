//! Lattices, their Gaussians and their samplers.

use std::sync::Arc;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyByteArray;
use thetasum::{Definition, Number, Status};

use crate::call::Call;
use crate::matrix::{Matrix, to_bytes};
use crate::{Answer, answer, raise};

/// A number crosses as a matrix with one entry, which keeps it exact.
fn number(matrix: &Matrix) -> Number {
    matrix.0.get(0, 0).unwrap_or(f64::NAN.into())
}

fn scalar(number: &Number) -> Matrix {
    Matrix([number.clone()].into())
}

#[pyclass(frozen, module = "thetasum._native")]
pub struct Lattice(thetasum::Lattice);

#[pymethods]
impl Lattice {
    /// `kind` is a constructor's name if there is a matrix, and else the name of a lattice.
    #[new]
    fn new(
        py: Python<'_>,
        kind: &str,
        matrix: Option<&Matrix>,
        parameter: Option<&Matrix>,
    ) -> PyResult<Self> {
        let definition = match (kind, matrix.map(Matrix::copy).transpose()?, parameter.map(number)) {
            (name, None, _) => Definition::Named(name.into()),
            ("gram", Some(matrix), _) => Definition::Gram(matrix),
            ("covariance", Some(matrix), _) => Definition::Covariance(matrix),
            ("basis", Some(matrix), _) => Definition::Basis(matrix),
            ("factor", Some(matrix), Some(diagonal)) => Definition::Factor(matrix, diagonal),
            ("kernel", Some(matrix), modulus) => Definition::Kernel(matrix, modulus),
            _ => return Err(PyValueError::new_err(format!("unknown kind of lattice {kind:?}"))),
        };
        py.detach(|| thetasum::Lattice::new(definition)).map(Self).map_err(raise)
    }

    /// The arguments that make this lattice again.
    fn arguments(&self) -> PyResult<(String, Option<Matrix>, Option<Matrix>)> {
        let (kind, matrix, parameter) = match self.0.definition() {
            Definition::Named(name) => return Ok((name.clone(), None, None)),
            Definition::Gram(matrix) => ("gram", matrix, None),
            Definition::Covariance(matrix) => ("covariance", matrix, None),
            Definition::Basis(matrix) => ("basis", matrix, None),
            Definition::Factor(matrix, diagonal) => ("factor", matrix, Some(diagonal)),
            Definition::Kernel(matrix, modulus) => ("kernel", matrix, modulus.as_ref()),
            _ => return Err(PyValueError::new_err("this kind of lattice cannot be stored")),
        };
        Ok((kind.into(), Some(Matrix(matrix.clone())), parameter.map(scalar)))
    }

    fn describe(&self) -> String {
        format!("{:?}", self.0)
    }

    fn ambient_dimension(&self) -> usize {
        self.0.ambient_dimension()
    }

    fn dimension(&self, py: Python<'_>, call: &Call) -> PyResult<usize> {
        let lattice = self.0.clone();
        call.run(py, move |options| lattice.dimension(options))
    }

    fn reduce(&self, py: Python<'_>, call: &Call) -> PyResult<()> {
        let lattice = self.0.clone();
        call.run(py, move |options| lattice.reduce(options))
    }

    fn reduced_basis(&self, py: Python<'_>, call: &Call) -> PyResult<Matrix> {
        let lattice = self.0.clone();
        call.run(py, move |options| lattice.reduced_basis(options).map(Matrix))
    }

    /// The questions that take one number and no width.
    fn ask(&self, py: Python<'_>, question: String, parameter: &Matrix, call: &Call) -> PyResult<Answer> {
        let (lattice, parameter) = (self.0.clone(), number(parameter));
        call.run(py, move |options| match question.as_str() {
            "series" => answer!(lattice.series(parameter, options)),
            "short_vectors" => answer!(lattice.short_vectors(parameter, options)),
            _ => answer!(lattice.smoothing(parameter, options)),
        })
    }
}

#[pyclass(frozen, module = "thetasum._native")]
pub struct Gaussian(thetasum::Gaussian);

#[pymethods]
impl Gaussian {
    #[new]
    fn new(
        lattice: &Lattice,
        width: (String, PyRef<'_, Matrix>),
        center: Option<&Matrix>,
        phase: Option<&Matrix>,
        nonzero: bool,
    ) -> PyResult<Self> {
        let (mut gaussian, value) = (lattice.0.gaussian(), number(&width.1));
        gaussian = match width.0.as_str() {
            "sigma" => gaussian.sigma(value),
            "width" => gaussian.width(value),
            _ => gaussian.scale(value),
        };
        gaussian = center
            .into_iter()
            .try_fold(gaussian, |gaussian, center| gaussian.center(&center.0))
            .map_err(raise)?;
        gaussian = phase
            .into_iter()
            .try_fold(gaussian, |gaussian, phase| gaussian.phase(&phase.0))
            .map_err(raise)?;
        Ok(Self(if nonzero { gaussian.nonzero() } else { gaussian }))
    }

    /// The questions that take nothing more.
    fn ask(&self, py: Python<'_>, question: String, call: &Call) -> PyResult<Answer> {
        let gaussian = self.0.clone();
        call.run(py, move |options| match question.as_str() {
            "inspect" => answer!(gaussian.inspect(options)),
            "moments" => answer!(gaussian.moments(options)),
            "distance" => answer!(gaussian.distance(options)),
            "flatness" => answer!(gaussian.flatness(options)),
            _ => answer!(gaussian.theta(options)),
        })
    }

    /// The answer and its picture.
    fn curve(
        &self,
        py: Python<'_>,
        start: &Matrix,
        stop: &Matrix,
        points: usize,
        call: &Call,
    ) -> PyResult<(Answer, String)> {
        let (gaussian, start, stop) = (self.0.clone(), number(start), number(stop));
        call.run(py, move |options| {
            gaussian
                .curve(start, stop, points, options)
                .map(|curve| ((curve.to_json(), curve.to_string()), curve.to_svg()))
        })
    }

    /// For each center its value, logarithm, two bounds and status as 0, 1 or 2; and the least sure answer.
    fn thetas<'py>(
        &self,
        py: Python<'py>,
        centers: &Matrix,
        call: &Call,
    ) -> PyResult<(Bound<'py, PyByteArray>, Option<Answer>)> {
        let (gaussian, centers) = (self.0.clone(), centers.0.clone());
        let (rows, weakest) = call.run(py, move |options| {
            let thetas = gaussian.prepare(options)?.thetas(&centers)?;
            let code = |status: Status| {
                f64::from(status >= Status::Estimated) + f64::from(status >= Status::Unresolved)
            };
            let row = |theta: &thetasum::Theta| {
                [
                    theta.value(),
                    theta.log_value(),
                    theta.log_interval().0,
                    theta.log_interval().1,
                    code(theta.status()),
                ]
            };
            let weakest = answer!(thetas.iter().rev().max_by_key(|theta| theta.status()));
            Ok((thetas.iter().flat_map(row).collect::<Vec<f64>>(), weakest))
        })?;
        Ok((to_bytes(py, &rows)?, weakest))
    }

    fn log_weights<'py>(
        &self,
        py: Python<'py>,
        points: &Matrix,
        call: &Call,
    ) -> PyResult<Bound<'py, PyByteArray>> {
        let (gaussian, points) = (self.0.clone(), points.0.clone());
        to_bytes(py, &call.run(py, move |options| gaussian.log_weights(&points, options))?)
    }

    fn sampler(&self, py: Python<'_>, call: &Call) -> PyResult<Sampler> {
        let gaussian = self.0.clone();
        call.run(py, move |options| gaussian.sampler(options).map(|sampler| Sampler(Arc::new(sampler))))
    }
}

#[pyclass(frozen, module = "thetasum._native")]
pub struct Sampler(Arc<thetasum::Sampler>);

#[pymethods]
impl Sampler {
    fn is_integer(&self) -> bool {
        self.0.is_integer()
    }

    /// The points, and the answer without them.
    fn draw(&self, py: Python<'_>, count: usize, call: &Call) -> PyResult<(Matrix, Answer)> {
        let sampler = self.0.clone();
        call.run(py, move |options| {
            let mut samples = sampler.draw(count, options)?;
            Ok((Matrix(samples.take_points()), (samples.to_json(), samples.to_string())))
        })
    }
}
