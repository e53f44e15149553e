//! Pointers, sizes, errors and panics, as they cross between C and Rust.

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char, c_int};
use std::panic::{AssertUnwindSafe, catch_unwind};

use thetasum::{Answer, ErrorKind, Matrix};

/// Success.
pub const THETASUM_OK: c_int = 0;
/// A null pointer, a bad size, or numbers that describe no valid problem.
pub const THETASUM_INVALID: c_int = 1;
/// The input is past a stated limit.
pub const THETASUM_LIMIT: c_int = 2;
/// The work needs more memory than there is.
pub const THETASUM_MEMORY: c_int = 3;
/// The question was too hard, or the time limit was reached.
pub const THETASUM_UNRESOLVED: c_int = 4;
/// A fault of the library or of the system.
pub const THETASUM_INTERNAL: c_int = 5;

/// No array has more entries, so a larger size is a mistake, such as a negative number that was cast.
const MOST_ENTRIES: usize = 1 << 30;

pub struct Failure(c_int, String);
pub type Outcome<T = ()> = Result<T, Failure>;

impl From<thetasum::Error> for Failure {
    fn from(error: thetasum::Error) -> Self {
        let code = match error.kind() {
            ErrorKind::Limit => THETASUM_LIMIT,
            ErrorKind::Memory => THETASUM_MEMORY,
            ErrorKind::Stopped => THETASUM_UNRESOLVED,
            ErrorKind::Io => THETASUM_INTERNAL,
            _ => THETASUM_INVALID,
        };
        Self(code, error.to_string())
    }
}

pub fn invalid(message: impl Into<String>) -> Failure {
    Failure(THETASUM_INVALID, message.into())
}

pub fn unresolved(reason: &str) -> Failure {
    Failure(THETASUM_UNRESOLVED, reason.into())
}

thread_local! {
    static MESSAGE: RefCell<CString> = RefCell::default();
}

/// Why this thread's last call failed, or the empty text. It lasts until this thread's next call.
#[unsafe(no_mangle)]
pub extern "C" fn thetasum_message() -> *const c_char {
    MESSAGE.try_with(|message| message.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

/// The release of the library, such as "1.2.3".
#[unsafe(no_mangle)]
pub extern "C" fn thetasum_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// Runs one call, and turns its error or its panic into a code and a message.
pub fn guard(work: impl FnOnce() -> Outcome) -> c_int {
    let Failure(code, text) = match catch_unwind(AssertUnwindSafe(work)) {
        Ok(outcome) => outcome.err().unwrap_or(Failure(THETASUM_OK, String::new())),
        Err(_) => Failure(THETASUM_INTERNAL, "the work failed unexpectedly; please report this input".into()),
    };
    // A thread that is ending has no place for a message any more.
    MESSAGE
        .try_with(|message| message.replace(CString::new(text.replace('\0', " ")).unwrap_or_default()))
        .ok();
    code
}

pub fn resolved<T: Answer>(answer: T) -> Outcome<T> {
    match answer.reason() {
        Some(reason) => Err(unresolved(reason)),
        None => Ok(answer),
    }
}

fn require_array<T>(pointer: *const T, rows: usize, columns: usize, name: &str) -> Outcome<usize> {
    if pointer.is_null() || !pointer.is_aligned() {
        return Err(invalid(format!("{name} is a null or misaligned pointer")));
    }
    let length = rows.checked_mul(columns).filter(|length| (1..=MOST_ENTRIES).contains(length));
    length.ok_or_else(|| invalid(format!("{name} cannot have {rows} x {columns} entries")))
}

/// A copy of the caller's array.
pub unsafe fn matrix(values: *const f64, rows: usize, columns: usize, name: &str) -> Outcome<Matrix> {
    let length = require_array(values, rows, columns, name)?;
    thetasum::require_memory(8.0 * length as f64, name)?;
    // SAFETY: the pointer is aligned and not null, and the caller vouches for the length.
    Ok(Matrix::from_values(rows, columns, unsafe { std::slice::from_raw_parts(values, length) }.to_vec())?)
}

/// The same for complex numbers, each of which is two doubles.
pub unsafe fn complex_matrix(values: *const f64, rows: usize, columns: usize, name: &str) -> Outcome<Matrix> {
    // SAFETY: as for `matrix`.
    let pairs = unsafe { matrix(values, rows, columns.saturating_mul(2), name) }?;
    let part = |first: usize| pairs.values().iter().skip(first).step_by(2).copied();
    Ok(Matrix::from_values(rows, columns, part(0).collect())?.with_imaginary(part(1))?)
}

pub unsafe fn text<'a>(text: *const c_char, name: &str) -> Outcome<&'a str> {
    require_array(text, 1, 1, name)?;
    // SAFETY: the pointer is not null, and the caller vouches for the zero at its end.
    unsafe { CStr::from_ptr(text) }.to_str().map_err(|_| invalid(format!("{name} is not UTF-8")))
}

pub unsafe fn handle<'a, T>(handle: *const T, name: &str) -> Outcome<&'a T> {
    require_array(handle, 1, 1, name)?;
    // SAFETY: the pointer is not null, and the caller vouches that it came from this library and was not freed.
    Ok(unsafe { &*handle })
}

pub unsafe fn free<T>(handle: *mut T) {
    if !handle.is_null() {
        // SAFETY: the caller vouches that it came from `Output::give` and is used no more.
        drop(unsafe { Box::from_raw(handle) });
    }
}

/// The caller's room for results, which is checked before the work starts. It need not be initialised.
pub struct Output<T> {
    start: *mut T,
    length: usize,
}

impl<T: Copy> Output<T> {
    pub unsafe fn new(start: *mut T, rows: usize, columns: usize, name: &str) -> Outcome<Self> {
        Ok(Self { start, length: require_array(start, rows, columns, name)? })
    }

    /// One that takes nothing if it is null.
    pub unsafe fn optional(start: *mut T, rows: usize, columns: usize, name: &str) -> Outcome<Self> {
        // SAFETY: as for `new`.
        if start.is_null() || rows == 0 {
            Ok(Self { start, length: 0 })
        } else {
            unsafe { Self::new(start, rows, columns, name) }
        }
    }

    pub fn write(&self, values: impl IntoIterator<Item = T>) {
        for (place, value) in (0..self.length).zip(values) {
            // SAFETY: the place is within the length that was vouched for to `new`.
            unsafe { self.start.add(place).write(value) };
        }
    }
}

impl Output<f64> {
    pub fn write_points(&self, points: &Matrix) -> Outcome {
        if points.exceeds_doubles() {
            return Err(Failure(
                THETASUM_LIMIT,
                "a point has an entry past 2^53, which a double would round".into(),
            ));
        }
        self.write(points.values().iter().copied());
        Ok(())
    }
}

impl<T> Output<*mut T> {
    pub fn give(&self, handle: T) {
        self.write([Box::into_raw(Box::new(handle))]);
    }
}
