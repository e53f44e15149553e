//! The pass in balls, for any number of digits.

use std::sync::Arc;

use dashu_int::IBig;
use dashu_ratio::RBig;

use super::tile::{self, Member, TileWeights};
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

/// What a tile's class may leave out at this precision.
fn depth(bits: usize) -> f64 {
    bits as f64 * std::f64::consts::LN_2
}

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
        if weighted.tiles.values().any(|tile| tile.offsets_to(depth(2 * bits)).is_none()) {
            return Ok(Err(out_of_range()));
        }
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
        // A tile's members fill a ball whose squared radius grows with the depth.
        let growth = (depth(bits) / tile::DEPTH).powf(self.weighted.code.grid.widest_tile() as f64 / 2.0);
        let exponentials = 3.0 * trellis.labels + 2.0 * self.weighted.tile_terms() * growth;
        2.0 * trellis.branches * cost::ball_product(bits) / 3.0 + exponentials * cost::exponential(bits)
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
    /// The factor of the grid's form, and what a tile's class may leave out.
    scale: Ball,
    depth: f64,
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
        let depth = depth(bits);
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
                let fraction =
                    |(j, numerator): (usize, IBig)| RBig::from_parts(numerator, denominators[j].clone());
                numerators
                    .into_iter()
                    .enumerate()
                    .map(|entry| Ball::rational(&fraction(entry), bits))
                    .collect()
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
        Ok(Self { weighted, scales, center, pi, scale: exact.scale(bits), depth, factor, excess })
    }

    /// The scale and the center of one class of coordinate j, in periods from one of its members.
    pub fn line(&self, section: &Section, j: usize, member: f64) -> [Ball; 2] {
        let period = Ball::from(i64::from(section.period)).rounded(self.pi.bits);
        let gap =
            self.center[j].clone() - &(&self.weighted.center.whole[j] + IBig::from(member as i64)).into();
        [&period * &period * &self.scales[j], gap * &period.inverse()]
    }

    /// The weight of a point of a tile, from its gaps to the center.
    fn tile_term(&self, tile: &TileWeights) -> impl Fn(&[Ball]) -> Ball {
        let forms = self.weighted.code.grid.tiles.iter().filter(|own| own.axes == tile.axes);
        let entry = |own: &RBig| Ball::rational(own, self.pi.bits) * &self.scale;
        let rows =
            Vec::from_iter(forms.flat_map(|own| &own.form).map(|row| Vec::from_iter(row.iter().map(entry))));
        move |gaps| (-dot(gaps, &Vec::from_iter(rows.iter().map(|row| dot(row, gaps))))).exp()
    }

    /// By class, over the members that pass a test.
    fn tile_weights(
        &self,
        tile: &TileWeights,
        counts: impl Fn(&Member) -> bool,
        control: &Control,
    ) -> Result<Vec<Ball>> {
        let center = &self.weighted.center;
        let Some(offsets) = tile.offsets_to(self.depth) else {
            return Ok(vec![Ball::unknown(); tile.classes.len()]);
        };
        let term = self.tile_term(tile);
        let of_member = |member: &Member| {
            let gap = |(&axis, own): (&usize, f64)| {
                self.center[axis].clone() - &(&center.whole[axis] + IBig::from(own as i64)).into()
            };
            control.check().map(|()| term(&Vec::from_iter(tile.axes.iter().zip(member.point).map(gap))))
        };
        let of_class = |members: &Vec<Member>| {
            let sum: Ball = members.iter().filter(|own| counts(own)).map(of_member).sum::<Result<_>>()?;
            // The factor allows for the rounding of the doubles that chose the members.
            let rest = sum.most() * Wide::exp(-self.depth) * 2.0;
            Ok(sum.widened(rest))
        };
        tile.members_at(center, &offsets).iter().map(of_class).collect()
    }

    /// The weight of the origin in a section, and that of the rest of its class, which weighs `whole` in all.
    fn origin_and_rest(
        &self,
        section: &Section,
        j: usize,
        whole: &Ball,
        control: &Control,
    ) -> Result<[Ball; 2]> {
        let center = &self.weighted.center;
        if let Some(tile) = self.weighted.tiles.get(&j) {
            let own = self.tile_term(tile)(&Vec::from_iter(
                tile.axes.iter().map(|&axis| self.center[axis].clone()),
            ));
            return Ok([
                own,
                self.tile_weights(tile, |own| tile.is_off_origin(own, center), control)?.swap_remove(0),
            ]);
        }
        let own = nearest(&self.scales[j], &self.center[j]);
        let member = classes(section, center, j).next().map_or(0.0, |class| class.nearest);
        let rest = if -&center.whole[j] == IBig::from(member as i64) {
            let [scale, offset] = self.line(section, j, member);
            others(&scale, &offset, &self.pi)
        } else {
            whole.clone() - &own
        };
        Ok([own, rest])
    }

    /// By label.
    pub fn weights(&self, section: &Section, j: usize, control: &Control) -> Result<Vec<Ball>> {
        if let Some(tile) = self.weighted.tiles.get(&j) {
            return Ok(tile.by_label(&self.tile_weights(tile, |_| true, control)?));
        }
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
                let joining = tables.branches(first).filter(|branch| branch.joins_zero_path());
                onward.chain(joining.map(|branch| &zero_path * &weights[branch.label as usize])).sum()
            })?;
            let [own, rest] = self.origin_and_rest(section, j, &weights[0], control)?;
            sums[0] = &zero_path * &rest + &sums[0];
            zero_path = zero_path * &own;
        }
        Ok((sums.swap_remove(0) - &(zero_path * &self.excess)) * &self.factor)
    }

    /// The sum from each state before a section.
    pub fn sums_from(&self, first: usize, control: &Control) -> Result<Vec<Ball>> {
        let mut sums = vec![Ball::from(1)];
        for (section, j) in self.weighted.sections().rev().take(self.weighted.code.order.len() - first) {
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
