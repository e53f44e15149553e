//! The weights of the branches, and the pass in numbers that cannot underflow.

use std::f64::consts::PI;
use std::sync::Arc;

use dashu_base::RemEuclid;
use dashu_int::IBig;
use dashu_ratio::RBig;

use super::tile::{self, TileWeights, Tiles};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::lattice::code::Code;
use crate::lattice::code::trellis::{Branch, Section, Trellis};
use crate::lattice::locate::Located;
use crate::numeric::gauss1d::{self, log_peak_wide};
use crate::numeric::interval::Interval;
use crate::numeric::per_axis::PerAxis;
use crate::numeric::wide::Wide;
use crate::numeric::{allowance, dot};
use crate::problem::Sum;

/// The squared distances of a pass stay this far inside a double's range.
const MOST_DIST2: f64 = 1e290;

/// The integer of one residue class that is nearest to the center, counted from the center's whole part.
#[derive(Clone, Copy, Default)]
pub struct Class {
    pub nearest: f64,
    /// The center less that integer.
    pub gap: f64,
}

/// The residue of a whole number.
pub fn residue(whole: &IBig, period: u32) -> f64 {
    u32::try_from(whole.rem_euclid(&IBig::from(period))).map_or(0.0, f64::from)
}

/// The classes of one coordinate, by label.
pub fn classes(section: &Section, center: &Located, coordinate: usize) -> impl Iterator<Item = Class> {
    let start = residue(&center.whole[coordinate], section.period);
    let rest = center.rest[coordinate];
    let period = f64::from(section.period);
    (0..section.labels()).map(move |label| {
        let member = f64::from(label * section.step) - start;
        let nearest = member + period * ((rest - member) / period).round();
        Class { nearest, gap: rest - nearest }
    })
}

fn term(scale: Wide, gap: f64) -> Wide {
    Wide::exp(-(scale * gap * gap).to_f64())
}

/// The weight of the members of a class other than the nearest.
fn others(scale: Wide, period: f64, gap: f64) -> Wide {
    let own = scale * period * period;
    if own < Wide::ONE {
        let ripple = gauss1d::ripple(own.to_f64(), gap / period);
        return (Wide::from(PI) / own).sqrt() * (1.0 + ripple) - term(scale, gap);
    }
    let steps = (1..=gauss1d::reach::<f64>(own.to_f64()) + 1).rev().map(|k| k as f64 * period);
    steps.map(|step| term(scale, gap - step) + term(scale, gap + step)).sum()
}

/// The weights `exp(-Σ scales[j] (x_j - center_j)²)` on the grid of a code, or on that of its dual. A tile has a form in
/// place of its axes' terms, whose diagonal is their scales.
pub struct Weighted {
    pub code: Arc<Code>,
    pub is_dual: bool,
    pub scales: PerAxis<Wide>,
    pub tiles: Tiles,
    pub center: Located,
    /// The squared distance of the center from the lattice's span.
    pub off_dist2: f64,
    /// The distance by which the center may be off.
    pub moved: f64,
}

impl Weighted {
    /// `None` if the numbers are out of range.
    pub fn new(code: Arc<Code>, sum: &Sum, is_dual: bool) -> Result<Option<Self>> {
        let grid = &code.grid;
        let squares = code.moduli.map(|&modulus| f64::from(modulus).powi(2));
        let own = |step2: &RBig, &square: &f64| match is_dual {
            true => Wide::from(PI * PI) / (sum.scale * step2 * square),
            false => sum.scale * step2,
        };
        let mut scales = grid.steps2.zip(&squares, own);
        let factor = if is_dual { own(&RBig::ONE, &squares[0]) } else { sum.scale };
        let Some(tiles) = tile::of_code(&code, is_dual, factor, sum.target.omits_origin()) else {
            return Ok(None);
        };
        if !tiles.is_empty() {
            let mut all = Vec::from_iter((0..code.length).map(|j| scales[j]));
            for tile in tiles.values() {
                tile.axes.iter().enumerate().for_each(|(j, &axis)| all[axis] = tile.product(j, j).into());
            }
            scales = all.into_iter().collect();
        }
        let center = match &sum.phase {
            Some(phase) => grid.locate_phase(phase, &code.moduli)?,
            None => code.locate(sum.center.as_deref())?,
        };
        let Some(center) = center else { return Ok(None) };
        let n = code.length;
        let off_dist2 = if is_dual { 0.0 } else { (sum.scale * center.off_span).to_f64() };
        let cell = scales
            .zip(&squares, |&scale, &square| scale * square)
            .values()
            .iter()
            .copied()
            .fold(Wide::ZERO, Wide::max);
        let mut moved = (sum.scale * center.lost).sqrt();
        // In space the slack is a linear map, which moves the center too.
        if grid.slack > 0.0 && grid.is_in_space() {
            let square = |j: usize| center.at(j) * center.at(j);
            let length2 = (0..n).map(|j| scales[j] * square(j)).sum::<Wide>() * grid.widest_tile() as f64;
            moved = moved + length2.sqrt() * grid.slack;
        }
        let is_in_range = cell * n as f64 + off_dist2 < MOST_DIST2.into();
        Ok(is_in_range.then(|| Self {
            code,
            is_dual,
            scales,
            tiles,
            center,
            off_dist2,
            moved: moved.to_f64(),
        }))
    }

