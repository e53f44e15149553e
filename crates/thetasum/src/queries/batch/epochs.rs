//! A new covariance with each center, as satellite positioning has at each epoch.

use std::ops::ControlFlow;

use super::driver::Driver;
use super::{Batch, Ledger, Piece};
use crate::call::control::Control;
use crate::call::error::{Error, Result, unless_stopped};
use crate::call::options::Options;
use crate::lattice::{Definition, Lattice};
use crate::methods::reason::Reason;
use crate::numeric::matrix::Matrix;
use crate::plan::distance;
use crate::problem::{Sum, Target};
use crate::queries::answer::Answer;
use crate::queries::distance::Distance;
use crate::queries::gaussian::note_asymmetry;
use crate::queries::moments::Moments;

/// Real vectors, each with a covariance matrix of its own: the float solutions of integer least squares.
///
/// ```
/// use thetasum::{Epochs, Matrix, Options};
/// let centers = Matrix::from([4.4, -1.7]);
/// let covariances = Matrix::from([[0.09, 0.05], [0.05, 0.06]]);
/// Epochs::new(&centers, &covariances)?.closest(2, &Options::new(), |found| {
///     assert_eq!(found.closest(), Some(&[4, -2].into()));
///     std::ops::ControlFlow::Continue(())
/// })?;
/// # Ok::<(), thetasum::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Epochs<'a> {
    centers: &'a Matrix,
    covariances: &'a Matrix,
}

impl<'a> Epochs<'a> {
    /// `centers` has a vector in each row, and `covariances` has their matrices one below another.
    ///
    /// # Errors
    /// If the shapes do not fit.
    pub fn new(centers: &'a Matrix, covariances: &'a Matrix) -> Result<Self> {
        let n = covariances.columns();
        Piece { centers, first: 0, is_last: true }.require_length(n)?;
        if covariances.rows() != centers.rows() * n || n == 0 {
            let [count, rows] = [centers.rows(), covariances.rows()];
            return Err(Error::invalid(format!(
                "{count} centers of length {n} need as many square covariances, but those have {rows} rows in all"
            )));
        }
        Ok(Self { centers, covariances })
    }

    /// The `count` integer vectors that are closest to each center in the metric of its covariance. `sink` is as
    /// for [`Gaussian::theta_each`](crate::Gaussian::theta_each).
    ///
    /// # Errors
    /// As for [`Lattice::from_covariance`] and [`Gaussian::closest`](crate::Gaussian::closest), with the index.
    pub fn closest(
        &self,
        count: usize,
        options: &Options,
        sink: impl FnMut(Distance) -> ControlFlow<()> + Send,
    ) -> Result<Batch> {
        let n = self.covariances.columns();
        Distance::require(count, n, options)?;
        let is_plain = self.centers.blur() == 0.0
            && self.piece().plain_values(&self.piece().items()).is_some()
            && !self.covariances.exceeds_doubles()
            && self.covariances.imaginary().is_none();
        let work = |index: usize, control: &Control| {
            let center = &self.centers.values()[index * n..][..n];
            let covariance = &self.covariances.values()[index * n * n..][..n * n];

            if is_plain
                && let Some(Some((bracket, asymmetry))) =
                    unless_stopped(distance::in_machine_numbers(center, covariance, count, control))?
            {
                note_asymmetry("the covariance matrix", asymmetry, n, control);
                return Ok(Distance::new(bracket, None, true, control));
            }
            Distance::of(&self.sum(index, control)?, count, control)
        };
        self.each(
            count + 1,
            options,
            work,
            |reason, control| Distance::unanswered(reason, true, control),
            sink,
        )
    }

    /// The moments for each center. Their mean is the best integer equivariant estimate.
    ///
    /// # Errors
    /// As for [`Lattice::from_covariance`] and [`Gaussian::moments`](crate::Gaussian::moments), with the index.
    pub fn moments(
        &self,
        options: &Options,
        sink: impl FnMut(Moments) -> ControlFlow<()> + Send,
    ) -> Result<Batch> {
        Moments::require_method(options)?;
        self.each(
            self.covariances.columns() + 3,
            options,
            |index, control| Moments::of(&self.sum(index, control)?, index, control),
            Moments::unanswered,
            sink,
        )
    }

    fn piece(&self) -> Piece<'a> {
        Piece { centers: self.centers, first: 0, is_last: true }
    }

    fn sum(&self, index: usize, control: &Control) -> Result<Sum> {
        let n = self.covariances.columns();
        let lattice = Lattice::new(Definition::Covariance(self.covariances.subrows(index * n, n)))?;
        note_asymmetry(lattice.definition().title(), lattice.asymmetry(), n, control);
        Ok(Sum::new(&lattice, 1.0.into(), Target::Sum).about(self.piece().center(index)?))
    }

    fn each<T: Answer + Clone>(
        &self,
        vectors: usize,
        options: &Options,
        work: impl Fn(usize, &Control) -> Result<T> + Send + Sync,
        unanswered: impl Fn(Reason, &Control) -> T + Sync,
        sink: impl FnMut(T) -> ControlFlow<()> + Send,
    ) -> Result<Batch> {
        let n = self.covariances.columns();
        self.piece().require_real(options)?;
        Control::run(options, n, |control| {
            control.pin_stage("working through the epochs", self.centers.rows());
            let mut ledger = Ledger::new(sink);
            let unanswered = &|reason| unanswered(reason, control);
            let driver = Driver { control, dimension: n, answer_size: vectors * n, work, unanswered };
            let flow = driver.run(0..self.centers.rows(), true, &mut |found| ledger.take(found))?;
            Ok(ledger.close(flow.is_continue(), control))
        })
    }
}
