//! What a column is likely to hold, going by its name alone.

use crate::demand::cell::{is_digits, squashed, words};
use crate::demand::columns::{DESTINATIONS, SOURCES, WEIGHTS};

/// What may stand before or after a word for an end, as in `src_ip` or `FromNodeId`.
const QUALIFIERS: [&str; 12] = [
    "id", "ip", "addr", "address", "ipaddr", "host", "hostname", "name", "node", "nodeid", "rack",
    "rank",
];

/// More words that say that a column identifies a node.
const NODE_WORDS: [&str; 6] = ["workload", "pod", "instance", "service", "vm", "ipv4"];

/// Words for the two ends that nodes may be called too.
const ROLES: [[&str; 2]; 10] = [
    ["client", "server"],
    ["caller", "callee"],
    ["local", "remote"],
    ["orig", "resp"],
    ["saddr", "daddr"],
    ["sip", "dip"],
    ["u", "v"],
    ["i", "j"],
    ["node1", "node2"],
    ["var1", "var2"],
];

/// Words of columns that describe a flow, and are neither a node nor an amount of traffic.
const ATTRIBUTES: [&str; 17] = [
    "port", "sport", "dport", "srcport", "dstport", "proto", "protocol", "mac", "mask", "tos",
    "vlan", "version", "index", "unnamed", "no", "seq", "status",
];

const TIMES: [&str; 6] = ["time", "timestamp", "ts", "date", "datetime", "unixts"];

/// Names of weights that say less than any in [`WEIGHTS`], in order of preference.
const VAGUE_WEIGHTS: [&str; 12] = [
    "sum",
    "total",
    "length",
    "len",
    "freq",
    "frequency",
    "pkts",
    "flows",
    "calls",
    "amount",
    "n",
    "0",
];

/// With one of these words, a count or a size is not of traffic.
const NOT_TRAFFIC: [&str; 4] = ["hop", "hops", "ttl", "window"];

/// With one of these words, a column counts only a part of the traffic.
const FAILURES: [&str; 10] = [
    "error",
    "errors",
    "retry",
    "retransmitted",
    "drop",
    "dropped",
    "lost",
    "missed",
    "failed",
    "queue",
];

const STATISTICS: [&str; 7] = ["mean", "avg", "average", "median", "min", "max", "std"];

/// A name's claim to be the source or the destination.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct End {
    pub certainty: Certainty,
    /// The lower, the better.
    pub rank: usize,
    /// The rest of the name, which the other end should share: `ip` for `src_ip`.
    pub rest: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::demand) enum Certainty {
    /// As `src` and `src_ip`.
    Plain,
    /// As `source_workload`, which counts if the other end has the same rest.
    Paired,
    /// As `client` and `source_zone`, which count if a weight is named too.
    Weak,
}

/// The claim of `name` to be the source, if `side` is 0, or else the destination.
pub(super) fn end(name: &str, side: usize) -> Option<End> {
    let own = [&SOURCES[..], &DESTINATIONS[..]][side];
    // A nested field is known by its whole path, or by the last one or two parts of it.
    let tails = name
        .rmatch_indices('.')
        .take(2)
        .map(|(at, _)| &name[at + 1..]);
    let plain = std::iter::once(name)
        .chain(tails)
        .enumerate()
        .find_map(|(depth, name)| {
            let name = squashed(name);
            let rests = own
                .iter()
                .flat_map(|w| [name.strip_prefix(w), name.strip_suffix(w)]);
            let rests = rests
                .flatten()
                .filter(|r| r.is_empty() || QUALIFIERS.contains(r));
            let rest = rests.min_by_key(|rest| rest.len())?;
            Some(End {
                certainty: if depth == 0 {
                    Certainty::Plain
                } else {
                    Certainty::Paired
                },
                rank: usize::from(!rest.is_empty()),
                rest: rest.to_owned(),
            })
        });
    plain.or_else(|| {
        let mut words = words(name);
        // `valid_from` and `valid_to` are no nodes.
        let is_own = |word: &str| own.contains(&word) && !["from", "to"].contains(&word);
        let is_role = |word: &str| ROLES.iter().any(|role| role[side] == word);
        let word = words.remove(words.iter().position(|w| is_own(w) || is_role(w))?);
        let is_other =
            |w: &String| ATTRIBUTES.contains(&&**w) || TIMES.contains(&&**w) || is_digits(w);
        if words.iter().any(is_other) || weight(name).is_some() {
            return None;
        }
        let is_node =
            |word: &String| QUALIFIERS.contains(&&**word) || NODE_WORDS.contains(&&**word);
        let mut meaningful = words.iter().filter(|word| *word != "metric");
        let names_node = meaningful.all(is_node);
        Some(End {
            certainty: match names_node && is_own(&word) {
                true => Certainty::Paired,
                false => Certainty::Weak,
            },
            rank: 2 + usize::from(!names_node),
            rest: words.concat(),
        })
    })
}

