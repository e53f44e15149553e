//! The plans for counting points: by squared norm, and in a ball.

use std::sync::Arc;

use dashu_int::IBig;
use dashu_ratio::RBig;

use super::choice::Choice;
use super::{bases, sums};
use crate::call::control::Control;
use crate::call::cost::{self, CHEAP, PATIENT, SHORT_RUN};
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::Lattice;
use crate::methods::count::ball::{BallCounter, Count, Example, MOST_SEARCHED, given_example};
use crate::methods::count::counts::Counts;
use crate::methods::count::findings::{Findings, Verdict};
use crate::methods::count::interior::exact_distances;
use crate::methods::count::list::Lister;
use crate::methods::count::modular::Ring;
use crate::methods::count::series::by_blocks;
use crate::methods::derived::theta_test;
use crate::methods::estimate::Estimate;
use crate::methods::offer::{Goal, Offer, Offers, Sequel, Trust, only_within};
use crate::methods::reason::{Reason, Remedy};
use crate::methods::trellis;
use crate::numeric::number::Number;
use crate::numeric::random::Streams;
use crate::numeric::wide::Wide;
use crate::problem::{Placed, Sum, Target};

pub const SERIES_METHODS: [Method; 3] = [Method::Enumerate, Method::Trellis, Method::Modular];
pub const LIST_METHODS: [Method; 1] = [Method::Enumerate];
pub const BALL_METHODS: [Method; 3] = [Method::Enumerate, Method::Walk, Method::Trellis];

/// Whether it is worth building a basis for a lattice that may be counted without one.
fn has_basis(lattice: &Lattice) -> bool {
    lattice.spares_basis(cost::reduction(MOST_SEARCHED))
}

fn series_offers(
    sum: &Sum,
    top: &RBig,
    needs_basis: bool,
    goal: Goal,
    control: &Control,
) -> Result<Offers<Counts>> {
    let lattice = &sum.lattice;
    // Counting over equations goes by the name of `enumerate` too.
    let is_by_equations = goal.method == Method::Enumerate && lattice.equations()?.is_some();
    let method = if is_by_equations { Method::Auto } else { goal.method };
    let mut offers = trellis::series::offers(sum, top, method, control)?;
    if method != Method::Trellis && (needs_basis || has_basis(lattice)) {
        let (sum, top) = (sum.clone(), top.clone());
        offers.push(bases::offer(lattice, bases::FOR_SUMS, goal.most_work, move |reduced, control| {
            let placed = sum.place_exactly(reduced)?;
            let mut offers = modular_offers(&placed, &top, goal, control)?;
            if goal.method != Method::Modular {
                offers.push(by_blocks(&placed, &top, goal.method, control)?);
            }
            Ok(offers)
        }));
    }
    Ok(offers)
}

/// The whole lattice as a modular form, whose first counts come by any method.
fn modular_offers(placed: &Placed, top: &RBig, goal: Goal, control: &Control) -> Result<Offers<Counts>> {
    let Placed { sum, reduced, located, .. } = placed;
    if !goal.method.allows(Method::Modular) || !located.off_span.is_zero() {
        return Ok(Vec::new());
    }
    let distances = exact_distances(placed, top, control)?;
    let growth = distances.growth(&located.whole, &Vec::from_iter(0..reduced.rank));
    let ring = distances.norm2(&located.whole).is_zero().then(|| Ring::of(&growth, control)).transpose()?;
    let Some(ring) = ring.flatten() else { return Ok(Vec::new()) };
    let first = |top: &RBig| -> Result<Offers<Counts>> {
        let mut offers = trellis::series::offers(&sum.centered(), top, Method::Auto, control)?;
        offers.push(by_blocks(placed, top, Method::Auto, control)?);
        Ok(offers)
    };
    let Some((extent, work)) = ring.extent(top) else {
        return if goal.method == Method::Modular && *top < ring.known_to() + growth.step {
            first(top)
        } else {
            Ok(Vec::new())
        };
    };
    let offers = first(&ring.known_to())?;
    let mut sequel = Sequel::new(move |known: Counts, _, control: &Control| {
        ring.extend(&known, extent.length as usize, control)
    });
    sequel.cost = work;
    Ok(sequel.after(offers))
}

/// The ways to count up to the squared distance `top`.
fn series(sum: &Sum, top: &RBig, goal: Goal, control: &Control) -> Result<Choice<Counts>> {
    Ok(Choice::new(series_offers(sum, top, true, goal, control)?, goal.most_work))
}

