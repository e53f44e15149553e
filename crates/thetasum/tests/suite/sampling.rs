use std::collections::HashMap;

use rand::{RngExt, SeedableRng};
use statrs::distribution::{ChiSquared, ContinuousCDF};
use thetasum::Status::{Bounded, Estimated, Unresolved};
use thetasum::{ErrorKind, Lattice, Matrix, Method};

use crate::truth::*;

/// The chance of a chi-square this large, for points against weights. Rare points share one cell.
pub fn p_value<'a>(points: impl Iterator<Item = &'a [f64]>, law: &[(Vec<f64>, f64)]) -> f64 {
    let mut seen = HashMap::<Vec<i64>, f64>::new();
    points.for_each(|x| *seen.entry(x.iter().map(|&x| x as i64).collect()).or_default() += 1.0);
    let (count, total) = (seen.values().sum::<f64>(), law.iter().map(|cell| cell.1).sum::<f64>());
    let observed =
        |x: &[f64]| seen.get(&x.iter().map(|&x| x as i64).collect::<Vec<_>>()).copied().unwrap_or(0.0);
    let mut cells: Vec<(f64, f64)> = law
        .iter()
        .map(|(x, weight)| (observed(x), count * weight / total))
        .filter(|cell| cell.1 >= 10.0)
        .collect();
    cells.push(cells.iter().fold((count, count), |rest, cell| (rest.0 - cell.0, rest.1 - cell.1)));
    let statistic: f64 =
        cells.iter().map(|(seen, expected)| (seen - expected).powi(2) / expected.max(5.0)).sum();
    ChiSquared::new(cells.len() as f64 - 1.0).unwrap().sf(statistic)
}

pub fn law(gram: &Rows, center: &[f64], reach: i64) -> Vec<(Vec<f64>, f64)> {
    cube(center, reach).map(|x| (x.clone(), (-energy(gram, &x, center)).exp())).collect()
}

#[test]
fn every_method_has_the_right_law_where_kleins_sampler_has_not() {
    let (gram, center) = (vec![vec![8.9, 0.8], vec![0.8, 9.0]], [0.42, 0.47]);
    let (law, gaussian) = (law(&gram, &center, 3), lattice(&gram).gaussian().center(center).unwrap());
    for method in
        [Method::Auto, Method::Enumerate, Method::Rejection, Method::Gibbs, Method::Conditional, Method::Walk]
    {
        let samples = gaussian.sample(60_000, &options().method(method).tv(1e-4)).unwrap();
        assert_eq!(
            (samples.status(), samples.tv_bound().is_some_and(|tv| tv <= 1e-4)),
            if method == Method::Walk { (Estimated, false) } else { (Bounded, true) }
        );
        assert!(p_value(samples.points().values().chunks(2), &law) > 1e-3, "{method}");
    }
    let mut rng = rng(1);
    let mut draw = |pivot: f64, center: f64| {
        let mut rest = rng.random::<f64>() * jacobi(pivot, center, 0.0);
        let mut is_hit = |k: &f64| {
            rest -= (-pivot * (k - center).powi(2)).exp();
            rest < 0.0
        };
        (-5..=5).map(f64::from).find(&mut is_hit).unwrap()
    };
    let mut klein = || {
        let last = draw(9.0 - 0.64 / 8.9, center[1]);
        [draw(8.9, center[0] - 0.8 / 8.9 * (last - center[1])), last]
    };
    let biased: Vec<f64> = (0..60_000).flat_map(|_| klein()).collect();
    assert!(p_value(biased.chunks(2), &law) < 1e-12);
}

#[test]
fn a_skewed_basis_below_the_smoothing_parameter_and_wide_levels_are_right() {
    let (identity, center) = (square(2, |i, j| 0.5 * f64::from(i == j)), [2.5, 2.5]);
    let points = cube(&[0.0; 2], 9).map(|x| vec![7.0 * x[0] + 12.0 * x[1], 5.0 * (x[0] + x[1])]);
    let narrow: Vec<_> = points.map(|u| (u.clone(), (-energy(&identity, &u, &center)).exp())).collect();
    let gaussian =
        Lattice::from_basis([[7, 5], [12, 5]]).unwrap().gaussian().sigma(1).center(center).unwrap();
    assert!(
        p_value(gaussian.sample(50_000, &options()).unwrap().points().values().chunks(2), &narrow) > 1e-3
    );
    let gram = vec![vec![0.02, 0.008], vec![0.008, 0.3]];
    for method in [Method::Rejection, Method::Gibbs, Method::Conditional] {
        let samples = lattice(&gram)
            .gaussian()
            .center(center)
            .unwrap()
            .sample(100_000, &options().method(method).tv(1e-3))
            .unwrap();
        assert!(p_value(samples.points().values().chunks(2), &law(&gram, &center, 45)) > 1e-3, "{method}");
    }
}

#[test]
fn dimension_100_below_the_smoothing_parameter_has_proved_draws_and_gibbs_declines_beyond() {
    let (gram, center) = (chain(100, 8.1, 9.8), uniform(100, 0.5, &mut rng(2)));
    let gaussian = lattice(&gram).gaussian().center(&center).unwrap();
    let moments = gaussian.moments(&options().tol(0.005)).unwrap();
    // Klein's paths would hardly ever be accepted here, so rejection needs its envelope.
    for method in [Method::Gibbs, Method::Rejection] {
        let samples = gaussian.sample(2000, &options().method(method)).unwrap();
        assert_eq!((samples.method(), samples.status()), (method, Bounded));
        let mean = |j: usize| samples.points().values().iter().skip(j).step_by(100).sum::<f64>() / 2000.0;
        let statistic: f64 = (0..100)
            .map(|j| 2000.0 * (mean(j) - moments.mean()[j]).powi(2) / moments.covariance().values()[101 * j])
            .sum();
        assert!((55.0..160.0).contains(&statistic), "{statistic}");
    }
    let declined =
        lattice(&chain(10, 5.0, 12.0)).gaussian().sample(5, &options().method(Method::Gibbs)).unwrap();
    assert_eq!((declined.status(), declined.tv_bound(), declined.count()), (Unresolved, None, 0));
}

