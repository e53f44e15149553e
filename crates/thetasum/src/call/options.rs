//! How hard to work on a question, and how to watch the work.

use std::fmt;
use std::ops::ControlFlow;
use std::str::FromStr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::call::error::{Error, Result};

/// One value of genus 1 with this many digits takes about a second.
const MOST_DIGITS: usize = 20_000;

/// A way to sum or to sample. `docs/methods.md` says what each promises.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Method {
    /// The cheapest method that applies, by predicted cost.
    #[default]
    Auto,
    /// Every point that matters, with a proved bound on the rest.
    Enumerate,
    /// Random paths through the enumeration tree.
    Walk,
    /// The integral of the paper's Theorem 3.1, by quadrature or annealing; for moments, only on one congruence.
    Integral,
    /// Sums only: the paper's Algorithm 8.2, for the smooth range.
    Sparse,
    /// Sampling only: random paths, made exact by rejection against a proved cap.
    Rejection,
    /// Sampling only: a Markov chain with a proved mixing time.
    Gibbs,
    /// Sampling only: the paper's Algorithm 7.3.
    Conditional,
    /// Dynamic programming over the coordinates, for a lattice that is built from a code.
    Trellis,
    /// Bounds for nearly all lattices of a family. It is only reported, and cannot be asked for.
    Family,
    /// Sums one coordinate out at a time, for a form whose graph is thin: a band, a ring, a strip or a tree.
    Transfer,
    /// Series only: a modular form of level at most 4, which a few counts determine.
    Modular,
}

impl Method {
    const NAMES: &[(Self, &str)] = &[
        (Self::Auto, "auto"),
        (Self::Enumerate, "enumerate"),
        (Self::Walk, "walk"),
        (Self::Integral, "integral"),
        (Self::Sparse, "sparse"),
        (Self::Rejection, "rejection"),
        (Self::Gibbs, "gibbs"),
        (Self::Conditional, "conditional"),
        (Self::Trellis, "trellis"),
        (Self::Transfer, "transfer"),
        (Self::Modular, "modular"),
        (Self::Family, "family"),
    ];

    /// The name used on the command line and in JSON.
    pub fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(method, _)| *method == self).map_or("auto", |(_, name)| name)
    }

    /// The method to report when none has run.
    pub(crate) fn or_enumerate(self) -> Self {
        if self == Self::Auto { Self::Enumerate } else { self }
    }

    /// Whether asking for this method lets `other` run.
    pub(crate) fn allows(self, other: Self) -> bool {
        self == Self::Auto || self == other
    }

    /// Refuses a method that `question` has no use for.
    pub(crate) fn require(self, question: &str, allowed: fn() -> Vec<Self>) -> Result<()> {
        if self == Self::Auto || allowed().contains(&self) {
            return Ok(());
        }
        let names: String = allowed().iter().map(|method| format!(", {method}")).collect();
        Err(Error::invalid(format!("{question} has no method {self}; its methods are auto{names}")))
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::NAMES.iter().find(|known| known.1.eq_ignore_ascii_case(name)).map(|known| known.0).ok_or_else(
            || {
                let names = Self::NAMES.iter().map(|known| known.1).collect::<Vec<_>>().join(", ");
                Error::invalid(format!("unknown method {name:?}; the methods are {names}"))
            },
        )
    }
}

/// How messages name options. The library writes them as Rust and Python do, between backticks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Spelling {
    /// As in `rel_tol` and `from_basis`.
    #[default]
    Keywords,
    /// As in `--rel-tol` and `--basis`.
    Flags,
}

impl Spelling {
    /// A message of the library in this spelling.
    pub fn apply(self, message: &str) -> String {
        let is_name = |piece: &str| {
            !piece.is_empty() && piece.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_')
        };
        if self == Self::Keywords || !message.split('`').skip(1).step_by(2).all(is_name) {
            return message.to_owned();
        }
        let flag = |name: &str| format!("--{}", name.trim_start_matches("from_").replace('_', "-"));
        message
            .split('`')
            .enumerate()
            .map(|(k, piece)| if k % 2 == 1 { flag(piece) } else { piece.into() })
            .collect()
    }
}

/// What a running call tells the hook of [`Options::progress`].
#[derive(Clone, Copy, Debug)]
pub struct Progress<'a> {
    pub(crate) stage: &'a str,
    pub(crate) fraction: Option<f64>,
    pub(crate) note: Option<&'a str>,
}

impl Progress<'_> {
    /// A few words on the current stage of the work.
    pub fn stage(&self) -> &str {
        self.stage
    }

    /// The finished part of the stage, from 0 to 1, where its length is known.
    pub fn fraction(&self) -> Option<f64> {
        self.fraction
    }

    /// Something that the user should hear now, such as that the tolerance is out of reach.
    /// The answer repeats it among its notes.
    pub fn note(&self) -> Option<&str> {
        self.note
    }
}

