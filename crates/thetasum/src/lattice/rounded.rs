//! Recognises a basis of doubles that is an integer matrix times a real one: a number, a factor for each column, or a
//! small matrix for each tile of columns.

use dashu_ratio::RBig;
use faer::linalg::solvers::{DenseSolveCore, SolveLstsq};
use faer::{Mat, MatRef};

use super::definition::transposed_in_range;
use super::reduce::dependent_row;
use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::integer::{Integers, Rationals, common_denominator};
use crate::numeric::matrix::Matrix;
use crate::numeric::quad::Quad;
use crate::numeric::tiled::{MOST_TILE, Tiled};
use crate::numeric::{UNIT_ROUNDOFF, largest, smallest};

/// An entry may be off by this part of the largest in its column, which allows for a short sum of products.
const NOISE: f64 = 64.0 * UNIT_ROUNDOFF;
/// The most steps in an entry. Two unrelated doubles pass for such multiples about once in ten million tries.
const MOST_STEPS: u32 = 1 << 12;
/// How far a coefficient from a linear system may be from its fraction. The entries themselves decide afterwards.
const SOLVED_NOISE: f64 = 1e-10;
/// A row counts as a new direction if this part of it lies outside the span of the others.
const LEAST_SINE: f64 = 1e-7;
/// Each round of Euclid's algorithm at least halves a volume or shortens a vector. Any result is checked.
const MOST_ROUNDS: usize = 64;

/// The basis is about `whole steps`.
pub struct Multiple {
    pub whole: Mat<f64>,
    /// The non-zero entries of the square matrix of steps.
    steps: Vec<(usize, usize, f64)>,
}

/// Some rows as whole combinations of independent vectors.
pub struct Combinations {
    pub whole: Mat<f64>,
    pub vectors: Mat<f64>,
}

/// The greatest number of which all entries are multiples.
fn common_step(entries: impl Iterator<Item = f64> + Clone) -> Option<f64> {
    let top = largest(entries.clone().map(f64::abs));
    if top == 0.0 {
        return Some(1.0);
    }
    let steps = f64::from(common_denominator(entries.clone().map(|entry| entry / top), NOISE, MOST_STEPS)?);
    // The least entry is often the step itself, with no rounding.
    let least = smallest(entries.map(f64::abs).filter(|&size| size > 0.5 * top / steps));
    Some(least / (least / top * steps).round()).filter(|step| step.is_normal())
}

/// The shortest row that is not noise, then the shortest outside its span, and so on.
fn short_independent(rows: MatRef<'_, f64>) -> Mat<f64> {
    let lengths = Vec::from_iter(rows.row_iter().map(|row| row.norm_l2()));
    let floor = NOISE * rows.norm_max() * rows.ncols() as f64;
    let mut ranked = Vec::from_iter((0..rows.nrows()).filter(|&i| lengths[i] > floor));
    ranked.sort_by(|&a, &b| lengths[a].total_cmp(&lengths[b]));
    let mut axes = Vec::<faer::Row<f64>>::new();
    ranked.retain(|&i| {
        if axes.len() == rows.ncols() {
            return false;
        }
        let mut rest = rows.row(i) / lengths[i];
        // A second pass restores the orthogonality that the first loses.
        for axis in axes.iter().chain(&axes) {
            rest -= axis * (&rest * axis.transpose());
        }
        let sine = rest.norm_l2();
        axes.extend((sine > LEAST_SINE).then(|| rest / sine));
        sine > LEAST_SINE
    });
    Mat::from_fn(ranked.len(), rows.ncols(), |i, j| rows[(ranked[i], j)])
}

fn coefficients(rows: MatRef<'_, f64>, vectors: &Mat<f64>) -> Mat<f64> {
    vectors.transpose().qr().solve_lstsq(rows.transpose()).transpose().to_owned()
}

fn rounded(matrix: &Mat<f64>) -> Mat<f64> {
    Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)].round())
}

