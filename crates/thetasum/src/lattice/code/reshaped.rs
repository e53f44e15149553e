//! A code under an ellipsoid, for the form that it gives to the coefficients of a reduced basis.

use std::sync::Arc;

use dashu_int::{IBig, UBig};
use dashu_ratio::RBig;

use super::find::Generated;
use super::grid::{Grid, Map, MapBasis, Placing};
use super::{Code, MOST_SLACK};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::lattice::reduced::{Frame, Reduced};
use crate::numeric::integer::{Integers, Rationals};
use crate::numeric::inverse::scaled_inverse;
use crate::numeric::per_axis::PerAxis;
use crate::numeric::tiled::{MOST_TILE, Tiled};
use crate::numeric::wide::Wide;

/// A reduced basis of full rank on the grid of its code.
pub struct BasisOnGrid<'a> {
    code: &'a Code,
    rows: Integers,
    /// The code's modulus times the inverse of the rows.
    inverse: Integers,
    /// The steps in space, over the root of the radicand.
    steps: Tiled,
    radicand: UBig,
    /// What takes the basis's integer rows to the grid, if it does so exactly.
    exact_way: Option<Tiled>,
}

/// A bound on the largest eigenvalue.
fn size(matrix: &Tiled) -> Wide {
    let entries = matrix.entries().map(|entry| Wide::from(entry.2).abs());
    entries.fold(Wide::ZERO, Wide::max) * if matrix.is_diagonal() { 1.0 } else { MOST_TILE as f64 }
}

impl<'a> BasisOnGrid<'a> {
    pub fn new(code: &'a Code, reduced: &Reduced, control: &Control) -> Result<Option<Self>> {
        let n = code.length;
        let (Frame::Space { rows, denominator, .. }, Some((steps, radicand))) =
            (&reduced.frame, code.grid.steps_in_space(n).filter(|_| reduced.rank == n))
        else {
            return Ok(None);
        };
        let way = steps.inverse(control)?.scaled(&RBig::from_parts(IBig::ONE, denominator.clone()));
        let (placed, divisors) = way.after(rows);
        let nearest = |i: usize, j: usize| {
            let entry = &placed.rows[i][j];
            if entry.is_zero() {
                IBig::ZERO
            } else {
                RBig::from_parts(entry.clone(), divisors[j].clone()).round()
            }
        };
        let rows = Integers::from_fn(n, n, nearest);
        let is_exact = (0..n).all(|i| (0..n).all(|j| &rows.rows[i][j] * &divisors[j] == placed.rows[i][j]));
        let inverse = scaled_inverse(&rows, &code.moduli[0].into(), control)?;
        Ok(inverse.map(|inverse| Self {
            code,
            rows,
            inverse,
            steps,
            radicand,
            exact_way: is_exact.then_some(way),
        }))
    }

    /// The dual of the basis's integer rows, if it follows from the grid.
    pub fn dual(&self) -> Option<Rationals> {
        let way = self.exact_way.as_ref()?.transposed();
        let own = way.after_in_common(&self.inverse.transposed());
        Some(Rationals { denominator: own.denominator * self.code.moduli[0], ..own })
    }

    /// The code for the weights of a normal law with this covariance.
    pub fn reweighted(&self, covariance: &Tiled, control: &Control) -> Result<Option<Code>> {
        let Self { code, rows, steps, .. } = self;
        let precision = covariance.inverse(control)?;
        let half = RBig::from_parts(IBig::ONE, &self.radicand * 2u8);
        let form = steps.times(&precision).times(&steps.transposed()).scaled(&half);
        // An error of the basis may lead from a direction that the ellipsoid makes light to one that it makes heavy.
        let slack = ((size(covariance) * size(&precision)).sqrt() * code.grid.slack).to_f64();
        let Some(stretches) = code.grid.stretches().filter(|_| slack < MOST_SLACK) else { return Ok(None) };
        let modulus = IBig::from(code.moduli[0]);
        let map = Map {
            to_grid: rows.transposed(),
            from_grid: self.inverse.clone(),
            divisors: PerAxis::all(modulus.clone()),
            basis: MapBasis::Image(stretches),
        };
        let Some(grid) = Grid::with_form(Placing::Mapped(Arc::new(map)), &form, slack) else {
            return Ok(None);
        };
        let has_same_tiles =
            grid.tiles.iter().map(|own| &own.axes).eq(code.grid.tiles.iter().map(|own| &own.axes));
        if has_same_tiles {
            return Ok(Some(Code { grid, ..Code::clone(code) }));
        }
        let generated = Generated::new(rows, &modulus, &IBig::ONE, false, grid);
        let own = generated.and_then(|generated| Code::new(generated, code.length, control));
        control.check().map(|()| own)
    }
}
