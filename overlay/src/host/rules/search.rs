//! The search for a member, by a host that has no place in the real overlay.

use rand::RngExt;

use crate::host::event::Hello;
use crate::host::role::Role;
use crate::host::state::Host;
use crate::host::tables::dials::Goal;
use crate::limits::{
    CONTACT_SAMPLE, LAN_SEARCH_WAIT, LOST_LIFE, PROBE_GAP, REPAIR_LAGS, SEARCH_GAPS, SEARCH_WIDTH,
};
use crate::{DialFailure, Peer};

impl Host {
    pub(crate) fn needs_a_member(&self) -> bool {
        match self.role {
            Role::Member => false,
            Role::Provisional => true,
            Role::Newcomer | Role::Leaf => self.uplinks.provisional || !self.uplinks.is_placed(),
        }
    }

    pub(crate) fn search(&mut self) {
        let now = self.clock.now;
        if !self.uplinks.provisional && !self.uplinks.list.is_empty() {
            self.search.member_seen = now;
        }
        if !self.needs_a_member() || self.is_departing() {
            return;
        }
        for (peer, referred) in std::mem::take(&mut self.search.leads) {
            let goal = if referred {
                Goal::Referral(peer.id)
            } else {
                Goal::Contact(peer.id)
            };
            if self.may_dial(goal, &peer) {
                self.dial_hint(goal, &peer);
            }
        }
        if self.search.rounds.at <= now {
            // A stopgap overlay that has lasted this long may be all that is left.
            let settled = self.search.since + LOST_LIFE <= now
                && (self.node.is_some() || self.uplinks.is_placed());
            let longest = if settled { PROBE_GAP } else { SEARCH_GAPS.1 };
            self.search.rounds.advance(longest, now, &mut self.random);
            if !self.awaits_verdict() {
                self.search_round();
            }
        }
        self.clock.due(self.search.rounds.at);
    }

    /// Whether a member was asked so recently that more dials would only crowd the line.
    fn awaits_verdict(&self) -> bool {
        let wait = self.lag.stretch(SEARCH_GAPS.0 * 2, REPAIR_LAGS);
        let mut asked = self
            .uplinks
            .list
            .iter()
            .filter(|uplink| !uplink.provisional)
            .filter_map(|uplink| uplink.unanswered_since);
        asked.any(|since| self.clock.now < since + wait)
    }

    fn search_round(&mut self) {
        let now = self.clock.now;
        for at in 0..self.config.node.bootstrap.len() {
            let goal = Goal::Bootstrap(at);
            let linked = self.uplinks.list.iter().any(|uplink| {
                self.links
                    .get(uplink.link)
                    .is_some_and(|link| link.goal == Some(goal))
            });
            if !linked && self.dials.may_repeat(goal, now) {
                self.dial(goal, [self.config.node.bootstrap[at].clone()].into());
            }
        }
        let mut peers = self.contacts.all().to_vec();
        peers.retain(|peer| self.may_dial(Goal::Contact(peer.id), peer));
        while peers.len() > SEARCH_WIDTH {
            peers.swap_remove(self.random.random_range(0..peers.len()));
        }
        if self.node.is_none()
            && !self.uplinks.is_placed()
            && self.search.member_seen + LAN_SEARCH_WAIT <= now
        {
            peers.extend(self.lan_peers.iter().cloned());
        }
        for peer in peers {
            if self.may_dial(Goal::Contact(peer.id), &peer) {
                self.dial_hint(Goal::Contact(peer.id), &peer);
            }
        }
    }

    fn may_dial(&self, goal: Goal, peer: &Peer) -> bool {
        peer.id != self.me.id
            && !self.uplinks.has(peer.id)
            && self.dials.may_repeat(goal, self.clock.now)
    }

    /// Learns what it can from the hello on a new link of a host that is not a real member.
    pub(crate) fn on_search_meets(&mut self, hello: Hello, goal: Option<Goal>) {
        let Hello {
            peer,
            mut contacts,
            role,
        } = hello;
        let from_bootstrap = matches!(goal, Some(Goal::Bootstrap(_)));
        contacts.truncate(CONTACT_SAMPLE);
        if role == Some(Role::Member) {
            self.search.member_seen = self.clock.now;
            // Take contacts only from peers that we dialed, so that a caller cannot replace ours.
            if goal.is_some() {
                self.contacts.meet(&peer, true, &mut self.random);
                self.contacts.hear_of(contacts, &mut self.random);
            }
            return;
        }
        if role == Some(Role::Leaf) && self.contacts.all().len() > 1 {
            self.contacts.forget(peer.id);
        }
        if role == Some(Role::Provisional) && self.role == Role::Provisional {
            self.with_node(|node, now| node.probe_through(now, peer));
        } else if self.needs_a_member() {
            if role.is_none() {
                self.search.older_since.get_or_insert(self.clock.now);
            } else if goal.is_none() && contacts.is_empty() && role != Some(Role::Provisional) {
                // Two newcomers have no overlay to go back to, so theirs is the real one.
                let founding = self.role == Role::Newcomer && role == Some(Role::Newcomer);
                self.search.called_as = Some(if founding {
                    Role::Member
                } else {
                    Role::Provisional
                });
            }
            // An older daemon's contacts may be older too, so only one round of them is tried.
            if from_bootstrap || role == Some(Role::Leaf) {
                contacts
                    .into_iter()
                    .for_each(|member| self.search.add_lead(member, from_bootstrap));
            }
        }
        self.missed(goal, DialFailure::Unreachable);
    }
}
