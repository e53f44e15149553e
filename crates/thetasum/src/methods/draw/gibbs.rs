//! `gibbs`: Theorem 3.1 read as a joint law.
//!
//! For `B ⪯ d I` and `K = I - B / d`, a sweep draws z from the normal law with mean `y + K (x - y)` and
//! covariance `K / 2d`, and then each `x_j` from the weights `exp(-d (x_j - z_j)²)`. It shrinks the
//! Kullback-Leibler divergence to the target by `ρ = 2 v (d - λ_min)`, where v is the largest variance of
//! that one-dimensional law. `docs/methods.md` has the proof. Each draw is the end of a chain of its own.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, Mat, MatRef, Par};

use super::{Drawer, Prepared, Promise, Setting};
use crate::call::control::Control;
use crate::call::cost::{self};
use crate::call::error::Result;
use crate::call::options::Method;
use crate::methods::offer::Offer;
use crate::methods::reason::Reason;
use crate::numeric::gauss1d::{LANES, Lanes, Stencil, largest_variance, missing_width, neighbour_space};
use crate::numeric::print::brief;
use crate::numeric::random::{Generator, LaneRng};
use crate::numeric::simd::dispatch;
use crate::numeric::spectrum::Spectrum;
use crate::numeric::{UNIT_ROUNDOFF, dense, largest, smallest};
use crate::problem::Problem;

pub fn offer(setting: Setting, control: &Control) -> Option<Offer<Prepared>> {
    let floor = if control.options.method == Method::Gibbs {
        0.0
    } else {
        setting.draws * Gibbs::least_cost(&setting.problem)
    };
    let work = cost::eigenvalues(setting.problem.dimension());
    Some(Offer::step(work, floor, move |_, control| {
        Ok(vec![super::offer(Method::Gibbs, Gibbs::new(&setting, control)?, &setting)])
    }))
}

struct Gibbs {
    /// The upper triangular R with `K = RᵀR`.
    root: Mat<f64>,
    center: Vec<f64>,
    /// d.
    ceiling: f64,
    sweeps: f64,
    tv: f64,
}

/// ρ, for eigenvalues from `least` to `ceiling`.
fn contraction(least: f64, ceiling: f64) -> f64 {
    2.0 * largest_variance(ceiling) * (ceiling - least)
}

impl Gibbs {
    /// A lower bound on the work of a draw, from the GS norms, which lie between the eigenvalues.
    fn least_cost(problem: &Problem) -> f64 {
        let gs_norms2 = problem.positive.gs_norms2.iter().copied();
        match contraction(smallest(gs_norms2.clone()), largest(gs_norms2)) {
            rate if rate < 1.0 => cost::gibbs_sweep(problem.dimension()) * (1.0 - 20.0 / rate.ln()),
            _ => f64::INFINITY,
        }
    }

    /// The inner error says why there is no proof.
    fn new(Setting { problem, tv, blur, .. }: &Setting, control: &Control) -> Result<Result<Self, Reason>> {
        let n = problem.dimension();
        let gram = problem.positive.gram(control)?;
        let spectrum = Spectrum::enclose(gram.as_ref(), control)?;
        let ceiling = spectrum.largest * (1.0 + 1e-9);
        let rate = contraction(spectrum.least, ceiling);
        let slack = Mat::from_fn(n, n, |i, j| f64::from(i == j) - gram[(i, j)] / ceiling);
        let Some((mut root, gs_norms2)) = dense::factor(slack, control)?.filter(|_| rate < 1.0) else {
            let least = brief(spectrum.least);
            let most = brief(spectrum.largest);
            let rate = brief(rate);
            let why = format!(
                "it has no proof for eigenvalues from {least} to {most}, as its contraction {rate} is not below 1"
            );
            return Ok(Err(Reason::NotApplicable(Method::Gibbs, why)));
        };
        for i in 0..n {
            root.col_as_slice_mut(i)
                .iter_mut()
                .zip(&gs_norms2)
                .for_each(|(entry, ceiling)| *entry *= ceiling.sqrt());
        }
        // A chain starts at x = 0, whose divergence is -ln π(0). Pinsker's inequality turns it into a distance.
        let divergence = (problem.dist2 + problem.positive.log_peak()).max(1e-30);
        let sweeps = ((2.0 * (0.9 * tv).powi(2) / divergence).ln() / rate.ln()).ceil().max(1.0);
        let per_sweep = blur + n as f64 * UNIT_ROUNDOFF * (60.0 + 4.0 * ceiling * (n as f64).sqrt());
        let tv = (divergence * rate.powf(sweeps) / 2.0).sqrt() + sweeps * per_sweep + problem.allowance();
        Ok(Ok(Self { root, center: problem.center.clone(), ceiling, sweeps, tv }))
    }

