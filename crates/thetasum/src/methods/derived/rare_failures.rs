//! A small failure rate of decoding, by importance sampling.
//!
//! Decoding fails if the error is closer to some other point v than to the origin. That half-space has the chance
//! `erfc(|v| / 2) / 2`, and those chances add up to a bound U on the failure rate. A trial picks v in proportion to its
//! chance, draws an error in its half-space, and counts if v is the closest point of all. The failure rate is U times the
//! share that counts (Karp and Luby, 1983). Only short v are picked, and the others enter as a proved bound.

use std::f64::consts::PI;

use rand::RngExt;

use super::decoding::{Trials, is_origin_closest};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::methods::monte_carlo::Source;
use crate::numeric::ellipsoid::{Ellipsoid, Visitor};
use crate::numeric::interval::Interval;
use crate::numeric::random::{Generator, LaneRng};
use crate::numeric::{add_multiple, dot, smallest};
use crate::problem::Side;

/// Past this bound U, the trials that count are too few, and plain simulation does as well.
const MOST_UNION: f64 = 0.3;
/// The most numbers in the list of short vectors.
const MOST_LISTED: usize = 1 << 24;
/// Below this, a failure rate is lost in the range of doubles.
const LEAST_UNION: f64 = 1e-290;

/// One of a pair ±v.
struct Short {
    block: usize,
    coefficients: Vec<f64>,
    /// The chances of the half-spaces of all pairs so far.
    total: f64,
}

/// Lists the short vectors of one block. Its squared distances are `|v|² / 4`.
struct Lister<'a> {
    block: usize,
    radius: f64,
    shorts: &'a mut Vec<Short>,
    log_left_out: Vec<f64>,
    /// A bound on the sum of `exp(-dist2)` over the pairs that are not listed.
    tail: f64,
    is_hopeless: bool,
}

impl Visitor for Lister<'_> {
    fn radius(&self) -> f64 {
        self.radius
    }

    fn visit(&mut self, point: &[f64], dist2: f64) {
        if dist2 > 0.0 {
            let total = self.shorts.last().map_or(0.0, |last| last.total) + libm::erfc(dist2.sqrt());
            self.shorts.push(Short { block: self.block, coefficients: point.to_vec(), total });
            self.is_hopeless = total > MOST_UNION || self.shorts.len() * point.len() > MOST_LISTED;
        }
    }

    fn leave(&mut self, above: &[f64], dist2: f64) {
        self.tail += (self.log_left_out[above.len()] - dist2).exp();
    }

    fn is_full(&self) -> bool {
        self.is_hopeless
    }
}

pub struct RareFailures {
    blocks: Vec<(Side, Ellipsoid)>,
    shorts: Vec<Short>,
    /// U over the listed vectors, and a bound on what the others add.
    pub union: Interval,
    pub tail: f64,
    /// The work of one trial.
    pub cost: f64,
}

