//! Finds weight that a look-ahead's paths would never reach.
//!
//! The site approximations are fitted to the bulk of the sum, and pull every coordinate toward it. A
//! second cluster, such as a short vector with many non-zero coefficients, then gets so few paths that none
//! is ever seen, while the weights look perfectly even. Klein's paths have no such pull. So they are
//! drawn, and retraced under the look-ahead to see what weight it would have given them.

use super::paths::Paths;
use super::pilots::Candidate;
use super::proposal::Proposal;
use crate::call::control::Control;
use crate::call::cost::CHEAP;
use crate::call::error::Result;
use crate::methods::monte_carlo::{Source, in_order};
use crate::methods::offer::Goal;
use crate::numeric::gauss1d::LANES;
use crate::numeric::random::Streams;
use crate::numeric::simd::Real;

/// The part of the interval's half-width that may stay hidden.
const MOST_HIDDEN: f64 = 0.1;
/// How often weight must be met, on average, to count as seen.
const SIGHTINGS: f64 = 4.0;

/// Whether the main run of a candidate would miss weight that matters. The search costs a small part of that
/// run, and next to nothing if the run is out of reach.
pub fn hides_weight(own: &Candidate, klein: &Candidate, goal: Goal, control: &Control) -> Result<bool> {
    let count = own.pilot.length(goal.random_tolerance, control).count;
    let half_width = 3.0 * (own.pilot.tally.relative_variance() / count).sqrt() + 4.0 / count;
    let share = MOST_HIDDEN * half_width.min(1.0);
    // Points with this share of the sum and r times the mean weight are met `count * share / r` times.
    let ratio = (count * share / SIGHTINGS).max(3.0 * own.pilot.tally.peak_ratio());
    let work = count * own.source.weight_cost();
    // A refreshed look-ahead has a far shorter run, and needs as long a search.
    let part = if own.proposal.inverse.is_some() && own.pilot.failed.is_none() { 8.0 } else { 64.0 };
    let is_in_reach = work <= control.budget() || control.options.samples.is_some();
    let allowance = if is_in_reach { (work.min(goal.most_work) / part).min(CHEAP) } else { 0.0 };
    let affordable = (allowance / own.source.weight_cost()).max(own.pilot.tally.count() / 2.0);
    let probe = Probe {
        count: (SIGHTINGS * (1.0 + klein.pilot.tally.relative_variance()) / share).min(affordable),
        log_sum: own.pilot.tally.log_mean(),
        log_ratio: ratio.ln(),
    };
    let proposal = &own.proposal;
    let klein = &klein.proposal;
    let found = if proposal.suits_single_precision() && klein.suits_single_precision() {
        probe.hidden_share::<f32>(proposal, klein, control)
    } else {
        probe.hidden_share::<f64>(proposal, klein, control)
    };
    Ok(found? > share)
}

struct Probe {
    count: f64,
    log_sum: f64,
    /// A point is hidden if its weight under the look-ahead is more than this above the sum.
    log_ratio: f64,
}

impl Probe {
    fn hidden_share<T: Real>(&self, proposal: &Proposal, klein: &Proposal, control: &Control) -> Result<f64> {
        let fitted = Paths::<T>::new(proposal);
        let plain = Paths::<T>::new(klein);
        let bundles = (plain.task_size() / LANES).min((self.count / LANES as f64).ceil() as usize).max(1);
        let task = |index: u64| {
            let mut rng = Streams::planning().child(u64::MAX).rng(index);
            let mut drawn = plain.bundle(&mut rng);
            let mut retraced = fitted.bundle(&mut rng);
            let mut sum = 0.0;
            for _ in 0..bundles {
                control.check()?;
                plain.advance(&mut drawn);
                fitted.retrace(&mut retraced, &plain, &drawn);
                for (weight, own) in drawn.log_weights.0.into_iter().zip(retraced.log_weights.0) {
                    if own - self.log_sum > self.log_ratio {
                        sum += (weight - self.log_sum).exp();
                    }
                }
            }
            Ok(sum)
        };
        let size = (bundles * LANES) as f64;
        let mut sum = 0.0;
        let tasks = (self.count / size).ceil().max(1.0);
        in_order(0..tasks as u64, 256, task, |part| sum += part, control)?;
        Ok(sum / (tasks * size))
    }
}
