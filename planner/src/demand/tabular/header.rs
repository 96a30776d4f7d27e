//! The lines that could be a header, with a name for each cell of the rows below.

use super::sample::{Sample, SampleRow};
use super::series::Series;
use crate::demand::cell::{is_arrow, is_clock, is_date, is_digits, squashed};
use crate::demand::fields::names;
use crate::demand::limits::MAX_FIELDS;
use crate::demand::number::{is_number, is_value};
use crate::table::{self, Separator};

/// The types that data frames and databases print below the names of their columns.
const TYPES: [&str; 16] = [
    "varchar", "str", "string", "chr", "char", "fct", "cat", "int", "i", "u", "f", "uint", "dbl",
    "double", "float", "num",
];

#[derive(Clone)]
pub(super) struct Header {
    /// A name for each column, empty where it has none.
    pub names: Vec<String>,
    /// The cells as the file has them.
    pub written: Vec<String>,
    pub line: usize,
    /// The first line of a header that has several.
    pub top_line: usize,
}

impl Header {
    pub fn plain(line: usize, cells: Vec<String>) -> Self {
        Self {
            names: cells.clone(),
            written: cells,
            line,
            top_line: line,
        }
    }

    /// In the order in which to try them: the rows, then the comments above them from the nearest.
    pub fn candidates(sample: &Sample) -> impl Iterator<Item = Self> {
        let rows = (0..sample.rows.len()).filter_map(|row| Self::in_row(sample, row));
        let width = sample.width();
        let first_row = sample.rows.iter().find(|row| row.cells.len() == width);
        let comments = sample.lines.iter().rev();
        rows.chain(comments.filter_map(move |(line, text)| {
            Self::in_comment(
                sample,
                *line,
                text,
                first_row.filter(|row| *line < row.line)?,
            )
        }))
    }

    fn in_row(sample: &Sample, row: usize) -> Option<Self> {
        let (own, below) = (&sample.rows[row], &sample.rows[row + 1..]);
        if own.cells.len() > MAX_FIELDS {
            return None;
        }
        let mut header = Self::plain(own.line, own.cells.clone());
        let is_spaced = sample.dialect.separator == Separator::Spaces;
        if !is_spaced {
            header.add_levels(&sample.rows[..row], below.first());
        }
        let first = below.iter().find(|row| !is_type_row(&row.cells));
        // pandas calls a last column without a name `0`.
        let named = own.cells.len() - usize::from(own.cells.last().is_some_and(|c| c == "0"));
        let has_numbers = own.cells[..named].iter().any(|cell| is_number(cell));
        if let Some(first) = first.filter(|_| !has_numbers) {
            if is_spaced {
                header.spread_over(&first.cells);
            }
            if header.names.len() < first.cells.len() {
                header.name_extra_columns(sample, own, first);
            }
        }
        // Prose has to have as many words as the rows have cells.
        let widths = [Some(sample.width()), first.map(|row| row.cells.len())];
        (!is_spaced || widths.contains(&Some(header.names.len()))).then_some(header)
    }

    fn in_comment(sample: &Sample, line: usize, text: &str, first: &SampleRow) -> Option<Self> {
        let text = table::comment(text)?.trim_start_matches(['#', '%']);
        let split = |separator: Separator| {
            let cells = separator.split(text).filter(|c| c.len() <= MAX_FIELDS)?;
            let mut header = Self::plain(line, cells.into_iter().map(String::from).collect());
            header.spread_over(&first.cells);
            Some(header)
        };
        let (own, width) = (sample.dialect.separator, first.cells.len());
        let wider = split(own).filter(|h| own != Separator::Spaces && h.names.len() >= width);
        let mut splits = Separator::ALL.into_iter().filter_map(split);
        wider.or_else(|| splits.find(|header| header.names.len() == width))
    }

    /// Joins the levels of pandas' grouped output, such as `bytes` over `sum`, into one name.
    fn add_levels(&mut self, above: &[SampleRow], below: Option<&SampleRow>) {
        let is_level = |row: &&SampleRow, blank: usize| {
            let is_blank = row.cells.iter().take(blank).all(String::is_empty);
            is_blank && row.cells.len() > blank && !row.cells.iter().any(|cell| is_number(cell))
        };
        let blank = self.written.len();
        let upper = above.iter().rev().take_while(|row| is_level(row, blank));
        for row in upper {
            self.top_line = row.line;
            self.names
                .resize(self.names.len().max(row.cells.len()), String::new());
            for (name, cell) in self.names.iter_mut().zip(&row.cells) {
                *name = format!("{cell} {name}").trim().to_owned();
            }
        }
        if let Some(row) = below.filter(|row| is_level(row, 2)) {
            for (name, cell) in self.names.iter_mut().zip(&row.cells) {
                *name = format!("{name} {cell}").trim().to_owned();
            }
        }
    }

