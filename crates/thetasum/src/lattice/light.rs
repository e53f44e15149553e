//! LLL on a form in machine numbers alone.
//!
//! Doubles propose the row operations, and 32-bit integers record them modulo 2³². If the result and its inverse
//! are small, they are inverses exactly. The new form is then computed afresh from the given one, with a bound on
//! its error, so nothing rests on the rounding of the reduction itself.

use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::allowance::{self, Rounding};
use crate::numeric::number::{decimal_rest, short_digits};
use crate::numeric::simd::{Simd, dispatch};
use crate::numeric::small::{Aligned, DOUBLES, Small, add_chunks, gather};
use crate::numeric::{MODERATE, UNIT_ROUNDOFF, memory};

/// Past this, the steps that cannot be stopped would take over a second.
const MOST_DIMENSION: usize = 2048;
/// Lovász's δ for a basis that is kept.
pub const THOROUGH: f64 = 0.995;
/// A smaller form takes a few milliseconds at most.
const LEAST_WATCHED: usize = 200;
/// The integers in a vector register.
const WORDS: usize = 16;

/// Lovász's δ for one search. In high dimension a better basis saves the search more than it costs.
pub fn delta_for_search(n: usize) -> f64 {
    if n <= 400 { 0.75 } else { THOROUGH }
}

pub struct Light {
    /// The reduced basis in the given one as columns, and the rows of its inverse.
    pub columns: Small,
    pub dual_rows: Small,
    /// The largest sum of sizes in a column, and in a dual row.
    pub growth: f64,
    pub dual_growth: f64,
    /// The lower triangle of the form in that basis.
    pub gram: Small,
    /// Beyond one rounding of each entry, its error moves a squared distance by at most this times `Σ G_ii x_i²`.
    pub rounding: f64,
    /// The largest `|M_ij - M_ji| / sqrt(M_ii M_jj)` in the given matrix.
    pub asymmetry: f64,
}

/// The unit lower triangular V for which `V G Vᵀ` is diagonal.
pub struct Whitened {
    pub whitening: Small,
    pub gs_norms2: Vec<f64>,
    /// The allowance for the relative error of a squared distance under the inverse form.
    pub rounding: f64,
    /// The sum of the lengths of the dual basis.
    pub dual_length: f64,
}

/// Whether to give up, which only a long piece of work asks.
#[inline(always)]
fn is_stopped(n: usize, step: usize, control: &Control) -> bool {
    n >= LEAST_WATCHED && step.is_multiple_of(64) && control.check().is_err()
}

/// The larger of two sizes, in a form that vectorises.
#[inline(always)]
fn larger(a: f64, b: f64) -> f64 {
    if b > a { b } else { a }
}

impl Light {
    /// For the symmetric part of an n × n matrix. `None` if machine numbers do not suffice.
    pub fn new(form: &[f64], n: usize, delta: f64, control: &Control) -> Result<Option<Self>> {
        /// About the matrices that are held at once.
        const MATRICES: usize = 10;
        let fits = n <= MOST_DIMENSION && memory::require((8 * MATRICES * n * n) as f64, "").is_ok();
        if !(fits && (0..n).all(|i| MODERATE.contains(&form[i * n + i]))) {
            return Ok(None);
        }
        let basis = dispatch!(simd => match Basis::factor(simd, form, n, control) {
            Some(basis) => basis.reduce(simd, delta, control),
            None => None,
        });
        if n >= LEAST_WATCHED {
            control.check()?;
        }
        Ok(basis.and_then(|basis| dispatch!(simd => Self::finish(simd, form, &basis))))
    }

    /// `None` if rounding leaves a GS norm that is not positive.
    #[inline(always)]
    pub fn whitened<S: Simd>(&self, simd: S) -> Option<Whitened> {
        let (whitening, gs_norms2) = self.gram.orthogonalize(simd)?;
        let mut skews = vec![0.0; gs_norms2.len()];
        for (j, gs_norm2) in gs_norms2.iter().enumerate() {
            let inverse = 1.0 / gs_norm2;
            skews.iter_mut().zip(whitening.row(j)).for_each(|(sum, entry)| *sum += entry * entry * inverse);
        }
        let dual_length = skews.iter().map(|own| own.sqrt()).sum();
        skews.iter_mut().enumerate().for_each(|(i, skew)| *skew *= self.gram.row(i)[i]);
        let condition = skews.iter().map(|skew| skew.sqrt()).sum::<f64>().powi(2);
        let rounding = Rounding::new(&skews, condition, false).with_coupling(self.rounding).relative()
            + allowance::distance(skews.len());
        Some(Whitened { whitening, gs_norms2, rounding, dual_length })
    }