#[test]
fn few_equations_in_high_dimension_are_sampled_without_a_basis() {
    // Only three coordinates are tied, so their law is that of a small lattice.
    let (row, center): (Vec<f64>, Vec<f64>) =
        (0..700).map(|j| ([1.0, 2.0, -1.0, 0.0][j.min(3)], 0.4)).unzip();
    let tied = |coupling: f64| square(3, |i, j| f64::from(i == j) + coupling * row[i] * row[j] / 2.0);
    let solutions: Vec<_> =
        law(&tied(0.0), &center[..3], 5).into_iter().filter(|(x, _)| dot(x, &row) == 0.0).collect();
    for (lattice, law) in [
        (Lattice::kernel(&row).unwrap(), solutions),
        (Lattice::from_factor(&row, 1).unwrap(), law(&tied(1.0), &center[..3], 5)),
    ] {
        let samples = lattice.gaussian().center(&center).unwrap().sample(8000, &options()).unwrap();
        assert!(
            samples.status() == Bounded
                && p_value(samples.points().values().chunks(700).map(|x| &x[..3]), &law) > 1e-3
        );
    }
}

#[test]
fn integer_points_are_exact_or_the_width_is_refused() {
    let (step, center) = (10u128.pow(25) + 7, 10u128.pow(35));
    let gaussian = Lattice::from_basis([[step]]).unwrap().gaussian().sigma(3e25).center([center]).unwrap();
    let points = gaussian.sample(50, &options()).unwrap().take_points();
    let values: Vec<u128> =
        (0..50).map(|row| points.get(row, 0).unwrap().to_string().parse().unwrap()).collect();
    assert!(
        values.iter().all(|x| x % step == 0 && x.abs_diff(center) < 20 * step)
            && values.iter().any(|x| *x != values[0])
    );
    let uneven =
        Lattice::from_gram([[1e-34, 0.0], [0.0, 1.0]]).unwrap().gaussian().center([0.0, 0.3]).unwrap();
    assert_eq!(uneven.sample(1, &options()).unwrap_err().kind(), ErrorKind::Limit);
}

#[test]
fn any_generator_drives_the_sampler_and_streaming_gives_the_same_points() {
    let sampler = Lattice::named("E8").unwrap().gaussian().sampler(&options()).unwrap();
    let draw = |seed: u64| {
        sampler.sample(100, &mut rand::rngs::SmallRng::seed_from_u64(seed)).unwrap().take_points()
    };
    assert!(draw(1) == draw(1) && draw(1) != draw(2));
    let mut streamed = Vec::new();
    let keep = |chunk: &Matrix| {
        streamed.extend_from_slice(chunk.values());
        std::ops::ControlFlow::Continue(())
    };
    assert_eq!(sampler.stream(10_000, &options(), keep).unwrap().count(), 10_000);
    assert_eq!(streamed, sampler.draw(10_000, &options()).unwrap().points().values());
}

#[test]
fn a_very_narrow_gaussian_tells_a_near_tie_from_a_tie() {
    let draw = |center: &str| {
        Lattice::from_basis([[10u128.pow(20)]])
            .unwrap()
            .gaussian()
            .center(parsed(center))
            .unwrap()
            .sample(400, &options())
            .unwrap()
    };
    for (center, least, most) in [
        ("51000000000000000001", 400, 400),
        ("50000000000000000001", 400, 400),
        ("49999999999999999999", 0, 0),
        ("50000000000000000000", 160, 240),
        // The energies differ by 2, so the chance is 0.881.
        ("5000000000000000000000000000000000000001/100000000000000000000", 330, 375),
    ] {
        let samples = draw(center);
        let upper = samples.points().values().iter().filter(|&&x| x == 1e20).count();
        assert!(samples.status() == Bounded && (least..=most).contains(&upper), "{center}: {upper}");
    }
}

#[test]
fn equations_with_no_solution_near_the_center_fall_back_on_a_basis() {
    let center: Vec<f64> = (0..600).map(|j| f64::from(j == 0)).collect();
    let row: Vec<i32> = (0..600).map(|j| i32::from(j < 3)).collect();
    let samples = Lattice::kernel_mod(row, 5)
        .unwrap()
        .gaussian()
        .scale(20)
        .center(center)
        .unwrap()
        .sample(20, &options())
        .unwrap();
    assert!(
        samples.status() == Bounded
            && samples.points().values().chunks(600).all(|x| x.iter().sum::<f64>() == 0.0)
    );
}

#[test]
fn a_bound_is_no_finer_than_the_uniform_numbers_allow() {
    // Some 10,000 values each have their probability rounded to a multiple of 2^-53.
    let wide = Lattice::from_gram([[1e-6]]).unwrap().gaussian();
    let samples = wide.sample(1, &options().method(Method::Conditional).tv(1e-14)).unwrap();
    assert!(samples.status() == Unresolved && samples.tv_bound().unwrap() > 1.6e-13);
}
