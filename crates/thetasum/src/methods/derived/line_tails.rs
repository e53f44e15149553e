//! The tails of the law on the integers with the weights `exp(-scale (k - center)²)`, in constant time at any width.

use std::f64::consts::PI;

use crate::numeric::wide::Wide;

/// Terms are added one by one if each is at most `exp(-STEEP)` of the last, or if they are `COARSE` apart in units of
/// `1 / √scale`. So there are at most 80. Otherwise the Euler–Maclaurin remainder is below a rounding.
const STEEP: f64 = 0.5;
const COARSE: f64 = 0.1;
/// `B(2m) / (2m)!`, from m = 1.
const BERNOULLI: [f64; 7] = [
    1.0 / 12.0,
    -1.0 / 720.0,
    1.0 / 30_240.0,
    -1.0 / 1_209_600.0,
    1.0 / 47_900_160.0,
    -691.0 / 1_307_674_368_000.0,
    1.0 / 74_724_249_600.0,
];
/// No chance that a double holds lies further out than this, in units of `1 / √scale`.
const FURTHEST: f64 = 30.0;

/// `∫ exp(z² - t²) dt` from z on.
fn scaled_integral(z: f64) -> f64 {
    /// From here the asymptotic series has all digits within its first terms.
    const FAR: f64 = 8.0;
    if z < FAR {
        return PI.sqrt() / 2.0 * (z * z).exp() * libm::erfc(z);
    }
    (1..20).rev().fold(1.0, |rest, m| 1.0 - (f64::from(m) - 0.5) / (z * z) * rest) / (2.0 * z)
}

/// `Σ exp(z² - (z + k step)²)` over k ≥ 0, for z ≥ 0.
fn over_first_term(z: f64, step: f64) -> f64 {
    if step >= COARSE || 2.0 * z * step >= STEEP {
        let terms = (1..100).map(|k| f64::from(k) * step).map(|gap| (-gap * (2.0 * z + gap)).exp());
        return 1.0 + terms.take_while(|&term| term > 1e-18).sum::<f64>();
    }
    // Hermite's polynomials of z, each times the power of the step that is its degree.
    let mut hermite = [1.0, 2.0 * z * step];
    let mut correction = 0.5;
    for (m, factor) in BERNOULLI.iter().enumerate() {
        correction += factor * hermite[1];
        for degree in [2 * m + 1, 2 * m + 2] {
            hermite = [hermite[1], 2.0 * step * (z * hermite[1] - degree as f64 * step * hermite[0])];
        }
    }
    scaled_integral(z) / step + correction
}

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
        let rest = over_first_term((k - self.center) * self.step, self.step) / self.total;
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
