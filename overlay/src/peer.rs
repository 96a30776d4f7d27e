//! What one node knows of another.

use std::fmt;
use std::sync::Arc;

use crate::{Height, Id};

/// Where a node can be dialed. Only the driver reads the text.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address(Arc<str>);

impl Address {
    /// Wraps text that the driver has validated.
    pub fn new(text: &str) -> Self {
        Self(text.into())
    }

    /// The text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// A node's record: a fact when it comes from a handshake, otherwise only a hint to dial.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peer {
    /// Its place on the line.
    pub id: Id,
    /// Its height when the record was made.
    pub height: Height,
    /// Its incarnation: a random number that its daemon draws at each start.
    pub run: u64,
    /// At most [`MAX_ADDRESSES`](crate::limits::MAX_ADDRESSES).
    pub addresses: Arc<[Address]>,
}

/// One incarnation of one node: its id and its `run`. Two for one id mean a restart or a conflict.
pub(crate) type Key = (Id, u64);

/// A height with its tie broken.
pub(crate) type Rank = (Height, Id);

impl Peer {
    pub(crate) fn key(&self) -> Key {
        (self.id, self.run)
    }

    pub(crate) fn rank(&self) -> Rank {
        (self.height, self.id)
    }
}
