//! A member's side of attaching: it holds leaves, and registers them with their anchors.

use std::time::Duration;

use crate::host::event::Note;
use crate::host::message::{Body, Claim, DialBackRequest, Message, Register, Verdict};
use crate::host::role::Role;
use crate::host::state::Host;
use crate::host::tables::leaves::{Contest, Leaf};
use crate::host::tables::links::{Link, Usage};
use crate::limits::{
    LEAF_SWEEP_GAP, MAX_HOPS, MAX_KNOWN_LEAVES, MAX_LEAVES, NODE_HINT_RESERVE, REGISTRATION_LIFE,
    REPAIR_LAGS, SETTLE_AFTER_LOSS, SILENCE_LAGS,
};
use crate::routes::toward;
use crate::{Id, LinkId, Node, Peer};

impl Host {
    pub(crate) fn on_attach(&mut self, id: LinkId, claim: Claim, test: Option<DialBackRequest>) {
        let link = self
            .links
            .get(id)
            .filter(|link| !link.role.is_some_and(Role::is_member));
        let Some(peer) = link
            .map(|link| link.peer.clone())
            .filter(|_| self.node.is_some() && !self.is_departing() && claim != Claim::Handover)
        else {
            return self.close(id);
        };
        let old_link = self.leaves.all.get(&peer.id).and_then(|leaf| leaf.link);
        let outcome = if peer.id == self.me.id {
            Err(Some(Verdict::Refused(self.me.clone())))
        } else if old_link.is_none() && self.leaves.linked >= MAX_LEAVES {
            Err(Some(Verdict::Full))
        } else {
            self.admit_leaf(&peer, claim)
        };
        match outcome {
            Ok(()) => self.hold_leaf(id, peer.id),
            // The link stays a guest, and is kept for as long as the leaf goes on asking.
            Err(None) => {
                return self
                    .links
                    .get_mut(id)
                    .into_iter()
                    .for_each(|link| link.since = self.clock.now);
            }
            Err(Some(verdict)) => {
                if verdict == Verdict::Full {
                    self.note_sparingly(Note::LeafTurnedAway(peer.id));
                    // A host that can be dialed needs no room here, and as a member it makes more.
                    test.into_iter()
                        .for_each(|test| self.dial_back(Some(id), peer.id, test));
                }
                self.send(id, Message::Verdict(verdict));
                return self.close(id);
            }
        }
        let register = Register {
            leaf: peer,
            carrier: self.me.id,
            claim,
            test,
            first: None,
            hops: 0,
        };
        self.on_register(Some(id), register);
    }

    /// Makes or renews the entry for a leaf. The error is the verdict to give, if there is one yet.
    fn admit_leaf(&mut self, peer: &Peer, claim: Claim) -> Result<(), Option<Verdict>> {
        let (now, mut lag) = (self.clock.now, self.neighbor_lag());
        let full = self.leaves.all.len() >= MAX_KNOWN_LEAVES;
        let Some(holder) = self.leaves.all.get_mut(&peer.id) else {
            if full {
                return Err(Some(Verdict::Full));
            }
            self.leaves
                .all
                .insert(peer.id, Leaf::new(peer.clone(), claim, now));
            self.leaves.changed = true;
            return Ok(());
        };
        if let Some(link) = holder.link.and_then(|link| self.links.get(link)) {
            lag = lag.max(link.lag.get());
        }
        match holder.contest(peer.run, claim, now, lag) {
            Contest::Free => holder.claim = holder.claim.min(claim),
            Contest::Won => {
                let run = holder.peer.run;
                self.hand_down(peer.id, run, Verdict::Refused(peer.clone()));
                self.leaves
                    .all
                    .insert(peer.id, Leaf::new(peer.clone(), claim, now));
                self.leaves.changed = true;
            }
            Contest::Undecided => return Err(None),
            Contest::Lost(holder) => return Err(Some(Verdict::Refused(holder))),
        }
        Ok(())
    }

    /// Makes `link` the way to a leaf. An earlier link is one that the leaf has given up.
    fn hold_leaf(&mut self, link: LinkId, id: Id) {
        let Some(leaf) = self.leaves.all.get_mut(&id) else {
            return;
        };
        let old = leaf.link.replace(link);
        self.links.assign(link, Usage::Leaf);
        self.leaves.linked += usize::from(old.is_none());
        self.leaves.changed |= old != Some(link);
        old.into_iter()
            .filter(|&old| old != link)
            .for_each(|old| self.close(old));
    }

    pub(crate) fn on_leaf_link_closed(&mut self, id: LinkId, link: &Link) {
        let Some(leaf) = self
            .leaves
            .all
            .get_mut(&link.peer.id)
            .filter(|leaf| leaf.link == Some(id))
        else {
            return;
        };
        leaf.link = None;
        leaf.confirmed = false;
        leaf.carrier
            .take_if(|&mut (_, at)| at + REGISTRATION_LIFE <= self.clock.now);
        leaf.expires = self.clock.now + link.lag.stretch(SETTLE_AFTER_LOSS, REPAIR_LAGS);
        self.leaves.linked -= 1;
        self.leaves.changed = true;
        if std::mem::take(&mut leaf.announced) {
            self.note(Note::LeafDetached(link.peer.id));
        }
    }

