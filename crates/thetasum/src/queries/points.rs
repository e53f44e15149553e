//! Every lattice point in a ball.

use std::fmt;
use std::ops::ControlFlow;

use serde::Serialize;

use super::answer::{Evidence, Report, answer};
use super::gaussian::Gaussian;
use super::series::checked_norm2;
use crate::call::control::Control;
use crate::call::error::{Error, ErrorKind, Result, unless_stopped};
use crate::call::options::Options;
use crate::methods::count::list::{Lister, Piece};
use crate::methods::reason::Reason;
use crate::numeric::matrix::{Entries, Matrix};
use crate::numeric::number::Number;
use crate::numeric::print::rough;
use crate::numeric::{MODERATE, memory};
use crate::plan::counts;

/// A longer list would take days to write, and fill any disk.
const MOST_POINTS: f64 = 1e12;

/// The lattice points in a ball, in no particular order. If the answer is unresolved, some are missing.
#[derive(Clone, Debug, Serialize)]
pub struct Points {
    #[serde(flatten)]
    report: Report,
    points: Matrix,
    norms2: Vec<f64>,
    count: usize,
}

/// The same points as they are found, in constant memory. As an iterator it gives each as a row, with its squared
/// distance, and ends with an error if the list is cut short.
///
/// ```
/// let ball = thetasum::Lattice::named("E8")?.gaussian().listing(2, &thetasum::Options::new())?;
/// let mut roots = 0;
/// for found in ball {
///     let (_point, norm2) = found?;
///     roots += u32::from(norm2 == 2.0);
/// }
/// assert_eq!(roots, 240);
/// # Ok::<(), thetasum::Error>(())
/// ```
pub struct Listing {
    /// `None` where the set-up was stopped.
    lister: Option<Lister>,
    dimension: usize,
    /// Why the list cannot be made.
    failure: Option<Reason>,
    notes: Vec<String>,
    /// For the iterator: its options, its piece and the next row of that. It has none once it has failed.
    options: Option<Options>,
    piece: Option<Points>,
    row: usize,
}

impl Gaussian {
    /// Every lattice point within the squared distance `norm2` of the center. The width plays no part, but an ellipsoid
    /// measures the distances. Exact input decides the boundary exactly. With rounded input, the points that are on the
    /// sphere to within rounding are listed, with a note.
    ///
    /// ```
    /// let ball = thetasum::Lattice::named("Z2")?.gaussian().center([0.5, 0.0])?;
    /// assert_eq!(ball.points(1.25, &thetasum::Options::new())?.count(), 6);
    /// # Ok::<(), thetasum::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`listing`](Self::listing), and if the list is not likely to fit in memory.
    pub fn points(&self, norm2: impl Into<Number>, options: &Options) -> Result<Points> {
        let options = &options.started();
        let listing = self.listing(norm2, options)?;
        let (likely, n) = (listing.likely_count(), listing.dimension);
        let purpose = format!("a list of about {} points", rough(likely));
        let mut entries = Entries::default();
        let mut norms2 = Vec::new();
        if listing.failure.is_none() {
            // The prediction may be off by a quarter, and front ends make one copy.
            memory::require(2.0 * likely * (8 * n + 8) as f64, &purpose)?;
            entries.reserve((1.2 * likely) as usize * n)?;
        }
        let mut outcome = Ok(());
        let summary = listing.stream(options, |points, own| {
            outcome = entries.reserve(points.values().len());
            if outcome.is_err() {
                return ControlFlow::Break(());
            }
            entries.append(points);
            norms2.extend(own);
            ControlFlow::Continue(())
        })?;
        outcome.map(|()| Points { points: entries.into_matrix(summary.count, n), norms2, ..summary })
    }

    /// The search for [`points`](Self::points), set up and not yet started.
    ///
    /// # Errors
    /// If the norm is negative, a phase or `nonzero` is set, or the ball is likely to hold over 10¹² points.
    pub fn listing(&self, norm2: impl Into<Number>, options: &Options) -> Result<Listing> {
        Points::require_method(options)?;
        self.require_distribution("points")?;
        let norm2 = checked_norm2(&norm2.into())?;
        let options = options.started();
        self.with_decimal_center().ask(&options, |sum, control| {
            let lister = unless_stopped(counts::list(sum, &norm2, self.rounded_part().is_none(), control))?;
            let failure = match &lister {
                None => Some(Reason::stopped(control)),
                Some(Lister { likely_count, .. }) if *likely_count > MOST_POINTS => {
                    let count = if MODERATE.contains(likely_count) { rough(*likely_count) } else { "1e100 or more".into() };
                    return Err(Error::limit(format!(
                        "the ball holds about {count} points, past the limit of {} for a list; ask for a smaller norm",
                        rough(MOST_POINTS)
                    )));
                }
                Some(lister) => counts::too_long(lister, control),
            };
            let dimension = self.lattice.ambient_dimension();
            let (notes, options) = (control.notes(), Some(options.clone()));
            Ok(Listing { lister, dimension, failure, notes, options, piece: None, row: 0 })
        })
    }
}

