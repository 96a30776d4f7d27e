//! The running sums of a file being read.

mod ports;
mod totals;
mod weights;

use std::collections::HashMap;

use foldhash::fast::RandomState;
use unicode_normalization::UnicodeNormalization;

use super::error::DemandError;
use super::labels;
use super::limits::{MAX_LABEL, MAX_PAIRS};
use super::model::Demand;
use super::options::{Options, Ports};
use super::reading::{Skipped, Sums};
use crate::solve::MAX_NODES;
use crate::text::excerpt;
use ports::Notation;
use totals::Totals;
use weights::{Weight, Weights};

/// The number of labels at which their ports are first judged. Waiting for the end of a log
/// would take memory for each of its connections.
const FIRST_PORT_CHECK: usize = 1_024;

pub(super) const TOTALS: &str = "totals";

pub(super) struct Tally {
    pub weights: Weights,
    /// Unknown until the caller, the format or the labels settle it.
    pub ports: Option<Ports>,
    pub rows: u64,
    // Each row makes three lookups, so the standard hasher would take a fifth of the time.
    numbers: HashMap<String, u32, RandomState>,
    pairs: HashMap<(u32, u32), Weight, RandomState>,
    /// By node number.
    seen: Vec<Seen>,
    notation: Notation,
    next_port_check: usize,
    skipped: Vec<Skipped>,
    notes: Vec<String>,
}

/// Where and how a label has appeared.
#[derive(Clone, Copy, Default)]
struct Seen {
    first_line: usize,
    uses: u64,
    sends: bool,
    receives: bool,
    /// The number of its entries to itself, and the line of the first.
    to_self: Option<(u64, usize)>,
}

impl Tally {
    pub fn new(options: &Options) -> Self {
        let mut weights = Weights::default();
        if let Some(decimal) = options.decimal {
            weights.assume(decimal);
        }
        Self {
            weights,
            ports: options.ports,
            rows: 0,
            numbers: HashMap::default(),
            pairs: HashMap::default(),
            seen: Vec::new(),
            notation: Notation::default(),
            next_port_check: FIRST_PORT_CHECK,
            skipped: Vec::new(),
            notes: Vec::new(),
        }
    }

    /// Adds a note to the report, once.
    pub fn note(&mut self, note: impl AsRef<str>) {
        if !self.notes.iter().any(|known| known == note.as_ref()) {
            self.notes.push(note.as_ref().to_owned());
        }
    }

    /// Counts a row that is left out.
    pub fn skip(&mut self, reason: &'static str, line: usize) {
        self.skip_many(reason, 1, line);
    }

    pub fn skip_many(&mut self, reason: &'static str, count: u64, first_line: usize) {
        match self.skipped.iter_mut().find(|s| s.reason == reason) {
            Some(skipped) => {
                skipped.count += count;
                skipped.first_line = skipped.first_line.min(first_line);
            }
            None => self.skipped.push(Skipped {
                reason,
                count,
                first_line,
            }),
        }
    }

    pub fn has_node(&self, label: &str) -> bool {
        self.numbers.contains_key(label)
    }

    /// The number of the node called `label`, counted from 0 in order of appearance.
    pub fn node(&mut self, line: usize, label: &str) -> Result<u32, DemandError> {
        let label = match self.ports {
            Some(Ports::Drop) => self.notation.host(label),
            _ => label,
        };
        let node = match self.numbers.get(label) {
            Some(&node) => node,
            None => (self.insert(line, label)).map_err(|problem| DemandError::at(line, problem))?,
        };
        self.seen[node as usize].uses += 1;
        Ok(node)
    }

