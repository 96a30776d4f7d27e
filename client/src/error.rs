//! What can go wrong, sorted by what the caller can do about it.

use std::error::Error as _;

use tonic::Code;

/// A failed call: a [kind](Error::kind) for programs and a sentence for people.
///
/// The sentence may quote another node, so escape it before showing it in a terminal.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// The kinds of [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An argument is malformed.
    Invalid,
    /// No node holds the id.
    NoSuchNode,
    /// Time ran out. What was not acknowledged may or may not have arrived.
    TimedOut,
    /// Too large, not allowed, or over a limit such as a full inbox.
    Refused,
    /// The daemon is not running, or it went away during the call.
    NoDaemon,
    /// A stream broke, or the application at the other end reported a failure.
    Aborted,
    /// Anything else.
    Other,
}

impl ErrorKind {
    /// The code with which `laslinctl` exits after an error of this kind.
    pub const fn exit_code(self) -> u8 {
        match self {
            Self::Aborted | Self::Other => 1,
            Self::Invalid => 2,
            Self::NoSuchNode => 3,
            Self::TimedOut => 4,
            Self::Refused => 5,
            Self::NoDaemon => 6,
        }
    }
}

impl Error {
    /// An error of the given kind.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        let message = message.into();
        Self { kind, message }
    }

    /// What kind of failure this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn from_status(status: tonic::Status) -> Self {
        // A status that the daemon sent has no source; one that tonic made from a failed
        // connection has.
        if let Some(mut cause) = status.source() {
            while let Some(deeper) = cause.source() {
                cause = deeper;
            }
            let message = format!("lost the connection to the daemon: {cause}");
            return Self::new(ErrorKind::NoDaemon, message);
        }
        if status.code() == Code::Unimplemented {
            let message = "the daemon is too old for this call; upgrade laslind and restart it";
            return Self::new(ErrorKind::Other, message);
        }
        let kind = match status.code() {
            Code::InvalidArgument => ErrorKind::Invalid,
            Code::NotFound => ErrorKind::NoSuchNode,
            Code::DeadlineExceeded => ErrorKind::TimedOut,
            Code::ResourceExhausted | Code::PermissionDenied | Code::Unauthenticated => {
                ErrorKind::Refused
            }
            Code::Unavailable => ErrorKind::NoDaemon,
            Code::Unimplemented if status.message().is_empty() => {
                let message = "the daemon is too old for that; restart it after the upgrade";
                return Self::new(ErrorKind::Other, message);
            }
            Code::Aborted => ErrorKind::Aborted,
            _ => ErrorKind::Other,
        };
        match status.message() {
            "" => Self::new(kind, status.code().description()),
            message => Self::new(kind, message),
        }
    }

    pub(crate) fn ended_early() -> Self {
        Self::new(ErrorKind::NoDaemon, "the daemon ended the call early")
    }
}
