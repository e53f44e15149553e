//! The mean, covariance, entropy and mode of the discrete Gaussian.

use std::fmt;

use serde::Serialize;

use super::answer::{Columns, Evidence, Report, answer, line};
use super::gaussian::Gaussian;
use crate::call::control::Control;
use crate::call::error::{Result, unless_stopped};
use crate::call::options::{Method, Options};
use crate::io::json;
use crate::methods::moments::InSpace;
use crate::methods::offer::Goal;
use crate::methods::reason::Reason;
use crate::numeric::interval::Measured;
use crate::numeric::largest;
use crate::numeric::matrix::{Entries, Matrix};
use crate::numeric::print::{absolute, relative, rough};
use crate::numeric::random::Streams;
use crate::numeric::wide::Wide;
use crate::plan::moments;
use crate::problem::Sum;

const DEFAULT_TOL: f64 = 0.01;
/// A larger covariance is shown to people by its diagonal alone.
const MOST_SHOWN: usize = 8;

/// Moments of a discrete Gaussian, with their errors.
#[derive(Clone, Debug, Serialize)]
pub struct Moments {
    #[serde(flatten)]
    pub(super) report: Report,
    mean: Vec<f64>,
    mean_error: Vec<f64>,
    #[serde(serialize_with = "json::doubles")]
    covariance: Matrix,
    variances: Vec<f64>,
    covariance_error: f64,
    entropy: f64,
    entropy_error: f64,
    #[serde(serialize_with = "json::vector")]
    mode: Matrix,
    mode_proved: bool,
    mode_probability: f64,
    mode_log_probability: f64,
    mode_probability_error: f64,
    #[serde(skip)]
    mode_log_error: f64,
    method: Method,
}

impl Gaussian {
    /// The moments of the discrete Gaussian: deterministic where enumeration reaches, and else sampled to
    /// within [`Options::tol`]. For a covariance and a center, the mean is the best integer equivariant
    /// estimate of satellite positioning.
    ///
    /// ```
    /// use thetasum::{Lattice, Options};
    /// let law = Lattice::from_covariance([[0.09, 0.05], [0.05, 0.06]])?.gaussian().center([4.4, -1.7])?;
    /// assert_eq!(law.moments(&Options::new())?.mode().values(), [4.0, -2.0]);
    /// # Ok::<(), thetasum::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`theta`](Self::theta), and if a phase or `nonzero` is set.
    pub fn moments(&self, options: &Options) -> Result<Moments> {
        self.require_distribution("moments")?;
        Moments::require_method(options)?;
        self.ask(options, |sum, control| Moments::of(sum, 0, control))
    }
}

/// What `run` finds for the goal of the options, or nothing if it is stopped.
pub(super) fn find(run: impl FnOnce(Goal) -> Result<InSpace>, control: &Control) -> Result<InSpace> {
    control.note_unused_rel_tol("moments", "tol");
    let method = control.options.method;
    let goal = Goal::asked(tolerance(control), control).or_full_if_free();
    let found = unless_stopped(control.check().and_then(|()| run(goal)))?;
    Ok(found.unwrap_or_else(|| InSpace::unknown(method, Reason::stopped(control))))
}

fn tolerance(control: &Control) -> f64 {
    control.options.tol.unwrap_or(DEFAULT_TOL)
}

pub(super) fn evidence(found: &InSpace, control: &Control) -> Evidence {
    let columns = (0..found.covariance.ncols()).flat_map(|j| found.covariance.col_as_slice(j));
    let mut numbers = found.mean.iter().chain(&found.mean_errors).chain(&found.variances).chain(columns);
    let is_in_range = numbers.all(|number| number.is_finite());
    Evidence::within(found.mean_error, tolerance(control), "tol")
        .random(found.is_random)
        .failing(found.failure.clone())
        .failing((!is_in_range).then_some(Reason::PastDoubles))
        .showing(&[found.covariance_error])
}

answer!(Moments, "moments", moments::METHODS);

impl Moments {
    /// The answer for item `index` of a batch.
    pub(super) fn of(sum: &Sum, index: usize, control: &Control) -> Result<Self> {
        let found =
            find(|goal| moments::run(sum, goal, Streams::of_item(control.seed, index), control), control)?;
        Ok(Self::new(found, control))
    }

