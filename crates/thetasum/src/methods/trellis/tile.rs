//! The classes of a tile. A class is the points with given residues, and its sum runs over the few that are near.

use std::collections::BTreeMap;

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, Side};

use super::weights::residue;
use crate::lattice::code::Code;
use crate::lattice::code::grid::Tile;
use crate::lattice::code::trellis::{Axis, Section};
use crate::lattice::locate::Located;
use crate::numeric::gauss1d::log_peak;
use crate::numeric::tiled::MOST_TILE;
use crate::numeric::wide::Wide;
use crate::numeric::{MODERATE, UNIT_ROUNDOFF, dot, largest, smallest};

/// What a class leaves out weighs less than `exp(-DEPTH)` of it, which even a variance cannot see in doubles.
pub const DEPTH: f64 = 48.0;
/// The scale, as a part of the true one, at which Chernoff's bound on what is left out is taken.
const TILT: f64 = 1.0 / 16.0;
/// The most points in the box that is searched for members. Weights that need more are wide, or very skew.
const MOST_BOX: f64 = 2e5;

/// Coordinates past a tile's own are zero.
pub type Point = [f64; MOST_TILE];

/// A point, counted from the center's whole part.
#[derive(Clone, Copy)]
pub struct Member {
    pub point: Point,
    pub dist2: f64,
}

/// A tile's weights, `exp(-‖root gap‖²)`.
#[derive(Clone)]
pub struct TileWeights {
    pub axes: Vec<usize>,
    own: Vec<Axis>,
    pub root: [Point; MOST_TILE],
    /// The squared GS norms of the steps, and the diagonal of the inverse form.
    pub gs_norms2: Vec<f64>,
    inverse_diagonal: Vec<f64>,
    /// The part by which rounding may change a length.
    pub slack: f64,
    /// The residues of each class, in steps of the grid, and the class of each label.
    pub classes: Vec<Point>,
    pub class_of: Vec<u32>,
    /// Whether the second nearest member counts as the first does, since that may be left out.
    omits_one: bool,
    /// From the member that rounding gives to all that matter in doubles.
    pub offsets: Vec<Point>,
}

/// By their first coordinate.
pub type Tiles = BTreeMap<usize, TileWeights>;

/// For the grid's form times a factor, or on the dual side for its inverse times that. `None` if one is out of range.
pub fn of_code(code: &Code, is_dual: bool, factor: Wide, omits_one: bool) -> Option<Tiles> {
    let trellis = if is_dual { &code.dual } else { &code.primal };
    let forms = BTreeMap::from_iter(code.grid.tiles.iter().map(|tile| (tile.axes[0], tile)));
    let tiles = trellis.sections.iter().zip(&code.order).filter(|(section, _)| section.is_tile());
    tiles
        .map(|(section, j)| Some((*j, TileWeights::new(forms[j], section, is_dual, factor, omits_one)?)))
        .collect()
}

/// The coordinates that a section reads, from its first.
pub fn axes<'a>(tiles: &'a Tiles, first: &'a usize) -> &'a [usize] {
    tiles.get(first).map_or(std::slice::from_ref(first), |tile| &tile.axes)
}

/// The part by which rounding may change a length.
pub fn slack(tiles: &Tiles) -> f64 {
    tiles.values().map(|tile| tile.slack).fold(0.0, f64::max)
}

/// Every vector of whole numbers below these counts, the first running fastest.
fn all_below(counts: Vec<usize>) -> impl Iterator<Item = Point> {
    (0..counts.iter().product()).map(move |mut index: usize| {
        std::array::from_fn(|j| {
            let count = counts.get(j).map_or(1, |&count| count);
            let digit = index % count;
            index /= count;
            digit as f64
        })
    })
}

