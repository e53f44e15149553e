//! `modular`: the theta series of a form of level at most 4, from its first few counts.
//!
//! A form in whole numbers has the level N if that is the least for which N times the inverse of its Hessian is whole
//! with an even diagonal. Its series is then a modular form for Γ₁(N), of half its rank in weight (Hecke; Shimura, 1973).
//! Up to level 4 those are the polynomials in two series, `g = 1 + …` and `h = q + …` (Conway and Sloane, chapter 7;
//! Koblitz, 1993, chapter IV). The term with `h^j` is the first to reach `q^j`, so its factor follows from that count.

use dashu_int::IBig;
use dashu_ratio::RBig;

use super::counts::{Counts, Extent};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::lattice::exact::Quadratic;
use crate::numeric::inverse::scaled_inverse;
use crate::numeric::polynomial;
use crate::numeric::wide::Wide;

/// The least common multiple of the levels.
const ALL_LEVELS: u8 = 12;
/// A reduced form of such a level has small entries. With larger ones, doubles could not guess its inverse.
const MOST_BITS: usize = 20;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    One,
    Two,
    Three,
    Four,
    /// Odd and of determinant 1. The level is 4, but half as many counts suffice.
    Unimodular,
}

/// The modular forms among which one lattice's series is.
#[derive(Clone)]
pub struct Ring {
    kind: Kind,
    rank: usize,
    step: RBig,
}

/// `constant + Σ_k q^k Σ_(d e = k) term(d, e)`, where no sum leaves 128 bits for any length that fits in memory.
fn divisor_sums(constant: i128, length: usize, term: impl Fn(i128, i128) -> i128) -> Vec<IBig> {
    let mut sums = vec![0; length];
    for d in 1..length {
        (1..=(length - 1) / d).for_each(|e| sums[d * e] += term(d as i128, e as i128));
    }
    sums[0] = constant;
    sums.into_iter().map(IBig::from).collect()
}

/// The character modulo 3.
fn character(k: i128) -> i128 {
    (k + 1) % 3 - 1
}

impl Kind {
    /// Twice the weights of g and h.
    fn ranks(self) -> [usize; 2] {
        match self {
            Self::One => [8, 24],
            Self::Two => [4, 8],
            Self::Three => [2, 6],
            Self::Four => [1, 4],
            Self::Unimodular => [1, 8],
        }
    }

    /// The series of E8, D4, A2 or Z.
    fn g(self, length: usize) -> Vec<IBig> {
        match self {
            Self::One => divisor_sums(1, length, |d, _| 240 * d.pow(3)),
            Self::Two => divisor_sums(1, length, |d, _| 24 * d * (d % 2)),
            Self::Three => divisor_sums(1, length, |d, _| 6 * character(d)),
            Self::Four | Self::Unimodular => divisor_sums(1, length, |d, e| 2 * i128::from(d == e)),
        }
    }

    /// h, and the power of g that has its weight.
    fn h_and_power(self, g: &Vec<IBig>, control: &Control) -> Result<[Vec<IBig>; 2]> {
        let length = g.len();
        let times =
            |a: &Vec<IBig>, b: &Vec<IBig>| control.check().map(|()| polynomial::product(a, b, length));
        let power = |exponent| polynomial::power(g, exponent, times);
        let of_odd = || divisor_sums(0, length, |d, e| d * (d * e % 2));
        Ok(match self {
            Self::One => {
                // Jacobi: Δ = q (Σ (-1)^k (2k + 1) q^(k (k + 1) / 2))⁸.
                let mut root = vec![IBig::ZERO; length];
                for k in (0..).take_while(|k| k * (k + 1) / 2 < length) {
                    root[k * (k + 1) / 2] = IBig::from(2 * k + 1) * if k % 2 == 0 { 1 } else { -1 };
                }
                let mut delta = polynomial::power(&root, 8, times)?;
                delta.rotate_right(1);
                delta[0] = IBig::ZERO;
                [delta, power(3)?]
            }
            Self::Two => [divisor_sums(0, length, |d, e| d.pow(3) * (e % 2)), power(2)?],
            Self::Three => [divisor_sums(0, length, |d, e| d * d * character(e)), power(3)?],
            Self::Four => [of_odd(), power(4)?],
            Self::Unimodular => {
                // θ₂⁴ θ₄⁴ / 16, where θ₂⁴ is 16 times the h of level 4, and θ₄⁴ = θ₃⁴ - θ₂⁴.
                let (odd, fourth) = (of_odd(), power(4)?);
                let alternating = fourth.iter().zip(&odd).map(|(own, odd)| own - odd * 16u8).collect();
                [times(&odd, &alternating)?, times(&fourth, &fourth)?]
            }
        })
    }
}

