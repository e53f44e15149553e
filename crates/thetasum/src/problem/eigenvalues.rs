//! The eigenvalues of the scaled form as it was given, and what the paper guarantees for them.

use faer::Mat;

use super::Sum;
use crate::call::control::Control;
use crate::call::error::Result;
use crate::lattice::Definition;
use crate::lattice::congruence::Equations;
use crate::lattice::definition::transposed_in_range;
use crate::lattice::form::{Block, Triangular};
use crate::lattice::reduced::Frame;
use crate::lattice::sparse::LEAST_SPARSE;
use crate::numeric::dense;
use crate::numeric::integer::Integers;
use crate::numeric::spectrum::Spectrum;
use crate::numeric::wide::Wide;
use crate::problem::window;

/// An eigenvalue below this part of the largest is lost to rounding.
const RESOLUTION: f64 = 1e-13;

/// The least and the largest eigenvalue, where doubles can tell them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Range {
    pub least: Option<Wide>,
    pub largest: Option<Wide>,
}

impl Range {
    pub fn scaled(self, scale: Wide) -> Self {
        Self {
            least: self.least.map(|value| value * scale),
            largest: self.largest.map(|value| value * scale),
        }
    }

    /// Whether Theorem 3.3 or Theorem 8.1 covers a sum, directly or through reciprocity.
    pub fn has_guarantee(self, dimension: usize, has_center: bool, has_phase: bool) -> bool {
        let covers = |spectrum| {
            window::primal_s(spectrum).is_some() || window::has_smooth_guarantee(spectrum, dimension)
        };
        (!has_center && covers(self.spectrum()))
            || (!has_phase && covers(window::reciprocal(self.spectrum())))
    }

    /// With zero and infinity for what is unknown, so that such a form is in no window.
    pub fn spectrum(self) -> Spectrum {
        Spectrum {
            least: self.least.map_or(0.0, Wide::to_f64),
            largest: self.largest.map_or(f64::INFINITY, Wide::to_f64),
        }
    }
}

impl Sum {
    /// `steps` limits the iteration for a large form; see [`Spectrum::estimate`].
    pub fn eigenvalue_range(&self, steps: usize, control: &Control) -> Result<Range> {
        let definition = self.lattice.definition();
        let scale = self.scale;
        let resolved = |Spectrum { least, largest }, unit: Wide| Range {
            least: (least > RESOLUTION * largest).then(|| unit * least),
            largest: (largest > 0.0).then(|| unit * largest),
        };
        let of = |matrix: &Mat<f64>, unit: Wide| -> Result<Range> {
            Ok(resolved(Spectrum::estimate(matrix.as_ref(), steps, control)?, unit))
        };
        let n = self.lattice.ambient_dimension();
        if let Some(form) = self.lattice.sparse(control)? {
            return Ok(resolved(Spectrum::of_products(n, |x| form.matrix.apply(x), steps, control)?, scale));
        } else if n > LEAST_SPARSE
            && definition.is_factor()
            && let Some(form) = self.lattice.low_rank(control)?
        {
            return Ok(resolved(Spectrum::of_products(n, |x| form.apply(x), steps, control)?, scale));
        }
        let range = match (definition, self.lattice.equations()?) {
            (Definition::Factor(factor, diagonal), _) if factor.rows() < factor.columns() => {
                let (columns, unit) = transposed_in_range(factor);
                let top =
                    of(&dense::product(columns.transpose(), columns.as_ref(), control)?, unit * unit * 0.5)?
                        .largest;
                Range {
                    least: Some(diagonal.to_wide()),
                    largest: Some(diagonal.to_wide() + top.unwrap_or(Wide::ZERO)),
                }
            }
            (_, Some(Equations { rows: equations, .. })) if equations.len() == 0 => {
                Range { least: Some(Wide::ONE), largest: Some(Wide::ONE) }
            }
            // Equations give no form, and building a large basis only to report on it would be slow.
            (_, Some(Equations { rows: equations, .. })) if equations.columns > 600 => Range::default(),
            _ => {
                let (gram, unit) = definition.float_gram(control)?;
                of(&gram, unit)?
            }
        };
        let invert = |value: Wide| Wide::from(0.5) / value;
        let range = match definition {
            Definition::Covariance(_) => {
                Range { least: range.largest.map(invert), largest: range.least.map(invert) }
            }
            _ => range,
        };
        Ok(range.scaled(scale))
    }

    /// Fills in an end of a form's range that rounding has hidden, as the largest eigenvalue of the form or of
    /// its inverse. The reduced basis gives either to full relative accuracy.
    pub fn completed(&self, range: Range, steps: usize, control: &Control) -> Result<Range> {
        if range.least.and(range.largest).is_some() || !self.lattice.definition().is_form() {
            return Ok(range);
        }
        let reduced = self.lattice.reduced(control)?;
        let scale = self.scale;
        let Block { members, form } = reduced.merged(control)?;
        let identity = Integers::identity(reduced.rank);
        let (rows, dual_rows) = match &reduced.frame {
            Frame::Coefficients { rows, dual_rows } => (rows, dual_rows),
            _ => (&identity, &identity),
        };
        let largest = |factor: &Triangular, vectors: &Integers, order: Vec<usize>| -> Result<Option<Wide>> {
            let n = order.len();
            let vectors = Mat::from_fn(n, n, |level, j| Wide::from(&vectors.rows[order[level]][j]).to_f64());
            let unit = factor.gs_norms2.iter().copied().fold(Wide::ZERO, Wide::max);
            let mut root = dense::product(factor.upper.as_dyn(), vectors.as_ref(), control)?;
            for (mut row, &gs_norm2) in root.row_iter_mut().zip(&factor.gs_norms2) {
                row *= (gs_norm2 / unit).sqrt().to_f64();
            }
            let top = Spectrum::estimate(
                dense::product(root.transpose(), root.as_ref(), control)?.as_ref(),
                steps,
                control,
            )?
            .largest;
            Ok(top.is_normal().then(|| unit * top))
        };
        let inverse = largest(&form.dual, rows, members.iter().rev().copied().collect())?;
        Ok(Range {
            least: range.least.or(inverse.map(|top| scale / top)),
            largest: range.largest.or(largest(&form.primal, dual_rows, members)?.map(|top| scale * top)),
        })
    }
}
