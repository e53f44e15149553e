//! A look-ahead for each path, refreshed every few levels.
//!
//! The site approximations are fitted to the average path. With `V = U⁻¹`, a path's offsets are `z = V e`, where
//! the innovation `e_j` is an offset less its partial sum. So the levels chosen so far give each open coordinate
//! i an expected value μ and a variance v. Being an integer moves that value by some m, and one step of message
//! passing tilts a coming level j by `exp(e_j Σ_i V[i, j] m_i / v_i)`. The weight takes the tilt off again, so
//! errors in it cost variance and never bias.

use std::f64::consts::PI;
use std::ops::Range;

use faer::Mat;

use super::paths::{Bundle, PANEL, multiply, packed_entry};
use super::proposal::Level;
use super::step::Step;
use crate::numeric::elementary::ln;
use crate::numeric::gauss1d::{LANES, Lanes, neighbour_space};
use crate::numeric::simd::{Real, Simd};

/// Levels between two refreshments. The variance that is left grows in proportion, and half as many would make
/// the products inefficient.
pub const PERIOD: usize = 2 * PANEL;
/// Open coordinates whose messages stay in the first-level cache together.
const CHUNK: usize = 8 * PANEL;
/// Up to this scale a quintic follows the mean of the integers within a few percent. Past it three integers do.
const MOST_SMOOTH: f64 = 4.0;
/// A narrower coordinate is treated as this one, which keeps its weights within single precision's range.
const MOST_SCALE: f64 = 20.0;

/// The message `m / v` of one open coordinate, as a function of its expected offset μ.
#[derive(Clone, Copy)]
struct Message<T> {
    /// Without its site approximation, the coordinate has the center `start + slope μ`.
    start: T,
    slope: T,
    /// `1 / v`, and that times the coordinate's negated mean.
    precision: T,
    constant: T,
    shape: Shape<T>,
}

/// The mean of the integers, for a center at r from the nearest.
#[derive(Clone, Copy)]
enum Shape<T> {
    /// The center plus an odd polynomial in r.
    Smooth([T; 3]),
    /// The scale, and `exp(-2 scale)`.
    Narrow([T; 2]),
}

impl<T: Real> Message<T> {
    /// A coordinate whose law is improper without its site approximation sends none.
    fn new(level: Option<&Level>, variance: f64) -> Self {
        let zero = T::of(0.0);
        let silent = Self {
            start: zero,
            slope: zero,
            precision: zero,
            constant: zero,
            shape: Shape::Smooth([zero; 3]),
        };
        let Some(level) = level else { return silent };
        let whole = 0.5 / variance;
        let scale = whole - (level.slope - 1.0) * level.gs_norm2;
        if scale <= 1e-4 * whole {
            return silent;
        }
        let shape = if scale <= MOST_SMOOTH {
            // It vanishes at r = 1/2, and has the slopes at 0 and 1/2 that the dual series gives.
            let ripple = (-PI * PI / scale).exp();
            let [inner, outer] = [2.0, -2.0].map(|k| 4.0 * PI * PI * ripple / scale / (1.0 + k * ripple));
            Shape::Smooth([-inner, 8.0 * inner - 2.0 * outer, 8.0 * outer - 16.0 * inner].map(T::of))
        } else {
            let scale = scale.min(MOST_SCALE);
            Shape::Narrow([scale, (-2.0 * scale).exp()].map(T::of))
        };
        Self {
            start: T::of(level.mean + (level.start - level.mean) * level.gs_norm2 / scale),
            slope: T::of(whole / scale),
            precision: T::of(1.0 / variance),
            constant: T::of(-level.mean / variance),
            shape,
        }
    }

