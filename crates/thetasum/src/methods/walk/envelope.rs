//! Paths whose weights have a low proved cap, for rejection sampling.
//!
//! A level multiplies Klein's weight by its mass `exp f(c)`, which ripples with its center c, and the plain cap has
//! every level at its peak. A site approximation with τ < 0 divides that mass by `exp(γ c² + β c)` with γ > 0. The
//! quotient is still bounded, and is nearly constant where c mostly falls if the parabola fits f closely from above.

use super::look_ahead::{Propagation, is_fittable, solve};
use super::proposal::{Level, Proposal};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::gauss1d::{log_mass, moments};
use crate::numeric::{allowance, dense, largest, minimize};
use crate::problem::Problem;

/// The first fit gains nearly all, since the parabolas hardly move the centers.
pub const FITS: usize = 2;
/// Up to this skew, any order of the coordinates gives nearly orthogonal levels.
const MOST_REORDERED: f64 = 2.0;
/// The steps in which a level's largest weight is sought over one period.
const GRID: usize = 128;

/// The paths and the logarithm of their cap; `None` if the fit breaks down.
pub fn envelope(problem: &Problem, control: &Control) -> Result<Option<(Proposal, f64)>> {
    if problem.dimension() == 1 || !is_fittable(problem) {
        return Ok(None);
    }
    control.stage("fitting the envelope", 0.0);
    let n = problem.dimension();
    let gram = problem.positive.gram(control)?;
    let image = dense::apply(gram.as_ref(), &problem.center);
    let mut fit = Propagation::new((0..n).map(|j| gram[(j, j)]).collect(), image.clone());
    // The last levels to be chosen have the most uncertain centers, and a parabola fits best in a trough.
    let mut order: Vec<usize> = (0..n).collect();
    if problem.skew <= MOST_REORDERED {
        let gap = |j: usize| (problem.center[j] - problem.center[j].round()).abs();
        order.sort_by(|&a, &b| gap(b).total_cmp(&gap(a)));
    }
    let mut best = None::<(Proposal, f64)>;
    for round in 0..=FITS {
        let Some((upper, wholes)) = fit.factor(&gram, &order, control)? else { break };
        let mut mean: Vec<f64> = order.iter().map(|&i| image[i] + fit.field[i]).collect();
        solve(&upper, &wholes, &mut mean);
        fit.mean = vec![0.0; n];
        order.iter().zip(mean).for_each(|(&i, own)| fit.mean[i] = own);
        let Some(proposal) = fit.proposal(&gram, order.clone(), upper, wholes.clone(), &problem.center)
        else {
            break;
        };
        if round < FITS {
            let inverse = dense::invert_unit_upper(proposal.upper.as_dyn(), control)?;
            let variances = dense::weighted_row_norms(&inverse, wholes.iter().map(|whole| 0.5 / whole));
            for (j, level) in proposal.levels.iter().enumerate() {
                let [square, linear] =
                    parabola(level, level.slope.powi(2) * (variances[j] - 0.5 / wholes[j]));
                let whole = level.gs_norm2.powi(2) / (level.gs_norm2 + square);
                fit.tau[order[j]] = whole - level.gs_norm2;
                fit.field[order[j]] = linear * whole / (2.0 * level.gs_norm2);
            }
        }
        let cap = if round == 0 { f64::INFINITY } else { log_cap(&proposal) };
        if cap < best.as_ref().map_or(f64::INFINITY, |best| best.1) {
            best = Some((proposal, cap));
        }
    }
    Ok(best)
}

/// The γ and β of the parabola above f that has the least mean, for a center with this variance.
///
/// By duality it touches f at the two points of the law with that mean and variance under which f is largest.
fn parabola(level: &Level, variance: f64) -> [f64; 2] {
    const STEP: f64 = 0.1;
    let variance = variance.max(1e-6);
    let at = |offset: f64| log_mass(level.gs_norm2, level.start + offset);
    let loss = |far: f64| -(variance * at(far) + far * far * at(-variance / far)) / (variance + far * far);
    let tried = (0..12)
        .map(|k| variance.sqrt() + STEP * f64::from(k))
        .flat_map(|far| [(far, loss(far)), (-far, loss(-far))]);
    let rough = tried.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(1.0, |best| best.0);
    let size = minimize((rough.abs() - STEP).max(variance.sqrt() / 2.0), rough.abs() + STEP, |size| {
        loss(size.copysign(rough))
    });
    let far = size.copysign(rough);
    let near = -variance / far;
    let slope = |offset: f64| {
        2.0 * level.gs_norm2 * (moments(level.gs_norm2, level.start + offset).0 - level.start - offset)
    };
    let square = (slope(far) - slope(near)) / (2.0 * (far - near));
    let linear = slope(near) - 2.0 * square * near;
    // A vertex more than a period away would only raise the cap.
    let square = square.max(linear.abs() / 1.5 + 1e-6);
    [square, linear - 2.0 * square * level.start]
}

/// A bound on the log weight of every path.
fn log_cap(proposal: &Proposal) -> f64 {
    let of_level = |level: &Level| {
        if level.square >= 0.0 {
            return f64::INFINITY;
        }
        // The mass has a period, so the largest weight lies within half a period of the gain's vertex.
        let step = 1.0 / (level.slope * GRID as f64);
        let first = -level.linear / (2.0 * level.square) - step * (GRID / 2) as f64;
        let weight = |k: usize| {
            let partial_sum = first + step * k as f64;
            level.gain(partial_sum) + log_mass(level.gs_norm2, level.center(partial_sum))
        };
        // The second derivative of f is at least -2 GS norm, which bounds the rise between two points of the grid.
        let rise = (level.gs_norm2 * level.slope.powi(2) - level.square) * (step / 2.0).powi(2);
        largest((0..=GRID).map(weight)) + rise
    };
    let n = proposal.levels.len();
    let peaks: Vec<f64> = proposal.levels.iter().map(of_level).collect();
    let size = proposal.log_constant.abs() + peaks.iter().map(|peak| 1.0 + peak.abs()).sum::<f64>();
    proposal.log_constant + peaks.iter().sum::<f64>() + allowance::distance(n) * size
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::methods::monte_carlo::pilot_tally;
    use crate::methods::walk::paths::Paths;

    #[test]
    fn the_cap_holds_and_is_far_closer_than_that_of_the_peaks() {
        let control = Control::default();
        for (n, diagonal, link) in [(3, 4.0, 1.0), (60, 3.0, 0.5), (60, 5.0, -0.6)] {
            let entry =
                |i: usize, j: usize| if i == j { diagonal } else { link / i.abs_diff(j).pow(2) as f64 };
            let problem = Problem::for_test(n, entry);
            let (proposal, cap) = envelope(&problem, &control).unwrap().unwrap();
            let [own, klein] = [proposal, Proposal::klein(&problem)]
                .map(|proposal| pilot_tally(&Paths::<f64>::new(&proposal), 0, 1e5, &control).unwrap());
            let noise = own.standard_error().hypot(klein.standard_error());
            assert!((own.log_mean() - klein.log_mean()).abs() < 4.0 * noise);
            assert!(own.tail()[0] <= cap && (n > 3 || own.tail()[0] > cap - 0.05));
            assert!(cap - own.log_mean() < 0.6 * (problem.positive.log_peak() - own.log_mean()), "{n}");
        }
    }
}
