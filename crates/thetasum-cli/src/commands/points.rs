//! `points`, whose list is written as it is found.

use std::io::{self, Read, Seek, Write};
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use thetasum::{Listing, Matrix, Method, Number, Options, Points, Shape, Status};

use super::{close_stream, create, is_worth_saving, print, unless_closed_at, unwritable};
use crate::Failure;
use crate::args::PointsArgs;
use crate::file::is_stdout;
use crate::input::{matrix, number};
use crate::json::{Streamed, with_nulls};
use crate::output::{Flowing, Format, require_writable_format};
use crate::session::Session;

/// The squared distances that wait in memory for their turn in JSON. More wait in a temporary file.
const WAITING_BYTES: usize = 1 << 22;

pub fn run(args: &PointsArgs, session: &Arc<Session>) -> Result<Status, Failure> {
    let path = args.output.as_deref().filter(|path| !is_stdout(path));
    path.map_or(Ok(()), require_writable_format)?;
    let mut gaussian = args.center.apply(args.lattice.gaussian(session)?, session)?;
    if let Some(shape) = &args.ellipsoid {
        gaussian = gaussian.ellipsoid(matrix("ellipsoid", shape, Shape::Square, session)?);
    }
    let options = session.options(&args.shared, Method::Auto)?;
    let listing = gaussian.listing(number("norm2", &args.norm2)?, &options)?;
    session.commit_or_wait();
    if let Some(path) = path {
        return save(listing, gaussian.lattice().ambient_dimension(), path, &options, session);
    }
    session.hide_bar_behind_output();
    let (summary, written) = match session.is_json {
        true => print_json(listing, &options)?,
        false => stream(listing, &options, |points, _| Format::Plain.write_rows(points, &mut io::stdout()))?,
    };
    close_stream(session, &summary, written)
}

/// Hands the points to `write` until that fails, and returns how writing went beside the answer.
fn stream(
    listing: Listing,
    options: &Options,
    mut write: impl FnMut(&Matrix, &[f64]) -> io::Result<()> + Send,
) -> Result<(Points, io::Result<()>), Failure> {
    let mut written = Ok(());
    let summary = listing.stream(options, |points, norms2| {
        written = write(points, norms2);
        if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    Ok((summary, written))
}

fn print_json(listing: Listing, options: &Options) -> Result<(Points, io::Result<()>), Failure> {
    let mut object =
        Streamed::open(Flowing::new(), "points").map_err(unwritable(Path::new("standard output")))?;
    let mut waiting = tempfile::spooled_tempfile(WAITING_BYTES);
    let (summary, written) = stream(listing, options, |points, norms2| {
        object.extend(points)?;
        waiting.write_all(&Vec::from_iter(norms2.iter().flat_map(|norm2| norm2.to_le_bytes())))
    })?;
    let written = written.and_then(|()| {
        object.next_list("norms2")?;
        waiting.rewind()?;
        let mut bytes = Vec::new();
        while (&mut waiting).take(1 << 16).read_to_end(&mut bytes)? > 0 {
            object.extend(&Vec::from_iter(
                bytes.as_chunks().0.iter().map(|&own| Number::from(f64::from_le_bytes(own))),
            ))?;
            bytes.clear();
        }
        object.close(&summary)
    });
    Ok((summary, written))
}

fn save(
    listing: Listing,
    dimension: usize,
    path: &Path,
    options: &Options,
    session: &Session,
) -> Result<Status, Failure> {
    let format = Format::of_points(path, listing.is_integer(), listing.fits_i64())?;
    let mut output = create(path)?;
    let likely = listing.likely_count();
    // In text, an entry has a digit and a separator at least.
    let bytes = likely * dimension as f64 * if matches!(format, Format::Npy(_)) { 8.0 } else { 2.0 };
    if output.room().is_some_and(|room| bytes > room) {
        return Err(Failure(format!(
            "cannot write {}: its disk has no room for about {likely:.1e} points",
            path.display()
        )));
    }
    format.write_header(0, dimension, &mut output.file).map_err(unwritable(path))?;
    let (summary, mut written) = stream(listing, options, |points, _| {
        format.write_rows(points, &mut output.file).and_then(|()| output.pass_on())
    })?;
    written = written.and_then(|()| format.correct_header(summary.count(), dimension, &mut output));
    let is_complete = summary.status() != Status::Unresolved;
    if written.is_ok() && is_worth_saving(&output, path, is_complete, summary.count() > 0, session) {
        written = output.finish();
    }
    unless_closed_at(path, written)?;
    print(session, &summary, || with_nulls(&summary, ["points", "norms2"]).to_string(), summary.reason())
        .map(|()| summary.status())
}
