//! Independent paths, 64 at a time, in single or double precision.
//!
//! With paths as columns, the partial sums on a block of levels are one matrix product. It is fused here with
//! the draws: the triangle is packed once, in the order of use, and the paths never leave the cache.

use std::ops::Range;

use faer::Mat;

use super::proposal::Proposal;
use super::refresh::Refresher;
use super::step::{Step, smooth_log_mass};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::methods::monte_carlo::Source;
use crate::numeric::elementary::ln;
use crate::numeric::gauss1d::{LANES, Lanes, neighbour_space};
use crate::numeric::random::{Generator, LaneRng, Streams};
use crate::numeric::simd::{Arch, Real, Simd, arch, dispatch};

/// Levels in a panel: with four vectors of paths, their partial sums fill 24 registers.
pub(super) const PANEL: usize = 6;
/// Levels in a block. The product of this many masses stays within single precision's range.
pub(super) const BLOCK: usize = 8 * PANEL;

pub struct Paths<T> {
    /// The levels in the order in which they are chosen, last level first.
    steps: Vec<Step<T>>,
    /// The problem's coordinate and its mean, for each step.
    coordinates: Vec<(usize, f64)>,
    triangle: Triangle<T>,
    log_constant: f64,
    arch: Arch,
}

enum Triangle<T> {
    Shared(Vec<[T; PANEL]>),
    Refreshed(Refresher<T>),
}

/// 64 paths.
pub struct Bundle<T> {
    pub(super) rng: LaneRng,
    /// The chosen integers less their means, for each step.
    pub(super) offsets: Vec<Lanes<T>>,
    /// Room for the expected offsets of a refreshed look-ahead.
    pub(super) expected: Vec<Lanes<T>>,
    pub log_weights: Lanes<f64>,
    /// For each step, what each path adds to its partial sum. It is empty where all share one center.
    pub targets: Vec<Lanes<T>>,
}

/// For the block that starts at step `first`: each panel, with a range of earlier steps small enough to stay
/// in the first-level cache while all panels use it.
fn outer_products<T>(first: usize, panels: usize) -> impl Iterator<Item = (usize, Range<usize>)> {
    let length = 24 * 1024 / size_of::<Lanes<T>>();
    (0..first)
        .step_by(length)
        .flat_map(move |start| (0..panels).map(move |panel| (panel, start..first.min(start + length))))
}

/// The negated U, in the order of use.
fn pack<T: Real>(proposal: &Proposal) -> Vec<[T; PANEL]> {
    let n = proposal.levels.len();
    let mut packed = Vec::with_capacity(n * (n + 2 * PANEL) / (2 * PANEL) + PANEL);
    let mut pack = |first_row: usize, earlier: Range<usize>| {
        for step in earlier {
            let column = if step < n { proposal.column(n - 1 - step) } else { &[] };
            let entry = |row: usize| column.get((n - 1).wrapping_sub(row)).map_or(0.0, |mu| -mu);
            packed.push(std::array::from_fn(|k| packed_entry(entry(first_row + k))));
        }
    };
    for first in (0..n).step_by(BLOCK) {
        let panels = BLOCK.min(n - first).div_ceil(PANEL);
        outer_products::<T>(first, panels).for_each(|(panel, earlier)| pack(first + panel * PANEL, earlier));
        (0..panels).for_each(|panel| pack(first + panel * PANEL, first..first + (panel + 1) * PANEL));
    }
    packed
}

impl<T: Real> Paths<T> {
    pub fn new(proposal: &Proposal) -> Self {
        let triangle = match &proposal.inverse {
            None => Triangle::Shared(pack(proposal)),
            Some(inverse) => Triangle::Refreshed(Refresher::new(&proposal.levels, inverse)),
        };
        Self {
            steps: proposal.levels.iter().rev().map(Step::new).collect(),
            coordinates: proposal
                .order
                .iter()
                .zip(&proposal.levels)
                .rev()
                .map(|(&i, level)| (i, level.mean))
                .collect(),
            triangle,
            log_constant: proposal.log_constant + smooth_log_mass(&proposal.levels),
            arch: arch(),
        }
    }

