use std::f64::consts::{LN_10, PI};

use dashu_int::IBig;
use rand::RngExt;
use thetasum::Status::{Bounded, Estimated, Unresolved};
use thetasum::{Lattice, Matrix, Method, Number, Theta};

use crate::truth::*;

#[test]
fn the_bound_holds_at_every_tolerance() {
    let mut rng = rng(1);
    for (n, low, high, reach) in
        [(1, 0.02, 0.02, 60), (2, 0.05, 30.0, 35), (3, 0.3, 9.0, 13), (4, 1.0, 40.0, 7), (5, 2.0, 4.0, 5)]
    {
        let (gram, center, phase) =
            (form(n, low, high, &mut rng), uniform(n, 20.0, &mut rng), uniform(n, 0.8, &mut rng));
        let gaussian = lattice(&gram).gaussian();
        let cases = [
            (gaussian.clone(), shifted_sum(&gram, &vec![0.0; n], reach)),
            (gaussian.clone().center(&center).unwrap(), shifted_sum(&gram, &center, reach)),
            (gaussian.phase(&phase).unwrap(), twisted_sum(&gram, &phase, reach)),
        ];
        for ((gaussian, truth), tolerance) in
            cases.iter().flat_map(|case| [0.2, 1e-3, 1e-7, 1e-11].map(|tolerance| (case, tolerance)))
        {
            assert_holds(
                &gaussian.theta(&options().rel_tol(tolerance)).unwrap(),
                Bounded,
                truth.ln(),
                tolerance,
                1e-12,
            );
        }
    }
}

#[test]
fn the_bound_is_tight() {
    let gaussian = lattice(&form(14, 3.0, 7.5, &mut rng(2))).gaussian();
    let truth = gaussian.theta(&options()).unwrap().log_value();
    let loose = gaussian.theta(&options().rel_tol(1e-4)).unwrap();
    assert_holds(&loose, Bounded, truth, 1e-4, 0.0);
    assert!(loose.log_interval().1 - loose.log_interval().0 > 1e-6, "far more work was done than asked for");
}

#[test]
fn famous_lattices_have_their_closed_forms() {
    let theta = |name: &str, scale: f64, tolerance: f64| {
        Lattice::named(name).unwrap().gaussian().scale(scale).theta(&options().rel_tol(tolerance)).unwrap()
    };
    let [a, b, c] = [jacobi(2.0, 0.5, 0.0), jacobi(2.0, 0.0, 0.0), jacobi(2.0, 0.0, PI)];
    assert_holds(&theta("z1000", 2.0, 1e-12), Bounded, 1000.0 * b.ln(), 1e-12, 3e-13);
    assert_holds(&theta("D12", 2.0, 1e-12), Bounded, ((b.powi(12) + c.powi(12)) / 2.0).ln(), 1e-12, 1e-14);
    assert_holds(
        &theta("A2", 1.0, 1e-13),
        Bounded,
        (b * jacobi(6.0, 0.0, 0.0) + a * jacobi(6.0, 0.5, 0.0)).ln(),
        1e-13,
        1e-15,
    );
    assert_holds(&theta("E8", PI, 1e-12), Bounded, unimodular(1, PI).ln(), 1e-12, 1e-14);
    assert_holds(
        &theta("BW16", 1.0, 1e-9),
        Bounded,
        ((a.powi(16) + b.powi(16) + c.powi(16) + 30.0 * (a * b).powi(8)) / 2.0).ln(),
        1e-9,
        1e-14,
    );
    let leech = Lattice::named("Leech")
        .unwrap()
        .gaussian()
        .scale(2.7)
        .theta(&options().rel_tol(5e-3).method(Method::Walk))
        .unwrap();
    assert_holds(&leech, Estimated, unimodular(3, 2.7).ln(), 5e-3, 0.0);
}

#[test]
fn reciprocity_holds_and_a_covariance_is_the_inverse_form() {
    let mut rng = rng(3);
    let (axes, center) = (axes(7, &mut rng), uniform(7, 3.0, &mut rng));
    let values = [0.01, 0.4, 2.0, 3.0, 5.0, 20.0, 90.0];
    let shifted = lattice(&with_eigenvalues(&axes, &values))
        .gaussian()
        .center(&center)
        .unwrap()
        .theta(&options())
        .unwrap();
    let phase: Vec<f64> = center.iter().map(|y| 2.0 * PI * y).collect();
    let twisted = lattice(&with_eigenvalues(&axes, &values.map(|value| PI * PI / value)))
        .gaussian()
        .phase(phase)
        .unwrap()
        .theta(&options())
        .unwrap();
    let log_volume: f64 = values.iter().map(|value| (PI / value).ln() / 2.0).sum();
    assert_holds(&shifted, Bounded, log_volume + twisted.log_value(), 1e-11, 1e-10);
    let covariance =
        Lattice::from_covariance(matrix(&with_eigenvalues(&axes, &values.map(|value| 0.5 / value)))).unwrap();
    assert_holds(
        &covariance.gaussian().center(&center).unwrap().theta(&options()).unwrap(),
        Bounded,
        shifted.log_value(),
        1e-11,
        1e-10,
    );
}

