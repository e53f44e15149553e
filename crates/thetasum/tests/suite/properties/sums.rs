//! Sums of weights.

use std::f64::consts::{PI, TAU};
use std::ops::ControlFlow::Continue;

use dashu_ratio::RBig;
use rand::RngExt;
use thetasum::{Lattice, Method, Options, Status, Theta};

use super::Trial;
use super::case::{Term, exponent, pick};
use super::fractions::*;
use crate::truth::{accurate_sum, dot};

/// The logarithm of the size of a sum, from that of a factor, with its error.
fn log_sum(log_factor: f64, terms: impl Iterator<Item = (f64, f64)>) -> (f64, f64) {
    let (sizes, signed): (Vec<f64>, Vec<f64>) = terms.map(|(size, angle)| (size, size * angle.cos())).unzip();
    let sum = accurate_sum(signed.into_iter()).abs();
    (
        log_factor + sum.ln(),
        1e-14 * accurate_sum(sizes.into_iter()) / sum + 1e-15 * log_factor.abs().min(f64::MAX),
    )
}

fn of_terms(trial: &Trial, terms: &[Term]) -> (f64, f64) {
    let (log, weights) = trial.case.weights(terms, &trial.case.scale);
    log_sum(log, weights.into_iter().map(|weight| (weight, 0.0)))
}

fn log_theta(trial: &Trial) -> (f64, f64) {
    let case = &trial.case;
    if case.is_narrow() {
        return of_terms(trial, &case.terms(&case.center));
    }
    let rest: Vec<f64> = case.center.iter().map(|y| float(&y.fract())).collect();
    let terms = case.dual_terms(&vec![0.0; case.rank()]).into_iter();
    log_sum(case.log_volume(), terms.map(|(w, exponent)| ((-exponent).exp(), TAU * dot(&w, &rest))))
}

fn options(trial: &mut Trial) -> Options {
    let options = trial.options(&[Method::Enumerate, Method::Trellis]);
    match trial.rng.random_range(0..6) {
        2 => {
            trial.is_ordinary = false;
            options.method(Method::Walk).samples(4096).time_limit(super::PATIENCE)
        }
        0 => crate::truth::options().digits(pick(&[3, 18, 40], &mut trial.rng)),
        1 => options.rel_tol(1e-2),
        _ => options,
    }
}

fn compare(trial: &mut Trial, theta: Option<Theta>, (truth, slack): (f64, f64)) {
    if let Some(theta) = theta.filter(|_| slack < 0.1 || slack < 1e-10 * truth.abs()) {
        trial.holds(theta.log_interval(), truth, slack);
    }
}

pub fn theta(trial: &mut Trial) {
    let options = options(trial);
    let Trial { case, spelling, rng, .. } = trial;
    let omits_origin = case.is_narrow() && !spelling.is_coset() && rng.random_bool(0.4);
    let gaussian = spelling.about(&case.center);
    let gaussian = if omits_origin { gaussian.nonzero() } else { gaussian };
    let mut found = None;
    let outcome = match rng.random_range(0..3) {
        0 => {
            let centers = given(&vec![spelling.point(&case.center); 3]);
            let keep = |theta| {
                found = Some(theta);
                Continue(())
            };
            gaussian.theta_each(&centers, &options, keep).map(|_| found.unwrap())
        }
        _ => gaussian.theta(&options),
    };
    let truth = if omits_origin {
        let mut terms = trial.case.terms(&trial.case.center);
        terms.retain(|term| !term.point.iter().all(RBig::is_zero));
        of_terms(trial, &terms)
    } else {
        log_theta(trial)
    };
    compare(trial, trial.given(outcome), truth);
}

pub fn phase(trial: &mut Trial) {
    if trial.spelling.is_coset() {
        return;
    }
    let options = options(trial);
    let Trial { case, spelling, rng, .. } = trial;
    let size = 2f64.powi(-exponent(900, rng).abs());
    let angles: Vec<f64> =
        (0..case.rank()).map(|_| size * pick(&[0.0, 3.0, 3.0], rng) * rng.random::<f64>()).collect();
    let phase = given(&[spelling.functional(&Vec::from_iter(angles.iter().copied().map(exact)))]);
    let gaussian = spelling.gaussian.clone().phase(phase).unwrap();
    let omits_origin = case.is_narrow() && rng.random_bool(0.4);
    let truth = if case.is_narrow() {
        let terms = &case.terms(&vec![RBig::ZERO; case.rank()])[usize::from(omits_origin)..];
        let (log, weights) = case.weights(terms, &case.scale);
        let angle = |term: &Term| dot(&angles, &Vec::from_iter(term.point.iter().map(float)));
        log_sum(log, weights.into_iter().zip(terms.iter().map(angle)))
    } else {
        let terms = case.dual_terms(&Vec::from_iter(angles.iter().map(|angle| angle / TAU)));
        let least = terms[0].1;
        let sizes = terms.iter().map(|term| (if term.1 > least { (least - term.1).exp() } else { 1.0 }, 0.0));
        let (log, slack) = log_sum(case.log_volume() - least, sizes);
        (log, slack + 1e-14 * (least.min(f64::MAX) + case.log_volume().abs()))
    };
    // The terms may cancel.
    trial.is_ordinary &= !omits_origin;
    let outcome = if omits_origin { gaussian.nonzero() } else { gaussian }.theta(&options);
    compare(trial, trial.given(outcome), truth);
}

