use std::f64::consts::{PI, TAU};

use num_complex::Complex64 as C;
use qd::Quad;
use rand::rngs::ChaCha8Rng;
use thetasum::Status::{Bounded, Estimated, Unresolved};
use thetasum::{Matrix, Method, RiemannTheta, RiemannValue};

use crate::truth::*;

type Vectors = Vec<Vec<C>>;

fn complex(rows: &[Vec<C>]) -> Matrix {
    let (entries, columns) = (rows.concat(), rows.first().map_or(0, Vec::len));
    Matrix::new(rows.len(), columns, entries.iter().map(|x| x.re))
        .unwrap()
        .with_imaginary(entries.iter().map(|x| x.im))
        .unwrap()
}

fn random_omega(g: usize, low: f64, high: f64, rng: &mut ChaCha8Rng) -> Vectors {
    let (real, imaginary) = (form(g, -2.3, 1.9, rng), form(g, low, high, rng));
    (0..g).map(|i| (0..g).map(|j| C::new(real[i][j], imaginary[i][j])).collect()).collect()
}

fn random_vector(g: usize, reach: f64, rng: &mut ChaCha8Rng) -> Vec<C> {
    uniform(g, 1.0, rng).into_iter().zip(uniform(g, reach, rng)).map(|(re, im)| C::new(re, im)).collect()
}

fn at(theta: &RiemannTheta, z: &[C], directions: &[Vec<C>]) -> RiemannValue {
    let found = theta.derivative(&complex(&[z.to_vec()]), &complex(directions), &options()).unwrap();
    assert_eq!(found.status(), Bounded, "{found}");
    found.values()[0]
}

fn value(found: RiemannValue) -> C {
    C::new(found.value()[0], found.value()[1])
}

#[track_caller]
fn assert_close(a: C, b: C, tolerance: f64) {
    assert!((a - b).norm() <= tolerance * b.norm().max(1.0), "{a} against {b}");
}

#[test]
fn the_error_bound_holds_against_the_definition() {
    let mut rng = rng(1);
    for (g, low, reach) in [(1, 0.02, 40), (2, 0.1, 20), (3, 0.5, 9)] {
        let (omega, z, a, b) = (
            random_omega(g, low, 1.2, &mut rng),
            random_vector(g, 0.1, &mut rng),
            uniform(g, 2.0, &mut rng),
            uniform(g, 2.0, &mut rng),
        );
        let (theta, some) = (
            RiemannTheta::new(complex(&omega)).unwrap().with_characteristic(&a, &b).unwrap(),
            [0, 1].map(|_| random_vector(g, 0.3, &mut rng)),
        );
        for (order, tolerance) in [(0, 1e-2), (0, 1e-10), (1, 1e-4), (3, 1e-6), (6, 1e-1)] {
            let directions: Vectors = some.iter().cycle().take(order).cloned().collect();
            let term = |n: Vec<f64>| {
                let m: Vec<f64> = n.iter().zip(&a).map(|(n, a)| n + a).collect();
                let along = |vector: &[C]| vector.iter().zip(&m).map(|(x, m)| x * m).sum::<C>();
                let exponent = PI * along(&omega.iter().map(|row| along(row)).collect::<Vec<_>>())
                    + TAU * (along(&z) + dot(&m, &b));
                (C::I * exponent).exp() * directions.iter().map(|k| C::I * TAU * along(k)).product::<C>()
            };
            let terms: Vec<C> = cube(&vec![0.0; g], reach).map(term).collect();
            let found = theta
                .derivative(
                    &complex(std::slice::from_ref(&z)),
                    &complex(&directions),
                    &options().abs_tol(tolerance),
                )
                .unwrap()
                .values()[0];
            let (factor, slack) =
                (found.log_factor().exp(), 1e-13 * terms.iter().map(|term| term.norm()).sum::<f64>());
            assert!(
                (value(found) - terms.iter().sum::<C>()).norm() <= found.error() * factor + slack,
                "genus {g}, order {order}"
            );
            assert!(found.error() <= tolerance, "genus {g}, order {order}: {}", found.error());
        }
    }
}

