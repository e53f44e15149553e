//! The commands: arguments in, the library's answer out.

mod batch;
mod points;
mod riemann;
mod sample;

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use thetasum::{Answer, Fixer, Gaussian, Method, Options, Shape, Status};

use crate::Failure;
use crate::args::{
    BatchArgs, Command, CurveArgs, DivergenceArgs, FixArgs, LatticeArgs, SharedArgs, SmoothingArgs, TermArgs,
    ThetaArgs, WidthArgs,
};
use crate::file::{Output, is_stdout};
use crate::input::{matrix, number, optional_number, parameter, real};
use crate::session::Session;

fn print_answer(session: &Session, answer: impl Answer) -> Result<Status, Failure> {
    session.commit_or_wait();
    print(session, &answer, || answer.to_json(), answer.reason()).map(|()| answer.status())
}

impl Command {
    /// The kind of the command's answer, and its shared options.
    pub fn shared(&self) -> Option<(&'static str, &SharedArgs)> {
        Some(match self {
            Self::Theta(ThetaArgs { batch, sum, .. }) => (batch.kind("theta"), &sum.shared),
            Self::SuccessRate(args) => ("success-rate", &args.shared),
            Self::Inspect(args) => ("inspect", &args.shared),
            Self::Curve(args) => ("curve", &args.shared),
            Self::Sample(args) => ("sample", &args.shared),
            Self::Moments(args) => (args.batch.kind("moments"), &args.shared),
            Self::Gradient(args) => ("gradient", &args.shared),
            Self::Distance(args) => (args.batch.kind("distance"), &args.shared),
            Self::Fix(args) => (args.batch.kind("fix"), &args.shared),
            Self::Tail(args) => ("tail", &args.shared),
            Self::Divergence(args) => ("divergence", &args.shared),
            Self::ShortVectors(args) => ("short-vectors", &args.shared),
            Self::Smoothing(args) => ("smoothing", &args.shared),
            Self::Series(args) => ("series", &args.shared),
            Self::Points(args) => ("points", &args.shared),
            Self::Riemann(args) => ("riemann", &args.shared),
            Self::Completions { .. } => return None,
        })
    }

    /// The digits that are asked for, if any.
    pub fn digits(&self) -> Option<usize> {
        match self {
            Self::Theta(args) => args.digits,
            Self::Riemann(args) => args.digits,
            _ => None,
        }
    }

    /// Whether the answer is fine enough to tell a decimal from the double next to it.
    pub fn needs_exact_input(&self) -> bool {
        /// Doubles prove no less for a lattice of some size.
        const LEAST_ROUNDED_TV: f64 = 1e-12;
        match self {
            Self::Divergence(_) => true,
            Self::Sample(args) => {
                real("tv", &args.tv).is_ok_and(|tv| tv.is_some_and(|tv| tv < LEAST_ROUNDED_TV))
            }
            _ => self.digits().is_some(),
        }
    }

