//! A form that is a diagonal plus or minus a few rows: `B = D ± AᵀA / 2`.
//!
//! In a dense matrix the rows show off the diagonal. What the fit leaves over enters the form's error.

use std::f64::consts::SQRT_2;
use std::sync::Arc;

use faer::{Mat, Side};

use super::{Definition, Lattice};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::matrix::Matrix;
use crate::numeric::{UNIT_ROUNDOFF, add_multiple, allowance, largest, smallest, sum_in_place};

/// The most rows for which a grid can be affordable.
pub const MOST_ROWS: usize = 4;
/// A smaller dense form is not searched for this structure.
const LEAST_DIMENSION: usize = 32;
/// What is left off the diagonal counts as nothing below this part of the largest entry there.
const RESIDUE: f64 = 1e-9;
/// The rows in which the next pivot is looked for.
const PROBES: usize = 8;

#[derive(Clone)]
pub struct LowRank {
    pub diagonal: Vec<f64>,
    pub rows: Vec<Vec<f64>>,
    /// 1 or -1.
    pub sign: f64,
    /// The allowance for the relative error of every squared distance.
    pub error: f64,
}

/// The same form as `D^½ (I ± Σ w wᵀ) D^½`, with orthogonal w.
pub struct Whitened {
    pub rows: Vec<Vec<f64>>,
    /// The eigenvalue `1 ± |w|²` for each.
    pub eigenvalues: Vec<f64>,
    pub error: f64,
}

impl LowRank {
    pub fn scaled(&self, scale: f64) -> Self {
        let times = |values: &Vec<f64>, factor: f64| values.iter().map(|value| value * factor).collect();
        let rows = self.rows.iter().map(|row| times(row, scale.sqrt())).collect();
        Self { diagonal: times(&self.diagonal, scale), rows, ..*self }
    }

    pub fn is_ordinary(&self) -> bool {
        self.diagonal.iter().all(|entry| (1e-30..1e30).contains(entry))
            && self.rows.iter().flatten().all(|entry| entry.abs() < 1e30)
    }

    /// `None` unless the form is clearly positive definite.
    pub fn whitened(&self) -> Option<Whitened> {
        let n = self.diagonal.len();
        let m = self.rows.len();
        let whiten = |row: &Vec<f64>| {
            Vec::from_iter(row.iter().zip(&self.diagonal).map(|(a, d)| a / (2.0 * d).sqrt()))
        };
        let given: Vec<Vec<f64>> = self.rows.iter().map(whiten).collect();
        let product =
            |i: usize, l: usize| sum_in_place(&mut Vec::from_iter((0..n).map(|j| given[i][j] * given[l][j])));
        let mut rows = vec![vec![0.0; n]; m];
        let mut eigenvalues = Vec::new();
        if m > 0 {
            let eigen = Mat::from_fn(m, m, product).self_adjoint_eigen(Side::Upper).ok()?;
            for l in 0..m {
                (0..m).for_each(|i| add_multiple(&mut rows[l], eigen.U()[(i, l)], &given[i]));
                eigenvalues.push(1.0 + self.sign * eigen.S()[l]);
            }
        }
        let all = || eigenvalues.iter().copied().chain([1.0]);
        let error = self.error + allowance::low_rank(n, m, largest(all()) / smallest(all()));
        (all().all(|value| value > 0.0) && error < 1e-3).then_some(Whitened { rows, eigenvalues, error })
    }

    /// The inverse by Woodbury's identity, and the logarithm of this form's determinant.
    pub fn inverse(&self) -> Option<(Self, f64)> {
        let Whitened { rows, eigenvalues, error } = self.whitened()?;
        let row = |(row, eigenvalue): (&Vec<f64>, &f64)| {
            row.iter().zip(&self.diagonal).map(|(w, d)| SQRT_2 * w / (d * eigenvalue).sqrt()).collect()
        };
        let inverse = Self {
            diagonal: self.diagonal.iter().map(|entry| 1.0 / entry).collect(),
            rows: rows.iter().zip(&eigenvalues).map(row).collect(),
            sign: -self.sign,
            error: 2.0 * error,
        };
        Some((
            inverse,
            sum_in_place(&mut Vec::from_iter(self.diagonal.iter().chain(&eigenvalues).map(|x| x.ln()))),
        ))
    }

    pub fn apply(&self, vector: &[f64]) -> Vec<f64> {
        let mut image: Vec<f64> = vector.iter().zip(&self.diagonal).map(|(x, d)| x * d).collect();
        for row in &self.rows {
            add_multiple(&mut image, self.sign * crate::numeric::dot(row, vector) / 2.0, row);
        }
        image
    }

    /// The structure of a dense matrix, if it has it.
    fn fit(matrix: &Matrix, control: &Control) -> Result<Option<Self>> {
        let n = matrix.rows();
        let entry = |i: usize, j: usize| (matrix.values()[i * n + j] + matrix.values()[j * n + i]) / 2.0;
        let Some(mut fitted) =
            Cross::new(n, &entry).and_then(|cross| cross.form(&entry)).filter(Self::is_ordinary)
        else {
            return Ok(None);
        };
        let Some(whitened) = fitted.whitened() else { return Ok(None) };
        let scales: Vec<f64> = fitted.diagonal.iter().map(|d| 1.0 / d.sqrt()).collect();
        let roundings = (fitted.rows.len() + 4) as f64 * UNIT_ROUNDOFF;
        let mut worst = 0.0f64;
        // The largest sum of a row of the residue bounds its norm.
        for i in 0..n {
            control.check()?;
            let residue = |j: usize| {
                let terms = fitted.rows.iter().map(|row| fitted.sign * row[i] * row[j] / 2.0);
                let terms = terms.chain([f64::from(i == j) * fitted.diagonal[i], -entry(i, j)]);
                (terms.clone().sum::<f64>().abs() + roundings * terms.map(f64::abs).sum::<f64>()) * scales[j]
            };
            worst = worst.max((0..n).map(residue).sum::<f64>() * scales[i]);
        }
        fitted.error = 1.01 * worst / smallest(whitened.eigenvalues).min(1.0);
        Ok(Some(fitted))
    }
}

