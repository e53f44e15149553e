//! The weights and the levels of one block, to any precision.

use std::sync::Arc;

use dashu_int::IBig;

use super::FAR_DIST2;
use crate::call::control::Control;
use crate::call::error::Result;
use crate::lattice::form::Block;
use crate::lattice::reduced::{ExactGram, Reduced};
use crate::lattice::targets::LevelErrors;
use crate::methods::digits::exact_sum::ExactSum;
use crate::numeric::ball::Ball;
use crate::numeric::integer::{bit_length, sum_of_products};
use crate::numeric::wide::Wide;
use crate::numeric::{add_multiple, allowance, largest};
use crate::problem::Problem;

/// The most that rounding does to a probability of a level or to a weight, on any path that is not far out.
pub fn doubt(problem: &Problem) -> f64 {
    let side = &problem.positive;
    let n = problem.dimension();
    let far = 2.0 * n as f64 + FAR_DIST2 + problem.dist2;
    let reach = |(entry, y): (&f64, &f64)| (far * entry).sqrt() + y.abs() + 1.0;
    let reaches: Vec<f64> =
        problem.twisted.inverse_diagonal().iter().zip(&problem.center).map(reach).collect();
    let mut sizes: Vec<f64> = problem.center.iter().map(|y| y.abs()).collect();
    for (i, &reach) in reaches.iter().enumerate() {
        sizes.iter_mut().zip(side.column(i)).for_each(|(size, mu)| *size += mu.abs() * reach);
    }
    let centers = sizes
        .iter()
        .zip(&side.gs_norms2)
        .map(|(&size, &gs_norm2)| allowance::level_center(n, size, gs_norm2));
    2.0 * problem.rounding.relative() * far + largest(centers)
}

/// The same where each level has been checked against the basis, which is far less in high dimension.
pub fn checked_doubt(problem: &Problem, levels: &[LevelErrors], scale: Wide) -> f64 {
    let far =
        (Wide::from(2.0 * problem.dimension() as f64 + FAR_DIST2 + problem.dist2) / scale).sqrt().to_f64();
    let of_level = |(errors, &gs_norm2): (&LevelErrors, &f64)| {
        allowance::moved_level(errors.center * far, gs_norm2) + 4.0 * errors.gs_norm2 * (1.0 + gs_norm2)
    };
    largest(levels.iter().zip(&problem.positive.gs_norms2).map(of_level))
}

/// Points are coefficients by level, counted from `origin`.
#[derive(Clone)]
pub struct Oracle {
    pub exact: ExactSum,
    pub reduced: Arc<Reduced>,
    pub block: Block,
    pub origin: Vec<IBig>,
}

impl Oracle {
    fn gram(&self, control: &Control) -> Result<&ExactGram> {
        self.reduced.exact_gram(self.exact.sum.lattice.definition(), control)
    }

    /// The product of a row of the integer Gram matrix G with a vector.
    fn image(&self, gram: &ExactGram, level: usize, vector: &[IBig]) -> IBig {
        let row = &gram.integers.rows[self.block.members[level]];
        sum_of_products(self.block.members.iter().map(|&j| &row[j]).zip(vector))
    }

    /// The scale of G, and `G y` for the center y. They have enough bits that `bits` survive any cancellation.
    fn system(&self, bits: usize, control: &Control) -> Result<(Ball, Vec<Ball>)> {
        let gram = self.gram(control)?;
        let rough = self.exact.affine(&self.reduced, 64, control)?;
        let size = rough.constant.most().exponent().max(0.0) as usize
            + self.origin.iter().map(bit_length).max().unwrap_or(0);
        let fine = bits + 2 * gram.integers.bits() + size + 128;
        let slopes = self.exact.affine(&self.reduced, fine, control)?.slopes;
        let scale = self.exact.scale(fine) * &Ball::rational(&gram.unit, fine);
        let unit = scale.inverse().shifted(-1);
        let right =
            |(level, &j): (usize, &usize)| &slopes[j] * &unit - &self.image(gram, level, &self.origin).into();
        Ok((scale, self.block.members.iter().enumerate().map(right).collect()))
    }

    /// The weight of a point over that of another.
    pub fn ratio(&self, points: [&[i32]; 2], bits: usize, control: &Control) -> Result<Ball> {
        let points = points.map(|point| Vec::from_iter(point.iter().map(|&x| IBig::from(x))));
        let [own, other] = self.log_weights([&points[0], &points[1]], bits, control)?;
        Ok((own - &other).rounded(bits + 64).exp())
    }

