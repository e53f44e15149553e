//! Reference values by plain loops, and seeded inputs.

use std::f64::consts::PI;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use thetasum::{Lattice, Matrix, Method, Options, Status, Theta};

pub type Rows = Vec<Vec<f64>>;

pub fn rng(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

pub fn options() -> Options {
    Options::new().seed(1)
}

/// The answer of this method, and that of enumeration.
pub fn and_enumerated<T>(method: Method, ask: impl Fn(&Options) -> thetasum::Result<T>) -> [T; 2] {
    [method, Method::Enumerate].map(|method| ask(&options().method(method).threads(1)).unwrap())
}

pub fn uniform(n: usize, reach: f64, rng: &mut ChaCha8Rng) -> Vec<f64> {
    (0..n).map(|_| rng.random_range(-reach..reach)).collect()
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub fn matrix(rows: &Rows) -> Matrix {
    Matrix::new(rows.len(), rows[0].len(), rows.concat()).unwrap()
}

pub fn parsed(text: &str) -> Matrix {
    text.parse().unwrap()
}

pub fn lattice(gram: &Rows) -> Lattice {
    Lattice::from_gram(matrix(gram)).unwrap()
}

pub fn square(n: usize, entry: impl Fn(usize, usize) -> f64) -> Rows {
    (0..n).map(|i| (0..n).map(|j| entry(i, j)).collect()).collect()
}

/// Random orthonormal rows.
pub fn axes(n: usize, rng: &mut ChaCha8Rng) -> Rows {
    let mut axes: Rows = Vec::new();
    while axes.len() < n {
        let mut axis = uniform(n, 1.0, rng);
        for known in axes.iter().chain(&axes) {
            let overlap = dot(&axis, known);
            axis.iter_mut().zip(known).for_each(|(x, y)| *x -= overlap * y);
        }
        let length = dot(&axis, &axis).sqrt();
        axes.push(axis.iter().map(|x| x / length).collect());
    }
    axes
}

pub fn with_eigenvalues(axes: &Rows, values: &[f64]) -> Rows {
    square(axes.len(), |i, j| axes.iter().zip(values).map(|(axis, value)| value * (axis[i] * axis[j])).sum())
}

/// A dense form whose eigenvalues run evenly from `low` to `high`.
pub fn form(n: usize, low: f64, high: f64, rng: &mut ChaCha8Rng) -> Rows {
    let values: Vec<f64> = (0..n).map(|k| low + (high - low) * k as f64 / (n - 1).max(1) as f64).collect();
    with_eigenvalues(&axes(n, rng), &values)
}

pub fn energy(gram: &Rows, x: &[f64], center: &[f64]) -> f64 {
    let z: Vec<f64> = x.iter().zip(center).map(|(x, y)| x - y).collect();
    gram.iter().zip(&z).map(|(row, own)| own * dot(row, &z)).sum()
}

/// The integer points within `reach` of the center in every coordinate.
pub fn cube(center: &[f64], reach: i64) -> impl Iterator<Item = Vec<f64>> + Clone {
    let side = 2 * reach + 1;
    (0..side.pow(center.len() as u32)).map(move |index| {
        center.iter().zip(0..).map(|(y, j)| y.round() + (index / side.pow(j) % side - reach) as f64).collect()
    })
}

/// A sum whose own rounding error does not grow with the number of terms.
pub fn accurate_sum(terms: impl Iterator<Item = f64>) -> f64 {
    let (sum, lost) = terms.fold((0.0, 0.0), |(sum, lost): (f64, f64), term| {
        let next = sum + term;
        (next, lost + if sum.abs() > term.abs() { (sum - next) + term } else { (term - next) + sum })
    });
    sum + lost
}

pub fn shifted_sum(gram: &Rows, center: &[f64], reach: i64) -> f64 {
    accurate_sum(cube(center, reach).map(|x| (-energy(gram, &x, center)).exp()))
}

pub fn twisted_sum(gram: &Rows, phase: &[f64], reach: i64) -> f64 {
    let origin = vec![0.0; phase.len()];
    accurate_sum(cube(&origin, reach).map(|x| (-energy(gram, &x, &origin)).exp() * dot(&x, phase).cos()))
}

/// `Σ exp(-s (k - center)²) cos(k angle)` over the integers.
pub fn jacobi(s: f64, center: f64, angle: f64) -> f64 {
    accurate_sum((-200..=200).map(f64::from).map(|k| (-s * (k - center).powi(2)).exp() * (k * angle).cos()))
}

/// The theta function of E8 for `power` 1, and of the Leech lattice for 3, from modular forms.
pub fn unimodular(power: i32, scale: f64) -> f64 {
    let [a, b, c] =
        [jacobi(scale, 0.5, 0.0), jacobi(scale, 0.0, 0.0), jacobi(scale, 0.0, PI)].map(|theta| theta.powi(8));
    ((a + b + c) / 2.0).powi(power) - if power == 3 { 720.0 * a * b * c / 256.0 } else { 0.0 }
}

/// A tridiagonal form whose eigenvalues fill `[low, high]`.
pub fn chain(n: usize, low: f64, high: f64) -> Rows {
    square(n, |i, j| [(low + high) / 2.0, (high - low) / 4.0, 0.0][i.abs_diff(j).min(2)])
}

/// The logarithm of the sum for a tridiagonal form, one coordinate after another.
pub fn chain_log_sum(gram: &Rows, center: &[f64], phase: &[f64]) -> f64 {
    let (mut states, mut log) = (vec![(0.0, num_complex::Complex64::ONE)], 0.0);
    for (j, (y, angle)) in center.iter().zip(phase).enumerate() {
        let link = if j > 0 { 2.0 * gram[j][j - 1] } else { 0.0 };
        let state = |z: f64| {
            let from =
                states.iter().map(|(before, weight)| weight * (-z * (gram[j][j] * z + link * before)).exp());
            (z, from.sum::<num_complex::Complex64>() * num_complex::Complex64::cis(angle * z))
        };
        let next: Vec<_> = (-9..=9).map(|k| state(y.round() + f64::from(k) - y)).collect();
        let size: f64 = next.iter().map(|state| state.1.norm()).sum();
        (states, log) = (next.into_iter().map(|(z, weight)| (z, weight / size)).collect(), log + size.ln());
    }
    log + states.iter().map(|state| state.1.re).sum::<f64>().ln()
}

/// The logarithm of the sum over `row · x = 0 mod modulus`, by characters.
pub fn congruence_log_sum(row: &[i64], modulus: i64, scale: f64) -> f64 {
    let table: Vec<f64> =
        (0..modulus).map(|k| jacobi(scale, 0.0, 2.0 * PI * k as f64 / modulus as f64)).collect();
    let term =
        |k: i64| row.iter().map(|a| table[(k * a).rem_euclid(modulus) as usize] / table[0]).product::<f64>();
    row.len() as f64 * table[0].ln() + (accurate_sum((0..modulus).map(term)) / modulus as f64).ln()
}

/// Checks the status, the width of the interval, and that it holds `log`, whose own error is up to `slack`.
#[track_caller]
pub fn assert_holds(theta: &Theta, status: Status, log: f64, tolerance: f64, slack: f64) {
    let (lower, upper) = theta.log_interval();
    assert_eq!(theta.status(), status, "{theta}");
    assert!(lower - slack <= log && log <= upper + slack, "{log} is outside [{lower}, {upper}]");
    assert!(upper - lower <= 2.0 * tolerance * 1.001, "[{lower}, {upper}] is wider than {tolerance} allows");
}
