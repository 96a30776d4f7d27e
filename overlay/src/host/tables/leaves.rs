//! The leaves that a member knows: those linked to it, and those that it is an anchor for.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::host::message::{Claim, Register};
use crate::host::table::LeafRoute;
use crate::limits::{LEAF_RIVAL_WAIT, LINK_TIMEOUT, REGISTRATION_LIFE, SILENCE_LAGS};
use crate::{Id, LinkId, Peer, Time};

pub struct Leaf {
    pub peer: Peer,
    pub claim: Claim,
    pub link: Option<LinkId>,
    /// A verdict has come from its anchors that they accept its id.
    pub confirmed: bool,
    /// The operator has been told that it is attached.
    pub announced: bool,
    /// Another member that has a link to it, and when that last said so.
    pub carrier: Option<(Id, Time)>,
    /// The entry lasts until then even with no link.
    pub expires: Time,
    /// Another incarnation that claims the id, and when it first did.
    rival: Option<(u64, Time)>,
}

/// The outcome of a claim to a leaf's id.
pub enum Contest {
    /// Nobody else holds the id here.
    Free,
    /// The claim beats the holder's.
    Won,
    /// It is too early to tell a duplicate from a restart.
    Undecided,
    Lost(Peer),
}

impl Leaf {
    pub fn new(peer: Peer, claim: Claim, now: Time) -> Self {
        Self {
            peer,
            claim,
            link: None,
            confirmed: false,
            announced: false,
            carrier: None,
            expires: now + REGISTRATION_LIFE,
            rival: None,
        }
    }

    pub fn route(&self) -> LeafRoute {
        match (self.link, self.carrier) {
            (Some(link), _) if self.confirmed => LeafRoute::Attached(link),
            (Some(link), _) => LeafRoute::Unconfirmed(link),
            (None, Some((carrier, _))) => LeafRoute::Via(carrier),
            (None, None) => LeafRoute::Moving,
        }
    }

    /// What tells this leaf's anchors how to reach it, if the member `me` knows.
    pub fn registration(&self, me: Id) -> Option<Register> {
        let (carrier, claim) = match self.link {
            Some(_) => (me, self.claim),
            None => (self.carrier?.0, Claim::Handover),
        };
        Some(Register {
            leaf: self.peer.clone(),
            carrier,
            claim,
            test: None,
            first: None,
            hops: 0,
        })
    }

    /// Judges a claim to this leaf's id. Only a holder that stays alive while it is contested refuses.
    pub fn contest(&mut self, run: u64, claim: Claim, now: Time, lag: Duration) -> Contest {
        if run == self.peer.run {
            return Contest::Free;
        }
        let wait = LEAF_RIVAL_WAIT + lag * SILENCE_LAGS;
        let refreshed = self.carrier.is_some_and(|(_, at)| now < at + wait);
        if self.link.is_none() && !refreshed || (claim, run) < (self.claim, self.peer.run) {
            return Contest::Won;
        }
        // The longest-standing rival keeps the timer, so that several cannot restart it for each other.
        self.rival
            .take_if(|&mut (other, since)| other != run && since + wait * 2 <= now);
        // A carrier may speak for a dead leaf until their link times out.
        let heard_since = |since: Time| {
            let timed_out = since + LINK_TIMEOUT + lag * SILENCE_LAGS;
            self.link.is_some() || self.carrier.is_some_and(|(_, at)| timed_out < at)
        };
        match *self.rival.get_or_insert((run, now)) {
            (rival, since) if rival == run && since + wait <= now && heard_since(since) => {
                Contest::Lost(self.peer.clone())
            }
            _ => Contest::Undecided,
        }
    }
}

#[derive(Default)]
pub struct Leaves {
    pub all: BTreeMap<Id, Leaf>,
    /// How many of them have a link.
    pub linked: usize,
    /// The routing table is out of date.
    pub changed: bool,
    /// Since when the member has had leaves and no neighbor.
    pub alone_since: Option<Time>,
    /// When to look for expired entries.
    pub sweep_at: Time,
    /// The member's nearest neighbors when it last registered its leaves.
    pub adjacent: [Option<LinkId>; 2],
}
