//! Block Korkine-Zolotarev reduction (Schnorr and Euchner), on top of the ellipsoid search.

use super::generators::Generators;
use super::lll_float::FloatBasis;
use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::ellipsoid::{Ellipsoid, Nearest};

const DELTA: f64 = 0.99;
/// Tours at each block size. Later ones gain very little.
const TOURS: usize = 8;

/// Improves an LLL-reduced basis, with blocks that grow to `block_size`.
pub fn reduce(generators: &mut Generators, block_size: usize, control: &Control) -> Result<()> {
    let sizes: Vec<usize> = (10..block_size).step_by(10).chain([block_size]).collect();
    control.stage("improving the basis", 0.0);
    for size in sizes {
        for _ in 0..TOURS {
            let mut basis = FloatBasis::new(generators, control)?;
            tour(&mut basis, generators.len(), size, control)?;
            let Some(transform) = basis.transform() else { break };
            generators.apply(&transform, control)?;
        }
    }
    Ok(())
}

fn tour(basis: &mut FloatBasis, n: usize, block_size: usize, control: &Control) -> Result<()> {
    let mut reduced = 0;
    for start in 0..n.saturating_sub(1) {
        let end = n.min(start + block_size);
        if !basis.reduce(reduced, end, DELTA, control)? {
            return Ok(());
        }
        let (upper, gs_norms2) = basis.projected(start, end);
        let ellipsoid = Ellipsoid::new(upper.as_ref(), &gs_norms2, &vec![0.0; end - start]);
        let ellipsoid = if end - start > 24 { ellipsoid.pruned(0.2) } else { ellipsoid };
        let mut shortest = Nearest::below(DELTA * gs_norms2[0], true);
        ellipsoid.search(&mut shortest, 3e6, control)?;
        reduced = end;
        if let Some(coefficients) = shortest.point {
            insert(basis, start, coefficients);
            reduced = start;
        }
    }
    basis.reduce(reduced, n, DELTA, control).map(drop)
}

/// Makes the given combination of the vectors from `start` on the first of them, by Euclid's algorithm
/// on neighbouring coefficients.
fn insert(basis: &mut FloatBasis, start: usize, mut coefficients: Vec<f64>) {
    for i in (1..coefficients.len()).rev() {
        while coefficients[i] != 0.0 {
            let quotient = (coefficients[i - 1] / coefficients[i]).round();
            if !basis.add(start + i, quotient, start + i - 1) {
                return;
            }
            coefficients[i - 1] -= quotient * coefficients[i];
            coefficients.swap(i - 1, i);
            basis.swap(start + i);
        }
    }
}
