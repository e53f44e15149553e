//! One running call: its clock, work budget, progress reports and stop signal.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use rand::TryRng;

use crate::call::cost;
use crate::call::error::{Error, ErrorKind, Result};
use crate::call::options::{Options, Progress};

pub(super) const REPORT_EVERY: Duration = Duration::from_millis(20);
const MOST_NOTES: usize = 8;

/// Why work ended early.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stop {
    TimeLimit,
    Interrupted,
    /// The work went on far longer than was predicted.
    Overrun,
}

impl Stop {
    pub fn text(self) -> &'static str {
        match self {
            Self::TimeLimit => "the time limit was reached; allow more time or ask for less",
            Self::Interrupted => "the work was interrupted",
            Self::Overrun => "the work went far past its predicted cost; a long `time_limit` allows more",
        }
    }
}

/// One question, or one item of a batch.
pub(crate) struct Control {
    pub options: Options,
    pub seed: u64,
    /// The key of secure draws.
    pub secret_key: Option<[u8; 32]>,
    started: Instant,
    /// Whether its items count in the progress that is shown.
    is_watched: bool,
    deadline: Option<Instant>,
    stopped: OnceLock<Stop>,
    /// How many side calculations are running.
    quiet: AtomicU64,
    notes: Mutex<Vec<String>>,
    watch: Arc<Watch>,
}

/// What the progress hook is shown. The items of a batch share it.
struct Watch {
    started: Instant,
    /// The stage's name and its total work, which is zero where unknown.
    stage: Mutex<(&'static str, u64)>,
    is_pinned: AtomicBool,
    is_interrupted: AtomicBool,
    done: AtomicU64,
    /// In microseconds from the start.
    last_report: AtomicU64,
    told: Mutex<Vec<String>>,
}

/// Adds a note unless it is there or there are enough, and says whether it did.
fn add_note(notes: &Mutex<Vec<String>>, text: &str) -> bool {
    let mut notes = lock(notes);
    let is_new = notes.len() < MOST_NOTES && notes.iter().all(|known| known != text);
    notes.extend(is_new.then(|| text.to_owned()));
    is_new
}

impl Control {
    pub fn new(options: &Options) -> Result<Self> {
        options.validate()?;
        let started = Instant::now();
        let watch = Watch {
            started,
            stage: Mutex::new(("starting", 0)),
            is_pinned: false.into(),
            is_interrupted: false.into(),
            done: 0.into(),
            last_report: 0.into(),
            told: Mutex::default(),
        };
        Ok(Self {
            options: options.clone(),
            seed: options.seed.map_or_else(fresh_seed, Ok)?,
            secret_key: options.is_secure.then(fresh_key).transpose()?,
            started,
            is_watched: true,
            deadline: options
                .time_limit
                .and_then(|limit| options.clock_start.unwrap_or(started).checked_add(limit)),
            stopped: OnceLock::new(),
            quiet: 0.into(),
            notes: Mutex::default(),
            watch: Arc::new(watch),
        })
    }

    /// For one item of a batch, which may take this part of the time that is left.
    pub fn item(&self, share: f64) -> Self {
        let started = Instant::now();
        Self {
            options: self.options.clone(),
            seed: self.seed,
            secret_key: self.secret_key,
            started,
            is_watched: self.is_watched,
            deadline: self
                .deadline
                .map(|end| started + end.saturating_duration_since(started).mul_f64(share.min(1.0))),
            stopped: OnceLock::new(),
            quiet: 0.into(),
            notes: Mutex::default(),
            watch: self.watch.clone(),
        }
    }

    /// For an item that has items of its own.
    pub fn unwatched(&self) -> Self {
        Self { is_watched: false, ..self.item(1.0) }
    }

    pub fn confidence(&self) -> f64 {
        self.options.confidence.unwrap_or(0.99)
    }

    /// How often an interval may miss.
    pub fn risk(&self) -> f64 {
        1.0 - self.confidence()
    }

    pub fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    /// The most work to take on.
    pub fn budget(&self) -> f64 {
        cost::budget(self.options.time_limit)
    }

    /// Starts a stage of `total` units of work, or of unknown length if that is zero.
    pub fn stage(&self, name: &'static str, total: f64) {
        if self.options.hook.is_some() && !self.watch.is_pinned.load(Relaxed) {
            *lock(&self.watch.stage) = (name, total as u64);
            self.watch.done.store(0, Relaxed);
        }
    }

    /// Starts a stage of `count` items that lasts to the end of the call, whatever stages its items have.
    pub fn pin_stage(&self, name: &'static str, count: usize) {
        if self.is_watched {
            self.watch.is_pinned.store(false, Relaxed);
            self.stage(name, count as f64);
            self.watch.is_pinned.store(true, Relaxed);
        }
    }

