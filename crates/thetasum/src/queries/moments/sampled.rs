//! Moments from weighted paths (self-normalised importance sampling).

use faer::Mat;

use super::{LEAST_VARIANCE, Local};
use crate::control::{BEST_EFFORT, Control, describe_work};
use crate::error::Result;
use crate::methods::monte_carlo::{critical, in_order, spread, tail_fault};
use crate::methods::walk::best_paths;
use crate::methods::walk::paths::Paths;
use crate::numeric::gauss1d::LANES;
use crate::numeric::random::Streams;
use crate::numeric::tally::Tally;
use crate::numeric::{add_multiple, dense, largest};
use crate::problem::Problem;

/// Weighted sums of powers of the coordinates, each less a guess at its mean. The energy counts as one
/// more coordinate.
struct Sums {
    tally: Tally,
    /// `Σ w x xᵀ`, where x ends in a 1: its last column holds the first moments and the total weight.
    products: Mat<f64>,
    /// `Σ w² x^k` for k from 0 to 4, for each coordinate: what the errors need.
    noise: Mat<f64>,
    best: (f64, Vec<f64>),
}

struct Sampler<'a, 'b> {
    problem: &'b Problem<'a>,
    paths: Paths<f64>,
    log_unit: f64,
    /// The guesses at the means, which keep the sums from cancelling.
    origin: Vec<f64>,
    bundles: usize,
}

impl Sampler<'_, '_> {
    fn task(&self, streams: Streams, index: u64, control: &Control) -> Result<Sums> {
        let (n, side, count) = (self.problem.dimension(), &self.problem.positive, self.bundles * LANES);
        let (mut bundle, mut logs, lanes) =
            (self.paths.bundle(&mut streams.rng(index)), Vec::new(), Vec::from_iter(0..LANES));
        let mut points = Mat::<f64>::ones(n + 2, count);
        for start in (0..count).step_by(LANES) {
            control.advance(LANES as u64)?;
            self.paths.advance(&mut bundle);
            logs.extend(bundle.log_weights.0);
            points.submatrix_mut(0, start, n, LANES).copy_from(self.paths.points(&bundle, &lanes));
        }
        let (levels, targets) = (
            dense::small_product(side.upper.as_ref(), points.subrows(0, n)),
            side.targets(&self.problem.center),
        );
        let (mut noise, mut best, mut weighted) =
            (Mat::<f64>::zeros(n + 1, 5), (f64::INFINITY, Vec::new()), points.clone());
        for (path, log) in logs.iter().enumerate() {
            let (point, weight) = (points.col_as_slice_mut(path), (log - self.log_unit).min(300.0).exp());
            point[n] = levels
                .col_as_slice(path)
                .iter()
                .zip(&targets)
                .zip(&side.pivots)
                .map(|((x, t), d)| d * (x - t).powi(2))
                .sum();
            if point[n] < best.0 {
                best = (point[n], point[..n].to_vec());
            }
            add_multiple(point, -1.0, &self.origin);
            weighted.col_as_slice_mut(path).iter_mut().zip(&*point).for_each(|(own, x)| *own = weight * x);
            let mut powers = vec![weight * weight; n + 1];
            for k in 0..5 {
                add_multiple(noise.col_as_slice_mut(k), 1.0, &powers);
                powers.iter_mut().zip(&*point).for_each(|(power, x)| *power *= x);
            }
        }
        Ok(Sums {
            tally: Tally::of(logs),
            products: dense::small_product(weighted.as_ref(), points.transpose()),
            noise,
            best,
        })
    }
}

impl Sums {
    fn merge(&mut self, other: Self) {
        self.tally.merge(other.tally);
        self.products += other.products;
        self.noise += other.noise;
        if other.best.0 < self.best.0 {
            self.best = other.best;
        }
    }

