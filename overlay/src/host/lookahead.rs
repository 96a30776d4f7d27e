//! The next hop that looks one link ahead, worked out for every destination at once.
//!
//! Of the links that are strictly nearer a destination, on either side of it, a packet takes the one
//! whose own links come nearest. What peers say of their links only chooses among those, so stale or
//! false lists cannot make a packet loop.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::{Id, LinkId};

/// A link, and whom its peer says it is linked to.
pub struct Reach<'a> {
    pub peer: Id,
    pub link: LinkId,
    pub beyond: &'a [Id],
}

/// The first id of each range of destinations, in order, and the link for that range.
type Ranges = Vec<(u128, LinkId)>;

/// The link for every destination. It is cheap to clone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lookahead {
    /// Destinations below this are in `left`.
    middle: u128,
    /// Its ids have their bits inverted, so that both sides count away from the middle.
    left: Arc<[(u128, LinkId)]>,
    right: Arc<[(u128, LinkId)]>,
}

impl Lookahead {
    /// The table of a member whose `links` are in id order. As in greedy routing, an id between the
    /// member and its nearest link has no next hop, so dead ends and leaves are found where they were.
    pub fn of_member(me: Id, links: &[Reach<'_>]) -> Self {
        let left = links.iter().rev().filter(|reach| reach.peer < me);
        let right = links.iter().filter(|reach| reach.peer > me);
        Self {
            middle: me.as_u128(),
            left: side(me, left, |id| !id.as_u128()).into(),
            right: side(me, right, Id::as_u128).into(),
        }
    }

    /// The table of a leaf. No packet comes back through a leaf, so any of its links will do.
    pub fn of_leaf(links: &[Reach<'_>]) -> Self {
        let (mut targets, mut ranges) = (Targets::default(), Ranges::new());
        for reach in links {
            targets.add(reach, Id::as_u128);
        }
        targets.divide(0, u128::MAX, &mut ranges);
        Self {
            middle: 0,
            left: Arc::default(),
            right: ranges.into(),
        }
    }

    pub fn next_hop(&self, destination: Id) -> Option<LinkId> {
        let (ranges, place) = match destination.as_u128() {
            place if place < self.middle => (&self.left, !place),
            place => (&self.right, place),
        };
        let after = ranges.partition_point(|&(start, _)| start <= place);
        Some(ranges[after.checked_sub(1)?].1)
    }
}

/// The ranges on one side. `links` come nearest first, and `place` grows away from `me`.
fn side<'a>(me: Id, links: impl Iterator<Item = &'a Reach<'a>>, place: fn(Id) -> u128) -> Ranges {
    let (mut targets, mut ranges) = (Targets::default(), Ranges::new());
    let mut links = links.peekable();
    let nearest = links.peek().map_or(0, |reach| place(reach.peer));
    // A link is strictly nearer than we are to the ids past the midpoint between us and it.
    let midpoint = |reach: &Reach<'_>| place(me).midpoint(place(reach.peer));
    while let Some(reach) = links.next() {
        targets.add(reach, place);
        let last = links.peek().map_or(u128::MAX, |next| midpoint(next));
        targets.divide(nearest.max(midpoint(reach) + 1), last, &mut ranges);
    }
    ranges
}

/// The nodes within two hops, each with the rank and the link of the best way there.
#[derive(Default)]
struct Targets(BTreeMap<u128, (usize, LinkId)>);

impl Targets {
    /// A direct link ranks first. Then comes the peer with the fewest links, which spares the hubs.
    fn add(&mut self, reach: &Reach<'_>, place: fn(Id) -> u128) {
        self.0.insert(place(reach.peer), (0, reach.link));
        let way = (reach.beyond.len(), reach.link);
        for &id in reach.beyond {
            let best = self.0.entry(place(id)).or_insert(way);
            if way.0 < best.0 {
                *best = way;
            }
        }
    }

    /// Gives each id from `first` to `last` the link to the target nearest it.
    fn divide(&self, first: u128, last: u128, ranges: &mut Ranges) {
        let below = self.0.range(..=first).next_back();
        let mut targets = self.0.range(below.map_or(0, |(&id, _)| id)..).peekable();
        let mut start = first;
        while start <= last
            && let Some((&id, &(_, link))) = targets.next()
        {
            let end = targets.peek().map(|&(&next, _)| id.midpoint(next));
            if end.is_some_and(|end| end < start) {
                continue;
            }
            if ranges.last().is_none_or(|&(_, before)| before != link) {
                ranges.push((start, link));
            }
            start = end.map_or(start, |end| end + 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::pacing::Random;

    /// Ids that are dense, so that distances tie, and lie at the ends of both ranges.
    fn ids() -> Vec<Id> {
        let top = u128::from(u64::MAX);
        let values = (0..24).chain(top - 3..=top).chain(1 << 127..(1 << 127) + 4);
        let values = values.chain(u128::MAX - 7..=u128::MAX);
        values.filter_map(Id::from_u128).collect()
    }

    #[test]
    fn the_ranges_agree_with_the_rule_for_every_destination() {
        let (ids, mut random) = (ids(), Random::seed_from_u64(1));
        let distance = |a: Id, b: Id| a.as_u128().abs_diff(b.as_u128());
        for _ in 0..2000 {
            let me = ids[random.random_range(0..ids.len())];
            let mut some = || {
                let chosen = ids.iter().filter(|_| random.random_ratio(1, 7));
                chosen.copied().collect::<Vec<_>>()
            };
            let peers = some().into_iter().filter(|&peer| peer != me);
            let lists: Vec<_> = peers.map(|peer| (peer, some())).collect();
            let reaches = lists.iter().zip(0..).map(|((peer, beyond), link)| Reach {
                peer: *peer,
                link: LinkId(link),
                beyond,
            });
            let links: Vec<_> = reaches.collect();
            let (member, leaf) = (Lookahead::of_member(me, &links), Lookahead::of_leaf(&links));
            for &to in ids.iter().filter(|&&to| to != me) {
                let gap = |reach: &Reach<'_>| {
                    let within = reach.beyond.iter().chain([&reach.peer]);
                    within.map(|&id| distance(id, to)).min()
                };
                let nearer = |reach: &&Reach<'_>| distance(reach.peer, to) < distance(me, to);
                let on_the_way =
                    |reach: &Reach<'_>| (me.min(to)..=me.max(to)).contains(&reach.peer);
                let chosen = |table: &Lookahead| Some(&links[table.next_hop(to)?.0 as usize]);

                assert_eq!(
                    chosen(&leaf).and_then(gap),
                    links.iter().filter_map(gap).min()
                );
                assert_eq!(chosen(&member).is_some(), links.iter().any(on_the_way));
                if let Some(reach) = chosen(&member) {
                    assert!(nearer(&reach), "{me} sends {to} to {}", reach.peer);
                    assert_eq!(
                        gap(reach),
                        links.iter().filter(nearer).filter_map(gap).min()
                    );
                    assert_eq!(reach.peer == to, links.iter().any(|reach| reach.peer == to));
                }
            }
        }
    }
}
