use std::ops::ControlFlow;
use std::time::Duration;

use thetasum::{Definition, Lattice, Method, Options, Status};

use crate::truth::*;

#[test]
fn reasons_name_options_as_the_caller_spells_them() {
    let gaussian = Lattice::named("E8").unwrap().gaussian();
    let reason = |spelling| {
        gaussian
            .theta(&Options::new().rel_tol(1e-17).spelling(spelling))
            .unwrap()
            .reason()
            .unwrap()
            .to_owned()
    };
    assert!(reason(thetasum::Spelling::Keywords).contains("loosen `rel_tol`"));
    assert!(reason(thetasum::Spelling::Flags).contains("loosen --rel-tol "));
}

#[test]
fn inspect_names_the_method_that_runs_on_any_number_of_threads() {
    for (name, scale) in [("D40", 2.0), ("E8", 1.0), ("Z50", 3.0), ("Leech", 3.0), ("BW16", 9.0)] {
        let gaussian = Lattice::named(name).unwrap().gaussian().scale(scale);
        let options = Options::new().rel_tol(1e-2);
        let planned = gaussian.inspect(&options.clone().threads(1)).unwrap();
        assert_eq!(planned.method(), gaussian.theta(&options.threads(3)).unwrap().method(), "{name}");
    }
}

#[test]
fn a_seed_gives_the_same_bits_on_any_number_of_threads() {
    let mut rng = rng(1);
    for (n, method, tolerance) in
        [(250, Method::Walk, 1e-2), (16, Method::Enumerate, 1e-9), (60, Method::Integral, 3e-2)]
    {
        let (gram, phase) = (form(n, 3.0, 7.0, &mut rng), uniform(n, 3.0, &mut rng));
        let bits = |threads: usize| {
            let gaussian =
                Lattice::new(Definition::Gram(matrix(&gram))).unwrap().gaussian().phase(&phase).unwrap();
            gaussian
                .theta(&options().method(method).rel_tol(tolerance).threads(threads))
                .unwrap()
                .log_interval()
        };
        assert_eq!([bits(2), bits(5)], [bits(1); 2], "{method}");
    }
    let gaussian = lattice(&form(20, 1.0, 3.0, &mut rng)).gaussian();
    let points = |threads: usize| gaussian.sample(20_000, &options().threads(threads)).unwrap().take_points();
    assert_eq!(points(1), points(3));
}

#[test]
fn the_hook_stops_the_work_and_what_is_known_is_reported() {
    let (gram, zero) = (chain(100, 2.0, 3.3), vec![0.0; 100]);
    let stop_in_main_run = |progress: &thetasum::Progress<'_>| match progress.stage() == "sampling"
        && progress.fraction() > Some(0.0)
    {
        true => ControlFlow::Break(()),
        false => ControlFlow::Continue(()),
    };
    let walk = options().method(Method::Walk).rel_tol(1e-8).progress(stop_in_main_run);
    let theta = lattice(&gram).gaussian().theta(&walk).unwrap();
    assert_holds(&theta, Status::Unresolved, chain_log_sum(&gram, &zero, &zero), 0.05, 0.0);
    assert!(theta.reason().unwrap().contains("interrupted") && theta.notes()[0].contains("would take"));
}

#[test]
fn a_time_limit_covers_set_up_in_every_question() {
    let lattice = Lattice::new(Definition::Gram(matrix(&form(150, 1.0, 4.0, &mut rng(2))))).unwrap();
    let (gaussian, none) =
        (lattice.gaussian().center(vec![0.3; 150]).unwrap(), Options::new().time_limit(Duration::ZERO));
    let statuses = [
        gaussian.theta(&none).unwrap().status(),
        gaussian.inspect(&none).unwrap().status(),
        gaussian.curve(1, 2, 3, &none).unwrap().status(),
        gaussian.sample(5, &none).unwrap().status(),
        gaussian.moments(&none).unwrap().status(),
        gaussian.distance(&none).unwrap().status(),
        lattice.short_vectors(3, &none).unwrap().status(),
        lattice.smoothing(0.01, &none).unwrap().status(),
        Lattice::named("Leech").unwrap().series(8, &none).unwrap().status(),
    ];
    assert_eq!(statuses, [Status::Unresolved; 9]);
}

#[test]
fn a_stopped_curve_keeps_its_finished_points() {
    let stop_early = |progress: &thetasum::Progress<'_>| match progress.fraction() {
        Some(0.02..) => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    };
    let curve = Lattice::named("E8")
        .unwrap()
        .gaussian()
        .curve(1, 8, 50_000, &options().progress(stop_early))
        .unwrap();
    let finished = curve.thetas().iter().take_while(|theta| theta.status() == Status::Bounded).count();
    assert!((1000..50_000).contains(&finished) && curve.status() == Status::Unresolved, "{finished}");
    assert_holds(&curve.thetas()[0], Status::Bounded, unimodular(1, 1.0).ln(), 1e-9, 1e-14);
}
