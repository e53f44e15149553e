//! What other systems write around a list: constructors, element types and JSON objects.

use super::{Node, Parser};
use crate::call::error::{Error, Result};
use crate::io::request::quoted;
use crate::io::text::scanner::Spacing;
use crate::io::text::titles::check_title;
use crate::io::text::{Row, no_numbers};
use crate::numeric::number::Number;

/// Constructors whose result is their list argument, in the shape that any integers before it give.
const WRAPPERS: [&str; 17] = [
    "array",
    "asarray",
    "matrix",
    "vector",
    "tensor",
    "mat",
    "col",
    "vec",
    "matrixform",
    "immutabledensematrix",
    "mutabledensematrix",
    "list",
    "float64",
    "float32",
    "int64",
    "int32",
    "complex128",
];

pub(super) fn wrapper(word: &str) -> Option<String> {
    Some(word.rsplit('.').next()?.to_lowercase()).filter(|name| WRAPPERS.contains(&name.as_str()))
}

/// Julia's `Float64[1 2]`. Only whole names count, since `Interval[1, 2]` is a call.
pub(super) fn is_element_type(word: &str) -> bool {
    let is_sized = |family: &&str| {
        word.strip_prefix(family).is_some_and(|bits| ["8", "16", "32", "64", "128"].contains(&bits))
    };
    ["Int", "Integer", "BigInt", "BigFloat", "Rational", "Complex", "Any", "Real"].contains(&word)
        || ["Int", "Float", "ComplexF"].iter().any(is_sized)
}

/// Calls that make one complex number of two real ones.
pub(super) fn is_complex_call(word: &str) -> bool {
    ["complex", "Complex", "ComplexF64"].contains(&word)
}

/// The rings of Sage and Magma whose elements are plain numbers, unless a modulus follows.
const RINGS: [&str; 15] = [
    "Z",
    "Q",
    "R",
    "C",
    "ZZ",
    "QQ",
    "RR",
    "CC",
    "RDF",
    "CDF",
    "SR",
    "Integers",
    "IntegerRing",
    "Rationals",
    "RationalField",
];
/// Those whose argument is a precision.
const FLOATING_RINGS: [&str; 2] = ["RealField", "ComplexField"];
const FINITE_RINGS: [&str; 6] =
    ["GF", "FiniteField", "GaloisField", "Zmod", "IntegerModRing", "ResidueClassRing"];

/// Keys of a JSON object whose numbers do not change what its array means.
const HARMLESS_KEYS: [&str; 17] = [
    "n",
    "m",
    "g",
    "dim",
    "dimension",
    "genus",
    "rank",
    "size",
    "length",
    "rows",
    "cols",
    "columns",
    "nrows",
    "ncols",
    "id",
    "version",
    "format_version",
];

impl<'a> Parser<'a> {
    /// Whether the word just read names a ring. Fails for one with a modulus.
    pub(super) fn is_at_ring(&self, word: &str) -> Result<bool> {
        let argument = self
            .scanner
            .rest()
            .trim_start()
            .strip_prefix('(')
            .map_or("", |rest| rest.split(')').next().unwrap_or(rest));
        if FINITE_RINGS.contains(&word) || (RINGS.contains(&word) && !argument.trim().is_empty()) {
            return Err(self.scanner.located(Error::format(format!(
                "the entries are in {}, but a matrix cannot carry a modulus; delete the ring, and give the modulus apart",
                quoted(&format!("{word}({argument})"))
            ))));
        }
        Ok(RINGS.contains(&word) || FLOATING_RINGS.contains(&word))
    }

    /// The arguments of `Matrix(ring, rows, columns, [entries], dtype=...)`, all but the entries optional.
    pub(super) fn constructor(&mut self, name: &str, closer: u8) -> Result<Node> {
        let line = self.scanner.line;
        let mut sizes = Vec::new();
        let mut found = None;
        loop {
            self.scanner.blanks();
            let start = self.scanner.position;
            let size = self.scanner.take_while(|byte| byte.is_ascii_digit()).parse::<usize>().ok();
            self.scanner.spaces();
            if let Some(size) = size.filter(|_| self.scanner.peek(0) == b',' && found.is_none()) {
                sizes.push(size);
            } else {
                self.scanner.position = start;
                let word = self.scanner.word();
                let is_keyword = self.scanner.rest().trim_start().starts_with('=')
                    && ["dtype", "sparse", "device"].contains(&word);
                if is_keyword || (found.is_none() && self.is_at_ring(word)?) {
                    self.skip_argument();
                } else if found.is_none() {
                    self.scanner.position = start;
                    found = Some((self.entries.len(), self.value(Spacing::Free)?));
                } else {
                    return Err(self.scanner.unexpected(start));
                }
            }
            self.scanner.blanks();
            if !self.scanner.eat(",") {
                self.close(closer, self.scanner.position)?;
                break;
            }
        }
        let (first, node) = found.ok_or_else(|| no_numbers(""))?;
        let count = self.entries.len() - first;
        let misfit = || {
            Error::format(format!(
                "line {line}: {count} entries do not fit the sizes {sizes:?} that the constructor names"
            ))
        };
        let rows = match sizes[..] {
            [] => return Ok(node),
            // In `vector(1, 2)` both are entries.
            _ if matches!(node, Node::Scalar)
                && (sizes.len(), wrapper(name).as_deref()) != (2, Some("matrix")) =>
            {
                return Err(Error::format(format!(
                    "line {line}: the entries of {} must stand in a list of their own",
                    quoted(name)
                )));
            }
            [length] if length == count => return Ok(node),
            [side] if side.checked_mul(side) == Some(count) => side,
            [rows, columns] if rows.checked_mul(columns) == Some(count) && count > 0 => rows,
            _ => return Err(misfit()),
        };
        match node {
            Node::Table(given) if given.len() != rows => Err(misfit()),
            Node::Table(given) => Ok(Node::Table(given)),
            _ => Ok(Node::Table(vec![Row { line, length: count / rows }; rows])),
        }
    }

