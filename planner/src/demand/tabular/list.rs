//! Edge lists and traces: a row for each pair, or for each message.

use std::borrow::Cow;

use super::groups;
use super::header::{Header, is_type_row};
use super::rows::{Dialect, Row};
use crate::demand::cell::{is_total, mentions_total};
use crate::demand::columns::Roles;
use crate::demand::error::DemandError;
use crate::demand::fields::{Fields, WITHOUT_NODES};
use crate::demand::lines::Lines;
use crate::demand::number::is_weight;
use crate::demand::reading::{Format, Layout};
use crate::demand::tally::{TOTALS, Tally};
use crate::table::Separator;
use crate::text::excerpt;

/// What the first lines left open, and the rest of the file settles.
#[derive(PartialEq, Eq)]
pub(super) enum Doubt {
    /// The unnamed column after the nodes is a weight only if no pair repeats.
    LastColumn,
    /// This column of unknown name may be the weight.
    WeightIn(usize),
    /// The first row, which has these two nodes, may be a header of unknown names.
    FirstRow([String; 2]),
}

pub(super) struct List {
    pub top_line: usize,
    pub first_line: usize,
    pub fields: Fields,
    pub doubt: Option<Doubt>,
    /// The number of cells that the layout was guessed from.
    pub guessed_width: Option<usize>,
    /// What was assumed in finding the layout.
    pub notes: Vec<String>,
    header: Option<Header>,
}

impl List {
    pub fn under(header: Header, fields: Fields) -> Self {
        Self {
            top_line: header.top_line,
            header: Some(header.clone()),
            ..Self::from(header.line + 1, fields)
        }
    }

    /// The list without a header that starts at `line`.
    pub fn from(line: usize, fields: Fields) -> Self {
        Self {
            top_line: line,
            first_line: line,
            fields,
            doubt: None,
            guessed_width: None,
            notes: Vec::new(),
            header: None,
        }
    }

    fn names(&self) -> &[String] {
        self.header.as_ref().map_or(&[], |header| &header.names)
    }

    /// Adds every row to `tally`.
    pub fn read(
        self,
        lines: &mut Lines,
        dialect: Dialect,
        tally: &mut Tally,
    ) -> Result<Layout, DemandError> {
        self.fields.prepare(self.names(), tally);
        self.notes.iter().for_each(|note| tally.note(note));
        let Roles { src, dst, .. } = self.fields.roles();
        let (mut delimited, mut aligned) = (groups::Delimited::new(), groups::Aligned::default());
        let (mut repeats, mut first_row_recurs, mut has_ended) = (false, false, false);
        dialect.for_each_row(lines, tally, |tally, mut row| {
            // nfdump's CSV ends with a small table of totals under this title.
            has_ended =
                (has_ended && row.cells.len() < self.names().len()) || row.cells[..] == ["Summary"];
            let reason = if has_ended {
                Some(TOTALS)
            } else {
                self.why_skipped(&row, tally.rows)
            };
            if let Some(reason) = reason {
                tally.skip(reason, row.line);
                return Ok(());
            }
            match dialect.separator {
                _ if self.fields.format.is_some() => {}
                Separator::Spaces if self.header.is_none() => {}
                Separator::Spaces => aligned.fill(&mut row, self.names().len(), tally),
                _ => delimited.fill(&mut row, (src.min(dst), src.max(dst)), tally)?,
            }
            let cell = |column: usize| row.cells.get(column).map_or("", |cell| cell);
            if self.fields.ends(cell).is_none() || has_unquoted_gap(&row, src, dst) {
                tally.skip(self.why_without_nodes(&row)?, row.line);
                return Ok(());
            }
            self.check_width(&row)?;
            if let Some(Doubt::FirstRow(first)) = &self.doubt {
                let is_again = first
                    .iter()
                    .any(|node| node == cell(src) || node == cell(dst));
                first_row_recurs |= tally.rows > 0 && is_again;
            }
            repeats |= self.fields.add(tally, row.line, cell)?;
            if repeats && self.doubt == Some(Doubt::LastColumn) {
                return Err(self.time_or_weight(row.line, cell(src), cell(dst)));
            }
            Ok(())
        })?;
        match &self.doubt {
            Some(Doubt::WeightIn(column)) => self.weight_in(*column, repeats, tally)?,
            Some(Doubt::FirstRow(_)) if repeats && !first_row_recurs => tally.note(format!(
                "the nodes of line {} never appear again; if it is a header, say so with \
                 --columns src=NAME,dst=NAME",
                self.first_line
            )),
            _ => {}
        }
        Ok(self.fields.layout(self.names(), Format::List))
    }

