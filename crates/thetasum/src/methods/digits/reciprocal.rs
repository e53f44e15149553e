//! Reciprocity (1.1.4) on the leading coordinates of `Σ exp(-xᵀAx + b·x + c)`, in balls.
//!
//! With x = (u, v), `H = A_uu⁻¹` and `β = b_u - 2 A_uv v`, the sum over u is the volume times that of
//! `exp(βᵀHβ / 4 + πi wᵀHβ - π² wᵀHw)` over w. That is a quadratic in (w, v) again.

use dashu_ratio::RBig;

use super::quadratic::Affine;
use crate::numeric::ball::{Ball, dot};
use crate::numeric::field::{self, Square};

/// The coordinates are those of w in reverse, and then those of v.
pub struct Reciprocal {
    pub matrix: Square<Ball>,
    pub affine: Affine,
    pub volume: Ball,
}

/// The entries times a factor, at the factor's precision.
pub fn times(rows: &[Vec<RBig>], factor: &Ball) -> Square<Ball> {
    rows.iter()
        .map(|row| row.iter().map(|entry| Ball::rational(entry, factor.bits) * factor).collect())
        .collect()
}

impl Reciprocal {
    /// For `A = scale form`, and u of length `split`.
    pub fn new(form: &Square<RBig>, scale: &Ball, mut affine: Affine, split: usize) -> Self {
        let n = form.len();
        let pi = Ball::pi(scale.bits);
        let turn = pi.clone().shifted(1);
        for slope in &mut affine.slopes {
            let [_, turns] = (turn.inverse() * slope).nearest_integers();
            *slope = slope.clone() - &(&turn * &turns.into()).times_i();
        }
        let (inverse, determinant) =
            field::inverse(&Vec::from_iter(form[..split].iter().map(|row| row[..split].to_vec())));
        let exact_dot = |a: &[RBig], b: &[RBig]| a.iter().zip(b).fold(RBig::ZERO, |sum, (a, b)| sum + a * b);
        // For each coordinate of v: its column of `H A_uv`, and its row of the Schur complement.
        let shifts: Square<RBig> = form[split..]
            .iter()
            .map(|column| inverse.iter().map(|row| exact_dot(row, column)).collect())
            .collect();
        let rest = |row: &Vec<RBig>| {
            shifts.iter().zip(&row[split..]).map(|(shift, own)| own - exact_dot(shift, row)).collect()
        };
        let rest = times(&Vec::from_iter(form[split..].iter().map(rest)), scale);
        let shifts = times(&shifts, &Ball::from(1).rounded(scale.bits));
        let inverse = times(&inverse, &scale.inverse());
        let entry = |i: usize, j: usize| match (i.min(j), i.max(j)) {
            (i, j) if j < split => &inverse[split - 1 - i][split - 1 - j] * &pi * &pi,
            (i, j) if i < split => (&shifts[j - split][split - 1 - i] * &pi).times_i(),
            (i, j) => rest[i - split][j - split].clone(),
        };
        let (leading, trailing) = affine.slopes.split_at(split);
        let image: Vec<Ball> = inverse.iter().map(|row| dot(row, leading)).collect();
        let of_dual = image.iter().rev().map(|entry| (entry * &pi).times_i());
        let of_rest = trailing.iter().zip(&shifts).map(|(slope, shift)| slope.clone() - &dot(shift, leading));
        Self {
            matrix: (0..n).map(|i| (0..n).map(|j| entry(i, j)).collect()).collect(),
            affine: Affine {
                slopes: of_dual.chain(of_rest).collect(),
                constant: dot(&image, leading).shifted(-2) + &affine.constant,
            },
            volume: ((pi.inverse() * scale).power(split as u64) * &Ball::rational(&determinant, scale.bits))
                .inverse_root(),
        }
    }
}
