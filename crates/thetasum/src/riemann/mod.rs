//! The Riemann theta function `θ[a, b](z | Ω) = Σ exp(πi (n+a)ᵀΩ(n+a) + 2πi (n+a)ᵀ(z+b))`.

mod evaluate;
mod polynomial;
mod quad;
mod real;
mod siegel;
mod terms;
mod values;

use std::fmt;
use std::sync::{Arc, Mutex};

use num_complex::Complex64;
use rayon::prelude::*;

use self::evaluate::{Accuracy, Evaluator, Prepared};
use self::quad::{ComplexQuad, Quad};
use self::real::RealPoint;
use self::siegel::{Square, about_omega};
pub use self::values::{RiemannValue, RiemannValues};
use crate::answer::Report;
use crate::control::{CHEAP, Control, describe_work, lock};
use crate::digits::{brief, rough};
use crate::error::{Error, Result, unless_stopped};
use crate::json::{self, List, Object};
use crate::lattice::definition::MOST_ASYMMETRY;
use crate::lattice::{Definition, Lattice};
use crate::matrix::{Entries, Matrix};
use crate::methods::enumerate::survey::rough_nodes;

use crate::numeric::random::Streams;
use crate::options::{Method, Options};
use crate::plan::DEFAULT_TOLERANCE;

/// Above this genus Ω is not Siegel-reduced, and only the real methods apply.
const MOST_REDUCED: usize = 120;
/// From this genus on, a real sum goes to the real methods without trying the complex one.
const LEAST_REAL: usize = 14;
const MOST_ORDER: usize = 150;

/// A Riemann matrix Ω with characteristics, prepared once for many points z.
///
/// ```
/// use thetasum::{Matrix, Options, RiemannTheta};
/// let theta = RiemannTheta::new("[[i, 0.5], [0.5, i]]".parse::<Matrix>()?)?;
/// let values = theta.evaluate(&"0.1+0.2i, 0.3".parse()?, &Options::new().abs_tol(1e-12))?;
/// assert!(values.values()[0].error() <= 1e-12);
/// # Ok::<(), thetasum::Error>(())
/// ```
#[derive(Clone)]
pub struct RiemannTheta {
    shared: Arc<Shared>,
    characteristic: [Vec<Quad>; 2],
}

struct Shared {
    omega: Square<ComplexQuad>,
    /// The lattice of Im Ω.
    lattice: Lattice,
    prepared: Mutex<Option<Arc<Prepared>>>,
}

/// A Siegel-reduced Riemann matrix: its imaginary part is LLL-reduced, its real parts are at most 1/2,
/// and its diagonal entries are at least 1 in size, to six digits.
#[derive(Clone, Debug)]
pub struct SiegelReduction {
    omega: Matrix,
    transform: Matrix,
}

/// What one call found: for each point, a value for each request.
struct Outcome {
    values: Vec<Vec<RiemannValue>>,
    method: Method,
    is_random: bool,
    failure: Option<String>,
    /// The error to hold the values to.
    tolerance: Option<f64>,
}

fn require_doubles(matrix: &Matrix, name: &str) -> Result<()> {
    matrix.require_finite(name)?;
    match matrix
        .values()
        .iter()
        .chain(matrix.imaginary().unwrap_or_default())
        .find(|value| value.abs() > 1e100)
    {
        Some(value) => {
            Err(Error::limit(format!("{name} has the entry {value:e}, which is past the limit of 1e100")))
        }
        None => Ok(()),
    }
}