    pub fn run(&self, session: &Arc<Session>) -> Result<Status, Failure> {
        match self {
            Self::Theta(ThetaArgs { batch, sum: args, .. }) => {
                if let Some(family) = args.lattice.family()? {
                    if batch
                        .centers
                        .as_ref()
                        .or(args.terms.center.center.as_ref())
                        .or(args.terms.phase.as_ref())
                        .is_some()
                    {
                        return Err(Failure("--random-kernel takes no center and no phase".into()));
                    }
                    let family = args.width.apply_to_family(if args.terms.nonzero {
                        family.nonzero()
                    } else {
                        family
                    })?;
                    return print_answer(session, family.theta(&args.terms.options(&args.shared, session)?)?);
                }
                let gaussian = args.terms.apply(weights(&args.lattice, &args.width, session)?, session)?;
                let options = args.terms.options(&args.shared, session)?;
                match batch.read(gaussian.lattice().ambient_dimension(), session)? {
                    Some(centers) => {
                        batch::print(session, |sink| gaussian.theta_each(centers, &options, sink))
                    }
                    None => print_answer(session, gaussian.theta(&options)?),
                }
            }
            Self::Inspect(args) => {
                let gaussian = args.terms.apply(weights(&args.lattice, &args.width, session)?, session)?;
                print_answer(session, gaussian.inspect(&args.terms.options(&args.shared, session)?)?)
            }
            Self::Curve(args) => curve(args, session),
            Self::Sample(args) => sample::run(args, session),
            Self::Moments(args) => {
                let gaussian = args.center.apply(weights(&args.lattice, &args.width, session)?, session)?;
                let options = real("tol", &args.tol)?
                    .into_iter()
                    .fold(session.options(&args.shared, args.method)?, Options::tol);
                match args.batch.read(gaussian.lattice().ambient_dimension(), session)? {
                    Some(centers) => {
                        batch::print(session, |sink| gaussian.moments_each(centers, &options, sink))
                    }
                    None => print_answer(session, gaussian.moments(&options)?),
                }
            }
            Self::Gradient(args) => {
                let gaussian = args.center.apply(weights(&args.lattice, &args.width, session)?, session)?;
                let options = real("tol", &args.tol)?
                    .into_iter()
                    .fold(session.options(&args.shared, args.method)?, Options::tol);
                print_answer(session, gaussian.gradient(&options)?)
            }
            Self::Distance(args) => {
                let gaussian = args.center.apply(weights(&args.lattice, &args.width, session)?, session)?;
                let options = session.options(&args.shared, args.method)?;
                match args.batch.read(gaussian.lattice().ambient_dimension(), session)? {
                    Some(centers) => batch::print(session, |sink| {
                        gaussian.closest_each(centers, args.count, &options, sink)
                    }),
                    None => print_answer(session, gaussian.closest(args.count, &options)?),
                }
            }
            Self::Fix(args) => fix(args, session),
            Self::SuccessRate(args) => {
                let options = real("tol", &args.tol)?
                    .into_iter()
                    .fold(session.options(&args.shared, Method::Auto)?, Options::tol);
                print_answer(session, weights(&args.lattice, &args.width, session)?.success_rate(&options)?)
            }
            Self::Tail(args) => {
                let gaussian = args.center.apply(weights(&args.lattice, &args.width, session)?, session)?;
                let options = session.options(&args.shared, args.method)?;
                print_answer(session, gaussian.tail(number("norm2", &args.norm2)?, &options)?)
            }
            Self::Divergence(args) => divergence(args, session),
            Self::ShortVectors(args) => {
                let options = session.options(&args.shared, args.method)?;
                if let Some(family) = args.lattice.family()? {
                    return print_answer(
                        session,
                        family.short_vectors(number("norm2", &args.norm2)?, &options)?,
                    );
                }
                print_answer(
                    session,
                    args.lattice.read(session)?.short_vectors(number("norm2", &args.norm2)?, &options)?,
                )
            }
            Self::Smoothing(args) => smoothing(args, session),
            Self::Series(args) => {
                let options = session.options(&args.shared, args.method)?;
                let gaussian = args.center.apply(args.lattice.gaussian(session)?, session)?;
                print_answer(session, gaussian.series(number("max-norm2", &args.max_norm2)?, &options)?)
            }
            Self::Points(args) => points::run(args, session),
            Self::Riemann(args) => riemann::run(args, session),
            Self::Completions { .. } => Ok(Status::Bounded),
        }
    }
}

