//! `trellis`: dynamic programming over the coordinates of a lattice that is built from a code.
//!
//! `Θ = Σ_codewords Π_i w_i(label_i)`, where `w_i` sums the Gaussian over one residue class of coordinate i. A pass
//! from the last section to the first gives it, and no term is negative (Forney, 1994; Bahl, Cocke, Jelinek and
//! Raviv, 1974). The other questions change what is added and multiplied.

pub mod chain;
pub mod closest;
pub mod digits;
pub mod fourier;
mod lanes;
pub mod nearest;
pub mod series;
pub mod tail;
mod tile;
mod to_grid;
mod weights;

use std::f64::consts::PI;
use std::sync::Arc;

use self::lanes::InLanes;
use self::weights::Weighted;
use super::estimate::Estimate;
use super::offer::{Goal, Offer, Offers, Trust};
use super::reason::{Reason, Remedy};
use super::{ForCenters, SumMethod};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::code::Code;
use crate::lattice::code::trellis::Section;
use crate::lattice::{Definition, Lattice};
use crate::numeric::interval::Interval;
use crate::numeric::wide::Wide;
use crate::numeric::{allowance, memory};
use crate::problem::{Sum, Target};

pub const METHOD: SumMethod =
    SumMethod { on_lattice, for_centers, ..SumMethod::new(Method::Trellis, |_, _, _| Ok(Vec::new())) };

/// The most memory for one pass.
const MOST_BYTES: f64 = 1.5e9;
/// Up to this dimension enumeration is as quick as finding a trellis.
const MOST_ENUMERATED: usize = 3;

/// Why there is no trellis.
pub fn no_code(lattice: &Lattice) -> Reason {
    let why = match lattice.may_be_code() {
        true => "no grid and no order of its axes was found with few enough states",
        false => "it needs a basis, equations, a name, or a dense form of moderate dimension",
    };
    Reason::NotApplicable(Method::Trellis, why.into())
}

fn out_of_range() -> Reason {
    Reason::NotApplicable(Method::Trellis, "the width or the center is outside its range".into())
}

/// What one use of a trellis takes.
pub struct Need {
    pub work: f64,
    pub bytes: f64,
}

impl Need {
    pub fn fits(&self) -> bool {
        self.bytes <= MOST_BYTES && memory::require(self.bytes, "the trellis").is_ok()
    }

    /// The plan, unless it is past the limits.
    pub fn offer<T: Send + 'static>(
        self,
        most_work: f64,
        run: impl FnOnce(&Control) -> Result<T> + Send + 'static,
    ) -> Result<Offer<T>, Reason> {
        if !self.fits() {
            Err(Reason::NotApplicable(Method::Trellis, "its states would not fit in memory".into()))
        } else if self.work > most_work {
            let remedy = Remedy::Other("another order of the coordinates may have fewer states");
            Err(Reason::TooLong { task: "the trellis", work: self.work, remedy })
        } else {
            Ok(Offer::plan(Method::Trellis, self.work, Trust::Proved, |_, control| run(control)))
        }
    }
}

/// The step that finds the code, and then asks `on_code` for its plan. If the trellis was asked for by name, the
/// reason against it becomes a last resort through `failed`.
pub fn offers<T: Send + 'static>(
    lattice: &Lattice,
    method: Method,
    on_code: impl FnOnce(Arc<Code>, &Control) -> Result<Result<Offer<T>, Reason>> + Send + 'static,
    failed: impl FnOnce(Reason) -> T + Send + 'static,
    control: &Control,
) -> Result<Offers<T>> {
    let is_asked = method == Method::Trellis;
    if !(is_asked || method == Method::Auto && lattice.may_be_code()) {
        return Ok(Vec::new());
    }
    let own = lattice.clone();
    let take = move |_, control: &Control| {
        Ok(
            match own.code(control)?.map_or_else(|| Ok(Err(no_code(&own))), |code| on_code(code, control))? {
                Ok(offer) => vec![offer],
                Err(reason) => Vec::from_iter(is_asked.then(|| Offer::last_resort(method, failed(reason)))),
            },
        )
    };
    if is_asked {
        return take(f64::INFINITY, control);
    }
    Ok(vec![Offer::step(finding_work(lattice)?, 0.0, take)])
}

