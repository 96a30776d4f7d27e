//! The traffic between this node and others, and what a shortcut to each would be worth.

use crate::limits::{
    ASSUMED_SAVING, DISPLACE_FACTOR, FLOW_IDLE, FLOW_MEMORY, MAX_FLOWS, MAX_SHORTCUTS, OFFER_GAPS,
};
use crate::pacing::{Backoff, Bucket};
use crate::{Id, Time};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// No shortcut.
    None,
    /// Waiting for a dial to end, or for the peer's first view.
    Linking,
    /// Waiting for the peer to accept, since then.
    Asked(Time),
    /// Open to this incarnation of the peer.
    Open(u64),
}

pub struct Flow {
    pub peer: Id,
    /// Bytes a second, out and in, as of `Flows::updated`.
    pub sent: f64,
    pub received: f64,
    /// The latest sign of traffic, either way.
    pub active: Time,
    /// Hops that a shortcut saves; `None` until an offer has counted them.
    pub saving: Option<u32>,
    pub stage: Stage,
    /// We have sent something since our last offer.
    pub fresh: bool,
    /// Our last offer has had no reply.
    pub offered: bool,
    /// When our last offer went out.
    pub offered_at: Time,
    /// If the flow's rate passes this, the next offer goes out without waiting for the back-off.
    pub early_retry_rate: f64,
    pub retry: Backoff,
}

impl Flow {
    pub fn worth(&self) -> f64 {
        (self.sent + self.received) * f64::from(self.saving.unwrap_or(0))
    }

    /// An optimistic estimate of the worth. Heights change, so an old hop count may be too low.
    pub fn estimated_worth(&self) -> f64 {
        (self.sent + self.received) * f64::from(self.saving.unwrap_or(0).max(ASSUMED_SAVING))
    }
}

pub struct Flows {
    /// Sorted by peer.
    pub list: Vec<Flow>,
    pub slots: usize,
    pub threshold: f64,
    pub invitations: Bucket,
    /// The worths of the shortcuts that another table holds in the same slots.
    pub elsewhere: Vec<f64>,
    updated: Time,
}

impl Flows {
    pub fn new(slots: usize, threshold: u64) -> Self {
        Self {
            list: Vec::new(),
            slots: slots.min(MAX_SHORTCUTS),
            threshold: threshold.max(1) as f64,
            invitations: Bucket::default(),
            elsewhere: Vec::new(),
            updated: Time::ZERO,
        }
    }

    /// Brings the rates up to `now`, and forgets idle flows.
    pub fn age(&mut self, now: Time) {
        let elapsed = now - std::mem::replace(&mut self.updated, now);
        if self.list.is_empty() || elapsed.is_zero() {
            return;
        }
        let kept = (-elapsed.div_duration_f64(FLOW_MEMORY)).exp();
        self.list.retain_mut(|flow| {
            flow.sent *= kept;
            flow.received *= kept;
            flow.stage != Stage::None || now < flow.active + FLOW_IDLE.max(OFFER_GAPS.1)
        });
    }

    pub fn find(&self, peer: Id) -> Option<usize> {
        self.list.binary_search_by_key(&peer, |flow| flow.peer).ok()
    }

    /// The flow of a peer that has just shown traffic.
    pub fn touch(&mut self, peer: Id, now: Time) -> usize {
        if let Some(at) = self.find(peer) {
            self.list[at].active = now;
            return at;
        }
        if self.list.len() >= MAX_FLOWS {
            let spare = (0..self.list.len()).filter(|&at| self.list[at].stage == Stage::None);
            let estimated_worth = |&at: &usize| self.list[at].estimated_worth();
            if let Some(lightest) =
                spare.min_by(|a, b| estimated_worth(a).total_cmp(&estimated_worth(b)))
            {
                self.list.remove(lightest);
            }
        }
        let at = self.list.partition_point(|flow| flow.peer < peer);
        let gap = OFFER_GAPS.0;
        let flow = Flow {
            peer,
            sent: 0.0,
            received: 0.0,
            active: now,
            saving: None,
            stage: Stage::None,
            fresh: false,
            offered: false,
            offered_at: now,
            early_retry_rate: f64::INFINITY,
            retry: Backoff { at: now, gap },
        };
        self.list.insert(at, flow);
        at
    }

    /// The worth that a new shortcut needs, beside those that are open or opening.
    pub fn price(&self) -> f64 {
        let held = self.list.iter().filter(|flow| flow.stage != Stage::None);
        let mut worths: Vec<f64> = held.map(Flow::worth).collect();
        worths.extend(&self.elsewhere);
        worths.sort_by(|a, b| b.total_cmp(a));
        let Some(last_slot) = self.slots.checked_sub(1) else {
            return f64::INFINITY;
        };
        let displaced = worths.get(last_slot).copied().unwrap_or(0.0);
        self.threshold.max(displaced * DISPLACE_FACTOR)
    }

    /// The least valuable shortcut, if there are too many.
    pub fn surplus(&self) -> Option<usize> {
        let open = (0..self.list.len()).filter(|&at| matches!(self.list[at].stage, Stage::Open(_)));
        let too_many = open.clone().count() + self.elsewhere.len() > self.slots;
        let worth = |&at: &usize| self.list[at].worth();
        let worst = too_many.then(|| open.min_by(|a, b| worth(a).total_cmp(&worth(b))))??;
        (self.elsewhere.iter().all(|&other| worth(&worst) <= other)).then_some(worst)
    }

    pub fn open_worths(&self) -> impl Iterator<Item = f64> {
        let open = self
            .list
            .iter()
            .filter(|flow| matches!(flow.stage, Stage::Open(_)));
        open.map(Flow::worth)
    }

    pub fn is_opening(&self, peer: Id) -> bool {
        let stage = self.find(peer).map(|at| self.list[at].stage);
        matches!(stage, Some(Stage::Linking | Stage::Asked(_)))
    }

    /// The peer cannot be dialed. More traffic will not change that.
    pub fn unreachable(&mut self, peer: Id, now: Time) {
        if let Some(flow) = self.find(peer).map(|at| &mut self.list[at])
            && matches!(flow.stage, Stage::Linking)
        {
            flow.stage = Stage::None;
            flow.early_retry_rate = f64::INFINITY;
            flow.retry.at = now + flow.retry.gap;
        }
    }
}
