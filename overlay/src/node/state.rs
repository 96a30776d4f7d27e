//! The fields of a node, and the actions that every rule can queue.

use std::collections::VecDeque;
use std::sync::Arc;

use super::tables::contacts::Contacts;
use super::tables::dials::Dials;
use super::tables::flows::Flows;
use super::tables::hints::Hints;
use super::tables::join_state::{Departure, JoinState};
use super::tables::late_peers::LatePeers;
use super::tables::link::Link;
use super::tables::probes::Probes;
use crate::limits::{MAX_HOPS, NOTES};
use crate::pacing::{Bucket, Clock, Random};
use crate::{Action, Id, LinkId, Locate, Message, Note, Peer, Routes, Stop};

/// A member of the overlay. See the [crate] for the calling order.
pub struct Node {
    pub(super) me: Peer,
    pub(super) max_height: u32,
    pub(super) clock: Clock,
    pub(super) random: Random,
    pub(super) actions: VecDeque<Action>,
    /// Whether `reconcile` has to run.
    pub(super) dirty: bool,
    pub(super) stopped: bool,
    /// Sorted by the peer's id, then by age.
    pub(super) links: Vec<Link>,
    /// The neighbors as of the last `reconcile`, in id order.
    pub(super) neighbors: Vec<Peer>,
    /// The part of them that goes into a view.
    pub(super) view: Arc<[Peer]>,
    /// The table for control messages: no shortcuts.
    pub(super) control_table: Vec<(Id, LinkId)>,
    pub(super) routes: Routes,
    pub(super) join_state: JoinState,
    pub(super) departure: Option<Departure>,
    pub(super) hints: Hints,
    pub(super) late_peers: LatePeers,
    pub(super) dials: Dials,
    pub(super) contacts: Contacts,
    pub(super) probes: Probes,
    pub(super) flows: Flows,
    /// If a host sends routine probes by its short routes: those that it has yet to take, each with its
    /// first link along the line.
    pub(super) routine_probes: Option<Vec<(LinkId, Locate)>>,
    pub(super) throttle_notes: Bucket,
    pub(super) dispute_notes: Bucket,
}

impl Node {
    pub(super) fn send(&mut self, link: LinkId, message: Message) {
        if hops(&message) <= MAX_HOPS {
            self.actions.push_back(Action::Send { link, message });
        }
    }

    pub(super) fn note(&mut self, note: Note) {
        self.actions.push_back(Action::Note(note));
    }

    pub(super) fn note_throttled(&mut self) {
        if self.throttle_notes.take(NOTES, self.clock.now) {
            self.note(Note::HintsThrottled);
        }
    }

    pub(super) fn stop(&mut self, stop: Stop) {
        for link in self.links.drain(..) {
            self.actions.push_back(Action::Close { link: link.id });
        }
        self.actions.push_back(Action::Stop(stop));
        self.stopped = true;
    }
}

/// The links that a message has crossed; one, unless it is routed.
pub(super) fn hops(message: &Message) -> u32 {
    match message {
        Message::Locate(locate) => locate.hops,
        Message::FindNeighbors(call) => call.hops,
        Message::Answer(answer) => answer.hops,
        Message::Offer(offer) => offer.hops,
        Message::OfferReply(reply) => reply.hops,
        _ => 1,
    }
}
