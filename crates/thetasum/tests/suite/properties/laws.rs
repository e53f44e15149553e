//! Means over the discrete Gaussian.

use dashu_ratio::RBig;
use rand::RngExt;
use thetasum::{Lattice, Method};

use super::Trial;
use super::case::{Case, Kind, pick};
use super::fractions::*;
use crate::truth::accurate_sum;

/// The mean, the covariance and the entropy, if they are within reach.
fn summary(case: &Case) -> Option<(Vector, Table, f64)> {
    let n = case.rank();
    if case.is_smooth() {
        let covariance = scaled(&case.inverse, &case.sigma.sqr());
        return Some((case.center.clone(), covariance, case.log_volume() + n as f64 / 2.0));
    }
    let terms = case.is_narrow().then(|| case.terms(&case.center))?;
    let weights = case.weights(&terms, &case.scale).1;
    let total = accurate_sum(weights.iter().copied());
    let steps: Vec<Vec<f64>> =
        terms.iter().map(|term| plus(&term.point, -1, &terms[0].point).iter().map(float).collect()).collect();
    let mean =
        |of: &dyn Fn(&[f64]) -> f64| accurate_sum(steps.iter().zip(&weights).map(|(x, w)| w * of(x))) / total;
    let offset: Vec<f64> = (0..n).map(|i| mean(&|x| x[i])).collect();
    let covariance = table(n, n, |i, j| exact(mean(&|x| (x[i] - offset[i]) * (x[j] - offset[j]))));
    let entropy =
        accurate_sum(weights.iter().filter(|&&w| w > 0.0).map(|w| w / total * (total.ln() - w.ln())));
    Some((plus(&terms[0].point, 1, &Vec::from_iter(offset.into_iter().map(exact))), covariance, entropy))
}

pub fn moments(trial: &mut Trial) {
    let Some((mean, covariance, entropy)) = summary(&trial.case) else { return };
    let options = trial.options(&[Method::Enumerate, Method::Trellis]);
    let gaussian = trial.spelling.about(&trial.case.center);
    let columns = transposed(&trial.spelling.map);
    let size = |row: &Vector| row.iter().map(|x| float(x).abs()).sum::<f64>();
    // A mean of many digits cannot be given to within a standard deviation.
    trial.is_ordinary &= size(&mean) < 1e3 && columns.iter().all(|column| size(column) < 1e6);
    let continuous = scaled(&trial.case.inverse, &trial.case.sigma.sqr());
    let [covariance, continuous] =
        [covariance, continuous].map(|own| products(&products(&columns, &own), &columns));
    if let Some(found) = trial.resolved(gaussian.moments(&options)) {
        for (j, truth) in trial.spelling.point(&mean).iter().enumerate() {
            let (value, error) = (found.mean()[j], found.mean_error()[j]);
            trial.holds((-error, error), float(&(truth - exact(value))), 1e-14 * size(&columns[j]) + 5e-324);
            let variance = float(&covariance[j][j]);
            let error = found.covariance_error() * (found.variances()[j] + float(&continuous[j][j]) / 100.0);
            let slack = 1e-14 * size(&columns[j]).powi(2) + 1e-320;
            trial.holds((found.variances()[j] - error, found.variances()[j] + error), variance, slack);
        }
        let error = found.entropy_error();
        trial.holds((found.entropy() - error, found.entropy() + error), entropy, 1e-13);
    }
    if trial.spelling.kind == Kind::Ellipsoid {
        return;
    }
    let pull = scaled(&trial.case.gram, &(&trial.case.scale * RBig::from(2)));
    let truth = trial.spelling.functional(&apply(&pull, &plus(&mean, -1, &trial.case.center)));
    let reach: Vec<Vector> = pull.iter().map(|row| trial.spelling.functional(row)).collect();
    if let Some(found) = trial.resolved(gaussian.gradient(&options)) {
        for (j, slopes) in transposed(&reach).iter().enumerate() {
            let (value, error) = (found.center()[j], found.center_error()[j]);
            trial.holds((value - error, value + error), float(&truth[j]), 1e-14 * size(slopes) + 5e-324);
        }
    }
}

/// Rényi's divergence of order 2, to a law that is wider.
pub fn divergence(trial: &mut Trial) {
    let options = trial.options(&[]);
    let Trial { case, spelling, rng, .. } = trial;
    if !case.is_narrow() || spelling.kind == Kind::Ellipsoid {
        return;
    }
    let part = pick(&[RBig::from(4) / RBig::from(5), RBig::from(99) / RBig::from(100)], rng);
    let terms = case.terms(&case.center);
    let log = |factor: RBig| accurate_sum(case.weights(&terms, &(&case.scale * factor)).1.into_iter()).ln();
    let truth = log(RBig::from(2) - &part) + log(part.clone()) - 2.0 * log(RBig::ONE);
    let own = spelling.about(&case.center);
    let other = own.clone().scale(number(&(&case.scale * part / &spelling.unit2)));
    // A divergence that is zero to thousands of digits has no relative accuracy.
    trial.is_ordinary &= truth > 1e-10;
    if let Some(found) = trial.given(own.divergence(&other, 2, &options)) {
        trial.holds(found.interval(), truth, 1e-13);
    }
}

/// It has no closed form, but the plain spelling must agree.
pub fn success_rate(trial: &mut Trial) {
    let options = trial.options(&[]).tol(if trial.rng.random_bool(0.5) { 0.02 } else { 0.2 });
    let plain =
        Lattice::from_gram(given(&trial.case.gram)).unwrap().gaussian().scale(number(&trial.case.scale));
    let answers =
        [&plain, &trial.spelling.gaussian].map(|gaussian| trial.given(gaussian.success_rate(&options)));
    if let [Some(wanted), Some(found)] = answers {
        for ((lower, upper), own) in
            [(wanted.interval(), found.interval()), (wanted.proved_interval(), found.proved_interval())]
        {
            trial.holds((own.0 - (upper - lower), own.1), lower, 1e-15);
        }
    }
}
