//! Edge lists and traces: a row for each pair, or for each message.

use super::columns::Roles;
use super::error::DemandError;
use super::lines::Lines;
use super::sample::Row;
use super::tally::{Tally, is_total};
use crate::table::Separator;
use crate::text::excerpt;

/// Notes on single rows stop growing here.
const MAX_NOTES: usize = 8;

/// What the first lines left open, and the rest of the file settles.
#[derive(PartialEq, Eq)]
pub(super) enum Doubt {
    /// The third of three unnamed columns is a weight only if no pair repeats.
    ThirdColumn,
    /// This column of unknown name may be the weight.
    WeightIn(String),
    /// The first row may be a header of unknown names.
    FirstRow,
}

pub(super) struct List {
    pub header: Option<Vec<String>>,
    pub first_line: usize,
    pub roles: Roles<usize>,
    pub doubt: Option<Doubt>,
    /// The number of cells that the layout was guessed from.
    guessed_width: Option<usize>,
}

impl List {
    /// The list below `header`.
    pub fn under(header: &Row, roles: Roles<usize>) -> Self {
        Self {
            header: Some(header.cells.clone()),
            first_line: header.line + 1,
            roles,
            doubt: None,
            guessed_width: None,
        }
    }

    /// The list that starts with `row`, perhaps guessed from its width.
    pub fn from(row: &Row, roles: Roles<usize>, guess: Option<(usize, Option<Doubt>)>) -> Self {
        let (guessed_width, doubt) = guess.unzip();
        Self {
            header: None,
            first_line: row.line,
            roles,
            doubt: doubt.flatten(),
            guessed_width,
        }
    }

    /// Adds every row to `tally`, and describes the list.
    pub fn read(
        self,
        lines: &mut Lines,
        separator: Separator,
        tally: &mut Tally,
    ) -> Result<String, DemandError> {
        let Roles { src, dst, weight } = self.roles;
        let (mut rows, mut repeats, mut first_row_recurs) = (0_u64, false, false);
        lines.for_each_row(separator, |line, cells| {
            let cell = |column: usize| cells.get(column).map_or("", |cell| cell);
            let (from, to) = (cell(src), cell(dst));
            if self.is_header_again(cells) {
                return Ok(());
            }
            let lacks_node = from.is_empty() || to.is_empty();
            // A spreadsheet sums columns of ids too, under a word in the first column.
            let is_summed = src.min(dst) > 0 && is_total(cell(0));
            if is_summed || (lacks_node && cells.iter().any(|cell| is_total(cell))) {
                let note = format!("skipped the total on line {line}");
                tally.notes.truncate(MAX_NOTES);
                tally.notes.push(note);
                return Ok(());
            }
            if lacks_node {
                let missing = if from.is_empty() {
                    "source"
                } else {
                    "destination"
                };
                let problem = format!("it has no {missing}; fill it in, or remove the line");
                return Err(DemandError::at(line, problem));
            }
            self.check_width(line, cells.len())?;
            let pair = (tally.node(line, from)?, tally.node(line, to)?);
            let weight = tally.weight(line, weight.map_or("1", cell))?;
            let is_repeat = tally.add(line, pair, weight)?;
            if is_repeat && self.doubt == Some(Doubt::ThirdColumn) {
                let problem = format!(
                    "the pair {} to {} repeats, so the third column may be a time or a weight; \
                     say which with --columns src,dst,time or --columns src,dst,weight",
                    excerpt(from),
                    excerpt(to)
                );
                return Err(DemandError::at(line, problem));
            }
            repeats |= is_repeat;
            first_row_recurs |= rows > 0 && pair.0.min(pair.1) < 2;
            rows += 1;
            Ok(())
        })?;
        match &self.doubt {
            Some(Doubt::WeightIn(name)) if !repeats => {
                return Err(DemandError::File(format!(
                    "no column has a known name for the weight, and {name} may be it; say so with \
                     --columns src=NAME,dst=NAME,weight=NAME, or leave weight out to count rows"
                )));
            }
            Some(Doubt::WeightIn(name)) => tally.notes.push(format!(
                "{name} was ignored; if it is the weight, say so with --columns \
                 src=NAME,dst=NAME,weight=NAME"
            )),
            Some(Doubt::FirstRow) if repeats && !first_row_recurs => tally.notes.push(format!(
                "the nodes of line {} never appear again; if it is a header, say so with \
                 --columns src=NAME,dst=NAME",
                self.first_line
            )),
            _ => {}
        }
        Ok(self.describe(rows))
    }

    /// Files joined end to end repeat their header.
    fn is_header_again(&self, cells: &[impl AsRef<str>]) -> bool {
        self.header.as_ref().is_some_and(|header| {
            let same = |(name, cell): (&String, &str)| name.eq_ignore_ascii_case(cell);
            header.len() == cells.len()
                && header.iter().zip(cells.iter().map(AsRef::as_ref)).all(same)
        })
    }

    /// A stray separator shifts cells into the wrong columns.
    fn check_width(&self, line: usize, cells: usize) -> Result<(), DemandError> {
        let expected = match (&self.header, self.guessed_width) {
            (Some(header), _) if cells > header.len() => header.len(),
            (None, Some(width)) if cells != width => width,
            _ => return Ok(()),
        };
        let problem = format!(
            "it has {cells} columns where the table has {expected}; fill in what is missing, or \
             put quotes around a value that holds the separator"
        );
        Err(DemandError::at(line, problem))
    }

    fn describe(&self, rows: u64) -> String {
        let name = |column: usize| match self.header.as_ref().and_then(|h| h.get(column)) {
            Some(name) => excerpt(name),
            None => format!("column {}", column + 1),
        };
        let (from, to) = (name(self.roles.src), name(self.roles.dst));
        let header = if self.header.is_some() {
            ""
        } else {
            " without a header"
        };
        match self.roles.weight.map(name) {
            Some(weight) => {
                format!("a list of {rows} rows{header}, from {from} to {to}, weighted by {weight}")
            }
            None => format!("a trace of {rows} rows{header}, from {from} to {to}, each counting 1"),
        }
    }
}
