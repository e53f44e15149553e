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
use crate::numeric::sum_in_place;

/// The most children that one batch may have, which bounds the memory of a very wide level.
const MOST_CHILDREN: f64 = 2e7;

/// Nodes of one level: a row of energies, and then a row for each slot.
pub struct Batch {
    length: usize,
    rows: Vec<f64>,
}

impl Batch {
    fn single(energy: f64, slots: &[f64]) -> Self {
        Self { length: 1, rows: [&[energy], slots].concat() }
    }

    pub fn energies(&self) -> &[f64] {
        &self.rows[..self.length]
    }

    pub fn slot(&self, slot: usize) -> &[f64] {
        &self.rows[(slot + 1) * self.length..][..self.length]
    }

    /// The first `count` slots as the columns of a matrix.
    pub fn slots(&self, count: usize) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.rows[self.length..][..count * self.length], self.length, count)
    }

    /// `exp(reference - energy)` for each node.
    #[inline(always)]
    pub fn weights<S: Simd>(&self, simd: S, reference: f64) -> Vec<f64> {
        let mut weights = self.energies().to_vec();
        for weight in &mut weights {
            *weight = exp(simd, reference - *weight);
        }
        weights
    }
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

/// Children that are yet to be made: each one's parent in a batch, and its coordinate.
struct Children {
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
        let values: Vec<f64> = (first as i64..=last as i64).filter(|&x| x != 0).map(|x| x as f64).collect();
        let children = Children { parents: vec![0; values.len()], values };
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
        let (count, size) =
            (children.values.len(), (8192 / (self.tree.center_slot(level) + 1)).clamp(16, 512));
        self.add_up(count.div_ceil(size), |index| {
            let range = index * size..count.min((index + 1) * size);
            let (parents, values) = (&children.parents[range.clone()], &children.values[range]);
            self.expand(level, &dispatch!(_simd => self.make_children(level, nodes, parents, values)))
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
        let (cut, length) = (self.cuts[level], nodes.length);
        let (energies, centers) = (nodes.energies(), &nodes.slot(self.tree.center_slot(level))[..length]);
        let mut scratch = vec![0.0; 3 * length];
        let (firsts, rest) = scratch.split_at_mut(length);
        let (counts, tails) = rest.split_at_mut(length);
        for node in 0..length {
            let (energy, center) = (energies[node], centers[node]);
            let (first, last) = cut.children(energy, center, false);
            (firsts[node], counts[node]) = (first, last - first + 1.0);
            tails[node] = exp(simd, cut.log_tail_from(energy, first - 1.0 - center, self.temper))
                + exp(simd, cut.log_tail_from(energy, last + 1.0 - center, self.temper));
        }
        let tail = sum_in_place(tails);
        tails.copy_from_slice(counts);
        let total = sum_in_place(tails);
        self.charge(level, total)?;
        let (mut parents, mut values) = (vec![0; total as usize + USUAL], vec![0.0; total as usize + USUAL]);
        let mut end = 0;
        for node in 0..length {
            // Writing the usual number whether or not they are wanted saves a branch that no one can predict.
            let (count, first) = (counts[node] as u32 as usize, firsts[node]);
            parents[end..end + USUAL].fill(node as u32);
            values[end..end + USUAL].copy_from_slice(&[first, first + 1.0, first + 2.0, first + 3.0]);
            for k in USUAL..count {
                (parents[end + k], values[end + k]) = (node as u32, first + k as f64);
            }
            end += count;
        }
        parents.truncate(end);
        values.truncate(end);
        Ok((Children { parents, values }, tail))
    }

    #[inline(always)]
    fn make_children(&self, level: usize, nodes: &Batch, parents: &[u32], values: &[f64]) -> Batch {
        let (steps, pivot, length) = (&self.tree.steps[level], self.cuts[level].pivot, values.len());
        let mut rows = vec![0.0; (steps.len() + 1) * length];
        let (energies, slots) = rows.split_at_mut(length);
        gather(energies, nodes.slot(steps.len()), parents, values, |_, center, x| {
            pivot * (x - center) * (x - center)
        });
        gather(energies, nodes.energies(), parents, values, |own, before, _| own + before);
        for (slot, (row, &step)) in slots.chunks_exact_mut(length).zip(steps).enumerate() {
            gather(row, nodes.slot(slot), parents, values, |_, before, x| before + step * x);
        }
        if let Some(squares) = &self.tree.squares {
            let (square, slopes) = (squares[level], nodes.slot(steps.len() + 1));
            gather(&mut slots[..length], slopes, parents, values, |turn, slope, x| {
                turn + x * (slope + square * x)
            });
        }
        Batch { length, rows }
    }
}

/// `row[k] = update(row[k], source[parents[k]], values[k])`.
#[inline(always)]
fn gather(
    row: &mut [f64],
    source: &[f64],
    parents: &[u32],
    values: &[f64],
    update: impl Fn(f64, f64, f64) -> f64,
) {
    // Clamping the index, which is in range anyway, replaces a bounds check that would stop vectorisation.
    let Some(last) = source.len().checked_sub(1) else { return };
    for ((entry, &parent), &value) in row.iter_mut().zip(parents).zip(values) {
        *entry = update(*entry, source[(parent as usize).min(last)], value);
    }
}
