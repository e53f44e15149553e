//! The x in one block that minimises `(x - y)ᵀB(x - y)`: from Babai's point (1986), by Schnorr and Euchner's
//! search (1994) where that is affordable, and else with bounds.

use std::f64::consts::PI;

use faer::MatRef;
use statrs::function::gamma::ln_gamma;

use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::{Result, unless_stopped};
use crate::lattice::form::{Form, Triangular};
use crate::methods::enumerate::size::{rough_nodes, tree_size};
use crate::methods::enumerate::tree::{Pass, Region, Tree};
use crate::numeric::ellipsoid::{Ellipsoid, Nearest, NearestFew, Visitor};
use crate::numeric::wide::Wide;
use crate::numeric::{add_multiple, bisect, largest};
use crate::problem::{LEAST_GS_NORM2, Side};

/// Far above the rounding of a level's offset.
const MARGIN: f64 = 1e-9;
/// Up to so many points, the radius shrinks at once by itself.
const FEW: usize = 16;
/// What a first search may spend for each point that is wanted: several times its share in dimension 24.
const NODES_FOR_A_POINT: f64 = 300.0;

/// A search for the few points of least squared distance. Its last levels may have been fixed for certain.
pub struct Closest {
    form: Triangular,
    center: Vec<f64>,
    /// The open levels' GS norms, over `unit`. They only rank the points.
    gs_norms2: Vec<f64>,
    targets: Vec<f64>,
    unit: Wide,
    fixed_dist2: Wide,
    fixed: Vec<f64>,
    count: usize,
    /// What Babai's point adds at each open level.
    babai_dists2: Vec<f64>,
    /// The best points so far, over the open levels.
    best: NearestFew,
    pub is_proved: bool,
}

/// The predicted size of a search.
#[derive(Clone, Copy)]
pub struct SearchSize {
    pub work: f64,
    /// The points that it meets. With zero targets that is one of each pair ±x.
    pub points: f64,
}

/// For a search that visits every point up to `radius`.
pub fn search_size(
    upper: MatRef<'_, f64>,
    gs_norms2: &[f64],
    targets: &[f64],
    radius: f64,
    control: &Control,
) -> Result<SearchSize> {
    let rough = rough_nodes(gs_norms2, radius);
    let is_halved = targets.iter().all(|&target| target == 0.0);
    if rough > 1e16 {
        let points = likely_points(gs_norms2, &vec![0.0; targets.len()], radius);
        return Ok(SearchSize {
            work: cost::SEARCH_NODE * rough,
            points: points / f64::from(1 + u8::from(is_halved)),
        });
    }
    // The estimate is made for weights, which need no extra radius once the GS norms are this large.
    let boost = 40.0 / crate::numeric::smallest(gs_norms2.iter().copied()).max(radius * 1e-100).max(1e-200);
    let tree = Tree::new(
        gs_norms2.iter().map(|gs_norm2| (gs_norm2 * boost).clamp(40.0, 1e300)).collect(),
        |j, i| upper[(j, i)],
        &[],
        None,
    );
    let region = if is_halved { Region::Half } else { Region::Whole };
    let pass = Pass { root: targets.to_vec(), region, radius: radius * boost, reference: 0.0, temper: 1.0 };
    let size = tree_size(&tree, &pass, control)?;
    Ok(SearchSize { work: 2.0 * cost::SEARCH_NODE * size.nodes, points: size.points })
}

/// The number of points within `radius` by the Gaussian heuristic, in the fullest of the layers through Babai's point.
/// `dists2` has what that point adds at each level.
fn likely_points(gs_norms2: &[f64], dists2: &[f64], radius: f64) -> f64 {
    let mut log_covolume = 0.0;
    let mut room = radius - dists2.iter().sum::<f64>();
    let log_count = |(level, (gs_norm2, dist2)): (usize, (&f64, &f64))| {
        let half = (level + 1) as f64 / 2.0;
        log_covolume += 0.5 * gs_norm2.ln();
        room += dist2;
        half * (PI * room.max(0.0)).ln() - ln_gamma(half + 1.0) - log_covolume
    };
    largest(gs_norms2.iter().zip(dists2).enumerate().map(log_count)).exp()
}

