//! The plans for values to many digits.

use std::sync::Arc;

use dashu_ratio::RBig;

use super::bases;
use super::choice::Choice;
use crate::call::control::Control;
use crate::call::error::{Error, Result, unless_stopped};
use crate::call::options::Method;
use crate::methods::digits::blocks::Blocks;
use crate::methods::digits::exact_sum::ExactSum;
use crate::methods::digits::{Demand, Refined, Route, bits_for, height, refine};
use crate::methods::offer::{Offer, Trust};
use crate::methods::reason::{Reason, Remedy};
use crate::methods::riemann::characteristic::Half;
use crate::methods::riemann::exact::{self, ComplexExact, Derivatives, ExactPoint, ExactProduct};
use crate::methods::riemann::halves::Halves;
use crate::methods::riemann::logarithm::{self, Logarithms, OfRoute};
use crate::methods::riemann::{Omega, RiemannValue, blocks};
use crate::methods::{transfer, trellis};
use crate::numeric::ball::Ball;
use crate::numeric::field::Field;
use crate::numeric::precise::Precise;
use crate::numeric::quad::{self, ComplexQuad};
use crate::numeric::random::Streams;

/// Past this genus no sum is within reach, and the exact reduction alone would be slow.
const MOST_GENUS: usize = 30;
/// The digits that fill a double.
const DOUBLE_DIGITS: usize = 16;

/// [`sum`] within the call's own budget.
pub fn asked(exact: &ExactSum, digits: usize, control: &Control) -> Result<(Refined, Method)> {
    sum(exact, digits, control.budget(), control)
}

/// A real sum, and the method that found it.
pub fn sum(exact: &ExactSum, digits: usize, most_work: f64, control: &Control) -> Result<(Refined, Method)> {
    let method = control.options.method;
    if !(method.allows(Method::Enumerate) || matches!(method, Method::Trellis | Method::Transfer)) {
        return Err(Error::invalid(format!(
            "`digits` needs the method enumerate, trellis or transfer, and not {method}"
        )));
    }
    // A real sum is all but never zero, so it is chased as far as that is cheap.
    let demand = Demand { digits, spare_bits: usize::MAX / 2, most_work };
    let lattice = &exact.sum.lattice;
    let mut offers = unless_stopped(trellis::digits::offer(exact, demand, control))?.unwrap_or_default();
    offers.extend(transfer::digits::offer(exact, demand, control));
    if method.allows(Method::Enumerate) {
        let own = exact.clone();
        offers.push(bases::offer(lattice, bases::FOR_SUMS, demand.most_work, move |reduced, control| {
            let route = Blocks::new(own.clone(), reduced, bits_for(digits), control)?;
            Ok(vec![Offer::plan(
                Method::Enumerate,
                route.cost(bits_for(digits)),
                Trust::Proved,
                move |_, control| Ok((refine(&route, demand, control)?, Method::Enumerate)),
            )])
        }));
    }
    let is_vague = |value: &Ball| value.least().is_zero() && !value.radius.is_zero();
    let shortfall = |(found, _): &(Refined, Method)| {
        f64::from(found.failure.is_some() || found.values.iter().any(is_vague))
            + f64::from(found.values.is_empty())
    };
    let found =
        unless_stopped(Choice::new(offers, demand.most_work).run(shortfall, Streams::planning(), control))?;
    let stopped =
        || (Refined { values: Vec::new(), failure: Some(Reason::stopped(control)) }, method.or_enumerate());
    let (mut found, method) = found.unwrap_or_else(stopped);
    found.failure = found.failure.or(found.values.iter().any(is_vague).then_some(Reason::Cancellation));
    Ok((found, method))
}

/// Some derivatives of Riemann's function at some points, from exact numbers.
pub struct Request {
    pub omega: Arc<Omega>,
    pub characteristic: [Vec<RBig>; 2],
    pub points: Vec<Vec<ComplexExact>>,
    pub directions: Vec<Vec<ComplexExact>>,
    /// For each derivative, how often each direction is taken.
    pub counts: Vec<Vec<u32>>,
    pub is_in_omega: bool,
    /// Whether all half-integer characteristics are wanted.
    pub is_for_all: bool,
    /// What to give in place of those derivatives, which are then the ones that it needs.
    pub logarithms: Option<Logarithms>,
}

/// The values at one point: for each characteristic, each derivative.
pub struct AtPoint {
    pub values: Vec<RiemannValue>,
    /// Empty unless digits were asked for and some are known.
    pub precise: Vec<Precise>,
    pub failure: Option<Reason>,
}

impl Request {
    fn unknown(&self, reason: Reason) -> AtPoint {
        let count = self.logarithms.as_ref().map_or(self.counts.len(), Logarithms::count)
            << if self.is_for_all { 2 * self.omega.entries.len() } else { 0 };
        AtPoint { values: vec![RiemannValue::unknown(); count], precise: Vec::new(), failure: Some(reason) }
    }

    /// The coordinates and the matrix of each factor. Derivatives and all characteristics take the matrix whole.
    fn blocks(&self) -> Result<Vec<(Vec<usize>, Arc<Omega>)>> {
        let blocks = blocks::of(&self.omega)?;
        let splits = !blocks.is_empty() && self.directions.is_empty() && !self.is_for_all;
        Ok(if splits {
            blocks.to_vec()
        } else {
            vec![((0..self.omega.entries.len()).collect(), self.omega.clone())]
        })
    }

