//! The pass over Gaussian weights: in doubles where they stay in range, and else in numbers of any size.

use std::f64::consts::{LOG2_E, TAU};
use std::marker::PhantomData;
use std::ops::{Add, Mul, Sub};

use num_complex::Complex64;

use super::pass::{self, Arithmetic, Stage, State};
use super::window::Window;
use crate::call::control::Control;
use crate::call::error::Result;
use crate::numeric::elementary::exp;
use crate::numeric::simd::dispatch;
use crate::numeric::wide::Wide;
use crate::numeric::{UNIT_ROUNDOFF, allowance};

/// The real numbers of a pass.
pub trait Scalar:
    Copy
    + Send
    + Sync
    + 'static
    + PartialOrd
    + From<f64>
    + Into<Wide>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
{
    /// The bits by which a product, and one weight, may be above or below 1. Without such a limit, nothing is rescaled.
    const RANGE: Option<[f64; 2]>;

    /// Appends `exp(-exponent)` for each.
    fn weigh(exponents: &[f64], weights: &mut Vec<Self>);

    fn size(self) -> Self;

    fn over(self, other: Self) -> f64;
}

impl Scalar for f64 {
    const RANGE: Option<[f64; 2]> = Some([960.0, 860.0]);

    fn weigh(exponents: &[f64], weights: &mut Vec<Self>) {
        let start = weights.len();
        weights.extend_from_slice(exponents);
        let weights = &mut weights[start..];
        dispatch!(simd => for weight in weights.iter_mut() {
            *weight = exp(simd, -*weight);
        });
    }

    fn size(self) -> Self {
        self.abs()
    }

    fn over(self, other: Self) -> f64 {
        self / other
    }
}

impl Scalar for Wide {
    const RANGE: Option<[f64; 2]> = None;

    fn weigh(exponents: &[f64], weights: &mut Vec<Self>) {
        weights.extend(exponents.iter().map(|exponent| Self::exp(-exponent)));
    }

    fn size(self) -> Self {
        self.abs()
    }

    fn over(self, other: Self) -> f64 {
        (self / other).to_f64()
    }
}

/// An arithmetic whose tables are kept in range by powers of two.
pub trait Scaled: Arithmetic + Default {
    type Scalar: Scalar;

    fn size(number: &Self::Number) -> Self::Scalar;

    fn scale(number: &mut Self::Number, factor: Self::Scalar);
}

fn power_of_two<S: Scalar>(bits: f64) -> S {
    f64::from_bits(((bits.clamp(-1022.0, 1023.0) + 1023.0) as u64) << 52).into()
}

/// The bits by which a level's own weights fall below 1, and by which those of its links together may differ from 1.
fn spans(window: &Window, level: usize) -> [f64; 2] {
    let far =
        |level: usize| window.gap(level, 0).abs().max(window.gap(level, window.counts[level] - 1).abs());
    let links: f64 = window.links(level).map(|(other, entry)| entry.abs() * far(other)).sum();
    [window.diagonal(level) * far(level), links].map(|slope| LOG2_E * slope * far(level))
}

/// The bits by which a level's own weights are raised, so that they lie about 1.
fn lift(window: &Window, level: usize) -> f64 {
    (spans(window, level)[0] / 2.0).floor()
}

pub struct Positive<S>(PhantomData<S>);

impl<S> Default for Positive<S> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<S: Scalar> Arithmetic for Positive<S> {
    type Number = S;

    #[inline(always)]
    fn times(a: &S, b: &S) -> S {
        *a * *b
    }

    #[inline(always)]
    fn total(terms: &[S]) -> S {
        terms[1..].iter().fold(terms[0], |sum, &term| sum + term)
    }

    fn weigh(&self, window: &Window, level: usize, weights: &mut Vec<S>, scratch: &mut Vec<f64>) {
        pass::exponents(window, level, scratch);
        S::weigh(scratch, weights);
        let lift: S = power_of_two(S::RANGE.map_or(0.0, |_| lift(window, level)));
        weights[..window.counts[level]].iter_mut().for_each(|weight| *weight = *weight * lift);
    }
}