impl Listing {
    /// About how many points there are in all.
    pub fn likely_count(&self) -> f64 {
        self.lister.as_ref().map_or(0.0, |lister| lister.likely_count)
    }

    /// Whether all points are vectors of integers.
    pub fn is_integer(&self) -> bool {
        self.lister.as_ref().is_some_and(|lister| lister.embedding.is_integer())
    }

    /// Whether all their entries are sure to fit 64-bit integers.
    pub fn fits_i64(&self) -> bool {
        self.lister.as_ref().is_none_or(|lister| lister.embedding.fits_i64(lister.reach()))
    }

    /// The next few points, or `None` after the last. A piece is unresolved if the search was stopped or is out of reach.
    ///
    /// # Errors
    /// If an option is out of range.
    pub fn next_piece(&mut self, options: &Options) -> Result<Option<Points>> {
        if self.lister.as_ref().is_some_and(Lister::is_over) {
            return Ok(None);
        }
        Control::run(options, 0, |control| {
            let (Piece { points, norms2, open }, failure) = self.search(control)?;
            Ok(Some(Points {
                count: norms2.len(),
                points,
                norms2,
                ..self.summary(0, open, failure, control)
            }))
        })
    }

    /// Hands the remaining points to `sink` in pieces, with their squared distances, until it breaks off. The answer has
    /// their number, and no points.
    ///
    /// # Errors
    /// If an option is out of range.
    pub fn stream(
        mut self,
        options: &Options,
        mut sink: impl FnMut(&Matrix, &[f64]) -> ControlFlow<()> + Send,
    ) -> Result<Points> {
        Control::run(options, 0, |control| {
            control.pin_stage("listing the points", self.likely_count() as usize);
            let (mut count, mut open, mut failure) = (0, 0, None);
            while failure.is_none() && !self.lister.as_ref().is_some_and(Lister::is_over) {
                let piece;
                (piece, failure) = self.search(control)?;
                count += piece.norms2.len();
                open += piece.open;
                control.finish_items(piece.norms2.len());
                if !piece.norms2.is_empty() && sink(&piece.points, &piece.norms2).is_break() {
                    control.interrupt();
                }
            }
            Ok(self.summary(count, open, failure, control))
        })
    }

    fn search(&mut self, control: &Control) -> Result<(Piece, Option<Reason>)> {
        let Some(lister) = self.lister.as_mut().filter(|_| self.failure.is_none()) else {
            let points = Entries::default().into_matrix(0, self.dimension);
            return Ok((Piece { points, norms2: Vec::new(), open: 0 }, self.failure.clone()));
        };
        let outcome = unless_stopped(counts::list_more(lister, control))?;
        Ok((lister.take(), outcome.is_none().then(|| Reason::stopped(control))))
    }

    fn summary(&mut self, count: usize, open: usize, failure: Option<Reason>, control: &Control) -> Points {
        if open > 0 {
            control
                .note(format!("{open} of the points lie on the sphere to within the rounding of the input"));
        }
        let notes = [std::mem::take(&mut self.notes), control.notes()].concat();
        let report = Report::new(Points::HEADER, Evidence::exact().failing(failure), control).noting(notes);
        Points { report, points: Matrix::default(), norms2: Vec::new(), count }
    }
}

impl Iterator for Listing {
    type Item = Result<(Matrix, f64)>;

    fn next(&mut self) -> Option<Self::Item> {
        // Each turn moves the search on, and a piece that fails takes the options away.
        loop {
            if let Some(piece) = &self.piece {
                if let Some(point) = piece.points.row(self.row) {
                    self.row += 1;
                    return Some(Ok((point, piece.norms2[self.row - 1])));
                } else if let Some(reason) = piece.reason() {
                    return self.options.take().map(|_| Err(Error::new(ErrorKind::Stopped, reason)));
                }
            }
            let options = self.options.clone()?;
            match self.next_piece(&options).transpose()? {
                Ok(piece) => (self.piece, self.row) = (Some(piece), 0),
                Err(error) => return self.options.take().map(|_| Err(error)),
            }
        }
    }
}

impl fmt::Debug for Listing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Listing(about {} points)", rough(self.likely_count()))
    }
}

answer!(Points, "points", counts::LIST_METHODS);

impl Points {
    /// The points, one in each row.
    pub fn points(&self) -> &Matrix {
        &self.points
    }

    /// Moves the points out.
    pub fn take_points(&mut self) -> Matrix {
        std::mem::take(&mut self.points)
    }

    /// The squared distance of each from the center.
    pub fn norms2(&self) -> &[f64] {
        &self.norms2
    }

    /// Moves those out.
    pub fn take_norms2(&mut self) -> Vec<f64> {
        std::mem::take(&mut self.norms2)
    }

    /// The number of points, also where they were streamed.
    pub fn count(&self) -> usize {
        self.count
    }
}

impl fmt::Display for Points {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.report.write(f, &format!("{} point{}", self.count, if self.count == 1 { "" } else { "s" }))
    }
}
