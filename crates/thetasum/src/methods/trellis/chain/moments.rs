//! The moments. Each state carries forward its chance, and the deviations of earlier coordinates on the way to it.

use std::sync::Arc;

use faer::Mat;

use super::{Chain, Classes, Link, bytes, weighted};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::code::Code;
use crate::lattice::code::grid::Placing;
use crate::lattice::code::trellis::Branch;
use crate::methods::moments::{InSpace, LEAST_VARIANCE, Pull};
use crate::methods::offer::{Goal, Offers};
use crate::methods::trellis::closest::viterbi;
use crate::methods::trellis::tile;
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
        let passes = if trellis.most_states == 1 { 0.0 } else { code.length.div_ceil(CARRIED) as f64 };
        let work = (4.0 + 1.5 * passes) * weighted.pass_work();
        let carried = 2.0 * (2 * 8 * CARRIED * trellis.most_states) as f64;
        Ok(Need { work, bytes: bytes(&weighted) + carried }.offer(goal.most_work, move |control| {
            let mode = viterbi(&code, &weighted.center, &weighted.tiles, own.scale, control)?;
            Chain::new(weighted, control)?.moments(&mode, &own, control)
        }))
    };
    offers(&sum.lattice, goal.method, on_code, |reason| InSpace::unknown(Method::Trellis, reason), control)
}

/// The law of one coordinate.
struct Marginal {
    coordinate: usize,
    /// The mean less the mode.
    step: f64,
    /// With each coordinate of its section.
    covariances: Vec<f64>,
    /// By label, the mean of the class less the coordinate's.
    deviations: Vec<f64>,
}

