//! Small codes in doubles, with real factors, tiles, rotations and ellipsoids. The trellis must find each, and agree
//! with enumeration, which takes the doubles as they are.

use rand::RngExt;
use rand::rngs::ChaCha8Rng;
use rand::seq::SliceRandom;
use thetasum::{Gaussian, Lattice, Matrix, Method, Status};

use super::case::{exponent, pick};
use crate::truth::{Rows, and_enumerated, axes, dot, matrix, square, uniform};

const QUICK_CASES: u64 = 250;

fn times(a: &Rows, b: &Rows) -> Rows {
    let column = |j: usize| Vec::from_iter(b.iter().map(|row| row[j]));
    a.iter().map(|row| (0..b[0].len()).map(|j| dot(row, &column(j))).collect()).collect()
}

/// A triangular basis of a code with a small modulus, and now and then a row more.
fn code(n: usize, rng: &mut ChaCha8Rng) -> Rows {
    let modulus = pick(&[2, 2, 3, 4], rng);
    let words = rng.random_range(1..n);
    let mut rows = square(n, |i, j| {
        if i != j {
            0.0
        } else if i < words {
            1.0
        } else {
            modulus.into()
        }
    });
    for row in &mut rows[..words] {
        row[words..].iter_mut().for_each(|entry| *entry = rng.random_range(0..modulus).into());
    }
    let extra = Vec::from_iter(rows[0].iter().zip(&rows[n - 1]).map(|(a, b)| a + b));
    rows.extend(rng.random_bool(0.3).then_some(extra));
    rows
}

/// With a well-conditioned block of this size for each run of axes. `spread` is the range of its singular values.
fn tiles(n: usize, size: usize, spread: f64, rng: &mut ChaCha8Rng) -> Rows {
    let mut all = square(n, |_, _| 0.0);
    for first in (0..n).step_by(size) {
        let k = size.min(n - first);
        let lengths = uniform(k, spread, rng);
        let stretch = square(k, |i, j| f64::from(i == j) * lengths[i].exp());
        let block = times(&times(&axes(k, rng), &stretch), &axes(k, rng));
        (0..k).for_each(|i| all[first + i][first..first + k].copy_from_slice(&block[i]));
    }
    all
}

struct Case {
    gaussian: Gaussian,
    /// The length of a step of the code.
    unit: f64,
    n: usize,
    is_round: bool,
}

fn case(rng: &mut ChaCha8Rng) -> Case {
    let n = pick(&[4, 6, 6], rng);
    let unit = 1.7f64.powi(exponent(150, rng));
    let size = pick(&[1, 2, 2, n / 2], rng);
    let kind = rng.random_range(0..6);
    let shape = match kind {
        0 | 1 => square(n, |i, j| f64::from(i == j)),
        2 => tiles(n, 2, 1e-300, rng),
        3 => axes(n, rng),
        _ => tiles(n, size, 0.5, rng),
    };
    // In the order q₁q₂p₁p₂, or as it is.
    let is_split = size <= 2 && rng.random_bool(0.3);
    let place = |j: usize| if is_split { j / 2 + j % 2 * n / 2 } else { j };
    let order = square(n, |i, j| f64::from(j == place(i)));
    let factor = if kind == 0 { 1.0 } else { unit };
    let mut rows = times(&times(&code(n, rng), &shape), &order);
    // Large doubles are exact integers, and a rounded row more would then make a finer lattice.
    rows.truncate(if factor > 1e12 { n } else { n + 1 });
    rows.iter_mut().flatten().for_each(|entry| *entry *= factor);
    rows.shuffle(rng);
    // A rotated lattice may also have a lower rank than its space.
    if kind == 3 && rows.len() == n && rng.random_bool(0.5) {
        rows = times(&rows, &axes(n + 1, rng)[..n].to_vec());
    }
    let n = rows[0].len();
    let sigma = factor * pick(&[0.02, 0.3, 0.5, 0.8], rng);
    let gaussian = Lattice::from_basis(matrix(&rows)).unwrap().gaussian();
    let is_round = kind == 3 || kind != 0 && rng.random_bool(0.5);
    if is_round {
        return Case { gaussian: gaussian.sigma(sigma), unit: factor, n, is_round };
    }
    let root = times(&tiles(n, if kind == 2 { 2 } else { size }, 0.5, rng), &order);
    let covariance = square(n, |i, j| sigma * sigma * root.iter().map(|row| row[i] * row[j]).sum::<f64>());
    Case { gaussian: gaussian.ellipsoid(matrix(&covariance)), unit: factor, n, is_round }
}

