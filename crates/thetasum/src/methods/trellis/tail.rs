//! The weight outside a ball about a point of the grid: each state holds the weight of every squared distance.

use std::sync::Arc;

use dashu_ratio::RBig;

use super::weights::{Weighted, classes};
use super::{Need, offers, out_of_range};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::code::Code;
use crate::methods::estimate::Estimate;
use crate::methods::offer::{Goal, Offers};
use crate::methods::reason::Reason;
use crate::numeric::gauss1d::chernoff;
use crate::numeric::gauss1d::log_peak;
use crate::numeric::interval::Interval;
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
        let top = Wide::from(&(&norm2 / code.grid.unit2()).floor()).to_f64();
        let Some(weighted) = Weighted::new(code, &own, false)? else { return Ok(Err(out_of_range())) };
        if !weighted.code.grid.normals.is_empty() || weighted.center.rest.iter().any(|&rest| rest != 0.0) {
            let why =
                "for a tail it needs a lattice of full rank, and a center on the grid of its coordinates";
            return Ok(Err(Reason::NotApplicable(Method::Trellis, why.into())));
        }
        let scale = weighted.scale.to_f64();
        let sections = &weighted.trellis().sections;
        let gs_norms2: Vec<f64> = sections.iter().map(|section| scale * section.spacing().powi(2)).collect();
        let (tilt, log_most) = chernoff(&gs_norms2, scale * top);
        // Squared distances are kept until Chernoff's bound on the rest is far below that on the whole tail.
        let depth = 20.0 - goal.tolerance.max(1e-15).ln() + weighted.code.primal.most_states.ilog2() as f64;
        let ends = (0..200).map(|step| {
            top + f64::from(weighted.code.modulus).powi(2) * 2.0 + 1.25f64.powi(step) * depth / scale
        });
        let Some(end) = ends.into_iter().find(|end| chernoff(&gs_norms2, scale * end).1 < log_most - depth)
        else {
            return Ok(Err(out_of_range()));
        };
        let reach = (-LEAST_WEIGHT.ln() / (scale * tilt)).min(end).sqrt();
        let shifts: f64 = sections
            .iter()
            .map(|section| section.states() as f64 * (2.0 * reach / section.spacing() + 4.0))
            .sum();
        let need = Need {
            work: 0.15 * shifts * (end + 100.0),
            bytes: 16.0 * end * weighted.trellis().most_states as f64,
        };
        Ok(need.offer(goal.most_work, move |control| {
            let (weights, log_factor) = by_distance(&weighted, scale * tilt, end as usize, control)?;
            let untilted = |dist2: usize| Wide::exp(log_factor - (1.0 - tilt) * scale * dist2 as f64);
            let sum: Wide =
                (top as usize + 1..weights.len()).map(|dist2| untilted(dist2) * weights[dist2]).sum();
            let lost = untilted(top as usize) * (LEAST_WEIGHT * shifts * end)
                + Wide::exp(chernoff(&gs_norms2, scale * end.floor()).1 + 1e-6);
            let steps = gs_norms2.len() as f64 * (1.0 + reach / 10.0) + end / allowance::TRELLIS_STEP;
            let rounding = allowance::trellis(steps, scale * end + log_factor.abs());
            Ok(Estimate::bounded(Interval::new(sum, sum, sum + lost).widened(rounding), Method::Trellis))
        }))
    };
    offers(&sum.lattice, goal.method, on_code, |reason| Estimate::unknown(Method::Trellis, reason), control)
}

/// The weight of each squared distance up to `end` at this scale, and the logarithm of a factor that was taken out.
fn by_distance(weighted: &Weighted, scale: f64, end: usize, control: &Control) -> Result<(Vec<f64>, f64)> {
    let mut after = vec![(0..=end).map(|dist2| f64::from(dist2 == 0)).collect::<Vec<f64>>()];
    let mut factor = Wide::ONE;
    for (section, coordinate) in weighted.sections().rev() {
        control.check()?;
        let peak = log_peak(scale * section.spacing().powi(2)).exp();
        factor = factor * peak;
        let period = f64::from(section.period);
        let most = ((end as f64).sqrt() / period) as i64 + 1;
        let members = |nearest: f64| {
            let squares = (-most..=most).map(|k| (nearest + k as f64 * period).powi(2));
            let weighted = squares.map(|square| (square as usize, (-scale * square).exp() / peak));
            weighted.filter(|&(square, weight)| square <= end && weight >= LEAST_WEIGHT).collect::<Vec<_>>()
        };
        let members: Vec<_> =
            classes(section, &weighted.center, coordinate).map(|class| members(class.nearest)).collect();
        let tables = section.tables();
        after = tables.pull(control, |first| {
            let mut own = vec![0.0; end + 1];
            dispatch!(_simd => for branch in tables.branches(first) {
                for &(square, weight) in &members[branch.label as usize] {
                    add_multiple(&mut own[square..], weight, &after[branch.to as usize]);
                }
            });
            own.iter_mut().for_each(|weight| *weight *= f64::from(*weight >= LEAST_WEIGHT));
            own
        })?;
    }
    Ok((after.swap_remove(0), factor.ln()))
}
