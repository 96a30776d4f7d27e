//! The life of a link: opening, limits, loss and closing.

use std::time::Duration;

use crate::limits::{
    BAN, BUSY_HOLD_DOWN, DIAL_PATIENCE, DIAL_ROUND_TRIPS, DIAL_TIMEOUT, FIRST_MESSAGE_WAIT,
    GUEST_STAY, HOLD_DOWN, LEAVE_WAIT, LINGER, LINK_MESSAGES, MAX_GUESTS, MAX_LEAVE_WAIT,
    RELAYED_MESSAGES, RELINK_LAGS, REPLY_LAGS, SILENCE_LAGS,
};
use crate::node::state::Node;
use crate::node::tables::dials::Purpose;
use crate::node::tables::hints::{Hint, HoldReason};
use crate::node::tables::link::Link;
use crate::pacing::jitter;
use crate::peer::Key;
use crate::{Action, ByeReason, DialId, Id, LinkId, Message, Note, Offense, Peer, Time};

impl Node {
    pub(crate) fn link_index(&self, id: LinkId) -> Option<usize> {
        self.links.iter().position(|link| link.id == id)
    }

    pub(crate) fn link_to(&self, key: Key) -> Option<usize> {
        let start = self.links.partition_point(|link| link.peer.id < key.0);
        let mut links = self.links[start..]
            .iter()
            .take_while(|link| link.peer.id == key.0);
        links
            .position(|link| link.peer.run == key.1)
            .map(|at| start + at)
    }

    pub(crate) fn links_with(&self, id: Id) -> impl Iterator<Item = &Link> {
        let start = self.links.partition_point(|link| link.peer.id < id);
        self.links[start..]
            .iter()
            .take_while(move |link| link.peer.id == id)
    }

    /// The lag of the slowest neighbor, which sets the pace of any change around this node.
    pub(crate) fn greatest_lag(&self) -> Duration {
        let links = self
            .links
            .iter()
            .filter(|link| link.neighbor || link.leaver.is_some());
        links.map(|link| link.lag.get()).max().unwrap_or_default()
    }

    /// Whether even the fastest link is so slow that a dial may time out on our own line.
    pub(crate) fn own_line_is_slow(&self) -> bool {
        (self.links.iter()).all(|link| link.lag.get() * DIAL_ROUND_TRIPS > DIAL_TIMEOUT)
    }

    pub(crate) fn on_link_up(
        &mut self,
        id: LinkId,
        peer: Peer,
        contacts: Vec<Peer>,
        dial: Option<DialId>,
    ) {
        let now = self.clock.now;
        let purpose = dial.and_then(|dial| self.on_dial_answered(dial, &peer));
        // Take contacts only from peers that we dialed, so that a caller cannot replace ours.
        if purpose.is_some() {
            self.contacts.hear_of(contacts, &mut self.random);
        }
        self.contacts.reshuffle(&mut self.random);

        if peer.key() == self.me.key() {
            return self.actions.push_back(Action::Close { link: id });
        }
        if self.hints.held_down(peer.key(), now) == Some(HoldReason::Banned) {
            return self.say_bye(id, ByeReason::Refused);
        }
        let full = self.guests() >= MAX_GUESTS
            && (self.oldest_guest())
                .is_some_and(|at| now < self.links[at].since + self.links[at].guest_stay());
        if full && purpose.is_none() && !self.would_see(&peer) {
            self.note(Note::Busy);
            return self.say_bye(id, ByeReason::Busy);
        }

        let mut link = Link::new(id, peer, purpose, now);
        link.resumed = self.late_peers.take(link.peer.key()) && dial.is_none();
        let resumed = link.resumed;
        link.routine =
            !resumed && purpose != Some(Purpose::Hint) && self.probes.is_calm(&link.peer);
        let duplicate = self.link_to(link.peer.key()).map(|at| &self.links[at]);
        link.admitted =
            purpose == Some(Purpose::Hint) || duplicate.is_some_and(|duplicate| duplicate.admitted);
        link.handed_on = duplicate.is_some().then_some(now);
        let index = (self.links).partition_point(|other| other.peer.id <= link.peer.id);
        self.links.insert(index, link);
        let is_probe = matches!(purpose, Some(Purpose::Probe { .. }));
        if (is_probe || resumed) && !self.join_state.answered {
            self.ask_to_join(index);
        }
    }

    /// Counts a message against its link's rate, and says whether to act on it.
    pub(crate) fn admit_message(&mut self, index: usize, hops: u32) -> bool {
        let now = self.clock.now;
        let link = &mut self.links[index];
        if !std::mem::replace(&mut link.heard, true) {
            self.probes.reached(link.peer.id);
            self.dirty = true;
        }
        if hops > 1 && link.admitted {
            let within = link.relayed.take(RELAYED_MESSAGES, now);
            if !within {
                self.note_throttled();
            }
            return within;
        }
        let within = link.messages.take(LINK_MESSAGES, now);
        if !within {
            self.drop_offender(index, Offense::Flood);
        }
        within
    }

