//! The mean, covariance, entropy and mode of the discrete Gaussian.

mod listed;
mod sampled;

use std::fmt;

use faer::Mat;

use crate::answer::{Report, line, report_accessors};
use crate::control::{CHEAP, Control};
use crate::digits::{absolute, relative, rough};
use crate::error::{Error, Result, unless_stopped};
use crate::gaussian::{Gaussian, Placed, Weighted};
use crate::json::{self, List};
use crate::matrix::{Entries, Matrix};
use crate::methods::enumerate::survey::rough_nodes;
use crate::numeric::random::Streams;
use crate::numeric::{UNIT_ROUNDOFF, dense, largest, memory};
use crate::options::{Method, Options};
use crate::problem::{CERTAIN, Problem};

const DEFAULT_TOL: f64 = 0.01;
/// Rounding below this is not worth exact arithmetic.
const EXACT_ENOUGH: f64 = 1e-9;
/// For errors, a variance counts as at least this part of the continuous Gaussian's. A coordinate that is
/// all but certain would otherwise need an error far smaller than anyone wants.
const LEAST_VARIANCE: f64 = 0.01;

/// One block's moments, in its coefficients relative to the problem's origin.
struct Local {
    mean: Vec<f64>,
    covariance: Mat<f64>,
    /// The logarithm of the sum over its largest term known, and the mean energy less that term's, each with its error.
    log_sum: (f64, f64),
    energy: (f64, f64),
    /// The errors of the mean and of the covariance, in floored standard deviations.
    mean_error: f64,
    covariance_error: f64,
    is_random: bool,
    failure: Option<String>,
}

impl Local {
    fn unknown(problem: &Problem<'_>, reason: String) -> Self {
        let n = problem.dimension();
        Self {
            mean: vec![0.0; n],
            covariance: Mat::zeros(n, n),
            log_sum: (0.0, f64::INFINITY),
            energy: (0.0, f64::INFINITY),
            mean_error: f64::INFINITY,
            covariance_error: f64::INFINITY,
            is_random: false,
            failure: Some(reason),
        }
    }

    /// From a few points that have all the weight. It moves the problem to the heaviest.
    fn of_table(problem: &mut Problem<'_>, law: &[Weighted]) -> Self {
        let n = problem.dimension();
        let mode = law.iter().find(|row| row.log_weight == 0.0).map_or(vec![0.0; n], |row| row.point.clone());
        problem.move_to(&mode);
        problem.energy_is_least = true;
        let total: f64 = law.iter().map(|row| row.log_weight.exp()).sum();
        let mean_of = |value: &dyn Fn(&Weighted) -> f64| {
            law.iter().map(|row| row.log_weight.exp() * value(row)).sum::<f64>() / total
        };
        let mean: Vec<f64> = (0..n).map(|i| mean_of(&|row| row.point[i] - mode[i])).collect();
        let deviation = |row: &Weighted, i: usize| row.point[i] - mode[i] - mean[i];
        // A weight that a double can see has an exponent below 750, which carries the scale's rounding.
        let rounding =
            if law.len() > 1 { (4.0 * 750.0 + 2.0 * law.len() as f64) * UNIT_ROUNDOFF } else { 0.0 };
        let error = CERTAIN.sqrt() + rounding;
        Self {
            covariance: Mat::from_fn(n, n, |i, j| mean_of(&|row| deviation(row, i) * deviation(row, j))),
            log_sum: (total.ln(), error),
            energy: (mean_of(&|row| -row.log_weight), error * (1.0 + total.ln())),
            mean,
            mean_error: error,
            covariance_error: error,
            is_random: false,
            failure: None,
        }
    }
}

/// The continuous Gaussian's covariance `B⁻¹ / 2`.
fn continuous_covariance(problem: &Problem<'_>, control: &Control) -> Result<Mat<f64>> {
    let twisted = problem.twisted.gram(control)?;
    Ok(twisted.reverse_rows_and_cols().to_owned() / (2.0 * std::f64::consts::PI.powi(2)))
}

