//! The moments on the solutions of one congruence `a·x ≡ b mod q`, as a mean over its q characters.
//!
//! The congruence holds with the indicator `mean_t e(t (a·x - b) / q)`, and under each character the coordinates are
//! independent. So the chance that a draw from Zⁿ solves it is `mean_t e(-t b / q) Π_j F_j(t a_j / q)`, where F is
//! a coordinate's characteristic function, and a moment replaces one or two factors. A trellis would have q² branches.

use std::sync::Arc;

use dashu_base::RemEuclid;
use dashu_int::IBig;
use faer::Mat;

use super::structured::{congruences_of_basis, finding_work};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::call::options::Method;
use crate::lattice::congruence::Echelon;
use crate::lattice::embed::Embedding;
use crate::methods::enumerate::cell::{Element, Reals, WIDTH, reals};
use crate::methods::moments::{InSpace, LEAST_VARIANCE, Pull};
use crate::methods::monte_carlo::in_order;
use crate::methods::offer::{Goal, Offer, Offers, Trust};
use crate::methods::reason::Reason;
use crate::numeric::elementary::{cos_turns, sin_turns};
use crate::numeric::interval::Measured;
use crate::numeric::simd::{Real, Simd, dispatch};
use crate::numeric::{allowance, dense, dot, gauss1d, integer, largest, memory};
use crate::problem::Sum;

type Complexes = [Reals; 2];

/// Products of two residues are exact in doubles up to this modulus.
const MOST_MODULUS: u32 = 1 << 26;
/// A wider coordinate has too many integers to add up, and a narrower one has weights outside a double's range.
const SCALES: std::ops::Range<f64> = 0.01..300.0;
/// Characters in one task.
const TASK: usize = 8 * WIDTH;

pub fn offer(sum: &Sum, goal: Goal) -> Offers<InSpace> {
    let is_asked = goal.method == Method::Integral;
    // The terms cancel too far for full precision.
    if !(is_asked
        || goal.method == Method::Auto
            && goal.may_sample()
            && !sum.lattice.definition().is_form()
            && sum.lattice.is_exact())
    {
        return Vec::new();
    }
    let sum = sum.clone();
    vec![Offer::step(finding_work(&sum), 0.0, move |_, control| {
        let found = Congruence::of(&sum, control)?.filter(|own| own.work() <= goal.most_work);
        let why = "for moments it needs the solutions of one congruence with a modulus and a width of moderate size";
        let declined =
            InSpace::unknown(Method::Integral, Reason::NotApplicable(Method::Integral, why.into()));
        Ok(Vec::from_iter(match found {
            Some(own) => Some(Offer::plan(Method::Integral, own.work(), Trust::Proved, move |_, control| {
                own.moments(&sum, control)
            })),
            None => is_asked.then(|| Offer::last_resort(Method::Integral, declined)),
        }))
    })]
}

/// The points are counted from the center's whole part.
struct Congruence {
    row: Vec<u32>,
    target: u32,
    modulus: u32,
    scale: f64,
    reach: usize,
    center: Vec<f64>,
    whole: Vec<IBig>,
}

impl Congruence {
    fn of(sum: &Sum, control: &Control) -> Result<Option<Self>> {
        let found;
        let equations = match sum.lattice.equations()? {
            Some(equations) => equations,
            None => {
                found = congruences_of_basis(sum, control)?;
                let Some((equations, _)) = found.as_ref().filter(|own| own.1.is_one()) else {
                    return Ok(None);
                };
                equations
            }
        };
        let Some(modulus) = &equations.modulus else { return Ok(None) };
        // An echelon form may split one congruence in two if the modulus is composite.
        let mut rows = equations.rows.rows.clone();
        if rows.len() > 1 {
            rows = Echelon::new(&equations.rows, modulus, control)?
                .generators()
                .map(|own| own.0.clone())
                .collect();
        }
        let [row] = &rows[..] else { return Ok(None) };
        let unit = row.iter().fold(modulus.clone(), |all, entry| integer::gcd(&all, entry));
        let scale = sum.scale.to_f64();
        let size = u32::try_from(modulus / &unit)
            .ok()
            .filter(|&size| size <= MOST_MODULUS && SCALES.contains(&scale));
        let Some(size) = size else { return Ok(None) };

        let residue = |entry: &IBig| u32::try_from(IBig::from(entry.rem_euclid(modulus)) / &unit).ok();
        let (center, whole) = sum.split_center()?;
        let Some((row, target)) =
            row.iter().map(residue).collect::<Option<Vec<_>>>().zip(residue(&-integer::dot(row, &whole)))
        else {
            return Ok(None);
        };
        let reach = gauss1d::reach::<f64>(scale) + 1;
        let fits =
            memory::require(f64::from(size) * (row.len() + 16) as f64, "the search for the mode").is_ok();
        Ok(fits.then_some(Self { row, target, modulus: size, scale, reach, center, whole }))
    }

    fn work(&self) -> f64 {
        f64::from(self.modulus) * cost::character(self.row.len(), self.reach)
    }

    fn steps(&self) -> impl Iterator<Item = i32> + Clone {
        -(self.reach as i32)..=self.reach as i32
    }

