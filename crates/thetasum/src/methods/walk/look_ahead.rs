//! Fits the site approximations of a [`Proposal`] by expectation propagation (Minka, 2001).

use faer::linalg::triangular_solve::{
    solve_unit_lower_triangular_in_place, solve_unit_upper_triangular_in_place,
};
use faer::{Mat, MatMut, Par};

use super::proposal::{Proposal, SiteApproximations};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::{dense, gauss1d, largest};
use crate::problem::Problem;

/// Factoring a more skewed form again loses digits, and there the site approximations do not help.
pub const MOST_SKEW: f64 = 1e4;
pub(super) const MOST_SWEEPS: usize = 16;
/// Means are updated this often between factorisations, because that costs only n².
const MEAN_UPDATES: usize = 6;
const DAMPING: f64 = 0.8;
/// A site approximation is at most this many times stiffer than the rest, so that taking it off loses few digits.
const MOST_STIFFNESS: f64 = 300.0;

/// The site approximations `exp(-τ x² + 2 field x)`, and what they imply.
pub(super) struct Propagation {
    /// That of B.
    diagonal: Vec<f64>,
    /// `B y`.
    partial_sum: Vec<f64>,
    pub tau: Vec<f64>,
    pub field: Vec<f64>,
    pub mean: Vec<f64>,
    /// The GS norm and the center of each coordinate's marginal without its own site approximation.
    cavities: Vec<(f64, f64)>,
}

pub fn is_fittable(problem: &Problem) -> bool {
    problem.skew <= MOST_SKEW
        && problem.positive.gs_norms2.iter().all(|gs_norm2| (1e-6..1e4).contains(gs_norm2))
}

/// The look-ahead proposal; `None` if the fit breaks down. It sweeps until the variance that further
/// sweeps could remove is below `worthwhile`.
pub fn look_ahead(problem: &Problem, worthwhile: f64, control: &Control) -> Result<Option<Proposal>> {
    let n = problem.dimension();
    let side = &problem.positive;
    if !is_fittable(problem) {
        return Ok(None);
    }
    control.stage("fitting the look-ahead", 0.0);
    let gram = side.gram(control)?;
    let partial_sum = dense::apply(gram.as_ref(), &problem.center);
    let mut fit = Propagation::new((0..n).map(|j| gram[(j, j)]).collect(), partial_sum);
    let natural: Vec<usize> = (0..n).collect();
    fit.settle_means(|x| solve(&side.upper, &side.gs_norms2, x), &problem.twisted.inverse_diagonal());
    for _ in 0..MOST_SWEEPS {
        let target = fit.matched_tau();
        let is_last = fit.is_nearly_done(&target, worthwhile);
        let order = if is_last { fit.order() } else { natural.clone() };
        let Some((upper, gs_norms2)) = fit.step(&target, |fit| fit.factor(&gram, &order, control))? else {
            break;
        };
        if is_last {
            return Ok(fit.proposal(&gram, order, upper, gs_norms2, &problem.center));
        }
        let inverse = dense::invert_unit_upper(upper.as_ref(), control)?;
        fit.settle_means(
            |x| solve(&upper, &gs_norms2, x),
            &dense::weighted_row_norms(&inverse, gs_norms2.iter().map(|gs_norm2| 1.0 / gs_norm2)),
        );
    }
    let order = fit.order();
    Ok(fit
        .factor(&gram, &order, control)?
        .and_then(|(upper, gs_norms2)| fit.proposal(&gram, order, upper, gs_norms2, &problem.center)))
}

impl Propagation {
    pub fn new(diagonal: Vec<f64>, partial_sum: Vec<f64>) -> Self {
        let zeros = vec![0.0; diagonal.len()];
        Self {
            diagonal,
            partial_sum,
            tau: zeros.clone(),
            field: zeros,
            mean: Vec::new(),
            cavities: Vec::new(),
        }
    }

    /// Moves τ toward its target, as far as `factor` finds `B + diag τ` positive definite. If no step does, τ
    /// stays.
    pub fn step<F>(
        &mut self,
        target: &[f64],
        factor: impl Fn(&Self) -> Result<Option<F>>,
    ) -> Result<Option<F>> {
        let before = self.tau.clone();
        for step in [DAMPING, DAMPING / 3.0, DAMPING / 10.0] {
            self.retune(
                before.iter().zip(target).map(|(before, target)| before + step * (target - before)).collect(),
            );
            if let Some(factored) = factor(self)? {
                return Ok(Some(factored));
            }
        }
        self.retune(before);
        Ok(None)
    }

    /// Whether one more step leaves less variance to remove than this.
    pub fn is_nearly_done(&self, target: &[f64], worthwhile: f64) -> bool {
        self.removable_variance(target) * (1.0 - DAMPING).powi(2) < worthwhile
    }

