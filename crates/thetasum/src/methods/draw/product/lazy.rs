//! The same draws, exactly. The tilt v is taken as the doubles hold it, since any tilt gives the right law.

use dashu_int::IBig;
use dashu_ratio::RBig;
use faer::Mat;

use super::{Product, Test};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::Definition;
use crate::methods::digits::exact_sum::ExactSum;
use crate::methods::draw::lazy::line::{Lanes, Line};
use crate::methods::draw::lazy::{Coins, FLOOR};
use crate::methods::draw::{Drawer, Promise};
use crate::numeric::ball::Ball;
use crate::numeric::dot;
use crate::numeric::gauss1d::LANES;
use crate::numeric::number::{Number, Repr, binary_value};
use crate::numeric::random::Generator;

/// For cancellation in sums over all coordinates.
const GUARD_BITS: usize = 96;

pub struct LazyProduct {
    plain: Product,
    tilt: Vec<f64>,
    exact: ExactSum,
    /// The center less its whole part.
    rest: Vec<RBig>,
    /// Whether the doubles of a factor stand for short decimals.
    is_decimal: bool,
}

impl LazyProduct {
    pub(super) fn new(plain: Product, tilt: Vec<f64>, exact: &ExactSum, whole: &[IBig]) -> Result<Self> {
        let rest = exact.vector()?.into_iter().zip(whole).map(|(entry, whole)| entry - whole).collect();
        let is_decimal = exact.sum.lattice.definition().matrix().is_some_and(|matrix| matrix.is_decimal());
        Ok(Self { plain, tilt, exact: exact.clone(), rest, is_decimal })
    }

    /// The s of the coordinates, and what the rows are multiplied by.
    fn scales(&self, bits: usize) -> [Ball; 2] {
        let scale = self.exact.scale(bits);
        match self.exact.sum.lattice.definition() {
            Definition::Factor(_, diagonal) => {
                [Ball::rational(&diagonal.to_rational(), bits) * &scale, scale.inverse().inverse_root()]
            }
            _ => [scale, 1.into()],
        }
    }

    fn entry(&self, i: usize, j: usize, bits: usize) -> Ball {
        let Definition::Factor(factor, _) = self.exact.sum.lattice.definition() else {
            return Ball::double(self.plain.rows[i][j]);
        };
        match factor.at(i, j) {
            Number(Repr::Float(value)) if !self.is_decimal => Ball::rational(&binary_value(value), bits),
            number => Ball::rational(&number.to_rational(), bits),
        }
    }

    /// The scale of coordinate j, and its center `y - Aᵀv / 2s`.
    fn line(&self, j: usize, bits: usize) -> [Ball; 2] {
        let [s, root] = self.scales(bits);
        let push: Ball = self
            .tilt
            .iter()
            .enumerate()
            .map(|(i, &v)| self.entry(i, j, bits) * &Ball::double(v).rounded(bits))
            .sum();
        let center = Ball::rational(&self.rest[j], bits) - &(push * &root * &s.inverse()).shifted(-1);
        [s, center]
    }

    /// `exp(-|A (x - y) - v|² / 2)`.
    fn chance(&self, point: &[f64], bits: usize) -> Ball {
        let [_, root] = self.scales(bits);
        let gaps: Vec<Ball> =
            point.iter().zip(&self.rest).map(|(&x, y)| Ball::double(x) - &Ball::rational(y, bits)).collect();
        let square = |(i, &v): (usize, &f64)| {
            let miss = gaps.iter().enumerate().map(|(j, gap)| self.entry(i, j, bits) * gap).sum::<Ball>()
                * &root
                - &Ball::double(v);
            &miss * &miss
        };
        (-self.tilt.iter().enumerate().map(square).sum::<Ball>()).rounded(bits).shifted(-1).exp()
    }
}

impl Drawer for LazyProduct {
    fn draw(&self, count: usize, rng: &mut Generator, control: &Control) -> Result<Mat<f64>> {
        let Product { s, centers, rows, targets, test, rounding, .. } = &self.plain;
        let line = Line::new(*s, false);
        let mut points = Mat::zeros(centers.len(), count);
        let mut coins = Coins::new(rng);
        let mut drawn = 0;
        while drawn < count {
            control.check()?;
            let point = points.col_as_slice_mut(drawn);
            for (bundle, (integers, centers)) in
                point.chunks_mut(LANES).zip(centers.chunks(LANES)).enumerate()
            {
                let exact = |lane: usize, bits| Ok(self.line(bundle * LANES + lane, bits + GUARD_BITS));
                line.draw(
                    Lanes { centers, integers, are_alive: &mut [true; LANES] },
                    *rounding,
                    &mut coins,
                    &exact,
                )?;
            }
            let mut misses = rows.iter().zip(targets).map(|(row, target)| dot(row, point) - target);
            drawn += usize::from(match test {
                Test::Soft => {
                    let chance = (-misses.map(|miss| miss * miss).sum::<f64>() / 2.0).exp();
                    coins.flip(chance, 2.0 * rounding + 8.0 * f64::EPSILON, |bits| {
                        Ok(self.chance(point, bits + GUARD_BITS))
                    })?
                }
                Test::Hard(modulus) => misses.all(|miss| modulus.map_or(miss, |q| miss % q) == 0.0),
            });
        }
        Ok(points)
    }

    fn method(&self) -> Method {
        Method::Rejection
    }

    fn cost(&self) -> f64 {
        2.0 * self.plain.cost()
    }

    fn promise(&self) -> Promise {
        Promise::Proved(FLOOR)
    }
}
