//! The lowest levels of a long enumeration as polynomials.
//!
//! Under each node of the upper levels lies a small sum of the same form about another center. The nodes are sorted
//! by the room that they have left, and each group takes the shortest [`Cell`] whose tail is small enough.

use std::f64::consts::TAU;

use super::batch::Batch;
use super::cell::{self, Cell, Element, Reals, WIDTH, reals};
use super::size;
use super::traverse::{Leaves, Outcome, traverse};
use super::tree::{Pass, Region, Tree};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::numeric::elementary::{cos_turns, exp, sin_turns};
use crate::numeric::gauss1d::{log_peak, log_trough};
use crate::numeric::simd::{Simd, dispatch};
use crate::numeric::{allowance, dot, sum_in_place};

/// More levels make a cell too large beside the points that one center needs.
const MOST_LEVELS: usize = 5;
/// Fewer save too few nodes.
const LEAST_LEVELS: usize = 3;
/// The rooms of two cells in a row differ by this much.
const ROOM_STEP: f64 = 1.5;
/// The tail under a node, as a part of the whole sum under a node at the radius. The tails of all cells are then
/// about as large as that of the upper levels.
const NODE_TAIL: f64 = 1.0;
/// These bound the work of making the cells.
const MOST_RADIUS: f64 = 90.0;
const MOST_POINTS: usize = 40_000;

/// A tree, cut in two.
#[derive(Clone)]
pub struct Subtrees {
    /// Its functionals are the phase, if there is one, and the centers of the lower levels.
    upper: Tree,
    lower: Tree,
    /// The phase's coefficients in the lower levels.
    phase: Option<Vec<f64>>,
}

/// A cell with its coefficients: their sizes, and with a phase their real and imaginary parts.
#[derive(Clone)]
struct Polynomial {
    cell: Cell,
    sizes: Vec<f64>,
    parts: [Vec<f64>; 2],
}

struct Polynomials<'a> {
    subtrees: &'a Subtrees,
    by_room: Vec<Polynomial>,
    radius: f64,
    reference: f64,
}

impl Subtrees {
    /// The cuts to try, most lower levels first. A tree with a quadratic phase has none.
    pub fn cuts(tree: &Tree) -> impl Iterator<Item = Self> {
        let n = tree.gs_norms2.len();
        let functionals = tree.functionals;
        let counts = (LEAST_LEVELS..=(n / 4).clamp(LEAST_LEVELS, MOST_LEVELS)).rev();
        counts.filter(move |levels| tree.squares.is_none() && n >= 2 * levels).map(move |levels| Self {
            upper: Tree {
                gs_norms2: tree.gs_norms2[levels..].to_vec(),
                functionals: functionals + levels,
                steps: tree.steps[levels..].to_vec(),
                squares: None,
            },
            lower: Tree::new(
                tree.gs_norms2[..levels].to_vec(),
                |j, i| -tree.steps[i][functionals + j],
                &[],
                None,
            ),
            phase: (functionals > 0).then(|| tree.steps[..levels].iter().map(|steps| steps[0]).collect()),
        })
    }

    /// The least and the largest sum of the lower levels.
    fn range(&self) -> [f64; 2] {
        [log_trough, log_peak].map(|log| self.lower.gs_norms2.iter().copied().map(log).sum::<f64>().exp())
    }

    /// The allowance for rounding that the polynomials add, as a part of the terms' total size.
    pub fn allowance(&self) -> f64 {
        let levels = self.lower.gs_norms2.len();
        // The mean of a term's exponents: twice the corner's squared distance, and 1 for each level.
        allowance::cell(levels, 2.0 * cell::corner(&self.lower) + levels as f64, levels as f64)
    }

