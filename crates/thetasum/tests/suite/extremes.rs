//! Inputs near the end of some range, and options that combine, each with its right value.

use std::f64::consts::PI;

use thetasum::Status::{Bounded, Unresolved};
use thetasum::{Lattice, Matrix, RiemannTheta};

use crate::truth::*;

#[test]
fn blocks_are_reduced_in_any_order_of_their_vectors() {
    let rows = [[10, 0, 0, 0], [0, 10, 0, 0], [0, 5, 9, 0], [1, 0, 0, 9]];
    for order in (0..256).map(|k| [k % 4, k / 4 % 4, k / 16 % 4, k / 64]) {
        if (0..4).all(|i| order.contains(&i)) {
            let basis = order.map(|i| rows[i]);
            let gram = basis.map(|a| basis.map(|b| (0..4).map(|k| a[k] * b[k]).sum::<i32>()));
            for lattice in [Lattice::from_basis(basis), Lattice::from_gram(Matrix::from(gram))] {
                let theta = lattice.unwrap().gaussian().sigma(5).theta(&options()).unwrap();
                assert_holds(&theta, Bounded, 3.134_985_408_027_7f64.ln(), 1e-12, 1e-13);
            }
        }
    }
}

#[track_caller]
fn assert_near(found: f64, truth: f64, part: f64) {
    assert!((found / truth - 1.0).abs() <= part, "{found} is not {truth}");
}

#[test]
fn a_derivative_of_a_steep_sum_comes_from_its_far_terms() {
    for height in [50.0, 190.0, 200.0, 215.0] {
        let theta = RiemannTheta::new(parsed(&format!("{height}i"))).unwrap();
        let found = theta.derivative(&[0].into(), &[[1], [1]].into(), &options()).unwrap();
        assert_near(found.values()[0].value()[0], -8.0 * PI * PI * (-PI * height).exp(), 1e-12);
    }
}

#[test]
fn a_value_survives_the_underflow_of_its_oscillatory_part() {
    let at = |height: f64, options| {
        let theta = RiemannTheta::new(parsed(&format!("{height:e}i"))).unwrap();
        theta.evaluate(&parsed(&format!("{:e}i", height / 2.0)), &options).unwrap()
    };
    for height in [200.0, 800.0, 1e3, 1e6] {
        for options in [options(), options().abs_tol(1e-12), options().rel_tol(1e-6), options().digits(20)] {
            let found = at(height, options);
            assert_eq!(found.status(), Bounded, "{found}");
            assert_near(found.values()[0].value()[0], 2.0, 1e-14 * height);
        }
    }
    assert_eq!(at(1e17, options()).status(), Unresolved);
}

#[test]
fn a_distance_keeps_its_digits_where_its_square_underflows() {
    let lattice = Lattice::from_gram([[2, 1], [1, 2]]).unwrap();
    for (unit, count) in [(1e-100, 1), (1e-160, 2), (1e-200, 2), (1e-300, 7)] {
        let law = lattice.gaussian().center([unit, 3.0 * unit]).unwrap();
        let found = law.closest(count, &options()).unwrap();
        assert_near(found.upper(), 26f64.sqrt() * unit, 1e-12);
        found.distances()[1..].iter().for_each(|&distance| assert_near(distance, 2f64.sqrt(), 1e-12));
    }
    let beyond = lattice.gaussian().center(parsed(&format!("0, 1/1{}", "0".repeat(400)))).unwrap();
    assert!(beyond.distance(&options()).is_err() && beyond.theta(&options()).is_ok());
}

#[test]
fn a_point_that_ties_with_the_origin_is_kept() {
    let lattice = Lattice::kernel_mod([1, 0, 0, 0], 2).unwrap();
    for scale in [1e3, 1e16, 1e100] {
        let law = lattice.gaussian().center([1, 0, 0, 0]).unwrap().scale(scale).nonzero();
        assert_holds(&law.theta(&options()).unwrap(), Bounded, -scale, 1e-12 * scale, 0.0);
    }
}

