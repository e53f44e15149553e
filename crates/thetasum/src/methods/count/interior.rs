//! The points of one block within some distance of a center. Doubles find them, and exact arithmetic decides those that
//! are too near the sphere for doubles.

use dashu_base::{SquareRoot, UnsignedAbs};
use dashu_int::IBig;
use dashu_ratio::RBig;

use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::{Error, Result};
use crate::lattice::exact::{ExactDistances, Quadratic};
use crate::lattice::form::Block;
use crate::lattice::locate::Located;
use crate::methods::search::closest::{SearchSize, search_size};
use crate::numeric::ellipsoid::{Ellipsoid, Visitor};
use crate::numeric::integer::bit_length;
use crate::numeric::wide::Wide;
use crate::numeric::{allowance, dot, smallest};
use crate::problem::{MOST_GS_NORM2, Placed, Side};

/// Rounded input cannot tell a point that is this part off the sphere from one on it.
const ROUNDED: f64 = 1e-13;
/// Cutting a search into tasks takes a millisecond or two.
const LEAST_SHARED: f64 = 1e7;

/// The exact side: a point is inside if its value is at most `last`.
pub struct Exact {
    pub growth: Quadratic,
    pub last: IBig,
}

/// Squared distances are within the lattice's span, in a unit of their own. Points are counted from the center's whole
/// part.
pub struct Interior {
    pub side: Side,
    targets: Vec<f64>,
    pub unit: Wide,
    /// The squared distance of x = 0.
    near: f64,
    /// Every point up to the first is inside, and none beyond the second.
    inner: f64,
    pub outer: f64,
    /// A bound on the size of a coordinate.
    pub reach: f64,
    pub exact: Option<Exact>,
    /// The exact steps in a unit, if they are so long that rounding a squared distance tells its value.
    pub steps: Option<f64>,
}

/// The distances from a sum's center, fine enough to compare with `norm2` on an irrational basis too.
pub fn exact_distances<'a>(
    placed: &'a Placed,
    norm2: &RBig,
    control: &Control,
) -> Result<ExactDistances<'a>> {
    let center = placed.sum.center.as_deref();
    let own = center.map(|center| center.to_rational_vector()).transpose()?;
    let own = own.map_or(0, |own| own.numerators.bits() + bit_length(own.denominator.as_ibig()));
    // A square root differs from a fraction by about the inverse square of its denominator at least.
    let bits = 4 * (own + bit_length(norm2.numerator()) + bit_length(norm2.denominator().as_ibig()));
    ExactDistances::new(placed.sum.lattice.definition(), &placed.reduced, center, bits, control)
}

impl Interior {
    /// For all blocks as one. With rounded input, the points that may lie on the sphere are left open.
    pub fn of_ball(
        placed: &Placed,
        block: &Block,
        norm2: &RBig,
        is_exact: bool,
        control: &Control,
    ) -> Result<Self> {
        let located = &placed.located;
        if is_exact {
            let distances = exact_distances(placed, norm2, control)?;
            let growth = distances.growth(&located.whole, &block.members);
            return Self::exact(block, located, growth, &(norm2 - distances.norm2(&located.whole)));
        }
        let norm2 = Wide::from(norm2);
        let mut own = Self::new(block, located, norm2 - located.off_span, norm2)?;
        let cell = own.side.gs_norms2.iter().sum::<f64>().sqrt();
        let off_span = (located.off_span.min(norm2 * 2.0) / own.unit).to_f64();
        let margin = ROUNDED + allowance::off_span(block.members.len(), off_span, cell);
        (own.inner, own.outer) = (own.inner - margin, own.outer + margin);
        Ok(own)
    }