    fn insert(&mut self, line: usize, label: &str) -> Result<u32, String> {
        if label.is_empty() {
            return Err("a node has no label; fill it in".to_owned());
        }
        if label.len() > MAX_LABEL {
            let label = excerpt(label);
            return Err(format!(
                "the label {label} is over {MAX_LABEL} bytes; shorten it"
            ));
        }
        if label.contains('\n') {
            let label = excerpt(label);
            return Err(format!(
                "the label {label} runs over lines; check its quotes"
            ));
        }
        // Some systems store an accent apart from its letter.
        let next = self.seen.len() as u32;
        let node = *self.numbers.entry(label.nfc().collect()).or_insert(next);
        if self.numbers.len() > MAX_NODES {
            return Err(format!(
                "there are more than {MAX_NODES} nodes, the most that can be planned; check that \
                 the right columns are read, or group the nodes"
            ));
        }
        if node == next {
            self.seen.push(Seen {
                first_line: line,
                ..Seen::default()
            });
        }
        Ok(node)
    }

    /// Counts a row of a list, and returns its nodes. Their numbers hold until the next row.
    pub fn row(&mut self, line: usize, from: &str, to: &str) -> Result<(u32, u32), DemandError> {
        if self.seen.len() >= self.next_port_check {
            self.next_port_check *= 2;
            self.judge_ports()?;
        }
        self.rows += 1;
        Ok((self.node(line, from)?, self.node(line, to)?))
    }

    /// Adds the weight in `cell` to a pair, and returns whether the pair already had traffic.
    pub fn add(&mut self, line: usize, pair: (u32, u32), cell: &str) -> Result<bool, DemandError> {
        let weight = self.weights.read(line, cell)?;
        if weight[0] == 0.0 {
            return Ok(false);
        }
        self.seen[pair.0 as usize].sends = true;
        self.seen[pair.1 as usize].receives = true;
        // Traffic from a node to itself is kept until the end, because totals include it.
        if pair.0 == pair.1 {
            let seen = &mut self.seen[pair.0 as usize];
            seen.to_self.get_or_insert((0, line)).0 += 1;
        }
        let sum = self.pairs.entry(pair).or_default();
        let is_repeat = sum[0] > 0.0 && pair.0 != pair.1;
        *sum = [sum[0] + weight[0], sum[1] + weight[1]];
        if self.pairs.len() > MAX_PAIRS + self.seen.len() {
            return Err(DemandError::at(line, too_many_pairs()));
        }
        Ok(is_repeat)
    }

    /// The labels, by node number.
    pub fn labels(&self) -> Vec<String> {
        let mut labels = vec![String::new(); self.seen.len()];
        for (label, &node) in &self.numbers {
            labels[node as usize].clone_from(label);
        }
        labels
    }

    /// Gives each node a new label, by node number. Nodes that get the same one are merged.
    pub fn relabel(&mut self, labels: &[impl AsRef<str>]) -> Result<(), DemandError> {
        self.numbers.clear();
        let mut numbers = Vec::new();
        for (label, old) in labels.iter().zip(std::mem::take(&mut self.seen)) {
            let node = self.node(old.first_line, label.as_ref())?;
            let new = &mut self.seen[node as usize];
            new.uses += old.uses - 1;
            if let Some((count, line)) = old.to_self {
                new.to_self.get_or_insert((0, line)).0 += count;
            }
            numbers.push(node);
        }
        // Sorted, so that the rounding of the sums does not depend on the hasher's seed.
        let mut pairs: Vec<_> = self.pairs.drain().collect();
        pairs.sort_unstable_by_key(|pair| pair.0);
        for ((from, to), weight) in pairs {
            let pair = (numbers[from as usize], numbers[to as usize]);
            if pair.0 == pair.1 && from != to {
                let seen = &mut self.seen[pair.0 as usize];
                seen.to_self.get_or_insert((0, seen.first_line)).0 += 1;
            }
            let sum = self.pairs.entry(pair).or_default();
            *sum = [sum[0] + weight[0], sum[1] + weight[1]];
        }
        Ok(())
    }

