//! The mean and the variances from resampled populations, with no n × n matrix.
//!
//! A choice counts with the final weight of its descendants. The errors come from the spread between populations.

use std::sync::Arc;

use faer::Mat;

use super::population::{Observer, Population};
use super::{Field, Piloted, UNREDUCED};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::embed::Embedding;
use crate::methods::moments::{InSpace, LEAST_VARIANCE};
use crate::methods::monte_carlo::interval::{MANY, critical, half_width};
use crate::methods::monte_carlo::{Length, Run, Source, Sums};
use crate::methods::offer::{Goal, Offer};
use crate::methods::reason::{Reason, Remedy};
use crate::methods::walk::proposal::Level;
use crate::numeric::gauss1d::{LANES, Lanes};
use crate::numeric::interval::Measured;
use crate::numeric::random::Generator;
use crate::numeric::{add_multiple, dot, largest, memory};
use crate::problem::Sum;

/// The fewest populations from which the errors of all coordinates are believed.
const LEAST_POPULATIONS: f64 = 100.0;
/// A path's work with its moments, over that without.
const SLOWDOWN: f64 = 1.6;
/// The most passes of the search for a likely point.
const MOST_DESCENTS: usize = 20;

/// The choices of one population.
struct History<'a> {
    levels: &'a [Level],
    paths: usize,
    /// For each level, the choice of each path less the level's mean.
    offsets: Vec<f32>,
    /// Each path's squared distance so far, less that of the means.
    dists2: Vec<f64>,
    resamplings: Vec<(usize, Vec<usize>)>,
}

impl Observer for History<'_> {
    #[inline(always)]
    fn chosen(&mut self, level: usize, bundle: usize, partial_sums: &Lanes<f64>, offsets: &Lanes<f64>) {
        let own = self.levels[level];
        let whole = own.slope * own.gs_norm2;
        let tau = whole - own.gs_norm2;
        let nu = -own.linear / own.slope;
        let kept = &mut self.offsets[level * self.paths + bundle * LANES..][..LANES];
        let dists2 = &mut self.dists2[bundle * LANES..][..LANES];
        for lane in 0..LANES {
            let offset = offsets.0[lane];
            let rest = offset - partial_sums.0[lane];
            kept[lane] = offset as f32;
            dists2[lane] += whole * rest * rest + (nu - tau * offset) * offset;
        }
    }

    fn resampled(&mut self, steps: usize, parents: Vec<usize>) {
        self.dists2 = parents.iter().map(|&parent| self.dists2[parent]).collect();
        self.resamplings.push((steps, parents));
    }
}

impl History<'_> {
    /// The mean offset of each level, then the mean squared ones, and last the mean squared distance.
    fn averages(mut self, mut shares: Vec<f64>) -> Vec<f64> {
        let n = self.levels.len();
        let mut averages = vec![0.0; 2 * n + 1];
        averages[2 * n] = dot(&shares, &self.dists2);
        for (level, offsets) in self.offsets.chunks(self.paths).enumerate() {
            if let Some((_, parents)) = self.resamplings.pop_if(|last| last.0 == n - level) {
                let children = std::mem::replace(&mut shares, vec![0.0; self.paths]);
                parents.iter().zip(children).for_each(|(&parent, share)| shares[parent] += share);
            }
            let mut sums = [[0.0; 8]; 2];
            for (offsets, shares) in offsets.as_chunks::<8>().0.iter().zip(shares.as_chunks::<8>().0) {
                for lane in 0..8 {
                    let offset = f64::from(offsets[lane]);
                    sums[0][lane] += shares[lane] * offset;
                    sums[1][lane] += shares[lane] * offset * offset;
                }
            }
            [averages[level], averages[n + level]] = sums.map(|lanes| lanes.iter().sum());
        }
        averages
    }
}

/// For the averages a of populations with the weights w: `Σ w a`, `Σ w² a` and `Σ w² a²`. The last a is 1.
#[derive(Default)]
struct Totals([Vec<f64>; 3]);

