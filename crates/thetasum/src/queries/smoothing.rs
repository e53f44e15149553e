//! The smoothing parameter η_ε of Micciancio and Regev, and its inverse, the flatness factor.
//!
//! At the width s, ε is the sum of `exp(-π s² |w|²)` over the non-zero points w of the dual lattice. It
//! falls as s grows, and η_ε is the s at which it equals ε.

use std::f64::consts::{PI, TAU};
use std::fmt;

use serde::Serialize;

use super::answer::{Evidence, Report, answer, line};
use super::family::with_hint;
use super::gaussian::Gaussian;
use super::theta::{Logs, evidence};
use crate::call::control::Control;
use crate::call::cost::{CHEAP, PATIENT};
use crate::call::error::{Error, Result, unless_stopped};
use crate::call::options::{Method, Options};
use crate::lattice::Lattice;
use crate::methods::dual_vectors::{self, Searched};
use crate::methods::offer::Goal;
use crate::methods::reason::Reason;
use crate::numeric::digits::{self, brief, rough};
use crate::numeric::gauss1d::log_peak_wide;
use crate::numeric::interval::{Interval, Measured};
use crate::numeric::number::Number;
use crate::numeric::random::Streams;
use crate::numeric::wide::Wide;
use crate::numeric::{allowance, largest, smallest};
use crate::plan::sums;
use crate::problem::{Sum, Target};

/// The allowance for turning a scale into a width or a sigma.
const CONVERSION: f64 = 3.0 * f64::EPSILON;
/// Bisection alone reaches full precision in this many steps.
const MOST_STEPS: usize = 60;
/// A sum with a larger error than this does not show the slope.
const ROUGHEST: f64 = 0.05;

/// Past this dimension, a lattice with a trellis gets no reduced basis.
const MOST_REDUCED: usize = 200;

/// A width and its ε, one of them given and the other as an interval.
#[derive(Clone, Debug, Serialize)]
#[serde(into = "Fields")]
pub struct Smoothing {
    pub(super) width: Interval,
    pub(super) epsilon: Interval,
    pub(super) report: Report,
}

#[derive(Serialize)]
struct Fields {
    #[serde(flatten)]
    report: Report,
    width: Wide,
    sigma: Wide,
    width_lower: f64,
    width_upper: Wide,
    sigma_lower: f64,
    sigma_upper: Wide,
    log_width: f64,
    log_epsilon: f64,
    log_epsilon_lower: f64,
    log_epsilon_upper: f64,
}

impl From<Smoothing> for Fields {
    fn from(Smoothing { width, epsilon, report }: Smoothing) -> Self {
        let Interval { lower, value, upper } = width.widened(CONVERSION);
        let logs = Logs::from(epsilon);
        Self {
            report,
            width: value,
            sigma: value / TAU.sqrt(),
            width_lower: lower.to_lower_bound(),
            width_upper: upper,
            sigma_lower: (lower / TAU.sqrt()).to_lower_bound(),
            sigma_upper: upper / TAU.sqrt(),
            log_width: value.ln(),
            log_epsilon: logs.log,
            log_epsilon_lower: logs.lower,
            log_epsilon_upper: logs.upper,
        }
    }
}

impl Gaussian {
    /// The flatness factor: the ε for which this Gaussian's width is the smoothing parameter. The mass of
    /// the Gaussian about any center is then within a factor `1 ± ε` of its integral. The center is ignored.
    ///
    /// ```
    /// let flatness = thetasum::Lattice::named("Z1")?.gaussian().width(2).flatness(&thetasum::Options::new())?;
    /// assert!((flatness.log_epsilon() - (2f64.ln() - 4.0 * std::f64::consts::PI)).abs() < 1e-9);
    /// # Ok::<(), thetasum::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`theta`](Self::theta).
    pub fn flatness(&self, options: &Options) -> Result<Smoothing> {
        Smoothing::require_method(options)?;
        self.ask_about_any_center(options, |sum, control| {
            let dual = sum.with_target(Target::DualNonzero);
            let estimate = sums::run(&dual, Goal::of(control), Streams::new(control.seed), control)?;
            Ok(Smoothing {
                width: Interval::exact((Wide::from(PI) / sum.scale).sqrt()),
                epsilon: estimate.interval(),
                report: Report::new(
                    Smoothing::HEADER,
                    with_hint(evidence(&estimate, options), &sum.lattice),
                    control,
                ),
            })
        })
    }
}

pub(super) fn checked_epsilon(epsilon: &Number) -> Result<Wide> {
    let epsilon = epsilon.positive("epsilon")?;
    if !(1e-300..1e300).contains(&epsilon.to_f64()) {
        return Err(Error::limit(format!(
            "epsilon is {}, which is past the limits of 1e-300 and 1e300",
            brief(epsilon)
        )));
    }
    Ok(epsilon)
}

