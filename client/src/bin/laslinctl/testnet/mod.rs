//! `testnet`: real daemons on loopback, until Ctrl-C.

mod cluster;
mod layout;
mod reaper;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::Result;
use laslin_client::{Id, Role, Status};
use laslin_planner::plan::Plan;
use serde::Serialize;
use tokio::signal::unix::{SignalKind, signal};

pub use cluster::Testnet;
pub use layout::{Layout, MAX_NODES, Predictions};
pub use reaper::reap_if_asked;

use crate::exit::Interrupted;
use crate::input;
use crate::interrupt::Interrupt;
use crate::output::{self, Escaped, Text, counted};

const MAX_PLAN_FILE: u64 = 16 << 20;

#[derive(clap::Args)]
pub struct Args {
    /// How many daemons, with the ids 1 to N; up to 1,000
    #[arg(long, short, value_name = "N", default_value_t = 16)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=MAX_NODES as u64))]
    nodes: u64,

    /// Run these nodes as leaves, like hosts behind NAT
    #[arg(long, value_name = "ID,...", value_delimiter = ',')]
    leaves: Vec<Id>,

    /// Start the nodes of a plan, with its ids and heights
    #[arg(long, value_name = "FILE", conflicts_with_all = ["nodes", "prediction", "learn"])]
    plan: Option<PathBuf>,

    /// Every daemon's --prediction: an integer, a file, a URL or node:auto
    #[arg(long, value_name = "SOURCE", conflicts_with = "learn")]
    prediction: Option<OsString>,

    /// Make node 1 a planner that sets everyone's height from the traffic, every few seconds
    #[arg(long)]
    learn: bool,

    /// Every daemon's --shortcuts; 0 gives the paper's overlay [default: the daemon's]
    #[arg(long, value_name = "K")]
    shortcuts: Option<u32>,

    /// Keep data directories and logs here [default: a temporary directory, removed at the end]
    #[arg(long)]
    dir: Option<PathBuf>,

    /// More flags for every daemon
    #[arg(last = true, value_name = "LASLIND_FLAGS")]
    flags: Vec<OsString>,
}

#[derive(Serialize)]
struct Report<'a> {
    dir: Text<std::path::Display<'a>>,
    bootstrap: &'a str,
    nodes: Vec<NodeReport<'a>>,
}

#[derive(Serialize)]
struct NodeReport<'a> {
    id: Text<Id>,
    role: Text<Role>,
    height: f64,
    pid: u32,
    data_dir: Text<std::path::Display<'a>>,
    addresses: &'a [String],
}

pub async fn run(args: Args, json: bool) -> Result<()> {
    let mut layout = Layout {
        ids: (1..=args.nodes).map(Id::assigned).collect(),
        leaves: args.leaves,
        shortcuts: args.shortcuts,
        dir: args.dir,
        flags: args.flags,
        ..Layout::default()
    };
    if let Some(plan) = args.plan {
        let heights = read_plan(&plan)?;
        layout.ids = heights.keys().copied().collect();
        layout.predictions = Predictions::Fixed(heights);
    } else if let Some(source) = args.prediction {
        layout.predictions = Predictions::Source(source);
    } else if args.learn {
        layout.predictions = Predictions::Learned;
    }

    let mut interrupt = Interrupt::catch()?;
    let mut exits = signal(SignalKind::child())?;
    let mut testnet = tokio::select! {
        testnet = Testnet::start(layout) => testnet?,
        () = interrupt.wait() => return Err(Interrupted.into()),
    };
    let statuses = testnet.statuses().await?;
    if json {
        output::json(&report(&testnet, &statuses))?;
    } else {
        output::line(guide(&testnet, &statuses))?;
    }
    while !testnet.nodes.is_empty() {
        tokio::select! {
            _ = exits.recv() => testnet.nodes.retain_mut(|node| {
                let Ok(Some(status)) = node.process.child.try_wait() else {
                    return true;
                };
                output::note(format_args!("node {} ended ({status})", node.id));
                false
            }),
            () = interrupt.wait() => break,
        }
    }
    Ok(())
}

fn read_plan(path: &Path) -> Result<BTreeMap<Id, u32>> {
    let plan = Plan::parse(&input::file(path, MAX_PLAN_FILE)?);
    let nodes = plan.map_err(|error| input::bad_file(path, error))?.nodes;
    Ok(nodes.iter().map(|node| (node.id, node.height)).collect())
}

fn report<'a>(testnet: &'a Testnet, statuses: &'a [Status]) -> Report<'a> {
    let nodes = testnet.nodes.iter().zip(statuses);
    let nodes = nodes.map(|(node, status)| NodeReport {
        id: Text(node.id),
        role: Text(status.role),
        height: status.height,
        pid: node.process.child.id(),
        data_dir: Text(node.process.data_dir.display()),
        addresses: &status.addresses,
    });
    Report {
        dir: Text(testnet.dir.display()),
        bootstrap: &testnet.bootstrap,
        nodes: nodes.collect(),
    }
}

fn guide(testnet: &Testnet, statuses: &[Status]) -> String {
    let reach = |node: &cluster::Node| {
        let dir = shell_word(&node.process.data_dir);
        format!("laslinctl --data-dir {dir}")
    };
    let mut rows = vec![["ID", "HEIGHT", "PID", "REACH IT WITH"].map(String::from)];
    rows.extend(testnet.nodes.iter().zip(statuses).map(|(node, status)| {
        let height = match status.role {
            Role::Leaf => "leaf".to_owned(),
            _ => output::height(status.height, 3),
        };
        [
            node.id.to_string(),
            height,
            node.process.child.id().to_string(),
            reach(node),
        ]
    }));
    let (first, last) = (&testnet.nodes[0], &testnet.nodes[testnet.nodes.len() - 1]);
    format!(
        "{table}\n\n\
         In another terminal, try:\n  {first} topology\n  {first} send {to} hello\n  \
         {last} recv --count 1\n\n\
         Logs:      {dir}/ID.log\n\
         Bootstrap: {bootstrap}\n\
         The testnet is ready, with {count}. Ctrl-C stops it.",
        table = output::table(&rows),
        to = last.id,
        first = reach(first),
        last = reach(last),
        dir = shell_word(&testnet.dir),
        bootstrap = testnet.bootstrap,
        count = counted(testnet.nodes.len(), "node"),
    )
}

/// A path as one word that is safe to paste into a shell.
fn shell_word(path: &Path) -> String {
    let text = Escaped::line(path.as_os_str().as_encoded_bytes()).to_string();
    if text
        .chars()
        .all(|c| c.is_alphanumeric() || "/._-".contains(c))
    {
        return text;
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}
