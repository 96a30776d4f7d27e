//! Matrices: a row for each source and a column for each destination.

use std::collections::{HashMap, HashSet};

use super::matrix_layout::{MatrixLayout, folded, is_blank};
use super::rows::{Dialect, Row};
use super::series::Series;
use crate::demand::cell::{is_digits, is_ellipsis, is_total};
use crate::demand::error::DemandError;
use crate::demand::lines::Lines;
use crate::demand::options::Ports;
use crate::demand::reading::{Format, Layout, Shape};
use crate::demand::tally::{TOTALS, Tally};
use crate::table::Separator;
use crate::text::excerpt;

/// Adds every entry to `tally`.
pub(super) fn read(
    layout: &MatrixLayout,
    lines: &mut Lines,
    dialect: Dialect,
    tally: &mut Tally,
) -> Result<Layout, DemandError> {
    // The labels of a matrix are its nodes, and they keep their numbers while it is read.
    let ports = tally.ports.replace(Ports::Keep);
    let size = layout.size;
    // Columns without labels take those of the rows, which are not known yet. So the first
    // nodes are the columns, by number, and are renamed as their rows come.
    let numbers = || (1..=size).map(|number| number.to_string()).collect();
    let columns: Vec<String> = layout.columns.clone().unwrap_or_else(numbers);
    // pandas calls its margins `All`, and they hold means unless it is told otherwise.
    let ends_in_all = layout.has_both_labels() && columns.last().is_some_and(|last| last == "All");
    let is_margin = |label: &str| is_total(label) || (ends_in_all && label == "All");
    let mut targets = Vec::new();
    for label in &columns {
        targets.push(match is_margin(label) {
            true => None,
            false => Some(tally.node(layout.top_line, label)?),
        });
    }
    if targets.contains(&None) {
        tally.skip("columns of totals", layout.top_line);
    }
    let nodes: Vec<u32> = targets.iter().flatten().copied().collect();
    let mut sources = Vec::new();
    let (mut row_labels, mut seen) = (Vec::new(), HashSet::new());
    dialect.for_each_row(lines, tally, |tally, mut row| {
        remove_gaps(&mut row, &layout.gaps)?;
        let Some((label, rest)) = row.cells.split_first() else {
            return Ok(());
        };
        let entries = if layout.has_row_labels {
            rest
        } else {
            &row.cells
        };
        if layout.has_row_labels && is_margin(label) {
            tally.skip(TOTALS, row.line);
            return Ok(());
        }
        // A pivot table may name the axis of its rows on a line below that of its columns.
        if layout.has_named_corner && tally.rows == 0 && rest.is_empty() && !tally.has_node(label) {
            return Ok(());
        }
        check_row(row.line, entries, size, dialect.separator)?;
        let from = match nodes.get(tally.rows as usize) {
            _ if layout.has_both_labels() => tally.node(row.line, label)?,
            Some(&node) => node,
            None => return Err(not_square("more", size)),
        };
        if seen.insert(from) {
            sources.push(from);
        }
        if layout.has_row_labels && layout.columns.is_none() {
            row_labels.push((row.line, label.to_string()));
        }
        for (to, entry) in targets.iter().zip(entries) {
            if let Some(to) = to.filter(|_| !is_blank(entry)) {
                tally.add(row.line, (from, to), entry)?;
            }
        }
        tally.rows += 1;
        Ok(())
    })?;
    let rows = tally.rows as usize;
    if !layout.has_both_labels() && rows != nodes.len() {
        return Err(not_square("fewer", size));
    }
    let labels = match (layout.has_row_labels, layout.columns.is_some()) {
        (true, false) => distinct(row_labels)?,
        (true, true) => matched(tally, &sources, &nodes, layout.is_certain),
        (false, _) => tally.labels(),
    };
    tally.ports = ports.or(tally.ports);
    let labels: Vec<&str> = labels.iter().map(|label| without_brackets(label)).collect();
    if ports == Some(Ports::Drop) || labels != tally.labels() {
        tally.relabel(&labels)?;
    }
    let labels = match layout.has_row_labels || layout.columns.is_some() {
        true => "with labels",
        false => "numbered from 1",
    };
    let shape = format!("a {rows} by {} matrix {labels}", nodes.len());
    Ok(Layout::new(Format::Matrix, Shape::Matrix(shape)))
}

