//! Depth-first search of the integer points in an ellipsoid, nearest first (Schnorr and Euchner).

use std::cmp::Ordering;

use faer::MatRef;

use super::gauss1d::log_peak;
use crate::call::control::Control;
use crate::call::error::Result;

/// The squared distance `Σ_j gs_norms2[j] (x_j + Σ_(i>j) U[j, i] x_i - targets[j])²` on integer vectors x.
#[derive(Clone)]
pub struct Ellipsoid {
    /// The rows of U, one after another.
    rows: Vec<f64>,
    gs_norms2: Vec<f64>,
    targets: Vec<f64>,
    /// The part of the radius that may be used up once a level is chosen. Below 1 the search is a heuristic.
    profile: Vec<f64>,
    /// Whether to visit only one of x and -x. The targets are then zero.
    halved: bool,
}

/// What a search does with the points that it meets.
pub trait Visitor {
    /// The largest squared distance that is still of interest.
    fn radius(&self) -> f64;
    fn visit(&mut self, point: &[f64], dist2: f64);

    /// Is told of the first child of a node that is beyond the radius, and so ends that node's children. `above` has the
    /// node's own coordinates, and `dist2` is the child's.
    #[inline(always)]
    fn leave(&mut self, _above: &[f64], _dist2: f64) {}

    /// Whether a [`Cursor`] should pause after the last visit.
    fn is_full(&self) -> bool {
        false
    }

    /// Follows its last visit in a parallel search, on the same thread.
    fn end(&mut self) {}
}

/// Keeps the point of least squared distance.
#[derive(Clone)]
pub struct Nearest {
    pub point: Option<Vec<f64>>,
    pub dist2: f64,
    pub skip_origin: bool,
}

impl Nearest {
    pub fn below(dist2: f64, skip_origin: bool) -> Self {
        Self { point: None, dist2, skip_origin }
    }
}

impl Visitor for Nearest {
    fn radius(&self) -> f64 {
        just_inside(self.dist2)
    }

    fn visit(&mut self, point: &[f64], dist2: f64) {
        if !(self.skip_origin && point.iter().all(|&x| x == 0.0)) {
            (self.point, self.dist2) = (Some(point.to_vec()), dist2);
        }
    }
}

/// Ends a search at the first point other than the origin.
pub struct Rival {
    radius: f64,
}

impl Rival {
    pub fn within(radius: f64) -> Self {
        Self { radius }
    }

    pub fn is_found(&self) -> bool {
        self.radius < 0.0
    }
}

impl Visitor for Rival {
    fn radius(&self) -> f64 {
        self.radius
    }

    fn visit(&mut self, point: &[f64], _: f64) {
        if point.iter().any(|&x| x != 0.0) {
            self.radius = -1.0;
        }
    }
}

/// A point with its squared distance.
#[derive(Clone)]
pub struct Point {
    pub coordinates: Vec<f64>,
    pub dist2: f64,
    /// A hash of the coordinates, which is quicker to sort by.
    key: u64,
}

/// Keeps the `count` nearest points. A point that is met again is kept once.
///
/// New points wait until they are a fixed part of all, and are then sorted in. So each costs a logarithm of `count`.
#[derive(Clone)]
pub struct NearestFew {
    count: usize,
    found: Vec<Point>,
    /// How many of those are in order.
    settled: usize,
    radius: f64,
    /// Whether each point stands for its negative too.
    is_mirrored: bool,
}

impl NearestFew {
    pub fn new(count: usize, is_mirrored: bool) -> Self {
        Self { count, found: Vec::new(), settled: 0, radius: f64::MAX, is_mirrored }
    }

    /// An empty list that takes no point beyond `radius`.
    pub fn within(&self, radius: f64) -> Self {
        Self { radius: radius.min(self.radius), ..Self::new(self.count, self.is_mirrored) }
    }

    pub fn insert(&mut self, point: &[f64], dist2: f64) {
        if dist2 <= self.radius {
            let mix =
                |key: u64, &x: &f64| key.wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(x as i64 as u64);
            self.found.push(Point { coordinates: point.to_vec(), dist2, key: point.iter().fold(0, mix) });
            if self.found.len() >= self.count && self.found.len() > self.settled + self.count / 4 {
                self.settle();
            }
        }
    }

    pub fn absorb(&mut self, other: Self) {
        other.found.iter().for_each(|point| self.insert(&point.coordinates, point.dist2));
    }

