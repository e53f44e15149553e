//! One integer with the weights `exp(-scale (k - center)²)`, for each of up to 64 centers.

use std::f64::consts::LN_2;

use rand::Rng;

use super::{Coins, accumulated, in_full, uniform};
use crate::call::error::Result;
use crate::methods::digits::line::mass;
use crate::numeric::ball::Ball;
use crate::numeric::elementary::exp;
use crate::numeric::gauss1d::{LANES, log_peak};
use crate::numeric::simd::{Real, Simd, dispatch};
use crate::numeric::wide::Wide;
use crate::numeric::{allowance, largest};

/// Below this scale the total weight depends on the center by less than 2⁻³⁵⁰, and inversion would be slow.
const WIDE_SCALE: f64 = 0.04;
/// Inversion in doubles leaves out the weights below `exp(-DEPTH)`, and counts them in the doubt.
const DEPTH: f64 = 27.0;
/// A wide proposal takes one of this many blocks on each side, each half as likely as the last.
const BLOCKS: u32 = 32;

/// Up to this many lanes are swept as one vector, and not as a whole bundle.
pub const FEW_LANES: usize = 8;

/// The scale and the center of a lane, to this many bits.
pub type Exact<'a> = &'a dyn Fn(usize, usize) -> Result<[Ball; 2]>;

/// The draws of some paths, of which those that were rejected are left alone.
pub struct Lanes<'a> {
    pub centers: &'a [f64],
    pub integers: &'a mut [f64],
    pub are_alive: &'a mut [bool],
}

#[derive(Clone, Copy)]
pub struct Line {
    scale: f64,
    /// The inverse of the largest total weight, if a path is to be rejected with what its own total lacks of that.
    over_peak: Option<f64>,
    /// The integers on each side, or for a wide line the bits of a block's length.
    reach: u32,
    /// For a wide line: the inverse of the largest weight over its chance.
    over_cap: f64,
}

/// The integers go 0, 1, -1, 2, -2 and so on from the nearest.
fn step(rank: usize) -> f64 {
    if rank % 2 == 1 { rank.div_ceil(2) as f64 } else { -((rank / 2) as f64) }
}

fn weight([scale, center]: &[Ball; 2], integer: f64) -> Ball {
    let gap = center.clone() - &(integer as i64).into();
    (-(&gap * &gap * scale)).exp()
}

impl Line {
    /// With `rejects`, a lane survives with its total weight over the largest that any center has.
    pub fn new(scale: f64, rejects: bool) -> Self {
        if scale >= WIDE_SCALE {
            let reach = ((0.25 + DEPTH / scale).sqrt() - 0.5).ceil().max(1.0) as u32;
            return Self {
                scale,
                over_peak: rejects.then(|| (-log_peak(scale)).exp()),
                reach,
                over_cap: 0.0,
            };
        }
        let reach = (-0.5 * (2.0 * scale).log2()).round();
        let most = |block: u32| {
            f64::from(block).exp2()
                * (-scale * (f64::from(block) * reach.exp2() - 1.0).max(0.0).powi(2)).exp()
        };
        Self { scale, over_peak: None, reach: reach as u32, over_cap: 0.999 / largest((0..BLOCKS).map(most)) }
    }

    /// The work of one integer.
    pub fn cost(&self) -> f64 {
        if self.scale < WIDE_SCALE { 25.0 } else { 6.0 + 0.5 * f64::from(self.reach) }
    }

    /// `doubt` is what the errors of the scale and the centers can do to a probability.
    pub fn draw(&self, lanes: Lanes<'_>, doubt: f64, coins: &mut Coins<'_>, exact: Exact<'_>) -> Result<()> {
        let doubt = doubt + allowance::line(self.scale);
        if self.scale < WIDE_SCALE {
            self.reject(lanes, 4.0 * doubt, coins, exact)
        } else if lanes.centers.len() <= FEW_LANES {
            self.invert::<FEW_LANES>(lanes, doubt, coins, exact)
        } else {
            self.invert::<LANES>(lanes, doubt, coins, exact)
        }
    }

    /// Calls `visit` with the weights of each integer in turn, over that of the nearest.
    #[inline(always)]
    fn sweep<S: Simd, const WIDTH: usize>(
        &self,
        simd: S,
        offsets: &[f64; WIDTH],
        mut visit: impl FnMut(&[f64; WIDTH]),
    ) {
        let decay = (-2.0 * self.scale).exp();
        let mut ratios = [[0.0; WIDTH]; 2];
        for (ratios, slope) in ratios.iter_mut().zip([2.0, -2.0]) {
            for lane in 0..WIDTH {
                ratios[lane] = exp(simd, self.scale * (slope * offsets[lane] - 1.0));
            }
        }
        let mut weights = [[1.0; WIDTH]; 2];
        visit(&weights[0]);
        for _ in 0..self.reach {
            for (weights, ratios) in weights.iter_mut().zip(&mut ratios) {
                for lane in 0..WIDTH {
                    weights[lane] *= ratios[lane];
                    ratios[lane] *= decay;
                }
                visit(weights);
            }
        }
    }

