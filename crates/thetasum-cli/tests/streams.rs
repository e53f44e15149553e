//! Pipes that stall, and what goes to standard output.

mod common;

use std::io::{BufRead, BufReader, Write};

use common::{command, json, run};

#[test]
fn rows_are_answered_as_they_come() {
    for question in ["distance", "sample --scale 99", "sample --scale 99 --seed 1"] {
        let mut child =
            command(&format!("{question} --lattice Z2 --centers - --time-limit 60")).spawn().unwrap();
        let mut input = child.stdin.take().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
        for (text, point) in [("x,y\n7.1,2.9\n-4.", "7 3"), ("9,1/8\n", "-5 0"), ("# more\n8,9\n", "8 9")] {
            input.write_all(text.as_bytes()).unwrap();
            assert!(lines.find(|line| !line.starts_with('#')).unwrap().contains(point), "{question}");
        }
        drop(input);
        assert!(child.wait().unwrap().success());
    }
}

#[test]
fn a_stalled_pipe_obeys_the_time_limit() {
    for (question, text, count) in [
        ("theta", "0.1,0.2\n0.3,0.4\n0.5,", Some(2)),
        ("theta --digits 20", "0.1,0.2\n", Some(1)),
        ("sample", "0.1,0.2\n", Some(1)),
        ("moments", "[[0.1,0.2],\n", None),
        ("sample", "", None),
    ] {
        let mut child =
            command(&format!("{question} --lattice Z2 --centers - --time-limit 1 --json")).spawn().unwrap();
        let mut never_closed = child.stdin.take().unwrap();
        never_closed.write_all(text.as_bytes()).unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), json(&output)["count"].as_u64()), (Some(3), count), "{question}");
    }
}

#[cfg(unix)]
#[test]
fn ctrl_c_ends_the_wait_for_more_rows() {
    let mut child = command("theta --lattice Z2 --centers /dev/stdin").spawn().unwrap();
    let mut never_closed = child.stdin.take().unwrap();
    never_closed.write_all(b"0.1,0.2\n").unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    assert!(lines.nth(1).unwrap().unwrap().ends_with("bounded"));
    std::process::Command::new("kill").args(["-INT", &child.id().to_string()]).status().unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(3));
}

#[test]
fn a_dash_is_standard_output_and_no_ending_lies() {
    let folder = tempfile::tempdir().unwrap();
    let inside = |line: &str| command(line).current_dir(&folder).output().unwrap();
    let sample = "sample --lattice Z2 --count 5 --seed 1";
    assert_eq!(inside(&format!("{sample} -o -")).stdout, run(sample).stdout);
    let values = thetasum::Matrix::from_bytes(&inside("riemann --omega i -o -").stdout, thetasum::Shape::Any);
    assert!((values.unwrap().values()[0] - 1.086_434_811_213_308).abs() < 1e-14);
    assert!(json(&inside("riemann --omega i -o - --json"))["values"].is_array());
    let plot = inside("curve --lattice Z1 --points 3 --plot -").stdout;
    assert!(plot.starts_with(b"<svg") && plot.trim_ascii_end().ends_with(b"</svg>"));
    for name in ["x.npz", "x.csv.gz", "x.MAT", "x.json", "x.xlsx"] {
        for line in [sample, "riemann --omega i"] {
            let output = inside(&format!("{line} -o {name}"));
            assert!(
                output.status.code() == Some(1) && output.stderr.starts_with(b"error: --output does not")
            );
        }
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_name_picks_an_array_for_any_option() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("a:b.json"), r#"{"Q": [[2, 1], [1, 3]], "at": {"c": [0.5, 0]}}"#)
        .unwrap();
    let inside = |line: &str| command(line).current_dir(&folder).output().unwrap();
    let truth = json(&run("theta --gram [[2,1],[1,3]] --center 0.5,0 --json"))["value"].as_f64().unwrap();
    for digits in ["", " --digits 20"] {
        let batch = json(&inside(&format!("theta --gram a:b.json:Q --centers a:b.json:at.c --json{digits}")));
        assert!((batch["answers"][0]["value"].as_f64().unwrap() - truth).abs() < 1e-13);
    }
    assert!(String::from_utf8(inside("theta --gram a:b.json").stderr).unwrap().contains("'Q', 'at.c'"));
}

#[test]
fn a_long_list_has_each_norm_beside_its_point() {
    let answer = common::json(&common::run("points --lattice Z2 --norm2 200000 --json"));
    let [points, norms2] = ["points", "norms2"].map(|name| answer[name].as_array().unwrap());
    let wanted: i64 = (-447..=447i64).map(|x| 2 * (200_000 - x * x).isqrt() + 1).sum();
    assert_eq!([points.len() as i64, norms2.len() as i64, answer["count"].as_i64().unwrap()], [wanted; 3]);
    let norm2 = |point: &serde_json::Value| (0..2).map(|j| point[j].as_i64().unwrap().pow(2)).sum::<i64>();
    assert!(points.iter().zip(norms2).all(|(point, own)| own == norm2(point)));
}
