//! The dials that have not ended yet, the node's among them.

use std::collections::BTreeMap;

use crate::limits::{BOOTSTRAP_PATIENCE, MAX_HOST_DIALS, MAX_PROBES_A_PEER};
use crate::{DialId, Id, LinkId, Time};

/// What a dial is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Goal {
    /// The node's dial of this name. It is `redirected` if a leaf answered and named a member.
    Node {
        dial: DialId,
        redirected: bool,
    },
    Bootstrap(usize),
    /// A member that a bootstrap peer named, because it is a leaf or an older daemon.
    Referral(Id),
    /// Any other host that may be a member.
    Contact(Id),
    Anchor(Id),
    /// A member that we are attached to, from a new address.
    Redial(Id),
    Punch(Id),
    /// The other end of a shortcut, by a plain dial beside the punch.
    Direct(Id),
    /// A dial-back, paid for by the link that asked.
    DialBack(Id, Option<LinkId>),
}

#[derive(Default)]
pub struct Dials {
    pending: BTreeMap<DialId, (Goal, Time)>,
    count: u64,
}

impl Dials {
    /// The node bounds its own dials, so they need no room here.
    pub fn has_room(&self) -> bool {
        let own = self
            .goals()
            .filter(|goal| !matches!(goal, Goal::Node { .. }));
        own.count() < MAX_HOST_DIALS
    }

    pub fn start(&mut self, goal: Goal, now: Time) -> DialId {
        self.count += 1;
        self.pending.insert(DialId(self.count), (goal, now));
        DialId(self.count)
    }

    pub fn finish(&mut self, dial: DialId) -> Option<(Goal, Time)> {
        self.pending.remove(&dial)
    }

    /// Forgets every dial, so that whatever comes of them is ignored.
    pub fn abandon(&mut self) {
        self.pending.clear();
    }

    pub fn goals(&self) -> impl Iterator<Item = Goal> {
        self.pending.values().map(|&(goal, _)| goal)
    }

    pub fn is_pending(&self, goal: Goal) -> bool {
        self.goals().any(|other| other == goal)
    }

    /// Whether another dial with this goal may start beside those that are pending.
    pub fn may_repeat(&self, goal: Goal, now: Time) -> bool {
        let same = || self.pending.values().filter(|&&(other, _)| other == goal);
        same().count() < MAX_PROBES_A_PEER
            && same().all(|&(_, since)| since + BOOTSTRAP_PATIENCE <= now)
    }
}
