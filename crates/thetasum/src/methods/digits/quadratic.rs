//! The sum of `exp(-xᵀAx + b·x + c)` over the integer vectors x, in balls.

use std::f64::consts::LN_2;

use super::monomials::Monomials;
use super::rows::{self, Factor, Position, Subtree, Walk, Window, parities};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::methods::enumerate::size::rough_nodes;
use crate::methods::riemann::polynomial::Recurrence;
use crate::numeric::ball::{Ball, dot};
use crate::numeric::field::Square;
use crate::numeric::limbs::{self, Limbs, Total};
use crate::numeric::wide::Wide;
use crate::problem::{LEAST_GS_NORM2, MOST_GS_NORM2, Side};

/// Less work than this stays on one thread, and a longer walk is cut into at least this many parts.
pub const LEAST_SHARED: f64 = 3e5;
const LEAST_PARTS: usize = 16;
/// A center that is far off takes a few rounds to come within a double's precision of its nearest point.
const MOST_ROUNDS: usize = 4;

impl Factor for Limbs {
    #[inline]
    fn multiply(&mut self, other: &Self, nats: f64) {
        self.multiply(other, limbs::digits_for(nats));
    }

    #[inline]
    fn copy_from(&mut self, other: &Self) {
        self.copy_from(other);
    }
}

/// The bits that the coefficients need for a sum of this many, beside those that their size takes.
pub fn coefficient_bits(bits: usize) -> usize {
    limbs::bits_for(bits as f64 * LN_2) + 32
}

/// The real part of A in doubles, which tells which terms matter.
#[derive(Clone)]
pub struct Shape {
    pub side: Side,
    /// The allowance for the relative error of its squared distances.
    pub rounding: f64,
}

impl Shape {
    pub fn is_in_range(&self) -> bool {
        self.side.gs_norms2.iter().all(|&gs_norm2| LEAST_GS_NORM2 < gs_norm2 && gs_norm2 < MOST_GS_NORM2)
            && self.rounding < 1e-7
    }

    /// The work of one sum about a typical center, whose terms each take this many more products.
    pub fn cost(&self, bits: usize, products: usize) -> f64 {
        self.work(rows::radius_for(&self.side, bits as f64 * LN_2), bits, products)
    }

    /// The same for plain terms, of which the largest has this squared distance.
    pub fn cost_below(&self, dist2: f64, bits: usize) -> f64 {
        self.work(rows::radius_for(&self.side, dist2 + bits as f64 * LN_2), bits, 0)
    }

    fn work(&self, radius: f64, bits: usize, products: usize) -> f64 {
        let n = self.side.gs_norms2.len();
        let terms =
            if self.is_in_range() { rough_nodes(&self.side.gs_norms2, radius) } else { f64::INFINITY };
        terms * cost::precise_term(n, bits, products) + (n + 1) as f64 * cost::exponential(bits)
    }
}

/// The part that does not depend on the center.
pub struct Quadratic {
    shape: Shape,
    matrix: Square<Ball>,
    /// `exp(-2 A_ii)`, and the links of the walk.
    decays: Vec<Ball>,
    links: Vec<Vec<[Limbs; 2]>>,
    bits: usize,
}

/// The b and the c.
#[derive(Clone)]
pub struct Affine {
    pub slopes: Vec<Ball>,
    pub constant: Ball,
}

/// A polynomial in some affine functions of x, by which each term is multiplied.
pub struct Factors<'a> {
    pub recurrence: &'a Recurrence<Ball>,
    pub functions: Vec<Affine>,
    pub order: u32,
    /// The diagonal of `(Re A)⁻¹`.
    pub inverse_diagonal: &'a [f64],
}

#[derive(Default)]
pub struct Wanted<'a> {
    /// Whether the sums go by the parities of x - start.
    pub is_by_parity: bool,
    /// Whether to leave x = 0 out, if that is the start.
    pub omits_origin: bool,
    pub factors: Option<Factors<'a>>,
}

/// The sums are to be multiplied by the exponential of `log`, the exponent at the start.
pub struct Summed {
    pub start: Vec<f64>,
    pub log: Ball,
    /// By output and then by parity.
    pub sums: Vec<Vec<Ball>>,
    /// For each output, a bound on all the terms that are left out.
    pub tails: Vec<Wide>,
}

fn balls(point: &[f64]) -> Vec<Ball> {
    point.iter().map(|&x| Wide::from(x).round().into()).collect()
}

impl Affine {
    /// As a function of x - offset.
    pub fn about(&self, offset: &[Ball]) -> Self {
        Self { constant: dot(&self.slopes, offset) + &self.constant, slopes: self.slopes.clone() }
    }
}

