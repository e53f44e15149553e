//! The steps of a reduction as one map, which carries many points z at once.
//!
//! The arguments `w = (p, q)` of T go to `w' = M w + c`, with an integer symplectic M. The phase gains
//! `(p·q - p'·q') / 2` and a function that is affine in w. All of it is done in double-doubles.

use super::characteristic::Characteristic;
use super::evaluate::Prepared;
use crate::methods::enumerate::cell::{Element, Reals, reals};
use crate::numeric::field::{Field, Square};
use crate::numeric::quad::{ComplexQuad, QUAD_ROUNDING, Quad};
use crate::numeric::simd::Real;
use crate::numeric::{UNIT_ROUNDOFF, largest};

/// A double-double for each point, as a compensated sum (Ogita, Rump and Oishi, 2005).
#[derive(Clone, Copy)]
pub struct Quads(pub Reals, pub Reals);

impl Quads {
    const ZERO: Self = Self(Reals::ZERO, Reals::ZERO);

    #[inline(always)]
    fn splat(value: Quad) -> Self {
        Self(reals!(_k => value.0), reals!(_k => value.1))
    }

    #[inline(always)]
    fn add_product(&mut self, a: &Self, b: &Self) {
        for k in 0..self.0.0.len() {
            let product = a.0.0[k] * b.0.0[k];
            let lost = a.0.0[k].mul_add(b.0.0[k], -product) + (a.0.0[k] * b.1.0[k] + a.1.0[k] * b.0.0[k]);
            let sum = self.0.0[k] + product;
            let taken = sum - self.0.0[k];
            self.1.0[k] += lost + ((self.0.0[k] - (sum - taken)) + (product - taken));
            self.0.0[k] = sum;
        }
    }

    /// Adds `Σ row[j] vector[j]`.
    #[inline(always)]
    fn add_row(&mut self, row: &[Quad], vector: &[Self]) {
        for (&entry, own) in row.iter().zip(vector).filter(|(entry, _)| entry.0 != 0.0) {
            self.add_product(&Self::splat(entry), own);
        }
    }

    /// Adds `factor Σ a[j] b[j]`, for a power of two.
    #[inline(always)]
    fn add_dot(&mut self, factor: f64, a: &[Self], b: &[Self]) {
        for (a, b) in a.iter().zip(b) {
            self.add_product(&Self(reals!(k => factor * a.0.0[k]), reals!(k => factor * a.1.0[k])), b);
        }
    }

    #[inline(always)]
    pub fn rounded(&self) -> Reals {
        reals!(k => self.0.0[k] + self.1.0[k])
    }

    /// The value less a nearby integer.
    #[inline(always)]
    fn fraction(&self) -> Reals {
        reals!(k => (self.0.0[k] - self.0.0[k].nearest()) + self.1.0[k])
    }
}

pub struct Carrier {
    inverse: Square<Quad>,
    negated_real: Square<Quad>,
    characteristic: [Vec<Quad>; 2],
    /// The rows of M with the entries of c, for p and then for q, each by level. The last row is the phase's.
    rows: Vec<(Vec<Quad>, Quad)>,
    /// Up to this size of a point, the double-doubles lose less than one rounding of a double.
    most_size: f64,
}

/// Some points, as arguments of the reduced T.
pub struct Carried {
    /// `(Im Ω)⁻¹ Im z`, and the log factor.
    pub heights: Vec<Quads>,
    pub log_factor: Quads,
    /// By level.
    pub p: Vec<Reals>,
    pub q: Vec<Reals>,
    pub turns: Reals,
    /// Each point's size over the largest that is carried well.
    pub excess: Reals,
    /// Room for Im z, for `-Re Ω h`, and for w and w'.
    space: Vec<Quads>,
}

impl Carried {
    pub fn new(g: usize) -> Self {
        Self {
            heights: vec![Quads::ZERO; g],
            log_factor: Quads::ZERO,
            p: vec![Reals::ZERO; g],
            q: vec![Reals::ZERO; g],
            turns: Reals::ZERO,
            excess: Reals::ZERO,
            space: vec![Quads::ZERO; 6 * g],
        }
    }
}

