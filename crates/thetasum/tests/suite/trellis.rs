//! The trellis against enumeration, on random codes and on the named lattices.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use thetasum::{Gaussian, Lattice, Matrix, Method, Number, Options, Status, Theta};

fn by(method: Method) -> Options {
    Options::new().method(method).seed(1)
}

fn matrix(rows: &[Vec<i64>]) -> Matrix {
    Matrix::new(rows.len(), rows[0].len(), rows.concat()).unwrap()
}

/// Kernels, generators with multiples of the axes, plain bases and bases of lower rank, modulo primes and
/// composites.
fn random_codes() -> Vec<Lattice> {
    let mut rng = ChaCha8Rng::seed_from_u64(7);
    let mut all = Vec::new();
    for modulus in [2i64, 3, 4, 5, 6, 8, 9, 12, 30] {
        let n = rng.random_range(4..7);
        let mut rows = |count: usize, size: i64| -> Vec<Vec<i64>> {
            (0..count).map(|_| (0..n).map(|_| rng.random_range(-size..=size)).collect()).collect()
        };
        all.push(Lattice::kernel_mod(matrix(&rows(2, modulus)), modulus).unwrap());
        let mut generators = rows(n - 2, modulus);
        generators.extend((0..n).map(|i| (0..n).map(|j| modulus * i64::from(i == j)).collect()));
        all.push(Lattice::from_basis(matrix(&generators)).unwrap());
        all.push(Lattice::from_basis(matrix(&rows(n + (modulus % 3) as usize - 1, 1))).unwrap());
    }
    all.extend(
        ["Z4", "D5", "A4", "E6", "E7", "E8", "A3*", "D4*", "E6*", "E7*"]
            .map(|name| Lattice::named(name).unwrap()),
    );
    all.push(
        Lattice::from_basis("[[1.5,0,0,3],[0,4.5,0,0],[0,1.5,3,0],[0,0,0,6]]".parse::<Matrix>().unwrap())
            .unwrap(),
    );
    all
}

fn point(lattice: &Lattice, seed: u64) -> Vec<f64> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    (0..lattice.ambient_dimension()).map(|_| rng.random_range(-9.0..9.0)).collect()
}

fn assert_agree(found: &Theta, truth: &Theta, what: &str) {
    let ((lower, upper), (least, most)) = (found.log_interval(), truth.log_interval());
    assert_eq!((found.status(), found.method()), (Status::Bounded, Method::Trellis), "{what}: {found}");
    assert!(lower <= most && least <= upper, "{what}: {found}\n{truth}");
    assert!(upper - lower < 1e-11 * (1.0 + upper.abs()), "{what}: {found}");
}

#[test]
fn sums_agree_with_enumeration_at_any_width() {
    for (index, lattice) in random_codes().iter().enumerate() {
        let vector = point(lattice, index as u64);
        for scale in [1e-9, 0.07, 0.9, 30.0, 1e6] {
            let plain = lattice.gaussian().scale(scale);
            let centered = plain.clone().center(&vector).unwrap();
            let near = plain.clone().center(Vec::from_iter(vector.iter().map(|x| x / 50.0))).unwrap();
            let twisted = plain.clone().phase(&vector).unwrap();
            for gaussian in [
                plain.clone(),
                plain.nonzero(),
                centered.clone(),
                centered.nonzero(),
                near.nonzero(),
                twisted,
            ] {
                let [found, truth] =
                    [Method::Trellis, Method::Enumerate].map(|method| gaussian.theta(&by(method)).unwrap());
                assert_agree(&found, &truth, &format!("lattice {index} at scale {scale}: {gaussian:?}"));
            }
        }
    }
}

#[test]
fn a_batch_agrees_with_single_sums() {
    for lattice in random_codes() {
        let centers =
            Matrix::from_vectors(&Vec::from_iter((0..11).map(|seed| point(&lattice, seed).into()))).unwrap();
        for scale in [0.01, 1.3, 90.0] {
            let gaussian = lattice.gaussian().scale(scale);
            for (row, found) in
                gaussian.prepare(&by(Method::Trellis)).unwrap().thetas(&centers).unwrap().iter().enumerate()
            {
                let one = gaussian.clone().center(centers.row(row).unwrap()).unwrap();
                assert_agree(found, &one.theta(&by(Method::Enumerate)).unwrap(), &format!("{one:?}"));
            }
        }
    }
}

