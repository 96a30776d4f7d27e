//! Direct links for heavy flows that have a leaf at either end.
//!
//! The ends swap rates and addresses as members do, and then dial each other at one moment, which gets
//! through most routers. A leaf makes one offer for every flow, however light. That tells a member that
//! the flow leads to a leaf, and tells two leaves behind one router where to find each other.

use crate::host::event::Note;
use crate::host::message::{Body, Message, Offer};
use crate::host::role::Role;
use crate::host::state::Host;
use crate::host::tables::dials::Goal;
use crate::host::tables::links::Usage;
use crate::host::tables::pairs::Pair;
use crate::limits::{
    ASK_SLACK, DIAL_TIMEOUT, FLOW_IDLE, FLOW_MEMORY, GUEST_STAY, INVITATIONS, KEEP_FACTOR,
    MAX_LAN_PEERS, MAX_ROUND_TRIP, NODE_HINT_RESERVE, OFFER_GAPS, OFFERS_AT_ONCE, PUNCH_GAPS,
    SHORTCUT_REFRESH, SILENCE_LAGS,
};
use crate::node::{Stage, bounded};
use crate::{Id, LinkId, Peer, State, Time};

impl Host {
    fn tracks_flows(&self) -> bool {
        self.role != Role::Newcomer && !self.is_departing()
    }

    pub(crate) fn on_traffic(&mut self, report: &[(Id, u64)]) {
        if !self.tracks_flows() {
            return;
        }
        let now = self.clock.now;
        self.flows.age(now);
        for &(peer, bytes) in report {
            let involves_a_leaf = self.role == Role::Leaf || self.flows.find(peer).is_some();
            if involves_a_leaf && peer != self.me.id && bytes > 0 {
                let at = self.flows.touch(peer, now);
                self.flows.list[at].sent += bytes as f64 / FLOW_MEMORY.as_secs_f64();
                self.flows.list[at].fresh = true;
            }
        }
        if self.state == State::Joined {
            self.make_offers();
        }
    }

    fn make_offers(&mut self) {
        let (now, price) = (self.clock.now, self.flows.price());
        let (mut refreshed, mut candidates) = (Vec::new(), Vec::new());
        for (at, flow) in self
            .flows
            .list
            .iter()
            .enumerate()
            .filter(|(_, flow)| flow.fresh)
        {
            let pair = self.pairs.get(&flow.peer);
            let introduced = pair.is_some_and(|pair| pair.addresses.is_some());
            let promising =
                flow.estimated_worth() >= price && pair.is_none_or(|pair| pair.retry.at <= now);
            let due = flow.retry.at <= now || flow.sent > flow.early_retry_rate;
            match flow.stage {
                Stage::None if due && (promising || !introduced) => candidates.push(at),
                Stage::None => {}
                _ if flow.offered_at + SHORTCUT_REFRESH <= now => refreshed.push(at),
                _ => {}
            }
        }
        let list = &mut self.flows.list;
        candidates.sort_by(|&a, &b| {
            list[b]
                .estimated_worth()
                .total_cmp(&list[a].estimated_worth())
        });
        candidates.truncate(OFFERS_AT_ONCE);
        for &at in &candidates {
            list[at].early_retry_rate = list[at].sent * 2.0;
            list[at].retry.advance(OFFER_GAPS.1, now, &mut self.random);
        }
        for at in refreshed.into_iter().chain(candidates) {
            let flow = &mut self.flows.list[at];
            (flow.fresh, flow.offered, flow.offered_at) = (false, true, now);
            let peer = flow.peer;
            self.route(peer, Body::Offer(self.our_side(at, now)));
        }
    }

    fn our_side(&self, at: usize, stamp: Time) -> Offer {
        Offer {
            peer: Peer {
                addresses: self.candidate_addresses(),
                ..self.me.clone()
            },
            leaf: self.role == Role::Leaf,
            site: self.observed.as_ref().map(|observed| observed.site.clone()),
            rate: self.flows.list[at].sent as u64,
            stamp,
        }
    }

