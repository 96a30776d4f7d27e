//! The log of refused connections, which a busy client must not be able to fill.

use std::fmt;

use parking_lot::Mutex;
use tokio::time::Instant;
use tracing::warn;

use crate::limits;

/// The refusals for one cause: when the log may next tell of them, and how many it has not told of.
pub struct Refusals(Mutex<(Instant, u64)>);

impl Refusals {
    pub fn new() -> Self {
        Self(Mutex::new((Instant::now(), 0)))
    }

    /// Counts a refusal, and logs `line` with the count unless the last one was too recent.
    pub fn record(&self, line: fmt::Arguments<'_>) {
        let (next_line, count) = &mut *self.0.lock();
        *count += 1;
        if *next_line <= Instant::now() {
            warn!(count, "{line}");
            (*next_line, *count) = (Instant::now() + limits::REFUSAL_LOG_GAP, 0);
        }
    }
}
