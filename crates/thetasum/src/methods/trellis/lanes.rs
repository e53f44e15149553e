//! The pass in doubles, with one center in each lane. A lane that could underflow gives no answer.

use std::f64::consts::PI;
use std::sync::Arc;

use super::tile::{self, TileWeights, Tiles};
use super::to_grid::{MOST_COORDINATE, ToGrid, length};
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
use crate::numeric::per_axis::PerAxis;
use crate::numeric::simd::{Real, Simd, dispatch};
use crate::numeric::small::{Aligned, Chunk, DOUBLES};
use crate::numeric::tiled::MOST_TILE;
use crate::numeric::wide::Wide;
use crate::numeric::{UNIT_ROUNDOFF, allowance, gauss1d, memory};

/// The sums of the states stay between this and its inverse.
const FLOOR: f64 = 1e-280;
/// A weight below this has met the clamp of the exponential.
const LEAST_WEIGHT: f64 = 1e-200;
/// The floor over this is 10³⁰ times the clamp.
const CLAMP_MARGIN: f64 = 1e-50;
/// Two rows of this many states take 130 MB for each thread.
const MOST_STATES: usize = 1 << 20;

type Row = Aligned<f64, DOUBLES>;

pub struct InLanes {
    code: Arc<Code>,
    is_dual: bool,
    scales: PerAxis<f64>,
    tiles: Tiles,
    rounding: PassRounding,
    widest_tile: f64,
    /// A tile's gap and its offsets are mapped apart and then cancel, which is as if the center moved by this.
    tile_blur: f64,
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

/// The squared distance within which every center has one of some points with this gap between them.
fn furthest2(scale: f64, gap: f64) -> f64 {
    scale * gap * gap / 4.0
}

impl InLanes {
    /// `None` if the width or the size rules doubles out.
    pub fn new(weighted: &Weighted) -> Option<Self> {
        let trellis = weighted.trellis();
        let scales = weighted.scales.map(|scale| scale.to_f64());
        let most_labels = trellis.sections.iter().map(|section| section.labels() as usize).max()?;
        let is_ordinary = weighted.sections().all(|(section, j)| {
            let own = furthest2(scales[j], section.spacing());
            let furthest2 = weighted.tiles.get(&j).map_or(own, |tile| tile.cover().powi(2));
            scales[j] > 1e-20 && furthest2 < -LEAST_WEIGHT.ln()
        });
        let lanes = Self {
            code: weighted.code.clone(),
            is_dual: weighted.is_dual,
            rounding: weighted.rounding(),
            scales,
            tiles: weighted.tiles.clone(),
            widest_tile: weighted.code.grid.widest_tile() as f64,
            tile_blur: weighted
                .tiles
                .values()
                .map(|own| (own.slack * own.cover()).powi(2))
                .sum::<f64>()
                .sqrt(),
            most_labels,
            branches: trellis.branches,
            labels: trellis.labels,
        };
        let fits =
            trellis.most_states.max(most_labels) <= MOST_STATES && memory::require(lanes.bytes(), "").is_ok();
        (is_ordinary && fits).then_some(lanes)
    }

    /// The work of one pass over all lanes.
    pub fn work(&self) -> f64 {
        cost::trellis_lanes(self.branches, self.labels, self.tiles.values().map(TileWeights::terms).sum())
    }

    pub fn bytes(&self) -> f64 {
        (size_of::<Chunk>() * (2 * self.code.primal.most_states + self.most_labels)) as f64
    }

