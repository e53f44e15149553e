//! `rejection` at any width: a point v of a coarse sublattice, plus uniform low bits r, which are all but always accepted.
//!
//! Points are counted from the lattice point next to the center y, and `|.|²` includes the scale. The proposal v has the weight
//! `exp(-(1 - ε) |v|²)`. The logarithm of the target's weight over that is `L = |y|² - |v + r - y|² + (1 - ε) |v|²`. With
//! `R ≥ |r| + |y|`, completing squares gives `-2ε |v|² - 2R²/ε ≤ L ≤ R²/ε + R²`. So a point is accepted with the chance
//! `exp(L - 2R²/ε)`, and that is near 1 for `ε ≈ R / |v|`.

use dashu_int::{IBig, UBig};
use dashu_ratio::RBig;
use faer::Mat;
use rand::Rng;

use super::Design;
use super::lazy::oracle::Oracle;
use super::lazy::{Coins, FAR_DIST2};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::lattice::Lattice;
use crate::lattice::embed::Embedding;
use crate::methods::digits::exact_sum::ExactSum;
use crate::numeric::ball::Ball;
use crate::numeric::integer::{self, Integers};
use crate::numeric::largest;
use crate::numeric::matrix::Entries;
use crate::numeric::number::Number;
use crate::numeric::random::Generator;
use crate::numeric::wide::Wide;
use crate::problem::{Placed, Sum, Target};

/// Low bits are split off once a level's standard deviation has this many bits, well before doubles fail to hold a draw.
const WIDE_BITS: f64 = 32.0;
/// The bits of the standard deviation along a vector of the coarse basis. More would leave less room for a skewed basis,
/// and fewer would bring more close calls.
const COARSE_BITS: f64 = 26.0;
/// A bound on the chance that an attempt is rejected.
const MOST_REJECTED: f64 = 0.5;
/// Rejection magnifies the error of the proposal's law by at most twice the number of attempts.
pub const MAGNIFICATION: f64 = 2.0 / (1.0 - MOST_REJECTED);

/// The coarse sublattice, whose basis is the reduced one times powers of two.
pub struct Grid {
    /// The sum from which v is drawn.
    pub coarse: ExactSum,
    gram: Integers,
    shifts: Vec<usize>,
    oracle: Oracle,
    /// From the coefficients that are drawn to points.
    embedding: Embedding,
    /// `2R²/ε`, and a bound on the chance of rejection unless v is in the far tail.
    log_cap: f64,
    doubt: f64,
}

impl Grid {
    /// `None` unless the Gaussian is too wide for doubles, and hardly varies over a cell that holds the center.
    pub fn new(exact: &ExactSum, placed: &Placed, control: &Control) -> Result<Option<Self>> {
        let Placed { sum, reduced, located, .. } = placed;
        let bits = |norm2: Wide| -0.5 * (norm2 * sum.scale * 2.0).exponent();
        if !reduced.gs_norms2().any(|gs_norm2| bits(gs_norm2) > WIDE_BITS) {
            return Ok(None);
        }
        let n = reduced.rank;
        let gram = reduced.exact_gram(sum.lattice.definition(), control)?;
        let unit = Wide::from(&gram.unit);
        let norms2 = Vec::from_iter((0..n).map(|j| Wide::from(&gram.integers.rows[j][j]) * unit));
        let shifts =
            Vec::from_iter(norms2.iter().map(|&norm2| (bits(norm2) - COARSE_BITS).max(0.0) as usize));
        let side = |&j: &usize| {
            let steps = Wide::from(&((IBig::ONE << shifts[j]) - IBig::ONE)) + located.rest[j].abs();
            steps * norms2[j].sqrt()
        };
        let of_blocks = reduced.blocks.iter().map(|block| block.members.iter().map(side).sum::<Wide>());
        // The factor covers rounding, and the couplings between blocks.
        let radius2 =
            ((of_blocks.map(|own| own * own).sum::<Wide>() + located.lost) * sum.scale * 2.0).to_f64();
        let far = 2.0 * n as f64 + FAR_DIST2;
        let epsilon = (radius2 / far).sqrt().log2().ceil().exp2();
        let log_cap = 2.0 * radius2 / epsilon;
        let doubt = 2.0 * epsilon * far / (1.0 - epsilon) + 2.0 * log_cap;
        if !(epsilon < 1.0 && doubt <= MOST_REJECTED) || shifts.iter().all(|&shift| shift == 0) {
            return Ok(None);
        }
        let least = shifts.iter().copied().min().unwrap_or(0);
        let integers =
            Integers::from_fn(n, n, |i, j| &gram.integers.rows[i][j] << (shifts[i] + shifts[j] - 2 * least));
        let entries = Entries::from_iter(integers.rows.iter().flatten().cloned().map(Number::integer));
        let lattice = Lattice::from_gram(entries.into_matrix(n, n))?;
        let kept = RBig::ONE - RBig::from_parts(IBig::ONE, UBig::ONE << (-epsilon.log2()).round() as usize);
        let factor = kept * &gram.unit * (IBig::ONE << (2 * least));
        let coarse = ExactSum {
            sum: Sum::new(&lattice, sum.scale * Wide::from(&factor), Target::Sum),
            fraction: &exact.fraction * factor,
            has_pi: exact.has_pi,
        };
        let embedding = reduced.embedding(&located.whole);
        if !embedding.is_rational() {
            control.note("the points are irrational, so doubles lose their low bits; the Gram matrix gives exact coefficients".to_owned());
        }
        let block = reduced.merged(control)?;
        let origin = block.members.iter().map(|&j| located.whole[j].clone()).collect();
        let oracle = Oracle { exact: exact.clone(), reduced: reduced.clone(), block, origin };
        Ok(Some(Self { coarse, gram: integers, shifts, oracle, embedding, log_cap, doubt }))
    }

