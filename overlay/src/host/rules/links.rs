//! The life of a link: sorting it by the two hellos, passing on its messages, and closing it.

use crate::host::event::{Action, Hello, Note, Observed};
use crate::host::message::Message;
use crate::host::role::{Reason, Role};
use crate::host::state::Host;
use crate::host::tables::dials::Goal;
use crate::host::tables::links::{Link, Usage};
use crate::lag::Lag;
use crate::limits::{
    DIAL_ROUND_TRIPS, GUEST_STAY, LEAF_MESSAGES, MAX_HOST_GUESTS, RELAYED_MESSAGES, SILENCE_LAGS,
};
use crate::pacing::Bucket;
use crate::{DialFailure, DialId, LinkId, Stop};

impl Host {
    pub(crate) fn on_link_up(
        &mut self,
        link: LinkId,
        sent: &Hello,
        mut received: Hello,
        observed: Option<Observed>,
        dial: Option<DialId>,
    ) {
        let now = self.clock.now;
        let (goal, began) = dial.and_then(|dial| self.dials.finish(dial)).unzip();
        // The peer has sorted the link by the hello that we sent, so that must still be true.
        let same_role = sent.role == Some(self.role)
            || !self.role.is_member() && sent.role.is_some_and(|role| !role.is_member());
        if sent.peer.run != self.me.run || !same_role || dial.is_some() && goal.is_none() {
            self.actions.push_back(Action::Close { link });
            return self.missed(goal, DialFailure::Unreachable);
        }
        // The peer gives the link to its node if the hellos name one role.
        let fellow = self.role.is_member() && received.role.unwrap_or(Role::Member) == self.role;
        let outsider = self.is_outside_stopgap(&received, observed.as_ref(), goal);
        if outsider {
            received.role = Some(Role::Member);
        }
        let real_member = matches!(received.role, None | Some(Role::Member));
        if let Some(began) = began.filter(|_| real_member) {
            self.lag.record((now - began) / DIAL_ROUND_TRIPS, now);
            self.observe(observed);
        }

        let node_dial = match goal {
            Some(Goal::Node { dial, .. }) => Some(dial),
            _ => None,
        };
        let for_node = fellow && !outsider && (goal.is_none() || node_dial.is_some());
        self.links.insert(
            link,
            Link {
                peer: received.peer.clone(),
                role: received.role,
                usage: if for_node { Usage::Node } else { Usage::Guest },
                goal,
                since: now,
                lag: Lag::default(),
                messages: Bucket::default(),
                hint_dials: Bucket::default(),
            },
        );
        if for_node {
            let Hello { peer, contacts, .. } = received;
            return self.tell_node(crate::Event::LinkUp {
                link,
                peer,
                contacts,
                dial: node_dial,
            });
        }
        // These peers have given the link to their nodes, which would take our silence for an offense.
        if fellow || received.role.is_none() {
            self.close(link);
        }
        if self.role == Role::Member {
            self.on_member_meets(&received, goal);
        } else if self.role == Role::Provisional && real_member {
            self.contacts.meet(&received.peer, true, &mut self.random);
            self.search.add_lead(received.peer, false);
            self.missed(goal, DialFailure::Unreachable);
            self.step_down(Reason::Testing);
        } else {
            self.on_search_meets(received, goal);
        }
    }

    /// Whether we have dialed a former member or a bootstrap peer through our router, and found it in a
    /// stopgap overlay. That is then all that is left of the real one, and counts as such: stopgap
    /// members behind different routers could never be neighbors.
    fn is_outside_stopgap(
        &self,
        hello: &Hello,
        seen: Option<&Observed>,
        goal: Option<Goal>,
    ) -> bool {
        let known = || (self.contacts.all().iter()).any(|peer| peer.id == hello.peer.id);
        hello.role == Some(Role::Provisional)
            && self.role != Role::Member
            && seen.is_some_and(|seen| !self.is_own_address(seen))
            && goal.is_some_and(|goal| matches!(goal, Goal::Bootstrap(_)) || known())
    }

