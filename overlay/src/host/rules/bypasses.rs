//! Bypasses: links to random members nearby, in the slots that hold no shortcut.
//!
//! A bypass between members is a link of their nodes, which keep it open and otherwise ignore it. In a
//! settled fleet every slot is taken. So a host with two free slots may displace a bypass, and then links
//! to both its ends. That always brings the hosts' counts of free slots nearer each other, so it ends.

use crate::host::event::Note;
use crate::host::message::{BypassStep, Message, Room};
use crate::host::role::Role;
use crate::host::state::Host;
use crate::host::tables::bypasses::Bypass;
use crate::host::tables::links::Usage;
use crate::limits::{BYPASS_GAPS, DISPLACEMENTS, GUEST_STAY, MAX_LEAF_BYPASSES, SILENCE_LAGS};
use crate::pacing::jitter;
use crate::{Id, LinkId, Peer, State};

impl Host {
    /// Its bypasses, in id order. Those that leaves have to this member are left out.
    pub fn bypasses(&self) -> Vec<(LinkId, &Peer)> {
        let record = |bypass: &Bypass| Some((bypass.link, self.record_of(bypass.link)?));
        let mut links: Vec<_> = self.bypasses.open().filter_map(record).collect();
        links.sort_by_key(|(_, peer)| peer.id);
        links
    }

    /// How many of its links are bypasses, its own or leaves'.
    pub fn bypass_links(&self) -> usize {
        self.bypasses.open().count() + self.bypasses.leaves.len()
    }

    /// The latest record of a link's peer.
    fn record_of(&self, link: LinkId) -> Option<&Peer> {
        match &self.node {
            Some(node) => node.peer_of(link),
            None => Some(&self.links.get(link)?.peer),
        }
    }

    /// What its hello says to a host that is looking for a bypass.
    pub fn room(&self) -> Option<Room> {
        self.looks_ahead().then(|| match self.node {
            Some(_) if self.bypasses.free() > 0 => Room::Free,
            Some(_) if self.displaceable().is_some() => Room::ByDisplacing,
            _ => Room::Full,
        })
    }

    /// The oldest bypass whose other end has no free slot.
    fn displaceable(&self) -> Option<Bypass> {
        let is_full = |link| self.outlook.heard.get(&link).is_some_and(|list| list.full);
        self.bypasses.open().find(|it| is_full(it.link)).copied()
    }

    fn takes_bypasses(&self) -> bool {
        let has_place = match &self.node {
            Some(node) => node.neighbors().next().is_some(),
            None => self.role == Role::Leaf && !self.uplinks.provisional,
        };
        self.looks_ahead() && has_place && self.state == State::Joined && !self.is_departing()
    }

    pub(crate) fn is_linked_to(&self, id: Id) -> bool {
        let by_node = self.node.as_ref().and_then(|node| node.link_with(id));
        by_node.is_some()
            || self.has_other_link(id)
            || self.bypasses.list.iter().any(|bypass| bypass.peer == id)
    }

    /// Whether an uplink, or a shortcut that is not the node's, leads to `id`.
    fn has_other_link(&self, id: Id) -> bool {
        self.uplinks.has(id) || self.pairs.get(&id).is_some_and(|pair| pair.link.is_some())
    }

    pub(crate) fn ask_for_bypass(&mut self, link: LinkId, peer: Peer) {
        let displace = self.node.is_some() && self.bypasses.free() >= 2;
        self.bypasses.list.push(Bypass {
            link,
            peer: peer.id,
            asked: Some(self.clock.now),
        });
        if self.node.is_some() {
            self.links.assign(link, Usage::Node);
            self.with_node(|node, now| {
                node.take_dialed_link(now, link, peer);
                node.hold_open(now, link, true);
            });
        } else {
            self.links.assign(link, Usage::Bypass);
        }
        self.send(link, Message::Bypass(BypassStep::Ask { displace }));
    }

    pub(crate) fn on_bypass_step(&mut self, link: LinkId, usage: Usage, step: BypassStep) {
        match (step, self.bypasses.position(link)) {
            (BypassStep::Ask { .. }, None) if usage == Usage::Guest => self.on_leaf_asks(link),
            (BypassStep::Ask { displace }, None) if usage == Usage::Node => {
                self.on_member_asks(link, displace)
            }
            (BypassStep::Accept { displaced }, Some(at))
                if self.bypasses.list[at].asked.is_some() =>
            {
                self.bypasses.list[at].asked = None;
                self.note(Note::BypassOpened(self.bypasses.list[at].peer));
                self.search_again_soon(1);
                displaced.iter().for_each(|peer| self.dial_displaced(peer));
            }
            (BypassStep::Close, Some(_)) => self.release(link),
            _ => {}
        }
    }

