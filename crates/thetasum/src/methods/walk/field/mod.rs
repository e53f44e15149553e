//! The walk over a sparse factor. Its levels and its look-ahead are those of the dense walk.
//!
//! The variance of a path's log weight grows in proportion to n. So paths go in a [`Population`] that is resampled
//! whenever its weights drift apart, and the interval comes from independent populations.

mod clusters;
pub mod moments;
mod population;

use std::sync::Arc;

use dashu_int::IBig;

use self::clusters::Clusters;
use self::population::Population;
use super::look_ahead::{MOST_SWEEPS, Propagation};
use super::proposal::Level;
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::{Result, unless_stopped};
use crate::call::options::Method;
use crate::lattice::sparse::{SparseForm, negligible};
use crate::methods::estimate::Estimate;
use crate::methods::monte_carlo::interval::{LEAST_WEIGHTS, needed};
use crate::methods::monte_carlo::{Pilot, Source, checks, least_paths, pilot_tally};
use crate::methods::offer::{Goal, Offer, Offers, Sequel};
use crate::methods::reason::Reason;
use crate::numeric::gauss1d::{LANES, log_peak, log_trough};
use crate::numeric::interval::Interval;
use crate::numeric::sparse::Symmetric;
use crate::numeric::sparse::factor::Factor;
use crate::numeric::wide::Wide;
use crate::numeric::{allowance, dot, largest};
use crate::problem::{Sum, Target};

/// While the look-ahead is fitted, its factors drop entries below this part of the diagonal.
const ROUGH: f64 = 1e-4;
/// The fit ends when less than this variance of the log weight could still be removed.
const WORTHWHILE: f64 = 0.003;
/// With no GS norm above this, Klein's weights are even to 1e-5 on each level and need no look-ahead.
const EVEN_GS_NORM2: f64 = 0.8;
/// A level narrower than this can hide points from the paths, unless the form is diagonally dominant.
const MOST_GS_NORM2: f64 = 20.0;
/// Orthogonal blocks up to this dimension are better summed apart, where a dense form is affordable.
const SMALL_BLOCK: usize = 64;
/// A few dozen populations can overstate the variance twofold. So before a long run, the pilot takes this part of
/// its length, up to a number that tells the variance well enough.
const PILOT_SHARE: f64 = 0.1;
const LONGEST_PILOT: f64 = 256.0;
/// The most bundles of paths in one population.
const MOST_BUNDLES: usize = 256;

/// One sum over a sparse form, in the order of its levels.
struct Field {
    form: Arc<SparseForm>,
    scale: f64,
    /// B, with the scale taken in.
    matrix: Symmetric,
    /// The center by level, less its whole part, and that part by coordinate.
    center: Vec<f64>,
    whole: Vec<IBig>,
}

/// A law of paths, with its pilot run and the bounds that hold for certain.
struct Piloted {
    population: Population,
    pilot: Pilot,
    bounds: Interval,
}

pub(super) fn on_lattice(sum: &Sum, goal: Goal, control: &Control) -> Result<Offers<Estimate>> {
    let applies = goal.may_sample() && sum.target == Target::Sum && sum.phase.is_none();
    let Some(field) = applies.then(|| Field::new(sum, control)).transpose()?.flatten() else {
        return Ok(Vec::new());
    };
    if goal.has_fallback
        && (field.hides_points()
            || field.form.largest_block <= SMALL_BLOCK && sum.lattice.has_basis_within(goal.most_work))
    {
        return Ok(Vec::new());
    }
    let floor = least_paths(goal, control) * field.path_cost();
    let known = field.known_bounds();
    let failed =
        move |reason| Offer::last_resort(Method::Walk, Estimate::failed(known, Method::Walk, reason));
    if field.hides_points() {
        return Ok(vec![failed(UNREDUCED)]);
    }
    let step = Offer::step(field.work(), floor, move |_, control| {
        let Some(Piloted { population, pilot, bounds }) = unless_stopped(field.pilot(goal, control))? else {
            return Ok(vec![failed(Reason::stopped(control))]);
        };
        let plan = pilot.offer(Arc::new(population), Method::Walk, goal, control);
        Ok(Sequel::new(move |found: Estimate, _, _: &Control| Ok(found.within(bounds))).after(vec![plan]))
    });
    Ok(vec![step])
}

