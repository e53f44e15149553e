//! Forms whose graph is thin, against enumeration, transfer matrices and reciprocity.

use std::f64::consts::PI;

use rand::RngExt;
use rand::rngs::ChaCha8Rng;
use rand::seq::SliceRandom;
use thetasum::{Definition, ErrorKind, Gaussian, Lattice, Method, Options, SparseMatrix, Status};

use crate::properties::for_seeds;
use crate::trellis::misfit;
use crate::truth::*;

fn transfer() -> Options {
    options().method(Method::Transfer)
}

/// `AᵀA` and a small diagonal, where each row of A links a few coordinates: a band, a ring, a strip or a forest, with
/// any signs and in any order.
fn thin_form(n: usize, rng: &mut ChaCha8Rng) -> Rows {
    let kind = rng.random_range(0..5);
    let mut order = Vec::from_iter(0..n);
    order.shuffle(rng);
    let mass = [0.03, 0.3, 1.0][rng.random_range(0..3)];
    let mut gram = square(n, |i, j| mass * f64::from(i == j));
    for i in 0..n {
        let groups = match kind {
            0 => vec![Vec::from_iter(i.saturating_sub(2)..=i)],
            1 => vec![vec![i, (i + 1) % n]],
            2 => vec![vec![i, i ^ 1], vec![i, i + 2]],
            3 => vec![vec![i, rng.random_range(0..=i)]],
            _ => vec![vec![i, i + 1]],
        };
        for group in groups.into_iter().filter(|group| group.iter().all(|&j| j < n)) {
            let row = uniform(group.len(), 1.0, rng);
            for (a, b) in (0..group.len()).flat_map(|a| (0..group.len()).map(move |b| (a, b))) {
                gram[order[group[a]]][order[group[b]]] += row[a] * row[b];
            }
        }
    }
    gram
}

fn check(seed: u64) {
    let rng = &mut rng(seed);
    let n = rng.random_range(2..9);
    let scale = [0.7, 2.0, 8.0, 300.0, 1e5, 1e40][rng.random_range(0..6)];
    let unit = 10f64.powi(rng.random_range(-3..4) * rng.random_range(0..60));
    let gram: Rows =
        thin_form(n, rng).iter().map(|row| row.iter().map(|entry| entry * unit).collect()).collect();
    let plain = lattice(&gram).gaussian().scale(scale / unit);
    let centered = plain.clone().center(uniform(n, [0.01, 1.0, 1e6][rng.random_range(0..3)], rng)).unwrap();
    let twisted = plain.clone().phase(uniform(n, PI, rng)).unwrap();
    for (own, may_cancel) in [(&plain, false), (&centered, false), (&twisted, scale < 8.0)] {
        let [found, truth] = and_enumerated(Method::Transfer, |options| own.theta(options));
        let ((lower, upper), (least, most)) = (found.log_interval(), truth.log_interval());
        assert!(lower <= most && least <= upper, "{found}\n{truth}");
        assert!(may_cancel || upper - lower < 1e-9 * (1.0 + upper.abs()), "{found}");
        // A loose tolerance shortens the ranges.
        let (lower, upper) = own.theta(&transfer().rel_tol(0.01)).unwrap().log_interval();
        assert!(lower <= most && least <= upper, "{lower} {upper}\n{truth}");
    }

    let [found, truth] = and_enumerated(Method::Transfer, |options| centered.distance(options));
    assert!(found.exact() && (found.upper() / truth.upper() - 1.0).abs() < 1e-9, "{found}\n{truth}");
    assert_eq!(found.closest(), truth.closest());

    // The rounding of so steep a weight hides its moments.
    if scale > 1e5 {
        return;
    }
    let [found, truth] = and_enumerated(Method::Transfer, |options| centered.moments(options));
    assert_eq!((found.status(), found.mode()), (Status::Bounded, truth.mode()), "{found}");
    for j in 0..n {
        let allowed = found.mean_error()[j] + truth.mean_error()[j];
        assert!((found.mean()[j] - truth.mean()[j]).abs() <= allowed && allowed < 1e-6, "{found}\n{truth}");
    }
    let mut entries = found.covariance().values().iter().zip(truth.covariance().values());
    assert!(entries.all(|(a, b)| (a - b).abs() < 1e-9), "{found}\n{truth}");
    let allowed = found.entropy_error() + truth.entropy_error();
    assert!((found.entropy() - truth.entropy()).abs() <= allowed, "{found}\n{truth}");

    if seed.is_multiple_of(4) && n < 6 && (2.0..10.0).contains(&scale) {
        for own in [centered.clone(), centered.nonzero(), twisted] {
            let found = and_enumerated(Method::Transfer, |options| own.theta(&options.clone().digits(30)));
            let [found, truth] = found.map(|own| own.precise().unwrap().to_string()[..28].to_string());
            assert_eq!(found, truth);
        }
    }
}

