//! The closest vector in one block: exactly where that is affordable, and else with bounds.

use std::sync::Arc;

use faer::{Mat, MatRef};

use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::{Result, unless_stopped};
use crate::lattice::form::Form;
use crate::methods::enumerate::size::{rough_nodes, survey};
use crate::methods::enumerate::tree::{Part, Sweep, Tree};
use crate::numeric::ellipsoid::{Ellipsoid, Nearest};
use crate::numeric::wide::Wide;
use crate::numeric::{add_multiple, dot};
use crate::problem::Side;

/// A search for the point of least energy. Its last levels may have been fixed for certain.
pub struct Closest {
    upper: Arc<Mat<f64>>,
    /// The open levels' pivots, over `unit`.
    pivots: Vec<f64>,
    targets: Vec<f64>,
    unit: Wide,
    fixed_energy: Wide,
    /// The best point so far, and its energy over the open levels.
    pub point: Vec<f64>,
    energy: f64,
    pub is_proved: bool,
}

/// The predicted work of a search that visits every point up to `radius`.
pub fn search_cost(
    upper: MatRef<'_, f64>,
    pivots: &[f64],
    targets: &[f64],
    radius: f64,
    control: &Control,
) -> Result<f64> {
    let rough = rough_nodes(pivots, radius);
    if rough > 1e16 {
        return Ok(cost::SEARCH_NODE * rough);
    }
    // The survey is made for weights, which need no extra radius once the pivots are this large.
    let boost = 40.0 / crate::numeric::smallest(pivots.iter().copied()).max(radius * 1e-100).max(1e-200);
    let tree = Tree::new(
        pivots.iter().map(|pivot| (pivot * boost).clamp(40.0, 1e300)).collect(),
        |j, i| upper[(j, i)],
        &[],
        None,
    );
    let part = if targets.iter().all(|&target| target == 0.0) { Part::Half } else { Part::Whole };
    let sweep = Sweep { root: targets.to_vec(), part, radius: radius * boost, reference: 0.0, temper: 1.0 };
    Ok(2.0 * cost::SEARCH_NODE * survey(&tree, &sweep, control)?.nodes)
}

impl Closest {
    /// Starts from Babai's point.
    pub fn new(form: &Form, center: &[f64]) -> Self {
        let (side, pivots) = (Side::new(&form.primal, Wide::ONE), &form.primal.pivots);
        let (point, mut targets) = (side.babai(center), side.targets(center));
        let (mut open, mut fixed_energy) = (point.len(), Wide::ZERO);
        // A level whose second choice costs more than all earlier levels together is certain. Setting it
        // aside keeps a huge pivot from hiding the small ones in rounding.
        while let Some(last) = open.checked_sub(1) {
            let (offset, rest) =
                ((targets[last] - point[last]).abs(), pivots[..last].iter().copied().sum::<Wide>());
            if last > 0 && pivots[last] * (1.0 - 2.0 * offset - 1e-12) <= rest * 0.25 {
                break;
            }
            fixed_energy = fixed_energy + pivots[last] * offset * offset;
            add_multiple(&mut targets, -point[last], side.column(last));
            open = last;
        }
        targets.truncate(open);
        let unit = pivots[..open].iter().copied().fold(Wide::ZERO, Wide::max);
        let pivots: Vec<f64> =
            pivots[..open].iter().map(|&pivot| (pivot / unit).to_f64().max(1e-200)).collect();
        let upper = form.primal.upper.submatrix(0, 0, open, open);
        let level = |j: usize| dot(&upper.row(j).iter().copied().collect::<Vec<_>>(), &point) - targets[j];
        let energy = (0..open).map(|j| pivots[j] * level(j).powi(2)).sum();
        Self {
            upper: form.primal.upper.clone(),
            pivots,
            targets,
            unit,
            fixed_energy,
            point,
            energy,
            is_proved: energy == 0.0,
        }
    }

    /// The squared distance to the best point.
    pub fn norm2(&self) -> Wide {
        self.fixed_energy + self.unit * self.energy
    }

    fn ellipsoid(&self) -> Ellipsoid {
        Ellipsoid::new(self.upper.as_dyn(), &self.pivots, &self.targets)
    }

    fn accept(&mut self, found: Nearest) {
        if let Some(point) = found.point.filter(|_| found.energy < self.energy) {
            self.point[..point.len()].copy_from_slice(&point);
            self.energy = found.energy;
        }
    }

    /// A search of at most `most_nodes`. With a head start below 1 it is pruned, and proves nothing.
    pub fn search(&mut self, head_start: f64, most_nodes: f64, control: &Control) -> Result<()> {
        if !self.is_proved {
            let mut nearest = Nearest::below(self.energy, false);
            let finished = self.ellipsoid().pruned(head_start).search(&mut nearest, most_nodes, control);
            self.accept(nearest);
            self.is_proved = finished? && head_start >= 1.0;
        }
        Ok(())
    }

    /// The predicted work of [`Self::prove`].
    pub fn cost(&self, control: &Control) -> Result<f64> {
        if self.is_proved {
            Ok(0.0)
        } else {
            search_cost(self.upper.as_dyn(), &self.pivots, &self.targets, self.energy, control)
        }
    }

    /// The whole search, on every core. It gives up as if stopped after `most_work`.
    pub fn prove(&mut self, most_work: f64, control: &Control) -> Result<()> {
        if !self.is_proved {
            self.ellipsoid().search_parallel(
                self,
                |best| Nearest::below(best.energy, false),
                Self::accept,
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
        let (n, mut least) = (self.pivots.len(), 0.0);
        let sizes =
            std::iter::successors(Some(8.min(n)), |&size| (size < n).then(|| n.min(size + 2 + size / 16)));
        for size in sizes {
            let start = n - size;
            let projection = Ellipsoid::new(
                self.upper.submatrix(start, start, size, size),
                &self.pivots[start..],
                &self.targets[start..],
            );
            let mut nearest = Nearest::below(self.energy, false);
            if unless_stopped(projection.search(&mut nearest, most_work / cost::SEARCH_NODE / 2.0, control))?
                != Some(true)
            {
                break;
            }
            least = nearest.energy;
        }
        Ok(self.fixed_energy + self.unit * least)
    }
}
