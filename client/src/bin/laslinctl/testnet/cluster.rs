//! Real daemons on loopback, which end with the process that started them.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, path};

use anyhow::{Context, Result, bail};
use futures::future::try_join_all;
use laslin_client::{Client, Endpoint, ErrorKind, Id, Role, State, Status};
use tempfile::TempDir;
use tokio::time::sleep;

use super::layout::Layout;
use super::reaper::Reaper;
use crate::{exit, input, system};

/// Daemons that start together. More at once would starve each other into timeouts on a small host.
const START_BATCH: usize = 16;
/// How long a daemon may take to join, and the overlay to settle.
const SETTLE_TIMEOUT: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(20);

/// A running overlay. Dropping it kills the daemons.
pub struct Testnet {
    /// In order of id.
    pub nodes: Vec<Node>,
    /// Holds a data directory and a log for each id.
    pub dir: PathBuf,
    /// What another daemon gives to `--bootstrap`.
    pub bootstrap: String,
    reaper: Reaper,
}

pub struct Node {
    pub id: Id,
    pub client: Client,
    pub process: Process,
}

pub struct Process {
    pub data_dir: PathBuf,
    pub child: Child,
}

impl Testnet {
    /// Returns once the daemons form exactly the skip list network of their heights.
    pub async fn start(mut layout: Layout) -> Result<Self> {
        layout.check()?;
        let program = find_daemon()?;
        system::raise_file_limit();
        let dir = match &layout.dir {
            Some(dir) => fs::create_dir_all(dir).and_then(|()| path::absolute(dir)),
            None => TempDir::with_prefix("laslin-testnet-").map(TempDir::keep),
        };
        let dir = dir.context("cannot create the testnet's directory")?;
        let mut testnet = Self {
            nodes: Vec::new(),
            reaper: Reaper::start(layout.dir.is_none().then_some(&dir))?,
            bootstrap: String::new(),
            dir,
        };
        let mut order = layout.ids.clone();
        order.sort_by_key(|id| layout.leaves.contains(id));
        let (first, others) = order.split_at(1);
        for wave in [first].into_iter().chain(others.chunks(START_BATCH)) {
            let spawned = wave.iter().map(|&id| testnet.spawn(&program, &layout, id));
            let processes = spawned.collect::<Result<Vec<_>>>()?;
            for (&id, process) in wave.iter().zip(processes) {
                let (node, status) = Node::joined(id, process).await?;
                testnet.nodes.push(node);
                if testnet.bootstrap.is_empty() {
                    let address = status.addresses.into_iter().next();
                    testnet.bootstrap = address.context("the first daemon has no address")?;
                }
            }
        }
        testnet.nodes.sort_by_key(|node| node.id);
        testnet.settle().await?;
        Ok(testnet)
    }

    /// Every node's status, in order of id.
    pub async fn statuses(&self) -> Result<Vec<Status>> {
        Ok(try_join_all(self.nodes.iter().map(|node| node.client.status())).await?)
    }

    /// Waits until the nodes' neighbors are exactly those that their heights call for.
    pub async fn settle(&self) -> Result<Vec<Status>> {
        let started = Instant::now();
        loop {
            let statuses = self.statuses().await?;
            let Some(id) = first_unsettled(&statuses) else {
                return Ok(statuses);
            };
            if started.elapsed() > SETTLE_TIMEOUT {
                let message = format!("node {id} has not found its neighbors; try fewer nodes");
                return Err(exit::failure(ErrorKind::TimedOut, message));
            }
            sleep(POLL + Duration::from_millis(self.nodes.len() as u64)).await;
        }
    }

