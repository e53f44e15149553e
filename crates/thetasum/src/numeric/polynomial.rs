//! Power series with integer coefficients of any size, as lists from the constant up.

use dashu_base::UnsignedAbs;
use dashu_int::{IBig, UBig};

use super::integer::bit_length;

fn bits(series: &[IBig]) -> usize {
    series.iter().map(bit_length).max().unwrap_or(0)
}

/// The series at `256^width`.
fn packed(series: &[IBig], width: usize) -> IBig {
    let mut parts = [Vec::new(), Vec::new()];
    for (power, coefficient) in series.iter().enumerate().filter(|(_, own)| !own.is_zero()) {
        let part = &mut parts[usize::from(*coefficient < IBig::ZERO)];
        part.resize(power * width, 0);
        part.extend(coefficient.unsigned_abs().to_le_bytes());
    }
    let [positive, negative] = parts.map(|bytes| IBig::from(UBig::from_le_bytes(&bytes)));
    positive - negative
}

/// The first `length` coefficients of a product, by Kronecker's substitution: one product of two long integers.
pub fn product(first: &[IBig], second: &[IBig], length: usize) -> Vec<IBig> {
    let [first, second] = [first, second].map(|series| &series[..series.len().min(length)]);
    let terms = first.len().min(second.len());
    let width = (bits(first) + bits(second) + bit_length(&terms.into()) + 1).div_ceil(8);
    let own = packed(first, width);
    let whole = if std::ptr::eq(first, second) { own.sqr().into() } else { own * packed(second, width) };
    // With half its range added, no coefficient is negative, and so none borrows from the next.
    let half = Vec::from_iter((1..=width).map(|place| if place == width { 128 } else { 0 }));
    let shifted = whole + UBig::from_le_bytes(&half.repeat(length));
    let mut bytes = (shifted & UBig::ones(8 * width * length)).to_le_bytes().into_vec();
    bytes.resize(width * length, 0);
    let half = IBig::from(UBig::from_le_bytes(&half));
    bytes.chunks(width).map(|own| UBig::from_le_bytes(own) - &half).collect()
}

/// `base` to a positive power, by squaring.
pub fn power<T: Clone, E>(base: &T, exponent: usize, times: impl Fn(&T, &T) -> Result<T, E>) -> Result<T, E> {
    (0..exponent.max(1).ilog2()).rev().try_fold(base.clone(), |power, bit| {
        let square = times(&power, &power)?;
        if exponent >> bit & 1 == 1 { times(&square, base) } else { Ok(square) }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn products_are_those_of_the_schoolbook_with_any_signs_and_sizes() {
        let series = |seed: i64, bits: usize| {
            Vec::from_iter((0..40).map(|k| (IBig::from((k * k * seed + seed) % 511 - 255) << bits) - k % 2))
        };
        for (bits, length) in [(0, 1), (0, 79), (56, 30), (200, 100)] {
            let (first, second) = (series(37, bits), series(101, 0));
            for second in [&second, &first] {
                let mut wanted = vec![IBig::ZERO; 100];
                (0..1600).for_each(|k| wanted[k / 40 + k % 40] += &first[k / 40] * &second[k % 40]);
                assert_eq!(product(&first, second, length), wanted[..length]);
            }
        }
    }
}
