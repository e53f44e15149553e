//! The plans for drawing: the fastest drawer that has a proof, and else the walk.

use std::sync::Arc;

use super::choice::Choice;
use super::{bases, blocks, sums};
use crate::call::control::Control;
use crate::call::cost::MOST_DRAW;
use crate::call::error::{Error, Result};
use crate::call::options::Method;
use crate::lattice::Definition;
use crate::methods::draw::moving::Moving;
use crate::methods::draw::table::Table;
use crate::methods::draw::{
    self, BlockDrawer, Design, Prepared, Promise, Setting, conditional, gibbs, product, rejection, table,
};
use crate::methods::offer::{Offer, Offers, Sequel};
use crate::methods::reason::Reason;
use crate::methods::trellis;
use crate::numeric::digits::rough;
use crate::numeric::random::Streams;
use crate::numeric::{allowance, largest};
use crate::problem::{Placed, Problem, Sum, Target};

type OnBlock = fn(Setting, &Control) -> Option<Offer<Prepared>>;

/// Every method that draws from a block.
const METHODS: &[(Method, OnBlock)] = &[
    (Method::Enumerate, table::offer),
    (Method::Rejection, rejection::offer_klein),
    (Method::Gibbs, gibbs::offer),
    (Method::Conditional, |setting, control| conditional::offer(setting, sums::SUMMER, control)),
    (Method::Walk, rejection::offer_walk),
];
/// From this dimension on, placing one center exactly costs more than many draws.
const LEAST_MOVING: usize = 64;

pub fn methods() -> Vec<Method> {
    METHODS.iter().map(|method| method.0).chain([Method::Trellis]).collect()
}

/// The sampler that serves any center, if there is one. The lattice remembers it.
pub fn for_centers(sum: &Sum, control: &Control) -> Result<Option<Arc<Moving>>> {
    let is_short =
        sum.lattice.equations()?.is_some() || matches!(sum.lattice.definition(), Definition::Factor(..));
    if !control.options.method.allows(Method::Rejection)
        || (is_short && sum.lattice.ambient_dimension() >= product::LEAST_DIMENSION)
    {
        return Ok(None);
    }
    let build = || Ok(Moving::new(&*sum.lattice.reduced(control)?, sum.scale, control)?.map(Arc::new));
    Ok(Option::clone(&*sum.lattice.memo().get(sum.scale, build)?))
}

/// Set-up is weighed against this many `draws`.
pub fn design(sum: &Sum, tv: f64, draws: f64, control: &Control) -> Result<Result<Design, Reason>> {
    if let Some(design) = product::design(sum, control)? {
        return Ok(Ok(design));
    }
    if let Some(center) =
        sum.center.as_ref().map(|center| center.values()).filter(|center| center.len() >= LEAST_MOVING)
        && let Some(moving) =
            for_centers(sum, control)?.filter(|moving| moving.bound(center) <= tv && moving.is_quick())
    {
        return Ok(Ok(moving.about(center)));
    }
    let own = sum.clone();
    let offer = bases::offer(&sum.lattice, bases::FOR_SUMS, draws * MOST_DRAW, move |reduced, control| {
        on_basis(own.place(reduced)?, tv, draws, control)
    });
    let mut offers = trellis::chain::offer_draws(sum, draws, control)?;
    let is_settled =
        control.options.method == Method::Trellis || sum.lattice.definition().require_buildable().is_err();
    offers.extend((offers.is_empty() || !is_settled).then_some(offer));
    let shortfall = |design: &Result<Design, Reason>| match design.as_ref().map(Design::promise) {
        Ok(Promise::Proved(bound)) if bound > tv => bound,
        _ => 0.0,
    };
    Choice::new(offers, draws * MOST_DRAW).run(shortfall, Streams::planning(), control)
}

/// The standard deviations of the continuous Gaussian's coefficients.
fn deviations(problem: &Problem) -> Vec<f64> {
    problem.twisted.inverse_diagonal().iter().map(|entry| (entry / 2.0).sqrt()).collect()
}

/// A bound on the size of the coefficients that are ever drawn.
fn reach(problem: &Problem) -> f64 {
    let radius = (2.0 * (problem.dist2 + problem.dimension() as f64 + 100.0)).sqrt();
    let of_level = |(j, deviation): (usize, &f64)| {
        radius * deviation + problem.shift[j].abs() + problem.center[j].abs() + 2.0
    };
    largest(deviations(problem).iter().enumerate().map(of_level))
}

fn require_placeable(problems: &[Problem], tv: f64) -> Result<()> {
    let all: Vec<f64> = problems.iter().flat_map(deviations).collect();
    let bound = allowance::wide_centers(all.iter().sum());
    let widest = largest(all);
    if bound <= tv / 2.0 || widest <= 1e3 {
        return Ok(());
    }
    let [widest, bound, tv] = [widest, bound.min(1.0), tv].map(rough);
    Err(Error::limit(format!(
        "the width is past the limit for exact sampling: with coefficients of size {widest}, rounding alone could cost {bound} \
         in total variation, against a tolerance of {tv}"
    )))
}

fn on_basis(
    placed: Placed,
    tv: f64,
    draws: f64,
    control: &Control,
) -> Result<Offers<Result<Design, Reason>>> {
    control.stage("setting up the sampler", 0.0);
    let problems = placed.problems(Target::Sum, control)?;
    require_placeable(&problems, tv)?;
    if problems.iter().any(Problem::is_out_of_range) {
        return Ok(vec![Offer::last_resort(Method::Enumerate, Err(Reason::OutOfRange))]);
    }
    let problems: Vec<Arc<Problem>> = problems.into_iter().map(Arc::new).collect();
    let mut offers = Vec::new();
    for (block, problem) in placed.reduced.blocks.iter().zip(&problems) {
        let tv = 0.5 * tv * block.members.len() as f64 / placed.reduced.rank as f64;
        let blur = allowance::wide_centers(deviations(problem).iter().sum());
        let setting = Setting {
            problem: problem.clone(),
            form: block.form.clone(),
            scale: placed.sum.scale,
            tv,
            blur,
            draws,
        };
        let allowed = METHODS.iter().filter(|method| control.options.method.allows(method.0));
        offers.push(match placed.narrow_law(block, problem, tv / 10.0, control)? {
            Some(law) => {
                vec![draw::offer(Method::Enumerate, Ok(Table::of_law(problem.dimension(), &law)), &setting)]
            }
            None => allowed.filter_map(|method| method.1(setting.clone(), control)).collect(),
        });
    }
    let sizes: Vec<usize> = problems.iter().map(|problem| problem.dimension()).collect();
    let assemble = move |drawers: Vec<Prepared>, _, _: &Control| {
        let of_block = |(index, drawer): (usize, Prepared)| {
            Ok(BlockDrawer {
                members: placed.reduced.blocks[index].members.clone(),
                shift: problems[index].shift.clone(),
                drawer: drawer?,
            })
        };
        let blocks: Result<_, Reason> = drawers.into_iter().enumerate().map(of_block).collect();
        let reach = largest(problems.iter().map(|problem| reach(problem))).max(0.0);
        Ok(blocks.map(|blocks| Design {
            blocks,
            embedding: placed.reduced.embedding(&placed.located.whole),
            reach,
        }))
    };
    Ok(Sequel::new(assemble).after(blocks::together(offers, &sizes, draws * MOST_DRAW, |_| 0.0, control)?))
}
