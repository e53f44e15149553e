//! The pass in balls, for any number of digits.

use std::f64::consts::LN_2;
use std::sync::Arc;

use dashu_int::IBig;
use dashu_ratio::RBig;

use super::pass::{self, Arithmetic};
use super::ranges::{Need, Ranges};
use super::window::Window;
use super::{Proposal, Wish, not_applicable, offers};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::methods::digits::exact_sum::ExactSum;
use crate::methods::digits::{Demand, Refined, Route, bits_for, refine};
use crate::methods::offer::{Offers, Sequel};
use crate::numeric::ball::Ball;
use crate::numeric::wide::Wide;
use crate::problem::Target;

struct InBalls<'a> {
    entries: &'a dyn Fn(usize, usize) -> RBig,
    /// The center or the phase, by coordinate.
    vector: Vec<RBig>,
    scale: Ball,
    bits: usize,
}

impl InBalls<'_> {
    fn gap(&self, window: &Window, level: usize, index: usize) -> Ball {
        let coordinate = window.form.order[level];
        let value = RBig::from(&window.whole[coordinate] + IBig::from(window.least[level] as i64) + index);
        Ball::rational(
            &if window.need.has_phase { value } else { value - &self.vector[coordinate] },
            self.bits,
        )
    }

    /// Minus the factor of two levels' gaps in the squared distance.
    fn entry(&self, window: &Window, level: usize, other: usize) -> Ball {
        let [i, j] = [level, other].map(|own| window.form.order[own]);
        let at = self.entries;
        -Ball::rational(&if i == j { at(i, i) } else { at(i, j) + at(j, i) }, self.bits) * &self.scale
    }
}

/// `first`, and then each times `ratio`.
fn geometric(first: Ball, ratio: &Ball, count: usize) -> impl Iterator<Item = Ball> {
    std::iter::successors(Some(first), move |last| Some(last * ratio)).take(count)
}

impl Arithmetic for InBalls<'_> {
    type Number = Ball;

    fn times(a: &Ball, b: &Ball) -> Ball {
        a * b
    }

    fn total(terms: &[Ball]) -> Ball {
        terms[1..].iter().fold(terms[0].clone(), |sum, term| sum + term)
    }

    fn weigh(&self, window: &Window, level: usize, weights: &mut Vec<Ball>, _: &mut Vec<f64>) {
        let values = window.counts[level];
        let diagonal = self.entry(window, level, level);
        let phase = window.need.has_phase.then(|| {
            let angle = &self.vector[window.form.order[level]];
            Ball::rational(angle, self.bits + Wide::from(angle).exponent().max(0.0) as usize).times_i()
        });
        for gap in (0..values).map(|index| self.gap(window, level, index)) {
            let real = (&diagonal * &gap * &gap).exp();
            weights.push(phase.as_ref().map_or(real.clone(), |angle| real * &(angle * &gap).exp()));
        }
        // Both a row's first weight and its ratio are geometric in the other level's value.
        for (other, _) in window.form.links(level) {
            let entry = self.entry(window, level, other);
            let [own, their] = [level, other].map(|side| self.gap(window, side, 0));
            let steps = [(&entry * &own).exp(), entry.exp()];
            let firsts = geometric((&entry * &own * &their).exp(), &steps[0], window.counts[other]);
            let ratios = geometric((&entry * &their).exp(), &steps[1], window.counts[other]);
            firsts.zip(ratios).for_each(|(first, ratio)| weights.extend(geometric(first, &ratio, values)));
        }
    }
}

struct ToDigits {
    exact: ExactSum,
    /// For the first precision.
    window: Window,
    terms: f64,
    most_work: f64,
}

fn depth(bits: usize, n: usize) -> f64 {
    bits as f64 * LN_2 + (2.0 * n as f64).ln()
}

impl ToDigits {
    /// The bits that the roundings of all levels, and the sizes of the exponents, take.
    fn lost_bits(&self) -> usize {
        let window = &self.window;
        let steepest = crate::numeric::largest((0..window.dimension()).map(|level| window.diagonal(level)));
        16 + window.dimension().ilog2() as usize + steepest.max(1.0).log2() as usize
    }
}

impl Route for ToDigits {
    fn cost(&self, bits: usize) -> f64 {
        let window = &self.window;
        let longer = (depth(bits, window.dimension()) / window.need.depth).sqrt().max(1.0);
        let own = bits + self.lost_bits();
        let products =
            self.terms * longer.powi(window.form.width as i32 + 1) * (window.form.width + 2) as f64;
        let exponentials = 2.0 * longer * window.counts.iter().sum::<usize>() as f64;
        let complex = if window.need.has_phase { 1.0 } else { 0.5 };
        complex * (products * cost::ball_product(own) + exponentials * cost::exponential(own))
    }

    fn values(&self, bits: usize, control: &Control) -> Result<Vec<Ball>> {
        let Self { exact, window: first, .. } = self;
        let need = Need { depth: depth(bits, first.dimension()), ..first.need };
        let Some(ranges) = Ranges::new(&first.form, need, self.most_work, control)? else {
            return Ok(vec![Ball::unknown()]);
        };
        let window = Window::new(&exact.sum, first.form.clone(), Arc::new(ranges), need)?;
        let own = bits + self.lost_bits();
        let entries = exact.sum.lattice.definition().exact_entries()?;
        let balls =
            InBalls { entries: &entries, vector: exact.vector()?, scale: exact.scale(own), bits: own };
        let tables = pass::tables(&window, &balls, false, |_, _| true, control)?.unwrap_or_default();
        let sum = tables.iter().flatten().fold(Ball::from(1), |all, root| all * root).real();
        let left_out = sum.most() * Wide::ONE.shifted(1.0 - bits as f64);
        let mut sum = sum.widened(left_out);
        if exact.sum.target.omits_origin() {
            sum = sum - &(-Ball::rational(&exact.center_norm2(control)?, own) * &balls.scale).exp();
        }
        Ok(vec![sum.real()])
    }
}

pub fn offer(exact: &ExactSum, demand: Demand, control: &Control) -> Offers<(Refined, Method)> {
    let bits = bits_for(demand.digits);
    let own = exact.clone();
    let propose = move |window: Window| {
        let is_whole = window.slack() == 0.0 && own.sum.lattice.definition().is_gram_in_doubles();
        if !is_whole || !matches!(own.sum.target, Target::Sum | Target::Nonzero) {
            return Err(not_applicable(
                "for `digits` it needs a Gram matrix whose other entries are exactly zero",
            ));
        }
        let size = window.size();
        let route = ToDigits { exact: own, window, terms: size.terms, most_work: demand.most_work };
        let (work, bytes) = (route.cost(bits), size.most_held * (bits / 2 + 300) as f64);
        Ok(Proposal { work, bytes, run: Box::new(move |control| refine(&route, demand, control).map(Ok)) })
    };
    let sum = &exact.sum;
    let depth = depth(bits, sum.lattice.ambient_dimension());
    let wish =
        Wish { method: control.options.method, scale: Some(sum.scale), depth, most_work: demand.most_work };
    let or_failed = |found: Result<Refined, _>, _, _: &Control| {
        Ok((
            found.unwrap_or_else(|reason| Refined { values: Vec::new(), failure: Some(reason) }),
            Method::Transfer,
        ))
    };
    Sequel::new(or_failed).after(offers(sum, wish, propose))
}
