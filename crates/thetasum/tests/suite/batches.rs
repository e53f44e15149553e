use std::ops::ControlFlow::{Break, Continue};
use std::time::Duration;

use thetasum::Status::{Bounded, Estimated, Unresolved};
use thetasum::{Distance, Epochs, Lattice, Matrix, Rows as Streamed};

use crate::sampling::{law, p_value};
use crate::truth::*;

fn collect<T>(
    ask: impl FnOnce(&mut (dyn FnMut(T) -> std::ops::ControlFlow<()> + Send)) -> thetasum::Result<thetasum::Batch>,
) -> Vec<T>
where
    T: Send,
{
    let mut all = Vec::new();
    let batch = ask(&mut |answer| {
        all.push(answer);
        Continue(())
    });
    assert_eq!(batch.unwrap().count(), all.len());
    all
}

fn least_norms(gram: &Rows, center: &[f64], count: usize) -> Vec<f64> {
    let mut norms: Vec<f64> = cube(center, 5).map(|x| energy(gram, &x, center)).collect();
    norms.sort_by(f64::total_cmp);
    norms[..count].to_vec()
}

#[test]
fn the_closest_points_are_those_of_a_box_scan_with_blocks_and_ties() {
    let mut rng = rng(1);
    let split = square(4, |i, j| {
        [[2.0, 0.7, 0.0, 0.0], [0.7, 1.0, 0.0, 0.0], [0.0, 0.0, 3.0, 0.0], [0.0, 0.0, 0.0, 0.5]][i][j]
    });
    for gram in
        [form(4, 0.5, 3.0, &mut rng), split, square(3, |i, j| 1.0 + f64::from(i == j)), vec![vec![2.0]]]
    {
        let n = gram.len();
        for center in [uniform(n, 9.0, &mut rng), vec![0.0; n], vec![0.5; n]] {
            let count = if n == 1 { 5 } else { 40 };
            let found =
                lattice(&gram).gaussian().center(&center).unwrap().closest(count, &options()).unwrap();
            let mut points: Vec<&[f64]> = found.candidates().values().chunks(n).collect();
            for ((point, distance), norm2) in
                points.iter().zip(found.distances()).zip(least_norms(&gram, &center, count))
            {
                assert!(
                    (distance * distance - norm2).abs() < 1e-12
                        && (energy(&gram, point, &center) - norm2).abs() < 1e-12
                );
            }
            points.sort_by(|a, b| a.partial_cmp(b).unwrap());
            points.dedup();
            assert!(found.exact() && points.len() == count);
        }
    }
}

#[test]
fn machine_numbers_agree_with_exact_arithmetic_on_skewed_covariances() {
    let mut rng = rng(2);
    for (n, least) in [(1, 0.1), (2, 1e-9), (5, 1e-3), (9, 1e-6), (17, 1e-3), (33, 1e-3), (6, 1e-12)] {
        let values: Vec<f64> =
            (0..n).map(|k| if k < 2 { 30.0 } else { least * (1.0 + k as f64 / 9.0) }).collect();
        let covariances: Vec<Rows> = (0..6).map(|_| with_eigenvalues(&axes(n, &mut rng), &values)).collect();
        let centers: Rows = (0..6).map(|k| uniform(n, 10f64.powi(3 * k), &mut rng)).collect();
        let [stack, rows] = [matrix(&covariances.concat()), matrix(&centers)];
        let found: Vec<Distance> = collect(|sink| Epochs::new(&rows, &stack)?.closest(3, &options(), sink));
        for ((found, covariance), center) in found.iter().zip(&covariances).zip(&centers) {
            // A factor of 1/3 makes the entries fractions, which no machine number holds.
            let thirds = covariance
                .concat()
                .into_iter()
                .map(|x| format!("{}/{}", (x * 2f64.powi(90)) as i128, 3i128 << 90));
            let exact =
                Matrix::new(n, n, thirds.map(|text| text.parse::<thetasum::Number>().unwrap())).unwrap();
            let truth = Lattice::from_covariance(exact)
                .unwrap()
                .gaussian()
                .center(center)
                .unwrap()
                .closest(3, &options())
                .unwrap();
            assert_eq!(found.status(), Bounded);
            let scaled = |length: f64| length / 3f64.sqrt();
            assert!(
                found.lower() <= scaled(truth.upper()) * (1.0 + 1e-15)
                    && scaled(truth.lower()) <= found.upper() * (1.0 + 1e-15)
            );
            assert!(
                found
                    .distances()
                    .iter()
                    .zip(truth.distances())
                    .all(|(own, &other)| (own - scaled(other)).abs() <= 1e-8 * own)
            );
            assert!(n == 1 || found.closest() == truth.closest() || found.ratio().unwrap() < 1.0 + 1e-8);
        }
    }
}

