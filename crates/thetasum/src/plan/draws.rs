//! The plans for drawing: the fastest drawer that has a proof, and else the walk.

use std::sync::Arc;

use super::choice::Choice;
use super::{bases, blocks, sums};
use crate::call::control::Control;
use crate::call::cost::{MOST_DRAW, PROOF_DRAW, TYPICAL_DRAWS};
use crate::call::error::Result;
use crate::call::error::unless_stopped;
use crate::call::options::Method;
use crate::lattice::Definition;
use crate::lattice::form::Block;
use crate::methods::digits::exact_sum::ExactSum;
use crate::methods::draw::lazy::{self, oracle::Oracle};
use crate::methods::draw::limits::{deviations, reach, require_placeable};
use crate::methods::draw::moving::Moving;
use crate::methods::draw::wide::{self, Grid};
use crate::methods::draw::{
    BlockDrawer, Design, Prepared, Promise, Setting, conditional, gibbs, product, rejection, single_site,
    table,
};
use crate::methods::offer::{Offer, Offers, Sequel, Trust};
use crate::methods::reason::Reason;
use crate::methods::{transfer, trellis};
use crate::numeric::dot;
use crate::numeric::gauss1d::LANES;
use crate::numeric::random::Streams;
use crate::numeric::wide::Wide;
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
/// Those of them that can draw past the precision of doubles.
const LAZY: [Method; 2] = [Method::Enumerate, Method::Rejection];
/// From this dimension on, placing one center exactly costs more than many draws.
const LEAST_MOVING: usize = 64;

pub fn methods() -> Vec<Method> {
    METHODS.iter().map(|method| method.0).chain([Method::Trellis, Method::Transfer]).collect()
}

/// The sampler that serves any center, if there is one. The lattice remembers it.
fn for_centers(sum: &Sum, control: &Control) -> Result<Option<Arc<Moving>>> {
    let is_short =
        sum.lattice.equations()?.is_some() || matches!(sum.lattice.definition(), Definition::Factor(..));
    if !control.options.method.allows(Method::Rejection)
        || sum.lattice.stays_sparse(control)?
        || lazy::classes::prospect(sum, control)?.is_some()
        || (is_short && sum.lattice.ambient_dimension() >= product::LEAST_DIMENSION)
    {
        return Ok(None);
    }
    let build = || Ok(Moving::new(&*sum.lattice.reduced(control)?, sum.scale, control)?.map(Arc::new));
    Ok(Option::clone(&*sum.lattice.memo().get(sum.scale, build)?))
}

/// One sampler for many centers.
pub struct Together {
    pub moving: Arc<Moving>,
    /// Whether it must draw lazily.
    pub is_exact: bool,
    pub bound: f64,
    /// The draws in one task.
    pub task_size: usize,
}

/// For `count` draws about each of these centers, unless a sampler for each is better.
pub fn together(
    sum: &Sum,
    centers: &[f64],
    count: usize,
    tv: f64,
    control: &Control,
) -> Result<Option<Together>> {
    const TASK_WORK: f64 = 3e6;
    let moving = unless_stopped(for_centers(sum, control))?.flatten();
    let Some(moving) = moving.filter(|moving| moving.pays(count) && sum.image.is_none()) else {
        return Ok(None);
    };
    let rows = centers.chunks(sum.lattice.ambient_dimension());
    let Some(longest) = rows.max_by(|a, b| dot(a, a).total_cmp(&dot(b, b))) else { return Ok(None) };
    let is_exact = moving.bound(longest) > tv;
    Ok((!is_exact || moving.suits_exact(longest)).then(|| Together {
        bound: if is_exact { lazy::FLOOR } else { moving.bound(longest) },
        task_size: LANES * (TASK_WORK / moving.cost() / LANES as f64).clamp(2.0, 64.0) as usize,
        is_exact,
        moving,
    }))
}

/// Set-up is weighed against this many draws, or a typical number. Doubles alone are tried first, unless they cannot reach `tv`.
pub fn design(
    exact: &ExactSum,
    tv: f64,
    count: Option<usize>,
    control: &Control,
) -> Result<Result<Design, Reason>> {
    design_for(exact, tv, count.map_or(TYPICAL_DRAWS, |count| count.max(1) as f64), true, control)
}