impl<S: Scalar> Scaled for Positive<S> {
    type Scalar = S;

    fn size(number: &S) -> S {
        *number
    }

    fn scale(number: &mut S, factor: S) {
        *number = *number * factor;
    }
}

/// With a phase. A number is its real and its imaginary part.
pub struct Twisted<S>(Positive<S>);

impl<S> Default for Twisted<S> {
    fn default() -> Self {
        Self(Positive::default())
    }
}

impl<S: Scalar> Arithmetic for Twisted<S> {
    type Number = [S; 2];

    #[inline(always)]
    fn times(&[a, b]: &[S; 2], &[c, d]: &[S; 2]) -> [S; 2] {
        [a * c - b * d, a * d + b * c]
    }

    /// A sum that cancels past its rounding is given that size, since the way back divides by it.
    fn total(terms: &[[S; 2]]) -> [S; 2] {
        let sum = terms[1..].iter().fold(terms[0], |[a, b], &[c, d]| [a + c, b + d]);
        let floor = terms.iter().fold(S::from(0.0), |all, term| all + Self::size(term))
            * S::from(UNIT_ROUNDOFF / 4.0);
        if Self::size(&sum) < floor { [floor, S::from(0.0)] } else { sum }
    }

    fn weigh(&self, window: &Window, level: usize, weights: &mut Vec<[S; 2]>, scratch: &mut Vec<f64>) {
        let mut sizes = Vec::new();
        self.0.weigh(window, level, &mut sizes, scratch);
        weights.extend(sizes.into_iter().map(|size| [size, S::from(0.0)]));
        for (index, weight) in weights[..window.counts[level]].iter_mut().enumerate() {
            let (sine, cosine) = (TAU * window.turns[level] * window.gap(level, index)).sin_cos();
            *weight = [weight[0] * S::from(cosine), weight[0] * S::from(sine)];
        }
    }
}

impl<S: Scalar> Scaled for Twisted<S> {
    type Scalar = S;

    fn size(number: &[S; 2]) -> S {
        number[0].size() + number[1].size()
    }

    fn scale(number: &mut [S; 2], factor: S) {
        *number = number.map(|part| part * factor);
    }
}

/// The tables of a pass, each over a power of two.
pub struct Tables<A: Scaled> {
    pub tables: Vec<Vec<A::Number>>,
    /// The sum is the product of the roots' entries, times two to this power.
    bits: f64,
}

impl<A: Scaled> Tables<A> {
    /// `None` if a number could leave its range. Each table is centered on 1, and the spans of a level's factors are
    /// added up before its result counts.
    pub fn new(window: &Window, keeps_all: bool, control: &Control) -> Result<Option<Self>> {
        let mut half_spans = Vec::with_capacity(window.dimension());
        let mut bits = 0.0;
        let settle = |level: usize, table: &mut [A::Number]| {
            let Some([of_product, of_weight]) = A::Scalar::RANGE else { return true };
            let [own, links] = spans(window, level);
            let children: f64 = window.form.children(level).map(|child| half_spans[child]).sum();
            if own / 2.0 + links + children > of_product || own.max(links) > of_weight {
                return false;
            }
            let widened = |[least, most]: [A::Scalar; 2], size| {
                [if size < least { size } else { least }, if size > most { size } else { most }]
            };
            let ends = table.iter().map(A::size).fold([A::size(&table[0]); 2], widened);
            let [low, high] = ends.map(|end| end.into().exponent());
            let middle = ((low + high) / 2.0).floor();
            let factor = power_of_two(-middle);
            table.iter_mut().for_each(|entry| A::scale(entry, factor));
            half_spans.push((high - low) / 2.0 + 2.0);
            bits += middle - (own / 2.0).floor();
            true
        };
        Ok(pass::tables(window, &A::default(), keeps_all, settle, control)?
            .map(|tables| Self { tables, bits }))
    }

    fn roots<'a>(&'a self, window: &'a Window) -> impl Iterator<Item = &'a A::Number> {
        let roots = (0..window.dimension()).filter(|&level| window.form.front(level).len() == 0);
        roots.map(|level| &self.tables[level][0])
    }