impl Closest {
    /// A search for `count` points, which starts from Babai's.
    pub fn new(form: &Form, center: &[f64], count: usize) -> Self {
        let side = Side::new(&form.primal, Wide::ONE);
        let gs_norms2 = &form.primal.gs_norms2;
        let mut point = side.babai(center);
        let mut targets = side.targets(center);
        let mut open = point.len();
        let mut fixed_dist2 = Wide::ZERO;
        let offsets: Vec<f64> =
            targets.iter().zip(side.targets(&point)).map(|(target, x)| (target - x).abs()).collect();
        let dists2: Vec<Wide> =
            gs_norms2.iter().zip(&offsets).map(|(&own, &offset)| own * offset * offset).collect();
        // Stepping along the first level from Babai's point gives `count` points.
        let steps = if count > 1 { gs_norms2[0] * (count as f64 / 2.0).powi(2) } else { Wide::ZERO };
        // A level is certain if its second choice costs more than those points do on the earlier levels.
        // Setting it aside keeps a huge GS norm from hiding the small ones in rounding.
        while let Some(last) = open.checked_sub(1).filter(|&last| last > 0 || count == 1) {
            let rest = steps + dists2[..last].iter().copied().sum::<Wide>();
            if last > 0 && gs_norms2[last] * (1.0 - 2.0 * offsets[last] - MARGIN) <= rest * (1.0 + MARGIN) {
                break;
            }
            fixed_dist2 = fixed_dist2 + dists2[last];
            add_multiple(&mut targets, -point[last], side.column(last));
            open = last;
        }
        targets.truncate(open);
        let fixed = point.split_off(open);
        // An open level costs no more than the last point wanted, so a level that is clamped is lost in its rounding.
        let unit = gs_norms2[..open].iter().copied().fold(Wide::ZERO, Wide::max);
        let gs_norms2: Vec<f64> = gs_norms2[..open]
            .iter()
            .map(|&gs_norm2| (gs_norm2 / unit).to_f64().max(LEAST_GS_NORM2))
            .collect();
        let levels = side.targets(&point).into_iter().zip(&targets).zip(&gs_norms2);
        let babai_dists2 =
            Vec::from_iter(levels.map(|((x, target), gs_norm2)| gs_norm2 * (x - target).powi(2)));
        let dist2 = babai_dists2.iter().sum();
        let mut best = NearestFew::new(count, count > 1 && targets.iter().all(|&target| target == 0.0));
        best.insert(&point, dist2);
        best.settle();
        Self {
            form: form.primal.clone(),
            center: center.to_vec(),
            gs_norms2,
            targets,
            unit,
            fixed_dist2,
            fixed,
            count,
            babai_dists2,
            best,
            is_proved: dist2 == 0.0 && count == 1,
        }
    }

    /// The coordinates of the point of this rank among the best so far.
    pub fn point(&self, rank: usize) -> impl Iterator<Item = f64> {
        self.best.found()[rank].coordinates.iter().chain(&self.fixed).copied()
    }

    /// Its squared distance, if there is such a point.
    pub fn norm2_of(&self, rank: usize) -> Option<Wide> {
        let dist2 = self.best.found().get(rank)?.dist2;
        let gaps = self.point(rank).zip(&self.center).map(|(x, y)| Wide::from(x - y));
        let is_ordinary = dist2 > LEAST_GS_NORM2.sqrt();
        Some(if is_ordinary {
            self.fixed_dist2 + self.unit * dist2
        } else {
            self.form.dist2(&Vec::from_iter(gaps))
        })
    }

    /// The squared distance to the best point.
    pub fn norm2(&self) -> Wide {
        self.norm2_of(0).unwrap_or(Wide::INFINITY)
    }

