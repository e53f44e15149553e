//! The terms of a Riemann theta function and of its derivatives, a batch of lattice points at a time.

use num_complex::Complex64;

use super::polynomial::{Recurrence, Rule};
use crate::methods::enumerate::traverse::{Batch, Leaves};
use crate::numeric::elementary::{cos_turns, sin_turns};
use crate::numeric::simd::{Simd, dispatch};
use crate::numeric::sum_in_place;

/// Slot 0 is the phase; the real and imaginary parts of each L follow.
pub struct Terms<'a> {
    pub recurrence: &'a Recurrence,
    pub reference: f64,
    /// A term's relative error is at most `rounding.0 + rounding.1 * energy`.
    pub rounding: (f64, f64),
    /// For each L, the size of the parts that may cancel in it.
    pub cancelled: &'a [f64],
}

/// For each output: the sum, and the allowance for its rounding.
pub type Sums = Vec<(Complex64, f64)>;

impl Terms<'_> {
    #[inline(always)]
    fn sum<S: Simd>(&self, simd: S, points: &Batch) -> Sums {
        let (weights, energies) = (points.weights(simd, self.reference), points.energies());
        let length = weights.len();
        // Each state has a row of real parts, one of imaginary parts, and one of errors.
        let mut states = vec![0.0; 3 * length * (self.recurrence.rules.len() + 1)];
        let [real, imaginary, errors] = rows_mut(&mut states, length);
        let (turns, energies) = (&points.slot(0)[..length], &energies[..length]);
        for k in 0..length {
            (real[k], imaginary[k]) =
                (weights[k] * cos_turns(simd, turns[k]), weights[k] * sin_turns(simd, turns[k]));
            errors[k] = weights[k] * (self.rounding.0 + self.rounding.1 * energies[k]);
        }
        for (index, Rule { direction, before, pairings }) in self.recurrence.rules.iter().enumerate() {
            let (known, new) = states.split_at_mut(3 * length * (index + 1));
            let state = |state: usize| [0, 1, 2].map(|row| &known[(3 * state + row) * length..][..length]);
            let ([real, imaginary, errors], [a, b, error]) = (rows_mut(new, length), state(*before));
            let (c, d) =
                (&points.slot(1 + 2 * direction)[..length], &points.slot(2 + 2 * direction)[..length]);
            let cancelled = self.cancelled[*direction];
            for k in 0..length {
                (real[k], imaginary[k]) = (a[k] * c[k] - b[k] * d[k], a[k] * d[k] + b[k] * c[k]);
                errors[k] = error[k] * (c[k].abs() + d[k].abs()) + cancelled * (a[k].abs() + b[k].abs());
            }
            for &(bend, other) in pairings {
                let ([a, b, error], size) = (state(other), bend.norm());
                for k in 0..length {
                    real[k] += a[k] * bend.re - b[k] * bend.im;
                    imaginary[k] += a[k] * bend.im + b[k] * bend.re;
                    errors[k] += error[k] * size;
                }
            }
        }
        let mut totals = Vec::with_capacity(states.len() / length);
        for row in states.chunks_exact_mut(length) {
            totals.push(sum_in_place(row));
        }
        self.recurrence
            .outputs
            .iter()
            .map(|state| (Complex64::new(totals[3 * state], totals[3 * state + 1]), totals[3 * state + 2]))
            .collect()
    }
}

#[inline(always)]
fn rows_mut(state: &mut [f64], length: usize) -> [&mut [f64]; 3] {
    let (first, rest) = state.split_at_mut(length);
    let (second, third) = rest.split_at_mut(length);
    [first, second, &mut third[..length]]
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
