//! How many attempts a rejection sampler makes for one draw.
//!
//! Each attempt departs from exact arithmetic with a small chance, so the bound on a draw is that chance times
//! the number of attempts. A pilot's acceptance rate proves nothing about that number. So unless the rate has
//! a proved lower bound, the number is capped, and a draw that passes the cap withdraws the promise.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::Promise;
use crate::methods::reason::{Check, Reason};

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
