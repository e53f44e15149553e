//! The sum for a reduced Ω, set up once for many points z.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use num_complex::Complex64;

use super::characteristic::Half;
use super::polynomial::Recurrence;
use super::siegel::{Carried, Reduction};
use super::terms::Terms;
use super::value::{LogFactor, RiemannValue};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::methods::enumerate::size::{self, radius_step, rough_nodes};
use crate::methods::enumerate::traverse::traverse_with;
use crate::methods::enumerate::tree::{Cut, Pass, Region, Tree};
use crate::numeric::ellipsoid::Nearest;
use crate::numeric::field::Square;
use crate::numeric::quad::{self, ComplexQuad, QUAD_ROUNDING, Quad};
use crate::numeric::wide::Wide;
use crate::numeric::{UNIT_ROUNDOFF, add_multiple, allowance, dot, largest};
use crate::problem::Side;

/// From this genus on the work depends much on the point, so the plan looks at some of those given.
pub const LEAST_UNEVEN: usize = 10;
const MOST_PROBED: usize = 100;
/// Past this squared distance the largest term is summed whatever the tolerance, since the value is that term times
/// a factor that may be just as large. Only steep levels, which are cheap, put a point so far away.
const LEAST_STEEP: f64 = 100.0;
/// Weights whose logarithms differ by up to this are well within the range of the vector exponential.
const MOST_SPREAD: f64 = 500.0;
/// Past this relative error, a first-order allowance no longer holds.
const MOST_ROUNDING: f64 = 1e-3;

/// Ω as given and as reduced.
pub struct Prepared {
    pub reduction: Reduction<Quad>,
    /// `|Ω|`, the condition number of Im Ω, and `|Ω| |(Im Ω)⁻¹|`: what magnifies the errors of double-doubles.
    pub(super) size: f64,
    pub(super) condition: f64,
    pub(super) magnification: f64,
}

/// A point z with characteristics, as arguments of the reduced T.
pub(super) struct Point {
    pub log_factor: LogFactor,
    /// `(Im Ω)⁻¹ Im z`.
    height: Vec<Quad>,
    /// By level.
    pub p: Vec<f64>,
    pub q: Vec<f64>,
    pub turns: f64,
    pub halves: Vec<Half>,
    /// The allowance for the errors of the double-doubles.
    pub early: f64,
}

/// The allowance for the errors of the double-doubles in one coordinate, for the three figures of a [`Prepared`]. `lift` is
/// the size of the height and the characteristics, and `shift` that of Re z.
pub(super) fn early([size, condition, magnification]: [f64; 3], lift: f64, shift: f64) -> f64 {
    QUAD_ROUNDING
        * ((1.0 + magnification) * (1.0 + lift + shift)
            + condition * (1.0 + lift) * ((1.0 + size) * lift + shift))
}

impl Prepared {
    pub fn new(omega: &Square<ComplexQuad>, control: &Control) -> Result<Self> {
        let norm = |entry: &dyn Fn(usize, usize) -> Quad| {
            largest((0..omega.len()).map(|i| (0..omega.len()).map(|j| entry(i, j).0.abs()).sum()))
        };
        let reduction = Reduction::new(omega, control)?;
        let imaginary = norm(&|i, j| omega[i][j].im);
        let inverse = norm(&|i, j| reduction.inverse[i][j]);
        let size = norm(&|i, j| omega[i][j].re) + imaginary;
        Ok(Self { size, condition: imaginary * inverse, magnification: size * inverse, reduction })
    }

    pub(super) fn point(
        &self,
        z: &[ComplexQuad],
        characteristic: &[Vec<Quad>; 2],
        halves: Vec<Half>,
    ) -> Point {
        let Carried { height, growth, arguments } = self.reduction.carry(z, characteristic, halves);
        let by_level = |values: &[Quad]| self.reduction.block.members.iter().map(|&i| values[i].0).collect();
        let lift: f64 = height.iter().chain(characteristic.iter().flatten()).map(|h| h.0.abs()).sum();
        let shift: f64 = z.iter().map(|entry| entry.re.0.abs()).sum();
        let Self { size, condition, magnification, .. } = self;
        Point {
            log_factor: LogFactor::new(growth * Quad::PI),
            height,
            p: by_level(&arguments.p),
            q: by_level(&arguments.q),
            turns: arguments.turns.0,
            halves: arguments.halves,
            early: z.len() as f64 * early([*size, *condition, *magnification], lift, shift),
        }
    }
}