fn design_for(
    exact: &ExactSum,
    tv: f64,
    draws: f64,
    may_coarsen: bool,
    control: &Control,
) -> Result<Result<Design, Reason>> {
    let sum = &exact.sum;
    let may_be_lazy = LAZY.iter().any(|&method| control.options.method.allows(method));
    let is_lazy = may_be_lazy && tv < allowance::picks(sum.lattice.ambient_dimension());
    let shortfall = |design: &Result<Design, Reason>| match design.as_ref().map(Design::promise) {
        Ok(Promise::Proved(bound)) if bound > tv => bound,
        Err(Reason::Rounding { .. }) | Ok(Promise::Failed(Reason::Rounding { .. })) => 1.0,
        _ => 0.0,
    };
    let choose = |is_lazy: bool| {
        let own = exact.clone();
        let offer =
            bases::offer(&sum.lattice, bases::FOR_SUMS, draws * MOST_DRAW, move |reduced, control| {
                on_basis(
                    &own,
                    own.sum.place(reduced)?,
                    Wish { tv, draws, is_lazy, may_be_lazy, may_coarsen },
                    control,
                )
            });
        let mut offers = without_set_up(exact, Wish { tv, draws, is_lazy, may_be_lazy, may_coarsen });
        offers.extend(trellis::chain::offer_draws(exact, draws, control)?);
        offers.extend(transfer::draw::offer(sum, tv, draws, control));
        offers.extend(single_site::offer(sum, tv, draws, sum.lattice.can_have_basis(), control)?);
        offers
            .extend((!matches!(control.options.method, Method::Trellis | Method::Transfer)).then_some(offer));
        Choice::new(offers, draws * MOST_DRAW).run(shortfall, Streams::planning(), control)
    };
    let first = choose(is_lazy)?;
    if is_lazy || !may_be_lazy || shortfall(&first) == 0.0 {
        return Ok(first);
    }
    let second = choose(true)?;
    Ok(if second.is_ok() && shortfall(&second) < shortfall(&first) { second } else { first })
}

/// The samplers that need no set-up for their center. One that is quick is charged for a single draw, since the caller
/// may want no more, and a search for a better one would then be wasted.
fn without_set_up(exact: &ExactSum, Wish { tv, draws, .. }: Wish) -> Offers<Result<Design, Reason>> {
    type Find = fn(&ExactSum, f64, &Control) -> Result<Option<Design>>;
    let about_any_center: Find = |exact, tv, control| {
        let n = exact.sum.lattice.ambient_dimension();
        // The origin needs no placing, but exact draws about it still have fewer close calls this way.
        if n < LEAST_MOVING || (exact.sum.center.is_none() && tv >= allowance::picks(n)) {
            return Ok(None);
        }
        Ok(for_centers(&exact.sum, control)?
            .filter(|moving| moving.is_quick())
            .and_then(|moving| moving.about(exact, tv)))
    };
    let ways: [Find; 3] =
        [product::design, |exact, _, control| lazy::classes::design(exact, control), about_any_center];
    let step = |find: Find| {
        let exact = exact.clone();
        Offer::step(0.0, 0.0, move |_, control| {
            let plan = |design: Design| {
                let cost = design.cost() * if design.cost() <= PROOF_DRAW / 2.0 { 1.0 } else { draws };
                Offer::plan(Method::Rejection, cost, Trust::Proved, |_, _| Ok(Ok(design)))
            };
            Ok(Vec::from_iter(find(&exact, tv, control)?.map(plan)))
        })
    };
    ways.into_iter().map(step).collect()
}

/// What a design is for.
#[derive(Clone, Copy)]
struct Wish {
    tv: f64,
    draws: f64,
    /// Whether it must draw lazily, and whether the method allows that.
    is_lazy: bool,
    may_be_lazy: bool,
    /// Whether it may draw on a coarser lattice and add low bits. The draws on that lattice may not do so again.
    may_coarsen: bool,
}

/// The blocks and their problems for lazy draws, in which no coupling and no level may be dropped.
fn whole_blocks(placed: &Placed, control: &Control) -> Result<(Vec<Block>, Vec<Problem>)> {
    let reduced = &placed.reduced;
    let splits = reduced.blocks.len() <= 1
        || reduced.splits_exactly(&reduced.exact_gram(placed.sum.lattice.definition(), control)?.integers);
    let blocks = if splits { reduced.blocks.clone() } else { vec![reduced.merged(control)?] };
    let problem = |block: &Block| {
        Problem::shifted(&block.form, placed.sum.scale, block.pick(&placed.located.rest)).settled(control)
    };
    let problems = blocks.iter().map(problem).collect::<Result<_>>()?;
    Ok((blocks, problems))
}

