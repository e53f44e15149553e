//! The tails of the law on the integers with the weights `exp(-scale (k - center)²)`, in constant time at any width.

use crate::numeric::ray;
use crate::numeric::wide::Wide;

/// No chance that a double holds lies further out than this, in units of `1 / √scale`.
const FURTHEST: f64 = 30.0;

/// The center is within 1/2 of zero. Integers are held in doubles.
#[derive(Clone, Copy, Debug)]
pub struct LineTails {
    scale: Wide,
    step: f64,
    center: f64,
    /// The total weight over that of zero.
    total: f64,
}

impl LineTails {
    /// `None` if the far tail is past the range of doubles.
    pub fn new(scale: Wide, center: f64) -> Option<Self> {
        let law = Self { scale, step: scale.sqrt().to_f64(), center, total: 1.0 };
        let total = 1.0 + law.upper_tail(1.0).0 + law.mirrored().upper_tail(1.0).0;
        (law.step > 1e-300).then_some(Self { total, ..law })
    }

    /// The law of the negative.
    pub fn mirrored(self) -> Self {
        Self { center: -self.center, ..self }
    }

    fn upper_tail(&self, k: f64) -> (f64, f64) {
        let dist2 = (self.scale * k * (k - 2.0 * self.center)).to_f64();
        let rest =
            ray::over_first_term(self.scale.to_f64(), self.step, (k - self.center) * self.step) / self.total;
        ((-dist2).exp() * rest, rest.ln() - dist2)
    }

    /// The chance of at least k, and its logarithm.
    pub fn at_least(&self, k: f64) -> (f64, f64) {
        if k == f64::INFINITY {
            (0.0, f64::NEG_INFINITY)
        } else if k >= 1.0 {
            self.upper_tail(k)
        } else if k < 1.0 {
            let below = self.mirrored().at_least(1.0 - k).0;
            (1.0 - below, (-below).ln_1p())
        } else {
            (f64::NAN, f64::NAN)
        }
    }

    /// The least integer that passes a test, which the far upper tail passes and the far lower one fails.
    pub fn least_that(&self, passes: impl Fn(f64) -> bool) -> f64 {
        let far = (FURTHEST / self.step).ceil() + 2.0;
        let (mut failing, mut passing) = (-far, far);
        // Past 2^-64 of the range, neighbours differ in their chances by less than a rounding.
        for _ in 0..64 {
            let middle = failing.midpoint(passing).floor();
            if middle <= failing || middle >= passing {
                break;
            }
            *if passes(middle) { &mut passing } else { &mut failing } = middle;
        }
        passing
    }
}
