//! The pass in balls, for any number of digits.

use std::f64::consts::{LN_2, PI};
use std::sync::Arc;

use dashu_int::IBig;

use super::weights::{Weighted, classes};
use super::{Need, offers, out_of_range};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::code::Code;
use crate::methods::offer::Offers;
use crate::methods::precise::blocks::ExactSum;
use crate::methods::precise::{Demand, Refined, Route, bits_for, refine};
use crate::numeric::ball::{Ball, dot};
use crate::numeric::integer::bit_length;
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

/// `Σ exp(-a k² + b k)` for `a ≥ 3` and `|Re b| ≤ 1.01 a`.
fn line(a: &Ball, b: &Ball) -> Ball {
    let size = a.least().to_f64().min(1e14);
    let reach = (a.bits as f64 * LN_2 / size).sqrt().ceil();
    let decay = (-a.clone()).shifted(1).exp();
    let mut sum = Ball::from(1);
    for slope in [b.clone(), -b.clone()] {
        let mut ratio = (slope - a).exp();
        let mut term = Ball::from(1);
        for _ in 0..reach as usize {
            term = term * &ratio;
            ratio = ratio * &decay;
            sum = sum + &term;
        }
    }
    sum.widened(Wide::exp(-size * (reach + 1.0) * (reach - 0.02)) * 3.0)
}

/// `Σ exp(-scale (k - offset)²)` for an offset up to 1/2, on the side where it converges faster.
fn mass(scale: &Ball, offset: &Ball, pi: &Ball) -> Ball {
    if scale.size() >= PI.into() {
        return (-(scale * offset * offset)).exp() * &line(scale, &(scale * offset).shifted(1));
    }
    let dual = line(&(scale.inverse() * pi * pi), &(pi * offset).shifted(1).times_i());
    dual.real() * &(pi.inverse() * scale).inverse_root()
}

impl Route for InBalls {
    fn cost(&self, bits: usize) -> f64 {
        let trellis = self.weighted.trellis();
        2.0 * trellis.branches * cost::ball_product(bits) / 3.0
            + 3.0 * trellis.labels * cost::exponential(bits)
    }

    fn values(&self, bits: usize, control: &Control) -> Result<Vec<Ball>> {
        let Weighted { code, is_dual, center: located, scale: rough } = &self.weighted;
        let vector = self.exact.vector()?;
        let n = vector.len();
        let size = (*rough * f64::from(code.modulus).powi(2)).exponent().max(0.0) as usize;
        let far = located.whole.iter().map(bit_length).max().unwrap_or(0)
            + located.off_span.exponent().max(0.0) as usize;
        let bits = bits + 2 * (size + n.ilog2() as usize) + 2 * far;
        let pi = Ball::pi(bits);
        let unit2 = Ball::rational(&code.grid.unit2(), bits);
        let modulus = Ball::from(i64::from(code.modulus));
        let primal = self.exact.scale(bits) * &unit2;
        let (scale, stretch) = match is_dual {
            true => (
                (&primal * &modulus * &modulus).inverse() * &pi * &pi,
                (unit2.inverse().inverse_root() * &modulus * &pi.inverse()).shifted(-1),
            ),
            false => (primal, unit2.inverse_root()),
        };
        let mut center: Vec<Ball> =
            vector.iter().map(|entry| Ball::rational(entry, bits) * &stretch).collect();
        let origin = if *is_dual { 1.into() } else { (-dot(&center, &center) * &scale).exp() };
        // On the dual side the sum is multiplied by the covolume over the Gaussian's integral.
        let side = (scale.inverse() * &pi).inverse_root();
        let mut factor = if *is_dual { side.power(n as u64) } else { 1.into() };
        for normal in &code.grid.normals {
            let normal: Vec<Ball> = normal.iter().cloned().map(Ball::from).collect();
            let norm2 = dot(&normal, &normal).rounded(bits);
            let along = dot(&center, &normal) * &norm2.inverse();
            center.iter_mut().zip(&normal).for_each(|(entry, own)| *entry = entry.clone() - &(&along * own));
            let own = if *is_dual { norm2.inverse() * &modulus * &modulus * &scale } else { &norm2 * &scale };
            let apart = if *is_dual {
                (&own * &pi.inverse()).inverse_root()
            } else {
                (-(&along * &along * &own)).exp()
            };
            factor = factor * &apart * &mass(&own, &0.into(), &pi).inverse();
        }
        let mut sums = vec![Ball::from(1)];
        for (section, j) in self.weighted.sections().rev() {
            let period = Ball::from(i64::from(section.period)).rounded(bits);
            let own = &period * &period * &scale;
            let weight = |nearest: f64| {
                let gap = center[j].clone() - &(&located.whole[j] + IBig::from(nearest as i64)).into();
                control.check().map(|()| mass(&own, &(gap * &period.inverse()), &pi))
            };
            let weights = classes(section, located, j)
                .map(|class| weight(class.nearest))
                .collect::<Result<Vec<_>>>()?;
            let tables = section.tables();
            sums = tables.pull(control, |first| {
                tables
                    .branches(first)
                    .map(|branch| &weights[branch.label as usize] * &sums[branch.to as usize])
                    .sum()
            })?;
            if *is_dual {
                factor = factor * &(section.spacing() as i64).into();
            }
        }
        let whole = factor * &sums[0];
        Ok(vec![if self.exact.sum.target.omits_origin() { whole - &origin } else { whole }.real()])
    }
}
