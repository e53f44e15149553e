//! Matrices as arrays of doubles, with the entries that doubles would round as text beside them.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};

use numpy::{
    Complex64, Element, IntoPyArray, PyArray1, PyReadonlyArray2, PyReadonlyArrayDyn, PyUntypedArrayMethods,
};
use pyo3::exceptions::{PyMemoryError, PyRuntimeError};
use pyo3::prelude::*;
use pyo3::types::PyFloat;
use thetasum::{Number, Source};

use crate::call::POLL;
use crate::raise;

/// The library's copy of an array, which a thread may work on while Python changes the original.
#[pyclass(frozen, module = "thetasum._native")]
pub struct Matrix(pub Arc<thetasum::Matrix>);

pub type Array<'py> = Bound<'py, PyArray1<f64>>;

/// The rows, the columns, the real and imaginary parts, and the exact entries by rising index.
/// The indices of imaginary parts follow those of all real parts.
pub type Parts<'py> = (usize, usize, Array<'py>, Option<Array<'py>>, Vec<(usize, String)>);

#[pyclass(frozen, eq, from_py_object, module = "thetasum._native", rename_all = "UPPERCASE")]
#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Any,
    Square,
    Vector,
    Basis,
}

impl From<Shape> for thetasum::Shape {
    fn from(shape: Shape) -> Self {
        match shape {
            Shape::Any => Self::Any,
            Shape::Square => Self::Square,
            Shape::Vector => Self::Vector,
            Shape::Basis => Self::Basis,
        }
    }
}

impl From<thetasum::Matrix> for Matrix {
    fn from(matrix: thetasum::Matrix) -> Self {
        Self(Arc::new(matrix))
    }
}

/// An entry that was given as text stands for itself, however many digits it has.
fn exact_number(text: &str) -> thetasum::Result<Number> {
    let number: Number = text.parse()?;
    if !text.contains('.') && !text.contains(['e', 'E']) {
        return Ok(number);
    }
    Ok(thetasum::Matrix::from_reader_exactly(format!("[{text}]").as_bytes(), thetasum::Shape::Any)?
        .get(0, 0)
        .unwrap_or(number))
}

/// The real parts that doubles would round, with indices that start at `first`.
pub fn exact_entries(part: &thetasum::Matrix, first: usize) -> Vec<(usize, String)> {
    let exact = |index: usize| {
        let entry = part.get(index / part.columns(), index % part.columns())?;
        (entry != entry.to_f64().into()).then(|| (first + index, entry.to_string()))
    };
    (0..if part.exceeds_doubles() { part.values().len() } else { 0 }).filter_map(exact).collect()
}

/// A double, or any other number as a matrix with one entry, which keeps it exact.
#[derive(FromPyObject)]
pub enum Scalar<'py> {
    Plain(Bound<'py, PyFloat>),
    Exact(PyRef<'py, Matrix>),
}

impl Scalar<'_> {
    pub fn number(&self) -> Number {
        match self {
            Self::Plain(value) => value.value().into(),
            Self::Exact(matrix) => matrix.0.get(0, 0).unwrap_or(f64::NAN.into()),
        }
    }
}

