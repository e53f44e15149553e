//! The moments. Each state carries forward its chance, and the deviations of earlier coordinates on the way to it.

use std::sync::Arc;

use faer::Mat;

use super::{Chain, bytes, weighted};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::code::Code;
use crate::lattice::code::grid::Placing;
use crate::lattice::code::trellis::Branch;
use crate::methods::moments::{InSpace, LEAST_VARIANCE, Pull};
use crate::methods::offer::{Goal, Offers};
use crate::methods::trellis::closest::viterbi;
use crate::methods::trellis::{Need, offers, out_of_range};
use crate::numeric::interval::{Interval, Measured};
use crate::numeric::{UNIT_ROUNDOFF, add_multiple, allowance, dense, dot, gauss1d, largest};
use crate::problem::Sum;

/// The earlier coordinates whose deviations one pass carries.
const CARRIED: usize = 32;

pub fn offer(sum: &Sum, goal: Goal, control: &Control) -> Result<Offers<InSpace>> {
    let own = sum.clone();
    let on_code = move |code: Arc<Code>, _: &Control| {
        let Some(weighted) = weighted(code.clone(), &own)? else { return Ok(Err(out_of_range())) };
        let trellis = &code.primal;
        let passes = if trellis.most_states == 1 { 0.0 } else { code.order.len().div_ceil(CARRIED) as f64 };
        let work = (4.0 + 1.5 * passes) * cost::trellis_pass(trellis.branches, trellis.labels);
        let carried = 2.0 * (2 * 8 * CARRIED * trellis.most_states) as f64;
        Ok(Need { work, bytes: bytes(&weighted) + carried }.offer(goal.most_work, move |control| {
            let mode = viterbi(&code, &weighted.center, control)?;
            Chain::new(weighted, control)?.moments(&mode, &own, control)
        }))
    };
    offers(&sum.lattice, goal.method, on_code, |reason| InSpace::unknown(Method::Trellis, reason), control)
}

/// The law of one coordinate.
struct Marginal {
    /// The mean less the mode.
    step: f64,
    variance: f64,
    /// The mean of each class, less the coordinate's.
    deviations: Vec<f64>,
}

impl Chain {
    /// Calls `visit` with each state of a section, each of its branches and that branch's chance.
    fn for_branches(
        &self,
        index: usize,
        control: &Control,
        mut visit: impl FnMut(usize, Branch, f64),
    ) -> Result<()> {
        let link = &self.links[index];
        let tables = link.section.tables();
        let before = self.before(index);
        tables.for_states(control, |state, first| match tables.choices.len() {
            1 => visit(state, first, 1.0),
            _ => tables
                .branches(first)
                .for_each(|branch| visit(state, branch, (link.share(branch) / before[state]).to_f64())),
        })
    }

    /// The marginals by section, and the chances of the states where each pass starts.
    fn marginals(&self, mode: &[f64], control: &Control) -> Result<(Vec<Marginal>, Vec<Vec<f64>>)> {
        let mut marginals = Vec::new();
        let mut starts = Vec::new();
        let mut chances = vec![1.0];
        for (index, link) in self.links.iter().enumerate() {
            let mut next = vec![0.0; link.after.len()];
            let mut of_label = vec![0.0; link.classes.len()];
            self.for_branches(index, control, |state, branch, chance| {
                next[branch.to as usize] += chances[state] * chance;
                of_label[branch.label as usize] += chances[state] * chance;
            })?;
            let before = std::mem::replace(&mut chances, next);
            starts.extend((index % CARRIED == 0).then_some(before));
            let period = f64::from(link.section.period);
            let (mut deviations, variances): (Vec<f64>, Vec<f64>) = (link.classes.iter())
                .map(|class| {
                    let (mean, variance) =
                        gauss1d::moments(self.scales[link.coordinate] * period * period, class.gap / period);
                    (class.nearest - mode[link.coordinate] + period * mean, period * period * variance)
                })
                .unzip();
            let step = dot(&of_label, &deviations);
            deviations.iter_mut().for_each(|deviation| *deviation -= step);
            let squares: Vec<f64> =
                deviations.iter().zip(variances).map(|(own, variance)| own * own + variance).collect();
            marginals.push(Marginal { step, variance: dot(&of_label, &squares), deviations });
        }
        Ok((marginals, starts))
    }

