//! The next hop, for members and leaves.
//!
//! No packet can loop. A leaf forwards nothing. Among members a packet comes strictly nearer its
//! destination until it is wrapped, which happens once, and then strictly nearer its carrier.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::lookahead::Lookahead;
use crate::routes::toward;
use crate::{Id, LinkId, Routes, Time};

/// What to do with a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hop {
    /// It is for this host.
    Here,
    /// Send it on.
    Forward {
        /// The link.
        link: LinkId,
        /// The carrier to name in the packet, in place of any that it names now.
        via: Option<Id>,
    },
    /// It goes no further.
    DeadEnd {
        /// The time from which this means "no such node", if there is one yet.
        settled_at: Option<Time>,
    },
}

const UNSETTLED: Hop = Hop::DeadEnd { settled_at: None };

/// How a member reaches a leaf.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum LeafRoute {
    /// By a link, and the anchors have accepted the leaf's id.
    Attached(LinkId),
    /// By a link. The id may be a member's, so the leaf gets only what would otherwise end here.
    Unconfirmed(LinkId),
    Via(Id),
    /// The leaf was here a moment ago, and may be on its way back.
    Moving,
}

/// A snapshot of where to forward data. It is cheap to clone. The default has no links.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Table {
    pub(super) me: Option<Id>,
    /// The node's table, or `None` on a leaf.
    pub(super) members: Option<Routes>,
    /// A member's neighbors, or a leaf's members. This and the other lists are sorted by id.
    pub(super) neighbors: Arc<[(Id, LinkId)]>,
    /// The links to neighbors that know nothing of leaves.
    pub(super) older: Arc<[LinkId]>,
    /// The shortcuts that have a leaf at either end. Each carries only packets for its far end.
    pub(super) shortcuts: Arc<[(Id, LinkId)]>,
    pub(super) leaves: Arc<[(Id, LeafRoute)]>,
    /// The best link for each destination, unless the host has no slots and routes as the paper does.
    pub(super) lookahead: Option<Lookahead>,
}

impl Table {
    /// The first hop of a packet that this host originates.
    pub fn first_hop(&self, destination: Id) -> Hop {
        if self.members.is_some() || self.me == Some(destination) {
            return self.next_hop(destination, None);
        }
        plain(
            find(&self.shortcuts, destination).or_else(|| match &self.lookahead {
                Some(lookahead) => lookahead.next_hop(destination),
                None => self.uplink(destination),
            }),
        )
    }

    /// The next hop of a packet that came in on a link. `via` is the carrier that it names.
    pub fn next_hop(&self, destination: Id, via: Option<Id>) -> Hop {
        if self.me == Some(destination) {
            return Hop::Here;
        }
        let Some(members) = &self.members else {
            return UNSETTLED;
        };
        if let Some(link) = find(&self.shortcuts, destination) {
            return plain(Some(link));
        }
        let onward = match &self.lookahead {
            Some(lookahead) => lookahead.next_hop(destination),
            None => members.next_hop(destination),
        };
        self.among_members(destination, via, onward)
    }

    /// This host, a neighbor or a leaf whose id is in `range`. Where a packet for the start of a
    /// narrow range ends, that is the node in it, if there is one.
    pub fn holder_in(&self, range: RangeInclusive<Id>) -> Option<Id> {
        let first_leaf = self.leaves.partition_point(|(id, _)| id < range.start());
        let leaf = self.leaves.get(first_leaf).map(|(id, _)| *id);
        let neighbors = self.neighbors.iter().map(|(id, _)| *id);
        (self.me.into_iter().chain(neighbors).chain(leaf)).find(|id| range.contains(id))
    }

    /// The next hop of a routed control message, which takes no shortcut and avoids older daemons.
    pub(super) fn control_hop(&self, destination: Id, via: Option<Id>) -> Hop {
        if self.members.is_none() {
            return plain(self.uplink(destination));
        }
        match self.among_members(destination, via, self.neighbor_toward(destination)) {
            Hop::Forward { link, .. } if self.older.contains(&link) => UNSETTLED,
            hop => hop,
        }
    }

    fn among_members(&self, destination: Id, via: Option<Id>, greedy: Option<LinkId>) -> Hop {
        match (find(&self.leaves, destination), via, greedy) {
            (Some(LeafRoute::Attached(link)), ..) => plain(Some(link)),
            (_, Some(carrier), _) if Some(carrier) != self.me => self.wrapped(carrier),
            (_, None, Some(link)) | (Some(LeafRoute::Unconfirmed(link)), ..) => plain(Some(link)),
            (Some(LeafRoute::Via(carrier)), None, None) => self.wrapped(carrier),
            (None, None, None) => Hop::DeadEnd {
                settled_at: self.members.as_ref().and_then(Routes::settled_at),
            },
            _ => UNSETTLED,
        }
    }

    /// A wrapped packet retraces the path of the leaf's registration, which has no older daemon on it.
    fn wrapped(&self, carrier: Id) -> Hop {
        let link = self
            .neighbor_toward(carrier)
            .filter(|link| !self.older.contains(link));
        link.map_or(UNSETTLED, |link| Hop::Forward {
            link,
            via: Some(carrier),
        })
    }

    fn neighbor_toward(&self, target: Id) -> Option<LinkId> {
        toward(&self.neighbors, self.me?, target)
    }

    /// A leaf's best member: the one nearest the destination, preferably on the way there.
    fn uplink(&self, destination: Id) -> Option<LinkId> {
        let distance = |&&(id, _): &&(Id, LinkId)| id.as_u128().abs_diff(destination.as_u128());
        let nearest = || {
            self.neighbors
                .iter()
                .min_by_key(distance)
                .map(|&(_, link)| link)
        };
        self.neighbor_toward(destination).or_else(nearest)
    }

    /// The table of a member that knows nothing of leaves.
    #[cfg(feature = "sim")]
    pub(crate) fn of_node(routes: Routes) -> Self {
        Self {
            me: Some(routes.me),
            members: Some(routes),
            ..Self::default()
        }
    }

    /// The routes among members, unless this is a leaf's table.
    pub fn member_routes(&self) -> Option<&Routes> {
        self.members.as_ref()
    }
}

fn plain(link: Option<LinkId>) -> Hop {
    link.map_or(UNSETTLED, |link| Hop::Forward { link, via: None })
}

fn find<T: Copy>(sorted: &[(Id, T)], id: Id) -> Option<T> {
    let at = sorted.binary_search_by_key(&id, |&(id, _)| id).ok()?;
    Some(sorted[at].1)
}
