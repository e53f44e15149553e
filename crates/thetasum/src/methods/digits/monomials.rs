//! Derivatives from the sums of the terms times each monomial in x. Those weights are small integers, so a term takes no
//! product of long numbers.

use std::collections::HashMap;

use super::quadratic::Factors;
use crate::methods::riemann::polynomial::Rule;
use crate::numeric::ball::Ball;

/// With more monomials than this, the factor is cheaper to evaluate at each term.
const MOST_MONOMIALS: usize = 500;
/// This leaves a total room for 2³⁶ terms.
const MOST_WEIGHT: f64 = (1u64 << 32) as f64;

/// All monomials up to some degree, with 1 first.
pub struct Monomials {
    /// Each later one as an earlier one times a coordinate.
    parents: Vec<(usize, usize)>,
    /// For each that is below the highest degree: its product with each coordinate.
    products: Vec<Vec<usize>>,
}

impl Monomials {
    /// For the points within this radius; `None` if the monomials are too many or too large.
    pub fn new(factors: &Factors<'_>, radius: f64) -> Option<Self> {
        let n = factors.inverse_diagonal.len();
        let reach =
            2.01 * (radius * crate::numeric::largest(factors.inverse_diagonal.iter().copied())).sqrt();
        let mut exponents = vec![vec![0; n]];
        let mut places = HashMap::new();
        let mut all = Self { parents: Vec::new(), products: Vec::new() };
        while exponents.get(all.products.len()).is_some_and(|own| own.iter().sum::<u32>() < factors.order) {
            let parent = all.products.len();
            let product = |j: usize| {
                let mut next = exponents[parent].clone();
                next[j] += 1;
                *places.entry(next.clone()).or_insert_with(|| {
                    exponents.push(next);
                    all.parents.push((parent, j));
                    all.parents.len()
                })
            };
            let products = (0..n).map(product).collect();
            all.products.push(products);
            if all.count() > MOST_MONOMIALS {
                return None;
            }
        }
        (reach.powf(factors.order.into()) <= MOST_WEIGHT).then_some(all)
    }

    pub fn count(&self) -> usize {
        self.parents.len() + 1
    }

    /// Writes their values at a point after the first weight, which is 1.
    #[inline]
    pub fn evaluate(&self, point: &[i32], weights: &mut [i64]) {
        for (index, &(parent, j)) in self.parents.iter().enumerate() {
            weights[index + 1] = weights[parent] * i64::from(point[j]);
        }
    }

    /// The sums for each output and bin, from those for each monomial and bin.
    pub fn combine(&self, factors: &Factors<'_>, sums: &[Vec<Ball>]) -> Vec<Vec<Ball>> {
        // A polynomial has the coefficients of the first so many monomials.
        let mut states: Vec<Vec<Ball>> = vec![vec![1.into()]];
        for Rule { direction, before, pairings } in &factors.recurrence.rules {
            let function = &factors.functions[*direction];
            let mut next = Vec::<Ball>::new();
            let mut add = |place: usize, term: Ball| {
                next.resize(next.len().max(place + 1), 0.into());
                next[place] = term + &next[place];
            };
            for (place, coefficient) in states[*before].iter().enumerate() {
                add(place, coefficient * &function.constant);
                self.products[place]
                    .iter()
                    .zip(&function.slopes)
                    .for_each(|(&own, slope)| add(own, coefficient * slope));
            }
            for (curvature, state) in pairings {
                states[*state].iter().enumerate().for_each(|(place, own)| add(place, own * curvature));
            }
            states.push(next);
        }
        let total =
            |state: usize, bin: usize| states[state].iter().zip(sums).map(|(own, sum)| own * &sum[bin]).sum();
        let output = |&state: &usize| (0..sums[0].len()).map(|bin| total(state, bin)).collect();
        factors.recurrence.outputs.iter().map(output).collect()
    }
}
