//! Where a matrix has its labels, and how sure that is.

use std::collections::HashSet;

use super::sample::{Sample, SampleRow};
use super::series::Series;
use crate::demand::cell::{is_digits, is_missing, may_be_missing, squashed};
use crate::demand::fields::names;
use crate::demand::number::{is_number, is_weight};

pub(super) struct MatrixLayout {
    pub top_line: usize,
    pub first_line: usize,
    /// The labels above the columns of numbers.
    pub columns: Option<Vec<String>>,
    pub has_row_labels: bool,
    /// Whether the corner has a name, which in a pivot table may be that of the columns' axis.
    pub has_named_corner: bool,
    /// Whether the labels show that it is a matrix and no list.
    pub is_certain: bool,
    /// The number of columns of numbers.
    pub size: usize,
    /// The places in a row, in order, that hold nothing or an index beside the labels.
    pub gaps: Vec<usize>,
}

/// Whether an entry of a matrix says that there is no traffic. R prints a sparse one with dots.
pub(super) fn is_blank(cell: &str) -> bool {
    is_missing(cell) || may_be_missing(cell) || cell == "."
}

fn is_entry(cell: &str) -> bool {
    is_blank(cell) || is_number(cell)
}

/// What a label has in common with its spelling as a column's name. R turns `web-1` into `web.1`
/// and `7` into `X7`, calls the seventh column `V7`, and prints it as `[,7]`.
pub(super) fn folded(label: &str) -> String {
    let label = squashed(label);
    match label.strip_prefix(['x', 'v']) {
        Some(number) if is_digits(number) => number.to_owned(),
        _ => label,
    }
}

impl MatrixLayout {
    /// The layout of a table that the user calls a matrix.
    pub fn declared(sample: &Sample) -> Self {
        let layout = Self::of(sample);
        let mut tops = 0..sample.rows.len().min(3);
        // Rows and columns may then be different nodes, and of any number.
        let pivot = |top: usize| {
            let (top, below) = (&sample.rows[top], &sample.rows[top + 1..]);
            let is_named = Series::of(below, 0).is_text() && !is_entry(&top.cells[1]);
            let fits = below.iter().all(|row| row.cells.len() <= top.cells.len());
            (is_named && fits && is_numeric(below)).then(|| Self::under(top, true))
        };
        match layout.is_certain || layout.fits(sample) {
            true => layout,
            false => tops.find_map(pivot).unwrap_or(layout),
        }
    }

    /// The sample read as a matrix, whether or not it [`fits`](Self::fits).
    pub fn of(sample: &Sample) -> Self {
        let labeled = |rows: &[SampleRow]| {
            (0..rows.len()).find_map(|top| Self::labeled(&rows[top], &rows[top + 1..], sample))
        };
        let gaps = gaps(&sample.rows);
        if !gaps.is_empty() {
            let rows = sample.rows.iter().map(|row| row.without(&gaps));
            let rows: Vec<SampleRow> = rows.filter(|row| row.cells.len() >= 2).collect();
            if let Some(layout) = labeled(&rows) {
                return Self { gaps, ..layout };
            }
        }
        labeled(&sample.rows).unwrap_or_else(|| Self::unmatched(sample))
    }

    fn under(top: &SampleRow, has_corner: bool) -> Self {
        let columns = top.cells[usize::from(has_corner)..].to_vec();
        Self {
            top_line: top.line,
            first_line: top.line + 1,
            size: columns.len(),
            columns: Some(columns),
            has_row_labels: true,
            has_named_corner: has_corner && !top.cells[0].is_empty(),
            is_certain: false,
            gaps: Vec::new(),
        }
    }