    /// `x - y` after the sweeps, with a chain in each row.
    fn chains(&self, rng: &mut LaneRng, control: &Control) -> Result<Mat<f64>> {
        let n = self.center.len();
        let stencil = Stencil::<f64>::new(self.ceiling);
        let mut rows = neighbour_space();
        let mut offsets = Mat::from_fn(LANES, n, |_, j| -self.center[j]);
        let mut inner = Mat::zeros(LANES, n);
        let deviation = (0.5 / self.ceiling).sqrt();
        let extra_width = missing_width(self.ceiling);
        let multiply = |target: &mut Mat<f64>, accumulate, left: &Mat<f64>, right: MatRef<'_, f64>, shape| {
            matmul(
                target,
                BlockStructure::Rectangular,
                accumulate,
                left,
                BlockStructure::Rectangular,
                right,
                shape,
                1.0,
                Par::Seq,
            );
        };
        for _ in 0..self.sweeps as u64 {
            control.check()?;
            // z - y = Rᵀ (R (x - y) + noise), which is two triangular products.
            dispatch!(simd => for j in 0..n {
                let noise = rng.normal(simd);
                inner.col_as_slice_mut(j).iter_mut().zip(&noise.0).for_each(|(entry, noise)| *entry = deviation * noise);
            });
            multiply(
                &mut inner,
                Accum::Add,
                &offsets,
                self.root.transpose(),
                BlockStructure::TriangularLower,
            );
            multiply(
                &mut offsets,
                Accum::Replace,
                &inner,
                self.root.as_ref(),
                BlockStructure::TriangularUpper,
            );
            dispatch!(simd => for (j, &center) in self.center.iter().enumerate() {
                let column = &mut offsets.col_as_slice_mut(j)[..LANES];
                let mut nearest = Lanes::<f64>::splat(0.0);
                let mut rest = if extra_width > 0.0 { rng.normal(simd) } else { nearest };
                for lane in 0..LANES {
                    let z = center + column[lane] + extra_width * rest.0[lane];
                    nearest.0[lane] = z.round_ties_even();
                    rest.0[lane] = z - nearest.0[lane];
                }
                let totals = stencil.weigh(simd, &rest, &mut rows);
                let steps = stencil.pick(simd, &rows, &totals, &rng.uniform());
                for lane in 0..LANES {
                    column[lane] = nearest.0[lane] + steps.0[lane] - center;
                }
            });
        }
        Ok(offsets)
    }
}

impl Drawer for Gibbs {
    fn draw(&self, count: usize, rng: &mut Generator, control: &Control) -> Result<Mat<f64>> {
        let n = self.center.len();
        let mut lanes = LaneRng::new(rng);
        let batches: Vec<Mat<f64>> =
            (0..count.div_ceil(LANES)).map(|_| self.chains(&mut lanes, control)).collect::<Result<_>>()?;
        Ok(Mat::from_fn(n, count, |j, point| {
            (batches[point / LANES][(point % LANES, j)] + self.center[j]).round()
        }))
    }

    fn method(&self) -> Method {
        Method::Gibbs
    }

    fn cost(&self) -> f64 {
        self.sweeps * cost::gibbs_sweep(self.center.len())
    }

