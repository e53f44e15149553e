//! The u with `0 < |u|² ≤ R` (section 5), in one basis: found, counted or estimated.

use std::sync::Arc;

use dashu_int::IBig;
use dashu_ratio::RBig;

use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::Definition;
use crate::lattice::Lattice;
use crate::lattice::form::Block;
use crate::lattice::reduced::Reduced;
use crate::methods::count::series::exact_norm2;
use crate::methods::estimate::Estimate;
use crate::methods::offer::{Goal, Offer, Offers, Sequel, Trust};
use crate::methods::reason::{Reason, Remedy};
use crate::methods::search::closest::search_cost;
use crate::methods::walk::{self, beam::Payoff};
use crate::numeric::ellipsoid::{Nearest, Visitor};
use crate::numeric::gauss1d::log_peak;
use crate::numeric::integer::Integers;
use crate::numeric::integer::{Rationals, dot as exact_dot};
use crate::numeric::interval::Interval;
use crate::numeric::matrix::Matrix;
use crate::numeric::minimize;
use crate::numeric::number::Number;
use crate::numeric::wide::Wide;
use crate::problem::{Problem, Side, Target};

/// Above this dimension, a lattice of equations is not given a basis just to look for an example.
pub const MOST_SEARCHED: usize = 1000;
/// A lattice of rounded values cannot tell a point this close to the sphere from one on it.
const ROUNDED: f64 = 1e-13;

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

/// The ball in one basis, with squared distances in units of R.
pub struct BallCounter {
    reduced: Arc<Reduced>,
    block: Block,
    scale: Wide,
    /// How far from 1 a squared distance must be for its side of the sphere to be certain.
    margin: f64,
    /// For an exact lattice: the integer Gram matrix, and the largest value of that form inside the ball.
    exact: Option<(Integers, IBig)>,
}

impl BallCounter {
    pub fn new(lattice: &Lattice, reduced: Arc<Reduced>, norm2: &RBig, control: &Control) -> Result<Self> {
        let block = reduced.merged(control)?;
        let is_exact = lattice.is_exact() && reduced.rank <= MOST_SEARCHED;
        let gram = is_exact.then(|| reduced.exact_gram(lattice.definition(), control)).transpose()?;
        let exact = gram.map(|gram| (gram.integers.clone(), (norm2 / &gram.unit).floor()));
        let margin = 4.0 * block.form.rounding.relative() + if is_exact { 0.0 } else { ROUNDED };
        Ok(Self { reduced, block, scale: Wide::ONE / norm2, margin, exact })
    }

    fn side(&self) -> Side {
        Side::new(&self.block.form.primal, self.scale)
    }

    /// Whether a point that a search met is inside; `None` if rounding leaves that open.
    fn holds(&self, point: &[f64], dist2: f64) -> Option<bool> {
        if dist2 <= 1.0 - self.margin {
            return Some(true);
        }
        self.exact.as_ref().map(|(gram, top)| exact_norm2(gram, &self.block.members, point) <= *top)
    }

    /// Looks for one vector: in the basis, with a whole search, and then with pruned ones.
    pub fn example(&self, most_work: f64, control: &Control) -> Result<Example> {
        let side = self.side();
        let n = self.reduced.rank;
        let mut nearest = Nearest::below(1.0 + 2.0 * self.margin, true);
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
        let Some(point) = nearest.point.filter(|point| self.holds(point, nearest.dist2) == Some(true)) else {
            return Ok(Example::Unknown);
        };
        let mut coefficients = vec![0.0; n];
        self.block.scatter(&point, &mut coefficients);
        Ok(Example::Found(self.reduced.embedding(&vec![IBig::ZERO; n]).point(&coefficients)))
    }

    pub fn offers(self: Arc<Self>, goal: Goal, control: &Control) -> Result<Offers<Count>> {
        let side = self.side();
        let origin = vec![0.0; self.reduced.rank];
        let mut offers = Vec::new();
        if goal.method.allows(Method::Walk) && goal.may_sample() {
            // A beam's points count `exp(s |u|²)` inside the ball, at the s that puts a typical path on the sphere.
            let dist2 = best_dist2(&side.gs_norms2);
            let problem = Problem::shifted(&self.block.form, self.scale * dist2, origin.clone())
                .with_target(Target::Nonzero)
                .settled(control)?;
            let beams =
                walk::offer(Arc::new(problem), Payoff::Count(dist2 * (1.0 + self.margin)), goal, control);
            offers = Sequel::new(|estimate, _, _: &Control| Ok(Count::Within(Box::new(estimate))))
                .after(vec![beams]);
        }
        if goal.method.allows(Method::Enumerate) {
            let work =
                search_cost(side.upper.as_dyn(), &side.gs_norms2, &origin, 1.0 + self.margin, control)?;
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
        let none = || Pairs { ball: self, certain: 0, open: 0 };
        let absorb = |all: &mut Pairs<'_>, part: Pairs<'_>| {
            all.certain += part.certain;
            all.open += part.open;
        };
        let mut pairs = none();
        let ellipsoid = self.side().ellipsoid(&vec![0.0; self.reduced.rank]);
        ellipsoid.search_parallel(
            &mut pairs,
            |_| none(),
            absorb,
            3.0 * control.budget() / cost::SEARCH_NODE,
            control,
        )?;
        // The origin was met too.
        let certain = 2 * pairs.certain - 2;
        let open = 2 * pairs.open;
        if open == 0 {
            return Ok(Count::Exact(certain.into()));
        }
        control.note(format!("{open} points lie on the sphere to within the rounding of the input; change the norm slightly to count them in or out"));
        Ok(Count::Within(
            Estimate::bounded(
                Interval::new(certain as f64, certain as f64, (certain + open) as f64),
                Method::Enumerate,
            )
            .into(),
        ))
    }
}

struct Pairs<'a> {
    ball: &'a BallCounter,
    certain: u64,
    open: u64,
}

impl Visitor for Pairs<'_> {
    fn radius(&self) -> f64 {
        1.0 + self.ball.margin
    }

    fn visit(&mut self, point: &[f64], dist2: f64) {
        match self.ball.holds(point, dist2) {
            Some(is_inside) => self.certain += u64::from(is_inside),
            None => self.open += 1,
        }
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
