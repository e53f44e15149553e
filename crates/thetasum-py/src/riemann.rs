//! The Riemann theta function.

use numpy::IntoPyArray;
use pyo3::prelude::*;
use thetasum::{RiemannStack, RiemannTheta, RiemannValue, RiemannValues};

use crate::call::Call;
use crate::matrix::{Array, Matrix, Parts, into_parts};
use crate::raise;

#[pyclass(frozen, module = "thetasum._native")]
pub struct Riemann(RiemannTheta);

/// The status, the reason, the notes, the method, the seed and the seconds.
type Report = (&'static str, Option<String>, Vec<String>, &'static str, u64, f64);

fn report(found: &RiemannValues) -> Report {
    (
        found.status().name(),
        found.reason().map(str::to_owned),
        found.notes().to_vec(),
        found.method().name(),
        found.seed(),
        found.seconds(),
    )
}

/// For each request and then each value: itself, the oscillatory part, the log factor and the error, as six
/// doubles. Then any digits, as two parts and the error, and the report of the least sure request.
type Table<'py> = (Array<'py>, Vec<[String; 3]>, Option<Report>);

fn table<'py>(py: Python<'py>, found: &[RiemannValues]) -> Table<'py> {
    let row =
        |value: &RiemannValue| [value.value(), value.oscillatory(), [value.log_factor(), value.error()]];
    let mut rows = Vec::with_capacity(found.iter().map(|own| own.values().len()).sum());
    found.iter().for_each(|own| rows.extend(own.values().iter().map(row)));
    let rows = rows.into_flattened().into_flattened();
    let texts = found
        .iter()
        .flat_map(RiemannValues::precise)
        .map(|own| [own.real(), own.imaginary(), own.error()].map(String::from));
    (rows.into_pyarray(py), texts.collect(), found.iter().max_by_key(|found| found.status()).map(report))
}

#[pymethods]
impl Riemann {
    #[new]
    fn new(omega: &Matrix) -> PyResult<Self> {
        RiemannTheta::new(&*omega.0).map(Self).map_err(raise)
    }

    fn with_characteristic(&self, a: &Matrix, b: &Matrix) -> PyResult<Self> {
        self.0.with_characteristic(&*a.0, &*b.0).map(Self).map_err(raise)
    }

    fn log(&self) -> Self {
        Self(self.0.log())
    }

    fn derivatives<'py>(
        &self,
        py: Python<'py>,
        z: &Matrix,
        requests: Vec<PyRef<'_, Matrix>>,
        call: &Call,
    ) -> PyResult<Table<'py>> {
        let theta = self.0.clone();
        let z = z.0.clone();
        let requests = requests.iter().map(|request| request.0.as_ref().clone()).collect::<Vec<_>>();
        Ok(table(
            py,
            &call.run(py, self.0.genus(), move |options| theta.derivatives(&z, &requests, options))?,
        ))
    }

    fn omega_gradient<'py>(&self, py: Python<'py>, z: &Matrix, call: &Call) -> PyResult<Table<'py>> {
        let theta = self.0.clone();
        let z = z.0.clone();
        Ok(table(
            py,
            &call.run(py, self.0.genus(), move |options| theta.omega_gradient(&z, options))?.concat(),
        ))
    }

    fn characteristics<'py>(
        &self,
        py: Python<'py>,
        z: &Matrix,
        directions: &Matrix,
        call: &Call,
    ) -> PyResult<Table<'py>> {
        let theta = self.0.clone();
        let [z, directions] = [z.0.clone(), directions.0.clone()];
        Ok(table(
            py,
            &[call.run(py, self.0.genus(), move |options| theta.characteristics(&z, &directions, options))?],
        ))
    }

    /// The reduced matrix and the symplectic transform.
    fn siegel<'py>(&self, py: Python<'py>, call: &Call) -> PyResult<(Parts<'py>, Parts<'py>)> {
        let theta = self.0.clone();
        let found = call.run(py, self.0.genus(), move |options| theta.siegel(options))?;
        Ok((into_parts(py, found.omega().clone()), into_parts(py, found.transform().clone())))
    }
}

/// One value for each matrix of a stack.
#[pyfunction]
pub fn riemann_stack<'py>(
    py: Python<'py>,
    omegas: &Matrix,
    z: &Matrix,
    characteristic: Option<[PyRef<'_, Matrix>; 2]>,
    directions: &Matrix,
    call: &Call,
) -> PyResult<Table<'py>> {
    let mut stack = RiemannStack::new(&*omegas.0).map_err(raise)?;
    if let Some([a, b]) = characteristic {
        stack = stack.with_characteristic(&*a.0, &*b.0).map_err(raise)?;
    }
    let [z, directions] = [z.0.clone(), directions.0.clone()];
    Ok(table(
        py,
        &[call.run(py, omegas.0.columns(), move |options| stack.derivative(&z, &directions, options))?],
    ))
}
