//! One plan for each orthogonal block.

use std::sync::Mutex;

use super::choice::Choice;
use crate::call::control::{Control, lock};
use crate::call::error::Result;
use crate::call::options::Method;
use crate::methods::offer::{Offer, Offers, Sequel, Trust};
use crate::numeric::random::Streams;

/// What even the smallest block may take.
const LEAST_BUDGET: f64 = crate::call::cost::CHEAP / 4.0;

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

/// Each block's part of the budget. Nearly always the largest block is by far the hardest.
pub fn budgets(sizes: &[usize], most_work: f64) -> Vec<f64> {
    let cube = |size: usize| (size as f64).powi(3);
    let total: f64 = sizes.iter().copied().map(cube).sum();
    sizes.iter().map(|&size| (most_work * cube(size) / total).max(most_work.min(LEAST_BUDGET))).collect()
}