#[test]
fn a_thousand_bit_change_of_basis_changes_nothing() {
    let (mut rng, short) = (rng(4), [[2, 1, 0, 0], [0, 1, -1, 1], [1, 0, 2, 1]]);
    let mut rows: Vec<Vec<IBig>> = short.iter().map(|row| row.map(IBig::from).to_vec()).collect();
    let scramble = |rows: &mut Vec<Vec<IBig>>, rng: &mut rand::rngs::ChaCha8Rng| {
        for step in 0..150 {
            let (i, j, factor) =
                (step % rows.len(), (step + 1) % rows.len(), rng.random_range(-1_000_000..1_000_000));
            rows[i] = rows[i].iter().zip(&rows[j]).map(|(a, b)| a + b * factor).collect();
        }
    };
    let read = |rows: &[Vec<IBig>]| {
        Matrix::new(
            rows.len(),
            rows[0].len(),
            rows.concat().iter().map(|x| x.to_string().parse::<Number>().unwrap()),
        )
        .unwrap()
    };
    let theta = |lattice: Lattice| lattice.gaussian().scale(0.4).theta(&options()).unwrap();
    let truth = theta(Lattice::from_basis(short).unwrap()).log_value();
    scramble(&mut rows, &mut rng);
    assert!(rows[0][0].to_string().len() > 300);
    let gram: Vec<Vec<IBig>> = rows
        .iter()
        .map(|a| rows.iter().map(|b| a.iter().zip(b).map(|(a, b)| a * b).sum()).collect())
        .collect();
    assert_holds(&theta(Lattice::from_gram(read(&gram)).unwrap()), Bounded, truth, 1e-13, 1e-14);
    rows.extend([vec![IBig::ZERO; 4], vec![IBig::ZERO; 4]]);
    scramble(&mut rows, &mut rng);
    let dependent = theta(Lattice::from_basis(read(&rows)).unwrap());
    assert_holds(&dependent, Bounded, truth, 1e-13, 1e-14);
    assert_eq!(dependent.dimension(), 3);
}

#[test]
fn values_far_outside_a_doubles_range_are_ordinary() {
    let theta = |gram: &str, center: &str| {
        Lattice::from_gram(parsed(gram))
            .unwrap()
            .gaussian()
            .center(parsed(center))
            .unwrap()
            .theta(&options())
            .unwrap()
    };
    let wide = theta("[[2e-700, 1e-700], [1e-700, 2e-700]]", "0.3 0.1");
    assert_holds(&wide, Bounded, (PI / 3f64.sqrt()).ln() + 700.0 * LN_10, 1e-12, 1e-12);
    assert!(wide.to_json().contains("\"value\":null") && wide.to_string().contains("e+700"));
    assert_holds(&theta("1e6", "0.5"), Bounded, 2f64.ln() - 2.5e5, 1e-9, 1e-10);
    assert_holds(&theta("4e100", "0.25"), Bounded, -2.5e99, 1e86, 1e84);
    assert_holds(
        &theta("[[1e-600, 0.25e-600], [0.25e-600, 1e600]]", "0.3 0"),
        Bounded,
        PI.ln() / 2.0 + 300.0 * LN_10,
        1e-12,
        1e-12,
    );
    let far = theta("[[2, 1], [1, 3]]", "1000000000000000000000000000000.25, -123456789.5");
    assert_holds(
        &far,
        Bounded,
        shifted_sum(&vec![vec![2.0, 1.0], vec![1.0, 3.0]], &[0.25, 0.5], 8).ln(),
        1e-13,
        1e-15,
    );
}

#[test]
fn a_phase_keeps_its_digits_through_cancellation() {
    let theta =
        Lattice::from_gram([[0.01]]).unwrap().gaussian().phase([3.0]).unwrap().theta(&options()).unwrap();
    let images = [3.0, 3.0 - 2.0 * PI].map(|angle: f64| (-angle * angle / 0.04).exp());
    assert_holds(&theta, Bounded, ((PI / 0.01).sqrt() * (images[0] + images[1])).ln(), 1e-11, 1e-13);
}

