//! The weight of given points.

use dashu_int::IBig;
use dashu_ratio::RBig;

use crate::call::control::Control;
use crate::call::error::{Error, Result};
use crate::call::options::Options;
use crate::numeric::integer::dot;
use crate::numeric::matrix::Matrix;
use crate::numeric::number::Number;
use crate::numeric::wide::Wide;
use crate::queries::gaussian::Gaussian;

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
        self.ask(options, |sum, control| {
            let lattice = &sum.lattice;
            let zeros = || Ok(vec![RBig::ZERO; lattice.ambient_dimension()]);
            let center = sum.center.as_deref().map_or_else(zeros, Matrix::exact_entries)?;
            let equations = lattice.equations()?;
            let log_weight = |point: Matrix| {
                control.check()?;
                let point = match &sum.image {
                    Some(image) => match image.pull_point(&point) {
                        Some(point) => point,
                        None => return Ok(f64::NEG_INFINITY),
                    },
                    None => point,
                };
                let entries = point.exact_entries()?;
                let is_member = match &equations {
                    Some(equations) => {
                        let whole: Vec<IBig> = entries.iter().map(RBig::round).collect();
                        point.is_integer()
                            && equations
                                .rows
                                .rows
                                .iter()
                                .all(|row| equations.residue(dot(row, &whole)).is_zero())
                    }
                    None if lattice.definition().is_form() => point.is_integer(),
                    None => self.spans(&point, control)?,
                };
                let gap: Matrix =
                    entries.into_iter().zip(&center).map(|(u, y)| Number::exact(u - y)).collect();
                Ok(if is_member {
                    -(lattice.norm2(&gap, control)?.value * sum.scale).to_f64()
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
        let cell = reduced.gs_norms2().fold(Wide::INFINITY, Wide::min).sqrt();
        Ok(columns
            .into_iter()
            .all(|j| (nearest.wide(0, j) - point.wide(0, j)).abs() <= (size + cell) * ROUNDED))
    }
}
