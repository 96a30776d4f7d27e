//! A process that outlives `laslinctl` by a moment, to end its daemons however it ended.
//!
//! The daemons run in the reaper's process group. The reaper waits on a pipe whose other end only
//! `laslinctl` holds, and which the kernel closes even after SIGKILL.

use std::io::{self, Read};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, ExitCode, Stdio};
use std::{env, fs};

use anyhow::{Context, Result};
use rustix::process::{Signal, getpgrp, getpid, kill_current_process_group};

/// The reaper's process name, by which `main` knows to run as the reaper. It differs from
/// `laslinctl`, so that `killall laslinctl` leaves the reaper alive to clean up.
const NAME: &str = "testnet-reaper";

pub struct Reaper(Child);

impl Reaper {
    /// Starts a reaper that will also remove `scratch`.
    pub fn start(scratch: Option<&Path>) -> Result<Self> {
        let child = Command::new(env::current_exe()?)
            .arg0(NAME)
            .args(scratch)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .process_group(0)
            .spawn();
        child.map(Self).context("cannot start a second laslinctl")
    }

    /// The process group that it will kill.
    pub fn group(&self) -> i32 {
        self.0.id().cast_signed()
    }
}

impl Drop for Reaper {
    fn drop(&mut self) {
        // `wait` first closes the reaper's standard input, which tells it to clean up.
        let _ = self.0.wait();
    }
}

/// Does the reaper's work if this process was started as one.
pub fn reap_if_asked() -> Option<ExitCode> {
    let mut args = env::args_os();
    if args.next()? != NAME || getpgrp() != getpid() {
        return None;
    }
    // Errors are ignored: there is nobody to report them to, and the later steps must still run.
    let _ = fs::write("/proc/self/comm", NAME);
    let _ = io::stdin().read(&mut [0]);
    if let Some(scratch) = args.next() {
        // The signal below kills this process too, so the files must go first. Running daemons
        // may still create files, hence the retries.
        let _ = (0..10).any(|_| fs::remove_dir_all(&scratch).is_ok());
    }
    let _ = kill_current_process_group(Signal::KILL);
    Some(ExitCode::FAILURE)
}
