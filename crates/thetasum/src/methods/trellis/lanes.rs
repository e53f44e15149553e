//! The pass in doubles, with one center in each lane. A lane that could underflow gives no answer.

use std::f64::consts::PI;
use std::sync::Arc;

use super::weights::{PassRounding, Weighted, residue};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::code::Code;
use crate::lattice::code::trellis::Section;
use crate::methods::AnyCenter;
use crate::numeric::elementary::{cos_turns, exp};
use crate::numeric::interval::{Interval, Measured};
use crate::numeric::simd::{Real, Simd, dispatch};
use crate::numeric::small::{Aligned, Chunk, DOUBLES};
use crate::numeric::wide::Wide;
use crate::numeric::{UNIT_ROUNDOFF, gauss1d, memory};

/// The sums of the states stay between this and its inverse.
const FLOOR: f64 = 1e-280;
/// A weight below this has met the clamp of the exponential.
const LEAST_WEIGHT: f64 = 1e-200;
/// Two rows of this many states take 130 MB for each thread.
const MOST_STATES: usize = 1 << 20;
/// Up to here a double tells the residue of a coordinate.
const MOST_COORDINATE: f64 = 1e15;

type Row = Aligned<f64, DOUBLES>;

pub struct InLanes {
    code: Arc<Code>,
    is_dual: bool,
    scale: f64,
    rounding: PassRounding,
    /// Takes a center to the grid.
    stretch: f64,
    most_labels: usize,
    branches: f64,
    labels: f64,
}

/// Bounds on the sums of all states, and the factor that has been taken out of them.
struct Range {
    least: Chunk,
    most: f64,
    factors: [Wide; DOUBLES],
}

impl Range {
    /// Brings each lane's largest sum to 1. A lane whose least would not survive the next weights is given up.
    #[inline(always)]
    fn reset(&mut self, sums: &mut [Chunk], lightest: Chunk) {
        let mut largest = [0.0; DOUBLES];
        self.least = [f64::INFINITY; DOUBLES];
        for sum in sums.iter() {
            for lane in 0..DOUBLES {
                largest[lane] = if sum[lane] > largest[lane] { sum[lane] } else { largest[lane] };
                self.least[lane] = if sum[lane] < self.least[lane] { sum[lane] } else { self.least[lane] };
            }
        }
        let mut shrink = [0.0; DOUBLES];
        for lane in 0..DOUBLES {
            let power = Wide::ONE.shifted(Wide::from(largest[lane]).exponent().max(-1000.0) + 1.0);
            shrink[lane] = 1.0 / power.to_f64();
            self.least[lane] *= shrink[lane];
            self.factors[lane] = self.factors[lane] * power;
            if self.least[lane] * lightest[lane] < FLOOR || lightest[lane] < LEAST_WEIGHT {
                (shrink[lane], self.least[lane], self.factors[lane]) = (0.0, f64::INFINITY, Wide::ZERO);
            }
        }
        sums.iter_mut().for_each(|sum| (0..DOUBLES).for_each(|lane| sum[lane] *= shrink[lane]));
        self.most = 1.0;
    }
}

impl InLanes {
    /// `None` if the width or the size rules doubles out.
    pub fn new(weighted: &Weighted) -> Option<Self> {
        let trellis = weighted.trellis();
        let scale = weighted.scale.to_f64();
        let longest = trellis.sections.iter().map(|section| section.period).max()?;
        let stretch = (Wide::ONE / &weighted.code.grid.unit2()).sqrt().to_f64();
        let most_labels = trellis.sections.iter().map(|section| section.labels() as usize).max()?;
        let is_ordinary = scale > 1e-20 && scale * f64::from(longest).powi(2) / 4.0 < -LEAST_WEIGHT.ln();
        let lanes = Self {
            code: weighted.code.clone(),
            is_dual: weighted.is_dual,
            rounding: weighted.rounding(),
            scale,
            stretch,
            most_labels,
            branches: trellis.branches,
            labels: trellis.labels,
        };
        let fits =
            trellis.most_states.max(most_labels) <= MOST_STATES && memory::require(lanes.bytes(), "").is_ok();
        (is_ordinary && stretch.is_normal() && fits).then_some(lanes)
    }

    /// The work of one pass over all lanes.
    pub fn work(&self) -> f64 {
        cost::trellis_lanes(self.branches, self.labels)
    }

    pub fn bytes(&self) -> f64 {
        (size_of::<Chunk>() * (2 * self.code.primal.most_states + self.most_labels)) as f64
    }

    /// Fills in the weight of each label, and returns the least in each lane.
    #[inline(always)]
    fn weigh<S: Simd>(&self, simd: S, section: &Section, centers: Chunk, weights: &mut [Chunk]) -> Chunk {
        let period = f64::from(section.period);
        let own = self.scale * period * period;
        let reach = if own < 1.0 { 0 } else { gauss1d::reach::<f64>(own) as i32 };
        let ripples =
            if own < 1.0 { [1.0, 4.0].map(|k2| 2.0 * (-PI * PI * k2 / own).exp()) } else { [0.0; 2] };
        let mut lightest = [f64::INFINITY; DOUBLES];
        for (label, weight) in weights.iter_mut().enumerate() {
            let member = label as f64 * f64::from(section.step);
            let mut gaps = centers;
            for gap in &mut gaps {
                *gap -= member + period * ((*gap - member) / period).nearest();
            }
            *weight = [0.0; DOUBLES];
            if own < 1.0 {
                for lane in 0..DOUBLES {
                    let cosine = cos_turns(simd, gaps[lane] / period);
                    let ripple = ripples[0] * cosine + ripples[1] * (2.0 * cosine * cosine - 1.0);
                    weight[lane] = (PI / own).sqrt() * (1.0 + ripple);
                }
            } else {
                for k in -reach..=reach {
                    for lane in 0..DOUBLES {
                        let gap = gaps[lane] + f64::from(k) * period;
                        weight[lane] += exp(simd, -self.scale * gap * gap);
                    }
                }
            }
            for lane in 0..DOUBLES {
                lightest[lane] = if weight[lane] < lightest[lane] { weight[lane] } else { lightest[lane] };
            }
        }
        lightest
    }

