//! A normal estimate of some real unknowns and some integers, and what it becomes once something is known of the integers.
//!
//! The estimate's error is `S e + r`. Here e has independent entries, one for each combination of the integers, and r is
//! the part of the real unknowns' error that no integer tells of.

use faer::{Mat, MatRef};

use crate::call::control::Control;
use crate::call::error::{Error, Result};
use crate::lattice::decorrelated::Decorrelated;
use crate::numeric::dense::{self, apply};
use crate::numeric::matrix::{Entries, Matrix};
use crate::numeric::{EXACT_INTEGERS, allowance, largest};

/// The covariance of r may fall short of zero by this part of the given variances, since it is a difference.
const SHORTFALL: f64 = 1e-6;

pub struct Model {
    pub basis: Decorrelated,
    /// The inverse of the whitening.
    coloring: Mat<f64>,
    /// S, and the covariance of r.
    gain: Mat<f64>,
    floor: Mat<f64>,
    /// The largest sum of sizes in a combination.
    growth: f64,
}

/// The float values of the combinations, split so that the part that is worked on is small.
pub struct Float<'a> {
    estimate: &'a [f64],
    /// The combinations of the rounded estimate, and the integers nearest to those of its fractions.
    whole: [Vec<f64>; 2],
    pub rest: Vec<f64>,
    pub blur: f64,
}

impl Float<'_> {
    /// The true values of leading combinations that are counted as `rest` is.
    pub fn shown(&self, integers: &[f64]) -> Vec<f64> {
        integers.iter().enumerate().map(|(j, own)| own + self.whole[1][j] + self.whole[0][j] + 0.0).collect()
    }
}

/// A vector of all unknowns with its covariance.
pub struct Solution {
    pub values: Vec<f64>,
    pub covariance: Matrix,
}

fn by_rows(matrix: MatRef<'_, f64>) -> Matrix {
    let entries = matrix.row_iter().flat_map(|row| row.iter().copied());
    Entries::from(Vec::from_iter(entries)).into_matrix(matrix.nrows(), matrix.ncols())
}

impl Model {
    /// For the symmetric part of a covariance whose first `real` unknowns are not integers.
    pub fn new(covariance: MatRef<'_, f64>, real: usize, control: &Control) -> Result<Self> {
        let size = covariance.nrows();
        let n = size - real;
        let covariance = Mat::from_fn(size, size, |i, j| covariance[(i, j)].midpoint(covariance[(j, i)]));
        let basis = Decorrelated::new(by_rows(covariance.submatrix(real, real, n, n)), control)?;
        let product = |a: MatRef<'_, f64>, b: MatRef<'_, f64>| dense::product(a, b, control);
        let coloring = dense::invert_unit_upper(basis.whitening.transpose(), control)?.transpose().to_owned();
        let with_combinations = product(covariance.submatrix(0, real, real, n), basis.transform.transpose())?;
        let with_errors = product(with_combinations.as_ref(), basis.whitening.transpose())?;
        let of_integers = product(basis.inverse.as_ref(), coloring.as_ref())?;
        let gain = Mat::from_fn(size, n, |i, j| match i.checked_sub(real) {
            Some(own) => of_integers[(own, j)],
            None => with_errors[(i, j)] / basis.variances[j],
        });
        let floor =
            covariance.submatrix(0, 0, real, real) - product(gain.subrows(0, real), with_errors.transpose())?;
        let spared = Mat::from_fn(real, real, |i, j| {
            floor[(i, j)] + f64::from(i == j) * SHORTFALL * covariance[(i, i)]
        });
        if dense::factor(spared, control)?.is_none() {
            return Err(Error::invalid(
                "the covariance matrix is not positive definite in its real unknowns",
            ));
        }
        let growth = largest(basis.transform.row_iter().map(|row| row.norm_l1())).max(0.0);
        Ok(Self { basis, coloring, gain, floor, growth })
    }

    pub fn transform(&self) -> Matrix {
        by_rows(self.basis.transform.as_ref())
    }

