//! The sum for a reduced Ω at many points, as a polynomial over Babai's [`Cell`].
//!
//! `T(p, q) = exp(πi pᵀΩp + 2πi p·q) Σ exp(πi mᵀΩm) Π w_j^(m_j)`, with `w = exp(2πi (Ωp + q))`. A derivative's
//! factor splits by `P_α(a + b) = Σ_β binom(α, β) a^(α - β) P_β(b)`, where a belongs to the point and b to m. So
//! there is one polynomial for each β.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::carrier::{Carried, Carrier};
use super::evaluate::{Accuracy, Evaluator};
use super::polynomial::Expansion;
use super::value::{LogFactor, RiemannValue};
use crate::call::cost;
use crate::methods::enumerate::cell::{self, Cell, Element, Reals, WIDTH, reals};
use crate::methods::enumerate::tree::Tree;
use crate::numeric::elementary::{cos_turns, exp, sin_turns};
use crate::numeric::quad::{self, ComplexQuad, Quad};
use crate::numeric::simd::{Simd, dispatch};
use crate::numeric::{UNIT_ROUNDOFF, allowance, dot};

type Complexes = [Reals; 2];

/// Past this order the binomial expansion loses too many digits.
const MOST_ORDER: f64 = 6.0;
/// Where all digits are wanted, a point is summed again alone if its relative error is past this. Its terms then
/// cancel, which the expansion may have caused. Each order of a derivative usually loses the second factor.
const MOST_ERROR: f64 = 1e-11;
const LOSS_PER_ORDER: f64 = 4.0;
/// The largest term of every point stays well within the range of the vector exponential, which clamps.
const MOST_CORNER: f64 = 300.0;
/// Bounds the memory of the coefficients.
const MOST_COEFFICIENTS: f64 = 2e6;

/// The polynomial for one β.
struct Polynomial {
    coefficients: Vec<Complex64>,
    /// The allowance for each term's rounding, as the coefficients of a polynomial in the `|w|`.
    errors: Vec<f64>,
    /// The bound on the terms that are left out.
    tail: f64,
}

pub struct Many<'a> {
    evaluator: &'a Evaluator,
    carrier: Carrier,
    tree: Tree,
    cell: Cell,
    expansion: Expansion,
    polynomials: Vec<Polynomial>,
    /// The error that the caller allows, as a part of the value.
    relative: Option<f64>,
}

/// A value for each point, with the bounds on its rounding and on its truncation.
#[derive(Clone, Copy)]
struct Bounded {
    values: Complexes,
    rounding: Reals,
    truncation: Reals,
}

/// What is written anew for each group of points.
struct Space {
    carried: Carried,
    logs: Vec<Reals>,
    nearest: Vec<Reals>,
    powers: Vec<Complexes>,
    sizes: Vec<Reals>,
    /// For each β: its sum, and `a^β` with a bound on its size.
    sums: Vec<Bounded>,
    monomials: Vec<(Complexes, Reals)>,
}

impl<'a> Many<'a> {
    /// `None` unless so many points cost less in this way than one by one.
    pub fn new(
        evaluator: &'a Evaluator,
        requests: &[Vec<u32>],
        characteristic: &[Vec<Quad>; 2],
        points: usize,
        relative: Option<f64>,
    ) -> Option<Self> {
        let Evaluator { side, order, .. } = evaluator;
        let g = side.gs_norms2.len();
        if points < 2 * WIDTH || *order > MOST_ORDER {
            return None;
        }
        let expansion = Expansion::new(requests, &evaluator.curvatures)?;
        let count = expansion.exponents.len() as f64;
        let term = count * (cost::cell(0, 5.0) + cost::COEFFICIENT / points as f64);
        let most_points = (evaluator.cost / term).min(MOST_COEFFICIENTS / count) as usize;
        let tree = Tree::new(side.gs_norms2.clone(), |j, i| side.upper[(j, i)], &[], None);
        // Unless the error is absolute, it must be small beside the largest term of any point.
        let allowed = evaluator.allowed * (-evaluator.lift(cell::corner(&tree)) - order).exp();
        if cell::corner(&tree) > MOST_CORNER {
            return None;
        }
        let mut radius = (1.0 - allowed.ln()).max(1.5 * order);
        // The radius grows by at least 1/2, and a cell is refused once its terms are too many or too small.
        let (cell, tail) = loop {
            let cell = Cell::new(&tree, radius, 1.0 - order / (2.0 * radius), most_points)?;
            let tail = 1.001 * cell.tail * (-order / 2.0).exp();
            if tail <= allowed {
                break (cell, tail);
            }
            radius += (tail / allowed).ln() + 0.5;
        };
        let gains: Vec<f64> = evaluator.gains.iter().map(|gain| gain * radius.sqrt()).collect();
        let empty =
            |bound: f64| Polynomial { coefficients: Vec::new(), errors: Vec::new(), tail: tail * bound };
        let mut many = Self {
            carrier: Some(Carrier::new(&evaluator.prepared, characteristic)).filter(Carrier::is_usable)?,
            polynomials: expansion.recurrence.majorants(&gains).into_iter().map(empty).collect(),
            evaluator,
            tree,
            cell,
            expansion,
            relative,
        };
        many.fill_coefficients(g);
        Some(many)
    }

