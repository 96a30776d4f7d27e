//! Whether a table is a list or a matrix, and where it starts.

use super::guess;
use super::header::{Header, is_type_row};
use super::list::{Doubt, List};
use super::matrix_layout::MatrixLayout;
use super::sample::{Sample, SampleRow};
use super::series::Series;
use crate::demand::columns::{Choice, Roles};
use crate::demand::error::DemandError;
use crate::demand::fields::names::{self, Certainty};
use crate::demand::fields::{self, Chosen, Fields};
use crate::demand::number::is_number;

/// The widest list that is read without a header or `--columns`.
const WIDEST_LIST: usize = 4;

pub(super) enum Table {
    List(List),
    Matrix(MatrixLayout),
}

impl Table {
    pub fn of(sample: &Sample, choice: Option<&Choice>) -> Result<Self, DemandError> {
        let list = match choice {
            Some(Choice::Matrix) => return Ok(Self::Matrix(MatrixLayout::declared(sample))),
            Some(Choice::Named(_)) => {
                let named = |header: Header| Some((fields::choose(&header.names, choice)?, header));
                let Some((chosen, header)) = Header::candidates(sample).find_map(named) else {
                    let names = &sample.first_row().cells;
                    return Err(DemandError::File(fields::not_found(names, choice)));
                };
                List::under(header, chosen.fields)
            }
            Some(&Choice::InOrder(roles)) => match known_header(sample) {
                Some((header, chosen)) => {
                    let format = chosen.fields.format;
                    List::under(
                        header,
                        Fields {
                            format,
                            ..Fields::new(roles)
                        },
                    )
                }
                None => guess::with_roles(sample, roles),
            },
            None => match known_header(sample) {
                Some((header, chosen)) => named_list(sample, header, chosen)?,
                None => return Self::without_header(sample),
            },
        };
        Ok(Self::List(list))
    }

    fn without_header(sample: &Sample) -> Result<Self, DemandError> {
        let width = sample.width();
        let matrix = MatrixLayout::of(sample);
        let fits = matrix.fits(sample);
        let is_square = width > WIDEST_LIST && fits;
        if matrix.is_certain || (is_square && !matrix.has_both_labels()) {
            return Ok(Self::Matrix(matrix));
        }
        if is_square {
            let problem = "it looks like a matrix, but its rows and columns have different labels; \
                spell them the same or, if they are different nodes, pass --columns matrix";
            return Err(DemandError::File(problem.to_owned()));
        }
        if sample.is_whole && fits {
            let list = match width {
                2 => "src,dst",
                3 => "src,dst,weight",
                _ if sample.first_row().cells[0].is_empty() => "-,src,dst,weight",
                _ => "src,dst,weight,time",
            };
            return Err(DemandError::File(format!(
                "it could be a matrix or a list; say which with --columns matrix or --columns {list}"
            )));
        }
        guess::list(sample).map(Self::List)
    }
}

/// The first line that names a source and a destination.
fn known_header(sample: &Sample) -> Option<(Header, Chosen)> {
    let (header, chosen) = Header::candidates(sample).find_map(|header| {
        let chosen = fields::choose(&header.names, None)?;
        is_believable(sample, &header, &chosen).then_some((header, chosen))
    })?;
    // A header that comes after rows is a second file's, and says nothing of the first's.
    let above = sample.rows.iter().take_while(|row| row.line < header.line);
    let is_row = |row: &&SampleRow| {
        let has_number = row.cells.iter().any(|cell| is_number(cell));
        row.cells.len() == header.written.len() && row.cells.len() > 2 && has_number
    };
    (above.filter(is_row).count() <= 1).then_some((header, chosen))
}

/// Nodes may be called `source` and `target`, or `client` and `server`, too.
fn is_believable(sample: &Sample, header: &Header, chosen: &Chosen) -> bool {
    let Roles { src, dst, weight } = chosen.fields.roles();
    let weight = weight.and_then(|column| names::weight(&header.names[column]));
    if chosen.certainty == Certainty::Plain && weight.is_some_and(|weight| !weight.is_vague()) {
        return true;
    }
    let mut others = (sample.rows.iter()).filter(|row| row.cells != header.written);
    let is_end = |cell: &String| *cell == header.names[src] || *cell == header.names[dst];
    let are_nodes = others.any(|row| row.cells.iter().any(is_end));
    // pandas calls the size of a group `0`.
    let mut numbers = header.names.iter().filter(|name| is_number(name));
    match numbers.next() {
        None => chosen.certainty == Certainty::Plain && weight.is_none() || !are_nodes,
        Some(name) => name == "0" && numbers.next().is_none() && !are_nodes,
    }
}

/// The list under a known header. Only a vague name for the weight is checked against the rows.
fn named_list(sample: &Sample, header: Header, chosen: Chosen) -> Result<List, DemandError> {
    let fields = chosen.settled(&header.names);
    let mut fields = fields.map_err(|problem| DemandError::at(header.line, problem))?;
    let Roles { src, dst, weight } = fields.roles();
    let body = sample.rows.iter().filter(|row| {
        let is_whole = row.cells.len() > src.max(dst) && row.cells != header.written;
        row.line > header.line && is_whole && !is_type_row(&row.cells)
    });
    let column = |column| Series::of(body.clone(), column);
    let is_index = |series: &Series| series.counts() && series.rises();
    if let Some(weight) = weight.filter(|_| fields.format.is_none()) {
        let is_vague = names::weight(&header.names[weight]).is_some_and(|w| w.is_vague());
        let numbers_rows = header.names[weight] == "n" && is_index(&column(weight));
        if is_vague && (column(weight).is_text() || numbers_rows) {
            fields.weight = None;
        }
        let cells = body.clone().map(|row| row.cells.get(weight));
        let gaps = cells.filter(|cell| cell.is_none_or(|cell| cell.is_empty() || cell == "NaN"));
        fields.is_sparse = gaps.count() >= (body.clone().count() / 4).max(3);
    }
    let may_be_weight = |&(at, name): &(usize, &String)| {
        let is_row_name = name.is_empty() && at < src.min(dst);
        let is_free = at != src && at != dst && !is_row_name && !names::is_attribute(name);
        is_free && column(at).is_numeric() && !column(at).is_unix_time()
    };
    let mut columns = header.names.iter().enumerate();
    let doubt = match fields.weight {
        None => columns
            .find(may_be_weight)
            .map(|(at, _)| Doubt::WeightIn(at)),
        Some(_) => None,
    };
    let mut list = List::under(header, fields);
    list.doubt = doubt;
    Ok(list)
}
