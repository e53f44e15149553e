use thetasum::Status::{Bounded, Estimated};
use thetasum::{Lattice, Method};

use crate::truth::*;

#[test]
fn moments_match_a_box_scan_on_both_sides_and_when_sampled() {
    let mut rng = rng(1);
    for (low, high, reach, method) in [
        (2.0, 30.0, 5, Method::Auto),
        (0.15, 0.9, 17, Method::Auto),
        (0.2, 8.0, 15, Method::Auto),
        (1.0, 6.0, 7, Method::Walk),
    ] {
        let (gram, center) = (form(3, low, high, &mut rng), uniform(3, 9.0, &mut rng));
        let found =
            lattice(&gram).gaussian().center(&center).unwrap().moments(&options().method(method)).unwrap();
        let total = shifted_sum(&gram, &center, reach);
        let chance = |x: &[f64]| (-energy(&gram, x, &center)).exp() / total;
        let expect =
            |f: &dyn Fn(&[f64]) -> f64| accurate_sum(cube(&center, reach).map(|x| chance(&x) * f(&x)));
        let (mean, covariance) = ([0, 1, 2].map(|j| expect(&|x| x[j])), found.covariance().values());
        assert_eq!(found.status(), if method == Method::Walk { Estimated } else { Bounded });
        for (i, j) in (0..9).map(|k| (k / 3, k % 3)) {
            let scale = (covariance[4 * i] * covariance[4 * j]).sqrt();
            assert!((found.mean()[j] - mean[j]).abs() <= found.mean_error()[j] + 1e-14);
            assert!(
                found.mean_error()[j]
                    < if method == Method::Walk { 0.011 * covariance[4 * j].sqrt() } else { 1e-11 }
            );
            assert!(
                (covariance[3 * i + j] - expect(&|x| (x[i] - mean[i]) * (x[j] - mean[j]))).abs()
                    <= found.covariance_error() * scale + 1e-14
            );
        }
        assert!(
            (found.entropy() - expect(&|x| -chance(x).max(1e-300).ln())).abs()
                <= found.entropy_error() + 1e-14
        );
        let mode = cube(&center, reach).max_by(|a, b| chance(a).total_cmp(&chance(b))).unwrap();
        assert!(found.mode().values() == mode && found.mode_proved());
        assert!((found.mode_probability() - chance(&mode)).abs() <= found.mode_probability_error() + 1e-15);
    }
}

#[test]
fn moments_are_given_in_space_and_far_from_the_origin() {
    let found = Lattice::from_basis([[3, 4]])
        .unwrap()
        .gaussian()
        .sigma(1e6)
        .center([3e9, 4e9])
        .unwrap()
        .moments(&options())
        .unwrap();
    assert_eq!((found.mean(), found.mode().values()), (&[3e9, 4e9][..], &[3e9, 4e9][..]));
    for (entry, expected) in found.covariance().values().iter().zip([0.36e12, 0.48e12, 0.48e12, 0.64e12]) {
        assert!((entry / expected - 1.0).abs() < 1e-13);
    }
}

#[test]
fn weights_are_minus_infinity_off_the_lattice() {
    let weights = |lattice: Lattice, points: &str| {
        lattice.gaussian().scale(2).log_weights(&parsed(points), &options()).unwrap()
    };
    assert_eq!(
        weights(Lattice::from_basis([[7, 5], [12, 5]]).unwrap(), "2 5\n2 4"),
        [-58.0, f64::NEG_INFINITY]
    );
    assert_eq!(
        weights(Lattice::from_basis([[0.5, 0.25]]).unwrap(), "1 0.5\n1 0.51"),
        [-2.5, f64::NEG_INFINITY]
    );
    assert_eq!(
        weights(Lattice::named("D3").unwrap(), "1 1 0\n1 0 0\n0.5 0.5 1"),
        [-4.0, f64::NEG_INFINITY, f64::NEG_INFINITY]
    );
    assert!((weights(Lattice::from_gram([[2, 1], [1, 3]]).unwrap(), "1 -2")[0] + 20.0).abs() < 1e-13);
}

#[test]
fn a_very_narrow_gaussian_is_a_point_or_a_tie() {
    let moments = |center: f64| {
        Lattice::named("Z1")
            .unwrap()
            .gaussian()
            .sigma(1e-9)
            .center([center])
            .unwrap()
            .moments(&options())
            .unwrap()
    };
    let (clear, tie) = (moments(2.7), moments(0.5));
    assert_eq!(
        (clear.status(), clear.mean(), clear.entropy(), clear.mode_probability()),
        (Bounded, &[3.0][..], 0.0, 1.0)
    );
    assert_eq!((tie.status(), tie.mean(), tie.covariance().values()), (Bounded, &[0.5][..], &[0.25][..]));
}
