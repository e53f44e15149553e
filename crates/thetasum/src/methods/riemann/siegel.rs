//! Siegel reduction, and what it does to a theta function.
//!
//! Every value is a multiple of `T(p, q | Ω) = Σ exp(πi mᵀΩm + 2πi m·q)` over `m ∈ Zᵍ + p`, with p and q
//! real. Each step of the reduction maps T to another T, times a phase and a constant.

use dashu_int::IBig;
use num_complex::{Complex, Complex64};

use super::quad::{self, ComplexQuad, Quad, fraction};
use crate::call::control::Control;
use crate::call::error::{Error, ErrorKind, Result};
use crate::lattice::Definition;
use crate::lattice::form::Block;
use crate::lattice::reduced::{Frame, Reduced};
use crate::numeric::integer::Integers;
use crate::numeric::matrix::{Entries, Matrix};
use crate::numeric::number::Number;
use crate::numeric::wide::Wide;

/// A diagonal entry is inverted if its squared size is below this, which raises `det Im Ω`.
const INVERT_BELOW: f64 = 0.999_999;

pub type Square<T> = Vec<Vec<T>>;

enum Step {
    /// `Ω ← U Ω Uᵀ`, with U and its inverse transpose.
    Basis(Square<Quad>, Square<Quad>),
    /// `Ω ← Ω - S`, for an integer S.
    Shift(Square<Quad>),
    /// Poisson summation in one coordinate, with that row of Ω as it was before.
    Invert(usize, Vec<ComplexQuad>),
}

pub struct Reduction {
    pub omega: Square<ComplexQuad>,
    steps: Vec<Step>,
    /// The product of the factors `(-iτ)^(-1/2)`.
    pub constant: Complex64,
    /// The form Im Ω, after reduction.
    pub block: Block,
}

/// The arguments of T, with a phase in turns.
pub struct Characteristic {
    pub p: Vec<Quad>,
    pub q: Vec<Quad>,
    pub turns: Quad,
}

impl Characteristic {
    /// `T(p + k, q + l) = exp(2πi p·l) T(p, q)` for integer k and l.
    pub fn normalize(&mut self) {
        for (p, q) in self.p.iter_mut().zip(&mut self.q) {
            let rest = fraction(*q);
            *p = fraction(*p);
            if rest.0 != q.0 {
                self.turns = fraction(self.turns + *p * (*q - rest));
            }
            *q = rest;
        }
    }
}

fn quads(matrix: &Integers) -> Square<Quad> {
    let entry = |entry: &IBig| quad::from_number(&Number::integer(entry.clone()));
    matrix.rows.iter().map(|row| row.iter().map(entry).collect()).collect()
}

fn combine(coefficients: &[Quad], vector: impl Fn(usize) -> ComplexQuad) -> ComplexQuad {
    let terms = coefficients.iter().enumerate().filter(|(_, coefficient)| coefficient.0 != 0.0);
    terms.fold(Complex::new(Quad::ZERO, Quad::ZERO), |sum, (k, &coefficient)| {
        sum + vector(k).scale(coefficient)
    })
}

impl Reduction {
    pub fn new(mut omega: Square<ComplexQuad>, control: &Control) -> Result<Self> {
        let g = omega.len();
        let mut steps = Vec::new();
        let mut constant = Complex64::ONE;
        // Every round leaves a valid transformation, so their number can be capped for a large genus.
        let most_rounds = 2e8 / (g as f64 + 10.0).powi(3);
        for round in 0.. {
            control.check()?;
            let reduced = reduce_imaginary(&omega, round == 0, control)?;
            let count = steps.len();
            let may_go_on = f64::from(round) < most_rounds;
            if let Frame::Coefficients { rows, dual_rows } = &reduced.frame {
                let rows = quads(rows);
                let half: Square<ComplexQuad> =
                    rows.iter().map(|row| (0..g).map(|j| combine(row, |k| omega[k][j])).collect()).collect();
                omega = (0..g)
                    .map(|i| (0..g).map(|j| combine(&rows[i.min(j)], |k| half[i.max(j)][k])).collect())
                    .collect();
                steps.push(Step::Basis(rows, quads(dual_rows)));
            }
            // The factor at hand is for the new basis, but from entries that were rounded before the change.
            let is_stale = steps.len() > count && f64::from(round) < most_rounds + 3.0;
            steps.extend(shift(&mut omega));
            let size = |omega: &Square<ComplexQuad>, j: usize| quad::rounded(omega[j][j]).norm_sqr();
            let mut inversions = 0;
            while let Some(j) = (0..g)
                .min_by(|&a, &b| size(&omega, a).total_cmp(&size(&omega, b)))
                .filter(|&j| size(&omega, j) < INVERT_BELOW)
            {
                if !may_go_on || inversions == g {
                    break;
                }
                constant /= (-Complex64::I * quad::rounded(omega[j][j])).sqrt();
                steps.push(Step::Invert(j, invert(&mut omega, j)));
                steps.extend(shift(&mut omega));
                inversions += 1;
            }
            if inversions == 0 && !is_stale {
                return Ok(Self { omega, steps, constant, block: reduced.merged(control)? });
            }
        }
        Err(control.stopped())
    }