#[test]
fn it_is_quasi_periodic_and_never_overflows() {
    let omega =
        vec![vec![C::new(0.25, 1.0), C::new(0.5, 0.25)], vec![C::new(0.5, 0.25), C::new(-0.125, 0.75)]];
    let (theta, z) =
        (RiemannTheta::new(complex(&omega)).unwrap(), [C::new(0.375, 0.125), C::new(-0.25, 0.5)]);
    let base = at(&theta, &z, &[]);
    for m in [[1.0, -2.0], [4096.0, 1001.0]] {
        let step = [0, 1].map(|i| omega[i][0] * m[0] + omega[i][1] * m[1]);
        let moved = at(&theta, &[z[0] + step[0] + 3.0, z[1] + step[1] - 7.0], &[]);
        let turns = -(0..2).map(|i| (step[i] / 2.0 + z[i]) * m[i]).sum::<C>();
        let oscillatory = |found: RiemannValue| C::new(found.oscillatory()[0], found.oscillatory()[1]);
        // What the double `log_factor` lacks of the true logarithm is in the oscillatory part.
        let logarithm = Quad::from(base.log_factor()) - Quad::PI * Quad::from(2.0 * turns.im);
        let lost = (logarithm - Quad::from(moved.log_factor())).0;
        assert_close(
            oscillatory(moved),
            oscillatory(base) * C::from_polar(lost.exp(), TAU * turns.re.fract()),
            1e-14,
        );
        assert!(((base.log_factor() - TAU * turns.im) / moved.log_factor() - 1.0).abs() < 1e-15);
    }
}

#[test]
fn the_modular_transformation_holds_for_a_nearly_singular_omega() {
    for (tau, z) in [
        (C::new(0.3, 0.8), C::new(0.2, 0.1)),
        (C::new(0.0, 1e-4), C::new(0.004, 1e-5)),
        (C::new(0.01, 1e-4), C::new(0.02, 1e-3)),
    ] {
        let theta = |tau: C, z: C| value(at(&RiemannTheta::new(complex(&[vec![tau]])).unwrap(), &[z], &[]));
        assert_close(
            theta(-1.0 / tau, z / tau),
            (-C::I * tau).sqrt() * (C::I * PI * z * z / tau).exp() * theta(tau, z),
            1e-11,
        );
    }
}

#[test]
fn siegel_reduction_is_symplectic_and_reduced() {
    let omega = random_omega(3, 1e-4, 1e-2, &mut rng(2));
    let reduction = RiemannTheta::new(complex(&omega)).unwrap().siegel(&options()).unwrap();
    let gamma = |i: usize, j: usize| reduction.transform().values()[6 * i + j];
    let reduced = |i: usize, j: usize| {
        C::new(reduction.omega().values()[3 * i + j], reduction.omega().imaginary().unwrap()[3 * i + j])
    };
    let image = |i: usize, j: usize| (0..3).map(|k| omega[k][j] * gamma(i, k)).sum::<C>() + gamma(i, 3 + j);
    for (i, j) in (0..36).map(|k| (k / 6, k % 6)) {
        assert_eq!(
            (0..3).map(|k| gamma(i, k) * gamma(j, 3 + k) - gamma(i, 3 + k) * gamma(j, k)).sum::<f64>(),
            f64::from(j == i + 3) - f64::from(i == j + 3)
        );
        if i < 3 && j < 3 {
            assert_close((0..3).map(|k| reduced(i, k) * image(3 + k, j)).sum(), image(i, j), 1e-11);
            assert!(reduced(i, j).re.abs() <= 0.5 && reduced(i, i).norm() > 0.9999);
        }
    }
}

#[test]
fn exactly_the_odd_characteristics_vanish_at_zero() {
    let theta = RiemannTheta::new(complex(&random_omega(3, 0.05, 1.0, &mut rng(3)))).unwrap();
    for (a, b) in (0..64u32).map(|k| (k / 8, k % 8)) {
        let halves = |bits: u32| [0, 1, 2].map(|j| f64::from(bits >> j & 1) / 2.0);
        let found = at(&theta.with_characteristic(halves(a), halves(b)).unwrap(), &[C::ZERO; 3], &[]);
        assert_eq!(value(found).norm() <= found.error(), (a & b).count_ones() % 2 == 1);
        assert!(found.error() < 1e-12);
    }
}

