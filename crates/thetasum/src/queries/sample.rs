//! Sampling from the discrete Gaussian (section 7).
//!
//! None of this runs in constant time, and none of it is meant for secret keys.

use std::fmt;
use std::ops::ControlFlow;

use rand::Rng;
use serde::Serialize;

use super::answer::{Evidence, Report, Status, answer};
use super::gaussian::Gaussian;
use crate::call::control::Control;
use crate::call::error::{Error, Result, unless_stopped};
use crate::call::options::{Method, Options};
use crate::methods::draw::{Design, Promise};
use crate::methods::monte_carlo::in_order;
use crate::methods::reason::Reason;
use crate::numeric::matrix::{Entries, Matrix};
use crate::numeric::print::rough;
use crate::numeric::random::Streams;
use crate::plan::draws;
use crate::problem::Sum;

pub(super) const DEFAULT_TV: f64 = 1e-6;
/// The most entries that are returned as one matrix. Streaming has no limit.
pub(super) const MOST_ENTRIES: usize = 1 << 30;

/// A discrete Gaussian that is set up for many draws. The draws are independent.
///
/// It does not run in constant time, and is not for secret keys.
///
/// ```
/// use rand::SeedableRng;
/// use thetasum::{Lattice, Options, Status};
/// let gaussian = Lattice::from_basis([[7, 5], [12, 5]])?.gaussian().sigma(1).center([2.5, 2.5])?;
/// let sampler = gaussian.sampler(&Options::new())?;
/// let samples = sampler.sample(1000, &mut rand::rngs::ChaCha8Rng::seed_from_u64(1))?;
/// assert_eq!((samples.status(), samples.points().rows()), (Status::Bounded, 1000));
/// # Ok::<(), thetasum::Error>(())
/// ```
pub struct Sampler {
    design: Result<Design, Reason>,
    sum: Sum,
    dimension: usize,
    options: Options,
    notes: Vec<String>,
}

/// Points from a discrete Gaussian, and how close their law is to it.
#[derive(Clone, Debug, Serialize)]
pub struct Samples {
    #[serde(flatten)]
    report: Report,
    count: usize,
    tv_bound: Option<f64>,
    independent: bool,
    method: Method,
    points: Matrix,
}

impl Gaussian {
    /// Sets up the fastest sampler that has a proof for [`Options::tv`], or else the walk. If none can be
    /// set up, its draws are unresolved and empty.
    ///
    /// # Errors
    /// As for [`theta`](Self::theta); if a phase or `nonzero` is set; and if the Gaussian is too wide for
    /// doubles in some directions while it is narrow in others.
    pub fn sampler(&self, options: &Options) -> Result<Sampler> {
        self.require_distribution("sample")?;
        Samples::require_method(options)?;
        self.ask(options, |sum, control| {
            control.note_unused_rel_tol("draws", "tv");
            let design = unless_stopped(draws::design(
                &self.exact(sum),
                options.tv.unwrap_or(DEFAULT_TV),
                None,
                control,
            ))?;
            let design = design.unwrap_or_else(|| Err(Reason::stopped(control)));
            if let Ok(Promise::Failed(reason)) = design.as_ref().map(Design::promise) {
                control.note(reason.explain(options));
            }
            Ok(Sampler {
                design,
                sum: sum.clone(),
                dimension: self.lattice.ambient_dimension(),
                options: options.clone(),
                notes: control.notes(),
            })
        })
    }

    /// Sets up a [`Sampler`] and draws `count` points with the seed of `options`.
    ///
    /// ```
    /// let samples = thetasum::Lattice::named("D4")?.gaussian().sample(10, &thetasum::Options::new().seed(1))?;
    /// assert_eq!((samples.points().rows(), samples.points().columns()), (10, 4));
    /// # Ok::<(), thetasum::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`sampler`](Self::sampler) and [`Sampler::draw`].
    pub fn sample(&self, count: usize, options: &Options) -> Result<Samples> {
        let options = options.started();
        self.sampler(&options)?.draw(count, &options)
    }
}

