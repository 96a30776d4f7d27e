//! One running `laslind`, as the operating system sees it.

use std::cell::RefCell;
use std::path::PathBuf;
use std::process::{Child, ExitStatus};
use std::{fs, thread};

use rustix::process::{Pid, Signal, kill_process};

use super::until;

/// A child process and its log. Dropping it kills the process.
pub struct Process {
    child: RefCell<Child>,
    log: PathBuf,
    log_start: usize,
}

impl Process {
    pub(super) fn new(child: Child, log: PathBuf, log_start: usize) -> Self {
        Self {
            child: child.into(),
            log,
            log_start,
        }
    }

    pub fn pid(&self) -> u32 {
        self.child.borrow().id()
    }

    /// Sends a signal to a process that must still be running.
    pub fn signal(&self, signal: Signal) {
        assert_eq!(self.exited(), None, "the daemon is gone");
        kill_process(Pid::from_child(&self.child.borrow()), signal).unwrap();
    }

    /// How it ended, if it has.
    pub fn exited(&self) -> Option<ExitStatus> {
        self.child.borrow_mut().try_wait().unwrap()
    }

    /// Waits until it ends.
    pub async fn exit(&self) -> ExitStatus {
        let ended = async || self.exited().ok_or("it is running".into());
        until("the daemon to exit", ended).await
    }

    /// Crashes it.
    pub async fn kill(&self) {
        self.signal(Signal::KILL);
        self.exit().await;
    }

    /// Stops it cleanly, as a service manager does.
    pub async fn stop(&self) {
        self.signal(Signal::TERM);
        assert_eq!(self.exit().await.code(), Some(0));
    }

    /// What this run has printed.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap()[self.log_start..]).into_owned()
    }

    /// Waits for the first line of the log that holds `words`.
    pub async fn logged(&self, words: &str) -> String {
        until(&format!("{words:?} in the log"), async || {
            let log = self.log();
            let line = log.lines().find(|line| line.contains(words));
            line.map(String::from).ok_or("no such line".into())
        })
        .await
    }

    /// Its resident memory in bytes.
    pub fn resident(&self) -> u64 {
        self.memory("VmRSS:")
    }

    /// The most resident memory that it has ever had, in bytes.
    pub fn peak_resident(&self) -> u64 {
        self.memory("VmHWM:")
    }

    fn memory(&self, field: &str) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid())).unwrap();
        let kibibytes = status
            .split_once(field)
            .unwrap()
            .1
            .split_whitespace()
            .next();
        kibibytes.unwrap().parse::<u64>().unwrap() << 10
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // After a failure the net kills it, once the logs have been read as they were.
        if !thread::panicking() {
            let child = self.child.get_mut();
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}
