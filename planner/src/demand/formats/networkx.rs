//! Edge lists as NetworkX writes them by default: `a b {'weight': 5}`.

use crate::demand::error::DemandError;
use crate::demand::fields::{self, Fields};
use crate::demand::lines::Lines;
use crate::demand::number::Decimal;
use crate::demand::options::Options;
use crate::demand::reading::{Format, Layout};
use crate::demand::tally::Tally;
use crate::text::excerpt;

pub(super) fn is_edge(line: &str) -> bool {
    edge(line).is_some()
}

/// The two nodes and the attributes, each with its name.
fn edge(line: &str) -> Option<Vec<(&str, &str)>> {
    let (nodes, attributes) = line.trim_end().strip_suffix('}')?.split_once('{')?;
    let mut nodes = nodes
        .split([' ', '\t', ','])
        .filter(|node| !node.is_empty());
    let mut cells = vec![("source", nodes.next()?), ("target", nodes.next()?)];
    if nodes.next().is_some() || line.starts_with(['#', '"']) {
        return None;
    }
    if !attributes.is_empty() {
        for attribute in attributes.strip_prefix('\'')?.split(", '") {
            let (name, value) = attribute.split_once("': ").unwrap_or(("", ""));
            // NumPy's numbers print as `np.float64(5.0)`.
            let inner = value
                .strip_suffix(')')
                .and_then(|value| value.split_once('('));
            cells.push((name, inner.map_or(value, |(_, number)| number)));
        }
    }
    Some(cells)
}

pub(super) fn read(
    lines: &mut Lines,
    options: &Options,
    tally: &mut Tally,
) -> Result<Layout, DemandError> {
    tally.weights.assume(Decimal::Point);
    let mut table: Option<(Vec<String>, Fields)> = None;
    lines.for_each(|line, text| {
        let Some(cells) = edge(text) else {
            if table.is_none() || text.starts_with('#') {
                tally.skip("lines that are no edges", line);
                return Ok(());
            }
            let problem = format!(
                "{} is not two nodes and a dictionary; correct it",
                excerpt(text)
            );
            return Err(DemandError::at(line, problem));
        };
        let (names, fields) = match &mut table {
            Some(table) => table,
            None => {
                let names: Vec<String> = cells.iter().map(|cell| cell.0.to_owned()).collect();
                let fields = fields::require(&names, options.choice());
                table.insert((
                    names,
                    fields.map_err(|problem| DemandError::at(line, problem))?,
                ))
            }
        };
        if fields.weight.is_none() && cells.len() > names.len() && options.columns.is_none() {
            tally.note("the first edge has no weight, so those of later edges were ignored");
        }
        let cell = |column: usize| cells.iter().find(|cell| cell.0 == names[column]);
        fields
            .add(tally, line, |column| cell(column).map_or("", |cell| cell.1))
            .map(drop)
    })?;
    let problem = "it has no edges; check that it is the right file";
    let (names, fields) = table.ok_or_else(|| DemandError::File(problem.to_owned()))?;
    Ok(fields.layout(&names, Format::Networkx))
}
