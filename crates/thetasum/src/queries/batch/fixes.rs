//! Validated fixes for many float solutions.

use std::ops::ControlFlow;

use super::driver::Driver;
use super::{Batch, Ledger, for_pieces};
use crate::call::control::Control;
use crate::call::error::{Result, unless_stopped};
use crate::call::options::Options;
use crate::io::rows::Rows;
use crate::methods::reason::Reason;
use crate::numeric::matrix::Matrix;
use crate::queries::fix::{Fix, Fixer};

impl Fixer {
    /// [`fix`](Self::fix) for each row of `estimates`, which share one covariance. `sink` is as for
    /// [`Gaussian::theta_each`](crate::Gaussian::theta_each).
    ///
    /// # Errors
    /// As for those two. With [`Options::mark_bad_items`], a bad estimate is unresolved and no error.
    pub fn fix_each<'a>(
        &self,
        estimates: impl Into<Rows<'a>>,
        covariance: &Matrix,
        options: &Options,
        sink: impl FnMut(Fix) -> ControlFlow<()> + Send,
    ) -> Result<Batch> {
        self.require(options)?;
        let (estimates, n) = (estimates.into(), covariance.rows());
        Control::run(options, n, |control| {
            let prepared = unless_stopped(self.prepare(covariance, control))?;
            let mut ledger = Ledger::new(sink);
            let is_complete = for_pieces(estimates, n, control, |piece| {
                let work = |index: usize, own: &Control| {
                    let fix = prepared
                        .as_ref()
                        .map(|prepared| unless_stopped(prepared.fix(&piece.row(index), index, own)));
                    Ok(fix
                        .transpose()?
                        .flatten()
                        .unwrap_or_else(|| Fix::unanswered(Reason::stopped(own), own)))
                };
                let unanswered = &|reason| Fix::unanswered(reason, control);
                let driver = Driver { control, dimension: n, answer_size: n * n, work, unanswered };
                driver.run(piece.items(), piece.is_last, &mut |fix| ledger.take(fix))
            })?;
            Ok(ledger.close(is_complete, control))
        })
    }

    /// The same for epochs that each have an estimate and a covariance of their own, of any size.
    ///
    /// # Errors
    /// As there. With [`Options::mark_bad_items`], a bad epoch is unresolved and no error.
    pub fn fix_epochs(
        &self,
        epochs: &[(Matrix, Matrix)],
        options: &Options,
        sink: impl FnMut(Fix) -> ControlFlow<()> + Send,
    ) -> Result<Batch> {
        self.require(options)?;
        let n = epochs.iter().map(|(_, covariance)| covariance.rows()).max().unwrap_or(0);
        Control::run(options, n, |control| {
            control.pin_stage("working through the epochs", epochs.len());
            let mut ledger = Ledger::new(sink);
            let work =
                |index: usize, own: &Control| self.of_epoch(&epochs[index].0, &epochs[index].1, index, own);
            let unanswered = &|reason| Fix::unanswered(reason, control);
            let driver = Driver { control, dimension: n, answer_size: 2 * n * n, work, unanswered };
            let flow = driver.run(0..epochs.len(), true, &mut |fix| ledger.take(fix))?;
            Ok(ledger.close(flow.is_continue(), control))
        })
    }
}