type OfSection = Vec<Marginal>;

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

    /// The sections between the starts of two passes, so that their coordinates can be carried.
    fn stride(&self) -> usize {
        CARRIED / self.weighted.code.grid.widest_tile()
    }

    /// The laws of a section's coordinates, from the chance of each label.
    fn laws(&self, link: &Link, chances: &[f64], mode: &[f64]) -> Vec<Marginal> {
        let axes = tile::axes(&self.weighted.tiles, &link.coordinate);
        // By label: each coordinate's mean from the mode, and the mean of the covariance within the classes.
        let mut means = vec![Vec::new(); axes.len()];
        let mut within = vec![vec![0.0; axes.len()]; axes.len()];
        match &link.classes {
            Classes::OfAxis(classes) => {
                let period = f64::from(link.section.period);
                let scale = self.scales[link.coordinate] * period * period;
                for (class, chance) in classes.iter().zip(chances) {
                    let (mean, variance) = gauss1d::moments(scale, class.gap / period);
                    means[0].push(class.nearest - mode[link.coordinate] + period * mean);
                    within[0][0] += chance * period * period * variance;
                }
            }
            Classes::OfTile(classes) => {
                let laws = Vec::from_iter(classes.iter().map(|members| tile::moments(members)));
                for (&class, &chance) in self.weighted.tiles[&link.coordinate].class_of.iter().zip(chances) {
                    let (mean, covariance) = &laws[class as usize];
                    for (j, &axis) in axes.iter().enumerate() {
                        means[j].push(classes[class as usize][0].point[j] - mode[axis] + mean[j]);
                        add_multiple(&mut within[j], chance, &covariance[j][..axes.len()]);
                    }
                }
            }
        }
        let steps = Vec::from_iter(means.iter().map(|own| dot(chances, own)));
        means.iter_mut().zip(&steps).for_each(|(own, step)| own.iter_mut().for_each(|mean| *mean -= step));
        for (own, row) in means.iter().zip(&mut within) {
            let weighed = Vec::from_iter(own.iter().zip(chances).map(|(mean, chance)| mean * chance));
            row.iter_mut().zip(&means).for_each(|(entry, other)| *entry += dot(&weighed, other));
        }
        let marginal = |(j, (deviations, covariances))| Marginal {
            coordinate: axes[j],
            step: steps[j],
            covariances,
            deviations,
        };
        means.into_iter().zip(within).enumerate().map(marginal).collect()
    }

    /// The marginals by section, and the chances of the states where each pass starts.
    fn marginals(&self, mode: &[f64], control: &Control) -> Result<(Vec<OfSection>, Vec<Vec<f64>>)> {
        let mut marginals = Vec::new();
        let mut starts = Vec::new();
        let mut chances = vec![1.0];
        let stride = self.stride();
        for (index, link) in self.links.iter().enumerate() {
            let mut next = vec![0.0; link.after.len()];
            let mut of_label = vec![0.0; link.weights.len()];
            self.for_branches(index, control, |state, branch, chance| {
                next[branch.to as usize] += chances[state] * chance;
                of_label[branch.label as usize] += chances[state] * chance;
            })?;
            let before = std::mem::replace(&mut chances, next);
            starts.extend((index % stride == 0).then_some(before));
            marginals.push(self.laws(link, &of_label, mode));
        }
        Ok((marginals, starts))
    }

    /// For each coordinate from the section `first` on, its covariances with those of the earlier sections of a stride.
    fn covariances(
        &self,
        first: usize,
        chances: &[f64],
        marginals: &[OfSection],
        control: &Control,
    ) -> Result<Vec<[f64; CARRIED]>> {
        let mut rows = Vec::new();
        let mut chances = chances.to_vec();
        let mut carried = vec![[0.0; CARRIED]; chances.len()];
        let stride = self.stride();
        for (index, link) in self.links.iter().enumerate().skip(first) {
            let is_carried = index - first < stride;
            // After a single state, the past is independent of the future.
            if carried.len() == 1 && !is_carried {
                break;
            }
            let slot = rows.len();
            rows.resize(slot + marginals[index].len(), [0.0; CARRIED]);
            let mut next = vec![[0.0; CARRIED]; link.after.len()];
            let mut next_chances = vec![0.0; link.after.len()];
            self.for_branches(index, control, |state, branch, chance| {
                let to = branch.to as usize;
                add_multiple(&mut next[to], chance, &carried[state]);
                for (own, marginal) in (slot..).zip(&marginals[index]) {
                    let deviation = marginal.deviations[branch.label as usize];
                    add_multiple(&mut rows[own], chance * deviation, &carried[state]);
                    if is_carried {
                        next[to][own] += chances[state] * chance * deviation;
                    }
                }
                if is_carried {
                    next_chances[to] += chances[state] * chance;
                }
            })?;
            (carried, chances) = (next, next_chances);
        }
        Ok(rows)
    }

    fn covariance(
        &self,
        marginals: &[OfSection],
        starts: &[Vec<f64>],
        control: &Control,
    ) -> Result<Mat<f64>> {
        let n = self.weighted.code.length;
        let mut covariance = Mat::zeros(n, n);
        let stride = self.stride();
        let passes = control.try_map(starts.len(), |pass| {
            self.covariances(pass * stride, &starts[pass], marginals, control)
        })?;
        for (first, rows) in (0..).step_by(stride).zip(passes) {
            let onward = marginals[first..].iter().flatten();
            let carried = Vec::from_iter(marginals[first..].iter().take(stride).flatten());
            for (count, (later, row)) in onward.zip(rows).enumerate() {
                for (earlier, entry) in carried.iter().take(count).zip(row) {
                    covariance[(earlier.coordinate, later.coordinate)] = entry;
                    covariance[(later.coordinate, earlier.coordinate)] = entry;
                }
            }
        }
        for section in marginals {
            for own in section {
                (section.iter().zip(&own.covariances))
                    .for_each(|(other, &entry)| covariance[(own.coordinate, other.coordinate)] = entry);
            }
        }
        Ok(covariance)
    }

    fn moments(&self, mode: &[f64], given: &Sum, control: &Control) -> Result<InSpace> {
        let n = mode.len();
        let center = &self.weighted.center;
        let grid = &self.weighted.code.grid;
        let (marginals, starts) = self.marginals(mode, control)?;
        let mut covariance = self.covariance(&marginals, &starts, control)?;
        let mut steps = vec![0.0; n];
        marginals.iter().flatten().for_each(|marginal| steps[marginal.coordinate] = marginal.step);
        // Errors scale with the root mean square about the mode, with the normals still in.
        let spreads: Vec<f64> =
            (0..n).map(|j| (covariance[(j, j)].max(0.0) + steps[j] * steps[j]).sqrt()).collect();
        let in_span = remove_normals(&mut covariance, &grid.float_normals(), self.scales[0]);
        let widest =
            largest(self.links.iter().map(|link| (link.section.states() * link.section.choices()) as f64));
        let error = self.rounding + UNIT_ROUNDOFF * (widest + allowance::TRELLIS_STEP * n as f64);

        let gaps: Vec<f64> = mode.iter().zip(&center.rest).map(|(x, y)| x - y).collect();
        // The entries of the form that are not zero.
        let mut form = Vec::from_iter((0..n).map(|j| (j, j, self.scales[j])));
        for tile in self.weighted.tiles.values() {
            let pairs = (0..tile.axes.len()).flat_map(|i| (0..i).map(move |j| (i, j)));
            form.extend(pairs.map(|(i, j)| (tile.axes[i], tile.axes[j], 2.0 * tile.product(i, j))));
        }
        let total =
            |of: &dyn Fn(usize, usize) -> f64| form.iter().map(|&(i, j, own)| own * of(i, j)).sum::<f64>();
        let least = total(&|i, j| gaps[i] * gaps[j]);
        let sum = self.weighted.without_normals(Interval::exact(self.total));
        let excess =
            |i: usize, j: usize| covariance[(i, j)] + steps[i] * (steps[j] + gaps[j]) + gaps[i] * steps[j];
        let size = |&(i, j, own): &(usize, usize, f64)| {
            own.abs() * (spreads[i] * (spreads[j] + gaps[j].abs()) + gaps[i].abs() * spreads[j])
        };
        let dist2 = Measured::new(
            total(&excess),
            3.0 * error * form.iter().map(size).sum::<f64>()
                + self.weighted.rounding().of_grid(self.total.ln()),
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
        let reach = if grid.is_in_space() { dot(&sizes, &sizes).sqrt().min(f64::MAX) } else { 0.0 };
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