impl Factors<'_> {
    /// Bounds on the outputs within the radius. Further out they grow at most like the distance to their order,
    /// which the bound on the tail allows for.
    fn bounds(&self, radius: f64) -> Vec<Wide> {
        let size = |function: &Affine| {
            let reach = |(slope, entry): (&Ball, &f64)| slope.most() * 2.01 * (radius * entry).sqrt();
            Ball::within(
                function.slopes.iter().zip(self.inverse_diagonal).map(reach).sum::<Wide>()
                    + function.constant.most(),
            )
        };
        let sizes: Vec<Ball> = self.functions.iter().map(size).collect();
        self.recurrence.outputs(Ball::from(1).rounded(64), &sizes).iter().map(Ball::most).collect()
    }
}

impl Quadratic {
    pub fn new(shape: Shape, matrix: Square<Ball>, bits: usize, control: &Control) -> Result<Self> {
        let length = limbs::digits_for(bits as f64 * LN_2);
        let of_level = |j: usize| {
            control.check()?;
            let factors: Vec<Ball> =
                matrix[j][..=j].iter().map(|entry| (-entry.clone()).shifted(1).exp()).collect();
            let links = factors
                .iter()
                .map(|factor| [Limbs::new(factor, length), Limbs::new(&factor.inverse(), length)]);
            Ok((factors[j].clone(), links.collect()))
        };
        let (decays, links) = (0..matrix.len()).map(of_level).collect::<Result<_>>()?;
        Ok(Self { shape, matrix, decays, links, bits })
    }

    /// The exponent as a function of x - offset.
    pub fn about(&self, affine: &Affine, offset: &[Ball]) -> Affine {
        moved(&self.matrix, affine, offset)
    }

    /// The centers of the levels: `D⁻¹ U⁻ᵀ Re b / 2`.
    fn targets(&self, affine: &Affine) -> Vec<f64> {
        let side = &self.shape.side;
        let mut solved = Vec::<f64>::new();
        for (i, slope) in affine.slopes.iter().enumerate() {
            solved.push(slope.parts()[0].to_f64() / 2.0 - crate::numeric::dot(side.column(i), &solved));
        }
        solved.iter().zip(&side.gs_norms2).map(|(entry, gs_norm2)| entry / gs_norm2).collect()
    }

    /// `None` if the numbers are out of range, or the terms are far more than was predicted.
    pub fn sum(&self, affine: &Affine, mut wanted: Wanted<'_>, control: &Control) -> Result<Option<Summed>> {
        let side = &self.shape.side;
        let mut start = vec![0.0; affine.slopes.len()];
        let mut affine = affine.clone();
        for _ in 0..MOST_ROUNDS {
            let targets = self.targets(&affine);
            if !targets.iter().all(|target| target.abs() < 1e9) {
                return Ok(None);
            }
            let step = rows::nearest(side, &targets, control)?;
            if step.iter().all(|&x| x == 0.0) {
                break;
            }
            affine = self.about(&affine, &balls(&step));
            crate::numeric::add_multiple(&mut start, 1.0, &step);
        }
        let order = wanted.factors.as_ref().map_or(0, |factors| factors.order);
        let mut window = Window::new(
            side,
            self.shape.rounding,
            self.targets(&affine),
            self.bits as f64 * LN_2,
            order.into(),
        );
        wanted.omits_origin &= start.iter().all(|&x| x == 0.0);
        if wanted.omits_origin {
            window = window.without_start(side, control)?;
        }
        let work = self.shape.work(window.radius, self.bits, 0) * f64::from(1 + order);
        // The doubles that steer the walk must be those of the true exponent.
        let is_sharp = affine.slopes.iter().all(|slope| slope.radius < 1e-12.into());
        if !(is_sharp
            && work <= 10.0 * control.budget()
            && window.reference < crate::numeric::ball::MOST_LOGARITHM)
        {
            return Ok(None);
        }
        for function in wanted.factors.iter_mut().flat_map(|factors| &mut factors.functions) {
            *function = function.about(&balls(&start));
        }
        let bounds = wanted.factors.as_ref().map_or(vec![Wide::ONE], |factors| factors.bounds(window.radius));
        Ok(Some(Summed {
            sums: self.walk(&affine, &window, &wanted, work, control)?,
            tails: bounds.into_iter().map(|bound| bound * Wide::exp(window.log_tail(side))).collect(),
            log: affine.constant,
            start,
        }))
    }