#[test]
fn a_batch_gives_the_single_answers_and_names_a_bad_item() {
    let mut rng = rng(3);
    for n in [1, 2, 3] {
        let gram = form(n, 1.0, 3.0, &mut rng);
        let centers: Rows = (0..300).map(|_| uniform(n, 9.0, &mut rng)).collect();
        let gaussian = lattice(&gram).gaussian();
        let thetas = collect(|sink| gaussian.theta_each(matrix(&centers), &options(), sink));
        let moments = collect(|sink| gaussian.moments_each(matrix(&centers), &options(), sink));
        for k in [0, 7, 299] {
            assert_holds(&thetas[k], Bounded, shifted_sum(&gram, &centers[k], 8).ln(), 1e-12, 1e-14);
            assert_eq!(
                moments[k].mean(),
                gaussian.clone().center(&centers[k]).unwrap().moments(&options()).unwrap().mean()
            );
        }
        let mut broken = centers.clone();
        broken[41][0] = f64::NAN;
        assert!(
            gaussian
                .theta_each(matrix(&broken), &options(), |_| Continue(()))
                .unwrap_err()
                .to_string()
                .starts_with("item 41 ")
        );
        assert_eq!(gaussian.theta_each(matrix(&centers), &options(), |_| Break(())).unwrap().count(), 1);
    }
    let [centers, stack] =
        [Matrix::from([[0.1, 0.2], [0.3, 0.4]]), Matrix::from([[2, 1], [1, 2], [1, 2], [2, 1]])];
    let error = Epochs::new(&centers, &stack)
        .unwrap()
        .closest(2, &options(), |_| Continue(()))
        .unwrap_err()
        .to_string();
    assert!(error.starts_with("item 1 ") && error.contains("positive definite"), "{error}");
}

#[test]
fn hard_items_do_not_use_up_the_time_of_easy_ones() {
    let mut rng = rng(4);
    let gaussian = lattice(&form(90, 0.5, 2.0, &mut rng)).gaussian();
    let centers: Rows = (0..40).map(|k| uniform(90, if k % 4 == 0 { 9.0 } else { 0.01 }, &mut rng)).collect();
    let found = collect(|sink| {
        gaussian.closest_each(matrix(&centers), 1, &options().time_limit(Duration::from_secs(2)), sink)
    });
    assert!(found.iter().enumerate().all(|(k, found)| k % 4 == 0 || found.exact()));
    assert!(found.iter().any(|found| found.status() == Unresolved));
}

#[test]
fn draws_about_many_centers_have_each_centers_law() {
    // The first form shares one sampler, and the second is so narrow that each center gets its own.
    for gram in [vec![vec![2.0, 1.9], vec![1.9, 4.5]], vec![vec![40.0, 4.0], vec![4.0, 45.0]]] {
        let centers = [[0.48, 1000.52], [-7.5, 0.45]];
        let mut points = Vec::new();
        let rows = matrix(&centers.iter().cycle().take(200).map(|center| center.to_vec()).collect());
        let samples = lattice(&gram).gaussian().sample_each(&rows, 200, &options(), |chunk| {
            points.extend_from_slice(chunk.values());
            Continue(())
        });
        assert!(samples.unwrap().tv_bound().is_some_and(|tv| tv <= 1e-6));
        let about = |k: usize| points.chunks(400).skip(k).step_by(2).flat_map(|draws| draws.chunks(2));
        for k in 0..2 {
            assert!(p_value(about(k), &law(&gram, &centers[k], 6)) > 1e-3);
            assert!(p_value(about(k), &law(&gram, &centers[k].map(|y| y + 0.03), 6)) < 1e-6);
        }
    }
}

#[test]
fn long_files_are_read_in_pieces_and_a_late_fault_is_named() {
    let centers: Rows = (0..60_000).map(|k| vec![f64::from(k) / 7.0, 0.25]).collect();
    let text: String = centers.iter().map(|center| format!("{:?},{:?}\r\n", center[0], center[1])).collect();
    let header = format!("{:117}\n", "{'descr': '<f8', 'fortran_order': False, 'shape': (180000, 2), }");
    let data = centers.concat().repeat(3).into_iter().flat_map(f64::to_le_bytes);
    let npy: Vec<u8> =
        b"\x93NUMPY\x01\x00\x76\x00".iter().copied().chain(header.bytes()).chain(data).collect();
    let gaussian = Lattice::named("Z2").unwrap().gaussian().scale(5);
    let logs = |bytes: &[u8]| {
        let mut logs = Vec::new();
        let batch = gaussian.theta_each(Streamed::read(bytes, 2)?, &options(), |theta| {
            logs.push(theta.log_value());
            Continue(())
        });
        batch.map(|_| logs)
    };
    for (bytes, count) in [(format!("x,y\r\n{text}{text}").into_bytes(), 120_000), (npy.clone(), 180_000)] {
        let found = logs(&bytes).unwrap();
        assert_eq!(found.len(), count);
        assert!((0..count).step_by(997).all(|k| {
            (found[k] - (jacobi(5.0, (k % 60_000 % 7) as f64 / 7.0, 0.0) * jacobi(5.0, 0.25, 0.0)).ln()).abs()
                < 1e-10
        }));
    }
    assert!(logs(format!("{text}{text}1,2,3\n").as_bytes()).unwrap_err().to_string().contains("line 120001"));
    assert!(logs(&npy[..npy.len() - 8]).unwrap_err().to_string().contains("cut off"));
}

