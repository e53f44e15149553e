//! The commands: arguments in, the library's answer out.

use std::fmt::Display;
use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use thetasum::{Matrix, Options, RiemannTheta, Sampler, Samples, Shape, Status};

use crate::Failure;
use crate::args::{Command, RiemannArgs, SampleArgs, SharedArgs, TermArgs};
use crate::input::{matrix, number, optional_number};
use crate::output::{Format, Output};
use crate::session::Session;

impl Command {
    /// The command's name and its shared options.
    pub fn shared(&self) -> Option<(&'static str, &SharedArgs)> {
        Some(match self {
            Self::Theta(args) => ("theta", &args.shared),
            Self::Inspect(args) => ("inspect", &args.shared),
            Self::Curve(args) => ("curve", &args.shared),
            Self::Sample(args) => ("sample", &args.shared),
            Self::Moments(args) => ("moments", &args.shared),
            Self::Distance(args) => ("distance", &args.shared),
            Self::ShortVectors(args) => ("short-vectors", &args.shared),
            Self::Smoothing(args) => ("smoothing", &args.shared),
            Self::Series(args) => ("series", &args.shared),
            Self::Riemann(args) => ("riemann", &args.shared),
            Self::Completions { .. } => return None,
        })
    }

    pub fn run(&self, session: &Arc<Session>) -> Result<Status, Failure> {
        /// Prints any of the library's answers, which share these methods but no trait.
        macro_rules! print_answer {
            ($answer:expr) => {{
                let answer = $answer;
                session.commit_or_wait();
                print(session, &answer, || answer.to_json(), answer.reason()).map(|()| answer.status())
            }};
        }
        let sum_options = |terms: &TermArgs, shared| {
            Ok::<_, Failure>(
                terms.samples.into_iter().fold(session.options(shared, &terms.method)?, Options::samples),
            )
        };
        match self {
            Self::Theta(args) | Self::Inspect(args) => {
                let gaussian = args.terms.apply(args.width.apply(args.lattice.read()?.gaussian())?)?;
                let options = sum_options(&args.terms, &args.shared)?;
                if matches!(self, Self::Theta(_)) {
                    print_answer!(gaussian.theta(&options)?)
                } else {
                    print_answer!(gaussian.inspect(&options)?)
                }
            }
            Self::Curve(args) => {
                let gaussian = args.terms.apply(args.lattice.read()?.gaussian())?;
                let plot =
                    args.plot.as_deref().map(|path| create(path).map(|output| (path, output))).transpose()?;
                let curve = gaussian.curve(
                    number("from", &args.from)?,
                    number("to", &args.to)?,
                    args.points,
                    &sum_options(&args.terms, &args.shared)?,
                )?;
                if let Some((path, mut output)) = plot {
                    output
                        .file
                        .write_all(curve.to_svg().as_bytes())
                        .and_then(|()| output.finish())
                        .map_err(unwritable(path))?;
                }
                print_answer!(curve)
            }
            Self::Sample(args) => sample(args, session),
            Self::Moments(args) => {
                let gaussian = args.center.apply(args.width.apply(args.lattice.read()?.gaussian())?)?;
                let (tol, options) = (
                    optional_number("tol", args.tol.as_ref())?,
                    session.options(&args.shared, &args.method)?,
                );
                print_answer!(
                    gaussian.moments(&tol.iter().fold(options, |options, tol| options.tol(tol.to_f64())))?
                )
            }
            Self::Distance(args) => {
                let gaussian = args.center.apply(args.width.apply(args.lattice.read()?.gaussian())?)?;
                print_answer!(gaussian.distance(&session.options(&args.shared, &args.method)?)?)
            }
            Self::ShortVectors(args) => {
                print_answer!(args.lattice.read()?.short_vectors(
                    number("norm2", &args.norm2)?,
                    &session.options(&args.shared, &args.method)?
                )?)
            }
            Self::Smoothing(args) => {
                let (lattice, options) = (args.lattice.read()?, session.options(&args.shared, &args.method)?);
                print_answer!(match optional_number("epsilon", args.epsilon.as_ref())? {
                    Some(epsilon) => lattice.smoothing(epsilon, &options)?,
                    None => args.width.apply(lattice.gaussian())?.flatness(&options)?,
                })
            }
            Self::Series(args) => {
                print_answer!(args.lattice.read()?.series(
                    number("max-norm2", &args.max_norm2)?,
                    &session.options(&args.shared, &args.method)?
                )?)
            }
            Self::Riemann(args) => riemann(args, session),
            Self::Completions { .. } => Ok(Status::Bounded),
        }
    }
}

fn create(path: &Path) -> Result<Output, Failure> {
    Output::create(path).map_err(unwritable(path))
}

fn unwritable(path: &Path) -> impl Fn(io::Error) -> Failure {
    move |error| {
        Failure(format!(
            "cannot write {}: {}",
            path.display(),
            error.to_string().split(" at path").next().unwrap_or_default()
        ))
    }
}

