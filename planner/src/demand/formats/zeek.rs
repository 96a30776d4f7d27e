//! Zeek's tab-separated logs, whose `#` lines declare the separator and the fields.

use crate::demand::error::DemandError;
use crate::demand::fields::{self, Fields};
use crate::demand::lines::Lines;
use crate::demand::number::Decimal;
use crate::demand::options::Options;
use crate::demand::reading::{Format, Layout};
use crate::demand::tally::Tally;

pub(super) fn is_directive(line: &str) -> bool {
    let separator = line.strip_prefix("#separator").map(str::trim_start);
    separator.is_some_and(|separator| separator.starts_with("\\x") || separator.len() == 1)
        || (line.starts_with("#fields") && line.contains("id.orig_h"))
}

pub(super) fn read(
    lines: &mut Lines,
    options: &Options,
    tally: &mut Tally,
) -> Result<Layout, DemandError> {
    tally.weights.assume(Decimal::Point);
    let mut gaps = ["-".to_owned(), "(empty)".to_owned()];
    // Logs joined end to end each declare their own fields.
    let mut table: Option<(char, Vec<String>, Fields)> = None;
    lines.for_each(|line, text| {
        let text = text.trim_start_matches(' ');
        // Whatever follows a directive's name is the separator.
        let value = |name: &str| {
            let mut rest = text.strip_prefix(name)?.chars();
            Some((rest.next()?, rest.as_str().trim_end()))
        };
        if let Some((separator, names)) = value("#fields") {
            let names: Vec<String> = split(names, separator).map(String::from).collect();
            let fields = fields::require(&names, options.choice());
            let mut fields = fields.map_err(|problem| DemandError::at(line, problem))?;
            fields.format = Some(Format::Zeek);
            fields.prepare(&names, tally);
            table = Some((separator, names, fields));
        } else if let Some((_, unset)) = value("#unset_field") {
            gaps[0] = unset.to_owned();
        } else if let Some((_, empty)) = value("#empty_field") {
            gaps[1] = empty.to_owned();
        } else if !text.starts_with('#') {
            let Some((separator, names, fields)) = &table else {
                tally.skip("lines above the table", line);
                return Ok(());
            };
            let given = |cell| {
                if gaps.iter().any(|gap| gap == cell) {
                    ""
                } else {
                    cell
                }
            };
            let cells: Vec<&str> = split(text, *separator).map(given).collect();
            if cells.len() != names.len() {
                return Err(DemandError::width(line, cells.len(), names.len()));
            }
            fields.add(tally, line, |column| cells[column])?;
        }
        Ok(())
    })?;
    let problem = "it is a Zeek log without a #fields line; include the log's header";
    let (_, names, fields) = table.ok_or_else(|| DemandError::File(problem.to_owned()))?;
    Ok(fields.layout(&names, Format::Zeek))
}

/// No cell is empty, since Zeek has a mark for that. So tabs that became runs of spaces still work.
fn split(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let cells = text.split(separator).map(str::trim);
    cells.filter(|cell| !cell.is_empty())
}
