//! What hosts say to each other. Only [`Message::Overlay`] ever goes to a peer whose hello has no role.

use std::sync::Arc;

use crate::{Address, Id, Peer, Time};

/// A control message on a link. A link delivers them in order.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Message {
    /// A message between two members' nodes.
    Overlay(crate::Message),
    /// From a leaf: hold me on this link, and tell my anchors. It is repeated to refresh that.
    Attach {
        /// How the leaf ranks against another holder of its id.
        claim: Claim,
        /// Asks the anchors to dial the leaf back.
        test: Option<DialBackRequest>,
    },
    /// To a leaf: the answer to an `Attach`, or news that replaces the last answer.
    Verdict(Verdict),
    /// From a leaf: probe this member, which seems to be in another overlay than the receiver.
    Introduce(Peer),
    /// Routed among members to both anchors of a leaf.
    Register(Register),
    /// Routed to one host, member or leaf.
    Routed(Routed),
    /// From the end with the lower id: make this link a shortcut. Closing the link declines or ends it.
    AskShortcut,
    /// Agrees to an `AskShortcut`.
    AcceptShortcut,
}

/// The strength of a claim to an id, strongest first. Between equal claims the lower incarnation wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Claim {
    /// The leaf has held the id in this overlay.
    Established,
    /// The leaf has only just come.
    Newcomer,
    /// A former anchor passes on what it knew. That displaces nothing, and gets no verdict.
    Handover,
}

/// Asks a member to prove that the sender can be dialed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DialBackRequest {
    /// What the dial-back must bring.
    pub nonce: u64,
    /// At most [`MAX_ADDRESSES`](crate::limits::MAX_ADDRESSES).
    pub addresses: Arc<[Address]>,
    /// An earlier test failed, so this one gives way when the member is busy.
    pub retry: bool,
}

/// What a leaf is told of its place.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// The anchors can now reach the leaf.
    Placed {
        /// The nearest member with a lower id.
        left: Option<Peer>,
        /// The nearest member with a higher id.
        right: Option<Peer>,
    },
    /// The next member on the way to the leaf's id knows nothing of leaves.
    OlderDaemon {
        /// One of its neighbors that is nearer the id. With none, the older daemon is an anchor.
        beyond: Option<Peer>,
    },
    /// The member, or an anchor, has no room for another leaf.
    Full,
    /// This live host holds the id.
    Refused(Peer),
}

/// See [`Message::Register`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Register {
    /// The leaf.
    pub leaf: Peer,
    /// A member that has a link to it. The verdict goes there.
    pub carrier: Id,
    /// As in the `Attach`.
    pub claim: Claim,
    /// As in the `Attach`.
    pub test: Option<DialBackRequest>,
    /// The first anchor, once that has passed the message across the leaf's id.
    pub first: Option<Peer>,
    /// Links crossed.
    pub hops: u32,
}

/// See [`Message::Routed`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Routed {
    /// The host that wrote it. Only the first member can check this, and only for a leaf.
    pub from: Id,
    /// The destination.
    pub to: Id,
    /// The carrier that an anchor has wrapped it for.
    pub via: Option<Id>,
    /// Links crossed: on arrival, the length of the path without shortcuts.
    pub hops: u32,
    /// What it says.
    pub body: Body,
}

/// What a [`Routed`] message says.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Body {
    /// For a carrier to hand down.
    Verdict {
        /// The leaf's id.
        leaf: Id,
        /// The leaf's incarnation.
        run: u64,
        /// The answer to its `Register`.
        verdict: Verdict,
    },
    /// Asks a member to dial the sender back.
    DialBack(DialBackRequest),
    /// The sender has traffic for the receiver, and one of the two is a leaf.
    Offer(Offer),
    /// Answers an `Offer`.
    OfferReply {
        /// The replier's side of the flow, with the `stamp` of the offer.
        offer: Offer,
        /// Whether the replier would take a shortcut.
        willing: bool,
    },
    /// Answers a willing reply: dial now. The sender dials when it expects this to arrive.
    Punch,
}

/// One end's side of a flow.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Offer {
    /// Its record, with its observed addresses before its own.
    pub peer: Peer,
    /// Whether it is a leaf.
    pub leaf: bool,
    /// As in [`Observed`](super::Observed).
    pub site: Option<Address>,
    /// Bytes a second that it sends to the other end.
    pub rate: u64,
    /// The offerer's clock, which the reply echoes to measure the round trip.
    pub stamp: Time,
}
