//! Whom to probe, and when.

use crate::limits::{
    BOOTSTRAP_GAPS, BOOTSTRAP_WATCH, FOUNDER_GAPS, JOIN_GAP, LOST_GAPS, LOST_LIFE, MAX_BOOTSTRAP,
    MAX_LOST, OUTAGE_GAP, REPAIR_GAPS,
};
use crate::pacing::{Backoff, Random};
use crate::{Address, Id, Peer, Time};

/// A peer that is probed until it answers or `until` comes.
pub struct Watch {
    pub backoff: Backoff,
    pub until: Time,
}

pub struct Bootstrap {
    pub address: Address,
    /// Who answered there last.
    pub id: Option<Id>,
    /// The address led back to this node, and no other has answered there since.
    pub is_me: bool,
    /// A dial to the address has ended without a link.
    pub failed: bool,
    pub watch: Option<Watch>,
}

impl Bootstrap {
    fn watch_from(&mut self, at: Time) {
        let gap = BOOTSTRAP_GAPS.0;
        self.watch = Some(Watch {
            backoff: Backoff { at, gap },
            until: at + BOOTSTRAP_WATCH,
        });
    }
}

pub struct Probes {
    pub bootstrap: Vec<Bootstrap>,
    /// Oldest first.
    pub lost: Vec<(Peer, Watch)>,
    pub repair: Option<Backoff>,
    /// When the lost neighbors are next probed in turn, and how often that has been done.
    pub outage: (Time, usize),
    /// Set once this node may have started an overlay: when to dial every bootstrap address again.
    pub founder: Option<Backoff>,
    /// One of the bootstrap addresses has led back to this node.
    is_listed: bool,
    /// The next regular probe.
    pub next: Time,
    /// Whether `next` was set for a node that is still asking to join.
    pub joining: bool,
}

impl Probes {
    pub fn new(addresses: Vec<Address>, now: Time) -> Self {
        let mut bootstrap: Vec<Bootstrap> = Vec::new();
        for address in addresses {
            if bootstrap.len() < MAX_BOOTSTRAP && bootstrap.iter().all(|it| it.address != address) {
                // Every address is watched, so that the peers of one list meet whichever starts last.
                let mut entry = Bootstrap {
                    address,
                    id: None,
                    is_me: false,
                    failed: false,
                    watch: None,
                };
                entry.watch_from(now);
                bootstrap.push(entry);
            }
        }
        Self {
            bootstrap,
            lost: Vec::new(),
            repair: None,
            outage: (now, 0),
            founder: None,
            is_listed: false,
            next: now,
            joining: true,
        }
    }

    pub fn has_bootstrap(&self) -> bool {
        self.bootstrap.iter().any(|entry| !entry.is_me)
    }

    pub fn identify_bootstrap(&mut self, at: usize, id: Id) {
        self.bootstrap[at].id = Some(id);
        self.bootstrap[at].is_me = false;
    }

    pub fn bootstrap_is_me(&mut self, at: usize, now: Time) {
        let entry = &mut self.bootstrap[at];
        entry.is_me = true;
        entry.failed = true;
        entry.watch = None;
        self.is_listed = true;
        self.become_founder(now);
    }

    /// Whether this node is one of its own bootstrap peers, and has tried all the others in vain.
    pub fn is_first_host(&self) -> bool {
        self.is_listed && self.bootstrap.iter().all(|entry| entry.failed)
    }

    pub fn assume_first_host(&mut self, now: Time) {
        self.bootstrap
            .iter_mut()
            .for_each(|entry| entry.failed = true);
        self.is_listed = true;
        self.become_founder(now);
    }

    pub fn become_founder(&mut self, now: Time) {
        if !self.bootstrap.is_empty() {
            let gap = FOUNDER_GAPS.0;
            self.founder.get_or_insert(Backoff { at: now + gap, gap });
        }
    }

    /// Starts to watch for a neighbor that is gone, if it is a bootstrap peer.
    pub fn watch_bootstrap(&mut self, id: Id, now: Time) {
        for entry in self
            .bootstrap
            .iter_mut()
            .filter(|entry| entry.id == Some(id))
        {
            entry.watch_from(now + JOIN_GAP);
        }
    }

    /// Stops probing for a peer, because a message has come from it.
    pub fn reached(&mut self, id: Id) {
        self.lost.retain(|(peer, _)| peer.id != id);
        for entry in self
            .bootstrap
            .iter_mut()
            .filter(|entry| entry.id == Some(id))
        {
            entry.watch = None;
        }
    }

    pub fn remember_lost(&mut self, peer: Peer, now: Time, random: &mut Random) {
        self.watch_bootstrap(peer.id, now);
        self.lost.retain(|(lost, _)| lost.id != peer.id);
        if self.lost.len() == MAX_LOST {
            self.lost.remove(0);
        }
        let (at, gap) = (now, LOST_GAPS.0);
        let mut backoff = Backoff { at, gap };
        backoff.advance(LOST_GAPS.1, now, random);
        let until = now + LOST_LIFE;
        if self.lost.is_empty() {
            self.outage.0 = now + OUTAGE_GAP;
        }
        self.lost.push((peer, Watch { backoff, until }));
    }

    pub fn start_repair(&mut self, now: Time) {
        let gap = REPAIR_GAPS.0;
        // Losses come in bursts, and one pair of probes serves a whole burst.
        if self.repair.is_none_or(|repair| repair.gap > gap * 2) {
            self.repair = Some(Backoff { at: now, gap });
        }
    }

    pub fn expedite_join(&mut self, now: Time) {
        self.next = self.next.min(now + REPAIR_GAPS.0);
        self.joining = true;
    }
}
