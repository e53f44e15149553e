//! A Riemann matrix that splits into blocks, in any order of its coordinates. Its sum is the product of theirs, and
//! Leibniz's rule gives the derivatives.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::request::{Outcome, Request};
use super::value::LogFactor;
use super::{Omega, RiemannValue};
use crate::call::error::Result;
use crate::lattice::{Definition, Lattice};
use crate::numeric::UNIT_ROUNDOFF;
use crate::numeric::graph::components;
use crate::numeric::matrix::Matrix;
use crate::numeric::quad::{ComplexQuad, Quad};
use crate::numeric::wide::Wide;

/// In a lower genus the whole sum is about as quick as its factors.
const LEAST_GENUS: usize = 5;
/// The most derivatives, with all those of lower order, that a product is worked out for.
const MOST_DERIVATIVES: usize = 1 << 14;

/// The coordinates of each block, with its matrix.
type Blocks = Vec<(Vec<usize>, Arc<Omega>)>;
/// How often each direction is taken.
type Counts = Vec<u32>;

fn is_zero(entry: &ComplexQuad) -> bool {
    entry.re.0 == 0.0 && entry.im.0 == 0.0
}

/// None unless there are several, and the genus repays a product.
pub fn of(omega: &Omega) -> Result<Arc<Blocks>> {
    omega.memo.get((), || if omega.entries.len() < LEAST_GENUS { Ok(Vec::new()) } else { blocks(omega) })
}

fn blocks(omega: &Omega) -> Result<Blocks> {
    let g = omega.entries.len();
    // As it was given, since many digits see an entry that doubles lose.
    let given = omega.matrix.entries();
    let is_filled =
        |at: usize| [given.real(at), given.imaginary(at)].iter().any(|part| !part.to_rational().is_zero());
    let groups = components(g, |i, j| is_filled(i * g + j) || is_filled(j * g + i));
    let block = |members: Vec<usize>| {
        let n = members.len();
        let part = |whole: &Matrix| whole.rearranged(n, n, |i, j| Some(members[i] * g + members[j]));
        let entries =
            members.iter().map(|&i| members.iter().map(|&j| omega.entries[i][j]).collect()).collect();
        let lattice = Lattice::new(Definition::Gram(part(&omega.matrix).imaginary_part()))?;
        let own = Arc::new(Omega::new(part(&omega.matrix), entries, lattice));
        Ok((members, own))
    };
    if groups.len() > 1 { groups.into_iter().map(block).collect() } else { Ok(Vec::new()) }
}

/// The derivatives that are asked, and all below them, each with its place.
fn with_lower_orders(asked: &[Counts]) -> Option<BTreeMap<Counts, usize>> {
    let mut all = BTreeMap::new();
    let mut open = asked.to_vec();
    while let Some(counts) = open.pop() {
        if all.len() > MOST_DERIVATIVES {
            return None;
        } else if !all.contains_key(&counts) {
            let lower = |k: usize| (0..counts.len()).map(|j| counts[j] - u32::from(j == k)).collect();
            open.extend((0..counts.len()).filter(|&k| counts[k] > 0).map(lower));
            all.insert(counts, all.len());
        }
    }
    Some(all)
}

/// A complex number of any size, with a bound on its error.
#[derive(Clone, Copy)]
struct Term {
    parts: [Wide; 2],
    error: Wide,
}

impl Term {
    const ZERO: Self = Self { parts: [Wide::ZERO; 2], error: Wide::ZERO };

    fn size(self) -> Wide {
        (self.parts[0] * self.parts[0] + self.parts[1] * self.parts[1]).sqrt()
    }

    /// `self + factor a b`. A complex product, its factor and the sum take under eight roundings.
    fn plus_product(self, factor: f64, a: Self, b: Self) -> Self {
        let ([ar, ai], [br, bi]) = (a.parts, b.parts);
        let parts =
            [self.parts[0] + (ar * br - ai * bi) * factor, self.parts[1] + (ar * bi + ai * br) * factor];
        let carried = (a.size() * b.error + (b.size() + b.error) * a.error) * factor;
        let rounding = (self.size() + a.size() * b.size() * factor) * (8.0 * UNIT_ROUNDOFF);
        Self { parts, error: (self.error + carried + rounding) * (1.0 + 8.0 * UNIT_ROUNDOFF) }
    }
}

