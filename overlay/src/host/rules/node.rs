//! Drives the node of a host that is a member.

use crate::host::event::Action;
use crate::host::message::Message;
use crate::host::state::Host;
use crate::host::tables::dials::Goal;
use crate::{Node, Note, Stop, Time};

impl Host {
    pub(crate) fn tell_node(&mut self, event: crate::Event) {
        self.with_node(|node, now| node.handle(now, event));
    }

    /// Lets `call` act on the node, if there is one, and carries out what the node then asks.
    pub(crate) fn with_node(&mut self, call: impl FnOnce(&mut Node, Time)) {
        let Some(node) = &mut self.node else {
            return;
        };
        call(node, self.clock.now);
        self.me.clone_from(node.me());
        let probes = node.take_routine_probes();
        self.send_probes(probes);
        while let Some(action) = self.node.as_mut().and_then(Node::poll_action) {
            match action {
                crate::Action::Dial { dial, addresses } => {
                    let dial = self.dials.start(
                        Goal::Node {
                            dial,
                            redirected: false,
                        },
                        self.clock.now,
                    );
                    self.actions.push_back(Action::Dial { dial, addresses });
                }
                crate::Action::Send { link, message } => {
                    let message = Message::Overlay(message);
                    self.actions.push_back(Action::Send { link, message });
                }
                crate::Action::Close { link } => self.close(link),
                crate::Action::Routes(routes) => self.node_routes = routes,
                // The host notes this when its own state changes.
                crate::Action::Note(Note::Joined) => {}
                crate::Action::Note(note) => {
                    if let Note::IdDisputed(rival) = &note {
                        self.record_dispute(rival.run);
                    }
                    self.note_overlay(note);
                }
                crate::Action::Stop(stop) => match self.stepping_down {
                    Some(reason) if stop == Stop::Left && !self.leaving => self.become_leaf(reason),
                    _ => self.stop(stop),
                },
            }
        }
    }
}
