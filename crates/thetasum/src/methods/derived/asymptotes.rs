//! The two asymptotes of log Θ as a function of the scale.

use crate::call::control::Control;
use crate::call::cost::CHEAP;
use crate::call::error::Result;
use crate::numeric::smallest;
use crate::problem::{Problem, Sum, Target};

/// What the logarithm tends to for small scales and for large ones. These are the logarithms of the Gaussian's
/// integral and of its largest term; with a phase, of the largest term of the reciprocal sum and of 1.
pub fn asymptotes(sum: &Sum, control: &Control) -> Result<[f64; 2]> {
    control.check()?;
    let lattice = &sum.lattice;
    if !lattice.spares_basis(CHEAP) {
        return Ok([
            f64::NAN,
            if sum.center.is_none() && sum.target == Target::Sum { 0.0 } else { f64::NAN },
        ]);
    }
    let placed = sum.place(lattice.reduced(control)?)?;
    let problems = placed.problems(Target::Sum, control)?;
    let total = |log: fn(&Problem) -> f64| {
        problems.iter().map(log).sum::<f64>() + placed.off_span_factor().value.ln()
    };
    let twisted = total(|problem| problem.factor(problem.dimension()).ln());
    let largest = if sum.target == Target::Nonzero && sum.phase.is_none() && sum.center.is_none() {
        2f64.ln() - smallest(placed.problems(sum.target, control)?.iter().map(|problem| problem.dist2))
    } else {
        total(|problem| (problem.factor(0) * problem.fixed_weight().value).ln() - problem.dist2)
    };
    Ok(if sum.phase.is_some() { [largest, twisted] } else { [twisted, largest] })
}