    /// The covariance of the combinations.
    pub fn covariance_of_combinations(&self, control: &Control) -> Result<Matrix> {
        Ok(by_rows(dense::gram(self.coloring.transpose(), &self.basis.variances, control)?.as_ref()))
    }

    pub fn float<'a>(&self, estimate: &'a [f64]) -> Result<Float<'a>> {
        let own = &estimate[self.floor.nrows()..];
        if own.iter().any(|entry| entry.abs() * self.growth >= EXACT_INTEGERS / 4.0) {
            return Err(Error::limit(
                "a combination of the integers is past 2^51, where doubles lose its fraction",
            ));
        }
        let combined = |part: fn(&f64) -> f64| {
            apply(self.basis.transform.as_ref(), &Vec::from_iter(own.iter().map(part)))
        };
        let fractions = combined(|entry| entry - entry.round());
        Ok(Float {
            estimate,
            whole: [combined(|entry| entry.round()), fractions.iter().map(|own| own.round()).collect()],
            rest: fractions.iter().map(|own| own - own.round()).collect(),
            blur: allowance::embedded(own.len(), self.growth),
        })
    }

    /// The entries of e if the leading combinations have these values.
    fn errors(&self, float: &Float<'_>, values: &[f64]) -> Vec<f64> {
        let gaps = Vec::from_iter(float.rest.iter().zip(values).map(|(float, own)| float - own));
        apply(self.basis.whitening.submatrix(0, 0, gaps.len(), gaps.len()), &gaps)
    }

    /// The squared Mahalanobis distance from the float values to those.
    pub fn mahalanobis2(&self, float: &Float<'_>, integers: &[f64]) -> f64 {
        let errors = self.errors(float, integers);
        errors
            .iter()
            .zip(&self.basis.variances)
            .fold(0.0, |sum, (error, variance)| sum + error * error / variance)
    }

    /// Given that the leading combinations are these integers.
    pub fn fixed(&self, float: &Float<'_>, integers: &[f64], control: &Control) -> Result<Solution> {
        let (fixed, n) = (integers.len(), float.rest.len());
        let open = self.gain.subcols(fixed, n - fixed);
        let scaled =
            Mat::from_fn(open.nrows(), n - fixed, |i, j| open[(i, j)] * self.basis.variances[fixed + j]);
        Ok(self.solution(float, integers, dense::product(scaled.as_ref(), open.transpose(), control)?))
    }

    /// Given the mean and the covariance of the combinations.
    pub fn averaged(
        &self,
        float: &Float<'_>,
        mean: &[f64],
        covariance: MatRef<'_, f64>,
        control: &Control,
    ) -> Result<Solution> {
        let gain = dense::product(self.gain.as_ref(), self.basis.whitening.as_ref(), control)?;
        let half = dense::product(gain.as_ref(), covariance, control)?;
        Ok(self.solution(float, mean, dense::product(half.as_ref(), gain.transpose(), control)?))
    }

    /// With these values of the leading combinations, and this covariance of `S e`.
    fn solution(&self, float: &Float<'_>, known: &[f64], mut covariance: Mat<f64>) -> Solution {
        let real = self.floor.nrows();
        let errors = self.errors(float, known);
        let shifts = apply(self.gain.subcols(0, known.len()), &errors);
        let mut values = Vec::from_iter(float.estimate.iter().zip(shifts).map(|(own, shift)| own - shift));
        if known.len() == float.rest.len() {
            // This way, integers come out whole.
            let combinations =
                Vec::from_iter(known.iter().zip(&float.whole[1]).map(|(own, whole)| own + whole));
            let steps = apply(self.basis.inverse.as_ref(), &combinations);
            steps
                .iter()
                .enumerate()
                .for_each(|(i, step)| values[real + i] = float.estimate[real + i].round() + step + 0.0);
        }
        let mut corner = covariance.submatrix_mut(0, 0, real, real);
        corner += &self.floor;
        let size = values.len();
        let symmetric =
            Mat::from_fn(size, size, |i, j| match covariance[(i, j)].midpoint(covariance[(j, i)]) {
                variance if i == j => variance.max(0.0),
                entry => entry,
            });
        Solution { values, covariance: by_rows(symmetric.as_ref()) }
    }
}
