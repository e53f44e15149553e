//! Factors a machine integer: Pollard's rho method, with Miller and Rabin's test.

use dashu_base::Gcd;

/// With these bases the test is exact below 2⁶⁴ (Sorenson and Webster, 2015).
const WITNESSES: [u64; 12] = [2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37];

fn times(a: u64, b: u64, modulus: u64) -> u64 {
    (u128::from(a) * u128::from(b) % u128::from(modulus)) as u64
}

fn power(base: u64, exponent: u64, modulus: u64) -> u64 {
    (0..u64::BITS).rev().fold(1, |power, bit| {
        times(times(power, power, modulus), if exponent >> bit & 1 == 1 { base } else { 1 }, modulus)
    })
}

/// For an `n` above 1 that no witness divides.
fn is_prime(n: u64) -> bool {
    let twos = (n - 1).trailing_zeros();
    WITNESSES.iter().all(|&witness| {
        let first = power(witness, (n - 1) >> twos, n);
        let squares = std::iter::successors(Some(first), |&x| Some(times(x, x, n)));
        first == 1 || squares.take(twos as usize).any(|x| x == n - 1)
    })
}

/// A proper divisor, if the orbit of `x² + shift` closes modulo one sooner than modulo `n`. Every orbit closes, after
/// about `n^¼` steps.
fn divisor(n: u64, shift: u64) -> Option<u64> {
    let step = |x: u64| ((u128::from(x) * u128::from(x) + u128::from(shift)) % u128::from(n)) as u64;
    let pairs =
        std::iter::successors(Some((step(2), step(step(2)))), |&(x, y)| Some((step(x), step(step(y)))));
    pairs.map(|(x, y)| x.abs_diff(y).gcd(n)).find(|&common| common > 1).filter(|&common| common < n)
}

/// The prime factors of a positive number, in order and with repeats. `None` if no orbit that is tried splits it,
/// which is not known to happen.
pub fn factors(n: u64) -> Option<Vec<u64>> {
    /// An orbit fails with a chance well below one half.
    const MOST_ORBITS: u64 = 200;
    let part = match WITNESSES.into_iter().find(|&prime| n.is_multiple_of(prime)) {
        _ if n <= 1 => return Some(Vec::new()),
        Some(prime) if prime < n => prime,
        None if !is_prime(n) => (1..=MOST_ORBITS).find_map(|shift| divisor(n, shift))?,
        _ => return Some(vec![n]),
    };
    let mut all = [factors(part)?, factors(n / part)?].concat();
    all.sort_unstable();
    Some(all)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn factors_are_those_of_trial_division_and_of_known_numbers() {
        for n in 1..20_000 {
            let found = factors(n).unwrap();
            assert_eq!(found.iter().product::<u64>(), n);
            assert!(found.iter().all(|&p| (2..p).take_while(|d| d * d <= p).all(|d| p % d != 0)));
        }
        let goldilocks = 0xffff_ffff_0000_0001;
        assert_eq!(factors(goldilocks), Some(vec![goldilocks]));
        assert_eq!(factors(4_294_967_291 * 4_294_967_291), Some(vec![4_294_967_291; 2]));
        // It passes the test for the first nine witnesses.
        assert_eq!(factors(3_825_123_056_546_413_051), Some(vec![149_491, 747_451, 34_233_211]));
    }
}
