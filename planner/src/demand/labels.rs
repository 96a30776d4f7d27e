//! From the names in a file to ids.

use std::cmp::Ordering;
use std::collections::{HashMap, HashSet};

use laslin_overlay::Id;
use unicode_normalization::UnicodeNormalization;

use super::cell::may_be_missing;
use super::model::Node;
use crate::table::{exact_integer, without_zero_fraction};
use crate::text::excerpt;

/// The nodes for `labels`, in the same order. Two spellings of one id both get it.
pub(super) fn nodes(mut labels: Vec<String>) -> Vec<Node> {
    // A data frame with one gap in a column writes all of its ids as 3.0, and NumPy as 3.0e+00.
    let always_fractions = labels.iter().all(|label| label.ends_with(".000"));
    let plain = |label: &String| match label.strip_suffix(".000") {
        Some(whole) if always_fractions => plain_id(whole),
        _ => plain_id(label),
    };
    if let Some(ids) = labels.iter().map(plain).collect() {
        labels = ids;
    }
    let ids: Vec<Option<Id>> = labels.iter().map(|label| label.parse().ok()).collect();
    with_ids(labels, &ids)
}

/// The id that `label` is, if it is one, without a fraction or an exponent.
fn plain_id(label: &str) -> Option<String> {
    let whole = without_zero_fraction(label);
    if whole.parse::<Id>().is_ok() {
        return Some(whole.to_owned());
    }
    let has_exponent = label.contains("e+") || label.contains("E+");
    let id = exact_integer(label.replace(',', ".").parse().ok()?)?;
    has_exponent.then(|| id.to_string())
}

/// Labels without an id get the lowest free ones from 1, in natural order.
pub(super) fn with_ids(labels: Vec<String>, ids: &[Option<Id>]) -> Vec<Node> {
    let taken: HashSet<Id> = ids.iter().flatten().copied().collect();
    let free = (1..).map(Id::assigned).filter(|id| !taken.contains(id));
    let mut named: Vec<usize> = (0..labels.len()).filter(|&i| ids[i].is_none()).collect();
    named.sort_by(|&a, &b| natural(&labels[a], &labels[b]));
    let given: HashMap<usize, Id> = named.into_iter().zip(free).collect();
    let node = |(index, label)| Node {
        label,
        id: Option::unwrap_or_else(ids[index], || given[&index]),
    };
    labels.into_iter().enumerate().map(node).collect()
}

/// Compares runs of digits as numbers and the rest without regard to case: `web2` < `Web10`.
fn natural(a: &str, b: &str) -> Ordering {
    fn runs(label: &str) -> impl Iterator<Item = (bool, usize, Vec<u8>)> {
        let same_kind = |a: &u8, b: &u8| a.is_ascii_digit() == b.is_ascii_digit();
        label.as_bytes().chunk_by(same_kind).map(|run| {
            if run[0].is_ascii_digit() {
                let digits = &run[run.iter().take_while(|&&digit| digit == b'0').count()..];
                (false, digits.len(), digits.to_vec())
            } else {
                (true, 0, run.to_ascii_lowercase())
            }
        })
    }
    runs(a).cmp(runs(b)).then_with(|| a.cmp(b))
}

/// Notes on labels that may be slips: two that look alike, `NA`, and a few names among ids.
pub(super) fn doubts(nodes: &[Node]) -> Vec<String> {
    let mut notes = Vec::new();
    let mut seen: HashMap<String, &Node> = HashMap::new();
    let alike = nodes.iter().find_map(|node| {
        let plain = match node.label.parse::<Id>() {
            Ok(id) => id.to_string(),
            Err(_) => node.label.nfkc().filter(|c| !c.is_control()).collect(),
        };
        let earlier = seen.insert(plain.trim_end_matches('.').to_lowercase(), node)?;
        Some((earlier, node))
    });
    if let Some((a, b)) = alike {
        let outcome = match a.id == b.id {
            true => "are one id, and count as one node",
            false => "look alike but count as two nodes; if they are one, spell them the same",
        };
        let (a, b) = (excerpt(&a.label), excerpt(&b.label));
        notes.push(format!("{a} and {b} {outcome}"));
    }
    if let Some(node) = nodes.iter().find(|node| may_be_missing(&node.label)) {
        notes.push(format!(
            "{} counts as a node; if it marks a missing value, write - in its place",
            excerpt(&node.label)
        ));
    }
    let mut names = nodes.iter().filter(|n| n.label.parse::<Id>().is_err());
    if names.clone().count() < nodes.len()
        && let Some(name) = names.next()
    {
        notes.push(format!(
            "some labels are ids and {} are not, such as {}; those get the lowest free ids",
            names.count() + 1,
            excerpt(&name.label),
        ));
    }
    notes
}
