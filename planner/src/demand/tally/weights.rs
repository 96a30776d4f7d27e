//! The weights of one file, which must agree on their decimal mark and their units.

use crate::demand::error::DemandError;
use crate::demand::limits::MAX_WEIGHT;
use crate::demand::number::{self, Decimal};
use crate::text::excerpt;

/// A weight with a decimal point, and with a decimal comma. Whether `1,234` is the one or the
/// other may only show a million rows later, so both sums are kept.
pub(in crate::demand) type Weight = [f64; 2];

/// A line, and an excerpt of a weight on it.
type Example = (usize, String);

#[derive(Default)]
pub(in crate::demand) struct Weights {
    /// Whether a number without a unit is known to count bytes, so that it can stand beside `4 MB`.
    pub are_bytes: bool,
    /// Whether the file is of a kind that often has decimal commas.
    pub expect_commas: bool,
    decimal: Option<Decimal>,
    /// The weight that showed which `decimal` the file has.
    settled_by: Option<Example>,
    /// The first weight that can be read in both ways, and whether it has a comma.
    ambiguous: Option<(Example, bool)>,
    first_with_unit: Option<Example>,
    first_without_unit: Option<usize>,
}

impl Weights {
    /// Sets the decimal mark, unless it is known already.
    pub fn assume(&mut self, decimal: Decimal) {
        self.decimal.get_or_insert(decimal);
    }

    pub fn read(&mut self, line: usize, cell: &str) -> Result<Weight, DemandError> {
        let fail = |problem: &str| {
            let problem = format!("the weight {} {problem}", excerpt(cell));
            Err(DemandError::at(line, problem))
        };
        let (digits, unit) = number::split_unit(cell);
        let weight = match (number::readings(digits), self.decimal) {
            _ if cell.is_empty() => {
                let problem = "the weight is missing; fill it in, or remove the line";
                return Err(DemandError::at(line, problem));
            }
            ([None, None], _) => {
                return fail("is not a number; write one such as 1200, 1.2 M or 1.2 MB");
            }
            ([Some(value), _], Some(Decimal::Point)) | ([_, Some(value)], Some(Decimal::Comma)) => {
                [value; 2]
            }
            (_, Some(_)) => {
                return fail(&match &self.settled_by {
                    Some((line, other)) => {
                        format!("has another decimal mark than {other} on line {line}; use one")
                    }
                    None => "has another decimal mark than --decimal or the format calls for; \
                        correct the one or the other"
                        .to_owned(),
                });
            }
            ([Some(point), Some(comma)], None) => {
                if point != comma && self.ambiguous.is_none() {
                    self.ambiguous = Some(((line, excerpt(cell)), cell.contains(',')));
                }
                [point, comma]
            }
            ([Some(value), None], None) => self.settle(Decimal::Point, line, cell, value),
            ([None, Some(value)], None) => self.settle(Decimal::Comma, line, cell, value),
        };
        let weight = weight.map(|value| value * unit.factor);
        if weight[0] > 0.0 && !self.are_bytes {
            self.check_unit(line, cell, unit.is_size)?;
        }
        match weight[0] {
            value if value.is_nan() => fail("is not a number; write 0 for no traffic"),
            ..0.0 => fail("is negative; traffic is 0 or more"),
            ..=MAX_WEIGHT => Ok(weight),
            _ => fail("is infinite or over 1e100; write a smaller number"),
        }
    }

    fn settle(&mut self, decimal: Decimal, line: usize, cell: &str, value: f64) -> Weight {
        self.decimal = Some(decimal);
        self.settled_by = Some((line, excerpt(cell)));
        [value; 2]
    }

    /// Beside `4 MB`, a plain 3 may be bytes or megabytes.
    fn check_unit(&mut self, line: usize, cell: &str, is_size: bool) -> Result<(), DemandError> {
        if is_size {
            (self.first_with_unit).get_or_insert_with(|| (line, excerpt(cell)));
        } else {
            self.first_without_unit.get_or_insert(line);
        }
        let (Some((line, cell)), Some(plain)) = (&self.first_with_unit, self.first_without_unit)
        else {
            return Ok(());
        };
        let problem = format!(
            "the weight {cell} is not a number without a unit, as that of line {plain} is; give \
             every weight a unit, or name the column `bytes`"
        );
        Err(DemandError::at(*line, problem))
    }

    /// Which half of each [`Weight`] is right, and a note on that.
    pub(super) fn finish(&mut self) -> Result<(usize, Option<String>), DemandError> {
        match (self.decimal, self.ambiguous.take()) {
            (Some(Decimal::Comma), _) => Ok((1, Some("weights have a decimal comma".to_owned()))),
            (None, Some(((line, weight), has_comma))) if has_comma || self.expect_commas => {
                let problem = format!(
                    "the mark in the weight {weight} may set off thousands or decimals; name the \
                     decimal mark with --decimal point or --decimal comma"
                );
                Err(DemandError::at(line, problem))
            }
            (None, Some(((line, weight), _))) => {
                let note = format!(
                    "the point in {weight} on line {line} was read as a decimal mark; if it sets \
                     off thousands, pass --decimal comma"
                );
                Ok((0, Some(note)))
            }
            _ => Ok((0, None)),
        }
    }
}
