//! The points of a ball, a piece at a time.

use dashu_ratio::RBig;
use faer::MatRef;

use super::interior::{Interior, exact_distances};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::lattice::embed::Embedding;
use crate::numeric::ellipsoid::{Cursor, Ellipsoid, Visitor};
use crate::numeric::matrix::Matrix;
use crate::numeric::wide::Wide;
use crate::numeric::{EXACT_INTEGERS, largest};
use crate::problem::Placed;

/// A piece has about this many numbers, which stay in the cache.
const PIECE_SIZE: usize = 1 << 15;

/// Some points in rows, with their squared distances.
pub struct Piece {
    pub points: Matrix,
    pub norms2: Vec<f64>,
    /// How many of them lie on the sphere to within the rounding of the input.
    pub open: usize,
}

/// A search that can be paused. Its memory does not grow with the number of points.
pub struct Lister {
    interior: Interior,
    ellipsoid: Ellipsoid,
    cursor: Cursor,
    members: Vec<usize>,
    pub embedding: Embedding,
    off_span: Wide,
    most_norm2: f64,
    /// Whole doubles a, b and c for which the exact value v stands for the squared distance `(a + b v) / c`.
    fraction: Option<[f64; 3]>,
    /// The points that were found and not yet handed over.
    found: Found,
    /// The predicted work, and the likely number of points.
    pub work: f64,
    pub likely_count: f64,
    is_over: bool,
}

#[derive(Default)]
struct Found {
    coefficients: Vec<f64>,
    dists2: Vec<f64>,
    open: usize,
}

struct Gatherer<'a> {
    interior: &'a Interior,
    members: &'a [usize],
    is_halved: bool,
    found: &'a mut Found,
    most: usize,
}

impl Visitor for Gatherer<'_> {
    fn radius(&self) -> f64 {
        self.interior.outer
    }

    fn visit(&mut self, point: &[f64], dist2: f64) {
        let holds = self.interior.holds(point, dist2);
        if holds == Some(false) {
            return;
        }
        let Found { coefficients, dists2, open } = self.found;
        for sign in [1.0, -1.0].into_iter().take(1 + usize::from(self.is_halved && dist2 > 0.0)) {
            let start = coefficients.len();
            coefficients.resize(start + point.len(), 0.0);
            self.members.iter().zip(point).for_each(|(&i, x)| coefficients[start + i] = sign * x + 0.0);
            dists2.push(dist2);
            *open += usize::from(holds.is_none());
        }
    }

    fn is_full(&self) -> bool {
        self.found.dists2.len() >= self.most
    }
}

impl Lister {
    pub fn new(placed: &Placed, norm2: &RBig, is_exact: bool, control: &Control) -> Result<Self> {
        let block = placed.reduced.merged(control)?;
        let interior = Interior::of_ball(placed, &block, norm2, is_exact, control)?;
        let size = interior.size(0, control)?;
        let ellipsoid = interior.ellipsoid(0);
        let mut fraction = None;
        if let Some(exact) = interior.exact.as_ref().filter(|_| interior.steps.is_some()) {
            let start = exact_distances(placed, norm2, control)?.norm2(&placed.located.whole);
            let denominator = RBig::from(start.denominator() * exact.growth.step.denominator());
            let parts = [&start, &exact.growth.step, &RBig::ONE, norm2]
                .map(|own| (own * &denominator).to_f64().value());
            fraction = (largest(parts) < EXACT_INTEGERS / 2.0).then_some([parts[0], parts[1], parts[2]]);
        }
        Ok(Self {
            cursor: Cursor::new(&ellipsoid),
            ellipsoid,
            embedding: placed.sum.showing(placed.reduced.embedding(&placed.located.whole), control)?,
            members: block.members,
            off_span: placed.located.off_span,
            most_norm2: norm2.to_f64().value(),
            fraction,
            found: Found::default(),
            work: size.work,
            likely_count: if interior.is_halved() { 2.0 * size.points + 1.0 } else { size.points },
            is_over: false,
            interior,
        })
    }

    /// A bound on the size of any point's coefficients.
    pub fn reach(&self) -> f64 {
        self.interior.reach
    }

    /// Searches until a piece is full. After a stop, [`Self::take`] has what was found, and the search can go on.
    pub fn advance(&mut self, most_nodes: f64, control: &Control) -> Result<()> {
        let Self { interior, members, found, .. } = self;
        let most = (PIECE_SIZE / self.embedding.dimension()).max(1);
        let mut gatherer = Gatherer { interior, members, is_halved: interior.is_halved(), found, most };
        self.is_over = self.cursor.resume(&self.ellipsoid, &mut gatherer, most_nodes, control)?;
        if self.is_over || gatherer.is_full() { Ok(()) } else { Err(control.stopped()) }
    }

    pub fn is_over(&self) -> bool {
        self.is_over
    }

    pub fn take(&mut self) -> Piece {
        let Found { coefficients, dists2, open } = &mut self.found;
        let columns = MatRef::from_column_major_slice(coefficients, self.members.len(), dists2.len());
        let points = self.embedding.points(columns).into_matrix(dists2.len(), self.embedding.dimension());
        let norm2 = |dist2: f64| match self.fraction.zip(self.interior.steps) {
            Some(([a, b, c], steps)) => (a + b * self.interior.value(dist2, steps)) / c,
            None => (self.interior.unit * dist2 + self.off_span).to_f64().min(self.most_norm2),
        };
        coefficients.clear();
        Piece { points, norms2: dists2.drain(..).map(norm2).collect(), open: std::mem::take(open) }
    }
}
