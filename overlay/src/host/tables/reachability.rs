//! The state of the tests that decide a host's role.

use crate::limits::DIAL_BACK_GAPS;
use crate::pacing::Backoff;
use crate::peer::Key;
use crate::{Id, Time};

/// A leaf's tests of whether it can be dialed.
pub struct Promotion {
    pub nonce: u64,
    pub retests: Backoff,
    /// When the newcomer's anchors first answered, and so began to dial it back.
    pub placed_at: Option<Time>,
    /// A member has lost the outside address that it advertised, and tests until it has another.
    pub needs_proof: bool,
}

impl Promotion {
    pub fn new(nonce: u64, now: Time) -> Self {
        Self {
            nonce,
            retests: Backoff {
                at: now,
                gap: DIAL_BACK_GAPS.0,
            },
            placed_at: None,
            needs_proof: false,
        }
    }
}

/// A would-be neighbor that we cannot dial, and that does not dial us.
pub struct Obstacle {
    pub key: Key,
    pub since: Time,
    /// When we last found it still named by others.
    pub seen: Time,
}

/// One round of a member's test. Each nonce is paired with whether it has come back.
pub struct Round {
    pub ends: Time,
    /// The nonce for our own peers, which may be behind our router.
    pub peers: (u64, bool),
    /// A member that is linked to the obstacle, and so is not behind our router, and its nonce.
    pub witness: Option<(Id, u64, bool)>,
}

impl Round {
    /// Takes in a dial-back, and says whether its nonce is one of this round's.
    pub fn record(&mut self, nonce: u64) -> bool {
        let witness = self.witness.as_mut().map(|(_, nonce, came)| (*nonce, came));
        let mut expected = witness
            .into_iter()
            .chain([(self.peers.0, &mut self.peers.1)]);
        expected
            .find(|(sent, _)| *sent == nonce)
            .map(|(_, came)| *came = true)
            .is_some()
    }
}

/// A member's watch for a reason to step down.
#[derive(Default)]
pub struct Demotion {
    /// When to look for obstacles. It is `None` until a dial fails.
    pub check_at: Option<Time>,
    pub obstacles: Vec<Obstacle>,
    pub round: Option<Round>,
    /// Rounds in a row in which our peers could dial us and the witness could not.
    pub failed_rounds: u32,
}

/// What a host has learned about its present addresses, which keeps its role from flapping.
#[derive(Default)]
pub struct Lessons {
    /// Only this member's dial-back may promote the host. Hosts behind its own router prove nothing.
    pub witness: Option<Id>,
    pub stepped_down: bool,
    /// It stepped down, and an older daemon made it a member again.
    pub must_stay: bool,
}