/// What a triangular basis tells of the dual lattice.
struct Outline {
    gs_norms2: Vec<Wide>,
    /// The squared length of some non-zero vector.
    short_norm2: Wide,
    /// The squared lengths of some bases.
    bases: Vec<Vec<Wide>>,
    /// The allowance for the relative error of these.
    rounding: f64,
}

impl Outline {
    fn new(lattice: &Lattice, control: &Control) -> Result<Self> {
        let is_long = lattice.ambient_dimension() > MOST_REDUCED
            && lattice.equations()?.is_some_and(|own| own.is_full_rank());
        if let Some(code) = is_long.then(|| lattice.code(control)).transpose()?.flatten() {
            let squared = |steps: f64| Wide::from((steps / f64::from(code.modulus)).powi(2));
            let sections = code.dual.sections.iter();
            return Ok(Self {
                gs_norms2: sections.clone().map(|section| squared(section.spacing())).collect(),
                short_norm2: squared(smallest(sections.map(|section| section.period.into()))),
                bases: Vec::new(),
                rounding: 0.0,
            });
        }
        let reduced = lattice.reduced(control)?;
        let gs_norms2: Vec<Wide> =
            reduced.blocks.iter().flat_map(|block| block.form.dual.gs_norms2.clone()).collect();
        // At this scale the least of them is a squared distance of 40, so the shortest vector's is in range.
        let least = gs_norms2.iter().copied().fold(Wide::INFINITY, Wide::min);
        let sum = Sum::new(lattice, least * (PI * PI / 40.0), Target::DualNonzero);
        let problems = sum.place(reduced.clone())?.problems(Target::DualNonzero, control)?;
        let short_norm2 = least / 40.0 * smallest(problems.iter().map(|problem| problem.dist2));
        let bases =
            vec![dual_vectors::of_reduced(&reduced), dual_vectors::of_given(lattice, &reduced, control)?];
        Ok(Self { gs_norms2, short_norm2, bases, rounding: reduced.relative_rounding() })
    }
}

/// The search for `ln s`, with the bounds that evaluations have proved.
struct Search<'a> {
    lattice: &'a Lattice,
    target: f64,
    low: f64,
    high: f64,
    best: f64,
    is_random: bool,
    evaluations: u64,
}

