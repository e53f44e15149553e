//! `sparse`: Algorithm 8.2, the sum over `|x|² ≤ k`, and its reciprocal.
//!
//! Theorem 8.1 asks for a large n. The inequality in its proof holds for every n, and with its parameter
//! optimised and Θ(sI) evaluated exactly it is tighter, so that is the bound used.

use faer::Mat;
use rayon::prelude::*;

use super::{Estimate, Plan};
use crate::control::{BEST_EFFORT, Control, describe_work};
use crate::digits::brief;
use crate::error::Result;
use crate::numeric::elementary::{cos_turns, exp};
use crate::numeric::gauss1d::log_peak;
use crate::numeric::interval::Interval;
use crate::numeric::random::Streams;
use crate::numeric::simd::dispatch;
use crate::numeric::spectrum::Spectrum;
use crate::numeric::wide::Wide;
use crate::numeric::{UNIT_ROUNDOFF, minimize, smallest, sum_in_place};
use crate::options::Method;
use crate::problem::{Omit, Problem};

/// The largest k that is tried. Beyond it enumeration is always cheaper.
const MOST_NORM: usize = 400;

pub struct Sparse<'a> {
    /// The sum is taken on this problem's twisted side.
    problem: Problem<'a>,
    gram: Mat<f64>,
    /// A proved lower bound on the eigenvalues: the paper's s.
    least: f64,
    /// The k that meets the tolerance.
    norm: usize,
    tolerance: f64,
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
    let (n, mut shells) = (dimension as f64, vec![1.0]);
    for k in 1..=MOST_NORM {
        let term =
            |root: usize| ((n + 1.0) * (root * root) as f64 - k as f64) * 2.0 * shells[k - root * root];
        shells.push(((1..=k.isqrt()).map(term).sum::<f64>() / k as f64).round().clamp(0.0, 1e280));
    }
    let (mut points, mut before) = (0.0, 0.0);
    let cost = |shell: f64| {
        (before, points) = (points, points + shell);
        points + 60.0 * before
    };
    shells.into_iter().map(cost).collect()
}

impl<'a> Sparse<'a> {
    /// `None` if no origin of the right side is left out, or if even the pivots show that the work is
    /// past `most_work`.
    pub fn new(
        problem: &Problem<'a>,
        tolerance: f64,
        most_work: f64,
        control: &Control,
    ) -> Result<Option<Self>> {
        let least_pivot = |problem: &Problem<'_>| smallest(problem.twisted.pivots.iter().copied());
        let problem = match problem.omit {
            Omit::Origin if !problem.is_centered() => return Ok(None),
            Omit::Origin => problem.mirrored(),
            Omit::Nothing
                if problem.is_centered() && least_pivot(&problem.mirrored()) > least_pivot(problem) =>
            {
                problem.mirrored()
            }
            _ => problem.clone(),
        };
        let (n, least) = (problem.dimension(), least_pivot(&problem));
        let mut plan = Self { problem, gram: Mat::new(), least, norm: 0, tolerance, costs: costs(n) };
        plan.norm = plan.norm_for(plan.typical_size());
        if plan.cost() > most_work {
            return Ok(None);
        }
        plan.gram = plan.problem.twisted.gram(control)?;
        plan.least = Spectrum::enclose(plan.gram.as_ref(), control)?.least.max(1e-300);
        plan.norm = plan.norm_for(plan.typical_size());
        Ok(Some(plan))
    }

    fn omits_origin(&self) -> bool {
        self.problem.omit != Omit::Nothing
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
        let (n, allowed) =
            (self.problem.dimension(), (size * (0.8 * self.tolerance.min(0.3)).max(1e-16)).ln());
        let norms: Vec<usize> = (0..MOST_NORM).collect();
        norms.partition_point(|&norm| log_tail(n, self.least, norm) > allowed)
    }

