//! The pass in balls, for any number of digits.

use std::sync::Arc;

use dashu_int::IBig;
use dashu_ratio::RBig;

use super::weights::{Weighted, classes};
use super::{Need, offers, out_of_range};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::code::Code;
use crate::lattice::code::trellis::Section;
use crate::methods::digits::exact_sum::ExactSum;
use crate::methods::digits::line::{mass, nearest, others};
use crate::methods::digits::{Demand, Refined, Route, bits_for, refine};
use crate::methods::offer::Offers;
use crate::methods::reason::Reason;
use crate::numeric::ball::{Ball, dot};
use crate::numeric::integer::bit_length;
use crate::numeric::per_axis::PerAxis;
use crate::numeric::wide::Wide;

struct InBalls {
    exact: ExactSum,
    weighted: Weighted,
}

pub fn offer(exact: &ExactSum, demand: Demand, control: &Control) -> Result<Offers<(Refined, Method)>> {
    let own = exact.clone();
    let on_code = move |code: Arc<Code>, _: &Control| {
        let Some(weighted) = Weighted::new(code, &own.sum, own.sum.phase.is_some())? else {
            return Ok(Err(out_of_range()));
        };
        if !weighted.is_exact() || weighted.is_dual && !weighted.code.grid.is_aligned() {
            let why = "for `digits` it needs an exact grid, and with a phase one along the axes of space";
            return Ok(Err(Reason::NotApplicable(Method::Trellis, why.into())));
        }
        let bits = bits_for(demand.digits);
        let bytes = (weighted.trellis().most_states * (bits / 2 + 300)) as f64;
        let route = InBalls { exact: own, weighted };
        let need = Need { work: route.cost(bits), bytes };
        Ok(need
            .offer(demand.most_work, move |control| Ok((refine(&route, demand, control)?, Method::Trellis))))
    };
    let failed = |reason| (Refined { values: Vec::new(), failure: Some(reason) }, Method::Trellis);
    offers(&exact.sum.lattice, control.options.method, on_code, failed, control)
}

impl Route for InBalls {
    fn cost(&self, bits: usize) -> f64 {
        let trellis = self.weighted.trellis();
        2.0 * trellis.branches * cost::ball_product(bits) / 3.0
            + 3.0 * trellis.labels * cost::exponential(bits)
    }

    fn values(&self, bits: usize, control: &Control) -> Result<Vec<Ball>> {
        let grid = OnGrid::new(&self.exact, &self.weighted, bits)?;
        let omits_origin = self.exact.sum.target.omits_origin();
        if omits_origin && !self.weighted.is_dual {
            return Ok(vec![grid.without_origin(control)?.real()]);
        }
        let whole = grid.sums_from(0, control)?.swap_remove(0) * &grid.factor;
        Ok(vec![if omits_origin { whole - &1.into() } else { whole }.real()])
    }
}

/// A sum on the grid of its code, in balls.
pub struct OnGrid<'a> {
    weighted: &'a Weighted,
    scales: PerAxis<Ball>,
    center: Vec<Ball>,
    pi: Ball,
    /// The sum over what the pass gives.
    factor: Ball,
    /// What the normals add to 1 in the factor by which they multiply the origin's term.
    excess: Ball,
}

