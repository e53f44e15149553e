//! How many attempts a rejection sampler makes for one draw.
//!
//! Each attempt departs from exact arithmetic with a small chance, so the bound on a draw is that chance times
//! the number of attempts. A pilot's acceptance rate proves nothing about that number. So unless the rate has
//! a proved lower bound, the number is capped, and a draw that passes the cap withdraws the promise.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use faer::Mat;

use super::Promise;
use crate::call::control::Control;
use crate::call::error::Result;
use crate::methods::reason::{Check, Reason};
use crate::numeric::gauss1d::LANES;

/// The cap, in expected attempts. If the estimate is right, a draw passes it with the chance exp(-100).
const PATIENCE: f64 = 100.0;

pub struct Attempts {
    /// The bound on their mean number.
    bound: f64,
    cap: f64,
    is_past_cap: AtomicBool,
}

impl Attempts {
    /// From a proved lower bound on the acceptance rate, and an estimate of it.
    pub fn new(least_rate: f64, estimated_rate: f64) -> Self {
        let cap = PATIENCE / estimated_rate;
        let is_proved = least_rate * cap >= 1.0;
        Self {
            bound: if is_proved { 1.0 / least_rate } else { cap },
            cap: if is_proved { f64::INFINITY } else { cap },
            is_past_cap: AtomicBool::new(false),
        }
    }

    /// Takes note of the attempts that the current draw has made.
    pub fn record(&self, count: usize) {
        if count as f64 > self.cap {
            self.is_past_cap.store(true, Relaxed);
        }
    }

    /// `relative` is the error that scales every probability, and `absolute` the error of one attempt.
    pub fn promise(&self, relative: f64, absolute: f64) -> Promise {
        if self.is_past_cap.load(Relaxed) {
            return Promise::Failed(Reason::Distrusted(Check::LowAcceptance));
        }
        Promise::Proved(relative + absolute * self.bound)
    }
}

/// The one rejection loop for draws that each have a center or a state of their own. It fills each column of a matrix
/// with the first accepted attempt for it. `attempt` gets the draw of each lane, and says which lanes were accepted.
/// `read` then puts the points of some lanes into the columns of their draws.
pub fn until_accepted<T>(
    [n, count]: [usize; 2],
    acceptance: f64,
    mut attempt: impl FnMut(&[usize]) -> Result<(T, Vec<bool>)>,
    read: impl Fn(&T, &[(usize, usize)], &mut Mat<f64>),
    control: &Control,
) -> Result<Mat<f64>> {
    let mut points = Mat::zeros(n, count);
    let mut pending: Vec<usize> = (0..count).collect();
    // Every attempt has a chance, which the planner has weighed against the budget.
    while !pending.is_empty() {
        control.check()?;
        let mut open: Vec<Option<usize>> =
            pending.drain(pending.len().saturating_sub(LANES)..).map(Some).collect();
        let size = open.len();
        // Lanes that are left over make further attempts at the same draws.
        let lanes = (size as f64 / acceptance).round().clamp(size as f64, LANES as f64) as usize;
        let (found, are_alive) =
            attempt(&Vec::from_iter(open.iter().flatten().copied().cycle().take(lanes)))?;
        let first_for_its_draw = |lane: usize| Some((lane, open[lane % size].take()?));
        let accepted: Vec<_> =
            (0..lanes).filter(|&lane| are_alive[lane]).filter_map(first_for_its_draw).collect();
        read(&found, &accepted, &mut points);
        pending.extend(open.into_iter().flatten());
    }
    Ok(points)
}

/// A `read` for attempts that come in rows.
pub fn from_rows(found: &Mat<f64>, accepted: &[(usize, usize)], points: &mut Mat<f64>) {
    accepted.iter().for_each(|&(lane, draw)| points.col_mut(draw).copy_from(found.row(lane).transpose()));
}
