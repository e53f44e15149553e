//! How many leading combinations may be fixed at a failure rate.
//!
//! Given the data, the chance of an integer vector is its weight over Θ. If a fix is made only where its chance is at
//! least 1 - α, at most a share α of all epochs is fixed wrongly (Teunissen, 2005). That holds too for the chance given
//! only the first m combinations, and for the rate of bootstrapping, provided that the data have no say in which is used.

use std::f64::consts::PI;

use statrs::function::gamma::ln_gamma;

use crate::call::control::Control;
use crate::call::error::Result;
use crate::lattice::decorrelated::Decorrelated;
use crate::numeric::dot;
use crate::numeric::ellipsoid::{Ellipsoid, Nearest, Visitor};

/// The nodes that a typical epoch may be predicted to take. Most are settled by a smaller radius, in a millisecond or so.
const USUAL_NODES: f64 = 3e5;
/// One search is cut off here. Its epoch then has fewer combinations fixed.
const MOST_NODES: f64 = 10.0 * USUAL_NODES;
/// How far a search reaches past the squared distance at which one rival's chance is the failure rate: at first, in a
/// typical epoch, and more in each round.
const FIRST_DEPTH: f64 = 3.0;
const USUAL_DEPTH: f64 = 8.0;
const DEPTH_STEP: f64 = 2.5;
/// The allowance for the relative error of a sum of weights or of error functions.
const SUM_ROUNDING: f64 = 1e-9;

/// The values of the leading combinations that are fixed, and a bound on the chance that any is wrong.
#[derive(Default)]
pub struct Decision {
    pub integers: Vec<f64>,
    pub failure: f64,
}

/// What is chosen from the covariance alone.
pub struct Rule {
    failure_rate: f64,
    /// The chance is that given this many combinations. With none, it is the rate of bootstrapping.
    pub weighed: usize,
    /// For each number of leading combinations: the logarithm of the rate of bootstrapping.
    pub log_bootstrap_rates: Vec<f64>,
    bootstrapped: usize,
}

/// The nodes of a search over the leading combinations, by the Gaussian heuristic.
fn nodes(variances: &[f64], radius: f64) -> f64 {
    let mut log_volume = 0.0;
    let level = |(depth, variance): (usize, &f64)| {
        log_volume += 0.5 * (2.0 * PI * radius * variance).ln();
        (log_volume - ln_gamma(1.5 + depth as f64 / 2.0)).exp()
    };
    variances.iter().enumerate().map(level).sum()
}

impl Rule {
    pub fn new(basis: &Decorrelated, failure_rate: f64) -> Self {
        let variances = &basis.variances;
        let mut log_bootstrap_rates = vec![0.0];
        for variance in variances {
            let edge = (8.0 * variance).sqrt().recip();
            let own = if edge > 1.0 { (-libm::erfc(edge)).ln_1p() } else { libm::erf(edge).ln() };
            log_bootstrap_rates.push(log_bootstrap_rates[log_bootstrap_rates.len() - 1] + own);
        }
        let counts = Vec::from_iter(1..=variances.len());
        // The right vector's squared distance is about half the number of combinations.
        let weighed = counts.partition_point(|&count| {
            nodes(&variances[..count], count as f64 / 2.0 - failure_rate.ln() + USUAL_DEPTH) <= USUAL_NODES
        });
        let mut rule = Self { failure_rate, weighed, log_bootstrap_rates, bootstrapped: 0 };
        rule.bootstrapped =
            counts.partition_point(|&count| rule.bootstrap_failure(count, basis) <= failure_rate);
        rule.weighed = if rule.bootstrapped > weighed { 0 } else { weighed };
        rule
    }

    fn bootstrap_failure(&self, count: usize, basis: &Decorrelated) -> f64 {
        let failure = -self.log_bootstrap_rates[count].exp_m1();
        failure * (SUM_ROUNDING + basis.rounding * (2.0 - failure.max(f64::MIN_POSITIVE).ln())).exp()
    }

