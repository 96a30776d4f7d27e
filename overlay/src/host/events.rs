//! The public face of a host: events in, actions out.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use rand::{RngExt, SeedableRng};

use super::event::{Action, Config, Event, Hello, Observed};
use super::role::{Reason, Role, RoleSetting};
use super::state::Host;
use super::table::Table;
use super::tables::dials::Dials;
use super::tables::leaves::Leaves;
use super::tables::links::{Links, Usage};
use super::tables::reachability::{Demotion, Lessons, Promotion};
use super::tables::search::Search;
use super::tables::uplinks::Uplinks;
use crate::lag::Lag;
use crate::limits::{CONTACT_SAMPLE, MAX_BOOTSTRAP};
use crate::node::{Contacts, Flows, bounded};
use crate::pacing::{Bucket, Clock, Random};
use crate::{Height, LinkId, Node, Peer, Routes, State, Stop, Time, clamp_prediction};

impl Host {
    /// A host that starts at `now`. It has actions at once.
    pub fn new(mut config: Config, now: Time) -> Self {
        let node = &mut config.node;
        let mut listed = std::collections::BTreeSet::new();
        node.bootstrap
            .retain(|address| listed.insert(address.clone()));
        node.bootstrap.truncate(MAX_BOOTSTRAP);
        let mut random = Random::seed_from_u64(node.seed);
        let prediction = clamp_prediction(node.prediction, node.max_height);
        let mut host = Self {
            me: Peer {
                id: node.id,
                height: Height::new(prediction, node.fraction),
                run: node.run,
                addresses: bounded(node.addresses.clone()),
            },
            role: Role::Newcomer,
            reason: Reason::Testing,
            state: State::Joining,
            clock: Clock { now, wake: None },
            actions: VecDeque::new(),
            leaving: false,
            stopped: false,
            links: Links::default(),
            dials: Dials::default(),
            hint_dials: Bucket::default(),
            notes: Bucket::default(),
            table: Table::default(),
            node: None,
            node_routes: Routes::default(),
            leaves: Leaves::default(),
            demotion: Demotion::default(),
            stepping_down: None,
            uplinks: Uplinks::default(),
            search: Search::new(now),
            promotion: Promotion::new(random.random(), now),
            lessons: Lessons::default(),
            contacts: Contacts::new(node.id, std::mem::take(&mut node.contacts)),
            lan_peers: Vec::new(),
            lag: Lag::default(),
            observed: None,
            observed_is_stale: false,
            proven_address: None,
            flows: Flows::new(node.shortcuts, node.shortcut_threshold),
            pairs: BTreeMap::new(),
            random,
            config,
        };
        match host.config.role {
            RoleSetting::Member => host.become_member(Role::Member, Reason::Configured),
            RoleSetting::Auto if host.config.node.bootstrap.is_empty() => {
                host.become_member(Role::Member, Reason::FirstHost);
            }
            RoleSetting::Auto => {}
            RoleSetting::Leaf => host.reason = Reason::Configured,
        }
        host.reconcile();
        host
    }

    /// Takes in one event. `now` never goes back.
    pub fn handle(&mut self, now: Time, event: Event) {
        if self.stopped {
            return;
        }
        self.clock.now = self.clock.now.max(now);
        // The node must see its own deadline pass before any rule reads its state.
        if (self.node.as_ref().and_then(Node::deadline)).is_some_and(|at| at <= now) {
            self.tell_node(crate::Event::Timer);
        }
        match event {
            _ if self.stopped => {}
            Event::Timer => {}
            Event::LinkUp {
                link,
                sent,
                received,
                observed,
                dial,
            } => self.on_link_up(link, &sent, received, observed, dial),
            Event::LinkDown { link } => self.on_link_down(link),
            Event::Message { link, message } => self.on_message(link, message),
            Event::DialFailed { dial, failure } => self.on_dial_failed(dial, failure),
            Event::DialBackDelivered { dial } => self.on_dial_back_delivered(dial),
            Event::DialedBack { nonce, address } => self.on_dialed_back(nonce, address),
            Event::Predict(prediction) => self.predict(prediction),
            Event::Addresses(addresses) => self.on_addresses(addresses),
            Event::Observed(observed) => self.on_observed(observed),
            Event::Traffic(report) => {
                self.on_traffic(&report);
                self.tell_node(crate::Event::Traffic(report));
            }
            Event::Leave => self.leave(),
        }
        self.reconcile();
    }

    /// As [`Node::set_round_trip`], for every link of the host.
    pub fn set_round_trip(&mut self, now: Time, link: LinkId, round_trip: Duration) {
        let Some(entry) = self.links.get_mut(link) else {
            return;
        };
        entry.lag.record(round_trip, now);
        match (entry.usage, &mut self.node) {
            (Usage::Node, Some(node)) => node.set_round_trip(now, link, round_trip),
            (Usage::Uplink, _) => self.lag.record(round_trip, now),
            _ => {}
        }
    }

