//! Numbers of any size in decimal, with only the digits that their error supports.

use std::f64::consts::LN_10;

use qd::Quad;

use crate::numeric::wide::Wide;

/// `10^tens` to a double's precision. Its logarithm as a double would lose as many digits as `tens` has.
fn power_of_ten(tens: f64) -> Wide {
    let Quad(bits, low) = Quad::LN_10 * Quad::FRAC_1_LN_2 * Quad(tens, 0.0);
    Wide::new((bits - bits.round() + low).exp2(), bits.round())
}

/// A value with `digits` significant digits, such as `0.25` or `3.2e+4821`.
pub(crate) fn significant(value: Wide, digits: usize) -> String {
    let plain = value.to_f64();
    let decimals = digits.clamp(1, 17) - 1;
    if value.is_zero() || !value.is_finite() {
        return plain.abs().copysign(if value < Wide::ZERO { -1.0 } else { 1.0 }).to_string();
    }
    if value.ln().abs() > 1e13 {
        return format!("{}exp({:e})", if value < Wide::ZERO { "-" } else { "" }, value.ln());
    }
    let tens = if plain.is_normal() { 0.0 } else { (value.ln() / LN_10).floor() };
    let text = format!("{:.decimals$e}", (value / power_of_ten(tens)).to_f64());
    let (mantissa, exponent) = text.split_once('e').unwrap_or((&text, "0"));
    match exponent.parse::<i64>().unwrap_or(0) + tens as i64 {
        exponent if (-4..=decimals as i64).contains(&exponent) => {
            format!("{plain:.*}", (decimals as i64 - exponent) as usize)
        }
        exponent => format!("{mantissa}e{exponent:+}"),
    }
}

/// A value for a message: six digits at most.
pub(crate) fn brief(value: impl Into<Wide>) -> String {
    let text = significant(value.into(), 6);
    let (mantissa, exponent) = text.split_at(text.find('e').unwrap_or(text.len()));
    let trimmed =
        if mantissa.contains('.') { mantissa.trim_end_matches('0').trim_end_matches('.') } else { mantissa };
    format!("{trimmed}{exponent}")
}

/// A value with the digits that a relative error supports; the last may be off by a few units.
pub(crate) fn relative(value: impl Into<Wide>, error: f64) -> String {
    let value = value.into();
    let leading = 10f64.powf((value.ln() / LN_10).rem_euclid(1.0));
    significant(
        value,
        (1.0 - (error * leading).log10()).clamp(1.0, 16.0) as usize + usize::from(error.is_nan()),
    )
}

/// A value with the digits that an absolute error supports.
pub(crate) fn absolute(value: f64, error: f64) -> String {
    if value.abs() <= error && error.is_finite() { "0".into() } else { relative(value, error / value.abs()) }
}

/// An error or a tolerance: two digits.
pub(crate) fn rough(value: impl Into<Wide>) -> String {
    significant(value.into(), 2)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_supported_digits_are_printed() {
        assert_eq!(relative(1.234_567_8, 1e-3), "1.23");
        assert_eq!(relative(9.876_543e7, 1e-5), "9.8765e+7");
        assert_eq!(relative(Wide::exp(4821.0 * LN_10) * 3.217, 2e-2), "3.2e+4821");
        assert_eq!(absolute(-0.351_523_4, 1e-3), "-0.352");
        assert_eq!(absolute(1e-17, 1e-15), "0");
        assert_eq!(brief(1500.0), "1500");
        assert_eq!(brief(-2.5e-30), "-2.5e-30");
    }

    #[test]
    fn digits_are_right_beyond_the_range_of_a_double() {
        for tens in [311, 321, 399, 4821, 100_000] {
            let power = Wide::from(&dashu_int::IBig::from(10).pow(tens));
            assert_eq!(significant(power * 2.5, 15), format!("2.50000000000000e+{tens}"));
            assert_eq!(significant(Wide::from(-2.5) / power, 15), format!("-2.50000000000000e-{tens}"));
        }
    }
}
