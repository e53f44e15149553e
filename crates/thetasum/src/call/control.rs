//! One running call: its threads, clock, work budget, progress reports and stop signal.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Instant;

use rand::TryRng;
use rayon::ThreadPool;

use crate::call::cost;
use crate::call::error::{Error, ErrorKind, Result};
use crate::call::options::{Options, Progress};

const REPORT_EVERY_MICROS: u64 = 20_000;
/// Tree searches recurse once for each dimension.
const STACK_BYTES: usize = 32 << 20;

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

pub(crate) struct Control {
    pub options: Options,
    pub seed: u64,
    started: Instant,
    stopped: OnceLock<Stop>,
    /// The stage's name and its total work, which is zero where unknown.
    stage: Mutex<(&'static str, u64)>,
    is_pinned: AtomicBool,
    /// How many side calculations are running.
    quiet: AtomicU64,
    done: AtomicU64,
    last_report: AtomicU64,
    notes: Mutex<Vec<String>>,
}

impl Control {
    pub fn new(options: &Options) -> Result<Self> {
        options.validate()?;
        Ok(Self {
            options: options.clone(),
            seed: options.seed.map_or_else(fresh_seed, Ok)?,
            started: Instant::now(),
            stopped: OnceLock::new(),
            stage: Mutex::new(("starting", 0)),
            is_pinned: AtomicBool::new(false),
            quiet: AtomicU64::new(0),
            done: AtomicU64::new(0),
            last_report: AtomicU64::new(0),
            notes: Mutex::default(),
        })
    }

    /// Runs one question on the threads that `options` asks for.
    pub fn run<T: Send>(options: &Options, work: impl FnOnce(&Self) -> Result<T> + Send) -> Result<T> {
        let control = Self::new(options)?;
        control.install(|| work(&control))?
    }

    pub fn install<T: Send>(&self, work: impl FnOnce() -> T + Send) -> Result<T> {
        Ok(pool(self.options.threads.unwrap_or_else(cores))?.install(work))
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
        if self.options.hook.is_some() && !self.is_pinned.load(Relaxed) {
            *lock(&self.stage) = (name, total as u64);
            self.done.store(0, Relaxed);
        }
    }

    /// Starts a stage of `count` items that lasts to the end of the call, whatever stages its items have.
    pub fn pin_stage(&self, name: &'static str, count: usize) {
        self.stage(name, count as f64);
        self.is_pinned.store(true, Relaxed);
    }

    /// Records finished items of a pinned stage.
    pub fn finish_items(&self, count: usize) {
        self.done.fetch_add(count as u64, Relaxed);
    }

    /// Records finished work, and fails once the call should stop.
    pub fn advance(&self, work: u64) -> Result<()> {
        if !self.is_pinned.load(Relaxed) {
            self.done.fetch_add(work, Relaxed);
        }
        self.check()
    }

    /// Fails once the call should stop.
    pub fn check(&self) -> Result<()> {
        if self.options.time_limit.is_some() || self.options.hook.is_some() {
            let elapsed = self.started.elapsed();
            let used = self.options.clock_start.map_or(elapsed, |start| start.elapsed());
            if self.options.time_limit.is_some_and(|limit| used >= limit) {
                self.stopped.get_or_init(|| Stop::TimeLimit);
            }
            let now = elapsed.as_micros() as u64;
            let last = self.last_report.load(Relaxed);
            let due = last == 0 || now >= last + REPORT_EVERY_MICROS;
            if due && self.last_report.compare_exchange(last, now.max(1), Relaxed, Relaxed).is_ok() {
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
        self.stopped.get().is_some()
    }

    /// Why work that has ended early did so.
    pub fn stop(&self) -> Stop {
        self.stopped.get().copied().unwrap_or(Stop::Overrun)
    }

    /// Tells the user something now, and keeps it for the answer.
    pub fn note(&self, text: impl Into<String>) {
        let text = self.options.spelling.apply(&text.into());
        let mut notes = lock(&self.notes);
        if self.quiet.load(Relaxed) == 0 && !notes.contains(&text) && notes.len() < 8 {
            notes.push(text.clone());
            drop(notes);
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

    fn report(&self, note: Option<&str>) {
        let Some(hook) = &self.options.hook else { return };
        let (stage, total) = *lock(&self.stage);
        let fraction = (total > 0).then(|| (self.done.load(Relaxed) as f64 / total as f64).min(1.0));
        if hook.0(&Progress { stage, fraction, note }).is_break() {
            self.interrupt();
        }
    }

    pub fn interrupt(&self) {
        self.stopped.get_or_init(|| Stop::Interrupted);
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

/// A seed of 53 bits, which every JSON reader keeps whole.
fn fresh_seed() -> Result<u64> {
    let bits = rand::rngs::SysRng.try_next_u64();
    bits.map(|bits| bits >> 11).map_err(|e| Error::new(ErrorKind::Io, format!("cannot draw a seed: {e}")))
}

fn cores() -> usize {
    static CORES: OnceLock<usize> = OnceLock::new();
    *CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from))
}

/// Pools are kept for reuse, by process too: a forked child has none of its parent's threads.
fn pool(threads: usize) -> Result<Arc<ThreadPool>> {
    type Key = (u32, usize);
    static POOLS: Mutex<Vec<(Key, Arc<ThreadPool>)>> = Mutex::new(Vec::new());
    let key = (std::process::id(), threads);
    let mut pools = lock(&POOLS);
    if let Some((_, pool)) = pools.iter().find(|(known, _)| *known == key) {
        return Ok(pool.clone());
    }
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).stack_size(STACK_BYTES).build();
    let pool = pool.map_err(|e| Error::new(ErrorKind::Io, format!("cannot start {threads} threads: {e}")))?;
    let pool = Arc::new(pool);
    pools.push((key, pool.clone()));
    Ok(pool)
}
