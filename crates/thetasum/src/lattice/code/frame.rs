//! The code of a lattice along the Gram–Schmidt vectors of a reduced basis (Forney, 1994).
//!
//! If the Gram–Schmidt coefficients are fractions with small denominators, those vectors are the axes of a grid that
//! holds the lattice, and a multiple of each is in the lattice. That is so for an integer Gram matrix with small
//! leading minors, and for any rotation or multiple of its lattice.

use std::sync::Arc;

use dashu_int::IBig;
use dashu_ratio::RBig;
use faer::{Mat, MatRef};

use super::find::MOST_MODULUS;
use super::grid::{Grid, Map, MapBasis, Placing, norm_unit};
use super::trellis::Trellis;
use super::words::{Effort, Parts};
use super::{Code, EFFORT, MOST_STATES};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::lattice::Lattice;
use crate::lattice::form::Block;
use crate::lattice::generators::congruent;
use crate::lattice::reduced::Reduced;
use crate::numeric::integer::{Integers, common_denominator};
use crate::numeric::wide::Wide;
use crate::numeric::{UNIT_ROUNDOFF, dense};

/// The exact Gram matrix of a covariance takes n³ long products, which past this rank outweigh a search.
pub const MOST_RANK: usize = 128;
/// A denominator is about the number of states at its level.
const MOST_DENOMINATOR: u32 = 1 << 16;
/// How far a coefficient may be from its fraction, for exact input and for doubles in a skewed basis.
const NOISE: [f64; 2] = [1e-12, 1e-10];
/// With more labels than this in all, a better basis repays its search. BKZ makes the leading minors small and gives
/// them common factors.
const FEW_LABELS: f64 = 2e4;
const BLOCK_SIZES: [usize; 3] = [10, 20, 32];
/// Past this rank BKZ takes longer than the labels that it saves.
const MOST_IMPROVED: usize = 48;

struct Candidate {
    reduced: Arc<Reduced>,
    block: Block,
    /// By level, in the coefficients of the reduced basis: the coordinate on the grid, and the shortest lattice vector
    /// along the axis.
    coordinates: Integers,
    vectors: Integers,
    denominators: Vec<u32>,
    periods: Vec<u32>,
}

/// Each row times the least number that makes it whole, with the columns put in their places.
fn cleared(rows: MatRef<'_, f64>, block: &Block, noise: f64) -> Option<(Integers, Vec<u32>)> {
    let of_row =
        |row: faer::RowRef<'_, f64>| common_denominator(row.iter().copied(), noise, MOST_DENOMINATOR);
    let denominators: Vec<u32> = rows.row_iter().map(of_row).collect::<Option<_>>()?;
    let mut whole = Mat::zeros(rows.nrows(), rows.ncols());
    for (level, &member) in block.members.iter().enumerate() {
        (0..rows.nrows()).for_each(|j| whole[(j, member)] = rows[(j, level)] * f64::from(denominators[j]));
    }
    Some((Integers::from_floats(whole.as_ref()), denominators))
}

fn is_diagonal(matrix: &Integers) -> bool {
    matrix
        .rows
        .iter()
        .enumerate()
        .all(|(i, row)| row.iter().enumerate().all(|(j, x)| x.is_zero() == (i != j)))
}

impl Candidate {
    fn new(reduced: Arc<Reduced>, noise: f64, control: &Control) -> Result<Option<Self>> {
        // A lattice without this structure nearly always shows it in the first row of a block.
        let first_row = |block: &Block| {
            common_denominator(block.form.primal.upper.row(0).iter().copied(), noise, MOST_DENOMINATOR)
        };
        if !reduced.blocks.iter().all(|block| first_row(block).is_some()) {
            return Ok(None);
        }
        let block = reduced.merged(control)?;
        let inverse = block.form.dual.upper.as_dyn().reverse_rows_and_cols();
        let Some(((coordinates, denominators), (vectors, multiples))) =
            cleared(block.form.primal.upper.as_dyn(), &block, noise).zip(cleared(inverse, &block, noise))
        else {
            return Ok(None);
        };
        let period =
            |(own, multiple): (&u32, u32)| own.checked_mul(multiple).filter(|&period| period <= MOST_MODULUS);
        let Some(periods) = denominators.iter().zip(multiples).map(period).collect() else { return Ok(None) };
        let are_inverse = is_diagonal(&coordinates.times(&vectors.transposed(), control)?);
        Ok(are_inverse.then_some(Self { reduced, block, coordinates, vectors, denominators, periods }))
    }

    fn labels(&self) -> f64 {
        self.periods.iter().copied().map(f64::from).sum()
    }

