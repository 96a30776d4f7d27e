//! The running sums of a file being read.

use std::collections::HashMap;

use foldhash::fast::RandomState;
use unicode_normalization::UnicodeNormalization;

use super::error::DemandError;
use super::labels;
use super::limits::{MAX_LABEL, MAX_PAIRS, MAX_WEIGHT};
use super::model::Demand;
use super::number::{self, Decimal};
use crate::solve::MAX_NODES;
use crate::table::Separator;
use crate::text::excerpt;

/// A weight with a decimal point, and with a decimal comma. Whether `1,234` is the one or the
/// other may only show a million rows later, so both sums are kept.
type Weight = [f64; 2];

/// A line, and an excerpt of a weight on it.
type Witness = (usize, String);

pub(super) struct Tally {
    pub notes: Vec<String>,
    // Each row makes three lookups, so the standard hasher would take a fifth of the time.
    nodes: HashMap<String, u32, RandomState>,
    pairs: HashMap<(u32, u32), Weight, RandomState>,
    to_self: u64,
    separator: Separator,
    decimal: Option<Decimal>,
    /// The weight that showed which `decimal` the file has.
    settled_by: Option<Witness>,
    /// The first weight that can be read in both ways, and whether it has a comma.
    ambiguous: Option<(Witness, bool)>,
}

/// Whether `cell` names a spreadsheet's row or column of sums.
pub(super) fn is_total(cell: &str) -> bool {
    let cell = cell.trim_end_matches(':');
    let names = ["total", "totals", "grand total", "sum"];
    names.iter().any(|name| cell.eq_ignore_ascii_case(name))
}

impl Tally {
    pub fn new(decimal: Option<Decimal>, separator: Separator) -> Self {
        Self {
            notes: Vec::new(),
            nodes: HashMap::default(),
            pairs: HashMap::default(),
            to_self: 0,
            separator,
            decimal,
            settled_by: None,
            ambiguous: None,
        }
    }

    /// The number of the node called `label`, counted from 0 in order of appearance.
    pub fn node(&mut self, line: usize, label: &str) -> Result<u32, DemandError> {
        if let Some(&node) = self.nodes.get(label) {
            return Ok(node);
        }
        let problem = if label.is_empty() {
            "a node has no label; fill it in".to_owned()
        } else if label.len() > MAX_LABEL {
            format!(
                "the label {} is over {MAX_LABEL} bytes; shorten it",
                excerpt(label)
            )
        } else if label.contains('\n') {
            format!(
                "the label {} runs over lines; check its quotes",
                excerpt(label)
            )
        } else {
            // Some systems store an accent apart from its letter.
            let next = self.nodes.len() as u32;
            let node = *self.nodes.entry(label.nfc().collect()).or_insert(next);
            if self.nodes.len() <= MAX_NODES {
                return Ok(node);
            }
            format!(
                "there are more than {MAX_NODES} nodes, the most that can be planned; check that \
                 the right columns are read, or group the nodes"
            )
        };
        Err(DemandError::at(line, problem))
    }

    /// Gives the nodes new labels, in order of appearance; each comes with its line.
    pub fn rename(&mut self, labels: &[(usize, String)]) -> Result<(), DemandError> {
        self.nodes.clear();
        for (expected, (line, label)) in (0..).zip(labels) {
            if self.node(*line, label)? != expected {
                let problem = format!("two rows are labeled {}; rename one", excerpt(label));
                return Err(DemandError::at(*line, problem));
            }
        }
        Ok(())
    }

    pub fn weight(&mut self, line: usize, cell: &str) -> Result<Weight, DemandError> {
        let fail = |problem: &str| {
            let problem = format!("the weight {} {problem}", excerpt(cell));
            Err(DemandError::at(line, problem))
        };
        let weight = match (number::readings(cell), self.decimal) {
            _ if cell.is_empty() => {
                let problem = "the weight is missing; fill it in, or remove the line";
                return Err(DemandError::at(line, problem));
            }
            ([None, None], _) => return fail("is not a number; write one without a unit"),
            ([Some(value), _], Some(Decimal::Point)) | ([_, Some(value)], Some(Decimal::Comma)) => {
                [value; 2]
            }
            (_, Some(_)) => {
                return fail(&match &self.settled_by {
                    Some((line, other)) => {
                        format!("has another decimal mark than {other} on line {line}; use one")
                    }
                    None => "does not have the decimal mark given with --decimal".to_owned(),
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

    /// Returns whether the pair already had traffic.
    pub fn add(
        &mut self,
        line: usize,
        pair: (u32, u32),
        weight: Weight,
    ) -> Result<bool, DemandError> {
        if weight[0] == 0.0 {
            return Ok(false);
        }
        if pair.0 == pair.1 {
            self.to_self += 1;
            return Ok(false);
        }
        let sum = self.pairs.entry(pair).or_default();
        let is_repeat = sum[0] > 0.0;
        *sum = [sum[0] + weight[0], sum[1] + weight[1]];
        if self.pairs.len() > MAX_PAIRS {
            let problem = format!(
                "there are more than {MAX_PAIRS} pairs, the most that can be planned; \
                 leave out the lightest"
            );
            return Err(DemandError::at(line, problem));
        }
        Ok(is_repeat)
    }

    pub fn finish(mut self) -> Result<(Demand, Vec<String>), DemandError> {
        match (self.decimal, self.ambiguous) {
            (Some(Decimal::Comma), _) => self.notes.push("weights have a decimal comma".to_owned()),
            // Semicolons are what spreadsheets write where the comma is the decimal mark.
            (None, Some(((line, weight), has_comma)))
                if has_comma || self.separator == Separator::Semicolon =>
            {
                let problem = format!(
                    "the mark in the weight {weight} may set off thousands or decimals; name the \
                     decimal mark with --decimal point or --decimal comma"
                );
                return Err(DemandError::at(line, problem));
            }
            (None, Some(((line, weight), _))) => self.notes.push(format!(
                "the point in {weight} on line {line} was read as a decimal mark; if it sets off \
                 thousands, pass --decimal comma"
            )),
            _ => {}
        }
        if self.to_self > 0 {
            let count = self.to_self;
            self.notes
                .push(format!("entries from a node to itself: {count} skipped"));
        }
        let mut names = vec![String::new(); self.nodes.len()];
        for (label, node) in self.nodes {
            names[node as usize] = label;
        }
        let nodes = labels::nodes(names);
        self.notes.extend(labels::doubts(&nodes));
        let side = usize::from(self.decimal == Some(Decimal::Comma));
        let flows = self
            .pairs
            .into_iter()
            .map(|((from, to), sum)| (from, to, sum[side]));
        let demand = Demand::new(nodes, flows.collect());
        if demand.flows().is_empty() {
            let problem = "it has no traffic between two different nodes; there is nothing to plan";
            return Err(DemandError::File(problem.to_owned()));
        }
        Ok((demand, self.notes))
    }
}
