//! Sums without the origin's term, to a relative tolerance however small they are.

use super::sum::{Route, Scope};
use crate::control::{CHEAP, Control};
use crate::error::{Result, unless_stopped};
use crate::gaussian::Gaussian;
use crate::methods::Estimate;
use crate::numeric::interval::Interval;
use crate::numeric::random::Streams;
use crate::numeric::wide::Wide;
use crate::options::Method;
use crate::plan::{Goal, Schedule};
use crate::problem::Omit;

/// The sum over all blocks without the origin, from those over each: with `w_b` the origin's weight in
/// block b, it is `Π (w_b + ε_b) - Π w_b`, built up so that nothing cancels.
fn punctured_product(schedule: &Schedule<'_>, streams: Streams, control: &Control) -> Result<Estimate> {
    let (mut origin, mut total) =
        (Interval::exact(1.0), Estimate::bounded(Interval::exact(0.0), schedule.method()));
    for (index, (problem, part)) in schedule.problems().zip(schedule.run(streams, control)?).enumerate() {
        let energy =
            if problem.omit == Omit::Origin { problem.positive.energy(&problem.center) } else { 0.0 };
        let own = Interval::exact(Wide::exp(-energy)).widened(problem.rounding.relative() * energy);
        total = if index == 0 {
            part
        } else {
            let join = |before: Interval, new: Interval| before * (own + new) + origin * new;
            let (core, bounds) = (join(total.interval(), part.interval()), join(total.bounds, part.bounds));
            Estimate { core, bounds, spread: 0.0, ..total.times(part) }
        };
        origin = origin * own;
    }
    Ok(total)
}

impl Gaussian {
    /// The ε for which the sum is `1 + ε` times the Gaussian's volume: the twisted sum over the dual
    /// lattice without its origin. It ignores what of the center is off the span.
    pub(super) fn dual_excess(&self, goal: Goal, streams: Streams, control: &Control) -> Result<Estimate> {
        self.over_volume().with_route(goal, Scope::NonzeroBlocks, control, |route| match route {
            Route::Blocks(schedule, _) => punctured_product(&schedule, streams, control),
            Route::Structured(plan) => plan.run(streams, control),
        })
    }

    /// The origin's weight.
    fn origin_weight(&self, control: &Control) -> Result<Interval> {
        let Some(center) = &self.center else { return Ok(Interval::exact(1.0)) };
        let energy = (self.lattice.norm2(center, control)? * self.resolved_scale()?)
            .map(|energy| energy.min(f64::MAX.into()));
        Ok(Interval::from_logs(-energy.upper.to_f64(), -energy.value.to_f64(), -energy.lower.to_f64()))
    }

    /// Whether to leave the origin out while summing. The other way is to subtract its term, which is
    /// cheaper where that term is plainly a small part.
    pub(super) fn omits_directly(&self, goal: Goal, control: &Control) -> Result<bool> {
        let can_omit = match goal.method {
            Method::Integral => false,
            Method::Sparse => self.center.is_none(),
            Method::Walk => self.phase.is_none(),
            _ => true,
        };
        if !can_omit || self.lattice.definition().require_buildable().is_err() {
            return Ok(false);
        }
        let (reduced, origin) = (self.lattice.reduced(control)?, self.origin_weight(control)?);
        let placed = self.place(&reduced)?;
        let known = placed.problems(false, control)?.iter().fold(placed.off_span_factor(), |all, problem| {
            all * problem.known_bounds() * problem.fixed_weight()
        });
        Ok(known.lower <= origin.upper * 2.0 && known.upper * 2.0 >= origin.lower)
    }

    /// The full sum less the origin's term, and the part of the sum that is left.
    fn subtracted(&self, goal: Goal, streams: Streams, control: &Control) -> Result<(Estimate, f64)> {
        let origin = self.origin_weight(control)?;
        let floor = if self.phase.is_some() { -Wide::INFINITY } else { Wide::ZERO };
        let full = self.full_sum(goal, streams, control)?;
        let size = full.core.value;
        let rest = full.map(|sum| (sum + origin * -Wide::ONE).map(|bound| bound.max(floor)));
        let share = (rest.core.value / size).abs().to_f64();
        Ok((rest, if share > 0.0 { share.min(1.0) } else { 0.0 }))
    }

    /// Subtracts the origin's term, from a sum whose tolerance is tightened to the part that is left.
    pub(super) fn by_subtraction(&self, goal: Goal, streams: Streams, control: &Control) -> Result<Estimate> {
        let (rough, share) = self.subtracted(goal.tightened(0.5), streams.child(0), control)?;
        if rough.meets(goal.tolerance) || rough.failure.is_some() {
            return Ok(rough);
        }
        Ok(self.subtracted(goal.tightened(0.8 * share.max(1e-9)), streams.child(1), control)?.0)
    }

    pub(super) fn nonzero_sum(&self, goal: Goal, streams: Streams, control: &Control) -> Result<Estimate> {
        let exact = Goal { free_work: goal.free_work.max(CHEAP), ..goal };
        if self.structured_plan(exact, control)?.is_some_and(|plan| !plan.is_random() && plan.cost() <= CHEAP)
        {
            let rest = self.subtracted(exact, streams.child(2), control)?.0;
            let is_precise =
                goal.free_work == 0.0 || self.lattice.ambient_dimension() > 24 || rest.error() < 1e-13;
            if rest.meets(goal.tolerance) && is_precise {
                return Ok(rest);
            }
        }
        if !self.omits_directly(goal, control)? {
            return self.by_subtraction(goal, streams, control);
        }
        let direct = self.with_route(goal, Scope::NonzeroBlocks, control, |route| match route {
            Route::Blocks(schedule, placed) => {
                // Subtracting is cheaper where the origin is a small part after all, and with a phase it
                // is the only way beyond enumeration.
                let may_subtract = || {
                    Ok::<_, crate::Error>(
                        goal.method == Method::Auto
                            && self
                                .subtracted(
                                    Goal::within(0.02, goal.most_work / 8.0),
                                    streams.child(3),
                                    control,
                                )?
                                .1
                                > 0.1,
                    )
                };
                let is_hard = schedule.cost() > CHEAP;
                if is_hard && may_subtract()? {
                    return Ok(None);
                }
                let direct =
                    punctured_product(&schedule, streams.child(4), control)?.scaled(placed.off_span_factor());
                // Many terms with a phase can cancel further than was predicted.
                let is_lost = !is_hard
                    && !direct.meets(goal.tolerance)
                    && unless_stopped(may_subtract())? == Some(true);
                Ok((!is_lost).then_some(direct))
            }
            Route::Structured(_) => Ok(None),
        })?;
        direct.map_or_else(|| self.by_subtraction(goal, streams, control), Ok)
    }
}
