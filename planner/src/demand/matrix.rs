//! Matrices: a row for each source and a column for each destination.

use std::collections::HashSet;

use super::error::DemandError;
use super::lines::Lines;
use super::number::is_number;
use super::sample::{Row, Sample};
use super::tally::{Tally, is_total};
use crate::table::Separator;

pub(super) struct Matrix {
    pub top_line: usize,
    pub first_line: usize,
    /// The labels above the columns of numbers.
    columns: Option<Vec<String>>,
    has_row_labels: bool,
    /// Whether the rows repeat the labels of the columns, as they do in no list.
    pub is_certain: bool,
    /// The number of columns of numbers.
    size: usize,
}

/// Whether `cell` can stand in the body of a matrix, where a blank or a dash is no traffic.
fn is_entry(cell: &str) -> bool {
    is_blank(cell) || is_number(cell)
}

fn is_blank(cell: &str) -> bool {
    cell.is_empty() || cell == "-"
}

impl Matrix {
    /// The sample read as a matrix, whether or not it [`fits`](Self::fits).
    pub fn of(sample: &Sample) -> Self {
        let labeled =
            |top: usize| Self::labeled(&sample.rows[top], &sample.rows[top + 1..], sample);
        if let Some(matrix) = (0..sample.rows.len()).find_map(labeled) {
            return matrix;
        }
        let width = sample.width();
        let is_title = |row: &&Row| row.cells.len() != width && !is_entry(&row.cells[1]);
        let rows: Vec<&Row> = sample.rows.iter().skip_while(is_title).collect();
        let top = rows.first().copied().unwrap_or(&sample.rows[0]);
        let has_header = !top.cells[1..].iter().all(|cell| is_entry(cell));
        let body = || rows.iter().skip(usize::from(has_header));
        let has_row_labels = body().all(|row| !is_entry(&row.cells[0]));
        let widest = rows.iter().map(|row| row.cells.len()).max().unwrap_or(2);
        let size = widest - usize::from(has_row_labels);
        Self {
            top_line: top.line,
            first_line: top.line + usize::from(has_header),
            columns: has_header.then(|| top.cells[top.cells.len().saturating_sub(size)..].to_vec()),
            has_row_labels,
            is_certain: false,
            size,
        }
    }

    /// The matrix under `top`, if the rows below start with the labels that `top` lists.
    fn labeled(top: &Row, below: &[Row], sample: &Sample) -> Option<Self> {
        let has_corner = below.iter().all(|row| row.cells.len() <= top.cells.len());
        if has_corner && is_number(&top.cells[0]) {
            return None;
        }
        let columns = &top.cells[usize::from(has_corner)..];
        let names: HashSet<&String> = columns.iter().collect();
        let starts: HashSet<&String> = below.iter().map(|row| &row.cells[0]).collect();
        let shared = starts.intersection(&names).count();
        // A pivot table leaves out nodes that only send or only receive. A narrow file must do
        // better than that, or a short list would pass.
        let is_square = shared == below.len() && (shared == columns.len() || !sample.is_whole);
        let agrees = is_square || (columns.len() > 3 && 2 * shared > below.len());
        let is_distinct = names.len() == columns.len() && starts.len() == below.len();
        let entries = below.iter().flat_map(|row| &row.cells[1..]);
        let numbers = entries.clone().filter(|cell| is_entry(cell)).count();
        let is_numeric = 4 * numbers >= 3 * entries.count();
        (shared >= 2 && agrees && is_distinct && is_numeric).then(|| Self {
            top_line: top.line,
            first_line: top.line + 1,
            columns: Some(columns.to_vec()),
            has_row_labels: true,
            is_certain: true,
            size: columns.len(),
        })
    }

    pub fn has_both_labels(&self) -> bool {
        self.has_row_labels && self.columns.is_some()
    }

    /// Whether the sample has the shape of this matrix, and mostly numbers in its body.
    pub fn fits(&self, sample: &Sample) -> bool {
        let body = || sample.rows.iter().filter(|row| row.line >= self.first_line);
        let entries = || body().flat_map(|row| &row.cells[usize::from(self.has_row_labels)..]);
        let numbers = entries().filter(|cell| is_entry(cell)).count();
        let rows = body().count();
        let is_square = rows == self.size || (rows < self.size && !sample.is_whole);
        self.size >= 2 && is_square && 10 * numbers >= 9 * entries().count()
    }

    /// Adds every entry to `tally`, and describes the matrix.
    pub fn read(
        self,
        lines: &mut Lines,
        separator: Separator,
        tally: &mut Tally,
    ) -> Result<String, DemandError> {
        let size = self.size;
        // Columns without labels take those of the rows, which are not known yet. So the first
        // nodes are the columns, by number, and are renamed as their rows come.
        let numbers = || (1..=size).map(|number| number.to_string()).collect();
        let mut labels: Vec<String> = self.columns.clone().unwrap_or_else(numbers);
        let mut has_totals = labels.pop_if(|label| is_total(label)).is_some();
        let targets = labels.iter().map(|label| tally.node(self.top_line, label));
        let targets: Vec<u32> = targets.collect::<Result<_, _>>()?;
        let by_label = self.has_both_labels();
        let mut rows = 0;
        let mut row_labels = Vec::new();
        lines.for_each_row(separator, |line, cells| {
            let entries = &cells[usize::from(self.has_row_labels)..];
            if self.has_row_labels && is_total(&cells[0]) {
                has_totals = true;
                return Ok(());
            }
            // Spaces cannot mark an empty cell, so there a short row has lost one.
            if entries.len() > size || (entries.len() < size && separator == Separator::Spaces) {
                let problem = format!(
                    "it has {} entries where the matrix has {size} columns; correct the row",
                    entries.len()
                );
                return Err(DemandError::at(line, problem));
            }
            let from = match targets.get(rows) {
                _ if by_label => tally.node(line, &cells[0])?,
                Some(&node) => node,
                None => return Err(not_square("more", size)),
            };
            if self.has_row_labels && !by_label {
                row_labels.push((line, cells[0].to_string()));
            }
            for (&to, entry) in targets.iter().zip(entries) {
                if !is_blank(entry) {
                    let weight = tally.weight(line, entry)?;
                    tally.add(line, (from, to), weight)?;
                }
            }
            rows += 1;
            Ok(())
        })?;
        if !by_label && rows != targets.len() {
            return Err(not_square("fewer", size));
        }
        if !row_labels.is_empty() {
            tally.rename(&row_labels)?;
        }
        if has_totals {
            tally.notes.push("skipped the matrix's totals".to_owned());
        }
        let labels = match self.has_row_labels || self.columns.is_some() {
            true => "with labels",
            false => "numbered from 1",
        };
        let columns = targets.len();
        Ok(format!(
            "a {rows} by {columns} matrix {labels}, from each row to each column"
        ))
    }
}

fn not_square(rows: &str, size: usize) -> DemandError {
    DemandError::File(format!(
        "as a matrix it has {size} columns and {rows} rows; make it square, label both its rows \
         and its columns, or, if it is a list, say what its columns are with --columns"
    ))
}
