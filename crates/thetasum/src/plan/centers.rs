//! The ways that serve many centers with one set-up.

use std::sync::Arc;

use super::sums;
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::{Result, unless_stopped};
use crate::call::options::Method;
use crate::methods::AnyCenter;
use crate::methods::derived::distance::has_theorem_6_1;
use crate::methods::estimate::Estimate;
use crate::methods::offer::{Goal, Mode, Offer, Trust};
use crate::methods::trellis::nearest::{Decoded, Decoder};
use crate::numeric::allowance;
use crate::numeric::interval::{Interval, Measured};
use crate::problem::{Sum, Target};

/// Up to this dimension, even one center is worth the set-up for many.
const MOST_FOR_ONE: usize = 2;
/// Past this error for each unit of the logarithm, that center's own plan gives a tighter bound.
const ERROR_FOR_ONE: f64 = 4e-14;
/// A task has about this work, in whole vectors of centers.
const TASK_WORK: f64 = 2e5;
const LEAST_ROWS: usize = 8;

/// The cheapest way, if one is cheaper than a plan for each center. The lattice remembers it.
fn way(sum: &Sum, goal: Goal, control: &Control) -> Result<Option<Arc<dyn AnyCenter>>> {
    if sum.target != Target::Sum || sum.phase.is_some() {
        return Ok(None);
    }
    let choose = || {
        let sum = &sum.centered();
        let ways = sums::allowed(goal)
            .map(|method| (method.for_centers)(sum, control))
            .collect::<Result<Vec<_>>>()?;
        let way = ways.into_iter().flatten().min_by(|a, b| a.cost().total_cmp(&b.cost()));
        let Some(work) = way.as_ref().map(|way| way.cost()).filter(|&work| work > cost::OWN_PLAN) else {
            return Ok(way);
        };
        let rival = sums::first_plan(sum, goal, control)?.filter(|plan| plan.trust == Trust::Proved);
        Ok(way.filter(|_| work <= rival.map_or(goal.most_work, |plan| plan.cost.min(goal.most_work))))
    };
    Ok(unless_stopped(
        sum.lattice.memo().get((sum.scale, goal, sum.image.as_ref().map(|image| image.is_coset())), choose),
    )?
    .and_then(|way| Option::clone(&way)))
}

/// The logarithm with its own rounding, if it meets the goal.
fn checked(log: Measured, dimension: usize, goal: Goal) -> Option<Measured> {
    let log = Measured::new(log.value, log.error + f64::EPSILON * log.value.abs());
    let is_full = matches!(goal.mode, Mode::FullIfFree(_) | Mode::Full);
    (log.error <= if is_full { allowance::full_precision(dimension, log.value) } else { goal.tolerance })
        .then_some(log)
}

/// For one center in a low dimension. Finding the sum is all the work, so the plan has none left.
pub fn offer(sum: &Sum, goal: Goal, control: &Control) -> Result<Option<Offer<Estimate>>> {
    let center =
        sum.center.as_ref().filter(|center| center.values().len() <= MOST_FOR_ONE && center.blur() == 0.0);
    let Some(center) = center.map(|center| center.values()) else { return Ok(None) };
    // The center of an image is no longer the user's own.
    let Some(way) = sum.image.is_none().then(|| way(sum, goal, control)).transpose()?.flatten() else {
        return Ok(None);
    };
    let log = way.log_sums(center, 0.0, control)?.pop().and_then(|log| checked(log, center.len(), goal));
    Ok(log.filter(|log| log.error <= ERROR_FOR_ONE * (1.0 + log.value.abs())).map(
        |Measured { value, error }| {
            let found =
                Estimate::bounded(Interval::from_logs(value - error, value, value + error), way.method());
            Offer::plan(way.method(), 0.0, Trust::Proved, |_, _| Ok(found))
        },
    ))
}

/// What `shape` makes of the logarithm of the sum about each row that needs no plan of its own. The list is empty if
/// there is no way for many centers. `blur` is as for [`AnyCenter::log_sums`].
pub fn sum_each<T: Send>(
    sum: &Sum,
    (centers, blur): (&[f64], f64),
    goal: Goal,
    shape: impl Fn(&[f64], Measured, Method) -> Option<T> + Sync,
    control: &Control,
) -> Result<Vec<Option<T>>> {
    let applies = control.options.digits.is_none();
    let Some(way) = applies.then(|| way(sum, goal, control)).transpose()?.flatten() else {
        return Ok(Vec::new());
    };
    let n = sum.lattice.ambient_dimension();
    let tasks = tasks(centers, n, way.cost());
    let task = |index: usize| {
        let logs = unless_stopped(control.check().and_then(|()| way.log_sums(tasks[index], blur, control)))?;
        let logs = logs.unwrap_or_else(|| vec![Measured::UNKNOWN; tasks[index].len() / n]);
        let answer = |(center, log)| shape(center, checked(log, n, goal)?, way.method());
        Ok(tasks[index].chunks(n).zip(logs).map(answer).collect::<Vec<_>>())
    };
    Ok(control.try_map(tasks.len(), task)?.into_iter().flatten().collect())
}

fn tasks(centers: &[f64], n: usize, work: f64) -> Vec<&[f64]> {
    centers.chunks(n * ((TASK_WORK / work) as usize).max(1).next_multiple_of(LEAST_ROWS)).collect()
}

/// The way to the closest points of many centers, if it is cheaper than a plan for each. The bounds of Theorem 6.1 need
/// such a plan.
pub fn decoder(sum: &Sum, control: &Control) -> Result<Option<Decoder>> {
    let method = control.options.method;
    if !method.allows(Method::Trellis) || has_theorem_6_1(sum, control)? {
        return Ok(None);
    }
    let rival = cost::own_search(sum.lattice.ambient_dimension());
    Ok(Decoder::new(sum, control)?.filter(|own| method == Method::Trellis || own.cost() <= rival))
}

/// The closest points to centers of length n, in pieces. There are none after a stop.
pub fn decode_each(
    decoder: &Decoder,
    centers: &[f64],
    n: usize,
    blur: f64,
    control: &Control,
) -> Result<Vec<Decoded>> {
    let tasks = tasks(centers, n, decoder.cost());
    let decoded = control.try_map(tasks.len(), |index| decoder.decode(tasks[index], blur, control));
    Ok(unless_stopped(decoded)?.unwrap_or_default())
}
