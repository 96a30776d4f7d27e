//! A member's test of whether it must step down.
//!
//! It starts only when a would-be neighbor has stayed alive and unlinked for a while, so a fleet whose
//! links all work is never tested. A member that nobody can dial back then goes at once. One that only
//! its own LAN can dial back goes some rounds later, by when a lone host at the other end has gone.

use rand::RngExt;

use crate::Id;
use crate::host::message::Body;
use crate::host::role::{Reason, Role, RoleSetting};
use crate::host::state::Host;
use crate::host::tables::links::Usage;
use crate::host::tables::reachability::{Obstacle, Round};
use crate::limits::{
    DISPUTE_WAIT, HINT_LIFE, MAX_DIAL_BACK_PEERS, MAX_OBSTACLES, OBSTACLE_CHECK_GAP, OBSTACLE_WAIT,
    RELINK_LAGS, REPAIR_LAGS, STEP_DOWN_ROUND, STEP_DOWN_ROUNDS,
};

impl Host {
    pub(crate) fn consider_stepping_down(&mut self) {
        let free = self.role == Role::Member
            && self.config.role == RoleSetting::Auto
            && !self.lessons.must_stay;
        let dispute = self.demotion.dispute;
        if free && dispute.is_some_and(|(first, latest)| first + DISPUTE_WAIT <= latest) {
            return self.step_down(Reason::Testing);
        }
        let Some(check_at) = self
            .demotion
            .check_at
            .filter(|_| free && !self.is_departing())
        else {
            return;
        };
        if !self.clock.due(check_at) {
            return;
        }
        let now = self.clock.now;
        let blocking = self.update_obstacles();
        let next = now + OBSTACLE_CHECK_GAP;
        self.demotion.check_at = (!self.demotion.obstacles.is_empty()).then_some(next);
        self.demotion.check_at.map(|at| self.clock.due(at));
        let Some(witness) = blocking else {
            if self.demotion.obstacles.is_empty() {
                (self.demotion.round, self.demotion.failed_rounds) = (None, 0);
            }
            return;
        };
        match self.demotion.round.take_if(|round| round.ends <= now) {
            Some(round) => self.judge_round(&round),
            None if self.demotion.round.is_none() => self.start_round(witness),
            None => {}
        }
    }

    /// Neighbors settle a dispute by dialing the winner, so one that cannot be dialed makes it last. The
    /// loser then steps down, and is refused as a leaf or else promoted again.
    pub(crate) fn record_dispute(&mut self, rival_run: u64) {
        // Anyone could feign a rival for a derived id, which only the holder of its key can claim.
        if rival_run < self.me.run && !self.me.id.is_derived() {
            let now = self.clock.now;
            let ongoing = (self.demotion.dispute).filter(|&(_, at)| now < at + DISPUTE_WAIT / 2);
            self.demotion.dispute = Some((ongoing.map_or(now, |(first, _)| first), now));
        }
    }

    /// Returns `Some` if an obstacle has lasted long enough, with a member that is linked to it if we know
    /// of one.
    fn update_obstacles(&mut self) -> Option<Option<Id>> {
        let (now, lag) = (self.clock.now, self.neighbor_lag().max(self.lag.get()));
        let node = self.node.as_ref()?;
        let obstacles = &mut self.demotion.obstacles;
        obstacles.retain(|it| {
            now < it.seen + HINT_LIFE + lag * RELINK_LAGS && node.link_with(it.key.0).is_none()
        });
        let mut blocking = None;
        for (key, witness) in node.unreachable_neighbors() {
            if let Some(obstacle) = obstacles.iter_mut().find(|it| it.key == key) {
                obstacle.seen = now;
                if obstacle.since + OBSTACLE_WAIT + lag * REPAIR_LAGS <= now {
                    blocking = blocking.max(Some(witness));
                }
            } else if obstacles.len() < MAX_OBSTACLES {
                obstacles.push(Obstacle {
                    key,
                    since: now,
                    seen: now,
                });
            }
        }
        blocking
    }

    fn start_round(&mut self, witness: Option<Id>) {
        let peers = self
            .links
            .iter()
            .filter(|(_, link)| link.usage == Usage::Node && link.role.is_some());
        let mut peers: Vec<Id> = peers
            .map(|(_, link)| link.peer.id)
            .filter(|&id| Some(id) != witness)
            .collect();
        peers.sort_unstable();
        peers.dedup();
        if peers.is_empty() && witness.is_none() {
            return;
        }
        while peers.len() > MAX_DIAL_BACK_PEERS {
            peers.swap_remove(self.random.random_range(0..peers.len()));
        }
        let lag = self.neighbor_lag().max(self.lag.get());
        let round = Round {
            ends: self.clock.now + STEP_DOWN_ROUND + lag * REPAIR_LAGS,
            peers: (self.random.random(), false),
            witness: witness.map(|id| (id, self.random.random(), false)),
        };
        let requests = peers.into_iter().map(|id| (id, round.peers.0));
        for (member, nonce) in requests.chain(round.witness.map(|(id, nonce, _)| (id, nonce))) {
            self.route(member, Body::DialBack(self.request(nonce, false)));
        }
        self.demotion.round = Some(round);
    }

    fn judge_round(&mut self, round: &Round) {
        let must_go = match (round.peers.1, round.witness) {
            (_, Some((_, _, true))) | (true, None) => {
                // The other end is at fault. Look again later, in case it stays.
                self.demotion.obstacles.clear();
                self.demotion.failed_rounds = 0;
                false
            }
            (true, Some(_)) => {
                self.demotion.failed_rounds += 1;
                self.demotion.failed_rounds >= STEP_DOWN_ROUNDS
            }
            (false, _) => true,
        };
        let adjacent = self
            .node
            .iter()
            .flat_map(|node| node.adjacent_links())
            .flatten();
        if must_go && !adjacent.into_iter().any(|link| self.links.is_older(link)) {
            self.lessons.stepped_down = true;
            self.lessons.witness = round.witness.filter(|_| round.peers.1).map(|(id, ..)| id);
            self.step_down(Reason::UnreachableNeighbor);
        }
    }
}
