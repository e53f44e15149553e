//! The closest point: the pass with the least in place of a sum, and a sum in place of a product.

use std::sync::Arc;

use super::pass::{self, Arithmetic};
use super::window::Window;
use super::{Proposal, TABLE_BYTES, Wish, offers, out_of_range};
use crate::call::control::Control;
use crate::call::error::Result;
use crate::lattice::embed::Embedding;
use crate::methods::offer::Offers;
use crate::methods::reason::Reason;
use crate::methods::search::bracket::{Candidates, MOST_ROUNDING};
use crate::numeric::wide::Wide;
use crate::numeric::{allowance, smallest};
use crate::problem::Sum;

struct Least;

impl Arithmetic for Least {
    type Number = f64;

    fn times(a: &f64, b: &f64) -> f64 {
        a + b
    }

    fn total(terms: &[f64]) -> f64 {
        terms.iter().fold(f64::INFINITY, |least, &term| if term < least { term } else { least })
    }

    fn weigh(&self, window: &Window, level: usize, weights: &mut Vec<f64>, _: &mut Vec<f64>) {
        pass::exponents(window, level, weights);
    }
}

/// By level, the index of the value that the closest point has.
pub(super) fn indices(window: &Window, control: &Control) -> Result<Vec<u32>> {
    // Rounding then stays at the size of one level's terms.
    let from_least = |_, table: &mut [f64]| {
        let least = smallest(table.iter().copied());
        table.iter_mut().for_each(|entry| *entry -= least);
        true
    };
    let tables = pass::tables(window, &Least, true, from_least, control)?.unwrap_or_default();
    let best = |terms: &[f64]| (0..terms.len()).min_by(|&a, &b| terms[a].total_cmp(&terms[b])).unwrap_or(0);
    pass::descend(window, &Least, &tables, 1, best, control)
}

/// Its squared distance under the form's matrix, with no scale.
pub(super) fn norm2(window: &Window, indices: &[u32]) -> Wide {
    let gap = |level: usize| Wide::from(window.gap(level, indices[level] as usize));
    let of_level = |level: usize| {
        let links: Wide = window.form.links(level).map(|(other, entry)| gap(other) * (2.0 * entry)).sum();
        (gap(level) * window.form.matrix.diagonal[level] + links) * gap(level)
    };
    (0..window.dimension()).map(of_level).sum()
}

/// By coordinate, counted from the center's whole part.
pub(super) fn point(window: &Window, indices: &[u32]) -> Vec<f64> {
    window
        .form
        .by_coordinate(window.least.iter().zip(indices).map(|(least, &index)| least + f64::from(index)))
}

pub fn offer(sum: &Sum, control: &Control) -> Offers<Result<Candidates, Reason>> {
    let is_whole = sum.center.as_ref().is_none_or(|center| center.is_integer());
    let propose = move |window: Window| {
        let rounding = 3.0 * (allowance::distance(window.dimension()) + window.dist2_rounding());
        if rounding > MOST_ROUNDING {
            return Err(Reason::Rounding { error: rounding, option: "rel_tol" });
        } else if !is_whole && window.center.iter().all(|rest| rest.abs() < 1e-150) {
            // A part of the center that doubles have lost could count.
            return Err(out_of_range());
        }
        let size = window.size();
        let bytes = 8.0 * (size.entries + size.most_held) + TABLE_BYTES * window.dimension() as f64;
        let run = move |control: &Control| {
            let indices = indices(&window, control)?;
            let (norm2, point) = (norm2(&window, &indices) * window.form.unit, point(&window, &indices));
            let points = Embedding::new(window.whole, Arc::default()).point(&point);
            Ok(Ok(Candidates { norms2: vec![norm2], points, rounding }))
        };
        Ok(Proposal { work: 2.0 * size.work, bytes, run: Box::new(run) })
    };
    offers(
        sum,
        Wish { method: control.options.method, scale: None, depth: 0.0, most_work: control.budget() },
        propose,
    )
}
