//! Lists, series and many closest points, against scans of a box and closed forms.

use std::collections::BTreeMap;
use std::ops::ControlFlow::Continue;

use rand::RngExt;
use thetasum::{ErrorKind, Lattice, Matrix, Method, Number, Series, Status};

use crate::truth::*;

fn table(series: &Series) -> Vec<(f64, f64)> {
    assert_eq!(series.status(), Status::Bounded, "{series}");
    series
        .norms2()
        .iter()
        .zip(series.counts())
        .map(|(norm2, count)| (norm2.to_f64(), count.to_f64()))
        .collect()
}

/// The counts by squared distance, for distances that doubles hold exactly.
fn tally(norms2: impl Iterator<Item = f64>, top: f64) -> Vec<(f64, f64)> {
    let mut counts = BTreeMap::new();
    norms2
        .filter(|&norm2| norm2 <= top)
        .for_each(|norm2| *counts.entry(norm2.to_bits()).or_insert(0.0) += 1.0);
    counts.into_iter().map(|(bits, count)| (f64::from_bits(bits), count)).collect()
}

fn rows(matrix: &Matrix) -> Vec<Vec<f64>> {
    matrix.values().chunks(matrix.columns().max(1)).map(<[f64]>::to_vec).collect()
}

fn gram_of(name: &str) -> Matrix {
    let basis = rows(&Lattice::named(name).unwrap().reduced_basis(&options()).unwrap());
    matrix(&square(basis.len(), |i, j| dot(&basis[i], &basis[j]).round()))
}

#[test]
fn series_and_lists_about_a_center_are_those_of_a_box() {
    let mut rng = rng(1);
    for case in 0..60 {
        let n = 1 + case % 4;
        let links = square(n, |_, _| 0.0).iter().map(|_| uniform(n, 1.4, &mut rng)).collect::<Vec<_>>();
        let gram = square(n, |i, j| {
            if i == j { 5.0 + (case / 4 % 2 * i) as f64 } else { links[i.min(j)][i.max(j)].round() }
        });
        let center =
            Vec::from_iter((0..n).map(|_| f64::from(rng.random_range(-9..9) * (case as i32 % 3)) / 4.0));
        let gaussian = lattice(&gram).gaussian().center(&center).unwrap();
        let wanted = tally(cube(&center, 6).map(|x| energy(&gram, &x, &center)), 40.0);
        for method in [Method::Enumerate, Method::Trellis] {
            assert_eq!(
                table(&gaussian.series(40, &options().method(method)).unwrap()),
                wanted,
                "{gram:?} {method}"
            );
        }
        let found = gaussian.points(40, &options()).unwrap();
        let mut points = rows(found.points());
        assert!(points.iter().zip(found.norms2()).all(|(x, &norm2)| energy(&gram, x, &center) == norm2));
        assert_eq!(tally(found.norms2().iter().copied(), 99.0), wanted);
        points.sort_by(|a, b| a.partial_cmp(b).unwrap());
        assert!(points.windows(2).all(|pair| pair[0] != pair[1]));
    }
}

#[test]
fn series_over_cosets_are_those_of_a_box() {
    let row = [1.0, 2.0, 3.0, 5.0];
    for modulus in [0.0, 7.0] {
        let kernel =
            if modulus > 0.0 { Lattice::kernel_mod(row, modulus) } else { Lattice::kernel(row) }.unwrap();
        for center in [[0.0; 4], [0.5, 0.0, -0.25, 1.0]] {
            let holds = |x: &Vec<f64>| dot(x, &row) == 3.0 || (dot(x, &row) - 3.0) % modulus == 0.0;
            let unit = square(4, |i, j| f64::from(i == j));
            let wanted = tally(cube(&center, 6).filter(holds).map(|x| energy(&unit, &x, &center)), 24.0);
            let coset = kernel.gaussian().syndrome([3]).unwrap().center(center).unwrap();
            for method in [Method::Auto, Method::Trellis] {
                assert_eq!(
                    table(&coset.series(24, &options().method(method)).unwrap()),
                    wanted,
                    "{modulus} {method}"
                );
            }
            assert_eq!(tally(coset.points(24, &options()).unwrap().norms2().iter().copied(), 99.0), wanted);
        }
    }
}

