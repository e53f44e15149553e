//! A real sum to any precision: the product over the blocks of a reduced basis. Reciprocity is applied to as many
//! leading levels of each block as is cheapest.

use std::f64::consts::{LN_2, PI};
use std::sync::Arc;

use dashu_int::IBig;
use dashu_ratio::RBig;
use faer::Mat;

use super::exact_sum::ExactSum;
use super::quadratic::{Affine, Quadratic, Shape, Wanted, coefficient_bits, moved};
use super::reciprocal::{Reciprocal, times};
use super::{MOST_BITS, Route};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::lattice::form::{Block, Form, Triangular};
use crate::lattice::reduced::{ExactGram, Reduced};
use crate::numeric::ball::Ball;
use crate::numeric::field::Square;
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

    /// The real part of the exponent's matrix, when the first `split` levels are summed over their dual.
    fn shape(&self, block: &Block, split: usize) -> Shape {
        let Form { primal, dual, rounding, .. } = &block.form;
        let scale = self.exact.sum.scale;
        let n = block.members.len();
        // The dual of the leading levels is the trailing part of the whole dual.
        let entry = |j: usize, i: usize| match (j < split, i < split) {
            (true, true) => dual.upper[(n - split + j, n - split + i)],
            (false, false) => primal.upper[(j, i)],
            _ => 0.0,
        };
        let of_dual = dual.gs_norms2[n - split..].iter().map(|&own| own * (PI * PI) / scale);
        let gs_norms2 = of_dual.chain(primal.gs_norms2[split..].iter().map(|&own| own * scale)).collect();
        let form = Triangular::new(Mat::from_fn(n, n, entry), gs_norms2);
        Shape { side: Side::new(&form, Wide::ONE), rounding: rounding.relative() }
    }

    /// The work of a split, and its price. Both count the bits that signs may cancel, or that the origin hides.
    fn work(&self, block: &Block, split: usize, bits: usize) -> [f64; 2] {
        let sum = &self.exact.sum;
        let shape = self.shape(block, split);
        let n = block.members.len();
        let [dual, primal] = [0..split, split..n].map(|levels| &shape.side.gs_norms2[levels]);
        // A level with signs is at worst half a step off on its other side.
        let cancelled =
            |levels: &[f64]| levels.iter().map(|own| (PI * PI / (4.0 * own) - 1.0).max(0.0)).sum::<f64>();
        let is_coupled = 0 < split && split < n;
        let mut lost = f64::from(sum.center.is_some() || is_coupled) * cancelled(dual)
            + f64::from(sum.phase.is_some()) * cancelled(primal);
        let mut depth = 0.0;
        if sum.target.omits_origin() && sum.center.is_none() {
            let least = Side::new(&block.form.primal, sum.scale).least_diagonal();
            *(if split == 0 { &mut depth } else { &mut lost }) += least;
        }
        let bits = bits + (lost / LN_2).min(MOST_BITS as f64) as usize;
        let work = shape.cost_below(depth, bits) + (n * n) as f64 * cost::exponential(bits);
        let is_signed = split > 0 && (sum.center.is_some() || sum.target.omits_origin())
            || split < n && sum.phase.is_some();
        [work, work * if is_signed || is_coupled { SIGNED_PREMIUM } else { 1.0 }]
    }

    /// No level, every level, or those that are wider than their duals.
    fn split(&self, block: &Block, bits: usize) -> usize {
        let gs_norms2 = &block.form.primal.gs_norms2;
        let wide = gs_norms2.iter().take_while(|&&own| own * self.exact.sum.scale < PI.into()).count();
        let price = |split: usize| self.work(block, split, bits)[1];
        [0, gs_norms2.len(), wide].into_iter().min_by(|&a, &b| price(a).total_cmp(&price(b))).unwrap_or(0)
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
        let split = self.split(block, bits);
        let scale = self.exact.scale(fine);
        let offset: Vec<Ball> = whole.iter().cloned().map(Ball::from).collect();
        let matrix = times(&form, &scale);
        let affine = moved(&matrix, &Affine { slopes, constant: 0.into() }, &offset);
        let Reciprocal { matrix, affine, volume } = match split {
            0 => Reciprocal { matrix, affine, volume: 1.into() },
            _ => Reciprocal::new(&form, &scale, affine, split),
        };
        let shape = self.shape(block, split);
        let omits_origin =
            self.exact.sum.target.omits_origin() && split == 0 && whole.iter().all(IBig::is_zero);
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
        self.blocks.iter().map(|block| self.work(block, self.split(block, bits), bits)[0]).sum()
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