type Callback = dyn Fn(&Progress<'_>) -> ControlFlow<()> + Send + Sync;

#[derive(Clone)]
pub(crate) struct Hook(pub Arc<Callback>);

/// The options shared by all questions. Values are checked when a question is asked.
///
/// ```
/// let options = thetasum::Options::new().rel_tol(1e-4).seed(1).threads(2);
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Options {
    pub(crate) rel_tol: Option<f64>,
    pub(crate) abs_tol: Option<f64>,
    pub(crate) tol: Option<f64>,
    pub(crate) tv: Option<f64>,
    pub(crate) digits: Option<usize>,
    pub(crate) confidence: Option<f64>,
    pub(crate) method: Method,
    pub(crate) seed: Option<u64>,
    pub(crate) is_secure: bool,
    pub(crate) samples: Option<u64>,
    pub(crate) threads: Option<usize>,
    pub(crate) time_limit: Option<Duration>,
    pub(crate) clock_start: Option<Instant>,
    pub(crate) spelling: Spelling,
    pub(crate) marks_bad_items: bool,
    pub(crate) hook: Option<Hook>,
}

impl Options {
    /// The defaults: full precision where that is cheap and 1e-3 otherwise, on every core.
    pub fn new() -> Self {
        Self::default()
    }

    /// The largest relative error to accept: the interval's half-width in the logarithm.
    pub fn rel_tol(self, tolerance: f64) -> Self {
        Self { rel_tol: Some(tolerance), ..self }
    }

    /// For Riemann theta: the largest error to accept in the oscillatory part.
    pub fn abs_tol(self, tolerance: f64) -> Self {
        Self { abs_tol: Some(tolerance), ..self }
    }

    /// For moments: the largest error to accept in the mean, in standard deviations.
    pub fn tol(self, tolerance: f64) -> Self {
        Self { tol: Some(tolerance), ..self }
    }

    /// For sampling: the largest total variation distance to accept in one draw. The default is 1e-6.
    pub fn tv(self, distance: f64) -> Self {
        Self { tv: Some(distance), ..self }
    }

    /// For sums and Riemann theta: this many significant digits, up to 20,000, with a proved error.
    pub fn digits(self, count: usize) -> Self {
        Self { digits: Some(count), ..self }
    }

    /// How often a Monte Carlo interval must hold the truth. The default is 0.99.
    pub fn confidence(self, confidence: f64) -> Self {
        Self { confidence: Some(confidence), ..self }
    }

    /// The method to use in place of the automatic choice.
    pub fn method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// Fixes the random numbers. A seed gives the same bits in every call, and for any number of threads.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed: Some(seed), ..self }
    }

    /// For draws: takes every bit from ChaCha20, with a new 256-bit key from the operating system for each call. It excludes
    /// a seed, and none is reported. Draws still do not run in constant time.
    pub fn secure(self) -> Self {
        Self { is_secure: true, ..self }
    }

    /// Fixes the amount of Monte Carlo work for a sum, so that runs with different seeds can be
    /// pooled by [`Theta::combine`](crate::Theta::combine). The count is rounded up to whole batches.
    pub fn samples(self, count: u64) -> Self {
        Self { samples: Some(count), ..self }
    }

    /// The number of threads. The default is one for each core.
    pub fn threads(self, count: usize) -> Self {
        Self { threads: Some(count), ..self }
    }

    /// Stops a call after this long, set-up included, with what is known so far. A long limit also
    /// lets a call take on work that it would decline by default.
    pub fn time_limit(self, limit: Duration) -> Self {
        Self { time_limit: Some(limit), ..self }
    }

    /// Counts the time limit from this moment and not from the start of each call, so that several calls
    /// can share one limit.
    pub fn clock_start(self, start: Instant) -> Self {
        Self { clock_start: Some(start), ..self }
    }

    /// How reasons and notes name options. For an [`Error`], use [`Spelling::apply`].
    pub fn spelling(self, spelling: Spelling) -> Self {
        Self { spelling, ..self }
    }

    /// In a batch, gives an item that is refused an unresolved answer with the error as its reason, and goes on. By
    /// default that error ends the batch.
    pub fn mark_bad_items(self) -> Self {
        Self { marks_bad_items: true, ..self }
    }

    /// Calls `hook` about fifty times a second, from any thread. `ControlFlow::Break` stops the
    /// work as a time limit does.
    pub fn progress(self, hook: impl Fn(&Progress<'_>) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self { hook: Some(Hook(Arc::new(hook))), ..self }
    }

    /// For a question that makes several calls under one time limit.
    pub(crate) fn started(&self) -> Self {
        self.clone().clock_start(self.clock_start.unwrap_or_else(Instant::now))
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let ranges = [
            ("rel_tol", self.rel_tol, 1.0),
            ("tv", self.tv, 1.0),
            ("confidence", self.confidence, 1.0),
            ("abs_tol", self.abs_tol, f64::INFINITY),
            ("tol", self.tol, f64::INFINITY),
        ];
        for (name, value, top) in ranges {
            if let Some(value) = value.filter(|&value| !(value > 0.0 && value < top)) {
                let range = if top == 1.0 { "strictly between 0 and 1" } else { "positive and finite" };
                return Err(Error::invalid(format!("`{name}` must be {range}, but it is {value}")));
            }
        }
        if let Some(count) = self.threads.filter(|count| !(1..=1024).contains(count)) {
            return Err(Error::invalid(format!("`threads` must be from 1 to 1024, but it is {count}")));
        }
        if let Some(count) = self.digits.filter(|count| !(1..=MOST_DIGITS).contains(count)) {
            return Err(Error::limit(format!(
                "`digits` must be from 1 to the limit of {MOST_DIGITS}, but it is {count}"
            )));
        }
        if self.digits.is_some() && (self.rel_tol.or(self.abs_tol).is_some() || self.samples.is_some()) {
            return Err(Error::invalid("`digits` sets the error, so it takes no tolerance and no `samples`"));
        }
        if self.is_secure && self.seed.is_some() {
            return Err(Error::invalid(
                "`secure` takes its key from the system, so it takes no `seed` and no generator",
            ));
        }
        if self.samples == Some(0) {
            return Err(Error::invalid("`samples` must be positive, but it is 0"));
        }
        Ok(())
    }
}

impl fmt::Debug for Hook {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Hook")
    }
}
