//! A simulated connection.

use std::time::Duration;

use crate::LinkId;

/// A link. End `2 * index + side` is its `LinkId` at `hosts[side]`.
pub(super) struct Wire {
    pub hosts: [usize; 2],
    pub open: [bool; 2],
    /// Nothing gets across any more.
    pub cut: bool,
    /// The same for every message, which keeps them in order.
    pub delay: Duration,
}

pub(super) fn opposite(end: LinkId) -> LinkId {
    LinkId(end.0 ^ 1)
}
