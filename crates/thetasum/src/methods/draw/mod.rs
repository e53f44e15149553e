//! The ways to draw from the discrete Gaussian (section 7). None runs in constant time.

mod attempts;
pub mod conditional;
pub mod gibbs;
pub mod lazy;
pub mod limits;
pub mod moving;
pub mod product;
pub mod rejection;
pub mod single_site;
pub mod table;
pub mod wide;

use std::sync::Arc;

use faer::Mat;

use super::offer::{Offer, Trust};
use super::reason::{Reason, Remedy};
use crate::call::control::Control;
use crate::call::cost::{MOST_DRAW, PROOF_DRAW};
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::embed::Embedding;
use crate::lattice::form::Form;
use crate::numeric::gauss1d::LANES;
use crate::numeric::matrix::Matrix;
use crate::numeric::memory;
use crate::numeric::random::Generator;
use crate::numeric::wide::Wide;
use crate::problem::Problem;

/// The most numbers in the points that wait for their turn, unless one point has more.
const MOST_WAITING: usize = 1 << 23;

/// Draws independent points of one block, as coefficients relative to the block's origin.
pub trait Drawer: Send + Sync {
    /// `count` points as columns.
    fn draw(&self, count: usize, rng: &mut Generator, control: &Control) -> Result<Mat<f64>>;

    fn method(&self) -> Method;

    /// The work of one point.
    fn cost(&self) -> f64;

    fn promise(&self) -> Promise;
}

/// What can be said of the distance in total variation between a draw and the target.
#[derive(Clone)]
pub enum Promise {
    Proved(f64),
    /// Diagnostics put it within the tolerance.
    Estimated,
    Failed(Reason),
}

impl Promise {
    /// For whichever is worse of two draws.
    pub fn or(self, other: Self) -> Self {
        match (&self, &other) {
            (Self::Proved(own), Self::Proved(their)) => Self::Proved(own.max(*their)),
            _ => self.and(other),
        }
    }

    /// For a draw made of two independent parts.
    pub fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Proved(own), Self::Proved(their)) => Self::Proved((own + their).min(1.0)),
            (failed @ Self::Failed(_), _) | (_, failed @ Self::Failed(_)) => failed,
            _ => Self::Estimated,
        }
    }
}

/// What the drawers of one block are made from.
#[derive(Clone)]
pub struct Setting {
    pub problem: Arc<Problem>,
    pub form: Form,
    pub scale: Wide,
    /// The distance to aim at: half of the block's share, with the rest left for rounding.
    pub tv: f64,
    /// The allowance in total variation for rounding the centers of wide levels.
    pub blur: f64,
    /// The number of draws that set-up is weighed against.
    pub draws: f64,
    /// It is there if the draws must be exact past what doubles give.
    pub oracle: Option<lazy::oracle::Oracle>,
}

/// A drawer that is set up, or why there is none.
pub type Prepared = Result<Arc<dyn Drawer>, Reason>;

/// The plan to use this drawer, priced by a typical run. It is a last resort if it cannot keep to the tolerance.
pub fn offer(
    method: Method,
    drawer: Result<impl Drawer + 'static, Reason>,
    setting: &Setting,
) -> Offer<Prepared> {
    let drawer = match drawer {
        Ok(drawer) if drawer.cost() <= MOST_DRAW => drawer,
        Ok(drawer) => {
            let reason = Reason::TooLong {
                task: "one draw",
                work: drawer.cost(),
                remedy: Remedy::Other("draws are cheaper for a wider Gaussian"),
            };
            return Offer::plan(
                method,
                f64::INFINITY,
                Trust::Doubtful(drawer.cost().min(f64::MAX)),
                |_, _| Ok(Err(reason)),
            );
        }
        Err(reason) => return Offer::last_resort(method, Err(reason)),
    };
    let (trust, cost) = match drawer.promise() {
        Promise::Proved(bound) if bound <= 2.0 * setting.tv => (Trust::Proved, drawer.cost()),
        Promise::Proved(bound) => (Trust::Doubtful(bound.min(1.0)), drawer.cost()),
        Promise::Estimated => (Trust::Estimated, (10.0 * drawer.cost()).clamp(PROOF_DRAW, MOST_DRAW)),
        Promise::Failed(_) => (Trust::Doubtful(1.0), drawer.cost()),
    };
    Offer::plan(method, setting.draws * cost, trust, |_, _| Ok(Ok(Arc::new(drawer) as _)))
}

