//! Moments by enumeration, on either side.
//!
//! On the twisted side, with `D = π² B⁻¹` and `T = Σ exp(-wᵀDw) cos(2π w·y)`, differentiating reciprocity
//! in y gives the mean `y - D S / π` and the covariance `D / 2π² - D (C + S Sᵀ) D / π²`, where S and C
//! are the sums of `w sin` and of `w wᵀ cos` over T.

use std::f64::consts::PI;
use std::sync::Arc;

use faer::Mat;

use super::batch::Batch;
use super::listing::{Listed, Listing};
use super::size::rough_nodes;
use super::traverse::Leaves;
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::{Result, unless_stopped};
use crate::call::options::Method;
use crate::methods::moments::{Best, BlockMoments, LEAST_VARIANCE};
use crate::methods::offer::{Goal, Offer, Offers, Trust};
use crate::methods::reason::Reason;
use crate::numeric::elementary::{cos_turns, sin_turns};
use crate::numeric::interval::Measured;
use crate::numeric::simd::dispatch;
use crate::numeric::{add_multiple, dense, dot};
use crate::problem::Problem;

/// The error that stands for full precision, which is taken whatever the tolerance if it costs a few milliseconds.
const PRECISE: f64 = 1e-15;
const TRIVIAL_WORK: f64 = 5e6;

/// The tail is bounded at this part of the scale, which leaves room for the factors of the moments.
const TEMPER: f64 = 0.9;

struct Powers {
    dimension: usize,
    reference: f64,
    is_twisted: bool,
}

#[derive(Default)]
struct Sums {
    /// The weights without signs, with them, and times the squared distance less the reference; then the first and
    /// second moments.
    totals: Vec<f64>,
    best: Best,
}

impl Leaves for Powers {
    type Sum = Sums;

    fn visit(&self, points: &Batch) -> Sums {
        let n = self.dimension;
        let coordinates = points.slots(self.dimension);
        let dists2 = points.dists2();
        let (sizes, even, odd) = dispatch!(simd => {
            let weights = points.weights(simd, self.reference).as_flattened()[..dists2.len()].to_vec();
            let mut even = weights.clone();
            let mut odd = weights.clone();
            if self.is_twisted {
                for ((even, odd), &turn) in even.iter_mut().zip(&mut odd).zip(points.slot(n)) {
                    (*even, *odd) = (*even * cos_turns(simd, turn), *odd * sin_turns(simd, turn));
                }
            }
            (weights, even, odd)
        });
        let excess: Vec<f64> = dists2.iter().map(|dist2| dist2 - self.reference).collect();
        let mut totals = vec![sizes.iter().sum(), even.iter().sum(), dot(&even, &excess)];
        totals.extend(dense::apply(coordinates.transpose(), &odd));
        let weighted = Mat::from_fn(even.len(), n, |point, i| even[point] * coordinates[(point, i)]);
        let squares = dense::small_product(weighted.transpose(), coordinates);
        totals.extend((0..n).flat_map(|i| squares.col_as_slice(i)));
        let mut best = Best::default();
        dists2
            .iter()
            .enumerate()
            .for_each(|(point, &dist2)| best.see(dist2, || coordinates.row(point).iter().copied().collect()));
        Sums { totals, best }
    }

    fn merge(sum: &mut Sums, other: Sums) {
        sum.totals.resize(sum.totals.len().max(other.totals.len()), 0.0);
        add_multiple(&mut sum.totals, 1.0, &other.totals);
        sum.best.merge(other.best);
    }
}

/// The step that plans a listing on each side.
pub fn offer(problem: &Arc<Problem>, goal: Goal) -> Offer<BlockMoments> {
    let n = problem.dimension();
    let problem = problem.clone();
    let nodes = rough_nodes(&problem.positive.gs_norms2, problem.dist2 + 10.0)
        .min(rough_nodes(&problem.twisted.gs_norms2, 10.0));
    Offer::step(cost::tree_size(n), nodes.min(1e300), move |_, control| {
        let precise = listings(
            &problem,
            PRECISE,
            if goal.tolerance == 0.0 { goal.most_work } else { TRIVIAL_WORK },
            control,
        )?;
        if precise.is_empty() && goal.tolerance > 0.0 {
            listings(&problem, goal.tolerance / 2.0, goal.most_work, control)
        } else {
            Ok(precise)
        }
    })
}

