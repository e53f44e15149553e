//! Annealed importance sampling (Neal, 2001) from a [`NormalApproximation`] to the integrand of Theorem 3.1.
//!
//! Each step raises the power of the integrand's non-Gaussian part and makes one Hamiltonian move, which
//! solves the Gaussian part exactly as a rotation. Chains are columns, so each force is a matrix product.

use std::f64::consts::{FRAC_PI_2, TAU};
use std::sync::Arc;

use faer::Mat;
use rand::RngExt;

use super::fit::NormalApproximation;
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::methods::monte_carlo::Source;
use crate::numeric::gauss1d::LANES;
use crate::numeric::jacobi::Jacobi;
use crate::numeric::random::{Generator, LaneRng};
use crate::numeric::simd::dispatch;
use crate::numeric::{dense, sum_in_place};

pub struct Target {
    pub jacobi: Jacobi,
    pub fit: NormalApproximation,
    /// `loadings loadingsᵀ`, where one product with it is cheaper than two with `loadings`.
    pub covariance: Option<Mat<f64>>,
}

#[derive(Clone)]
pub struct Chains {
    pub target: Arc<Target>,
    /// The powers, rising from above 0 to 1.
    pub powers: Vec<f64>,
    pub leapfrogs: usize,
}

/// What one batch of chains saw.
pub struct Trace {
    pub log_weights: Vec<f64>,
    /// The standard deviation of the potential over the chains, at each step.
    pub deviations: Vec<f64>,
    pub acceptance: f64,
}

/// The chains' offsets u, with the potential at each and its gradient, plain and times the covariance.
#[derive(Clone)]
struct State {
    offsets: Mat<f64>,
    potentials: Vec<f64>,
    forces: Mat<f64>,
    pushes: Mat<f64>,
}

impl Target {
    fn state(&self, offsets: Mat<f64>) -> State {
        let NormalApproximation { tau, g, angles, loadings, .. } = &self.fit;
        let n = offsets.nrows();
        let mut forces = offsets.clone();
        let mut potentials = Vec::new();
        let mut terms = vec![0.0; n];
        dispatch!(simd => for chain in 0..offsets.ncols() {
            let u = &offsets.col_as_slice(chain)[..n];
            let force = &mut forces.col_as_slice_mut(chain)[..n];
            let tau = &tau[..n];
            let g = &g[..n];
            terms.iter_mut().zip(angles).zip(u).for_each(|((term, angle), u)| *term = angle + u * (1.0 / TAU));
            self.jacobi.logs_and_slopes(simd, &mut terms, force);
            for (j, term) in terms.iter_mut().enumerate().take(n) {
                *term += (0.5 * tau[j] * u[j] - g[j]) * u[j];
                force[j] += tau[j] * u[j] - g[j];
            }
            potentials.push(sum_in_place(&mut terms));
        });
        let pushes = match &self.covariance {
            Some(covariance) => dense::small_product(covariance.as_ref(), forces.as_ref()),
            None => dense::small_product(
                loadings.as_ref(),
                dense::small_product(loadings.transpose(), forces.as_ref()).as_ref(),
            ),
        };
        State { offsets, potentials, forces, pushes }
    }

    fn gaussian(&self, chains: usize, rng: &mut LaneRng) -> Mat<f64> {
        dense::small_product(
            self.fit.loadings.as_ref(),
            rng.normal_matrix(self.fit.loadings.ncols(), chains).as_ref(),
        )
    }
}

impl State {
    /// Adds `time` times the force to the velocities, and what that adds to the kinetic squared distance to
    /// `heats`.
    fn kick(&self, velocities: &mut Mat<f64>, time: f64, heats: &mut [f64]) {
        let mut terms = vec![0.0; velocities.nrows()];
        dispatch!(_simd => for (chain, heat) in heats.iter_mut().enumerate() {
            let pairs = self.forces.col_as_slice(chain).iter().zip(self.pushes.col_as_slice(chain));
            for ((term, velocity), (force, push)) in terms.iter_mut().zip(velocities.col_as_slice_mut(chain)).zip(pairs) {
                *term = force * (*velocity + 0.5 * time * push);
                *velocity += time * push;
            }
            *heat += time * sum_in_place(&mut terms);
        });
    }
}

