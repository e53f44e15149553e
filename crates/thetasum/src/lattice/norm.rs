//! The squared length of a vector that need not be in the lattice.

use super::form::Block;
use super::locate::Located;
use super::{Definition, Lattice};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::UNIT_ROUNDOFF;
use crate::numeric::allowance::{self, Rounding};
use crate::numeric::integer::dot;
use crate::numeric::interval::Interval;
use crate::numeric::matrix::Matrix;
use crate::numeric::wide::Wide;

/// Past this magnification of rounding, `A x` is computed exactly.
const MOST_CANCELLATION: f64 = 30.0;

fn squares(terms: impl IntoIterator<Item = Wide>) -> Wide {
    terms.into_iter().map(|term| term * term).sum()
}

/// `|A x|²`, with the products and sums exact.
fn exact_image_norm2(factor: &Matrix, vector: &Matrix) -> Result<Wide> {
    let factor = factor.to_rationals()?;
    let vector = vector.to_rational_vector()?;
    let denominator = factor.denominator * vector.denominator;
    let image = |row: &Vec<_>| Wide::from(&dot(row, &vector.numerators.rows[0])) / denominator.as_ibig();
    Ok(squares(factor.numerators.rows.iter().map(image)))
}

impl Lattice {
    /// The squared length of a vector, in the lattice's own metric.
    pub(crate) fn norm2(&self, vector: &Matrix, control: &Control) -> Result<Interval> {
        let entries: Vec<Wide> = (0..vector.values().len())
            .map(|k| vector.wide(k / vector.columns(), k % vector.columns()))
            .collect();
        let length = squares(entries.iter().copied());
        let mut rounding = Rounding::orthogonal(entries.len()).relative();
        let mut underflow = Wide::ZERO;
        let norm2 = match self.definition() {
            Definition::Factor(factor, _) | Definition::DiagonalFactor(factor, _) => {
                let term = |(j, &x): (usize, &Wide)| x * x * self.definition().diagonal(j).to_wide();
                let own: Wide = entries.iter().enumerate().map(term).sum();
                let mut image = Wide::ZERO;
                let mut exposed = Wide::ZERO;
                for i in 0..factor.rows() {
                    let terms = entries.iter().enumerate().map(|(j, &x)| x * factor.wide(i, j));
                    let sum = terms.clone().sum::<Wide>();
                    let size = squares(terms).sqrt();
                    (image, exposed) = (image + sum * sum, exposed + size * (sum.abs() + size * rounding));
                }
                if exposed > (own + image * 0.5) * MOST_CANCELLATION {
                    image = exact_image_norm2(factor, vector)?;
                } else if !exposed.is_zero() {
                    rounding *= 1.0 + (exposed / (own + image * 0.5)).to_f64();
                }
                own + image * 0.5
            }
            Definition::SparseGram(matrix) if self.sparse(control)?.is_some() => {
                let terms =
                    || matrix.triplets().map(|(i, j, entry)| entry.to_wide() * entries[i] * entries[j]);
                let error =
                    terms().map(Wide::abs).sum::<Wide>() * allowance::split_center(terms().len() + 8, 1.0);
                return Ok(Interval::around(terms().sum::<Wide>(), error).map(|bound| bound.max(Wide::ZERO)));
            }
            Definition::Gram(_) | Definition::SparseGram(_) | Definition::Covariance(_) => {
                let reduced = self.reduced(control)?;
                let Located { whole, rest, lost, .. } = reduced.locate(Some(vector))?;
                underflow = lost * reduced.relative_rounding() / UNIT_ROUNDOFF;
                let dist2 = |block: &Block| {
                    rounding = rounding.max(block.form.rounding.relative());
                    block.form.primal.dist2(
                        &block.members.iter().map(|&i| Wide::from(&whole[i]) + rest[i]).collect::<Vec<_>>(),
                    )
                };
                reduced.blocks.iter().map(dist2).sum()
            }
            _ => length,
        };
        if underflow.is_zero() {
            return Ok(Interval::exact(norm2).widened(rounding));
        }
        let [length, blur] = [norm2.sqrt(), underflow.sqrt()];
        Ok(Interval::around(length, blur).map(|end| end * end.max(Wide::ZERO)).widened(rounding))
    }
}