    /// `center` has the float values of the combinations, each within 1/2 of zero and known to within `blur`.
    pub fn decide(
        &self,
        basis: &Decorrelated,
        center: &[f64],
        blur: f64,
        control: &Control,
    ) -> Result<Decision> {
        let row = |j: usize| Vec::from_iter(basis.whitening.row(j).iter().take(j + 1).copied());
        if self.weighed == 0 {
            let mut gaps = Vec::new();
            let mut integers = Vec::new();
            for j in 0..self.bootstrapped {
                integers.push((center[j] + dot(&row(j), &gaps)).round());
                gaps.push(center[j] - integers[j]);
            }
            return Ok(Decision { integers, failure: self.bootstrap_failure(self.bootstrapped, basis) });
        }
        let m = self.weighed;
        let targets = Vec::from_iter((0..m).rev().map(|j| dot(&row(j), center)));
        let gs_norms2 = Vec::from_iter(basis.variances[..m].iter().rev().map(|variance| 0.5 / variance));
        let upper = basis.whitening.submatrix(0, 0, m, m).reverse_rows_and_cols();
        let mut ellipsoid = Ellipsoid::new(upper, &gs_norms2, &targets);
        ellipsoid.move_to(&targets);
        let mut best = Nearest::below(f64::MAX, false);
        ellipsoid.search(&mut best, MOST_NODES, control)?;
        let Some(point) = best.point else { return Ok(Decision::default()) };
        // The length by which the center may be off.
        let sizes = (0..m).map(|j| row(j).iter().map(|entry| entry.abs()).sum::<f64>());
        let moved = blur
            * sizes.zip(&basis.variances).map(|(size, variance)| size * size / variance).sum::<f64>().sqrt();
        let log_left_out = ellipsoid.log_left_out();
        let mut decision = Decision::default();
        // The radius grows by a fixed step, and with it the nodes, unless rounding hides the step.
        for depth in (0..20).map(|round| FIRST_DEPTH + DEPTH_STEP * f64::from(round) - self.failure_rate.ln())
        {
            let radius = best.dist2 + depth;
            let slack = SUM_ROUNDING + 2.0 * basis.rounding * radius + 4.0 * moved * (radius.sqrt() + moved);
            let [seen, unseen] = [(); 2].map(|()| vec![0.0; m + 1]);
            let mut weights = Weights {
                best: &point,
                least: best.dist2,
                radius,
                log_left_out: &log_left_out,
                seen,
                unseen,
            };
            if slack > 1.0 || !ellipsoid.search(&mut weights, MOST_NODES, control)? {
                break;
            }
            let [certain, possible] =
                [true, false].map(|is_certain| weights.fixed(self.failure_rate, is_certain, slack));
            if certain.0 >= decision.integers.len() {
                decision = Decision {
                    integers: point.iter().rev().take(certain.0).copied().collect(),
                    failure: certain.1,
                };
            }
            if decision.integers.len() >= possible.0 {
                break;
            }
        }
        Ok(decision)
    }
}

/// The weights of all vectors over that of the best, by the number of leading combinations that they share with it.
struct Weights<'a> {
    best: &'a [f64],
    least: f64,
    radius: f64,
    log_left_out: &'a [f64],
    /// Those of the vectors that were met, and bounds on those of the others.
    seen: Vec<f64>,
    unseen: Vec<f64>,
}

impl Weights<'_> {
    fn shared(&self, above: &[f64]) -> usize {
        above.iter().rev().zip(self.best.iter().rev()).take_while(|(own, best)| own == best).count()
    }

    /// The most combinations whose chance of an error is within the rate, and that chance: for certain, or if all that
    /// is unseen were to favour them. Each weight may be off by `slack` in its logarithm.
    fn fixed(&self, failure_rate: f64, is_certain: bool, slack: f64) -> (usize, f64) {
        let weight = |shared: usize, has_unseen: bool| {
            self.seen[shared] + if has_unseen { self.unseen[shared] } else { 0.0 }
        };
        let mut wrong = vec![0.0];
        (0..self.best.len())
            .for_each(|shared| wrong.push(wrong[shared] + weight(shared, is_certain) * slack.exp()));
        let mut right = 0.0;
        let mut failures = (0..=self.best.len()).rev().map(|count| {
            right += weight(count, !is_certain);
            (count, wrong[count] / (wrong[count] + right))
        });
        failures.find(|&(_, failure)| failure <= failure_rate).unwrap_or_default()
    }
}

impl Visitor for Weights<'_> {
    fn radius(&self) -> f64 {
        self.radius
    }

    fn visit(&mut self, point: &[f64], dist2: f64) {
        let shared = self.shared(point);
        self.seen[shared] += (self.least - dist2).exp();
    }

    fn leave(&mut self, above: &[f64], dist2: f64) {
        let shared = self.shared(above);
        self.unseen[shared] += (self.least - dist2 + self.log_left_out[above.len()]).exp();
    }
}
