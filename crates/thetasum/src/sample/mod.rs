//! Sampling from the discrete Gaussian (section 7).
//!
//! None of this runs in constant time, and none of it is meant for secret keys.

mod attempts;
mod choose;
mod conditional;
mod gibbs;
mod product;
mod rejection;
mod table;

use std::fmt;
use std::ops::ControlFlow;

use faer::Mat;
use rand::Rng;
use rand::rngs::ChaCha8Rng;

use crate::answer::{Report, Status, report_accessors};
use crate::control::Control;
use crate::digits::rough;
use crate::error::{Error, Result, unless_stopped};
use crate::gaussian::Gaussian;
use crate::json::{self, List};
use crate::lattice::embed::Embedding;
use crate::matrix::{Entries, Matrix};
use crate::methods::monte_carlo::in_order;
use crate::numeric::gauss1d::LANES;
use crate::numeric::random::Streams;
use crate::options::{Method, Options};

const DEFAULT_TV: f64 = 1e-6;
/// The most entries that are returned as one matrix. Streaming has no limit.
const MOST_ENTRIES: usize = 1 << 30;

/// Draws independent points of one block, as coefficients relative to the block's origin.
trait Drawer: Send + Sync {
    /// `count` points as columns.
    fn draw(&self, count: usize, rng: &mut ChaCha8Rng, control: &Control) -> Result<Mat<f64>>;

    fn method(&self) -> Method;

    /// The work of one point.
    fn cost(&self) -> f64;

    fn promise(&self) -> Promise;
}

/// What can be said of the distance in total variation between a draw and the target.
#[derive(Clone)]
enum Promise {
    Proved(f64),
    /// Diagnostics put it within the tolerance.
    Estimated,
    /// Why nothing can be said.
    Failed(String),
}

struct Part {
    members: Vec<usize>,
    /// The lattice point that the drawer's origin stands for.
    shift: Vec<f64>,
    drawer: Box<dyn Drawer>,
}

/// What set-up yields: the drawers, or why there are none.
struct Design {
    parts: Vec<Part>,
    embedding: Embedding,
    /// A bound on the size of the coefficients that are drawn.
    reach: f64,
}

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
    design: Result<Design, String>,
    dimension: usize,
    options: Options,
    notes: Vec<String>,
}

/// Points from a discrete Gaussian, and how close their law is to it.
#[derive(Clone, Debug)]
pub struct Samples {
    points: Matrix,
    count: usize,
    tv_bound: Option<f64>,
    method: Method,
    report: Report,
}

impl Gaussian {
    /// Sets up the fastest sampler that has a proof for [`Options::tv`], or else the walk. If none can be
    /// set up, its draws are unresolved and empty.
    ///
    /// # Errors
    /// As for [`theta`](Self::theta); if a phase or `nonzero` is set; and if the width is so large that
    /// doubles cannot place integers to within the tolerance.
    pub fn sampler(&self, options: &Options) -> Result<Sampler> {
        self.require_distribution("sample")?;
        options.method.require(
            "sample",
            &[Method::Enumerate, Method::Rejection, Method::Gibbs, Method::Conditional, Method::Walk],
        )?;
        self.ask(options, |control| {
            control.note_unused_rel_tol("draws", "tv");
            let design = unless_stopped(choose::design(self, options.tv.unwrap_or(DEFAULT_TV), control))?;
            let design = design.unwrap_or_else(|| Err(control.stopped().to_string()));
            Ok(Sampler {
                design,
                dimension: self.lattice.ambient_dimension(),
                options: options.clone(),
                notes: control.notes(),
            })
        })
    }

    /// Sets up a [`Sampler`] and draws `count` points with the seed of `options`.
    ///
    /// # Errors
    /// As for [`sampler`](Self::sampler) and [`Sampler::draw`].
    pub fn sample(&self, count: usize, options: &Options) -> Result<Samples> {
        let options =
            options.clone().clock_start(options.clock_start.unwrap_or_else(std::time::Instant::now));
        self.sampler(&options)?.draw(count, &options)
    }
}

impl Design {
    fn chunk(&self, count: usize, rng: &mut ChaCha8Rng, control: &Control) -> Result<Matrix> {
        control.check()?;
        let mut coefficients = Mat::zeros(self.parts.iter().map(|part| part.members.len()).sum(), count);
        for part in &self.parts {
            let drawn = part.drawer.draw(count, rng, control)?;
            for point in 0..count {
                let (target, levels) =
                    (coefficients.col_as_slice_mut(point), drawn.col_as_slice(point).iter().zip(&part.shift));
                part.members.iter().zip(levels).for_each(|(&i, (x, shift))| target[i] = x + shift);
            }
        }
        control.finish_items(count);
        Ok(self.embedding.points(coefficients.as_ref()).into_matrix(count, self.embedding.dimension()))
    }

