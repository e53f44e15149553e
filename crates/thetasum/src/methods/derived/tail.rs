//! The weight outside a ball: `Σ exp(-scale |u - center|²)` over the points with `|u - center|² > R`.
//!
//! That weight lies just outside the ball, where a wider Gaussian has its bulk. So two of the three ways work at
//! such a tilted scale, as in Chernoff's bound. Enumeration goes through lines of points, each of which leaves the
//! ball in two rays.

use std::sync::Arc;

use dashu_int::IBig;
use dashu_ratio::RBig;

use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::exact::ExactDistances;
use crate::lattice::form::Block;
use crate::methods::digits::exact_sum::ExactSum;
use crate::methods::enumerate::size::rough_nodes;
use crate::methods::estimate::Estimate;
use crate::methods::monte_carlo::{Pilot, Source, checks, pilot_tally};
use crate::methods::offer::{Goal, Offer, Offers, Trust};
use crate::methods::reason::Reason;
use crate::methods::walk::paths::Paths;
use crate::methods::walk::proposal::Proposal;
use crate::numeric::ellipsoid::{Ellipsoid, Visitor};
use crate::numeric::gauss1d::chernoff;
use crate::numeric::gauss1d::{LANES, log_mass};
use crate::numeric::interval::Interval;
use crate::numeric::random::Generator;
use crate::numeric::tally::Witnesses;
use crate::numeric::wide::{LongSum, Wide};
use crate::numeric::{UNIT_ROUNDOFF, add_multiple, allowance, dense, ray};
use crate::problem::{MOST_GS_NORM2, Placed, Problem};

/// An enumeration's shell is widened at most this often.
const MOST_SHELLS: usize = 12;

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
        let boundary = self.boundary.min(MOST_GS_NORM2);
        let log = chernoff(&self.problem.positive.gs_norms2, boundary).1;
        Wide::exp(log + self.problem.rounding.allowance(boundary + log.abs())) * self.factor().upper
    }

    /// What every weight is multiplied by: for a center off the span, and for levels that were clamped.
    fn factor(&self) -> Interval {
        let clamped = self.problem.factor(0);
        // A clamped level is an integral, and the exact judge is of no use on its rim.
        let rim = if clamped == Wide::ONE { 0.0 } else { 2.0 * self.margin().sqrt() };
        (self.placed.off_span_factor() * clamped).widened(rim)
    }

    /// A squared distance that is this close to the boundary may be on either side of it.
    fn margin(&self) -> f64 {
        let Placed { sum, reduced, located, .. } = &self.placed;
        let size = self.boundary + (located.off_span * sum.scale).to_f64();
        100.0 * (self.problem.rounding.relative() + allowance::distance(reduced.rank)) * (1.0 + size)
    }

    /// Tells the points outside the ball. Those that are on its rim to within rounding are told exactly.
    fn judge(&self, control: &Control) -> Result<impl Fn(&[f64], f64) -> bool + Sync + '_> {
        let Placed { sum, reduced, located, .. } = &self.placed;
        let distances =
            ExactDistances::new(sum.lattice.definition(), reduced, sum.center.as_deref(), 128, control)?;
        let limit = &self.norm2 - self.exact.center_norm2(control)?;
        let margin = self.margin();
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
        let work = own.work(own.boundary.max(own.problem.dist2) + depth);
        let is_clamped = own.problem.positive.gs_norms2.contains(&MOST_GS_NORM2);
        if is_clamped
            || !own.boundary.is_finite()
            || work > cost::CHEAP && own.problem.rounding.allowance(own.boundary) > 1.0
        {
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
        if goal.method.allows(Method::Walk) && goal.may_sample() {
            offers.push(Offer::step(cost::PILOT, 0.0, move |_, control| {
                Ok(vec![Tilted::offer(own, goal, control)?])
            }));
        }
        offers
    }

    /// The work of the lines that come within this squared distance.
    fn work(&self, radius: f64) -> f64 {
        let gs_norms2 = &self.problem.positive.gs_norms2;
        cost::tail_line(ray::terms(gs_norms2[0])) * (1.0 + rough_nodes(&gs_norms2[1..], radius))
    }

    /// The lines that meet a shell, which is widened until those beyond it do not matter.
    fn enumerate(&self, goal: Goal, mut depth: f64, control: &Control) -> Result<Estimate> {
        let side = &self.problem.positive;
        let n = self.problem.dimension();
        let is_outside = self.judge(control)?;
        let start = self.boundary.max(self.problem.dist2);
        let targets = side.targets(&self.problem.center);
        let upper = side.upper.submatrix(1, 1, n - 1, n - 1);
        let mut lines = Ellipsoid::new(upper, &side.gs_norms2[1..], &targets[1..]);
        lines.move_to(&targets[1..]);
        let mut found = Interval::new(0.0, 0.0, Wide::INFINITY);
        for _ in 0..MOST_SHELLS {
            let radius = (start + depth) * (1.0 + 10.0 * self.problem.rounding.relative());
            if self.work(radius) > 3.0 * goal.most_work {
                break;
            }
            let shell = |_: &_| Shell {
                outside: self,
                is_outside: &is_outside,
                target: targets[0],
                margin: self.margin(),
                point: vec![0.0; n],
                radius,
                sum: LongSum::ZERO,
            };
            let mut sum = LongSum::ZERO;
            let join = |sum: &mut LongSum, shell: Shell<_>| sum.add(shell.sum.total);
            lines.search_parallel(&mut sum, shell, join, 100.0 * goal.most_work, control)?;
            let total = sum.total;
            let log_beyond = chernoff(&side.gs_norms2, start + depth).1 + 1e-6 + 1e-12 * radius;
            let beyond = if n > 1 { Wide::exp(log_beyond) } else { Wide::ZERO };
            let reach = radius.max(-total.ln() + side.log_peak());
            let rounding = self.problem.rounding.allowance(reach) + allowance::rays(reach);
            found = Interval::new(total, total, total + beyond).widened(rounding);
            if beyond <= total * (goal.tolerance / 4.0).max(rounding) {
                break;
            }
            depth += (beyond / total / goal.tolerance.max(rounding)).ln().max(0.0) + 4.0;
        }
        Ok(Estimate::bounded(found * self.factor(), Method::Enumerate))
    }
}