impl TileWeights {
    fn new(tile: &Tile, section: &Section, is_dual: bool, factor: Wide, omits_one: bool) -> Option<Self> {
        let k = tile.axes.len();
        let unit = if is_dual { Wide::ONE / factor } else { factor };
        let form = Mat::from_fn(k, k, |i, j| (unit * &tile.form[i][j]).to_f64());
        (0..k).all(|j| MODERATE.contains(&form[(j, j)])).then_some(())?;
        let cholesky = form.llt(Side::Lower).ok()?;
        let (lower, inverse) = (cholesky.L(), cholesky.inverse());
        // The inverse of the lower factor is a root of the inverse form.
        let root = if is_dual { lower.transpose() * &inverse } else { lower.transpose().to_owned() };
        let skew: f64 = (0..k).map(|j| form[(j, j)] * inverse[(j, j)]).sum();
        let own = section.axes.clone();
        let counts = Vec::from_iter(own.iter().map(|axis| axis.residues() as usize));
        let stepped = |digits: Point| {
            std::array::from_fn(|j| own.get(j).map_or(0.0, |axis| digits[j] * f64::from(axis.step)))
        };
        let class_of = |label: u32| {
            let digit = |(class, stride), (residue, axis): (u32, &Axis)| {
                (class + stride * residue, stride * axis.residues())
            };
            section.residues(label).zip(&own).fold((0, 1), digit).0
        };
        let mut weights = Self {
            axes: tile.axes.clone(),
            root: std::array::from_fn(|i| {
                std::array::from_fn(|j| if i.max(j) < k { root[(i, j)] } else { 0.0 })
            }),
            gs_norms2: (0..k).map(|j| lower[(j, j)].powi(if is_dual { -2 } else { 2 })).collect(),
            inverse_diagonal: (0..k).map(|j| if is_dual { form[(j, j)] } else { inverse[(j, j)] }).collect(),
            // Cholesky's factor is that of a form whose entries are off by k + 1 roundings of the diagonal's roots. The
            // entries themselves, an inverse and the products with a gap bring as many each.
            slack: (2 * k * (k + 1)) as f64 * UNIT_ROUNDOFF * skew,
            classes: all_below(counts).map(stepped).collect(),
            class_of: (0..section.labels()).map(class_of).collect(),
            own,
            omits_one,
            offsets: Vec::new(),
        };
        weights.offsets = weights.offsets_to(DEPTH)?;
        Some(weights)
    }

    pub fn period(&self, j: usize) -> f64 {
        self.own[j].period.into()
    }

    pub fn image(&self, gap: &Point) -> Point {
        self.root.map(|row| dot(&row, gap))
    }

    fn length(&self, gap: &Point) -> f64 {
        let image = self.image(gap);
        dot(&image, &image).sqrt()
    }

    /// The entry of the form.
    pub fn product(&self, i: usize, j: usize) -> f64 {
        self.root.iter().map(|row| row[i] * row[j]).sum()
    }

    /// The logarithm of a bound on the sum over all points, at this part of the scale and about any center.
    pub fn log_peak(&self, part: f64) -> f64 {
        self.gs_norms2.iter().map(|gs_norm2| log_peak(part * gs_norm2)).sum()
    }

    /// The furthest that the member from rounding can be: at a corner of the box of one period.
    pub fn cover(&self) -> f64 {
        let k = self.axes.len();
        let corner =
            |bits: Point| std::array::from_fn(|j| if j < k { (bits[j] - 0.5) * self.period(j) } else { 0.0 });
        largest(all_below(vec![2; k]).map(|bits| self.length(&corner(bits))))
    }

    /// The offsets whose members hold all but `exp(-depth)` of any class. The points past a distance r weigh at most
    /// `exp(-(1 - t) r²)` times the sum at the part t of the scale.
    pub fn offsets_to(&self, depth: f64) -> Option<Vec<Point>> {
        let k = self.axes.len();
        let step = smallest((0..k).map(|j| self.period(j) * self.product(j, j).sqrt()));
        let nearest = self.cover() + if self.omits_one { step } else { 0.0 };
        let reach = self.cover() + ((nearest * nearest + depth + self.log_peak(TILT)) / (1.0 - TILT)).sqrt();
        let most = Vec::from_iter(
            (0..k).map(|j| (reach * self.inverse_diagonal[j].sqrt() / self.period(j)).floor()),
        );
        (most.iter().map(|own| 2.0 * own + 1.0).product::<f64>() <= MOST_BOX).then_some(())?;
        let offset = |digits: Point| {
            std::array::from_fn(|j| if j < k { (digits[j] - most[j]) * self.period(j) } else { 0.0 })
        };
        let all = all_below(most.iter().map(|&own| 2 * own as usize + 1).collect()).map(offset);
        Some(all.filter(|own| self.length(own) <= reach).collect())
    }

