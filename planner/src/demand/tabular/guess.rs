//! The columns of a list that has no known header, from what its rows look like.

use super::header::{Header, is_generated};
use super::list::{Doubt, List};
use super::lookalikes;
use super::sample::{Sample, SampleRow};
use super::series::Series;
use crate::demand::cell::{is_address, is_arrow};
use crate::demand::columns::Roles;
use crate::demand::error::DemandError;
use crate::demand::fields::{Fields, names};
use crate::demand::number::{is_number, is_weight};
use crate::table::{self, Separator};
use crate::text::excerpt;

/// From this many rows on, a pattern in small whole numbers is more than chance.
const MANY_ROWS: usize = 5;

/// The columns that could be nodes or weights, each with its place in the row.
type Columns<'a> = Vec<(usize, Series<'a>)>;

/// The list whose columns the user has given in order.
pub(super) fn with_roles(sample: &Sample, roles: Roles<usize>) -> List {
    let first = sample.first_row();
    let body = body(sample, first.line + 1);
    match has_generated_names(first, &body) || is_heading(first, &body, roles) {
        true => List::under(
            Header::plain(first.line, first.cells.clone()),
            Fields::new(roles),
        ),
        false => List::from(first.line, Fields::new(roles)),
    }
}

pub(super) fn list(sample: &Sample) -> Result<List, DemandError> {
    let first = sample.first_row();
    let below = body(sample, first.line + 1);
    let has_header = has_generated_names(first, &below);
    let has_words = |column: usize| {
        !is_weight(&first.cells[column]) && Series::of(below.clone(), column).is_numeric()
    };
    let is_top_apart = has_header || (0..first.cells.len()).any(has_words);
    let rows = if is_top_apart {
        below.clone()
    } else {
        body(sample, first.line)
    };
    let mut notes = Vec::new();
    let has_row_names = is_top_apart && first.cells[0].is_empty();
    let columns = useful_columns(&rows, sample.width(), has_row_names, &mut notes);
    let roles = match columns[..] {
        [(src, _), (dst, _), ref rest @ ..] if rest.len() <= 2 => {
            let weight = rest.first().map(|column| column.0);
            Roles { src, dst, weight }
        }
        _ => return Err(unknown_columns(sample.width())),
    };
    lookalikes::check_nodes(sample, &rows, roles)?;
    let rival = under_short_header(sample, roles).or_else(|| rival(sample, &columns, &mut notes));
    if let Some((rival, row)) = rival.zip(rows.first()) {
        return Err(two_readings(row, rival));
    }
    let mut list = if has_header {
        List::under(
            Header::plain(first.line, first.cells.clone()),
            Fields::new(roles),
        )
    } else {
        check_first_row(sample, &below, roles, &mut notes)?;
        List::from(first.line, Fields::new(roles))
    };
    list.doubt = match roles.weight {
        None if has_header => None,
        None => {
            let node = |column: usize| first.cells.get(column).cloned().unwrap_or_default();
            Some(Doubt::FirstRow([roles.src, roles.dst].map(node)))
        }
        // A list with a column of times needs no second one.
        Some(_) if columns.len() == 3 && !has_times(&rows, sample.width()) => {
            Some(Doubt::LastColumn)
        }
        Some(_) => None,
    };
    list.guessed_width = Some(sample.width());
    list.notes = notes;
    Ok(list)
}

/// The sampled rows of the usual width, from line `first` on.
fn body(sample: &Sample, first: usize) -> Vec<&SampleRow> {
    let (rows, width) = (sample.rows.iter(), sample.width());
    rows.filter(|row| row.line >= first && row.cells.len() == width)
        .collect()
}

fn has_times(rows: &[&SampleRow], width: usize) -> bool {
    let mut columns = (0..width).map(|column| Series::of(rows.iter().copied(), column));
    let is_first_time = columns
        .next()
        .is_some_and(|first| first.is_dated() || first.is_unix_time() || first.has_fractions());
    is_first_time || columns.any(|column| column.is_dated())
}

/// Whether `row` has the names that tools give to columns without one: `0,1,2` or `V1,V2,V3`.
fn has_generated_names(row: &SampleRow, below: &[&SampleRow]) -> bool {
    let column = |column| Series::of(below.iter().copied(), column);
    let has_corner = row.cells[0].is_empty();
    if is_numbered(&row.cells[usize::from(has_corner)..]) {
        return has_corner || (0..row.cells.len()).any(|at| column(at).is_text());
    }
    let is_name = |name: &String| is_generated(name) || name == "Freq";
    let names_numbers = (0..row.cells.len()).any(|at| column(at).is_numeric());
    row.cells.iter().all(is_name) && names_numbers
}

