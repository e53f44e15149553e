//! `rejection` about any center, with one set-up. Each of Klein's paths has a center of its own, and is accepted
//! with its weight over the largest that any center allows. That is fast where every level is smooth.

use std::cell::RefCell;
use std::sync::Arc;

use faer::{Mat, MatRef};
use rand::RngExt;

use super::attempts::until_accepted;
use super::lazy::klein::{Center, Klein};
use super::lazy::{self, oracle::Oracle};
use super::{BlockDrawer, Design, Drawer, Promise};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::embed::Embedding;
use crate::lattice::form::Block;
use crate::lattice::reduced::Reduced;
use crate::lattice::targets::TargetMap;
use crate::methods::digits::exact_sum::ExactSum;
use crate::methods::monte_carlo::Source;
use crate::methods::walk::paths::Paths;
use crate::methods::walk::proposal::Proposal;
use crate::numeric::gauss1d::{LANES, Lanes, log_peak, log_trough};
use crate::numeric::random::Generator;
use crate::numeric::wide::Wide;
use crate::numeric::{allowance, dense, dot};
use crate::problem::Problem;

/// Below this rate for the worst center, a sampler for each center is always faster.
const LEAST_ACCEPTANCE: f64 = 1e-4;
/// Close calls may slow an exact draw by this factor, before placing its center exactly is faster.
const SLOWEST_EXACT: f64 = 1000.0;

pub struct Moving {
    paths: Paths<f64>,
    block: Block,
    /// For exact draws, whose doubt at one level is at most `doubt + doubt_slope |center|`.
    klein: Klein,
    doubt: f64,
    doubt_slope: f64,
    /// Maps a center to the centers of the levels.
    to_targets: Mat<f64>,
    pub embedding: Embedding,
    log_cap: f64,
    acceptance: f64,
    /// The distance in total variation is at most `fixed + slope |center|`.
    fixed: f64,
    slope: f64,
    /// The coefficients that are drawn are at most `radius + gain |center|`.
    radius: f64,
    gain: f64,
}

impl Moving {
    pub fn new(reduced: &Reduced, scale: Wide, control: &Control) -> Result<Option<Self>> {
        let gs_norms2: Vec<f64> = reduced.gs_norms2().map(|gs_norm2| (gs_norm2 * scale).to_f64()).collect();
        let log_cap: f64 = gs_norms2.iter().map(|&gs_norm2| log_peak(gs_norm2)).sum();
        let acceptance =
            (gs_norms2.iter().map(|&gs_norm2| log_trough(gs_norm2)).sum::<f64>() - log_cap).exp();
        let n = reduced.rank;
        // Many small blocks are drawn faster apart than as one triangle.
        let is_split = n > LANES && reduced.blocks.iter().all(|block| 2 * block.members.len() < n);
        if n == 0
            || is_split
            || !(acceptance >= LEAST_ACCEPTANCE && gs_norms2.iter().all(|&gs_norm2| gs_norm2 > 1e-24))
        {
            return Ok(None);
        }
        let block = reduced.merged(control)?;
        let problem = Problem::shifted(&block.form, scale, vec![0.0; n]);
        let Some(TargetMap { matrix: to_targets, errors, levels }) = reduced.target_map(&block, control)?
        else {
            return Ok(None);
        };
        let moved = (0..n).map(|j| 2.0 * gs_norms2[j] * errors[j] * errors[j]).sum::<f64>().sqrt();
        let deviations = super::limits::deviations(&problem);
        // The length of a center's image in standard deviations is at most this times its own.
        let stretch =
            (0..n).map(|j| 2.0 * gs_norms2[j] * to_targets.row(j).squared_norm_l2()).sum::<f64>().sqrt();
        let widest = crate::numeric::largest(deviations.iter().copied());
        let embedding = reduced.embedding(&reduced.locate(None)?.whole);
        Ok(Some(Self {
            paths: Paths::new(&Proposal::klein(&problem)),

            fixed: problem.allowance()
                + allowance::wide_centers(deviations.iter().sum())
                + allowance::picks(n) / acceptance,
            // Moving Klein's law by δ standard deviations changes it by less than δ, and rejection magnifies that.
            slope: moved / acceptance,
            radius: widest * (2.0 * (n as f64 + 100.0)).sqrt() + 2.0,
            gain: widest * stretch,
            doubt: levels.map_or_else(
                || lazy::oracle::doubt(&problem),
                |levels| lazy::oracle::checked_doubt(&problem, &levels, scale),
            ),
            doubt_slope: crate::numeric::largest(
                (0..n).map(|j| allowance::moved_level(errors[j], gs_norms2[j])),
            ),
            klein: Klein::new(problem.positive, acceptance.sqrt()),
            block,
            embedding,
            to_targets,
            log_cap,
            acceptance,
        }))
    }

