//! LLL on a triangular factor in doubles. It only proposes a unimodular matrix, which the caller
//! applies exactly, so a rounding error here can cost speed but never correctness.

use faer::Mat;

use super::generators::{Generators, Transform};
use crate::call::control::Control;
use crate::call::error::{Error, Result};
use crate::numeric::simd::dispatch;
use crate::numeric::spectrum::Spectrum;
use crate::numeric::wide::Wide;
use crate::numeric::{EXACT_INTEGERS, add_multiple, dense, largest};

/// An approximate basis as the columns of an upper triangular matrix, and the row operations so far.
pub struct FloatBasis {
    n: usize,
    columns: Vec<Vec<f64>>,
    rows: Tracked,
    dual_rows: Option<Tracked>,
    changed: bool,
}

/// Rows of whole numbers, with a bound on the entries of each.
#[derive(Clone)]
struct Tracked {
    rows: Vec<Vec<f64>>,
    sizes: Vec<f64>,
}

impl Tracked {
    fn identity(n: usize) -> Self {
        Self {
            rows: (0..n).map(|i| (0..n).map(|j| f64::from(i == j)).collect()).collect(),
            sizes: vec![1.0; n],
        }
    }

    /// Whether a row operation would be exact.
    #[inline(always)]
    fn allows(&mut self, target: usize, factor: f64, source: usize) -> bool {
        let fits = |sizes: &[f64]| sizes[target] + factor.abs() * sizes[source] < EXACT_INTEGERS;
        if !fits(&self.sizes) {
            for row in [target, source] {
                self.sizes[row] = largest(self.rows[row].iter().map(|entry| entry.abs()));
            }
        }
        fits(&self.sizes)
    }

    #[inline(always)]
    fn add(&mut self, target: usize, factor: f64, source: usize) {
        if let Ok([row, other]) = self.rows.get_disjoint_mut([target, source]) {
            add_multiple(row, factor, other);
        }
        self.sizes[target] += factor.abs() * self.sizes[source];
    }

    fn swap(&mut self, i: usize, j: usize) {
        self.rows.swap(i, j);
        self.sizes.swap(i, j);
    }

    fn to_matrix(&self) -> Mat<f64> {
        Mat::from_fn(self.rows.len(), self.rows.len(), |i, j| self.rows[i][j])
    }
}

impl FloatBasis {
    /// Factors the generators with each lengthened, in a direction of its own, by a little more than its
    /// rounding error. That makes dependent or nearly dependent vectors harmless, and lets one round take
    /// tens of bits off huge entries. Fails if a form is clearly not positive definite.
    pub fn new(generators: &Generators, control: &Control) -> Result<Self> {
        let n = generators.len();
        let norms = generators.norms();
        let shift = (largest(norms.iter().map(|norm| norm.exponent())) / 2.0).floor();
        let norms: Vec<f64> =
            norms.iter().map(|norm| norm.shifted(-2.0 * shift).to_f64().max(1e-24)).collect();
        let factor = match generators.gram.as_ref().filter(|_| generators.is_form()) {
            Some(gram) => {
                let mut padded = gram.to_floats(2.0 * shift);
                (0..n).for_each(|i| padded[(i, i)] += (n + 16) as f64 * 2f64.powi(-49) * norms[i]);
                let Some((upper, gs_norms2)) = dense::factor(padded, control)? else {
                    return Err(indefinite(
                        &gram.to_floats(2.0 * shift),
                        generators.unit.shifted(2.0 * shift),
                        control,
                    ));
                };
                Mat::from_fn(n, n, |j, i| gs_norms2[j].sqrt() * upper[(j, i)])
            }
            None => {
                let vectors = generators.rows.to_floats(shift);
                let length = generators.rows.columns;
                let entry = |j: usize, i: usize| match j.checked_sub(length) {
                    None => vectors[(i, j)],
                    Some(extra) => f64::from(extra == i) * 2f64.powi(-40) * norms[i].sqrt(),
                };
                Mat::from_fn(length + n, n, entry).qr().thin_R().to_owned()
            }
        };
        let columns = (0..n).map(|i| factor.col_as_slice(i).to_vec()).collect();
        let rows = Tracked::identity(n);
        Ok(Self { n, columns, dual_rows: generators.is_form().then(|| rows.clone()), rows, changed: false })
    }

