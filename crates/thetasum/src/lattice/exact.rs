//! Squared distances from one center in exact arithmetic, for where doubles cannot tell them apart.

use dashu_int::IBig;
use dashu_ratio::RBig;

use super::Definition;
use super::locate::{products, scaled_root};
use super::reduced::{ExactGram, Frame, Reduced};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::integer::{Integers, Rationals, dot, gcd};
use crate::numeric::matrix::Matrix;
use crate::numeric::wide::Wide;

/// `|u - center|² - |center|²` for the lattice points u, by their coefficients in a reduced basis.
pub struct ExactDistances<'a> {
    pub gram: &'a Integers,
    unit: &'a RBig,
    /// The inner products of the center with the basis, over `denominator`.
    inner: Vec<IBig>,
    denominator: RBig,
    center_norm2: RBig,
}

/// A polynomial of degree 2 in whole numbers, without a constant, whose values count in steps of some size.
#[derive(Clone, PartialEq)]
pub struct Quadratic {
    pub step: RBig,
    /// Row i has the coefficients of `x_i x_j` for j ≤ i.
    pub products: Vec<Vec<IBig>>,
    pub linear: Vec<IBig>,
}

impl Quadratic {
    /// With the largest step that keeps the coefficients whole.
    fn new(step: RBig, mut products: Vec<Vec<IBig>>, mut linear: Vec<IBig>) -> Self {
        let divisor =
            products.iter().flatten().chain(&linear).fold(IBig::ZERO, |all, own| match all.is_one() {
                true => all,
                false => gcd(&all, own),
            });
        if divisor <= IBig::ONE {
            return Self { step, products, linear };
        }
        products.iter_mut().flatten().chain(&mut linear).for_each(|entry| *entry /= &divisor);
        Self { step: step * divisor, products, linear }
    }

    /// In steps, at a vector of whole doubles.
    pub fn at(&self, point: &[f64]) -> IBig {
        let x = Vec::from_iter(point.iter().map(|&entry| Wide::from(entry).round()));
        let factors = self.products.iter().zip(&self.linear).map(|(row, linear)| dot(row, &x) + linear);
        dot(&Vec::from_iter(factors), &x)
    }

    /// Whether x and -x have the same value.
    pub fn is_even(&self) -> bool {
        self.linear.iter().all(IBig::is_zero)
    }

    /// The matrix of second derivatives.
    pub fn hessian(&self) -> Integers {
        let n = self.linear.len();
        Integers::from_fn(n, n, |i, j| &self.products[i.max(j)][i.min(j)] * (1 + u8::from(i == j)))
    }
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
            return Ok(Self {
                inner: vec![IBig::ZERO; gram.len()],
                denominator: RBig::ONE,
                center_norm2: RBig::ZERO,
                gram,
                unit,
            });
        };
        let vector = &numerators.rows[0];
        let square = denominator.sqr();
        let of_form = |coefficients: &[IBig]| {
            let inner = products(gram, coefficients);
            (unit * dot(&inner, coefficients), inner, &denominator / unit)
        };
        let (norm2, inner, denominator) = match &reduced.frame {
            Frame::Identity => of_form(vector),
            Frame::Coefficients { dual_rows, .. } => of_form(&products(dual_rows, vector)),
            Frame::Space { rows, denominator: own, radicand } => {
                let (root, shift) = scaled_root(radicand, numerators.bits() + rows.bits() + bits);
                (
                    dot(vector, vector).into(),
                    products(rows, vector).into_iter().map(|x| x << shift).collect(),
                    (&denominator * own * root).into(),
                )
            }
        };
        Ok(Self { gram, unit, inner, denominator, center_norm2: norm2 / square })
    }

    /// `|u - center|²` itself.
    pub fn norm2(&self, coefficients: &[IBig]) -> RBig {
        self.at(coefficients) + &self.center_norm2
    }

    /// How the squared distance grows from the point `whole`, in the coefficients `members`.
    pub fn growth(&self, whole: &[IBig], members: &[usize]) -> Quadratic {
        let (top, bottom) = (&self.denominator * self.unit).into_parts();
        let row = |(level, &i): (usize, &usize)| {
            let entry = |&j: &usize| &self.gram.rows[i][j] * &top * (1 + u8::from(i != j));
            members[..=level].iter().map(entry).collect()
        };
        let slope = |&i: &usize| (dot(&self.gram.rows[i], whole) * &top - &self.inner[i] * &bottom) * 2u8;
        Quadratic::new(
            self.unit / &top,
            members.iter().enumerate().map(row).collect(),
            members.iter().map(slope).collect(),
        )
    }

    pub fn at(&self, coefficients: &[IBig]) -> RBig {
        let norm2 = self.unit * dot(&self.gram.combination(coefficients), coefficients);
        norm2 - RBig::from(dot(&self.inner, coefficients) * 2u8) / &self.denominator
    }
}
