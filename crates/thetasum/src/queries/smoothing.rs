//! The smoothing parameter η_ε of Micciancio and Regev, and its inverse, the flatness factor.
//!
//! At the width s, ε is the sum of `exp(-π s² |w|²)` over the non-zero points w of the dual lattice. It
//! falls as s grows, and η_ε is the s at which it equals ε.

use std::f64::consts::{PI, TAU};
use std::fmt;

use super::theta::shortfall;
use crate::answer::{Report, line, report_accessors};
use crate::control::{CHEAP, Control};
use crate::digits::{self, brief, rough};
use crate::error::{Error, Result, unless_stopped};
use crate::gaussian::Gaussian;
use crate::lattice::Lattice;
use crate::methods::Estimate;
use crate::number::Number;
use crate::numeric::gauss1d::log_peak_wide;
use crate::numeric::interval::Interval;
use crate::numeric::random::Streams;
use crate::numeric::wide::Wide;
use crate::numeric::{largest, smallest};
use crate::options::{Method, Options};
use crate::plan::Goal;

const METHODS: [Method; 3] = [Method::Enumerate, Method::Walk, Method::Sparse];

/// The allowance for turning a scale into a width or a sigma.
const CONVERSION: f64 = 3.0 * f64::EPSILON;

/// A width and its ε, one of them given and the other as an interval.
#[derive(Clone, Debug)]
pub struct Smoothing {
    width: Interval,
    epsilon: Interval,
    report: Report,
}

