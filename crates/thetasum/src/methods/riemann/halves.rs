//! All 4ᵍ half-integer characteristics of a point, in doubles.
//!
//! Each point of the half-lattice is met once. Those of one class A are added up by their parities, and Hadamard's
//! transform then gives the sums for every B.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use num_complex::Complex64;

use super::characteristic::Half;
use super::evaluate::{Evaluator, Point, Prepared};
use super::value::RiemannValue;
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::methods::digits::quadratic::LEAST_SHARED;
use crate::methods::digits::rows::{self, Factor, Position, Subtree, Walk, Window, hadamard, parities};
use crate::methods::enumerate::size::rough_nodes;
use crate::numeric::field::Square;
use crate::numeric::quad::{self, ComplexQuad, Quad};
use crate::numeric::{UNIT_ROUNDOFF, allowance};
use crate::problem::Side;

/// The terms that are left out add up to `exp(-FULL_NATS)` of the largest, which is below a rounding.
const FULL_NATS: f64 = 35.0;
/// A product outside this and its inverse may have lost digits.
const LEAST_SIZE: f64 = 1e-280;

/// A characteristic with one bit for each level. The eighths take in the factor `i^(A·B)`.
pub struct ByLevel {
    pub a: usize,
    pub b: usize,
    pub eighths: usize,
}

impl ByLevel {
    pub fn new(half: Half, members: &[usize]) -> Self {
        let pick = |bits: u32| {
            members
                .iter()
                .rev()
                .fold(0, |all, &j| 2 * all + (bits.checked_shr(j as u32).unwrap_or(0) & 1) as usize)
        };
        Self {
            a: pick(half.a),
            b: pick(half.b),
            eighths: (half.eighths + 2 * (half.a & half.b).count_ones()) as usize % 8,
        }
    }

    pub fn parities(point: &[f64]) -> usize {
        point.iter().take(u32::BITS as usize).rev().fold(0, |bits, x| 2 * bits + usize::from(x % 2.0 != 0.0))
    }
}

/// A number with the allowance for its relative error, or in a sum for its absolute error.
#[derive(Clone, Copy, Default)]
struct Rounded {
    value: Complex64,
    error: f64,
}

impl Rounded {
    /// For an argument that adds up terms of this total size, each of a few roundings.
    fn exp(argument: Complex64, size: f64) -> Self {
        Self { value: argument.exp(), error: UNIT_ROUNDOFF * (4.0 + 6.0 * size) }.checked()
    }

    #[inline(always)]
    fn checked(self) -> Self {
        let is_ordinary = (LEAST_SIZE..1.0 / LEAST_SIZE).contains(&self.value.l1_norm());
        Self { error: if is_ordinary { self.error } else { f64::INFINITY }, ..self }
    }
}

impl Factor for Rounded {
    #[inline(always)]
    fn multiply(&mut self, other: &Self, _: f64) {
        *self =
            Self { value: self.value * other.value, error: self.error + other.error + 3.0 * UNIT_ROUNDOFF }
                .checked();
    }

    #[inline(always)]
    fn copy_from(&mut self, other: &Self) {
        *self = *other;
    }
}

pub struct Halves {
    prepared: Arc<Prepared>,
    side: Side,
    /// πi Ω after reduction, by level.
    matrix: Square<Complex64>,
    links: Vec<Vec<[Rounded; 2]>>,
    nats: f64,
    /// It has the factor of a derivative, if one is wanted.
    derivative: Option<Evaluator>,
    /// The work for one point.
    pub cost: f64,
}

