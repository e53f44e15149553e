//! `transfer`: sums one coordinate out at a time along a thin graph, as transfer matrices do for a chain.
//!
//! Each coordinate takes the values of a proved range, and a table holds the sum for each choice on a front. Time and
//! memory are linear in the dimension, and exponential in the width of the front.

pub mod closest;
pub mod digits;
pub mod draw;
pub mod moments;
mod pass;
mod ranges;
mod weights;
mod window;

use std::sync::Arc;

use self::ranges::{Need, Ranges};
use self::weights::{Positive, Scalar, Tables, Twisted};
use self::window::Window;
use super::SumMethod;
use super::estimate::Estimate;
use super::offer::{Goal, Offer, Offers, Sequel, Trust};
use super::reason::{Reason, Remedy};
use crate::call::control::Control;
use crate::call::cost::{self, PLANNING_SHARE};
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::thin::ThinForm;
use crate::numeric::interval::Interval;
use crate::numeric::wide::Wide;
use crate::numeric::{MODERATE, UNIT_ROUNDOFF, memory};
use crate::problem::{Sum, Target};

pub const METHOD: SumMethod =
    SumMethod { on_lattice, ..SumMethod::new(Method::Transfer, |_, _, _| Ok(Vec::new())) };

/// Below this dimension enumeration is as quick as finding an order.
const LEAST_DIMENSION: usize = 9;
/// The most memory for the tables.
const MOST_BYTES: f64 = 2e9;
/// What a level's table takes beside its entries.
const TABLE_BYTES: f64 = 48.0;
/// The part of a tolerance that is given to the ranges.
const CUT_SHARE: f64 = 0.1;
/// Past this relative error, an allowance of the first order says nothing.
const MOST_ERROR: f64 = 0.01;

fn not_applicable(why: &str) -> Reason {
    Reason::NotApplicable(Method::Transfer, why.into())
}

fn out_of_range() -> Reason {
    not_applicable("the width or the center is outside its range")
}

fn too_long(work: f64) -> Reason {
    Reason::TooLong {
        task: "the transfer",
        work,
        remedy: Remedy::Other("it is quick for a thin graph and narrow weights"),
    }
}

/// The depth at which the ranges leave out a part of this tolerance, or no more than rounding does.
fn depth_for(tolerance: f64, n: usize) -> f64 {
    -(CUT_SHARE * tolerance.min(MOST_ERROR) / (2.0 * n as f64)).max(UNIT_ROUNDOFF).ln()
}

/// A plan over a window, before it is held against the limits.
struct Proposal<T> {
    work: f64,
    bytes: f64,
    run: Box<Run<T>>,
}

type Run<T> = dyn FnOnce(&Control) -> Result<Result<T, Reason>> + Send;

/// What a question asks of the ranges and the planner.
#[derive(Clone, Copy)]
struct Wish {
    method: Method,
    /// The factor of the form; `None` for the closest point, which does not depend on one.
    scale: Option<Wide>,
    depth: f64,
    most_work: f64,
}

/// The steps that find the order and then the ranges, and the plan that `propose` makes of those. If the method was
/// asked for by name, the reason against it becomes a last resort.
fn offers<T: Send + 'static>(
    sum: &Sum,
    wish: Wish,
    propose: impl FnOnce(Window) -> Result<Proposal<T>, Reason> + Send + 'static,
) -> Offers<Result<T, Reason>> {
    let is_asked = wish.method == Method::Transfer;
    let lattice = &sum.lattice;
    let is_likely = lattice.definition().is_form() && lattice.ambient_dimension() >= LEAST_DIMENSION;
    if !(is_asked || wish.method == Method::Auto && is_likely) {
        return Vec::new();
    }
    let declined =
        move |reason| Ok(Vec::from_iter(is_asked.then(|| Offer::last_resort(Method::Transfer, Err(reason)))));
    let sum = sum.clone();
    let find_order = move |_, control: &Control| {
        let Some(form) = sum.lattice.thin(control)? else {
            return declined(not_applicable(
                "it needs a form whose graph is thin, such as a band, a strip or a tree",
            ));
        };
        let Some(need) = need(&form, &sum, wish) else { return declined(out_of_range()) };
        // No range is shorter than the level's own width asks.
        let least = |level: usize| {
            (2.0 * (need.depth / need.scale / form.factor.gs_norms2[level]).sqrt()).floor().max(1.0)
        };
        let floor = window::size(&form, least).work;
        if floor > wish.most_work {
            return declined(too_long(floor));
        }
        let work = cost::thin_ranges(form.dimension(), form.width);
        let find_ranges = move |_, control: &Control| {
            let most_work = wish.most_work * PLANNING_SHARE;
            let build = || Ok(Ranges::new(&form, need, most_work, control)?.map(Arc::new));
            let Some(ranges) = Option::clone(&*sum.lattice.memo().get((need, most_work), build)?) else {
                return declined(not_applicable(
                    "the correlations reach too far for the ranges to be proved",
                ));
            };
            match propose(Window::new(&sum, form, ranges, need)?) {
                Err(reason) => declined(reason),
                Ok(plan) if plan.work > wish.most_work => declined(too_long(plan.work)),
                Ok(plan) if plan.bytes > MOST_BYTES || memory::require(plan.bytes, "").is_err() => {
                    declined(not_applicable("its tables would not fit in memory"))
                }
                Ok(plan) => {
                    Ok(vec![Offer::plan(Method::Transfer, plan.work, Trust::Proved, |_, control| {
                        (plan.run)(control)
                    })])
                }
            }
        };
        Ok(vec![Offer::step(work.min(floor), floor, find_ranges)])
    };
    vec![Offer::step(if is_asked { 0.0 } else { lattice.thin_work() }, 0.0, find_order)]
}