#[test]
fn the_hessian_solves_the_heat_equation() {
    let mut rng = rng(4);
    let (omega, z) = (random_omega(2, 0.2, 1.0, &mut rng), random_vector(2, 0.2, &mut rng));
    let theta = RiemannTheta::new(complex(&omega)).unwrap();
    let (hessian, gradient) = (
        theta.hessian(&complex(std::slice::from_ref(&z)), &options()).unwrap(),
        theta.gradient(&complex(std::slice::from_ref(&z)), &options()).unwrap(),
    );
    for (i, j) in [(0, 0), (0, 1), (1, 1)] {
        let nudged = |step: f64| {
            let mut omega = omega.clone();
            omega[i][j] += step;
            omega[j][i] += step;
            value(at(&RiemannTheta::new(complex(&omega)).unwrap(), &z, &[]))
        };
        assert_close(
            value(hessian[i][j].values()[0]),
            C::I * TAU * (nudged(1e-6) - nudged(-1e-6)) / 2e-6,
            1e-7,
        );
        let moved = |step: f64| value(at(&theta, &[0, 1].map(|k| z[k] + step * f64::from(k == j)), &[]));
        assert_close(value(gradient[j].values()[0]), (moved(1e-6) - moved(-1e-6)) / 2e-6, 1e-7);
    }
}

/// For Ω = i gram / π, a real z and the imaginary z that has this center, each with the logarithm of its
/// oscillatory part.
fn chain_points(gram: &Rows, real: &[f64], center: &[f64]) -> [(Matrix, f64); 2] {
    let (phase, zero): (Vec<f64>, _) = (real.iter().map(|x| TAU * x).collect(), vec![0.0; gram.len()]);
    let imaginary: Vec<C> = gram.iter().map(|row| C::new(0.0, -dot(row, center) / PI)).collect();
    [
        (Matrix::from(real), chain_log_sum(gram, &zero, &phase)),
        (complex(&[imaginary]), chain_log_sum(gram, center, &zero)),
    ]
}

#[test]
fn high_genus_goes_to_the_real_methods_or_is_declined_with_its_cost() {
    let (g, gram) = (80, chain(80, 2.5, 3.5));
    let omega = |real: f64, link: f64| {
        complex(
            &gram
                .iter()
                .map(|row| row.iter().map(|entry| C::new(real * entry, entry / PI + link)).collect())
                .collect::<Vectors>(),
        )
    };
    let vector = uniform(g, 0.5, &mut rng(5));
    // A faint link between all coordinates moves the sum by far less than the walk's error, and is not thin.
    for (link, method) in [(0.0, Method::Transfer), (1e-10, Method::Walk)] {
        let theta = RiemannTheta::new(omega(0.0, link)).unwrap();
        for (z, log) in chain_points(&gram, &vector, &vector) {
            let found = theta.evaluate(&z, &options()).unwrap();
            assert_eq!(found.method(), method);
            assert!(
                (found.values()[0].oscillatory()[0] - log.exp()).abs()
                    <= found.values()[0].error().min(1e-3 * log.exp())
            );
        }
    }
    let hopeless =
        RiemannTheta::new(omega(0.1, 0.0)).unwrap().evaluate(&Matrix::from(&vector), &options()).unwrap();
    assert!(hopeless.status() == Unresolved && hopeless.reason().unwrap().contains("would take"));
}

#[test]
fn the_plan_suits_the_points_given() {
    // The two points differ by far in how many terms matter, and in the size of the largest.
    let g = 60;
    let gram = chain(g, 9.0, 10.0);
    let row = |row: &Vec<f64>| row.iter().map(|entry| C::new(0.0, entry / PI)).collect();
    let mut rows: Vectors = gram.iter().map(row).collect();
    // Adding 2 leaves the function alone, and keeps it from the real methods.
    rows[0][0] += 2.0;
    let theta = RiemannTheta::new(complex(&rows)).unwrap();
    let (vector, center) = (uniform(g, 0.5, &mut rng(7)), uniform(g, 0.3, &mut rng(8)));
    for (z, log) in chain_points(&gram, &vector, &center) {
        let found = theta.evaluate(&z, &options()).unwrap();
        let first = found.values()[0];
        assert_eq!(found.status(), Bounded, "{found}");
        assert!((first.oscillatory()[0] - log.exp()).abs() <= first.error() + 1e-13 * log.exp(), "{found}");
        assert!(first.error() <= 1e-3 * log.exp(), "{found}");
    }
}

