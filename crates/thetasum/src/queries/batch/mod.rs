//! One question about many centers. Set-up and the time limit are shared, and answers stream out in order.

mod closest;
mod draws;
pub(super) mod driver;
mod epochs;
mod fixes;

use std::fmt;
use std::ops::{ControlFlow, Range};

use serde::Serialize;

use self::driver::{Driver, of_item};
pub use self::epochs::Epochs;
use super::answer::{Answer, Evidence, Report, Status, answer};
use super::gaussian::Gaussian;
use super::moments::Moments;
use super::theta::{Theta, Weights};
use crate::call::control::Control;
use crate::call::error::{Error, Result, unless_stopped};
use crate::call::options::Options;
use crate::io::rows::Rows;
use crate::methods::reason::Reason;
use crate::numeric::matrix::Matrix;
use crate::problem::Sum;

/// The centers whose sums are tried together.
const WINDOW: usize = 1 << 13;

/// How a batch went. Its status is that of its least sure answer.
#[derive(Clone, Debug, Serialize)]
pub struct Batch {
    #[serde(flatten)]
    report: Report,
    count: usize,
}

answer!(Batch, "batch");

impl Batch {
    /// The number of answers.
    pub fn count(&self) -> usize {
        self.count
    }
}

impl fmt::Display for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.report.write(f, &format!("{} answers", self.count))
    }
}

/// Passes answers on, and keeps what the [`Batch`] says of them.
struct Ledger<S> {
    sink: S,
    count: usize,
    status: Status,
    reason: Option<String>,
}

impl<S> Ledger<S> {
    fn new(sink: S) -> Self {
        Self { sink, count: 0, status: Status::Bounded, reason: None }
    }

    fn take<T: Answer>(&mut self, answer: T) -> ControlFlow<()>
    where
        S: FnMut(T) -> ControlFlow<()>,
    {
        let report = answer.report();
        self.status = self.status.max(report.status());
        if let Some(reason) = report.reason().filter(|_| self.reason.is_none()) {
            self.reason = Some(format!("item {} (counting from 0): {reason}", self.count));
        }
        self.count += 1;
        (self.sink)(answer)
    }

    fn close(self, is_complete: bool, control: &Control) -> Batch {
        let cut = (!is_complete)
            .then(|| Reason::stopped(control).at(format!("only the first {} items were done", self.count)));
        let report = Report::new(Batch::HEADER, Evidence::exact().failing(cut), control)
            .weakened(self.status, self.reason)
            .noting(control.all_notes());
        Batch { report, count: self.count }
    }
}

/// Some of a batch's centers.
struct Piece<'a> {
    centers: &'a Matrix,
    /// The index of its first row.
    first: usize,
    is_last: bool,
}

impl Piece<'_> {
    fn items(&self) -> Range<usize> {
        self.first..self.first + self.centers.rows()
    }

    fn row(&self, index: usize) -> Matrix {
        self.centers.subrows(index - self.first, 1)
    }

    fn center(&self, index: usize) -> Result<Matrix> {
        let center = self.row(index);
        center.require_real("the center").map(|()| center)
    }

    fn sum(&self, shared: &Sum, index: usize) -> Result<Sum> {
        shared.about_given(&self.center(index)?)
    }

    /// The values of these items, if all are fit for the ways that take many at once.
    fn plain_values(&self, items: &Range<usize>) -> Option<&[f64]> {
        let n = self.centers.columns();
        let values = &self.centers.values()[(items.start - self.first) * n..][..items.len() * n];
        let is_finite = values.iter().fold(true, |all, value| all & value.is_finite());
        (is_finite && self.centers.imaginary().is_none()).then_some(values)
    }

    fn require_length(&self, length: usize) -> Result<()> {
        let columns = self.centers.columns();
        if columns != length && self.centers.rows() > 0 {
            return Err(Error::invalid(format!(
                "each center has length {columns}, but it must have length {length}"
            )));
        }
        Ok(())
    }

    /// A bad item is named before any work is done, unless it is to be marked.
    fn require_real(&self, options: &Options) -> Result<()> {
        if options.marks_bad_items || self.plain_values(&self.items()).is_some() {
            return Ok(());
        }
        self.items().try_for_each(|index| self.center(index).map(drop).map_err(of_item(index)))
    }
}

