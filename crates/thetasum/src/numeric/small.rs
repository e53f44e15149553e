//! Small square matrices whose rows are whole vector registers. At these sizes a general library spends its time on
//! allocation and dispatch.

use std::ops::{Deref, DerefMut};

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::simd::{Real, Simd};

/// The doubles in a register.
pub const DOUBLES: usize = 8;
/// Larger matrices leave the cache, and a general library multiplies them faster.
const MOST_IN_CACHE: usize = 160;
pub type Chunk = [f64; DOUBLES];

/// Chunks that start on cache lines, since a store that spans two is several times slower.
pub struct Aligned<T, const N: usize> {
    entries: Vec<T>,
    start: usize,
}

impl<T: Clone + Default, const N: usize> Aligned<T, N> {
    #[inline(always)]
    pub fn zeros(count: usize) -> Self {
        let entries = vec![T::default(); count * N + N - 1];
        Self { start: entries.as_ptr().align_offset(N * size_of::<T>()).min(N - 1), entries }
    }
}

impl<T, const N: usize> Deref for Aligned<T, N> {
    type Target = [[T; N]];

    #[inline(always)]
    fn deref(&self) -> &[[T; N]] {
        self.entries[self.start..].as_chunks().0
    }
}

impl<T, const N: usize> DerefMut for Aligned<T, N> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [[T; N]] {
        self.entries[self.start..].as_chunks_mut().0
    }
}

/// Rows and columns are padded with zeros to a multiple of [`DOUBLES`].
pub struct Small {
    pub n: usize,
    /// The chunks in a row.
    pub width: usize,
    pub chunks: Aligned<f64, DOUBLES>,
}

/// `target += factor source`, over the shorter of the two.
#[inline(always)]
pub fn add_chunks<S: Simd>(simd: S, target: &mut [Chunk], factor: f64, source: &[Chunk]) {
    for (target, source) in target.iter_mut().zip(source) {
        *target = std::array::from_fn(|k| factor.fma(simd, source[k], target[k]));
    }
}

/// Adds to `target` the chunks in one place of some rows, each times its factor. The sums stay in registers.
#[inline(always)]
pub fn gather<S: Simd>(
    simd: S,
    target: &mut Chunk,
    factors: &[f64],
    rows: &[Chunk],
    width: usize,
    place: usize,
) {
    for (part, target) in f64::vectors_mut::<S>(target).iter_mut().enumerate() {
        let mut sums = [*target, 0.0.splat(simd)];
        for (k, factor) in factors.iter().enumerate() {
            let entries = f64::vectors::<S>(&rows[k * width + place])[part];
            sums = [sums[1], f64::fma_vector(simd, factor.splat(simd), entries, sums[0])];
        }
        *target = f64::fma_vector(simd, 1.0.splat(simd), sums[0], sums[1]);
    }
}

impl Small {
    #[inline(always)]
    pub fn zeros(n: usize) -> Self {
        let width = n.div_ceil(DOUBLES);
        Self { n, width, chunks: Aligned::zeros(width * width * DOUBLES) }
    }

    #[inline(always)]
    pub fn row(&self, i: usize) -> &[f64] {
        &self.chunks[i * self.width..].as_flattened()[..self.n]
    }

    #[inline(always)]
    pub fn row_mut(&mut self, i: usize) -> &mut [f64] {
        &mut self.chunks[i * self.width..].as_flattened_mut()[..self.n]
    }

