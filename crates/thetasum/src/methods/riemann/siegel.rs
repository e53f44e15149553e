//! Siegel reduction, and what it does to a theta function.
//!
//! Every value is a multiple of a sum T with real arguments; see [`Characteristic`]. Each step of the
//! reduction maps T to another T, times a phase and a constant.

use num_complex::{Complex, Complex64};
use num_traits::{One, Zero};

use super::characteristic::{Characteristic, Half};
use crate::call::control::Control;
use crate::call::error::{Error, ErrorKind, Result};
use crate::lattice::Definition;
use crate::lattice::form::Block;
use crate::lattice::reduced::{Frame, Reduced};
use crate::numeric::field::{self, Field, Square};
use crate::numeric::integer::Integers;
use crate::numeric::matrix::{Entries, Matrix};
use crate::numeric::number::Number;

/// A diagonal entry is inverted if its squared size is below this, which raises `det Im Ω`.
pub(super) const INVERT_BELOW: f64 = 0.999_999;

enum Step<T> {
    /// `Ω ← U Ω Uᵀ`, with U and its inverse transpose.
    Basis(Square<T>, Square<T>),
    /// `Ω ← Ω - S`, for an integer S.
    Shift(Square<T>),
    /// Poisson summation in one coordinate, with that row of Ω as it was before.
    Invert(usize, Vec<Complex<T>>),
}

pub struct Reduction<T> {
    /// Re Ω and `(Im Ω)⁻¹` as given.
    pub real: Square<T>,
    pub inverse: Square<T>,
    pub omega: Square<Complex<T>>,
    steps: Vec<Step<T>>,
    /// The product of the factors `(-iτ)^(-1/2)`.
    pub constant: Complex64,
    /// The form Im Ω, after reduction.
    pub block: Block,
}

/// A point z with characteristics, as arguments of the reduced T.
pub struct Carried<T> {
    /// `(Im Ω)⁻¹ Im z`, and its product with Im z, which is the log factor over π.
    pub height: Vec<T>,
    pub growth: T,
    pub arguments: Characteristic<T>,
}

fn converted<T: Field>(matrix: &Integers) -> Square<T> {
    matrix.rows.iter().map(|row| row.iter().map(T::of_integer).collect()).collect()
}

fn combine<T: Field>(coefficients: &[T], vector: impl Fn(usize) -> Complex<T>) -> Complex<T> {
    let terms = coefficients.iter().enumerate().filter(|(_, coefficient)| !coefficient.is_zero());
    terms.fold(Complex::zero(), |sum, (k, coefficient)| sum + vector(k).scale(coefficient.clone()))
}

impl<T: Field> Reduction<T> {
    pub fn new(given: &Square<Complex<T>>, control: &Control) -> Result<Self> {
        let mut omega = given.clone();
        let g = omega.len();
        let mut steps = Vec::new();
        let mut constant = Complex64::ONE;
        // Every round leaves a valid transformation, so their number can be capped for a large genus.
        let most_rounds = 2e8 / (g as f64 + 10.0).powi(3);
        // Past that cap nothing is inverted, and three rounds later nothing counts as stale, which ends the loop.
        for round in 0.. {
            control.check()?;
            let reduced = reduce_imaginary(&omega, round == 0, control)?;
            let count = steps.len();
            let may_go_on = f64::from(round) < most_rounds;
            if let Frame::Coefficients { rows, dual_rows } = &reduced.frame {
                let rows = converted(rows);
                let half: Square<Complex<T>> = rows
                    .iter()
                    .map(|row| (0..g).map(|j| combine(row, |k| omega[k][j].clone())).collect())
                    .collect();
                omega = (0..g)
                    .map(|i| {
                        (0..g).map(|j| combine(&rows[i.min(j)], |k| half[i.max(j)][k].clone())).collect()
                    })
                    .collect();
                steps.push(Step::Basis(rows, converted(dual_rows)));
            }
            // The factor at hand is for the new basis, but from entries that were rounded before the change.
            let is_stale = steps.len() > count && f64::from(round) < most_rounds + 3.0;
            steps.extend(shift(&mut omega));
            let size = |omega: &Square<Complex<T>>, j: usize| field::rounded(&omega[j][j]).norm_sqr();
            let mut inversions = 0;
            while let Some(j) = (0..g)
                .min_by(|&a, &b| size(&omega, a).total_cmp(&size(&omega, b)))
                .filter(|&j| size(&omega, j) < INVERT_BELOW)
            {
                if !may_go_on || inversions == g {
                    break;
                }
                constant /= (-Complex64::I * field::rounded(&omega[j][j])).sqrt();
                steps.push(Step::Invert(j, invert(&mut omega, j)));
                steps.extend(shift(&mut omega));
                inversions += 1;
            }
            if inversions == 0 && !is_stale {
                let part = |pick: fn(&Complex<T>) -> T| -> Square<T> {
                    given.iter().map(|row| row.iter().map(pick).collect()).collect()
                };
                return Ok(Self {
                    real: part(|entry| entry.re.clone()),
                    inverse: field::inverse(&part(|entry| entry.im.clone())).0,
                    block: reduced.merged(control)?,
                    omega,
                    steps,
                    constant,
                });
            }
        }
        Err(control.stopped())
    }

