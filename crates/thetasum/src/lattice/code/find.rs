//! Finds the modulus and the generators of the code in a lattice.

use dashu_base::{Gcd, RemEuclid, UnsignedAbs};
use dashu_int::{IBig, UBig};
use dashu_ratio::RBig;
use faer::linalg::solvers::DenseSolveCore;

use super::grid::Grid;
use super::words::Word;
use crate::call::control::Control;
use crate::call::error::Result;
use crate::lattice::congruence::{Equations, integer_kernel};
use crate::lattice::reduced::Frame;
use crate::lattice::{Definition, Lattice};
use crate::numeric::integer::{Integers, Rationals, add_multiple, common_denominator, dot, gcd};
use crate::numeric::inverse::scaled_inverse;
use crate::numeric::wide::Wide;

/// Labels fit 32 bits when added, and a larger modulus would bring too many of them.
pub const MOST_MODULUS: u32 = 1 << 26;
/// A lattice whose rank falls shorter of its ambient dimension has normals that are too long.
const MOST_NORMALS: usize = 16;
/// Past this dimension, a reduced basis that is mostly dense shows that there is no small trellis.
const MOST_DENSE: usize = 200;

/// Words modulo a number that generate the lattice, or else its dual.
pub struct Generated {
    pub words: Vec<Word>,
    pub modulus: u32,
    pub are_checks: bool,
    pub grid: Grid,
}

fn content<'a>(entries: impl IntoIterator<Item = &'a IBig>) -> IBig {
    entries.into_iter().fold(IBig::ZERO, |all, entry| if all.is_one() { all } else { gcd(&all, entry) })
}

impl Generated {
    /// The rows and the modulus are divided by `divisor`.
    pub fn new(
        rows: &Integers,
        modulus: &IBig,
        divisor: &IBig,
        are_checks: bool,
        grid: Grid,
    ) -> Option<Self> {
        let modulus = u32::try_from(modulus / divisor).ok().filter(|&modulus| modulus <= MOST_MODULUS)?;
        let whole = IBig::from(modulus);
        let word = |row: &Vec<IBig>| {
            let entries = row.iter().enumerate().filter(|(_, entry)| !entry.is_zero());
            let residue = |entry: &IBig| u32::try_from((entry / divisor).rem_euclid(&whole)).unwrap_or(0);
            entries.map(|(place, entry)| (place as u32, residue(entry))).filter(|pair| pair.1 != 0).collect()
        };
        Some(Self { words: rows.rows.iter().map(word).collect(), modulus, are_checks, grid })
    }

    pub fn of_congruences(rows: &Integers, modulus: &IBig) -> Option<Self> {
        let divisor = content(rows.rows.iter().flatten().chain([modulus]));
        Self::new(rows, modulus, &divisor, true, Grid::square(RBig::ONE, UBig::ONE))
    }

    pub fn of(lattice: &Lattice, control: &Control) -> Result<Option<Self>> {
        match (lattice.equations()?, lattice.definition()) {
            (Some(equations @ Equations { rows, modulus }), _) if equations.is_full_rank() => {
                return Ok(Self::of_congruences(rows, modulus.as_ref().unwrap_or(&IBig::ONE)));
            }
            (_, Definition::Basis(basis)) if lattice.spans_axes() => {
                let Rationals { numerators, denominator } = basis.to_rationals()?;
                if let Some(modulus) = multiple_of_axes(&numerators) {
                    let factor = content(numerators.rows.iter().flatten());
                    let grid = Grid::square(RBig::from_parts(factor.clone(), denominator), UBig::ONE);
                    return Ok(Self::new(&numerators, &modulus, &factor, false, grid));
                }
            }
            _ => {}
        }
        if !lattice.can_have_basis() {
            return Ok(None);
        }
        let reduced = lattice.reduced(control)?;
        let Frame::Space { rows, denominator, radicand } = &reduced.frame else { return Ok(None) };
        let n = rows.columns;
        let filled = rows.rows.iter().flatten().filter(|entry| !entry.is_zero()).count();
        if rows.len() == 0 || n - rows.len() > MOST_NORMALS || (n > MOST_DENSE && 4 * filled > n * n) {
            return Ok(None);
        }
        let factor = content(rows.rows.iter().flatten());
        let mut basis = Integers::from_fn(rows.len(), n, |i, j| &rows.rows[i][j] / &factor);
        let Some(normals) = normals(&basis, control)? else { return Ok(None) };
        basis.rows.extend(normals.iter().cloned());
        let Some(modulus) = exponent(&basis, control)? else { return Ok(None) };
        let mut grid = Grid::square(RBig::from_parts(factor, denominator.clone()), radicand.clone());
        grid.normals = normals;
        Ok(Self::new(&basis, &modulus.into(), &IBig::ONE, false, grid))
    }
}

