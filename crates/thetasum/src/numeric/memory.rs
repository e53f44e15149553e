//! Asks for large amounts of memory in a way that can be refused. A plain allocation that fails aborts the process.

use crate::call::error::{Error, ErrorKind, Result};

/// Less than this is taken for granted, since asking would cost a system call.
const TRIVIAL_BYTES: f64 = 1e7;

fn refusal(bytes: f64, purpose: &str) -> Error {
    let size = crate::numeric::digits::rough(bytes / 1e9);
    Error::new(
        ErrorKind::Memory,
        format!("{purpose} needs about {size} GB of memory, which is past this process's limit"),
    )
}

/// Fails unless this many more bytes can be had now.
pub fn require(bytes: f64, purpose: &str) -> Result<()> {
    if bytes < TRIVIAL_BYTES {
        return Ok(());
    }
    let mut probe = Vec::<u8>::new();
    probe.try_reserve_exact(bytes as usize).map_err(|_| refusal(bytes, purpose))?;
    // An allocation that is never used may be optimised away.
    std::hint::black_box(&probe);
    Ok(())
}

/// Makes room for `count` more items.
#[inline]
pub fn reserve<T>(list: &mut Vec<T>, count: usize, purpose: &str) -> Result<()> {
    list.try_reserve(count)
        .map_err(|_| refusal((list.len() as f64 + count as f64) * size_of::<T>() as f64, purpose))
}
