//! `sparse`: Algorithm 8.2, `Σ exp(-xᵀBx) cos(x·b)` over `|x|² ≤ k`, and its reciprocal.
//!
//! Theorem 8.1 asks for a large n. The inequality in its proof holds for every n, and with its parameter
//! optimised and Θ(sI) evaluated exactly it is tighter, so that is the bound used.

use std::sync::Arc;

use faer::Mat;

use super::SumMethod;
use super::estimate::Estimate;
use super::offer::{Goal, Offer, Offers, Trust};
use super::reason::{Reason, Remedy};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::numeric::elementary::{cos_turns, exp};
use crate::numeric::gauss1d::log_peak;
use crate::numeric::interval::Interval;
use crate::numeric::simd::dispatch;
use crate::numeric::spectrum::Spectrum;
use crate::numeric::wide::Wide;
use crate::numeric::{UNIT_ROUNDOFF, minimize, smallest, sum_in_place};
use crate::problem::{Problem, Side, Target};

pub const METHOD: SumMethod = SumMethod::new(Method::Sparse, on_block);

/// The largest k that is tried. Beyond it enumeration is always cheaper.
const MOST_NORM: usize = 400;

struct Sparse {
    /// The sum is taken on this problem's twisted side.
    problem: Problem,
    gram: Mat<f64>,
    /// A proved lower bound on the eigenvalues: the paper's s.
    least: f64,
    /// The k that meets the tolerance.
    norm: usize,
    goal: Goal,
    /// The work for each k.
    costs: Vec<f64>,
}

/// The logarithm of a bound on `Σ exp(-xᵀBx)` over `|x|² > norm`, for `B ⪰ s I`: the least over τ of
/// `exp(-τ (norm + 1)) Θ((s - τ) I)`.
pub fn log_tail(dimension: usize, s: f64, norm: usize) -> f64 {
    let bound = |log_rest: f64| {
        dimension as f64 * log_peak(log_rest.exp()) - (s - log_rest.exp()) * (norm + 1) as f64
    };
    bound(minimize(s.min(1.0).ln() - 10.0, s.ln(), bound))
}

/// The work for each k, from the number of points with `|x|² ≤ k`.
fn costs(dimension: usize) -> Vec<f64> {
    // The coefficients of ϑ(q)ⁿ, by Euler's recurrence for a power of a series.
    let n = dimension as f64;
    let mut shells = vec![1.0];
    for k in 1..=MOST_NORM {
        let term =
            |root: usize| ((n + 1.0) * (root * root) as f64 - k as f64) * 2.0 * shells[k - root * root];
        shells.push(((1..=k.isqrt()).map(term).sum::<f64>() / k as f64).round().clamp(0.0, 1e280));
    }
    let mut points = 0.0;
    let mut before = 0.0;
    let cost = |shell: f64| {
        (before, points) = (points, points + shell);
        cost::sparse_sum(points, before)
    };
    shells.into_iter().map(cost).collect()
}

/// The GS norms bound the least eigenvalue from above, which gives a floor on the work before that is computed.
fn on_block(problem: &Arc<Problem>, goal: Goal, _: &Control) -> Result<Offers<Estimate>> {
    if problem.target == Target::Nonzero && !problem.is_centered() {
        return Ok(Vec::new());
    }
    let problem = problem.clone();
    Ok(vec![Offer::step(cost::PROBE, 0.0, move |_, _| {
        let least_gs_norm2 = |side: &Side| smallest(side.gs_norms2.iter().copied());
        let is_mirrored = match problem.target {
            Target::Nonzero => true,
            Target::DualNonzero => false,
            _ => {
                problem.is_centered() && least_gs_norm2(&problem.positive) > least_gs_norm2(&problem.twisted)
            }
        };
        let problem = if is_mirrored { problem.mirrored() } else { Problem::clone(&problem) };
        let n = problem.dimension();
        let mut plan = Sparse {
            least: least_gs_norm2(&problem.twisted),
            problem,
            gram: Mat::new(),
            norm: 0,
            goal,
            costs: costs(n),
        };
        plan.norm = plan.norm_for(plan.typical_size());
        let is_wanted =
            plan.cost() <= goal.most_work || (goal.method == Method::Sparse && goal.tolerance > 0.0);
        let step = Offer::step(4.0 * cost::factorisation(n), plan.cost().min(1e300), |_, control| {
            plan.offer(control)
        });
        Ok(is_wanted.then_some(step).into_iter().collect())
    })])
}

