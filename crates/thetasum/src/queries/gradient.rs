//! The gradient of the logarithm of the theta function, from the moments.
//!
//! With the scale t, the form B, the center y, the mean μ and the covariance Σ, it is `2t B (μ - y)` in y and
//! `-t (Σ + (μ - y)(μ - y)ᵀ)` in B.

use std::fmt;

use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;
use serde::Serialize;

use super::answer::{Report, answer, line};
use super::gaussian::Gaussian;
use super::moments::Moments;
use crate::call::control::Control;
use crate::call::error::{Error, Result, unless_stopped};
use crate::call::options::{Method, Options};
use crate::io::json;
use crate::lattice::Definition;
use crate::numeric::digits::{absolute, rough};
use crate::numeric::matrix::{Entries, Matrix};
use crate::numeric::{UNIT_ROUNDOFF, allowance, largest};
use crate::plan::moments;
use crate::problem::Sum;

/// The derivatives of log Θ, with their errors.
#[derive(Clone, Debug, Serialize)]
pub struct Gradient {
    #[serde(flatten)]
    report: Report,
    center: Vec<f64>,
    center_error: Vec<f64>,
    #[serde(serialize_with = "json::doubles")]
    form: Matrix,
    form_error: f64,
    method: Method,
}

impl Gaussian {
    /// The gradient of the logarithm of [`theta`](Self::theta) in the center and in the form. [`Options::tol`] is
    /// that of the [`moments`](Self::moments).
    ///
    /// ```
    /// let law = thetasum::Lattice::from_gram([[2, 1], [1, 2]])?.gaussian().center([0.1, 0.0])?;
    /// assert!(law.gradient(&thetasum::Options::new())?.center()[0] < 0.0);
    /// # Ok::<(), thetasum::Error>(())
    /// ```
    ///
    /// # Errors
    /// As for [`moments`](Self::moments).
    pub fn gradient(&self, options: &Options) -> Result<Gradient> {
        self.require_distribution("gradient")?;
        Gradient::require_method(options)?;
        self.ask(options, |sum, control| {
            if sum.lattice.definition().is_form() != self.lattice.definition().is_form() {
                return Err(Error::invalid("gradient takes no `ellipsoid`"));
            }
            // A shift of both the points and the center changes nothing.
            let sum = &Sum { image: None, ..sum.clone() };
            let form = unless_stopped(scaled_form(sum, control))?;
            Ok(Gradient::new(sum, form.unwrap_or_default(), Moments::with_covariance(sum, control)?))
        })
    }
}

/// `t B` for a form, with the allowance for the error of an entry beside its rounding.
fn scaled_form(sum: &Sum, control: &Control) -> Result<Option<(Mat<f64>, f64)>> {
    let definition = sum.lattice.definition();
    if !definition.is_form() {
        return Ok(None);
    }
    let (matrix, unit) = definition.float_gram(control)?;
    if !matches!(definition, Definition::Covariance(_)) {
        let rows = definition.matrix().filter(|_| definition.is_factor()).map_or(0, Matrix::rows);
        let form = matrix * (unit * sum.scale).to_f64();
        return Ok(Some((form.clone(), rows as f64 * UNIT_ROUNDOFF * form.norm_max())));
    }
    let inverse = matrix.partial_piv_lu().inverse();
    let relative = allowance::inverse(matrix.nrows(), matrix.norm_l2() * inverse.norm_l2());
    let form = inverse * (sum.scale / unit * 0.5).to_f64();
    Ok(Some((form.clone(), relative * form.norm_max())))
}

answer!(Gradient, "gradient", moments::METHODS);

impl Gradient {
    fn new(sum: &Sum, form: Option<(Mat<f64>, f64)>, moments: Moments) -> Self {
        let n = moments.mean().len();
        let scale = sum.scale.to_f64();
        let center = |j: usize| sum.center.as_ref().map_or(0.0, |center| center.values()[j]);
        let gaps: Vec<f64> = (0..n).map(|j| moments.mean()[j] - center(j)).collect();
        let error = |j: usize| {
            moments.mean_error()[j] + UNIT_ROUNDOFF * center(j).abs() + allowance::distance(n) * gaps[j].abs()
        };
        let errors: Vec<f64> = (0..n).map(error).collect();
        let slope = |i: usize| match &form {
            None => (2.0 * scale * gaps[i], 2.0 * scale * errors[i]),
            Some((form, blur)) => (
                2.0 * (0..n).map(|j| form[(j, i)] * gaps[j]).sum::<f64>(),
                2.0 * (0..n)
                    .map(|j| (form[(j, i)].abs() + blur) * errors[j] + blur * gaps[j].abs())
                    .sum::<f64>(),
            ),
        };
        let (center, center_error) = (0..n).map(slope).unzip();
        let entry = |k: usize| -scale * (moments.covariance().values()[k] + gaps[k / n] * gaps[k % n]);
        let [gap, error] = [largest(gaps.iter().map(|gap| gap.abs())), largest(errors)];
        let of_covariance = (moments.covariance_error() + allowance::distance(n)) * moments.largest_variance;
        Self {
            center,
            center_error,
            form: Entries::from_iter((0..n * n).map(entry)).into_matrix(n, n),
            form_error: (scale * (of_covariance + error * (2.0 * gap + error))).abs().min(f64::INFINITY),
            method: moments.method(),
            report: Report { header: Self::HEADER, ..moments.report },
        }
    }

    /// The derivative in each entry of the center. It is empty if the work was stopped before any result.
    pub fn center(&self) -> &[f64] {
        &self.center
    }

    /// The error of each of those.
    pub fn center_error(&self) -> &[f64] {
        &self.center_error
    }

    /// The symmetric G with `d log Θ = Σ G_jk dB_jk`. For a covariance Q, the form B is `Q⁻¹/2`. For a lattice in
    /// space it is the identity that measures lengths there.
    pub fn form(&self) -> &Matrix {
        &self.form
    }

    /// The error of every entry of that.
    pub fn form_error(&self) -> f64 {
        self.form_error
    }
}

impl fmt::Display for Gradient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.center.is_empty() {
            let center: Vec<String> =
                self.center.iter().zip(&self.center_error).map(|(&x, &error)| absolute(x, error)).collect();
            line(f, "center", center.join(" "))?;
            for (i, row) in self.form.values().chunks(self.center.len()).enumerate() {
                let row: Vec<String> = row.iter().map(|&x| absolute(x, self.form_error)).collect();
                line(f, if i == 0 { "form" } else { "" }, row.join(" "))?;
            }
            line(
                f,
                "error",
                format_args!("at most {}", rough(largest(self.center_error.clone()).max(self.form_error))),
            )?;
        }
        self.report.write(f, self.method.name())
    }
}
