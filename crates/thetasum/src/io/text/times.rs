//! Dates and times of day, which label the rows of a series of measurements.

use super::scanner::Scanner;

/// Seconds since 1970 have been above this since 2001, and no coordinate that is called a time comes near it.
const LEAST_EPOCH: f64 = 1e9;
/// Four digits outside these are no year, so that `1000-10` is not a month.
const YEARS: std::ops::Range<u32> = 1900..2200;

/// The length of the date, the time, or both, at the start of a text.
pub fn time_length(text: &str) -> Option<usize> {
    let mut scanner = Scanner::new(text);
    if !attempt(&mut scanner, date) {
        return attempt(&mut scanner, clock).then_some(scanner.position);
    }
    // The time of day may have a column of its own.
    attempt(&mut scanner, |scanner| {
        let is_parted = scanner.spaces() | ["T", "_", ",", ";"].iter().any(|mark| scanner.eat(mark));
        scanner.spaces();
        is_parted && clock(scanner)
    });
    Some(scanner.position)
}

pub fn is_time(text: &str) -> bool {
    time_length(text) == Some(text.len())
}

/// Whether a number counts seconds, or smaller units, since 1970.
pub fn is_epoch(value: f64) -> bool {
    value >= LEAST_EPOCH
}

/// Moves on only if `read` succeeds.
fn attempt(scanner: &mut Scanner<'_>, read: impl FnOnce(&mut Scanner<'_>) -> bool) -> bool {
    let start = scanner.position;
    let is_read = read(scanner);
    scanner.position = if is_read { scanner.position } else { start };
    is_read
}

fn digits<'a>(scanner: &mut Scanner<'a>) -> &'a str {
    scanner.take_while(|byte| byte.is_ascii_digit())
}

/// `2026-01-31`, `31.01.2026`, `01/31/26`, `31-Jan-2026`, `2026-01`, `2026Q1` or `3 days`.
fn date(scanner: &mut Scanner<'_>) -> bool {
    let is_year = |field: &str| field.len() == 4 && field.parse().is_ok_and(|year| YEARS.contains(&year));
    let is_small =
        |field: &str| field.len() <= 2 && field.parse().is_ok_and(|day: u32| (1..=31).contains(&day));
    let first = digits(scanner);
    if !first.is_empty() && scanner.eat(" days") {
        return true;
    } else if is_year(first) && scanner.eat("Q") {
        return digits(scanner).len() == 1;
    }
    let Some(mark) = ["-", "/", "."].into_iter().find(|mark| scanner.eat(mark)) else { return false };
    let month = scanner.take_while(|byte| byte.is_ascii_alphabetic());
    let second = if month.len() == 3 {
        "01"
    } else if month.is_empty() {
        digits(scanner)
    } else {
        ""
    };
    if !scanner.eat(mark) {
        return mark == "-" && is_year(first) && second.len() == 2 && is_small(second);
    }
    let third = digits(scanner);
    is_small(second)
        && ((is_year(first) && is_small(third)) || (is_small(first) && (is_year(third) || third.len() == 2)))
}

/// `9:30`, or `09:30:00.25` with a zone.
fn clock(scanner: &mut Scanner<'_>) -> bool {
    let sixtieths = |scanner: &mut Scanner<'_>| scanner.eat(":") && digits(scanner).len() == 2;
    if !((1..=2).contains(&digits(scanner).len()) && sixtieths(scanner)) {
        return false;
    }
    if attempt(scanner, sixtieths) {
        attempt(scanner, |scanner| scanner.eat(".") && !digits(scanner).is_empty());
    }
    if attempt(scanner, |scanner| (scanner.eat("+") || scanner.eat("-")) && digits(scanner).len() >= 2) {
        attempt(scanner, sixtieths);
    }
    ["Z", " UTC", " GMT", " AM", " PM"].iter().any(|zone| scanner.eat(zone));
    true
}
