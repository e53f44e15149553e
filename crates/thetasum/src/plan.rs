//! Chooses the method for each block by predicted cost, and shares out the tolerance.

use crate::control::{CHEAP, Control};
use crate::error::{Result, unless_stopped};
use crate::methods::enumerate::Enumeration;
use crate::methods::sparse::Sparse;
use crate::methods::walk::Walk;
use crate::methods::{Estimate, Plan, integral};
use crate::numeric::interval::Interval;
use crate::numeric::random::Streams;
use crate::options::Method;
use crate::problem::{Omit, Problem};

/// The tolerance when none is given and full precision is not cheap.
pub const DEFAULT_TOLERANCE: f64 = 1e-3;
/// A proved bound is worth this many times the work of an estimate.
pub const PROOF_PREMIUM: f64 = 3.0;
/// Blocks up to this dimension always get full precision.
const TINY: usize = 3;

/// What a sum should reach.
#[derive(Clone, Copy)]
pub struct Goal {
    pub tolerance: f64,
    /// Full precision is taken instead if it costs at most this.
    pub free_work: f64,
    pub method: Method,
    /// The most work to take on.
    pub most_work: f64,
}

impl Goal {
    pub fn of(control: &Control) -> Self {
        let options = &control.options;
        let free_work = if options.rel_tol.is_none() { CHEAP } else { 0.0 };
        Self {
            tolerance: options.rel_tol.unwrap_or(DEFAULT_TOLERANCE),
            free_work,
            method: options.method,
            most_work: control.budget(),
        }
    }

    /// Exactly this tolerance, by any method.
    pub fn within(tolerance: f64, most_work: f64) -> Self {
        Self { tolerance, free_work: 0.0, method: Method::Auto, most_work }
    }

    pub fn tightened(self, share: f64) -> Self {
        Self { tolerance: self.tolerance * share, ..self }
    }
}

pub type Boxed<'a> = Box<dyn Plan + 'a>;

/// The plan that `make(tolerance, most_work)` gives for full precision if that is free, and else the one
/// for the goal's tolerance.
pub fn precise_if_free<'a>(
    goal: Goal,
    make: impl Fn(f64, f64) -> Result<Option<Boxed<'a>>>,
) -> Result<Option<Boxed<'a>>> {
    if goal.free_work > 0.0
        && let Some(plan) = make(0.0, goal.free_work)?.filter(|plan| plan.cost() <= goal.free_work)
    {
        return Ok(Some(plan));
    }
    make(goal.tolerance, goal.most_work)
}

/// The cheapest deterministic plan that the goal's method allows.
fn deterministic<'a>(problem: &Problem<'a>, goal: Goal, control: &Control) -> Result<Option<Boxed<'a>>> {
    precise_if_free(goal, |tolerance, most_work| {
        let mut best: Boxed<'a> = match goal.method {
            Method::Sparse => {
                return Ok(
                    Sparse::new(problem, tolerance, f64::INFINITY, control)?.map(|plan| Box::new(plan) as _)
                );
            }
            Method::Auto | Method::Enumerate => {
                Box::new(Enumeration::new(problem, tolerance, most_work, control)?)
            }
            _ => return Ok(None),
        };
        let mut least = best.cost();
        if goal.method == Method::Auto && least > 1e6 {
            let sparse = Sparse::new(problem, tolerance, least.min(most_work), control)?
                .map(|plan| Box::new(plan) as Boxed<'a>);
            let low_rank = if problem.omit == Omit::Nothing {
                integral::low_rank_plan(problem, tolerance, control)?
            } else {
                None
            };
            for plan in sparse.into_iter().chain(low_rank.map(|plan| Box::new(plan) as _)) {
                if plan.cost() < least {
                    (least, best) = (plan.cost(), plan);
                }
            }
        }
        Ok(Some(best))
    })
}

struct Part<'a> {
    problem: Problem<'a>,
    plan: Option<Boxed<'a>>,
    /// The goal of a deterministic plan.
    goal: Goal,
}

impl Part<'_> {
    fn cost(&self) -> f64 {
        self.plan.as_ref().map_or(f64::INFINITY, |plan| plan.cost())
    }
}

/// A plan for each block of one sum.
pub struct Schedule<'a> {
    parts: Vec<Part<'a>>,
    goal: Goal,
    /// The number of blocks among which the tolerance is shared.
    shares: f64,
}