    /// The points that are at most `room` further than the center's whole part, in the square.
    pub fn exact(block: &Block, located: &Located, growth: Quadratic, room: &RBig) -> Result<Self> {
        let last = (room / &growth.step).floor();
        let top = Wide::from(&(&growth.step * &last)) + located.norm2_in(block);
        let mut own = Self::new(block, located, top, top)?;
        let steps = (own.unit / &growth.step).to_f64();
        if (own.outer - own.inner) * steps < 0.25 {
            (own.inner, own.steps) = (own.outer, Some(steps));
        }
        Ok(Self { exact: Some(Exact { growth, last }), ..own })
    }

    /// Up to the squared distance `top`, which was found from numbers of this size.
    fn new(block: &Block, located: &Located, top: Wide, size: Wide) -> Result<Self> {
        let form = &block.form.primal;
        let near = located.norm2_in(block);
        let unit = Some(size.max(near)).filter(|unit| !unit.is_zero());
        let unit = unit.or(form.gs_norms2.first().copied()).unwrap_or(Wide::ONE);
        let side = Side::new(form, Wide::ONE / unit);
        let targets = side.targets(&block.pick(&located.rest));
        if side.gs_norms2.iter().zip(&targets).any(|(&own, &target)| own >= MOST_GS_NORM2 && target != 0.0) {
            return Err(Error::limit(
                "the center's offset and the radius are below 1e-150 of a basis vector's length",
            ));
        }
        // The squared distances of a point and of x = 0 are each rounded, and so is the center between them.
        let margin = 8.0 * block.form.rounding.relative().max(0.0) + allowance::distance(targets.len());
        let top = (top / unit).to_f64().max(-1.0);
        let near = (near / unit).to_f64();
        // The inverse form's diagonal is at most the skew over a GS norm. A point and x = 0 are both within a unit.
        let reach = (2.0 * block.form.skew.max(1.0) / smallest(side.gs_norms2.iter().copied())).sqrt() * 2.0;
        Ok(Self {
            side,
            targets,
            unit,
            near,
            reach,
            inner: top - margin,
            outer: top + margin,
            exact: None,
            steps: None,
        })
    }

    /// Whether x and -x are equally far, so that a search meets only one of them.
    pub fn is_halved(&self) -> bool {
        self.targets.iter().all(|&target| target == 0.0)
            && self.exact.as_ref().is_none_or(|own| own.growth.is_even())
    }

    /// The levels from `first` on.
    pub fn ellipsoid(&self, first: usize) -> Ellipsoid {
        let size = self.targets.len() - first;
        let upper = self.side.upper.submatrix(first, first, size, size);
        let mut ellipsoid = Ellipsoid::new(upper, &self.side.gs_norms2[first..], &self.targets[first..]);
        if !self.is_halved() {
            ellipsoid.move_to(&self.targets[first..]);
        }
        ellipsoid
    }

    /// The size of a search of those levels.
    pub fn size(&self, first: usize, control: &Control) -> Result<SearchSize> {
        let size = self.targets.len() - first;
        if size == 0 || self.outer < 0.0 {
            return Ok(SearchSize { work: 0.0, points: 1.0 });
        }
        let upper = self.side.upper.submatrix(first, first, size, size);
        search_size(upper, &self.side.gs_norms2[first..], &self.targets[first..], self.outer, control)
    }

    /// Whether a point that a search met is inside; `None` if rounded input leaves that open.
    #[inline]
    pub fn holds(&self, point: &[f64], dist2: f64) -> Option<bool> {
        if dist2 <= self.inner || dist2 > self.outer {
            return Some(dist2 <= self.inner);
        }
        self.exact.as_ref().map(|exact| exact.growth.at(point) <= exact.last)
    }

    /// The exact value of a point, from its squared distance and [`Self::steps`].
    #[inline]
    pub fn value(&self, dist2: f64, steps: f64) -> f64 {
        ((dist2 - self.near) * steps).round_ties_even()
    }