fn is_numbered(cells: &[String]) -> bool {
    cells.len() >= 2
        && (0..)
            .zip(cells)
            .all(|(number, cell): (u32, _)| *cell == number.to_string())
}

/// Whether `row` has words where the rows below it have numbers.
fn is_heading(row: &SampleRow, below: &[&SampleRow], roles: Roles<usize>) -> bool {
    // `NaN` and `inf` are bad weights, not names.
    let is_name = |cell: &String| cell.parse::<f64>().is_err() && !is_weight(cell);
    match roles.weight {
        Some(weight) => row.cells.get(weight).is_some_and(is_name),
        None => row.cells.iter().enumerate().any(|(column, cell)| {
            is_name(cell)
                && below.len() > 1
                && Series::of(below.iter().copied(), column).is_numeric()
        }),
    }
}

/// Refuses a first row that is, or may be, a header of unknown names.
fn check_first_row(
    sample: &Sample,
    below: &[&SampleRow],
    roles: Roles<usize>,
    notes: &mut Vec<String>,
) -> Result<(), DemandError> {
    let (first, in_order) = (sample.first_row(), roles.option(&[]));
    if is_heading(first, below, roles) {
        let problem = format!(
            "{} is neither a row with a readable weight nor a known header; correct it, or say \
             what the columns are, as with {in_order}",
            excerpt(&first.cells.join(" "))
        );
        return Err(DemandError::at(first.line, problem));
    }
    if first.cells.len() < 3 || !is_numbered(&first.cells) || below.len() < 3 {
        return Ok(());
    }
    let rows = body(sample, first.line);
    let [from, to] = [roles.src, roles.dst].map(|at| Series::of(rows.iter().copied(), at));
    if from.is_ring_with(&to) {
        return Ok(());
    }
    let (line, as_header) = (first.line, roles.option(&first.cells));
    let zeros = from
        .cells
        .iter()
        .chain(&to.cells)
        .filter(|cell| **cell == "0");
    if zeros.count() == 1 && sample.is_whole && sample.dialect.separator != Separator::Spaces {
        let problem = format!(
            "it may be a header that numbers the columns, or traffic from node 0 to node 1; say \
             which with {as_header} or {in_order}"
        );
        return Err(DemandError::at(line, problem));
    }
    notes.push(format!(
        "line {line} was read as traffic; if it is a header, pass {as_header}"
    ));
    Ok(())
}

/// All columns but those that can only be empty, arrows, times or row names.
fn useful_columns<'a>(
    rows: &[&'a SampleRow],
    width: usize,
    has_row_names: bool,
    notes: &mut Vec<String>,
) -> Columns<'a> {
    let all =
        (usize::from(has_row_names)..width).map(|at| (at, Series::of(rows.iter().copied(), at)));
    let is_blank = |at: usize| !rows.is_empty() && rows.iter().all(|row| row.cells[at].is_empty());
    let mut columns: Columns = all
        .filter(|(at, s)| !is_blank(*at) && !s.all(is_arrow))
        .collect();
    let mut ignore = |at: usize, what: &str| {
        notes.push(format!("column {} was taken for {what}", at + 1));
    };
    let mut spare = columns.len().saturating_sub(2).min(4);
    columns.retain(|(at, series)| {
        let is_time = spare > 0 && series.is_dated();
        if is_time {
            spare -= 1;
            ignore(*at, "a time");
        }
        !is_time
    });
    if let [(at, first), (_, second), (_, third), rest @ ..] = &columns[..] {
        let is_unix_time = first.is_unix_time() && (first.never_falls() || first.has_fractions());
        let is_elapsed = first.never_falls() && first.has_fractions() && !second.has_fractions();
        // With labels in the third column, the first cannot be the source.
        let is_index = third.is_text()
            && (first.counts()
                || (!rest.is_empty() && (first.rises() || first.is_shuffled_index())));
        if (is_unix_time && !second.is_unix_time()) || is_elapsed || is_index {
            ignore(
                *at,
                if is_index {
                    "an index or a time"
                } else {
                    "a time"
                },
            );
            columns.remove(0);
        }
    }
    columns
}

/// A header with one name too few leaves out the first column, as R's does, or the last.
fn under_short_header(sample: &Sample, usual: Roles<usize>) -> Option<[Roles<usize>; 2]> {
    let (line, width) = (sample.first_row().line, sample.width());
    let above = &sample.rows.iter().rfind(|row| row.line < line)?.cells;
    let names_ends = (0..2).all(|side| names::is_end(&above[side], side));
    let shifted = Roles {
        src: 1,
        dst: 2,
        weight: (width > 3).then_some(3),
    };
    (names_ends && above.len() + 1 == width && usual.src == 0).then_some([usual, shifted])
}