/// The ways to count the non-zero points in a ball.
fn ball(lattice: &Lattice, norm2: &RBig, goal: Goal, control: &Control) -> Result<Choice<Count>> {
    let mut offers = Vec::new();
    if lattice.is_exact() && goal.method != Method::Walk {
        let total = |counts: Counts, _, _: &Control| Ok(Count::Exact(Number::integer(counts.total() - 1)));
        let series = series_offers(&Sum::new(lattice, Wide::ONE, Target::Sum), norm2, false, goal, control)?;
        offers.extend(Sequel::new(total).after(only_within(series, goal.most_work)));
    }
    if goal.method == Method::Trellis {
        let failed = Estimate::unknown(goal.method, trellis::no_code(lattice));
        offers.push(Offer::last_resort(goal.method, Count::Within(failed.into())));
    } else if has_basis(lattice) {
        let own = lattice.clone();
        let norm2 = norm2.clone();
        offers.push(bases::offer(lattice, bases::FOR_SUMS, goal.most_work, move |reduced, control| {
            Arc::new(BallCounter::new(&own, reduced, &norm2, control)?).offers(goal, control)
        }));
    }
    Ok(Choice::new(offers, goal.most_work))
}

/// One non-zero point in a ball: a glance, and then a longer search in a better basis.
fn example(lattice: &Lattice, norm2: &RBig, control: &Control) -> Result<Example> {
    match BallCounter::new(lattice, lattice.reduced(control)?, norm2, control)?
        .example(CHEAP / 50.0, control)?
    {
        Example::Unknown => BallCounter::new(lattice, bases::best(lattice, control)?, norm2, control)?
            .example(CHEAP / 2.0, control),
        known => Ok(known),
    }
}

/// The counts up to some squared norm.
pub struct Prefix {
    pub counts: Counts,
    pub top: Option<RBig>,
}

impl Prefix {
    /// What is known with no work. About a center, that is nothing.
    pub fn start(sum: &Sum) -> Self {
        let mut counts = Counts::single(RBig::ZERO);
        counts.terms.retain(|_| sum.center.is_none());
        Self { counts, top: sum.center.is_none().then_some(RBig::ZERO) }
    }
}

/// Counts as far toward `top` as is affordable, and says why if that is not all the way.
pub fn up_to(sum: &Sum, top: &RBig, best: &mut Prefix, control: &Control) -> Result<Option<Reason>> {
    let lattice = &sum.lattice;
    let goal = Goal::of(control);
    let mut choice = series(sum, top, goal, control)?;
    let work = choice.least_cost(control)?;
    if work > control.budget() {
        let too_long =
            Reason::TooLong { task: "counting", work, remedy: Remedy::Other("ask for a smaller norm") };
        let reason = match work.is_finite() {
            true => too_long,
            false if goal.method == Method::Trellis && lattice.code(control)?.is_none() => {
                trellis::no_code(lattice)
            }
            false if goal.method == Method::Trellis && sum.center.is_some() => Reason::NotApplicable(
                goal.method,
                "its tables would not fit, or the center is too fine".into(),
            ),
            false if goal.method == Method::Modular => Reason::NotApplicable(
                goal.method,
                "it needs a level of at most 4, a center in the lattice, and a series that fits in memory"
                    .into(),
            ),
            false => lattice.definition().require_buildable().map(|()| Reason::OutOfMemory)?,
        };
        control.note(reason.explain(&control.options));
        *best = longest_prefix(sum, top.clone(), SHORT_RUN, control)?;
        return Ok(Some(reason));
    }
    // Short counts first, so that a stop finds something to report.
    for short in [CHEAP / 10.0, PATIENT / 2.0].into_iter().filter(|short| 20.0 * short <= work) {
        *best = longest_prefix(sum, top.clone(), short, control)?;
    }
    *best = Prefix { counts: choice.run(|_| 0.0, Streams::planning(), control)?, top: Some(top.clone()) };
    Ok(None)
}

