//! Enumeration in batches: depth-first over groups of nodes, so that the work on each group vectorises.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::batch::{Batch, GROUP, Group, Groups, each, total};
use super::size::node_cost;
use super::tree::{Cut, Pass, Region, Tree};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::EXACT_INTEGERS;
use crate::numeric::elementary::exp;
use crate::numeric::simd::{Simd, dispatch};

/// The most children that one batch may have, which bounds the memory of a very wide level.
const MOST_CHILDREN: f64 = 2e7;

/// What to add up over the points.
pub trait Leaves: Sync {
    type Sum: Default + Send;

    /// The sum over a batch of whole points, whose slots are the functionals.
    fn visit(&self, points: &Batch) -> Self::Sum;

    /// The sum over all children of nodes at level 0, if there is a shortcut to it.
    fn close(&self, _nodes: &Batch, _gs_norm2: f64) -> Option<Self::Sum> {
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
    work: AtomicU64,
    most_work: f64,
    control: &'a Control,
}

/// Work is shared among the threads once this much has been done.
const LEAST_SHARED: u64 = 200_000;

/// Children that are yet to be made: each one's parent in a batch, and its coordinate. The lists are padded.
struct Children {
    count: usize,
    parents: Vec<u32>,
    values: Groups,
}

impl Children {
    /// Room for `count` children, and for the padding.
    fn new(count: usize) -> Self {
        let groups = count / GROUP + 2;
        Self { count, parents: vec![0; groups * GROUP], values: Groups::new(groups) }
    }

