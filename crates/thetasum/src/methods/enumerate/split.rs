//! The tree of a sum whose first levels are taken on the twisted side and the rest on the positive side.
//!
//! Reciprocity holds for the first levels alone, whatever the later coordinates are. Taking the wide
//! levels on the twisted side makes every level narrow, also when the eigenvalues span many decades.

use std::f64::consts::PI;

use super::tree::{Pass, Region, Tree};
use crate::numeric::{dense, dot};
use crate::problem::{Problem, Target};

/// The splits that may have the fewest points.
pub fn candidates(problem: &Problem) -> Vec<usize> {
    let n = problem.dimension();
    let mut gain = 0.0;
    let mut best = (0.0, 0);
    for (level, gs_norm2) in problem.positive.gs_norms2.iter().enumerate() {
        gain += (PI / gs_norm2).ln();
        // A mixed tree has dearer nodes, so it must beat both plain ones clearly.
        let net = if level + 1 < n { gain - 1.5 } else { gain };
        if net > best.0 {
            best = (net, level + 1);
        }
    }
    match problem.target {
        Target::Nonzero => vec![0],
        Target::DualNonzero => vec![n],
        Target::Sum | Target::OverVolume if best.1 % n == 0 => vec![0, n],
        Target::Sum | Target::OverVolume => vec![0, n, best.1],
    }
}

pub fn gs_norms2(problem: &Problem, split: usize) -> Vec<f64> {
    [&problem.twisted.gs_norms2[problem.dimension() - split..], &problem.positive.gs_norms2[split..]].concat()
}

/// The least squared distance that is known in the tree.
pub fn reference(problem: &Problem, split: usize) -> f64 {
    match problem.target {
        Target::DualNonzero => problem.twisted.least_diagonal(),
        _ if split == 0 => problem.dist2,
        _ if split == problem.dimension() => 0.0,
        _ => {
            let targets = problem.positive.targets(&problem.center);
            (split..targets.len()).map(|j| problem.positive.gs_norms2[j] * targets[j].powi(2)).sum()
        }
    }
}

/// The tree, whose only functional is the phase if it has one, and a pass with no radius yet.
pub fn tree(problem: &Problem, split: usize) -> (Tree, Pass) {
    let n = problem.dimension();
    let positive = &problem.positive.upper;
    let twisted = &problem.twisted.upper;
    let mu = |j: usize, i: usize| match (j < split, i < split) {
        (true, true) => twisted[(n - split + j, n - split + i)],
        (true, false) => 0.0,
        (false, _) => positive[(j, i)],
    };
    let gs_norms2 = gs_norms2(problem, split);
    let mut targets = problem.positive.targets(&problem.center);
    targets[..split].fill(0.0);
    let (tree, slopes) = if split == 0 || (split == n && problem.is_centered()) {
        (Tree::new(gs_norms2, mu, &[], None), Vec::new())
    } else if split == n {
        (Tree::new(gs_norms2, mu, &[problem.turns()], None), Vec::new())
    } else {
        // Given the later coordinates x, the first ones have the center y + coupling (y - x), in reverse order.
        let inverse = twisted.submatrix(n - split, n - split, split, split).transpose();
        let coupling =
            dense::small_product(inverse, positive.submatrix(0, split, split, n - split).reverse_rows());
        let slope = |level: usize| {
            let row: Vec<f64> = coupling.row(level).iter().copied().collect();
            problem.center[split - 1 - level] + dot(&row, &problem.center[split..])
        };
        let quadratic =
            |j: usize, i: usize| if j < split && i >= split { -coupling[(j, i - split)] } else { 0.0 };
        let slopes = (0..n).map(|level| if level < split { slope(level) } else { 0.0 }).collect();
        (Tree::new(gs_norms2, mu, &[vec![0.0; n]], Some(&quadratic)), slopes)
    };
    let region = match problem.target {
        _ if split == n || problem.is_centered() => Region::Half,
        Target::Sum | Target::OverVolume => Region::Whole,
        _ => Region::Punctured,
    };
    let root = tree.root(&vec![0.0; tree.functionals], &targets, &slopes);
    let reference = reference(problem, split);
    (tree, Pass { root, region, radius: reference, reference, temper: 1.0 })
}