    pub(super) fn unanswered(reason: Reason, control: &Control) -> Self {
        Self::new(InSpace::unknown(control.options.method, reason), control)
    }

    pub(super) fn new(found: InSpace, control: &Control) -> Self {
        let log_sum = found.log_sum;
        let n = found.covariance.nrows();
        let evidence = evidence(&found, control).showing(&[log_sum.value, found.dist2.value]);
        let entropy = if found.mean.is_empty() { Measured::UNKNOWN } else { log_sum + found.dist2 };
        let log_probability = (-log_sum.value).min(0.0);
        Self {
            report: Report::new(Self::HEADER, evidence, control),
            mean: found.mean,
            mean_error: found.mean_errors,
            covariance: Entries::from_iter((0..n).flat_map(|i| found.covariance.col_as_slice(i)).copied())
                .into_matrix(n, n),
            variances: (0..n).map(|i| found.covariance[(i, i)]).chain(found.variances).collect(),
            covariance_error: found.covariance_error,
            entropy: entropy.value.max(0.0),
            entropy_error: entropy.error,
            mode: found.mode,
            mode_proved: found.is_mode_proved,
            mode_probability: log_probability.exp(),
            mode_log_probability: log_probability,
            mode_probability_error: (log_probability.exp() * log_sum.error.exp_m1()).min(1.0),
            mode_log_error: log_sum.error,
            method: found.method,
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

    /// The diagonal of the covariance.
    pub fn variances(&self) -> &[f64] {
        &self.variances
    }

    /// The covariance matrix. It is empty for a sparse form that is too large for one.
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
        self.entropy
    }

    /// The error of the entropy.
    pub fn entropy_error(&self) -> f64 {
        self.entropy_error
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
        self.mode_probability
    }

    /// The error of that probability.
    pub fn mode_probability_error(&self) -> f64 {
        self.mode_probability_error
    }

    /// The method that found them.
    pub fn method(&self) -> Method {
        self.method
    }
}

impl Columns for Moments {
    fn columns(&self, mut visit: impl FnMut(&'static str, &[f64])) {
        visit("mean", &self.mean);
        visit("mean_error", &self.mean_error);
        visit("variances", &self.variances);
        visit("covariance", self.covariance.values());
        visit("covariance_error", &[self.covariance_error]);
        visit("entropy", &[self.entropy]);
        visit("entropy_error", &[self.entropy_error]);
        visit("mode_proved", &[self.mode_proved.into()]);
        visit("mode_probability", &[self.mode_probability]);
        visit("mode_probability_error", &[self.mode_probability_error]);
    }
}

impl fmt::Display for Moments {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let n = self.mean.len();
        if n > 0 {
            let mean: Vec<String> =
                self.mean.iter().zip(&self.mean_error).map(|(&x, &error)| absolute(x, error)).collect();
            line(f, "mean", mean.join(" "))?;
            line(f, "mean error", format_args!("at most {}", rough(largest(self.mean_error.clone()))))?;
            let at = |i: usize, j: usize| {
                if i == j { self.variances[i] } else { self.covariance.values()[i * n + j] }
            };
            let entry =
                |i, j| absolute(at(i, j), self.covariance_error.max(1e-6) * (at(i, i) * at(j, j)).sqrt());
            if n <= MOST_SHOWN {
                for i in 0..n {
                    let row: String = (0..n).map(|j| format!(" {:>12}", entry(i, j))).collect();
                    line(f, if i == 0 { "covariance" } else { "" }, row)?;
                }
            } else {
                let variances = (0..n).map(|i| entry(i, i)).collect::<Vec<_>>().join(" ");
                let more =
                    if self.covariance.rows() > 0 { "  (the JSON has the whole covariance)" } else { "" };
                line(f, "variances", format_args!("{variances}{more}"))?;
            }
            let entropy = absolute(self.entropy, self.entropy_error);
            line(f, "entropy", format_args!("{entropy} ± {} nats", rough(self.entropy_error)))?;
            let proof = if self.mode_proved { "proved" } else { "the best seen, not proved" };
            line(f, "mode", format_args!("{}  ({proof})", self.mode))?;
            line(f, "probability", relative(Wide::exp(self.mode_log_probability), self.mode_log_error))?;
        }
        self.report.write(f, self.method.name())
    }
}
