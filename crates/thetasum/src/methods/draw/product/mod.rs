//! `rejection` without a basis, for a short factor or a few equations in high dimension.
//!
//! The coordinates are drawn independently, about centers that are tilted so that `A x` has the right
//! mean. The point is then accepted with probability `exp(-|ξ - v|² / 2)`, or if it solves the equations.

mod lazy;

use std::f64::consts::TAU;
use std::sync::Arc;

use dashu_int::IBig;
use faer::Mat;
use rand::RngExt;

use super::attempts::Attempts;
use super::{BlockDrawer, Design, Drawer, Promise};
use crate::call::control::Control;
use crate::call::cost::MOST_DRAW;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::embed::Embedding;
use crate::methods::digits::exact_sum::ExactSum;
use crate::methods::integral::structured::{Factor, MOST_SHORT_ROWS};
use crate::methods::integral::tilt::Coupled;
use crate::numeric::gauss1d::{LANES, Lanes, Stencil, missing_width, neighbour_space};
use crate::numeric::random::{Generator, LaneRng, Streams};
use crate::numeric::simd::dispatch;
use crate::numeric::wide::Wide;
use crate::numeric::{UNIT_ROUNDOFF, dot, integer};

/// Up to this dimension the general samplers are quick to set up.
pub const LEAST_DIMENSION: usize = 600;

enum Test {
    /// Accept with probability `exp(-|A x - targets|² / 2)`.
    Soft,
    /// Accept if `A x = targets`, modulo this if given.
    Hard(Option<f64>),
}

struct Product {
    s: f64,
    centers: Vec<f64>,
    rows: Vec<Vec<f64>>,
    targets: Vec<f64>,
    test: Test,
    acceptance: f64,
    attempts: Attempts,
    /// The allowance in total variation for rounding the centers and the test.
    rounding: f64,
}

/// `None` unless the lattice has this structure and enough points are accepted.
pub fn design(exact: &ExactSum, tv: f64, control: &Control) -> Result<Option<Design>> {
    let sum = &exact.sum;
    let n = sum.lattice.ambient_dimension();
    if n < LEAST_DIMENSION || !control.options.method.allows(Method::Rejection) {
        return Ok(None);
    }
    let (center, whole) = sum.split_center()?;
    let float = |value: &IBig| Wide::from(value).to_f64();
    let (s, rows, mut targets, test) = match (Factor::of(sum), sum.lattice.equations()?) {
        (Some(Factor { s, rows }), _) if rows.len() <= MOST_SHORT_ROWS => (s, rows, Vec::new(), Test::Soft),
        (_, Some(equations)) => {
            let Some(few) = equations.few_rows(MOST_SHORT_ROWS).filter(|rows| rows.bits() <= 20) else {
                return Ok(None);
            };
            let target = |row: &Vec<IBig>| float(&equations.residue(-integer::dot(row, &whole)));
            let (rows, targets) =
                few.rows.iter().map(|row| (row.iter().map(float).collect(), target(row))).unzip();
            (sum.scale.to_f64(), rows, targets, Test::Hard(equations.modulus.as_ref().map(float)))
        }
        _ => return Ok(None),
    };
    if !(1e-4..1e6).contains(&s) {
        return Ok(None);
    }
    let images: Vec<f64> = rows.iter().map(|row| dot(row, &center)).collect();
    let gap = (0..rows.len()).map(|i| targets.get(i).map_or(0.0, |target| images[i] - target)).collect();
    let coupled = Coupled { s: &[s], rows: &rows, center: &center, gap, is_soft: matches!(test, Test::Soft) };
    let tilt = if matches!(test, Test::Hard(Some(_))) {
        coupled.tilted(vec![0.0; rows.len()])
    } else {
        coupled.saddle(control)?
    };
    let chance = |i: usize| match test {
        Test::Soft => (-tilt.miss[i].powi(2) / 2.0).exp() / tilt.covariance[(i, i)].sqrt(),
        Test::Hard(Some(modulus)) => 1.0 / modulus,
        Test::Hard(None) => {
            f64::from(tilt.miss[i].abs() < 1.0) / (1.0 + TAU * tilt.covariance[(i, i)]).sqrt()
        }
    };
    let acceptance: f64 = (0..rows.len()).map(chance).product();
    if matches!(test, Test::Soft) {
        targets = images.iter().zip(&tilt.v).map(|(image, v)| image + v).collect();
    }
    let reach = crate::numeric::largest(tilt.centers.iter().map(|y| y.abs())) + 20.0 / s.sqrt() + 2.0;
    // Moving a center by δ changes the log weight of a step k by 2 s k δ, and no step that is drawn exceeds
    // `steps`.
    let steps = 10.0 / s.sqrt() + 2.0;
    let push =
        |j: usize| rows.iter().zip(&tilt.v).map(|(row, v)| (row[j] * v).abs()).sum::<f64>() / (2.0 * s);
    let moved: f64 = (0..n).map(|j| (4 + rows.len()) as f64 * (center[j].abs() + push(j))).sum();
    // The soft test rounds A x, and accepts nothing whose miss is above 10.
    let image = |row: &Vec<f64>| row.iter().map(|a| a.abs()).sum::<f64>() * reach;
    let missed = if matches!(test, Test::Soft) {
        10.0 * (n as f64).sqrt() * rows.iter().map(image).sum::<f64>()
    } else {
        0.0
    };
    let rounding = UNIT_ROUNDOFF * (2.0 * s * steps * moved + missed);
    let attempts = Attempts::new(f64::from(rows.is_empty()), acceptance);
    let drawer = Product { s, centers: tilt.centers, rows, targets, test, acceptance, attempts, rounding };
    if !(drawer.cost() <= MOST_DRAW && reach < 1e6 && drawer.accepts_as_guessed(control)?) {
        return Ok(None);
    }
    let drawer: Arc<dyn Drawer> = match drawer.promise() {
        Promise::Proved(bound) if bound > tv => {
            Arc::new(lazy::LazyProduct::new(drawer, tilt.v, exact, &whole)?)
        }
        _ => Arc::new(drawer),
    };
    let block = BlockDrawer { members: (0..n).collect(), shift: vec![0.0; n], drawer };
    Ok(Some(Design::new(vec![block], Embedding::new(whole, Arc::default()), reach)))
}