    /// The sum about the center of each lane, or zero. `centers` gives a coordinate on the grid.
    fn pass(
        &self,
        centers: impl Fn(&Section, usize) -> Chunk,
        rows: &mut [Row; 3],
        control: &Control,
    ) -> Result<[Wide; DOUBLES]> {
        let trellis = if self.is_dual { &self.code.dual } else { &self.code.primal };
        let [sums, before, weights] = rows;
        sums[0] = [1.0; DOUBLES];
        let mut range = Range { least: [1.0; DOUBLES], most: 1.0, factors: [Wide::ONE; DOUBLES] };
        let mut states = 1;
        for (section, &coordinate) in trellis.sections.iter().zip(&self.code.order).rev() {
            let tables = section.tables();
            let center = centers(section, coordinate);
            // The weights from one state add up to at most the peak of a Gaussian on the integers.
            let growth = 1.0 + (PI / self.scale).sqrt() / section.spacing();
            dispatch!(simd => {
                let weights = &mut weights[..section.labels() as usize];
                let lightest = self.weigh(simd, section, center, weights);
                let is_safe = (0..DOUBLES).all(|lane| range.least[lane] * lightest[lane] >= FLOOR);
                if !is_safe || range.most * growth * FLOOR > 1.0 {
                    range.reset(&mut sums[..states], lightest);
                }
                (0..DOUBLES).for_each(|lane| range.least[lane] *= lightest[lane]);
                range.most *= growth;
                let (after, before) = (&sums[..states], &mut before[..]);
                tables.for_states(control, #[inline(always)] |state, first| {
                    let mut total = [0.0; DOUBLES];
                    for &choice in &tables.choices {
                        let branch = first.plus(choice, tables.labels);
                        let weight = &weights[branch.label as usize];
                        let onward = &after[branch.to as usize];
                        add_product(simd, &mut total, weight, onward);
                    }
                    before[state] = total;
                })
            })?;
            std::mem::swap(sums, before);
            states = section.states();
        }
        Ok(std::array::from_fn(|lane| range.factors[lane] * sums[0][lane]))
    }

    fn rows(&self) -> [Row; 3] {
        let states = self.code.primal.most_states;
        [states, states, self.most_labels].map(Row::zeros)
    }

    /// The allowance in the logarithm, for a center that may be off by a vector of this length.
    fn error(&self, log_sum: f64, moved: f64) -> f64 {
        let moved = moved * self.scale.sqrt();
        self.rounding.of_sum(log_sum) + moved * (2.0 * self.rounding.mean_dist2(log_sum).sqrt() + 2.0 * moved)
    }

    /// The sum about one exact center.
    pub fn sum(&self, weighted: &Weighted, control: &Control) -> Result<Option<Interval>> {
        let center = &weighted.center;
        let near = |section: &Section, j: usize| residue(&center.whole[j], section.period) + center.rest[j];
        let sum = self.pass(|section, j| [near(section, j); DOUBLES], &mut self.rows(), control)?[0];
        let length = weighted.sections().map(|(section, j)| near(section, j).powi(2)).sum::<f64>().sqrt();
        let error = self.error(sum.ln(), UNIT_ROUNDOFF * length);
        Ok((!sum.is_zero()).then(|| weighted.without_normals(Interval::exact(sum).widened(error))))
    }
}

#[inline(always)]
fn add_product<S: Simd>(simd: S, total: &mut Chunk, a: &Chunk, b: &Chunk) {
    let factors = f64::vectors::<S>(a).iter().zip(f64::vectors::<S>(b));
    for (total, (&a, &b)) in f64::vectors_mut::<S>(total).iter_mut().zip(factors) {
        *total = f64::fma_vector(simd, a, b, *total);
    }
}

impl AnyCenter for InLanes {
    fn method(&self) -> Method {
        Method::Trellis
    }

    fn cost(&self) -> f64 {
        self.work() / DOUBLES as f64
    }

    fn log_sums(&self, centers: &[f64], blur: f64, control: &Control) -> Result<Vec<Measured>> {
        let n = self.code.order.len();
        let blur = blur + if self.code.grid.unit2().is_one() { 0.0 } else { 4.0 * UNIT_ROUNDOFF };
        let mut rows = self.rows();
        let mut logs = Vec::with_capacity(centers.len() / n);
        for group in centers.chunks(DOUBLES * n) {
            let on_grid = |lane: usize, j: usize| {
                group
                    .get(lane * n + j)
                    .map_or(0.0, |y| (y * self.stretch).clamp(-MOST_COORDINATE, MOST_COORDINATE))
            };
            let sums = self.pass(|_, j| std::array::from_fn(|lane| on_grid(lane, j)), &mut rows, control)?;
            for (center, sum) in group.chunks(n).zip(sums) {
                let length = center.iter().map(|y| (y * self.stretch).powi(2)).sum::<f64>().sqrt();
                let is_known = !sum.is_zero() && length < MOST_COORDINATE;
                let log = sum.ln();
                logs.push(if is_known {
                    Measured::new(log, self.error(log, blur * length))
                } else {
                    Measured::UNKNOWN
                });
            }
        }
        Ok(logs)
    }
}
