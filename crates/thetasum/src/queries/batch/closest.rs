//! The closest points of many centers.

use std::ops::{ControlFlow, Range};

use super::driver::Driver;
use super::{Batch, Ledger, WINDOW, for_pieces};
use crate::call::control::Control;
use crate::call::error::{Result, unless_stopped};
use crate::call::options::Options;
use crate::io::rows::Rows;
use crate::lattice::coefficients::Coefficients;
use crate::methods::trellis::nearest::Decoded;
use crate::plan::{centers, distance};
use crate::queries::distance::Distance;
use crate::queries::gaussian::Gaussian;

impl Gaussian {
    /// [`closest`](Self::closest) for each row of `centers`, in the way of [`theta_each`](Self::theta_each).
    ///
    /// # Errors
    /// As for those two.
    pub fn closest_each<'a>(
        &self,
        centers: impl Into<Rows<'a>>,
        count: usize,
        options: &Options,
        sink: impl FnMut(Distance) -> ControlFlow<()> + Send,
    ) -> Result<Batch> {
        let n = self.lattice.ambient_dimension();
        Distance::require(count, n, options)?;
        self.require_distribution("distance")?;
        let rows = centers.into();
        self.ask_about_any_center(options, |sum, control| {
            let prepare = || {
                sum.lattice.prepare_for_items(control)?;
                let decoder = (count == 1).then(|| centers::decoder(sum, control)).transpose()?.flatten();
                let has_way = decoder.is_some() && distance::spares_generators(&self.lattice);
                Ok((decoder, has_way.then(|| Coefficients::of(&self.lattice, control)).transpose()?))
            };
            let (decoder, way) = unless_stopped(prepare())?.unwrap_or_default();
            let way = way.unwrap_or_default();
            let is_covariance = sum.lattice.definition().is_covariance();
            let answer = |decoded: &Decoded, row: usize| {
                let norm2 = decoded.norms2[row]?;
                Some(Distance::decoded(
                    decoded.points.subrows(row, 1),
                    norm2,
                    way.clone(),
                    is_covariance,
                    control,
                ))
            };
            let mut ledger = Ledger::new(sink);
            let is_complete = for_pieces(rows, n, control, |piece| {
                let size = if decoder.is_some() { WINDOW } else { usize::MAX };
                for start in piece.items().step_by(size) {
                    let items: Range<usize> = start..piece.items().end.min(start.saturating_add(size));
                    let decoded =
                        match decoder.as_ref().and_then(|own| Some((own, piece.plain_values(&items)?))) {
                            Some((own, values)) => {
                                centers::decode_each(own, values, n, piece.centers.blur(), control)?
                            }
                            None => Vec::new(),
                        };
                    let each = decoded.first().map_or(1, |first| first.norms2.len());
                    let known =
                        |index: usize| answer(decoded.get((index - start) / each)?, (index - start) % each);
                    let flow = if !decoded.is_empty() && decoded.iter().all(|own| !own.norms2.contains(&None))
                    {
                        control.finish_items(items.len());
                        let all = decoded
                            .iter()
                            .flat_map(|own| (0..own.norms2.len()).filter_map(|row| answer(own, row)));
                        all.into_iter().try_for_each(|found| ledger.take(found))
                    } else {
                        let work = |index: usize, own: &Control| match known(index) {
                            Some(found) => Ok(found),
                            None => Distance::of(&piece.sum(sum, index)?, count, own)?
                                .in_generators_of(&self.lattice, own),
                        };
                        let unanswered = &|reason| Distance::unanswered(reason, is_covariance, control);
                        let is_last = piece.is_last && items.end == piece.items().end;
                        let driver =
                            Driver { control, dimension: n, answer_size: (count + 1) * n, work, unanswered };
                        driver.run(items, is_last, &mut |found| ledger.take(found))?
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
}
