//! The closest point, by Viterbi's algorithm, and the mean over cosets in the paper's Theorem 6.1.

use std::f64::consts::PI;

use super::weights::{Class, classes};
use super::{Need, offers, out_of_range};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::lattice::code::Code;
use crate::lattice::locate::Located;
use crate::methods::offer::Offers;
use crate::methods::reason::Reason;
use crate::methods::search::bracket::Candidates;
use crate::numeric::wide::Wide;
use crate::numeric::{allowance, smallest};
use crate::problem::Sum;

/// A point counts as the closest only if its squared distance is known to this part.
const MOST_ROUNDING: f64 = 1e-8;

/// The closest point, counted from the center's whole part.
pub fn viterbi(code: &Code, center: &Located, control: &Control) -> Result<Vec<f64>> {
    let sections = || code.primal.sections.iter().zip(code.order.iter().copied());
    let top = code.grid.steps2.values().iter().map(Wide::from).fold(Wide::ZERO, Wide::max);
    let weights = code.grid.steps2.map(|step2| (Wide::from(step2) / top).to_f64());
    let mut least = vec![vec![0.0]];
    for (section, coordinate) in sections().rev() {
        let squares: Vec<f64> = classes(section, center, coordinate)
            .map(|class| weights[coordinate] * class.gap * class.gap)
            .collect();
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
    let mut point = vec![0.0; code.order.len()];
    let mut state = 0;
    for ((section, coordinate), after) in sections().zip(least.iter().rev().skip(1)) {
        let classes: Vec<Class> = classes(section, center, coordinate).collect();
        let tables = section.tables();
        let rated = (tables.branches(tables.first(state))).map(|branch| {
            (
                weights[coordinate] * classes[branch.label as usize].gap.powi(2) + after[branch.to as usize],
                branch,
            )
        });
        let best = rated.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default().1;
        point[coordinate] = classes[best.label as usize].nearest;
        state = best.to as usize;
    }
    Ok(point)
}

/// The plan for the closest point, or for why there is none.
pub fn offer(sum: &Sum, control: &Control) -> Result<Offers<Result<Candidates, Reason>>> {
    let own = sum.center.clone();
    let on_code = move |code: std::sync::Arc<Code>, control: &Control| {
        let Some(center) = code.locate(own.as_deref())? else { return Ok(Err(out_of_range())) };
        let need = Need {
            work: cost::viterbi(code.primal.branches, code.primal.labels),
            bytes: 8.0 * code.primal.states,
        };
        Ok(need.offer(control.budget(), move |control| {
            let point = viterbi(&code, &center, control)?;
            let grid = &code.grid;
            let norm2 = |of: &dyn Fn(usize) -> Wide| {
                (0..point.len()).map(|j| of(j) * of(j) * &grid.steps2[j]).sum::<Wide>()
            };
            let dist2 = norm2(&|j| (center.rest[j] - point[j]).into()) + center.off_span;
            let length2 = if grid.is_aligned() {
                norm2(&|j| Wide::from(&center.whole[j]) + center.rest[j])
            } else {
                Wide::ZERO
            };
            let moved = center.lost.sqrt() + length2.sqrt() * grid.slack;
            let part = if moved.is_zero() { 0.0 } else { (moved / dist2.sqrt()).to_f64() };
            let rounding =
                3.0 * allowance::distance(point.len()) + allowance::recognised(grid.slack, part, 1.0);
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
