//! Large lattices as people write them, against their closed forms or their plain spelling.

use std::f64::consts::PI;

use thetasum::{Lattice, Method, Status};

use crate::trellis::misfit;
use crate::truth::*;

fn rows_of(name: &str) -> Rows {
    let basis = Lattice::named(name).unwrap().reduced_basis(&options()).unwrap();
    basis.values().chunks(basis.columns()).map(<[f64]>::to_vec).collect()
}

#[test]
fn leech_is_exact_from_its_gram_matrix_and_from_rotated_dependent_rows() {
    let (mut rows, turn) = (rows_of("Leech"), axes(24, &mut rng(1)));
    let gram = square(24, |i, j| dot(&rows[i], &rows[j]).round());
    rows.push((0..24).map(|j| rows[3][j] - 2.0 * rows[7][j]).collect());
    let turned: Rows = rows.iter().map(|row| turn.iter().map(|axis| dot(row, axis)).collect()).collect();
    let bases = [&turned[..24], &turned].map(|own| Lattice::from_basis(matrix(&own.to_vec())).unwrap());
    for own in bases.into_iter().chain([lattice(&gram)]) {
        let theta = own.gaussian().scale(PI).theta(&options().rel_tol(1e-9)).unwrap();
        assert_eq!(theta.method(), Method::Trellis);
        assert_holds(&theta, Status::Bounded, unimodular(3, PI).ln(), 1e-9, 1e-13);
    }
}

#[test]
fn far_classes_of_a_long_period_do_not_spoil_a_batch() {
    // Along this basis the last axis has a period of some hundred steps.
    let gram = square(6, |i, j| if i == j { [3.0, 4.0, 5.0][i % 3] } else { f64::from(i.abs_diff(j) == 1) });
    let rng = &mut rng(3);
    let centers = Vec::from_iter((0..9).map(|_| uniform(6, 2.0, rng)));
    let prepared = lattice(&gram).gaussian().prepare(&options().method(Method::Trellis)).unwrap();
    for (theta, center) in prepared.thetas(&matrix(&centers)).unwrap().iter().zip(&centers) {
        assert_holds(theta, Status::Bounded, shifted_sum(&gram, center, 4).ln(), 1e-11, 1e-14);
    }
}

#[test]
fn a_cartan_matrix_has_the_series_and_the_tails_of_its_root_lattice() {
    let cartan = lattice(&square(12, |i, j| [2.0, -1.0, 0.0][i.abs_diff(j).min(2)]));
    let both = [cartan, Lattice::named("A12").unwrap()];
    let [found, truth] = both.each_ref().map(|own| own.series(150, &options()).unwrap());
    assert_eq!((found.status(), found.counts()), (Status::Bounded, truth.counts()));
    // The weight past norm 40, from the counts.
    let term = |(norm2, count): (&thetasum::Number, &thetasum::Number)| {
        (norm2.to_f64(), count.to_f64() * (-norm2.to_f64()).exp())
    };
    let terms = truth.norms2().iter().zip(truth.counts()).map(term);
    let outside = accurate_sum(terms.clone().filter(|own| own.0 > 40.0).map(|own| own.1));
    let truth = (outside / accurate_sum(terms.map(|own| own.1))).ln();
    let (lower, upper) = both[0].gaussian().scale(1).tail(40, &options()).unwrap().log_interval();
    assert!(
        lower - 1e-13 <= truth && truth <= upper + 1e-13 && upper - lower < 1e-6,
        "{lower} {truth} {upper}"
    );
}

/// A repetition code in both quadratures of each mode: all modes have the same class modulo 2.
fn repetition(modes: usize) -> Rows {
    square(2 * modes, |i, j| if i < 2 { f64::from(j % 2 == i) } else { 2.0 * f64::from(i == j) })
}

#[test]
fn correlated_noise_on_each_of_many_modes_keeps_the_trellis() {
    let (modes, rng) = (40, &mut rng(2));
    let forms = Vec::from_iter((0..modes).map(|_| form(2, 1.0, 4.0, rng)));
    let center = uniform(2 * modes, 0.5, rng);
    let of_class = |class: [f64; 2]| -> f64 {
        let of_mode = |(form, own): (&Rows, &[f64])| {
            let quadrupled = square(2, |i, j| 4.0 * form[i][j]);
            shifted_sum(&quadrupled, &[0, 1].map(|j| (own[j] - class[j]) / 2.0), 6)
        };
        forms.iter().zip(center.chunks(2)).map(of_mode).product()
    };
    let truth = [[0.0, 0.0], [0.0, 1.0], [1.0, 0.0], [1.0, 1.0]].map(of_class).iter().sum::<f64>().ln();
    // The covariance is the inverse of twice the form, in units of √π.
    let covariance = square(2 * modes, |i, j| {
        let own = &forms[i / 2];
        let adjugate = if i == j { own[1 - i % 2][1 - i % 2] } else { -own[0][1] };
        f64::from(i / 2 == j / 2) * PI * adjugate / (2.0 * (own[0][0] * own[1][1] - own[0][1].powi(2)))
    });
    let in_units = |row: &Vec<f64>| Vec::from_iter(row.iter().map(|entry| entry * PI.sqrt()));
    let lattice = Lattice::from_basis(matrix(&repetition(modes).iter().map(in_units).collect())).unwrap();
    let gaussian = lattice.gaussian().ellipsoid(matrix(&covariance)).center(in_units(&center)).unwrap();
    let theta = gaussian.theta(&options().rel_tol(1e-10)).unwrap();
    assert_eq!(theta.method(), Method::Trellis);
    assert_holds(&theta, Status::Bounded, truth, 1e-10, 1e-12);
}

#[test]
fn draws_over_tiles_follow_the_law_and_a_missing_correlation_is_noticed() {
    let lattice = Lattice::from_basis(matrix(&repetition(2))).unwrap();
    let law = |cosine: f64| {
        let shape = square(4, |i, j| if i == j { 0.9 } else { f64::from(i / 2 == j / 2) * cosine });
        lattice.gaussian().ellipsoid(matrix(&shape)).center([0.3, -0.7, 5.2, 0.1]).unwrap()
    };
    let samples = law(0.3).sample(60_000, &options().method(Method::Trellis)).unwrap();
    assert!(samples.tv_bound().unwrap() < 1e-11 && samples.method() == Method::Trellis);
    assert!(misfit(samples.points(), &law(0.3)) < 1.4);
    assert!(misfit(samples.points(), &law(0.2)) > 2.0);
}