/// A name's claim to be the weight. The least one is the best.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::demand) struct WeightRank {
    is_partial: bool,
    /// The place of its word in [`WEIGHTS`] and then [`VAGUE_WEIGHTS`].
    word: usize,
    /// 0 for the word alone, 1 for a sum, 2 with other words, and 3 for a mean or the like.
    form: u8,
}

impl WeightRank {
    pub fn is_vague(self) -> bool {
        self.word >= WEIGHTS.len()
    }
}

pub(in crate::demand) fn weight(name: &str) -> Option<WeightRank> {
    let words = words(name);
    let has = |list: &[&str]| words.iter().any(|word| list.contains(&&**word));
    if has(&NOT_TRAFFIC) {
        return None;
    }
    let is_named =
        |&weight: &&str| has(&[weight]) || (weight == "bytes" && counts_bytes_in(&words));
    let vague = || {
        let last = name.rsplit('.').next().filter(|last| *last != "0");
        let last = squashed(last.unwrap_or(name));
        let prefixes = ["frame", "packet", "pkt", "payload", "message", "msg"];
        let bare = prefixes.iter().find_map(|prefix| last.strip_prefix(prefix));
        let place = VAGUE_WEIGHTS
            .iter()
            .position(|w| *w == bare.unwrap_or(&last))?;
        Some(WEIGHTS.len() + place)
    };
    Some(WeightRank {
        word: WEIGHTS.iter().position(is_named).or_else(vague)?,
        is_partial: has(&FAILURES),
        form: match words.len() {
            1 if WEIGHTS.contains(&&*words[0]) => 0,
            _ if has(&STATISTICS) => 3,
            _ if has(&["sum", "total"]) => 1,
            _ => 2,
        },
    })
}

/// As in `byte_count`, `txbytes` and `octetDeltaCount`, but not `megabytes`.
fn counts_bytes_in(words: &[String]) -> bool {
    words.iter().any(|word| {
        let prefix = word.strip_suffix("bytes");
        let prefix = prefix.filter(|p| !["k", "m", "g", "kilo", "mega", "giga"].contains(p));
        prefix.is_some() || word == "byte" || word == "octet"
    })
}

pub(in crate::demand) fn counts_bytes(name: &str) -> bool {
    let words = words(name);
    counts_bytes_in(&words) || words.iter().any(|word| word == "octets")
}

/// Whether a column with this name holds times, ports or the like, and so is not the weight.
pub(in crate::demand) fn is_attribute(name: &str) -> bool {
    let is_attribute = |word: &str| ATTRIBUTES.contains(&word) || TIMES.contains(&word);
    words(name).iter().any(|w| is_attribute(w) || w == "id")
}

/// Whether `name` is a known name of a column, and so not that of a node in a matrix.
pub(in crate::demand) fn is_reserved(name: &str) -> bool {
    let is_weight = weight(name).is_some_and(|weight| !weight.is_vague());
    is_weight || is_attribute(name) || (0..2).any(|side| is_end(name, side))
}

/// Whether `name` plainly names the source, if `side` is 0, or else the destination.
pub(in crate::demand) fn is_end(name: &str, side: usize) -> bool {
    end(name, side).is_some_and(|end| end.certainty == Certainty::Plain)
}

/// How many of the two ends the corner of a matrix names: 1 for `src`, and 2 for `from\to`.
pub(in crate::demand) fn ends_named(corner: &str) -> usize {
    let words = words(corner);
    let names = |side: &usize| words.iter().any(|word| end(word, *side).is_some());
    (0..2).filter(names).count()
}