    fn fill_coefficients(&mut self, g: usize) {
        let Evaluator { real, carried, rounding, order, .. } = self.evaluator;
        let corner = cell::corner(&self.tree);
        let steepest: Vec<f64> = (0..g).map(|level| cell::steepest(&self.tree, level)).collect();
        let recurrence = &self.expansion.recurrence;
        let mut states = Vec::new();
        for (m, norm2) in self.cell.points().zip(&self.cell.norms2) {
            let turns = real.iter().zip(m).map(|(row, x)| x * dot(row, m)).sum::<f64>() / 2.0;
            let term = Complex64::from_polar((-norm2).exp(), TAU * (turns - turns.round()));
            let sizes: Vec<f64> = m.iter().map(|x| x.abs()).collect();
            let degree: f64 = sizes.iter().sum();
            // The term's own allowance at its largest squared distance; that of the polynomial; and that of the
            // phase, in which p and each w are off by a rounding of a turn.
            let error = rounding.0
                + (rounding.1 + UNIT_ROUNDOFF) * (norm2.sqrt() + corner.sqrt()).powi(2)
                + allowance::cell(g, norm2 + corner + dot(&sizes, &steepest), degree + order * g as f64)
                + TAU * UNIT_ROUNDOFF * (1.0 + g as f64 + 2.0 * degree);
            recurrence.states(|k| carried[k].iter().zip(m).map(|(slope, x)| slope * x).sum(), &mut states);
            let reach =
                |row: &Vec<Complex64>| row.iter().zip(&sizes).map(|(slope, x)| slope.norm() * x).sum();
            let bounds = recurrence.majorants(&carried.iter().map(reach).collect::<Vec<f64>>());
            for ((own, &state), bound) in self.polynomials.iter_mut().zip(&recurrence.outputs).zip(bounds) {
                own.coefficients.push(term * states[state]);
                own.errors.push((-norm2).exp() * error * bound);
            }
        }
    }

    /// Writes the outputs of each point in turn, and returns the points whose errors are too large.
    pub fn evaluate(&self, points: &[ComplexQuad], values: &mut [RiemannValue]) -> Vec<usize> {
        let g = self.tree.gs_norms2.len();
        let count = self.polynomials.len();
        let zero = Bounded { values: Complexes::ZERO, rounding: Reals::ZERO, truncation: Reals::ZERO };
        let mut space = Space {
            carried: Carried::new(g),
            logs: vec![Reals::ZERO; g],
            nearest: vec![Reals::ZERO; g],
            powers: vec![Complexes::ZERO; self.cell.table_length()],
            sizes: vec![Reals::ZERO; self.cell.table_length()],
            sums: vec![zero; count],
            monomials: vec![(Complexes::ONE, Reals::ONE); count],
        };
        let outputs = self.expansion.outputs.len();
        let mut failed = Vec::new();
        for (group, (points, values)) in
            points.chunks(WIDTH * g).zip(values.chunks_mut(WIDTH * outputs)).enumerate()
        {
            let is_good = dispatch!(simd => {
                self.carrier.carry(points, &mut space.carried);
                let largest = self.sum(simd, &mut space);
                self.fill_monomials(simd, &mut space);
                self.write(simd, &space, &largest, values)
            });
            failed.extend((0..points.len() / g).filter(|&k| !is_good[k]).map(|k| group * WIDTH + k));
        }
        failed
    }

    /// Fills the sums, and returns the size of the term at Babai's point.
    #[inline(always)]
    fn sum<S: Simd>(&self, simd: S, space: &mut Space) -> Reals {
        let Space { carried: Carried { p, q, turns, .. }, logs, nearest, powers, sizes, sums, .. } = space;
        // The terms are at m + p, so the center is -p.
        for (level, steps) in self.tree.steps.iter().enumerate() {
            logs[level] = reals!(k => -p[level].0[k]);
            for (log, &step) in logs.iter_mut().zip(steps) {
                *log = log.plus_multiple(simd, step, &p[level]);
            }
        }
        let dists2 = cell::recenter(simd, &self.tree, logs, nearest);
        for (p, whole) in p.iter_mut().zip(nearest) {
            *p = p.plus_multiple(simd, 1.0, whole);
        }
        for (level, row) in self.evaluator.real.iter().enumerate() {
            let mut twist = Reals::ZERO;
            for (&entry, p) in row.iter().zip(&*p) {
                twist = twist.plus_multiple(simd, entry, p);
            }
            *turns = turns.plus_product(simd, &p[level], &q[level].plus_multiple(simd, 0.5, &twist));
            let [cos, sin] = polar(simd, &Reals::ONE, &q[level].plus_multiple(simd, 1.0, &twist));
            let up = reals!(k => exp(simd, logs[level].0[k]));
            let down = reals!(k => 1.0 / up.0[k]);
            let w = [reals!(k => up.0[k] * cos.0[k]), reals!(k => up.0[k] * sin.0[k])];
            let inverse = [reals!(k => down.0[k] * cos.0[k]), reals!(k => -down.0[k] * sin.0[k])];
            self.cell.tabulate(simd, powers, level, &[w, inverse]);
            self.cell.tabulate(simd, sizes, level, &[up, down]);
        }
        let constant = self.evaluator.prepared.reduction.constant;
        let size = constant.norm();
        let weights = reals!(k => exp(simd, -dists2.0[k]));
        let factors = Complexes::ZERO.plus_multiple(simd, constant, &polar(simd, &weights, turns));
        let largest = reals!(k => size * weights.0[k]);
        for (own, polynomial) in sums.iter_mut().zip(&self.polynomials) {
            let sum = self.cell.sum(simd, &polynomial.coefficients, powers);
            own.values = Complexes::ZERO.plus_product(simd, &factors, &sum);
            own.rounding =
                Reals::ZERO.plus_product(simd, &largest, &self.cell.sum(simd, &polynomial.errors, sizes));
            own.truncation = reals!(_k => size * polynomial.tail);
        }
        largest
    }