    #[inline(always)]
    fn send<S: Simd>(self, simd: S, expected: &Lanes<T>, sent: &mut Lanes<T>) {
        match self.shape {
            Shape::Smooth([linear, cubic, quintic]) => {
                for lane in 0..LANES {
                    let center = self.slope.fma(simd, expected.0[lane], self.start);
                    let r = center - center.nearest();
                    let factor = quintic.fma(simd, r * r, cubic).fma(simd, r * r, linear);
                    let moved = r.fma(simd, factor, center) - expected.0[lane];
                    sent.0[lane] = self.precision.fma(simd, moved, self.constant);
                }
            }
            Shape::Narrow([scale, decay]) => {
                for lane in 0..LANES {
                    let center = self.slope.fma(simd, expected.0[lane], self.start);
                    let r = center - center.nearest();
                    let sign = if r < T::of(0.0) { T::of(-1.0) } else { T::of(1.0) };
                    let near = (scale * (sign + sign).fma(simd, r, T::of(-1.0))).exponential(simd);
                    let step = near.fma(simd, near, -decay) / near.fma(simd, near, near + decay);
                    let moved = sign.fma(simd, step, center.nearest()) - expected.0[lane];
                    sent.0[lane] = self.precision.fma(simd, moved, self.constant);
                }
            }
        }
    }
}

/// V and the messages, in the order of use.
pub(super) struct Refresher<T> {
    packed: Vec<[T; PANEL]>,
    messages: Vec<Message<T>>,
}

/// The steps that are open when step `first` is due, in chunks of whole panels.
fn open_steps(first: usize, n: usize) -> impl Iterator<Item = Range<usize>> {
    let end = n.next_multiple_of(PERIOD);
    (first..end).step_by(CHUNK).map(move |start| start..end.min(start + CHUNK))
}

impl<T: Real> Refresher<T> {
    pub fn new(levels: &[Level], inverse: &Mat<f64>) -> Self {
        let n = levels.len();
        let level = |step: usize| levels.get((n - 1).wrapping_sub(step));
        // The variance that the levels before each period have taken from each coordinate comes back in reverse.
        let mut variances = vec![vec![0.0; n]];
        for first in (0..n).step_by(PERIOD).rev() {
            let mut open = variances[variances.len() - 1].clone();
            open.resize(n - first, 0.0);
            for j in n.saturating_sub(first + PERIOD)..n - first {
                let own = 0.5 / (levels[j].slope * levels[j].gs_norm2);
                let column = &inverse.col_as_slice(j)[..=j];
                open.iter_mut().zip(column).for_each(|(sum, entry)| *sum += own * entry * entry);
            }
            variances.push(open);
        }
        // How a step's innovation enters the later steps.
        let column =
            |step: usize| (n - 1).checked_sub(step).map_or(&[][..], |j| &inverse.col_as_slice(j)[..j]);
        let entry =
            |column: &[f64], row: usize| column.get((n - 1).wrapping_sub(row)).copied().unwrap_or(0.0);
        let mut packed = Vec::with_capacity((n + 2 * PERIOD).pow(2) / PANEL);
        let mut messages = Vec::with_capacity((n + 2 * PERIOD).pow(2) / (2 * PERIOD));
        for (first, variances) in (0..n).step_by(PERIOD).zip(variances.iter().rev()) {
            let last: [&[f64]; PERIOD] = std::array::from_fn(|k| column((first + k).wrapping_sub(PERIOD)));
            let next: [&[f64]; PERIOD] = std::array::from_fn(|k| column(first + k));
            // A tilt t moves a center by t / (2 GS norm).
            let units: [f64; PERIOD] =
                std::array::from_fn(|k| level(first + k).map_or(0.0, |own| 0.5 / own.gs_norm2));
            for chunk in open_steps(first, n) {
                for row in chunk.clone().step_by(PANEL) {
                    packed.extend(
                        last.map(|column| std::array::from_fn(|k| packed_entry(entry(column, row + k)))),
                    );
                }
                messages.extend(chunk.clone().map(|row| Message::new(level(row), entry(variances, row))));
                for panel in (0..PERIOD).step_by(PANEL) {
                    packed.extend(chunk.clone().map(|row| {
                        std::array::from_fn(|k| packed_entry(entry(next[panel + k], row) * units[panel + k]))
                    }));
                }
            }
            for column in next {
                let panel = |row: usize| std::array::from_fn(|k| packed_entry(entry(column, row + k)));
                packed.extend((first..first + PERIOD).step_by(PANEL).map(panel));
            }
        }
        Self { packed, messages }
    }