    fn sum_to(&self, norm: usize, control: &Control) -> Result<Interval> {
        let (n, reference) = (self.problem.dimension(), self.reference());
        control.stage("summing short vectors", self.costs[norm]);
        let diagonal = (0..n).map(|j| self.gram[(j, j)]).collect();
        let terms = Terms { gram: &self.gram, diagonal, turns: self.problem.turns(), reference, control };
        // The first non-zero coordinate is taken positive, and stands for both signs.
        let starts: Vec<(usize, usize)> =
            (0..n).flat_map(|j| (1..=norm.isqrt()).map(move |x| (j, x))).collect();
        let origin = Partial { first: 0, room: norm, energy: 0.0, turn: 0.0, image: vec![0.0; n] };
        let subtree = |&(j, x): &(usize, usize)| {
            let start = terms.extended(&origin, j, x as f64);
            let (weight, (sum, size)) = ((reference - start.energy).exp(), terms.below(&start)?);
            Ok((sum + weight * (std::f64::consts::TAU * start.turn).cos(), size + weight))
        };
        let (mut sums, mut sizes): (Vec<f64>, Vec<f64>) =
            starts.par_iter().map(subtree).collect::<Result<_>>()?;
        let (sum, size, origin) =
            (2.0 * sum_in_place(&mut sums), 2.0 * sum_in_place(&mut sizes), f64::from(!self.omits_origin()));
        let factor = self.problem.factor(n);
        let rounding =
            size * self.problem.rounding.allowance(reference).exp_m1() + origin * 2.0 * UNIT_ROUNDOFF;
        let (value, tail) = (Wide::from(origin + sum), Wide::exp(log_tail(n, self.least, norm) + reference));
        let lower = if self.problem.is_centered() { value } else { value - tail };
        let interval = Interval::new(lower - rounding, value, value + tail + rounding)
            * (factor * Wide::exp(-reference));
        Ok(if factor == Wide::ONE {
            interval
        } else {
            interval.widened(self.problem.rounding.allowance(0.0))
        })
    }

    fn passes(&self, best: &mut Interval, control: &Control) -> Result<Option<String>> {
        let mut norm = self.norm;
        loop {
            let is_affordable = norm < MOST_NORM && self.costs[norm] <= control.budget();
            let failure = (!is_affordable).then(|| {
                let (s, work) = (brief(self.least), describe_work(self.costs[norm]));
                format!("the form is not smooth enough for sparse: with s = {s} it would take {work} or more; try auto")
            });
            if let Some(failure) = &failure {
                control.note(failure);
                norm = self
                    .costs
                    .partition_point(|&cost| cost <= BEST_EFFORT / 10.0)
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

impl Plan for Sparse<'_> {
    fn method(&self) -> Method {
        Method::Sparse
    }

    fn cost(&self) -> f64 {
        if self.norm < MOST_NORM { self.costs[self.norm] + 1e4 } else { f64::INFINITY }
    }

    fn run(&self, _: Streams, control: &Control) -> Result<Estimate> {
        let mut best = Interval::new(-Wide::INFINITY, 0.0, Wide::INFINITY);
        let failure = self.passes(&mut best, control).unwrap_or_else(|stop| Some(stop.to_string()));
        Ok(Estimate { failure, ..Estimate::bounded(best, Method::Sparse) })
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
    energy: f64,
    turn: f64,
    /// `B x`, from `first` on.
    image: Vec<f64>,
}

impl Terms<'_> {
    fn extended(&self, vector: &Partial, j: usize, x: f64) -> Partial {
        let (image, column) = (&vector.image[j - vector.first..], &self.gram.col_as_slice(j)[j + 1..]);
        Partial {
            first: j + 1,
            room: vector.room - (x * x) as usize,
            energy: vector.energy + x * (2.0 * image[0] + x * self.diagonal[j]),
            turn: vector.turn + x * self.turns[j],
            image: image[1..].iter().zip(column).map(|(before, entry)| before + x * entry).collect(),
        }
    }

    /// The signed sum and the sum of sizes, over all vectors that extend this one by further non-zero coordinates.
    fn below(&self, vector: &Partial) -> Result<(f64, f64)> {
        let (n, length, mut total) = (self.turns.len(), vector.image.len(), (0.0, 0.0));
        let (diagonal, turns) =
            (&self.diagonal[vector.first..][..length], &self.turns[vector.first..][..length]);
        let (mut terms, mut weights) = (vec![0.0; length], vec![0.0; length]);
        for x in (1..=vector.room.isqrt()).flat_map(|x| [x as f64, -(x as f64)]) {
            let (sum, size) = dispatch!(simd => {
                for j in 0..length {
                    weights[j] = exp(simd, self.reference - vector.energy - x * (2.0 * vector.image[j] + x * diagonal[j]));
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
