//! The questions about weights on a lattice.

use std::ops::ControlFlow::Continue;
use std::sync::Arc;

use numpy::IntoPyArray;
use pyo3::prelude::*;
use thetasum::{Distance, Moments, Options};

use crate::call::Call;
use crate::found::{Found, Points};
use crate::listing::{Listed, Listing, listed};
use crate::matrix::{Array, Matrix, Parts, Scalar, into_parts};
use crate::raise;
use crate::stack::{Stack, Stacked, StackedSums, Sums};
use crate::univariate::Univariate;

#[pyclass(frozen, module = "thetasum._native")]
pub struct Gaussian(pub thetasum::Gaussian);

impl Gaussian {
    fn length(&self) -> usize {
        self.0.lattice().ambient_dimension()
    }

    fn ask<T: Send + 'static>(
        &self,
        py: Python<'_>,
        call: &Call,
        question: impl FnOnce(&thetasum::Gaussian, &Options) -> thetasum::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let gaussian = self.0.clone();
        call.run(py, self.length(), move |options| question(&gaussian, options))
    }
}

#[pymethods]
impl Gaussian {
    fn scale(&self, scale: Scalar<'_>) -> Self {
        Self(self.0.clone().scale(scale.number()))
    }

    fn sigma(&self, sigma: Scalar<'_>) -> Self {
        Self(self.0.clone().sigma(sigma.number()))
    }

    fn width(&self, width: Scalar<'_>) -> Self {
        Self(self.0.clone().width(width.number()))
    }

    fn center(&self, center: &Matrix) -> PyResult<Self> {
        self.0.clone().center(&*center.0).map(Self).map_err(raise)
    }

    fn phase(&self, phase: &Matrix) -> PyResult<Self> {
        self.0.clone().phase(&*phase.0).map(Self).map_err(raise)
    }

    fn ellipsoid(&self, shape: &Matrix) -> Self {
        Self(self.0.clone().ellipsoid(&*shape.0))
    }

    fn syndrome(&self, syndrome: &Matrix) -> PyResult<Self> {
        self.0.clone().syndrome(&*syndrome.0).map(Self).map_err(raise)
    }

    fn tail(&self, py: Python<'_>, norm2: Scalar<'_>, call: &Call) -> PyResult<Found> {
        let norm2 = norm2.number();
        self.ask(py, call, move |gaussian, options| gaussian.tail(norm2, options)).map(Found::of)
    }

    fn divergence(&self, py: Python<'_>, other: &Self, order: Scalar<'_>, call: &Call) -> PyResult<Found> {
        let other = other.0.clone();
        let order = order.number();
        self.ask(py, call, move |gaussian, options| gaussian.divergence(&other, order, options))
            .map(Found::of)
    }

    fn nonzero(&self) -> Self {
        Self(self.0.clone().nonzero())
    }

    /// The logarithm and the value come apart too, since most callers want no more.
    fn theta(&self, py: Python<'_>, call: &Call) -> PyResult<(Found, f64, f64)> {
        let theta = self.ask(py, call, thetasum::Gaussian::theta)?;
        let [log, value] = [theta.log_value(), theta.value()];
        Ok((Found::of(theta), log, value))
    }

    fn inspect(&self, py: Python<'_>, call: &Call) -> PyResult<Found> {
        self.ask(py, call, thetasum::Gaussian::inspect).map(Found::of)
    }

    fn moments(&self, py: Python<'_>, call: &Call) -> PyResult<Found> {
        self.ask(py, call, thetasum::Gaussian::moments).map(Found::of)
    }

    fn gradient(&self, py: Python<'_>, call: &Call) -> PyResult<Found> {
        self.ask(py, call, thetasum::Gaussian::gradient).map(Found::of)
    }

    fn flatness(&self, py: Python<'_>, call: &Call) -> PyResult<Found> {
        self.ask(py, call, thetasum::Gaussian::flatness).map(Found::of)
    }

    fn success_rate(&self, py: Python<'_>, call: &Call) -> PyResult<Found> {
        self.ask(py, call, thetasum::Gaussian::success_rate).map(Found::of)
    }

    fn closest(&self, py: Python<'_>, count: usize, call: &Call) -> PyResult<Found> {
        self.ask(py, call, move |gaussian, options| gaussian.closest(count, options)).map(Found::of)
    }

