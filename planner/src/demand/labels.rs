//! From the names in a file to ids.

use std::cmp::Ordering;
use std::collections::{HashMap, HashSet};

use laslin_overlay::Id;
use unicode_normalization::UnicodeNormalization;

use super::model::Node;
use crate::table::without_zero_fraction;
use crate::text::excerpt;

/// The nodes for `labels`, in the same order. Two spellings of one id both get it.
pub(super) fn nodes(mut labels: Vec<String>) -> Vec<Node> {
    // A data frame with one gap in a column writes all of its ids as 3.0.
    if (labels.iter()).all(|label| without_zero_fraction(label).parse::<Id>().is_ok()) {
        for label in &mut labels {
            label.truncate(without_zero_fraction(label).len());
        }
    }
    let ids: Vec<Option<Id>> = labels.iter().map(|label| label.parse().ok()).collect();
    with_ids(labels, &ids)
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

/// Notes on labels that may be slips: two that look alike, and a few names among ids.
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