/// Calls `work` on each piece until it breaks off or the call is stopped, and says whether all were done.
fn for_pieces(
    mut rows: Rows<'_>,
    length: usize,
    control: &Control,
    mut work: impl FnMut(Piece<'_>) -> Result<ControlFlow<()>>,
) -> Result<bool> {
    let mut first = 0;
    loop {
        let Some(next) = unless_stopped(rows.next_piece(control))? else { return Ok(false) };
        let Some(centers) = next else { return Ok(true) };
        let piece = Piece { centers: &centers, first, is_last: rows.is_spent() };
        piece.require_length(length)?;
        piece.require_real(&control.options)?;
        if first == 0 {
            control.pin_stage("working through the centers", if piece.is_last { centers.rows() } else { 0 });
        }
        let is_last = piece.is_last;
        if work(piece)?.is_break() {
            control.interrupt();
            return Ok(false);
        } else if !is_last && control.check().is_err() {
            return Ok(false);
        }
        first += centers.rows();
    }
}

impl Gaussian {
    /// [`theta`](Self::theta) about each row of `centers`, in place of this Gaussian's own center or phase. `sink`
    /// gets the answers in order as they are found, and may break off. Each has random numbers of its own.
    ///
    /// ```
    /// use thetasum::{Lattice, Matrix, Options};
    /// let centers = Matrix::from([[0.0, 0.0], [0.5, 0.5]]);
    /// let mut values = Vec::new();
    /// Lattice::named("Z2")?.gaussian().theta_each(&centers, &Options::new(), |theta| {
    ///     values.push(theta.value());
    ///     std::ops::ControlFlow::Continue(())
    /// })?;
    /// assert!(values[0] > values[1]);
    /// # Ok::<(), thetasum::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`theta`](Self::theta) and [`center`](Self::center). The message names a bad row by its index.
    pub fn theta_each<'a>(
        &self,
        centers: impl Into<Rows<'a>>,
        options: &Options,
        sink: impl FnMut(Theta) -> ControlFlow<()> + Send,
    ) -> Result<Batch> {
        Theta::require_method(options)?;
        let centers = centers.into();
        let n = self.lattice.ambient_dimension();
        self.ask_about_any_center(options, |sum, control| {
            let weights = Weights::new(self, sum, control)?;
            let mut ledger = Ledger::new(sink);
            let is_complete = for_pieces(centers, n, control, |piece| {
                for start in piece.items().step_by(WINDOW) {
                    let items = start..piece.items().end.min(start + WINDOW);
                    let is_last = piece.is_last && items.end == piece.items().end;
                    let values = piece.plain_values(&items).filter(|_| !control.is_stopped());
                    let shared = values.map(|values| weights.together(values, piece.centers.blur(), control));
                    let shared = shared.transpose()?.unwrap_or_default();
                    let flow = if shared.len() == items.len() && shared.iter().all(Option::is_some) {
                        control.finish_items(items.len());
                        shared.into_iter().flatten().try_for_each(|theta| ledger.take(theta))
                    } else {
                        let work = |index: usize, own: &Control| match shared.get(index - start) {
                            Some(Some(theta)) => Ok(theta.clone()),
                            _ => weights.theta(&piece.sum(sum, index)?, index, own),
                        };
                        let unanswered = &|reason| weights.unanswered(reason, control);
                        Driver { control, dimension: n, answer_size: 0, work, unanswered }.run(
                            items,
                            is_last,
                            &mut |theta| ledger.take(theta),
                        )?
                    };
                    if flow.is_break() {
                        return Ok(flow);
                    }
                }
                Ok(ControlFlow::Continue(()))
            })?;
            Ok(ledger.close(is_complete, control))
        })
    }

    /// [`theta`](Self::theta) with each row of `phases`, in the way of [`theta_each`](Self::theta_each).
    ///
    /// # Errors
    /// As for those two, and for [`phase`](Self::phase).
    pub fn theta_each_phase<'a>(
        &self,
        phases: impl Into<Rows<'a>>,
        options: &Options,
        sink: impl FnMut(Theta) -> ControlFlow<()> + Send,
    ) -> Result<Batch> {
        Theta::require_method(options)?;
        let phases = phases.into();
        let n = self.lattice.ambient_dimension();
        self.ask_about_any_center(options, |sum, control| {
            let weights = Weights::new(self, sum, control)?;
            let mut ledger = Ledger::new(sink);
            let is_complete = for_pieces(phases, n, control, |piece| {
                let work = |index: usize, own: &Control| {
                    let gaussian = self.without_vectors().phase(piece.row(index))?;
                    weights.theta(&gaussian.placed(sum.clone())?, index, own)
                };
                let unanswered = &|reason| weights.unanswered(reason, control);
                let driver = Driver { control, dimension: n, answer_size: 0, work, unanswered };
                driver.run(piece.items(), piece.is_last, &mut |theta| ledger.take(theta))
            })?;
            Ok(ledger.close(is_complete, control))
        })
    }

    /// [`moments`](Self::moments) about each row of `centers`, in the way of [`theta_each`](Self::theta_each).
    ///
    /// # Errors
    /// As for those two.
    pub fn moments_each<'a>(
        &self,
        centers: impl Into<Rows<'a>>,
        options: &Options,
        sink: impl FnMut(Moments) -> ControlFlow<()> + Send,
    ) -> Result<Batch> {
        Moments::require_method(options)?;
        self.require_distribution("moments")?;
        let centers = centers.into();
        let n = self.lattice.ambient_dimension();
        self.ask_about_any_center(options, |sum, control| {
            unless_stopped(sum.lattice.prepare_for_items(control))?;
            let mut ledger = Ledger::new(sink);
            let is_complete = for_pieces(centers, n, control, |piece| {
                let work = |index: usize, own: &Control| Moments::of(&piece.sum(sum, index)?, index, own);
                let unanswered = &|reason| Moments::unanswered(reason, control);
                let driver = Driver { control, dimension: n, answer_size: (n + 3) * n, work, unanswered };
                driver.run(piece.items(), piece.is_last, &mut |found| ledger.take(found))
            })?;
            Ok(ledger.close(is_complete, control))
        })
    }
}