    /// Calls `visit` with each run along the first level, on all cores if the predicted work is much. Each task starts with a state from `start`, and
    /// hands it to `finish` on its own thread, in no fixed order.
    pub fn for_runs<T: Send>(
        &self,
        work: f64,
        start: impl Fn() -> T + Sync,
        visit: impl Fn(&mut T, Run<'_>) + Sync,
        finish: impl Fn(&mut T) + Sync,
        control: &Control,
    ) -> Result<()> {
        let couplings = Vec::from_iter(self.side.upper.row(0).iter().skip(1).copied());
        let start = |_: &()| Runs {
            interior: self,
            couplings: &couplings,
            state: start(),
            visit: &visit,
            finish: &finish,
        };
        let most_nodes = 3.0 * control.budget() / cost::SEARCH_NODE;
        if work < LEAST_SHARED {
            let mut runs = start(&());
            let is_over = self.ellipsoid(1).search(&mut runs, most_nodes, control)?;
            runs.end();
            return if is_over { Ok(()) } else { Err(control.stopped()) };
        }
        self.ellipsoid(1).search_parallel(&mut (), start, |_, _| (), most_nodes, control)
    }
}

/// The points that differ only in their first coordinate.
#[derive(Clone, Copy)]
pub struct Run<'a> {
    interior: &'a Interior,
    others: &'a [f64],
    /// What those add to the squared distance, and the center that they leave.
    above: f64,
    center: f64,
}

impl Run<'_> {
    /// Whether the run stands for its mirror image too.
    pub fn is_double(&self, is_halved: bool) -> bool {
        is_halved && self.above > 0.0
    }

    /// The first coordinate and the number of the points up to a squared distance.
    #[inline]
    pub fn up_to(&self, radius: f64) -> (f64, f64) {
        let reach = ((radius - self.above) / self.interior.side.gs_norms2[0]).sqrt();
        let first = (self.center - reach).ceil();
        // A negative room gives NaN, which the maximum drops.
        (first, ((self.center + reach).floor() - first + 1.0).max(0.0))
    }

    #[inline]
    pub fn dist2(&self, x: f64) -> f64 {
        self.above + self.interior.side.gs_norms2[0] * (x - self.center).powi(2)
    }

    pub fn point(&self, x: f64) -> Vec<f64> {
        [&[x], self.others].concat()
    }

    /// The numbers of points that are inside for certain, and that may be.
    pub fn counts(&self) -> [IBig; 2] {
        /// Up to here a double counts whole numbers, with room for its rounding.
        const MOST_COUNTED: f64 = 1e14;
        let Interior { inner, outer, exact, .. } = self.interior;
        let counts = [inner, outer].map(|&radius| self.up_to(radius).1);
        let Some(Exact { growth, last }) =
            exact.as_ref().filter(|_| counts[0] < counts[1] || counts[1] > MOST_COUNTED)
        else {
            return counts.map(|count| Wide::from(count).round());
        };
        // The roots of a x² + b x + c = last.
        let a = &growth.products[0][0];
        let c = growth.at(&self.point(0.0));
        let b = growth.at(&self.point(1.0)) - &c - a;
        let discriminant = &b * &b - a * (c - last) * 4u8;
        if discriminant < IBig::ZERO {
            return [IBig::ZERO; 2];
        }
        let root = IBig::from(discriminant.unsigned_abs().sqrt());
        let floor = |numerator: IBig| RBig::from_parts(numerator, (a * 2u8).unsigned_abs()).floor();
        let count = floor(&root - &b) + floor(root + b) + 1u8;
        [count.clone(), count]
    }
}

struct Runs<'a, T, V, F> {
    interior: &'a Interior,
    couplings: &'a [f64],
    state: T,
    visit: &'a V,
    finish: &'a F,
}

impl<T, V: Fn(&mut T, Run<'_>), F: Fn(&mut T)> Visitor for Runs<'_, T, V, F> {
    fn end(&mut self) {
        (self.finish)(&mut self.state);
    }

    fn radius(&self) -> f64 {
        self.interior.outer
    }

    fn visit(&mut self, others: &[f64], above: f64) {
        let center = self.interior.targets[0] - dot(self.couplings, others);
        (self.visit)(&mut self.state, Run { interior: self.interior, others, above, center });
    }
}