#[test]
fn modular_forms_of_each_level_agree_with_the_trellis() {
    let six_axes =
        matrix(&square(6, |i, j| f64::from(i == j) * if i < 2 { 2.0 } else { 4.0 } + f64::from(i + j == 1)));
    let names = ["E8", "Leech", "D4", "BW16", "A2", "E6", "E7", "D6", "D12", "Z1", "Z3", "Z19"];
    for gram in names.map(gram_of) {
        let lattice = Lattice::from_gram(&gram).unwrap();
        let [modular, counted] = [Method::Modular, Method::Trellis]
            .map(|method| lattice.series(30, &options().method(method)).unwrap());
        assert_eq!((modular.status(), modular.counts()), (Status::Bounded, counted.counts()), "{gram}");
        assert_eq!(modular.norms2(), counted.norms2());
    }
    for gram in [six_axes, gram_of("D5")] {
        let declined =
            Lattice::from_gram(gram).unwrap().series(30, &options().method(Method::Modular)).unwrap();
        assert!(declined.reason().is_some_and(|reason| reason.contains("level")));
    }
}

#[test]
fn long_series_follow_jacobi() {
    const TOP: usize = 20_000;
    let mut wanted = vec![0.0; TOP + 1];
    for divisor in (1..=TOP).filter(|divisor| divisor % 4 != 0) {
        (divisor..=TOP).step_by(divisor).for_each(|multiple| wanted[multiple] += 8.0 * divisor as f64);
    }
    wanted[0] = 1.0;
    for method in [Method::Enumerate, Method::Modular] {
        let series = Lattice::named("Z4").unwrap().series(TOP, &options().method(method)).unwrap();
        assert_eq!(Vec::from_iter(series.counts().iter().map(Number::to_f64)), wanted);
    }
}

#[test]
fn counts_in_large_balls_are_exact() {
    // Gauss's circle and sphere problems: OEIS A068785 and A117609.
    for (name, norm2, count) in
        [("Z2", "1e10", "31415925456"), ("Z3", "1e6", "4188781436"), ("Z1", "1e60", "2e30")]
    {
        let found = Lattice::named(name)
            .unwrap()
            .short_vectors(norm2.parse::<Number>().unwrap(), &options())
            .unwrap();
        let count = parsed(count).with_exact_decimals().get(0, 0).unwrap();
        assert_eq!([found.count_lower(), found.count_upper()], [count.clone(), count]);
    }
}

#[test]
fn the_boundary_is_exact_or_noted() {
    let line = Lattice::named("Z1").unwrap().gaussian().center([0.1]).unwrap();
    let count = |norm2: &str| line.points(norm2.parse::<Number>().unwrap(), &options()).unwrap().count();
    assert_eq!(
        ["0", "0.01", "0.81", "80999999999999999999999/100000000000000000000000"].map(count),
        [0, 1, 2, 1]
    );
    let hexagonal = Lattice::from_basis([[1.0, 0.0], [0.5, 0.75f64.sqrt()]]).unwrap();
    let found = hexagonal.gaussian().points(1, &options()).unwrap();
    assert!(found.count() == 7 && found.notes()[0].starts_with("6 of the points"));
    let origin = Lattice::kernel([[1, 0], [0, 1]]).unwrap().gaussian().center([3, 4]).unwrap();
    assert_eq!([24, 25].map(|norm2| origin.points(norm2, &options()).unwrap().count()), [0, 1]);
}

#[test]
fn a_long_list_is_refused_whole_and_given_in_pieces() {
    let ball = Lattice::named("E8").unwrap().gaussian();
    let refusal = ball.points(1e6, &options()).unwrap_err();
    assert!(refusal.kind() == ErrorKind::Limit && refusal.to_string().contains("4.1e+24"), "{refusal}");
    assert_eq!(ball.points(600, &options()).unwrap_err().kind(), ErrorKind::Memory);
    let first = Vec::from_iter(ball.listing(600, &options()).unwrap().take(10_000).map(Result::unwrap));
    assert!(first.len() == 10_000 && first.iter().all(|(x, norm2)| dot(x.values(), x.values()) == *norm2));
}

