//! From the user's vectors to coefficients of the reduced basis. Whole parts come off exactly, before
//! anything is rounded.

use std::f64::consts::TAU;

use dashu_base::SquareRoot;
use dashu_int::{IBig, UBig};

use super::form::Block;
use super::reduced::{Frame, Reduced};
use crate::call::error::{Error, Result};
use crate::numeric::UNIT_ROUNDOFF;
use crate::numeric::integer::{self, Integers, Rationals, bit_length, pi_scaled};
use crate::numeric::matrix::Matrix;
use crate::numeric::wide::Wide;

/// A center as a lattice point, small coefficients, and a part that is orthogonal to the lattice.
#[derive(Clone)]
pub struct Located {
    pub whole: Vec<IBig>,
    pub rest: Vec<f64>,
    /// The squared distance to the span of the lattice.
    pub off_span: Wide,
    /// The squared length of the part of `rest` that is too small for doubles, unless rounding hides it anyway.
    pub lost: Wide,
}

impl Located {
    /// One coefficient, with its whole part.
    pub fn at(&self, j: usize) -> Wide {
        Wide::from(&self.whole[j]) + self.rest[j]
    }

    /// The squared distance from the whole part, within one block.
    pub fn norm2_in(&self, block: &Block) -> Wide {
        let rest = block.pick(&self.rest);
        let is_zero = rest.iter().all(|&entry| entry == 0.0);
        if is_zero {
            Wide::ZERO
        } else {
            block.form.primal.dist2(&Vec::from_iter(rest.into_iter().map(Wide::from)))
        }
    }

    /// Refuses a center of which a part is lost, unless its squared length is at most `harmless`.
    pub fn require_lost_below(self, harmless: Wide) -> Result<Self> {
        if self.lost > harmless {
            return Err(Error::limit(
                "the center's offset from the lattice is below 1e-308 of a basis vector's length",
            ));
        }
        Ok(self)
    }
}

impl Reduced {
    pub fn locate(&self, center: Option<&Matrix>) -> Result<Located> {
        let Some(center) = center else {
            return Ok(Located {
                whole: vec![IBig::ZERO; self.rank],
                rest: vec![0.0; self.rank],
                off_span: Wide::ZERO,
                lost: Wide::ZERO,
            });
        };
        let Rationals { numerators, denominator } = center.to_rational_vector()?;
        let vector = numerators.rows.concat();
        let coefficients = match &self.frame {
            Frame::Identity => vector,
            Frame::Coefficients { dual_rows, .. } => products(dual_rows, &vector),
            Frame::Space { rows, denominator: own, radicand } => {
                let (root, shift) = scaled_root(radicand, numerators.bits());
                let vector = vector.iter().map(|entry| entry * own * &root).collect();
                return Ok(self.locate_in_space(rows, vector, &(denominator << shift).into()));
            }
        };
        let (whole, rest): (Vec<_>, Vec<_>) =
            coefficients.iter().map(|entry| integer::split(entry, &denominator)).unzip();
        let unrounded = |i: usize| match rest[i].is_normal() {
            true => rest[i].into(),
            false => Wide::from(&(&coefficients[i] - &whole[i] * &denominator)) / denominator.as_ibig(),
        };
        let lost = self.lost(&Vec::from_iter((0..self.rank).map(unrounded)));
        Ok(Located { whole, rest, off_span: Wide::ZERO, lost })
    }

    /// [`Located::lost`] for these coefficients.
    fn lost(&self, rest: &[Wide]) -> Wide {
        let members = self.blocks.iter().flat_map(|block| &block.members);
        let mut norm2 = Wide::ZERO;
        let mut lost = Wide::ZERO;
        for (&member, gs_norm2) in members.zip(self.gs_norms2()) {
            let share = rest[member] * rest[member] * gs_norm2;
            norm2 = norm2 + share;
            if rest[member].abs() < f64::MIN_POSITIVE.into() {
                lost = lost + share;
            }
        }
        if lost > norm2 * UNIT_ROUNDOFF.powi(2) { lost } else { Wide::ZERO }
    }

