//! The linear map from a center to the centers of the levels, in doubles, with a bound on what rounding does to it.
//!
//! Write the center as `c = Rᵀy + c⊥`, where R has the basis in its rows and c⊥ is orthogonal to them. The levels
//! need `Uy`, and get `Mc`. The difference is `(MRᵀ - U) y + M c⊥`, and `|y_j| ≤ |Y_j| |c|` for the dual basis Y.

use faer::{Mat, MatRef};

use super::form::{Block, Form};
use super::reduced::{Frame, Reduced};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::integer::Integers;
use crate::numeric::wide::Wide;
use crate::numeric::{MODERATE, UNIT_ROUNDOFF, allowance, dense};

pub struct TargetMap {
    pub matrix: Mat<f64>,
    /// For each level: the most by which rounding moves its center, for each unit of the center's length. It takes in
    /// the map, its product with the center, and the partial sums over a point next to the center.
    pub errors: Vec<f64>,
    /// Where there is a basis in space, which lets each level be checked on its own.
    pub levels: Option<Vec<LevelErrors>>,
}

/// Let the levels from j + 1 on be chosen, and let e be the part of the center's distance that they fix, which is orthogonal
/// to the first j + 1 vectors. Then the center of level j is off by `(MRᵀ - U) z + M e`, for some `|z_i| ≤ |Y_i| (|c| + |e|)`.
/// Row j of M is a combination of those vectors, so only its rounding shows in `M e`.
pub struct LevelErrors {
    /// In the level's center, for each unit of `|e|`.
    pub center: f64,
    /// In its GS norm, as a part of it. The exact row of M has the inverse of that as its squared length.
    pub gs_norm2: f64,
}

fn row_norms(matrix: MatRef<'_, f64>) -> Vec<f64> {
    let mut squares = vec![0.0; matrix.nrows()];
    for column in matrix.col_iter() {
        squares.iter_mut().zip(column.iter()).for_each(|(square, entry)| *square += entry * entry);
    }
    squares.into_iter().map(f64::sqrt).collect()
}

/// `|matrix| sizes`.
fn absolute_times(matrix: MatRef<'_, f64>, sizes: &[f64]) -> Vec<f64> {
    let mut sums = vec![0.0; matrix.nrows()];
    for (column, size) in matrix.col_iter().zip(sizes) {
        sums.iter_mut().zip(column.iter()).for_each(|(sum, entry)| *sum += entry.abs() * size);
    }
    sums
}

/// Each row as a head on a grid of `bits` bits below the row's length, and a rest.
fn split_rows(matrix: &Mat<f64>, bits: i32) -> [Mat<f64>; 2] {
    let step = |norm: f64| 2f64.powi(norm.log2().ceil() as i32 - bits);
    let steps: Vec<f64> = row_norms(matrix.as_ref()).into_iter().map(step).collect();
    let head =
        Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| (matrix[(i, j)] / steps[i]).trunc() * steps[i]);
    let rest = matrix - &head;
    [head, rest]
}

/// `a bᵀ - target`, where entry (i, j) is off by about one rounding of `|a_i| |b_j|` in any dimension. The product of
/// the heads is exact, since by Cauchy and Schwarz all its partial sums are whole numbers of steps below 2⁵².
fn residual(a: &Mat<f64>, b: &Mat<f64>, target: MatRef<'_, f64>, control: &Control) -> Result<Mat<f64>> {
    let [[a_head, a_rest], [b_head, b_rest]] = [a, b].map(|matrix| split_rows(matrix, 26));
    let product = |a: &Mat<f64>, b: &Mat<f64>| dense::product(a.as_ref(), b.transpose(), control);
    let residual = product(&a_head, &b_head)? - target + product(&a_rest, b)?;
    Ok(if b_rest.norm_max() > 0.0 { residual + product(&a_head, &b_rest)? } else { residual })
}

impl Reduced {
    /// For the [merged](Self::merged) block; `None` if its entries are out of the ordinary.
    pub fn target_map(&self, block: &Block, control: &Control) -> Result<Option<TargetMap>> {
        let n = self.rank;
        let by_level = |rows: &Integers, length: Wide| {
            let entry = |level: usize, j| Wide::from(&rows.rows[block.members[level]][j]) * length;
            Mat::from_fn(n, rows.columns, |level, j| entry(level, j).to_f64())
        };
        let upper = block.form.primal.upper.as_dyn();
        let of_dual = |dual: Mat<f64>| {
            let lengths = row_norms(dual.as_ref());
            let errors =
                absolute_times(upper, &lengths).iter().map(|&size| allowance::embedded(n, size)).collect();
            Ok((
                TargetMap { matrix: dense::product(upper, dual.as_ref(), control)?, errors, levels: None },
                lengths,
            ))
        };
        let (TargetMap { matrix, mut errors, mut levels }, dual_lengths) = match &self.frame {
            Frame::Identity => of_dual(by_level(&Integers::identity(n), Wide::ONE)),
            Frame::Coefficients { dual_rows, .. } => of_dual(by_level(dual_rows, Wide::ONE)),
            Frame::Space { rows, .. } => {
                in_space(&by_level(rows, Wide::from(&self.space_unit()).sqrt()), &block.form, control)
            }
        }?;
        let lengths = row_norms(matrix.as_ref());
        for (level, partial_sum) in absolute_times(upper, &dual_lengths).into_iter().enumerate() {
            errors[level] +=
                allowance::embedded(matrix.ncols(), lengths[level]) + allowance::embedded(n, partial_sum);
        }
        levels.iter_mut().flatten().zip(&errors).for_each(|(level, error)| level.center += error);
        let is_ordinary = lengths.iter().all(|length| MODERATE.contains(length))
            && errors.iter().all(|error| error.is_finite());
        Ok(is_ordinary.then_some(TargetMap { matrix, errors, levels }))
    }
}