    /// The form is split into a part on a grid so coarse that its products with the basis are exact, and a small
    /// rest (Ozaki, Ogita, Oishi and Rump, 2012).
    #[inline(always)]
    fn finish<S: Simd>(simd: S, form: &[f64], basis: &Basis) -> Option<Self> {
        let n = basis.n;
        let (rows, sizes) = basis.by_level(&basis.rows);
        let (dual_rows, dual_sizes) = basis.by_level(&basis.dual_rows);
        let [growth, dual_growth] =
            [&sizes, &dual_sizes].map(|sizes| sizes.iter().copied().fold(0.0, larger));
        let top = (0..n).map(|i| form[i * n + i]).fold(0.0, larger);
        // Twice the diagonal bounds the entries of a form, and one more bit is for averaging it with its transpose.
        let rounder = 3.0 * f64::from_bits((8.0 * top * growth * growth).to_bits() & f64::INFINITY.to_bits());
        let mut high = Small::zeros(n);
        for (i, row) in form.chunks_exact(n).enumerate() {
            high.row_mut(i).copy_from_slice(row);
        }
        let mut low = high.transposed();
        let mut gaps = vec![[0.0; DOUBLES]; high.width];
        let mut weights = gaps.clone();
        (0..n).for_each(|i| weights.as_flattened_mut()[i] = 1.0 / form[i * n + i].sqrt());
        let mut is_bounded = true;
        for (i, (high, low)) in high
            .chunks
            .chunks_exact_mut(gaps.len())
            .zip(low.chunks.chunks_exact_mut(gaps.len()))
            .take(n)
            .enumerate()
        {
            let weight = weights.as_flattened()[i];
            for ((high, low), gap) in
                high.as_flattened_mut().iter_mut().zip(low.as_flattened_mut()).zip(gaps.as_flattened_mut())
            {
                let [own, mirrored] = [*high, *low];
                is_bounded &= own.abs() <= 2.0 * top;
                *gap = larger(*gap, (own - mirrored).abs() * weight);
                let coarse = [own, mirrored].map(|entry| (entry + rounder) - rounder);
                *high = (coarse[0] + coarse[1]) / 2.0;
                *low = ((own - coarse[0]) + (mirrored - coarse[1])) / 2.0;
            }
        }
        if form.iter().all(|&entry| short_digits(entry).is_some()) {
            for (k, rest) in form.iter().map(|&entry| decimal_rest(entry) / 2.0).enumerate() {
                low.row_mut(k / n)[k % n] += rest;
                low.row_mut(k % n)[k / n] += rest;
            }
        }
        let columns = rows.transposed();
        let mut gram = columns.transposed_times(simd, &high.transposed_times(simd, &columns, false), true);
        let fine = columns.transposed_times(simd, &low.transposed_times(simd, &columns, false), true);
        add_chunks(simd, &mut gram.chunks, 1.0, &fine.chunks);
        // Entry (i, j) is off by at most 2n + 4 roundings of `rest |z_i|₁ |z_j|₁`. Cauchy's inequality does
        // the rest.
        let rest =
            rounder * UNIT_ROUNDOFF * f64::from(low.chunks.iter().any(|chunk| *chunk != [0.0; DOUBLES]));
        let magnification: f64 = (0..n).map(|i| sizes[i] * sizes[i] / larger(0.0, gram.row(i)[i])).sum();
        let rounding = (2 * n + 4) as f64 * UNIT_ROUNDOFF * rest * magnification;
        let asymmetry = gaps
            .as_flattened()
            .iter()
            .zip(weights.as_flattened())
            .map(|(gap, weight)| gap * weight)
            .fold(0.0, larger);
        let is_exact = is_bounded && rounding < 1.0 && growth * dual_growth < f64::from(i32::MAX);
        is_exact.then_some(Self { columns, dual_rows, growth, dual_growth, gram, rounding, asymmetry })
    }
}

