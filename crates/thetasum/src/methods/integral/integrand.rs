//! The product over the coordinates that a quadrature integrates.

use std::collections::HashMap;
use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex64;
use qd::Quad;

use crate::numeric::elementary::{cos_turns, sin_turns};
use crate::numeric::gauss1d::{self, log_mass, log_peak, log_trough};
use crate::numeric::jacobi::Jacobi;
use crate::numeric::simd::Simd;
use crate::numeric::{UNIT_ROUNDOFF, largest, smallest, sum_in_place};

/// With more different factors than this, looking for equal ones is given up.
const MOST_KINDS: usize = 5000;

/// `Π_j f_j(θ_j)`, with each angle θ in turns.
pub enum Integrand {
    /// `f_j = ϑ(s, b_j + θ_j)`, which is positive: the F of Theorem 3.1.
    Phase {
        s: f64,
        jacobi: Jacobi,
        turns: Vec<f64>,
        /// How many equal factors each one stands for.
        counts: Vec<f64>,
    },
    /// `f_j` is the characteristic function of a discrete Gaussian's step from its nearest integer.
    Center {
        /// The least scale.
        s: f64,
        /// The probabilities of the steps 0, 1, -1, 2, -2 ..., each for all coordinates.
        laws: Vec<Vec<f64>>,
        /// `Σ_k p_k p_(k+1)`, for which `ln |f_j| ≤ -overlap (1 - cos θ)`.
        overlaps: Vec<f64>,
    },
}

/// The product over some coordinates: `exp(log) * factor`.
#[derive(Clone, Copy)]
pub struct Partial {
    /// A plain running sum of equal parts would lose digits in proportion to their number.
    pub log: Quad,
    pub factor: Complex64,
    /// The sum of the sizes of the terms of `log`.
    pub magnitude: f64,
}

/// The parts of the allowance for a value's relative error, in roundings.
#[derive(Clone, Copy)]
pub struct Allowance {
    fixed: f64,
    /// For each unit of [`Partial::magnitude`].
    per_log: f64,
    slopes: Slopes,
}

/// A bound on the sum of the sizes of the factors' logarithmic derivatives. Equal factors err together, so the
/// errors of their angles add up in full.
#[derive(Clone, Copy)]
enum Slopes {
    /// A slope is at most `sqrt(2 curvature depth)` at that depth below a factor's peak.
    BelowPeak { high: f64, curvature: f64 },
    /// Here the rounding of a reduced angle is in the fixed part.
    AtMost(f64),
}

impl Allowance {
    /// The relative error of a value whose angles were computed from terms of up to `reach` turns.
    pub fn of(&self, value: &Partial, reach: f64) -> f64 {
        let from_angles = match self.slopes {
            Slopes::BelowPeak { high, curvature } => {
                (2.0 * curvature * (high - value.log.0).max(0.0)).sqrt() * (1.5 + 4.0 * reach)
            }
            Slopes::AtMost(slopes) => slopes * 4.0 * reach,
        };
        UNIT_ROUNDOFF * (self.fixed + self.per_log * value.magnitude + TAU * from_angles)
    }
}

impl Partial {
    pub const ONE: Self = Self { log: Quad::ZERO, factor: Complex64::ONE, magnitude: 0.0 };
}

impl Integrand {
    pub fn phase(s: f64, turns: Vec<f64>) -> Self {
        Self::Phase { s, jacobi: Jacobi::new(s), counts: vec![1.0; turns.len()], turns }
    }

    /// `offsets` are the centers less their nearest integers. There is one scale for all, or one for each.
    pub fn center(scales: &[f64], offsets: &[f64]) -> Self {
        let s = smallest(scales.iter().copied());
        let sites = || offsets.iter().zip(scales.iter().cycle());
        let totals: Vec<f64> = sites().map(|(&y, &s)| log_mass(s, y) + s * y * y).collect();
        // The floor keeps products from turning subnormal, and adds far less than a rounding to a total of 1.
        let law = |k: f64| {
            sites()
                .zip(&totals)
                .map(|((y, s), total)| (-s * k * (k - 2.0 * y) - total).max(-200.0).exp())
                .collect()
        };
        let steps = (1..=gauss1d::reach::<f64>(s)).flat_map(|k| [k as f64, -(k as f64)]);
        let laws: Vec<Vec<f64>> = [0.0].into_iter().chain(steps).map(law).collect();
        let overlap =
            |j: usize| (1..laws.len()).map(|row| laws[row][j] * laws[row.saturating_sub(2)][j]).sum();
        Self::Center { s, overlaps: (0..offsets.len()).map(overlap).collect(), laws }
    }