    /// Sorts in the points that wait.
    pub fn settle(&mut self) {
        if self.settled < self.found.len() {
            // Two searches may round one point's distance differently, so twins are told by their coordinates.
            let by_coordinates =
                |a: &Point, b: &Point| a.coordinates.partial_cmp(&b.coordinates).unwrap_or(Ordering::Equal);
            self.found.sort_by(|a, b| a.key.cmp(&b.key).then_with(|| by_coordinates(a, b)));
            self.found.dedup_by(|a, b| a.key == b.key && a.coordinates == b.coordinates);
            self.found.sort_by(|a, b| a.dist2.total_cmp(&b.dist2));
            self.found.truncate(self.count);
            self.settled = self.found.len();
            let last = self.found.get(self.count - 1);
            self.radius = last.map_or(self.radius, |last| just_inside(last.dist2));
        }
    }

    /// The points, nearest first, as of the last time that they were settled.
    pub fn found(&self) -> &[Point] {
        &self.found[..self.settled]
    }

    pub fn is_complete(&self) -> bool {
        self.settled == self.count
    }
}

impl Visitor for NearestFew {
    fn radius(&self) -> f64 {
        self.radius
    }

    fn visit(&mut self, point: &[f64], dist2: f64) {
        self.insert(point, dist2);
        if self.is_mirrored {
            self.insert(&Vec::from_iter(point.iter().map(|x| 0.0 - x)), dist2);
        }
    }
}

/// A radius that leaves out the many ties of a symmetric lattice.
fn just_inside(dist2: f64) -> f64 {
    dist2 * (1.0 - 1e-15) - f64::MIN_POSITIVE
}

/// Keeps every point.
pub struct Inside {
    pub radius: f64,
    pub found: Vec<Vec<f64>>,
}

impl Visitor for Inside {
    fn radius(&self) -> f64 {
        self.radius
    }

    fn visit(&mut self, point: &[f64], _: f64) {
        self.found.push(point.to_vec());
    }
}

impl Ellipsoid {
    pub fn new(upper: MatRef<'_, f64>, gs_norms2: &[f64], targets: &[f64]) -> Self {
        let n = gs_norms2.len();
        let mut rows = vec![0.0; n * n];
        for i in 0..n {
            (0..=i).for_each(|j| rows[j * n + i] = upper[(j, i)]);
        }
        Self {
            rows,
            gs_norms2: gs_norms2.to_vec(),
            targets: targets.to_vec(),
            profile: vec![1.0; n],
            halved: targets.iter().all(|&target| target == 0.0),
        }
    }

    pub fn move_to(&mut self, targets: &[f64]) {
        self.targets.copy_from_slice(targets);
        self.halved = false;
    }

    /// By the number of coordinates `above`: the logarithm of a factor that bounds, from `exp(-dist2)` of the child that
    /// [ends](Visitor::leave) a node, the weight under it and all its further siblings. Those lie on two sides, on each
    /// of which they fall as a half line does, and each lower level sums to at most its peak.
    pub fn log_left_out(&self) -> Vec<f64> {
        let factor = |peaks: &mut f64, &gs_norm2: &f64| {
            let peak = log_peak(gs_norm2);
            *peaks += peak;
            Some(*peaks + (-peak).exp().ln_1p())
        };
        let mut factors = Vec::from_iter(self.gs_norms2.iter().scan(0.0, factor));
        factors.reverse();
        factors
    }

    /// Linear pruning (Gama, Nguyen and Regev): far fewer nodes, and a fair chance at each point.
    pub fn pruned(mut self, slack: f64) -> Self {
        let n = self.gs_norms2.len() as f64;
        for (level, part) in self.profile.iter_mut().enumerate() {
            *part = (1.0 + slack - level as f64 / n).min(1.0);
        }
        self
    }

    /// Visits every point within the visitor's radius; with zero targets, one of each pair ±x.
    /// Returns whether it finished within `most_nodes`.
    pub fn search(&self, visitor: &mut impl Visitor, most_nodes: f64, control: &Control) -> Result<bool> {
        Ok(self.count_nodes(visitor, most_nodes, control)?.is_some())
    }

    /// The same, with the number of nodes if it finished.
    pub fn count_nodes(
        &self,
        visitor: &mut impl Visitor,
        most_nodes: f64,
        control: &Control,
    ) -> Result<Option<f64>> {
        self.search_below(&[], 0, visitor, most_nodes, control)
    }