    /// The bound in total variation for this center.
    pub fn bound(&self, center: &[f64]) -> f64 {
        self.fixed + self.slope * dot(center, center).sqrt()
    }

    fn doubt(&self, center: &[f64]) -> f64 {
        self.doubt + self.doubt_slope * dot(center, center).sqrt()
    }

    /// Whether exact draws about this center would seldom need more than doubles.
    pub fn suits_exact(&self, center: &[f64]) -> bool {
        let reach = self.radius + self.gain * dot(center, center).sqrt();
        reach < lazy::MOST_DEVIATION
            && self.klein.cost(self.doubt(center)) <= SLOWEST_EXACT * self.klein.cost(self.doubt)
            && self.doubt(center) <= lazy::MOST_DOUBT
    }

    /// The coefficients of an exact draw about each row of `centers` that is named in `rows`. `sum` gives the sum
    /// about a row.
    pub fn draw_exactly(
        &self,
        centers: &[f64],
        rows: &[usize],
        sum: &dyn Fn(usize) -> ExactSum,
        rng: &mut Generator,
        control: &Control,
    ) -> Result<Mat<f64>> {
        let n = self.block.members.len();
        let targets = self.targets(centers);
        let doubts: Vec<f64> =
            centers.chunks(self.to_targets.ncols()).map(|center| self.doubt(center)).collect();
        let each: Vec<Center> = rows
            .iter()
            .map(|&row| Center { targets: targets.col_as_slice(row), doubt: doubts[row] })
            .collect();
        let oracle = |draw: usize| {
            let exact = sum(rows[draw]);
            Ok(Oracle {
                reduced: exact.sum.lattice.reduced(control)?,
                block: self.block.clone(),
                origin: vec![0.into(); n],
                exact,
            })
        };
        let levels = self.klein.draw(&each, &oracle, rng, control)?;
        let mut points = Mat::zeros(n, rows.len());
        (0..rows.len())
            .for_each(|draw| self.block.scatter(levels.col_as_slice(draw), points.col_as_slice_mut(draw)));
        Ok(points)
    }

    /// Whether a sampler for one center could hardly be faster.
    pub fn is_quick(&self) -> bool {
        self.acceptance > 0.5
    }

    /// Whether this many draws about each center are faster here than with a sampler for each.
    pub fn pays(&self, count: usize) -> bool {
        /// The rate for a typical center is far above that for the worst.
        const FAIR_ACCEPTANCE: f64 = 0.02;
        self.acceptance >= FAIR_ACCEPTANCE
            || count as f64 * self.cost() <= 300.0 * self.paths.weight_cost() + 1e5
    }

    /// The work of one draw about a new center.
    pub fn cost(&self) -> f64 {
        self.paths.weight_cost() / self.acceptance
            + 0.03 * (self.to_targets.nrows() * self.to_targets.ncols()) as f64
    }

    /// The centers of the levels, with a column for each row of `centers`.
    pub fn targets(&self, centers: &[f64]) -> Mat<f64> {
        let length = self.to_targets.ncols();
        dense::small_product(
            self.to_targets.as_ref(),
            MatRef::from_column_major_slice(centers, length, centers.len() / length),
        )
    }

    /// The coefficients of one draw about each column of `targets` that is named in `columns`.
    pub fn draw(
        &self,
        targets: &Mat<f64>,
        columns: &[usize],
        rng: &mut Generator,
        control: &Control,
    ) -> Result<Mat<f64>> {
        let n = self.block.members.len();
        let bundle = RefCell::new(self.paths.bundle(rng));
        bundle.borrow_mut().targets = vec![Lanes::splat(0.0); n];
        let attempt = |draws: &[usize]| {
            let bundle = &mut *bundle.borrow_mut();
            let sources: Vec<&[f64]> =
                draws.iter().map(|&draw| targets.col_as_slice(columns[draw])).collect();
            for (lanes, level) in bundle.targets.iter_mut().zip((0..n).rev()) {
                lanes.0.iter_mut().zip(&sources).for_each(|(target, source)| *target = source[level]);
            }
            self.paths.advance(bundle);
            let is_accepted = |log_weight: &f64| rng.random::<f64>() < (log_weight - self.log_cap).exp();
            Ok(((), bundle.log_weights.0.iter().map(is_accepted).collect()))
        };
        let read = |(): &(), accepted: &[(usize, usize)], points: &mut Mat<f64>| {
            let levels =
                self.paths.points(&bundle.borrow(), &Vec::from_iter(accepted.iter().map(|pair| pair.0)));
            for (column, &(_, draw)) in accepted.iter().enumerate() {
                self.block.scatter(levels.col_as_slice(column), points.col_as_slice_mut(draw));
            }
        };
        // A bundle costs the same however many lanes are used, so all of them are.
        until_accepted([n, columns.len()], 0.0, attempt, read, control)
    }