    /// For each section from `first` on, its covariances with the earlier ones of the `CARRIED` that start there.
    fn covariances(
        &self,
        first: usize,
        chances: &[f64],
        marginals: &[Marginal],
        control: &Control,
    ) -> Result<Vec<[f64; CARRIED]>> {
        let mut rows = Vec::new();
        let mut chances = chances.to_vec();
        let mut carried = vec![[0.0; CARRIED]; chances.len()];
        for (index, link) in self.links.iter().enumerate().skip(first) {
            let is_carried = index - first < CARRIED;
            // After a single state, the past is independent of the future.
            if carried.len() == 1 && !is_carried {
                break;
            }
            let mut row = [0.0; CARRIED];
            let mut next = vec![[0.0; CARRIED]; link.after.len()];
            let mut next_chances = vec![0.0; link.after.len()];
            self.for_branches(index, control, |state, branch, chance| {
                let to = branch.to as usize;
                let deviation = marginals[index].deviations[branch.label as usize];
                add_multiple(&mut row, chance * deviation, &carried[state]);
                add_multiple(&mut next[to], chance, &carried[state]);
                if is_carried {
                    next[to][index - first] += chances[state] * chance * deviation;
                    next_chances[to] += chances[state] * chance;
                }
            })?;
            rows.push(row);
            (carried, chances) = (next, next_chances);
        }
        Ok(rows)
    }

    fn covariance(&self, marginals: &[Marginal], starts: &[Vec<f64>], control: &Control) -> Result<Mat<f64>> {
        let n = self.links.len();
        let mut covariance = Mat::zeros(n, n);
        let coordinate = |index: usize| self.links[index].coordinate;
        let passes = control.try_map(starts.len(), |pass| {
            self.covariances(pass * CARRIED, &starts[pass], marginals, control)
        })?;
        for (first, rows) in (0..).step_by(CARRIED).zip(passes) {
            for (later, row) in (first..).zip(rows) {
                for (earlier, entry) in (first..later).zip(row) {
                    covariance[(coordinate(earlier), coordinate(later))] = entry;
                    covariance[(coordinate(later), coordinate(earlier))] = entry;
                }
            }
        }
        (0..n)
            .for_each(|index| covariance[(coordinate(index), coordinate(index))] = marginals[index].variance);
        Ok(covariance)
    }