    /// Whether the grid and the center are exactly those of the sum.
    pub fn is_exact(&self) -> bool {
        self.code.grid.slack == 0.0 && self.center.lost.is_zero()
    }

    pub fn trellis(&self) -> &Trellis {
        if self.is_dual { &self.code.dual } else { &self.code.primal }
    }

    /// Each section with the coordinate that it reads.
    pub fn sections(&self) -> impl DoubleEndedIterator<Item = (&Arc<Section>, usize)> {
        self.trellis().sections.iter().zip(self.code.order.iter().copied())
    }

    /// The part by which a length may be off.
    pub fn slack(&self) -> f64 {
        self.code.grid.slack + tile::slack(&self.tiles)
    }

    /// The squared GS norms of the steps that a section reads.
    pub fn gs_norms2(&self, coordinate: usize) -> impl Iterator<Item = Wide> {
        let tile = self.tiles.get(&coordinate);
        let of_tile = tile.into_iter().flat_map(|tile| tile.gs_norms2.iter().map(|&own| own.into()));
        of_tile.chain(tile.is_none().then(|| self.scales[coordinate]))
    }

    /// The terms of all tiles' classes.
    pub fn tile_terms(&self) -> f64 {
        self.tiles.values().map(TileWeights::terms).sum()
    }

    pub fn pass_work(&self) -> f64 {
        cost::trellis_pass(self.trellis().branches, self.trellis().labels)
            + cost::tile_terms(self.tile_terms())
    }

    /// By label.
    pub fn weights(&self, section: &Section, coordinate: usize) -> Vec<Wide> {
        if let Some(tile) = self.tiles.get(&coordinate) {
            return tile
                .by_label(&Vec::from_iter(tile.members(&self.center).iter().map(|own| tile::weight(own))));
        }
        let scale = self.scales[coordinate];
        let weight = |class: Class| term(scale, class.gap) + others(scale, section.period.into(), class.gap);
        classes(section, &self.center, coordinate).map(weight).collect()
    }

    /// The weight of the origin in a section, and that of the rest of its class, which weighs `whole` in all.
    fn origin_and_rest(&self, section: &Section, coordinate: usize, whole: Wide) -> (Wide, Wide) {
        let center = &self.center;

        if let Some(tile) = self.tiles.get(&coordinate) {
            let gap = |j: usize| {
                tile.axes.iter().enumerate().map(|(i, &axis)| center.at(axis) * tile.root[j][i]).sum::<Wide>()
            };
            let dist2: Wide = (0..tile.axes.len()).map(|j| gap(j) * gap(j)).sum();
            let mut members = tile.members(center).swap_remove(0);
            members.retain(|own| tile.is_off_origin(own, center));
            return (Wide::exp(-dist2.to_f64()), tile::weight(&members));
        }
        let scale = self.scales[coordinate];
        let own = Wide::exp(-(scale * center.at(coordinate) * center.at(coordinate)).to_f64());
        let Class { nearest, gap } = classes(section, center, coordinate).next().unwrap_or_default();
        if Wide::from(&center.whole[coordinate]) == (-nearest).into() {
            (own, others(scale, section.period.into(), gap))
        } else {
            // Past 2^53 an exponent cannot count a second term, and the difference would be 0.
            (own, (whole - own).max(term(scale, gap)))
        }
    }

    /// The scale of the sum over the multiples of each normal.
    pub fn normal_scales(&self) -> Vec<Wide> {
        let modulus2 = f64::from(self.code.moduli[0]).powi(2);
        let own = |norm2: f64| self.scales[0] * if self.is_dual { modulus2 / norm2 } else { norm2 };
        self.code.grid.float_normals().iter().map(|normal| own(dot(normal, normal))).collect()
    }