impl Product {
    /// Proposes a point, and says whether it is accepted.
    fn attempt(&self, point: &mut [f64], lanes: &mut LaneRng, rng: &mut Generator) -> bool {
        self.propose(point, lanes);
        let mut misses = self.rows.iter().zip(&self.targets).map(|(row, target)| dot(row, point) - target);
        match self.test {
            Test::Soft => rng.random::<f64>() < (-misses.map(|miss| miss * miss).sum::<f64>() / 2.0).exp(),
            Test::Hard(modulus) => misses.all(|miss| modulus.map_or(miss, |q| miss % q) == 0.0),
        }
    }

    /// The acceptance is only a guess, and the equations may have no solution near the center.
    fn accepts_as_guessed(&self, control: &Control) -> Result<bool> {
        let mut rng = Streams::planning().rng(0);
        let mut lanes = LaneRng::new(&mut rng);
        let mut point = self.centers.clone();
        for _ in 0..(10.0 / self.acceptance) as u64 {
            control.check()?;
            if self.attempt(&mut point, &mut lanes, &mut rng) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn propose(&self, point: &mut [f64], rng: &mut LaneRng) {
        let stencil = Stencil::<f64>::new(self.s);
        let extra_width = missing_width(self.s);
        let mut rows = neighbour_space();
        dispatch!(simd => for (point, centers) in point.chunks_mut(LANES).zip(self.centers.chunks(LANES)) {
            let mut rest = if extra_width > 0.0 { rng.normal(simd) } else { Lanes::splat(0.0) };
            for ((nearest, rest), center) in point.iter_mut().zip(&mut rest.0).zip(centers) {
                let z = center + extra_width * *rest;
                (*nearest, *rest) = (z.round_ties_even(), z - z.round_ties_even());
            }
            rest.0[centers.len()..].fill(0.0);
            let totals = stencil.weigh(simd, &rest, &mut rows);
            crate::numeric::add_multiple(point, 1.0, &stencil.pick(simd, &rows, &totals, &rng.uniform()).0);
        });
    }
}

impl Drawer for Product {
    fn draw(&self, count: usize, rng: &mut Generator, control: &Control) -> Result<Mat<f64>> {
        let mut points = Mat::zeros(self.centers.len(), count);
        let mut lanes = LaneRng::new(rng);
        let mut drawn = 0;
        let mut tries = 0;
        while drawn < count {
            control.check()?;
            tries += 1;
            self.attempts.record(tries);
            if self.attempt(points.col_as_slice_mut(drawn), &mut lanes, rng) {
                drawn += 1;
                tries = 0;
            }
        }
        Ok(points)
    }

    fn method(&self) -> Method {
        Method::Rejection
    }

    fn cost(&self) -> f64 {
        self.centers.len() as f64 * (3.0 + self.rows.len() as f64) / self.acceptance
    }

    fn promise(&self) -> Promise {
        // Each coordinate's law is off by a few units in the last place, mostly in proportion.
        let n = self.centers.len() as f64;
        let proportional = 60.0 + 8.0 * (self.s + 1.0 / self.s.sqrt());
        self.attempts.promise(n * UNIT_ROUNDOFF * proportional + self.rounding, 2.0 * n * UNIT_ROUNDOFF)
    }
}
