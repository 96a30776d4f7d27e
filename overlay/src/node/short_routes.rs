//! What a [`Host`](crate::host::Host) needs of its node for bypasses, probes and flows that matter.

use super::state::Node;
use super::tables::dials::{Pending, Target};
use super::tables::flows::Direction;
use crate::{DialId, Event, Id, LinkId, Locate, Peer, Time};

impl Node {
    /// Makes the node choose its shortcuts by their share of its traffic, and leave its routine probes
    /// to the host.
    pub(crate) fn use_short_routes(&mut self) {
        self.flows.selective = true;
        self.routine_probes = Some(Vec::new());
    }

    pub(crate) fn take_routine_probes(&mut self) -> Vec<(LinkId, Locate)> {
        (self.routine_probes.as_mut()).map_or(Vec::new(), std::mem::take)
    }

    pub(crate) fn count_received(&mut self, now: Time, report: &[(Id, u64)]) {
        if self.takes_shortcuts() {
            let me = self.me.id;
            self.flows
                .count(now, Direction::In, report, |peer| peer != me);
        }
    }

    pub(crate) fn peer_of(&self, link: LinkId) -> Option<&Peer> {
        Some(&self.links[self.link_index(link)?].peer)
    }

    /// Whether a link could be a bypass: the node has no use for it, and no better link to its peer.
    pub(crate) fn is_spare(&self, link: LinkId) -> bool {
        self.link_index(link).is_some_and(|index| {
            let link = &self.links[index];
            (link.primary || !link.met) && !link.neighbor && !link.shortcut && link.leaver.is_none()
        })
    }

    /// Keeps a link open although neither node wants it, or ceases to.
    pub(crate) fn hold_open(&mut self, now: Time, link: LinkId, held: bool) {
        if let Some(index) = self.link_index(link) {
            self.links[index].held_open = held;
            self.handle(now, Event::Timer);
        }
    }

    /// Takes a link that the host has dialed, as if it were a probe of the node's own.
    pub(crate) fn take_dialed_link(&mut self, now: Time, link: LinkId, peer: Peer) {
        self.dials.count += 1;
        let id = DialId(self.dials.count);
        self.dials.pending.push(Pending {
            id,
            target: Target::Contact(peer.id),
            since: now,
        });
        let event = Event::LinkUp {
            link,
            peer,
            contacts: Vec::new(),
            dial: Some(id),
        };
        self.handle(now, event);
    }

    /// Takes the sample in the hello of a member that the host has dialed.
    pub(crate) fn hear_of(&mut self, sample: Vec<Peer>) {
        self.contacts.hear_of(sample, &mut self.random);
    }

    /// Forgets a contact that the host could not reach.
    pub(crate) fn contact_failed(&mut self, id: Id) {
        self.contacts.failed(id);
    }
}