/// The map for a basis, whose rows are the Gram–Schmidt vectors over their squared lengths, and the lengths of the
/// dual basis.
fn in_space(basis: &Mat<f64>, form: &Form, control: &Control) -> Result<(TargetMap, Vec<f64>)> {
    let n = basis.nrows();
    let inverse = form.dual.upper.as_dyn().reverse_rows_and_cols();
    let factors: Vec<f64> = form.primal.gs_norms2.iter().map(|&norm2| (Wide::ONE / norm2).to_f64()).collect();
    let mut matrix = dense::product(inverse, basis.as_ref(), control)?;
    for j in 0..basis.ncols() {
        matrix.col_as_slice_mut(j).iter_mut().zip(&factors).for_each(|(entry, factor)| *entry *= factor);
    }
    let dual_length =
        |j: usize| inverse.col(j).iter().zip(&factors).map(|(w, f)| w * w * f).sum::<f64>().sqrt();
    let dual_lengths: Vec<f64> = (0..n).map(dual_length).collect();
    let residual = residual(&matrix, basis, form.primal.upper.as_dyn(), control)?;
    let mut errors = absolute_times(residual.as_ref(), &dual_lengths);
    // The basis in doubles is off by three roundings, and the residual by one more.
    let moved = absolute_times(basis.transpose(), &dual_lengths).iter().map(|x| x * x).sum::<f64>().sqrt();
    let terms = absolute_times(inverse, &row_norms(basis.as_ref()));
    let mut levels = Vec::new();
    for (level, length) in row_norms(matrix.as_ref()).into_iter().enumerate() {
        errors[level] += 4.0 * UNIT_ROUNDOFF * length * moved;
        // Only the rounding of a row lies outside the span of the vectors that make it.
        let stray = 2.0 * allowance::embedded(n, terms[level] * factors[level]);
        let measured = (length * length / factors[level] - 1.0).abs() + allowance::distance(basis.ncols());
        levels.push(LevelErrors {
            center: stray,
            gs_norm2: measured + 3.0 * (errors[level] + 2.0 * stray) / length,
        });
        if n < basis.ncols() {
            errors[level] += stray;
        }
    }
    Ok((TargetMap { matrix, errors, levels: Some(levels) }, dual_lengths))
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::numeric::random::Streams;
    use crate::{Lattice, Matrix};

    #[test]
    fn the_errors_hold_what_exact_placing_finds() {
        let (control, mut rng) = (Control::default(), Streams::planning().rng(0));
        for (n, length) in [(2, 2), (12, 12), (12, 30), (40, 40)] {
            let mut random = |count| Vec::<f64>::from_iter((0..count).map(|_| rng.random_range(-1e3..1e3)));
            let basis = Matrix::from_values(n, length, random(n * length)).unwrap();
            let reduced = Lattice::from_basis(basis).unwrap().reduced(&control).unwrap();
            let block = reduced.merged(&control).unwrap();
            let map = reduced.target_map(&block, &control).unwrap().unwrap();
            let center: Vec<f64> = random(length).iter().map(|x| x * 1e6).collect();
            let located = reduced.locate(Some(&center.clone().into())).unwrap();
            let size = crate::numeric::dot(&center, &center).sqrt();
            for (level, found) in dense::apply(map.matrix.as_ref(), &center).into_iter().enumerate() {
                let term = |(j, &member): (usize, &usize)| {
                    let whole = qd::Quad::from(Wide::from(&located.whole[member]).to_f64());
                    (whole + qd::Quad::from(located.rest[member]))
                        * qd::Quad::from(block.form.primal.upper[(level, j)])
                };
                let miss =
                    block.members.iter().enumerate().map(term).fold(qd::Quad::from(-found), |a, b| a + b).0;
                let bound = map.errors[level] * size;
                assert!(miss.abs() <= bound && bound < 1e-11 * size / 1e3, "{miss} against {bound}");
            }
        }
    }
}