    /// The next thing to do. Drain these after every event.
    pub fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    /// When to send [`Event::Timer`]. Any event may move it.
    pub fn deadline(&self) -> Option<Time> {
        let node = self.node.as_ref().and_then(Node::deadline);
        node.into_iter()
            .chain(self.clock.wake)
            .min()
            .filter(|_| !self.stopped)
    }

    /// What to say first on a new link.
    pub fn hello(&self) -> Hello {
        let members = self.uplinks.placed().map(|uplink| uplink.peer.clone());
        Hello {
            peer: self.me.clone(),
            contacts: match &self.node {
                Some(node) => node.contact_sample(),
                None => members.take(CONTACT_SAMPLE).collect(),
            },
            role: Some(self.role),
        }
    }

    /// This host's own record. It gets a new incarnation whenever it ceases to be a member.
    pub fn me(&self) -> &Peer {
        &self.me
    }

    /// Its role.
    pub fn role(&self) -> Role {
        self.role
    }

    /// Why it has that role.
    pub fn reason(&self) -> Reason {
        if self.search.turned_away && self.needs_a_member() {
            Reason::NoRoom
        } else {
            self.reason
        }
    }

    /// Whether it is joining, joined or leaving. A change of role counts as joining.
    pub fn state(&self) -> State {
        self.state
    }

    /// Its node, while it is a member.
    pub fn node(&self) -> Option<&Node> {
        self.node.as_ref()
    }

    /// A member's neighbors, or the members that a leaf is attached to, in id order.
    pub fn neighbors(&self) -> Vec<(LinkId, &Peer)> {
        let members = self
            .uplinks
            .placed()
            .map(|uplink| (uplink.link, &uplink.peer));
        by_id(self.node.iter().flat_map(Node::neighbors).chain(members))
    }

    /// Its shortcuts to members and leaves, in id order.
    pub fn shortcuts(&self) -> Vec<(LinkId, &Peer)> {
        let own = self.table.shortcuts.iter();
        let own = own.filter_map(|&(_, link)| Some((link, &self.links.get(link)?.peer)));
        by_id(self.node.iter().flat_map(Node::shortcuts).chain(own))
    }

    /// Whether a link is a shortcut between two leaves at different sites, which took a punch to make.
    pub fn is_punched(&self, link: LinkId) -> bool {
        let pair = self
            .links
            .get(link)
            .and_then(|it| self.pairs.get(&it.peer.id));
        pair.is_some_and(|pair| pair.link == Some(link) && pair.needs_punch)
    }

    /// The leaves that are linked to this member, in id order. Newcomers are left out.
    pub fn leaves(&self) -> impl Iterator<Item = (LinkId, &Peer)> {
        let attached = self.leaves.all.values().filter(|leaf| leaf.announced);
        attached.filter_map(|leaf| Some((leaf.link?, &leaf.peer)))
    }

    /// The contacts to store for the next run.
    pub fn contacts(&self) -> &[Peer] {
        match &self.node {
            Some(node) if self.role == Role::Member => node.contacts(),
            _ => self.contacts.all(),
        }
    }

    /// As [`Node::unreached_members`]. A leaf with no place, or a host of a stopgap overlay, has not
    /// reached any of its contacts.
    pub fn unreached_members(&self) -> &[Peer] {
        match &self.node {
            Some(node) if self.role == Role::Member => node.unreached_members(),
            _ if self.needs_a_member() => self.contacts.all(),
            _ => &[],
        }
    }

    /// Where a member last saw this host's connections come from.
    pub fn observed(&self) -> Option<&Observed> {
        self.observed.as_ref()
    }

    fn predict(&mut self, prediction: i64) {
        self.config.node.prediction = prediction;
        let prediction = clamp_prediction(prediction, self.config.node.max_height);
        let height = Height::new(prediction, self.me.height.fraction());
        if self.node.is_some() {
            self.tell_node(crate::Event::Predict(prediction.into()));
        } else if std::mem::replace(&mut self.me.height, height) != height {
            self.note_overlay(crate::Note::HeightChanged(height));
        }
    }

    fn leave(&mut self) {
        self.leaving = true;
        if self.node.is_some() {
            self.start_departure();
        } else {
            self.stop(Stop::Left);
        }
    }

    /// Applies every rule. Each asks the clock again for the wake-ups that it needs.
    fn reconcile(&mut self) {
        while !self.stopped {
            let role = self.role;
            self.clock.wake = None;
            if self.node.is_some() {
                self.keep_leaves();
                self.prove_address();
                self.consider_stepping_down();
            } else {
                self.keep_uplinks();
            }
            self.search();
            self.consider_new_role();
            if self.role == role && !self.stopped {
                self.keep_shortcuts();
                self.close_guests();
                self.publish();
                return;
            }
        }
    }
}

fn by_id<'a>(links: impl Iterator<Item = (LinkId, &'a Peer)>) -> Vec<(LinkId, &'a Peer)> {
    let mut links: Vec<_> = links.collect();
    links.sort_by_key(|(_, peer)| peer.id);
    links
}
