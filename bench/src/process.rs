//! Child processes: starting them so that none outlives the benchmark, and reading what they use.

use std::ffi::OsString;
use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::{Signal, kill};
use nix::time::ClockId;
use nix::unistd::{Pid, getpid, getppid};
use tempfile::NamedTempFile;

use crate::network::Host;

/// The longest wait for anything that should happen at once. Far above need, for busy machines.
pub const TIMEOUT: Duration = Duration::from_secs(60);

/// A running child, killed when dropped.
pub struct Process {
    pub name: String,
    child: Child,
    output: NamedTempFile,
    /// How much of the output [`Process::expect`] has consumed.
    seen: usize,
    leftover: Option<PathBuf>,
}

impl Process {
    /// Call it on the main thread only: the child dies with the thread that started it.
    pub fn start(name: String, host: &Host, program: &Path, args: &[String]) -> Result<Self> {
        let output = NamedTempFile::new()?;
        let log = File::options().append(true).open(output.path())?;
        let mut command = Command::new(env::current_exe()?);
        command.args(["tether", &getpid().to_string(), "--"]);
        command.arg(program).args(args);
        // The user's LASLIN_BOOTSTRAP, say, must not reach a daemon under test.
        for (key, _) in env::vars_os() {
            if key.as_encoded_bytes().starts_with(b"LASLIN_") {
                command.env_remove(key);
            }
        }
        command.stdin(Stdio::null());
        command.stdout(log.try_clone()?).stderr(log);
        Ok(Self {
            name,
            child: host.within(|| Ok(command.spawn()?))?,
            output,
            seen: 0,
            leftover: None,
        })
    }

    /// Starts this program again, in the role that `args` name.
    pub fn role(name: String, host: &Host, args: &[String]) -> Result<Self> {
        Self::start(name, host, &env::current_exe()?, args)
    }

    pub fn id(&self) -> Pid {
        Pid::from_raw(self.child.id().cast_signed())
    }

    pub fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill(self.id(), signal)?)
    }

    /// Names a file that it would have removed, had it not been killed.
    pub fn remove_afterwards(&mut self, file: PathBuf) {
        self.leftover = Some(file);
    }

    /// Waits for the next line of output that holds `marker`, and returns what follows it there.
    pub fn expect(&mut self, marker: &str) -> Result<String> {
        let what = format!("{} to print {marker:?}", self.name);
        wait_until(&what, || {
            let output = fs::read(self.output.path())?;
            let lines = output[self.seen..].split_inclusive(|&byte| byte == b'\n');
            for line in lines.filter(|line| line.ends_with(b"\n")) {
                self.seen += line.len();
                if let Some((_, rest)) = String::from_utf8_lossy(line).split_once(marker) {
                    return Ok(Some(rest.trim().to_owned()));
                }
            }
            self.ensure_running().map(|()| None)
        })
    }

    /// Fails, with the end of its output, if it has exited.
    pub fn ensure_running(&mut self) -> Result<()> {
        match self.child.try_wait()? {
            Some(status) => bail!("{} ended with {status}:\n{}", self.name, self.last_words()),
            None => Ok(()),
        }
    }

    /// The end of its output, indented.
    pub fn last_words(&self) -> String {
        let output = fs::read(self.output.path()).unwrap_or_default();
        let output = String::from_utf8_lossy(&output);
        let lines: Vec<&str> = output.lines().collect();
        let last = lines[lines.len().saturating_sub(8)..].iter();
        last.map(|line| format!("    {}\n", line.replace(char::is_control, " ")))
            .collect()
    }

    /// User and system time of all its threads, past and present, from the scheduler's own clock.
    pub fn cpu(&self) -> Result<Duration> {
        Ok(ClockId::pid_cpu_clock_id(self.id())?.now()?.into())
    }

    pub fn resident_bytes(&self) -> Result<f64> {
        self.memory("VmRSS:")
    }

    pub fn peak_resident_bytes(&self) -> Result<f64> {
        self.memory("VmHWM:")
    }

    fn memory(&self, field: &str) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.id()))?;
        let value = status.lines().find_map(|line| line.strip_prefix(field));
        let value = value.with_context(|| format!("{} has ended", self.name))?;
        Ok(value.trim_end_matches("kB").trim().parse::<f64>()? * 1024.0)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // These fail only when it has already ended.
        let _ = self.child.kill();
        let _ = self.child.wait();
        let _ = self.leftover.as_ref().map(fs::remove_file);
    }
}

/// Executes `command`, after asking the kernel to kill it when `parent` ends, in whatever way.
pub fn tether(parent: i32, command: &[OsString]) -> Result<()> {
    set_pdeathsig(Signal::SIGKILL)?;
    ensure!(getppid().as_raw() == parent, "the benchmark has ended");
    let (program, args) = command.split_first().context("no command")?;
    let error = Command::new(program).args(args).exec();
    Err(error).with_context(|| format!("cannot run {}", program.display()))
}

/// Repeats `attempt` until it gives a value, for at most [`TIMEOUT`].
pub fn wait_until<T>(what: &str, mut attempt: impl FnMut() -> Result<Option<T>>) -> Result<T> {
    let start = Instant::now();
    loop {
        if let Some(value) = attempt()? {
            return Ok(value);
        }
        ensure!(start.elapsed() < TIMEOUT, "gave up waiting for {what}");
        thread::sleep(Duration::from_millis(10));
    }
}