    /// Moves the pass's radius to where the tail is about `allowed`, and gives the work. It is infinite where the
    /// cells cannot be made.
    pub fn tune(&self, pass: &mut Pass, allowed: f64, most_work: f64, control: &Control) -> Result<f64> {
        // Tuning leaves half of what is allowed unused, and the cells take that.
        let own = allowed / (1.1 * self.range()[1]);
        let size = size::tune(&self.upper, pass, |_| own, most_work, control)?;
        let Some(polynomials) = self.polynomials(pass) else { return Ok(f64::INFINITY) };
        // By the Gaussian heuristic, this part of the nodes has more room than that of a cell.
        let beyond = |index: usize| {
            (1.0 - index as f64 * ROOM_STEP / pass.radius)
                .max(0.0)
                .powf(self.upper.gs_norms2.len() as f64 / 2.0)
        };
        let terms: f64 = (polynomials.by_room.iter().skip(1).enumerate())
            .map(|(index, own)| own.sizes.len() as f64 * (beyond(index) - beyond(index + 1)))
            .sum();
        let passes = if self.phase.is_some() { 3.0 } else { 1.0 };
        Ok(size.work + size.points * cost::cell(self.lower.gs_norms2.len(), passes * terms) + cost::CELLS)
    }

    fn polynomials(&self, pass: &Pass) -> Option<Polynomials<'_>> {
        let mut by_room = Vec::<Polynomial>::new();
        let mut radius = 0.0;
        let mut cell =
            Cell::new(&self.lower, radius, 1.0, MOST_POINTS).filter(|_| pass.radius <= MOST_RADIUS)?;
        for index in 0..=(pass.radius / ROOM_STEP).ceil() as usize {
            let allowed = NODE_TAIL * self.range()[1] * (-ROOM_STEP * index as f64).exp();
            // The radius grows by a fixed step at least, and a cell of too many points is refused.
            while cell.tail > allowed {
                radius += (cell.tail / allowed).ln() + ROOM_STEP / 4.0;
                cell = Cell::new(&self.lower, radius, 1.0, MOST_POINTS)?;
            }
            let sizes: Vec<f64> = cell.norms2.iter().map(|norm2| (-norm2).exp()).collect();
            let parts = [f64::cos, f64::sin].map(|wave| {
                let part = |phase: &[f64], point| wave(TAU * (dot(phase, point) - dot(phase, point).round()));
                let terms =
                    self.phase.iter().flat_map(|phase| cell.points().map(move |point| part(phase, point)));
                terms.zip(&sizes).map(|(part, size)| part * size).collect()
            });
            by_room.push(Polynomial { cell: cell.clone(), sizes, parts });
        }
        Some(Polynomials { subtrees: self, by_room, radius: pass.radius, reference: pass.reference })
    }

    /// The signed sum and the sum of sizes, as a pass over the whole tree would give them. `None` where the cells
    /// cannot be made. A pass that leaves the origin out must be over half of the tree.
    pub fn traverse(
        &self,
        pass: &Pass,
        most_work: f64,
        control: &Control,
    ) -> Result<Option<Outcome<(f64, f64)>>> {
        let Some(leaves) = self.polynomials(pass) else { return Ok(None) };
        let Outcome { mut sum, tail, least_tail } = traverse(&self.upper, pass, &leaves, most_work, control)?;
        if pass.region == Region::Half {
            let [signed, size, tail] = leaves.visit(&Batch::single(0.0, &pass.root));
            Polynomials::merge(&mut sum, [(signed - 1.0) / 2.0, (size - 1.0) / 2.0, tail / 2.0]);
        }
        let [least, most] = self.range();
        Ok(Some(Outcome {
            sum: (sum[0], sum[1]),
            tail: tail * most + sum[2],
            least_tail: least_tail * least,
        }))
    }
}

