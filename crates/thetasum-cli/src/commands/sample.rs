//! `sample`, whose points are streamed as they are drawn.

use std::io::{self, Write};
use std::ops::ControlFlow;
use std::sync::Arc;

use thetasum::{Options, Sampler, Samples, Status};

use super::{create, is_worth_saving, print, unless_closed, unwritable};
use crate::Failure;
use crate::args::SampleArgs;
use crate::input::optional_number;
use crate::output::Format;
use crate::session::Session;

/// Streams the points to `out`, and returns how writing went beside the answer.
fn stream(
    sampler: &Sampler,
    count: usize,
    options: &Options,
    format: Format,
    out: &mut (dyn Write + Send),
) -> Result<(Samples, io::Result<()>), Failure> {
    let (mut written, mut is_first) = (format.write_header(count, sampler.dimension(), out), true);
    let samples = sampler.stream(count, options, |points| {
        written = std::mem::replace(&mut written, Ok(()))
            .and_then(|()| format.write_rows(points, std::mem::take(&mut is_first), out));
        if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    Ok((samples, written.and_then(|()| out.flush())))
}

pub fn run(args: &SampleArgs, session: &Arc<Session>) -> Result<Status, Failure> {
    let gaussian = args.center.apply(args.width.apply(args.lattice.read(session)?.gaussian())?, session)?;
    let (tv, options) =
        (optional_number("tv", args.tv.as_ref())?, session.options(&args.shared, &args.method)?);
    let options = tv.iter().fold(options, |options, tv| options.tv(tv.to_f64()));
    let sampler = gaussian.sampler(&options)?;
    session.commit_or_wait();
    let Some(path) = &args.output else {
        let mut out = io::stdout();
        let opened = if session.is_json { write!(out, "{{\"points\":[") } else { Ok(()) };
        let (samples, written) = stream(
            &sampler,
            args.count,
            &options,
            if session.is_json { Format::Json } else { Format::Plain },
            &mut out,
        )?;
        session.clear_bar();
        if written.is_err() || opened.is_err() {
            return unless_closed(opened.and(written)).map(|()| Status::Bounded);
        } else if session.is_json {
            // The points come first, since the rest is known only when they have been drawn.
            let rest = || {
                format!(
                    "],{}}}",
                    samples.to_json().trim_start_matches('{').trim_end_matches(",\"points\":[]}")
                )
            };
            print(session, &samples, rest, samples.reason())?;
        } else if samples.status() == Status::Unresolved {
            writeln!(io::stderr(), "{samples}").ok();
        } else {
            session.say(&samples);
        }
        return Ok(samples.status());
    };
    let format = Format::of(path, if sampler.is_integer() { "<i8" } else { "<f8" });
    if format == Format::Npy("<i8") && !sampler.fits_i64() {
        return Err(Failure(format!(
            "cannot write {}: the points may not fit 64-bit integers; a .csv file keeps them exact",
            path.display()
        )));
    }
    let mut output = create(path)?;
    let (samples, mut written) = stream(&sampler, args.count, &options, format, &mut output.file)?;
    if samples.count() < args.count {
        written =
            written.and_then(|()| format.correct_header(samples.count(), sampler.dimension(), &mut output));
    }
    if written.is_ok()
        && is_worth_saving(&output, path, samples.count() == args.count, samples.count() > 0, session)
    {
        written = output.finish();
    }
    written
        .or_else(|error| if error.kind() == io::ErrorKind::BrokenPipe { Ok(()) } else { Err(error) })
        .map_err(unwritable(path))?;
    print(
        session,
        &samples,
        || samples.to_json().replace(",\"points\":[]}", ",\"points\":null}"),
        samples.reason(),
    )
    .map(|()| samples.status())
}