    /// Makes the padding harmless, once the children are written.
    fn padded(mut self) -> Self {
        self.values.as_flattened_mut()[self.count..].fill(0.0);
        self
    }
}

/// Visits the points of a pass. The order of additions depends on the tree alone, so the bits are the
/// same on any number of threads. It fails as if stopped when the work passes `most_work`.
pub fn traverse<L: Leaves>(
    tree: &Tree,
    pass: &Pass,
    leaves: &L,
    most_work: f64,
    control: &Control,
) -> Result<Outcome<L::Sum>> {
    traverse_with(tree, pass, &tree.cuts(pass), leaves, most_work, control)
}

/// [`traverse`] with the cuts prepared.
pub fn traverse_with<L: Leaves>(
    tree: &Tree,
    pass: &Pass,
    cuts: &[Cut],
    leaves: &L,
    most_work: f64,
    control: &Control,
) -> Result<Outcome<L::Sum>> {
    let work = AtomicU64::new(0);
    let traversal = Traversal { tree, cuts, temper: pass.temper, leaves, work, most_work, control };
    if pass.region == Region::Whole {
        return traversal.expand(cuts.len(), &Batch::single(0.0, &pass.root));
    }
    let branches = pass.branches(tree, cuts);
    traversal.add_up(0..branches.len(), &|index| {
        let branch = &branches[index];
        let (first, last) = branches[index].children;
        traversal.charge(branch.level, last - first + 1.0)?;
        let coordinates = (first as i64..=last as i64).filter(|&x| x != 0).map(|x| x as f64);
        let mut children = Children::new(coordinates.clone().count());
        children.values.as_flattened_mut().iter_mut().zip(coordinates).for_each(|(value, x)| *value = x);
        let below =
            traversal.descend(branch.level, &Batch::single(branch.dist2, &pass.root), &children.padded())?;
        Ok(traversal.with_tail(below, branch.level, branch.tail))
    })
}

impl<L: Leaves> Traversal<'_, L> {
    /// Everything under a batch of nodes that have `remaining` levels to go.
    fn expand(&self, remaining: usize, nodes: &Batch) -> Result<Outcome<L::Sum>> {
        let shortcut = match remaining {
            0 => Some(self.leaves.visit(nodes)),
            1 => self.leaves.close(nodes, self.cuts[0].gs_norm2),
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
        self.add_up(0..children.count.div_ceil(size), &|index| {
            let start = index * size;
            let length = size.min(children.count - index * size);
            let parents = children.parents[start..].as_chunks().0;
            let values = &children.values[start / GROUP..];
            self.expand(level, &dispatch!(_simd => self.make_children(level, nodes, length, parents, values)))
        })
    }

    /// Adds by halves, so that rounding grows with the logarithm of the number of parts.
    fn add_up(
        &self,
        indices: Range<usize>,
        part: &(impl Fn(usize) -> Result<Outcome<L::Sum>> + Sync),
    ) -> Result<Outcome<L::Sum>> {
        if indices.len() <= 1 {
            return indices.map(part).next().unwrap_or_else(|| Ok(Outcome::default()));
        }
        let middle = indices.start.midpoint(indices.end);
        let low = || self.add_up(indices.start..middle, part);
        let high = || self.add_up(middle..indices.end, part);
        let (low, high) = if self.work.load(Relaxed) > LEAST_SHARED {
            self.control.join(low, high)?
        } else {
            (low(), high())
        };
        let mut total = low?;
        let high = high?;
        L::merge(&mut total.sum, high.sum);
        Ok(Outcome { tail: total.tail + high.tail, least_tail: total.least_tail + high.least_tail, ..total })
    }

    fn charge(&self, level: usize, children: f64) -> Result<()> {
        let work = (children * node_cost(self.tree, level)) as u64;
        if !(children <= MOST_CHILDREN
            && (self.work.fetch_add(work, Relaxed) + work) as f64 <= self.most_work)
        {
            return Err(self.control.stopped());
        }
        if self.work.load(Relaxed) > LEAST_SHARED { self.control.advance(work) } else { Ok(()) }
    }

    #[inline(always)]
    fn list_children<S: Simd>(&self, simd: S, level: usize, nodes: &Batch) -> Result<(Children, f64)> {
        const USUAL: usize = 4;
        let cut = self.cuts[level];
        let dists2 = nodes.groups(0);
        let mut scratch = Groups::new(3 * dists2.len());
        let (firsts, rest) = scratch.split_at_mut(dists2.len());
        let (counts, tails) = rest.split_at_mut(dists2.len());
        for (index, (&dist2, &center)) in
            dists2.iter().zip(nodes.groups(self.tree.center_slot(level) + 1)).enumerate()
        {
            let mut first = [0.0; GROUP];
            let mut last = [0.0; GROUP];
            for k in 0..GROUP {
                (first[k], last[k]) = cut.children(dist2[k], center[k], false);
            }
            tails[index] = each(
                #[inline(always)]
                |k| {
                    exp(simd, cut.log_tail_from(dist2[k], first[k] - 1.0 - center[k], self.temper))
                        + exp(simd, cut.log_tail_from(dist2[k], last[k] + 1.0 - center[k], self.temper))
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
        let mut children = Children::new(count as usize);
        let mut end = 0;
        let parents = &mut children.parents;
        let values = children.values.as_flattened_mut();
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
        Ok((children.padded(), total(tails)))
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
        let steps = &self.tree.steps[level];
        let gs_norm2 = self.cuts[level].gs_norm2;
        let groups = length.div_ceil(GROUP);
        let mut rows = Groups::new((steps.len() + 1) * groups);
        let (dists2, slots) = rows.split_at_mut(groups);
        gather(dists2, nodes.slot(steps.len()), parents, values, |_, center, x| {
            gs_norm2 * (x - center) * (x - center)
        });
        gather(dists2, nodes.dists2(), parents, values, |own, before, _| own + before);
        for (slot, (row, &step)) in slots.chunks_exact_mut(groups).zip(steps).enumerate() {
            gather(row, nodes.slot(slot), parents, values, |_, before, x| before + step * x);
        }
        if let Some(squares) = &self.tree.squares {
            let square = squares[level];
            let slopes = nodes.slot(steps.len() + 1);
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
