//! A small lattice whose sums brute force finds, and an awkward way to write it.

use std::f64::consts::PI;

use dashu_ratio::RBig;
use rand::RngExt;
use rand::rngs::ChaCha8Rng;
use thetasum::{Gaussian, Lattice, Matrix};

use super::fractions::*;

/// Terms this far below the largest, in the logarithm, do not count.
const DEPTH: f64 = 45.0;
/// The list of points reaches this much further in the squared distance, for tails, neighbours and series.
pub const SPARE: f64 = 40.0;

pub fn pick<T: Clone>(choices: &[T], rng: &mut ChaCha8Rng) -> T {
    choices[rng.random_range(0..choices.len())].clone()
}

/// Mostly small, and now and then anywhere up to `most` in size.
pub fn exponent(most: i32, rng: &mut ChaCha8Rng) -> i32 {
    let reach = pick(&[0, 0, 2, most.min(8), most.min(40), most], rng);
    rng.random_range(-reach..=reach)
}

/// The weights `exp(-scale (x - center)ᵀ gram (x - center))` on the integer vectors x.
#[derive(Debug)]
pub struct Case {
    basis: Table,
    /// If the basis is that of the kernel of one congruence: its row and its modulus.
    congruence: Option<(Vector, i32)>,
    pub gram: Table,
    pub inverse: Table,
    pub determinant: f64,
    pub sigma: RBig,
    pub scale: RBig,
    pub center: Vector,
}

pub struct Term {
    pub point: Vector,
    pub dist2: RBig,
}

impl Case {
    pub fn random(rng: &mut ChaCha8Rng) -> Self {
        let n = pick(&[1, 2, 2, 3, 3, 4], rng);
        let modulus = rng.random_range(2..6);
        let row: Vector =
            (0..n).map(|j| if j == 0 { 1 } else { rng.random_range(0..modulus) }.into()).collect();
        let congruence = rng.random_bool(0.25).then_some((row, modulus));
        let basis = match &congruence {
            Some((row, _)) => table(n, n, |i, j| match (i, j) {
                (0, 0) => modulus.into(),
                (_, 0) => -&row[i],
                _ => u8::from(i == j).into(),
            }),
            None => table(n, n + pick(&[0, 0, 1], rng), |i, j| {
                (pick(&[0, 0, 0, 1, -1], rng) + 2 * i32::from(i == j)).into()
            }),
        };
        let gram = products(&basis, &basis);
        let Some((inverse, determinant)) =
            inverse(&gram).filter(|found| (0..n).all(|i| float(&found.0[i][i]) < 3.0))
        else {
            return Self::random(rng);
        };
        let sigma = RBig::from(rng.random_range(4..12)) / RBig::from(8) * power(2, exponent(520, rng));
        let offsets = [RBig::ZERO, power(2, -1), power(3, -1), power(2, -exponent(1000, rng).abs() - 2)];
        let entry = |rng: &mut ChaCha8Rng| {
            let part =
                if rng.random_bool(0.4) { exact(rng.random_range(-1.0..1.0)) } else { pick(&offsets, rng) };
            part + RBig::from(pick(&[0, 0, 1, -1], rng)) * power(3, exponent(600, rng).abs())
        };
        let center =
            if rng.random_bool(0.3) { vec![RBig::ZERO; n] } else { (0..n).map(|_| entry(rng)).collect() };
        let scale = RBig::ONE / (sigma.sqr() * RBig::from(2));
        Self { basis, congruence, gram, inverse, determinant: float(&determinant), sigma, scale, center }
    }

    pub fn rank(&self) -> usize {
        self.gram.len()
    }

    /// Whether the lattice's own points are few enough to list. If not, those of the dual lattice are.
    pub fn is_narrow(&self) -> bool {
        float(&self.scale) > 0.2 * self.rank() as f64
    }

    /// Whether the law is the continuous one to all digits.
    pub fn is_smooth(&self) -> bool {
        float(&self.scale) < 1e-3
    }

