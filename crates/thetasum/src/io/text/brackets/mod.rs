//! The grammar of bracketed matrices: lists, lists of lists, and the constructors that wrap them.

mod wrappers;

use self::wrappers::{is_complex_call, is_element_type, wrapper};
use crate::call::error::{Error, Result};
use crate::io::request::{Decimals, Shape, quoted};
use crate::io::text::scanner::{Scanner, Spacing};
use crate::io::text::titles::check_title;
use crate::io::text::{Row, no_numbers, row_length};
use crate::numeric::matrix::{Entries, Matrix};
use crate::numeric::memory;
use crate::numeric::number::Number;

const MOST_DEPTH: usize = 32;
/// NumPy breaks a printed vector at this many characters by default.
const NUMPY_WIDTH: usize = 75;
/// A line this long may be part of one row.
const WRAPPED_WIDTH: usize = 45;

/// What is kept of each row while a matrix is read, with room for the lists to grow.
const ROW_BYTES: f64 = 200.0;

/// The shape of what has been read. The entries themselves are in [`Parser::entries`], in order.
enum Node {
    Scalar,
    /// Entries in one pair of brackets, in runs that semicolons or line ends separate.
    List {
        runs: Vec<Row>,
        has_semicolons: bool,
        first_width: usize,
        is_round: bool,
    },
    /// Lists in a list.
    Table(Vec<Row>),
}

struct Parser<'a> {
    scanner: Scanner<'a>,
    entries: Entries,
    depth: usize,
    /// How many of Mathematica's lists are open. In them a name before a bracket is always a call.
    braces: usize,
    notes: Vec<String>,
}

/// Whether a line starts with a bracket or a constructor, perhaps after `name =`; if so, where.
pub fn start_of_matrix(line: &str) -> Option<usize> {
    let head = &line.as_bytes()[..line.len().min(80)];
    let is_name = |end: &usize| {
        !matches!(line.trim_start().bytes().next(), Some(b'[' | b'{' | b'(')) && !head[..*end].contains(&b',')
    };
    let mut scanner = Scanner::new(line);
    let is_match = |scanner: &mut Scanner<'_>| {
        scanner.spaces();
        let start = scanner.position;
        let word = scanner.word();
        let opens = match scanner.peek(0) {
            b'[' | b'{' => word.is_empty() || is_element_type(word) || wrapper(word).is_some(),
            b'(' => word.is_empty() || is_complex_call(word) || wrapper(word).is_some(),
            _ => false,
        };
        opens.then_some(start)
    };
    is_match(&mut scanner).or_else(|| {
        scanner.position = head.iter().position(|&byte| byte == b'=').filter(is_name)? + 1;
        is_match(&mut scanner)
    })
}

pub fn parse(text: &str, shape: Shape, decimals: Decimals) -> Result<Matrix> {
    let most_rows = text.bytes().filter(|byte| b"[{(;\n".contains(byte)).count();
    memory::require(most_rows as f64 * ROW_BYTES, "the matrix")?;
    let mut parser = Parser {
        scanner: Scanner::new(text).with_decimals(decimals),
        entries: Entries::default(),
        depth: 0,
        braces: 0,
        notes: Vec::new(),
    };
    parser.skip_title()?;
    let body = parser.scanner.rest();
    let (nodes, turn) = parser.top_level()?;
    let is_pair =
        |node: &Node| matches!(node, Node::List { runs, is_round: true, .. } if joined(runs).length == 2);
    let may_be_complex = nodes.len() > 1
        && matches!(shape, Shape::Any | Shape::Vector)
        && nodes.iter().all(|node| is_pair(&node.1));
    let shared_line = nodes.windows(2).find(|pair| pair[0].0 == pair[1].0).map(|pair| pair[0].0);
    if let Some(line) = shared_line.filter(|_| may_be_complex || nodes[0].0 != nodes[nodes.len() - 1].0) {
        return Err(Error::format(format!(
            "line {line}: several lists on a line are ambiguous; write a complex number as 1+2j, and each row on a line of its own"
        )));
    } else if may_be_complex {
        parser
            .notes
            .push("each pair in parentheses was read as a row; write a complex number as 1+2j".into());
    }
    let rows = match nodes.as_slice() {
        [(_, Node::List { runs, has_semicolons: false, first_width, .. })]
            if *first_width >= WRAPPED_WIDTH && shape != Shape::Square && runs.len() > 1 =>
        {
            unwrapped(runs, body, shape, &mut parser.notes)
        }
        [(_, Node::List { runs, .. })] => runs.clone(),
        _ => table(nodes)?,
    };
    let columns = row_length(&rows)?;
    let matrix = parser.entries.into_matrix(rows.len(), columns).with_notes(parser.notes);
    Ok(match turn {
        Turn::None => matrix,
        Turn::Transpose => matrix.transposed(),
        Turn::Adjoint => matrix.map(|real| real, Number::negated).transposed(),
    })
}

