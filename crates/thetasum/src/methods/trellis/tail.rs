//! The weight outside a ball about a point of the grid: each state holds the weight of every squared distance.

use std::sync::Arc;

use dashu_ratio::RBig;

use super::weights::{Weighted, classes};
use super::{Need, offers, out_of_range};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::code::Code;
use crate::lattice::code::grid::Norms;
use crate::lattice::code::trellis::Section;
use crate::methods::estimate::Estimate;
use crate::methods::offer::{Goal, Offers};
use crate::methods::reason::Reason;
use crate::numeric::gauss1d::chernoff;
use crate::numeric::gauss1d::log_peak;
use crate::numeric::interval::Interval;
use crate::numeric::largest;
use crate::numeric::simd::dispatch;
use crate::numeric::wide::Wide;
use crate::numeric::{add_multiple, allowance};
use crate::problem::Sum;

/// Weights are at most 1, and smaller ones than this are dropped, which keeps products clear of subnormals.
const LEAST_WEIGHT: f64 = 1e-150;

pub fn offer(sum: &Sum, norm2: &RBig, goal: Goal, control: &Control) -> Result<Offers<Estimate>> {
    let own = sum.clone();
    let norm2 = norm2.clone();
    let on_code = move |code: Arc<Code>, _: &Control| {
        let Some(weighted) = Weighted::new(code.clone(), &own, false)? else {
            return Ok(Err(out_of_range()));
        };
        let grid = &code.grid;
        let is_placed = if grid.unit2().is_some() {
            weighted.center.rest.iter().all(|&rest| rest == 0.0)
        } else {
            own.center.is_none()
        };
        let Some(norms) = grid.norms().filter(|_| grid.normals.is_empty() && is_placed) else {
            let why = "for a tail it needs a lattice of full rank whose squared distances from the center are whole";
            return Ok(Err(Reason::NotApplicable(Method::Trellis, why.into())));
        };
        let units = &norm2 / &norms.unit;
        let top = Wide::from(&units.floor()).to_f64();
        let part = Wide::from(&units.fract()).to_f64();
        if 3.0 * grid.slack * (top + 1.0) > part.min(1.0 - part) {
            return Ok(Err(Reason::NotApplicable(
                Method::Trellis,
                "rounding decides which points lie in the ball".into(),
            )));
        }
        let scale = (own.scale * &norms.unit).to_f64();
        // The squared spacing of each section, in units.
        let spacing2 = |(section, j): (&Arc<Section>, usize)| {
            section.spacing().powi(2) * norms.multipliers[j] as f64 / norms.gap as f64
        };
        let spacings2: Vec<f64> = weighted.sections().map(spacing2).collect();
        let sections = &code.primal.sections;
        let gs_norms2: Vec<f64> = spacings2.iter().map(|spacing2| scale * spacing2).collect();
        let longest = largest(
            sections.iter().zip(&spacings2).map(|(section, own)| own * (section.choices() as f64).powi(2)),
        );
        let (tilt, log_most) = chernoff(&gs_norms2, scale * top);
        // Squared distances are kept until Chernoff's bound on the rest is far below that on the whole tail.
        let depth = 20.0 - goal.tolerance.max(1e-15).ln() + weighted.code.primal.most_states.ilog2() as f64;
        let ends = (0..200).map(|step| top + 2.0 * longest + 1.25f64.powi(step) * depth / scale);
        let Some(end) = ends.into_iter().find(|end| chernoff(&gs_norms2, scale * end).1 < log_most - depth)
        else {
            return Ok(Err(out_of_range()));
        };
        let reach = (-LEAST_WEIGHT.ln() / (scale * tilt)).min(end).sqrt();
        let shifts: f64 = sections
            .iter()
            .zip(&spacings2)
            .map(|(section, spacing2)| section.states() as f64 * (2.0 * reach / spacing2.sqrt() + 4.0))
            .sum();
        let need = Need {
            work: 0.15 * shifts * (end + 100.0),
            bytes: 16.0 * end * weighted.trellis().most_states as f64,
        };
        Ok(need.offer(goal.most_work, move |control| {
            let (weights, log_factor) = by_distance(&weighted, &norms, scale * tilt, end as usize, control)?;
            let untilted = |dist2: usize| Wide::exp(log_factor - (1.0 - tilt) * scale * dist2 as f64);
            let sum: Wide =
                (top as usize + 1..weights.len()).map(|dist2| untilted(dist2) * weights[dist2]).sum();
            let lost = untilted(top as usize) * (LEAST_WEIGHT * shifts * end)
                + Wide::exp(chernoff(&gs_norms2, scale * end.floor()).1 + 1e-6);
            let steps = gs_norms2.len() as f64 * (1.0 + reach / 10.0) + end / allowance::TRELLIS_STEP;
            let rounding = allowance::trellis(steps, scale * end + log_factor.abs())
                + allowance::recognised(weighted.code.grid.slack, 0.0, scale * end);
            Ok(Estimate::bounded(Interval::new(sum, sum, sum + lost).widened(rounding), Method::Trellis))
        }))
    };
    offers(&sum.lattice, goal.method, on_code, |reason| Estimate::unknown(Method::Trellis, reason), control)
}

