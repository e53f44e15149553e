//! The weight outside a ball for a long code, from the Fourier transform of the weights by squared distance.
//!
//! A pass with the weights `exp(-tilted m + 2πi km/M)` for a squared distance m gives one value of that transform.
//! At the tilted scale the squared distance is concentrated about the rim, so a period M that holds its spread is
//! enough. In a long code all but a few values are negligible, and a product over the sections shows which.

use std::collections::HashMap;
use std::f64::consts::TAU;
use std::sync::Arc;

use dashu_ratio::RBig;
use num_complex::Complex64;

use super::weights::{Weighted, classes};
use super::{offers, out_of_range};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::code::Code;
use crate::methods::estimate::Estimate;
use crate::methods::offer::{Goal, Offer, Offers, Trust};
use crate::methods::reason::Reason;
use crate::numeric::interval::Interval;
use crate::numeric::wide::Wide;
use crate::numeric::{allowance, largest, smallest};
use crate::problem::Sum;

/// Whatever is left out weighs at most `exp(-DEPTH)` of the tilted sum, which is below its rounding.
const DEPTH: f64 = 40.0;
/// A shorter code has few values that are negligible.
const LEAST_LENGTH: usize = 64;
/// Classes whose weights differ by more could make states underflow.
const LEAST_RATIO: f64 = 1e-6;
/// Bounds the members of one class, and so the memory.
const MOST_REACH: f64 = 1e5;
/// Rounds of bisection for the tilt, of two passes each, and the passes that find the period. No bound rests on them.
const TILT_STEPS: usize = 24;
const PLANNING_PASSES: f64 = 2.0 * TILT_STEPS as f64 + 10.0;
/// A result with a larger error leaves full precision to other plans.
const FULL_PRECISION: f64 = 1e-7;

/// For each label, the squared distances of its members.
type Kind = Vec<Vec<u64>>;

/// The sections, grouped by their classes.
struct Sections {
    weighted: Weighted,
    kinds: Vec<Kind>,
    /// The kind of each section, and the number of sections of each kind.
    places: Vec<usize>,
    counts: Vec<f64>,
}

impl Sections {
    /// With the members that matter at this scale and above.
    fn new(weighted: Weighted, least_scale: f64) -> Option<Self> {
        let n = weighted.code.length;
        let reach = ((DEPTH + (n as f64).ln() + 10.0 - LEAST_RATIO.ln()) / least_scale).sqrt();
        let mut known = HashMap::new();
        let (mut kinds, mut places, mut counts) = (Vec::new(), Vec::new(), Vec::new());
        let mut members = 0.0;
        for (section, coordinate) in weighted.sections() {
            let nearest: Vec<i64> =
                classes(section, &weighted.center, coordinate).map(|own| own.nearest as i64).collect();
            let period = i64::from(section.period);
            let place = *known.entry((period, nearest.clone())).or_insert(kinds.len());
            if place == kinds.len() {
                let most = (reach / period as f64).ceil() + 1.0;
                members += most * nearest.len() as f64;
                (members <= MOST_REACH).then_some(())?;
                let squares =
                    |x: &i64| (-most as i64..=most as i64).map(|k| (x + k * period).pow(2) as u64).collect();
                kinds.push(nearest.iter().map(squares).collect());
                counts.push(0.0);
            }
            counts[place] += 1.0;
            places.push(place);
        }
        Some(Self { weighted, kinds, places, counts })
    }

    /// By kind and label, for the frequency k over the period.
    fn weights(&self, scale: f64, k: u64, period: u64) -> Vec<Vec<Complex64>> {
        let term = |&square: &u64| {
            let turns = (u128::from(square) * u128::from(k) % u128::from(period)) as f64 / period as f64;
            Complex64::from_polar((-scale * square as f64).exp(), TAU * turns)
        };
        self.kinds
            .iter()
            .map(|kind| kind.iter().map(|squares| squares.iter().map(term).sum()).collect())
            .collect()
    }

    /// The sum over all paths, as a number and a factor.
    fn pass(&self, weights: &[Vec<Complex64>], control: &Control) -> Result<(Complex64, Wide)> {
        control.check()?;
        let mut sums = vec![Complex64::ONE];
        let mut factor = Wide::ONE;
        for (section, &place) in self.weighted.trellis().sections.iter().zip(&self.places).rev() {
            let tables = section.tables();
            sums = tables.pull(control, |first| {
                tables
                    .branches(first)
                    .map(|branch| weights[place][branch.label as usize] * sums[branch.to as usize])
                    .sum()
            })?;
            let size = largest(sums.iter().map(Complex64::l1_norm)).max(f64::MIN_POSITIVE);
            sums.iter_mut().for_each(|sum| *sum /= size);
            factor = factor * size;
        }
        Ok((sums[0], factor))
    }