    pub fn bundle(&self, rng: &mut Generator) -> Bundle<T> {
        let offsets = vec![Lanes::splat(0.0); self.steps.len()];
        Bundle {
            rng: LaneRng::new(rng),
            offsets,
            expected: Vec::new(),
            log_weights: Lanes::splat(0.0),
            targets: Vec::new(),
        }
    }

    /// Replaces the bundle's paths by new ones.
    pub fn advance(&self, bundle: &mut Bundle<T>) {
        self.run(bundle, false);
    }

    /// Replaces the bundle's paths by those to the points that `other` reached in its own bundle.
    pub fn retrace(&self, bundle: &mut Bundle<T>, other: &Self, reached: &Bundle<T>) {
        let mut places = vec![(0, 0.0); self.steps.len()];
        for (step, &(coordinate, mean)) in other.coordinates.iter().enumerate() {
            places[coordinate] = (step, mean);
        }
        for (offsets, &(coordinate, mean)) in bundle.offsets.iter_mut().zip(&self.coordinates) {
            let step = places[coordinate].0;
            let shift = T::of(places[coordinate].1 - mean);
            offsets.0 = reached.offsets[step].0.map(|offset| offset + shift);
        }
        self.run(bundle, true);
    }

    /// The log weight of the path to x = 0.
    pub fn origin_log_weight(&self) -> f64 {
        let mut bundle = self.bundle(&mut Streams::planning().rng(0));
        bundle.offsets = self.coordinates.iter().map(|&(_, mean)| Lanes::splat(-mean)).collect();
        self.run(&mut bundle, true);
        bundle.log_weights.0[0]
    }

    fn run(&self, bundle: &mut Bundle<T>, keep_points: bool) {
        bundle.log_weights = Lanes::splat(self.log_constant);
        match &self.triangle {
            Triangle::Shared(packed) => {
                dispatch!(self.arch, simd => self.kernel(simd, packed, bundle, keep_points));
            }
            Triangle::Refreshed(refresher) => {
                dispatch!(self.arch, simd => refresher.kernel(simd, &self.steps, bundle, keep_points));
            }
        }
    }

    /// The points that the given lanes reached, as columns.
    pub fn points(&self, bundle: &Bundle<T>, lanes: &[usize]) -> Mat<f64> {
        let mut points = Mat::zeros(self.steps.len(), lanes.len());
        dispatch!(_simd => {
            for (column, &lane) in lanes.iter().enumerate() {
                let point = points.col_as_slice_mut(column);
                for (offsets, &(coordinate, mean)) in bundle.offsets.iter().zip(&self.coordinates) {
                    point[coordinate] = (offsets.0[lane].get() + mean).nearest();
                }
            }
        });
        points
    }

    #[inline(always)]
    fn kernel<S: Simd>(&self, simd: S, mut packed: &[[T; PANEL]], bundle: &mut Bundle<T>, keep_points: bool) {
        let n = self.steps.len();
        let mut rows = neighbour_space();
        for first in (0..n).step_by(BLOCK) {
            let panels = BLOCK.min(n - first).div_ceil(PANEL);
            let mut partial_sums = [[Lanes::<T>::splat(0.0); PANEL]; BLOCK / PANEL];
            let targets = bundle.targets.iter().skip(first);
            partial_sums
                .as_flattened_mut()
                .iter_mut()
                .zip(targets)
                .for_each(|(sums, targets)| *sums = *targets);
            for (panel, earlier) in outer_products::<T>(first, panels) {
                let entries;
                (entries, packed) = packed.split_at(earlier.len());
                multiply(simd, &mut partial_sums[panel], entries, &bundle.offsets[earlier]);
            }
            let mut masses = Lanes::<T>::splat(1.0);
            let mut gains = Lanes::<T>::splat(0.0);
            for (panel, partial_sums) in partial_sums.iter_mut().enumerate().take(panels) {
                let start = first + panel * PANEL;
                let entries = &packed[..(panel + 1) * PANEL];
                packed = &packed[entries.len()..];
                multiply(simd, partial_sums, &entries[..panel * PANEL], &bundle.offsets[first..start]);
                for (row, step) in self.steps[start..].iter().take(PANEL).enumerate() {
                    let drawn = step.choose(
                        simd,
                        &partial_sums[row],
                        &mut bundle.rng,
                        &mut rows,
                        (&mut masses, &mut gains),
                    );
                    let offsets = if keep_points { bundle.offsets[start + row] } else { drawn };
                    for later in row + 1..PANEL {
                        let entry = entries[panel * PANEL + row][later];
                        for lane in 0..LANES {
                            partial_sums[later].0[lane] =
                                entry.fma(simd, offsets.0[lane], partial_sums[later].0[lane]);
                        }
                    }
                    bundle.offsets[start + row] = offsets;
                }
            }
            for lane in 0..LANES {
                bundle.log_weights.0[lane] += gains.0[lane].get() + ln(simd, masses.0[lane].get());
            }
        }
    }
}

