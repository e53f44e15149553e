//! The x in one block that minimises `(x - y)ᵀB(x - y)`: from Babai's point (1986), by Schnorr and Euchner's
//! search (1994) where that is affordable, and else with bounds.

use faer::MatRef;

use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::{Result, unless_stopped};
use crate::lattice::form::{Form, Triangular};
use crate::methods::enumerate::size::{rough_nodes, tree_size};
use crate::methods::enumerate::tree::{Pass, Region, Tree};
use crate::numeric::add_multiple;
use crate::numeric::ellipsoid::{Ellipsoid, Nearest, NearestFew, Point, Visitor};
use crate::numeric::wide::Wide;
use crate::problem::{LEAST_GS_NORM2, Side};

/// Far above the rounding of a level's offset.
const MARGIN: f64 = 1e-9;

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
    /// The best points so far, over the open levels.
    best: NearestFew,
    pub is_proved: bool,
}

/// The predicted work of a search that visits every point up to `radius`.
pub fn search_cost(
    upper: MatRef<'_, f64>,
    gs_norms2: &[f64],
    targets: &[f64],
    radius: f64,
    control: &Control,
) -> Result<f64> {
    let rough = rough_nodes(gs_norms2, radius);
    if rough > 1e16 {
        return Ok(cost::SEARCH_NODE * rough);
    }
    // The estimate is made for weights, which need no extra radius once the GS norms are this large.
    let boost = 40.0 / crate::numeric::smallest(gs_norms2.iter().copied()).max(radius * 1e-100).max(1e-200);
    let tree = Tree::new(
        gs_norms2.iter().map(|gs_norm2| (gs_norm2 * boost).clamp(40.0, 1e300)).collect(),
        |j, i| upper[(j, i)],
        &[],
        None,
    );
    let region = if targets.iter().all(|&target| target == 0.0) { Region::Half } else { Region::Whole };
    let pass = Pass { root: targets.to_vec(), region, radius: radius * boost, reference: 0.0, temper: 1.0 };
    Ok(2.0 * cost::SEARCH_NODE * tree_size(&tree, &pass, control)?.nodes)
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
        let dist2 = side
            .targets(&point)
            .iter()
            .zip(&targets)
            .zip(&gs_norms2)
            .map(|((x, target), gs_norm2)| gs_norm2 * (x - target).powi(2))
            .sum();
        let mut best = NearestFew {
            count,
            found: Vec::new(),
            is_mirrored: count > 1 && targets.iter().all(|&target| target == 0.0),
        };
        best.insert(&point, dist2);
        Self {
            form: form.primal.clone(),
            center: center.to_vec(),
            gs_norms2,
            targets,
            unit,
            fixed_dist2,
            fixed,
            best,
            is_proved: dist2 == 0.0 && count == 1,
        }
    }

    /// The best points so far, nearest first, with their squared distances.
    pub fn points(&self) -> Vec<(Vec<f64>, Wide)> {
        let measured = |open: &Point| {
            let point = [&open.coordinates[..], &self.fixed].concat();
            let gaps = point.iter().zip(&self.center).map(|(x, y)| Wide::from(x - y));
            let is_ordinary = open.dist2 > LEAST_GS_NORM2.sqrt();
            let dist2 = match is_ordinary {
                true => self.fixed_dist2 + self.unit * open.dist2,
                false => self.form.dist2(&Vec::from_iter(gaps)),
            };
            (point, dist2)
        };
        self.best.found.iter().map(measured).collect()
    }

    /// The squared distance to the best point.
    pub fn norm2(&self) -> Wide {
        self.points().first().map_or(Wide::INFINITY, |point| point.1)
    }

    fn least(&self) -> f64 {
        self.best.found.first().map_or(f64::INFINITY, |point| point.dist2)
    }

    fn ellipsoid(&self) -> Ellipsoid {
        Ellipsoid::new(self.form.upper.as_dyn(), &self.gs_norms2, &self.targets)
    }

    /// A search of at most `most_nodes`. With a slack below 1 it is pruned, and proves nothing.
    pub fn search(&mut self, slack: f64, most_nodes: f64, control: &Control) -> Result<()> {
        if !self.is_proved {
            self.is_proved =
                self.ellipsoid().pruned(slack).search(&mut self.best, most_nodes, control)? && slack >= 1.0;
        }
        Ok(())
    }

    /// The predicted work of [`Self::prove`].
    pub fn cost(&self, control: &Control) -> Result<f64> {
        if self.is_proved {
            Ok(0.0)
        } else {
            search_cost(self.form.upper.as_dyn(), &self.gs_norms2, &self.targets, self.best.radius(), control)
        }
    }

    /// The whole search, on every core. It gives up as if stopped after `most_work`.
    pub fn prove(&mut self, most_work: f64, control: &Control) -> Result<()> {
        if !self.is_proved {
            let absorb = |all: &mut NearestFew, part: NearestFew| {
                part.found.iter().for_each(|point| all.insert(&point.coordinates, point.dist2))
            };
            self.ellipsoid().search_parallel(
                &mut self.best,
                NearestFew::clone,
                absorb,
                most_work / cost::SEARCH_NODE,
                control,
            )?;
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