    fn log_sum(&self, scale: f64, control: &Control) -> Result<f64> {
        let (sum, factor) = self.pass(&self.weights(scale, 0, 1), control)?;
        Ok((factor * sum.re).ln())
    }

    /// Whether a pass at this scale stays in range.
    fn is_smooth(&self, scale: f64) -> bool {
        self.weights(scale, 0, 1)
            .iter()
            .all(|kind| smallest(kind.iter().map(|weight| weight.re)) >= LEAST_RATIO)
    }

    fn members(&self) -> f64 {
        self.kinds.iter().flatten().map(Vec::len).sum::<usize>() as f64
    }
}

/// The sum over the squared distances from `first` on.
struct Inversion {
    sections: Sections,
    scale: f64,
    tilted: f64,
    first: u64,
    /// All but a negligible part of the tilted weight lies from `end - period` to `end`.
    end: u64,
    period: u64,
}

impl Inversion {
    fn new(weighted: Weighted, first: f64, control: &Control) -> Result<Option<Self>> {
        let scale = weighted.scales[0].to_f64();
        let n = weighted.code.length as f64;
        // At this scale the mean squared distance is beyond the rim.
        let widest = scale.min(n / (4.0 * first));
        let sections =
            Sections::new(weighted, widest / 4.0).filter(|_| first < crate::numeric::EXACT_INTEGERS / 64.0);
        let Some(sections) = sections else { return Ok(None) };
        let (mut low, mut high) = (widest, scale);
        for _ in 0..TILT_STEPS {
            let middle = (low * high).sqrt();
            let step = 1e-4 * middle;
            let mean =
                (sections.log_sum(middle, control)? - sections.log_sum(middle + step, control)?) / step;
            *(if mean > first { &mut low } else { &mut high }) = middle;
        }
        let tilted = low;
        // Chernoff's bound on each side, with about the best change of scale for a sum of n squares.
        let change = tilted * (4.0 * DEPTH / n).sqrt().min(0.7);
        if !sections.is_smooth(tilted + change) {
            return Ok(None);
        }
        let whole = sections.log_sum(tilted, control)?;
        let end = ((sections.log_sum(tilted - change, control)? - whole + DEPTH + 1.0) / change).max(first);
        let start =
            ((whole - sections.log_sum(tilted + change, control)? - DEPTH - 1.0) / change).clamp(0.0, first);
        let (end, start) = (end.ceil() as u64 + 1, start.floor() as u64);
        Ok(Some(Self { sections, scale, tilted, first: first as u64, end, period: end - start }))
    }

    /// The frequencies up to half the period whose values may matter.
    fn frequencies(&self, control: &Control) -> Result<Vec<u64>> {
        let at_zero = self.sections.weights(self.tilted, 0, 1);
        let least = -DEPTH - (self.period as f64).ln();
        let matters = |k: u64| {
            let kinds = self.sections.weights(self.tilted, k, self.period).into_iter().zip(&at_zero);
            let ratios = kinds
                .map(|(own, zero)| largest(own.iter().zip(zero).map(|(own, zero)| own.norm() / zero.re)));
            let blur = allowance::trellis(self.sections.members(), 0.0);
            ratios.zip(&self.sections.counts).map(|(ratio, count)| count * (ratio + blur).ln()).sum::<f64>()
                > least
        };
        let mut kept = Vec::new();
        for k in 0..=self.period / 2 {
            control.check()?;
            kept.extend(matters(k).then_some(k));
        }
        Ok(kept)
    }

    /// `Σ exp(-(scale - tilted) (m - first) - 2πi km/M)` over the m from `first` to `end`.
    fn kernel(&self, k: u64) -> Complex64 {
        let angle = |m: u64| {
            -TAU * (u128::from(m) * u128::from(k) % u128::from(self.period)) as f64 / self.period as f64
        };
        // exp(x + iy) - 1, without cancellation.
        let less_one = |x: f64, y: f64| {
            Complex64::new(x.exp_m1() * y.cos() - 2.0 * (y / 2.0).sin().powi(2), x.exp() * y.sin())
        };
        let (decay, length) = (self.scale - self.tilted, self.end - self.first);
        if k == 0 && decay == 0.0 {
            return (length as f64).into();
        }
        Complex64::cis(angle(self.first)) * less_one(-decay * length as f64, angle(length))
            / less_one(-decay, angle(1))
    }

