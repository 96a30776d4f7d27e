//! `topology`: the whole overlay, as its nodes report it.

mod dot;
mod gaps;
mod graph;
mod scale;
mod svg;
#[cfg(test)]
mod tests;
mod text;

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use laslin_client::{Id, State};
use serde::Serialize;

use crate::daemon::Daemon;
use crate::node::Node;
use crate::output::{self, Text};
use crate::{exit, trace, values};
use graph::{Edges, Graph, other_ends};

#[derive(clap::Args)]
pub struct Args {
    /// How to show it [default: text]
    #[arg(long, value_enum)]
    format: Option<Format>,

    /// Also show the path from this node to another
    #[arg(long, value_name = "NODE")]
    trace: Option<Node>,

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
    /// Those between members. A leaf lists its own.
    shortcuts: Vec<[Text<Id>; 2]>,
    /// Likewise.
    bypasses: Vec<[Text<Id>; 2]>,
    leaves: Vec<LeafReport>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    path: Vec<Text<Id>>,
    truncated: bool,
    complete: bool,
    gaps: Vec<String>,
}

#[derive(Serialize)]
struct LeafReport {
    id: Text<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
    members: Vec<Text<Id>>,
    shortcuts: Vec<Text<Id>>,
    bypasses: Vec<Text<Id>>,
    answered: bool,
}

#[derive(Serialize)]
struct NodeReport {
    id: Text<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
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
    let names = client.names().await?;
    if let Some(node) = &args.trace {
        let id = client.resolve(node.as_str()).await?;
        let trace = client.trace(id, args.timeout).await?;
        trace::require_reached(&trace, id, &names)?;
        path = trace.path;
    }
    let mut topology = client.topology(args.timeout).await?;
    // A daemon from before leaves says only in its status that it has not joined.
    let status = client.status().await?;
    if status.role_reason.is_none() && status.state == State::Joining {
        topology.joining.push(status.id);
    }
    let graph = Graph::new(&topology, path, names);
    // The text format lists the gaps itself. The others usually go to a file, so warn here too.
    if !matches!(format, Format::Text) {
        gaps::notes(&graph).for_each(output::note);
    }
    match format {
        Format::Text => output::line(text::render(&graph)),
        Format::Dot => output::line(dot::Dot(&graph)),
        Format::Svg => output::line(svg::Svg::new(&graph)),
        Format::Json => output::json(&report(&graph)),
    }
}

fn report(graph: &Graph) -> Report {
    let between_members = |edges: &Edges| {
        let edges = edges
            .iter()
            .filter(|&&(a, b)| !graph.is_leaf(a) && !graph.is_leaf(b));
        edges.map(|&(a, b)| [Text(a), Text(b)]).collect()
    };
    let nodes = graph.members().map(|node| NodeReport {
        id: Text(node.id),
        name: graph.names.get(node.id).map(Into::into),
        height: node.height,
        answered: node.answered,
    });
    let (members, shortcuts) = (other_ends(&graph.attachments), other_ends(&graph.shortcuts));
    let bypasses = other_ends(&graph.bypasses);
    let ids = |ends: &BTreeMap<Id, Vec<Id>>, id| {
        let others = ends.get(&id).into_iter().flatten();
        others.copied().map(Text).collect()
    };
    let leaves = graph.leaves().map(|leaf| LeafReport {
        id: Text(leaf.id),
        name: graph.names.get(leaf.id).map(Into::into),
        members: ids(&members, leaf.id),
        shortcuts: ids(&shortcuts, leaf.id),
        bypasses: ids(&bypasses, leaf.id),
        answered: leaf.answered,
    });
    let gaps = gaps::find(graph);
    Report {
        nodes: nodes.collect(),
        edges: between_members(&graph.links),
        shortcuts: between_members(&graph.shortcuts),
        bypasses: between_members(&graph.bypasses),
        leaves: leaves.collect(),
        path: graph.path.iter().copied().map(Text).collect(),
        truncated: graph.truncated,
        complete: gaps.is_empty(),
        gaps,
    }
}
