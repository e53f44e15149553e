//! Dense factorisations in fixed tiles over faer's kernels.
//!
//! faer's own parallel routines cut the work by the number of threads, which changes the rounding, and
//! cannot be stopped. Fixed tiles give the same bits on any number of threads and a stop between tiles.

use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{
    solve_unit_lower_triangular_in_place, solve_unit_upper_triangular_in_place,
};
use faer::prelude::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, MatRef, Par};

use super::add_multiple;
use crate::call::control::Control;
use crate::call::error::Result;

const TILE: usize = 96;

/// Runs `work` on each panel of columns, with the index of its first column.
fn for_panels(
    mut matrix: MatMut<'_, f64>,
    control: &Control,
    work: impl Fn(usize, MatMut<'_, f64>) + Sync,
) -> Result<()> {
    let width = if matrix.ncols() > 2000 { 2 * TILE } else { TILE };
    let mut panels = Vec::new();
    while matrix.ncols() > 0 {
        let cut = width.min(matrix.ncols());
        let (panel, rest) = matrix.split_at_col_mut(cut);
        panels.push((panels.len() * width, panel));
        matrix = rest;
    }
    // The last panels of a triangular job are the longest, so they start first.
    panels.reverse();
    control.for_each(panels, |(start, panel)| {
        work(start, panel);
        control.check()
    })
}

/// `a b`, on one thread.
pub fn small_product(a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> Mat<f64> {
    let mut result = Mat::zeros(a.nrows(), b.ncols());
    matmul(result.as_mut(), Accum::Replace, a, b, 1.0, Par::Seq);
    result
}

/// `a b`.
pub fn product(a: MatRef<'_, f64>, b: MatRef<'_, f64>, control: &Control) -> Result<Mat<f64>> {
    let mut result = Mat::zeros(a.nrows(), b.ncols());
    for_panels(result.as_mut(), control, |start, panel| {
        let columns = b.subcols(start, panel.ncols());
        matmul(panel, Accum::Replace, a, columns, 1.0, Par::Seq);
    })?;
    Ok(result)
}

/// `a x`.
pub fn apply(a: MatRef<'_, f64>, x: &[f64]) -> Vec<f64> {
    small_product(a, MatRef::from_column_major_slice(x, x.len(), 1)).col_as_slice(0).to_vec()
}

/// Factors a symmetric matrix, of which the upper triangle is read, as `Uᵀ diag(gs_norms2) U` with U unit
/// upper triangular. `None` if a GS norm is not positive.
pub fn factor(mut matrix: Mat<f64>, control: &Control) -> Result<Option<(Mat<f64>, Vec<f64>)>> {
    let n = matrix.nrows();
    let mut gs_norms2 = Vec::new();
    for start in (0..n).step_by(TILE) {
        let size = TILE.min(n - start);
        let corner = matrix.as_mut().submatrix_mut(start, start, n - start, n - start);
        let (mut tile, mut strip, _, trailing) = corner.split_at_mut(size, size);
        if !factor_tile(tile.rb_mut(), &mut gs_norms2) {
            return Ok(None);
        }
        if strip.ncols() == 0 {
            break;
        }
        let mut scaled = strip.to_owned();
        for_panels(scaled.as_mut(), control, |_, panel| {
            solve_unit_lower_triangular_in_place(tile.rb().transpose(), panel, Par::Seq);
        })?;
        for column in 0..scaled.ncols() {
            for (row, value) in scaled.col_as_slice(column).iter().enumerate() {
                strip[(row, column)] = value / gs_norms2[start + row];
            }
        }
        for_panels(trailing, control, |first, panel| {
            let rows = first + panel.ncols();
            let right = scaled.subcols(first, panel.ncols());
            let left = strip.rb().subcols(0, rows).transpose();
            matmul(panel.subrows_mut(0, rows), Accum::Add, left, right, -1.0, Par::Seq);
        })?;
    }
    for column in 0..n {
        matrix.col_as_slice_mut(column)[column + 1..].fill(0.0);
    }
    Ok(Some((matrix, gs_norms2)))
}

fn factor_tile(mut tile: MatMut<'_, f64>, gs_norms2: &mut Vec<f64>) -> bool {
    let size = tile.nrows();
    let mut rows = vec![0.0; size * size];
    for i in 0..size {
        (0..=i).for_each(|j| rows[j * size + i] = tile[(j, i)]);
    }
    for j in 0..size {
        let (row, later) = rows[j * size..].split_at_mut(size);
        let gs_norm2 = row[j];
        gs_norms2.push(gs_norm2);
        if !(gs_norm2 > 0.0 && gs_norm2.is_finite()) {
            return false;
        }
        tile[(j, j)] = 1.0;
        for (i, other) in (j + 1..).zip(later.chunks_exact_mut(size)) {
            tile[(j, i)] = row[i] / gs_norm2;
            add_multiple(&mut other[i..], -tile[(j, i)], &row[i..]);
        }
    }
    true
}

/// The inverse of a unit upper triangular matrix.
pub fn invert_unit_upper(upper: MatRef<'_, f64>, control: &Control) -> Result<Mat<f64>> {
    let mut inverse = Mat::identity(upper.nrows(), upper.nrows());
    for_panels(inverse.as_mut(), control, |start, panel| {
        let end = start + panel.ncols();
        solve_unit_upper_triangular_in_place(
            upper.submatrix(0, 0, end, end),
            panel.subrows_mut(0, end),
            Par::Seq,
        );
    })?;
    Ok(inverse)
}

/// The whole of `Uᵀ diag(gs_norms2) U`, for an upper triangular U.
pub fn gram(upper: MatRef<'_, f64>, gs_norms2: &[f64], control: &Control) -> Result<Mat<f64>> {
    let n = gs_norms2.len();
    let mut gram = Mat::zeros(n, n);
    for_panels(gram.as_mut(), control, |start, mut panel| {
        let end = start + panel.ncols();
        let scaled = Mat::from_fn(end, panel.ncols(), |j, i| gs_norms2[j] * upper[(j, start + i)]);
        for first in (0..end).step_by(2 * TILE) {
            let last = end.min(first + 2 * TILE);
            let left = upper.submatrix(0, first, last, last - first).transpose();
            let target = panel.rb_mut().subrows_mut(first, last - first);
            matmul(target, Accum::Replace, left, scaled.subrows(0, last), 1.0, Par::Seq);
        }
    })?;
    for_pairs(n, |row, column| gram[(column, row)] = gram[(row, column)]);
    Ok(gram)
}

/// Visits every `row < column < n`, in tiles that keep an entry and its mirror image in cache.
pub fn for_pairs(n: usize, mut visit: impl FnMut(usize, usize)) {
    const SIDE: usize = 32;
    for columns in (0..n).step_by(SIDE) {
        for rows in (0..=columns).step_by(SIDE) {
            for column in columns..n.min(columns + SIDE) {
                (rows..column.min(rows + SIDE)).for_each(|row| visit(row, column));
            }
        }
    }
}

/// The diagonal of `V diag(weights) Vᵀ`, for an upper triangular V.
pub fn weighted_row_norms(upper: &Mat<f64>, weights: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut norms = vec![0.0; upper.nrows()];
    for (column, weight) in weights.enumerate() {
        for (norm, entry) in norms.iter_mut().zip(&upper.col_as_slice(column)[..=column]) {
            *norm += weight * entry * entry;
        }
    }
    norms
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn factors_multiply_back_and_invert() {
        let (control, n) = (Control::default(), 230);
        let matrix = Mat::from_fn(n, n, |i, j| 0.9f64.powi(i.abs_diff(j) as i32) + f64::from(i == j));
        let (upper, gs_norms2) = factor(matrix.clone(), &control).unwrap().unwrap();
        assert!((gram(upper.as_ref(), &gs_norms2, &control).unwrap() - &matrix).norm_max() < 1e-13);
        let inverse = invert_unit_upper(upper.as_ref(), &control).unwrap();
        let identity = product(inverse.as_ref(), upper.as_ref(), &control).unwrap();
        assert!((identity - Mat::<f64>::identity(n, n)).norm_max() < 1e-13);
        assert!(factor(matrix - Mat::<f64>::identity(n, n) * 1.1, &control).unwrap().is_none());
    }
}
