//! The plans for one sum.

use std::sync::Arc;

use super::choice::{Choice, better, in_stages};
use super::{bases, blocks, centers};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::{Result, unless_stopped};
use crate::call::options::Method;
use crate::methods::derived::Summer;
use crate::methods::estimate::{Estimate, Partial};
use crate::methods::offer::{Goal, Mode, Offer, Offers, Plan, Sequel, Trust};
use crate::methods::reason::Reason;
use crate::methods::{SumMethod, enumerate, few_entries, integral, transfer, trellis, walk};
use crate::numeric::allowance;
use crate::numeric::interval::Interval;
use crate::numeric::random::Streams;
use crate::numeric::wide::Wide;
use crate::problem::{Placed, Problem, Sum, Target};

/// Every method that sums.
const METHODS: &[SumMethod] = &[
    enumerate::METHOD,
    walk::METHOD,
    integral::METHOD,
    few_entries::METHOD,
    trellis::METHOD,
    transfer::METHOD,
];

/// Blocks up to this dimension always get full precision.
const TINY: usize = 3;
/// The part of the whole sum that is taken to remain after subtracting the origin, until that is measured.
const LIKELY_SHARE: f64 = 0.45;

pub fn methods() -> Vec<Method> {
    METHODS.iter().map(|method| method.name).collect()
}

pub(super) fn allowed(goal: Goal) -> impl Iterator<Item = &'static SumMethod> {
    METHODS.iter().filter(move |method| goal.method.allows(method.name))
}

/// How far an estimate is from its goal. No other plan could improve on one that has full precision.
fn shortfall(estimate: &Estimate, dimension: usize, goal: Goal) -> f64 {
    let enough = goal
        .tolerance
        .max(goal.random_tolerance)
        .max(allowance::full_precision(dimension, estimate.core.value.ln()));
    match estimate.error() {
        error if estimate.failure.is_none() && error <= enough => 0.0,
        error => error.clamp(f64::MIN_POSITIVE, f64::MAX),
    }
}

/// What is told of a plan.
#[derive(Clone, Copy)]
pub struct Summary {
    pub method: Method,
    pub cost: f64,
    pub trust: Trust,
    pub is_affordable: bool,
    /// Whether it works on a reduced basis, or one costs next to nothing.
    pub has_basis: bool,
}

/// The plan that [`run`] starts with.
pub fn first_plan(sum: &Sum, goal: Goal, control: &Control) -> Result<Option<Summary>> {
    let summary = |plan: &Plan<Estimate>| Summary {
        method: if goal.method == Method::Auto { plan.method } else { goal.method },
        cost: plan.cost,
        trust: plan.trust,
        is_affordable: plan.cost <= goal.most_work,
        has_basis: plan.has_basis || sum.lattice.has_basis_within(cost::ASIDE),
    };
    let mut last_resort = None;
    for goal in goal.stages() {
        let mut choice = Choice::new(offers(sum, goal, None, control)?, goal.most_work);
        if let Some(plan) = choice.best(control)? {
            return Ok(Some(summary(plan)));
        }
        last_resort = choice.best_or_last_resort(control)?.map(summary);
    }
    Ok(last_resort)
}

/// The sum, or the best that is known of it.
pub fn run(sum: &Sum, goal: Goal, streams: Streams, control: &Control) -> Result<Estimate> {
    let found =
        unless_stopped(control.check().and_then(|()| attempt(sum, goal, true, streams, control)))?.flatten();
    let method = goal.method.or_enumerate();
    Ok(found
        .unwrap_or_else(|| Estimate::failed(sum.trivial_bounds(), method, Reason::stopped(control)))
        .within(sum.trivial_bounds()))
}

/// The sum, if some plan for it is affordable.
fn run_if_affordable(sum: &Sum, goal: Goal, streams: Streams, control: &Control) -> Result<Option<Estimate>> {
    attempt(sum, goal, false, streams, control)
}

fn attempt(
    sum: &Sum,
    goal: Goal,
    may_resort: bool,
    streams: Streams,
    control: &Control,
) -> Result<Option<Estimate>> {
    let n = sum.lattice.ambient_dimension();
    let missing = |estimate: &Estimate| shortfall(estimate, n, goal);
    let all = |stage: Goal| offers(sum, stage, None, control);
    let (mut best, mut choice) =
        in_stages(goal, all, |found, stage| shortfall(found, n, stage), streams, control)?;
    if best.as_ref().is_some_and(|best| missing(best) == 0.0) {
        return Ok(best);
    }
    // What subtracting the origin left shows how precise the whole sum must be.
    if let Some(rest) = best.as_ref().filter(|rest| sum.target.omits_origin() && rest.failure.is_none()) {
        let rest = rest.core.value.abs();
        let share = (rest / (rest + sum.origin_weight(control)?.value)).to_f64();
        let mut again = Choice::new(offers(sum, goal, Some(share), control)?, goal.most_work);
        best = better([best, again.run_affordable(missing, streams.child(0), control)?], missing);
    }
    if may_resort && best.as_ref().is_none_or(|best| best.error().is_infinite()) {
        best = better([unless_stopped(choice.run(missing, streams, control))?, best], missing);
    }
    Ok(best)
}