impl RiemannTheta {
    /// The theta function of `omega`, with zero characteristics. Reduction waits for the first use.
    ///
    /// # Errors
    /// Unless Ω is square, finite and symmetric to within rounding. An imaginary part that is not positive
    /// definite is refused here or at the first use.
    pub fn new(omega: impl Into<Matrix>) -> Result<Self> {
        let omega: Matrix = omega.into();
        let g = omega.rows();
        require_doubles(&omega, "omega")?;
        if g != omega.columns() {
            return Err(Error::invalid(format!("omega must be square, but it is {g} x {}", omega.columns())));
        }
        let imaginary = omega.imaginary().map_or(vec![0.0; g * g], <[f64]>::to_vec);
        let lattice = Lattice::new(Definition::Gram(Entries::from(imaginary).into_matrix(g, g)))
            .map_err(about_omega)?;
        if let Some(entry) =
            omega.imaginary().into_iter().flatten().step_by(g + 1).find(|&&entry| entry < 1e-100)
        {
            return Err(Error::limit(format!(
                "omega has {entry:e}i on its diagonal, which is past the limit of 1e-100"
            )));
        }
        let real = |i: usize, j: usize| omega.values()[i * g + j];
        let is_uneven = |&(i, j): &(usize, usize)| {
            (real(i, j) - real(j, i)).abs() > MOST_ASYMMETRY * real(i, j).abs().max(0.1)
        };
        if let Some((i, j)) = (0..g).flat_map(|j| (0..j).map(move |i| (i, j))).find(is_uneven) {
            let (above, below, i, j) = (brief(real(i, j)), brief(real(j, i)), i + 1, j + 1);
            return Err(Error::invalid(format!(
                "the real part of omega is not symmetric: entry ({i}, {j}) is {above} but entry ({j}, {i}) is {below}"
            )));
        }
        let mean = |i: usize, j: usize| {
            (quad::entry(&omega, i * g + j) + quad::entry(&omega, j * g + i)).scale(0.5.into())
        };
        let omega = (0..g).map(|i| (0..g).map(|j| mean(i.min(j), i.max(j))).collect()).collect();
        Ok(Self {
            shared: Arc::new(Shared { omega, lattice, prepared: Mutex::default() }),
            characteristic: [vec![Quad::ZERO; g], vec![Quad::ZERO; g]],
        })
    }

    /// The same Ω with the characteristics a and b, which may be any real vectors. The reduction is shared.
    ///
    /// # Errors
    /// If a length is not the genus, or an entry is not finite and real.
    pub fn with_characteristic(&self, a: impl Into<Matrix>, b: impl Into<Matrix>) -> Result<Self> {
        let read = |vector: Matrix, name: &str| {
            vector.require_length(name, self.genus())?;
            vector.require_real(name)?;
            require_doubles(&vector, name)
                .map(|()| (0..self.genus()).map(|j| quad::entry(&vector, j).re).collect())
        };
        Ok(Self {
            shared: self.shared.clone(),
            characteristic: [
                read(a.into(), "the characteristic a")?,
                read(b.into(), "the characteristic b")?,
            ],
        })
    }

    /// The size of Ω.
    pub fn genus(&self) -> usize {
        self.shared.omega.len()
    }

    /// The function at each row of `z`. [`Options::abs_tol`] is on the oscillatory part; without it the
    /// values have all the digits that rounding allows where that is cheap, and an error of 1e-3 otherwise.
    ///
    /// # Errors
    /// If the points have the wrong length or are not finite, or Im Ω is not positive definite.
    pub fn evaluate(&self, z: &Matrix, options: &Options) -> Result<RiemannValues> {
        self.derivative(z, &Matrix::default(), options)
    }

    /// The derivative in z along each row of `directions` in turn, so that their number is its order.
    ///
    /// # Errors
    /// As for [`evaluate`](Self::evaluate), and if the directions have the wrong length.
    pub fn derivative(&self, z: &Matrix, directions: &Matrix, options: &Options) -> Result<RiemannValues> {
        Ok(self.derivatives(z, std::slice::from_ref(directions), options)?.swap_remove(0))
    }

    /// The g first partial derivatives, from one pass.
    ///
    /// # Errors
    /// As for [`evaluate`](Self::evaluate).
    pub fn gradient(&self, z: &Matrix, options: &Options) -> Result<Vec<RiemannValues>> {
        self.derivatives(z, &(0..self.genus()).map(|i| self.axes(&[i])).collect::<Vec<_>>(), options)
    }