#[test]
fn leaving_the_origin_out_keeps_relative_accuracy() {
    let e8 = Lattice::named("E8").unwrap().gaussian().nonzero();
    assert_holds(
        &e8.clone().scale(500).theta(&options()).unwrap(),
        Bounded,
        240f64.ln() - 1000.0,
        1e-10,
        1e-13,
    );
    assert_holds(
        &e8.scale(1).theta(&options()).unwrap(),
        Bounded,
        (unimodular(1, 1.0) - 1.0).ln(),
        1e-12,
        1e-14,
    );
    let blocks = vec![vec![40.0, 10.0, 0.0], vec![10.0, 45.0, 0.0], vec![0.0, 0.0, 42.0]];
    let (gaussian, origin, center, phase) =
        (lattice(&blocks).gaussian().nonzero(), [0.0; 3], [0.02, -0.01, 0.03], [3.0, 1.0, 2.0]);
    let rest = |term: &dyn Fn(&[f64]) -> f64| {
        accurate_sum(cube(&origin, 3).filter(|x| *x != origin).map(|x| term(&x)))
    };
    let shifted = gaussian.clone().center(center).unwrap().theta(&options()).unwrap();
    assert_holds(&shifted, Bounded, rest(&|x| (-energy(&blocks, x, &center)).exp()).ln(), 1e-12, 2e-14);
    let (twisted, truth) = (
        gaussian.phase(phase).unwrap().theta(&options()).unwrap(),
        rest(&|x| (-energy(&blocks, x, &origin)).exp() * dot(x, &phase).cos()),
    );
    assert!(truth < 0.0 && twisted.value() < 0.0);
    assert_holds(&twisted, Bounded, (-truth).ln(), 1e-12, 2e-14);
}

#[test]
fn a_center_off_the_span_and_the_three_widths() {
    let line = Lattice::from_basis([[3, 4]]).unwrap().gaussian().center([-1, 7]).unwrap();
    for gaussian in [line.clone().scale(0.125), line.clone().sigma(2), line.width((8.0 * PI).sqrt())] {
        assert_holds(
            &gaussian.theta(&options()).unwrap(),
            Bounded,
            jacobi(25.0 / 8.0, 0.0, 0.0).ln() - 25.0 / 8.0,
            1e-13,
            2e-15,
        );
    }
}

#[test]
fn the_walk_matches_a_chain_on_both_sides() {
    let (n, mut rng) = (200, rng(5));
    let (vector, zero) = (uniform(n, PI, &mut rng), vec![0.0; n]);
    let (narrow, wide) = (chain(n, 3.0, 7.5), chain(n, 1.32, 3.28));
    let walk = || options().method(Method::Walk);
    let twisted = lattice(&narrow).gaussian().phase(&vector).unwrap().theta(&walk().rel_tol(3e-3)).unwrap();
    assert_holds(&twisted, Estimated, chain_log_sum(&narrow, &zero, &vector), 3e-3, 0.0);
    assert!(twisted.guarantee() && twisted.method() == Method::Walk);
    let shifted = lattice(&wide).gaussian().center(&vector).unwrap().theta(&walk()).unwrap();
    assert_holds(&shifted, Estimated, chain_log_sum(&wide, &vector, &zero), 1e-3, 0.0);
}

#[test]
fn the_look_ahead_hides_no_short_vector_with_many_coefficients() {
    // The duals of these lattices have one, whose cluster is from 0.2% to 5% of the sum.
    for (n, modulus, ratio, tolerance) in
        [(60, 200, 0.45, 2e-3), (140, 2, 0.45, 2e-3), (140, 200, 0.85, 0.03)]
    {
        let basis = |i: usize, j: usize| match (i + 1 == n, j == i, j == i + 1) {
            (true, ..) => f64::from(j + 2 >= n),
            (_, own, next) => f64::from(own) - f64::from(next),
        };
        // This is D_n, and without its last row A_(n-1), for which a large modulus stands.
        let mut rows = square(n, basis);
        rows.truncate(if modulus == 2 { n } else { n - 1 });
        let gaussian = Lattice::from_basis(matrix(&rows)).unwrap().gaussian().scale(ratio * PI);
        let theta = gaussian.theta(&options().method(Method::Walk).rel_tol(tolerance)).unwrap();
        assert_holds(&theta, Estimated, congruence_log_sum(&vec![1; n], modulus, ratio * PI), tolerance, 0.0);
    }
}