impl Sparse {
    fn offer(mut self, control: &Control) -> Result<Offers<Estimate>> {
        self.gram = self.problem.twisted.gram(control)?;
        self.least = Spectrum::enclose(self.gram.as_ref(), control)?.least.max(1e-300);
        self.norm = self.norm_for(self.typical_size());
        Ok(vec![Offer::plan(Method::Sparse, self.cost(), Trust::Proved, move |_, control| {
            let mut best = Interval::new(-Wide::INFINITY, 0.0, Wide::INFINITY);
            let failure = self.passes(&mut best, control).unwrap_or_else(|_| Some(Reason::stopped(control)));
            Ok(Estimate { failure, ..Estimate::bounded(best, Method::Sparse) })
        })])
    }

    fn cost(&self) -> f64 {
        if self.norm < MOST_NORM { self.costs[self.norm] } else { f64::INFINITY }
    }

    fn omits_origin(&self) -> bool {
        self.problem.target.omits_origin()
    }

    /// Weights are measured against `exp(-reference)`.
    fn reference(&self) -> f64 {
        if self.omits_origin() { self.problem.twisted.least_diagonal() } else { 0.0 }
    }

    /// A guess at the size of the twisted sum, which errs on the small side unless its origin is left out.
    fn typical_size(&self) -> Wide {
        let least = self.problem.known_bounds().lower / self.problem.factor(self.problem.dimension());
        if self.omits_origin() { Wide::exp(-self.reference()) } else { least }
    }

    /// The least k whose tail is small enough beside a sum of the given size.
    fn norm_for(&self, size: Wide) -> usize {
        let n = self.problem.dimension();
        let allowed = (size * (0.8 * self.goal.tolerance.min(0.3)).max(1e-16)).ln();
        let norms: Vec<usize> = (0..MOST_NORM).collect();
        norms.partition_point(|&norm| log_tail(n, self.least, norm) > allowed)
    }

    fn sum_to(&self, norm: usize, control: &Control) -> Result<Interval> {
        let n = self.problem.dimension();
        let reference = self.reference();
        control.stage("summing short vectors", self.costs[norm]);
        let diagonal = (0..n).map(|j| self.gram[(j, j)]).collect();
        let terms = Terms { gram: &self.gram, diagonal, turns: self.problem.turns(), reference, control };
        // The first non-zero coordinate is taken positive, and stands for both signs.
        let starts: Vec<(usize, usize)> =
            (0..n).flat_map(|j| (1..=norm.isqrt()).map(move |x| (j, x))).collect();
        let origin = Partial { first: 0, room: norm, dist2: 0.0, turn: 0.0, image: vec![0.0; n] };
        let subtree = |&(j, x): &(usize, usize)| {
            let start = terms.extended(&origin, j, x as f64);
            let weight = (reference - start.dist2).exp();
            let (sum, size) = terms.below(&start)?;
            Ok((sum + weight * (std::f64::consts::TAU * start.turn).cos(), size + weight))
        };
        let (mut sums, mut sizes): (Vec<f64>, Vec<f64>) =
            control.try_map(starts.len(), |index| subtree(&starts[index]))?.into_iter().unzip();
        let sum = 2.0 * sum_in_place(&mut sums);
        let size = 2.0 * sum_in_place(&mut sizes);
        let origin = f64::from(!self.omits_origin());
        let factor = self.problem.factor(n);
        let rounding =
            size * self.problem.rounding.allowance(reference).exp_m1() + origin * 2.0 * UNIT_ROUNDOFF;
        let value = Wide::from(origin + sum);
        let tail = Wide::exp(log_tail(n, self.least, norm) + reference);
        let lower = if self.problem.is_centered() { value } else { value - tail };
        let interval = Interval::new(lower - rounding, value, value + tail + rounding)
            * (factor * Wide::exp(-reference));
        Ok(if factor == Wide::ONE {
            interval
        } else {
            interval.widened(self.problem.rounding.allowance(0.0))
        })
    }

