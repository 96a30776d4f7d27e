//! What runs on a simulated machine.

use std::time::Duration;

use crate::host::{Action, Event, Hello, Host, Message, Note, Table};
use crate::{LinkId, Node, Peer, State, Time};

/// Both kinds are driven by a host's events and actions.
pub(super) enum Daemon {
    /// A bare node, which stands for a daemon that knows nothing of leaves.
    Node(Box<Node>),
    Host(Box<Host>),
}

impl Daemon {
    pub fn handle(&mut self, now: Time, event: Event) {
        match self {
            Self::Node(node) => node.handle(now, for_node(event)),
            Self::Host(host) => host.handle(now, event),
        }
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        match self {
            Self::Node(node) => node.poll_action().map(from_node),
            Self::Host(host) => host.poll_action(),
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        match self {
            Self::Node(node) => node.deadline(),
            Self::Host(host) => host.deadline(),
        }
    }

    pub fn set_round_trip(&mut self, now: Time, link: LinkId, round_trip: Duration) {
        match self {
            Self::Node(node) => node.set_round_trip(now, link, round_trip),
            Self::Host(host) => host.set_round_trip(now, link, round_trip),
        }
    }

    pub fn hello(&self) -> Hello {
        match self {
            Self::Node(node) => Hello {
                peer: node.me().clone(),
                contacts: node.contact_sample(),
                role: None,
            },
            Self::Host(host) => host.hello(),
        }
    }

    pub fn me(&self) -> &Peer {
        match self {
            Self::Node(node) => node.me(),
            Self::Host(host) => host.me(),
        }
    }

    pub fn state(&self) -> State {
        match self {
            Self::Node(node) => node.state(),
            Self::Host(host) => host.state(),
        }
    }

    /// How many links lead to neighbors and leaves, and how many are shortcuts.
    pub fn link_counts(&self) -> (usize, usize) {
        match self {
            Self::Node(node) => (node.neighbors().count(), node.shortcuts().count()),
            Self::Host(host) => (
                host.neighbors().len() + host.leaves().count(),
                host.shortcuts().len(),
            ),
        }
    }

    pub fn contacts(&self) -> &[Peer] {
        match self {
            Self::Node(node) => node.contacts(),
            Self::Host(host) => host.contacts(),
        }
    }
}

fn for_node(event: Event) -> crate::Event {
    match event {
        Event::Timer => crate::Event::Timer,
        Event::LinkUp {
            link,
            received,
            dial,
            ..
        } => crate::Event::LinkUp {
            link,
            peer: received.peer,
            contacts: received.contacts,
            dial,
        },
        Event::LinkDown { link } => crate::Event::LinkDown { link },
        Event::Message {
            link,
            message: Message::Overlay(message),
        } => crate::Event::Message { link, message },
        Event::DialFailed { dial, failure } => crate::Event::DialFailed { dial, failure },
        Event::Predict(prediction) => crate::Event::Predict(prediction),
        Event::Addresses(addresses) => crate::Event::Addresses(addresses),
        Event::Traffic(report) => crate::Event::Traffic(report),
        Event::Leave => crate::Event::Leave,
        other => panic!("an older daemon would not understand {other:?}"),
    }
}

fn from_node(action: crate::Action) -> Action {
    match action {
        crate::Action::Dial { dial, addresses } => Action::Dial { dial, addresses },
        crate::Action::Send { link, message } => Action::Send {
            link,
            message: Message::Overlay(message),
        },
        crate::Action::Close { link } => Action::Close { link },
        crate::Action::Routes(routes) => Action::Routes(Table::of_node(routes)),
        crate::Action::Note(note) => Action::Note(Note::Overlay(note)),
        crate::Action::Stop(stop) => Action::Stop(stop),
    }
}
