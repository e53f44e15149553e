//! A real sum to any precision: the product over the blocks of a reduced basis, each on its cheaper side.

use std::f64::consts::PI;
use std::sync::Arc;

use dashu_int::IBig;
use dashu_ratio::RBig;

use super::Route;
use super::exact_sum::ExactSum;
use super::quadratic::{Affine, Quadratic, Shape, Wanted, coefficient_bits, moved};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::lattice::form::Block;
use crate::lattice::reduced::{ExactGram, Reduced};
use crate::methods::riemann::field::{self, Square};
use crate::numeric::ball::{Ball, dot};
use crate::numeric::wide::Wide;
use crate::problem::Side;

/// Terms with signs may cancel, so their side must be this much cheaper to be taken.
const SIGNED_PREMIUM: f64 = 4.0;

pub struct Blocks {
    exact: ExactSum,
    reduced: Arc<Reduced>,
    blocks: Vec<Block>,
}

/// A block's sum is `exp(log) (rest + 1)` if its origin is apart, and else `exp(log) rest`.
struct Share {
    log: Ball,
    rest: Ball,
    is_origin_apart: bool,
}

impl Blocks {
    pub fn new(exact: ExactSum, reduced: Arc<Reduced>, bits: usize, control: &Control) -> Result<Self> {
        let mut own = Self { blocks: reduced.blocks.clone(), exact, reduced };
        // Couplings that are too small for doubles still count here.
        if own.blocks.len() > 1
            && own.cost(bits) <= control.budget()
            && !own.reduced.splits_exactly(&own.gram(control)?.integers)
        {
            own.blocks = vec![own.reduced.merged(control)?];
        }
        Ok(own)
    }

    fn gram(&self, control: &Control) -> Result<&ExactGram> {
        self.reduced.exact_gram(self.exact.sum.lattice.definition(), control)
    }

    /// The cheaper side, and whether it is the dual one.
    fn shape(&self, block: &Block, bits: usize) -> (Shape, bool) {
        let sum = &self.exact.sum;
        let rounding = block.form.rounding.relative();
        let primal = Shape { side: Side::new(&block.form.primal, sum.scale), rounding };
        let dual = Shape { side: Side::new(&block.form.dual, Wide::from(PI * PI) / sum.scale), rounding };
        let price = |shape: &Shape, is_signed: bool| {
            shape.cost(bits, 0) * if is_signed { SIGNED_PREMIUM } else { 1.0 }
        };
        let is_dual = price(&dual, sum.center.is_some() || sum.target.omits_origin())
            < price(&primal, sum.phase.is_some());
        (if is_dual { dual } else { primal }, is_dual)
    }

