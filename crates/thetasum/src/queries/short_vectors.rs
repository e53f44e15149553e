//! Are there non-zero points of squared norm at most R, and how many? (Section 5.)

use std::fmt;

use dashu_ratio::RBig;

use super::closest::search_cost;
use super::counting::exact_norm2;
use super::series::checked_norm2;
use crate::answer::{Report, line, report_accessors};
use crate::control::{BEST_EFFORT, CHEAP, Control, describe_work};
use crate::digits::brief;
use crate::error::{Result, unless_stopped};
use crate::json::{self, Object};
use crate::lattice::Lattice;
use crate::lattice::form::Block;
use crate::lattice::reduced::Reduced;
use crate::matrix::Matrix;
use crate::methods::Plan;
use crate::methods::walk::Walk;
use crate::methods::walk::beam::Payoff;
use crate::number::Number;
use crate::numeric::ellipsoid::{NODE_COST, Nearest, Visitor};
use crate::numeric::gauss1d::log_peak;
use crate::numeric::integer::Integers;
use crate::numeric::interval::Interval;
use crate::numeric::minimize;
use crate::numeric::random::Streams;
use crate::numeric::wide::Wide;
use crate::options::{Method, Options};
use crate::plan::Goal;
use crate::problem::{Problem, Side};

const DEFAULT_TOLERANCE: f64 = 0.05;
/// A lattice of rounded values cannot tell a point this close to the sphere from one on it.
const ROUNDED: f64 = 1e-13;
/// Above this dimension, a lattice of equations is not given a basis just to look for an example.
const MOST_SEARCHED: usize = 1000;

/// Whether short vectors exist.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// There are none.
    None,
    /// There are some.
    Some,
    /// The bounds allow both.
    Undecided,
}

impl Verdict {
    /// The name used in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Some => "some",
            Self::Undecided => "undecided",
        }
    }
}

/// Bounds on the number of non-zero lattice points in a ball.
#[derive(Clone, Debug)]
pub struct ShortVectors {
    found: Findings,
    report: Report,
}

#[derive(Clone, Debug)]
struct Findings {
    count: Interval,
    exact: Option<Number>,
    is_random: bool,
    example: Option<Matrix>,
    test: Option<ThetaTest>,
}

/// The paper's test: `Θ(s) - 1` at the scale s, and the bounds on the count that follow from theta values alone.
#[derive(Clone, Copy, Debug)]
struct ThetaTest {
    scale: Wide,
    nonzero: Wide,
    count: Interval,
}

/// The even numbers in an interval, as points come in pairs ±u.
fn in_pairs(count: Interval) -> Interval {
    let round = |value: Wide, up: bool| match value.max(Wide::ZERO).to_f64() / 2.0 {
        half if half < 1e15 => Wide::from(2.0 * if up { half.ceil() } else { half.floor() }),
        _ => value,
    };
    let upper = round(count.upper, false);
    Interval::new(round(count.lower, true).min(upper), count.value, upper)
}

impl Findings {
    fn narrow(&mut self, count: Interval, is_random: bool) {
        if let Some(narrower) = in_pairs(count)
            .within(self.count)
            .filter(|narrower| (narrower.lower, narrower.upper) != (self.count.lower, self.count.upper))
        {
            (self.count, self.is_random) = (narrower, self.is_random || is_random);
        }
    }

    fn settle(&mut self, count: Number) {
        (self.count, self.is_random, self.exact) = (Interval::exact(count.to_wide()), false, Some(count));
    }

    fn is_within(&self, tolerance: f64) -> bool {
        self.count.lower == self.count.upper || (self.count.upper / self.count.lower).ln() <= 2.0 * tolerance
    }

    fn verdict(&self) -> Verdict {
        match (self.count.lower.is_zero(), self.count.upper.is_zero()) {
            (false, _) => Verdict::Some,
            (true, true) => Verdict::None,
            (true, false) => Verdict::Undecided,
        }
    }
}

