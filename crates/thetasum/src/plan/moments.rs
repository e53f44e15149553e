//! The plans for the moments.

use std::sync::Arc;

use super::choice::{in_stages, run_in_stages};
use super::{bases, blocks};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::{Error, Result};
use crate::call::options::Method;
use crate::lattice::sparse::SparseForm;
use crate::methods::enumerate::size::rough_nodes;
use crate::methods::moments::{BlockMoments, InSpace, Setting};
use crate::methods::offer::{Goal, Offer, Offers, Sequel, Trust};
use crate::methods::reason::{Reason, Remedy};
use crate::methods::{enumerate, integral, transfer, trellis, walk};
use crate::numeric::memory;
use crate::numeric::random::Streams;
use crate::problem::{LEAST_GS_NORM2, Placed, Problem, Sum, Target};

pub const METHODS: [Method; 5] =
    [Method::Enumerate, Method::Walk, Method::Integral, Method::Trellis, Method::Transfer];
/// Rounding below this is not worth exact arithmetic, and an error below it is full precision.
const EXACT_ENOUGH: f64 = 1e-9;
/// The mode is searched for if that is predicted to take this many nodes, and given up at five times as many.
const MODE_NODES: f64 = 1e7;

fn shortfall(mean_error: f64, failure: &Option<Reason>, goal: Goal) -> f64 {
    let is_met = failure.is_none() && mean_error <= goal.random_tolerance.max(EXACT_ENOUGH);
    if is_met { 0.0 } else { mean_error.clamp(f64::MIN_POSITIVE, f64::MAX) }
}

/// A large sparse form gets its variances alone if its whole covariance is out of reach.
pub fn run(sum: &Sum, goal: Goal, streams: Streams, control: &Control) -> Result<InSpace> {
    let lattice = &sum.lattice;
    let n = lattice.ambient_dimension();
    let dense_work = |form: &Arc<SparseForm>| {
        let paths = walk::field::moments::least_paths(n, goal, control);
        cost::factorisation(n)
            + (n / form.largest_block) as f64 * paths * cost::moment_path(form.largest_block)
    };
    let has_fallback = lattice.can_have_basis();
    // Variances alone cannot be mapped to other coordinates.
    let form = lattice.sparse(control)?.filter(|_| sum.image.is_none());
    if form.is_some_and(|form| !has_fallback || dense_work(&form) > goal.most_work) {
        let offers = |goal: Goal| {
            let mut offers = transfer::moments::offer(sum, goal, false);
            if goal.may_sample() {
                offers.extend(walk::field::moments::offer(sum, Goal { has_fallback, ..goal }, control)?);
            }
            Ok(offers)
        };
        let missing = |found: &InSpace, _| shortfall(found.mean_error, &found.failure, goal);
        let (best, mut rest) = in_stages(goal, offers, missing, streams, control)?;
        if let Some(best) = best {
            return Ok(best);
        } else if rest.best_or_last_resort(control)?.is_some() {
            return rest.run(|_| 0.0, streams, control);
        }
    }
    with_covariance(sum, goal, streams, control)
}

pub fn with_covariance(sum: &Sum, goal: Goal, streams: Streams, control: &Control) -> Result<InSpace> {
    memory::require(64.0 * (sum.lattice.ambient_dimension() as f64).powi(2), "the covariance")?;
    let offers = |goal: Goal| {
        let own = sum.clone();
        let on_basis = move |reduced, control: &Control| on_basis(own.place(reduced)?, goal, control);
        let mut offers = trellis::chain::offer_moments(sum, goal, control)?;
        offers.extend(transfer::moments::offer(sum, goal, true));
        offers.extend(integral::moments::offer(sum, goal));
        if offers.is_empty() || !matches!(goal.method, Method::Trellis | Method::Transfer | Method::Integral)
        {
            offers.push(bases::offer(&sum.lattice, bases::FOR_SUMS, goal.most_work, on_basis));
        }
        Ok(offers)
    };
    run_in_stages(goal, offers, |found| shortfall(found.mean_error, &found.failure, goal), streams, control)
}

fn on_basis(placed: Placed, goal: Goal, control: &Control) -> Result<Offers<InSpace>> {
    let embedding = placed.sum.showing(placed.reduced.embedding(&placed.located.whole), control)?;
    let mut setting = Setting { problems: Vec::new(), continuous: Vec::new(), placed, embedding };
    let sizes: Vec<usize> = setting.placed.reduced.blocks.iter().map(|block| block.members.len()).collect();
    let budgets = blocks::budgets(&sizes, goal.most_work);
    let mut offers = Vec::new();
    for (block, mut problem) in
        setting.placed.reduced.blocks.iter().zip(setting.placed.problems(Target::Sum, control)?)
    {
        if problem.is_out_of_range() || problem.positive.gs_norms2.contains(&LEAST_GS_NORM2) {
            return Err(Error::limit(
                "the width is past the limit for moments, which must lie within a double's range",
            ));
        }
        if !problem.dist2_is_least && rough_nodes(&problem.positive.gs_norms2, problem.dist2) < MODE_NODES {
            problem.search(5.0 * MODE_NODES, control)?;
        }
        let problem = Arc::new(problem);
        offers.push(match setting.placed.narrow_law(block, &problem, EXACT_ENOUGH, control)? {
            Some(law) => {
                let moments = BlockMoments::of_table(problem.dimension(), &law);
                vec![Offer::plan(Method::Enumerate, 0.0, Trust::Proved, |_, _| Ok(moments))]
            }
            None => on_block(
                &problem,
                &setting.placed,
                Goal { most_work: budgets[offers.len()], ..goal },
                control,
            ),
        });
        setting.continuous.push(problem.continuous_covariance(control)?);
        setting.problems.push(problem);
    }
    let each = blocks::together(
        offers,
        &sizes,
        goal.most_work,
        move |own| shortfall(own.mean_error, &own.failure, goal),
        control,
    )?;
    Ok(Sequel::new(move |blocks: Vec<BlockMoments>, _, _: &Control| {
        Ok(InSpace::of_blocks(&setting, &blocks))
    })
    .after(each))
}

fn on_block(problem: &Arc<Problem>, placed: &Placed, goal: Goal, control: &Control) -> Offers<BlockMoments> {
    let n = problem.dimension();
    let is_blurred = goal.may_sample() && problem.allowance() > goal.random_tolerance;
    let reason = match is_blurred {
        true => Reason::Rounding { error: 10.0 * problem.allowance(), option: "tol" },
        false => {
            Reason::TooLong { task: "enumeration", work: 2.0 * goal.most_work, remedy: Remedy::Looser("tol") }
        }
    };
    let own = problem.clone();
    let mut offers =
        vec![Offer::plan(goal.method, f64::INFINITY, Trust::Doubtful(f64::INFINITY), move |_, control| {
            Ok(BlockMoments::unknown(&own, reason.unless_stopped(control)))
        })];
    if !is_blurred && (goal.method.allows(Method::Enumerate) || n == 1) {
        // In space a coordinate mixes blocks, whose bounded errors may all point one way.
        let share = (n as f64 / placed.reduced.rank as f64).max(1e-3);
        offers.push(enumerate::moments::offer(problem, goal.tightened(share.sqrt())));
    }
    if !is_blurred && goal.method.allows(Method::Walk) && goal.may_sample() && n > 1 {
        offers.push(walk::moments::offer(problem, placed.sum.lattice.ambient_dimension(), goal, control));
    }
    offers
}
