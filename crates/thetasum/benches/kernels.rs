//! The figures that only Rust can measure: a prepared center, and the walk against faer's matrix product.

use std::hint::black_box;
use std::time::Instant;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};
use thetasum::{Lattice, Matrix, Method, Options, Result};

/// The least time of a few runs.
fn seconds(mut work: impl FnMut() -> Result<()>) -> Result<f64> {
    let timed = |_| {
        let start = Instant::now();
        work().map(|()| start.elapsed().as_secs_f64())
    };
    (0..3).map(timed).try_fold(f64::INFINITY, |least, time| Ok(least.min(time?)))
}

fn prepared_center() -> Result<()> {
    let prepared =
        Lattice::from_basis([[1.0, 0.1], [0.4, 0.9]])?.gaussian().sigma(0.4).prepare(&Options::new())?;
    let center = |k: u32| [0.137 * f64::from(k % 1000), -0.291 * f64::from(k % 777)];
    let time = seconds(|| {
        (0..1_000_000).try_for_each(|k| prepared.theta(&center(k)).map(|theta| drop(black_box(theta))))
    })?;
    println!("| A new center of a prepared lattice, n = 2 | {:.0} ns |", time * 1e3);
    Ok(())
}

fn walk_rate() -> Result<()> {
    const N: usize = 2000;
    let (a, mut product) = (Mat::from_fn(N, N, |i, j| ((i * j) % 7) as f32), Mat::<f32>::zeros(N, N));
    let multiply = || {
        matmul(product.as_mut(), Accum::Replace, &a, &a, 1.0, Par::Seq);
        Ok(())
    };
    println!(
        "| faer's matrix product, n = {N}, single precision, one thread | {:.0} GFLOP/s |",
        2e-9 * (N as f64).powi(3) / seconds(multiply)?
    );

    // A dense form with eigenvalues from about 3 to 7.5.
    let noise = |k: usize| ((k * k) as f64 * 0.618_033_988_749_895).fract() - 0.5;
    let entry = |k: usize| {
        if k / N == k % N { 5.25 } else { 0.08 * noise((k / N).min(k % N) * N + (k / N).max(k % N)) }
    };
    let phase: Vec<f64> = (0..N).map(|k| 6.0 * noise(k)).collect();
    let gaussian = Lattice::from_gram(Matrix::new(N, N, (0..N * N).map(entry))?)?.gaussian().phase(phase)?;
    let mut rates = Vec::new();
    for threads in [1, 2] {
        // The difference of two runs leaves the set-up out. A path is a triangular product of N² operations,
        // and more if it refreshes its look-ahead.
        let options = Options::new().method(Method::Walk).threads(threads).seed(1);
        let run = |samples: u64| seconds(|| gaussian.theta(&options.clone().samples(samples)).map(drop));
        rates.push(1e-9 * 20_000.0 * (N * N) as f64 / (run(21_000)? - run(1000)?));
    }
    println!("| The walk, n = {N}, one thread | at least {:.0} GFLOP/s |", rates[0]);
    println!("| The walk, n = {N}, two threads | {:.2} times that |", rates[1] / rates[0]);
    Ok(())
}

fn main() -> Result<()> {
    println!("| Work | Result |\n|---|--:|");
    prepared_center()?;
    walk_rate()
}
