//! One list of terms for every center in Babai's cell, summed for many centers at once.
//!
//! With the center c in Gram-Schmidt coordinates, each between -1/2 and 1/2, the weight of the point m is
//! `exp(-cᵀDc) exp(-mᵀBm) Π w_j^(m_j)`, where `ln w = 2 UᵀD c`. So the sum is a polynomial in the w with fixed
//! coefficients. It is evaluated level by level as a sparse matrix product, at one multiplication for each term
//! and no exponential.

use num_complex::Complex64;

use super::tree::{Cut, Pass, Region, Tree};
use crate::numeric::simd::{Real, Simd};
use crate::numeric::{add_multiple, largest};

/// Centers that are summed together: enough to hide the latency of a multiplication.
pub const WIDTH: usize = 32;
/// Half the cell's side, with room for the rounding of a center.
const HALF: f64 = 0.500_000_001;
/// Coefficients and products of powers stay within this logarithm, so that no partial sum leaves a double's range.
const MOST_LOG: f64 = 250.0;

/// One number for each center.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Reals(pub [f64; WIDTH]);

/// [`Reals`] from an expression in the place of a center.
macro_rules! reals {
    ($place:ident => $entry:expr) => {{
        let mut entries =
            $crate::methods::enumerate::cell::Reals([0.0; $crate::methods::enumerate::cell::WIDTH]);
        for $place in 0..entries.0.len() {
            entries.0[$place] = $entry;
        }
        entries
    }};
}
pub(crate) use reals;

/// Real or complex numbers, one for each center.
pub trait Element: Copy {
    type Scalar: Copy;
    const ZERO: Self;
    const ONE: Self;

    /// `self + a b`.
    fn plus_product<S: Simd>(self, simd: S, a: &Self, b: &Self) -> Self;
    fn plus_multiple<S: Simd>(self, simd: S, a: Self::Scalar, b: &Self) -> Self;
}

impl Element for Reals {
    type Scalar = f64;
    const ZERO: Self = Self([0.0; WIDTH]);
    const ONE: Self = Self([1.0; WIDTH]);

    #[inline(always)]
    fn plus_product<S: Simd>(mut self, simd: S, a: &Self, b: &Self) -> Self {
        let sums = f64::vectors_mut::<S>(&mut self.0);
        for k in 0..sums.len() {
            sums[k] = f64::fma_vector(simd, f64::vectors::<S>(&a.0)[k], f64::vectors::<S>(&b.0)[k], sums[k]);
        }
        self
    }

    #[inline(always)]
    fn plus_multiple<S: Simd>(mut self, simd: S, a: f64, b: &Self) -> Self {
        let sums = f64::vectors_mut::<S>(&mut self.0);
        for k in 0..sums.len() {
            sums[k] = f64::fma_vector(simd, a.splat(simd), f64::vectors::<S>(&b.0)[k], sums[k]);
        }
        self
    }
}

/// The real and the imaginary parts.
impl Element for [Reals; 2] {
    type Scalar = Complex64;
    const ZERO: Self = [Reals::ZERO; 2];
    const ONE: Self = [Reals::ONE, Reals::ZERO];

    #[inline(always)]
    fn plus_product<S: Simd>(self, simd: S, a: &Self, b: &Self) -> Self {
        let negated = reals!(k => -a[1].0[k]);
        [
            self[0].plus_product(simd, &a[0], &b[0]).plus_product(simd, &negated, &b[1]),
            self[1].plus_product(simd, &a[0], &b[1]).plus_product(simd, &a[1], &b[0]),
        ]
    }

    #[inline(always)]
    fn plus_multiple<S: Simd>(self, simd: S, a: Complex64, b: &Self) -> Self {
        [
            self[0].plus_multiple(simd, a.re, &b[0]).plus_multiple(simd, -a.im, &b[1]),
            self[1].plus_multiple(simd, a.re, &b[1]).plus_multiple(simd, a.im, &b[0]),
        ]
    }
}

/// The end of a node, whose sum is multiplied by the power of its own coordinate and added to its parent's.
#[derive(Clone, Copy)]
struct Node {
    /// The level of its children.
    level: u32,
    coordinate: i32,
    /// At level 0, the first child and their number.
    first: i32,
    count: u32,
}

#[derive(Clone, Default)]
pub struct Cell {
    nodes: Vec<Node>,
    /// The coordinates of one point after another, and the `mᵀBm` of each.
    coordinates: Vec<f64>,
    pub norms2: Vec<f64>,
    /// The largest coordinate at each level, and the place of its power 0 in a table. The root has one too.
    reaches: Vec<usize>,
    zeros: Vec<usize>,
    /// A bound on `Σ exp(-temper dist2)` over all other points, for any center in the cell.
    pub tail: f64,
}

struct Builder<'a> {
    tree: &'a Tree,
    cuts: Vec<Cut>,
    temper: f64,
    most_points: usize,
    point: Vec<f64>,
    cell: Cell,
}