impl Point {
    /// The L of a direction at m = 0.
    pub fn at_center(&self, direction: &[ComplexQuad]) -> Complex64 {
        let terms = direction.iter().zip(&self.height).map(|(k, &h)| k.scale(h));
        -quad::rounded(terms.fold(ComplexQuad::new(Quad::ZERO, Quad::ZERO), |a, b| a + b))
            * Complex64::I
            * TAU
    }
}

/// The L of one direction at x = 0, its size at the center, and the allowance for what cancels in it.
struct Start {
    value: Complex64,
    at_center: f64,
    cancelled: f64,
}

/// What the passes at one point share.
struct Frame {
    /// The squared distance of the largest term.
    reference: f64,
    rounding: (f64, f64),
    /// For each direction, those of its [`Start`].
    at_center: Vec<f64>,
    cancelled: Vec<f64>,
    log_factor: LogFactor,
}

/// What to reach.
#[derive(Clone, Copy)]
pub enum Accuracy {
    Absolute(f64),
    /// This error, and no more than this part of the largest term.
    Relative(f64),
    /// All the digits that the terms have.
    Full,
}

pub struct Evaluator {
    pub(super) prepared: Arc<Prepared>,
    pub(super) side: Side,
    /// Re Ω after reduction, by level.
    pub(super) real: Square<f64>,
    /// The directions as given, and times 2πi after reduction, by level.
    pub(super) given: Vec<Vec<ComplexQuad>>,
    pub(super) carried: Vec<Vec<Complex64>>,
    pub(super) curvatures: Square<Complex64>,
    /// For each direction, the largest `|L - L(center)|` at squared distance 1.
    pub(super) gains: Vec<f64>,
    pub(super) recurrence: Recurrence,
    pub(super) order: f64,
    tree: Tree,
    /// The relative error of a term is at most `rounding.0 + rounding.1 * dist2`.
    pub(super) rounding: (f64, f64),
    pub(super) accuracy: Accuracy,
    /// The weight that the terms left out may have for that accuracy.
    pub(super) allowed: f64,
    /// The points to plan for: their levels' centers, and their least squared distance.
    probes: Vec<(Vec<f64>, f64)>,
    /// A pass for the least squared distance 0, with its cuts.
    pass: Pass,
    cuts: Vec<Cut>,
    /// The predicted work for one point.
    pub cost: f64,
}

impl Evaluator {
    /// Each request counts how often each direction is taken.
    pub fn new(
        prepared: Arc<Prepared>,
        directions: Vec<Vec<ComplexQuad>>,
        requests: &[Vec<u32>],
    ) -> Result<Self> {
        let Reduction { omega, block, .. } = &prepared.reduction;
        let g = omega.len();
        let members = &block.members;
        let side = Side::new(&block.form.primal, PI.into());
        let mut carried = directions.clone();
        let curvatures = prepared.reduction.carry_directions(&mut carried);
        let curvatures: Square<Complex64> = curvatures
            .into_iter()
            .map(|row| {
                row.into_iter().map(|curvature| quad::rounded(curvature) * Complex64::I * TAU).collect()
            })
            .collect();
        let carried: Square<Complex64> = carried
            .iter()
            .map(|row| members.iter().map(|&i| quad::rounded(row[i]) * Complex64::I * TAU).collect())
            .collect();
        let real: Square<f64> =
            members.iter().map(|&i| members.iter().map(|&j| omega[i][j].re.0).collect()).collect();
        let mut functionals = vec![vec![0.0; g]];
        functionals.extend(carried.iter().flat_map(|row| {
            [row.iter().map(|entry| entry.re).collect(), row.iter().map(|entry| entry.im).collect()]
        }));
        let quadratic = |j: usize, i: usize| if i == j { real[j][j] / 2.0 } else { real[j][i] };
        let tree =
            Tree::new(side.gs_norms2.clone(), |j, i| side.upper[(j, i)], &functionals, Some(&quadratic));

        let inverse = Side::new(&block.form.dual, (1.0 / PI).into());
        let reach =
            |functional: &Vec<f64>| inverse.dist2(&functional.iter().rev().copied().collect::<Vec<_>>());
        let gains =
            functionals[1..].chunks(2).map(|parts| (reach(&parts[0]) + reach(&parts[1])).sqrt()).collect();
        let order = f64::from(requests.iter().map(|counts| counts.iter().sum::<u32>()).max().unwrap_or(0));
        // The phase is a sum of terms up to |x|² in turns, and |x|² is at most the trace times the squared
        // distance.
        let phase = 2.0 * TAU * UNIT_ROUNDOFF * inverse.diagonal().iter().sum::<f64>();

        let fixed = allowance::riemann_term(g, order, prepared.reduction.step_count())
            + block.form.rounding.allowance(0.0);
        Ok(Self {
            recurrence: Recurrence::new(requests, &curvatures)?,
            probes: vec![((0..g).map(|j| (0.618 * (j + 1) as f64).fract() - 0.5).collect(), 0.0)],
            pass: Pass { root: Vec::new(), region: Region::Whole, radius: 0.0, reference: 0.0, temper: 1.0 },
            rounding: (fixed, phase + block.form.rounding.relative()),
            accuracy: Accuracy::Full,
            allowed: 0.0,
            curvatures,
            cuts: Vec::new(),
            cost: f64::INFINITY,
            given: directions,
            prepared,
            side,
            real,
            carried,
            gains,
            order,
            tree,
        })
    }

