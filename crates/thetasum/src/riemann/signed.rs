//! Real sums whose terms are not all positive: with both a center and a phase, or with derivatives.
//!
//! The walk draws points by the size of their Gaussian weight, and the rest of each term is averaged. The
//! error is then a part of the total weight, so the side of reciprocity with less weight is taken.

use std::f64::consts::{PI, TAU};

use faer::linalg::solvers::Solve;
use faer::{Mat, Side};
use num_complex::Complex64;

use super::polynomial::Recurrence;
use super::real::RealPoint;
use super::siegel::Square;
use super::values::{RiemannValue, allowed_error};
use crate::control::{Control, describe_work};
use crate::error::{Error, Result};
use crate::lattice::{Definition, Lattice};
use crate::matrix::Matrix;
use crate::methods::monte_carlo::{Source, critical, in_order, tail_fault};
use crate::methods::walk::best_paths;
use crate::methods::walk::paths::Paths;
use crate::numeric::gauss1d::LANES;
use crate::numeric::random::Streams;
use crate::numeric::tally::Tally;
use crate::numeric::{dense, dot, largest};
use crate::problem::Problem;

/// The bundles of paths in one task, and the fewest tasks that an error rests on.
const BUNDLES: usize = 32;
const LEAST_TASKS: u64 = 8;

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
    /// The pilot's mean log weight, and the logarithm of the total weight that it stands for.
    log_unit: f64,
    log_mass: f64,
    bias: f64,
    least_paths: f64,
    fault: Option<String>,
}

#[derive(Default)]
struct Sums {
    tally: Tally,
    /// For each derivative, the sum of the terms and of their squared sizes.
    terms: Vec<(Complex64, f64)>,
}

impl Signed {
    /// `lattice` has the form Y. Each request counts how often each direction is taken.
    pub fn new(
        lattice: &Lattice,
        directions: Square<Complex64>,
        requests: &[Vec<u32>],
        control: &Control,
    ) -> Result<Self> {
        let (form, count) = (lattice.definition().matrix().cloned().unwrap_or_default(), directions.len());
        let parts = |j: usize, k: usize| [directions[k / 2][j].re, directions[k / 2][j].im][k % 2];
        let solved = form.view().lblt(Side::Lower).solve(Mat::from_fn(form.rows(), 2 * count, parts));
        // Poisson's formula turns exp(2πi k·m) into exp(2π y·Y⁻¹k - π k·Y⁻¹k).
        let slope = |k: usize| {
            (0..form.rows())
                .map(|j| TAU * Complex64::new(solved[(j, 2 * k)], solved[(j, 2 * k + 1)]))
                .collect()
        };
        let slopes: Square<Complex64> = (0..count).map(slope).collect();
        let bend = |k: &Vec<Complex64>, slope: &Vec<Complex64>| {
            -k.iter().zip(slope).map(|(a, b)| a * b).sum::<Complex64>()
        };
        let bends = directions.iter().map(|k| slopes.iter().map(|slope| bend(k, slope)).collect()).collect();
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
                recurrence: Recurrence::new(requests, &bends)?,
            },
            directions,
        })
    }

    /// The value of each derivative, and why they cannot be trusted if they cannot.
    pub fn evaluate(
        &self,
        point: &RealPoint,
        most_work: f64,
        streams: Streams,
        control: &Control,
    ) -> Result<(Vec<RiemannValue>, Option<String>)> {
        let start = |k: &Vec<Complex64>| {
            -Complex64::I * TAU * k.iter().zip(&point.height).map(|(k, h)| k * h).sum::<Complex64>()
        };
        let starts: Vec<Complex64> = self.directions.iter().map(start).collect();
        let [center, phase] =
            [&point.center, &point.phase].map(|vector| vector.iter().map(|x| x.0).collect::<Vec<_>>());
        let (center, phase, turns) = (&center, &phase, &point.turns);
        let shift: Vec<f64> = center.iter().map(|y| -y).collect();
        let direct = self.direct.walker(center, (phase, turns + dot(phase, center)), &starts, control)?;
        let reciprocal = self.reciprocal.walker(phase, (&shift, *turns), &starts, control)?;
        // Paths that have failed their checks may seem lighter than they are.
        let rank = |walker: &Walker<'_>| (walker.fault.is_some(), walker.log_mass);
        if rank(&reciprocal) < rank(&direct) { reciprocal } else { direct }
            .run(point, most_work, streams, control)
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
        let (block, located) = (reduced.merged(control)?, reduced.locate(Some(&Matrix::from(center)))?);
        let problem = Problem::shifted(&block.form, self.scale.into(), block.pick(&located.rest))
            .settled(false, control)?;
        let (candidate, g) = (best_paths(&problem, 1e-3, control)?, center.len());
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
        let sampling = candidate.sampling;
        Ok(Walker {
            paths: Paths::new(&candidate.proposal),
            functionals,
            constants,
            recurrence: &self.recurrence,
            log_unit: sampling.pilot.log_mean(),
            log_mass: self.log_factor + sampling.pilot_estimate().0,
            bias: sampling.bias,
            least_paths: sampling.least_paths,
            fault: sampling.fault,
        })
    }
}

