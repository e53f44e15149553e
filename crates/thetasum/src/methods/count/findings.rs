//! What is known of a count so far.

use serde::Serialize;

use crate::methods::count::ball::{Count, Example};
use crate::numeric::interval::Interval;
use crate::numeric::matrix::Matrix;
use crate::numeric::number::Number;
use crate::numeric::wide::Wide;

/// Whether short vectors exist.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// There are none.
    None,
    /// There are some.
    Some,
    /// The bounds allow both.
    Undecided,
}

impl Verdict {
    /// The name used in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Some => "some",
            Self::Undecided => "undecided",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Findings {
    pub count: Interval,
    pub exact: Option<Number>,
    pub is_random: bool,
    pub example: Option<Matrix>,
    pub test: Option<ThetaTest>,
}

/// The paper's test: `Θ(s) - 1` at the scale s, and the bounds on the count that follow from theta values alone.
#[derive(Clone, Copy, Debug, serde::Serialize)]
pub struct ThetaTest {
    pub scale: Wide,
    pub log_nonzero_theta: f64,
    pub count_lower: Wide,
    pub count_upper: Wide,
}

impl ThetaTest {
    pub fn count(self) -> Interval {
        Interval::new(self.count_lower, 0.0, self.count_upper)
    }
}

/// The even numbers in an interval, as points come in pairs ±u.
pub fn in_pairs(count: Interval) -> Interval {
    let round = |value: Wide, up: bool| match value.max(Wide::ZERO).to_f64() / 2.0 {
        half if half < 1e15 => Wide::from(2.0 * if up { half.ceil() } else { half.floor() }),
        _ => value,
    };
    let upper = round(count.upper, false);
    Interval::new(round(count.lower, true).min(upper), count.value, upper)
}

impl Findings {
    pub fn new() -> Self {
        Self {
            count: Interval::new(0.0, 0.0, Wide::INFINITY),
            exact: None,
            is_random: false,
            example: None,
            test: None,
        }
    }

    pub fn take_example(&mut self, example: Example) {
        match example {
            Example::Found(point) => {
                self.example = Some(point);
                self.narrow(Interval::new(2.0, 2.0, Wide::INFINITY), false);
            }
            Example::None => self.take_count(&Count::Exact(0.into())),
            Example::Unknown => {}
        }
    }

    pub fn take_count(&mut self, count: &Count) {
        match count {
            Count::Within(estimate) => self.narrow(estimate.interval(), estimate.is_random()),
            Count::Exact(count) => {
                self.count = Interval::exact(count.to_wide());
                self.is_random = false;
                self.exact = Some(count.clone());
            }
        }
    }

    pub fn narrow(&mut self, count: Interval, is_random: bool) {
        if let Some(narrower) = in_pairs(count)
            .within(self.count)
            .filter(|narrower| (narrower.lower, narrower.upper) != (self.count.lower, self.count.upper))
        {
            (self.count, self.is_random) = (narrower, self.is_random || is_random);
        }
    }

    /// Half the width of the bounds, in the logarithm.
    pub fn error(&self) -> f64 {
        if self.count.lower == self.count.upper {
            0.0
        } else {
            ((self.count.upper / self.count.lower).ln() / 2.0).min(f64::INFINITY)
        }
    }

    pub fn verdict(&self) -> Verdict {
        match (self.count.lower.is_zero(), self.count.upper.is_zero()) {
            (false, _) => Verdict::Some,
            (true, true) => Verdict::None,
            (true, false) => Verdict::Undecided,
        }
    }
}