/// The plans that reach `error` in the mean within `most_work`.
fn listings(
    problem: &Arc<Problem>,
    error: f64,
    most_work: f64,
    control: &Control,
) -> Result<Offers<BlockMoments>> {
    let n = problem.dimension();
    let allowed = (error / 150.0 / (problem.dist2 + 40.0).sqrt()).powf(TEMPER);
    // The twisted side serves only where its terms hardly cancel.
    let is_steady =
        problem.known_bounds().lower / problem.factor(n) > (0.01 * problem.twisted.log_peak().exp()).into();
    let mut offers = Vec::new();
    for is_twisted in [false, true].into_iter().filter(|&is_twisted| is_steady || !is_twisted) {
        let Some(listing) = Listing::new(problem, is_twisted, (allowed, TEMPER), most_work, control)? else {
            continue;
        };
        let work = listing.size.work + listing.size.points * cost::moment_point(n);
        let problem = problem.clone();
        let run = move |_, control: &Control| {
            let leaves = Powers { dimension: n, reference: listing.reference(), is_twisted };
            let mass = |sums: &Sums| sums.totals.get(1).copied().unwrap_or(0.0);
            match unless_stopped(listing.run(&leaves, mass, control))?.filter(|listed| listed.tail < 0.1) {
                Some(listed) => leaves.moments(&problem, listed, control),
                None => Ok(BlockMoments::unknown(&problem, Reason::stopped(control))),
            }
        };
        offers.extend((work <= most_work).then(|| Offer::plan(Method::Enumerate, work, Trust::Proved, run)));
    }
    Ok(offers)
}

impl Powers {
    fn moments(&self, problem: &Problem, listed: Listed<Sums>, control: &Control) -> Result<BlockMoments> {
        let Listed { sum: Sums { totals, best }, tail, radius } = listed;
        let &Self { dimension: n, reference, is_twisted } = self;
        let total = totals[1];
        let first: Vec<f64> = totals[3..3 + n].iter().map(|x| x / total).collect();
        let sign = if is_twisted { 1.0 } else { -1.0 };
        let mut covariance =
            Mat::from_fn(n, n, |i, j| totals[3 + n + i * n + j] / total + sign * first[i] * first[j]);
        let mut mean = first.clone();
        let mut log_sum = total.ln() - reference;
        let mut dist2 = reference + totals[2] / total;
        if is_twisted {
            let half = problem.continuous_covariance(control)?;
            mean = problem.center.clone();
            add_multiple(&mut mean, -2.0 * PI, &dense::apply(half.reverse_cols(), &first));
            covariance = &half - 4.0 * PI * PI * (half.reverse_cols() * &covariance * half.reverse_rows());
            log_sum += (problem.factor(n) / problem.factor(0)).ln();
            dist2 = n as f64 / 2.0 - dist2;
        }
        let (least, mode) = if is_twisted { Best::default() } else { best }.or_origin(problem);
        // A point of squared distance E is within sqrt(2E) continuous standard deviations of the center in every
        // direction, and E exp(-(1 - TEMPER) E) falls from `reach` on.
        let reach = radius.max(1.0 / (1.0 - TEMPER));
        let deviations = (2.0 * reach / LEAST_VARIANCE).sqrt();
        let left_out = tail * (-(1.0 - TEMPER) * (radius - reference)).exp() / (1.0 - tail);
        let rounding = problem.allowance() * totals[0] / total;
        Ok(BlockMoments {
            mean,
            covariance,
            mode,
            is_mode_proved: problem.dist2_is_least || !is_twisted,
            log_sum: Measured::new(log_sum + least, left_out + rounding + 4.0 * f64::EPSILON * log_sum.abs()),
            dist2: Measured::new(dist2 - least, 2.0 * reach * left_out + rounding * (2.0 + n as f64)),
            mean_error: 2.0 * deviations * left_out + 10.0 * rounding,
            covariance_error: 8.0 * deviations * deviations * left_out + 100.0 * rounding,
            is_random: false,
            failure: None,
        })
    }
}