    /// The sampler about the center of this sum, if it can keep to `tv`.
    pub fn about(self: Arc<Self>, exact: &ExactSum, tv: f64) -> Option<Design> {
        let origin = vec![0.0; self.to_targets.ncols()];
        let center = exact.sum.center.as_ref().map_or(&origin[..], |center| center.values());
        let n = self.block.members.len();
        let embedding = self.embedding.clone();
        let reach = self.radius + self.gain * dot(center, center).sqrt();
        let bound = Some(self.bound(center)).filter(|&bound| bound <= tv);
        let exact = self.suits_exact(center).then(|| exact.clone());
        (bound.is_some() || exact.is_some()).then(|| {
            let drawer = Arc::new(Fixed { center: center.to_vec(), bound, exact, moving: self });
            Design::new(
                vec![BlockDrawer { members: (0..n).collect(), shift: vec![0.0; n], drawer }],
                embedding,
                reach,
            )
        })
    }
}

/// It has a bound for draws in doubles, or the sum for exact ones, or both.
struct Fixed {
    moving: Arc<Moving>,
    center: Vec<f64>,
    bound: Option<f64>,
    exact: Option<ExactSum>,
}

impl Drawer for Fixed {
    fn draw(&self, count: usize, rng: &mut Generator, control: &Control) -> Result<Mat<f64>> {
        let Self { moving, center, .. } = self;
        // Exact draws fill only the lanes that they need, so a few of them are faster than a bundle in doubles.
        let is_faster = count <= lazy::line::FEW_LANES
            && count as f64 * moving.klein.cost(moving.doubt(center))
                < LANES as f64 * moving.paths.weight_cost();
        match self.exact.as_ref().filter(|_| self.bound.is_none() || is_faster) {
            Some(exact) => moving.draw_exactly(center, &vec![0; count], &|_| exact.clone(), rng, control),
            None => moving.draw(&moving.targets(center), &vec![0; count], rng, control),
        }
    }

    fn method(&self) -> Method {
        Method::Rejection
    }

    fn cost(&self) -> f64 {
        self.moving.paths.weight_cost() / self.moving.acceptance
    }

    fn promise(&self) -> Promise {
        Promise::Proved(self.bound.unwrap_or(lazy::FLOOR))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::ball::Ball;
    use crate::numeric::random::Streams;
    use crate::{Lattice, Matrix};

    #[test]
    fn the_doubt_holds_each_level_of_a_path_against_exact_arithmetic() {
        let (control, mut rng) = (Control::default(), Streams::planning().rng(0));
        for (n, length, size) in [(3, 3, 0.0), (24, 24, 1e6), (12, 30, 1e4), (40, 40, 0.0)] {
            let mut random = |count| Vec::<f64>::from_iter((0..count).map(|_| rng.random_range(-1.0..1.0)));
            let lattice =
                Lattice::from_basis(Matrix::from_values(n, length, random(n * length)).unwrap()).unwrap();
            let center = Vec::from_iter(random(length).iter().map(|x| x * size));
            let gaussian = lattice.gaussian().sigma(5).center(center.clone()).unwrap();
            let exact = gaussian.exact(&gaussian.sum(&control).unwrap());
            let reduced = lattice.reduced(&control).unwrap();
            let moving = Moving::new(&reduced, exact.sum.scale, &control).unwrap().unwrap();
            let side = Problem::shifted(&moving.block.form, exact.sum.scale, vec![0.0; n]).positive;
            let targets = moving.targets(&center);
            let point =
                moving.block.pick(moving.draw(&targets, &[0], &mut rng, &control).unwrap().col_as_slice(0));
            let oracle = Oracle { exact, reduced, block: moving.block.clone(), origin: vec![0.into(); n] };
            for (level, &gs_norm2) in side.gs_norms2.iter().enumerate() {
                let found =
                    (level + 1..n).fold(targets[(level, 0)], |own, i| own - side.column(i)[level] * point[i]);
                let [scale, due] = oracle.level(level, &point, 100, &control).unwrap();
                let miss = |exact: Ball, found: f64| (exact - &Ball::double(found)).most().to_f64();
                let effect =
                    allowance::moved_level(miss(due, found), gs_norm2) + miss(scale, gs_norm2) / gs_norm2;
                assert!(effect <= moving.doubt(&center) && moving.doubt(&center) < 1e-6);
            }
        }
    }
}