/// What a mark after the last bracket does.
#[derive(Clone, Copy, PartialEq)]
enum Turn {
    None,
    Transpose,
    /// MATLAB's and Julia's `'`, which conjugates too.
    Adjoint,
}

/// Long lines in one pair of brackets: one vector that NumPy has wrapped, or else the rows of a matrix.
fn unwrapped(runs: &[Row], text: &str, shape: Shape, notes: &mut Vec<String>) -> Vec<Row> {
    let first = runs[0].length;
    let last = runs[runs.len() - 1].length;
    let is_even = runs.iter().rev().skip(1).all(|run| run.length == first);
    // NumPy pads all entries to one width, indents by one space, and fills each line.
    let lines: Vec<&str> = text.trim_end().lines().map(|line| line.trim_end_matches([' ', ']'])).collect();
    let is_indented = lines[1..].iter().all(|line| line.starts_with(' '));
    let width = lines.iter().map(|line| line.len()).max().unwrap_or(0);
    let is_full = width < NUMPY_WIDTH && width + width.div_ceil(first) >= NUMPY_WIDTH;
    if shape == Shape::Vector
        || (is_even && (last < first || (last == first && is_indented && is_full && shape != Shape::Basis)))
    {
        if last == first && shape != Shape::Vector {
            notes.push(
                "the lines were read as one vector that NumPy has wrapped; end each row of a matrix with ;"
                    .into(),
            );
        }
        return vec![joined(runs)];
    } else if is_indented {
        notes.push("each line was read as a row; if they are one vector, put it on one line".into());
    }
    runs.to_vec()
}

fn joined(runs: &[Row]) -> Row {
    Row { line: runs.first().map_or(1, |run| run.line), length: runs.iter().map(|run| run.length).sum() }
}

/// The rows of a list whose items are lists. A list that holds just one table is that table.
fn table(mut nodes: Vec<(usize, Node)>) -> Result<Vec<Row>> {
    if let [(_, Node::Table(rows) | Node::List { runs: rows, has_semicolons: true, .. })] =
        nodes.as_mut_slice()
    {
        return Ok(std::mem::take(rows));
    }
    let is_single = nodes.len() == 1;
    let row = |(line, node): (usize, Node)| match node {
        Node::Scalar if is_single => Ok(Row { line, length: 1 }),
        Node::List { runs, has_semicolons: false, .. } => Ok(Row { line, ..joined(&runs) }),
        Node::Scalar => {
            Err(Error::format(format!("line {line}: a number stands outside the brackets of the rows")))
        }
        _ => Err(Error::format(format!(
            "line {line}: there is more than one matrix, or the lists nest more than two deep"
        ))),
    };
    nodes.into_iter().map(row).collect()
}

