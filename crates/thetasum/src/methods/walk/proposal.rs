//! The law of one path: each coordinate in turn from a one-dimensional discrete Gaussian.
//!
//! Until it is chosen, coordinate j has the site approximation `exp(-τ_j z² + ν_j z)` for "this is an integer",
//! where z is its distance from the mean m of the resulting Gaussian. Klein's sampler has τ = 0 and m = y.
//! Any τ and m give an unbiased estimate; good ones lower its variance.

use std::sync::Arc;

use faer::Mat;

use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::{add_multiple, dense, dot};
use crate::problem::Problem;

/// One level, in terms of the partial sum `s = -Σ_(i>j) U[j, i] z_i` of the coordinates chosen before it.
#[derive(Clone, Copy)]
pub struct Level {
    /// The GS norm of the coordinate's own Gaussian, with its site approximation taken off.
    pub gs_norm2: f64,
    pub mean: f64,
    /// That Gaussian's center is `start + slope s`.
    pub start: f64,
    pub slope: f64,
    /// The path's log weight gains `(square s + linear) s`, and the logarithm of that Gaussian's mass.
    pub square: f64,
    pub linear: f64,
}

pub struct Proposal {
    pub upper: Arc<Mat<f64>>,
    /// The inverse of `upper`, if each path refreshes its look-ahead.
    pub inverse: Option<Mat<f64>>,
    pub is_klein: bool,
    pub levels: Vec<Level>,
    /// The problem's coordinate at each level.
    pub order: Vec<usize>,
    /// The log weight that all paths share.
    pub log_constant: f64,
}

/// The site approximations of a look-ahead and the factor of `B + diag τ`, all in the order of the levels.
pub struct SiteApproximations {
    pub order: Vec<usize>,
    pub upper: Mat<f64>,
    pub gs_norms2: Vec<f64>,
    pub tau: Vec<f64>,
    pub mean: Vec<f64>,
    /// `2 B (m - y)`, which makes m the mean.
    pub nu: Vec<f64>,
    /// The squared distance of m.
    pub dist2: f64,
}

impl Proposal {
    pub fn klein(problem: &Problem) -> Self {
        let level =
            |(&gs_norm2, &mean)| Level { gs_norm2, mean, start: mean, slope: 1.0, square: 0.0, linear: 0.0 };
        Self {
            upper: problem.positive.upper.clone(),
            inverse: None,
            is_klein: true,
            levels: problem.positive.gs_norms2.iter().zip(&problem.center).map(level).collect(),
            order: (0..problem.dimension()).collect(),
            log_constant: 0.0,
        }
    }

    /// `None` if taking a site approximation off leaves a level without a proper Gaussian.
    pub fn with_sites(sites: SiteApproximations) -> Option<Self> {
        let (levels, log_constant) = Level::all(&sites.gs_norms2, &sites.tau, &sites.mean, &sites.nu)?;
        let log_constant = log_constant - sites.dist2;
        Some(Self {
            upper: Arc::new(sites.upper),
            inverse: None,
            is_klein: false,
            levels,
            order: sites.order,
            log_constant,
        })
    }

    /// The same, with a look-ahead for each path.
    pub fn refreshed(&self, control: &Control) -> Result<Self> {
        Ok(Self {
            upper: self.upper.clone(),
            inverse: Some(dense::invert_unit_upper(self.upper.as_dyn(), control)?),
            levels: self.levels.clone(),
            order: self.order.clone(),
            ..*self
        })
    }

    pub fn suits_single_precision(&self) -> bool {
        self.levels.iter().all(|level| (1e-3..1e3).contains(&level.gs_norm2))
    }

    /// How the coordinate at level i enters the levels below it.
    pub fn column(&self, i: usize) -> &[f64] {
        &self.upper.col_as_slice(i)[..i]
    }

    /// The partial sum on each level along the path to x = 0.
    pub fn origin_partial_sums(&self) -> Vec<f64> {
        let mut partial_sums = vec![0.0; self.levels.len()];
        for (i, level) in self.levels.iter().enumerate() {
            add_multiple(&mut partial_sums, level.mean, self.column(i));
        }
        partial_sums
    }
}

impl Level {
    /// The levels for the fields of [`SiteApproximations`], with their share of the constant log weight.
    pub fn all(gs_norms2: &[f64], tau: &[f64], means: &[f64], nu: &[f64]) -> Option<(Vec<Self>, f64)> {
        let mut levels = Vec::new();
        let mut log_constant = 0.0;
        for (j, &whole) in gs_norms2.iter().enumerate() {
            let gs_norm2 = whole - tau[j];
            if !(gs_norm2 > 1e-9 * whole && nu[j].is_finite()) {
                return None;
            }
            let slope = whole / gs_norm2;
            let mean = means[j];
            let start = mean - nu[j] / (2.0 * gs_norm2);
            log_constant += nu[j] * nu[j] / (4.0 * gs_norm2);
            levels.push(Self {
                gs_norm2,
                mean,
                start,
                slope,
                square: slope * tau[j],
                linear: -slope * nu[j],
            });
        }
        Some((levels, log_constant))
    }

    #[inline(always)]
    pub fn center(&self, partial_sum: f64) -> f64 {
        self.start + self.slope * partial_sum
    }

    #[inline(always)]
    pub fn gain(&self, partial_sum: f64) -> f64 {
        (self.square * partial_sum + self.linear) * partial_sum
    }
}

impl SiteApproximations {
    /// `ν` and the squared distance for a mean, from the form B and the center y.
    pub fn tilt(gram: &Mat<f64>, mean: &[f64], center: &[f64]) -> (Vec<f64>, f64) {
        let gap: Vec<f64> = mean.iter().zip(center).map(|(m, y)| m - y).collect();
        let image = dense::apply(gram.as_ref(), &gap);
        (image.iter().map(|x| 2.0 * x).collect(), dot(&image, &gap))
    }
}
