//! The Riemann theta function.

use std::ffi::c_int;

use thetasum::{Matrix, RiemannTheta};

use crate::boundary::{Output, complex_matrix, free, guard, handle, matrix, resolved};
use crate::options::{self, thetasum_options};

/// The Riemann theta function of one matrix. A complex number is two doubles, as C's and Fortran's own are.
pub struct thetasum_riemann(RiemannTheta);

/// For a complex genus x genus matrix, and a characteristic of two real vectors. Either of those is zero if it is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn thetasum_riemann_new(
    genus: usize,
    omega: *const f64,
    char_a: *const f64,
    char_b: *const f64,
    riemann: *mut *mut thetasum_riemann,
) -> c_int {
    guard(|| {
        // SAFETY: the header's contract.
        let (output, omega) = unsafe {
            (Output::new(riemann, 1, 1, "riemann")?, complex_matrix(omega, genus, genus, "omega")?)
        };
        let [a, b] = [char_a, char_b].map(|own| match own.is_null() {
            true => Ok(vec![0; genus].into()),
            // SAFETY: the same.
            false => unsafe { matrix(own, 1, genus, "the characteristic") },
        });
        output.give(thetasum_riemann(RiemannTheta::new(omega)?.with_characteristic(a?, b?)?));
        Ok(())
    })
}

/// At `count` complex points z (count x genus), the derivative along `order` complex directions (order x genus, and NULL
/// for order 0). values gets `count` complex numbers.
///
/// If log_factors is not NULL, it gets `count` numbers, and each true value is exp(log_factor) times the one given, which
/// then never overflows. errors, which may be NULL, gets a bound on the error of each value as it is given.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn thetasum_riemann_values(
    riemann: *const thetasum_riemann,
    count: usize,
    z: *const f64,
    order: usize,
    directions: *const f64,
    options: *const thetasum_options,
    values: *mut f64,
    log_factors: *mut f64,
    errors: *mut f64,
) -> c_int {
    guard(|| {
        let is_split = !log_factors.is_null();
        // SAFETY: the header's contract.
        let (theta, [values, log_factors, errors], z, directions, options) = unsafe {
            let theta = &handle(riemann, "riemann")?.0;
            let outputs = [
                Output::new(values, count, 2, "values")?,
                Output::optional(log_factors, count, 1, "log_factors")?,
                Output::optional(errors, count, 1, "errors")?,
            ];
            let directions = if order == 0 {
                Matrix::default()
            } else {
                complex_matrix(directions, order, theta.genus(), "directions")?
            };
            (
                theta,
                outputs,
                complex_matrix(z, count, theta.genus(), "z")?,
                directions,
                options::read(options)?,
            )
        };
        let found = resolved(theta.derivative(&z, &directions, &options)?)?;
        let each = || found.values().iter();
        values.write(each().flat_map(|own| if is_split { own.oscillatory() } else { own.value() }));
        log_factors.write(each().map(|own| own.log_factor()));
        // The factor's logarithm is rounded too.
        let whole_error = |own: &thetasum::RiemannValue| {
            let size = own.oscillatory()[0].hypot(own.oscillatory()[1]);
            (own.error() + size * f64::EPSILON * (2.0 + own.log_factor().abs())) * own.log_factor().exp()
        };
        errors.write(each().map(|own| if is_split { own.error() } else { whole_error(own) }));
        Ok(())
    })
}

/// Frees a Riemann function. NULL is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn thetasum_riemann_free(riemann: *mut thetasum_riemann) {
    // SAFETY: the header's contract.
    unsafe { free(riemann) }
}
