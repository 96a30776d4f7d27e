//! From the chosen cells of one row to traffic.

use super::names;
use crate::demand::cell::{is_address, is_digits, is_ellipsis, is_missing, may_be_missing};
use crate::demand::columns::Roles;
use crate::demand::error::DemandError;
use crate::demand::reading::{ColumnNames, Format, Layout, Shape};
use crate::demand::tally::Tally;

pub(in crate::demand) const WITHOUT_NODES: &str = "rows that lack a source or a destination";

/// The columns that hold the traffic.
#[derive(Debug, Clone)]
pub(in crate::demand) struct Fields {
    /// The tool that wrote the rows, if it is known. Such a tool may leave a weight out.
    pub format: Option<Format>,
    /// Sources and destinations, such as those of IPv4 and of IPv6. Never empty.
    pub ends: Vec<(usize, usize)>,
    pub weight: Option<usize>,
    /// The weight from the destination back to the source.
    pub reverse: Option<usize>,
    /// Whether rows with hardware addresses stand among those of hosts.
    pub mixes_layers: bool,
    /// Whether so many rows lack a weight that it is no slip, as in a matrix turned into a list.
    pub is_sparse: bool,
}

impl Fields {
    pub fn new(roles: Roles<usize>) -> Self {
        Self {
            format: None,
            ends: vec![(roles.src, roles.dst)],
            weight: roles.weight,
            reverse: None,
            mixes_layers: false,
            is_sparse: false,
        }
    }

    pub fn roles(&self) -> Roles<usize> {
        let ((src, dst), weight) = (self.ends[0], self.weight);
        Roles { src, dst, weight }
    }

    /// Tells `tally` what the names say about the weights. It comes before the first row.
    pub fn prepare(&self, names: &[String], tally: &mut Tally) {
        let name = self.weight.and_then(|weight| names.get(weight));
        tally.weights.are_bytes = name.is_some_and(|name| names::counts_bytes(name));
    }

    /// The source and the destination of a row, unless it is a placeholder.
    pub fn ends<'a>(&self, cell: impl Fn(usize) -> &'a str) -> Option<(&'a str, &'a str)> {
        self.ends.iter().find_map(|&(src, dst)| {
            let (from, to) = (outermost(cell(src)), outermost(cell(dst)));
            // Among numbers and addresses, `NA` is not a name.
            let is_gap = |own: &str, other: &str| {
                let is_unlike = || may_be_missing(other) || is_digits(other) || is_address(other);
                is_missing(own) || (may_be_missing(own) && is_unlike())
            };
            (!is_gap(from, to) && !is_gap(to, from)).then_some((from, to))
        })
    }

    /// Adds or skips a row, and returns whether its pair already had traffic.
    pub fn add<'a>(
        &self,
        tally: &mut Tally,
        line: usize,
        cell: impl Fn(usize) -> &'a str,
    ) -> Result<bool, DemandError> {
        let Some((from, to)) = self.ends(&cell) else {
            tally.skip(WITHOUT_NODES, line);
            return Ok(false);
        };
        if is_ellipsis(from) && is_ellipsis(to) {
            return Err(DemandError::cut_short(line));
        }
        if self.mixes_layers && (is_hardware(from) || is_hardware(to)) {
            tally.skip("frames without IP addresses", line);
            return Ok(false);
        }
        // In a plain table, an empty cell or `NaN` is more likely a mistake than a gap.
        let is_given = |cell: &&str| match *cell {
            "" | "NaN" | "nan" => self.format.is_none() && !self.is_sparse,
            cell => !is_missing(cell) && !may_be_missing(cell),
        };
        let forward = Some(self.weight.map_or("1", &cell)).filter(is_given);
        let reverse = self.reverse.map(&cell).filter(is_given);
        if forward.is_none() && reverse.is_none() {
            tally.skip("rows that lack a weight", line);
            return Ok(false);
        }
        let (from, to) = tally.row(line, from, to)?;
        if let Some(weight) = reverse {
            tally.add(line, (to, from), weight)?;
        }
        forward.map_or(Ok(false), |weight| tally.add(line, (from, to), weight))
    }

    /// What to report. `container` is the format unless the names have shown a tool.
    pub fn layout(&self, names: &[String], container: Format) -> Layout {
        let name = |column: usize| match names.get(column) {
            Some(name) if !name.is_empty() => name.clone(),
            _ => format!("column {}", column + 1),
        };
        // A long list of alternatives would crowd out the rest of the summary.
        let either = |columns: Vec<usize>| -> String {
            let names: Vec<String> = columns.into_iter().map(name).collect();
            let all = names.join(" or ");
            if all.len() <= 40 {
                all
            } else {
                names[0].clone()
            }
        };
        let (sources, destinations) = self.ends.iter().copied().unzip();
        let names = ColumnNames {
            src: either(sources),
            dst: either(destinations),
            weight: self.weight.map(name),
            reverse_weight: self.reverse.map(name),
        };
        Layout::new(self.format.unwrap_or(container), Shape::Rows(names))
    }
}

/// tshark lists the addresses of a tunneled or quoted packet after the outer one, with commas.
fn outermost(cell: &str) -> &str {
    match cell.bytes().position(|byte| byte == b',') {
        Some(comma) if is_address(&cell[..comma]) => &cell[..comma],
        _ => cell,
    }
}

/// Whether Wireshark shows `label` for an Ethernet address, as it does `Intel_0a:1b:2c`.
fn is_hardware(label: &str) -> bool {
    let is_byte = |part: &str| part.len() == 2 && part.bytes().all(|b| b.is_ascii_hexdigit());
    let bytes = label.rsplit([':', '_']).take_while(|part| is_byte(part));
    label == "Broadcast"
        || label.starts_with("Spanning-tree")
        || (bytes.count() >= 3 && !is_address(label))
}
