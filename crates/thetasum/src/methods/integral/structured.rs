//! The integral for a lattice as it was given, with no dense form: a short factor, or few equations.

use dashu_int::IBig;

use super::anneal::Integral;
use super::quadrature::{MOST_ROWS, Quadrature, System, orthogonal_rows, table_entries};
use super::{columns, low_rank};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::Definition;
use crate::lattice::congruence::{Echelon, Equations, independent};
use crate::lattice::reduced::Frame;
use crate::methods::estimate::Estimate;
use crate::methods::offer::{Goal, Offer, Offers, Sequel};
use crate::numeric::integer::{self, Integers};
use crate::numeric::interval::Interval;
use crate::numeric::inverse::scaled_inverse;
use crate::numeric::print::{brief, rough};
use crate::numeric::tally::Witnesses;
use crate::numeric::wide::Wide;
use crate::numeric::{dot, gauss1d, largest};
use crate::problem::{Offset, Sum, Target, window};

/// The most cosets that are worth looking for in a basis.
const MOST_COSETS: f64 = 1e8;
/// A factor or a system with more rows than this is better off with a dense form.
pub const MOST_SHORT_ROWS: usize = 64;

pub(super) fn on_lattice(sum: &Sum, goal: Goal, control: &Control) -> Result<Offers<Estimate>> {
    let definition = sum.lattice.definition();
    match (sum.lattice.equations()?, definition) {
        _ if sum.target != Target::Sum => Ok(Vec::new()),
        (Some(equations), Definition::Kernel(_, None))
            if goal.method == Method::Integral && sum.center.is_none() =>
        {
            through_theorem_5_1(sum, &equations.rows, goal, control)
        }
        (Some(equations), _) => {
            let equations = equations.clone();
            let plan =
                move |sum: &Sum, control: &Control| on_torus(sum, &equations, &IBig::ONE, goal, control);
            after_table(sum, sum.scale.to_f64(), plan, control)
        }
        (None, Definition::Factor(factor, _))
            if factor.rows() <= MOST_SHORT_ROWS.max(factor.columns() / 8).min(factor.columns()) =>
        {
            let Some(Factor { s, rows }) = Factor::of(sum) else { return Ok(Vec::new()) };
            let plan = move |sum: &Sum, control: &Control| {
                of_factor(s, &rows, &sum.offset(&IBig::ONE)?.0, goal, control)
            };
            after_table(sum, s, plan, control)
        }
        (None, Definition::Basis(_) | Definition::Named(_)) if goal.method == Method::Auto => {
            let sum = sum.clone();
            Ok(vec![Offer::step(finding_work(&sum), 0.0, move |_, control| {
                let Some((equations, denominator)) = congruences_of_basis(&sum, control)? else {
                    return Ok(Vec::new());
                };
                let s = (sum.scale / &denominator / &denominator).to_f64();
                let plan = move |sum: &Sum, control: &Control| {
                    on_torus(sum, &equations, &denominator, goal, control)
                };
                after_table(&sum, s, plan, control)
            })])
        }
        _ => low_rank::offers(sum, goal, control),
    }
}

/// Planning about a center makes a table of each coordinate's law. A long table is a step, which a rival can spare.
fn after_table(
    sum: &Sum,
    s: f64,
    plan: impl FnOnce(&Sum, &Control) -> Result<Offers<Estimate>> + Send + 'static,
    control: &Control,
) -> Result<Offers<Estimate>> {
    let work = table_entries(s, sum.lattice.ambient_dimension()).map_or(0.0, cost::table_of_laws);
    if sum.center.is_none() || work <= cost::PILOT {
        return plan(sum, control);
    }
    let sum = sum.clone();
    Ok(vec![Offer::step(work, work, move |_, control| plan(&sum, control))])
}

/// The form `s I + AᵀA / 2`, with the scale taken in.
pub struct Factor {
    pub s: f64,
    pub rows: Vec<Vec<f64>>,
}