    /// Takes a registration one step nearer the leaf's id, or acts on it as an anchor.
    pub(crate) fn on_register(&mut self, from: Option<LinkId>, mut register: Register) {
        let Some(node) = self.node.as_ref().filter(|_| register.hops < MAX_HOPS) else {
            return;
        };
        let id = register.leaf.id;
        if id == self.me.id {
            if register.leaf.run != self.me.run && !self.is_departing() {
                self.answer(&register, Verdict::Refused(self.me.clone()));
            }
            return;
        }
        if let Some(next) = toward(node.control_table(), self.me.id, id) {
            return self.pass_register(next, register);
        }
        let across = node.adjacent_links()[usize::from(id > self.me.id)];
        match self.record(&register) {
            Ok(()) => {}
            Err(verdict) => {
                return verdict
                    .into_iter()
                    .for_each(|verdict| self.answer(&register, verdict));
            }
        }
        if let Some(test) = register.test.clone() {
            self.dial_back(from, id, test);
        }
        if let Some(across) = across.filter(|_| register.first.is_none()) {
            register.first = Some(self.me.clone());
            return self.pass_register(across, register);
        }
        let (mut left, mut right) = (Some(self.me.clone()), register.first.clone());
        if id < self.me.id {
            std::mem::swap(&mut left, &mut right);
        }
        self.answer(&register, Verdict::Placed { left, right });
    }

    /// Notes, as an anchor, which member carries a leaf.
    fn record(&mut self, register: &Register) -> Result<(), Option<Verdict>> {
        let known = self.leaves.all.get(&register.leaf.id);
        let reachable = known.is_some_and(|leaf| leaf.link.is_some() || leaf.carrier.is_some());
        if register.carrier == self.me.id || register.claim == Claim::Handover && reachable {
            return Ok(());
        }
        self.admit_leaf(&register.leaf, register.claim)?;
        let (now, lag) = (self.clock.now, self.neighbor_lag());
        if let Some(leaf) = self.leaves.all.get_mut(&register.leaf.id) {
            let before = leaf.route();
            leaf.carrier = Some((register.carrier, now));
            leaf.expires = now + REGISTRATION_LIFE + lag * SILENCE_LAGS;
            self.leaves.changed |= leaf.route() != before;
        }
        Ok(())
    }

    fn pass_register(&mut self, link: LinkId, mut register: Register) {
        if !self.links.is_older(link) {
            register.hops += 1;
            return self.send(link, Message::Register(register));
        }
        let beyond = self
            .node
            .as_ref()
            .and_then(|node| node.next_after(link, register.leaf.id));
        self.answer(
            &register,
            Verdict::OlderDaemon {
                beyond: beyond.cloned(),
            },
        );
    }

    fn answer(&mut self, register: &Register, verdict: Verdict) {
        if register.claim != Claim::Handover {
            let (leaf, run) = register.leaf.key();
            self.route(register.carrier, Body::Verdict { leaf, run, verdict });
        }
    }

    /// Gives a verdict to a leaf that is linked to this member.
    pub(crate) fn hand_down(&mut self, id: Id, run: u64, verdict: Verdict) {
        let leaf = self
            .leaves
            .all
            .get_mut(&id)
            .filter(|leaf| leaf.peer.run == run);
        let Some((link, leaf)) = leaf.and_then(|leaf| Some((leaf.link?, leaf))) else {
            return;
        };
        let placed = matches!(verdict, Verdict::Placed { .. });
        self.leaves.changed |= std::mem::replace(&mut leaf.confirmed, placed) != placed;
        if placed
            && leaf.claim == Claim::Established
            && !std::mem::replace(&mut leaf.announced, true)
        {
            self.note(Note::LeafAttached(id));
        }
        let last = matches!(verdict, Verdict::Full | Verdict::Refused(_));
        self.send(link, Message::Verdict(verdict));
        if last {
            self.close(link);
        }
    }

    pub(crate) fn on_introduce(&mut self, from: LinkId, member: Peer) {
        if member.id != self.me.id && self.pay_for_hint(Some(from), NODE_HINT_RESERVE) {
            self.with_node(|node, now| node.probe_through(now, member));
        }
    }

    /// Registers every leaf anew when the line changes beside this member, and forgets stale ones.
    pub(crate) fn keep_leaves(&mut self) {
        let Some(node) = self.node.as_ref().filter(|_| !self.is_departing()) else {
            return;
        };
        let (now, adjacent) = (self.clock.now, node.adjacent_links());
        let moved = std::mem::replace(&mut self.leaves.adjacent, adjacent) != adjacent;
        let has_unlinked = self.leaves.all.len() > self.leaves.linked;
        if has_unlinked && (moved || self.leaves.sweep_at <= now) {
            self.leaves.sweep_at = now + LEAF_SWEEP_GAP;
            let promoted = |id| node.neighbors().any(|(_, peer)| peer.id == id);
            let before = self.leaves.all.len();
            (self.leaves.all)
                .retain(|&id, leaf| leaf.link.is_some() || now < leaf.expires && !promoted(id));
            self.leaves.changed |= self.leaves.all.len() != before;
        }
        if moved {
            self.publish_table();
            let leaves = self.leaves.all.values();
            for register in leaves
                .filter_map(|leaf| leaf.registration(self.me.id))
                .collect::<Vec<_>>()
            {
                self.on_register(None, register);
            }
        }
        if self.leaves.all.len() > self.leaves.linked {
            self.leaves.sweep_at = self.leaves.sweep_at.max(now + Duration::from_millis(1));
            self.clock.due(self.leaves.sweep_at);
        }
    }

    pub(crate) fn neighbor_lag(&self) -> Duration {
        self.node
            .as_ref()
            .map(Node::greatest_lag)
            .unwrap_or_default()
    }
}
