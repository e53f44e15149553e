//! What kind of problem this is, and what `theta` would do with it.

use std::fmt;

use serde::Serialize;

use super::answer::{Evidence, LABEL, Report, Status, answer, line};
use super::gaussian::Gaussian;
use crate::call::control::Control;
use crate::call::cost::{self, SECOND};
use crate::call::error::{Result, unless_stopped};
use crate::call::options::{Method, Options};
use crate::lattice::form::Block;
use crate::methods::offer::{Goal, Trust};
use crate::methods::reason::Reason;
use crate::numeric::print::brief;
use crate::numeric::spectrum::Spectrum;
use crate::numeric::wide::Wide;
use crate::numeric::{largest, smallest};
use crate::plan::sums;
use crate::problem::eigenvalues::Range;
use crate::problem::window::{self, Window};
use crate::problem::{Side, Sum};

/// Lanczos steps for a large form, which put its range within about 1e-5 of its length.
const STEPS: usize = 600;

/// The eigenvalues of a problem, the paper's guarantees for it, and the plan for its sum.
#[derive(Clone, Debug, Serialize)]
pub struct Inspection {
    #[serde(flatten)]
    report: Report,
    dimension: usize,
    eigenvalue_min: Option<Wide>,
    eigenvalue_max: Option<Wide>,
    window: Window,
    s: Option<f64>,
    smooth: bool,
    guarantee: bool,
    reduction: Option<Reduction>,
    trellis_states: Option<usize>,
    structure: Option<String>,
    graph_width: Option<usize>,
    method: Method,
    expected_seconds: f64,
    expected_status: Status,
    #[serde(skip)]
    is_random: bool,
}

#[derive(Clone, Debug, Serialize)]
struct Reduction {
    changed: bool,
    blocks: usize,
    eigenvalue_min: f64,
    eigenvalue_max: f64,
    window: Window,
}

impl Gaussian {
    /// Reports on the problem and plans its sum, without computing it. Planning may run short pilots.
    ///
    /// ```
    /// use thetasum::{Lattice, Method, Options, Window};
    /// let inspection = Lattice::from_gram([[4, 1], [1, 5]])?.gaussian().inspect(&Options::new())?;
    /// assert_eq!((inspection.window(), inspection.method()), (Window::Primal, Method::Enumerate));
    /// # Ok::<(), thetasum::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`theta`](Self::theta).
    pub fn inspect(&self, options: &Options) -> Result<Inspection> {
        Inspection::require_method(options)?;
        self.ask(options, |sum, control| {
            let range =
                sum.eigenvalue_range(STEPS, control).and_then(|range| sum.completed(range, STEPS, control));
            let range = unless_stopped(range)?.unwrap_or_default();
            let goal = Goal::of(control);
            let plan = unless_stopped(sums::first_plan(sum, goal, control))?.flatten();
            let is_reduced = plan.is_some_and(|plan| plan.has_basis);
            let reduction = is_reduced
                .then(|| unless_stopped(Reduction::new(sum, range, control)))
                .transpose()?
                .flatten();
            // A kernel's trellis may need the basis that the plan has done without.
            let is_at_hand = is_reduced || sum.lattice.equations()?.is_none_or(|own| own.is_full_rank());
            let code = is_at_hand
                .then(|| unless_stopped(sum.lattice.code(control)))
                .transpose()?
                .flatten()
                .flatten();
            let thin = unless_stopped(sum.lattice.thin(control))?.flatten();
            let dimension = sum.lattice.rank_or_bound(control)?;
            let sides = [range.spectrum(), window::reciprocal(range.spectrum())];
            let trust = plan.filter(|plan| plan.is_affordable).map(|plan| plan.trust);
            Ok(Inspection {
                dimension,
                eigenvalue_min: range.least,
                eigenvalue_max: range.largest,
                window: Window::of(sides[0]),
                s: sides.into_iter().find_map(window::primal_s),
                smooth: sides.into_iter().any(|side| window::is_smooth(side, dimension)),
                guarantee: range.has_guarantee(dimension, sum.center.is_some(), sum.phase.is_some()),
                reduction,
                trellis_states: code.as_ref().map(|code| code.primal.most_states),
                graph_width: thin.map(|form| form.width),
                structure: code.map(|code| code.grid.description()),
                method: plan.map_or(options.method, |plan| plan.method),
                expected_seconds: plan
                    .filter(|plan| !matches!(plan.trust, Trust::Doubtful(_)))
                    .map_or(f64::INFINITY, |plan| plan.cost / SECOND),
                expected_status: match trust {
                    Some(Trust::Proved) => Status::Bounded,
                    Some(Trust::Estimated) => Status::Estimated,
                    _ => Status::Unresolved,
                },
                is_random: plan.is_some_and(|plan| plan.trust != Trust::Proved),
                report: Report::new(
                    Inspection::HEADER,
                    Evidence::exact().failing(control.is_stopped().then(|| Reason::stopped(control))),
                    control,
                ),
            })
        })
    }
}

