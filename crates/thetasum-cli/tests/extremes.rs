//! Bounded intervals at the edges of a double's range and precision, against closed forms.

mod common;

use common::{json, run};

fn assert_holds(line: &str, field: &str, truth: f64) {
    let answer = json(&run(&format!("{line} --json")));
    let bound = |side: &str| answer[format!("{field}_{side}")].as_f64().unwrap();
    assert_eq!(answer["status"], "bounded", "{line}: {answer}");
    assert!(bound("lower") <= truth && truth <= bound("upper"), "{line}: {answer}");
}

#[test]
fn the_smoothing_parameter_of_the_integers() {
    for epsilon in [1e-7_f64, 3e-9, 1e-9, 1e-10] {
        // ε = 2 exp(-π s²), up to a term far below rounding.
        let width = ((2.0 / epsilon).ln() / std::f64::consts::PI).sqrt();
        assert_holds(&format!("smoothing --lattice Z1 --epsilon {epsilon:e}"), "width", width);
    }
}

#[test]
fn narrow_gaussians_are_their_nearest_term() {
    assert_holds("theta --gram [[2,1],[1,3]] --scale 5e8 --center 1,0", "log", 0.0);
    assert_holds("theta --gram [[2,1],[1,2]] --scale 1e15", "log", 0.0);
    assert_holds("theta --lattice E8 --scale 1e18", "log", 0.0);
    assert_holds("theta --basis [[2]] --scale 1e28 --center 199999999999999/100000000000000", "log", -1.0);
    assert_holds("theta --basis [[1e101,0],[0,1]] --center 0,0.25", "log", std::f64::consts::PI.ln() / 2.0);
}

#[test]
fn a_center_beside_a_pivot_past_a_double_keeps_its_energy() {
    assert_holds("theta --basis [[1e200]] --center 3", "log", -9.0);
    // The short vector's own sum is that of the integers, to which reciprocity adds two terms.
    let short = 0.5 * std::f64::consts::PI.ln() + (2.0 * (-std::f64::consts::PI.powi(2)).exp()).ln_1p();
    assert_holds("theta --basis [[1,0],[1/3,1e200]] --center 5,3", "log", short - 9.0);
}

#[test]
fn taking_the_origin_off_keeps_its_rounding() {
    assert_holds("theta --lattice Z1 --scale 0.07 --nonzero --phase 3", "log", -7.367_410_083_4e-14);
}

#[test]
fn a_center_that_underflows_is_refused() {
    let output = run("distance --basis [[1e330]] --center 3");
    assert_eq!(output.status.code(), Some(1));
}

#[test]
fn a_narrow_width_has_the_epsilon_of_one_term() {
    // The sum over the lattice is 1, so 1 + ε is the covolume over sⁿ.
    assert_holds("smoothing --lattice E8 --width 0.1", "log_epsilon", (1e8_f64 - 1.0).ln());
    assert_holds("smoothing --lattice A2 --width 1e-5", "log_epsilon", (3e20_f64.sqrt() - 1.0).ln());
    let line = "smoothing --basis [[55,-235/3,378],[323/6,-230/3,370]] --width 1.24e-3";
    assert_holds(line, "log_epsilon", 14.635_524_431_052_096);
}

#[test]
fn a_wide_sum_with_a_phase_is_all_but_its_origin() {
    let line =
        "theta --basis [[400,0.04,-0.04],[-400,0.03,0.02]] --sigma 8760 --nonzero --phase -1.15,0.00439,1.9";
    assert_holds(line, "log", 0.0);
    assert_eq!(json(&run(&format!("{line} --json")))["sign"], -1);
}

#[test]
fn the_phases_of_a_wide_level_are_allowed_their_rounding() {
    assert_holds(
        "theta --basis 2 --width 9.56e5 --nonzero --phase 36074476.52850376 --rel-tol 1e-4",
        "log",
        0.0,
    );
    assert_holds(
        "theta --basis 81.72186184445192 --scale 7.44e-10 --nonzero --phase 0.9613395669645032",
        "log",
        0.0,
    );
}

#[test]
fn the_origin_keeps_its_weight_when_a_factor_cancels() {
    let line =
        "theta --factor [[-1/5000,-1/15000],[-1/100,9/500],[-40000/3,-15000]] --diagonal 1 --scale 7.18e-2";
    // From a direct sum with 60 digits.
    assert_holds(&format!("{line} --nonzero --center -4,7/2"), "log", -24_932.120_572_929_855);
}

#[test]
fn bounds_beyond_the_range_of_a_double_are_rounded_outward() {
    let ask = |line: &str| json(&run(&format!("{line} --json")));
    // A shift d of the center gives d² / σ², and the integers have η = 1.3 at this ε.
    let divergence =
        |shift: &str| ask(&format!("divergence --lattice Z1 --sigma 2 --order 2 --other-center {shift}"));
    assert_eq!(divergence("1e200")["lower"], f64::MAX);
    assert_eq!(divergence("1e-200")["upper"], f64::MIN_POSITIVE);
    assert_eq!(ask("smoothing --basis [[3e400]] --epsilon 0.01")["width_lower"], f64::MAX);
    assert_eq!(ask("smoothing --basis [[3e-315]] --epsilon 0.01")["width_lower"], 0.0);
    // Each of 400 coordinates is rounded rightly with a chance of 0.04.
    assert_eq!(ask("success-rate --lattice Z400 --sigma 10")["upper"], f64::MIN_POSITIVE);
}