    /// What the normals add to 1 in the factor by which they multiply the sum.
    pub fn excess_of_normals(&self) -> Interval {
        let own = |scale: Wide| {
            let excess = others(scale, 1.0, 0.0);
            Interval::exact(excess).widened(allowance::trellis(1.0, 1.0 - excess.ln().min(0.0)))
        };
        let join = |all: Interval, own: Interval| all + own + all * own;
        self.normal_scales().into_iter().map(own).fold(Interval::exact(0.0), join)
    }

    /// The sum over the lattice, from that over its completion.
    pub fn without_normals(&self, sum: Interval) -> Interval {
        if self.code.grid.normals.is_empty() {
            return sum;
        }
        let Interval { lower, value, upper } = self.excess_of_normals() + Interval::exact(1.0);
        sum * Interval::new(Wide::ONE / upper, Wide::ONE / value, Wide::ONE / lower)
    }

    pub fn rounding(&self) -> PassRounding {
        let sections = &self.trellis().sections;
        let peak = |(section, j): (&Arc<Section>, usize)| match self.tiles.get(&j) {
            Some(tile) => tile.log_peak(0.5),
            None => log_peak_wide(self.scales[j] * section.spacing().powi(2)),
        };
        let members: usize = self.tiles.values().map(|tile| tile.offsets.len()).sum();
        PassRounding {
            steps: sections
                .iter()
                .map(|section| 1.0 + section.choices() as f64 / allowance::TRELLIS_STEP)
                .sum::<f64>()
                + members as f64 / allowance::TRELLIS_STEP,
            slack: self.slack(),
            moved: self.moved,
            log_bound: self.sections().map(peak).sum::<f64>() + sections.len() as f64 * 2f64.ln() / 2.0,
        }
    }

    /// The sum. To leave the origin out, the weight of the zero path is kept apart.
    pub fn sum(&self, omits_origin: bool, control: &Control) -> Result<Interval> {
        let mut zero_path = if omits_origin { Wide::ONE } else { Wide::ZERO };
        let mut sums = vec![Wide::ONE - zero_path];
        for (section, coordinate) in self.sections().rev() {
            let weights = self.weights(section, coordinate);
            let tables = section.tables();
            let mut before = tables.pull(control, |first| {
                let onward = |branch: Branch| {
                    let sum = sums[branch.to as usize];
                    weights[branch.label as usize]
                        * if branch.joins_zero_path() { sum + zero_path } else { sum }
                };
                tables.branches(first).map(onward).sum::<Wide>()
            })?;
            if omits_origin {
                let (own, rest) = self.origin_and_rest(section, coordinate, weights[0]);
                before[0] = before[0] + zero_path * rest;
                zero_path = zero_path * own;
            }
            sums = before;
        }
        let rounding = self.rounding();
        let measured = |value: Wide| Interval::exact(value).widened(rounding.of_sum(value.ln()));
        let mut sum = measured(sums[0]);
        if !zero_path.is_zero() && !self.code.grid.normals.is_empty() {
            sum = (sum + measured(zero_path) * self.excess_of_normals() * -Wide::ONE)
                .map(|end| end.max(Wide::ZERO));
        }
        Ok(self.without_normals(sum))
    }
}

/// What the allowance for a pass depends on.
#[derive(Clone, Copy)]
pub struct PassRounding {
    pub steps: f64,
    slack: f64,
    moved: f64,
    /// The logarithm of a bound on the sum at half the scale, about any center.
    log_bound: f64,
}

impl PassRounding {
    /// By Jensen's inequality, the mean squared distance is at most `2 ln(Θ(scale / 2) / Θ(scale))`.
    pub fn mean_dist2(self, log_sum: f64) -> f64 {
        2.0 * (self.log_bound - log_sum).max(0.0)
    }

    /// In the logarithm of a sum.
    pub fn of_sum(self, log_sum: f64) -> f64 {
        allowance::trellis(self.steps, self.mean_dist2(log_sum)) + self.of_grid(log_sum)
    }

    /// The part of that for the grid's slack, and for the distance by which the center may be off.
    pub fn of_grid(self, log_sum: f64) -> f64 {
        allowance::recognised(self.slack, self.moved, self.mean_dist2(log_sum))
    }
}
