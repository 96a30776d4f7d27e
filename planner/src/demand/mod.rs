//! Who sends how much to whom, read from the files that people have.
//!
//! [`read`] looks at the start of the input to learn its format, then adds up the rows as they
//! stream by. From the top down:
//!
//! - `formats` reads what announces itself, and `tabular` works out the layout of any other table;
//! - `fields` chooses among named columns, for all of those readers;
//! - `tally` adds up their rows, and takes out ports and totals;
//! - `input` and `lines` decompress and decode.

mod align;
mod cell;
mod columns;
mod error;
mod fields;
mod formats;
mod input;
mod labels;
mod limits;
mod lines;
mod model;
mod number;
mod options;
mod reading;
mod tabular;
mod tally;

use std::io::Read;

pub use align::{Aligned, MatchBy};
pub use columns::{Columns, ParseColumnsError};
pub use error::DemandError;
pub use limits::{MAX_LABEL, MAX_LINE, MAX_PAIRS, MAX_WEIGHT};
pub use model::{Demand, Node};
pub use number::Decimal;
pub use options::{Options, Ports};
pub use reading::{ColumnNames, Details, Format, Reading, Skipped};

use input::Input;
use lines::Lines;
use tally::Tally;

/// Reads a table, a matrix or a log, perhaps compressed with gzip. It takes memory for the
/// distinct pairs, not the rows.
pub fn read(input: impl Read, options: &Options) -> Result<Reading, DemandError> {
    let input = Input::open(input)?;
    let mut tally = Tally::new(options);
    let (gzip, mut encoding) = (input.is_gzip, input.encoding);
    let reader = formats::line_reader(&input.head);
    let layout = if reader.is_none() && formats::json::starts(&input.head) {
        formats::json::read(input.bytes, options, &mut tally)?
    } else {
        let mut lines = Lines::new(input.bytes);
        let layout = reader.unwrap_or(tabular::read)(&mut lines, options, &mut tally)?;
        if let Some(line) = lines.first_not_utf8() {
            encoding = "Windows-1252";
            tally.note(format!(
                "line {line} is not UTF-8, so it was read as Windows-1252; \
                 if labels look wrong, save the file as UTF-8"
            ));
        }
        layout
    };
    Ok(Reading::new(tally.finish()?, layout, encoding, gzip))
}
