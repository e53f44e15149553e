//! One value in genus 1 with nothing prepared, for stacks of τ. It takes the steps of [`Reduction`](super::siegel::Reduction)
//! and of [`Characteristic`](super::characteristic::Characteristic) on single numbers.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use super::evaluate::early;
use super::siegel::INVERT_BELOW;
use super::value::{LogFactor, RiemannValue};
use crate::numeric::field::Field;
use crate::numeric::quad::{self, ComplexQuad, Quad};
use crate::numeric::{UNIT_ROUNDOFF, allowance};

/// Up to this order each term of the tail is below half of the one before it.
pub const MOST_ORDER: usize = 4;
/// Past these the general sum takes over: the allowance for the double-doubles, and the largest term's squared distance.
const MOST_EARLY: f64 = 1e-20;
const MOST_DIST2: f64 = 500.0;

/// The arguments of T, with a phase in turns.
struct Arguments {
    p: Quad,
    q: Quad,
    turns: Quad,
}

impl Arguments {
    fn normalized(p: Quad, q: Quad, turns: Quad) -> Self {
        let (p, rest) = (p.fraction(), q.fraction());
        Self { p, q: rest, turns: (turns + p * (q - rest)).fraction() }
    }
}

/// The square root of `-iτ`.
fn root(tau: Complex64) -> Complex64 {
    let re = tau.norm_sqr().sqrt().midpoint(tau.im).sqrt();
    Complex64::new(re, -0.5 * tau.re / re)
}

/// The derivative of this order, times a factor that is right to a few roundings. `None` for numbers out of the ordinary.
pub fn evaluate(
    mut tau: ComplexQuad,
    z: ComplexQuad,
    [a, b]: [Quad; 2],
    order: usize,
    factor: Complex64,
) -> Option<RiemannValue> {
    let height = if z.im.0 == 0.0 { Quad::ZERO } else { z.im / tau.im };
    let size = tau.re.0.abs() + tau.im.0;
    let early = early([size, 1.0, size / tau.im.0], height.0.abs() + a.0.abs() + b.0.abs(), z.re.0.abs());
    if !(early <= MOST_EARLY && (1e-30..1e30).contains(&tau.im.0)) {
        return None;
    }
    let twist = tau.re * height;
    let q = z.re + b - twist;
    let mut own = Arguments::normalized(height + a, q, -height * (twist.halved() + q));
    let (mut constant, mut steps) = (factor, 1 + order);
    let (mut direction, mut curvature) = (ComplexQuad::from(Quad::ONE), ComplexQuad::from(Quad::ZERO));
    // Every second inversion at least doubles Im τ.
    loop {
        let Arguments { p, q, turns } = own;
        let shift = tau.re - tau.re.fraction();
        let (image, half) = (shift * p, shift.halved());
        tau.re -= shift;
        own = Arguments::normalized(p, q + image + half, turns - p * (image.halved() + half));
        if quad::rounded(tau).norm_sqr() >= INVERT_BELOW {
            break;
        }
        constant /= root(quad::rounded(tau));
        let inverse = tau.conj().scale(Quad::ONE / tau.norm_sqr());
        if order > 0 {
            (direction, curvature) = (direction * inverse, curvature - direction * direction * inverse);
        }
        own = Arguments { p: -own.q, q: own.p, turns: own.turns + own.p * own.q };
        (tau, steps) = (-inverse, steps + 2);
    }
    let [slope, curvature] = [direction, curvature].map(|own| quad::rounded(own) * Complex64::I * TAU);
    let (tau, at_center) = (quad::rounded(tau), -Complex64::I * TAU * height.0);
    let (p, q, turns) = (own.p.0, own.q.0, own.turns.0);
    if PI * tau.im * p * p > MOST_DIST2 {
        return None;
    }
    let fixed = allowance::riemann_term(1, order as f64, steps) + TAU * early;
    let (mut sum, mut error, mut total) = (Complex64::ZERO, 0.0, 0.0);
    for (first, step) in [(0.0, 1.0), (-1.0, -1.0)] {
        for m in std::iter::successors(Some(first), |k| Some(k + step)).map(|k| p + k) {
            let dist2 = PI * tau.im * m * m;
            let reach = at_center.im.abs() + slope.l1_norm() * (m.abs() + early / UNIT_ROUNDOFF);
            let (mut powers, mut bounds) = ([Complex64::ZERO, Complex64::ONE], [0.0, 1.0]);
            for k in (0..order).map(|k| k as f64) {
                powers = [powers[1], (at_center + slope * m) * powers[1] + k * curvature * powers[0]];
                bounds = [bounds[1], reach * bounds[1] + k * curvature.l1_norm() * bounds[0]];
            }
            let weight = (-dist2).exp();
            let size = weight * bounds[1];
            if m.abs() > 1.0 && size <= UNIT_ROUNDOFF * total {
                error += 2.0 * size;
                break;
            }
            let phase = turns + m * (q + 0.5 * tau.re * m);
            sum += Complex64::from_polar(weight, TAU * (phase - phase.round_ties_even())) * powers[1];
            let moved = TAU * (early * (1.0 + tau.im) * m.abs() + 2.0 * UNIT_ROUNDOFF * (m * m + m.abs()));
            error += size * (fixed + moved + dist2 * (8.0 * UNIT_ROUNDOFF + early));
            total += size;
        }
    }
    let log_factor = LogFactor::new(z.im * height * Quad::PI);
    Some(RiemannValue::new(sum * constant, log_factor, error * constant.norm_sqr().sqrt()))
}
