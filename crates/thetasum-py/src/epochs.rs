//! The questions of satellite positioning, with a covariance for each epoch.

use std::ops::ControlFlow::Continue;
use std::sync::Arc;

use numpy::{IntoPyArray, PyArray2, PyArrayMethods};
use pyo3::prelude::*;
use thetasum::{Columns, Distance, Epochs, Fix, Fixer, Moments};

use crate::call::Call;
use crate::found::Found;
use crate::matrix::{Array, Matrix};
use crate::stack::{Sink, Stack, Stacked};

#[pyfunction]
pub fn closest_at_epochs<'py>(
    py: Python<'py>,
    centers: &Matrix,
    covariances: &Matrix,
    count: usize,
    call: &Call,
) -> PyResult<Stacked<'py>> {
    let [centers, covariances] = [centers, covariances].map(|matrix| matrix.0.clone());
    let n = covariances.columns();
    let stack = call.run(py, n, move |options| {
        Stack::gather(centers.rows(), count.saturating_mul(n), Distance::candidates, |sink| {
            Epochs::new(&centers, &covariances)?.closest(count, options, sink)
        })
    })?;
    Ok(stack.finish(py, n))
}

#[pyfunction]
pub fn moments_at_epochs<'py>(
    py: Python<'py>,
    centers: &Matrix,
    covariances: &Matrix,
    call: &Call,
) -> PyResult<Stacked<'py>> {
    let [centers, covariances] = [centers, covariances].map(|matrix| matrix.0.clone());
    let n = covariances.columns();
    let stack = call.run(py, n, move |options| {
        Stack::gather(centers.rows(), n, Moments::mode, |sink| {
            Epochs::new(&centers, &covariances)?.moments(options, sink)
        })
    })?;
    Ok(stack.finish(py, n))
}

/// The answer, the candidates unless doubles round them, their squared Mahalanobis norms, and the ratio.
type Epoch<'py> = (Found, Option<Bound<'py, PyArray2<i64>>>, Array<'py>, Option<f64>);

/// For a filter's loop, which wants these few fields at once.
#[pyfunction]
pub fn closest_at_epoch<'py>(
    py: Python<'py>,
    center: &Matrix,
    covariance: &Matrix,
    count: usize,
    call: &Call,
) -> PyResult<Option<Epoch<'py>>> {
    let [center, covariance] = [center, covariance].map(|matrix| matrix.0.clone());
    let n = covariance.columns();
    let found = call.run(py, n, move |options| {
        let mut answer = None;
        Epochs::new(&center, &covariance)?.closest(count, options, |found| {
            answer = Some(found);
            Continue(())
        })?;
        Ok(answer)
    })?;
    let Some(found) = found else { return Ok(None) };
    let candidates = found.candidates();
    let whole = || {
        Vec::from_iter(candidates.values().iter().map(|&entry| entry as i64))
            .into_pyarray(py)
            .reshape([candidates.rows(), n])
    };
    let candidates = (!candidates.exceeds_doubles()).then(whole).transpose()?;
    let (norms2, ratio) = (found.mahalanobis2().unwrap_or_default().to_vec(), found.ratio());
    Ok(Some((Found::of(found), candidates, norms2.into_pyarray(py), ratio)))
}

/// A fix, whose arrays are made on request.
#[pyclass(frozen, module = "thetasum._native")]
pub struct Fixed(Arc<Fix>);

#[pymethods]
impl Fixed {
    fn found(&self) -> Found {
        Found::shared(self.0.clone())
    }

    /// The numbers of a field, row after row.
    fn column<'py>(&self, py: Python<'py>, name: &str) -> Array<'py> {
        let mut numbers = Vec::new();
        self.0.columns(|own, values| numbers.extend_from_slice(if own == name { values } else { &[] }));
        numbers.into_pyarray(py)
    }
}

#[pyclass(frozen, name = "Fixer", module = "thetasum._native")]
pub struct Rule(Fixer);

#[pymethods]
impl Rule {
    #[new]
    fn new(real: usize, failure_rate: f64, is_mean: bool) -> Self {
        let fixer = Fixer::new().real(real).failure_rate(failure_rate);
        Self(if is_mean { fixer.mean() } else { fixer })
    }

    fn fix(&self, py: Python<'_>, center: &Matrix, covariance: &Matrix, call: &Call) -> PyResult<Fixed> {
        let (fixer, center, covariance) = (self.0, center.0.clone(), covariance.0.clone());
        call.run(py, covariance.rows(), move |options| fixer.fix(&center, &covariance, options))
            .map(|fix| Fixed(fix.into()))
    }

    fn fix_each(
        &self,
        py: Python<'_>,
        centers: &Matrix,
        covariance: &Matrix,
        call: &Call,
    ) -> PyResult<(Vec<Fixed>, Found)> {
        let (fixer, centers, covariance) = (self.0, centers.0.clone(), covariance.0.clone());
        call.run(py, covariance.rows(), move |options| {
            thetasum::require_memory(
                8.0 * centers.rows() as f64 * covariance.values().len() as f64,
                "the answer",
            )?;
            gathered(|sink| fixer.fix_each(&*centers, &covariance, options, sink))
        })
    }

    fn fix_epochs(
        &self,
        py: Python<'_>,
        epochs: Vec<[PyRef<'_, Matrix>; 2]>,
        call: &Call,
    ) -> PyResult<(Vec<Fixed>, Found)> {
        let epochs = epochs.iter().map(|[center, covariance]| Ok((center.copy()?, covariance.copy()?)));
        let (fixer, epochs) = (self.0, epochs.collect::<PyResult<Vec<_>>>()?);
        let n = epochs.iter().map(|epoch| epoch.1.rows()).max().unwrap_or(0);
        call.run(py, n, move |options| gathered(|sink| fixer.fix_epochs(&epochs, options, sink)))
    }
}

fn gathered(
    ask: impl FnOnce(Sink<'_, Fix>) -> thetasum::Result<thetasum::Batch>,
) -> thetasum::Result<(Vec<Fixed>, Found)> {
    let mut fixes = Vec::new();
    let batch = ask(&mut |fix| {
        fixes.push(Fixed(fix.into()));
        Continue(())
    })?;
    Ok((fixes, Found::of(batch)))
}