impl Builder<'_> {
    /// Lists the points under a node. `least` is its squared distance from the cell, and `norm2` from the origin.
    fn visit(&mut self, level: usize, centers: &[f64], least: f64, norm2: f64) {
        let cut = self.cuts[level];
        let center = centers[level];
        let gap = |x: f64| ((x - center).abs() - HALF).max(0.0);
        if least > cut.radius || self.cell.norms2.len() > self.most_points {
            self.cell.tail += 2.0 * cut.log_tail_from(least, 0.0, self.temper).exp();
            return;
        }
        let reach = HALF + ((cut.radius - least) / cut.gs_norm2).sqrt();
        let first = (center - reach).ceil();
        let last = (center + reach).floor();
        for x in [first - 1.0, last + 1.0] {
            self.cell.tail += cut.log_tail_from(least, gap(x), self.temper).exp();
        }
        let before = self.cell.norms2.len();
        for x in (first as i32..=last as i32).map(f64::from) {
            self.point[level] = x;
            let norm2 = norm2 + cut.gs_norm2 * (x - center).powi(2);
            if level == 0 {
                self.cell.coordinates.extend(&self.point[..self.cuts.len()]);
                self.cell.norms2.push(norm2);
            } else {
                let mut below = centers[..level].to_vec();
                add_multiple(&mut below, x, &self.tree.steps[level]);
                self.visit(level - 1, &below, least + cut.gs_norm2 * gap(x).powi(2), norm2);
            }
        }
        let count = (self.cell.norms2.len() - before) as u32;
        if count > 0 {
            let coordinate = self.point[level + 1] as i32;
            self.cell.nodes.push(Node { level: level as u32, coordinate, first: first as i32, count });
        }
    }
}

impl Cell {
    /// The points that some center in the cell has within the radius, for a tree without functionals. `None` if
    /// they are too many, or if the powers could leave a double's range.
    pub fn new(tree: &Tree, radius: f64, temper: f64, most_points: usize) -> Option<Self> {
        let n = tree.gs_norms2.len();
        if !tree.gs_norms2.iter().all(|gs_norm2| (radius / 1e3..MOST_LOG).contains(gs_norm2)) {
            return None;
        }
        let cuts =
            tree.cuts(&Pass { root: Vec::new(), region: Region::Whole, radius, reference: 0.0, temper });
        let mut builder =
            Builder { tree, cuts, temper, most_points, point: vec![0.0; n + 1], cell: Self::default() };
        builder.visit(n - 1, &vec![0.0; n], 0.0, 0.0);
        let mut cell = builder.cell;
        let reach = |level: usize| largest(cell.points().map(|point| point[level].abs())) as usize;
        cell.reaches = (0..n).map(reach).chain([0]).collect();
        let mut end = 0;
        for reach in &cell.reaches {
            cell.zeros.push(end + reach);
            end += 2 * reach + 1;
        }
        let log_powers: f64 = (0..n).map(|level| cell.reaches[level] as f64 * steepest(tree, level)).sum();
        let is_in_range = log_powers.max(largest(cell.norms2.iter().copied())) <= MOST_LOG;
        (cell.norms2.len() <= most_points && is_in_range).then_some(cell)
    }

    pub fn points(&self) -> impl Iterator<Item = &[f64]> {
        self.coordinates.chunks_exact((self.coordinates.len() / self.norms2.len().max(1)).max(1))
    }

    /// The length of a table: the powers, and then a partial sum for each level.
    pub fn table_length(&self) -> usize {
        self.zeros[self.zeros.len() - 1] + self.zeros.len()
    }

    /// Writes the powers of one level's w into a table, from w and its inverse.
    #[inline(always)]
    pub fn tabulate<S: Simd, E: Element>(&self, simd: S, table: &mut [E], level: usize, [up, down]: &[E; 2]) {
        let zero = self.zeros[level];
        let mut powers = [E::ONE; 2];
        table[zero] = E::ONE;
        for k in 1..=self.reaches[level] {
            powers =
                [E::ZERO.plus_product(simd, &powers[0], up), E::ZERO.plus_product(simd, &powers[1], down)];
            table[zero + k] = powers[0];
            table[zero - k] = powers[1];
        }
    }

