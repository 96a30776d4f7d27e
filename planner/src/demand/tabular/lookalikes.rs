//! Text that splits into cells and is still no table of traffic.

use super::sample::{Sample, SampleRow};
use super::series::Series;
use crate::demand::cell::is_address;
use crate::demand::columns::Roles;
use crate::demand::error::DemandError;
use crate::demand::fields::names;
use crate::demand::number::is_weight;
use crate::table;
use crate::text::excerpt;

/// How documents open, in lower case, and what to do about them.
const OPENINGS: [(&[&str], &str); 3] = [
    (
        &["<?xml", "<!doctype", "<html", "<table", "<tr>", "<graphml"],
        "it is XML or HTML; save the table as CSV",
    ),
    (
        &["{\"", "[{\""],
        "it is JSON with other text above it; remove that text",
    ),
    (
        &["graph [", "digraph ", "strict digraph ", "*vertices"],
        "it is a graph in GML, DOT or Pajek's format; save its edges as CSV",
    ),
];

/// Refuses a document in a format that has no reader.
pub(super) fn check_opening(sample: &Sample) -> Result<(), DemandError> {
    let mut lines = sample.lines.iter();
    let Some((line, text)) = lines.find(|line| table::comment(&line.1).is_none()) else {
        return Ok(());
    };
    let text = text.trim_start().to_ascii_lowercase();
    let opens = |starts: &[&str]| starts.iter().any(|start| text.starts_with(start));
    match OPENINGS.iter().find(|(starts, _)| opens(starts)) {
        Some((_, problem)) => Err(DemandError::at(*line, *problem)),
        None => Ok(()),
    }
}

/// Refuses a list without a header if the cells that would be its nodes are something else.
pub(super) fn check_nodes(
    sample: &Sample,
    rows: &[&SampleRow],
    roles: Roles<usize>,
) -> Result<(), DemandError> {
    let [from, to] = [roles.src, roles.dst].map(|at| Series::of(rows.iter().copied(), at));
    let cause = if has_keys(sample) {
        "has one field of a record"
    } else if has_pairs(rows, roles) {
        "has both nodes in one cell"
    } else if to.all(|cell| cell.ends_with(':')) && !from.all(|cell| cell.ends_with(':')) {
        "has a colon after its destination"
    } else {
        return Ok(());
    };
    let row = rows.first().copied().unwrap_or(sample.first_row());
    let problem = format!(
        "{} {cause}; write `src,dst,weight` rows or, if these are its nodes, pass {}",
        excerpt(&row.cells.join(" ")),
        roles.option(&[]),
    );
    Err(DemandError::at(row.line, problem))
}

/// Whether `src` and `dst` each stand before a value again and again, as they do in YAML.
fn has_keys(sample: &Sample) -> bool {
    let from_end =
        |place| (sample.rows.iter()).filter_map(move |row| row.cells.iter().nth_back(place));
    let keys = from_end(1).filter(|key| !from_end(0).any(|value| value == *key));
    (0..2).all(|side| keys.clone().filter(|key| names::is_end(key, side)).count() >= 2)
}

/// Whether most rows are a pair and its weight. The others may be headings.
fn has_pairs(rows: &[&SampleRow], roles: Roles<usize>) -> bool {
    let is_weighted_pair =
        |row: &&&SampleRow| is_pair(&row.cells[roles.src]) && is_weight(&row.cells[roles.dst]);
    2 * rows.iter().filter(is_weighted_pair).count() > rows.len()
}

/// As in `(1, 2)`, `a->b` and `192.0.2.1,192.0.2.2`.
fn is_pair(cell: &str) -> bool {
    let halves = cell.split_once(',');
    halves.is_some_and(|(a, b)| cell.starts_with('(') || (is_address(a) && is_address(b)))
        || cell.contains("->")
        || cell.contains('→')
}
