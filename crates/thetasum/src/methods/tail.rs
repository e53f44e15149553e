//! The weight outside a ball: `Σ exp(-scale |u - center|²)` over the points with `|u - center|² > R`.
//!
//! That weight lies just outside the ball, where a wider Gaussian has its bulk. So two of the three ways work at
//! such a tilted scale, as in Chernoff's bound.

use std::sync::Arc;

use dashu_int::IBig;
use dashu_ratio::RBig;
use rand::rngs::ChaCha8Rng;

use super::enumerate::size::rough_nodes;
use super::estimate::Estimate;
use super::monte_carlo::{Pilot, Source, checks, pilot_tally};
use super::offer::{Goal, Offer, Offers, Trust};
use super::precise::exact_sum::ExactSum;
use super::reason::Reason;
use super::walk::paths::Paths;
use super::walk::proposal::Proposal;
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::exact::ExactDistances;
use crate::lattice::form::Block;
use crate::numeric::ellipsoid::Visitor;
use crate::numeric::gauss1d::{LANES, log_peak};
use crate::numeric::interval::Interval;
use crate::numeric::tally::Witnesses;
use crate::numeric::wide::Wide;
use crate::numeric::{UNIT_ROUNDOFF, add_multiple, allowance, dense, minimize};
use crate::problem::{Placed, Problem};

/// An enumeration's shell is widened at most this often.
const MOST_SHELLS: usize = 12;

/// The part β of the scale that gives the least bound `exp(-(1 - β) dist2) Π peak(β GS norm)`, and its logarithm.
pub fn chernoff(gs_norms2: &[f64], dist2: f64) -> (f64, f64) {
    let bound =
        |log: f64| gs_norms2.iter().map(|own| log_peak(own * log.exp())).sum::<f64>() + log.exp_m1() * dist2;
    let best = minimize(-(2.0 + dist2).ln() - 5.0, 0.0, bound);
    (best.exp(), bound(best))
}

/// A sum in one basis, as one block, with the ball.
pub struct Outside {
    exact: ExactSum,
    placed: Placed,
    block: Block,
    problem: Problem,
    norm2: RBig,
    /// The ball's scaled squared radius within the span.
    boundary: f64,
}

impl Outside {
    pub fn new(exact: &ExactSum, placed: Placed, norm2: &RBig, control: &Control) -> Result<Self> {
        let block = placed.reduced.merged(control)?;
        let scale = placed.sum.scale;
        Ok(Self {
            problem: Problem::shifted(&block.form, scale, block.pick(&placed.located.rest))
                .settled(control)?,
            boundary: ((Wide::from(norm2) - placed.located.off_span) * scale).to_f64().max(0.0),
            exact: exact.clone(),
            norm2: norm2.clone(),
            placed,
            block,
        })
    }

    /// Chernoff's bound, which is proved.
    pub fn most(&self) -> Wide {
        let log = chernoff(&self.problem.positive.gs_norms2, self.boundary).1;
        Wide::exp(log + self.problem.rounding.allowance(self.boundary + log.abs()))
            * self.placed.off_span_factor().upper
    }

    /// Tells the points outside the ball. Those that are on its rim to within rounding are told exactly.
    fn judge(&self, control: &Control) -> Result<impl Fn(&[f64], f64) -> bool + Sync + '_> {
        let Placed { sum, reduced, located, .. } = &self.placed;
        let distances =
            ExactDistances::new(sum.lattice.definition(), reduced, sum.center.as_deref(), 128, control)?;
        let limit = &self.norm2 - self.exact.center_norm2(control)?;
        let size = self.boundary + (located.off_span * sum.scale).to_f64();
        let margin =
            100.0 * (self.problem.rounding.relative() + allowance::distance(reduced.rank)) * (1.0 + size);
        Ok(move |point: &[f64], dist2: f64| {
            if (dist2 - self.boundary).abs() > margin {
                return dist2 > self.boundary;
            }
            let mut coefficients: Vec<IBig> = located.whole.clone();
            for ((&i, x), shift) in self.block.members.iter().zip(point).zip(&self.problem.shift) {
                coefficients[i] += Wide::from(x + shift).round();
            }
            distances.at(&coefficients) > limit
        })
    }

    pub fn offers(self, goal: Goal) -> Offers<Estimate> {
        let own = Arc::new(self);
        let n = own.problem.dimension();
        let depth = -goal.tolerance.max(UNIT_ROUNDOFF).ln() + n as f64;
        let work = 3.0
            * cost::SEARCH_NODE
            * rough_nodes(&own.problem.positive.gs_norms2, own.boundary.max(own.problem.dist2) + depth);
        if work > cost::CHEAP && own.problem.rounding.allowance(own.boundary) > 1.0 {
            let label = goal.method.or_enumerate();
            let reason = Reason::Beyond("the tail is so far out that rounding would leave no digit of it");
            return vec![Offer::plan(label, 0.0, Trust::Proved, move |_, _| {
                Ok(Estimate::unknown(label, reason))
            })];
        }
        let mut offers = Vec::new();
        if goal.method.allows(Method::Enumerate) && work <= goal.most_work {
            let own = own.clone();
            offers.push(Offer::plan(Method::Enumerate, work, Trust::Proved, move |_, control| {
                own.enumerate(goal, depth, control)
            }));
        }
        if goal.method.allows(Method::Walk) && goal.random_tolerance > 0.0 {
            offers.push(Offer::step(cost::PILOT, 0.0, move |_, control| {
                Ok(vec![Tilted::offer(own, goal, control)?])
            }));
        }
        offers
    }

    /// The points of a shell, which is widened until those beyond it do not matter.
    fn enumerate(&self, goal: Goal, mut depth: f64, control: &Control) -> Result<Estimate> {
        let side = &self.problem.positive;
        let is_outside = self.judge(control)?;
        let start = self.boundary.max(self.problem.dist2);
        let mut found = Interval::new(0.0, 0.0, Wide::INFINITY);
        for _ in 0..MOST_SHELLS {
            let radius = (start + depth) * (1.0 + 10.0 * self.problem.rounding.relative());
            if cost::SEARCH_NODE * rough_nodes(&side.gs_norms2, radius) > goal.most_work {
                break;
            }
            let mut ellipsoid = side.ellipsoid(&self.problem.center);
            ellipsoid.move_to(&side.targets(&self.problem.center));
            let mut total = (Wide::ZERO, 0.0);
            let shell = |_: &_| Shell { is_outside: &is_outside, radius, sum: Wide::ZERO, count: 0.0 };
            let join = |total: &mut (Wide, f64), shell: Shell<_>| {
                *total = (total.0 + shell.sum, total.1 + 1.0 + shell.count.sqrt())
            };
            ellipsoid.search_parallel(&mut total, shell, join, 100.0 * goal.most_work, control)?;
            let beyond = Wide::exp(chernoff(&side.gs_norms2, start + depth).1 + 1e-6 + 1e-12 * radius);
            let rounding = self.problem.rounding.allowance(radius) + UNIT_ROUNDOFF * total.1;
            found = Interval::new(total.0, total.0, total.0 + beyond).widened(rounding);
            if beyond <= total.0 * (goal.tolerance / 4.0).max(rounding) {
                break;
            }
            depth += if total.0.is_zero() {
                depth.max(start / 2.0)
            } else {
                (beyond / total.0 / goal.tolerance.max(rounding)).ln() + 4.0
            };
        }
        Ok(Estimate::bounded(found * self.placed.off_span_factor(), Method::Enumerate))
    }
}

