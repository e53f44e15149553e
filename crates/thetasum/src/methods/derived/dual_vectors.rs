//! Bounds on the smoothing parameter from the short vectors of the dual lattice.
//!
//! Any vectors bound ε from below. If all those within a radius are known, the others are bounded from above by how
//! many points can keep the least distance from each other (Rankin, 1955). Widths here are `ln s`.

use std::f64::consts::PI;

use dashu_ratio::RBig;
use faer::linalg::solvers::DenseSolveCore;
use statrs::function::gamma::ln_gamma;

use crate::call::control::Control;
use crate::call::cost::{self, SEARCH_NODE};
use crate::call::error::Result;
use crate::lattice::form::Block;
use crate::lattice::reduced::Reduced;
use crate::lattice::{Definition, Lattice};
use crate::methods::search::pruning::{slack_for, work};
use crate::numeric::ellipsoid::{Nearest, Visitor};
use crate::numeric::integer::gcd;
use crate::numeric::inverse::adjugate;
use crate::numeric::matrix::Entries;
use crate::numeric::number::Number;
use crate::numeric::wide::Wide;
use crate::numeric::{allowance, bisect, log_sum_exp, smallest};
use crate::problem::Side;

/// The dimensions in which a search pays. Below them the sums are quick.
pub const SEARCHED: std::ops::RangeInclusive<usize> = 24..=100;
const BLOCK_SIZE: usize = 32;

/// The logarithm of the sum over some vectors and their negatives, from their squared lengths.
fn log_sum(norms2: &[Wide], width: f64) -> f64 {
    let scale = Wide::exp(2.0 * width) * PI;
    2f64.ln() + log_sum_exp(&Vec::from_iter(norms2.iter().map(|&norm2| -(scale * norm2).to_f64().min(1e300))))
}

/// The width up to which some vectors alone keep ln ε above `target`, within a range.
pub fn least_width(norms2: &[Wide], target: f64, low: f64, high: f64) -> f64 {
    bisect(low, high, |width| log_sum(norms2, width) < target) - 1e-12 * (1.0 + high - low)
}

/// Upper bounds on the squared lengths of the dual of the reduced basis.
pub fn of_reduced(reduced: &Reduced) -> Vec<Wide> {
    let of_block = |block: &Block| {
        let dual = &block.form.dual;
        let unit = dual.gs_norms2.iter().copied().fold(Wide::ZERO, Wide::max);
        let margin = 1.0 + block.form.rounding.relative() + allowance::distance(reduced.rank);
        Side::new(dual, Wide::ONE / unit).diagonal().into_iter().map(move |own| unit * (own * margin))
    };
    reduced.blocks.iter().flat_map(of_block).collect()
}

/// The same for the basis as it was given, whose short vectors reduction may have lost.
pub fn of_given(lattice: &Lattice, reduced: &Reduced, control: &Control) -> Result<Vec<Wide>> {
    let is_basis = matches!(lattice.definition(), Definition::Basis(rows) | Definition::Gram(rows) if rows.rows() == reduced.rank);
    if !(is_basis && reduced.changed) {
        return Ok(Vec::new());
    }
    let (gram, unit) = lattice.definition().float_gram(control)?;
    let inverse = gram.partial_piv_lu().inverse();
    let error = allowance::inverse(reduced.rank, gram.norm_l2() * inverse.norm_l2()) * inverse.norm_max();
    let is_sound = error < 1e-3 * inverse.norm_max();
    Ok((0..reduced.rank).filter(|_| is_sound).map(|i| Wide::from(inverse[(i, i)] + error) / unit).collect())
}

/// Rankin's bound on the logarithm of the number of points in an n-dimensional ball whose radius is `ratio` times
/// their least distance. Lifted to the sphere in dimension n + 1, they are at least as far apart.
fn log_most_points(n: usize, ratio: f64) -> f64 {
    const STEPS: usize = 400;
    let n = n as f64;
    let angle = (0.5f64.sqrt() / ratio).asin();
    // The integral of sin^(n-1) t (cos t - cos angle), from below.
    let step = angle * (10.0 / n).min(1.0) / STEPS as f64;
    let piece = |k: usize| {
        let end = angle - k as f64 * step;
        (n - 1.0) * (end - step).sin().ln()
            + (2.0 * ((angle + end) / 2.0).sin() * ((angle - end) / 2.0).sin()).ln()
    };
    let integral = step.ln() + log_sum_exp(&Vec::from_iter((1..STEPS - 1).map(piece)));
    (PI.sqrt() / 2.0 * angle.sin() * angle.tan()).ln() + ln_gamma(n / 2.0)
        - ln_gamma((n + 1.0) / 2.0)
        - integral
}

/// A bound on the logarithm of the terms beyond a squared distance, if no vector has less than `least`.
fn log_beyond(n: usize, least: f64, radius: f64) -> f64 {
    let step = |dist2: &f64| Some(dist2 + 1.0f64.max(0.5 * (dist2 - radius)));
    let ends: Vec<f64> = std::iter::successors(Some(radius), step)
        .take_while(|&dist2| dist2 < 10.0 * (radius + 100.0 * n as f64))
        .collect();
    // The shells further out add less than the last one again.
    2f64.ln()
        + log_sum_exp(&Vec::from_iter(
            ends.windows(2).map(|ends| log_most_points(n, (ends[1] / least).sqrt()) - ends[0]),
        ))
}

