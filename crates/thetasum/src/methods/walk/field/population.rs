//! Paths that advance together and are resampled when their weights drift apart: sequential Monte Carlo. The
//! product of the mean weights between resamplings is an unbiased estimate of the sum (Del Moral, 2004).

use rand::RngExt;

use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::methods::monte_carlo::Source;
use crate::methods::walk::paths::BLOCK;
use crate::methods::walk::proposal::Level;
use crate::methods::walk::step::{Step, smooth_log_mass};
use crate::numeric::elementary::ln;
use crate::numeric::gauss1d::{LANES, Lanes, neighbour_space, resident};
use crate::numeric::random::{Generator, LaneRng};
use crate::numeric::simd::{Real, Simd, dispatch};
use crate::numeric::sparse::Lists;
use crate::numeric::{dot, log_sum_exp};

/// The paths are resampled when their weights have this relative variance.
const MOST_DRIFT: f64 = 0.3;
/// The work of one task, if a population takes less.
const TASK_WORK: f64 = 2e6;

pub struct Population {
    pub levels: Vec<Level>,
    /// The last level first.
    steps: Vec<Step<f64>>,
    /// For each step, the slots of the earlier ones that enter its partial sum, with their coefficients.
    terms: Lists,
    /// A step's choice is kept in a slot until its last use, so that the paths stay in the cache.
    slots: Vec<u32>,
    slot_count: usize,
    log_constant: f64,
    /// The number of paths, in 64s.
    pub bundles: usize,
}

/// What looks on while the paths advance.
pub trait Observer {
    fn chosen(&mut self, _level: usize, _bundle: usize, _partial_sums: &Lanes<f64>, _offsets: &Lanes<f64>) {}

    /// After so many steps, each path has become a copy of its parent.
    fn resampled(&mut self, _steps: usize, _parents: Vec<usize>) {}
}

impl Observer for () {}

/// The logarithm of the estimate, and each path's share of it.
pub struct Outcome {
    pub log_sum: f64,
    pub shares: Vec<f64>,
}

/// Systematic resampling, in which a path has as many children as its share on average.
fn parents(shares: &[f64], uniform: f64) -> Vec<usize> {
    let count = shares.len();
    let mut parents = Vec::with_capacity(count);
    let mut reached = uniform;
    for (path, share) in shares.iter().enumerate() {
        reached += share * count as f64;
        parents.resize((reached as usize).clamp(parents.len(), count), path);
    }
    parents.resize(count, parents.last().copied().unwrap_or(0));
    parents
}

impl Population {
    pub fn new(levels: Vec<Level>, upper: &Lists, log_constant: f64) -> Self {
        let n = levels.len();
        let mut last_uses: Vec<usize> = (0..n).collect();
        (0..n).rev().for_each(|j| upper.entries(j).for_each(|(i, _)| last_uses[i] = j));
        let mut terms = Lists::default();
        let mut slots = vec![0; n];
        let mut free = Vec::new();
        let mut slot_count = 0;
        for j in (0..n).rev() {
            terms.push(upper.entries(j).map(|(i, entry)| (slots[i] as usize, -entry)));
            free.extend(upper.entries(j).filter(|&(i, _)| last_uses[i] == j).map(|(i, _)| slots[i]));
            slots[j] = free.pop().unwrap_or(slot_count as u32);
            slot_count = slot_count.max(slots[j] as usize + 1);
            free.extend((last_uses[j] == j).then_some(slots[j]));
        }
        slots.reverse();
        let steps = levels.iter().rev().map(Step::new).collect();
        Self {
            log_constant: log_constant + smooth_log_mass(&levels),
            levels,
            steps,
            terms,
            slots,
            slot_count,
            bundles: 1,
        }
    }