    /// The a of a direction is its L at m = 0. Its bound is that of the parts that may cancel in it.
    #[inline(always)]
    fn fill_monomials<S: Simd>(&self, simd: S, Space { carried, monomials, .. }: &mut Space) {
        let mut starts = Vec::new();
        for (given, slopes) in self.evaluator.given.iter().zip(&self.evaluator.carried) {
            let mut start = Complexes::ZERO;
            let mut bound = Reals::ZERO;
            for (j, (&given, &slope)) in given.iter().zip(slopes).enumerate() {
                let given = -quad::rounded(given) * Complex64::I * TAU;
                for (factor, x, margin) in
                    [(given, carried.heights[j].rounded(), 0.0), (slope, carried.p[j], 0.25)]
                {
                    start = start.plus_multiple(simd, factor, &[x, Reals::ZERO]);
                    bound = bound.plus_multiple(simd, factor.l1_norm(), &reals!(k => x.0[k].abs() + margin));
                }
            }
            starts.push((start, bound));
        }
        for (index, &(parent, direction)) in self.expansion.parents.iter().enumerate() {
            let (start, bound) = &starts[direction];
            monomials[index + 1] = (
                Complexes::ZERO.plus_product(simd, &monomials[parent].0, start),
                Reals::ZERO.plus_product(simd, &monomials[parent].1, bound),
            );
        }
    }

    /// Writes the outputs, and says for each point whether they are as good as was asked.
    #[inline(always)]
    fn write<S: Simd>(
        &self,
        simd: S,
        space: &Space,
        largest: &Reals,
        values: &mut [RiemannValue],
    ) -> [bool; WIDTH] {
        let Carried { log_factor, excess, .. } = &space.carried;
        let mut is_good = excess.0.map(|excess| excess <= 1.0);
        let logs = log_factor.rounded();
        let full = MOST_ERROR * LOSS_PER_ORDER.powf(self.evaluator.order);
        let outputs = self.expansion.outputs.len();
        for (output, parts) in self.expansion.outputs.iter().enumerate() {
            let mut total =
                Bounded { values: Complexes::ZERO, rounding: Reals::ZERO, truncation: Reals::ZERO };
            for part in parts {
                let (monomial, bound) = &space.monomials[part.monomial];
                let monomial = Complexes::ZERO.plus_multiple(simd, part.binomial.into(), monomial);
                let bound = Reals::ZERO.plus_multiple(simd, part.binomial, bound);
                let own = &space.sums[part.polynomial];
                total.values = total.values.plus_product(simd, &monomial, &own.values);
                total.rounding = total.rounding.plus_product(simd, &bound, &own.rounding);
                total.truncation = total.truncation.plus_product(simd, &bound, &own.truncation);
            }
            for (k, value) in values.iter_mut().skip(output).step_by(outputs).enumerate() {
                let sum = Complex64::new(total.values[0].0[k], total.values[1].0[k]);
                let rounding = total.rounding.0[k];
                let error = rounding + total.truncation.0[k];
                let log = Quad(logs.0[k], (log_factor.0.0[k] - logs.0[k]) + log_factor.1.0[k]);
                *value = RiemannValue::new(sum, LogFactor::new(log), error);
                let allowed = match self.evaluator.accuracy {
                    Accuracy::Absolute(allowed) => allowed,
                    Accuracy::Relative(allowed) => allowed * largest.0[k].min(1.0),
                    Accuracy::Full => (1.5 * rounding).min(full * value.size()),
                };
                is_good[k] &= value.error() <= allowed
                    && self.relative.is_none_or(|relative| value.error() <= relative * value.size());
            }
        }
        is_good
    }
}

#[inline(always)]
fn polar<S: Simd>(simd: S, sizes: &Reals, turns: &Reals) -> Complexes {
    [
        reals!(k => sizes.0[k] * cos_turns(simd, turns.0[k])),
        reals!(k => sizes.0[k] * sin_turns(simd, turns.0[k])),
    ]
}