impl Sampler {
    /// The method that draws; for several orthogonal blocks, that of the largest.
    pub fn method(&self) -> Method {
        let drawn = self
            .design
            .as_ref()
            .ok()
            .and_then(Design::method)
            .filter(|_| self.options.method == Method::Auto);
        drawn.unwrap_or(self.options.method.or_enumerate())
    }

    /// The length of a point.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// Whether all points are vectors of integers. They are then exact, however large.
    pub fn is_integer(&self) -> bool {
        let is_shown_whole = self.sum.image.as_ref().is_none_or(|image| image.embedding().is_integer());
        is_shown_whole && self.design.as_ref().is_ok_and(|design| design.embedding.is_integer())
    }

    /// Whether all points are vectors of integers that fit 64 bits.
    pub fn fits_i64(&self) -> bool {
        let fits = |design: &Design| match &self.sum.image {
            Some(image) => image.embedding().fits_i64(design.embedding.reach(design.reach)),
            None => design.embedding.fits_i64(design.reach),
        };
        self.is_integer() && self.design.as_ref().is_ok_and(fits)
    }

    /// Draws `count` points with any generator. The generator gives a 256-bit key, from which streams for
    /// all threads are derived.
    ///
    /// # Errors
    /// If the sampler is [secure](Options::secure); or if the points would be more than 2³⁰ numbers, where
    /// [`stream`](Self::stream) has no limit.
    pub fn sample<R: Rng + ?Sized>(&self, count: usize, rng: &mut R) -> Result<Samples> {
        self.collect(
            count,
            Some(Streams::from_rng(rng)),
            &self.options.clone().seed(self.options.seed.unwrap_or(0)),
        )
    }

    /// Draws `count` points with the seed, threads, time limit and progress hook of `options`.
    ///
    /// # Errors
    /// As for [`sample`](Self::sample).
    pub fn draw(&self, count: usize, options: &Options) -> Result<Samples> {
        self.collect(count, None, options)
    }

    /// Draws as [`draw`](Self::draw) does, in constant memory: `sink` gets the points a few rows at a time,
    /// and may break off. The answer holds no points.
    ///
    /// # Errors
    /// If an option is out of range.
    pub fn stream(
        &self,
        count: usize,
        options: &Options,
        sink: impl FnMut(&Matrix) -> ControlFlow<()> + Send,
    ) -> Result<Samples> {
        self.run(count, None, options, sink)
    }

    fn collect(&self, count: usize, streams: Option<Streams>, options: &Options) -> Result<Samples> {
        if count.saturating_mul(self.dimension) > MOST_ENTRIES {
            return Err(Error::limit(format!(
                "{count} points of length {} are past the limit of {MOST_ENTRIES} numbers at once",
                self.dimension
            )));
        }
        let mut entries = Entries::default();
        entries.reserve(count * self.dimension)?;
        let samples = self.run(count, streams, options, |chunk| {
            entries.append(chunk);
            ControlFlow::Continue(())
        })?;
        Ok(Samples { points: entries.into_matrix(samples.count, self.dimension), ..samples })
    }

    fn run(
        &self,
        count: usize,
        streams: Option<Streams>,
        options: &Options,
        mut sink: impl FnMut(&Matrix) -> ControlFlow<()> + Send,
    ) -> Result<Samples> {
        let options = &Options { is_secure: options.is_secure || self.options.is_secure, ..options.clone() };
        Control::run(options, self.dimension, |control| {
            control.pin_stage("drawing", count);
            let counted = |points: &Matrix| {
                control.finish_items(points.rows());
                sink(&self.sum.shown(points))
            };
            let (drawn, promise) = match &self.design {
                Ok(design) => (
                    feed(design, count, streams.unwrap_or(Streams::of_draws(control, 0)), counted, control)?,
                    design.promise(),
                ),
                Err(reason) => (0, Promise::Failed(reason.clone())),
            };
            let cut = (drawn < count && self.design.is_ok())
                .then(|| Reason::stopped(control).at(format!("only {drawn} of {count} points were drawn")));
            let tv = self.options.tv.unwrap_or(DEFAULT_TV);
            let mut samples = Samples::new(drawn, self.method(), promise, tv, cut, control);
            samples.report.notes.splice(0..0, self.notes.iter().cloned());
            Ok(Samples { points: Entries::default().into_matrix(0, self.dimension), ..samples })
        })
    }
}

