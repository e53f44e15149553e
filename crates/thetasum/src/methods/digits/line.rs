//! The Gaussian on the integers, in balls.

use std::f64::consts::{LN_2, PI};

use crate::numeric::ball::{Ball, MOST_LOGARITHM};
use crate::numeric::wide::Wide;

/// `Σ exp(-a k² + b k)` over the k ≠ 0, for `a ≥ 3` and `|Re b| ≤ 1.01 a`.
fn flanks(a: &Ball, b: &Ball) -> Ball {
    let size = a.least().to_f64().min(MOST_LOGARITHM);
    let reach = (a.bits as f64 * LN_2 / size).sqrt().ceil() + 1.0;
    let decay = (-a.clone()).shifted(1).exp();
    let mut sum = Ball::from(0);
    for slope in [b.clone(), -b.clone()] {
        let mut ratio = (slope - a).exp();
        let mut term = Ball::from(1);
        for _ in 0..reach as usize {
            term = term * &ratio;
            ratio = ratio * &decay;
            sum = sum + &term;
        }
    }
    sum.widened(Wide::exp(-size * (reach + 1.0) * (reach - 0.02)) * 3.0)
}

/// `Σ exp(-scale (k - offset)²)` for an offset up to 1/2, on the side where it converges faster.
pub fn mass(scale: &Ball, offset: &Ball, pi: &Ball) -> Ball {
    if scale.size() >= PI.into() {
        return nearest(scale, offset) * &(flanks(scale, &(scale * offset).shifted(1)) + &1.into());
    }
    let dual = flanks(&(scale.inverse() * pi * pi), &(pi * offset).shifted(1).times_i()) + &1.into();
    dual.real() * &(pi.inverse() * scale).inverse_root()
}

/// The term of k = 0.
pub fn nearest(scale: &Ball, offset: &Ball) -> Ball {
    (-(scale * offset * offset)).exp()
}

/// The [`mass`] without that term, to as many bits.
pub fn others(scale: &Ball, offset: &Ball, pi: &Ball) -> Ball {
    if scale.size() >= PI.into() {
        return nearest(scale, offset) * &flanks(scale, &(scale * offset).shifted(1));
    }
    mass(scale, offset, pi) - &nearest(scale, offset)
}
