//! Picks a drawer for each block: the fastest that has a proof, and else the walk.

use super::conditional::Conditional;
use super::gibbs::Gibbs;
use super::rejection::Rejection;
use super::table::Table;
use super::{Design, Drawer, Part, Promise, product};
use crate::control::{CHEAP, Control, SECOND, describe_work};
use crate::digits::rough;
use crate::error::{Error, Result};
use crate::gaussian::Gaussian;
use crate::lattice::form::Form;
use crate::lattice::reduced::Reduced;
use crate::numeric::wide::Wide;
use crate::numeric::{UNIT_ROUNDOFF, largest};
use crate::options::Method;
use crate::problem::Problem;

/// Set-up is weighed against this many draws.
const TYPICAL_COUNT: f64 = 20_000.0;
/// A draw that takes longer than this is out of reach.
pub const MOST_DRAW_COST: f64 = 10.0 * SECOND;
/// `auto` gives up a proof only if a draw with one takes longer than this.
const PROOF_COST: f64 = 0.2 * SECOND;

type Choice = Result<Box<dyn Drawer>, String>;

pub fn design(gaussian: &Gaussian, tv: f64, control: &Control) -> Result<Result<Design, String>> {
    if let Some(design) = product::design(gaussian, control)? {
        return Ok(Ok(design));
    }
    let reduced = gaussian.lattice.reduced(control)?;
    let first = design_on(gaussian, &reduced, tv, control)?;
    let work = first.as_ref().map_or(f64::INFINITY, total_work);
    let Some(improved) = gaussian.lattice.worth_improving(&reduced, work, control)? else { return Ok(first) };
    let second = design_on(gaussian, &improved, tv, control)?;
    Ok(if second.as_ref().is_ok_and(|second| total_work(second) <= work) { second } else { first })
}

/// The work of a typical run, with a drawer that has no proof counted as slow.
fn total_work(design: &Design) -> f64 {
    let work = |part: &Part| match part.drawer.promise() {
        Promise::Proved(_) => part.drawer.cost(),
        Promise::Estimated => part.drawer.cost() + PROOF_COST,
        Promise::Failed(_) => 1e30,
    };
    TYPICAL_COUNT * design.parts.iter().map(work).sum::<f64>()
}

fn design_on(
    gaussian: &Gaussian,
    reduced: &Reduced,
    tv: f64,
    control: &Control,
) -> Result<Result<Design, String>> {
    let placed = gaussian.place(reduced)?;
    let (problems, mut parts, mut reach) = (placed.problems(false, control)?, Vec::new(), 0.0f64);
    let deviations: Vec<Vec<f64>> = problems
        .iter()
        .map(|problem| problem.twisted.inverse_diagonal().iter().map(|v| (v / 2.0).sqrt()).collect())
        .collect();
    // A center is placed to about one rounding of its size, and a draw is sensitive to a part of one integer.
    let blur = 8.0 * UNIT_ROUNDOFF * deviations.iter().flatten().sum::<f64>();
    if blur > tv / 2.0 && deviations.iter().flatten().any(|&deviation| deviation > 1e3) {
        let (widest, bound, tv) =
            (rough(largest(deviations.iter().flatten().copied())), rough(blur.min(1.0)), rough(tv));
        return Err(Error::limit(format!(
            "the width is past the limit for exact sampling: with coefficients of size {widest}, rounding alone could cost {bound} \
             in total variation, against a tolerance of {tv}"
        )));
    }
    for ((block, problem), deviations) in reduced.blocks.iter().zip(&problems).zip(&deviations) {
        if problem.is_out_of_range() {
            return Ok(Err(
                "the weights are outside a double's range even as logarithms; try another width".into()
            ));
        }
        let share = 0.5 * tv * block.members.len() as f64 / reduced.rank as f64;
        let setting = Setting {
            form: &block.form,
            scale: placed.scale,
            blur: 8.0 * UNIT_ROUNDOFF * deviations.iter().sum::<f64>(),
        };
        let choice = match placed.narrow_law(block, problem, share / 10.0, control)? {
            Some(law) => Ok(Box::new(Table::of_law(problem.dimension(), &law)) as _),
            None => drawer(problem, &setting, share, control)?,
        };
        match choice {
            Ok(drawer) if drawer.cost() <= MOST_DRAW_COST => {
                parts.push(Part { members: block.members.clone(), shift: problem.shift.clone(), drawer })
            }
            Ok(drawer) => {
                return Ok(Err(format!(
                    "one draw by {} would take {}; try another method or width",
                    drawer.method(),
                    describe_work(drawer.cost())
                )));
            }
            Err(reason) => return Ok(Err(reason)),
        }
        let spread = (2.0 * (problem.energy + problem.dimension() as f64 + 100.0)).sqrt();
        reach =
            reach
                .max(largest((0..deviations.len()).map(|j| {
                    spread * deviations[j] + problem.shift[j].abs() + problem.center[j].abs() + 2.0
                })));
    }
    Ok(Ok(Design { parts, embedding: reduced.embedding(&placed.located.whole), reach }))
}

