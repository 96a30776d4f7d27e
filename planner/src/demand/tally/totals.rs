//! Labels that stand for sums of the other rows, found by their numbers.

use crate::demand::cell::{is_total, mentions_total};
use crate::text::excerpt;

type Flow = (u32, u32, f64);

/// How far a sum may be off, as a share of it. Printed numbers are rounded.
const ROUNDING: f64 = 1e-3;

/// The same, under a label that says it is a total.
const ROUNDING_IF_NAMED: f64 = 0.02;

/// The flows of a file, those from a node to itself included.
pub(super) struct Totals<'a> {
    pub labels: &'a [String],
    /// For each label, how often the file has it.
    pub uses: &'a [u64],
    pub flows: &'a [Flow],
}

/// The sum and the number of some flows.
#[derive(Clone, Copy, Default)]
struct Sum {
    weight: f64,
    flows: usize,
}

/// The traffic among the labels that are not suspected of being totals.
struct Rest {
    sent: Vec<Sum>,
    received: Vec<Sum>,
    all: Sum,
}

impl Sum {
    fn add(&mut self, weight: f64) {
        self.weight += weight;
        self.flows += 1;
    }

    fn is(self, weight: f64, tolerance: f64) -> bool {
        (self.weight - weight).abs() <= tolerance * weight
    }
}

/// Whether `label` could be a word for a total, unlike an id, an address, `web2` or `c`.
fn is_wordy(label: &str) -> bool {
    let is_letter = label.len() == 1 && label.as_bytes()[0].is_ascii_alphabetic();
    let first_word = label.split(' ').next().unwrap_or(label);
    !is_letter && !first_word.contains(|c: char| c.is_ascii_digit() || c == '.')
}

impl Totals<'_> {
    /// For each label whether it is a total, and a note if one seems to be but is not.
    pub fn find(&self) -> (Vec<bool>, Option<String>) {
        let named: Vec<bool> = self.labels.iter().map(|l| mentions_total(l)).collect();
        let mut found = vec![false; named.len()];
        if named.contains(&true) && self.are_margins(&named, true) {
            found = named;
        } else if self.labels.iter().any(|label| is_wordy(label)) {
            let suspects = self.suspects();
            if suspects.contains(&true) && self.are_margins(&suspects, false) {
                found = suspects;
            }
        }
        if let Some((from, to, _)) = self.grand_total(&found) {
            (found[from as usize], found[to as usize]) = (true, true);
        }
        let mut kept = self.labels.iter().zip(&found).filter(|(_, found)| !**found);
        let note = kept.find(|(label, _)| is_total(label)).map(|(label, _)| {
            let label = excerpt(label);
            format!("{label} counts as a node, since its rows are not the sums of the others")
        });
        (found, note)
    }

    fn rest(&self, suspects: &[bool]) -> Rest {
        let mut rest = Rest {
            sent: vec![Sum::default(); suspects.len()],
            received: vec![Sum::default(); suspects.len()],
            all: Sum::default(),
        };
        for &(from, to, weight) in self.flows {
            if !suspects[from as usize] && !suspects[to as usize] {
                rest.sent[from as usize].add(weight);
                rest.received[to as usize].add(weight);
                rest.all.add(weight);
            }
        }
        rest
    }

    /// The labels that get half of what nearly every node sends, as a column of sums would, or
    /// that send half of what nearly every node gets.
    fn suspects(&self) -> Vec<bool> {
        let rest = self.rest(&vec![false; self.labels.len()]);
        let mut halves = vec![(0, 0); self.labels.len()];
        for &(from, to, weight) in self.flows {
            let (from, to) = (from as usize, to as usize);
            halves[to].0 += usize::from(rest.sent[from].is(2.0 * weight, ROUNDING));
            halves[from].1 += usize::from(rest.received[to].is(2.0 * weight, ROUNDING));
        }
        // The other margin is the one exception, if the corner is empty.
        let enough = |sums: &[Sum]| sums.iter().filter(|sum| sum.flows > 0).count().max(4) - 1;
        let (senders, receivers) = (enough(&rest.sent), enough(&rest.received));
        let is_suspect = |(label, (column, row)): (&String, (usize, usize))| {
            (column >= senders || row >= receivers) && is_wordy(label)
        };
        self.labels.iter().zip(halves).map(is_suspect).collect()
    }

    /// Whether every flow of the `suspects` is a sum over its other node, or over all nodes.
    fn are_margins(&self, suspects: &[bool], are_named: bool) -> bool {
        let rest = self.rest(suspects);
        let tolerance = if are_named {
            ROUNDING_IF_NAMED
        } else {
            ROUNDING
        };
        let (mut adds_up_several, mut varies, mut first) = (false, false, None);
        for &(from, to, weight) in self.flows {
            let (from, to) = (from as usize, to as usize);
            let sums = match (suspects[from], suspects[to]) {
                (false, false) => continue,
                (true, true) => [rest.all; 2],
                (false, true) => [rest.sent[from]; 2],
                // `Subtotal,web1` may follow the rows that web1 sends.
                (true, false) if are_named => [rest.received[to], rest.sent[to]],
                (true, false) => [rest.received[to]; 2],
            };
            let Some(sum) = sums.into_iter().find(|sum| sum.is(weight, tolerance)) else {
                return false;
            };
            adds_up_several |= sum.flows > 1;
            varies |= *first.get_or_insert(weight) != weight;
        }
        // Rings and uniform traffic have equal sums by chance.
        rest.all.flows > 1 && (adds_up_several || are_named) && (varies || are_named)
    }

    /// Whether two labels are what adding up columns of numeric ids gives.
    fn sum_the_other_ids(&self, ends: [usize; 2]) -> bool {
        let id = |node: usize| self.labels[node].parse().unwrap_or(f64::NAN);
        let others = (0..self.labels.len()).filter(|node| !ends.contains(node));
        let sum: f64 = others.map(|node| id(node) * self.uses[node] as f64).sum();
        sum == id(ends[0]) + id(ends[1])
    }

    /// A row that sums all others, under labels that no other row has.
    fn grand_total(&self, margins: &[bool]) -> Option<Flow> {
        let all = self.rest(margins).all;
        self.flows.iter().copied().find(|&(from, to, weight)| {
            let ends = [from as usize, to as usize];
            let is_own = |end: usize| self.uses[end] == 1 + u64::from(from == to);
            if all.flows < 3 || ends.iter().any(|&end| margins[end] || !is_own(end)) {
                return false;
            }
            let labels = ends.map(|end| self.labels[end].as_str());
            // Among pairs that share no node, having labels of its own sets no row apart.
            let others_share_nodes = || self.labels.len() < 2 * all.flows;
            is_total(labels[0])
                || (labels.into_iter().any(mentions_total)
                    && all.is(2.0 * weight, ROUNDING_IF_NAMED))
                || (all.flows > 3
                    && all.is(2.0 * weight, ROUNDING)
                    && (labels.into_iter().any(is_wordy) || self.sum_the_other_ids(ends))
                    && others_share_nodes())
        })
    }
}
