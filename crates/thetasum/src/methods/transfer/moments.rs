//! The moments. The way back gives each level's law. For the covariance, each state of a front carries forward the mean
//! deviations of earlier levels, until they no longer depend on it.

use std::sync::Arc;

use faer::{ColRef, Mat};

use super::pass::{Stage, State};
use super::weights::{Positive, Scalar, Tables, chances, slopes};
use super::window::Window;
use super::{Pass, Proposal, TABLE_BYTES, Wish, closest, depth_for, in_range, offers};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::embed::Embedding;
use crate::methods::moments::{InSpace, LEAST_VARIANCE};
use crate::methods::offer::{Goal, Offers, Sequel};
use crate::numeric::interval::Measured;
use crate::numeric::wide::Wide;
use crate::numeric::{add_multiple, allowance, largest};
use crate::problem::Sum;

/// A level is carried no further once a front explains only this part of its standard deviation. By Cauchy and Schwarz,
/// no later correlation is larger.
const FADED: f64 = 1e-13;
/// About how much further it takes to fade than the columns of the ranges reach.
const FADING: f64 = 4.0;
/// The part of the tolerance for the ranges. What lies beyond counts by the square of its distance.
const CUT_SHARE: f64 = 1e-5;

/// The laws of the levels, counted from their least values.
struct Laws {
    sum: Wide,
    mode: Vec<u32>,
    means: Vec<f64>,
    variances: Vec<f64>,
    /// The mean of the squared distance less the mode's, and of the sizes of each level's part in that.
    excess: [f64; 2],
    /// By level. It is empty unless it was asked for.
    covariance: Mat<f64>,
}

/// Some earlier levels, and for each state of a front the mean deviation of each.
#[derive(Clone, Default)]
struct Carried {
    levels: Vec<usize>,
    deviations: Vec<f64>,
}

impl Carried {
    fn row(&self, state: usize) -> &[f64] {
        &self.deviations[state * self.levels.len()..][..self.levels.len()]
    }

    fn without_faded(self, chances: &[f64], floored: impl Fn(usize) -> f64) -> Self {
        let mut explained = vec![0.0; self.levels.len()];
        for (state, chance) in chances.iter().enumerate() {
            explained.iter_mut().zip(self.row(state)).for_each(|(sum, own)| *sum += chance * own * own);
        }
        let kept = Vec::from_iter(
            (0..explained.len()).filter(|&k| explained[k] > FADED * FADED * floored(self.levels[k])),
        );
        Self {
            deviations: self
                .deviations
                .chunks(explained.len())
                .flat_map(|row| kept.iter().map(|&k| row[k]))
                .collect(),
            levels: kept.iter().map(|&k| self.levels[k]).collect(),
        }
    }
}

impl Laws {
    /// The variance of a level, with a part of a lower bound on the continuous one.
    fn floored(&self, window: &Window, level: usize) -> f64 {
        self.variances[level]
            + LEAST_VARIANCE / (2.0 * window.need.scale * window.form.factor.gs_norms2[level])
    }