/// NumPy takes the real parts over without a copy.
pub fn into_parts(py: Python<'_>, matrix: thetasum::Matrix) -> Parts<'_> {
    let size = matrix.values().len();
    let mut exact = exact_entries(&matrix, 0);
    let imaginary = matrix.imaginary().map(|_| matrix.imaginary_part());
    exact.extend(imaginary.iter().flat_map(|part| exact_entries(part, size)));
    let imaginary = imaginary.map(|part| part.into_values().into_pyarray(py));
    (matrix.rows(), matrix.columns(), matrix.into_values().into_pyarray(py), imaginary, exact)
}

/// One double of each entry of a contiguous array.
fn part<T: Element>(
    array: &PyReadonlyArrayDyn<'_, T>,
    pick: impl Fn(&T) -> f64,
) -> PyResult<thetasum::Matrix> {
    let (&columns, others) = array.shape().split_last().unwrap_or((&1, &[]));
    let mut values = Vec::new();
    values.try_reserve_exact(array.len()).map_err(|error| PyMemoryError::new_err(error.to_string()))?;
    values.extend(array.as_slice()?.iter().map(pick));
    thetasum::Matrix::from_values(others.iter().product(), columns, values).map_err(raise)
}

/// Reads on a thread of its own, since a pipe may block for ever and only this thread sees Ctrl-C.
fn read_heeding_signals(
    py: Python<'_>,
    read: impl FnOnce() -> thetasum::Result<thetasum::Matrix> + Send + 'static,
) -> PyResult<Matrix> {
    let (sender, mut receiver) = channel();
    std::thread::Builder::new().spawn(move || sender.send(read()).is_ok())?;
    loop {
        let received;
        (received, receiver) = py.detach(move || (receiver.recv_timeout(POLL), receiver));
        match received {
            Ok(matrix) => return matrix.map(Matrix::from).map_err(raise),
            Err(RecvTimeoutError::Timeout) => py.check_signals()?,
            Err(RecvTimeoutError::Disconnected) => {
                return Err(PyRuntimeError::new_err("reading failed unexpectedly; please report this input"));
            }
        }
    }
}

impl Matrix {
    /// A clone, or `MemoryError` where cloning would abort.
    pub fn copy(&self) -> PyResult<thetasum::Matrix> {
        let mut probe = Vec::<f64>::new();
        probe
            .try_reserve_exact(self.0.values().len())
            .map_err(|error| PyMemoryError::new_err(error.to_string()))?;
        drop(std::hint::black_box(probe));
        Ok(self.0.as_ref().clone())
    }
}

#[pymethods]
impl Matrix {
    #[new]
    fn new(
        real: PyReadonlyArray2<'_, f64>,
        imaginary: Option<PyReadonlyArray2<'_, f64>>,
        exact: Vec<(usize, String)>,
    ) -> PyResult<Self> {
        let exact: thetasum::Result<Vec<(usize, Number)>> =
            exact.into_iter().map(|(index, text)| Ok((index, exact_number(&text)?))).collect();
        let mut exact = exact.map_err(raise)?.into_iter().peekable();
        let mut part = |array: &PyReadonlyArray2<'_, f64>, first: usize| {
            let entry = |(&value, index): (&f64, usize)| {
                exact.next_if(|entry| entry.0 == index).map_or(value.into(), |entry| entry.1)
            };
            let array = array.as_array();
            thetasum::Matrix::new(array.nrows(), array.ncols(), array.iter().zip(first..).map(entry))
                .map_err(raise)
        };
        let matrix = part(&real, 0)?;
        let Some(imaginary) = imaginary else { return Ok(matrix.into()) };
        let imaginary = part(&imaginary, matrix.values().len())?;
        matrix.with_imaginary_part(imaginary).map(Self::from).map_err(raise)
    }

    /// From a contiguous complex array, whose last axis gives the rows.
    #[staticmethod]
    fn complex(array: PyReadonlyArrayDyn<'_, Complex64>) -> PyResult<Self> {
        let real = part(&array, |entry| entry.re)?;
        real.with_imaginary_part(part(&array, |entry| entry.im)?).map(Self::from).map_err(raise)
    }

    /// From a contiguous array of doubles, whose last axis gives the rows.
    #[staticmethod]
    fn plain(array: PyReadonlyArrayDyn<'_, f64>) -> PyResult<Self> {
        part(&array, |&entry| entry).map(Self::from)
    }

    #[staticmethod]
    fn read(py: Python<'_>, path: PathBuf, shape: Shape) -> PyResult<Self> {
        read_heeding_signals(py, move || thetasum::Matrix::read(path, shape.into()))
    }

    /// With every decimal exact.
    #[staticmethod]
    fn read_exactly(py: Python<'_>, path: PathBuf, shape: Shape) -> PyResult<Self> {
        read_heeding_signals(py, move || Source::open(path)?.exactly().matrix(shape.into()))
    }

    /// The file that `path` names, which may be followed by `:NAME`.
    #[staticmethod]
    fn file_of(path: PathBuf) -> Option<PathBuf> {
        Source::file_of(&path).map(PathBuf::from)
    }

    #[staticmethod]
    fn parse(py: Python<'_>, content: &[u8], shape: Shape) -> PyResult<Self> {
        py.detach(|| thetasum::Matrix::from_bytes(content, shape.into())).map(Self::from).map_err(raise)
    }

    /// With every decimal exact.
    #[staticmethod]
    fn parse_exactly(py: Python<'_>, content: &[u8], shape: Shape) -> PyResult<Self> {
        py.detach(|| thetasum::Matrix::from_reader_exactly(content, shape.into()))
            .map(Self::from)
            .map_err(raise)
    }

    fn shape(&self) -> (usize, usize) {
        (self.0.rows(), self.0.columns())
    }

    fn notes(&self) -> Vec<String> {
        self.0.notes().to_vec()
    }

    fn with_exact_decimals(&self) -> Self {
        self.0.with_exact_decimals().into()
    }

    fn transposed(&self) -> Self {
        self.0.transposed().into()
    }

    fn parts<'py>(&self, py: Python<'py>) -> PyResult<Parts<'py>> {
        Ok(into_parts(py, self.copy()?))
    }
}
