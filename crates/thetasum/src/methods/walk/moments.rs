//! Moments from weighted paths: `E f = Σ w f(x) / Σ w` (self-normalised importance sampling).

use std::sync::Arc;

use faer::Mat;

use super::paths::Paths;
use super::pilots::{self, Candidate, Demand};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::methods::moments::{Best, BlockMoments, LEAST_VARIANCE};
use crate::methods::monte_carlo::interval::{MANY, critical, half_width};
use crate::methods::monte_carlo::{Length, Run, Source, Sums};
use crate::methods::offer::{Goal, Offer};
use crate::methods::reason::{Reason, Remedy};
use crate::numeric::gauss1d::LANES;
use crate::numeric::interval::Measured;
use crate::numeric::random::Generator;
use crate::numeric::{add_multiple, dense, largest};
use crate::problem::Problem;

/// The fewest paths from which fourth moments, and so the errors, are believed.
const LEAST_PATHS: f64 = 4000.0;

/// Weighted sums of powers of the coordinates, each less a guess at its mean. The squared distance counts as one
/// more coordinate.
#[derive(Default)]
struct Powers {
    /// `Σ w x xᵀ`, where x ends in a 1, so that its last column holds the first moments and the total weight;
    /// and `Σ w² x^k` for k from 0 to 4 and each coordinate, which the errors need.
    sums: Option<(Mat<f64>, Mat<f64>)>,
    best: Best,
}

impl Sums for Powers {
    fn merge(&mut self, other: Self) {
        self.sums =
            [self.sums.take(), other.sums].into_iter().flatten().reduce(|a, b| (a.0 + b.0, a.1 + b.1));
        self.best.merge(other.best);
    }
}

struct Sampler {
    problem: Arc<Problem>,
    paths: Paths<f64>,
    log_unit: f64,
    /// The guesses at the means, which keep the sums from cancelling.
    origin: Vec<f64>,
    /// The number of coordinates in which the mean's error must hold at once.
    coordinates: f64,
}

impl Source for Sampler {
    type Sums = Powers;

    fn draw(&self, mut rng: Generator, control: &Control) -> Result<(Vec<f64>, Powers)> {
        let n = self.problem.dimension();
        let side = &self.problem.positive;
        let mut bundle = self.paths.bundle(&mut rng);
        let mut logs = Vec::new();
        let lanes = Vec::from_iter(0..LANES);
        let mut points = Mat::<f64>::ones(n + 2, self.task_size());
        for start in (0..self.task_size()).step_by(LANES) {
            control.check()?;
            self.paths.advance(&mut bundle);
            logs.extend(bundle.log_weights.0);
            points.submatrix_mut(0, start, n, LANES).copy_from(self.paths.points(&bundle, &lanes));
        }
        let levels = dense::small_product(side.upper.as_dyn(), points.subrows(0, n));
        let targets = side.targets(&self.problem.center);
        let mut noise = Mat::<f64>::zeros(n + 1, 5);
        let mut best = Best::default();
        let mut weighted = points.clone();
        for (path, log) in logs.iter().enumerate() {
            let point = points.col_as_slice_mut(path);
            let weight = (log - self.log_unit).exp();
            point[n] = levels
                .col_as_slice(path)
                .iter()
                .zip(&targets)
                .zip(&side.gs_norms2)
                .map(|((x, t), d)| d * (x - t).powi(2))
                .sum();
            best.see(point[n], || point[..n].to_vec());
            add_multiple(point, -1.0, &self.origin);
            weighted.col_as_slice_mut(path).iter_mut().zip(&*point).for_each(|(own, x)| *own = weight * x);
            let mut powers = vec![weight * weight; n + 1];
            for k in 0..5 {
                add_multiple(noise.col_as_slice_mut(k), 1.0, &powers);
                powers.iter_mut().zip(&*point).for_each(|(power, x)| *power *= x);
            }
        }
        Ok((
            logs,
            Powers { sums: Some((dense::small_product(weighted.as_ref(), points.transpose()), noise)), best },
        ))
    }

    fn task_size(&self) -> usize {
        LANES * (400 / self.problem.dimension()).clamp(8, 64)
    }

    fn weight_cost(&self) -> f64 {
        self.paths.weight_cost() + cost::moment_share(self.problem.dimension())
    }

    fn wave(&self) -> u64 {
        (20_000_000 / self.problem.dimension().pow(2) as u64).clamp(4, 64)
    }
}

