//! Slow lines, and links that come back after a silence.

use std::time::Duration;

use rand::RngExt;

use super::host::Line;
use super::lan::Target;
use super::queue::{LateLink, Task};
use super::wire::opposite;
use super::world::Sim;
use crate::LinkId;
use crate::limits::{DIAL_ROUND_TRIPS, SILENCE_LAGS};

/// How long a driver keeps the connection of a silent link.
const KEPT_FOR: Duration = Duration::from_secs(600);

impl Sim {
    /// Changes a host's line, for open links as well as new ones.
    pub fn set_line(&mut self, host: usize, line: Line) {
        self.hosts[host].line = line;
        for end in self.hosts[host].ends.clone() {
            self.measure(end);
            self.measure(opposite(end));
        }
    }

    /// What the two hosts' lines add to one message.
    pub(super) fn line_delay(&mut self, from: usize, to: usize) -> Duration {
        let (near, far) = (self.hosts[from].line, self.hosts[to].line);
        let queued = if near.queue.is_zero() {
            Duration::ZERO
        } else {
            near.queue.mul_f64(self.random.random())
        };
        (near.round_trip + far.round_trip) / 2 + queued
    }

    pub(super) fn line_round_trip(&mut self, a: usize, b: usize) -> Duration {
        self.line_delay(a, b) + self.line_delay(b, a)
    }

    /// How long something that is sent now takes to reach `end`, behind what was sent before.
    pub(super) fn transit(&mut self, end: LinkId) -> Duration {
        let (side, hosts) = (end.0 as usize % 2, self.wire(end).hosts);
        let delay = self.line_delay(hosts[1 - side], hosts[side]);
        let wire = &mut self.wires[end.0 as usize / 2];
        wire.busy_until[side] = wire.busy_until[side].max(self.now + wire.delay + delay);
        wire.busy_until[side] - self.now
    }

    /// Tells the node at an open end its link's round trip, as heartbeats would.
    pub(super) fn measure(&mut self, end: LinkId) {
        let ([a, b], delay) = (self.wire(end).hosts, self.wire(end).delay);
        let round_trip = self.line_round_trip(a, b) + delay * 2;
        if let Some(host) = self.host_at(end)
            && let Some(daemon) = &mut self.hosts[host].daemon
        {
            daemon.set_round_trip(self.now, end, round_trip);
        }
    }

    /// Tells the node at a new link's end the round trips of the handshake.
    pub(super) fn measure_handshake(&mut self, end: LinkId) {
        (0..DIAL_ROUND_TRIPS / 2).for_each(|_| self.measure(end));
    }

    /// How long a silent link takes to be noticed: its timeout, less the age of the last heartbeat.
    pub(super) fn silence(&mut self, end: LinkId) -> Duration {
        let [a, b] = self.wire(end).hosts.map(|host| self.hosts[host].line);
        let round_trip = a.round_trip + b.round_trip + (a.queue + b.queue) / 2;
        self.between(2000, 3000) + round_trip * (SILENCE_LAGS - 1)
    }

    /// Keeps the connection of a link that is falling silent, if the simulation does that.
    pub(super) fn keep_connection(&mut self, end: LinkId, noticed_in: Duration) {
        if let Some(ends) = self.connection_ends(end).filter(|_| self.resumes_links) {
            let until = self.now + KEPT_FOR;
            self.schedule(noticed_in, Task::Resume(LateLink { end, ends, until }));
        }
    }

    fn connection_ends(&self, end: LinkId) -> Option<[(u64, Target); 2]> {
        let [a, b] = self.wire(end).hosts;
        let end = |host: usize, other| {
            let run = self.hosts[host].daemon.as_ref()?.me().run;
            Some((run, self.source(host, other)))
        };
        Some([end(a, b)?, end(b, a)?])
    }

    pub(super) fn resume(&mut self, late: LateLink) {
        let ([a, b], old) = (self.wire(late.end).hosts, [late.end, opposite(late.end)]);
        let replaced = self.hosts[a]
            .ends
            .iter()
            .any(|&end| end.0 / 2 > late.end.0 / 2 && self.wire(end).hosts.contains(&b));
        let never_down =
            !self.wire(late.end).cut && old.iter().all(|&end| self.host_at(end).is_some());
        if self.connection_ends(late.end) != Some(late.ends)
            || replaced
            || never_down
            || self.now > late.until
        {
            return;
        }
        let (near, far) = (&self.hosts[a], &self.hosts[b]);
        if !near.is_awake() || !far.is_awake() || self.island(a) != self.island(b) {
            let retransmission = self.between(200, 3000);
            return self.schedule(retransmission, Task::Resume(late));
        }
        for end in old {
            self.hang_up(end);
        }
        if self.connection_ends(late.end) == Some(late.ends) {
            self.connect(
                a,
                self.daemon(a).hello(),
                None,
                b,
                self.wire(late.end).delay,
            );
        }
    }
}
