//! The distance from the center to the lattice.

use std::fmt;

use super::closest::Closest;
use super::superlattice::{Superlattice, ThetaBounds};
use crate::answer::{Report, line, report_accessors};
use crate::control::{BEST_EFFORT, CHEAP, Control, describe_work};
use crate::digits::{brief, relative};
use crate::error::{Result, unless_stopped};
use crate::gaussian::Gaussian;
use crate::json::{self, Object};
use crate::lattice::bkz_cost;
use crate::lattice::locate::Located;
use crate::lattice::reduced::Reduced;
use crate::matrix::Matrix;
use crate::numeric::ellipsoid::NODE_COST;
use crate::numeric::random::Streams;
use crate::numeric::spectrum::Spectrum;
use crate::numeric::wide::Wide;
use crate::numeric::{UNIT_ROUNDOFF, largest};
use crate::options::{Method, Options};
use crate::plan::{Goal, Schedule};
use crate::problem::Side;

/// Bounds on the distance from a point to a lattice, and the best lattice point found.
#[derive(Clone, Debug)]
pub struct Distance {
    bounds: Bounds,
    theta_bounds: Option<ThetaBounds>,
    report: Report,
}

/// Bounds on the squared distance, each with its source.
#[derive(Clone, Debug)]
struct Bounds {
    lower: (Wide, &'static str),
    upper: (Wide, &'static str),
    closest: Option<(Matrix, Wide)>,
    exact: bool,
}

impl Bounds {
    fn raise(&mut self, norm2: Wide, source: &'static str) {
        self.lower = if norm2 > self.lower.0 { (norm2, source) } else { self.lower };
    }

    fn cap(&mut self, norm2: Wide, source: &'static str) {
        self.upper = if norm2 < self.upper.0 { (norm2, source) } else { self.upper };
    }

    /// Takes in a lattice point, with the allowance for the relative error of its squared distance.
    fn offer(&mut self, point: Matrix, norm2: Wide, rounding: f64, proof: Option<&'static str>) {
        if proof.is_some() || self.closest.as_ref().is_none_or(|best| norm2 < best.1) {
            self.closest = Some((point, norm2));
        }
        self.cap(norm2 * (1.0 + rounding), "point");
        if let Some(source) = proof {
            (self.lower, self.upper, self.exact) =
                ((norm2 * (1.0 - rounding).max(0.0), source), (norm2 * (1.0 + rounding), source), true);
        }
    }

    fn meets(&self, options: &Options) -> bool {
        self.exact
            || options.rel_tol.is_some_and(|tolerance| (self.upper.0 / self.lower.0).ln() <= 4.0 * tolerance)
    }
}

/// The searches in all blocks of one basis.
struct Attempt<'a> {
    reduced: &'a Reduced,
    located: Located,
    searches: Vec<Closest<'a>>,
}

impl<'a> Attempt<'a> {
    fn new(reduced: &'a Reduced, center: Option<&Matrix>) -> Result<Self> {
        let located = reduced.locate(center)?;
        let searches = reduced
            .blocks
            .iter()
            .map(|block| Closest::new(&block.form, &block.pick(&located.rest)))
            .collect();
        Ok(Self { reduced, located, searches })
    }

    fn rounding(&self) -> f64 {
        largest(self.reduced.blocks.iter().map(|block| block.form.rounding.relative())).max(0.0)
            + (8 + self.reduced.rank) as f64 * UNIT_ROUNDOFF
    }

