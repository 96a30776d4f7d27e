//! What becomes of a dial.

use std::time::Duration;

use super::lan::Target;
use super::queue::{DialAttempt, DialKind, Task};
use super::world::{NAME, Sim};
use crate::host::Event;
use crate::limits::{DIAL_ROUND_TRIPS, DIAL_TIMEOUT, MAX_DIAL_TIME};
use crate::{Address, DialFailure, DialId};

/// The gap between the packets of a punch that has had no answer.
const PUNCH_GAP: Duration = Duration::from_millis(300);

impl Sim {
    pub(super) fn dial(&mut self, from: usize, dial: DialId, kind: DialKind, to: &[Address]) {
        if self.hosts[from].lies && matches!(kind, DialKind::Back(..)) {
            return self.deliver_after(Duration::ZERO, from, Event::DialBackDelivered { dial });
        }
        self.hosts[from].counts.dials += 1;
        let targets: Vec<Target> = (to.iter())
            .filter_map(|address| self.resolve(from, address))
            .collect();
        if kind == DialKind::Punch {
            let outside = targets.iter().filter(|target| target.router.is_some());
            let public = targets.iter().filter(|&&target| {
                (self.owner(target)).is_some_and(|host| self.hosts[host].lan.is_none())
            });
            let peers = outside.chain(public).filter_map(|&it| self.owner(it));
            let opened: Vec<_> = peers.map(|peer| (peer, self.now + DIAL_TIMEOUT)).collect();
            let holes = &mut self.hosts[from].holes;
            holes.retain(|&(_, until)| self.now < until);
            holes.extend(opened);
        }
        let attempt = DialAttempt {
            from,
            process: self.hosts[from].process,
            dial,
            kind,
            targets,
            began: self.now,
            answered: false,
            hello: self.daemon(from).hello(),
        };
        // Two round trips in all: the acceptor has the link after three of the four legs.
        let delay = self.between(15, 75) + self.hosts[from].dial_delay;
        self.schedule(delay, Task::DialAttempt(attempt));
    }

    fn resolve(&mut self, from: usize, address: &Address) -> Option<Target> {
        if address.as_str() != NAME {
            return Target::parse(address.as_str());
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
        Some(Target {
            address: self.hosts[host].address,
            router: None,
        })
    }

    /// A dial reaches its address. On slow lines it does so twice: with its first packet and its hello.
    pub(super) fn attempt(&mut self, mut attempt: DialAttempt) {
        let (from, dial, punch) = (attempt.from, attempt.dial, attempt.kind == DialKind::Punch);
        if !self.hosts[from].runs(attempt.process) {
            return;
        }
        let delay = self.between(5, 25);
        let timeout = (attempt.began + DIAL_TIMEOUT).saturating_sub(self.now);
        let reached = attempt.targets.iter().find_map(|&target| {
            let to = self.owner(target)?;
            (to == from || self.gets_through(from, to, target, punch)).then_some((to, target))
        });
        let (caller, unreachable) = (&self.hosts[from], DialFailure::Unreachable);
        let (delay, failure) = match reached.map(|(to, target)| (to, target, &self.hosts[to])) {
            None if punch && timeout > PUNCH_GAP => {
                return self.schedule(PUNCH_GAP, Task::DialAttempt(attempt));
            }
            Some((to, ..)) if to == from => (delay, DialFailure::Itself),
            Some((.., host)) if host.powered_off => (timeout, unreachable),
            Some((to, _, host)) if host.daemon.is_none() => (
                timeout.min(self.line_round_trip(from, to)) + delay,
                unreachable,
            ),
            Some((to, target, host)) if host.is_awake() && caller.is_awake() => {
                let handshake = if attempt.answered {
                    Some(Duration::ZERO)
                } else {
                    self.handshake_time(from, to)
                };
                match handshake {
                    Some(Duration::ZERO) => return self.complete(attempt, to, target, delay),
                    Some(time) => {
                        attempt.answered = true;
                        return self.schedule(time, Task::DialAttempt(attempt));
                    }
                    None => (timeout, unreachable),
                }
            }
            _ => (timeout, unreachable),
        };
        self.deliver_after(delay, from, Event::DialFailed { dial, failure });
    }

    /// The acceptor has the dialer's hello.
    fn complete(&mut self, attempt: DialAttempt, to: usize, target: Target, delay: Duration) {
        let (from, dial) = (attempt.from, attempt.dial);
        let DialKind::Back(id, nonce) = attempt.kind else {
            return self.connect(from, attempt.hello, Some(dial), to, delay);
        };
        let outcome = if self.id(to) == id && self.hosts[to].whole().is_some() {
            let address = target.text();
            self.deliver(to, Event::DialedBack { nonce, address });
            Event::DialBackDelivered { dial }
        } else {
            let failure = DialFailure::Unreachable;
            Event::DialFailed { dial, failure }
        };
        self.deliver_after(delay, from, outcome);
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