#[test]
fn small_thin_forms_agree_with_enumeration() {
    for_seeds(150, |seed, _| check(seed));
}

#[test]
fn a_diagonal_may_straddle_the_end_of_the_moderate_range() {
    for unit in [1e-100, 1e100] {
        for [first, second] in [[0.5, 2.0], [2.0, 0.5]] {
            let gram = vec![vec![first, 0.3], vec![0.3, second]];
            let scaled: Rows = square(2, |i, j| gram[i][j] * unit);
            let theta = lattice(&scaled).gaussian().scale(1.0 / unit).theta(&transfer()).unwrap();
            assert_holds(&theta, Status::Bounded, shifted_sum(&gram, &[0.0; 2], 12).ln(), 1e-9, 1e-14);
        }
    }
}

fn sparse_chain(n: usize, diagonal: f64, link: f64) -> Lattice {
    let links = (1..n).flat_map(|i| [(i, i - 1, link), (i - 1, i, link)]);
    let matrix = SparseMatrix::from_triplets(n, (0..n).map(|i| (i, i, diagonal)).chain(links)).unwrap();
    Lattice::new(Definition::SparseGram(matrix)).unwrap()
}

#[test]
fn a_long_chain_is_bounded_with_a_center_or_a_phase() {
    let (gram, vector) = (chain(600, 3.0, 7.5), uniform(600, PI, &mut rng(1)));
    let (zeros, gaussian) = (vec![0.0; 600], lattice(&gram).gaussian());
    for (own, truth) in [
        (gaussian.clone().center(&vector), chain_log_sum(&gram, &vector, &zeros)),
        (gaussian.phase(&vector), chain_log_sum(&gram, &zeros, &vector)),
    ] {
        let own = own.unwrap();
        assert_holds(&own.theta(&options().rel_tol(1e-9)).unwrap(), Status::Bounded, truth, 1e-9, 1e-12);
        let plan = own.inspect(&options()).unwrap();
        assert_eq!((plan.method(), plan.graph_width()), (Method::Transfer, Some(1)));
    }
}

/// Θ with a phase b is that of the inverse form about b / 2π, by (1.1.4). An autoregression has a dense covariance
/// whose inverse is a chain, and the phase makes its terms cancel by a factor that grows exponentially.
#[test]
fn a_covariance_with_a_thin_inverse_is_found() {
    let (n, rho, variance) = (300, 0.6f64, 0.15);
    let covariance = square(n, |i, j| variance * rho.powi(i.abs_diff(j) as i32));
    let entry = |i: usize, j: usize| match i.abs_diff(j) {
        0 => 1.0 + rho * rho * f64::from(i != 0 && i != n - 1),
        1 => -rho,
        _ => 0.0,
    };
    let gram = square(n, |i, j| entry(i, j) / (2.0 * variance * (1.0 - rho * rho)));
    let (vector, zeros) = (uniform(n, 1.0, &mut rng(2)), vec![0.0; n]);
    let gaussian = Lattice::from_covariance(matrix(&covariance)).unwrap().gaussian();
    for (own, truth) in [
        (gaussian.clone().center(&vector), chain_log_sum(&gram, &vector, &zeros)),
        (gaussian.phase(&vector), chain_log_sum(&gram, &zeros, &vector)),
    ] {
        assert_holds(
            &own.unwrap().theta(&options().rel_tol(1e-8)).unwrap(),
            Status::Bounded,
            truth,
            1e-8,
            1e-11,
        );
    }
}

