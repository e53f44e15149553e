//! The questions about nearly all q-ary lattices of a shape.

use pyo3::prelude::*;

use crate::call::Call;
use crate::found::Found;
use crate::matrix::Scalar;
use crate::raise;

#[pyclass(frozen, module = "thetasum._native")]
pub struct RandomKernel(thetasum::RandomKernel);

#[pymethods]
impl RandomKernel {
    #[new]
    fn new(equations: usize, unknowns: usize, modulus: Scalar<'_>) -> PyResult<Self> {
        thetasum::RandomKernel::new(equations, unknowns, modulus.number()).map(Self).map_err(raise)
    }

    fn scale(&self, scale: Scalar<'_>) -> Self {
        Self(self.0.clone().scale(scale.number()))
    }

    fn sigma(&self, sigma: Scalar<'_>) -> Self {
        Self(self.0.clone().sigma(sigma.number()))
    }

    fn width(&self, width: Scalar<'_>) -> Self {
        Self(self.0.clone().width(width.number()))
    }

    fn theta(&self, py: Python<'_>, nonzero: bool, call: &Call) -> PyResult<Found> {
        let family = if nonzero { self.0.clone().nonzero() } else { self.0.clone() };
        call.run(py, 1, move |options| family.theta(options)).map(Found::of)
    }

    fn flatness(&self, py: Python<'_>, call: &Call) -> PyResult<Found> {
        let family = self.0.clone();
        call.run(py, 1, move |options| family.flatness(options)).map(Found::of)
    }

    fn smoothing(&self, py: Python<'_>, epsilon: Scalar<'_>, call: &Call) -> PyResult<Found> {
        let family = self.0.clone();
        let epsilon = epsilon.number();
        call.run(py, 1, move |options| family.smoothing(epsilon, options)).map(Found::of)
    }

    fn short_vectors(&self, py: Python<'_>, norm2: Scalar<'_>, call: &Call) -> PyResult<Found> {
        let family = self.0.clone();
        let norm2 = norm2.number();
        call.run(py, 1, move |options| family.short_vectors(norm2, options)).map(Found::of)
    }
}
