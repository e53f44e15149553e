//! The logarithm of θ and its first two derivatives, from those of θ. The log factor cancels in their ratios.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use super::Omega;
use super::value::{LogFactor, RiemannValue};
use crate::call::control::Control;
use crate::call::error::{Error, Result};
use crate::methods::digits::Route;
use crate::methods::reason::Reason;
use crate::numeric::UNIT_ROUNDOFF;
use crate::numeric::ball::Ball;
use crate::numeric::quad::{self, ComplexQuad, Quad};
use crate::numeric::wide::Wide;

pub const AT_ZERO: Reason =
    Reason::Beyond("theta cannot be told from zero there, so its logarithm is unknown");

/// By the places of θ's derivatives, of which θ itself is the first.
#[derive(Clone, Copy)]
enum Output {
    Logarithm,
    First { direction: usize, place: usize },
    Second { each: [usize; 2], both: usize },
}

#[derive(Clone)]
pub struct Logarithms {
    /// For each derivative of θ that is needed, how often each direction is taken.
    pub needed: Vec<Vec<u32>>,
    outputs: Vec<Output>,
}

/// A complex number and a bound on its error.
#[derive(Clone, Copy)]
struct Disc(Complex64, f64);

impl Disc {
    fn minus(self, other: Self) -> Self {
        Self(self.0 - other.0, self.1 + other.1 + UNIT_ROUNDOFF * (self.0 - other.0).l1_norm())
    }

    fn times(self, other: Self) -> Self {
        let [own, their] = [self.0.norm(), other.0.norm()];
        Self(self.0 * other.0, self.1 * (their + other.1) + own * (other.1 + 3.0 * UNIT_ROUNDOFF * their))
    }
}

impl Logarithms {
    /// Each request counts how often each of so many directions is taken.
    pub fn new(requests: &[Vec<u32>], directions: usize) -> Result<Self> {
        let mut needed = vec![vec![0; directions]];
        let mut places = std::collections::HashMap::new();
        let mut place = |taken: &[usize]| {
            *places.entry(taken.to_vec()).or_insert_with(|| {
                needed.push(Vec::from_iter(
                    (0..directions).map(|k| taken.iter().filter(|&&own| own == k).count() as u32),
                ));
                needed.len() - 1
            })
        };
        let output = |counts: &Vec<u32>| {
            let taken =
                counts.iter().enumerate().flat_map(|(k, &count)| std::iter::repeat_n(k, count as usize));
            match Vec::from_iter(taken)[..] {
                [] => Ok(Output::Logarithm),
                [direction] => Ok(Output::First { direction, place: place(&[direction]) }),
                [one, other] => {
                    Ok(Output::Second { each: [place(&[one]), place(&[other])], both: place(&[one, other]) })
                }
                _ => Err(Error::limit("the logarithm has derivatives up to the limit of order 2")),
            }
        };
        let outputs = requests.iter().map(output).collect::<Result<_>>()?;
        Ok(Self { needed, outputs })
    }

    pub fn count(&self) -> usize {
        self.outputs.len()
    }

    /// Moves far points back by periods Ωk, and gives the k of each point. That only adds `2πi k` to the gradient, whose
    /// square would otherwise cancel in the Hessian. The logarithm itself needs the points as they are.
    pub fn move_back(
        &self,
        omega: &Omega,
        points: &mut [ComplexQuad],
        control: &Control,
    ) -> Result<Vec<Vec<f64>>> {
        /// Up to this height the cancellation costs a digit or so.
        const NEAR: f64 = 2.0;
        /// Above this genus the reduction that tells what a move costs is dearer than the digits.
        const MOST_GENUS: usize = 13;
        let g = omega.entries.len();
        let mut periods = vec![Vec::new(); points.len() / g];
        if g > MOST_GENUS || self.outputs.iter().any(|own| matches!(own, Output::Logarithm)) {
            return Ok(periods);
        }
        let prepared = omega.prepared(control)?;
        let zeros = [vec![Quad::ZERO; g], vec![Quad::ZERO; g]];
        for (z, period) in points.chunks_mut(g).zip(&mut periods) {
            let height =
                |row: &Vec<Quad>| row.iter().zip(&*z).map(|(entry, z)| entry.0 * z.im.0).sum::<f64>();
            let heights = prepared.reduction.inverse.iter().map(height);
            // The move rounds z, which must stay well within the allowance of a term.
            if heights.clone().any(|own| own.abs() > NEAR)
                && prepared.point(z, &zeros, Vec::new()).early < UNIT_ROUNDOFF / 8.0
            {
                *period = heights.map(f64::round).collect();
                for (entry, row) in z.iter_mut().zip(&omega.entries) {
                    *entry =
                        row.iter().zip(&*period).fold(*entry, |rest, (own, &k)| rest - own.scale(k.into()));
                }
            }
        }
        Ok(periods)
    }

