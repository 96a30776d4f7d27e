//! What nodes say to each other. `docs/protocol.md` gives the rules.
//!
//! `hops` counts the links that a routed message has crossed, the one it is on included. A message is
//! dropped past [`MAX_HOPS`](crate::limits::MAX_HOPS).

use std::sync::Arc;

use crate::{Address, Height, Id, Peer};

/// A control message on a link. A link delivers them in order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    /// The sender's present state.
    View(View),
    /// Routed to the last node before `subject`, its anchor.
    Locate(Locate),
    /// The paper's `find_neighbors`: the receiver is a neighbor of a newcomer.
    FindNeighbors(FindNeighbors),
    /// Routed back to the subject of a `Locate` or a `FindNeighbors`.
    Answer(Answer),
    /// The paper's `delete_node`: the sender is leaving.
    DeleteNode {
        /// Whom it stood between; at most [`MAX_VIEW`](crate::limits::MAX_VIEW).
        neighbors: Arc<[Peer]>,
    },
    /// Confirms a `DeleteNode`: the sender no longer routes through the receiver.
    Deleted,
    /// Routed to a node that the sender has traffic for, to learn what a shortcut would save.
    Offer(Offer),
    /// Routed back to the sender of an `Offer`.
    OfferReply(OfferReply),
    /// Makes this link a shortcut, or ends that.
    Shortcut(ShortcutStep),
    /// The last message on a link.
    Bye(ByeReason),
}

/// See [`Message::View`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct View {
    /// Replaces the height in the sender's hello.
    pub height: Height,
    /// Replaces the addresses in the sender's hello.
    pub addresses: Arc<[Address]>,
    /// Whether the sender has the receiver as a neighbor, over this link.
    pub wanted: bool,
    /// At most [`MAX_VIEW`](crate::limits::MAX_VIEW); empty when neither end wants the other.
    pub neighbors: Arc<[Peer]>,
}

/// See [`Message::Locate`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Locate {
    /// The node whose place is sought.
    pub subject: Peer,
    /// A node that has a link to the subject, for answers to go through.
    pub via: Id,
    /// Whether the subject is a newcomer, for which the anchor starts `FindNeighbors`.
    pub join: bool,
    /// Links crossed.
    pub hops: u32,
}

/// See [`Message::FindNeighbors`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FindNeighbors {
    /// The newcomer.
    pub subject: Peer,
    /// As in its `Locate`.
    pub via: Id,
    /// Links crossed, with those of the `Locate`.
    pub hops: u32,
}

/// See [`Message::Answer`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Answer {
    /// The subject's id.
    pub to: Id,
    /// The subject's incarnation.
    pub run: u64,
    /// As in the `Locate`.
    pub via: Id,
    /// A node for the subject to dial or, if its id is `to`, the holder of that id: a refusal.
    pub peer: Peer,
    /// Links crossed.
    pub hops: u32,
}

/// See [`Message::Offer`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Offer {
    /// The node that has traffic.
    pub from: Id,
    /// Its destination.
    pub to: Id,
    /// Bytes a second from `from` to `to`.
    pub rate: u64,
    /// Links crossed: on arrival, the length of the path without shortcuts.
    pub hops: u32,
}

/// See [`Message::OfferReply`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OfferReply {
    /// The node that got the offer.
    pub from: Peer,
    /// The node that made it.
    pub to: Id,
    /// Bytes a second from `from` to `to`.
    pub rate: u64,
    /// Whether `from` would take the shortcut.
    pub willing: bool,
    /// Links crossed: on arrival, the length of the path without shortcuts.
    pub hops: u32,
}

/// See [`Message::Shortcut`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ShortcutStep {
    /// The sender wants a shortcut to the receiver.
    Ask,
    /// The sender agrees.
    Accept,
    /// The sender declines, or gives the shortcut back.
    Close,
}

/// Why the sender closes a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ByeReason {
    /// Neither end wanted it, or there is another to the same peer.
    Unwanted,
    /// The sender has too many links. Try again in about a second.
    Busy,
    /// The receiver misbehaved, or another incarnation holds its id.
    Refused,
}
