//! The Gaussian on the integers, in balls.

use std::f64::consts::{LN_2, PI};

use crate::numeric::ball::Ball;
use crate::numeric::wide::Wide;

/// `Σ exp(-a k² + b k)` for `a ≥ 3` and `|Re b| ≤ 1.01 a`.
fn line(a: &Ball, b: &Ball) -> Ball {
    let size = a.least().to_f64().min(1e14);
    let reach = (a.bits as f64 * LN_2 / size).sqrt().ceil();
    let decay = (-a.clone()).shifted(1).exp();
    let mut sum = Ball::from(1);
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
        return (-(scale * offset * offset)).exp() * &line(scale, &(scale * offset).shifted(1));
    }
    let dual = line(&(scale.inverse() * pi * pi), &(pi * offset).shifted(1).times_i());
    dual.real() * &(pi.inverse() * scale).inverse_root()
}
