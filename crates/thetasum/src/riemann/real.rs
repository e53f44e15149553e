//! Purely imaginary Ω with real or purely imaginary z. These are the real sums, which reach high genus.

use std::f64::consts::{PI, TAU};

use faer::linalg::solvers::Solve;
use faer::{Col, Side};
use num_complex::Complex64;

use super::quad::{self, ComplexQuad, QUAD_ROUNDING, Quad};
use super::values::{LogFactor, RiemannValue};
use crate::control::Control;
use crate::error::Result;
use crate::lattice::Lattice;
use crate::matrix::Matrix;
use crate::methods::Estimate;
use crate::numeric::random::Streams;
use crate::plan::Goal;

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
pub fn heights(omega: &[Vec<ComplexQuad>], points: &[Vec<ComplexQuad>]) -> Vec<Height> {
    let g = omega.len();
    let is_real = |z: &Vec<ComplexQuad>| z.iter().all(|entry| entry.im.0 == 0.0);
    let factor = (!points.iter().all(is_real))
        .then(|| faer::Mat::from_fn(g, g, |i, j| omega[i][j].im.0).lblt(Side::Lower));
    let height = |z: &Vec<ComplexQuad>| {
        let (mut entries, mut error) = (vec![Quad::ZERO; g], 0.0);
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
    points.iter().map(height).collect()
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

    /// The value of a sum that [is positive](Self::is_positive), with the estimate that it came from.
    pub fn evaluate(
        &self,
        lattice: &Lattice,
        streams: Streams,
        control: &Control,
    ) -> Result<(RiemannValue, Estimate)> {
        let phase: Matrix =
            self.phase.iter().map(|&turns| quad::to_number(Quad::PI * (turns + turns))).collect();
        let center: Matrix = self.center.iter().copied().map(quad::to_number).collect();
        let gaussian = lattice.gaussian().scale(PI).center(center)?.phase(phase)?;
        let error = |estimate: &Estimate| {
            let interval = estimate.interval();
            ((interval.upper - interval.value).max(interval.value - interval.lower)
                + interval.value * if self.rounding < 1e-3 { self.rounding } else { f64::INFINITY })
            .to_f64()
        };
        let mut estimate =
            gaussian.sum(Goal { tolerance: 1e-2, ..Goal::of(control) }, streams.child(0), control)?;
        // The tolerance is absolute, so it takes a rough value to know the relative one.
        let wanted = control.options.abs_tol.map_or(Goal::of(control).tolerance, |tolerance| {
            0.97 * tolerance / estimate.interval().upper.to_f64()
        });
        if estimate.failure.is_none() && estimate.error() > wanted {
            let goal =
                Goal { method: control.options.method, ..Goal::within(wanted.max(1e-17), control.budget()) };
            let second = gaussian.sum(goal, streams.child(1), control)?;
            estimate = if second.error() <= estimate.error() {
                second
            } else {
                Estimate { failure: second.failure, ..estimate }
            };
        }
        let value = Complex64::from_polar(estimate.interval().value.to_f64(), TAU * self.turns);
        Ok((RiemannValue::new(value, self.log_factor, error(&estimate)), estimate))
    }
}