impl Chains {
    pub fn run(&self, rng: &mut Generator, control: &Control) -> Result<Trace> {
        let target = &self.target;
        let chains = self.task_size();
        let mut lanes = LaneRng::new(rng);
        let mut trace = Trace {
            log_weights: vec![target.fit.log_factor; chains],
            deviations: Vec::new(),
            acceptance: 0.0,
        };
        let mut state = target.state(target.gaussian(chains, &mut lanes));
        let mut before = 0.0;
        for &power in &self.powers {
            control.check()?;
            crate::numeric::add_multiple(&mut trace.log_weights, power - before, &state.potentials);
            let mean = state.potentials.iter().sum::<f64>() / chains as f64;
            trace.deviations.push(
                (state.potentials.iter().map(|u| (u - mean).powi(2)).sum::<f64>() / chains as f64).sqrt(),
            );
            if power < 1.0 {
                let accepted =
                    self.hamiltonian_move(&mut state, power, target.gaussian(chains, &mut lanes), rng);
                trace.acceptance += accepted as f64 / (chains * (self.powers.len() - 1)) as f64;
            }
            before = power;
        }
        Ok(trace)
    }

    /// A quarter turn, after which a Gaussian has forgotten where it began. Returns how many chains moved.
    fn hamiltonian_move(
        &self,
        state: &mut State,
        power: f64,
        mut velocities: Mat<f64>,
        rng: &mut Generator,
    ) -> usize {
        let step = FRAC_PI_2 / self.leapfrogs as f64;
        let (sine, cosine) = step.sin_cos();
        let mut heats = vec![0.0; state.potentials.len()];
        let mut moved = state.clone();
        for leapfrog in 0..self.leapfrogs {
            moved.kick(&mut velocities, power * step * if leapfrog == 0 { 0.5 } else { 1.0 }, &mut heats);
            dispatch!(_simd => for chain in 0..heats.len() {
                for (u, v) in moved.offsets.col_as_slice_mut(chain).iter_mut().zip(velocities.col_as_slice_mut(chain)) {
                    (*u, *v) = (cosine * *u + sine * *v, cosine * *v - sine * *u);
                }
            });
            moved = self.target.state(moved.offsets);
        }
        moved.kick(&mut velocities, power * step * 0.5, &mut heats);
        let is_accepted = |&chain: &usize| {
            rng.random::<f64>().ln()
                < power * (moved.potentials[chain] - state.potentials[chain]) - heats[chain]
        };
        let accepted: Vec<usize> = (0..heats.len()).filter(is_accepted).collect();
        for &chain in &accepted {
            state.potentials[chain] = moved.potentials[chain];
            for (own, new) in [
                (&mut state.offsets, &moved.offsets),
                (&mut state.forces, &moved.forces),
                (&mut state.pushes, &moved.pushes),
            ] {
                own.col_as_slice_mut(chain).copy_from_slice(new.col_as_slice(chain));
            }
        }
        accepted.len()
    }
}

impl Source for Chains {
    type Sums = ();

    fn draw(&self, mut rng: Generator, control: &Control) -> Result<(Vec<f64>, ())> {
        Ok((self.run(&mut rng, control)?.log_weights, ()))
    }

    fn task_size(&self) -> usize {
        (1_000_000 / self.target.fit.angles.len()).clamp(4, LANES)
    }

    fn weight_cost(&self) -> f64 {
        let (n, m) = self.target.fit.loadings.shape();
        cost::chain(n, m, 1 + (self.powers.len() - 1) * (self.leapfrogs + 1))
    }
}
