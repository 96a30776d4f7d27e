//! Why a demand was not read.

use std::io;

/// Why a demand was not read. The messages are safe to print.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DemandError {
    /// The input could not be read.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// One line is at fault.
    #[error("line {line}: {problem}")]
    Line {
        /// Counted from 1.
        line: usize,
        /// The cause and the cure.
        problem: String,
    },
    /// The file as a whole is at fault, or can be read in two ways.
    #[error("{0}")]
    File(String),
}

impl DemandError {
    pub(super) fn at(line: usize, problem: impl Into<String>) -> Self {
        let problem = problem.into();
        Self::Line { line, problem }
    }
}
