//! The chance that a normal error, with the density `exp(-eᵀBe)` up to a factor, stays in the Voronoi cell.
//!
//! The cell holds more than Babai's box, which gives the rate of bootstrapping (Teunissen, 1998), and less than
//! the ball of its own volume (Hassibi and Boyd, 1998). Between the two, errors are drawn and decoded.

use std::f64::consts::PI;

use statrs::distribution::{Beta, ContinuousCDF};
use statrs::function::gamma::{checked_gamma_lr, ln_gamma};

use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::methods::monte_carlo::{Source, Sums};
use crate::numeric::ellipsoid::{Ellipsoid, Rival};
use crate::numeric::interval::Interval;
use crate::numeric::random::{Generator, LaneRng};
use crate::problem::Problem;

/// The allowance for the relative error of the incomplete gamma function, for each unit of its order.
const GAMMA_ERROR: f64 = 1e-13;
/// A search that takes longer leaves its trial open.
const MOST_NODES: f64 = 1e7;

/// The chance that a sum of n squares of normal numbers with variance 1/2 is at most `radius2`.
fn within(n: usize, radius2: f64) -> Interval {
    let order = n as f64 / 2.0;
    // Near zero the library rounds to 0, and the first term of the series is as good.
    let leading = (order * radius2.ln() - ln_gamma(order + 1.0)).exp();
    let chance =
        if radius2 < 1e-14 { leading } else { checked_gamma_lr(order, radius2.min(1e300)).unwrap_or(1.0) };
    Interval::exact(chance)
        .widened(GAMMA_ERROR * (order + 1.0) * (1.0 + chance.max(1e-300).ln().abs() / 100.0))
}

/// The proved bounds for one block. They meet in dimension 1.
pub fn bounds(problem: &Problem) -> Interval {
    let n = problem.dimension();
    let side = &problem.positive;
    let slab = |norm2: f64| within(1, norm2 / 4.0);
    let bootstrapped =
        side.gs_norms2.iter().fold(Interval::exact(1.0), |all, &gs_norm2| all * slab(gs_norm2));
    let log_volume: f64 = side.gs_norms2.iter().map(|gs_norm2| gs_norm2.ln() / 2.0).sum();
    let radius2 = ((log_volume + ln_gamma(n as f64 / 2.0 + 1.0)) * 2.0 / n as f64).exp() / PI;
    let upper = within(n, radius2 * (1.0 + 1e-12)).upper.min(slab(side.least_diagonal()).upper);
    // A clamped GS norm is larger than the true one, which keeps only the upper bound.
    let lower = if side.gs_norms2.contains(&crate::problem::LEAST_GS_NORM2) {
        0.0.into()
    } else {
        bootstrapped.lower
    };
    Interval::new(lower, bootstrapped.value, upper.max(lower) + crate::numeric::wide::Wide::from(1e-300))
        .widened(problem.allowance())
}

/// The same bounds from the side of failure, where they keep their digits however small they are.
pub fn failure_bounds(problem: &Problem) -> Interval {
    let side = &problem.positive;
    let slab = |norm2: f64| libm::erfc(norm2.sqrt() / 2.0);
    let error = |chance: f64| 1e-13 + problem.allowance() * (1.0 - chance.max(f64::MIN_POSITIVE).ln());
    let lower = slab(side.least_diagonal());
    let upper = side.gs_norms2.iter().fold(0.0, |all, &gs_norm2| either(all, slab(gs_norm2)));
    Interval::new(lower * (-error(lower)).exp(), upper, upper * error(upper).exp() + f64::MIN_POSITIVE)
}

/// The chance of at least one of two independent events.
pub fn either(first: f64, second: f64) -> f64 {
    first + second * (1.0 - first).max(0.0)
}

/// The outcomes of some trials.
#[derive(Clone, Copy, Default)]
pub struct Trials {
    pub count: f64,
    pub successes: f64,
    /// Those whose search was cut off.
    pub open: f64,
    pub work: f64,
}

impl Sums for Trials {
    fn merge(&mut self, other: Self) {
        self.count += other.count;
        self.successes += other.successes;
        self.open += other.open;
        self.work += other.work;
    }
}

