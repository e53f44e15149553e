//! LLL on a small form in machine numbers alone.
//!
//! Doubles propose the row operations, and 32-bit integers record them modulo 2³². If the result and its inverse
//! are small, they are inverses exactly. The new form is then computed afresh from the given one, with a bound on
//! its error, so nothing rests on the rounding of the reduction itself.

use faer::{Mat, MatRef};

use crate::numeric::number::{decimal_rest, short_digits};
use crate::numeric::simd::{Real, Simd, dispatch};
use crate::numeric::{UNIT_ROUNDOFF, dense, largest};

pub const MOST_DIMENSION: usize = 256;
/// Lovász's δ for one search, and for a basis that is kept.
pub const QUICK: f64 = 0.75;
pub const THOROUGH: f64 = 0.995;

pub struct Light {
    /// The reduced basis in the given one, and its inverse transpose.
    pub rows: Mat<f64>,
    pub dual_rows: Mat<f64>,
    /// The form in that basis.
    pub gram: Mat<f64>,
    /// Beyond one rounding of each entry, its error moves a squared distance by at most this times `Σ G_ii x_i²`.
    pub rounding: f64,
}

impl Light {
    /// For the symmetric part of an n × n matrix. `None` if machine numbers do not suffice.
    pub fn new(form: &[f64], n: usize, delta: f64) -> Option<Self> {
        if n > MOST_DIMENSION || !(0..n).all(|i| (1e-100..1e100).contains(&form[i * n + i])) {
            return None;
        }
        let basis = dispatch!(simd => Basis::factor(simd, form, n)?.reduce(simd, delta))?;
        let [rows, dual_rows] = [&basis.rows, &basis.dual_rows].map(|all| {
            let width = all.len() / n;
            Mat::from_fn(n, n, |j, i| f64::from(all.as_flattened()[basis.order[i] * width * WORDS + j]))
        });
        let growth = largest((0..n).map(|i| rows.col_as_slice(i).iter().map(|x| x.abs()).sum()));
        if growth * dual_rows.norm_max() >= 2f64.powi(31) {
            return None;
        }
        let (gram, rounding) = congruent(form, rows.as_ref(), growth)?;
        Some(Self {
            rows: rows.transpose().to_owned(),
            dual_rows: dual_rows.transpose().to_owned(),
            gram,
            rounding,
        })
    }
}

/// `Zᵀ form Z` with its allowance, for columns of Z whose sizes add up to at most `growth`. The form is split into
/// a part on a grid so coarse that its products are exact, and a small rest (Ozaki, Ogita, Oishi and Rump, 2012).
fn congruent(form: &[f64], columns: MatRef<'_, f64>, growth: f64) -> Option<(Mat<f64>, f64)> {
    let n = columns.nrows();
    let top = largest(form.iter().map(|entry| entry.abs()));
    let rounder = 3.0 * 2f64.powi((top * growth * growth).log2().ceil() as i32);
    let is_decimal = form.iter().all(|&entry| short_digits(entry).is_some());
    let mut parts = Mat::zeros(2 * n, n);
    let mut rest = 0.0f64;
    for (j, row) in form.chunks_exact(n).enumerate() {
        let (high, low) = parts.col_as_slice_mut(j).split_at_mut(n);
        for i in 0..n {
            high[i] = (row[i] + rounder) - rounder;
            low[i] = row[i] - high[i];
        }
        if is_decimal {
            low.iter_mut().zip(row).for_each(|(low, &entry)| *low += decimal_rest(entry));
        }
        rest = rest.max(largest(low.iter().map(|entry| entry.abs())));
    }
    let half = dense::small_product(parts.as_ref(), columns);
    let [high, low] = [0, n].map(|first| dense::small_product(columns.transpose(), half.subrows(first, n)));
    let gram = Mat::from_fn(n, n, |i, j| ((high[(i, j)] + high[(j, i)]) + (low[(i, j)] + low[(j, i)])) / 2.0);
    // Entry (i, j) is off by at most 2n + 2 roundings of `rest |z_i|₁ |z_j|₁`. Cauchy's inequality does the rest.
    let magnification: f64 = (0..n).map(|i| columns.col(i).norm_l1().powi(2) / gram[(i, i)].max(0.0)).sum();
    let rounding = (2 * n + 2) as f64 * UNIT_ROUNDOFF * rest * magnification;
    (rounding < 1.0).then_some((gram, rounding))
}

/// Rows are whole vector registers of this many doubles or integers.
const DOUBLES: usize = 8;
const WORDS: usize = 16;

/// Rows stay where they are, and `order` says which is at each level.
struct Basis {
    n: usize,
    order: Vec<usize>,
    gs_norms2: Vec<f64>,
    /// The Gram-Schmidt coefficients by level, with 1 at the row's own level and 0 beyond.
    mu: Vec<[f64; DOUBLES]>,
    rows: Vec<[i32; WORDS]>,
    dual_rows: Vec<[i32; WORDS]>,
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
    fn factor<S: Simd>(simd: S, form: &[f64], n: usize) -> Option<Self> {
        let width = n.div_ceil(DOUBLES);
        let mut order: Vec<usize> = (0..n).collect();
        let mut rests: Vec<f64> = (0..n).map(|i| form[i * n + i]).collect();
        let mut gs_norms2 = Vec::with_capacity(n);
        let mut mu = vec![[0.0; DOUBLES]; n * width];
        // By level and then by row: the inner products with the Gram-Schmidt vectors.
        let mut inner = vec![[0.0; DOUBLES]; n * width];
        for level in 0..n {
            let next = (level..n).min_by(|&a, &b| rests[order[a]].total_cmp(&rests[order[b]]))?;
            order.swap(level, next);
            let row = order[level];
            let gs_norm2 = Some(rests[row]).filter(|&rest| rest > 0.0)?;
            let (earlier, own) = inner.split_at_mut(level * width);
            let own = &mut own[..width];
            own.as_flattened_mut()[..n].copy_from_slice(&form[row * n..][..n]);
            for (known, &factor) in earlier.chunks_exact(width).zip(mu[row * width..].as_flattened()) {
                for (own, known) in own.iter_mut().zip(known) {
                    *own = std::array::from_fn(|k| (-factor).fma(simd, known[k], own[k]));
                }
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
        let mut rows = vec![[0; WORDS]; n * n.div_ceil(WORDS)];
        (0..n).for_each(|i| rows.as_flattened_mut()[i * n.div_ceil(WORDS) * WORDS + i] = 1);
        Some(Self { n, order, gs_norms2, mu, dual_rows: rows.clone(), rows })
    }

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
            pair(&mut self.mu, self.n.div_ceil(DOUBLES), j / DOUBLES + 1, self.order[k], self.order[j])?;
        for (row, other) in row.iter_mut().zip(other) {
            *row = std::array::from_fn(|i| (-multiple).fma(simd, other[i], row[i]));
        }
        let whole = multiple as i32;
        let width = self.n.div_ceil(WORDS);
        let [row, other] = pair(&mut self.rows, width, width, self.order[k], self.order[j])?;
        for (row, other) in row.iter_mut().zip(other) {
            *row = std::array::from_fn(|i| row[i].wrapping_sub(other[i].wrapping_mul(whole)));
        }
        let [row, other] = pair(&mut self.dual_rows, width, width, self.order[j], self.order[k])?;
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
    fn reduce<S: Simd>(mut self, simd: S, delta: f64) -> Option<Self> {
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
                swaps_left = swaps_left.checked_sub(1)?;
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
        Some(self)
    }
}