fn on_basis(
    exact: &ExactSum,
    placed: Placed,
    wish: Wish,
    control: &Control,
) -> Result<Offers<Result<Design, Reason>>> {
    let Wish { tv, draws, mut is_lazy, may_be_lazy, may_coarsen } = wish;
    control.stage("setting up the sampler", 0.0);
    if may_coarsen
        && control.options.method.allows(Method::Rejection)
        && let Some(grid) = Grid::new(exact, &placed, control)?
    {
        let coarse = design_for(&grid.coarse, tv / (2.0 * wide::MAGNIFICATION), draws, false, control)?;
        let design = coarse.map(|coarse| grid.refining(coarse));
        return Ok(vec![Offer::plan(Method::Rejection, 0.0, Trust::Proved, |_, _| Ok(design))]);
    }
    let mut own_blocks = placed.reduced.blocks.clone();
    let mut problems = placed.problems(Target::Sum, control)?;
    if let Err(error) = require_placeable(&problems, tv) {
        if !(may_be_lazy && largest(problems.iter().flat_map(deviations)) <= lazy::MOST_DEVIATION) {
            return Err(error);
        }
        is_lazy = true;
    }
    if is_lazy {
        (own_blocks, problems) = whole_blocks(&placed, control)?;
    }
    if problems.iter().any(Problem::is_out_of_range) {
        return Ok(vec![Offer::last_resort(Method::Enumerate, Err(Reason::OutOfRange))]);
    }
    let problems: Vec<Arc<Problem>> = problems.into_iter().map(Arc::new).collect();
    let mut offers = Vec::new();
    for (block, problem) in own_blocks.iter().zip(&problems) {
        let tv = 0.5 * tv * block.members.len() as f64 / placed.reduced.rank as f64;
        let origin = block
            .members
            .iter()
            .zip(&problem.shift)
            .map(|(&i, &shift)| &placed.located.whole[i] + Wide::from(shift).round());
        let setting = Setting {
            problem: problem.clone(),
            form: block.form.clone(),
            scale: placed.sum.scale,
            blur: allowance::wide_centers(deviations(problem).iter().sum()),
            oracle: is_lazy.then(|| Oracle {
                exact: exact.clone(),
                reduced: placed.reduced.clone(),
                block: block.clone(),
                origin: origin.collect(),
            }),
            tv,
            draws,
        };
        let is_allowed =
            |method: Method| control.options.method.allows(method) && (!is_lazy || LAZY.contains(&method));
        let allowed = METHODS.iter().filter(|method| is_allowed(method.0));
        offers.push(match placed.narrow_law(block, problem, tv / 10.0, control)? {
            Some(law) => vec![table::of_law(&law, allowance::CERTAIN.min(tv / 10.0), &setting)],
            None => allowed.filter_map(|method| method.1(setting.clone(), control)).collect(),
        });
    }
    let sizes: Vec<usize> = problems.iter().map(|problem| problem.dimension()).collect();
    let assemble = move |drawers: Vec<Prepared>, _, _: &Control| {
        let of_block = |(index, drawer): (usize, Prepared)| {
            Ok(BlockDrawer {
                members: own_blocks[index].members.clone(),
                shift: problems[index].shift.clone(),
                drawer: drawer?,
            })
        };
        let blocks: Result<_, Reason> = drawers.into_iter().enumerate().map(of_block).collect();
        let reach = largest(problems.iter().map(|problem| reach(problem))).max(0.0);
        Ok(blocks.map(|blocks| Design::new(blocks, placed.reduced.embedding(&placed.located.whole), reach)))
    };
    Ok(Sequel::new(assemble).after(blocks::together(offers, &sizes, draws * MOST_DRAW, |_| 0.0, control)?))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::methods::draw::lazy::tests::forced;
    use crate::{Gaussian, Lattice, Matrix, Options};

    #[test]
    fn every_sampler_makes_the_same_draws_when_the_branch_is_forced() {
        let far = |n: usize| Vec::from_iter((0..n).map(|j| 1000.0 + (j as f64).sin()));
        let about = |lattice: Lattice, sigma: f64| {
            lattice.gaussian().sigma(sigma).center(far(lattice.ambient_dimension())).unwrap()
        };
        let gram = || Lattice::from_gram([[5, 4, 1], [4, 9, 2], [1, 2, 3]]).unwrap();
        let row = |n: usize, size: usize| Matrix::from_iter((0..n).map(|j| (j * j + 1) % size));
        let banded =
            Matrix::new(64, 64, (0..4096).map(|k| [3, 1, 0][((k % 64 + 64 - k / 64) % 64).min(2)])).unwrap();
        let cases: Vec<(Gaussian, Method, usize)> = vec![
            (about(gram(), 1.0), Method::Enumerate, 200),
            (about(gram(), 0.01), Method::Enumerate, 20),
            (about(gram(), 1.0), Method::Rejection, 40),
            (about(Lattice::named("Leech").unwrap(), 40.0), Method::Rejection, 2),
            (about(Lattice::from_basis(banded).unwrap(), 4.0), Method::Rejection, 1),
            (about(gram(), 1e30), Method::Rejection, 20),
            (about(Lattice::named("E7").unwrap(), 0.5), Method::Trellis, 20),
            (about(Lattice::kernel_mod(row(40, 12), 12).unwrap(), 4.0), Method::Rejection, 3),
            (about(Lattice::kernel(row(600, 2)).unwrap(), 0.3), Method::Rejection, 1),
            (
                about(Lattice::from_factor(Matrix::from(vec![0.03; 600]), 3).unwrap(), 0.7),
                Method::Rejection,
                1,
            ),
        ];
        for (index, (gaussian, method, count)) in cases.into_iter().enumerate() {
            let control = Control::new(&Options::new().method(method)).unwrap();
            let exact = gaussian.exact(&gaussian.sum(&control).unwrap());
            let design = design(&exact, 2f64.powi(-256), Some(1), &control).unwrap().unwrap();
            let draw = || design.chunk(count, &mut Streams::new(5).rng(0), &control).unwrap();
            assert!(
                matches!(design.promise(), Promise::Proved(bound) if bound <= 2f64.powi(-256)),
                "case {index}"
            );
            assert_eq!(draw(), forced(draw), "case {index}");
        }
    }
}
