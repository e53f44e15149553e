//! The command line's contract: exit codes, streams, JSON fields and files.

mod common;

use std::io::{Read, Write};
use std::process::Command;

use common::{command, json, run};
use serde_json::Value;

#[test]
fn every_command_has_its_json_fields() {
    let commands = [
        ("theta --lattice A2", "log_value value log_lower log_upper method dimension seed seconds"),
        ("inspect --gram 4", "dimension eigenvalue_min eigenvalue_max window method expected_seconds"),
        ("curve --lattice Z2 --from 1 --to 2 --points 3", "scales log_values log_lower log_upper"),
        ("sample --kernel 1,2,3 --count 4 --center -0.5,1/3,0", "points tv_bound method seed"),
        ("moments --factor 1,1 --diagonal 2", "mean covariance mean_error entropy mode mode_probability"),
        (
            "distance --basis [[1,0],[1/2,1/2]] --columns --center 0.1,0.2",
            "lower upper closest exact theta_bounds",
        ),
        ("short-vectors --kernel 1,2,3 --modulus 7 --norm2 3", "verdict count_lower count_upper"),
        ("smoothing --covariance 2 --epsilon 2^-128", "width sigma width_lower width_upper log_epsilon"),
        (
            "distance --covariance [[2,1],[1,2]] --center 0.3,0.1 --count 2",
            "candidates distances mahalanobis2 ratio",
        ),
        ("theta --lattice A2 --centers 0,0,0;1,0,0.5", "answers count"),
        ("moments --gram 2 --centers 0.1,0.2,0.3", "answers count"),
        ("sample --lattice D4 --centers 0,0,0,0;9,9,9,9 --count 3", "points tv_bound"),
        ("success-rate --lattice Z3 --sigma 0.3", "probability lower upper"),
        (
            "fix --covariance [[2,0.1],[0.1,0.01]] --center 1,2.1 --real 1 --mean",
            "fixed integers solution adop",
        ),
        ("fix --covariance 0.01 --centers 0.1,0.2,0.5", "answers count"),
        ("series --lattice D4 --max-norm2 4", "norms2 counts"),
        ("series --kernel 1,2,3 --modulus 7 --syndrome 2 --center 1/2,0,0 --max-norm2 4", "norms2 counts"),
        ("points --lattice D4 --center 1,0,0,0 --norm2 1", "points norms2 count"),
        ("points --lattice Z1 --center 1/2 --norm2 0", "points norms2 count"),
        ("riemann --omega i --z -0.1+0.2i --char-a 1/2 --derivative 1 --derivative -1", "values"),
    ];
    for (line, fields) in commands {
        let output = run(&format!("{line} --json"));
        assert_eq!(output.status.code(), Some(0), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        let answer = json(&output);
        assert_eq!((&answer["status"], &answer["format_version"]), (&"bounded".into(), &1.into()), "{line}");
        assert!(fields.split(' ').all(|field| answer.get(field).is_some()), "{line}: {answer}");
    }
}

#[test]
fn exit_codes_tell_bad_input_from_bad_usage_and_hard_problems() {
    let cases = [
        ("theta --gram [[1,2],[2,1]]", 1, "positive definite"),
        ("theta --gram missing.txt", 1, "no file \"missing.txt\""),
        ("theta --lattice Z2 --sigma -1", 1, "sigma must be positive"),
        ("theta --lattice Z2 --rel-tol 0", 1, "--rel-tol"),
        ("theta --lattice Q7", 1, "unknown lattice"),
        ("theta", 2, "required"),
        ("theta --lattice Z2 --gram 1", 2, "cannot be used"),
        ("theta --lattice Z2 --scale 1 --sigma 1", 2, "cannot be used"),
        ("theta --lattice Z2 --method gibbs", 2, "invalid value"),
    ];
    for (line, code, cause) in cases {
        let output = run(line);
        assert_eq!((output.status.code(), output.stdout.len()), (Some(code), 0), "{line}");
        assert!(String::from_utf8_lossy(&output.stderr).contains(cause), "{line}");
    }
    let hard = run("theta --lattice E8 --rel-tol 1e-19 --json");
    assert_eq!((hard.status.code(), &json(&hard)["status"]), (Some(3), &"unresolved".into()));
}

#[test]
fn standard_input_is_a_matrix_and_the_time_limit_covers_waiting_for_it() {
    let mut child = command("theta --gram - --json").spawn().unwrap();
    child.stdin.take().unwrap().write_all(b"2 1\n1 2\n").unwrap();
    assert_eq!(
        json(&child.wait_with_output().unwrap())["value"],
        json(&run("theta --gram [[2,1],[1,2]] --json"))["value"]
    );
    let mut child = command("theta --gram - --json --time-limit 0.1").spawn().unwrap();
    let _never_closed = child.stdin.take();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), &json(&output)["log_value"]), (Some(3), &Value::Null));
}