    fn moments(&self, mode: &[f64], given: &Sum, control: &Control) -> Result<InSpace> {
        let n = mode.len();
        let center = &self.weighted.center;
        let grid = &self.weighted.code.grid;
        let (marginals, starts) = self.marginals(mode, control)?;
        let mut covariance = self.covariance(&marginals, &starts, control)?;
        let mut steps = vec![0.0; n];
        self.links.iter().zip(&marginals).for_each(|(link, marginal)| steps[link.coordinate] = marginal.step);
        // Errors scale with the root mean square about the mode, with the normals still in.
        let spreads: Vec<f64> =
            (0..n).map(|j| (covariance[(j, j)].max(0.0) + steps[j] * steps[j]).sqrt()).collect();
        let in_span = remove_normals(&mut covariance, &grid.float_normals(), self.scales[0]);
        let widest =
            largest(self.links.iter().map(|link| (link.section.states() * link.section.choices()) as f64));
        let error = self.rounding + UNIT_ROUNDOFF * (widest + allowance::TRELLIS_STEP * n as f64);

        let gaps: Vec<f64> = mode.iter().zip(&center.rest).map(|(x, y)| x - y).collect();
        let total = |of: &dyn Fn(usize) -> f64| (0..n).map(|j| self.scales[j] * of(j)).sum::<f64>();
        let least = total(&|j| gaps[j] * gaps[j]);
        let sum = self.weighted.without_normals(Interval::exact(self.total));
        let excess = |j: usize| covariance[(j, j)] + steps[j] * (steps[j] + 2.0 * gaps[j]);
        let size = |j: usize| spreads[j] * (spreads[j] + 2.0 * gaps[j].abs());
        let dist2 = Measured::new(
            total(&excess),
            3.0 * error * total(&size) + self.weighted.rounding().of_grid(self.total.ln(), 0.0),
        );

        let embedding = given.showing(grid.embedding(&center.whole, control)?, control)?;
        let shown = embedding.dimension();
        let deviations: Vec<f64> = (0..n).map(|j| (in_span[j] / (2.0 * self.scales[j])).sqrt()).collect();
        let continuous = embedding.variances(&deviations);
        let covariance = embedding.directions(embedding.directions(covariance.as_ref()).transpose());
        let shown_spreads = embedding.spreads(&spreads);
        let floored = |j: usize| covariance[(j, j)].max(0.0) + LEAST_VARIANCE * continuous[j];
        let magnified = largest(
            (0..shown).filter(|&j| continuous[j] > 0.0).map(|j| shown_spreads[j].powi(2) / floored(j)),
        )
        .max(1.0);
        let mean: Vec<f64> = mode.iter().zip(&steps).map(|(x, step)| x + step).collect();
        let sizes = embedding
            .magnitudes(&Vec::from_iter(mode.iter().zip(&steps).map(|(x, step)| x.abs() + step.abs())));
        let terms = if grid.is_aligned() { 1 } else { n };
        // Only in space does the slack move the points.
        let reach = if grid.is_aligned() { dot(&sizes, &sizes).sqrt().min(f64::MAX) } else { 0.0 };
        let mean_error =
            |j: usize| error * shown_spreads[j] + allowance::embedded(terms, sizes[j]) + grid.slack * reach;
        let gap = |j: usize| {
            let rounding = allowance::embedded(1, mode[j].abs() + center.rest[j].abs() + steps[j].abs());
            Measured::new(gaps[j] + steps[j], error * spreads[j] + rounding)
        };
        let gaps = Vec::from_iter((0..n).map(gap));
        let pull = match &grid.placing {
            Placing::Mapped(map) => map.reduced().and_then(|reduced| {
                Pull::in_basis(
                    &map.coefficients(&gaps),
                    reduced,
                    &reduced.embedding(&vec![0.into(); n]),
                    given.scale,
                )
            }),
            _ => Pull::in_space(&gaps, &embedding, given.scale)
                .filter(|_| grid.normals.is_empty() && grid.slack == 0.0),
        };
        Ok(InSpace {
            pull,
            variances: Vec::new(),
            mean: embedding.approximate(faer::ColRef::from_slice(&mean).as_mat()),
            mean_errors: (0..shown).map(mean_error).collect(),
            mode: embedding.point(mode),
            is_mode_proved: true,
            log_sum: Measured::new(
                sum.value.ln() + least,
                error + sum.relative_error() + allowance::embedded(n, sum.value.ln().abs() + least),
            ),
            dist2,
            mean_error: error * magnified.sqrt(),
            covariance_error: 4.0 * error * magnified,
            largest_variance: largest((0..shown).map(floored)),
            covariance,
            method: Method::Trellis,
            is_random: false,
            failure: None,
        })
    }
}

/// Takes the normals' own variances out of a covariance, and returns the part of each axis that lies in the span.
fn remove_normals(covariance: &mut Mat<f64>, normals: &[Vec<f64>], scale: f64) -> Vec<f64> {
    let mut in_span = vec![1.0; covariance.nrows()];
    for normal in normals {
        let norm2 = dot(normal, normal);
        let variance = gauss1d::moments(scale * norm2, 0.0).1;
        for (j, entry) in normal.iter().enumerate() {
            add_multiple(covariance.col_as_slice_mut(j), -variance * entry, normal);
            in_span[j] -= entry * entry / norm2;
        }
    }
    in_span.iter_mut().for_each(|part| *part *= f64::from(*part > 1e-14));
    for j in (0..in_span.len()).filter(|&j| in_span[j] == 0.0) {
        covariance.col_mut(j).fill(0.0);
        covariance.row_mut(j).fill(0.0);
    }
    dense::for_pairs(in_span.len(), |i, j| covariance[(i, j)] = covariance[(j, i)]);
    in_span
}