    /// The terms of all classes together.
    pub fn terms(&self) -> f64 {
        (self.classes.len() * self.offsets.len()) as f64
    }

    /// By class, the members at these offsets.
    pub fn members_at(&self, center: &Located, offsets: &[Point]) -> Vec<Vec<Member>> {
        let of_axes = |of: &dyn Fn(usize, usize) -> f64| -> Point {
            std::array::from_fn(|j| self.axes.get(j).map_or(0.0, |&axis| of(j, axis)))
        };
        let starts = of_axes(&|j, axis| residue(&center.whole[axis], self.own[j].period));
        let rests = of_axes(&|_, axis| center.rest[axis]);
        let of_class = |class: &Point| {
            let nearest = of_axes(&|j, _| {
                let member = class[j] - starts[j];
                member + self.period(j) * ((rests[j] - member) / self.period(j)).round()
            });
            let member = |offset: &Point| {
                let point: Point = std::array::from_fn(|j| nearest[j] + offset[j]);
                let image = self.image(&std::array::from_fn(|j| point[j] - rests[j]));
                Member { point, dist2: dot(&image, &image) }
            };
            offsets.iter().map(member).collect()
        };
        self.classes.iter().map(of_class).collect()
    }

    /// By class, the members that matter in doubles, the nearest first.
    pub fn members(&self, center: &Located) -> Vec<Vec<Member>> {
        let mut classes = self.members_at(center, &self.offsets);
        classes.iter_mut().for_each(|members| members.sort_by(|a, b| a.dist2.total_cmp(&b.dist2)));
        classes
    }

    pub fn is_off_origin(&self, member: &Member, center: &Located) -> bool {
        self.axes
            .iter()
            .zip(member.point)
            .any(|(&axis, own)| Wide::from(&center.whole[axis]) != (-own).into())
    }

    /// A value for each label, from one for each class.
    pub fn by_label<T: Clone>(&self, by_class: &[T]) -> Vec<T> {
        self.class_of.iter().map(|&class| by_class[class as usize].clone()).collect()
    }
}

/// For members that come nearest first. The small terms are added first.
pub fn weight(members: &[Member]) -> Wide {
    members.first().map_or(Wide::ZERO, |first| Wide::exp(-first.dist2) * ratios(members).rev().sum::<f64>())
}

/// Each member's weight over the first one's.
pub fn ratios(members: &[Member]) -> impl DoubleEndedIterator<Item = f64> {
    members.iter().map(|member| (members[0].dist2 - member.dist2).exp())
}

/// A class's mean, from its first member, and its covariance.
pub fn moments(members: &[Member]) -> (Point, [Point; MOST_TILE]) {
    let total: f64 = ratios(members).rev().sum();
    let chances = Vec::from_iter(ratios(members).map(|ratio| ratio / total));
    let mean_of = |of: &dyn Fn(Point) -> f64| {
        let step = |own: &Member| std::array::from_fn(|j| own.point[j] - members[0].point[j]);
        members.iter().zip(&chances).rev().map(|(own, chance)| chance * of(step(own))).sum()
    };
    let mean: Point = std::array::from_fn(|j| mean_of(&|step| step[j]));
    let entry = |i: usize, j: usize| mean_of(&|step| (step[i] - mean[i]) * (step[j] - mean[j]));
    (mean, std::array::from_fn(|i| std::array::from_fn(|j| entry(i, j))))
}
