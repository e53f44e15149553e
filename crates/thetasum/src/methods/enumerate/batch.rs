//! Nodes of the enumeration tree in rows of whole vectors.

use std::cell::RefCell;
use std::ops::{Deref, DerefMut};

use faer::MatRef;

use crate::numeric::elementary::exp;
use crate::numeric::simd::Simd;
use crate::numeric::sum_in_place;

/// Rows are padded to whole groups of this many nodes, so that no loop has a scalar remainder.
pub const GROUP: usize = 8;

pub type Group = [f64; GROUP];

/// Groups that are aligned to cache lines, and hold stale numbers until they are written. Each thread
/// reuses its buffers, since a small tree would otherwise spend a fifth of its time on allocation.
pub struct Groups {
    buffer: Vec<f64>,
    start: usize,
    end: usize,
}

thread_local!(static SPARE: RefCell<Vec<Vec<f64>>> = const { RefCell::new(Vec::new()) });

impl Groups {
    pub fn new(count: usize) -> Self {
        let mut buffer = SPARE.with_borrow_mut(Vec::pop).unwrap_or_default();
        buffer.resize(buffer.len().max((count + 1) * GROUP), 0.0);
        let start = buffer.as_ptr().align_offset(size_of::<Group>()).min(GROUP);
        Self { buffer, start, end: start + count * GROUP }
    }
}

impl Drop for Groups {
    fn drop(&mut self) {
        // A thread keeps 4 MB at most.
        SPARE.with_borrow_mut(|spare| {
            if spare.len() < 32 && self.buffer.capacity() <= 1 << 14 {
                spare.push(std::mem::take(&mut self.buffer));
            }
        });
    }
}

impl Deref for Groups {
    type Target = [Group];

    #[inline(always)]
    fn deref(&self) -> &[Group] {
        self.buffer[self.start..self.end].as_chunks().0
    }
}

impl DerefMut for Groups {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [Group] {
        self.buffer[self.start..self.end].as_chunks_mut().0
    }
}

/// Nodes of one level: a row of squared distances, and then a row for each slot.
pub struct Batch {
    pub(super) length: usize,
    pub(super) rows: Groups,
}

impl Batch {
    pub(super) fn single(dist2: f64, slots: &[f64]) -> Self {
        let mut rows = Groups::new(1 + slots.len());
        rows.iter_mut().zip([dist2].iter().chain(slots)).for_each(|(row, &value)| *row = [value; GROUP]);
        Self { length: 1, rows }
    }

    /// Row 0 holds the squared distances, and row `slot + 1` a slot. The padding holds harmless numbers.
    pub fn groups(&self, row: usize) -> &[Group] {
        let groups = self.length.div_ceil(GROUP);
        &self.rows[row * groups..][..groups]
    }

    pub fn dists2(&self) -> &[f64] {
        &self.groups(0).as_flattened()[..self.length]
    }

    pub fn slot(&self, slot: usize) -> &[f64] {
        &self.groups(slot + 1).as_flattened()[..self.length]
    }

    /// The first `count` slots as the columns of a matrix.
    pub fn slots(&self, count: usize) -> MatRef<'_, f64> {
        let stride = self.length.next_multiple_of(GROUP);
        MatRef::from_column_major_slice_with_stride(
            &self.rows.as_flattened()[stride..],
            self.length,
            count,
            stride,
        )
    }

    /// `exp(reference - dist2)` for each node, and zero for the padding.
    #[inline(always)]
    pub fn weights<S: Simd>(&self, simd: S, reference: f64) -> Groups {
        let mut weights = Groups::new(self.groups(0).len());
        for (group, dists2) in weights.iter_mut().zip(self.groups(0)) {
            *group = each(
                #[inline(always)]
                |k| exp(simd, reference - dists2[k]),
            );
        }
        weights.as_flattened_mut()[self.length..].fill(0.0);
        weights
    }
}

/// A group from a function of the place in it.
#[inline(always)]
pub fn each(entry: impl Fn(usize) -> f64) -> Group {
    let mut group = [0.0; GROUP];
    for k in 0..GROUP {
        group[k] = entry(k);
    }
    group
}

/// The sum of all entries.
#[inline(always)]
pub fn total(groups: &[Group]) -> f64 {
    let mut sums = [0.0; GROUP];
    for group in groups {
        sums = each(
            #[inline(always)]
            |k| sums[k] + group[k],
        );
    }
    sum_in_place(&mut sums)
}
