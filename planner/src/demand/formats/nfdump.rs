//! The text that nfdump prints, in any of its layouts. Its CSV and JSON need no reader of their own.

use crate::demand::cell::{is_address, is_clock, is_date};
use crate::demand::error::DemandError;
use crate::demand::fields::{self, Fields};
use crate::demand::lines::Lines;
use crate::demand::number::{Decimal, Unit, is_number};
use crate::demand::options::{Options, Ports};
use crate::demand::reading::{Format, Layout};
use crate::demand::tally::Tally;

/// Words of the header that the next word belongs to, as in `Src IP Addr` and `In Byte`.
const LEADING_WORDS: [&str; 12] = [
    "Src", "Dst", "X-Src", "X-Dst", "IP", "In", "Out", "MAC", "Next-hop", "next-hop", "BGP",
    "Router",
];

/// How the lines before and after the flows start.
const REMARKS: [&str; 8] = [
    "Summary:",
    "Time window:",
    "Total ",
    "Sys:",
    "Top ",
    "Aggregated ",
    "No match",
    "Byte limit",
];

const ARROWS: [&str; 2] = ["->", "<->"];

/// Whether `line` is nfdump's header, or a flow as `nfdump -q` prints it without one.
pub(super) fn is_listing(line: &str) -> bool {
    is_header(line) || quiet_names(&cells(line)).is_some()
}

fn is_header(line: &str) -> bool {
    line.contains("Src IP Addr") && line.contains("Dst IP Addr") && !line.contains([',', ';', '|'])
}

pub(super) fn read(
    lines: &mut Lines,
    options: &Options,
    tally: &mut Tally,
) -> Result<Layout, DemandError> {
    tally.weights.assume(Decimal::Point);
    let keeps_ports = options.ports == Some(Ports::Keep);
    let mut table: Option<(Vec<String>, Fields)> = None;
    let mut header = None;
    let mut layout = None;
    lines.for_each(|line, text| {
        if is_header(text) {
            (header, table) = (Some(header_names(text)), None);
            return Ok(());
        }
        let cells = cells(text);
        let is_remark = REMARKS
            .iter()
            .any(|start| text.trim_start().starts_with(start));
        if is_remark || (table.is_none() && header.is_none() && quiet_names(&cells).is_none()) {
            tally.skip("lines of nfdump's summary", line);
            return Ok(());
        }
        let (names, fields) = match &mut table {
            Some(table) => table,
            None => {
                let names = header.take().map(|names| with_arrows(names, &cells));
                let names = names.or_else(|| quiet_names(&cells)).unwrap_or_default();
                let fields = choose(&names, options).map_err(|p| DemandError::at(line, p))?;
                layout = Some(fields.layout(&names, Format::Nfdump));
                table.insert((names, fields))
            }
        };
        if cells.len() != names.len() {
            return Err(DemandError::width(line, cells.len(), names.len()));
        }
        let is_abbreviated = |column: usize| cells[column].contains("..");
        if fields
            .ends
            .iter()
            .any(|&(src, dst)| is_abbreviated(src) || is_abbreviated(dst))
        {
            tally.note(
                "nfdump has shortened IPv6 addresses, so hosts may be merged; run it with -6",
            );
        }
        fields.add(tally, line, |column| {
            match names[column].ends_with(":Port") && !keeps_ports {
                true => host(cells[column]),
                false => cells[column],
            }
        })?;
        Ok(())
    })?;
    let problem = "nfdump lists no flows in it; check its filter";
    layout.ok_or_else(|| DemandError::File(problem.to_owned()))
}

fn choose(names: &[String], options: &Options) -> Result<Fields, String> {
    let mut fields = fields::require(names, options.choice())?;
    fields.format = Some(Format::Nfdump);
    if fields.weight.is_none() && options.columns.is_none() && names.contains(&String::new()) {
        let mut roles = fields.roles();
        roles.weight = Some(names.len() - 1);
        return Err(format!(
            "it has no header, and none of nfdump's own layouts; run nfdump without -q, or give \
             the columns in order, as in {}",
            roles.option(&[])
        ));
    }
    Ok(fields)
}