    fn invert<const WIDTH: usize>(
        &self,
        lanes: Lanes<'_>,
        doubt: f64,
        coins: &mut Coins<'_>,
        exact: Exact<'_>,
    ) -> Result<()> {
        let Lanes { centers, integers, are_alive } = lanes;
        let mut words = [0; WIDTH];
        words[..centers.len()].fill_with(|| coins.main.next_u64());
        let mut ranks = [0.0; WIDTH];
        let mut closest = [1.0f64; WIDTH];
        dispatch!(simd => {
            let mut offsets = [0.0; WIDTH];
            for ((offset, nearest), center) in offsets.iter_mut().zip(&mut *integers).zip(centers) {
                *nearest = center.nearest();
                *offset = center - *nearest;
            }
            // The chance of the nearest integer.
            let mut units = [0.0; WIDTH];
            if let Some(over_peak) = self.over_peak {
                for lane in 0..WIDTH {
                    units[lane] = exp(simd, -self.scale * offsets[lane] * offsets[lane]) * over_peak;
                }
            } else {
                self.sweep(simd, &offsets, #[inline(always)] |weights| (0..WIDTH).for_each(|lane| units[lane] += weights[lane]));
                (0..WIDTH).for_each(|lane| units[lane] = 1.0 / units[lane]);
            }
            let mut rests = [0.0; WIDTH];
            (0..WIDTH).for_each(|lane| rests[lane] = uniform(words[lane]));
            self.sweep(simd, &offsets, #[inline(always)] |weights| {
                for lane in 0..WIDTH {
                    rests[lane] -= units[lane] * weights[lane];
                    ranks[lane] += if rests[lane] >= 0.0 { 1.0 } else { 0.0 };
                    closest[lane] = if rests[lane].abs() < closest[lane] { rests[lane].abs() } else { closest[lane] };
                }
            });
        });
        let doubt = in_full(doubt + 8.0 * (-DEPTH).exp());
        for lane in 0..centers.len() {
            if !are_alive[lane] {
                continue;
            }
            let nearest = integers[lane];
            let mut rank = ranks[lane] as usize;
            let mut count = 2 * self.reach as usize + 1;
            if closest[lane] <= doubt {
                let length = std::cell::Cell::new(0);
                rank = coins.rank(words[lane], |bits| {
                    let all = self.thresholds(&exact(lane, bits)?, nearest, bits);
                    length.set(all.len());
                    Ok(all)
                })?;
                count = length.get();
            }
            are_alive[lane] = rank < count;
            integers[lane] += step(rank);
        }
        Ok(())
    }

    /// The last threshold stands for all that follow too.
    fn thresholds(&self, line: &[Ball; 2], nearest: f64, bits: usize) -> Vec<Ball> {
        let [scale, center] = line;
        let reach = (bits as f64 * LN_2 / self.scale).sqrt().ceil();
        let offset =
            if self.over_peak.is_some() { 0.into() } else { center.clone() - &(nearest as i64).into() };
        let unit = mass(scale, &offset, &Ball::pi(scale.bits)).inverse();
        let mut all =
            accumulated((0..=2 * reach as usize).map(|rank| weight(line, nearest + step(rank)) * &unit));
        let last = all.pop().map(|last| last.widened(Wide::exp(-0.99 * self.scale * reach * reach) * 4.0));
        all.extend(last);
        all
    }

    /// Rejection from a staircase whose chances are powers of two.
    fn reject(&self, lanes: Lanes<'_>, doubt: f64, coins: &mut Coins<'_>, exact: Exact<'_>) -> Result<()> {
        let Lanes { centers, integers, are_alive } = lanes;
        integers.iter_mut().zip(centers).for_each(|(integer, center)| *integer = center.floor());
        let mut pending: Vec<usize> = (0..centers.len()).filter(|&lane| are_alive[lane]).collect();
        while !pending.is_empty() {
            let mut steps = [0.0; LANES];
            let mut factors = [0.0; LANES];
            let mut chances = [0.0; LANES];
            for (place, &lane) in pending.iter().enumerate() {
                let word = coins.main.next_u64();
                let block = (word as u32).leading_zeros();
                let spare = if self.reach < u32::BITS { word >> 33 } else { coins.main.next_u64() };
                let distance = ((u64::from(block) << self.reach) + (spare & ((1 << self.reach) - 1))) as f64;
                steps[place] = if word >> 32 & 1 == 1 { distance + 1.0 } else { -distance };
                factors[place] = if block < BLOCKS { (1u64 << block) as f64 * self.over_cap } else { 0.0 };
                chances[place] = steps[place] - (centers[lane] - integers[lane]);
            }
            dispatch!(simd => for (chance, factor) in chances.iter_mut().zip(&factors).take(pending.len().next_multiple_of(8)) {
                *chance = factor * exp(simd, -self.scale * *chance * *chance);
            });
            let mut kept = 0;
            for place in 0..pending.len() {
                let lane = pending[place];
                let integer = integers[lane] + steps[place];
                let chance = |bits| Ok(weight(&exact(lane, bits)?, integer) * &Ball::double(factors[place]));
                let is_taken = coins.flip(chances[place], doubt, chance)?;
                integers[lane] += f64::from(is_taken) * steps[place];
                pending[kept] = lane;
                kept += usize::from(!is_taken);
            }
            pending.truncate(kept);
        }
        Ok(())
    }
}
