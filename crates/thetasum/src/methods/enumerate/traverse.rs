//! Enumeration in batches: depth-first over groups of nodes, so that the work on each group vectorises.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use faer::MatRef;
use rayon::prelude::*;

use super::survey::node_cost;
use super::tree::{Cut, Part, Sweep, Tree};
use crate::control::Control;
use crate::error::Result;
use crate::numeric::elementary::exp;
use crate::numeric::simd::{Simd, dispatch};
use crate::numeric::{EXACT_INTEGERS, sum_in_place};

/// The most children that one batch may have, which bounds the memory of a very wide level.
const MOST_CHILDREN: f64 = 2e7;

/// Rows are padded to whole groups of this many nodes, so that no loop has a scalar remainder.
pub const GROUP: usize = 8;
pub type Group = [f64; GROUP];

/// Nodes of one level: a row of energies, and then a row for each slot.
pub struct Batch {
    length: usize,
    rows: Vec<Group>,
}

impl Batch {
    fn single(energy: f64, slots: &[f64]) -> Self {
        Self { length: 1, rows: [energy].iter().chain(slots).map(|&value| [value; GROUP]).collect() }
    }

    /// Row 0 holds the energies, and row `slot + 1` a slot. The padding holds harmless numbers.
    pub fn groups(&self, row: usize) -> &[Group] {
        let groups = self.length.div_ceil(GROUP);
        &self.rows[row * groups..][..groups]
    }

