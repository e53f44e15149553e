//! Picks the cheapest plan, and hands over to the next when one fails.
//!
//! A plan's cost is often known only after a step of work. Steps are taken cheapest first, while they could lead
//! to a better plan and cost little beside the best so far.

use crate::call::control::Control;
use crate::call::cost::{PROOF_PREMIUM, SPECULATION};
use crate::call::error::{Result, unless_stopped};
use crate::call::options::Method;
use crate::methods::offer::{Goal, Offer, Offers, Plan, Step, Trust};
use crate::numeric::random::Streams;

/// A proved plan this far past the budget gets less from a short run than a doubtful estimate does.
const FAR_OUT_OF_REACH: f64 = 30.0;

pub struct Choice<T> {
    plans: Vec<Plan<T>>,
    steps: Vec<Step<T>>,
    most_work: f64,
    /// The work of the steps that were taken although an affordable plan was at hand.
    speculated: f64,
    attempts: u64,
}

/// A plan's cost, with the price of having no proof.
fn price<T>(plan: &Plan<T>) -> f64 {
    match plan.trust {
        Trust::Proved => plan.cost,
        Trust::Estimated => plan.cost * PROOF_PREMIUM,
        Trust::Doubtful(_) => f64::INFINITY,
    }
}

/// What progress shows until a plan names a stage of its own.
fn stage_of(method: Method) -> &'static str {
    match method {
        Method::Auto | Method::Enumerate | Method::Family => "enumerating",
        Method::Walk => "sampling",
        Method::Integral => "integrating",
        Method::Sparse => "summing short vectors",
        Method::Rejection | Method::Gibbs | Method::Conditional => "setting up the sampler",
        Method::Trellis => "passing over the trellis",
        Method::Transfer => "passing along the graph",
        Method::Modular => "expanding modular forms",
    }
}

fn least_by<I>(items: &[I], key: impl Fn(&I) -> Option<f64>) -> Option<usize> {
    let keyed = items.iter().enumerate().filter_map(|(index, item)| Some((index, key(item)?)));
    keyed.min_by(|a, b| a.1.total_cmp(&b.1)).map(|least| least.0)
}

impl<T> Choice<T> {
    pub fn new(offers: Offers<T>, most_work: f64) -> Self {
        let mut choice =
            Self { plans: Vec::new(), steps: Vec::new(), most_work, speculated: 0.0, attempts: 0 };
        choice.extend(offers);
        choice
    }

    fn extend(&mut self, offers: Offers<T>) {
        for offer in offers {
            match offer {
                Offer::Plan(plan) => self.plans.push(plan),
                Offer::Step(step) => self.steps.push(step),
            }
        }
    }

    fn affordable(&self) -> Option<usize> {
        least_by(&self.plans, |plan| {
            Some(price(plan)).filter(|price| price.is_finite() && plan.cost <= self.most_work)
        })
    }

    /// The plan to run next; `None` if none is within the budget and can be trusted.
    pub fn best(&mut self, control: &Control) -> Result<Option<&Plan<T>>> {
        loop {
            let chosen = self.affordable();
            let rival = match chosen {
                Some(index) => price(&self.plans[index]),
                None => self.plans.iter().map(price).fold(f64::MAX, f64::min),
            };
            let allowance =
                if chosen.is_some() { SPECULATION * rival - self.speculated } else { f64::INFINITY };
            let promise = |step: &Step<T>| {
                (step.floor < rival && step.work <= allowance).then_some(step.work + step.floor)
            };
            let Some(index) = least_by(&self.steps, promise).filter(|_| !control.is_stopped()) else {
                return Ok(chosen.map(|index| &self.plans[index]));
            };
            let step = self.steps.remove(index);
            control.stage("planning", 0.0);
            let offers = unless_stopped((step.take)(rival.min(self.most_work), control))?;
            let offers = offers.unwrap_or_default();
            // A step that offers nothing has mostly given up at once.
            self.speculated += if chosen.is_some() && !offers.is_empty() { step.work } else { 0.0 };
            self.extend(offers);
        }
    }

    /// Where no plan is affordable, the one whose short run should tell most.
    fn last_resort(&self) -> Option<usize> {
        let is_near =
            |plan: &Plan<T>| plan.trust == Trust::Estimated || plan.cost <= FAR_OUT_OF_REACH * self.most_work;
        let doubt = |plan: &Plan<T>| if let Trust::Doubtful(doubt) = plan.trust { Some(doubt) } else { None };
        least_by(&self.plans, |plan| (doubt(plan).is_none() && is_near(plan)).then_some(plan.cost))
            .or_else(|| least_by(&self.plans, |plan| doubt(plan).filter(|doubt| doubt.is_finite())))
            .or_else(|| least_by(&self.plans, |plan| doubt(plan).is_none().then_some(plan.cost)))
            // The refusal to build a basis says less than any method's own reason.
            .or_else(|| least_by(&self.plans, |plan| Some(plan.has_basis.into())))
    }

