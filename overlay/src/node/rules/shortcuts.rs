//! Direct links for heavy flows.
//!
//! A sender routes an `Offer` to its destination, which counts the hops and swaps the two rates. If
//! both ends find the pair worth a slot, the sender dials and asks.

use crate::limits::{
    ASK_SLACK, FLOW_IDLE, FLOW_MEMORY, INVITATIONS, KEEP_FACTOR, OFFER_GAPS, OFFERS_AT_ONCE,
    SHORTCUT_REFRESH,
};
use crate::node::state::Node;
use crate::node::tables::dials::Target;
use crate::node::tables::flows::Stage;
use crate::routes::toward;
use crate::{Id, Message, Note, Offer, OfferReply, ShortcutStep, State};

impl Node {
    fn takes_shortcuts(&self) -> bool {
        self.flows.slots > 0 && self.state() == State::Joined
    }

    /// The link in use to a peer that is staying.
    fn usable_link(&self, peer: Id) -> Option<usize> {
        let mut links = self.links.iter();
        links.position(|link| link.peer.id == peer && link.primary && link.leaver.is_none())
    }

    pub(crate) fn on_traffic(&mut self, report: Vec<(Id, u64)>) {
        if !self.takes_shortcuts() {
            return;
        }
        let now = self.clock.now;
        self.flows.age(now);
        for (peer, bytes) in report {
            if peer != self.me.id && bytes > 0 {
                let at = self.flows.touch(peer, now);
                self.flows.list[at].sent += bytes as f64 / FLOW_MEMORY.as_secs_f64();
                self.flows.list[at].fresh = true;
            }
        }

        let price = self.flows.price();
        let mut candidates = Vec::new();
        for at in 0..self.flows.list.len() {
            let flow = &mut self.flows.list[at];
            let due = flow.fresh && (flow.retry.at <= now || flow.sent > flow.early_retry_rate);
            match flow.stage {
                Stage::Open(_) if due => {
                    flow.retry.gap = SHORTCUT_REFRESH;
                    self.offer(at);
                }
                // A slow dial can outlast the peer's memory of the flow, so keep reminding it.
                Stage::Linking | Stage::Asked(_) if flow.offered_at + SHORTCUT_REFRESH <= now => {
                    self.send_offer(at)
                }
                Stage::None if due && flow.estimated_worth() >= price => candidates.push(at),
                _ => {}
            }
        }
        let list = &self.flows.list;
        candidates.retain(|&at| self.neighbors.iter().all(|peer| peer.id != list[at].peer));
        candidates.sort_by(|&a, &b| {
            list[b]
                .estimated_worth()
                .total_cmp(&list[a].estimated_worth())
        });
        for at in candidates.into_iter().take(OFFERS_AT_ONCE) {
            self.offer(at);
        }
    }

    fn offer(&mut self, at: usize) {
        let flow = &mut self.flows.list[at];
        flow.early_retry_rate = flow.sent * 2.0;
        (flow.retry).advance(OFFER_GAPS.1, self.clock.now, &mut self.random);
        self.send_offer(at);
    }

    fn send_offer(&mut self, at: usize) {
        let flow = &mut self.flows.list[at];
        flow.fresh = false;
        flow.offered = true;
        flow.offered_at = self.clock.now;
        let offer = Offer {
            from: self.me.id,
            to: flow.peer,
            rate: flow.sent as u64,
            hops: 1,
        };
        self.route(offer.to, Message::Offer(offer));
    }

    fn route(&mut self, to: Id, message: Message) {
        if let Some(link) = toward(&self.control_table, self.me.id, to) {
            self.send(link, message);
        }
    }

    pub(crate) fn on_offer(&mut self, mut offer: Offer) {
        if offer.to != self.me.id {
            offer.hops += 1;
            return self.route(offer.to, Message::Offer(offer));
        }
        if !self.takes_shortcuts() || offer.from == self.me.id {
            return;
        }
        self.flows.age(self.clock.now);
        let at = self.flows.touch(offer.from, self.clock.now);
        let price = self.flows.price();
        let flow = &mut self.flows.list[at];
        flow.received = offer.rate as f64;
        flow.saving = Some(offer.hops.saturating_sub(1));
        self.dirty |= flow.stage != Stage::None;
        let (rate, worthy) = (
            flow.sent as u64,
            flow.stage == Stage::None && flow.worth() >= price,
        );
        let reply = OfferReply {
            from: self.me.clone(),
            to: offer.from,
            rate,
            willing: worthy && self.flows.invitations.take(INVITATIONS, self.clock.now),
            hops: 1,
        };
        self.route(reply.to, Message::OfferReply(reply));
    }

