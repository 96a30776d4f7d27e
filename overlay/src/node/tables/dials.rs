//! The dials that have not ended yet.

use crate::limits::{BOOTSTRAP_PATIENCE, MAX_PROBES_A_PEER};
use crate::pacing::Bucket;
use crate::peer::Key;
use crate::{DialId, Height, Id, LinkId, Time};

/// Why a link was dialed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// We dialed a hint, and the node that it named answered.
    Hint,
    /// A way into the overlay. A trusted one was configured or stored, and may refuse our id.
    Probe {
        trusted: bool,
    },
    Shortcut,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Target {
    Hint {
        key: Key,
        height: Height,
        from: Option<LinkId>,
        vouched: bool,
    },
    Bootstrap(usize),
    Contact(Id),
    Shortcut(Id),
}

pub struct Pending {
    pub id: DialId,
    pub target: Target,
    pub since: Time,
}

#[derive(Default)]
pub struct Dials {
    pub pending: Vec<Pending>,
    pub count: u64,
    pub budget: Bucket,
}

impl Dials {
    pub fn is_empty(&self) -> bool {
        self.pending.is_empty()
    }

    pub fn hinted(&self) -> usize {
        let hinted = |dial: &&Pending| matches!(dial.target, Target::Hint { .. });
        self.pending.iter().filter(hinted).count()
    }

    /// When the pending dial to a hinted node began.
    pub fn pending_since(&self, wanted: Key) -> Option<Time> {
        let is_it =
            |dial: &&Pending| matches!(dial.target, Target::Hint { key, .. } if key == wanted);
        self.pending.iter().find(is_it).map(|dial| dial.since)
    }

    /// When the latest pending dial to a target began.
    pub fn latest(&self, target: Target) -> Option<Time> {
        let latest = self.pending.iter().rfind(|dial| dial.target == target);
        latest.map(|dial| dial.since)
    }

    /// Whether another probe of a target may start beside those that are pending.
    pub fn may_probe(&self, target: Target, now: Time) -> bool {
        let pending = self.pending.iter().filter(|dial| dial.target == target);
        pending.count() < MAX_PROBES_A_PEER
            && self
                .latest(target)
                .is_none_or(|since| since + BOOTSTRAP_PATIENCE <= now)
    }

    pub fn finish(&mut self, id: DialId) -> Option<Target> {
        let at = self.pending.iter().position(|dial| dial.id == id)?;
        Some(self.pending.remove(at).target)
    }
}
