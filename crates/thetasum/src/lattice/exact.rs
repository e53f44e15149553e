//! Squared distances from one center in exact arithmetic, for where doubles cannot tell them apart.

use dashu_int::IBig;
use dashu_ratio::RBig;

use super::Definition;
use super::locate::{products, scaled_root};
use super::reduced::{ExactGram, Frame, Reduced};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::integer::{Integers, Rationals, dot};
use crate::numeric::matrix::Matrix;

/// `|u - center|² - |center|²` for the lattice points u, by their coefficients in a reduced basis.
pub struct ExactDistances<'a> {
    pub gram: &'a Integers,
    unit: &'a RBig,
    /// The inner products of the center with the basis, over `denominator`.
    inner: Vec<IBig>,
    denominator: RBig,
}

impl<'a> ExactDistances<'a> {
    /// An irrational basis is taken to `bits` bits beyond those of the center.
    pub fn new(
        definition: &Definition,
        reduced: &'a Reduced,
        center: Option<&Matrix>,
        bits: usize,
        control: &Control,
    ) -> Result<Self> {
        let ExactGram { integers: gram, unit } = reduced.exact_gram(definition, control)?;
        let Some(Rationals { numerators, denominator }) =
            center.map(Matrix::to_rational_vector).transpose()?
        else {
            return Ok(Self { inner: vec![IBig::ZERO; gram.len()], denominator: RBig::ONE, gram, unit });
        };
        let vector = &numerators.rows[0];
        let (inner, denominator) = match &reduced.frame {
            Frame::Identity => (products(gram, vector), denominator / unit),
            Frame::Coefficients { dual_rows, .. } => {
                (products(gram, &products(dual_rows, vector)), denominator / unit)
            }
            Frame::Space { rows, denominator: own, radicand } => {
                let (root, shift) = scaled_root(radicand, numerators.bits() + rows.bits() + bits);
                (
                    products(rows, vector).into_iter().map(|x| x << shift).collect(),
                    (denominator * own * root).into(),
                )
            }
        };
        Ok(Self { gram, unit, inner, denominator })
    }

    pub fn at(&self, coefficients: &[IBig]) -> RBig {
        let norm2 = self.unit * dot(&self.gram.combination(coefficients), coefficients);
        norm2 - RBig::from(dot(&self.inner, coefficients) * 2u8) / &self.denominator
    }
}
