//! Real sums whose terms are not all positive: with both a center and a phase, or with derivatives.
//!
//! The walk draws points by the size of their Gaussian weight, and the rest of each term is averaged. The
//! error is then a part of the total weight, so the side of reciprocity with less weight is taken.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use faer::linalg::solvers::Solve;
use faer::{Mat, Side};
use num_complex::Complex64;

use super::polynomial::Recurrence;
use super::real::RealPoint;
use super::value::{RiemannValue, allowed_error};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::lattice::{Definition, Lattice};
use crate::methods::monte_carlo::interval::critical;
use crate::methods::monte_carlo::{Length, Pilot, Run, Source, Sums};
use crate::methods::offer::{DEFAULT_TOLERANCE, Goal};
use crate::methods::reason::{Reason, Remedy};
use crate::methods::walk::paths::Paths;
use crate::methods::walk::pilots::{Demand, best_paths};
use crate::numeric::field::Square;
use crate::numeric::gauss1d::LANES;
use crate::numeric::matrix::Matrix;
use crate::numeric::random::{Generator, Streams};
use crate::numeric::{dense, dot, largest};
use crate::problem::Problem;

/// The bundles of paths in one task, and the fewest tasks that an error rests on.
const BUNDLES: usize = 32;
const LEAST_TASKS: usize = 8;

/// One side of reciprocity. At the offset y from the center, a term is `exp(log_factor - scale |y|²)`
/// times a phase and the [`Recurrence`] in `L_k = slopes_k · y - 2πi k · height`.
struct Series {
    lattice: Lattice,
    scale: f64,
    log_factor: f64,
    slopes: Square<Complex64>,
    recurrence: Recurrence,
}

/// Both sides for one Ω = iY and one set of derivatives.
pub struct Signed {
    directions: Square<Complex64>,
    direct: Series,
    reciprocal: Series,
}

/// One side's paths for one point.
struct Walker<'a> {
    paths: Paths<f64>,
    /// The phase in turns, and then the real and imaginary part of each L, as affine maps of a path's end.
    functionals: Mat<f64>,
    constants: Vec<f64>,
    recurrence: &'a Recurrence,
    pilot: Pilot,
    /// The logarithm of the total weight that the pilot's mean weight stands for.
    log_mass: f64,
}

/// For each derivative, the sum of the terms and of their squared sizes.
#[derive(Default)]
struct Terms(Vec<(Complex64, f64)>);

impl Sums for Terms {
    fn merge(&mut self, other: Self) {
        self.0.resize(other.0.len(), Default::default());
        self.0.iter_mut().zip(other.0).for_each(|(own, other)| *own = (own.0 + other.0, own.1 + other.1));
    }
}

impl Signed {
    /// `lattice` has the form Y. Each request counts how often each direction is taken.
    pub fn new(
        lattice: &Lattice,
        directions: Square<Complex64>,
        requests: &[Vec<u32>],
        control: &Control,
    ) -> Result<Self> {
        let form = lattice.definition().matrix().cloned().unwrap_or_default();
        let count = directions.len();
        let parts = |j: usize, k: usize| [directions[k / 2][j].re, directions[k / 2][j].im][k % 2];
        let solved = form.view().lblt(Side::Lower).solve(Mat::from_fn(form.rows(), 2 * count, parts));
        // Poisson's formula turns exp(2πi k·m) into exp(2π y·Y⁻¹k - π k·Y⁻¹k).
        let slope = |k: usize| {
            (0..form.rows())
                .map(|j| TAU * Complex64::new(solved[(j, 2 * k)], solved[(j, 2 * k + 1)]))
                .collect()
        };
        let slopes: Square<Complex64> = (0..count).map(slope).collect();
        let curvature = |k: &Vec<Complex64>, slope: &Vec<Complex64>| {
            -k.iter().zip(slope).map(|(a, b)| a * b).sum::<Complex64>()
        };
        let curvatures =
            directions.iter().map(|k| slopes.iter().map(|slope| curvature(k, slope)).collect()).collect();
        Ok(Self {
            direct: Series {
                lattice: lattice.clone(),
                scale: PI,
                log_factor: 0.0,
                slopes: directions
                    .iter()
                    .map(|k| k.iter().map(|entry| entry * Complex64::I * TAU).collect())
                    .collect(),
                recurrence: Recurrence::new(requests, &vec![vec![Complex64::ZERO; count]; count])?,
            },
            reciprocal: Series {
                log_factor: -lattice.reduced(control)?.covolume().ln(),
                lattice: Lattice::new(Definition::Covariance(form))?,
                scale: TAU,
                slopes,
                recurrence: Recurrence::new(requests, &curvatures)?,
            },
            directions,
        })
    }

