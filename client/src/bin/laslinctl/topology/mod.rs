//! `topology`: the whole overlay, as its nodes report it.

mod dot;
mod graph;
mod scale;
mod svg;
#[cfg(test)]
mod tests;
mod text;

use std::time::Duration;

use anyhow::Result;
use laslin_client::Id;
use serde::Serialize;

use crate::daemon::Daemon;
use crate::output::{self, Text};
use crate::{exit, trace, values};
use graph::{Edges, Graph};

#[derive(clap::Args)]
pub struct Args {
    /// How to show it [default: text]
    #[arg(long, value_enum)]
    format: Option<Format>,

    /// Also show the path from this node to another
    #[arg(long, value_name = "ID")]
    trace: Option<Id>,

    /// How long to wait for any one node
    #[arg(long, value_name = "DURATION", default_value = "3s", value_parser = values::timeout)]
    timeout: Duration,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
    Dot,
    Svg,
}

#[derive(Serialize)]
struct Report {
    nodes: Vec<NodeReport>,
    edges: Vec<[Text<Id>; 2]>,
    shortcuts: Vec<[Text<Id>; 2]>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    path: Vec<Text<Id>>,
    truncated: bool,
}

#[derive(Serialize)]
struct NodeReport {
    id: Text<Id>,
    height: f64,
    answered: bool,
}

pub async fn run(args: Args, daemon: &Daemon, json: bool) -> Result<()> {
    let format = match (args.format, json) {
        (None | Some(Format::Json), true) => Format::Json,
        (Some(_), true) => return Err(exit::bad_input("choose one of --json and --format")),
        (format, false) => format.unwrap_or(Format::Text),
    };
    let client = daemon.connect().await?;
    let mut path = Vec::new();
    if let Some(id) = args.trace {
        let trace = client.trace(id, args.timeout).await?;
        trace::require_reached(&trace, id)?;
        path = trace.path;
    }
    let topology = client.topology(args.timeout).await?;
    let graph = Graph::new(&topology, path);
    if topology.truncated {
        output::note("the search stopped at its limit of 10,000 nodes; there are more");
    }
    // The text format lists silent nodes itself. The others usually go to a file, so warn here.
    if let Some(silent) = graph.silent().filter(|_| !matches!(format, Format::Text)) {
        output::note(silent);
    }
    match format {
        Format::Text => output::line(text::render(&graph)),
        Format::Dot => output::line(dot::Dot(&graph)),
        Format::Svg => output::line(svg::Svg::new(&graph)),
        Format::Json => output::json(&report(&graph, topology.truncated)),
    }
}

fn report(graph: &Graph, truncated: bool) -> Report {
    let pairs = |edges: &Edges| edges.iter().map(|&(a, b)| [Text(a), Text(b)]).collect();
    let nodes = graph.nodes.iter().map(|node| NodeReport {
        id: Text(node.id),
        height: node.height,
        answered: node.answered,
    });
    Report {
        nodes: nodes.collect(),
        edges: pairs(&graph.links),
        shortcuts: pairs(&graph.shortcuts),
        path: graph.path.iter().copied().map(Text).collect(),
        truncated,
    }
}