    /// The way back. From the last level to the first, `visit` gets each state and each value's share of the whole sum.
    /// `shares` gives the parts that some terms have of their sum. The share of each state is returned, by level.
    pub fn back<B: Copy + From<f64> + Add<Output = B> + Mul<Output = B>>(
        &self,
        window: &Window,
        shares: impl Fn(&[A::Number], &mut Vec<B>),
        mut visit: impl FnMut(usize, &State<'_, A::Number>, &[B]),
        control: &Control,
    ) -> Result<Vec<Vec<B>>> {
        let mut of_states = vec![Vec::new(); window.dimension()];
        let (mut stage, mut own) = (Stage::new(), Vec::new());
        for level in (0..window.dimension()).rev() {
            stage.go_to(level, window, &A::default());
            let (earlier, later) = of_states.split_at_mut(level);
            window
                .form
                .children(level)
                .for_each(|child| earlier[child] = vec![B::from(0.0); self.tables[child].len()]);
            later[0].resize(stage.states(), B::from(1.0));
            stage.for_states::<A>(&self.tables, control, |state| {
                shares(state.terms, &mut own);
                own.iter_mut().for_each(|share| *share = *share * later[0][state.index]);
                for (child, &row) in window.form.children(level).zip(state.rows) {
                    earlier[child][row..].iter_mut().zip(&own).for_each(|(sum, &share)| *sum = *sum + share);
                }
                visit(level, &state, &own);
            })?;
        }
        Ok(of_states)
    }
}

/// The chance of each of some terms.
pub fn chances<S: Scalar>(terms: &[S], chances: &mut Vec<f64>) {
    let total = Positive::total(terms);
    chances.clear();
    chances.extend(terms.iter().map(|term| term.over(total)));
}

impl<S: Scalar> Tables<Positive<S>> {
    pub fn sum(&self, window: &Window) -> Wide {
        self.roots(window).map(|&root| root.into()).product::<Wide>().shifted(self.bits)
    }
}

/// The terms of a level's links in a state, over the level's own gap.
pub fn slopes(window: &Window, level: usize, digits: &[usize]) -> impl Iterator<Item = f64> {
    let mut front = window.form.front(level).zip(digits);
    window.links(level).map(move |(other, entry)| {
        front.find(|own| own.0 == other).map_or(0.0, |(_, &digit)| entry * window.gap(other, digit))
    })
}

impl<S: Scalar> Tables<Twisted<S>> {
    /// The sum, and the allowance for its relative error. Each term's error counts by the size of its share.
    pub fn sum(&self, window: &Window, control: &Control) -> Result<(Wide, f64)> {
        let shares = |terms: &[[S; 2]], shares: &mut Vec<Complex64>| {
            let total = Twisted::total(terms);
            let unit = Twisted::size(&total);
            let near_one = |number: &[S; 2]| Complex64::new(number[0].over(unit), number[1].over(unit));
            let inverse = near_one(&total).inv();
            shares.clear();
            shares.extend(terms.iter().map(|term| near_one(term) * inverse));
        };
        let mut error = 0.0;
        let add_errors = |level: usize, state: &State<'_, [S; 2]>, shares: &[Complex64]| {
            let slope = slopes(window, level, state.digits).map(f64::abs).sum::<f64>()
                + TAU * window.turns[level].abs();
            let (rounding, diagonal) = (2.0 * window.term_rounding(level), window.diagonal(level));
            for (index, share) in shares.iter().enumerate() {
                let gap = window.gap(level, index).abs();
                error += share.l1_norm()
                    * (rounding + allowance::TRANSFER_EXPONENT * gap * (slope + diagonal * gap));
            }
        };
        self.back(window, shares, add_errors, control)?;
        let roots = self.roots(window).map(|root| root.map(Into::into));
        let [real, _] = roots.fold([Wide::ONE, Wide::ZERO], |all, root| Twisted::<Wide>::times(&all, &root));
        Ok((real.shifted(self.bits), error))
    }
}