    /// The value of each derivative, and why they cannot be trusted if they cannot.
    pub fn evaluate(
        &self,
        point: &RealPoint,
        goal: Goal,
        streams: Streams,
        control: &Control,
    ) -> Result<(Vec<RiemannValue>, Option<Reason>)> {
        let start = |k: &Vec<Complex64>| {
            -Complex64::I * TAU * k.iter().zip(&point.height).map(|(k, h)| k * h).sum::<Complex64>()
        };
        let starts: Vec<Complex64> = self.directions.iter().map(start).collect();
        let [center, phase] =
            [&point.center, &point.phase].map(|vector| vector.iter().map(|x| x.0).collect::<Vec<_>>());
        let center = &center;
        let phase = &phase;
        let turns = &point.turns;
        let shift: Vec<f64> = center.iter().map(|y| -y).collect();
        let direct = self.direct.walker(center, (phase, turns + dot(phase, center)), &starts, control)?;
        let reciprocal = self.reciprocal.walker(phase, (&shift, *turns), &starts, control)?;
        // Paths that have failed their checks may seem lighter than they are.
        let rank = |walker: &Walker<'_>| (walker.pilot.check().is_some(), walker.log_mass);
        let walker = if rank(&reciprocal) < rank(&direct) { reciprocal } else { direct };
        Ok(walker.run(point, goal, streams, control))
    }
}

impl Series {
    /// The phase of a term is `phase · y + turns`, and `starts` are the L at y = 0.
    fn walker(
        &self,
        center: &[f64],
        (phase, turns): (&[f64], f64),
        starts: &[Complex64],
        control: &Control,
    ) -> Result<Walker<'_>> {
        let reduced = self.lattice.reduced(control)?;
        let block = reduced.merged(control)?;
        let located = reduced.locate(Some(&Matrix::from(center)))?;
        let problem = Arc::new(
            Problem::shifted(&block.form, self.scale.into(), block.pick(&located.rest)).settled(control)?,
        );
        let demand = Demand::of_means(DEFAULT_TOLERANCE.powi(-2), 0.0);
        let candidate =
            best_paths(&problem, demand, Goal::within(DEFAULT_TOLERANCE, control.budget()), control)?;
        let g = center.len();
        let given = Mat::from_fn(1 + 2 * starts.len(), g, |row, j| match row.checked_sub(1) {
            None => phase[j],
            Some(k) => [self.slopes[k / 2][j].re, self.slopes[k / 2][j].im][k % 2],
        });
        let levels = Mat::from_fn(g, g, |i, level| f64::from(i == block.members[level]));
        let functionals = given * reduced.embedding(&located.whole).directions(levels.as_ref());
        let at_center = [turns].into_iter().chain(starts.iter().flat_map(|start| [start.re, start.im]));
        let constants = at_center
            .zip(dense::apply(functionals.as_ref(), &problem.center))
            .map(|(own, y)| own - y)
            .collect();
        let pilot = candidate.pilot;
        Ok(Walker {
            paths: Paths::new(&candidate.proposal),
            functionals,
            constants,
            recurrence: &self.recurrence,
            log_mass: self.log_factor + pilot.log_sum(&pilot.tally).value,
            pilot,
        })
    }
}

