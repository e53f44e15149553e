//! One whole sum: which basis, which plan, and what to fall back on.

use std::sync::Arc;

use crate::control::{CHEAP, Control};
use crate::error::{Result, unless_stopped};
use crate::gaussian::{Gaussian, Placed};
use crate::lattice::Definition;
use crate::lattice::reduced::Reduced;
use crate::methods::Estimate;
use crate::numeric::interval::Interval;
use crate::numeric::random::Streams;
use crate::numeric::wide::Wide;
use crate::options::Method;
use crate::plan::{Boxed, Goal, PROOF_PREMIUM, Schedule};

/// The way that was chosen.
pub enum Route<'a> {
    /// A plan for the whole lattice that uses its structure.
    Structured(Boxed<'static>),
    Blocks(Schedule<'a>, Placed<'a>),
}

impl Route<'_> {
    pub fn method(&self) -> Method {
        match self {
            Self::Structured(plan) => plan.method(),
            Self::Blocks(schedule, _) => schedule.method(),
        }
    }

    pub fn cost(&self) -> f64 {
        match self {
            Self::Structured(plan) => plan.cost(),
            Self::Blocks(schedule, _) => schedule.cost(),
        }
    }

    pub fn is_random(&self) -> bool {
        match self {
            Self::Structured(plan) => plan.is_random(),
            Self::Blocks(schedule, _) => schedule.is_random(),
        }
    }

    fn run(&self, streams: Streams, control: &Control) -> Result<Estimate> {
        match self {
            Self::Structured(plan) => plan.run(streams, control),
            Self::Blocks(schedule, placed) => {
                Ok(schedule.product(streams, control)?.scaled(placed.off_span_factor()))
            }
        }
    }
}

/// What a route may use.
#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    Anything,
    /// A reduced basis only.
    Blocks,
    /// A reduced basis, with each block's origin left out.
    NonzeroBlocks,
}

impl Gaussian {
    /// Plans the sum, and hands the route to `then`, since it borrows the basis that was chosen.
    pub(super) fn with_route<T>(
        &self,
        goal: Goal,
        scope: Scope,
        control: &Control,
        then: impl FnOnce(Route<'_>) -> Result<T>,
    ) -> Result<T> {
        let may_use_structure = scope == Scope::Anything && !self.over_volume;
        let mut structured = if may_use_structure { self.structured_plan(goal, control)? } else { None };
        // Building and reducing a basis costs about this much before any term is summed.
        let set_up = 1e5 + 5.0 * (self.lattice.ambient_dimension() as f64).powi(3);
        let is_only_way =
            goal.method == Method::Integral || self.lattice.definition().require_buildable().is_err();
        if let Some(plan) =
            structured.take_if(|plan| is_only_way || plan.cost() <= set_up.min(goal.most_work))
        {
            return then(Route::Structured(plan));
        }
        let schedule_on = |reduced| {
            let placed = self.place(reduced)?;
            Ok((
                Schedule::new(placed.problems(scope == Scope::NonzeroBlocks, control)?, goal, control)?,
                placed,
            ))
        };
        let reduced = self.lattice.reduced(control)?;
        let improved: Option<Arc<Reduced>>;
        let (mut schedule, mut placed) = schedule_on(&reduced)?;
        if structured.is_none() && may_use_structure && schedule.cost() > CHEAP / 20.0 {
            structured = unless_stopped(self.coset_plan(&reduced, goal, control))?.flatten();
        }
        if let Some(plan) = structured.take_if(|plan| plan.cost() <= schedule.cost().min(CHEAP)) {
            return then(Route::Structured(plan));
        }
        improved = unless_stopped(self.lattice.worth_improving(
            &reduced,
            schedule.cost().min(goal.most_work),
            control,
        ))?
        .flatten();
        if let Some(better) = unless_stopped(improved.as_deref().map(schedule_on).transpose())?.flatten() {
            (schedule, placed) = better;
        }
        // Pilot runs may take long to fail, which is not worth it beside a plan with a proof.
        if structured.as_ref().is_none_or(|plan| plan.cost() > 5.0 * CHEAP) {
            schedule.consider_sampling(control)?;
        }
        let rival = schedule.cost() * if schedule.is_random() { PROOF_PREMIUM } else { 1.0 };
        match structured.filter(|plan| plan.cost() <= rival.min(goal.most_work)) {
            Some(plan) => then(Route::Structured(plan)),
            None => then(Route::Blocks(schedule, placed)),
        }
    }

    /// The sum, with or without the origin as asked. A stop gives the best that is known.
    pub(crate) fn sum(&self, goal: Goal, streams: Streams, control: &Control) -> Result<Estimate> {
        let found = if let Err(stop) = control.check() {
            Err(stop)
        } else if self.nonzero {
            self.nonzero_sum(goal, streams, control)
        } else {
            self.full_sum(goal, streams, control)
        };
        Ok(unless_stopped(found)?.unwrap_or_else(|| {
            let method = if goal.method == Method::Auto { Method::Enumerate } else { goal.method };
            let least = match (&self.phase, &self.center, self.nonzero) {
                (None, None, false) => Wide::ONE,
                (Some(_), _, true) => -Wide::ONE,
                _ => Wide::ZERO,
            };
            Estimate::failed(Interval::new(least, 0.0, Wide::INFINITY), method, control.stopped().to_string())
        }))
    }

    pub(super) fn full_sum(&self, goal: Goal, streams: Streams, control: &Control) -> Result<Estimate> {
        let run =
            |route: Route<'_>| Ok((route.run(streams, control)?, matches!(route, Route::Structured(_))));
        let (mut estimate, is_structured) = self.with_route(goal, Scope::Anything, control, run)?;
        if self.center.is_none() && self.phase.is_none() {
            estimate = estimate.within(Interval::new(1.0, 1.0, Wide::INFINITY));
        }
        // A complex integrand may cancel further than was predicted.
        let is_met = estimate.meets(if goal.free_work > 0.0 && self.lattice.ambient_dimension() <= 16 {
            1e-11
        } else {
            goal.tolerance
        });
        let may_retry = goal.method == Method::Auto
            && control.stop_reason().is_none()
            && self.lattice.definition().require_buildable().is_ok();
        if is_structured && !is_met && may_retry {
            let second =
                unless_stopped(self.with_route(goal, Scope::Blocks, control, run))?.map(|(second, _)| second);
            return Ok(second.filter(|second| second.error() <= estimate.error()).unwrap_or(estimate));
        }
        Ok(estimate)
    }

    /// The dimension of the lattice. It is an upper bound if that takes a reduction that was stopped.
    pub(crate) fn dimension(&self, control: &Control) -> Result<usize> {
        let n = self.lattice.ambient_dimension();
        let most =
            if let Definition::Basis(rows) = self.lattice.definition() { rows.rows().min(n) } else { n };
        Ok(unless_stopped(self.lattice.rank(control))?.unwrap_or(most))
    }
}