    /// `e(t residue / q)`.
    #[inline(always)]
    fn wave<S: Simd>(&self, simd: S, t: &Reals, residue: u32) -> Complexes {
        let q = f64::from(self.modulus);
        let products = reals!(k => t.0[k] * f64::from(residue));
        let turns = reals!(k => (products.0[k] - q * (products.0[k] / q).nearest()) / q);
        [reals!(k => cos_turns(simd, turns.0[k])), reals!(k => sin_turns(simd, turns.0[k]))]
    }

    /// For the characters from `first` on, each with its conjugate: the sums of the products of `(x, 1)` with
    /// itself. The laws are those of the steps from 0.
    #[inline(always)]
    fn products<S: Simd>(&self, simd: S, first: usize, laws: &[Vec<f64>]) -> Mat<f64> {
        /// A factor is at least this large, so that it can be divided out. A term is dropped far below its square.
        const LEAST: f64 = 1e-30;
        let n = laws.len();
        let mut left = Mat::zeros(2 * TASK, n + 1);
        let mut right = Mat::zeros(2 * TASK, n + 1);
        let mut squares = vec![0.0; n];
        let mut ratios = vec![[Complexes::ONE; 2]; n + 1];
        for start in (0..TASK).step_by(WIDTH) {
            let t = reals!(k => (first + start + k) as f64);
            let half = f64::from(self.modulus) / 2.0;
            let copies = reals!(k => f64::from(t.0[k] <= half) + f64::from(t.0[k] > 0.0 && t.0[k] < half));
            let mut term = Complexes::ZERO.plus_product(
                simd,
                &[copies, Reals::ZERO],
                &self.wave(simd, &t, self.modulus - self.target),
            );
            for ((law, &residue), ratios) in laws.iter().zip(&self.row).zip(&mut ratios) {
                let wave = self.wave(simd, &t, residue);
                let mut power = Complexes::ONE;
                let mut sums = [Complexes::ZERO; 3];
                sums[0][0] = reals!(_k => law[self.reach]);
                for step in 1..=self.reach {
                    power = Complexes::ZERO.plus_product(simd, &power, &wave);
                    let mut weights = [law[self.reach + step], law[self.reach - step]];
                    for sum in &mut sums {
                        sum[0] = sum[0].plus_multiple(simd, weights[0] + weights[1], &power[0]);
                        sum[1] = sum[1].plus_multiple(simd, weights[0] - weights[1], &power[1]);
                        weights = [weights[0] * step as f64, -weights[1] * step as f64];
                    }
                }
                let [real, imaginary] = sums[0];
                let real = reals!(k => if real.0[k].abs() < LEAST { LEAST } else { real.0[k] });
                let scales = reals!(k => 1.0 / (real.0[k] * real.0[k] + imaginary.0[k] * imaginary.0[k]));
                let inverse =
                    [reals!(k => real.0[k] * scales.0[k]), reals!(k => -imaginary.0[k] * scales.0[k])];
                ratios[0] = Complexes::ZERO.plus_product(simd, &sums[1], &inverse);
                ratios[1] = Complexes::ZERO.plus_product(simd, &sums[2], &inverse);
                term = Complexes::ZERO.plus_product(simd, &term, &[real, imaginary]);
                for part in &mut term {
                    *part = reals!(k => if part.0[k].abs() < 1e-100 { 0.0 } else { part.0[k] });
                }
            }
            for (j, [first, second]) in ratios.iter().enumerate() {
                let weighted = Complexes::ZERO.plus_product(simd, &term, first);
                let conjugate = [first[0], reals!(k => -first[1].0[k])];
                for (matrix, parts) in [(&mut left, weighted), (&mut right, conjugate)] {
                    let column = &mut matrix.col_as_slice_mut(j)[2 * start..][..2 * WIDTH];
                    column[..WIDTH].copy_from_slice(&parts[0].0);
                    column[WIDTH..].copy_from_slice(&parts[1].0);
                }
                if let Some(square) = squares.get_mut(j) {
                    *square += crate::numeric::sum_in_place(
                        &mut Complexes::ZERO.plus_product(simd, &term, second)[0].0,
                    );
                }
            }
        }
        let mut products = dense::small_product(left.transpose(), right.as_ref());
        squares.iter().enumerate().for_each(|(j, &square)| products[(j, j)] = square);
        products
    }

