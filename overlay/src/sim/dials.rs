//! What becomes of a dial.

use std::time::Duration;

use super::queue::{DialAttempt, Task};
use super::world::{NAME, Sim};
use crate::limits::{DIAL_ROUND_TRIPS, DIAL_TIMEOUT, MAX_DIAL_TIME};
use crate::{Address, DialFailure, DialId, Event};

impl Sim {
    pub(super) fn dial(&mut self, from: usize, dial: DialId, addresses: &[Address]) {
        self.hosts[from].counts.dials += 1;
        let attempt = DialAttempt {
            from,
            dial,
            address: self.resolve(from, &addresses[0]),
            began: self.now,
            answered: false,
            hello: self.hello(from),
        };
        // Two round trips in all: the acceptor has the link after three of the four legs.
        let delay = self.between(15, 75) + self.hosts[from].dial_delay;
        self.schedule(delay, Task::DialAttempt(attempt));
    }

    fn resolve(&mut self, from: usize, address: &Address) -> Option<usize> {
        if address.as_str() != NAME {
            return address.as_str().parse().ok();
        }
        let mut hosts = self.named.clone();
        hosts.retain(|&host| {
            host != from
                && self.hosts[host].is_awake()
                && self.hosts[host].side == self.hosts[from].side
        });
        let host = if hosts.is_empty() {
            from
        } else {
            hosts[self.draw(hosts.len())]
        };
        Some(self.hosts[host].address)
    }

    /// A dial reaches its address. On slow lines it does so twice: with its first packet and its hello.
    pub(super) fn attempt(&mut self, mut attempt: DialAttempt) {
        let (from, run, dial) = (attempt.from, attempt.hello.0.run, attempt.dial);
        if !self.hosts[from].runs(run) {
            return;
        }
        let delay = self.between(5, 25);
        let timeout = (attempt.began + DIAL_TIMEOUT).saturating_sub(self.now);
        let owner = attempt
            .address
            .and_then(|address| self.addresses.get(address));
        let owner = owner.filter(|&&host| Some(self.hosts[host].address) == attempt.address);
        let (caller, unreachable) = (&self.hosts[from], DialFailure::Unreachable);
        let (delay, failure) = match owner.map(|&to| (to, &self.hosts[to])) {
            Some((to, _)) if to == from => (delay, DialFailure::Itself),
            Some((_, host)) if host.powered_off || !host.dialable || host.side != caller.side => {
                (timeout, unreachable)
            }
            Some((to, host)) if host.node.is_none() => (
                timeout.min(self.line_round_trip(from, to)) + delay,
                unreachable,
            ),
            Some((to, host)) if host.is_awake() && caller.is_awake() => {
                let handshake = if attempt.answered {
                    Some(Duration::ZERO)
                } else {
                    self.handshake_time(from, to)
                };
                match handshake {
                    Some(Duration::ZERO) => {
                        return self.connect(from, attempt.hello, Some(dial), to, delay);
                    }
                    Some(time) => {
                        attempt.answered = true;
                        return self.schedule(time, Task::DialAttempt(attempt));
                    }
                    None => (timeout, unreachable),
                }
            }
            _ => (timeout, unreachable),
        };
        let (host, event) = (from, Event::DialFailed { dial, failure });
        self.schedule(delay, Task::Deliver { host, run, event });
    }

    /// What the lines add to a dial until the acceptor has the hello. `None` if the dialer gives up,
    /// because the first answer or the whole takes too long.
    fn handshake_time(&mut self, from: usize, to: usize) -> Option<Duration> {
        let first = self.line_round_trip(from, to);
        let rest: Duration = (2..DIAL_ROUND_TRIPS)
            .map(|_| self.line_round_trip(from, to))
            .sum();
        let time = first + rest + self.line_delay(from, to);
        (first < DIAL_TIMEOUT && time + first < MAX_DIAL_TIME).then_some(time)
    }
}