impl Combinations {
    /// `None` unless the rows generate a lattice, to within rounding. The vectors generate a finer one.
    pub fn of(rows: MatRef<'_, f64>) -> Option<Self> {
        let given = Some(short_independent(rows)).filter(|given| given.nrows() > 0)?;
        let parts = coefficients(rows, &given);
        let entries = parts.row_iter().flat_map(|row| row.iter().copied());
        let steps = f64::from(common_denominator(entries, SOLVED_NOISE, MOST_STEPS)?);
        Self { whole: rounded(&(parts * steps)), vectors: given / steps }.checked(rows)
    }

    fn checked(self, rows: MatRef<'_, f64>) -> Option<Self> {
        let misses = &self.whole * &self.vectors - rows;
        let sizes = |i: usize| self.whole.row(i).norm_l1() * self.vectors.norm_max() + rows.norm_max();
        let fits = |i: usize| misses.row(i).iter().all(|miss| miss.abs() <= NOISE * sizes(i));
        (0..rows.nrows()).all(fits).then_some(self)
    }

    /// The same with short vectors that generate no more than the rows do, for a few columns of full rank.
    fn in_short_basis(rows: MatRef<'_, f64>) -> Option<Self> {
        let k = Self::of(rows).filter(|own| own.vectors.nrows() == rows.ncols())?.vectors.nrows();
        let mut vectors = short_independent(rows);
        for _ in 0..MOST_ROUNDS {
            let parts = coefficients(rows, &vectors);
            let rests = &parts - rounded(&parts);
            let is_broken = |&(i, j): &(usize, usize)| rests[(i, j)].abs() > 0.5 / f64::from(MOST_STEPS);
            let Some((i, j)) = (0..rows.nrows() * k).map(|at| (at / k, at % k)).find(is_broken) else {
                break;
            };
            let remainder = rests.row(i) * &vectors;
            vectors.row_mut(j).copy_from(remainder);
        }
        for (i, j) in (0..MOST_ROUNDS).map(|at| (at / k % k, at % k)).filter(|(i, j)| i != j) {
            let along = vectors.row(i) * vectors.row(j).transpose() / vectors.row(j).squared_norm_l2();
            // A tie stays as it is.
            let shorter = vectors.row(i) - vectors.row(j) * (along * (1.0 - SOLVED_NOISE)).round();
            vectors.row_mut(i).copy_from(shorter);
        }
        let whole = rounded(&coefficients(rows, &vectors));
        let mut vectors = whole.qr().solve_lstsq(rows);
        vectors += whole.qr().solve_lstsq(rows - &whole * &vectors);
        // A row that is a power of two times a step gives that step with no rounding.
        for (i, row) in whole.row_iter().enumerate().filter(|(_, row)| row.norm_l1() == row.norm_max()) {
            if let Some(j) = (0..k).find(|&j| (row[j].abs() as u64).is_power_of_two()) {
                vectors.row_mut(j).copy_from(rows.row(i) / row[j]);
            }
        }
        Self { whole, vectors }.checked(rows)
    }

    /// The rows of `whole`, or of any other integer matrix, times the vectors.
    pub fn times_vectors(&self, whole: &Integers, control: &Control) -> Result<Rationals> {
        let entries = self.vectors.row_iter().flat_map(|row| row.iter().copied()).collect();
        let own = Matrix::from_values(self.vectors.nrows(), self.vectors.ncols(), entries)?.to_rationals()?;
        Ok(Rationals { numerators: whole.times(&own.numerators, control)?, ..own })
    }
}

/// The sets of columns that may form a tile with this one: its mode in the orders q₁p₁q₂p₂ and q₁q₂p₁p₂, the columns
/// that are zero in the same rows, and the runs of neighbours.
fn likely_tiles(view: MatRef<'_, f64>, j: usize) -> Vec<Vec<usize>> {
    let n = view.ncols();
    let run = |length: usize| Vec::from_iter(j / length * length..(j / length + 1) * length);
    let mate = |j: usize| (j + n / 2) % n;
    let is_alike =
        |&other: &usize| (0..view.nrows()).all(|i| (view[(i, j)] == 0.0) == (view[(i, other)] == 0.0));
    let alike = (0..n).filter(is_alike).take(MOST_TILE + 1).collect();
    let modes = run(2).into_iter().flat_map(|own| [own, mate(own)]).collect();
    let mut tiles = vec![run(2), vec![j, mate(j)], alike, run(3), run(4), modes];
    tiles.retain(|tile| (2..=MOST_TILE.min(n - 1)).contains(&tile.len()) && tile.iter().all(|&own| own < n));
    tiles
}

