//! The public face of a node: events in, actions out.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use rand::SeedableRng;

use super::rules::Unfinished;
use super::state::{Node, hops};
use super::tables::contacts::Contacts;
use super::tables::dials::Dials;
use super::tables::flows::Flows;
use super::tables::hints::Hints;
use super::tables::join_state::JoinState;
use super::tables::late_peers::LatePeers;
use super::tables::probes::Probes;
use crate::limits::{HEARTBEAT, MAX_ADDRESSES, MAX_HOPS};
use crate::pacing::{Bucket, Clock, Random};
use crate::{
    Action, Address, Config, Event, Height, LinkId, Message, Note, Peer, Routes, State, Time,
    clamp_prediction,
};

impl Node {
    /// A node that starts at `now`. It has actions at once.
    pub fn new(mut config: Config, now: Time) -> Self {
        let contacts = Contacts::new(config.id, std::mem::take(&mut config.contacts));
        Self::with_contacts(config, contacts, now)
    }

    /// A node that starts from these contacts, in place of those in its settings.
    pub(crate) fn with_contacts(config: Config, contacts: Contacts, now: Time) -> Self {
        let prediction = clamp_prediction(config.prediction, config.max_height);
        let mut node = Self {
            me: Peer {
                id: config.id,
                height: Height::new(prediction, config.fraction),
                run: config.run,
                addresses: bounded(config.addresses),
            },
            max_height: config.max_height,
            clock: Clock { now, wake: None },
            random: Random::seed_from_u64(config.seed),
            actions: VecDeque::new(),
            dirty: true,
            stopped: false,
            links: Vec::new(),
            neighbors: Vec::new(),
            view: Arc::default(),
            control_table: Vec::new(),
            routes: Routes::default(),
            join_state: JoinState::new(config.bootstrap.is_empty() && contacts.all().is_empty()),
            departure: None,
            hints: Hints::default(),
            late_peers: LatePeers::default(),
            dials: Dials::default(),
            contacts,
            probes: Probes::new(config.bootstrap, now),
            flows: Flows::new(config.shortcuts, config.shortcut_threshold),
            throttle_notes: Bucket::default(),
            dispute_notes: Bucket::default(),
        };
        node.reconcile();
        node
    }

    /// Takes in one event. `now` never goes back.
    pub fn handle(&mut self, now: Time, event: Event) {
        if self.stopped {
            return;
        }
        self.clock.now = self.clock.now.max(now);
        if let Some(wake) = self.clock.wake.filter(|&wake| wake <= now) {
            self.dirty = true;
            if now - wake > HEARTBEAT {
                // The process was frozen, and the overlay may have moved on.
                self.join_state.unsettle(now, self.greatest_lag());
            }
        }
        // Most messages are only passed on, and change nothing here.
        self.dirty |= !matches!(event, Event::Message { .. });
        match event {
            Event::Timer => {}
            Event::LinkUp {
                link,
                peer,
                contacts,
                dial,
            } => self.on_link_up(link, peer, contacts, dial),
            Event::LinkDown { link } => self.on_link_down(link, None),
            Event::Message { link, message } => self.on_message(link, message),
            Event::DialFailed { dial, failure } => self.on_dial_failed(dial, failure),
            Event::Predict(prediction) => self.predict(prediction),
            Event::Addresses(addresses) => self.me.addresses = bounded(addresses),
            Event::Traffic(report) => self.on_traffic(report),
            Event::Leave => self.start_leaving(),
        }
        self.reconcile();
    }

    /// Tells the node a link's measured round trip, queues included. Call it right after
    /// [`Event::LinkUp`] with what the handshake showed, and then with each new measurement.
    ///
    /// The node's patience with that link follows it. A link with no measurement counts as fast.
    /// The call is cheap, yields no action and does not move the deadline.
    pub fn set_round_trip(&mut self, now: Time, link: LinkId, round_trip: Duration) {
        if let Some(index) = self.link_index(link) {
            self.links[index].lag.record(round_trip, now);
        }
    }

    /// The next thing to do. Drain these after every event.
    pub fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    /// When to send [`Event::Timer`]. Any event may move it.
    pub fn deadline(&self) -> Option<Time> {
        self.clock.wake.filter(|_| !self.stopped)
    }

