//! Riemann's function and its derivatives, in another basis and for any steepness.

use std::f64::consts::{PI, TAU};

use dashu_ratio::RBig;
use num_complex::Complex64;
use rand::RngExt;
use thetasum::RiemannTheta;

use super::Trial;
use super::case::pick;
use super::fractions::*;

/// With `Im Ω = scale gram` and `Im z = -Im Ω center`, the oscillatory part has the case's terms to the power π.
pub fn values(trial: &mut Trial) {
    let plain = trial.options(&[]);
    let Trial { case, rng, .. } = trial;
    let n = case.rank();
    if !case.is_narrow() || float(&case.scale) > 1e300 {
        return;
    }
    let center: Vector =
        case.center.iter().map(|y| y.fract() + RBig::from(rng.random_range(-2..3))).collect();
    let sevenths = |rng: &mut rand::rngs::ChaCha8Rng| RBig::from(rng.random_range(-9..10)) / RBig::from(7);
    let half = table(n, n, |_, _| sevenths(rng));
    let real = table(n, n, |i, j| &half[i][j] + &half[j][i]);
    let shift: Vector = (0..n).map(|_| sevenths(rng)).collect();
    let direction: Vector = (0..n).map(|_| sevenths(rng)).collect();
    let order = pick(&[0, 0, 1, 2], rng);

    let terms = case.terms(&center);
    let (log, weights) = case.weights(&terms, &(&case.scale * exact(PI)));
    let (mut truth, mut size) = (Complex64::ZERO, 0.0);
    for (term, weight) in terms.iter().zip(weights) {
        let x = &term.point;
        let turns = inner(x, &apply(&real, x)) / RBig::from(2) + inner(x, &shift);
        let factor = (Complex64::I * TAU * float(&inner(x, &direction))).powi(order);
        truth += factor * Complex64::cis(TAU * float(&turns.fract())) * weight;
        size += factor.norm() * weight;
    }

    let mut change = identity(n);
    if n > 1 {
        change[0] = plus(&change[0], rng.random_range(-30..30), &change[n - 1]);
    }
    let moved = |form: &Table| given(&products(&products(&change, form), &change));
    let imaginary = scaled(&case.gram, &case.scale);
    let below = apply(&scaled(&imaginary, &RBig::NEG_ONE), &center);
    let z = given(&[apply(&change, &shift)]).with_imaginary_part(given(&[apply(&change, &below)])).unwrap();
    let directions =
        thetasum::Matrix::from_vectors(&vec![given(&[apply(&change, &direction)]); order as usize]).unwrap();
    let options = if rng.random_bool(0.2) { plain.digits(20) } else { plain };
    let log_factor = -PI * float(&inner(&center, &below));
    let theta = RiemannTheta::new(moved(&real).with_imaginary_part(moved(&imaginary)).unwrap());
    // The terms may cancel, and a huge factor has no digits.
    trial.is_ordinary &= truth.norm() > 1e-3 * size && log_factor < 1e3;
    let Some(found) = trial.given(theta.and_then(|theta| theta.derivative(&z, &directions, &options))) else {
        return;
    };
    let value = &found.values()[0];
    if log_factor < 1e8 && size > 0.0 {
        let unit = (log + log_factor - value.log_factor()).exp();
        let [re, im] = value.oscillatory();
        let slack = 1e-14 * (3.0 + log_factor + log.abs().min(800.0)) * size * unit + 1e-320;
        trial.holds((0.0, value.error()), (Complex64::new(re, im) - truth * unit).norm(), slack);
    }
}
