//! The answers of a batch as arrays.

use std::collections::HashMap;
use std::ops::ControlFlow;

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use thetasum::{Batch, Columns, Matrix, Theta, require_memory};

use crate::found::{Found, Points, code};
use crate::matrix::{Array, Parts};

pub type Sink<'a, T> = &'a mut (dyn FnMut(T) -> ControlFlow<()> + Send);

/// One field of all items, each padded with NaN to the same width.
struct Column {
    name: &'static str,
    width: usize,
    values: Vec<f64>,
}

impl Column {
    #[inline]
    fn push(&mut self, values: &[f64], index: usize, items: usize) -> thetasum::Result<()> {
        match values {
            [] if self.width == 0 => {}
            &[value] if self.width == 1 => self.values.push(value),
            _ => return self.push_any(values, index, items),
        }
        Ok(())
    }

    /// Room for all items is taken as soon as their width is seen, so that a batch that cannot fit ends at once.
    fn push_any(&mut self, values: &[f64], index: usize, items: usize) -> thetasum::Result<()> {
        if values.len() > self.width {
            require_memory(8.0 * items as f64 * values.len() as f64, "the answer")?;
            let mut wider = Vec::with_capacity(items * values.len());
            for row in 0..index {
                wider.extend(&self.values[row * self.width..][..self.width]);
                wider.resize((row + 1) * values.len(), f64::NAN);
            }
            (self.width, self.values) = (values.len(), wider);
        }
        self.values.extend(values);
        self.values.resize((index + 1) * self.width, f64::NAN);
        Ok(())
    }
}

/// Named columns, and lattice points.
pub struct Stack {
    columns: Vec<Column>,
    points: Points,
    batch: Batch,
}

pub type Stacked<'py> = (HashMap<&'static str, Array<'py>>, Parts<'py>, Found);

impl Stack {
    /// For so many items, each with `point_size` numbers in its `points`.
    pub fn gather<T: Columns>(
        items: usize,
        point_size: usize,
        points: fn(&T) -> &Matrix,
        ask: impl FnOnce(Sink<'_, T>) -> thetasum::Result<Batch>,
    ) -> thetasum::Result<Self> {
        let mut all_points = Points::with_room(items.saturating_mul(point_size))?;
        let mut columns = Vec::<Column>::new();
        let mut index = 0;
        let mut outcome = Ok(());
        let batch = ask(&mut |found| {
            let mut place = 0;
            let mut push = |name: &'static str, values: &[f64]| {
                if index == 0 {
                    columns.push(Column { name, width: 0, values: Vec::new() });
                }
                if let Err(error) = columns[place].push(values, index, items) {
                    outcome = Err(error);
                }
                place += 1;
            };
            push("status", &[code(found.status())]);
            found.columns(push);
            all_points.push_padded(points(&found), point_size);
            index += 1;
            if outcome.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        outcome.map(|()| Self { columns, points: all_points, batch })
    }

    pub fn finish(self, py: Python<'_>, n: usize) -> Stacked<'_> {
        let arrays = self.columns.into_iter().map(|column| (column.name, column.values.into_pyarray(py)));
        (arrays.collect(), self.points.into_parts(py, n), Found::of(self.batch))
    }
}

/// An item's method and reason.
type Detail = (&'static str, Option<String>);

/// Sums in the layout of a stored `ThetaBatch`.
#[derive(Default)]
pub struct Sums {
    /// For each item: its value, logarithm, two bounds and status.
    table: Vec<f64>,
    /// For each item, if digits were asked: its two parts and its error.
    texts: Vec<[String; 3]>,
    /// Most items repeat the details of the one before, so each is kept with the item from which it holds.
    details: Vec<Detail>,
    starts: Vec<usize>,
    weakest: Option<Theta>,
}

pub type StackedSums<'py> =
    (Array<'py>, Vec<[String; 3]>, Vec<Detail>, Bound<'py, PyArray1<usize>>, Option<Found>, Found);

impl Sums {
    const WIDTH: usize = 5;

    pub fn gather(
        items: usize,
        ask: impl FnOnce(Sink<'_, Theta>) -> thetasum::Result<Batch>,
    ) -> thetasum::Result<(Self, Batch)> {
        require_memory(8.0 * (Self::WIDTH * items) as f64, "the answer")?;
        let mut sums = Self { table: Vec::with_capacity(Self::WIDTH * items), ..Self::default() };
        let batch = ask(&mut |theta| {
            sums.push(theta);
            ControlFlow::Continue(())
        })?;
        Ok((sums, batch))
    }

    fn push(&mut self, theta: Theta) {
        let is_own = |(method, reason): &Detail| {
            *method == theta.method().name() && reason.as_deref() == theta.reason()
        };
        if !self.details.last().is_some_and(is_own) {
            self.details.push((theta.method().name(), theta.reason().map(str::to_owned)));
            self.starts.push(self.table.len() / Self::WIDTH);
        }
        let (lower, upper) = theta.log_interval();
        self.table.extend([theta.value(), theta.log_value(), lower, upper, code(theta.status())]);
        self.texts.extend(theta.precise().map(|x| [x.real(), x.imaginary(), x.error()].map(str::to_owned)));
        if self.weakest.as_ref().is_none_or(|known| theta.status() > known.status()) {
            self.weakest = Some(theta);
        }
    }

    pub fn finish(self, py: Python<'_>, batch: Batch) -> StackedSums<'_> {
        let Self { table, texts, details, starts, weakest } = self;
        (
            table.into_pyarray(py),
            texts,
            details,
            starts.into_pyarray(py),
            weakest.map(Found::of),
            Found::of(batch),
        )
    }
}