    pub fn step_count(&self) -> usize {
        self.steps.len()
    }

    /// Carries the arguments of T through the steps, and leaves them normalised.
    pub fn carry(&self, point: &mut Characteristic) {
        point.normalize();
        for step in &self.steps {
            let Characteristic { p, q, turns } = point;
            match step {
                Step::Basis(rows, dual_rows) => (*p, *q) = (quad::apply(dual_rows, p), quad::apply(rows, q)),
                Step::Shift(shift) => {
                    for (j, row) in shift.iter().enumerate() {
                        let image = quad::dot(row, p);
                        let half = row[j] * Quad::from(0.5);
                        *turns -= p[j] * (image * Quad::from(0.5) + half);
                        q[j] += image + half;
                    }
                }
                Step::Invert(j, _) => (*turns, p[*j], q[*j]) = (*turns + p[*j] * q[*j], -q[*j], p[*j]),
            }
            point.normalize();
        }
    }

    /// A factor `exp(2πi Σ t_k ζ_k·m)` in T becomes `exp(2πi Σ t_k ζ'_k·m' + πi Σ t_k t_l H_kl)`. This
    /// replaces the directions ζ by ζ', and returns H.
    pub fn carry_directions(&self, directions: &mut [Vec<ComplexQuad>]) -> Square<Complex64> {
        let count = directions.len();
        let mut curvatures = vec![vec![Complex::new(Quad::ZERO, Quad::ZERO); count]; count];
        for step in &self.steps {
            match step {
                Step::Basis(rows, _) => directions
                    .iter_mut()
                    .for_each(|old| *old = rows.iter().map(|row| combine(row, |k| old[k])).collect()),
                Step::Shift(_) => {}
                Step::Invert(j, row) => {
                    let before: Vec<ComplexQuad> = directions.iter().map(|direction| direction[*j]).collect();
                    for (k, direction) in directions.iter_mut().enumerate() {
                        let ratio = before[k] / row[*j];
                        direction.iter_mut().zip(row).for_each(|(entry, &link)| *entry -= link * ratio);
                        direction[*j] = ratio;
                        curvatures[k]
                            .iter_mut()
                            .zip(&before)
                            .for_each(|(curvature, &other)| *curvature -= ratio * other);
                    }
                }
            }
        }
        curvatures.into_iter().map(|row| row.into_iter().map(quad::rounded).collect()).collect()
    }

    /// The symplectic matrix `(A B; C D)` with `Ω' = (AΩ + B)(CΩ + D)⁻¹`.
    pub fn transform(&self, control: &Control) -> Result<Matrix> {
        let g = self.omega.len();
        let whole = |matrix: &Square<Quad>| {
            Integers::from_fn(g, g, |i, j| {
                Wide::from(matrix[i][j].0).round() + Wide::from(matrix[i][j].1).round()
            })
        };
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
fn reduce_imaginary(omega: &Square<ComplexQuad>, is_given: bool, control: &Control) -> Result<Reduced> {
    let reduce = |entry: fn(Quad) -> Number| {
        let entries = Entries::from_iter(omega.iter().flatten().map(|own| entry(own.im)));
        Reduced::new(&Definition::Gram(entries.into_matrix(omega.len(), omega.len())), control)
    };
    match reduce(|value| value.0.into()) {
        Err(error) if error.kind() == ErrorKind::Invalid && !is_given => reduce(quad::to_number).map_err(|error| match error.kind() {
            ErrorKind::Invalid => Error::limit("the imaginary part of omega is so nearly singular that its reduction is past the limit of 32 digits"),
            _ => error,
        }),
        outcome => outcome.map_err(about_omega),
    }
}

/// Renames the matrix in a message about a form.
pub fn about_omega(error: Error) -> Error {
    let message = error.to_string().replace("the Gram matrix", "the imaginary part of omega");
    Error::new(error.kind(), message.split("; if its rows").next().unwrap_or_default())
}

/// Brings the real parts within 1/2 of zero.
fn shift(omega: &mut Square<ComplexQuad>) -> Option<Step> {
    let take = |entry: &mut ComplexQuad| {
        let before = entry.re;
        entry.re = fraction(before);
        before - entry.re
    };
    let shift: Square<Quad> = omega.iter_mut().map(|row| row.iter_mut().map(take).collect()).collect();
    shift.iter().flatten().any(|entry| entry.0 != 0.0).then_some(Step::Shift(shift))
}

/// Inverts coordinate j, and returns its old row.
fn invert(omega: &mut Square<ComplexQuad>, j: usize) -> Vec<ComplexQuad> {
    let row = omega[j].clone();
    let g = omega.len();
    let ratios: Vec<ComplexQuad> = row.iter().map(|&entry| entry / row[j]).collect();
    for (a, b) in (0..g).flat_map(|a| (a..g).map(move |b| (a, b))) {
        omega[a][b] = match (a == j, b == j) {
            (true, true) => -Complex::new(Quad::ONE, Quad::ZERO) / row[j],
            (true, false) => ratios[b],
            (false, true) => ratios[a],
            (false, false) => omega[a][b] - row[a] * ratios[b],
        };
        omega[b][a] = omega[a][b];
    }
    row
}