    pub fn energies(&self) -> &[f64] {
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

    /// `exp(reference - energy)` for each node, and zero for the padding.
    #[inline(always)]
    pub fn weights<S: Simd>(&self, simd: S, reference: f64) -> Vec<Group> {
        let mut weights = self.groups(0).to_vec();
        for group in &mut weights {
            *group = each(
                #[inline(always)]
                |k| exp(simd, reference - group[k]),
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

/// What to add up over the points.
pub trait Leaves: Sync {
    type Sum: Default + Send;

    /// The sum over a batch of whole points, whose slots are the functionals.
    fn visit(&self, points: &Batch) -> Self::Sum;

    /// The sum over all children of nodes at level 0, if there is a shortcut to it.
    fn close(&self, _nodes: &Batch, _pivot: f64) -> Option<Self::Sum> {
        None
    }

    fn merge(sum: &mut Self::Sum, other: Self::Sum);
}

#[derive(Default)]
pub struct Outcome<Sum> {
    pub sum: Sum,
    /// Bounds on the tempered weight of the points left out.
    pub tail: f64,
    pub least_tail: f64,
}

struct Traversal<'a, L> {
    tree: &'a Tree,
    cuts: &'a [Cut],
    temper: f64,
    leaves: &'a L,
    parallel: bool,
    work: AtomicU64,
    most_work: f64,
    control: &'a Control,
}

/// Children that are yet to be made: each one's parent in a batch, and its coordinate. The lists are padded.
struct Children {
    count: usize,
    parents: Vec<u32>,
    values: Vec<f64>,
}

/// Visits the points of a sweep. The order of additions depends on the tree alone, so the bits are the
/// same on any number of threads. It fails as if stopped when the work passes `most_work`.
pub fn traverse<L: Leaves>(
    tree: &Tree,
    sweep: &Sweep,
    leaves: &L,
    most_work: f64,
    control: &Control,
) -> Result<Outcome<L::Sum>> {
    traverse_with(tree, sweep, &tree.cuts(sweep), leaves, (most_work, true), control)
}

/// [`traverse`] with the cuts prepared, and with a choice to stay on this thread.
pub fn traverse_with<L: Leaves>(
    tree: &Tree,
    sweep: &Sweep,
    cuts: &[Cut],
    leaves: &L,
    (most_work, parallel): (f64, bool),
    control: &Control,
) -> Result<Outcome<L::Sum>> {
    let work = AtomicU64::new(0);
    let traversal =
        Traversal { tree, cuts, temper: sweep.temper, leaves, parallel, work, most_work, control };
    if sweep.part == Part::Whole {
        return traversal.expand(cuts.len(), &Batch::single(0.0, &sweep.root));
    }
    let branches = sweep.branches(tree, cuts);
    traversal.add_up(branches.len(), |index| {
        let (branch, (first, last)) = (&branches[index], branches[index].children);
        traversal.charge(branch.level, last - first + 1.0)?;
        let coordinates = (first as i64..=last as i64).filter(|&x| x != 0).map(|x| x as f64);
        let values: Vec<f64> = coordinates.chain([0.0; GROUP]).collect();
        let children = Children { count: values.len() - GROUP, parents: vec![0; values.len()], values };
        let below = traversal.descend(branch.level, &Batch::single(branch.energy, &sweep.root), &children)?;
        Ok(traversal.with_tail(below, branch.level, branch.tail))
    })
}

impl<L: Leaves> Traversal<'_, L> {
    /// Everything under a batch of nodes that have `remaining` levels to go.
    fn expand(&self, remaining: usize, nodes: &Batch) -> Result<Outcome<L::Sum>> {
        let shortcut = match remaining {
            0 => Some(self.leaves.visit(nodes)),
            1 => self.leaves.close(nodes, self.cuts[0].pivot),
            _ => None,
        };
        if let Some(sum) = shortcut {
            return Ok(Outcome { sum, tail: 0.0, least_tail: 0.0 });
        }
        let level = remaining - 1;
        let (children, tail) = dispatch!(simd => self.list_children(simd, level, nodes))?;
        Ok(self.with_tail(self.descend(level, nodes, &children)?, level, tail))
    }

    fn with_tail(&self, mut outcome: Outcome<L::Sum>, level: usize, tail: f64) -> Outcome<L::Sum> {
        outcome.tail += tail;
        outcome.least_tail += tail * self.cuts[level].least_share;
        outcome
    }

    fn descend(&self, level: usize, nodes: &Batch, children: &Children) -> Result<Outcome<L::Sum>> {
        // Batches stay in cache, and one for each level stays small in high dimension.
        let size = (8192 / (self.tree.center_slot(level) + 1)).clamp(16, 512).next_multiple_of(GROUP);
        self.add_up(children.count.div_ceil(size), |index| {
            let (start, length) = (index * size, size.min(children.count - index * size));
            let (parents, values) =
                (children.parents[start..].as_chunks().0, children.values[start..].as_chunks().0);
            self.expand(level, &dispatch!(_simd => self.make_children(level, nodes, length, parents, values)))
        })
    }

    fn add_up(
        &self,
        count: usize,
        part: impl Fn(usize) -> Result<Outcome<L::Sum>> + Sync,
    ) -> Result<Outcome<L::Sum>> {
        let add = |mut total: Outcome<L::Sum>, part: Result<Outcome<L::Sum>>| {
            let part = part?;
            L::merge(&mut total.sum, part.sum);
            Ok(Outcome {
                tail: total.tail + part.tail,
                least_tail: total.least_tail + part.least_tail,
                ..total
            })
        };
        match count {
            1 => part(0),
            _ if self.parallel => {
                let parts: Vec<_> = (0..count).into_par_iter().map(&part).collect::<Result<_>>()?;
                parts.into_iter().map(Ok).try_fold(Outcome::default(), add)
            }
            _ => (0..count).map(part).try_fold(Outcome::default(), add),
        }
    }

    fn charge(&self, level: usize, children: f64) -> Result<()> {
        let work = (children * node_cost(self.tree, level)) as u64;
        if !(children <= MOST_CHILDREN
            && (self.work.fetch_add(work, Relaxed) + work) as f64 <= self.most_work)
        {
            return Err(self.control.stopped());
        }
        if self.parallel { self.control.advance(work) } else { Ok(()) }
    }

    #[inline(always)]
    fn list_children<S: Simd>(&self, simd: S, level: usize, nodes: &Batch) -> Result<(Children, f64)> {
        const USUAL: usize = 4;
        let (cut, energies) = (self.cuts[level], nodes.groups(0));
        let mut scratch = vec![[0.0; GROUP]; 3 * energies.len()];
        let (firsts, rest) = scratch.split_at_mut(energies.len());
        let (counts, tails) = rest.split_at_mut(energies.len());
        for (index, (&energy, &center)) in
            energies.iter().zip(nodes.groups(self.tree.center_slot(level) + 1)).enumerate()
        {
            let (mut first, mut last) = ([0.0; GROUP], [0.0; GROUP]);
            for k in 0..GROUP {
                (first[k], last[k]) = cut.children(energy[k], center[k], false);
            }
            tails[index] = each(
                #[inline(always)]
                |k| {
                    exp(simd, cut.log_tail_from(energy[k], first[k] - 1.0 - center[k], self.temper))
                        + exp(simd, cut.log_tail_from(energy[k], last[k] + 1.0 - center[k], self.temper))
                },
            );
            (firsts[index], counts[index]) = (
                first,
                each(
                    #[inline(always)]
                    |k| last[k] - first[k] + 1.0,
                ),
            );
        }
        counts.as_flattened_mut()[nodes.length..].fill(0.0);
        tails.as_flattened_mut()[nodes.length..].fill(0.0);
        let count = total(counts);
        self.charge(level, count)?;
        let (mut parents, mut values, mut end) =
            (vec![0; count as usize + GROUP], vec![0.0; count as usize + GROUP], 0);
        for (node, (&first, &count)) in
            firsts.as_flattened().iter().zip(&counts.as_flattened()[..nodes.length]).enumerate()
        {
            // Writing the usual number whether or not they are wanted saves a branch that no one can predict.
            let count = (count + EXACT_INTEGERS / 2.0).to_bits() as u32 as usize;
            parents[end..end + USUAL].fill(node as u32);
            values[end..end + USUAL].copy_from_slice(&[first, first + 1.0, first + 2.0, first + 3.0]);
            let mut written = USUAL;
            while written < count {
                let start = first + written as f64;
                parents[end + written..][..USUAL].fill(node as u32);
                values[end + written..][..USUAL].copy_from_slice(&[
                    start,
                    start + 1.0,
                    start + 2.0,
                    start + 3.0,
                ]);
                written += USUAL;
            }
            end += count;
        }
        Ok((Children { count: end, parents, values }, total(tails)))
    }

    /// The batch of `length` children, whose parents and coordinates come in whole groups.
    #[inline(always)]
    fn make_children(
        &self,
        level: usize,
        nodes: &Batch,
        length: usize,
        parents: &[[u32; GROUP]],
        values: &[Group],
    ) -> Batch {
        let (steps, pivot, groups) =
            (&self.tree.steps[level], self.cuts[level].pivot, length.div_ceil(GROUP));
        let mut rows = vec![[0.0; GROUP]; (steps.len() + 1) * groups];
        let (energies, slots) = rows.split_at_mut(groups);
        gather(energies, nodes.slot(steps.len()), parents, values, |_, center, x| {
            pivot * (x - center) * (x - center)
        });
        gather(energies, nodes.energies(), parents, values, |own, before, _| own + before);
        for (slot, (row, &step)) in slots.chunks_exact_mut(groups).zip(steps).enumerate() {
            gather(row, nodes.slot(slot), parents, values, |_, before, x| before + step * x);
        }
        if let Some(squares) = &self.tree.squares {
            let (square, slopes) = (squares[level], nodes.slot(steps.len() + 1));
            gather(&mut slots[..groups], slopes, parents, values, |turn, slope, x| {
                turn + x * (slope + square * x)
            });
        }
        Batch { length, rows }
    }
}

/// `row[k] = update(row[k], source[parents[k]], values[k])`.
#[inline(always)]
fn gather(
    row: &mut [Group],
    source: &[f64],
    parents: &[[u32; GROUP]],
    values: &[Group],
    update: impl Fn(f64, f64, f64) -> f64,
) {
    // Clamping the index, which is in range anyway, replaces a bounds check that would stop vectorisation.
    let Some(last) = source.len().checked_sub(1) else { return };
    for ((entries, &parents), &values) in row.iter_mut().zip(parents).zip(values) {
        *entries = each(
            #[inline(always)]
            |k| update(entries[k], source[(parents[k] as usize).min(last)], values[k]),
        );
    }
}