#[test]
fn series_and_distances_agree_with_enumeration() {
    for (index, lattice) in random_codes().iter().enumerate() {
        // Given by a basis, the lattice is enumerated and not counted over its equations.
        let plain = if lattice.is_integer(&Options::new()).unwrap() {
            &Lattice::from_basis(lattice.reduced_basis(&Options::new()).unwrap()).unwrap()
        } else {
            lattice
        };
        let (found, truth) = (
            lattice.series(13, &by(Method::Trellis)).unwrap(),
            plain.series(13, &by(Method::Enumerate)).unwrap(),
        );
        assert_eq!(
            (found.status(), found.norms2(), found.counts()),
            (Status::Bounded, truth.norms2(), truth.counts()),
            "{index}"
        );
        let gaussian = lattice.gaussian().center(point(lattice, 3)).unwrap();
        let [found, truth] =
            [Method::Trellis, Method::Enumerate].map(|method| gaussian.distance(&by(method)).unwrap());
        assert!(
            found.exact()
                && found.sources().0 == "trellis"
                && (found.upper() / truth.upper() - 1.0).abs() < 1e-12,
            "{index}"
        );
        let pairs = found.closest().unwrap().values().iter().zip(truth.closest().unwrap().values());
        assert!(pairs.into_iter().all(|(a, b)| (a - b).abs() < 1e-12), "{index}");
    }
}

#[test]
fn moments_agree_with_enumeration() {
    for (index, lattice) in random_codes().iter().enumerate() {
        for scale in [0.01, 0.6, 25.0] {
            let gaussian = lattice.gaussian().scale(scale).center(point(lattice, 5)).unwrap();
            let [found, truth] =
                [Method::Trellis, Method::Enumerate].map(|method| gaussian.moments(&by(method)).unwrap());
            assert!(found.status() == Status::Bounded && found.covariance_error() < 1e-6, "{index}: {found}");
            for j in 0..found.mean().len() {
                let allowed = found.mean_error()[j] + truth.mean_error()[j];
                assert!(
                    (found.mean()[j] - truth.mean()[j]).abs() <= allowed && allowed < 1e-7,
                    "{index}: {found}\n{truth}"
                );
            }
            let entries = found.covariance().values().iter().zip(truth.covariance().values());
            assert!(
                entries.into_iter().all(|(a, b)| (a - b).abs() < 1e-8 * (1.0 + b.abs())),
                "{index}: {found}\n{truth}"
            );
            assert!(
                (found.entropy() - truth.entropy()).abs() <= found.entropy_error() + truth.entropy_error(),
                "{index}"
            );
            assert!((found.mode_probability() / truth.mode_probability() - 1.0).abs() < 1e-8, "{index}");
        }
    }
}

/// Pearson's statistic of draws against a law, over its degrees of freedom. Rare points are pooled.
pub fn misfit(points: &Matrix, law: &Gaussian) -> f64 {
    let mut seen = std::collections::BTreeMap::<Vec<i64>, (usize, f64)>::new();
    for (row, point) in points.values().chunks(points.columns()).enumerate() {
        seen.entry(point.iter().map(|x| (x * 4096.0).round() as i64).collect()).or_insert((row, 0.0)).1 +=
            1.0;
    }
    let rows: Vec<Matrix> = seen.values().map(|&(row, _)| points.row(row).unwrap()).collect();
    let logs = law.log_weights(&Matrix::from_vectors(&rows).unwrap(), &by(Method::Enumerate)).unwrap();
    let log_sum = law.theta(&by(Method::Enumerate)).unwrap().log_value();
    let total = points.rows() as f64;
    let mut cells: Vec<(f64, f64)> =
        seen.values().zip(logs).map(|(own, log)| (own.1, total * (log - log_sum).exp())).collect();
    assert!(cells.iter().all(|cell| cell.1 > 0.0), "a draw is not a lattice point");
    cells.retain(|cell| cell.1 > 20.0);
    let rest = cells.iter().fold((total, total), |rest, cell| (rest.0 - cell.0, rest.1 - cell.1));
    cells.iter().chain([&rest]).map(|(seen, due)| (seen - due).powi(2) / due.max(5.0)).sum::<f64>()
        / cells.len() as f64
}

