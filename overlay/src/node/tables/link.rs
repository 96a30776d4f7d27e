//! What a node knows about one of its links.

use std::sync::Arc;

use super::dials::Purpose;
use crate::pacing::Bucket;
use crate::{Address, Height, LinkId, Peer, Time};

pub struct Link {
    pub id: LinkId,
    pub peer: Peer,
    pub since: Time,
    /// Why we dialed it, if we did.
    pub purpose: Option<Purpose>,
    /// A message has come.
    pub heard: bool,
    /// A view has come.
    pub met: bool,
    /// The peer counts as a member: it sent a view, or a member named it. A newcomer does not until
    /// its anchor has found its id free.
    pub admitted: bool,
    /// Of the admitted links to this id, the one in use.
    pub primary: bool,
    pub neighbor: bool,
    pub shortcut: bool,
    pub wants_us: bool,
    /// The peer's last view, or its `DeleteNode` list.
    pub view: Arc<[Peer]>,
    pub sent_view: Option<SentView>,
    /// When a `Locate` for the peer last went out, if one has since it was last visible.
    pub handed_on: Option<Time>,
    pub leaver: Option<Leaver>,
    pub told_of_leave: bool,
    /// Our `DeleteNode` messages that the peer has not confirmed.
    pub confirmations_due: u32,
    /// Open at least until then, for the answers to a join.
    pub held_until: Time,
    pub unwanted_since: Option<Time>,
    pub messages: Bucket,
    pub relayed: Bucket,
    pub hint_dials: Bucket,
    pub false_hints: Bucket,
}

impl Link {
    pub fn new(id: LinkId, peer: Peer, purpose: Option<Purpose>, now: Time) -> Self {
        Self {
            id,
            peer,
            since: now,
            purpose,
            heard: false,
            met: false,
            admitted: false,
            primary: false,
            neighbor: false,
            shortcut: false,
            wants_us: false,
            view: Arc::default(),
            sent_view: None,
            handed_on: None,
            leaver: None,
            told_of_leave: false,
            confirmations_due: 0,
            held_until: now,
            unwanted_since: None,
            messages: Bucket::default(),
            relayed: Bucket::default(),
            hint_dials: Bucket::default(),
            false_hints: Bucket::default(),
        }
    }

    /// Whether the peer keeps `view` up to date.
    pub fn view_is_live(&self) -> bool {
        self.neighbor || self.wants_us || self.leaver.is_some()
    }

    pub fn is_guest(&self) -> bool {
        !self.neighbor && !self.shortcut
    }
}

/// The last view that we sent on a link.
pub struct SentView {
    pub height: Height,
    pub addresses: Arc<[Address]>,
    pub wanted: bool,
    pub neighbors: Option<Arc<[Peer]>>,
}

/// A linked peer's leave.
#[derive(Clone, Copy)]
pub struct Leaver {
    pub since: Time,
    /// We still route through it.
    pub forwards: bool,
    /// We owe it a `Deleted`.
    pub waits: bool,
}
