//! The first lines of a file, and the separator that they show.

use super::rows::{Dialect, check_width, indent, is_footer, is_rule, plain_bars};
use crate::demand::error::DemandError;
use crate::demand::lines::Lines;
use crate::demand::number::{is_number, is_weight};
use crate::demand::tally::Tally;
use crate::table::{self, Cells, Separator};
use crate::text::excerpt;

/// The rows that a layout is judged by, and the comments that are searched for a header.
const SAMPLE_LINES: usize = 64;

/// Fewer rows are sampled if they have this many bytes, so that wide ones take bounded memory.
const SAMPLE_BYTES: usize = 2 << 20;

/// A longer comment is not a header.
const LONGEST_COMMENT: usize = 16 << 10;

/// A line of the sample.
pub(super) struct SampleRow {
    pub line: usize,
    pub indent: usize,
    pub starts_quoted: bool,
    pub cells: Vec<String>,
}

pub(super) struct Sample {
    /// Without the blank ones and the rules, and with only the last of many leading comments.
    pub lines: Vec<(usize, String)>,
    pub dialect: Dialect,
    /// The lines with two cells or more that are not comments. Never empty.
    pub rows: Vec<SampleRow>,
    /// Whether the file ends within the sample.
    pub is_whole: bool,
}

impl SampleRow {
    /// This row without the cells at the sorted places `gaps`.
    pub fn without(&self, gaps: &[usize]) -> Self {
        let kept = self
            .cells
            .iter()
            .enumerate()
            .filter(|(at, _)| gaps.binary_search(at).is_err());
        Self {
            cells: kept.map(|(_, cell)| cell.clone()).collect(),
            ..*self
        }
    }
}

impl Sample {
    pub fn take(input: &mut Lines) -> Result<Self, DemandError> {
        let (lines, is_whole) = first_lines(input)?;
        let content = || lines.iter().filter(|line| is_content(&line.1));
        let texts: Vec<&str> = content().map(|(_, text)| text.as_str()).collect();
        let separator = separator(&texts);
        let is_header =
            |cells: &Cells| cells.len() > 3 && !cells.iter().any(|cell| is_weight(cell));
        let top = texts.first().map(|text| split(separator, text));
        let dialect = Dialect {
            separator,
            header_width: top.filter(is_header).map_or(0, |cells| cells.len()),
        };
        let mut rows = Vec::new();
        for (line, text) in content() {
            let cells = dialect.split(text).unwrap_or_default();
            check_width(*line, cells.len())?;
            if cells.len() >= 2 {
                rows.push(SampleRow {
                    line: *line,
                    indent: indent(text),
                    starts_quoted: text.starts_with('"'),
                    cells: cells.into_iter().map(String::from).collect(),
                });
            }
        }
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
            dialect,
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

    /// The first row that is no title. A title has another width than the table, and few numbers.
    pub fn first_row(&self) -> &SampleRow {
        let width = self.width();
        let is_row = |row: &&SampleRow| {
            let numbers = row.cells.iter().filter(|cell| is_number(cell)).count();
            row.cells.len() == width || 2 * numbers > row.cells.len()
        };
        self.rows.iter().find(is_row).unwrap_or(&self.rows[0])
    }

    /// Reports the lines above `top` that are neither comments nor part of the table.
    pub fn report_titles(&self, top: usize, tally: &mut Tally) {
        let is_title =
            |text: &str| is_content(text) && !split(self.dialect.separator, text).is_empty();
        let mut titles = self.lines.iter().filter(|l| l.0 < top && is_title(&l.1));
        if let Some((line, text)) = titles.next() {
            tally.skip_many("lines above the table", titles.count() as u64 + 1, *line);
            tally.note(format!("{} was taken for a title", excerpt(text.trim())));
        }
    }

    pub fn lines_from(self, first: usize) -> impl Iterator<Item = (usize, String)> {
        self.lines.into_iter().filter(move |l| l.0 >= first)
    }
}

/// The lines of the sample, and whether the input ends with them.
fn first_lines(input: &mut Lines) -> Result<(Vec<(usize, String)>, bool), DemandError> {
    let (mut lines, mut content, mut bytes) = (Vec::new(), 0, 0);
    while content < SAMPLE_LINES && lines.len() < 3 * SAMPLE_LINES && bytes < SAMPLE_BYTES {
        let mut text = String::new();
        let Some(line) = input.next(&mut text)? else {
            return Ok((lines, true));
        };
        if text.trim().is_empty() || is_rule(&text) {
            continue;
        }
        plain_bars(&mut text);
        if is_content(&text) {
            content += 1;
            bytes += text.len();
        } else if text.len() > LONGEST_COMMENT {
            text = "#".to_owned();
        }
        lines.push((line, text));
        if content == 0 && lines.len() > SAMPLE_LINES {
            lines.remove(0);
        }
    }
    Ok((lines, false))
}

fn is_content(text: &str) -> bool {
    table::comment(text).is_none() && !is_footer(text)
}

fn split(separator: Separator, text: &str) -> Cells<'_> {
    separator.split(text).unwrap_or_default()
}

/// The separator that splits the most lines. Spaces come last, since titles and names have them.
fn separator(texts: &[&str]) -> Separator {
    let split = |separator| -> Vec<Cells> {
        let rows = texts.iter().map(|text| split(separator, text));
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
        // R prints the rows of a matrix as `[1,] 0 4`.
        Separator::Comma if marked.iter().any(|c| c[0] == "[1" && c[1].starts_with(']')) => true,
        // `a b 1,5`: every comma is a decimal mark.
        Separator::Comma => {
            spaced.iter().all(|cells| cells.len() >= 3)
                && words
                    .all(|word| !word.contains(',') || (is_number(word) && !word.ends_with(',')))
        }
        // `1 2<tab>5` or `a b<tab>5`: cells are set apart by both.
        Separator::Tab => {
            let labels = &mut marked.iter().flat_map(|cells| &cells[..2]);
            let is_pair = |cells: &Cells| cells.len() == 2 && cells[0].contains(' ');
            let mut after_labels = spaced.iter().flat_map(|cells| &cells[2..]);
            (marked.iter().all(is_pair) && after_labels.all(|word| is_number(word)))
                || (labels.any(|cell| cell.contains(' ')) && words.all(|word| is_number(word)))
        }
        _ => false,
    };
    if spaces_win { Separator::Spaces } else { mark }
}
