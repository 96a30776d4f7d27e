//! How far the node has come in joining or leaving.

use std::time::Duration;

use crate::limits::{REPAIR_LAGS, SETTLE_AFTER_LOSS};
use crate::peer::Key;
use crate::{Id, State, Time};

pub struct JoinState {
    pub state: State,
    /// The node acts as a member: it has neighbors and sends views. Until then it only asks to join.
    pub placed: bool,
    /// The overlay has answered our join, or there was nobody to ask.
    pub answered: bool,
    /// The neighbors have confirmed the node since it was placed.
    pub confirmed: bool,
    /// It has been confirmed at some time since it started.
    pub was_confirmed: bool,
    /// With no neighbor the node is a network of one, even though it has bootstrap peers: all the
    /// others left in good order.
    pub last_member: bool,
    /// Another incarnation won our id.
    pub displaced: bool,
    /// The nearest neighbor on each side.
    pub adjacent: [Option<Id>; 2],
    /// Dead ends are unsettled until this time, because a failure may have cut the line beside us.
    pub unsettled_until: Time,
    pub settled_at: Time,
}

impl JoinState {
    pub fn new(knows_no_one: bool) -> Self {
        Self {
            state: State::Joining,
            placed: false,
            answered: knows_no_one,
            confirmed: false,
            was_confirmed: false,
            last_member: false,
            displaced: false,
            adjacent: [None; 2],
            unsettled_until: Time::ZERO,
            settled_at: Time::ZERO,
        }
    }

    pub fn place(&mut self) {
        self.placed = true;
        self.answered = true;
    }

    pub fn unplace(&mut self) {
        self.placed = false;
        self.answered = false;
        self.confirmed = false;
    }

    pub fn displace(&mut self) {
        self.unplace();
        self.displaced = true;
    }

    pub fn unsettle(&mut self, now: Time, lag: Duration) {
        let until = now + SETTLE_AFTER_LOSS + lag * REPAIR_LAGS;
        self.unsettled_until = self.unsettled_until.max(until);
    }

    pub fn is_adjacent(&self, id: Id) -> bool {
        self.adjacent.contains(&Some(id))
    }
}

/// Our own leave.
pub struct Departure {
    pub until: Time,
    /// The nodes next to us that a `DeleteNode` has named.
    pub named: Vec<Key>,
}