fn remove_gaps(row: &mut Row, gaps: &[usize]) -> Result<(), DemandError> {
    let has_value = |at: usize| at > 0 && row.cells.get(at).is_some_and(|cell| !cell.is_empty());
    if let Some(at) = gaps.iter().find(|&&at| has_value(at)) {
        let problem = format!("column {} has a value but no label; label it", at + 1);
        return Err(DemandError::at(row.line, problem));
    }
    let mut places = 0..;
    (row.cells).retain(|_| {
        places
            .next()
            .is_some_and(|at| gaps.binary_search(&at).is_err())
    });
    Ok(())
}

fn check_row(
    line: usize,
    entries: &[impl AsRef<str>],
    size: usize,
    separator: Separator,
) -> Result<(), DemandError> {
    if entries.iter().any(|entry| is_ellipsis(entry.as_ref())) {
        return Err(DemandError::cut_short(line));
    }
    // Spaces cannot mark an empty cell, so there a short row has lost one.
    if entries.len() > size || (entries.len() < size && separator == Separator::Spaces) {
        let problem = format!(
            "it has {} entries where the matrix has {size} columns; correct the row",
            entries.len()
        );
        return Err(DemandError::at(line, problem));
    }
    Ok(())
}

fn distinct(labels: Vec<(usize, String)>) -> Result<Vec<String>, DemandError> {
    let mut seen = HashSet::new();
    if let Some((line, label)) = labels.iter().find(|(_, label)| !seen.insert(label)) {
        let problem = format!("two rows are labeled {}; rename one", excerpt(label));
        return Err(DemandError::at(*line, problem));
    }
    Ok(labels.into_iter().map(|(_, label)| label).collect())
}

/// The labels of the nodes, after rows and columns that spell one node differently are matched.
/// In a table that is only a matrix because the user says so, they may be different nodes.
fn matched(tally: &mut Tally, rows: &[u32], columns: &[u32], is_certain: bool) -> Vec<String> {
    let mut labels = tally.labels();
    let lone = |own: &[u32], others: &[u32]| -> Vec<usize> {
        let others: HashSet<&u32> = others.iter().collect();
        let lone = own.iter().filter(|node| !others.contains(node));
        lone.map(|&node| node as usize).collect()
    };
    let (lone_rows, lone_columns) = (lone(rows, columns), lone(columns, rows));
    let is_numbered = Series::new(
        rows.iter()
            .map(|&row| without_brackets(&labels[row as usize])),
    )
    .counts();
    let by_fold: HashMap<String, usize> = lone_rows
        .iter()
        .map(|&row| (folded(&labels[row]), row))
        .collect();
    let alike = |&column: &usize| Some((column, *by_fold.get(&folded(&labels[column]))?));
    let alike: Vec<(usize, usize)> = lone_columns.iter().filter_map(alike).collect();
    let is_square = rows.len() == columns.len() && lone_rows.len() == rows.len();
    if is_numbered && is_square && alike.len() < rows.len() {
        tally.note("the rows are numbered, and were matched to the columns in order");
        for (row, column) in lone_rows.into_iter().zip(lone_columns) {
            labels[row] = labels[column].clone();
        }
    } else if let Some(&(column, row)) = alike.first().filter(|_| is_certain || is_numbered) {
        let (column, row) = (excerpt(&labels[column]), excerpt(&labels[row]));
        tally.note(format!(
            "columns were matched to rows of like names, as {column} to {row}"
        ));
        // R puts an X before every name that starts with a digit, those without a row included.
        let is_prefixed = |label: &str| {
            let rest = label.strip_prefix('X');
            rest.is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()))
        };
        let by_r = |&(column, row): &(usize, usize)| {
            is_prefixed(&labels[column]) && labels[column][1..] == labels[row]
        };
        if alike.iter().any(by_r) {
            for &column in &lone_columns {
                if is_prefixed(&labels[column]) {
                    labels[column].remove(0);
                }
            }
        }
        for (column, row) in alike {
            labels[column] = labels[row].clone();
        }
    }
    labels
}

/// R prints the seventh row of a matrix without names as `[7,]`.
fn without_brackets(label: &str) -> &str {
    let number = label
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(",]"));
    number.filter(|number| is_digits(number)).unwrap_or(label)
}

fn not_square(rows: &str, size: usize) -> DemandError {
    DemandError::File(format!(
        "as a matrix it has {size} columns and {rows} rows; make it square, label both its rows \
         and its columns, or, if it is a list, say what its columns are with --columns"
    ))
}