    fn promise(&self) -> Promise {
        Promise::Proved(self.tv)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::gauss1d::log_mass;

    const SIDE: usize = 9;

    fn point(state: usize) -> [f64; 2] {
        [(state % SIDE) as f64 - 4.0, (state / SIDE) as f64 - 4.0]
    }

    /// The exact transition matrix of a two-dimensional chain, with z integrated on a grid.
    fn transitions(gram: [f64; 3], center: [f64; 2], ceiling: f64) -> Mat<f64> {
        let (a, b, c) = (1.0 - gram[0] / ceiling, -gram[1] / ceiling, 1.0 - gram[2] / ceiling);
        let (root, deviation) = ([a.sqrt(), b / a.sqrt(), (c - b * b / a).sqrt()], (0.5 / ceiling).sqrt());
        let mut matrix = Mat::zeros(SIDE * SIDE, SIDE * SIDE);
        for (from, node) in (0..SIDE * SIDE).flat_map(|from| (0..41 * 41).map(move |node| (from, node))) {
            let [u, v] = [node % 41, node / 41].map(|k| 0.3 * f64::from(k - 20));
            let (x, weight) = (
                [0, 1].map(|j| point(from)[j] - center[j]),
                (-(u * u + v * v) / 2.0).exp() * 0.09 / std::f64::consts::TAU,
            );
            let z = [
                a * x[0] + b * x[1] + deviation * root[0] * u,
                b * x[0] + c * x[1] + deviation * (root[1] * u + root[2] * v),
            ];
            let laws = [0, 1].map(|j| {
                let (z, total) = (z[j] + center[j], log_mass(ceiling, z[j] + center[j]));
                std::array::from_fn::<f64, SIDE, _>(|k| {
                    (-ceiling * (k as f64 - 4.0 - z).powi(2) - total).exp()
                })
            });
            (0..SIDE * SIDE)
                .for_each(|to| matrix[(to, from)] += weight * laws[0][to % SIDE] * laws[1][to / SIDE]);
        }
        matrix
    }

    #[test]
    fn exact_chains_keep_the_target_and_contract_at_least_as_fast_as_proved() {
        for (gram, center) in
            [([2.35, 0.9, 2.35], [0.5, 0.5]), ([8.9, -0.8, 9.1], [0.45, -0.5]), ([3.0, 0.3, 2.0], [0.1, 0.3])]
        {
            let half_gap = f64::hypot((gram[0] - gram[2]) / 2.0, gram[1]);
            let (least, ceiling) =
                ((gram[0] + gram[2]) / 2.0 - half_gap, ((gram[0] + gram[2]) / 2.0 + half_gap) * 1.001);
            let (rate, matrix) = (contraction(least, ceiling), transitions(gram, center, ceiling));
            let weight = |state: usize| {
                let [x, y] = [0, 1].map(|j| point(state)[j] - center[j]);
                (-(gram[0] * x * x + 2.0 * gram[1] * x * y + gram[2] * y * y)).exp()
            };
            let total: f64 = (0..SIDE * SIDE).map(weight).sum();
            let target: Vec<f64> = (0..SIDE * SIDE).map(|state| weight(state) / total).collect();
            let divergence = |law: &[f64]| {
                law.iter().zip(&target).filter(|(p, _)| **p > 0.0).map(|(p, q)| p * (p / q).ln()).sum::<f64>()
            };
            assert!(rate < 1.0 && divergence(&dense::apply(matrix.as_ref(), &target)).abs() < 1e-6);
            let mut worst: f64 = 0.0;
            for start in (0..SIDE * SIDE).filter(|&state| point(state).iter().all(|x| x.abs() <= 2.0)) {
                let mut law: Vec<f64> = (0..SIDE * SIDE).map(|state| f64::from(state == start)).collect();
                while divergence(&law) > 1e-3 {
                    let next = dense::apply(matrix.as_ref(), &law);
                    worst = worst.max(divergence(&next) / divergence(&law));
                    law = next;
                }
            }
            // The lower limit shows that a bound a tenth as large would have been caught.
            assert!((rate / 10.0..rate).contains(&worst), "{worst} against {rate}");
        }
    }
}
