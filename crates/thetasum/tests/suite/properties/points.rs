//! Questions whose answers are lattice points or counts of them.

use dashu_ratio::RBig;
use rand::RngExt;
use thetasum::{Matrix, Method};

use super::Trial;
use super::case::{Kind, SPARE, Term, pick};
use super::fractions::*;
use crate::truth::accurate_sum;

/// Whether a row is this point: exactly if that has integers, and else as nearly as doubles show it.
fn is_at(trial: &Trial, found: &Matrix, row: usize, term: &Term) -> bool {
    let point = trial.spelling.point(&term.point);
    let is_whole = trial.spelling.map.iter().flatten().all(RBig::is_int);
    let size =
        point.iter().chain(trial.spelling.map.iter().flatten()).map(|x| float(x).abs()).fold(0.0, f64::max);
    point.iter().enumerate().all(|(j, x)| {
        let entry = found.get(row, j).unwrap();
        entry == number(x)
            || !is_whole && (entry.to_f64() == float(x) || (entry.to_f64() - float(x)).abs() <= 1e-14 * size)
    })
}

pub fn closest(trial: &mut Trial) {
    let options = trial.options(&[]);
    let terms = trial.case.terms(&trial.case.center);
    let count = trial.rng.random_range(1..=terms.len().min(5));
    let Some(found) = trial.given(trial.spelling.about(&trial.case.center).closest(count, &options)) else {
        return;
    };
    let log_length = |term: &Term| match term.dist2.is_zero() {
        true => f64::NEG_INFINITY,
        false => ln(&(&term.dist2 * &trial.spelling.unit2)) / 2.0,
    };
    let logs: Vec<f64> = terms.iter().map(log_length).collect();
    trial.holds((found.lower().ln(), found.upper().ln()), logs[0], 1e-15);
    for (row, distance) in found.distances().iter().enumerate().filter(|_| found.exact()) {
        // Points that tie to within rounding may come in any order.
        let mut ties =
            terms.iter().zip(&logs).filter(|own| *own.1 == logs[row] || (own.1 - logs[row]).abs() < 1e-11);
        assert!(ties.any(|own| is_at(trial, found.candidates(), row, own.0)), "{found}");
        if logs[row].abs() < 700.0 {
            trial.holds((distance.ln(), distance.ln()), logs[row], 1e-11);
        }
    }
}

pub fn counts(trial: &mut Trial) {
    if trial.spelling.kind == Kind::Ellipsoid {
        return;
    }
    let options = trial.options(&[Method::Enumerate]);
    let terms = trial.case.terms(&vec![RBig::ZERO; trial.case.rank()]);
    let top = RBig::from(trial.rng.random_range(1..SPARE as i32))
        - pick(&[RBig::ZERO, power(2, -90)], &mut trial.rng);
    let inside = &terms[..terms.partition_point(|term| term.dist2 <= top)];
    let norm2 = number(&(top * &trial.spelling.unit2));
    let lattice = trial.spelling.gaussian.lattice().clone();
    if let Some(found) = trial.given(lattice.short_vectors(norm2.clone(), &options)) {
        trial.holds(
            (found.count_lower().to_f64(), found.count_upper().to_f64()),
            inside.len() as f64 - 1.0,
            0.0,
        );
    }
    if let Some(found) = trial.resolved(lattice.series(norm2, &options)) {
        let shells = inside.chunk_by(|a, b| a.dist2 == b.dist2);
        let counts: Vec<f64> = shells.map(|shell| shell.len() as f64).collect();
        assert_eq!(Vec::from_iter(found.counts().iter().map(|count| count.to_f64())), counts);
    }
}

/// A ball about the center, whose sphere passes through a point or just inside it.
pub fn ball(trial: &mut Trial) {
    let terms = trial.case.terms(&trial.case.center);
    let terms = &terms[..terms.partition_point(|term| float(&term.dist2) < SPARE - 1.0)];
    let rim = &terms[trial.rng.random_range(0..terms.len().min(60))].dist2;
    let top = rim * (RBig::ONE - pick(&[RBig::ZERO, power(2, -90)], &mut trial.rng));
    let inside = &terms[..terms.partition_point(|term| term.dist2 <= top)];
    let norm2 = number(&(top * &trial.spelling.unit2));
    let gaussian = trial.spelling.about(&trial.case.center);
    let options = trial.options(&[]);
    if let Some(found) = trial.resolved(gaussian.points(norm2.clone(), &options)) {
        trial.holds((0.0, found.count() as f64), inside.len() as f64, 0.0);
        assert!(
            found.count() == inside.len() || found.count() > inside.len() && !found.notes().is_empty(),
            "{found}"
        );
        let is_listed = |term: &Term| (0..found.count()).any(|row| is_at(trial, found.points(), row, term));
        assert!(inside.iter().all(is_listed), "{}", found.points());
    }
    if let Some(found) = trial.resolved(gaussian.series(norm2, &options)) {
        let counts = inside.chunk_by(|a, b| a.dist2 == b.dist2).map(|shell| shell.len() as f64);
        assert_eq!(Vec::from_iter(found.counts().iter().map(|count| count.to_f64())), Vec::from_iter(counts));
    }
}

/// The likeliest point comes as often as it should, and no draw is a point that hardly counts.
pub fn draws(trial: &mut Trial) {
    const COUNT: usize = 200;
    if !trial.case.is_narrow() {
        return;
    }
    let tv = pick(&[1e-6, 1e-6, 1e-30], &mut trial.rng);
    let options = trial.options(&[Method::Enumerate, Method::Rejection, Method::Trellis]).tv(tv);
    let Some(found) = trial.resolved(trial.spelling.about(&trial.case.center).sample(COUNT, &options)) else {
        return;
    };
    let terms = trial.case.terms(&trial.case.center);
    let weights = trial.case.weights(&terms, &trial.case.scale).1;
    let likely = &terms[..weights.partition_point(|&weight| weight > 1e-12)];
    let is_seen = |row: usize| likely.iter().any(|term| is_at(trial, found.points(), row, term));
    assert!((0..COUNT).step_by(20).all(is_seen), "{}", found.points());
    let chance = 1.0 / accurate_sum(weights.into_iter());
    let hits = (0..COUNT).filter(|&row| is_at(trial, found.points(), row, &terms[0])).count() as f64;
    // Where doubles cannot tell neighbours apart, they all count as hits.
    let is_sharp = trial.spelling.map.iter().flatten().all(RBig::is_int)
        || trial.is_ordinary
            && trial.spelling.kind != Kind::Ellipsoid
            && terms[0].point.iter().all(|x| float(x).abs() < 1e9);
    let spread = 6.0 * (COUNT as f64 * chance * (1.0 - chance)).sqrt() + 4.0;
    trial.holds((if is_sharp { hits - spread } else { 0.0 }, hits + spread), COUNT as f64 * chance, 0.0);
}