/// Entries far below rounding would be subnormal, which is slow.
#[inline(always)]
pub(super) fn packed_entry<T: Real>(entry: f64) -> T {
    T::of(if entry.abs() > 1e-30 { entry } else { 0.0 })
}

/// `partial_sums[row] += Σ_k entries[k][row] offsets[k]`.
#[inline(always)]
pub(super) fn multiply<S: Simd, T: Real>(
    simd: S,
    partial_sums: &mut [Lanes<T>; PANEL],
    entries: &[[T; PANEL]],
    offsets: &[Lanes<T>],
) {
    if S::REGISTER_COUNT >= 32 {
        multiply_in_registers::<S, T, 4>(simd, partial_sums, entries, offsets);
    } else {
        multiply_in_registers::<S, T, 2>(simd, partial_sums, entries, offsets);
    }
}

#[inline(always)]
fn multiply_in_registers<S: Simd, T: Real, const WIDTH: usize>(
    simd: S,
    partial_sums: &mut [Lanes<T>; PANEL],
    entries: &[[T; PANEL]],
    offsets: &[Lanes<T>],
) {
    for start in (0..T::vectors::<S>(&partial_sums[0].0).len()).step_by(WIDTH) {
        let mut sums = [[T::of(0.0).splat(simd); WIDTH]; PANEL];
        for row in 0..PANEL {
            sums[row].copy_from_slice(&T::vectors::<S>(&partial_sums[row].0)[start..start + WIDTH]);
        }
        for (entries, offsets) in entries.iter().zip(offsets) {
            let offsets = &T::vectors::<S>(&offsets.0)[start..start + WIDTH];
            for row in 0..PANEL {
                let entry = entries[row].splat(simd);
                for k in 0..WIDTH {
                    sums[row][k] = T::fma_vector(simd, entry, offsets[k], sums[row][k]);
                }
            }
        }
        for row in 0..PANEL {
            T::vectors_mut::<S>(&mut partial_sums[row].0)[start..start + WIDTH].copy_from_slice(&sums[row]);
        }
    }
}

impl<T: Real> Source for Paths<T> {
    type Sums = ();

    fn draw(&self, mut rng: Generator, control: &Control) -> Result<(Vec<f64>, ())> {
        let mut bundle = self.bundle(&mut rng);
        let mut logs = Vec::with_capacity(self.task_size());
        while logs.len() < self.task_size() {
            control.check()?;
            self.advance(&mut bundle);
            logs.extend(bundle.log_weights.0);
        }
        Ok((logs, ()))
    }

    fn task_size(&self) -> usize {
        let n = self.steps.len();
        LANES * (2_000_000 / (n * (n + 200))).clamp(1, 128)
    }