#[test]
fn high_genus_with_characteristics_and_derivatives_matches_a_product() {
    // Twenty blocks of genus 2, with their coordinates mixed by a change of basis.
    let (g, block) = (40, [[1.1, 0.3], [0.3, 0.95]]);
    let mut rng = rng(6);
    let mix = square(g, |i, j| f64::from(i == j || (j == i + 1 && i % 2 == 1)));
    let pull =
        |vector: &[f64]| (0..g).map(|j| (0..g).map(|i| mix[i][j] * vector[i]).sum()).collect::<Vec<f64>>();
    let plain = square(g, |i, j| if i / 2 == j / 2 { block[i % 2][j % 2] } else { 0.0 });
    let half: Rows = plain.iter().map(|row| pull(row)).collect();
    let mixed: Rows = (0..g).map(|j| pull(&half.iter().map(|row| row[j]).collect::<Vec<_>>())).collect();
    let times = |unit: C, vector: &[f64]| vector.iter().map(|x| unit * x).collect::<Vec<C>>();
    let theta_of = |rows: Rows| {
        RiemannTheta::new(complex(&rows.iter().map(|row| times(C::I, row)).collect::<Vectors>())).unwrap()
    };
    let (theta, small) = (theta_of(mixed), theta_of(block.map(Vec::from).to_vec()));
    for (unit, order) in [(C::ONE, 0), (C::I, 0), (C::ONE, 2), (C::I, 1)] {
        let (z, zero) = (uniform(g, 0.3, &mut rng), vec![0.0; g]);
        let (mut a, mut b, mut direction) = (zero.clone(), zero.clone(), zero);
        (a[0], a[1], b[0], b[2]) = (0.5, -1.2, 0.3, 2.1);
        (direction[0], direction[1]) = (0.1, -0.2);
        let factor = |k: usize| {
            let theta = small.with_characteristic(&a[k..k + 2], &b[k..k + 2]).unwrap();
            value(at(
                &theta,
                &times(unit, &z[k..k + 2]),
                &vec![times(C::ONE, &direction[..2]); if k == 0 { order } else { 0 }],
            ))
        };
        // The characteristic a changes as n does, which leaves this one alone.
        let found = theta
            .with_characteristic(&a, pull(&b))
            .unwrap()
            .derivative(
                &complex(&[times(unit, &pull(&z))]),
                &complex(&vec![times(C::ONE, &pull(&direction)); order]),
                &options().abs_tol(0.02),
            )
            .unwrap();
        let (first, truth) = (found.values()[0], (0..g).step_by(2).map(factor).product::<C>());
        let error = first.error() * first.log_factor().exp();
        assert_eq!((found.status(), found.method()), (Estimated, Method::Walk), "{found}");
        assert!(
            (value(first) - truth).norm() <= error && error < truth.norm() / 5.0,
            "{found} against {truth}"
        );
    }
}

#[test]
fn bad_input_and_impossible_tolerances_are_told_apart() {
    let evaluate = |omega: &str, z: &str, tolerance: f64| {
        RiemannTheta::new(parsed(omega))?.evaluate(&parsed(z), &options().abs_tol(tolerance))
    };
    assert!(
        evaluate("[[i, 2i], [2i, i]]", "0 0", 1e-9)
            .unwrap_err()
            .to_string()
            .contains("imaginary part of omega is not positive definite")
    );
    assert!(evaluate("[[i, 0], [0, i]]", "0 0 0", 1e-9).unwrap_err().to_string().contains("z has length 3"));
    assert_eq!(evaluate("i", "0.1", 1e-18).unwrap().status(), Unresolved);
}