    /// Runs a step in every block, and records where that leaves the search even if it was stopped.
    fn step(&mut self, bounds: &mut Bounds, work: impl FnMut(&mut Closest<'a>) -> Result<()>) -> Result<()> {
        let (outcome, mut point) =
            (self.searches.iter_mut().try_for_each(work), vec![0.0; self.reduced.rank]);
        self.reduced
            .blocks
            .iter()
            .zip(&self.searches)
            .for_each(|(block, search)| block.scatter(&search.point, &mut point));
        let norm2 = self.located.off_span + self.searches.iter().map(Closest::norm2).sum::<Wide>();
        let proof = self.searches.iter().all(|search| search.is_proved).then_some("enumeration");
        bounds.offer(
            self.reduced.embedding(&self.located.whole).point(&point),
            norm2,
            self.rounding(),
            proof,
        );
        outcome
    }

    /// Lower bounds for each block, from a projection and from the least eigenvalue.
    fn raise(&self, bounds: &mut Bounds, most_work: f64, control: &Control) -> Result<()> {
        let (mut totals, open) =
            ([self.located.off_span; 2], self.searches.iter().filter(|search| !search.is_proved).count());
        for (block, search) in self.reduced.blocks.iter().zip(&self.searches) {
            let unit = block.form.primal.pivots[0];
            let rounded: f64 = block.pick(&self.located.rest).iter().map(|y| (y - y.round()).powi(2)).sum();
            let by_eigenvalue = || {
                Spectrum::enclose(
                    Side::new(&block.form.primal, Wide::ONE / unit).gram(control)?.as_ref(),
                    control,
                )
            };
            let least = if search.is_proved {
                search.norm2()
            } else {
                unit * (by_eigenvalue()?.least.max(0.0) * rounded)
            };
            totals = [
                totals[0] + search.projected_norm2(most_work / open.max(1) as f64, control)?,
                totals[1] + least,
            ];
        }
        bounds.raise(totals[0] * (1.0 - self.rounding()), "projection");
        bounds.raise(totals[1] * (1.0 - self.rounding()), "eigenvalue");
        Ok(())
    }
}

impl Gaussian {
    /// The distance from the center to the lattice: exact where a search is affordable, and else bounds.
    /// The scale matters only as the τ of Theorem 6.1, for a lattice that contains Zⁿ. With
    /// [`Options::rel_tol`], bounds that close count as an answer.
    ///
    /// # Errors
    /// As for [`theta`](Self::theta), and if a phase or `nonzero` is set.
    pub fn distance(&self, options: &Options) -> Result<Distance> {
        self.require_distribution("distance")?;
        options.method.require("distance", &[Method::Enumerate])?;
        self.ask(options, |control| {
            let mut bounds = Bounds {
                lower: (Wide::ZERO, "none"),
                upper: (Wide::INFINITY, "none"),
                closest: None,
                exact: false,
            };
            let mut theta_bounds = None;
            let failure = unless_stopped(self.narrow(&mut bounds, &mut theta_bounds, control))?;
            let failure = failure
                .unwrap_or_else(|| Some(control.stopped().to_string()))
                .filter(|_| !bounds.meets(options));
            Ok(Distance { bounds, theta_bounds, report: Report::new(false, failure, control) })
        })
    }

    /// Narrows the bounds as far as is affordable, and says why if that is not all the way.
    fn narrow(
        &self,
        bounds: &mut Bounds,
        theta_bounds: &mut Option<ThetaBounds>,
        control: &Control,
    ) -> Result<Option<String>> {
        let mut reduced = self.lattice.reduced(control)?;
        if let Some(superlattice) = Superlattice::detect(self, &reduced, control)? {
            *theta_bounds = superlattice.theorem_6_1(self, control)?;
            if let Some(theorem) = theta_bounds {
                bounds.raise(theorem.lower.powi(2).into(), "theorem 6.1");
                bounds.cap(theorem.upper.powi(2).into(), "theorem 6.1");
            }
            if reduced.rank > 8
                && let Some((point, norm2, rounding)) = superlattice.closest(self.center.as_deref())?
            {
                bounds.offer(point, norm2, rounding, Some("cosets"));
                return Ok(None);
            }
        }
        let mut block_sizes = [10, 20, 30, 40].into_iter();
        loop {
            control.stage("searching", 0.0);
            let mut attempt = Attempt::new(&reduced, self.center.as_deref())?;
            attempt.step(bounds, |search| search.search(1.0, 5e4, control))?;
            // Pruned searches find the closest point long before a whole one can prove it.
            for (head_start, most_nodes) in [(0.1, 5e4f64), (0.25, 2e6)] {
                let cost: f64 =
                    attempt.searches.iter().map(|search| search.cost(control)).sum::<Result<f64>>()?;
                attempt.step(bounds, |search| {
                    search.search(head_start, most_nodes.min(cost / NODE_COST / 20.0), control)
                })?;
            }
            let cost: f64 =
                attempt.searches.iter().map(|search| search.cost(control)).sum::<Result<f64>>()?;
            let is_skewed = reduced.blocks.iter().any(|block| block.form.skew > 4.0);
            let pays = |&size: &usize| {
                is_skewed
                    && bkz_cost(reduced.rank, size)
                        < cost.min(if cost > 1e6 * control.budget() { CHEAP } else { BEST_EFFORT })
            };
            if let Some(size) = block_sizes.next().filter(pays) {
                drop(attempt);
                reduced = self.lattice.improved(size, control)?;
                continue;
            }
            if cost > CHEAP {
                attempt.raise(bounds, CHEAP / 10.0, control)?;
            }
            if bounds.meets(&control.options) {
                return Ok(None);
            } else if cost <= control.budget() {
                control.stage("proving the closest point", cost / NODE_COST);
                return attempt
                    .step(bounds, |search| search.prove(3.0 * control.budget(), control))
                    .map(|()| None);
            }
            let reason = format!(
                "an exact search would take {}, so only bounds are known; a better basis or a longer time limit may help",
                describe_work(cost)
            );
            control.note(&reason);
            control.stage("narrowing the bounds", 0.0);
            self.raise_by_theta(&attempt, bounds, control)?;
            attempt.raise(bounds, BEST_EFFORT / 10.0, control)?;
            for head_start in [0.02, 0.1, 0.3] {
                attempt.step(bounds, |search| {
                    search.search(head_start, BEST_EFFORT / NODE_COST / 20.0, control)
                })?;
            }
            return Ok(Some(reason));
        }
    }

