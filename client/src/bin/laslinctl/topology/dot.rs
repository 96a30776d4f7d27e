//! The overlay for Graphviz.

use std::fmt;

use super::gaps;
use super::graph::Graph;
use super::svg::{ATTACHMENT, LINK, PATH, SHORTCUT};

pub struct Dot<'a>(pub &'a Graph);

impl fmt::Display for Dot<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(graph) = self;
        writeln!(f, "graph laslin {{")?;
        writeln!(f, "  rankdir=LR;")?;
        writeln!(
            f,
            r#"  node [shape=box, style=rounded, fontname="sans-serif"];"#
        )?;
        let notes: Vec<_> = gaps::notes(graph).collect();
        if !notes.is_empty() {
            writeln!(f, r#"  label="{}";"#, notes.join(r"\n"))?;
        }
        for node in &graph.nodes {
            let (id, label) = (node.id, graph.label(node.id));
            let (detail, shape) = match node.is_leaf {
                true => ("leaf".to_owned(), ", shape=ellipse"),
                false => (crate::output::height(node.height, 3), ""),
            };
            let silence = if node.answered {
                r#"""#
            } else {
                r#"\nno answer", style="rounded,dashed""#
            };
            writeln!(f, r#"  "{id}" [label="{label}\n{detail}{silence}{shape}];"#)?;
        }
        let kinds = [
            (&graph.links, LINK, "solid"),
            (&graph.attachments, ATTACHMENT, "dotted"),
            (&graph.shortcuts, SHORTCUT, "dashed"),
        ];
        for (edges, color, style) in kinds {
            for &(a, b) in edges {
                let (color, width) = if graph.on_path((a, b)) {
                    (PATH, 3)
                } else {
                    (color, 1)
                };
                writeln!(
                    f,
                    r#"  "{a}" -- "{b}" [color="{color}", style={style}, penwidth={width}];"#
                )?;
            }
        }
        write!(f, "}}")
    }
}
