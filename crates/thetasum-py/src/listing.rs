//! The points of a ball, whole or a piece at a time.

use std::sync::{Arc, Mutex};

use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::call::{Call, lock};
use crate::found::Found;
use crate::matrix::{Array, Parts, into_parts};

/// The points, their squared distances, and the answer without those.
pub type Listed<'py> = (Parts<'py>, Array<'py>, Found);

pub fn listed(py: Python<'_>, mut found: thetasum::Points) -> Listed<'_> {
    (into_parts(py, found.take_points()), found.take_norms2().into_pyarray(py), Found::of(found))
}

#[pyclass(frozen, module = "thetasum._native")]
pub struct Listing(Arc<Mutex<thetasum::Listing>>);

impl Listing {
    pub fn new(listing: thetasum::Listing) -> Self {
        Self(Arc::new(Mutex::new(listing)))
    }
}

#[pymethods]
impl Listing {
    fn next_piece<'py>(&self, py: Python<'py>, call: &Call) -> PyResult<Option<Listed<'py>>> {
        let listing = self.0.clone();
        Ok(call.run(py, 1, move |options| lock(&listing).next_piece(options))?.map(|piece| listed(py, piece)))
    }
}
