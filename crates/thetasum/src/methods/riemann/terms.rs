//! The terms of a Riemann theta function and of its derivatives, a batch of lattice points at a time.

use num_complex::Complex64;

use super::polynomial::{Recurrence, Rule};
use crate::methods::enumerate::batch::{Batch, GROUP, Groups, each, total};
use crate::methods::enumerate::traverse::Leaves;
use crate::numeric::elementary::{cos_turns, sin_turns};
use crate::numeric::simd::{Simd, dispatch};

/// Slot 0 is the phase; the real and imaginary parts of each L follow.
pub struct Terms<'a> {
    pub recurrence: &'a Recurrence,
    pub reference: f64,
    /// Whether some weights may be outside the range of the vector exponential, which clamps.
    pub is_steep: bool,
    /// A term's relative error is at most `rounding.0 + rounding.1 * dist2`.
    pub rounding: (f64, f64),
    /// For each L, the size of the parts that may cancel in it.
    pub cancelled: &'a [f64],
}

/// For each output: the sum, and the allowance for its rounding.
pub type Sums = Vec<(Complex64, f64)>;

impl Terms<'_> {
    #[inline(always)]
    fn sum<S: Simd>(&self, simd: S, points: &Batch) -> Sums {
        let mut weights = points.weights(simd, self.reference);
        if self.is_steep {
            for (weight, dist2) in weights.as_flattened_mut().iter_mut().zip(points.dists2()) {
                *weight = (self.reference - dist2).exp();
            }
        }
        let underflow = if self.is_steep { f64::MIN_POSITIVE } else { 0.0 };
        let rules = &self.recurrence.rules;
        // Each state has real parts, imaginary parts and errors: for one group of points, and summed.
        let mut space = Groups::new(6 * (rules.len() + 1));
        let (states, sums) = space.as_chunks_mut::<3>().0.split_at_mut(rules.len() + 1);
        sums.fill([[0.0; GROUP]; 3]);
        for (index, ((&weight, &dist2), &turns)) in
            weights.iter().zip(points.groups(0)).zip(points.groups(1)).enumerate()
        {
            states[0] = [
                each(
                    #[inline(always)]
                    |k| weight[k] * cos_turns(simd, turns[k]),
                ),
                each(
                    #[inline(always)]
                    |k| weight[k] * sin_turns(simd, turns[k]),
                ),
                each(
                    #[inline(always)]
                    |k| weight[k] * (self.rounding.0 + self.rounding.1 * dist2[k]) + underflow,
                ),
            ];
            for (state, Rule { direction, before, pairings }) in rules.iter().enumerate() {
                let [a, b, error] = states[*before];
                let cancelled = self.cancelled[*direction];
                let c = points.groups(2 + 2 * direction)[index];
                let d = points.groups(3 + 2 * direction)[index];
                let mut new = [
                    each(|k| a[k] * c[k] - b[k] * d[k]),
                    each(|k| a[k] * d[k] + b[k] * c[k]),
                    each(|k| error[k] * (c[k].abs() + d[k].abs()) + cancelled * (a[k].abs() + b[k].abs())),
                ];
                for &(curvature, other) in pairings {
                    let [a, b, error] = states[other];
                    new = [
                        each(|k| new[0][k] + a[k] * curvature.re - b[k] * curvature.im),
                        each(|k| new[1][k] + a[k] * curvature.im + b[k] * curvature.re),
                        each(|k| new[2][k] + error[k] * curvature.l1_norm()),
                    ];
                }
                states[state + 1] = new;
            }
            for (sum, state) in sums.as_flattened_mut().iter_mut().zip(states.as_flattened()) {
                *sum = each(|k| sum[k] + state[k]);
            }
        }
        let output = |&state: &usize| sums[state].map(|group| total(&[group]));
        self.recurrence
            .outputs
            .iter()
            .map(output)
            .map(|[real, imaginary, error]| (Complex64::new(real, imaginary), error))
            .collect()
    }
}

impl Leaves for Terms<'_> {
    type Sum = Sums;

    fn visit(&self, points: &Batch) -> Sums {
        dispatch!(simd => self.sum(simd, points))
    }

    fn merge(sum: &mut Sums, other: Sums) {
        if sum.is_empty() {
            *sum = other;
        } else {
            sum.iter_mut().zip(other).for_each(|(own, other)| *own = (own.0 + other.0, own.1 + other.1));
        }
    }
}