    /// The sum of `exp(-scale xᵀ form x + slopes·x)`, where x is near `whole`.
    fn share(
        &self,
        block: &Block,
        form: Square<RBig>,
        slopes: Vec<Ball>,
        whole: &[IBig],
        [bits, fine]: [usize; 2],
        control: &Control,
    ) -> Result<Option<Share>> {
        let (shape, is_dual) = self.shape(block, bits);
        let scale = self.exact.scale(fine);
        let times = |form: &Square<RBig>, factor: &Ball| -> Square<Ball> {
            form.iter()
                .map(|row| row.iter().map(|entry| Ball::rational(entry, fine) * factor).collect())
                .collect()
        };
        let mut matrix = times(&form, &scale);
        let offset: Vec<Ball> = whole.iter().cloned().map(Ball::from).collect();
        let mut affine = moved(&matrix, &Affine { slopes, constant: 0.into() }, &offset);
        let mut volume = Ball::from(1);
        if is_dual {
            // Reciprocity (1.1.4). The dual levels run the other way.
            let pi = Ball::pi(fine);
            let turn = pi.clone().shifted(1);
            for slope in &mut affine.slopes {
                let [_, turns] = (turn.inverse() * slope).nearest_integers();
                *slope = slope.clone() - &(&turn * &turns.into()).times_i();
            }
            let (mut inverse, determinant) = field::inverse(&form);
            inverse.reverse();
            inverse.iter_mut().for_each(|row| row.reverse());
            affine.slopes.reverse();
            let image: Vec<Ball> =
                times(&inverse, &scale.inverse()).iter().map(|row| dot(row, &affine.slopes)).collect();
            affine.constant = dot(&image, &affine.slopes).shifted(-2) + &affine.constant;
            affine.slopes = image.into_iter().map(|entry| (entry * &pi).times_i()).collect();
            matrix = times(&inverse, &(scale.inverse() * &pi * &pi));
            volume = ((pi.inverse() * &scale).power(form.len() as u64) * &Ball::rational(&determinant, fine))
                .inverse_root();
        }
        let omits_origin =
            self.exact.sum.target.omits_origin() && !is_dual && whole.iter().all(IBig::is_zero);
        let wanted = Wanted { omits_origin, ..Wanted::default() };
        Ok(Quadratic::new(shape, matrix, bits, control)?.sum(&affine, wanted, control)?.map(|mut summed| {
            Share {
                is_origin_apart: omits_origin && summed.start.iter().all(|&x| x == 0.0),
                rest: summed.sums.swap_remove(0).swap_remove(0).widened(summed.tails[0]) * &volume,
                log: summed.log,
            }
        }))
    }
}

impl Route for Blocks {
    fn cost(&self, bits: usize) -> f64 {
        let own = |block: &Block| {
            self.shape(block, bits).0.cost(bits, 0)
                + block.members.len().pow(2) as f64 * cost::exponential(bits)
        };
        self.blocks.iter().map(own).sum()
    }

    fn values(&self, bits: usize, control: &Control) -> Result<Vec<Ball>> {
        let sum = &self.exact.sum;
        let gram = self.gram(control)?;
        let whole = self.reduced.locate(sum.center.as_deref())?.whole;
        // Large exponents cancel, so their bits come on top.
        let rough = self.exact.affine(&self.reduced, 64, control)?;
        let sizes = rough.slopes.iter().chain([&rough.constant]).map(Ball::most);
        let widest = self.reduced.gs_norms2().fold(Wide::INFINITY, Wide::min) * sum.scale;
        let size = sizes.fold(Wide::ONE, Wide::max) * (Wide::ONE / widest).max(Wide::ONE);
        let fine = coefficient_bits(bits)
            + 2 * (size.exponent() as usize + self.reduced.rank.max(1).ilog2() as usize)
            + 50;
        let Affine { slopes, constant } = self.exact.affine(&self.reduced, fine, control)?;
        let mut shares = Vec::new();
        for block in &self.blocks {
            let members = || block.members.iter().copied();
            let form = members()
                .map(|i| members().map(|j| &gram.unit * &gram.integers.rows[i][j]).collect())
                .collect();
            let own: Vec<IBig> = members().map(|i| whole[i].clone()).collect();
            match self.share(
                block,
                form,
                members().map(|i| slopes[i].clone()).collect(),
                &own,
                [bits, fine],
                control,
            )? {
                Some(share) => shares.push(share),
                None => return Ok(vec![Ball::unknown()]),
            }
        }
        let origin = constant.rounded(fine);
        let value = if sum.target.omits_origin() && shares.iter().all(|share| share.is_origin_apart) {
            // The product less 1, in a form that does not cancel.
            shares.iter().fold(Ball::from(0), |all, share| &all * &share.rest + &all + &share.rest)
                * &origin.exp()
        } else {
            let log = shares.iter().fold(origin.clone(), |log, share| log + &share.log);
            let own = |share: &Share| Ball::from(i64::from(share.is_origin_apart)) + &share.rest;
            let all = shares.iter().fold(log.exp(), |all, share| all * &own(share));
            if sum.target.omits_origin() { all - &origin.exp() } else { all }
        };
        Ok(vec![value.real()])
    }
}
