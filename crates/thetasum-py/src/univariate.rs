//! The distribution function and the quantiles of a law on the line, over arrays.

use numpy::IntoPyArray;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use thetasum::Number;

use crate::matrix::{Array, Matrix, Parts, into_parts};

#[pyclass(frozen, module = "thetasum._native")]
pub struct Univariate(pub thetasum::Univariate);

/// `function` of each entry of a real matrix. Ctrl-C is heard between entries.
fn each<T>(py: Python<'_>, matrix: &Matrix, function: impl Fn(Number) -> T) -> PyResult<Vec<T>> {
    let matrix = &matrix.0;
    if matrix.imaginary().is_some() {
        return Err(PyValueError::new_err("a distribution function takes real numbers"));
    }
    let entries =
        (0..matrix.rows()).flat_map(|i| (0..matrix.columns()).filter_map(move |j| matrix.get(i, j)));
    entries.map(|entry| py.check_signals().map(|()| function(entry))).collect()
}

#[pymethods]
impl Univariate {
    fn chances<'py>(&self, py: Python<'py>, points: &Matrix, function: &str) -> PyResult<Array<'py>> {
        let function: fn(&thetasum::Univariate, Number) -> f64 = match function {
            "cdf" => thetasum::Univariate::cdf,
            "logcdf" => thetasum::Univariate::logcdf,
            "sf" => thetasum::Univariate::sf,
            _ => thetasum::Univariate::logsf,
        };
        Ok(each(py, points, |x| function(&self.0, x))?.into_pyarray(py))
    }

    fn quantiles<'py>(&self, py: Python<'py>, chances: &Matrix, is_upper: bool) -> PyResult<Parts<'py>> {
        let function = if is_upper { thetasum::Univariate::isf } else { thetasum::Univariate::ppf };
        Ok(into_parts(py, each(py, chances, |q| function(&self.0, q.to_f64()))?.into_iter().collect()))
    }
}
