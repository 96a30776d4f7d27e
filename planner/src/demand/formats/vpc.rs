//! Cloud flow records that carry no field names: AWS's default format, and Azure's flow tuples.

use crate::demand::cell::is_digits;
use crate::demand::error::DemandError;
use crate::demand::fields;
use crate::demand::lines::Lines;
use crate::demand::options::Options;
use crate::demand::reading::{Format, Layout};
use crate::demand::tally::Tally;
use crate::text::excerpt;

/// The fields of version 2, which is AWS's default.
pub(super) const AWS: [&str; 14] = [
    "version",
    "account-id",
    "interface-id",
    "srcaddr",
    "dstaddr",
    "srcport",
    "dstport",
    "protocol",
    "packets",
    "bytes",
    "start",
    "end",
    "action",
    "log-status",
];

/// The fields of a flow tuple. A log of version 1 has the first eight.
pub(super) const AZURE: [&str; 13] = [
    "time",
    "source_ip",
    "destination_ip",
    "source_port",
    "destination_port",
    "protocol",
    "direction",
    "flow_state",
    "flow_detail",
    "packets_sent",
    "bytes_sent",
    "packets_received",
    "bytes_received",
];

/// The cells of a record in AWS's default format. CloudWatch exports put a time before it.
pub(super) fn aws_record(line: &str) -> Option<Vec<&str>> {
    let mut cells: Vec<&str> = line.split_ascii_whitespace().collect();
    cells.drain(
        ..cells
            .len()
            .checked_sub(AWS.len())
            .filter(|&extra| extra <= 2)?,
    );
    let has_status = ["OK", "NODATA", "SKIPDATA"].contains(&cells[13]);
    (has_status && is_digits(cells[0]) && cells[2].starts_with("eni-")).then_some(cells)
}

pub(super) fn is_record(line: &str) -> bool {
    aws_record(line).is_some()
}

pub(super) fn read(
    lines: &mut Lines,
    options: &Options,
    tally: &mut Tally,
) -> Result<Layout, DemandError> {
    let names = AWS.map(String::from);
    let fields = fields::require(&names, options.choice()).map_err(DemandError::File)?;
    let mut has_begun = false;
    lines.for_each(|line, text| {
        match aws_record(text) {
            Some(cells) => {
                has_begun = true;
                fields.add(tally, line, |column| cells[column])?;
            }
            None if text.contains("srcaddr") => {}
            None if !has_begun || text.starts_with('#') => {
                tally.skip("lines that are no records", line)
            }
            None => {
                let problem = format!(
                    "{} is not a flow record in the default format; correct or remove it",
                    excerpt(text)
                );
                return Err(DemandError::at(line, problem));
            }
        }
        Ok(())
    })?;
    Ok(fields.layout(&names, Format::Vpc))
}
