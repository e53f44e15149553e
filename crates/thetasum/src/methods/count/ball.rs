//! The u with `0 < |u|² ≤ R` (section 5), in one basis: found, counted or estimated.

use std::sync::{Arc, Mutex};

use dashu_int::IBig;
use dashu_ratio::RBig;

use crate::call::control::{Control, lock};
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::Definition;
use crate::lattice::Lattice;
use crate::lattice::form::Block;
use crate::lattice::reduced::Reduced;
use crate::methods::count::interior::Interior;
use crate::methods::estimate::Estimate;
use crate::methods::offer::{Goal, Offer, Offers, Sequel, Trust};
use crate::methods::reason::{Reason, Remedy};
use crate::methods::walk::{self, beam::Payoff};
use crate::numeric::ellipsoid::{Nearest, Visitor};
use crate::numeric::gauss1d::log_peak;
use crate::numeric::integer::{Rationals, dot as exact_dot};
use crate::numeric::interval::Interval;
use crate::numeric::matrix::Matrix;
use crate::numeric::minimize;
use crate::numeric::number::Number;
use crate::numeric::wide::Wide;
use crate::problem::{LEAST_GS_NORM2, Problem, Sum, Target};

/// Above this dimension, a lattice of equations is not given a basis just to look for an example.
pub const MOST_SEARCHED: usize = 1000;

/// The number of non-zero points in the ball.
pub enum Count {
    Exact(Number),
    Within(Box<Estimate>),
}

/// What a search for one of them found.
pub enum Example {
    Found(Matrix),
    None,
    Unknown,
}

/// The sR that minimises `Θ(s) exp(sR)`, with every level at its peak. The GS norms are in units of R.
pub fn best_dist2(gs_norms2: &[f64]) -> f64 {
    let log_theta =
        |dist2: f64| gs_norms2.iter().map(|gs_norm2| log_peak((gs_norm2 * dist2).min(1e300))).sum::<f64>();
    minimize(-2.0, 20.0, |log: f64| log_theta(log.exp()) + log.exp()).exp()
}

/// The ball in one basis.
pub struct BallCounter {
    reduced: Arc<Reduced>,
    block: Block,
    interior: Interior,
}

impl BallCounter {
    pub fn new(lattice: &Lattice, reduced: Arc<Reduced>, norm2: &RBig, control: &Control) -> Result<Self> {
        let block = reduced.merged(control)?;
        let is_exact = lattice.is_exact() && reduced.rank <= MOST_SEARCHED;
        let placed = Sum::new(lattice, Wide::ONE, Target::Sum).place(reduced.clone())?;
        Ok(Self { interior: Interior::of_ball(&placed, &block, norm2, is_exact, control)?, reduced, block })
    }

    /// Looks for one vector: in the basis, with a whole search, and then with pruned ones.
    pub fn example(&self, most_work: f64, control: &Control) -> Result<Example> {
        let side = &self.interior.side;
        let n = self.reduced.rank;
        let mut nearest = Nearest::below(self.interior.outer * (1.0 + 16.0 * f64::EPSILON), true);
        for (i, dist2) in side.diagonal().into_iter().enumerate() {
            if dist2 < nearest.dist2 {
                nearest.visit(&Vec::from_iter((0..n).map(|j| f64::from(i == j))), dist2);
            }
        }
        for slack in [1.0, 0.05, 0.25] {
            let ellipsoid = || side.ellipsoid(&vec![0.0; n]).pruned(slack);
            let is_searched = nearest.point.is_none()
                && ellipsoid().search(&mut nearest, most_work / cost::SEARCH_NODE / 3.0, control)?;
            if is_searched && slack == 1.0 && nearest.point.is_none() {
                return Ok(Example::None);
            }
        }
        let Some(point) =
            nearest.point.filter(|point| self.interior.holds(point, nearest.dist2) == Some(true))
        else {
            return Ok(Example::Unknown);
        };
        let mut coefficients = vec![0.0; n];
        self.block.scatter(&point, &mut coefficients);
        Ok(Example::Found(self.reduced.embedding(&vec![IBig::ZERO; n]).point(&coefficients)))
    }