    /// Each point that counts about this center, nearest first.
    pub fn terms(&self, center: &[RBig]) -> Vec<Term> {
        let depth = if self.is_narrow() { DEPTH / float(&self.scale) } else { 0.0 };
        let whole: Vector = center.iter().map(|y| y.round().into()).collect();
        let rest = plus(center, -1, &whole);
        let term = |x: Vec<f64>| {
            let x: Vector = x.into_iter().map(exact).collect();
            let gap = plus(&x, -1, &rest);
            Term { point: plus(&x, 1, &whole), dist2: inner(&gap, &apply(&self.gram, &gap)) }
        };
        let near = ball(&self.gram, &self.inverse, &Vec::from_iter(rest.iter().map(float)), depth + SPARE);
        let mut terms: Vec<Term> = near.into_iter().map(term).collect();
        terms.sort_by(|a, b| a.dist2.cmp(&b.dist2));
        terms
    }

    /// The logarithm of the first term, and all terms over it.
    pub fn weights(&self, terms: &[Term], scale: &RBig) -> (f64, Vec<f64>) {
        let weight = |term: &Term| (-float(&((&term.dist2 - &terms[0].dist2) * scale))).exp();
        (-float(&(&terms[0].dist2 * scale)), terms.iter().map(weight).collect())
    }

    /// The logarithm of the Gaussian's integral over the covolume.
    pub fn log_volume(&self) -> f64 {
        (self.rank() as f64 * (PI.ln() - ln(&self.scale)) - self.determinant.ln()) / 2.0
    }

    /// The dual points near `shift`, nearest first, each with its exponent in Poisson's formula.
    pub fn dual_terms(&self, shift: &[f64]) -> Vec<(Vec<f64>, f64)> {
        let points = ball(&self.inverse, &self.gram, shift, DEPTH * float(&self.scale) / (PI * PI) + 1.0);
        let with_exponent = |point: Vec<f64>| {
            let gap: Vector = point.iter().zip(shift).map(|(&w, &y)| exact(w) - exact(y)).collect();
            (point, PI * PI * float(&(inner(&gap, &apply(&self.inverse, &gap)) / &self.scale)))
        };
        let mut terms: Vec<_> = points.into_iter().map(with_exponent).collect();
        terms.sort_by(|a, b| a.1.total_cmp(&b.1));
        terms
    }

