//! A beam of paths: all children of all nodes, thinned without bias (Fearnhead and Clifford, 2003).
//!
//! It is exact enumeration until the beam fills. The path to x = 0, the best point known, is carried
//! beside the beam and never dropped.

use std::sync::Arc;

use rand::RngExt;

use super::proposal::{Level, Proposal};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::methods::monte_carlo::Source;
use crate::numeric::elementary::{exp, ln};
use crate::numeric::gauss1d::{LANES, Lanes, SMOOTH_SCALE, Stencil, neighbour_space};
use crate::numeric::random::{Generator, LaneRng};
use crate::numeric::simd::{Simd, dispatch};
use crate::numeric::{largest, log_sum_exp, resample};

/// The square of a weight above this is still an ordinary double.
const FLOOR: f64 = 1e-140;

/// How far down, in the logarithm, weights are safely above that.
pub fn depth() -> f64 {
    -0.9 * FLOOR.ln()
}

/// What a beam adds up.
#[derive(Clone, Copy, PartialEq)]
pub enum Payoff {
    /// The weights of all points.
    Mass,
    /// The weights of all but x = 0.
    NonzeroMass,
    /// The number of points but x = 0 whose squared distance is at most this. It needs Klein's proposal.
    Count(f64),
}

pub struct Beam {
    pub proposal: Arc<Proposal>,
    pub width: usize,
    pub payoff: Payoff,
    /// Whether x and -x weigh the same, so that half of the tree is enough.
    pub symmetric: bool,
}

/// The nodes of one level. Node k has its partial sums on the remaining levels in `partial_sums[k * remaining..]`.
#[derive(Default)]
struct Nodes {
    log_weights: Vec<f64>,
    dists2: Vec<f64>,
    partial_sums: Vec<f64>,
}

/// All children of one level's nodes, with weights relative to `exp(log_unit)`.
#[derive(Default)]
struct Candidates {
    weights: Vec<f64>,
    log_unit: f64,
    /// For each group of 64 nodes: each node's child nearest to its center, and that child's log weight.
    nearest: Vec<(Lanes<f64>, Lanes<f64>)>,
    /// The children of the node on the path to x = 0 come last: their coordinates and log weights.
    branches: Vec<(f64, f64)>,
}

/// The integers that a level tries. A wide level takes every `stride`-th one from a random start, so that
/// no node has many children. While the beam has room, each node takes several starts.
struct Comb {
    stride: f64,
    stencil: Stencil<f64>,
    /// The number of candidates for each start.
    rows: usize,
}

impl Comb {
    fn new(level: &Level) -> Self {
        let stride = (SMOOTH_SCALE / level.gs_norm2).sqrt().ceil();
        let stencil = Stencil::new(level.gs_norm2 * stride * stride);
        Self { stride, stencil, rows: 2 * stencil.reach + 1 }
    }

    /// How many starts each of `nodes` nodes takes in a beam of this width.
    fn starts(&self, nodes: usize, width: usize) -> usize {
        (width / (4 * nodes).max(1)).min(self.stride as usize).max(1)
    }

    /// The integer tried that is nearest to `center`. `place`, from 0 to 1, picks the start.
    #[inline(always)]
    fn nearest(&self, center: f64, place: f64) -> f64 {
        let start = (place * self.stride).floor();
        start + self.stride * ((center - start) / self.stride).round_ties_even()
    }

    /// How far the candidate in a row is from the nearest.
    #[inline(always)]
    fn step(&self, row: usize) -> f64 {
        if row == 0 { 0.0 } else { self.stride * Stencil::<f64>::step(row - 1) }
    }
}

impl Nodes {
    /// Splits each node, which has `remaining` partial sums, into `copies` equal ones.
    fn split(&mut self, copies: usize, remaining: usize) {
        if copies > 1 {
            let repeat = |values: &[f64], length: usize| {
                values.chunks(length).flat_map(|own| own.repeat(copies)).collect::<Vec<_>>()
            };
            self.log_weights =
                repeat(&self.log_weights, 1).iter().map(|log| log - (copies as f64).ln()).collect();
            (self.dists2, self.partial_sums) =
                (repeat(&self.dists2, 1), repeat(&self.partial_sums, remaining));
        }
    }
}