    /// In high genus, plans for the points nearest to the lattice and furthest from it, not for a generic one.
    pub fn probe(
        &mut self,
        points: &[ComplexQuad],
        characteristic: &[Vec<Quad>; 2],
        control: &Control,
    ) -> Result<()> {
        if self.real.len() < LEAST_UNEVEN || points.is_empty() {
            return Ok(());
        }
        let probe = |z: &[ComplexQuad]| {
            let (center, reference) =
                self.recentered(&self.prepared.point(z, characteristic, Vec::new()), control)?;
            Ok((self.side.targets(&center), reference))
        };
        let points = points.chunks(self.real.len());
        let chosen = points.clone().step_by(points.len().div_ceil(MOST_PROBED));
        let mut probes = chosen.map(probe).collect::<Result<Vec<_>>>()?;
        probes.retain(|probe| probe.1 * self.rounding.1 <= MOST_ROUNDING);
        probes.sort_by(|a, b| a.1.total_cmp(&b.1));
        if probes.len() > 2 {
            probes.drain(1..probes.len() - 1);
        }
        if !probes.is_empty() {
            self.probes = probes;
        }
        Ok(())
    }

    /// The terms are at m = x - center. Moving the center to the largest term keeps x, and with it the
    /// phase, small. The second value is that term's squared distance.
    fn recentered(&self, point: &Point, control: &Control) -> Result<(Vec<f64>, f64)> {
        let mut center: Vec<f64> = point.p.iter().map(|p| -p).collect();
        let nearest = self.side.babai(&center);
        add_multiple(&mut center, -1.0, &nearest);
        let mut nearer = Nearest::below(self.side.dist2(&center), false);
        if nearer.dist2 > 30.0 {
            self.side.ellipsoid(&center).search(&mut nearer, 1e6, control)?;
            add_multiple(&mut center, -1.0, &nearer.point.unwrap_or_default());
        }
        Ok((center, nearer.dist2))
    }

    /// For an absolute error the radius counts from zero, and else from the largest term.
    pub(super) fn lift(&self, reference: f64) -> f64 {
        if matches!(self.accuracy, Accuracy::Absolute(_)) && reference < LEAST_STEEP {
            0.0
        } else {
            reference
        }
    }

