//! Network namespaces without names, which vanish with the last process that uses them.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::process::{self, Command, Stdio};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use nix::sched::{CloneFlags, setns, unshare};

#[derive(Clone)]
pub struct Namespace(Arc<File>);

impl Namespace {
    /// Creates an empty namespace. This needs root.
    pub fn new() -> io::Result<Self> {
        let home = Self::current()?;
        unshare(CloneFlags::CLONE_NEWNET)?;
        let new = Self::current();
        home.enter()?;
        new
    }

    fn current() -> io::Result<Self> {
        Ok(Self(Arc::new(File::open("/proc/thread-self/ns/net")?)))
    }

    fn enter(&self) -> io::Result<()> {
        Ok(setns(&*self.0, CloneFlags::CLONE_NEWNET)?)
    }

    /// The sockets, devices, threads and processes that `work` makes stay in this namespace.
    pub fn within<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let home = Self::current()?;
        self.enter()?;
        let outcome = work();
        home.enter()?;
        outcome
    }

    /// The path that `ip` accepts in place of a namespace's name.
    pub fn path(&self) -> String {
        format!("/proc/{}/fd/{}", process::id(), self.0.as_raw_fd())
    }

    /// Runs `ip` commands, one a line.
    pub fn ip(&self, commands: &str) -> Result<()> {
        let mut command = Command::new("ip");
        command.args(["-batch", "-"]).stdin(Stdio::piped());
        let mut ip = self.within(|| command.spawn().context("cannot run ip; install iproute2"))?;
        let input = ip.stdin.as_mut().context("no standard input")?;
        writeln!(input, "{commands}")?;
        ensure!(ip.wait()?.success(), "ip failed in:\n{commands}");
        Ok(())
    }
}