    /// The closest solution among those within the reach, by dynamic programming over the residues (Wolf, 1978).
    fn mode(&self, control: &Control) -> Result<Option<Vec<f64>>> {
        if self.target == 0 {
            return Ok(Some(vec![0.0; self.row.len()]));
        }
        let q = self.modulus as usize;
        let shift =
            |residue: u32, step: i32| (i64::from(residue) * i64::from(step)).rem_euclid(q as i64) as usize;
        let mut least = vec![f64::INFINITY; q];
        least[0] = 0.0;
        let mut choices = Vec::new();
        for (&residue, y) in self.row.iter().zip(&self.center) {
            control.check()?;
            let mut next = vec![f64::INFINITY; q];
            let mut chosen = vec![0i8; q];
            dispatch!(_simd => for step in self.steps() {
                let square = (f64::from(step) - y).powi(2);
                let moved = shift(residue, step);
                for (from, to) in [(0..q - moved, moved), (q - moved..q, 0)] {
                    let before = &least[from];
                    let next = &mut next[to..][..before.len()];
                    let chosen = &mut chosen[to..][..before.len()];
                    for k in 0..before.len() {
                        let is_better = before[k] + square < next[k];
                        chosen[k] = if is_better { step as i8 } else { chosen[k] };
                        next[k] = if is_better { before[k] + square } else { next[k] };
                    }
                }
            });
            least = next;
            choices.push(chosen);
        }
        let mut state = self.target as usize;
        let is_reached = least[state].is_finite();
        let mut mode = vec![0.0; self.row.len()];
        for (j, chosen) in choices.iter().enumerate().rev() {
            mode[j] = chosen[state].into();
            state = (state + shift(self.row[j], -i32::from(chosen[state]))) % q;
        }
        Ok(is_reached.then_some(mode))
    }

    fn moments(&self, sum: &Sum, control: &Control) -> Result<InSpace> {
        let n = self.row.len();
        let q = f64::from(self.modulus);
        let weights =
            |y: f64| self.steps().map(f64::from).map(move |k| (-self.scale * k * (k - 2.0 * y)).exp());
        let masses: Vec<f64> = self.center.iter().map(|&y| weights(y).sum()).collect();
        let laws: Vec<Vec<f64>> = self
            .center
            .iter()
            .zip(&masses)
            .map(|(&y, mass)| weights(y).map(|own| own / mass).collect())
            .collect();
        let tasks = (self.modulus as usize / 2 + 1).div_ceil(TASK);
        let mut products = Mat::<f64>::zeros(n + 1, n + 1);
        let task = |index: u64| {
            control.check().map(|()| dispatch!(simd => self.products(simd, index as usize * TASK, &laws)))
        };
        in_order(0..tasks as u64, 16, task, |part| products += part, control)?;
        let total = products[(n, n)];
        // No factor exceeds 1, nor the root mean square of its coordinate once it is replaced.
        let error = 2.0 * allowance::characters(n, self.scale, self.reach, 2 * TASK + tasks) * q / total;
        let Some(mode) = self.mode(control)?.filter(|_| (0.0..0.1).contains(&error)) else {
            return Ok(InSpace::unknown(Method::Integral, Reason::Cancellation));
        };
        let mean: Vec<f64> = (0..n).map(|j| products[(j, n)] / total).collect();
        let covariance =
            Mat::from_fn(n, n, |i, j| products[(i.min(j), i.max(j))] / total - mean[i] * mean[j]);
        let squares: Vec<f64> = self.steps().map(|k| f64::from(k * k)).collect();
        // Root mean squares on Zⁿ and on the solutions. The least also covers the integers past the reach.
        let spread = |j: usize| dot(&laws[j], &squares).max(products[(j, j)] / total).max(0.01).sqrt();
        let spreads: Vec<f64> = (0..n).map(spread).collect();
        let floored = |j: usize| covariance[(j, j)].max(0.0) + LEAST_VARIANCE / (2.0 * self.scale);
        let magnified = largest((0..n).map(|j| spreads[j].powi(2) / floored(j)));

        // Squared distances less that of the whole part, over the scale.
        let excess = |j: usize, square: f64, x: f64| square - 2.0 * x * self.center[j];
        let least: f64 = (0..n).map(|j| excess(j, mode[j] * mode[j], mode[j])).sum();
        let average: f64 = (0..n).map(|j| excess(j, products[(j, j)] / total, mean[j])).sum();
        let log_sum =
            masses.iter().map(|mass| mass.ln()).sum::<f64>() + (total / q).ln() + self.scale * least;
        let embedding = sum.showing(Embedding::new(self.whole.clone(), Arc::default()), control)?;
        let sizes = embedding.magnitudes(&mean);
        let gap = |j: usize| {
            Measured::new(
                mean[j] - self.center[j],
                error * spreads[j] + allowance::embedded(1, mean[j].abs() + 1.0),
            )
        };
        Ok(InSpace {
            pull: Pull::in_space(&Vec::from_iter((0..n).map(gap)), &embedding, sum.scale),
            mean_errors: (0..n).map(|j| error * spreads[j] + allowance::embedded(1, sizes[j])).collect(),
            mean: embedding.approximate(faer::ColRef::from_slice(&mean).as_mat()),
            variances: Vec::new(),
            mode: embedding.point(&mode),
            is_mode_proved: least <= (self.reach * (self.reach + 1)) as f64,
            log_sum: Measured::new(log_sum, error + allowance::embedded(n, n as f64 + self.scale * least)),
            dist2: Measured::new(
                self.scale * (average - least),
                self.scale * error * spreads.iter().map(|own| own * (own + 1.0)).sum::<f64>(),
            ),
            mean_error: error * magnified.sqrt(),
            covariance_error: 4.0 * error * magnified,
            largest_variance: largest((0..n).map(floored)),
            covariance,
            method: Method::Integral,
            is_random: false,
            failure: None,
        })
    }
}
