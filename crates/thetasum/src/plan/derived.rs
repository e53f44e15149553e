//! The plans for what is built from sums.

use std::sync::{Arc, Mutex};

use dashu_ratio::RBig;

use super::choice::Choice;
use super::{bases, sums};
use crate::call::control::{Control, lock};
use crate::call::cost::{CHEAP, PATIENT};
use crate::call::error::{Result, unless_stopped};
use crate::call::options::Method;
use crate::lattice::Lattice;
use crate::methods::derived::asymptotes::asymptotes;
use crate::methods::derived::divergence::Pair;
use crate::methods::derived::smoothing::{self, Root};
use crate::methods::derived::success::{self, Rate};
use crate::methods::digits::exact_sum::ExactSum;
use crate::methods::estimate::Estimate;
use crate::methods::offer::Goal;
use crate::methods::reason::Reason;
use crate::numeric::interval::Interval;
use crate::numeric::random::Streams;
use crate::numeric::wide::Wide;
use crate::problem::Sum;

pub fn smoothing(lattice: &Lattice, epsilon: Wide, goal: Goal, control: &Control) -> Result<Root> {
    smoothing::find(lattice, epsilon, goal, sums::SUMMER, control)
}

/// The sum, and its two asymptotes if they are within reach.
pub fn point_of_curve(sum: &Sum, goal: Goal, index: u64, control: &Control) -> Result<(Estimate, [f64; 2])> {
    let limits = unless_stopped(asymptotes(sum, control))?.unwrap_or([f64::NAN; 2]);
    Ok((sums::run(sum, goal, Streams::new(control.seed).child(index), control)?, limits))
}

pub fn divergence(laws: [ExactSum; 2], order: RBig, goal: Goal, control: &Control) -> Result<Estimate> {
    let mut choice =
        Choice::new(Pair::new(laws, order, sums::SUMMER)?.offers(goal, control)?, goal.most_work);
    let shortfall = |found: &Estimate| {
        let Interval { lower, upper, .. } = found.interval();
        if found.meets(goal.tolerance) {
            0.0
        } else {
            (upper - lower).to_f64().clamp(f64::MIN_POSITIVE, f64::MAX)
        }
    };
    let found = unless_stopped(choice.run(shortfall, Streams::new(control.seed), control))?;
    Ok(found.unwrap_or_else(|| Estimate::unknown(Method::Enumerate, Reason::stopped(control))))
}

/// The failure rate is found to the first of these parts of itself that is within easy reach.
pub fn success_rate(sum: &Sum, goal: Goal, parts: [Option<f64>; 2], control: &Control) -> Result<Rate> {
    let known = Arc::new(Mutex::new(Rate::unknown()));
    let choice = |goal: Goal, effort, relative| {
        let (own, proved) = (sum.centered(), known.clone());
        let offer = bases::offer(&sum.lattice, effort, goal.most_work, move |reduced, control| {
            let problems = own.place(reduced)?.problems(own.target, control)?;
            *lock(&proved) = Rate::proved(&problems);
            Ok(success::offers(problems, goal, relative))
        });
        Choice::new(vec![offer], goal.most_work)
    };
    let shortfall = |rate: &Rate| if rate.error() <= goal.tolerance { 0.0 } else { rate.error() };
    let streams = Streams::new(control.seed);
    for (part, most_work) in parts.into_iter().zip([PATIENT, CHEAP]).filter(|(part, _)| part.is_some()) {
        let found = choice(Goal { most_work, ..goal }, bases::FOR_SUMS, part).run_affordable(
            shortfall,
            streams.child(0),
            control,
        )?;
        if let Some(found) = found.filter(|found| shortfall(found) == 0.0) {
            return Ok(found);
        }
    }
    let found = choice(goal, bases::FOR_SEARCHES, None).run(shortfall, streams, control);
    Ok(unless_stopped(found)?.unwrap_or_else(|| lock(&known).clone().stopped(control)))
}