    /// Takes in the other end's side of a flow, and says whether the flow now earns a punch.
    fn take_side(&mut self, at: usize, mut offer: Offer, hops: u32) -> bool {
        self.follow_move(at, &offer);
        let price = self.flows.price();
        let flow = &mut self.flows.list[at];
        flow.received = offer.rate as f64;
        flow.saving = Some(hops.saturating_sub(1));
        offer.peer.addresses = bounded(offer.peer.addresses);
        let pair = self.pairs.entry(flow.peer).or_default();
        pair.addresses = Some(offer.peer.addresses.clone());
        let earned =
            flow.stage == Stage::None && flow.worth() >= price && pair.retry.at <= self.clock.now;

        let site = self.observed.as_ref().map(|observed| &observed.site);
        let same_site = site.is_some() && site == offer.site.as_ref();
        pair.needs_punch = offer.leaf && self.node.is_none() && !same_site;
        pair.dialable = !offer.leaf || same_site;
        if offer.leaf && same_site {
            self.lan_peers.retain(|peer| peer.id != offer.peer.id);
            if self.lan_peers.len() == MAX_LAN_PEERS {
                self.lan_peers.remove(0);
            }
            self.lan_peers.push(offer.peer);
        }
        earned
    }

    /// A peer that has moved cannot say so on the shortcut, so its next offer ends that.
    fn follow_move(&mut self, at: usize, offer: &Offer) {
        let pair = self.pairs.entry(offer.peer.id).or_default();
        let old_site = std::mem::replace(&mut pair.site, offer.site.clone());
        // Observed ports come and go, so compare only the last address, which is one of the peer's own.
        let own = pair.addresses.as_ref().and_then(|old| old.last());
        if own.is_some_and(|own| old_site != offer.site || !offer.peer.addresses.contains(own)) {
            pair.retry = Pair::NO_FAILURE;
            self.give_back(at);
        }
    }

    /// Closes the shortcuts after a move, and offers them again from the new address.
    pub(crate) fn renew_shortcuts(&mut self) {
        for at in 0..self.flows.list.len() {
            let flow = &mut self.flows.list[at];
            if flow.stage != Stage::None {
                (flow.fresh, flow.retry.at) = (true, self.clock.now);
                self.give_back(at);
            }
        }
    }

    pub(crate) fn on_offer(&mut self, offer: Offer, hops: u32) {
        // Two members leave their flow to their nodes.
        if !self.tracks_flows() || !offer.leaf && self.node.is_some() {
            return;
        }
        let (peer, stamp, now) = (offer.peer.id, offer.stamp, self.clock.now);
        self.flows.age(now);
        let at = self.flows.touch(peer, now);
        let willing =
            self.take_side(at, offer, hops) && self.flows.invitations.take(INVITATIONS, now);
        self.pairs.entry(peer).or_default().invited |= willing;
        let offer = self.our_side(at, stamp);
        self.route(peer, Body::OfferReply { offer, willing });
    }

    pub(crate) fn on_offer_reply(&mut self, offer: Offer, willing: bool, hops: u32) {
        let (peer, now) = (offer.peer.id, self.clock.now);
        self.flows.age(now);
        // Accept one reply for each offer, so that forged replies cannot cause more dials.
        let Some(at) = self
            .flows
            .find(peer)
            .filter(|&at| std::mem::take(&mut self.flows.list[at].offered))
        else {
            return;
        };
        let one_way = (now.saturating_sub(offer.stamp) / 2).min(MAX_ROUND_TRIP);
        if self.take_side(at, offer, hops) && willing {
            self.route(peer, Body::Punch);
            self.schedule_punch(at, now + one_way);
        }
    }

    pub(crate) fn on_punch(&mut self, peer: Id) {
        let invited = self
            .pairs
            .get_mut(&peer)
            .is_some_and(|pair| std::mem::take(&mut pair.invited));
        if let Some(at) = self
            .flows
            .find(peer)
            .filter(|&at| invited && self.flows.list[at].stage == Stage::None)
        {
            self.schedule_punch(at, self.clock.now);
        }
    }

    fn schedule_punch(&mut self, at: usize, time: Time) {
        let flow = &mut self.flows.list[at];
        flow.stage = Stage::Linking;
        let pair = self.pairs.entry(flow.peer).or_default();
        pair.punch_at = Some(time);
        pair.until = time + DIAL_TIMEOUT + self.lag.stretch(GUEST_STAY, SILENCE_LAGS);
    }

    pub(crate) fn on_shortcut_asked(&mut self, link: LinkId) {
        let agreed = self
            .links
            .get(link)
            .and_then(|link| self.flows.find(link.peer.id))
            .filter(|&at| {
                let flow = &self.flows.list[at];
                flow.stage != Stage::None || flow.worth() >= self.flows.price() * ASK_SLACK
            });
        let Some(at) = agreed.filter(|_| self.tracks_flows()) else {
            return self.close(link);
        };
        self.give_back(at);
        self.take_link(at, link);
        self.send(link, Message::AcceptShortcut);
        self.on_shortcut_accepted(link);
    }

    fn take_link(&mut self, at: usize, link: LinkId) {
        self.links.assign(link, Usage::Shortcut);
        self.flows.list[at].stage = Stage::Asked(self.clock.now);
        self.pairs.entry(self.flows.list[at].peer).or_default().link = Some(link);
    }