impl Halves {
    /// For the derivative that takes each direction so often. `None` if doubles would lose too much on it.
    pub fn new(
        prepared: Arc<Prepared>,
        directions: Vec<Vec<ComplexQuad>>,
        counts: &[u32],
        tolerance: Option<f64>,
    ) -> Result<Option<Self>> {
        const MOST_ORDER: u32 = 6;
        const ORDINARY: std::ops::Range<f64> = 1e-20..1e20;
        let is_ordinary = |own: &Vec<ComplexQuad>| {
            ORDINARY.contains(&own.iter().map(|&k| quad::rounded(k).l1_norm()).sum())
        };
        if counts.iter().sum::<u32>() > MOST_ORDER || !directions.iter().all(is_ordinary) {
            return Ok(None);
        }
        let derivative = (!directions.is_empty())
            .then(|| Evaluator::new(prepared.clone(), directions, &[counts.to_vec()]))
            .transpose()?;
        let tolerance = tolerance.filter(|_| derivative.is_none());
        let reduction = &prepared.reduction;
        let members = &reduction.block.members;
        let entry = |i: usize, j: usize| quad::rounded(reduction.omega[i][j]) * Complex64::I * PI;
        let matrix: Square<Complex64> =
            members.iter().map(|&i| members.iter().map(|&j| entry(i, j)).collect()).collect();
        let link =
            |entry: &Complex64| [2.0, -2.0].map(|factor| Rounded::exp(entry * factor, entry.l1_norm()));
        let side = Side::new(&reduction.block.form.primal, PI.into());
        let nats = tolerance
            .map_or(FULL_NATS, |error| (4.0 * reduction.constant.norm() / error).ln().clamp(3.0, FULL_NATS));
        let terms = rough_nodes(&side.gs_norms2, rows::radius_for(&side, nats + members.len() as f64 / 4.0));
        let classes = 2f64.powi(members.len() as i32);
        let per_term = cost::HALF_TERM + derivative.as_ref().map_or(0.0, |own| 4.0 * own.recurrence.cost());
        Ok(Some(Self {
            derivative,
            links: matrix.iter().enumerate().map(|(j, row)| row[..=j].iter().map(link).collect()).collect(),
            cost: classes * per_term * (terms + 5.0 * classes + 100.0),
            prepared,
            side,
            matrix,
            nats,
        }))
    }

