//! Integer least squares in machine numbers: the x that minimise `(x - y)ᵀQ⁻¹(x - y)`, by decorrelation and search
//! as in LAMBDA (Teunissen, 1995). It serves a covariance that is used once, for which no lattice is built.

use crate::call::control::Control;
use crate::call::cost::GLANCE;
use crate::call::error::Result;
use crate::lattice::light::Light;
use crate::methods::search::bracket::Candidates;
use crate::numeric::allowance::{self, Rounding};
use crate::numeric::ellipsoid::{Ellipsoid, NearestFew};
use crate::numeric::matrix::Entries;
use crate::numeric::simd::{Simd, dispatch};
use crate::numeric::{EXACT_INTEGERS, dot};

/// An answer that rounding leaves less sure than this is left to exact arithmetic.
const MOST_ROUNDING: f64 = 1e-9;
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
    fn new<S: Simd>(simd: S, center: &[f64], light: &Light) -> Option<Self> {
        let n = center.len();
        let (whitening, variances) = light.gram.orthogonalize(simd)?;
        let mut skews = vec![0.0; n];
        for (j, variance) in variances.iter().enumerate() {
            let precision = 1.0 / variance;
            skews.iter_mut().zip(whitening.row(j)).for_each(|(sum, entry)| *sum += entry * entry * precision);
        }
        let length: f64 = skews.iter().map(|precision| precision.sqrt()).sum();
        skews.iter_mut().enumerate().for_each(|(i, skew)| *skew *= light.gram.row(i)[i]);
        let condition = skews.iter().map(|skew| skew.sqrt()).sum::<f64>().powi(2);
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
            rounding: Rounding::new(&skews, condition, false).with_coupling(light.rounding).relative()
                + allowance::distance(n),
            blur: if is_on_grid { 0.0 } else { length * allowance::split_center(n, light.growth * GRID) },
        })
    }
}

/// The `count` nearest points. `None` if machine numbers or a short search do not suffice.
pub fn nearest(center: &[f64], light: &Light, count: usize, control: &Control) -> Result<Option<Candidates>> {
    let n = center.len();
    let Some(search) = dispatch!(simd => Search::new(simd, center, light)) else { return Ok(None) };
    let mut best = NearestFew::new(count, false);
    let is_over = search.ellipsoid.search(&mut best, 20.0 * GLANCE, control)?;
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
