//! Why a call on a node failed.

use std::time::Duration;

use laslin_overlay::Id;
use laslin_proto::api::{MAX_BATCH, MAX_NAME};

use crate::limits;

/// A failed call. [`Error::kind`] sorts the variants by what a caller can do about them.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A topic or a service name is too long.
    #[error("a topic or service name holds up to {MAX_NAME} bytes")]
    NameTooLong,
    /// A timeout is above [`limits::MAX_TIMEOUT`].
    #[error("the longest timeout is 24h")]
    TimeoutTooLong,
    /// A message, a batch, a request or an answer is too large.
    #[error(
        "too large: a message holds up to 16 MiB, and a batch up to {MAX_BATCH} messages of 16 MiB in all; split it"
    )]
    TooLarge,
    /// A datagram is above [`limits::LARGEST_DATAGRAM`].
    #[error("a datagram holds up to {} bytes; split it", limits::LARGEST_DATAGRAM)]
    DatagramTooLarge,
    /// No node has the IP address.
    #[error("no node has the address {0}; `laslinctl hosts` lists those that are in the overlay")]
    NoSuchAddress(std::net::Ipv6Addr),
    /// A receiver acknowledged more messages than it was given.
    #[error("more messages were acknowledged than were delivered")]
    NotDelivered,
    /// Another listener on this node has the service's name.
    #[error("this node already offers a service of that name; choose another")]
    NameInUse,
    /// The overlay has settled, and no node holds the id.
    #[error("no node holds the id {0}; `laslinctl topology` lists those that are in the overlay")]
    NoSuchNode(Id),
    /// The node did not answer within the call's timeout.
    #[error("node {0} did not answer in time; `laslinctl trace {0}` shows how far packets get")]
    NoAnswer(Id),
    /// A send timed out. The messages without a receipt may or may not have arrived.
    #[error(
        "node {node} did not {} within {}; the outcome is unknown for what it has not acknowledged",
        if *.wait_read { "report the message read" } else { "answer" },
        humantime::format_duration(*.timeout)
    )]
    Unacknowledged {
        /// The destination.
        node: Id,
        /// Whether the send waited for an application to read the messages.
        wait_read: bool,
        /// The send's timeout.
        timeout: Duration,
    },
    /// A trace ended at a node that is not sure of its links yet.
    #[error(
        "the path to {node} ends at node {end}, which is still joining or repairing its links; try \
         again in a few seconds"
    )]
    Unsettled {
        /// The destination.
        node: Id,
        /// The last node on the path.
        end: Id,
    },
    /// No answer to a trace came back.
    #[error("no node on the path to {0} answered in time; try again")]
    TraceLost(Id),
    /// The other node said no.
    #[error("node {node}: {reason}")]
    Refused {
        /// That node.
        node: Id,
        /// The kind of refusal.
        refusal: Refusal,
        /// Its own words, made safe to print.
        reason: String,
    },
    /// This node has as many sessions in use as it may have.
    #[error(
        "this node is already talking to {} others; try again when one is done",
        limits::SESSIONS
    )]
    TooManySessions,
    /// Another key answered for a derived id, or for a name.
    #[error("the node that answered for {0} does not hold that id's key; nothing was sent")]
    FalseId(Id),
    /// The other node broke the protocol.
    #[error("node {node} sent a malformed frame: {problem}")]
    Malformed {
        /// That node.
        node: Id,
        /// What was wrong.
        problem: &'static str,
    },
    /// The other node reset the stream, or stopped reading it.
    #[error("node {0} broke off the stream")]
    Reset(Id),
    /// The session ended. A new one may work.
    #[error("the session with node {node} was lost: {reason}")]
    SessionLost {
        /// The node at its other end.
        node: Id,
        /// Why, made safe to print.
        reason: String,
    },
    /// Text names no node.
    #[error(
        "{}",
        if *.is_named {
            "a node is a name, such as hub, or an id, such as 42"
        } else {
            "outside a named network, a node is an id: a whole number, such as 42, or 32 hex digits, \
             of which the first 6 will do in a command"
        }
    )]
    NotANode {
        /// Whether this node is in a named network.
        is_named: bool,
    },
    /// No member has the name, or no id has the prefix.
    #[error("no such member: {name}; {hint}")]
    NoSuchMember {
        /// The name or the prefix.
        name: String,
        /// The nearest name, or what became of this one.
        hint: String,
    },
    /// Two or more ids have the prefix.
    #[error("that prefix is ambiguous: both {0} and {1} have it; give more digits")]
    AmbiguousPrefix(Id, Id),
    /// The call needs a named network.
    #[error("this node is in no named network; found one with `laslinctl init NAME`")]
    NotNamed,
    /// This node is in a named network, under this name.
    #[error(
        "this node is already {0} in a named network; to leave that, stop the daemon and delete \
         network.toml in its data directory"
    )]
    AlreadyMember(String),
    /// This node has peers in a network that is not named.
    #[error(
        "this node is linked to others in another network; to leave that, start it without --bootstrap \
         and with --init or --join"
    )]
    NotAlone,
    /// The call needs the authority's key.
    #[error(
        "this node does not hold the network's authority; run this on the host that has authority.toml"
    )]
    NoAuthority,
    /// A member has the name.
    #[error("{0} is already a member; choose another name, or first run `laslinctl revoke {0}`")]
    NameTaken(String),
    /// The authority's node cannot shut itself out.
    #[error(
        "that is this node, which holds the authority; move authority.toml to another member first"
    )]
    OwnName,
    /// An invite's lifetime is zero, or above [`limits::INVITE_LIFETIME`].
    #[error("an invite lasts for more than no time, and for a year at most")]
    InviteLifetime,
    /// An invite would name no address.
    #[error("this node knows no address that a newcomer could dial; give it --advertise")]
    NoAddress,
    /// The authority has reached [`limits::INVITES`] or [`limits::RECORDS`].
    #[error(
        "a network has room for {} pending invites, and {} certificates and revocations; cancel some \
         invites with `laslinctl revoke`, or found a new network",
        limits::INVITES,
        limits::RECORDS
    )]
    TooManyInvites,
    /// A change could not be written to the data directory.
    #[error("{0}; make room there, and try again")]
    NotStored(String),
    /// This node has stopped, or is about to.
    #[error("the daemon is shutting down")]
    ShuttingDown,
}