/// Far from its ends, each coordinate of an even chain adds the same to the logarithm.
#[test]
fn a_sparse_chain_past_the_dense_limit_has_a_phase_digits_and_a_divergence() {
    let n = 30_000;
    let extended = |of: &dyn Fn(&Rows, usize) -> f64| {
        let short = |n: usize| of(&square(n, |i, j| [2.0, -0.5, 0.0][i.abs_diff(j).min(2)]), n);
        short(60) + (short(100) - short(60)) * (n - 60) as f64 / 40.0
    };
    let plain = sparse_chain(n, 2.0, -0.5).gaussian();
    let twisted = plain.clone().phase(vec![1.0; n]).unwrap();
    let truth = extended(&|gram, n| chain_log_sum(gram, &vec![0.0; n], &vec![1.0; n]));
    assert_holds(&twisted.theta(&options().rel_tol(1e-7)).unwrap(), Status::Bounded, truth, 1e-7, 1e-9);

    let about = |center: f64| extended(&|gram, n| chain_log_sum(gram, &vec![center; n], &vec![0.0; n]));
    // The mixed law of order 2 has the center 0.2, and the form on the vector of ones is n + 1.
    let truth = about(0.2) - 2.0 * about(0.1) + about(0.0) + 2.0 * 0.01 * (n + 1) as f64;
    let found = plain.clone().center(vec![0.1; n]).unwrap().divergence(&plain, 2, &options()).unwrap();
    let (lower, upper) = found.interval();
    assert!(
        found.status() == Status::Bounded && lower - 1e-8 <= truth && truth <= upper + 1e-8,
        "{found} {truth}"
    );

    let short = sparse_chain(600, 2.0, -0.5).gaussian();
    let [digits, doubles] = [options().digits(25), options()].map(|own| short.theta(&own).unwrap());
    assert_holds(&doubles, Status::Bounded, digits.log_value(), 1e-9, 1e-13);
}

#[test]
fn a_sparse_form_that_is_not_thin_says_what_the_limit_is() {
    let side = 130;
    let links =
        (0..side * side).flat_map(|i| [(i, (i + 1) % (side * side)), (i, (i + side) % (side * side))]);
    let entries = links.flat_map(|(i, j)| [(i, j, -0.2), (j, i, -0.2), (i, i, 1.2)]);
    let grid =
        Lattice::new(Definition::SparseGram(SparseMatrix::from_triplets(side * side, entries).unwrap()));
    let error = grid.unwrap().gaussian().theta(&options().digits(20)).unwrap_err();
    assert!(error.kind() == ErrorKind::Limit && error.to_string().contains("thin"), "{error}");
}

#[test]
fn draws_follow_the_law_and_a_wrong_width_is_noticed() {
    let ring = square(4, |i, j| [1.0, -0.3, 0.0, -0.3][i.abs_diff(j)]);
    let law: Gaussian = lattice(&ring).gaussian().center([0.3, -7.5, 0.0, 1.2]).unwrap();
    let samples = law.sample(60_000, &transfer()).unwrap();
    assert!(samples.tv_bound().unwrap() < 1e-6 && samples.method() == Method::Transfer);
    assert!(misfit(samples.points(), &law) < 1.4);
    assert!(misfit(samples.points(), &law.scale(1.15)) > 2.0);
}