    fn new<S: Scalar, const HAS_COVARIANCE: bool>(
        window: &Window,
        control: &Control,
    ) -> Result<Option<Self>> {
        let Some(tables) = Tables::<Positive<S>>::new(window, true, control)? else { return Ok(None) };
        let n = window.dimension();
        let mode = closest::indices(window, control)?;
        let at_mode = |level: usize| window.gap(level, mode[level] as usize);
        let (mut means, mut variances, mut excess) = (vec![0.0; n], vec![0.0; n], [0.0; 2]);
        let (mut law, mut of_mode) = (Vec::new(), 0.0);
        let visit = |level: usize, state: &State<'_, S>, chances: &[f64]| {
            let diagonal = window.diagonal(level);
            if state.index == 0 {
                law = vec![0.0; chances.len()];
                let slope: f64 = window.links(level).map(|(other, entry)| entry * at_mode(other)).sum();
                of_mode = at_mode(level) * (slope + diagonal * at_mode(level));
            }
            add_multiple(&mut law, 1.0, chances);
            let slope: f64 = slopes(window, level, state.digits).sum();
            for (index, chance) in chances.iter().enumerate() {
                let gap = window.gap(level, index);
                let own = chance * (gap * (slope + diagonal * gap) - of_mode);
                excess = [excess[0] + own, excess[1] + own.abs()];
            }
            if state.index + 1 == tables.tables[level].len() {
                let total: f64 = law.iter().sum();
                let mean_of = |of: &dyn Fn(f64) -> f64| {
                    let steps = (0..).map(|index| f64::from(index) - f64::from(mode[level]));
                    law.iter().zip(steps).map(|(chance, step)| chance * of(step)).sum::<f64>() / total
                };
                means[level] = mean_of(&|step| step);
                variances[level] = mean_of(&|step| (step - means[level]).powi(2));
            }
        };
        let of_states = tables.back(window, chances, visit, control)?;
        let mut laws =
            Self { sum: tables.sum(window), mode, means, variances, excess, covariance: Mat::new() };
        if HAS_COVARIANCE {
            laws.covariance = laws.covariances(window, &tables, &of_states, control)?;
        }
        Ok(Some(laws))
    }

    /// Given a level and its front, the levels that its children carry are independent from one child to another.
    fn covariances<S: Scalar>(
        &self,
        window: &Window,
        tables: &Tables<Positive<S>>,
        of_states: &[Vec<f64>],
        control: &Control,
    ) -> Result<Mat<f64>> {
        let n = window.dimension();
        let mut covariance = Mat::zeros(n, n);
        let mut carried = vec![Carried::default(); n];
        let (mut stage, mut own) = (Stage::new(), Vec::new());
        for level in 0..n {
            control.check()?;
            stage.go_to(level, window, &Positive::default());
            let children =
                Vec::from_iter(stage.children.iter().map(|&child| std::mem::take(&mut carried[child])));
            let levels =
                Vec::from_iter(children.iter().flat_map(|child| &child.levels).copied().chain([level]));
            let count = levels.len();
            let mut deviations = vec![0.0; count * stage.states()];
            // For each level past those of the first child, its covariances with the earlier ones of other children.
            let first = children.first().map_or(0, |child| child.levels.len());
            let mut found = Vec::from_iter((first..count).map(|earlier| vec![0.0; earlier]));
            let mut joined = Vec::with_capacity(count);
            stage.for_states::<Positive<S>>(&tables.tables, control, |state| {
                chances(state.terms, &mut own);
                for (index, &chance) in own.iter().enumerate() {
                    let deviation = [index as f64 - f64::from(self.mode[level]) - self.means[level]];
                    let rows = children.iter().zip(state.rows).map(|(child, row)| child.row(row + index));
                    joined.clear();
                    for row in rows.chain([&deviation[..]]) {
                        let start = joined.len();
                        for (k, entry) in (start..).zip(row).filter(|_| start > 0) {
                            let factor = of_states[level][state.index] * chance * entry;
                            add_multiple(&mut found[k - first][..start], factor, &joined);
                        }
                        joined.extend_from_slice(row);
                    }
                    add_multiple(&mut deviations[state.index * count..][..count], chance, &joined);
                }
            })?;
            for (&later, row) in levels[first..].iter().zip(&found) {
                for (&earlier, entry) in levels.iter().zip(row) {
                    covariance[(earlier, later)] += entry;
                    covariance[(later, earlier)] += entry;
                }
            }
            covariance[(level, level)] = self.variances[level];
            carried[level] = Carried { levels, deviations }
                .without_faded(&of_states[level], |own| self.floored(window, own));
        }
        Ok(covariance)
    }

    fn in_space(self, window: &Window, given: &Sum, control: &Control) -> Result<InSpace> {
        let (form, n) = (&window.form, window.dimension());
        let log_sum = self.sum.ln();
        let error = (2.0 * window.error(log_sum)).exp_m1() + FADED;
        let floored = Vec::from_iter((0..n).map(|level| self.floored(window, level)));
        // Past its range a level's tail falls off faster than the square grows, so the cut moves a moment as if all
        // that is left out lay at twice the range.
        let far2 = |level: usize| (2.0 * window.ranges.radii[level] + 1.0).powi(2);
        let relative = error + window.left_out() * largest((0..n).map(|level| far2(level) / floored[level]));
        let least = (closest::norm2(window, &self.mode) * window.need.scale).to_f64();
        let far_dist2 =
            (form.width + 1) as f64 * (0..n).map(|level| window.diagonal(level) * far2(level)).sum::<f64>();
        let dist2_rounding = window.dist2_rounding() + allowance::distance(n);
        let dist2_error = error * self.excess[1]
            + window.left_out() * far_dist2
            + dist2_rounding * (self.excess[1] + 2.0 * least);
        let mode = closest::point(window, &self.mode);
        let steps = form.by_coordinate(self.means.iter().copied());
        let mean = Vec::from_iter(mode.iter().zip(&steps).map(|(x, step)| x + step));
        let embedding = given.showing(Embedding::new(window.whole.clone(), Arc::default()), control)?;
        let deviations = form.by_coordinate(floored.iter().map(|own| own.sqrt()));
        let spreads = embedding.spreads(&deviations);
        let sizes = embedding
            .magnitudes(&Vec::from_iter(mode.iter().zip(&steps).map(|(x, step)| x.abs() + step.abs())));
        let terms = if given.image.is_some() { n } else { 1 };
        let (covariance, variances, shown) = if self.covariance.nrows() == 0 {
            (Mat::new(), form.by_coordinate(self.variances), form.by_coordinate(floored))
        } else {
            let mut places = vec![0; n];
            form.order.iter().enumerate().for_each(|(level, &coordinate)| places[coordinate] = level);
            let own = Mat::from_fn(n, n, |i, j| self.covariance[(places[i], places[j])]);
            let covariance = embedding.directions(embedding.directions(own.as_ref()).transpose());
            let floors = form.by_coordinate(
                floored.iter().zip(&self.variances).map(|(all, own)| (all - own).max(0.0).sqrt()),
            );
            let floors = embedding.variances(&floors);
            let shown =
                floors.iter().enumerate().map(|(j, floor)| covariance[(j, j)].max(0.0) + floor).collect();
            (covariance, Vec::new(), shown)
        };
        let ratios =
            spreads.iter().zip(&shown).filter(|own| *own.1 > 0.0).map(|(spread, own)| spread * spread / own);
        let magnified = largest(ratios).max(1.0);
        let rounding = dist2_rounding * least + allowance::embedded(1, log_sum.abs());
        Ok(InSpace {
            mean: embedding.approximate(ColRef::from_slice(&mean).as_mat()),
            mean_errors: spreads
                .iter()
                .zip(sizes)
                .map(|(own, size)| relative * own + allowance::embedded(terms, size))
                .collect(),
            pull: None,
            covariance,
            variances,
            mode: embedding.point(&mode),
            is_mode_proved: true,
            log_sum: Measured::new(log_sum + least, error + rounding),
            dist2: Measured::new(self.excess[0], dist2_error),
            mean_error: relative * magnified.sqrt(),
            covariance_error: 4.0 * relative * magnified,
            largest_variance: largest(shown),
            method: Method::Transfer,
            is_random: false,
            failure: None,
        })
    }
}