    /// The sums of one class for every B, and the error of each.
    fn class(&self, point: &Point, a: usize, control: &Control) -> Result<(Vec<Complex64>, f64)> {
        let g = point.p.len();
        let mut center: Vec<f64> =
            (0..g).map(|level| -point.p[level] - (a >> level & 1) as f64 / 2.0).collect();
        let start = rows::nearest(&self.side, &self.side.targets(&center), control)?;
        crate::numeric::add_multiple(&mut center, -1.0, &start);
        // The start is at m = -center, whose entries are off by a rounding of p.
        let reach: Vec<f64> = center.iter().zip(&point.p).map(|(y, p)| y.abs() + p.abs() / 4.0).collect();
        let mut exponent = Complex64::I * TAU * point.turns;
        let mut size = TAU * point.turns.abs();
        let mut ratios = Vec::with_capacity(g);
        for (i, row) in self.matrix.iter().enumerate() {
            let image: Complex64 = row.iter().zip(&center).map(|(entry, y)| -entry * y).sum();
            let slope = 2.0 * image + Complex64::I * TAU * point.q[i];
            let own = 2.0 * row.iter().zip(&reach).map(|(entry, x)| entry.l1_norm() * x).sum::<f64>()
                + TAU * point.q[i].abs();
            exponent -= (slope - image) * center[i];
            size += own * reach[i];
            ratios.push(
                [row[i] + slope, row[i] - slope]
                    .map(|argument| Rounded::exp(argument, own + row[i].l1_norm())),
            );
        }
        let rounding = self.prepared.reduction.block.form.rounding.relative();
        let order = self.derivative.as_ref().map_or(0.0, |own| own.order);
        let at_center =
            Vec::from_iter(self.derivative.iter().flat_map(|own| &own.given).map(|own| point.at_center(own)));
        let sizes = Vec::from_iter(at_center.iter().map(|own| own.norm()));
        let mut states = Vec::new();
        let window = Window::new(&self.side, rounding, self.side.targets(&center), self.nats, order);
        let position = Position { term: Rounded { value: Complex64::ONE, error: 0.0 }, ratios };
        let mut sums = vec![Complex64::ZERO; 1 << g];
        let mut error = 0.0;
        let mut total = 0.0;
        let walk = Walk { side: &self.side, links: &self.links, window: &window, control, stride: 1 << 16 };
        walk.run(&Subtree { position, point: vec![0; g], dist2: 0.0 }, 0, |position, point, _| {
            let Rounded { mut value, error: own } = position.term;
            let mut size = value.l1_norm();
            if let Some(Evaluator { carried, recurrence, .. }) = &self.derivative {
                let m = || point.iter().zip(&center).map(|(&x, y)| f64::from(x) - y);
                let linear = |k: usize| {
                    carried[k].iter().zip(m()).fold(at_center[k], |sum, (slope, m)| sum + slope * m)
                };
                let reach = |k: usize| {
                    carried[k]
                        .iter()
                        .zip(m())
                        .fold(sizes[k], |sum, (slope, m)| sum + slope.l1_norm() * (m.abs() + 1.0))
                };
                recurrence.states(linear, &mut states);
                value *= states[recurrence.outputs[0]];
                size *= 1.5 * recurrence.majorants(&Vec::from_iter((0..sizes.len()).map(reach)))[0];
            }
            let sum = &mut sums[parities(point)];
            *sum += value;
            // An addition errs by a rounding of the sum, and by no more than the term.
            error += size * own + size.min(UNIT_ROUNDOFF * sum.l1_norm());
            total += size;
        })?;
        hadamard(&mut sums, |a, b| [a + b, a - b]);
        let steps = self.prepared.reduction.step_count();
        let relative = allowance::riemann_term(g, order, steps)
            + order * g as f64 * UNIT_ROUNDOFF
            + 6.0 * UNIT_ROUNDOFF * size
            + point.early * (TAU + window.radius);
        let factor = exponent.exp() * self.prepared.reduction.constant;
        let odd = ByLevel::parities(&start);
        sums.iter_mut()
            .enumerate()
            .for_each(|(b, sum)| *sum *= if (b & odd).count_ones() % 2 == 1 { -factor } else { factor });
        // Further out a factor grows at most like the distance to its order, which the bound on the tail allows for.
        let at_rim = self.derivative.as_ref().map_or(1.0, |own| own.bounds(&sizes, 4.0 * window.radius)[0]);
        Ok((sums, (error + relative * total + at_rim * window.log_tail(&self.side).exp()) * factor.norm()))
    }

    /// `None` where doubles do not have the range or the precision.
    pub fn evaluate(&self, z: &[ComplexQuad], control: &Control) -> Result<Option<Vec<RiemannValue>>> {
        const MOST_EARLY: f64 = 1e-15;
        /// Past this GS norm, whole classes underflow.
        const MOST_GS_NORM2: f64 = 300.0;
        let g = z.len();
        let point = self.prepared.point(z, &[vec![Quad::ZERO; g], vec![Quad::ZERO; g]], Half::all(g));
        if !(point.early <= MOST_EARLY
            && self.side.gs_norms2.iter().all(|&gs_norm2| gs_norm2 <= MOST_GS_NORM2))
        {
            return Ok(None);
        }
        let of_class = |a: usize| self.class(&point, a, control);
        let classes: Vec<_> = if self.cost > LEAST_SHARED {
            control.try_map(1 << g, of_class)?
        } else {
            (0..1 << g).map(of_class).collect::<Result<_>>()?
        };
        let half_root = std::f64::consts::FRAC_1_SQRT_2;
        let roots: [Complex64; 8] = std::array::from_fn(|k| {
            Complex64::I.powu(k as u32 / 2)
                * if k % 2 == 1 { Complex64::new(half_root, half_root) } else { Complex64::ONE }
        });
        let value = |&half: &Half| {
            let ByLevel { a, b, eighths } = ByLevel::new(half, &self.prepared.reduction.block.members);
            RiemannValue::new(classes[a].0[b] * roots[eighths], point.log_factor, classes[a].1)
        };
        Ok(classes.iter().all(|class| class.1.is_finite()).then(|| point.halves.iter().map(value).collect()))
    }
}
