//! Turns a command's outcome into a line on standard error and an exit code.

use std::fmt::Display;
use std::process::ExitCode;

use laslin_client::{Error, ErrorKind};

use crate::output::{self, OutputClosed};

pub const HELP: &str = "\
Exit codes:
  0  done                              4  timed out; a message may or may not have arrived
  1  other error                       5  refused: too large, inbox full or not allowed
  2  wrong usage or a bad input file   6  no daemon
  3  no such node";

/// A signal came before the work was done. The process exits with 130 and prints no message.
#[derive(Debug, thiserror::Error)]
#[error("interrupted")]
pub struct Interrupted;

/// A failure that is already on standard error. The process exits with 1.
#[derive(Debug, thiserror::Error)]
#[error("failed")]
pub struct Reported;

/// An error that ends the process with the exit code of `kind`.
pub fn failure(kind: ErrorKind, message: impl Display) -> anyhow::Error {
    Error::new(kind, format!("{message:#}")).into()
}

/// Wrong usage or a bad input file: exit code 2.
pub fn bad_input(message: impl Display) -> anyhow::Error {
    failure(ErrorKind::Invalid, message)
}

pub fn report(outcome: anyhow::Result<()>) -> ExitCode {
    let Err(error) = outcome else {
        return ExitCode::SUCCESS;
    };
    if error.is::<OutputClosed>() {
        return ExitCode::SUCCESS;
    }
    if error.is::<Interrupted>() {
        return ExitCode::from(130);
    }
    if error.is::<Reported>() {
        return ExitCode::FAILURE;
    }
    output::note(format_args!("{error:#}"));
    let kind = error.downcast_ref().map_or(ErrorKind::Other, Error::kind);
    ExitCode::from(kind.exit_code())
}
