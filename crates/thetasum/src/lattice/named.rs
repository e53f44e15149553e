//! Famous lattices, from their definitions (Conway and Sloane, chapter 4).

use std::str::FromStr;

use dashu_int::IBig;

use super::congruence::Echelon;
use crate::call::control::Control;
use crate::call::error::{Error, Result};
use crate::numeric::integer::{Integers, Rationals};
use crate::numeric::inverse::scaled_inverse;

const MOST_DIMENSION: usize = 10_000_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Named {
    Z(usize),
    /// The integer vectors of length n + 1 whose sum is zero.
    A(usize),
    /// The integer vectors of length n whose sum is even.
    D(usize),
    /// E6, E7 or E8, all inside R⁸.
    E(usize),
    /// The duals of the last three, in the same space.
    ADual(usize),
    DDual(usize),
    EDual(usize),
    /// In dimension 2^m for this m.
    BarnesWall(u32),
    Leech,
}

impl FromStr for Named {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let lower = name.trim().to_lowercase().replace(['_', '^'], "");
        let root = ["*", "dual"].iter().find_map(|mark| lower.strip_suffix(mark));
        if let Some(root) =
            root.map(|root| root.trim_end_matches([' ', '-'])).filter(|root| root.ends_with(char::is_numeric))
        {
            return match root.parse()? {
                Self::A(n) => Ok(Self::ADual(n)),
                Self::D(n) => Ok(Self::DDual(n)),
                Self::E(n @ ..8) => Ok(Self::EDual(n)),
                own @ (Self::Z(_) | Self::E(_)) => Ok(own),
                _ => Err(Error::invalid(format!(
                    "unknown lattice {name:?}; only Zn, An, Dn and En have named duals"
                ))),
            };
        }
        let (family, digits) =
            lower.split_at(lower.find(|c: char| c.is_ascii_digit()).unwrap_or(lower.len()));
        match (family, digits.parse::<u128>().map_or(0, |n| n.min(1 << 30) as usize)) {
            ("z" | "a" | "d", n) if n > MOST_DIMENSION => {
                Err(Error::limit(format!("the dimension of {name} is past the limit of {MOST_DIMENSION}")))
            }
            ("z", n @ 1..) => Ok(Self::Z(n)),
            ("a", n @ 1..) => Ok(Self::A(n)),
            ("d", n @ 1..) => Ok(Self::D(n)),
            ("e", n @ 6..=8) => Ok(Self::E(n)),
            ("bw", n @ (16 | 32 | 64 | 128)) => Ok(Self::BarnesWall(n.ilog2())),
            ("leech", _) if digits.is_empty() => Ok(Self::Leech),
            _ => Err(Error::invalid(format!(
                "unknown lattice {name:?}; the names are Zn, An and Dn for n of 1 or more, E6, E7, E8, their duals such as A3*, \
                 BW16, BW32, BW64, BW128 and Leech"
            ))),
        }
    }
}

impl Named {
    pub fn rank(self) -> usize {
        match self {
            Self::Z(n) | Self::A(n) | Self::D(n) | Self::E(n) => n,
            Self::ADual(n) | Self::DDual(n) | Self::EDual(n) => n,
            Self::BarnesWall(m) => 1 << m,
            Self::Leech => 24,
        }
    }

    pub fn ambient_dimension(self) -> usize {
        match self {
            Self::A(n) | Self::ADual(n) => n + 1,
            Self::E(_) | Self::EDual(_) => 8,
            other => other.rank(),
        }
    }

    /// The lattice is that of [`Self::basis`] divided by the square root of this.
    pub fn radicand(self) -> u32 {
        match self {
            Self::BarnesWall(m) => 1 << (m / 2 + m % 2 - 1),
            Self::Leech => 8,
            _ => 1,
        }
    }

    pub fn basis(self, control: &Control) -> Result<Rationals> {
        let rows = |entry: &dyn Fn(usize, usize) -> i32| {
            Integers::from_fn(self.rank(), self.ambient_dimension(), |i, j| entry(i, j).into())
        };
        Ok(match self {
            Self::Z(n) => Integers::identity(n).into(),
            Self::A(_) => rows(&|i, j| step(i + 1, j)).into(),
            Self::D(1) => rows(&|_, _| 2).into(),
            Self::D(_) => rows(&d_root).into(),
            Self::E(_) => {
                let doubled =
                    |i, j| if i == 0 { [1, -1, -1, -1, -1, -1, -1, 1][j] } else { 2 * d_root(i - 1, j) };
                Rationals { numerators: rows(&doubled), denominator: 2u8.into() }
            }
            Self::ADual(n) => Rationals {
                numerators: rows(&|i, j| i32::from(i == j) * (n as i32 + 1) - 1),
                denominator: (n + 1).into(),
            },
            Self::DDual(_) => {
                let doubled = |i, j| if i == 0 { 1 } else { 2 * i32::from(i == j) };
                Rationals { numerators: rows(&doubled), denominator: 2u8.into() }
            }
            Self::EDual(n) => {
                // The Gram matrix of the roots has determinant 9 - n, and that of the doubled roots is 4 times it.
                let doubled = Self::E(n).basis(control)?.numerators;
                let gram = doubled.times(&doubled.transposed(), control)?;
                let inverse = scaled_inverse(&gram, &(4 * (9 - n)).into(), control)?.unwrap_or(gram);
                Rationals { numerators: inverse.times(&doubled, control)?, denominator: (2 * (9 - n)).into() }
            }
            Self::BarnesWall(5..) => {
                // The monomials of the Reed-Muller codes, each of degree r times 2^⌊r/2⌋ (Forney, 1988).
                rows(&|i, j| i32::from(j & i == i) << (i.count_ones() / 2)).into()
            }
            Self::BarnesWall(_) => {
                // Construction B on the Reed-Muller code RM(1, 4).
                let words = (0..5).map(|bit| (0..16).map(|j| (j | 16) >> bit & 1).collect());
                glue(words.collect(), 2, control)?.into()
            }
            Self::Leech => {
                // The extended Golay code, from its generator x¹¹ + x¹⁰ + x⁶ + x⁵ + x⁴ + x² + 1.
                let word =
                    |shift: usize| (0..24).map(|j| 2 * ((0xc75 << shift | 1 << 23) >> j & 1)).collect();
                let odd = (0..24).map(|j| if j == 0 { -3 } else { 1 }).collect();
                glue((0..12).map(word).chain([odd]).collect(), 4, control)?.into()
            }
        })
    }
}

/// Entry j of `e_i - e_(i-1)`.
fn step(i: usize, j: usize) -> i32 {
    i32::from(j == i) - i32::from(j + 1 == i)
}

/// Entry j of the simple root i of D_n.
fn d_root(i: usize, j: usize) -> i32 {
    if i == 0 { i32::from(j < 2) } else { step(i, j) }
}

/// A basis of the lattice that `vectors` and `multiple * D_n` generate.
fn glue(mut vectors: Vec<Vec<i32>>, multiple: i32, control: &Control) -> Result<Integers> {
    let n = vectors[0].len();
    vectors.extend((0..n).map(|i| (0..n).map(|j| multiple * d_root(i, j)).collect()));
    let vectors = Integers::from_fn(vectors.len(), n, |i, j| vectors[i][j].into());
    Ok(Echelon::new(&vectors, &IBig::from(2 * multiple), control)?.basis())
}
