//! Viterbi's algorithm in doubles, with one center in each lane.

use std::sync::Arc;

use dashu_int::IBig;
use faer::MatRef;

use super::code_for_centers;
use super::to_grid::ToGrid;
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::lattice::code::Code;
use crate::lattice::code::trellis::{Section, Tables};
use crate::lattice::embed::Embedding;
use crate::methods::search::bracket::MOST_ROUNDING;
use crate::numeric::matrix::Matrix;
use crate::numeric::per_axis::PerAxis;
use crate::numeric::simd::dispatch;
use crate::numeric::small::{Aligned, Chunk, DOUBLES};
use crate::numeric::wide::Wide;
use crate::numeric::{MODERATE, allowance};
use crate::problem::Sum;

/// The best branches of this many states take 130 MB for each thread.
const MOST_STATES: f64 = 2e6;

/// A lattice that is set up for the closest point to any center.
pub struct Decoder {
    code: Arc<Code>,
    steps2: PerAxis<f64>,
    to_grid: ToGrid,
    embedding: Embedding,
}

/// The closest points to some centers, in rows.
pub struct Decoded {
    pub points: Matrix,
    /// For each, unless doubles cannot tell it: its squared distance, and the allowance for the relative error of that.
    pub norms2: Vec<Option<[f64; 2]>>,
}

struct Scratch {
    /// The least squared distance from each state to the end, in two sections.
    least: [Aligned<f64, DOUBLES>; 2],
    squares: Aligned<f64, DOUBLES>,
    /// For the states of all sections: the best branch, with its label in the upper half.
    best: Aligned<u64, DOUBLES>,
    /// By axis: the centers, which the pass turns into their closest points.
    coordinates: Vec<Chunk>,
}

/// The members of a label's class that are nearest to the centers.
#[inline(always)]
fn nearest(section: &Section, labels: Chunk, centers: &Chunk) -> Chunk {
    let [step, period] = [section.step, section.period].map(f64::from);
    let mut members = labels;
    for lane in 0..DOUBLES {
        let member = labels[lane] * step;
        members[lane] = member + period * ((centers[lane] - member) / period).round_ties_even();
    }
    members
}

impl Decoder {
    /// `None` unless the lattice has a code of single axes that fills its space.
    pub fn new(sum: &Sum, control: &Control) -> Result<Option<Self>> {
        let Some(code) = code_for_centers(sum, control)? else { return Ok(None) };
        let steps2 = code.grid.steps2.map(|step2| Wide::from(step2).to_f64());
        let is_small = code.primal.states + code.primal.labels <= MOST_STATES;
        if !(is_small
            && code.grid.tiles.is_empty()
            && steps2.values().iter().all(|own| MODERATE.contains(own)))
        {
            return Ok(None);
        }
        let Some(to_grid) = ToGrid::new(&code, steps2.clone(), control)? else { return Ok(None) };
        let embedding =
            sum.showing(code.grid.embedding(&vec![IBig::ZERO; code.length], control)?, control)?;
        Ok(Some(Self { code, steps2, to_grid, embedding }))
    }

    /// The work for one center.
    pub fn cost(&self) -> f64 {
        cost::viterbi_lane(self.code.length, self.code.primal.branches, self.code.primal.labels)
    }

    /// One section of the pass from the end: `before` from `after`, with the best branch of each state.
    #[inline(always)]
    fn relax(
        tables: &Tables,
        squares: &[Chunk],
        after: &[Chunk],
        before: &mut [Chunk],
        best: &mut [[u64; DOUBLES]],
    ) {
        let firsts = tables
            .outer
            .iter()
            .flat_map(|outer| tables.inner.iter().map(|&inner| outer.plus(inner, tables.labels)));
        for ((first, before), best) in firsts.zip(before).zip(best) {
            let (mut least, mut chosen) = ([f64::INFINITY; DOUBLES], [0; DOUBLES]);
            for branch in tables.branches(first) {
                let (square, onward) = (&squares[branch.label as usize], &after[branch.to as usize]);
                let packed = u64::from(branch.label) << 32 | u64::from(branch.to);
                for lane in 0..DOUBLES {
                    let total = square[lane] + onward[lane];
                    chosen[lane] = if total < least[lane] { packed } else { chosen[lane] };
                    least[lane] = if total < least[lane] { total } else { least[lane] };
                }
            }
            (*before, *best) = (least, chosen);
        }
    }

