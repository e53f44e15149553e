//! `enumerate`: `Σ exp(-(x - y)ᵀB(x - y))` over every point within a radius (Fincke and Pohst, 1985).
//!
//! The rest is bounded while it is pruned: each level below a pruned node sums to at most its value at an integer
//! center. Wide levels are taken on the twisted side of reciprocity (1.1.4).

pub mod batch;
pub mod cell;
pub mod listing;
pub mod moments;
mod planar;
mod plane;
pub mod size;
pub mod split;
mod subtrees;
pub mod traverse;
pub mod tree;

use std::sync::Arc;

use self::batch::{Batch, each, total};
use self::size::{TreeSize, radius_step, rough_nodes};
use self::subtrees::Subtrees;
use self::traverse::{Leaves, traverse};
use self::tree::{Pass, Region, Tree};
use super::SumMethod;
use super::estimate::Estimate;
use super::offer::{Goal, Offer, Offers, Trust};
use super::reason::{Reason, Remedy};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::numeric::elementary::{cos_turns, exp};
use crate::numeric::gauss1d::{self, LANES, Lanes, SMOOTH_SCALE, Stencil, neighbour_space};
use crate::numeric::interval::Interval;
use crate::numeric::simd::dispatch;
use crate::numeric::wide::Wide;
use crate::numeric::{allowance, sum_in_place};
use crate::problem::{Problem, Target};

pub const METHOD: SumMethod =
    SumMethod { for_centers: planar::prepare, ..SumMethod::new(Method::Enumerate, on_block) };

/// The Gaussian heuristic may overstate the work by this factor.
const ROUGHNESS: f64 = 30.0;
/// From this work on, a pass is worth more planning.
const LONG: f64 = 4.0 * cost::CELLS;
/// That planning seldom saves more than this factor.
const MOST_SAVING: f64 = 4.0;
/// This part of a pass's depth holds most of the weight, and few of the nodes.
const GLANCE_DEPTH: f64 = 0.3;
/// The radius is raised at most this often.
const MOST_PASSES: i32 = 13;

fn on_block(problem: &Arc<Problem>, goal: Goal, _: &Control) -> Result<Offers<Estimate>> {
    let rough = Enumeration::rough(problem, goal);
    let floor = if rough[0].frozen().is_some() { 0.0 } else { (rough[0].cost / ROUGHNESS).min(1e300) };
    let work = cost::tree_size(problem.dimension());
    let has_rivals = goal.method == Method::Auto && goal.may_sample();
    // Measuring a large tree takes longer than a whole estimate, so it waits until no estimate is cheaper.
    let measure_small = move |rival: f64, control: &Control| {
        let limit = if has_rivals { MOST_SAVING * rival.min(2.0 * cost::PILOT) } else { f64::INFINITY };
        let plan = Enumeration::best(rough.clone(), limit, control)?;
        if plan.cost <= limit || plan.frozen().is_some() {
            return Ok(vec![plan.offer()]);
        }
        let measure =
            |_, control: &Control| Ok(vec![Enumeration::best(rough, f64::INFINITY, control)?.offer()]);
        Ok(vec![Offer::step(work, (plan.cost / MOST_SAVING).min(1e300), measure)])
    };
    Ok(vec![Offer::step(work, floor, measure_small)])
}

/// Adds up the weights, with and without the cosine of their phase.
struct Mass {
    reference: f64,
    phased: bool,
}

impl Leaves for Mass {
    /// The signed sum and the sum of sizes.
    type Sum = (f64, f64);