struct Lengths {
    radius: f64,
    found: Vec<f64>,
}

impl Visitor for Lengths {
    fn radius(&self) -> f64 {
        self.radius
    }

    fn visit(&mut self, _: &[f64], dist2: f64) {
        self.found.extend((dist2 > 0.0).then_some(dist2));
    }
}

/// Bounds on `ln η`, and whether the upper one rests on the odds of pruning.
pub struct Searched {
    pub low: f64,
    pub high: f64,
    pub is_random: bool,
}

/// Narrows `bounds` toward the width `2 tolerance`, with at most `most_work` for the last search.
pub fn search(
    lattice: &Lattice,
    target: f64,
    bounds: &mut Searched,
    tolerance: f64,
    most_work: f64,
    control: &Control,
) -> Result<()> {
    let reduced = lattice.reduced(control)?;
    let n = reduced.rank;
    let gram = reduced.exact_gram(lattice.definition(), control)?;
    let (inverse, determinant) = adjugate(&gram.integers, control)?;
    let content = inverse.rows.iter().flatten().fold(0.into(), |all, entry| gcd(&all, entry));
    let entries =
        Entries::from_iter(inverse.rows.iter().flatten().map(|entry| Number::integer(entry / &content)));
    let unit = Wide::from(&(RBig::from(content) / determinant / &gram.unit));
    let block = Lattice::new(Definition::Gram(entries.into_matrix(n, n)))?
        .improved(BLOCK_SIZE, control)?
        .merged(control)?;
    let margin = 1.0 + 10.0 * block.form.rounding.relative();
    // Squared distances are those at the width that is known to be too small.
    let base = bounds.low;
    let side = Side::new(&block.form.primal, unit * Wide::exp(2.0 * base) * PI);
    let norm2 = |dist2: f64| Wide::from(dist2 * margin / PI) / Wide::exp(2.0 * base);
    let ellipsoid = side.ellipsoid(&vec![0.0; n]);
    let mut shortest = Nearest::below(side.least_diagonal(), true);
    control.stage("searching the dual lattice", 0.0);
    for slack in [0.0, 0.05, 0.1] {
        ellipsoid.clone().pruned(slack).search(
            &mut shortest,
            cost::SHORT_RUN / SEARCH_NODE / 2.0,
            control,
        )?;
        bounds.low = bounds.low.max(least_width(&[norm2(shortest.dist2)], target, bounds.low, bounds.high));
    }
    let tail_at = |width: f64, least: f64, radius: f64| {
        let scale = (2.0 * (width - base)).exp() / margin;
        log_beyond(n, least * scale, radius * scale)
    };
    let wanted = bounds.low + 1.9 * tolerance;
    let least = shortest.dist2;
    let slack = slack_for(n, control.risk());
    let enough = bisect(least * margin, 4.0 * least, |radius| tail_at(wanted, least, radius) < target - 1.0);
    let radius =
        enough.min(bisect(0.5 * least, 4.0 * least, |radius| work(&side, radius, slack) > most_work));
    if radius < least * margin || bounds.high <= wanted {
        return Ok(());
    }
    let slack = if work(&side, radius, 1.0) <= cost::PATIENT { 1.0 } else { slack };
    control.stage("searching the dual lattice", work(&side, radius, slack) / SEARCH_NODE / 4.0);
    let mut found = Vec::new();
    let start = |_: &Vec<f64>| Lengths { radius, found: Vec::new() };
    ellipsoid.pruned(slack).search_parallel(
        &mut found,
        start,
        |all, own| all.extend(own.found),
        100.0 * most_work,
        control,
    )?;
    let least = smallest(found.iter().copied()).min(least);
    let norms2: Vec<Wide> = found.iter().map(|&dist2| norm2(dist2)).collect();
    let shorter: Vec<Wide> =
        found.iter().chain([&least]).map(|&dist2| norm2(dist2 / (margin * margin))).collect();
    if !norms2.is_empty() {
        bounds.low = bounds.low.max(least_width(&norms2, target, bounds.low, bounds.high));
    }
    let high = bisect(bounds.low, bounds.high, |width| {
        log_sum_exp(&[log_sum(&shorter, width), tail_at(width, least, radius)]) < target
    });
    bounds.is_random |= slack < 1.0 && high < bounds.high;
    bounds.high = high;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bound_on_points_holds_for_the_densest_lattices() {
        // Leech's and E8's first two shells, with the origin.
        for (n, ratio2, points) in
            [(24, 1.0, 196_561f64), (24, 1.5, 16_969_681.0), (8, 1.0, 241.0), (8, 2.0, 2401.0)]
        {
            assert!((0.0..9.0).contains(&(log_most_points(n, f64::sqrt(ratio2)) - points.ln())), "{n}");
        }
    }
}