    /// Babai's nearest plane on `residual / denominator`, repeated on the exact residual until it is small.
    fn locate_in_space(&self, rows: &Integers, mut residual: Vec<IBig>, denominator: &IBig) -> Located {
        let unit = Wide::from(&self.space_unit());
        let mut whole = vec![IBig::ZERO; self.rank];
        let mut passes = 16 + residual.iter().map(bit_length).max().unwrap_or(0) / 4;
        loop {
            let inner: Vec<Wide> = products(rows, &residual).iter().map(|x| unit * x / denominator).collect();
            let (steps, rest) = self.nearest_plane(&inner);
            passes -= 1;
            if passes == 0 || steps.iter().all(IBig::is_zero) {
                let mut outside: Vec<Wide> = residual.iter().map(|x| Wide::from(x) / denominator).collect();
                if self.rank == rows.columns {
                    outside.clear();
                }
                for (row, &coefficient) in rows.rows.iter().zip(&rest) {
                    outside
                        .iter_mut()
                        .zip(row)
                        .for_each(|(x, entry)| *x = *x - Wide::from(entry) * coefficient);
                }
                let off_span = outside.iter().map(|&x| x * x).sum::<Wide>() * unit;
                let lost = self.lost(&rest);
                return Located { whole, rest: rest.iter().map(|x| x.to_f64()).collect(), off_span, lost };
            }
            integer::add_multiple(&mut residual, &-denominator, &rows.combination(&steps));
            integer::add_multiple(&mut whole, &IBig::ONE, &steps);
        }
    }

    /// The coefficients of a vector with the given inner products with the basis, as integers and a rest.
    fn nearest_plane(&self, inner: &[Wide]) -> (Vec<IBig>, Vec<Wide>) {
        let mut steps = vec![IBig::ZERO; self.rank];
        let mut rest = vec![Wide::ZERO; self.rank];
        for block in &self.blocks {
            let form = &block.form.primal;
            let mut along = Vec::<Wide>::new();
            for (i, &member) in block.members.iter().enumerate() {
                let known: Wide = along.iter().zip(form.upper.col_as_slice(i)).map(|(&x, &mu)| x * mu).sum();
                along.push(inner[member] - known);
            }
            let mut targets: Vec<Wide> =
                along.iter().zip(&form.gs_norms2).map(|(&x, &gs_norm2)| x / gs_norm2).collect();
            let mut coefficients = targets.clone();
            for (i, &member) in block.members.iter().enumerate().rev() {
                // The slack keeps a tie from going back and forth.
                steps[member] = if targets[i].abs() > 0.501.into() { targets[i].round() } else { IBig::ZERO };
                let step = Wide::from(&steps[member]);
                let coefficient = coefficients[i];
                rest[member] = coefficient;
                for (j, &mu) in form.upper.col_as_slice(i)[..i].iter().enumerate() {
                    targets[j] = targets[j] - step * mu;
                    coefficients[j] = coefficients[j] - coefficient * mu;
                }
            }
        }
        (steps, rest)
    }

    /// The angle of `exp(i ⟨phase, u⟩)` at each vector u of the reduced basis, in turns from -1/2 to 1/2.
    pub fn turns(&self, phase: &Matrix) -> Result<Vec<f64>> {
        let Rationals { numerators, mut denominator } = phase.to_rational_vector()?;
        let vector = numerators.rows.concat();
        let mut angles = self.frame.rows().map_or(vector.clone(), |rows| products(rows, &vector));
        if let Frame::Space { denominator: own, radicand, .. } = &self.frame {
            let (root, shift) = scaled_root(radicand, angles.iter().map(bit_length).max().unwrap_or(0));
            angles.iter_mut().for_each(|angle| *angle <<= shift);
            denominator *= own * root;
        }
        Ok(exact_turns(&angles, &denominator))
    }
}

/// The angles `numerators / denominator` in turns from -1/2 to 1/2, with as many digits of π as they need.
pub fn exact_turns(numerators: &[IBig], denominator: &UBig) -> Vec<f64> {
    let bits = 80
        + numerators
            .iter()
            .map(bit_length)
            .max()
            .unwrap_or(0)
            .saturating_sub(bit_length(denominator.as_ibig()));
    let full_turn = (pi_scaled(bits) * denominator) << 1;
    let turns = |numerator: &IBig| match (Wide::from(numerator) / denominator.as_ibig()).to_f64() / TAU {
        small if small.abs() <= 0.5 => small,
        _ => integer::split(&(numerator << bits), &full_turn).1,
    };
    numerators.iter().map(turns).collect()
}

pub(super) fn products(rows: &Integers, vector: &[IBig]) -> Vec<IBig> {
    rows.rows.iter().map(|row| integer::dot(row, vector)).collect()
}

/// `√radicand` as `root / 2^shift`, precise enough to multiply a number of `bits` bits.
pub(super) fn scaled_root(radicand: &UBig, bits: usize) -> (UBig, usize) {
    let shift = if radicand.is_one() { 0 } else { bits + 128 };
    ((radicand << (2 * shift)).sqrt(), shift)
}