    pub fn dimension(&self) -> usize {
        match self {
            Self::Phase { turns, .. } => turns.len(),
            Self::Center { overlaps, .. } => overlaps.len(),
        }
    }

    /// The number of factors, with each of equal ones counted.
    pub fn count(&self) -> f64 {
        match self {
            Self::Phase { counts, .. } => counts.iter().sum(),
            Self::Center { overlaps, .. } => overlaps.len() as f64,
        }
    }

    /// The work of one factor.
    pub fn factor_cost(&self) -> f64 {
        match self {
            Self::Phase { .. } => 2.5,
            Self::Center { laws, .. } => 2.0 + 0.3 * laws.len() as f64,
        }
    }

    /// The range of the logarithm of the majorant, over all angles.
    pub fn log_range(&self) -> (f64, f64) {
        match self {
            Self::Phase { s, counts, .. } => {
                let n = counts.iter().sum::<f64>();
                let gs_norm2 = std::f64::consts::PI.powi(2) / s;
                (n * (log_peak(*s) + log_trough(gs_norm2) - log_peak(gs_norm2)), n * log_peak(*s))
            }
            Self::Center { overlaps, .. } => (-2.0 * overlaps.iter().sum::<f64>(), 0.0),
        }
    }

    /// The largest second derivative, in radians, of the logarithm of a factor's majorant.
    pub fn largest_curvature(&self) -> f64 {
        match self {
            Self::Phase { jacobi, .. } => jacobi.largest_curvature(),
            Self::Center { overlaps, .. } => largest(overlaps.iter().copied()),
        }
    }

    /// The v for which the Fourier transform in θ falls off at least like `exp(-k² / 2v)`. For a phase
    /// that is `|ϑ(φ + iη)| ≤ exp(η² / 4s) ϑ(φ)`, from the reciprocal series; for a center it is the
    /// sub-Gaussian bound on the steps.
    pub fn bandwidth(&self) -> f64 {
        match self {
            Self::Phase { s, .. } => 0.5 / s,
            Self::Center { s, .. } => gauss1d::largest_variance(*s),
        }
    }

    pub fn rounding(&self) -> Allowance {
        let n = self.count();
        let high = self.log_range().1;
        match self {
            Self::Phase { s, jacobi, .. } => Allowance {
                fixed: if *s >= 1.0 { 8.0 } else { 8.0 + 4.0 * (high + n) },
                per_log: if *s >= 1.0 { 4.0 + s.min(750.0) } else { 4.0 },
                // The second derivative of ln ϑ is at least -1/2s, and no lower than minus its largest value.
                slopes: Slopes::BelowPeak { high, curvature: n * (0.5 / s).min(jacobi.largest_curvature()) },
            },
            Self::Center { s, laws, .. } => Allowance {
                fixed: 8.0 + n * (4.0 + laws.len() as f64 / 4.0),
                per_log: 0.0,
                slopes: Slopes::AtMost(n * (0.5 + gauss1d::largest_variance(*s).sqrt())),
            },
        }
    }

    /// Merges factors that have the same phase and the same entry in every row, and shortens the rows to match.
    pub fn merge_equal(&mut self, rows: &mut [&mut Vec<f64>]) {
        let Self::Phase { turns, counts, .. } = self else { return };
        let (mut places, mut firsts, mut totals) =
            (HashMap::<Vec<u64>, usize>::new(), Vec::new(), Vec::new());
        for j in 0..turns.len() {
            let key = rows.iter().map(|row| row[j]).chain([turns[j]]).map(f64::to_bits).collect();
            let place = *places.entry(key).or_insert(firsts.len());
            if place == firsts.len() {
                firsts.push(j);
                totals.push(0.0);
            }
            totals[place] += counts[j];
            if firsts.len() > MOST_KINDS {
                return;
            }
        }
        *counts = totals;
        for row in rows.iter_mut().map(|row| &mut **row).chain([turns]) {
            *row = firsts.iter().map(|&j| row[j]).collect();
        }
    }