/// The ball in one basis, with energies in units of R.
struct Ball<'a> {
    reduced: &'a Reduced,
    block: Block,
    scale: Wide,
    /// How far from 1 an energy must be for its side of the sphere to be certain.
    margin: f64,
    /// For an exact lattice: the integer Gram matrix, and the largest value of that form inside the ball.
    exact: Option<(Integers, dashu_int::IBig)>,
}

impl<'a> Ball<'a> {
    fn new(lattice: &Lattice, reduced: &'a Reduced, norm2: &RBig, control: &Control) -> Result<Self> {
        let block = reduced.merged(control)?;
        let exact = (lattice.is_exact() && reduced.rank <= MOST_SEARCHED)
            .then(|| reduced.exact_gram(lattice.definition(), control))
            .transpose()?;
        let margin = 4.0 * block.form.rounding.relative() + if exact.is_some() { 0.0 } else { ROUNDED };
        Ok(Self {
            reduced,
            block,
            scale: Wide::ONE / norm2,
            margin,
            exact: exact.map(|(gram, unit)| (gram, (norm2 / unit).floor())),
        })
    }

    fn side(&self) -> Side<'_> {
        Side::new(&self.block.form.primal, self.scale)
    }

    /// Whether a point that a search met is inside; `None` if rounding leaves that open.
    fn holds(&self, point: &[f64], energy: f64) -> Option<bool> {
        if energy <= 1.0 - self.margin {
            return Some(true);
        }
        self.exact.as_ref().map(|(gram, top)| exact_norm2(gram, &self.block.members, point) <= *top)
    }

    fn show(&self, point: &[f64], found: &mut Findings) -> Result<()> {
        let mut coefficients = vec![0.0; point.len()];
        self.block.scatter(point, &mut coefficients);
        found.example = Some(self.reduced.embedding(&self.reduced.locate(None)?.whole).point(&coefficients));
        found.narrow(Interval::new(2.0, 2.0, Wide::INFINITY), false);
        Ok(())
    }

    /// Looks for one vector, with a whole search and then with pruned ones.
    fn find_example(&self, found: &mut Findings, most_work: f64, control: &Control) -> Result<()> {
        let (side, n) = (self.side(), self.reduced.rank);
        let (diagonal, origin) = (side.diagonal(), vec![0.0; n]);
        let shortest = (0..n).min_by(|&a, &b| diagonal[a].total_cmp(&diagonal[b]));
        let mut nearest = Nearest::below(1.0 + 2.0 * self.margin, true);
        if let Some(i) = shortest.filter(|&i| diagonal[i] < nearest.energy) {
            (nearest.point, nearest.energy) =
                (Some((0..n).map(|j| f64::from(i == j)).collect()), diagonal[i]);
        }
        for head_start in [1.0, 0.05, 0.25] {
            if nearest.point.is_none()
                && side.ellipsoid(&origin).pruned(head_start).search(
                    &mut nearest,
                    most_work / NODE_COST / 3.0,
                    control,
                )?
                && head_start == 1.0
                && nearest.point.is_none()
            {
                found.settle(0.into());
                break;
            }
        }
        nearest
            .point
            .filter(|point| self.holds(point, nearest.energy) == Some(true))
            .map_or(Ok(()), |point| self.show(&point, found))
    }

    fn count_cost(&self, control: &Control) -> Result<f64> {
        let side = self.side();
        search_cost(
            side.upper.as_ref(),
            &side.pivots,
            &vec![0.0; self.reduced.rank],
            1.0 + self.margin,
            control,
        )
    }

    fn count(&self, found: &mut Findings, control: &Control) -> Result<()> {
        let (start, mut pairs) = (|_: &(u64, u64)| Pairs { ball: self, certain: 0, open: 0 }, (0, 0));
        let absorb = |all: &mut (u64, u64), part: Pairs<'_>| *all = (all.0 + part.certain, all.1 + part.open);
        self.side().ellipsoid(&vec![0.0; self.reduced.rank]).search_parallel(
            &mut pairs,
            start,
            absorb,
            3.0 * control.budget() / NODE_COST,
            control,
        )?;
        // The origin was met too.
        let (certain, open) = (2 * pairs.0 - 2, 2 * pairs.1);
        if open == 0 {
            found.settle(certain.into());
        } else {
            control.note(format!("{open} points lie on the sphere to within the rounding of the input; change the norm slightly to count them in or out"));
            found.narrow(Interval::new(certain as f64, certain as f64, (certain + open) as f64), false);
        }
        Ok(())
    }

    /// Weighs a beam's points by `exp(s |u|²)` inside the ball, at the s that puts a typical path on the sphere.
    fn estimate(&self, found: &mut Findings, tolerance: f64, control: &Control) -> Result<Option<String>> {
        let pivots = self.side().pivots;
        let energy =
            best_energy(|energy| pivots.iter().map(|pivot| log_peak((pivot * energy).min(1e300))).sum());
        let problem = Problem::shifted(&self.block.form, self.scale * energy, vec![0.0; pivots.len()])
            .settled(true, control)?;
        let walk = Walk::with_payoff(
            &problem,
            Payoff::Count(energy * (1.0 + self.margin)),
            tolerance,
            control.budget() / 2.0,
            control,
        )?;
        let estimate = walk.run(Streams::new(control.seed).child(7), control)?;
        found.narrow(estimate.interval(), true);
        Ok(estimate.failure)
    }
}

