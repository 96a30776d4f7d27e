//! `trace`: the path that packets take.

use std::time::Duration;

use anyhow::Result;
use laslin_client::{ErrorKind, Id, Names, Trace};
use serde::Serialize;

use crate::daemon::Daemon;
use crate::node::Node;
use crate::output::{self, Text, counted};
use crate::{exit, values};

#[derive(clap::Args)]
pub struct Args {
    /// The node to reach
    node: Node,

    /// How long to wait
    #[arg(long, value_name = "DURATION", default_value = "10s", value_parser = values::timeout)]
    timeout: Duration,
}

#[derive(Serialize)]
struct Report<'a> {
    path: Vec<Text<&'a Id>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    names: Vec<&'a str>,
    reached: bool,
}

pub async fn run(args: Args, daemon: &Daemon, json: bool) -> Result<()> {
    let (client, id) = daemon.connect_for(&args.node).await?;
    let trace = client.trace(id, args.timeout).await?;
    let names = client.names().await?;
    if json {
        output::json(&Report {
            path: trace.path.iter().map(Text).collect(),
            names: Option::from_iter(trace.path.iter().map(|&id| names.get(id)))
                .unwrap_or_default(),
            reached: trace.reached,
        })?;
    } else if trace.reached {
        output::line(describe(&trace.path, &names))?;
    } else {
        output::line(format_args!(
            "{}, a dead end",
            describe(&trace.path, &names)
        ))?;
    }
    require_reached(&trace, id, &names)
}

/// "1 -> 5 -> 8 (2 hops)".
pub fn describe(path: &[Id], names: &Names) -> String {
    let ids: Vec<_> = path.iter().map(|&id| names.show(id)).collect();
    let hops = counted(path.len().saturating_sub(1), "hop");
    format!("{} ({hops})", ids.join(" -> "))
}

pub fn require_reached(trace: &Trace, id: Id, names: &Names) -> Result<()> {
    if trace.reached {
        return Ok(());
    }
    let message = match names.get(id) {
        Some(name) => format!("{name} is not in the overlay now; check that laslind runs there"),
        None => format!("no node holds the id {id}; `laslinctl topology` lists the nodes"),
    };
    Err(exit::failure(ErrorKind::NoSuchNode, message))
}