    pub(crate) fn on_offer_reply(&mut self, mut reply: OfferReply) {
        if reply.to != self.me.id {
            reply.hops += 1;
            return self.route(reply.to, Message::OfferReply(reply));
        }
        let (peer, now) = (reply.from.id, self.clock.now);
        self.flows.age(now);
        let price = self.flows.price();
        let Some(at) = self.flows.find(peer) else {
            return;
        };
        let flow = &mut self.flows.list[at];
        // Accept one reply for each offer, so that forged replies cannot cause more dials.
        if !std::mem::take(&mut flow.offered) {
            return;
        }
        flow.received = reply.rate as f64;
        flow.saving = Some(reply.hops.saturating_sub(1));
        self.dirty = true;
        if flow.stage == Stage::None
            && reply.willing
            && flow.worth() >= price
            && (self.link_to(reply.from.key()).is_some()
                || self.dial(Target::Shortcut(peer), reply.from.addresses))
        {
            self.flows.list[at].stage = Stage::Linking;
        }
    }

    pub(crate) fn on_shortcut_step(&mut self, index: usize, step: ShortcutStep) {
        let (link, (peer, run)) = (self.links[index].id, self.links[index].peer.key());
        self.flows.age(self.clock.now);
        self.dirty = true;
        let in_use = self
            .usable_link(peer)
            .is_some_and(|at| self.links[at].peer.run == run);
        let flow = self
            .flows
            .find(peer)
            .filter(|_| in_use && self.takes_shortcuts());
        let agreed = flow.filter(|&at| {
            let flow = &self.flows.list[at];
            flow.stage != Stage::None
                || step == ShortcutStep::Ask && flow.worth() >= self.flows.price() * ASK_SLACK
        });
        match (step, agreed) {
            (ShortcutStep::Close, Some(at)) => self.end_shortcut(at),
            (ShortcutStep::Close, None) => {}
            (_, None) => self.send(link, Message::Shortcut(ShortcutStep::Close)),
            (_, Some(at)) => {
                if step == ShortcutStep::Ask {
                    self.send(link, Message::Shortcut(ShortcutStep::Accept));
                }
                let flow = &mut self.flows.list[at];
                flow.retry.at = flow.retry.at.min(self.clock.now + SHORTCUT_REFRESH);
                if std::mem::replace(&mut flow.stage, Stage::Open(run)) != Stage::Open(run) {
                    self.note(Note::ShortcutOpened(peer));
                }
            }
        }
    }

    fn end_shortcut(&mut self, at: usize) {
        let flow = &mut self.flows.list[at];
        let peer = flow.peer;
        if let Stage::Open(_) = std::mem::replace(&mut flow.stage, Stage::None) {
            self.note(Note::ShortcutClosed(peer));
        }
    }

    fn give_back(&mut self, at: usize) {
        if let Some(index) = self.usable_link(self.flows.list[at].peer) {
            self.send(self.links[index].id, Message::Shortcut(ShortcutStep::Close));
        }
        self.end_shortcut(at);
    }

    /// Moves each shortcut on, or ends it, and marks the links that are shortcuts.
    pub(crate) fn keep_shortcuts(&mut self) {
        self.flows.age(self.clock.now);
        for at in 0..self.flows.list.len() {
            if self.flows.list[at].stage != Stage::None && !self.keep_shortcut(at) {
                self.give_back(at);
            }
        }
        while let Some(at) = self.flows.surplus() {
            self.give_back(at);
        }
        for link in &mut self.links {
            let stage = self
                .flows
                .find(link.peer.id)
                .map(|at| self.flows.list[at].stage);
            link.shortcut = link.primary && stage == Some(Stage::Open(link.peer.run));
        }
    }

    fn keep_shortcut(&mut self, at: usize) -> bool {
        let flow = &self.flows.list[at];
        let link = self.usable_link(flow.peer).map(|index| &self.links[index]);
        if !self.takes_shortcuts() || link.is_some_and(|link| link.neighbor) {
            return false;
        }
        match (flow.stage, link) {
            (Stage::Linking, None) => {
                self.dials.latest(Target::Shortcut(flow.peer)).is_some()
                    || self
                        .links_with(flow.peer)
                        .any(|link| !link.met && link.leaver.is_none())
            }
            (Stage::Linking, Some(link)) => {
                let until = self.clock.now + link.guest_stay();
                self.send(link.id, Message::Shortcut(ShortcutStep::Ask));
                self.flows.list[at].stage = Stage::Asked(self.clock.now);
                !self.clock.due(until)
            }
            (Stage::Asked(since), Some(link)) => {
                let until = since + link.guest_stay();
                !self.clock.due(until)
            }
            (Stage::Open(run), Some(link)) => {
                link.peer.run == run
                    && flow.worth() * KEEP_FACTOR >= self.flows.threshold
                    && !self.clock.due(flow.active + FLOW_IDLE)
            }
            _ => false,
        }
    }
}