/// Rows stay where they are, and `order` says which is at each level.
struct Basis {
    n: usize,
    order: Vec<usize>,
    gs_norms2: Vec<f64>,
    /// The Gram-Schmidt coefficients by level, with 1 at the row's own level and 0 beyond.
    mu: Aligned<f64, DOUBLES>,
    rows: Aligned<i32, WORDS>,
    dual_rows: Aligned<i32, WORDS>,
}

/// Two different rows of a flat matrix.
#[inline(always)]
fn pair<T>(
    all: &mut [T],
    width: usize,
    length: usize,
    target: usize,
    source: usize,
) -> Option<[&mut [T]; 2]> {
    all.get_disjoint_mut([target, source].map(|row| row * width..row * width + length)).ok()
}

impl Basis {
    /// The factorisation that takes the shortest projected vector first, which saves most swaps.
    #[inline(always)]
    fn factor<S: Simd>(simd: S, form: &[f64], n: usize, control: &Control) -> Option<Self> {
        let width = n.div_ceil(DOUBLES);
        let mut order: Vec<usize> = (0..n).collect();
        let mut rests: Vec<f64> = (0..n).map(|i| form[i * n + i]).collect();
        let mut gs_norms2 = Vec::with_capacity(n);
        let mut mu = Aligned::<f64, DOUBLES>::zeros(n * width);
        // By level and then by row: the inner products with the Gram-Schmidt vectors.
        let mut inner = Aligned::<f64, DOUBLES>::zeros(n * width);
        let mut factors = Vec::with_capacity(n);
        for level in 0..n {
            let next =
                (level..n).fold(
                    level,
                    |best, other| if rests[order[other]] < rests[order[best]] { other } else { best },
                );
            order.swap(level, next);
            let row = order[level];
            let gs_norm2 = Some(rests[row]).filter(|&rest| rest > 0.0 && !is_stopped(n, level, control))?;
            let (earlier, own) = inner.split_at_mut(level * width);
            let own = &mut own[..width];
            own.as_flattened_mut()[..n].copy_from_slice(&form[row * n..][..n]);
            factors.clear();
            factors.extend(mu[row * width..].as_flattened()[..level].iter().map(|mu| -mu));
            for (place, own) in own.iter_mut().enumerate() {
                gather(simd, own, &factors, earlier, width, place);
            }
            let inverse = 1.0 / gs_norm2;
            for &later in &order[level + 1..] {
                let product = own.as_flattened()[later];
                mu.as_flattened_mut()[later * width * DOUBLES + level] = product * inverse;
                rests[later] -= product * product * inverse;
            }
            mu.as_flattened_mut()[row * width * DOUBLES + level] = 1.0;
            gs_norms2.push(gs_norm2);
        }
        let [rows, dual_rows] = [(); 2].map(|()| {
            let mut identity = Aligned::zeros(n * n.div_ceil(WORDS));
            (0..n).for_each(|i| identity.as_flattened_mut()[i * n.div_ceil(WORDS) * WORDS + i] = 1);
            identity
        });
        Some(Self { n, order, gs_norms2, mu, rows, dual_rows })
    }

    /// Some integer rows in the order of the levels, with the sum of the sizes in each.
    #[inline(always)]
    fn by_level(&self, rows: &[[i32; WORDS]]) -> (Small, Vec<f64>) {
        let mut matrix = Small::zeros(self.n);
        let width = self.n.div_ceil(WORDS);
        let mut sizes = Vec::with_capacity(self.n);
        for (target, &row) in matrix.chunks.chunks_exact_mut(self.n.div_ceil(DOUBLES)).zip(&self.order) {
            let source = rows[row * width..][..width].as_flattened();
            target
                .iter_mut()
                .zip(source.as_chunks::<DOUBLES>().0)
                .for_each(|(target, source)| *target = source.map(f64::from));
            sizes.push(source.iter().map(|entry| u64::from(entry.unsigned_abs())).sum::<u64>() as f64);
        }
        (matrix, sizes)
    }

    #[inline(always)]
    fn reduce<S: Simd>(mut self, simd: S, delta: f64, control: &Control) -> Option<Self> {
        let Self { n, order, gs_norms2, mu, rows, dual_rows } = &mut self;
        Reduction { n: *n, order, gs_norms2, mu, rows, dual_rows }.reduce(simd, delta, control).map(|()| self)
    }
}

