//! Answers as they cross to Python: whole, with JSON and text made only on request, or as stacked arrays.

use std::fmt::Display;

use numpy::IntoPyArray;
use pyo3::prelude::*;
use thetasum::{Distance, Moments, Status};

use crate::matrix::{Array, Parts};

/// A batch of moments in a higher dimension has no covariances.
const MOST_DENSE: usize = 16_384;

pub trait Answer: Display + Send + Sync {
    fn json(&self) -> String;
    fn status(&self) -> Status;
}

macro_rules! answers {
    ($($name:ident),*) => {$(
        impl Answer for thetasum::$name {
            fn json(&self) -> String {
                self.to_json()
            }

            fn status(&self) -> Status {
                self.status()
            }
        }
    )*};
}
answers!(
    Batch,
    Curve,
    Distance,
    Divergence,
    Gradient,
    Tail,
    Inspection,
    Moments,
    Samples,
    Series,
    ShortVectors,
    Smoothing,
    SuccessRate,
    Theta
);

#[pyclass(frozen, module = "thetasum._native")]
pub struct Found(Box<dyn Answer>);

impl Found {
    pub fn of(answer: impl Answer + 'static) -> Self {
        Self(Box::new(answer))
    }
}

#[pymethods]
impl Found {
    fn json(&self) -> String {
        self.0.json()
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
        self.exact.extend(crate::matrix::exact_entries(points, self.values.len()));
        self.values.extend(points.values());
    }

    /// Takes `size` numbers, with NaN for those that are missing.
    fn push_padded(&mut self, points: &thetasum::Matrix, size: usize) {
        let end = self.values.len() + size;
        self.push(points);
        self.values.resize(end, f64::NAN);
    }

    pub fn try_reserve(&mut self, size: usize) -> PyResult<()> {
        self.values
            .try_reserve_exact(size)
            .map_err(|error| pyo3::exceptions::PyMemoryError::new_err(error.to_string()))
    }

    pub fn into_parts(self, py: Python<'_>, columns: usize) -> Parts<'_> {
        (self.values.len() / columns.max(1), columns, self.values.into_pyarray(py), None, self.exact)
    }
}

/// The answers of a batch: a row of numbers for each, and their lattice points.
#[derive(Default)]
pub struct Stack {
    numbers: Vec<f64>,
    points: Points,
}

pub type Stacked<'py> = (Array<'py>, Parts<'py>, Found);

impl Stack {
    fn push_padded(&mut self, values: &[f64], size: usize) {
        self.numbers.extend(values.iter().chain(std::iter::repeat(&f64::NAN)).take(size));
    }

    /// The status, the two bounds, whether they are exact, the ratio, the distances and the Mahalanobis norms.
    pub fn push_distance(&mut self, found: &Distance, count: usize, n: usize) {
        self.numbers.extend([
            code(found.status()),
            found.lower(),
            found.upper(),
            found.exact().into(),
            found.ratio().unwrap_or(f64::NAN),
        ]);
        self.push_padded(found.distances(), count);
        self.push_padded(found.mahalanobis2().unwrap_or_default(), count);
        self.points.push_padded(found.candidates(), count * n);
    }

    /// The status, six single numbers, the mean, its error, the variances and the covariance.
    pub fn push_moments(&mut self, found: &Moments, n: usize) {
        self.numbers.extend([
            code(found.status()),
            found.covariance_error(),
            found.entropy(),
            found.entropy_error(),
        ]);
        self.numbers.extend([
            found.mode_proved().into(),
            found.mode_probability(),
            found.mode_probability_error(),
        ]);
        self.push_padded(found.mean(), n);
        self.push_padded(found.mean_error(), n);
        self.push_padded(found.variances(), n);
        self.push_padded(found.covariance().values(), if n <= MOST_DENSE { n * n } else { 0 });
        self.points.push_padded(found.mode(), n);
    }

    pub fn finish(self, py: Python<'_>, n: usize, batch: thetasum::Batch) -> Stacked<'_> {
        (self.numbers.into_pyarray(py), self.points.into_parts(py, n), Found::of(batch))
    }
}
