//! The text that tshark prints by default, and its tables of conversations. Wireshark's CSV and
//! JSON, and tshark's fields, need no reader of their own.

use crate::demand::cell::is_digits;
use crate::demand::error::DemandError;
use crate::demand::fields;
use crate::demand::lines::Lines;
use crate::demand::number::{Decimal, Unit};
use crate::demand::options::{Options, Ports};
use crate::demand::reading::{Format, Layout};
use crate::demand::tally::Tally;
use crate::text::excerpt;

const PACKET: [&str; 6] = ["No.", "Time", "Source", "Destination", "Protocol", "Length"];

const CONVERSATION: [&str; 6] = [
    "Address A",
    "Address B",
    "Packets B -> A",
    "Bytes B -> A",
    "Packets A -> B",
    "Bytes A -> B",
];

pub(super) fn is_packet(line: &str) -> bool {
    packet(line).is_some()
}

/// The cells of `1 0.000000 192.0.2.1 → 192.0.2.2 TCP 74 ...`, in the order of [`PACKET`].
fn packet(line: &str) -> Option<[&str; 6]> {
    let mut words = line.split_whitespace();
    let number = words.next().filter(|number| is_digits(number))?;
    let time = words
        .next()
        .filter(|time| time.contains(['.', ',', '-', '/']))?;
    // A time may have several words, and so may a protocol.
    let mut source = words.next()?;
    loop {
        match words.next()? {
            // The last is how a Windows console shows the first.
            "→" | "->" | "ΓåÆ" | "â†’" => break,
            word => source = word,
        }
    }
    let (destination, protocol) = (words.next()?, words.next()?);
    let length = words.take(3).find(|word| is_digits(word))?;
    (!is_digits(protocol)).then_some([number, time, source, destination, protocol, length])
}

pub(super) fn read_packets(
    lines: &mut Lines,
    options: &Options,
    tally: &mut Tally,
) -> Result<Layout, DemandError> {
    let names = PACKET.map(String::from);
    let fields = fields::require(&names, options.choice()).map_err(DemandError::File)?;
    lines.for_each(|line, text| {
        match packet(text) {
            Some(cells) => drop(fields.add(tally, line, |column| cells[column])?),
            None => tally.skip("lines that show no packet between two addresses", line),
        }
        Ok(())
    })?;
    Ok(fields.layout(&names, Format::Wireshark))
}

/// Whether `line` is the heading of the columns that `tshark -z conv` prints.
pub(super) fn is_conversation(line: &str) -> bool {
    let columns: Vec<&str> = line
        .split('|')
        .map(str::trim)
        .filter(|c| !c.is_empty())
        .collect();
    columns.starts_with(&["<-", "->", "Total"])
}

pub(super) fn read_conversations(
    lines: &mut Lines,
    options: &Options,
    tally: &mut Tally,
) -> Result<Layout, DemandError> {
    let names = CONVERSATION.map(String::from);
    let fields = fields::require(&names, options.choice()).map_err(DemandError::File)?;
    fields.prepare(&names, tally);
    tally.weights.assume(Decimal::Point);
    let (mut protocol, mut has_ports) = (None::<String>, false);
    lines.for_each(|line, text| {
        if let Some(title) = text.trim().strip_suffix(" Conversations") {
            has_ports = ["TCP", "UDP", "SCTP", "DCCP", "MPTCP"].contains(&title);
            let layer = if has_ports {
                "ports"
            } else {
                title.trim_end_matches(['4', '6'])
            };
            if *protocol.get_or_insert_with(|| layer.to_owned()) != layer {
                let problem = "this table counts the same packets as the one above; keep one";
                return Err(DemandError::at(line, problem));
            }
        }
        let Some((a, rest)) = text.split_once("<->") else {
            return Ok(());
        };
        let mut words = rest.split_whitespace().peekable();
        let host = |endpoint: &str| match endpoint.rsplit_once(':') {
            Some((host, _)) if has_ports && options.ports != Some(Ports::Keep) => host.to_owned(),
            _ => endpoint.to_owned(),
        };
        let mut cells = vec![host(a.trim()), host(words.next().unwrap_or(""))];
        while cells.len() < names.len() {
            let Some(number) = words.next() else {
                let problem = format!("{} lacks some of its counts; correct it", excerpt(text));
                return Err(DemandError::at(line, problem));
            };
            // The counts are whole, so any mark in them sets off thousands.
            let unit = words
                .next_if(|word| Unit::parse(word).is_some())
                .unwrap_or("");
            if unit.len() == 2 {
                tally.note("tshark rounds these sizes; `-T fields` gives exact ones");
            }
            cells.push(number.replace([',', '.'], "") + unit);
        }
        fields.add(tally, line, |column| &cells[column]).map(drop)
    })?;
    Ok(fields.layout(&names, Format::Wireshark))
}