    /// Skips to the comma or bracket that ends an argument or a JSON value.
    fn skip_argument(&mut self) {
        let mut depth = 0usize;
        let mut in_string = false;
        while !self.scanner.is_done() {
            match self.scanner.peek(0) {
                b'"' => in_string = !in_string,
                b'\n' => self.scanner.line += 1,
                _ if in_string => {}
                b'(' | b'[' | b'{' => depth += 1,
                b',' | b')' | b']' | b'}' if depth == 0 => return,
                b')' | b']' | b'}' => depth -= 1,
                _ => {}
            }
            self.scanner.position += 1;
        }
    }

    /// Python's `Fraction(1, 2)` and Mathematica's `Rational[1, 2]`.
    pub(super) fn fraction(&mut self, start: usize) -> Result<Node> {
        let text =
            self.scanner.take_while(|byte| byte.is_ascii_digit() || matches!(byte, b'-' | b',' | b' '));
        let value: Option<Number> = text.replace(',', "/").parse().ok();
        let is_closed = self.scanner.eat(")") || self.scanner.eat("]");
        self.entries.push(
            value
                .filter(|_| is_closed && text.matches(',').count() <= 1)
                .ok_or_else(|| self.scanner.unexpected(start))?,
        );
        Ok(Node::Scalar)
    }

    /// Mathematica's `Complex[1, 2]` and Python's `complex(1, 2)`. Around a whole matrix, `Complex[...]` with
    /// other contents is Julia's element type.
    pub(super) fn complex(&mut self, closer: u8, start: usize) -> Result<Node> {
        let earlier = std::mem::take(&mut self.entries);
        let node = self.list(closer)?;
        let parts = std::mem::replace(&mut self.entries, earlier);
        let call = &self.scanner.since(start)[..self.scanner.position - start];
        let is_pair = matches!(&node, Node::List { runs, .. } if matches!(runs[..], [Row { length: 2, .. }]))
            && call.contains(',')
            && (0..2).all(|k| parts.imaginary(k).is_zero())
            && !call.contains("im");
        if is_pair && parts.real(1).to_f64().is_finite() {
            self.entries.reserve(1)?;
            self.entries.push_complex(parts.real(0), parts.real(1));
            Ok(Node::Scalar)
        } else if closer == b']' && !is_pair && self.braces == 0 && (self.depth == 1 || call.contains("im")) {
            self.entries.reserve(parts.len())?;
            self.entries.extend_from(&parts, (0..parts.len()).map(Some));
            Ok(node)
        } else {
            let message = format!("{} should hold a real and an imaginary part", quoted(call));
            Err(self.scanner.located(Error::format(message)))
        }
    }

    /// Moves past `"key":` if that stands here.
    pub(super) fn key(&mut self) -> Option<&'a str> {
        self.scanner.blanks();
        let (key, after) = self.scanner.rest().strip_prefix('"')?.split_once('"')?;
        let after = after.trim_start_matches([' ', '\t']).strip_prefix(':')?;
        self.scanner.position += self.scanner.rest().len() - after.len();
        Some(key)
    }

    /// A JSON object with exactly one array in it at any depth, after its first key.
    pub(super) fn object(&mut self, mut key: &'a str) -> Result<Node> {
        let mut found = None;
        let mut depth = 1;
        loop {
            self.scanner.blanks();
            if self.scanner.eat("{") {
                depth += 1;
                if let Some(inner) = self.key() {
                    key = inner;
                    continue;
                }
            } else if self.scanner.peek(0) != b'[' {
                self.skip_field(key)?;
            } else if found.replace(self.value(Spacing::Free)?).is_some() {
                return Err(self
                    .scanner
                    .located(Error::format("the object holds several arrays; save the matrix alone")));
            }
            self.scanner.blanks();
            while depth > 0 && self.scanner.eat("}") {
                depth -= 1;
                if depth == 0 {
                    return found.ok_or_else(|| {
                        self.scanner.located(Error::format("the JSON object holds no array"))
                    });
                }
                self.scanner.blanks();
            }
            let start = self.scanner.position;
            let next = if self.scanner.eat(",") { self.key() } else { None };
            key = next.ok_or_else(|| self.scanner.unexpected(start))?;
        }
    }

    /// Skips a value that is no array. A number may be a factor or a modulus, so only a size is dropped.
    fn skip_field(&mut self, key: &str) -> Result<()> {
        let start = self.scanner.position;
        self.skip_argument();
        let value = self.scanner.since(start).get(..self.scanner.position - start).unwrap_or_default();
        let value = value.trim().trim_matches('"');
        if HARMLESS_KEYS.contains(&key.to_lowercase().as_str()) {
            return Ok(());
        }
        let field = format!("{key}: {value}");
        if value.parse::<Number>().is_ok() && key == "q" || value.starts_with('[') {
            return Err(self
                .scanner
                .located(Error::format(format!("{} would be lost; save the matrix alone", quoted(&field)))));
        }
        check_title(&field, self.scanner.line, &mut self.notes)
    }
}
