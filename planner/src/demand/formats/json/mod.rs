//! JSON and JSON Lines: records at any depth, and the ways in which data frames and graphs are saved.

mod records;
mod shapes;
mod stream;

use std::io::Cursor;

use crate::demand::error::DemandError;
use crate::demand::input::Bytes;
use crate::demand::lines::Lines;
use crate::demand::options::Options;
use crate::demand::reading::{Format, Layout};
use crate::demand::tabular;
use crate::demand::tally::Tally;
use shapes::{Found, Search};

/// Whether a text that starts with `head` is JSON. A table may start with `[::1]:80` or `[1,]`.
pub(in crate::demand) fn starts(head: &str) -> bool {
    let mut marks = head.chars().filter(|c| !c.is_whitespace());
    match (marks.next(), marks.next()) {
        (Some('{'), Some('"' | '}')) | (Some('['), Some('{' | '[' | '"' | ']')) => true,
        (Some('['), _) => {
            let line = head.trim_start().lines().next().unwrap_or("");
            serde_json::from_str::<serde::de::IgnoredAny>(line).is_ok()
        }
        _ => false,
    }
}

pub(in crate::demand) fn read(
    input: Bytes,
    options: &Options,
    tally: &mut Tally,
) -> Result<Layout, DemandError> {
    let mut search = Search::new(options, tally);
    stream::parse(input, &mut |place, value| search.visit(place, &value))?;
    match search.finish()? {
        Found::Read(layout) => Ok(layout),
        Found::Table(text) => {
            let mut lines = Lines::new(Box::new(Cursor::new(text)));
            let table = tabular::read(&mut lines, options, tally)?;
            Ok(Layout::new(Format::Json, table.shape))
        }
    }
}