    fn weight_cost(&self) -> f64 {
        match self.triangle {
            Triangle::Shared(_) => cost::path(self.steps.len(), size_of::<T>()),
            Triangle::Refreshed(_) => cost::refreshed_path(self.steps.len(), size_of::<T>()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::methods::walk::proposal::Level;
    use crate::numeric::gauss1d::log_mass;

    use crate::methods::walk::look_ahead::look_ahead;
    use crate::numeric::simd::available;
    use crate::numeric::tally::Tally;
    use crate::problem::Problem;

    #[test]
    fn every_instruction_set_and_precision_gives_the_weights_of_a_plain_loop() {
        let n = 131;
        let upper =
            Mat::from_fn(
                n,
                n,
                |j, i| if j < i { ((j * 31 + i * 17) % 23) as f64 / 110.0 - 0.1 } else { 0.0 },
            );
        let level = |j: usize| {
            let gs_norm2 = [0.1, 0.7, 2.0, 9.0][j % 4];
            Level { gs_norm2, mean: 0.3, start: 0.25, slope: 1.1, square: 0.01, linear: -0.02 }
        };
        let (levels, order) = ((0..n).map(level).collect(), (0..n).collect());
        let proposal = Proposal {
            upper: upper.into(),
            inverse: None,
            is_klein: false,
            levels,
            order,
            log_constant: 0.5,
        };
        fn check<T: Real>(proposal: &Proposal, arch: Arch, tolerance: f64) {
            let paths = Paths::<T> { arch, ..Paths::new(proposal) };
            let mut bundle = paths.bundle(&mut Streams::new(1).rng(0));
            paths.advance(&mut bundle);
            let mut retraced = paths.bundle(&mut Streams::new(2).rng(0));
            paths.retrace(&mut retraced, &paths, &bundle);
            assert_eq!(retraced.log_weights.0, bundle.log_weights.0);
            for lane in [0, 17, 63] {
                let (point, n) = (paths.points(&bundle, &[lane]), proposal.levels.len());
                let gain = |(j, level): (usize, &Level)| {
                    let partial_sum =
                        -(j + 1..n).map(|i| proposal.upper[(j, i)] * (point[(i, 0)] - 0.3)).sum::<f64>();
                    level.gain(partial_sum) + log_mass(level.gs_norm2, level.center(partial_sum))
                };
                let expected = 0.5 + proposal.levels.iter().enumerate().map(gain).sum::<f64>();
                assert!((bundle.log_weights.0[lane] - expected).abs() < tolerance, "{arch:?}");
            }
        }
        for (_, arch) in available() {
            check::<f64>(&proposal, arch, 1e-11);
            check::<f32>(&proposal, arch, 1e-4);
        }
    }

    #[test]
    fn a_look_ahead_for_each_path_keeps_the_mean_and_cuts_the_variance() {
        let control = Control::default();
        let mut rng = Streams::new(1).rng(0);
        // Smooth levels and narrow ones, and a last period that is not full.
        for diagonal in [2.4, 5.0] {
            let noise = LaneRng::new(&mut rng).normal_matrix(151, 151) * (0.016 * diagonal);
            let entry = |i: usize, j: usize| noise[(i, j)] + noise[(j, i)] + diagonal * f64::from(i == j);
            let problem = Problem::for_test(151, entry);
            let shared = look_ahead(&problem, 1e-6, &control).unwrap().unwrap();
            let own = shared.refreshed(&control).unwrap();
            let mut tally = |paths: Paths<f32>| {
                let mut bundle = paths.bundle(&mut rng);
                let mut retraced = paths.bundle(&mut rng);
                let advance = |_| {
                    paths.advance(&mut bundle);
                    bundle.log_weights.0
                };
                let tally = Tally::of((0..300).flat_map(advance).collect());
                paths.retrace(&mut retraced, &paths, &bundle);
                assert_eq!(retraced.log_weights.0, bundle.log_weights.0);
                tally
            };
            let before = tally(Paths::new(&shared));
            for (name, arch) in available() {
                let after = tally(Paths { arch, ..Paths::new(&own) });
                let noise = before.standard_error().hypot(after.standard_error());
                assert!((after.log_mean() - before.log_mean()).abs() < 4.0 * noise, "{name}");
                assert!(after.relative_variance() < 0.5 * before.relative_variance(), "{name}: {diagonal}");
            }
        }
    }
}
