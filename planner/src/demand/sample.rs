//! The first lines of a file, and the separator that they show.

use super::error::DemandError;
use super::lines::{Lines, is_fence};
use super::number::is_number;
use crate::table::{self, Separator};
use crate::text::excerpt;

/// The rows that a layout is judged by, and the comments that are searched for a header.
const SAMPLE_LINES: usize = 64;

/// A line of the sample.
pub(super) struct Row {
    pub line: usize,
    pub cells: Vec<String>,
}

pub(super) struct Sample {
    /// Without the blank ones, and with only the last of many leading comments.
    lines: Vec<(usize, String)>,
    pub separator: Separator,
    /// The lines with two cells or more that are not comments. Never empty.
    pub rows: Vec<Row>,
    /// Whether the file ends within the sample.
    pub is_whole: bool,
}

impl Sample {
    pub fn take(input: &mut Lines) -> Result<Self, DemandError> {
        let (mut lines, mut content, mut is_whole) = (Vec::new(), 0, false);
        while content < SAMPLE_LINES && lines.len() < 3 * SAMPLE_LINES {
            let mut text = String::new();
            let Some(line) = input.next(&mut text)? else {
                is_whole = true;
                break;
            };
            if text.trim().is_empty() || is_fence(&text) {
                continue;
            }
            content += usize::from(table::comment(&text).is_none());
            lines.push((line, text));
            if content == 0 && lines.len() > SAMPLE_LINES {
                lines.remove(0);
            }
        }
        let content = || lines.iter().filter(|l| table::comment(&l.1).is_none());
        let texts: Vec<&str> = content().map(|(_, text)| text.as_str()).collect();
        let separator = separator(&texts);
        let row = |(line, text): &(usize, String)| {
            let cells = owned(separator, text);
            (cells.len() >= 2).then_some(Row { line: *line, cells })
        };
        let rows: Vec<Row> = content().filter_map(row).collect();
        if rows.is_empty() {
            let found = match texts.first() {
                Some(text) => format!("it starts with {}, which has one column", excerpt(text)),
                None => "it is empty".to_owned(),
            };
            return Err(DemandError::File(format!(
                "{found}; a demand has `src,dst,weight` rows, separated by commas, tabs, \
                 semicolons or spaces"
            )));
        }
        Ok(Self {
            lines,
            separator,
            rows,
            is_whole,
        })
    }

    /// The most common number of cells in a row; the greater one on a tie.
    pub fn width(&self) -> usize {
        let widths = self.rows.iter().map(|row| row.cells.len());
        let common = |&width: &usize| (widths.clone().filter(|&w| w == width).count(), width);
        widths.clone().max_by_key(common).unwrap_or(0)
    }

    /// The lines that could be a header, in the order in which to try them: the rows, then the
    /// comments above them from the nearest. Prose has to have as many words as rows have cells.
    pub fn headings(&self) -> Vec<Row> {
        let width = self.width();
        let fits = |cells: &[String], separator| match separator {
            Separator::Spaces => cells.len() == width,
            _ => cells.len() >= 2,
        };
        let rows = self.rows.iter().filter(|r| fits(&r.cells, self.separator));
        let rows = rows.map(|row| (row.line, row.cells.clone()));
        let first_row = self.rows.iter().find(|row| row.cells.len() == width);
        let above = |line: usize| first_row.is_some_and(|row| line < row.line);
        let comments = self.lines.iter().rev().filter(|(line, _)| above(*line));
        let comments = comments.filter_map(|(line, text)| {
            let text = table::comment(text)?.trim_start_matches(['#', '%']);
            let own = owned(self.separator, text);
            let mut splits = Separator::ALL.into_iter().map(|other| owned(other, text));
            let cells = match fits(&own, self.separator) && own.len() >= width {
                true => own,
                false => splits.find(|cells| cells.len() == width)?,
            };
            Some((*line, cells))
        });
        (rows.chain(comments))
            .map(|(line, cells)| Row { line, cells })
            .collect()
    }

    /// A note on the lines above `top` that are neither comments nor part of the table.
    pub fn titles(&self, top: usize) -> Option<String> {
        let is_title =
            |text: &str| table::comment(text).is_none() && !owned(self.separator, text).is_empty();
        let mut titles = self.lines.iter().filter(|l| l.0 < top && is_title(&l.1));
        let (line, text) = titles.next()?;
        Some(format!(
            "lines above the table: {} skipped, the first on line {line}: {}",
            titles.count() + 1,
            excerpt(text)
        ))
    }

    pub fn lines_from(self, first: usize) -> impl Iterator<Item = (usize, String)> {
        self.lines.into_iter().filter(move |l| l.0 >= first)
    }
}

fn owned(separator: Separator, text: &str) -> Vec<String> {
    let cells = separator.split(text).unwrap_or_default();
    cells.into_iter().map(String::from).collect()
}

/// The separator that splits the most lines. Spaces come last, since titles and names have them.
fn separator(texts: &[&str]) -> Separator {
    let split = |separator| -> Vec<Vec<String>> {
        let rows = texts.iter().map(|text| owned(separator, text));
        rows.filter(|cells| cells.len() >= 2).collect()
    };
    let marks = Separator::ALL.into_iter().rev().skip(1);
    let Some((mark, marked)) = marks.map(|m| (m, split(m))).max_by_key(|m| m.1.len()) else {
        return Separator::Spaces;
    };
    let spaced = split(Separator::Spaces);
    let mut words = spaced.iter().flatten();
    let spaces_win = match mark {
        _ if 2 * marked.len() < spaced.len() || marked.is_empty() => true,
        _ if spaced.len() < marked.len() => false,
        // `a b 1,5`: every comma is a decimal mark.
        Separator::Comma => {
            spaced.iter().all(|cells| cells.len() >= 3)
                && words
                    .all(|word| !word.contains(',') || (is_number(word) && !word.ends_with(',')))
        }
        // `1 2<tab>5` or `a b<tab>5`: cells are set apart by both.
        Separator::Tab => {
            let labels = &mut marked.iter().flat_map(|cells| &cells[..2]);
            let is_pair = |cells: &Vec<String>| cells.len() == 2 && cells[0].contains(' ');
            let mut after_labels = spaced.iter().flat_map(|cells| &cells[2..]);
            (marked.iter().all(is_pair) && after_labels.all(|word| is_number(word)))
                || (labels.any(|cell| cell.contains(' ')) && words.all(|word| is_number(word)))
        }
        _ => false,
    };
    if spaces_win { Separator::Spaces } else { mark }
}