impl Factor {
    /// `None` unless the form was given in this way, with numbers of ordinary size.
    pub fn of(sum: &Sum) -> Option<Self> {
        let Definition::Factor(factor, diagonal) = sum.lattice.definition() else { return None };
        let row = |i: usize| {
            (0..factor.columns()).map(|j| (factor.wide(i, j) * sum.scale.sqrt()).to_f64()).collect()
        };
        let s = (diagonal.to_wide() * sum.scale).to_f64();
        let rows: Vec<Vec<f64>> = (0..factor.rows()).map(row).collect();
        ((1e-30..1e30).contains(&s) && rows.iter().all(|row| dot(row, row) < 1e60))
            .then_some(Self { s, rows })
    }
}

fn of_factor(
    s: f64,
    rows: &[Vec<f64>],
    offset: &Offset,
    goal: Goal,
    control: &Control,
) -> Result<Offers<Estimate>> {
    let mut offers = Vec::new();
    if rows.len() <= MOST_SHORT_ROWS {
        offers.extend(
            Quadrature::gaussian(&[s], rows, offset.clone(), goal.tolerance, control)?
                .map(|plan| plan.offer(goal)),
        );
    }
    offers.extend(annealing(s, rows, offset, goal.tightened(0.99), control));
    Ok(offers)
}

fn annealing(
    s: f64,
    rows: &[Vec<f64>],
    offset: &Offset,
    goal: Goal,
    control: &Control,
) -> Option<Offer<Estimate>> {
    let Offset::Phase(turns) = offset else { return None };
    let integral = || Integral {
        s,
        columns: columns(rows, turns.len()),
        turns: turns.clone(),
        factor: Wide::ONE,
        truncation: 0.0,
        witnesses: Witnesses::default(),
    };
    (goal.may_sample()).then(|| integral().offer(goal, control))
}

/// The work of [`congruences_of_basis`].
pub(super) fn finding_work(sum: &Sum) -> f64 {
    2.0 * cost::reduction(sum.lattice.ambient_dimension()) + cost::PROBE
}

/// For a basis that turns out to be of small index in `Zⁿ / denominator`: its congruences, and that denominator.
pub(super) fn congruences_of_basis(sum: &Sum, control: &Control) -> Result<Option<(Equations, IBig)>> {
    let reduced = sum.lattice.reduced(control)?;
    let Frame::Space { rows, denominator, radicand } = &reduced.frame else { return Ok(None) };
    let index = (reduced.covolume().ln() - rows.len() as f64 * Wide::from(&reduced.space_unit()).ln() / 2.0)
        .exp()
        .round();
    if !(index <= MOST_COSETS && rows.bits() < 30 && rows.len() == rows.columns && radicand.is_one()) {
        return Ok(None);
    }
    // The columns of the inverse generate the dual lattice, so they are the lattice's congruences.
    let modulus = IBig::from(index as u64);
    let Some(inverse) = scaled_inverse(rows, &modulus, control)? else { return Ok(None) };
    Ok(Some((Equations { rows: inverse.transposed(), modulus: Some(modulus) }, denominator.clone().into())))
}

