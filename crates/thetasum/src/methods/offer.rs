//! What a method offers to the planner: a plan that is ready to run, or a step of work that may yield one.

use std::sync::Arc;

use crate::call::control::Control;
use crate::call::cost::{CHEAP, PLANNING_SHARE, SHORT_RUN};
use crate::call::error::Result;
use crate::call::options::Method;
use crate::numeric::random::Streams;

/// The tolerance when none is given and full precision is not cheap.
pub const DEFAULT_TOLERANCE: f64 = 1e-3;

/// Which answers a goal takes.
#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    /// Full precision if that costs at most this work, and else as [`Self::Any`].
    FullIfFree(f64),
    /// The first stage of that, which may well find no plan.
    Full,
    /// The tolerance, with a bounded error.
    Bounded,
    /// The tolerance, with a bounded error or by sampling.
    Any,
}

/// What a plan should reach.
#[derive(Clone, Copy, PartialEq)]
pub struct Goal {
    pub mode: Mode,
    /// For an error that is bounded; zero for all the digits that rounding leaves.
    pub tolerance: f64,
    /// For a Monte Carlo error.
    pub random_tolerance: f64,
    /// The most work to take on.
    pub most_work: f64,
    pub method: Method,
    /// Whether the planner has the ways on a reduced basis to fall back on, so that a poor plan is of no use to it.
    pub has_fallback: bool,
}

impl Goal {
    /// What the options ask of a sum.
    pub fn of(control: &Control) -> Self {
        let goal = Self::asked(control.options.rel_tol.unwrap_or(DEFAULT_TOLERANCE), control);
        if control.options.rel_tol.is_none() { goal.or_full_if_free() } else { goal }
    }

    /// This tolerance, with the method and the budget of the options.
    pub fn asked(tolerance: f64, control: &Control) -> Self {
        Self { method: control.options.method, ..Self::within(tolerance, control.budget()) }
    }

    /// Exactly this tolerance, by any method.
    pub fn within(tolerance: f64, most_work: f64) -> Self {
        let method = Method::Auto;
        Self {
            mode: Mode::Any,
            tolerance,
            random_tolerance: tolerance,
            most_work,
            method,
            has_fallback: false,
        }
    }

    pub fn or_full_if_free(self) -> Self {
        Self { mode: Mode::FullIfFree(CHEAP), ..self }
    }

    /// For one of several sums, which share the work that is free.
    pub fn sharing_free_work(self, sums: f64) -> Self {
        let Mode::FullIfFree(work) = self.mode else { return self };
        Self { mode: Mode::FullIfFree(work / sums.max(1.0)), ..self }
    }

    pub fn bounded(self) -> Self {
        Self { mode: Mode::Bounded, random_tolerance: 0.0, ..self }
    }

    pub fn with_tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, random_tolerance: tolerance, ..self }
    }

    pub fn may_sample(self) -> bool {
        matches!(self.mode, Mode::FullIfFree(_) | Mode::Any) && self.random_tolerance > 0.0
    }

    /// The goals to try in turn.
    pub fn stages(self) -> impl Iterator<Item = Self> {
        let full = match self.mode {
            Mode::FullIfFree(most_work) => {
                Some(Self { mode: Mode::Full, most_work, ..self.with_tolerance(0.0) })
            }
            _ => None,
        };
        full.into_iter().chain([self])
    }

    pub fn tightened(self, share: f64) -> Self {
        Self { tolerance: self.tolerance * share, random_tolerance: self.random_tolerance * share, ..self }
    }

    /// The work for a plan that is out of reach, and can only narrow the bounds.
    pub fn short_run(self) -> f64 {
        SHORT_RUN.min(self.most_work)
    }

    /// Whether a method may take another step of its search, toward a plan that costs at least `floor`.
    pub fn allows_step(self, work: f64, floor: f64) -> bool {
        work <= PLANNING_SHARE * if floor <= self.most_work { self.most_work } else { self.short_run() }
    }
}

/// How far a plan's result can be trusted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trust {
    Proved,
    Estimated,
    /// It will end unresolved, and is only a last resort. The number ranks such plans, the least first.
    Doubtful(f64),
}

impl Trust {
    /// The trust in a result that needs two plans.
    pub fn and(self, other: Self) -> Self {
        if other == Self::Proved || matches!(self, Self::Doubtful(_)) { self } else { other }
    }
}