    /// Leaves a gap in the names for each cell of `row` that continues a date, or is an arrow.
    fn spread_over(&mut self, row: &[String]) {
        let continues = |at: usize| {
            let (before, cell) = (&row[at - 1], &row[at]);
            let is_zone = ["AM", "PM", "UTC", "GMT"].contains(&&**cell) || cell.starts_with('+');
            (is_date(before) && is_clock(cell)) || (is_clock(before) && is_zone) || is_arrow(cell)
        };
        let gaps: Vec<usize> = (1..row.len()).filter(|&at| continues(at)).collect();
        let mut names = self.names.clone();
        for at in gaps {
            if at <= names.len() && names.len() < row.len() {
                names.insert(at, String::new());
            }
        }
        if names.len() + 1 >= row.len() {
            self.names = names;
        }
    }

    /// R and pandas write no name over row names, and pandas none over a grouped series.
    fn name_extra_columns(&mut self, sample: &Sample, own: &SampleRow, first: &SampleRow) {
        let (named, width) = (self.names.len(), first.cells.len());
        let below = || sample.rows.iter().filter(|row| row.line >= first.line);
        let full = || below().filter(|row| row.cells.len() == width);
        let is_spaced = sample.dialect.separator == Separator::Spaces;
        if !is_spaced && 2 * full().count() <= below().count() {
            return;
        }
        let (left, next) = (Series::of(full(), 0), Series::of(full(), 1));
        let has_weight = self.names.iter().any(|name| names::weight(name).is_some());
        let is_marked = (is_spaced && own.indent > 0) || first.starts_quoted;
        let counts = left.counts() && left.rises() && !left.is_ring_with(&next);
        let ends_in_numbers = first.cells[named..].iter().all(|cell| is_value(cell));
        // Without a first column of row numbers, the weights would be labels.
        let is_misplaced = |(at, name): (usize, &String)| {
            names::weight(name).is_some() && Series::of(full(), at).is_text()
        };
        let shifts = left.all(is_digits) && self.names.iter().enumerate().any(is_misplaced);
        let is_index = match has_weight || !ends_in_numbers {
            true => left.is_distinct() && (is_marked || counts || shifts),
            false => is_marked && left.is_distinct() && left.all(is_digits),
        };
        if width == named + 1 && is_index {
            self.names.insert(0, String::new());
        } else if !has_weight && ends_in_numbers {
            let above = sample.lines.iter().rfind(|(line, _)| *line < own.line);
            let words = above.filter(|(_, text)| is_spaced && text.starts_with(' '));
            match words.map(|(line, text)| (line, text.split_whitespace())) {
                Some((&line, words)) if named + words.clone().count() == width => {
                    self.names.extend(words.map(String::from));
                    self.top_line = line;
                }
                _ if width == named + 1 && named <= 3 => self.names.push("value".to_owned()),
                _ => {}
            }
        }
    }
}

/// Whether `cells` are the types of the columns, such as `varchar` or `<dbl>`.
pub(super) fn is_type_row(cells: &[impl AsRef<str>]) -> bool {
    let is_type = |cell: &str| {
        let name = squashed(cell);
        let bits = ["128", "64", "32", "16"]
            .iter()
            .find_map(|bits| name.strip_suffix(bits));
        TYPES.contains(&bits.unwrap_or(&name)) && name.len() > 1
    };
    let mut cells = cells.iter().map(AsRef::as_ref).filter(|c| !c.is_empty());
    cells.clone().count() >= 2 && cells.all(is_type)
}

/// Whether a tool made up `name` for a column that had none, such as `V1` or `Unnamed: 0`.
pub(super) fn is_generated(name: &str) -> bool {
    let name = squashed(name);
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    let stems = [
        "v", "x", "var", "group", "column", "col", "c", "f", "field", "unnamed", "level",
    ];
    name.is_empty() || name == "x" || (stem.len() < name.len() && stems.contains(&stem))
}
