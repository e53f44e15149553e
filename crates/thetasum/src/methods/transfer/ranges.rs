//! How far each coordinate of a thin form must range. No bound here grows with n, but for a logarithm.
//!
//! With z = x - y, let K(v) be `ln E exp(2 vᵀBz)`. A shift of the lattice shows `K(v) = vᵀBv` for integer v. K is convex,
//! so rounding each entry of a real v at random gives `K(v) ≤ vᵀBv + Σ B_ii min(|v_i|, ¼)`. For a multiple of column j of
//! the inverse C, that is Chernoff's bound on z_j.
//!
//! With a phase, the terms with given values k on a set of coordinates are a Fourier coefficient of Θ. Moving its contour,
//! and the bound on K for the dual form π²C, put it below `Θ Π exp(π² C_jj / 4 - k_j² / s_j)` for any `diag(s) ≥ C`.
//! Inclusion and exclusion over the sets then bound what is left out, as a part of Θ itself.

use std::f64::consts::PI;

use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::lattice::thin::ThinForm;
use crate::numeric::{UNIT_ROUNDOFF, largest};

/// A column of the inverse is cut where it falls below these, over a unit diagonal, until its residual is small.
const CUTOFFS: [f64; 4] = [3e-3, 1e-4, 1e-6, 1e-9];
/// The standard deviations by which the residuals may lengthen a range.
const SPARE: f64 = 0.15;
/// The columns of one task. Each task has work space as long as the form.
const LEAST_TASK: usize = 2048;
const MOST_TASKS: usize = 8;

/// What the ranges are for.
#[derive(Clone, Copy, PartialEq)]
pub struct Need {
    /// The factor of the form's matrix.
    pub scale: f64,
    /// Each side of a coordinate leaves out at most `exp(-depth)` of the sum. At 0, it keeps the closest point.
    pub depth: f64,
    pub has_phase: bool,
}

pub struct Ranges {
    /// By level, about the center.
    pub radii: Vec<f64>,
    /// A bound on the inverse's largest eigenvalue, over a unit diagonal.
    pub inverse_size: f64,
    /// The mean number of levels that a level is noticeably correlated with.
    pub neighbourhood: f64,
}

/// What one column tells. All is over a unit diagonal.
#[derive(Clone, Copy)]
struct Column {
    radius: f64,
    /// Its entry on the diagonal, the sum of its sizes, and that sum for its residual.
    own: f64,
    size: f64,
    residual: f64,
}

/// Finds columns of the inverse near the diagonal. Its arrays are zero between two columns.
struct Solver<'a> {
    form: &'a ThinForm,
    roots: &'a [f64],
    right: Vec<f64>,
    values: Vec<f64>,
    is_on_path: Vec<bool>,
    support: Vec<usize>,
    waiting: Vec<usize>,
}

impl Solver<'_> {
    /// Up the fronts until nothing is left to pass on, and down again into all that the column reaches.
    fn solve(&mut self, j: usize, cutoff: f64) {
        let Self { form, roots, right, values, is_on_path, support, waiting } = self;
        let upper = &form.factor.upper;
        let mut top = j;
        right[j] = roots[j];
        // Each round goes to a later level.
        loop {
            is_on_path[top] = true;
            let own = right[top];
            upper.entries(top).for_each(|(i, entry)| right[i] -= entry * own);
            let goes_on = form.front(top).any(|i| right[i].abs() > cutoff * roots[i]);
            let Some(parent) = form.front(top).next().filter(|_| goes_on) else { break };
            top = parent;
        }
        form.front(top).for_each(|i| right[i] = 0.0);
        waiting.push(top);
        while let Some(level) = waiting.pop() {
            values[level] =
                std::mem::take(&mut right[level]) / form.factor.gs_norms2[level] - upper.dot(level, values);
            is_on_path[level] = false;
            support.push(level);
            let is_reached = |&child: &usize| {
                is_on_path[child] || form.front(child).any(|i| values[i].abs() * roots[i] > cutoff)
            };
            waiting.extend(form.children(level).filter(is_reached));
        }
    }

    /// Measures the column that has been found, and clears it.
    fn measure(&mut self, j: usize, need: Need) -> Column {
        let Self { form, roots, right, values, support, .. } = self;
        let matrix = &form.matrix;
        let mut rounding = 0.0;
        right[j] = -roots[j];
        for &i in support.iter() {
            right[i] += matrix.diagonal[i] * values[i];
            let links = matrix.links.entries(i);
            rounding +=
                (2 * links.len() + 4) as f64 * (links.len() + 1) as f64 * (values[i] * roots[i]).abs();
            links.for_each(|(k, link)| right[k] += link * values[i]);
        }
        let mut residual = UNIT_ROUNDOFF * rounding;
        let (mut size, mut top, mut linear) = (0.0, 0.0f64, 0.0);
        for &i in support.iter() {
            for k in matrix.links.entries(i).map(|link| link.0).chain([i]) {
                if right[k] != 0.0 {
                    residual += std::mem::take(&mut right[k]).abs() / roots[k];
                }
            }
            let entry = values[i].abs() * roots[i];
            (size, top, linear) = (size + entry, top.max(entry), linear + entry * roots[i]);
        }
        let own = values[j] * roots[j];
        let square = own + residual * top;
        let depth = need.depth / need.scale;
        let frustration = |t: f64| {
            support.iter().map(|&i| matrix.diagonal[i] * (t * values[i].abs()).min(0.25)).sum::<f64>()
        };
        // Any multiple t gives a bound. The best has `t² square` near the depth and the frustration together.
        let best = |frustration: f64| ((depth + frustration) / square).sqrt();
        let t = best(frustration(best(matrix.diagonal[j] / 4.0)) / 2.0);
        let radius = ((t * t * square + frustration(t) + depth) / (2.0 * t))
            .min(linear / 2.0 + (square * depth).sqrt());
        support.drain(..).for_each(|i| values[i] = 0.0);
        Column { radius, own, size, residual }
    }
}

