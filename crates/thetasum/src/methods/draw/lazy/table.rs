//! `enumerate`, exactly: a point is proposed with a whole number just above its weight, and all but always
//! accepted.

use faer::Mat;
use rand::Rng;

use super::oracle::Oracle;
use super::{Coins, FLOOR};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::methods::draw::table::Points;
use crate::methods::draw::{Drawer, Promise};
use crate::numeric::ball::Ball;
use crate::numeric::random::Generator;

/// Marks are below 2 to this power.
const MARK_BITS: u32 = 62;

pub struct LazyTable {
    points: Points,
    /// The running sums of the whole numbers, and what a weight of 1 would get.
    ends: Vec<u64>,
    unit: f64,
    /// The point whose weight is taken to be exact, and the relative doubt of the others.
    heaviest: usize,
    doubt: f64,
    /// The part of the weight that the table leaves out.
    tail: f64,
    oracle: Oracle,
}

impl LazyTable {
    pub fn new(points: Points, tail: f64, doubt: f64, oracle: Oracle) -> Self {
        let weights = &points.weights;
        let doubt = 2.0 * doubt + 4.0 * f64::EPSILON;
        let unit = 0.99 * 2f64.powi(MARK_BITS as i32) / weights.iter().sum::<f64>();
        let running = |end: &mut u64, weight: &f64| {
            *end += (weight * unit * (1.0 + doubt)) as u64 + 1;
            Some(*end)
        };
        let heaviest = (0..weights.len()).max_by(|&a, &b| weights[a].total_cmp(&weights[b])).unwrap_or(0);
        Self { ends: weights.iter().scan(0, running).collect(), points, unit, heaviest, doubt, tail, oracle }
    }

    fn row(&self, index: usize) -> &[i32] {
        let n = self.oracle.origin.len();
        &self.points.coordinates[index * n..][..n]
    }
}

impl Drawer for LazyTable {
    fn draw(&self, count: usize, rng: &mut Generator, control: &Control) -> Result<Mat<f64>> {
        let mut points = Mat::zeros(self.oracle.origin.len(), count);
        let mut coins = Coins::new(rng);
        let mut drawn = 0;
        while drawn < count {
            let mark = coins.main.next_u64() >> (u64::BITS - MARK_BITS);
            let index = self.ends.partition_point(|&end| end <= mark);
            let Some(end) = self.ends.get(index) else { continue };
            let share = end - index.checked_sub(1).map_or(0, |last| self.ends[last]);
            let exact = |bits| {
                let ratio = self.oracle.ratio([self.row(index), self.row(self.heaviest)], bits, control)?;
                let heaviest = Ball::double(self.points.weights[self.heaviest]) * &Ball::double(self.unit);
                Ok(ratio * &heaviest * &Ball::from(share as i64).rounded(bits + 64).inverse())
            };
            if coins.flip(self.points.weights[index] * self.unit / share as f64, self.doubt, exact)? {
                points
                    .col_as_slice_mut(drawn)
                    .iter_mut()
                    .zip(self.row(index))
                    .for_each(|(x, &entry)| *x = entry.into());
                drawn += 1;
            }
        }
        Ok(points)
    }

    fn method(&self) -> Method {
        Method::Enumerate
    }

    fn cost(&self) -> f64 {
        cost::table_draw(self.oracle.origin.len(), self.ends.len()) + 5.0 + 1e5 * self.doubt
    }

    fn promise(&self) -> Promise {
        Promise::Proved(self.tail + FLOOR)
    }
}
