//! A simulated connection.

use std::time::Duration;

use crate::{LinkId, Time};

/// A link. End `2 * index + side` is its `LinkId` at `hosts[side]`.
pub(super) struct Wire {
    pub hosts: [usize; 2],
    pub open: [bool; 2],
    /// Nothing gets across any more.
    pub cut: bool,
    /// The one-way delay, apart from the hosts' own lines.
    pub delay: Duration,
    /// When the latest message arrives at each end. A later one cannot pass it.
    pub busy_until: [Time; 2],
}

pub(super) fn opposite(end: LinkId) -> LinkId {
    LinkId(end.0 ^ 1)
}
