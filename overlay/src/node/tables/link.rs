//! What a node knows about one of its links.

use std::sync::Arc;
use std::time::Duration;

use super::dials::Purpose;
use crate::lag::Lag;
use crate::limits::{GUEST_STAY, SILENCE_LAGS};
use crate::pacing::Bucket;
use crate::{Address, Height, LinkId, Peer, Time};

pub struct Link {
    pub id: LinkId,
    pub peer: Peer,
    pub since: Time,
    pub lag: Lag,
    /// An earlier link to the peer went down without a `Bye`. This may be the same connection, resumed
    /// with no dial, so neither end can wait for a dialer to speak first.
    pub resumed: bool,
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
    /// The host uses it as a bypass.
    pub held_open: bool,
    /// It opened while nothing was amiss, and its peer has yet to be handed on.
    pub routine: bool,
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
    /// When a request to join last crossed the link. It stays open for the answers.
    pub join_asked: Option<Time>,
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
            lag: Lag::default(),
            resumed: false,
            purpose,
            heard: false,
            met: false,
            admitted: false,
            primary: false,
            neighbor: false,
            shortcut: false,
            held_open: false,
            routine: false,
            wants_us: false,
            view: Arc::default(),
            sent_view: None,
            handed_on: None,
            leaver: None,
            told_of_leave: false,
            confirmations_due: 0,
            join_asked: None,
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

    /// How long the link is kept for a guest that has yet to hear from us.
    pub fn guest_stay(&self) -> Duration {
        self.lag.stretch(GUEST_STAY, SILENCE_LAGS)
    }

    pub fn is_guest(&self) -> bool {
        !self.neighbor && !self.shortcut && !self.held_open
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