impl Sampler {
    fn moments(&self, run: &Run<Powers>, control: &Control) -> BlockMoments {
        let Some((products, powers)) = &run.sums.sums else {
            return BlockMoments::unknown(&self.problem, Reason::stopped(control));
        };
        let n = self.problem.dimension();
        let risk = control.risk();
        let floors: Vec<f64> = self
            .problem
            .twisted
            .inverse_diagonal()
            .iter()
            .map(|entry| LEAST_VARIANCE * entry / 2.0)
            .collect();
        let total = products[(n + 1, n + 1)];
        let first: Vec<f64> = (0..=n).map(|i| products[(i, n + 1)] / total).collect();
        let covariance = Mat::from_fn(n, n, |i, j| products[(i, j)] / total - first[i] * first[j]);
        // Σ w² (x - mean)^order, over the squared total weight.
        let noise = |i: usize, order: usize| {
            let binomials: &[f64] = if order == 2 { &[1.0, 2.0, 1.0] } else { &[1.0, 4.0, 6.0, 4.0, 1.0] };
            let terms = binomials
                .iter()
                .enumerate()
                .map(|(k, binomial)| binomial * powers[(i, k)] * (-first[i]).powi((order - k) as i32));
            terms.sum::<f64>().max(0.0) / (total * total)
        };
        let z = critical(risk / self.coordinates, MANY);
        let pairs = critical(risk / self.coordinates.powi(2), MANY);
        // A value that is rarely taken has a Poisson count, for which the normal error is not enough.
        let inverse_size = powers[(0, 0)] / (total * total);
        let variance = |i: usize| covariance[(i, i)].max(0.0) + floors[i];
        let rare = |i: usize| z * z * inverse_size / variance(i).sqrt();
        let mean_error =
            largest((0..n).map(|i| z * (noise(i, 2) / variance(i)).max(inverse_size).sqrt() + rare(i)));
        let covariance_error =
            largest((0..n).map(|i| pairs * noise(i, 4).sqrt() / variance(i) + rare(i) / variance(i).sqrt()));
        let or_infinite = |error: f64| if error >= 0.0 { error } else { f64::INFINITY };
        let (least, mode) = run.sums.best.clone().or_origin(&self.problem);
        let dist2_error = critical(risk, MANY) * noise(n, 2).sqrt() + 100.0 * inverse_size;
        BlockMoments {
            mean: first.iter().zip(&self.origin).take(n).map(|(x, origin)| x + origin).collect(),
            covariance,
            mode,
            is_mode_proved: self.problem.dist2_is_least,
            log_sum: Measured::new(
                run.tally.log_mean() + least,
                or_infinite(half_width(&run.tally, 1.0, risk)),
            ),
            dist2: Measured::new(first[n] + self.origin[n] - least, or_infinite(dist2_error)),
            mean_error: or_infinite(mean_error),
            covariance_error: or_infinite(covariance_error),
            is_random: true,
            failure: run.failure.clone(),
        }
    }
}

/// The step that runs the pilots. The plan samples until the mean's error is within the tolerance in this many
/// coordinates at once.
pub fn offer(
    problem: &Arc<Problem>,
    coordinates: usize,
    goal: Goal,
    control: &Control,
) -> Offer<BlockMoments> {
    let n = problem.dimension();
    let problem = problem.clone();
    let tolerance = goal.random_tolerance;
    let least_count =
        (1.15 * (critical(control.risk() / coordinates as f64, MANY) / tolerance).powi(2)).max(LEAST_PATHS);
    Offer::step(pilots::work(n), least_count * cost::moment_path(n), move |_, control| {
        let demand = Demand::of_means(least_count, cost::moment_share(n));
        let Candidate { proposal, mut pilot, .. } =
            pilots::best_paths(&problem, demand, goal.tightened(0.5), control)?;
        let mut origin = vec![problem.dist2; n + 1];
        proposal.order.iter().zip(&proposal.levels).for_each(|(&i, level)| origin[i] = level.mean);
        let paths = Paths::new(&proposal);
        let sampler = Sampler {
            problem,
            paths,
            log_unit: pilot.tally.log_mean(),
            origin,
            coordinates: coordinates as f64,
        };
        let count = (least_count * (1.0 + pilot.tally.relative_variance())).max(pilot.least_paths);
        let work = count * sampler.weight_cost();
        // This run is far longer than its pilot, so where it is affordable its own checks decide.
        pilot.failed = pilot.failed.filter(|_| work > cost::PATIENT);
        let length = Length { count, is_fixed: false, remedy: Remedy::MonteCarlo("tol", tolerance) };
        Ok(vec![Offer::plan(Method::Walk, work, pilot.trust(), move |streams, control| {
            let excess = |run: &Run<Powers>| sampler.moments(run, control).mean_error / tolerance;
            Ok(sampler.moments(&pilot.drive(&sampler, length, excess, goal, streams, control), control))
        })])
    })
}