    /// The least squared distances. It leaves the points in place of the centers.
    #[inline(always)]
    fn pass(&self, scratch: &mut Scratch) -> Chunk {
        let Scratch { least: [after, before], squares, best, coordinates } = scratch;
        let (mut after, mut before, squares, best) =
            (&mut after[..], &mut before[..], &mut squares[..], &mut best[..]);
        let sections = || self.code.primal.sections.iter().zip(&self.code.order);
        after[0] = [0.0; DOUBLES];
        let mut start = 0;
        for (section, &axis) in sections().rev() {
            let tables = section.tables();
            let (centers, step2) = (&coordinates[axis], self.steps2[axis]);
            for (label, square) in (0..tables.labels).zip(squares.iter_mut()) {
                let members = nearest(section, [label.into(); DOUBLES], centers);
                for lane in 0..DOUBLES {
                    square[lane] = step2 * (members[lane] - centers[lane]) * (members[lane] - centers[lane]);
                }
            }
            Self::relax(&tables, squares, after, before, &mut best[start..]);
            start += section.states();
            std::mem::swap(&mut after, &mut before);
        }
        let mut states = [0; DOUBLES];
        for (section, &axis) in sections() {
            start -= section.states();
            let mut labels = [0.0; DOUBLES];
            for lane in 0..DOUBLES {
                let packed = best[start + states[lane]][lane];
                (states[lane], labels[lane]) = (packed as u32 as usize, f64::from((packed >> 32) as u32));
            }
            coordinates[axis] = nearest(section, labels, &coordinates[axis]);
        }
        after[0]
    }

    /// For centers in rows, which differ from the true ones by at most the part `blur` of each entry.
    pub fn decode(&self, centers: &[f64], blur: f64, control: &Control) -> Result<Decoded> {
        let (trellis, n) = (&self.code.primal, self.code.length);
        let most_labels = trellis.sections.iter().map(|section| section.labels()).max().unwrap_or(1);
        let mut scratch = Scratch {
            least: [trellis.most_states; 2].map(Aligned::zeros),
            squares: Aligned::zeros(most_labels as usize),
            best: Aligned::zeros(trellis.states as usize),
            coordinates: vec![[0.0; DOUBLES]; n],
        };
        let mut placed = Vec::with_capacity(centers.len());
        let mut norms2 = Vec::with_capacity(centers.len() / n);
        control.check()?;
        for group in centers.chunks(DOUBLES * n) {
            let start = placed.len();
            let mut moved = [None; DOUBLES];
            for (lane, center) in group.chunks(n).enumerate() {
                self.to_grid.place(center, &mut placed);
                let own = &mut placed[start + lane * n..];
                moved[lane] = self.to_grid.moved(center, own, blur);
                let on_grid = |y: f64| if moved[lane].is_some() { y } else { 0.0 };
                scratch.coordinates.iter_mut().zip(own).for_each(|(axis, &mut y)| axis[lane] = on_grid(y));
            }
            let least = dispatch!(_simd => self.pass(&mut scratch));
            for (lane, point) in placed[start..].chunks_mut(n).enumerate() {
                let is_on_point = least[lane] == 0.0
                    && point.iter().zip(&scratch.coordinates).all(|(y, own)| *y == own[lane]);
                point.iter_mut().zip(&scratch.coordinates).for_each(|(entry, axis)| *entry = axis[lane]);
                let moved = moved[lane].filter(|_| is_on_point || MODERATE.contains(&least[lane]));
                let rounding = moved.map(|moved| self.rounding(least[lane], moved));
                norms2.push(rounding.filter(|&own| own <= MOST_ROUNDING).map(|own| [least[lane], own]));
            }
        }
        let points = self.embedding.points(MatRef::from_column_major_slice(&placed, n, norms2.len()));
        Ok(Decoded { points: points.into_matrix(norms2.len(), self.embedding.dimension()), norms2 })
    }

    #[inline]
    fn rounding(&self, norm2: f64, moved: f64) -> f64 {
        let part = if moved == 0.0 { 0.0 } else { moved / norm2.sqrt() };
        3.0 * allowance::distance(self.code.length) + allowance::recognised(self.code.grid.slack, part, 1.0)
    }
}
