//! The log on standard error.

mod queue;

use std::io::{self, IsTerminal};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::{Targets, filter_fn};
use tracing_subscriber::prelude::*;

use self::queue::Queue;
use crate::config::{Flags, LogFormat};
use crate::limits;

static QUEUE: Queue = Queue::new();

/// Starts the log, and the thread that writes it.
pub fn start(flags: &Flags) {
    // Libraries report what any stranger can provoke, so they speak only at the finest level.
    let libraries = if flags.log_level == LevelFilter::TRACE {
        LevelFilter::DEBUG
    } else {
        LevelFilter::OFF
    };
    let filter = Targets::new()
        .with_default(libraries)
        .with_target("laslin", flags.log_level);
    // With one node in the process, spans say something new only to someone who is debugging.
    let spans = flags.log_level >= LevelFilter::DEBUG;
    let color = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(|| &QUEUE)
        .with_target(false)
        .log_internal_errors(false);
    let log = tracing_subscriber::registry()
        .with(filter)
        .with(filter_fn(move |what| spans || what.is_event()));
    match flags.log_format {
        LogFormat::Text => log.with(lines.with_ansi(color)).init(),
        LogFormat::Json => log.with(lines.json().flatten_event(true)).init(),
    }
    std::thread::spawn(|| {
        QUEUE.write_to(io::stderr(), |count| {
            tracing::warn!("dropped {count} lines of this log, because its reader did not keep up");
        })
    });
}

/// Gives the reader a moment to take the last lines.
pub fn flush() {
    QUEUE.flush(limits::LOG_FLUSH);
}
