//! Rényi's divergence between two Gaussians on one lattice.
//!
//! `P^α Q^(1-α)` is a Gaussian too, times `exp(-gap)`. So
//! `(α - 1) D = ln Θ_mixed - α ln Θ_P - (1 - α) ln Θ_Q - gap`. D grows with α, so Kullback and Leibler's lies
//! between the values at 1 - h and 1 + h.

use std::f64::consts::LOG2_10;
use std::sync::Arc;

use dashu_base::Abs;
use dashu_int::{IBig, UBig};
use dashu_ratio::RBig;

use super::Summer;
use crate::call::control::Control;
use crate::call::cost::{self, CHEAP};
use crate::call::error::{ErrorKind, Result};
use crate::call::options::Method;
use crate::lattice::form::Block;
use crate::methods::digits::exact_sum::ExactSum;
use crate::methods::digits::height;
use crate::methods::estimate::Estimate;
use crate::methods::offer::{Goal, Offer, Offers, Trust};
use crate::methods::reason::Reason;
use crate::numeric::ball::Ball;
use crate::numeric::integer::pi_scaled;
use crate::numeric::interval::Interval;
use crate::numeric::matrix::Matrix;
use crate::numeric::number::Number;
use crate::numeric::random::Streams;
use crate::numeric::wide::Wide;
use crate::numeric::{UNIT_ROUNDOFF, allowance};
use crate::problem::{Sum, Target};

/// An error that no more digits are tried for, unless the tolerance is smaller.
const FULL_PRECISION: f64 = 1e-9;
/// The digits of the sums, one after another until their difference has enough.
const DIGITS: [usize; 5] = [40, 100, 250, 700, 2000];

pub struct Pair {
    laws: [ExactSum; 2],
    /// The first center less the second.
    difference: Vec<RBig>,
    order: RBig,
    summer: Summer,
}

fn vector(entries: impl Iterator<Item = RBig>) -> Matrix {
    entries.map(Number::exact).collect()
}

/// `ln(1 + x) - x`, without cancellation.
fn log_excess(x: f64) -> f64 {
    if x.abs() > 0.1 {
        x.ln_1p() - x
    } else {
        (2..20).rev().fold(0.0, |sum, k| sum * -x + 1.0 / f64::from(k)) * -x * x
    }
}

impl Pair {
    pub fn new(mut laws: [ExactSum; 2], order: RBig, summer: Summer) -> Result<Self> {
        // A width and a sigma mix in an irrational ratio. They cannot agree to as many bits as π gets here.
        if laws[0].has_pi != laws[1].has_pi {
            let bits = 300 + 4 * height(laws.iter().map(|law| &law.fraction));
            for law in laws.iter_mut().filter(|law| law.has_pi) {
                law.fraction *= RBig::from_parts(pi_scaled(bits).into(), UBig::ONE << bits);
                law.has_pi = false;
            }
        }
        let difference = laws[0].vector()?.into_iter().zip(laws[1].vector()?).map(|(a, b)| a - b).collect();
        Ok(Self { laws, difference, order, summer })
    }

    fn mixed_fraction(&self, order: &RBig) -> RBig {
        order * &self.laws[0].fraction + (RBig::ONE - order) * &self.laws[1].fraction
    }

    /// The mixed Gaussian, and its gap.
    fn mixed(&self, order: &RBig, bits: usize, control: &Control) -> Result<(ExactSum, Ball)> {
        let [own, other] = &self.laws;
        let fraction = self.mixed_fraction(order);
        let share = (RBig::ONE - order) * &other.fraction / &fraction;
        let center = vector(
            own.vector()?.into_iter().zip(&self.difference).map(|(center, step)| center - &share * step),
        );
        let norm2 = own.with(own.sum.about(vector(self.difference.iter().cloned()))).center_norm2(control)?;
        let sum = own.sum.about(center).with_scale(own.sum.scale * &(&fraction / &own.fraction));
        Ok((
            ExactSum { sum, fraction, has_pi: own.has_pi },
            own.scale(bits) * &Ball::rational(&(order * share * norm2), bits),
        ))
    }

