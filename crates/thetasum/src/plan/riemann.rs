//! The plans for the Riemann theta function. Their costs are for one point.

use std::sync::Arc;

use super::choice::Choice;
use super::sums;
use crate::call::control::Control;
use crate::call::cost::CHEAP;
use crate::call::error::{Result, unless_stopped};
use crate::call::options::Method;
use crate::methods::offer::{DEFAULT_TOLERANCE, Offer, Trust};
use crate::methods::reason::{Reason, Remedy};
use crate::methods::riemann::blocks::Product;
use crate::methods::riemann::evaluate::{Accuracy, Evaluator, LEAST_UNEVEN};
use crate::methods::riemann::logarithm::{AT_ZERO, Logarithms};
use crate::methods::riemann::real::RealPoint;
use crate::methods::riemann::request::{Outcome, Request, SMALL};
use crate::methods::riemann::value::allowed_error;
use crate::numeric::random::Streams;

/// Above this genus the cost of enumeration is guessed before Ω is Siegel-reduced.
const MOST_SIEGEL: usize = 120;
/// Up to this genus a block gets full precision, whatever the tolerance.
const MOST_EASY: usize = 6;
const MOST_MAGNIFIED: f64 = 100.0;
/// The budget is for this many points.
const POINTS_PER_BUDGET: usize = 10;
/// A second run for a logarithm lowers the error by at most this factor, which is about all that doubles allow.
const LEAST_GAIN: f64 = 1e-10;

/// A product of blocks is never dearer than the whole, so each block gets its own plan.
pub fn run(request: Request, control: &Control) -> Result<Outcome> {
    let Some(mut product) = Product::new(&request)? else { return of_block(request, control) };
    // A block's error is magnified by the size of the others, which is seldom large for an oscillatory part.
    let share = 1.0 / (MOST_MAGNIFIED * product.factors.len() as f64);
    let of_factor = |factor: Request| {
        let mut own = control.item(1.0);
        own.options.abs_tol =
            own.options.abs_tol.filter(|_| factor.omega.entries.len() > MOST_EASY).map(|all| all * share);
        of_block(factor, &own)
    };
    let parts = std::mem::take(&mut product.factors).into_iter().map(of_factor).collect::<Result<_>>()?;
    Ok(product.join(&request, parts))
}

/// The same for the logarithm. A first run tells how large θ is, and so what error it may have in a second.
pub fn logarithms(mut request: Request, first_point: usize, control: &Control) -> Result<Outcome> {
    let logarithms = Logarithms::new(&request.counts, request.directions.len())?;
    let periods = unless_stopped(logarithms.move_back(&request.omega, &mut request.points, control))?
        .unwrap_or_else(|| vec![Vec::new(); request.count()]);
    request.counts.clone_from(&logarithms.needed);
    let attempt = |abs_tol: Option<f64>| -> Result<(Outcome, Option<f64>)> {
        let mut own = control.item(1.0);
        (own.options.abs_tol, own.options.rel_tol) = (abs_tol, None);
        let found = run(request.clone(), &own)?;
        let mut values = Vec::with_capacity(periods.len() * logarithms.count());
        let mut wanted = f64::INFINITY;
        let mut at_zero = None;
        for (row, (at_point, period)) in found.values.chunks(request.counts.len()).zip(&periods).enumerate() {
            for value in logarithms.of_values(at_point, period, &request.directions) {
                let allowed = allowed_error(&value, control.options.abs_tol, control.options.rel_tol);
                if value.error() > allowed {
                    wanted =
                        wanted.min(at_point[0].error() * (allowed / value.error()).max(LEAST_GAIN) / 2.0);
                }
                if at_zero.is_none() && value.error().is_infinite() && at_point[0].error().is_finite() {
                    at_zero = Some(AT_ZERO.at(format!("at point {}", first_point + row + 1)));
                }
                values.push(value);
            }
        }
        let may_improve = found.failure.is_none() && (found.tolerance.is_some() || found.is_random);
        Ok((
            Outcome { values, tolerance: None, failure: found.failure.or(at_zero), ..found },
            Some(wanted).filter(|own| may_improve && own.is_normal()),
        ))
    };
    let (first, wanted) = attempt(None)?;
    let second: Option<Outcome> =
        wanted.map(|wanted| attempt(Some(wanted)).map(|found| found.0)).transpose()?;
    Ok(second.filter(|own| own.failure.is_none()).unwrap_or(first))
}