impl Reduction {
    fn new(sum: &Sum, given: Range, control: &Control) -> Result<Self> {
        let reduced = sum.lattice.reduced(control)?;
        let mut spectrum = given.spectrum();
        if reduced.changed || given.least.is_none() {
            let of_block = |block: &Block| {
                let gram = Side::new(&block.form.primal, sum.scale).gram(control)?;
                Spectrum::estimate(gram.as_ref(), STEPS, control)
            };
            let all: Vec<Spectrum> = reduced.blocks.iter().map(of_block).collect::<Result<_>>()?;
            spectrum.least = smallest(all.iter().map(|one| one.least)).max(0.0);
            spectrum.largest = largest(all.iter().map(|one| one.largest));
        }
        Ok(Self {
            changed: reduced.changed,
            blocks: reduced.blocks.len(),
            eigenvalue_min: spectrum.least,
            eigenvalue_max: spectrum.largest,
            window: Window::of(spectrum),
        })
    }
}

impl fmt::Display for Reduction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.changed {
            let [least, most] = [self.eigenvalue_min, self.eigenvalue_max].map(brief);
            write!(
                f,
                "found a shorter basis, with eigenvalues from {least} to {most} (window: {})",
                self.window
            )?;
        } else {
            f.write_str("changed nothing: the basis was good already")?;
        }
        if self.blocks > 1 {
            write!(f, "; it splits into {} orthogonal blocks, which are summed apart", self.blocks)?;
        }
        Ok(())
    }
}

answer!(Inspection, "inspect", sums::methods());

impl Inspection {
    /// The dimension of the lattice.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// The least eigenvalue of the scaled form as given; `None` if rounding hides it.
    pub fn eigenvalue_min(&self) -> Option<f64> {
        self.eigenvalue_min.map(Wide::to_f64)
    }

    /// The largest eigenvalue of the scaled form as given; `None` if rounding hides it.
    pub fn eigenvalue_max(&self) -> Option<f64> {
        self.eigenvalue_max.map(Wide::to_f64)
    }

    /// The paper's windows that hold the scaled form as given.
    pub fn window(&self) -> Window {
        self.window
    }

    /// The largest s for which (2.1.1) holds, or failing that (2.1.3).
    pub fn s(&self) -> Option<f64> {
        self.s
    }

    /// Whether the form or its reciprocal is in the smooth range of the paper's section 2.1.5.
    pub fn smooth(&self) -> bool {
        self.smooth
    }

    /// Whether the paper's Theorem 3.3 or 8.1 covers this sum.
    pub fn guarantee(&self) -> bool {
        self.guarantee
    }

    /// The most coordinates that a table of [`Method::Transfer`] is over; `None` unless the form's graph is thin.
    pub fn graph_width(&self) -> Option<usize> {
        self.graph_width
    }

    /// The states in the widest section of the lattice's trellis; `None` if no trellis of moderate size was found.
    pub fn trellis_states(&self) -> Option<usize> {
        self.trellis_states
    }

