//! Text around the numbers: titles, labels and comments. None of it may hide a number that matters.

use super::times::is_epoch;
use crate::call::error::{Error, Result};
use crate::io::request::quoted;
use crate::numeric::number::Number;

const MODULUS_WORDS: [&str; 7] = ["mod", "modulo", "modulus", "gf", "zmod", "finitefield", "finite"];
/// Rings that have a modulus if a number follows at once.
const RINGS: [&str; 3] = ["integers", "integerring", "residueclassring"];
const FACTOR_WORDS: [&str; 9] =
    ["factor", "scale", "scaled", "times", "multiplied", "multiply", "divided", "divide", "denominator"];
/// Names of constants and functions, which are no labels.
const MATHEMATICS: [&str; 15] = [
    "pi",
    "π",
    "sqrt",
    "cbrt",
    "root",
    "surd",
    "exp",
    "log",
    "ln",
    "sin",
    "cos",
    "tan",
    "zeta",
    "golden",
    "goldenratio",
];
/// Headers that name an index column.
const INDEX_NAMES: [&str; 10] = ["", "id", "index", "idx", "row", "no", "no.", "nr", "#", "unnamed: 0"];
/// Those that do so above numbers that count from 1970.
const TIME_NAMES: [&str; 5] = ["time", "timestamp", "date", "datetime", "epoch"];
/// No title is longer than this, and a row of data is not worth searching.
const MOST_WORDS: usize = 200;

fn words(line: &str) -> Vec<String> {
    let spaced = line.chars().take(20 * MOST_WORDS).collect::<String>().replace('*', " * ").to_lowercase();
    let words = spaced.split(|c: char| c.is_whitespace() || ",;:=()[]{}#%\"".contains(c));
    words
        .filter(|word| !word.is_empty())
        .take(MOST_WORDS)
        .map(|word| word.trim_end_matches('.').to_owned())
        .collect()
}

fn is_number(word: &str) -> bool {
    word.contains(|c: char| c.is_ascii_digit()) && word.parse::<Number>().is_ok()
}

/// What a line says that would change the matrix: "a modulus" or "a factor".
fn stated_change(line: &str) -> Option<&'static str> {
    let words = words(line);
    let number_at = |k: usize| words.get(k).is_some_and(|word| is_number(word));
    let number_after = |k: usize| (k + 1..k + 5).any(number_at);
    words.iter().enumerate().find_map(|(k, word)| {
        let word = word.as_str();
        let is_quotient_ring =
            word.strip_prefix("z/").is_some_and(|rest| is_number(rest.trim_end_matches('z')));
        let follows_number = k.checked_sub(1).is_some_and(number_at);
        if (MODULUS_WORDS.contains(&word) && number_after(k))
            || (RINGS.contains(&word) && number_at(k + 1))
            || is_quotient_ring
        {
            return Some("a modulus");
        }
        // "2 x 2" is a size, and "x 1000" a factor.
        let is_product = ["*", "x", "×", "·", "/"].contains(&word) && follows_number != number_at(k + 1);
        let is_power_of_ten =
            word.trim_start_matches(['x', '×']).starts_with("10^") || word.starts_with("x1e");
        let is_factor = FACTOR_WORDS.contains(&word) && (follows_number || number_after(k));
        (is_factor || is_power_of_ten || (is_product && (word != "x" || !follows_number)))
            .then_some("a factor")
    })
}

/// Whether a text starts with a call such as `Complex[1, 2]` or `f(0.5)`. The name of a coordinate, such as
/// `x[1]` or `Q(1,2)`, has only whole numbers in its brackets.
fn starts_with_value_call(text: &str) -> bool {
    let Some((name, rest)) = text.trim_start().split_once(['[', '(']) else { return false };
    let arguments = rest.split([']', ')']).next().unwrap_or_default();
    name.starts_with(char::is_alphabetic)
        && name.chars().all(char::is_alphanumeric)
        && arguments.split(',').all(|argument| is_number(argument.trim()))
        && (arguments.contains('.') || ["complex", "rational", "fraction"].contains(&&*name.to_lowercase()))
}

/// Refuses a title that states a factor or a modulus, and notes one that holds another number.
pub fn check_title(line: &str, number: usize, notes: &mut Vec<String>) -> Result<()> {
    if let Some(change) = stated_change(line) {
        return Err(Error::format(format!(
            "line {number}: {} states {change}, which a matrix cannot carry; give it apart or apply it, and delete it here",
            quoted(line)
        )));
    }
    if starts_with_value_call(line) {
        return Err(Error::format(format!("line {number}: {} is a call, and no title or row", quoted(line))));
    }
    let words = words(line);
    let is_size =
        |k: usize| [k + 1, k.wrapping_sub(1)].iter().any(|&k| words.get(k).is_some_and(|word| word == "x"));
    if (0..words.len()).any(|k| is_number(&words[k]) && !is_size(k)) {
        notes.push(format!(
            "line {number} was read as a title, so the numbers in {} are not used",
            quoted(line)
        ));
    }
    Ok(())
}

