//! The arguments of `T(p, q | Ω) = Σ exp(πi mᵀΩm + 2πi m·q)`, a sum over `m ∈ Zᵍ + p`, under the steps of a
//! reduction.
//!
//! Half-integer characteristics ride along in whole numbers. With `m = p + k/2`, the one for the bits A and B is
//! `U(A, B) = Σ exp(πi mᵀΩm + 2πi m·q) i^(k·B)` over `k ≡ A mod 2`. Each step maps U to another U, times the
//! phase of T and an eighth root of unity.

use crate::numeric::field::{Field, Square, apply};

/// One of the 4ᵍ. Bit j belongs to coordinate j.
#[derive(Clone, Copy)]
pub struct Half {
    pub a: u32,
    pub b: u32,
    pub eighths: u32,
}

impl Half {
    /// In FLINT's order: the bits of a and then those of b, the first coordinate highest.
    pub fn all(genus: usize) -> Vec<Self> {
        let bits = |index: u32| index.reverse_bits() >> (u32::BITS as usize - genus);
        (0..1 << (2 * genus))
            .map(|index| Self { a: bits(index >> genus), b: bits(index), eighths: 0 })
            .collect()
    }

    /// Sets B from its entries. Adding 2 to one changes the sign where A is odd.
    fn set_b(&mut self, entries: impl Iterator<Item = u32>) {
        self.b = 0;
        for (j, entry) in entries.enumerate() {
            self.b |= (entry & 1) << j;
            self.eighths = (self.eighths + 4 * (entry >> 1 & self.a >> j & 1)) % 8;
        }
    }
}

/// A whole number modulo 8.
fn residue<T: Field>(value: &T) -> u32 {
    u32::try_from(value.to_integer() & dashu_int::IBig::from(7)).unwrap_or(0)
}

fn residues<T: Field>(matrix: &Square<T>) -> Square<u32> {
    matrix.iter().map(|row| row.iter().map(residue).collect()).collect()
}

/// The product of a row with a vector of bits.
fn picked(row: &[u32], bits: u32) -> u32 {
    row.iter().enumerate().map(|(j, entry)| entry * (bits >> j & 1)).sum()
}

/// The arguments of T, with a phase in turns.
pub struct Characteristic<T> {
    pub p: Vec<T>,
    pub q: Vec<T>,
    pub turns: T,
    pub halves: Vec<Half>,
}

impl<T: Field> Characteristic<T> {
    /// `T(p + k, q + l) = exp(2πi p·l) T(p, q)` for integer k and l.
    pub fn normalize(&mut self) {
        for (j, (p, q)) in self.p.iter_mut().zip(&mut self.q).enumerate() {
            let [p_rest, q_rest] = [p.fraction(), q.fraction()];
            if !self.halves.is_empty() {
                let [k, l] =
                    [p.clone() - p_rest.clone(), q.clone() - q_rest.clone()].map(|whole| residue(&whole));
                self.halves
                    .iter_mut()
                    .for_each(|half| half.eighths ^= 4 * ((k & half.b >> j ^ l & half.a >> j) & 1));
            }
            if q_rest != *q {
                self.turns = (self.turns.clone() + p_rest.clone() * (q.clone() - q_rest.clone())).fraction();
            }
            (*p, *q) = (p_rest, q_rest);
        }
    }

    /// For `Ω ← U Ω Uᵀ`, with U and its inverse transpose.
    pub fn change_basis(&mut self, rows: &Square<T>, dual_rows: &Square<T>) {
        (self.p, self.q) = (apply(dual_rows, &self.p), apply(rows, &self.q));
        if !self.halves.is_empty() {
            let [rows, dual_rows] = [rows, dual_rows].map(residues);
            for half in &mut self.halves {
                let Half { a, b, .. } = *half;
                half.a = dual_rows.iter().enumerate().map(|(j, row)| (picked(row, a) & 1) << j).sum();
                half.set_b(rows.iter().map(|row| picked(row, b)));
            }
        }
    }

    /// For `Ω ← Ω - S`.
    pub fn shift(&mut self, shift: &Square<T>) {
        for (j, row) in shift.iter().enumerate() {
            let image = T::dot(row, &self.p);
            let half = row[j].clone().halved();
            self.turns = self.turns.clone() - self.p[j].clone() * (image.clone().halved() + half.clone());
            self.q[j] = self.q[j].clone() + (image + half);
        }
        if !self.halves.is_empty() {
            let shift = residues(shift);
            for half in &mut self.halves {
                let Half { a, b, .. } = *half;
                let rows = || shift.iter().enumerate();
                // Less AᵀSA + 2 A·diag(S).
                half.eighths +=
                    7 * rows().map(|(j, row)| (a >> j & 1) * (picked(row, a) + 2 * row[j])).sum::<u32>();
                half.set_b(rows().map(|(j, row)| (b >> j & 1) + picked(row, a)));
            }
        }
    }

    /// For Poisson summation in coordinate j.
    pub fn invert(&mut self, j: usize) {
        self.turns = self.turns.clone() + self.p[j].clone() * self.q[j].clone();
        std::mem::swap(&mut self.p[j], &mut self.q[j]);
        self.p[j] = -self.p[j].clone();
        for half in &mut self.halves {
            let differing = (half.a ^ half.b) & 1 << j;
            let eighths = (half.eighths + 2 * ((half.a & half.b) >> j & 1)) % 8;
            *half = Half { a: half.a ^ differing, b: half.b ^ differing, eighths };
        }
    }
}
