//! One point may be close enough to the center to matter, and yet be lost among the partial paths. A run must be
//! long enough to meet such a point wherever it is, unless a search has shown that there is none.

use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::methods::search::pruning;
use crate::numeric::ellipsoid::Rival;
use crate::problem::Problem;

/// A search also covers points of which it would take this many to matter.
const CROWD: f64 = 20.0;

/// The logarithm of the least weight that matters.
pub fn lightest(log_sum: f64, tolerance: f64) -> f64 {
    log_sum + (tolerance / 2.0).ln()
}

/// How many paths it takes to meet such a point.
///
/// It spreads its squared distance evenly over the levels. When the first levels chosen are wider than
/// the last, it is lost among the many partial paths of less squared distance; the bulge counts those. A nearly
/// orthogonal basis has no room to hide a point, and in a large sum no one point matters.
pub fn least_paths(problem: &Problem, log_sum: f64, tolerance: f64) -> f64 {
    let gs_norms2 = &problem.positive.gs_norms2;
    let lightest = lightest(log_sum, tolerance);
    if problem.skew < 4.0
        || lightest > 0.0
        || problem.dist2_is_least && problem.dist2 > 0.0 && -problem.dist2 < lightest
    {
        return 0.0;
    }
    let n = gs_norms2.len() as f64;
    let mut log_nodes = 0.0;
    let mut bulge = 0.0f64;
    let log_widths = gs_norms2.iter().rev().map(|gs_norm2| 0.5 * (std::f64::consts::PI / gs_norm2).ln());
    let excess = (log_widths.clone().sum::<f64>() - log_sum).max(0.0) / n;
    for log_width in log_widths {
        log_nodes += log_width - excess - lightest / n;
        bulge = bulge.max(log_nodes);
    }
    // No path weighs more than all levels at their peaks, which bounds the wait in any case.
    (20.0 * bulge.exp()).min(5.0 * (problem.positive.log_peak() - lightest).exp())
}

/// The squared distance up to which a search finds no point but x = 0, or else zero. It is tried only within
/// `most_work`, and is pruned so that it misses a point with a small part of the risk.
pub fn search(problem: &Problem, lightest: f64, most_work: f64, control: &Control) -> Result<f64> {
    let side = &problem.positive;
    let radius = CROWD.ln() - lightest;
    if pruning::work(side, radius, 0.0) > most_work {
        return Ok(0.0);
    }
    let slack = pruning::slack_for(problem.dimension(), control.risk() / 3.0);
    let work = pruning::work(side, radius, slack);
    if work > most_work {
        return Ok(0.0);
    }
    control.stage("searching for a planted point", work / cost::SEARCH_NODE);
    let mut rival = Rival::within(radius);
    let ellipsoid = side.ellipsoid(&problem.center).pruned(slack);
    let is_whole = ellipsoid.search(&mut rival, 2.0 * most_work / cost::SEARCH_NODE, control)?;
    Ok(if is_whole && !rival.is_found() { radius } else { 0.0 })
}

/// Whether a search up to this squared distance was wide enough, with room for another estimate of the sum.
pub fn is_ruled_out(lightest: f64, searched: f64) -> bool {
    (CROWD / 2.0).ln() - lightest <= searched && searched > 0.0
}
