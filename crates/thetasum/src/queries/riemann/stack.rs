//! The theta function of many matrices Ω, with one point for each.

use std::ops::Range;

use num_complex::Complex64;

use super::ask::Extra;
use super::{RiemannTheta, RiemannValues, checked_characteristic, values};
use crate::call::control::Control;
use crate::call::error::{Error, Result};
use crate::call::options::Options;
use crate::methods::reason::Reason;
use crate::methods::riemann::{RiemannValue, genus_one};
use crate::numeric::matrix::Matrix;
use crate::numeric::precise::Precise;
use crate::numeric::{MODERATE, quad};
use crate::queries::batch::driver::of_item;

/// The items in one task: enough in genus 1 to hide its overhead, and else few enough to keep all threads busy.
const QUICK_TASK: usize = 512;
const SLOW_TASK: usize = 4;

/// Many Riemann matrices of one genus, which are summed on all threads.
///
/// ```
/// use thetasum::{Matrix, Options, RiemannStack};
/// let stack = RiemannStack::new("[[i], [2i], [0.5+0.01i]]".parse::<Matrix>()?)?;
/// let values = stack.derivative(&[0].into(), &Matrix::default(), &Options::new())?;
/// assert!((values.values()[0].value()[0] - 1.086434811213308).abs() < 1e-14);
/// # Ok::<(), thetasum::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct RiemannStack {
    omegas: Matrix,
    characteristic: [Matrix; 2],
}

impl RiemannStack {
    /// The matrices stand one below another, so g columns and N g rows hold N of them.
    ///
    /// # Errors
    /// If the rows are not a multiple of the columns. Each matrix is checked when it is used.
    pub fn new(omegas: impl Into<Matrix>) -> Result<Self> {
        let omegas: Matrix = omegas.into();
        let g = omegas.columns();
        if g == 0 || !omegas.rows().is_multiple_of(g) {
            return Err(Error::invalid(format!(
                "{} rows of length {g} are no stack of square matrices",
                omegas.rows()
            )));
        }
        Ok(Self { omegas, characteristic: [vec![0; g].into(), vec![0; g].into()] })
    }

    /// With the characteristics a and b for every matrix.
    ///
    /// # Errors
    /// As for [`RiemannTheta::with_characteristic`].
    pub fn with_characteristic(self, a: impl Into<Matrix>, b: impl Into<Matrix>) -> Result<Self> {
        Ok(Self {
            characteristic: checked_characteristic(a.into(), b.into(), self.omegas.columns())?,
            ..self
        })
    }

    /// One value for each matrix, at the row of `z` in the same place, or at its only row. It is differentiated along each
    /// row of `directions`, of which there may be none.
    ///
    /// # Errors
    /// As for [`RiemannTheta::new`] and [`RiemannTheta::derivative`]. The message names a bad item by its index, unless
    /// [`Options::mark_bad_items`] is set.
    pub fn derivative(&self, z: &Matrix, directions: &Matrix, options: &Options) -> Result<RiemannValues> {
        RiemannValues::require_method(options)?;
        let g = self.omegas.columns();
        let count = self.omegas.rows() / g;
        if z.columns() != g || !(z.rows() == count || z.rows() == 1) {
            return Err(Error::invalid(format!(
                "z is {} x {}, but it must have 1 or {count} rows of length {g}",
                z.rows(),
                z.columns()
            )));
        }
        Control::run(options, g, |control| {
            control.pin_stage("working through the matrices", count);
            let quick = self.in_genus_one(z, directions, options);
            let size = if quick.is_some() { QUICK_TASK } else { SLOW_TASK };
            let task = |task: usize| {
                let items: Range<usize> = task * size..count.min((task + 1) * size);
                let mut all = RiemannValues::empty(g, None, control);
                let quick = quick.as_ref().filter(|_| control.check().is_ok());
                for index in items.clone() {
                    let is_met = |value: &RiemannValue| {
                        values::evidence(&[*value], |_| index, options.abs_tol, options.rel_tol)
                            .shortfall()
                            .is_none()
                    };
                    match quick.and_then(|quick| quick(index)).filter(is_met) {
                        Some(value) => all.values.push(value),
                        None => all.absorb(self.item(index, z, directions, control)?),
                    }
                }
                control.finish_items(items.len());
                Ok(all)
            };
            let mut all = RiemannValues::empty(g, None, control);
            all.values.reserve(count);
            control.try_map(count.div_ceil(size), task)?.into_iter().for_each(|part| all.absorb(part));
            Ok(all.finished(control))
        })
    }

    /// The value of an item without a plan, where that can be had.
    fn in_genus_one(
        &self,
        z: &Matrix,
        directions: &Matrix,
        options: &Options,
    ) -> Option<impl Fn(usize) -> Option<RiemannValue> + Sync> {
        let order = directions.values().len();
        let factor: Complex64 = quad::entries(directions).into_iter().map(quad::rounded).product();
        let applies =
            self.omegas.columns() == 1 && options.digits.is_none() && order <= genus_one::MOST_ORDER;
        let is_plain =
            (directions.rows() <= 1 || directions.columns() == 1) && MODERATE.contains(&factor.norm_sqr());
        (applies && is_plain).then(|| {
            let [taus, points] = [&self.omegas, z].map(quad::entries);
            let characteristic = self.characteristic.each_ref().map(|own| quad::entries(own)[0].re);
            move |index: usize| {
                genus_one::evaluate(
                    taus[index],
                    points[index.min(points.len() - 1)],
                    characteristic,
                    order,
                    factor,
                )
            }
        })
    }

    fn item(
        &self,
        index: usize,
        z: &Matrix,
        directions: &Matrix,
        control: &Control,
    ) -> Result<RiemannValues> {
        let g = self.omegas.columns();
        let unknown = |reason: Reason| RiemannValues {
            values: vec![RiemannValue::unknown()],
            precise: Vec::from_iter(control.options.digits.map(|_| Precise::unknown())),
            ..RiemannValues::empty(g, Some(reason.at(format!("at point {}", index + 1))), control)
        };
        if control.check().is_err() {
            return Ok(unknown(Reason::stopped(control)));
        }
        let found = RiemannTheta::new(self.omegas.subrows(index * g, g)).and_then(|theta| {
            let theta = RiemannTheta { characteristic: self.characteristic.clone(), ..theta };
            let point = z.subrows(index.min(z.rows() - 1), 1);
            theta.answer(&point, index, std::slice::from_ref(directions), Extra::None, &control.unwatched())
        });
        match found {
            Ok(mut found) => Ok(found.swap_remove(0)),
            Err(error) if control.options.marks_bad_items => Ok(unknown(Reason::Refused(error.to_string()))),
            Err(error) => Err(of_item(index)(error)),
        }
    }
}
