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
use crate::lattice::code::Code;
use crate::lattice::code::grid::Norms;
use crate::lattice::code::trellis::{Branch, Section, Tables};
use crate::methods::count::counts::Counts;
use crate::methods::offer::{Offer, Offers, Trust};
use crate::numeric::integer::dot;
use crate::numeric::matrix::Matrix;
use crate::numeric::per_axis::PerAxis;
use crate::problem::Sum;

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
pub fn offers(sum: &Sum, top: &RBig, method: Method, control: &Control) -> Result<Offers<Counts>> {
    if !method.allows(Method::Trellis) {
        return Ok(Vec::new());
    }
    let Sum { lattice, center, .. } = sum.clone();
    let short = u64::try_from(top.floor()).ok().filter(|_| center.is_none());
    let short = short.map(|top| Code::for_short_vectors(&lattice, top, control)).transpose()?.flatten();
    let mut offers =
        Vec::from_iter(short.map(|code| offer(Arc::new(code), None, top)).transpose()?.flatten());
    if lattice.may_be_code() {
        let top = top.clone();
        offers.push(Offer::step(super::finding_work(&lattice)?, 0.0, move |_, control| {
            let own = lattice.code(control)?.map(|code| offer(code, center.as_deref(), &top));
            Ok(Vec::from_iter(own.transpose()?.flatten()))
        }));
    }
    Ok(offers)
}

/// The squared distances from a center on the grid, in whole numbers.
struct Distances {
    /// Its steps are those of the grid over the center's denominators.
    norms: Norms,
    /// For each axis: the center's numerator and denominator, less whole periods.
    center: PerAxis<[i64; 2]>,
    off_span: RBig,
}

impl Distances {
    /// `None` unless machine integers hold them.
    fn new(code: &Code, center: Option<&Matrix>) -> Result<Option<Self>> {
        let grid = &code.grid;
        let Some(center) = center else {
            return Ok(grid.norms().map(|norms| Self {
                norms,
                center: PerAxis::all([0, 1]),
                off_span: RBig::ZERO,
            }));
        };
        let Some((mut center, unit)) = grid.rational_center(center)? else { return Ok(None) };
        let mut off_span = RBig::ZERO;
        for normal in &grid.normals {
            let overlap = center.iter().zip(normal).fold(RBig::ZERO, |sum, (own, entry)| sum + own * entry);
            let along = &overlap / dot(normal, normal);
            off_span += overlap * &along * &grid.steps2[0];
            center.iter_mut().zip(normal).for_each(|(own, entry)| *own -= &along * entry);
        }
        for (section, &j) in code.primal.sections.iter().zip(&code.order) {
            let period = IBig::from(section.period);
            center[j] = &center[j] - (&center[j] / &period).floor() * period;
        }
        let steps2 =
            center.iter().enumerate().map(|(j, own)| &grid.steps2[j] / own.denominator().sqr()).collect();
        // With periods of 32 bits, this leaves room for their products.
        let small = |own: &RBig| {
            let denominator = u32::try_from(own.denominator()).ok().filter(|&own| own < 1 << 28)?;
            Some([i64::try_from(own.numerator()).ok()?, denominator.into()])
        };
        let center = center.iter().map(small).collect::<Option<_>>();
        Ok(Norms::new(&steps2, unit).zip(center).map(|(norms, center)| Self { norms, center, off_span }))
    }

    /// The least and the largest coordinate on axis j that stay below `top + 1` units.
    fn range(&self, j: usize, top: u32) -> [i64; 2] {
        let [numerator, denominator] = self.center[j];
        let reach = (((u128::from(top) + 1) * self.norms.gap - 1) / self.norms.multipliers[j]).isqrt() as i64;
        [-(reach - numerator).div_euclid(denominator), (reach + numerator).div_euclid(denominator)]
    }

    /// The terms of a polynomial. A center fills the gaps between the norms.
    fn terms(&self, code: &Code, top: u32) -> f64 {
        let is_centered = self.center.shared() == Some(&[0, 1]);
        f64::from(top) / if is_centered { code.norm_gap } else { 1.0 } + 1.0
    }

    fn work_of_state(&self, code: &Code, section: &Section, j: usize, top: u32) -> f64 {
        let [low, high] = self.range(j, top);
        cost::series_state(top.into(), self.terms(code, top), (high - low) as f64 / section.spacing() + 1.0)
    }
}

