//! Draws about many centers.

use std::ops::ControlFlow;

use super::driver::Driver;
use super::{Piece, for_pieces};
use crate::call::control::Control;
use crate::call::error::{Error, Result, unless_stopped};
use crate::call::options::{Method, Options};
use crate::io::rows::Rows;
use crate::methods::digits::exact_sum::ExactSum;
use crate::methods::draw::Promise;
use crate::methods::monte_carlo::in_order;
use crate::methods::reason::Reason;
use crate::numeric::matrix::{Entries, Matrix};
use crate::numeric::random::Streams;
use crate::plan::draws::{self, Together};
use crate::queries::gaussian::Gaussian;
use crate::queries::sample::{DEFAULT_TV, MOST_ENTRIES, Samples, feed};

/// Some points, with what is promised of each.
#[derive(Clone)]
struct Drawn {
    points: Matrix,
    method: Method,
    promise: Promise,
}

impl Gaussian {
    /// `count` draws about each row of `centers`, in order. `sink` gets them a few rows at a time, and may break
    /// off. If some center's draws cannot be made, its rows are NaN and the answer is unresolved.
    ///
    /// # Errors
    /// As for [`sample`](Self::sample) and [`theta_each`](Self::theta_each).
    pub fn sample_each<'a>(
        &self,
        centers: impl Into<Rows<'a>>,
        count: usize,
        options: &Options,
        mut sink: impl FnMut(&Matrix) -> ControlFlow<()> + Send,
    ) -> Result<Samples> {
        self.require_distribution("sample")?;
        Samples::require_method(options)?;
        let centers = centers.into().steady(options.seed.is_some());
        let n = self.lattice.ambient_dimension();
        let tv = options.tv.unwrap_or(DEFAULT_TV);
        if count.saturating_mul(n) > MOST_ENTRIES {
            return Err(Error::limit(format!(
                "{count} points of length {n} are past the limit of {MOST_ENTRIES} numbers for one center"
            )));
        }
        self.ask_about_any_center(options, |sum, control| {
            control.note_unused_rel_tol("draws", "tv");
            let exact = self.exact(sum);
            let mut all = Drawn {
                points: Matrix::default(),
                method: options.method.or_enumerate(),
                promise: Promise::Proved(0.0),
            };
            let mut rows = 0;
            let mut take = |drawn: Drawn| {
                rows += drawn.points.rows();
                all.method = drawn.method;
                all.promise = all.promise.clone().or(drawn.promise);
                sink(&sum.shown(&drawn.points))
            };
            let is_complete = for_pieces(centers, n, control, |piece| {
                let way = piece
                    .plain_values(&piece.items())
                    .map(|centers| draws::together(sum, centers, count, tv, control));
                match way.transpose()?.flatten() {
                    Some(way) => together(way, &exact, &piece, count, &mut take, control),
                    None => {
                        let work = |index: usize, own: &Control| {
                            apart(&exact.with(piece.sum(sum, index)?), index, count, tv, own)
                        };
                        let unanswered = &|reason| Drawn {
                            points: Entries::from(vec![f64::NAN; count * n]).into_matrix(count, n),
                            method: options.method.or_enumerate(),
                            promise: Promise::Failed(reason),
                        };
                        Driver { control, dimension: n, answer_size: count * n, work, unanswered }.run(
                            piece.items(),
                            piece.is_last,
                            &mut take,
                        )
                    }
                }
            })?;
            let cut =
                (!is_complete).then(|| Reason::stopped(control).at(format!("only {rows} points were drawn")));
            Ok(Samples::new(rows, all.method, all.promise, tv, cut, control))
        })
    }
}

fn together(
    Together { moving, is_exact, bound, task_size: size }: Together,
    exact: &ExactSum,
    piece: &Piece<'_>,
    count: usize,
    take: &mut impl FnMut(Drawn) -> ControlFlow<()>,
    control: &Control,
) -> Result<ControlFlow<()>> {
    let n = piece.centers.columns();
    let total = piece.centers.rows() * count;
    let streams = Streams::of_draws(control, piece.first);
    let task = |index: u64| {
        let draws = index as usize * size..total.min((index as usize + 1) * size);
        let first = draws.start / count;
        let centers = &piece.centers.values()[first * n..draws.end.div_ceil(count) * n];
        let columns: Vec<usize> = draws.clone().map(|draw| draw / count - first).collect();
        let rng = &mut streams.rng(index);
        let coefficients = match is_exact {
            true => {
                let about = |row: usize| exact.with(exact.sum.about(piece.centers.subrows(first + row, 1)));
                moving.draw_exactly(centers, &columns, &about, rng, control)?
            }
            false => moving.draw(&moving.targets(centers), &columns, rng, control)?,
        };
        control.finish_items(draws.end / count - first);
        Ok(moving.embedding.points(coefficients.as_ref()).into_matrix(draws.len(), n))
    };
    let mut next = 0;
    let mut flow = ControlFlow::Continue(());
    let pass_on = |(index, points): (u64, Matrix)| {
        // After a stop, a later task may have finished where an earlier one has not.
        if index == next && flow.is_continue() {
            next += 1;
            flow = take(Drawn { points, method: Method::Rejection, promise: Promise::Proved(bound) });
        }
        if flow.is_break() {
            control.interrupt();
        }
    };
    let numbered = |index: u64| Ok((index, task(index)?));
    let outcome = unless_stopped(in_order(
        0..total.div_ceil(size) as u64,
        8 * control.threads() as u64,
        numbered,
        pass_on,
        control,
    ))?;
    Ok(outcome.map_or(ControlFlow::Break(()), |()| flow))
}

/// With a sampler for this center alone.
fn apart(exact: &ExactSum, index: usize, count: usize, tv: f64, control: &Control) -> Result<Drawn> {
    let n = exact.sum.lattice.ambient_dimension();
    let design =
        unless_stopped(control.check().and_then(|()| draws::design(exact, tv, Some(count), control)))?
            .unwrap_or_else(|| Err(Reason::stopped(control)));
    let mut entries = Entries::default();
    entries.reserve(count * n)?;
    let keep = |points: &Matrix| {
        entries.append(points);
        ControlFlow::Continue(())
    };
    let promise = match &design {
        Ok(design) if feed(design, count, Streams::of_draws(control, index), keep, control)? == count => {
            design.promise()
        }
        Ok(_) => Promise::Failed(Reason::stopped(control)),
        Err(reason) => Promise::Failed(reason.clone()),
    };
    (entries.len()..count * n).for_each(|_| entries.push(f64::NAN.into()));
    Ok(Drawn {
        points: entries.into_matrix(count, n),
        method: design
            .ok()
            .and_then(|design| design.method())
            .unwrap_or(control.options.method.or_enumerate()),
        promise: if let Promise::Failed(reason) = promise {
            Promise::Failed(reason.at(format!("item {index} (counting from 0)")))
        } else {
            promise
        },
    })
}