struct Pairs<'a> {
    ball: &'a Ball<'a>,
    certain: u64,
    open: u64,
}

impl Visitor for Pairs<'_> {
    fn radius(&self) -> f64 {
        1.0 + self.ball.margin
    }

    fn visit(&mut self, point: &[f64], energy: f64) {
        match self.ball.holds(point, energy) {
            Some(is_inside) => self.certain += u64::from(is_inside),
            None => self.open += 1,
        }
    }
}

/// The sR that minimises `Θ(s) exp(sR)`, given a model of `ln Θ` as a function of sR.
fn best_energy(log_theta: impl Fn(f64) -> f64) -> f64 {
    minimize(-2.0, 20.0, |log: f64| log_theta(log.exp()) + log.exp()).exp()
}

impl Lattice {
    /// Whether there are non-zero points of squared norm at most `norm2`, with bounds on their number. The
    /// count is exact where that is affordable, and else estimated to [`Options::rel_tol`] (5% by default).
    ///
    /// # Errors
    /// If the norm is negative, an option is out of range, or a form is not positive definite.
    pub fn short_vectors(&self, norm2: impl Into<Number>, options: &Options) -> Result<ShortVectors> {
        options.method.require("short-vectors", &[Method::Enumerate, Method::Walk])?;
        let norm2 = checked_norm2(&norm2.into())?;
        self.ask(options, |control| {
            let mut found = Findings {
                count: Interval::new(0.0, 0.0, Wide::INFINITY),
                exact: None,
                is_random: false,
                example: None,
                test: None,
            };
            let tolerance = options.rel_tol.unwrap_or(DEFAULT_TOLERANCE);
            let outcome = unless_stopped(self.count_short(&norm2, tolerance, &mut found, control))?;
            let cause = outcome
                .unwrap_or_else(|| Some(control.stopped().to_string()))
                .unwrap_or("the bounds on the count stay wide".into());
            let failure = (!found.is_within(1.05 * tolerance)).then_some(cause);
            Ok(ShortVectors { report: Report::new(found.is_random, failure, control), found })
        })
    }

