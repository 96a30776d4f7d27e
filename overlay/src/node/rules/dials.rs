//! Starts and ends dials. Rate limits keep a peer from using hints to flood a third host with our dials.

use std::sync::Arc;

use super::adopt::Candidate;
use crate::limits::{
    FALSE_HINTS, HINT_DIALS, HOLD_DOWN, LINK_HINT_DIALS, MAX_HINT_DIALS, MAX_PROBE_DIALS,
};
use crate::node::state::Node;
use crate::node::tables::dials::{Pending, Purpose, Target};
use crate::node::tables::hints::HoldReason;
use crate::{Action, Address, DialFailure, DialId, Offense, Peer};

impl Node {
    /// Starts a dial if there is room for it.
    pub(crate) fn dial(&mut self, target: Target, addresses: Arc<[Address]>) -> bool {
        let hinted = self.dials.hinted();
        let room = match target {
            Target::Hint { .. } => hinted < MAX_HINT_DIALS,
            _ => self.dials.pending.len() - hinted < MAX_PROBE_DIALS,
        };
        if !room || addresses.is_empty() {
            return false;
        }
        self.dials.count += 1;
        let (id, since) = (DialId(self.dials.count), self.clock.now);
        self.dials.pending.push(Pending { id, target, since });
        self.actions.push_back(Action::Dial {
            dial: id,
            addresses,
        });
        true
    }

    /// Dials a candidate if the budgets allow.
    pub(crate) fn dial_hint(&mut self, candidate: &Candidate) -> bool {
        let source = candidate.from.and_then(|link| self.link_index(link));
        let link_ready = source.map(|at| self.links[at].hint_dials.ready_at(LINK_HINT_DIALS));
        let ready = self.dials.budget.ready_at(HINT_DIALS);
        if !self.clock.due(ready.max(link_ready.unwrap_or_default())) {
            self.note_throttled();
            return false;
        }
        let target = Target::Hint {
            key: candidate.peer.key(),
            height: candidate.peer.height,
            from: candidate.from,
            vouched: candidate.vouched,
        };
        if !self.dial(target, candidate.peer.addresses.clone()) {
            return false;
        }
        self.dials.budget.take(HINT_DIALS, self.clock.now);
        if let Some(at) = source {
            (self.links[at].hint_dials).take(LINK_HINT_DIALS, self.clock.now);
        }
        true
    }

    pub(crate) fn on_dial_answered(&mut self, dial: DialId, peer: &Peer) -> Option<Purpose> {
        let target = self.dials.finish(dial)?;
        Some(match target {
            Target::Hint {
                key, height, from, ..
            } if key == peer.key() => {
                if height == peer.height {
                    self.dials.budget.refund(HINT_DIALS);
                    if let Some(at) = from.and_then(|link| self.link_index(link)) {
                        self.links[at].hint_dials.refund(LINK_HINT_DIALS);
                    }
                }
                Purpose::Hint
            }
            Target::Bootstrap(at) => {
                self.probes.identify_bootstrap(at, peer.id);
                Purpose::Probe { trusted: true }
            }
            Target::Contact(id) if id == peer.id => Purpose::Probe {
                trusted: self.contacts.was_stored(id),
            },
            Target::Shortcut(id) if id == peer.id => Purpose::Shortcut,
            // Another node answered at that address. It still serves as an entry to the overlay.
            _ => {
                self.missed(target, DialFailure::Unreachable);
                Purpose::Probe { trusted: false }
            }
        })
    }

    pub(crate) fn on_dial_failed(&mut self, dial: DialId, failure: DialFailure) {
        if let Some(target) = self.dials.finish(dial) {
            self.missed(target, failure);
        }
    }

    fn missed(&mut self, target: Target, failure: DialFailure) {
        let now = self.clock.now;
        match (target, failure) {
            (Target::Hint { key, .. }, _) if self.link_to(key).is_some() => {}
            (
                Target::Hint {
                    key, from, vouched, ..
                },
                _,
            ) => {
                let first = self
                    .hints
                    .hold_down(key, HoldReason::Unreachable, now + HOLD_DOWN);
                // That node may have been the only one that we knew on its side, so probe for others.
                if first && self.is_in_gap(key.0) {
                    self.join_state.unsettle(now, self.greatest_lag());
                    self.probes.start_repair(now);
                }
                let source = from.and_then(|link| self.link_index(link));
                if let Some(at) = source.filter(|_| first && vouched && !self.own_line_is_slow())
                    && !self.links[at].false_hints.take(FALSE_HINTS, now)
                {
                    self.drop_offender(at, Offense::FalseHints);
                }
            }
            (Target::Bootstrap(at), DialFailure::Itself) => self.probes.bootstrap_is_me(at, now),
            (Target::Contact(id), DialFailure::Itself) => self.contacts.forget(id),
            (Target::Contact(id), _) => self.contacts.failed(id),
            (Target::Shortcut(id), _) => self.flows.unreachable(id, now),
            (Target::Bootstrap(at), _) => self.probes.bootstrap[at].failed = true,
        }
    }
}