    /// The squared distances and the counts come apart too, since JSON is slow for a million of them.
    fn series<'py>(
        &self,
        py: Python<'py>,
        max_norm2: Scalar<'_>,
        call: &Call,
    ) -> PyResult<(Found, Parts<'py>, Parts<'py>)> {
        let max_norm2 = max_norm2.number();
        let series = self.ask(py, call, move |gaussian, options| gaussian.series(max_norm2, options))?;
        let [norms2, counts] = [series.norms2(), series.counts()].map(|own| into_parts(py, own.into()));
        Ok((Found::of(series), norms2, counts))
    }

    fn points<'py>(&self, py: Python<'py>, norm2: Scalar<'_>, call: &Call) -> PyResult<Listed<'py>> {
        let norm2 = norm2.number();
        Ok(listed(py, self.ask(py, call, move |gaussian, options| gaussian.points(norm2, options))?))
    }

    fn listing(&self, py: Python<'_>, norm2: Scalar<'_>, call: &Call) -> PyResult<Listing> {
        let norm2 = norm2.number();
        self.ask(py, call, move |gaussian, options| gaussian.listing(norm2, options)).map(Listing::new)
    }

    /// The answer and its picture.
    fn curve(
        &self,
        py: Python<'_>,
        start: Scalar<'_>,
        stop: Scalar<'_>,
        points: usize,
        call: &Call,
    ) -> PyResult<(Found, String)> {
        let [start, stop] = [start.number(), stop.number()];
        let curve =
            self.ask(py, call, move |gaussian, options| gaussian.curve(start, stop, points, options))?;
        let picture = curve.to_svg();
        Ok((Found::of(curve), picture))
    }

    /// The rows are centers, or else phases.
    fn theta_each<'py>(
        &self,
        py: Python<'py>,
        rows: &Matrix,
        are_phases: bool,
        call: &Call,
    ) -> PyResult<StackedSums<'py>> {
        let rows = rows.0.clone();
        let (sums, batch) = self.ask(py, call, move |gaussian, options| {
            Sums::gather(rows.rows(), |sink| match are_phases {
                true => gaussian.theta_each_phase(&*rows, options, sink),
                false => gaussian.theta_each(&*rows, options, sink),
            })
        })?;
        Ok(sums.finish(py, batch))
    }

    fn moments_each<'py>(&self, py: Python<'py>, centers: &Matrix, call: &Call) -> PyResult<Stacked<'py>> {
        let centers = centers.0.clone();
        let n = self.length();
        let stack = self.ask(py, call, move |gaussian, options| {
            Stack::gather(centers.rows(), n, Moments::mode, |sink| {
                gaussian.moments_each(&*centers, options, sink)
            })
        })?;
        Ok(stack.finish(py, n))
    }

    fn closest_each<'py>(
        &self,
        py: Python<'py>,
        centers: &Matrix,
        count: usize,
        call: &Call,
    ) -> PyResult<Stacked<'py>> {
        let centers = centers.0.clone();
        let n = self.length();
        let stack = self.ask(py, call, move |gaussian, options| {
            Stack::gather(centers.rows(), count.saturating_mul(n), Distance::candidates, |sink| {
                gaussian.closest_each(&*centers, count, options, sink)
            })
        })?;
        Ok(stack.finish(py, n))
    }

    /// The points, and the answer without them.
    fn sample_each<'py>(
        &self,
        py: Python<'py>,
        centers: &Matrix,
        count: usize,
        call: &Call,
    ) -> PyResult<(Parts<'py>, Found)> {
        let centers = centers.0.clone();
        let mut points = Points::with_room(centers.values().len().saturating_mul(count)).map_err(raise)?;
        let (points, samples) = self.ask(py, call, move |gaussian, options| {
            let samples = gaussian.sample_each(&*centers, count, options, |chunk| {
                points.push(chunk);
                Continue(())
            })?;
            Ok((points, samples))
        })?;
        Ok((points.into_parts(py, self.length()), Found::of(samples)))
    }

    fn log_weights<'py>(&self, py: Python<'py>, points: &Matrix, call: &Call) -> PyResult<Array<'py>> {
        let points = points.0.clone();
        Ok(self
            .ask(py, call, move |gaussian, options| gaussian.log_weights(&points, options))?
            .into_pyarray(py))
    }

    fn univariate(&self, py: Python<'_>, call: &Call) -> PyResult<Univariate> {
        self.ask(py, call, thetasum::Gaussian::univariate).map(Univariate)
    }

    fn sampler(&self, py: Python<'_>, call: &Call) -> PyResult<Sampler> {
        self.ask(py, call, thetasum::Gaussian::sampler).map(|sampler| Sampler(Arc::new(sampler)))
    }
}

#[pyclass(frozen, module = "thetasum._native")]
pub struct Sampler(Arc<thetasum::Sampler>);

#[pymethods]
impl Sampler {
    fn is_integer(&self) -> bool {
        self.0.is_integer()
    }

    /// The points, and the answer without them.
    fn draw<'py>(&self, py: Python<'py>, count: usize, call: &Call) -> PyResult<(Parts<'py>, Found)> {
        let sampler = self.0.clone();
        let mut samples = call.run(py, sampler.dimension(), move |options| sampler.draw(count, options))?;
        Ok((into_parts(py, samples.take_points()), Found::of(samples)))
    }
}
