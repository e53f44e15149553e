//! Validated fixes and small failure rates, against sums over a box, conditioning by hand and closed forms.

use std::ops::ControlFlow::Continue;

use rand::RngExt;
use thetasum::{Fix, Fixer, Lattice, Matrix, Status};

use crate::truth::*;

fn normal(rng: &mut rand::rngs::ChaCha8Rng) -> f64 {
    (-2.0 * (1.0 - rng.random::<f64>()).ln()).sqrt() * (std::f64::consts::TAU * rng.random::<f64>()).cos()
}

/// A square root of a covariance in which three directions are poorly known.
fn root(n: usize, noise: f64, rng: &mut rand::rngs::ChaCha8Rng) -> Vec<Vec<f64>> {
    (0..n)
        .map(|i| [uniform(3, 2.0, rng), (0..n).map(|j| noise * f64::from(i == j)).collect()].concat())
        .collect()
}

fn rows(fix: &Fix) -> impl Iterator<Item = &[f64]> {
    fix.transform().values().chunks(fix.transform().columns()).take(fix.fixed())
}

#[test]
fn the_probability_and_the_mean_are_those_of_a_box() {
    let mut rng = rng(1);
    let mut partial = 0;
    for case in 0..60 {
        let axes = axes(3, &mut rng);
        let variances = [0.004, 0.03, [0.02, 0.3][case % 2]];
        let covariance = matrix(&with_eigenvalues(&axes, &variances));
        let form = with_eigenvalues(&axes, &variances.map(|own| 0.5 / own));
        let center = uniform(3, 50.0, &mut rng);
        let points = Vec::from_iter(cube(&center, 5).map(|x| ((-energy(&form, &x, &center)).exp(), x)));
        let total: f64 = points.iter().map(|own| own.0).sum();
        let fix =
            Fixer::new().failure_rate(0.02).mean().fix(&(&center).into(), &covariance, &options()).unwrap();
        let agrees = |x: &[f64]| rows(&fix).zip(fix.integers()).all(|(row, &own)| dot(row, x) == own);
        let chance = points.iter().filter(|own| agrees(&own.1)).map(|own| own.0).sum::<f64>() / total;
        assert!(0.98 <= fix.probability() && fix.probability() <= chance + 1e-12, "{chance}\n{fix}");
        // All is fixed wherever the data allow it.
        assert_eq!(fix.fixed() == 3, points.iter().any(|own| own.0 >= 0.98 * total));
        partial += usize::from((1..3).contains(&fix.fixed()));
        let mean =
            |of: &dyn Fn(&[f64]) -> f64| points.iter().map(|own| own.0 * of(&own.1)).sum::<f64>() / total;
        let solution = fix.solution();
        for (i, j) in [(0, 0), (1, 2), (2, 2)] {
            assert!((solution[i] - mean(&|x| x[i])).abs() < 1e-7);
            let spread = mean(&|x| (x[i] - solution[i]) * (x[j] - solution[j]));
            assert!((fix.covariance().values()[3 * i + j] - spread).abs() < 1e-7);
        }
    }
    assert!(partial > 10);
}

#[test]
fn the_solution_is_the_estimate_conditioned_on_each_fixed_combination() {
    let mut rng = rng(2);
    let mut counts = Vec::new();
    for noise in [0.005, 0.03, 0.04, 0.05, 0.06, 3.0] {
        let root = root(9, noise, &mut rng);
        let mut covariance = square(9, |i, j| dot(&root[i], &root[j]));
        let error = Vec::from_iter((0..12).map(|_| normal(&mut rng)));
        let mut estimate = Vec::from_iter(root.iter().map(|row| 1e6 + dot(row, &error)));
        let fix = Fixer::new()
            .real(2)
            .failure_rate(0.1)
            .fix(&(&estimate).into(), &matrix(&covariance), &options())
            .unwrap();
        for (row, integer) in rows(&fix).zip(fix.integers()) {
            let links = Vec::from_iter(covariance.iter().map(|own| dot(&own[2..], row)));
            let (variance, gap) = (dot(&links[2..], row), dot(&estimate[2..], row) - integer);
            estimate.iter_mut().zip(&links).for_each(|(own, link)| *own -= link * gap / variance);
            covariance = square(9, |i, j| covariance[i][j] - links[i] * links[j] / variance);
        }
        assert!(
            fix.solution().iter().zip(estimate).all(|(own, wanted)| (own - wanted).abs() < 1e-5),
            "{fix}"
        );
        assert!(
            fix.covariance()
                .values()
                .iter()
                .zip(covariance.concat())
                .all(|(own, wanted)| (own - wanted).abs() < 1e-9)
        );
        assert!(noise > 0.01 || fix.solution()[2..] == [1e6; 7]);
        counts.push(fix.fixed());
    }
    assert!(counts[0] == 7 && counts[5] == 0 && counts.iter().any(|own| (1..7).contains(own)), "{counts:?}");
}

