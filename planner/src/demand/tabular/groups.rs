//! Grouped output, which writes a label once and leaves it blank in the rows below.

use std::borrow::Cow;
use std::collections::HashSet;

use super::rows::Row;
use crate::demand::error::DemandError;
use crate::demand::number::is_value;
use crate::demand::tally::Tally;
use crate::solve::MAX_NODES;

const NOTE: &str = "a blank label was taken from the row above, as in grouped output";

/// Fills in the blanks of a table whose cells have marks between them.
#[derive(Default)]
pub(super) struct Delimited {
    label: String,
    /// The labels of the groups so far. `None` once one has come twice, which shows that the
    /// table is not grouped.
    earlier: Option<HashSet<String>>,
    first_filled: Option<usize>,
}

impl Delimited {
    pub fn new() -> Self {
        Self {
            earlier: Some(HashSet::new()),
            ..Self::default()
        }
    }

    /// `outer` is the left one of the two columns of nodes, and `inner` the other.
    pub fn fill(
        &mut self,
        row: &mut Row,
        (outer, inner): (usize, usize),
        tally: &mut Tally,
    ) -> Result<(), DemandError> {
        let (Some(earlier), Some(label)) = (&mut self.earlier, row.cells.get(outer)) else {
            return Ok(());
        };
        let is_flow = row.cells.get(inner).is_some_and(|cell| !cell.is_empty());
        if label.is_empty() {
            if is_flow && !self.label.is_empty() {
                row.cells[outer] = Cow::Owned(self.label.clone());
                self.first_filled.get_or_insert(row.line);
                tally.note(NOTE);
            }
            return Ok(());
        }
        self.label = label.to_string();
        // SQL repeats a label on the row of its subtotal, so its blanks are totals too.
        let is_repeat = match is_flow {
            true => !earlier.insert(label.to_string()),
            false => earlier.contains(&**label) && self.first_filled.is_none(),
        };
        if is_repeat || earlier.len() > MAX_NODES {
            self.earlier = None;
            if let Some(line) = self.first_filled {
                let problem = "a node is missing; fill it in, or remove the line";
                return Err(DemandError::at(line, problem));
            }
        }
        Ok(())
    }
}

/// Fills in the blanks of a table that is aligned with spaces.
#[derive(Default)]
pub(super) struct Aligned {
    /// The row above, if it is whole and starts at the margin or was filled in.
    above: Vec<String>,
}

impl Aligned {
    pub fn fill(&mut self, row: &mut Row, width: usize, tally: &mut Tally) {
        let missing = width.saturating_sub(row.cells.len());
        if missing > 0 && self.above.len() == width && row.cells.len() >= 2 {
            let blank: usize = self.above[..missing]
                .iter()
                .map(|c| c.chars().count() + 1)
                .sum();
            if row.indent >= blank && row.cells.last().is_some_and(|cell| is_value(cell)) {
                let labels = self.above[..missing].iter().cloned().map(Cow::Owned);
                row.cells.splice(..0, labels);
                row.indent = 0;
                tally.note(NOTE);
            }
        }
        let kept = if row.indent == 0 { row.cells.len() } else { 0 };
        self.above.resize(kept, String::new());
        for (above, cell) in self.above.iter_mut().zip(&row.cells) {
            (**cell).clone_into(above);
        }
    }
}
