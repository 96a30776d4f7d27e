//! The report on how a file was read.

use serde::Serialize;

use super::model::Demand;
use crate::table::Separator;
use crate::text::excerpt;

/// A demand, and an account of how it was read. The summary and the notes are safe to print.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Reading {
    /// What was read.
    pub demand: Demand,
    /// The format, the columns, the encoding and the counts, in one line.
    pub summary: String,
    /// What was skipped, assumed or looks like a mistake.
    pub notes: Vec<String>,
    /// The same facts, for programs.
    pub details: Details,
}

/// How a file was read.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Details {
    /// The kind of file.
    pub format: Format,
    /// Whether it was compressed.
    pub gzip: bool,
    /// `UTF-8`, `UTF-16` or `Windows-1252`.
    pub encoding: &'static str,
    /// The columns that were taken. A matrix has none.
    pub columns: Option<ColumnNames>,
    /// The rows that were read and not skipped.
    pub rows: u64,
    /// The nodes, idle ones included.
    pub nodes: usize,
    /// The ordered pairs of different nodes that have traffic.
    pub flows: usize,
    /// What was left out.
    pub skipped: Vec<Skipped>,
    /// What was assumed, or looks like a mistake.
    pub notes: Vec<String>,
}

/// A kind of demand file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Format {
    /// A table with a row for each pair or message.
    List,
    /// A table with a row for each source and a column for each destination.
    Matrix,
    /// The Matrix Market exchange format.
    MatrixMarket,
    /// JSON or JSON Lines.
    Json,
    /// An edge list of NetworkX, with a dictionary for each edge.
    Networkx,
    /// The text format of Prometheus or OpenMetrics.
    Prometheus,
    /// A Zeek log.
    Zeek,
    /// Suricata's flow events.
    Suricata,
    /// Flow records as nfdump prints them, or with NetFlow's field names.
    Nfdump,
    /// A flow log of AWS, Google Cloud or Azure.
    Vpc,
    /// An export of Wireshark or tshark.
    Wireshark,
}

/// The names of the columns that were taken, as the file spells them. They may hold any character.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ColumnNames {
    /// The source.
    pub src: String,
    /// The destination.
    pub dst: String,
    /// The traffic from source to destination. Without it, each row counts 1.
    pub weight: Option<String>,
    /// The traffic back, in formats whose rows are connections.
    pub reverse_weight: Option<String>,
}

/// Rows that were left out for one reason.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Skipped {
    /// What they are, such as `totals`.
    pub reason: &'static str,
    /// How many there are.
    pub count: u64,
    /// The line of the first, counted from 1.
    pub first_line: usize,
}

/// What a reader found out about its file.
pub(super) struct Layout {
    pub format: Format,
    pub shape: Shape,
    pub separator: Option<Separator>,
}

pub(super) enum Shape {
    Rows(ColumnNames),
    /// This holds a description, such as `a 4 by 4 matrix with labels`.
    Matrix(String),
}

/// What the rows added up to.
pub(super) struct Sums {
    pub demand: Demand,
    pub rows: u64,
    pub skipped: Vec<Skipped>,
    pub notes: Vec<String>,
}

impl Layout {
    pub fn new(format: Format, shape: Shape) -> Self {
        Self {
            format,
            shape,
            separator: None,
        }
    }

    fn describe(&self, rows: u64) -> String {
        let names = match &self.shape {
            Shape::Matrix(matrix) => return format!("{matrix}, from each row to each column"),
            Shape::Rows(names) => names,
        };
        let kind = match self.format {
            Format::List | Format::Matrix if names.weight.is_none() => "a trace",
            Format::List | Format::Matrix => "a list",
            Format::MatrixMarket => "a Matrix Market file",
            Format::Json => "JSON",
            Format::Networkx => "a NetworkX edge list",
            Format::Prometheus => "Prometheus metrics",
            Format::Zeek => "a Zeek log",
            Format::Suricata => "a Suricata log",
            Format::Nfdump => "an nfdump listing",
            Format::Vpc => "a VPC flow log",
            Format::Wireshark => "a Wireshark export",
        };
        // The end of a nested field's name says more than its start.
        let shown = |name: &str| match name.char_indices().nth_back(36) {
            Some((start, _)) if start > 3 => excerpt(&format!("...{}", &name[start..])),
            _ => excerpt(name),
        };
        let weight = match (&names.weight, &names.reverse_weight) {
            (None, _) => "each counting 1".to_owned(),
            (Some(weight), None) => format!("weighted by {}", shown(weight)),
            (Some(weight), Some(back)) => {
                format!("weighted by {}, and back by {}", shown(weight), shown(back))
            }
        };
        let (from, to) = (shown(&names.src), shown(&names.dst));
        format!("{kind} of {rows} rows, from {from} to {to}, {weight}")
    }
}

impl Reading {
    pub(super) fn new(sums: Sums, layout: Layout, encoding: &'static str, gzip: bool) -> Self {
        let (nodes, flows) = (sums.demand.nodes().len(), sums.demand.flows().len());
        let separator = (layout.separator).map(|s| format!(", separated by {}", s.name()));
        let summary = format!(
            "{}; {}{encoding}{}; {nodes} nodes, {flows} pairs",
            layout.describe(sums.rows),
            if gzip { "gzip, " } else { "" },
            separator.unwrap_or_default(),
        );
        let skipped = sums.skipped.iter().map(|skipped| {
            let (reason, count, line) = (skipped.reason, skipped.count, skipped.first_line);
            format!("{reason}: {count} skipped, the first on line {line}")
        });
        Self {
            demand: sums.demand,
            summary,
            notes: skipped.chain(sums.notes.iter().cloned()).collect(),
            details: Details {
                format: layout.format,
                gzip,
                encoding,
                columns: match layout.shape {
                    Shape::Rows(names) => Some(names),
                    Shape::Matrix(_) => None,
                },
                rows: sums.rows,
                nodes,
                flows,
                skipped: sums.skipped,
                notes: sums.notes,
            },
        }
    }
}
