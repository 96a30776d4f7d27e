//! The traffic between this node and others, and what a shortcut to each would be worth.

use crate::limits::{
    ASSUMED_SAVING, CLAIM_LIFE, DEFAULT_SHORTCUT_THRESHOLD, DISPLACE_FACTOR, FLOW_IDLE,
    FLOW_MEMORY, KEEP_FACTOR, KEPT_SHARE, LASTING_FLOW, LASTING_MEMORY, LASTING_PAUSE, MAX_FLOWS,
    MAX_SHORTCUTS, OFFER_GAPS, SHORTCUT_SHARE,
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

#[derive(Clone, Copy)]
pub enum Direction {
    In,
    Out,
}

/// The worth that a new shortcut needs.
#[derive(Clone, Copy)]
pub struct Price {
    usual: f64,
    lasting: f64,
}

impl Price {
    pub fn of(self, flow: &Flow) -> f64 {
        match flow.lasted {
            Some(_) => self.lasting,
            None => self.usual,
        }
    }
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
    /// The peer's latest offer, which says that the flow matters there.
    pub claimed: Option<Time>,
    /// The first and the latest report of the traffic since the last pause.
    burst: Option<(Time, Time)>,
    /// When such a burst was last long enough to excuse the flow from the threshold, if that was lately.
    lasted: Option<Time>,
}

impl Flow {
    pub fn worth(&self) -> f64 {
        (self.sent + self.received) * f64::from(self.saving.unwrap_or(0))
    }

    fn extend_burst(&mut self, now: Time) {
        let burst = self
            .burst
            .filter(|&(_, latest)| now <= latest + LASTING_PAUSE);
        let first = burst.map_or(now, |(first, _)| first);
        self.burst = Some((first, now));
        if now >= first + LASTING_FLOW && self.lasted.replace(now).is_none() {
            // An offer that was refused at the usual price may succeed now.
            let gap = OFFER_GAPS.0;
            self.retry = Backoff { at: now, gap };
        }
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
    /// Whether a flow must have a share of the traffic to get a shortcut, and may get one by lasting.
    pub selective: bool,
    /// Bytes a second of all flows, in and out, including those that are not listed.
    total: f64,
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
            selective: false,
            total: 0.0,
            updated: Time::ZERO,
        }
    }

    /// Brings the rates up to `now`, and forgets idle flows.
    pub fn age(&mut self, now: Time) {
        let elapsed = now - std::mem::replace(&mut self.updated, now);
        if self.list.is_empty() && self.total == 0.0 || elapsed.is_zero() {
            return;
        }
        let kept = (-elapsed.div_duration_f64(FLOW_MEMORY)).exp();
        self.total *= kept;
        self.list.retain_mut(|flow| {
            flow.lasted.take_if(|&mut at| at + LASTING_MEMORY <= now);
            flow.sent *= kept;
            flow.received *= kept;
            flow.stage != Stage::None || now < flow.active + FLOW_IDLE.max(OFFER_GAPS.1)
        });
    }

    /// Takes in a report of bytes. All count toward the total, and the `tracked` peers' are listed.
    pub fn count(
        &mut self,
        now: Time,
        direction: Direction,
        report: &[(Id, u64)],
        tracked: impl Fn(Id) -> bool,
    ) {
        self.age(now);
        // An operator who sets a threshold means it.
        let excuses = self.selective && self.threshold == DEFAULT_SHORTCUT_THRESHOLD as f64;
        for &(peer, bytes) in report.iter().filter(|&&(_, bytes)| bytes > 0) {
            let rate = bytes as f64 / FLOW_MEMORY.as_secs_f64();
            self.total += rate;
            if !tracked(peer) && self.find(peer).is_none() {
                continue;
            }
            let at = self.touch(peer, now);
            let flow = &mut self.list[at];
            match direction {
                Direction::In => flow.received += rate,
                Direction::Out => flow.sent += rate,
            }
            flow.fresh = true;
            if excuses {
                flow.extend_burst(now);
            }
        }
    }

    /// Whether a flow has enough of this host's traffic for it to offer a shortcut, or to go on
    /// offering. The other end judges by its own traffic, and makes its own offers.
    pub fn matters(&self, flow: &Flow) -> bool {
        let share = match flow.stage {
            Stage::None => SHORTCUT_SHARE,
            _ => KEPT_SHARE,
        };
        !self.selective || flow.sent + flow.received >= share * self.total
    }

    /// Whether an open shortcut is still worth its slot.
    pub fn deserves_slot(&self, flow: &Flow) -> bool {
        let claimed = flow
            .claimed
            .is_some_and(|at| self.updated < at + CLAIM_LIFE);
        (flow.lasted.is_some() || flow.worth() * KEEP_FACTOR >= self.threshold)
            && (claimed || self.matters(flow))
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
            claimed: None,
            burst: None,
            lasted: None,
        };
        self.list.insert(at, flow);
        at
    }

    /// The worth that a new shortcut needs, beside those that are open or opening.
    pub fn price(&self) -> Price {
        let held = self.list.iter().filter(|flow| flow.stage != Stage::None);
        let mut worths: Vec<f64> = held.map(Flow::worth).collect();
        worths.extend(&self.elsewhere);
        worths.sort_by(|a, b| b.total_cmp(a));
        let displaced = match self.slots.checked_sub(1) {
            Some(last_slot) => worths.get(last_slot).copied(),
            None => Some(f64::INFINITY),
        };
        let usual = self
            .threshold
            .max(displaced.unwrap_or(0.0) * DISPLACE_FACTOR);
        // Any worth at all earns a free slot, but a flow that saves no hop has none.
        let lasting = displaced.map_or(f64::MIN_POSITIVE, |_| usual);
        Price { usual, lasting }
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