impl<'a> Schedule<'a> {
    /// Plans every block deterministically, whatever that would cost.
    pub fn new(problems: Vec<Problem<'a>>, goal: Goal, control: &Control) -> Result<Self> {
        let shares = problems.iter().filter(|problem| problem.dimension() > TINY).count().max(1) as f64;
        control.stage("planning", 0.0);
        let part = |problem: Problem<'a>| {
            // Deterministic errors add up, and Monte Carlo errors of other blocks need most of the room.
            let mut own = Goal {
                free_work: goal.free_work / shares,
                ..goal.tightened(if shares > 1.0 { 0.1 / shares } else { 0.97 })
            };
            if problem.dimension() <= TINY {
                own.free_work = own.free_work.max(1e6);
                own.method = if problem.dimension() == 1 { Method::Enumerate } else { own.method };
            }
            let plan = if problem.is_out_of_range() {
                None
            } else {
                unless_stopped(deterministic(&problem, own, control))?.flatten()
            };
            Ok(Part { problem, plan, goal: own })
        };
        Ok(Self { parts: problems.into_iter().map(part).collect::<Result<_>>()?, goal, shares })
    }

    /// Gives each block that is not cheap a Monte Carlo plan, where that does better.
    pub fn consider_sampling(&mut self, control: &Control) -> Result<()> {
        let tolerance =
            self.goal.tolerance * if self.shares > 1.0 { 0.85 / self.shares.sqrt() } else { 0.99 };
        let cheap = CHEAP.min(self.goal.most_work) / self.shares;
        for part in
            self.parts.iter_mut().filter(|part| part.cost() > cheap && !part.problem.is_out_of_range())
        {
            let (problem, rival) = (&part.problem, part.cost());
            match part.goal.method {
                Method::Integral if problem.omit == Omit::Nothing => {
                    let exact_tolerance = if part.goal.free_work > 0.0 { 0.0 } else { part.goal.tolerance };
                    let plan = unless_stopped(integral::plan(problem, exact_tolerance, tolerance, control))?;
                    part.plan = plan.flatten().map(|plan| plan as Boxed<'a>);
                }
                Method::Auto | Method::Walk if problem.omit != Omit::DualOrigin => {
                    let walk = Walk::new(problem, tolerance, self.goal.most_work.min(2.0 * rival), control);
                    let wins =
                        |walk: &Walk<'_>| rival > self.goal.most_work || PROOF_PREMIUM * walk.cost() < rival;
                    if let Some(walk) = unless_stopped(walk)?.filter(wins) {
                        part.plan = Some(Box::new(walk));
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }

    pub fn cost(&self) -> f64 {
        self.parts.iter().map(Part::cost).sum()
    }

    pub fn is_random(&self) -> bool {
        self.parts.iter().any(|part| part.plan.as_ref().is_some_and(|plan| plan.is_random()))
    }

    /// The method asked for, or else that of the block that is hardest.
    pub fn method(&self) -> Method {
        let rank = |part: &&Part<'_>| {
            (part.plan.as_ref().is_some_and(|plan| plan.is_random()), part.problem.dimension())
        };
        match (self.goal.method, self.parts.iter().max_by_key(rank).and_then(|part| part.plan.as_ref())) {
            (Method::Auto, plan) => plan.map_or(Method::Enumerate, |plan| plan.method()),
            (asked, _) => asked,
        }
    }

    pub fn problems(&self) -> impl Iterator<Item = &Problem<'a>> {
        self.parts.iter().map(|part| &part.problem)
    }

    /// One estimate for each block.
    pub fn run(&self, streams: Streams, control: &Control) -> Result<Vec<Estimate>> {
        let method = self.method();
        let estimate = |(index, part): (usize, &Part<'_>)| {
            let estimate = match &part.plan {
                Some(plan) => {
                    plan.run(streams.child(index as u64), control)?.within(part.problem.known_bounds())
                }
                None if part.problem.is_out_of_range() => Estimate::unknown(
                    method,
                    "the form or the logarithm of the sum is outside a double's range; try another width",
                ),
                None => {
                    let reason = format!("the method {method} does not apply to this sum; try auto");
                    Estimate::failed(
                        part.problem.known_bounds(),
                        method,
                        control.stop_reason().map_or(reason, str::to_owned),
                    )
                }
            };
            Ok(Estimate { method, ..estimate.scaled(part.problem.fixed_weight()) })
        };
        self.parts.iter().enumerate().map(estimate).collect()
    }

    /// The product over the blocks.
    pub fn product(&self, streams: Streams, control: &Control) -> Result<Estimate> {
        let one = Estimate::bounded(Interval::exact(1.0), self.method());
        Ok(self.run(streams, control)?.into_iter().fold(one, Estimate::times))
    }
}