    /// This node's own record, for its hellos.
    pub fn me(&self) -> &Peer {
        &self.me
    }

    /// Whether it is joining, joined or leaving.
    pub fn state(&self) -> State {
        self.join_state.state
    }

    /// Its neighbors, in id order.
    pub fn neighbors(&self) -> impl Iterator<Item = (LinkId, &Peer)> {
        let links = self.links.iter().filter(|link| link.neighbor);
        links.map(|link| (link.id, &link.peer))
    }

    /// Its shortcuts, in id order. None of them is a neighbor.
    pub fn shortcuts(&self) -> impl Iterator<Item = (LinkId, &Peer)> {
        let links = self.links.iter().filter(|link| link.shortcut);
        links.map(|link| (link.id, &link.peer))
    }

    /// The contacts to store for the next run.
    pub fn contacts(&self) -> &[Peer] {
        self.contacts.all()
    }

    /// The members that this node remembers, if it has no neighbor although they did not leave in good
    /// order. Otherwise it is empty.
    ///
    /// A node with no bootstrap peer is [`State::Joined`] even when it is alone. This tells a new
    /// network of one from a node that is cut off from its fleet.
    pub fn unreached_members(&self) -> &[Peer] {
        let cut_off =
            self.neighbors.is_empty() && !self.join_state.last_member && self.departure.is_none();
        if cut_off { self.contacts.all() } else { &[] }
    }

    /// A few contacts for a hello. They change whenever a link opens.
    pub fn contact_sample(&self) -> Vec<Peer> {
        self.contacts.sample()
    }

    fn predict(&mut self, prediction: i64) {
        let prediction = clamp_prediction(prediction, self.max_height);
        if prediction != self.me.height.prediction() && self.departure.is_none() {
            self.me.height = Height::new(prediction, self.me.height.fraction());
            self.note(Note::HeightChanged(self.me.height));
        }
    }

    fn on_message(&mut self, link: LinkId, message: Message) {
        let Some(index) = self.link_index(link) else {
            return;
        };
        let hops = hops(&message);
        if let Message::Bye(reason) = message {
            return self.on_link_down(link, Some(reason));
        }
        if !self.admit_message(index, hops) || hops > MAX_HOPS {
            return;
        }
        match message {
            Message::View(view) => self.on_view(index, view),
            Message::Locate(locate) => self.on_locate(index, locate),
            Message::FindNeighbors(call) => self.find_neighbors(link, call),
            Message::Answer(answer) => self.on_answer(index, answer),
            Message::DeleteNode { neighbors } => self.on_delete_node(index, neighbors),
            Message::Deleted => self.on_deleted(index),
            Message::Offer(offer) => self.on_offer(offer),
            Message::OfferReply(reply) => self.on_offer_reply(reply),
            Message::Shortcut(step) => self.on_shortcut_step(index, step),
            Message::Bye(_) => {}
        }
    }

    /// Applies the rules until nothing changes. A pass is repeated only after it closed or admitted a
    /// link, or changed the node's join state, so the passes are few.
    fn reconcile(&mut self) {
        while std::mem::take(&mut self.dirty) && !self.stopped {
            self.clock.wake = None;
            self.resolve_id_conflicts();
            self.choose_neighbors();
            self.keep_shortcuts();
            let unfinished = if self.departure.is_some() {
                self.continue_leaving();
                Unfinished::default()
            } else {
                let unfinished = self.adopt();
                self.release_leavers(unfinished);
                // Hints go out before views, so that a peer has them all by the time that it is
                // confirmed.
                self.hand_on();
                self.tell();
                unfinished
            };
            if self.stopped {
                return;
            }
            self.close_unwanted();
            if !self.dirty {
                self.update_join_state(unfinished);
                self.probe();
                self.publish_routes(unfinished);
            }
        }
    }
}

/// The first [`MAX_ADDRESSES`] of a list.
pub(crate) fn bounded(addresses: Arc<[Address]>) -> Arc<[Address]> {
    match addresses.get(..MAX_ADDRESSES) {
        Some(first) => first.into(),
        None => addresses,
    }
}