#[test]
fn a_variance_does_not_cancel_in_a_long_ellipsoid() {
    let weighted =
        |power: i32| (-9..=9).map(f64::from).map(|k| k.powi(power) * (-2.5 * k * k).exp()).sum::<f64>();
    for length in [1e4, 1e16, 1e60] {
        let law =
            Lattice::from_basis([[1, 1], [1, -1]]).unwrap().gaussian().ellipsoid([[length, 0.0], [0.0, 0.2]]);
        let found = law.moments(&options()).unwrap();
        assert_near(found.variances()[1], weighted(2) / weighted(0), 1e-12);
        assert!(found.covariance_error() < 1e-10);
    }
}

#[test]
fn a_mean_on_a_coset_of_a_large_modulus_keeps_its_units() {
    let entry = 1_152_921_504_606_859_321u128;
    let lattice = Lattice::kernel_mod([1, entry], (1u128 << 64) + 13).unwrap();
    let found = lattice.gaussian().sigma(0.5).syndrome([entry + 1]).unwrap().moments(&options()).unwrap();
    assert!(
        found.mean().iter().zip(found.mean_error()).all(|(mean, error)| (mean - 1.0).abs() + error < 1e-9)
    );
}

#[test]
fn a_gradient_survives_a_nearly_singular_covariance_and_a_far_center() {
    let covariance = parsed("[[1/10, 3/10], [3/10, 90000000000000000001/100000000000000000000]]");
    let law = Lattice::from_covariance(covariance).unwrap().gaussian().center(parsed("0.3, 0.1")).unwrap();
    let found = law.gradient(&options()).unwrap();
    for ((slope, error), truth) in found.center().iter().zip(found.center_error()).zip([6e19, -2e19]) {
        assert!((slope - truth).abs() <= *error && *error < 1e8, "{slope} ± {error}");
    }
    for name in ["Z2", "D4"] {
        let lattice = Lattice::named(name).unwrap();
        let slope = |first: &str| {
            let center = format!("{first}{}", ", 0".repeat(lattice.ambient_dimension() - 1));
            lattice.gaussian().center(parsed(&center)).unwrap().gradient(&options()).unwrap().center()[0]
        };
        assert_near(slope("4000000000000000000001/4"), slope("1/4"), 1e-9);
    }
}

#[test]
fn a_tail_on_a_line_is_right_at_any_width() {
    let line = Lattice::named("Z1").unwrap().gaussian();
    // Euler and Maclaurin: the normal tail beyond one deviation, less the density there over sigma.
    for power in [5, 7, 12, 20, 60, 150] {
        let sigma = 10f64.powi(power);
        let density = 0.241_970_724_519_143_37;
        let truth = 0.317_310_507_862_914_1 - density / sigma + density / (6.0 * sigma * sigma);
        let norm2: thetasum::Number = format!("1e{}", 2 * power).parse().unwrap();
        let law = line.clone().sigma(format!("1e{power}").parse::<thetasum::Number>().unwrap());
        let found = law.tail(norm2, &options()).unwrap();
        let (lower, upper) = found.log_interval();
        assert!(found.status() == Bounded && lower <= truth.ln() && truth.ln() <= upper, "{power}: {found}");
        assert!(upper - lower < if power < 100 { 1e-12 } else { 1e-5 });
    }
    for (name, neighbours) in [("Z1", 2.0), ("Z3", 6.0), ("A2", 6.0)] {
        let least = if name == "A2" { 2.0 } else { 1.0 };
        let found = Lattice::named(name).unwrap().gaussian().scale(1e6).tail(0, &options()).unwrap();
        assert!((found.log_value() + 1e6 * least - f64::ln(neighbours)).abs() < 1e-7, "{found}");
    }
}