    pub fn view(&self) -> MatRef<'_, f64> {
        MatRef::from_row_major_slice_with_stride(
            self.chunks.as_flattened(),
            self.n,
            self.n,
            self.width * DOUBLES,
        )
    }

    #[inline(always)]
    pub fn transposed(&self) -> Self {
        let mut result = Self::zeros(self.n);
        let tiles = (0..self.width).flat_map(|a| (0..self.width).map(move |b| (a, b)));
        for (a, b) in tiles {
            let tile: [Chunk; DOUBLES] =
                std::array::from_fn(|i| self.chunks[(a * DOUBLES + i) * self.width + b]);
            for j in 0..DOUBLES {
                result.chunks[(b * DOUBLES + j) * self.width + a] = std::array::from_fn(|i| tile[i][j]);
            }
        }
        result
    }

    /// `selfᵀ other`. With `is_symmetric`, the tiles above the diagonal may be left zero.
    #[inline(always)]
    pub fn transposed_times<S: Simd>(&self, simd: S, other: &Self, is_symmetric: bool) -> Self {
        let width = self.width;
        let [own, their] = [&*self.chunks, &*other.chunks];
        let mut result = Self::zeros(self.n);
        if self.n > MOST_IN_CACHE {
            let entries = result.chunks.as_flattened_mut();
            let target =
                MatMut::from_column_major_slice_with_stride_mut(entries, self.n, self.n, width * DOUBLES);
            matmul(target, Accum::Replace, other.view().transpose(), self.view(), 1.0, Par::Seq);
            return result;
        }
        for a in 0..width {
            for b in 0..if is_symmetric { a + 1 } else { width } {
                for part in 0..f64::vectors::<S>(&[0.0; DOUBLES]).len() {
                    let mut tile = [0.0.splat(simd); DOUBLES];
                    for k in 0..self.n {
                        let entries = f64::vectors::<S>(&their[k * width + b])[part];
                        let factors = &own[k * width + a];
                        for i in 0..DOUBLES {
                            tile[i] = f64::fma_vector(simd, factors[i].splat(simd), entries, tile[i]);
                        }
                    }
                    for i in 0..DOUBLES {
                        f64::vectors_mut::<S>(&mut result.chunks[(a * DOUBLES + i) * width + b])[part] =
                            tile[i];
                    }
                }
            }
        }
        result
    }

    /// `Σ coefficients[i] row i`, padded.
    #[inline(always)]
    pub fn combination<S: Simd>(&self, simd: S, coefficients: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut sum = vec![[0.0; DOUBLES]; self.width];
        for (row, coefficient) in self.chunks.chunks_exact(self.width).zip(coefficients) {
            add_chunks(simd, &mut sum, coefficient, row);
        }
        sum.into_flattened()
    }

    /// For the symmetric matrix G with this lower triangle: the unit lower triangular V and the diagonal D with
    /// `V G Vᵀ = D`. `None` if an entry of D is not positive.
    #[inline(always)]
    pub fn orthogonalize<S: Simd>(&self, simd: S) -> Option<(Self, Vec<f64>)> {
        let width = self.width;
        let mut upper = self.transposed();
        let mut inverse = Self::zeros(self.n);
        let mut diagonal = Vec::with_capacity(self.n);
        let mut factors = Vec::with_capacity(self.n);
        let mut scales = Vec::with_capacity(self.n);
        for i in 0..self.n {
            let (earlier, row) = upper.chunks.split_at_mut(i * width);
            factors.clear();
            factors.extend(
                earlier
                    .chunks_exact(width)
                    .zip(&scales)
                    .map(|(known, scale): (_, &f64)| known[i / DOUBLES][i % DOUBLES] * scale),
            );
            for b in i / DOUBLES..width {
                gather(simd, &mut row[b], &factors, earlier, width, b);
            }
            let own = Some(row[i / DOUBLES][i % DOUBLES]).filter(|&own| own > 0.0)?;
            diagonal.push(own);
            scales.push(-1.0 / own);
            let (earlier, row) = inverse.chunks.split_at_mut(i * width);
            for b in 0..i.div_ceil(DOUBLES) {
                gather(simd, &mut row[b], &factors[b * DOUBLES..], &earlier[b * DOUBLES * width..], width, b);
            }
            row[i / DOUBLES][i % DOUBLES] = 1.0;
        }
        Some((inverse, diagonal))
    }
}