type Run<T> = Box<dyn FnOnce(Streams, &Control) -> Result<T> + Send>;

pub struct Plan<T> {
    pub method: Method,
    /// The predicted work of [`Self::run`].
    pub cost: f64,
    pub trust: Trust,
    /// Whether it works on a reduced basis.
    pub has_basis: bool,
    run: Run<T>,
}

impl<T> Plan<T> {
    /// When stopped or out of reach, a plan returns the best that it has, with a reason.
    pub fn run(self, streams: Streams, control: &Control) -> Result<T> {
        (self.run)(streams, control)
    }
}

pub type Offers<T> = Vec<Offer<T>>;
type Take<T> = Box<dyn FnOnce(f64, &Control) -> Result<Offers<T>> + Send>;

/// Work such as a reduction or a pilot run, which is needed before a plan's cost is known.
pub struct Step<T> {
    pub work: f64,
    /// No plan that comes of it will cost less.
    pub floor: f64,
    /// It is told the cost of the plan to beat.
    pub take: Take<T>,
}

pub enum Offer<T> {
    Plan(Plan<T>),
    Step(Step<T>),
}

impl<T: Send + 'static> Offer<T> {
    pub fn plan(
        method: Method,
        cost: f64,
        trust: Trust,
        run: impl FnOnce(Streams, &Control) -> Result<T> + Send + 'static,
    ) -> Self {
        Self::Plan(Plan { method, cost, trust, has_basis: false, run: Box::new(run) })
    }

    pub fn step(
        work: f64,
        floor: f64,
        take: impl FnOnce(f64, &Control) -> Result<Offers<T>> + Send + 'static,
    ) -> Self {
        Self::Step(Step { work, floor, take: Box::new(take) })
    }

    /// No plan that comes of this offer costs less.
    pub fn floor(&self) -> f64 {
        match self {
            Self::Plan(plan) => plan.cost,
            Self::Step(step) => step.floor,
        }
    }

    /// A result that is known already, and is a last resort.
    pub fn last_resort(method: Method, result: T) -> Self {
        Self::plan(method, f64::INFINITY, Trust::Doubtful(f64::INFINITY), |_, _| Ok(result))
    }
}

/// More work on the result of whichever plan some offers lead to.
pub struct Sequel<T, U> {
    pub cost: f64,
    pub trust: Trust,
    run: Arc<Continuation<T, U>>,
}

type Continuation<T, U> = dyn Fn(T, Streams, &Control) -> Result<U> + Send + Sync;

impl<T: Send + 'static, U: Send + 'static> Sequel<T, U> {
    pub fn new(run: impl Fn(T, Streams, &Control) -> Result<U> + Send + Sync + 'static) -> Self {
        Self { cost: 0.0, trust: Trust::Proved, run: Arc::new(run) }
    }

    pub fn after(&self, offers: Offers<T>) -> Offers<U> {
        let follow = |offer: Offer<T>| {
            let sequel = Self { run: self.run.clone(), ..*self };
            match offer {
                Offer::Step(Step { work, floor, take }) => {
                    Offer::step(work, floor + sequel.cost, move |rival, control| {
                        Ok(sequel.after(take(rival, control)?))
                    })
                }
                Offer::Plan(Plan { method, cost, trust, has_basis, run }) => Offer::Plan(Plan {
                    method,
                    cost: cost + sequel.cost,
                    trust: trust.and(sequel.trust),
                    has_basis,
                    run: Box::new(move |streams, control| {
                        (sequel.run)(run(streams, control)?, streams.child(u64::MAX), control)
                    }),
                }),
            }
        };
        offers.into_iter().map(follow).collect()
    }
}

/// Drops the plans that are past `most_work`, for a method that has no short run to offer as a last resort.
pub fn only_within<T: Send + 'static>(offers: Offers<T>, most_work: f64) -> Offers<T> {
    let limited = |offer| match offer {
        Offer::Step(Step { work, floor, take }) => {
            Offer::step(work, floor, move |rival, control| Ok(only_within(take(rival, control)?, most_work)))
        }
        plan => plan,
    };
    offers.into_iter().filter(|offer| offer.floor() <= most_work).map(limited).collect()
}
