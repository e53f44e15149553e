//! Integer least squares and the validated fix.

use std::ffi::c_int;
use std::ops::ControlFlow;

use thetasum::{Epochs, Fixer, Options};

use crate::boundary::{Output, guard, invalid, matrix, resolved};
use crate::options::{self, thetasum_options};

/// The m integer vectors that are closest to the n floats a, in the metric of their covariance Q (n x n). F gets the
/// vectors one after another, and s their m squared Mahalanobis distances. The arguments are those of RTKLIB's lambda().
#[unsafe(no_mangle)]
#[expect(non_snake_case, reason = "the names are RTKLIB's")]
pub unsafe extern "C" fn thetasum_lambda(
    n: c_int,
    m: c_int,
    a: *const f64,
    Q: *const f64,
    F: *mut f64,
    s: *mut f64,
) -> c_int {
    guard(|| {
        let (Ok(n), Ok(m)) = (usize::try_from(n), usize::try_from(m)) else {
            return Err(invalid("n and m must be positive"));
        };
        // SAFETY: the header's contract.
        let (points, norms2, covariance, center) = unsafe {
            (
                Output::new(F, m, n, "F")?,
                Output::new(s, m, 1, "s")?,
                matrix(Q, n, n, "Q")?,
                matrix(a, 1, n, "a")?,
            )
        };
        let mut answer = None;
        // The search draws nothing, so a fixed seed only saves asking the system for one.
        resolved(Epochs::new(&center, &covariance)?.closest(m, &Options::new().seed(0), |found| {
            answer = Some(found);
            ControlFlow::Continue(())
        })?)?;
        answer.iter().try_for_each(|found| {
            points.write_points(found.candidates())?;
            norms2.write(found.mahalanobis2().unwrap_or_default().iter().copied());
            Ok(())
        })
    })
}

/// The single numbers of a fix.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct thetasum_fix_summary {
    /// How many leading combinations are fixed.
    pub fixed: usize,
    /// A lower bound on the chance that they are all right, given the first `weighed` combinations.
    pub probability: f64,
    pub weighed: usize,
    /// Their squared Mahalanobis distance from their float values.
    pub mahalanobis2: f64,
    pub bootstrap_rate: f64,
    pub adop: f64,
}

/// Fixes as many combinations of the integers as failure_rate allows. The estimate has `size` unknowns, of which the first
/// `real` are real and the other n are integers, and the covariance is size x size. If mean is not 0, the solution is the
/// best integer equivariant one.
///
/// solution gets `size` numbers. The other arrays may be NULL: solution_covariance (size x size), transform (n x n, with a
/// combination in each row), integers (n, with NaN for those that are not fixed) and conditional_variances (n).
#[unsafe(no_mangle)]
pub unsafe extern "C" fn thetasum_fix(
    size: usize,
    real: usize,
    estimate: *const f64,
    covariance: *const f64,
    failure_rate: f64,
    mean: c_int,
    options: *const thetasum_options,
    summary: *mut thetasum_fix_summary,
    solution: *mut f64,
    solution_covariance: *mut f64,
    transform: *mut f64,
    integers: *mut f64,
    conditional_variances: *mut f64,
) -> c_int {
    guard(|| {
        let n = size.saturating_sub(real);
        // SAFETY: the header's contract.
        let (summary, outputs, covariance, estimate, options) = unsafe {
            let outputs = [
                Output::new(solution, size, 1, "solution")?,
                Output::optional(solution_covariance, size, size, "solution_covariance")?,
                Output::optional(transform, n, n, "transform")?,
                Output::optional(integers, n, 1, "integers")?,
                Output::optional(conditional_variances, n, 1, "conditional_variances")?,
            ];
            let covariance = matrix(covariance, size, size, "covariance")?;
            (
                Output::new(summary, 1, 1, "summary")?,
                outputs,
                covariance,
                matrix(estimate, 1, size, "estimate")?,
                options::read(options)?,
            )
        };
        let fixer = Fixer::new().real(real).failure_rate(failure_rate);
        let fix =
            resolved(if mean == 0 { fixer } else { fixer.mean() }.fix(&estimate, &covariance, &options)?)?;
        let arrays = [
            fix.solution(),
            fix.covariance().values(),
            fix.transform().values(),
            fix.integers(),
            fix.conditional_variances(),
        ];
        for (output, values) in outputs.iter().zip(arrays) {
            output.write(values.iter().copied().chain(std::iter::repeat(f64::NAN)));
        }
        summary.write([thetasum_fix_summary {
            fixed: fix.fixed(),
            probability: fix.probability(),
            weighed: fix.weighed(),
            mahalanobis2: fix.mahalanobis2(),
            bootstrap_rate: fix.bootstrap_rate(),
            adop: fix.adop(),
        }]);
        Ok(())
    })
}