    fn spawn(&self, program: &Path, layout: &Layout, id: Id) -> Result<Process> {
        let data_dir = self.dir.join(id.to_string());
        let mut command = Command::new(program);
        // Inherited `LASLIN_` variables would give every daemon the same address or directory.
        let inherited = env::vars_os().map(|(name, _)| name);
        for name in inherited.filter(|name| name.as_encoded_bytes().starts_with(b"LASLIN_")) {
            command.env_remove(name);
        }
        command.arg("--data-dir").arg(&data_dir);
        command.args(["--id", &id.to_string(), "--listen", "/ip4/127.0.0.1/tcp/0"]);
        if !self.bootstrap.is_empty() {
            command.args(["--bootstrap", &self.bootstrap]);
        }
        layout.add_flags(id, &mut command);
        let log = data_dir.with_extension("log");
        let log = File::create(&log).with_context(|| format!("cannot create {}", log.display()))?;
        command
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(log);
        let child = command.process_group(self.reaper.group()).spawn();
        let child = child.with_context(|| format!("cannot start {}", program.display()))?;
        Ok(Process { data_dir, child })
    }
}

impl Drop for Testnet {
    fn drop(&mut self) {
        // Kill all daemons together, so that none starts to repair the overlay around the others.
        for node in &mut self.nodes {
            let _ = node.process.child.kill();
        }
    }
}

impl Node {
    async fn joined(id: Id, mut process: Process) -> Result<(Self, Status)> {
        let endpoint = Endpoint::data_dir(&process.data_dir);
        let started = Instant::now();
        loop {
            process.check_running(id)?;
            let mut obstacle = "it does not answer".to_owned();
            if let Ok(client) = Client::connect(&endpoint).await
                && let Ok(status) = client.status().await
            {
                if status.state == State::Joined {
                    return Ok((
                        Self {
                            id,
                            client,
                            process,
                        },
                        status,
                    ));
                }
                obstacle = status.problem.unwrap_or_else(|| status.state.to_string());
            }
            if started.elapsed() > SETTLE_TIMEOUT {
                let message = format!("node {id} has not joined: {obstacle}");
                return Err(exit::failure(ErrorKind::TimedOut, message));
            }
            sleep(POLL).await;
        }
    }
}

impl Process {
    /// Fails with the end of the daemon's log if it has exited.
    fn check_running(&mut self, id: Id) -> Result<()> {
        let Some(status) = self.child.try_wait()? else {
            return Ok(());
        };
        let log = input::text_file(&self.data_dir.with_extension("log"), 1 << 20);
        let log = log.unwrap_or_default();
        let lines: Vec<_> = log.lines().filter(|line| !line.is_empty()).collect();
        let end = lines[lines.len().saturating_sub(4)..].join(" ");
        let message = format!("node {id} ended ({status}): {end}");
        if status.code() == Some(2) {
            return Err(exit::bad_input(message));
        }
        bail!(message)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn find_daemon() -> Result<PathBuf> {
    let beside = env::current_exe()?.with_file_name("laslind");
    let beside = Some(beside).filter(|path| system::is_program(path));
    beside
        .or_else(|| system::find_program("laslind".as_ref()))
        .context(
            "cannot find laslind beside laslinctl or on PATH; install it, or build both with \
         `cargo build --release --workspace`",
        )
}

/// Finds a node whose links are not yet those called for: the skip list network among the members, and
/// from each leaf to the members beside it.
fn first_unsettled(nodes: &[Status]) -> Option<Id> {
    let (leaves, members): (Vec<_>, Vec<_>) = nodes.iter().partition(|it| it.role == Role::Leaf);
    let mut expected = BTreeMap::<Id, BTreeSet<Id>>::new();
    let mut link = |a: &Status, b: &Status| {
        expected.entry(a.id).or_default().insert(b.id);
        expected.entry(b.id).or_default().insert(a.id);
    };
    let rank = |member: &&Status| (member.height.to_bits(), member.id);
    for (left, right) in laslin_overlay::edges(&Vec::from_iter(members.iter().map(rank))) {
        link(members[left], members[right]);
    }
    for leaf in leaves {
        let after = members.partition_point(|member| member.id < leaf.id);
        for member in &members[after.saturating_sub(1)..members.len().min(after + 1)] {
            link(leaf, member);
        }
    }
    let is_wrong = |node: &&Status| {
        let linked = node.neighbors.iter().chain(&node.leaves);
        let linked: BTreeSet<_> = linked.map(|link| link.id).collect();
        linked != expected.remove(&node.id).unwrap_or_default()
    };
    nodes.iter().find(is_wrong).map(|node| node.id)
}
