//! Measures LASLiN beside its peers. `docs/performance.md` describes the method.
//!
//! The load comes from threads of this process. Everything that carries it is a process of its own:
//! a daemon, or this program again in one of its [`Role`]s.

mod chain;
mod load;
mod measure;
mod network;
mod options;
mod outage;
mod process;
mod report;
mod schedule;

use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;

use options::{Options, Role};

fn main() -> ExitCode {
    run(Options::parse()).unwrap_or_else(|error| {
        eprintln!("laslin-bench: {error:#}");
        ExitCode::FAILURE
    })
}

fn run(mut options: Options) -> Result<ExitCode> {
    match options.role.take() {
        None => return schedule::run(options),
        Some(Role::Tether { parent, command }) => process::tether(parent, &command),
        Some(Role::TcpRelay { listen, next }) => chain::tcp::relay(listen, next),
    }?;
    Ok(ExitCode::SUCCESS)
}