    fn count_short(
        &self,
        norm2: &RBig,
        tolerance: f64,
        found: &mut Findings,
        control: &Control,
    ) -> Result<Option<String>> {
        let (method, n) = (control.options.method, self.ambient_dimension());
        if norm2.is_zero() || self.gaussian().dimension(control)? == 0 {
            found.settle(0.into());
            return Ok(None);
        }
        let (mut basis, has_basis) = (None, n <= MOST_SEARCHED || self.definition().equations()?.is_none());
        let counter = match has_basis {
            _ if !self.is_exact() || method == Method::Walk => None,
            true => self.counter(norm2, &mut basis, control)?,
            false => super::counting::Counter::of_equations(self, norm2)?
                .map(|counter| counter.cost(control).map(|cost| (counter, cost)))
                .transpose()?,
        };
        let count_exactly = |found: &mut Findings, most_work: f64| -> Result<()> {
            if let Some((counter, _)) =
                counter.as_ref().filter(|(_, cost)| *cost <= most_work && found.exact.is_none())
            {
                found.settle(Number::integer(
                    dashu_int::IBig::from(counter.run(control)?.into_values().sum::<dashu_int::UBig>()) - 1,
                ));
            }
            Ok(())
        };
        count_exactly(found, 2.0 * CHEAP)?;
        self.theta_test(norm2.into(), has_basis, found, control)?;
        if !has_basis {
            count_exactly(found, control.budget())?;
            return Ok(Some(
                "in this dimension only theta values bound the count, and they leave it open".into(),
            ));
        }
        let mut reduced = self.reduced(control)?;
        if found.verdict() != Verdict::None {
            Ball::new(self, &reduced, norm2, control)?.find_example(found, CHEAP / 50.0, control)?;
        }
        if found.verdict() == Verdict::None || (found.exact.is_some() && found.example.is_some()) {
            return Ok(None);
        }
        reduced = self.worth_improving(&reduced, control.budget(), control)?.unwrap_or(reduced);
        let ball = Ball::new(self, &reduced, norm2, control)?;
        if found.example.is_none() {
            ball.find_example(found, CHEAP / 2.0, control)?;
        }
        let cost = ball.count_cost(control)?;
        let is_cheap = |found: &Findings| {
            method == Method::Enumerate
                || cost <= 2.0 * CHEAP
                || (found.example.is_none() && cost <= BEST_EFFORT)
        };
        let mut failure = None;
        if found.exact.is_none() && (method == Method::Walk || !is_cheap(found)) {
            failure = ball.estimate(found, tolerance, control)?;
        }
        if found.exact.is_none()
            && method != Method::Walk
            && (is_cheap(found) || !found.is_within(1.05 * tolerance))
        {
            count_exactly(found, cost.min(control.budget()))?;
            if cost > control.budget() {
                return Ok(Some(
                    failure
                        .unwrap_or_else(|| format!("counting would take {}; try auto", describe_work(cost))),
                ));
            } else if found.exact.is_none() {
                control.stage("counting", cost / NODE_COST);
                ball.count(found, control)?;
            }
        }
        Ok(failure)
    }