    /// The outputs at one point, which has been moved back by `period`. They are unknown at a zero.
    pub fn of_values(
        &self,
        values: &[RiemannValue],
        period: &[f64],
        directions: &[Vec<ComplexQuad>],
    ) -> Vec<RiemannValue> {
        let relative = values[0].relative_error();
        if relative.is_nan() || relative >= 0.5 {
            return vec![RiemannValue::unknown(); self.count()];
        }
        let ([re, im], _) = values[0].in_wide();
        let size = (re * re + im * im).sqrt();
        let scaled = |value: &RiemannValue| {
            let (parts, error) = value.in_wide();
            let [re, im, error] = [parts[0], parts[1], error].map(|part: Wide| (part / size).to_f64());
            Disc(Complex64::new(re, im), error)
        };
        let unit = scaled(&values[0]).0;
        let error = relative / (1.0 - relative) + 8.0 * UNIT_ROUNDOFF;
        let ratio = |place: usize| scaled(&values[place]).times(Disc(unit.conj(), error));
        let output = |&output: &Output| match output {
            Output::Logarithm => {
                // On the cut, to within the error, the argument is taken to be π.
                let is_on_cut = unit.re < 0.0 && unit.im.abs() <= relative;
                let parts = [values[0].log_factor(), size.ln()];
                let rounding = 4.0 * UNIT_ROUNDOFF * (parts[0].abs() + parts[1].abs() + PI);
                let argument = if is_on_cut { PI } else { unit.arg() };
                Disc(
                    Complex64::new(parts[0] + parts[1], argument),
                    rounding + error * if is_on_cut { 2.1 } else { 1.0 },
                )
            }
            Output::First { direction, place } => {
                let terms = directions[direction]
                    .iter()
                    .zip(period)
                    .map(|(&own, k)| -quad::rounded(own) * Complex64::I * TAU * k);
                terms.fold(ratio(place), |sum, term| {
                    sum.minus(Disc(-term, 4.0 * UNIT_ROUNDOFF * term.l1_norm()))
                })
            }
            Output::Second { each, both } => ratio(both).minus(ratio(each[0]).times(ratio(each[1]))),
        };
        let value = |Disc(value, error)| RiemannValue::new(value, LogFactor::new(Quad::ZERO), error);
        self.outputs.iter().map(output).map(value).collect()
    }
}

/// The same to any precision, from a route to the derivatives that are needed.
pub struct OfRoute<'a, R>(pub &'a Logarithms, pub &'a R);

impl<R: Route> Route for OfRoute<'_, R> {
    fn cost(&self, bits: usize) -> f64 {
        self.1.cost(bits)
    }

    fn values(&self, bits: usize, control: &Control) -> Result<Vec<Ball>> {
        let values = self.1.values(bits, control)?;
        let Some(theta) = values.first().filter(|own| own.radius * 4.0 < own.size()) else {
            // A wide disc about zero makes the precision rise.
            return Ok(vec![Ball::within(Wide::exp(UNKNOWN_LOG)); self.0.count()]);
        };
        let inverse = theta.inverse();
        let ratio = |place: usize| &values[place] * &inverse;
        let output = |&output: &Output| match output {
            Output::Logarithm => theta.ln(),
            Output::First { place, .. } => ratio(place),
            Output::Second { each, both } => ratio(both) - &(ratio(each[0]) * &ratio(each[1])),
        };
        Ok(self.0.outputs.iter().map(output).collect())
    }
}

/// The logarithm of a radius that stands for no knowledge. It is past that of any number in a ball.
const UNKNOWN_LOG: f64 = 2.0 * crate::numeric::ball::MOST_LOGARITHM;

pub fn is_unknown(value: &Ball) -> bool {
    value.radius >= Wide::exp(UNKNOWN_LOG)
}