const UNREDUCED: Reason = Reason::Beyond(
    "the Gaussian is narrow and the form is far from diagonal, so it needs a reduced basis, which is not built at this size; try a wider Gaussian",
);

impl Field {
    fn new(sum: &Sum, control: &Control) -> Result<Option<Self>> {
        let Some(form) = sum.lattice.sparse(control)? else { return Ok(None) };
        let scale = sum.scale.to_f64();
        let matrix = form.matrix.scaled(scale);
        let (rest, whole) = sum.split_center()?;
        let center = form.by_level(&rest);
        let is_ordinary = matrix.diagonal.iter().all(|entry| (1e-100..1e6).contains(entry));
        Ok(is_ordinary.then_some(Self { form, scale, matrix, center, whole }))
    }

    fn dimension(&self) -> usize {
        self.center.len()
    }

    fn path_cost(&self) -> f64 {
        cost::sparse_path(self.dimension(), self.form.factor.upper.count())
    }

    /// The work of [`Self::pilot`], if one bundle is enough.
    fn work(&self) -> f64 {
        cost::sparse_look_ahead(self.dimension(), self.form.factor.upper.count())
            + LEAST_WEIGHTS * LANES as f64 * self.path_cost()
    }

    fn gs_norms2(&self) -> impl Iterator<Item = f64> + '_ {
        self.form.factor.gs_norms2.iter().map(|gs_norm2| gs_norm2 * self.scale)
    }

    /// The variance of a level under the continuous Gaussian.
    fn variance(&self, level: usize) -> f64 {
        self.form.inverse_diagonal[level] / (2.0 * self.scale)
    }

    fn hides_points(&self) -> bool {
        let is_dominant = |j: usize| self.matrix.radius(j) <= self.matrix.diagonal[j] * (1.0 + 1e-9);
        largest(self.gs_norms2()) > MOST_GS_NORM2 && !(0..self.dimension()).all(is_dominant)
    }

    /// The allowance in the logarithm for rounding, and for what a factor, times `scale`, has dropped. A
    /// coordinate's mean square is at most about 1 more than the continuous variance.
    fn bias(&self, factor: &Factor, scale: f64) -> f64 {
        let of_level = |j: usize| {
            let rounding = allowance::distance(factor.upper.entries(j).len())
                * (self.matrix.diagonal[j] + scale * factor.gs_norms2[j]);
            (scale * factor.dropped[j] + 16.0 * rounding) * (1.0 + self.variance(j))
        };
        (0..self.dimension()).map(of_level).sum()
    }

    /// Every level at its least and at its largest mass.
    fn known_bounds(&self) -> Interval {
        let [lower, upper] = [log_trough, log_peak].map(|mass| self.gs_norms2().map(mass).sum::<f64>());
        let rounding = allowance::split_center(self.dimension(), lower.abs() + upper.abs());
        Interval::from_logs(lower, (lower + upper) / 2.0, upper)
            .widened(self.bias(&self.form.factor, self.scale) + rounding)
    }

    /// Paths over a factor of `(B + diag τ) / scale`, with the allowance for their bias.
    fn population(
        &self,
        factor: &Factor,
        scale: f64,
        tau: &[f64],
        mean: &[f64],
    ) -> Option<(Population, f64)> {
        let gap: Vec<f64> = mean.iter().zip(&self.center).map(|(m, y)| m - y).collect();
        let image = self.matrix.apply(&gap);
        let nu: Vec<f64> = image.iter().map(|entry| 2.0 * entry).collect();
        let gs_norms2: Vec<f64> = factor.gs_norms2.iter().map(|gs_norm2| gs_norm2 * scale).collect();
        let (levels, log_constant) = Level::all(&gs_norms2, tau, mean, &nu)?;
        Some((
            Population::new(levels, &factor.upper, log_constant - dot(&image, &gap)),
            self.bias(factor, scale),
        ))
    }

    /// The site approximations; `None` if the fit breaks down.
    fn look_ahead(&self, control: &Control) -> Result<Option<Propagation>> {
        control.stage("fitting the look-ahead", 0.0);
        let mut fit = Propagation::new(self.matrix.diagonal.clone(), self.matrix.apply(&self.center));
        let Some(mut factor) = self.rough_factor(&fit, control)? else { return Ok(None) };
        for _ in 0..MOST_SWEEPS {
            fit.settle_means(|vector| factor.solve(vector), &factor.inverse_diagonal(control)?);
            let target = fit.matched_tau();
            let is_last = fit.is_nearly_done(&target, WORTHWHILE);
            match fit.step(&target, |fit| self.rough_factor(fit, control))? {
                Some(next) if !is_last => factor = next,
                _ => break,
            }
        }
        Ok(Some(fit))
    }

    fn rough_factor(&self, fit: &Propagation, control: &Control) -> Result<Option<Factor>> {
        // What is dropped moves the means, and in the variance that adds up over the levels.
        let skew = largest(
            (0..self.dimension()).map(|j| self.form.matrix.diagonal[j] * self.form.inverse_diagonal[j]),
        );
        Factor::new(&self.matrix, &fit.tau, ROUGH / (skew * skew * (self.dimension() as f64).sqrt()), control)
    }

    /// The look-ahead's paths, unless they would stay in one cluster of several; else Klein's.
    fn pilot(&self, goal: Goal, control: &Control) -> Result<Piloted> {
        let n = self.dimension();
        let mut bounds = self.known_bounds();
        let mut chosen = None;
        if largest(self.gs_norms2()) > EVEN_GS_NORM2
            && let Some(fit) = self.look_ahead(control)?
        {
            let clusters = Clusters::search(&self.matrix, &self.center, &fit.mean, control)?;
            bounds = bounds.map(|bound| bound.max(Wide::exp(clusters.log_least).min(bounds.upper)));
            if clusters.share_elsewhere < checks::MOST_ELSEWHERE * goal.random_tolerance {
                let factor = Factor::new(&self.matrix, &fit.tau, negligible(n), control)?;
                chosen = factor.and_then(|factor| self.population(&factor, 1.0, &fit.tau, &fit.mean));
            }
        }
        let klein = || self.population(&self.form.factor, self.scale, &vec![0.0; n], &self.center);
        let (mut population, bias) = chosen.or_else(klein).ok_or_else(|| control.stopped())?;
        let mut narrower = None;
        loop {
            let count = (cost::PILOT / population.weight_cost()).max(LEAST_WEIGHTS);
            control.stage("running a pilot", count * population.weight_cost());
            let label = 2 * population.bundles as u64;
            let paths = (LANES * population.bundles) as f64;
            let mut tally = pilot_tally(&population, label, count, control)?;
            let main = needed(&tally, paths, goal.random_tolerance, control.risk());
            let more = (PILOT_SHARE * main).min(LONGEST_PILOT) - count;
            if more > count
                && main * population.weight_cost() <= 2.0 * goal.most_work
                && control.options.samples.is_none()
            {
                tally.merge(pilot_tally(&population, label + 1, more, control)?);
            }
            let failed = checks::populations(&tally, narrower.as_ref());
            let next = 4.0 * LEAST_WEIGHTS * population.weight_cost();
            if failed.is_none() || population.bundles >= MOST_BUNDLES || !goal.allows_step(next / 2.0, next) {
                let pilot = Pilot {
                    tally,
                    paths,
                    factor: Wide::ONE,
                    bias,
                    failed,
                    least_paths: 0.0,
                    largest_term: None,
                    witnesses: Default::default(),
                };
                return Ok(Piloted { population, pilot: pilot.testify(), bounds });
            }
            narrower = Some(tally);
            population.bundles *= 4;
        }
    }
}
