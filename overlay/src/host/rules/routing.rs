//! Passes on routed messages, and publishes the host's table and state.

use std::sync::Arc;

use crate::host::event::Action;
use crate::host::message::{Body, Message, Routed};
use crate::host::role::Role;
use crate::host::state::Host;
use crate::host::table::Hop;
use crate::host::tables::links::Usage;
use crate::limits::{MAX_HOPS, SETTLE_AFTER_LOSS};
use crate::node::Stage;
use crate::{Id, LinkId, Note, State};

impl Host {
    /// Sends a message of our own to any host.
    pub(crate) fn route(&mut self, to: Id, body: Body) {
        let routed = Routed {
            from: self.me.id,
            to,
            via: None,
            hops: 0,
            body,
        };
        if to == self.me.id {
            self.receive(None, routed);
        } else {
            self.forward(routed);
        }
    }

    pub(crate) fn on_routed(&mut self, from: LinkId, routed: Routed) {
        // A leaf speaks only for itself, and has no verdicts to give.
        let forged = self.links.get(from).is_some_and(|link| {
            link.usage == Usage::Leaf
                && (routed.from != link.peer.id || matches!(routed.body, Body::Verdict { .. }))
        });
        if forged || routed.hops > MAX_HOPS {
            return;
        }
        if routed.to != self.me.id {
            if self.node.is_some() {
                self.forward(routed);
            }
        } else if routed.from != self.me.id {
            self.receive(Some(from), routed);
        }
    }

    fn forward(&mut self, mut routed: Routed) {
        // These must get through while the line is being mended, so any link to the member will do.
        let urgent = matches!(routed.body, Body::Verdict { .. } | Body::DialBack(_));
        let direct = self
            .node
            .as_ref()
            .filter(|_| urgent)
            .and_then(|node| node.link_with(routed.to));
        let (link, via) = match (direct, self.table.control_hop(routed.to, routed.via)) {
            (Some(link), _) => (link, None),
            (None, Hop::Forward { link, via }) => (link, via),
            _ => return,
        };
        routed.hops += 1;
        routed.via = via;
        self.send(link, Message::Routed(routed));
    }

    fn receive(&mut self, link: Option<LinkId>, routed: Routed) {
        let Routed {
            from, hops, body, ..
        } = routed;
        match body {
            Body::Verdict { leaf, run, verdict } => self.hand_down(leaf, run, verdict),
            Body::DialBack(request) => self.dial_back(link, from, request),
            Body::Offer(offer) if offer.peer.id == from => self.on_offer(offer, hops),
            Body::OfferReply { offer, willing } if offer.peer.id == from => {
                self.on_offer_reply(offer, willing, hops)
            }
            Body::Punch => self.on_punch(from),
            Body::Offer(_) | Body::OfferReply { .. } => {}
        }
    }

    pub(crate) fn publish(&mut self) {
        let alone = (self.node.as_ref()).is_some_and(|node| node.control_table().is_empty())
            && self.leaves().next().is_some();
        self.leaves.alone_since = alone.then(|| self.leaves.alone_since.unwrap_or(self.clock.now));
        self.publish_table();
        let state = match &self.node {
            _ if self.leaving => State::Leaving,
            _ if self.stepping_down.is_some() => State::Joining,
            // A member that is alone but for its leaves is all the overlay that they have.
            Some(_) if self.leaves.alone_since.is_some() => State::Joined,
            Some(node) => node.state(),
            None if self.role == Role::Leaf && self.uplinks.is_placed() => State::Joined,
            None => State::Joining,
        };
        if std::mem::replace(&mut self.state, state) != state && state == State::Joined {
            self.note_overlay(Note::Joined);
        }
    }

    /// Brings the table up to date. A rule that is about to route a message may call it early.
    pub(crate) fn publish_table(&mut self) {
        let mut neighbors: Vec<(Id, LinkId)> = match &self.node {
            Some(node) => node.control_table().to_vec(),
            None => self
                .uplinks
                .placed()
                .map(|uplink| (uplink.peer.id, uplink.link))
                .collect(),
        };
        neighbors.sort_unstable();
        let open = self
            .flows
            .list
            .iter()
            .filter(|flow| matches!(flow.stage, Stage::Open(_)));
        let shortcuts: Vec<_> = open
            .filter_map(|flow| Some((flow.peer, self.pairs.get(&flow.peer)?.link?)))
            .collect();
        let mut members = self.node.as_ref().map(|_| self.node_routes.clone());
        // Its other leaves may be on their way back, and the node's own search for members never ends.
        if let Some((routes, since)) = members.as_mut().zip(self.leaves.alone_since) {
            routes.me = self.me.id;
            routes.settled_at = Some(since + SETTLE_AFTER_LOSS);
        }

        let table = &mut self.table;
        let mut changed = table.me.replace(self.me.id).is_none();
        if table.members != members {
            table.members = members;
            changed = true;
        }
        if replace(&mut table.neighbors, neighbors) {
            let links = table.neighbors.iter().map(|&(_, link)| link);
            table.older = links.filter(|&link| self.links.is_older(link)).collect();
            changed = true;
        }
        changed |= replace(&mut table.shortcuts, shortcuts);
        if std::mem::take(&mut self.leaves.changed) {
            let leaves = self.leaves.all.iter().map(|(&id, leaf)| (id, leaf.route()));
            changed |= replace(&mut table.leaves, leaves.collect());
        }
        if changed {
            self.actions.push_back(Action::Routes(table.clone()));
        }
    }
}

/// Replaces a list, and says whether that changed it.
fn replace<T: PartialEq>(list: &mut Arc<[T]>, new: Vec<T>) -> bool {
    let changed = **list != *new;
    if changed {
        *list = new.into();
    }
    changed
}
