//! What a host is, and why.

use std::fmt;

/// A host's part in the overlay.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// It attaches like a leaf while it finds out whether it can be dialed.
    Newcomer,
    /// It hangs from members.
    Leaf,
    /// A member of a stopgap overlay among hosts that have lost the real one, such as a LAN with no
    /// uplink. It gives that up as soon as it meets a real member.
    Provisional,
    /// It is in the skip list.
    Member,
}

impl Role {
    /// Whether a host in this role runs a [`Node`](crate::Node).
    pub fn is_member(self) -> bool {
        matches!(self, Self::Provisional | Self::Member)
    }
}

/// The operator's choice of role.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum RoleSetting {
    /// The host finds out.
    #[default]
    Auto,
    /// Always a member.
    Member,
    /// Never a member.
    Leaf,
}

/// Why a host has its role. It displays as a clause for an operator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// The operator chose the role.
    Configured,
    /// The first test has not ended.
    Testing,
    /// It found no member to ask.
    FirstHost,
    /// A dial-back arrived.
    DialedBack,
    /// No dial-back arrived.
    NotDialedBack,
    /// It stepped down, because it and a would-be neighbor could not dial each other.
    UnreachableNeighbor,
    /// A daemon that knows nothing of leaves is beside its id, or in the way there.
    OlderDaemon,
    /// It can reach no member, but other such hosts can reach it.
    Stranded,
    /// It has no place, because the last member that it asked had no room for another leaf.
    NoRoom,
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Configured => "its settings say so",
            Self::Testing => "it is finding out whether it can be dialed",
            Self::FirstHost => "it started the overlay",
            Self::DialedBack => "a member dialed it back",
            Self::NotDialedBack => {
                "no member could dial it back, so it is behind NAT or a firewall"
            }
            Self::UnreachableNeighbor => "it and a would-be neighbor could not dial each other",
            Self::OlderDaemon => "it depends on an older daemon, which cannot serve leaves",
            Self::NoRoom => "the members that it can reach have no room for another leaf",
            Self::Stranded => "it can reach no member, only hosts that are cut off like itself",
        })
    }
}