    /// `floors` are added to the variances for errors, and `risk` is spread over `coordinates`.
    fn local(&self, origin: &[f64], floors: &[f64], risk: f64, coordinates: usize) -> Local {
        let n = floors.len();
        let total = self.products[(n + 1, n + 1)];
        let first: Vec<f64> = (0..=n).map(|i| self.products[(i, n + 1)] / total).collect();
        let covariance = Mat::from_fn(n, n, |i, j| self.products[(i, j)] / total - first[i] * first[j]);
        // Σ w² (x - mean)^order, over the squared total weight.
        let noise = |i: usize, order: usize| {
            let binomials: &[f64] = if order == 2 { &[1.0, 2.0, 1.0] } else { &[1.0, 4.0, 6.0, 4.0, 1.0] };
            let terms = binomials
                .iter()
                .enumerate()
                .map(|(k, binomial)| binomial * self.noise[(i, k)] * (-first[i]).powi((order - k) as i32));
            terms.sum::<f64>().max(0.0) / (total * total)
        };
        let (z, pairs) =
            (critical(risk / coordinates as f64, 1e9), critical(risk / (coordinates as f64).powi(2), 1e9));
        // A value that is rarely taken has a Poisson count, for which the normal error is not enough.
        let (inverse_size, variance) =
            (self.noise[(0, 0)] / (total * total), |i: usize| covariance[(i, i)].max(0.0) + floors[i]);
        let rare = |i: usize| z * z * inverse_size / variance(i).sqrt();
        let mean_error =
            largest((0..n).map(|i| z * (noise(i, 2) / variance(i)).max(inverse_size).sqrt() + rare(i)));
        let covariance_error =
            largest((0..n).map(|i| pairs * noise(i, 4).sqrt() / variance(i) + rare(i) / variance(i).sqrt()));
        let or_infinite = |error: f64| if error >= 0.0 { error } else { f64::INFINITY };
        Local {
            mean: first.iter().zip(origin).take(n).map(|(x, origin)| x + origin).collect(),
            covariance,
            log_sum: (self.tally.log_mean(), or_infinite(spread(&self.tally, 1.0, risk))),
            energy: (
                first[n] + origin[n],
                or_infinite(critical(risk, 1e9) * noise(n, 2).sqrt() + 100.0 * inverse_size),
            ),
            mean_error: or_infinite(mean_error),
            covariance_error: or_infinite(covariance_error),
            is_random: true,
            failure: None,
        }
    }
}

/// Samples until the mean's error is within `tolerance` in all `coordinates` at once. It moves the problem
/// to the best point seen.
pub fn moments(
    problem: &mut Problem<'_>,
    tolerance: f64,
    coordinates: usize,
    streams: Streams,
    control: &Control,
) -> Result<Local> {
    let (n, risk) = (problem.dimension(), 1.0 - control.confidence());
    let candidate = best_paths(problem, tolerance / 2.0, control)?;
    let (pilot, paths) = (&candidate.sampling.pilot, Paths::new(&candidate.proposal));
    let mut origin = vec![problem.energy; n + 1];
    candidate
        .proposal
        .order
        .iter()
        .zip(&candidate.proposal.levels)
        .for_each(|(&i, level)| origin[i] = level.mean);
    let sampler =
        Sampler { problem, paths, log_unit: pilot.log_mean(), origin, bundles: (400 / n).clamp(8, 64) };
    let floors: Vec<f64> =
        problem.twisted.inverse_diagonal().iter().map(|entry| LEAST_VARIANCE * entry / 2.0).collect();

    let (task_size, path_cost) =
        ((sampler.bundles * LANES) as f64, 40.0 + n as f64 * (8.0 + 0.12 * n as f64));
    let mut count = 1.15
        * (critical(risk / coordinates as f64, 1e9) / tolerance).powi(2)
        * (1.0 + pilot.relative_variance());
    count = count.max(candidate.sampling.least_paths).max(4000.0);
    let (mut sums, mut done, mut failure) = (sampler.task(streams, 0, control)?, 1, None);
    let mut local = loop {
        if count * path_cost > control.budget()
            || (candidate.sampling.fault.is_some() && count * path_cost > BEST_EFFORT)
        {
            let reason = format!(
                "the tolerance would take {}; loosen it, or set a longer time limit",
                describe_work(count * path_cost)
            );
            control.note(&reason);
            (count, failure) = (BEST_EFFORT / path_cost, Some(reason));
        }
        let tasks = ((count / task_size).ceil() as u64).max(done);
        control.stage("sampling", (tasks - done) as f64 * task_size);
        let wave = (20_000_000 / (n * n) as u64).clamp(4, 64);
        let outcome = in_order(
            done..tasks,
            wave,
            |index| sampler.task(streams, index, control),
            |part| sums.merge(part),
        );
        failure = outcome.err().map(|stop| stop.to_string()).or(failure);
        let local = sums.local(&sampler.origin, &floors, risk, coordinates);
        if local.mean_error <= tolerance || failure.is_some() {
            break local;
        }
        (done, count) =
            (tasks, sums.tally.count() * (1.1 * (local.mean_error / tolerance).powi(2)).min(10.0));
    };
    let origin_ratio = (candidate.proposal.origin_log_weight() - sums.tally.log_mean()).exp();
    let misses_mode = (-problem.energy - sums.tally.log_mean()).exp() > tolerance / 20.0
        && origin_ratio > 1.5 * sums.tally.peak_ratio();
    let fault =
        tail_fault(&sums.tally).or(misses_mode.then(|| "the paths miss the most likely point".into()));
    local.failure = failure.or(fault
        .map(|fault| format!("{fault}, so the moments may be off; try a looser tolerance or another width")));
    drop(candidate);
    if sums.best.0 < problem.energy * (1.0 - 1e-12) {
        add_multiple(&mut local.mean, -1.0, &sums.best.1);
        problem.move_to(&sums.best.1);
        problem.energy = sums.best.0;
    }
    local.log_sum.0 += problem.energy;
    local.energy.0 -= problem.energy;
    Ok(local)
}
