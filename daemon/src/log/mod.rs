//! The log on standard error.

mod names;
mod queue;

use std::io::{self, IsTerminal};
use std::sync::OnceLock;

use tracing::Metadata;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::{FilterFn, Targets};
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, reload};

use self::names::Named;
pub use self::names::set_names;
use self::queue::Queue;
use crate::config::{Flags, LogFormat};
use crate::limits;

type Filter = FilterFn<Box<dyn Fn(&Metadata<'_>) -> bool + Send + Sync>>;

static QUEUE: Queue = Queue::new();
static FILTER: OnceLock<reload::Handle<Filter, Registry>> = OnceLock::new();

/// Starts the log, and the thread that writes it.
pub fn start(flags: &Flags) {
    let format = flags.log_format;
    let color = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(move || Named(&QUEUE, format))
        .with_target(false)
        .log_internal_errors(false);
    let (filter, handle) = reload::Layer::new(filter(flags.log_level));
    let _ = FILTER.set(handle);
    let log = tracing_subscriber::registry().with(filter);
    match format {
        LogFormat::Text => log.with(lines.with_ansi(color)).init(),
        LogFormat::Json => log.with(lines.json().flatten_event(true)).init(),
    }
    std::thread::spawn(|| {
        QUEUE.write_to(io::stderr(), |count| {
            tracing::warn!("dropped {count} lines of this log, because its reader did not keep up");
        })
    });
}

/// Changes how much is logged from now on.
pub fn set_level(level: LevelFilter) {
    if let Some(handle) = FILTER.get() {
        let _ = handle.reload(filter(level));
    }
}

/// Gives the reader a moment to take the last lines.
pub fn flush() {
    QUEUE.flush(limits::LOG_FLUSH);
}

fn filter(level: LevelFilter) -> Filter {
    // Libraries report what any stranger can provoke, so they speak only at the finest level.
    let libraries = if level == LevelFilter::TRACE {
        LevelFilter::DEBUG
    } else {
        LevelFilter::OFF
    };
    let targets = Targets::new()
        .with_default(libraries)
        .with_target("laslin", level);
    // With one node in the process, spans say something new only to someone who is debugging.
    let spans = level >= LevelFilter::DEBUG;
    let passes = move |what: &Metadata<'_>| {
        (spans || what.is_event()) && targets.would_enable(what.target(), what.level())
    };
    Filter::new(Box::new(passes)).with_max_level_hint(level)
}
