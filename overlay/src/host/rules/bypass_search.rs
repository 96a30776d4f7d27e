//! Finding a member for a bypass.
//!
//! A host dials several random members at once. A handshake takes a fixed number of round trips, so the
//! first to answer that has room is the nearest. A host gives up after a few lost races, and tries again
//! only when something has changed. So a fleet at rest comes to rest.

use rand::RngExt;

use crate::host::event::{Action, Hello};
use crate::host::message::Room;
use crate::host::role::Role;
use crate::host::state::Host;
use crate::host::tables::dials::Goal;
use crate::limits::{BYPASS_CANDIDATES, BYPASS_GAPS, SLOW_LINE_CANDIDATES, SLOW_LINE_LAG};
use crate::node::Contacts;
use crate::{ByeReason, LinkId, Peer};

impl Host {
    pub(crate) fn search_for_bypass(&mut self) {
        let search = &self.bypasses;
        if search.free() == 0 || search.tries == 0 {
            return;
        }
        let latest = |goal| matches!(goal, Goal::Bypass(_, race) if race == search.race);
        let busy = search.undecided && self.dials.goals().any(latest)
            || search.open().count() < search.list.len();
        if busy || !self.clock.due(search.next.at) {
            return;
        }
        let width = if self.lag.get() > SLOW_LINE_LAG {
            SLOW_LINE_CANDIDATES
        } else {
            BYPASS_CANDIDATES
        };
        let mut candidates = self.known_members().all().to_vec();
        candidates.retain(|peer| self.is_bypass_candidate(peer));
        let race = self.start_race();
        for _ in 0..width.min(candidates.len()) {
            let peer = candidates.swap_remove(self.random.random_range(0..candidates.len()));
            self.dial(Goal::Bypass(peer.id, race), peer.addresses);
        }
        self.bypasses.tries -= 1;
        (self.bypasses.next).advance(BYPASS_GAPS.1, self.clock.now, &mut self.random);
        self.clock.due(self.bypasses.next.at);
    }

    /// Dials the member that has just lost a bypass to make room for ours. It has a free slot now.
    pub(crate) fn dial_displaced(&mut self, peer: &Peer) {
        if self.bypasses.free() > 0 && self.is_bypass_candidate(peer) {
            let race = self.start_race();
            self.dial_hint(Goal::Bypass(peer.id, race), peer);
        }
    }

    fn start_race(&mut self) -> u32 {
        self.bypasses.race = self.bypasses.race.wrapping_add(1);
        self.bypasses.undecided = true;
        self.bypasses.race
    }

    fn known_members(&self) -> &Contacts {
        self.node
            .as_ref()
            .map_or(&self.contacts, |node| node.contact_table())
    }

    fn is_bypass_candidate(&self, peer: &Peer) -> bool {
        let dialing = |goal| matches!(goal, Goal::Bypass(id, _) if id == peer.id);
        peer.id != self.me.id && !self.is_linked_to(peer.id) && !self.dials.goals().any(dialing)
    }

    /// Takes the link of a dial in a race. It is in the table of links, as a guest.
    pub(crate) fn on_candidate_answered(&mut self, link: LinkId, race: u32, hello: Hello) {
        let fellow = match self.role {
            Role::Leaf => hello.role == Some(Role::Member),
            role => hello.role == Some(role),
        };
        let has_room = match hello.room {
            Some(Room::Free) => true,
            Some(Room::ByDisplacing) if self.bypasses.free() >= 2 => true,
            Some(_) => self.node.is_none(),
            None => false,
        };
        if fellow {
            match &mut self.node {
                Some(node) => node.hear_of(hello.contacts.clone()),
                None => self
                    .contacts
                    .hear_of(hello.contacts.clone(), &mut self.random),
            }
        }
        let search = &self.bypasses;
        let first = search.undecided && search.race == race && search.free() > 0;
        let peer = hello.peer;
        if fellow && has_room && first && peer.id != self.me.id && !self.is_linked_to(peer.id) {
            self.bypasses.undecided = false;
            return self.ask_for_bypass(link, peer);
        }
        // The peer's node has the link, and would otherwise take it for one that failed.
        if self.node.is_some() && hello.role.is_none_or(Role::is_member) {
            self.send_overlay(link, crate::Message::Bye(ByeReason::Unwanted));
        }
        self.close(link);
    }

    /// Sends one of the node's messages, which every daemon understands.
    pub(crate) fn send_overlay(&mut self, link: LinkId, message: crate::Message) {
        let message = crate::host::message::Message::Overlay(message);
        self.actions.push_back(Action::Send { link, message });
    }
}
