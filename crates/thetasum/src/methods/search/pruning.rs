//! The work and the odds of a search with linear pruning (Gama, Nguyen and Regev, 2010).

use std::f64::consts::PI;

use statrs::function::gamma::ln_gamma;

use crate::call::cost::SEARCH_NODE;
use crate::numeric::random::{LaneRng, Streams};
use crate::problem::Side;

/// The random directions that measure the odds.
const DIRECTIONS: usize = 20_000;

/// The work of a search with linear pruning, by the Gaussian heuristic.
pub fn work(side: &Side, radius: f64, slack: f64) -> f64 {
    let n = side.gs_norms2.len() as f64;
    let mut log_box = 0.0;
    let level = |(depth, gs_norm2): (usize, &f64)| {
        let k = (depth + 1) as f64;
        log_box += gs_norm2.ln();
        (0.5 * (k * (PI * radius * (slack + k / n).min(1.0)).ln() - log_box) - ln_gamma(k / 2.0 + 1.0)).exp()
    };
    SEARCH_NODE * side.gs_norms2.iter().rev().enumerate().map(level).sum::<f64>()
}

/// The slack with which a search misses a vector on its rim, of a random direction, with a chance below `risk`.
pub fn slack_for(n: usize, risk: f64) -> f64 {
    let directions = LaneRng::new(&mut Streams::planning().rng(0)).normal_matrix(n, DIRECTIONS);
    let needed = |column: usize| {
        let entries = directions.col_as_slice(column);
        let total = crate::numeric::dot(entries, entries);
        entries
            .iter()
            .fold((0.0, 0.0f64), |(sum, most), x| (sum + x * x / total - 1.0 / n as f64, most.max(sum)))
            .1
    };
    let mut slacks: Vec<f64> = (0..DIRECTIONS).map(needed).collect();
    slacks.sort_by(|a, b| b.total_cmp(a));
    let missed = (0.7 * risk * DIRECTIONS as f64) as usize;
    if missed < 20 { 1.0 } else { slacks[missed] }
}
