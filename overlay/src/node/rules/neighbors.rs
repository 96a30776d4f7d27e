//! Neighbors as a function of the links, and the rules *Tell* and *Hand on*.

use std::sync::Arc;

use crate::limits::{HAND_ON_GAP, MAX_NEIGHBORS_A_SIDE, MAX_VIEW, RELINK_LAGS};
use crate::node::state::Node;
use crate::node::tables::hints::HoldReason;
use crate::node::tables::link::SentView;
use crate::routes::short_of;
use crate::visibility::LineOfSight;
use crate::{ByeReason, Id, LinkId, Locate, Message, Note, Peer, View};

/// At most [`MAX_VIEW`] of the peers, which are in id order: on each side the nearest, and the
/// farthest. The adjacent node and the wall are all that convergence needs.
pub(super) fn abridge(peers: &[Peer], me: Id) -> Arc<[Peer]> {
    if peers.len() <= MAX_VIEW {
        return peers.into();
    }
    let middle = peers.partition_point(|peer| peer.id < me);
    let near = middle.saturating_sub(MAX_VIEW / 2 - 1)..middle + MAX_VIEW / 2 - 1;
    let kept = (0..peers.len()).filter(|at| near.contains(at) || [0, peers.len() - 1].contains(at));
    kept.map(|at| peers[at].clone()).collect()
}

impl Node {
    pub(crate) fn on_view(&mut self, index: usize, view: View) {
        let link = &mut self.links[index];
        if link.leaver.is_some() {
            return;
        }
        if self.hints.held_down(link.peer.key(), self.clock.now) == Some(HoldReason::Superseded) {
            self.close(index, ByeReason::Refused);
            return;
        }
        let first = !std::mem::replace(&mut link.met, true);
        link.peer.height = view.height;
        link.peer.addresses = view.addresses;
        link.wants_us = view.wanted;
        link.view = view.neighbors;
        link.admitted = true;
        self.contacts.meet(&link.peer, first, &mut self.random);

        self.dirty = true;
        if self.join_state.placed {
            return;
        }
        if view.wanted && link.peer.id != self.me.id {
            self.join_state.place();
        } else if link.purpose.is_none() && link.join_asked.is_none() {
            // A member that probes through us is a way in.
            self.ask_to_join(index);
        }
    }

    /// Whether `peer` would be a neighbor, were it admitted.
    pub(crate) fn would_see(&self, peer: &Peer) -> bool {
        let (low, high) = (peer.id.min(self.me.id), peer.id.max(self.me.id));
        let start = self.neighbors.partition_point(|other| other.id <= low);
        let mut between = self.neighbors[start..]
            .iter()
            .take_while(|other| other.id < high);
        let limit = peer.rank().min(self.me.rank());
        between.all(|other| other.rank() < limit)
    }

    pub(crate) fn choose_neighbors(&mut self) {
        self.choose_primaries();
        let middle = self.links.partition_point(|link| link.peer.id < self.me.id);
        let (left, right) = self.links.split_at_mut(middle);
        let sides: [&mut dyn Iterator<Item = _>; 2] =
            [&mut left.iter_mut().rev(), &mut right.iter_mut()];
        for side in sides {
            let mut sight = LineOfSight::new(self.me.rank());
            let mut count = 0;
            for link in side {
                link.neighbor = link.primary
                    && link.leaver.is_none()
                    && sight.pass(link.peer.rank())
                    && count < MAX_NEIGHBORS_A_SIDE;
                count += usize::from(link.neighbor);
            }
        }
        self.build_control_table();

        let current = || self.neighbors().map(|(_, peer)| peer);
        if !current().eq(&self.neighbors) {
            let current = current().cloned().collect();
            let before = std::mem::replace(&mut self.neighbors, current);
            self.note_changes(&before);
        }
        // A loss edits `neighbors` directly, so compare with the view itself.
        if *self.view != *self.neighbors {
            let view = abridge(&self.neighbors, self.me.id);
            if view != self.view {
                self.view = view;
            }
        }
    }

    pub(crate) fn build_control_table(&mut self) {
        let links = self.links.iter().filter(|link| {
            link.neighbor || link.primary && link.leaver.is_some_and(|leaver| leaver.forwards)
        });
        self.control_table.clear();
        self.control_table
            .extend(links.map(|link| (link.peer.id, link.id)));
    }

