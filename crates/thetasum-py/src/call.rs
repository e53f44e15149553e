//! One call into the library: its options, and a wait that releases the GIL and heeds Ctrl-C.

use std::ops::ControlFlow;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::ThreadId;
use std::time::{Duration, Instant};

use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use thetasum::{Options, Progress};

use crate::raise;

pub const POLL: Duration = Duration::from_millis(50);
/// Up to this dimension all work stops promptly when asked, so it can do without a thread of its own.
const MOST_INLINE: usize = 128;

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

/// Only Python's main thread sees signals, so the calling thread looks for them whenever the library reports.
struct Watch {
    caller: ThreadId,
    progress: Option<Py<PyAny>>,
    /// When it last looked, and what Python raised.
    state: Mutex<(Instant, Option<PyErr>)>,
}

impl Watch {
    fn look(&self, progress: &Progress<'_>) -> ControlFlow<()> {
        if std::thread::current().id() != self.caller {
            return ControlFlow::Continue(());
        }
        let (last, raised) = &mut *lock(&self.state);
        if raised.is_none() && last.elapsed() >= POLL {
            *last = Instant::now();
            *raised = Python::attach(|py| {
                py.check_signals()?;
                self.progress
                    .iter()
                    .try_for_each(|own| own.call1(py, (progress.stage(), progress.fraction())).map(drop))
            })
            .err();
        }
        if raised.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

pub fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

#[pymethods]
impl Call {
    /// `time_spent` is the part of the time limit that was used before.
    #[new]
    #[pyo3(signature = (*, method=None, rel_tol=None, abs_tol=None, tol=None, tv=None, digits=None, confidence=None, time_limit=None, time_spent=0.0, seed=None, secure=false, samples=None, threads=None, allow_unresolved=false, progress=None))]
    #[expect(clippy::too_many_arguments, reason = "they are Python's keywords")]
    fn new(
        method: Option<&str>,
        rel_tol: Option<f64>,
        abs_tol: Option<f64>,
        tol: Option<f64>,
        tv: Option<f64>,
        digits: Option<usize>,
        confidence: Option<f64>,
        time_limit: Option<f64>,
        time_spent: f64,
        seed: Option<u64>,
        secure: bool,
        samples: Option<u64>,
        threads: Option<usize>,
        allow_unresolved: bool,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Self> {
        let duration = |seconds: f64| {
            Duration::try_from_secs_f64(seconds.clamp(-1.0, 1e15))
                .map_err(|_| PyValueError::new_err(format!("time_limit cannot be {seconds}")))
        };
        // A Python call may be several calls of the library, and its time limit is for all of them.
        let start = Instant::now().checked_sub(duration(time_spent.max(0.0))?).unwrap_or_else(Instant::now);
        let mut options = Options::new().clock_start(start);
        options =
            method.map(str::parse).transpose().map_err(raise)?.into_iter().fold(options, Options::method);
        options = time_limit.map(duration).transpose()?.into_iter().fold(options, Options::time_limit);
        options = rel_tol.into_iter().fold(options, Options::rel_tol);
        options = abs_tol.into_iter().fold(options, Options::abs_tol);
        options = tol.into_iter().fold(options, Options::tol);
        options = tv.into_iter().fold(options, Options::tv);
        options = confidence.into_iter().fold(options, Options::confidence);
        options = digits.into_iter().fold(options, Options::digits);
        options = seed.into_iter().fold(options, Options::seed);
        options = samples.into_iter().fold(options, Options::samples);
        options = threads.into_iter().fold(options, Options::threads);
        options = if secure { options.secure() } else { options };
        options = if allow_unresolved { options.mark_bad_items() } else { options };
        Ok(Self { options, progress })
    }
}

impl Call {
    /// Runs a question about vectors of this length, without the GIL.
    pub fn run<T: Send + 'static>(
        &self,
        py: Python<'_>,
        dimension: usize,
        work: impl FnOnce(&Options) -> thetasum::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        if dimension > MOST_INLINE {
            return self.run_apart(py, work);
        }
        let watch = Arc::new(Watch {
            caller: std::thread::current().id(),
            progress: self.progress.as_ref().map(|progress| progress.clone_ref(py)),
            state: Mutex::new((Instant::now(), None)),
        });
        let own = watch.clone();
        let options = self.options.clone().progress(move |progress| own.look(progress));
        let result = py.detach(|| work(&options));
        let raised = lock(&watch.state).1.take();
        raised.map_or_else(|| result.map_err(raise), Err)
    }

    /// Runs `work` on a thread of its own, while this one keeps watch.
    fn run_apart<T: Send + 'static>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&Options) -> thetasum::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let shared = Arc::new(Mutex::new(Shared::default()));
        let (sender, mut receiver) = channel();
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
