//! The plans for counting points: by squared norm, and in a ball.

use std::sync::Arc;

use dashu_int::{IBig, UBig};
use dashu_ratio::RBig;

use super::bases;
use super::choice::Choice;
use crate::call::control::Control;
use crate::call::cost::{self, CHEAP};
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::Lattice;
use crate::methods::count::ball::{BallCounter, Count, Example, MOST_SEARCHED};
use crate::methods::count::series::{Counts, by_blocks};
use crate::methods::estimate::Estimate;
use crate::methods::offer::{Goal, Offer, Offers, Sequel, only_within};
use crate::methods::trellis;
use crate::numeric::number::Number;

pub const SERIES_METHODS: [Method; 2] = [Method::Enumerate, Method::Trellis];
pub const BALL_METHODS: [Method; 3] = [Method::Enumerate, Method::Walk, Method::Trellis];

/// Whether it is worth building a basis for a lattice that may be counted without one.
pub fn has_basis(lattice: &Lattice) -> bool {
    lattice.spares_basis(cost::reduction(MOST_SEARCHED))
}

fn series_offers(
    lattice: &Lattice,
    top: &RBig,
    needs_basis: bool,
    goal: Goal,
    control: &Control,
) -> Result<Offers<Counts>> {
    // Counting over equations goes by the name of `enumerate` too.
    let is_by_equations = goal.method == Method::Enumerate && lattice.equations()?.is_some();
    let method = if is_by_equations { Method::Auto } else { goal.method };
    let mut offers = trellis::series::offers(lattice, top, method, control)?;
    if method != Method::Trellis && (needs_basis || has_basis(lattice)) {
        let own = lattice.clone();
        let top = top.clone();
        offers.push(bases::offer(lattice, bases::FOR_SUMS, goal.most_work, move |reduced, control| {
            Ok(vec![by_blocks(&own, reduced, top.clone(), control)?])
        }));
    }
    Ok(offers)
}

/// The ways to count up to the squared norm `top`.
pub fn series(lattice: &Lattice, top: &RBig, goal: Goal, control: &Control) -> Result<Choice<Counts>> {
    Ok(Choice::new(series_offers(lattice, top, true, goal, control)?, goal.most_work))
}

/// The ways to count the non-zero points in a ball.
pub fn ball(lattice: &Lattice, norm2: &RBig, goal: Goal, control: &Control) -> Result<Choice<Count>> {
    let mut offers = Vec::new();
    if lattice.is_exact() && goal.method != Method::Walk {
        let total = |counts: Counts, _, _: &Control| {
            Ok(Count::Exact(Number::integer(IBig::from(counts.into_values().sum::<UBig>()) - 1)))
        };
        let series = series_offers(lattice, norm2, false, goal, control)?;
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
pub fn example(lattice: &Lattice, norm2: &RBig, control: &Control) -> Result<Example> {
    match BallCounter::new(lattice, lattice.reduced(control)?, norm2, control)?
        .example(CHEAP / 50.0, control)?
    {
        Example::Unknown => BallCounter::new(lattice, bases::best(lattice, control)?, norm2, control)?
            .example(CHEAP / 2.0, control),
        known => Ok(known),
    }
}