impl Beam {
    /// A node is dropped if it is far lighter than another of its level. It may yet end among the heaviest, if the sum
    /// lies as far down, and one level can make up the difference.
    pub fn may_drop_its_sum(&self, log_sum: f64) -> bool {
        let depth = depth();
        let is_steep = self.proposal.levels.iter().any(|level| level.gs_norm2 > depth);
        log_sum < -depth && (self.payoff == Payoff::NonzeroMass || self.payoff == Payoff::Mass && is_steep)
    }

    #[inline(always)]
    fn run<S: Simd>(&self, simd: S, rng: &mut Generator, control: &Control) -> Result<f64> {
        let origin_partial_sums = self.proposal.origin_partial_sums();
        let mut lanes = LaneRng::new(rng);
        let mut nodes = Nodes::default();
        let mut next = Nodes::default();
        let mut candidates = Candidates::default();
        let mut kept = Vec::new();
        // The node on the path to x = 0.
        let mut spine = Nodes {
            log_weights: vec![self.proposal.log_constant],
            dists2: vec![0.0],
            partial_sums: vec![0.0; origin_partial_sums.len()],
        };
        for (j, level) in self.proposal.levels.iter().enumerate().rev() {
            control.check()?;
            let comb = Comb::new(level);
            let center = level.center(origin_partial_sums[j]);
            let log_weight = |x: f64| {
                spine.log_weights[0] + level.gain(origin_partial_sums[j])
                    - level.gs_norm2 * (x - center).powi(2)
            };
            let starts = comb.starts(nodes.log_weights.len(), self.width);
            let own_starts = comb.starts(1, self.width);
            let log_share = (comb.stride / own_starts as f64 * (1.0 + f64::from(self.symmetric))).ln();
            candidates.branches.clear();
            for start in 0..own_starts {
                let nearest = comb.nearest(center, (start as f64 + rng.random::<f64>()) / own_starts as f64);
                let branches = (0..comb.rows)
                    .map(|row| nearest + comb.step(row))
                    .filter(|&x| x > 0.0 || (x < 0.0 && !self.symmetric));
                candidates.branches.extend(branches.map(|x| (x, log_weight(x) + log_share)));
            }
            nodes.split(starts, j + 1);
            candidates.fill(simd, &nodes, (j, level), (&comb, starts), &mut lanes);
            let threshold = resample::threshold(&candidates.weights, self.width);
            resample::survivors(&candidates.weights, threshold, rng.random(), &mut kept);

            let column = self.proposal.column(j);
            let regular = candidates.weights.len() - candidates.branches.len();
            next.log_weights.resize(kept.len(), 0.0);
            next.dists2.resize(kept.len(), 0.0);
            next.partial_sums.resize(kept.len() * j, 0.0);
            let mut group = 0;
            let group_size = comb.rows * LANES;
            for (child, index) in kept.iter().map(|&index| index as usize).enumerate() {
                let (family, parent, x) = if index < regular {
                    while index >= (group + 1) * group_size {
                        group += 1;
                    }
                    let row = (index - group * group_size) / LANES;
                    let lane = index % LANES;
                    (&nodes, group * LANES + lane, candidates.nearest[group].0.0[lane] + comb.step(row))
                } else {
                    (&spine, 0, candidates.branches[index - regular].0)
                };
                let partial_sums = &family.partial_sums[parent * (j + 1)..][..=j];
                let offset = x - level.mean;
                for ((own, before), mu) in
                    next.partial_sums[child * j..][..j].iter_mut().zip(partial_sums).zip(column)
                {
                    *own = before - offset * mu;
                }
                next.dists2[child] =
                    family.dists2[parent] + level.gs_norm2 * (offset - partial_sums[j]).powi(2);
                next.log_weights[child] = candidates.weights[index].max(threshold);
            }
            for weight in &mut next.log_weights {
                *weight = candidates.log_unit + ln(simd, *weight);
            }
            std::mem::swap(&mut nodes, &mut next);
            spine.log_weights[0] = log_weight(0.0);
            spine.dists2[0] += level.gs_norm2 * center * center;
            crate::numeric::add_multiple(&mut spine.partial_sums, level.mean, column);
        }
        match self.payoff {
            Payoff::Mass => nodes.log_weights.push(spine.log_weights[0]),
            Payoff::NonzeroMass => {}
            Payoff::Count(most) => {
                let counted =
                    nodes.log_weights.iter().zip(&nodes.dists2).filter(|&(_, &dist2)| dist2 <= most);
                nodes.log_weights = counted.map(|(log_weight, dist2)| log_weight + dist2).collect();
            }
        }
        Ok(log_sum_exp(&nodes.log_weights))
    }
}

