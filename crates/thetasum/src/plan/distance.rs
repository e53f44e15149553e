//! The plans for the closest point.

use std::sync::{Arc, Mutex};

use super::choice::Choice;
use super::{bases, sums};
use crate::call::control::{Control, lock};
use crate::call::cost::{ASIDE, CHEAP, GLANCE, SEARCH_NODE, SHORT_RUN};
use crate::call::error::{Result, unless_stopped};
use crate::call::options::Method;
use crate::lattice::light::{self, Light};
use crate::lattice::validate::MOST_ASYMMETRY;
use crate::lattice::{Definition, Lattice};
use crate::methods::derived::distance::{ThetaBounds, by_section_6, raise_by_theta};
use crate::methods::offer::{Offer, Offers, Sequel, Trust};
use crate::methods::reason::{Reason, Remedy};
use crate::methods::search::bracket::{Bracket, Candidates, Searches};
use crate::methods::search::least_squares;
use crate::methods::{transfer, trellis};
use crate::numeric::random::Streams;
use crate::problem::Sum;

pub const METHODS: [Method; 3] = [Method::Enumerate, Method::Trellis, Method::Transfer];

pub struct Found {
    pub bracket: Bracket,
    pub theta_bounds: Option<ThetaBounds>,
    /// Why the bracket is not closed.
    pub failure: Option<Reason>,
}

/// Narrows the bracket as far as is affordable.
pub fn run(sum: &Sum, count: usize, control: &Control) -> Result<Found> {
    let mut bracket = Bracket::default();
    let theta_bounds = unless_stopped(by_section_6(sum, &mut bracket, sums::SUMMER, control))?.flatten();
    let shared = Arc::new(Mutex::new(bracket));
    let bracket = shared.clone();
    let own = sum.clone();
    let mut offers = unless_stopped(by_passes(sum, count, shared.clone(), control))?.unwrap_or_default();
    offers.extend(of_network(sum, count, shared.clone(), control));
    let offer = bases::offer(&sum.lattice, bases::FOR_SEARCHES, control.budget(), move |reduced, control| {
        Ok(vec![on_basis(Searches::new(own.place_exactly(reduced)?, count), bracket.clone(), control)?])
    });
    offers.extend(control.options.method.allows(Method::Enumerate).then_some(offer));
    let outcome = unless_stopped(Choice::new(offers, control.budget()).run(
        |failure| failure.is_some().into(),
        Streams::planning(),
        control,
    ))?;
    let bracket = lock(&shared).clone();
    Ok(Found { bracket, theta_bounds, failure: outcome.unwrap_or_else(|| Some(Reason::stopped(control))) })
}

/// The methods that find the closest point in one pass, and no second one.
fn by_passes(
    sum: &Sum,
    count: usize,
    shared: Arc<Mutex<Bracket>>,
    control: &Control,
) -> Result<Offers<Option<Reason>>> {
    let method = control.options.method;
    if count > 1 {
        let reason = Reason::NotApplicable(method, "it finds the closest point alone".into());
        let is_asked = !method.allows(Method::Enumerate);
        return Ok(Vec::from_iter(is_asked.then(|| Offer::last_resort(method, Some(reason)))));
    }
    let recorded = |method: Method, offers| {
        let shared = shared.clone();
        let record = move |found: Result<Candidates, Reason>, _, _: &Control| {
            Ok(found.map(|closest| lock(&shared).offer(closest, Some(method.name()))).err())
        };
        Sequel::new(record).after(offers)
    };
    let mut offers = recorded(Method::Trellis, trellis::closest::offer(sum, control)?);
    offers.extend(recorded(Method::Transfer, transfer::closest::offer(sum, control)));
    Ok(offers)
}