    /// Adds the log weights of new paths to the bundle's, or with `keep_points` those of its present points.
    #[inline(always)]
    pub fn kernel<S: Simd>(&self, simd: S, steps: &[Step<T>], bundle: &mut Bundle<T>, keep_points: bool) {
        let n = steps.len();
        let zero = Lanes::<T>::splat(0.0);
        let mut packed = self.packed.as_slice();
        let mut messages = self.messages.as_slice();
        let mut rows = neighbour_space();
        let mut innovations = [zero; PERIOD];
        let mut sent = [zero; CHUNK];
        bundle.expected.clear();
        bundle.expected.resize(n.next_multiple_of(PERIOD), zero);
        for first in (0..n).step_by(PERIOD) {
            let mut shifts = [[zero; PANEL]; PERIOD / PANEL];
            for chunk in open_steps(first, n) {
                let panels = bundle.expected[chunk.clone()].as_chunks_mut::<PANEL>().0;
                for (expected, sent) in panels.iter_mut().zip(sent.as_chunks_mut::<PANEL>().0) {
                    multiply(simd, expected, take(&mut packed, PERIOD), &innovations);
                    for (row, message) in take(&mut messages, PANEL).iter().enumerate() {
                        message.send(simd, &expected[row], &mut sent[row]);
                    }
                }
                for shifts in &mut shifts {
                    multiply(simd, shifts, take(&mut packed, chunk.len()), &sent);
                }
            }
            let mut masses = Lanes::<T>::splat(1.0);
            let mut gains = zero;
            let within = take(&mut packed, PERIOD * PERIOD / PANEL).as_flattened().as_chunks::<PERIOD>().0;
            for (row, step) in steps[first..].iter().take(PERIOD).enumerate() {
                let partial_sums = bundle.expected[first + row];
                let shifts = step.limited(&shifts.as_flattened()[row]);
                let mut centers = step.centers(simd, &partial_sums, &mut gains);
                for lane in 0..LANES {
                    centers.0[lane] += shifts.0[lane];
                }
                let drawn = step.draw(simd, centers, &mut bundle.rng, &mut rows, (&mut masses, &mut gains));
                let offsets = if keep_points { bundle.offsets[first + row] } else { drawn };
                step.untilt(simd, &shifts, &centers, &offsets, &mut gains);
                bundle.offsets[first + row] = offsets;
                let innovation = &mut innovations[row];
                for lane in 0..LANES {
                    innovation.0[lane] = offsets.0[lane] - partial_sums.0[lane];
                }
                for (entry, expected) in within[row].iter().zip(&mut bundle.expected[first..]).skip(row + 1) {
                    for lane in 0..LANES {
                        expected.0[lane] = entry.fma(simd, innovation.0[lane], expected.0[lane]);
                    }
                }
            }
            for lane in 0..LANES {
                bundle.log_weights.0[lane] += gains.0[lane].get() + ln(simd, masses.0[lane].get());
            }
        }
    }
}

#[inline(always)]
fn take<'a, E>(list: &mut &'a [E], count: usize) -> &'a [E] {
    let taken;
    (taken, *list) = list.split_at(count);
    taken
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::gauss1d::moments;
    use crate::numeric::simd::dispatch;

    #[test]
    fn messages_follow_the_mean_of_the_integers() {
        for scale in [0.5, 1.5, 3.0, 4.0, 4.1, 9.0] {
            let level =
                Level { gs_norm2: scale, mean: 0.0, start: 0.0, slope: 1.0, square: 0.0, linear: 0.0 };
            let centers = Lanes(std::array::from_fn(|lane| lane as f64 / 25.0 - 1.3));
            let mut sent = centers;
            dispatch!(simd => Message::<f64>::new(Some(&level), 0.5 / scale).send(simd, &centers, &mut sent));
            let exact = centers.0.map(|center| 2.0 * scale * (moments(scale, center).0 - center));
            let size = exact.iter().fold(0.0f64, |size, own| size.max(own.abs()));
            assert!(
                exact.iter().zip(sent.0).all(|(exact, sent)| (exact - sent).abs() < 0.1 * size),
                "{scale}"
            );
        }
    }
}