/// With the whole covariance, or with the variances alone.
pub fn offer(sum: &Sum, goal: Goal, has_covariance: bool) -> Offers<InSpace> {
    let given = sum.clone();
    let propose = move |window: Window| {
        let (size, n) = (window.size(), window.dimension() as f64);
        let mut work = size.work * (3.0 * size.slowdown + 2.0);
        let mut bytes = 32.0 * (size.entries + size.most_held) + 3.0 * TABLE_BYTES * n;
        let mut passes: [Pass<Laws>; 2] = [Laws::new::<f64, false>, Laws::new::<Wide, false>];
        if has_covariance {
            let carried = n.min(FADING * window.ranges.neighbourhood);
            work += size.work * size.slowdown + size.terms * (10.0 + carried) + 20.0 * n * n;
            bytes += 16.0 * carried * size.most_held;
            passes = [Laws::new::<f64, true>, Laws::new::<Wide, true>];
        }
        let run = move |control: &Control| {
            let laws = in_range(&window, passes, control)?;
            if laws.is_ok() && !has_covariance {
                control.note(InSpace::VARIANCES_ALONE);
            }
            laws.map_or_else(|reason| Ok(Err(reason)), |laws| laws.in_space(&window, &given, control).map(Ok))
        };
        Ok(Proposal { work, bytes, run: Box::new(run) })
    };
    let depth = depth_for(CUT_SHARE * goal.tolerance, sum.lattice.ambient_dimension());
    let wish = Wish { method: goal.method, scale: Some(sum.scale), depth, most_work: goal.most_work };
    let or_unknown = |found: Result<InSpace, _>, _, _: &Control| {
        Ok(found.unwrap_or_else(|reason| InSpace::unknown(Method::Transfer, reason)))
    };
    Sequel::new(or_unknown).after(offers(sum, wish, propose))
}