#[cfg(unix)]
#[test]
fn ctrl_c_prints_what_is_known() {
    let mut child =
        command("theta --lattice Leech --method walk --scale 2 --rel-tol 1e-9 --json").spawn().unwrap();
    // The note that the tolerance is out of reach shows that the work has begun.
    child.stderr.as_mut().unwrap().read_exact(&mut [0; 5]).unwrap();
    Command::new("kill").args(["-INT", &child.id().to_string()]).status().unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(3));
    assert!(
        json(&output)["reason"].as_str().unwrap().contains("interrupted")
            && json(&output)["log_value"].is_f64()
    );
}

#[test]
fn a_closed_pipe_is_not_an_error() {
    let mut child = command("sample --lattice Z3 --count 1e12").spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 100]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr.len()), (Some(0), 0));
}

#[test]
fn files_hold_the_same_points_and_a_failed_run_leaves_the_old_one() {
    let folder = tempfile::tempdir().unwrap();
    let sample = |rest: &str| {
        command(&format!("sample --basis [[7,5],[12,5]] --sigma 9 --seed 3 {rest}"))
            .current_dir(&folder)
            .output()
            .unwrap()
    };
    let printed: thetasum::Matrix =
        String::from_utf8(sample("--count 5000").stdout).unwrap().parse().unwrap();
    for name in ["points.csv", "points.npy"] {
        assert!(sample(&format!("--count 5000 --output {name}")).status.success());
        assert_eq!(sample(&format!("--count 1e12 --time-limit 0.05 --output {name}")).status.code(), Some(3));
        assert_eq!(thetasum::Matrix::read(folder.path().join(name), thetasum::Shape::Any).unwrap(), printed);
    }
    assert_eq!(sample("--output missing/points.csv").status.code(), Some(1));
    assert_eq!(folder.path().read_dir().unwrap().count(), 2);
}

#[test]
fn all_instruction_sets_agree() {
    let lines = [
        ("theta --lattice BW16 --scale 3 --rel-tol 1e-6", 1e-12),
        ("theta --lattice BW16 --scale 3 --rel-tol 1e-2 --method walk", 1e-2),
        ("theta --kernel 1,2,3,-1,2 --center 0.1,0.2,0.3,0.4,0.5 --method integral", 1e-12),
        ("theta --gram [[9,1],[1,8]] --phase 1,2 --method sparse", 1e-14),
    ];
    for (line, tolerance) in lines {
        let log = |set: &str| {
            json(&command(&format!("{line} --seed 1 --json")).env("THETASUM_SIMD", set).output().unwrap())["log_value"].as_f64().unwrap()
        };
        let portable = log("portable");
        assert!(["avx2", "avx512"].iter().all(|set| (log(set) - portable).abs() < tolerance), "{line}");
    }
}