impl Ranges {
    /// `None` if the columns would take more than this work, or doubles cannot find them.
    pub fn new(form: &ThinForm, need: Need, most_work: f64, control: &Control) -> Result<Option<Self>> {
        let n = form.dimension();
        let roots = Vec::from_iter(form.matrix.diagonal.iter().map(|entry| entry.sqrt()));
        // About the longest range, in standard deviations.
        let longest = need.depth.sqrt() + 1.0 + largest(roots.iter().copied()) * need.scale.sqrt();
        let length = LEAST_TASK.max(n.div_ceil(MOST_TASKS));
        let most_entries =
            most_work / (cost::THIN_COLUMN * (form.width + 1) as f64) * length.min(n) as f64 / n as f64;
        let task = |index: usize| {
            let (right, values, is_on_path) = (vec![0.0; n], vec![0.0; n], vec![false; n]);
            let mut solver = Solver {
                form,
                roots: &roots,
                right,
                values,
                is_on_path,
                support: Vec::new(),
                waiting: Vec::new(),
            };
            let (mut columns, mut entries, mut checked) = (Vec::new(), 0, 0);
            for j in index * length..n.min((index + 1) * length) {
                let mut with = |cutoff: f64| {
                    solver.solve(j, cutoff);
                    entries += solver.support.len();
                    solver.measure(j, need)
                };
                let first = with(CUTOFFS[0]);
                let finer = |column: Column, &cutoff: &f64| {
                    if column.residual * longest > SPARE { with(cutoff) } else { column }
                };
                columns.push(CUTOFFS[1..].iter().fold(first, finer));
                if entries as f64 > most_entries {
                    return Ok(None);
                } else if entries > checked + (1 << 14) {
                    checked = entries;
                    control.check()?;
                }
            }
            Ok(Some((columns, entries)))
        };
        let parts = if n <= length { vec![task(0)?] } else { control.try_map(n.div_ceil(length), task)? };
        let Some(parts) = parts.into_iter().collect::<Option<Vec<_>>>() else { return Ok(None) };
        let columns = || parts.iter().flat_map(|part| &part.0);
        if !columns().all(|column| column.residual < 0.5 && column.radius.is_finite()) {
            return Ok(None);
        }
        // A true column is the one found less the inverse times its residual, so the largest of them bounds itself.
        let settled = |of: fn(&Column) -> f64| largest(columns().map(|own| of(own) / (1.0 - own.residual)));
        let (inverse_size, widest) = (settled(|own| own.size), settled(|own| own.radius));
        let radius = |(column, root): (&Column, &f64)| {
            if !need.has_phase {
                return (column.radius + column.residual * widest) / root;
            }
            let of_inverse = |part: f64| (part + column.residual * inverse_size) / (need.scale * root * root);
            let bound = of_inverse(column.size);
            (bound * (need.depth + PI * PI * of_inverse(column.own) / 4.0 + bound.sqrt().ln_1p())).sqrt()
        };
        /// Covers the rounding of all these sums, and that of a center.
        const MARGIN: f64 = 1e-7;
        Ok(Some(Self {
            radii: columns().zip(&roots).map(radius).map(|own| own * (1.0 + MARGIN) + MARGIN).collect(),
            inverse_size,
            neighbourhood: parts.iter().map(|part| part.1).sum::<usize>() as f64 / n as f64,
        }))
    }
}
