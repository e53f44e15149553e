//! `riemann`, which has a matrix of its own in place of a lattice.

use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::{Arc, Once};

use thetasum::{Matrix, Options, RiemannTheta, RiemannValue, RiemannValues, Rows, Shape, Status};

use super::{create, is_worth_saving, print, print_beside, unless_closed, unless_closed_at};
use crate::Failure;
use crate::args::RiemannArgs;
use crate::file::is_stdout;
use crate::input::{matrix, real, rows};
use crate::json::Streamed;
use crate::output::{Flowing, Format, require_writable_format};
use crate::session::Session;

const COLUMNS: [&str; 6] =
    ["value_re", "value_im", "log_factor", "oscillatory_re", "oscillatory_im", "error"];

pub fn run(args: &RiemannArgs, session: &Arc<Session>) -> Result<Status, Failure> {
    // The JSON object has the values already.
    let path = args.output.as_deref().filter(|path| !(is_stdout(path) && session.is_json));
    path.map_or(Ok(()), require_writable_format)?;
    let theta = RiemannTheta::new(matrix("omega", &args.omega, Shape::Square, session)?)?;
    let genus = theta.genus();
    let read = |flag, argument: Option<&String>, shape| {
        argument.map_or(Ok(vec![0; genus].into()), |argument| matrix(flag, argument, shape, session))
    };
    let theta = theta.with_characteristic(
        read("char-a", args.char_a.as_ref(), Shape::Vector)?,
        read("char-b", args.char_b.as_ref(), Shape::Vector)?,
    )?;
    let z =
        args.z.as_ref().map_or(Ok(Matrix::from(vec![0; genus]).into()), |z| rows("z", z, genus, session))?;
    let mut directions = Vec::new();
    for direction in &args.derivative {
        let direction = matrix("derivative", direction, Shape::Vector, session)?;
        if direction.values().len() != genus {
            return Err(Failure(format!(
                "--derivative has length {}, but it must have length {genus}, the genus of omega",
                direction.values().len()
            )));
        }
        directions.push(direction);
    }
    let directions = Matrix::from_vectors(&directions)?;
    let options = real("abs-tol", &args.abs_tol)?
        .into_iter()
        .fold(session.options(&args.shared, args.method)?, Options::abs_tol);
    if args.siegel {
        let reduction = theta.siegel(&options)?;
        session.commit_or_wait();
        return print(session, &reduction, || reduction.to_json(), None).map(|()| Status::Bounded);
    }
    let theta = if args.log { theta.log() } else { theta };
    let question = Question { theta, z, directions, is_for_all: args.all_characteristics, options };
    match path {
        Some(path) => save(question, path, session),
        None => show(question, session),
    }
}

struct Question {
    theta: RiemannTheta,
    z: Rows<'static>,
    directions: Matrix,
    is_for_all: bool,
    options: Options,
}

impl Question {
    /// Hands the values to `write` until that fails, and returns how writing went beside the answer.
    fn stream(
        self,
        session: &Session,
        mut write: impl FnMut(&RiemannValues) -> io::Result<()> + Send,
    ) -> Result<(RiemannValues, io::Result<()>), Failure> {
        let Self { theta, z, directions, is_for_all, options } = self;
        let mut written = Ok(());
        let committed = Once::new();
        let commit = || committed.call_once(|| session.commit_or_wait());
        let sink = |piece: &RiemannValues| {
            commit();
            written = write(piece);
            if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let answer = match is_for_all {
            true => theta.characteristics_each(z, &directions, &options, sink)?,
            false => theta.derivative_each(z, &directions, &options, sink)?,
        };
        commit();
        Ok((answer, written))
    }
}

/// Prints the values as they come. Nothing is printed before the first, so that bad input leaves standard output empty.
#[derive(Default)]
struct Printer(Option<Streamed<Flowing>>);

impl Printer {
    fn opened(&mut self) -> io::Result<Streamed<Flowing>> {
        self.0.take().map_or_else(|| Streamed::open(Flowing::new(), "values"), Ok)
    }

    fn push(&mut self, piece: &RiemannValues, session: &Session) -> io::Result<()> {
        session.hide_bar_behind_output();
        if session.is_json {
            let object = self.opened()?;
            return self.0.insert(object).extend(&serde_json::to_value(piece)?["values"]);
        }
        let text = piece.to_string();
        io::stdout().write_all(&text.as_bytes()[..text.rfind('\n').map_or(0, |end| end + 1)])
    }

    fn close(mut self, answer: &RiemannValues, session: &Session) -> io::Result<()> {
        session.clear_bar();
        if !session.is_json {
            return writeln!(io::stdout(), "{answer}");
        }
        answer.reason().iter().for_each(|reason| session.say(format_args!("unresolved: {reason}")));
        self.opened()?.close(answer)
    }
}

fn show(question: Question, session: &Session) -> Result<Status, Failure> {
    let mut printer = Printer::default();
    let (answer, written) = question.stream(session, |piece| printer.push(piece, session))?;
    let status = if written.is_ok() { answer.status() } else { Status::Bounded };
    unless_closed(written.and_then(|()| printer.close(&answer, session))).map(|()| status)
}

fn table(piece: &RiemannValues) -> io::Result<Matrix> {
    let row = |value: &RiemannValue| {
        [&value.value()[..], &[value.log_factor()], &value.oscillatory(), &[value.error()]].concat()
    };
    Matrix::new(piece.values().len(), COLUMNS.len(), piece.values().iter().flat_map(row))
        .map_err(io::Error::other)
}

fn save(question: Question, path: &Path, session: &Session) -> Result<Status, Failure> {
    let mut output = create(path)?;
    let format = Format::of(path, "<f8");
    let header = |file: &mut dyn Write| match format {
        Format::Csv => writeln!(file, "{}", COLUMNS.join(",")),
        Format::Plain => writeln!(file, "# {}", COLUMNS.join(" ")),
        _ => format.write_header(0, COLUMNS.len(), file),
    };
    let is_known =
        |value: &RiemannValue| value.error() < value.oscillatory()[0].hypot(value.oscillatory()[1]);
    let (mut count, mut is_any_known, mut printer) = (None, false, Printer::default());
    let (answer, written) = question.stream(session, |piece| {
        count.map_or_else(|| header(&mut output.file), |_| Ok(()))?;
        count = Some(count.unwrap_or(0) + piece.values().len());
        is_any_known |= piece.values().iter().any(is_known);
        // The JSON object has the values too.
        if session.is_json {
            printer.push(piece, session)?;
        }
        format.write_rows(&table(piece)?, &mut output.file).and_then(|()| output.pass_on())
    })?;
    let mut written = written.and_then(|()| match count {
        Some(count) => format.correct_header(count, COLUMNS.len(), &mut output),
        None => header(&mut output.file),
    });
    if written.is_ok()
        && is_worth_saving(&output, path, answer.status() != Status::Unresolved, is_any_known, session)
    {
        written = output.finish();
    }
    unless_closed_at(path, written)?;
    match session.is_json {
        true => unless_closed(printer.close(&answer, session)),
        false => print_beside(path, session, &answer, || answer.to_json(), answer.reason()),
    }
    .map(|()| answer.status())
}