/// For a large covariance, the step that tries machine numbers before an exact reduction.
fn of_network(
    sum: &Sum,
    count: usize,
    shared: Arc<Mutex<Bracket>>,
    control: &Control,
) -> Option<Offer<Option<Reason>>> {
    let is_plain = matches!(sum.lattice.definition(), Definition::Covariance(own) if !own.exceeds_doubles());
    let applies =
        is_plain && !sum.lattice.has_basis_within(ASIDE) && control.options.method.allows(Method::Enumerate);
    let sum = applies.then(|| sum.clone())?;
    Some(Offer::step(sum.lattice.basis_work() / 2.0, 0.0, move |_, control| {
        let found = least_squares::of_sum(&sum, count, control)?;
        Ok(Vec::from_iter(found.map(|candidates| {
            lock(&shared).offer(candidates, Some("enumeration"));
            Offer::plan(Method::Enumerate, 0.0, Trust::Proved, |_, _| Ok(None))
        })))
    }))
}

fn on_basis(
    mut searches: Searches,
    shared: Arc<Mutex<Bracket>>,
    control: &Control,
) -> Result<Offer<Option<Reason>>> {
    control.stage("searching", 0.0);
    let mut bracket = lock(&shared);
    searches.step(&mut bracket, |search| search.glance(control))?;
    let done = || Offer::plan(Method::Enumerate, 0.0, Trust::Proved, |_, _| Ok(None));
    if bracket.is_exact {
        return Ok(done());
    }
    // Pruned searches find the closest point long before a whole one can prove it.
    for (slack, most_nodes) in [(0.1, GLANCE), (0.25, 40.0 * GLANCE)] {
        let nodes = most_nodes.min(searches.cost(control)? / SEARCH_NODE / 20.0);
        searches.step(&mut bracket, |search| search.search(slack, nodes, control))?;
    }
    let work = searches.cost(control)?;
    if work > CHEAP {
        searches.raise(&mut bracket, CHEAP / 10.0, control)?;
    }
    if bracket.meets(&control.options) {
        return Ok(done());
    }
    drop(bracket);
    Ok(Offer::plan(Method::Enumerate, work, Trust::Proved, move |_, control| {
        let bracket = &mut lock(&shared);
        if work > control.budget() {
            return narrow(searches, bracket, work, control).map(Some);
        }
        control.stage("proving the closest point", work / SEARCH_NODE);
        searches.step(bracket, |search| search.prove(3.0 * control.budget(), control)).map(|()| None)
    }))
}

/// The short run where a proof is out of reach.
fn narrow(mut searches: Searches, bracket: &mut Bracket, work: f64, control: &Control) -> Result<Reason> {
    let reason = Reason::TooLong {
        task: "an exact search",
        work,
        remedy: Remedy::Other("accept the bounds with a `rel_tol`"),
    };
    control.note(reason.explain(&control.options));
    control.stage("narrowing the bounds", 0.0);
    raise_by_theta(&searches.placed, bracket, sums::SUMMER, control)?;
    searches.raise(bracket, SHORT_RUN, control)?;
    for slack in [0.02, 0.1, 0.3] {
        searches.step(bracket, |search| search.search(slack, SHORT_RUN / SEARCH_NODE / 2.0, control))?;
    }
    Ok(reason)
}

/// The nearest points for a covariance that is used once, and its asymmetry, if machine numbers suffice for it.
pub fn in_machine_numbers(
    center: &[f64],
    covariance: &[f64],
    count: usize,
    control: &Control,
) -> Result<Option<(Bracket, f64)>> {
    let light = Light::new(covariance, center.len(), light::delta_for_search(center.len()), control)?;
    let Some(light) = light.filter(|light| light.asymmetry <= MOST_ASYMMETRY) else { return Ok(None) };
    Ok(least_squares::nearest((center, 0.0), &light, count, control)?.map(|candidates| {
        let mut bracket = Bracket::default();
        bracket.offer(candidates, Some("enumeration"));
        (bracket, light.asymmetry)
    }))
}

/// Whether the coefficients of a closest point are worth a reduction that its search did not need.
pub fn spares_generators(lattice: &Lattice) -> bool {
    lattice.definition().is_form() || lattice.has_basis_within(CHEAP)
}