    fn visit(&self, points: &Batch) -> (f64, f64) {
        dispatch!(simd => {
            let mut weights = points.weights(simd, self.reference);
            let size = total(&weights);
            if self.phased {
                for (weights, &turns) in weights.iter_mut().zip(points.groups(1)) {
                    *weights = each(#[inline(always)] |k| weights[k] * cos_turns(simd, turns[k]));
                }
            }
            (total(&weights), size)
        })
    }

    /// The last level of a positive sum is a one-dimensional theta function.
    fn close(&self, nodes: &Batch, gs_norm2: f64) -> Option<(f64, f64)> {
        if self.phased || gs_norm2 < SMOOTH_SCALE {
            return None;
        }
        let stencil = Stencil::<f64>::new(gs_norm2);
        let sum = dispatch!(simd => {
            let mut sums = Lanes::<f64>::splat(0.0);
            let mut offsets = Lanes::splat(0.0);
            let mut rows = neighbour_space();
            for (dists2, centers) in nodes.dists2().chunks(LANES).zip(nodes.slot(0).chunks(LANES)) {
                for (offset, center) in offsets.0.iter_mut().zip(centers) {
                    *offset = center - center.round_ties_even();
                }
                let totals = stencil.weigh(simd, &offsets, &mut rows);
                for (lane, dist2) in dists2.iter().enumerate().take(LANES) {
                    let offset = offsets.0[lane];
                    sums.0[lane] += totals.0[lane] * exp(simd, self.reference - (dist2 + gs_norm2 * offset * offset));
                }
            }
            sum_in_place(&mut sums.0)
        });
        Some((sum, sum))
    }

    fn merge(sum: &mut (f64, f64), other: (f64, f64)) {
        *sum = (sum.0 + other.0, sum.1 + other.1);
    }
}

#[derive(Clone)]
struct Enumeration {
    problem: Arc<Problem>,
    goal: Goal,
    split: usize,
    radius: f64,
    cost: f64,
    /// The tree in two parts, if its lowest levels are cheaper as polynomials.
    subtrees: Option<Subtrees>,
}

impl Enumeration {
    /// Each split with a radius and a cost by the Gaussian heuristic, cheapest first.
    fn rough(problem: &Arc<Problem>, goal: Goal) -> Vec<Self> {
        let with_split = |split: usize| {
            let plan = Self { problem: problem.clone(), goal, split, radius: 0.0, cost: 0.0, subtrees: None };
            let gs_norms2 = split::gs_norms2(problem, split);
            let typical: f64 =
                gs_norms2.iter().map(|&gs_norm2| gs_norm2 * gauss1d::moments(gs_norm2, 0.0).1).sum();
            let radius = split::reference(problem, split).max(typical) + 2.0 - plan.truncation().ln();
            Self { radius, cost: cost::enumeration_node(3) * rough_nodes(&gs_norms2, radius), ..plan }
        };
        let mut plans: Vec<Self> = split::candidates(problem).into_iter().map(with_split).collect();
        plans.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        plans
    }

    /// Measures the promising splits. A cost above the budget or the `limit` is only a rough lower bound.
    fn best(rough: Vec<Self>, limit: f64, control: &Control) -> Result<Self> {
        let Self { problem, goal, cost, .. } = rough[0].clone();
        if cost > ROUGHNESS.powi(2) * goal.most_work {
            return Ok(rough[0].clone());
        }
        if problem.dist2 > 300.0 && !problem.dist2_is_least && cost < goal.most_work {
            // Weights are measured against the largest one, which must be known to within their range.
            let mut searched = Problem::clone(&problem);
            searched.search(goal.most_work / 50.0, control)?;
            if searched.dist2_is_least {
                return Self::best(Self::rough(&Arc::new(searched), goal), limit, control);
            }
        }
        let mut best = Self { cost: f64::INFINITY, ..rough[0].clone() };
        for plan in rough {
            if plan.cost <= 2.0 * best.cost {
                best = Some(plan.tuned(limit, control)?).filter(|plan| plan.cost < best.cost).unwrap_or(best);
            }
        }
        Ok(best)
    }

    fn offer(self) -> Offer<Estimate> {
        let cost = if self.frozen().is_some() { 0.0 } else { self.cost };
        Offer::plan(Method::Enumerate, cost, Trust::Proved, move |_, control| Ok(self.run(control)))
    }

    /// The part of the tolerance that is left for the tail.
    fn truncation(&self) -> f64 {
        let rounding = self.problem.allowance();
        (0.95 * self.goal.tolerance.min(0.3) - rounding)
            .max((rounding / 8.0).min(1e-14_f64.max(self.goal.tolerance / 2.0)))
            .min(0.3)
    }