impl Parser<'_> {
    /// All that stands outside any brackets, each with its line.
    fn top_level(&mut self) -> Result<(Vec<(usize, Node)>, Turn)> {
        let mut nodes = Vec::new();
        let mut turn = Turn::None;
        while !self.scanner.is_done() {
            let line = self.scanner.rest().split('\n').next().unwrap_or_default().trim_end();
            // Sage draws lines between the blocks of a matrix.
            let inner = line.strip_prefix('[').and_then(|line| line.strip_suffix(']'));
            if inner.is_some_and(|inner| !inner.is_empty() && inner.bytes().all(|byte| b"-+".contains(&byte)))
            {
                self.scanner.position += line.len();
                self.scanner.blanks();
                continue;
            }
            let was_turned = turn != Turn::None;
            nodes.push((self.scanner.line, self.value(Spacing::Separates)?));
            turn = match () {
                () if self.scanner.eat("~") || self.scanner.eat(".'") => Turn::Transpose,
                () if self.scanner.eat("'") => Turn::Adjoint,
                () => Turn::None,
            };
            if nodes.len() > 1 && (was_turned || turn != Turn::None) {
                return Err(self.scanner.located(Error::format(
                    "only a whole matrix can be transposed, and not one of its rows",
                )));
            }
            self.refuse_operation()?;
            self.scanner.blanks();
            let _ = self.scanner.eat(",") || self.scanner.eat(";");
            self.scanner.blanks();
        }
        Ok((nodes, turn))
    }

    /// Python's `% 257` and `// 2`, and Mathematica's `// Inverse`, look like comments after a matrix.
    fn refuse_operation(&mut self) -> Result<()> {
        let follows_brace = self.scanner.since(self.scanner.position.saturating_sub(1)).starts_with('}');
        self.scanner.spaces();
        let rest = self.scanner.rest();
        let calls = rest.strip_prefix("//").filter(|_| follows_brace).and_then(|calls| calls.lines().next());
        let changes_values = |call: &&str| {
            let name = call.split('[').next().unwrap_or_default();
            name.starts_with(char::is_uppercase)
                && !name.contains(' ')
                && !name.ends_with("Form")
                && name != "N"
        };
        if let Some(call) = calls.and_then(|calls| calls.split("//").map(str::trim).find(changes_values)) {
            let message =
                format!("the call {} after the matrix is not applied; save its result", quoted(call));
            return Err(self.scanner.located(Error::format(message)));
        }
        let operand =
            rest.strip_prefix('%').or(rest.strip_prefix("//")).and_then(|operand| operand.lines().next());
        match operand.filter(|operand| operand.trim_end_matches([';', ' ']).parse::<Number>().is_ok()) {
            Some(operand) => Err(self.scanner.located(Error::format(format!(
                "{} after the matrix may be a modulus or a divisor; give it apart or apply it, and delete it here",
                quoted(operand)
            )))),
            None => Ok(()),
        }
    }

    /// Skips lines of text before the matrix, but none that starts with a number.
    fn skip_title(&mut self) -> Result<()> {
        let scanner = &mut self.scanner;
        loop {
            scanner.spaces();
            let line = scanner.rest().split('\n').next().unwrap_or_default();
            let is_pari_result =
                line.strip_prefix('%').is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()));
            if let Some(start) = start_of_matrix(line)
                .filter(|_| (is_pari_result || !scanner.at_comment()) && !line.starts_with("(*"))
            {
                scanner.position += start;
                // "2*A = [...]" or "A mod 7 = [...]"; PARI's "%1" is only a name.
                return check_title(&line[..start], scanner.line, &mut Vec::new());
            }
            let start = scanner.position;
            scanner.blanks();
            if scanner.is_done() {
                return Err(no_numbers(scanner.since(0)));
            } else if scanner.position == start {
                if line.contains(['[', '{'])
                    && line.contains(|c: char| c.is_ascii_digit())
                    && !line.ends_with(':')
                    || scanner.entry(Spacing::Separates)?.is_some()
                {
                    return Err(scanner.located(Error::format(format!(
                        "{} is not a matrix in any format that is known",
                        quoted(line)
                    ))));
                }
                check_title(line, scanner.line, &mut self.notes)?;
                scanner.position = start + line.len();
            }
        }
    }

    /// An entry, a list or a constructor.
    #[inline]
    fn value(&mut self, spacing: Spacing) -> Result<Node> {
        match self.scanner.entry(spacing)? {
            Some(entry) => {
                self.entries.reserve(1)?;
                self.entries.push_complex(entry.real, entry.imaginary);
                Ok(Node::Scalar)
            }
            None => {
                self.depth += 1;
                if self.depth > MOST_DEPTH {
                    return Err(self.scanner.located(Error::limit(format!(
                        "brackets nest deeper than the limit of {MOST_DEPTH}"
                    ))));
                }
                let node = self.compound()?;
                self.depth -= 1;
                Ok(node)
            }
        }
    }

    fn compound(&mut self) -> Result<Node> {
        let start = self.scanner.position;
        let word = self.scanner.word();
        let has_parameter = is_element_type(word) && self.scanner.peek(0) == b'{';
        if has_parameter {
            self.scanner.take_while(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'{' | b'}'));
        }
        let open = self.scanner.peek(0);
        self.scanner.position += usize::from(b"[{(\"'".contains(&open));
        match (open, word) {
            (b'(' | b'[', "Fraction" | "Rational") if !has_parameter => self.fraction(start),
            (b'[', "Complex") if !has_parameter => self.complex(b']', start),
            (b'(', _) if is_complex_call(word) => self.complex(b')', start),
            (b'[', "List") => self.braced(b']'),
            (b'[', _) if word.is_empty() || (is_element_type(word) && self.braces == 0) => self.list(b']'),
            (b'(' | b'[', _) if wrapper(word).is_some() => self.constructor(word, closer(open)),
            (b'{', "") => match self.key() {
                Some(key) => self.object(key),
                None => self.braced(b'}'),
            },
            (b'(', "") => self.list(b')'),
            (b'"' | b'\'', "") => {
                self.scanner.spaces();
                let node = self.value(Spacing::Free)?;
                self.scanner.spaces();
                self.close(open, start).map(|()| node)
            }
            _ => Err(self.scanner.unexpected(start)),
        }
    }

    fn braced(&mut self, closer: u8) -> Result<Node> {
        self.braces += 1;
        let node = self.list(closer);
        self.braces -= 1;
        node
    }

    fn close(&mut self, closer: u8, start: usize) -> Result<()> {
        if self.scanner.peek(0) != closer {
            return Err(self.scanner.unexpected(start));
        }
        self.scanner.position += 1;
        Ok(())
    }

    fn list(&mut self, closer: u8) -> Result<Node> {
        let opened = self.scanner.line;
        let start = self.scanner.position;
        let first_entry = self.entries.len();
        // Magma names the ring first: [ RationalField() | 1, 2 ].
        self.scanner.blanks();
        let head = self.scanner.bytes().iter().take(60).position(|&byte| matches!(byte, b'|' | b',' | b']'));
        if let Some(end) =
            head.filter(|&end| self.scanner.peek(end) == b'|' && self.scanner.peek(0).is_ascii_alphabetic())
        {
            let before = self.scanner.position;
            let word = self.scanner.word();
            self.scanner.position = if self.is_at_ring(word)? { before + end + 1 } else { before };
            self.scanner.blanks();
        }
        let mut runs = Vec::<Row>::new();
        let mut lists = Vec::new();
        let mut is_new_run = true;
        let mut has_semicolons = false;
        let mut has_commas = false;
        let mut has_spaces = false;
        let mut first_width = 0;
        // With commas, a space may stand inside an entry, as in Mathematica's "2 I".
        let upcoming = self.scanner.bytes().iter().take(200).find(|byte| b",;\n])}".contains(byte));
        let spacing = if closer == b'}' || upcoming == Some(&b',') { Spacing::Free } else { Spacing::MayPad };
        while self.scanner.peek(0) != closer {
            if self.scanner.is_done() {
                return Err(Error::format(format!(
                    "line {opened}: a bracket that opens here is never closed; the input may be cut off"
                )));
            }
            let line = self.scanner.line;
            match self.value(spacing)? {
                Node::Scalar if is_new_run || runs.is_empty() => runs.push(Row { line, length: 1 }),
                Node::Scalar => runs.last_mut().into_iter().for_each(|run| run.length += 1),
                list => lists.push((line, list)),
            }
            let end = self.scanner.position;
            first_width = if runs.len() == 1 { end - start } else { first_width };
            let line_ended = self.scanner.blanks();
            // Sage separates blocks by bars.
            self.scanner.eat("|");
            let comma = self.scanner.eat(",");
            let semicolon = self.scanner.eat(";");
            // Julia marks a matrix of one column by ending it with ";;".
            if semicolon && self.scanner.peek(0) == b';' && self.scanner.peek(1) == closer {
                self.scanner.position += 1;
            }
            let is_joined = self.scanner.position == end
                && lists.is_empty()
                && self.scanner.peek(0) != closer
                && !self.scanner.is_done();
            has_spaces |= !(comma || semicolon || line_ended)
                && lists.is_empty()
                && self.scanner.peek(0) != closer
                && !self.scanner.is_done();
            (has_commas, has_semicolons, is_new_run) =
                (has_commas || comma, has_semicolons || semicolon, semicolon || (line_ended && !comma));
            if is_joined {
                return Err(self.scanner.unexpected(end));
            } else if has_commas && has_spaces && !self.scanner.rest().starts_with("..") {
                let advice = "entries are separated both by commas and by spaces; inside brackets, write decimals with a point";
                return Err(self.scanner.located(Error::format(advice)));
            }
            self.scanner.blanks();
        }
        self.scanner.position += 1;
        match (runs.first(), lists.is_empty()) {
            // numpy.savetxt puts each complex number in parentheses.
            (Some(_), true)
                if closer == b')'
                    && self.entries.len() == first_entry + 1
                    && !has_commas
                    && self.depth > 1 =>
            {
                Ok(Node::Scalar)
            }
            (_, true) => Ok(Node::List { runs, has_semicolons, first_width, is_round: closer == b')' }),
            (None, false) => table(lists).map(Node::Table),
            (Some(run), false) => Err(Error::format(format!(
                "line {}: a number stands outside the brackets of the rows",
                run.line
            ))),
        }
    }
}

fn closer(open: u8) -> u8 {
    match open {
        b'(' => b')',
        b'[' => b']',
        _ => b'}',
    }
}