    fn passes(&self, best: &mut Interval, control: &Control) -> Result<Option<Reason>> {
        let mut norm = self.norm;
        // The norm rises in each pass, and `MOST_NORM` is never affordable.
        loop {
            let is_affordable = norm < MOST_NORM && self.costs[norm] <= self.goal.most_work;
            let remedy = Remedy::Other("the form is not smooth enough for this method");
            let failure = (!is_affordable).then_some(Reason::TooLong {
                task: "the sum over short vectors",
                work: self.costs[norm],
                remedy,
            });
            if !is_affordable {
                norm = self
                    .costs
                    .partition_point(|&cost| cost <= self.goal.short_run())
                    .saturating_sub(1)
                    .min(norm);
            }
            let interval = self.sum_to(norm, control)?;
            *best = interval.within(*best).unwrap_or(interval);
            let needed = self.norm_for(interval.value.abs() / self.problem.factor(self.problem.dimension()));
            if failure.is_some() || needed <= norm || !self.omits_origin() {
                return Ok(failure);
            }
            norm += 1;
        }
    }
}

struct Terms<'a> {
    gram: &'a Mat<f64>,
    diagonal: Vec<f64>,
    turns: Vec<f64>,
    reference: f64,
    control: &'a Control,
}

/// A vector x whose coordinates from `first` on are still zero.
struct Partial {
    first: usize,
    /// What is left of k.
    room: usize,
    dist2: f64,
    turn: f64,
    /// `B x`, from `first` on.
    image: Vec<f64>,
}

impl Terms<'_> {
    fn extended(&self, vector: &Partial, j: usize, x: f64) -> Partial {
        let image = &vector.image[j - vector.first..];
        let column = &self.gram.col_as_slice(j)[j + 1..];
        Partial {
            first: j + 1,
            room: vector.room - (x * x) as usize,
            dist2: vector.dist2 + x * (2.0 * image[0] + x * self.diagonal[j]),
            turn: vector.turn + x * self.turns[j],
            image: image[1..].iter().zip(column).map(|(before, entry)| before + x * entry).collect(),
        }
    }

    /// The signed sum and the sum of sizes, over all vectors that extend this one by further non-zero coordinates.
    fn below(&self, vector: &Partial) -> Result<(f64, f64)> {
        let n = self.turns.len();
        let length = vector.image.len();
        let mut total = (0.0, 0.0);
        let diagonal = &self.diagonal[vector.first..][..length];
        let turns = &self.turns[vector.first..][..length];
        let mut terms = vec![0.0; length];
        let mut weights = vec![0.0; length];
        for x in (1..=vector.room.isqrt()).flat_map(|x| [x as f64, -(x as f64)]) {
            let (sum, size) = dispatch!(simd => {
                for j in 0..length {
                    weights[j] = exp(simd, self.reference - vector.dist2 - x * (2.0 * vector.image[j] + x * diagonal[j]));
                    terms[j] = weights[j] * cos_turns(simd, vector.turn + x * turns[j]);
                }
                (sum_in_place(&mut terms), sum_in_place(&mut weights))
            });
            total = (total.0 + sum, total.1 + size);
            if vector.room as f64 > x * x {
                self.control.advance((length * (length + 60)) as u64)?;
                for j in vector.first..n - 1 {
                    let (sum, size) = self.below(&self.extended(vector, j, x))?;
                    total = (total.0 + sum, total.1 + size);
                }
            }
        }
        Ok(total)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tail_bound_holds_and_beats_theorem_8_1() {
        let (n, s) = (5, 1.5);
        let norms = (0..9usize.pow(5))
            .map(|k| (0..5).map(|j| (k / 9usize.pow(j) % 9).abs_diff(4).pow(2)).sum::<usize>());
        for norm in [0, 1, 4, 9] {
            let tail: f64 = norms.clone().filter(|&own| own > norm).map(|own| (-s * own as f64).exp()).sum();
            assert!((tail.ln()..tail.ln() + 3.0).contains(&log_tail(n, s, norm)));
        }
        let (n, gamma) = (1000f64, 2.0);
        assert!(log_tail(1000, gamma * n.ln(), 2) < 60f64.ln() + (1.0 - gamma) * 3.0 * n.ln());
    }
}