    /// With the radius and the work measured; infinite work if the terms would cancel too far.
    fn tuned(self, limit: f64, control: &Control) -> Result<Self> {
        let (tree, mut pass) = split::tree(&self.problem, self.split);
        let signed = tree.functionals > 0 && !self.problem.target.omits_origin();
        pass.radius = self.radius;
        // In high dimension the volume says nothing of the many points with few non-zero coordinates.
        if self.cost < 5e3 && !signed && tree.gs_norms2.len() <= 12 {
            return Ok(Self { radius: self.radius + 3.0, ..self });
        }
        let unit = self.problem.factor(self.split) * Wide::exp(-pass.reference);
        let least =
            (self.problem.known_bounds().lower / unit).to_f64().max(if signed { 1e-300 } else { 1.0 });
        let (copies, origin) = self.symmetry(&pass);
        let size = |found: &TreeSize| origin + copies * found.mass;
        let value =
            |found: &TreeSize| if signed { least.max(1e-3 * size(found)) } else { least.max(size(found)) };
        let tune = |pass: &mut Pass, seen: f64| {
            let allowed = |found: &TreeSize| self.truncation() * value(found).max(seen) / copies;
            size::tune(&tree, pass, allowed, limit.min(self.goal.most_work), control)
        };
        let mut found = tune(&mut pass, 0.0)?;
        let is_long = (LONG..limit.min(ROUGHNESS * self.goal.most_work)).contains(&found.work);
        let seen =
            if is_long { (self.glance(&tree, &pass, found.work, control)? / unit).to_f64() } else { 0.0 };
        if seen > 2.0 * value(&found) {
            found = tune(&mut pass, seen)?;
        }
        let magnification = size(&found) / least;
        let cancels = signed
            && magnification > 30.0
            && magnification * self.problem.allowance() > self.goal.tolerance / 2.0;
        if cancels {
            return Ok(Self { radius: pass.radius, cost: f64::INFINITY, ..self });
        }
        let allowed = self.truncation() * value(&found).max(seen) / copies;
        let plain = Self { radius: pass.radius, cost: found.work + 1e3, ..self };
        if is_long && !plain.problem.target.omits_origin() {
            plain.or_with_subtrees(&tree, pass, allowed, control)
        } else {
            Ok(plain)
        }
    }

    /// A lower bound on the sum from the inner part of a pass that takes this work. A sample of the tree often
    /// misses most of the weight, and the radius would then be needlessly large.
    fn glance(&self, tree: &Tree, pass: &Pass, work: f64, control: &Control) -> Result<Wide> {
        let radius = pass.reference + GLANCE_DEPTH * (pass.radius - pass.reference);
        let most_work = (work / 30.0).min(self.goal.short_run() / 10.0);
        match self.sum_once(tree, &Pass { radius, ..pass.clone() }, most_work, control) {
            Ok((interval, _)) => Ok(interval.lower),
            Err(_) => control.check().map(|()| Wide::ZERO),
        }
    }

    /// The same plan with its lowest levels as polynomials, if that is cheaper.
    fn or_with_subtrees(self, tree: &Tree, mut pass: Pass, allowed: f64, control: &Control) -> Result<Self> {
        for subtrees in Subtrees::cuts(tree) {
            let cost = subtrees.tune(&mut pass, allowed, self.goal.most_work, control)?;
            let keeps_tolerance =
                self.goal.tolerance == 0.0 || subtrees.allowance() < self.truncation() / 8.0;
            if cost < self.cost && keeps_tolerance {
                return Ok(Self { radius: pass.radius, cost, subtrees: Some(subtrees), ..self });
            }
        }
        Ok(self)
    }

    /// How many points each visited one stands for, and the weight of the origin if that is added apart.
    fn symmetry(&self, pass: &Pass) -> (f64, f64) {
        match pass.region {
            Region::Half => (2.0, f64::from(!self.problem.target.omits_origin())),
            _ => (1.0, 0.0),
        }
    }