impl Sums for Totals {
    fn merge(&mut self, other: Self) {
        for (own, other) in self.0.iter_mut().zip(other.0) {
            own.resize(own.len().max(other.len()), 0.0);
            add_multiple(own, 1.0, &other);
        }
    }
}

struct Sampler {
    field: Field,
    population: Population,
    /// From the levels' offsets to the user's points.
    embedding: Embedding,
    log_unit: f64,
    bias: f64,
}

impl Source for Sampler {
    type Sums = Totals;

    fn draw(&self, mut rng: Generator, control: &Control) -> Result<(Vec<f64>, Totals)> {
        let levels = &self.population.levels;
        let paths = LANES * self.population.bundles;
        memory::require((size_of::<f32>() * paths * levels.len()) as f64, "a population of paths")?;
        let mut history = History {
            levels,
            paths,
            offsets: vec![0.0; paths * levels.len()],
            dists2: vec![0.0; paths],
            resamplings: Vec::new(),
        };
        let outcome = self.population.run(&mut rng, &mut history, control)?;
        let weight = (outcome.log_sum - self.log_unit).min(300.0).exp();
        let weighted: Vec<f64> =
            history.averages(outcome.shares).iter().chain(&[1.0]).map(|a| weight * a).collect();
        let twice = weighted.iter().map(|own| weight * own).collect();
        let squares = weighted.iter().map(|own| own * own).collect();
        Ok((vec![outcome.log_sum], Totals([weighted, twice, squares])))
    }

    fn task_size(&self) -> usize {
        1
    }

    fn weight_cost(&self) -> f64 {
        SLOWDOWN * self.population.weight_cost()
    }

    fn wave(&self) -> u64 {
        (4_000_000 / self.field.dimension() as u64).clamp(4, 64)
    }
}

impl Sampler {
    /// A likely point, by descent from the rounded mean.
    fn descend(&self, mean: &[f64]) -> Vec<f64> {
        let Field { matrix, center, .. } = &self.field;
        let mut gaps: Vec<f64> = mean.iter().zip(center).map(|(m, y)| m.round() - y).collect();
        for _ in 0..MOST_DESCENTS {
            let before = gaps.clone();
            for j in 0..gaps.len() {
                gaps[j] = (center[j] - matrix.links.dot(j, &gaps) / matrix.diagonal[j]).round() - center[j];
            }
            if gaps == before {
                break;
            }
        }
        gaps.iter().zip(center).map(|(gap, y)| (gap + y).round()).collect()
    }

    fn dist2(&self, point: impl Iterator<Item = f64>) -> f64 {
        let gaps: Vec<f64> = point.zip(&self.field.center).map(|(x, y)| x - y).collect();
        dot(&self.field.matrix.apply(&gaps), &gaps)
    }