#[track_caller]
fn assert_overlap(found: (f64, f64), truth: (f64, f64)) {
    assert!(found.0 <= truth.1 && truth.0 <= found.1, "{found:?} misses {truth:?}");
    assert!(found.1 - found.0 < 1e-8 * (1.0 + found.1.abs()), "{found:?} is wide");
}

fn check(seed: u64) {
    let rng = &mut crate::truth::rng(seed);
    let Case { gaussian, unit, n, is_round } = case(rng);
    let centers = Vec::from_iter((0..3).map(|_| uniform(n, unit * pick(&[0.01, 1.0, 30.0], rng), rng)));
    let centered = gaussian.clone().center(&centers[0]).unwrap();
    let twisted = gaussian.clone().phase(uniform(n, 3.0 / unit, rng)).unwrap();
    for own in [gaussian.clone(), gaussian.clone().nonzero(), centered.clone(), centered.clone().nonzero()] {
        let [found, truth] = and_enumerated(Method::Trellis, |options| own.theta(options));
        assert_eq!(found.status(), Status::Bounded, "{found}");
        assert_overlap(found.log_interval(), truth.log_interval());
    }
    // A narrow law has a wide dual, whose tiles may hold too many points.
    let [phases, flatness] = [
        and_enumerated(Method::Trellis, |by| twisted.theta(by)).map(|own| (own.status(), own.log_interval())),
        and_enumerated(Method::Trellis, |by| gaussian.flatness(by))
            .map(|own| (own.status(), own.log_epsilon_interval())),
    ];
    for [found, truth] in [phases, flatness].into_iter().filter(|own| own[0].0 == Status::Bounded) {
        assert_overlap(found.1, truth.1);
    }
    let [found, truth] =
        and_enumerated(Method::Trellis, |options| gaussian.prepare(options)?.thetas(&matrix(&centers)));
    found
        .iter()
        .zip(truth)
        .for_each(|(found, truth)| assert_overlap(found.log_interval(), truth.log_interval()));

    let [found, truth] = and_enumerated(Method::Trellis, |options| centered.distance(options));
    assert!(found.exact() && (found.upper() / truth.upper() - 1.0).abs() < 1e-9, "{found}\n{truth}");
    let are_near = |a: &Matrix, b: &Matrix, gap: f64| {
        a.values().iter().zip(b.values()).all(|(a, b)| (a - b).abs() <= gap)
    };
    assert!(are_near(found.closest().unwrap(), truth.closest().unwrap(), 1e-9 * unit), "{found}\n{truth}");

    let [found, truth] = and_enumerated(Method::Trellis, |options| centered.moments(options));
    assert_eq!(found.status(), Status::Bounded, "{found}");
    for j in 0..n {
        let allowed = found.mean_error()[j] + truth.mean_error()[j];
        assert!(
            (found.mean()[j] - truth.mean()[j]).abs() <= allowed && allowed < 1e-6 * unit,
            "{found}\n{truth}"
        );
    }
    assert!(are_near(found.covariance(), truth.covariance(), 1e-8 * unit * unit), "{found}\n{truth}");
    assert!((found.entropy() - truth.entropy()).abs() <= found.entropy_error() + truth.entropy_error());

    if unit == 1.0 && !is_round && seed.is_multiple_of(3) {
        let own = if seed.is_multiple_of(2) { centered.nonzero() } else { centered };
        let [found, truth] =
            and_enumerated(Method::Trellis, |options| own.theta(&options.clone().digits(25)));
        if found.status() == Status::Bounded {
            let digits = |theta: &thetasum::Theta| theta.precise().unwrap().to_string()[..22].to_string();
            assert_eq!(digits(&found), digits(&truth));
        }
    }
}

#[test]
fn the_trellis_finds_a_code_in_rounded_doubles() {
    super::for_seeds(QUICK_CASES, |seed, _| check(seed));
}