impl Search<'_> {
    /// The sum whose value is ε at `ln s = log`.
    fn sum(&self, log: f64) -> Sum {
        Sum::new(self.lattice, Wide::from(PI) / Wide::exp(2.0 * log), Target::DualNonzero)
    }

    /// Bounds that need no sum: a short dual vector and the volume from below, every level at its peak from above.
    fn bracket(&mut self, control: &Control) -> Result<()> {
        let Outline { gs_norms2, short_norm2, bases, rounding } = Outline::new(self.lattice, control)?;
        let gs_norms2: Vec<f64> = gs_norms2.iter().map(|gs_norm2| gs_norm2.ln() + PI.ln()).collect();
        let log_covolume = gs_norms2.iter().map(|gs_norm2| PI.ln() - gs_norm2).sum::<f64>() / 2.0;
        // ln(1 + ε), with relative accuracy for a small ε.
        let log_mass = self.target.max(0.0) + (-self.target.abs()).exp().ln_1p();
        // The dual sum is at least its integral, covolume / sⁿ.
        self.low = (log_covolume - log_mass) / gs_norms2.len() as f64;
        let exceeds = |log: f64| {
            gs_norms2.iter().map(|gs_norm2| log_peak_wide(Wide::exp(gs_norm2 + 2.0 * log))).sum::<f64>()
                > log_mass
        };
        let widest = self.low.max(4.0 - smallest(gs_norms2.iter().copied()) / 2.0);
        let [_, high] = crate::numeric::bracket(self.low, widest, 80, |log| !exceeds(log));
        if self.target < 2f64.ln() {
            self.low = self.low.max(((2f64.ln() - self.target).ln() - (short_norm2 * PI).ln()) / 2.0);
        }
        for basis in bases.iter().filter(|basis| !basis.is_empty()) {
            self.low =
                self.low.max(dual_vectors::least_width(basis, self.target, self.low, high.max(self.low)));
        }
        let rounding = rounding
            + allowance::distance(gs_norms2.len()) * (1.0 + self.low.abs())
            + 1e-14 * (1.0 + high.abs() + largest(gs_norms2.iter().map(|gs_norm2| gs_norm2.abs())));
        (self.low, self.high) = (self.low.min(high) - rounding, high + rounding);
        self.best = self.low;
        Ok(())
    }

    /// `ln ε - target` at `ln s = log`, and its error. The bounds take in what that proves.
    fn evaluate(&mut self, log: f64, goal: Goal, control: &Control) -> Result<Result<Measured, Reason>> {
        self.evaluations += 1;
        let estimate =
            sums::run(&self.sum(log), goal, Streams::new(control.seed).child(self.evaluations), control)?;
        let epsilon = estimate.interval();
        let rounding = 4.0 * f64::EPSILON * (1.0 + log.abs());
        let bounds = (self.low, self.high);
        if epsilon.lower.ln() >= self.target {
            self.low = self.low.max(log - rounding);
        } else if epsilon.upper.ln() <= self.target {
            self.high = self.high.min(log + rounding);
        }
        self.is_random |= estimate.is_random() && bounds != (self.low, self.high);
        let miss = Measured::new(
            epsilon.value.ln() - self.target,
            epsilon.relative_error() + rounding * self.target.abs(),
        );
        Ok(estimate.failure.map_or(Ok(miss), Err))
    }

    /// Whether the bounds meet a tolerance that was given. Their middle is then the answer.
    fn settles(&mut self, control: &Control) -> bool {
        let is_met =
            control.options.rel_tol.is_some_and(|tolerance| self.high - self.low <= 1.999 * tolerance);
        self.best =
            if is_met { (self.low + self.high) / 2.0 } else { self.best.min(self.high).max(self.low) };
        is_met
    }

    /// Short vectors of the dual, where a few of them make up ε and the sums are dear.
    fn search_dual(&mut self, goal: Goal, control: &Control) -> Result<()> {
        let n = self.lattice.rank_or_bound(control)?;
        let applies = dual_vectors::SEARCHED.contains(&n)
            && goal.method == Method::Auto
            && self.target < -(n as f64) / 4.0;
        let is_cheap = || {
            let goal = Goal { random_tolerance: 0.0, ..Goal::within(ROUGHEST, CHEAP / 2.0) };
            let found = sums::run_if_affordable(&self.sum(self.low), goal, Streams::planning(), control)?;
            Ok::<_, Error>(found.is_some_and(|found| found.meets(ROUGHEST)))
        };
        if !applies || is_cheap()? {
            return Ok(());
        }
        let mut bounds = Searched { low: self.low, high: self.high, is_random: false };
        // A fine tolerance is past any search, which then only narrows the bounds.
        let most_work = if goal.tolerance >= 0.01 { 2.0 * goal.most_work } else { PATIENT };
        let outcome =
            dual_vectors::search(self.lattice, self.target, &mut bounds, goal.tolerance, most_work, control);
        (self.low, self.high, self.is_random) = (bounds.low, bounds.high, bounds.is_random);
        outcome
    }

    /// The secant method to the root, with sums only as precise as each step needs.
    fn run(&mut self, goal: Goal, control: &Control) -> Result<Option<Reason>> {
        self.bracket(control)?;
        if !self.settles(control) {
            self.search_dual(goal, control)?;
        }
        let within = |tolerance: f64| Goal {
            tolerance,
            random_tolerance: tolerance,
            free_work: goal.free_work / 8.0,
            ..goal
        };
        // Half the slope's size is the mean squared distance, which is at least ln(2/ε).
        let mut slope = 2.0 * (2f64.ln() - self.target).max(0.5);
        let mut miss = Measured::new(1.0, f64::INFINITY);
        let mut tried = Vec::<f64>::new();
        for _ in 0..MOST_STEPS {
            if self.settles(control) {
                return Ok(None);
            }
            let finest = 0.3 * slope * goal.tolerance;
            let tolerance = (0.02 * miss.value.abs() * miss.value.abs().min(1.0)).max(finest).min(ROUGHEST);
            let before = miss;
            miss = match self.evaluate(self.best, within(tolerance), control)? {
                Ok(found) => found,
                Err(failure) => return Ok(Some(failure)),
            };
            let change = before.value - miss.value;
            if let Some(log) = tried.last().filter(|_| change.abs() > 10.0 * (before.error + miss.error)) {
                slope = (change / (self.best - log)).max(0.5);
            }
            let next = (self.best + miss.value / slope).max(self.low).min(self.high);
            let is_found = self.low >= self.high
                || (miss.value.abs() <= 3.0 * miss.error && tolerance.min(miss.error) <= finest);
            // A bound that is tight may be the root, but one that an evaluation has set is not.
            let is_tried = tried.iter().any(|log| (next - log).abs() < 1e-3 * (next - self.best).abs());
            tried.push(self.best);
            self.best = if is_tried && !is_found { (self.low + self.high) / 2.0 } else { next };
            if is_found {
                break;
            }
        }
        self.enclose(2.6 * miss.error / slope, within((0.3 * slope * goal.tolerance).min(ROUGHEST)), control)
    }

    /// A sum on each side of the root, at `distance` from it or further if that settles nothing.
    fn enclose(&mut self, distance: f64, goal: Goal, control: &Control) -> Result<Option<Reason>> {
        let root = self.best;
        for side in [-1.0, 1.0] {
            for attempt in 0..6 {
                let step = (distance + 1e-15 * (1.0 + root.abs())) * 1.25f64.powi(attempt * attempt);
                let gap = if side < 0.0 { root - self.low } else { self.high - root };
                if gap > 1.1 * step
                    && let Err(failure) = self.evaluate(root + side * step, goal, control)?
                {
                    return Ok(Some(failure));
                }
            }
        }
        Ok(None)
    }
}

