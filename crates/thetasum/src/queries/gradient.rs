//! The gradient of the logarithm of the theta function, from the moments.
//!
//! With the scale t, the form B, the center y, the mean μ and the covariance Σ, it is `2t B (μ - y)` in y and
//! `-t (Σ + (μ - y)(μ - y)ᵀ)` in B.

use std::fmt;

use serde::Serialize;

use super::answer::{Report, answer, line};
use super::gaussian::Gaussian;
use super::moments::{evidence, find};
use crate::call::control::Control;
use crate::call::error::{Error, Result};
use crate::call::options::{Method, Options};
use crate::io::json;
use crate::methods::moments::{InSpace, Pull};
use crate::methods::reason::Reason;
use crate::numeric::matrix::{Entries, Matrix};
use crate::numeric::print::{absolute, rough};
use crate::numeric::random::Streams;
use crate::numeric::wide::Wide;
use crate::numeric::{allowance, largest};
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
            let run = |goal| moments::with_covariance(sum, goal, Streams::of_item(control.seed, 0), control);
            Ok(Gradient::new(sum, find(run, control)?, control))
        })
    }
}

answer!(Gradient, "gradient", moments::METHODS);

impl Gradient {
    fn new(sum: &Sum, found: InSpace, control: &Control) -> Self {
        let n = found.mean.len();
        let Pull { gaps, slopes } = found.pull(sum);
        let entry = |k: usize| {
            let (i, j) = (k / n, k % n);
            -(sum.scale * (Wide::from(gaps[i].value) * gaps[j].value + found.covariance[(j, i)])).to_f64()
        };
        let form: Vec<f64> = (0..n * n).map(entry).collect();
        let gap = largest(gaps.iter().map(|gap| gap.value.abs())).max(0.0);
        let error =
            largest(gaps.iter().map(|gap| gap.error + allowance::distance(0) * gap.value.abs())).max(0.0);
        let of_covariance =
            Wide::from(found.covariance_error + allowance::distance(n)) * found.largest_variance;
        let form_error =
            (sum.scale * (of_covariance + Wide::from(error) * (2.0 * gap + error))).to_upper_bound();
        let (center, center_error): (Vec<_>, Vec<_>) =
            slopes.iter().map(|own| (own.value, own.error)).unzip();
        let is_in_range = center.iter().chain(&center_error).chain(&form).all(|number| number.is_finite());
        let evidence = evidence(&found, control)
            .failing((!is_in_range).then_some(Reason::PastDoubles))
            .showing(&[form_error]);
        Self {
            center,
            center_error,
            form: Entries::from(form).into_matrix(n, n),
            form_error,
            method: found.method,
            report: Report::new(Self::HEADER, evidence, control),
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
