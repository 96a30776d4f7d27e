//! What a driver tells a [`Host`](super::Host), and what it is asked to do.

use std::sync::Arc;

use super::message::Message;
use super::role::{Reason, Role, RoleSetting};
use super::table::Table;
use crate::{Address, DialFailure, DialId, Id, LinkId, Peer, Stop};

/// What a host starts from.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The settings of its node, which hold for a leaf too.
    pub node: crate::Config,
    /// Whether it finds its own role.
    pub role: RoleSetting,
}

impl Config {
    /// A host that finds its own role.
    pub fn new(node: crate::Config) -> Self {
        Self {
            node,
            role: RoleSetting::Auto,
        }
    }
}

/// What one end of a link says first.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hello {
    /// The sender.
    pub peer: Peer,
    /// A few members. A leaf names those that it is attached to.
    pub contacts: Vec<Peer>,
    /// `None` from an older daemon, which knows nothing of leaves.
    pub role: Option<Role>,
}

/// Where a peer saw this host's connection come from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Observed {
    /// Text that is equal for hosts behind one router: the IPv4 address, or the IPv6 prefix.
    pub site: Address,
    /// What a dial-back or a punch should try there.
    pub addresses: Arc<[Address]>,
}

/// Something that happened. Those with no more to say are as in [`crate::Event`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// The deadline has come.
    Timer,
    /// Both hellos have passed.
    LinkUp {
        /// The new link.
        link: LinkId,
        /// The hello that we sent. Our role may have changed since.
        sent: Hello,
        /// The peer's hello.
        received: Hello,
        /// What the peer's hello said of our address. It counts only from a member that we dialed. A
        /// driver that sends [`Event::Observed`] may leave it out.
        observed: Option<Observed>,
        /// The `Dial` or `Punch` that made the link, if any did.
        dial: Option<DialId>,
    },
    /// A link ended, failed or fell silent.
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
    /// A `Dial`, `Punch` or `DialBack` failed.
    DialFailed {
        /// The dial.
        dial: DialId,
        /// Why.
        failure: DialFailure,
    },
    /// Our `DialBack` delivered its nonce.
    DialBackDelivered {
        /// The dial.
        dial: DialId,
    },
    /// A peer dialed us to deliver a nonce.
    DialedBack {
        /// The nonce.
        nonce: u64,
        /// The address that it says it dialed.
        address: Address,
    },
    /// A new prediction.
    Predict(i64),
    /// The host's own addresses changed.
    Addresses(Arc<[Address]>),
    /// Replaces what the host knows of its outside addresses. A new site counts as a change of address.
    Observed(Observed),
    /// Bytes originated for each destination since the last report; about once a second.
    Traffic(Vec<(Id, u64)>),
    /// Leave the overlay.
    Leave,
}

/// Something for the driver to do, in order. Every kind of dial must be reported when it ends.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Action {
    /// Open one link to any of the addresses.
    Dial {
        /// The name to report.
        dial: DialId,
        /// Never empty.
        addresses: Arc<[Address]>,
    },
    /// Like `Dial`, but at once to all the addresses, and over QUIC from the listening socket. The peer
    /// is doing the same.
    Punch {
        /// The name to report.
        dial: DialId,
        /// Never empty.
        addresses: Arc<[Address]>,
    },
    /// Connect from a fresh port, deliver the nonce if `to` answers, and close. It makes no link.
    DialBack {
        /// The name to report.
        dial: DialId,
        /// Who should be there.
        to: Id,
        /// Never empty.
        addresses: Arc<[Address]>,
        /// What to deliver.
        nonce: u64,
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
    Routes(Table),
    /// Log or count this.
    Note(Note),
    /// The host is finished, and ignores every further event.
    Stop(Stop),
}

/// Something that an operator cares about, or that is counted.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Note {
    /// As from a node. A leaf notes these too, with its members as its neighbors.
    Overlay(crate::Note),
    /// The host has a new role.
    RoleChanged(Role, Reason),
    /// A leaf that is past its first test has a link to this member.
    LeafAttached(Id),
    /// That link has closed.
    LeafDetached(Id),
    /// This member had no room for a leaf. At most one a second.
    LeafTurnedAway(Id),
    /// That member had no room for this leaf. At most one a second.
    MemberFull(Id),
    /// No direct link to this peer could be made, so its traffic stays on the overlay.
    PunchFailed(Id),
}