impl Trials {
    /// So many trials of this work take about two milliseconds.
    pub fn in_a_task(work: f64) -> usize {
        (2e6 / work).clamp(1.0, 4096.0) as usize
    }

    /// Clopper and Pearson's interval, which misses with at most this chance.
    pub fn interval(self, risk: f64) -> Interval {
        let least = |seen: f64| {
            Beta::new(seen, self.count - seen + 1.0).map_or(0.0, |law| quantile(&law, risk / 2.0))
        };
        let failures = self.count - self.successes - self.open;
        Interval::new(
            least(self.successes),
            (self.successes + self.open / 2.0) / self.count.max(1.0),
            1.0 - least(failures),
        )
    }
}

/// From below. The library's own function loses its way in large samples.
fn quantile(law: &Beta, chance: f64) -> f64 {
    let [a, b] = [law.shape_a(), law.shape_b()];
    if a.min(b) > 2000.0 {
        // The law is normal, and the margin covers its skew.
        let deviation = (a * b / (a + b + 1.0)).sqrt() / (a + b);
        return a / (a + b) - 1.03 * crate::numeric::tally::critical_value(2.0 * chance, 1e9) * deviation;
    }
    crate::numeric::bracket(0.0, 1.0, 60, |x| law.cdf(x) >= chance)[0]
}

/// Whether no point is closer than the origin to an error, given along the Gram–Schmidt vectors in units of length. `None`
/// if the search was cut off. It adds its work to `work`.
pub fn is_origin_closest(
    ellipsoid: &mut Ellipsoid,
    gs_norms2: &[f64],
    error: &[f64],
    work: &mut f64,
    control: &Control,
) -> Result<Option<bool>> {
    ellipsoid
        .move_to(&Vec::from_iter(error.iter().zip(gs_norms2).map(|(own, gs_norm2)| own / gs_norm2.sqrt())));
    let mut rival = Rival::within(crate::numeric::dot(error, error));
    let nodes = ellipsoid.count_nodes(&mut rival, MOST_NODES, control)?;
    *work += 300.0 + cost::SEARCH_NODE * (2.0 * error.len() as f64 + nodes.unwrap_or(MOST_NODES));
    Ok(if rival.is_found() { Some(false) } else { nodes.map(|_| true) })
}

/// Decodes random errors in some blocks. A trial succeeds if it does so in all.
pub struct Decoder {
    blocks: Vec<(Ellipsoid, Vec<f64>)>,
    /// The work of one trial.
    pub cost: f64,
}

impl Decoder {
    pub fn new(problems: &[Problem]) -> Self {
        let block = |problem: &Problem| {
            (problem.positive.ellipsoid(&problem.center), problem.positive.gs_norms2.clone())
        };
        Self { blocks: problems.iter().map(block).collect(), cost: cost::PILOT }
    }
}

impl Source for Decoder {
    type Sums = Trials;

    fn draw(&self, mut rng: Generator, control: &Control) -> Result<(Vec<f64>, Trials)> {
        let count = self.task_size();
        let mut lanes = LaneRng::new(&mut rng);
        let mut trials = Trials { count: count as f64, ..Trials::default() };
        // For each trial that has not failed, whether it is open.
        let mut alive = vec![false; count];
        for (ellipsoid, gs_norms2) in &self.blocks {
            let mut ellipsoid = ellipsoid.clone();
            let normals = lanes.normal_matrix(gs_norms2.len(), alive.len()) * 0.5f64.sqrt();
            let mut survivors = Vec::new();
            for (trial, is_open) in alive.into_iter().enumerate() {
                let error = normals.col_as_slice(trial);
                let own = is_origin_closest(&mut ellipsoid, gs_norms2, error, &mut trials.work, control)?;
                survivors.extend((own != Some(false)).then_some(is_open || own.is_none()));
            }
            alive = survivors;
        }
        trials.open = alive.iter().filter(|&&is_open| is_open).count() as f64;
        trials.successes = alive.len() as f64 - trials.open;
        Ok((vec![0.0; count], trials))
    }

    fn task_size(&self) -> usize {
        Trials::in_a_task(self.cost)
    }

    fn weight_cost(&self) -> f64 {
        self.cost
    }
}
