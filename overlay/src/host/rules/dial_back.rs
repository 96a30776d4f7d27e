//! The test of whether a host can be dialed, on both sides.
//!
//! Only the nonce counts as proof, so a member can deny a host its promotion but cannot fake one. The host
//! that asks is never told of a failure, so it learns nothing about an address that is not its own.

use std::sync::Arc;

use rand::RngExt;

use crate::host::event::{Action, Observed};
use crate::host::message::{Body, DialBackRequest};
use crate::host::role::{Reason, Role, RoleSetting};
use crate::host::state::Host;
use crate::host::tables::dials::Goal;
use crate::host::tables::pairs::Pair;
use crate::host::tables::reachability::{Lessons, Promotion};
use crate::limits::{
    DIAL_BACK_GAPS, MAX_ADDRESSES, MAX_OBSERVED, NODE_HINT_RESERVE, RETEST_HINT_RESERVE,
};
use crate::node::bounded;
use crate::{Address, DialId, Id, LinkId};

impl Host {
    /// Dials a host back, as a member, if the budgets allow.
    pub(crate) fn dial_back(&mut self, from: Option<LinkId>, to: Id, request: DialBackRequest) {
        let pending = self
            .dials
            .goals()
            .any(|goal| matches!(goal, Goal::DialBack(id, _) if id == to));
        let reserve = if request.retry {
            RETEST_HINT_RESERVE
        } else {
            NODE_HINT_RESERVE
        };
        let possible =
            self.node.is_some() && !request.addresses.is_empty() && self.dials.has_room();
        if possible
            && !(pending && request.retry)
            && self
                .dials
                .may_repeat(Goal::DialBack(to, from), self.clock.now)
            && self.pay_for_hint(from, reserve)
        {
            let dial = self.dials.start(Goal::DialBack(to, from), self.clock.now);
            let (addresses, nonce) = (bounded(request.addresses), request.nonce);
            self.actions.push_back(Action::DialBack {
                dial,
                to,
                addresses,
                nonce,
            });
        }
    }

    pub(crate) fn on_dial_back_delivered(&mut self, dial: DialId) {
        match self.dials.finish(dial) {
            Some((Goal::DialBack(_, from), _)) => self.refund_hint(from),
            other => self.missed(other.map(|(goal, _)| goal), crate::DialFailure::Unreachable),
        }
    }

    /// The addresses at which a dial-back or a punch may reach us: the observed ones, and then our own.
    pub(crate) fn candidate_addresses(&self) -> Arc<[Address]> {
        let observed = self
            .observed
            .iter()
            .flat_map(|observed| observed.addresses.iter());
        let observed = observed
            .filter(|address| !self.me.addresses.contains(address))
            .take(MAX_OBSERVED);
        observed
            .chain(self.me.addresses.iter())
            .take(MAX_ADDRESSES)
            .cloned()
            .collect()
    }

    pub(crate) fn request(&self, nonce: u64, retry: bool) -> DialBackRequest {
        DialBackRequest {
            nonce,
            addresses: self.candidate_addresses(),
            retry,
        }
    }

    /// The request that a newcomer puts in every `Attach`.
    pub(crate) fn first_test(&self) -> Option<DialBackRequest> {
        let tests = self.role == Role::Newcomer && self.config.role == RoleSetting::Auto;
        tests.then(|| self.request(self.promotion.nonce, false))
    }

    /// Tests a leaf again when that is due. Returns the request for its anchors, if they are to be asked.
    pub(crate) fn retest(&mut self) -> Option<DialBackRequest> {
        let tests = self.role == Role::Leaf
            && self.config.role == RoleSetting::Auto
            && self.uplinks.is_placed();
        if !tests || !self.clock.due(self.promotion.retests.at) {
            return None;
        }
        (self.promotion.retests).advance(DIAL_BACK_GAPS.1, self.clock.now, &mut self.random);
        self.clock.due(self.promotion.retests.at);
        self.publish_table();
        let request = self.request(self.promotion.nonce, true);
        if let Some(witness) = self.lessons.witness.filter(|_| !self.uplinks.provisional) {
            self.route(witness, Body::DialBack(request));
            return None;
        }
        // Both anchors may be lying, or unable to dial out.
        let others: Vec<Id> = self
            .contacts
            .all()
            .iter()
            .map(|peer| peer.id)
            .filter(|&id| !self.uplinks.has(id))
            .collect();
        if !others.is_empty() {
            let other = others[self.random.random_range(0..others.len())];
            self.route(other, Body::DialBack(request.clone()));
        }
        Some(request)
    }

