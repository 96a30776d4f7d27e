//! What a host keeps, beside its rates, about a flow that has a leaf at either end.

use std::sync::Arc;

use crate::limits::PUNCH_GAPS;
use crate::pacing::Backoff;
use crate::{Address, LinkId, Time};

pub struct Pair {
    /// The peer's observed and local addresses, once it has told them.
    pub addresses: Option<Arc<[Address]>>,
    /// Both ends are leaves, and they are not behind one router.
    pub needs_punch: bool,
    /// The peer is a member or behind our router, so a dial needs no UDP to reach it.
    pub dialable: bool,
    /// As in the peer's last offer.
    pub site: Option<Address>,
    /// We said that we are willing, so one `Punch` message may make us dial.
    pub invited: bool,
    /// When our half of a punch is due.
    pub punch_at: Option<Time>,
    /// The punch has failed if there is no link by then.
    pub until: Time,
    /// When a punch may be tried again.
    pub retry: Backoff,
    pub link: Option<LinkId>,
}

impl Default for Pair {
    fn default() -> Self {
        Self {
            addresses: None,
            needs_punch: false,
            dialable: false,
            site: None,
            invited: false,
            punch_at: None,
            until: Time::ZERO,
            retry: Self::NO_FAILURE,
            link: None,
        }
    }
}

impl Pair {
    pub const NO_FAILURE: Backoff = Backoff {
        at: Time::ZERO,
        gap: PUNCH_GAPS.0,
    };
}
