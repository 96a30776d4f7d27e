//! Whether a file is a list or a matrix, and where its table starts.

use super::columns::{self, Choice, Columns, Roles};
use super::error::DemandError;
use super::list::{Doubt, List};
use super::matrix::Matrix;
use super::number::is_number;
use super::sample::{Row, Sample};
use crate::text::excerpt;

/// The widest list that is read without a header or `--columns`.
const WIDEST_LIST: usize = 4;

pub(super) enum Layout {
    List(List),
    Matrix(Matrix),
}

impl Layout {
    pub fn of(sample: &Sample, columns: Option<&Columns>) -> Result<Self, DemandError> {
        let headings = sample.headings();
        let known = (headings.iter()).find_map(|row| Some((row, columns::recognize(row)?)));
        // A header that comes after rows is a second file's, and says nothing of the first's.
        let known = known.filter(|(header, _)| !has_rows_above(sample, header));
        let list = match (columns.map(|columns| &columns.0), known) {
            (Some(Choice::Matrix), _) => return Ok(Self::Matrix(Matrix::of(sample))),
            (Some(Choice::Named(names)), _) => {
                let found = headings.iter().find_map(|r| Some((r, names.find(r)?)));
                let (header, roles) = found.ok_or_else(|| {
                    let problem = "no header has all of the names given with --columns; check them";
                    DemandError::File(problem.to_owned())
                })?;
                List::under(header, roles)
            }
            (Some(&Choice::InOrder(roles)), Some((header, _))) => List::under(header, roles),
            (Some(&Choice::InOrder(roles)), None) => match first_row(sample) {
                row if is_heading(sample, row, roles) => List::under(row, roles),
                row => List::from(row, roles, None),
            },
            (None, Some((header, roles))) => {
                let mut list = List::under(header, roles?);
                list.doubt = unclaimed(sample, header, list.roles).map(Doubt::WeightIn);
                list
            }
            (None, None) => return Self::guess(sample),
        };
        Ok(Self::List(list))
    }

    /// The layout of a file with neither a known header nor `--columns`.
    fn guess(sample: &Sample) -> Result<Self, DemandError> {
        let (width, first) = (sample.width(), first_row(sample));
        let matrix = Matrix::of(sample);
        let is_square = width > WIDEST_LIST && matrix.fits(sample);
        if matrix.is_certain || (is_square && !matrix.has_both_labels()) {
            return Ok(Self::Matrix(matrix));
        }
        if is_square {
            let problem = "it looks like a matrix, but its rows and columns have different labels; \
                spell them the same or, if they are different nodes, pass --columns matrix";
            return Err(DemandError::File(problem.to_owned()));
        }
        if width > WIDEST_LIST {
            return Err(DemandError::File(format!(
                "it has {width} columns and no known header, and is not a square matrix with any \
                 labels at its top and left; say what they are with --columns, such as \
                 `-,src,dst,weight` or `src=NAME,dst=NAME,weight=NAME`"
            )));
        }
        if sample.is_whole && matrix.fits(sample) {
            let list = ["src,dst", "src,dst,weight", "src,dst,weight,time"][width - 2];
            return Err(DemandError::File(format!(
                "it could be a matrix or a list; say which with --columns matrix or --columns {list}"
            )));
        }
        let roles = Roles {
            src: 0,
            dst: 1,
            weight: (width > 2).then_some(2),
        };
        if is_heading(sample, first, roles) {
            let problem = format!(
                "{} is neither a row with a readable weight nor a known header; correct it, or say \
                 what the columns are with --columns, such as `src,dst,weight`",
                excerpt(&first.cells.join(" "))
            );
            return Err(DemandError::at(first.line, problem));
        }
        let doubt = match width {
            2 => Some(Doubt::FirstRow),
            3 => Some(Doubt::ThirdColumn),
            _ => None,
        };
        Ok(Self::List(List::from(first, roles, Some((width, doubt)))))
    }

    /// The line of the header or, without one, of the first row.
    pub fn top_line(&self) -> usize {
        match self {
            Self::List(list) => list.first_line - usize::from(list.header.is_some()),
            Self::Matrix(matrix) => matrix.top_line,
        }
    }
}

/// The first row that is no title. A title has another width than the table, and few numbers.
fn first_row(sample: &Sample) -> &Row {
    let width = sample.width();
    let is_row = |row: &&Row| {
        let numbers = row.cells.iter().filter(|cell| is_number(cell)).count();
        row.cells.len() == width || 2 * numbers > row.cells.len()
    };
    sample.rows.iter().find(is_row).unwrap_or(&sample.rows[0])
}

fn has_rows_above(sample: &Sample, header: &Row) -> bool {
    let above = sample.rows.iter().take_while(|row| row.line < header.line);
    let is_row = |row: &&Row| {
        let has_number = row.cells.iter().any(|cell| is_number(cell));
        row.cells.len() == header.cells.len() && row.cells.len() > 2 && has_number
    };
    above.filter(is_row).count() > 1
}

/// Whether `row` has words where the rows below it have numbers.
fn is_heading(sample: &Sample, row: &Row, roles: Roles<usize>) -> bool {
    let below = || sample.rows.iter().filter(|other| other.line > row.line);
    let numeric = |row: &Row, column: usize| row.cells.get(column).is_some_and(|c| is_number(c));
    match roles.weight {
        Some(weight) => {
            // `NaN` and `inf` are bad weights, not names.
            let is_name = |cell: &String| cell.parse::<f64>().is_err() && !is_number(cell);
            row.cells.get(weight).is_some_and(is_name)
        }
        None => (0..row.cells.len()).any(|column| {
            !numeric(row, column) && below().count() > 1 && below().all(|r| numeric(r, column))
        }),
    }
}

/// The name of a column of numbers that might be the weight, where the header names none.
fn unclaimed(sample: &Sample, header: &Row, roles: Roles<usize>) -> Option<String> {
    let row = sample.rows.iter().find(|row| row.line > header.line)?;
    let mut columns = header.cells.iter().zip(&row.cells).enumerate();
    let (_, (name, _)) = columns.find(|&(column, (name, cell))| {
        let is_free = roles.weight.is_none() && column != roles.src && column != roles.dst;
        is_free && is_number(cell) && !name.is_empty() && !columns::is_time(name)
    })?;
    Some(excerpt(name))
}