    /// Fills in the weight of each label, and returns the least in each lane.
    #[inline(always)]
    fn weigh<S: Simd>(
        simd: S,
        section: &Section,
        scale: f64,
        centers: Chunk,
        weights: &mut [Chunk],
    ) -> Chunk {
        let period = f64::from(section.period);
        let own = scale * period * period;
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
                        weight[lane] += exp(simd, -scale * gap * gap);
                    }
                }
            }
            for lane in 0..DOUBLES {
                lightest[lane] = if weight[lane] < lightest[lane] { weight[lane] } else { lightest[lane] };
            }
        }
        lightest
    }

    /// The same for a tile, with a center for each of its axes.
    #[inline(always)]
    fn weigh_tile<S: Simd>(simd: S, tile: &TileWeights, centers: &[Chunk], weights: &mut [Chunk]) -> Chunk {
        let mut lightest = [f64::INFINITY; DOUBLES];
        let mut by_class = Vec::with_capacity(tile.classes.len());
        let offsets = Vec::from_iter(tile.offsets.iter().map(|offset| tile.image(offset)));
        for class in &tile.classes {
            let mut images = [[0.0; DOUBLES]; MOST_TILE];
            for (j, center) in centers.iter().enumerate() {
                let period = tile.period(j);
                for lane in 0..DOUBLES {
                    let gap =
                        center[lane] - (class[j] + period * ((center[lane] - class[j]) / period).nearest());
                    (0..MOST_TILE).for_each(|i| images[i][lane] += tile.root[i][j] * gap);
                }
            }
            let mut weight = [0.0; DOUBLES];
            for offset in &offsets {
                let mut exponent = [0.0; DOUBLES];
                for (image, own) in images[..centers.len()].iter().zip(offset) {
                    (0..DOUBLES).for_each(|lane| exponent[lane] -= (image[lane] - own) * (image[lane] - own));
                }
                for lane in 0..DOUBLES {
                    weight[lane] += exp(simd, exponent[lane]);
                }
            }
            (0..DOUBLES).for_each(|lane| lightest[lane] = lightest[lane].min(weight[lane]));
            by_class.push(weight);
        }
        weights
            .iter_mut()
            .zip(&tile.class_of)
            .for_each(|(weight, &class)| *weight = by_class[class as usize]);
        lightest
    }

    /// The sum about the center of each lane, or zero. `centers` gives a coordinate on the grid, from its period and
    /// its axis.
    fn pass(
        &self,
        centers: impl Fn(u32, usize) -> Chunk,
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
            let tile = self.tiles.get(&coordinate);
            let scale = self.scales[coordinate];
            // The weights from one state add up to at most the peak of a Gaussian on the integers.
            let growth = tile
                .map_or_else(|| 1.0 + (PI / scale).sqrt() / section.spacing(), |own| own.log_peak(1.0).exp());
            // Some classes may meet the clamp of the exponential. Every state has a nearer one, and with this margin
            // above the floor they are below its rounding, once no sum exceeds 1.
            let has_far_classes =
                tile.is_none() && furthest2(scale, section.period.into()) >= -LEAST_WEIGHT.ln();
            let nearest = if has_far_classes {
                CLAMP_MARGIN * (-furthest2(scale, section.spacing())).exp()
            } else {
                0.0
            };
            dispatch!(simd => {
                let weights = &mut weights[..section.labels() as usize];
                let lightest = if let Some(tile) = tile {
                    let own = section.axes.iter().zip(&tile.axes).map(|(axis, &j)| centers(axis.period, j));
                    Self::weigh_tile(simd, tile, &Vec::from_iter(own), weights)
                } else {
                    Self::weigh(simd, section, scale, centers(section.period, coordinate), weights)
                };
                let lightest = if has_far_classes { [nearest; DOUBLES] } else { lightest };
                let is_safe = (0..DOUBLES).all(|lane| range.least[lane] * lightest[lane] >= FLOOR);
                if !is_safe || has_far_classes || range.most * growth * FLOOR > 1.0 {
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
        let states = self.code.primal.most_states.max(self.code.dual.most_states);
        [states, states, self.most_labels].map(Row::zeros)
    }

    /// The allowance in the logarithm, for a center that may be off by this distance.
    fn error(&self, log_sum: f64, moved: f64) -> f64 {
        let moved = moved + self.tile_blur;
        self.rounding.of_sum(log_sum) + allowance::recognised(0.0, moved, self.rounding.mean_dist2(log_sum))
    }

    /// With the way from any center to the grid, if doubles can go it.
    pub fn for_centers(self, control: &Control) -> Result<Option<ForCenters>> {
        let to_grid = ToGrid::new(&self.code, self.scales.clone(), control)?;
        Ok(to_grid.map(|to_grid| ForCenters { lanes: self, to_grid }))
    }

    /// The sum about one exact center.
    pub fn sum(&self, weighted: &Weighted, control: &Control) -> Result<Option<Interval>> {
        let center = &weighted.center;
        let near = |period: u32, j: usize| residue(&center.whole[j], period) + center.rest[j];
        let sum = self.pass(|period, j| [near(period, j); DOUBLES], &mut self.rows(), control)?[0];
        let mut placed = vec![0.0; self.code.length];
        for (section, j) in weighted.sections() {
            let axes = tile::axes(&self.tiles, &j);
            section.axes.iter().zip(axes).for_each(|(axis, &j)| placed[j] = near(axis.period, j));
        }
        let length = length(&self.scales, self.widest_tile, &placed);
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

pub struct ForCenters {
    lanes: InLanes,
    to_grid: ToGrid,
}

impl AnyCenter for ForCenters {
    fn method(&self) -> Method {
        Method::Trellis
    }

    fn cost(&self) -> f64 {
        self.lanes.work() / DOUBLES as f64
    }

    fn log_sums(&self, centers: &[f64], blur: f64, control: &Control) -> Result<Vec<Measured>> {
        let Self { lanes, to_grid } = self;
        let n = lanes.code.length;
        let mut rows = lanes.rows();
        let mut logs = Vec::with_capacity(centers.len() / n);
        let mut placed = Vec::with_capacity(DOUBLES * n);
        for group in centers.chunks(DOUBLES * n) {
            placed.clear();
            group.chunks(n).for_each(|center| to_grid.place(center, &mut placed));
            // A lane past the limit gives no answer.
            let on_grid = |lane: usize, j: usize| {
                placed.get(lane * n + j).filter(|y| y.abs() < MOST_COORDINATE).map_or(0.0, |&y| y)
            };
            let sums = lanes.pass(|_, j| std::array::from_fn(|lane| on_grid(lane, j)), &mut rows, control)?;
            for ((center, own), sum) in group.chunks(n).zip(placed.chunks(n)).zip(sums) {
                let log = sum.ln();
                let moved = to_grid.moved(center, own, blur).filter(|_| !sum.is_zero());
                logs.push(
                    moved.map_or(Measured::UNKNOWN, |moved| Measured::new(log, lanes.error(log, moved))),
                );
            }
        }
        Ok(logs)
    }
}