/// Lowers the norm until counting takes at most `most_work`.
fn longest_prefix(sum: &Sum, mut top: RBig, most_work: f64, control: &Control) -> Result<Prefix> {
    // Integer vectors have no smaller norm, and without a basis even the shortest count may be dear.
    let least = if sum.lattice.equations()?.is_some() { RBig::ONE } else { RBig::ZERO };
    // Past this many steps down from 8, the norm is below any double.
    const MOST_STEPS: usize = 4000;
    for _ in 0..MOST_STEPS {
        control.check()?;
        let mut choice = series(sum, &top, Goal::within(0.0, most_work), control)?;
        top = match choice.least_cost(control)? {
            _ if top.is_zero() || top < least => return Ok(Prefix::start(sum)),
            work if work <= most_work => {
                return Ok(Prefix {
                    counts: choice.run(|_| 0.0, Streams::planning(), control)?,
                    top: Some(top),
                });
            }
            work if work > 1e25 && top > RBig::from(1 << 20) => (top / IBig::from(1 << 10)).floor().into(),
            _ if top > RBig::from(8) => (top * RBig::from_parts(7.into(), 8u8.into())).floor().into(),
            _ => top * RBig::from_parts(3.into(), 4u8.into()),
        };
    }
    Ok(Prefix::start(sum))
}

/// The search of a ball in the best basis that pays, however long it is.
pub fn list(sum: &Sum, norm2: &RBig, is_exact: bool, control: &Control) -> Result<Lister> {
    let (own, norm2) = (sum.clone(), norm2.clone());
    let offer = bases::offer(&sum.lattice, bases::FOR_SEARCHES, control.budget(), move |reduced, control| {
        let lister = Lister::new(&own.place_exactly(reduced)?, &norm2, is_exact, control)?;
        // No basis saves the work of the points themselves.
        let work = (lister.work - cost::SEARCH_NODE * 4.0 * lister.likely_count).clamp(0.0, f64::MAX);
        Ok(vec![Offer::plan(Method::Enumerate, work, Trust::Proved, |_, _| Ok(lister))])
    });
    Choice::new(vec![offer], control.budget()).run(|_| 0.0, Streams::planning(), control)
}

/// Beyond the budget, a search goes on only if it yields points at a fair rate.
fn most_work(lister: &Lister, control: &Control) -> f64 {
    const WORK_FOR_A_POINT: f64 = 1e4;
    control.budget() + WORK_FOR_A_POINT * lister.likely_count
}

/// Why a search is not to be started, if it is not.
pub fn too_long(lister: &Lister, control: &Control) -> Option<Reason> {
    let remedy = Remedy::Other("ask for a smaller norm");
    (lister.work > most_work(lister, control)).then_some(Reason::TooLong {
        task: "the search",
        work: lister.work,
        remedy,
    })
}

/// Searches until a piece of the list is full.
pub fn list_more(lister: &mut Lister, control: &Control) -> Result<()> {
    control.check()?;
    lister.advance(3.0 * most_work(lister, control) / cost::SEARCH_NODE, control)
}

/// Narrows what is known of the non-zero points in a ball, and says why if that falls short.
pub fn in_ball(
    lattice: &Lattice,
    norm2: &RBig,
    goal: Goal,
    found: &mut Findings,
    control: &Control,
) -> Result<Option<Reason>> {
    if norm2.is_zero() || lattice.rank_or_bound(control)? == 0 {
        found.take_example(Example::None);
        return Ok(None);
    }
    let streams = Streams::new(control.seed).child(7);
    let shortfall = |count: &Count| match count {
        Count::Within(estimate) if estimate.failure.is_some() => {
            estimate.error().clamp(goal.tolerance, f64::MAX)
        }
        _ => 0.0,
    };
    found.take_example(given_example(lattice, norm2)?);
    // An exact count is certain to succeed, and an estimate may take as long only to fail.
    let exact = Goal { most_work: PATIENT, ..goal.bounded() };
    let mut count = ball(lattice, norm2, exact, control)?.run_affordable(shortfall, streams, control)?;
    count.iter().for_each(|count| found.take_count(count));
    theta_test::narrow(lattice, norm2.into(), found, sums::SUMMER, control)?;
    if found.verdict() != Verdict::None && found.example.is_none() && has_basis(lattice) {
        found.take_example(example(lattice, norm2, control)?);
    }
    if count.is_none() && found.error() > if goal.method == Method::Auto { goal.tolerance } else { 0.0 } {
        let mut choice = ball(lattice, norm2, goal, control)?;
        count = choice.run_affordable(shortfall, streams, control)?;
        if count.is_none() && has_basis(lattice) {
            count = Some(choice.run(shortfall, streams, control)?);
        }
        count.iter().for_each(|count| found.take_count(count));
    }
    control.check().map(|()| match count {
        Some(Count::Within(estimate)) => estimate.failure,
        Some(Count::Exact(_)) => None,
        None => Some(Reason::Beyond(
            "in this dimension only theta values bound the count, and they leave it open",
        )),
    })
}