    /// Merges the ports of each host, if the labels so far show that they are not nodes.
    fn judge_ports(&mut self) -> Result<(), DemandError> {
        if self.ports.is_some() {
            return Ok(());
        }
        let labels = self.labels();
        self.notation = Notation::of(labels.iter().map(String::as_str));
        let two_way = self.seen.iter().map(|seen| seen.sends && seen.receives);
        if (self.notation).are_incidental(labels.iter().map(String::as_str).zip(two_way)) {
            self.ports = Some(Ports::Drop);
            self.note("ports were dropped; --ports keep makes each one a node");
            self.relabel(&labels)?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<Sums, DemandError> {
        let (side, note) = self.weights.finish()?;
        self.notes.extend(note);
        self.judge_ports()?;
        let labels = self.labels();
        let host = |label| Some(self.notation.host(label)).filter(|host| *host != label);
        let hosts = Vec::from_iter(labels.iter().map(|label| host(label.as_str())));
        let splits_a_host = hosts.iter().flatten().any(|host| self.has_node(host));
        if self.ports.is_none() && (splits_a_host || !hosts.contains(&None)) {
            self.note("each port counts as a node; --ports drop merges those of a host");
        }
        let pairs = std::mem::take(&mut self.pairs).into_iter();
        let mut flows: Vec<_> = pairs.map(|((a, b), sum)| (a, b, sum[side])).collect();
        let labels = self.remove_totals(labels, &mut flows);
        let nodes = labels::nodes(labels);
        self.notes.extend(labels::doubts(&nodes));
        let demand = Demand::new(nodes, flows);
        if demand.flows().len() > MAX_PAIRS {
            return Err(DemandError::File(too_many_pairs()));
        }
        if demand.flows().is_empty() {
            let reasons: Vec<&str> = self.skipped.iter().map(|s| s.reason).collect();
            let skipped = match reasons.join(", ") {
                reasons if reasons.is_empty() => reasons,
                reasons => format!(" (skipped: {reasons})"),
            };
            return Err(DemandError::File(format!(
                "it has no traffic between two different nodes{skipped}; check that it is the \
                 right file, or choose other columns with --columns"
            )));
        }
        Ok(Sums {
            demand,
            rows: self.rows,
            skipped: self.skipped,
            notes: self.notes,
        })
    }

    /// Takes the labels of totals out of `labels` and `flows`, and counts what is skipped.
    fn remove_totals(
        &mut self,
        labels: Vec<String>,
        flows: &mut Vec<(u32, u32, f64)>,
    ) -> Vec<String> {
        let uses: Vec<u64> = self.seen.iter().map(|seen| seen.uses).collect();
        let totals = Totals {
            labels: &labels,
            uses: &uses,
            flows,
        };
        let (is_total, note) = totals.find();
        self.notes.extend(note);
        let before = flows.len();
        flows.retain(|&(from, to, _)| !is_total[from as usize] && !is_total[to as usize]);
        if let Some(first) = is_total.iter().position(|&is_total| is_total) {
            let count = (before - flows.len()) as u64;
            self.skip_many(TOTALS, count, self.seen[first].first_line);
            let label = excerpt(&labels[first]);
            self.note(format!("{label} was taken for a total, not a node"));
            // A list has a row for each of these sums. A matrix, which names each label at most
            // twice, has at most one row for all of them.
            let named = uses
                .iter()
                .zip(&is_total)
                .filter(|(_, is_total)| **is_total);
            let rows = count.min(named.map(|(uses, _)| uses).sum());
            self.rows = self.rows.saturating_sub(rows);
        }
        let (mut kept, mut numbers) = (Vec::new(), Vec::new());
        for (node, label) in labels.into_iter().enumerate() {
            numbers.push(kept.len() as u32);
            if !is_total[node] {
                kept.push(label);
                if let Some((count, line)) = self.seen[node].to_self {
                    self.skip_many("entries from a node to itself", count, line);
                }
            }
        }
        for (from, to, _) in flows {
            (*from, *to) = (numbers[*from as usize], numbers[*to as usize]);
        }
        kept
    }
}

fn too_many_pairs() -> String {
    format!(
        "there are more than {MAX_PAIRS} pairs, the most that can be planned; leave out the lightest"
    )
}