impl Polynomials<'_> {
    #[inline(always)]
    fn index(&self, dist2: f64) -> usize {
        ((self.radius - dist2) / ROOM_STEP + 1.0).min(self.by_room.len() as f64 - 1.0) as usize
    }

    /// The places of the nodes, those with most room first.
    #[inline(always)]
    fn order(&self, nodes: &Batch) -> Vec<u32> {
        let indices: Vec<u32> = nodes.dists2().iter().map(|&dist2| self.index(dist2) as u32).collect();
        let mut starts = vec![0; self.by_room.len()];
        indices.iter().for_each(|&index| starts[index as usize] += 1);
        starts.iter_mut().rev().fold(0, |start, count| start + std::mem::replace(count, start));
        let mut order = vec![0; indices.len()];
        for (&index, place) in indices.iter().zip(0..) {
            order[starts[index as usize]] = place;
            starts[index as usize] += 1;
        }
        order
    }

    #[inline(always)]
    fn sum<S: Simd>(&self, simd: S, nodes: &Batch) -> [f64; 3] {
        let Subtrees { upper, lower, phase } = self.subtrees;
        let levels = lower.gs_norms2.len();
        let mut totals = [Reals::ZERO; 3];
        let mut table = Vec::new();
        let mut logs = [Reals::ZERO; MOST_LEVELS];
        let mut nearest = [Reals::ZERO; MOST_LEVELS];
        for group in self.order(nodes).chunks(WIDTH) {
            let mut places = [group[0]; WIDTH];
            places[..group.len()].copy_from_slice(group);
            let dists2 = gathered(nodes.dists2(), &places);
            let Polynomial { cell, sizes, parts } = &self.by_room[self.index(dists2.0[0])];
            for level in 0..levels {
                logs[level] = gathered(nodes.slot(upper.functionals - levels + level), &places);
            }
            let rests = cell::recenter(simd, lower, &mut logs[..levels], &mut nearest);
            table.resize(table.len().max(cell.table_length()), Reals::ZERO);
            for (level, log) in logs[..levels].iter().enumerate() {
                let up = reals!(k => exp(simd, log.0[k]));
                cell.tabulate(simd, &mut table, level, &[up, reals!(k => 1.0 / up.0[k])]);
            }
            let mut weights = reals!(k => exp(simd, self.reference - dists2.0[k]));
            weights.0[group.len()..].fill(0.0);
            totals[2] = totals[2].plus_multiple(simd, cell.tail, &weights);
            let weights = reals!(k => weights.0[k] * exp(simd, -rests.0[k]));
            totals[1] = totals[1].plus_product(simd, &weights, &cell.sum(simd, sizes, &mut table));
            if let Some(phase) = phase {
                let mut turns = gathered(nodes.slot(0), &places);
                for (&slope, whole) in phase.iter().zip(&nearest) {
                    turns = turns.plus_multiple(simd, slope, whole);
                }
                let real = cell.sum(simd, &parts[0], &mut table);
                let imaginary = cell.sum(simd, &parts[1], &mut table);
                let signed = reals!(k => real.0[k] * cos_turns(simd, turns.0[k]) - imaginary.0[k] * sin_turns(simd, turns.0[k]));
                totals[0] = totals[0].plus_product(simd, &weights, &signed);
            }
        }
        let [signed, size, tail] = totals.map(|mut total| sum_in_place(&mut total.0));
        [if phase.is_some() { signed } else { size }, size, tail]
    }
}

#[inline(always)]
fn gathered(row: &[f64], places: &[u32; WIDTH]) -> Reals {
    // Clamping the index, which is in range anyway, replaces a bounds check that would stop vectorisation.
    let Some(last) = row.len().checked_sub(1) else { return Reals::ZERO };
    reals!(k => row[(places[k] as usize).min(last)])
}

impl Leaves for Polynomials<'_> {
    /// The signed sum, the sum of sizes and the bound on the cells' tails.
    type Sum = [f64; 3];

    fn visit(&self, nodes: &Batch) -> [f64; 3] {
        dispatch!(simd => self.sum(simd, nodes))
    }

    fn merge(sum: &mut [f64; 3], other: [f64; 3]) {
        sum.iter_mut().zip(other).for_each(|(own, other)| *own += other);
    }
}