    fn on_member_asks(&mut self, link: LinkId, displace: bool) {
        let node = self.node.as_ref().filter(|node| node.is_spare(link));
        let Some(peer) = node.and_then(|node| node.peer_of(link)).map(|peer| peer.id) else {
            return self.send(link, Message::Bypass(BypassStep::Close));
        };
        let usable = self.takes_bypasses() && self.bypasses.list.iter().all(|it| it.peer != peer);
        let mut displaced = None;
        if let Some(other) = self.displaceable()
            && usable
            && displace
            && self.bypasses.free() == 0
            && (self.bypasses.displacements).take(DISPLACEMENTS, self.clock.now)
        {
            displaced = self.record_of(other.link).cloned();
            self.end_bypass(other.link);
        }
        if !usable || self.bypasses.free() == 0 {
            return self.send(link, Message::Bypass(BypassStep::Close));
        }
        let asked = None;
        self.bypasses.list.push(Bypass { link, peer, asked });
        self.with_node(|node, now| node.hold_open(now, link, true));
        self.send(link, Message::Bypass(BypassStep::Accept { displaced }));
        self.note(Note::BypassOpened(peer));
    }

    fn on_leaf_asks(&mut self, link: LinkId) {
        let leaf = self.links.get(link).filter(|link| {
            link.role == Some(Role::Leaf)
                && self.role == Role::Member
                && self.takes_bypasses()
                && self.bypasses.leaves.len() < MAX_LEAF_BYPASSES
        });
        let Some(leaf) = leaf.map(|link| link.peer.id) else {
            return self.close(link);
        };
        self.links.assign(link, Usage::Bypass);
        if let Some(old) = self.bypasses.leaves.insert(leaf, link) {
            self.close(old);
        }
        let displaced = None;
        self.send(link, Message::Bypass(BypassStep::Accept { displaced }));
    }

    /// Ends every bypass, because a link from an address that is gone dies in silence.
    pub(crate) fn end_bypasses(&mut self) {
        while let Some(&bypass) = self.bypasses.list.last() {
            self.end_bypass(bypass.link);
        }
    }

    fn end_bypass(&mut self, link: LinkId) {
        self.send(link, Message::Bypass(BypassStep::Close));
        self.release(link);
    }

    /// A node closes the link once what is in flight has arrived, unless it has another use for it.
    fn release(&mut self, link: LinkId) {
        self.forget_bypass(link);
        match self.node {
            Some(_) => self.with_node(|node, now| node.hold_open(now, link, false)),
            None => self.close(link),
        }
    }

    fn forget_bypass(&mut self, link: LinkId) {
        let Some(at) = self.bypasses.position(link) else {
            return;
        };
        let bypass = self.bypasses.list.remove(at);
        if bypass.asked.is_none() {
            self.note(Note::BypassClosed(bypass.peer));
            // If it was displaced, the host that displaced it is about to call.
            self.search_again_soon(3);
        }
    }

    /// Forgets all that bypasses and the look-ahead know of a link that has closed.
    pub(crate) fn forget_short_routes(&mut self, link: LinkId) {
        self.forget_bypass(link);
        self.bypasses.leaves.retain(|_, open| *open != link);
        self.outlook.heard.remove(&link);
        self.outlook.told.remove(&link);
    }

    fn search_again_soon(&mut self, gaps: u32) {
        let wait = jitter(BYPASS_GAPS.0 * gaps, &mut self.random);
        self.bypasses.search_from(self.clock.now + wait);
    }

    /// Ends the bypasses that have become something else or must give way, and looks for more.
    pub(crate) fn keep_bypasses(&mut self) {
        if !self.looks_ahead() {
            return;
        }
        let of_node = self.node.iter().flat_map(|node| node.shortcut_worths());
        let shortcuts = of_node.chain(self.flows.open_worths()).count();
        let slots = if self.takes_bypasses() {
            self.flows.slots.saturating_sub(shortcuts)
        } else {
            0
        };
        if std::mem::replace(&mut self.bypasses.slots, slots) < slots {
            self.search_again_soon(1);
        }
        for bypass in self.bypasses.list.clone() {
            if !self.keeps(bypass) {
                self.end_bypass(bypass.link);
            }
        }
        while let Some(&newest) = self.bypasses.list.get(slots..).and_then(<[_]>::last) {
            self.end_bypass(newest.link);
        }
        if !self.takes_bypasses() {
            let leaves = std::mem::take(&mut self.bypasses.leaves);
            leaves.into_values().for_each(|link| self.close(link));
        }
        self.search_for_bypass();
    }

    fn keeps(&mut self, bypass: Bypass) -> bool {
        let lag = self.links.get(bypass.link).map(|link| link.lag);
        let patience = lag.unwrap_or_default().stretch(GUEST_STAY, SILENCE_LAGS);
        self.node
            .as_ref()
            .is_none_or(|node| node.is_spare(bypass.link))
            && !self.has_other_link(bypass.peer)
            && bypass.asked.is_none_or(|at| !self.clock.due(at + patience))
    }
}