    /// Chooses the radius for the dearest probe. A cost above `most_work` is only a rough lower bound.
    pub fn plan(&mut self, accuracy: Accuracy, most_work: f64, control: &Control) -> Result<()> {
        let allowed = match accuracy {
            Accuracy::Full => UNIT_ROUNDOFF / 30f64.powf(self.order / 2.0).min(1e6),
            Accuracy::Absolute(error) | Accuracy::Relative(error) => {
                (error / 2.0 / self.prepared.reduction.constant.norm() / largest(self.bounds(&[], 30.0)))
                    .clamp(1e-19, 0.01)
            }
        };
        let radius = (1.0 - allowed.ln()).max(1.5 * self.order);
        let per_point = 6.0 + self.recurrence.cost();
        // With this temper, a polynomial of the given order times exp(-(1 - temper) E) falls beyond the radius.
        self.pass = Pass { radius, temper: 1.0 - self.order / (2.0 * radius), ..self.pass.clone() };
        self.accuracy = accuracy;
        self.allowed = allowed;
        self.cost = (8.0 + per_point) * rough_nodes(&self.side.gs_norms2, radius);
        if self.cost < 100.0 * most_work {
            let tempered = allowed * (self.order / 2.0).exp();
            self.cost = 0.0;
            for (targets, reference) in &self.probes {
                let lift = self.lift(*reference);
                let zeros = |length| vec![0.0; length];
                let root = self.tree.root(&zeros(self.tree.functionals), targets, &zeros(targets.len()));
                let mut pass = Pass { root, radius: radius + lift, reference: lift, ..self.pass };
                let found = size::tune(&self.tree, &mut pass, |_| tempered, most_work, control)?;
                self.pass.radius = self.pass.radius.max(pass.radius - lift);
                self.cost = self.cost.max(found.work + found.points * per_point + 3000.0);
            }
        }
        self.cuts = self.tree.cuts(&self.pass);
        Ok(())
    }

    /// Bounds on the outputs' factors at a squared distance, given the sizes of the L at the center.
    pub(super) fn bounds(&self, at_center: &[f64], dist2: f64) -> Vec<f64> {
        let size = |(k, gain): (usize, &f64)| at_center.get(k).unwrap_or(&0.0) + gain * dist2.sqrt();
        self.recurrence.majorants(&self.gains.iter().enumerate().map(size).collect::<Vec<_>>())
    }

    /// What is known of a point without summing.
    pub fn unknown(&self, z: &[ComplexQuad], characteristic: &[Vec<Quad>; 2]) -> Vec<RiemannValue> {
        let bound = if self.order == 0.0 {
            1.001 * self.prepared.reduction.constant.norm() * self.side.log_peak().exp()
        } else {
            f64::INFINITY
        };
        vec![
            RiemannValue::new(
                Complex64::ZERO,
                self.prepared.point(z, characteristic, Vec::new()).log_factor,
                bound
            );
            self.recurrence.outputs.len()
        ]
    }

    fn starts(&self, point: &Point) -> Vec<Start> {
        let start = |(given, carried): (&Vec<ComplexQuad>, &Vec<Complex64>)| {
            let own = point.at_center(given);
            let size: f64 = carried.iter().zip(&point.p).map(|(k, p)| k.norm() * (p.abs() + 1.0)).sum();
            Start {
                value: own + carried.iter().zip(&point.p).map(|(k, p)| k * p).sum::<Complex64>(),
                at_center: own.norm(),
                cancelled: 4.0 * UNIT_ROUNDOFF * (own.norm() + size),
            }
        };
        self.given.iter().zip(&self.carried).map(start).collect()
    }

    /// The outputs at one point.
    pub fn evaluate(
        &self,
        z: &[ComplexQuad],
        characteristic: &[Vec<Quad>; 2],
        control: &Control,
    ) -> Result<Vec<RiemannValue>> {
        let mut point = self.prepared.point(z, characteristic, Vec::new());
        let (center, reference) = self.recentered(&point, control)?;
        point.p = center.iter().map(|y| -y).collect();
        let twist: Vec<f64> = self.real.iter().map(|row| dot(row, &point.p)).collect();
        let slopes: Vec<f64> = twist.iter().zip(&point.q).map(|(twist, q)| twist + q).collect();
        let mut constants = vec![point.turns + dot(&point.p, &twist) / 2.0 + dot(&point.p, &point.q)];
        let starts = self.starts(&point);
        constants.extend(starts.iter().flat_map(|start| [start.value.re, start.value.im]));
        let at_center: Vec<f64> = starts.iter().map(|start| start.at_center).collect();
        let cancelled: Vec<f64> = starts.iter().map(|start| start.cancelled).collect();
        let early = point.early;
        if early.is_nan() || early > MOST_ROUNDING {
            return Ok(self.unknown(z, characteristic));
        }
        let rounding = (
            self.rounding.0 + TAU * (early + UNIT_ROUNDOFF * point.p.iter().map(|p| p.abs()).sum::<f64>()),
            self.rounding.1 + early,
        );
        let frame = Frame { reference, rounding, at_center, cancelled, log_factor: point.log_factor };
        if reference * rounding.1 > MOST_ROUNDING {
            return Ok(self.negligible(&frame));
        }
        self.sum(self.tree.root(&constants, &self.side.targets(&center), &slopes), &frame, control)
    }