    /// A member has a link to a host that is not one. If the node was looking for a way into the
    /// overlay, its dial goes on to one of that host's members.
    fn on_member_meets(&mut self, hello: &Hello, goal: Option<Goal>) {
        if hello.role == Some(Role::Leaf) {
            self.with_node(|node, _| node.stop_looking_for(hello.peer.id));
        }
        if let Some(Goal::Node {
            dial,
            redirected: false,
        }) = goal
            && hello.role == Some(Role::Leaf)
            && self
                .node
                .as_ref()
                .is_some_and(|node| node.is_bootstrap_dial(dial))
            && let Some(member) = hello.contacts.iter().find(|member| member.id != self.me.id)
            && self.dial_hint(
                Goal::Node {
                    dial,
                    redirected: true,
                },
                member,
            )
        {
            return;
        }
        self.missed(goal, DialFailure::Unreachable);
    }

    pub(crate) fn on_message(&mut self, id: LinkId, message: Message) {
        let Some(link) = self.links.get_mut(id) else {
            return;
        };
        let usage = link.usage;
        if let Message::Overlay(message) = message {
            if usage == Usage::Node {
                self.tell_node(crate::Event::Message { link: id, message });
            }
            return;
        }
        let relays = matches!(usage, Usage::Node | Usage::Uplink);
        let rate = if relays {
            RELAYED_MESSAGES
        } else {
            LEAF_MESSAGES
        };
        if link.role.is_none() || !link.messages.take(rate, self.clock.now) {
            return self.note_sparingly(Note::Overlay(crate::Note::HintsThrottled));
        }
        match (message, usage) {
            (Message::Attach { claim, test }, Usage::Guest | Usage::Leaf) => {
                self.on_attach(id, claim, test)
            }
            (Message::Introduce(member), Usage::Leaf) => self.on_introduce(id, member),
            (Message::Verdict(verdict), Usage::Uplink) => self.on_verdict(id, verdict),
            (Message::Register(register), Usage::Node) => self.on_register(Some(id), register),
            (Message::Routed(routed), Usage::Node | Usage::Uplink | Usage::Leaf) => {
                self.on_routed(id, routed)
            }
            (Message::AskShortcut, Usage::Guest) => self.on_shortcut_asked(id),
            (Message::AcceptShortcut, Usage::Shortcut) => self.on_shortcut_accepted(id),
            _ => {}
        }
    }

    pub(crate) fn on_link_down(&mut self, link: LinkId) {
        if self.forget_link(link, true) == Some(Usage::Node) {
            self.tell_node(crate::Event::LinkDown { link });
        }
    }

    pub(crate) fn close(&mut self, link: LinkId) {
        if self.forget_link(link, false).is_some() {
            self.actions.push_back(Action::Close { link });
        }
    }

    fn forget_link(&mut self, id: LinkId, lost: bool) -> Option<Usage> {
        let link = self.links.remove(id)?;
        match link.usage {
            Usage::Node | Usage::Guest => {}
            Usage::Leaf => self.on_leaf_link_closed(id, &link),
            Usage::Uplink => self.on_uplink_closed(id, lost),
            Usage::Shortcut => self.on_shortcut_closed(id, link.peer.id),
        }
        Some(link.usage)
    }

    /// Closes every link that is not the node's.
    pub(crate) fn close_own_links(&mut self) {
        let own = self
            .links
            .iter()
            .filter(|(_, link)| link.usage != Usage::Node);
        for link in own.map(|(id, _)| id).collect::<Vec<_>>() {
            self.close(link);
        }
    }

    /// Closes the guest links that have found no use in time, or are too many.
    pub(crate) fn close_guests(&mut self) {
        let mut closing = Vec::new();
        for (id, link) in self.links.guests() {
            if self
                .clock
                .due(link.since + link.lag.stretch(GUEST_STAY, SILENCE_LAGS))
            {
                closing.push(id);
            }
        }
        if self.links.guests().len() > MAX_HOST_GUESTS {
            let oldest = self.links.guests().min_by_key(|(_, link)| link.since);
            closing.extend(oldest.map(|(id, _)| id));
        }
        closing.into_iter().for_each(|link| self.close(link));
    }

    pub(crate) fn stop(&mut self, stop: Stop) {
        self.close_own_links();
        self.actions.push_back(Action::Stop(stop));
        self.stopped = true;
    }
}
