//! A full lattice of dimension 1 or 2, set up so that a new center takes a fraction of a microsecond.

use std::sync::Arc;

use dashu_int::IBig;
use dashu_ratio::RBig;
use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;

use super::plane::Plane;
use crate::call::control::Control;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::reduced::{Frame, Reduced};
use crate::methods::AnyCenter;
use crate::numeric::allowance::Rounding;
use crate::numeric::interval::Measured;
use crate::numeric::number::binary_value;
use crate::numeric::wide::Wide;
use crate::problem::Sum;

pub fn prepare(sum: &Sum, control: &Control) -> Result<Option<Arc<dyn AnyCenter>>> {
    if sum.lattice.ambient_dimension() > 2 || sum.image.is_some() {
        return Ok(None);
    }
    Ok(Planar::new(&*sum.lattice.reduced(control)?, sum.scale).map(|planar| Arc::new(planar) as _))
}

struct Planar {
    dimension: usize,
    plane: Plane,
    /// The reduced basis, each entry as a sum of two doubles.
    rows: [[(f64, f64); 2]; 2],
    /// Its inverse transpose.
    dual_rows: [[f64; 2]; 2],
    rounding: Rounding,
    /// The allowance in the logarithm for rounding the center's coefficients, over the root of the squared
    /// distance.
    center_error: f64,
}

impl Planar {
    pub fn new(reduced: &Reduced, scale: Wide) -> Option<Self> {
        let n = reduced.rank;
        let forms = reduced.blocks.iter().map(|block| &block.form);
        let order: Vec<usize> = reduced.blocks.iter().flat_map(|block| block.members.clone()).collect();
        let gs_norms2: Vec<f64> = forms
            .clone()
            .flat_map(|form| &form.primal.gs_norms2)
            .map(|&gs_norm2| (gs_norm2 * scale).to_f64())
            .collect();
        let whole = forms.clone().find(|form| form.dimension() == 2);
        let denominator = if let Frame::Space { denominator, .. } = &reduced.frame {
            denominator.clone()
        } else {
            1u8.into()
        };
        let mut rows = [[(1.0, 0.0), (0.0, 0.0)], [(0.0, 0.0), (1.0, 0.0)]];
        for (level, j) in (0..n).flat_map(|level| (0..n).map(move |j| (level, j))) {
            let entry = reduced
                .frame
                .rows()
                .map_or(IBig::from(u8::from(order[level] == j)), |rows| rows.rows[order[level]][j].clone());
            let entry = RBig::from_parts(entry, denominator.clone());
            let high = entry.to_f64().value();
            rows[level][j] = (high, (entry - binary_value(high)).to_f64().value());
        }
        let basis = Mat::from_fn(2, 2, |i, j| rows[i][j].0);
        let inverse = basis.partial_piv_lu().inverse();
        let condition = basis.norm_l2() * inverse.norm_l2();
        let is_full = reduced.frame.rows().is_none_or(|rows| rows.columns == n);
        let center_error = 2.0 * f64::EPSILON * condition * gs_norms2.iter().sum::<f64>().sqrt();
        Some(Self {
            dimension: n,
            plane: Plane::new(gs_norms2, whole.map_or(0.0, |form| form.primal.upper[(0, 1)]))
                .filter(|_| is_full && condition < 1e3)?,
            dual_rows: [0, 1].map(|i| [0, 1].map(|j| inverse[(j, i)])),
            rounding: whole
                .map_or(Rounding::orthogonal(n).with_coupling(reduced.coupling()), |form| form.rounding),
            rows,
            center_error,
        })
    }

    /// `None` for a center too large to reduce in doubles.
    fn log_sum(&self, center: &[f64], blur: f64) -> Option<Measured> {
        let coefficients = |v: [f64; 2]| self.dual_rows.map(|dual| dual[0] * v[0] + dual[1] * v[1]);
        let mut rest = [center[0], center.get(1).copied().unwrap_or(0.0)];
        let whole = coefficients(rest).map(f64::round);
        if !whole.iter().all(|x| x.abs() < 1e12) {
            return None;
        }
        for (j, entry) in rest.iter_mut().enumerate() {
            // Every product and sum keeps its rounding error, so that a far center loses no digits.
            let mut errors = 0.0;
            for (x, (high, low)) in whole.into_iter().zip(self.rows.map(|row| row[j])) {
                let product = x * high;
                let before = *entry;
                *entry = before - product;
                let taken = before - *entry;
                errors +=
                    (before - (*entry + taken)) + (taken - product) - x.mul_add(high, -product) - x * low;
            }
            *entry += errors;
        }
        let (log, dist2) = self.plane.log_sum(coefficients(rest));
        let moved =
            self.center_error * blur / f64::EPSILON * whole.iter().fold(1.0, |size, x| size + x.abs());
        let error = self.rounding.allowance(dist2 + log.abs())
            + self.center_error * dist2.sqrt()
            + moved * (2.0 * (dist2 + 2.0).sqrt() + moved);
        Some(Measured::new(log, error))
    }
}

impl AnyCenter for Planar {
    fn method(&self) -> Method {
        Method::Enumerate
    }

    fn cost(&self) -> f64 {
        400.0
    }

    fn log_sums(&self, centers: &[f64], blur: f64, _: &Control) -> Result<Vec<Measured>> {
        Ok(centers
            .chunks(self.dimension)
            .map(|center| self.log_sum(center, blur).unwrap_or(Measured::UNKNOWN))
            .collect())
    }
}
