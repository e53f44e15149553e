//! How wide a Gaussian is in coefficients, and whether doubles can place its integers.

use crate::call::error::{Error, Result};
use crate::numeric::print::rough;
use crate::numeric::{allowance, largest};
use crate::problem::Problem;

/// The standard deviations of the continuous Gaussian's coefficients.
pub fn deviations(problem: &Problem) -> Vec<f64> {
    problem.twisted.inverse_diagonal().iter().map(|entry| (entry / 2.0).sqrt()).collect()
}

/// A bound on the size of the coefficients that are ever drawn.
pub fn reach(problem: &Problem) -> f64 {
    let radius = (2.0 * (problem.dist2 + problem.dimension() as f64 + 100.0)).sqrt();
    let of_level = |(j, deviation): (usize, &f64)| {
        radius * deviation + problem.shift[j].abs() + problem.center[j].abs() + 2.0
    };
    largest(deviations(problem).iter().enumerate().map(of_level))
}

pub fn require_placeable(problems: &[Problem], tv: f64) -> Result<()> {
    let all: Vec<f64> = problems.iter().flat_map(deviations).collect();
    let bound = allowance::wide_centers(all.iter().sum());
    let widest = largest(all);
    if bound <= tv / 2.0 || widest <= 1e3 {
        return Ok(());
    }
    let [widest, bound, tv] = [widest, bound.min(1.0), tv].map(rough);
    Err(Error::limit(format!(
        "the width is past the limit for exact sampling: with coefficients of size {widest}, rounding alone could cost {bound} \
         in total variation, against a tolerance of {tv}"
    )))
}