#[test]
fn a_long_table_has_the_grammar_of_a_short_one() {
    // More than two pieces.
    const ROWS: usize = 30_000;
    let gaussian = Lattice::named("Z2").unwrap().gaussian();
    let last_point = |rows: usize, ending: &str| {
        let row = |k| format!("{k},{k}.25,-1.125 # {:70}\n", "a remark");
        let text = format!(",x,y\n{}{ending}", (0..rows).map(row).collect::<String>());
        let mut last = String::new();
        let batch = gaussian.closest_each(Streamed::read(text.as_bytes(), 2)?, 1, &options(), |found| {
            last = found.candidates().to_string();
            Continue(())
        });
        batch.map(|batch| (batch.count() - rows, last))
    };
    for rows in [10, ROWS] {
        assert_eq!(last_point(rows, "5,22/3,1.5D+3\n# done"), Ok((1, "7 1500".into())));
        let error = last_point(rows, "5,0.3,,0.4\n").unwrap_err().to_string();
        assert_eq!(error, format!("line {}: cell 3 is empty", rows + 2));
        let error = last_point(rows, "\n5,0.3\n").unwrap_err().to_string();
        assert_eq!(error, format!("line {}: row {} has 1 entry, but row 1 has 2", rows + 3, rows + 1));
    }
}

#[test]
fn success_rates_hold_the_closed_forms() {
    let inside = |sigma: f64| statrs::function::erf::erf(0.5 / sigma / 2f64.sqrt());
    let cube = Lattice::from_basis([[1, 0, 0], [5, 1, 0], [-3, 8, 1]])
        .unwrap()
        .gaussian()
        .sigma(0.3)
        .success_rate(&options())
        .unwrap();
    assert!(cube.status() == Bounded && (cube.probability() - inside(0.3).powi(3)).abs() < 1e-9);
    // A hexagon of inradius 1/√2, in polar coordinates.
    let angles = (0..10_000).map(|k| (f64::from(k) + 0.5) / 60_000.0 * std::f64::consts::PI);
    let hexagon = 1.0 - angles.map(|angle| (-1.0 / angle.cos().powi(2)).exp()).sum::<f64>() / 10_000.0;
    for seed in 0..5 {
        let rate = Lattice::named("A2")
            .unwrap()
            .gaussian()
            .sigma(0.5)
            .success_rate(&options().seed(seed).tol(2e-3))
            .unwrap();
        let (lower, upper) = rate.interval();
        assert!(
            rate.status() == Estimated && lower < hexagon && hexagon < upper && upper - lower <= 4e-3,
            "{rate}"
        );
        assert!(rate.proved_interval().0 < hexagon - 2e-3 && hexagon < rate.proved_interval().1);
    }
}

#[test]
fn a_stopped_batch_has_an_unresolved_answer_for_each_item() {
    let centers = Matrix::from_values(5000, 2, vec![0.3; 10_000]).unwrap();
    let gaussian = Lattice::from_gram([[2, 1], [1, 2]]).unwrap().gaussian();
    let stopped = options().time_limit(Duration::ZERO);
    let batch = gaussian.closest_each(&centers, 2, &stopped, |found| {
        assert_eq!((found.status(), found.lower(), found.upper()), (Unresolved, 0.0, f64::INFINITY));
        Continue(())
    });
    assert_eq!(batch.map(|batch| (batch.count(), batch.status())), Ok((5000, Unresolved)));
}

#[test]
fn a_bad_item_is_an_error_or_is_marked() {
    let centers = Matrix::from([[0.5, 0.0], [f64::NAN, 0.0], [0.0, 0.0]]);
    let gaussian = Lattice::named("Z2").unwrap().gaussian();
    let sums = |options: &thetasum::Options| {
        let mut all = Vec::new();
        let keep = |theta| {
            all.push(theta);
            Continue(())
        };
        gaussian.theta_each(&centers, options, keep).map(|_| all)
    };
    assert!(sums(&options()).unwrap_err().to_string().contains("item 1"));
    let marked = sums(&options().mark_bad_items()).unwrap();
    assert!(marked[1].reason().unwrap().contains("finite"));
    assert_holds(&marked[2], Bounded, 2.0 * 1.772_637_204_826_652f64.ln(), 1e-12, 1e-14);
}

#[test]
fn each_phase_of_a_batch_has_its_own_sum() {
    let phases = Matrix::from([[0.0], [1.0], [3.0]]);
    let mut index = 0;
    let check = |theta: thetasum::Theta| {
        let term = |k: i32| (-f64::from(k * k)).exp() * (phases.values()[index] * f64::from(k)).cos();
        assert_holds(&theta, Bounded, (-9..=9).map(term).sum::<f64>().ln(), 1e-12, 1e-14);
        index += 1;
        Continue(())
    };
    let batch = Lattice::named("Z1").unwrap().gaussian().theta_each_phase(&phases, &options(), check);
    assert_eq!(batch.unwrap().count(), 3);
}
