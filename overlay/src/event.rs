//! What a driver tells a [`Node`](crate::Node), and what it is asked to do.

use std::fmt;
use std::sync::Arc;

use crate::{Address, DialId, Height, Id, LinkId, Message, Peer, Routes};

/// What a node starts from.
#[derive(Clone, Debug)]
pub struct Config {
    /// Its place on the line.
    pub id: Id,
    /// The random part of its height, in units of 2^-32.
    pub fraction: u32,
    /// Its first prediction, which is clamped.
    pub prediction: i64,
    /// The cap on its own predictions.
    pub max_height: u32,
    /// Its incarnation: a random number that is drawn anew at each start.
    pub run: u64,
    /// What others should dial.
    pub addresses: Arc<[Address]>,
    /// Members to join through. With none, the node starts a network of one.
    pub bootstrap: Vec<Address>,
    /// The contacts of an earlier incarnation. Their runs and heights may be stale.
    pub contacts: Vec<Peer>,
    /// The most shortcuts, in and out together.
    pub shortcuts: usize,
    /// The bytes a second, times hops saved, that earn a shortcut.
    pub shortcut_threshold: u64,
    /// Seeds jitter and sampling.
    pub seed: u64,
}

/// Something that happened.
#[derive(Clone, Debug)]
pub enum Event {
    /// The deadline has come. An early or extra one does no harm.
    Timer,
    /// Both hellos have passed.
    LinkUp {
        /// The new link.
        link: LinkId,
        /// Who answered, which may not be who was dialed.
        peer: Peer,
        /// The sample in its hello.
        contacts: Vec<Peer>,
        /// `None` if the peer dialed, or if a connection that was reported down has resumed.
        dial: Option<DialId>,
    },
    /// A link ended, failed or fell silent. Not needed for one that the node closed.
    LinkDown {
        /// The link.
        link: LinkId,
    },
    /// A message arrived.
    Message {
        /// Its link.
        link: LinkId,
        /// The message.
        message: Message,
    },
    /// A dial ended without a link.
    DialFailed {
        /// The dial.
        dial: DialId,
        /// Why.
        failure: DialFailure,
    },
    /// A new prediction, which is clamped.
    Predict(i64),
    /// The node's own addresses changed.
    Addresses(Arc<[Address]>),
    /// Bytes originated for each destination since the last report; about once a second.
    Traffic(Vec<(Id, u64)>),
    /// Leave the overlay. [`Stop::Left`] follows within [`LEAVE_WAIT`](crate::limits::LEAVE_WAIT),
    /// or on slow links within [`MAX_LEAVE_WAIT`](crate::limits::MAX_LEAVE_WAIT).
    Leave,
}

/// Why a dial failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DialFailure {
    /// No address gave a valid hello in time.
    Unreachable,
    /// One end has no room for another handshake. It is treated like `Unreachable`.
    Busy,
    /// The address is this very daemon.
    Itself,
}

/// Something for the driver to do, in order.
#[derive(Clone, Debug)]
pub enum Action {
    /// Open one link to any of the addresses, and report `LinkUp` or `DialFailed`: after about
    /// [`DIAL_TIMEOUT`](crate::limits::DIAL_TIMEOUT) if nothing answers, and always within
    /// [`MAX_DIAL_TIME`](crate::limits::MAX_DIAL_TIME).
    Dial {
        /// The name to report.
        dial: DialId,
        /// Never empty.
        addresses: Arc<[Address]>,
    },
    /// Send a message.
    Send {
        /// Its link.
        link: LinkId,
        /// The message.
        message: Message,
    },
    /// Flush a link and close it.
    Close {
        /// The link.
        link: LinkId,
    },
    /// Forward data by this table from now on.
    Routes(Routes),
    /// Log or count this.
    Note(Note),
    /// The node is finished, and ignores every further event.
    Stop(Stop),
}

/// How far a node is in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// Looking for its place, for the first time or after losing every neighbor.
    Joining,
    /// Its neighbors have confirmed it, or it is a network of one.
    Joined,
    /// Waiting for its neighbors to link past it.
    Leaving,
}

/// Why a node stopped.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Stop {
    /// It was asked to leave.
    Left,
    /// A live node holds its id.
    DuplicateId {
        /// That node.
        holder: Peer,
    },
}

/// Something that an operator cares about, or that is counted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Note {
    /// The state became [`State::Joined`].
    Joined,
    /// Every neighbor is lost, and the node is looking for the overlay again.
    Isolated,
    /// A peer became a neighbor.
    NeighborAdded(Peer),
    /// A neighbor left, or another now hides it.
    NeighborRemoved(Id),
    /// A neighbor's link died.
    NeighborLost(Id),
    /// A shortcut carries traffic.
    ShortcutOpened(Id),
    /// A shortcut was given back, displaced or lost.
    ShortcutClosed(Id),
    /// The node's own height changed.
    HeightChanged(Height),
    /// A peer was dropped, and is refused for a while.
    Misbehaved {
        /// The id that it claimed.
        peer: Id,
        /// What it did.
        offense: Offense,
    },
    /// Hints or routed messages went past their rate. At most one a second.
    HintsThrottled,
    /// A link was turned away or closed for lack of room.
    Busy,
    /// Another incarnation claims this node's id, and nothing obliges this one to stop. At most one
    /// a second.
    IdDisputed(Peer),
}

/// What gets a peer dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Offense {
    /// It named too many nodes that were not there.
    FalseHints,
    /// It sent too many messages.
    Flood,
    /// It opened a link and sent no message.
    Silence,
}

impl fmt::Display for Offense {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::FalseHints => "named too many nodes that were not there",
            Self::Flood => "sent too many control messages",
            Self::Silence => "opened a link and said nothing",
        })
    }
}
