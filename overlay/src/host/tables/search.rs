//! The state of a host's search for a member.

use crate::host::role::Role;
use crate::limits::{MAX_LEADS, SEARCH_GAPS};
use crate::pacing::Backoff;
use crate::{Peer, Time};

/// It starts afresh whenever the host loses its place or changes its role.
pub struct Search {
    pub since: Time,
    pub rounds: Backoff,
    /// When a real member was last linked to us, or else `since`.
    pub member_seen: Time,
    /// Bit `n` is set once bootstrap address `n` has been tried and gave no member.
    pub failed: u32,
    /// A bootstrap address led back to this host.
    pub listed: bool,
    /// The role that this host should take if it finds no member, because a host that has none has
    /// dialed it.
    pub called_as: Option<Role>,
    /// When an older daemon first stood in the way.
    pub older_since: Option<Time>,
    /// A member had no room for us.
    pub turned_away: bool,
    /// Members to dial once, at once, and whether a bootstrap peer named them.
    pub leads: Vec<(Peer, bool)>,
}

impl Search {
    pub fn new(now: Time) -> Self {
        Self {
            since: now,
            rounds: Backoff {
                at: now,
                gap: SEARCH_GAPS.0,
            },
            member_seen: now,
            failed: 0,
            listed: false,
            called_as: None,
            older_since: None,
            turned_away: false,
            leads: Vec::new(),
        }
    }

    pub fn add_lead(&mut self, peer: Peer, referred: bool) {
        if self.leads.len() < MAX_LEADS && self.leads.iter().all(|(lead, _)| lead.id != peer.id) {
            self.leads.push((peer, referred));
        }
    }
}