    /// The rule *Lose*. `bye` is the peer's reason, if it closed the link in good order.
    pub(crate) fn on_link_down(&mut self, id: LinkId, bye: Option<ByeReason>) {
        let Some(index) = self.link_index(id) else {
            return;
        };
        if bye.is_some() {
            self.actions.push_back(Action::Close { link: id });
        }
        let now = self.clock.now;
        let link = self.remove_link(index);
        let key = link.peer.key();
        if bye.is_none() {
            self.late_peers.add(key);
        }
        if let Some(duplicate) = self.link_to(key) {
            let duplicate = &mut self.links[duplicate];
            if link.view_is_live() && duplicate.view.is_empty() {
                duplicate.view = link.view;
            }
            return;
        }
        if link.view_is_live() {
            for peer in link.view.iter() {
                self.hints.add(Hint::secondhand(peer.clone(), None, now));
            }
        }
        if link.leaver.is_some() {
            return;
        }
        let pause = match bye {
            Some(ByeReason::Unwanted) => DIAL_PATIENCE,
            Some(ByeReason::Busy) => jitter(BUSY_HOLD_DOWN, &mut self.random),
            Some(ByeReason::Refused) | None => {
                if link.neighbor {
                    self.hints
                        .hold_down(key, HoldReason::Unreachable, now + HOLD_DOWN);
                    self.lose(&link);
                    self.probes.remember_lost(link.peer, now, &mut self.random);
                }
                return;
            }
        };
        // The peer is alive, and closed before it knew that we want it.
        if link.neighbor {
            self.hints.hold_down(key, HoldReason::Busy, now + pause);
            self.hints.add(Hint::located(link.peer, None, now));
        }
    }

    fn lose(&mut self, link: &Link) {
        let peer = &link.peer;
        if self.join_state.is_adjacent(peer.id) {
            let lag = self.greatest_lag().max(link.lag.get());
            self.join_state.unsettle(self.clock.now, lag);
        }
        self.neighbors.retain(|neighbor| neighbor.id != peer.id);
        self.note(Note::NeighborLost(peer.id));
        self.probes.start_repair(self.clock.now);
    }

    pub(crate) fn drop_offender(&mut self, index: usize, offense: Offense) {
        let link = self.close(index, ByeReason::Refused);
        let (peer, key) = (link.peer.id, link.peer.key());
        self.note(Note::Misbehaved { peer, offense });
        // A peer only seems silent if our own process was frozen, so silence earns no ban.
        if offense == Offense::Silence {
            (self.hints).hold_down(key, HoldReason::Unreachable, self.clock.now + HOLD_DOWN);
        } else {
            self.hints
                .hold_down(key, HoldReason::Banned, self.clock.now + BAN);
            self.hints.forget_from(link.id);
            self.contacts.forget(peer);
            while let Some(duplicate) = self.link_to(key) {
                self.close(duplicate, ByeReason::Refused);
            }
        }
        if link.neighbor {
            self.lose(&link);
        }
    }

    pub(crate) fn close(&mut self, index: usize, reason: ByeReason) -> Link {
        self.say_bye(self.links[index].id, reason);
        self.remove_link(index)
    }

    fn say_bye(&mut self, link: LinkId, reason: ByeReason) {
        self.send(link, Message::Bye(reason));
        self.actions.push_back(Action::Close { link });
    }

    fn remove_link(&mut self, index: usize) -> Link {
        let link = self.links.remove(index);
        self.control_table.retain(|&(_, id)| id != link.id);
        self.dirty = true;
        link
    }

    fn guests(&self) -> usize {
        self.links.iter().filter(|link| link.is_guest()).count()
    }

    fn oldest_guest(&self) -> Option<usize> {
        let guests = (0..self.links.len()).filter(|&at| self.links[at].is_guest());
        guests.min_by_key(|&at| self.links[at].since)
    }

    /// Closes the links that are silent, unwanted or too many.
    pub(crate) fn close_unwanted(&mut self) {
        for index in (0..self.links.len()).rev() {
            let link = &self.links[index];
            if !link.heard {
                // One handshake says little about a queue, and our other links may share the slow line.
                let wait =
                    FIRST_MESSAGE_WAIT + link.lag.get().max(self.greatest_lag()) * SILENCE_LAGS;
                if self.clock.due(link.since + wait) {
                    self.drop_offender(index, Offense::Silence);
                }
            } else if self
                .closing_time(index)
                .is_some_and(|at| self.clock.due(at))
            {
                let key = self.close(index, ByeReason::Unwanted).peer.key();
                // The peer may now turn to the duplicate link.
                if let Some(duplicate) = self.link_to(key) {
                    self.links[duplicate].unwanted_since = None;
                }
            }
        }
        while self.links.len() > MAX_GUESTS
            && self.guests() > MAX_GUESTS
            && let Some(index) = self.oldest_guest()
        {
            self.note(Note::Busy);
            self.close(index, ByeReason::Busy);
        }
    }

    fn closing_time(&mut self, index: usize) -> Option<Time> {
        let link = &self.links[index];
        if let Some(leaver) = link.leaver {
            // While we still route through the leaver, it knows best how long its other links need.
            let wait = if leaver.forwards {
                MAX_LEAVE_WAIT
            } else {
                link.lag.stretch(LEAVE_WAIT, RELINK_LAGS)
            };
            return Some(leaver.since + wait.min(MAX_LEAVE_WAIT) + LINGER);
        }
        let in_use =
            (!link.primary).then(|| self.links_with(link.peer.id).find(|other| other.primary));
        let (wanted, stay) = match in_use.flatten() {
            None => (!link.is_guest() || link.wants_us, LINGER),
            // A link to another incarnation of the id stays open until the conflict is resolved.
            Some(other) if other.peer.run != link.peer.run => (link.admitted, LINGER),
            // The end with the lower id closes a duplicate link. If both did, they might close both
            // links.
            Some(_) if self.me.id < link.peer.id => (false, LINGER),
            Some(_) => (link.wants_us, GUEST_STAY),
        };
        let wanted = wanted || self.flows.is_opening(link.peer.id) && link.primary;
        let link = &mut self.links[index];
        if wanted {
            link.unwanted_since = None;
            return None;
        }
        let since = *link.unwanted_since.get_or_insert(self.clock.now);
        let closes = since + link.lag.stretch(stay, REPLY_LAGS);
        let held = link.join_asked.map(|at| at + link.guest_stay());
        Some(held.map_or(closes, |held| held.max(closes)))
    }
}