/// A small q for which the rows show that the lattice holds qZⁿ.
fn multiple_of_axes(rows: &Integers) -> Option<IBig> {
    let mut periods = vec![IBig::ZERO; rows.columns];
    for row in &rows.rows {
        let mut entries = row.iter().enumerate().filter(|(_, entry)| !entry.is_zero());
        if let (Some((place, entry)), None) = (entries.next(), entries.next()) {
            periods[place] = gcd(&periods[place], entry);
        }
    }
    let limit = content(rows.rows.iter().flatten()) * MOST_MODULUS;
    periods.iter().try_fold(IBig::ONE, |all, period| {
        Some(&all / gcd(&all, period) * period).filter(|all| !all.is_zero() && *all <= limit)
    })
}

/// Orthogonal integer vectors that complete the rank. None is shorter than the shortest row, so that they do not
/// drown the lattice's own short vectors. `None` if numbers grow past any modulus.
fn normals(basis: &Integers, control: &Control) -> Result<Option<Vec<Vec<IBig>>>> {
    let mut normals = Vec::<Vec<IBig>>::new();
    let is_small = |rows: &[Vec<IBig>]| {
        rows.iter().flatten().all(|entry| entry.unsigned_abs() <= UBig::from(MOST_MODULUS))
    };
    if !is_small(&basis.rows) || basis.len() == basis.columns {
        return Ok(is_small(&basis.rows).then_some(normals));
    }
    let length = |vector: &Vec<IBig>| Wide::from(&dot(vector, vector)).sqrt().to_f64();
    let shortest = crate::numeric::smallest(basis.rows.iter().map(length));
    for mut vector in integer_kernel(basis, control)?.rows {
        for normal in &normals {
            let overlap = dot(&vector, normal);
            let norm2 = dot(normal, normal);
            vector.iter_mut().for_each(|entry| *entry *= &norm2);
            add_multiple(&mut vector, &-overlap, normal);
        }
        let divisor = content(&vector);
        vector.iter_mut().for_each(|entry| *entry /= &divisor);
        let multiple = (shortest / length(&vector)).ceil().max(1.0) as u64;
        normals.push(vector.into_iter().map(|entry| entry * multiple).collect());
        if !is_small(&normals) {
            return Ok(None);
        }
    }
    Ok(Some(normals))
}

/// The least q for which the lattice holds qZⁿ: the denominator of the inverse. It is guessed in doubles by
/// continued fractions, and checked exactly.
fn exponent(basis: &Integers, control: &Control) -> Result<Option<u32>> {
    let inverse = basis.to_floats(0.0).partial_piv_lu().inverse();
    let noise = 1e-13 * inverse.norm_max().max(1.0);
    let entries = inverse.col_iter().flat_map(|column| column.iter()).copied();
    let Some(modulus) = common_denominator(entries, noise, MOST_MODULUS) else { return Ok(None) };
    Ok(scaled_inverse(basis, &modulus.into(), control)?.map(|_| modulus))
}

/// Congruences with the same solutions of squared norm up to `top`, if their modulus is smaller than the given one.
/// For an integer x, `|⟨a, x⟩| ≤ max |a| Σ |x_j| ≤ max |a| |x|²`.
pub fn for_short_vectors(equations: &Equations, top: u64) -> Option<Generated> {
    /// More equations would have too many states.
    const MOST_ROWS: usize = 24;
    let mut rows = equations.few_rows(MOST_ROWS)?;
    let mut periods = Vec::new();
    for row in &mut rows.rows {
        row.iter_mut().for_each(|entry| *entry = equations.residue(entry.clone()));
        let reach = row.iter().map(UnsignedAbs::unsigned_abs).max()? * top + 1u8;
        periods.push(u32::try_from(reach).ok()?.checked_next_power_of_two()?);
    }
    let modulus = *periods.iter().max()?;
    for (row, period) in rows.rows.iter_mut().zip(periods) {
        row.iter_mut().for_each(|entry| *entry *= modulus / period);
    }
    let is_smaller = equations.modulus.as_ref().is_none_or(|own| *own > IBig::from(modulus));
    Generated::of_congruences(&rows, &modulus.into()).filter(|_| is_smaller)
}

impl Generated {
    /// A guess at the gap between squared norms, from the words. Only costs rest on it.
    pub fn norm_gap(&self) -> f64 {
        if self.are_checks {
            return 1.0;
        }
        let norm2 =
            |word: &Word| word.iter().fold(0u64, |sum, pair| sum.wrapping_add(u64::from(pair.1).pow(2)));
        let modulus = u64::from(self.modulus);
        self.words.iter().fold(modulus * modulus.gcd(2), |gap, word| gap.gcd(norm2(word))) as f64
    }
}