    pub fn run(
        &self,
        rng: &mut Generator,
        observer: &mut impl Observer,
        control: &Control,
    ) -> Result<Outcome> {
        let n = self.steps.len();
        let count = LANES * self.bundles;
        let mut lanes = LaneRng::new(rng);
        let mut states = vec![vec![Lanes::splat(0.0); self.slot_count]; self.bundles];
        let mut logs = vec![0.0; count];
        let mut outcome = Outcome { log_sum: self.log_constant, shares: Vec::new() };
        // Resampling copies every slot, so it waits for about as much work.
        let stride = BLOCK * (1 + self.slot_count / (8 * BLOCK));
        for start in (0..n).step_by(stride) {
            control.check()?;
            let end = n.min(start + stride);
            for (bundle, (state, logs)) in states.iter_mut().zip(logs.chunks_mut(LANES)).enumerate() {
                dispatch!(simd => self.advance(simd, start..end, state, logs, &mut lanes, (&mut *observer, bundle)));
            }
            let total = log_sum_exp(&logs);
            outcome.shares = logs.iter().map(|log| (log - total).exp()).collect();
            if end < n && dot(&outcome.shares, &outcome.shares) * count as f64 <= 1.0 + MOST_DRIFT {
                continue;
            }
            outcome.log_sum += total - (count as f64).ln();
            if end < n {
                let parents = parents(&outcome.shares, rng.random());
                for slot in 0..self.slot_count {
                    logs.iter_mut()
                        .zip(&parents)
                        .for_each(|(own, parent)| *own = states[parent / LANES][slot].0[parent % LANES]);
                    states
                        .iter_mut()
                        .zip(logs.chunks(LANES))
                        .for_each(|(state, own)| state[slot].0.copy_from_slice(own));
                }
                logs.fill(0.0);
                observer.resampled(end, parents);
            }
        }
        Ok(outcome)
    }

    #[inline(always)]
    fn partial_sums<S: Simd>(&self, simd: S, step: usize, state: &[Lanes<f64>]) -> Lanes<f64> {
        let width = LANES.min(2 * resident::<S, f64>());
        let mut sums = Lanes::splat(0.0);
        for first in (0..LANES).step_by(width) {
            let mut part = [0.0; LANES];
            for (slot, entry) in self.terms.entries(step) {
                for (sum, earlier) in part[..width].iter_mut().zip(&state[slot].0[first..first + width]) {
                    *sum = entry.fma(simd, *earlier, *sum);
                }
            }
            sums.0[first..first + width].copy_from_slice(&part[..width]);
        }
        sums
    }

    #[inline(always)]
    fn advance<S: Simd>(
        &self,
        simd: S,
        steps: std::ops::Range<usize>,
        state: &mut [Lanes<f64>],
        logs: &mut [f64],
        rng: &mut LaneRng,
        (observer, bundle): (&mut impl Observer, usize),
    ) {
        let mut rows = neighbour_space();
        for first in steps.clone().step_by(BLOCK) {
            let mut masses = Lanes::splat(1.0);
            let mut gains = Lanes::splat(0.0);
            for step in first..steps.end.min(first + BLOCK) {
                let sums = self.partial_sums(simd, step, state);
                let offsets = self.steps[step].choose(simd, &sums, rng, &mut rows, (&mut masses, &mut gains));
                observer.chosen(self.steps.len() - 1 - step, bundle, &sums, &offsets);
                state[self.slots[step] as usize] = offsets;
            }
            for (lane, log) in logs[..LANES].iter_mut().enumerate() {
                *log += gains.0[lane] + ln(simd, masses.0[lane]);
            }
        }
    }
}

impl Source for Population {
    type Sums = ();

    fn draw(&self, mut rng: Generator, control: &Control) -> Result<(Vec<f64>, ())> {
        let logs = (0..self.task_size()).map(|_| Ok(self.run(&mut rng, &mut (), control)?.log_sum));
        Ok((logs.collect::<Result<_>>()?, ()))
    }

    fn task_size(&self) -> usize {
        (TASK_WORK / self.weight_cost()).max(1.0) as usize
    }

    fn weight_cost(&self) -> f64 {
        (LANES * self.bundles) as f64 * cost::sparse_path(self.steps.len(), self.terms.count())
    }
}