    /// At most `(Θ(s) - 1) exp(sR)` points lie in the ball. As in Lemma 5.4, those outside weigh at most
    /// `exp(-(s' - s) R) (Θ(s) - 1)` at a scale s' > s, and the rest of `Θ(s') - 1` is a least count.
    fn theta_test(
        &self,
        norm2: Wide,
        has_basis: bool,
        found: &mut Findings,
        control: &Control,
    ) -> Result<()> {
        let pivots: Vec<Wide> = match has_basis && self.definition().equations()?.is_none() {
            true => self
                .reduced(control)?
                .blocks
                .iter()
                .flat_map(|block| block.form.primal.pivots.clone())
                .collect(),
            false => vec![Wide::ONE; self.ambient_dimension()],
        };
        let pivots: Vec<f64> =
            pivots.into_iter().map(|pivot| (pivot / norm2).to_f64().clamp(1e-200, 1e200)).collect();
        let mut energy = best_energy(|energy| pivots.iter().map(|pivot| log_peak(pivot * energy)).sum());
        let goal = Goal::within(0.05, if found.exact.is_some() { CHEAP / 10.0 } else { CHEAP });
        let mut first: Option<(f64, Interval)> = None;
        for step in 0..4 {
            let gaussian = self.gaussian().nonzero().at_scale(Wide::from(energy) / norm2);
            let estimate =
                control.quietly(|| gaussian.sum(goal, Streams::new(control.seed).child(step), control))?;
            let (value, before) = (
                estimate.interval(),
                found.test.map_or(Interval::new(0.0, 0.0, Wide::INFINITY), |test| test.count),
            );
            let (base_energy, base) = *first.get_or_insert((energy, value));
            let lower = if step > 0 {
                value.lower - base.upper * Wide::exp(base_energy - energy)
            } else {
                Wide::ZERO
            };
            let upper = value.upper * Wide::exp(energy * (1.0 + 1e-14));
            let count = in_pairs(Interval::new(lower.max(before.lower), 0.0, upper.min(before.upper)));
            let best = found.test.filter(|_| upper >= before.upper).unwrap_or(ThetaTest {
                scale: Wide::from(energy) / norm2,
                nonzero: value.value,
                count,
            });
            found.test = Some(ThetaTest { count, ..best });
            if found.exact.is_none() {
                found.narrow(count, estimate.samples > 0.0);
            }
            if count.upper.is_zero()
                || estimate.failure.is_some()
                || (step > 0 && upper >= before.upper && !count.lower.is_zero())
            {
                break;
            }
            energy *= 1.5;
        }
        control.check()
    }
}

report_accessors!(ShortVectors);

impl ShortVectors {
    /// Whether there are such points.
    pub fn verdict(&self) -> Verdict {
        self.found.verdict()
    }

    /// A lower bound on their number.
    pub fn count_lower(&self) -> Number {
        self.found.exact.clone().unwrap_or(self.found.count.lower.to_f64().min(f64::MAX).into())
    }

    /// An upper bound on their number, which may be infinite.
    pub fn count_upper(&self) -> Number {
        self.found.exact.clone().unwrap_or(self.found.count.upper.to_f64().into())
    }

    /// One of them, as a row, if one was seen.
    pub fn example(&self) -> Option<&Matrix> {
        self.found.example.as_ref()
    }

    /// One JSON object, as `docs/commands.md` describes it.
    pub fn to_json(&self) -> String {
        let test = self.found.test.map(|ThetaTest { scale, nonzero, count }| {
            let object =
                Object::new().field("scale", scale.to_f64()).field("log_nonzero_theta", nonzero.ln());
            object.field("count_lower", count.lower.to_f64()).field("count_upper", count.upper.to_f64())
        });
        self.report
            .json("short-vectors")
            .field("verdict", self.verdict().name())
            .field("count_lower", self.count_lower())
            .field("count_upper", self.count_upper())
            .field("example", self.example().map(|point| json::row(point, 0)))
            .field("theta_test", test)
            .finish()
    }
}

impl fmt::Display for ShortVectors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let range = |count: Interval| {
            let [lower, upper] = [count.lower, count.upper]
                .map(|bound| if bound < 1e9.into() { bound.to_f64().to_string() } else { brief(bound) });
            format!("between {lower} and {upper}")
        };
        line(f, "verdict", self.verdict().name())?;
        line(
            f,
            "count",
            self.found
                .exact
                .as_ref()
                .map_or_else(|| range(self.found.count), |count| format!("exactly {count}")),
        )?;
        if let Some(example) = self.example() {
            line(f, "example", example)?;
        }
        if let Some(ThetaTest { scale, nonzero, count }) = self.found.test {
            let (scale, nonzero) = (brief(scale), crate::digits::rough(nonzero));
            line(
                f,
                "theta test",
                format_args!(
                    "Θ - 1 is about {nonzero} at scale {scale}; theta values alone put the count {}",
                    range(count)
                ),
            )?;
        }
        self.report.write(f, if self.found.exact.is_some() { "exact count" } else { "within the tolerance" })
    }
}
