//! Starts and ends a host's dials. All that a peer can cause share the node's limits on hints.

use std::sync::Arc;

use crate::host::event::{Action, Note};
use crate::host::state::Host;
use crate::host::tables::dials::Goal;
use crate::limits::{HINT_DIALS, LINK_HINT_DIALS, NODE_HINT_RESERVE, Rate};
use crate::pacing::Bucket;
use crate::{Address, DialFailure, DialId, LinkId, Peer};

impl Host {
    /// Starts a dial if there is room for it.
    pub(crate) fn dial(&mut self, goal: Goal, addresses: Arc<[Address]>) -> bool {
        if addresses.is_empty() || !self.dials.has_room() {
            return false;
        }
        let dial = self.dials.start(goal, self.clock.now);
        self.actions.push_back(match goal {
            Goal::Punch(_) => Action::Punch { dial, addresses },
            _ => Action::Dial { dial, addresses },
        });
        true
    }

    /// Dials a host that a peer named, if the budget allows.
    pub(crate) fn dial_hint(&mut self, goal: Goal, peer: &Peer) -> bool {
        self.pay_for_hint(None, NODE_HINT_RESERVE) && self.dial(goal, peer.addresses.clone())
    }

    /// Takes one dial from the budget of the host, and from that of the link that asked for it, if the
    /// host then has `reserve` dials left.
    pub(crate) fn pay_for_hint(&mut self, from: Option<LinkId>, reserve: u32) -> bool {
        let now = self.clock.now;
        let rate = Rate {
            burst: HINT_DIALS.burst - reserve,
            ..HINT_DIALS
        };
        let paid = self.hint_budget().ready_at(rate) <= now
            && (from.and_then(|link| self.links.get_mut(link)))
                .is_none_or(|link| link.hint_dials.take(LINK_HINT_DIALS, now))
            && self.hint_budget().take(rate, now);
        if !paid {
            self.note_sparingly(Note::Overlay(crate::Note::HintsThrottled));
        }
        paid
    }

    /// A dial that finds what its hint promised is free.
    pub(crate) fn refund_hint(&mut self, from: Option<LinkId>) {
        self.hint_budget().refund(HINT_DIALS);
        if let Some(link) = from.and_then(|link| self.links.get_mut(link)) {
            link.hint_dials.refund(LINK_HINT_DIALS);
        }
    }

    fn hint_budget(&mut self) -> &mut Bucket {
        match &mut self.node {
            Some(node) => node.hint_budget(),
            None => &mut self.hint_dials,
        }
    }

    pub(crate) fn on_dial_failed(&mut self, dial: DialId, failure: DialFailure) {
        let goal = self.dials.finish(dial).map(|(goal, _)| goal);
        self.missed(goal, failure);
    }

    /// Records that a dial did not find what it was for.
    pub(crate) fn missed(&mut self, goal: Option<Goal>, failure: DialFailure) {
        match goal {
            Some(Goal::Node { dial, redirected }) => {
                let failure = if redirected {
                    DialFailure::Unreachable
                } else {
                    failure
                };
                self.demotion.check_at.get_or_insert(self.clock.now);
                self.tell_node(crate::Event::DialFailed { dial, failure });
            }
            Some(Goal::Bootstrap(at)) => {
                self.search.failed |= 1 << at;
                self.search.listed |= failure == DialFailure::Itself;
            }
            Some(Goal::Contact(id)) => self.contacts.failed(id),
            _ => {}
        }
    }
}