/// The weights of the paths from one state, by their whole units. As in a series, all have the same fraction beyond.
type Row = Option<(u128, Vec<f64>)>;

/// The weight of each squared distance up to `end` at this scale, and the logarithm of a factor that was taken out.
fn by_distance(
    weighted: &Weighted,
    norms: &Norms,
    scale: f64,
    end: usize,
    control: &Control,
) -> Result<(Vec<f64>, f64)> {
    let mut after: Vec<Row> = vec![Some((0, (0..=end).map(|dist2| f64::from(dist2 == 0)).collect()))];
    let mut factor = Wide::ONE;
    for (section, coordinate) in weighted.sections().rev() {
        control.check()?;
        let multiplier = norms.multipliers[coordinate];
        let step2 = multiplier as f64 / norms.gap as f64;
        let peak = log_peak(scale * step2 * section.spacing().powi(2)).exp();
        factor = factor * peak;
        let period = f64::from(section.period);
        let most = (((end + 1) as f64 / step2).sqrt() / period) as i64 + 1;
        let members = |nearest: f64| {
            let sizes = (-most..=most).map(|k| (nearest + k as f64 * period).abs());
            let member =
                |size: f64| (multiplier * (size as u128).pow(2), (-scale * step2 * size * size).exp() / peak);
            let near = sizes.filter(|size| step2 * size * size <= (end + 2) as f64);
            near.map(member).filter(|member| member.1 >= LEAST_WEIGHT).collect::<Vec<_>>()
        };
        let members: Vec<_> =
            classes(section, &weighted.center, coordinate).map(|class| members(class.nearest)).collect();
        let tables = section.tables();
        after = tables.pull(control, |first| {
            let mut own = vec![0.0; end + 1];
            let mut own_fraction = None;
            dispatch!(_simd => for branch in tables.branches(first) {
                let Some((fraction, onward)) = &after[branch.to as usize] else { continue };
                for &(square, weight) in &members[branch.label as usize] {
                    let added = square + fraction;
                    let whole = if norms.gap == 1 { added } else { added / norms.gap };
                    own_fraction = Some(added - whole * norms.gap);
                    add_multiple(&mut own[(whole as usize).min(end + 1)..], weight, onward);
                }
            });
            own.iter_mut().for_each(|weight| *weight *= f64::from(*weight >= LEAST_WEIGHT));
            Some((own_fraction?, own))
        })?;
    }
    Ok((after.swap_remove(0).map_or_else(|| vec![0.0; end + 1], |row| row.1), factor.ln()))
}
