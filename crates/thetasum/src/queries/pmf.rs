//! The weight of given points.

use dashu_int::IBig;
use dashu_ratio::RBig;

use crate::control::Control;
use crate::error::{Error, Result};
use crate::gaussian::Gaussian;
use crate::matrix::Matrix;
use crate::number::Number;
use crate::numeric::integer::dot;
use crate::numeric::wide::Wide;
use crate::options::Options;

/// How far a point of a lattice with irrational or rounded coordinates may be off, relative to its length.
const ROUNDED: f64 = 1e-12;

impl Gaussian {
    /// `-scale |u - center|²` for each row u of `points`, or minus infinity if u is not in the lattice.
    /// Subtracting the logarithm of [`theta`](Self::theta) gives the log probabilities.
    ///
    /// # Errors
    /// If the rows have the wrong length or are not finite and real, or a phase or `nonzero` is set.
    pub fn log_weights(&self, points: &Matrix, options: &Options) -> Result<Vec<f64>> {
        self.require_distribution("a probability")?;
        points.require_real("the points")?;
        let n = self.lattice.ambient_dimension();
        if points.columns() != n {
            return Err(Error::invalid(format!(
                "each point has length {}, but it must have length {n}",
                points.columns()
            )));
        }
        let center = self.center.as_deref().map_or(Ok(vec![RBig::ZERO; n]), Matrix::exact_entries)?;
        self.ask(options, |control| {
            let (scale, equations) = (self.resolved_scale()?, self.lattice.definition().equations()?);
            let log_weight = |point: Matrix| {
                control.check()?;
                let entries = point.exact_entries()?;
                let is_member = match &equations {
                    Some((equations, modulus)) => {
                        let whole: Vec<IBig> = entries.iter().map(RBig::round).collect();
                        let holds = |value: IBig| {
                            modulus.as_ref().map_or(value.is_zero(), |q| (&value % q).is_zero())
                        };
                        point.is_integer() && equations.rows.iter().all(|row| holds(dot(row, &whole)))
                    }
                    None if self.lattice.definition().is_form() => point.is_integer(),
                    None => self.spans(&point, control)?,
                };
                let gap: Matrix =
                    entries.into_iter().zip(&center).map(|(u, y)| Number::exact(u - y)).collect();
                Ok(if is_member {
                    -(self.lattice.norm2(&gap, control)?.value * scale).to_f64()
                } else {
                    f64::NEG_INFINITY
                })
            };
            (0..points.rows()).filter_map(|row| points.row(row)).map(log_weight).collect()
        })
    }

    /// Whether a vector is an integer combination of the basis: exactly for an integer basis, and else to
    /// within the rounding of its entries.
    fn spans(&self, point: &Matrix, control: &Control) -> Result<bool> {
        let reduced = self.lattice.reduced(control)?;
        let located = reduced.locate(Some(point))?;
        let embedding = reduced.embedding(&located.whole);
        let nearest = embedding.point(&located.rest.iter().map(|x| x.round()).collect::<Vec<_>>());
        if embedding.is_integer() {
            return Ok(nearest.exact_entries()? == point.exact_entries()?);
        }
        let columns = 0..point.columns();
        let size = columns.clone().map(|j| point.wide(0, j).abs()).fold(Wide::ZERO, Wide::max);
        let cell = reduced
            .blocks
            .iter()
            .flat_map(|block| &block.form.primal.pivots)
            .copied()
            .fold(Wide::INFINITY, Wide::min)
            .sqrt();
        Ok(columns
            .into_iter()
            .all(|j| (nearest.wide(0, j) - point.wide(0, j)).abs() <= (size + cell) * ROUNDED))
    }
}