impl BatchArgs {
    fn kind(&self, single: &'static str) -> &'static str {
        if self.centers.is_some() { "batch" } else { single }
    }
}

impl TermArgs {
    fn options(&self, shared: &SharedArgs, session: &Arc<Session>) -> Result<Options, Failure> {
        Ok(self.samples.into_iter().fold(session.options(shared, self.method)?, Options::samples))
    }
}

fn weights(lattice: &LatticeArgs, width: &WidthArgs, session: &Session) -> Result<Gaussian, Failure> {
    width.apply(lattice.gaussian(session)?, session)
}

fn fix(args: &FixArgs, session: &Arc<Session>) -> Result<Status, Failure> {
    let covariance = matrix("covariance", &args.covariance, Shape::Square, session)?;
    let fixer = real("failure-rate", &args.failure_rate)?
        .into_iter()
        .fold(Fixer::new().real(args.real), Fixer::failure_rate);
    let fixer = if args.mean { fixer.mean() } else { fixer };
    let options =
        real("tol", &args.tol)?.into_iter().fold(session.options(&args.shared, Method::Auto)?, Options::tol);
    if let Some(centers) = args.batch.read(covariance.rows(), session)? {
        return batch::print(session, |sink| {
            fixer.fix_each(centers, &covariance, &options.mark_bad_items(), sink)
        });
    }
    let center = matrix("center", args.center.center.as_deref().unwrap_or_default(), Shape::Vector, session)?;
    print_answer(session, fixer.fix(&center, &covariance, &options)?)
}

fn smoothing(args: &SmoothingArgs, session: &Arc<Session>) -> Result<Status, Failure> {
    let options = session.options(&args.shared, args.method)?;
    let answer = match (args.lattice.family()?, optional_number("epsilon", args.epsilon.as_ref())?) {
        (Some(family), Some(epsilon)) => family.smoothing(epsilon, &options)?,
        (Some(family), None) => args.width.apply_to_family(family)?.flatness(&options)?,
        (None, Some(epsilon)) => args.lattice.read(session)?.smoothing(epsilon, &options)?,
        (None, None) => {
            args.width.apply(args.lattice.read(session)?.gaussian(), session)?.flatness(&options)?
        }
    };
    print_answer(session, answer)
}

fn divergence(args: &DivergenceArgs, session: &Arc<Session>) -> Result<Status, Failure> {
    let own = args.center.apply(weights(&args.lattice, &args.width, session)?, session)?;
    let other = match (&args.other_scale, &args.other_sigma, &args.other_width) {
        (Some(scale), ..) => own.clone().scale(parameter("other-scale", scale, session)?),
        (_, Some(sigma), _) => own.clone().sigma(parameter("other-sigma", sigma, session)?),
        (.., Some(width)) => own.clone().width(parameter("other-width", width, session)?),
        _ => own.clone(),
    };
    let other = match &args.other_center {
        Some(center) => other.center(matrix("other-center", center, Shape::Vector, session)?)?,
        None => other,
    };
    let options = session.options(&args.shared, Method::Auto)?;
    print_answer(session, own.divergence(&other, number("order", &args.order)?, &options)?)
}

fn curve(args: &CurveArgs, session: &Arc<Session>) -> Result<Status, Failure> {
    let gaussian = args.terms.apply(args.lattice.gaussian(session)?, session)?;
    let plot = args.plot.as_deref().map(|path| create_plot(path).map(|output| (path, output))).transpose()?;
    let options = args.terms.options(&args.shared, session)?;
    let curve =
        gaussian.curve(number("from", &args.from)?, number("to", &args.to)?, args.points, &options)?;
    let is_any_known = curve.thetas().iter().any(|theta| theta.status() != Status::Unresolved);
    if let Some((path, mut output)) = plot
        && is_worth_saving(&output, path, curve.status() != Status::Unresolved, is_any_known, session)
    {
        session.commit_or_wait();
        let written = output.file.write_all(curve.to_svg().as_bytes());
        unless_closed_at(path, written.and_then(|()| output.finish()))?;
        return print_beside(path, session, &curve, || curve.to_json(), curve.reason())
            .map(|()| curve.status());
    }
    print_answer(session, curve)
}

fn create(path: &Path) -> Result<Output, Failure> {
    Output::create(path).map_err(unwritable(path))
}

fn create_plot(path: &Path) -> Result<Output, Failure> {
    const OTHER_PICTURES: [&str; 12] =
        ["png", "jpg", "jpeg", "gif", "bmp", "tif", "tiff", "webp", "pdf", "eps", "ps", "svgz"];
    if OTHER_PICTURES
        .iter()
        .any(|other| path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case(other)))
    {
        return Err(Failure(format!(
            "--plot writes SVG only; name the file {}",
            path.with_extension("svg").display()
        )));
    }
    create(path)
}

/// A run that ended early is no reason to lose what a file held, nor to make one with nothing in it.
fn is_worth_saving(
    output: &Output,
    path: &Path,
    is_complete: bool,
    is_any_known: bool,
    session: &Session,
) -> bool {
    let is_worth = is_complete || (is_any_known && !output.would_replace());
    if !is_worth {
        session.say(format_args!("note: {} was not written, since the answer is unresolved", path.display()));
    }
    is_worth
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
    unless_closed_at(Path::new("standard output"), result)
}

fn unless_closed_at(path: &Path, result: io::Result<()>) -> Result<(), Failure> {
    result.or_else(|error| {
        if error.kind() == io::ErrorKind::BrokenPipe { Ok(()) } else { Err(unwritable(path)(error)) }
    })
}

/// Says how it went, after points were streamed to standard output.
fn close_stream(session: &Session, answer: &dyn Answer, written: io::Result<()>) -> Result<Status, Failure> {
    session.clear_bar();
    if written.is_err() {
        return unless_closed(written).map(|()| Status::Bounded);
    }
    match (answer.reason(), session.is_json) {
        (Some(reason), true) => session.say(format_args!("unresolved: {reason}")),
        (Some(_), false) => drop(writeln!(io::stderr(), "{answer}")),
        (None, false) => session.say(answer),
        (None, true) => {}
    }
    Ok(answer.status())
}

/// Prints an answer that goes with the file at `path`: on standard error if that file is standard output.
fn print_beside(
    path: &Path,
    session: &Session,
    answer: &dyn Display,
    json: impl FnOnce() -> String,
    reason: Option<&str>,
) -> Result<(), Failure> {
    if !is_stdout(path) {
        return print(session, answer, json, reason);
    }
    session.say(if session.is_json { json() } else { answer.to_string() });
    Ok(())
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
