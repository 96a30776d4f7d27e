//! The paper's leave, on both sides of the link.

use std::sync::Arc;

use super::adopt::Unfinished;
use super::neighbors::abridge;
use crate::limits::{HOLD_DOWN, LEAVE_WAIT, MAX_LEAVE_WAIT, MAX_VIEW, RELINK_LAGS};
use crate::node::state::Node;
use crate::node::tables::hints::HoldReason;
use crate::node::tables::join_state::Departure;
use crate::node::tables::link::Leaver;
use crate::{Message, Peer, State, Stop};

impl Node {
    pub(crate) fn start_leaving(&mut self) {
        self.join_state.state = State::Leaving;
        let wait = LEAVE_WAIT + self.greatest_lag() * RELINK_LAGS;
        self.departure.get_or_insert(Departure {
            until: self.clock.now + wait.min(MAX_LEAVE_WAIT),
            named: Vec::new(),
        });
    }

    pub(crate) fn continue_leaving(&mut self) {
        let Some(mut departure) = self.departure.take() else {
            return;
        };
        // Include the nodes that leaving neighbors have named, so that a row of leavers is bridged too.
        let mut peers = self.neighbors.clone();
        peers.extend(self.candidates().into_iter().map(|it| it.peer));
        peers.sort_by_key(Peer::key);
        let list = abridge(&peers, self.me.id);
        // Only a node that may be the next on the line is worth another round, and only once:
        // leavers that echoed every change would never fall silent.
        let mut news = false;
        for peer in list.iter() {
            let near = self.is_in_gap(peer.id) || self.adjacent().contains(&Some(peer.id));
            if near && !departure.named.contains(&peer.key()) && departure.named.len() < MAX_VIEW {
                departure.named.push(peer.key());
                news = true;
            }
        }

        let mut waiting = false;
        for index in 0..self.links.len() {
            let link = &mut self.links[index];
            let id = link.id;
            let tell = !std::mem::replace(&mut link.told_of_leave, true) || news;
            link.confirmations_due += u32::from(tell);
            waiting |= link.admitted && link.confirmations_due > 0;
            // Two leavers that waited for each other would both run out of time.
            let release = (link.leaver.as_mut()).is_some_and(|it| std::mem::take(&mut it.waits));
            if tell {
                let neighbors = list.clone();
                self.send(id, Message::DeleteNode { neighbors });
            }
            if release {
                self.send(id, Message::Deleted);
            }
        }
        if !waiting || self.clock.due(departure.until) {
            self.stop(Stop::Left);
        }
        self.departure = Some(departure);
    }

    pub(crate) fn on_deleted(&mut self, index: usize) {
        let due = &mut self.links[index].confirmations_due;
        *due = due.saturating_sub(1);
        self.dirty = true;
    }

    pub(crate) fn on_delete_node(&mut self, index: usize, neighbors: Arc<[Peer]>) {
        let now = self.clock.now;
        let (id, key) = (self.links[index].id, self.links[index].peer.key());
        // Every `DeleteNode` gets one `Deleted`. This one takes over the wait of the one before.
        if self.links[index].leaver.is_some_and(|leaver| leaver.waits) {
            self.send(id, Message::Deleted);
        }
        // Mark duplicate links too, or one of them would keep the leaver as a neighbor.
        for link in self.links.iter_mut().filter(|link| link.peer.key() == key) {
            let leaver = link.leaver.get_or_insert(Leaver {
                since: now,
                forwards: link.neighbor,
                waits: false,
            });
            if link.id == id {
                leaver.waits = true;
                link.view = neighbors.clone();
            }
        }
        self.hints.hold_down(key, HoldReason::Left, now + HOLD_DOWN);
        self.contacts.forget(key.0);
        if self.links[index].neighbor {
            self.probes.watch_bootstrap(key.0, now);
        }
        self.dirty = true;
    }

    /// Confirms each leaver's `DeleteNode` once we have the links that replace it.
    pub(crate) fn release_leavers(&mut self, unfinished: Unfinished) {
        if unfinished.gap || unfinished.dialing || self.dirty {
            return;
        }
        let mut released = false;
        for index in 0..self.links.len() {
            let link = &mut self.links[index];
            if let Some(leaver) = &mut link.leaver {
                released |= std::mem::take(&mut leaver.forwards);
                if std::mem::take(&mut leaver.waits) {
                    let link = link.id;
                    self.send(link, Message::Deleted);
                }
            }
        }
        if released {
            self.build_control_table();
        }
    }
}
