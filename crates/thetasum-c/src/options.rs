//! The options that questions share.

use std::ffi::{c_char, c_int};
use std::time::Duration;

use thetasum::Options;

use crate::boundary::{Outcome, Output, free, guard, handle, invalid, text};

/// How hard to work. Wherever a function takes options, NULL stands for the defaults.
pub struct thetasum_options(Options);

pub unsafe fn read(options: *const thetasum_options) -> Outcome<Options> {
    // SAFETY: the header's contract.
    if options.is_null() { Ok(Options::new()) } else { Ok(unsafe { handle(options, "options") }?.0.clone()) }
}

unsafe fn change(
    options: *mut thetasum_options,
    change: impl FnOnce(Options) -> Outcome<Options>,
) -> Outcome {
    // SAFETY: the header's contract, by which no other thread uses options that are being changed.
    unsafe { (*options).0 = change(handle(options, "options")?.0.clone())? };
    Ok(())
}

/// Makes the default options.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn thetasum_options_new(options: *mut *mut thetasum_options) -> c_int {
    // SAFETY: the header's contract.
    guard(|| {
        unsafe { Output::new(options, 1, 1, "options") }.map(|own| own.give(thetasum_options(Options::new())))
    })
}

/// Sets "rel_tol", "abs_tol", "tol", "tv", "confidence", "threads" or "time_limit" (in seconds). A value that is out of
/// range may be refused only by the next question.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn thetasum_options_set(
    options: *mut thetasum_options,
    name: *const c_char,
    value: f64,
) -> c_int {
    let set = |own: Options, name: &str| {
        let misfit = || invalid(format!("there is no option {name} that can be {value}"));
        Ok(match name {
            "rel_tol" => own.rel_tol(value),
            "abs_tol" => own.abs_tol(value),
            "tol" => own.tol(value),
            "tv" => own.tv(value),
            "confidence" => own.confidence(value),
            "threads" if value.fract() == 0.0 => own.threads(value as usize),
            "time_limit" => own.time_limit(Duration::try_from_secs_f64(value).map_err(|_| misfit())?),
            _ => return Err(misfit()),
        })
    };
    // SAFETY: the header's contract.
    guard(|| unsafe { change(options, |own| set(own, text(name, "name")?)) })
}

/// Fixes the random numbers. Every call with these options then gets the same ones.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn thetasum_options_seed(options: *mut thetasum_options, seed: u64) -> c_int {
    // SAFETY: the header's contract.
    guard(|| unsafe { change(options, |own| Ok(own.seed(seed))) })
}

/// Makes draws take every bit from ChaCha20, with a new key from the operating system for each call. It excludes a seed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn thetasum_options_secure(options: *mut thetasum_options) -> c_int {
    // SAFETY: the header's contract.
    guard(|| unsafe { change(options, |own| Ok(own.secure())) })
}

/// Frees options. NULL is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn thetasum_options_free(options: *mut thetasum_options) {
    // SAFETY: the header's contract.
    unsafe { free(options) }
}