    /// The design for the whole lattice, from one for the coarse sum.
    pub fn refining(self, coarse: Design) -> Design {
        let step = largest(self.shifts.iter().map(|&shift| shift as f64)).exp2();
        Design {
            embedding: self.embedding.clone(),
            reach: ((coarse.embedding.reach(coarse.reach) + 1.0) * step).min(f64::MAX.sqrt()),
            blocks: coarse.blocks,
            low_bits: Some(LowBits { grid: self, embedding: coarse.embedding }),
        }
    }

    /// The chance of accepting x, whose point of the coarse lattice has the coefficients u.
    fn chance(&self, x: &[IBig], u: &[IBig], bits: usize, control: &Control) -> Result<Ball> {
        let by_level = Vec::from_iter(self.oracle.block.members.iter().map(|&j| x[j].clone()));
        let bits = bits + 64;
        let [target] = self.oracle.log_weights([&by_level], bits, control)?;
        let norm2 = integer::dot(&Vec::from_iter(self.gram.rows.iter().map(|row| integer::dot(row, u))), u);
        Ok((target + &(self.coarse.scale(bits) * &norm2.into()) - &Ball::double(self.log_cap))
            .rounded(bits)
            .exp())
    }
}

pub struct LowBits {
    grid: Grid,
    /// From the coarse design's coefficients to those of the grid.
    embedding: Embedding,
}

fn uniform_below_power(bits: usize, rng: &mut Generator) -> IBig {
    let words = Vec::from_iter((0..bits.div_ceil(64)).flat_map(|_| rng.next_u64().to_le_bytes()));
    (UBig::from_le_bytes(&words) >> (8 * words.len() - bits)).into()
}

impl LowBits {
    /// The work of one point, most of which is allocating its integers.
    pub fn cost(&self) -> f64 {
        self.grid.shifts.iter().map(|&shift| 300.0 + shift as f64 / 4.0).sum()
    }

    /// The coefficients of `count` points, in rows. `coarse` draws so many points of the coarse design, in columns.
    pub fn draw(
        &self,
        count: usize,
        coarse: impl Fn(usize, &mut Generator) -> Result<Mat<f64>>,
        rng: &mut Generator,
        control: &Control,
    ) -> Result<Integers> {
        let Grid { shifts, doubt, .. } = &self.grid;
        let n = shifts.len();
        let mut rows = Vec::with_capacity(count);
        while rows.len() < count {
            let missing = count - rows.len();
            let proposed = self.embedding.points(coarse(missing, rng)?.as_ref()).into_matrix(missing, n);
            let mut coins = Coins::new(rng);
            for row in 0..missing {
                control.check()?;
                let u = Vec::from_iter((0..n).map(|j| proposed.at(row, j).to_rational().into_parts().0));
                let refined =
                    |(u, &shift): (&IBig, &usize)| (u << shift) + uniform_below_power(shift, coins.main);
                let x = Vec::from_iter(u.iter().zip(shifts).map(refined));
                if coins.flip(1.0, *doubt, |bits| self.grid.chance(&x, &u, bits, control))? {
                    rows.push(x);
                }
            }
        }
        Ok(Integers { rows, columns: n })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::Streams;

    #[test]
    fn the_chance_of_acceptance_is_its_formula_and_within_the_doubt() {
        let control = Control::default();
        let lattice = Lattice::from_basis([[1.0, 0.0], [0.5, 4096.0]]).unwrap();
        let gaussian = lattice.gaussian().sigma(2f64.powi(36)).center([0.25, 1000.0]).unwrap();
        let exact = gaussian.exact(&gaussian.sum(&control).unwrap());
        let placed = exact.sum.place(lattice.reduced(&control).unwrap()).unwrap();
        let grid = Grid::new(&exact, &placed, &control).unwrap().unwrap();
        let embedding = placed.reduced.embedding(&placed.located.whole);
        let mut rng = Streams::new(1).rng(0);
        for u in [[0i64, 0], [1 << 29, -(1 << 28)], [-(1 << 30), 1 << 24]] {
            let low = |j: usize| {
                (IBig::from(u[j]) << grid.shifts[j]) + uniform_below_power(grid.shifts[j], &mut rng)
            };
            let x = [0, 1].map(low);
            let point = embedding.point(&x.each_ref().map(|own| Wide::from(own).to_f64()));
            let dist2 =
                |point: &[f64]| ((point[0] - 0.25).powi(2) + (point[1] - 1000.0).powi(2)) * 2f64.powi(-73);
            let term = |i: usize, j: usize| Wide::from(&grid.gram.rows[i][j]).to_f64() * (u[i] * u[j]) as f64;
            let proposal = (term(0, 0) + 2.0 * term(0, 1) + term(1, 1)) * grid.coarse.sum.scale.to_f64();
            let due =
                dist2(embedding.point(&[0.0; 2]).values()) - dist2(point.values()) + proposal - grid.log_cap;
            let chance = grid.chance(&x, &u.map(IBig::from), 96, &control).unwrap().parts()[0].to_f64();
            assert!(
                (chance.ln() - due).abs() < 1e-12 && 1.0 - grid.doubt < chance && chance < 1.0,
                "{chance} {due}"
            );
        }
    }
}
