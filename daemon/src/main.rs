//! `laslind`: the process around a node. `docs/architecture.md` is the map.

mod api;
mod config;
mod dns;
mod forwarding;
mod host_names;
mod ip;
mod limits;
mod live;
mod log;
mod monitor;
mod notify;
mod orders;
mod proxy;
mod refusals;
mod run;
mod services;
mod signals;
mod stop;
mod tun;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::CommandFactory;
use laslin_node::Entry;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit, umask};

use crate::config::{Flags, Settings};
use crate::stop::Unclean;

/// The exit code of a stop that lost forwarded data. It is not 1, after which a service manager would
/// start the daemon again.
const CUT_OFF: u8 = 3;

fn main() -> ExitCode {
    let settings = match Flags::gather() {
        Ok(flags) if flags.man || flags.completions.is_some() => return print_reference(&flags),
        flags => flags.and_then(Settings::new),
    };
    let (entry, settings) = match settings.and_then(|it| Ok((it.entry()?, it))) {
        Ok(both) => both,
        Err(error) => {
            if let Some(usage) = error.downcast_ref::<clap::Error>() {
                usage.exit();
            }
            let _ = writeln!(io::stderr(), "error: {error:#}");
            return ExitCode::from(2);
        }
    };
    log::start(&settings.flags);
    prepare_process();
    let code = match run(settings, entry) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            tracing::error!("{error:#}");
            match error.downcast_ref() {
                Some(Unclean::CutOff(_)) => ExitCode::from(CUT_OFF),
                _ => ExitCode::FAILURE,
            }
        }
    };
    log::flush();
    code
}

fn run(settings: Settings, entry: Option<Entry>) -> anyhow::Result<()> {
    // One thread: a packet then never waits for another thread to wake.
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(run::run(settings, entry));
    // A plan or a name lookup that is still under way is of no use now.
    runtime.shutdown_background();
    outcome
}

fn print_reference(flags: &Flags) -> ExitCode {
    let mut text = Vec::new();
    let rendered = match flags.completions {
        Some(shell) => {
            clap_complete::generate(shell, &mut Flags::command(), "laslind", &mut text);
            Ok(())
        }
        None => clap_mangen::Man::new(Flags::command())
            .section("8")
            .render(&mut text),
    };
    rendered
        .and_then(|()| io::stdout().write_all(&text))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn prepare_process() {
    // Everything that the daemon creates, its API socket included, is for its owner alone.
    umask(rustix::fs::Mode::from_raw_mode(0o077));
    // Links, API clients and forwarded connections together exceed the usual soft limit of 1,024.
    let files = getrlimit(Resource::Nofile);
    let _ = setrlimit(
        Resource::Nofile,
        Rlimit {
            current: files.maximum,
            ..files
        },
    );
    // glibc keeps up to twice the largest block ever freed. After this one, packets reuse the heap
    // instead of faulting fresh pages in.
    drop(std::hint::black_box(Vec::<u8>::with_capacity(2 << 20)));
    // tokio would catch a task's panic, and leave a daemon that half works.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        // The report blocks if nobody reads standard error, and the process must end all the same.
        let _ = std::thread::Builder::new().spawn(|| {
            std::thread::sleep(2 * limits::LOG_FLUSH);
            std::process::abort();
        });
        log::flush();
        report(panic);
        std::process::abort();
    }));
}

#[cfg(test)]
mod tests {
    use std::os::unix::process::ExitStatusExt;
    use std::process::Command;

    use rustix::process::Signal;

    use super::*;

    /// The test runs itself again, as the process that must not survive.
    #[tokio::test]
    async fn a_panic_in_a_task_ends_the_process_loudly() {
        if std::env::var_os("DOOMED").is_some() {
            setrlimit(
                Resource::Core,
                Rlimit {
                    current: Some(0),
                    maximum: Some(0),
                },
            )
            .unwrap();
            prepare_process();
            let _ = tokio::spawn(async { panic!("a bug") }).await;
            return;
        }
        let mut again = Command::new(std::env::current_exe().unwrap());
        let again = again.args(["a_panic_in_a_task", "--nocapture"]);
        let output = again.env("DOOMED", "1").output().unwrap();
        assert_eq!(output.status.signal(), Some(Signal::ABORT.as_raw()));
        assert!(String::from_utf8_lossy(&output.stderr).contains("a bug"));
    }
}
