//! The sum of an integrand over a grid, by branch and bound.
//!
//! The logarithm of the integrand's majorant has bounded curvature, so its value and slope at one node
//! bound it on a whole box. Boxes that cannot matter are left out, and their bounds are added up.

use std::collections::VecDeque;
use std::f64::consts::TAU;

use num_complex::Complex64;

use super::integrand::{Allowance, Integrand, Partial};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::numeric::simd::dispatch;
use crate::numeric::wide::Wide;
use crate::numeric::{add_multiple, dot, largest, sum_in_place};

/// Coordinates are taken this many at a time, which keeps the scratch space in cache.
const CHUNK: usize = 512;

/// One direction of a grid. The node k gives coordinate j the angle `Σ k row[j] / period` turns.
pub struct Axis {
    pub row: Vec<f64>,
    pub nodes: (f64, f64),
    /// The node's weight has the factor `exp(-decay k²)`, and the phase `k offset / period` turns.
    pub decay: f64,
    pub offset: f64,
    /// The size, in turns, of the terms from which the angles of node 1 were rounded; zero if they are exact.
    pub reach: f64,
}

pub struct Grid {
    pub axes: Vec<Axis>,
    /// With whole rows and a whole period, angles are reduced exactly.
    pub period: f64,
    pub integrand: Integrand,
    /// For each axis, a bound on the second derivative in k of the logarithm of a term's majorant.
    curvatures: Vec<f64>,
    /// Those of the integrand.
    rounding: Allowance,
    log_range: (f64, f64),
}

#[derive(Clone, Copy)]
pub struct Total {
    pub sum: Wide,
    /// The allowance for rounding, and the bound on the boxes left out.
    pub error: Wide,
}

/// The first and last node along each axis.
type Region = Vec<(f64, f64)>;

enum Finding {
    Summed(Total),
    /// The logarithms of a bound on the region's sum, and of the majorant at one node.
    Bounded(f64, f64),
}

/// For each row, `Σ_l |⟨row, other_l⟩|`: a diagonal matrix that is at least `A Aᵀ`.
pub fn row_weights(rows: &[&[f64]]) -> Vec<f64> {
    rows.iter().map(|row| rows.iter().map(|other| dot(row, other).abs()).sum()).collect()
}

fn count(region: &Region) -> f64 {
    region.iter().map(|(first, last)| last - first + 1.0).product()
}

impl Grid {
    pub fn new(mut axes: Vec<Axis>, period: f64, mut integrand: Integrand) -> Self {
        let weights = row_weights(&axes.iter().map(|axis| axis.row.as_slice()).collect::<Vec<_>>());
        let curvature = integrand.largest_curvature() * (TAU / period).powi(2);
        let curvatures =
            axes.iter().zip(weights).map(|(axis, weight)| curvature * weight - 2.0 * axis.decay).collect();
        if !axes.is_empty() {
            integrand.merge_equal(&mut axes.iter_mut().map(|axis| &mut axis.row).collect::<Vec<_>>());
        }
        let rounding = integrand.rounding();
        let log_range = integrand.log_range();
        Self { axes, period, integrand, curvatures, rounding, log_range }
    }

    fn node_cost(&self) -> f64 {
        cost::quadrature_node(self.integrand.dimension(), self.integrand.factor_cost(), self.axes.len())
    }

    /// The rough work of [`Self::sum`], if terms below `exp(-depth)` of the largest may be left out.
    pub fn cost(&self, depth: f64, peaks_at_zero: bool) -> f64 {
        let (low, high) = self.log_range;
        let mut nodes = 1.0;
        let room = if peaks_at_zero { (high - low) / 3.0 - depth } else { 0.0 };
        for (axis, curvature) in self.axes.iter().zip(&self.curvatures) {
            let all = axis.nodes.1 - axis.nodes.0 + 1.0;
            let under_weight = if axis.decay > 0.0 { 2.5 * (depth / axis.decay).sqrt() + 1.0 } else { all };
            // Around the peak all nodes count; away from it one bound clears a box of this many.
            let stiffness = (curvature + 2.0 * axis.decay).max(1e-300);
            let pruned = 4.0 * (2.0 * depth / stiffness).sqrt()
                + 3.0 * under_weight / (2.0 * room.max(0.0) / stiffness).sqrt();
            nodes *= all.min(under_weight).min(pruned.max(3.0));
        }
        1.5 * nodes * self.node_cost()
    }