    pub fn step_count(&self) -> usize {
        self.steps.len()
    }

    /// The τ of each inversion.
    pub fn inverted(&self) -> impl Iterator<Item = &Complex<T>> {
        self.steps
            .iter()
            .filter_map(|step| if let Step::Invert(j, row) = step { Some(&row[*j]) } else { None })
    }

    /// With `z + b = Ω h + q` for real h and q, the oscillatory part is `T(h + a, q)` times a phase. This carries
    /// those arguments through the steps, and leaves them normalised.
    pub fn carry(&self, z: &[Complex<T>], [a, b]: &[Vec<T>; 2], halves: Vec<Half>) -> Carried<T> {
        let imaginary: Vec<T> = z.iter().map(|entry| entry.im.clone()).collect();
        let height = field::apply(&self.inverse, &imaginary);
        let twist = field::apply(&self.real, &height);
        let q: Vec<T> = (0..z.len()).map(|j| z[j].re.clone() + b[j].clone() - twist[j].clone()).collect();
        let turns = (-T::dot(&height, &twist).halved() - T::dot(&height, &q)).fraction();
        let p = height.iter().zip(a).map(|(h, a)| h.clone() + a.clone()).collect();
        let mut arguments = Characteristic { p, q, turns, halves };
        arguments.normalize();
        self.transform_arguments(&mut arguments, Characteristic::normalize);
        arguments.turns = arguments.turns.fraction();
        Carried { growth: T::dot(&imaginary, &height), height, arguments }
    }

    /// Takes the arguments through the steps, and calls `tidy` after each.
    pub fn transform_arguments(
        &self,
        arguments: &mut Characteristic<T>,
        tidy: impl Fn(&mut Characteristic<T>),
    ) {
        for step in &self.steps {
            match step {
                Step::Basis(rows, dual_rows) => arguments.change_basis(rows, dual_rows),
                Step::Shift(shift) => arguments.shift(shift),
                Step::Invert(j, _) => arguments.invert(*j),
            }
            tidy(arguments);
        }
    }

    /// A factor `exp(2πi Σ t_k ζ_k·m)` in T becomes `exp(2πi Σ t_k ζ'_k·m' + πi Σ t_k t_l H_kl)`. This
    /// replaces the directions ζ by ζ', and returns H.
    pub fn carry_directions(&self, directions: &mut [Vec<Complex<T>>]) -> Square<Complex<T>> {
        let count = directions.len();
        let mut curvatures = vec![vec![Complex::zero(); count]; count];
        for step in &self.steps {
            match step {
                Step::Basis(rows, _) => directions
                    .iter_mut()
                    .for_each(|old| *old = rows.iter().map(|row| combine(row, |k| old[k].clone())).collect()),
                Step::Shift(_) => {}
                Step::Invert(j, row) => {
                    let before: Vec<Complex<T>> =
                        directions.iter().map(|direction| direction[*j].clone()).collect();
                    for (k, direction) in directions.iter_mut().enumerate() {
                        let ratio = &before[k] / &row[*j];
                        direction
                            .iter_mut()
                            .zip(row)
                            .for_each(|(entry, link)| *entry = &*entry - link * &ratio);
                        curvatures[k]
                            .iter_mut()
                            .zip(&before)
                            .for_each(|(own, other)| *own = &*own - &ratio * other);
                        direction[*j] = ratio;
                    }
                }
            }
        }
        curvatures
    }

