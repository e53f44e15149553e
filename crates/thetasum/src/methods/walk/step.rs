//! The choice of one level for 64 paths at once.

use super::proposal::Level;
use crate::numeric::gauss1d::{LANES, Lanes, Neighbours, Stencil, log_peak, missing_width};
use crate::numeric::random::LaneRng;
use crate::numeric::simd::{Real, Simd};

/// A shift changes the odds of two neighbouring integers by at most this, in the logarithm.
const MOST_TILT: f64 = 4.0;

pub struct Step<T> {
    stencil: Stencil<T>,
    /// From [`missing_width`]. Where it is not zero, the mass is a constant.
    extra_width: f64,
    /// Those of the level.
    gs_norm2: T,
    mean: T,
    start: T,
    slope: T,
    square: T,
    linear: T,
    most_shift: T,
}

/// The masses that are the same for every path, and that a [`Step`] leaves out.
pub fn smooth_log_mass(levels: &[Level]) -> f64 {
    levels
        .iter()
        .filter(|level| missing_width(level.gs_norm2) > 0.0)
        .map(|level| log_peak(level.gs_norm2))
        .sum()
}

impl<T: Real> Step<T> {
    pub fn new(level: &Level) -> Self {
        Self {
            stencil: Stencil::new(level.gs_norm2),
            extra_width: missing_width(level.gs_norm2),
            gs_norm2: T::of(level.gs_norm2),
            mean: T::of(level.mean),
            start: T::of(level.start),
            slope: T::of(level.slope),
            square: T::of(level.square),
            linear: T::of(level.linear),
            most_shift: T::of((0.5 / level.gs_norm2).sqrt().min(MOST_TILT / (2.0 * level.gs_norm2))),
        }
    }

    /// Draws this level for every path, less its mean. The weight gains `masses * exp(gains)`.
    #[inline(always)]
    pub fn choose<S: Simd>(
        &self,
        simd: S,
        partial_sums: &Lanes<T>,
        rng: &mut LaneRng,
        rows: &mut Neighbours<T>,
        (masses, gains): (&mut Lanes<T>, &mut Lanes<T>),
    ) -> Lanes<T> {
        let centers = self.centers(simd, partial_sums, gains);
        self.draw(simd, centers, rng, rows, (masses, gains))
    }

    /// The first half of [`Self::choose`].
    #[inline(always)]
    pub fn centers<S: Simd>(&self, simd: S, partial_sums: &Lanes<T>, gains: &mut Lanes<T>) -> Lanes<T> {
        let mut centers = *partial_sums;
        for lane in 0..LANES {
            let partial_sum = partial_sums.0[lane];
            centers.0[lane] = self.slope.fma(simd, partial_sum, self.start);
            gains.0[lane] =
                self.square.fma(simd, partial_sum, self.linear).fma(simd, partial_sum, gains.0[lane]);
        }
        centers
    }

    /// The second half.
    #[inline(always)]
    pub fn draw<S: Simd>(
        &self,
        simd: S,
        centers: Lanes<T>,
        rng: &mut LaneRng,
        rows: &mut Neighbours<T>,
        (masses, gains): (&mut Lanes<T>, &mut Lanes<T>),
    ) -> Lanes<T> {
        let mut nearest = centers;
        let mut offsets = centers;
        if self.extra_width > 0.0 {
            let normal = rng.normal(simd);
            for lane in 0..LANES {
                offsets.0[lane] += T::of(self.extra_width * normal.0[lane]);
            }
        }
        for lane in 0..LANES {
            nearest.0[lane] = offsets.0[lane].nearest();
            offsets.0[lane] = offsets.0[lane] - nearest.0[lane];
        }
        let totals = self.stencil.weigh(simd, &offsets, rows);
        if self.extra_width == 0.0 {
            for lane in 0..LANES {
                masses.0[lane] *= totals.0[lane];
                gains.0[lane] =
                    (-self.stencil.scale * offsets.0[lane]).fma(simd, offsets.0[lane], gains.0[lane]);
            }
        }
        let mut chosen = self.stencil.pick(simd, rows, &totals, &rng.uniform());
        for lane in 0..LANES {
            chosen.0[lane] = chosen.0[lane] + nearest.0[lane] - self.mean;
        }
        chosen
    }

    /// Shifts of the centers, cut to one standard deviation and to [`MOST_TILT`]. The stencil and the uniform numbers
    /// then still reach all that matters.
    #[inline(always)]
    pub fn limited(&self, shifts: &Lanes<T>) -> Lanes<T> {
        let mut limited = *shifts;
        for shift in &mut limited.0 {
            *shift = if *shift < self.most_shift { *shift } else { self.most_shift };
            *shift = if *shift > -self.most_shift { *shift } else { -self.most_shift };
        }
        limited
    }

    /// Corrects the weights of offsets that were drawn about shifted centers. With the GS norm d, a shift δ and
    /// the distance r from the shifted center, the true weight is `exp(-d δ (δ + 2r))` times the one that was used.
    #[inline(always)]
    pub fn untilt<S: Simd>(
        &self,
        simd: S,
        shifts: &Lanes<T>,
        centers: &Lanes<T>,
        offsets: &Lanes<T>,
        gains: &mut Lanes<T>,
    ) {
        for lane in 0..LANES {
            let distance = offsets.0[lane] + self.mean - centers.0[lane];
            let reach = distance.fma(simd, T::of(2.0), shifts.0[lane]);
            gains.0[lane] = (-self.gs_norm2 * shifts.0[lane]).fma(simd, reach, gains.0[lane]);
        }
    }
}
