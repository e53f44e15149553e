//! Purely imaginary Ω with real or purely imaginary z. These are the real sums, which reach high genus.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use faer::linalg::solvers::Solve;
use faer::{Col, Side};
use num_complex::Complex64;

use super::value::{LogFactor, RiemannValue};
use crate::lattice::Lattice;
use crate::numeric::interval::Interval;
use crate::numeric::matrix::Matrix;
use crate::numeric::quad::{self, ComplexQuad, QUAD_ROUNDING, Quad};
use crate::problem::{Sum, Target};

/// A point at which the oscillatory part is a real sum times a phase.
pub struct RealPoint {
    pub center: Vec<Quad>,
    /// In turns.
    pub phase: Vec<Quad>,
    /// The phase of the term at x = 0.
    pub turns: f64,
    pub height: Vec<f64>,
    /// The allowance for the relative error of the value from all of the above.
    pub rounding: f64,
    pub log_factor: LogFactor,
}

/// `(Im Ω)⁻¹ Im z`, with a bound on the error of its entries.
pub struct Height {
    pub entries: Vec<Quad>,
    error: f64,
}

/// The height of each z, refined with precise residuals so that its fractional part is good too.
pub fn heights(omega: &[Vec<ComplexQuad>], points: &[ComplexQuad]) -> Vec<Height> {
    let g = omega.len();
    let factor = points
        .iter()
        .any(|entry| entry.im.0 != 0.0)
        .then(|| faer::Mat::from_fn(g, g, |i, j| omega[i][j].im.0).lblt(Side::Lower));
    let height = |z: &[ComplexQuad]| {
        let mut entries = vec![Quad::ZERO; g];
        let mut error = 0.0;
        for factor in factor.iter().cycle().take(4) {
            let image = |i: usize| {
                omega[i].iter().zip(&entries).fold(z[i].im, |rest, (entry, &h)| rest - entry.im * h).0
            };
            let step = factor.solve(Col::from_fn(g, image));
            entries.iter_mut().zip(step.iter()).for_each(|(h, &step)| *h += Quad::from(step));
            error = 10.0 * (step.norm_max() + QUAD_ROUNDING * size(&entries));
        }
        Height { entries, error }
    };
    points.chunks(g).map(height).collect()
}

fn size(vector: &[Quad]) -> f64 {
    vector.iter().map(|entry| entry.0.abs()).sum()
}

pub fn log_factor(z: &[ComplexQuad], height: &[Quad]) -> LogFactor {
    LogFactor::new(Quad::PI * quad::dot(&z.iter().map(|entry| entry.im).collect::<Vec<_>>(), height))
}

impl RealPoint {
    /// `None` if the sum has both a center and a phase, and z is neither real nor purely imaginary.
    pub fn new(
        omega: &[Vec<ComplexQuad>],
        z: &[ComplexQuad],
        Height { entries: height, error }: &Height,
        [a, b]: &[Vec<Quad>; 2],
    ) -> Option<Self> {
        let q: Vec<Quad> = z.iter().zip(b).map(|(z, &b)| z.re + b).collect();
        let shift: Vec<Quad> = height.iter().zip(a).map(|(&h, &a)| quad::fraction(h + a)).collect();
        // The terms are at n + a = x + shift - height.
        let turns = quad::fraction(quad::dot(&shift, &q) - quad::dot(height, &q)).0;
        let heights: f64 = z.iter().map(|entry| entry.im.0.abs()).sum();
        let slope = size(&q) + heights + omega.iter().flatten().map(|entry| entry.im.0.abs()).sum::<f64>();
        let rounding = 2e-15 + TAU * slope * (error + QUAD_ROUNDING * size(a));
        let point = Self {
            center: shift.iter().map(|&p| -p).collect(),
            phase: q.iter().map(|&q| quad::fraction(q)).collect(),
            turns,
            height: height.iter().map(|h| h.0).collect(),
            rounding,
            log_factor: log_factor(z, height),
        };
        let is_on_an_axis =
            z.iter().all(|entry| entry.im.0 == 0.0) || z.iter().all(|entry| entry.re.0 == 0.0);
        (is_on_an_axis || point.is_positive()).then_some(point)
    }

    /// Whether one side of reciprocity has positive terms: whether the center or the phase is zero.
    pub fn is_positive(&self) -> bool {
        [&self.center, &self.phase].iter().any(|vector| vector.iter().all(|x| x.0 == 0.0))
    }

    /// The sum that this point stands for, if it [is positive](Self::is_positive).
    pub fn sum(&self, lattice: &Lattice) -> Sum {
        let vector = |entries: Matrix| (!entries.is_zero()).then(|| Arc::new(entries));
        Sum {
            center: vector(self.center.iter().copied().map(quad::to_number).collect()),
            phase: vector(
                self.phase.iter().map(|&turns| quad::to_number(Quad::PI * (turns + turns))).collect(),
            ),
            ..Sum::new(lattice, PI.into(), Target::Sum)
        }
    }

    /// The value, from that sum.
    pub fn value(&self, sum: Interval) -> RiemannValue {
        let rounding = if self.rounding < 1e-3 { self.rounding } else { f64::INFINITY };
        let error = (sum.upper - sum.value).max(sum.value - sum.lower) + sum.value * rounding;
        let phase = Complex64::cis(TAU * self.turns);
        RiemannValue::wide([sum.value * phase.re, sum.value * phase.im], self.log_factor, error)
    }
}