/// Finding the code comes before work on a reduced basis, except where other ways are likely to be better.
fn finding_work(lattice: &Lattice) -> Result<f64> {
    let n = lattice.ambient_dimension();
    Ok(match lattice.equations()? {
        _ if n <= MOST_ENUMERATED => cost::PROBE,
        Some(equations) if !equations.is_full_rank() => 2.0 * cost::reduction(n),
        Some(equations) => cost::code(n, equations.rows.len()).min(0.9 * cost::reduction(n)),
        None if matches!(lattice.definition(), Definition::Named(_)) => cost::code(n, 0),
        // A form's code comes from its reduced basis, whose own plans should be known first.
        None if lattice.definition().is_form() => 1.01 * cost::reduction(n),
        None => cost::code(n, n).min(0.9 * cost::reduction(n)),
    })
}

/// A phase is a center of the dual lattice, whose terms are positive. Terms with signs are left to subtraction.
fn on_lattice(sum: &Sum, goal: Goal, control: &Control) -> Result<Offers<Estimate>> {
    let target = sum.target;
    let is_dual = sum.phase.is_some() || (target == Target::DualNonzero && sum.center.is_none());
    if target.omits_origin() && target.is_dual() != is_dual {
        return Ok(Vec::new());
    }
    let own = sum.clone();
    let on_code = move |code: Arc<Code>, _: &Control| {
        let Some(weighted) = Weighted::new(code, &own, is_dual)? else { return Ok(Err(out_of_range())) };
        let trellis = weighted.trellis();
        let lanes = InLanes::new(&weighted).filter(|_| !target.omits_origin());
        let work = lanes.as_ref().map_or_else(|| weighted.pass_work(), InLanes::work);
        let bytes = lanes.as_ref().map_or(32.0 * trellis.most_states as f64, InLanes::bytes);
        Ok(Need { work, bytes }.offer(goal.most_work, move |control| {
            let quick = lanes.map(|lanes| lanes.sum(&weighted, control)).transpose()?.flatten();
            let whole = quick.map_or_else(|| weighted.sum(target.omits_origin(), control), Ok)?;
            Ok(Estimate::bounded(whole * factor(&weighted, target), Method::Trellis))
        }))
    };
    offers(&sum.lattice, goal.method, on_code, |reason| Estimate::unknown(Method::Trellis, reason), control)
}

/// The target over the sum that the pass gives.
fn factor(weighted: &Weighted, target: Target) -> Interval {
    let mut factor = Interval::exact(1.0);
    if weighted.is_dual != target.is_dual() {
        // The covolume over the Gaussian's integral, on the side that was summed.
        let side = |(section, j): (&Arc<Section>, usize)| {
            weighted.gs_norms2(j).map(|own| (own / PI).sqrt()).product::<Wide>() * section.spacing()
        };
        let all: Wide = weighted.sections().map(side).product();
        let n = weighted.code.length;
        let normals: Wide = weighted.normal_scales().iter().map(|&scale| (scale / PI).sqrt()).product();
        factor = Interval::exact(all / normals)
            .widened(allowance::trellis_volume(n) + 1.1 * n as f64 * weighted.slack());
    }
    if !weighted.is_dual && !target.is_dual() {
        let dist2 = weighted.off_dist2;
        let moved = if dist2 > 0.0 { allowance::recognised(0.0, weighted.moved, dist2) } else { 0.0 };
        factor = factor * Interval::exact(Wide::exp(-dist2)).widened(allowance::trellis(0.0, dist2) + moved);
    }
    factor
}

/// The code, if centers in doubles can be put on its grid.
fn code_for_centers(sum: &Sum, control: &Control) -> Result<Option<Arc<Code>>> {
    if sum.lattice.equations()?.is_some_and(|own| !own.is_full_rank()) {
        return Ok(None);
    }
    let fills_space =
        |code: &Arc<Code>| code.grid.normals.is_empty() && code.length == sum.lattice.ambient_dimension();
    // The centers are the user's own, and only a code that came with the image knows the way from those.
    let knows_way = |code: &Arc<Code>| {
        sum.image.as_ref().is_none_or(|image| !image.is_coset() && code.grid.stretches().is_some())
    };
    Ok(sum.lattice.code(control)?.filter(fills_space).filter(knows_way))
}

fn for_centers(sum: &Sum, control: &Control) -> Result<ForCenters> {
    if sum.lattice.ambient_dimension() <= 2 && control.options.method == Method::Auto {
        return Ok(None);
    }
    let Some(code) = code_for_centers(sum, control)? else { return Ok(None) };
    let lanes = Weighted::new(code, &sum.centered(), false)?.and_then(|weighted| InLanes::new(&weighted));
    Ok(lanes.map(|lanes| lanes.for_centers(control)).transpose()?.flatten().map(|lanes| Arc::new(lanes) as _))
}