#[test]
fn the_example_in_each_help_runs() {
    let folder = tempfile::tempdir().unwrap();
    for name in [
        "theta",
        "inspect",
        "curve",
        "sample",
        "moments",
        "distance",
        "short-vectors",
        "smoothing",
        "series",
        "riemann",
        "completions",
    ] {
        let help = String::from_utf8(run(&format!("{name} --help")).stdout).unwrap();
        assert!(help.matches("\nOptions:").count() <= 1, "{name}");
        let example = help.split_once("Example:\n  thetasum ").unwrap().1.trim().replace('\'', "");
        let output = command(&example).current_dir(&folder).output().unwrap();
        assert!(
            example.starts_with(name) && output.status.success() && !output.stdout.is_empty(),
            "{example}"
        );
    }
}

#[test]
fn an_unresolved_run_replaces_no_file_and_a_plot_is_named_svg() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("kept.svg");
    std::fs::write(&path, "kept").unwrap();
    let code = |line: &str| command(line).current_dir(&folder).output().unwrap().status.code();
    assert_eq!(code("riemann --omega i --output kept.svg --time-limit 0"), Some(3));
    assert_eq!(code("riemann --omega i --output new.csv --time-limit 0"), Some(3));
    assert_eq!(code("curve --lattice E8 --plot kept.svg --time-limit 0"), Some(3));
    assert_eq!(code("curve --lattice E8 --plot curve.png"), Some(1));
    assert_eq!(std::fs::read_to_string(path).unwrap(), "kept");
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[cfg(unix)]
#[test]
fn standard_output_by_name_is_appended_to_and_a_killed_run_leaves_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let log = folder.path().join("log");
    std::fs::write(&log, "earlier\n").unwrap();
    let appending = std::fs::File::options().append(true).open(&log).unwrap();
    command("sample --lattice Z1 --scale 99 --output /dev/stdout").stdout(appending).output().unwrap();
    assert!(std::fs::read_to_string(&log).unwrap().starts_with("earlier\n0\nstatus"));

    // The note about rel_tol shows that the work has begun.
    let mut child = command("sample --lattice Z8 --count 1e12 --rel-tol 0.1 --output points.csv")
        .current_dir(&folder)
        .spawn()
        .unwrap();
    child.stderr.as_mut().unwrap().read_exact(&mut [0; 5]).unwrap();
    std::thread::sleep(std::time::Duration::from_millis(100));
    Command::new("kill").arg(child.id().to_string()).status().unwrap();
    child.wait().unwrap();
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[test]
fn riemann_answers_a_long_file_of_points_piece_by_piece() {
    const POINTS: usize = 40_000;
    let folder = tempfile::tempdir().unwrap();
    let line = |k: usize| format!("{:.15}+0.100000000000000i\n", k as f64 / 8.0);
    // The last point is a zero of the function.
    let text: String = (0..POINTS).map(line).chain(["0.5+0.5i\n".into()]).collect();
    std::fs::write(folder.path().join("z.txt"), text).unwrap();
    let ask = |more: &str| {
        command(&format!("riemann --omega i --z z.txt {more}")).current_dir(&folder).output().unwrap()
    };
    let answer: Value = serde_json::from_slice(&ask("--json --output values.npy").stdout).unwrap();
    let real = |k: usize| answer["values"][k]["value"][0].as_f64().unwrap();
    assert!((0..POINTS).all(|k| (real(k) - real(k % 8)).abs() < 1e-12) && real(POINTS).abs() < 1e-12);
    assert_eq!(
        thetasum::Matrix::read(folder.path().join("values.npy"), thetasum::Shape::Any).unwrap().rows(),
        POINTS + 1
    );
    let logs = ask("--log");
    let lines = String::from_utf8(logs.stdout).unwrap();
    assert_eq!((logs.status.code(), lines.lines().count()), (Some(3), POINTS + 2));
    assert!(lines.lines().next_back().unwrap().contains(&format!("point {}", POINTS + 1)));
}
