//! Lattices, their Gaussians and their samplers.

use std::sync::Arc;

use numpy::IntoPyArray;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use thetasum::{Definition, Number, Status};

use crate::call::Call;
use crate::matrix::{Array, Matrix, Parts, into_parts};
use crate::{Answer, answer, raise};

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

    #[staticmethod]
    fn covariance(py: Python<'_>, covariance: &Matrix) -> PyResult<Self> {
        define(py, Definition::Covariance(covariance.copy()?))
    }

    #[staticmethod]
    fn basis(py: Python<'_>, rows: &Matrix) -> PyResult<Self> {
        define(py, Definition::Basis(rows.copy()?))
    }

    #[staticmethod]
    fn factor(py: Python<'_>, factor: &Matrix, diagonal: &Matrix) -> PyResult<Self> {
        define(py, Definition::Factor(factor.copy()?, diagonal.number()))
    }

    #[staticmethod]
    #[pyo3(signature = (equations, modulus=None))]
    fn kernel(py: Python<'_>, equations: &Matrix, modulus: Option<&Matrix>) -> PyResult<Self> {
        define(py, Definition::Kernel(equations.copy()?, modulus.map(Matrix::number)))
    }

    #[staticmethod]
    fn named(py: Python<'_>, name: String) -> PyResult<Self> {
        define(py, Definition::Named(name))
    }

    /// What a pickle holds: the name of a constructor and its arguments, or the name of a lattice.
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
        Ok((kind.into(), Some(matrix.clone().into()), parameter.map(scalar)))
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

    fn reduced_basis<'py>(&self, py: Python<'py>, call: &Call) -> PyResult<Parts<'py>> {
        let lattice = self.0.clone();
        Ok(into_parts(py, call.run(py, move |options| lattice.reduced_basis(options))?))
    }

    fn series(&self, py: Python<'_>, max_norm2: &Matrix, call: &Call) -> PyResult<Answer> {
        let lattice = self.0.clone();
        let max_norm2 = max_norm2.number();
        call.run(py, move |options| answer!(lattice.series(max_norm2, options)))
    }

    fn short_vectors(&self, py: Python<'_>, norm2: &Matrix, call: &Call) -> PyResult<Answer> {
        let lattice = self.0.clone();
        let norm2 = norm2.number();
        call.run(py, move |options| answer!(lattice.short_vectors(norm2, options)))
    }

    fn smoothing(&self, py: Python<'_>, epsilon: &Matrix, call: &Call) -> PyResult<Answer> {
        let lattice = self.0.clone();
        let epsilon = epsilon.number();
        call.run(py, move |options| answer!(lattice.smoothing(epsilon, options)))
    }

    fn gaussian(&self) -> Gaussian {
        Gaussian(self.0.gaussian())
    }
}

#[pyclass(frozen, module = "thetasum._native")]
pub struct Gaussian(thetasum::Gaussian);

#[pymethods]
impl Gaussian {
    fn scale(&self, scale: &Matrix) -> Self {
        Self(self.0.clone().scale(scale.number()))
    }

    fn sigma(&self, sigma: &Matrix) -> Self {
        Self(self.0.clone().sigma(sigma.number()))
    }

    fn width(&self, width: &Matrix) -> Self {
        Self(self.0.clone().width(width.number()))
    }

    fn center(&self, center: &Matrix) -> PyResult<Self> {
        self.0.clone().center(center.copy()?).map(Self).map_err(raise)
    }

    fn phase(&self, phase: &Matrix) -> PyResult<Self> {
        self.0.clone().phase(phase.copy()?).map(Self).map_err(raise)
    }

    fn nonzero(&self) -> Self {
        Self(self.0.clone().nonzero())
    }

    fn theta(&self, py: Python<'_>, call: &Call) -> PyResult<Answer> {
        let gaussian = self.0.clone();
        call.run(py, move |options| answer!(gaussian.theta(options)))
    }

    fn inspect(&self, py: Python<'_>, call: &Call) -> PyResult<Answer> {
        let gaussian = self.0.clone();
        call.run(py, move |options| answer!(gaussian.inspect(options)))
    }

    fn moments(&self, py: Python<'_>, call: &Call) -> PyResult<Answer> {
        let gaussian = self.0.clone();
        call.run(py, move |options| answer!(gaussian.moments(options)))
    }

    fn distance(&self, py: Python<'_>, call: &Call) -> PyResult<Answer> {
        let gaussian = self.0.clone();
        call.run(py, move |options| answer!(gaussian.distance(options)))
    }

    fn flatness(&self, py: Python<'_>, call: &Call) -> PyResult<Answer> {
        let gaussian = self.0.clone();
        call.run(py, move |options| answer!(gaussian.flatness(options)))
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
        let gaussian = self.0.clone();
        let start = start.number();
        let stop = stop.number();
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
    ) -> PyResult<(Array<'py>, Option<Answer>)> {
        let gaussian = self.0.clone();
        let centers = centers.0.clone();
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
        Ok((rows.into_pyarray(py), weakest))
    }

    fn log_weights<'py>(&self, py: Python<'py>, points: &Matrix, call: &Call) -> PyResult<Array<'py>> {
        let gaussian = self.0.clone();
        let points = points.0.clone();
        Ok(call.run(py, move |options| gaussian.log_weights(&points, options))?.into_pyarray(py))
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
    fn draw<'py>(&self, py: Python<'py>, count: usize, call: &Call) -> PyResult<(Parts<'py>, Answer)> {
        let sampler = self.0.clone();
        let mut samples = call.run(py, move |options| sampler.draw(count, options))?;
        Ok((into_parts(py, samples.take_points()), (samples.to_json(), samples.to_string())))
    }
}