impl Gaussian {
    /// The flatness factor: the ε for which this Gaussian's width is the smoothing parameter. The mass of
    /// the Gaussian about any center is then within a factor `1 ± ε` of its integral. The center is ignored.
    ///
    /// # Errors
    /// As for [`theta`](Self::theta).
    pub fn flatness(&self, options: &Options) -> Result<Smoothing> {
        options.method.require("smoothing", &METHODS)?;
        self.ask(options, |control| {
            let estimate =
                unless_stopped(self.lattice.epsilon(self.resolved_scale()?, Goal::of(control), 0, control))?;
            let estimate =
                estimate.unwrap_or_else(|| Estimate::unknown(options.method, control.stopped().to_string()));
            let report = Report::new(estimate.samples > 0.0, shortfall(&estimate, options), control);
            Ok(Smoothing {
                width: Interval::exact((Wide::from(PI) / self.resolved_scale()?).sqrt()),
                epsilon: estimate.interval(),
                report,
            })
        })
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
    /// Bounds that need no sum: a short dual vector and the volume from below, every level at its peak from above.
    fn bracket(&mut self, control: &Control) -> Result<()> {
        let reduced = self.lattice.reduced(control)?;
        let pivots: Vec<f64> = reduced
            .blocks
            .iter()
            .flat_map(|block| &block.form.dual.pivots)
            .map(|pivot| pivot.ln() + PI.ln())
            .collect();
        // ln(1 + ε), with relative accuracy for a small ε.
        let log_mass = self.target.max(0.0) + (-self.target.abs()).exp().ln_1p();
        // The dual sum is at least its integral, covolume / sⁿ.
        self.low = (reduced.covolume().ln() - log_mass) / reduced.rank as f64;
        let exceeds = |log: f64| {
            pivots.iter().map(|pivot| log_peak_wide(Wide::exp(pivot + 2.0 * log))).sum::<f64>() > log_mass
        };
        let (mut low, mut high) = (self.low, self.low.max(4.0 - smallest(pivots.iter().copied()) / 2.0));
        for _ in 0..80 {
            let middle = (low + high) / 2.0;
            *(if exceeds(middle) { &mut low } else { &mut high }) = middle;
        }
        let dual = self.lattice.gaussian().at_scale(Wide::from(PI) / Wide::exp(2.0 * high)).over_volume();
        let least_energy =
            smallest(dual.place(&reduced)?.problems(true, control)?.iter().map(|problem| problem.energy));
        if self.target < 2f64.ln() {
            self.low = self.low.max(high + ((2f64.ln() - self.target) / least_energy).ln() / 2.0);
        }
        let rounding = largest(reduced.blocks.iter().map(|block| block.form.rounding.relative()))
            + 1e-14 * (1.0 + high.abs() + largest(pivots.iter().map(|pivot| pivot.abs())));
        (self.low, self.high) = (self.low.min(high) - rounding, high + rounding);
        self.best = self.low;
        Ok(())
    }

    /// `ln ε - target` at `ln s = log`, and its error. The bounds take in what that proves.
    fn evaluate(&mut self, log: f64, goal: Goal, control: &Control) -> Result<Result<(f64, f64), String>> {
        self.evaluations += 1;
        let estimate =
            self.lattice.epsilon(Wide::from(PI) / Wide::exp(2.0 * log), goal, self.evaluations, control)?;
        let epsilon = estimate.interval();
        let rounding = 4.0 * f64::EPSILON * (1.0 + log.abs());
        let bounds = (self.low, self.high);
        if epsilon.lower.ln() >= self.target {
            self.low = self.low.max(log - rounding);
        } else if epsilon.upper.ln() <= self.target {
            self.high = self.high.min(log + rounding);
        }
        self.is_random |= estimate.samples > 0.0 && bounds != (self.low, self.high);
        Ok(estimate.failure.map_or(
            Ok((epsilon.value.ln() - self.target, epsilon.relative_error() + rounding * self.target.abs())),
            Err,
        ))
    }

    /// The secant method to the root, with sums only as precise as each step needs; then one sum on each side of it.
    fn run(&mut self, goal: Goal, control: &Control) -> Result<Option<String>> {
        self.bracket(control)?;
        // Half the slope's size is the mean energy, which is at least ln(2/ε).
        let mut slope = 2.0 * (2f64.ln() - self.target).max(0.5);
        let (mut previous, mut miss, mut error) = (None::<(f64, f64, f64)>, 1.0, f64::INFINITY);
        let mut tried = Vec::new();
        for _ in 0..60 {
            let finest = 0.3 * slope * goal.tolerance;
            let tolerance = (0.02 * miss * f64::min(miss, 1.0)).max(finest).min(0.05);
            (miss, error) = match self.evaluate(
                self.best,
                Goal { tolerance, free_work: goal.free_work / 8.0, ..goal },
                control,
            )? {
                Ok(found) => found,
                Err(failure) => return Ok(Some(failure)),
            };
            if let Some((log, before, _)) =
                previous.filter(|&(_, before, noise)| (before - miss).abs() > 10.0 * (noise + error))
            {
                slope = ((before - miss) / (self.best - log)).max(0.5);
            }
            previous = Some((self.best, miss, error));
            let next = (self.best + miss / slope).max(self.low).min(self.high);
            miss = miss.abs();
            let is_found =
                self.low >= self.high || (miss <= 3.0 * error && (tolerance <= finest || error <= finest));
            // A bound that is tight may be the root, but one that an evaluation has set is not.
            let is_tried = tried.iter().any(|log: &f64| (next - log).abs() < 1e-3 * (next - self.best).abs());
            tried.push(self.best);
            self.best = if is_tried && !is_found { (self.low + self.high) / 2.0 } else { next };
            if is_found {
                break;
            }
        }
        let root = self.best;
        for (side, attempt) in
            [-1.0, 1.0].into_iter().flat_map(|side| (0..6).map(move |attempt| (side, attempt)))
        {
            let step = (2.6 * error / slope + 1e-15 * (1.0 + root.abs())) * 1.25f64.powi(attempt * attempt);
            let probe = Goal {
                tolerance: (0.3 * slope * goal.tolerance).min(0.05),
                free_work: goal.free_work / 8.0,
                ..goal
            };
            let is_open =
                if side < 0.0 { self.low < root - 1.1 * step } else { self.high > root + 1.1 * step };
            if is_open && let Err(failure) = self.evaluate(root + side * step, probe, control)? {
                return Ok(Some(failure));
            }
        }
        Ok(None)
    }
}

impl Lattice {
    /// The smoothing parameter η_ε, as an interval. [`Options::rel_tol`] applies to the width.
    ///
    /// # Errors
    /// Unless ε is at least 1e-300 and the lattice has a non-zero point; else as for [`Gaussian::theta`].
    pub fn smoothing(&self, epsilon: impl Into<Number>, options: &Options) -> Result<Smoothing> {
        options.method.require("smoothing", &METHODS)?;
        let epsilon = epsilon.into().positive("epsilon")?;
        if !(1e-300..1e300).contains(&epsilon.to_f64()) {
            return Err(Error::limit(format!(
                "epsilon is {}, which is past the limits of 1e-300 and 1e300",
                brief(epsilon)
            )));
        }
        self.ask(options, |control| {
            if self.gaussian().dimension(control)? == 0 {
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
            let failure = unless_stopped(search.run(goal, control))?
                .unwrap_or_else(|| Some(control.stopped().to_string()));
            let width =
                Interval::from_logs(search.low.min(search.high), search.best, search.high.max(search.low));
            let error = width.relative_error();
            let failure = (error > goal.tolerance || search.low > search.high).then(|| {
                failure.unwrap_or_else(|| {
                    format!(
                        "the width is known to {}, above the tolerance {}; loosen it",
                        rough(error),
                        rough(goal.tolerance)
                    )
                })
            });
            Ok(Smoothing {
                width,
                epsilon: Interval::exact(epsilon),
                report: Report::new(search.is_random, failure, control),
            })
        })
    }

    /// The ε of the width that `scale` stands for.
    fn epsilon(&self, scale: Wide, goal: Goal, index: u64, control: &Control) -> Result<Estimate> {
        let (gaussian, streams) = (self.gaussian().at_scale(scale), Streams::new(control.seed).child(index));
        let reduced = self.reduced(control)?;
        // With few cosets the whole sum is cheap and precise, and ε is its excess over the integral.
        let precise = Goal { free_work: CHEAP, ..goal };
        let plan = match gaussian.structured_plan(precise, control)? {
            _ if reduced.rank < 24 => None,
            None => gaussian.coset_plan(&reduced, precise, control)?,
            plan => plan,
        };
        if let Some(plan) = plan.filter(|plan| !plan.is_random() && plan.cost() <= 2.0 * CHEAP) {
            let volume = gaussian.place(&reduced)?.problems(false, control)?.into_iter().fold(
                Interval::exact(1.0),
                |all, problem| {
                    all * Interval::exact(Wide::ONE / problem.factor(problem.dimension()))
                        .widened(problem.allowance())
                },
            );
            let excess = plan
                .run(streams, control)?
                .map(|sum| (sum * volume + Interval::exact(-1.0)).map(|bound| bound.max(Wide::ZERO)));
            if excess.meets(goal.tolerance) {
                return Ok(excess);
            }
        }
        let dual = gaussian.over_volume();
        if dual.omits_directly(goal, control)? {
            gaussian.dual_excess(goal, streams, control)
        } else {
            dual.by_subtraction(goal, streams, control)
        }
    }
}

report_accessors!(Smoothing);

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
        (width.lower.to_f64(), width.upper.to_f64())
    }

    /// The natural logarithm of ε.
    pub fn log_epsilon(&self) -> f64 {
        self.epsilon.value.ln()
    }

    /// The lower and the upper bound on [`log_epsilon`](Self::log_epsilon).
    pub fn log_epsilon_interval(&self) -> (f64, f64) {
        let logs = super::theta::Logs::from(self.epsilon);
        (logs.lower, logs.upper)
    }

    /// One JSON object, as `docs/commands.md` describes it.
    pub fn to_json(&self) -> String {
        let ((lower, upper), in_range) =
            (self.width_interval(), |value: f64| value.is_normal().then_some(value));
        self.report
            .json("smoothing")
            .field("width", in_range(self.width()))
            .field("sigma", in_range(self.sigma()))
            .field("width_lower", lower)
            .field("width_upper", in_range(upper))
            .field("sigma_lower", lower / TAU.sqrt())
            .field("sigma_upper", in_range(upper / TAU.sqrt()))
            .field("log_width", self.width.value.ln())
            .field("log_epsilon", self.log_epsilon())
            .field("log_epsilon_lower", self.log_epsilon_interval().0)
            .field("log_epsilon_upper", self.log_epsilon_interval().1)
            .finish()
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
