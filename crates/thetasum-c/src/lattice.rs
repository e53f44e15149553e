//! A lattice, with its sums, closest points and draws.

use std::ffi::{c_char, c_int};

use thetasum::{Definition, Gaussian, Lattice, Status};

use crate::boundary::{Outcome, Output, free, guard, handle, matrix, resolved, text, unresolved};
use crate::options::{self, thetasum_options};

/// A lattice, which keeps what was prepared for it. Its centers and points have n entries, where n is its dimension.
pub struct thetasum_lattice(Lattice);

/// The first question reduces it, under that question's options.
unsafe fn define(
    lattice: *mut *mut thetasum_lattice,
    definition: impl FnOnce() -> Outcome<Definition>,
) -> c_int {
    guard(|| {
        // SAFETY: the header's contract.
        let output = unsafe { Output::new(lattice, 1, 1, "lattice") }?;
        output.give(thetasum_lattice(Lattice::new(definition()?)?));
        Ok(())
    })
}

/// The weights about a center, which may be null, and the length of a point.
unsafe fn weights(lattice: *const thetasum_lattice, center: *const f64) -> Outcome<(Gaussian, usize)> {
    // SAFETY: the header's contract.
    let lattice = &unsafe { handle(lattice, "lattice") }?.0;
    let n = lattice.ambient_dimension();
    if center.is_null() {
        return Ok((lattice.gaussian(), n));
    }
    // SAFETY: the same.
    Ok((lattice.gaussian().center(unsafe { matrix(center, 1, n, "center") }?)?, n))
}

/// The integer vectors with an n x n Gram matrix. One that is not positive definite may be refused only by a question.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn thetasum_lattice_from_gram(
    n: usize,
    gram: *const f64,
    lattice: *mut *mut thetasum_lattice,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { define(lattice, || matrix(gram, n, n, "gram").map(Definition::Gram)) }
}

/// The same with half the inverse of an n x n covariance.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn thetasum_lattice_from_covariance(
    n: usize,
    covariance: *const f64,
    lattice: *mut *mut thetasum_lattice,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { define(lattice, || matrix(covariance, n, n, "covariance").map(Definition::Covariance)) }
}

/// The integer combinations of `count` vectors of length n.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn thetasum_lattice_from_basis(
    count: usize,
    n: usize,
    basis: *const f64,
    lattice: *mut *mut thetasum_lattice,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { define(lattice, || matrix(basis, count, n, "basis").map(Definition::Basis)) }
}

/// A lattice by its name, such as "Z5", "E8" or "Leech".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn thetasum_lattice_named(
    name: *const c_char,
    lattice: *mut *mut thetasum_lattice,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe { define(lattice, || Ok(Definition::Named(text(name, "name")?.into()))) }
}

/// The number of entries in a center or a point; 0 for NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn thetasum_lattice_dimension(lattice: *const thetasum_lattice) -> usize {
    // SAFETY: the header's contract.
    unsafe { handle(lattice, "lattice") }.map_or(0, |own| own.0.ambient_dimension())
}

/// Frees a lattice. NULL is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn thetasum_lattice_free(lattice: *mut thetasum_lattice) {
    // SAFETY: the header's contract.
    unsafe { free(lattice) }
}

/// The logarithm of a sum, between two bounds.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct thetasum_sum {
    pub log_value: f64,
    pub log_lower: f64,
    pub log_upper: f64,
    /// 1 if the bounds are statistical, and 0 if they hold for certain.
    pub is_estimated: c_int,
}

/// The sum of exp(-scale |u - center|^2) over the points u. A center that is NULL is the origin.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn thetasum_theta(
    lattice: *const thetasum_lattice,
    scale: f64,
    center: *const f64,
    options: *const thetasum_options,
    sum: *mut thetasum_sum,
) -> c_int {
    guard(|| {
        // SAFETY: the header's contract.
        let ((gaussian, _), options, sum) =
            unsafe { (weights(lattice, center)?, options::read(options)?, Output::new(sum, 1, 1, "sum")?) };
        let theta = resolved(gaussian.scale(scale).theta(&options)?)?;
        let (log_lower, log_upper) = theta.log_interval();
        let is_estimated = (theta.status() == Status::Estimated).into();
        sum.write([thetasum_sum { log_value: theta.log_value(), log_lower, log_upper, is_estimated }]);
        Ok(())
    })
}

/// The `count` points that are closest to a center, nearest first. points gets count x n numbers, and distances, which may
/// be NULL, gets `count`. A center that is NULL is the origin.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn thetasum_closest(
    lattice: *const thetasum_lattice,
    center: *const f64,
    count: usize,
    options: *const thetasum_options,
    points: *mut f64,
    distances: *mut f64,
) -> c_int {
    guard(|| {
        // SAFETY: the header's contract.
        let (gaussian, options, points, distances) = unsafe {
            let (gaussian, n) = weights(lattice, center)?;
            (
                gaussian,
                options::read(options)?,
                Output::new(points, count, n, "points")?,
                Output::optional(distances, count, 1, "distances")?,
            )
        };
        let found = resolved(gaussian.closest(count, &options)?)?;
        if !found.exact() || found.distances().len() < count {
            return Err(unresolved("only bounds on the distance are known, or there are fewer points"));
        }
        points.write_points(found.candidates())?;
        distances.write(found.distances().iter().copied());
        Ok(())
    })
}

/// `count` independent draws with the weights of thetasum_theta(). points gets count x n numbers. tv_bound, which may be
/// NULL, gets the proved total variation of one draw, or NaN without a proof. Nothing here runs in constant time.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn thetasum_sample(
    lattice: *const thetasum_lattice,
    scale: f64,
    center: *const f64,
    count: usize,
    options: *const thetasum_options,
    points: *mut f64,
    tv_bound: *mut f64,
) -> c_int {
    guard(|| {
        // SAFETY: the header's contract.
        let (gaussian, options, points, tv_bound) = unsafe {
            let (gaussian, n) = weights(lattice, center)?;
            (
                gaussian,
                options::read(options)?,
                Output::new(points, count, n, "points")?,
                Output::optional(tv_bound, 1, 1, "tv_bound")?,
            )
        };
        let found = resolved(gaussian.scale(scale).sample(count, &options)?)?;
        points.write_points(found.points())?;
        tv_bound.write([found.tv_bound().unwrap_or(f64::NAN)]);
        Ok(())
    })
}