    /// The symplectic matrix `(A B; C D)` with `Ω' = (AΩ + B)(CΩ + D)⁻¹`.
    pub fn transform(&self, control: &Control) -> Result<Matrix> {
        let g = self.omega.len();
        let whole = |matrix: &Square<T>| Integers::from_fn(g, g, |i, j| matrix[i][j].to_integer());
        let [mut top, mut bottom] =
            [0, g].map(|offset| Integers::from_fn(g, 2 * g, |i, j| u8::from(j == i + offset).into()));
        for step in &self.steps {
            match step {
                Step::Basis(rows, dual_rows) => {
                    (top, bottom) =
                        (whole(rows).times(&top, control)?, whole(dual_rows).times(&bottom, control)?)
                }
                Step::Shift(shift) => {
                    let taken = whole(shift).times(&bottom, control)?;
                    top = Integers::from_fn(g, 2 * g, |i, j| &top.rows[i][j] - &taken.rows[i][j]);
                }
                Step::Invert(j, _) => {
                    std::mem::swap(&mut top.rows[*j], &mut bottom.rows[*j]);
                    top.rows[*j].iter_mut().for_each(|entry| *entry = -&*entry);
                }
            }
        }
        Ok(Entries::from_iter(top.rows.into_iter().chain(bottom.rows).flatten().map(Number::integer))
            .into_matrix(2 * g, 2 * g))
    }
}

/// LLL on Im Ω. An inversion can leave it too skewed for its leading doubles alone.
fn reduce_imaginary<T: Field>(
    omega: &Square<Complex<T>>,
    is_given: bool,
    control: &Control,
) -> Result<Reduced> {
    let reduce = |entry: fn(&T) -> Number| {
        let entries = Entries::from_iter(omega.iter().flatten().map(|own| entry(&own.im)));
        Reduced::new(&Definition::Gram(entries.into_matrix(omega.len(), omega.len())), control)
    };
    let too_singular = |error: Error| match error.kind() {
        ErrorKind::Invalid => Error::limit(
            "the imaginary part of omega is so nearly singular that its reduction is past the limit of 32 digits",
        ),
        _ => error,
    };
    // Exact numbers are reduced as they are, so that the factor is theirs and proves them positive definite.
    match reduce(if T::IS_EXACT { T::to_number } else { |value| value.rounded().into() }) {
        Err(error) if error.kind() == ErrorKind::Invalid && !is_given => {
            reduce(T::to_number).map_err(too_singular)
        }
        outcome => outcome.map_err(about_omega),
    }
}

/// Renames the matrix in a message about a form.
pub fn about_omega(error: Error) -> Error {
    let message = error.to_string().replace("the Gram matrix", "the imaginary part of omega");
    Error::new(error.kind(), message.split("; if its rows").next().unwrap_or_default())
}

/// Brings the real parts within 1/2 of zero.
fn shift<T: Field>(omega: &mut Square<Complex<T>>) -> Option<Step<T>> {
    let take = |entry: &mut Complex<T>| {
        let rest = entry.re.fraction();
        std::mem::replace(&mut entry.re, rest.clone()) - rest
    };
    let shift: Square<T> = omega.iter_mut().map(|row| row.iter_mut().map(take).collect()).collect();
    shift.iter().flatten().any(|entry| !entry.is_zero()).then_some(Step::Shift(shift))
}

/// Inverts coordinate j, and returns its old row.
fn invert<T: Field>(omega: &mut Square<Complex<T>>, j: usize) -> Vec<Complex<T>> {
    let row = omega[j].clone();
    let g = omega.len();
    let ratios: Vec<Complex<T>> = row.iter().map(|entry| entry / &row[j]).collect();
    for (a, b) in (0..g).flat_map(|a| (a..g).map(move |b| (a, b))) {
        omega[a][b] = match (a == j, b == j) {
            (true, true) => -Complex::<T>::one() / &row[j],
            (true, false) => ratios[b].clone(),
            (false, true) => ratios[a].clone(),
            (false, false) => &omega[a][b] - &row[a] * &ratios[b],
        };
        omega[b][a] = omega[a][b].clone();
    }
    row
}
