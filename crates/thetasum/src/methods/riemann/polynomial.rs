//! The factor that derivatives give each term of the sum.
//!
//! It is a derivative at t = 0 of `exp(Σ t_k L_k + ½ Σ t_k t_l C_kl)`, where each L is linear in the
//! point and C is a constant that Siegel reduction brings. With α counting how often each direction is
//! taken, `P(α + e_k) = L_k P(α) + Σ_l α_l C_kl P(α - e_l)`.

use std::collections::HashMap;

use num_complex::Complex64;
use statrs::function::factorial::binomial;

use crate::call::error::{Error, Result};
use crate::numeric::ball::Ball;
use crate::numeric::field::Square;

/// The most values of P, which grow exponentially with the number of different directions.
const MOST_STATES: usize = 20_000;

/// One use of the recurrence.
pub struct Rule<T = Complex64> {
    pub direction: usize,
    pub before: usize,
    /// The coefficients `α_l C_kl`, with their states.
    pub pairings: Vec<(T, usize)>,
}

/// State 0 is the constant 1, and rule i makes state i + 1 from earlier ones.
pub struct Recurrence<T = Complex64> {
    pub rules: Vec<Rule<T>>,
    /// The state of each derivative that was asked for.
    pub outputs: Vec<usize>,
}

/// `α_l C_kl` from k, l and `α_l`, unless it is zero.
type Pairing<'a, T> = &'a dyn Fn(usize, usize, u32) -> Option<T>;

impl<T> Recurrence<T> {
    /// Each request is an α.
    pub fn with_pairing(requests: &[Vec<u32>], pairing: Pairing<T>) -> Result<Self> {
        let mut recurrence = Self { rules: Vec::new(), outputs: Vec::new() };
        let mut known = HashMap::new();
        recurrence.outputs = requests
            .iter()
            .map(|counts| recurrence.state(counts, pairing, &mut known))
            .collect::<Result<_>>()?;
        Ok(recurrence)
    }

    fn state(
        &mut self,
        counts: &[u32],
        pairing: Pairing<T>,
        known: &mut HashMap<Vec<u32>, usize>,
    ) -> Result<usize> {
        let Some(direction) = counts.iter().position(|&count| count > 0) else { return Ok(0) };
        if let Some(&state) = known.get(counts) {
            return Ok(state);
        } else if self.rules.len() > MOST_STATES {
            return Err(Error::limit(format!(
                "so many different directions need more than the limit of {MOST_STATES} intermediate derivatives"
            )));
        }
        let without = |counts: &[u32], k: usize| {
            counts.iter().enumerate().map(|(l, count)| count - u32::from(l == k)).collect::<Vec<_>>()
        };
        let rest = without(counts, direction);
        let mut pairings = Vec::new();
        for other in (0..rest.len()).filter(|&l| rest[l] > 0) {
            if let Some(coefficient) = pairing(direction, other, rest[other]) {
                pairings.push((coefficient, self.state(&without(&rest, other), pairing, known)?));
            }
        }
        let before = self.state(&rest, pairing, known)?;
        self.rules.push(Rule { direction, before, pairings });
        known.insert(counts.to_vec(), self.rules.len());
        Ok(self.rules.len())
    }
}

impl Recurrence<Ball> {
    /// The outputs at one point, from the L there, each times `term`.
    pub fn outputs(&self, term: Ball, linear: &[Ball]) -> Vec<Ball> {
        let mut states = vec![term];
        for Rule { direction, before, pairings } in &self.rules {
            let paired = pairings.iter().map(|(curvature, state)| &states[*state] * curvature);
            states.push(paired.fold(&states[*before] * &linear[*direction], |sum, own| sum + &own));
        }
        self.outputs.iter().map(|&state| states[state].clone()).collect()
    }
}

impl Recurrence {
    pub fn new(requests: &[Vec<u32>], curvatures: &Square<Complex64>) -> Result<Self> {
        Self::with_pairing(requests, &|k, l, count| {
            (curvatures[k][l] != Complex64::ZERO).then(|| curvatures[k][l] * f64::from(count))
        })
    }

    /// Fills `states` for one point, at which `linear(k)` is `L_k`.
    pub fn states(&self, linear: impl Fn(usize) -> Complex64, states: &mut Vec<Complex64>) {
        states.clear();
        states.push(Complex64::ONE);
        for Rule { direction, before, pairings } in &self.rules {
            let paired: Complex64 =
                pairings.iter().map(|(curvature, state)| curvature * states[*state]).sum();
            states.push(linear(*direction) * states[*before] + paired);
        }
    }

    /// A bound on each output, from bounds on the L.
    pub fn majorants(&self, sizes: &[f64]) -> Vec<f64> {
        let mut states = vec![1.0];
        for Rule { direction, before, pairings } in &self.rules {
            states.push(
                sizes[*direction] * states[*before]
                    + pairings
                        .iter()
                        .map(|(curvature, state)| curvature.norm() * states[*state])
                        .sum::<f64>(),
            );
        }
        self.outputs.iter().map(|&state| states[state]).collect()
    }

    /// The work for one point.
    pub fn cost(&self) -> f64 {
        self.rules.iter().map(|rule| 1.5 + rule.pairings.len() as f64).sum::<f64>()
            + self.outputs.len() as f64
    }
}

/// Some derivatives by `P_α(a + b) = Σ_β binom(α, β) a^(α - β) P_β(b)`.
pub struct Expansion {
    /// Every β that lies below some α, with zero first. They are the outputs of the recurrence.
    pub exponents: Vec<Vec<u32>>,
    pub recurrence: Recurrence,
    /// Each later β as an earlier one and a direction.
    pub parents: Vec<(usize, usize)>,
    pub outputs: Vec<Vec<Part>>,
}

/// One term of that sum, by the places of β and of `α - β`.
pub struct Part {
    pub binomial: f64,
    pub polynomial: usize,
    pub monomial: usize,
}

impl Expansion {
    /// `None` if the β are too many.
    pub fn new(requests: &[Vec<u32>], curvatures: &Square<Complex64>) -> Option<Self> {
        const MOST_EXPONENTS: usize = 200;
        let is_below = |beta: &[u32], alpha: &[u32]| beta.iter().zip(alpha).all(|(b, a)| b <= a);
        let mut exponents = vec![vec![0; curvatures.len()]];
        let mut parents = Vec::new();
        for parent in 0..=MOST_EXPONENTS {
            for direction in (0..curvatures.len()).take(if parent < exponents.len() { usize::MAX } else { 0 })
            {
                let mut next = exponents[parent].clone();
                next[direction] += 1;
                if requests.iter().any(|alpha| is_below(&next, alpha)) && !exponents.contains(&next) {
                    exponents.push(next);
                    parents.push((parent, direction));
                }
            }
            if exponents.len() > MOST_EXPONENTS {
                return None;
            }
        }
        let parts = |alpha: &Vec<u32>| {
            let below = exponents.iter().enumerate().filter(|(_, beta)| is_below(beta, alpha));
            let part = |(polynomial, beta): (usize, &Vec<u32>)| {
                let rest: Vec<u32> = alpha.iter().zip(beta).map(|(a, b)| a - b).collect();
                let binomial = alpha.iter().zip(beta).map(|(&a, &b)| binomial(a.into(), b.into())).product();
                Some(Part { binomial, polynomial, monomial: exponents.iter().position(|own| *own == rest)? })
            };
            below.map(part).collect()
        };
        let outputs = requests.iter().map(parts).collect::<Option<_>>()?;
        Some(Self { recurrence: Recurrence::new(&exponents, curvatures).ok()?, exponents, parents, outputs })
    }
}