/// Moments of a discrete Gaussian, with their errors.
#[derive(Clone, Debug)]
pub struct Moments {
    mean: Vec<f64>,
    mean_error: Vec<f64>,
    covariance: Matrix,
    covariance_error: f64,
    entropy: (f64, f64),
    mode: Matrix,
    mode_proved: bool,
    /// The logarithm and its error.
    mode_log_probability: (f64, f64),
    method: Method,
    report: Report,
}

impl Gaussian {
    /// The moments of the discrete Gaussian: deterministic where enumeration reaches, and else sampled to
    /// within [`Options::tol`]. For a covariance and a center, the mean is the best integer equivariant
    /// estimate of satellite positioning.
    ///
    /// # Errors
    /// As for [`theta`](Self::theta), and if a phase or `nonzero` is set. The methods are `enumerate` and `walk`.
    pub fn moments(&self, options: &Options) -> Result<Moments> {
        self.require_distribution("moments")?;
        options.method.require("moments", &[Method::Enumerate, Method::Walk])?;
        self.ask(options, |control| {
            control.note_unused_rel_tol("moments", "tol");
            let found = self.lattice.reduced(control).and_then(|reduced| {
                let improved = self.lattice.worth_improving(&reduced, 4.0 * CHEAP, control)?;
                moments(&self.place(improved.as_deref().unwrap_or(&reduced))?, control)
            });
            Ok(unless_stopped(found)?.unwrap_or_else(|| Moments::unknown(control)))
        })
    }
}

fn moments(placed: &Placed<'_>, control: &Control) -> Result<Moments> {
    let (reduced, mut problems) = (placed.reduced, placed.problems(false, control)?);
    let (rank, embedding) = (reduced.rank, reduced.embedding(&placed.located.whole));
    let (tolerance, mut locals) = (control.options.tol.unwrap_or(DEFAULT_TOL), Vec::new());
    memory::require(64.0 * (embedding.dimension() as f64).powi(2), "the covariance")?;
    let (n, mut mean, mut mode) = (embedding.dimension(), vec![0.0; rank], vec![0.0; rank]);
    let (mut covariance, mut floors) = (Mat::<f64>::zeros(rank, rank), Mat::<f64>::zeros(rank, rank));
    for (index, (block, problem)) in reduced.blocks.iter().zip(&mut problems).enumerate() {
        if problem.is_out_of_range() || problem.positive.pivots.iter().any(|&pivot| pivot <= 1e-200) {
            return Err(Error::limit(
                "the width is past the limit for moments, which must lie within a double's range",
            ));
        }
        if !problem.energy_is_least && rough_nodes(&problem.positive.pivots, problem.energy) < 1e7 {
            problem.search(5e7, control)?;
        }
        // Before the long part, after which a stop must not cost the result.
        let continuous = continuous_covariance(problem, control)?;
        let local = match placed.narrow_law(block, problem, EXACT_ENOUGH.min(tolerance), control)? {
            Some(law) => Local::of_table(problem, &law),
            None => block_moments(
                problem,
                tolerance,
                (rank, n),
                Streams::new(control.seed).child(index as u64),
                control,
            )?,
        };
        block.scatter(&problem.shift, &mut mode);
        block.scatter(
            &local.mean.iter().zip(&problem.shift).map(|(x, shift)| x + shift).collect::<Vec<_>>(),
            &mut mean,
        );

        for (i, j) in (0..block.members.len()).flat_map(|i| (0..block.members.len()).map(move |j| (i, j))) {
            let place = (block.members[i], block.members[j]);
            (covariance[place], floors[place]) =
                (local.covariance[(i, j)], local.covariance[(i, j)] + LEAST_VARIANCE * continuous[(i, j)]);
        }
        locals.push(local);
    }
    let in_space =
        |matrix: &Mat<f64>| embedding.directions(embedding.directions(matrix.as_ref()).transpose());
    let (mut covariance, floors) = (in_space(&covariance), in_space(&floors));
    dense::for_pairs(n, |i, j| covariance[(i, j)] = covariance[(j, i)]);
    // Each coefficient is rounded at its own size, and the embedding may cancel.
    let sizes = embedding.magnitudes(&mean);
    let mean = embedding.approximate(faer::ColRef::from_slice(&mean).as_mat());

    let worst = |error: fn(&Local) -> f64| largest(locals.iter().map(error)).max(0.0);
    let total = |part: fn(&Local) -> (f64, f64)| {
        locals.iter().map(part).fold((0.0, 0.0), |a, b| (a.0 + b.0, a.1 + b.1))
    };
    // In space a coordinate mixes blocks, whose bounded errors may all point one way.
    let mixing = if reduced.frame.rows().is_some() {
        locals.iter().filter(|local| !local.is_random).count().max(1) as f64
    } else {
        1.0
    };
    let (error, log_sum, energy) =
        (worst(|local| local.mean_error), total(|local| local.log_sum), total(|local| local.energy));
    let error = if worst(|local| f64::from(local.is_random)) > 0.0 { error } else { error * mixing.sqrt() };
    let failure = locals.iter().find_map(|local| local.failure.clone());
    let failure = failure.or((error > tolerance).then(|| {
        format!(
            "the mean is known to {} standard deviations, above the tolerance {}",
            rough(error),
            rough(tolerance)
        )
    }));
    let is_random = locals.iter().any(|local| local.is_random);
    Ok(Moments {
        mean_error: (0..n)
            .map(|j| {
                error * floors[(j, j)].max(0.0).sqrt()
                    + (4.0 + (rank as f64).sqrt()) * UNIT_ROUNDOFF * sizes[j]
            })
            .map(|e| if e.is_nan() { f64::INFINITY } else { e })
            .collect(),
        mean,
        covariance: Entries::from_iter((0..n).flat_map(|i| covariance.col_as_slice(i)).copied())
            .into_matrix(n, n),
        covariance_error: worst(|local| local.covariance_error),
        entropy: ((log_sum.0 + energy.0).max(0.0), log_sum.1 + energy.1),
        mode: embedding.point(&mode),
        mode_proved: problems.iter().all(|problem| problem.energy_is_least),
        mode_log_probability: ((-log_sum.0).min(0.0), log_sum.1),
        method: if is_random { Method::Walk } else { Method::Enumerate },
        report: Report::new(is_random, failure, control),
    })
}

