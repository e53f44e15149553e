//! Predicts the size of a pass and of its tail, by following a small weighted sample of its nodes (Knuth, 1975).

use std::f64::consts::PI;

use rand::RngExt;
use statrs::function::gamma::ln_gamma;

use super::tree::{Pass, Region, Tree};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::numeric::random::Streams;
use crate::numeric::{largest, resample, smallest};

/// The work of one child at `level`.
pub fn node_cost(tree: &Tree, level: usize) -> f64 {
    cost::enumeration_node(tree.center_slot(level))
}

/// The number of nodes by the Gaussian heuristic: the volume of the widest level. It takes no time, and
/// is tight unless the radius is below some GS norms.
pub fn rough_nodes(gs_norms2: &[f64], radius: f64) -> f64 {
    let mut log_box = 0.0;
    let volume = |(depth, gs_norm2): (usize, &f64)| {
        log_box += 0.5 * (PI * radius / gs_norm2).max(1.0).ln();
        log_box - ln_gamma(1.5 + depth as f64 / 2.0)
    };
    largest(gs_norms2.iter().rev().enumerate().map(volume)).exp() + gs_norms2.len() as f64
}

#[derive(Clone, Copy, Default)]
pub struct TreeSize {
    pub work: f64,
    pub nodes: f64,
    pub points: f64,
    /// The weight of the points visited.
    pub mass: f64,
    pub tail: f64,
}

struct Node {
    dist2: f64,
    /// How many nodes this one stands for.
    count: f64,
    centers: Vec<f64>,
}

pub fn tree_size(tree: &Tree, pass: &Pass, control: &Control) -> Result<TreeSize> {
    let n = tree.gs_norms2.len();
    let cuts = tree.cuts(pass);
    let capacity = (6 * n).clamp(32, 256);
    let mut rng = Streams::planning().rng(0);
    let mut size = TreeSize::default();
    let mut kept = Vec::new();
    let root: Vec<f64> = (0..n).map(|level| pass.root[tree.center_slot(level)]).collect();
    let (mut nodes, branches) = match pass.region {
        Region::Whole => (vec![Node { dist2: 0.0, count: 1.0, centers: root.clone() }], Vec::new()),
        _ => (Vec::new(), pass.branches(tree, &cuts)),
    };
    for (level, cut) in cuts.iter().enumerate().rev() {
        control.check()?;
        // A candidate is its parent's centers, its coordinate, its squared distance and its count.
        let mut candidates: Vec<(&[f64], f64, f64, f64)> = Vec::new();
        let families = nodes.iter().map(|node| {
            let center = node.centers[level];
            let dist2 = node.dist2;
            let (first, last) = cut.children(dist2, center, false);
            let tail =
                [first - 1.0, last + 1.0].map(|x| cut.log_tail_from(dist2, x - center, pass.temper).exp());
            (node.centers.as_slice(), dist2, node.count, (first, last), tail[0] + tail[1], false)
        });
        let branch =
            branches.get(n - 1 - level).map(|b| (root.as_slice(), b.dist2, 1.0, b.children, b.tail, true));
        for (centers, dist2, count, (first, last), tail, skip_zero) in families.chain(branch) {
            size.tail += count * tail;
            let stride = ((last - first + 1.0) / 12.0).ceil().max(1.0);
            let start = first + (rng.random::<f64>() * stride).floor();
            for x in (0..12)
                .map(|k| start + f64::from(k) * stride)
                .filter(|&x| x <= last && !(skip_zero && x == 0.0))
            {
                candidates.push((
                    centers,
                    x,
                    dist2 + cut.gs_norm2 * (x - centers[level]).powi(2),
                    count * stride,
                ));
            }
        }
        size.points = candidates.iter().map(|candidate| candidate.3).sum();
        size.nodes += size.points;
        size.work += size.points * node_cost(tree, level);
        if size.work.is_nan() || size.work > 1e30 {
            return Ok(TreeSize { work: 1e30, nodes: 1e29, points: 1e29, mass: 0.0, tail: 0.0 });
        }
        if level == 0 {
            size.mass = candidates.iter().map(|c| c.3 * (pass.reference - c.2).min(600.0).exp()).sum();
        }
        // A node's subtree grows with a power of the room that it has left, so low squared distances matter most.
        let least = smallest(candidates.iter().map(|candidate| candidate.2));
        let room = candidates.iter().map(|c| c.3 * (cut.radius - c.2)).sum::<f64>() / size.points;
        let preference = (level as f64 / (4.0 * room.max(1e-9))).min(1.0);
        let promise = |c: &(_, _, f64, f64)| (preference * (least - c.2)).max(-60.0).exp();
        // Every node costs a path to the last level, so some of the sample goes by count alone.
        let floor = 0.25 * candidates.iter().map(|c| c.3 * promise(c)).sum::<f64>() / size.points;
        let scores: Vec<f64> = candidates.iter().map(|c| c.3 * (promise(c) + floor)).collect();
        let threshold = resample::threshold(&scores, capacity);
        resample::survivors(&scores, threshold, rng.random(), &mut kept);
        let steps = &tree.steps[level][tree.functionals..];
        let stride = 1 + usize::from(tree.squares.is_some());
        let child = |&index: &u32| {
            let (centers, x, dist2, count) = candidates[index as usize];
            let centers =
                centers.iter().zip(steps.iter().step_by(stride)).map(|(c, step)| c + step * x).collect();
            Node { dist2, count: count * (threshold / scores[index as usize]).max(1.0), centers }
        };
        nodes = kept.iter().map(child).collect();
    }
    Ok(size)
}

/// Moves the pass's radius to about the least at which its tail is within `allowed(size)`. It stops
/// early once the work is clearly past `most_work`, and the estimate is then a lower bound.
pub fn tune(
    tree: &Tree,
    pass: &mut Pass,
    allowed: impl Fn(&TreeSize) -> f64,
    most_work: f64,
    control: &Control,
) -> Result<TreeSize> {
    let mut found = tree_size(tree, pass, control)?;
    for round in 0..12 {
        // The margin makes a second pass over the real tree rare.
        let excess = (2.0 * found.tail / allowed(&found)).ln();
        let is_cheap = found.work < 1e6;
        if found.work > most_work && excess > -0.5
            || excess <= 0.0 && (is_cheap || excess > -1.0 || round > 3)
        {
            break;
        }
        let depth = pass.radius - pass.reference;
        pass.radius +=
            if excess > 0.0 { radius_step(excess, depth, round) } else { excess.max(-depth / 4.0) };
        found = tree_size(tree, pass, control)?;
    }
    Ok(found)
}

/// How far to raise a radius that is `depth` above the least squared distance, to lower the tail by `exp(excess)`.
/// The number of nodes grows too, so this is more than `excess`. Between two shells the tail does not
/// fall at all, so later attempts take longer steps.
pub fn radius_step(excess: f64, depth: f64, attempt: i32) -> f64 {
    (1.3 * excess + 0.3 * 2f64.powi(attempt)).min(depth.max(30.0))
}

/// Lowers the pass's radius until its work is within `most_work`.
pub fn shrink(tree: &Tree, pass: &mut Pass, most_work: f64, control: &Control) -> Result<()> {
    let mut low = 0.0;
    let mut high = pass.radius;
    for _ in 0..10 {
        pass.radius = (low + high) / 2.0;
        let affordable = rough_nodes(&tree.gs_norms2, pass.radius) < most_work
            && tree_size(tree, pass, control)?.work <= most_work;
        *(if affordable { &mut low } else { &mut high }) = pass.radius;
    }
    pass.radius = low;
    Ok(())
}
