//! What we were told of nodes that we have no link to, and whom to leave alone for now.

use crate::limits::{HINT_LIFE, MAX_HINTS, MAX_HOLD_DOWNS};
use crate::peer::Key;
use crate::{Id, LinkId, Peer, Time};

pub struct Hint {
    pub peer: Peer,
    /// The link whose budget pays for the dial.
    pub from: Option<LinkId>,
    pub expires: Time,
    /// A member that had a link to the node, if the hint said.
    pub via: Option<Id>,
    /// We may be the only node that knows of it, so it must be handed on, not just forgotten.
    pub must_hand_on: bool,
}

impl Hint {
    pub fn secondhand(peer: Peer, from: Option<LinkId>, now: Time) -> Self {
        Self {
            peer,
            from,
            expires: now + HINT_LIFE,
            via: None,
            must_hand_on: false,
        }
    }

    pub fn located(peer: Peer, from: Option<LinkId>, now: Time) -> Self {
        Self {
            must_hand_on: true,
            ..Self::secondhand(peer, from, now)
        }
    }
}

/// Why a node is held down, that is, not dialed for a while. Later variants take precedence.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum HoldReason {
    Busy,
    /// A dial or a link failed. A fresh hint about the node ends this early.
    Unreachable,
    /// Another incarnation won its id, so its views are refused.
    Superseded,
    Left,
    Banned,
}

struct HoldDown {
    key: Key,
    reason: HoldReason,
    until: Time,
}

#[derive(Default)]
pub struct Hints {
    /// Oldest first.
    pub list: Vec<Hint>,
    /// Expired entries are kept while there is room, to tell a node's first failure from later ones.
    hold_downs: Vec<HoldDown>,
}

impl Hints {
    pub fn add(&mut self, mut hint: Hint) {
        let known = self
            .list
            .iter()
            .position(|old| old.peer.key() == hint.peer.key());
        if let Some(at) = known {
            let old = self.list.remove(at);
            hint.must_hand_on |= old.must_hand_on;
            hint.via = hint.via.or(old.via);
        } else if self.list.len() == MAX_HINTS {
            self.list.remove(0);
        }
        self.list.push(hint);
    }

    /// Adds a hint that the node itself, or a peer linked to it, has just sent.
    pub fn add_fresh(&mut self, hint: Hint) {
        let key = hint.peer.key();
        for hold_down in &mut self.hold_downs {
            if hold_down.key == key && hold_down.reason == HoldReason::Unreachable {
                hold_down.until = Time::ZERO;
            }
        }
        self.add(hint);
    }

    pub fn forget_from(&mut self, link: LinkId) {
        self.list.retain(|hint| hint.from != Some(link));
    }

    /// Returns whether the node is new to the list.
    pub fn hold_down(&mut self, key: Key, reason: HoldReason, until: Time) -> bool {
        let hold_down = HoldDown { key, reason, until };
        if let Some(old) = self.hold_downs.iter_mut().find(|old| old.key == key) {
            // A dial that fails late does not undo what we know for sure.
            if old.reason <= HoldReason::Unreachable || reason >= old.reason {
                *old = hold_down;
            } else {
                old.until = old.until.max(until);
            }
            return false;
        }
        if self.hold_downs.len() < MAX_HOLD_DOWNS {
            self.hold_downs.push(hold_down);
        } else if let Some(oldest) = self.hold_downs.iter_mut().min_by_key(|old| old.until) {
            *oldest = hold_down;
        }
        true
    }

    /// The latest hold-down of a node, which may be over.
    pub fn hold_down_of(&self, key: Key) -> Option<(HoldReason, Time)> {
        let hold_down = self
            .hold_downs
            .iter()
            .find(|hold_down| hold_down.key == key)?;
        Some((hold_down.reason, hold_down.until))
    }

    pub fn held_down(&self, key: Key, now: Time) -> Option<HoldReason> {
        let (reason, until) = self.hold_down_of(key)?;
        (now < until).then_some(reason)
    }

    /// Whether this incarnation has announced its departure. An incarnation never comes back.
    pub fn has_left(&self, key: Key) -> bool {
        matches!(self.hold_down_of(key), Some((HoldReason::Left, _)))
    }
}