/// `sizes` are the rank and the ambient dimension, over which a sampled error must hold at once.
fn block_moments(
    problem: &mut Problem<'_>,
    tolerance: f64,
    sizes: (usize, usize),
    streams: Streams,
    control: &Control,
) -> Result<Local> {
    let method = if problem.dimension() == 1 { Method::Enumerate } else { control.options.method };
    if problem.allowance() > tolerance {
        let reason = "the Gaussian is so narrow that rounding in doubles cannot weigh its nearest points against each other";
        return Ok(Local::unknown(problem, reason.into()));
    }
    let share = (problem.dimension() as f64 / sizes.0 as f64).max(1e-3);
    let most_work = if method == Method::Enumerate { control.budget() } else { 2.0 * CHEAP * share };
    if method != Method::Walk {
        for (error, work) in [
            (1e-15, CHEAP * share),
            (tolerance / 100.0, most_work),
            (tolerance / 2.0 * share.sqrt(), most_work),
        ] {
            if let Some(local) = listed::moments(problem, error, work, control)?
                .filter(|local| local.mean_error <= tolerance.max(1e-9))
            {
                return Ok(local);
            }
        }
    }
    let mut local = sampled::moments(problem, tolerance, sizes.0.max(sizes.1), streams, control)?;
    if method == Method::Enumerate {
        local.failure =
            Some("there are too many points to enumerate, so these moments were sampled; try auto".into());
    } else if local.failure.is_some() && method == Method::Auto && control.stop_reason().is_none() {
        local = unless_stopped(listed::moments(problem, tolerance / 2.0, control.budget(), control))?
            .flatten()
            .unwrap_or(local);
    }
    Ok(local)
}

report_accessors!(Moments);

impl Moments {
    fn unknown(control: &Control) -> Self {
        Self {
            mean: Vec::new(),
            mean_error: Vec::new(),
            covariance: Matrix::default(),
            covariance_error: f64::INFINITY,
            entropy: (0.0, f64::INFINITY),
            mode: Matrix::default(),
            mode_proved: false,
            mode_log_probability: (f64::NEG_INFINITY, f64::INFINITY),
            method: control.options.method,
            report: Report::new(false, Some(control.stopped().to_string()), control),
        }
    }