/// Why another node said no.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Refusal {
    /// It tried, and failed.
    Failed,
    /// It has no room.
    Full,
    /// It does not offer that, or not to this node.
    Denied,
    /// It cannot tell which messages of an interrupted send it already has.
    Forgotten,
}

/// Why the authority of a named network refused an invite.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message describes its variant")]
pub enum Denial {
    #[error("the invite is unknown to the network's authority")]
    Unknown = 0,
    #[error("the invite is spent: it was already used by another host")]
    Spent = 1,
    #[error("the invite has expired")]
    Expired = 2,
    #[error("the invite was canceled (revoked) before it was used")]
    Canceled = 3,
    #[error("the invite was canceled, and replaced by a newer one for the same name")]
    Replaced = 4,
    #[error("the certificate that this invite gave was revoked")]
    Revoked = 5,
}

/// The kinds of [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The call itself is wrong.
    Invalid,
    /// No node holds the id.
    NoSuchNode,
    /// The outcome is unknown.
    TimedOut,
    /// Too large, or no room.
    Full,
    /// Not offered, or not to this node.
    Denied,
    /// A stream broke, or the other end reported a failure.
    Aborted,
    /// This node is stopping.
    ShuttingDown,
}

impl Error {
    /// What kind of failure this is.
    pub fn kind(&self) -> ErrorKind {
        match self {
            Self::NameTooLong | Self::TimeoutTooLong | Self::NotDelivered | Self::NameInUse => {
                ErrorKind::Invalid
            }
            Self::NotANode { .. }
            | Self::AmbiguousPrefix(..)
            | Self::OwnName
            | Self::InviteLifetime => ErrorKind::Invalid,
            Self::NotNamed | Self::NoAuthority | Self::NameTaken(_) => ErrorKind::Denied,
            Self::AlreadyMember(_) | Self::NotAlone => ErrorKind::Denied,
            Self::TooManyInvites => ErrorKind::Full,
            Self::NotStored(_) | Self::NoAddress => ErrorKind::Aborted,
            Self::NoSuchNode(_) | Self::NoSuchMember { .. } | Self::NoSuchAddress(_) => {
                ErrorKind::NoSuchNode
            }
            Self::NoAnswer(_)
            | Self::Unacknowledged { .. }
            | Self::Unsettled { .. }
            | Self::TraceLost(_) => ErrorKind::TimedOut,
            Self::TooLarge | Self::DatagramTooLarge | Self::TooManySessions => ErrorKind::Full,
            Self::Refused { refusal, .. } => match refusal {
                Refusal::Failed => ErrorKind::Aborted,
                Refusal::Full => ErrorKind::Full,
                Refusal::Denied => ErrorKind::Denied,
                Refusal::Forgotten => ErrorKind::TimedOut,
            },
            Self::FalseId(_)
            | Self::Malformed { .. }
            | Self::Reset(_)
            | Self::SessionLost { .. } => ErrorKind::Aborted,
            Self::ShuttingDown => ErrorKind::ShuttingDown,
        }
    }
}

impl From<Error> for std::io::Error {
    fn from(error: Error) -> Self {
        use std::io::ErrorKind as Io;
        let kind = match error.kind() {
            ErrorKind::Invalid => Io::InvalidInput,
            ErrorKind::NoSuchNode => Io::HostUnreachable,
            ErrorKind::TimedOut => Io::TimedOut,
            ErrorKind::Full | ErrorKind::Denied => Io::ConnectionRefused,
            ErrorKind::Aborted => Io::ConnectionReset,
            ErrorKind::ShuttingDown => Io::ConnectionAborted,
        };
        Self::new(kind, error)
    }
}
