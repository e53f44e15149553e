//! Every question, with its options combined, on awkward spellings of small lattices whose sizes spread over the
//! exponents of a double. Each answer must hold what brute force finds, and an ordinary case must be resolved.
//!
//! `THETASUM_FUZZ_SECONDS` makes it run that long, and `THETASUM_FUZZ_FIRST` gives the number of the first case, which
//! is also its seed.

mod case;
mod fractions;
mod laws;
mod points;
mod riemann;
mod rounded;
mod sums;

use std::panic::AssertUnwindSafe;
use std::time::{Duration, Instant};

use dashu_ratio::RBig;
use rand::rngs::ChaCha8Rng;
use thetasum::{Answer, ErrorKind, Method, Options, Status};

use self::case::{Case, Spelling, pick};
use self::fractions::ln;

const PATIENCE: Duration = Duration::from_millis(300);
const QUICK_CASES: u64 = 1500;
const QUESTIONS: [fn(&mut Trial); 14] = [
    sums::theta,
    sums::theta,
    sums::phase,
    sums::flatness,
    sums::tail,
    sums::stretched,
    laws::moments,
    laws::divergence,
    laws::success_rate,
    points::closest,
    points::counts,
    points::ball,
    points::draws,
    riemann::values,
];

struct Trial {
    case: Case,
    spelling: Spelling,
    rng: ChaCha8Rng,
    /// Whether the question must be resolved. A forced method, or a number far from 1, may be declined.
    is_ordinary: bool,
    checks: u64,
}

impl Trial {
    /// With one of these methods forced now and then.
    fn options(&mut self, methods: &[Method]) -> Options {
        let method = pick(&[&[Method::Auto; 6], methods].concat(), &mut self.rng);
        self.is_ordinary &= method == Method::Auto;
        let options = crate::truth::options().method(method).threads(1).confidence(1.0 - 1e-7);
        // A forced method may be slow, and its answer must hold however early it is stopped.
        if method == Method::Auto { options } else { options.time_limit(PATIENCE) }
    }

    /// The answer, unless it is refused as past a limit.
    #[track_caller]
    fn given<T: Answer>(&self, outcome: thetasum::Result<T>) -> Option<T> {
        match outcome {
            Ok(answer) => {
                assert!(!self.is_ordinary || answer.status() != Status::Unresolved, "{answer}");
                Some(answer)
            }
            Err(error) => {
                assert!(!self.is_ordinary && error.kind() == ErrorKind::Limit, "{error}");
                None
            }
        }
    }

    #[track_caller]
    fn resolved<T: Answer>(&self, outcome: thetasum::Result<T>) -> Option<T> {
        self.given(outcome).filter(|answer| answer.status() != Status::Unresolved)
    }

    /// The truth's own error is `slack` and a few roundings. An infinite truth is only known to be past all doubles.
    #[track_caller]
    fn holds(&mut self, (lower, upper): (f64, f64), truth: f64, slack: f64) {
        let near = truth.clamp(f64::MIN, f64::MAX);
        let slack = slack + 1e-15 * near.abs();
        assert!(
            lower - slack <= near && near <= upper + slack || lower == truth,
            "{truth:e} is outside [{lower:e}, {upper:e}]"
        );
        self.checks += 1;
    }
}

/// The number of comparisons that it made.
fn check(seed: u64, is_told: bool) -> u64 {
    let mut rng = crate::truth::rng(seed);
    let case = Case::random(&mut rng);
    let spelling = case.spelling(&mut rng);
    let is_within = |size: f64, number: &RBig| number.is_zero() || ln(&number.sqr()).abs() < 2.0 * size;
    let fractions: Vec<RBig> = case.center.iter().map(RBig::fract).collect();
    let is_ordinary = is_within(12.0, &case.scale)
        && is_within(100.0, &spelling.unit2)
        && case.center.iter().chain(&fractions).all(|y| is_within(100.0, y));
    if is_told {
        println!("{case:?}\n{spelling:?}");
    }
    let mut trial = Trial { case, spelling, rng, is_ordinary, checks: 0 };
    QUESTIONS[seed as usize % QUESTIONS.len()](&mut trial);
    trial.checks
}

/// Checks each case, and fails with the list of those that panicked. `check` is told whether it has a single case.
pub fn for_seeds(quick_cases: u64, mut check: impl FnMut(u64, bool)) {
    let setting = |name: &str| std::env::var(name).ok().map(|value| value.parse::<u64>().unwrap());
    let (seconds, first) = (setting("THETASUM_FUZZ_SECONDS"), setting("THETASUM_FUZZ_FIRST").unwrap_or(0));
    let started = Instant::now();
    let goes_on = |&seed: &u64| {
        seconds.map_or(seed - first < quick_cases, |most| seed == first || started.elapsed().as_secs() < most)
    };
    let fails = |&seed: &u64| {
        println!("case {seed}");
        std::panic::catch_unwind(AssertUnwindSafe(|| check(seed, seconds == Some(0)))).is_err()
    };
    let failed = Vec::from_iter((first..).take_while(goes_on).filter(fails));
    assert_eq!(failed, [0; 0], "these cases failed");
}

#[test]
fn every_answer_holds_the_truth_however_the_lattice_is_written() {
    let (mut checks, mut is_single) = ([0; QUESTIONS.len()], false);
    for_seeds(QUICK_CASES, |seed, is_told| {
        is_single = is_told;
        checks[seed as usize % QUESTIONS.len()] += check(seed, is_told);
    });
    println!("comparisons for each question: {checks:?}");
    assert!(is_single || checks.iter().all(|&count| count >= 30), "a question was hardly checked");
}
