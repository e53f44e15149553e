//! The answers for many centers, which are printed as they come.

use std::io::{self, Write};
use std::ops::ControlFlow;

use serde::Serialize;
use thetasum::{Batch, Distance, Fix, Moments, Status, Theta};

use super::unless_closed;
use crate::Failure;
use crate::json::Streamed;
use crate::output::Flowing;
use crate::session::Session;

/// An answer as lines of a table.
pub trait Tabular: Serialize {
    fn header(&self) -> String;
    fn write(&self, item: usize, out: &mut impl Write) -> io::Result<()>;
}

impl Tabular for Theta {
    fn header(&self) -> String {
        format!("log_value log_lower log_upper status{}", self.precise().map_or("", |_| " value error"))
    }

    fn write(&self, _: usize, out: &mut impl Write) -> io::Result<()> {
        let (lower, upper) = self.log_interval();
        write!(out, "{:?} {lower:?} {upper:?} {}", self.log_value(), self.status())?;
        self.precise().iter().try_for_each(|value| write!(out, " {} {}", value.real(), value.error()))?;
        writeln!(out)
    }
}

impl Tabular for Moments {
    fn header(&self) -> String {
        "mean... largest_mean_error entropy status".into()
    }

    fn write(&self, _: usize, out: &mut impl Write) -> io::Result<()> {
        self.mean().iter().try_for_each(|entry| write!(out, "{entry:?} "))?;
        let error = self.mean_error().iter().copied().reduce(f64::max).unwrap_or(f64::INFINITY);
        writeln!(out, "{error:.1e} {:?} {}", self.entropy(), self.status())
    }
}

impl Tabular for Distance {
    fn header(&self) -> String {
        format!(
            "item point... distance{} status",
            if self.mahalanobis2().is_some() { " mahalanobis2" } else { "" }
        )
    }

    fn write(&self, item: usize, out: &mut impl Write) -> io::Result<()> {
        for (row, distance) in self.distances().iter().enumerate() {
            write!(out, "{item} {} {distance:?}", self.candidates().row(row).unwrap_or_default())?;
            self.mahalanobis2().iter().try_for_each(|norms2| write!(out, " {:?}", norms2[row]))?;
            writeln!(out, " {}", self.status())?;
        }
        if self.distances().is_empty() { writeln!(out, "{item} {}", self.status()) } else { Ok(()) }
    }
}

impl Tabular for Fix {
    fn header(&self) -> String {
        "solution... fixed probability status".into()
    }

    fn write(&self, _: usize, out: &mut impl Write) -> io::Result<()> {
        self.solution().iter().try_for_each(|entry| write!(out, "{entry:?} "))?;
        writeln!(out, "{} {:?} {}", self.fixed(), self.probability(), self.status())
    }
}

/// Nothing is printed before the first answer, so that bad input leaves standard output empty.
struct Printer<'a> {
    session: &'a Session,
    out: Flowing,
    json: Option<Streamed<Flowing>>,
    count: usize,
}

impl Printer<'_> {
    fn open(&mut self) -> io::Result<()> {
        self.session.commit_or_wait();
        self.session.hide_bar_behind_output();
        self.json = self.session.is_json.then(|| Streamed::open(self.out.clone(), "answers")).transpose()?;
        Ok(())
    }

    fn push(&mut self, answer: &impl Tabular) -> io::Result<()> {
        if self.count == 0 {
            self.open()?;
        }
        self.count += 1;
        match &mut self.json {
            Some(json) => json.push(answer),
            None if self.count == 1 => {
                writeln!(self.out, "# {}", answer.header()).and_then(|()| answer.write(0, &mut self.out))
            }
            None => answer.write(self.count - 1, &mut self.out),
        }
    }

    fn close(mut self, batch: &Batch) -> io::Result<()> {
        if self.count == 0 {
            self.open()?;
        }
        self.json.map_or_else(|| self.out.flush(), |json| json.close(batch))
    }
}

pub fn print<T: Tabular>(
    session: &Session,
    ask: impl FnOnce(&mut (dyn FnMut(T) -> ControlFlow<()> + Send)) -> thetasum::Result<Batch>,
) -> Result<Status, Failure> {
    let mut printer = Printer { session, out: Flowing::new(), json: None, count: 0 };
    let mut written = Ok(());
    let batch = ask(&mut |answer| {
        written = printer.push(&answer);
        if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    let batch = batch.inspect_err(|_| drop(printer.out.flush()))?;
    session.clear_bar();
    if let Err(error) = written.and_then(|()| printer.close(&batch)) {
        return unless_closed(Err(error)).map(|()| Status::Bounded);
    }
    batch.reason().iter().for_each(|reason| session.say(format_args!("unresolved: {reason}")));
    Ok(batch.status())
}
