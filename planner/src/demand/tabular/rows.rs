//! Lines as rows of cells, without the rules and footers that printed tables have.

use crate::demand::cell::is_digits;
use crate::demand::error::DemandError;
use crate::demand::limits::{MAX_COLUMNS, MAX_LINE};
use crate::demand::lines::Lines;
use crate::demand::number::join_units;
use crate::demand::tally::Tally;
use crate::table::{self, Cells, Separator};

/// The most lines that one quoted cell may span.
const MAX_QUOTED_LINES: usize = 100;

/// How a table's lines are split.
#[derive(Debug, Clone, Copy)]
pub(super) struct Dialect {
    pub separator: Separator,
    /// The width of the header, or 0. Only a wider row can have a space between number and unit.
    pub header_width: usize,
}

pub(super) struct Row<'a> {
    pub line: usize,
    /// The number of spaces before the first cell.
    pub indent: usize,
    pub cells: Cells<'a>,
}

impl Dialect {
    /// `None` if a quote is still open at the end of `text`.
    pub fn split(self, text: &str) -> Option<Cells<'_>> {
        let mut cells = self.separator.split(text)?;
        if self.separator == Separator::Spaces && cells.len() > self.header_width.max(3) {
            join_units(&mut cells);
        }
        Some(cells)
    }

    /// Calls `each` for every row that has a cell.
    pub fn for_each_row(
        self,
        lines: &mut Lines,
        tally: &mut Tally,
        mut each: impl FnMut(&mut Tally, Row) -> Result<(), DemandError>,
    ) -> Result<(), DemandError> {
        let mut text = String::new();
        while let Some(line) = lines.next(&mut text)? {
            if let Some(comment) = table::comment(&text) {
                if counts_hidden_rows(comment) {
                    return Err(DemandError::cut_short(line));
                }
                tally.skip("comments among the rows", line);
            } else if is_footer(&text) {
                tally.skip("footers", line);
            } else if !is_rule(&text) {
                plain_bars(&mut text);
                for joined in 1.. {
                    if let Some(cells) = self.split(&text) {
                        check_width(line, cells.len())?;
                        if !cells.is_empty() {
                            let indent = indent(&text);
                            each(
                                tally,
                                Row {
                                    line,
                                    indent,
                                    cells,
                                },
                            )?;
                        }
                        break;
                    }
                    text.push('\n');
                    let too_long = joined == MAX_QUOTED_LINES || text.len() > MAX_LINE;
                    if too_long || lines.next(&mut text)?.is_none() {
                        let problem = "a quote opens and never closes; close or remove it";
                        return Err(DemandError::at(line, problem));
                    }
                }
            }
            text.clear();
        }
        Ok(())
    }
}

pub(super) fn check_width(line: usize, cells: usize) -> Result<(), DemandError> {
    if cells <= MAX_COLUMNS {
        return Ok(());
    }
    let problem = format!(
        "it has {cells} columns, and a table may have {MAX_COLUMNS}; write a row for each pair"
    );
    Err(DemandError::at(line, problem))
}

pub(super) fn indent(text: &str) -> usize {
    text.bytes().take_while(|&byte| byte == b' ').count()
}

/// Replaces the vertical lines of a table that is drawn in a box with bars.
pub(super) fn plain_bars(text: &mut String) {
    if text.starts_with(['│', '┃']) {
        *text = text.replace(['│', '┃', '┆'], "|");
    }
}

/// Whether `line` is a horizontal rule, or the edge of a Markdown code block.
pub(super) fn is_rule(line: &str) -> bool {
    let is_drawn = |c: char| ('\u{2500}'..='\u{257f}').contains(&c);
    let only_strokes = line.chars().all(|c| "-=+|:┆ \t".contains(c) || is_drawn(c));
    let is_long = || {
        ["---", "===", "|-", "|:", "─", "═", "━"]
            .iter()
            .any(|s| line.contains(s))
    };
    (only_strokes && is_long()) || line.starts_with("```")
}

/// Whether `line` is what pandas or a database prints below a table, such as `(6 rows)`.
pub(super) fn is_footer(line: &str) -> bool {
    if line.starts_with("dtype: ") || line.starts_with("Name: ") || line.starts_with("Length: ") {
        return line.contains("dtype: ");
    }
    // DuckDB gives the size in the last line of its box, or below that.
    if let Some(size) = line.trim_matches(['│', '|', ' ']).strip_suffix(" columns") {
        let counts = size.split_once(" rows ");
        if counts.is_some_and(|(rows, columns)| is_digits(rows) && is_digits(columns.trim())) {
            return true;
        }
    }
    let line = line.strip_prefix(['(', '[']).unwrap_or(line);
    let rest = line.trim_start_matches(|c: char| c.is_ascii_digit());
    let counts = [
        " rows)",
        " row)",
        " rows x ",
        " rows in set",
        " row in set",
        " rows affected",
        " rows selected",
    ];
    is_digits(&line[..line.len() - rest.len()]) && counts.iter().any(|c| rest.starts_with(c))
}

/// Whether `comment` stands for rows that were not printed, as `74 more rows` does in R.
fn counts_hidden_rows(comment: &str) -> bool {
    let before = comment.split_once(" more row").map(|split| split.0);
    before.is_some_and(|before| before.ends_with(|c: char| c.is_ascii_digit()))
}