    /// Runs `work` on the angles of each chunk of coordinates at a node, with scratch space as long.
    #[inline(always)]
    fn for_chunks(&self, node: &[f64], mut work: impl FnMut(std::ops::Range<usize>, &mut [f64], &mut [f64])) {
        let n = self.integrand.dimension();
        let inverse = 1.0 / self.period;
        let mut space = vec![0.0; 2 * CHUNK.min(n)];
        for start in (0..n).step_by(CHUNK) {
            let length = CHUNK.min(n - start);
            let (angles, scratch) = space[..2 * length].split_at_mut(length);
            angles.fill(0.0);
            self.axes.iter().zip(node).for_each(
                #[inline(always)]
                |(axis, &k)| add_multiple(angles, k, &axis.row[start..]),
            );
            for angle in angles.iter_mut() {
                *angle = (*angle - self.period * (*angle * inverse).round_ties_even()) * inverse;
            }
            work(start..start + length, angles, scratch);
        }
    }

    fn log_weight(&self, node: &[f64]) -> f64 {
        -self.axes.iter().zip(node).map(|(axis, k)| axis.decay * k * k).sum::<f64>()
    }

    /// One node's term.
    pub fn term(&self, node: &[f64]) -> Total {
        let mut product = Partial::ONE;
        dispatch!(simd => self.for_chunks(node, #[inline(always)] |range, angles, scratch| {
            self.integrand.multiply(simd, range, angles, scratch, &mut product);
        }));
        let turns: f64 =
            self.axes.iter().zip(node).map(|(axis, k)| k * axis.offset % self.period / self.period).sum();
        let value = if turns == 0.0 { product.factor } else { product.factor * Complex64::cis(TAU * turns) };
        let size = Wide::exp(product.log.0 + self.log_weight(node));
        let reach = node.iter().zip(&self.axes).map(|(k, axis)| k.abs() * axis.reach).sum();
        let rounding = self.rounding.of(&product, reach) - 4.0 * f64::EPSILON * self.log_weight(node);
        Total { sum: size * value.re, error: size * (value.l1_norm() * rounding) }
    }

    fn examine(&self, region: &Region, control: &Control) -> Result<Finding> {
        let nodes = count(region);
        if nodes <= 4.0 || nodes * self.node_cost() < 2e4 {
            let mut total = Total { sum: Wide::ZERO, error: Wide::ZERO };
            let mut node = vec![0.0; region.len()];
            for index in 0..nodes as u64 {
                let mut rest = index;
                for (k, (first, last)) in node.iter_mut().zip(region) {
                    let length = (last - first) as u64 + 1;
                    (*k, rest) = (first + (rest % length) as f64, rest / length);
                }
                total = total + self.term(&node);
            }
            return control.advance((nodes * self.node_cost()) as u64).map(|()| Finding::Summed(total));
        }
        let middle: Vec<f64> = region.iter().map(|(first, last)| ((first + last) / 2.0).round()).collect();
        let nearest: Vec<f64> = region.iter().map(|&(first, last)| 0f64.clamp(first, last)).collect();
        let (low, high) = self.log_range;
        let crude = high + self.log_weight(&nearest) + nodes.ln();
        let rise: f64 = region
            .iter()
            .zip(&self.curvatures)
            .map(|((first, last), h)| h * (last - first).powi(2) / 8.0)
            .sum();
        if rise > high - low {
            return Ok(Finding::Bounded(crude, f64::NEG_INFINITY));
        }
        let mut log = self.log_weight(&middle);
        let mut slopes = vec![0.0; region.len()];
        dispatch!(simd => self.for_chunks(&middle, #[inline(always)] |range, angles, scratch| {
            log += self.integrand.majorant(simd, range.clone(), angles, scratch);
            for (slope, axis) in slopes.iter_mut().zip(&self.axes) {
                angles.iter_mut().zip(&*scratch).zip(&axis.row[range.clone()]).for_each(|((x, a), b)| *x = a * b);
                *slope += sum_in_place(angles) * TAU / self.period;
            }
        }));
        let gain = |i: usize| {
            let slope = slopes[i] - 2.0 * self.axes[i].decay * middle[i];
            let curvature = self.curvatures[i];
            let left = region[i].0 - middle[i];
            let right = region[i].1 - middle[i];
            let vertex = if curvature < 0.0 { (-slope / curvature).clamp(left, right) } else { left };
            largest([left, right, vertex].map(|step| step * (slope + curvature * step / 2.0)))
        };
        let bound = log + (0..region.len()).map(gain).sum::<f64>() + nodes.ln() + 1e-6;
        control.advance(self.node_cost() as u64).map(|()| Finding::Bounded(bound.min(crude), log))
    }

    /// The sum over all nodes, leaving out about `allowed` of it. For a complex integrand that part is
    /// taken of `expected`; a positive one is its own measure. It stops once the work passes `most_work`.
    pub fn sum(
        &self,
        allowed: f64,
        expected: Option<f64>,
        most_work: f64,
        control: &Control,
    ) -> Result<Total> {
        let mut total = Total { sum: Wide::ZERO, error: Wide::ZERO };
        let mut queue = VecDeque::from([self.axes.iter().map(|axis| axis.nodes).collect::<Region>()]);
        let mut left_out = Wide::ZERO;
        let mut boxes = 300.0;
        let mut measure = expected.map_or(f64::NEG_INFINITY, f64::ln);
        let mut work = 0.0;
        while !queue.is_empty() {
            // Breadth first finds the peak early; depth first, when the queue is long, bounds its memory.
            let start = if queue.len() > 100_000 { queue.len() - 1024 } else { 0 };
            let wave: Vec<Region> = queue.drain(start..queue.len().min(start + 1024)).collect();
            let findings: Vec<Finding> =
                control.try_map(wave.len(), |index| self.examine(&wave[index], control))?;
            let mut part = Total { sum: Wide::ZERO, error: Wide::ZERO };
            for (region, finding) in wave.iter().zip(&findings) {
                match *finding {
                    Finding::Summed(own) => {
                        (part, work) = (part + own, work + count(region) * self.node_cost())
                    }
                    Finding::Bounded(_, log) if log.is_finite() => {
                        work += self.node_cost();
                        measure = if expected.is_none() { measure.max(log) } else { measure };
                    }
                    Finding::Bounded(..) => work += 100.0,
                }
            }
            total = total + part;
            if work > most_work {
                return Err(control.stopped());
            }
            measure = if expected.is_none() { measure.max(total.sum.ln()) } else { measure };
            for (region, finding) in wave.into_iter().zip(findings) {
                // Each box may take a shrinking part of what is left, so that no number of them exceeds it.
                let room = (Wide::exp(measure) * allowed - left_out) / boxes;
                match finding {
                    Finding::Bounded(bound, _) if Wide::exp(bound) < room => {
                        (left_out, boxes) = (left_out + Wide::exp(bound), boxes + 1.0)
                    }
                    Finding::Bounded(..) => queue.extend(self.halves(region)),
                    Finding::Summed(_) => {}
                }
            }
        }
        Ok(Total { error: total.error + left_out, ..total })
    }

    fn halves(&self, region: Region) -> [Region; 2] {
        let extent = |i: usize| {
            (region[i].1 - region[i].0) * (self.curvatures[i] + 4.0 * self.axes[i].decay).sqrt().max(1e-100)
        };
        let widest = (0..region.len()).max_by(|&a, &b| extent(a).total_cmp(&extent(b))).unwrap_or(0);
        let mut halves = [region.clone(), region.clone()];
        let cut = ((region[widest].0 + region[widest].1) / 2.0).floor();
        (halves[0][widest].1, halves[1][widest].0) = (cut, cut + 1.0);
        halves
    }
}

impl std::ops::Add for Total {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { sum: self.sum + other.sum, error: self.error + other.error }
    }
}
