//! Integer least squares in machine numbers: the x that minimise `(x - y)ᵀQ⁻¹(x - y)`, by decorrelation and search
//! as in LAMBDA (Teunissen, 1995). It serves a covariance that is used once, for which no lattice is built.

use std::sync::Arc;

use faer::MatRef;

use crate::call::control::Control;
use crate::call::cost::{self, GLANCE};
use crate::call::error::Result;
use crate::lattice::embed::Embedding;
use crate::lattice::light::{Light, Whitened, delta_for_search};
use crate::methods::search::bracket::{Candidates, MOST_ROUNDING};
use crate::numeric::allowance;
use crate::numeric::ellipsoid::{Ellipsoid, NearestFew};
use crate::numeric::matrix::Entries;
use crate::numeric::simd::{Simd, dispatch};
use crate::numeric::{EXACT_INTEGERS, UNIT_ROUNDOFF, dot};
use crate::problem::Sum;

/// Multiples of this, up to 1/2, have exact products with a 32-bit integer.
const GRID: f64 = 1.0 / (1 << 21) as f64;

/// The problem in the reduced basis, whose first coordinate is chosen first.
struct Search {
    ellipsoid: Ellipsoid,
    /// The integers that were taken off the center's coefficients.
    whole: Vec<f64>,
    /// The allowance for the relative error of a squared distance, and for the center's error as a length.
    rounding: f64,
    blur: f64,
}

impl Search {
    #[inline(always)]
    fn new<S: Simd>(simd: S, center: &[f64], blur: f64, light: &Light) -> Option<Self> {
        let n = center.len();
        let Whitened { whitening, gs_norms2: variances, rounding, dual_length } = light.whitened(simd)?;
        // A covariance is the form of the dual lattice, so its reduced basis gives the center's coefficients.
        let fractions = center.iter().map(|y| y - y.round_ties_even());
        let coarse = |fraction: f64| (fraction / GRID).round_ties_even() * GRID;
        let mut whole = light.columns.combination(simd, fractions.clone().map(coarse));
        let mut rest =
            light.columns.combination(simd, fractions.clone().map(|fraction| fraction - coarse(fraction)));
        for (whole, rest) in whole.iter_mut().zip(&mut rest) {
            *rest += *whole - whole.round_ties_even();
            *whole = whole.round_ties_even();
        }
        let is_on_grid = fractions.clone().all(|fraction| fraction == coarse(fraction));
        let targets: Vec<f64> = (0..n).rev().map(|j| dot(&whitening.row(j)[..=j], &rest)).collect();
        let gs_norms2: Vec<f64> = variances.iter().rev().map(|variance| 0.5 / variance).collect();
        let mut ellipsoid = Ellipsoid::new(whitening.view().reverse_rows_and_cols(), &gs_norms2, &targets);
        ellipsoid.move_to(&targets);
        Some(Self {
            ellipsoid,
            whole,
            rounding,
            blur: dual_length
                * (light.growth * blur
                    + if is_on_grid { 0.0 } else { allowance::split_center(n, light.growth * GRID) }),
        })
    }
}

/// The `count` nearest points to a center whose entries may be off by `blur`. `None` if machine numbers do not suffice,
/// or a search that is short beside a reduction.
pub fn nearest(
    (center, blur): (&[f64], f64),
    light: &Light,
    count: usize,
    control: &Control,
) -> Result<Option<Candidates>> {
    let n = center.len();
    let Some(search) = dispatch!(simd => Search::new(simd, center, blur, light)) else { return Ok(None) };
    let mut best = NearestFew::new(count, false);
    let is_over = search.ellipsoid.search(
        &mut best,
        20.0 * GLANCE + cost::reduction(n) / cost::SEARCH_NODE,
        control,
    )?;
    best.settle();
    if !(is_over && best.is_complete()) {
        return Ok(None);
    }
    let rounding = search.rounding
        + if search.blur > 0.0 { 3.0 * search.blur / best.found()[0].dist2.sqrt() } else { 0.0 };
    let mut entries = Vec::with_capacity(count * n);
    let mut is_exact = center.iter().all(|y| y.abs() < EXACT_INTEGERS / 4.0);
    dispatch!(simd => for point in best.found() {
        let coefficients = point.coordinates.iter().rev().zip(&search.whole).map(|(x, whole)| x + whole);
        is_exact &= coefficients.clone().map(f64::abs).sum::<f64>() * light.dual_growth < EXACT_INTEGERS / 4.0;
        let steps = light.dual_rows.combination(simd, coefficients);
        entries.extend(steps.iter().zip(center).map(|(step, y)| step + y.round_ties_even() + 0.0));
    });
    let norms2 = best.found().iter().map(|point| point.dist2.into()).collect();
    let points = Entries::from(entries).into_matrix(count, n);
    Ok((is_exact && rounding <= MOST_ROUNDING).then_some(Candidates { points, norms2, rounding }))
}

/// The same for a sum over a covariance in doubles, whose lattice remembers the reduction.
pub fn of_sum(sum: &Sum, count: usize, control: &Control) -> Result<Option<Candidates>> {
    let Some(covariance) = sum.lattice.definition().matrix() else { return Ok(None) };
    let n = covariance.rows();
    control.stage("reducing the basis", 0.0);
    let light =
        sum.lattice.memo().get((), || Light::new(covariance.values(), n, delta_for_search(n), control))?;
    let Some(light) = light.as_ref() else { return Ok(None) };
    let (rest, whole) = sum.split_center()?;
    let blur = UNIT_ROUNDOFF * f64::from(sum.center.is_some());
    control.stage("searching", 0.0);
    Ok(nearest((&rest, blur), light, count, control)?.map(|found| {
        let steps = MatRef::from_column_major_slice(found.points.values(), n, count);
        Candidates {
            points: Embedding::new(whole, Arc::default()).points(steps).into_matrix(count, n),
            ..found
        }
    }))
}