#[test]
fn the_failure_rate_holds_where_the_closest_vector_breaks_it() {
    const EPOCHS: usize = 600;
    let mut rng = rng(3);
    for (n, noise) in [(10, 0.09), (24, 0.15)] {
        let root = root(n, noise, &mut rng);
        let covariance = matrix(&square(n, |i, j| dot(&root[i], &root[j])));
        let errors = (0..EPOCHS).map(|_| Vec::from_iter((0..n + 3).map(|_| normal(&mut rng))));
        let centers =
            matrix(&errors.map(|error| root.iter().map(|row| dot(row, &error)).collect()).collect());
        let wrong_and_fixed = |rate: f64| {
            let mut counts = [0, 0];
            let count = |fix: Fix| {
                counts = [
                    counts[0] + usize::from(fix.integers().iter().any(|&own| own != 0.0)),
                    counts[1] + fix.fixed(),
                ];
                Continue(())
            };
            Fixer::new().failure_rate(rate).fix_each(&centers, &covariance, &options(), count).unwrap();
            counts
        };
        // 30 would be the mean at the full rate, and 50 is 3.7 standard deviations above that.
        let [wrong, fixed] = wrong_and_fixed(0.05);
        assert!(wrong <= 50 && fixed > EPOCHS, "{wrong} wrong, {fixed} fixed");
        assert!(wrong_and_fixed(0.999)[0] > 50);
    }
}

#[test]
fn held_ambiguities_and_bad_epochs_do_not_end_a_stream() {
    let held = Matrix::from([[1e-12, 3e-15, 0.0], [-2e-15, 1e-12, 1e-16], [0.0, 0.0, 0.02]]);
    let epochs = [
        (Matrix::from([3.0, -8.0, 0.1]), held.clone()),
        ([0.1, 0.2].into(), [[1, 2], [2, 1]].into()),
        ([f64::NAN].into(), [[1]].into()),
        ([5.05].into(), [[0.01]].into()),
    ];
    let mut found = Vec::new();
    let take = |fix: Fix| {
        found.push((fix.status(), fix.solution().to_vec()));
        Continue(())
    };
    Fixer::new().fix_epochs(&epochs, &options().mark_bad_items(), take).unwrap();
    let bad = (Status::Unresolved, vec![]);
    assert_eq!(
        found,
        [(Status::Bounded, vec![3.0, -8.0, 0.0]), bad.clone(), bad, (Status::Bounded, vec![5.0])]
    );
    assert!(Lattice::from_covariance(held.clone()).is_ok() && Lattice::from_gram(held).is_err());
    let only_real = Fixer::new().real(1).fix(&[2.5].into(), &[[4]].into(), &options()).unwrap();
    assert_eq!((only_real.solution(), only_real.covariance().values()), (&[2.5][..], &[4.0][..]));
}

#[test]
fn a_network_has_the_candidates_of_its_blocks() {
    let mut rng = rng(4);
    let root = root(10, 0.03, &mut rng);
    let block = square(10, |i, j| dot(&root[i], &root[j]));
    let errors = (0..30).map(|_| Vec::from_iter((0..13).map(|_| normal(&mut rng))));
    let centers =
        Vec::from_iter(errors.map(|error| Vec::from_iter(root.iter().map(|row| 70.0 + dot(row, &error)))));
    let two = |covariance: Matrix, center: &[f64]| {
        let lattice = Lattice::new(thetasum::Definition::Covariance(covariance)).unwrap();
        let found = lattice.gaussian().center(center).unwrap().closest(2, &options()).unwrap();
        found.mahalanobis2().unwrap().to_vec()
    };
    let each = Vec::from_iter(centers.iter().map(|center| two(matrix(&block), center)));
    let least: f64 = each.iter().map(|own| own[0]).sum();
    let gap = each.iter().map(|own| own[1] - own[0]).fold(f64::MAX, f64::min);
    let whole = two(
        matrix(&square(300, |i, j| f64::from(i / 10 == j / 10) * block[i % 10][j % 10])),
        &centers.concat(),
    );
    assert!((whole[0] - least).abs() < 1e-6 && (whole[1] - least - gap).abs() < 1e-6);
}

#[test]
fn a_small_failure_rate_of_the_hexagon_is_that_of_quadrature() {
    for (sigma, copies) in [(0.25, 1), (0.1, 1), (0.15, 3), (0.03, 1)] {
        // The cell's edge is at the distance 1 / √2 cos(angle).
        let angles = (0..20_000).map(|k| (f64::from(k) + 0.5) / 20_000.0 * std::f64::consts::FRAC_PI_6);
        let one = angles.map(|angle| (-0.25 / (sigma * angle.cos()).powi(2)).exp()).sum::<f64>() / 20_000.0;
        let truth = -(copies as f64 * (-one).ln_1p()).exp_m1();
        let gram = square(2 * copies, |i, j| f64::from(i / 2 == j / 2) + f64::from(i == j));
        let rate = lattice(&gram).gaussian().sigma(sigma).success_rate(&options().rel_tol(2e-3)).unwrap();
        let (lower, upper) = rate.failure_interval();
        assert!(lower <= truth && truth <= upper && upper < 1.005 * lower, "{truth:e}\n{rate}");
        assert!(rate.interval().0 <= 1.0 - truth && 1.0 - truth <= rate.interval().1);
    }
}