/// A [`Basis`] as plain slices.
struct Reduction<'a> {
    n: usize,
    order: &'a mut [usize],
    gs_norms2: &'a mut [f64],
    mu: &'a mut [[f64; DOUBLES]],
    rows: &'a mut [[i32; WORDS]],
    dual_rows: &'a mut [[i32; WORDS]],
}

impl Reduction<'_> {
    #[inline(always)]
    fn place(&self, k: usize, j: usize) -> usize {
        self.order[k] * self.n.div_ceil(DOUBLES) * DOUBLES + j
    }

    /// Takes the nearest multiple of the vector at level j off that at level k, and returns it.
    #[inline(always)]
    fn shorten<S: Simd>(&mut self, simd: S, k: usize, j: usize) -> Option<f64> {
        let multiple = self.mu.as_flattened()[self.place(k, j)].round_ties_even();
        if multiple == 0.0 {
            return Some(0.0);
        }
        let [row, other] =
            pair(self.mu, self.n.div_ceil(DOUBLES), j / DOUBLES + 1, self.order[k], self.order[j])?;
        add_chunks(simd, row, -multiple, other);
        let whole = multiple as i32;
        let width = self.n.div_ceil(WORDS);
        let [row, other] = pair(self.rows, width, width, self.order[k], self.order[j])?;
        for (row, other) in row.iter_mut().zip(other) {
            *row = std::array::from_fn(|i| row[i].wrapping_sub(other[i].wrapping_mul(whole)));
        }
        let [row, other] = pair(self.dual_rows, width, width, self.order[j], self.order[k])?;
        for (row, other) in row.iter_mut().zip(other) {
            *row = std::array::from_fn(|i| row[i].wrapping_add(other[i].wrapping_mul(whole)));
        }
        Some(multiple)
    }

    /// Exchanges the vectors at levels `k - 1` and k. `shorter` is the new GS norm at `k - 1`.
    #[inline(always)]
    fn swap(&mut self, k: usize, shorter: f64) {
        let [low, high] = [k - 1, k].map(|level| self.place(level, k - 1));
        let stride = self.n.div_ceil(DOUBLES) * DOUBLES;
        let mu = self.mu.as_flattened_mut();
        let before = mu[high];
        let ratio = self.gs_norms2[k - 1] / shorter;
        let after = before * ratio;
        self.gs_norms2[k] *= ratio;
        self.gs_norms2[k - 1] = shorter;
        mu[low..low + 2].copy_from_slice(&[after, 1.0]);
        mu[high..high + 2].copy_from_slice(&[1.0, 0.0]);
        self.order.swap(k - 1, k);
        for &row in &self.order[k + 1..] {
            let entries = &mut mu[row * stride + k - 1..][..2];
            let second = entries[0] - before * entries[1];
            entries[0] = entries[1] + after * second;
            entries[1] = second;
        }
    }

    /// A vector is shortened only where that decides a swap or keeps its coefficients small, and all at the end
    /// (Xie, Chang and Al Borno, 2011).
    #[inline(always)]
    fn reduce<S: Simd>(mut self, simd: S, delta: f64, control: &Control) -> Option<()> {
        let mut k = 1;
        let mut swaps_left = 100 * self.n * self.n;
        while k < self.n {
            let mu = self.mu.as_flattened()[self.place(k, k - 1)];
            let rest = mu - mu.round_ties_even();
            let shorter = self.gs_norms2[k] + rest * rest * self.gs_norms2[k - 1];
            if shorter < delta * self.gs_norms2[k - 1] {
                if self.shorten(simd, k, k - 1)?.abs() >= 2.0 {
                    for j in (0..k - 1).rev() {
                        self.shorten(simd, k, j)?;
                    }
                }
                self.swap(k, shorter);
                swaps_left = swaps_left.checked_sub(1).filter(|&left| !is_stopped(self.n, left, control))?;
                k = (k - 1).max(1);
            } else {
                k += 1;
            }
        }
        for k in 1..self.n {
            for j in (0..k).rev() {
                self.shorten(simd, k, j)?;
            }
        }
        Some(())
    }
}