    fn least(&self) -> f64 {
        self.best.found().first().map_or(f64::INFINITY, |point| point.dist2)
    }

    fn ellipsoid(&self) -> Ellipsoid {
        Ellipsoid::new(self.form.upper.as_dyn(), &self.gs_norms2, &self.targets)
    }

    /// A search of at most `most_nodes`. With a slack below 1 it is pruned, and proves nothing.
    pub fn search(&mut self, slack: f64, most_nodes: f64, control: &Control) -> Result<()> {
        if !self.is_proved {
            let is_over = self.ellipsoid().pruned(slack).search(&mut self.best, most_nodes, control);
            self.best.settle();
            self.is_proved = is_over? && slack >= 1.0;
        }
        Ok(())
    }

    /// A first search, which settles small problems. For many points it tries balls whose volume doubles, since a
    /// radius that starts infinite would take in each level's points many times over.
    pub fn glance(&mut self, control: &Control) -> Result<()> {
        let mut wanted = self.count as f64;
        let most_nodes = cost::GLANCE + NODES_FOR_A_POINT * wanted;
        // Each ball holds about twice the points of the last, and the search of one that is too large is cut short.
        while self.count > FEW && !self.is_proved && wanted < most_nodes {
            wanted *= 2.0;
            let is_enough =
                |log: f64| likely_points(&self.gs_norms2, &self.babai_dists2, log.exp()) >= wanted;
            let mut ball =
                self.best.within(bisect(LEAST_GS_NORM2.ln(), -LEAST_GS_NORM2.ln(), is_enough).exp());
            let is_over = self.ellipsoid().search(&mut ball, most_nodes, control);
            ball.settle();
            let is_complete = ball.is_complete();
            self.best.absorb(ball);
            self.best.settle();
            if !is_over? {
                break;
            }
            self.is_proved = is_complete;
        }
        self.search(1.0, most_nodes, control)
    }

    /// The predicted work of [`Self::prove`].
    pub fn cost(&self, control: &Control) -> Result<f64> {
        if self.is_proved {
            Ok(0.0)
        } else {
            let upper = self.form.upper.as_dyn();
            Ok(search_size(upper, &self.gs_norms2, &self.targets, self.best.radius(), control)?.work)
        }
    }

    /// The whole search, on every core. It gives up as if stopped after `most_work`.
    pub fn prove(&mut self, most_work: f64, control: &Control) -> Result<()> {
        if !self.is_proved {
            let start = |all: &NearestFew| all.within(f64::MAX);
            let most_nodes = most_work / cost::SEARCH_NODE;
            let outcome = self.ellipsoid().search_parallel(
                &mut self.best,
                start,
                NearestFew::absorb,
                most_nodes,
                control,
            );
            self.best.settle();
            outcome?;
            self.is_proved = true;
        }
        Ok(())
    }

    /// A lower bound on the squared distance: the exact distance in the projection onto as many of the
    /// last levels as `most_work` allows.
    pub fn projected_norm2(&self, most_work: f64, control: &Control) -> Result<Wide> {
        if self.is_proved {
            return Ok(self.norm2());
        }
        let n = self.gs_norms2.len();
        let mut least = 0.0;
        let sizes =
            std::iter::successors(Some(8.min(n)), |&size| (size < n).then(|| n.min(size + 2 + size / 16)));
        for size in sizes {
            let start = n - size;
            let projection = Ellipsoid::new(
                self.form.upper.submatrix(start, start, size, size),
                &self.gs_norms2[start..],
                &self.targets[start..],
            );
            let mut nearest = Nearest::below(self.least(), false);
            if unless_stopped(projection.search(&mut nearest, most_work / cost::SEARCH_NODE / 2.0, control))?
                != Some(true)
            {
                break;
            }
            least = nearest.dist2;
        }
        Ok(self.fixed_dist2 + self.unit * least)
    }
}