    pub fn factor(
        &self,
        gram: &Mat<f64>,
        order: &[usize],
        control: &Control,
    ) -> Result<Option<(Mat<f64>, Vec<f64>)>> {
        let mut matrix = Mat::zeros(order.len(), order.len());
        for (level, &i) in order.iter().enumerate() {
            let source = gram.col_as_slice(i);
            let target = &mut matrix.col_as_slice_mut(level)[..=level];
            target.iter_mut().zip(order).for_each(|(entry, &j)| *entry = source[j]);
            target[level] += self.tau[i];
        }
        dense::factor(matrix, control)
    }

    /// With τ fixed, moves each mean toward that of the integers under its cavity.
    pub fn settle_means(&mut self, solve: impl Fn(&mut [f64]), inverse_diagonal: &[f64]) {
        let n = self.tau.len();
        for update in 0..=MEAN_UPDATES {
            self.mean = (0..n).map(|j| self.partial_sum[j] + self.field[j]).collect();
            solve(&mut self.mean);
            let cavity = |j: usize| {
                let gs_norm2 =
                    (1.0 / inverse_diagonal[j] - self.tau[j]).max(0.02 * self.diagonal[j].min(1.0));
                (gs_norm2, self.mean[j] + (self.tau[j] * self.mean[j] - self.field[j]) / gs_norm2)
            };
            self.cavities = (0..n).map(cavity).collect();
            let gap = |j: usize| gauss1d::moments(self.cavities[j].0, self.cavities[j].1).0 - self.mean[j];
            let gaps: Vec<f64> = (0..n).map(gap).collect();
            if update == MEAN_UPDATES || largest(gaps.iter().map(|gap| gap.abs())) < 1e-4 {
                break;
            }
            (0..n).for_each(|j| self.field[j] += DAMPING * gaps[j] / inverse_diagonal[j]);
        }
    }

    /// The τ that gives each marginal the variance of the integers under its cavity.
    pub fn matched_tau(&self) -> Vec<f64> {
        let tau = |&(gs_norm2, center): &(f64, f64)| {
            (0.5 / gauss1d::moments(gs_norm2, center).1 - gs_norm2).min(MOST_STIFFNESS * gs_norm2)
        };
        self.cavities.iter().map(tau).collect()
    }

    /// Changes τ without moving the means.
    fn retune(&mut self, tau: Vec<f64>) {
        (0..tau.len()).for_each(|j| self.field[j] += (tau[j] - self.tau[j]) * self.mean[j]);
        self.tau = tau;
    }

    /// About the variance of the log weight that comes from τ not being `target`.
    fn removable_variance(&self, target: &[f64]) -> f64 {
        let term = |j: usize| {
            let gs_norm2 = self.cavities[j].0;
            let coupling = 1.0 - self.cavities[j].0 / self.diagonal[j];
            ((target[j] - self.tau[j]) / (gs_norm2 + target[j].max(self.tau[j])) * coupling).powi(2) / 4.0
        };
        (0..target.len()).map(term).sum()
    }

    /// The coordinate at each level. The last levels are chosen first, when their centers have hardly
    /// moved and the site approximations fit well, so they get the coordinates that are hardest to fit.
    fn order(&self) -> Vec<usize> {
        let misfit = |j: usize| {
            let (gs_norm2, center) = self.cavities[j];
            let step = (0.5 / gs_norm2 * (1.0 - gs_norm2 / self.diagonal[j]).max(1e-3)).sqrt();
            let at = |k: f64| gauss1d::log_mass(gs_norm2, center + k * step);
            let third = (at(2.0) - at(-2.0)) / 2.0 - (at(1.0) - at(-1.0));
            let fourth = at(2.0) + at(-2.0) - 4.0 * (at(1.0) + at(-1.0)) + 6.0 * at(0.0);
            third * third / 6.0 + fourth * fourth / 24.0
        };
        let misfits: Vec<f64> = (0..self.tau.len()).map(misfit).collect();
        let mut order: Vec<usize> = (0..misfits.len()).collect();
        order.sort_by(|&a, &b| misfits[a].total_cmp(&misfits[b]));
        order
    }

    pub fn proposal(
        &self,
        gram: &Mat<f64>,
        order: Vec<usize>,
        upper: Mat<f64>,
        gs_norms2: Vec<f64>,
        center: &[f64],
    ) -> Option<Proposal> {
        let (nu, dist2) = SiteApproximations::tilt(gram, &self.mean, center);
        let [tau, mean, nu] =
            [&self.tau, &self.mean, &nu].map(|values| order.iter().map(|&i| values[i]).collect());
        Proposal::with_sites(SiteApproximations { order, upper, gs_norms2, tau, mean, nu, dist2 })
    }
}

pub fn solve(upper: &Mat<f64>, gs_norms2: &[f64], vector: &mut [f64]) {
    solve_unit_lower_triangular_in_place(upper.transpose(), column(vector), Par::Seq);
    vector.iter_mut().zip(gs_norms2).for_each(|(x, gs_norm2)| *x /= gs_norm2);
    solve_unit_upper_triangular_in_place(upper.as_ref(), column(vector), Par::Seq);
}

fn column(values: &mut [f64]) -> MatMut<'_, f64> {
    let length = values.len();
    MatMut::from_column_major_slice_mut(values, length, 1)
}