    /// Cuts the tree into subtrees and searches them in parallel, in waves. `start` makes the visitor
    /// of one subtree from `state`, and `finish` folds it back, in an order that no thread count changes.
    /// It fails as if stopped after about `most_nodes`.
    pub fn search_parallel<State: Sync, V: Visitor + Send>(
        &self,
        state: &mut State,
        start: impl Fn(&State) -> V + Sync,
        finish: impl Fn(&mut State, V),
        mut most_nodes: f64,
        control: &Control,
    ) -> Result<()> {
        let mut prefixes = vec![Vec::new()];
        for floor in (1..self.gs_norms2.len()).rev() {
            let mut deeper = Inside { radius: start(state).radius(), found: Vec::new() };
            if prefixes.len() >= 2000 || self.search_below(&[], floor, &mut deeper, 1e5, control)?.is_none() {
                break;
            }
            prefixes = deeper.found;
        }
        for wave in prefixes.chunks(64) {
            let searched = control.map(wave.len(), |index| {
                let mut visitor = start(state);
                let nodes = self.search_below(&wave[index], 0, &mut visitor, most_nodes / 8.0, control);
                visitor.end();
                (visitor, nodes)
            });
            for (visitor, nodes) in searched? {
                finish(state, visitor);
                most_nodes -= nodes?.filter(|&nodes| nodes <= most_nodes).ok_or_else(|| control.stopped())?;
            }
        }
        Ok(())
    }

    /// Searches the levels from `floor` up, with the last coordinates fixed to `prefix`. Returns the
    /// number of nodes, if it finished within `most_nodes`.
    fn search_below(
        &self,
        prefix: &[f64],
        floor: usize,
        visitor: &mut impl Visitor,
        most_nodes: f64,
        control: &Control,
    ) -> Result<Option<f64>> {
        let mut cursor = Cursor::below(self, prefix, floor);
        Ok(cursor.resume(self, visitor, most_nodes, control)?.then_some(cursor.nodes as f64))
    }
}

/// A place in a search of one ellipsoid, from which it can go on.
#[derive(Clone)]
pub struct Cursor {
    /// The levels that are searched run from `floor` to below `top`.
    floor: usize,
    top: usize,
    /// The vectors of [`Self::parts`], in one allocation.
    numbers: Vec<f64>,
    /// For each level, the highest coordinate that has changed since its partial sums were made.
    stale: Vec<usize>,
    level: usize,
    is_descending: bool,
    is_done: bool,
    nodes: u64,
}

impl Cursor {
    pub fn new(ellipsoid: &Ellipsoid) -> Self {
        Self::below(ellipsoid, &[], 0)
    }

    /// For each level: its coordinate, the squared distance down to it, its center and its next step. Then its center
    /// once the coordinates from each level on are counted.
    fn parts(numbers: &mut [f64], n: usize) -> [&mut [f64]; 5] {
        let (x, rest) = numbers.split_at_mut(n + 1);
        let (dists2, rest) = rest.split_at_mut(n + 1);
        let (centers, rest) = rest.split_at_mut(n + 1);
        let (steps, sums) = rest.split_at_mut(n + 1);
        [x, dists2, centers, steps, sums]
    }

    fn below(ellipsoid: &Ellipsoid, prefix: &[f64], floor: usize) -> Self {
        let Ellipsoid { rows, gs_norms2, targets, .. } = ellipsoid;
        let n = gs_norms2.len();
        let top = n - prefix.len();
        let mut numbers = vec![0.0; (n + 4) * (n + 1)];
        let [x, dists2, _, _, sums] = Self::parts(&mut numbers, n);
        x[top..n].copy_from_slice(prefix);
        for j in (0..n).rev() {
            sums[j * (n + 1) + n] = targets[j];
            if j >= top {
                let above = super::dot(&rows[j * n + j..(j + 1) * n], &x[j..]);
                dists2[j] = dists2[j + 1] + gs_norms2[j] * (above - targets[j]).powi(2);
            }
        }
        let stale = vec![n.saturating_sub(1); n + 1];
        Self { floor, top, numbers, stale, level: top, is_descending: true, is_done: false, nodes: 0 }
    }

