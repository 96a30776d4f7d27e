//! The peers whose links may come back with no dial.

use std::collections::VecDeque;

use crate::limits::MAX_LATE_PEERS;
use crate::peer::Key;

/// The peers whose links went down without a `Bye`, oldest first.
#[derive(Default)]
pub struct LatePeers(VecDeque<Key>);

impl LatePeers {
    pub fn add(&mut self, key: Key) {
        if !self.take(key) && self.0.len() == MAX_LATE_PEERS {
            self.0.pop_front();
        }
        self.0.push_back(key);
    }

    /// Removes a peer, and says whether it was there.
    pub fn take(&mut self, key: Key) -> bool {
        let at = self.0.iter().position(|&late| late == key);
        at.and_then(|at| self.0.remove(at)).is_some()
    }
}