    /// Picks one link for each id: the oldest, except that between duplicate links the end with the
    /// greater id follows the other's choice.
    fn choose_primaries(&mut self) {
        let me = self.me.id;
        for group in self.links.chunk_by_mut(|a, b| a.peer.id == b.peer.id) {
            let usable = self.join_state.placed && group[0].peer.id != me;
            let mut choice = group.iter().position(|link| usable && link.admitted);
            if let Some(oldest) = choice.filter(|_| group.len() > 1 && group[0].peer.id < me) {
                let run = group[oldest].peer.run;
                let mut duplicates = group.iter().map(|link| (link.peer.run, link.wants_us));
                choice = duplicates
                    .position(|duplicate| duplicate == (run, true))
                    .or(choice);
            }
            for (at, link) in group.iter_mut().enumerate() {
                link.primary = Some(at) == choice;
            }
        }
    }

    fn note_changes(&mut self, before: &[Peer]) {
        let lacks = |peers: &[Peer], id| peers.binary_search_by_key(&id, |peer| peer.id).is_err();
        for peer in before {
            if lacks(&self.neighbors, peer.id) {
                self.note(Note::NeighborRemoved(peer.id));
            }
        }
        for at in 0..self.neighbors.len() {
            if lacks(before, self.neighbors[at].id) {
                self.note(Note::NeighborAdded(self.neighbors[at].clone()));
            }
        }
    }

    /// The rule *Tell*.
    pub(crate) fn tell(&mut self) {
        if !self.join_state.placed {
            return;
        }
        for index in 0..self.links.len() {
            let link = &mut self.links[index];
            let our_turn = link.heard || link.admitted || link.resumed || link.purpose.is_some();
            if !our_turn || link.leaver.is_some() {
                continue;
            }
            let neighbors = (link.neighbor || link.wants_us).then_some(&self.view);
            let current = link.sent_view.as_ref().is_some_and(|sent_view| {
                let has = |view| {
                    sent_view
                        .neighbors
                        .as_ref()
                        .is_some_and(|old| Arc::ptr_eq(old, view))
                };
                sent_view.wanted == link.neighbor
                    && sent_view.height == self.me.height
                    && sent_view.addresses == self.me.addresses
                    && neighbors.is_none_or(has)
            });
            if current {
                continue;
            }
            link.sent_view = Some(SentView {
                height: self.me.height,
                addresses: self.me.addresses.clone(),
                wanted: link.neighbor,
                neighbors: neighbors.cloned(),
            });
            let view = View {
                height: self.me.height,
                addresses: self.me.addresses.clone(),
                wanted: link.neighbor,
                neighbors: neighbors.cloned().unwrap_or_default(),
            };
            let link = link.id;
            self.send(link, Message::View(view));
        }
    }

    /// The rule *Hand on*.
    pub(crate) fn hand_on(&mut self) {
        for index in 0..self.links.len() {
            let link = &mut self.links[index];
            let gap = link.lag.stretch(HAND_ON_GAP, RELINK_LAGS);
            if link.neighbor {
                link.handed_on = None;
                link.routine = false;
            } else if link.primary
                && link.leaver.is_none()
                // One that still wants us has not found its place, and may have a new anchor by now.
                && (link.handed_on).is_none_or(|at| link.wants_us && self.clock.due(at + gap))
            {
                link.handed_on = Some(self.clock.now);
                if link.wants_us {
                    self.clock.due(self.clock.now + gap);
                }
                let routine = std::mem::take(&mut link.routine) && !link.wants_us;
                let subject = link.peer.clone();
                // A repair must follow the line, because a bypass could lead it over the break.
                match (self.locate(subject), &mut self.routine_probes) {
                    (Some(probe), Some(probes)) if routine => probes.push(probe),
                    (Some((link, locate)), _) => self.send(link, Message::Locate(locate)),
                    (None, _) => {}
                }
            }
        }
    }

    /// Sends a node on toward its place, and says whether there is a neighbor nearer to it.
    pub(crate) fn route_locate(&mut self, subject: Peer) -> bool {
        let Some((link, locate)) = self.locate(subject) else {
            return false;
        };
        self.send(link, Message::Locate(locate));
        true
    }

    /// The `Locate` for a node, and its first link, if there is a neighbor nearer to it.
    fn locate(&self, subject: Peer) -> Option<(LinkId, Locate)> {
        let link = short_of(&self.control_table, self.me.id, subject.id)?;
        let locate = Locate {
            subject,
            via: self.me.id,
            join: false,
            hops: 1,
        };
        Some((link, locate))
    }
}