    /// Goes on until the visitor is full or about `most_nodes` have been met in all. Returns whether the search is over.
    /// After a stop it can go on too.
    pub fn resume(
        &mut self,
        ellipsoid: &Ellipsoid,
        visitor: &mut impl Visitor,
        most_nodes: f64,
        control: &Control,
    ) -> Result<bool> {
        const STRIDE: u64 = 1 << 14;
        while !self.is_done {
            let before = self.nodes;
            self.advance(ellipsoid, visitor, STRIDE);
            control.advance(self.nodes - before)?;
            if visitor.is_full() || self.nodes as f64 > most_nodes {
                break;
            }
        }
        Ok(self.is_done)
    }

    fn advance(&mut self, ellipsoid: &Ellipsoid, visitor: &mut impl Visitor, nodes: u64) {
        let Ellipsoid { rows, gs_norms2, profile, halved, .. } = ellipsoid;
        let Self { floor, top, mut level, mut is_descending, .. } = *self;
        let n = gs_norms2.len();
        let [x, dists2, centers, steps, sums] = Self::parts(&mut self.numbers, n);
        if top == floor {
            visitor.visit(&x[top..n], dists2[top]);
            self.is_done = true;
            return;
        }
        let stale = &mut self.stale;
        let mut radius = visitor.radius();
        let mut met = 0;
        while met < nodes {
            if is_descending {
                level -= 1;
                let row = &rows[level * n..][..n];
                let sum = &mut sums[level * (n + 1)..][..n + 1];
                let highest = stale[level + 1];
                let mut center = sum[highest + 1];
                for i in (level + 1..=highest).rev() {
                    center -= row[i] * x[i];
                    sum[i] = center;
                }
                stale[level] = stale[level].max(highest);
                stale[level + 1] = (level + 1).min(n - 1);
                // Adding and removing 1.5 * 2^52 rounds without a library call.
                (centers[level], x[level]) = (center, (center + 6755399441055744.0) - 6755399441055744.0);
                steps[level] = 1f64.copysign(center - x[level]);
            } else if *halved && dists2[level + 1] == 0.0 {
                x[level] += 1.0;
            } else {
                x[level] += steps[level];
                steps[level] = -steps[level] - 1f64.copysign(steps[level]);
            }
            met += 1;
            let offset = x[level] - centers[level];
            dists2[level] = dists2[level + 1] + gs_norms2[level] * offset * offset;
            let inside = dists2[level] <= radius * profile[level];
            is_descending = inside && level > floor;
            if !inside {
                visitor.leave(&x[level + 1..n], dists2[level]);
                level += 1;
                if level == top {
                    self.is_done = true;
                    break;
                }
            } else if level == floor {
                visitor.visit(&x[floor..n], dists2[level]);
                radius = visitor.radius();
                if visitor.is_full() {
                    break;
                }
            }
        }
        (self.level, self.is_descending) = (level, is_descending);
        self.nodes += met;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn serial_and_parallel_searches_find_the_points_of_a_box_scan() {
        let upper = faer::mat![[1.0, 0.3, -0.4], [0.0, 1.0, 0.45], [0.0, 0.0, 1.0]];
        let (gs_norms2, control) = ([1.0, 0.7, 0.2], Control::default());
        for targets in [[0.0; 3], [0.2, -1.6, 0.5]] {
            let dist2 = |x: [f64; 3]| -> f64 {
                let center = |j: usize| (0..3).map(|i| upper[(j, i)] * x[i]).sum::<f64>() - targets[j];
                (0..3).map(|j| gs_norms2[j] * center(j).powi(2)).sum()
            };
            let grid = (0..27_000).map(|k| [k % 30, k / 30 % 30, k / 900].map(|x| f64::from(x - 15)));
            let inside = grid.filter(|&x| dist2(x) <= 11.3).count();
            let ellipsoid = Ellipsoid::new(upper.as_ref(), &gs_norms2, &targets);
            let start = |_: &Vec<Vec<f64>>| Inside { radius: 11.3, found: Vec::new() };
            let (mut serial, mut parallel) = (start(&Vec::new()), Vec::new());
            assert!(ellipsoid.search(&mut serial, 1e9, &control).unwrap());
            ellipsoid
                .search_parallel(&mut parallel, start, |all, part| all.extend(part.found), 1e9, &control)
                .unwrap();
            assert_eq!(serial.found, parallel);
            assert_eq!(parallel.len(), if targets[0] == 0.0 { inside.div_ceil(2) } else { inside });
        }
    }
}
