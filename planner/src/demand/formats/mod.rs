//! Formats that announce themselves, each with a reader of its own.

pub(super) mod json;
mod matrix_market;
mod networkx;
mod nfdump;
mod prometheus;
mod tshark;
mod vpc;
mod zeek;

use super::error::DemandError;
use super::lines::Lines;
use super::options::Options;
use super::reading::Layout;
use super::tally::Tally;

type Reader = fn(&mut Lines, &Options, &mut Tally) -> Result<Layout, DemandError>;

/// Tells by one line whether a file is in a format.
type Test = fn(&str) -> bool;

/// How many lines are searched for one that shows the format. Titles may come before it.
const OPENING_LINES: usize = 8;

const READERS: [(Test, Reader); 8] = [
    (matrix_market::is_banner, matrix_market::read),
    (zeek::is_directive, zeek::read),
    (prometheus::is_metric, prometheus::read),
    (nfdump::is_listing, nfdump::read),
    (tshark::is_conversation, tshark::read_conversations),
    (tshark::is_packet, tshark::read_packets),
    (vpc::is_record, vpc::read),
    (networkx::is_edge, networkx::read),
];

/// The reader for a file that starts with `head`, if it has lines of a known format.
pub(super) fn line_reader(head: &str) -> Option<Reader> {
    let lines = head.lines().map(str::trim).filter(|line| !line.is_empty());
    let (_, reader) = lines
        .take(OPENING_LINES)
        .find_map(|line| READERS.into_iter().find(|(test, _)| test(line)))?;
    Some(reader)
}
