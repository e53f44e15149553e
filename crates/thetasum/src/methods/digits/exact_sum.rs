//! A sum as it was given, with nothing rounded.

use dashu_int::IBig;
use dashu_ratio::RBig;

use super::quadratic::Affine;
use crate::call::control::Control;
use crate::call::error::Result;
use crate::lattice::Definition;
use crate::lattice::reduced::{Frame, Reduced};
use crate::numeric::ball::Ball;
use crate::numeric::integer::{Integers, Rationals, dot};
use crate::problem::Sum;

/// The scale is a fraction, perhaps times π.
#[derive(Clone)]
pub struct ExactSum {
    pub sum: Sum,
    pub fraction: RBig,
    pub has_pi: bool,
}

fn products(rows: &Integers, vector: &[IBig]) -> Vec<IBig> {
    rows.rows.iter().map(|row| dot(row, vector)).collect()
}

impl ExactSum {
    /// Another sum with the same scale.
    pub fn with(&self, sum: Sum) -> Self {
        Self { sum, fraction: self.fraction.clone(), has_pi: self.has_pi }
    }

    pub fn scale(&self, bits: usize) -> Ball {
        let fraction = Ball::rational(&self.fraction, bits);
        if self.has_pi { fraction * &Ball::pi(bits) } else { fraction }
    }

    /// The center or the phase; zeros if there is neither.
    pub fn vector(&self) -> Result<Vec<RBig>> {
        let given = self.sum.center.as_ref().or(self.sum.phase.as_ref());
        given.map_or(Ok(vec![RBig::ZERO; self.sum.lattice.ambient_dimension()]), |vector| {
            vector.exact_entries()
        })
    }

    /// The squared length of the center, in the lattice's own metric.
    pub fn center_norm2(&self, control: &Control) -> Result<RBig> {
        let Some(center) = &self.sum.center else { return Ok(RBig::ZERO) };
        let Rationals { numerators, denominator } = center.to_rational_vector()?;
        let vector = &numerators.rows[0];
        let definition = self.sum.lattice.definition();
        if !definition.is_form() {
            return Ok(RBig::from_parts(dot(vector, vector), denominator.sqr()));
        }
        if let Definition::SparseGram(matrix) = definition {
            let entries = matrix.entries.to_rationals()?;
            let terms = matrix.triplets().zip(&entries.numerators.rows[0]);
            let sum = terms.map(|((i, j, _), entry)| entry * &vector[i] * &vector[j]).sum();
            return Ok(RBig::from_parts(sum, denominator.sqr() * entries.denominator));
        }
        let reduced = self.sum.lattice.reduced(control)?;
        let gram = reduced.exact_gram(definition, control)?;
        let center = if let Frame::Coefficients { dual_rows, .. } = &reduced.frame {
            products(dual_rows, vector)
        } else {
            vector.clone()
        };
        Ok(RBig::from_parts(dot(&products(&gram.integers, &center), &center), denominator.sqr()) * &gram.unit)
    }

    /// The exponent's slopes in a reduced basis, and its value at the origin.
    pub fn affine(&self, reduced: &Reduced, bits: usize, control: &Control) -> Result<Affine> {
        let Some(given) = self.sum.center.as_ref().or(self.sum.phase.as_ref()) else {
            return Ok(Affine { slopes: vec![0.into(); reduced.rank], constant: 0.into() });
        };
        let Rationals { numerators, denominator } = given.to_rational_vector()?;
        let vector = &numerators.rows[0];
        let is_phase = self.sum.phase.is_some();
        let (inner, factor) = match &reduced.frame {
            Frame::Space { rows, denominator, radicand } => (
                products(rows, vector),
                Ball::from(IBig::from(denominator.sqr() * radicand)).rounded(bits).inverse_root(),
            ),
            frame if is_phase => {
                (frame.rows().map_or(vector.clone(), |rows| products(rows, vector)), 1.into())
            }
            frame => {
                let gram = reduced.exact_gram(self.sum.lattice.definition(), control)?;
                let center = if let Frame::Coefficients { dual_rows, .. } = frame {
                    products(dual_rows, vector)
                } else {
                    vector.clone()
                };
                (products(&gram.integers, &center), Ball::rational(&gram.unit, bits))
            }
        };
        let scale = self.scale(bits);
        let factor = Ball::rational(&RBig::from_parts(IBig::ONE, denominator), bits) * &factor;
        let factor = if is_phase { factor.times_i() } else { (factor * &scale).shifted(1) };
        Ok(Affine {
            slopes: inner.into_iter().map(|entry| Ball::from(entry) * &factor).collect(),
            constant: -scale * &Ball::rational(&self.center_norm2(control)?, bits),
        })
    }
}
