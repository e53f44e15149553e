//! The `thetasum` command line.

mod args;
mod commands;
mod file;
mod input;
mod json;
mod output;
mod session;

use std::io::Write;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use clap::{CommandFactory, Parser};
use thetasum::{Spelling, Status};

use crate::args::{Cli, Command};
use crate::commands::unless_closed;
use crate::session::Session;

/// How long the work has to stop by itself. Reading a file or a pipe, for one, cannot be interrupted.
const GRACE: Duration = Duration::from_millis(700);

/// Bad input, as the one message to print.
pub struct Failure(String);

impl From<thetasum::Error> for Failure {
    fn from(error: thetasum::Error) -> Self {
        Self(Spelling::Flags.apply(&error.to_string()))
    }
}

fn main() -> ExitCode {
    match run(Cli::parse().command) {
        Ok(Status::Unresolved) => ExitCode::from(3),
        Ok(_) => ExitCode::SUCCESS,
        Err(Failure(message)) => {
            writeln!(std::io::stderr(), "error: {message}").ok();
            ExitCode::FAILURE
        }
    }
}

fn run(command: Command) -> Result<Status, Failure> {
    let Some((name, shared)) = command.shared() else {
        let mut script = Vec::new();
        if let Command::Completions { shell } = command {
            clap_complete::generate(shell, &mut Cli::command(), "thetasum", &mut script);
        }
        return unless_closed(std::io::stdout().write_all(&script)).map(|()| Status::Bounded);
    };
    let session = Session::new(shared, &command)?;
    let (sender, receiver) = channel();
    let interrupted = session.clone();
    let worker = session.clone();
    // Without a handler Ctrl-C still ends the process, only without an answer.
    let on_ctrl_c = move || {
        if interrupted.interrupt() {
            interrupted.clear_bar();
            std::process::exit(130);
        }
    };
    ctrlc::set_handler(on_ctrl_c).ok();
    std::thread::spawn(move || sender.send(command.run(&worker)));
    let mut overdue_since = None;
    loop {
        match receiver.recv_timeout(Duration::from_millis(50)) {
            Ok(outcome) => return outcome.inspect_err(|_| session.clear_bar()),
            Err(RecvTimeoutError::Disconnected) => {
                return Err(Failure("the work failed unexpectedly; please report this input".into()));
            }
            Err(RecvTimeoutError::Timeout) => {
                let is_late = |_: &&str| overdue_since.get_or_insert_with(Instant::now).elapsed() > GRACE;
                if let Some(reason) = session.overdue().filter(is_late).filter(|_| session.commit()) {
                    return give_up(name, reason, &session);
                }
            }
        }
    }
}

/// The answer when the work did not stop in time, and so nothing is known.
fn give_up(command: &str, reason: &str, session: &Arc<Session>) -> Result<Status, Failure> {
    let reason = format!("{reason} (nothing was known yet)");
    session.clear_bar();
    let json = json::given_up(command, &reason, session.seconds());
    let text = if session.is_json { json.to_string() } else { format!("status       unresolved: {reason}") };
    unless_closed(writeln!(std::io::stdout(), "{text}")).map(|()| Status::Unresolved)
}