/// One term of Leibniz's rule: the places of the result, of the other blocks' derivative and of this block's, and the
/// product of binomial coefficients.
type Step = (usize, usize, usize, f64);

pub struct Product {
    pub factors: Vec<Request>,
    steps: Vec<Vec<Step>>,
    places: BTreeMap<Counts, usize>,
}

impl Product {
    pub fn new(request: &Request) -> Result<Option<Self>> {
        let g = request.omega.entries.len();
        let blocks = of(&request.omega)?;
        let places = (!blocks.is_empty()).then(|| with_lower_orders(&request.counts)).flatten();
        let Some(places) = places else { return Ok(None) };
        let (mut factors, mut steps) = (Vec::new(), Vec::new());
        for (members, omega) in blocks.iter() {
            let part = |vector: &[ComplexQuad]| Vec::from_iter(members.iter().map(|&i| vector[i]));
            let (active, idle): (Vec<usize>, Vec<usize>) = (0..request.directions.len())
                .partition(|&k| !part(&request.directions[k]).iter().all(is_zero));
            let own: Vec<&Counts> =
                places.keys().filter(|counts| idle.iter().all(|&k| counts[k] == 0)).collect();
            let step = |(total, &place): (&Counts, &usize), (index, share): (usize, &&Counts)| {
                let rest: Counts = total
                    .iter()
                    .zip(*share)
                    .map(|(all, own)| all.checked_sub(*own))
                    .collect::<Option<_>>()?;
                let binomial = |(&all, &own): (&u32, &u32)| {
                    (0..own).fold(1.0, |so_far, k| so_far * f64::from(all - k) / f64::from(k + 1))
                };
                Some((place, places[&rest], index, total.iter().zip(*share).map(binomial).product()))
            };
            steps.push(
                places
                    .iter()
                    .flat_map(|total| own.iter().enumerate().filter_map(move |share| step(total, share)))
                    .collect(),
            );
            factors.push(Request {
                omega: omega.clone(),
                characteristic: request
                    .characteristic
                    .each_ref()
                    .map(|all| members.iter().map(|&i| all[i]).collect()),
                points: request.points.chunks(g).flat_map(part).collect(),
                directions: active.iter().map(|&k| part(&request.directions[k])).collect(),
                counts: own.iter().map(|counts| active.iter().map(|&k| counts[k]).collect()).collect(),
            });
        }
        Ok(Some(Self { factors, steps, places }))
    }

    /// The outcome of the whole request, from those of the factors.
    pub fn join(&self, request: &Request, parts: Vec<Outcome>) -> Outcome {
        let points = request.count();
        let at = |point: usize| {
            let mut terms = vec![Term::ZERO; self.places.len()];
            // The derivative of order zero comes first.
            self.places.values().take(1).for_each(|&place| terms[place].parts[0] = Wide::ONE);
            let mut log_factor = Quad::from(0.0);
            for (part, steps) in parts.iter().zip(&self.steps) {
                let width = part.values.len() / points;
                let values = &part.values[point * width..][..width];
                let mut next = vec![Term::ZERO; terms.len()];
                for &(place, rest, own, factor) in steps {
                    let (parts, error) = values[own].in_wide();
                    next[place] = next[place].plus_product(factor, terms[rest], Term { parts, error });
                }
                terms = next;
                log_factor += Quad::from(values[0].log_factor());
            }
            let value = |counts: &Counts| {
                let Term { parts, error } = terms[self.places[counts]];
                RiemannValue::wide(parts, LogFactor::new(log_factor), error)
            };
            request.counts.iter().map(value).collect::<Vec<_>>()
        };
        let mut whole = Outcome { values: (0..points).flat_map(at).collect(), ..Outcome::new(None) };
        for part in parts {
            whole.method = if whole.is_random { whole.method } else { part.method };
            whole.is_random |= part.is_random;
            whole.failure = whole.failure.or(part.failure);
        }
        whole
    }
}