#[test]
fn many_closest_points_are_the_nearest_of_a_list() {
    let gaussian =
        lattice(&form(7, 0.5, 3.0, &mut rng(2))).gaussian().center(uniform(7, 5.0, &mut rng(3))).unwrap();
    let found = gaussian.closest(30_000, &options()).unwrap();
    let mut norms2 =
        gaussian.points(found.distances()[29_999].powi(2) * 1.01, &options()).unwrap().take_norms2();
    norms2.sort_by(f64::total_cmp);
    assert!(found.exact() && norms2.len() > 30_000);
    assert!(
        found
            .distances()
            .iter()
            .zip(norms2)
            .all(|(distance, norm2)| (distance * distance - norm2).abs() < 1e-10)
    );
}

#[test]
fn coefficients_rebuild_the_closest_point_from_any_generators() {
    let whole = [
        [6.0, 10.0, 0.0],
        [0.0, 0.0, 0.0],
        [15.0, 4.0, 1.0],
        [21.0, 14.0, 1.0],
        [35.0, 1.0, 9.0],
        [2.0, 2.0, 2.0],
    ];
    for (factor, count) in [(1.0, 6), (0.1, 6), (std::f64::consts::PI, 6), (2f64.sqrt(), 3)] {
        let generators = Vec::from_iter(whole[..count].iter().map(|row| row.map(|x| x * factor).to_vec()));
        let lattice = Lattice::from_basis(matrix(&generators)).unwrap();
        let found = lattice.gaussian().center([70.3, -41.8, 12.5]).unwrap().distance(&options()).unwrap();
        let coefficients = found.coefficients().unwrap();
        assert!(coefficients.values().iter().all(|entry| entry.abs() < 1e6), "{found}");
        for (j, entry) in found.closest().unwrap().values().iter().enumerate() {
            let column = Vec::from_iter(generators.iter().map(|row| row[j]));
            assert!((dot(coefficients.values(), &column) - entry).abs() < 1e-8, "{factor}: {found}");
        }
        assert!(lattice.coefficients(&[0.0, 0.0, 1e-3].into(), &options()).unwrap().values()[0].is_nan());
    }
}

#[test]
fn a_batch_in_lanes_finds_what_searches_find() {
    let stretched = Lattice::from_basis([[2.0, 0.0, 0.0], [1.0, 3f64.sqrt(), 0.0], [1.0, 0.0, 0.7]]).unwrap();
    let lattices = [Lattice::named("E8").unwrap(), Lattice::from_gram(gram_of("BW16")).unwrap(), stretched];
    for lattice in lattices {
        let n = lattice.ambient_dimension();
        let mut values = uniform(37 * n, 50.0, &mut rng(4));
        // One center is a lattice point, and one is too far out for doubles.
        values[..n].fill(0.0);
        values[n] = 1e17;
        let centers = Matrix::from_values(37, n, values).unwrap();
        let [decoded, searched] = and_enumerated(Method::Auto, |options| {
            let mut all = Vec::new();
            lattice
                .gaussian()
                .closest_each(&centers, 1, options, |found| {
                    all.push(found);
                    Continue(())
                })
                .map(|_| all)
        });
        assert!(decoded[2..].iter().all(|found| found.sources().0 == "trellis"));
        for (own, other) in decoded.iter().zip(&searched) {
            assert!(
                own.exact() && own.lower() <= other.upper() && other.lower() <= own.upper(),
                "{own}\n{other}"
            );
            assert_eq!(own.coefficients(), other.coefficients());
        }
    }
}

#[test]
fn a_form_of_sage_is_read_as_its_polynomial() {
    let title = "Quadratic form in 3 variables over Integer Ring with coefficients: \n";
    let form = "[ 1 1 -4 ]\n[ * 4 5 ]\n[ * * 6 ]";
    for text in [format!("{title}{form}"), form.into()] {
        let gram = parsed(&text);
        assert_eq!(gram, parsed("[[1, 1/2, -2], [1/2, 4, 5/2], [-2, 5/2, 6]]"));
        assert!(gram.notes()[0].contains("half"));
    }
    for damaged in [format!("{title}[ 1 1 ]\n[ * 4 ]"), form.replace("* * 6", "* 0 6")] {
        assert!(damaged.parse::<Matrix>().is_err(), "{damaged}");
    }
    assert!(Matrix::from_bytes(form.as_bytes(), thetasum::Shape::Basis).is_err());
}
