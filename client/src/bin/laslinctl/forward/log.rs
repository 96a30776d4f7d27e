//! The failures of single connections, on standard error. Neither a flood of them nor a reader that
//! has stalled holds up the forwarding.

use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use tokio::task::JoinHandle;

use crate::output::{self, counted};

/// The most lines in one period. Further ones are only counted.
const LINES: usize = 20;
const PERIOD: Duration = Duration::from_secs(10);
/// Lines that wait for the writer.
const BACKLOG: usize = 256;

struct Line {
    text: String,
    /// Whether it is shown even past the limit.
    essential: bool,
}

/// Clones share the log, whose writer ends when the last one is dropped.
#[derive(Clone)]
pub struct Log {
    lines: mpsc::SyncSender<Line>,
    omitted: Arc<AtomicU64>,
}

impl Log {
    /// The log, and its writer.
    pub fn start() -> (Self, JoinHandle<()>) {
        let (lines, queued) = mpsc::sync_channel(BACKLOG);
        let omitted = Arc::new(AtomicU64::new(0));
        let count = omitted.clone();
        let writer = tokio::task::spawn_blocking(move || while write_period(&queued, &count) {});
        (Self { lines, omitted }, writer)
    }

    pub fn note(&self, text: impl Display) {
        self.queue(text.to_string(), false);
    }

    /// Tells of lost data, whatever the limit.
    pub fn note_loss(&self, text: impl Display) {
        self.queue(text.to_string(), true);
    }

    fn queue(&self, text: String, essential: bool) {
        if self.lines.try_send(Line { text, essential }).is_err() {
            self.count_omitted(1);
        }
    }

    pub fn count_omitted(&self, count: u64) {
        self.omitted.fetch_add(count, Relaxed);
    }
}

/// Writes the lines of one period, and returns whether more may come.
fn write_period(lines: &mpsc::Receiver<Line>, omitted: &AtomicU64) -> bool {
    let (end, mut written) = (Instant::now() + PERIOD, 0);
    let open = loop {
        let Some(left) = end.checked_duration_since(Instant::now()) else {
            break true;
        };
        match lines.recv_timeout(left) {
            Ok(line) if written < LINES || line.essential => {
                output::note(line.text);
                written += 1;
            }
            Ok(_) => drop(omitted.fetch_add(1, Relaxed)),
            Err(error) => break error == RecvTimeoutError::Timeout,
        }
    };
    if let count @ 1.. = omitted.swap(0, Relaxed) {
        output::note(format_args!("{} not shown", counted(count, "more failure")));
    }
    open
}