    fn walk(
        &self,
        affine: &Affine,
        window: &Window,
        wanted: &Wanted<'_>,
        work: f64,
        control: &Control,
    ) -> Result<Vec<Vec<Ball>>> {
        let n = affine.slopes.len();
        let length = limbs::digits_for(window.nats);
        let ratios = |i: usize| {
            let up = (affine.slopes[i].clone() - &self.matrix[i][i]).exp();
            let is_lost = up.least().is_zero() || self.decays[i].least().is_zero();
            let down = if is_lost {
                (-affine.slopes[i].clone() - &self.matrix[i][i]).exp()
            } else {
                up.inverse() * &self.decays[i]
            };
            [up, down].map(|ratio| Limbs::new(&ratio, length))
        };
        let position = Position { term: Limbs::new(&1.into(), length), ratios: (0..n).map(ratios).collect() };
        let stride = (1e6 / cost::precise_term(n, self.bits, wanted.factors.iter().len())) as usize;
        let walk = Walk { side: &self.shape.side, links: &self.links, window, control, stride };
        let mut parts = vec![Subtree { position, point: vec![0; n], dist2: 0.0 }];
        // Sums by parity run side by side already, and each part would add up all their bins anew.
        let least_split = LEAST_SHARED * if wanted.is_by_parity { 100.0 } else { 3.0 };
        for floor in (1..n).rev() {
            if work < least_split || parts.len() >= LEAST_PARTS {
                break;
            }
            for part in std::mem::take(&mut parts) {
                walk.run(&part, floor, |position, point, dist2| {
                    let position =
                        Position { term: position.term.clone(), ratios: position.ratios[..floor].to_vec() };
                    parts.push(Subtree { position, point: point.to_vec(), dist2 });
                })?;
            }
        }
        let bins = if wanted.is_by_parity { 1 << n } else { 1 };
        let expanded =
            wanted.factors.as_ref().and_then(|own| Some((own, Monomials::new(own, window.radius)?)));
        let outputs = match &expanded {
            Some((_, monomials)) => monomials.count(),
            None => wanted.factors.as_ref().map_or(1, |factors| factors.recurrence.outputs.len()),
        };
        let of_part = |index: usize| match &expanded {
            Some((_, monomials)) => add_up_monomials(&walk, &parts[index], monomials, bins),
            None => add_up(&walk, &parts[index], wanted, bins),
        };
        let each = if parts.len() > 1 {
            control.try_map(parts.len(), of_part)?
        } else {
            (0..parts.len()).map(of_part).collect::<Result<_>>()?
        };
        let total = |output: usize, bin: usize| {
            each.iter().map(|own: &Vec<Vec<Ball>>| own[output][bin].clone()).sum()
        };
        let sums =
            Vec::from_iter((0..outputs).map(|output| (0..bins).map(|bin| total(output, bin)).collect()));
        Ok(expanded.map(|(factors, monomials)| monomials.combine(factors, &sums)).unwrap_or(sums))
    }
}

/// The exponent with this matrix, as a function of x - offset.
pub fn moved(matrix: &Square<Ball>, affine: &Affine, offset: &[Ball]) -> Affine {
    let image: Vec<Ball> = matrix.iter().map(|row| dot(row, offset)).collect();
    Affine {
        constant: affine.about(offset).constant - &dot(&image, offset),
        slopes: affine.slopes.iter().zip(image).map(|(slope, image)| (-image).shifted(1) + slope).collect(),
    }
}

/// The sums of one part, by monomial and then by parity.
fn add_up_monomials(
    walk: &Walk<'_, Limbs>,
    part: &Subtree<Limbs>,
    monomials: &Monomials,
    bins: usize,
) -> Result<Vec<Vec<Ball>>> {
    let window = walk.window;
    let mut totals =
        vec![vec![Total::new(window.start - window.reference, window.nats); bins]; monomials.count()];
    let mut weights = vec![1; monomials.count()];
    walk.run(part, 0, |position, point, _| {
        let bin = if bins > 1 { parities(point) } else { 0 };
        monomials.evaluate(point, &mut weights);
        totals
            .iter_mut()
            .zip(&weights)
            .for_each(|(own, &weight)| own[bin].add_multiple(weight, &position.term));
    })?;
    Ok(totals.iter().map(|own| own.iter().map(Total::to_ball).collect()).collect())
}

/// The sums of one part, by output and then by parity.
fn add_up(
    walk: &Walk<'_, Limbs>,
    part: &Subtree<Limbs>,
    wanted: &Wanted<'_>,
    bins: usize,
) -> Result<Vec<Vec<Ball>>> {
    let bin = |point: &[i32]| if bins > 1 { parities(point) } else { 0 };
    let window = walk.window;
    let Some(factors) = &wanted.factors else {
        let mut totals = vec![Total::new(window.start - window.reference, window.nats); bins];
        walk.run(part, 0, |position, point, _| {
            if !(wanted.omits_origin && point.iter().all(|&x| x == 0)) {
                totals[bin(point)].add(&position.term);
            }
        })?;
        return Ok(vec![totals.iter().map(Total::to_ball).collect()]);
    };
    let bits = limbs::bits_for(window.nats) + 64;
    let mut sums = vec![vec![Ball::from(0); bins]; factors.recurrence.outputs.len()];
    walk.run(part, 0, |position, point, _| {
        let term = position.term.to_ball();
        let coordinates: Vec<Ball> = point.iter().map(|&x| i64::from(x).into()).collect();
        let value =
            |function: &Affine| (dot(&function.slopes, &coordinates) + &function.constant).rounded(term.bits);
        let linear: Vec<Ball> = factors.functions.iter().map(value).collect();
        for (own, output) in sums.iter_mut().zip(factors.recurrence.outputs(term, &linear)) {
            own[bin(point)] = Ball { bits, ..output } + &own[bin(point)];
        }
    })?;
    Ok(sums)
}
