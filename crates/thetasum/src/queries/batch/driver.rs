//! Runs the items of a batch on all threads, and hands their answers over in order.

use std::ops::{ControlFlow, Range};
use std::time::{Duration, Instant};

use crate::call::control::{Control, Stop};
use crate::call::error::{Error, Result};
use crate::methods::reason::Reason;

/// A wave of items grows until it takes this long, which keeps the threads busy and the output flowing.
const WAVE_TIME: Duration = Duration::from_millis(30);
/// The most numbers that the answers which wait for their turn may hold.
const MOST_WAITING: usize = 1 << 22;
/// Under a time limit, an item first gets this many times its even share.
const GENEROSITY: f64 = 4.0;
/// Larger problems are parallel inside, and several at once would multiply the memory.
const MOST_SIDE_BY_SIDE: usize = 256;

/// Names the item that an error is about.
pub fn of_item(index: usize) -> impl Fn(Error) -> Error {
    move |error| error.at(format_args!("item {index} (counting from 0)"))
}

pub struct Driver<'a, T, W> {
    pub control: &'a Control,
    pub dimension: usize,
    /// About how many numbers one answer holds.
    pub answer_size: usize,
    pub work: W,
    /// The answer for an item of which nothing is known.
    pub unanswered: &'a (dyn Fn(Reason) -> T + Sync),
}

/// An answer, and whether its item ran out of its share of the time.
type Attempt<T> = Result<(T, bool)>;

impl<T: Clone + Send, W: Fn(usize, &Control) -> Result<T> + Sync> Driver<'_, T, W> {
    fn attempt(&self, index: usize, share: f64) -> Attempt<T> {
        let own = self.control.item(share);
        let answer = match (self.work)(index, &own) {
            Err(error) if own.options.marks_bad_items => {
                (self.unanswered)(Reason::Refused(error.to_string()))
            }
            outcome => outcome.map_err(of_item(index))?,
        };
        Ok((answer, own.stop() == Stop::TimeLimit && share < 1.0))
    }

    fn wave(&self, items: Range<usize>, share: f64) -> Result<Vec<Attempt<T>>> {
        let attempt = |offset: usize| self.attempt(items.start + offset, share);
        if self.dimension > MOST_SIDE_BY_SIDE {
            Ok((0..items.len()).map(attempt).collect())
        } else {
            self.control.map(items.len(), attempt)
        }
    }

    /// An item that overruns its share of a time limit is put off, so that it cannot use up the time of the
    /// others. It then starts again with what they have left.
    pub fn run(
        &self,
        items: Range<usize>,
        is_last: bool,
        sink: &mut impl FnMut(T) -> ControlFlow<()>,
    ) -> Result<ControlFlow<()>> {
        let most = (MOST_WAITING / (self.answer_size + 64)).max(self.control.threads());
        let mut size = 2 * self.control.threads();
        let mut next = items.start;
        let mut waiting = Vec::<Attempt<T>>::new();
        let is_put_off = |attempt: &Attempt<T>| matches!(attempt, Ok((_, true)));
        while next < items.end {
            if self.control.check().is_err() {
                let rest =
                    std::iter::repeat_n((self.unanswered)(Reason::stopped(self.control)), items.end - next);
                let done = waiting.into_iter().map(|attempt| Ok(attempt?.0)).collect::<Result<Vec<T>>>()?;
                return Ok(done.into_iter().chain(rest).try_for_each(sink));
            }
            let left = (items.end - next) as f64 * if is_last { 1.0 } else { 2.0 };
            let share = if left > 1.0 { (GENEROSITY / left).min(0.5) } else { 1.0 };
            let started = Instant::now();
            let wave = next..items.end.min(next + size);
            waiting.extend(self.wave(wave.clone(), share)?);
            self.control.finish_items(wave.len());
            next = wave.end;
            size = if started.elapsed() < WAVE_TIME {
                most.min(4 * size)
            } else {
                (size / 2).max(2 * self.control.threads())
            };
            let mut put_off = waiting.iter().filter(|attempt| is_put_off(attempt)).count();
            if put_off > 0 && next < items.end && waiting.len() < most {
                continue;
            }
            let others = usize::from(next < items.end || !is_last);
            for (index, mut attempt) in (next - waiting.len()..).zip(waiting.drain(..)) {
                if is_put_off(&attempt) {
                    put_off -= 1;
                    let share = if put_off + others == 0 {
                        1.0
                    } else {
                        (2.0 / (put_off + others + 1) as f64).min(0.5)
                    };
                    attempt = if self.control.check().is_ok() { self.attempt(index, share) } else { attempt };
                }
                if sink(attempt?.0).is_break() {
                    return Ok(ControlFlow::Break(()));
                }
            }
        }
        Ok(ControlFlow::Continue(()))
    }
}
