//! Tests with real `laslind` processes on loopback. A failed test prints its daemons' logs and
//! keeps their files.

mod addresses;
mod api;
mod bypasses;
mod config;
mod crashes;
mod data_dir;
mod fixtures;
mod forming;
mod harness;
#[cfg(target_os = "linux")]
mod hosts;
mod inbox;
mod learning;
mod leaves;
mod messages;
mod monitoring;
mod named;
mod predictions;
mod private;
mod process;
mod proxy;
mod restarts;
mod services;
mod shortcuts;
mod sources;
mod strangers;
mod streams;

/// An optimized daemon to test in place of the debug build. With it, tests do their full amounts.
fn release_daemon() -> Option<std::path::PathBuf> {
    std::env::var_os("RELEASE_LASLIND").map(Into::into)
}

/// The program that the harness starts.
fn laslind() -> std::path::PathBuf {
    release_daemon().unwrap_or(env!("CARGO_BIN_EXE_laslind").into())
}