    /// The squared steps and the unit of the norms, if the axes are exactly orthogonal.
    fn exact_steps(&self, lattice: &Lattice, control: &Control) -> Result<Option<(Vec<RBig>, RBig)>> {
        let gram = self.reduced.exact_gram(lattice.definition(), control)?;
        let frame = congruent(&self.vectors, &gram.integers, control)?;
        let step2 = |(j, &period): (usize, &u32)| &gram.unit * &frame.rows[j][j] / IBig::from(period).pow(2);
        let steps2 = self.periods.iter().enumerate().map(step2).collect();
        Ok(is_diagonal(&frame).then(|| (steps2, &gram.unit * norm_unit(&gram.integers))))
    }

    /// The squared steps in doubles, with the slack. If the fractions miss U by E, a length changes by at most the part
    /// `‖D^½ E U⁻¹ D^-½‖`.
    fn rounded_steps(&self, control: &Control) -> Result<Option<(Vec<RBig>, f64)>> {
        let (form, n) = (&self.block.form, self.periods.len());
        let gs_norms2 = &form.primal.gs_norms2;
        let miss = |j: usize, level: usize| {
            let whole = Wide::from(&self.coordinates.rows[j][self.block.members[level]]).to_f64();
            let denominator = f64::from(self.denominators[j]);
            form.primal.upper[(j, level)].mul_add(denominator, -whole) / denominator
        };
        let inverse = form.dual.upper.as_dyn().reverse_rows_and_cols();
        let moved = dense::product(Mat::from_fn(n, n, miss).as_ref(), inverse.transpose(), control)?;
        let square = |k: usize| gs_norms2[k / n] / gs_norms2[k % n] * moved[(k / n, k % n)].powi(2);
        let slack = 1.01 * (0..n * n).map(square).sum::<Wide>().sqrt().to_f64()
            + form.rounding.relative()
            + UNIT_ROUNDOFF;
        let step2 = |(gs_norm2, &denominator): (&Wide, &u32)| {
            let own = RBig::try_from(Some(gs_norm2.to_f64()).filter(|own| own.is_normal())?).ok()?;
            Some(own / IBig::from(denominator).pow(2))
        };
        let steps2: Option<Vec<RBig>> = gs_norms2.iter().zip(&self.denominators).map(step2).collect();
        Ok(steps2.filter(|_| slack < super::MOST_SLACK).map(|steps2| (steps2, slack)))
    }

    /// The columns of one matrix generate the lattice on the grid, and those of the other its dual on the dual grid.
    fn trellis(&self, generators: &Integers, control: &Control) -> Option<Arc<Trellis>> {
        let moduli = self.periods.iter().copied().collect();
        let order = Vec::from_iter(0..self.periods.len());
        let code = Parts::of_fractions(&generators.transposed(), &moduli)
            .reordered(&order, &mut Effort { left: EFFORT, control })?;
        let is_small = code.log_states() <= MOST_STATES.ln();
        is_small.then(|| Trellis::new(&code, &moduli, order.iter().map(|_| 1)))?.map(Arc::new)
    }
}

pub fn code(lattice: &Lattice, control: &Control) -> Result<Option<Code>> {
    let reduced = lattice.reduced(control)?;
    let n = reduced.rank;
    let is_exact = lattice.is_exact();
    let noise = NOISE[usize::from(!is_exact)];
    let first = (n > 0).then(|| Candidate::new(reduced, noise, control));
    let Some(mut best) = first.transpose()?.flatten() else { return Ok(None) };
    for size in BLOCK_SIZES.into_iter().filter(|&size| n <= MOST_IMPROVED && size < 2 * n) {
        if best.labels() > FEW_LABELS {
            let other = Candidate::new(lattice.improved(size, control)?, noise, control)?;
            best = other.filter(|other| other.labels() < best.labels()).unwrap_or(best);
        }
    }
    let exact = is_exact.then(|| best.exact_steps(lattice, control)).transpose()?.flatten();
    let (steps2, norm_unit, slack) = if let Some((steps2, unit)) = exact {
        (steps2, Some(unit), 0.0)
    } else {
        let Some((steps2, slack)) = best.rounded_steps(control)? else { return Ok(None) };
        (steps2, None, slack)
    };
    let Some((primal, dual)) =
        best.trellis(&best.coordinates, control).zip(best.trellis(&best.vectors, control))
    else {
        return Ok(None);
    };
    let Candidate { reduced, coordinates, vectors, periods, .. } = best;
    let divisors = periods.iter().map(|&period| period.into()).collect();
    let map = Map { to_grid: coordinates, from_grid: vectors, divisors, basis: MapBasis::Reduced(reduced) };
    let grid = Grid {
        placing: Placing::Mapped(Arc::new(map)),
        steps2: steps2.into_iter().collect(),
        tiles: Vec::new(),
        normals: Vec::new(),
        slack,
        norm_unit,
    };
    Ok(Some(Code {
        grid,
        moduli: periods.into_iter().collect(),
        length: n,
        order: (0..n).collect(),
        primal,
        dual,
        norm_gap: 1.0,
    }))
}