#[test]
fn draws_follow_the_law_and_a_wrong_width_is_noticed() {
    let kernel = Lattice::kernel_mod([[1, 2, 3, 5], [0, 2, 4, 3]], 6).unwrap();
    let wide = Lattice::kernel_mod([1, 1], 2).unwrap();
    for (lattice, scale) in [
        (kernel, 0.2),
        (wide, 0.02),
        (Lattice::named("A3").unwrap(), 0.4),
        (Lattice::named("D4*").unwrap(), 1.5),
    ] {
        let law = lattice.gaussian().scale(scale).center(point(&lattice, 2)).unwrap();
        let samples = law.sample(60_000, &by(Method::Trellis)).unwrap();
        assert!(samples.tv_bound().unwrap() < 1e-11 && samples.method() == Method::Trellis);
        assert!(misfit(samples.points(), &law) < 1.4, "{lattice:?}");
        assert!(misfit(samples.points(), &law.scale(scale * 1.15)) > 2.0, "{lattice:?}");
    }
}

#[test]
fn the_named_lattices_have_their_minima_and_kissing_numbers() {
    let cases = [
        ("BW32", "4", 146_880),
        ("A4*", "4/5", 10),
        ("D5*", "1", 10),
        ("E6*", "4/3", 54),
        ("E7 dual", "3/2", 56),
        ("D9000", "2", 161_982_000),
    ];
    for (name, minimum, kissing) in cases {
        let minimum: Number = minimum.parse().unwrap();
        let series = Lattice::named(name).unwrap().series(minimum.clone(), &Options::new()).unwrap();
        assert_eq!(
            (&series.norms2()[1..], &series.counts()[1..]),
            (&[minimum][..], &[kissing.into()][..]),
            "{name}"
        );
    }
    // The covolume shows in a wide sum.
    for (name, log2_covolume) in [("BW64", 16.0), ("BW128", 0.0)] {
        let lattice = Lattice::named(name).unwrap();
        let log = lattice.gaussian().width(100).theta(&Options::new()).unwrap().log_value();
        assert!(
            (log - lattice.ambient_dimension() as f64 * 100f64.ln() + log2_covolume * 2f64.ln()).abs() < 1e-8
        );
    }
}

#[test]
fn a_long_lattice_needs_no_basis_to_be_smoothed() {
    // ε = (1 + 2 exp(-π s²))ⁿ - 1, to within exp(-4π s²).
    let found = Lattice::named("Z10000").unwrap().smoothing(1e-20, &Options::new()).unwrap();
    let truth = ((2e4f64 / 1e-20).ln() / std::f64::consts::PI).sqrt();
    let (lower, upper) = found.width_interval();
    assert!(
        found.status() == Status::Bounded && lower <= truth && truth <= upper && upper - lower < 1e-8,
        "{found}"
    );
}

#[test]
fn shuffled_coordinates_are_put_back_in_order() {
    // A ladder of checks on neighbours, in an order that spreads every check over the whole length.
    let n = 101;
    let mut rows: Vec<Vec<i64>> = (0..n).map(|i| (0..n).map(|j| 2 * i64::from(i == j)).collect()).collect();
    rows.extend(
        (0..n - 3)
            .step_by(2)
            .map(|i| (0..n).map(|j| i64::from((i..i + 4).any(|k| k * 37 % n == j))).collect()),
    );
    let inspection = Lattice::from_basis(matrix(&rows)).unwrap().gaussian().inspect(&Options::new()).unwrap();
    assert!(
        inspection.trellis_states().is_some_and(|states| states <= 4)
            && inspection.method() == Method::Trellis
    );
}

#[test]
fn a_lattice_without_a_trellis_says_so() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let rows: Vec<Vec<i64>> = (0..10).map(|_| (0..20).map(|_| rng.random_range(0..3329)).collect()).collect();
    for lattice in [
        Lattice::from_gram([[2_000_003, 1_000_003], [1_000_003, 2_000_029]]).unwrap(),
        Lattice::kernel_mod(matrix(&rows), 3329).unwrap(),
    ] {
        let (options, gaussian) = (by(Method::Trellis), lattice.gaussian());
        let reasons = [
            gaussian.theta(&options).unwrap().reason().map(str::to_owned),
            gaussian.moments(&options).unwrap().reason().map(str::to_owned),
            gaussian.distance(&options).unwrap().reason().map(str::to_owned),
            gaussian.sample(1, &options).unwrap().reason().map(str::to_owned),
            lattice.series(2000, &options).unwrap().reason().map(str::to_owned),
        ];
        assert!(
            reasons
                .iter()
                .all(|reason| reason.as_ref().is_some_and(|text| text.contains("trellis does not apply"))),
            "{reasons:?}"
        );
    }
}
