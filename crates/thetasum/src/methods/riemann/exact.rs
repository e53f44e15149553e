//! Riemann's sum to any precision. The reduction is exact, and the reduced sum is in balls.

use std::f64::consts::PI;
use std::sync::{Arc, OnceLock};

use dashu_int::IBig;
use dashu_ratio::RBig;
use num_complex::Complex;
use num_traits::Zero;

use super::Omega;
use super::characteristic::Half;
use super::halves::ByLevel;
use super::polynomial::Recurrence;
use super::siegel::{Carried, Reduction};
use super::value::{LogFactor, RiemannValue};
use crate::call::control::Control;
use crate::call::cost;
use crate::call::error::Result;
use crate::call::memo::Memo;
use crate::methods::digits::Route;
use crate::methods::digits::quadratic::{
    Affine, Factors, LEAST_SHARED, Quadratic, Shape, Wanted, coefficient_bits,
};
use crate::methods::digits::rows::hadamard;
use crate::numeric::ball::{Ball, dot};
use crate::numeric::field::{Field, Square};
use crate::numeric::matrix::Matrix;
use crate::numeric::number::{Number, Repr, binary_value};
use crate::numeric::quad::{self, Quad};
use crate::problem::Side;

pub type ComplexExact = Complex<RBig>;

/// The entries of a matrix, row after row. Doubles stand for decimals only if they were typed.
pub fn entries(matrix: &Matrix) -> Vec<ComplexExact> {
    let is_typed = matrix.has_typed_decimals();
    let exact = |number: Number| match number.0 {
        Repr::Float(value) if !is_typed => binary_value(value),
        _ => number.to_rational(),
    };
    let entry =
        |index| Complex::new(exact(matrix.entries().real(index)), exact(matrix.entries().imaginary(index)));
    (0..matrix.values().len()).map(entry).collect()
}

pub struct ExactOmega {
    reduction: Reduction<RBig>,
    shape: Shape,
    inverse_diagonal: Vec<f64>,
    /// The bits of the longest entry.
    pub height: usize,
    memo: Memo,
}

/// What the sums at one precision share.
struct AtPrecision {
    quadratic: Quadratic,
    /// 2πi, and the product of the factors `(-iτ)^(-1/2)`.
    turn: Ball,
    constant: Ball,
    /// `exp(πi / 4)`, which only half-integer characteristics need.
    eighth: OnceLock<Ball>,
}

impl Omega {
    pub fn exact(&self, control: &Control) -> Result<Arc<ExactOmega>> {
        self.memo.get((), || {
            let g = self.entries.len();
            let given = entries(&self.matrix);
            let mean = |i: usize, j: usize| (&given[i * g + j] + &given[j * g + i]).scale(RBig::ONE.halved());
            let omega: Square<ComplexExact> = (0..g).map(|i| (0..g).map(|j| mean(i, j)).collect()).collect();
            let reduction = Reduction::new(&omega, control)?;
            let form = &reduction.block.form;
            Ok(ExactOmega {
                shape: Shape { side: Side::new(&form.primal, PI.into()), rounding: form.rounding.relative() },
                inverse_diagonal: Side::new(&form.dual, PI.into()).inverse_diagonal(),
                height: crate::methods::digits::height(given.iter().flat_map(|entry| [&entry.re, &entry.im])),
                memo: Memo::default(),
                reduction,
            })
        })
    }
}

impl ExactOmega {
    fn at(&self, bits: usize, control: &Control) -> Result<Arc<AtPrecision>> {
        self.memo.get(bits, || {
            let fine = self.fine(bits);
            let turn = Ball::pi(fine).shifted(1).times_i();
            let members = &self.reduction.block.members;
            let entry =
                |i: usize, j: usize| -(Ball::complex(&self.reduction.omega[i][j], fine) * &turn).shifted(-1);
            let matrix = members.iter().map(|&i| members.iter().map(|&j| entry(i, j)).collect()).collect();
            let root = |tau: &ComplexExact| (-Ball::complex(tau, fine).times_i()).inverse_root();
            Ok(AtPrecision {
                quadratic: Quadratic::new(self.shape.clone(), matrix, bits, control)?,
                constant: self.reduction.inverted().fold(1.into(), |all: Ball, tau| all * &root(tau)),
                eighth: OnceLock::new(),
                turn,
            })
        })
    }

    /// The bits of the coefficients, whose whole parts come on top.
    fn fine(&self, bits: usize) -> usize {
        coefficient_bits(bits) + crate::numeric::largest(self.shape.side.diagonal()).log2().max(0.0) as usize
    }
}