    /// Another basis, other units and another kind of input.
    pub fn spelling(&self, rng: &mut ChaCha8Rng) -> Spelling {
        let n = self.rank();
        let mut change = identity(n);
        for _ in 0..pick(&[0, 1, 2 * n], rng) {
            let (i, j) = (rng.random_range(0..n), rng.random_range(0..n));
            if i != j {
                change[i] = plus(&change[i], power(3, exponent(40, rng).abs()), &change[j]);
                change.swap(i, rng.random_range(0..n));
            }
        }
        let unit = power(pick(&[2, 3], rng), exponent(400, rng));
        let gram = scaled(&products(&products(&change, &self.gram), &change), &unit.sqr());
        let coefficients = inverse(&change).unwrap().0;
        let mut rows = products(&change, &transposed(&self.basis));
        let m = rows[0].len();
        let mut shift = vec![RBig::ZERO; m];
        let kind = pick(&[Kind::Gram, Kind::Covariance, Kind::Basis, Kind::Ellipsoid], rng);
        let (kind, lattice, map, unit) = match (&self.congruence, kind) {
            (Some((row, modulus)), Kind::Basis | Kind::Ellipsoid) => {
                shift[0] = rng.random_range(0..*modulus).into();
                (
                    Kind::Kernel,
                    Lattice::kernel_mod(given(std::slice::from_ref(row)), *modulus),
                    self.basis.clone(),
                    RBig::ONE,
                )
            }
            (_, Kind::Gram) => (kind, Lattice::from_gram(given(&gram)), coefficients, unit),
            (_, Kind::Covariance) => {
                let covariance = scaled(&inverse(&gram).unwrap().0, &power(2, -1));
                (kind, Lattice::from_covariance(given(&covariance)), coefficients, unit)
            }
            (_, Kind::Ellipsoid) => {
                let axes: Vector = (0..m).map(|_| power(2, exponent(60, rng))).collect();
                let is_sheared = rng.random_bool(0.5);
                let stretch =
                    table(m, m, |i, j| &axes[i] * RBig::from(u8::from(i == j || is_sheared && i == j + 1)));
                let lattice = Lattice::from_basis(given(&products(&rows, &stretch))).unwrap();
                let shape = scaled(&products(&stretch, &stretch), &self.sigma.sqr());
                let gaussian = lattice.gaussian().ellipsoid(given(&shape));
                let map = products(&self.basis, &stretch);
                return Spelling { kind, gaussian, map, shift, unit2: self.scale.clone() };
            }
            _ => {
                rows.extend(rng.random_bool(0.3).then(|| plus(&rows[0], 2, &rows[n - 1])));
                (kind, Lattice::from_basis(given(&scaled(&rows, &unit))), scaled(&self.basis, &unit), unit)
            }
        };
        let mut gaussian = lattice.unwrap().gaussian();
        gaussian = match rng.random_bool(0.5) {
            true => gaussian.sigma(number(&(&self.sigma * &unit))),
            false => gaussian.scale(number(&(&self.scale / unit.sqr()))),
        };
        if kind == Kind::Kernel {
            gaussian = gaussian.syndrome(given(&[shift[..1].to_vec()])).unwrap();
        }
        shift.truncate(map[0].len());
        Spelling { kind, gaussian, map, shift, unit2: unit.sqr() }
    }
}

/// The integer points whose squared distance from `center` is within `excess` of the least.
fn ball(form: &Table, inverse: &Table, center: &[f64], excess: f64) -> Vec<Vec<f64>> {
    let form: Vec<Vec<f64>> = form.iter().map(|row| row.iter().map(float).collect()).collect();
    let dist2 = |x: &[f64]| crate::truth::energy(&form, x, center);
    let radius2 = crate::truth::cube(center, 1).map(|x| dist2(&x)).fold(f64::MAX, f64::min) + excess + 1e-9;
    let extend = |points: Vec<Vec<f64>>, (j, y): (usize, &f64)| {
        let reach = (radius2 * float(&inverse[j][j])).sqrt();
        let range = (y - reach).ceil() as i32..=(y + reach).floor() as i32;
        range.flat_map(|k| points.iter().map(move |x| [x.as_slice(), &[k.into()]].concat())).collect()
    };
    center
        .iter()
        .enumerate()
        .fold(vec![Vec::new()], extend)
        .into_iter()
        .filter(|x| dist2(x) <= radius2)
        .collect()
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Gram,
    Covariance,
    Basis,
    Ellipsoid,
    Kernel,
}

#[derive(Debug)]
pub struct Spelling {
    pub kind: Kind,
    /// With its width, and no center.
    pub gaussian: Gaussian,
    /// The user sees the point x as `x map + shift`.
    pub map: Table,
    pub shift: Vector,
    /// The user's squared length for one of the case.
    pub unit2: RBig,
}

impl Spelling {
    pub fn point(&self, x: &[RBig]) -> Vector {
        plus(&apply(&transposed(&self.map), x), 1, &self.shift)
    }

    pub fn shown(&self, x: &[RBig]) -> Matrix {
        given(&[self.point(x)])
    }

    /// The vector whose inner product with each direction is that of `values` with its coefficients.
    pub fn functional(&self, values: &[RBig]) -> Vector {
        apply(&transposed(&self.map), &apply(&inverse(&products(&self.map, &self.map)).unwrap().0, values))
    }

    pub fn is_coset(&self) -> bool {
        !self.shift[0].is_zero()
    }

    pub fn about(&self, center: &[RBig]) -> Gaussian {
        self.gaussian.clone().center(self.shown(center)).unwrap()
    }
}
