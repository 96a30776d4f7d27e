//! The overlay for a terminal: a row and a bar for each member, and a row for each leaf.

use std::collections::BTreeMap;

use laslin_client::Id;

use super::gaps;
use super::graph::{Graph, other_ends};
use crate::{output, trace};

/// The tallest node's bar, in characters.
const BAR: f64 = 24.0;
const EIGHTHS: [&str; 8] = ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"];

pub fn render(graph: &Graph) -> String {
    let tables = [
        graph.members().next().map(|_| members(graph)),
        graph.leaves().next().map(|_| leaves(graph)),
    ];
    let mut lines: Vec<_> = tables.into_iter().flatten().map(|it| it + "\n").collect();
    lines.push(graph.summary());
    lines.extend(gaps::notes(graph));
    if !graph.path.is_empty() {
        lines.push(format!(
            "path {}",
            trace::describe(&graph.path, &graph.names)
        ));
    }
    lines.join("\n")
}

fn members(graph: &Graph) -> String {
    let tallest = graph.members().map(|node| node.height).fold(1.0, f64::max);
    let (neighbors, shortcuts) = (other_ends(&graph.links), other_ends(&graph.shortcuts));
    let bypasses = other_ends(&graph.bypasses);
    let mut rows =
        vec![["ID", "HEIGHT", "", "NEIGHBORS", "SHORTCUTS", "BYPASSES"].map(String::from)];
    for node in graph.members() {
        let eighths = (node.height / tallest * BAR * 8.0) as usize;
        let full = if node.answered { "█" } else { "░" };
        rows.push([
            graph.names.show(node.id),
            output::height(node.height, 3),
            full.repeat(eighths / 8) + EIGHTHS[eighths % 8],
            labels(graph, &neighbors, node.id),
            labels(graph, &shortcuts, node.id),
            labels(graph, &bypasses, node.id),
        ]);
    }
    table(rows)
}

fn leaves(graph: &Graph) -> String {
    let (members, shortcuts) = (other_ends(&graph.attachments), other_ends(&graph.shortcuts));
    let bypasses = other_ends(&graph.bypasses);
    let mut rows = vec![["LEAF", "MEMBERS", "SHORTCUTS", "BYPASSES"].map(String::from)];
    rows.extend(graph.leaves().map(|leaf| {
        [
            graph.names.show(leaf.id),
            labels(graph, &members, leaf.id),
            labels(graph, &shortcuts, leaf.id),
            labels(graph, &bypasses, leaf.id),
        ]
    }));
    table(rows)
}

/// The last two columns lose their headings if they are empty.
fn table<const N: usize>(mut rows: Vec<[String; N]>) -> String {
    for column in N - 2..N {
        if rows[1..].iter().all(|row| row[column].is_empty()) {
            rows[0][column].clear();
        }
    }
    output::table(&rows)
}

fn labels(graph: &Graph, ends: &BTreeMap<Id, Vec<Id>>, id: Id) -> String {
    let others = ends.get(&id).into_iter().flatten();
    let labels: Vec<_> = others.map(|&other| graph.label(other)).collect();
    labels.join(" ")
}
