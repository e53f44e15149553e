//! The closest point, by Viterbi's algorithm, and the mean over cosets in the paper's Theorem 6.1.

use std::f64::consts::PI;

use super::tile::{self, Member, TileWeights, Tiles};
use super::weights::{Class, classes};
use super::{Need, offers, out_of_range};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::lattice::code::Code;
use crate::lattice::code::trellis::Section;
use crate::lattice::locate::Located;
use crate::methods::offer::Offers;
use crate::methods::reason::Reason;
use crate::methods::search::bracket::{Candidates, MOST_ROUNDING};
use crate::numeric::tiled::MOST_TILE;
use crate::numeric::wide::Wide;
use crate::numeric::{allowance, smallest};
use crate::problem::Sum;

/// With this squared length for the shortest step, a tile lists only the members that can be nearest.
const STEEP: f64 = 1e8;

/// The closest point, counted from the center's whole part. The tiles are those of the grid's form times `scale`.
pub fn viterbi(
    code: &Code,
    center: &Located,
    tiles: &Tiles,
    scale: Wide,
    control: &Control,
) -> Result<Vec<f64>> {
    let sections = || code.primal.sections.iter().zip(code.order.iter().copied());
    let top = code.grid.steps2.values().iter().map(Wide::from).fold(Wide::ZERO, Wide::max);
    let weights = code.grid.steps2.map(|step2| (Wide::from(step2) / top).to_f64());
    // By label, with the squared distance in units of the longest step.
    let nearest = |section: &Section, j: usize| -> Vec<Member> {
        if let Some(tile) = tiles.get(&j) {
            let first = |own: &Vec<Member>| Member {
                dist2: (Wide::from(own[0].dist2) / (scale * top)).to_f64(),
                ..own[0]
            };
            return tile.by_label(&Vec::from_iter(tile.members(center).iter().map(first)));
        }
        let member =
            |own: Class| Member { point: [own.nearest; MOST_TILE], dist2: weights[j] * own.gap * own.gap };
        classes(section, center, j).map(member).collect()
    };
    let mut least = vec![vec![0.0]];
    for (section, coordinate) in sections().rev() {
        let squares = Vec::from_iter(nearest(section, coordinate).iter().map(|own| own.dist2));
        let tables = section.tables();
        let after = &least[least.len() - 1];
        least.push(tables.pull(control, |first| {
            smallest(
                tables
                    .branches(first)
                    .map(|branch| squares[branch.label as usize] + after[branch.to as usize]),
            )
        })?);
    }
    let mut point = vec![0.0; code.length];
    let mut state = 0;
    for ((section, coordinate), after) in sections().zip(least.iter().rev().skip(1)) {
        let members = nearest(section, coordinate);
        let tables = section.tables();
        let rated = (tables.branches(tables.first(state)))
            .map(|branch| (members[branch.label as usize].dist2 + after[branch.to as usize], branch));
        let best = rated.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default().1;
        let axes = tile::axes(tiles, &coordinate);
        axes.iter().zip(members[best.label as usize].point).for_each(|(&axis, own)| point[axis] = own);
        state = best.to as usize;
    }
    Ok(point)
}

/// The plan for the closest point, or for why there is none.
pub fn offer(sum: &Sum, control: &Control) -> Result<Offers<Result<Candidates, Reason>>> {
    let own = sum.center.clone();
    let on_code = move |code: std::sync::Arc<Code>, control: &Control| {
        let Some(center) = code.locate(own.as_deref())? else { return Ok(Err(out_of_range())) };
        let scale = Wide::from(STEEP)
            / code.grid.steps2.values().iter().map(Wide::from).fold(Wide::INFINITY, Wide::min);
        let Some(tiles) = tile::of_code(&code, false, scale, false) else { return Ok(Err(out_of_range())) };
        let terms = 2.0 * tiles.values().map(TileWeights::terms).sum::<f64>();
        let need = Need {
            work: cost::viterbi(code.primal.branches, code.primal.labels) + cost::tile_terms(terms),
            bytes: 8.0 * code.primal.states,
        };
        Ok(need.offer(control.budget(), move |control| {
            let point = viterbi(&code, &center, &tiles, scale, control)?;
            let grid = &code.grid;
            let norm2 = |of: &dyn Fn(usize) -> Wide| grid.norm2(&Vec::from_iter((0..point.len()).map(of)));
            let dist2 = norm2(&|j| (center.rest[j] - point[j]).into()) + center.off_span;
            let length2 = if grid.is_in_space() { norm2(&|j| center.at(j)) } else { Wide::ZERO };
            let moved = center.lost.sqrt() + length2.sqrt() * grid.slack;
            let part = if moved.is_zero() { 0.0 } else { (moved / dist2.sqrt()).to_f64() };
            let rounding = 3.0 * allowance::distance(point.len())
                + allowance::recognised(grid.slack + 2.0 * tile::slack(&tiles), part, 1.0);
            if rounding > MOST_ROUNDING {
                return Ok(Err(Reason::Rounding { error: rounding, option: "rel_tol" }));
            }
            let points = grid.embedding(&center.whole, control)?.point(&point);
            Ok(Ok(Candidates { norms2: vec![dist2], points, rounding }))
        }))
    };
    offers(&sum.lattice, control.options.method, on_code, Err, control)
}

/// For a lattice that holds Zⁿ, with `steps` steps of the grid in a unit: the mean over its cosets of
/// `(Π_j ϑ(2π gap_j) / ϑ(0) - 1) / q`, which is (6.4.2) with the factors of Lemma 6.3. Every factor is
/// carried as its shortfall from 1, so nothing cancels. Terms past q⁴ are below 1e-34 q.
pub fn mean_over_cosets(code: &Code, center: &Located, steps: u32, q: f64, control: &Control) -> Result<f64> {
    let cube = q.powi(3);
    let peak = 1.0 + q * (2.0 + 2.0 * cube);
    let shortfall =
        |turns: f64| -4.0 * ((PI * turns).sin().powi(2) + cube * (2.0 * PI * turns).sin().powi(2)) / peak;
    let mut means = vec![0.0];
    for (section, &coordinate) in code.primal.sections.iter().zip(&code.order).rev() {
        let members = steps / section.period;
        let of_class = |class: Class| {
            let gaps = (0..members).map(|k| class.gap + f64::from(k * section.period));
            gaps.map(|gap| shortfall(gap / f64::from(steps))).sum::<f64>() / f64::from(members)
        };
        let own: Vec<f64> = classes(section, center, coordinate).map(of_class).collect();
        let tables = section.tables();
        means = tables.pull(control, |first| {
            let pairs =
                tables.branches(first).map(|branch| (own[branch.label as usize], means[branch.to as usize]));
            pairs.map(|(a, b)| a + b + q * a * b).sum::<f64>() / tables.choices.len() as f64
        })?;
    }
    Ok(means[0])
}
