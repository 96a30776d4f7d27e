//! What a [`Host`](crate::host::Host) needs of its node, beyond events and actions.

use super::state::Node;
use super::tables::contacts::Contacts;
use super::tables::dials::Target;
use super::tables::hints::HoldReason;
use crate::pacing::Bucket;
use crate::peer::Key;
use crate::{DialId, Event, Id, LinkId, Peer, Time};

impl Node {
    /// The neighbors, and the leavers that still forward, in id order.
    pub(crate) fn control_table(&self) -> &[(Id, LinkId)] {
        &self.control_table
    }

    /// The links to the nearest neighbor on each side.
    pub(crate) fn adjacent_links(&self) -> [Option<LinkId>; 2] {
        let middle = self
            .control_table
            .partition_point(|&(id, _)| id < self.me.id);
        let (left, right) = self.control_table.split_at(middle);
        [left.last(), right.first()].map(|entry| entry.map(|&(_, link)| link))
    }

    /// Any link to a node, neighbor or not.
    pub(crate) fn link_with(&self, id: Id) -> Option<LinkId> {
        self.links_with(id)
            .max_by_key(|link| link.primary)
            .map(|link| link.id)
    }

    /// The node that a link's peer would forward to on the way from us to `target`, by its last view.
    pub(crate) fn next_after(&self, link: LinkId, target: Id) -> Option<&Peer> {
        let link = &self.links[self.link_index(link)?];
        let between = link.peer.id.min(target)..=link.peer.id.max(target);
        let nearer = link.view.iter().filter(|peer| between.contains(&peer.id));
        nearer.min_by_key(|peer| peer.id.as_u128().abs_diff(target.as_u128()))
    }

    /// The would-be neighbors that others still name although a dial to them has failed. Each comes
    /// with a member that is linked to it, if we know of one.
    pub(crate) fn unreachable_neighbors(&self) -> impl Iterator<Item = (Key, Option<Id>)> {
        let links = self.links.iter().filter(|link| link.view_is_live());
        let viewed = links.flat_map(|link| link.view.iter().map(|peer| (peer, Some(link.peer.id))));
        let hints = self
            .hints
            .list
            .iter()
            .filter(|hint| self.clock.now < hint.expires);
        let named = viewed.chain(hints.map(|hint| (&hint.peer, hint.via)));
        named
            .filter(|(peer, _)| {
                matches!(
                    self.hints.hold_down_of(peer.key()),
                    Some((HoldReason::Unreachable, _))
                ) && peer.id != self.me.id
                    && self.link_with(peer.id).is_none()
                    && self.would_see(peer)
            })
            .map(|(peer, via)| (peer.key(), via.filter(|&via| via != self.me.id)))
    }

    pub(crate) fn contact_table(&self) -> &Contacts {
        &self.contacts
    }

    pub(crate) fn hint_budget(&mut self) -> &mut Bucket {
        &mut self.dials.budget
    }

    pub(crate) fn is_bootstrap_dial(&self, dial: DialId) -> bool {
        let mut pending = self.dials.pending.iter();
        pending.any(|it| it.id == dial && matches!(it.target, Target::Bootstrap(_)))
    }

    /// Probes through a member once.
    pub(crate) fn probe_through(&mut self, now: Time, peer: Peer) {
        self.handle(now, Event::Timer);
        // A node that is alone sends no view, so it has to ask to join.
        self.join_state.answered &= self.join_state.placed;
        if self.departure.is_none() {
            self.probe_contact(peer);
        }
    }

    /// Probes for a node until it answers, as for a lost neighbor.
    pub(crate) fn look_for(&mut self, now: Time, peer: Peer) {
        self.probes
            .remember_lost(peer.clone(), now, &mut self.random);
        self.probe_through(now, peer);
    }

    /// Forgets a host that has turned out to be a leaf.
    pub(crate) fn stop_looking_for(&mut self, id: Id) {
        self.probes.lost.retain(|(peer, _)| peer.id != id);
        self.contacts.forget(id);
    }

    /// Takes the host's word that the bootstrap addresses led only to itself.
    pub(crate) fn assume_first_host(&mut self, now: Time) {
        self.probes.assume_first_host(now);
        self.handle(now, Event::Timer);
    }

    pub(crate) fn shortcut_worths(&self) -> impl Iterator<Item = f64> {
        self.flows.open_worths()
    }

    /// Tells the node the worths of the host's own shortcuts, which take up its slots too.
    pub(crate) fn share_slots(&mut self, now: Time, worths: Vec<f64>) {
        let more = worths.len() > self.flows.elsewhere.len();
        self.flows.elsewhere = worths;
        if more || self.flows.surplus().is_some() {
            self.handle(now, Event::Timer);
        }
    }
}