    /// For terms so small that doubles have no digit of them. They are 0, unless the factor makes up for that.
    fn negligible(&self, frame: &Frame) -> Vec<RiemannValue> {
        let least = frame.reference * (1.0 - 2.0 * frame.rounding.1).max(0.0);
        let tail = Wide::exp(self.side.log_tail_beyond(least) + self.order)
            * self.prepared.reduction.constant.norm();
        let value = |bound: f64| {
            let value = RiemannValue::wide([Wide::ZERO; 2], frame.log_factor, tail * bound);
            let is_known = value.log_factor() + (tail * bound).ln() < -MOST_SPREAD;
            if is_known { value } else { RiemannValue::new(Complex64::ZERO, frame.log_factor, f64::INFINITY) }
        };
        self.bounds(&frame.at_center, frame.reference).into_iter().map(value).collect()
    }

    /// Widens the radius until the terms left out do not matter. Sums are in units of the largest term.
    fn sum(&self, root: Vec<f64>, frame: &Frame, control: &Control) -> Result<Vec<RiemannValue>> {
        /// Each pass widens the radius by what the last one lacked, so a few are enough.
        const MOST_PASSES: i32 = 13;
        let &Frame { reference, rounding, .. } = frame;
        let lift = self.lift(reference);
        let mut pass = Pass { root, radius: self.pass.radius + lift, reference: lift, ..self.pass };
        let shifted = |cut: &Cut| Cut {
            radius: cut.radius + lift,
            log_tail: cut.log_tail + pass.temper * lift,
            ..*cut
        };
        let mut cuts: Vec<Cut> = self.cuts.iter().map(shifted).collect();
        let constant = self.prepared.reduction.constant;
        let unit = Wide::exp(-reference);
        let size = unit * constant.norm();
        let mut values = Vec::new();
        for attempt in 1..=MOST_PASSES {
            let is_steep = pass.radius.max(reference) > MOST_SPREAD;
            let terms = Terms {
                recurrence: &self.recurrence,
                reference,
                is_steep,
                rounding,
                cancelled: &frame.cancelled,
            };
            let outcome = traverse_with(&self.tree, &pass, &cuts, &terms, 30.0 * self.cost + 1e8, control)?;
            // The bound is tight when it is nearly one term, so it needs that term's allowance too.
            let slack = 1e-12 + rounding.0 + (700.0 + pass.radius) * 2.0 * rounding.1;
            let tail = Wide::exp(slack - (1.0 - pass.temper) * pass.radius - pass.temper * pass.reference)
                * (outcome.tail * constant.norm());
            values.clear();
            let mut excess = Wide::ZERO;
            for (index, bound) in self.bounds(&frame.at_center, pass.radius).into_iter().enumerate() {
                let (sum, rounding) = outcome.sum.get(index).copied().unwrap_or_default();
                let truncation = tail * bound;
                let rounding = size * rounding;
                let room = match self.accuracy {
                    Accuracy::Absolute(error) => Wide::from(0.99 * error) - rounding * 1.2,
                    Accuracy::Relative(error) => size.min(Wide::ONE) * error - rounding,
                    Accuracy::Full => Wide::ZERO,
                };
                excess = excess.max(truncation / room.max(rounding / 8.0).max(size * f64::MIN_POSITIVE));
                let sum = sum * constant;
                values.push(RiemannValue::wide(
                    [unit * sum.re, unit * sum.im],
                    frame.log_factor,
                    truncation + rounding,
                ));
            }
            if excess <= Wide::ONE || !excess.is_finite() {
                break;
            }
            pass.radius += radius_step(excess.ln(), pass.radius - lift, attempt);
            // The bound on the tail stays in range if it is measured against a term near the rim.
            pass.reference = pass.radius - self.pass.radius;
            cuts = self.tree.cuts(&pass);
        }
        Ok(values)
    }
}