    /// All characteristics of the one derivative in doubles, where those serve.
    fn in_doubles(&self, z: &[ComplexExact], most_work: f64, control: &Control) -> Result<Option<AtPoint>> {
        let tolerance = control.options.abs_tol;
        let part = |value: &RBig| quad::from_number(&value.to_number());
        let rounded = |vector: &[ComplexExact]| {
            Vec::from_iter(vector.iter().map(|own| ComplexQuad::new(part(&own.re), part(&own.im))))
        };
        let directions = Vec::from_iter(self.directions.iter().map(|own| rounded(own)));
        let key = (tolerance, directions.clone(), self.counts[0].clone());
        let build = || Halves::new(self.omega.prepared(control)?, directions, &self.counts[0], tolerance);
        let halves = self.omega.memo.get(key, build)?;
        let Some(halves) = halves.as_ref() else { return Ok(None) };
        if halves.cost > most_work {
            let remedy = Remedy::Looser("abs_tol");
            return Ok(Some(self.unknown(Reason::TooLong {
                task: "enumeration",
                work: halves.cost,
                remedy,
            })));
        }
        let values = halves.evaluate(&rounded(z), control)?;
        Ok(values.map(|values| AtPoint { values, precise: Vec::new(), failure: None }))
    }

    fn at(&self, z: &[ComplexExact], most_work: f64, control: &Control) -> Result<AtPoint> {
        let asked = control.options.digits;
        if asked.is_none()
            && let Some(found) = self.in_doubles(z, most_work, control)?
        {
            return Ok(found);
        }
        let blocks = self.blocks()?;
        let prepare = |(_, omega): &(_, Arc<Omega>)| {
            let omega = omega.exact(control)?;
            Ok((
                Derivatives::new(&omega, self.directions.clone(), self.counts.clone(), self.is_in_omega)?,
                omega,
            ))
        };
        let prepared = blocks.iter().map(prepare).collect::<Result<Vec<_>>>()?;
        let mut point = ExactProduct(Vec::new());
        for ((members, _), (derivatives, omega)) in blocks.iter().zip(&prepared) {
            let halves = if self.is_for_all { Half::all(z.len()) } else { Vec::new() };
            let own = Vec::from_iter(members.iter().map(|&i| z[i].clone()));
            let characteristic =
                self.characteristic.each_ref().map(|all| members.iter().map(|&i| all[i].clone()).collect());
            point.0.push(ExactPoint::new(omega, derivatives, &own, &characteristic, halves));
        }
        let inputs =
            z.iter().chain(self.directions.iter().flatten()).flat_map(|entry| [&entry.re, &entry.im]);
        let longest = height(inputs.chain(self.characteristic.iter().flatten()));
        let longest = prepared.iter().map(|(_, omega)| omega.height).fold(longest, usize::max);
        let spare_bits = asked.map_or(0, |digits| bits_for(digits) + 4 * longest + 1000);
        let demand = Demand { digits: asked.unwrap_or(DOUBLE_DIGITS), spare_bits, most_work };
        let Refined { values, failure } = match &self.logarithms {
            Some(logarithms) => refine(&OfRoute(logarithms, &point), demand, control)?,
            None => refine(&point, demand, control)?,
        };
        if values.iter().any(logarithm::is_unknown) {
            return Ok(self.unknown(failure.unwrap_or(logarithm::AT_ZERO)));
        } else if values.is_empty() {
            return Ok(self.unknown(failure.unwrap_or(Reason::OutOfRange)));
        } else if asked.is_some()
            && failure.is_none()
            && values.iter().any(|value| value.least().is_zero() && !value.radius.is_zero())
        {
            control.note("a value could not be told from zero, so it is given as 0 with an absolute error");
        }
        Ok(AtPoint {
            precise: asked
                .iter()
                .flat_map(|&digits| values.iter().filter_map(move |value| Precise::new(value, digits)))
                .collect(),
            values: exact::rounded(
                &values,
                &if self.logarithms.is_some() { RBig::ZERO } else { point.growth() },
            ),
            failure,
        })
    }

    pub fn run(&self, control: &Control) -> Result<Vec<AtPoint>> {
        /// The budget is for this many points.
        const POINTS_PER_BUDGET: usize = 10;
        let most_work = control.budget() / (self.points.len() as f64 / POINTS_PER_BUDGET as f64).max(1.0);
        control.pin_stage("summing at each point", self.points.len());
        let genus = self.blocks()?.iter().map(|block| block.0.len()).max().unwrap_or(0);
        let at = |index: usize| {
            if genus > MOST_GENUS {
                return Ok(self.unknown(Reason::Beyond("this genus is far past the reach of `digits`")));
            }
            let found = unless_stopped(
                control.check().and_then(|()| self.at(&self.points[index], most_work.max(1e7), control)),
            )?;
            control.finish_items(1);
            Ok(found.unwrap_or_else(|| self.unknown(Reason::stopped(control))))
        };
        // The first point prepares what the others share.
        let mut all = Vec::from_iter(self.points.first().map(|_| at(0)).transpose()?);
        all.extend(control.try_map(self.points.len().saturating_sub(1), |index| at(index + 1))?);
        Ok(all)
    }
}
