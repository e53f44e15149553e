//! Reads random files, intact and damaged, both whole and in pieces. `THETASUM_FUZZ_SECONDS` makes it run that
//! long, and `THETASUM_FUZZ_FIRST` gives the number of the first case, which is also its seed.

mod samples;

use std::io::{self, Cursor, Read};
use std::time::Instant;

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

use self::samples::{Sample, pick};
use super::binary::fortran;
use super::format;
use super::pipe::pause;
use super::request::{Decimals, Request, Shape};
use super::rows::Rows;
use crate::call::control::Control;
use crate::call::error::{Error, Result};
use crate::numeric::matrix::Matrix;

/// They take about a second.
const QUICK_CASES: u64 = 5000;
/// No sample lists so many rows, but a damaged size in a sparse format can announce them.
const MOST_ROWS: usize = 100_000;

/// Hands its bytes over a few at a time, with pauses between.
struct Trickle {
    bytes: Cursor<Vec<u8>>,
    rng: ChaCha8Rng,
}

impl Read for Trickle {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let most = self.rng.random_range(1..60).min(buffer.len());
        if self.rng.random_bool(0.3) { Err(pause()) } else { self.bytes.read(&mut buffer[..most]) }
    }
}

/// Each row as text with every digit.
fn collect(rows: Result<Rows<'_>>, length: usize) -> Result<Vec<String>> {
    let (mut rows, mut all, control) = (rows?, Vec::new(), Control::default());
    while let Some(piece) = rows.next_piece(&control)? {
        if piece.columns() != length {
            return Err(Error::invalid("the rows have another length"));
        } else if piece.rows() > MOST_ROWS {
            return Err(Error::invalid("there are too many rows to compare"));
        }
        all.extend(lines(&piece));
        assert!(all.len() <= MOST_ROWS, "the rows do not end");
    }
    Ok(all)
}

fn lines(matrix: &Matrix) -> Vec<String> {
    (0..matrix.rows()).map(|row| matrix.subrows(row, 1).to_string()).collect()
}

fn check(case: u64) {
    let rng = &mut ChaCha8Rng::seed_from_u64(case);
    let Sample { bytes, length, truth, has_one_fault } = samples::any(rng);
    let about = || format!("case {case}, rows of {length}: \"{}\"", bytes.escape_ascii());
    let decimals = if truth.is_none() && rng.random_bool(0.1) { Decimals::Exact } else { Decimals::Printed };
    let request = Request { decimals, ..Request::default() };
    let whole = collect(Rows::start(Box::new(&bytes[..]), length, request, usize::MAX), length);
    if let Some(truth) = truth {
        assert_eq!(whole, Ok(lines(&truth)), "{}", about());
    }

    let reader: Box<dyn Read + Send> = match rng.random() {
        true => {
            Box::new(Trickle { bytes: Cursor::new(bytes.clone()), rng: ChaCha8Rng::seed_from_u64(!case) })
        }
        false => fortran::by_rows(Cursor::new(bytes.clone()), bytes.len() as u64, length).unwrap(),
    };
    let streamed = Rows::start(reader, length, request, rng.random_range(8..400));
    match (&whole, &collect(streamed.map(|rows| rows.steady(rng.random_bool(0.2))), length)) {
        // Of several faults, a stream meets the first, and a whole table may name another.
        (Err(_), Err(error)) if !has_one_fault => assert!(!error.to_string().contains('\n'), "{}", about()),
        (whole, streamed) => assert_eq!(whole, streamed, "{}", about()),
    }

    let shape = pick(rng, &[Shape::Square, Shape::Vector, Shape::Basis]);
    let name = pick(rng, &[None, None, Some("Q"), Some("s.Q"), Some("data")]);
    if let Err(error) = format::read(&bytes[..], Request { shape, decimals, name, least_sparse: Some(2) }) {
        assert!(!error.to_string().contains('\n'), "{}", about());
    }
}

#[test]
fn a_stream_has_the_rows_or_the_refusal_of_the_whole() {
    let setting = |name: &str| std::env::var(name).ok().map(|value| value.parse::<u64>().unwrap());
    let (seconds, first) = (setting("THETASUM_FUZZ_SECONDS"), setting("THETASUM_FUZZ_FIRST").unwrap_or(0));
    let started = Instant::now();
    let goes_on =
        |case: &u64| seconds.map_or(case - first < QUICK_CASES, |most| started.elapsed().as_secs() < most);
    let (mut count, mut failed) = (0, Vec::new());
    for case in (first..).take_while(goes_on) {
        count += 1;
        failed.extend(std::panic::catch_unwind(|| check(case)).is_err().then_some(case));
    }
    println!("{count} cases");
    assert_eq!(failed, [0; 0], "these cases failed");
}
