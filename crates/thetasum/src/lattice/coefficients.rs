//! Lattice points as combinations of the generators that the user gave.

use std::fmt;
use std::sync::Arc;

use dashu_int::IBig;

use super::reduced::Reduced;
use super::{Definition, Lattice};
use crate::call::control::Control;
use crate::call::error::{Error, Result};
use crate::call::options::Options;
use crate::numeric::matrix::{Entries, Matrix};
use crate::numeric::number::Number;
use crate::numeric::wide::Wide;

/// The way from a point to its coefficients.
#[derive(Clone, Default)]
pub enum Coefficients {
    /// There are no generators, or the way was not found.
    #[default]
    Unknown,
    /// The points of a form are their own coefficients.
    Same,
    Through(Arc<Reduced>),
}

impl Coefficients {
    pub fn of(lattice: &Lattice, control: &Control) -> Result<Self> {
        Ok(match lattice.definition() {
            Definition::Basis(_) => Self::Through(lattice.reduced(control)?),
            definition if definition.is_form() => Self::Same,
            _ => Self::Unknown,
        })
    }

    /// For one row. `None` unless it is a lattice point, to within a rounding that leaves no doubt which one.
    pub fn at(&self, point: &Matrix) -> Option<Matrix> {
        /// A point in doubles is off by a few roundings of its length and of a cell's.
        const ROUNDED: f64 = 1e-13;
        let reduced = match self {
            Self::Unknown => return None,
            Self::Same => return point.is_integer().then(|| point.clone()),
            Self::Through(reduced) => reduced,
        };
        point.require_real("").ok()?;
        let located = reduced.locate(Some(point)).ok()?;
        let mut doubt = Wide::ZERO;
        let least = reduced.gs_norms2().fold(Wide::INFINITY, Wide::min);
        if !reduced.axes().is_integer() {
            let length2: Wide = (0..point.columns()).map(|j| point.wide(0, j) * point.wide(0, j)).sum();
            doubt = length2 * (ROUNDED * ROUNDED * point.columns() as f64);
        }
        // Two lattice points are at least the least GS norm apart.
        let is_point = located.off_span
            + reduced.blocks.iter().map(|block| located.norm2_in(block)).sum::<Wide>()
            <= doubt;
        let whole = reduced
            .history
            .as_ref()
            .filter(|_| is_point && doubt * 16.0 < least)?
            .combination(&located.whole);
        Some(whole.into_iter().map(|entry: IBig| Number::integer(entry)).collect())
    }
}

impl fmt::Debug for Coefficients {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Coefficients")
    }
}

impl Lattice {
    /// For each row of `points`, the integers that combine the given generators to it. Where the generators are
    /// dependent, it is one choice of many. A row that is no lattice point, or is rounded too far to tell, gives NaN.
    ///
    /// ```
    /// let lattice = thetasum::Lattice::from_basis([[7, 5], [12, 5]])?;
    /// assert_eq!(lattice.coefficients(&[2, 5].into(), &thetasum::Options::new())?, [2, -1].into());
    /// # Ok::<(), thetasum::Error>(())
    /// ```
    ///
    /// # Errors
    /// For a kernel or a name, which have no generators, for rows of a wrong length, and if the work is stopped.
    pub fn coefficients(&self, points: &Matrix, options: &Options) -> Result<Matrix> {
        let n = self.ambient_dimension();
        let count = match self.definition() {
            Definition::Basis(rows) => rows.rows(),
            definition if definition.is_form() => n,
            _ => return Err(Error::invalid("only a basis or a form has generators to combine")),
        };
        Control::run(options, n, |control| {
            let way = Coefficients::of(self, control)?;
            let of_row = |row: usize| {
                let point = points.subrows(row, 1);
                control.check().and_then(|()| point.require_length("each point", n))?;
                Ok(way.at(&point).unwrap_or_else(|| vec![f64::NAN; count].into()))
            };
            let mut entries = Entries::default();
            control.try_map(points.rows(), of_row)?.iter().for_each(|row| entries.append(row));
            Ok(entries.into_matrix(points.rows(), count))
        })
    }
}