    /// The logarithms of the weights of some points over that of the origin.
    pub fn log_weights<const N: usize>(
        &self,
        points: [&[IBig]; N],
        bits: usize,
        control: &Control,
    ) -> Result<[Ball; N]> {
        let gram = self.gram(control)?;
        let (scale, right) = self.system(bits, control)?;
        Ok(points.map(|point| {
            let term = |level: usize| {
                (right[level].clone().shifted(1) - &self.image(gram, level, point).into())
                    * &point[level].clone().into()
            };
            (0..point.len()).map(term).sum::<Ball>() * &scale
        }))
    }

    /// The scale and the center of a level, given the later levels of `point`.
    pub fn level(&self, level: usize, point: &[f64], bits: usize, control: &Control) -> Result<[Ball; 2]> {
        let gram = self.gram(control)?;
        // A narrow level needs its center to more bits, and a wide one has a whole part.
        let bits =
            bits + (self.block.form.primal.gs_norms2[level] * self.exact.sum.scale).exponent().abs() as usize;
        let (scale, right) = self.system(bits, control)?;
        let chosen: Vec<IBig> = (0..point.len())
            .map(|i| if i > level { Wide::from(point[i]).round() } else { IBig::ZERO })
            .collect();
        let right: Vec<Ball> =
            (0..=level).map(|i| right[i].clone() - &self.image(gram, i, &chosen).into()).collect();
        let axis: Vec<Ball> = (0..=level).map(|i| i64::from(i == level).into()).collect();
        let inverse_gs_norm2 = self.last_of_solution(gram, &axis, bits + gram.integers.bits(), control)?;
        let center = self.last_of_solution(gram, &right, bits, control)?;
        Ok([inverse_gs_norm2.rounded(bits + 32).inverse() * &scale, center.rounded(bits + 96)])
    }

    /// The last entry of the solution of the leading equations `G z = right`, by iterative refinement with the
    /// factor in doubles and exact residuals. A residual r moves it by at most `√(rᵀG⁻¹r / GS norm)`.
    fn last_of_solution(
        &self,
        gram: &ExactGram,
        right: &[Ball],
        bits: usize,
        control: &Control,
    ) -> Result<Ball> {
        let form = &self.block.form;
        let size = right.len();
        let unit = Wide::from(&gram.unit);
        let gs_norms2: Vec<Wide> = form.primal.gs_norms2[..size].iter().map(|&own| own / unit).collect();
        let least = gs_norms2.iter().copied().fold(Wide::INFINITY, Wide::min);
        let spread = gs_norms2.iter().copied().sum::<Wide>() / least;
        let point = (bits + spread.exponent() as usize + 8) as i64;
        let mut residual: Vec<IBig> =
            right.iter().map(|entry| entry.clone().shifted(point).nearest_integers()[0].clone()).collect();
        let blur = right.iter().map(|entry| entry.radius.shifted(point as f64) + 1.0).sum::<Wide>()
            * (Wide::from(form.skew) / least).sqrt();
        let column = |i: usize| &form.primal.upper.col_as_slice(i)[..i];
        let mut last = IBig::ZERO;
        let mut before = Wide::INFINITY;
        // It goes on only while the error halves, and the precision that is asked is finite.
        loop {
            control.check()?;
            let shift = residual.iter().map(bit_length).max().unwrap_or(0) as f64;
            let mut solved = Vec::<f64>::new();
            for (i, entry) in residual.iter().enumerate() {
                solved.push(
                    Wide::from(entry).shifted(-shift).to_f64() - crate::numeric::dot(column(i), &solved),
                );
            }
            let norm = solved
                .iter()
                .zip(&gs_norms2)
                .map(|(&w, &own)| Wide::from(w * w) / own)
                .sum::<Wide>()
                .sqrt()
                .shifted(shift);
            let error = (norm + blur) * 2.0 / gs_norms2[size - 1].sqrt();
            if error.exponent() < (point - bits as i64) as f64 || error * 2.0 > before || !error.is_finite() {
                return Ok(Ball::from(last).widened(error).shifted(-point));
            }
            before = error;
            solved.iter_mut().zip(&gs_norms2).for_each(|(w, &own)| *w *= (least / own).to_f64());
            for i in (0..size).rev() {
                let known = -solved[i];
                add_multiple(&mut solved, known, column(i));
            }
            // Short steps with one shift keep the products small.
            let steps: Vec<Wide> = solved.iter().map(|&z| (Wide::from(z) / least).shifted(shift)).collect();
            let lift = (largest(steps.iter().map(|step| step.exponent())) - 50.0).max(0.0);
            let steps: Vec<IBig> = steps.iter().map(|step| step.shifted(-lift).round()).collect();
            residual
                .iter_mut()
                .enumerate()
                .for_each(|(i, entry)| *entry -= self.image(gram, i, &steps) << lift as usize);
            last += &steps[size - 1] << lift as usize;
        }
    }
}
