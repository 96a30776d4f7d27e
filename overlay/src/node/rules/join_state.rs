//! Decides whether the node has joined and whether its dead ends are settled, and publishes its routes.

use super::adopt::Unfinished;
use crate::limits::{RELINK_LAGS, SETTLE_AFTER_CHANGE};
use crate::node::state::Node;
use crate::{Action, Id, Note, Routes, State};

impl Node {
    pub(crate) fn adjacent(&self) -> [Option<Id>; 2] {
        let middle = self.neighbors.partition_point(|peer| peer.id < self.me.id);
        let (left, right) = self.neighbors.split_at(middle);
        [left.last(), right.first()].map(|peer| peer.map(|peer| peer.id))
    }

    /// Whether `id` lies between us and the nearest neighbor on its side.
    pub(crate) fn is_in_gap(&self, id: Id) -> bool {
        let [left, right] = self.adjacent();
        left.is_none_or(|left| left < id) && right.is_none_or(|right| id < right)
    }

    pub(crate) fn update_join_state(&mut self, unfinished: Unfinished) {
        let now = self.clock.now;
        let settled_at = now + SETTLE_AFTER_CHANGE + self.greatest_lag() * RELINK_LAGS;
        let adjacent = self.adjacent();
        if std::mem::replace(&mut self.join_state.adjacent, adjacent) != adjacent {
            self.join_state.settled_at = settled_at;
        }
        if self.departure.is_some() {
            return;
        }

        let alone = self.control_table.is_empty() && self.dials.hinted() == 0;
        if self.join_state.placed && alone {
            let was_member = self.join_state.confirmed;
            self.join_state.last_member = was_member && self.join_state.unsettled_until <= now;
            self.join_state.unplace();
            self.probes.expedite_join(now);
            self.dirty = true;
        } else if !self.join_state.confirmed && !unfinished.dialing && self.is_confirmed() {
            self.join_state.confirmed = true;
            self.join_state.was_confirmed = true;
            self.join_state.displaced = false;
            self.join_state.last_member = false;
            self.join_state.settled_at = settled_at;
            for link in &mut self.links {
                if link.purpose.is_some() {
                    link.join_asked = None;
                }
            }
            self.dirty = true;
        }

        let join_state = &self.join_state;
        let first_host = self.probes.is_first_host() && !join_state.was_confirmed;
        let founder = first_host || !self.probes.has_bootstrap() || join_state.last_member;
        let joined = join_state.confirmed || founder && !join_state.displaced;
        let state = if joined {
            State::Joined
        } else {
            State::Joining
        };
        if std::mem::replace(&mut self.join_state.state, state) != state {
            self.note(if joined { Note::Joined } else { Note::Isolated });
        }
    }

    fn is_confirmed(&mut self) -> bool {
        let mut neighbors = self.links.iter().filter(|link| link.neighbor);
        // A far neighbor that never agrees must not keep us joining for ever.
        self.join_state.answered
            && !self.neighbors.is_empty()
            && neighbors.all(|link| {
                link.wants_us
                    || !self.join_state.is_adjacent(link.peer.id)
                        && self.clock.due(link.since + link.guest_stay())
            })
    }

    pub(crate) fn publish_routes(&mut self, unfinished: Unfinished) {
        let join_state = &self.join_state;
        let by_itself = !join_state.placed && self.links.is_empty() && self.dials.is_empty();
        let mut adjacent = self
            .links
            .iter()
            .filter(|link| link.neighbor && join_state.is_adjacent(link.peer.id));
        let settled = join_state.state == State::Joined
            && (join_state.confirmed || by_itself)
            && !unfinished.gap
            && adjacent.all(|link| link.wants_us);
        let settled_at = settled.then(|| join_state.settled_at.max(join_state.unsettled_until));

        let links = self.links.iter().filter(|link| {
            let forwards = link.primary && link.leaver.is_some_and(|leaver| leaver.forwards);
            link.neighbor || link.shortcut || forwards
        });
        let table = links.map(|link| (link.peer.id, link.id));
        let same = table.clone().eq(self.routes.table.iter().copied());
        if !same || settled_at != self.routes.settled_at {
            self.routes = Routes {
                me: self.me.id,
                table: table.collect(),
                settled_at,
            };
            self.actions.push_back(Action::Routes(self.routes.clone()));
        }
    }
}
