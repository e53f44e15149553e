//! From generators to a reduced basis with an accurate factor, raising the precision only as needed.

use faer::Mat;

use super::form::{Block, Form, factor_blocks, lovasz_delta};
use super::generators::Generators;
use super::lll_exact::{self, Precise};
use super::lll_float::FloatBasis;
use crate::call::control::Control;
use crate::call::error::{Error, Result};
use crate::numeric::graph::components;
use crate::numeric::integer::Integers;
use crate::numeric::wide::Wide;
use crate::numeric::{dense, largest, smallest};

/// Above this dimension exact LLL is too slow to be worth a slightly better basis. Any basis with an
/// accurate factor gives correct answers.
const MOST_POLISHED: usize = 128;

/// LLL-reduces the generators, dropping dependent ones, and factors the result.
///
/// Lovász's condition compares neighbours, so each orthogonal block is reduced apart from the others. The loop
/// ends because every round either finds more blocks than any before it, or doubles a precision that is capped.
pub fn reduce(generators: &mut Generators, control: &Control) -> Result<Vec<Block>> {
    let mut groups = generators.orthogonal_groups(control)?;
    let mut most_groups = groups.len();
    generators.in_parts(&groups, control, |part| float_rounds(part, control))?;
    let mut bits = 53;
    loop {
        let blocks = factor(generators, control)?;
        let is_last = bits > 2 * enough_bits(generators);
        match blocks {
            Some(blocks) if is_last || blocks.iter().all(is_good) => return Ok(blocks),
            Some(blocks) => groups = blocks.into_iter().map(|block| block.members).collect(),
            None if is_last => return Err(Error::limit(format!("no basis was found with {bits} bits"))),
            None => groups = generators.orthogonal_groups(control)?,
        }
        if groups.len() > most_groups {
            most_groups = groups.len();
            generators.in_parts(&groups, control, |part| float_rounds(part, control))?;
            continue;
        }
        generators.in_parts(&groups, control, |part| match bits {
            53 => lll_exact::reduce::<Wide>(part, lovasz_delta(part.len()), bits, control),
            _ => lll_exact::reduce::<Precise>(part, lovasz_delta(part.len()), bits, control),
        })?;
        bits *= 2;
    }
}

/// Nguyen and Stehlé prove that L² needs about 1.6 bits for each dimension. The rest is a margin for forms that
/// are singular to within a unit of their entries.
fn enough_bits(generators: &Generators) -> usize {
    2 * generators.len() + generators.gram.as_ref().map_or(2 * generators.rows.bits(), Integers::bits) + 128
}

fn is_good(block: &Block) -> bool {
    let n = block.form.dimension();
    let primal = &block.form.primal;
    primal.is_reduced(lovasz_delta(n) - 0.05) || (n > MOST_POLISHED && primal.largest_coefficient() < 100.0)
}

/// Alternates LLL in doubles with exact updates, while the vectors keep getting shorter.
fn float_rounds(generators: &mut Generators, control: &Control) -> Result<()> {
    let delta = lovasz_delta(generators.len());
    let mut least_size = f64::INFINITY;
    let mut idle_rounds = 0;
    while generators.len() > 1 && idle_rounds < 3 {
        let norms = generators.norms();
        if let Some(index) = norms.iter().position(|&norm| norm <= Wide::ZERO) {
            generators.remove_null(index, norms[index])?;
            continue;
        }
        let size: f64 = norms.iter().map(|norm| 1.0 + norm.ln()).sum();
        idle_rounds = if size < least_size - 0.02 * norms.len() as f64 { 0 } else { idle_rounds + 1 };
        least_size = least_size.min(size);
        let mut basis = FloatBasis::new(generators, control)?;
        // A weak pass first does most of the shortening in far fewer swaps.
        basis.reduce(0, generators.len(), 0.6, control)?;
        let is_through = basis.reduce(0, generators.len(), delta, control)?;
        let Some(transform) = basis.transform() else { break };
        generators.apply(&transform, control)?;
        if !is_through {
            // The vectors that were not reached may now need multipliers past 2^53. With δ = 0, LLL only size-reduces.
            lll_exact::reduce::<Wide>(generators, 0.0, 53, control)?;
        }
    }
    Ok(())
}