struct Shell<'a, F> {
    is_outside: &'a F,
    radius: f64,
    sum: Wide,
    count: f64,
}

impl<F: Fn(&[f64], f64) -> bool> Visitor for Shell<'_, F> {
    fn radius(&self) -> f64 {
        self.radius
    }

    fn visit(&mut self, point: &[f64], dist2: f64) {
        if (self.is_outside)(point, dist2) {
            self.sum = self.sum + Wide::exp(-dist2);
            self.count += 1.0;
        }
    }
}

/// Klein's paths at the tilted scale, weighted back.
struct Tilted {
    outside: Arc<Outside>,
    paths: Paths<f64>,
    tilt: f64,
}

impl Tilted {
    fn offer(outside: Arc<Outside>, goal: Goal, control: &Control) -> Result<Offer<Estimate>> {
        const PILOT_PATHS: f64 = 4096.0;
        let Outside { problem, placed, block, boundary, .. } = outside.as_ref();
        let tilt = chernoff(&problem.positive.gs_norms2, *boundary).0;
        let wider = Problem::shifted(&block.form, placed.sum.scale * tilt, problem.center.clone());
        let factor = placed.off_span_factor();
        let bias = problem.rounding.allowance(2.0 * boundary) + factor.relative_error();
        let source = Arc::new(Self { paths: Paths::new(&Proposal::klein(&wider)), outside, tilt });
        let tally = pilot_tally(source.as_ref(), 0, PILOT_PATHS, control)?;
        let pilot = Pilot {
            failed: checks::tail(&tally),
            tally,
            paths: 1.0,
            factor: factor.value,
            bias,
            least_paths: 0.0,
            largest_term: None,
            witnesses: Witnesses::default(),
        };
        Ok(pilot.offer(source, Method::Walk, goal, control))
    }
}

impl Source for Tilted {
    type Sums = ();

    fn draw(&self, mut rng: ChaCha8Rng, control: &Control) -> Result<(Vec<f64>, ())> {
        let Problem { positive: side, center, .. } = &self.outside.problem;
        let is_outside = self.outside.judge(control)?;
        let mut bundle = self.paths.bundle(&mut rng);
        let mut logs = Vec::new();
        let targets = side.targets(center);
        while logs.len() < self.task_size() {
            control.check()?;
            self.paths.advance(&mut bundle);
            let points = self.paths.points(&bundle, &Vec::from_iter(0..LANES));
            let mut levels = dense::small_product(side.upper.as_dyn(), points.as_ref());
            for lane in 0..LANES {
                let gaps = levels.col_as_slice_mut(lane);
                add_multiple(gaps, -1.0, &targets);
                let dist2: f64 = gaps.iter().zip(&side.gs_norms2).map(|(gap, own)| own * gap * gap).sum();
                let log = bundle.log_weights.0[lane] - (1.0 - self.tilt) * dist2;
                logs.push(if is_outside(points.col_as_slice(lane), dist2) { log } else { f64::NEG_INFINITY });
            }
        }
        Ok((logs, ()))
    }

    fn task_size(&self) -> usize {
        self.paths.task_size().max(16 * LANES)
    }

    fn weight_cost(&self) -> f64 {
        2.0 * self.paths.weight_cost()
    }
}
