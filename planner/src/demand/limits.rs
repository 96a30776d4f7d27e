//! The limits of a demand file.

/// The most distinct ordered pairs in a demand.
pub const MAX_PAIRS: usize = 5_000_000;

/// The longest line of a demand file, in bytes.
pub const MAX_LINE: usize = 1 << 20;

/// The longest label, in bytes.
pub const MAX_LABEL: usize = 255;

/// The greatest weight. No sum of such weights overflows.
pub const MAX_WEIGHT: f64 = 1e100;
/// The most cells in a row: a matrix of the most nodes, with room for labels and margins.
pub(super) const MAX_COLUMNS: usize = crate::solve::MAX_NODES + 10;

/// The most named columns, or fields of a record, that are searched for nodes and a weight.
pub(super) const MAX_FIELDS: usize = 4_096;

/// The longest run of blank lines and comments, in bytes. It ends a file that expands to nothing.
pub(super) const MAX_FILLER: usize = 16 << 20;