/// `None` unless the weights' exponents are ordinary doubles.
fn need(form: &ThinForm, sum: &Sum, wish: Wish) -> Option<Need> {
    let diagonal = &form.matrix.diagonal;
    let scale = wish.scale.map_or(1.0 / diagonal[0], |scale| (scale * form.unit).to_f64());
    let is_in_range = scale.is_normal() && diagonal.iter().all(|entry| MODERATE.contains(&(entry * scale)));
    is_in_range.then_some(Need { scale, depth: wish.depth, has_phase: sum.phase.is_some() })
}

fn positive_sum<S: Scalar>(window: &Window, control: &Control) -> Result<Option<(Wide, f64)>> {
    let sum = Tables::<Positive<S>>::new(window, false, control)?.map(|tables| tables.sum(window));
    Ok(sum.map(|sum| (sum, window.error(sum.ln()))))
}

fn twisted_sum<S: Scalar>(window: &Window, control: &Control) -> Result<Option<(Wide, f64)>> {
    let found = Tables::<Twisted<S>>::new(window, true, control)?.map(|tables| tables.sum(window, control));
    Ok(found.transpose()?.map(|(sum, rounding)| {
        let is_known = sum > Wide::ZERO && rounding < MOST_ERROR;
        let error = 1.1 * (rounding + window.left_out()) + window.error_of_dual(sum.ln());
        (sum, if is_known { error } else { f64::INFINITY })
    }))
}

type Pass<T, W = Window> = fn(&W, &Control) -> Result<Option<T>>;

/// The pass in doubles, and if that leaves their range the one in numbers of any size.
fn in_range<T, W>(
    window: &W,
    [doubles, wide]: [Pass<T, W>; 2],
    control: &Control,
) -> Result<Result<T, Reason>> {
    let found = doubles(window, control)?.map_or_else(|| wide(window, control), |found| Ok(Some(found)))?;
    Ok(found.ok_or_else(out_of_range))
}

fn on_lattice(sum: &Sum, goal: Goal, _: &Control) -> Result<Offers<Estimate>> {
    if sum.target != Target::Sum {
        return Ok(Vec::new());
    }
    let depth = depth_for(goal.tolerance, sum.lattice.ambient_dimension());
    let wish = Wish { method: goal.method, scale: Some(sum.scale), depth, most_work: goal.most_work };
    let propose = |window: Window| {
        let size = window.size();
        let tables = TABLE_BYTES * window.dimension() as f64;
        let (work, bytes, passes): (_, _, [Pass<_>; 2]) = if window.need.has_phase {
            (
                3.0 * cost::TRANSFER_COMPLEX,
                48.0 * size.entries + 2.0 * tables,
                [twisted_sum::<f64>, twisted_sum::<Wide>],
            )
        } else {
            (1.0, 16.0 * size.most_held + tables, [positive_sum::<f64>, positive_sum::<Wide>])
        };
        let run = move |control: &Control| in_range(&window, passes, control);
        Ok(Proposal { work: work * size.work * size.slowdown, bytes, run: Box::new(run) })
    };
    let estimate = |found: Result<(Wide, f64), Reason>, _, _: &Control| {
        Ok(match found {
            Ok((sum, error)) if error.is_finite() => {
                Estimate::bounded(Interval::exact(sum).widened(error), Method::Transfer)
            }
            Ok(_) => Estimate::unknown(Method::Transfer, Reason::Cancellation),
            Err(reason) => Estimate::unknown(Method::Transfer, reason),
        })
    };
    Ok(Sequel::new(estimate).after(offers(sum, wish, propose)))
}
