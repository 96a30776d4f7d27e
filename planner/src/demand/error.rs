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

    /// A row has another number of cells than its table.
    pub(super) fn width(line: usize, found: usize, expected: usize) -> Self {
        let problem = format!(
            "it has {found} columns where the table has {expected}; fill in what is missing, or \
             put quotes around a value that holds the separator"
        );
        Self::at(line, problem)
    }

    /// A printed table has dots in place of some rows or columns.
    pub(super) fn cut_short(line: usize) -> Self {
        let problem = "the table was printed with a part left out; save all of it, as CSV";
        Self::at(line, problem)
    }
}
