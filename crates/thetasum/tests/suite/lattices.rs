use std::f64::consts::PI;

use rand::RngExt;
use thetasum::Status::{Bounded, Estimated, Unresolved};
use thetasum::{Lattice, Matrix, Method, Number, Verdict};

use crate::truth::*;

fn counts(lattice: &Lattice, top: impl Into<Number>) -> Vec<String> {
    let series = lattice.series(top, &options()).unwrap();
    assert_eq!(series.status(), Bounded);
    series.norms2().iter().zip(series.counts()).map(|(norm2, count)| format!("{norm2}:{count}")).collect()
}

#[test]
fn named_lattices_have_their_known_series() {
    let known = [
        ("Z3", 3, "0:1 1:6 2:12 3:8"),
        ("A5", 2, "0:1 2:30"),
        ("D8", 4, "0:1 2:112 4:1136"),
        ("e6", 4, "0:1 2:72 4:270"),
        ("E7", 4, "0:1 2:126 4:756"),
        ("E8", 6, "0:1 2:240 4:2160 6:6720"),
        ("BW16", 6, "0:1 4:4320 6:61440"),
        ("LEECH", 4, "0:1 4:196560"),
    ];
    for (name, top, series) in known {
        assert_eq!(counts(&Lattice::named(name).unwrap(), top).join(" "), series, "{name}");
    }
}

#[test]
fn series_are_exact_for_fractions_covariances_and_huge_counts() {
    assert_eq!(
        counts(&Lattice::from_gram(parsed("[[2/3, 1/3], [1/3, 2/3]]")).unwrap(), 2),
        ["0:1", "2/3:6", "2:6"]
    );
    assert_eq!(counts(&Lattice::from_covariance([[2, -1], [-1, 2]]).unwrap(), 1), ["0:1", "1/3:6", "1:6"]);
    assert_eq!(counts(&Lattice::from_gram([[0.1]]).unwrap(), 0.9), ["0:1", "1/10:2", "2/5:2", "9/10:2"]);
    let close =
        Lattice::from_gram(parsed("[[100000000000000000001, 1], [1, 100000000000000000002]]")).unwrap();
    assert_eq!(counts(&close, 100_000_000_000_000_000_001_u128), ["0:1", "100000000000000000001:2"]);
    // Norm 3 in Zⁿ is three entries of ±1.
    assert_eq!(
        counts(&Lattice::named("Z100000").unwrap(), 3)[3],
        format!("3:{}", 8 * (100_000u128 * 99_999 * 99_998 / 6))
    );
    assert!(Lattice::from_gram([[PI]]).unwrap().series(4, &options()).is_err());
}

#[test]
fn kernels_match_a_box_scan() {
    let (origin, center, phase) = ([0.0; 4], [0.3, -1.2, 2.5, 0.1], [0.5, 1.0, -0.4, 2.0]);
    let systems: [(&[[i64; 4]], i64, usize); 5] = [
        (&[[1, 2, -3, 1]], 0, 3),
        (&[[2, 4, 0, 6], [1, 2, 0, 3], [0, 1, 1, -1]], 0, 2),
        (&[[2, 3, 4, 0], [6, 0, 9, 3]], 12, 4),
        (&[[1, 0, 0, 0], [0, 2, 0, 0], [0, 0, 1, 1], [0, 0, 1, -1]], 0, 0),
        (&[[0, 0, 0, 0]], 0, 4),
    ];
    for (rows, modulus, rank) in systems {
        let equations = Matrix::new(rows.len(), 4, rows.concat()).unwrap();
        let lattice =
            if modulus > 0 { Lattice::kernel_mod(equations, modulus) } else { Lattice::kernel(equations) }
                .unwrap();
        let solves = |x: &Vec<f64>| {
            rows.iter()
                .map(|row| dot(&row.map(|a| a as f64), x) as i64)
                .all(|value| value.checked_rem(modulus).unwrap_or(value) == 0)
        };
        let identity = square(4, |i, j| f64::from(i == j));
        let sum = |center: &[f64], phase: &[f64]| {
            accurate_sum(
                cube(&origin, 9)
                    .filter(solves)
                    .map(|x| (-energy(&identity, &x, center)).exp() * dot(&x, phase).cos()),
            )
        };
        for method in [Method::Auto, Method::Enumerate, Method::Integral] {
            let options = options().method(method).rel_tol(1e-9);
            let twisted = lattice.gaussian().phase(phase).unwrap().theta(&options).unwrap();
            if method != Method::Integral || rank > 0 {
                assert_holds(&twisted, Bounded, sum(&origin, &phase).ln(), 1e-9, 1e-13);
                assert_holds(
                    &lattice.gaussian().center(center).unwrap().theta(&options).unwrap(),
                    Bounded,
                    sum(&center, &origin).ln(),
                    1e-9,
                    1e-13,
                );
            }
            assert_eq!(twisted.dimension(), rank);
        }
    }
}