/// Some derivatives, carried through the reduction.
pub struct Derivatives {
    given: Square<ComplexExact>,
    carried: Square<ComplexExact>,
    curvatures: Square<ComplexExact>,
    /// For each output, how often each direction is taken.
    counts: Vec<Vec<u32>>,
    /// Whether the outputs are divided by 4πi, as the heat equation asks.
    is_in_omega: bool,
    products: usize,
}

impl Derivatives {
    pub fn new(
        omega: &ExactOmega,
        given: Square<ComplexExact>,
        counts: Vec<Vec<u32>>,
        is_in_omega: bool,
    ) -> Result<Self> {
        let mut carried = given.clone();
        let curvatures = omega.reduction.carry_directions(&mut carried);
        let rules =
            Recurrence::with_pairing(&counts, &|k, l, _| (!curvatures[k][l].is_zero()).then_some(()))?.rules;
        let products = rules.iter().map(|rule| 1 + rule.pairings.len()).sum();
        Ok(Self { given, carried, curvatures, counts, is_in_omega, products })
    }
}

/// The values at one point: for each characteristic, each derivative.
pub struct ExactPoint<'a> {
    omega: &'a ExactOmega,
    derivatives: &'a Derivatives,
    point: Carried<RBig>,
}

/// The values of orthogonal blocks, which multiply. A matrix that does not split is one block.
pub struct ExactProduct<'a>(pub Vec<ExactPoint<'a>>);

impl ExactProduct<'_> {
    /// The log factor over π.
    pub fn growth(&self) -> RBig {
        self.0.iter().fold(RBig::ZERO, |all, own| all + &own.point.growth)
    }
}

/// Values in doubles, with the log factor `π growth`.
pub fn rounded(values: &[Ball], growth: &RBig) -> Vec<RiemannValue> {
    let log_factor = LogFactor::new(quad::from_number(&growth.to_number()) * Quad::PI);
    let shrink = (-Ball::rational(growth, 128) * &Ball::pi(128)).exp();
    let rounded = |value: &Ball| {
        let oscillatory = value.clone().rounded(128) * &shrink;
        let error = oscillatory.radius + oscillatory.size() * f64::EPSILON;
        RiemannValue::wide(oscillatory.parts(), log_factor, error)
    };
    values.iter().map(rounded).collect()
}

impl Route for ExactProduct<'_> {
    fn cost(&self, bits: usize) -> f64 {
        self.0.iter().map(|own| own.cost(bits)).sum()
    }

    fn values(&self, bits: usize, control: &Control) -> Result<Vec<Ball>> {
        let parts = self.0.iter().map(|own| own.values(bits, control)).collect::<Result<Vec<_>>>()?;
        let times = |all: Vec<Ball>, own: Vec<Ball>| all.iter().zip(&own).map(|(a, b)| a * b).collect();
        Ok(parts.into_iter().reduce(times).unwrap_or_default())
    }
}

impl<'a> ExactPoint<'a> {
    /// Without any `halves`, it is for the given characteristic alone.
    pub fn new(
        omega: &'a ExactOmega,
        derivatives: &'a Derivatives,
        z: &[ComplexExact],
        characteristic: &[Vec<RBig>; 2],
        halves: Vec<Half>,
    ) -> Self {
        Self { omega, derivatives, point: omega.reduction.carry(z, characteristic, halves) }
    }

    /// Whether the terms at m and -m cancel.
    fn is_odd(&self, half: Half, order: u32) -> bool {
        let arguments = &self.point.arguments;
        let doubled = |value: &RBig, bits: u32, j: usize| {
            Some(value * IBig::from(2)).filter(RBig::is_int).map(|twice| twice.round() + (bits >> j & 1))
        };
        let own =
            |j: usize| Some(doubled(&arguments.p[j], half.a, j)? * doubled(&arguments.q[j], half.b, j)?);
        let is_symmetric = order == 0 || self.point.growth.is_zero();
        let parity = (0..arguments.p.len()).map(own).sum::<Option<IBig>>();
        is_symmetric && parity.is_some_and(|parity| !((parity + order) % IBig::from(2)).is_zero())
    }