/// A cross approximation (Bebendorf, 2000) from pivots off the diagonal. At the indices that no pivot has, it gives
/// the diagonal of the low-rank part too.
struct Cross {
    /// The residue's column and its row over the pivot, at each step.
    steps: Vec<[Vec<f64>; 2]>,
    is_free: Vec<bool>,
}

impl Cross {
    fn new(n: usize, entry: &impl Fn(usize, usize) -> f64) -> Option<Self> {
        let mut own = Self { steps: Vec::new(), is_free: vec![true; n] };
        let roots: Vec<f64> = (0..n).map(|j| entry(j, j).sqrt()).collect();
        let mut first = 0.0f64;
        while own.steps.len() <= MOST_ROWS {
            let residue = |i: usize, j: usize| {
                entry(i, j) - own.steps.iter().map(|step| step[0][i] * step[1][j]).sum::<f64>()
            };
            let size = |&(i, j): &(usize, usize)| (residue(i, j) / (roots[i] * roots[j])).abs();
            let best = |places: &mut dyn Iterator<Item = (usize, usize)>| {
                let free = places.filter(|&(i, j)| i != j && own.is_free[i] && own.is_free[j]);
                free.map(|place| (size(&place), place)).max_by(|a, b| a.0.total_cmp(&b.0))
            };
            let (_, (_, j)) = best(
                &mut (0..PROBES).flat_map(|k| (0..n).map(move |j| ((2 * k + 1) * n / (2 * PROBES), j))),
            )?;
            let (_, (i, _)) = best(&mut (0..n).map(|i| (i, j)))?;
            let (pivot, (i, j)) = best(&mut (0..n).map(|j| (i, j)))?;
            first = first.max(pivot);
            if pivot <= RESIDUE * first {
                return (!own.steps.is_empty()).then_some(own);
            }
            let column = (0..n).map(|k| residue(k, j)).collect();
            let row = (0..n).map(|k| residue(i, k) / residue(i, j)).collect();
            own.steps.push([column, row]);
            (own.is_free[i], own.is_free[j]) = (false, false);
        }
        None
    }

    /// Cholesky's factorisation of the low-rank part, with pivots among the free indices.
    fn form(&self, entry: &impl Fn(usize, usize) -> f64) -> Option<LowRank> {
        let n = self.is_free.len();
        let own = |j: usize| self.steps.iter().map(|step| step[0][j] * step[1][j]).sum::<f64>();
        let free = || (0..n).filter(|&j| self.is_free[j]);
        let sign = free().map(|j| own(j) / entry(j, j)).sum::<f64>().signum();
        let mut rows = Vec::<Vec<f64>>::new();
        for _ in &self.steps {
            let rest = |i: usize, j: usize| {
                2.0 * sign * if i == j { own(j) } else { entry(i, j) }
                    - rows.iter().map(|row| row[i] * row[j]).sum::<f64>()
            };
            let size = |j: usize| rest(j, j) / entry(j, j);
            let j = free().max_by(|&a, &b| size(a).total_cmp(&size(b))).filter(|&j| size(j) > 0.0)?;
            let root = rest(j, j).sqrt();
            rows.push((0..n).map(|i| rest(i, j) / root).collect());
        }
        let diagonal =
            |j: usize| entry(j, j) - sign * rows.iter().map(|row| row[j] * row[j]).sum::<f64>() / 2.0;
        Some(LowRank { diagonal: (0..n).map(diagonal).collect(), rows, sign, error: 0.0 })
    }
}

impl Lattice {
    /// The form in this way, unless it is a plain [`Definition::Factor`] or has no such structure.
    pub(crate) fn low_rank(&self, control: &Control) -> Result<Option<Arc<LowRank>>> {
        let definition = self.definition();
        let n = self.ambient_dimension();
        if n < LEAST_DIMENSION && !definition.is_factor() {
            return Ok(None);
        }
        let plain = |diagonal: Vec<f64>, rows| Some(LowRank { diagonal, rows, sign: 1.0, error: 0.0 });
        let build = || {
            let found = match definition {
                Definition::DiagonalFactor(factor, diagonal) if factor.rows() <= MOST_ROWS => plain(
                    diagonal.values().to_vec(),
                    factor.values().chunks(n).map(<[f64]>::to_vec).collect(),
                ),
                Definition::SparseGram(_) => self
                    .sparse(control)?
                    .filter(|form| form.largest_block == 1)
                    .and_then(|form| plain(form.by_coordinate(&form.matrix.diagonal), Vec::new())),
                Definition::Gram(matrix) => LowRank::fit(matrix, control)?,
                Definition::Covariance(matrix) => {
                    LowRank::fit(matrix, control)?.and_then(|own| Some(own.inverse()?.0.scaled(0.5)))
                }
                _ => None,
            };
            Ok(found.filter(LowRank::is_ordinary).map(Arc::new))
        };
        Ok(Option::clone(&*self.memo().get((), build)?))
    }
}