/// With the `share` that remains after subtracting the origin, only the plans that subtract it are offered.
fn offers(sum: &Sum, goal: Goal, share: Option<f64>, control: &Control) -> Result<Offers<Estimate>> {
    // No other offer can beat one that has no work left.
    if let Some(offer) = centers::offer(sum, goal, control)? {
        return Ok(vec![offer]);
    }
    let lattice = &sum.lattice;
    let mut offers =
        on_lattice(sum, Goal { has_fallback: lattice.can_have_basis(), ..goal }, share, control)?;
    if goal.mode == Mode::Full {
        // A search that costs more than is free can wait for the tolerance, where a plan may be at hand.
        offers.retain(|offer| !matches!(offer, Offer::Step(step) if step.work > goal.most_work));
    }
    // Full precision is never free on a large sparse form, and finding that out would make it dense.
    if goal.mode == Mode::Full && lattice.stays_sparse(control)? {
        return Ok(offers);
    }
    // A method that is asked for uses the lattice as it was given, where it can.
    let is_settled =
        goal.method != Method::Auto || (goal.tolerance == 0.0 && !lattice.has_basis_within(goal.most_work));
    if offers.is_empty() || !is_settled {
        let own = sum.clone();
        offers.push(bases::offer(lattice, bases::FOR_SUMS, goal.most_work, move |reduced, control| {
            on_basis(&own.place(reduced)?, goal, share, control)
        }));
    }
    Ok(offers)
}

/// The plans that need no reduced basis. Where one gives only the plain sum, the other targets follow from that.
fn on_lattice(sum: &Sum, goal: Goal, share: Option<f64>, control: &Control) -> Result<Offers<Estimate>> {
    let plain = sum.with_target(Target::Sum);
    // Bounded digits are cheap on these routes, and subtraction may need them all.
    let own = if sum.target.omits_origin() {
        Goal { tolerance: 0.0, ..goal.tightened(share.unwrap_or(LIKELY_SHARE)) }
    } else {
        goal
    };
    let mut offers = Vec::new();
    let mut direct = Vec::new();
    for method in allowed(goal) {
        let for_target = (method.on_lattice)(sum, goal, control)?;
        if for_target.is_empty() && sum.target != Target::Sum {
            offers.extend((method.on_lattice)(&plain, own, control)?);
        } else if share.is_none() {
            direct.extend(for_target);
        }
    }
    if sum.target.is_dual() {
        let divide =
            move |whole: Estimate, _, control: &Control| Ok(whole.scaled(plain.inverse_volume(control)?));
        // The covolume takes a basis.
        let mut divide = Sequel::new(divide);
        divide.cost = cost::reduction(sum.lattice.ambient_dimension()).min(goal.most_work / 2.0);
        offers = if sum.lattice.can_have_basis() { divide.after(offers) } else { Vec::new() };
    }
    direct.extend(if sum.target.omits_origin() { less_origin(sum).after(offers) } else { offers });
    Ok(direct)
}

fn less_origin(sum: &Sum) -> Sequel<Estimate, Estimate> {
    let sum = sum.clone();
    Sequel::new(move |whole: Estimate, _, control: &Control| {
        let origin = sum.origin_weight(control)? * -Wide::ONE;
        let least = sum.trivial_bounds().lower;
        Ok(whole.map(|whole| (whole + origin).map(|bound| bound.max(least))))
    })
}

/// The origin is left out while summing, or its term is subtracted, which is cheaper where it is a small part.
fn on_basis(placed: &Placed, goal: Goal, share: Option<f64>, control: &Control) -> Result<Offers<Estimate>> {
    let target = placed.sum.target;
    let whole = placed.problems(target.with_origin(), control)?;
    if !target.omits_origin() {
        return over_blocks(whole, placed.off_span_factor(), goal, control);
    }
    let origin = placed.sum.origin_weight(control)?;
    let known = whole
        .iter()
        .fold(placed.off_span_factor(), |all, problem| all * problem.known_bounds() * problem.fixed_weight());
    if whole.is_empty() {
        return over_blocks(whole, Interval::exact(0.0), goal, control);
    }
    let mut offers = Vec::new();
    if share.is_none() && known.lower <= origin.upper * 2.0 && known.upper * 2.0 >= origin.lower {
        offers = over_blocks(placed.problems(target, control)?, placed.off_span_factor(), goal, control)?;
    }
    let most_left = ((known.upper - origin.lower).max(origin.upper - known.lower) / known.lower).to_f64();
    let own = goal.tightened(share.map_or(LIKELY_SHARE.min(most_left), |share| 0.8 * share));
    if offers.is_empty()
        || own.tolerance > allowance::LEAST_TOLERANCE
        || (goal.method != Method::Auto && goal.method != Method::Enumerate)
    {
        offers.extend(less_origin(&placed.sum).after(over_blocks(
            whole,
            placed.off_span_factor(),
            own,
            control,
        )?));
    }
    Ok(offers)
}