fn of_block(request: Request, control: &Control) -> Result<Outcome> {
    let request = Arc::new(request);
    let mut offers = Vec::new();
    let real = request.real_points();
    let is_positive = request.directions.is_empty()
        && real.as_ref().is_some_and(|real| real.iter().all(RealPoint::is_positive));
    if !is_positive {
        offers.extend(unless_stopped(enumeration(request.clone(), control))?);
    }
    if let Some(real) = real {
        let own = request.clone();
        let share = control.budget() / request.count().clamp(1, POINTS_PER_BUDGET) as f64;
        // Sampling may be far cheaper than a long enumeration, and its pilot soon tells.
        let floor = if control.options.method == Method::Auto { CHEAP } else { control.budget() };
        offers.push(Offer::step(0.0, floor, move |rival, _| {
            let most_work = if rival < share { rival / 2.0 } else { share };
            Ok(vec![Offer::plan(Method::Walk, floor, Trust::Estimated, move |_, control| {
                own.by_real_methods(&real, most_work, sums::SUMMER, control)
            })])
        }));
    }
    let shortfall = |outcome: &Outcome| f64::from(outcome.failure.is_some());
    let found =
        unless_stopped(Choice::new(offers, control.budget()).run(shortfall, Streams::planning(), control))?;
    Ok(found.unwrap_or_else(|| request.unknown(Reason::stopped(control))))
}

fn too_long(work: f64, control: &Control) -> Reason {
    let advice =
        "high genus is within reach only for a purely imaginary omega and a real or purely imaginary z";
    let reason = Reason::TooLong { task: "enumeration", work, remedy: Remedy::Other(advice) };
    control.note(reason.explain(&control.options));
    reason
}

/// Plans for the tolerance asked, or else for the best accuracy that is cheap. Returns the error to hold
/// the values to.
fn choose_accuracy(evaluator: &mut Evaluator, points: usize, control: &Control) -> Result<Option<f64>> {
    let free_work = CHEAP / points as f64;
    if control.options.abs_tol.is_none() {
        let rough = (Accuracy::Relative(DEFAULT_TOLERANCE), Some(DEFAULT_TOLERANCE));
        for (accuracy, tolerance) in [(Accuracy::Full, None), rough] {
            evaluator.plan(accuracy, free_work, control)?;
            if evaluator.cost <= free_work {
                return Ok(tolerance);
            }
        }
    }
    let tolerance = control.options.abs_tol.unwrap_or(DEFAULT_TOLERANCE);
    evaluator.plan(Accuracy::Absolute(tolerance), control.budget(), control)?;
    Ok(Some(tolerance))
}

fn enumeration(request: Arc<Request>, control: &Control) -> Result<Offer<Outcome>> {
    let g = request.omega.entries.len();
    if g > MOST_SIEGEL {
        let work = request.rough_work(control)?;
        if work > control.budget() {
            return Ok(Offer::plan(Method::Enumerate, work, Trust::Proved, move |_, control| {
                Ok(request.unknown(too_long(work, control)))
            }));
        }
    }
    let points = request.count().clamp(1, 100);
    let build = || {
        let mut evaluator =
            Evaluator::new(request.omega.prepared(control)?, request.directions.clone(), &request.counts)?;
        evaluator.probe(&request.points, &request.characteristic, control)?;
        let tolerance = choose_accuracy(&mut evaluator, points, control)?;
        Ok((evaluator, tolerance))
    };
    let key = (
        request.directions.clone(),
        request.counts.clone(),
        points,
        control.options.abs_tol,
        control.budget(),
    );
    let planned = if g < LEAST_UNEVEN { request.omega.memo.get(key, build)? } else { Arc::new(build()?) };
    let (evaluator, tolerance) = planned.as_ref();
    let tolerance = *tolerance;
    let budgets =
        if evaluator.cost > SMALL { request.count() as f64 / POINTS_PER_BUDGET as f64 } else { 1.0 };
    let work = evaluator.cost * budgets.max(1.0);
    Ok(Offer::plan(Method::Enumerate, work, Trust::Proved, move |_, control| {
        let failure = (work > control.budget()).then(|| too_long(work, control));
        let (values, is_whole) = request.sum(&planned.0, failure.is_none(), control)?;
        let failure = failure.or_else(|| (!is_whole).then(|| Reason::stopped(control)));
        Ok(Outcome { values, failure, ..Outcome::new(tolerance) })
    }))
}