impl Source for Walker<'_> {
    type Sums = Terms;

    fn draw(&self, mut rng: Generator, control: &Control) -> Result<(Vec<f64>, Terms)> {
        let log_unit = self.pilot.tally.log_mean();
        let mut bundle = self.paths.bundle(&mut rng);
        let lanes = Vec::from_iter(0..LANES);
        let mut logs = Vec::new();
        let mut states = Vec::new();
        let mut terms = vec![(Complex64::ZERO, 0.0); self.recurrence.outputs.len()];
        for _ in 0..BUNDLES {
            control.check()?;
            self.paths.advance(&mut bundle);
            let values =
                dense::small_product(self.functionals.as_ref(), self.paths.points(&bundle, &lanes).as_ref());
            for (lane, log) in bundle.log_weights.0.into_iter().enumerate() {
                let value = |row: usize| values[(row, lane)] + self.constants[row];
                let weight = Complex64::from_polar((log - log_unit).exp(), TAU * value(0));
                self.recurrence.states(|k| Complex64::new(value(1 + 2 * k), value(2 + 2 * k)), &mut states);
                for ((sum, squares), &state) in terms.iter_mut().zip(&self.recurrence.outputs) {
                    let term = weight * states[state];
                    (*sum, *squares) = (*sum + term, *squares + term.norm_sqr());
                }
                logs.push(log);
            }
        }
        Ok((logs, Terms(terms)))
    }

    fn task_size(&self) -> usize {
        BUNDLES * LANES
    }

    fn weight_cost(&self) -> f64 {
        self.paths.weight_cost() + 2.0 * self.functionals.ncols() as f64 + 50.0 + 3.0 * self.recurrence.cost()
    }
}

impl Walker<'_> {
    fn values(&self, run: &Run<Terms>, point: &RealPoint, risk: f64) -> Vec<RiemannValue> {
        let count = run.tally.count();
        let mass = self.log_mass.exp();
        // A step too rare to have been seen can change each L by this much.
        let size = |row: usize| {
            self.constants[row].abs() + 2.0 * largest(self.functionals.row(row).iter().map(|x| x.abs()))
        };
        let sizes: Vec<f64> =
            (1..self.constants.len()).step_by(2).map(|row| size(row).hypot(size(row + 1))).collect();
        let value = |(&(sum, squares), size): (&(Complex64, f64), f64)| {
            let mean = sum / count;
            let square = squares / count;
            // In the plane a normal error exceeds a multiple of its whole deviation no more often than on a line.
            let half_width = critical(risk, count) * ((square - mean.norm_sqr()).max(0.0) / count).sqrt();
            let error = half_width.hypot(risk.ln() * size / count)
                + (self.pilot.bias + point.rounding) * square.sqrt();
            RiemannValue::new(mean * mass, point.log_factor, error * mass)
        };
        run.sums.0.iter().zip(self.recurrence.majorants(&sizes)).map(value).collect()
    }

    fn run(
        &self,
        point: &RealPoint,
        goal: Goal,
        streams: Streams,
        control: &Control,
    ) -> (Vec<RiemannValue>, Option<Reason>) {
        let options = &control.options;
        let excess = |run: &Run<Terms>| {
            let of_value =
                |value: &RiemannValue| value.error() / allowed_error(value, options.abs_tol, options.rel_tol);
            largest(self.values(run, point, control.risk()).iter().map(of_value))
        };
        let length = Length {
            count: (LEAST_TASKS * self.task_size()) as f64,
            is_fixed: false,
            remedy: Remedy::Looser("abs_tol"),
        };
        let run = self.pilot.drive(self, length, excess, goal, streams, control);
        if run.sums.0.is_empty() || run.widening.is_infinite() {
            let unknown = RiemannValue::new(Complex64::ZERO, point.log_factor, f64::INFINITY);
            return (vec![unknown; self.recurrence.outputs.len()], run.failure);
        }
        (self.values(&run, point, control.risk()), run.failure)
    }
}
