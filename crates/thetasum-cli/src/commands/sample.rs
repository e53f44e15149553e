//! `sample`, whose points are streamed as they are drawn.

use std::io;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use thetasum::{Gaussian, Matrix, Options, Rows, Sampler, Samples, Status};

use super::{close_stream, create, is_worth_saving, print, unless_closed_at, unwritable, weights};
use crate::Failure;
use crate::args::SampleArgs;
use crate::file::is_stdout;
use crate::input::real;
use crate::json::{Streamed, with_nulls};
use crate::output::{Flowing, Format, require_writable_format};
use crate::session::Session;

enum Source {
    One(Box<Sampler>),
    Many(Gaussian, Box<Rows<'static>>),
}

struct Draws {
    source: Source,
    count: usize,
    options: Options,
}

impl Draws {
    /// Hands the points to `write` until that fails, and returns how writing went beside the answer.
    fn stream(
        self,
        mut write: impl FnMut(&Matrix) -> io::Result<()> + Send,
    ) -> Result<(Samples, io::Result<()>), Failure> {
        let mut written = Ok(());
        let sink = |points: &Matrix| {
            written = write(points);
            if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let samples = match self.source {
            Source::One(sampler) => sampler.stream(self.count, &self.options, sink)?,
            Source::Many(gaussian, centers) => {
                gaussian.sample_each(*centers, self.count, &self.options, sink)?
            }
        };
        Ok((samples, written))
    }

    fn print_json(self) -> Result<(Samples, io::Result<()>), Failure> {
        // Nothing is printed before the first point, so that bad input leaves standard output empty.
        let mut opened = None;
        let open = || Streamed::open(Flowing::new(), "points");
        let (samples, written) = self.stream(|points| {
            opened.take().map_or_else(open, Ok).and_then(|object| opened.insert(object).extend(points))
        })?;
        let written = written.and_then(|()| opened.map_or_else(open, Ok)?.close(&samples));
        Ok((samples, written))
    }

    fn print(self, session: &Session) -> Result<Status, Failure> {
        session.hide_bar_behind_output();
        let (samples, written) = match session.is_json {
            true => self.print_json()?,
            false => self.stream(|points| Format::Plain.write_rows(points, &mut io::stdout()))?,
        };
        close_stream(session, &samples, written)
    }
}

pub fn run(args: &SampleArgs, session: &Arc<Session>) -> Result<Status, Failure> {
    let path = args.output.as_deref().filter(|path| !is_stdout(path));
    path.map_or(Ok(()), require_writable_format)?;
    let gaussian = args.center.apply(weights(&args.lattice, &args.width, session)?, session)?;
    let options =
        real("tv", &args.tv)?.into_iter().fold(session.options(&args.shared, args.method)?, Options::tv);
    let options = if args.secure { options.secure() } else { options };
    let source = match args.batch.read(gaussian.lattice().ambient_dimension(), session)? {
        Some(centers) => Source::Many(gaussian.clone(), Box::new(centers)),
        None => Source::One(Box::new(gaussian.sampler(&options)?)),
    };
    let draws = Draws { source, count: args.count, options };
    session.commit_or_wait();
    match path {
        Some(path) => save(draws, gaussian.lattice().ambient_dimension(), path, session),
        None => draws.print(session),
    }
}

fn save(draws: Draws, dimension: usize, path: &Path, session: &Session) -> Result<Status, Failure> {
    let (is_integer, fits_i64, expected) = match &draws.source {
        Source::One(sampler) => (sampler.is_integer(), sampler.fits_i64(), Some(draws.count)),
        Source::Many(gaussian, _) => {
            (gaussian.lattice().is_integer(&draws.options).unwrap_or(false), true, None)
        }
    };
    let format = Format::of_points(path, is_integer, fits_i64)?;
    let mut output = create(path)?;
    format.write_header(expected.unwrap_or(0), dimension, &mut output.file).map_err(unwritable(path))?;
    let (samples, mut written) =
        draws.stream(|points| format.write_rows(points, &mut output.file).and_then(|()| output.pass_on()))?;
    if Some(samples.count()) != expected {
        written = written.and_then(|()| format.correct_header(samples.count(), dimension, &mut output));
    }
    let is_complete =
        expected.map_or(samples.status() != Status::Unresolved, |count| samples.count() == count);
    if written.is_ok() && is_worth_saving(&output, path, is_complete, samples.count() > 0, session) {
        written = output.finish();
    }
    unless_closed_at(path, written)?;
    print(session, &samples, || with_nulls(&samples, ["points"]).to_string(), samples.reason())
        .map(|()| samples.status())
}