impl<'a> OnGrid<'a> {
    pub fn new(exact: &ExactSum, weighted: &'a Weighted, bits: usize) -> Result<Self> {
        let Weighted { code, is_dual, center: located, scales: rough, .. } = weighted;
        let grid = &code.grid;
        let vector = exact.vector()?;
        let n = vector.len();
        let cells = rough.zip(&code.moduli, |&scale, &modulus| scale * f64::from(modulus).powi(2));
        let size = cells.values().iter().copied().fold(Wide::ONE, Wide::max).exponent() as usize;
        let far = located.whole.iter().map(bit_length).max().unwrap_or(0)
            + (located.off_span / &grid.steps2[0]).exponent().max(0.0) as usize;
        let bits = bits + 2 * (size + n.ilog2() as usize) + 2 * far;
        let pi = Ball::pi(bits);
        let steps2 = grid.steps2.map(|step2| Ball::rational(step2, bits));
        let modulus = Ball::from(i64::from(code.moduli[0]));
        let primal = steps2.map(|step2| exact.scale(bits) * step2);
        let (scales, stretches) = match is_dual {
            true => (
                primal.map(|own| (own * &modulus * &modulus).inverse() * &pi * &pi),
                steps2.map(|own| (own.inverse().inverse_root() * &modulus * &pi.inverse()).shifted(-1)),
            ),
            false => (primal, steps2.map(Ball::inverse_root)),
        };
        let mut center: Vec<Ball> = match exact.sum.center.as_deref().filter(|_| !grid.is_aligned()) {
            Some(given) => {
                let (numerators, denominators) = grid.exact_center(given)?.0;
                let fraction = |numerator| RBig::from_parts(numerator, denominators[0].clone());
                numerators.into_iter().map(|entry| Ball::rational(&fraction(entry), bits)).collect()
            }
            None => vector
                .iter()
                .enumerate()
                .map(|(j, entry)| Ball::rational(entry, bits) * &stretches[j])
                .collect(),
        };
        let scale = &scales[0];
        let mut excess = Ball::from(0);
        // On the dual side the sum is multiplied by the covolume over the Gaussian's integral.
        let sides = scales.map(|scale| (scale.inverse() * &pi).inverse_root());
        let mut factor = Ball::from(1);
        for normal in &code.grid.normals {
            let normal: Vec<Ball> = normal.iter().cloned().map(Ball::from).collect();
            let norm2 = dot(&normal, &normal).rounded(bits);
            let along = dot(&center, &normal) * &norm2.inverse();
            center.iter_mut().zip(&normal).for_each(|(entry, own)| *entry = entry.clone() - &(&along * own));
            let own = if *is_dual { norm2.inverse() * &modulus * &modulus * scale } else { &norm2 * scale };
            let apart = if *is_dual {
                (&own * &pi.inverse()).inverse_root()
            } else {
                (-(&along * &along * &own)).exp()
            };
            let multiples = others(&own, &0.into(), &pi);
            excess = &excess * &multiples + &excess + &multiples;
            factor = factor * &apart * &(multiples + &1.into()).inverse();
        }
        for (section, j) in weighted.sections().filter(|_| *is_dual) {
            factor = factor * &sides[j] * &(section.spacing() as i64).into();
        }
        Ok(Self { weighted, scales, center, pi, factor, excess })
    }

    /// The scale and the center of one class of coordinate j, in periods from one of its members.
    pub fn line(&self, section: &Section, j: usize, member: f64) -> [Ball; 2] {
        let period = Ball::from(i64::from(section.period)).rounded(self.pi.bits);
        let gap =
            self.center[j].clone() - &(&self.weighted.center.whole[j] + IBig::from(member as i64)).into();
        [&period * &period * &self.scales[j], gap * &period.inverse()]
    }

    /// By label.
    pub fn weights(&self, section: &Section, j: usize, control: &Control) -> Result<Vec<Ball>> {
        let weight = |member: f64| {
            let [scale, offset] = self.line(section, j, member);
            control.check().map(|()| mass(&scale, &offset, &self.pi))
        };
        classes(section, &self.weighted.center, j).map(|class| weight(class.nearest)).collect()
    }

    /// The sum without the origin, whose path is kept apart as in [`Weighted::sum`].
    fn without_origin(&self, control: &Control) -> Result<Ball> {
        let mut zero_path = Ball::from(1);
        let mut sums = vec![Ball::from(0)];
        for (section, j) in self.weighted.sections().rev() {
            let weights = self.weights(section, j, control)?;
            let tables = section.tables();
            sums = tables.pull(control, |first| {
                let onward = tables
                    .branches(first)
                    .map(|branch| &weights[branch.label as usize] * &sums[branch.to as usize]);
                let joins =
                    (first.to == 0 && first.label != 0).then(|| &zero_path * &weights[first.label as usize]);
                onward.chain(joins).sum()
            })?;
            let own = nearest(&self.scales[j], &self.center[j]);
            let member = classes(section, &self.weighted.center, j).next().map_or(0.0, |class| class.nearest);
            let rest = if -&self.weighted.center.whole[j] == IBig::from(member as i64) {
                let [scale, offset] = self.line(section, j, member);
                others(&scale, &offset, &self.pi)
            } else {
                weights[0].clone() - &own
            };
            sums[0] = &zero_path * &rest + &sums[0];
            zero_path = zero_path * &own;
        }
        Ok((sums.swap_remove(0) - &(zero_path * &self.excess)) * &self.factor)
    }

    /// The sum from each state before a section.
    pub fn sums_from(&self, first: usize, control: &Control) -> Result<Vec<Ball>> {
        let mut sums = vec![Ball::from(1)];
        for (section, j) in self.weighted.sections().rev().take(self.center.len() - first) {
            let weights = self.weights(section, j, control)?;
            let tables = section.tables();
            sums = tables.pull(control, |first| {
                tables
                    .branches(first)
                    .map(|branch| &weights[branch.label as usize] * &sums[branch.to as usize])
                    .sum()
            })?;
        }
        Ok(sums)
    }
}
