//! Integer least squares in machine numbers: the x that minimise `(x - y)ᵀQ⁻¹(x - y)`, by decorrelation and search
//! as in LAMBDA (Teunissen, 1995). It serves a covariance that is used once, for which no lattice is built.

use faer::Mat;

use super::bracket::Candidates;
use super::closest::Closest;
use crate::call::control::Control;
use crate::call::cost::GLANCE;
use crate::call::error::Result;
use crate::lattice::form::Form;
use crate::lattice::light::{self, Light};
use crate::numeric::matrix::Entries;
use crate::numeric::wide::Wide;
use crate::numeric::{EXACT_INTEGERS, allowance, dense};

/// An answer that rounding leaves less sure than this is left to exact arithmetic.
const MOST_ROUNDING: f64 = 1e-10;
/// Multiples of this times a 32-bit integer are exact in doubles.
const GRID: f64 = 1.0 / (1 << 21) as f64;

/// The `count` nearest points. `None` if machine numbers or a short search do not suffice.
pub fn nearest(
    center: &[f64],
    covariance: &[f64],
    count: usize,
    control: &Control,
) -> Result<Option<Candidates>> {
    let n = center.len();
    let Some(light) = Light::new(covariance, n, light::QUICK) else { return Ok(None) };
    let Some(mut form) = Form::factor(light.gram, Wide::ONE, control)?.map(Form::into_precision) else {
        return Ok(None);
    };
    form.rounding.coupling = light.rounding;
    let rounding = form.rounding.relative() + allowance::distance(n);
    if rounding > MOST_ROUNDING || center.iter().any(|y| y.abs() > EXACT_INTEGERS / 4.0) {
        return Ok(None);
    }
    // A covariance is the form of the dual lattice, so its reduced rows give the center's coefficients.
    let parts = Mat::from_fn(n, 2, |j, part| {
        let fraction = center[j] - center[j].round_ties_even();
        let coarse = (fraction / GRID).round_ties_even() * GRID;
        if part == 0 { coarse } else { fraction - coarse }
    });
    let images = dense::small_product(light.rows.as_ref(), parts.as_ref());
    let whole: Vec<f64> = images.col_as_slice(0).iter().map(|image| image.round_ties_even()).collect();
    let rest: Vec<f64> = (0..n).rev().map(|i| (images[(i, 0)] - whole[i]) + images[(i, 1)]).collect();
    let mut search = Closest::new(&form, &rest, count);
    search.search(1.0, 20.0 * GLANCE, control)?;
    let (points, norms2): (Vec<Vec<f64>>, Vec<Wide>) = search.points().unzip();
    let coefficients = Mat::from_fn(n, points.len(), |i, k| whole[i] + points[k][n - 1 - i]);
    let blur = allowance::split_center(n, light.rows.norm_max() * parts.col(1).norm_l1());
    let reach = (form.primal.gs_norms2.iter().copied().sum::<Wide>() * form.skew * n as f64 / norms2[0])
        .sqrt()
        .to_f64();
    let rounding = rounding + if blur > 0.0 { 3.0 * blur * reach } else { 0.0 };
    let is_exact = coefficients.norm_l1() * light.dual_rows.norm_max() < EXACT_INTEGERS / 4.0;
    let steps = dense::small_product(light.dual_rows.transpose(), coefficients.as_ref());
    let entries = (0..points.len())
        .flat_map(|k| steps.col_as_slice(k).iter().zip(center))
        .map(|(step, y)| step + y.round_ties_even() + 0.0);
    let points = Entries::from(entries.collect::<Vec<f64>>()).into_matrix(points.len(), n);
    Ok((search.is_proved && is_exact && rounding <= MOST_ROUNDING).then_some(Candidates {
        points,
        norms2,
        rounding,
    }))
}