/// Notes the first comment above the data that states a factor or a modulus.
pub fn note_comments(text: &str, notes: &mut Vec<String>) {
    let head = text.lines().take(MOST_WORDS).enumerate();
    let comments = head.filter_map(|(index, line)| Some((index + 1, &line[line.find(['#', '%'])?..])));
    let mut prose = comments.filter(|(_, comment)| !comment[1..].starts_with(|c: char| c.is_ascii_digit()));
    notes.extend(prose.find_map(|(number, comment)| {
        Some(format!(
            "line {number}: the comment {} states {}, which is not applied",
            quoted(comment),
            stated_change(comment)?
        ))
    }));
}

/// Whether a first column with this name and this first value is an index.
pub fn names_index(name: &str, value: f64) -> bool {
    let name = name.to_lowercase();
    INDEX_NAMES.contains(&name.as_str()) || (TIME_NAMES.contains(&name.as_str()) && is_epoch(value))
}

/// Refuses names that pair columns as complex numbers.
pub fn refuse_complex_parts(names: &[&str]) -> Result<()> {
    let names_part = |name: &str, parts: [&str; 2]| {
        name.to_lowercase().split(|c: char| !c.is_alphabetic()).any(|word| parts.contains(&word))
    };
    if names.windows(2).any(|pair| names_part(pair[0], ["re", "real"]) && names_part(pair[1], ["im", "imag"]))
    {
        return Err(Error::format(
            "the columns are real and imaginary parts; write each complex number in one cell, as 1+2j",
        ));
    }
    Ok(())
}

/// Whether a cell is a value in a notation that is not read, such as `sqrt(2)`, `½` or `$5`, and so no name.
pub fn is_expression(cell: &str) -> bool {
    let lower = cell.to_lowercase();
    let names: Vec<&str> =
        lower.split(|c: char| !c.is_alphabetic()).filter(|name| !name.is_empty()).collect();
    let has_digit = cell.contains(char::is_numeric);
    let is_known = |name: &&str| MATHEMATICS.contains(name);
    let is_qualifier = |name: &&str| ["np", "numpy", "math", "sympy", "e", "i"].contains(name);
    let is_formula =
        has_digit && (cell.contains(['*', '/', '^', '=', '√']) || cell.ends_with(')') && !cell.contains(' '));
    // Mathematica's functions are capitalised words.
    let is_function = has_digit
        && cell.ends_with(']')
        && cell.split_once('[').is_some_and(|(name, _)| {
            name.len() > 2 && name.starts_with(char::is_uppercase) && name.chars().all(char::is_alphabetic)
        });
    (names.is_empty() && has_digit)
        || is_function
        || starts_with_value_call(cell)
        || (names.iter().any(is_known) && names.iter().all(|name| is_known(name) || is_qualifier(name)))
        || (is_formula && !cell.ends_with('='))
}

/// Whether a text starts with what a spreadsheet shows for a failed formula, such as `#REF!` in any language.
pub fn starts_with_error_value(text: &str) -> bool {
    let cell = text.split([' ', '\t', ',', ';', '|', '"', '\n']).next().unwrap_or_default();
    let Some(name) = cell.strip_prefix('#') else {
        return cell.starts_with("Err:");
    };
    let is_followed_by_number = || {
        let rest = text[cell.len()..].trim_start_matches([' ', '\t', ',', ';', '|', '"']);
        rest.starts_with(|c: char| c.is_ascii_digit() || c == '-')
            && !rest
                .split('\n')
                .next()
                .unwrap_or_default()
                .contains(|c: char| c.is_alphabetic() && !"eE".contains(c))
    };
    if name.bytes().all(|byte| byte == b'#') {
        // A column that is too narrow for its number.
        return name.len() >= 2 && is_followed_by_number();
    }
    let is_shouted = name.starts_with(|c: char| c.is_uppercase() || "¡¿".contains(c))
        && !name.contains(char::is_lowercase);
    is_shouted
        && (name.ends_with(['!', '?'])
            || name.contains('/')
            || ["NV", "ND", "NB", "GETTING_DATA"].contains(&name))
}
