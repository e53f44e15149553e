//! `rejection`, exactly: Klein's path, in which each level may reject with what its total weight lacks of the peak.

use faer::Mat;

use super::line::{Lanes, Line};
use super::oracle::Oracle;
use super::{Coins, FLOOR};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::methods::draw::attempts::{from_rows, until_accepted};
use crate::methods::draw::{Drawer, Promise};
use crate::numeric::random::Generator;
use crate::numeric::simd::dispatch;
use crate::numeric::{add_multiple, dense};
use crate::problem::Side;

/// The levels whose partial sums come from one matrix product.
const BLOCK: usize = 32;

pub struct Klein {
    side: Side,
    lines: Vec<Line>,
    acceptance: f64,
}

/// The center of one draw.
pub struct Center<'a> {
    pub targets: &'a [f64],
    pub doubt: f64,
}

impl Klein {
    /// The last level never rejects, since its center is the same in all attempts.
    pub fn new(side: Side, acceptance: f64) -> Self {
        let n = side.gs_norms2.len();
        let lines =
            side.gs_norms2.iter().enumerate().map(|(level, &own)| Line::new(own, level + 1 < n)).collect();
        Self { side, lines, acceptance }
    }

    pub fn cost(&self, doubt: f64) -> f64 {
        cost::lazy_path(self.lines.len(), self.lines.iter().map(Line::cost).sum(), doubt) / self.acceptance
    }

    /// One point for each center, in columns and by level.
    pub fn draw(
        &self,
        centers: &[Center<'_>],
        oracle: &dyn Fn(usize) -> Result<Oracle>,
        rng: &mut Generator,
        control: &Control,
    ) -> Result<Mat<f64>> {
        let n = self.lines.len();
        let mut coins = Coins::new(rng);
        let attempt = |draws: &[usize]| {
            let doubt = crate::numeric::largest(draws.iter().map(|&draw| centers[draw].doubt));
            let mut points = Mat::<f64>::zeros(draws.len(), n);
            let mut are_alive = vec![true; draws.len()];
            let mut integers = vec![0.0; draws.len()];
            for first in (0..n).step_by(BLOCK).rev() {
                let end = n.min(first + BLOCK);
                let upper = self.side.upper.as_dyn().submatrix(first, end, end - first, n - end);
                let mut partial_sums = dense::small_product(points.subcols(end, n - end), upper.transpose());
                for level in (first..end).rev() {
                    let own = partial_sums.col_as_slice_mut(level - first);
                    own.iter_mut()
                        .zip(draws)
                        .for_each(|(sum, &draw)| *sum = centers[draw].targets[level] - *sum);
                    let exact = |lane: usize, bits| {
                        oracle(draws[lane])?.level(
                            level,
                            &Vec::from_iter(points.row(lane).iter().copied()),
                            bits,
                            control,
                        )
                    };
                    self.lines[level].draw(
                        Lanes { centers: own, integers: &mut integers, are_alive: &mut are_alive },
                        doubt,
                        &mut coins,
                        &exact,
                    )?;
                    points.col_as_slice_mut(level).copy_from_slice(&integers);
                    dispatch!(_simd => for (lower, &mu) in self.side.column(level)[first..].iter().enumerate() {
                        add_multiple(partial_sums.col_as_slice_mut(lower), mu, &integers);
                    });
                }
                if !are_alive.contains(&true) {
                    break;
                }
            }
            Ok((points, are_alive))
        };
        until_accepted([n, centers.len()], self.acceptance, attempt, from_rows, control)
    }
}

/// The sampler about one center.
pub struct Fixed {
    pub klein: Klein,
    pub targets: Vec<f64>,
    pub doubt: f64,
    pub oracle: Oracle,
}

impl Drawer for Fixed {
    fn draw(&self, count: usize, rng: &mut Generator, control: &Control) -> Result<Mat<f64>> {
        let centers: Vec<Center> =
            (0..count).map(|_| Center { targets: &self.targets, doubt: self.doubt }).collect();
        self.klein.draw(&centers, &|_| Ok(self.oracle.clone()), rng, control)
    }

    fn method(&self) -> Method {
        Method::Rejection
    }

    fn cost(&self) -> f64 {
        self.klein.cost(self.doubt)
    }

    fn promise(&self) -> Promise {
        Promise::Proved(FLOOR)
    }
}
