//! The only door to the thread pool. Work that is too small to share stays on the calling thread.
//!
//! Work reaches rayon as a trait object. A copy of its machinery for each closure was a quarter of the compiled code.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, OnceLock};

use rayon::ThreadPool;
use rayon::prelude::*;

use super::control::{Control, REPORT_EVERY, lock};
use super::error::{Error, ErrorKind, Result};
use super::options::Options;

/// Tree searches recurse once for each dimension.
const STACK_BYTES: usize = 32 << 20;
/// Up to this dimension a question starts on the calling thread, whose stack may be small.
const MOST_INLINE: usize = 32;

impl Control {
    /// Runs one question about vectors of this length.
    pub fn run<T: Send>(
        options: &Options,
        dimension: usize,
        work: impl FnOnce(&Self) -> Result<T> + Send,
    ) -> Result<T> {
        let control = Self::new(options)?;
        if dimension <= MOST_INLINE { work(&control) } else { control.in_pool(|| work(&control))? }
    }

    pub fn threads(&self) -> usize {
        self.options.threads.unwrap_or_else(cores)
    }

    /// Runs `work` among the threads that the options ask for. The calling thread reports progress meanwhile.
    pub fn in_pool<T: Send>(&self, work: impl FnOnce() -> T + Send) -> Result<T> {
        let (mut work, mut result) = (Some(work), None);
        self.enter_pool(&mut || result = work.take().map(|work| work()))?;
        result.ok_or_else(|| self.stopped())
    }

    fn enter_pool(&self, work: &mut (dyn FnMut() + Send)) -> Result<()> {
        if IS_OURS.get() {
            work();
        } else if self.options.hook.is_none() {
            pool(self.threads())?.install(work);
        } else {
            let (sender, receiver) = channel::<()>();
            pool(self.threads())?.in_place_scope(|scope| {
                scope.spawn(move |_| {
                    work();
                    drop(sender);
                });
                while receiver.recv_timeout(REPORT_EVERY) == Err(RecvTimeoutError::Timeout) {
                    self.report(None);
                }
            });
        }
        Ok(())
    }

    fn in_parallel(&self, count: usize, work: &(dyn Fn(usize) + Sync)) -> Result<()> {
        if count <= 1 {
            (0..count).for_each(work);
            return Ok(());
        }
        self.enter_pool(&mut || (0..count).into_par_iter().with_max_len(1).for_each(work))
    }

    /// `work` of each index below `count`, in parallel.
    pub fn map<T: Send>(&self, count: usize, work: impl Fn(usize) -> T + Sync) -> Result<Vec<T>> {
        /// So many pieces keep a thread busy to the end, however uneven they are.
        const PIECES_FOR_A_THREAD: usize = 64;
        let length = 1 + count / (PIECES_FOR_A_THREAD * self.threads());
        let pieces: Vec<Mutex<Vec<T>>> = (0..count.div_ceil(length)).map(|_| Mutex::default()).collect();
        let fill = |piece: usize| {
            *lock(&pieces[piece]) = (piece * length..count.min((piece + 1) * length)).map(&work).collect();
        };
        self.in_parallel(pieces.len(), &fill)?;
        let mut all = Vec::with_capacity(count);
        pieces.iter().for_each(|piece| all.append(&mut lock(piece)));
        Ok(all)
    }

    /// The same for work that may fail.
    pub fn try_map<T: Send>(&self, count: usize, work: impl Fn(usize) -> Result<T> + Sync) -> Result<Vec<T>> {
        self.map(count, work)?.into_iter().collect()
    }

    /// Starts the jobs in order, in parallel.
    pub fn for_each<T: Send>(&self, jobs: Vec<T>, work: impl Fn(T) -> Result<()> + Sync) -> Result<()> {
        let workers = jobs.len().min(self.threads());
        let queue = Mutex::new(jobs.into_iter());
        let next = || lock(&queue).next();
        let work_off =
            |_| std::iter::from_fn(next).try_for_each(&work).inspect_err(|_| while next().is_some() {});
        self.try_map(workers, work_off).map(drop)
    }

    pub fn join<A: Send, B: Send>(
        &self,
        first: impl FnOnce() -> A + Send,
        second: impl FnOnce() -> B + Send,
    ) -> Result<(A, B)> {
        self.in_pool(|| rayon::join(first, second))
    }
}

thread_local! {
    /// Whether this thread belongs to one of the pools, and not to one of the caller's own.
    static IS_OURS: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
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
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .stack_size(STACK_BYTES)
        .start_handler(|_| IS_OURS.set(true))
        .build();
    let pool = pool.map_err(|e| Error::new(ErrorKind::Io, format!("cannot start {threads} threads: {e}")))?;
    let pool = Arc::new(pool);
    pools.push((key, pool.clone()));
    Ok(pool)
}