/// The words of `text`, with each scaled number such as `1.2 M` as one.
fn cells(text: &str) -> Vec<&str> {
    let mut spans: Vec<(usize, usize)> = Vec::with_capacity(16);
    let mut start = 0;
    for word in text.split([' ', '\t']) {
        let end = start + word.len();
        match spans.last_mut() {
            _ if word.is_empty() => {}
            Some(last)
                if word.len() == 1
                    && Unit::parse(word).is_some_and(|unit| !unit.is_size)
                    && is_number(&text[last.0..last.1]) =>
            {
                last.1 = end;
            }
            _ => spans.push((start, end)),
        }
        start = end + 1;
    }
    spans
        .into_iter()
        .map(|(start, end)| &text[start..end])
        .collect()
}

/// A name for each cell of a flow but its arrows. A date and its time of day are two cells.
fn header_names(header: &str) -> Vec<String> {
    let mut names = Vec::new();
    let mut words = header
        .split_whitespace()
        .filter(|word| !ARROWS.contains(word))
        .peekable();
    while let Some(mut word) = words.next() {
        let mut name = word.to_owned();
        let date_words = match word {
            "Date" => 2,
            "Event" if words.peek() == Some(&"time") => 1,
            _ => 0,
        };
        if date_words > 0 {
            words.nth(date_words - 1);
            names.push("Date".to_owned());
            name = "Time".to_owned();
        }
        // `Router IP` and `Next-hop IP` end with the word that `Src IP Addr` goes on from.
        while LEADING_WORDS.contains(&word)
            && let Some(next) = words.next_if(|next| word != "IP" || next.starts_with("Addr"))
        {
            word = next;
            name = format!("{name} {word}");
        }
        names.push(name);
    }
    names
}

fn with_arrows(mut names: Vec<String>, cells: &[&str]) -> Vec<String> {
    for (at, cell) in cells.iter().enumerate() {
        if ARROWS.contains(cell) && at <= names.len() {
            names.insert(at, "Arrow".to_owned());
        }
    }
    names
}

/// The names for a flow without a header, going by what follows its destination.
fn quiet_names(cells: &[&str]) -> Option<Vec<String>> {
    let arrow = cells.iter().position(|cell| ARROWS.contains(cell))?;
    let has_port =
        |cell: &str| host(cell) != cell && (is_address(host(cell)) || cell.contains(".."));
    let is_flow =
        arrow >= 4 && is_date(cells[0]) && is_clock(cells[1]) && has_port(cells[arrow - 1]);
    let rest = cells.get(arrow + 2..).filter(|_| is_flow)?;
    let known: &[&str] = match (cells[arrow], rest) {
        ("->", [packets, _, _]) if !packets.contains("..") => &["Packets", "Bytes", "Flows"],
        ("->", [_, "->", _, _, _]) => &["X-Src", "Arrow", "X-Dst", "In Byte", "Out Byte"],
        ("->", [_, _, _, _, _]) => &["Flags", "Tos", "Packets", "Bytes", "Flows"],
        ("->", [_, _, _, _, _, _, _, _]) => &[
            "Flags", "Tos", "Packets", "Bytes", "pps", "bps", "Bpp", "Flows",
        ],
        ("<->", [_, _, _, _, _]) => &["Out Pkt", "In Pkt", "Out Byte", "In Byte", "Flows"],
        _ => &[],
    };
    let mut names = vec![""; arrow - 1];
    names.extend(["Src IP Addr:Port", "Arrow", "Dst IP Addr:Port"]);
    names.extend(known);
    names.resize(cells.len(), "");
    Some(names.into_iter().map(String::from).collect())
}

/// The address in `192.0.2.1:80` or `2001:db8::1.80`. ICMP has `3.1`, its type and code, for a port.
fn host(endpoint: &str) -> &str {
    if let Some((host, port)) = endpoint.split_once(':')
        && !port.contains(':')
        && !host.contains("..")
        && host.contains('.')
    {
        return host;
    }
    let Some(last_group) = endpoint.rfind(':') else {
        return endpoint;
    };
    // An IPv6 address may end in an IPv4 address, with three dots of its own.
    let mut dots = endpoint[last_group..]
        .match_indices('.')
        .map(|(at, _)| last_group + at);
    let own = if dots.clone().count() > 3 { 3 } else { 0 };
    dots.nth(own).map_or(endpoint, |dot| &endpoint[..dot])
}