    /// The value from one pass, and its tail as a multiple of what the tolerance allows.
    fn sum_once(
        &self,
        tree: &Tree,
        pass: &Pass,
        most_work: f64,
        control: &Control,
    ) -> Result<(Interval, f64)> {
        let leaves = Mass { reference: pass.reference, phased: tree.functionals > 0 };
        let quick = self.subtrees.as_ref().map_or(Ok(None), |own| own.traverse(pass, most_work, control))?;
        let added = self.subtrees.as_ref().filter(|_| quick.is_some()).map_or(0.0, Subtrees::allowance);
        let outcome = quick.map_or_else(|| traverse(tree, pass, &leaves, most_work, control), Ok)?;
        let (copies, origin) = self.symmetry(pass);
        let sum = origin + copies * outcome.sum.0;
        let size = origin + copies * outcome.sum.1;
        let most = copies * outcome.tail;
        let least = copies * if leaves.phased { -outcome.tail } else { outcome.least_tail };
        let value = sum + (most + least) / 2.0;
        let tail = (most - least) / 2.0;
        let rounding = self.problem.rounding.allowance(pass.reference);
        // The origin's term is exact, so a sum that is nearly that term has little more error than its factor.
        let of_terms = (size - origin) * self.problem.rounding.allowance(pass.radius).exp_m1()
            + origin * self.problem.factor_allowance(self.split);
        let rounding = added + if origin > 0.0 { rounding.min(of_terms / size) } else { rounding };
        let unit = self.problem.factor(self.split) * Wide::exp(-pass.reference);
        let interval = match leaves.phased {
            _ if size > 1e250 || most > 1e250 => self.problem.known_bounds(),
            true => {
                Interval::around(
                    value,
                    tail + size
                        * (rounding.exp_m1()
                            + tree.gs_norms2.iter().copied().map(allowance::wide_phase).sum::<f64>()),
                ) * unit
            }
            false => Interval::new(sum + least, value, sum + most).widened(rounding) * unit,
        };
        let allowed = (self.truncation() * (value.abs() - tail)).max(size * rounding.min(1.0) / 8.0);
        Ok((interval, tail / allowed))
    }

    /// For squared distances so large that their rounding hides all terms but the largest.
    fn frozen(&self) -> Option<Interval> {
        let Problem { dist2, dist2_is_least, target, .. } = *self.problem;
        (self.problem.allowance() > 1.0 && dist2 > 1e6 && dist2_is_least && target != Target::DualNonzero)
            .then(|| {
                let interval =
                    Interval::from_logs(-dist2, -dist2, self.problem.positive.log_tail_beyond(dist2));
                interval.widened(self.problem.allowance()) * self.problem.factor(0)
            })
    }

    fn passes(&self, best: &mut Interval, control: &Control) -> Result<Option<Reason>> {
        let (tree, mut pass) = split::tree(&self.problem, self.split);
        pass.radius = self.radius;
        let mut improve = |pass: &Pass, most_work: f64| {
            let (interval, excess) = self.sum_once(&tree, pass, most_work, control)?;
            *best = interval.within(*best).unwrap_or(interval);
            Ok(excess)
        };
        let is_affordable = self.cost <= self.goal.most_work;
        let failure = (!is_affordable).then_some(match self.cost {
            f64::INFINITY => Reason::Cancellation,
            work => Reason::TooLong { task: "enumeration", work, remedy: Remedy::Looser("rel_tol") },
        });
        // Short passes first, so that a stop finds something to report.
        for work in [
            self.goal.short_run() / 20.0,
            if is_affordable { cost::PATIENT } else { self.goal.short_run() } / 2.0,
        ] {
            if self.cost > 20.0 * work {
                let mut short = pass.clone();
                control.stage("enumerating roughly", work);
                size::shrink(&tree, &mut short, work, control)?;
                improve(&short, 4.0 * work).map(drop).or_else(|_: crate::Error| control.check())?;
            }
        }
        for attempt in (1..=MOST_PASSES).take_while(|_| is_affordable) {
            control.stage("enumerating", self.cost);
            match improve(&pass, 3.0 * self.goal.most_work.max(cost::CHEAP))? {
                excess if excess > 1.0 => {
                    pass.radius += radius_step(excess.ln(), pass.radius - pass.reference, attempt)
                }
                _ => break,
            }
        }
        Ok(failure)
    }

    fn run(&self, control: &Control) -> Estimate {
        if let Some(interval) = self.frozen() {
            return Estimate::bounded(interval, Method::Enumerate);
        }
        let mut best = self.problem.known_bounds();
        let failure = self.passes(&mut best, control).unwrap_or_else(|_| Some(Reason::stopped(control)));
        Estimate { failure, ..Estimate::bounded(best, Method::Enumerate) }
    }
}
