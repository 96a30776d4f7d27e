//! The rule *Adopt*: dial every node that we hear of and would see.

use crate::limits::DIAL_PATIENCE;
use crate::node::state::Node;
use crate::node::tables::hints::HoldReason;
use crate::visibility::LineOfSight;
use crate::{LinkId, Peer};

/// A node that none of our links hides.
pub struct Candidate {
    pub peer: Peer,
    pub from: Option<LinkId>,
    /// The link's peer claims to have a link to it, and is to blame if it is not there.
    pub vouched: bool,
}

/// The work that the rule *Adopt* has left unfinished.
#[derive(Clone, Copy, Default)]
pub struct Unfinished {
    /// We have heard of a node that is nearer than our nearest neighbor on its side.
    pub gap: bool,
    /// We are waiting for a dial to a would-be neighbor. An old dial counts only if its target would
    /// be our nearest neighbor on its side.
    pub dialing: bool,
}

impl Node {
    /// The nodes in views and hints that would be neighbors, in id order.
    pub(crate) fn candidates(&self) -> Vec<Candidate> {
        let links = self.links.iter().filter(|link| link.view_is_live());
        let viewed =
            links.flat_map(|link| link.view.iter().map(|peer| (peer, Some(link.id), true)));
        let hinted = self
            .hints
            .list
            .iter()
            .rev()
            .map(|hint| (&hint.peer, hint.from, false));
        let mut candidates: Vec<_> = viewed
            .chain(hinted)
            .filter(|(peer, ..)| self.is_candidate(peer))
            .map(|(peer, from, vouched)| Candidate {
                peer: peer.clone(),
                from,
                vouched,
            })
            .collect();
        // Where sources disagree on a height, one is stale. The tallest is the one most in view.
        candidates.sort_by_key(|it| (it.peer.key(), std::cmp::Reverse(it.peer.height)));
        candidates.dedup_by_key(|it| it.peer.key());
        candidates
    }

    fn is_candidate(&self, peer: &Peer) -> bool {
        // Another incarnation of a linked id is worth a dial only if it would win against the
        // linked one.
        let mut links = self.links_with(peer.id);
        peer.id != self.me.id
            && !links.any(|link| link.admitted && link.peer.run <= peer.run)
            && self.is_of_interest(peer)
            && !self.hints.has_left(peer.key())
    }

    fn is_of_interest(&self, peer: &Peer) -> bool {
        self.would_see(peer) || self.outranks_a_link(peer)
    }

    pub(crate) fn adopt(&mut self) -> Unfinished {
        let mut unfinished = Unfinished::default();
        self.prune_hints();
        if !self.join_state.placed {
            return unfinished;
        }
        let candidates = self.candidates();
        let middle = candidates.partition_point(|it| it.peer.id < self.me.id);
        let (left, right) = candidates.split_at(middle);
        self.adopt_side(left.iter().rev(), &mut unfinished);
        self.adopt_side(right.iter(), &mut unfinished);
        unfinished
    }

    fn adopt_side<'a>(
        &mut self,
        side: impl Iterator<Item = &'a Candidate>,
        unfinished: &mut Unfinished,
    ) {
        let mut sight = LineOfSight::new(self.me.rank());
        for candidate in side {
            let (key, rank) = (candidate.peer.key(), candidate.peer.rank());
            let hold_down = self.hints.hold_down_of(key);
            let in_gap = self.is_in_gap(candidate.peer.id);
            unfinished.gap |=
                in_gap && self.hints.held_down(key, self.clock.now) != Some(HoldReason::Banned);
            if !sight.sees(rank) {
                continue;
            }
            if let Some(index) = self.link_to(key) {
                self.links[index].admitted = true;
                self.dirty = true;
                sight.pass(rank);
                continue;
            }
            let since = match self.dials.pending_since(key) {
                Some(since) => since,
                None if hold_down.is_some_and(|(_, until)| !self.clock.due(until)) => continue,
                None if self.dial_hint(candidate) => self.clock.now,
                None => continue,
            };
            let young = !self.clock.due(since + DIAL_PATIENCE);
            if young {
                sight.pass(rank);
            }
            unfinished.dialing |= young || in_gap;
        }
    }

    /// Drops the hints that have expired or served, and hands on those that a new link has hidden.
    fn prune_hints(&mut self) {
        for at in (0..self.hints.list.len()).rev() {
            let hint = &self.hints.list[at];
            let key = hint.peer.key();
            let linked = self.link_to(key).is_some_and(|at| self.links[at].admitted);
            let dialing = self.dials.pending_since(key).is_some();
            let passed = hint.must_hand_on && !self.is_of_interest(&hint.peer) && !dialing;
            // Expiry needs a wake-up only while the hint keeps dead ends unsettled.
            let expired = !dialing
                && (hint.expires <= self.clock.now
                    || !linked && self.is_in_gap(key.0) && self.clock.due(hint.expires));
            if linked || expired || passed {
                let hint = self.hints.list.remove(at);
                if !linked && !expired {
                    self.route_locate(hint.peer);
                }
            }
        }
    }
}