    /// (7.1.3) gives `τ dist² ≥ ln Θ(τ) - ln Θ(τ, v)`. This raises τ while both sums are cheap to bound.
    fn raise_by_theta(&self, attempt: &Attempt<'_>, bounds: &mut Bounds, control: &Control) -> Result<()> {
        let goal = Goal { method: Method::Enumerate, ..Goal::within(1e-3, CHEAP / 4.0) };
        let pivots = attempt.reduced.blocks.iter().flat_map(|block| &block.form.primal.pivots);
        let mut scale = Wide::ONE / pivots.copied().fold(Wide::ZERO, Wide::max);
        for _ in 0..12 {
            let mut sums = Vec::new();
            for gaussian in [self.without_vectors(), self.clone()] {
                let placed = gaussian.at_scale(scale).place(attempt.reduced)?;
                let schedule = Schedule::new(placed.problems(false, control)?, goal, control)?;
                if schedule.cost() > goal.most_work {
                    return Ok(());
                }
                sums.push(
                    schedule.product(Streams::planning(), control)?.interval() * placed.off_span_factor(),
                );
            }
            bounds.raise(Wide::from((sums[0].lower / sums[1].upper).ln()) / scale, "theta");
            scale = scale * 1.5;
        }
        Ok(())
    }
}

report_accessors!(Distance);

impl Distance {
    /// A lower bound on the distance, which is a length and not its square.
    pub fn lower(&self) -> f64 {
        self.bounds.lower.0.sqrt().to_f64().min(f64::MAX)
    }

    /// An upper bound on the distance.
    pub fn upper(&self) -> f64 {
        self.bounds.upper.0.sqrt().to_f64()
    }

    /// What gave the lower bound and what the upper: one of the names in `docs/commands.md`.
    pub fn sources(&self) -> (&str, &str) {
        (self.bounds.lower.1, self.bounds.upper.1)
    }

    /// The best lattice point found, as a row; `None` if the work was stopped before there was one.
    pub fn closest(&self) -> Option<&Matrix> {
        self.bounds.closest.as_ref().map(|best| &best.0)
    }

    /// Whether no lattice point is closer, up to rounding. The bounds then differ by rounding only.
    pub fn exact(&self) -> bool {
        self.bounds.exact
    }

    /// Theorem 6.1, if the lattice contains Zⁿ and the scale is at most 1.
    pub fn theta_bounds(&self) -> Option<&ThetaBounds> {
        self.theta_bounds.as_ref()
    }

    /// One JSON object, as `docs/commands.md` describes it.
    pub fn to_json(&self) -> String {
        let theorem = self.theta_bounds.map(|ThetaBounds { log_ratio, log_ratio_error, lower, upper }| {
            Object::new()
                .field("log_ratio", log_ratio)
                .field("log_ratio_error", log_ratio_error)
                .field("lower", lower)
                .field("upper", upper)
        });
        let [lower, upper] = [self.bounds.lower.0, self.bounds.upper.0]
            .map(|norm2| Some(norm2.sqrt().to_f64()).filter(|x| x.is_normal() || norm2.is_zero()));
        self.report
            .json("distance")
            .field("lower", lower)
            .field("upper", upper)
            .field("lower_source", self.sources().0)
            .field("upper_source", self.sources().1)
            .field("closest", self.closest().map(|point| json::row(point, 0)))
            .field("exact", self.exact())
            .field("theta_bounds", theorem)
            .finish()
    }
}

impl fmt::Display for Distance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Bounds { lower, upper, closest, exact } = &self.bounds;
        match closest {
            Some((_, norm2)) if *exact => {
                line(f, "distance", relative(norm2.sqrt(), (upper.0 / *norm2).ln()))?
            }
            _ => line(
                f,
                "distance",
                format_args!(
                    "between {} (from {}) and {} (from {})",
                    brief(lower.0.sqrt()),
                    lower.1,
                    brief(upper.0.sqrt()),
                    upper.1
                ),
            )?,
        }
        if let Some((point, _)) = closest {
            line(f, if *exact { "closest" } else { "best point" }, point)?;
        }
        if let Some(theorem) = &self.theta_bounds {
            let (ratio, lower, upper) = (
                crate::digits::absolute(theorem.log_ratio, theorem.log_ratio_error),
                brief(theorem.lower),
                brief(theorem.upper),
            );
            line(
                f,
                "Theorem 6.1",
                format_args!("the log ratio is {ratio}, which puts the distance between {lower} and {upper}"),
            )?;
        }
        self.report
            .write(f, &if *exact { format!("exact, by {}", lower.1) } else { "within the tolerance".into() })
    }
}