    /// Records finished items of a pinned stage.
    pub fn finish_items(&self, count: usize) {
        if self.is_watched {
            self.watch.done.fetch_add(count as u64, Relaxed);
        }
    }

    /// Records finished work, and fails once the call should stop.
    pub fn advance(&self, work: u64) -> Result<()> {
        if self.options.hook.is_some() && !self.watch.is_pinned.load(Relaxed) {
            self.watch.done.fetch_add(work, Relaxed);
        }
        self.check()
    }

    /// Fails once the call should stop.
    pub fn check(&self) -> Result<()> {
        if self.deadline.is_some() || self.options.hook.is_some() {
            let now = Instant::now();
            if self.deadline.is_some_and(|deadline| now >= deadline) {
                self.stopped.get_or_init(|| Stop::TimeLimit);
            }
            let micros = (now - self.watch.started).as_micros() as u64;
            let last = self.watch.last_report.load(Relaxed);
            let is_due = last == 0 || micros >= last + REPORT_EVERY.as_micros() as u64;
            if is_due
                && self.watch.last_report.compare_exchange(last, micros.max(1), Relaxed, Relaxed).is_ok()
            {
                self.report(None);
            }
        }
        if self.is_stopped() { Err(self.stopped()) } else { Ok(()) }
    }

    /// The error for work that ended early.
    pub fn stopped(&self) -> Error {
        Error::new(ErrorKind::Stopped, self.stop().text())
    }

    pub fn is_stopped(&self) -> bool {
        self.stopped.get().is_some() || self.watch.is_interrupted.load(Relaxed)
    }

    /// Why work that has ended early did so.
    pub fn stop(&self) -> Stop {
        let otherwise =
            if self.watch.is_interrupted.load(Relaxed) { Stop::Interrupted } else { Stop::Overrun };
        self.stopped.get().copied().unwrap_or(otherwise)
    }

    /// Tells the user something now, and keeps it for the answer.
    pub fn note(&self, text: impl Into<String>) {
        let text = self.options.spelling.apply(&text.into());
        if self.quiet.load(Relaxed) == 0 && add_note(&self.notes, &text) && add_note(&self.watch.told, &text)
        {
            self.report(Some(&text));
        }
    }

    /// For a question whose tolerance is another option. One set of options may serve many questions, so
    /// this is no error.
    pub fn note_unused_rel_tol(&self, question: &str, own: &str) {
        if self.options.rel_tol.is_some() {
            self.note(format!("`rel_tol` has no effect on {question}, whose tolerance is `{own}`"));
        }
    }

    /// Runs a side calculation, whose notes would be mistaken for remarks on the answer.
    pub fn quietly<T>(&self, work: impl FnOnce() -> T) -> T {
        self.quiet.fetch_add(1, Relaxed);
        let result = work();
        self.quiet.fetch_sub(1, Relaxed);
        result
    }

    pub fn notes(&self) -> Vec<String> {
        lock(&self.notes).clone()
    }

    /// The notes of the call and of all its items.
    pub fn all_notes(&self) -> Vec<String> {
        lock(&self.watch.told).clone()
    }

    pub(super) fn report(&self, note: Option<&str>) {
        let Some(hook) = &self.options.hook else { return };
        let (stage, total) = *lock(&self.watch.stage);
        let fraction = (total > 0).then(|| (self.watch.done.load(Relaxed) as f64 / total as f64).min(1.0));
        if hook.0(&Progress { stage, fraction, note }).is_break() {
            self.interrupt();
        }
    }

    pub fn interrupt(&self) {
        self.watch.is_interrupted.store(true, Relaxed);
    }
}

#[cfg(test)]
impl Default for Control {
    fn default() -> Self {
        Self::new(&Options::new().seed(1)).unwrap()
    }
}

/// Locks a mutex whose data stays valid even if a user's hook panics.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn fresh_key() -> Result<[u8; 32]> {
    let mut key = [0; 32];
    let filled = rand::rngs::SysRng.try_fill_bytes(&mut key);
    filled.map(|()| key).map_err(|e| Error::new(ErrorKind::Io, format!("cannot draw a key: {e}")))
}

/// A seed of 53 bits, which every JSON reader keeps whole.
fn fresh_seed() -> Result<u64> {
    let bits = rand::rngs::SysRng.try_next_u64();
    bits.map(|bits| bits >> 11).map_err(|e| Error::new(ErrorKind::Io, format!("cannot draw a seed: {e}")))
}