    /// Multiplies `product` by the factors in `range`. `angles` holds theirs, and is used up.
    #[inline(always)]
    pub fn multiply<S: Simd>(
        &self,
        simd: S,
        range: Range<usize>,
        angles: &mut [f64],
        scratch: &mut [f64],
        product: &mut Partial,
    ) {
        match self {
            Self::Phase { jacobi, turns, counts, .. } => {
                crate::numeric::add_multiple(angles, 1.0, &turns[range.clone()]);
                jacobi.logs(simd, angles);
                angles.iter_mut().zip(&counts[range]).for_each(|(log, count)| *log *= count);
                scratch.iter_mut().zip(&*angles).for_each(|(size, log)| *size = log.abs());
                product.magnitude += sum_in_place(scratch);
                product.log += Quad::from(sum_in_place(angles));
            }
            Self::Center { laws, .. } => product.factor *= characteristic(simd, laws, range, angles),
        }
    }

    /// The logarithm of a smooth majorant of the factors in `range`, with its derivatives in `slopes`.
    #[inline(always)]
    pub fn majorant<S: Simd>(
        &self,
        simd: S,
        range: Range<usize>,
        angles: &mut [f64],
        slopes: &mut [f64],
    ) -> f64 {
        match self {
            Self::Phase { jacobi, turns, counts, .. } => {
                crate::numeric::add_multiple(angles, 1.0, &turns[range.clone()]);
                jacobi.logs_and_slopes(simd, angles, slopes);
                for ((log, slope), count) in angles.iter_mut().zip(slopes).zip(&counts[range]) {
                    (*log, *slope) = (*log * count, *slope * count);
                }
            }
            Self::Center { overlaps, .. } => {
                for ((angle, slope), overlap) in angles.iter_mut().zip(slopes).zip(&overlaps[range]) {
                    (*angle, *slope) =
                        (overlap * (cos_turns(simd, *angle) - 1.0), -overlap * sin_turns(simd, *angle));
                }
            }
        }
        sum_in_place(angles)
    }
}

/// The product of the characteristic functions.
#[inline(always)]
fn characteristic<S: Simd>(simd: S, laws: &[Vec<f64>], range: Range<usize>, angles: &[f64]) -> Complex64 {
    let n = angles.len();
    let mut cosines = angles.to_vec();
    let mut sines = angles.to_vec();
    for j in 0..n {
        (cosines[j], sines[j]) = (cos_turns(simd, angles[j]), sin_turns(simd, angles[j]));
    }
    let mut real = laws[0][range.clone()][..n].to_vec();
    let mut imaginary = vec![0.0; n];
    let mut along = cosines.clone();
    let mut across = sines.clone();
    for pair in laws[1..].chunks_exact(2) {
        let up = &pair[0][range.clone()][..n];
        let down = &pair[1][range.clone()][..n];
        for j in 0..n {
            real[j] += (up[j] + down[j]) * along[j];
            imaginary[j] += (up[j] - down[j]) * across[j];
            (along[j], across[j]) =
                (along[j] * cosines[j] - across[j] * sines[j], along[j] * sines[j] + across[j] * cosines[j]);
        }
    }
    // Factors are at most 1, so a part this small no longer matters; flushing it avoids slow subnormals.
    let flushed = |x: f64| if x.abs() > 1e-100 { x } else { 0.0 };
    let mut length = n;
    while length > 1 {
        let kept = length.div_ceil(2);
        let (a, c) = real[..length].split_at_mut(kept);
        let (b, d) = imaginary[..length].split_at_mut(kept);
        for (((a, b), c), d) in a.iter_mut().zip(b).zip(&*c).zip(&*d) {
            (*a, *b) = (flushed(*a * c - *b * d), flushed(*a * d + *b * c));
        }
        length = kept;
    }
    Complex64::new(real[0], imaginary[0])
}