    /// The g × g second partial derivatives, from one pass.
    ///
    /// # Errors
    /// As for [`evaluate`](Self::evaluate).
    pub fn hessian(&self, z: &Matrix, options: &Options) -> Result<Vec<Vec<RiemannValues>>> {
        let g = self.genus();
        let all = self.derivatives(
            z,
            &(0..g * g).map(|k| self.axes(&[k / g, k % g])).collect::<Vec<_>>(),
            options,
        )?;
        Ok(all.chunks(g).map(<[_]>::to_vec).collect())
    }

    fn axes(&self, axes: &[usize]) -> Matrix {
        Entries::from_iter(axes.iter().flat_map(|&i| (0..self.genus()).map(move |j| u8::from(i == j))))
            .into_matrix(axes.len(), self.genus())
    }

    /// Several derivatives from one pass. Each request is as for [`derivative`](Self::derivative); an empty
    /// matrix asks for the function itself.
    ///
    /// # Errors
    /// As for [`derivative`](Self::derivative).
    pub fn derivatives(
        &self,
        z: &Matrix,
        requests: &[Matrix],
        options: &Options,
    ) -> Result<Vec<RiemannValues>> {
        options.method.require("riemann", &[Method::Enumerate])?;
        let (points, mut directions, mut taken) =
            (self.vectors(z, "z")?, Vec::<Vec<ComplexQuad>>::new(), Vec::new());
        for request in requests {
            let own = self.vectors(request, "a direction")?;
            if own.len() > MOST_ORDER {
                return Err(Error::limit(format!(
                    "a derivative of order {} is past the limit of {MOST_ORDER}",
                    own.len()
                )));
            }
            let place = |direction: Vec<ComplexQuad>| {
                directions.iter().position(|known| *known == direction).unwrap_or_else(|| {
                    directions.push(direction);
                    directions.len() - 1
                })
            };
            taken.push(own.into_iter().map(place).collect::<Vec<_>>());
        }
        let counts = |own: &Vec<usize>| {
            (0..directions.len()).map(|k| own.iter().filter(|&&l| l == k).count() as u32).collect()
        };
        let counts: Vec<Vec<u32>> = taken.iter().map(counts).collect();
        Control::run(options, |control| {
            let outcome = match unless_stopped(
                self.outcome(&points, directions, &counts, control).map_err(about_omega),
            )? {
                Some(outcome) => outcome,
                None => self.unknown(&points, counts.len(), control.stopped().to_string()),
            };
            let answer = |request: usize| {
                let values: Vec<RiemannValue> = outcome.values.iter().map(|values| values[request]).collect();
                let failure = outcome.failure.clone().or_else(|| {
                    values
                        .iter()
                        .enumerate()
                        .find_map(|(row, value)| shortfall(row, value, outcome.tolerance, options.rel_tol))
                });
                RiemannValues {
                    values,
                    genus: self.genus(),
                    method: outcome.method,
                    report: Report::new(outcome.is_random, failure, control),
                }
            };
            Ok((0..requests.len()).map(answer).collect())
        })
    }

    /// The rows of a matrix. One vector may also be a column, and in genus 1 many may be a row.
    fn vectors(&self, matrix: &Matrix, name: &str) -> Result<Vec<Vec<ComplexQuad>>> {
        let (g, count) = (self.genus(), matrix.values().len());
        require_doubles(matrix, name)?;
        if !(matrix.columns() == g
            || count == 0
            || (matrix.columns() == 1 && count == g)
            || (g == 1 && matrix.rows() == 1))
        {
            let length = if matrix.columns() == 1 { count } else { matrix.columns() };
            return Err(Error::invalid(format!(
                "{name} has length {length}, but it must have length {g}, the genus of omega"
            )));
        }
        Ok((0..count / g).map(|row| (0..g).map(|j| quad::entry(matrix, row * g + j)).collect()).collect())
    }