    pub(crate) fn on_shortcut_accepted(&mut self, link: LinkId) {
        if let Some((peer, run)) = self.links.get(link).map(|link| link.peer.key())
            && let Some(at) = self.flows.find(peer)
            && matches!(self.flows.list[at].stage, Stage::Asked(_))
        {
            self.flows.list[at].stage = Stage::Open(run);
            self.flows.list[at].retry.gap = OFFER_GAPS.0;
            let pair = self.pairs.entry(peer).or_default();
            (pair.retry, pair.punch_at) = (Pair::NO_FAILURE, None);
            self.note_overlay(crate::Note::ShortcutOpened(peer));
        }
    }

    pub(crate) fn on_shortcut_closed(&mut self, link: LinkId, peer: Id) {
        let ours = self
            .pairs
            .get_mut(&peer)
            .and_then(|pair| pair.link.take_if(|open| *open == link));
        if let Some(at) = ours.and(self.flows.find(peer))
            && let Stage::Open(_) = std::mem::replace(&mut self.flows.list[at].stage, Stage::None)
        {
            self.note_overlay(crate::Note::ShortcutClosed(peer));
        }
    }

    fn give_back(&mut self, at: usize) {
        if let Some(link) = self
            .pairs
            .get(&self.flows.list[at].peer)
            .and_then(|pair| pair.link)
        {
            self.close(link);
        }
        self.flows.list[at].stage = Stage::None;
    }

    /// Moves each shortcut on, or ends it. A member's node and its leaves compete for the same slots.
    pub(crate) fn keep_shortcuts(&mut self) {
        if self.flows.list.is_empty() && self.pairs.is_empty() {
            return;
        }
        self.flows.age(self.clock.now);
        self.pairs
            .retain(|&peer, _| self.flows.find(peer).is_some());
        for at in 0..self.flows.list.len() {
            if !self.keep_shortcut(at) {
                self.give_back(at);
            }
        }
        self.flows.elsewhere = self
            .node
            .iter()
            .flat_map(|node| node.shortcut_worths())
            .collect();
        while let Some(at) = self.flows.surplus() {
            self.give_back(at);
        }
        let worths = self.flows.open_worths().collect();
        self.with_node(|node, now| node.share_slots(now, worths));
    }

    fn keep_shortcut(&mut self, at: usize) -> bool {
        let flow = &self.flows.list[at];
        match flow.stage {
            Stage::None => true,
            Stage::Linking => self.continue_punch(at),
            Stage::Asked(since) => {
                let link = self
                    .pairs
                    .get(&flow.peer)
                    .and_then(|pair| self.links.get(pair.link?));
                link.is_some_and(|link| {
                    !self
                        .clock
                        .due(since + link.lag.stretch(GUEST_STAY, SILENCE_LAGS))
                })
            }
            Stage::Open(_) => {
                flow.worth() * KEEP_FACTOR >= self.flows.threshold
                    && !self.clock.due(flow.active + FLOW_IDLE)
            }
        }
    }

    fn continue_punch(&mut self, at: usize) -> bool {
        let (peer, now) = (self.flows.list[at].peer, self.clock.now);
        // A punch can make a link each way, so the end with the lower id picks one.
        let link = self
            .links
            .guests()
            .find(|(_, link)| link.peer.id == peer)
            .map(|(id, _)| id);
        if let Some(link) = link.filter(|_| self.me.id < peer) {
            self.take_link(at, link);
            self.send(link, Message::AskShortcut);
            return self.keep_shortcut(at);
        }
        let pair = self.pairs.entry(peer).or_default();
        let (until, dialable) = (pair.until, pair.dialable);
        if pair.punch_at.take_if(|at| self.clock.due(*at)).is_some()
            && let Some(addresses) = pair.addresses.clone()
            && self.pay_for_hint(None, NODE_HINT_RESERVE)
        {
            self.dial(Goal::Punch(peer), addresses.clone());
            if dialable && self.pay_for_hint(None, NODE_HINT_RESERVE) {
                self.dial(Goal::Direct(peer), addresses);
            }
        }
        if !self.clock.due(until)
            || link.is_some() && now < until + MAX_ROUND_TRIP
            || self.dials.is_pending(Goal::Punch(peer))
            || self.dials.is_pending(Goal::Direct(peer))
        {
            return true;
        }
        (self.pairs.entry(peer).or_default().retry).advance(PUNCH_GAPS.1, now, &mut self.random);
        self.note(Note::PunchFailed(peer));
        false
    }
}
