//! The fields of a host, and the actions that every rule can queue.

use std::collections::{BTreeMap, VecDeque};

use super::event::{Action, Config, Note, Observed};
use super::message::Message;
use super::role::{Reason, Role};
use super::table::Table;
use super::tables::dials::Dials;
use super::tables::leaves::Leaves;
use super::tables::links::Links;
use super::tables::pairs::Pair;
use super::tables::reachability::{Demotion, Lessons, Promotion};
use super::tables::search::Search;
use super::tables::uplinks::Uplinks;
use crate::lag::Lag;
use crate::limits::NOTES;
use crate::node::{Contacts, Flows};
use crate::pacing::{Bucket, Clock, Random};
use crate::{Address, Id, LinkId, Node, Peer, Routes, State};

/// A member or a leaf. See the [module](super) for what it does, and the [crate] for the calling order.
pub struct Host {
    /// The settings, with the latest prediction and the addresses that the driver gave.
    pub(super) config: Config,
    pub(super) me: Peer,
    pub(super) role: Role,
    pub(super) reason: Reason,
    pub(super) state: State,
    pub(super) clock: Clock,
    pub(super) random: Random,
    pub(super) actions: VecDeque<Action>,
    /// The driver asked the host to leave.
    pub(super) leaving: bool,
    pub(super) stopped: bool,
    pub(super) links: Links,
    pub(super) dials: Dials,
    /// The budget for dials on hints while there is no node, whose budget is otherwise shared.
    pub(super) hint_dials: Bucket,
    pub(super) notes: Bucket,
    pub(super) table: Table,

    // As a member.
    pub(super) node: Option<Node>,
    pub(super) node_routes: Routes,
    pub(super) leaves: Leaves,
    pub(super) demotion: Demotion,
    /// The node is leaving, and the host will then be a leaf for this reason.
    pub(super) stepping_down: Option<Reason>,

    // As a leaf.
    pub(super) uplinks: Uplinks,
    pub(super) search: Search,
    pub(super) promotion: Promotion,
    pub(super) lessons: Lessons,
    /// Members of the real overlay.
    pub(super) contacts: Contacts,
    /// Leaves behind our own router that we have exchanged traffic with, oldest first.
    pub(super) lan_peers: Vec<Peer>,
    /// The lag of the slowest link to a member.
    pub(super) lag: Lag,
    pub(super) observed: Option<Observed>,
    /// Our own addresses have changed since.
    pub(super) observed_is_stale: bool,
    /// An observed address at which a dial-back arrived, to advertise beside our own.
    pub(super) proven_address: Option<Address>,

    // Shortcuts with a leaf at either end.
    pub(super) flows: Flows,
    pub(super) pairs: BTreeMap<Id, Pair>,
}

impl Host {
    /// Sends a message of the host's own, unless the link is gone or its peer would not understand.
    pub(super) fn send(&mut self, link: LinkId, message: Message) {
        if self.links.get(link).is_some_and(|link| link.role.is_some()) {
            self.actions.push_back(Action::Send { link, message });
        }
    }

    pub(super) fn note(&mut self, note: Note) {
        self.actions.push_back(Action::Note(note));
    }

    pub(super) fn note_overlay(&mut self, note: crate::Note) {
        self.note(Note::Overlay(note));
    }

    /// Notes something that a peer can provoke, unless there has just been such a note.
    pub(super) fn note_sparingly(&mut self, note: Note) {
        if self.notes.take(NOTES, self.clock.now) {
            self.note(note);
        }
    }

    /// Whether the node is on its way out, for good or to make the host a leaf.
    pub(super) fn is_departing(&self) -> bool {
        self.leaving || self.stepping_down.is_some()
    }
}
