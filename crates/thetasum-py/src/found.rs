//! Answers and points as they cross to Python. JSON and text are made only on request.

use std::sync::Arc;

use numpy::IntoPyArray;
use pyo3::prelude::*;
use thetasum::{Answer, Status};

use crate::matrix::Parts;

#[pyclass(frozen, module = "thetasum._native")]
pub struct Found(Arc<dyn Answer>);

impl Found {
    pub fn of(answer: impl Answer + 'static) -> Self {
        Self(Arc::new(answer))
    }

    pub fn shared(answer: Arc<dyn Answer>) -> Self {
        Self(answer)
    }
}

#[pymethods]
impl Found {
    fn json(&self) -> String {
        self.0.to_json()
    }

    fn text(&self) -> String {
        self.0.to_string()
    }

    fn status(&self) -> &'static str {
        self.0.status().name()
    }
}

/// A status as 0, 1 or 2.
pub fn code(status: Status) -> f64 {
    f64::from(status >= Status::Estimated) + f64::from(status >= Status::Unresolved)
}

/// Points one after another, with the entries that doubles would round as text.
#[derive(Default)]
pub struct Points {
    values: Vec<f64>,
    exact: Vec<(usize, String)>,
}

impl Points {
    pub fn push(&mut self, points: &thetasum::Matrix) {
        if points.exceeds_doubles() {
            self.exact.extend(crate::matrix::exact_entries(points, self.values.len()));
        }
        self.values.extend(points.values());
    }

    /// Takes `size` numbers, with NaN for those that are missing.
    pub fn push_padded(&mut self, points: &thetasum::Matrix, size: usize) {
        let end = self.values.len() + size;
        self.push(points);
        self.values.resize(end, f64::NAN);
    }

    pub fn with_room(size: usize) -> thetasum::Result<Self> {
        thetasum::require_memory(8.0 * size as f64, "the points")?;
        Ok(Self { values: Vec::with_capacity(size), exact: Vec::new() })
    }

    pub fn into_parts(self, py: Python<'_>, columns: usize) -> Parts<'_> {
        (self.values.len() / columns.max(1), columns, self.values.into_pyarray(py), None, self.exact)
    }
}