    /// The mean. It is empty, like the other arrays, if the work was stopped before any result.
    pub fn mean(&self) -> &[f64] {
        &self.mean
    }

    /// The error of each entry of the mean. Sampled errors hold for all entries at once.
    pub fn mean_error(&self) -> &[f64] {
        &self.mean_error
    }

    /// The covariance matrix.
    pub fn covariance(&self) -> &Matrix {
        &self.covariance
    }

    /// The error of entry (i, j) of the covariance, in units of the standard deviations i and j. For this, a
    /// hundredth of the continuous Gaussian's variance is added to each variance.
    pub fn covariance_error(&self) -> f64 {
        self.covariance_error
    }

    /// The entropy in nats.
    pub fn entropy(&self) -> f64 {
        self.entropy.0
    }

    /// The error of the entropy.
    pub fn entropy_error(&self) -> f64 {
        self.entropy.1
    }

    /// The most likely point, as a row.
    pub fn mode(&self) -> &Matrix {
        &self.mode
    }

    /// Whether a complete search has shown that no point is more likely. If not, the mode is the best seen.
    pub fn mode_proved(&self) -> bool {
        self.mode_proved
    }

    /// The probability of the mode.
    pub fn mode_probability(&self) -> f64 {
        self.mode_log_probability.0.exp()
    }

    /// The error of that probability.
    pub fn mode_probability_error(&self) -> f64 {
        (self.mode_probability() * self.mode_log_probability.1.exp_m1()).min(1.0)
    }

    /// `enumerate` or `walk`.
    pub fn method(&self) -> Method {
        self.method
    }

    /// One JSON object, as `docs/commands.md` describes it.
    pub fn to_json(&self) -> String {
        self.report
            .json("moments")
            .field("mean", List(&self.mean))
            .field("mean_error", List(&self.mean_error))
            .field("covariance", List(self.covariance.values().chunks(self.mean.len().max(1)).map(List)))
            .field("covariance_error", self.covariance_error)
            .field("entropy", self.entropy.0)
            .field("entropy_error", self.entropy.1)
            .field("mode", json::row(&self.mode, 0))
            .field("mode_proved", self.mode_proved)
            .field("mode_probability", self.mode_probability())
            .field("mode_log_probability", self.mode_log_probability.0)
            .field("mode_probability_error", self.mode_probability_error())
            .field("method", self.method.name())
            .finish()
    }
}

impl fmt::Display for Moments {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let n = self.mean.len();
        if n > 0 {
            let mean: Vec<String> =
                self.mean.iter().zip(&self.mean_error).map(|(&x, &error)| absolute(x, error)).collect();
            line(f, "mean", mean.join(" "))?;
            line(
                f,
                "mean error",
                format_args!("at most {}", rough(largest(self.mean_error.iter().copied()))),
            )?;
            let entry = |i: usize, j: usize| {
                let error = self.covariance_error.max(1e-6)
                    * (self.covariance.values()[i * n + i] * self.covariance.values()[j * n + j]).sqrt();
                format!(" {:>12}", absolute(self.covariance.values()[i * n + j], error))
            };
            if n <= 8 {
                (0..n).try_for_each(|i| {
                    line(
                        f,
                        if i == 0 { "covariance" } else { "" },
                        (0..n).map(|j| entry(i, j)).collect::<String>(),
                    )
                })?;
            } else {
                let variances: Vec<String> = (0..n).map(|i| entry(i, i).trim().to_owned()).collect();
                line(
                    f,
                    "variances",
                    format_args!("{}  (--json has the whole covariance)", variances.join(" ")),
                )?;
            }
            line(
                f,
                "entropy",
                format_args!("{} ± {} nats", absolute(self.entropy.0, self.entropy.1), rough(self.entropy.1)),
            )?;
            line(
                f,
                "mode",
                format_args!(
                    "{}  ({})",
                    self.mode,
                    if self.mode_proved { "proved" } else { "the best seen, not proved" }
                ),
            )?;
            let (log, error) = self.mode_log_probability;
            line(f, "probability", relative(crate::numeric::wide::Wide::exp(log), error))?;
        }
        self.report.write(f, self.method.name())
    }
}