    /// A few milliseconds of work, in whole bundles of paths where memory allows.
    fn chunk_size(&self) -> usize {
        let cost = 10.0 + self.parts.iter().map(|part| part.drawer.cost()).sum::<f64>();
        let by_work = ((5e6 / cost) as usize).next_multiple_of(LANES).clamp(LANES, 4096);
        let is_batched = self.parts.iter().any(|part| part.drawer.method() == Method::Gibbs) || cost < 1e6;
        if is_batched {
            by_work.min(
                (1 << 17) / self.embedding.dimension().min(1 << 17)
                    + LANES * usize::from(self.embedding.dimension() < 20_000),
            )
        } else {
            4
        }
    }
}

impl Sampler {
    /// The method that draws; for several orthogonal blocks, that of the largest.
    pub fn method(&self) -> Method {
        let parts = self.design.iter().flat_map(|design| &design.parts);
        match (self.options.method, parts.max_by_key(|part| part.members.len())) {
            (Method::Auto, largest) => largest.map_or(Method::Enumerate, |part| part.drawer.method()),
            (asked, _) => asked,
        }
    }

    /// The length of a point.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// Whether all points are vectors of integers. They are then exact, however large.
    pub fn is_integer(&self) -> bool {
        self.design.as_ref().is_ok_and(|design| design.embedding.is_integer())
    }

    /// Whether all points are vectors of integers that fit 64 bits.
    pub fn fits_i64(&self) -> bool {
        self.is_integer() && self.design.as_ref().is_ok_and(|design| design.embedding.fits_i64(design.reach))
    }

    /// Draws `count` points with any generator. The generator gives a 256-bit key, from which streams for
    /// all threads are derived.
    ///
    /// # Errors
    /// If the points would be more than 2³⁰ numbers; [`stream`](Self::stream) has no limit.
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
        Control::run(options, |control| {
            let (streams, mut drawn, mut failure) =
                (streams.unwrap_or(Streams::new(control.seed)), 0, self.design.as_ref().err().cloned());
            let mut promises = Vec::new();
            if let Ok(design) = &self.design {
                control.pin_stage("drawing", count);
                let size = design.chunk_size();
                let chunk = |index: u64| {
                    design.chunk(size.min(count - index as usize * size), &mut streams.rng(index), control)
                };
                let mut is_open = true;
                let outcome = in_order(
                    0..count.div_ceil(size) as u64,
                    4 * rayon::current_num_threads() as u64,
                    chunk,
                    |points| {
                        if is_open {
                            drawn += points.rows();
                            is_open = sink(&points).is_continue();
                        }
                        if !is_open {
                            control.interrupt();
                        }
                    },
                );
                failure = unless_stopped(outcome)?
                    .is_none()
                    .then(|| format!("only {drawn} of {count} points were drawn: {}", control.stopped()));
                promises = design.parts.iter().map(|part| part.drawer.promise()).collect();
            }
            let tv_bound = promises
                .iter()
                .map(|promise| if let Promise::Proved(tv) = promise { Some(tv) } else { None })
                .sum::<Option<f64>>();
            let (tv_bound, tv) = (
                tv_bound.filter(|_| self.design.is_ok()).map(|tv| tv.min(1.0).abs()),
                self.options.tv.unwrap_or(DEFAULT_TV),
            );
            let failure = failure.or(promises
                .into_iter()
                .find_map(|promise| if let Promise::Failed(reason) = promise { Some(reason) } else { None }));
            let too_large = |bound: f64| {
                format!("the proved bound {} is above the tolerance {}; loosen it", rough(bound), rough(tv))
            };
            let mut report = Report::new(
                tv_bound.is_none(),
                failure.or(tv_bound.filter(|&bound| bound > tv).map(too_large)),
                control,
            );
            report.notes.splice(0..0, self.notes.iter().cloned());
            Ok(Samples {
                points: Entries::default().into_matrix(0, self.dimension),
                count: drawn,
                tv_bound,
                method: self.method(),
                report,
            })
        })
    }
}

impl fmt::Debug for Sampler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sampler")
            .field("dimension", &self.dimension)
            .field("method", &self.method())
            .finish_non_exhaustive()
    }
}

report_accessors!(Samples);

impl Samples {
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

    /// One JSON object, as `docs/commands.md` describes it. The field `points` comes last.
    pub fn to_json(&self) -> String {
        self.report
            .json("sample")
            .field("count", self.count)
            .field("tv_bound", self.tv_bound)
            .field("independent", true)
            .field("method", self.method.name())
            .field("points", List((0..self.points.rows()).map(|row| json::row(&self.points, row))))
            .finish()
    }
}

impl fmt::Display for Samples {
    /// A summary, without the points.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (count, method) = (self.count, self.method);
        let promise = match self.tv_bound.filter(|_| self.status() == Status::Bounded) {
            Some(tv) => format!("each proved within {} in total variation, seed {}", rough(tv), self.seed()),
            None => "checked but not proved".into(),
        };
        self.report.write(f, &format!("{count} independent draws by {method}, {promise}"))
    }
}