#[test]
fn the_tail_of_a_long_code_agrees_with_a_plain_convolution() {
    for (name, n, scale, norm2) in
        [("Z400", 400, 0.2, 1500), ("D400", 400, 0.2, 1501), ("Z300", 300, 0.1, 1400)]
    {
        let mut chances = vec![0.0; 4000];
        chances[0] = 1.0;
        for _ in 0..n {
            let before = std::mem::replace(&mut chances, vec![0.0; 4000]);
            for square in (-25..=25i32).map(|k| (k * k) as usize) {
                let weight = (-scale * square as f64).exp() / 4.0;
                chances[square..].iter_mut().zip(&before).for_each(|(own, old)| *own += weight * old);
            }
        }
        // A vector is in Dn if its squared norm is even.
        let beyond = |first: usize| {
            (first..4000).filter(|m| name.starts_with('Z') || m % 2 == 0).map(|m| chances[m]).sum::<f64>()
        };
        let truth = (beyond(norm2 + 1) / beyond(0)).ln();
        let found = Lattice::named(name).unwrap().gaussian().scale(scale).tail(norm2, &options()).unwrap();
        let (lower, upper) = found.log_interval();
        assert!(lower - 1e-12 <= truth && truth <= upper + 1e-12 && upper - lower < 1e-7, "{truth}: {found}");
    }
}

#[test]
fn digits_reach_a_form_with_wide_and_narrow_levels() {
    // The wide level is its integral, and two points of the narrow one tie.
    for (gram, wide, narrow) in
        [("[1e-6, 1e-7; 1e-7, 1e5]", 1e-6, 1e5 - 1e-8), ("[1e-30, 1e-31; 1e-31, 1e4]", 1e-30, 1e4)]
    {
        let law = Lattice::from_gram(parsed(gram)).unwrap().gaussian().center([0.0, 0.5]).unwrap();
        let found = law.theta(&options().digits(20)).unwrap();
        assert_holds(&found, Bounded, (2.0 * (PI / wide).sqrt()).ln() - narrow / 4.0, 1e-10, 1e-11);
    }
    let gram = vec![vec![0.4, 0.15, 0.1], vec![0.15, 0.5, -0.2], vec![0.1, -0.2, 90.0]];
    let law = lattice(&gram).gaussian().center([0.3, -0.2, 0.45]).unwrap();
    let truth = shifted_sum(&gram, &[0.3, -0.2, 0.45], 14).ln();
    assert_holds(&law.theta(&options().digits(300)).unwrap(), Bounded, truth, 1e-13, 1e-13);
}

#[test]
fn digits_without_the_origin_do_not_cancel() {
    for (name, kissing, norm2) in [("Leech", 196_560.0, 4.0), ("D16", 480.0, 2.0), ("A9", 90.0, 2.0)] {
        for scale in [40.0, 1e6] {
            let law = Lattice::named(name).unwrap().gaussian().scale(scale).nonzero();
            let found = law.theta(&options().digits(10).method(thetasum::Method::Trellis)).unwrap();
            assert_holds(&found, Bounded, f64::ln(kissing) - scale * norm2, 1e-8, 1e-9);
        }
    }
}

#[test]
fn a_batch_on_a_coset_needs_only_its_own_centers_in_the_span() {
    let identity = Matrix::from([[1, 0, 0], [0, 1, 0], [0, 0, 1]]);
    let coset = Lattice::kernel([1, 1, 1]).unwrap().gaussian().syndrome([1]).unwrap().ellipsoid(&identity);
    let truth = shifted_sum(&vec![vec![1.0, 0.5], vec![0.5, 1.0]], &[0.0; 2], 12).ln();
    let check = |theta| {
        assert_holds(&theta, Bounded, truth, 1e-12, 1e-15);
        std::ops::ControlFlow::Continue(())
    };
    assert_eq!(coset.theta_each(&identity, &options(), check).unwrap().count(), 3);
    assert!(coset.flatness(&options()).is_ok() && coset.success_rate(&options().tol(0.1)).is_ok());
}