    pub(crate) fn restart_tests(&mut self) {
        self.promotion = Promotion::new(self.random.random(), self.clock.now);
    }

    pub(crate) fn on_dialed_back(&mut self, nonce: u64, address: Address) {
        let promotes = self.node.is_none()
            && self.config.role == RoleSetting::Auto
            && nonce == self.promotion.nonce;
        let counted = self
            .demotion
            .round
            .as_mut()
            .is_some_and(|round| round.record(nonce));
        if !counted && nonce != self.promotion.nonce {
            return;
        }
        // A router forwards this address to us, and members will need it to dial us.
        if !self.me.addresses.contains(&address) && self.candidate_addresses().contains(&address) {
            self.proven_address = Some(address);
            self.promotion.needs_proof = false;
            self.advertise();
        }
        if promotes && self.uplinks.provisional {
            self.become_member(Role::Provisional, Reason::Stranded);
        } else if promotes {
            self.become_member(Role::Member, Reason::DialedBack);
        }
    }

    /// Takes a member's word for our outside address. A new site is a reason to test and punch again.
    pub(crate) fn observe(&mut self, observed: Option<Observed>) {
        let Some(observed) = observed else { return };
        // A member in our own LAN sees one of our own addresses, which says nothing of the router.
        if self.is_own_address(&observed) && self.observed.is_some() && !self.observed_is_stale {
            return;
        }
        self.observed_is_stale = false;
        let site = observed.site.clone();
        if (self.observed.replace(observed)).is_some_and(|old| old.site != site) {
            self.forget_proof();
            self.advertise();
            self.try_again_soon();
        }
    }

    /// Whether no router stands between us and the peer that saw this.
    pub(crate) fn is_own_address(&self, observed: &Observed) -> bool {
        (observed.addresses.iter()).any(|address| self.config.node.addresses.contains(address))
    }

    pub(crate) fn on_observed(&mut self, observed: Observed) {
        let site = observed.site.clone();
        if (self.observed.replace(observed)).is_some_and(|old| old.site != site) {
            self.on_moved(true);
        }
    }

    pub(crate) fn on_addresses(&mut self, addresses: Arc<[Address]>) {
        let old = std::mem::replace(&mut self.config.node.addresses, addresses.clone());
        if old != addresses {
            self.observed_is_stale = true;
            self.on_moved(old.iter().any(|address| !addresses.contains(address)));
        }
    }

    /// Forgets what held at the old address. If an address is `gone`, so may be the links.
    fn on_moved(&mut self, gone: bool) {
        self.lessons = Lessons::default();
        self.search.rounds.at = self.clock.now;
        self.uplinks.anchor_dials = [None; 2];
        if gone {
            self.forget_proof();
            self.redial_uplinks();
            self.renew_shortcuts();
        }
        self.advertise();
        self.try_again_soon();
    }

    fn forget_proof(&mut self) {
        self.promotion.needs_proof |= self.proven_address.take().is_some();
    }

    /// Has a member that was dialed through its router find the address that works now.
    pub(crate) fn prove_address(&mut self) {
        let Some(node) = self.node.as_ref().filter(|_| self.promotion.needs_proof) else {
            return;
        };
        let mut peers = node.control_table().to_vec();
        peers.retain(|&(_, link)| !self.links.is_older(link));
        if !peers.is_empty() && self.clock.due(self.promotion.retests.at) {
            (self.promotion.retests).advance(DIAL_BACK_GAPS.1, self.clock.now, &mut self.random);
            self.clock.due(self.promotion.retests.at);
            let (peer, _) = peers[self.random.random_range(0..peers.len())];
            self.route(
                peer,
                Body::DialBack(self.request(self.promotion.nonce, true)),
            );
        }
    }

    fn try_again_soon(&mut self) {
        self.promotion.retests = Promotion::new(0, self.clock.now).retests;
        for pair in self.pairs.values_mut() {
            pair.retry = Pair::NO_FAILURE;
        }
    }

    fn advertise(&mut self) {
        let own = self.config.node.addresses.iter();
        self.me.addresses = self
            .proven_address
            .iter()
            .chain(own)
            .take(MAX_ADDRESSES)
            .cloned()
            .collect();
        self.tell_node(crate::Event::Addresses(self.me.addresses.clone()));
    }
}