    /// The matrix under `top`, if the rows below start with the labels that `top` lists.
    fn labeled(top: &SampleRow, below: &[SampleRow], sample: &Sample) -> Option<Self> {
        let has_corner = below.iter().all(|row| row.cells.len() <= top.cells.len());
        let columns = &top.cells[usize::from(has_corner)..];
        let starts = Series::of(below, 0);
        let is_distinct = || {
            let names: HashSet<&String> = columns.iter().collect();
            names.len() == columns.len() && starts.distinct().len() == below.len()
        };
        if (has_corner && is_number(&top.cells[0])) || below.len() < 2 || !is_distinct() {
            return None;
        }
        // Under `src` stand the labels, and what is to the left of them is an index.
        if starts.counts() && names::is_end(&columns[0], 0) {
            return None;
        }
        let agree = |key: fn(&str) -> String| {
            let names: HashSet<String> = columns.iter().map(|name| key(name)).collect();
            let shared = starts
                .cells
                .iter()
                .filter(|s| names.contains(&key(s)))
                .count();
            // A pivot table leaves out nodes that only send or only receive. A narrow file must
            // do better than that, or a short list would pass.
            let is_square = shared == below.len() && (shared == columns.len() || !sample.is_whole);
            shared >= 2 && (is_square || (columns.len() > 3 && 2 * shared > below.len()))
        };
        // A spreadsheet's column letters would match any rows that are named a, b and c.
        let are_letters = columns
            .iter()
            .zip('A'..)
            .all(|(name, c)| *name == c.to_string());
        let is_square =
            below.len() == columns.len() || (below.len() < columns.len() && !sample.is_whole);
        let beats_list = !starts.is_numeric() || columns.len() > 4 || has_blank_diagonal(below, 1);
        let is_indexed = starts.counts() && is_square && (!has_corner || top.cells[0].is_empty());
        let are_nodes = || {
            columns
                .iter()
                .all(|name| !is_number(name) && !names::is_reserved(name))
        };
        // `from\to` in the corner, or `src` over some of the labels that the columns have.
        let is_pivot = || {
            let shares = starts
                .cells
                .iter()
                .any(|s| columns.iter().any(|name| name == s));
            let axes = names::ends_named(&top.cells[0]);
            has_corner && columns.len() > 1 && (axes == 2 || (axes == 1 && shares))
        };
        let is_matrix = agree(str::to_owned)
            || (agree(folded) && beats_list && !are_letters && (is_square || !starts.is_numeric()))
            || ((is_pivot() || (is_indexed && beats_list)) && are_nodes());
        (is_matrix && is_numeric(below)).then(|| Self {
            is_certain: true,
            ..Self::under(top, has_corner)
        })
    }

    /// A matrix with labels on one side, on none, or on both but not the same.
    fn unmatched(sample: &Sample) -> Self {
        let width = sample.width();
        let is_title = |row: &SampleRow| row.cells.len() != width && !is_entry(&row.cells[1]);
        let top = sample.rows.iter().position(|row| !is_title(row));
        let rows = &sample.rows[top.unwrap_or(0)..];
        let (top, below) = (&rows[0], &rows[1..]);
        // One row more than a square has may be the ids of the columns.
        let ids = Series::new(top.cells.iter().map(String::as_str));
        let is_hollow = has_blank_diagonal(below, 0) && ids.cells.len() >= 3;
        let has_ids = ids.all(is_digits)
            && ids.is_distinct()
            && match sample.is_whole {
                true => {
                    below.len() == top.cells.len() && (is_hollow || (ids.counts() && width > 4))
                }
                false => {
                    below.len() < top.cells.len()
                        && (is_hollow || ids.counts())
                        && !has_blank_diagonal(rows, 0)
                }
            };
        let has_header = has_ids || !top.cells[1..].iter().all(|cell| is_entry(cell));
        let body = &rows[usize::from(has_header)..];
        let has_row_labels = body.iter().all(|row| !is_entry(&row.cells[0]))
            || (has_header && top.cells[0].is_empty() && Series::of(body, 0).counts());
        let widest = rows.iter().map(|row| row.cells.len()).max().unwrap_or(2);
        let size = widest - usize::from(has_row_labels);
        Self {
            top_line: top.line,
            first_line: top.line + usize::from(has_header),
            columns: has_header.then(|| top.cells[top.cells.len().saturating_sub(size)..].to_vec()),
            has_row_labels,
            has_named_corner: false,
            is_certain: false,
            size,
            gaps: Vec::new(),
        }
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
}

/// Whether most cells after the labels of `rows` could be entries.
fn is_numeric(rows: &[SampleRow]) -> bool {
    let entries = rows.iter().flat_map(|row| &row.cells[1..]);
    let numbers = entries.clone().filter(|c| is_blank(c) || is_weight(c));
    4 * numbers.count() >= 3 * entries.count()
}

/// Whether no node sends to itself, if the entries of `rows` start at `offset`.
fn has_blank_diagonal(rows: &[SampleRow], offset: usize) -> bool {
    rows.iter().enumerate().all(|(at, row)| {
        let cell = row.cells.get(at + offset).map_or("", |cell| cell);
        is_blank(cell) || cell.parse() == Ok(0.0)
    })
}

/// The columns that are empty throughout, and an index to the left of the rows' labels.
fn gaps(rows: &[SampleRow]) -> Vec<usize> {
    let width = rows.iter().map(|row| row.cells.len()).max().unwrap_or(0);
    let is_indexed = rows[0].cells[0].is_empty()
        && Series::of(&rows[1..], 0).counts()
        && (Series::of(&rows[1..], 1).is_text() || names::is_end(&rows[0].cells[1], 0));
    let is_empty = |at: usize| {
        rows.iter()
            .all(|row| row.cells.get(at).is_none_or(String::is_empty))
    };
    (0..width)
        .filter(|&at| is_empty(at) || (at == 0 && is_indexed))
        .collect()
}