#[test]
fn a_divergence_reaches_a_fine_tolerance() {
    let law = Lattice::named("Z1").unwrap().gaussian();
    let found = law.divergence(&law.clone().scale(2), 1, &options().rel_tol(1e-13)).unwrap();
    let square =
        (-9..=9).map(|k| f64::from(k * k) * (-f64::from(k * k)).exp()).sum::<f64>() / jacobi(1.0, 0.0, 0.0);
    assert_eq!(found.status(), Bounded);
    assert_near(found.value(), square + (jacobi(2.0, 0.0, 0.0) / jacobi(1.0, 0.0, 0.0)).ln(), 1e-13);
}

#[test]
fn a_random_kernel_takes_any_modulus_to_64_bits_exactly() {
    let family = thetasum::RandomKernel::new(1024, 1100, 1u64 << 32).unwrap();
    let least = |norm2: &str| {
        let norm2: thetasum::Number = norm2.parse().unwrap();
        family.short_vectors(norm2, &options()).unwrap().count_lower().to_f64()
    };
    assert_eq!(least("18446744073709551615"), 0.0);
    assert!(least("2^64") >= 2199.0);
    for modulus in ["18446744069414584321", "2^64"] {
        let family = thetasum::RandomKernel::new(256, 512, modulus.parse::<thetasum::Number>().unwrap());
        // The volume gives the square root of the modulus, and the width is within 1.2 of it in this dimension.
        let width = family.unwrap().smoothing(2f64.powi(-128), &options()).unwrap().width();
        assert!((1.0..1.5).contains(&(width / 2f64.powi(32))), "{width}");
    }
}

#[test]
fn a_kernel_has_bounds_on_smoothing_before_it_is_reduced() {
    let mut rng = rng(3);
    let entries = (0..40 * 80).map(|_| f64::from(rand::RngExt::random_range(&mut rng, 0..3329))).collect();
    let kernel = Lattice::kernel_mod(Matrix::from_values(40, 80, entries).unwrap(), 3329).unwrap();
    let until_reduction = options().progress(|progress| match progress.stage() {
        "reducing the basis" => std::ops::ControlFlow::Break(()),
        _ => std::ops::ControlFlow::Continue(()),
    });
    let (lower, upper) = kernel.smoothing(2f64.powi(-128), &until_reduction).unwrap().width_interval();
    assert!(3329f64.sqrt() * 0.999 < lower && upper < 3329.0 * 5.5, "{lower} to {upper}");
}

#[test]
fn a_long_decimal_is_a_double_only_if_one_prints_so() {
    let is_exact =
        |text: &str| Matrix::from_bytes(text.as_bytes(), thetasum::Shape::Any).unwrap().exceeds_doubles();
    assert!(is_exact("0.50000000000000000001") && is_exact("3.33333333333333333333e-7"));
    assert!(!is_exact("0.33333333333333331483") && !is_exact("-3.333333333333333148e-01"));
    assert!(!is_exact("0.000000000033333333333333335"));
}

#[test]
fn a_short_walk_keeps_the_variance_that_its_pilot_saw() {
    let lattice = Lattice::from_gram([[340, 24, 116], [24, 40, 16], [116, 16, 44]]).unwrap();
    let center = [0.124_931_646_302_983_7, 0.009_957_365_404_359_653, -0.041_461_605_575_617_77];
    let gaussian = lattice.gaussian().sigma(1.5).center(center).unwrap();
    let truth = gaussian.theta(&options()).unwrap().log_value();
    let walk = gaussian.theta(&options().method(thetasum::Method::Walk).samples(4096)).unwrap();
    assert!(walk.log_interval().0 <= truth && truth <= walk.log_interval().1, "{walk}");
}

#[test]
fn a_beam_gives_no_estimate_that_lacks_some_shortest_vectors() {
    let lattice = Lattice::from_gram([[5, -5, 3], [-5, 10, -4], [3, -4, 6]]).unwrap();
    let walk = lattice.gaussian().scale(1600).nonzero().theta(&options().method(thetasum::Method::Walk));
    let (lower, upper) = walk.unwrap().log_interval();
    assert!((lower..=upper).contains(&(6f64.ln() - 8000.0)));
}