    /// `Σ coefficients[m] Π w_j^(m_j)` over the points, once every level has been tabulated.
    #[inline(always)]
    pub fn sum<S: Simd, E: Element>(&self, simd: S, mut coefficients: &[E::Scalar], table: &mut [E]) -> E {
        let n = self.zeros.len() - 1;
        let (powers, sums) = table[..self.table_length()].split_at_mut(self.zeros[n] + 1);
        powers[self.zeros[n]] = E::ONE;
        sums.fill(E::ZERO);
        let mut rows = E::ZERO;
        for &Node { level, coordinate, first, count } in &self.nodes {
            let level = level as usize;
            let power = &powers[self.zeros[level + 1].wrapping_add_signed(coordinate as isize)];
            if level == 0 {
                let row;
                (row, coefficients) = coefficients.split_at(count as usize);
                let mut sum = E::ZERO;
                let own = &powers[self.zeros[0].wrapping_add_signed(first as isize)..][..row.len()];
                for k in 0..row.len() {
                    sum = sum.plus_multiple(simd, row[k], &own[k]);
                }
                rows = rows.plus_product(simd, &sum, power);
            } else if level == 1 {
                sums[1] = sums[1].plus_product(simd, &rows, power);
                rows = E::ZERO;
            } else {
                sums[level] = sums[level].plus_product(simd, &sums[level - 1], power);
                sums[level - 1] = E::ZERO;
            }
        }
        if n == 1 { rows } else { sums[n - 1] }
    }
}

/// The largest `|ln w|` of a level over the cell.
pub fn steepest(tree: &Tree, level: usize) -> f64 {
    let below = tree.steps[level].iter().zip(&tree.gs_norms2).map(|(step, gs_norm2)| step.abs() * gs_norm2);
    tree.gs_norms2[level] + below.sum::<f64>()
}

/// The squared distance of the cell's corners from the origin.
pub fn corner(tree: &Tree) -> f64 {
    tree.gs_norms2.iter().sum::<f64>() / 4.0
}

/// Takes Babai's point off the levels' centers and writes it to `nearest`. The centers become the `ln w`, and the
/// result is `cᵀDc`.
#[inline(always)]
pub fn recenter<S: Simd>(simd: S, tree: &Tree, centers: &mut [Reals], nearest: &mut [Reals]) -> Reals {
    let mut dists2 = Reals::ZERO;
    for (level, &gs_norm2) in tree.gs_norms2.iter().enumerate().rev() {
        let whole = reals!(k => centers[level].0[k].nearest());
        let rest = reals!(k => centers[level].0[k] - whole.0[k]);
        dists2 = reals!(k => (gs_norm2 * rest.0[k]).fma(simd, rest.0[k], dists2.0[k]));
        centers[level] = reals!(k => 2.0 * gs_norm2 * rest.0[k]);
        nearest[level] = whole;
        for (center, &step) in centers.iter_mut().zip(&tree.steps[level]) {
            *center = center.plus_multiple(simd, step, &whole);
        }
    }
    for (level, steps) in tree.steps.iter().enumerate().rev() {
        for (below, &step) in steps.iter().enumerate() {
            centers[level] = centers[level].plus_multiple(simd, -step, &centers[below]);
        }
    }
    dists2
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::elementary::exp;
    use crate::numeric::simd::{available, dispatch};

    #[test]
    fn the_sum_and_its_tail_enclose_brute_force_at_any_center() {
        let gs_norms2 = [1.1, 4.0, 0.7];
        let mu = |j: usize, i: usize| [0.5, -0.31, 0.45][i + j - 1];
        let tree = Tree::new(gs_norms2.to_vec(), mu, &[], None);
        let centers: [Reals; 3] = [0.25, 0.37, 0.5].map(|step| reals!(k => k as f64 * step - 4.0));
        let truth = reals!(k => (0..41 * 41 * 41).map(|index| {
            let x = [1, 41, 41 * 41].map(|unit| f64::from(index / unit % 41 - 20));
            let offset = |j: usize| x[j] - centers[j].0[k] + (j + 1..3).map(|i| mu(j, i) * x[i]).sum::<f64>();
            (-(0..3).map(|j| gs_norms2[j] * offset(j).powi(2)).sum::<f64>()).exp()
        }).sum());
        for ((name, arch), radius) in
            available().into_iter().flat_map(|set| [0.5, 4.0, 12.0, 40.0].map(|r| (set, r)))
        {
            let cell = Cell::new(&tree, radius, 1.0, 10_000).unwrap();
            let coefficients: Vec<f64> = cell.norms2.iter().map(|norm2| (-norm2).exp()).collect();
            let mut table = vec![Reals::ZERO; cell.table_length()];
            let sums = dispatch!(arch, simd => {
                let mut logs = centers;
                let dists2 = recenter(simd, &tree, &mut logs, &mut [Reals::ZERO; 3]);
                for (level, log) in logs.iter().enumerate() {
                    cell.tabulate(simd, &mut table, level, &[1.0, -1.0].map(|sign| reals!(k => exp(simd, sign * log.0[k]))));
                }
                let sums = cell.sum(simd, &coefficients, &mut table);
                reals!(k => sums.0[k] * (-dists2.0[k]).exp())
            });
            let missing = reals!(k => truth.0[k] - sums.0[k]);
            assert!(
                missing.0.iter().all(|gap| (-1e-13..cell.tail + 1e-13).contains(gap)),
                "{name}: {radius}"
            );
            assert!(radius > 20.0 || largest(missing.0) > cell.tail / 100.0, "{name}: {radius}");
        }
        assert!(Cell::new(&tree, 40.0, 1.0, 100).is_none());
    }
}