impl Carrier {
    pub fn new(prepared: &Prepared, characteristic: &[Vec<Quad>; 2]) -> Self {
        let reduction = &prepared.reduction;
        let g = reduction.omega.len();
        // The image of a unit vector, or of zero. Its entries are small fractions, and exact.
        let image = |axis: usize| {
            let unit = |first: usize| (first..first + g).map(|j| Quad::from(f64::from(j == axis))).collect();
            let mut own = Characteristic { p: unit(0), q: unit(g), turns: Quad::ZERO, halves: Vec::new() };
            reduction.transform_arguments(&mut own, |_| {});
            let by_level = [&own.p, &own.q].map(|part| reduction.block.members.iter().map(|&i| part[i]));
            let phase = own.turns + Quad::dot(&own.p, &own.q).halved();
            by_level.into_iter().flatten().chain([phase]).collect::<Vec<_>>()
        };
        let constants = image(usize::MAX);
        let columns: Square<Quad> = (0..2 * g).map(image).collect();
        let row = |(i, &constant): (usize, &Quad)| {
            (columns.iter().map(|column| column[i] - constant).collect(), constant)
        };
        let rows: Vec<(Vec<Quad>, Quad)> = constants.iter().enumerate().map(row).collect();
        let stretch =
            largest(rows.iter().map(|(row, constant)| row.iter().chain([constant]).map(|x| x.0.abs()).sum()));
        let loss = QUAD_ROUNDING * (4 * g * g) as f64 * (1.0 + prepared.condition + prepared.magnification);
        let shift: f64 = characteristic.iter().flatten().map(|entry| entry.0.abs()).sum();
        Self {
            inverse: reduction.inverse.clone(),
            negated_real: reduction
                .real
                .iter()
                .map(|row| row.iter().map(|&entry| -entry).collect())
                .collect(),
            characteristic: characteristic.clone(),
            most_size: (UNIT_ROUNDOFF / loss).sqrt() / (stretch * (1.0 + prepared.size)) - 1.0 - shift,
            rows,
        }
    }

    pub fn is_usable(&self) -> bool {
        self.most_size > 1.0
    }

    /// Carries up to [`Reals`]' number of points, which follow one another. The places past them keep old numbers.
    #[inline(always)]
    pub fn carry(&self, points: &[ComplexQuad], out: &mut Carried) {
        let g = self.inverse.len();
        let (imaginary, rest) = out.space.split_at_mut(g);
        let (twist, rest) = rest.split_at_mut(g);
        let (given, image) = rest.split_at_mut(2 * g);
        let (p, q) = given.split_at_mut(g);
        q.fill(Quads::ZERO);
        for (k, z) in points.chunks_exact(g).enumerate() {
            for ((entry, real), imaginary) in z.iter().zip(&mut *q).zip(&mut *imaginary) {
                Quad(real.0.0[k], real.1.0[k]) = entry.re;
                Quad(imaginary.0.0[k], imaginary.1.0[k]) = entry.im;
            }
        }
        let one = Quads::splat(Quad::ONE);
        out.excess = Reals::ZERO;
        for j in 0..g {
            out.heights[j] = Quads::ZERO;
            out.heights[j].add_row(&self.inverse[j], imaginary);
            out.excess = reals!(k => out.excess.0[k] + (out.heights[j].0.0[k].abs() + q[j].0.0[k].abs()) / self.most_size);
        }
        for j in 0..g {
            twist[j] = Quads::ZERO;
            twist[j].add_row(&self.negated_real[j], &out.heights);
            q[j].add_product(&twist[j], &one);
            q[j].add_row(&self.characteristic[1][j..], &[one]);
            p[j] = out.heights[j];
            p[j].add_row(&self.characteristic[0][j..], &[one]);
        }
        let mut growth = Quads::ZERO;
        growth.add_dot(1.0, imaginary, &out.heights);
        out.log_factor = Quads::ZERO;
        out.log_factor.add_row(&[Quad::PI], &[growth]);

        let mut turns = Quads::splat(self.rows[2 * g].1);
        turns.add_dot(0.5, &out.heights, twist);
        turns.add_dot(-1.0, &out.heights, q);
        turns.add_dot(0.5, p, q);
        turns.add_row(&self.rows[2 * g].0, given);
        for (own, (row, constant)) in image.iter_mut().zip(&self.rows) {
            *own = Quads::splat(*constant);
            own.add_row(row, given);
        }
        let (p, q) = image.split_at(g);
        turns.add_dot(-0.5, p, q);
        for j in 0..g {
            // T(p, q + l) = exp(2πi p·l) T(p, q).
            turns.add_product(&p[j], &Quads(reals!(k => q[j].0.0[k].nearest()), Reals::ZERO));
            out.p[j] = p[j].fraction();
            out.q[j] = q[j].fraction();
        }
        out.turns = turns.fraction();
    }
}