    /// The divergence from any way to the logarithm of a sum; `None` if that way fails.
    fn by_logs(
        &self,
        step: &RBig,
        bits: usize,
        mut log: impl FnMut(&ExactSum) -> Result<Option<Ball>>,
        control: &Control,
    ) -> Result<Option<Interval>> {
        let Some(own) = log(&self.laws[0])? else { return Ok(None) };
        let Some(other) = log(&self.laws[1])? else { return Ok(None) };
        let step = step * (&self.laws[0].fraction / &self.laws[1].fraction).min(RBig::ONE);
        let orders = if self.order.is_one() {
            vec![RBig::ONE - &step, RBig::ONE + &step]
        } else {
            vec![self.order.clone()]
        };
        let mut found = Vec::new();
        for order in orders {
            let (mixed, gap) = self.mixed(&order, bits, control)?;
            let Some(mixed) = log(&mixed)? else { return Ok(None) };
            let top = mixed - &(Ball::rational(&order, bits) * &(own.clone() - &other)) - &other - &gap;
            let value = top * &Ball::rational(&(RBig::ONE / (order - RBig::ONE)), bits);
            found.push(Interval::around(value.parts()[0], value.radius + value.size() * f64::EPSILON));
        }
        let (low, high) = (found[0], found[found.len() - 1]);
        Ok(Some(Interval::new(low.lower, (low.value + high.value) * 0.5, high.upper)))
    }

    /// Sums to so many digits that their difference keeps its own.
    fn by_digits(&self, tolerance: f64, control: &Control) -> Result<Estimate> {
        let mut best = Estimate::unknown(Method::Enumerate, Reason::Cancellation);
        let mut method = Method::Enumerate;
        for digits in DIGITS {
            let log = |exact: &ExactSum| {
                let (found, own) = match (self.summer.to_digits)(exact, digits, CHEAP, control) {
                    // Sums in doubles may do without the basis that these lack.
                    Err(error) if error.kind() == ErrorKind::Limit => return Ok(None),
                    found => found?,
                };
                method = own;
                Ok(found.values.first().filter(|_| found.failure.is_none()).map(Ball::ln))
            };
            let step = RBig::ONE / (IBig::ONE << digits);
            let Some(found) = self.by_logs(&step, (digits as f64 * LOG2_10) as usize + 64, log, control)?
            else {
                break;
            };
            best = Estimate::bounded(found, method);
            if best.meets(tolerance.clamp(allowance::LEAST_TOLERANCE / 10.0, FULL_PRECISION)) {
                break;
            }
        }
        Ok(best)
    }

    /// Sums in doubles, first rough ones that tell how precise they must be.
    fn by_doubles(&self, goal: Goal, streams: Streams, control: &Control) -> Result<Estimate> {
        let step = goal.tolerance.min(0.2) / 2.0;
        let distance =
            if self.order.is_one() { step } else { Wide::from(&(&self.order - RBig::ONE).abs()).to_f64() };
        let mut tolerance = 1e-2;
        let mut best = Estimate::unknown(Method::Walk, Reason::Cancellation);
        for round in 0..3 {
            let mut sums = Vec::<Estimate>::new();
            let log = |exact: &ExactSum| {
                let own = goal.with_tolerance(tolerance);
                sums.push((self.summer.sum)(
                    &exact.sum,
                    own,
                    streams.child(4 * round + sums.len() as u64),
                    control,
                )?);
                let found = &sums[sums.len() - 1];
                let log = found.interval().value.ln();
                Ok(found.failure.is_none().then(|| {
                    Ball::double(log).rounded(128).widened((found.error() + f64::EPSILON * log.abs()).into())
                }))
            };
            let found = self.by_logs(&RBig::try_from(step).unwrap_or_default(), 128, log, control)?;
            let Some(found) = found else {
                return Ok(Estimate { failure: sums.pop().and_then(|last| last.failure), ..best });
            };
            best = Estimate {
                samples: sums.iter().map(|own| own.samples).sum(),
                ..Estimate::bounded(found, sums.iter().find(|own| own.is_random()).unwrap_or(&sums[0]).method)
            };
            if best.meets(goal.tolerance) {
                break;
            }
            let size = found.lower.max(found.upper / 10.0).to_f64();
            tolerance = (0.2 * goal.tolerance * size * distance / (1.0 + distance)).min(tolerance / 2.0);
        }
        Ok(best)
    }

