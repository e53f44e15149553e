//! The theta series: each state holds a polynomial, and a branch shifts it by the square of its coordinate.

use std::borrow::Cow;
use std::sync::Arc;

use dashu_int::{IBig, UBig};
use dashu_ratio::RBig;

use super::Need;
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::Lattice;
use crate::lattice::code::Code;
use crate::lattice::code::grid::Norms;
use crate::lattice::code::trellis::{Branch, Section, Tables};
use crate::methods::count::series::Counts;
use crate::methods::offer::{Offer, Offers, Trust};
use crate::numeric::integer::dot;

/// All paths from one state end a lattice point with the same start, so their squared norms differ by whole units.
#[derive(Default)]
struct Polynomial {
    /// What each has beyond its whole units, in parts of the gap.
    fraction: u128,
    /// The non-zero coefficients, by rising number of whole units.
    terms: Vec<(u32, UBig)>,
}

/// The work of one task.
const TASK_WORK: f64 = 2e6;

/// The plans with the lattice's own code, and with one that only agrees with it on short vectors.
pub fn offers(lattice: &Lattice, top: &RBig, method: Method, control: &Control) -> Result<Offers<Counts>> {
    if !method.allows(Method::Trellis) {
        return Ok(Vec::new());
    }
    let short = u64::try_from(top.floor()).ok().map(|top| Code::for_short_vectors(lattice, top, control));
    let mut offers = Vec::from_iter(short.transpose()?.flatten().and_then(|code| offer(Arc::new(code), top)));
    let own = lattice.clone();
    let top = top.clone();
    let take =
        move |_, control: &Control| Ok(Vec::from_iter(own.code(control)?.and_then(|code| offer(code, &top))));
    if lattice.may_be_code() {
        offers.push(Offer::step(super::finding_work(lattice)?, 0.0, take));
    }
    Ok(offers)
}

/// The most steps along axis j that stay below `top + 1` units.
fn reach(norms: &Norms, j: usize, top: u32) -> i64 {
    (((u128::from(top) + 1) * norms.gap - 1) / norms.multipliers[j]).isqrt() as i64
}

fn work_of_state(code: &Code, section: &Section, reach: i64, top: u32) -> f64 {
    let top = f64::from(top);
    cost::series_state(top, top / code.norm_gap + 1.0, 2.0 * reach as f64 / section.spacing() + 1.0)
}

fn offer(code: Arc<Code>, top: &RBig) -> Option<Offer<Counts>> {
    let norms = code.grid.norms().filter(|_| code.grid.slack == 0.0)?;
    let top = u32::try_from((top / &norms.unit).floor()).ok()?;
    let terms = f64::from(top) / code.norm_gap + 1.0;
    let own = |(section, &j): (&Arc<Section>, &usize)| {
        section.states() as f64 * work_of_state(&code, section, reach(&norms, j, top), top)
    };
    // Two rows of polynomials, a few dense ones, and the answer.
    let bytes =
        64.0 * code.primal.most_states as f64 * (terms + 1.0) + 200.0 * f64::from(top) + 600.0 * terms;
    let need = Need { work: code.primal.sections.iter().zip(&code.order).map(own).sum(), bytes };
    let run = move |_, control: &Control| count(&code, &norms, top, control);
    need.fits().then(|| Offer::plan(Method::Trellis, need.work, Trust::Proved, run))
}

fn count(code: &Code, norms: &Norms, top: u32, control: &Control) -> Result<Counts> {
    control.stage("counting", code.primal.states);
    let mut after = vec![Polynomial { fraction: 0, terms: vec![(0, UBig::ONE)] }];
    for (section, &j) in code.primal.sections.iter().zip(&code.order).rev() {
        let size = (TASK_WORK / work_of_state(code, section, reach(norms, j, top), top)).ceil() as usize;
        let states = section.states();
        let step = Step::new(section, norms, j, top);
        let task =
            |index: usize| step.polynomials(index * size..states.min((index + 1) * size), &after, control);
        after = control.try_map(states.div_ceil(size), task)?.into_iter().flatten().collect();
        control.advance(states as u64)?;
    }
    let mut counts = vec![IBig::ZERO; top as usize + 1];
    after
        .into_iter()
        .flat_map(|own| own.terms)
        .for_each(|(power, count)| counts[power as usize] = count.into());
    // Division by the series 1 + 2 Σ q^(k² |normal|²) of each normal.
    for norm2 in code.grid.normals.iter().filter_map(|normal| usize::try_from(dot(normal, normal)).ok()) {
        for power in norm2..counts.len() {
            let known: IBig = (1..=(power / norm2).isqrt()).map(|k| &counts[power - k * k * norm2]).sum();
            counts[power] -= known * 2u8;
        }
        control.check()?;
    }
    let entry =
        |(power, count): (usize, IBig)| Some((&norms.unit * UBig::from(power), UBig::try_from(count).ok()?));
    Ok(counts.into_iter().enumerate().filter(|(_, count)| !count.is_zero()).filter_map(entry).collect())
}

/// One section, read by the values of its coordinate, of which few are small enough.
struct Step<'a> {
    tables: Cow<'a, Tables>,
    /// The choices by their label, in units of the `spread` between labels.
    choices: Vec<Branch>,
    spread: i64,
    step: i64,
    /// The most labels in a coordinate, and what the square of a step adds to a norm.
    reach: i64,
    multiplier: u128,
    gap: u128,
    top: u32,
}

impl<'a> Step<'a> {
    fn new(section: &'a Section, norms: &Norms, j: usize, top: u32) -> Self {
        let tables = section.tables();
        let mut choices = tables.choices.clone();
        choices.sort_unstable_by_key(|choice| choice.label);
        Self {
            spread: i64::from(tables.labels) / choices.len() as i64,
            choices,
            tables,
            step: section.step.into(),
            reach: reach(norms, j, top) / i64::from(section.step),
            multiplier: norms.multipliers[j],
            gap: norms.gap,
            top,
        }
    }

    fn polynomials(
        &self,
        states: std::ops::Range<usize>,
        after: &[Polynomial],
        control: &Control,
    ) -> Result<Vec<Polynomial>> {
        let mut dense = vec![UBig::ZERO; self.top as usize + 1];
        let reach = self.reach;
        let of_state = |state: usize| {
            let first = self.tables.first(state);
            let label = i64::from(first.label);
            let mut powers = Vec::new();
            let mut fraction = 0;
            // The coordinate is step * (label + spread * k).
            for k in -(reach + label).div_euclid(self.spread)..=(reach - label).div_euclid(self.spread) {
                let steps = u128::from((self.step * (label + self.spread * k)).unsigned_abs());
                let onward = &after
                    [(first.to + self.choices[k.rem_euclid(self.choices.len() as i64) as usize].to) as usize];
                let added = onward.fraction + self.multiplier * steps * steps;
                let whole = if self.gap == 1 { added } else { added / self.gap };
                if onward.terms.is_empty() || whole > self.top.into() {
                    continue;
                }
                fraction = added - whole * self.gap;
                let square = whole as u32;
                for (power, count) in onward.terms.iter().take_while(|term| term.0 <= self.top - square) {
                    let total = &mut dense[(power + square) as usize];
                    powers.extend(total.is_zero().then_some(power + square));
                    *total += count;
                }
                if onward.terms.len() > 1000 {
                    control.check()?;
                }
            }
            powers.sort_unstable();
            let terms = powers.into_iter().map(|power| (power, std::mem::take(&mut dense[power as usize])));
            Ok(Polynomial { fraction, terms: terms.collect() })
        };
        control.check()?;
        states.map(of_state).collect()
    }
}
