//! The plans for the weight outside a ball.

use std::sync::{Arc, Mutex};

use dashu_ratio::RBig;

use super::choice::run_in_stages;
use super::{bases, sums};
use crate::call::control::{Control, lock};
use crate::call::error::{Result, unless_stopped};
use crate::call::options::Method;
use crate::methods::derived::tail::Outside;
use crate::methods::digits::exact_sum::ExactSum;
use crate::methods::estimate::Estimate;
use crate::methods::offer::{Goal, Offer};
use crate::methods::reason::Reason;
use crate::methods::trellis;
use crate::numeric::interval::Interval;
use crate::numeric::random::Streams;
use crate::numeric::wide::Wide;

pub const METHODS: [Method; 3] = [Method::Enumerate, Method::Walk, Method::Trellis];

/// The weight outside the ball, and the whole weight, whose errors share the tolerance.
pub fn run(exact: &ExactSum, norm2: &RBig, goal: Goal, control: &Control) -> Result<(Estimate, Estimate)> {
    /// The whole weight is far cheaper, so it gets a small part.
    const WHOLE_SHARE: f64 = 0.2;
    let streams = Streams::new(control.seed);
    let own = Goal { method: Method::Auto, ..goal.tightened(WHOLE_SHARE) };
    let whole = sums::run(&exact.sum, own, streams.child(0), control)?;
    let share = (1.0 - whole.error() / goal.tolerance).clamp(0.5, 0.98);
    Ok((outside(exact, norm2, goal.tightened(share), streams.child(1), control)?, whole))
}

fn outside(
    exact: &ExactSum,
    norm2: &RBig,
    goal: Goal,
    streams: Streams,
    control: &Control,
) -> Result<Estimate> {
    let lattice = &exact.sum.lattice;
    let label = goal.method.or_enumerate();
    let most = Arc::new(Mutex::new(Wide::INFINITY));
    let offers = |goal: Goal| {
        let mut offers = trellis::tail::offer(&exact.sum, norm2, goal, control)?;
        offers.extend(trellis::fourier::offer(&exact.sum, norm2, goal, control)?);
        if goal.method != Method::Trellis {
            let (own, norm2, most) = (exact.clone(), norm2.clone(), most.clone());
            offers.push(bases::offer(lattice, bases::FOR_SUMS, goal.most_work, move |reduced, control| {
                if reduced.rank == 0 {
                    let weight = own.sum.origin_weight(control)?
                        * Wide::from(f64::from(own.center_norm2(control)? > norm2));
                    return Ok(vec![Offer::last_resort(label, Estimate::bounded(weight, label))]);
                }
                let outside = Outside::new(&own, own.sum.place(reduced)?, &norm2, control)?;
                *lock(&most) = outside.most();
                Ok(outside.offers(goal))
            }));
        }
        offers.push(Offer::last_resort(
            label,
            Estimate::unknown(label, Reason::Imprecise { error: f64::INFINITY, option: "rel_tol" }),
        ));
        Ok(offers)
    };
    let shortfall = |estimate: &Estimate| {
        if estimate.meets(goal.tolerance) { 0.0 } else { estimate.error().clamp(1e-300, f64::MAX) }
    };
    let found = unless_stopped(run_in_stages(goal, offers, shortfall, streams, control))?;
    let found = found.unwrap_or_else(|| Estimate::unknown(label, Reason::stopped(control)));
    Ok(found.within(Interval::new(0.0, 0.0, *lock(&most))))
}