/// A reader that has stopped listening, such as `head`, is no error.
pub fn unless_closed(result: io::Result<()>) -> Result<(), Failure> {
    result.or_else(|error| {
        if error.kind() == io::ErrorKind::BrokenPipe {
            Ok(())
        } else {
            Err(unwritable(Path::new("standard output"))(error))
        }
    })
}

fn print(
    session: &Session,
    answer: &dyn Display,
    json: impl FnOnce() -> String,
    reason: Option<&str>,
) -> Result<(), Failure> {
    session.clear_bar();
    let text = if session.is_json { json() } else { answer.to_string() };
    if let Some(reason) = reason.filter(|_| session.is_json) {
        session.say(format_args!("unresolved: {reason}"));
    }
    let mut out = io::stdout().lock();
    unless_closed(writeln!(out, "{text}").and_then(|()| out.flush()))
}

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

fn sample(args: &SampleArgs, session: &Arc<Session>) -> Result<Status, Failure> {
    let gaussian = args.center.apply(args.width.apply(args.lattice.read()?.gaussian())?)?;
    let (tv, options) =
        (optional_number("tv", args.tv.as_ref())?, session.options(&args.shared, &args.method)?);
    let options = tv.iter().fold(options, |options, tv| options.tv(tv.to_f64()));
    let sampler = gaussian.sampler(&options)?;
    let options = session.with_time_left(options);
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
    // A run that ended early is no reason to lose what the file held.
    if samples.count() == args.count || (samples.count() > 0 && !path.is_file()) {
        written = written.and_then(|()| output.finish());
    } else if written.is_ok() {
        session.say(format_args!("note: {} was left as it was", path.display()));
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

fn riemann(args: &RiemannArgs, session: &Arc<Session>) -> Result<Status, Failure> {
    let theta = RiemannTheta::new(matrix("omega", &args.omega, Shape::Square)?)?;
    let genus = theta.genus();
    let read = |flag, argument: Option<&String>, shape| {
        argument.map_or(Ok(vec![0; genus].into()), |argument| matrix(flag, argument, shape))
    };
    let theta = theta.with_characteristic(
        read("char-a", args.char_a.as_ref(), Shape::Vector)?,
        read("char-b", args.char_b.as_ref(), Shape::Vector)?,
    )?;
    let (z, mut real, mut imaginary) = (read("z", args.z.as_ref(), Shape::Any)?, Vec::new(), Vec::new());
    for direction in &args.derivative {
        let direction = matrix("derivative", direction, Shape::Vector)?;
        if direction.values().len() != genus {
            return Err(Failure(format!(
                "--derivative has length {}, but it must have length {genus}, the genus of omega",
                direction.values().len()
            )));
        }
        real.extend_from_slice(direction.values());
        imaginary.extend(direction.imaginary().map_or(vec![0.0; genus], <[f64]>::to_vec));
    }
    let directions = Matrix::new(args.derivative.len(), genus, real)?.with_imaginary(imaginary)?;
    let (tolerance, options) =
        (optional_number("abs-tol", args.abs_tol.as_ref())?, session.options(&args.shared, &args.method)?);
    if args.siegel {
        let reduction = theta.siegel(&options)?;
        session.commit_or_wait();
        return print(session, &reduction, || reduction.to_json(), None).map(|()| Status::Bounded);
    }
    let output = args.output.as_deref().map(|path| create(path).map(|output| (path, output))).transpose()?;
    let answer = theta.derivative(
        &z,
        &directions,
        &tolerance.iter().fold(options, |options, error| options.abs_tol(error.to_f64())),
    )?;
    session.commit_or_wait();
    let Some((path, mut output)) = output else {
        return print(session, &answer, || answer.to_json(), answer.reason()).map(|()| answer.status());
    };
    let entries = answer.values().iter().flat_map(|value| {
        [&value.value()[..], &[value.log_factor()], &value.oscillatory(), &[value.error()]].concat()
    });
    let (table, format) = (Matrix::new(answer.values().len(), 6, entries)?, Format::of(path, "<f8"));
    let header = match format {
        Format::Csv => {
            writeln!(output.file, "value_re,value_im,log_factor,oscillatory_re,oscillatory_im,error")
        }
        Format::Plain => {
            writeln!(output.file, "# value_re value_im log_factor oscillatory_re oscillatory_im error")
        }
        _ => format.write_header(table.rows(), table.columns(), &mut output.file),
    };
    header
        .and_then(|()| format.write_rows(&table, true, &mut output.file))
        .and_then(|()| output.finish())
        .map_err(unwritable(path))?;
    let text = answer.to_string();
    print(session, &text.lines().next_back().unwrap_or_default(), || answer.to_json(), answer.reason())
        .map(|()| answer.status())
}
