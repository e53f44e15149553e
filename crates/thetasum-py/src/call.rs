//! One call into the library: its options, and a wait that releases the GIL and heeds Ctrl-C.

use std::ops::ControlFlow;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use thetasum::Options;

use crate::raise;

const POLL: Duration = Duration::from_millis(50);

#[pyclass(frozen, module = "thetasum._native")]
pub struct Call {
    options: Options,
    /// Called on the waiting thread with the stage and its finished part.
    progress: Option<Py<PyAny>>,
}

/// What the worker and the waiting thread share.
#[derive(Default)]
struct Shared {
    is_cancelled: bool,
    latest: Option<(String, Option<f64>)>,
}

fn lock(shared: &Mutex<Shared>) -> MutexGuard<'_, Shared> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

#[pymethods]
impl Call {
    /// `reals` and `counts` are pairs of an option's name and its value.
    #[new]
    fn new(
        method: &str,
        reals: Vec<(String, f64)>,
        counts: Vec<(String, u64)>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Self> {
        // A Python call may be several calls of the library, and its time limit is for all of them.
        let mut options = Options::new().clock_start(Instant::now()).method(method.parse().map_err(raise)?);
        for (name, value) in reals {
            options = match name.as_str() {
                "rel_tol" => options.rel_tol(value),
                "abs_tol" => options.abs_tol(value),
                "tol" => options.tol(value),
                "tv" => options.tv(value),
                "confidence" => options.confidence(value),
                "time_spent" => options.clock_start(
                    Instant::now()
                        .checked_sub(Duration::from_secs_f64(value.clamp(0.0, 1e9)))
                        .unwrap_or_else(Instant::now),
                ),
                "time_limit" if value >= 0.0 => options.time_limit(Duration::from_secs_f64(value.min(1e15))),
                _ => return Err(PyValueError::new_err(format!("{name} cannot be {value}"))),
            };
        }
        for (name, value) in counts {
            options = match name.as_str() {
                "seed" => options.seed(value),
                "samples" => options.samples(value),
                "threads" => options.threads(value.try_into()?),
                _ => return Err(PyValueError::new_err(format!("{name} cannot be {value}"))),
            };
        }
        Ok(Self { options, progress })
    }
}

impl Call {
    /// Runs `work` on a thread of its own. Only Python's main thread sees signals, so this one keeps watch.
    pub fn run<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&Options) -> thetasum::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let (shared, (sender, mut receiver)) = (Arc::new(Mutex::new(Shared::default())), channel());
        let watched = shared.clone();
        let options = self.options.clone().progress(move |progress| {
            let mut shared = lock(&watched);
            shared.latest = Some((progress.stage().to_owned(), progress.fraction()));
            if shared.is_cancelled { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        std::thread::Builder::new().spawn(move || sender.send(work(&options)).is_ok())?;
        loop {
            let received;
            (received, receiver) = py.detach(move || (receiver.recv_timeout(POLL), receiver));
            match received {
                Ok(result) => return result.map_err(raise),
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(PyRuntimeError::new_err(
                        "the work failed unexpectedly; please report this input",
                    ));
                }
                Err(RecvTimeoutError::Timeout) => {
                    let latest = lock(&shared).latest.clone();
                    let report = || {
                        self.progress
                            .as_ref()
                            .zip(latest)
                            .map_or(Ok(()), |(progress, latest)| progress.call1(py, latest).map(drop))
                    };
                    // The worker is left to wind down by itself, so the exception is raised at once.
                    py.check_signals()
                        .and_then(|()| report())
                        .inspect_err(|_| lock(&shared).is_cancelled = true)?;
                }
            }
        }
    }
}