/// The sum over the solutions of the equations, each divided by `denominator`.
fn on_torus(
    sum: &Sum,
    equations: &Equations,
    denominator: &IBig,
    goal: Goal,
    control: &Control,
) -> Result<Offers<Estimate>> {
    let float = |value: &IBig| Wide::from(value).to_f64();
    let s = (sum.scale / denominator / denominator).to_f64();
    let (offset, whole) = sum.offset(denominator)?;
    // Equations as given may have small entries, while an echelon form has the fewest nodes.
    let mut systems = Vec::from_iter(equations.few_rows(MOST_ROWS).map(|rows| (rows.rows, None)));
    if let Some(q) = &equations.modulus {
        let echelon = Echelon::new(&equations.rows, q, control)?;
        let (rows, orders) = echelon.generators().map(|(row, order)| (row.clone(), float(&order))).unzip();
        systems.push((rows, Some(orders)));
    }
    let mut offers = Vec::new();
    for (rows, orders) in systems.into_iter().filter(|system| system.0.len() <= MOST_SHORT_ROWS) {
        let residue = |value: IBig| float(&equations.residue(value));
        let system = System {
            rows: rows.iter().map(|row| row.iter().cloned().map(residue).collect()).collect(),
            targets: rows.iter().map(|row| residue(-integer::dot(row, &whole))).collect(),
            modulus: equations.modulus.as_ref().map(float),
            orders,
        };
        if system.rows.iter().flatten().all(|entry| entry.abs() < 1e60) {
            offers.extend(
                Quadrature::torus(s, system, offset.clone(), goal.tolerance, control)?
                    .map(|plan| plan.offer(goal)),
            );
        }
    }
    Ok(offers)
}

/// Section 5: the sum over Zⁿ for the form B_s,t, which is s along the kernel and s + t across it.
fn through_theorem_5_1(
    sum: &Sum,
    equations: &Integers,
    goal: Goal,
    control: &Control,
) -> Result<Offers<Estimate>> {
    let s = sum.scale.to_f64();
    let n = equations.columns;
    let floats = |rows: Integers| {
        rows.to_floats(0.0).row_iter().map(|row| row.iter().copied().collect()).collect::<Vec<_>>()
    };
    let rows = independent(equations, n.saturating_sub(1))
        .filter(|rows| rows.bits() < 40 && (1e-3..1e6).contains(&s));
    let Some(rows) = rows.and_then(|rows| orthogonal_rows(&floats(rows))) else { return Ok(Vec::new()) };
    let gamma2 = largest(rows.iter().map(|row| dot(row, row))).max(1.0);
    // The theorem's bound on |Θ(B_s,t) - Θ_Λ(s)|, for ‖A‖² ≤ γ².
    let log_bound = |t: f64| -t / gamma2 + 2.0 * n as f64 / s.exp_m1();
    let factor = |t: f64| -> Vec<Vec<f64>> {
        let scaled = |row: &Vec<f64>, scale: f64| row.iter().map(|a| a * scale).collect();
        rows.iter().map(|row| scaled(row, (2.0 * t / dot(row, row)).sqrt())).collect()
    };
    let with_bound = |t: f64, offer: Option<Offer<Estimate>>| {
        let bound = Wide::exp(log_bound(t));
        let slack = Interval::new(-bound, 0.0, bound * f64::from(sum.phase.is_some()));
        let note = format!(
            "Theorem 5.1 with s = {}, t = {} and γ = {} bounds |Θ(B) - Θ_Λ| by {}",
            brief(s),
            brief(t),
            brief(gamma2.sqrt()),
            rough(bound)
        );
        let widen = move |estimate: Estimate, _, control: &Control| {
            control.note(&note);
            Ok(estimate.map(|sum| (sum + slack).map(|bound| bound.max(Wide::ZERO))))
        };
        Sequel::new(widen).after(Vec::from_iter(offer))
    };
    // With a phase the sum may be far below 1, and an absolute bound must allow for that.
    let log_least = -(n as f64) * (gauss1d::log_peak(s) + 1.0 / s.exp_m1()) * f64::from(sum.phase.is_some());
    let t = gamma2 * (log_bound(0.0) - log_least - (goal.tolerance / 4.0).max(1e-16).ln());
    let offset = sum.offset(&IBig::ONE)?.0;
    let quadrature = Quadrature::gaussian(&[s], &factor(t), offset.clone(), goal.tolerance, control)?;
    let mut offers = with_bound(t, quadrature.map(|plan| plan.offer(goal)));
    // Annealing is polynomial only inside the window, which limits t, and with it the bound.
    let t = t.min(window::top(s.min(600.0)) - s);
    offers.extend(with_bound(t, annealing(s, &factor(t), &offset, goal.tightened(0.7), control)));
    Ok(offers)
}