/// The factor in doubles, without exact inner products; `None` if a GS norm is not positive, or if the
/// vectors of a basis differ so much in length that rounding would blur the short ones.
pub fn factor_roughly(generators: &Generators, control: &Control) -> Result<Option<Vec<Block>>> {
    let exponents: Vec<f64> = generators.norms().iter().map(|norm| norm.exponent()).collect();
    let top = largest(exponents.iter().copied()).max(0.0);
    let shift = (top / 2.0).floor();
    let unit = generators.unit.shifted(2.0 * shift);
    match &generators.gram {
        Some(gram) => factor_blocks(gram.to_floats(2.0 * shift), unit, None, control),
        None if top > 50.0 && top - smallest(exponents) > 8.0 => Ok(None),
        None => {
            let rows = generators.rows.to_floats(shift);
            let gram = dense::product(rows.as_ref(), rows.transpose(), control)?;
            // Below 2^53 the inner products of integer vectors are exact.
            factor_blocks(gram, unit, (top >= 52.0).then_some(rows.as_ref()), control)
        }
    }
}

/// An accurate factor; `None` if the generators are dependent or too far from reduced for one.
fn factor(generators: &mut Generators, control: &Control) -> Result<Option<Vec<Block>>> {
    let is_accurate = |blocks: &Vec<Block>| blocks.iter().all(|block| block.form.is_accurate());
    if let Some(blocks) = factor_roughly(generators, control)?.filter(is_accurate) {
        return Ok(Some(blocks));
    }
    let unit = generators.unit;
    let gram = generators.exact_gram(control)?;
    let block = |members: Vec<usize>| {
        let part =
            Integers::from_fn(members.len(), members.len(), |i, j| gram.rows[members[i]][members[j]].clone());
        Ok(factor_precisely(&part, unit, control)?.map(|form| Block { members, form }))
    };
    components(gram.len(), |i, j| !gram.rows[i][j].is_zero()).into_iter().map(block).collect()
}

fn factor_precisely(gram: &Integers, unit: Wide, control: &Control) -> Result<Option<Form>> {
    // The skew of an LLL-reduced basis is below 2^(2n).
    for bits in [104, 170, 128 + 2 * gram.len().max(64)] {
        let primal = match bits {
            104 if gram.bits() > 400 => None,
            104 => lll_exact::factor::<qd::Quad>(gram, unit, bits, control)?,
            _ => lll_exact::factor::<Precise>(gram, unit, bits, control)?,
        };
        let Some(primal) = primal else { continue };
        if primal.largest_coefficient() > 1e6 {
            break;
        }
        let form = Form::new(primal, true, control)?;
        if form.skew.log2() < bits as f64 - 60.0 {
            return Ok(Some(form));
        }
    }
    Ok(None)
}

/// Whether some row lies in the span of those before it, to within the rounding of its entries.
pub fn dependent_row(rows: &Mat<f64>) -> Option<usize> {
    let nonzero: Vec<usize> = (0..rows.nrows()).filter(|&i| rows.row(i).norm_max() > 0.0).collect();
    let lengths: Vec<f64> = nonzero.iter().map(|&i| rows.row(i).norm_l2()).collect();
    let factor = Mat::from_fn(rows.ncols(), nonzero.len(), |j, i| rows[(nonzero[i], j)] / lengths[i]).qr();
    let is_dependent = |&i: &usize| i >= rows.ncols() || factor.thin_R()[(i, i)].abs() < 1e-14;
    (0..nonzero.len()).find(is_dependent).map(|i| nonzero[i])
}