#[test]
fn ten_thousand_unknowns_need_no_basis() {
    let mut rng = rng(1);
    let row: Vec<i64> = (0..10_000).map(|_| rng.random_range(-3..=3)).collect();
    let gaussian = Lattice::kernel(&row).unwrap().gaussian().scale(3);
    for method in [Method::Auto, Method::Integral] {
        assert_holds(
            &gaussian.theta(&options().method(method).rel_tol(1e-8)).unwrap(),
            Bounded,
            congruence_log_sum(&row, 1009, 3.0),
            1e-8,
            1e-11,
        );
    }
}

#[test]
fn lll_shortens_a_q_ary_basis_and_keeps_its_lattice() {
    let mut rng = rng(2);
    let equations = Matrix::new(15, 30, (0..450).map(|_| rng.random_range(0..3329))).unwrap();
    let basis = Lattice::kernel_mod(&equations, 3329).unwrap().reduced_basis(&options()).unwrap();
    for vector in basis.values().chunks(30) {
        assert!(
            dot(vector, vector).sqrt() < 300.0
                && equations.values().chunks(30).all(|row| dot(row, vector) % 3329.0 == 0.0)
        );
    }
    let wide = Lattice::from_basis(basis).unwrap().gaussian().sigma(1e5).theta(&options()).unwrap();
    assert_holds(&wide, Bounded, 15.0 * (2.0 * PI * 1e10 / 3329.0).ln(), 1e-12, 1e-13);
}

#[test]
fn short_vectors_are_counted_exactly_or_estimated() {
    let none = Lattice::kernel((1..=60).collect::<Vec<i32>>()).unwrap().short_vectors(2, &options()).unwrap();
    assert_eq!((none.verdict(), none.count_upper(), none.status()), (Verdict::None, 0.into(), Bounded));
    let e8 = Lattice::named("E8").unwrap();
    let (some, estimate) = (
        e8.short_vectors(2, &options()).unwrap(),
        e8.short_vectors(10, &options().method(Method::Walk)).unwrap(),
    );
    let example = some.example().unwrap().values();
    assert_eq!(
        (some.verdict(), some.count_lower(), some.count_upper(), dot(example, example)),
        (Verdict::Some, 240.into(), 240.into(), 2.0)
    );
    assert_eq!(estimate.status(), Estimated);
    let (lower, upper) = (estimate.count_lower().to_f64(), estimate.count_upper().to_f64());
    assert!((lower..=upper).contains(&(240.0 * (1.0 + 9.0 + 28.0 + 73.0 + 126.0))) && upper < 1.11 * lower);
    let paper = &serde_json::from_str::<serde_json::Value>(&some.to_json()).unwrap()["theta_test"];
    assert!(
        (paper["count_lower"].as_f64().unwrap()..=paper["count_upper"].as_f64().unwrap()).contains(&240.0)
    );
}

#[test]
fn points_on_the_sphere_of_a_rounded_lattice_are_left_open() {
    let hexagonal = Lattice::from_basis([[1.0, 0.0], [0.5, 0.75f64.sqrt()]]).unwrap();
    let (on, beyond) =
        (hexagonal.short_vectors(1, &options()).unwrap(), hexagonal.short_vectors(1.01, &options()).unwrap());
    assert_eq!((on.status(), on.count_upper(), beyond.count_lower()), (Unresolved, 6.into(), 6.into()));
}

