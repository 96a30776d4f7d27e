//! `serve`: answers each request by running a command.

use std::ffi::OsString;
use std::io;
use std::path::PathBuf;
use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use laslin_client::{Id, MAX_PAYLOAD, Request};
use rustix::process::{Pid, Signal, kill_process_group};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::process::Command;
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::daemon::Daemon;
use crate::interrupt::Interrupt;
use crate::node::Node;
use crate::{exit, input, output, system, values};

/// The memory quota, in bytes, for requests that run or wait. Each reserves at least
/// `MIN_RESERVATION`, so there are at most 1,024.
const QUOTA: usize = 256 << 20;
const MIN_RESERVATION: usize = QUOTA / 1024;
/// How much of the end of a failed command's standard error reaches the caller.
const STDERR_TAIL: usize = 800;
/// After Ctrl-C, how long the daemon gets to take the last answers.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub struct Args {
    /// The topic to serve
    #[arg(long, value_parser = values::name)]
    topic: Option<String>,

    /// Answer only these nodes [default: every member of the overlay]
    #[arg(long, value_name = "NODE,...", value_delimiter = ',')]
    allow: Vec<Node>,

    /// How many commands may run at once, up to 256
    #[arg(long, short, value_name = "N", default_value_t = 8)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=256))]
    jobs: u16,

    /// A program and its arguments. It reads the request on standard input and writes the answer to
    /// standard output; LASLIN_FROM holds the caller's id, and LASLIN_FROM_NAME its name
    #[arg(required = true, last = true)]
    command: Vec<OsString>,
}

struct Service {
    program: PathBuf,
    args: Args,
    allow: Vec<Id>,
    jobs: Semaphore,
    quota: Semaphore,
}

pub async fn run(mut args: Args, daemon: &Daemon, json: bool) -> Result<()> {
    let name = args.command.remove(0);
    let program = system::find_program(&name).ok_or_else(|| {
        let cure = "give its path, and its arguments as separate words";
        exit::bad_input(format!("cannot find a program named {name:?}; {cure}"))
    })?;
    system::raise_file_limit();
    let topic = args.topic.clone().unwrap_or_default();
    let client = daemon.connect().await?;
    let mut allow = Vec::new();
    for node in &args.allow {
        allow.push(client.id_of(node.as_str()).await?);
    }
    let mut server = client.serve(&topic).await?;
    let mut interrupt = Interrupt::catch()?;
    match topic.as_str() {
        _ if json => output::json(&serde_json::json!({ "topic": topic }))?,
        "" => output::note("serving requests until Ctrl-C"),
        _ => output::note(format_args!("serving the topic {topic} until Ctrl-C")),
    }
    let service = Arc::new(Service {
        program,
        allow,
        jobs: Semaphore::new(args.jobs.into()),
        quota: Semaphore::new(QUOTA),
        args,
    });
    let mut tasks = JoinSet::new();
    let outcome = loop {
        tokio::select! {
            request = server.next() => match request {
                Ok(request) => drop(tasks.spawn(service.clone().handle(request))),
                Err(error) => break Err(error),
            },
            Some(_) = tasks.join_next() => {}
            () = interrupt.wait() => break Ok(()),
        }
    };
    // This kills the commands that still run, and tells their callers.
    tasks.shutdown().await;
    let _ = timeout(CLOSE_TIMEOUT, server.close()).await;
    Ok(outcome?)
}

impl Service {
    async fn handle(self: Arc<Self>, request: Request) {
        let from = (request.from_name()).map_or_else(|| request.from().to_string(), str::to_owned);
        // A reply fails only if the daemon is gone, which the loop that takes requests reports.
        let _ = match timeout(request.timeout(), self.answer(&request)).await {
            Ok(Ok(answer)) => request.answer(answer).await,
            Ok(Err(error)) => {
                output::note(format_args!("request from {from}: {error:#}"));
                request.fail(&format!("{error:#}")).await
            }
            Err(_) => {
                output::note(format_args!(
                    "request from {from}: the caller's time ran out"
                ));
                request.fail("the command took too long").await
            }
        };
    }

    async fn answer(&self, request: &Request) -> Result<Vec<u8>> {
        let (allow, from) = (&self.allow, request.from());
        let allowed = allow.is_empty() || allow.contains(&from);
        ensure!(allowed, "node {from} is not in the server's --allow list");
        let size = u32::try_from(request.payload().len().max(MIN_RESERVATION))?;
        let Ok(_reservation) = self.quota.try_acquire_many(size) else {
            bail!("the server has too many requests waiting; try again later");
        };
        let _job = self.jobs.acquire().await?;
        self.execute(request).await
    }

    async fn execute(&self, request: &Request) -> Result<Vec<u8>> {
        let mut child = Command::new(&self.program)
            .args(&self.args.command)
            .env("LASLIN_FROM", request.from().to_string())
            .env("LASLIN_FROM_NAME", request.from_name().unwrap_or_default())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .process_group(0)
            .spawn()
            .context("cannot start the command")?;
        let mut group = ProcessGroup(child.id().and_then(|id| Pid::from_raw(id.cast_signed())));
        let pipes = (child.stdin.take(), child.stdout.take(), child.stderr.take());
        let (Some(mut stdin), Some(stdout), Some(stderr)) = pipes else {
            bail!("cannot reach the command's standard streams");
        };
        let feed = async move {
            // A command may answer without reading the request.
            let _ = stdin.write_all(request.payload()).await;
            Ok(())
        };
        let collect = async {
            let answer = input::payload(stdout).await?;
            ensure!(
                answer.len() <= MAX_PAYLOAD,
                "the answer is larger than 16 MiB"
            );
            Ok(answer)
        };
        let listen = async { Ok(last_words(stderr).await?) };
        let ((), answer, complaint) = tokio::try_join!(feed, collect, listen)?;
        let status = child.wait().await?;
        group.0 = None;
        match complaint.trim() {
            _ if status.success() => Ok(answer),
            "" => bail!("the command failed ({status})"),
            complaint => bail!("the command failed ({status}): {complaint}"),
        }
    }
}

async fn last_words(mut stream: impl AsyncRead + Unpin) -> io::Result<String> {
    let mut tail = Vec::with_capacity(16 << 10);
    while stream.read_buf(&mut tail).await? > 0 {
        tail.drain(..tail.len().saturating_sub(STDERR_TAIL));
    }
    Ok(String::from_utf8_lossy(&tail).into_owned())
}

/// Kills a command's process group when dropped, so that an abandoned command leaves no children.
struct ProcessGroup(Option<Pid>);

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        if let Some(group) = self.0 {
            let _ = kill_process_group(group, Signal::KILL);
        }
    }
}
