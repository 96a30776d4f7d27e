//! `demand`: measured traffic, in the form that `plan` reads.

use std::collections::BTreeMap;
use std::fmt::Write;

use anyhow::Result;
use laslin_client::{DEFAULT_TIMEOUT, Id, Topology};
use laslin_planner::live::Line;
use serde::Serialize;

use crate::daemon::Daemon;
use crate::output::{self, Text};

#[derive(clap::Args)]
pub struct Args {
    /// Count the traffic of leaves as that of the members that carry it, as `plan` needs it
    #[arg(long)]
    members: bool,
}

/// The weight from each source to each destination.
type Weights = BTreeMap<(Id, Id), f64>;

#[derive(Serialize)]
struct Report {
    rows: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    src: Text<Id>,
    dst: Text<Id>,
    weight: f64,
}

pub async fn run(args: Args, daemon: &Daemon, json: bool) -> Result<()> {
    let client = daemon.connect().await?;
    let mut weights = Weights::new();
    for flow in client.demand().await? {
        *weights.entry((flow.src, flow.dst)).or_default() += flow.weight;
    }
    if args.members {
        weights = between_members(&weights, client.topology(DEFAULT_TIMEOUT).await?);
    }
    let rows = weights.iter().map(|(&(src, dst), weight)| Row {
        src: Text(src),
        dst: Text(dst),
        weight: weight.ceil(),
    });
    if json {
        let rows = rows.collect();
        return output::json(&Report { rows });
    }
    let mut csv = String::from("src,dst,weight");
    for row in rows {
        write!(csv, "\n{},{},{}", row.src.0, row.dst.0, row.weight)?;
    }
    output::line(csv)
}

fn between_members(weights: &Weights, topology: Topology) -> Weights {
    let members = topology.nodes.iter().map(|node| node.id).collect();
    let leaves = topology.leaves.into_iter();
    let line = Line::new(
        members,
        leaves.map(|leaf| (leaf.id, leaf.members)).collect(),
    );
    let mut carried = Weights::new();
    for (&(src, dst), weight) in weights {
        for (from, to) in line.stretches(src, dst) {
            let pair = (line.members()[from], line.members()[to]);
            *carried.entry(pair).or_default() += weight;
        }
    }
    carried
}