#[test]
fn the_bound_holds_at_the_extremes() {
    let evaluate = |omega: &Matrix, z: &str, tolerance: f64| {
        RiemannTheta::new(omega).unwrap().evaluate(&parsed(z), &options().abs_tol(tolerance)).unwrap()
    };
    // The largest term is left out, and is all of the error; then a height that doubles cannot place.
    for (omega, z, truth) in [("200i", "27i", 1.063_771_106_849_669_3e-5), ("1e70i", "1e70i", 1.0)] {
        let found = evaluate(&parsed(omega), z, 1e-3).values()[0];
        assert!((found.oscillatory()[0] - truth).abs() <= found.error());
    }
    let high = complex(
        &(0..14)
            .map(|i| (0..14).map(|j| C::new(0.0, 1.1 * f64::from(i == j))).collect())
            .collect::<Vectors>(),
    );
    assert_eq!(evaluate(&high, &format!("1e25i{}", " 0".repeat(13)), 1e-12).status(), Unresolved);
    // With an off-diagonal 1/2 the terms have the signs (-1)^(mn), and the sum is half the Gaussian's integral.
    let flat = evaluate(&parsed("[[1e-9i, 0.5], [0.5, 1e-9i]]"), "0 0", 1e-3);
    assert!(flat.status() == Bounded && (flat.values()[0].oscillatory()[0] - 0.5e9).abs() < 1e-3);
}

#[test]
fn typed_decimals_and_fractions_are_exact() {
    let evaluate = |omega: &str, z: &str| {
        RiemannTheta::new(parsed(omega)).unwrap().evaluate(&parsed(z), &options()).unwrap().values()[0]
    };
    // Near the cusp 1/10 the value is a Gauss sum over the root of the imaginary part.
    let cusp = evaluate("0.1+1e-9i", "0");
    assert!((value(cusp) - C::new(1.0, 1.0) * 5e7f64.sqrt()).norm() <= cusp.error() && cusp.error() < 1e-9);
    // Whole periods change nothing, and the nearest double to this z is 2e-5 away.
    assert_close(value(evaluate("i", "1000000000000.1")), value(evaluate("i", "0.1")), 1e-14);
    // Im z is 300,000 periods, which the nearest double to 1/3 would miss.
    let [near, far] = ["0", "100000i"].map(|z| evaluate("i/3", z));
    let lost = (Quad::PI * Quad::from(3e10) - Quad::from(far.log_factor())).0;
    assert!((far.oscillatory()[0] - near.oscillatory()[0] * lost.exp()).abs() <= far.error() + near.error());
}

#[test]
fn a_matrix_in_blocks_is_a_product_with_all_its_derivatives() {
    // A coupling of 1e-30 changes no digit, and makes it one block.
    let omega = |coupling: f64| {
        let real = square(6, |i, j| if (i + j) % 2 == 0 { 0.1 * (i + j) as f64 } else { coupling });
        let imaginary = square(6, |i, j| if i == j { 1.1 } else { 0.2 * f64::from((i + j) % 2 == 0) });
        let omega = RiemannTheta::new(matrix(&real).with_imaginary(imaginary.concat()).unwrap()).unwrap();
        omega.with_characteristic([0.5, 0.0, 0.25, 0.0, 0.0, 0.5], [0.0, 0.5, 0.0, 0.1, 0.0, 0.0]).unwrap()
    };
    let z = parsed("0.1+0.3i 0.2 -0.4i 0.3 1.5+2i 0; 0 0.1 0.2 0.3 0.4 0.5i");
    let requests =
        [Matrix::default(), parsed("1 0 0 0 0 0"), parsed("1 2 0 0 i 0; 1 2 0 0 i 0; 0 1 0 0 0 0")];
    let [split, whole] =
        [0.0, 1e-30].map(|coupling| omega(coupling).derivatives(&z, &requests, &options()).unwrap());
    for (own, wanted) in split.iter().zip(&whole).flat_map(|(a, b)| a.values().iter().zip(b.values())) {
        let ([a, b], [c, d]) = (own.value(), wanted.value());
        let allowed = (own.error() + wanted.error()) * wanted.log_factor().exp();
        assert!((a - c).hypot(b - d) <= allowed && allowed < 1e-9 * c.hypot(d), "{own} against {wanted}");
    }
}

#[test]
fn a_matrix_in_blocks_has_many_digits_at_a_high_genus() {
    // θ(0, i) is π^¼ / Γ(¾), and this is its 40th power.
    let truth = "27.551605265237358041547767121391534";
    let identity = square(40, |i, j| f64::from(i == j));
    let omega = matrix(&square(40, |_, _| 0.0)).with_imaginary(identity.concat()).unwrap();
    let found =
        RiemannTheta::new(omega).unwrap().evaluate(&vec![0.0; 40].into(), &options().digits(40)).unwrap();
    assert!(found.precise()[0].to_string().starts_with(truth), "{found}");
}
