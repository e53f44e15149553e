//! What a run shares with the terminal: the clock, Ctrl-C, the progress bar and the notes.

use std::io::{IsTerminal, Write};
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use thetasum::{Method, Options, Progress, Spelling};

use crate::Failure;
use crate::args::{Command, SharedArgs};
use crate::input::real;

/// Work that ends sooner than this shows no bar.
const PATIENCE: Duration = Duration::from_millis(400);
const BAR_STEPS: u64 = 10_000;

pub struct Session {
    started: Instant,
    limit: Option<Duration>,
    is_interrupted: AtomicBool,
    /// Whether the run is past the point up to which it may be abandoned.
    is_committed: AtomicBool,
    is_bar_hidden: AtomicBool,
    pub is_quiet: bool,
    pub is_json: bool,
    pub digits: Option<usize>,
    /// Whether every decimal is read exactly, as digits and tiny differences need it.
    pub is_exact: bool,
    /// The bar, with the stage that it shows.
    bar: Mutex<Option<(String, ProgressBar)>>,
}

impl Session {
    pub fn new(shared: &SharedArgs, command: &Command) -> Result<Arc<Self>, Failure> {
        if let Some(seconds) = shared.time_limit.filter(|seconds| seconds.is_nan() || *seconds < 0.0) {
            return Err(Failure(format!(
                "--time-limit must be a number of seconds that is not negative, but it is {seconds}"
            )));
        }
        Ok(Arc::new(Self {
            started: Instant::now(),
            limit: shared.time_limit.map(|seconds| Duration::from_secs_f64(seconds.min(1e15))),
            is_interrupted: AtomicBool::new(false),
            is_committed: AtomicBool::new(false),
            is_bar_hidden: AtomicBool::new(false),
            is_quiet: shared.quiet,
            is_json: shared.json,
            digits: command.digits(),
            is_exact: command.needs_exact_input(),
            bar: Mutex::default(),
        }))
    }

    /// The library's options. The time limit counts from the start of the process.
    pub fn options(self: &Arc<Self>, shared: &SharedArgs, method: Method) -> Result<Options, Failure> {
        let session = self.clone();
        let mut options = Options::new()
            .method(method)
            .spelling(Spelling::Flags)
            .progress(move |progress| session.report(progress));
        options = real("rel-tol", &shared.rel_tol)?.into_iter().fold(options, Options::rel_tol);
        options = real("confidence", &shared.confidence)?.into_iter().fold(options, Options::confidence);
        options = self.digits.into_iter().fold(options, Options::digits);
        options = shared.seed.into_iter().fold(options, Options::seed);
        options = shared.threads.into_iter().fold(options, Options::threads);
        Ok(self.limit.into_iter().fold(options.clock_start(self.started), Options::time_limit))
    }

    /// Asks the work to stop, and says whether that had been asked before.
    pub fn interrupt(&self) -> bool {
        self.is_interrupted.swap(true, Relaxed)
    }

    /// Why the work should have stopped by now, if it should.
    pub fn overdue(&self) -> Option<&'static str> {
        if self.is_interrupted.load(Relaxed) {
            return Some("the work was interrupted");
        }
        self.limit
            .filter(|&limit| self.started.elapsed() >= limit)
            .map(|_| "the time limit was reached; allow more time or ask for less")
    }

    /// Claims the right to print the answer; only the first caller gets it.
    pub fn commit(&self) -> bool {
        !self.is_committed.swap(true, Relaxed)
    }

    /// For the worker, before it prints. If it has been given up on, the process is about to end.
    pub fn commit_or_wait(&self) {
        if !self.commit() {
            loop {
                std::thread::park();
            }
        }
    }

    pub fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    pub fn clear_bar(&self) {
        if let Some((_, bar)) = self.bar.lock().unwrap_or_else(PoisonError::into_inner).take() {
            bar.finish_and_clear();
        }
    }

    /// A bar would be drawn over output that streams to the same terminal.
    pub fn hide_bar_behind_output(&self) {
        self.is_bar_hidden.store(std::io::stdout().is_terminal(), Relaxed);
        self.clear_bar();
    }

    /// Prints a line on standard error, unless asked to be quiet.
    pub fn say(&self, text: impl std::fmt::Display) {
        if !self.is_quiet {
            self.clear_bar();
            writeln!(std::io::stderr(), "{text}").ok();
        }
    }

    fn report(&self, progress: &Progress<'_>) -> ControlFlow<()> {
        if let Some(note) = progress.note() {
            self.say(format_args!("note: {note}"));
        } else if self.is_interrupted.load(Relaxed) || self.is_bar_hidden.load(Relaxed) {
            self.clear_bar();
        } else if !self.is_quiet && self.started.elapsed() > PATIENCE {
            self.draw(progress);
        }
        if self.is_interrupted.load(Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    /// indicatif draws nothing unless standard error is a terminal.
    fn draw(&self, progress: &Progress<'_>) {
        let mut slot = self.bar.lock().unwrap_or_else(PoisonError::into_inner);
        let position = (progress.fraction().unwrap_or(0.0) * BAR_STEPS as f64) as u64;
        if let Some((_, old)) =
            slot.take_if(|(stage, bar)| stage != progress.stage() || position < bar.position())
        {
            old.finish_and_clear();
        }
        let (_, bar) = slot.get_or_insert_with(|| {
            let template = if progress.fraction().is_some() {
                "{msg} [{bar:30}] {percent}%, {eta} left"
            } else {
                "{msg} {spinner} {elapsed}"
            };
            let style = ProgressStyle::with_template(template)
                .unwrap_or_else(|_| ProgressStyle::default_bar())
                .progress_chars("=> ");
            let bar = ProgressBar::new(BAR_STEPS)
                .with_style(style)
                .with_message(progress.stage().to_owned())
                .with_position(position);
            bar.reset_eta();
            (progress.stage().to_owned(), bar)
        });
        bar.set_position(position);
        bar.tick();
    }
}
