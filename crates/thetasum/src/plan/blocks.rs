//! One plan for each orthogonal block.

use std::sync::Mutex;

use super::choice::Choice;
use crate::call::control::{Control, lock};
use crate::call::error::Result;
use crate::call::options::Method;
use crate::methods::offer::{Offer, Offers, Sequel, Trust};
use crate::numeric::random::Streams;

/// Offers whose result has one item for each block. They are those of the largest block, and the other blocks
/// follow with their own best plans. Those run once, however many plans for the largest are tried.
pub fn together<T: Clone + Send + 'static>(
    mut offers: Vec<Offers<T>>,
    sizes: &[usize],
    most_work: f64,
    shortfall: impl Fn(&T) -> f64 + Send + Sync + 'static,
    control: &Control,
) -> Result<Offers<Vec<T>>> {
    let Some(place) = (0..sizes.len()).max_by_key(|&index| sizes[index]) else {
        return Ok(vec![Offer::plan(Method::Enumerate, 0.0, Trust::Proved, |_, _| Ok(Vec::new()))]);
    };
    let largest = offers.remove(place);
    let mut others: Vec<Choice<T>> =
        offers.into_iter().map(|offers| Choice::new(offers, most_work)).collect();
    let mut cost = 0.0;
    let mut trust = Trust::Proved;
    for choice in &mut others {
        if let Some(plan) = choice.best_or_last_resort(control)? {
            cost += plan.cost;
            trust = trust.and(plan.trust);
        }
    }
    let state = Mutex::new((others, Vec::new()));
    let mut sequel = Sequel::new(move |found: T, streams: Streams, control: &Control| {
        let (others, results) = &mut *lock(&state);
        for (index, choice) in others.iter_mut().enumerate().skip(results.len()) {
            results.push(choice.run(&shortfall, streams.child(index as u64), control)?);
        }
        let mut all = results.clone();
        all.insert(place, found);
        Ok(all)
    });
    sequel.cost = cost;
    sequel.trust = trust;
    Ok(sequel.after(largest))
}
