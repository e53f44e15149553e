//! A search for clusters of points that the look-ahead would never reach.
//!
//! A look-ahead holds every coordinate near its own mean. Where many coordinates can move together, the sum has
//! other clusters, and all paths miss them with even weights. Such clusters are the other fixed points of the
//! mean-field equations, and the variational bound `ln Θ ≥ entropy - mean squared distance` weighs each.

use rand::RngExt;

use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::gauss1d::{log_mass, moments};
use crate::numeric::random::Streams;
use crate::numeric::sparse::Symmetric;
use crate::numeric::{allowance, largest};

/// A coordinate's neighbours are updated again if its mean has moved by more than this.
const SETTLED: f64 = 2e-3;
/// The most updates for each coordinate, on average.
const MOST_UPDATES: usize = 60;
/// Two fixed points differ in a coordinate from this gap on, and are two clusters if some gap is above a half.
const DIFFERENT: f64 = 0.02;
/// What the variational bound may misjudge, in the logarithm, for each coordinate that differs.
const MISJUDGED: f64 = 0.05;
/// Starts from random means, beside the two along the signs of the links.
const RANDOM_STARTS: usize = 2;

pub struct Clusters {
    /// The weight that other clusters may have, over that of the look-ahead's own.
    pub share_elsewhere: f64,
    /// A proved lower bound on `ln Θ`.
    pub log_least: f64,
}

/// Independent coordinates, each a discrete Gaussian with the form's diagonal entry as its scale.
struct MeanField {
    /// The means less the center, and their product with the form.
    gaps: Vec<f64>,
    image: Vec<f64>,
    /// Each coordinate's entropy, less the squared distance that its variance adds.
    entropies: Vec<f64>,
}

impl MeanField {
    fn settle(form: &Symmetric, center: &[f64], mut gaps: Vec<f64>, control: &Control) -> Result<Self> {
        let n = center.len();
        let mut centers = vec![0.0; n];
        let mut is_stale = vec![true; n];
        let mut updates = 0;
        while updates < MOST_UPDATES * n && is_stale.contains(&true) {
            control.check()?;
            for j in 0..n {
                if std::mem::take(&mut is_stale[j]) {
                    centers[j] = center[j] - form.links.dot(j, &gaps) / form.diagonal[j];
                    let gap = moments(form.diagonal[j], centers[j]).0 - center[j];
                    if (gap - std::mem::replace(&mut gaps[j], gap)).abs() > SETTLED {
                        form.links.entries(j).for_each(|(i, _)| is_stale[i] = true);
                    }
                    updates += 1;
                }
            }
            // A pass costs something even if little is left to do.
            updates += n / 50;
        }
        let entropy = |j: usize| {
            log_mass(form.diagonal[j], centers[j])
                + form.diagonal[j] * (gaps[j] + center[j] - centers[j]).powi(2)
        };
        Ok(Self { entropies: (0..n).map(entropy).collect(), image: form.apply(&gaps), gaps })
    }

    fn log_bound(&self, form: &Symmetric) -> f64 {
        let n = self.gaps.len();
        let size = |j: usize| {
            self.entropies[j].abs() + (form.diagonal[j] + form.radius(j)) * (1.0 + self.gaps[j].powi(2))
        };
        (0..n)
            .map(|j| self.entropies[j] - self.gaps[j] * self.image[j] - allowance::split_center(n, size(j)))
            .sum()
    }

    /// The weight of moving each connected set in which the rival differs, over that of leaving it.
    fn share_of(&self, rival: &Self, form: &Symmetric) -> f64 {
        let step = |j: usize| rival.gaps[j] - self.gaps[j];
        let gain = |&j: &usize| {
            rival.entropies[j] - self.entropies[j] - step(j) * (rival.image[j] + self.image[j]) + MISJUDGED
        };
        let sets = form.components(|j| step(j).abs() > DIFFERENT);
        let moved = sets.iter().filter(|set| set.iter().any(|&j| step(j).abs() > 0.5));
        moved.map(|set| set.iter().map(gain).sum::<f64>().exp()).sum()
    }
}

/// Signs with which linked coordinates move together cheaply.
fn soft_direction(form: &Symmetric) -> Vec<f64> {
    let mut signs = vec![0.0; form.dimension()];
    for j in form.components(|_| true).concat() {
        signs[j] = if form.links.dot(j, &signs) > 0.0 { -1.0 } else { 1.0 };
    }
    signs
}

impl Clusters {
    pub fn search(form: &Symmetric, center: &[f64], mean: &[f64], control: &Control) -> Result<Self> {
        if form.influence() < 1.0 {
            return Ok(Self { share_elsewhere: 0.0, log_least: f64::NEG_INFINITY });
        }
        let gaps = mean.iter().zip(center).map(|(m, y)| m - y).collect();
        let own = MeanField::settle(form, center, gaps, control)?;
        let signs = soft_direction(form);
        let rival = |start: usize| {
            let mut rng = Streams::planning().rng(start as u64);
            let push = |sign: &f64| [*sign, -sign, rng.random_range(-1.0..1.0)][start.min(2)];
            let gaps = signs.iter().map(push).zip(&own.gaps).map(|(push, gap)| gap + push).collect();
            let rival = MeanField::settle(form, center, gaps, control)?;
            Ok((own.share_of(&rival, form), rival.log_bound(form)))
        };
        let rivals = control.try_map(2 + RANDOM_STARTS, rival)?;
        Ok(Self {
            share_elsewhere: rivals.iter().map(|rival| rival.0).sum(),
            log_least: largest(rivals.iter().map(|rival| rival.1)).max(own.log_bound(form)),
        })
    }
}