impl Walker<'_> {
    fn task(&self, streams: Streams, index: u64, control: &Control) -> Result<Sums> {
        let (mut bundle, lanes) = (self.paths.bundle(&mut streams.rng(index)), Vec::from_iter(0..LANES));
        let (mut logs, mut states) = (Vec::new(), Vec::new());
        let mut terms = vec![(Complex64::ZERO, 0.0); self.recurrence.outputs.len()];
        for _ in 0..BUNDLES {
            control.advance(LANES as u64)?;
            self.paths.advance(&mut bundle);
            let values =
                dense::small_product(self.functionals.as_ref(), self.paths.points(&bundle, &lanes).as_ref());
            for (lane, log) in bundle.log_weights.0.into_iter().enumerate() {
                let value = |row: usize| values[(row, lane)] + self.constants[row];
                let weight = Complex64::from_polar((log - self.log_unit).exp(), TAU * value(0));
                self.recurrence.states(|k| Complex64::new(value(1 + 2 * k), value(2 + 2 * k)), &mut states);
                for ((sum, squares), &state) in terms.iter_mut().zip(&self.recurrence.outputs) {
                    let term = weight * states[state];
                    (*sum, *squares) = (*sum + term, *squares + term.norm_sqr());
                }
                logs.push(log);
            }
        }
        Ok(Sums { tally: Tally::of(logs), terms })
    }

    fn values(&self, sums: &Sums, point: &RealPoint, risk: f64) -> Vec<RiemannValue> {
        let (count, mass) = (sums.tally.count(), self.log_mass.exp());
        // A step too rare to have been seen can change each L by this much.
        let size = |row: usize| {
            self.constants[row].abs() + 2.0 * largest(self.functionals.row(row).iter().map(|x| x.abs()))
        };
        let sizes: Vec<f64> =
            (1..self.constants.len()).step_by(2).map(|row| size(row).hypot(size(row + 1))).collect();
        let value = |(&(sum, squares), size): (&(Complex64, f64), f64)| {
            let (mean, square) = (sum / count, squares / count);
            // In the plane a normal error exceeds a multiple of its whole deviation no more often than on a line.
            let spread = critical(risk, count) * ((square - mean.norm_sqr()).max(0.0) / count).sqrt();
            let error = spread.hypot(risk.ln() * size / count) + (self.bias + point.rounding) * square.sqrt();
            RiemannValue::new(mean * mass, point.log_factor, error * mass)
        };
        sums.terms.iter().zip(self.recurrence.majorants(&sizes)).map(value).collect()
    }

    fn run(
        &self,
        point: &RealPoint,
        most_work: f64,
        streams: Streams,
        control: &Control,
    ) -> Result<(Vec<RiemannValue>, Option<String>)> {
        let (task_size, options) = ((BUNDLES * LANES) as f64, &control.options);
        let path_cost = self.paths.weight_cost()
            + 2.0 * self.functionals.ncols() as f64
            + 50.0
            + 3.0 * self.recurrence.cost();
        let (mut sums, mut tasks) = (Sums::default(), 0..LEAST_TASKS);
        loop {
            control.stage("sampling", (tasks.end - tasks.start) as f64 * task_size);
            let outcome = in_order(
                tasks.clone(),
                64,
                |index| self.task(streams, index, control),
                |part| sums.merge(part),
            );
            if sums.terms.is_empty() {
                return Err(control.stopped());
            }
            let values = self.values(&sums, point, 1.0 - control.confidence());
            if let Some(fault) = self.fault.clone().or_else(|| tail_fault(&sums.tally)) {
                let unknown = RiemannValue::new(Complex64::ZERO, point.log_factor, f64::INFINITY);
                return Ok((
                    vec![unknown; values.len()],
                    Some(format!("{fault}, so sampling cannot be trusted")),
                ));
            }
            let excess = largest(
                values
                    .iter()
                    .map(|value| value.error() / allowed_error(value, options.abs_tol, options.rel_tol)),
            );
            let growth = (excess * excess).max(self.least_paths / sums.tally.count());
            let work = growth * sums.tally.count() * path_cost;
            if outcome.is_err() || growth <= 1.0 {
                return Ok((values, outcome.err().as_ref().map(Error::to_string)));
            } else if work.is_nan() || work > most_work {
                let reason = format!(
                    "the tolerance would take {} at one point; loosen it, or set a longer time limit",
                    describe_work(work)
                );
                control.note(&reason);
                return Ok((values, Some(reason)));
            }
            tasks = tasks.end..(tasks.end as f64 * (1.1 * growth).min(30.0)).ceil() as u64;
        }
    }
}

impl Sums {
    fn merge(&mut self, other: Self) {
        self.tally.merge(other.tally);
        self.terms.resize(other.terms.len(), Default::default());
        self.terms
            .iter_mut()
            .zip(other.terms)
            .for_each(|(own, other)| *own = (own.0 + other.0, own.1 + other.1));
    }
}