/// The product over the blocks, times a factor.
fn over_blocks(
    problems: Vec<Problem>,
    factor: Interval,
    goal: Goal,
    control: &Control,
) -> Result<Offers<Estimate>> {
    control.stage("planning", 0.0);
    let shares = problems.iter().filter(|problem| problem.dimension() > TINY).count().max(1) as f64;
    // Bounded errors add up, and Monte Carlo errors add in squares and need most of the room.
    let goal = Goal {
        tolerance: goal.tolerance * if shares > 1.0 { 0.1 / shares } else { 0.97 },
        random_tolerance: goal.random_tolerance * if shares > 1.0 { 0.85 / shares.sqrt() } else { 0.99 },
        ..goal
    };
    let origins: Vec<Option<Interval>> = problems.iter().map(Problem::origin_weight).collect();
    let sizes: Vec<usize> = problems.iter().map(Problem::dimension).collect();
    let n = sizes.iter().sum();
    let offers = problems
        .into_iter()
        .zip(blocks::budgets(&sizes, goal.most_work))
        .map(|(problem, most_work)| on_block(problem, Goal { most_work, ..goal }, control))
        .collect::<Result<_>>()?;
    let each = blocks::together(
        offers,
        &sizes,
        goal.most_work,
        move |estimate| shortfall(estimate, n, goal),
        control,
    )?;
    let product = move |estimates: Vec<Estimate>, _, _: &Control| {
        let hardest =
            estimates.iter().zip(&sizes).max_by_key(|&(estimate, size)| (estimate.is_random(), size));
        let method = hardest.map_or(Method::Enumerate, |(estimate, _)| estimate.method);
        let partials =
            estimates.into_iter().zip(&origins).map(|(estimate, &origin)| Partial { estimate, origin });
        let total = partials
            .reduce(Partial::times)
            .map_or(Estimate::bounded(Interval::exact(1.0), method), |all| all.estimate);
        Ok(Estimate { method, ..total.scaled(factor) })
    };
    Ok(Sequel::new(product).after(each))
}

/// The offers for one block. The last resort is the bounds that are known without summing.
pub fn on_block(problem: Problem, goal: Goal, control: &Control) -> Result<Offers<Estimate>> {
    let label = goal.method.or_enumerate();
    if problem.is_out_of_range() {
        return Ok(vec![Offer::last_resort(label, Estimate::unknown(label, Reason::OutOfRange))]);
    }
    let mut own = if problem.dimension() <= TINY { Goal { tolerance: 0.0, ..goal } } else { goal };
    own.method = if problem.dimension() == 1 { Method::Enumerate } else { goal.method };
    let problem = Arc::new(problem);
    let mut offers =
        vec![Offer::plan(label, f64::INFINITY, Trust::Doubtful(f64::INFINITY), move |_, control| {
            let reason = Reason::NotApplicable(label, "it has no plan for this sum".into());
            Ok(Estimate::unknown(label, reason.unless_stopped(control)))
        })];
    for method in allowed(own) {
        offers.extend(unless_stopped((method.on_block)(&problem, own, control))?.unwrap_or_default());
    }
    let finish = move |estimate: Estimate, _, _: &Control| {
        let method = if goal.method == Method::Auto { estimate.method } else { goal.method };
        Ok(Estimate { method, ..estimate.within(problem.known_bounds()).scaled(problem.fixed_weight()) })
    };
    Ok(Sequel::new(finish).after(offers))
}

pub const SUMMER: Summer = Summer {
    sum: run,
    if_affordable: run_if_affordable,
    to_digits: super::digits::sum,
    predict: |problem, goal, control| {
        let mut choice = Choice::new(on_block(problem, goal, control)?, goal.most_work);
        Ok(choice
            .best_or_last_resort(control)?
            .map_or((f64::INFINITY, Trust::Proved), |plan| (plan.cost, plan.trust)))
    },
    block: |problem, goal, streams, control| {
        let n = problem.dimension();
        Choice::new(on_block(problem, goal, control)?, goal.most_work).run(
            |estimate| shortfall(estimate, n, goal),
            streams,
            control,
        )
    },
};