impl Multiple {
    /// A matrix with no such structure fails within its first column.
    pub fn of(basis: &Matrix) -> Option<Self> {
        let view: MatRef<'_, f64> = basis.view();
        let n = view.ncols();
        let shared = common_step(basis.values().iter().copied());
        let mut whole = Mat::zeros(view.nrows(), n);
        let mut steps = Vec::new();
        let mut is_in_tile = vec![false; n];
        for j in 0..n {
            if is_in_tile[j] {
                continue;
            } else if let Some(step) = shared.or_else(|| common_step((0..view.nrows()).map(|i| view[(i, j)])))
            {
                (0..view.nrows()).for_each(|i| whole[(i, j)] = (view[(i, j)] / step).round());
                steps.push((j, j, step));
                continue;
            }
            let mut free =
                likely_tiles(view, j).into_iter().filter(|tile| tile.iter().all(|&own| !is_in_tile[own]));
            let (tile, found) = free.find_map(|tile| {
                let columns = Mat::from_fn(view.nrows(), tile.len(), |i, own| view[(i, tile[own])]);
                Some((tile, Combinations::in_short_basis(columns.as_ref())?))
            })?;
            steps.retain(|step| !tile.contains(&step.0));
            for (own, &axis) in tile.iter().enumerate() {
                is_in_tile[axis] = true;
                whole.col_mut(axis).copy_from(found.whole.col(own));
                steps.extend(
                    tile.iter().zip(found.vectors.row(own).iter()).map(|(&to, &step)| (axis, to, step)),
                );
            }
        }
        Some(Self { whole, steps })
    }

    /// Whether one factor serves all axes.
    pub fn is_uniform(&self) -> bool {
        self.steps.iter().all(|&(i, j, step)| i == j && step == self.steps[0].2)
    }

    pub fn integers(&self) -> Integers {
        Integers::from_floats(self.whole.as_ref())
    }

    pub fn exact_steps(&self) -> Tiled {
        let exact = |&(i, j, step): &(usize, usize, f64)| (i, j, RBig::try_from(step).unwrap_or(RBig::ONE));
        Tiled::from_entries(self.whole.ncols(), self.steps.iter().map(exact))
    }

    /// The part by which a length in the lattice of `basis` may differ. Dependent doubles generate no lattice, so they
    /// stand for this one. Otherwise `basis = K D (I + Δ)`, and it is a bound on `‖Δ‖`.
    pub fn slack(&self, basis: &Matrix) -> Option<f64> {
        let n = basis.columns();
        if first_dependent_row(basis).is_some() {
            return Some(0.0);
        } else if basis.rows() != n {
            return None;
        }
        let view = basis.view();
        let mut misses = Vec::from_iter((0..n * n).map(|at| Quad::from(view[(at % n, at / n)])));
        let mut steps = Mat::zeros(n, n);
        let top = view.norm_max();
        for &(k, j, step) in &self.steps {
            steps[(k, j)] = step / top;
            for (miss, &whole) in misses[j * n..].iter_mut().zip(self.whole.col_as_slice(k)) {
                *miss -= Quad::from(whole) * Quad::from(step);
            }
        }
        let inverse = self.whole.partial_piv_lu().inverse();
        let undone = steps.partial_piv_lu().inverse();
        let change = &undone * (&inverse * Mat::from_fn(n, n, |i, j| misses[j * n + i].0 / top));
        let spread = (MOST_TILE as f64 * steps.norm_max()) * undone.norm_max();
        // The inverse is right to this part, and entries that are no doubles are off by their blur.
        let condition = inverse.norm_l2() * self.whole.norm_l2() * spread;
        let blur = if basis.exceeds_doubles() { condition * UNIT_ROUNDOFF } else { 0.0 };
        (condition < 1e13).then_some(1.01 * change.norm_l2() + blur + UNIT_ROUNDOFF)
    }
}

/// The first row that lies in the span of those before it, to within rounding.
pub fn first_dependent_row(basis: &Matrix) -> Option<usize> {
    dependent_row(&transposed_in_range(basis).0.transpose().to_owned())
}