/// The drawer of some coordinates.
pub struct BlockDrawer {
    pub members: Vec<usize>,
    /// The lattice point that the drawer's origin stands for.
    pub shift: Vec<f64>,
    pub drawer: Arc<dyn Drawer>,
}

/// The drawers of a whole lattice.
pub struct Design {
    pub blocks: Vec<BlockDrawer>,
    pub embedding: Embedding,
    /// A bound on the size of the coefficients that are drawn.
    pub reach: f64,
    /// If it is there, the blocks draw on its coarse grid.
    low_bits: Option<wide::LowBits>,
}

impl Design {
    pub fn new(blocks: Vec<BlockDrawer>, embedding: Embedding, reach: f64) -> Self {
        Self { blocks, embedding, reach, low_bits: None }
    }

    pub fn chunk(&self, count: usize, rng: &mut Generator, control: &Control) -> Result<Matrix> {
        let points = match &self.low_bits {
            Some(low_bits) => {
                let coarse = |count: usize, rng: &mut Generator| self.coefficients(count, rng, control);
                self.embedding.exact_points(&low_bits.draw(count, coarse, rng, control)?)
            }
            None => self.embedding.points(self.coefficients(count, rng, control)?.as_ref()),
        };
        Ok(points.into_matrix(count, self.embedding.dimension()))
    }

    fn coefficients(&self, count: usize, rng: &mut Generator, control: &Control) -> Result<Mat<f64>> {
        control.check()?;
        let mut coefficients = Mat::zeros(self.blocks.iter().map(|block| block.members.len()).sum(), count);
        for block in &self.blocks {
            let drawn = block.drawer.draw(count, rng, control)?;
            for point in 0..count {
                let target = coefficients.col_as_slice_mut(point);
                let levels = drawn.col_as_slice(point).iter().zip(&block.shift);
                block.members.iter().zip(levels).for_each(|(&i, (x, shift))| target[i] = x + shift);
            }
        }
        Ok(coefficients)
    }

    /// The work of one point.
    pub fn cost(&self) -> f64 {
        10.0 + self.low_bits.as_ref().map_or(0.0, wide::LowBits::cost)
            + self.blocks.iter().map(|block| block.drawer.cost()).sum::<f64>()
    }

    /// A few milliseconds of work, in whole bundles of paths where memory allows.
    pub fn chunk_size(&self) -> usize {
        const WORK: f64 = 5e6;
        const MOST_ENTRIES: usize = 1 << 17;
        let n = self.embedding.dimension();
        let cost = self.cost();
        if cost >= WORK / 5.0 && self.blocks.iter().all(|block| block.drawer.method() != Method::Gibbs) {
            return (MOST_WAITING / (4 * n)).clamp(1, 4);
        }
        let by_work = ((WORK / cost) as usize).next_multiple_of(LANES).clamp(LANES, 4096);
        by_work.min(MOST_ENTRIES / n.min(MOST_ENTRIES) + LANES * usize::from(n < 20_000))
    }

    /// How many chunks may be under way or waiting at once.
    pub fn wave(&self, count: usize, threads: usize) -> Result<u64> {
        /// A point is held by its drawer, as coefficients, in space and as a matrix.
        const COPIES: usize = 4;
        let entries = self.chunk_size().min(count) * self.embedding.dimension();
        let wave = (MOST_WAITING / entries.max(1)).clamp(1, 4 * threads);
        memory::require(
            (8 * entries * (wave + COPIES * wave.min(threads))) as f64,
            "drawing points this long",
        )?;
        Ok(wave as u64)
    }

    /// What holds for the draws so far.
    pub fn promise(&self) -> Promise {
        match self.blocks.iter().map(|block| block.drawer.promise()).fold(Promise::Proved(0.0), Promise::and)
        {
            Promise::Proved(bound) if self.low_bits.is_some() => {
                Promise::Proved(wide::MAGNIFICATION * bound + lazy::FLOOR)
            }
            promise => promise,
        }
    }

    /// The method of the largest block.
    pub fn method(&self) -> Option<Method> {
        let largest = self.blocks.iter().max_by_key(|block| block.members.len());
        largest.map(|block| if self.low_bits.is_some() { Method::Rejection } else { block.drawer.method() })
    }
}
