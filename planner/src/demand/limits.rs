//! The limits of a demand file.

/// The most distinct ordered pairs in a demand.
pub const MAX_PAIRS: usize = 5_000_000;

/// The longest line of a demand file, in bytes.
pub const MAX_LINE: usize = 1 << 20;

/// The longest label, in bytes.
pub const MAX_LABEL: usize = 255;

/// The greatest weight. No sum of such weights overflows.
pub const MAX_WEIGHT: f64 = 1e100;