    /// Why `row` is no part of the table's body, given how many rows of that came before it.
    fn why_skipped(&self, row: &Row, rows_before: u64) -> Option<&'static str> {
        let (cells, Roles { src, dst, weight }) = (&row.cells, self.fields.roles());
        if let Some(header) = &self.header {
            // Files joined end to end repeat their header.
            let same = |(name, cell): (&String, &Cow<str>)| name.eq_ignore_ascii_case(cell);
            if header.written.len() == cells.len() && header.written.iter().zip(cells).all(same) {
                return Some("repeated headers");
            }
            if rows_before == 0 && is_type_row(cells) {
                return Some("lines of types");
            }
        }
        // A spreadsheet sums columns of ids too, under a word in the first column.
        let is_summed = src.min(dst) > 0 && is_total(&cells[0]);
        let is_misshapen = || {
            let lacks_weight = weight.is_some_and(|w| !cells.get(w).is_some_and(|c| is_weight(c)));
            lacks_weight || self.check_width(row).is_err()
        };
        let starts_total = cells[0].starts_with(char::is_uppercase) && mentions_total(&cells[0]);
        (is_summed || (starts_total && is_misshapen())).then_some(TOTALS)
    }

    /// Totals, placeholders and the headings of groups lack a node. A row that has other
    /// separators than the rest seems to lack one too, and is an error.
    fn why_without_nodes(&self, row: &Row) -> Result<&'static str, DemandError> {
        if row.cells.iter().any(|cell| mentions_total(cell)) {
            return Ok(TOTALS);
        }
        match &row.cells[..] {
            [only] if only.contains([',', ';', '\t', '|', ' ']) && self.fields.format.is_none() => {
                let problem = format!(
                    "{} has no destination; separate its cells as in the other rows, or remove it",
                    excerpt(only)
                );
                Err(DemandError::at(row.line, problem))
            }
            _ => Ok(WITHOUT_NODES),
        }
    }

    /// A stray separator shifts cells into the wrong columns.
    fn check_width(&self, row: &Row) -> Result<(), DemandError> {
        let cells = row.cells.len();
        let expected = match (&self.header, self.guessed_width) {
            (Some(header), _) if cells > header.names.len() => header.names.len(),
            (None, Some(width)) if cells != width => width,
            _ => return Ok(()),
        };
        Err(DemandError::width(row.line, cells, expected))
    }

    fn time_or_weight(&self, line: usize, from: &str, to: &str) -> DemandError {
        let roles = self.fields.roles();
        let unweighted = Roles {
            weight: None,
            ..roles
        };
        let problem = format!(
            "the pair {} to {} repeats, so column {} may be a time or a weight; say which with \
             {},time or {}",
            excerpt(from),
            excerpt(to),
            roles.last() + 1,
            unweighted.option(&[]),
            roles.option(&[]),
        );
        DemandError::at(line, problem)
    }

    /// If no pair repeats, the rows are hardly messages, and `column` is likely their weight.
    fn weight_in(
        &self,
        column: usize,
        repeats: bool,
        tally: &mut Tally,
    ) -> Result<(), DemandError> {
        let (roles, weight) = (self.fields.roles(), Some(column));
        let weighted = Roles { weight, ..roles }.option(self.names());
        let name = match &*self.names()[column] {
            "" => format!("column {}", column + 1),
            name => excerpt(name),
        };
        if !repeats {
            return Err(DemandError::File(format!(
                "no column has a known name for the weight, and {name} may be it; say so with \
                 {weighted}, or count the rows with {}",
                roles.option(self.names())
            )));
        }
        tally.note(format!(
            "{name} was ignored; if it is the weight, say so with {weighted}"
        ));
        Ok(())
    }
}

/// R puts quotes around every label, and none around the `NA` that marks a missing one.
fn has_unquoted_gap(row: &Row, src: usize, dst: usize) -> bool {
    matches!(
        (row.cells.get(src), row.cells.get(dst)),
        (Some(Cow::Borrowed("NA")), Some(Cow::Owned(_)))
            | (Some(Cow::Owned(_)), Some(Cow::Borrowed("NA")))
    )
}