impl Lattice {
    /// The smoothing parameter η_ε, as an interval. [`Options::rel_tol`] applies to the width.
    ///
    /// ```
    /// let eta = thetasum::Lattice::named("Z1")?.smoothing(2f64.powi(-128), &thetasum::Options::new())?;
    /// assert!((eta.width() - 5.334_978).abs() < 1e-6);
    /// # Ok::<(), thetasum::Error>(())
    /// ```
    ///
    /// # Errors
    /// Unless ε is at least 1e-300 and the lattice has a non-zero point; else as for [`Gaussian::theta`].
    pub fn smoothing(&self, epsilon: impl Into<Number>, options: &Options) -> Result<Smoothing> {
        Smoothing::require_method(options)?;
        let epsilon = checked_epsilon(&epsilon.into())?;
        self.ask(options, |control| {
            if self.rank_or_bound(control)? == 0 {
                return Err(Error::invalid("the lattice is {0}, which has no smoothing parameter"));
            }
            let mut search = Search {
                lattice: self,
                target: epsilon.ln(),
                low: f64::NEG_INFINITY,
                high: f64::INFINITY,
                best: 0.0,
                is_random: false,
                evaluations: 0,
            };
            let goal = Goal::of(control);
            let failure =
                unless_stopped(search.run(goal, control))?.unwrap_or_else(|| Some(Reason::stopped(control)));
            search.settles(control);
            let width =
                Interval::from_logs(search.low.min(search.high), search.best, search.high.max(search.low));
            let error = if search.low > search.high { f64::INFINITY } else { width.relative_error() };
            let evidence =
                Evidence::within(error, goal.tolerance, "rel_tol").random(search.is_random).because(failure);
            Ok(Smoothing {
                width,
                epsilon: Interval::exact(epsilon),
                report: Report::new(Smoothing::HEADER, with_hint(evidence, self), control),
            })
        })
    }
}

answer!(Smoothing, "smoothing", sums::methods());

impl Smoothing {
    /// The width s of `exp(-π r² / s²)`: the η_ε of cryptography papers.
    pub fn width(&self) -> f64 {
        self.width.value.to_f64()
    }

    /// The same as the σ of `exp(-r² / 2σ²)`, which is `s / √(2π)`.
    pub fn sigma(&self) -> f64 {
        (self.width.value / TAU.sqrt()).to_f64()
    }

    /// The lower and the upper bound on [`width`](Self::width).
    pub fn width_interval(&self) -> (f64, f64) {
        let width = self.width.widened(CONVERSION);
        (width.lower.to_lower_bound(), width.upper.to_upper_bound())
    }

    /// The natural logarithm of ε.
    pub fn log_epsilon(&self) -> f64 {
        self.epsilon.value.ln()
    }

    /// The lower and the upper bound on [`log_epsilon`](Self::log_epsilon).
    pub fn log_epsilon_interval(&self) -> (f64, f64) {
        let logs = Logs::from(self.epsilon);
        (logs.lower, logs.upper)
    }
}

impl fmt::Display for Smoothing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let describe = |interval: Interval| match interval.relative_error() {
            0.0 => brief(interval.value),
            error if error < 0.01 => {
                format!("{} (relative error {})", digits::relative(interval.value, error), rough(error))
            }
            _ => format!("between {} and {}", brief(interval.lower), brief(interval.upper)),
        };
        line(f, "width", format_args!("{}, for the weight exp(-π r² / s²)", describe(self.width)))?;
        line(
            f,
            "sigma",
            format_args!(
                "{}, for the weight exp(-r² / 2σ²)",
                describe(self.width * Wide::from(1.0 / TAU.sqrt()))
            ),
        )?;
        let bits = self.log_epsilon() / std::f64::consts::LN_2;
        line(
            f,
            "epsilon",
            format_args!("{}, about 2^{}", describe(self.epsilon), digits::significant(bits.into(), 4)),
        )?;
        self.report.write(f, "a sum over the dual lattice")
    }
}
