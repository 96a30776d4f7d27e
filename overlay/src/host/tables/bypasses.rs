//! A host's bypasses, and its search for more.

use std::collections::BTreeMap;

use crate::limits::{BYPASS_GAPS, BYPASS_TRIES};
use crate::pacing::{Backoff, Bucket};
use crate::{Id, LinkId, Time};

#[derive(Clone, Copy)]
pub struct Bypass {
    pub link: LinkId,
    pub peer: Id,
    /// When we asked for it, until the peer agrees.
    pub asked: Option<Time>,
}

pub struct Bypasses {
    /// Those that take a slot, oldest first.
    pub list: Vec<Bypass>,
    /// The bypasses that leaves have to this member. They take none of its slots, and it sends no packet
    /// down them: only a leaf's anchors know that the id is the leaf's, and where it is now.
    pub leaves: BTreeMap<Id, LinkId>,
    /// The number of the latest race.
    pub race: u32,
    /// No dial of that race has won yet.
    pub undecided: bool,
    /// When the next race may start.
    pub next: Backoff,
    /// The races that may still be lost before the host gives up.
    pub tries: u32,
    /// The slots that held no shortcut when we last looked.
    pub slots: usize,
    pub displacements: Bucket,
}

impl Default for Bypasses {
    fn default() -> Self {
        Self {
            list: Vec::new(),
            leaves: BTreeMap::new(),
            race: 0,
            undecided: false,
            next: Backoff {
                at: Time::ZERO,
                gap: BYPASS_GAPS.0,
            },
            tries: 0,
            slots: 0,
            displacements: Bucket::default(),
        }
    }
}

impl Bypasses {
    pub fn open(&self) -> impl DoubleEndedIterator<Item = &Bypass> {
        self.list.iter().filter(|bypass| bypass.asked.is_none())
    }

    pub fn free(&self) -> usize {
        self.slots.saturating_sub(self.list.len())
    }

    pub fn position(&self, link: LinkId) -> Option<usize> {
        self.list.iter().position(|bypass| bypass.link == link)
    }

    /// Starts the search afresh at `at`.
    pub fn search_from(&mut self, at: Time) {
        self.tries = BYPASS_TRIES;
        self.next = Backoff {
            at,
            gap: BYPASS_GAPS.0,
        };
    }

    /// The overlay has changed nearby, so a host that is still short of bypasses may find one now.
    pub fn note_change(&mut self) {
        if self.free() >= 2 {
            self.tries = self.tries.max(1);
        }
    }
}