#[test]
fn the_closest_point_matches_a_box_scan() {
    let mut rng = rng(3);
    for n in (1..=4).cycle().take(40) {
        let (gram, center) = (form(n, 0.2, 3.0, &mut rng), uniform(n, 100.0, &mut rng));
        let best = cube(&center, 4)
            .min_by(|a, b| energy(&gram, a, &center).total_cmp(&energy(&gram, b, &center)))
            .unwrap();
        let found = lattice(&gram).gaussian().center(&center).unwrap().distance(&options()).unwrap();
        assert_eq!((found.closest().unwrap().values(), found.exact()), (&best[..], true));
        assert!(
            (found.lower() - 1e-15..=found.upper() + 1e-15).contains(&energy(&gram, &best, &center).sqrt())
        );
    }
}

#[test]
fn a_planted_point_is_found_in_dimension_40_and_a_far_one_is_exact() {
    let mut rng = rng(4);
    let lattice =
        Lattice::kernel_mod(Matrix::new(20, 40, (0..800).map(|_| rng.random_range(0..3329))).unwrap(), 3329)
            .unwrap();
    let (point, noise) = (
        lattice.reduced_basis(&options()).unwrap().values()[..40]
            .iter()
            .map(|x| 1000.0 * x)
            .collect::<Vec<_>>(),
        uniform(40, 17.0, &mut rng),
    );
    let found = lattice
        .gaussian()
        .center(point.iter().zip(&noise).map(|(x, e)| x + e).collect::<Vec<_>>())
        .unwrap()
        .distance(&options())
        .unwrap();
    assert_eq!((found.closest().unwrap().values(), found.status()), (&point[..], Bounded));
    let skewed = Lattice::from_basis(parsed("[[3, 0], [1, 1e30]]"))
        .unwrap()
        .gaussian()
        .center(parsed("7.9, 12e29"))
        .unwrap();
    assert_eq!(
        skewed.distance(&options()).unwrap().closest().unwrap().to_string(),
        "7 1000000000000000000000000000000"
    );
}

#[test]
fn a_hard_distance_ends_with_true_bounds() {
    // D_n's closest point is known: round, and if the sum is odd, round the worst coordinate the other way.
    let center = uniform(150, 0.5, &mut rng(5));
    let found = Lattice::named("D150")
        .unwrap()
        .gaussian()
        .center(&center)
        .unwrap()
        .distance(
            &options().method(thetasum::Method::Enumerate).time_limit(std::time::Duration::from_secs(2)),
        )
        .unwrap();
    assert_eq!(found.status(), Unresolved);
    assert!((found.lower()..=found.upper()).contains(&dot(&center, &center).sqrt()));
}

#[test]
fn the_smoothing_parameter_solves_its_equation() {
    for (name, epsilon) in [("Z1", 0.5), ("Z40", 1e-3), ("E8", 0.01), ("E8", 2f64.powi(-256)), ("E8", 50.0)] {
        let lattice = Lattice::named(name).unwrap();
        let excess = |width: f64| match (name, PI * width * width) {
            ("E8", scale) if scale > 20.0 => 240.0 * (-2.0 * scale).exp(),
            ("E8", scale) => unimodular(1, scale) - 1.0,
            (_, scale) => jacobi(scale, 0.0, 0.0).powi(lattice.ambient_dimension() as i32) - 1.0,
        };
        let found = lattice.smoothing(epsilon, &options().rel_tol(1e-9)).unwrap();
        let (lower, upper) = found.width_interval();
        assert!(found.status() == Bounded && upper / lower < 1.0 + 2e-9, "{found}");
        assert!(
            excess(lower) >= epsilon * (1.0 - 1e-11) && excess(upper) <= epsilon * (1.0 + 1e-11),
            "{name}: {found}"
        );
        let back = lattice.gaussian().sigma(found.sigma()).flatness(&options()).unwrap();
        assert!((back.log_epsilon() - epsilon.ln()).abs() < 1e-6);
    }
    let [unit, scaled] = [1, 7].map(|side| {
        Lattice::from_basis([[side, 0], [0, side]]).unwrap().smoothing(1e-6, &options()).unwrap().width()
    });
    assert!((scaled / unit - 7.0).abs() < 1e-11);
}
