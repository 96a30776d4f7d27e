//! The rule *Probe*: open a link to a distant member, so that each end hands the other on.
//!
//! In a sound overlay both `Locate` messages end where they began. In a split one they start the merge.

use rand::RngExt;

use crate::limits::{
    BOOTSTRAP_GAPS, FOUNDER_GAPS, JOIN_GAP, LOST_GAPS, OUTAGE_GAP, PROBE_GAP, REPAIR_GAPS,
};
use crate::node::state::Node;
use crate::node::tables::dials::{Purpose, Target};
use crate::pacing::jitter;
use crate::{Id, Peer};

impl Node {
    pub(crate) fn probe(&mut self) {
        if self.departure.is_some() {
            return;
        }
        self.probe_watched();
        self.probe_across_outage();
        self.probe_as_founder();
        let now = self.clock.now;
        if let Some(mut repair) = self.probes.repair {
            if repair.at <= now {
                self.probe_at_random(2);
                let last = repair.gap > REPAIR_GAPS.1;
                repair.advance(REPAIR_GAPS.1, now, &mut self.random);
                self.probes.repair = (!last).then_some(repair);
            }
            self.clock.due(repair.at);
        }

        let joining = !self.join_state.answered;
        if self.probes.joining != joining {
            self.probes.joining = joining;
            let gap = if joining { JOIN_GAP } else { PROBE_GAP };
            self.probes.next = now + jitter(gap, &mut self.random);
        }
        if self.probes.next <= now {
            let gap = if joining {
                self.retry_join();
                JOIN_GAP
            } else {
                self.probe_at_random(1);
                PROBE_GAP
            };
            self.probes.next = now + jitter(gap, &mut self.random);
        }
        let knows_someone = self.probes.has_bootstrap() || !self.contacts.all().is_empty();
        if knows_someone || !self.links.is_empty() {
            self.clock.due(self.probes.next);
        }
    }

    fn probe_watched(&mut self) {
        let now = self.clock.now;
        for at in 0..self.probes.bootstrap.len() {
            let watch = &mut self.probes.bootstrap[at].watch;
            watch.take_if(|watch| watch.until <= now);
            let Some(watch) = watch else { continue };
            let due = watch.backoff.at <= now;
            if due {
                (watch.backoff).advance(BOOTSTRAP_GAPS.1, now, &mut self.random);
            }
            self.clock.due(watch.backoff.at);
            if due {
                self.probe_bootstrap(at);
            }
        }
        self.probes.lost.retain(|(_, watch)| now < watch.until);
        for at in 0..self.probes.lost.len() {
            let (peer, watch) = &mut self.probes.lost[at];
            let due = (watch.backoff.at <= now).then(|| peer.clone());
            if due.is_some() {
                watch.backoff.advance(LOST_GAPS.1, now, &mut self.random);
            }
            self.clock.due(watch.backoff.at);
            if let Some(peer) = due {
                self.probe_contact(peer);
            }
        }
    }

    /// A lost neighbor may be behind a line that is down. The latest loss is the likeliest to be,
    /// and the others take turns.
    fn probe_across_outage(&mut self) {
        let Some(latest) = self.probes.lost.len().checked_sub(1) else {
            return;
        };
        let (due, round) = self.probes.outage;
        if due <= self.clock.now {
            let next = self.clock.now + jitter(OUTAGE_GAP, &mut self.random);
            self.probes.outage = (next, round.wrapping_add(1));
            for at in [latest, round % latest.max(1)] {
                self.probe_contact(self.probes.lost[at].0.clone());
            }
        }
        self.clock.due(self.probes.outage.0);
    }

    /// Dials even the addresses that have led to this node or to a linked one, because a name can
    /// lead to another host each time.
    fn probe_as_founder(&mut self) {
        let Some(mut backoff) = self.probes.founder else {
            return;
        };
        let now = self.clock.now;
        if backoff.at <= now {
            let longest = if self.neighbors.is_empty() {
                OUTAGE_GAP
            } else {
                FOUNDER_GAPS.1
            };
            backoff.advance(longest, now, &mut self.random);
            self.probes.founder = Some(backoff);
            for at in 0..self.probes.bootstrap.len() {
                self.dial_bootstrap(at);
            }
        }
        self.clock.due(backoff.at);
    }

    /// The last `Locate` got no answer: the entry was busy, a link broke, or an earlier incarnation
    /// of this node has not timed out yet.
    fn retry_join(&mut self) {
        let usable = |&at: &usize| {
            let link = &self.links[at];
            let answer_due = link.join_asked.map(|asked| asked + link.lag.get());
            link.heard
                && link.leaver.is_none()
                && answer_due.is_none_or(|due| due <= self.clock.now)
        };
        let mut links: Vec<usize> = (0..self.links.len()).filter(usable).collect();
        for _ in 0..links.len().min(2) {
            let index = links.swap_remove(self.random.random_range(0..links.len()));
            self.ask_to_join(index);
        }
        for at in 0..self.probes.bootstrap.len() {
            self.probe_bootstrap(at);
        }
        self.probe_at_random(2);
    }

    /// Probes through contacts or bootstrap peers that we have no link to.
    fn probe_at_random(&mut self, mut count: usize) {
        let contacts = self.contacts.all().len();
        let choices = contacts + self.probes.bootstrap.len();
        // A few misses are normal, and in a small overlay every contact may be a neighbor.
        for _ in 0..choices.min(4) * count {
            let choice = self.random.random_range(0..choices);
            let started = match self.contacts.all().get(choice) {
                Some(peer) => self.probe_contact(peer.clone()),
                None => self.probe_bootstrap(choice - contacts),
            };
            count -= usize::from(started);
            if count == 0 {
                return;
            }
        }
    }

    pub(crate) fn probe_contact(&mut self, peer: Peer) -> bool {
        let target = Target::Contact(peer.id);
        !self.is_linked(peer.id)
            && self.dials.may_probe(target, self.clock.now)
            && self.dial(target, peer.addresses)
    }

    fn probe_bootstrap(&mut self, at: usize) -> bool {
        let entry = &self.probes.bootstrap[at];
        // A newcomer accepts a refusal only on a link that it dialed, so other links do not count.
        let linked = self.links.iter().any(|link| {
            Some(link.peer.id) == entry.id
                && (self.join_state.placed
                    || link.purpose == Some(Purpose::Probe { trusted: true }))
        });
        !entry.is_me && !linked && self.dial_bootstrap(at)
    }

    fn dial_bootstrap(&mut self, at: usize) -> bool {
        let (target, address) = (
            Target::Bootstrap(at),
            self.probes.bootstrap[at].address.clone(),
        );
        self.dials.may_probe(target, self.clock.now) && self.dial(target, [address].into())
    }

    fn is_linked(&self, id: Id) -> bool {
        self.links_with(id).next().is_some()
    }
}