    /// The plan to run next, even if it will end unresolved.
    pub fn best_or_last_resort(&mut self, control: &Control) -> Result<Option<&Plan<T>>> {
        self.best(control)?;
        Ok(self.affordable().or(self.last_resort()).map(|index| &self.plans[index]))
    }

    /// The cost of that plan. It fails if the work was stopped.
    pub fn least_cost(&mut self, control: &Control) -> Result<f64> {
        let cost = self.best_or_last_resort(control)?.map_or(f64::INFINITY, |plan| plan.cost);
        control.check().map(|()| cost)
    }

    fn run_plan(&mut self, index: usize, streams: Streams, control: &Control) -> Result<Option<T>> {
        self.attempts += 1;
        self.speculated = 0.0;
        control.stage(stage_of(self.plans[index].method), 0.0);
        unless_stopped(self.plans.remove(index).run(streams.child(self.attempts), control))
    }

    /// Runs affordable plans, cheapest first, until `shortfall` of a result is zero. It returns the result
    /// with the least shortfall.
    pub fn run_affordable(
        &mut self,
        shortfall: impl Fn(&T) -> f64,
        streams: Streams,
        control: &Control,
    ) -> Result<Option<T>> {
        let mut best = None::<T>;
        while best.as_ref().is_none_or(|best| shortfall(best) > 0.0 && !control.is_stopped()) {
            self.best(control)?;
            let Some(index) = self.affordable() else { break };
            let found = self.run_plan(index, streams, control)?;
            best = better([best, found], &shortfall);
        }
        Ok(best)
    }

    /// The same, or else the short run of the last resort. It fails as if stopped if there is no plan at all.
    pub fn run(&mut self, shortfall: impl Fn(&T) -> f64, streams: Streams, control: &Control) -> Result<T> {
        let mut found = self.run_affordable(shortfall, streams, control)?;
        while let Some(index) = self.last_resort().filter(|_| found.is_none()) {
            found = self.run_plan(index, streams, control)?;
        }
        found.ok_or_else(|| control.stopped())
    }
}

/// The better of two results, by their shortfall.
pub fn better<T>(results: [Option<T>; 2], shortfall: impl Fn(&T) -> f64) -> Option<T> {
    results.into_iter().flatten().min_by(|a, b| shortfall(a).total_cmp(&shortfall(b)))
}

/// Full precision first, if the goal takes that, and then the tolerance. It gives the best result of the affordable
/// plans, and what is left of the last choice.
pub fn in_stages<T>(
    goal: Goal,
    offers: impl Fn(Goal) -> Result<Offers<T>>,
    shortfall: impl Fn(&T, Goal) -> f64,
    streams: Streams,
    control: &Control,
) -> Result<(Option<T>, Choice<T>)> {
    let mut best = None;
    let mut choice = Choice::new(Vec::new(), 0.0);
    for stage in goal.stages() {
        choice = Choice::new(offers(stage)?, stage.most_work);
        let found = choice.run_affordable(|found| shortfall(found, stage), streams, control)?;
        best = better([best, found], |found| shortfall(found, goal));
        if best.as_ref().is_some_and(|best| shortfall(best, goal) == 0.0) {
            break;
        }
    }
    Ok((best, choice))
}

/// The same, or else the short run of the last resort.
pub fn run_in_stages<T>(
    goal: Goal,
    offers: impl Fn(Goal) -> Result<Offers<T>>,
    shortfall: impl Fn(&T) -> f64,
    streams: Streams,
    control: &Control,
) -> Result<T> {
    let (best, mut rest) = in_stages(goal, offers, |found, _| shortfall(found), streams, control)?;
    best.map_or_else(|| rest.run(shortfall, streams, control), Ok)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A plan whose result is its own cost and shortfall.
    fn plan(cost: f64, shortfall: f64) -> Offer<(f64, f64)> {
        Offer::plan(Method::Enumerate, cost, Trust::Proved, move |_, _| Ok((cost, shortfall)))
    }

    #[test]
    fn steps_are_taken_only_where_they_can_pay_and_failures_hand_over() {
        let run = |offers| {
            Choice::new(offers, 1e3)
                .run(|found: &(f64, f64)| found.1, Streams::new(1), &Control::default())
                .unwrap()
                .0
        };
        let step = |work, floor| Offer::step(work, floor, |_, _| Ok(vec![plan(1.0, 0.0)]));
        assert_eq!(run(vec![plan(100.0, 0.0), step(10.0, 0.0)]), 1.0);
        assert_eq!(run(vec![plan(100.0, 0.0), step(90.0, 0.0), step(1.0, 200.0)]), 100.0);
        assert_eq!(run(vec![plan(100.0, 5.0), step(90.0, 0.0)]), 1.0);
        assert_eq!(run(vec![plan(10.0, 5.0), plan(20.0, 2.0), plan(30.0, 3.0), plan(1e4, 0.0)]), 20.0);
        assert_eq!(run(vec![plan(1e5, 1.0), plan(1e4, 1.0)]), 1e4);
    }
}