#[test]
fn heavy_tails_give_the_right_answer_or_none() {
    let (mut rng, modulus) = (rng(6), 100_003);
    let row: Vec<i64> = (0..160).map(|_| rng.random_range(1..modulus)).collect();
    let scale = 1.1 * PI / (modulus as f64).powf(2.0 / 160.0);
    let (gaussian, truth) = (
        Lattice::kernel_mod(&row, modulus).unwrap().gaussian().scale(scale),
        congruence_log_sum(&row, modulus, scale),
    );
    assert_holds(&gaussian.theta(&options().rel_tol(1e-9)).unwrap(), Bounded, truth, 1e-9, 1e-12);
    // The walk cannot confirm itself here, and its proved bounds must still say something.
    let walk = gaussian
        .theta(&options().method(Method::Walk).rel_tol(0.05).time_limit(std::time::Duration::from_secs(4)))
        .unwrap();
    assert_holds(&walk, Unresolved, truth, 10.0, 0.0);
    // In a lower dimension it must get through.
    let scale = 1.1 * PI / (modulus as f64).powf(2.0 / 50.0);
    let lower = Lattice::kernel_mod(&row[..50], modulus).unwrap().gaussian().scale(scale);
    let walk = lower.theta(&options().method(Method::Walk).rel_tol(0.05)).unwrap();
    assert_holds(&walk, Estimated, congruence_log_sum(&row[..50], modulus, scale), 0.05, 0.0);
}

#[test]
fn a_tolerance_below_rounding_is_unresolved() {
    let theta = Lattice::named("E8").unwrap().gaussian().theta(&options().rel_tol(1e-18)).unwrap();
    assert_holds(&theta, Unresolved, unimodular(1, 1.0).ln(), 1e-12, 1e-14);
    assert!(theta.reason().unwrap().contains("tolerance"));
}

#[test]
fn bad_input_is_refused_with_its_cause_and_value() {
    let refusal = |text: &str| Lattice::from_gram(parsed(text)).unwrap_err().to_string();
    assert!(
        refusal("[[1,2],[2,1]]").contains("not positive definite: its eigenvalues run from about -1 to 3")
    );
    assert!(refusal("[[1,2],[2,4]]").contains("not positive definite"));
    assert!(refusal("[[2,1],[0,2]]").contains("entry (1, 2) is 1 but entry (2, 1) is 0"));
    assert!(refusal("[[1,2,3],[2,1,3]]").contains("2 x 3"));
    assert!(
        Lattice::from_gram([[1.0, f64::NAN], [f64::NAN, 1.0]])
            .unwrap_err()
            .to_string()
            .contains("row 1, column 2 is NaN")
    );
    assert!(Lattice::from_basis([[1.0], [2f64.sqrt()]]).unwrap_err().to_string().contains("dependent"));
    let gaussian = Lattice::named("Z2").unwrap().gaussian();
    assert!(gaussian.clone().center([1, 2, 3]).unwrap_err().to_string().contains("length 3"));
    assert!(
        gaussian
            .sigma(-2)
            .theta(&options())
            .unwrap_err()
            .to_string()
            .contains("sigma must be positive and finite, but it is -2")
    );
}

#[test]
fn asymmetry_is_averaged_and_mentioned_only_if_it_matters() {
    let gaussian = Lattice::from_gram([[2.0, 0.500_001], [0.499_999, 3.0]]).unwrap().gaussian();
    let (fine, coarse) =
        (gaussian.theta(&options()).unwrap(), gaussian.theta(&options().rel_tol(1e-2)).unwrap());
    assert_holds(
        &fine,
        Bounded,
        shifted_sum(&vec![vec![2.0, 0.5], vec![0.5, 3.0]], &[0.0; 2], 8).ln(),
        1e-13,
        1e-15,
    );
    assert!(fine.notes()[0].contains("averaged") && coarse.notes().is_empty());
}

#[test]
fn prepared_centers_match_single_ones() {
    let mut rng = rng(7);
    for (basis, scale) in [
        ("[[1.3]]", 2.0),
        ("[[7,5],[12,5]]", 0.02),
        ("[[1,0.1],[0.3,0.7]]", 30.0),
        ("[[2,0],[0,1]]", 1.0),
        ("[[1,0],[0.4,1]]", 0.01),
        ("[[1,0,1],[0,2,1],[1,1,0]]", 2.0),
    ] {
        let lattice = Lattice::from_basis(parsed(basis)).unwrap();
        let (gaussian, n) = (lattice.gaussian().scale(scale), lattice.ambient_dimension());
        let centers: Rows = [1.0, 50.0, 1e9, 1e14]
            .into_iter()
            .cycle()
            .take(40)
            .map(|reach| uniform(n, reach, &mut rng))
            .collect();
        for (center, theta) in
            centers.iter().zip(gaussian.prepare(&options()).unwrap().thetas(&matrix(&centers)).unwrap())
        {
            let single = gaussian.clone().center(center).unwrap().theta(&options()).unwrap();
            assert_holds(
                &theta,
                Bounded,
                single.log_value(),
                1e-12,
                single.log_interval().1 - single.log_value(),
            );
        }
    }
}