    fn prepared(&self, control: &Control) -> Result<Arc<Prepared>> {
        if let Some(prepared) = lock(&self.shared.prepared).clone() {
            return Ok(prepared);
        }
        let prepared = Arc::new(Prepared::new(self.shared.omega.clone(), control)?);
        Ok(lock(&self.shared.prepared).insert(prepared).clone())
    }

    fn unknown(&self, points: &[Vec<ComplexQuad>], requests: usize, reason: String) -> Outcome {
        let value = |(z, height): (&Vec<ComplexQuad>, real::Height)| {
            vec![
                RiemannValue::new(Complex64::ZERO, real::log_factor(z, &height.entries), f64::INFINITY);
                requests
            ]
        };
        let values = points.iter().zip(real::heights(&self.shared.omega, points)).map(value).collect();
        Outcome {
            values,
            method: Method::Enumerate,
            is_random: false,
            failure: Some(reason),
            tolerance: None,
        }
    }

    fn outcome(
        &self,
        points: &[Vec<ComplexQuad>],
        directions: Vec<Vec<ComplexQuad>>,
        counts: &[Vec<u32>],
        control: &Control,
    ) -> Result<Outcome> {
        let (g, tolerance) = (self.genus(), control.options.abs_tol);
        let is_real =
            directions.is_empty() && self.shared.omega.iter().flatten().all(|entry| entry.re.0 == 0.0);
        if is_real
            && g >= LEAST_REAL
            && let Some(outcome) = self.real_outcome(points, counts.len(), control)?
        {
            return Ok(outcome);
        }
        let hopeless = |work: f64| {
            let reason = format!(
                "genus {g} would take {} or more; high genus is within reach only for a purely imaginary omega, no \
                 derivative, and either a real z with a whole a, or a purely imaginary z with a whole b",
                describe_work(work)
            );
            control.note(&reason);
            reason
        };
        if g > MOST_REDUCED {
            let reduced = self.shared.lattice.reduced(control)?;
            let pivots: Vec<f64> = reduced
                .blocks
                .iter()
                .flat_map(|block| &block.form.primal.pivots)
                .map(|pivot| pivot.to_f64().max(0.9) * 3.0)
                .collect();
            let work =
                20.0 * rough_nodes(&pivots, g as f64 / 2.0 - tolerance.unwrap_or(DEFAULT_TOLERANCE).ln());
            if work > control.budget() {
                return Ok(self.unknown(points, counts.len(), hopeless(work)));
            }
        }
        let prepared = self.prepared(control)?;
        let mut evaluator = Evaluator::new(&prepared, directions, counts)?;
        let (free_work, mut tolerance) = (CHEAP / points.len().clamp(1, 100) as f64, tolerance);
        evaluator.plan(
            tolerance.map_or(Accuracy::Full, Accuracy::Absolute),
            if tolerance.is_some() { control.budget() } else { free_work },
            control,
        )?;
        if tolerance.is_none() && evaluator.cost > free_work {
            evaluator.plan(
                Accuracy::Absolute(*tolerance.insert(DEFAULT_TOLERANCE)),
                control.budget(),
                control,
            )?;
        }
        let work = evaluator.cost * points.len() as f64;
        let mut failure = (evaluator.cost > control.budget()
            || (evaluator.cost > 1e7 && work > 10.0 * control.budget()))
        .then(|| hopeless(work));
        control.pin_stage("summing at each point", points.len());
        let evaluate = |z: &Vec<ComplexQuad>| {
            let found = if failure.is_none() {
                control.check().and_then(|()| evaluator.evaluate(z, &self.characteristic, control)).ok()
            } else {
                None
            };
            control.finish_items(1);
            found.ok_or_else(|| evaluator.unknown(z, &self.characteristic))
        };
        let found: Vec<Result<_, _>> = points.par_iter().map(evaluate).collect();
        if found.iter().any(Result::is_err) {
            failure.get_or_insert_with(|| control.stopped().to_string());
        }
        let values = found.into_iter().map(|values| values.unwrap_or_else(|unknown| unknown)).collect();
        Ok(Outcome { values, method: Method::Enumerate, is_random: false, failure, tolerance })
    }

