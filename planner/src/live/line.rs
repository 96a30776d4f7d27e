//! Which members carry the traffic of leaves.

use std::collections::BTreeMap;

use laslin_overlay::Id;

/// The members that stand on the line, and the leaves that hang from them. A leaf has no height, so a
/// plan can only shorten the part of its paths that lies between members.
#[derive(Debug, Clone)]
pub struct Line {
    members: Vec<Id>,
    leaves: BTreeMap<Id, Vec<Id>>,
}

impl Line {
    /// A line of `members`, and `leaves` with the members that each is linked to.
    pub fn new(mut members: Vec<Id>, leaves: BTreeMap<Id, Vec<Id>>) -> Self {
        members.sort_unstable();
        members.dedup();
        Self { members, leaves }
    }

    /// The members, in order of id.
    pub fn members(&self) -> &[Id] {
        &self.members
    }

    /// Whether `id` is one of the members or leaves.
    pub fn holds(&self, id: Id) -> bool {
        self.members.binary_search(&id).is_ok() || self.leaves.contains_key(&id)
    }

    /// The stretches that a packet travels between members, as places in [`Self::members`].
    ///
    /// The first runs from the sender, or the member that a leaf sends through, to the last member on
    /// the way. If that one has no link to a leaf that the packet is for, a second runs on to one that
    /// has. A node that is neither a member nor a leaf counts as the nearest member on the way.
    pub fn stretches(&self, from: Id, to: Id) -> impl Iterator<Item = (usize, usize)> {
        let entry = self.uplink(from, to).unwrap_or(from);
        let carriers = self.leaves.get(&to);
        let is_handed_down = carriers.is_some_and(|carriers| carriers.contains(&entry));
        let first = self.between(entry, to).filter(|_| !is_handed_down);
        let second = carriers.and_then(|carriers| {
            let anchor = self.members[first?.1];
            self.between(anchor, nearest(carriers.iter(), anchor)?)
        });
        first.into_iter().chain(second).filter(|(a, b)| a != b)
    }

    /// The member that the leaf `from` sends through: the nearest to `to`, preferably on the way there.
    fn uplink(&self, from: Id, to: Id) -> Option<Id> {
        let members = self.leaves.get(&from)?;
        let way = from.min(to)..=from.max(to);
        nearest(members.iter().filter(|id| way.contains(id)), to)
            .or_else(|| nearest(members.iter(), to))
    }

    /// The places of the first and the last member from `from` to `to`, both included.
    fn between(&self, from: Id, to: Id) -> Option<(usize, usize)> {
        let low = self.members.partition_point(|&id| id < from.min(to));
        let end = self.members.partition_point(|&id| id <= from.max(to));
        let high = end.checked_sub(1).filter(|&high| high >= low)?;
        Some(if from <= to { (low, high) } else { (high, low) })
    }
}

fn nearest<'a>(ids: impl Iterator<Item = &'a Id>, target: Id) -> Option<Id> {
    ids.copied()
        .min_by_key(|id| id.as_u128().abs_diff(target.as_u128()))
}