    pub fn offers(self: Arc<Self>, goal: Goal, control: &Control) -> Result<Offers<Count>> {
        let Interior { side, unit, outer, .. } = &self.interior;
        let origin = vec![0.0; self.reduced.rank];
        let mut offers = Vec::new();
        if goal.method.allows(Method::Walk) && goal.may_sample() {
            // A beam's points count `exp(s |u|²)` inside the ball, at the s that puts a typical path on the sphere.
            let dist2 = best_dist2(&side.gs_norms2);
            let problem = Problem::shifted(&self.block.form, Wide::from(dist2) / *unit, origin)
                .with_target(Target::Nonzero)
                .settled(control)?;
            let beams = walk::offer(Arc::new(problem), Payoff::Count(dist2 * outer), goal, control);
            offers = Sequel::new(|estimate, _, _: &Control| Ok(Count::Within(Box::new(estimate))))
                .after(vec![beams]);
        }
        // Past the range of a GS norm, only exact arithmetic can tell the length of a run.
        let is_in_range = self.interior.exact.is_some() || side.gs_norms2[0] > LEAST_GS_NORM2;
        if goal.method.allows(Method::Enumerate) && is_in_range {
            let runs = self.interior.size(1, control)?;
            let work = runs.work + runs.points * cost::RUN;
            let reason =
                Reason::TooLong { task: "counting", work, remedy: Remedy::Other("ask for a smaller norm") };
            offers.push(match work <= goal.most_work {
                true => Offer::plan(Method::Enumerate, work, Trust::Proved, move |_, control| {
                    self.count(work, control)
                }),
                false => Offer::last_resort(
                    Method::Enumerate,
                    Count::Within(Estimate::unknown(Method::Enumerate, reason).into()),
                ),
            });
        }
        Ok(offers)
    }

    fn count(&self, work: f64, control: &Control) -> Result<Count> {
        control.stage("counting", work / cost::SEARCH_NODE);
        let all = Mutex::new([IBig::ZERO; 2]);
        let add = |sums: &mut [IBig; 2], counts: [IBig; 2]| {
            sums.iter_mut().zip(counts).for_each(|(sum, own)| *sum += own)
        };
        self.interior.for_runs(
            work,
            || [IBig::ZERO; 2],
            |sums, run| add(sums, run.counts().map(|count| count << usize::from(run.is_double(true)))),
            |sums| add(&mut lock(&all), sums.clone()),
            control,
        )?;
        // The origin was met too.
        let [certain, most] = lock(&all).clone().map(|count| (count - 1u8).max(IBig::ZERO));
        if certain == most {
            return Ok(Count::Exact(Number::integer(certain)));
        }
        control.note(format!("{} points lie on the sphere to within the rounding of the input; change the norm slightly to count them in or out", &most - &certain));
        let count = Interval::new(Wide::from(&certain), Wide::from(&certain), Wide::from(&most));
        Ok(Count::Within(Estimate::bounded(count, Method::Enumerate).into()))
    }
}

/// Reduction may lose a short vector of the basis that was given.
pub fn given_example(lattice: &Lattice, norm2: &RBig) -> Result<Example> {
    let is_short = |own: RBig| !own.is_zero() && own <= *norm2;
    let example = match lattice.definition() {
        _ if !lattice.is_exact() => None,
        Definition::Gram(gram) => (0..gram.rows())
            .find(|&i| is_short(gram.at(i, i).to_rational()))
            .map(|i| (0..gram.rows()).map(|j| u8::from(i == j)).collect()),
        Definition::SparseGram(gram) => (0..gram.dimension())
            .find(|&i| is_short(gram.at(i, i).to_rational()))
            .map(|i| (0..gram.dimension()).map(|j| u8::from(i == j)).collect()),
        Definition::Basis(basis) => {
            let Rationals { numerators, denominator } = basis.to_rationals()?;
            let own = |row: &Vec<IBig>| RBig::from_parts(exact_dot(row, row), denominator.sqr());
            numerators.rows.iter().map(own).position(is_short).and_then(|i| basis.row(i))
        }
        _ => None,
    };
    Ok(example.map_or(Example::Unknown, Example::Found))
}