/// Whether `from` and `to` draw on one set of labels, and no row has the same in both.
fn are_nodes(from: &Series, to: &Series) -> bool {
    let shared = to.distinct().intersection(&from.distinct()).count();
    shared >= 3 && 2 * shared > to.distinct().len() && !from.meets(to)
}

/// Two readings that the rows support equally. A slighter doubt goes into `notes`.
fn rival(sample: &Sample, columns: &Columns, notes: &mut Vec<String>) -> Option<[Roles<usize>; 2]> {
    let [(a, first), (b, second), (c, third), rest @ ..] = &columns[..] else {
        return None;
    };
    let roles = |src: usize, dst: usize, weight: Option<usize>| Roles { src, dst, weight };
    let (usual, last) = (roles(*a, *b, Some(*c)), rest.first());
    let shifted = roles(*b, *c, last.map(|last| last.0));
    if third.is_text() {
        // As `uniq -c` writes it, unless the number is an id.
        let counted = roles(*b, *c, Some(*a));
        return (first.is_numeric() && second.is_text()).then_some([counted, shifted]);
    }
    let is_closed = first.distinct() == second.distinct() && !first.meets(second);
    let is_ring = first.is_ring_with(second) && (is_closed || !second.is_ring_with(third));
    // The index of a long table that was sorted is in no order, and has gaps in the sample.
    let is_key = first.is_distinct()
        && first.cells.len() >= 4 * MANY_ROWS
        && 2 * second.distinct().len() <= first.cells.len()
        && are_nodes(second, third);
    let may_be_index = (first.rises() || first.is_shuffled_index() || is_key) && !is_ring;
    let Some((d, fourth)) = last else {
        if (may_be_index && are_nodes(second, third) && first.cells.len() >= MANY_ROWS)
            || (first.is_unix_time() && !second.is_unix_time())
        {
            return Some([usual, shifted]);
        }
        let trace = roles(*a, *b, None);
        if third.is_unix_time() {
            return Some([usual, trace]);
        }
        if third.rises() && third.cells.len() >= 2 * MANY_ROWS {
            let (column, trace) = (c + 1, trace.option(&[]));
            notes.push(format!(
                "column {column} only rises; if it is a time, pass {trace}"
            ));
        }
        return None;
    };
    let is_konect =
        |text: &str| matches!(text.split_whitespace().next(), Some("sym" | "asym" | "bip"));
    let mut comments = sample
        .lines
        .iter()
        .filter_map(|line| table::comment(&line.1));
    if fourth.is_unix_time() || !fourth.all(is_number) || comments.any(is_konect) {
        return None;
    }
    let is_time = first.is_unix_time() && !second.is_unix_time();
    // A star or a tree in order of time has sources that rise, too.
    let ends_in_time = fourth.rises()
        && fourth.cells.len() >= MANY_ROWS
        && second.distinct().is_disjoint(&third.distinct());
    if is_time || (may_be_index && !third.has_fractions() && !ends_in_time) {
        return Some([usual, shifted]);
    }
    if fourth.never_falls() || fourth.cells.len() < 3 {
        return None;
    }
    let by_last = roles(*a, *b, Some(*d));
    if first.all(is_address) || third.is_unix_time() {
        return Some([usual, by_last]);
    }
    let (column, by_last) = (d + 1, by_last.option(&[]));
    notes.push(format!(
        "column {column} was ignored; if it is the weight, pass {by_last}"
    ));
    None
}

fn two_readings(row: &SampleRow, readings: [Roles<usize>; 2]) -> DemandError {
    let [first, second] = readings.map(|roles| {
        let cell = |column: usize| excerpt(&row.cells[column]);
        let weight = roles.weight.map_or("one message".to_owned(), cell);
        let (from, to) = (cell(roles.src), cell(roles.dst));
        format!("{weight} from {from} to {to} with {}", roles.option(&[]))
    });
    let problem = format!("it can be read in two ways, so choose one: {first} or {second}");
    DemandError::at(row.line, problem)
}

fn unknown_columns(width: usize) -> DemandError {
    DemandError::File(format!(
        "it has {width} columns and no known header, and is not a square matrix with any labels at \
         its top and left; say what they are with --columns, such as `-,src,dst,weight`, \
         `src=NAME,dst=NAME,weight=NAME` or `matrix`"
    ))
}