impl RareFailures {
    /// With so many vectors that the bound on the others is `allowed` for their U. `rounding` is the allowance for the
    /// relative error of a squared length. `None` if the failure rate is not small, or the list is past `most_work`.
    pub fn new(
        sides: &[Side],
        rounding: f64,
        allowed: impl Fn(f64) -> f64,
        most_work: f64,
        control: &Control,
    ) -> Result<Option<Self>> {
        let mut radius = smallest(sides.iter().map(Side::least_diagonal)) / 4.0 + 1.0;
        let mut nodes_left = most_work / (3.0 * cost::SEARCH_NODE);
        control.stage("listing short vectors", 0.0);
        // The radius grows by at least 1 in each round.
        while radius < -LEAST_UNION.ln() {
            let mut shorts = Vec::new();
            let mut tail = 0.0;
            for (block, side) in sides.iter().enumerate() {
                let quarters = Vec::from_iter(side.gs_norms2.iter().map(|own| own / 4.0));
                let ellipsoid = Ellipsoid::new(side.upper.as_dyn(), &quarters, &vec![0.0; quarters.len()]);
                let log_left_out = ellipsoid.log_left_out();
                let mut lister = Lister {
                    block,
                    radius,
                    shorts: &mut shorts,
                    log_left_out,
                    tail: 0.0,
                    is_hopeless: false,
                };
                let nodes = ellipsoid.count_nodes(&mut lister, nodes_left, control)?;
                let Some(nodes) = nodes.filter(|_| !lister.is_hopeless) else { return Ok(None) };
                nodes_left -= nodes;
                // erfc(√r) is below exp(-r) / √(π r).
                tail += lister.tail / (PI * radius).sqrt();
            }
            let union = shorts.last().map_or(0.0, |last| last.total);
            if union > 0.0 && tail <= allowed(union) {
                let error = 1e-9 + rounding * (radius + 1.0);
                let blocks =
                    sides.iter().map(|side| (side.clone(), side.ellipsoid(&vec![0.0; side.gs_norms2.len()])));
                let (union, tail) = (Interval::exact(union).widened(error), tail * error.exp());
                return Ok(Some(Self { blocks: blocks.collect(), shorts, union, tail, cost: cost::PILOT }));
            }
            radius += 1.0 + (tail / allowed(union)).ln().clamp(0.0, 3.0);
        }
        Ok(None)
    }
}

/// A normal number of variance 1/2, given that it is past `edge`, by Marsaglia's method (1964). A short vector's edge is
/// above 0.7, so that over half of the attempts pass.
fn beyond(edge: f64, rng: &mut Generator) -> f64 {
    loop {
        let number = (edge * edge - (1.0 - rng.random::<f64>()).ln()).sqrt();
        if rng.random::<f64>() * number < edge {
            return number;
        }
    }
}

impl Source for RareFailures {
    /// A trial's success is that its vector is the closest, and that no earlier block fails.
    type Sums = Trials;

    fn draw(&self, mut rng: Generator, control: &Control) -> Result<(Vec<f64>, Trials)> {
        let count = self.task_size();
        let mut lanes = LaneRng::new(&mut rng);
        let mut trials = Trials { count: count as f64, ..Trials::default() };
        let mut ellipsoids = Vec::from_iter(self.blocks.iter().map(|block| block.1.clone()));
        for _ in 0..count {
            let place = rng.random::<f64>() * self.union.value.to_f64();
            let short = &self.shorts
                [self.shorts.partition_point(|own| own.total <= place).min(self.shorts.len() - 1)];
            let mut outcome = Some(true);
            for block in (0..=short.block).rev() {
                let side = &self.blocks[block].0;
                // In these coordinates the error has independent entries of variance 1/2.
                let normals = lanes.normal_matrix(side.gs_norms2.len(), 1) * 0.5f64.sqrt();
                let mut error = normals.col_as_slice(0).to_vec();
                if block == short.block {
                    let levels = side.targets(&short.coefficients).into_iter().zip(&side.gs_norms2);
                    let vector = Vec::from_iter(levels.map(|(own, gs_norm2)| own * gs_norm2.sqrt()));
                    let length = dot(&vector, &vector).sqrt();
                    let along = (beyond(length / 2.0, &mut rng) - dot(&error, &vector) / length) / length;
                    // The error is then counted from v.
                    add_multiple(&mut error, along - 1.0, &vector);
                }
                let own = is_origin_closest(
                    &mut ellipsoids[block],
                    &side.gs_norms2,
                    &error,
                    &mut trials.work,
                    control,
                )?;
                outcome = if own == Some(false) { own } else { outcome.and(own) };
                if own == Some(false) {
                    break;
                }
            }
            trials.successes += f64::from(outcome == Some(true));
            trials.open += f64::from(outcome.is_none());
        }
        Ok((vec![0.0; count], trials))
    }

    fn task_size(&self) -> usize {
        Trials::in_a_task(self.cost)
    }

    fn weight_cost(&self) -> f64 {
        self.cost
    }
}