    fn run(&self, frequencies: &[u64], control: &Control) -> Result<Interval> {
        let pass = |index: usize| {
            self.sections.pass(&self.sections.weights(self.tilted, frequencies[index], self.period), control)
        };
        let values = control.try_map(frequencies.len(), pass)?;
        let whole = values[0].1 * values[0].0.re;
        let (mut sum, mut exposed) = (0.0, 0.0);
        for (&k, (value, factor)) in frequencies.iter().zip(values) {
            // The value at -k is the conjugate.
            let copies = if k == 0 || 2 * k == self.period { 1.0 } else { 2.0 };
            let kernel = self.kernel(k) * (copies / self.period as f64);
            sum += (value * kernel).re * (factor / whole).to_f64();
            // Where the kernel's numerator cancels, its error is still that of a full one.
            exposed += kernel
                .norm()
                .max(copies / (1.0 + 4.0 * k as f64).max(self.period as f64 * (self.scale - self.tilted)));
        }
        let most_members = self.sections.kinds.iter().flatten().map(Vec::len).max().unwrap_or(0) as f64;
        let steps = self.sections.weighted.rounding().steps * (2.0 + most_members / allowance::TRELLIS_STEP);
        let rounding = allowance::trellis(steps + frequencies.len() as f64, self.scale * self.end as f64);
        // The members, the frequencies and the squared distances on each side that were left out.
        let error = rounding * exposed + 4.0 * (-DEPTH).exp();
        let untilted = whole * Wide::exp(-(self.scale - self.tilted) * self.first as f64);
        Ok((Interval::around(sum, error).map(|end| end.max(Wide::ZERO)) * untilted).widened(rounding))
    }
}

pub fn offer(sum: &Sum, norm2: &RBig, goal: Goal, control: &Control) -> Result<Offers<Estimate>> {
    if sum.lattice.ambient_dimension() < LEAST_LENGTH {
        return Ok(Vec::new());
    }
    let (own, norm2) = (sum.clone(), norm2.clone());
    let on_code = move |code: Arc<Code>, _: &Control| {
        let Some(unit2) = code.grid.unit2() else { return Ok(Err(out_of_range())) };
        let first = Wide::from(&(&norm2 / unit2).floor()).to_f64() + 1.0;
        let pass = cost::complex_pass(code.primal.branches, code.length);
        let is_on_grid = |own: &Weighted| {
            own.code.grid.normals.is_empty() && own.center.rest.iter().all(|&rest| rest == 0.0)
        };
        let weighted = Weighted::new(code, &own, false)?
            .filter(is_on_grid)
            .filter(|_| PLANNING_PASSES * pass <= goal.most_work);
        let Some(weighted) = weighted else { return Ok(Err(out_of_range())) };
        Ok(Ok(Offer::step(PLANNING_PASSES * pass, PLANNING_PASSES * pass, move |rival, control| {
            plan(weighted, first, pass, Goal { most_work: rival.min(goal.most_work), ..goal }, control)
        })))
    };
    // The other plan over the trellis says why, if neither applies.
    offers(&sum.lattice, goal.method, on_code, |reason| Estimate::unknown(Method::Trellis, reason), control)
}

fn plan(
    weighted: Weighted,
    first: f64,
    pass: f64,
    goal: Goal,
    control: &Control,
) -> Result<Offers<Estimate>> {
    let Some(inversion) = Inversion::new(weighted, first, control)? else { return Ok(Vec::new()) };
    let weights = cost::complex_weights(inversion.sections.members());
    if inversion.period as f64 / 2.0 * weights > goal.most_work {
        return Ok(Vec::new());
    }
    let frequencies = inversion.frequencies(control)?;
    let work = frequencies.len() as f64 * (pass + weights);
    let run = move |_, control: &Control| {
        let found = inversion.run(&frequencies, control)?;
        let error = found.relative_error();
        let is_rough = error > goal.tolerance.max(FULL_PRECISION);
        let failure = is_rough.then_some(Reason::Rounding { error, option: "rel_tol" });
        Ok(Estimate { failure, ..Estimate::bounded(found, Method::Trellis) })
    };
    Ok(Vec::from_iter(
        (work <= goal.most_work).then(|| Offer::plan(Method::Trellis, work, Trust::Proved, run)),
    ))
}
