//! The Matrix Market exchange format: <https://math.nist.gov/MatrixMarket/formats.html>.

use crate::demand::error::DemandError;
use crate::demand::limits::MAX_PAIRS;
use crate::demand::lines::Lines;
use crate::demand::number::Decimal;
use crate::demand::options::Options;
use crate::demand::reading::{Format, Layout, Shape};
use crate::demand::tally::Tally;
use crate::solve::MAX_NODES;
use crate::text::excerpt;

/// The most entries of a dense matrix, zeros included.
const MAX_DENSE: u64 = 100_000_000;

/// What the banner declares.
#[derive(Clone, Copy)]
struct Kind {
    is_dense: bool,
    has_values: bool,
    /// Only the lower triangle is written, and each entry stands for its mirror image too.
    is_symmetric: bool,
}

struct Matrix {
    kind: Kind,
    rows: u32,
    columns: u32,
    entries: u64,
    /// The row and the column of a dense matrix's next entry. It goes down each column in turn.
    next: (u32, u32),
}

pub(super) fn is_banner(line: &str) -> bool {
    let first = line.split_whitespace().next().unwrap_or("");
    first.starts_with('%')
        && first
            .trim_start_matches('%')
            .eq_ignore_ascii_case("MatrixMarket")
}

pub(super) fn read(
    lines: &mut Lines,
    _: &Options,
    tally: &mut Tally,
) -> Result<Layout, DemandError> {
    tally.weights.assume(Decimal::Point);
    let (mut kind, mut matrix) = (None, None::<Matrix>);
    lines.for_each(|line, text| {
        let at_line = |problem| DemandError::at(line, problem);
        match (kind, &mut matrix) {
            (None, _) if is_banner(text) => kind = Some(Kind::parse(text).map_err(at_line)?),
            _ if text.trim_start().starts_with('%') => {}
            (None, _) => tally.skip("lines above the table", line),
            (Some(kind), None) => {
                let sized = matrix.insert(Matrix::sized(kind, text).map_err(at_line)?);
                // A node without entries is idle, and still lengthens the paths of others.
                for node in 1..=sized.rows.max(sized.columns) {
                    tally.node(line, &node.to_string())?;
                }
            }
            (_, Some(matrix)) => matrix.add_line(line, text, tally)?,
        }
        Ok(())
    })?;
    let cut_short = |what: &str| DemandError::File(format!("it has {what}; copy all of the file"));
    let matrix = matrix.ok_or_else(|| cut_short("no line with the matrix's size"))?;
    if tally.rows < matrix.entries {
        return Err(cut_short(&format!(
            "{} of its {} entries",
            tally.rows, matrix.entries
        )));
    }
    let shape = format!(
        "a {}{} by {} Matrix Market matrix of {} entries",
        if matrix.kind.is_symmetric {
            "symmetric "
        } else {
            ""
        },
        matrix.rows,
        matrix.columns,
        matrix.entries,
    );
    Ok(Layout::new(Format::MatrixMarket, Shape::Matrix(shape)))
}

impl Kind {
    fn parse(banner: &str) -> Result<Self, String> {
        let banner = banner.to_ascii_lowercase();
        let words: Vec<&str> = banner.split_whitespace().skip(1).collect();
        match words[..] {
            [_, _, "complex", _] => {
                Err("the matrix is complex, and traffic is real; save its absolute values".into())
            }
            [_, _, _, "skew-symmetric"] => Err("a skew-symmetric matrix has negative entries, \
                and traffic is 0 or more; save its absolute values"
                .into()),
            [
                "matrix",
                storage @ ("coordinate" | "array"),
                field @ ("real" | "double" | "integer" | "unsigned-integer" | "pattern"),
                symmetry @ ("general" | "symmetric" | "hermitian"),
            ] if (storage, field) != ("array", "pattern") => Ok(Self {
                is_dense: storage == "array",
                has_values: field != "pattern",
                is_symmetric: symmetry != "general",
            }),
            _ => Err(format!(
                "{} is no kind of Matrix Market matrix; one is `matrix coordinate real general`",
                excerpt(&words.join(" "))
            )),
        }
    }
}

impl Matrix {
    fn sized(kind: Kind, text: &str) -> Result<Self, String> {
        let numbers: Option<Vec<u64>> = text.split_whitespace().map(|n| n.parse().ok()).collect();
        let (rows, columns, declared) = match (numbers.as_deref(), kind.is_dense) {
            (Some(&[rows, columns]), true) => (rows, columns, None),
            (Some(&[rows, columns, entries]), false) => (rows, columns, Some(entries)),
            (_, true) => return Err("expected the numbers of rows and columns; add them".into()),
            _ => return Err("expected the numbers of rows, columns and entries; add them".into()),
        };
        if rows.max(columns) > MAX_NODES as u64 {
            return Err(format!(
                "there are more than {MAX_NODES} nodes, the most that can be planned; group them"
            ));
        }
        if kind.is_symmetric && rows != columns {
            return Err("a symmetric matrix must be square; correct the size or the banner".into());
        }
        let (entries, most) = match declared {
            Some(entries) => (entries, (MAX_PAIRS + MAX_NODES) as u64),
            None if kind.is_symmetric => (rows * (rows + 1) / 2, MAX_DENSE),
            None => (rows * columns, MAX_DENSE),
        };
        if entries > most {
            return Err(format!(
                "it has {entries} entries, and may have {most}; write only the heaviest, as \
                 coordinates"
            ));
        }
        Ok(Self {
            kind,
            rows: rows as u32,
            columns: columns as u32,
            entries,
            next: (0, 0),
        })
    }

    fn add_line(&mut self, line: usize, text: &str, tally: &mut Tally) -> Result<(), DemandError> {
        let mut words = text.split_whitespace();
        if self.kind.is_dense {
            return words.try_for_each(|value| {
                let (row, column) = self.next;
                self.next = match row + 1 < self.rows {
                    true => (row + 1, column),
                    false if self.kind.is_symmetric => (column + 1, column + 1),
                    false => (0, column + 1),
                };
                self.add(line, (row, column), value, tally)
            });
        }
        let mut index = |size: u32| {
            let index: u32 = words.next()?.parse().ok()?;
            (1..=size).contains(&index).then(|| index - 1)
        };
        let pair = index(self.rows).zip(index(self.columns));
        let value = if self.kind.has_values {
            words.next()
        } else {
            Some("1")
        };
        if let (Some(pair), Some(value), None) = (pair, value, words.next()) {
            return self.add(line, pair, value, tally);
        }
        let problem = format!(
            "{} should be a row from 1 to {}, a column from 1 to {} and {} value; correct it",
            excerpt(text),
            self.rows,
            self.columns,
            if self.kind.has_values { "a" } else { "no" },
        );
        Err(DemandError::at(line, problem))
    }

    fn add(
        &self,
        line: usize,
        pair: (u32, u32),
        value: &str,
        tally: &mut Tally,
    ) -> Result<(), DemandError> {
        if tally.rows == self.entries {
            let problem = format!(
                "it is past the {} declared entries; correct the size",
                self.entries
            );
            return Err(DemandError::at(line, problem));
        }
        tally.rows += 1;
        // Fortran writes the exponent of a double with a D.
        let value = &value.replace(['D', 'd'], "E");
        tally.add(line, pair, value)?;
        if self.kind.is_symmetric && pair.0 != pair.1 {
            tally.add(line, (pair.1, pair.0), value)?;
        }
        Ok(())
    }
}
