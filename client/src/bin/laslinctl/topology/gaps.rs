//! What a picture of the overlay lacks, in sentences.

use laslin_client::Id;

use super::graph::{Edges, Graph};

/// The most ids or links that one sentence lists.
const LISTED: usize = 12;

/// Each reason why `graph` is not the whole overlay at rest. There is none for a complete picture.
pub fn find(graph: &Graph) -> Vec<String> {
    let labels = |ids: &[Id]| list(ids.iter().map(|&id| graph.label(id)).collect());
    let silent = graph.nodes.iter().filter(|node| !node.answered);
    let silent: Vec<_> = silent.map(|node| node.id).collect();
    let mut gaps = Vec::new();
    if graph.truncated {
        gaps.push("the search stopped at its limit of 10,000 nodes; there are more".to_owned());
    }
    if !silent.is_empty() {
        gaps.push(format!("no answer from {}", labels(&silent)));
    }
    if !graph.joining.is_empty() {
        let verb = if graph.joining.len() == 1 {
            "has"
        } else {
            "have"
        };
        gaps.push(format!("{} {verb} not joined", labels(&graph.joining)));
    }
    if !graph.cut_off.is_empty() {
        gaps.push(format!(
            "there are members that {} once knew and cannot reach",
            labels(&graph.cut_off)
        ));
    }
    // Without every member's own account, the links that are called for are unknown.
    if !graph.truncated && graph.members().all(|node| node.answered) {
        gaps.extend(misshapen(graph));
    }
    gaps
}

/// The same, as lines to show beside a picture.
pub fn notes(graph: &Graph) -> impl Iterator<Item = String> {
    (find(graph).into_iter()).map(|gap| format!("incomplete: {gap}"))
}

fn misshapen(graph: &Graph) -> Option<String> {
    // The bits of heights are in the order of the heights, and the id breaks a tie.
    let ranks = graph.members().map(|node| (node.height.to_bits(), node.id));
    let ranks: Vec<_> = ranks.collect();
    let wanted = laslin_overlay::edges(&ranks).into_iter();
    let wanted: Edges = wanted.map(|(a, b)| (ranks[a].1, ranks[b].1)).collect();
    let faults = [
        ("missing", &wanted - &graph.links),
        ("extra", &graph.links - &wanted),
    ];
    let faults = faults.iter().filter(|(_, links)| !links.is_empty());
    let faults = faults.map(|(kind, links)| {
        let pair = |&(a, b): &(Id, Id)| format!("{}-{}", graph.label(a), graph.label(b));
        format!("{kind} {}", list(links.iter().map(pair).collect()))
    });
    let faults = faults.collect::<Vec<_>>().join("; ");
    (!faults.is_empty())
        .then(|| format!("the links are not those that the heights call for: {faults}"))
}

fn list(items: Vec<String>) -> String {
    match items.split_at_checked(LISTED) {
        Some((shown, rest)) if !rest.is_empty() => {
            format!("{} and {} more", shown.join(", "), rest.len())
        }
        _ => items.join(", "),
    }
}