    /// For each output, the sums of the class `a` (by level) for every B, or that for B = 0 alone.
    fn class(
        &self,
        shared: &AtPrecision,
        factors: Option<(&Recurrence<Ball>, &[Affine])>,
        affine: &Affine,
        a: usize,
        control: &Control,
    ) -> Result<Option<Vec<Vec<Ball>>>> {
        let fine = shared.turn.bits;
        let arguments = &self.point.arguments;
        let members = self.omega.reduction.block.members.iter().enumerate();
        let offset: Vec<Ball> = members
            .map(|(level, &j)| {
                Ball::from((a >> level & 1) as i64).shifted(-1) + &Ball::rational(&arguments.p[j], fine)
            })
            .collect();
        let factors = factors.map(|(recurrence, functions)| Factors {
            recurrence,
            functions: functions.iter().map(|function| function.about(&offset)).collect(),
            order: self.derivatives.counts.iter().map(|counts| counts.iter().sum()).max().unwrap_or(0),
            inverse_diagonal: &self.omega.inverse_diagonal,
        });
        let wanted = Wanted { is_by_parity: !arguments.halves.is_empty(), omits_origin: false, factors };
        let Some(summed) = shared.quadratic.sum(&shared.quadratic.about(affine, &offset), wanted, control)?
        else {
            return Ok(None);
        };
        let factor = summed.log.exp() * &shared.constant;
        let factor =
            if self.derivatives.is_in_omega { factor * &shared.turn.inverse().shifted(-1) } else { factor };
        let start = ByLevel::parities(&summed.start);
        let of_output = |(mut sums, &tail): (Vec<Ball>, _)| {
            hadamard(&mut sums, |a, b| [a.clone() + b, a.clone() - b]);
            let signed = |(b, sum): (usize, Ball)| if (b & start).count_ones() % 2 == 1 { -sum } else { sum };
            sums.into_iter().enumerate().map(|pair| signed(pair).widened(tail) * &factor).collect()
        };
        Ok(Some(summed.sums.into_iter().zip(&summed.tails).map(of_output).collect()))
    }
}

impl Route for ExactPoint<'_> {
    fn cost(&self, bits: usize) -> f64 {
        let count = self.point.arguments.halves.len().max(1) as f64;
        let g = self.point.height.len() as f64;
        count.sqrt() * self.omega.shape.cost(bits, self.derivatives.products)
            + (g + 20.0) * count * cost::ball_product(bits)
    }

    fn values(&self, bits: usize, control: &Control) -> Result<Vec<Ball>> {
        let Derivatives { given, carried, curvatures, counts, .. } = self.derivatives;
        let Carried { height, growth, arguments } = &self.point;
        let shared = self.omega.at(bits, control)?;
        let turn = &shared.turn;
        let fine = turn.bits;
        let members = &self.omega.reduction.block.members;
        let real = |value: &RBig| Ball::rational(value, fine);
        let in_turns = |value: &ComplexExact| Ball::complex(value, fine) * turn;
        // The log factor may have 50 bits before the point.
        let log_factor = Ball::rational(growth, fine + 50) * &Ball::pi(fine + 50);
        let affine = Affine {
            slopes: members.iter().map(|&j| real(&arguments.q[j]) * turn).collect(),
            constant: real(&arguments.turns) * turn,
        };
        let height: Vec<Ball> = height.iter().map(real).collect();
        let function = |(given, carried): (&Vec<ComplexExact>, &Vec<ComplexExact>)| Affine {
            slopes: members.iter().map(|&j| in_turns(&carried[j])).collect(),
            constant: -dot(&Vec::from_iter(given.iter().map(in_turns)), &height),
        };
        let functions: Vec<Affine> = given.iter().zip(carried).map(function).collect();
        let recurrence = Recurrence::with_pairing(counts, &|k, l, count| {
            (!curvatures[k][l].is_zero()).then(|| in_turns(&curvatures[k][l]) * &i64::from(count).into())
        })?;
        let factors = (!functions.is_empty()).then_some((&recurrence, functions.as_slice()));
        let count = arguments.halves.len().max(1).isqrt();
        let of_class = |a: usize| self.class(&shared, factors, &affine, a, control);
        let is_shared = count > 1 && self.cost(bits) > LEAST_SHARED;
        let classes = if is_shared {
            control.try_map(count, of_class)?
        } else {
            (0..count).map(of_class).collect::<Result<_>>()?
        };
        let alone = [Half { a: 0, b: 0, eighths: 0 }];
        let growth = log_factor.exp();
        let mut roots = vec![growth];
        if !arguments.halves.is_empty() {
            let eighth = shared.eighth.get_or_init(|| {
                let half_root = Ball::from(2).rounded(fine).inverse_root();
                half_root.clone().times_i() + &half_root
            });
            roots.push(eighth * &roots[0]);
        }
        let mut values = Vec::new();
        for &half in if arguments.halves.is_empty() { &alone[..] } else { &arguments.halves } {
            let ByLevel { a, b, eighths } = ByLevel::new(half, members);
            for (output, counts) in counts.iter().enumerate() {
                values.push(match &classes[a] {
                    _ if self.is_odd(half, counts.iter().sum()) => 0.into(),
                    Some(sums) => (0..eighths / 2)
                        .fold(&sums[output.min(sums.len() - 1)][b] * &roots[eighths % 2], |value, _| {
                            value.times_i()
                        }),
                    None => Ball::unknown(),
                });
            }
        }
        Ok(values)
    }
}
