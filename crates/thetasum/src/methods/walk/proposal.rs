//! The law of one path: each coordinate in turn from a one-dimensional discrete Gaussian.
//!
//! Until it is chosen, coordinate j has the stand-in `exp(-τ_j z² + ν_j z)` for "this is an integer",
//! where z is its distance from the mean m of the resulting Gaussian. Klein's sampler has τ = 0 and m = y.
//! Any τ and m give an unbiased estimate; good ones lower its variance.

use std::sync::Arc;

use faer::Mat;

use crate::numeric::gauss1d::log_mass;
use crate::numeric::{add_multiple, dot};
use crate::problem::Problem;

/// One level, in terms of the pull `s = -Σ_(i>j) U[j, i] z_i` of the coordinates chosen before it.
#[derive(Clone, Copy)]
pub struct Level {
    /// The pivot of the coordinate's own Gaussian, with its stand-in taken off.
    pub pivot: f64,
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
    pub is_klein: bool,
    pub levels: Vec<Level>,
    /// The problem's coordinate at each level.
    pub order: Vec<usize>,
    /// The log weight that all paths share.
    pub log_constant: f64,
}

/// The stand-ins of a look-ahead and the factor of `B + diag τ`, all in the order of the levels.
pub struct Sites {
    pub order: Vec<usize>,
    pub upper: Mat<f64>,
    pub pivots: Vec<f64>,
    pub tau: Vec<f64>,
    pub mean: Vec<f64>,
    /// `2 B (m - y)`, which makes m the mean.
    pub nu: Vec<f64>,
    /// The energy of m.
    pub energy: f64,
}

impl Proposal {
    pub fn klein(problem: &Problem) -> Self {
        let level =
            |(&pivot, &mean)| Level { pivot, mean, start: mean, slope: 1.0, square: 0.0, linear: 0.0 };
        Self {
            upper: problem.positive.upper.clone(),
            is_klein: true,
            levels: problem.positive.pivots.iter().zip(&problem.center).map(level).collect(),
            order: (0..problem.dimension()).collect(),
            log_constant: 0.0,
        }
    }

    /// `None` if taking a stand-in off leaves a level without a proper Gaussian.
    pub fn with_sites(sites: Sites) -> Option<Self> {
        let (mut levels, mut log_constant) = (Vec::new(), -sites.energy);
        for (j, &whole) in sites.pivots.iter().enumerate() {
            let (pivot, mean, nu) = (whole - sites.tau[j], sites.mean[j], sites.nu[j]);
            if !(pivot > 1e-9 * whole && nu.is_finite()) {
                return None;
            }
            let slope = whole / pivot;
            log_constant += nu * nu / (4.0 * pivot);
            let start = mean - nu / (2.0 * pivot);
            levels.push(Level {
                pivot,
                mean,
                start,
                slope,
                square: slope * sites.tau[j],
                linear: -slope * nu,
            });
        }
        Some(Self { upper: Arc::new(sites.upper), is_klein: false, levels, order: sites.order, log_constant })
    }

    pub fn suits_single_precision(&self) -> bool {
        self.levels.iter().all(|level| (1e-3..1e3).contains(&level.pivot))
    }

    /// How the coordinate at level i enters the levels below it.
    pub fn column(&self, i: usize) -> &[f64] {
        &self.upper.col_as_slice(i)[..i]
    }

    /// The pull on each level along the path to x = 0.
    pub fn origin_pulls(&self) -> Vec<f64> {
        let mut pulls = vec![0.0; self.levels.len()];
        for (i, level) in self.levels.iter().enumerate() {
            add_multiple(&mut pulls, level.mean, self.column(i));
        }
        pulls
    }

    /// The log weight of the path to x = 0.
    pub fn origin_log_weight(&self) -> f64 {
        let gain =
            |(level, pull): (&Level, f64)| level.gain(pull) + log_mass(level.pivot, level.center(pull));
        self.log_constant + self.levels.iter().zip(self.origin_pulls()).map(gain).sum::<f64>()
    }
}

impl Level {
    #[inline(always)]
    pub fn center(&self, pull: f64) -> f64 {
        self.start + self.slope * pull
    }

    #[inline(always)]
    pub fn gain(&self, pull: f64) -> f64 {
        (self.square * pull + self.linear) * pull
    }
}

impl Sites {
    /// `ν` and the energy for a mean, from the form B and the center y.
    pub fn tilt(gram: &Mat<f64>, mean: &[f64], center: &[f64]) -> (Vec<f64>, f64) {
        let gap: Vec<f64> = mean.iter().zip(center).map(|(m, y)| m - y).collect();
        let image = crate::numeric::dense::apply(gram.as_ref(), &gap);
        (image.iter().map(|x| 2.0 * x).collect(), dot(&image, &gap))
    }
}