impl Candidates {
    /// Weighs the children of `nodes` at level j, and the branches. Each run of `starts` nodes shares out the
    /// starts.
    #[inline(always)]
    fn fill<S: Simd>(
        &mut self,
        simd: S,
        nodes: &Nodes,
        (j, level): (usize, &Level),
        (comb, starts): (&Comb, usize),
        rng: &mut LaneRng,
    ) {
        let mut rows = neighbour_space();
        let log_stride = comb.stride.ln();
        self.nearest.clear();
        self.weights.clear();
        for (log_weights, partial_sums) in
            nodes.log_weights.chunks(LANES).zip(nodes.partial_sums.chunks(LANES * (j + 1)))
        {
            let mut offsets = Lanes::<f64>::splat(0.0);
            let mut logs = Lanes::<f64>::splat(f64::NEG_INFINITY);
            logs.0[..log_weights.len()].copy_from_slice(log_weights);
            for (offset, partial_sums) in offsets.0.iter_mut().zip(partial_sums.chunks_exact(j + 1)) {
                *offset = partial_sums[j];
            }
            let mut nearest = if comb.stride > 1.0 { rng.uniform::<f64>() } else { Lanes::splat(0.0) };
            if starts > 1 {
                for (place, node) in nearest.0.iter_mut().zip(self.nearest.len() * LANES..) {
                    *place = ((node % starts) as f64 + *place) / starts as f64;
                }
            }
            for lane in 0..LANES {
                let partial_sum = offsets.0[lane];
                let center = level.center(offsets.0[lane]);
                nearest.0[lane] = comb.nearest(center, nearest.0[lane]);
                let gap = center - nearest.0[lane];
                logs.0[lane] += level.gain(partial_sum) - level.gs_norm2 * gap * gap + log_stride;
                offsets.0[lane] = gap / comb.stride;
            }
            comb.stencil.weigh(simd, &offsets, &mut rows);
            self.weights.extend([1.0; LANES]);
            rows[..comb.rows - 1].iter().for_each(|row| self.weights.extend_from_slice(&row.0));
            self.nearest.push((nearest, logs));
        }
        let mut tops = [f64::MIN; LANES];
        for (_, logs) in &self.nearest {
            for lane in 0..LANES {
                tops[lane] = if logs.0[lane] > tops[lane] { logs.0[lane] } else { tops[lane] };
            }
        }
        self.log_unit = largest(tops.into_iter().chain(self.branches.iter().map(|branch| branch.1)));
        // Weights near the floor of `exp` are dropped, not rounded up to it.
        let flushed = |weight: f64| if weight > FLOOR { weight } else { 0.0 };
        for ((_, logs), weights) in
            self.nearest.iter_mut().zip(self.weights.chunks_exact_mut(comb.rows * LANES))
        {
            for log in &mut logs.0 {
                *log = flushed(exp(simd, *log - self.log_unit));
            }
            for row in weights.as_chunks_mut::<LANES>().0 {
                for lane in 0..LANES {
                    row[lane] = flushed(row[lane]) * logs.0[lane];
                }
            }
        }
        self.weights.extend(self.branches.iter().map(|branch| flushed((branch.1 - self.log_unit).exp())));
    }
}

impl Source for Beam {
    type Sums = ();

    fn draw(&self, mut rng: Generator, control: &Control) -> Result<(Vec<f64>, ())> {
        dispatch!(simd => self.run(simd, &mut rng, control)).map(|log_weight| (vec![log_weight], ()))
    }

    fn task_size(&self) -> usize {
        1
    }

    fn weight_cost(&self) -> f64 {
        self.width as f64 * cost::beam_path(self.proposal.levels.len())
    }
}
