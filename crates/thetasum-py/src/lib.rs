//! The private native module of the Python package. Arrays cross as NumPy's and answers as JSON, and the
//! package's Python code gives both their shape.

mod call;
mod epochs;
mod family;
mod found;
mod gaussian;
mod lattice;
mod listing;
mod matrix;
mod riemann;
mod stack;
mod univariate;

use pyo3::exceptions::{PyMemoryError, PyOSError, PyTimeoutError, PyValueError};
use pyo3::prelude::*;
use thetasum::{ErrorKind, Theta};

use crate::found::Found;

fn raise(error: thetasum::Error) -> PyErr {
    match error.kind() {
        ErrorKind::Io => PyOSError::new_err(error.to_string()),
        ErrorKind::Memory => PyMemoryError::new_err(error.to_string()),
        ErrorKind::Stopped => PyTimeoutError::new_err(error.to_string()),
        _ => PyValueError::new_err(error.to_string()),
    }
}

/// Pools the theta answers with this JSON.
#[pyfunction]
fn combine(runs: Vec<String>) -> PyResult<Found> {
    let runs: thetasum::Result<Vec<Theta>> = runs.iter().map(|run| Theta::from_json(run)).collect();
    runs.and_then(|runs| Theta::combine(&runs)).map(Found::of).map_err(raise)
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("FORMAT_VERSION", thetasum::FORMAT_VERSION)?;
    module.add_class::<call::Call>()?;
    module.add_class::<matrix::Matrix>()?;
    module.add_class::<matrix::Shape>()?;
    module.add_class::<lattice::Lattice>()?;
    module.add_class::<gaussian::Gaussian>()?;
    module.add_class::<gaussian::Sampler>()?;
    module.add_class::<univariate::Univariate>()?;
    module.add_class::<listing::Listing>()?;
    module.add_class::<Found>()?;
    module.add_class::<family::RandomKernel>()?;
    module.add_function(wrap_pyfunction!(epochs::closest_at_epochs, module)?)?;
    module.add_function(wrap_pyfunction!(epochs::moments_at_epochs, module)?)?;
    module.add_function(wrap_pyfunction!(epochs::closest_at_epoch, module)?)?;
    module.add_class::<epochs::Rule>()?;
    module.add_class::<epochs::Fixed>()?;
    module.add_class::<riemann::Riemann>()?;
    module.add_function(wrap_pyfunction!(riemann::riemann_stack, module)?)?;
    module.add_function(wrap_pyfunction!(combine, module)?)
}