    /// `None` unless every point gives a real sum.
    fn real_outcome(
        &self,
        points: &[Vec<ComplexQuad>],
        requests: usize,
        control: &Control,
    ) -> Result<Option<Outcome>> {
        let heights = real::heights(&self.shared.omega, points);
        let real = points
            .iter()
            .zip(&heights)
            .map(|(z, height)| RealPoint::new(&self.shared.omega, z, height, &self.characteristic));
        let Some(real) = real.collect::<Option<Vec<_>>>() else { return Ok(None) };
        let mut outcome = Outcome {
            values: Vec::new(),
            method: Method::Enumerate,
            is_random: false,
            failure: None,
            tolerance: control.options.abs_tol,
        };
        for (index, point) in real.iter().enumerate() {
            let (value, estimate) = point.evaluate(
                &self.shared.lattice,
                Streams::new(control.seed).child(index as u64),
                control,
            )?;
            outcome.values.push(vec![value; requests]);
            outcome.method = if outcome.is_random { outcome.method } else { estimate.method };
            outcome.is_random |= estimate.samples > 0.0;
            outcome.failure = outcome.failure.or(estimate.failure);
        }
        Ok(Some(outcome))
    }

    /// The Siegel reduction of Ω that evaluation uses.
    ///
    /// # Errors
    /// If Im Ω is not positive definite, or the work is stopped.
    pub fn siegel(&self, options: &Options) -> Result<SiegelReduction> {
        Control::run(options, |control| {
            let (prepared, g) = (self.prepared(control)?, self.genus());
            let mut entries = Entries::default();
            prepared
                .reduction
                .omega
                .iter()
                .flatten()
                .for_each(|entry| entries.push_complex(entry.re.0.into(), entry.im.0));
            Ok(SiegelReduction {
                omega: entries.into_matrix(g, g),
                transform: prepared.reduction.transform(control)?,
            })
        })
    }
}

/// Why a value does not count as resolved, if it does not. With no tolerance, its error must be small
/// beside 1 or beside the value.
fn shortfall(
    row: usize,
    value: &RiemannValue,
    tolerance: Option<f64>,
    relative: Option<f64>,
) -> Option<String> {
    let size = f64::hypot(value.oscillatory()[0], value.oscillatory()[1]);
    let tolerance = tolerance
        .unwrap_or(1.5 * DEFAULT_TOLERANCE * size.max(1.0))
        .min(relative.map_or(f64::INFINITY, |relative| relative * size));
    (value.error() > tolerance).then(|| {
        let (row, error, tolerance) = (row + 1, rough(value.error()), rough(tolerance));
        format!("at point {row} the error is {error}, above the tolerance {tolerance}; rounding allows no less here")
    })
}

impl fmt::Debug for RiemannTheta {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RiemannTheta").field("genus", &self.genus()).finish_non_exhaustive()
    }
}

impl SiegelReduction {
    /// The reduced matrix Ω'.
    pub fn omega(&self) -> &Matrix {
        &self.omega
    }

    /// The integer symplectic matrix `(A B; C D)` with `Ω' = (AΩ + B)(CΩ + D)⁻¹`.
    pub fn transform(&self) -> &Matrix {
        &self.transform
    }

    /// One JSON object, as `docs/commands.md` describes it.
    pub fn to_json(&self) -> String {
        let (g, imaginary) = (self.omega.rows(), self.omega.imaginary().unwrap_or_default());
        let row = |i: usize| List((i * g..(i + 1) * g).map(|k| List([self.omega.values()[k], imaginary[k]])));
        Object::stored("siegel")
            .field("status", "bounded")
            .field("omega", List((0..g).map(row)))
            .field("transform", List((0..2 * g).map(|i| json::row(&self.transform, i))))
            .finish()
    }
}

impl fmt::Display for SiegelReduction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "# reduced omega = (A omega + B) (C omega + D)^-1\n{}\n# (A B; C D)\n{}",
            self.omega, self.transform
        )
    }
}
