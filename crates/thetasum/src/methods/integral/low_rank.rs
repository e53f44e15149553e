//! The integral for `B = D ± AᵀA / 2`. Theorem 3.1 holds with any positive diagonal D in place of sI, and for the
//! minus sign with a real field in place of the phase.

use std::f64::consts::PI;

use super::quadrature::Quadrature;
use super::real_field::RealField;
use crate::call::control::Control;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::methods::estimate::Estimate;
use crate::methods::offer::{Goal, Offers, Sequel, only_within};
use crate::numeric::allowance;
use crate::numeric::interval::Interval;
use crate::numeric::wide::Wide;
use crate::problem::{Offset, Sum};

/// Where full precision is wanted, a fit that leaves less than this in the logarithm is worth trying.
const NEARLY_EXACT: f64 = 1e-8;

pub(super) fn offers(sum: &Sum, goal: Goal, control: &Control) -> Result<Offers<Estimate>> {
    let Some(given) = sum.lattice.low_rank(control)? else { return Ok(Vec::new()) };
    let mut form = given.scaled(sum.scale.to_f64());
    let (Offset::Center(center) | Offset::Phase(center)) = sum.offset(&1.into())?.0;
    let n = center.len() as f64;
    let mut factor = Interval::exact(1.0);
    if sum.phase.is_some() {
        // By reciprocity (1.1.4), the phase in turns is a center for the form π²B⁻¹.
        let Some((inverse, log_determinant)) = form.inverse() else { return Ok(Vec::new()) };
        let magnitude: f64 = form.diagonal.iter().map(|entry| 2.0 + entry.ln().abs()).sum();
        factor = Interval::exact(Wide::exp((n * PI.ln() - log_determinant) / 2.0))
            .widened(n * inverse.error + allowance::tilt(magnitude));
        form = inverse.scaled(PI * PI);
    }
    let definition = sum.lattice.definition();
    // A complex integrand may cancel, and a method that is asked for has no rival to hand over to.
    let may_fail = form.sign > 0.0 && goal.method == Method::Integral && !definition.is_factor();
    if !form.is_ordinary()
        || goal.has_fallback && (may_fail || 4.0 * n * form.error > goal.tolerance.max(NEARLY_EXACT))
    {
        return Ok(Vec::new());
    }
    let offer = if form.sign < 0.0 || form.rows.is_empty() {
        RealField::new(&form, center, goal.tolerance).map(|plan| plan.offer(goal))
    } else {
        Quadrature::gaussian(&form.diagonal, &form.rows, Offset::Center(center), goal.tolerance, control)?
            .map(|plan| plan.with_form_error(form.error).offer(goal))
    };
    let offers = Sequel::new(move |found: Estimate, _, _: &Control| Ok(found.scaled(factor)))
        .after(Vec::from_iter(offer));
    Ok(if goal.has_fallback { only_within(offers, goal.most_work) } else { offers })
}
