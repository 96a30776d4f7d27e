//! Who sends how much to whom, read from the files that people have.
//!
//! [`read`] looks at the first lines to learn the separator and the layout, then adds up the rows
//! as they stream by.

mod align;
mod columns;
mod error;
mod labels;
mod layout;
mod limits;
mod lines;
mod list;
mod matrix;
mod model;
mod number;
mod sample;
mod tally;

use std::io::Read;

pub use align::Aligned;
pub use columns::{Columns, ParseColumnsError};
pub use error::DemandError;
pub use limits::{MAX_LABEL, MAX_LINE, MAX_PAIRS, MAX_WEIGHT};
pub use model::{Demand, Node};
pub use number::Decimal;

use layout::Layout;

/// What the file itself cannot say.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// What the columns are.
    pub columns: Option<Columns>,
    /// The decimal mark of the weights.
    pub decimal: Option<Decimal>,
}

/// A demand, and an account of how it was read. The texts are safe to print.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Reading {
    /// What was read.
    pub demand: Demand,
    /// The layout, the separator, the encoding and the counts.
    pub summary: String,
    /// What was skipped, assumed or looks like a mistake.
    pub notes: Vec<String>,
}

/// Reads an edge list, a trace or a matrix. It takes memory for the distinct pairs, not the rows.
pub fn read(input: impl Read, options: &Options) -> Result<Reading, DemandError> {
    let mut lines = lines::Lines::new(input)?;
    let sample = sample::Sample::take(&mut lines)?;
    let layout = Layout::of(&sample, options.columns.as_ref())?;
    let separator = sample.separator;
    let first_line = match &layout {
        Layout::List(list) => list.first_line,
        Layout::Matrix(matrix) => matrix.first_line,
    };
    let mut tally = tally::Tally::new(options.decimal, separator);
    tally.notes.extend(sample.titles(layout.top_line()));
    lines.put_back(sample.lines_from(first_line));
    let shape = match layout {
        Layout::List(list) => list.read(&mut lines, separator, &mut tally)?,
        Layout::Matrix(matrix) => matrix.read(&mut lines, separator, &mut tally)?,
    };
    tally.notes.extend(lines.notes());
    let (demand, notes) = tally.finish()?;
    let summary = format!(
        "{shape}; {}, separated by {}; {} nodes, {} pairs",
        lines.encoding(),
        separator.name(),
        demand.nodes.len(),
        demand.flows.len(),
    );
    Ok(Reading {
        demand,
        summary,
        notes,
    })
}