    fn moments(&self, run: &Run<Totals>, control: &Control) -> InSpace {
        let [weighted, twice, squares] = &run.sums.0;
        let Some((&total, &square)) = weighted.last().zip(squares.last()) else {
            return InSpace::unknown(Method::Walk, Reason::stopped(control));
        };
        let Field { form, .. } = &self.field;
        let levels = &self.population.levels;
        let n = levels.len();
        let count = run.tally.count();
        let average = |k: usize| weighted[k] / total;
        let noise = |k: usize| {
            let spread = squares[k] - average(k) * (2.0 * twice[k] - average(k) * square);
            spread.max(0.0) / (total * total) * count / (count - 1.0)
        };
        let variances: Vec<f64> = (0..n).map(|j| (average(n + j) - average(j).powi(2)).max(0.0)).collect();
        let floored = |j: usize| variances[j] + LEAST_VARIANCE * self.field.variance(j);
        // The noisiest level stands for all, as a rare value may have been missed on any of them.
        let inverse_size = largest((0..n).map(|j| noise(j) / floored(j)))
            .max(square / (total * total) / (LANES * self.population.bundles) as f64);
        let z = critical(control.risk() / n as f64, count.max(2.0));
        let relative = |j: usize| {
            z * inverse_size.sqrt()
                + z * z * inverse_size / floored(j).sqrt().max(z * inverse_size.sqrt())
                + self.bias
        };
        let of_variance = |j: usize| {
            let error = noise(n + j).sqrt() + 2.0 * average(j).abs() * noise(j).sqrt();
            (z * error + z * z * inverse_size) / floored(j) + self.bias
        };
        let or_infinite = |error: f64| if error >= 0.0 && count > 1.0 { error } else { f64::INFINITY };
        let mean: Vec<f64> = (0..n).map(|j| levels[j].mean + average(j)).collect();
        let mode = self.descend(&mean);
        let least = self.dist2(mode.iter().copied());
        let dist2 = self.dist2(levels.iter().map(|level| level.mean)) + average(2 * n);
        let dist2_error = critical(control.risk(), count.max(2.0)) * noise(2 * n).sqrt() + self.bias;
        let mean = form.by_coordinate(&mean);
        let errors =
            form.by_coordinate(&Vec::from_iter((0..n).map(|j| or_infinite(relative(j) * floored(j).sqrt()))));
        let sizes = self.embedding.magnitudes(&mean);
        InSpace {
            mean: self.embedding.approximate(faer::MatRef::from_column_major_slice(&mean, n, 1)),
            mean_errors: errors.iter().zip(sizes).map(|(error, size)| error + f64::EPSILON * size).collect(),
            pull: None,
            covariance: Mat::new(),
            variances: form.by_coordinate(&variances),
            mode: self.embedding.point(&form.by_coordinate(&mode)),
            is_mode_proved: false,
            log_sum: Measured::new(
                run.tally.log_mean() + least,
                or_infinite(half_width(&run.tally, LANES as f64, control.risk()) + self.bias),
            ),
            dist2: Measured::new(dist2 - least, or_infinite(dist2_error)),
            mean_error: or_infinite(largest((0..n).map(relative))),
            covariance_error: or_infinite(largest((0..n).map(of_variance))),
            largest_variance: largest((0..n).map(floored)),
            method: Method::Walk,
            is_random: true,
            failure: run.failure.clone(),
        }
    }
}

/// The even paths that put all n means within the tolerance at once, with a margin for the noise in their errors.
pub fn least_paths(n: usize, goal: Goal, control: &Control) -> f64 {
    1.15 * (critical(control.risk() / n as f64, MANY) / goal.random_tolerance).powi(2)
}

/// The plan for the mean and the variances of a sparse form.
pub fn offer(sum: &Sum, goal: Goal, control: &Control) -> Result<Option<Offer<InSpace>>> {
    let Some(field) = Field::new(sum, control)?.filter(|_| goal.method.allows(Method::Walk)) else {
        return Ok(None);
    };
    let n = field.dimension();
    let tolerance = goal.random_tolerance;
    let least_paths = least_paths(n, goal, control);
    if field.hides_points() && goal.has_fallback {
        return Ok(None);
    } else if field.hides_points() {
        return Ok(Some(Offer::last_resort(Method::Walk, InSpace::unknown(Method::Walk, UNREDUCED))));
    }
    let embedding = Embedding::new(field.whole.clone(), Arc::default());
    Ok(Some(Offer::step(field.work(), 0.0, move |_, control| {
        let Piloted { population, pilot, .. } = field.pilot(goal, control)?;
        let count =
            (least_paths * (1.0 / pilot.paths + pilot.tally.relative_variance())).max(LEAST_POPULATIONS);
        let sampler =
            Sampler { field, population, embedding, log_unit: pilot.tally.log_mean(), bias: pilot.bias };
        let length = Length { count, is_fixed: false, remedy: Remedy::MonteCarlo("tol", tolerance) };
        Ok(vec![Offer::plan(
            Method::Walk,
            count * sampler.weight_cost(),
            pilot.trust(),
            move |streams, control| {
                control.note(InSpace::VARIANCES_ALONE);
                let excess = |run: &Run<Totals>| sampler.moments(run, control).mean_error / tolerance;
                Ok(sampler.moments(&pilot.drive(&sampler, length, excess, goal, streams, control), control))
            },
        )])
    })))
}
