//! The grammar of one term: a decimal, a fraction or a power, perhaps times the imaginary unit.

use dashu_int::{IBig, UBig};
use dashu_ratio::RBig;

use super::scanner::{Scanner, Spacing};
use crate::call::error::{Error, Result};
use crate::io::request::{Decimals, quoted};
use crate::numeric::number::{Number, times_power_of_ten};
use crate::numeric::wide::Wide;

/// The most digits of a number, and the largest exponent.
const MOST_DIGITS: usize = 100_000;
/// A decimal with more significant digits than this is not a printed double, and is kept exact.
const DOUBLE_DIGITS: usize = 25;
/// Programs print up to this many digits of a double by default. A longer decimal must match a double to be one.
pub(super) const USUAL_DIGITS: usize = 19;

/// Whether printing `value` with as many significant digits gives these.
fn is_printed_as(value: f64, digits: &str) -> bool {
    let printed = format!("{value:.*e}", digits.len() - 1);
    printed.bytes().filter(u8::is_ascii_digit).zip(digits.bytes()).all(|(own, given)| own == given)
}

pub struct Term {
    pub value: Number,
    pub is_imaginary: bool,
}

impl Scanner<'_> {
    pub fn signed_term(&mut self, spacing: Spacing) -> Result<Option<Term>> {
        let mut is_negative = self.peek(0) == b'-';
        if self.eat("-") || self.eat("+") {
            self.spaces();
            // Old versions of NumPy write "1+-2j".
            is_negative ^= !is_negative && self.eat("-");
        }
        Ok(self
            .term(spacing)?
            .map(|term| Term { value: if is_negative { term.value.negated() } else { term.value }, ..term }))
    }

    /// Factors joined by `*` and `/`, of which one may be the imaginary unit.
    fn term(&mut self, spacing: Spacing) -> Result<Option<Term>> {
        // Mathematica writes (3*I)/2.
        let mut is_open = self.peek(0) == b'('
            && self.bytes().iter().take(60).skip_while(|&&byte| byte != b')').nth(1) == Some(&b'/')
            && self.eat("(");
        let is_imaginary = self.unit();
        let Some(value) = (if is_imaginary { Some(1.into()) } else { self.power()? }) else {
            return Ok(None);
        };
        let mut term = Term { value, is_imaginary };
        for _ in 0..6 {
            is_open &= !(is_open && self.eat(")"));
            let before = self.position;
            let is_spaced = self.spaces();
            // Where spaces separate entries, no entry starts with * or /, but "//" may start a comment.
            let is_operator = matches!((self.peek(0), self.peek(1)), (b'*', _) | (b'/', b' '));
            if is_spaced && spacing != Spacing::Free && !is_operator {
                self.position = before;
                break;
            }
            let divides = self.eat("//") || self.eat("/");
            let multiplies = self.eat("*");
            if spacing == Spacing::Free || is_spaced {
                self.spaces();
            }
            if !divides && !term.is_imaginary && self.unit() {
                term.is_imaginary = true;
            } else if let Some(factor) = if divides != multiplies { self.power()? } else { None } {
                let value = term.value.to_rational();
                let factor = factor.to_rational();
                if divides && factor.is_zero() {
                    return Err(Error::format("a fraction has the denominator 0, so it is not finite"));
                }
                term.value = Number::exact(if divides { value / factor } else { value * factor });
            } else {
                self.position = before;
                break;
            }
        }
        Ok((!is_open).then_some(term))
    }

    fn unit(&mut self) -> bool {
        let length = self
            .bytes()
            .iter()
            .take(3)
            .take_while(|byte| byte.is_ascii_alphanumeric() || **byte == b'_')
            .count();
        let found = matches!(&self.bytes()[..length], b"i" | b"j" | b"I" | b"J" | b"im");
        self.position += if found { length } else { 0 };
        found
    }

    /// A decimal, or a decimal to a whole power such as `2^-128`.
    fn power(&mut self) -> Result<Option<Number>> {
        let Some(base) = self.decimal()? else { return Ok(None) };
        let before = self.position;
        if self.eat("^") || self.eat("**") {
            let is_open = self.eat("(") || self.eat("{");
            if let Some(exponent) = self.exponent()?.filter(|_| !is_open || self.eat(")") || self.eat("}")) {
                let base = base.to_rational();
                if base.is_zero() {
                    return Ok((exponent > 0).then(|| 0.into()));
                }
                let size =
                    Wide::from(base.numerator()).ln().max(Wide::from(base.denominator().as_ibig()).ln());
                self.spend((size * exponent.unsigned_abs() as f64 / std::f64::consts::LN_10).floor())?;
                let power = RBig::from_parts(
                    base.numerator().pow(exponent.unsigned_abs()),
                    base.denominator().pow(exponent.unsigned_abs()),
                );
                return Ok(Some(Number::exact(if exponent < 0 { RBig::ONE / power } else { power })));
            }
        }
        self.position = before;
        Ok(Some(base))
    }

    fn exponent(&mut self) -> Result<Option<isize>> {
        let sign = if !self.eat("+") && self.eat("-") { -1 } else { 1 };
        let digits = self.take_while(|byte| byte.is_ascii_digit());
        match digits.parse::<isize>() {
            _ if digits.is_empty() => Ok(None),
            Ok(exponent) if exponent.unsigned_abs() <= MOST_DIGITS => Ok(Some(sign * exponent)),
            _ => Err(Error::limit(format!(
                "the exponent {} is past the limit of {MOST_DIGITS}",
                quoted(digits)
            ))),
        }
    }

    /// Accounts for a number that will have this many digits.
    fn spend(&mut self, digits: f64) -> Result<()> {
        self.spare_digits -= digits;
        if digits > MOST_DIGITS as f64 {
            Err(Error::limit(format!("a number of {digits} digits is past the limit of {MOST_DIGITS}")))
        } else if self.spare_digits < 0.0 {
            Err(Error::limit("so many huge exponents are past the limit on memory for an input of this size"))
        } else {
            Ok(())
        }
    }

    fn decimal(&mut self) -> Result<Option<Number>> {
        let start = self.position;
        let whole = self.take_while(|byte| byte.is_ascii_digit());
        let has_mark = (self.peek(0) == b'.' && self.peek(1) != b'.')
            || (self.peek(0) == self.decimal_mark && self.peek(1).is_ascii_digit());
        self.position += usize::from(has_mark);
        let decimals = self.take_while(|byte| byte.is_ascii_digit());
        if whole.is_empty() && decimals.is_empty() {
            self.position = start;
            let word = self.word();
            if ["nan", "inf", "infinity"]
                .iter()
                .any(|name| word.trim_end_matches('j').eq_ignore_ascii_case(name))
            {
                return Err(Error::format(format!("{} is not a finite number", quoted(word))));
            }
            self.position = start;
            return Ok(None);
        }
        // Mathematica's precision marks.
        if !self.take_while(|byte| byte == b'`').is_empty() {
            self.take_while(|byte| byte.is_ascii_digit() || byte == b'.');
        }
        // PARI puts a space before the E.
        let before = self.position;
        let marks = ["e", "E", "d", "D", "*^", " E", "f"];
        let has_exponent = marks[..if has_mark { 7 } else { 5 }].iter().any(|mark| self.eat(mark));
        let exponent = if has_exponent { self.exponent()? } else { None };
        self.position = if exponent.is_some() { self.position } else { before };
        // Magma's precision mark.
        if has_mark && self.peek(0) == b'p' && self.peek(1).is_ascii_digit() && self.eat("p") {
            self.take_while(|byte| byte.is_ascii_digit());
        }
        // Most numbers are written as the float parser wants them, and need no copy.
        let written = &self.since(start)[..self.position - start];
        let is_double = |value: &f64| {
            self.decimals == Decimals::Printed
                && value.is_normal()
                && whole.len() <= 15
                && whole.len() + decimals.len() <= USUAL_DIGITS
        };
        match fast_float2::parse(written).ok().filter(is_double) {
            Some(value) => Ok(Some(value.into())),
            None => self.value(whole, decimals, exponent.unwrap_or(0)).map(Some),
        }
    }

    fn value(&mut self, whole: &str, decimals: &str, exponent: isize) -> Result<Number> {
        let whole = whole.trim_start_matches('0');
        let decimals = decimals.trim_end_matches('0');
        let significant = if whole.is_empty() {
            decimals.trim_start_matches('0').len()
        } else {
            whole.len() + decimals.len()
        };
        if significant == 0 {
            return Ok(0.into());
        }
        let shift = exponent - decimals.len() as isize;
        // From 16 digits on, an integer may be one that no double holds.
        let is_printed_double = whole.len() <= 15 || (whole.len() == 16 && decimals.len() == 1);
        if self.decimals == Decimals::Printed
            && significant <= DOUBLE_DIGITS
            && is_printed_double
            && decimals.len() <= 400
        {
            let text = [whole, decimals, "e", itoa::Buffer::new().format(shift)].concat();
            let digits = &text[..whole.len() + decimals.len()].trim_start_matches('0');
            let is_meant = |value: &f64| significant <= USUAL_DIGITS || is_printed_as(*value, digits);
            if let Some(value) =
                fast_float2::parse::<f64, _>(&text).ok().filter(|value| value.is_normal()).filter(is_meant)
            {
                return Ok(value.into());
            }
        }
        self.spend((whole.len() + decimals.len()) as f64)?;
        self.spend(exponent.unsigned_abs() as f64)?;
        let digits: UBig = [whole, decimals].concat().parse().unwrap_or_default();
        Ok(if shift == 0 {
            Number::integer(digits.into())
        } else {
            Number::exact(times_power_of_ten(IBig::from(digits), shift))
        })
    }
}
