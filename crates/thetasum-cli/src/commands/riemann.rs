//! `riemann`, which has a matrix of its own in place of a lattice.

use std::io::Write;
use std::sync::Arc;

use thetasum::{Matrix, Options, RiemannTheta, RiemannValue, Shape, Status};

use super::{create, is_worth_saving, print, print_beside, unless_closed_at};
use crate::Failure;
use crate::args::RiemannArgs;
use crate::file::is_stdout;
use crate::input::{matrix, real};
use crate::output::{Format, require_writable_format};
use crate::session::Session;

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
    let z = read("z", args.z.as_ref(), Shape::Any)?;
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
    let output = path.map(|path| create(path).map(|output| (path, output))).transpose()?;
    let answer = if args.all_characteristics {
        theta.characteristics(&z, &directions, &options)?
    } else {
        theta.derivative(&z, &directions, &options)?
    };
    session.commit_or_wait();
    let is_known =
        |value: &RiemannValue| value.error() < value.oscillatory()[0].hypot(value.oscillatory()[1]);
    let is_resolved = answer.status() != Status::Unresolved;
    let output = output.filter(|(path, output)| {
        is_worth_saving(output, path, is_resolved, answer.values().iter().any(is_known), session)
    });
    let Some((path, mut output)) = output else {
        return print(session, &answer, || answer.to_json(), answer.reason()).map(|()| answer.status());
    };
    let entries = answer.values().iter().flat_map(|value| {
        [&value.value()[..], &[value.log_factor()], &value.oscillatory(), &[value.error()]].concat()
    });
    let table = Matrix::new(answer.values().len(), 6, entries)?;
    let format = Format::of(path, "<f8");
    let header = match format {
        Format::Csv => {
            writeln!(output.file, "value_re,value_im,log_factor,oscillatory_re,oscillatory_im,error")
        }
        Format::Plain => {
            writeln!(output.file, "# value_re value_im log_factor oscillatory_re oscillatory_im error")
        }
        _ => format.write_header(table.rows(), table.columns(), &mut output.file),
    };
    let written = header.and_then(|()| format.write_rows(&table, &mut output.file));
    unless_closed_at(path, written.and_then(|()| output.finish()))?;
    let text = answer.to_string();
    let summary = text.lines().next_back().unwrap_or_default();
    print_beside(path, session, &summary, || answer.to_json(), answer.reason()).map(|()| answer.status())
}
