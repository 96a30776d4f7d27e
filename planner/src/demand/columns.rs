//! Which column holds what: from a header's names, or from `--columns`.

use std::str::FromStr;

use super::error::DemandError;
use super::number::is_number;
use super::sample::Row;
use crate::text::excerpt;

const SOURCES: [&str; 5] = ["src", "source", "from", "sender", "origin"];
const DESTINATIONS: [&str; 7] = [
    "dst",
    "target",
    "to",
    "destination",
    "dest",
    "receiver",
    "recipient",
];
/// What may stand before or after those words, as in `src_ip` or `FromNodeId`.
const QUALIFIERS: [&str; 12] = [
    "id", "ip", "addr", "address", "ipaddr", "host", "hostname", "name", "node", "nodeid", "rack",
    "rank",
];
/// In order of preference.
const WEIGHTS: [&str; 12] = [
    "weight", "bytes", "octets", "count", "demand", "traffic", "volume", "size", "packets",
    "messages", "requests", "value",
];
const TIMES: [&str; 6] = ["time", "timestamp", "ts", "date", "datetime", "unixts"];

/// What the columns of a demand file are, in the words of `--columns`:
///
/// - `src,dst,time` lists them in order; names other than `src`, `dst` and `weight` are ignored;
/// - `src=client,dst=server,weight=mb` picks them by the names in the header;
/// - `matrix` says that the file is one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Columns(pub(super) Choice);

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Choice {
    InOrder(Roles<usize>),
    Named(Roles<String>),
    Matrix,
}

/// The columns that matter. Without a weight, each row counts 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Roles<T> {
    pub src: T,
    pub dst: T,
    pub weight: Option<T>,
}

/// Text that is not a choice of columns.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error(
    "name src and dst once each, and weight at most once: in order, as in `src,dst,time` or \
     `-,src,dst,weight`, or by header, as in `src=client,dst=server,weight=mb`; or say `matrix`"
)]
pub struct ParseColumnsError;

impl FromStr for Columns {
    type Err = ParseColumnsError;

    fn from_str(text: &str) -> Result<Self, ParseColumnsError> {
        let text = text.to_lowercase();
        if text.trim() == "matrix" {
            return Ok(Self(Choice::Matrix));
        }
        let items = text
            .split(',')
            .map(|item| item.split_once('=').unwrap_or((item, "")));
        let items: Vec<(&str, &str)> = items.map(|(a, b)| (a.trim(), b.trim())).collect();
        let only = |words: &[&str]| {
            let mut found = (0..items.len()).filter(|&i| words.contains(&items[i].0));
            match (found.next(), found.next()) {
                (first, None) => Ok(first),
                _ => Err(ParseColumnsError),
            }
        };
        let roles = Roles {
            src: only(&SOURCES)?.ok_or(ParseColumnsError)?,
            dst: only(&DESTINATIONS)?.ok_or(ParseColumnsError)?,
            weight: only(&WEIGHTS[..1])?.map_or_else(|| only(&WEIGHTS), |i| Ok(Some(i)))?,
        };
        if !text.contains('=') {
            return Ok(Self(Choice::InOrder(roles)));
        }
        let used = 2 + usize::from(roles.weight.is_some());
        if items.len() > used || items.iter().any(|item| item.1.is_empty()) {
            return Err(ParseColumnsError);
        }
        let name = |index: usize| items[index].1.to_owned();
        Ok(Self(Choice::Named(Roles {
            src: name(roles.src),
            dst: name(roles.dst),
            weight: roles.weight.map(name),
        })))
    }
}

impl Roles<String> {
    /// Where these names stand in `header`, if they all do.
    pub fn find(&self, header: &Row) -> Option<Roles<usize>> {
        let find = |name: &String| header.cells.iter().position(|c| c.to_lowercase() == *name);
        Some(Roles {
            src: find(&self.src)?,
            dst: find(&self.dst)?,
            weight: match &self.weight {
                Some(name) => Some(find(name)?),
                None => None,
            },
        })
    }
}

/// The roles that `row` gives its columns, if it is a header with known names.
pub(super) fn recognize(row: &Row) -> Option<Result<Roles<usize>, DemandError>> {
    let cells = &row.cells;
    let best = |rank: &dyn Fn(&str) -> Option<usize>| -> Vec<usize> {
        let least = cells.iter().filter_map(|cell| rank(cell)).min();
        let is_least = |&i: &usize| least.is_some() && rank(&cells[i]) == least;
        (0..cells.len()).filter(is_least).collect()
    };
    let sources = best(&|cell| end_rank(cell, &SOURCES));
    let destinations = best(&|cell| end_rank(cell, &DESTINATIONS));
    let weights = best(&weight_rank);
    let roles = Roles {
        src: *sources.first()?,
        dst: *destinations.first()?,
        weight: weights.first().copied(),
    };
    // Nodes may be called `source` and `target`, but then a weight stands beside them.
    if roles.weight.is_none() && cells.iter().any(|cell| is_number(cell)) {
        return None;
    }
    let tied = [sources, destinations, weights];
    Some(match tied.iter().find(|columns| columns.len() > 1) {
        None => Ok(roles),
        Some(tied) => Err(DemandError::at(
            row.line,
            format!(
                "either {} or {} could be meant; choose with --columns \
                 src=NAME,dst=NAME,weight=NAME",
                excerpt(&cells[tied[0]]),
                excerpt(&cells[tied[1]])
            ),
        )),
    })
}

/// 0 for one of `words` itself, and 1 for one with a qualifier.
fn end_rank(name: &str, words: &[&str]) -> Option<usize> {
    let name = name
        .to_lowercase()
        .replace(|c: char| !c.is_alphanumeric(), "");
    let rests = words
        .iter()
        .flat_map(|w| [name.strip_prefix(w), name.strip_suffix(w)]);
    let rank = |rest: &str| match rest {
        "" => Some(0),
        _ => QUALIFIERS.contains(&rest).then_some(1),
    };
    rests.flatten().filter_map(rank).min()
}

fn weight_rank(name: &str) -> Option<usize> {
    let words = words(name);
    let has = |weight: &&str| words.iter().any(|word| word == weight);
    Some(2 * WEIGHTS.iter().position(has)? + usize::from(words.len() > 1))
}

/// Whether a column with this name holds times.
pub(super) fn is_time(name: &str) -> bool {
    words(name).iter().any(|word| TIMES.contains(&&**word))
}

/// The words of `totalBytes`, `num_bytes` or `Bytes (sum)`, in lower case.
fn words(name: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut after_lower = false;
    for c in name.chars() {
        if after_lower && c.is_uppercase() {
            spaced.push(' ');
        }
        after_lower = c.is_lowercase();
        spaced.push(if c.is_alphanumeric() { c } else { ' ' });
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}