/// Hands points to `sink` until there are `count` or the work is stopped, and returns their number.
pub(super) fn feed(
    design: &Design,
    count: usize,
    streams: Streams,
    mut sink: impl FnMut(&Matrix) -> ControlFlow<()>,
    control: &Control,
) -> Result<usize> {
    let size = design.chunk_size();
    let chunk =
        |index: u64| design.chunk(size.min(count - index as usize * size), &mut streams.rng(index), control);
    let mut drawn = 0;
    let mut is_open = true;
    let take = |points: Matrix| {
        if is_open {
            drawn += points.rows();
            is_open = sink(&points).is_continue();
        }
        if !is_open {
            control.interrupt();
        }
    };
    unless_stopped(in_order(
        0..count.div_ceil(size) as u64,
        design.wave(count, control.threads())?,
        chunk,
        take,
        control,
    ))?;
    Ok(drawn)
}

impl fmt::Debug for Sampler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sampler")
            .field("dimension", &self.dimension)
            .field("method", &self.method())
            .finish_non_exhaustive()
    }
}

answer!(Samples, "sample", draws::methods());

impl Samples {
    /// The answer without its points. `cut` says why there are too few.
    pub(super) fn new(
        count: usize,
        method: Method,
        promise: Promise,
        tv: f64,
        cut: Option<Reason>,
        control: &Control,
    ) -> Self {
        let tv_bound = if let Promise::Proved(bound) = promise { Some(bound) } else { None };
        let evidence = match promise {
            Promise::Proved(error) => Evidence::within(error, tv, "tv")
                .failing(cut)
                .because(Some(Reason::Rounding { error, option: "tv" })),
            Promise::Estimated => Evidence::exact().random(true).failing(cut),
            Promise::Failed(reason) => Evidence::exact().failing(cut).failing(Some(reason)),
        };
        let mut report = Report::new(Self::HEADER, evidence, control).noting(control.all_notes());
        report.seed = report.seed.filter(|_| !control.options.is_secure);
        Self { report, count, tv_bound, independent: true, method, points: Matrix::default() }
    }

    /// The points, one in each row. After [`Sampler::stream`] there are none here.
    pub fn points(&self) -> &Matrix {
        &self.points
    }

    /// Moves the points out of the answer, which then holds none.
    pub fn take_points(&mut self) -> Matrix {
        std::mem::take(&mut self.points)
    }

    /// How many points were drawn: fewer than asked for only if the answer is unresolved.
    pub fn count(&self) -> usize {
        self.count
    }

    /// A proved bound on the total variation distance between one draw and the discrete Gaussian; `None`
    /// without a proof. For all draws together, multiply by their number.
    pub fn tv_bound(&self) -> Option<f64> {
        self.tv_bound
    }

    /// The method that drew them.
    pub fn method(&self) -> Method {
        self.method
    }
}

impl fmt::Display for Samples {
    /// A summary, without the points.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = self.count;
        let method = self.method;
        let promise = match self.tv_bound.filter(|_| self.status() == Status::Bounded) {
            Some(tv) => {
                format!("each proved within {} in total variation, {}", rough(tv), self.report.randomness())
            }
            None => "checked but not proved".into(),
        };
        self.report.write(f, &format!("{count} independent draws by {method}, {promise}"))
    }
}