    /// The method that [`Gaussian::theta`] would take with the same options.
    pub fn method(&self) -> Method {
        self.method
    }

    /// The predicted time of that method on one core, after set-up; infinite if it is not expected to succeed.
    pub fn expected_seconds(&self) -> f64 {
        self.expected_seconds
    }

    fn sides(&self) -> [Spectrum; 2] {
        let given = Range { least: self.eigenvalue_min, largest: self.eigenvalue_max }.spectrum();
        [given, window::reciprocal(given)]
    }
}

impl fmt::Display for Inspection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [least, most] = [self.eigenvalue_min, self.eigenvalue_max]
            .map(|value| value.map_or("a value that doubles cannot tell".into(), brief));
        line(f, "dimension", self.dimension)?;
        if self.eigenvalue_max.or(self.eigenvalue_min).is_some() {
            line(f, "eigenvalues", format_args!("from {least} to {most}, for the scaled form as given"))?;
        }
        let [primal, dual] = self.sides().map(|side| window::primal_s(side).map(brief));
        let window = match (primal, dual) {
            (Some(s), Some(dual)) => format!(
                "both: (2.1.1) holds with s = {s}, for any phase, and (2.1.3) with s = {dual}, for any center"
            ),
            (Some(s), None) => {
                format!("primal: (2.1.1) holds with s = {s}, so the paper's algorithm is fast for any phase")
            }
            (None, Some(s)) => {
                format!("dual: (2.1.3) holds with s = {s}, so the paper's algorithm is fast for any center")
            }
            (None, None) => "none: the eigenvalues fit neither (2.1.1) nor (2.1.3)".into(),
        };
        line(f, "window", window)?;
        let [given, reciprocal] = self.sides();
        let smooth = match (self.smooth(), given.least >= reciprocal.least) {
            (true, true) => {
                "yes: the eigenvalues are above ln n, so a few short vectors carry a sum about the origin"
            }
            (true, false) => {
                "yes: the eigenvalues are below π²/ln n, so the sum is its integral plus a few corrections"
            }
            (false, _) => "no: the eigenvalues are neither all above ln n nor all below π²/ln n",
        };
        line(f, "smooth", smooth)?;
        line(
            f,
            "guarantee",
            if self.guarantee {
                "the paper proves polynomial time for this sum"
            } else {
                "the paper's theorems do not cover this sum as given"
            },
        )?;
        let reduction =
            self.reduction.as_ref().map_or("not done: the plan needs no basis".into(), Reduction::to_string);
        line(f, "reduction", reduction)?;
        self.structure.iter().try_for_each(|structure| line(f, "structure", structure))?;
        if let Some(states) = self.trellis_states {
            line(f, "trellis", format_args!("{states} states in its widest section"))?;
        }
        if let Some(width) = self.graph_width.filter(|&width| width + 1 < self.dimension) {
            line(f, "graph", format_args!("width {width}"))?;
        }
        let how = match (self.method, self.is_random) {
            (Method::Walk, _) => ", which averages random paths through the lattice",
            (Method::Integral, true) => ", which anneals the paper's integral",
            (Method::Integral, false) => ", which integrates over a few variables on a grid",
            (Method::Sparse, _) => ", which adds up the vectors with few non-zero coefficients",
            (Method::Enumerate, _) => ", which adds up every point that matters",
            (Method::Trellis, _) => ", which reads one coordinate at a time and keeps a sum for each state",
            (Method::Transfer, _) => ", which sums one coordinate out at a time along the graph",
            _ => "",
        };
        line(f, "method", format_args!("{}{how}", self.method))?;
        let cost = if self.expected_seconds.is_finite() {
            cost::describe(self.expected_seconds * SECOND)
        } else {
            "unknown, as no plan is expected to succeed".into()
        };
        write!(f, "{:LABEL$}{cost}; expect the status {}", "cost", self.expected_status)?;
        self.reason().map_or(Ok(()), |reason| write!(f, " ({reason})"))
    }
}
