//! Tables that do not announce their format. Their first lines show the separator and the layout.

mod groups;
mod guess;
mod header;
mod layout;
mod list;
mod lookalikes;
mod matrix;
mod matrix_layout;
mod rows;
mod sample;
mod series;

use super::error::DemandError;
use super::lines::Lines;
use super::options::Options;
use super::reading::Layout;
use super::tally::Tally;
use crate::table::Separator;
use layout::Table;
use sample::Sample;

pub(super) fn read(
    lines: &mut Lines,
    options: &Options,
    tally: &mut Tally,
) -> Result<Layout, DemandError> {
    let sample = Sample::take(lines)?;
    lookalikes::check_opening(&sample)?;
    let table = Table::of(&sample, options.choice())?;
    let (top_line, first_line) = match &table {
        Table::List(list) => (list.top_line, list.first_line),
        Table::Matrix(matrix) => (matrix.top_line, matrix.first_line),
    };
    let dialect = sample.dialect;
    // Semicolons are what spreadsheets write where the comma is the decimal mark.
    tally.weights.expect_commas = dialect.separator == Separator::Semicolon;
    sample.report_titles(top_line, tally);
    lines.put_back(sample.lines_from(first_line));
    let mut layout = match table {
        Table::List(list) => list.read(lines, dialect, tally)?,
        Table::Matrix(layout) => matrix::read(&layout, lines, dialect, tally)?,
    };
    layout.separator = Some(dialect.separator);
    Ok(layout)
}