impl Ring {
    /// `None` unless the center is a lattice point and the level is at most 4.
    pub fn of(form: &Quadratic, control: &Control) -> Result<Option<Self>> {
        let hessian = form.hessian();
        let rank = hessian.len();
        if !form.is_even() || rank == 0 || hessian.bits() > MOST_BITS {
            return Ok(None);
        }
        let Some(inverse) = scaled_inverse(&hessian, &ALL_LEVELS.into(), control)? else { return Ok(None) };
        let divides = |divisor: u8, entry: &IBig| (entry % IBig::from(divisor)).is_zero();
        let has_level = |level: u8| {
            let divisor = ALL_LEVELS / level;
            inverse.rows.iter().flatten().all(|entry| divides(divisor, entry))
                && (0..rank).all(|i| divides(2 * divisor, &inverse.rows[i][i]))
        };
        // Half the Hessian is then a matrix of integers, and so is its inverse.
        let is_unimodular = hessian.rows.iter().flatten().all(|entry| divides(2, entry))
            && inverse.rows.iter().flatten().all(|entry| divides(ALL_LEVELS / 2, entry));
        let kind = match (1..=4).find(|&level| has_level(level)) {
            None => return Ok(None),
            Some(1) => Kind::One,
            Some(2) => Kind::Two,
            Some(3) => Kind::Three,
            Some(_) if is_unimodular => Kind::Unimodular,
            Some(_) => Kind::Four,
        };
        Ok(Some(Self { kind, rank, step: form.step.clone() }))
    }

    /// The highest power of h.
    fn degree(&self) -> usize {
        self.rank / self.kind.ranks()[1]
    }

    /// The squared norm up to which the counts must be known.
    pub fn known_to(&self) -> RBig {
        &self.step * IBig::from(self.degree())
    }

    /// The series up to `top` and its work, if that goes past the counts that must be known, and fits in memory.
    pub fn extent(&self, top: &RBig) -> Option<(Extent, f64)> {
        let length = Wide::from(&(top / &self.step).floor()).to_f64() + 1.0;
        let bits = 8.0 + self.rank as f64 / 2.0 * length.log2();
        let extent = Extent { length, terms: length, bits };
        let products =
            [self.kind.ranks()[0] < self.rank, self.degree() > 0].map(|is_needed| 3 * usize::from(is_needed));
        let products = (products[0] + products[1] + 2 * self.degree()) as f64;
        let work =
            length * cost::SERIES_TERM * length.ln() / 4.0 + products * cost::series_product(length, bits);
        // Several series are held at once.
        let fits = length > (self.degree() + 1) as f64 && Extent { terms: 3.0 * length, ..extent }.fits();
        fits.then_some((extent, work))
    }

    /// The first `length` terms, from the counts up to [`Self::known_to`].
    pub fn extend(&self, known: &Counts, length: usize, control: &Control) -> Result<Counts> {
        let mut rest = known.spread(&self.step, self.degree() + 1);
        let mut factors = Vec::new();
        for j in 0..rest.len() {
            let mut only = vec![IBig::ZERO; rest.len()];
            only[j] = rest[j].clone();
            let term = self.evaluate(&only, rest.len(), control)?;
            factors.push(rest[j].clone());
            rest.iter_mut().zip(term).for_each(|(rest, own)| *rest -= own);
        }
        Ok(Counts::dense(self.step.clone(), &IBig::ZERO, self.evaluate(&factors, length, control)?))
    }

    /// `Σ factors[j] h^j` times the powers of g that give each term the lattice's weight, by Horner's rule.
    fn evaluate(&self, factors: &[IBig], length: usize, control: &Control) -> Result<Vec<IBig>> {
        let [of_g, of_h] = self.kind.ranks();
        let times = |a: &Vec<IBig>, b: &Vec<IBig>| match (&a[..], &b[..]) {
            ([factor], series) | (series, [factor]) => Ok(series.iter().map(|own| own * factor).collect()),
            _ => control.check().map(|()| polynomial::product(a, b, length)),
        };
        let g = self.kind.g(length);
        let mut sum = vec![factors[0].clone()];
        if factors.len() > 1 {
            let [h, like_h] = self.kind.h_and_power(&g, control)?;
            let mut power = vec![IBig::ONE];
            for factor in &factors[1..] {
                power = times(&power, &h)?;
                sum = times(&sum, &like_h)?;
                sum.iter_mut().zip(&power).for_each(|(sum, own)| *sum += own * factor);
            }
        }
        match self.rank % of_h / of_g {
            0 => Ok(sum),
            exponent => times(&sum, &polynomial::power(&g, exponent, times)?),
        }
    }
}