fn offer(code: Arc<Code>, center: Option<&Matrix>, most: &RBig) -> Result<Option<Offer<Counts>>> {
    let Some(distances) = Distances::new(&code, center)?.filter(|_| code.grid.slack == 0.0) else {
        return Ok(None);
    };
    let top = ((most - &distances.off_span) / &distances.norms.unit).floor().max(IBig::ZERO);
    let Ok(top) = u32::try_from(top) else { return Ok(None) };
    let terms = distances.terms(&code, top);
    let own = |(section, &j): (&Arc<Section>, &usize)| {
        section.states() as f64 * distances.work_of_state(&code, section, j, top)
    };
    // Two rows of polynomials, a few dense ones, and the answer.
    let bytes =
        64.0 * code.primal.most_states as f64 * (terms + 1.0) + 200.0 * f64::from(top) + 600.0 * terms;
    let need = Need { work: code.primal.sections.iter().zip(&code.order).map(own).sum(), bytes };
    let most = most.clone();
    let run = move |_, control: &Control| Ok(count(&code, &distances, top, control)?.up_to(&most));
    Ok(need.fits().then(|| Offer::plan(Method::Trellis, need.work, Trust::Proved, run)))
}

fn count(code: &Code, distances: &Distances, top: u32, control: &Control) -> Result<Counts> {
    control.stage("counting", code.primal.states);
    let mut after = vec![Polynomial { fraction: 0, terms: vec![(0, UBig::ONE)] }];
    for (section, &j) in code.primal.sections.iter().zip(&code.order).rev() {
        let size = (TASK_WORK / distances.work_of_state(code, section, j, top)).ceil() as usize;
        let states = section.states();
        let step = Step::new(section, distances, j, top);
        let task =
            |index: usize| step.polynomials(index * size..states.min((index + 1) * size), &after, control);
        after = control.try_map(states.div_ceil(size), task)?.into_iter().flatten().collect();
        control.advance(states as u64)?;
    }
    let Polynomial { fraction, terms } = after.swap_remove(0);
    let mut counts = vec![IBig::ZERO; top as usize + 1];
    terms.into_iter().for_each(|(power, count)| counts[power as usize] = count.into());
    let Norms { unit, gap, .. } = &distances.norms;
    // Division by the series 1 + 2 Σ q^(k² |normal|²) of each normal.
    let in_units = |normal: &Vec<IBig>| (&code.grid.steps2[0] * dot(normal, normal) / unit).floor();
    for norm2 in code.grid.normals.iter().filter_map(|normal| usize::try_from(in_units(normal)).ok()) {
        for power in norm2..counts.len() {
            let known: IBig = (1..=(power / norm2).isqrt()).map(|k| &counts[power - k * k * norm2]).sum();
            counts[power] -= known * 2u8;
        }
        control.check()?;
    }
    let offset = unit * RBig::from_parts(fraction.into(), (*gap).into()) + &distances.off_span;
    Ok(Counts { offset, ..Counts::dense(unit.clone(), &IBig::ZERO, counts) })
}

/// One section, read by the values of its coordinate, of which few are near enough.
struct Step<'a> {
    tables: Cow<'a, Tables>,
    /// The choices by their label, in units of the `spread` between labels.
    choices: Vec<Branch>,
    spread: i64,
    step: i64,
    /// The least and the largest coordinate, in labels.
    range: [i64; 2],
    center: [i64; 2],
    /// What the square of a step adds to a norm.
    multiplier: u128,
    gap: u128,
    top: u32,
}

impl<'a> Step<'a> {
    fn new(section: &'a Section, distances: &Distances, j: usize, top: u32) -> Self {
        let tables = section.tables();
        let mut choices = tables.choices.clone();
        choices.sort_unstable_by_key(|choice| choice.label);
        let step = i64::from(section.step);
        let [low, high] = distances.range(j, top);
        Self {
            spread: i64::from(tables.labels) / choices.len() as i64,
            choices,
            tables,
            step,
            range: [-(-low).div_euclid(step), high.div_euclid(step)],
            center: distances.center[j],
            multiplier: distances.norms.multipliers[j],
            gap: distances.norms.gap,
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
        let ([low, high], [numerator, denominator]) = (self.range, self.center);
        let of_state = |state: usize| {
            let first = self.tables.first(state);
            let label = i64::from(first.label);
            let mut powers = Vec::new();
            let mut fraction = 0;
            // The coordinate is step * (label + spread * k).
            for k in -(label - low).div_euclid(self.spread)..=(high - label).div_euclid(self.spread) {
                let steps = u128::from(
                    (self.step * (label + self.spread * k) * denominator - numerator).unsigned_abs(),
                );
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