#[test]
fn runs_of_fixed_size_combine_and_survive_json() {
    let (gram, zero) = (chain(60, 2.0, 3.3), vec![0.0; 60]);
    let gaussian = lattice(&gram).gaussian();
    let run = |seed: u64| gaussian.theta(&options().method(Method::Walk).samples(20_000).seed(seed)).unwrap();
    let runs: Vec<Theta> = (0..9).map(run).collect();
    assert_eq!(Theta::from_json(&runs[0].to_json()).unwrap(), runs[0]);
    let single = (runs[0].log_interval().1 - runs[0].log_interval().0) / 2.0;
    assert_holds(
        &Theta::combine(&runs).unwrap(),
        Estimated,
        chain_log_sum(&gram, &zero, &zero),
        single / 2.5,
        0.0,
    );
    let other = gaussian
        .clone()
        .scale(1.001)
        .theta(&options().method(Method::Walk).samples(20_000).seed(99))
        .unwrap();
    let adaptive = gaussian.theta(&options().method(Method::Walk).seed(98)).unwrap();
    let bounded = lattice(&chain(60, 20.0, 33.0)).gaussian().theta(&options().samples(20_000)).unwrap();
    for (stranger, cause) in [
        (bounded, "not of one sum"),
        (run(0), "share the seed"),
        (other, "not of one sum"),
        (adaptive, "fixed amount"),
    ] {
        assert!(Theta::combine(&[runs[0].clone(), stranger]).unwrap_err().to_string().contains(cause));
    }
}

#[test]
fn an_answer_saved_in_format_1_opens() {
    let saved = r#"{"format_version":1,"kind":"theta","status":"estimated","reason":null,"notes":[],"seed":1,"seconds":0.9,"log_value":-0.35,
        "value":0.7,"sign":1,"log_lower":-0.36,"log_upper":null,"method":"walk","dimension":1000,"guarantee":true,
        "monte_carlo":{"samples":201536,"confidence":0.99,"spread":0.0009,"bias":0.00001,"problem":null,"seeds":[1]}}"#;
    let theta = Theta::from_json(saved).unwrap();
    assert_eq!(
        (theta.log_interval(), theta.samples(), theta.status()),
        ((-0.36, f64::INFINITY), 201_536, Estimated)
    );
    assert!(
        Theta::from_json(&saved.replacen(":1,", ":999,", 1))
            .unwrap_err()
            .to_string()
            .contains("newer release")
    );
}

#[test]
fn inspect_names_the_plan_that_runs_whatever_was_asked_before() {
    let plane = Lattice::named("Z2").unwrap().gaussian().center([0.3 + 1e-16, 0.25]).unwrap();
    let long = Lattice::named("D300").unwrap();
    for gaussian in [plane, long.gaussian(), Lattice::named("Leech").unwrap().gaussian()] {
        let report = || {
            let inspection = gaussian.inspect(&options()).unwrap();
            (inspection.method(), inspection.to_string())
        };
        let before = report();
        assert_eq!(before.0, gaussian.theta(&options()).unwrap().method());
        gaussian.lattice().reduce(&options()).unwrap();
        assert_eq!(before, report());
    }
}

#[test]
fn a_sparse_form_past_the_dense_limit_is_summed() {
    let n = 20_000;
    // Pairs of coordinates, so that the truth is a power of a plane sum.
    let entries = (0..n).flat_map(|i| [(i, i, 3.0), (i, i ^ 1, 0.25)]);
    let lattice =
        Lattice::from_sparse_gram(thetasum::SparseMatrix::from_triplets(n, entries).unwrap()).unwrap();
    let truth = n as f64 / 2.0 * shifted_sum(&vec![vec![3.0, 0.25], vec![0.25, 3.0]], &[0.2; 2], 6).ln();
    let gaussian = lattice.gaussian().center(vec![0.2; n]).unwrap();
    let theta = gaussian.theta(&options().method(Method::Walk).rel_tol(0.1)).unwrap();
    assert_holds(&theta, Estimated, truth, 0.1, 1e-9);
}