pub fn flatness(trial: &mut Trial) {
    let options = trial.options(&[Method::Enumerate, Method::Trellis]);
    let case = &trial.case;
    let (truth, slack) = if case.is_narrow() {
        let (log, slack) = of_terms(trial, &case.terms(&vec![RBig::ZERO; case.rank()]));
        let log = log - case.log_volume();
        (log + (-(-log).exp()).ln_1p(), (slack + 1e-15 * log) / -(-log).exp_m1())
    } else {
        let terms = &case.dual_terms(&vec![0.0; case.rank()])[1..];
        let Some(least) = terms.first().map(|term| term.1) else { return };
        log_sum(
            -least,
            terms.iter().map(|term| (if term.1 > least { (least - term.1).exp() } else { 1.0 }, 0.0)),
        )
    };
    let is_known = (0.0..0.1).contains(&slack) || slack < 1e-10 * truth.abs();
    if !is_known {
        return;
    }
    if let Some(found) = trial.given(trial.spelling.gaussian.flatness(&options)) {
        trial.holds(found.log_epsilon_interval(), truth, slack);
    }
    if truth.abs() < 600.0 && slack < 1e-11 && trial.spelling.kind != super::case::Kind::Ellipsoid {
        let log_width = (PI.ln() + ln(&(&trial.spelling.unit2 / &trial.case.scale))) / 2.0;
        if let Some(found) = trial.given(trial.spelling.gaussian.lattice().smoothing(truth.exp(), &options)) {
            let (lower, upper) = found.width_interval();
            trial.holds((lower.ln(), upper.ln()), log_width, 2.0 * slack + 1e-13);
        }
    }
}

pub fn tail(trial: &mut Trial) {
    if !trial.case.is_narrow() {
        return;
    }
    let options = trial.options(&[Method::Enumerate, Method::Trellis]);
    let Trial { case, spelling, rng, .. } = trial;
    let terms = case.terms(&case.center);
    // A radius exactly on a point, or just short of it.
    let edge = &terms[rng.random_range(0..terms.len().min(4))].dist2;
    let norm2 = edge * (RBig::ONE - pick(&[RBig::ZERO, power(2, -70), power(3, -1)], rng));
    let outside = &terms[terms.partition_point(|term| term.dist2 <= norm2)..];
    if outside.first().is_none_or(|term| float(&(&term.dist2 - &terms[0].dist2)) > super::case::SPARE) {
        return;
    }
    let total = |terms: &[Term]| accurate_sum(case.weights(terms, &case.scale).1.into_iter()).ln();
    let truth =
        total(outside) - total(&terms) - float(&((&outside[0].dist2 - &terms[0].dist2) * &case.scale));
    let outcome = spelling.about(&case.center).tail(number(&(norm2 * &spelling.unit2)), &options);
    if let Some(found) = trial.given(outcome) {
        trial.holds(found.log_interval(), truth, 1e-14);
    }
}

/// Levels of very different widths, which brute force cannot reach: doubles against balls.
pub fn stretched(trial: &mut Trial) {
    let options = trial.options(&[Method::Enumerate]);
    let Trial { case, rng, .. } = trial;
    let n = case.rank();
    let lengths: Vector = (0..n).map(|_| power(2, exponent(100, rng))).collect();
    let gram = table(n, n, |i, j| &case.gram[i][j] * &lengths[i] * &lengths[j]);
    let gaussian = Lattice::from_gram(given(&gram))
        .unwrap()
        .gaussian()
        .center(given(std::slice::from_ref(&case.center)))
        .unwrap();
    let gaussian = if rng.random_bool(0.3) { gaussian.nonzero() } else { gaussian };
    trial.is_ordinary &= lengths.iter().all(|length| ln(length).abs() < 8.0);
    let balls = trial.given(gaussian.theta(&crate::truth::options().digits(20)));
    if let Some(balls) = balls.filter(|balls| balls.status() == Status::Bounded) {
        compare(trial, trial.given(gaussian.theta(&options)), (balls.log_value(), 1e-15));
    }
}
