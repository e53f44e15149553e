//! The moments of a whole lattice, in the user's coordinates.

use std::sync::Arc;

use faer::Mat;

use super::{BlockMoments, LEAST_VARIANCE, Pull};
use crate::call::options::Method;
use crate::lattice::embed::Embedding;
use crate::methods::reason::Reason;
use crate::numeric::interval::Measured;
use crate::numeric::matrix::Matrix;
use crate::numeric::{allowance, dense, largest};
use crate::problem::{Placed, Problem};

/// The fields are those of [`BlockMoments`].
pub struct InSpace {
    pub mean: Vec<f64>,
    /// The absolute error of each entry of the mean.
    pub mean_errors: Vec<f64>,
    /// Where it is known better than from the mean.
    pub pull: Option<Pull>,
    pub covariance: Mat<f64>,
    /// Empty unless they stand in place of the covariance.
    pub variances: Vec<f64>,
    pub mode: Matrix,
    pub is_mode_proved: bool,
    pub log_sum: Measured,
    pub dist2: Measured,
    pub mean_error: f64,
    pub covariance_error: f64,
    /// The largest of the floored variances.
    pub largest_variance: f64,
    pub method: Method,
    pub is_random: bool,
    pub failure: Option<Reason>,
}

/// The blocks of one basis.
pub struct Setting {
    pub placed: Placed,
    /// From the basis to the user's points.
    pub embedding: Embedding,
    pub problems: Vec<Arc<Problem>>,
    /// The continuous covariances, made before the long part, after which a stop must not cost the result.
    pub continuous: Vec<Mat<f64>>,
}

/// The blocks' moments side by side, in the coefficients of the reduced basis.
struct Joined {
    mean: Vec<f64>,
    /// The size at which each entry of the mean was rounded.
    sizes: Vec<f64>,
    mode: Vec<f64>,
    covariance: Mat<f64>,
    continuous: Mat<f64>,
}

impl Joined {
    fn new(setting: &Setting, blocks: &[BlockMoments]) -> Self {
        let reduced = &setting.placed.reduced;
        let n = reduced.rank;
        let mut all = Self {
            mean: vec![0.0; n],
            sizes: vec![0.0; n],
            mode: vec![0.0; n],
            covariance: Mat::zeros(n, n),
            continuous: Mat::zeros(n, n),
        };
        for (index, own) in blocks.iter().enumerate() {
            let members = &reduced.blocks[index].members;
            for (i, (&row, shift)) in members.iter().zip(&setting.problems[index].shift).enumerate() {
                all.mean[row] = own.mean[i] + shift;
                all.sizes[row] = own.mean[i].abs() + shift.abs();
                all.mode[row] = own.mode[i] + shift;
                for (j, &column) in members.iter().enumerate() {
                    all.covariance[(column, row)] = own.covariance[(j, i)];
                    all.continuous[(column, row)] = setting.continuous[index][(j, i)];
                }
            }
        }
        all
    }

    /// The variance in whose standard deviation errors are measured.
    fn floored(&self, i: usize) -> f64 {
        self.covariance[(i, i)].abs() + LEAST_VARIANCE * self.continuous[(i, i)]
    }
}

impl InSpace {
    pub const VARIANCES_ALONE: &str =
        "the form is too large for a whole covariance, so only the variances are given";

    /// With empty arrays.
    pub fn unknown(method: Method, reason: Reason) -> Self {
        Self {
            mean: Vec::new(),
            mean_errors: Vec::new(),
            pull: None,
            covariance: Mat::new(),
            variances: Vec::new(),
            mode: Matrix::default(),
            is_mode_proved: false,
            log_sum: Measured::new(f64::INFINITY, f64::INFINITY),
            dist2: Measured::UNKNOWN,
            mean_error: f64::INFINITY,
            covariance_error: f64::INFINITY,
            largest_variance: f64::INFINITY,
            method,
            is_random: false,
            failure: Some(reason),
        }
    }

    pub fn of_blocks(setting: &Setting, blocks: &[BlockMoments]) -> Self {
        let reduced = &setting.placed.reduced;
        let embedding = &setting.embedding;
        let n = embedding.dimension();
        let joined = Joined::new(setting, blocks);
        let in_space =
            |matrix: &Mat<f64>| embedding.directions(embedding.directions(matrix.as_ref()).transpose());
        let mut covariance = in_space(&joined.covariance);
        dense::for_pairs(n, |i, j| covariance[(i, j)] = covariance[(j, i)]);
        let continuous = in_space(&joined.continuous);
        let floored = &covariance + LEAST_VARIANCE * &continuous;
        let worst = |error: fn(&BlockMoments) -> f64| largest(blocks.iter().map(error)).max(0.0);
        let total = |part: fn(&BlockMoments) -> Measured| {
            blocks.iter().map(part).fold(Measured::default(), |a, b| a + b)
        };
        let is_random = blocks.iter().any(|block| block.is_random);
        // In space a coordinate mixes blocks, whose bounded errors may all point one way.
        let is_mixed = reduced.frame.rows().is_some() || setting.placed.sum.image.is_some();
        let mixed = if is_mixed && !is_random { blocks.len().max(1) } else { 1 };
        let error = worst(|block| block.mean_error) * (mixed as f64).sqrt();
        let sizes = embedding.magnitudes(&joined.sizes);
        // A variance in space is a sum of terms that may cancel, and each is rounded.
        let deviations = Vec::from_iter((0..reduced.rank).map(|i| joined.floored(i).sqrt()));
        let blurs: Vec<f64> = embedding
            .spreads(&deviations)
            .iter()
            .map(|size| 2.0 * allowance::embedded(reduced.rank, size * size))
            .collect();
        let variance = |j: usize| floored[(j, j)].max(0.0) + blurs[j];
        let least = |j: usize| (floored[(j, j)] - blurs[j]).max(LEAST_VARIANCE * continuous[(j, j)]);
        let cancelled =
            largest((0..n).filter(|&j| blurs[j] > 0.0).map(|j| blurs[j] / least(j).max(0.0))).max(0.0);
        let entry_error = |j: usize| error * variance(j).sqrt() + allowance::embedded(reduced.rank, sizes[j]);

        let Placed { sum, located, .. } = &setting.placed;
        let gap = |i: usize| {
            let rounding = allowance::embedded(reduced.rank, joined.sizes[i] + located.rest[i].abs());
            Measured::new(joined.mean[i] - located.rest[i], error * joined.floored(i).sqrt() + rounding)
        };
        Self {
            pull: Pull::in_basis(&Vec::from_iter((0..reduced.rank).map(gap)), reduced, embedding, sum.scale),
            mean: embedding.approximate(faer::ColRef::from_slice(&joined.mean).as_mat()),
            mean_errors: (0..n).map(|j| entry_error(j).min(f64::INFINITY)).collect(),
            covariance,
            mode: embedding.point(&joined.mode),
            variances: Vec::new(),
            is_mode_proved: blocks.iter().all(|block| block.is_mode_proved),
            log_sum: total(|block| block.log_sum),
            dist2: total(|block| block.dist2),
            mean_error: error,
            covariance_error: worst(|block| block.covariance_error) + cancelled,
            largest_variance: largest((0..n).map(variance)),
            method: if is_random { Method::Walk } else { Method::Enumerate },
            is_random,
            failure: blocks.iter().find_map(|block| block.failure.clone()),
        }
    }
}
