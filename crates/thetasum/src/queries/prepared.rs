//! One lattice and width, for many centers.

use std::ops::ControlFlow;

use super::gaussian::Gaussian;
use super::theta::{Theta, Weights};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::call::options::Options;
use crate::numeric::matrix::Matrix;

/// A lattice and a width, set up for the theta function at many centers. In dimensions 1 and 2 a new
/// center takes a fraction of a microsecond.
///
/// ```
/// use thetasum::{Lattice, Options};
/// let prepared = Lattice::from_gram([[2, 1], [1, 2]])?.gaussian().prepare(&Options::new())?;
/// assert!(prepared.theta(&[0.3, 0.3])?.value() < prepared.theta(&[0.0, 0.0])?.value());
/// # Ok::<(), thetasum::Error>(())
/// ```
pub struct PreparedTheta {
    gaussian: Gaussian,
    options: Options,
    weights: Weights,
}

impl Gaussian {
    /// Does the work that all centers share. This Gaussian's own center or phase is ignored.
    ///
    /// # Errors
    /// As for [`theta`](Self::theta).
    pub fn prepare(&self, options: &Options) -> Result<PreparedTheta> {
        Theta::require_method(options)?;
        let gaussian = self.without_vectors();
        self.ask_about_any_center(options, |sum, control| {
            let weights = Weights::new(self, sum, control)?;
            weights.together(&[], 0.0, control)?;
            Ok(PreparedTheta {
                gaussian: gaussian.clone(),
                options: options.clone().seed(control.seed),
                weights,
            })
        })
    }
}

impl PreparedTheta {
    /// The sum of the weights about one center.
    ///
    /// # Errors
    /// If the center has the wrong length or is not finite.
    pub fn theta(&self, center: &[f64]) -> Result<Theta> {
        let lattice = &self.gaussian.lattice;
        let is_plain = center.len() == lattice.ambient_dimension()
            && center.iter().all(|y| y.is_finite())
            && lattice.asymmetry() == 0.0;
        let shared = is_plain
            .then(|| self.weights.together(center, 0.0, &Control::new(&self.options)?))
            .transpose()?;
        shared
            .and_then(|mut all| all.pop()?)
            .map_or_else(|| self.gaussian.clone().center(center)?.theta(&self.options), Ok)
    }

    /// The sum about each row of `centers`, as [`Gaussian::theta_each`] gives them.
    ///
    /// # Errors
    /// If the rows have the wrong length or are not finite and real.
    pub fn thetas(&self, centers: &Matrix) -> Result<Vec<Theta>> {
        let mut all = Vec::with_capacity(centers.rows());
        self.gaussian.theta_each(centers, &self.options, |theta| {
            all.push(theta);
            ControlFlow::Continue(())
        })?;
        Ok(all)
    }
}

impl std::fmt::Debug for PreparedTheta {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("PreparedTheta").field("lattice", &self.gaussian.lattice).finish_non_exhaustive()
    }
}