/// Adds up the parts outside the ball of the lines along the first level.
struct Shell<'a, F> {
    outside: &'a Outside,
    is_outside: &'a F,
    /// The center of the line through the origin.
    target: f64,
    margin: f64,
    point: Vec<f64>,
    radius: f64,
    sum: LongSum,
}

impl<F: Fn(&[f64], f64) -> bool> Shell<'_, F> {
    /// The weight on the line through `self.point`, whose later levels have the squared distance `above`.
    fn line(&mut self, above: f64) -> Wide {
        let side = &self.outside.problem.positive;
        let scale = side.gs_norms2[0];
        let center =
            (1..self.point.len()).fold(self.target, |center, i| center - side.upper[(0, i)] * self.point[i]);
        let room = self.outside.boundary - above;
        if room < -self.margin {
            return Wide::exp(log_mass(scale, center) - above);
        }
        let mut is_outside = |x: f64| {
            self.point[0] = x;
            (self.is_outside)(&self.point, above + scale * (x - center) * (x - center))
        };
        let nearest = center.round();
        let mut sum =
            if is_outside(nearest) { Wide::exp(-scale * (nearest - center).powi(2)) } else { Wide::ZERO };
        for sign in [-1.0, 1.0] {
            let steps = |room: f64| {
                (room.max(0.0).sqrt() / scale.sqrt() - sign * (nearest - center)).floor().max(0.0)
            };
            // The ray starts after `inside` steps and by `first`. Each round halves the gap.
            let mut inside = steps(room - 2.0 * self.margin);
            let mut first = steps(room + 2.0 * self.margin) + 1.0;
            while let Some(middle) =
                Some(inside.midpoint(first).floor()).filter(|&own| inside < own && own < first)
            {
                *(if is_outside(nearest + sign * middle) { &mut first } else { &mut inside }) = middle;
            }
            sum = sum + ray::weight(scale, first + sign * (nearest - center));
        }
        sum * Wide::exp(-above)
    }
}

impl<F: Fn(&[f64], f64) -> bool> Visitor for Shell<'_, F> {
    fn radius(&self) -> f64 {
        self.radius
    }

    fn visit(&mut self, point: &[f64], dist2: f64) {
        self.point[1..].copy_from_slice(point);
        let weight = self.line(dist2);
        self.sum.add(weight);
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
        let mut wider = Problem::shifted(&block.form, placed.sum.scale * tilt, problem.center.clone());
        // The paths must be tilted from the GS norms that weight them back, even if those were clamped.
        wider.positive.gs_norms2 = problem.positive.gs_norms2.iter().map(|own| own * tilt).collect();
        let factor = outside.factor();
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

    fn draw(&self, mut rng: Generator, control: &Control) -> Result<(Vec<f64>, ())> {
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