    /// Above the smoothing parameter, D is that of the continuous Gaussians plus a divided difference of
    /// `g = ln(Θ / volume)` along the line from Q to P. Cauchy's estimate bounds `g''` by `2 max |g| / ρ²`,
    /// on discs of the radius ρ in which the scale changes by a fiftieth and the center moves by
    /// `√(0.02 / scale)`. There `|g|` is at most 2.5 times the ε of a slightly larger scale.
    fn by_smoothness(&self, control: &Control) -> Result<Estimate> {
        const REACH: f64 = 0.02;
        let [own, other] = &self.laws;
        let sum = &own.sum;
        let reduced = sum.lattice.reduced(control)?;
        let located = reduced.locate(Some(&vector(self.difference.iter().cloned())))?;
        let of_block = |block: &Block| {
            block.form.primal.dist2(&Vec::from_iter(block.members.iter().map(|&i| located.at(i))))
        };
        let dist2 = reduced.blocks.iter().map(of_block).sum::<Wide>() * sum.scale;
        // Scales are in units of the first law's.
        let in_units = |fraction: &RBig| Wide::from(&(fraction / &own.fraction)).to_f64();
        let change = Wide::from(&((&other.fraction - &own.fraction) / &own.fraction));
        let [second, mixed, order] = [
            in_units(&other.fraction),
            in_units(&self.mixed_fraction(&self.order)),
            Wide::from(&self.order).to_f64(),
        ];
        let beyond = Wide::from(&(&self.order - RBig::ONE)).to_f64();
        let x = change.to_f64();
        let (of_width, size) = if x.abs() < 1e-100 {
            (change * change * (order / 2.0), 1.0)
        } else {
            let parts = [-log_excess(x), if beyond == 0.0 { 0.0 } else { -log_excess(-beyond * x) / beyond }];
            (
                (parts[0] + parts[1]).into(),
                (parts[0].abs() + parts[1].abs()) / (parts[0] + parts[1]).abs() / second.min(mixed).min(1.0),
            )
        };
        let continuous = of_width * (reduced.rank as f64 / 2.0) + dist2 * (order * second / mixed);
        let [least, most] = [second.min(mixed).min(1.0), second.max(mixed).max(1.0)];
        let speed2 = (change * change / (REACH * least).powi(2))
            .max(dist2 * (most / REACH) * (second / (0.96 * least * least)).powi(2));
        let flat = Sum::new(&sum.lattice, sum.scale * (1.1 * most), Target::DualNonzero);
        let problems = flat.place(reduced.clone())?.problems(Target::DualNonzero, control)?;
        let epsilon = problems.iter().map(|problem| problem.known_bounds().upper).sum::<Wide>() * 1.1;
        if epsilon > 0.01.into() || !located.lost.is_zero() {
            return Ok(Estimate::unknown(Method::Sparse, Reason::Cancellation));
        }
        let rounding = 4.0 * reduced.relative_rounding()
            + allowance::distance(reduced.rank)
            + 200.0 * UNIT_ROUNDOFF * size;
        Ok(Estimate::bounded(
            Interval::around(continuous, continuous * rounding + epsilon * speed2 * (2.5 * order)),
            Method::Sparse,
        ))
    }

    pub fn offers(self, goal: Goal, control: &Control) -> Result<Offers<Estimate>> {
        let exactly = |value: Wide| {
            let found = Estimate::bounded(Interval::exact(value), Method::Enumerate);
            Ok(vec![Offer::plan(Method::Enumerate, 0.0, Trust::Proved, |_, _| Ok(found))])
        };
        let lattice = self.laws[0].sum.lattice.clone();
        if (self.laws[0].fraction == self.laws[1].fraction && self.difference.iter().all(RBig::is_zero))
            || lattice.rank_or_bound(control)? == 0
        {
            return exactly(Wide::ZERO);
        } else if self.mixed_fraction(&self.order) <= RBig::ZERO {
            control.note("the divergence is infinite, since the other law is too narrow for this order");
            return exactly(Wide::INFINITY);
        }
        let own = Arc::new(self);
        let [smooth, digits, doubles] = [own.clone(), own.clone(), own];
        let reduction = cost::reduction(lattice.ambient_dimension()).min(CHEAP);
        let mut offers = vec![
            Offer::plan(Method::Enumerate, 2.0 * reduction, Trust::Proved, move |_, control| {
                digits.by_digits(goal.tolerance, control)
            }),
            Offer::plan(Method::Walk, 2.0 * CHEAP, Trust::Estimated, move |streams, control| {
                doubles.by_doubles(goal, streams, control)
            }),
        ];
        if lattice.can_have_basis() && !lattice.stays_sparse(control)? {
            // A long lattice that is given by equations has a trellis sooner than a basis.
            let work = reduction * if lattice.equations()?.is_some() { 2.1 } else { 1.0 };
            offers.push(Offer::plan(Method::Sparse, work, Trust::Proved, move |_, control| {
                smooth.by_smoothness(control)
            }));
        }
        Ok(offers)
    }
}