/// What a block's drawers need beside its problem.
struct Setting<'a> {
    form: &'a Form,
    scale: Wide,
    /// The allowance in total variation for rounding the centers of wide levels.
    blur: f64,
}

fn drawer(problem: &Problem<'_>, block: &Setting<'_>, tv: f64, control: &Control) -> Result<Choice> {
    fn boxed(drawer: impl Drawer + 'static) -> Box<dyn Drawer> {
        Box::new(drawer)
    }
    control.stage("setting up the sampler", 0.0);
    let too_many = || "there are too many points for a table; try auto".to_owned();
    let mut best = match control.options.method {
        Method::Enumerate => {
            return Ok(Table::new(problem, tv, control.budget(), control)?.map(boxed).ok_or_else(too_many));
        }
        Method::Gibbs => return Ok(Gibbs::new(problem, tv, block.blur, control)?.map(boxed)),
        Method::Conditional => {
            return Ok(Conditional::new(problem, block.form, block.scale, tv, control)?.map(boxed));
        }
        Method::Walk => return Ok(Ok(boxed(Rejection::walk(problem, tv, control)?))),
        _ => boxed(Rejection::klein(problem, block.blur, control)?),
    };
    if control.options.method == Method::Rejection {
        return Ok(Ok(best));
    }
    // A drawer whose bound misses the tolerance is a last resort.
    let cost = |drawer: &dyn Drawer| {
        if matches!(drawer.promise(), Promise::Proved(bound) if bound <= 2.0 * tv) {
            drawer.cost()
        } else {
            1e20 + drawer.cost()
        }
    };
    if cost(best.as_ref()) > 30.0 * problem.dimension() as f64 {
        let most_work = (TYPICAL_COUNT * cost(best.as_ref()) / 2.0).min(2.0 * CHEAP);
        best = Table::new(problem, tv, most_work, control)?
            .map(boxed)
            .filter(|table| cost(table.as_ref()) < cost(best.as_ref()))
            .unwrap_or(best);
    }
    if Gibbs::least_cost(problem) < cost(best.as_ref()) {
        best = Gibbs::new(problem, tv, block.blur, control)?
            .ok()
            .map(boxed)
            .filter(|gibbs| cost(gibbs.as_ref()) < cost(best.as_ref()))
            .unwrap_or(best);
    }
    if cost(best.as_ref()) > PROOF_COST {
        let walk = Rejection::walk(problem, tv, control)?;
        let is_sound = !matches!(walk.promise(), Promise::Failed(_));
        if best.cost() > MOST_DRAW_COST / 10.0 || (is_sound && best.cost() > 10.0 * walk.cost()) {
            best = boxed(walk);
        }
    }
    Ok(Ok(best))
}