    /// The operations made so far; `None` if there were none.
    pub fn transform(&self) -> Option<Transform> {
        let dual_rows = self.dual_rows.as_ref().map(Tracked::to_matrix);
        self.changed.then(|| Transform { rows: self.rows.to_matrix(), dual_rows })
    }

    /// The Gram-Schmidt coefficients and GS norms of the vectors `start..end`, projected away from earlier ones.
    pub fn projected(&self, start: usize, end: usize) -> (Mat<f64>, Vec<f64>) {
        let entry = |j: usize, i: usize| self.columns[start + i][start + j];
        let upper = Mat::from_fn(end - start, end - start, |j, i| entry(j, i) / entry(j, j));
        (upper, (0..end - start).map(|j| entry(j, j).powi(2)).collect())
    }

    /// Adds `factor` times vector `source` to the later vector `target`, unless that could not be recorded exactly.
    #[inline(always)]
    pub fn add(&mut self, target: usize, factor: f64, source: usize) -> bool {
        let dual_fits = self.dual_rows.as_mut().is_none_or(|dual| dual.allows(source, factor, target));
        if !(dual_fits && self.rows.allows(target, factor, source)) {
            return false;
        }
        let (before, after) = self.columns.split_at_mut(target);
        add_multiple(&mut after[0], factor, &before[source][..=source]);
        self.rows.add(target, factor, source);
        if let Some(dual) = &mut self.dual_rows {
            dual.add(source, -factor, target);
        }
        self.changed = true;
        true
    }

    /// Exchanges vectors `k - 1` and `k`, and restores the triangle by a rotation.
    #[inline(always)]
    pub fn swap(&mut self, k: usize) {
        self.columns.swap(k - 1, k);
        self.rows.swap(k - 1, k);
        if let Some(dual) = &mut self.dual_rows {
            dual.swap(k - 1, k);
        }
        let a = self.columns[k - 1][k - 1];
        let b = self.columns[k - 1][k];
        let length = (a * a + b * b).sqrt();
        let cosine = a / length;
        let sine = b / length;
        for column in &mut self.columns[k - 1..] {
            let a = column[k - 1];
            let b = column[k];
            (column[k - 1], column[k]) = (cosine * a + sine * b, cosine * b - sine * a);
        }
        self.columns[k - 1][k] = 0.0;
        self.changed = true;
    }

    /// LLL-reduces the first `end` vectors, of which those before `start` are reduced already.
    /// Returns whether it got through; if not, the transform is still valid.
    pub fn reduce(&mut self, start: usize, end: usize, delta: f64, control: &Control) -> Result<bool> {
        // Each swap lowers a potential that the padding keeps within about 80 n² bits.
        let most_steps = 1000 + 6000 * self.n * self.n;
        dispatch!(_simd => {
            let mut k = start.max(1);
            for step in 1..most_steps {
                if k >= end {
                    return Ok(true);
                }
                if step % 512 == 0 {
                    control.check()?;
                }
                for j in (0..k).rev() {
                    let entry = self.columns[k][j];
                    let gs_norm2 = self.columns[j][j];
                    if entry.abs() > 0.505 * gs_norm2.abs() && !self.add(k, -(entry / gs_norm2).round_ties_even(), j) {
                        return Ok(false);
                    }
                }
                let column = &self.columns[k];
                let before = self.columns[k - 1][k - 1];
                if column[k].powi(2) + column[k - 1].powi(2) < delta * before * before {
                    self.swap(k);
                    k = (k - 1).max(1);
                } else {
                    k += 1;
                }
            }
            Ok(false)
        })
    }
}

/// The refusal of `unit * gram`, which has failed to factor.
pub fn indefinite(gram: &Mat<f64>, unit: Wide, control: &Control) -> Error {
    let spectrum = match Spectrum::estimate(gram.as_ref(), 200, control) {
        Ok(spectrum) => spectrum,
        Err(stopped) => return stopped,
    };
    let [least, largest] =
        [spectrum.least, spectrum.largest].map(|value| crate::numeric::print::brief(unit * value));
    let qualifier = if spectrum.least.abs() < 1e-13 * spectrum.largest { " to within rounding" } else { "" };
    Error::invalid(format!(
        "is not positive definite{qualifier}: its eigenvalues run from about {least} to {largest}"
    ))
}
