//! `sample`, whose points are streamed as they are drawn.

use std::io::{self, BufWriter, Write};
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use thetasum::{Matrix, Options, Sampler, Samples, Status};

use super::{create, is_worth_saving, print, unless_closed, unwritable, weights};
use crate::Failure;
use crate::args::SampleArgs;
use crate::input::real;
use crate::json::{Streamed, with_nulls};
use crate::output::Format;
use crate::session::Session;

struct Draws {
    sampler: Sampler,
    count: usize,
    options: Options,
}

impl Draws {
    /// Hands the points to `write` until that fails, and returns how writing went beside the answer.
    fn stream(
        &self,
        mut write: impl FnMut(&Matrix) -> io::Result<()> + Send,
    ) -> Result<(Samples, io::Result<()>), Failure> {
        let mut written = Ok(());
        let samples = self.sampler.stream(self.count, &self.options, |points| {
            written = write(points);
            if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        Ok((samples, written))
    }

    fn print_json(&self) -> Result<(Samples, io::Result<()>), Failure> {
        let mut object = Streamed::open(BufWriter::new(io::stdout()), "points")
            .map_err(unwritable(Path::new("standard output")))?;
        let (samples, written) = self.stream(|points| {
            let entries =
                |row| (0..points.columns()).filter_map(|column| points.get(row, column)).collect::<Vec<_>>();
            (0..points.rows()).try_for_each(|row| object.push(&entries(row)))
        })?;
        let written = written.and_then(|()| object.close(&samples));
        Ok((samples, written))
    }

    fn print(&self, session: &Session) -> Result<Status, Failure> {
        let (samples, written) = match session.is_json {
            true => self.print_json()?,
            false => self.stream(|points| Format::Plain.write_rows(points, &mut io::stdout()))?,
        };
        session.clear_bar();
        if written.is_err() {
            return unless_closed(written).map(|()| Status::Bounded);
        }
        match (samples.reason(), session.is_json) {
            (Some(reason), true) => session.say(format_args!("unresolved: {reason}")),
            (Some(_), false) => drop(writeln!(io::stderr(), "{samples}")),
            (None, false) => session.say(&samples),
            (None, true) => {}
        }
        Ok(samples.status())
    }
}

pub fn run(args: &SampleArgs, session: &Arc<Session>) -> Result<Status, Failure> {
    let gaussian = args.center.apply(weights(&args.lattice, &args.width, session)?, session)?;
    let options =
        real("tv", &args.tv)?.into_iter().fold(session.options(&args.shared, args.method)?, Options::tv);
    let draws = Draws { sampler: gaussian.sampler(&options)?, count: args.count, options };
    session.commit_or_wait();
    args.output.as_ref().map_or_else(|| draws.print(session), |path| save(&draws, path, session))
}

fn save(
    draws @ Draws { sampler, count, .. }: &Draws,
    path: &Path,
    session: &Session,
) -> Result<Status, Failure> {
    let format = Format::of(path, if sampler.is_integer() { "<i8" } else { "<f8" });
    if format == Format::Npy("<i8") && !sampler.fits_i64() {
        return Err(Failure(format!(
            "cannot write {}: the points may not fit 64-bit integers; a .csv file keeps them exact",
            path.display()
        )));
    }
    let mut output = create(path)?;
    format.write_header(*count, sampler.dimension(), &mut output.file).map_err(unwritable(path))?;
    let (samples, mut written) = draws.stream(|points| format.write_rows(points, &mut output.file))?;
    if samples.count() < *count {
        written =
            written.and_then(|()| format.correct_header(samples.count(), sampler.dimension(), &mut output));
    }
    if written.is_ok()
        && is_worth_saving(&output, path, samples.count() == *count, samples.count() > 0, session)
    {
        written = output.finish();
    }
    written
        .or_else(|error| if error.kind() == io::ErrorKind::BrokenPipe { Ok(()) } else { Err(error) })
        .map_err(unwritable(path))?;
    print(session, &samples, || with_nulls(&samples, ["points"]).to_string(), samples.reason())
        .map(|()| samples.status())
}
