//! Runs `laslinctl`, and testnets through it. Every wait has a deadline.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{env, fs};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

pub const DEADLINE: Duration = Duration::from_secs(60);

/// `laslinctl` with these arguments, its streams piped and no variable of the caller's to steer it.
pub fn ctl(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_laslinctl"));
    for (name, _) in
        env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"LASLIN_"))
    {
        command.env_remove(name);
    }
    command.args(args);
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    command
}

pub trait Launch {
    fn start(&mut self) -> Running;

    /// Runs to the end with `input` on standard input.
    fn feed(&mut self, input: impl Into<Vec<u8>>) -> Outcome {
        let mut running = self.start();
        let (mut stdin, input) = (running.0.stdin.take().unwrap(), input.into());
        thread::spawn(move || stdin.write_all(&input));
        running.finish()
    }

    fn run(&mut self) -> Outcome {
        self.feed("")
    }
}

impl Launch for Command {
    fn start(&mut self) -> Running {
        Running(self.spawn().unwrap())
    }
}

/// A process that is killed when dropped.
pub struct Running(pub Child);

impl Running {
    /// The next line of its standard output.
    pub fn line(&mut self) -> String {
        let stdout = self.0.stdout.take().unwrap();
        // A buffer of one byte leaves the later lines in the pipe.
        let (line, stdout) = in_time(thread::spawn(move || {
            let (mut line, mut reader) = (String::new(), BufReader::with_capacity(1, stdout));
            reader.read_line(&mut line).unwrap();
            (line, reader.into_inner())
        }));
        self.0.stdout = Some(stdout);
        assert!(!line.is_empty(), "no line came: {}", self.finish().stderr);
        line
    }

    pub fn json(&mut self) -> Value {
        serde_json::from_str(&self.line()).unwrap()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    /// Waits for it to exit, with its standard input left as it is.
    pub fn finish(&mut self) -> Outcome {
        let (stdout, stderr) = (collect(self.0.stdout.take()), collect(self.0.stderr.take()));
        let status = until("laslinctl exits", || self.0.try_wait().unwrap());
        Outcome {
            code: status
                .code()
                .or(status.signal().map(|signal| 128 + signal))
                .unwrap(),
            stdout: in_time(stdout),
            stderr: String::from_utf8(in_time(stderr)).unwrap(),
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub fn collect(stream: Option<impl Read + Send + 'static>) -> JoinHandle<Vec<u8>> {
    thread::spawn(move || {
        let mut bytes = Vec::new();
        if let Some(mut stream) = stream {
            stream.read_to_end(&mut bytes).unwrap();
        }
        bytes
    })
}

pub struct Outcome {
    pub code: i32,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Outcome {
    /// Standard output, after success.
    #[track_caller]
    pub fn bytes(self) -> Vec<u8> {
        assert_eq!(self.code, 0, "{}", self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn text(self) -> String {
        String::from_utf8(self.bytes()).unwrap()
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_slice(&self.bytes()).unwrap()
    }

    /// Asserts the exit code, and that standard error has these words.
    #[track_caller]
    pub fn fails(self, code: i32, words: &str) -> Self {
        assert_eq!(self.code, code, "{}", self.stderr);
        assert!(
            self.stderr.contains(words),
            "{words:?} is not in {:?}",
            self.stderr
        );
        self
    }
}

/// A running `laslinctl testnet`.
pub struct Net {
    pub process: Running,
    pub report: Value,
}

impl Net {
    pub fn start(args: &[&str]) -> Self {
        let mut process = ctl(&["testnet", "--json"]).args(args).start();
        let report = process.json();
        Self { process, report }
    }

    /// Nodes 1, 2 and so on with these predictions, no shortcuts, and `flags` for every daemon.
    pub fn with_heights(heights: &[u32], flags: &[&str]) -> Self {
        Self::planned(heights, &[&["--shortcuts", "0", "--"], flags].concat())
    }

    /// Nodes 1, 2 and so on with these predictions, and more arguments for `testnet`.
    pub fn planned(heights: &[u32], args: &[&str]) -> Self {
        let nodes = (1..).zip(heights);
        let nodes: Vec<_> = nodes
            .map(|(id, height)| json!({"id": format!("{id}"), "height": height}))
            .collect();
        let plan = tempfile::NamedTempFile::new().unwrap();
        let text = json!({"version": 1, "max_height": 7, "nodes": nodes}).to_string();
        fs::write(&plan, text).unwrap();
        Self::start(&[&["--plan", plan.path().to_str().unwrap()], args].concat())
    }

    /// Nodes 1 to `count`, each linked to the next and no other.
    pub fn line(count: u32, flags: &[&str]) -> Self {
        Self::with_heights(&(1..=count).collect::<Vec<_>>(), flags)
    }

    pub fn data_dir(&self, id: u64) -> PathBuf {
        self.node(id)["data_dir"].as_str().unwrap().into()
    }

    pub fn ctl(&self, id: u64, args: &[&str]) -> Command {
        let mut command = ctl(&[]);
        command.arg("--data-dir").arg(self.data_dir(id)).args(args);
        command
    }

    pub fn status(&self, id: u64) -> Value {
        self.ctl(id, &["status", "--json"]).run().json()
    }

    pub fn pid(&self, id: u64) -> Pid {
        Pid::from_raw(self.node(id)["pid"].as_i64().unwrap() as i32).unwrap()
    }

    pub fn signal(&self, id: u64, signal: Signal) {
        kill_process(self.pid(id), signal).unwrap();
    }

    fn node(&self, id: u64) -> &Value {
        let mut nodes = self.report["nodes"].as_array().unwrap().iter();
        nodes
            .find(|node| node["id"].as_str() == Some(&id.to_string()))
            .unwrap()
    }
}

impl Drop for Net {
    fn drop(&mut self) {
        // Unlike SIGKILL, this has removed the daemons by the time that the test ends.
        if self.process.0.try_wait().unwrap().is_none() {
            self.process.signal(Signal::TERM);
            until("the testnet ends", || self.process.0.try_wait().unwrap());
        }
    }
}

#[track_caller]
pub fn until<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(
            started.elapsed() < DEADLINE,
            "timed out waiting until {what}"
        );
        thread::sleep(Duration::from_millis(5));
    }
}

#[track_caller]
pub fn in_time<T>(thread: JoinHandle<T>) -> T {
    until("a thread ends", || thread.is_finished().then_some(()));
    thread.join().unwrap()
}

/// Bytes that are not text, and in which a lost or moved block would show.
pub fn noise(length: usize) -> Vec<u8> {
    let block: Vec<u8> = (0..65_521_u32)
        .map(|i| (i.wrapping_mul(2_654_435_761) >> 24) as u8)
        .collect();
    let mut bytes = block.repeat(length / block.len() + 1);
    bytes.truncate(length);
    bytes
}
